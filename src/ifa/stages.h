/* A factor fit's parts, and the stages that hand work from one to the next. Only this file and
   ifa.h see them all. */
#pragma once
#include "design/linear.h"
#include "design/overlap.h"
#include "estimate/settle.h"
#include "estimate/shrink.h"
#include "estimate/start.h"
#include "finish/handover.h"
#include "information/bias.h"
#include "kernels/booklets.h"
#include "report/estimates.h"

/* Starts whose penalised log-likelihoods are within this, and four Monte Carlo errors, count as
   one. */
#define USP_SAME_OPTIMUM 0.02

typedef struct usp_ifa_state {
  size_t n_set_up;   /* one-off passes that have ended */
  size_t n_points;   /* of the log-likelihood's lattice */
  size_t began;      /* the fit's iterations before the last run */
  size_t n_repinned; /* runs that were repeated since a nominal item's pin had moved */
  bool finished;     /* the last run was, and has its log-likelihood from that */
  bool settling;     /* the groups are, before the finish */
  bool searched;     /* for biased items */
  bool search_failed;
  bool testing; /* the errors are there, and the bias is being tested */
  usp_unjoined unjoined;
  usp_loglik loglik; /* of the last run */
  usp_loglik best;   /* of the best start */
  double best_value; /* and its penalised log-likelihood */
} usp_ifa_state;

typedef struct usp_ifa {
  usp_fit fit;
  usp_design design;
  usp_structure structure;
  usp_mapping linear;
  usp_chains chains;
  usp_stepper stepper;
  usp_integrand integrand;
  const usp_integrator *integrator;
  void *integration; /* its state */
  usp_starter starter;
  usp_settler settler;
  usp_path path;
  usp_shrinker shrinker;
  usp_convention convention;
  usp_cubature nodes;
  usp_observed curvature;
  usp_chart chart;
  usp_finish finish;
  usp_errors errors;
  usp_ifa_report report;
  usp_ifa_state *at;
} usp_ifa;

USP_LOCAL usp_ifa *usp_ifa_of(usp_fit *fit) { return (usp_ifa *)(void *)fit; }

/* The trials on a path of penalties go without. */
USP_LOCAL bool usp_run_may_finish(const usp_ifa *f) {
  return f->finish.at && (!f->path.at || usp_on_leg(&f->path, USP_LEG_FINAL));
}

USP_LOCAL void usp_ifa_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  const usp_ifa *f = usp_ifa_of(fit);
  problem->context = f->integration;
  usp_path_pose(&f->path, options);
  if (usp_run_may_finish(f) && usp_may_hand_over(options))
    options->max_iterations =
        usp_min(options->max_iterations, usp_patience(&f->curvature, f->integrator) +
                                             (options->burn_in == USP_AUTO ? 0 : options->burn_in));
  f->integrator->pose(&f->integrand, f->integration, problem, options);
}

#define USP_SET_UP_STEPS 9

/* Works on one of them, and says whether it has ended. The middle ones try stacks. */
USP_COLD bool usp_set_up_step(usp_ifa *f, size_t step, size_t *budget) {
  usp_chains *c = &f->chains;
  usp_sweep *sweep = &f->fit.sweep;
  switch (step) {
  case 0: return usp_chains_fill(c, sweep, budget);
  case 1: return usp_sort_booklets(c, sweep, budget);
  case 2:
    if (c->may_stack) usp_find_kinds(c, &f->structure.table);
    return true;
  case 3: return !usp_are_stacked(c) || usp_chains_pack(c, true, sweep, budget);
  case 4: return !usp_are_stacked(c) || usp_sort_booklets(c, sweep, budget);
  case 5: return !usp_are_stacked(c) || usp_chains_stack(c, sweep, budget);
  case 6: return usp_chains_pack(c, false, sweep, budget);
  case 7: return usp_find_unjoined(&f->structure, c->data, sweep, &f->at->unjoined, budget);
  default:
    return !f->design.grouped || usp_take_census(&f->structure, &f->design, c, sweep, budget);
  }
}

