/* Factor rotation by gradient projection (Jennrich, 2001 and 2002).

   A rotation is a matrix T with columns of length 1. Loadings A become A inverse(T)', and the
   factors' correlations T'T. For an orthogonal T that is A T and the identity. */
#pragma once
#include "../../api/ifa.h"
#include "../../base/linalg.h"
#include "../../base/memory.h"
#include "../../base/random.h"

typedef struct usp_rotator {
  size_t n_items;
  size_t n;
  usp_rotation method;
  bool orthogonal;
  const double *target;   /* as in the spec */
  const double *loadings; /* A */
  double *rotated;        /* [n_items][n] */
  double *slope;          /* [n_items][n]: the criterion's gradient in the rotated loadings */
  double *turn;           /* T */
  double *best;
  double *trial;
  double *gradient;
  double *forward; /* inverse(T)', for the T last evaluated */
  double *work;    /* two matrices */
} usp_rotator;

USP_COLD void usp_rotator_layout(usp_rotator *r, usp_arena *arena, size_t n_items, size_t n) {
  r->n_items = n_items;
  r->n = n;
  r->rotated = USP_RESERVE(arena, double, usp_times(n_items, n));
  r->slope = USP_RESERVE(arena, double, usp_times(n_items, n));
  r->turn = USP_RESERVE(arena, double, usp_times(n, n));
  r->best = USP_RESERVE(arena, double, usp_times(n, n));
  r->trial = USP_RESERVE(arena, double, usp_times(n, n));
  r->gradient = USP_RESERVE(arena, double, usp_times(n, n));
  r->forward = USP_RESERVE(arena, double, usp_times(n, n));
  r->work = USP_RESERVE(arena, double, 2 * n * n);
}

USP_LOCAL void usp_choose_rotation(usp_rotator *r, usp_rotation method, bool orthogonal,
                                   const double *target) {
  r->method = method;
  r->orthogonal =
      orthogonal || method == USP_VARIMAX || method == USP_UNROTATED || method == USP_BIFACTOR;
  r->target = target;
}

/* Item j's part of the criterion and of its gradient. `column_means` are of squared loadings.
   Principal axes are where the columns' sums of squares, each times its number, are stationary. A
   bifactor rotation leaves the first factor out (Jennrich and Bentler, 2011). */
USP_LOCAL double usp_item_criterion(const usp_rotator *r, size_t j, const double *column_means) {
  const usp_rotation method = r->method;
  const size_t skipped = method == USP_BIFACTOR, n = r->n - skipped;
  const double *row = r->rotated + j * r->n + skipped, squares = usp_dot(row, row, n);
  double *slope = r->slope + j * r->n, value = 0;
  if (skipped) *slope++ = 0;
  if (method == USP_TO_TARGET || method == USP_UNROTATED) {
    for (size_t k = 0; k < n; k++) {
      if (method == USP_UNROTATED) slope[k] = (double)k * row[k];
      else slope[k] = usp_finite(r->target[j * n + k]) ? row[k] - r->target[j * n + k] : 0;
    }
    return usp_dot(slope, slope, n) / 2;
  }
  if (method == USP_GEOMIN) {
    double product = 1;
    for (size_t k = 0; k < n; k++) product *= row[k] * row[k] + 0.01;
    value = pow(product, 1 / (double)n);
    for (size_t k = 0; k < n; k++)
      slope[k] = 2 * value * row[k] / ((double)n * (row[k] * row[k] + 0.01));
    return value;
  }
  for (size_t k = 0; k < n; k++) {
    const double others = (method == USP_VARIMAX ? column_means[k] : squares) - row[k] * row[k];
    slope[k] = row[k] * others;
    value += row[k] * row[k] * others / 4;
  }
  return value;
}

/* The criterion at `rotated`, which leaves `slope`. */
USP_LOCAL double usp_rotated_criterion(const usp_rotator *r) {
  const size_t n = r->n;
  double value = 0, *means = r->work;
  usp_zero(means, n);
  for (size_t j = 0; j < r->n_items; j++)
    for (size_t k = 0; k < n; k++)
      means[k] += usp_square(r->rotated[j * n + k]) / (double)r->n_items;
  for (size_t j = 0; j < r->n_items; j++) value += usp_item_criterion(r, j, means);
  return value;
}

/* The same at a rotation, which also leaves `forward` and `rotated`. */
USP_LOCAL double usp_criterion(usp_rotator *r, const double *turn) {
  const size_t n = r->n;
  usp_copy(r->work, turn, n * n);
  if (!usp_invert(r->forward, r->work, n)) return 1e300;
  usp_transpose(r->forward, n);
  usp_multiply(r->rotated, r->loadings, r->forward, r->n_items, n);
  return usp_rotated_criterion(r);
}

