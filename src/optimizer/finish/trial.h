/* Judging a trial point by the gain ratio of trust-region methods (Nocedal and Wright, Numerical
   Optimization, chapter 4): (l(b + m) - l(b)) / (g'm - m'Hm / 2). Where noise would hide the
   numerator, the trapezoid rule (g(b) + g(b + m))'m / 2 stands in for it. */
#pragma once
#include "state.h"

/* Under the first share the damping doubles, and over the second it falls by the third. */
#define USP_POOR_GAIN 0.25
#define USP_GOOD_GAIN 0.6
#define USP_DAMPING_FALL 4

/* A predicted gain is clear of the noise at the first multiple of it, and a loss at the second. */
#define USP_CLEAR_GAIN 8
#define USP_CLEAR_LOSS 3

/* Even an exact rule's nodes shift between two points: by this in all, and this for each person. */
#define USP_RULE_NOISE 1e-3
#define USP_PERSON_NOISE 2e-6

/* The noise in the gain from the incumbent to the trial point. */
USP_LOCAL double usp_gain_noise(const usp_finish *f, const double *sums) {
  const usp_objective *o = &f->objective;
  const size_t n = o->n_parameters;
  double variance =
      usp_square(USP_RULE_NOISE + USP_PERSON_NOISE * o->n_observations + (double)o->value_noise);
  for (size_t r = 0; r < USP_REPLICATES && f->distance.replicates; r++)
    variance += usp_square(sums[(r + 1) * (n + 1) + n] - f->distance.replicates[r * (n + 1) + n]);
  return sqrt(variance);
}

/* The same gain by the trapezoid rule on the two gradients, which is far quieter for a short move.
 */
USP_LOCAL double usp_gain_by_slopes(const usp_finish *f, const double *gradient) {
  const usp_objective *o = &f->objective;
  double change = 0;
  for (size_t i = 0; i < o->n_parameters; i++)
    if (o->rows[i] < USP_NO_ROW)
      change += (gradient[i] - f->gradient[i]) * f->subproblem.move[o->rows[i]];
  return f->at->linear_gain + change / 2;
}

/* Learns the damping and a secant from the trial, and says whether it gained. Noise does not cancel
   between lattices of two sizes, so the first trial on a larger one is taken on trust. */
USP_LOCAL bool usp_judge_trial(usp_finish *f, const double *sums, double value) {
  usp_finish_state *at = f->at;
  const usp_objective *o = &f->objective;
  const double noise = usp_gain_noise(f, sums), gain = value - at->value;
  const bool clear = at->predicted_gain > USP_CLEAR_GAIN * noise || gain < -USP_CLEAR_LOSS * noise;
  const bool same_points = at->n_points == at->incumbent_points;
  const double share = (clear ? gain : usp_gain_by_slopes(f, sums)) / at->predicted_gain;
  if (!usp_finite(share)) return false;
  if (!same_points && !clear) return true;
  at->misled = !usp_within(share, USP_POOR_GAIN, 2 - USP_POOR_GAIN);
  if (share > USP_GOOD_GAIN) at->damping /= USP_DAMPING_FALL;
  if (share < USP_POOR_GAIN) {
    at->damping = 2 * usp_most(at->damping, usp_least_damping(f));
    at->n_failures++;
  }
  if (same_points && o->stale_drift > 0) {
    usp_record_secant(&f->secants, o->rows, f->subproblem.move, usp_move_length(&f->subproblem),
                      f->gradient, sums);
    if (share <= 0 || at->by_louis) usp_apply_secant(&f->secants, o, 0, f->subproblem.information);
  }
  return share > 0;
}
