/* The persons' groups and covariates. */
#include "../text/unicode.h"
#include "reader.h"
#include <stdlib.h>
#include <string.h>

#define MOST_LEVELS USP_MAX_GROUPS

typedef struct trait {
  size_t column;
  list levels;      /* none for a number */
  size_t first;     /* of its covariates */
  uint32_t *places; /* by word: among the levels, from 1 */
} trait;

typedef struct trait_reader {
  trait *at; /* the group's first, if there is one */
  size_t n;
  bool has_group;
  size_t width;       /* a person's covariates */
  uint32_t *rows;     /* [n_persons]: where each first appears */
  uint32_t *groups;   /* [n_persons] */
  double *covariates; /* [n_persons][width] */
  bool *lacking;      /* [n_persons] */
} trait_reader;

void find_trait_columns(reader *r) {
  const traits *wanted = &r->selection->traits;
  const list covariates = wanted->known
                              ? wanted->covariates
                              : expand_columns(&r->sheet, wanted->covariates, "--covariates");
  const size_t n = covariates.n + (wanted->group != NULL);
  if (wanted->reference && !wanted->group && !wanted->known)
    fail(BAD_USAGE, "--reference needs --group");
  if (n == 0 && !(wanted->known && wanted->reference)) return;
  trait_reader *t = r->traits = allocate(1, sizeof *t);
  t->at = allocate(n, sizeof *t->at);
  t->has_group = wanted->group != NULL;
  for (size_t i = 0; i < n; i++) {
    const bool group = t->has_group && i == 0;
    const char *name = group ? wanted->group : covariates.at[i - t->has_group];
    const char *flag = group ? "--group" : "--covariates";
    const size_t column = named_column(&r->sheet, name, wanted->known ? "the model" : flag);
    if (trait_in(r, column))
      fail(BAD_USAGE, "column '%s' is already %s", name, trait_in(r, column));
    t->at[t->n++].column = column;
  }
}

const char *trait_in(const reader *r, size_t column) {
  for (size_t i = 0; r->traits && i < r->traits->n; i++)
    if (r->traits->at[i].column == column)
      return r->traits->has_group && i == 0 ? "the group" : "a covariate";
  return NULL;
}

/* In spite of case, Unicode form, and the way that a number is written. */
static bool same_level(const char *a, const char *b) {
  double x, y;
  return parse_number(a, &x) && parse_number(b, &y) ? x == y : same_text(a, b);
}

static size_t find_level(list levels, const char *text) {
  for (size_t i = 0; i < levels.n; i++)
    if (strcmp(levels.at[i], text) == 0) return i;
  for (size_t i = 0; i < levels.n; i++)
    if (same_level(levels.at[i], text)) return i;
  return NONE;
}

static int compare_numbers(const void *a, const void *b) {
  double x = 0, y = 0;
  parse_number(*(const char *const *)a, &x);
  parse_number(*(const char *const *)b, &y);
  return (x > y) - (x < y);
}

static int compare_texts(const void *a, const void *b) {
  return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Whether the column holds numbers. Fails if it does but for a few cells. */
static bool holds_numbers(const sheet *s, size_t column) {
  size_t n_numbers = 0, n_texts = 0, example = 0;
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = cell(s, row, column);
    double x;
    if (is_lacking(s, word)) continue;
    if (s->meanings[word] == WHOLE || s->meanings[word] == DECIMAL ||
        parse_number(cell_text(s, row, column), &x))
      n_numbers++;
    else if (n_texts++ == 0) example = row;
  }
  if (n_texts && n_numbers > 4 * n_texts)
    fail(BAD_INPUT,
         "%s: '%.40s' is not a number, as most of this covariate is; if it marks a missing value "
         "add --missing",
         place(s, example, column), cell_text(s, example, column));
  return n_texts == 0;
}

/* The column's different values, each in its commonest spelling, and sorted: as numbers if all are.
 */
static list collect_levels(const sheet *s, size_t column) {
  size_t *uses = allocate(s->table.words.n, sizeof *uses), most[MOST_LEVELS + 1] = {0};
  bool numbers = true;
  list levels = {NULL, 0};
  for (size_t row = 0; row < s->n_rows; row++) uses[cell(s, row, column)]++;
  for (uint32_t word = 0; word < s->table.words.n; word++) {
    double x;
    if (!uses[word] || is_lacking(s, word)) continue;
    const char *text = spelling(&s->table.words, word);
    const size_t level = find_level(levels, text);
    const bool number = parse_number(text, &x);
    numbers = numbers && number;
    if (level < levels.n) {
      if (!number)
        warn("in column '%.60s', '%.40s' and '%.40s' count as one value", s->names[column],
             levels.at[level], text);
      if (uses[word] > most[level]) levels.at[level] = text, most[level] = uses[word];
      continue;
    }
    most[levels.n] = uses[word];
    append(&levels, text);
    if (levels.n > MOST_LEVELS)
      fail(BAD_INPUT, "%s: column '%s' has over %d different values, too many to be groups",
           s->table.path, s->names[column], MOST_LEVELS);
  }
  if (levels.n == 0) fail(BAD_INPUT, "%s: column '%s' is empty", s->table.path, s->names[column]);
  qsort((void *)levels.at, levels.n, sizeof *levels.at, numbers ? compare_numbers : compare_texts);
  release(uses);
  return levels;
}

static void place_words(const sheet *s, trait *t) {
  t->places = allocate(s->table.words.n, sizeof *t->places);
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = cell(s, row, t->column);
    if (t->places[word] || is_lacking(s, word)) continue;
    t->places[word] = (uint32_t)(find_level(t->levels, cell_text(s, row, t->column)) + 1);
    if (!t->places[word])
      fail(BAD_INPUT, "%s: the model knows no '%.40s' here, only %s", place(s, row, t->column),
           cell_text(s, row, t->column), join(t->levels, 8));
  }
}

