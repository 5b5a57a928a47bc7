/* The default method for a model given by `sample` and `gradient`: stochastic proximal Newton steps
   under the observed information, which end in a certificate.

     measure   draw at a fixed point: its gradient and information    louis.h, local.h
     judge     converge, step, or draw more                           certificate.h, judge.h
     guard     try the step, and take it back if it fails             guard.h

   With too many parameters for a matrix, each point is looked at twice: for its gradient, from
   which krylov.h finds a step; and then along that step and a few earlier directions. */
#pragma once
#include "../../base/ranks.h"
#include "../mistakes.h"
#include "guard.h"

/* The second look of a wide run takes this share of the first one's draws. */
#define USP_SECOND_LOOK 0.125

/* Halving a variance that starts 1e30 times too large takes this many concave looks. */
#define USP_MAX_CONCAVE 100

/* Begins a run at the incumbent. */
USP_LOCAL void usp_newton_begin(usp_newton *w) {
  usp_louis *l = &w->louis;
  const usp_problem *p = l->caller.problem;
  const size_t n = p->n_parameters;
  memset(w->at, 0, sizeof *w->at);
  w->at->finding = usp_finding_of(USP_CAUSE_UNFINISHED, USP_ALL);
  w->at->certificate.error = -1;
  w->at->damping = USP_FIRST_DAMPING;
  w->at->draws = USP_FEWEST_BATCHES;
  usp_copy(w->estimate, w->incumbent, n);
  usp_fill(w->work, 1, n);
  usp_call_prox(p, w->estimate, w->work, 0);
  if (usp_all_finite(w->estimate, n)) usp_copy(w->incumbent, w->estimate, n);
  else usp_end_on_nan(w);
  if (!w->wide) usp_blind_axes(&l->axes, w->incumbent);
  usp_go_to(w, w->incumbent);
}

/* After the first draw: looks for `sum[j] =` on every rank. */
USP_LOCAL bool usp_gradient_overwrites(usp_newton *w) {
  const usp_caller *c = &w->louis.caller;
  usp_rng rng = usp_stream(c->options, 0, SIZE_MAX);
  const usp_visit visit = {c->problem->context, w->louis.beta, 0, 0, &rng, c->sweep.scratch};
  const size_t entry = usp_overwritten_entry(c->problem, c->problem->gradient, visit, w->work);
  const size_t rank = usp_first_rank(c->options, entry != USP_ALL);
  w->at->tested = true;
  if (rank == c->options->n_ranks) return false;
  const double agreed = usp_total(c->options, rank == c->options->rank ? (double)entry : 0);
  usp_end_run(w, USP_DIVERGED, usp_finding_of(USP_CAUSE_OVERWRITE, (size_t)agreed));
  return true;
}

/* Takes the by-products, and an exact problem's objective, from the draws at the incumbent. */
USP_LOCAL void usp_read_draws(usp_newton *w) {
  const usp_problem *p = usp_newton_problem(w);
  const usp_draws *d = &w->louis.draws;
  for (size_t i = 0; i < p->n_by_products; i++)
    w->estimate[p->n_parameters + i] = usp_draws_mean(d, usp_model_sums(p) + i) / p->n_observations;
  if (!p->objective) return;
  for (size_t i = 0; i < usp_model_sums(p); i++) w->work[i] = usp_draws_mean(d, i);
  w->at->objective = p->objective(p->context, w->incumbent, w->work);
}

/* After the draws that give the gradient. Says whether the run stays at this point. */
USP_LOCAL bool usp_settle(usp_newton *w) {
  if (!usp_keeps_promise(w)) {
    usp_take_back(w);
    return false;
  }
  usp_read_draws(w);
  const bool suspect = w->at->suspect && w->at->n_judged > USP_MAX_CONCAVE;
  if (w->at->n_unbounded < USP_MAX_UNBOUNDED_STEPS && !suspect) return true;
  w->at->finding.cause = USP_CAUSE_UNBOUNDED;
  usp_end_run(w, USP_DIVERGED, w->at->finding);
  return false;
}

USP_LOCAL usp_headway usp_after_survey(usp_newton *w) {
  const usp_newton_state *at = w->at;
  const bool rough = !at->certificate.resolved || at->certificate.shortfall > 100;
  if (!usp_settle(w)) return USP_WORK_GOES_ON;
  usp_krylov_begin(&w->krylov, usp_newton_problem(w), w->incumbent, w->gradient,
                   at->damping < USP_FIRST_DAMPING ? 0 : at->damping, rough && at->damping > 0);
  w->at->stage = USP_NEWTON_AIM;
  return USP_WORK_GOES_ON;
}

/* The new axes get a glance first, which fits them to H. */
USP_LOCAL usp_headway usp_after_aim(usp_newton *w) {
  usp_krylov_axes(&w->krylov, &w->louis.axes, w->louis.caller.at->iteration);
  usp_copy(w->subproblem.envelope.multiplier, w->krylov.subgradient, w->krylov.n);
  w->at->aligned = false;
  usp_look(w, USP_NEWTON_MEASURE, 0, false);
  return USP_WORK_GOES_ON;
}

