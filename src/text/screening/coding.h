/* Answers that are not whole numbers, and the codes that stand for them in the library. */
#pragma once
#include "columns.h"

#define USP_MARK_SCALE 100          /* a mark's code is in hundredths */
#define USP_FIRST_TEXT_CODE 1000001 /* text answers count from here, in alphabetical order */

typedef struct usp_coding {
  bool marks;
  usp_list texts;
} usp_coding;

USP_LOCAL bool usp_is_plain(const usp_coding *c) { return !c->marks && c->texts.n == 0; }

#define USP_CODING_SAMPLED_ROWS 50
#define USP_LARGEST_MARK 1e4

/* Even places are wrong, and odd ones right. */
USP_LOCAL size_t usp_find_verdict(const char *text) {
  static const char *const verdicts[] = {"incorrect", "correct", "wrong",    "right",
                                         "fail",      "pass",    "failed",   "passed",
                                         "failure",   "success", "unsolved", "solved"};
  return usp_find_word(text, verdicts, USP_COUNT(verdicts));
}

/* A survey tool's codes for the options, such as A1 or AO01. */
USP_LOCAL bool usp_parse_option_code(const char *text, double *value) {
  const char *digits = *text == 'A' ? text + 1 + (text[1] == 'O') : "";
  return *digits && strlen(digits) <= 3 && !digits[strspn(digits, "0123456789")] &&
         usp_parse_number(digits, value);
}

/* A number, or a mark out of so many.
   A bare 1/2 may be a date or a fraction, so a mark has spaces or decimals. */
USP_LOCAL bool usp_parse_mark(const char *text, double *value) {
  const char *slash = strchr(text, '/');
  char first[32] = "";
  double most;
  if (!slash) return usp_parse_number(text, value);
  if (!strpbrk(text, " .,") || (size_t)(slash - text) >= sizeof first) return false;
  memcpy(first, text, strcspn(text, " /"));
  if (!usp_parse_number(slash + 1 + strspn(slash + 1, " "), &most)) return false;
  if (*first && (!first[strspn(first, "-")] || strncmp(first, "NA", 2) == 0))
    return *value = usp_nan(), true; /* not marked */
  return usp_parse_number(first, value) && *value <= most;
}

USP_LOCAL bool usp_parse_worded(const char *text, bool ordered, double *value) {
  const size_t verdict = usp_find_verdict(text);
  *value = (double)(verdict % 2);
  return verdict != USP_NONE ||
         (ordered && (usp_parse_mark(text, value) || usp_parse_option_code(text, value)));
}

USP_LOCAL bool usp_are_worded(const usp_worksheet *s, bool ordered) {
  size_t n_worded = 0, n_filled = 0;
  double value;
  for (size_t row = 0; row < s->n_rows && row < USP_CODING_SAMPLED_ROWS; row++)
    for (size_t c = 0; c < s->n_columns; c++) {
      const usp_meaning m = s->meanings[usp_cell(s, row, c)];
      const bool worded =
          m == USP_CELL_OTHER && usp_parse_worded(usp_cell_text(s, row, c), ordered, &value);
      if (worded && strchr(usp_cell_text(s, row, c), '/')) return true;
      n_filled += m != USP_CELL_MISSING;
      n_worded += worded;
    }
  return 3 * n_worded > n_filled;
}

/* Reads words such as CORRECT and "fail" as 1 and 0; and, if answers are `ordered`, marks such as
   "1.00 / 1" and option codes such as AO01 as their numbers. Always, or else if they are common. */
USP_LOCAL void usp_read_worded_codes(usp_worksheet *s, bool always, bool ordered) {
  if (!always && !usp_are_worded(s, ordered)) return;
  for (uint32_t word = USP_SHORT_WORDS; word < s->table.words.n; word++) {
    double value;
    if (s->meanings[word] != USP_CELL_OTHER ||
        !usp_parse_worded(usp_spelling(&s->table.words, word), ordered, &value))
      continue;
    const bool whole = value == floor(value) && fabs(value) < USP_LARGEST_MARK;
    s->meanings[word] = usp_is_nan(value) ? USP_CELL_MISSING
                        : whole           ? USP_CELL_LOGICAL
                                          : USP_CELL_DECIMAL;
    if (whole) s->codes[word] = (int)value;
  }
}

USP_LOCAL int usp_by_text(const void *a, const void *b) {
  return usp_compare_words(*(const char *const *)a, *(const char *const *)b);
}

