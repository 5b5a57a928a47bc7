/* The two tests that a step must pass, with no value of the loss to go by.

   Before the units are drawn at the new point, the gradient at their held draw must change about as
   H says. So `sample` is never called anywhere wild. After they are drawn, the trapezoid rule on
   the slopes at the two ends must show that the loss fell. */
#pragma once
#include "judge.h"

/* The bend is |change in the gradient - H y| / |y|. A step may have this much, times 1 + damping.
   The last may have far less: an estimate that is sliding off to infinity gains nothing, but its
   curvature never settles. */
#define USP_MOST_BEND 0.75
#define USP_LAST_BEND 0.15
#define USP_SHORTEST_BENT 1e-7 /* under this length, in standard errors, a bend is rounding */

#define USP_FIRST_DAMPING 0.5
#define USP_LEAST_DAMPING 1e-5 /* under this it is dropped */
#define USP_MAX_REFUSALS 100
#define USP_MAX_SLIDES 6
#define USP_MAX_UNBOUNDED_STEPS 30 /* leaving a saddle takes a dozen doublings at most */

/* Damps the next step so that it is about a third as long as the one that failed. */
USP_LOCAL void usp_damp_more(usp_newton *w) {
  const double *y = w->subproblem.y;
  const size_t n = w->local.n;
  const double along = usp_quadratic(w->stride.damped, y, n) / usp_dot(y, y, n);
  const double added = usp_within(along, USP_LEAST_DAMPING, 1e300) ? 2 * along : USP_LEAST_DAMPING;
  w->at->damping = usp_most(w->at->damping + added, 2 * w->at->damping);
  w->at->n_retreats++;
}

USP_LOCAL double usp_bend(usp_newton *w, const double *gradient) {
  const usp_local *m = &w->local;
  const usp_subproblem *s = &w->subproblem;
  const size_t n = m->axes.n_parameters;
  const double length = sqrt(usp_dot(s->y, s->y, m->n));
  if (!usp_all_finite(gradient, n)) return 1e300;
  if (length < usp_most(USP_SHORTEST_BENT, 100 * m->at->resolution)) return 0;
  for (size_t i = 0; i < n; i++) w->work[i] = gradient[i] - w->held[i];
  usp_to_axes(&m->axes, w->work, s->residual);
  for (size_t j = 0; j < m->n; j++) s->residual[j] -= usp_dot(m->hessian + j * m->n, s->y, m->n);
  const double bend = sqrt(usp_dot(s->residual, s->residual, m->n)) / length;
  return usp_finite(bend) ? bend : 1e300;
}

/* The next look of a wide run keeps the step and the weakest directions among its axes. */
USP_LOCAL void usp_keep_weak_axes(const usp_newton *w) {
  const usp_axes *axes = &w->louis.axes;
  usp_from_axes(&w->local.axes, w->subproblem.y, usp_axis(axes, 1));
  for (size_t j = 2; j < axes->n; j++)
    usp_from_axes(&w->local.axes, w->spectrum.vectors + (j - 2) * axes->n, usp_axis(axes, j));
}

USP_LOCAL usp_headway usp_make_step(usp_newton *w, double bend) {
  const usp_subproblem *s = &w->subproblem;
  usp_newton_state *at = w->at;
  const double *metric = at->closing ? w->local.information : w->stride.damped;
  at->promise.open = true;
  at->promise.rise = usp_quadratic(metric, s->y, s->n);
  at->promise.noise = sqrt(2 * usp_most(usp_quadratic(w->local.noise, s->y, s->n), 0));
  const bool slid =
      bend > USP_LAST_BEND && at->promise.rise < usp_square(w->louis.caller.options->tolerance);
  at->n_slides = slid ? at->n_slides + 1 : 0;
  if (at->n_slides == USP_MAX_SLIDES)
    return usp_end_run(w, USP_HIT_LIMIT, usp_finding_on_axes(w, USP_CAUSE_FLAT, s->y));
  if (w->wide) usp_keep_weak_axes(w);
  at->n_unsound = 0;
  usp_go_to(w, s->envelope.x);
  return USP_WORK_GOES_ON;
}