/* Measures the same point again, along the model's axes. */
USP_LOCAL usp_headway usp_look_again(usp_newton *w) {
  const usp_axes *axes = &w->louis.axes;
  usp_copy(axes->rows, w->local.axes.rows, axes->n * axes->n_parameters);
  usp_look(w, USP_NEWTON_MEASURE, w->at->draws * (w->wide ? USP_SECOND_LOOK : 1), false);
  w->at->aligned = true;
  return USP_WORK_GOES_ON;
}

/* Axes that turn out far too long or too short are mended, and the point is measured again. */
USP_LOCAL usp_headway usp_after_measure(usp_newton *w) {
  usp_newton_state *at = w->at;
  const bool cut_short = w->louis.curvature.at->moved_axes;
  if (!w->wide && !cut_short && !usp_settle(w)) return USP_WORK_GOES_ON;
  usp_build_model(w);
  if (!usp_all_finite(w->local.axes.rows, w->local.n * w->local.axes.n_parameters))
    return usp_end_on_nan(w);
  const bool unfit = w->wide ? cut_short || !at->aligned : !w->local.at->sound;
  if (unfit && at->n_unsound++ < USP_MAX_UNSOUND) return usp_look_again(w);
  if (cut_short) return usp_take_back(w);
  at->suspect = at->n_judged++ ? at->suspect && !w->local.at->upright : w->local.at->concave;
  const bool auditable = usp_newton_problem(w)->hessian && !at->audited && w->local.at->convex;
  at->stage = auditable ? USP_NEWTON_AUDIT : USP_NEWTON_JUDGE;
  return USP_WORK_GOES_ON;
}

/* The run has no use for `hessian`, but one that is plainly wrong is a sign of confusion. */
USP_LOCAL usp_headway usp_audit(usp_newton *w, const double *diagonal) {
  size_t wrong = usp_wrong_diagonal_entry(diagonal, w->louis.axes.n_parameters);
  for (size_t i = 0; w->wide && i < w->krylov.n; i++) /* H is known only along the axes */
    if (diagonal[i] > 0) wrong = USP_ALL;
  w->at->audited = true;
  w->at->stage = USP_NEWTON_JUDGE;
  if (wrong == USP_ALL) return USP_WORK_GOES_ON;
  return usp_end_run(w, USP_DIVERGED, usp_finding_of(USP_CAUSE_HESSIAN, wrong));
}

/* The stages that are one pass at the held draw. */
USP_LOCAL usp_headway usp_held_stage(usp_newton *w, size_t *budget) {
  const usp_problem *p = usp_newton_problem(w);
  const usp_newton_stage stage = w->at->stage;
  const double *sum =
      usp_held_sum(&w->louis.caller, stage == USP_NEWTON_AUDIT ? p->hessian : p->gradient,
                   stage == USP_NEWTON_VET ? w->subproblem.envelope.x : w->incumbent, budget);
  if (!sum) return USP_WORK_PAUSED;
  if (stage == USP_NEWTON_AUDIT) return usp_audit(w, sum);
  if (stage == USP_NEWTON_VET) return usp_vet(w, sum);
  usp_copy(w->held, sum, p->n_parameters);
  w->at->stage = USP_NEWTON_VET;
  return USP_WORK_GOES_ON;
}

USP_LOCAL usp_headway usp_newton_stage_work(usp_newton *w, size_t *budget) {
  const usp_newton_stage stage = w->at->stage;
  const size_t n = w->local.n;
  if (stage == USP_NEWTON_JUDGE) {
    usp_spend(budget, 30 * n * n * w->local.axes.n_parameters);
    return usp_judge(w);
  }
  if (stage > USP_NEWTON_MEASURE) return usp_held_stage(w, budget);
  const usp_headway work = stage == USP_NEWTON_AIM
                               ? usp_krylov_work(&w->krylov, &w->louis.caller, w->incumbent, budget)
                               : usp_louis_work(&w->louis, budget);
  if (work == USP_WORK_NOT_FINITE) return usp_take_back(w);
  if (work != USP_WORK_DONE) return work;
  if (stage == USP_NEWTON_SURVEY) return usp_after_survey(w);
  return stage == USP_NEWTON_AIM ? usp_after_aim(w) : usp_after_measure(w);
}

/* Works until an iteration or the run has ended, and says whether one has. */
USP_LOCAL bool usp_newton_iterate(usp_newton *w, size_t *budget) {
  while (w->at->outcome == USP_RUNNING) {
    const usp_headway work = *budget ? usp_newton_stage_work(w, budget) : USP_WORK_PAUSED;
    if (work == USP_WORK_PAUSED) return false;
    if (work == USP_WORK_ITERATED && (w->at->tested || !usp_gradient_overwrites(w))) break;
  }
  return true;
}

USP_LOCAL void usp_newton_report(const usp_newton *w, usp_result *r) {
  r->outcome = w->at->outcome;
  r->iterations = w->louis.caller.at->iteration;
  r->burn_in = w->at->arrival;
  r->error = w->at->certificate.error;
  r->objective = w->at->objective;
  r->current = w->incumbent;
  r->estimate = w->estimate;
  r->by_products = w->estimate + w->louis.axes.n_parameters;
}