list group_names(const usp_background *b) {
  list names = {NULL, 0};
  for (size_t g = 0; g < b->n_groups; g++)
    append(&names, b->group_names    ? b->group_names[g]
                   : b->n_groups > 1 ? format("%zu", g + 1)
                                     : "all");
  return names;
}

size_t named_group(list names, const char *name) {
  const size_t g = find_level(names, name);
  if (g == NONE) fail(BAD_INPUT, "there is no group '%s', only %s", name, join(names, 8));
  return g;
}

static void open_group(reader *r, usp_background *b) {
  const traits *wanted = &r->selection->traits;
  trait *t = r->traits->at;
  if (!r->traits->has_group && !(wanted->known && wanted->reference)) return;
  const list names =
      wanted->known ? group_names(wanted->known) : collect_levels(&r->sheet, t->column);
  b->n_groups = names.n;
  b->group_names = names.at;
  if (wanted->reference) b->reference = named_group(names, wanted->reference);
  r->traits->groups = allocate(r->survey.n_persons, sizeof *r->traits->groups);
  if (!r->traits->has_group) return;
  if (names.n == 1 && !wanted->known)
    fail(BAD_INPUT, "%s: everyone is in the group '%s'", r->survey.path, names.at[0]);
  t->levels = names;
  r->survey.traits.group = r->sheet.names[t->column];
}

void open_traits(reader *r) {
  const sheet *s = &r->sheet;
  const list *given = r->selection->traits.levels;
  trait_reader *all = r->traits;
  traits *found = &r->survey.traits;
  usp_background *b = r->survey.background = allocate(1, sizeof *b);
  list names = {NULL, 0};
  *b = usp_background_defaults();
  open_group(r, b);
  found->levels = allocate(all->n, sizeof *found->levels);
  for (trait *t = all->at + all->has_group; t < all->at + all->n; t++) {
    if (given) t->levels = given[found->covariates.n];
    else if (!holds_numbers(s, t->column)) t->levels = collect_levels(s, t->column);
    found->levels[found->covariates.n] = t->levels;
    append(&found->covariates, s->names[t->column]);
    t->first = names.n;
    if (t->levels.n == 0) append(&names, s->names[t->column]);
    if (t->levels.n == 1)
      warn("covariate '%s' has only one value, and is left out", s->names[t->column]);
    for (size_t i = 1; i < t->levels.n; i++)
      append(&names, format("%s=%s", s->names[t->column], t->levels.at[i]));
  }
  if (names.n > USP_MAX_COVARIATES)
    fail(BAD_INPUT, "the covariates make %zu columns, and the limit is %d", names.n,
         USP_MAX_COVARIATES);
  for (trait *t = all->at; t < all->at + all->n; t++)
    if (t->levels.n) place_words(s, t);
  b->n_covariates = all->width = names.n;
  b->covariate_names = names.at;
  all->rows = allocate(r->survey.n_persons, sizeof *all->rows);
  all->covariates = allocate(r->survey.n_persons, names.n * sizeof(double));
  all->lacking = allocate(r->survey.n_persons, sizeof *all->lacking);
}

void note_traits(const reader *r, size_t person, size_t row) {
  const sheet *s = &r->sheet;
  const trait_reader *all = r->traits;
  double *covariates = all->covariates + person * all->width;
  all->rows[person] = (uint32_t)row;
  if (all->groups) all->groups[person] = (uint32_t)r->survey.background->reference;
  for (const trait *t = all->at; t < all->at + all->n; t++) {
    const uint32_t word = cell(s, row, t->column);
    const bool group = all->has_group && all->groups && t == all->at;
    if (is_lacking(s, word) && !r->selection->traits.drops)
      fail(BAD_INPUT, "%s: the %s is missing; --drop-incomplete leaves such persons out",
           place(s, row, t->column), group ? "group" : "covariate");
    if (is_lacking(s, word)) all->lacking[person] = true;
    else if (group) all->groups[person] = t->places[word] - 1;
    else if (t->places && t->places[word] > 1) covariates[t->first + t->places[word] - 2] = 1;
    else if (!t->places && !parse_number(cell_text(s, row, t->column), covariates + t->first))
      fail(BAD_INPUT, "%s: the covariate '%.40s' is not a number", place(s, row, t->column),
           cell_text(s, row, t->column));
  }
}

void compare_traits(const reader *r, size_t person, size_t row) {
  const sheet *s = &r->sheet;
  const size_t first = r->traits->rows[person];
  for (const trait *t = r->traits->at; t < r->traits->at + r->traits->n; t++)
    if (cell(s, row, t->column) != cell(s, first, t->column) &&
        !is_lacking(s, cell(s, row, t->column)) && !r->traits->lacking[person] &&
        !same_level(cell_text(s, row, t->column), cell_text(s, first, t->column)))
      fail(BAD_INPUT, "%s: this person has another value on line %u", place(s, row, t->column),
           line_of(s, first));
}

void attach_traits(reader *r) {
  size_t n_lacking = 0;
  for (size_t i = 0; i < r->survey.n_persons; i++) {
    n_lacking += r->traits->lacking[i];
    r->dropped[i] = r->dropped[i] || r->traits->lacking[i];
  }
  if (n_lacking) warn("persons who lack a group or a covariate are left out: %zu", n_lacking);
  r->responses.background = r->survey.background;
  r->responses.groups = r->traits->groups;
  r->responses.covariates = r->traits->covariates;
}
