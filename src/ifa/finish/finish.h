/* The finish of a run: damped Newton steps under the observed information, until the distance to
   the maximum is within the tolerance.

   The run's steps follow the complete-data curvature. Where most of the information is missing they
   are tiny, and say nothing of how far is left. These steps do both.

   A sampled finish keeps its lattices' shifts, so that the noise cancels between two points and a
   step can be judged. Once a move gains no more than that noise would, it takes more points, and so
   never fits the draws themselves.

   Each function here ends a phase and returns the next. */
#pragma once
#include "incumbent.h"
#include "trial.h"
#include "verdict.h"

#define USP_FINISH_DAMPING 0.01 /* at first */
#define USP_MOST_DAMPING 1e6
#define USP_FIRST_SHIFT 1e-3
#define USP_STEP_PIVOT 1e-14 /* of its diagonal: a matrix with less is not positive definite */
#define USP_STALE_DRIFT 0.5  /* in reaches: Louis' identity is then taken again */
#define USP_ARROW_DRIFT 0.15 /* and sooner where no secants mend it */
#define USP_PIN_ROUNDS 4
#define USP_FINISH_ITERATIONS 400
#define USP_MOST_POINTS ((size_t)1 << 18)

/* Begins at the fit's beta, after a run of so many iterations. */
USP_LOCAL void usp_finish_begin(usp_finish *f, size_t iterations, bool may_confirm) {
  const usp_fit *fit = usp_fit_of(f);
  memset(f->at, 0, sizeof *f->at);
  f->at->iterations = iterations;
  f->at->may_confirm = may_confirm;
  f->at->n_points = USP_FIRST_POINTS;
  f->at->damping = USP_FINISH_DAMPING;
  usp_copy(f->incumbent, fit->beta, fit->n_parameters);
  usp_zero(f->gradient, fit->n_parameters);
  usp_choose_rows(f);
}

USP_LOCAL usp_finish_phase usp_end_at_incumbent(usp_finish *f, usp_outcome outcome) {
  usp_fit *fit = usp_fit_of(f);
  usp_copy(fit->beta, f->incumbent, fit->n_parameters);
  fit->at->outcome = outcome;
  return USP_FINISH_ENDED;
}

/* Takes the last move. Of its predicted gain, twice the noise's is an illusion. */
USP_LOCAL usp_finish_phase usp_end_at_maximum(usp_finish *f) {
  usp_fit *fit = usp_fit_of(f);
  usp_apply_move(&f->subproblem, f->incumbent, fit->beta, f->subproblem.curvature->work);
  f->at->loglik.value = f->at->value + f->at->predicted_gain - 2 * usp_noise_gain(&f->distance) +
                        usp_trial_penalty(f);
  fit->at->outcome = USP_CONVERGED;
  return USP_FINISH_ENDED;
}

USP_LOCAL usp_finish_phase usp_build_step(usp_finish *f) {
  usp_damped_build(&f->subproblem, f->incumbent, f->at->test == USP_TESTING ? 0 : f->at->damping);
  return USP_FINISH_FACTOR;
}

/* Solves again from the incumbent, with the damping as it now is. */
USP_LOCAL usp_finish_phase usp_begin_solving(usp_finish *f) {
  if (f->at->damping > USP_MOST_DAMPING) return usp_end_at_incumbent(f, USP_HIT_LIMIT);
  f->at->n_pin_rounds = 0;
  usp_damped_pose(&f->subproblem, f->incumbent, f->gradient);
  if (f->at->test != USP_TESTING) usp_restrain_groups(&f->subproblem);
  return usp_build_step(f);
}

USP_LOCAL usp_finish_phase usp_raise_damping(usp_finish *f, double factor) {
  f->at->damping = usp_most(f->at->damping * factor, usp_least_damping(f));
  return usp_begin_solving(f);
}

