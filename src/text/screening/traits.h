/* The persons' groups and covariates. */
#pragma once
#include "reader.h"

#define USP_MOST_LEVELS USP_MAX_GROUPS

/* The group and covariates. Their columns are found first; their values once the body is known;
   then each person's, and in a long file each further row's; and last the responses get them. */
USP_COLD usp_status usp_find_trait_columns(usp_call *call, usp_sheet_reader *r) {
  const usp_traits *wanted = &r->selection->traits;
  const usp_list covariates =
      wanted->known ? wanted->covariates
                    : usp_expand_columns(call, &r->sheet, wanted->covariates, "--covariates");
  USP_TRY(call->status);
  const size_t n = covariates.n + (wanted->group != NULL);
  if (wanted->reference && !wanted->group && !wanted->known)
    return USP_MISUSE(call, "--reference needs --group");
  if (n == 0 && !(wanted->known && wanted->reference)) return call->status;
  usp_trait_reader *t = r->traits = USP_NEW(call, usp_trait_reader, 1);
  USP_TRY(call->status);
  t->at = USP_NEW(call, usp_trait_column, n);
  t->has_group = wanted->group != NULL;
  USP_TRY(call->status);
  for (size_t i = 0; i < n; i++) {
    const bool group = t->has_group && i == 0;
    const char *name = group ? wanted->group : usp_at(covariates, i - t->has_group);
    const char *flag = group ? "--group" : "--covariates";
    const size_t column =
        usp_named_column(call, &r->sheet, name, wanted->known ? "the model" : flag);
    USP_TRY(call->status);
    if (usp_trait_in(r, column))
      return USP_MISUSE(call, "column '%s' is already %s", name, usp_trait_in(r, column));
    t->at[t->n++].column = column;
  }
  return call->status;
}

/* In spite of case, Unicode form, and the way that a number is written. */
USP_COLD bool usp_same_level(usp_call *call, const char *a, const char *b) {
  double x, y;
  return usp_parse_number(a, &x) && usp_parse_number(b, &y) ? x == y : usp_same_text(call, a, b);
}

USP_COLD size_t usp_find_level(usp_call *call, usp_list levels, const char *text) {
  for (size_t i = 0; i < levels.n; i++)
    if (strcmp(levels.at[i], text) == 0) return i;
  for (size_t i = 0; i < levels.n; i++)
    if (usp_same_level(call, levels.at[i], text)) return i;
  return USP_NONE;
}

USP_LOCAL int usp_compare_numbers(const void *a, const void *b) {
  double x = 0, y = 0;
  usp_parse_number(*(const char *const *)a, &x);
  usp_parse_number(*(const char *const *)b, &y);
  return (x > y) - (x < y);
}

USP_LOCAL int usp_compare_texts(const void *a, const void *b) {
  return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Whether the column holds numbers. Fails if it does but for a few cells. */
USP_COLD bool usp_holds_numbers(usp_call *call, const usp_worksheet *s, size_t column) {
  size_t n_numbers = 0, n_texts = 0, example = 0;
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = usp_cell(s, row, column);
    double x;
    if (usp_is_lacking(s, word)) continue;
    if (s->meanings[word] == USP_CELL_WHOLE || s->meanings[word] == USP_CELL_DECIMAL ||
        usp_parse_number(usp_cell_text(s, row, column), &x))
      n_numbers++;
    else if (n_texts++ == 0) example = row;
  }
  if (n_texts && n_numbers > 4 * n_texts)
    return USP_REFUSE(call,
                      "%s: '%.40s' is not a number, as most of this covariate is; if it marks a "
                      "missing value "
                      "add --missing",
                      usp_cell_place(call, s, example, column), usp_cell_text(s, example, column)),
           false;
  return n_texts == 0;
}

/* The column's different values, each in its commonest spelling, and sorted: as numbers if all are.
 */
