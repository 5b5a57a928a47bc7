/* The finish of a run: damped Newton steps under the observed information, until the distance to
   the maximum is within the tolerance.

   The run's steps follow the complete-data curvature. Where most of the information is missing they
   are tiny, and say nothing of how far is left. These steps do both.

   A sampled finish keeps its lattices' shifts, so that the noise cancels between two points and a
   step can be judged. Once a move gains no more than that noise would, it takes more points, and so
   never fits the draws themselves.

   Each function here ends a phase and returns the next. */
#pragma once
#include "trial.h"
#include "verdict.h"

#define USP_FINISH_DAMPING 0.01 /* at first */
#define USP_MOST_DAMPING 1e6
#define USP_EASED_FLOOR 0.2 /* the floor's share in a step with little damping */
#define USP_FIRST_SHIFT 1e-3
#define USP_STEP_PIVOT 1e-14   /* of its diagonal: a matrix with less is not positive definite */
#define USP_SECANT_HORIZON 1.5 /* in reaches: moves further back say nothing of the incumbent */
#define USP_PIN_ROUNDS 4
#define USP_FINISH_ITERATIONS 400
#define USP_MOST_POINTS ((size_t)1 << 18)

/* The incumbent becomes the trial point, and has to be scored again. */
USP_LOCAL void usp_choose_rows(usp_finish *f) {
  const usp_objective *o = &f->objective;
  usp_copy(o->beta, f->incumbent, o->n_parameters);
  f->at->by_louis = o->calls->choose_rows(o->model, f->gradient);
  if (o->linear) usp_choose_basis(o->linear, f->incumbent);
  f->at->louis_points = f->at->incumbent_points = *f->secants.n_seen = 0;
}

/* Makes H from a matrix that was measured at the incumbent. */
USP_LOCAL void usp_take_matrix(usp_finish *f, const double *matrix) {
  const usp_objective *o = &f->objective;
  usp_damped *q = &f->subproblem;
  usp_copy(q->information, matrix, *o->information->n_entries);
  if (o->calls->correct)
    o->calls->correct(o->model, q, f->incumbent, f->gradient, !f->at->by_louis);
  if (o->linear) usp_reduce_matrix(o->linear, o->information, o->rows, q->information, q->move);
  if (o->stale_drift > 0) usp_apply_secants(&f->secants, o, USP_SECANT_HORIZON, q->information);
  f->at->drift = f->at->shift = 0;
}

/* The trial point becomes the incumbent. */
USP_LOCAL void usp_accept_trial(usp_finish *f, const double *sums, usp_loglik loglik,
                                double value) {
  const usp_objective *o = &f->objective;
  const size_t n = o->n_parameters;
  usp_copy(f->incumbent, o->beta, n);
  usp_copy(f->gradient, sums, n);
  if (!o->exact) usp_copy(f->distance.replicates, sums + n + 1, USP_REPLICATES * (n + 1));
  if (o->calls->accept) o->calls->accept(o->model);
  f->at->value = value;
  f->at->loglik = loglik;
  f->at->incumbent_points = f->at->n_points;
  if (!f->at->by_louis) usp_take_matrix(f, sums + o->products_at);
}

/* Begins at the objective's beta, after a run of so many iterations. */
USP_LOCAL void usp_finish_begin(usp_finish *f, size_t iterations, bool may_confirm) {
  const usp_objective *o = &f->objective;
  memset(f->at, 0, sizeof *f->at);
  f->at->iterations = iterations;
  f->at->may_confirm = may_confirm;
  f->at->n_points = USP_FIRST_POINTS;
  f->at->damping = USP_FINISH_DAMPING;
  usp_copy(f->incumbent, o->beta, o->n_parameters);
  usp_zero(f->gradient, o->n_parameters);
  usp_choose_rows(f);
}

USP_LOCAL usp_finish_phase usp_end_at_incumbent(usp_finish *f, usp_outcome outcome) {
  const usp_objective *o = &f->objective;
  usp_copy(o->beta, f->incumbent, o->n_parameters);
  *o->outcome = outcome;
  return USP_FINISH_ENDED;
}

/* Sets the objective's beta to the incumbent plus the move. */
USP_LOCAL void usp_make_move(usp_finish *f) {
  const usp_objective *o = &f->objective;
  if (o->linear) usp_set_basic_moves(o->linear, o->rows, f->subproblem.move, false);
  o->calls->move(o->model, &f->subproblem, f->incumbent);
  if (!o->linear) return;
  usp_set_basic_moves(o->linear, o->rows, f->subproblem.move, true);
  usp_follow_move(o->linear, f->incumbent, o->beta); /* the model may have cut the move short */
  for (size_t c = 0; c < o->linear->given.n_constraints; c++)
    for (size_t b = o->linear->basic[c], i = b + 1; b != USP_HELD && i < o->n_parameters; i++)
      if (o->rows[i] == o->rows[b]) o->beta[i] = o->beta[b];
}