USP_LOCAL usp_stage usp_ifa_set_up_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  for (; f->at->n_set_up < USP_SET_UP_STEPS; f->at->n_set_up++)
    if (!usp_set_up_step(f, f->at->n_set_up, budget)) return USP_STAGE_SET_UP;
  if (f->integrator->set_up && !f->integrator->set_up(f->integration, &fit->sweep, budget))
    return USP_STAGE_SET_UP;
  usp_components_begin(&f->starter.components, &f->design, &f->structure.bank, fit->beta);
  return USP_STAGE_START;
}

/* Readies a run from beta. */
USP_LOCAL usp_stage usp_begin_run(usp_ifa *f) {
  usp_pin_slopes(&f->structure, false, f->fit.beta);
  f->at->n_points = 0;
  f->at->began = f->fit.at->summary.iterations;
  if (f->integrator->enter) f->integrator->enter(f->integration, f->fit.beta);
  return USP_STAGE_RUN;
}

USP_LOCAL usp_stage usp_begin_start(usp_ifa *f) {
  usp_fit *fit = &f->fit;
  const size_t start = fit->at->summary.n_starts;
  usp_copy(fit->beta, f->starter.origin, fit->n_parameters);
  f->at->n_repinned = 0;
  usp_pin_slopes(&f->structure, false, fit->beta);
  if (start > 0)
    usp_shake_start(&f->structure, usp_seed(usp_hash(fit->options.seed, start)), fit->beta);
  return usp_begin_run(f);
}

USP_LOCAL usp_stage usp_ifa_start_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  if (!usp_find_components(&f->starter.components, &f->design, &f->structure, &fit->sweep,
                           fit->beta, budget))
    return USP_STAGE_START;
  usp_find_origin(&f->starter, &f->design, &f->structure, fit->sweep.total,
                  fit->at->has_start ? fit->best : NULL);
  usp_set_penalty(&f->structure.table, f->design.spec.l1, f->design.spec.l2);
  if (f->design.spec.shrink) usp_first_lesson(&f->shrinker, f->starter.origin);
  if (f->path.at) usp_begin_penalised(&f->path, fit, true);
  return usp_begin_start(f);
}

/* Whether the fit is the one that the search for bias starts from. */
USP_LOCAL bool usp_is_searching(const usp_ifa *f) {
  return f->design.spec.find_bias && !f->at->searched;
}

USP_COLD usp_stage usp_begin_errors(usp_ifa *f) {
  usp_errors_begin(&f->errors, 2 * (double)f->fit.at->summary.iterations *
                                   (double)usp_chain_units(&f->chains) *
                                   (double)usp_chain_unit_answers(&f->chains));
  return USP_STAGE_INFORMATION;
}

/* After the last run. */
USP_COLD usp_stage usp_conclude(usp_ifa *f) {
  usp_fit *fit = &f->fit;
  usp_structure *s = &f->structure;
  usp_summary *summary = &fit->at->summary;
  summary->has_loglik = !usp_fit_was_cut_short(fit);
  summary->loglik = summary->has_loglik ? f->at->loglik.value - usp_log_units(s, fit->data) : 0;
  summary->loglik_error = summary->has_loglik ? f->at->loglik.error : 0;
  for (size_t j = 0; j < s->bank.n_items; j++)
    f->report.ran_away[j] = usp_ran_away(&s->table, s->bank.items + j, s->limits, fit->beta);
  usp_load_items(&s->bank, fit->beta);
  usp_apply_conventions(&f->convention, &f->design, s, f->starter.origin, fit->beta);
  if (f->path.at && !f->design.constrained && fit->at->outcome != USP_CANCELLED)
    usp_set_bounds(s, &f->design, fit->beta); /* its zeros have moved with their factors */
  usp_pin_slopes(s, false, fit->beta);
  summary->se_status = summary->has_loglik ? usp_ifa_se_prospect(&f->design) : USP_SE_SKIPPED;
  if (summary->se_status == USP_SE_OK && f->at->unjoined.second)
    summary->se_status = USP_SE_SINGULAR;
  if (summary->se_status == USP_SE_OK && f->design.rotated) {
    usp_load_items(&s->bank, fit->beta);
    if (!usp_follow_rotation(&f->curvature.rotated, s, fit->beta))
      summary->se_status = USP_SE_SINGULAR;
  }
  usp_choose_origin(&f->curvature.origin, s, &f->design, fit->beta);
  return summary->se_status == USP_SE_OK ? usp_begin_errors(f) : USP_STAGE_REPORT;
}

