/* One standard normal population with free, bounded or fixed correlations. */
#pragma once
#include "population.h"

/* In the search for base correlations, what an eigenvalue is raised to; and the rounds allowed. */
#define USP_RAISED_EIGENVALUE 0.02
#define USP_BASE_ROUNDS 200

#define USP_BLEND_HALVINGS 30

/* In one entry; a variance of 1 then stays well above 0. */
#define USP_LONGEST_COVARIANCE_MOVE 0.3

USP_LOCAL void usp_standard_enter(const usp_population *p, usp_table *table) {
  for (size_t k = 0; k < p->n_factors; k++) {
    usp_enter(table, usp_mean_index(p, k), USP_ROLE_MEAN, k, 0);
    for (size_t l = 0; l <= k; l++)
      usp_enter(table, usp_covariance_index(p, k, l),
                l < k ? USP_ROLE_CORRELATION : USP_ROLE_VARIANCE, k, l);
  }
}

USP_LOCAL void usp_standard_constrain(const usp_population *p, usp_table *table, bool correlated) {
  const double reach = correlated;
  for (size_t k = 0; k < p->n_factors; k++) {
    usp_bound(table, usp_mean_index(p, k), 0, 0);
    for (size_t l = 0; l < k; l++)
      usp_bound(table, usp_covariance_index(p, k, l), 0 - reach, reach);
    usp_bound(table, usp_covariance_index(p, k, k), 1, 1);
  }
}

/* Whether every eigenvalue is above `margin`. */
USP_LOCAL bool usp_has_margin(usp_standard *s, const double *matrix, size_t n, double margin) {
  usp_copy(s->trial, matrix, n * n);
  usp_add_diagonal(s->trial, -margin, n);
  return usp_cholesky(s->trial, n);
}

USP_LOCAL void usp_clamp_correlations(const usp_population *p, const usp_table *table,
                                      double *matrix) {
  const size_t n = p->n_factors;
  for (size_t i = 0; i < n * n; i++)
    matrix[i] = usp_within_bounds(table, usp_covariance_index(p, i / n, i % n), matrix[i]);
}

/* Finds the base: zeros where the bounds allow, and otherwise by projecting in turn on the bounds
   and on the positive definite matrices. False if nothing within the bounds is feasible. */
USP_LOCAL bool usp_standard_open(usp_population *p, const usp_table *table) {
  usp_standard *s = p->own;
  const size_t n = p->n_factors;
  double *values = s->wanted, *vectors = s->blend;
  double margin = USP_EDGE_EIGENVALUE / 2; /* an anchor's may lie on the edge */
  for (size_t i = p->first; i < p->first + usp_population_size(n); i++)
    if (!usp_is_fixed(table, i)) margin = 2 * USP_MIN_EIGENVALUE;
  usp_identity(s->base, n);
  for (int round = 0; round < USP_BASE_ROUNDS; round++) {
    usp_clamp_correlations(p, table, s->base);
    if (usp_has_margin(s, s->base, n, margin)) return true;
    usp_copy(values, s->base, n * n);
    usp_eigen(values, vectors, n);
    for (size_t m = 0; m < n; m++) {
      const double rise = USP_RAISED_EIGENVALUE - values[m * n + m];
      for (size_t i = 0; i < n * n && rise > 0; i++)
        s->base[i] += rise * (vectors[i / n * n + m] * vectors[i % n * n + m]);
    }
  }
  return false;
}

/* Puts a point that is feasible with room to spare in beta. */
USP_LOCAL void usp_standard_centre(const usp_population *p, double *beta) {
  usp_put_covariance(p, beta, p->own->base);
}

/* Brings the correlations within their bounds, and as far towards the base as the margin needs. */
USP_LOCAL void usp_standard_repair(usp_population *p, const usp_table *table, double *beta,
                                   double margin) {
  usp_standard *s = p->own;
  const size_t n = p->n_factors;
  double *wanted = s->wanted, too_little = 0, enough = 1;
  usp_get_covariance(p, beta, wanted);
  usp_clamp_correlations(p, table, wanted);
  if (usp_has_margin(s, wanted, n, margin)) enough = 0;
  for (int halving = 0; halving < USP_BLEND_HALVINGS && enough > 0; halving++) {
    const double share = (too_little + enough) / 2;
    for (size_t i = 0; i < n * n; i++) s->blend[i] = wanted[i] + share * (s->base[i] - wanted[i]);
    if (usp_has_margin(s, s->blend, n, margin)) enough = share;
    else too_little = share;
  }
  for (size_t i = 0; i < n * n; i++) wanted[i] += enough * (s->base[i] - wanted[i]);
  usp_put_covariance(p, beta, wanted);
}

