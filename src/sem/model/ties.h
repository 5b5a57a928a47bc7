/* Which settings share a free parameter: those with one label, and those that are to be equal
   across groups or occasions. A tie with a fixed setting fixes them all. */
#pragma once
#include "entries.h"

typedef struct usp_ties {
  usp_diagram *diagram;
  const usp_sem_spec *spec;
  size_t *leaders; /* by setting, as a forest */
  bool *exempt;    /* by entry: partial invariance frees it */
  bool *differs;   /* by setting: it is tied by equality, and a lasso may part it */
} usp_ties;

USP_LOCAL bool usp_sem_is_penalised(const usp_sem_spec *s) { return s->l1 > 0 || s->choose_l1; }

USP_LOCAL size_t usp_leader_of(const usp_ties *t, size_t i) {
  while (t->leaders[i] != USP_NONE) i = t->leaders[i];
  return i;
}

USP_COLD void usp_tie_two(const usp_ties *t, size_t one, size_t other) {
  const usp_entry_setting *all = t->diagram->settings;
  const size_t a = usp_leader_of(t, one), b = usp_leader_of(t, other);
  if (a == b || (!all[a].is_free && !all[b].is_free)) return;
  const bool a_leads = all[a].is_free == all[b].is_free ? a < b : !all[a].is_free;
  t->leaders[a_leads ? b : a] = a_leads ? a : b;
}

USP_LOCAL bool usp_is_to_be_equal(const usp_ties *t, size_t entry) {
  const usp_diagram *d = t->diagram;
  const usp_path_entry *e = d->entries + entry;
  const usp_path_variable *v = d->variables + e->row;
  if (t->exempt[entry] || usp_is_predictor(v->uses)) return false;
  if (e->kind == USP_PATH_ENTRY) return e->is_loading && t->spec->equal_loadings;
  if (v->item == USP_NONE) return false;
  return e->kind == USP_COVARIANCE_ENTRY ? usp_is_variance(e) && t->spec->equal_residuals
                                         : t->spec->equal_intercepts;
}

/* Ties an entry in a group to one in the first group. Labels speak for themselves. */
USP_COLD void usp_equate(const usp_ties *t, size_t first, size_t group, size_t entry) {
  const usp_diagram *d = t->diagram;
  if (first == USP_NONE || entry == USP_NONE || !usp_is_to_be_equal(t, first) ||
      !usp_is_to_be_equal(t, entry))
    return;
  const size_t i = group * d->n_stated + entry;
  if (d->settings[first].label != USP_NONE || d->settings[i].label != USP_NONE) return;
  usp_tie_two(t, first, i);
  t->differs[i] = true;
}

USP_COLD void usp_free_mean(const usp_ties *t, size_t group, size_t factor) {
  usp_entry_setting *s =
      usp_setting_of(t->diagram, group, *usp_entry_at(t->diagram, USP_INTERCEPT_ENTRY, factor, 0));
  if (t->spec->equal_intercepts && !s->is_stated) s->is_free = true;
}

/* A second-order factor's mean could not be told from those of its indicators. */
USP_LOCAL bool usp_has_observed_indicator(const usp_diagram *d, size_t factor) {
  for (size_t e = 0; e < d->n_stated; e++)
    if (d->entries[e].is_loading && d->entries[e].column == factor &&
        !usp_is_factor(d, d->entries[e].row))
      return true;
  return false;
}

USP_COLD usp_status usp_equate_occasion(const usp_ties *t, size_t first, size_t later,
                                        usp_error *error) {
  const usp_diagram *d = t->diagram;
  for (size_t position = 0;; position++) {
    const size_t a = usp_loading_at(d, first, position), b = usp_loading_at(d, later, position);
    if (a == USP_NONE && b == USP_NONE) break;
    const size_t u = a == USP_NONE ? 0 : d->entries[a].row,
                 v = b == USP_NONE ? 0 : d->entries[b].row;
    const usp_path_variable *one = d->variables + u, *other = d->variables + v;
    USP_REQUIRE(
        a != USP_NONE && b != USP_NONE && one->n_thresholds == other->n_thresholds, error,
        USP_ERROR_MODEL,
        "the occasions '%s' and '%s' differ in their number of indicators, or in the categories "
        "of indicator %zu",
        d->variables[first].name, d->variables[later].name, position + 1);
    usp_equate(t, a, 0, b);
    usp_equate(t, *usp_entry_at(d, USP_INTERCEPT_ENTRY, u, 0), 0,
               *usp_entry_at(d, USP_INTERCEPT_ENTRY, v, 0));
    usp_equate(t, *usp_entry_at(d, USP_COVARIANCE_ENTRY, u, u), 0,
               *usp_entry_at(d, USP_COVARIANCE_ENTRY, v, v));
    for (size_t c = 0; c < one->n_thresholds; c++)
      usp_equate(t, one->first_threshold + c, 0, other->first_threshold + c);
  }
  usp_free_mean(t, 0, later);
  return USP_OK;
}