/* The criterion's gradient in T, projected on the directions in which T may move. Returns its
   squared length. */
USP_LOCAL double usp_rotation_gradient(usp_rotator *r) {
  const size_t n = r->n;
  double *inner = r->work, *g = r->gradient;
  usp_cross(inner, r->slope, r->rotated, r->n_items, n);
  for (size_t k = 0; k < n && r->orthogonal; k++)
    for (size_t l = 0; l <= k; l++) {
      inner[k * n + l] = (inner[k * n + l] - inner[l * n + k]) / 2;
      inner[l * n + k] = -inner[k * n + l];
    }
  usp_multiply(g, r->forward, inner, n, n);
  usp_scale(g, -1, n * n);
  for (size_t k = 0; k < n && !r->orthogonal; k++) {
    double along = 0;
    for (size_t i = 0; i < n; i++) along += r->turn[i * n + k] * g[i * n + k];
    for (size_t i = 0; i < n; i++) g[i * n + k] -= along * r->turn[i * n + k];
  }
  return usp_dot(g, g, n * n);
}

/* Gives the columns length 1 and, if asked, makes them orthogonal by Gram-Schmidt. */
USP_LOCAL void usp_normalise_columns(double *a, size_t n_rows, size_t n, bool orthogonal) {
  for (size_t k = 0; k < n; k++)
    for (size_t l = orthogonal ? 0 : k; l <= k; l++) {
      double inner = 0;
      for (size_t i = 0; i < n_rows; i++) inner += a[i * n + k] * a[i * n + l];
      const double scale = 1 / sqrt(usp_most(inner, 1e-200));
      for (size_t i = 0; i < n_rows; i++)
        a[i * n + k] = l < k ? a[i * n + k] - inner * a[i * n + l] : a[i * n + k] * scale;
    }
}

/* Descends from `turn`, with a step that doubles after each success and halves until the next. */
USP_LOCAL double usp_descend(usp_rotator *r, double tolerance) {
  const size_t n = r->n;
  double value = usp_criterion(r, r->turn), step = 1;
  for (int iteration = 0; iteration < 2000; iteration++) {
    const double length = usp_rotation_gradient(r);
    if (length < tolerance * tolerance) break;
    double tried = value;
    for (step *= 4; step > 1e-12 && value - tried <= 0.5 * step * length;) {
      step /= 2;
      for (size_t i = 0; i < n * n; i++) r->trial[i] = r->turn[i] - step * r->gradient[i];
      usp_normalise_columns(r->trial, n, n, r->orthogonal);
      tried = usp_criterion(r, r->trial);
    }
    if (tried >= value) break;
    usp_copy(r->turn, r->trial, n * n);
    value = tried;
  }
  return value;
}

/* A start that takes each open loading of the target to be a half. */
USP_LOCAL void usp_aim_at_target(const usp_rotator *r) {
  for (size_t i = 0; i < r->n_items * r->n; i++)
    r->slope[i] = usp_finite(r->target[i]) ? r->target[i] : 0.5;
  usp_cross(r->turn, r->loadings, r->slope, r->n_items, r->n);
  usp_add_diagonal(r->turn, 1e-3, r->n);
}

/* Finds the best rotation from the identity and n_starts - 1 fixed random ones. Leaves `rotated`
   and `forward` for it, and writes the factors' correlations. */
USP_LOCAL void usp_rotate(usp_rotator *r, const double *loadings, size_t n_starts, double tolerance,
                          double *correlation) {
  const size_t n = r->n;
  usp_rng rng = usp_seed(1);
  double least = 1e300;
  r->loadings = loadings;
  usp_identity(r->best, n);
  for (size_t start = 0; start < n_starts && r->method != USP_UNROTATED; start++) {
    usp_identity(r->turn, n);
    for (size_t i = 0; i < n * n && start > 0; i++) r->turn[i] = usp_normal(&rng);
    if (r->target && start == 0) usp_aim_at_target(r);
    usp_normalise_columns(r->turn, n, n, true);
    const double value = usp_descend(r, tolerance);
    if (value >= least - 1e-7) continue;
    least = value;
    usp_copy(r->best, r->turn, n * n);
  }
  usp_criterion(r, r->best);
  usp_cross(correlation, r->best, r->best, n, n);
  if (r->orthogonal) usp_identity(correlation, n);
  for (size_t k = 0; k < n; k++) correlation[k * n + k] = 1;
}