/* The parameters less the posterior moments, which is the gradient times its inverse information.
 */
USP_LOCAL void usp_standard_gradient(const usp_population *p, const double *beta,
                                     double *gradient) {
  usp_add_scaled(gradient + p->first, 1, beta + p->first, usp_population_size(p->n_factors));
}

/* A correlation r of observed factors has a standard error of (1 - r^2) / sqrt(n). Near a singular
   matrix the steps get very short while there is still far to go, so there the yardstick follows a
   quarter of the information given the other correlations, which grows without bound. An exact run
   extrapolates past that, and needs no more than the yardstick at r = 0.54. */
USP_LOCAL void usp_standard_measure(const usp_population *p, const usp_table *table,
                                    const double *beta, bool exact, double *metric) {
  for (size_t k = 0; k < p->n_factors; k++)
    for (size_t l = 0; l < k; l++) {
      const size_t i = usp_covariance_index(p, k, l);
      metric[i] =
          usp_most(1 / usp_square(1 - beta[i] * beta[i]), usp_correlation_information(p, k, l) / 4);
      if (exact) metric[i] = usp_least(metric[i], 2);
      if (usp_is_fixed(table, i)) metric[i] = 0;
    }
}

/* Fisher scoring for a covariance C, of which the entries marked 1 in `held` may not move: the free
   move becomes move - C X C, where the multipliers X lie on those entries. Conjugate gradients find
   them. */
USP_LOCAL void usp_hold_entries(usp_standard *s, const double *c, size_t n) {
  double length = 0, first = 0;
  usp_zero(s->direction, n * n);
  for (size_t round = 0; round < 4 * n + 10; round++) {
    const double previous = length;
    for (size_t i = 0; i < n * n; i++) s->residual[i] = s->held[i] * s->move[i];
    length = usp_dot(s->residual, s->residual, n * n);
    if (round == 0) first = length;
    if (length <= 1e-14 * first) break;
    const double kept = round ? length / previous : 0;
    for (size_t i = 0; i < n * n; i++) s->direction[i] = s->residual[i] + kept * s->direction[i];
    usp_multiply(s->trial, s->direction, c, n, n);
    usp_transpose(s->trial, n);
    usp_multiply(s->image, s->trial, c, n, n);
    usp_add_scaled(s->move, -length / usp_dot(s->direction, s->image, n * n), s->image, n * n);
  }
  for (size_t i = 0; i < n * n; i++) s->move[i] *= 1 - s->held[i];
}

/* Takes a step, and gives the covariance after it for the items to absorb. The free move is
   -step (gradient + C diag(pressure) C). */
USP_LOCAL void usp_standard_move(usp_population *p, const usp_table *table,
                                 const usp_latitude *latitude, const double *beta,
                                 const double *gradient, double step, double *c) {
  usp_standard *s = p->own;
  const size_t n = p->n_factors;
  bool all_scalable = true;
  usp_get_covariance(p, beta, c);
  usp_get_covariance(p, gradient, s->move);
  for (size_t k = 0; k < n; k++) all_scalable = all_scalable && latitude->scalable[k];
  for (size_t at = 0; at < n * n; at++) {
    const size_t k = at / n, l = at % n;
    for (size_t m = 0; m < n && latitude->penalised; m++)
      s->move[at] += c[k * n + m] * c[l * n + m] * latitude->pressure[m];
    s->move[at] *= -step;
    if (latitude->turns) s->held[at] = !all_scalable;
    else if (k == l) s->held[at] = !latitude->scalable[k];
    else s->held[at] = usp_is_pressed(table, beta, usp_covariance_index(p, k, l), -s->move[at]);
  }
  usp_hold_entries(s, c, n);
  double longest = USP_LONGEST_COVARIANCE_MOVE;
  for (size_t i = 0; i < n * n; i++) longest = usp_most(longest, fabs(s->move[i]));
  usp_add_scaled(c, USP_LONGEST_COVARIANCE_MOVE / longest, s->move, n * n);
  for (size_t i = 0; i < n * n; i++) /* nothing measures an empty factor's correlations */
    if (i / n != i % n && (latitude->empty[i / n] || latitude->empty[i % n])) c[i] = 0;
}

/* Fixes the correlations of factors that have no loading, which nothing determines. */
USP_LOCAL void usp_standard_hold(const usp_population *p, usp_table *table, const bool *empty) {
  for (size_t k = 0; k < p->n_factors; k++)
    for (size_t l = 0; l < k; l++)
      if (empty[k] || empty[l]) usp_bound(table, usp_covariance_index(p, k, l), 0, 0);
}
