/* The complete-data Hessian H on the axes, by forward differences of the gradient at a held draw:

     H w = (G(centre + h w) - G(centre)) / h,   a pass for each axis w. */
#pragma once
#include "axes.h"
#include "caller.h"
#include "tally.h"

/* h, in standard errors: too short to feel third derivatives, and long enough for a gradient that
   is worked out in single precision. It grows to span this many roundings of a parameter. */
#define USP_PROBE 1e-3
#define USP_PROBE_ROUNDINGS 64.0
#define USP_LONGEST_PROBE 0.1

/* An axis whose curvature is over this, or not finite, is shortened and probed again. */
#define USP_STEEPEST_AXIS 1e4
#define USP_MAX_SHORTENINGS 16

typedef struct usp_curvature_state {
  size_t n_passes; /* that have ended, of this sample's */
  size_t n_shortenings;
  bool moved_axes; /* since the axes were last set */
  double probe;    /* h */
} usp_curvature_state;

typedef struct usp_curvature {
  usp_curvature_state *at;
  double *centre;
  double *base;      /* G(centre) */
  usp_axes products; /* H w for each axis, at the last draw */
  double *last;      /* W H W' at the last draw */
  usp_tally mean;
  double *point; /* work */
} usp_curvature;

USP_COLD void usp_curvature_layout(usp_curvature *c, usp_arena *arena, size_t n_axes,
                                   size_t n_parameters) {
  c->at = USP_KEEP(arena, usp_curvature_state, 1);
  c->centre = USP_KEEP(arena, double, n_parameters);
  c->base = USP_KEEP(arena, double, n_parameters);
  usp_axes_layout(&c->products, arena, n_axes, n_parameters);
  c->last = USP_KEEP(arena, double, usp_times(n_axes, n_axes));
  usp_tally_layout(&c->mean, arena, usp_times(n_axes, n_axes));
  c->point = USP_RESERVE(arena, double, n_parameters);
}

/* Moves axis j to one that a probe can follow exactly. It never becomes all zeros. */
USP_LOCAL void usp_round_axis(usp_curvature *c, const usp_axes *axes, size_t j) {
  double *w = usp_axis(axes, j);
  const double h = c->at->probe;
  for (size_t i = 0; i < axes->n_parameters; i++) {
    const volatile double probed = c->centre[i] + h * w[i];
    c->point[i] = (probed - c->centre[i]) / h;
  }
  if (usp_dot(c->point, c->point, axes->n_parameters) > 0)
    usp_copy(w, c->point, axes->n_parameters);
}

/* A gradient may not exist past a bound. So probes start from the middle of what `prox` leaves of a
   box around beta that holds them twice over; away from the bounds that is beta itself. */
USP_LOCAL void usp_place_centre(const usp_problem *p, const double *beta, const double *precision,
                                double probe, double *centre, double *work) {
  const size_t n = p->n_parameters;
  usp_copy(centre, beta, n);
  if (!p->prox) return;
  for (size_t i = 0; i < n; i++) {
    const double reach = 2 * probe / sqrt(precision[i]);
    centre[i] += reach;
    work[i] = beta[i] - reach;
  }
  usp_call_prox(p, centre, precision, 0);
  usp_call_prox(p, work, precision, 0);
  for (size_t i = 0; i < n; i++) centre[i] = centre[i] / 2 + work[i] / 2;
}

USP_LOCAL double usp_probe_length(double resolution) {
  return usp_clamp(USP_PROBE_ROUNDINGS * resolution, USP_PROBE, USP_LONGEST_PROBE);
}

/* Readies the probes around beta, and rounds the axes to suit them. */
USP_LOCAL void usp_curvature_begin(usp_curvature *c, const usp_problem *p, const usp_axes *axes,
                                   const double *beta, double resolution) {
  memset(c->at, 0, sizeof *c->at);
  c->at->probe = usp_probe_length(resolution);
  usp_axes_precisions(axes, c->base);
  usp_place_centre(p, beta, c->base, c->at->probe, c->centre, c->point);
  for (size_t j = 0; j < axes->n; j++) usp_round_axis(c, axes, j);
  usp_tally_clear(&c->mean);
}

/* Takes in axis j's probe, or shortens the axis and returns false. */
USP_LOCAL bool usp_accept_probe(usp_curvature *c, const usp_axes *axes, size_t j,
                                const double *gradient) {
  const size_t n = axes->n_parameters;
  double *product = usp_axis(&c->products, j);
  for (size_t i = 0; i < n; i++) product[i] = (gradient[i] - c->base[i]) / c->at->probe;
  const double along = fabs(usp_dot(usp_axis(axes, j), product, n));
  const bool finite = usp_finite(along), first = c->mean.at->count == 0;
  if (finite && (along <= USP_STEEPEST_AXIS || !first)) return true;
  if (finite && c->at->n_shortenings == USP_MAX_SHORTENINGS) return true;
  usp_scale(usp_axis(axes, j), finite ? usp_most(1 / sqrt(along), USP_PROBE) : -USP_PROBE, n);
  usp_round_axis(c, axes, j);
  c->at->moved_axes = true;
  c->at->n_shortenings++;
  return false;
}

/* Works on one more sample of H, at the draw that the units hold. */
USP_LOCAL usp_headway usp_curvature_sample(usp_curvature *c, usp_caller *caller,
                                           const usp_axes *axes, size_t *budget) {
  usp_curvature_state *at = c->at;
  const size_t n = axes->n_parameters;
  while (at->n_passes <= axes->n) {
    usp_copy(c->point, c->centre, n);
    if (at->n_passes) usp_add_scaled(c->point, at->probe, usp_axis(axes, at->n_passes - 1), n);
    const double *gradient = usp_held_gradient(caller, c->point, budget);
    if (!gradient) return USP_WORK_PAUSED;
    if (at->n_passes == 0) {
      if (!usp_all_finite(gradient, n)) return USP_WORK_NOT_FINITE;
      usp_copy(c->base, gradient, n);
    } else if (!usp_accept_probe(c, axes, at->n_passes - 1, gradient)) {
      if (at->n_shortenings > USP_MAX_SHORTENINGS) return USP_WORK_NOT_FINITE;
      continue;
    }
    at->n_passes++;
    at->n_shortenings = 0;
  }
  at->n_passes = 0;
  for (size_t j = 0; j < axes->n; j++)
    usp_to_axes(axes, usp_axis(&c->products, j), c->last + j * axes->n);
  usp_symmetrise(c->last, axes->n);
  usp_tally_add(&c->mean, c->last, 1);
  return USP_WORK_DONE;
}
