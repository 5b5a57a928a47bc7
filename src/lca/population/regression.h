/* The coefficients of tilt.h in a fit, which has them for each feature on the whitened covariates.
   Their complete-data information is then about the features' covariance, for each covariate alike,
   and a step is Newton's on that. */
#pragma once
#include "../../api/lca.h"
#include "../../fit/covariates.h"
#include "../../fit/parameters.h"
#include "tilt.h"

/* For a standard deviation of a covariate. One that separates the classes has no finite maximum. */
#define USP_MOST_CLASS_COEFFICIENT 50
#define USP_LONGEST_COEFFICIENT_STEP 1.0
#define USP_LEAST_FEATURE_VARIANCE 1e-9

typedef struct usp_class_regression {
  usp_whitener whitener;
  size_t first; /* parameter */
  size_t n_features;
  size_t n_skills;
  double *spread; /* for skills, the Cholesky factor of their covariance; else each class's share */
} usp_class_regression;

USP_COLD void usp_class_regression_layout(usp_class_regression *r, usp_arena *arena) {
  usp_whitener_layout(&r->whitener, arena);
  usp_whitened_layout(&r->whitener, arena);
  if (r->whitener.n) r->spread = USP_KEEP(arena, double, r->n_features *usp_max(r->n_skills, 1));
}

USP_LOCAL size_t usp_count_coefficients(const usp_class_regression *r) {
  return r->n_features * r->whitener.n;
}

/* Where a feature's coefficients start. */
USP_LOCAL size_t usp_feature_index(const usp_class_regression *r, size_t feature) {
  return r->first + feature * r->whitener.n;
}

USP_LOCAL bool usp_has_feature(const usp_class_regression *r, size_t node, size_t feature) {
  return r->n_skills ? node >> feature & 1 : node == feature;
}

USP_COLD void usp_enter_coefficients(const usp_class_regression *r, usp_table *table) {
  for (size_t i = 0; i < usp_count_coefficients(r); i++) {
    usp_enter(table, r->first + i, USP_ROLE_COEFFICIENT, i % r->whitener.n, i / r->whitener.n);
    usp_bound(table, r->first + i, -USP_MOST_CLASS_COEFFICIENT, USP_MOST_CLASS_COEFFICIENT);
  }
}

/* The sum of the values over the nodes that have a feature. */
USP_LOCAL double usp_feature_sum(const usp_class_regression *r, const double *values,
                                 size_t n_nodes, size_t feature) {
  const size_t run = r->n_skills ? (size_t)1 << feature : n_nodes;
  double sum = r->n_skills ? 0 : values[feature];
  for (size_t first = run; first < n_nodes; first += 2 * run) sum += usp_sum(values + first, run);
  return sum;
}

/* Turns the coefficients' pulls into the gradient in place. `shares` are the nodes' in the sample.
 */
USP_LOCAL void usp_finish_coefficients(const usp_class_regression *r, const double *shares,
                                       size_t n_nodes, double *gradient, double *metric) {
  const size_t n = r->n_skills;
  usp_scale(gradient + r->first, -1 / r->whitener.data->weight, usp_count_coefficients(r));
  for (size_t f = 0; f < r->n_features; f++) {
    const double mean = usp_feature_sum(r, shares, n_nodes, f);
    usp_fill(metric + usp_feature_index(r, f), mean * (1 - mean), r->whitener.n);
    if (n == 0) r->spread[f] = mean + USP_LEAST_FEATURE_VARIANCE;
    for (size_t e = 0; e <= f && n; e++) {
      double covariance = e == f ? USP_LEAST_FEATURE_VARIANCE : 0;
      for (size_t q = 0; q < n_nodes; q++)
        if (q >> e & 1) covariance += shares[q] * ((double)(q >> f & 1) - mean);
      r->spread[f * n + e] = covariance;
    }
  }
  if (n && !usp_cholesky(r->spread, n)) usp_identity(r->spread, n);
}

USP_LOCAL void usp_move_coefficients(const usp_class_regression *r, double *beta,
                                     const double *gradient, double step) {
  for (size_t e = 0; e < r->whitener.n; e++) {
    double moves[USP_MAX_SKILLS], longest = 0;
    for (size_t k = 0; k < r->n_skills; k++) moves[k] = gradient[usp_feature_index(r, k) + e];
    usp_cholesky_solve(r->spread, moves, r->n_skills);
    for (size_t k = 0; k < r->n_skills; k++) longest = usp_most(longest, fabs(moves[k]));
    for (size_t f = 0; f < r->n_features; f++) {
      const size_t i = usp_feature_index(r, f) + e;
      const double move = r->n_skills ? moves[f] : gradient[i] / r->spread[f];
      beta[i] -=
          step * move / usp_most(usp_most(longest, fabs(move)) / USP_LONGEST_COEFFICIENT_STEP, 1);
    }
  }
}

/* The weights that give covariate c's coefficient in its own units. */
USP_LOCAL void usp_raw_weights(const usp_class_regression *r, size_t c, double *weights) {
  for (size_t e = 0; e < r->whitener.n; e++) weights[e] = usp_raw_share(&r->whitener, e, c);
}
