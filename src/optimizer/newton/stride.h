/* The step that a run takes while it is still far from the maximum: Newton's, made safe against
   noise in the information and against a loss that is not convex, and damped as by Levenberg and
   Marquardt. On the local axes a damping of 1 is about an EM step, and 0 is Newton's. */
#pragma once
#include "spectrum.h"
#include "subproblem.h"

/* An eigenvalue of A is believed from this many Monte Carlo errors on. */
#define USP_BELIEVED_DOUBTS 3.0
#define USP_LEAST_SHIFT 1e-8
#define USP_MAX_SHIFTS 40

typedef struct usp_stride {
  size_t n;
  double *metric;   /* stands in for A, and with g's curvature is positive definite */
  double *gradient; /* the model's, or pushed off a saddle */
  double *damped;   /* the metric of the last step */
  double *filter;   /* work */
  double *work;
} usp_stride;

USP_COLD void usp_stride_layout(usp_stride *t, usp_arena *arena, size_t n) {
  const size_t square = usp_times(n, n);
  t->n = n;
  t->metric = USP_KEEP(arena, double, square);
  t->gradient = USP_KEEP(arena, double, n);
  t->damped = USP_KEEP(arena, double, square);
  t->filter = USP_RESERVE(arena, double, square);
  t->work = USP_RESERVE(arena, double, square);
}

/* Where most information is missing, A is a small difference of noisy terms. The outer product B of
   the pools' mean scores (Berndt, Hall, Hall and Hausman, 1974) is rough there, but quiet. So

     metric = B + F (A - B) F,    F = I - v^2 (A^2 + B^2 + v^2)^-1,

   which is A where either exceeds the noise v, and else B. It takes many pools for each parameter
   to give a B; with fewer, v serves. */
USP_LOCAL void usp_blend_information(usp_stride *t, const usp_local *m, double n_pools) {
  const size_t n = t->n;
  const double noise = USP_BELIEVED_DOUBTS * usp_largest_doubt(m);
  double *outer = t->damped;
  usp_copy(outer, m->scatter, n * n);
  if (n_pools < 2 * (double)m->axes.n_parameters + 4) {
    usp_zero(outer, n * n);
    usp_add_diagonal(outer, noise, n);
  }
  usp_multiply(t->work, outer, outer, n, n);
  usp_multiply(t->filter, t->metric, t->metric, n, n);
  usp_add_scaled(t->work, 1, t->filter, n * n);
  usp_add_diagonal(t->work, noise * noise, n);
  if (noise < USP_LEAST_SHIFT || !usp_cholesky(t->work, n)) return;
  usp_cholesky_invert(t->filter, t->work, n);
  usp_scale(t->filter, -noise * noise, n * n);
  usp_add_diagonal(t->filter, 1, n);
  usp_add_scaled(t->metric, -1, outer, n * n);
  usp_congruence(t->metric, t->filter, t->metric, t->work, n);
  usp_add_scaled(t->metric, 1, outer, n * n);
}

/* Sets the metric and the gradient. Each negative eigenvalue changes its sign. */
USP_LOCAL void usp_stride_prepare(usp_stride *t, const usp_local *m, const usp_subproblem *s,
                                  usp_spectrum *k, double n_pools, bool resolved) {
  usp_copy(t->gradient, m->gradient, t->n);
  usp_copy(t->metric, m->information, t->n * t->n);
  if (!resolved) usp_blend_information(t, m, n_pools);
  usp_spectrum_of(k, t->metric, s->curvature);
  for (size_t j = 0; j < t->n && k->values[j] < USP_LEAST_SHIFT; j++)
    usp_add_outer(t->metric, USP_LEAST_SHIFT - 2 * usp_least(k->values[j], 0),
                  k->vectors + j * t->n, t->n);
}

/* Leaves the damped step in the subproblem. It is damped further if it reaches a face of g on which
   the metric is not positive definite. False if `prox` gives nothing finite. */
USP_LOCAL bool usp_stride_take(usp_stride *t, const usp_local *m, usp_subproblem *s,
                               const double *beta, double damping) {
  const usp_step_objective objective = {&m->axes, beta, t->gradient, t->damped};
  for (int attempt = 0; attempt < USP_MAX_SHIFTS; attempt++) {
    usp_copy(t->damped, t->metric, t->n * t->n);
    usp_add_diagonal(t->damped, damping, t->n);
    if (usp_solve_subproblem(s, &objective) != USP_NOT_CONVEX)
      return usp_all_finite(s->envelope.x, m->axes.n_parameters);
    damping = usp_most(4 * damping, 0.01);
  }
  return false;
}

/* The last step's squared length, over what noise alone would make it. */
USP_LOCAL double usp_stride_signal(const usp_stride *t, const usp_local *m, const usp_subproblem *s,
                                   usp_spectrum *k) {
  usp_spectrum_of(k, t->damped, s->curvature);
  if (!usp_spectrum_invert(k)) return 1e300;
  const double floor = usp_square(usp_most(1e-12, 2 * m->at->resolution));
  return usp_squared_length(k, s->y) / (usp_noise_decrement(k, m) + floor);
}

/* At a saddle the gradient vanishes. This gives it a slope that makes the step one standard error
   along the direction that curves down, whose eigenvalue is given. */
USP_LOCAL void usp_push_off_saddle(usp_stride *t, const double *direction, double value) {
  const double slope = usp_dot(t->gradient, direction, t->n);
  usp_add_scaled(t->gradient, copysign(sqrt(-value), slope), direction, t->n);
}