/* Takes the last move. Of its predicted gain, twice the noise's is an illusion. */
USP_LOCAL usp_finish_phase usp_end_at_maximum(usp_finish *f) {
  const usp_objective *o = &f->objective;
  usp_make_move(f);
  f->at->loglik.value = f->at->value + f->at->predicted_gain - 2 * usp_noise_gain(&f->distance) +
                        usp_trial_penalty(f);
  *o->outcome = USP_CONVERGED;
  return USP_FINISH_ENDED;
}

/* While steps gain what they promise, the floor falls with the damping, or a long ridge would take
   dozens of them. A test always has the whole floor. */
USP_LOCAL usp_finish_phase usp_build_step(usp_finish *f) {
  const bool testing = f->at->test == USP_TESTING;
  const double ease =
      testing ? 1 : usp_clamp(f->at->damping / usp_least_damping(f), USP_EASED_FLOOR, 1);
  usp_damped_build(&f->subproblem, f->incumbent, testing ? 0 : f->at->damping,
                   ease * f->subproblem.floor);
  return USP_FINISH_FACTOR;
}

/* Solves again from the incumbent, with the damping as it now is. */
USP_LOCAL usp_finish_phase usp_begin_solving(usp_finish *f) {
  if (f->at->damping > USP_MOST_DAMPING) return usp_end_at_incumbent(f, USP_HIT_LIMIT);
  f->at->n_pin_rounds = 0;
  const bool tried = f->at->test != USP_TESTING;
  usp_damped_pose(&f->subproblem, f->incumbent, f->gradient, tried ? f->at->damping : 0, tried);
  return usp_build_step(f);
}

USP_LOCAL usp_finish_phase usp_raise_damping(usp_finish *f, double factor) {
  f->at->damping = usp_most(f->at->damping * factor, usp_least_damping(f));
  return usp_begin_solving(f);
}

/* Tells the caller of an iteration, and says how the run stands after it. */
USP_LOCAL usp_outcome usp_review_finish(usp_finish *f) {
  const usp_objective *o = &f->objective;
  const usp_options *options = o->sweep->options;
  usp_result result;
  memset(&result, 0, sizeof result);
  result.n_parameters = o->n_parameters;
  result.iterations = ++f->at->iterations;
  result.error = *o->error;
  result.objective = -f->at->value / o->n_observations;
  result.current = f->incumbent;
  ++*o->iterations;
  f->at->n_steps++;
  if (usp_total(options,
                options->progress && !options->progress(options->progress_context, &result)) > 0)
    return USP_CANCELLED;
  if (f->at->iterations >= options->max_iterations || f->at->n_steps >= USP_FINISH_ITERATIONS)
    return USP_HIT_LIMIT;
  return USP_RUNNING;
}

USP_LOCAL usp_finish_phase usp_after_scores(usp_finish *f) {
  const usp_objective *o = &f->objective;
  usp_finish_state *at = f->at;
  double *sums = o->sweep->total;
  const bool finite = usp_all_finite(sums, o->n_parameters + 1), first = !at->incumbent_points;
  if (first && !finite) return usp_end_at_incumbent(f, USP_DIVERGED);
  const usp_loglik plain = {sums[o->n_parameters], 0};
  const usp_loglik loglik = o->calls->read_scores ? o->calls->read_scores(o->model, sums) : plain;
  const double value = loglik.value - usp_trial_penalty(f);
  for (size_t r = 0; o->linear && r <= (o->exact ? 0 : USP_REPLICATES); r++)
    usp_reduce_by_rows(o->linear, o->rows, sums + r * (o->n_parameters + 1));
  if (first || (finite && usp_judge_trial(f, sums, value))) {
    if (!first) at->drift += usp_move_length(&f->subproblem);
    usp_accept_trial(f, sums, loglik, value);
  } else {
    at->damping *= 2;
    if (at->n_points != at->incumbent_points)
      at->incumbent_points = 0; /* the lattices may be to blame */
  }
  at->test = USP_UNTESTED;
  const usp_outcome outcome = usp_review_finish(f);
  return outcome == USP_RUNNING ? USP_FINISH_ONWARD : usp_end_at_incumbent(f, outcome);
}

/* Louis' identity takes half the gradient's points. It lasts until that is a quarter, and for as
   long as its noise has spoilt no step. */
USP_LOCAL usp_finish_phase usp_leave_incumbent(usp_finish *f) {
  const usp_objective *o = &f->objective;
  usp_copy(o->beta, f->incumbent, o->n_parameters);
  o->calls->load(o->model);
  if (o->calls->rows_are_stale(o->model, f->gradient) ||
      (o->linear && usp_basis_is_stale(o->linear, f->incumbent)))
    usp_choose_rows(f);
  if (f->at->incumbent_points == 0) return USP_FINISH_SCORE;
  const bool serves = 4 * f->at->louis_points > f->at->n_points ||
                      (f->at->louis_points && !f->at->misled && f->at->shift == 0);
  const bool fresh = f->at->drift <= o->stale_drift && serves;
  if (!f->at->by_louis || fresh) return usp_begin_solving(f);
  f->at->louis_points = f->at->n_points / 2;
  return USP_FINISH_CURVATURE;
}

