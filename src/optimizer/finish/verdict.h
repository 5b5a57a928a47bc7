/* When the finish has arrived, and when it needs more points.

   With H the information and g the gradient at the incumbent, Newton's move is m = H^-1 g, and row
   i has the standard error s_i = sqrt((H^-1)_ii). The replicates e of a sampled gradient's error
   give the move's Monte Carlo variance, v_i = sum_e (H^-1 e)_i^2. The last move is taken, so only a
   share k of it is in doubt, and the distance to the maximum is

     d_i = sqrt(v_i + k^2 m_i^2) / s_i,   k = min(1, 0.5 + 0.02 max_i s_i^2 B_i).

   B is the complete-data information, so s_i^2 B_i is 1 / (1 - the fraction of missing information)
   (Orchard and Woodbury, 1972). The finish has arrived when the root mean square of d is within the
   tolerance, and its largest entry within three times that. A sampled H is not believed just after
   it has mispredicted a gain: a move that overshot leaves it too stiff. Nor is any H that took much
   of B to become positive definite, since that shortens every d: it is measured again, on more
   points. The constants are empirical.

   A move has stalled when its predicted gain g'm - m'Hm / 2 is under four times that of the noise,
   sum_e e'H^-1 e / 2. The points then double, as in Booth and Hobert's (1999) Monte Carlo EM.

   A sampled run that has converged may be as close as the first lattices can tell, and its estimate
   then stands. Where little is missing, the points that only the log-likelihood needs are spent on
   it alone, after the finish. */
#pragma once
#include "state.h"

#define USP_EXACT_AIM (1.0 / 3) /* of the tolerance, which an exact finish aims at */
#define USP_STALLED_GAIN 4      /* times what noise alone would seem to gain */
#define USP_TESTED_TOLERANCES 2 /* a longer move than this is not worth a test */

/* The share of the last move that may be wrong, and its rise with usp_inflation. */
#define USP_LEAST_DOUBT 0.5
#define USP_DOUBT_SLOPE 0.02
#define USP_PLAIN_DOUBT 0.7 /* with more, the points of the log-likelihood may show a way on */

#define USP_BELIEVED_SHIFT 0.1 /* the most of B that a test's H may hold */

/* Standard errors change with the estimate, and fastest where they are large. So a row should also
   end within this share of its reach, unless that takes over the second in points or the third in
   tests, or the rows are over the fourth and so each step is dear. */
#define USP_STEADY_REACH 0.015
#define USP_STEADY_POINTS 512
#define USP_STEADY_TESTS 6
#define USP_STEADY_ROWS 256

/* A stalled finish doubles its points when the noise is over the first share of what is allowed, or
   after the second in failures. Over the third it doubles them twice. */
#define USP_NOISY_SHARE 0.8
#define USP_MOST_FAILURES 3
#define USP_VERY_NOISY_SHARE 1.4
#define USP_BLIND_SHARE 2.5 /* and twice more, if it only has a run's estimate to confirm */

USP_LOCAL double usp_finish_tolerance(const usp_finish *f) {
  const usp_objective *o = &f->objective;
  if (f->objective.exact) return USP_EXACT_AIM * o->sweep->options->tolerance;
  return f->objective.sampled_tolerance;
}

/* Normal posteriors leave a sampled gradient no noise but rounding, while the log-likelihood may
   still need more points. */
USP_LOCAL bool usp_has_stalled(const usp_finish *f) {
  const double rounding = f->objective.exact ? 0 : usp_square(usp_finish_tolerance(f) / 10);
  return f->at->predicted_gain <=
         usp_most(USP_STALLED_GAIN * usp_noise_gain(&f->distance), rounding);
}

/* A move of t standard errors in each of n rows gains n t^2 / 2. */
USP_LOCAL bool usp_move_may_be_last(const usp_finish *f) {
  const double n_rows = (double)*f->objective.information->n;
  return usp_has_stalled(f) ||
         f->at->predicted_gain <=
             n_rows * usp_square(USP_TESTED_TOLERANCES * usp_finish_tolerance(f)) / 2;
}

typedef struct usp_verdict {
  double error;    /* the distance, as a root mean square in standard errors */
  bool close;      /* it is within the tolerance */
  bool arrived;    /* and nothing else is wanting */
  bool confirmed;  /* the run's own estimate is close */
  bool stays;      /* it may be, but these points cannot tell */
  size_t n_points; /* for the next trial; after either of those, for the log-likelihood */
} usp_verdict;

USP_LOCAL usp_verdict usp_verdict_of(const usp_finish *f) {
  const usp_finish_state *at = f->at;
  const usp_objective *o = &f->objective;
  const double tolerance = usp_finish_tolerance(f);
  const double steady = USP_STEADY_REACH * f->objective.sampled_tolerance / USP_USUAL_TOLERANCE;
  const double doubt =
      usp_least(USP_LEAST_DOUBT + USP_DOUBT_SLOPE * usp_inflation(&f->distance), 1);
  const usp_gap whole = usp_gap_of(&f->distance, doubt), noise = usp_gap_of(&f->distance, 0);
  const size_t for_loglik =
      o->calls->points_for_loglik
          ? o->calls->points_for_loglik(o->model, at->incumbent_points, at->loglik.error)
          : at->incumbent_points;
  const bool can_steady = !o->can_turn && at->n_points < USP_STEADY_POINTS &&
                          noise.relative < 4 * steady && at->n_arrivals < USP_STEADY_TESTS &&
                          *f->objective.information->n <= USP_STEADY_ROWS;
  usp_verdict v = {
      whole.spread.rms, usp_spread_size(whole.spread) <= tolerance, false, false, false,
      at->n_points};
  if (v.close && at->shift > USP_BELIEVED_SHIFT && at->n_arrivals < USP_STEADY_TESTS) {
    if (!o->exact && at->n_points < USP_STEADY_POINTS)
      v.n_points = usp_max(at->n_points, 2 * at->incumbent_points);
    return v;
  }
  const bool is_plain = doubt < USP_PLAIN_DOUBT;
  const bool believed =
      o->exact || !at->misled || at->stalled || at->n_arrivals >= USP_STEADY_TESTS;
  v.arrived = v.close && believed && (for_loglik == at->incumbent_points || is_plain) &&
              (whole.relative <= steady || !can_steady);
  if (v.close && !at->stalled)
    v.n_points = usp_max(usp_min(for_loglik, 4 * at->incumbent_points), at->n_points);
  if (v.arrived) v.n_points = for_loglik;
  if (v.arrived && for_loglik == at->incumbent_points) return v; /* the move is then the better */
  if (f->objective.exact || !at->stalled || at->n_points != at->incumbent_points) return v;
  const usp_gap undone = usp_gap_of(&f->distance, 1);
  v.confirmed =
      at->may_confirm && usp_spread_size(undone.spread) <= tolerance && undone.relative <= steady;
  if (v.confirmed) {
    v.error = undone.spread.rms;
    v.n_points = for_loglik;
  }
  if (v.confirmed || v.arrived) return v;
  const double share = usp_most(usp_spread_size(noise.spread) / tolerance,
                                can_steady && v.close ? noise.relative / steady : 0);
  v.stays = at->may_confirm && share > USP_VERY_NOISY_SHARE;
  if (v.stays && share > USP_BLIND_SHARE) v.n_points *= 4;
  if (share > USP_NOISY_SHARE || at->n_failures >= USP_MOST_FAILURES || for_loglik > at->n_points)
    v.n_points *= 2;
  if (share > USP_VERY_NOISY_SHARE || for_loglik > 2 * at->n_points) v.n_points *= 2;
  return v;
}
