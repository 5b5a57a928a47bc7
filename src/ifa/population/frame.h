/* The factors written as x = L z, with z independent and standard normal (as in Bates, Maechler,
   Bolker and Walker, 2015). A singular correlation matrix is then an ordinary point: a column of L
   is 0.

   L is lower triangular once the factors are put in the frame's order, and a place in that order is
   called a position. Specific factors come first. Each is uncorrelated with all others, and no item
   loads on two of them, so given the rest they integrate one at a time (Gibbons and Hedeker, 1992;
   Cai, 2010). The primary factors follow, the least dependent first. */
#pragma once
#include "population.h"

/* The least that L's diagonal holds. A model must keep its precision under 1e5. */
#define USP_LEAST_PIVOT 0.02

/* The order is chosen again when a later factor has this many times a pivot's variance left. */
#define USP_PIVOT_SLACK 4

typedef struct usp_frame {
  size_t n_factors;
  size_t n_specific;
  uint8_t *order;  /* [n_factors]: the factor at each position */
  uint8_t *tiers;  /* [n_items]: 1 plus the position of the item's specific factor, or 0 */
  double *root;    /* L, by position */
  double *inverse; /* of L */
  float *mix;      /* the same two, for the kernels */
  float *unmix;
} usp_frame;

USP_COLD void usp_frame_layout(usp_frame *f, usp_arena *arena, size_t n_items) {
  const size_t n_entries = usp_times(f->n_factors, f->n_factors);
  f->order = USP_KEEP(arena, uint8_t, f->n_factors);
  f->tiers = USP_TAKE(arena, uint8_t, f->n_specific ? n_items : 0);
  f->root = USP_KEEP(arena, double, n_entries);
  f->inverse = USP_KEEP(arena, double, n_entries);
  f->mix = USP_KEEP(arena, float, n_entries);
  f->unmix = USP_KEEP(arena, float, n_entries);
}

USP_LOCAL size_t usp_count_primary(const usp_frame *f) { return f->n_factors - f->n_specific; }

/* Where L's entry (p, q) stands among the population's parameters: in place of a covariance. */
static inline size_t usp_root_offset(const usp_frame *f, size_t p, size_t q) {
  return f->n_factors + usp_triangle(p) + q;
}

/* The variance at position p that the first q positions leave. */
USP_LOCAL double usp_variance_left(const usp_frame *f, const usp_population *population,
                                   const double *beta, size_t p, size_t q) {
  const double *row = f->root + p * f->n_factors;
  return beta[usp_covariance_index(population, f->order[p], f->order[p])] - usp_dot(row, row, q);
}

/* Brings to position q the factor that those before it leave the most of. */
USP_LOCAL void usp_frame_pivot(usp_frame *f, const usp_population *population, const double *beta,
                               size_t q) {
  const size_t n = f->n_factors;
  size_t best = q;
  for (size_t p = q + 1; p < n; p++)
    if (usp_variance_left(f, population, beta, p, q) >
        usp_variance_left(f, population, beta, best, q))
      best = p;
  const uint8_t factor = f->order[best];
  f->order[best] = f->order[q];
  f->order[q] = factor;
  for (size_t m = 0; m < q; m++) usp_swap(f->root + q * n + m, f->root + best * n + m);
}

USP_LOCAL void usp_frame_invert(usp_frame *f) {
  const size_t n = f->n_factors;
  usp_identity(f->inverse, n);
  for (size_t p = 0; p < n; p++) {
    for (size_t m = 0; m < p; m++)
      usp_add_scaled(f->inverse + p * n, -f->root[p * n + m], f->inverse + m * n, m + 1);
    usp_scale(f->inverse + p * n, 1 / f->root[p * n + p], p + 1);
  }
  for (size_t i = 0; i < n * n; i++) {
    f->mix[i] = (float)f->root[i];
    f->unmix[i] = (float)f->inverse[i];
  }
}

/* Sets L from beta's covariance by Cholesky's method, choosing the order anew or keeping it. */
USP_LOCAL void usp_frame_load(usp_frame *f, const usp_population *population, const double *beta,
                              bool reorder) {
  const size_t n = f->n_factors;
  usp_zero(f->root, n * n);
  for (size_t q = 0; q < n; q++) {
    if (reorder && q >= f->n_specific) usp_frame_pivot(f, population, beta, q);
    double *row = f->root + q * n;
    row[q] = sqrt(
        usp_most(usp_variance_left(f, population, beta, q, q), usp_square(USP_LEAST_PIVOT / 8)));
    for (size_t p = q + 1; p < n; p++)
      f->root[p * n + q] = (beta[usp_covariance_index(population, f->order[p], f->order[q])] -
                            usp_dot(f->root + p * n, row, q)) /
                           row[q];
  }
  usp_frame_invert(f);
}

/* Under a poor order, some changes of the correlations take long moves of L. */
USP_LOCAL bool usp_frame_is_ill_ordered(const usp_frame *f) {
  const size_t n = f->n_factors;
  for (size_t q = f->n_specific; q < n; q++)
    for (size_t p = q + 1; p < n; p++) {
      const double *rest = f->root + p * n + q;
      if (usp_dot(rest, rest, p + 1 - q) >
          USP_PIVOT_SLACK * usp_square(f->root[q * n + q] + USP_LEAST_PIVOT))
        return true;
    }
  return false;
}

USP_LOCAL bool usp_pivot_is_least(const usp_frame *f, size_t p) {
  return f->root[p * (f->n_factors + 1)] <= 1.01 * USP_LEAST_PIVOT;
}

/* Puts the correlations of a moved L in beta. Each of its rows is first scaled to length 1, with
   its pivot no less than the least. */
USP_LOCAL void usp_put_root(const usp_frame *f, const usp_population *population, double *root,
                            double *beta) {
  const size_t n = f->n_factors;
  for (size_t p = f->n_specific; p < n; p++) {
    double *row = root + p * n;
    const double before = usp_dot(row, row, p);
    const double pivot = row[p] / sqrt(before + row[p] * row[p]);
    row[p] = before > 0 ? usp_most(pivot, USP_LEAST_PIVOT) : 1;
    if (before > 0) usp_scale(row, sqrt((1 - row[p] * row[p]) / before), p);
    for (size_t q = f->n_specific; q < p; q++)
      beta[usp_covariance_index(population, f->order[p], f->order[q])] =
          usp_dot(row, root + q * n, q + 1);
  }
}
