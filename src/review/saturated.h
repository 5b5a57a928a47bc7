/* For continuous items: the likelihood ratios against the model that leaves every mean and
   covariance free. With missing answers that model is fitted by EM, from the moments that the fit
   implies.

   Everything is in the items' standard scores. With K the precision, and d a person's deviations
   with zeros for the missing items m, their conditional mean is -K_mm^-1 (K d)_m and their
   covariance K_mm^-1; and the answered items' log determinant is that of all plus that of K_mm. */
#pragma once
#include "margins.h"

#define USP_SATURATED_GAIN 1e-6 /* in the log-likelihood, under which EM has ended */
#define USP_SATURATED_WORK 2e10 /* multiplications, after which it is given up */
#define USP_SATURATED_ROUNDS 5000

typedef struct usp_saturated {
  const usp_margins *margins;
  size_t n; /* items; 0 if the fit has no such test */
  double *mean;
  double *covariance;
  double *precision;
  double *first; /* the sums of the deviations, and of their products */
  double *second;
  double *deviation; /* the rest is one person's */
  double *pull;
  double *block;
  double *inverse;
  size_t *missing;
  double work;
} usp_saturated;

/* The ratio is chi-square only at a plain maximum, for equal weights, with every pair observed.
   Groups get M2. */
USP_COLD bool usp_has_likelihood_ratio(const usp_margins *m) {
  const usp_ifa_result *result = usp_ifa_result_of(m->fit);
  bool plain = result && !result->prior_sd && !m->fit->is_penalised && !m->fit->data->squares &&
               !m->fit->model->shape.background;
  for (size_t j = 0; j < m->n_items; j++)
    plain = plain && m->items[j].continuous && m->items[j].n_statistics;
  return plain && m->n == m->n_items + usp_triangle(m->n_items);
}

USP_COLD void usp_saturated_layout(usp_saturated *s, usp_arena *arena) {
  double **const vectors[] = {&s->mean, &s->first, &s->deviation, &s->pull};
  double **const matrices[] = {&s->covariance, &s->precision, &s->second, &s->block, &s->inverse};
  for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++)
    *vectors[i] = USP_RESERVE(arena, double, s->n);
  for (size_t i = 0; i < sizeof matrices / sizeof *matrices; i++)
    *matrices[i] = USP_RESERVE(arena, double, s->n * s->n);
  s->missing = USP_RESERVE(arena, size_t, s->n);
}

USP_COLD void usp_take_implied_moments(usp_saturated *s) {
  const usp_ifa_parameters *p = usp_ifa_result_of(s->margins->fit)->estimate;
  const usp_scored_item *items = s->margins->items;
  double spread[USP_MAX_FACTORS];
  for (size_t j = 0; j < s->n; j++) {
    s->mean[j] =
        (p->intercepts[j * (p->codebook->max_categories - 1)] - items[j].centre) / items[j].spread;
    usp_apply(spread, p->correlation, p->loadings + j * p->n_factors, p->n_factors, p->n_factors);
    for (size_t k = 0; k < s->n; k++)
      s->covariance[j * s->n + k] = (usp_dot(spread, p->loadings + k * p->n_factors, p->n_factors) +
                                     (j == k ? p->residual_variances[j] : 0)) /
                                    (items[j].spread * items[k].spread);
  }
}

/* Inverts the matrix, which is used up. Returns its log determinant, or HUGE_VAL if singular. */
USP_LOCAL double usp_invert_moments(double *inverse, double *matrix, size_t n) {
  double log_determinant = 0;
  if (!usp_cholesky(matrix, n)) return HUGE_VAL;
  for (size_t i = 0; i < n; i++) {
    if (matrix[i * (n + 1)] < 1e-5) return HUGE_VAL;
    log_determinant += 2 * log(matrix[i * (n + 1)]);
  }
  usp_cholesky_invert(inverse, matrix, n);
  return log_determinant;
}

/* Adds a pattern to the sums, and returns its deviance less the log determinant of all items. */
USP_LOCAL double usp_complete_pattern(usp_saturated *s, size_t pattern, double weight) {
  const usp_margins *m = s->margins;
  const size_t n = s->n, n_answered = usp_score_pattern(m, pattern);
  size_t n_missing = 0;
  usp_fill(s->deviation, USP_NOT_GIVEN, n);
  for (size_t i = 0; i < n_answered; i++)
    s->deviation[m->answered[i]] = m->scores[i] - s->mean[m->answered[i]];
  for (size_t j = 0; j < n; j++)
    if (s->deviation[j] == USP_NOT_GIVEN) s->deviation[s->missing[n_missing++] = j] = 0;
  usp_apply(s->pull, s->precision, s->deviation, n, n);
  for (size_t i = 0; i < n_missing * n_missing; i++)
    s->block[i] = s->precision[s->missing[i / n_missing] * n + s->missing[i % n_missing]];
  const double log_determinant = usp_invert_moments(s->inverse, s->block, n_missing);
  if (!usp_finite(log_determinant)) return HUGE_VAL;
  for (size_t i = 0; i < n_missing * n_missing; i++) {
    const size_t j = s->missing[i / n_missing], k = s->missing[i % n_missing];
    s->deviation[j] -= s->inverse[i] * s->pull[k];
    s->second[j * n + k] += weight * s->inverse[i];
  }
  usp_add_scaled(s->first, weight, s->deviation, n);
  usp_add_outer(s->second, weight, s->deviation, n);
  s->work += 2 * usp_square((double)n) + pow((double)n_missing, 3);
  return log_determinant + usp_dot(s->deviation, s->pull, n);
}

/* One round of EM. Returns the deviance before it, without its constant. */
USP_LOCAL double usp_saturated_round(usp_saturated *s) {
  const usp_data *d = s->margins->fit->data;
  const size_t n = s->n;
  double deviance = d->weight * usp_invert_moments(s->precision, s->covariance, n);
  usp_zero(s->first, n);
  usp_zero(s->second, n * n);
  for (size_t p = 0; p < d->n_patterns && usp_finite(deviance); p++)
    deviance += d->weights[p] * usp_complete_pattern(s, p, d->weights[p] / d->weight);
  usp_add_scaled(s->mean, 1, s->first, n);
  usp_add_outer(s->second, -1, s->first, n);
  usp_copy(s->covariance, s->second, n * n);
  return deviance;
}

/* The ratios of the fit, and of independent items. False if the free model has no maximum in reach.
 */
USP_COLD bool usp_find_ratios(usp_saturated *s, double *ratio, double *baseline) {
  usp_take_implied_moments(s);
  const double fitted = usp_saturated_round(s);
  double last = fitted;
  for (size_t round = 0;
       round < USP_SATURATED_ROUNDS && usp_finite(last) && s->work < USP_SATURATED_WORK; round++) {
    const double deviance = usp_saturated_round(s);
    if (fabs(last - deviance) < USP_SATURATED_GAIN + 1e-13 * fabs(last)) {
      *ratio = usp_most(fitted - deviance, 0);
      *baseline = -deviance; /* standard scores have the deviance 1 each */
      for (size_t j = 0; j < s->n; j++) *baseline += usp_item_counts(s->margins->fit->data, j)[0];
      return true;
    }
    last = deviance;
  }
  return false;
}
