#include "columns.h"
#include "../library.h"
#include "../reading/separator.h"
#include "../text/vocabulary.h"
#include <string.h>

#define MOST_TRACKED (USP_MAX_CATEGORIES + 1)
#define FEW_MARKS 5

typedef struct profile {
  uint32_t n_cells[OTHER + 1]; /* by meaning, without the single digits */
  uint32_t n_digits;
  uint32_t digits; /* a bit for each one seen */
  uint32_t n_words;
  uint32_t words[MOST_TRACKED]; /* the first few other distinct ones that are not missing */
} profile;

void refuse_answer(const sheet *s, size_t row, size_t column) {
  const char *what = cell_text(s, row, column);
  if (s->meanings[cell(s, row, column)] == DECIMAL)
    fail(BAD_INPUT,
         "%s: '%.40s' is not a whole number that can be a code; if it marks a missing answer add "
         "--missing, for continuous answers use --model normal or --types, or leave the column out "
         "with --items",
         place(s, row, column), what);
  if (!what[1] && strchr("ABCDEFGH", *what & ~0x20))
    fail(BAD_INPUT,
         "%s: '%s' is not a code; if answers are the options chosen, give the right ones with "
         "--key, and if it marks a missing answer add --missing",
         place(s, row, column), what);
  fail(BAD_INPUT,
       "%s: '%.40s' is not a code; if it marks a missing answer add --missing, if answers are text "
       "give their order with --labels, or leave the column out with --items",
       place(s, row, column), what);
}

void refuse_value(const sheet *s, size_t row, size_t column) {
  fail(BAD_INPUT,
       "%s: '%.40s' is not a number under 1e15; if it marks a missing answer add --missing",
       place(s, row, column), cell_text(s, row, column));
}

static void track_word(const sheet *s, profile *p, uint32_t word) {
  const int code = s->codes[word];
  if (p->n_words == MOST_TRACKED) return;
  for (size_t i = 0; i < p->n_words; i++)
    if (p->words[i] == word || (code != USP_MISSING && s->codes[p->words[i]] == code)) return;
  p->words[p->n_words++] = word;
}

static void note_word(const sheet *s, profile *p, uint32_t word) {
  const meaning m = s->meanings[word];
  const int code = s->codes[word];
  p->n_cells[m]++;
  if (m == WHOLE && code >= 0 && code <= 9) p->digits |= 1U << code;
  else if (m != MISSING) track_word(s, p, word);
}

typedef struct profiling {
  const sheet *sheet;
  profile *profiles; /* [part][column] */
} profiling;

static void profile_rows(void *job, part p) {
  const sheet *s = ((const profiling *)job)->sheet;
  profile *profiles = ((const profiling *)job)->profiles + p.index * s->n_columns;
  uint32_t bits[SHORT_WORDS] = {0};
  for (uint32_t word = '0'; word <= '9'; word++)
    bits[word] = s->meanings[word] == WHOLE ? 1U << (word - '0') : 0;
  for (size_t r = p.from; r < p.to; r++) {
    const uint32_t *cells = row_cells(&s->table, s->first_row + r);
    for (size_t c = 0, n = s->n_columns; c < n; c++) {
      const uint32_t bit = cells[c] < SHORT_WORDS ? bits[cells[c]] : 0;
      if (bit) profiles[c].digits |= bit;
      else note_word(s, profiles + c, cells[c]);
    }
  }
}

static void merge_profile(const sheet *s, profile *p, const profile *later) {
  p->digits |= later->digits;
  for (int m = MISSING; m <= OTHER; m++) p->n_cells[m] += later->n_cells[m];
  for (size_t i = 0; i < later->n_words; i++) track_word(s, p, later->words[i]);
}

static profile *profile_columns(const sheet *s) {
  const parts rows = divide_rows(s);
  profile *profiles = allocate(rows.n * s->n_columns, sizeof *profiles);
  run_parts(rows, profile_rows, &(profiling){s, profiles});
  for (profile *p = profiles; p < profiles + s->n_columns; p++) {
    for (size_t i = 1; i < rows.n; i++) merge_profile(s, p, p + i * s->n_columns);
    p->n_digits = (uint32_t)s->n_rows;
    for (int m = MISSING; m <= OTHER; m++) p->n_digits -= p->n_cells[m];
  }
  return profiles;
}

static size_t count_distinct(const profile *p) {
  size_t n = p->n_words;
  for (uint32_t digits = p->digits; digits; digits &= digits - 1) n++;
  return n;
}

/* The first row whose cell is not an answer. There must be one. */
static size_t first_stray(const sheet *s, size_t column) {
  size_t r = 0;
  while (s->meanings[cell(s, r, column)] != OTHER && s->meanings[cell(s, r, column)] != DECIMAL)
    r++;
  return r;
}

const char *const by_its_name = "by its name and contents, no item";
static const char *const unordered = "text; --labels gives the order of text answers";

/* What the columns have in common. */
typedef struct consensus {
  text_use text;
  size_t usual;      /* the commonest number of different values */
  size_t most_marks; /* the different values that a column with decimals may have; or 0 */
} consensus;

/* Numbers, some of them decimals, that recur as marks do. */
static bool may_hold_marks(const sheet *s, const profile *p, size_t most) {
  const size_t distinct = count_distinct(p);
  return p->n_cells[DECIMAL] > 0 && p->n_cells[OTHER] == 0 && distinct <= most &&
         (distinct <= FEW_MARKS || 2 * distinct <= s->n_rows - p->n_cells[MISSING]);
}

