/* A diagram's entries and their settings: what the syntax states, and what lavaan's sem() adds. */
#pragma once
#include "variables.h"

#define USP_MOST_SETTINGS 5000000

/* The entry of a statement about a parameter. Without `adds`, USP_NONE if the model lacks it. */
USP_COLD size_t usp_entry_for(usp_diagram *d, int op, size_t lhs, size_t rhs, bool adds) {
  usp_entry_kind kind = op == USP_COVARIES_WITH ? USP_COVARIANCE_ENTRY : USP_PATH_ENTRY;
  size_t row = op == USP_MEASURED_BY ? rhs : lhs, column = op == USP_MEASURED_BY ? lhs : rhs;
  if (op == '|')
    return rhs < d->variables[lhs].n_thresholds ? d->variables[lhs].first_threshold + rhs
                                                : USP_NONE;
  if (op == USP_HAS_INTERCEPT) kind = USP_INTERCEPT_ENTRY, column = 0;
  if (op == USP_COVARIES_WITH && usp_is_ordered(d, lhs))
    row = column = usp_specific_factor(d, lhs, rhs);
  if (row >= d->n || column >= d->n) return USP_NONE;
  if (!adds) return *usp_entry_at(d, kind, row, column);
  const size_t entry = usp_add_path_entry(d, kind, row, column);
  if (op == USP_MEASURED_BY) d->entries[entry].is_loading = true;
  return entry;
}

/* The statement may be of another syntax than the model's. */
USP_COLD usp_status usp_find_entry(usp_diagram *d, const usp_tokens *s, const usp_statement *a,
                                   bool adds, size_t *entry, usp_error *error) {
  const usp_tokens *own = &d->syntax.tokens;
  const usp_token *const sides[] = {a->lhs, a->rhs};
  size_t found[2] = {USP_NONE, USP_NONE};
  uint64_t number = 0;
  for (size_t i = 0; i < 1U + usp_names_two_variables(a); i++) {
    const size_t name = s == own
                            ? sides[i]->name
                            : usp_find_name(own->names, own->n_names, s->names[sides[i]->name]);
    if (name != USP_NONE) found[i] = d->of_name[name];
  }
  const char *threshold = a->op == '|' ? s->names[a->rhs->name] : "";
  if (*threshold++ == 't' && usp_read_whole(&threshold, &number) && !*threshold &&
      number <= USP_MAX_CATEGORIES)
    found[1] = (size_t)number - 1;
  *entry = found[0] == USP_NONE || !usp_is_about_parameter(a)
               ? USP_NONE
               : usp_entry_for(d, a->op, found[0], found[1], adds);
  USP_EXPECT(*entry != USP_NONE || a->op != '|' || found[0] == USP_NONE, s, a->rhs, error,
             "'%s' has %zu thresholds in these data, from t1 on; only ordered items have any",
             s->names[a->lhs->name], d->variables[found[0]].n_thresholds);
  USP_EXPECT(*entry != USP_NONE, s, a->lhs, error, "the model has no such parameter");
  return USP_OK;
}

/* Variables of one circle covary by default: the predictors; the factors that depend on nothing;
   and the outcomes that nothing depends on. 0 is no circle. */
USP_LOCAL int usp_circle_of(usp_uses u) {
  if (usp_is_predictor(u)) return 1;
  if (u.latent && !u.outcome && !u.indicator) return 2;
  return u.outcome && !u.regressor && !u.indicator ? 3 : 0;
}

USP_COLD void usp_add_default_entries(usp_diagram *d) {
  for (size_t v = 0; v < d->n_normal; v++) {
    const usp_path_variable *own = d->variables + v;
    usp_add_path_entry(d, USP_COVARIANCE_ENTRY, v, v);
    for (size_t other = v + 1; other < d->n_normal && usp_circle_of(own->uses); other++)
      if (usp_circle_of(d->variables[other].uses) == usp_circle_of(own->uses))
        usp_add_path_entry(d, USP_COVARIANCE_ENTRY, v, other);
    if (own->name) usp_add_path_entry(d, USP_INTERCEPT_ENTRY, v, 0);
    for (size_t i = 0; i < 2 && !own->name; i++)
      usp_entry_for(d, USP_MEASURED_BY, v, own->pair[i], true);
  }
}

/* A factor's indicator at a position, as its entry; or USP_NONE. */
USP_LOCAL size_t usp_loading_at(const usp_diagram *d, size_t factor, size_t position) {
  for (size_t e = 0; e < d->n_stated; e++)
    if (d->entries[e].is_loading && d->entries[e].column == factor && position-- == 0) return e;
  return USP_NONE;
}

/* Whether it is some factor's only indicator. */
USP_COLD bool usp_stands_alone(const usp_diagram *d, size_t v) {
  for (size_t f = d->n_continuous; f < d->n_normal && v < d->n_continuous; f++) {
    const size_t e = *usp_entry_at(d, USP_PATH_ENTRY, v, f);
    if (e != USP_NONE && d->entries[e].is_loading && usp_loading_at(d, f, 1) == USP_NONE)
      return true;
  }
  return false;
}

