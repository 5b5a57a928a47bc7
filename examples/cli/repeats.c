/* Keeping one of a person's answers to an item. */
#include "reader.h"
#include <string.h>

/* Whether row a of the log comes before row b: by the column of order, as numbers if both are and
   otherwise as text, and then by their lines. */
static bool comes_before(const reader *r, size_t a, size_t b) {
  if (r->order_column == NONE) return a < b;
  const char *first = cell_text(&r->sheet, a, r->order_column),
             *second = cell_text(&r->sheet, b, r->order_column);
  double x, y;
  const int order = parse_number(first, &x) && parse_number(second, &y) ? (x > y) - (x < y)
                                                                        : strcmp(first, second);
  return order ? order < 0 : a < b;
}

/* Text sorts by time only from the year down. */
static void check_order(const reader *r, size_t row) {
  const char *text = cell_text(&r->sheet, row, r->order_column);
  double number;
  if (!parse_number(text, &number) && (strspn(text, "0123456789") != 4 || !text[4]))
    fail(BAD_INPUT,
         "%s: '%.40s' gives no order; it must be a number, or a date that starts with its year",
         place(&r->sheet, row, r->order_column), text);
}

/* The triples in the order of their persons. */
static uint32_t *sort_by_person(const usp_responses *x) {
  uint32_t *starts = allocate(x->n_persons + 1, sizeof *starts),
           *order = allocate(x->n_responses, sizeof *order);
  for (size_t i = 0; i < x->n_responses; i++) starts[x->persons[i] + 1]++;
  for (size_t p = 0; p < x->n_persons; p++) starts[p + 1] += starts[p];
  for (uint32_t i = 0; i < x->n_responses; i++) order[starts[x->persons[i]]++] = i;
  release(starts);
  return order;
}

/* An answer beats none. */
static bool replaces(const reader *r, const uint32_t *rows, size_t i, size_t kept) {
  const int *codes = r->responses.codes;
  if (codes[i] == USP_MISSING || codes[kept] == USP_MISSING) return codes[i] != USP_MISSING;
  return comes_before(r, rows[i], rows[kept]) == (r->selection->repeats == FIRST_COUNTS);
}

void drop_repeats(reader *r, const uint32_t *rows) {
  usp_responses *x = &r->responses;
  uint32_t *persons = (uint32_t *)x->persons, *items = (uint32_t *)x->items;
  uint32_t *order = sort_by_person(x), *kept = allocate(x->n_items, sizeof *kept); /* from 1 */
  bool *dropped = allocate(x->n_responses, sizeof *dropped);
  for (size_t at = 0; at < x->n_responses; at++) {
    const uint32_t i = order[at], rival = kept[items[i]];
    const bool repeated = rival && persons[rival - 1] == persons[i];
    if (r->order_column != NONE) check_order(r, rows[i]);
    if (repeated) dropped[replaces(r, rows, i, rival - 1) ? rival - 1 : i] = true;
    if (!dropped[i]) kept[items[i]] = i + 1;
  }
  int *codes = (int *)x->codes;
  size_t n = 0;
  for (size_t i = 0; i < x->n_responses; i++) {
    r->survey.n_answers -= dropped[i] && codes[i] != USP_MISSING;
    persons[n] = persons[i];
    items[n] = items[i];
    codes[n] = codes[i];
    n += !dropped[i];
  }
  if (n < x->n_responses)
    append(&r->survey.left_out, format("%zu lines (repeats)", x->n_responses - n));
  x->n_responses = n;
  release(order);
  release(dropped);
}