static bool holds_options(const profile *p, size_t n_filled) {
  const size_t distinct = count_distinct(p);
  const bool one_word = distinct == 1 && p->n_words == 1 && p->words[0] >= SHORT_WORDS;
  return !one_word && distinct <= USP_MAX_CATEGORIES && (distinct <= 8 || 2 * distinct < n_filled);
}

static const char *judge_strays(const sheet *s, size_t column, const profile *p,
                                const consensus *c) {
  const size_t distinct = count_distinct(p), n_stray = p->n_cells[OTHER] + p->n_cells[DECIMAL];
  const size_t n_numbers = p->n_digits + p->n_cells[WHOLE],
               n_filled = s->n_rows - p->n_cells[MISSING];
  const size_t n_answers = n_numbers + p->n_cells[LABEL] + p->n_cells[LOGICAL];
  if (may_hold_marks(s, p, c->most_marks)) return NULL;
  if (c->text == TEXT_IS_OPTIONS && p->n_cells[OTHER] && holds_options(p, n_filled)) return NULL;
  const bool mostly_answers =
      p->n_cells[LABEL] > 0 || (n_numbers > 0 && n_answers >= n_stray) || n_answers > 4 * n_stray;
  if (mostly_answers && distinct <= USP_MAX_CATEGORIES) {
    if (c->text == TEXT_NEEDS_NO_ORDER && n_numbers + p->n_cells[LABEL] == 0) return NULL;
    refuse_answer(s, first_stray(s, column), column);
  }
  if (p->n_cells[DECIMAL] >= p->n_cells[OTHER]) return "decimals";
  return distinct <= 12 && 2 * distinct < n_filled ? unordered : "text or dates";
}

/* A column named like counts is an item too, unless it passes the others' scale. */
static const char *judge_column(const sheet *s, size_t column, const profile *p,
                                const consensus *c) {
  const char *name = s->names[column];
  const size_t distinct = count_distinct(p), usual = c->usual;
  if (s->has_header && !*name)
    return p->n_cells[MISSING] == s->n_rows ? "empty" : column == 0 ? "row names" : "no name";
  if (names_an_id(name) || (distinct == s->n_rows && distinct > usual + 2 && distinct > 5))
    return "an id";
  const bool many = distinct > USP_MAX_CATEGORIES || (distinct > 12 && distinct > 2 * usual);
  if (names_a_covariate(name) || (distinct > usual + 1 && names_a_count(name)))
    return p->n_cells[OTHER] ? "text or dates" : many ? "too many different values" : by_its_name;
  if (p->n_cells[OTHER] + p->n_cells[DECIMAL]) return judge_strays(s, column, p, c);
  return many ? "too many different values" : NULL;
}

static const char *judge_continuous(const sheet *s, size_t column, const profile *p) {
  const char *name = s->names[column];
  if (s->has_header && !*name)
    return p->n_cells[MISSING] == s->n_rows ? "empty" : column == 0 ? "row names" : "no name";
  if (names_an_id(name)) return "an id";
  if (2 * (size_t)p->n_cells[OTHER] > s->n_rows - p->n_cells[MISSING]) return "text or dates";
  return names_a_covariate(name) ? by_its_name : NULL;
}

/* Decimals are marks if they are more than slips, and no sign of continuous answers. One or two
   such columns may be means of others, unless they have very few values. */
static size_t most_marks(const sheet *s, const profile *profiles) {
  size_t n_marked = 0, n_continuous = 0, n_decimals = 0;
  for (size_t c = 0; c < s->n_columns; c++) {
    if (!profiles[c].n_cells[DECIMAL] || names_a_covariate(s->names[c])) continue;
    const bool marked = may_hold_marks(s, profiles + c, USP_MAX_CATEGORIES);
    *(marked ? &n_marked : &n_continuous) += 1;
    n_decimals += marked ? profiles[c].n_cells[DECIMAL] : 0;
  }
  if (!are_marks(n_decimals, s->n_rows * s->n_columns) || n_continuous > 1 + n_marked / 4) return 0;
  return n_marked > 2 ? USP_MAX_CATEGORIES : FEW_MARKS;
}

static size_t usual_values(const sheet *s, const profile *profiles) {
  size_t *counts = allocate(s->n_columns, sizeof *counts), n = 0, frequency;
  for (size_t c = 0; c < s->n_columns; c++) {
    const size_t distinct = count_distinct(profiles + c);
    if (distinct > 1 && distinct <= USP_MAX_CATEGORIES && distinct < s->n_rows)
      counts[n++] = distinct;
  }
  return commonest(counts, n, &frequency);
}

void judge_columns(const sheet *s, text_use text, const bool *keyed, const bool *continuous,
                   const char **reasons) {
  profile *profiles = profile_columns(s);
  const consensus shared = {text, usual_values(s, profiles), most_marks(s, profiles)};
  size_t n_items = 0, n_unordered = 0, example = 0;
  for (size_t c = 0; c < s->n_columns; c++) {
    if (!reasons[c] && !(keyed && keyed[c]))
      reasons[c] = continuous && continuous[c] ? judge_continuous(s, c, profiles + c)
                                               : judge_column(s, c, profiles + c, &shared);
    n_items += !reasons[c];
    if (reasons[c] == unordered && n_unordered++ == 0) example = c;
  }
  release(profiles);
  if (n_unordered <= n_items) return;
  if (text != TEXT_NEEDS_NO_ORDER) refuse_answer(s, first_stray(s, example), example);
  for (size_t c = 0; c < s->n_columns; c++)
    if (reasons[c] == unordered) reasons[c] = NULL;
}