/* Tells the caller of an iteration, and says how the fit stands after it. */
USP_LOCAL usp_outcome usp_review_finish(usp_finish *f) {
  usp_fit *fit = usp_fit_of(f);
  const usp_options *o = &fit->options;
  usp_result result;
  memset(&result, 0, sizeof result);
  result.n_parameters = fit->n_parameters;
  result.iterations = ++f->at->iterations;
  result.error = fit->at->summary.error;
  result.objective = -f->at->value / fit->data->weight;
  result.current = f->incumbent;
  fit->at->summary.iterations++;
  f->at->n_steps++;
  if (usp_total(o, o->progress && !o->progress(o->progress_context, &result)) > 0)
    return USP_CANCELLED;
  if (f->at->iterations >= o->max_iterations || f->at->n_steps >= USP_FINISH_ITERATIONS)
    return USP_HIT_LIMIT;
  return USP_RUNNING;
}

USP_LOCAL usp_finish_phase usp_after_scores(usp_finish *f) {
  const usp_fit *fit = usp_fit_of(f);
  usp_finish_state *at = f->at;
  double *sums = fit->sweep.total;
  const double value = usp_loglik_in(usp_cubature_of(f), sums).value - usp_trial_penalty(f);
  const bool finite = usp_all_finite(sums, fit->n_parameters + 1), first = !at->incumbent_points;
  if (first && !finite) return usp_end_at_incumbent(f, USP_DIVERGED);
  usp_penalise_scores(f, sums);
  if (first || (finite && usp_judge_trial(f, sums, value))) {
    if (!first) at->drift += usp_move_length(&f->subproblem);
    usp_accept_trial(f, sums, value);
  } else {
    at->damping *= 2;
    if (at->n_points != at->incumbent_points)
      at->incumbent_points = 0; /* the lattices may be to blame */
  }
  at->test = USP_UNTESTED;
  const usp_outcome outcome = usp_review_finish(f);
  return outcome == USP_RUNNING ? USP_FINISH_ONWARD : usp_end_at_incumbent(f, outcome);
}

/* Louis' identity takes half the gradient's points, and lasts until that is a quarter. */
USP_LOCAL usp_finish_phase usp_leave_incumbent(usp_finish *f) {
  usp_observed *c = f->subproblem.curvature;
  usp_cubature_load(c->nodes, f->incumbent, false);
  usp_copy(c->fit->beta, f->incumbent, c->fit->n_parameters);
  if (usp_rows_are_stale(f)) usp_choose_rows(f);
  if (f->at->incumbent_points == 0) return USP_FINISH_SCORE;
  const bool fresh = f->at->drift < (c->size.arrow ? USP_ARROW_DRIFT : USP_STALE_DRIFT) &&
                     4 * c->at->n_points > f->at->n_points;
  if (!f->at->by_louis || fresh) return usp_begin_solving(f);
  c->at->n_points = f->at->n_points / 2;
  return USP_FINISH_CURVATURE;
}

USP_LOCAL usp_finish_phase usp_after_curvature(usp_finish *f) {
  usp_take_matrix(f, usp_fit_of(f)->sweep.total);
  return usp_begin_solving(f);
}

/* Triples what has been added to a matrix that is not positive definite. */
USP_LOCAL usp_finish_phase usp_shift_matrix(usp_finish *f) {
  const double more = usp_most(2 * f->at->shift, usp_most(USP_FIRST_SHIFT, f->at->damping));
  if (!usp_within(more, 0, USP_MOST_DAMPING)) return usp_end_at_incumbent(f, USP_HIT_LIMIT);
  usp_add_damping(&f->subproblem, more, f->subproblem.information);
  f->at->shift += more;
  return usp_begin_solving(f);
}