USP_LOCAL double usp_ifa_penalty(const usp_ifa *f) {
  return usp_penalty_at(&f->structure.table, f->fit.beta, f->fit.data->weight);
}

/* A grid that has become too coarse is no cause to stop either. */
USP_COLD bool usp_run_needs_finish(usp_ifa *f) {
  const usp_fit *fit = &f->fit;
  const usp_integrator *it = f->integrator;
  if (!usp_run_may_finish(f) ||
      fit->at->summary.iterations - f->at->began >= fit->options.max_iterations)
    return false;
  usp_load(&f->structure, fit->beta);
  return fit->at->outcome == USP_HIT_LIMIT || usp_is_in_doubt(&f->curvature, it) ||
         (it->too_coarse && it->too_coarse(f->integration) && f->design.spec.max_nodes == USP_AUTO);
}

#define USP_MOST_REPINNINGS 5

/* Whether a nominal item needs another slope pinned, and the run repeated. */
USP_COLD bool usp_repin(usp_ifa *f) {
  if (f->at->n_repinned == USP_MOST_REPINNINGS || !usp_pin_slopes(&f->structure, true, f->fit.beta))
    return false;
  usp_repair(&f->structure, f->fit.beta, USP_MIN_GAP);
  f->at->n_repinned++;
  return true;
}

/* Hands a run's estimate over to Newton steps. */
USP_COLD usp_stage usp_begin_finish(usp_ifa *f, bool may_confirm) {
  usp_fit *fit = &f->fit;
  if (fit->linear && usp_meet_linear(fit->linear, &f->structure, fit->beta) != USP_HELD) {
    fit->at->outcome = USP_DIVERGED;
    return usp_conclude(f);
  }
  usp_finish_begin(&f->finish, fit->at->summary.iterations - f->at->began,
                   may_confirm && !fit->linear);
  if (usp_starts_from_a_part(&f->curvature)) f->finish.at->n_points = USP_FAR_POINTS;
  return USP_STAGE_FINISH;
}

USP_LOCAL usp_stage usp_ifa_run_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  const usp_integrator *it = f->integrator;
  if (!usp_fit_run(fit, budget)) return USP_STAGE_RUN;
  if (it->leave) it->leave(f->integration, fit->beta);
  if (usp_fit_was_cut_short(fit)) return usp_conclude(f);
  f->at->finished = false;
  if (usp_repin(f)) return usp_begin_run(f);
  if (it->run == USP_RUN_EXACT)
    f->at->loglik.value = fit->data->weight * (usp_ifa_penalty(f) - fit->at->objective);
  if (fit->at->outcome == USP_CONVERGED && it->refine && it->refine(f->integration, fit->beta))
    return USP_STAGE_RUN;
  if (f->design.grouped) {
    usp_bound_groups(&f->structure, &f->design);
    usp_begin_settling(&f->settler, fit->beta);
    f->at->settling = true;
    return USP_STAGE_FINISH;
  }
  if (!fit->linear && !usp_run_needs_finish(f)) return USP_STAGE_JUDGE;
  return usp_begin_finish(f, it->run == USP_RUN_SAMPLED && fit->at->outcome == USP_CONVERGED);
}

USP_LOCAL usp_stage usp_ifa_finish_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  fit->at->cancelled_in_finish = false;
  if (f->at->settling) {
    if (!usp_settle_groups(&f->settler, fit, f->stepper.start, budget)) return USP_STAGE_FINISH;
    if (usp_is_searching(f)) usp_open_all_shifts(&f->structure, fit->beta);
    f->at->settling = false;
    return usp_begin_finish(f, false);
  }
  if (!usp_finish_run(&f->finish, budget)) return USP_STAGE_FINISH;
  fit->at->cancelled_in_finish = fit->at->outcome == USP_CANCELLED;
  f->at->loglik = f->finish.at->loglik;
  f->at->n_points = f->finish.at->loglik_points;
  f->at->finished = f->at->n_points == 0;
  if (usp_fit_was_cut_short(fit)) return usp_conclude(f);
  return !f->design.grouped && usp_repin(f) ? usp_begin_run(f) : USP_STAGE_JUDGE;
}

