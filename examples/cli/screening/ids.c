/* Which column of a wide file identifies the persons, when --id does not say. */
#include "../text/vocabulary.h"
#include "reader.h"
#include <string.h>

#define SAMPLED_ROWS 1000
#define LEAST_ROWS 6 /* to tell an id by its values alone */
#define MOST_TRIED 50

/* Nearly all different, and no decimals, dates or sentences. */
static bool holds_ids(const sheet *s, size_t column) {
  const size_t n = s->n_rows < SAMPLED_ROWS ? s->n_rows : SAMPLED_ROWS;
  const char *first = cell_text(s, 0, column);
  const bool date = strchr(first, ':') ||
                    (strspn(first, "0123456789-/. ") == strlen(first) && strpbrk(first, "-/."));
  return !date && !strchr(first, ' ') && 10 * count_distinct_words(s, column, n) >= 9 * n;
}

/* The higher, the surer; 0 for a column that is no id. */
static int rank_as_id(const reader *r, size_t column, size_t *n_tried) {
  const sheet *s = &r->sheet;
  const char *name = s->names[column];
  if (column == r->weight_column || trait_in(r, column)) return 0;
  if (strcmp(r->reasons[column], "row names") == 0 || names_row_numbers(name)) return 2;
  if (names_an_id(name)) return 5;
  if (names_a_covariate(name) || names_a_count(name) || ++*n_tried > MOST_TRIED ||
      !holds_ids(s, column))
    return 0;
  if (names_a_taker(name)) return same_word(name, "name") ? 3 : 4;
  return s->n_rows >= LEAST_ROWS;
}

size_t find_id_column(const reader *r) {
  size_t best = NONE, n_tried = 0;
  int best_rank = 0;
  for (size_t c = 0; c < r->sheet.n_columns; c++) {
    const int rank = r->reasons[c] ? rank_as_id(r, c, &n_tried) : 0;
    if (rank > best_rank) best = c, best_rank = rank;
  }
  return best;
}

bool has_repeated_ids(const reader *r) {
  const sheet *s = &r->sheet;
  bool *seen = allocate(s->table.words.n, sizeof *seen), repeated = false;
  for (size_t row = 0; row < s->n_rows && r->id_column != NONE && !repeated; row++) {
    const uint32_t word = cell(s, row, r->id_column);
    repeated = seen[word] && !is_lacking(s, word);
    seen[word] = true;
  }
  release(seen);
  return repeated;
}
