/* A fit from a log density, stage by stage. The search starts under Laplace's approximation, which
   is cheap. It then goes on under a better integral, until a better one still would not move it. */
#pragma once
#include "edges.h"
#include "refining.h"
#include "report.h"

#define USP_MOST_CORRECTIONS 6
#define USP_MOST_BIAS \
  2 /* of the approximation's log, for each variable, that a sample can mend \
     */
#define USP_MOST_TIGHTENING 16   /* of the search's tolerance, on what may be a shoulder */
#define USP_CORRECTION_REACH 1.0 /* in standard errors: beyond that it is sampled again */
#define USP_RULE_AIM 0.1         /* of the tolerance; and of a unit of the log-likelihood */

USP_LOCAL bool usp_search_was_cut_short(const usp_joint_run *f) {
  return f->search.run.outcome == USP_CANCELLED || f->search.run.outcome == USP_DIVERGED ||
         f->search.run.result.iterations >= f->options.max_iterations;
}

USP_COLD usp_joint_stage usp_after_search(usp_joint_run *f) {
  usp_maximizer *run = &f->search.run;
  if (usp_search_was_cut_short(f) ||
      !(usp_any_block_goes(f, USP_BY_SAMPLING) || usp_any_block_goes(f, USP_BY_QUADRATURE))) {
    run->stage = usp_after_own_finish(run);
    return USP_JOINT_MAXIMIZE;
  }
  usp_choose_rules(f, 0);
  f->ladder.is_due = true;
  usp_search_again(&f->search);
  return USP_JOINT_CHECK;
}

USP_COLD usp_joint_stage usp_after_walk(usp_joint_run *f, usp_walk_ending walk) {
  if (walk == USP_WALK_GOES_ON) return USP_JOINT_EDGES;
  if (walk == USP_WALK_ENDED && !f->has_rules) return usp_after_search(f);
  usp_search_again(&f->search);
  return f->has_rules ? USP_JOINT_MAXIMIZE : USP_JOINT_SEARCH;
}

/* Whether the search under a better integral has ended far out, and must walk again. */
USP_COLD bool usp_begin_second_walk(usp_joint_run *f) {
  const usp_ladder afresh = {0, 0, 0, f->ladder.n_escapes, false, false, 0};
  bool level = false;
  for (size_t i = 0; i < f->search.axes.n; i++) level = level || usp_is_level(f, i);
  if (!level || !f->ladder.is_due || !f->has_rules) return false;
  f->ladder = afresh;
  usp_copy(f->best, f->search.run.model.x, f->search.axes.n);
  return true;
}

/* More draws are taken while they can still help: the larger groups' difference is not all noise.
 */
USP_COLD usp_joint_stage usp_after_sampling(usp_joint_run *f) {
  const double noise = usp_take_correction(f), tolerance = f->options.tolerance;
  if (f->correction.error > tolerance && noise > tolerance / 4 && f->n_pairs < USP_MOST_PAIRS) {
    f->n_pairs = usp_min(f->n_pairs * (noise > 1.5 * tolerance ? 4 : 2), USP_MOST_PAIRS);
    return USP_JOINT_SAMPLE;
  }
  f->n_corrections++;
  if (!usp_finite(f->correction.error) ||
      !usp_within(fabs(f->correction.value), 0,
                  USP_MOST_BIAS *
                      (double)f->graph.n)) { /* it is no use, which the error will show */
    usp_zero(f->correction.slopes, f->search.axes.n);
    f->correction.value = 0;
    f->correction.error = f->correction.value_error = HUGE_VAL;
  }
  usp_search_again(&f->search);
  return USP_JOINT_MAXIMIZE;
}

/* How far x is from where the correction was sampled, in standard errors. */
USP_LOCAL double usp_way_from_correction(const usp_joint_run *f) {
  for (size_t i = 0; i < f->search.axes.n; i++)
    f->work[i] = f->search.run.model.x[i] - f->correction.x[i];
  return sqrt(fabs(usp_quadratic(f->search.axes.information, f->work, f->search.axes.n)));
}

/* A small slope is no proof where the likelihood is far from quadratic: as it is if the information
   changes fast, or a log or logit has an error over 1. The search then aims closer. */
USP_COLD bool usp_may_be_shoulder(const usp_joint_run *f) {
  const usp_maximizer *run = &f->search.run;
  const size_t n = f->search.axes.n;
  bool doubt = !f->search.is_steady;
  for (size_t i = 0; i < n && run->options.tolerance == f->options.tolerance; i++)
    doubt = doubt ||
            (f->links[i] != USP_REAL && run->covariance[i * (n + 1)] > 1 && !usp_is_level(f, i));
  return doubt && run->options.tolerance * USP_MOST_TIGHTENING > 1.5 * f->options.tolerance &&
         run->options.tolerance > USP_LEAST_JOINT_TOLERANCE / 2;
}

