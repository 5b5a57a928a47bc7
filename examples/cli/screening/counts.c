/* A column that says how many persons each row stands for, and that no flag has named. */
#include "../text/vocabulary.h"
#include "reader.h"
#include <stdlib.h>
#include <string.h>

#define MOST_TRIED 20
#define MOST_PATTERNS 100000

static bool holds_counts(const sheet *s, size_t column) {
  size_t n_rises = 0;
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = cell(s, row, column);
    if (s->meanings[word] != WHOLE || s->codes[word] < 0) return false;
    n_rises += row > 0 && s->codes[word] > s->codes[cell(s, row - 1, column)];
  }
  return n_rises + 1 < s->n_rows || names_a_count(s->names[column]);
}

/* No pattern comes twice, although the rows are so many for the possible ones that some would. */
static bool rows_are_patterns(const reader *r) {
  const sheet *s = &r->sheet;
  double n_possible = 1;
  if (s->n_rows > MOST_PATTERNS || s->n_columns > 40) return false;
  for (size_t c = 0; c < s->n_columns; c++)
    if (r->positions[c] != NONE) n_possible *= (double)count_distinct_words(s, c, s->n_rows);
  if ((double)s->n_rows * (double)s->n_rows < 10 * n_possible) return false;
  words seen;
  open_words(&seen);
  for (size_t row = 0; row < s->n_rows; row++) {
    uint64_t hash = 0;
    for (size_t c = 0; c < s->n_columns; c++)
      if (r->positions[c] != NONE)
        hash = (hash ^ hash >> 31 ^ cell(s, row, c)) * UINT64_C(0x9e3779b97f4a7c15);
    const char *text = format("#%llx", (unsigned long long)hash);
    if (intern(&seen, text, strlen(text)) != SHORT_WORDS + row) return false;
  }
  return true;
}

void warn_of_counts(const reader *r) {
  const sheet *s = &r->sheet;
  for (size_t c = 0, n_tried = 0; c < s->n_columns && n_tried < MOST_TRIED; c++) {
    const char *name = s->names[c];
    if (!r->reasons[c] || names_an_id(name) || is_kept(r, c)) continue;
    n_tried++;
    if (holds_counts(s, c) && (names_a_count(name) || rows_are_patterns(r)))
      warn("column '%.60s' looks like the number of persons with each pattern, but every row "
           "counts once; add --weights '%.60s'",
           name, name);
    else if (names_a_weight(name))
      warn("column '%.60s' is not used; if it holds weights, add --sampling-weights or --weights",
           name);
  }
}
