/* Independent normal items. The numbers are their means and then their variances, and the cache has
   the precisions and then the logs of the densities' tops. */
#pragma once
#include "kind.h"

USP_LOCAL void usp_measure_normals(usp_indicators *of) { of->size = of->cache_size = 2 * of->n; }

USP_LOCAL void usp_centre_normals(usp_in_class c, const double *y) {
  for (size_t j = 0; j < c.of->n; j++)
    if (y[j] != USP_NO_ANSWER) c.numbers[j] = y[j];
}

USP_LOCAL bool usp_prepare_normals(usp_in_class c) {
  for (size_t j = 0, n = c.of->n; j < n; j++) {
    if (!usp_within(c.numbers[n + j], USP_LEAST_NUMBER / 2, 1e100)) return false;
    c.cache[j] = 1 / c.numbers[n + j];
    c.cache[n + j] = -log(2 * USP_PI * c.numbers[n + j]) / 2;
  }
  return true;
}

USP_LOCAL double usp_normals_density(usp_in_class c, const double *y) {
  double sum = 0;
  for (size_t j = 0, n = c.of->n; j < n; j++)
    if (y[j] != USP_NO_ANSWER)
      sum += c.cache[n + j] - 0.5 * c.cache[j] * usp_square(y[j] - c.numbers[j]);
  return sum;
}

USP_LOCAL void usp_add_normals_score(usp_in_class c, const double *y, double weight,
                                     double *score) {
  for (size_t j = 0, n = c.of->n; j < n; j++) {
    if (y[j] == USP_NO_ANSWER) continue;
    const double pull = c.cache[j] * (y[j] - c.numbers[j]);
    score[j] += weight * pull;
    score[n + j] += 0.5 * weight * (pull * pull - c.cache[j]);
  }
}

USP_LOCAL void usp_add_normals_curvature(usp_in_class c, const double *y, double weight,
                                         const double *score, const size_t *index,
                                         double *triangle) {
  for (size_t j = 0, n = c.of->n; j < n; j++) {
    const double k = y[j] == USP_NO_ANSWER ? 0 : c.cache[j];
    usp_add_entry(triangle, index[j], index[j], k * weight);
    usp_add_entry(triangle, index[j], index[n + j], k * score[j]);
    usp_add_entry(triangle, index[n + j], index[n + j], k * (2 * score[n + j] + k * weight / 2));
  }
}

USP_LOCAL void usp_step_normals(usp_in_class c, const double *score) {
  for (size_t j = 0, n = c.of->n; j < n; j++) {
    const double variance = c.numbers[n + j], move = variance * score[j];
    c.numbers[j] += move;
    c.numbers[n + j] += 2 * variance * variance * score[n + j] - move * move;
  }
}

USP_LOCAL void usp_draw_normals(usp_in_class c, usp_rng *rng, double *y) {
  for (size_t j = 0; j < c.of->n; j++) y[j] = c.numbers[j] + usp_normal(rng) / sqrt(c.cache[j]);
}

USP_LOCAL usp_moment_pair usp_normal_moments(usp_in_class c, size_t j) {
  const usp_moment_pair m = {c.numbers[j], c.numbers[c.of->n + j]};
  return m;
}

USP_LOCAL const usp_indicator_kind usp_normal_kind = {
    usp_measure_normals, usp_centre_normals,    usp_prepare_normals,
    usp_normals_density, usp_add_normals_score, usp_add_normals_curvature,
    usp_step_normals,    usp_draw_normals,      usp_normal_moments};
