/* A curvature K on the local axes, taken apart: its eigenvalues, its inverse C, and what the noise
   of a measurement does to a Newton step and to the standard errors. */
#pragma once
#include "local.h"

/* The data's eigenvalues are at most 1, so one over this belongs to a direction that g holds. */
#define USP_HELD_EIGENVALUE 1.5

typedef struct usp_spectrum {
  size_t n;
  double *matrix;     /* K */
  double *values;     /* least first */
  double *vectors;    /* as rows */
  double *covariance; /* C, once usp_spectrum_invert has run */
  double *work;
  double *column;
} usp_spectrum;

USP_COLD void usp_spectrum_layout(usp_spectrum *k, usp_arena *arena, size_t n) {
  const size_t square = usp_times(n, n);
  k->n = n;
  k->matrix = USP_RESERVE(arena, double, square);
  k->values = USP_KEEP(arena, double, n);
  k->vectors = USP_KEEP(arena, double, square);
  k->covariance = USP_RESERVE(arena, double, square);
  k->work = USP_RESERVE(arena, double, square);
  k->column = USP_RESERVE(arena, double, n);
}

/* K = a + b */
USP_LOCAL void usp_spectrum_of(usp_spectrum *k, const double *a, const double *b) {
  for (size_t i = 0; i < k->n * k->n; i++) k->work[i] = k->matrix[i] = a[i] + b[i];
  usp_eigensystem(k->work, k->values, k->vectors, k->n);
}

/* False unless K is positive definite. */
USP_LOCAL bool usp_spectrum_invert(usp_spectrum *k) {
  const size_t n = k->n;
  if (!usp_within(k->values[0], 1e-12, 1e300)) return false;
  usp_zero(k->covariance, n * n);
  for (size_t j = 0; j < n; j++)
    usp_add_outer(k->covariance, 1 / k->values[j], k->vectors + j * n, n);
  return true;
}

/* How many directions g leaves free; at least 1. */
USP_LOCAL double usp_count_unheld(const usp_spectrum *k) {
  size_t n = 1;
  while (n < k->n && k->values[n] < USP_HELD_EIGENVALUE) n++;
  return (double)n;
}

/* y'Ky, in which a direction that g holds counts for no more than the data would make it. */
USP_LOCAL double usp_squared_length(const usp_spectrum *k, const double *y) {
  double sum = 0;
  for (size_t j = 0; j < k->n; j++)
    sum += usp_least(k->values[j], USP_HELD_EIGENVALUE) *
           usp_square(usp_dot(k->vectors + j * k->n, y, k->n));
  return sum;
}

/* The relative Monte Carlo error of K in its least certain direction. With E the error of A, this
   is the squared norm of C^1/2 E C^1/2, over the number of directions among which it is spread. */
USP_LOCAL double usp_relative_doubt(const usp_spectrum *k, const usp_local *m) {
  const size_t n = k->n;
  const double *c = k->covariance;
  double norm = 0;
  for (size_t j = 0; j < n; j++)
    for (size_t l = 0; l < n; l++) norm += m->doubt[j * n + l] * c[j * n + j] * c[l * n + l];
  return sqrt(norm * usp_dot(c, c, n * n)) / usp_trace(c, n);
}

/* trace(C noise): the squared length under K that noise alone gives a Newton step. */
USP_LOCAL double usp_noise_decrement(const usp_spectrum *k, const usp_local *m) {
  return usp_most(usp_dot(k->covariance, m->noise, k->n * k->n), 0);
}

/* The Monte Carlo errors of a Newton step in each parameter's own standard error,
   sqrt([C noise C]_ii / C_ii), over those that g leaves free. */
USP_LOCAL usp_spread usp_parameter_errors(const usp_spectrum *k, const usp_local *m) {
  const size_t n = k->n;
  usp_spread spread = {0, 0};
  double n_free = 0;
  for (size_t i = 0; i < m->axes.n_parameters; i++) {
    usp_axes_column(&m->axes, i, k->column);
    usp_apply(k->work, k->covariance, k->column, n, n);
    const double variance = usp_dot(k->work, k->column, n);
    if (variance * USP_HELD_EIGENVALUE * 10 < usp_dot(k->column, k->column, n)) continue;
    const double square = usp_most(usp_quadratic(m->noise, k->work, n), 0) / variance;
    spread.rms += square;
    spread.largest = usp_most(spread.largest, sqrt(square));
    n_free++;
  }
  spread.rms = sqrt(spread.rms / usp_most(n_free, 1));
  return spread;
}
