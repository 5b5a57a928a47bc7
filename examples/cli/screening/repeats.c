/* A person's repeated answers in a long file, and repeated rows in a wide one. */
#include "../text/vocabulary.h"
#include "answers.h"
#include "reader.h"
#include "timeline.h"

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
static bool replaces(const reader *r, timeline *t, const uint32_t *rows, size_t i, size_t kept) {
  const int *codes = r->responses.codes;
  if (codes[i] == USP_MISSING || codes[kept] == USP_MISSING) return codes[i] != USP_MISSING;
  return comes_before(t, rows[i], rows[kept]) == (r->selection->repeats == FIRST_COUNTS);
}

void drop_repeats(reader *r, const uint32_t *rows) {
  usp_responses *x = &r->responses;
  uint32_t *persons = (uint32_t *)x->persons, *items = (uint32_t *)x->items;
  uint32_t *order = sort_by_person(x), *kept = allocate(x->n_items, sizeof *kept); /* from 1 */
  bool *dropped = allocate(x->n_responses, sizeof *dropped);
  timeline t = read_timeline(&r->sheet, r->order_column, r->selection->date_orders);
  for (size_t at = 0; at < x->n_responses; at++) {
    const uint32_t i = order[at], rival = kept[items[i]];
    const bool repeated = rival && persons[rival - 1] == persons[i];
    if (repeated) dropped[replaces(r, &t, rows, i, rival - 1) ? rival - 1 : i] = true;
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

/* For each row, the first with its id and group; or NULL if no row repeats another. */
static uint32_t *find_first_rows(const reader *r) {
  const sheet *s = &r->sheet;
  const uint32_t *groups = r->responses.groups;
  uint32_t *heads = allocate(s->table.words.n, sizeof *heads); /* of each id's rows, from 1 */
  uint32_t *firsts = allocate(s->n_rows, sizeof *firsts), *next = allocate(s->n_rows, sizeof *next);
  bool any = false;
  for (uint32_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = cell(s, row, r->id_column);
    uint32_t *at = heads + word;
    firsts[row] = row;
    if (is_lacking(s, word) || r->dropped[row]) continue;
    while (*at && groups && groups[*at - 1] != groups[row]) at = next + *at - 1;
    if (*at) firsts[row] = *at - 1;
    else *at = row + 1;
    any = any || firsts[row] != row;
  }
  release(heads);
  release(next);
  if (!any) release(firsts);
  return any ? firsts : NULL;
}

/* Scoring each row harms no other, and a column that only looks like an id may be none. */
static void report_repeated_rows(const reader *r, const uint32_t *firsts) {
  const sheet *s = &r->sheet;
  size_t n = 0, row = 0;
  for (size_t i = s->n_rows; i-- > 0;)
    if (firsts[i] != i) n++, row = i;
  const char *fact = format(
      "%s, lines %u and %u: the id '%.60s' is repeated (lines that repeat an id: %zu)",
      s->table.path, line_of(s, firsts[row]), line_of(s, row), cell_text(s, row, r->id_column), n);
  if (r->selection->for_model || !(r->selection->id || names_an_id(s->names[r->id_column])))
    warn("%s; each line counts as a person of its own, unless --repeats chooses", fact);
  else
    fail(BAD_INPUT,
         "%s; say which lines count with --repeats first, last or all, or if they are different "
         "persons with --repeats separate",
         fact);
}

static bool has_answers(const usp_responses *x, size_t row) {
  for (size_t j = 0; j < x->n_items; j++)
    if (x->codes[row * x->n_items + j] != USP_MISSING) return true;
  return false;
}

/* A row with answers beats one with none. */
static void keep_one_row(reader *r, const uint32_t *firsts) {
  const sheet *s = &r->sheet;
  timeline t = read_timeline(s, NONE, 0);
  uint32_t *kept = allocate(s->n_rows, sizeof *kept);
  size_t n = 0;
  for (uint32_t row = 0; row < s->n_rows; row++) {
    uint32_t *rival = kept + firsts[row];
    if (firsts[row] == row) {
      *rival = row;
      continue;
    }
    const bool earlier = comes_before(&t, row, *rival);
    const bool wins =
        has_answers(&r->responses, row) &&
        (!has_answers(&r->responses, *rival) || earlier == (r->selection->repeats == FIRST_COUNTS));
    r->dropped[wins ? *rival : row] = true;
    if (wins) *rival = row;
    n++;
  }
  append(&r->survey.left_out, format("%zu lines (repeats)", n));
}

/* Makes the answers triples, of the person on the first row. */
static void merge_rows(reader *r, const uint32_t *firsts) {
  usp_responses *x = &r->responses;
  uint32_t *persons = allocate(r->survey.n_answers, sizeof *persons),
           *items = allocate(r->survey.n_answers, sizeof *items);
  int *codes = (int *)x->codes;
  for (size_t row = 0; row < x->n_persons; row++) {
    if (firsts[row] == row) continue;
    compare_person(r, firsts[row], row);
    r->dropped[row] = true;
  }
  size_t n = 0;
  for (size_t i = 0; i < x->n_persons * x->n_items; i++) {
    if (codes[i] == USP_MISSING) continue;
    persons[n] = firsts[i / x->n_items];
    items[n] = (uint32_t)(i % x->n_items);
    codes[n++] = codes[i];
  }
  x->persons = persons;
  x->items = items;
  x->n_responses = n;
  x->repeats = true;
}

void settle_repeated_rows(reader *r, bool repeated) {
  const repeats rule = r->selection->repeats;
  if (r->id_column == NONE && rule != NO_REPEATS && rule != ROWS_ARE_PERSONS &&
      !r->selection->for_model)
    fail(BAD_INPUT,
         "--repeats needs the persons' ids, and %s shows none; name their column with --id",
         r->survey.path);
  uint32_t *firsts = repeated && rule != ROWS_ARE_PERSONS ? find_first_rows(r) : NULL;
  if (!firsts) return;
  if (rule == NO_REPEATS) report_repeated_rows(r, firsts);
  else (rule == ALL_COUNT ? merge_rows : keep_one_row)(r, firsts);
  release(firsts);
}