USP_LOCAL usp_stage usp_ifa_judge_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  usp_ifa_state *at = f->at;
  const size_t n_starts = f->design.spec.n_starts;
  const bool starting = fit->at->summary.n_starts < n_starts;
  const bool only_zeros = usp_on_leg(&f->path, USP_LEG_PENALISED) && !(starting && n_starts > 1);
  if (f->integrator->run != USP_RUN_EXACT && !at->finished && !only_zeros &&
      !usp_find_loglik(&f->nodes, &fit->sweep, fit->beta, &at->n_points, &at->loglik, budget))
    return USP_STAGE_JUDGE;
  if (!usp_finite(at->loglik.value)) fit->at->outcome = USP_DIVERGED;
  if (usp_fit_was_cut_short(fit)) return usp_conclude(f);
  if (starting) {
    const double value = at->loglik.value - fit->data->weight * usp_ifa_penalty(f);
    if (usp_fit_count_start(fit, value, &at->best_value, USP_SAME_OPTIMUM + 4 * at->loglik.error))
      at->best = at->loglik;
    if (fit->at->summary.n_starts < n_starts) return usp_begin_start(f);
    usp_fit_recall_best(fit);
    at->loglik = at->best;
  }
  if (usp_is_searching(f)) return usp_begin_errors(f);
  if (usp_learn_priors(&f->shrinker, fit->beta, fit->options.tolerance)) return usp_begin_run(f);
  if (usp_on_leg(&f->path, USP_LEG_FINAL))
    usp_note_candidate(&f->path, f->path.at->chosen, fit, at->loglik);
  if (!f->path.at || usp_on_leg(&f->path, USP_LEG_FINAL)) return usp_conclude(f);
  if (usp_follow_path(&f->path, fit, &at->loglik) || fit->at->outcome != USP_CONVERGED)
    return usp_begin_run(f);
  at->began = fit->at->summary.iterations;
  if (!usp_run_needs_finish(f)) return usp_conclude(f);
  usp_finish_begin(&f->finish, 0, false);
  return USP_STAGE_FINISH;
}

USP_LOCAL usp_stage usp_ifa_information_stage(usp_fit *fit, size_t *budget) {
  return usp_find_information(&usp_ifa_of(fit)->errors, budget) ? USP_STAGE_FACTOR
                                                                : USP_STAGE_INFORMATION;
}

/* Refits the shifts that the search chose, which are none if it could not be made. */
USP_COLD usp_stage usp_end_search(usp_ifa *f) {
  usp_bound_groups(&f->structure, &f->design);
  usp_keep_chosen_shifts(&f->structure, &f->fit);
  f->at->searched = true;
  f->at->search_failed = !usp_fit_has_errors(&f->fit);
  f->fit.at->has_spread = false;
  memset(f->errors.at, 0, sizeof *f->errors.at);
  usp_finish_begin(&f->finish, 0, false);
  return USP_STAGE_FINISH;
}

USP_LOCAL usp_stage usp_refine_or_report(usp_ifa *f) {
  if (!f->fit.at->has_spread && usp_refine_errors(&f->errors)) return USP_STAGE_INFORMATION;
  if (usp_fit_begin_spread(&f->fit)) return USP_STAGE_SPREAD;
  if (!usp_fit_has_errors(&f->fit))
    return usp_is_searching(f) ? usp_end_search(f) : USP_STAGE_REPORT;
  f->at->testing = usp_asks_for_bias(&f->design.spec);
  if (usp_is_searching(f)) usp_zero(f->fit.errors, f->fit.n_parameters);
  return f->at->testing ? USP_STAGE_ERRORS : USP_STAGE_REPORT;
}