USP_COLD usp_list usp_collect_levels(usp_call *call, const usp_worksheet *s, size_t column) {
  size_t *uses = USP_NEW(call, size_t, s->table.words.n), most[USP_MOST_LEVELS + 1] = {0};
  bool numbers = true;
  usp_list levels = {NULL, 0};
  if (call->status) return USP_EMPTY(usp_list);
  for (size_t row = 0; row < s->n_rows; row++) uses[usp_cell(s, row, column)]++;
  for (uint32_t word = 0; word < s->table.words.n; word++) {
    double x;
    if (!uses[word] || usp_is_lacking(s, word)) continue;
    const char *text = usp_spelling(&s->table.words, word);
    const size_t level = usp_find_level(call, levels, text);
    const bool number = usp_parse_number(text, &x);
    numbers = numbers && number;
    if (level < levels.n) {
      if (!number)
        usp_caution(call, "in column '%.60s', '%.40s' and '%.40s' count as one value",
                    s->names[column], levels.at[level], text);
      if (uses[word] > most[level]) levels.at[level] = text, most[level] = uses[word];
      continue;
    }
    most[levels.n] = uses[word];
    usp_append(call, &levels, text);
    if (levels.n > USP_MOST_LEVELS)
      return USP_REFUSE(call, "%s: column '%s' has over %d different values, too many to be groups",
                        s->table.path, s->names[column], USP_MOST_LEVELS),
             USP_EMPTY(usp_list);
  }
  if (levels.n == 0)
    return USP_REFUSE(call, "%s: column '%s' is empty", s->table.path, s->names[column]),
           USP_EMPTY(usp_list);
  usp_sort((void *)levels.at, levels.n, sizeof *levels.at,
           numbers ? usp_compare_numbers : usp_compare_texts);
  usp_discard(call, uses);
  return levels;
}

USP_COLD usp_status usp_place_words(usp_call *call, const usp_worksheet *s, usp_trait_column *t) {
  t->places = USP_NEW(call, uint32_t, s->table.words.n);
  USP_TRY(call->status);
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = usp_cell(s, row, t->column);
    if (t->places[word] || usp_is_lacking(s, word)) continue;
    t->places[word] =
        (uint32_t)(usp_find_level(call, t->levels, usp_cell_text(s, row, t->column)) + 1);
    if (!t->places[word])
      return USP_REFUSE(call, "%s: the model knows no '%.40s' here, only %s",
                        usp_cell_place(call, s, row, t->column), usp_cell_text(s, row, t->column),
                        usp_join(call, t->levels, 8));
  }
  return call->status;
}

/* The groups' names; made up where there are none. */
USP_COLD usp_list usp_group_names(usp_call *call, const usp_background *b) {
  usp_list names = {NULL, 0};
  for (size_t g = 0; g < b->n_groups; g++)
    usp_append(call, &names,
               b->group_names    ? b->group_names[g]
               : b->n_groups > 1 ? usp_compose(call, "%zu", g + 1)
                                 : "all");
  return names;
}

/* The index of the group, which must be there. */
USP_COLD size_t usp_named_group(usp_call *call, usp_list names, const char *name) {
  const size_t g = usp_find_level(call, names, name);
  if (g == USP_NONE)
    return USP_REFUSE(call, "there is no group '%s', only %s", name, usp_join(call, names, 8)), 0;
  return g;
}

USP_COLD usp_status usp_open_group(usp_call *call, usp_sheet_reader *r, usp_background *b) {
  const usp_traits *wanted = &r->selection->traits;
  usp_trait_column *t = r->traits->at;
  if (!r->traits->has_group && !(wanted->known && wanted->reference)) return call->status;
  const usp_list names = wanted->known ? usp_group_names(call, wanted->known)
                                       : usp_collect_levels(call, &r->sheet, t->column);
  b->n_groups = names.n;
  b->group_names = names.at;
  USP_TRY(call->status);
  if (wanted->reference) b->reference = usp_named_group(call, names, wanted->reference);
  USP_TRY(call->status);
  r->traits->groups = USP_NEW(call, uint32_t, r->survey.n_persons);
  USP_TRY(call->status);
  if (!r->traits->has_group) return call->status;
  if (names.n == 1 && !wanted->known)
    return USP_REFUSE(call, "%s: everyone is in the group '%s'", r->survey.path, usp_at(names, 0));
  t->levels = names;
  r->survey.traits.group = r->sheet.names[t->column];
  return call->status;
}

