/* An iteration with an exact gradient: a full proximal step, extrapolated from the ones before and
   taken back if the objective rises. */
#pragma once
#include "state.h"

#define USP_MAX_RETREATS 12

/* Whether the objective at the trial point is worse than the incumbent's by more than its rounding.
 */
USP_LOCAL bool usp_got_worse(const usp_run *o, double objective) {
  const double best = o->at->objective;
  const double slack = 1e-9 * fabs(best) + 1e-4 / o->problem->n_observations;
  return o->at->iteration > 0 && !usp_within(objective, -1e300, best + slack);
}

/* Falls back from an extrapolation to the plain step, and from that halfway to the incumbent. The
   history has misled, and is dropped. */
USP_LOCAL void usp_retreat(usp_run *o) {
  usp_progress *at = o->at;
  const size_t n = o->problem->n_parameters;
  *o->anderson.n_seen = at->extrapolated;
  if (at->extrapolated) {
    usp_copy(o->beta, o->image, n);
    at->extrapolated = false;
    return;
  }
  for (size_t i = 0; i < n; i++) o->beta[i] = (o->beta[i] + o->incumbent[i]) / 2;
  usp_restrain(o, o->beta, o->incumbent);
  if (!o->problem->update) *o->metric.gain *= 0.75;
  at->n_retreats++;
}

/* Anderson's method seeks any stationary point, so near a saddle it points uphill. The way out is
   then the opposite one, which doubles the distance from the saddle. */
USP_LOCAL void usp_choose_trial(usp_run *o) {
  const size_t n = o->problem->n_parameters;
  o->at->extrapolated = o->options->accelerate && usp_anderson_extrapolate(&o->anderson, o->beta);
  if (!o->at->extrapolated) {
    usp_copy(o->beta, o->image, n);
    return;
  }
  double descent = 0;
  for (size_t i = 0; i < n; i++)
    descent +=
        o->metric.diagonal[i] * (o->image[i] - o->incumbent[i]) * (o->beta[i] - o->incumbent[i]);
  for (size_t i = 0; i < n && descent <= 0; i++) o->beta[i] = 2 * o->image[i] - o->beta[i];
  usp_restrain(o, o->beta, o->image);
}

/* All that follows the pass. */
USP_LOCAL usp_outcome usp_exact_iteration(usp_run *o) {
  usp_progress *at = o->at;
  const usp_problem *p = o->problem;
  const bool finite = usp_collect(o);
  const double objective = finite ? p->objective(p->context, o->beta, o->sweep.total) : 1e301;
  const bool retreat = usp_got_worse(o, objective) && at->n_retreats < USP_MAX_RETREATS;
  at->iteration++;
  if (retreat) {
    usp_retreat(o);
    return USP_RUNNING;
  }
  if (!usp_within(objective, -1e300, 1e300)) return USP_DIVERGED;
  at->objective = objective;
  at->n_retreats = 0;
  usp_copy(o->incumbent, o->beta, p->n_parameters);
  usp_track_by_products(o, 1);
  usp_take_metric_as_is(o);
  if (!usp_proximal_step(o, o->incumbent, o->gradient, *o->metric.gain, o->image))
    return USP_DIVERGED;
  const double length =
      usp_anderson_record(&o->anderson, o->incumbent, o->image, o->metric.diagonal);
  at->error = sqrt(length * p->n_observations) / *o->metric.gain;
  const bool settled =
      o->options->stop == USP_STOP_ERROR && at->error <= o->options->tolerance / 50;
  if (usp_window_is_quiet(o) || settled) return USP_CONVERGED;
  usp_choose_trial(o);
  return USP_RUNNING;
}

USP_LOCAL void usp_exact_result(usp_run *o) {
  const size_t n = o->problem->n_parameters;
  usp_copy(o->final, o->record, 2 * n + o->problem->n_by_products);
  if (o->at->outcome == USP_DIVERGED) usp_copy(o->final, o->incumbent, n);
}