USP_LOCAL usp_headway usp_close_run(usp_newton *w) {
  const size_t null_axis = w->local.at->null_axis;
  if (null_axis == USP_ALL)
    return usp_end_run(w, USP_CONVERGED, usp_finding_of(USP_CAUSE_NONE, USP_ALL));
  return usp_end_run(w, USP_HIT_LIMIT,
                     usp_finding_along(USP_CAUSE_FLAT, usp_axis(&w->local.axes, null_axis),
                                       w->subproblem.precision, w->local.axes.n_parameters));
}

/* The first test, given the held gradient after the step. */
USP_COLD usp_headway usp_vet(usp_newton *w, const double *gradient) {
  usp_newton_state *at = w->at;
  const double bend = usp_bend(w, gradient);
  if (at->closing && bend <= USP_LAST_BEND) return usp_close_run(w);
  if (bend <= USP_MOST_BEND * (1 + at->damping)) return usp_make_step(w, bend);
  if (at->n_retreats == USP_MAX_REFUSALS) return usp_end_on_nan(w);
  if (at->closing) {
    usp_stride_prepare(&w->stride, &w->local, &w->subproblem, &w->spectrum, w->louis.at->all_pools,
                       true);
    usp_copy(w->stride.damped, w->stride.metric, w->local.n * w->local.n);
  }
  usp_damp_more(w);
  const usp_headway work = usp_propose_stride(w, at->damping);
  if (work == USP_WORK_GOES_ON) at->stage = USP_NEWTON_VET;
  return work;
}

/* Goes back to the incumbent, to measure it more closely and take a shorter step. */
USP_LOCAL usp_headway usp_take_back(usp_newton *w) {
  if (!w->at->promise.open || w->at->n_retreats >= USP_MAX_REFUSALS) return usp_end_on_nan(w);
  w->at->promise.open = false;
  w->at->draws *= 1.5;
  w->at->n_unsound = 0;
  w->at->certificate.error = -1;
  usp_copy(w->estimate, w->incumbent, w->louis.axes.n_parameters);
  usp_damp_more(w);
  usp_go_to(w, w->incumbent);
  return USP_WORK_GOES_ON;
}

/* Counts the steps along which the loss did not curve up, and fell faster than along the last. */
USP_LOCAL void usp_count_unbounded_step(usp_newton *w, double slope, double rise) {
  usp_newton_state *at = w->at;
  const bool faster = slope < 1.1 * at->slope || w->local.at->null_axis != USP_ALL;
  const bool straight = rise <= 1e-6 * at->promise.rise;
  at->n_unbounded = straight ? at->n_unbounded + faster : 0;
  at->slope = slope;
}

/* The second test. With s the subgradient of g that the step found, and r the rise that it
   promised, convexity bounds the change in the loss by (the actual rise) / 2 - r. If the point
   passes, it becomes the incumbent. */
USP_LOCAL bool usp_keeps_promise(usp_newton *w) {
  const usp_louis *l = &w->louis;
  usp_newton_state *at = w->at;
  const size_t n = l->axes.n_parameters;
  double slope = 0, rise = 0;
  for (size_t i = 0; i < n && at->promise.open; i++) {
    slope += w->gradient[i] * (l->beta[i] - w->incumbent[i]);
    rise += (usp_draws_mean(&l->draws, i) - w->gradient[i]) * (l->beta[i] - w->incumbent[i]);
  }
  if (at->promise.open) {
    const double promised = fabs(at->promise.rise);
    const double excess = rise - 2 * at->promise.noise - at->promise.noise_share * promised;
    const double rounding = usp_square(usp_most(USP_SHORTEST_BENT, 100 * w->local.at->resolution));
    if (!usp_within(excess, -1e300, 2 * promised + rounding)) return false;
    if (excess < 1.25 * promised + rounding) at->damping /= 4;
    if (at->damping < USP_LEAST_DAMPING) at->damping = 0;
    usp_count_unbounded_step(w, slope, rise);
    at->promise.open = false;
    at->n_retreats = 0;
    usp_copy(w->estimate, l->beta, n);
  }
  usp_copy(w->incumbent, l->beta, n);
  for (size_t i = 0; i < n; i++) w->gradient[i] = usp_draws_mean(&l->draws, i);
  return true;
}
