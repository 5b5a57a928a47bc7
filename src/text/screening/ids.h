/* Which column of a wide file identifies the persons, when --id does not say. */
#pragma once
#include "reader.h"

#define USP_IDS_SAMPLED_ROWS 1000
#define USP_LEAST_ROWS 6 /* to tell an id by its values alone */
#define USP_IDS_MOST_TRIED 50

/* Nearly all different, and no decimals, dates or sentences. */
USP_COLD bool usp_holds_ids(usp_call *call, const usp_worksheet *s, size_t column) {
  const size_t n = s->n_rows < USP_IDS_SAMPLED_ROWS ? s->n_rows : USP_IDS_SAMPLED_ROWS;
  const char *first = usp_cell_text(s, 0, column);
  const bool date = strchr(first, ':') ||
                    (strspn(first, "0123456789-/. ") == strlen(first) && strpbrk(first, "-/."));
  return !date && !strchr(first, ' ') && 10 * usp_count_distinct_words(call, s, column, n) >= 9 * n;
}

/* The higher, the surer; 0 for a column that is no id. */
USP_COLD int usp_rank_as_id(usp_call *call, const usp_sheet_reader *r, size_t column,
                            size_t *n_tried) {
  const usp_worksheet *s = &r->sheet;
  const char *name = s->names[column];
  if (column == r->weight_column || usp_trait_in(r, column)) return 0;
  if (strcmp(r->reasons[column], "row names") == 0 || usp_names_row_numbers(name)) return 2;
  if (usp_names_an_id(name)) return 5;
  if (usp_names_a_covariate(name) || usp_names_a_count(name) || ++*n_tried > USP_IDS_MOST_TRIED ||
      !usp_holds_ids(call, s, column))
    return 0;
  if (call->status) return 0;
  if (usp_names_a_taker(name)) return usp_same_word(name, "name") ? 3 : 4;
  return s->n_rows >= USP_LEAST_ROWS;
}

/* For a wide file whose items have been chosen. The id's column may be USP_NONE. */
USP_COLD size_t usp_find_id_column(usp_call *call, const usp_sheet_reader *r) {
  size_t best = USP_NONE, n_tried = 0;
  int best_rank = 0;
  for (size_t c = 0; c < r->sheet.n_columns; c++) {
    const int rank = r->reasons[c] ? usp_rank_as_id(call, r, c, &n_tried) : 0;
    if (call->status) return 0;
    if (rank > best_rank) best = c, best_rank = rank;
  }
  return best;
}

USP_LOCAL bool usp_has_repeated_ids(usp_call *call, const usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  bool *seen = USP_NEW(call, bool, s->table.words.n), repeated = false;
  if (call->status) return false;
  for (size_t row = 0; row < s->n_rows && r->id_column != USP_NONE && !repeated; row++) {
    const uint32_t word = usp_cell(s, row, r->id_column);
    repeated = seen[word] && !usp_is_lacking(s, word);
    seen[word] = true;
  }
  usp_discard(call, seen);
  return repeated;
}
