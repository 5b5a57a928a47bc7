/* What the sampler and the quadrature share as problems for the optimizer: the way from sums to a
   gradient and metric, and the step. */
#pragma once
#include "factor_step.h"
#include "item_step.h"

/* What one person whose factors are known tells about a correlation, given the other ones. */
USP_LOCAL double usp_correlation_information(const usp_ifa *f, size_t k, size_t l) {
  const size_t n = f->n_factors;
  const float *w = f->bank.precision;
  return (double)(w[k * n + k] * w[l * n + l] + w[k * n + l] * w[k * n + l]);
}

/* Takes the metric from the blocks, which hold sums over persons. */
USP_LOCAL void usp_refresh_metric(const usp_ifa *f, const double *beta) {
  const double weight = f->fit.data->weight;
  usp_scale(f->blocks, 1 / weight, f->bank.n_block_entries);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (item->type && item->type->n_extra)
      f->blocks[item->block + usp_triangle(usp_item_size(item)) - 1] +=
          usp_guessing_precision(f) / weight;
    usp_measure_item(f, item);
  }
  /* A correlation of observed factors has a standard error of (1 - r^2) / sqrt(n). Near a singular
     matrix the steps get very short while there is still far to go, so there the yardstick follows
     the information given the other correlations, which grows without bound. An exact run
     extrapolates past that, and needs no such care. */
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t l = 0; l < k; l++) {
      const size_t i = usp_covariance_index(f, k, l);
      const double conditional = usp_correlation_information(f, k, l);
      const double sampled = usp_most(1 / usp_square(1 - beta[i] * beta[i]), conditional / 4);
      f->metric[i] = usp_is_fixed(f, i)                ? 0
                     : f->fit.estep == USP_ESTEP_EXACT ? usp_least(sampled, 2)
                                                       : sampled;
    }
}

/* Turns sums of scores and of the factors' moments, in place, into the mean gradient. */
USP_LOCAL void usp_finish_gradient(const usp_ifa *f, const double *beta, double *gradient,
                                   double *metric) {
  const double weight = f->fit.data->weight;
  usp_scale(gradient, -1 / weight, f->fit.n_parameters);
  for (size_t i = usp_mean_index(f, 0); i < f->fit.n_parameters; i++) gradient[i] += beta[i];
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (!item->type || !item->type->n_extra) continue;
    const size_t i = usp_own_index(item, 1);
    gradient[i] += (beta[i] - f->spec.guessing_mean) * usp_guessing_precision(f) / weight;
  }
  usp_copy(metric, f->metric, f->fit.n_parameters);
}

USP_LOCAL void usp_ifa_update(void *context, double *beta, const double *gradient, double step) {
  const usp_ifa *f = usp_ifa_of(context);
  double *start = f->slope + f->fit.n_parameters;
  usp_copy(start, beta, f->fit.n_parameters);
  usp_step_items(f, beta, start, gradient, step);
  usp_step_factors(f, beta, start, gradient, step);
  usp_keep_gaps(f, beta, start);
  usp_repair(f, beta);
}

USP_LOCAL void usp_pose_blocks(usp_problem *problem) {
  problem->update = usp_ifa_update;
  problem->restrain = usp_ifa_restrain;
}