/* Spellings that differ only in case are one answer, shown as the first in the order of bytes. */
USP_LOCAL int usp_by_text_and_case(const void *a, const void *b) {
  const int order = usp_by_text(a, b);
  return order ? order : strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Once there is any text, words such as "yes" and "F" are text too. */
USP_COLD usp_list usp_list_texts(usp_call *call, const usp_worksheet *s, const uint32_t *uses) {
  usp_list texts = {NULL, 0};
  bool any = false;
  for (uint32_t word = 0; word < s->table.words.n; word++) {
    if (!uses[word] ||
        (s->meanings[word] != USP_CELL_OTHER && s->meanings[word] != USP_CELL_LOGICAL))
      continue;
    usp_append(call, &texts, usp_spelling(&s->table.words, word));
    any = any || s->meanings[word] == USP_CELL_OTHER;
  }
  if (!any) return USP_EMPTY(usp_list);
  usp_sort(texts.at, texts.n, sizeof *texts.at, usp_by_text_and_case);
  usp_list distinct = {NULL, 0};
  for (size_t i = 0; i < texts.n; i++)
    if (i == 0 || !usp_same_word(texts.at[i], usp_at(texts, i - 1)))
      usp_append(call, &distinct, texts.at[i]);
  return distinct;
}

/* The coding that the cells of these columns call for. Text counts only if `with_text`. */
USP_LOCAL usp_coding usp_find_coding(usp_call *call, const usp_worksheet *s, const bool *columns,
                                     bool with_text) {
  usp_coding c = {false, {NULL, 0}};
  size_t n_decimals = 0, n_cells = 0;
  bool wanted = with_text;
  for (size_t word = USP_SHORT_WORDS; word < s->table.words.n; word++)
    wanted = wanted || s->meanings[word] == USP_CELL_DECIMAL;
  if (!wanted) return c;
  uint32_t *uses = USP_NEW(call, uint32_t, s->table.words.n);
  if (call->status) return USP_EMPTY(usp_coding);
  for (size_t row = 0; row < s->n_rows; row++)
    for (size_t column = 0; column < s->n_columns; column++)
      uses[usp_cell(s, row, column)] += columns[column];
  for (size_t word = 0; word < s->table.words.n; word++) {
    n_decimals += s->meanings[word] == USP_CELL_DECIMAL ? uses[word] : 0;
    n_cells += s->meanings[word] != USP_CELL_MISSING ? uses[word] : 0;
  }
  c.marks = usp_are_marks(n_decimals, n_cells);
  if (with_text) c.texts = usp_list_texts(call, s, uses);
  usp_discard(call, uses);
  return c;
}

/* The code of a text answer, in any case, or USP_MISSING. */
USP_LOCAL int usp_text_code(const usp_coding *c, const char *text) {
  for (size_t from = 0, to = c->texts.n; from < to;) {
    const size_t middle = from + (to - from) / 2;
    const int order = usp_compare_words(text, c->texts.at[middle]);
    if (order == 0) return USP_FIRST_TEXT_CODE + (int)middle;
    if (order < 0) to = middle;
    else from = middle + 1;
  }
  return USP_MISSING;
}

/* Gives the sheet's words their codes under it. */
USP_LOCAL void usp_apply_coding(const usp_coding *c, usp_worksheet *s) {
  for (uint32_t word = 0; word < s->table.words.n && !usp_is_plain(c); word++) {
    const char *text = usp_spelling(&s->table.words, word);
    const usp_meaning m = s->meanings[word];
    const int as_text =
        m == USP_CELL_OTHER || m == USP_CELL_LOGICAL ? usp_text_code(c, text) : USP_MISSING;
    double value = s->codes[word];
    if (as_text != USP_MISSING) s->codes[word] = as_text;
    if (as_text != USP_MISSING || !c->marks || m == USP_CELL_MISSING || m == USP_CELL_OTHER)
      continue;
    if (m == USP_CELL_DECIMAL) usp_parse_mark(text, &value);
    s->codes[word] =
        fabs(value) < USP_LARGEST_MARK ? (int)lround(USP_MARK_SCALE * value) : USP_MISSING;
  }
}

USP_LOCAL bool usp_is_text(const usp_coding *c, int code) {
  return code >= USP_FIRST_TEXT_CODE && (size_t)(code - USP_FIRST_TEXT_CODE) < c->texts.n;
}

USP_LOCAL double usp_answer_value(const usp_coding *c, int code) {
  if (usp_is_text(c, code)) return code - USP_FIRST_TEXT_CODE + 1;
  return c->marks ? (double)code / USP_MARK_SCALE : code;
}

/* An answer as the file had it, and as a number: a text's is its place from 1. */
USP_COLD const char *usp_answer_text(usp_call *call, const usp_coding *c, int code) {
  return usp_is_text(c, code) ? c->texts.at[code - USP_FIRST_TEXT_CODE]
                              : usp_compose(call, "%.10g", usp_answer_value(c, code));
}
