/* The end of a class fit: its model, its result and its warnings. */
#pragma once
#include "../fit/warnings.h"
#include "errors.h"

/* Spreads a vector shaped like beta, the estimate or its errors, over the public arrays. */
USP_LOCAL void usp_spread_classes(const usp_lca *f, const double *values,
                                  const usp_lca_numbers *out) {
  for (size_t c = 0; c < f->n_classes; c++)
    out->proportions[c] = values[f->n_of_items + f->node_of[c]] / f->node_sizes[f->node_of[c]];
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t c = 0; c < f->n_classes; c++) {
      double *p = out->probabilities + usp_class_offset(f->fit.model, j, c);
      if (f->items[j].n_levels)
        usp_copy(p, values + usp_node_index(f, j, f->node_of[c]), f->items[j].n_categories);
      else p[0] = values == f->fit.beta && f->items[j].n_categories == 1;
    }
}

/* Only a level that holds somebody counts. */
USP_LOCAL bool usp_item_is_on_boundary(const usp_lca *f, const usp_lca_item *item) {
  for (size_t l = 0; l < item->n_levels; l++) {
    const double weight = f->weights[item->first_level + l];
    for (size_t c = 0; c < item->n_categories && weight * f->fit.data->weight >= 0.5; c++) {
      const double p = f->fit.beta[usp_level_index(item, l) + c];
      if (p <= 1.001 * f->spec.min_probability ||
          (f->spec.prior == 0 && p < 1e-3 && usp_is_at_zero(f, p, weight)))
        return true;
    }
  }
  return false;
}

USP_LOCAL bool usp_classes_are_twins(const usp_lca *f, size_t a, size_t b) {
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t c = 0; c < f->items[j].n_categories; c++)
      if (fabs(usp_class_chances(f->fit.model, j, a)[c] -
               usp_class_chances(f->fit.model, j, b)[c]) > 0.01)
        return false;
  return true;
}

/* How many groups of profiles differ in which items they master. */
USP_LOCAL size_t usp_count_ideal_patterns(const usp_lca *f) {
  size_t n = 0;
  for (size_t c = 0; c < f->n_classes; c++) {
    size_t needed = 0;
    for (size_t j = 0; j < f->n_items; j++)
      if (f->items[j].n_levels && (c & f->items[j].mask) == f->items[j].mask)
        needed |= f->items[j].mask;
    n += needed == c;
  }
  return n;
}

USP_LOCAL void usp_lca_warn(const usp_lca *f) {
  const usp_fit *fit = &f->fit;
  const size_t n_cells = usp_count_cells(fit->data),
               n_groups = f->spec.q ? usp_count_ideal_patterns(f) : f->n_classes;
  size_t n_empty = 0, first_empty = 0;
  usp_warn_of_data(fit);
  if (fit->at->summary.n_free >= n_cells)
    usp_warn(fit, USP_WARN_UNIDENTIFIED, fit->at->summary.n_free, n_cells - 1);
  if (n_groups < f->n_classes) usp_warn(fit, USP_WARN_ALIKE_PROFILES, n_groups, f->n_classes);
  for (size_t c = f->n_classes; c-- > 0;) {
    if (fit->beta[f->n_of_items + f->node_of[c]] * fit->data->weight >= 0.5) continue;
    n_empty++;
    first_empty = c;
  }
  if (n_empty) usp_warn(fit, USP_WARN_EMPTY_CLASSES, n_empty, first_empty);
  for (size_t j = 0; j < f->n_items; j++)
    if (usp_item_is_on_boundary(f, f->items + j)) usp_warn(fit, USP_WARN_BOUNDARY_ITEM, j, 0);
  for (size_t c = 1; c < f->n_classes - n_empty && !f->spec.q; c++) {
    size_t twin = 0;
    while (twin < c && !usp_classes_are_twins(f, twin, c)) twin++;
    if (twin < c) usp_warn(fit, USP_WARN_DUPLICATE_CLASS, c, twin);
  }
}

USP_LOCAL usp_stage usp_lca_report_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  usp_lca_result *r = &f->result;
  (void)budget;
  if (!fit->at->summary.has_loglik) fit->at->summary.loglik = f->at->entropy = 0;
  usp_spread_classes(f, fit->beta, &f->model.numbers);
  if (usp_fit_has_errors(fit)) usp_spread_classes(f, fit->errors, &f->se);
  usp_fit_criteria(fit, f->n_of_items - f->n_levels + f->n_classes - 1);
  for (size_t k = 0; k < f->spec.n_skills; k++)
    f->prevalence[k] = usp_mastery(f->model.numbers.proportions, f->n_classes, k);
  for (size_t j = 0; j < f->n_items && f->spec.q; j++) {
    if (!f->items[j].n_levels) continue;
    f->guessing[j] = usp_class_chances(fit->model, j, 0)[1];
    f->slipping[j] = usp_class_chances(fit->model, j, f->n_classes - 1)[0];
  }
  r->estimate = &f->model.numbers.view;
  r->se = &f->se.view;
  r->entropy =
      f->n_classes > 1 ? 1 - f->at->entropy / fit->data->weight / log((double)f->n_classes) : 1;
  r->prevalence = f->prevalence;
  r->guessing = f->spec.q ? f->guessing : NULL;
  r->slipping = f->spec.q ? f->slipping : NULL;
  usp_lca_warn(f);
  return USP_STAGE_DONE;
}

USP_API const usp_lca_result *usp_lca_result_of(const usp_fit *fit) {
  return usp_lca_parameters_of(usp_fit_model(fit)) ? &((const usp_lca *)(const void *)fit)->result
                                                   : NULL;
}
