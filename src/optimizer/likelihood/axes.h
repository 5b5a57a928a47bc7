/* The directions along which a log-likelihood is differenced. They are kept conjugate and about a
   tenth of a standard error long, so that neither units nor correlation cost any digits. Axis j has
   only the variables up to j, so the matrix A of axes is triangular. With G and K the slopes and
   minus the second differences along them, the gradient is A^-1 G and the information A^-1 K A^-T.
 */
#pragma once
#include "../../base/eigen.h"
#include "../map.h"

#define USP_AXIS_BEND 0.01 /* the K that an axis aims at */
#define USP_MOST_INFLATION \
  1e9 /* of a variance by the other variables: no axis stretches further \
       */

typedef struct usp_probe_axes {
  const usp_mapping *map;
  size_t n;
  double *rows;        /* [n][n] */
  double *longest;     /* [n]: of each variable's part in an axis */
  double *bends;       /* K, [n][n] */
  double *information; /* [n][n], by variable, as last measured */
  double *work;        /* a matrix and two vectors */
} usp_probe_axes;

USP_COLD void usp_probe_axes_layout(usp_probe_axes *a, usp_arena *arena) {
  a->rows = USP_TAKE(arena, double, a->n * a->n);
  a->work = USP_TAKE(arena, double, a->n *(a->n + 2));
  a->longest = USP_TAKE(arena, double, a->n);
  a->bends = USP_TAKE(arena, double, a->n * a->n);
  a->information = USP_TAKE(arena, double, a->n * a->n);
}

USP_LOCAL bool usp_is_held_variable(const usp_mapping *m, size_t i) {
  return m->lower[i] == m->upper[i];
}

/* A variable with a bound is an axis to itself, so that it can be differenced from one side. */
USP_LOCAL bool usp_may_mix(const usp_mapping *m, size_t i) {
  return !usp_finite(m->lower[i]) && !usp_finite(m->upper[i]);
}

/* Lengthens axis j as far as it may go, and returns by what factor. */
USP_LOCAL double usp_stretch_axis(const usp_probe_axes *a, size_t j, double factor,
                                  const double *x) {
  double *axis = a->rows + j * a->n;
  const double own = fabs(axis[j]), room = a->map->upper[j] - a->map->lower[j];
  if (usp_is_held_variable(a->map, j)) return 1;
  factor = usp_least(factor, usp_least(room / 4, 1e12 * (1 + fabs(x[j]))) / own);
  if (factor > 1)
    factor = usp_clamp(
        sqrt(USP_AXIS_BEND * USP_MOST_INFLATION / (fabs(a->information[j * (a->n + 1)]) + 1e-300)) /
            own,
        1, factor);
  for (size_t i = 0; i <= j; i++)
    if (fabs(axis[i]) * factor > a->longest[i]) factor = a->longest[i] / fabs(axis[i]);
  usp_scale(axis, factor, j + 1);
  return factor;
}

/* Makes variable i an axis to itself, of the given length. */
USP_COLD void usp_isolate_axis(const usp_probe_axes *a, size_t i, double length, const double *x) {
  for (size_t k = 0; k < a->n; k++) a->rows[i * a->n + k] = a->rows[k * a->n + i] = 0;
  a->rows[i * (a->n + 1)] = length;
  usp_stretch_axis(a, i, 1, x);
}

/* v = A^-1 v, for a v whose entries are `stride` apart. */
USP_LOCAL void usp_leave_axes(const usp_probe_axes *a, double *v, size_t stride) {
  for (size_t j = 0; j < a->n; j++) {
    for (size_t i = 0; i < j; i++) v[j * stride] -= a->rows[j * a->n + i] * v[i * stride];
    v[j * stride] /= a->rows[j * (a->n + 1)];
  }
}

/* Replaces each eigenvalue of K by its size, so that a step under it climbs (Greenstadt, 1967).
   Adding to the diagonal by variable would swamp a long valley. */
USP_LOCAL void usp_make_bends_positive(const usp_probe_axes *a) {
  const size_t n = a->n;
  double *vectors = a->work, *values = vectors + n * n, *scales = values + n;
  for (size_t j = 0; j < n; j++)
    scales[j] = sqrt(fabs(a->bends[j * (n + 1)]) + 1e-3 * USP_AXIS_BEND);
  for (size_t e = 0; e < n * n; e++) a->bends[e] /= scales[e / n] * scales[e % n];
  usp_eigensystem(a->bends, values, vectors, n);
  usp_zero(a->bends, n * n);
  for (size_t j = 0; j < n; j++) usp_add_outer(a->bends, fabs(values[j]), vectors + j * n, n);
  for (size_t e = 0; e < n * n; e++) a->bends[e] *= scales[e / n] * scales[e % n];
}

USP_LOCAL void usp_take_bends(const usp_probe_axes *a) {
  usp_copy(a->information, a->bends, a->n * a->n);
  for (size_t j = 0; j < a->n; j++) usp_leave_axes(a, a->information + j * a->n, 1);
  for (size_t j = 0; j < a->n; j++) usp_leave_axes(a, a->information + j, a->n);
}

/* What K should be along axis j, by the information. */
USP_LOCAL double usp_expected_bend(const usp_probe_axes *a, size_t j) {
  return usp_quadratic(a->information, a->rows + j * a->n, a->n);
}

/* Gram-Schmidt under K, which it uses up. Returns the least share of its bend that an axis kept. */
USP_LOCAL double usp_conjugate_axes(const usp_probe_axes *a, double aim, const double *x) {
  const size_t n = a->n;
  double *k = a->bends, least = 1;
  for (size_t j = 0; j < n; j++) {
    const double before = k[j * (n + 1)];
    for (size_t i = 0; i < j && usp_may_mix(a->map, j); i++) {
      if (!usp_may_mix(a->map, i) || k[i * (n + 1)] < aim / 100) continue;
      const double share = k[j * n + i] / k[i * (n + 1)];
      usp_add_scaled(a->rows + j * n, -share, a->rows + i * n, i + 1);
      usp_add_scaled(k + j * n, -share, k + i * n, n);
      for (size_t l = 0; l < n; l++) k[l * n + j] -= share * k[l * n + i];
    }
    if (before > aim / 100) least = usp_least(least, k[j * (n + 1)] / before);
  }
  for (size_t j = 0; j < n; j++)
    usp_stretch_axis(a, j, usp_clamp(sqrt(aim / (fabs(k[j * (n + 1)]) + 1e-300)), 1e-3, 30), x);
  return least;
}
