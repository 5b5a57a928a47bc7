/* Which columns of a wide file are items. */
#pragma once
#include "../reading/sheet.h"

/* What text can be in an item. */
typedef enum usp_text_use {
  USP_TEXT_IS_STRAY,
  USP_TEXT_NEEDS_NO_ORDER,
  USP_TEXT_IS_OPTIONS
} usp_text_use;

/* Whether so many decimals are too many to be slips of the hand. */
USP_LOCAL bool usp_are_marks(size_t n_decimals, size_t n_cells) {
  return n_decimals >= 3 && n_decimals >= n_cells / 1000;
}

/* The reason of a column that would be an item but for its name. */
static const char usp_by_its_name[] = "by its name and contents, no item";

#define USP_MOST_TRACKED (USP_MAX_CATEGORIES + 1)
#define USP_FEW_MARKS 5

typedef struct usp_profile {
  uint32_t n_cells[USP_CELL_OTHER + 1]; /* by meaning, without the single digits */
  uint32_t n_digits;
  uint32_t digits; /* a bit for each one seen */
  uint32_t n_words;
  uint32_t words[USP_MOST_TRACKED]; /* the first few other distinct ones that are not missing */
} usp_profile;

/* Fails with the place, the cause and the remedy, for a cell that is not an answer. */
USP_COLD usp_status usp_refuse_answer(usp_call *call, const usp_worksheet *s, size_t row,
                                      size_t column) {
  const char *what = usp_cell_text(s, row, column);
  if (s->meanings[usp_cell(s, row, column)] == USP_CELL_DECIMAL)
    return USP_REFUSE(
        call,
        "%s: '%.40s' is not a whole number that can be a code; if it marks a missing answer add "
        "--missing, for continuous answers use --model normal or --types, or leave the column out "
        "with --items",
        usp_cell_place(call, s, row, column), what);
  if (!what[1] && strchr("ABCDEFGH", *what & ~0x20))
    return USP_REFUSE(
        call,
        "%s: '%s' is not a code; if answers are the options chosen, give the right ones with "
        "--key, and if it marks a missing answer add --missing",
        usp_cell_place(call, s, row, column), what);
  return USP_REFUSE(
      call,
      "%s: '%.40s' is not a code; if it marks a missing answer add --missing, if answers are text "
      "give their order with --labels, or leave the column out with --items",
      usp_cell_place(call, s, row, column), what);
}

USP_COLD usp_status usp_refuse_value(usp_call *call, const usp_worksheet *s, size_t row,
                                     size_t column) {
  return USP_REFUSE(
      call, "%s: '%.40s' is not a number under 1e15; if it marks a missing answer add --missing",
      usp_cell_place(call, s, row, column), usp_cell_text(s, row, column));
}

USP_LOCAL void usp_track_word(const usp_worksheet *s, usp_profile *p, uint32_t word) {
  const int code = s->codes[word];
  if (p->n_words == USP_MOST_TRACKED) return;
  for (size_t i = 0; i < p->n_words; i++)
    if (p->words[i] == word || (code != USP_MISSING && s->codes[p->words[i]] == code)) return;
  p->words[p->n_words++] = word;
}

USP_LOCAL void usp_note_word(const usp_worksheet *s, usp_profile *p, uint32_t word) {
  const usp_meaning m = s->meanings[word];
  const int code = s->codes[word];
  p->n_cells[m]++;
  if (m == USP_CELL_WHOLE && code >= 0 && code <= 9) p->digits |= 1U << code;
  else if (m != USP_CELL_MISSING) usp_track_word(s, p, word);
}

typedef struct usp_profiling {
  const usp_worksheet *sheet;
  usp_profile *profiles; /* [part][column] */
} usp_profiling;

USP_LOCAL usp_status usp_profile_rows(usp_call *call, void *job, usp_part p) {
  const usp_worksheet *s = ((const usp_profiling *)job)->sheet;
  usp_profile *profiles = ((const usp_profiling *)job)->profiles + p.index * s->n_columns;
  uint32_t bits[USP_SHORT_WORDS] = {0};
  for (uint32_t word = '0'; word <= '9'; word++)
    bits[word] = s->meanings[word] == USP_CELL_WHOLE ? 1U << (word - '0') : 0;
  for (size_t r = p.from; r < p.to; r++) {
    const uint32_t *cells = usp_row_cells(&s->table, s->first_row + r);
    for (size_t c = 0, n = s->n_columns; c < n; c++) {
      const uint32_t bit = cells[c] < USP_SHORT_WORDS ? bits[cells[c]] : 0;
      if (bit) profiles[c].digits |= bit;
      else usp_note_word(s, profiles + c, cells[c]);
    }
  }
  return call->status;
}

