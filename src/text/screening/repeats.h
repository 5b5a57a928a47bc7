/* A person's repeated answers in a long file, and repeated rows in a wide one. */
#pragma once
#include "persons.h"
#include "timeline.h"

/* The triples in the order of their persons. */
USP_LOCAL uint32_t *usp_sort_by_person(usp_call *call, const usp_responses *x) {
  uint32_t *starts = USP_NEW(call, uint32_t, x->n_persons + 1),
           *order = USP_NEW(call, uint32_t, x->n_responses);
  if (call->status) return NULL;
  for (size_t i = 0; i < x->n_responses; i++) starts[x->persons[i] + 1]++;
  for (size_t p = 0; p < x->n_persons; p++) starts[p + 1] += starts[p];
  for (uint32_t i = 0; i < x->n_responses; i++) order[starts[x->persons[i]]++] = i;
  usp_discard(call, starts);
  return order;
}

/* An answer beats none. */
USP_COLD bool usp_replaces(usp_call *call, const usp_sheet_reader *r, usp_timeline *t,
                           const uint32_t *rows, size_t i, size_t kept) {
  const int *codes = r->responses.codes;
  if (codes[i] == USP_MISSING || codes[kept] == USP_MISSING) return codes[i] != USP_MISSING;
  return usp_comes_before(call, t, rows[i], rows[kept]) ==
         (r->selection->repeats == USP_FIRST_COUNTS);
}

