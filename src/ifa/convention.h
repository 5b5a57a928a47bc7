/* Puts an estimate in the form that is reported: rotated, with its factors in a fixed order and
   with fixed signs. */
#pragma once
#include "start.h"

/* What divides an item's loadings to give those on its latent response of variance 1. */
USP_LOCAL double usp_response_sd(const usp_ifa *f, size_t j, const double *loadings,
                                 const double *correlation) {
  const usp_item_class *type = f->bank.items[j].type;
  const size_t n = f->n_factors;
  return sqrt(usp_square(type ? type->scale : 1) + usp_quadratic(correlation, loadings + j * n, n));
}

USP_LOCAL void usp_standardise(const usp_ifa *f, const double *loadings, const double *correlation,
                               double *standardised) {
  const size_t n = f->n_factors;
  for (size_t j = 0; j < f->n_items; j++) {
    const double sd = usp_response_sd(f, j, loadings, correlation);
    for (size_t k = 0; k < n; k++) standardised[j * n + k] = loadings[j * n + k] / sd;
  }
}

/* The rotation is chosen on the standardised loadings, starting from their principal axes. */
USP_LOCAL void usp_rotate_estimate(usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  double *other = f->dense + f->n_items * n, *moments = usp_matrix(f, 3), *axes = usp_matrix(f, 4),
         *whole = moments;
  usp_standardise(f, loadings, correlation, other);
  usp_cross(moments, other, other, f->n_items, n);
  usp_eigen(moments, axes, n);
  usp_multiply(f->standardised, other, axes, f->n_items, n);
  usp_rotate(&f->rotator, f->standardised, f->spec.rotation, n <= 10 ? 10 : 2, 1e-6, correlation);
  usp_multiply(whole, axes, f->rotator.forward, n, n);
  usp_multiply(other, loadings, whole, f->n_items, n);
  usp_copy(loadings, other, f->n_items * n);
}

/* Largest first, by the sum of squared standardised loadings. */
USP_LOCAL void usp_order_factors(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  double *sizes = f->item_work;
  usp_standardise(f, loadings, correlation, f->standardised);
  usp_zero(sizes, n);
  for (size_t i = 0; i < f->n_items * n; i++) sizes[i % n] += usp_square(f->standardised[i]);
  for (size_t k = 0; k < n; k++) {
    size_t largest = k;
    for (size_t l = k + 1; l < n; l++)
      if (sizes[l] > sizes[largest]) largest = l;
    usp_swap(sizes + k, sizes + largest);
    usp_swap_factors(f, loadings, correlation, k, largest);
  }
}

/* An exploratory factor's standardised loadings sum to a positive number. A confirmatory factor
   points as it did at the start, which no seed affects; so even a balanced scale never flips. */
USP_LOCAL void usp_sign_factors(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  const bool by_sum = f->exploratory && (f->rotated || !f->spec.start);
  double *start = f->dense + f->n_items * n;
  usp_standardise(f, loadings, correlation, f->standardised);
  usp_get_loadings(f, f->origin, start);
  for (size_t k = 0; k < n; k++) {
    double sum = 0;
    for (size_t j = 0; j < f->n_items; j++)
      sum += f->standardised[j * n + k] * (by_sum ? 1 : start[j * n + k]);
    if (sum < 0) usp_flip_factor(f, loadings, correlation, k);
  }
}

/* Constraints, penalty weights and warm starts refer to the factors as they are. */
USP_LOCAL void usp_apply_conventions(usp_ifa *f, double *beta) {
  const usp_ifa_spec *spec = &f->spec;
  double *loadings = f->dense, *correlation = usp_matrix(f, 2);
  if (spec->n_constraints) return;
  usp_get_loadings(f, beta, loadings);
  usp_get_covariance(f, beta, correlation);
  if (f->rotated) usp_rotate_estimate(f, loadings, correlation);
  if (f->rotated || (f->exploratory && !spec->penalty_weights && !spec->start))
    usp_order_factors(f, loadings, correlation);
  usp_sign_factors(f, loadings, correlation);
  usp_put_loadings(f, beta, loadings);
  usp_put_covariance(f, beta, correlation);
  if (spec->choose_l1) usp_set_bounds(f, beta);
}
