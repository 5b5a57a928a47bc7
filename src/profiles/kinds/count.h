/* Poisson counts. The numbers are their rates, and the cache has the logs. The density leaves out
   log y!, which no class changes. */
#pragma once
#include "kind.h"

#define USP_RATE_AT_ONCE 30  /* a larger one is drawn in parts */
#define USP_NORMAL_RATE 3000 /* and past this as normal */

USP_LOCAL void usp_measure_counts(usp_indicators *of) { of->size = of->cache_size = of->n; }

USP_LOCAL void usp_centre_counts(usp_in_class c, const double *y) {
  for (size_t j = 0; j < c.of->n; j++)
    if (y[j] != USP_NO_ANSWER) c.numbers[j] = (3 * y[j] + c.numbers[j]) / 4;
}

USP_LOCAL bool usp_prepare_counts(usp_in_class c) {
  for (size_t j = 0; j < c.of->n; j++) {
    if (!usp_within(c.numbers[j], USP_LEAST_NUMBER / 2, 1e100)) return false;
    c.cache[j] = log(c.numbers[j]);
  }
  return true;
}

USP_LOCAL double usp_counts_density(usp_in_class c, const double *y) {
  double sum = 0;
  for (size_t j = 0; j < c.of->n; j++)
    if (y[j] != USP_NO_ANSWER) sum += y[j] * c.cache[j] - c.numbers[j];
  return sum;
}

USP_LOCAL void usp_add_counts_score(usp_in_class c, const double *y, double weight, double *score) {
  for (size_t j = 0; j < c.of->n; j++)
    if (y[j] != USP_NO_ANSWER) score[j] += weight * (y[j] / c.numbers[j] - 1);
}

USP_LOCAL void usp_add_counts_curvature(usp_in_class c, const double *y, double weight,
                                        const double *score, const size_t *index,
                                        double *triangle) {
  for (size_t j = 0; j < c.of->n; j++)
    if (y[j] != USP_NO_ANSWER)
      usp_add_entry(triangle, index[j], index[j], usp_most(score[j] + weight, 0) / c.numbers[j]);
}

USP_LOCAL void usp_step_counts(usp_in_class c, const double *score) {
  for (size_t j = 0; j < c.of->n; j++)
    c.numbers[j] = usp_most(c.numbers[j] * (1 + score[j]), USP_LEAST_NUMBER);
}

USP_LOCAL void usp_draw_counts(usp_in_class c, usp_rng *rng, double *y) {
  for (size_t j = 0; j < c.of->n; j++) {
    double left = c.numbers[j];
    y[j] = left > USP_NORMAL_RATE ? floor(left + sqrt(left) * usp_normal(rng) + 0.5) : 0;
    while (left > 0 && left <= USP_NORMAL_RATE) {
      double product = usp_uniform(rng) * exp(usp_least(left, USP_RATE_AT_ONCE));
      while (product > 1) product *= usp_uniform(rng), y[j]++;
      left -= USP_RATE_AT_ONCE;
    }
  }
}

USP_LOCAL usp_moment_pair usp_count_moments(usp_in_class c, size_t j) {
  const usp_moment_pair m = {c.numbers[j], c.numbers[j]};
  return m;
}

USP_LOCAL const usp_indicator_kind usp_count_kind = {
    usp_measure_counts, usp_centre_counts,    usp_prepare_counts,
    usp_counts_density, usp_add_counts_score, usp_add_counts_curvature,
    usp_step_counts,    usp_draw_counts,      usp_count_moments};
