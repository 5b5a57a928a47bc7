/* A diagram's variables, from the syntax and the data. */
#pragma once
#include "diagram.h"

#define USP_MOST_INTEGRATED 32

typedef enum usp_tier_of_variable {
  USP_CONTINUOUS_TIER,
  USP_INTEGRATED_TIER,
  USP_LATENT_TIER,
  USP_ORDERED_TIER,
  USP_NO_TIER
} usp_tier_of_variable;

USP_COLD usp_status usp_match_item(const usp_diagram *d, const usp_token *t,
                                   usp_tier_of_variable *tiers, usp_error *error) {
  const usp_tokens *s = &d->syntax.tokens;
  const usp_codebook *book = &d->data->codebook;
  const usp_uses uses = d->syntax.uses[t->name];
  const char *name = s->names[t->name];
  const size_t item = usp_find_name(book->names, book->n_items, name);
  USP_EXPECT(uses.latent == (item == USP_NONE), s, t, error,
             uses.latent ? "'%s' is both a factor and a column of the data"
                         : "the data have no '%s', and no =~ defines it",
             name);
  tiers[t->name] = uses.latent                     ? USP_LATENT_TIER
                   : usp_is_continuous(book, item) ? USP_CONTINUOUS_TIER
                                                   : USP_ORDERED_TIER;
  USP_EXPECT(tiers[t->name] != USP_ORDERED_TIER || !uses.regressor, s, t, error,
             "an ordered item as a predictor is not supported: make '%s' continuous", name);
  USP_EXPECT(tiers[t->name] != USP_ORDERED_TIER || book->n_categories[item] > 1, s, t, error,
             "'%s' has fewer than two categories", name);
  return USP_OK;
}

USP_LOCAL bool usp_names_two_variables(const usp_statement *s) {
  return s->op == USP_MEASURED_BY || s->op == '~' || s->op == USP_COVARIES_WITH;
}

USP_COLD usp_status usp_sort_names(const usp_diagram *d, usp_tier_of_variable *tiers,
                                   usp_error *error) {
  const usp_syntax *s = &d->syntax;
  for (size_t i = 0; i < s->tokens.n_names; i++) tiers[i] = USP_NO_TIER;
  for (const usp_statement *a = s->at; a < s->at + s->n; a++) {
    if (!usp_is_about_parameter(a)) continue;
    if (tiers[a->lhs->name] == USP_NO_TIER) USP_TRY(usp_match_item(d, a->lhs, tiers, error));
    if (!usp_names_two_variables(a)) continue;
    if (tiers[a->rhs->name] == USP_NO_TIER) USP_TRY(usp_match_item(d, a->rhs, tiers, error));
    const size_t to = (a->op == '~' ? a->lhs : a->rhs)->name,
                 from = (a->op == '~' ? a->rhs : a->lhs)->name;
    if (a->op != USP_COVARIES_WITH) {
      USP_EXPECT(to != from, &s->tokens, a->rhs, error, "a variable cannot have a path to itself");
      if (tiers[to] == USP_ORDERED_TIER && s->uses[from].latent) tiers[from] = USP_INTEGRATED_TIER;
      continue;
    }
    USP_EXPECT((tiers[to] == USP_ORDERED_TIER) == (tiers[from] == USP_ORDERED_TIER), &s->tokens,
               a->rhs, error,
               "a covariance between an ordered item and another kind of variable "
               "is not supported; write it as a path");
    USP_EXPECT(to != from || tiers[to] != USP_ORDERED_TIER, &s->tokens, a->rhs, error,
               "an ordered item has no residual variance of its own");
  }
  return USP_OK;
}

/* The specific factor of two ordered items, or USP_NONE. `pair` holds names until all are placed.
 */
USP_LOCAL size_t usp_specific_factor(const usp_diagram *d, size_t one, size_t other) {
  for (size_t v = 0; v < d->n; v++) {
    const size_t *pair = d->variables[v].pair;
    if (!d->variables[v].name && usp_min(pair[0], pair[1]) == usp_min(one, other) &&
        usp_max(pair[0], pair[1]) == usp_max(one, other))
      return v;
  }
  return USP_NONE;
}

USP_COLD void usp_add_variable(usp_diagram *d, const char *name, usp_uses uses) {
  const usp_codebook *book = &d->data->codebook;
  usp_path_variable *v = d->variables + usp_min(d->n++, USP_MAX_VARIABLES);
  v->name = name;
  v->uses = uses;
  v->item = name && !uses.latent ? usp_find_name(book->names, book->n_items, name) : USP_NONE;
  v->first_entry = USP_NONE;
  if (v->item != USP_NONE) d->of_item[v->item] = d->n - 1;
}

USP_COLD void usp_add_specific_factors(usp_diagram *d, const usp_tier_of_variable *tiers) {
  for (const usp_statement *a = d->syntax.at; a < d->syntax.at + d->syntax.n; a++) {
    if (a->op != USP_COVARIES_WITH || tiers[a->lhs->name] != USP_ORDERED_TIER ||
        d->n >= USP_MAX_VARIABLES || usp_specific_factor(d, a->lhs->name, a->rhs->name) != USP_NONE)
      continue;
    d->variables[d->n].pair[0] = a->lhs->name;
    d->variables[d->n].pair[1] = a->rhs->name;
    usp_add_variable(d, NULL, USP_EMPTY(usp_uses));
  }
}

USP_COLD usp_status usp_list_variables(usp_diagram *d, usp_pool *pool) {
  const usp_tokens *s = &d->syntax.tokens;
  size_t *const ends[] = {&d->n_continuous, &d->n_joint, &d->n_normal, &d->n};
  usp_tier_of_variable *tiers = USP_POOLED(pool, usp_tier_of_variable, s->n_names);
  d->variables = USP_POOLED(pool, usp_path_variable, USP_MAX_VARIABLES + 1);
  d->of_name = usp_pool_indices(pool, s->n_names);
  d->of_item = usp_pool_indices(pool, d->data->codebook.n_items);
  USP_TRY(pool->status);
  USP_TRY(usp_sort_names(d, tiers, pool->error));
  for (size_t tier = 0; tier < USP_NO_TIER; tier++) {
    for (size_t i = 0; i < s->n_names; i++) {
      if ((size_t)tiers[i] != tier) continue;
      d->of_name[i] = d->n;
      usp_add_variable(d, s->names[i], d->syntax.uses[i]);
    }
    if (tier == USP_INTEGRATED_TIER) usp_add_specific_factors(d, tiers);
    *ends[tier] = d->n;
  }
  d->n_integrated = d->n_joint - d->n_continuous;
  USP_REQUIRE(d->n_continuous || usp_has_ordered(d), pool->error, USP_ERROR_MODEL,
              "the syntax names no observed variable");
  USP_REQUIRE(d->n <= USP_MAX_VARIABLES && d->n_integrated <= USP_MOST_INTEGRATED, pool->error,
              USP_ERROR_LIMIT,
              "a model takes %d variables, and its ordered items %d factors and "
              "residual covariances",
              USP_MAX_VARIABLES, USP_MOST_INTEGRATED);
  for (usp_path_variable *v = d->variables; v < d->variables + d->n; v++)
    for (size_t i = 0; i < 2 && !v->name; i++) v->pair[i] = d->of_name[v->pair[i]];
  return USP_OK;
}