USP_LOCAL usp_finish_phase usp_after_factor(usp_finish *f) {
  usp_damped *q = &f->subproblem;
  if (usp_information_is_singular(&usp_fit_of(f)->information)) return usp_shift_matrix(f);
  const bool pinned = usp_damped_solve(q, f->incumbent), damped = f->at->test != USP_TESTING;
  if (damped && usp_move_length(q) > 1) return usp_raise_damping(f, 2);
  if (pinned && ++f->at->n_pin_rounds < USP_PIN_ROUNDS) return usp_build_step(f);
  f->at->linear_gain = usp_linear_gain(q);
  f->at->predicted_gain = usp_predicted_gain(q);
  return damped && f->at->predicted_gain < 0 ? usp_raise_damping(f, 3) : USP_FINISH_NOISE;
}

/* A move that may be the last is solved again without damping, and tested. Any other is tried. */
USP_LOCAL usp_finish_phase usp_after_noise(usp_finish *f) {
  usp_finish_state *at = f->at;
  if (at->test == USP_TESTING) return USP_FINISH_DISTANCE;
  if (at->test == USP_UNTESTED && usp_move_may_be_last(f)) {
    at->stalled = usp_has_stalled(f);
    at->test = USP_TESTING;
    return usp_begin_solving(f);
  }
  usp_apply_move(&f->subproblem, f->incumbent, usp_fit_of(f)->beta, f->subproblem.curvature->work);
  usp_cubature_load(usp_cubature_of(f), usp_fit_of(f)->beta, false);
  return USP_FINISH_SCORE;
}

USP_LOCAL usp_finish_phase usp_after_distance(usp_finish *f) {
  usp_finish_state *at = f->at;
  const usp_verdict verdict = usp_verdict_of(f);
  usp_fit_of(f)->at->summary.error = verdict.error;
  if (verdict.arrived) return usp_end_at_maximum(f);
  if (verdict.confirmed) {
    at->loglik_points = verdict.n_points;
    return usp_end_at_incumbent(f, USP_CONVERGED);
  }
  if (verdict.n_points > USP_MOST_POINTS) return usp_end_at_incumbent(f, USP_HIT_LIMIT);
  if (verdict.n_points > at->n_points) at->n_failures = 0;
  at->n_points = verdict.n_points;
  at->n_arrivals += verdict.close;
  at->test = USP_TESTED;
  return usp_begin_solving(f);
}

/* Works on the phase, and returns the next; or the same if the budget has run out. */
USP_LOCAL usp_finish_phase usp_finish_step(usp_finish *f, size_t *budget) {
  usp_observed *c = f->subproblem.curvature;
  const usp_finish_phase same = f->at->phase;
  usp_louis_plan plan = usp_louis_plan_of(c);
  if (f->at->by_louis) plan.information = NULL;
  switch (same) {
  case USP_FINISH_SCORE:
    if (!usp_find_scores(c->nodes, &c->fit->sweep, f->at->n_points, &plan, budget)) return same;
    return usp_after_scores(f);
  case USP_FINISH_ONWARD: return usp_leave_incumbent(f);
  case USP_FINISH_CURVATURE:
    return usp_find_curvature(c, f->incumbent, budget) ? usp_after_curvature(f) : same;
  case USP_FINISH_FACTOR:
    return usp_factor_curvature(c, USP_STEP_PIVOT, budget) ? usp_after_factor(f) : same;
  case USP_FINISH_NOISE: return usp_find_noise(&f->distance, budget) ? usp_after_noise(f) : same;
  default: return usp_find_variances(&f->distance, budget) ? usp_after_distance(f) : same;
  }
}

/* Works on the finish, and says whether it has ended. The fit then has its beta and outcome. One
   that was cancelled can go on from its incumbent. */
USP_LOCAL bool usp_finish_run(usp_finish *f, size_t *budget) {
  while (*budget > 0) {
    const usp_finish_phase next = usp_finish_step(f, budget);
    f->at->phase = next == USP_FINISH_ENDED ? USP_FINISH_ONWARD : next;
    if (next == USP_FINISH_ENDED) return true;
  }
  return false;
}
