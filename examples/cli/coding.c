#include "coding.h"
#include "columns.h"
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SAMPLED_ROWS 50
#define LARGEST_MARK 1e4

/* Even places are wrong, and odd ones right. */
static size_t find_verdict(const char *text) {
  static const char *const verdicts[] = {"incorrect", "correct", "wrong",    "right",
                                         "fail",      "pass",    "failed",   "passed",
                                         "failure",   "success", "unsolved", "solved"};
  return find_word(text, verdicts, COUNT(verdicts));
}

static bool verdicts_fill_most(const sheet *s) {
  size_t n_verdicts = 0, n_filled = 0;
  for (size_t row = 0; row < s->n_rows && row < SAMPLED_ROWS; row++)
    for (size_t c = 0; c < s->n_columns; c++) {
      const meaning m = s->meanings[cell(s, row, c)];
      n_filled += m != MISSING;
      n_verdicts += m == OTHER && find_verdict(cell_text(s, row, c)) != NONE;
    }
  return 2 * n_verdicts > n_filled;
}

void read_verdicts(sheet *s, bool always) {
  if (!always && !verdicts_fill_most(s)) return;
  for (uint32_t word = SHORT_WORDS; word < s->table.words.n; word++) {
    const size_t index =
        s->meanings[word] == OTHER ? find_verdict(spelling(&s->table.words, word)) : NONE;
    if (index == NONE) continue;
    s->meanings[word] = LOGICAL;
    s->codes[word] = (int)(index % 2);
  }
}

static int by_text(const void *a, const void *b) {
  return compare_words(*(const char *const *)a, *(const char *const *)b);
}

/* Spellings that differ only in case are one answer, shown as the first in the order of bytes. */
static int by_text_and_case(const void *a, const void *b) {
  const int order = by_text(a, b);
  return order ? order : strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Once there is any text, words such as "yes" and "F" are text too. */
static list list_texts(const sheet *s, const uint32_t *uses) {
  list texts = {NULL, 0};
  bool any = false;
  for (uint32_t word = 0; word < s->table.words.n; word++) {
    if (!uses[word] || (s->meanings[word] != OTHER && s->meanings[word] != LOGICAL)) continue;
    append(&texts, spelling(&s->table.words, word));
    any = any || s->meanings[word] == OTHER;
  }
  if (!any) return (list){NULL, 0};
  qsort(texts.at, texts.n, sizeof *texts.at, by_text_and_case);
  list distinct = {NULL, 0};
  for (size_t i = 0; i < texts.n; i++)
    if (i == 0 || !same_word(texts.at[i], texts.at[i - 1])) append(&distinct, texts.at[i]);
  return distinct;
}

coding find_coding(const sheet *s, const bool *columns, bool with_text) {
  coding c = {false, {NULL, 0}};
  size_t n_decimals = 0, n_cells = 0;
  bool wanted = with_text;
  for (size_t word = SHORT_WORDS; word < s->table.words.n; word++)
    wanted = wanted || s->meanings[word] == DECIMAL;
  if (!wanted) return c;
  uint32_t *uses = allocate(s->table.words.n, sizeof *uses);
  for (size_t row = 0; row < s->n_rows; row++)
    for (size_t column = 0; column < s->n_columns; column++)
      uses[cell(s, row, column)] += columns[column];
  for (size_t word = 0; word < s->table.words.n; word++) {
    n_decimals += s->meanings[word] == DECIMAL ? uses[word] : 0;
    n_cells += s->meanings[word] != MISSING ? uses[word] : 0;
  }
  c.marks = are_marks(n_decimals, n_cells);
  if (with_text) c.texts = list_texts(s, uses);
  release(uses);
  return c;
}

int text_code(const coding *c, const char *text) {
  const char **found =
      c->texts.n ? bsearch(&text, c->texts.at, c->texts.n, sizeof text, by_text) : NULL;
  return found ? FIRST_TEXT_CODE + (int)(found - c->texts.at) : USP_MISSING;
}

void apply_coding(const coding *c, sheet *s) {
  for (uint32_t word = 0; word < s->table.words.n && !is_plain(c); word++) {
    const char *text = spelling(&s->table.words, word);
    const meaning m = s->meanings[word];
    const int as_text = m == OTHER || m == LOGICAL ? text_code(c, text) : USP_MISSING;
    double value = s->codes[word];
    if (as_text != USP_MISSING) s->codes[word] = as_text;
    if (as_text != USP_MISSING || !c->marks || m == MISSING || m == OTHER) continue;
    if (m == DECIMAL) parse_number(text, &value);
    s->codes[word] = fabs(value) < LARGEST_MARK ? (int)lround(MARK_SCALE * value) : USP_MISSING;
  }
}

static bool is_text(const coding *c, int code) {
  return code >= FIRST_TEXT_CODE && (size_t)(code - FIRST_TEXT_CODE) < c->texts.n;
}

double answer_value(const coding *c, int code) {
  if (is_text(c, code)) return code - FIRST_TEXT_CODE + 1;
  return c->marks ? (double)code / MARK_SCALE : code;
}

const char *answer_text(const coding *c, int code) {
  return is_text(c, code) ? c->texts.at[code - FIRST_TEXT_CODE]
                          : format("%.10g", answer_value(c, code));
}
