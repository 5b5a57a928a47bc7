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

/* A survey tool's codes for the options, such as A1 or AO01. */
static bool parse_option_code(const char *text, double *value) {
  const char *digits = *text == 'A' ? text + 1 + (text[1] == 'O') : "";
  return *digits && strlen(digits) <= 3 && !digits[strspn(digits, "0123456789")] &&
         parse_number(digits, value);
}

/* A bare 1/2 may be a date or a fraction, so a mark has spaces or decimals. */
bool parse_mark(const char *text, double *value) {
  const char *slash = strchr(text, '/');
  char first[32] = "";
  double most;
  if (!slash) return parse_number(text, value);
  if (!strpbrk(text, " .,") || (size_t)(slash - text) >= sizeof first) return false;
  memcpy(first, text, strcspn(text, " /"));
  if (!parse_number(slash + 1 + strspn(slash + 1, " "), &most)) return false;
  if (*first && (!first[strspn(first, "-")] || strncmp(first, "NA", 2) == 0))
    return *value = NAN, true; /* not marked */
  return parse_number(first, value) && *value <= most;
}

static bool parse_worded(const char *text, bool ordered, double *value) {
  const size_t verdict = find_verdict(text);
  *value = (double)(verdict % 2);
  return verdict != NONE ||
         (ordered && (parse_mark(text, value) || parse_option_code(text, value)));
}

static bool are_worded(const sheet *s, bool ordered) {
  size_t n_worded = 0, n_filled = 0;
  double value;
  for (size_t row = 0; row < s->n_rows && row < SAMPLED_ROWS; row++)
    for (size_t c = 0; c < s->n_columns; c++) {
      const meaning m = s->meanings[cell(s, row, c)];
      const bool worded = m == OTHER && parse_worded(cell_text(s, row, c), ordered, &value);
      if (worded && strchr(cell_text(s, row, c), '/')) return true;
      n_filled += m != MISSING;
      n_worded += worded;
    }
  return 3 * n_worded > n_filled;
}

void read_worded_codes(sheet *s, bool always, bool ordered) {
  if (!always && !are_worded(s, ordered)) return;
  for (uint32_t word = SHORT_WORDS; word < s->table.words.n; word++) {
    double value;
    if (s->meanings[word] != OTHER ||
        !parse_worded(spelling(&s->table.words, word), ordered, &value))
      continue;
    const bool whole = value == floor(value) && fabs(value) < LARGEST_MARK;
    s->meanings[word] = is_nan(value) ? MISSING : whole ? LOGICAL : DECIMAL;
    if (whole) s->codes[word] = (int)value;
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
    if (m == DECIMAL) parse_mark(text, &value);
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