USP_LOCAL void usp_merge_profile(const usp_worksheet *s, usp_profile *p, const usp_profile *later) {
  p->digits |= later->digits;
  for (int m = USP_CELL_MISSING; m <= USP_CELL_OTHER; m++) p->n_cells[m] += later->n_cells[m];
  for (size_t i = 0; i < later->n_words; i++) usp_track_word(s, p, later->words[i]);
}

USP_COLD usp_profile *usp_profile_columns(usp_call *call, const usp_worksheet *s) {
  const usp_parts rows = usp_divide_rows(call, s);
  if (call->status) return NULL;
  usp_profile *profiles = USP_NEW(call, usp_profile, rows.n * s->n_columns);
  usp_profiling job = {s, profiles};
  if (call->status) return NULL;
  if (usp_run_parts(call, rows, usp_profile_rows, &job)) return NULL;
  for (usp_profile *p = profiles; p < profiles + s->n_columns; p++) {
    for (size_t i = 1; i < rows.n; i++) usp_merge_profile(s, p, p + i * s->n_columns);
    p->n_digits = (uint32_t)s->n_rows;
    for (int m = USP_CELL_MISSING; m <= USP_CELL_OTHER; m++) p->n_digits -= p->n_cells[m];
  }
  return profiles;
}

USP_LOCAL size_t usp_count_distinct(const usp_profile *p) {
  size_t n = p->n_words;
  for (uint32_t digits = p->digits; digits; digits &= digits - 1) n++;
  return n;
}

/* The first row whose cell is not an answer. There must be one. */
USP_LOCAL size_t usp_first_stray(const usp_worksheet *s, size_t column) {
  size_t r = 0;
  while (s->meanings[usp_cell(s, r, column)] != USP_CELL_OTHER &&
         s->meanings[usp_cell(s, r, column)] != USP_CELL_DECIMAL)
    r++;
  return r;
}

static const char usp_lacks_order[] = "text; --labels gives the order of text answers";

/* What the columns have in common. */
typedef struct usp_consensus {
  usp_text_use text;
  size_t usual;      /* the commonest number of different values */
  size_t most_marks; /* the different values that a column with decimals may have; or 0 */
} usp_consensus;

/* Numbers, some of them decimals, that recur as marks do. */
USP_LOCAL bool usp_may_hold_marks(const usp_worksheet *s, const usp_profile *p, size_t most) {
  const size_t distinct = usp_count_distinct(p);
  return p->n_cells[USP_CELL_DECIMAL] > 0 && p->n_cells[USP_CELL_OTHER] == 0 && distinct <= most &&
         (distinct <= USP_FEW_MARKS || 2 * distinct <= s->n_rows - p->n_cells[USP_CELL_MISSING]);
}

USP_LOCAL bool usp_holds_options(const usp_profile *p, size_t n_filled) {
  const size_t distinct = usp_count_distinct(p);
  const bool one_word = distinct == 1 && p->n_words == 1 && p->words[0] >= USP_SHORT_WORDS;
  return !one_word && distinct <= USP_MAX_CATEGORIES && (distinct <= 8 || 2 * distinct < n_filled);
}

USP_COLD const char *usp_judge_strays(usp_call *call, const usp_worksheet *s, size_t column,
                                      const usp_profile *p, const usp_consensus *c) {
  const size_t distinct = usp_count_distinct(p),
               n_stray = p->n_cells[USP_CELL_OTHER] + p->n_cells[USP_CELL_DECIMAL];
  const size_t n_numbers = p->n_digits + p->n_cells[USP_CELL_WHOLE],
               n_filled = s->n_rows - p->n_cells[USP_CELL_MISSING];
  const size_t n_answers = n_numbers + p->n_cells[USP_CELL_LABEL] + p->n_cells[USP_CELL_LOGICAL];
  if (usp_may_hold_marks(s, p, c->most_marks)) return NULL;
  if (c->text == USP_TEXT_IS_OPTIONS && p->n_cells[USP_CELL_OTHER] &&
      usp_holds_options(p, n_filled))
    return NULL;
  const bool mostly_answers = p->n_cells[USP_CELL_LABEL] > 0 ||
                              (n_numbers > 0 && n_answers >= n_stray) || n_answers > 4 * n_stray;
  if (mostly_answers && distinct <= USP_MAX_CATEGORIES) {
    if (c->text == USP_TEXT_NEEDS_NO_ORDER && n_numbers + p->n_cells[USP_CELL_LABEL] == 0)
      return NULL;
    return usp_refuse_answer(call, s, usp_first_stray(s, column), column), "";
  }
  if (p->n_cells[USP_CELL_DECIMAL] >= p->n_cells[USP_CELL_OTHER]) return "decimals";
  return distinct <= 12 && 2 * distinct < n_filled ? usp_lacks_order : "text or dates";
}

