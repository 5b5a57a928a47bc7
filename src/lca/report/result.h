/* The end of a class fit: the order of its classes, its model, its result and its warnings. */
#pragma once
#include "../../fit/warnings.h"
#include "../identification.h"
#include "../model/model.h"
#include "rows.h"

#define USP_SOMEBODY 0.5      /* the expected count from which a level or a class is not empty */
#define USP_SMALL_CHANCE 1e-3 /* a larger one is not called 0, however few its persons */
#define USP_TWIN_GAP 0.01     /* classes whose chances are all this close are twins */

typedef struct usp_lca_report {
  usp_lca_model model;
  usp_lca_numbers se;
  usp_lca_result result;
  double *prevalence;
  double *guessing;
  double *slipping;
} usp_lca_report;

USP_COLD void usp_lca_report_layout(usp_lca_report *r, usp_arena *arena) {
  usp_model *model = &r->model.model;
  usp_lca_model_layout(model, arena);
  usp_lca_numbers_layout(&r->se, model, arena);
  r->prevalence = USP_TAKE(arena, double, model->shape.n_dimensions);
  r->guessing = USP_TAKE(arena, double, model->codebook.n_items);
  r->slipping = USP_TAKE(arena, double, model->codebook.n_items);
}

/* Unrestricted classes go from the largest to the smallest. */
USP_LOCAL void usp_order_classes(const usp_classes *s, double *beta) {
  const usp_lca_items *items = &s->items;
  double *proportions = beta + s->population.first;
  for (size_t c = 0; c < items->n_classes; c++) {
    size_t largest = c;
    for (size_t other = c + 1; other < items->n_classes; other++)
      if (proportions[other] > proportions[largest]) largest = other;
    usp_swap(proportions + c, proportions + largest);
    for (size_t j = 0; j < items->n; j++)
      for (size_t y = 0; y < items->of[j].n_categories && items->of[j].n_levels; y++)
        usp_swap(beta + usp_node_index(items, j, c) + y,
                 beta + usp_node_index(items, j, largest) + y);
  }
}

/* Spreads a vector shaped like beta, the estimate or its errors, over the public arrays. An item
   that everybody answered alike gets `certain` for its one category. */
USP_LOCAL void usp_spread_classes(const usp_classes *s, const usp_model *model,
                                  const double *values, double certain, usp_lca_numbers *out) {
  for (size_t c = 0; c < s->items.n_classes; c++) {
    const size_t node = s->nodes.of_class[c];
    out->proportions[c] = values[s->population.first + node] / s->nodes.sizes[node];
    for (size_t j = 0; j < s->items.n; j++) {
      const usp_lca_item *item = s->items.of + j;
      double *p = out->probabilities + usp_class_offset(model, j, c);
      if (item->n_levels)
        usp_copy(p, values + usp_node_index(&s->items, j, node), item->n_categories);
      else p[0] = item->n_categories == 1 ? certain : 0;
    }
  }
}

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
      if (items->of[j].n_levels && (c & items->of[j].mask) == items->of[j].mask)
        needed |= items->of[j].mask;
    n += needed == c;
  }
  return n;
}

/* `shares` holds each level's share of the persons. */
USP_LOCAL void usp_lca_warn(usp_fit *fit, const usp_classes *s, const double *shares,
                            size_t n_determined) {
  const bool has_skills = fit->model->shape.n_dimensions > 0;
  const size_t n_classes = s->items.n_classes;
  const size_t n_groups = has_skills ? usp_count_ideal_patterns(&s->items) : n_classes;
  size_t n_empty = 0, first_empty = 0;
  usp_warn_of_data(fit);
  if (fit->at->summary.n_free > n_determined)
    usp_warn(fit, USP_WARN_UNIDENTIFIED, fit->at->summary.n_free, n_determined);
  const bool free_profiles =
      s->population.type->count_free(&s->population, n_classes) + 1 == n_classes;
  if (n_groups < n_classes && free_profiles)
    usp_warn(fit, USP_WARN_ALIKE_PROFILES, n_groups, n_classes);
  if (free_profiles || s->skills) usp_warn_of_q(fit, s);
  for (size_t c = n_classes; c-- > 0;) {
    if (fit->beta[s->population.first + s->nodes.of_class[c]] * fit->data->weight >= USP_SOMEBODY ||
        s->skills || !usp_is_possible(&s->population, c))
      continue;
    n_empty++;
    first_empty = c;
  }
  if (n_empty) usp_warn(fit, USP_WARN_EMPTY_CLASSES, n_empty, first_empty);
  for (size_t j = 0; j < s->items.n; j++)
    if (usp_item_is_on_boundary(fit, &s->table, s->items.of + j,
                                shares + s->items.of[j].first_level))
      usp_warn(fit, USP_WARN_BOUNDARY_ITEM, j, 0);
  for (size_t c = 1; c < n_classes - n_empty && !has_skills; c++) {
    size_t twin = 0;
    while (twin < c && !usp_classes_are_alike(fit->model, twin, c, USP_TWIN_GAP)) twin++;
    if (twin < c) usp_warn(fit, USP_WARN_DUPLICATE_CLASS, c, twin);
  }
}

/* `entropy` is the posteriors', summed over persons. */
USP_LOCAL void usp_report_classes(usp_lca_report *r, const usp_fit *fit, const usp_classes *s,
                                  double entropy) {
  const usp_model *model = &r->model.model;
  const size_t n_skills = model->shape.n_dimensions, n_classes = s->items.n_classes;
  usp_spread_classes(s, model, fit->beta, 1, &r->model.numbers);
  for (size_t c = 0; c < n_classes; c++)
    if (!usp_is_possible(&s->population, c)) r->model.numbers.proportions[c] = 0;
  if (usp_fit_has_errors(fit)) usp_spread_classes(s, model, fit->errors, 0, &r->se);
  for (size_t k = 0; k < n_skills; k++)
    r->prevalence[k] = usp_mastery(r->model.numbers.proportions, n_classes, k);
  for (size_t j = 0; j < s->items.n && n_skills; j++) {
    if (!s->items.of[j].n_levels) continue;
    r->guessing[j] = usp_class_chances(model, j, 0)[1];
    r->slipping[j] = usp_class_chances(model, j, n_classes - 1)[0];
  }
  r->result.estimate = &r->model.numbers.view;
  r->result.se = &r->se.view;
  r->result.entropy = n_classes > 1 ? 1 - entropy / fit->data->weight / log((double)n_classes) : 1;
  r->result.prevalence = r->prevalence;
  r->result.guessing = n_skills ? r->guessing : NULL;
  r->result.slipping = n_skills ? r->slipping : NULL;
}
