#include "timeline.h"
#include "../text/vocabulary.h"
#include <math.h>

#define EVERY_ORDER ((1U << N_DATE_ORDERS) - 1)

/* The seconds in a number that counts from 1970 to a time between 1985 and 2128, in seconds or in
   thousandths, millionths or billionths of them. NAN if it does not. */
static double epoch_seconds(double x) {
  for (int i = 0; i < 3 && x >= 5e9; i++) x /= 1000;
  return x >= 5e8 && x < 5e9 ? x : NAN;
}

static unsigned orders_of(moment m) {
  unsigned orders = 0;
  for (int order = 0; order < N_DATE_ORDERS; order++)
    orders |= (unsigned)!is_nan(m.seconds[order]) << order;
  return orders;
}

/* Whether the column only counts: its numbers are then no times, and keep their own order. */
static bool holds_counter(const timeline *t) {
  double x;
  for (size_t row = 0; row < t->sheet->n_rows; row++) {
    const meaning m = t->sheet->meanings[cell(t->sheet, row, t->column)];
    if ((m == WHOLE || m == DECIMAL) && parse_number(cell_text(t->sheet, row, t->column), &x) &&
        is_nan(epoch_seconds(x)))
      return true;
  }
  return false;
}

static moment moment_of(const char *text, bool counts) {
  double x;
  const bool number = parse_number(text, &x);
  if (!number && !counts) return read_moment(text);
  x = !number ? NAN : counts ? x : epoch_seconds(x);
  return (moment){{x, x, x}, false};
}

static size_t find_time_column(const sheet *s) {
  for (size_t c = 0; c < s->n_columns; c++)
    if (names_a_moment(s->names[c]) && orders_of(moment_of(cell_text(s, 0, c), false))) return c;
  return NONE;
}

timeline read_timeline(const sheet *s, size_t column, unsigned orders) {
  timeline t = {s,
                column == NONE ? find_time_column(s) : column,
                column != NONE,
                false,
                orders ? orders : EVERY_ORDER,
                NULL};
  if (t.column == NONE) return t;
  const bool counts = holds_counter(&t);
  bool *seen = allocate(s->table.words.n, sizeof *seen), dotted = false;
  t.moments = allocate(s->table.words.n, sizeof *t.moments);
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = cell(s, row, t.column);
    if (seen[word]) continue;
    seen[word] = true;
    t.moments[word] = moment_of(cell_text(s, row, t.column), counts);
    const unsigned own = orders_of(t.moments[word]);
    if (own && !(own & t.orders) && t.is_named)
      fail(BAD_INPUT, "%s: the day and month of '%.40s' cannot be in the order %s",
           place(s, row, t.column), cell_text(s, row, t.column),
           orders ? "that --dates gives" : "of the dates above it");
    if (own & t.orders) t.orders &= own;
    dotted = dotted || t.moments[word].has_dots;
  }
  if (t.orders != 1U << YEAR_FIRST)
    t.orders &= ~(1U << YEAR_FIRST); /* with two digits, it is rare */
  if (dotted && t.orders & 1U << DAY_FIRST) t.orders = 1U << DAY_FIRST;
  release(seen);
  return t;
}

/* A bit for "before" and one for "after", from all the readings. */
enum { BEFORE = 1, AFTER = 2 };

static unsigned verdicts(const timeline *t, size_t row, size_t other) {
  const moment *a = t->moments + cell(t->sheet, row, t->column),
               *b = t->moments + cell(t->sheet, other, t->column);
  unsigned found = 0;
  for (int order = 0; order < N_DATE_ORDERS; order++) {
    const double gap = b->seconds[order] - a->seconds[order];
    if (t->orders >> order & 1 && !is_nan(gap))
      found |= gap > 0 || (gap == 0 && row < other) ? BEFORE : AFTER;
  }
  return found;
}

bool comes_before(timeline *t, size_t row, size_t other) {
  const sheet *s = t->sheet;
  if (t->column == NONE || t->has_warned) return row < other;
  const unsigned found = verdicts(t, row, other);
  if (!t->is_named) {
    t->has_warned = found == (row < other ? AFTER : BEFORE);
    if (t->has_warned)
      warn("%s: --repeats goes by the order of the lines, but by '%.60s' lines %u and %u are the "
           "other way round; sort the file, or in a log name that column as the fourth of --long",
           s->table.path, s->names[t->column], line_of(s, other), line_of(s, row));
    return row < other;
  }
  const size_t bad = orders_of(t->moments[cell(s, row, t->column)]) ? other : row;
  if (!found)
    fail(BAD_INPUT,
         "%s: '%.40s' gives no order; the column must hold numbers, or dates and times such as "
         "2026-05-31 9:05",
         place(s, bad, t->column), cell_text(s, bad, t->column));
  if (found == (BEFORE | AFTER))
    fail(BAD_INPUT,
         "%s: whether '%.40s' comes before '%.40s' on line %u depends on which number is the day; "
         "add --dates dmy or --dates mdy",
         place(s, row, t->column), cell_text(s, row, t->column), cell_text(s, other, t->column),
         line_of(s, other));
  return found == BEFORE;
}
