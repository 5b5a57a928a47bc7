/* The order in which the rows of a file came about. */
#pragma once
#include "../reading/sheet.h"
#include "../text/dates.h"

typedef struct timeline {
  const sheet *sheet;
  size_t column;   /* NONE if there is none that tells the time */
  bool is_named;   /* by the user; otherwise the lines decide, and the column only checks them */
  bool has_warned; /* that it disagrees */
  unsigned orders; /* a bit for each date_order that the whole column allows */
  moment *moments; /* by word */
} timeline;

/* `column` may be NONE, and `orders` 0 to go by the column. */
timeline read_timeline(const sheet *s, size_t column, unsigned orders);

/* By their moments, and then by their lines. Fails if that cannot be told. */
bool comes_before(timeline *t, size_t row, size_t other);
