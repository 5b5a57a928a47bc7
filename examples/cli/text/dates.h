/* Dates and times as people save them. */
#pragma once
#include "../system/util.h"

/* In the order of --dates. */
typedef enum date_order { DAY_FIRST, MONTH_FIRST, YEAR_FIRST, N_DATE_ORDERS } date_order;

typedef struct moment {
  double seconds[N_DATE_ORDERS]; /* since 1970, by each reading; NAN where it makes no date */
  bool has_dots;                 /* as 31.5.2026 has, which is only ever written day first */
} moment;

/* A date, a time of day, or both, with English names of months and perhaps a zone or offset. */
moment read_moment(const char *text);
