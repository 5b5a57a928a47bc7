/* Control variates from the random stream. Where a unit has much data, its gradient is nearly
   linear in the normal numbers z that its draw was made from, and those are known without knowing
   `sample`: they are the first that usp_normal gives on the unit's stream. So each gradient g is
   replaced by

     e = g - B z,    and then    Var(g) = Var(e) + (B + C)(B + C)' - C C',    C = Cov(e, z).

   B comes from earlier batches, and z is independent of all that went before. So e is unbiased for
   any sampler, Markov or not, and a sampler that makes no use of z only leaves B at 0. */
#pragma once
#include "../../base/random.h"
#include "axes.h"

#define USP_CONTROLS 4

typedef struct usp_controls {
  size_t n_units; /* 0 if there are none */
  size_t n_parameters;
  double *slopes;   /* B', [n_units][USP_CONTROLS][n_parameters] */
  double *products; /* likewise, the open batch's sum of z e' */
  double *e_sums;   /* [n_units][n_parameters] */
  double *z_sums;   /* [n_units][USP_CONTROLS] */
} usp_controls;

USP_COLD void usp_controls_layout(usp_controls *c, usp_arena *arena, size_t n_units,
                                  size_t n_parameters) {
  c->n_units = n_units;
  c->n_parameters = n_parameters;
  c->slopes = USP_KEEP(arena, double, usp_times(n_units * USP_CONTROLS, n_parameters));
  c->products = USP_KEEP(arena, double, usp_times(n_units * USP_CONTROLS, n_parameters));
  c->e_sums = USP_KEEP(arena, double, usp_times(n_units, n_parameters));
  c->z_sums = USP_KEEP(arena, double, usp_times(n_units, USP_CONTROLS));
}

/* Empties the open batch. */
USP_LOCAL void usp_controls_clear(usp_controls *c) {
  usp_zero(c->products, c->n_units * USP_CONTROLS * c->n_parameters);
  usp_zero(c->e_sums, c->n_units * c->n_parameters);
  usp_zero(c->z_sums, c->n_units * USP_CONTROLS);
}

/* Turns the unit's gradient into e, given its stream as it was before the draw. */
USP_LOCAL void usp_control(usp_controls *c, size_t unit, usp_rng rng, double *gradient) {
  const size_t n = c->n_parameters, first = unit * USP_CONTROLS;
  double z[USP_CONTROLS];
  for (size_t q = 0; q < USP_CONTROLS; q++) c->z_sums[first + q] += z[q] = usp_normal(&rng);
  for (size_t i = 0; i < n; i++) {
    double e = gradient[i];
    for (size_t q = 0; q < USP_CONTROLS; q++) e -= z[q] * c->slopes[(first + q) * n + i];
    for (size_t q = 0; q < USP_CONTROLS; q++) c->products[(first + q) * n + i] += z[q] * e;
    c->e_sums[unit * n + i] += gradient[i] = e;
  }
}

/* Closes a batch of `length` draws after `earlier` ones: adds Var(g) - Var(e) on the axes to
   `variance`, and moves B towards B + C by the batch's share. `work` holds two rows of the axes. */
USP_LOCAL void usp_controls_close(usp_controls *c, const usp_axes *axes, double length,
                                  double earlier, double *variance, double *work) {
  const size_t n = c->n_parameters;
  const double share = length / (earlier + length + 2 * USP_CONTROLS);
  double *change = work, *whole = work + axes->n;
  for (size_t row = 0; row < c->n_units * USP_CONTROLS && length > 1; row++) {
    double *covariance = c->products + row * n, *slope = c->slopes + row * n;
    usp_add_scaled(covariance, -c->z_sums[row] / length, c->e_sums + row / USP_CONTROLS * n, n);
    usp_scale(covariance, 1 / (length - 1), n);
    usp_to_axes(axes, covariance, change);
    usp_to_axes(axes, slope, whole);
    usp_add_scaled(whole, 1, change, axes->n);
    usp_add_outer(variance, 1, whole, axes->n);
    usp_add_outer(variance, -1, change, axes->n);
    usp_add_scaled(slope, share, covariance, n);
  }
  usp_controls_clear(c);
}
