/* A column that says how many persons each row stands for, and that no flag has named. */
#pragma once
#include "reader.h"

#define USP_MOST_TRIED 20
#define USP_MOST_PATTERNS 100000

USP_LOCAL bool usp_holds_counts(const usp_worksheet *s, size_t column) {
  size_t n_rises = 0;
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = usp_cell(s, row, column);
    if (s->meanings[word] != USP_CELL_WHOLE || s->codes[word] < 0) return false;
    n_rises += row > 0 && s->codes[word] > s->codes[usp_cell(s, row - 1, column)];
  }
  return n_rises + 1 < s->n_rows || usp_names_a_count(s->names[column]);
}

/* No pattern comes twice, although the rows are so many for the possible ones that some would. */
USP_COLD bool usp_rows_are_patterns(usp_call *call, const usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  double n_possible = 1;
  if (s->n_rows > USP_MOST_PATTERNS || s->n_columns > 40) return false;
  for (size_t c = 0; c < s->n_columns; c++) {
    if (r->positions[c] != USP_NONE)
      n_possible *= (double)usp_count_distinct_words(call, s, c, s->n_rows);
    if (call->status) return false;
  }
  if ((double)s->n_rows * (double)s->n_rows < 10 * n_possible) return false;
  usp_words seen;
  if (usp_open_words(call, &seen)) return false;
  for (size_t row = 0; row < s->n_rows; row++) {
    uint64_t hash = 0;
    for (size_t c = 0; c < s->n_columns; c++)
      if (r->positions[c] != USP_NONE)
        hash = (hash ^ hash >> 31 ^ usp_cell(s, row, c)) * UINT64_C(0x9e3779b97f4a7c15);
    const char *text = usp_compose(call, "#%llx", (unsigned long long)hash);
    if (usp_intern(call, &seen, text, strlen(text)) != USP_SHORT_WORDS + row) return false;
  }
  return true;
}

USP_COLD void usp_warn_of_counts(usp_call *call, const usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  for (size_t c = 0, n_tried = 0; c < s->n_columns && n_tried < USP_MOST_TRIED; c++) {
    const char *name = s->names[c];
    if (!r->reasons[c] || usp_names_an_id(name) || usp_is_kept(r, c)) continue;
    n_tried++;
    if (usp_holds_counts(s, c) && (usp_names_a_count(name) || usp_rows_are_patterns(call, r)))
      usp_caution(
          call,
          "column '%.60s' looks like the number of persons with each pattern, but every row "
          "counts once; add --weights '%.60s'",
          name, name);
    else if (usp_names_a_weight(name))
      usp_caution(
          call,
          "column '%.60s' is not used; if it holds weights, add --sampling-weights or --weights",
          name);
    if (call->status) return;
  }
}
