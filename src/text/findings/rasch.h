/* A Rasch model in logits: the items' measures, separation, and a design's effects. */
#pragma once
#include "../inputs/design.h"
#include "analysis.h"

/* Whether there is one factor, and every item has its one loading. */
USP_COLD bool usp_is_rasch(const usp_analysis *a) {
  bool rasch = a->ifa && a->shape->n_dimensions == 1;
  for (size_t j = 0; rasch && j < a->survey.items.n; j++) {
    const usp_item_type type = a->ifa->estimate->types[j];
    rasch = usp_item_type_info(type)->shares_loading && type == *a->ifa->estimate->types &&
            (type != USP_1PL || a->shape->codebook->n_categories[j] <= 2);
  }
  return rasch;
}

/* The persons' standard deviation in logits, with its error. */
USP_LOCAL usp_measure usp_logit_spread(const usp_analysis *a) {
  size_t j = 0;
  while (j + 1 < a->survey.items.n && a->shape->codebook->n_categories[j] < 2) j++;
  return USP_VALUE(usp_measure){
      a->ifa->estimate->loadings[j], a->ifa->se->loadings[j], 0, 0, 0, 0, 0};
}

/* Wright and Masters' (1982) separation: the true spread over the typical error. */
USP_LOCAL double usp_separation_at(double reliability) {
  return sqrt(fmax(reliability, 0) / fmax(1 - reliability, 1e-300));
}

/* The share of the measures' variance that is not error; NaN if fewer than two have an error. */
USP_COLD double usp_reliability_of_measures(const usp_measure *all, size_t n) {
  double count = 0, sum = 0, squares = 0, error = 0;
  for (const usp_measure *m = all; m < all + n; m++)
    if (m->se > 0)
      count++, sum += m->estimate, squares += usp_square(m->estimate), error += usp_square(m->se);
  return count < 2 ? usp_nan()
                   : fmax(1 - error / count / ((squares - sum * sum / count) / (count - 1)), 0);
}

/* The delta method on the intercepts, which are the rows of that role in the fit's table. */
USP_COLD usp_status usp_find_effects(usp_call *call, usp_analysis *a, usp_fit *fit,
                                     const usp_item_design *d) {
  const size_t n = usp_fit_estimates(fit, NULL, 0);
  usp_estimate *rows = USP_NEW(call, usp_estimate, n);
  double *covariance = USP_NEW(call, double, usp_times(n, n)), *slopes = USP_NEW(call, double, n);
  a->logits.effects = USP_NEW(call, usp_measure, d->names.n);
  a->logits.effect_names = d->names;
  USP_TRY(call->status);
  usp_fit_estimates(fit, rows, sizeof *rows);
  usp_fit_estimates_covariance(fit, covariance);
  for (size_t k = 0; k < d->names.n; k++) {
    for (size_t i = 0, at = 0; i < n; i++) {
      slopes[i] =
          at < d->n && strcmp(rows[i].role, "intercept") == 0 ? d->effects[k * d->n + at++] : 0;
      a->logits.effects[k].estimate += slopes[i] * rows[i].estimate;
    }
    a->logits.effects[k].se = sqrt(fmax(usp_quadratic(covariance, slopes, n), 0));
  }
  return USP_OK;
}

/* An item's measure is the mean difficulty of its steps. */
USP_COLD usp_status usp_find_logits(usp_call *call, usp_analysis *a, usp_fit *fit,
                                    const usp_item_design *d) {
  if (!usp_is_rasch(a)) return call->status;
  const usp_codebook *book = a->shape->codebook;
  a->logits.items = USP_NEW(call, usp_measure, book->n_items);
  USP_TRY(call->status);
  for (size_t j = 0; j < book->n_items; j++) {
    if (book->n_categories[j] < 2) continue;
    const size_t n_steps = book->n_categories[j] - 1,
                 last = j * (book->max_categories - 1) + n_steps - 1;
    a->logits.items[j].estimate = -a->ifa->estimate->intercepts[last] / (double)n_steps;
    a->logits.items[j].se = a->ifa->se->intercepts[last] / (double)n_steps;
  }
  return d->effects ? usp_find_effects(call, a, fit, d) : USP_OK;
}