USP_COLD usp_entry_setting usp_default_setting(const usp_diagram *d, size_t entry) {
  const usp_path_entry *e = d->entries + entry;
  usp_entry_setting s = {0, true, false, false, USP_NONE, USP_NONE, USP_NONE};
  if (e->is_loading && (!d->variables[e->column].name || usp_loading_at(d, e->column, 0) == entry))
    s.value = 1, s.is_free = false;
  if (usp_is_predictor(d->variables[e->row].uses) ||
      (usp_is_variance(e) && usp_stands_alone(d, e->row)) ||
      (e->kind == USP_INTERCEPT_ENTRY && usp_is_factor(d, e->row)))
    s.is_free = false;
  return s;
}

USP_COLD usp_status usp_apply_statement(usp_diagram *d, const usp_statement *a, usp_error *error) {
  size_t entry;
  usp_modifier m;
  USP_TRY(usp_find_entry(d, &d->syntax.tokens, a, false, &entry, error));
  const usp_path_entry *e = d->entries + entry;
  for (size_t g = 0; g < d->n_groups; g++) {
    usp_entry_setting *s = usp_setting_of(d, g, entry);
    USP_TRY(usp_modifier_of(&d->syntax, a, g, d->n_groups, &m, error));
    if (m.fixes || m.frees || (e->kind != USP_PATH_ENTRY && !s->is_stated)) s->is_free = !m.fixes;
    if (m.fixes || (m.starts && s->is_free)) s->value = m.value;
    if (m.label != USP_NONE) s->label = m.label;
    s->is_stated = s->is_stated || m.fixes || m.frees || e->kind != USP_PATH_ENTRY;
    s->has_start = s->has_start || m.starts;
    if (!usp_is_specific(d, e) || !(m.fixes || m.starts)) continue;
    usp_sign_setting(d, g, e)->value = m.value < 0 ? -1 : 1;
    s->value = usp_most(fabs(m.value), 1e-8);
  }
  return USP_OK;
}

/* Further loadings of the indicators; covariances among continuous items, and among factors; and
   paths among the variables that have some. */
USP_COLD void usp_add_candidates(usp_diagram *d) {
  for (size_t to = 0; to < d->n; to++)
    for (size_t from = 0; from < d->n_normal && d->variables[to].name; from++) {
      const usp_uses own = d->variables[to].uses, other = d->variables[from].uses;
      const size_t first = other.latent ? usp_loading_at(d, from, 0) : USP_NONE;
      const bool reachable = !usp_is_ordered(d, to) || from < d->n_joint;
      if (to == from || usp_is_predictor(own) || !d->variables[from].name) continue;
      if (first != USP_NONE && own.indicator && !own.latent && reachable &&
          !usp_is_factor(d, d->entries[first].row) &&
          *usp_entry_at(d, USP_PATH_ENTRY, to, from) == USP_NONE)
        usp_entry_for(d, USP_MEASURED_BY, from, to, true);
      if (usp_is_ordered(d, to)) continue;
      if (own.outcome && (other.outcome || other.regressor))
        usp_add_path_entry(d, USP_PATH_ENTRY, to, from);
      if (own.latent == other.latent && !usp_is_predictor(other))
        usp_add_path_entry(d, USP_COVARIANCE_ENTRY, to, from);
    }
}

USP_COLD usp_status usp_add_thresholds(usp_diagram *d, usp_pool *pool) {
  size_t *dimensions = usp_pool_indices(pool, (d->n - d->n_normal) * d->n_integrated);
  USP_TRY(pool->status);
  for (size_t v = d->n_normal; v < d->n; v++, dimensions += d->n_integrated) {
    usp_path_variable *item = d->variables + v;
    item->dimensions = dimensions;
    item->first_threshold = d->n_entries;
    item->n_thresholds = d->data->n_categories[item->item] - 1;
    for (size_t c = 0; c < item->n_thresholds; c++)
      d->entries[d->n_entries++] =
          USP_VALUE(usp_path_entry){USP_THRESHOLD_ENTRY, v, c, false, false, USP_NONE, 0, 0};
  }
  return USP_OK;
}

USP_COLD usp_status usp_list_entries(usp_diagram *d, bool with_candidates, usp_pool *pool) {
  const usp_syntax *s = &d->syntax;
  size_t entry;
  d->entries = USP_POOLED(pool, usp_path_entry, d->n * (d->n + d->n_normal + USP_MAX_CATEGORIES));
  d->places = usp_pool_indices(pool, 3 * d->n * d->n);
  USP_TRY(usp_add_thresholds(d, pool));
  for (const usp_statement *a = s->at; a < s->at + s->n; a++)
    if (usp_is_about_parameter(a))
      USP_TRY(usp_find_entry(d, &s->tokens, a, true, &entry, pool->error));
  usp_add_default_entries(d);
  d->n_stated = d->n_entries;
  USP_REQUIRE(d->n_groups * d->n_stated <= USP_MOST_SETTINGS, pool->error, USP_ERROR_LIMIT,
              "the groups have over %d parameters together", USP_MOST_SETTINGS);
  d->settings = USP_POOLED(pool, usp_entry_setting, d->n_groups * d->n_stated);
  USP_TRY(pool->status);
  for (size_t i = 0; i < d->n_groups * d->n_stated; i++)
    d->settings[i] = i < d->n_stated ? usp_default_setting(d, i) : d->settings[i - d->n_stated];
  for (const usp_statement *a = s->at; a < s->at + s->n; a++)
    if (usp_is_about_parameter(a)) USP_TRY(usp_apply_statement(d, a, pool->error));
  if (with_candidates) usp_add_candidates(d);
  return USP_OK;
}