/* What follows from the errors where there is bias: the search for it, or its tests. */
USP_COLD usp_stage usp_ifa_bias_stage(usp_ifa *f, size_t *budget) {
  const bool searching = usp_is_searching(f);
  if (searching ? !usp_search_for_bias(&f->curvature, budget)
                : !usp_test_bias(&f->curvature, &f->report.bias, budget))
    return USP_STAGE_ERRORS;
  f->at->testing = false;
  return searching ? usp_end_search(f) : USP_STAGE_REPORT;
}

USP_LOCAL usp_stage usp_ifa_factor_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  const usp_stage next = usp_fit_factor(fit, USP_SINGULAR_PIVOT, budget);
  if (next != USP_STAGE_REPORT) return next;
  return usp_refine_or_report(f);
}

USP_LOCAL usp_stage usp_ifa_errors_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  if (f->at->testing) return usp_ifa_bias_stage(f, budget);
  return usp_find_factor_errors(&f->errors, budget) ? usp_refine_or_report(f) : USP_STAGE_ERRORS;
}

USP_COLD usp_stage usp_ifa_spread_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  const usp_scored_model m = {&f->chart, usp_total_factor_scores, usp_shift_factors, fit->linear,
                              fit->rows};
  return usp_fit_find_spread(fit, &m, budget);
}

/* The parameters as they are reported. */
USP_COLD const double *usp_reported_beta(usp_ifa *f) {
  if (!f->design.grouped) return f->fit.beta;
  usp_load_groups(&f->structure.groups, f->fit.beta, true);
  usp_report_background(f->fit.model, &f->structure.groups, &f->curvature.origin);
  usp_move_origin(&f->curvature.origin, &f->structure, f->fit.beta, f->report.reported);
  return f->report.reported;
}

USP_COLD void usp_report_population(usp_ifa *f) {
  const usp_design *d = &f->design;
  if (usp_asks_for_bias(&d->spec))
    usp_report_bias(&f->report.result, &f->report.bias, &f->report.model, &f->structure,
                    f->fit.beta);
  if (f->at->search_failed) usp_warn(&f->fit, USP_WARN_FAILED_SEARCH, 0, 0);
  if (d->grouped)
    usp_warn_of_groups(&f->fit, &f->structure, d, &f->curvature.origin, f->report.reported);
  else if (d->has_anchor) usp_warn_of_other_population(&f->fit, d->n_factors, f->stepper.gaps);
}

USP_COLD usp_stage usp_ifa_report_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  const usp_integrator *it = f->integrator;
  const double *reported = usp_reported_beta(f);
  (void)budget;
  fit->plan.finished = f->finish.at && f->finish.at->n_steps > 0;
  usp_load_items(&f->structure.bank, reported);
  if (!usp_report_model(&f->report, &f->design, &f->structure, reported, fit->errors,
                        f->starter.origin))
    fit->at->outcome = USP_DIVERGED;
  usp_fit_criteria(fit, usp_count_free(&f->design, &f->structure.table, fit->beta));
  usp_report_estimate(&f->report, &f->structure.bank, reported, f->errors.of_difficulties);
  usp_report_penalty(&f->report.result, f->path.at, f->design.spec.l1);
  usp_ifa_warn(fit, &f->report, &f->design, &f->structure,
               it->too_coarse && !f->at->finished ? it->too_coarse(f->integration) : 0);
  if (f->at->unjoined.second)
    usp_warn(fit, USP_WARN_UNJOINED_FACTORS, f->at->unjoined.first, f->at->unjoined.second);
  usp_report_population(f);
  usp_warn_of_bounds(fit, &f->structure);
  return USP_STAGE_DONE;
}

USP_LOCAL size_t usp_ifa_covariance(usp_fit *fit, double *covariance) {
  return usp_fill_covariance(&usp_ifa_of(fit)->curvature, &usp_ifa_of(fit)->design, covariance);
}

USP_COLD void usp_ifa_list(usp_lister *l) {
  const usp_ifa *f = (const usp_ifa *)(const void *)l->fit;
  usp_list_factor_estimates(l, &f->report, &f->structure, &f->design);
}
