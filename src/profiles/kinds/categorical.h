/* Items with a chance for each category. The numbers are all those chances, and the cache has the
   logs. That they add up to 1 is a linear constraint, so the scores know nothing of it. */
#pragma once
#include "kind.h"

USP_LOCAL void usp_measure_categories(usp_indicators *of) {
  of->size = of->cache_size = of->starts[of->n];
}

static inline size_t usp_chosen_number(usp_in_class c, const double *y, size_t j) {
  return c.of->starts[j] + (size_t)y[j];
}

USP_LOCAL void usp_centre_categories(usp_in_class c, const double *y) {
  for (size_t j = 0; j < c.of->n; j++) {
    if (y[j] == USP_NO_ANSWER) continue;
    usp_scale(c.numbers + c.of->starts[j], 0.5, c.of->starts[j + 1] - c.of->starts[j]);
    c.numbers[usp_chosen_number(c, y, j)] += 0.5;
  }
}

USP_LOCAL bool usp_prepare_categories(usp_in_class c) {
  for (size_t i = 0; i < c.of->size; i++) {
    if (!usp_within(c.numbers[i], USP_LEAST_NUMBER / 2, 2)) return false;
    c.cache[i] = log(c.numbers[i]);
  }
  return true;
}

USP_LOCAL double usp_categories_density(usp_in_class c, const double *y) {
  double sum = 0;
  for (size_t j = 0; j < c.of->n; j++)
    if (y[j] != USP_NO_ANSWER) sum += c.cache[usp_chosen_number(c, y, j)];
  return sum;
}

USP_LOCAL void usp_add_categories_score(usp_in_class c, const double *y, double weight,
                                        double *score) {
  for (size_t j = 0; j < c.of->n; j++)
    if (y[j] != USP_NO_ANSWER)
      score[usp_chosen_number(c, y, j)] += weight / c.numbers[usp_chosen_number(c, y, j)];
}

USP_LOCAL void usp_add_categories_curvature(usp_in_class c, const double *y, double weight,
                                            const double *score, const size_t *index,
                                            double *triangle) {
  (void)y, (void)weight;
  for (size_t i = 0; i < c.of->size; i++)
    usp_add_entry(triangle, index[i], index[i], score[i] / c.numbers[i]);
}

USP_LOCAL void usp_step_categories(usp_in_class c, const double *score) {
  for (size_t j = 0; j < c.of->n; j++) {
    const size_t first = c.of->starts[j], n = c.of->starts[j + 1] - first;
    double *p = c.numbers + first;
    const double total = usp_dot(p, score + first, n);
    for (size_t k = 0; k < n && total > 0; k++)
      p[k] = usp_most(p[k] * score[first + k] / total, USP_LEAST_NUMBER);
  }
}

USP_LOCAL void usp_draw_categories(usp_in_class c, usp_rng *rng, double *y) {
  for (size_t j = 0; j < c.of->n; j++)
    y[j] = (double)usp_pick(rng, c.numbers + c.of->starts[j], c.of->starts[j + 1] - c.of->starts[j],
                            1);
}

/* Of the category's number. */
USP_LOCAL usp_moment_pair usp_category_moments(usp_in_class c, size_t j) {
  usp_moment_pair m = {0, 0};
  for (size_t k = 0, first = c.of->starts[j]; first + k < c.of->starts[j + 1]; k++)
    m.mean += (double)k * c.numbers[first + k],
        m.variance += (double)(k * k) * c.numbers[first + k];
  m.variance -= m.mean * m.mean;
  return m;
}

USP_LOCAL const usp_indicator_kind usp_categorical_kind = {
    usp_measure_categories, usp_centre_categories,    usp_prepare_categories,
    usp_categories_density, usp_add_categories_score, usp_add_categories_curvature,
    usp_step_categories,    usp_draw_categories,      usp_category_moments};
