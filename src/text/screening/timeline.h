/* The order in which the rows of a file came about. */
#pragma once
#include "../reading/sheet.h"
#include "../words/dates.h"

typedef struct usp_timeline {
  const usp_worksheet *sheet;
  size_t column;   /* USP_NONE if there is none that tells the time */
  bool is_named;   /* by the user; otherwise the lines decide, and the column only checks them */
  bool has_warned; /* that it disagrees */
  unsigned orders; /* a bit for each date_order that the whole column allows */
  usp_moment *moments; /* by word */
} usp_timeline;

#define USP_EVERY_ORDER ((1U << USP_N_DATE_ORDERS) - 1)

/* The seconds in a number that counts from 1970 to a time between 1985 and 2128, in seconds or in
   thousandths, millionths or billionths of them. NaN if it does not. */
USP_LOCAL double usp_epoch_seconds(double x) {
  for (int i = 0; i < 3 && x >= 5e9; i++) x /= 1000;
  return x >= 5e8 && x < 5e9 ? x : usp_nan();
}

USP_LOCAL unsigned usp_orders_of(usp_moment m) {
  unsigned orders = 0;
  for (int order = 0; order < USP_N_DATE_ORDERS; order++)
    orders |= (unsigned)!usp_is_nan(m.seconds[order]) << order;
  return orders;
}

/* Whether the column only counts: its numbers are then no times, and keep their own order. */
USP_LOCAL bool usp_holds_counter(const usp_timeline *t) {
  double x;
  for (size_t row = 0; row < t->sheet->n_rows; row++) {
    const usp_meaning m = t->sheet->meanings[usp_cell(t->sheet, row, t->column)];
    if ((m == USP_CELL_WHOLE || m == USP_CELL_DECIMAL) &&
        usp_parse_number(usp_cell_text(t->sheet, row, t->column), &x) &&
        usp_is_nan(usp_epoch_seconds(x)))
      return true;
  }
  return false;
}

USP_LOCAL usp_moment usp_moment_in_cell(const char *text, bool counts) {
  double x;
  const bool number = usp_parse_number(text, &x);
  if (!number && !counts) return usp_read_moment(text);
  x = !number ? usp_nan() : counts ? x : usp_epoch_seconds(x);
  return USP_VALUE(usp_moment){{x, x, x}, false};
}

USP_LOCAL size_t usp_find_time_column(const usp_worksheet *s) {
  for (size_t c = 0; c < s->n_columns; c++)
    if (usp_names_a_moment(s->names[c]) &&
        usp_orders_of(usp_moment_in_cell(usp_cell_text(s, 0, c), false)))
      return c;
  return USP_NONE;
}

/* `column` may be USP_NONE, and `orders` 0 to go by the column. */
USP_COLD usp_timeline usp_read_timeline(usp_call *call, const usp_worksheet *s, size_t column,
                                        unsigned orders) {
  usp_timeline t = {s,
                    column == USP_NONE ? usp_find_time_column(s) : column,
                    column != USP_NONE,
                    false,
                    orders ? orders : USP_EVERY_ORDER,
                    NULL};
  if (t.column == USP_NONE) return t;
  const bool counts = usp_holds_counter(&t);
  bool *seen = USP_NEW(call, bool, s->table.words.n), dotted = false;
  t.moments = USP_NEW(call, usp_moment, s->table.words.n);
  if (call->status) return USP_EMPTY(usp_timeline);
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = usp_cell(s, row, t.column);
    if (seen[word]) continue;
    seen[word] = true;
    t.moments[word] = usp_moment_in_cell(usp_cell_text(s, row, t.column), counts);
    const unsigned own = usp_orders_of(t.moments[word]);
    if (own && !(own & t.orders) && t.is_named)
      return USP_REFUSE(call, "%s: the day and month of '%.40s' cannot be in the order %s",
                        usp_cell_place(call, s, row, t.column), usp_cell_text(s, row, t.column),
                        orders ? "that --dates gives" : "of the dates above it"),
             USP_EMPTY(usp_timeline);
    if (own & t.orders) t.orders &= own;
    dotted = dotted || t.moments[word].has_dots;
  }
  if (t.orders != 1U << USP_YEAR_FIRST)
    t.orders &= ~(1U << USP_YEAR_FIRST); /* with two digits, it is rare */
  if (dotted && t.orders & 1U << USP_DAY_FIRST) t.orders = 1U << USP_DAY_FIRST;
  usp_discard(call, seen);
  return t;
}

/* A bit for "before" and one for "after", from all the readings. */
enum { USP_BEFORE = 1, USP_AFTER = 2 };

USP_LOCAL unsigned usp_verdicts(const usp_timeline *t, size_t row, size_t other) {
  const usp_moment *a = t->moments + usp_cell(t->sheet, row, t->column),
                   *b = t->moments + usp_cell(t->sheet, other, t->column);
  unsigned found = 0;
  for (int order = 0; order < USP_N_DATE_ORDERS; order++) {
    const double gap = b->seconds[order] - a->seconds[order];
    if (t->orders >> order & 1 && !usp_is_nan(gap))
      found |= gap > 0 || (gap == 0 && row < other) ? USP_BEFORE : USP_AFTER;
  }
  return found;
}

/* By their moments, and then by their lines. Fails if that cannot be told. */
USP_COLD bool usp_comes_before(usp_call *call, usp_timeline *t, size_t row, size_t other) {
  const usp_worksheet *s = t->sheet;
  if (t->column == USP_NONE || t->has_warned) return row < other;
  const unsigned found = usp_verdicts(t, row, other);
  if (!t->is_named) {
    t->has_warned = found == (row < other ? USP_AFTER : USP_BEFORE);
    if (t->has_warned)
      usp_caution(
          call,
          "%s: --repeats goes by the order of the lines, but by '%.60s' lines %u and %u are the "
          "other way round; sort the file, or in a log name that column as the fourth of --long",
          s->table.path, s->names[t->column], usp_line_of(s, other), usp_line_of(s, row));
    return row < other;
  }
  const size_t bad = usp_orders_of(t->moments[usp_cell(s, row, t->column)]) ? other : row;
  if (!found)
    return USP_REFUSE(call,
                      "%s: '%.40s' gives no order; the column must hold numbers, or dates and "
                      "times such as "
                      "2026-05-31 9:05",
                      usp_cell_place(call, s, bad, t->column), usp_cell_text(s, bad, t->column)),
           false;
  if (found == (USP_BEFORE | USP_AFTER))
    return USP_REFUSE(call,
                      "%s: whether '%.40s' comes before '%.40s' on line %u depends on which number "
                      "is the day; "
                      "add --dates dmy or --dates mdy",
                      usp_cell_place(call, s, row, t->column), usp_cell_text(s, row, t->column),
                      usp_cell_text(s, other, t->column), usp_line_of(s, other)),
           false;
  return found == USP_BEFORE;
}