/* Keeps the first or last of each person's answers to an item. `rows` has each triple's. */
USP_LOCAL usp_status usp_drop_repeats(usp_call *call, usp_sheet_reader *r, const uint32_t *rows) {
  usp_responses *x = &r->responses;
  uint32_t *persons = (uint32_t *)x->persons, *items = (uint32_t *)x->items;
  uint32_t *order = usp_sort_by_person(call, x),
           *kept = USP_NEW(call, uint32_t, x->n_items); /* from 1 */
  USP_TRY(call->status);
  bool *dropped = USP_NEW(call, bool, x->n_responses);
  USP_TRY(call->status);
  usp_timeline t = usp_read_timeline(call, &r->sheet, r->order_column, r->selection->date_orders);
  USP_TRY(call->status);
  for (size_t at = 0; at < x->n_responses; at++) {
    const uint32_t i = order[at], rival = kept[items[i]];
    const bool repeated = rival && persons[rival - 1] == persons[i];
    if (repeated) dropped[usp_replaces(call, r, &t, rows, i, rival - 1) ? rival - 1 : i] = true;
    USP_TRY(call->status);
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
    usp_append(call, &r->survey.left_out,
               usp_compose(call, "%zu lines (repeats)", x->n_responses - n));
  x->n_responses = n;
  usp_discard(call, order);
  usp_discard(call, dropped);
  return call->status;
}

/* For each row, the first with its id and group; or NULL if no row repeats another. */
USP_COLD uint32_t *usp_find_first_rows(usp_call *call, const usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  const uint32_t *groups = r->responses.groups;
  uint32_t *heads = USP_NEW(call, uint32_t, s->table.words.n); /* of each id's rows, from 1 */
  uint32_t *firsts = USP_NEW(call, uint32_t, s->n_rows), *next = USP_NEW(call, uint32_t, s->n_rows);
  bool any = false;
  if (call->status) return NULL;
  for (uint32_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = usp_cell(s, row, r->id_column);
    uint32_t *at = heads + word;
    firsts[row] = row;
    if (usp_is_lacking(s, word) || r->dropped[row]) continue;
    while (*at && groups && groups[*at - 1] != groups[row]) at = next + *at - 1;
    if (*at) firsts[row] = *at - 1;
    else *at = row + 1;
    any = any || firsts[row] != row;
  }
  usp_discard(call, heads);
  usp_discard(call, next);
  if (!any) usp_discard(call, firsts);
  return any ? firsts : NULL;
}

/* Scoring each row harms no other, and a column that only looks like an id may be none. */
USP_COLD usp_status usp_report_repeated_rows(usp_call *call, const usp_sheet_reader *r,
                                             const uint32_t *firsts) {
  const usp_worksheet *s = &r->sheet;
  size_t n = 0, row = 0;
  for (size_t i = s->n_rows; i-- > 0;)
    if (firsts[i] != i) n++, row = i;
  const char *fact = usp_compose(
      call, "%s, lines %u and %u: the id '%.60s' is repeated (lines that repeat an id: %zu)",
      s->table.path, usp_line_of(s, firsts[row]), usp_line_of(s, row),
      usp_cell_text(s, row, r->id_column), n);
  if (r->selection->for_model || !(r->selection->id || usp_names_an_id(s->names[r->id_column])))
    usp_caution(call, "%s; each line counts as a person of its own, unless --repeats chooses",
                fact);
  else
    return USP_REFUSE(
        call,
        "%s; say which lines count with --repeats first, last or all, or if they are different "
        "persons with --repeats separate",
        fact);
  return call->status;
}

USP_LOCAL bool usp_has_answers(const usp_responses *x, size_t row) {
  for (size_t j = 0; j < x->n_items; j++)
    if (x->codes[row * x->n_items + j] != USP_MISSING) return true;
  return false;
}

/* A row with answers beats one with none. */
USP_COLD usp_status usp_keep_one_row(usp_call *call, usp_sheet_reader *r, const uint32_t *firsts) {
  const usp_worksheet *s = &r->sheet;
  usp_timeline t = usp_read_timeline(call, s, USP_NONE, 0);
  USP_TRY(call->status);
  uint32_t *kept = USP_NEW(call, uint32_t, s->n_rows);
  size_t n = 0;
  USP_TRY(call->status);
  for (uint32_t row = 0; row < s->n_rows; row++) {
    uint32_t *rival = kept + firsts[row];
    if (firsts[row] == row) {
      *rival = row;
      continue;
    }
    const bool earlier = usp_comes_before(call, &t, row, *rival);
    USP_TRY(call->status);
    const bool wins = usp_has_answers(&r->responses, row) &&
                      (!usp_has_answers(&r->responses, *rival) ||
                       earlier == (r->selection->repeats == USP_FIRST_COUNTS));
    r->dropped[wins ? *rival : row] = true;
    if (wins) *rival = row;
    n++;
  }
  usp_append(call, &r->survey.left_out, usp_compose(call, "%zu lines (repeats)", n));
  return call->status;
}

/* Makes the answers triples, of the person on the first row. */
USP_COLD usp_status usp_merge_rows(usp_call *call, usp_sheet_reader *r, const uint32_t *firsts) {
  usp_responses *x = &r->responses;
  uint32_t *persons = USP_NEW(call, uint32_t, r->survey.n_answers),
           *items = USP_NEW(call, uint32_t, r->survey.n_answers);
  int *codes = (int *)x->codes;
  USP_TRY(call->status);
  for (size_t row = 0; row < x->n_persons; row++) {
    if (firsts[row] == row) continue;
    USP_TRY(usp_compare_person(call, r, firsts[row], row));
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
  return call->status;
}

/* Does what --repeats says with a wide file's rows that share an id and a group. */
USP_COLD usp_status usp_settle_repeated_rows(usp_call *call, usp_sheet_reader *r, bool repeated) {
  const usp_repeats rule = r->selection->repeats;
  if (r->id_column == USP_NONE && rule != USP_NO_REPEATS && rule != USP_ROWS_ARE_PERSONS &&
      !r->selection->for_model)
    return USP_REFUSE(
        call, "--repeats needs the persons' ids, and %s shows none; name their column with --id",
        r->survey.path);
  uint32_t *firsts = repeated && rule != USP_ROWS_ARE_PERSONS ? usp_find_first_rows(call, r) : NULL;
  USP_TRY(call->status);
  if (!firsts) return call->status;
  if (rule == USP_NO_REPEATS) USP_TRY(usp_report_repeated_rows(call, r, firsts));
  else if (rule == USP_ALL_COUNT) USP_TRY(usp_merge_rows(call, r, firsts));
  else USP_TRY(usp_keep_one_row(call, r, firsts));
  usp_discard(call, firsts);
  return call->status;
}
