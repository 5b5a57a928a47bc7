/* A class fit's parts, and the stages that hand work from one to the next. Only this file and lca.h
   see them all. */
#pragma once
#include "estimate/start.h"
#include "estimate/trials.h"
#include "report/additive.h"
#include "report/errors.h"
#include "report/result.h"
#include "report/review.h"

/* Starts whose log-likelihoods are within these count as one, after exact and sampled runs. */
#define USP_SAME_EXACT_OPTIMUM 0.005
#define USP_SAME_SAMPLED_OPTIMUM 0.5

typedef struct usp_lca_state {
  double best_value; /* over the starts: the log-likelihood with the prior */
  double entropy;
  usp_trials trials;
} usp_lca_state;

typedef struct usp_lca {
  usp_fit fit;
  usp_lca_spec spec;
  usp_classes classes;
  usp_class_stepper stepper;
  usp_counter counter;
  const usp_class_integrator *integrator;
  usp_class_information_size information_size;
  usp_lca_report report;
  double *warm; /* a copy of spec.start, which may have gone; or NULL */
  bool has_start;
  bool has_trials;
  usp_rank_test rank_test;
  usp_lca_state *at;
} usp_lca;

USP_LOCAL usp_lca *usp_lca_of(usp_fit *fit) { return (usp_lca *)(void *)fit; }

/* A checkpoint's start stands in for the trials. */
USP_LOCAL bool usp_is_on_trial(const usp_lca *f) {
  return f->has_trials && f->at && !f->fit.at->has_start && f->at->trials.n < USP_TRIALS;
}

USP_LOCAL void usp_lca_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  usp_lca *f = usp_lca_of(fit);
  usp_counter_pose(&f->counter, f->integrator, problem, options);
  if (usp_is_on_trial(f))
    options->max_iterations = usp_min(options->max_iterations, USP_TRIAL_ITERATIONS);
}

USP_LOCAL usp_stage usp_lca_set_up_stage(usp_fit *fit, size_t *budget) {
  return usp_mixture_index(&usp_lca_of(fit)->counter.mixture, &fit->sweep, budget)
             ? USP_STAGE_START
             : USP_STAGE_SET_UP;
}

USP_LOCAL usp_stage usp_lca_start_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const usp_classes *s = &f->classes;
  size_t start = fit->at->summary.n_starts;
  if (f->has_trials)
    start = usp_is_on_trial(f) ? f->at->trials.n + 1 : usp_tried_start(&f->at->trials, start);
  usp_spend(budget, 10 * s->items.n * s->nodes.n);
  usp_start_classes(&f->stepper, s, fit->data, usp_seed(usp_hash(fit->options.seed, start)), start,
                    fit->beta);
  if (start == 0 && f->warm) usp_copy_given(fit->beta, f->warm, fit->n_parameters);
  if (start == 0 && fit->at->has_start) usp_copy(fit->beta, fit->best, fit->n_parameters);
  usp_project_classes(&f->stepper, s, fit->beta);
  return USP_STAGE_RUN;
}

USP_LOCAL usp_stage usp_lca_run_stage(usp_fit *fit, size_t *budget) {
  return usp_fit_run(fit, budget) ? USP_STAGE_JUDGE : USP_STAGE_RUN;
}

/* After the last run. */
USP_COLD usp_stage usp_conclude_classes(usp_lca *f) {
  usp_fit *fit = &f->fit;
  if (!f->spec.q) usp_order_classes(&f->classes, fit->beta);
  if (fit->optimizer) return USP_STAGE_REPORT; /* cancelled: the run may yet need its own weights */
  usp_weigh_levels(&f->stepper, &f->classes, fit->data, fit->beta);
  if (usp_fit_was_cut_short(fit)) return USP_STAGE_REPORT;
  if (fit->wants_errors)
    usp_assign_class_rows(fit, &f->classes, f->stepper.weights, f->information_size.by_block);
  else if (f->spec.standard_errors) fit->at->summary.se_status = USP_SE_TOO_LARGE;
  return USP_STAGE_INFORMATION;
}

USP_LOCAL bool usp_lca_review(usp_lca *f, size_t *budget) {
  return usp_review_classes(&f->fit, &f->counter, f->information_size.by_block, &f->at->entropy,
                            budget);
}

USP_LOCAL usp_stage usp_lca_judge_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const bool exact = f->integrator->exact;
  if (usp_fit_was_cut_short(fit)) return usp_conclude_classes(f);
  if (!exact && !usp_lca_review(f, budget)) return USP_STAGE_JUDGE;
  const double value =
      exact ? -fit->at->objective * fit->data->weight
            : fit->at->summary.loglik + usp_log_dirichlet(&f->classes.table, fit->beta);
  if (usp_is_on_trial(f)) {
    f->at->trials.values[f->at->trials.n++] = value;
    return USP_STAGE_START;
  }
  usp_fit_count_start(fit, value, &f->at->best_value,
                      exact ? USP_SAME_EXACT_OPTIMUM : USP_SAME_SAMPLED_OPTIMUM);
  if (fit->at->summary.n_starts < f->spec.n_starts) return USP_STAGE_START;
  usp_fit_recall_best(fit);
  return usp_conclude_classes(f);
}

USP_LOCAL usp_stage usp_lca_information_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  if (!usp_lca_review(f, budget)) return USP_STAGE_INFORMATION;
  fit->at->summary.has_loglik = true;
  if (!usp_fit_has_errors(fit)) return USP_STAGE_REPORT;
  usp_add_priors_information(fit, &f->classes);
  if (usp_is_additive(&f->classes)) usp_hold_additive(fit, &f->classes);
  return USP_STAGE_FACTOR;
}

USP_LOCAL usp_stage usp_lca_factor_stage(usp_fit *fit, size_t *budget) {
  return usp_fit_factor(
      fit, usp_is_additive(&usp_lca_of(fit)->classes) ? USP_SPRUNG_PIVOT : USP_SINGULAR_PIVOT,
      budget);
}

USP_LOCAL usp_stage usp_lca_errors_stage(usp_fit *fit, size_t *budget) {
  return usp_find_class_errors(fit, &usp_lca_of(fit)->classes, budget) ? USP_STAGE_REPORT
                                                                       : USP_STAGE_ERRORS;
}

USP_COLD usp_stage usp_lca_report_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const usp_classes *s = &f->classes;
  (void)budget;
  if (!fit->at->summary.has_loglik) fit->at->summary.loglik = f->at->entropy = 0;
  size_t n_free = s->population.type->count_free(&s->population, s->items.n_classes);
  for (size_t j = 0; j < s->items.n; j++) n_free += usp_count_item_free(s, j);
  /* Classes that are one node have a warning of their own. */
  const size_t n_merged = s->items.n_classes - s->nodes.n, n_cells = usp_count_cells(fit->data);
  const size_t n_determined =
      f->rank_test.n ? usp_count_determined(&f->rank_test, s, n_cells, n_free - n_merged) + n_merged
                     : n_cells - 1;
  if (n_determined < n_free && usp_fit_has_errors(fit) && s->population.prior == 0)
    fit->at->summary.se_status = USP_SE_SINGULAR;
  usp_report_classes(&f->report, fit, s, f->at->entropy);
  usp_fit_criteria(fit, n_free);
  usp_lca_warn(fit, s, f->stepper.weights, n_determined);
  return USP_STAGE_DONE;
}

USP_LOCAL size_t usp_lca_covariance(usp_fit *fit, double *covariance) {
  return usp_fill_class_covariance(fit, &usp_lca_of(fit)->classes, covariance);
}
