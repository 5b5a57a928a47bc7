/* The codes of marks, text and continuous answers, once the items are known. */
#pragma once
#include "reader.h"

#define USP_FAR_RANGES 16

/* Answers that lie far from 0 for their spread count from the middle of their range, since a code
   keeps only seven digits. */
USP_LOCAL double *usp_find_origins(usp_call *call, const usp_sheet_reader *r,
                                   const uint32_t *candidates) {
  const usp_worksheet *s = &r->sheet;
  const size_t n = r->survey.items.n;
  double *least = USP_NEW(call, double, n), *most = USP_NEW(call, double, n);
  bool any = false;
  if (call->status) return NULL;
  for (size_t j = 0; j < n; j++) least[j] = HUGE_VAL, most[j] = -HUGE_VAL;
  for (size_t row = 0; row < s->n_rows; row++)
    for (size_t c = candidates ? r->answer_column : 0;
         c < (candidates ? r->answer_column + 1 : s->n_columns); c++) {
      const size_t candidate = candidates ? candidates[usp_cell(s, row, r->item_column)] : c + 1;
      const size_t j = candidate ? r->positions[candidate - 1] : USP_NONE;
      const double x = r->values[usp_cell(s, row, c)];
      if (j == USP_NONE || usp_is_nan(x)) continue;
      least[j] = fmin(least[j], x);
      most[j] = fmax(most[j], x);
    }
  for (size_t j = 0; j < n; j++) {
    const bool far = r->continuous[j] && least[j] <= most[j] &&
                     fabs(least[j]) > USP_FAR_RANGES * (most[j] - least[j]);
    least[j] = far ? (least[j] + most[j]) / 2 : 0;
    any = any || far;
  }
  return any ? least : NULL;
}

USP_COLD usp_status usp_find_continuous(usp_call *call, usp_sheet_reader *r,
                                        const uint32_t *candidates) {
  const usp_worksheet *s = &r->sheet;
  const usp_list items = r->survey.items;
  for (size_t j = 0; j < items.n; j++) {
    if (usp_type_for(call, r->selection->typing, items.at[j]) != USP_NORMAL) continue;
    if (!r->continuous) r->continuous = USP_NEW(call, bool, items.n);
    USP_TRY(call->status);
    r->continuous[j] = true;
  }
  if (!r->continuous) return call->status;
  if (usp_has_key(&r->key)) return USP_MISUSE(call, "--key does not go with continuous items");
  r->values = USP_NEW(call, double, s->table.words.n);
  USP_TRY(call->status);
  for (uint32_t word = 0; word < s->table.words.n; word++) {
    double value = s->codes[word];
    const bool read = s->meanings[word] != USP_CELL_MISSING &&
                      (s->codes[word] != USP_MISSING ||
                       usp_parse_mark(usp_spelling(&s->table.words, word), &value));
    r->values[word] = read && fabs(value) < 1e15 ? value : usp_nan();
  }
  r->origins = usp_find_origins(call, r, candidates);
  return call->status;
}

/* Gives marks and text their codes, once the items have been chosen. For a long file, `candidates`
   has by word each item's number among them, from 1.
   In a long file with continuous items, decimals are not marks. */
USP_COLD usp_status usp_settle_coding(usp_call *call, usp_sheet_reader *r,
                                      const uint32_t *candidates) {
  USP_TRY(usp_find_continuous(call, r, candidates));
  usp_worksheet *s = &r->sheet;
  const usp_coding *given = r->selection->coding;
  bool *columns = USP_NEW(call, bool, s->n_columns);
  USP_TRY(call->status);
  for (size_t c = 0; c < s->n_columns; c++)
    columns[c] = r->survey.is_long ? c == r->answer_column
                                   : r->positions[c] != USP_NONE &&
                                         !(r->continuous && r->continuous[r->positions[c]]);
  usp_coding *c = &r->survey.coding;
  if (!given || usp_has_key(&r->key))
    *c = usp_find_coding(call, s, columns, usp_has_key(&r->key) || r->selection->unordered);
  USP_TRY(call->status);
  if (r->survey.is_long && r->continuous) c->marks = false;
  if (given) c->marks = given->marks;
  if (given && !usp_has_key(&r->key)) c->texts = given->texts;
  usp_apply_coding(c, s);
  return call->status;
}
