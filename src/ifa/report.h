/* The end of a factor fit: its model, its result and its warnings. */
#pragma once
#include "../fit/warnings.h"
#include "convention.h"
#include "errors.h"
#include "identification.h"

/* Spreads a vector shaped like beta, the estimate or its errors, over the public arrays. */
USP_LOCAL void usp_spread_numbers(const usp_ifa *f, const double *values, bool errors,
                                  const usp_ifa_numbers *out) {
  usp_get_loadings(f, values, out->loadings);
  usp_get_covariance(f, values, out->correlation);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (!item->type) continue;
    usp_copy(out->intercepts + j * usp_intercept_stride(f->fit.model),
             values + usp_own_index(item, 0), item->n_categories - 1);
    if (!item->type->n_extra) continue;
    const double g = usp_logistic(f->fit.beta[usp_own_index(item, 1)]);
    out->guessing[j] = errors      ? g * (1 - g) * values[usp_own_index(item, 1)]
                       : g < 1e-12 ? 0
                                   : usp_least(g, 0.999);
  }
}

/* A factor of which the others explain over 96% of the variance. */
USP_LOCAL void usp_warn_of_merged_factor(const usp_ifa *f) {
  const size_t n = f->n_factors;
  const double *correlation = f->model.numbers.correlation;
  const float *precision = f->model.bank.precision;
  size_t worst = 0, nearest = 0;
  for (size_t k = 1; k < n; k++)
    if (precision[k * (n + 1)] >= precision[worst * (n + 1)]) worst = k;
  if (precision[worst * (n + 1)] < 25) return;
  for (size_t k = 0; k < n; k++)
    if (k != worst && (nearest == worst ||
                       fabs(correlation[worst * n + k]) > fabs(correlation[worst * n + nearest])))
      nearest = k;
  usp_warn(&f->fit, USP_WARN_MERGED_FACTORS, worst, nearest);
}

USP_LOCAL void usp_ifa_warn(const usp_ifa *f) {
  const usp_fit *fit = &f->fit;
  bool empty[USP_MAX_FACTORS];
  usp_warn_of_data(fit);
  usp_warn_of_merged_factor(f);
  if (f->at->coarse) usp_warn(fit, USP_WARN_COARSE_GRID, *f->mixture.n_nodes, 0);
  usp_weigh_factors(f, fit->beta, f->item_work, empty);
  for (size_t k = 0; k < f->n_factors; k++)
    if (empty[k]) usp_warn(fit, USP_WARN_EMPTY_FACTOR, k, 0);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (f->ran_away[j]) usp_warn(fit, USP_WARN_RUNAWAY_ITEM, j, 0);
    else if (item->type && item->n_loadings == 0) usp_warn(fit, USP_WARN_UNLOADED_ITEM, j, 0);
  }
}

USP_LOCAL void usp_fill_ifa_result(usp_ifa *f) {
  const usp_ifa_numbers *estimate = &f->model.numbers;
  const size_t n = f->n_factors, stride = usp_intercept_stride(f->fit.model);
  usp_ifa_result *r = &f->result;
  usp_standardise(f, estimate->loadings, estimate->correlation, f->standardised);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    f->communalities[j] = usp_quadratic(estimate->correlation, f->standardised + j * n, n);
    for (size_t c = 0; n == 1 && c + 1 < item->n_categories; c++)
      f->difficulties[j * stride + c] = usp_difficulty(item, f->fit.beta, c);
  }
  r->estimate = &estimate->view;
  r->se = &f->se.view;
  r->standardised = f->standardised;
  r->communalities = f->communalities;
  r->difficulties = n == 1 ? f->difficulties : NULL;
  r->difficulties_se = n == 1 ? f->difficulties_se : NULL;
  r->l1 = f->spec.l1;
  if (!f->path) return;
  r->l1 = f->path->l1[f->path->chosen];
  r->n_path = f->path->n;
  r->chosen = f->path->chosen;
  r->path_l1 = f->path->l1;
  r->path_loglik = f->path->loglik;
  r->path_bic = f->path->bic;
  r->path_loadings = f->path->n_loadings;
}

USP_LOCAL usp_stage usp_ifa_report_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  (void)budget;
  for (size_t j = 0; j < f->n_items; j++) f->model.types[j] = usp_type_of_item(f, j);
  usp_spread_numbers(f, fit->beta, false, &f->model.numbers);
  usp_spread_numbers(f, fit->errors, true, &f->se);
  if (usp_ifa_model_open(&f->model, NULL) != USP_OK) { /* a rotation can collapse factors */
    fit->at->outcome = USP_DIVERGED;
    usp_identity(f->model.numbers.correlation, f->n_factors);
    usp_get_loadings(f, f->origin, f->model.numbers.loadings);
    usp_ifa_model_open(&f->model, NULL);
  }
  usp_fit_criteria(fit, usp_count_free(f, fit->beta));
  usp_fill_ifa_result(f);
  usp_ifa_warn(f);
  return USP_STAGE_DONE;
}

USP_API const usp_ifa_result *usp_ifa_result_of(const usp_fit *fit) {
  return usp_ifa_parameters_of(usp_fit_model(fit)) ? &((const usp_ifa *)(const void *)fit)->result
                                                   : NULL;
}
