/* A factor model's usp_belief_methods. */
#pragma once
#include "gains_lanes.h"

#define USP_WIDEST_BELIEF 3     /* the standard deviation at which drift stops */
#define USP_FURTHEST_BELIEF 1e6 /* a mean or variance past this is a mistake */

USP_LOCAL const char *usp_vet_normal(const usp_model *model, const double *belief) {
  const size_t n = model->shape.n_dimensions;
  for (size_t k = 0; k < n; k++) {
    if (fabs(belief[k]) > USP_FURTHEST_BELIEF) return "a mean past a million";
    if (!usp_within(belief[n + k * (n + 1)], 1e-300, USP_FURTHEST_BELIEF))
      return "a variance that is not above 0, or is past a million";
  }
  return NULL;
}

/* Whether the matrix is symmetric and positive definite. Its factor goes through `work`, which is
   its size. */
USP_LOCAL bool usp_is_covariance(const double *matrix, size_t n, double *work) {
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++)
      if (!usp_within(matrix[k * n + l] - matrix[l * n + k], -1e-9, 1e-9) ||
          fabs(matrix[k * n + l]) > USP_FURTHEST_BELIEF)
        return false;
  usp_copy(work, matrix, n * n);
  return usp_cholesky(work, n);
}

/* The belief is the only room to factor the covariance in, so a bad one leaves it as the
   population's. */
USP_LOCAL usp_status usp_start_normal(const usp_model *model, const double *centre,
                                      const double *covariance, double *belief, usp_error *error) {
  const size_t n = model->shape.n_dimensions;
  for (size_t k = 0; k < n && centre; k++)
    USP_REQUIRE(usp_within(centre[k], -USP_FURTHEST_BELIEF, USP_FURTHEST_BELIEF), error,
                USP_ERROR_ARGUMENT, "centre[%zu] is not finite, or is past a million", k);
  const bool sound = !covariance || usp_is_covariance(covariance, n, belief + n);
  for (size_t k = 0; k < n; k++)
    belief[k] = centre && sound ? centre[k] : usp_factor_mean(usp_as_ifa(model), k);
  usp_copy(belief + n, covariance && sound ? covariance : usp_as_ifa(model)->covariance, n * n);
  USP_REQUIRE(sound, error, USP_ERROR_ARGUMENT,
              "covariance is not symmetric and positive definite");
  return USP_OK;
}

USP_LOCAL usp_outlook usp_bank_outlook(const usp_model *model, const double *belief, size_t item) {
  return usp_outlook_on(model, usp_as_ifa(model)->bank.items + item, belief, 0);
}

USP_LOCAL double usp_answer_normal(const usp_model *model, double *belief, size_t item,
                                   double answer) {
  const usp_outlook o = usp_bank_outlook(model, belief, item);
  return usp_update_belief(&o, answer, belief, model->shape.n_dimensions);
}

/* A random walk. The factor with the least room sets how much of the variance is added. */
USP_LOCAL void usp_wait_normal(const usp_model *model, double *belief, const usp_dynamics *dynamics,
                               double elapsed) {
  const size_t n = model->shape.n_dimensions;
  double added = usp_square(dynamics->drift) * elapsed;
  for (size_t k = 0; k < n; k++) {
    belief[k] = usp_clamp(belief[k] + dynamics->growth * elapsed, -USP_FURTHEST_BELIEF,
                          USP_FURTHEST_BELIEF);
    added = usp_least(added, usp_square(USP_WIDEST_BELIEF) - belief[n + k * (n + 1)]);
  }
  usp_add_scaled(belief + n, usp_most(added, 0), usp_as_ifa(model)->numbers.correlation, n * n);
}

USP_LOCAL void usp_score_normal(const usp_model *model, const double *belief,
                                const usp_scores *scores) {
  const size_t n = model->shape.n_dimensions;
  if (scores->mean) usp_copy(scores->mean, belief, n);
  if (scores->mode) usp_copy(scores->mode, belief, n);
  for (size_t k = 0; k < n && scores->sd; k++) scores->sd[k] = sqrt(belief[n + k * (n + 1)]);
}

USP_LOCAL void usp_predict_normal(const usp_model *model, const double *belief, size_t item,
                                  double *chances) {
  const usp_outlook o = usp_bank_outlook(model, belief, item);
  usp_predict_along(&o, chances);
}

USP_LOCAL void usp_gains_normal(const usp_model *model, const double *belief, size_t n_best,
                                double *merits) {
  (*USP_FOR_KERNEL(usp_kernel_of_model(model), find_gains))(model, belief, n_best, merits);
}

USP_LOCAL void usp_shares_normal(const usp_model *model, const double *belief, double *merits) {
  usp_lane_nodes nodes;
  usp_open_lane_nodes(&nodes);
  for (size_t j = 0; j < model->codebook.n_items; j++) {
    if (usp_is_continuous(&model->codebook, j)) merits[j] = USP_BARRED;
    if (merits[j] < 0) continue;
    const usp_outlook o = usp_bank_outlook(model, belief, j);
    merits[j] = (*USP_FOR_KERNEL(usp_kernel_of_model(model), expect_share))(&o, &nodes);
  }
}

USP_LOCAL double usp_spread_normal(const usp_model *model, const double *belief) {
  const size_t n = model->shape.n_dimensions;
  double largest = 0;
  for (size_t k = 0; k < n; k++) largest = usp_most(largest, belief[n + k * (n + 1)]);
  return sqrt(largest);
}

USP_LOCAL double usp_passing_normal(const usp_model *model, const double *belief, size_t k,
                                    double mark) {
  const size_t n = model->shape.n_dimensions;
  return erfc((mark - belief[k]) / sqrt(2 * belief[n + k * (n + 1)])) / 2;
}

USP_LOCAL const usp_belief_methods usp_normal_beliefs = {
    usp_vet_normal,     usp_start_normal, usp_answer_normal, usp_wait_normal,   usp_score_normal,
    usp_predict_normal, usp_gains_normal, usp_shares_normal, usp_spread_normal, usp_passing_normal};