USP_COLD usp_status usp_equate_occasions(const usp_ties *t, usp_pool *pool) {
  const usp_diagram *d = t->diagram;
  const usp_tokens *own = &d->syntax.tokens;
  usp_tokens s;
  size_t first = 0;
  USP_TRY(usp_cut_tokens(&s, t->spec->occasions, "the occasions", pool));
  for (const usp_token *at = s.at; at->kind != USP_END_TOKEN; at++) {
    if (at->kind == ',') continue;
    const size_t name = at->kind == USP_NAME_TOKEN
                            ? usp_find_name(own->names, own->n_names, s.names[at->name])
                            : USP_NONE;
    USP_EXPECT(name != USP_NONE && d->syntax.uses[name].latent, &s, at, pool->error,
               "a factor of the model should stand here");
    USP_EXPECT(!at->opens || !at[1].opens, &s, at, pool->error,
               "one factor is not several occasions");
    if (at->opens) first = d->of_name[name];
    else USP_TRY(usp_equate_occasion(t, first, d->of_name[name], pool->error));
  }
  return USP_OK;
}

USP_COLD usp_status usp_exempt_partial(const usp_ties *t, usp_pool *pool) {
  usp_sem_spec all = *t->spec;
  usp_ties strict = *t;
  usp_syntax s;
  size_t entry;
  all.equal_loadings = all.equal_intercepts = all.equal_residuals = true;
  strict.spec = &all;
  USP_TRY(usp_parse_syntax(&s, t->spec->partial, "the partial list", pool));
  for (const usp_statement *a = s.at; a < s.at + s.n; a++) {
    USP_TRY(usp_find_entry(t->diagram, &s.tokens, a, false, &entry, pool->error));
    USP_EXPECT(t->exempt[entry] || usp_is_to_be_equal(&strict, entry), &s.tokens, a->lhs,
               pool->error,
               "this is no loading, or intercept, threshold or residual variance of an item");
    USP_EXPECT(t->diagram->settings[entry].is_free, &s.tokens, a->lhs, pool->error,
               "this parameter is fixed; if it sets a factor's scale, put another indicator first");
    t->exempt[entry] = true;
  }
  return USP_OK;
}

/* Returns how many free parameters there are. */
USP_COLD size_t usp_number_parameters(const usp_ties *t) {
  const usp_diagram *d = t->diagram;
  size_t n = 0;
  for (size_t i = 0; i < d->n_groups * d->n_stated; i++) {
    usp_entry_setting *s = d->settings + i;
    const usp_entry_setting *leader = d->settings + usp_leader_of(t, i);
    if (!leader->is_free) s->is_free = false, s->value = leader->value;
    if (s->is_free) s->parameter = leader == s ? n++ : leader->parameter;
    if (s->is_free && t->differs[i] && usp_sem_is_penalised(t->spec)) s->difference = n++;
  }
  return n;
}

USP_COLD usp_status usp_tie_settings(usp_diagram *d, const usp_sem_spec *spec, size_t *n_parameters,
                                     usp_pool *pool) {
  const size_t n = d->n_groups * d->n_stated;
  const usp_ties t = {d, spec, usp_pool_indices(pool, n), USP_POOLED(pool, bool, d->n_stated),
                      USP_POOLED(pool, bool, n)};
  size_t *labelled = usp_pool_indices(pool, d->syntax.tokens.n_names);
  USP_TRY(pool->status);
  if (spec->partial) USP_TRY(usp_exempt_partial(&t, pool));
  for (size_t i = d->n_stated; i < n; i++) {
    const usp_path_entry *e = d->entries + i % d->n_stated;
    if (e->kind == USP_INTERCEPT_ENTRY && usp_is_factor(d, e->row) &&
        usp_has_observed_indicator(d, e->row))
      usp_free_mean(&t, i / d->n_stated, e->row);
    usp_equate(&t, i % d->n_stated, i / d->n_stated, i % d->n_stated);
  }
  if (spec->occasions) USP_TRY(usp_equate_occasions(&t, pool));
  for (size_t i = 0; i < n; i++) {
    const size_t label = d->settings[i].label;
    if (label != USP_NONE && labelled[label] == USP_NONE) labelled[label] = i;
    if (label != USP_NONE) usp_tie_two(&t, labelled[label], i);
  }
  *n_parameters = usp_number_parameters(&t);
  return USP_OK;
}
