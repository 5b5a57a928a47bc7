/* A class fit's warnings. */
#pragma once
#include "../../fit/edges.h"
#include "../identification.h"
#include "../model/model.h"
#include "rows.h"

#define USP_SOMEBODY 0.5      /* the expected count from which a level or a class is not empty */
#define USP_SMALL_CHANCE 1e-3 /* a larger one is not called 0, however few its persons */
#define USP_TWIN_GAP 0.01     /* classes whose chances are all this close are twins */

#define USP_USUAL_LOGITS 4 /* that a covariate makes between persons */

/* Only a level that holds somebody counts. `shares` are the item's levels'. */
USP_LOCAL bool usp_item_is_on_boundary(const usp_fit *fit, const usp_table *table,
                                       const usp_lca_item *item, const double *shares) {
  for (size_t i = item->first; i < usp_level_index(item, item->n_levels); i++) {
    const double share = shares[table->of[i].column / item->n_categories];
    const bool vanishes = table->of[i].prior_count == 0 && fit->beta[i] < USP_SMALL_CHANCE &&
                          usp_is_at_zero(fit, i, share);
    if (share * fit->data->weight >= USP_SOMEBODY &&
        (vanishes || usp_is_at_floor(table, fit->beta, i)))
      return true;
  }
  return false;
}

/* How many groups of profiles differ in which items they master. */
USP_LOCAL size_t usp_count_ideal_patterns(const usp_lca_items *items) {
  size_t n = 0;
  for (size_t c = 0; c < items->n_classes; c++) {
    size_t needed = 0;
    for (size_t j = 0; j < items->n; j++)
      if ((c & items->of[j].mask) == items->of[j].mask) needed |= items->of[j].mask;
    n += needed == c;
  }
  return n;
}

/* `shares` are the nodes'. Says whether any class is empty. */
USP_COLD bool usp_warn_of_classes(usp_fit *fit, const usp_classes *s, const double *shares) {
  const usp_membership *m = &s->population;
  size_t n_empty = 0, first_empty = 0;
  for (size_t c = m->n_classes; c-- > 0 && !usp_own_size(m);) {
    if (shares[s->nodes.of_class[c]] * fit->data->weight >= USP_SOMEBODY || !usp_is_possible(m, c))
      continue;
    n_empty++;
    first_empty = c;
  }
  if (n_empty) usp_warn(fit, USP_WARN_EMPTY_CLASSES, n_empty, first_empty);
  for (size_t c = 1; c < m->n_classes - n_empty && m->n_skills == 0; c++) {
    size_t twin = 0;
    while (twin < c && !usp_classes_are_alike(fit->model, twin, c, USP_TWIN_GAP)) twin++;
    if (twin < c) usp_warn(fit, USP_WARN_DUPLICATE_CLASS, c, twin);
  }
  return n_empty > 0;
}

USP_COLD void usp_warn_of_trait(usp_fit *fit, const usp_classes *s) {
  for (size_t k = 0; k < s->population.n_skills; k++) {
    bool steep = false;
    for (size_t g = 0; g < usp_n_groups(s); g++) {
      const usp_membership m = usp_group_membership(s, g);
      const double *loadings = usp_trait_of(&m, fit->beta).loadings;
      steep = steep || (loadings && fabs(loadings[k]) > 0.9 * USP_MOST_SKILL_LOADING);
    }
    if (steep) usp_warn(fit, USP_WARN_STEEP_SKILL, k, 0);
  }
}

/* With standard errors, the rows of the information show this. */
USP_LOCAL bool usp_group_lacks_a_class(const usp_fit *fit, const usp_classes *s, size_t g) {
  const usp_membership m = usp_group_membership(s, g);
  if (usp_fit_has_errors(fit) || usp_n_groups(s) == 1 || usp_own_size(&m)) return false;
  for (size_t node = 0; node < m.n_nodes; node++)
    if (usp_is_possible(&m, node) && usp_is_at_zero(fit, m.first + node, m.share)) return true;
  return false;
}

USP_COLD void usp_warn_of_class_background(usp_fit *fit, const usp_classes *s) {
  const usp_class_regression *r = &s->regression;
  for (size_t g = 0; g < usp_n_groups(s); g++)
    if (usp_group_weight(s->data, g) <= 0) usp_warn(fit, USP_WARN_EMPTY_GROUP, g, 0);
    else if (usp_group_lacks_a_class(fit, s, g)) usp_warn_of_bound(fit, USP_BOUND_CLASS, g);
  usp_warn_of_covariates(fit, &r->whitener, r->first, r->n_features, USP_USUAL_LOGITS);
}

