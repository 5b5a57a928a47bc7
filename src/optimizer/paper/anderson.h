/* Anderson acceleration of a fixed-point map x -> T(x): the next point is the mix of recent images
   T(x) whose residuals T(x) - x come closest to cancelling. */
#pragma once
#include "../../base/linalg.h"
#include "../../base/memory.h"

#define USP_HISTORY 12

typedef struct usp_anderson {
  size_t n;
  size_t depth;
  size_t *n_seen;         /* images since the last reset */
  double *image;          /* the newest T(x) */
  double *residual;       /* the newest residual, scaled by the root of the metric */
  double *image_steps;    /* [depth][n]: differences of successive images, in a ring */
  double *residual_steps; /* [depth][n] */
  double *gram;           /* [depth][depth]: the inner products of residual_steps */
  double *system;         /* [depth + 1][depth]: work */
} usp_anderson;

USP_COLD void usp_anderson_layout(usp_anderson *a, usp_arena *arena, size_t n) {
  a->n = n;
  a->depth = usp_min(n, USP_HISTORY);
  a->n_seen = USP_KEEP(arena, size_t, 1);
  a->image = USP_KEEP(arena, double, n);
  a->residual = USP_KEEP(arena, double, n);
  a->image_steps = USP_KEEP_RESERVED(arena, double, usp_times(n, a->depth));
  a->residual_steps = USP_KEEP_RESERVED(arena, double, usp_times(n, a->depth));
  a->gram = USP_KEEP(arena, double, a->depth * a->depth);
  a->system = USP_RESERVE(arena, double, (a->depth + 1) * a->depth);
}

/* Records that x maps to `image`, and returns the residual's squared length under the metric. */
USP_LOCAL double usp_anderson_record(usp_anderson *a, const double *x, const double *image,
                                     const double *metric) {
  const size_t n = a->n, seen = (*a->n_seen)++;
  const size_t slot = (seen + a->depth - 1) % a->depth;
  double *residual_step = a->residual_steps + slot * n;
  for (size_t i = 0; i < n; i++) {
    const double residual = (image[i] - x[i]) * sqrt(metric[i]);
    residual_step[i] = residual - a->residual[i];
    a->image_steps[slot * n + i] = image[i] - a->image[i];
    a->residual[i] = residual;
    a->image[i] = image[i];
  }
  for (size_t k = 0; k < usp_min(seen, a->depth); k++)
    a->gram[slot * a->depth + k] = a->gram[k * a->depth + slot] =
        usp_dot(residual_step, a->residual_steps + k * n, n);
  return usp_dot(a->residual, a->residual, n);
}

/* Writes the extrapolated point, unless there is too little history. */
USP_LOCAL bool usp_anderson_extrapolate(usp_anderson *a, double *x) {
  const size_t n = a->n, m = usp_min(*a->n_seen - 1, a->depth);
  double *mix = a->system + m * m;
  for (size_t k = 0; k < m; k++) {
    usp_copy(a->system + k * m, a->gram + k * a->depth, m);
    a->system[k * m + k] *= 1 + 1e-9;
    mix[k] = usp_dot(a->residual_steps + k * n, a->residual, n);
  }
  if (m == 0 || !usp_cholesky(a->system, m)) return false;
  usp_cholesky_solve(a->system, mix, m);
  usp_copy(x, a->image, n);
  for (size_t k = 0; k < m; k++) usp_add_scaled(x, -mix[k], a->image_steps + k * n, n);
  return true;
}