/* A column named like counts is an item too, unless it passes the others' scale. */
USP_COLD const char *usp_judge_column(usp_call *call, const usp_worksheet *s, size_t column,
                                      const usp_profile *p, const usp_consensus *c) {
  const char *name = s->names[column];
  const size_t distinct = usp_count_distinct(p), usual = c->usual;
  if (s->has_header && !*name)
    return p->n_cells[USP_CELL_MISSING] == s->n_rows ? "empty"
           : column == 0                             ? "row names"
                                                     : "no name";
  if (usp_names_an_id(name) || (distinct == s->n_rows && distinct > usual + 2 && distinct > 5))
    return "an id";
  const bool many = distinct > USP_MAX_CATEGORIES || (distinct > 12 && distinct > 2 * usual);
  if (usp_names_a_covariate(name) || (distinct > usual + 1 && usp_names_a_count(name)))
    return p->n_cells[USP_CELL_OTHER] ? "text or dates"
           : many                     ? "too many different values"
                                      : usp_by_its_name;
  if (p->n_cells[USP_CELL_OTHER] + p->n_cells[USP_CELL_DECIMAL])
    return usp_judge_strays(call, s, column, p, c);
  return many ? "too many different values" : NULL;
}

USP_LOCAL const char *usp_judge_continuous(const usp_worksheet *s, size_t column,
                                           const usp_profile *p) {
  const char *name = s->names[column];
  if (s->has_header && !*name)
    return p->n_cells[USP_CELL_MISSING] == s->n_rows ? "empty"
           : column == 0                             ? "row names"
                                                     : "no name";
  if (usp_names_an_id(name)) return "an id";
  if (2 * (size_t)p->n_cells[USP_CELL_OTHER] > s->n_rows - p->n_cells[USP_CELL_MISSING])
    return "text or dates";
  return usp_names_a_covariate(name) ? usp_by_its_name : NULL;
}

/* Decimals are marks if they are more than slips, and no sign of continuous answers. One or two
   such columns may be means of others, unless they have very few values. */
USP_LOCAL size_t usp_most_marks(const usp_worksheet *s, const usp_profile *profiles) {
  size_t n_marked = 0, n_continuous = 0, n_decimals = 0;
  for (size_t c = 0; c < s->n_columns; c++) {
    if (!profiles[c].n_cells[USP_CELL_DECIMAL] || usp_names_a_covariate(s->names[c])) continue;
    const bool marked = usp_may_hold_marks(s, profiles + c, USP_MAX_CATEGORIES);
    *(marked ? &n_marked : &n_continuous) += 1;
    n_decimals += marked ? profiles[c].n_cells[USP_CELL_DECIMAL] : 0;
  }
  if (!usp_are_marks(n_decimals, s->n_rows * s->n_columns) || n_continuous > 1 + n_marked / 4)
    return 0;
  return n_marked > 2 ? USP_MAX_CATEGORIES : USP_FEW_MARKS;
}

USP_COLD size_t usp_usual_values(usp_call *call, const usp_worksheet *s,
                                 const usp_profile *profiles) {
  size_t *counts = USP_NEW(call, size_t, s->n_columns), n = 0, frequency;
  if (call->status) return 0;
  for (size_t c = 0; c < s->n_columns; c++) {
    const size_t distinct = usp_count_distinct(profiles + c);
    if (distinct > 1 && distinct <= USP_MAX_CATEGORIES && distinct < s->n_rows)
      counts[n++] = distinct;
  }
  return usp_commonest(counts, n, &frequency);
}

/* For each column, why it is not an item; NULL if it is one. A column that already has a reason
   keeps it, and one that is `keyed` (which may be NULL) is an item. One that is `continuous`
   (likewise) may hold any numbers. Fails where a column is an item
   but for a few cells. */
USP_COLD usp_status usp_judge_columns(usp_call *call, const usp_worksheet *s, usp_text_use text,
                                      const bool *keyed, const bool *continuous,
                                      const char **reasons) {
  usp_profile *profiles = usp_profile_columns(call, s);
  USP_TRY(call->status);
  const usp_consensus shared = {text, usp_usual_values(call, s, profiles),
                                usp_most_marks(s, profiles)};
  size_t n_items = 0, n_unordered = 0, example = 0;
  USP_TRY(call->status);
  for (size_t c = 0; c < s->n_columns; c++) {
    if (!reasons[c] && !(keyed && keyed[c]))
      reasons[c] = continuous && continuous[c]
                       ? usp_judge_continuous(s, c, profiles + c)
                       : usp_judge_column(call, s, c, profiles + c, &shared);
    USP_TRY(call->status);
    n_items += !reasons[c];
    if (reasons[c] == usp_lacks_order && n_unordered++ == 0) example = c;
  }
  usp_discard(call, profiles);
  if (n_unordered <= n_items) return call->status;
  if (text != USP_TEXT_NEEDS_NO_ORDER)
    return usp_refuse_answer(call, s, usp_first_stray(s, example), example);
  for (size_t c = 0; c < s->n_columns; c++)
    if (reasons[c] == usp_lacks_order) reasons[c] = NULL;
  return call->status;
}