/* Whether any of so many parameters is held, though it is not fixed. */
USP_LOCAL bool usp_holds_any(const usp_fit *fit, const usp_table *table, size_t first, size_t n) {
  for (size_t i = first; i < first + n; i++)
    if (fit->rows[i] == USP_HELD && !usp_is_fixed(table, i)) return true;
  return false;
}

USP_LOCAL bool usp_pools_levels(const usp_fit *fit, const usp_lca_item *item) {
  const double *p = fit->beta + item->first;
  for (size_t l = 1; l < item->n_levels && item->rule->link && !usp_is_additive(item); l++)
    for (size_t other = 0; other < l; other++)
      if (fabs(p[2 * other + 1] - p[2 * l + 1]) <= 1e-12) return true;
  return false;
}

/* Names the owners of the parameters on a bound that no warning has named yet. */
USP_COLD void usp_warn_of_class_bounds(usp_fit *fit, const usp_classes *s, bool told_of_classes) {
  const usp_class_regression *r = &s->regression;
  for (size_t j = 0; j < s->items.n; j++) {
    const usp_lca_item *item = s->items.of + j;
    if (usp_has_warned(fit, USP_WARN_BOUNDARY_ITEM, item->source)) continue;
    if (usp_pools_levels(fit, item)) usp_warn_of_bound(fit, USP_BOUND_ORDER, item->source);
    else if (usp_holds_any(fit, &s->table, item->first, item->n_levels * item->n_categories))
      usp_warn_of_bound(fit, USP_BOUND_ITEM, item->source);
  }
  for (size_t g = 0; g < usp_n_groups(s); g++) {
    const usp_membership m = usp_group_membership(s, g);
    for (size_t i = 0; i < usp_own_size(&m) && m.share > 0; i++)
      if (usp_holds_any(fit, &s->table, usp_first_own(&m) + i, 1) &&
          !usp_has_warned(fit, USP_WARN_STEEP_SKILL, i % m.n_skills))
        usp_warn_of_bound(fit, USP_BOUND_SKILL, i % m.n_skills);
    if (!usp_own_size(&m) && m.share > 0 && !told_of_classes &&
        usp_holds_any(fit, &s->table, m.first, s->nodes.n))
      usp_warn_of_bound(fit, USP_BOUND_CLASS, g);
  }
  for (size_t i = r->first; i < s->table.n; i++)
    if (!usp_is_fixed(&s->table, i) && usp_is_on_bound(&s->table, fit->beta, i))
      usp_warn_of_bound(fit, USP_BOUND_COVARIATE, s->table.of[i].owner);
}

/* `weights` holds each level's share of the persons, and `shares` each node's. */
USP_COLD void usp_lca_warn(usp_fit *fit, const usp_classes *s, const double *weights,
                           const double *shares, size_t n_determined) {
  const usp_membership *m = &s->population;
  usp_warn_of_data(fit);
  if (fit->at->summary.n_free > n_determined)
    usp_warn(fit, USP_WARN_UNIDENTIFIED, fit->at->summary.n_free, n_determined);
  if (m->n_skills && !m->needs && !usp_own_size(m) &&
      usp_count_ideal_patterns(&s->items) < m->n_classes)
    usp_warn(fit, USP_WARN_ALIKE_PROFILES, usp_count_ideal_patterns(&s->items), m->n_classes);
  if (!m->needs) usp_warn_of_q(fit, s);
  const bool any_empty = usp_warn_of_classes(fit, s, shares);
  for (size_t j = 0, last = USP_NONE; j < s->items.n; j++) {
    const usp_lca_item *item = s->items.of + j;
    if (item->source != last &&
        usp_item_is_on_boundary(fit, &s->table, item, weights + item->first_level))
      usp_warn(fit, USP_WARN_BOUNDARY_ITEM, last = item->source, 0);
  }
  usp_warn_of_trait(fit, s);
  usp_warn_of_class_background(fit, s);
  if (fit->at->summary.se_status == USP_SE_BOUNDARY)
    usp_warn_of_class_bounds(fit, s, any_empty && usp_n_groups(s) == 1);
}