USP_COLD usp_joint_stage usp_after_maximum(usp_joint_run *f) {
  if (usp_search_was_cut_short(f)) return USP_JOINT_MOMENTS;
  if (usp_may_be_shoulder(f)) {
    f->search.run.options.tolerance /= 4;
    usp_search_again(&f->search);
    return USP_JOINT_MAXIMIZE;
  }
  const double way =
      usp_most(usp_way_from_correction(f), fabs(usp_correction_change(f, f->search.run.model.x)));
  if (f->n_corrections && way > USP_CORRECTION_REACH) {
    if (f->n_corrections < USP_MOST_CORRECTIONS) return USP_JOINT_SAMPLE;
    f->correction.error = usp_most(f->correction.error, way);
  }
  if (usp_begin_second_walk(f)) return USP_JOINT_EDGES;
  return f->has_rules && usp_any_block_goes(f, USP_BY_QUADRATURE) ? USP_JOINT_CHECK
                                                                  : USP_JOINT_MOMENTS;
}

/* Takes a finer rule if need be; and then the search goes on, unless it has ended under this one.
 */
USP_COLD usp_joint_stage usp_after_check(usp_joint_run *f) {
  f->rule_error = usp_move_by_gain(f, 0, NULL);
  f->rule_value_error = fabs(f->search.run.model.sweep.total[0]);
  const bool enough =
      f->rule_error <= USP_RULE_AIM * f->options.tolerance && f->rule_value_error <= USP_RULE_AIM;
  if (!enough && f->level + 2 < USP_RULE_LEVELS) {
    usp_choose_rules(f, f->level + 1);
    usp_search_again(&f->search);
    return USP_JOINT_CHECK;
  }
  if (f->search.run.stage == USP_MAXIMIZED) return USP_JOINT_MOMENTS;
  if (f->rule_value_error > USP_RULE_AIM && !usp_any_block_goes(f, USP_BY_SAMPLING)) {
    /* With rare events the approximation has a false maximum, so far out that no rule holds. */
    usp_copy(f->search.run.model.x, f->start, f->search.axes.n);
    usp_search_again(&f->search);
  }
  return !f->n_corrections && usp_any_block_goes(f, USP_BY_SAMPLING) ? USP_JOINT_SAMPLE
                                                                     : USP_JOINT_MAXIMIZE;
}

USP_COLD void usp_moments_unit(void *context, size_t batch, double *sums, void *scratch) {
  const usp_joint_run *f = (const usp_joint_run *)context;
  usp_joint_work w;
  (void)sums;
  usp_open_joint_work(&w, f, f->best, scratch);
  for (size_t block = f->pattern.batches[batch]; block < f->pattern.batches[batch + 1]; block++) {
    usp_take_block(&w.laplace, block);
    if (usp_is_sound(usp_laplace_integral(&w.laplace, NULL, 0)))
      usp_find_moments(&w.laplace, usp_rule_for_block(f, block), f->latent_mean, f->latent_sd);
  }
}

/* Works on the stage, and returns the next; or the same if the budget has run out. */
USP_LOCAL usp_joint_stage usp_joint_work_on(usp_joint_run *f, size_t *budget) {
  usp_maximizer *run = &f->search.run;
  const usp_pass moments =
      usp_pass_of(usp_moments_unit, f, f->pattern.n_batches, 4 * f->search.unit_cost, 0);
  switch (f->stage) {
  case USP_JOINT_SEARCH:
    if (!usp_finish_run(&run->finish, budget)) return f->stage;
    usp_copy(f->best, run->model.x, f->search.axes.n);
    return usp_search_was_cut_short(f) ? usp_after_search(f) : USP_JOINT_EDGES;
  case USP_JOINT_EDGES: return usp_after_walk(f, usp_walk_from_edges(f, budget));
  case USP_JOINT_SAMPLE: return usp_measure_gains(f, budget) ? usp_after_sampling(f) : f->stage;
  case USP_JOINT_MAXIMIZE:
    if (run->stage == USP_MAXIMIZED) return usp_after_maximum(f);
    run->stage = usp_maximizer_work(run, budget);
    return f->stage;
  case USP_JOINT_CHECK: return usp_measure_gains(f, budget) ? usp_after_check(f) : f->stage;
  default:
    usp_copy(f->best, run->model.x, f->search.axes.n);
    if (!usp_sweep_run(&run->model.sweep, &moments, budget)) return f->stage;
    usp_report_joint(f);
    return USP_JOINT_DONE;
  }
}

USP_API usp_outcome usp_joint_step(usp_joint_run *fit, size_t budget) {
  if (!fit) return USP_DIVERGED;
  for (budget = usp_max(budget, 1); fit->stage != USP_JOINT_DONE && budget > 0;)
    fit->stage = usp_joint_work_on(fit, &budget);
  return fit->result.outcome;
}

USP_API const usp_joint_result *usp_joint_result_of(const usp_joint_run *fit) {
  return fit ? &fit->result : NULL;
}