USP_COLD usp_status usp_open_traits(usp_call *call, usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  const usp_list *given = r->selection->traits.levels;
  usp_trait_reader *all = r->traits;
  usp_traits *found = &r->survey.traits;
  usp_background *b = r->survey.background = USP_NEW(call, usp_background, 1);
  usp_list names = {NULL, 0};
  USP_TRY(call->status);
  *b = usp_background_defaults();
  USP_TRY(usp_open_group(call, r, b));
  found->levels = USP_NEW(call, usp_list, all->n);
  const usp_list categorical =
      usp_expand_columns(call, s, r->selection->traits.categorical, "--categorical");
  for (size_t i = 0; i < categorical.n && !call->status; i++) {
    const size_t column = usp_named_column(call, s, categorical.at[i], "--categorical");
    if (!call->status && !usp_trait_in(r, column))
      USP_MISUSE(call, "--categorical names '%s', which is no covariate", categorical.at[i]);
    for (size_t k = 0; k < all->n; k++)
      all->at[k].is_categorical = all->at[k].is_categorical || all->at[k].column == column;
  }
  USP_TRY(call->status);
  for (usp_trait_column *t = all->at + all->has_group; t < all->at + all->n; t++) {
    if (given) t->levels = given[found->covariates.n];
    else if (t->is_categorical || !usp_holds_numbers(call, s, t->column))
      t->levels = usp_collect_levels(call, s, t->column);
    USP_TRY(call->status);
    found->levels[found->covariates.n] = t->levels;
    usp_append(call, &found->covariates, s->names[t->column]);
    t->first = names.n;
    if (t->levels.n == 0) usp_append(call, &names, s->names[t->column]);
    if (t->levels.n == 1)
      usp_caution(call, "covariate '%s' has only one value, and is left out", s->names[t->column]);
    for (size_t i = 1; i < t->levels.n; i++)
      usp_append(call, &names, usp_compose(call, "%s=%s", s->names[t->column], t->levels.at[i]));
  }
  if (names.n > USP_MAX_COVARIATES)
    return USP_REFUSE(call, "the covariates make %zu columns, and the limit is %d", names.n,
                      USP_MAX_COVARIATES);
  for (usp_trait_column *t = all->at; t < all->at + all->n; t++)
    if (t->levels.n) USP_TRY(usp_place_words(call, s, t));
  b->n_covariates = all->width = names.n;
  b->covariate_names = names.at;
  all->rows = USP_NEW(call, uint32_t, r->survey.n_persons);
  all->covariates = USP_NEW(call, double, usp_times(r->survey.n_persons, names.n));
  all->lacking = USP_NEW(call, bool, r->survey.n_persons);
  return call->status;
}

USP_LOCAL usp_status usp_note_traits(usp_call *call, const usp_sheet_reader *r, size_t person,
                                     size_t row) {
  const usp_worksheet *s = &r->sheet;
  const usp_trait_reader *all = r->traits;
  double *covariates = all->covariates + person * all->width;
  all->rows[person] = (uint32_t)row;
  if (all->groups) all->groups[person] = (uint32_t)r->survey.background->reference;
  for (const usp_trait_column *t = all->at; t < all->at + all->n; t++) {
    const uint32_t word = usp_cell(s, row, t->column);
    const bool group = all->has_group && all->groups && t == all->at;
    if (usp_is_lacking(s, word) && !r->selection->traits.drops)
      return USP_REFUSE(call, "%s: the %s is missing; --drop-incomplete leaves such persons out",
                        usp_cell_place(call, s, row, t->column), group ? "group" : "covariate");
    if (usp_is_lacking(s, word)) all->lacking[person] = true;
    else if (group) all->groups[person] = t->places[word] - 1;
    else if (t->places && t->places[word] > 1) covariates[t->first + t->places[word] - 2] = 1;
    else if (!t->places &&
             !usp_parse_number(usp_cell_text(s, row, t->column), covariates + t->first))
      return USP_REFUSE(call, "%s: the covariate '%.40s' is not a number",
                        usp_cell_place(call, s, row, t->column), usp_cell_text(s, row, t->column));
  }
  return call->status;
}

USP_LOCAL usp_status usp_compare_traits(usp_call *call, const usp_sheet_reader *r, size_t person,
                                        size_t row) {
  const usp_worksheet *s = &r->sheet;
  const size_t first = r->traits->rows[person];
  for (const usp_trait_column *t = r->traits->at; t < r->traits->at + r->traits->n; t++)
    if (usp_cell(s, row, t->column) != usp_cell(s, first, t->column) &&
        !usp_is_lacking(s, usp_cell(s, row, t->column)) && !r->traits->lacking[person] &&
        !usp_same_level(call, usp_cell_text(s, row, t->column), usp_cell_text(s, first, t->column)))
      return USP_REFUSE(call, "%s: this person has another value on line %u",
                        usp_cell_place(call, s, row, t->column), usp_line_of(s, first));
  return call->status;
}

USP_COLD void usp_attach_traits(usp_call *call, usp_sheet_reader *r) {
  size_t n_lacking = 0;
  for (size_t i = 0; i < r->survey.n_persons; i++) {
    n_lacking += r->traits->lacking[i];
    r->dropped[i] = r->dropped[i] || r->traits->lacking[i];
  }
  if (n_lacking)
    usp_caution(call, "persons who lack a group or a covariate are left out: %zu", n_lacking);
  r->responses.background = r->survey.background;
  r->responses.groups = r->traits->groups;
  r->responses.covariates = r->traits->covariates;
}