USP_LOCAL usp_finish_phase usp_after_curvature(usp_finish *f) {
  usp_take_matrix(f, f->objective.sweep->total);
  return usp_begin_solving(f);
}

/* Triples what has been added to a matrix that is not positive definite. */
USP_LOCAL usp_finish_phase usp_shift_matrix(usp_finish *f) {
  const double more = usp_most(2 * f->at->shift, usp_most(USP_FIRST_SHIFT, f->at->damping));
  if (!usp_within(more, 0, USP_MOST_DAMPING)) return usp_end_at_incumbent(f, USP_HIT_LIMIT);
  usp_add_damping(&f->subproblem, more, f->subproblem.floor, f->subproblem.information);
  f->at->shift += more;
  return usp_begin_solving(f);
}

USP_LOCAL void usp_predict_gains(usp_finish *f) {
  f->at->linear_gain = usp_linear_gain(&f->subproblem);
  f->at->predicted_gain = usp_predicted_gain(&f->subproblem);
}

USP_LOCAL usp_finish_phase usp_after_factor(usp_finish *f) {
  usp_damped *q = &f->subproblem;
  if (usp_information_is_singular(f->objective.information)) return usp_shift_matrix(f);
  const bool pinned = usp_damped_solve(q, f->incumbent), damped = f->at->test != USP_TESTING;
  if (damped && usp_move_length(q) > 1) return usp_raise_damping(f, 2);
  if (pinned && ++f->at->n_pin_rounds < USP_PIN_ROUNDS) return usp_build_step(f);
  usp_predict_gains(f);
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
  at->may_confirm = false;
  const double length = usp_move_length(&f->subproblem);
  usp_make_move(f);
  if (usp_move_length(&f->subproblem) < length) usp_predict_gains(f); /* the model cut it short */
  f->objective.calls->load(f->objective.model);
  return USP_FINISH_SCORE;
}

USP_LOCAL usp_finish_phase usp_after_distance(usp_finish *f) {
  usp_finish_state *at = f->at;
  const usp_verdict verdict = usp_verdict_of(f);
  *f->objective.error = verdict.error;
  if (verdict.confirmed || (verdict.arrived && verdict.n_points > at->incumbent_points))
    at->loglik_points = verdict.n_points;
  if (verdict.confirmed) return usp_end_at_incumbent(f, USP_CONVERGED);
  if (verdict.arrived) return usp_end_at_maximum(f);
  if (verdict.n_points > USP_MOST_POINTS) return usp_end_at_incumbent(f, USP_HIT_LIMIT);
  if (verdict.n_points > at->n_points) at->n_failures = 0;
  at->n_points = verdict.n_points;
  if (verdict.stays) {
    at->incumbent_points = 0;
    return USP_FINISH_ONWARD;
  }
  at->n_arrivals += verdict.close;
  at->test = USP_TESTED;
  return usp_begin_solving(f);
}

/* Works on the phase, and returns the next; or the same if the budget has run out. */
USP_LOCAL usp_finish_phase usp_finish_step(usp_finish *f, size_t *budget) {
  const usp_objective *o = &f->objective;
  const usp_finish_phase same = f->at->phase;
  switch (same) {
  case USP_FINISH_SCORE:
    return o->calls->find_scores(o->model, f->at->n_points, !f->at->by_louis, budget)
               ? usp_after_scores(f)
               : same;
  case USP_FINISH_ONWARD: return usp_leave_incumbent(f);
  case USP_FINISH_CURVATURE:
    return o->calls->find_information(o->model, f->at->louis_points, budget)
               ? usp_after_curvature(f)
               : same;
  case USP_FINISH_FACTOR:
    return usp_find_factor(o->information, o->sweep, USP_STEP_PIVOT, budget) ? usp_after_factor(f)
                                                                             : same;
  case USP_FINISH_NOISE: return usp_find_noise(&f->distance, budget) ? usp_after_noise(f) : same;
  default: return usp_find_variances(&f->distance, budget) ? usp_after_distance(f) : same;
  }
}

/* Works on the finish, and says whether it has ended. The objective then has its beta and outcome.
   One that was cancelled can go on from its incumbent. */
USP_LOCAL bool usp_finish_run(usp_finish *f, size_t *budget) {
  while (*budget > 0) {
    const usp_finish_phase next = usp_finish_step(f, budget);
    f->at->phase = next == USP_FINISH_ENDED ? USP_FINISH_ONWARD : next;
    if (next == USP_FINISH_ENDED) return true;
  }
  return false;
}
