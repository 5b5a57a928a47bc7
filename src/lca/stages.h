/* A class fit's parts, and the stages that hand work from one to the next. Only this file and lca.h
   see them all. */
#pragma once
#include "estimate/start.h"
#include "estimate/trials.h"
#include "finish/objective.h"
#include "report/additive.h"
#include "report/curvature.h"
#include "report/errors.h"
#include "report/estimates.h"
#include "report/review.h"
#include "report/warnings.h"
#include "skills/review.h"

/* Starts whose log-likelihoods are within these count as one, after exact and sampled runs. */
#define USP_SAME_EXACT_OPTIMUM 0.005
#define USP_SAME_SAMPLED_OPTIMUM 0.5

/* A run hands over to the finish after the first in iterations, or after half of a limit over twice
   that. One that has converged is finished too if it took over the second, since then most of the
   information is missing and its own rule may mislead. */
#define USP_CLASS_PATIENCE 5000
#define USP_SLOW_CLASS_RUN 100

typedef struct usp_lca_state {
  double best_value; /* over the starts: the log-likelihood with the prior */
  double entropy;
  usp_trials trials;
  size_t n_spent; /* iterations of this start, in runs that ended without a census */
  size_t n_last;  /* of the last run */
  size_t n_best;  /* and of the best */
  bool finishing;
} usp_lca_state;

typedef struct usp_lca {
  usp_fit fit;
  usp_lca_spec spec;
  usp_classes classes;
  usp_class_stepper stepper;
  const usp_class_integrator *integrator; /* NULL if the chains stand in for the counter */
  usp_counter counter;
  usp_skill_chains chains;
  usp_class_chart chart;
  usp_finish finish;
  size_t max_entries; /* of the information */
  double *shares;     /* [n_nodes]: of the whole sample */
  usp_lca_report report;
  double *warm; /* a copy of spec.start, which may have gone; or NULL */
  bool has_start;
  bool has_trials;
  usp_rank_test rank_test;
  usp_lca_state *at;
} usp_lca;

USP_LOCAL usp_lca *usp_lca_of(usp_fit *fit) { return (usp_lca *)(void *)fit; }

/* For the calls that study a fit which has run to its end. */
USP_COLD usp_status usp_take_class_fit(const usp_fit *fit, const usp_lca **f, usp_error *error) {
  USP_REQUIRE(usp_fit_model(fit) && fit->model->shape.family != USP_FACTOR_MODEL, error,
              USP_ERROR_ARGUMENT, "fit is NULL, is still running, or is not a class fit");
  USP_REQUIRE(fit->at->summary.has_loglik, error, USP_ERROR_MODEL, "the fit was cut short");
  *f = (const usp_lca *)(const void *)fit;
  return USP_OK;
}

/* A checkpoint's start stands in for the trials. */
USP_LOCAL bool usp_is_on_trial(const usp_lca *f) {
  return f->has_trials && f->at && !f->fit.at->has_start && f->at->trials.n < USP_TRIALS;
}

USP_LOCAL void usp_lca_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  usp_lca *f = usp_lca_of(fit);
  if (f->integrator) usp_counter_pose(&f->counter, f->integrator, problem, options);
  else usp_skill_chains_pose(&f->chains, problem, options);
  if (f->at) options->max_iterations -= usp_min(f->at->n_spent, options->max_iterations - 1);
  if (fit->has_finish && usp_may_hand_over(options))
    options->max_iterations =
        usp_min(options->max_iterations, usp_max(USP_CLASS_PATIENCE, options->max_iterations / 2));
  if (usp_is_on_trial(f))
    options->max_iterations = usp_min(options->max_iterations, USP_TRIAL_ITERATIONS);
}

USP_LOCAL usp_stage usp_lca_set_up_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const bool ready =
      usp_find_whitening(&f->classes.regression.whitener, &fit->sweep, budget) &&
      (!f->integrator || usp_mixture_index(&f->counter.mixture, &fit->sweep, budget));
  return ready ? USP_STAGE_START : USP_STAGE_SET_UP;
}

USP_COLD void usp_start_from_best(usp_lca *f) {
  usp_fit *fit = &f->fit;
  const size_t start = USP_TRIALS + fit->at->summary.n_starts;
  usp_copy(fit->beta, fit->best, fit->n_parameters);
  usp_find_shares(&f->classes, fit->beta, f->shares);
  usp_weigh_levels(&f->stepper, &f->classes, fit->beta, f->shares);
  usp_shake_classes(&f->classes, f->stepper.weights, usp_seed(usp_hash(fit->options.seed, start)),
                    fit->beta);
  for (size_t i = 0; i < f->classes.items.n_levels; i++)
    f->stepper.weights[i] = usp_most(f->stepper.weights[i], USP_MIN_LEVEL_WEIGHT);
  usp_project_classes(&f->stepper, &f->classes, fit->beta);
}

USP_LOCAL usp_stage usp_lca_start_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const usp_classes *s = &f->classes;
  size_t start = fit->at->summary.n_starts;
  if (f->has_trials && start >= USP_TRIED_STARTS) {
    usp_start_from_best(f);
    return USP_STAGE_RUN;
  }
  if (f->has_trials)
    start = usp_is_on_trial(f) ? f->at->trials.n + 1 : usp_tried_start(&f->at->trials, start);
  usp_spend(budget, 10 * s->items.n * s->nodes.n);
  usp_start_classes(&f->stepper, s, usp_seed(usp_hash(fit->options.seed, start)), start, fit->beta);
  if (start == 0 && f->warm) usp_copy_given(fit->beta, f->warm, fit->n_parameters);
  if (start == 0 && fit->at->has_start) usp_copy(fit->beta, fit->best, fit->n_parameters);
  usp_project_classes(&f->stepper, s, fit->beta);
  return USP_STAGE_RUN;
}

/* A run that converges while nodes are asleep goes on as another, which opens with a census. */
USP_LOCAL usp_stage usp_lca_run_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const size_t before = fit->at->summary.iterations;
  if (!usp_fit_run(fit, budget)) return USP_STAGE_RUN;
  f->at->n_last = fit->at->summary.iterations - before;
  if (fit->at->outcome == USP_CONVERGED && f->counter.sleep.allowed &&
      !*f->counter.sleep.in_census && !usp_is_on_trial(f)) {
    f->at->n_spent += f->at->n_last;
    if (f->at->n_spent < fit->options.max_iterations) return USP_STAGE_RUN;
    fit->at->outcome = USP_HIT_LIMIT;
  }
  if (!fit->optimizer) f->at->n_spent = 0;
  return USP_STAGE_JUDGE;
}

/* Works on the last pass. When it ends, the summary has the log-likelihood. */
USP_LOCAL bool usp_lca_review(usp_lca *f, size_t *budget) {
  usp_fit *fit = &f->fit;
  if (!(f->integrator ? usp_review_classes(fit, &f->counter, budget)
                      : usp_review_skills(fit, &f->chains, budget)))
    return false;
  fit->at->summary.loglik = usp_class_totals(fit)[USP_LOGLIK_TOTAL];
  fit->at->summary.loglik_error = sqrt(usp_class_totals(fit)[USP_VARIANCE_TOTAL]);
  f->at->entropy = usp_class_totals(fit)[USP_ENTROPY_TOTAL];
  return true;
}

/* After the last run. */
USP_COLD usp_stage usp_conclude_classes(usp_lca *f) {
  usp_fit *fit = &f->fit;
  const usp_classes *s = &f->classes;
  usp_find_shares(&f->classes, fit->beta, f->shares);
  if (!usp_fit_was_cut_short(fit)) return USP_STAGE_FINISH;
  if (!f->spec.q) usp_order_classes(s, fit->beta, f->shares);
  if (!fit->optimizer && f->integrator) /* a cancelled run may yet need its own weights */
    usp_weigh_levels(&f->stepper, s, fit->beta, f->shares);
  return USP_STAGE_REPORT;
}

/* Takes any Newton steps, puts the estimate in its reported form, and chooses the rows of the
   information. */
USP_LOCAL usp_stage usp_lca_finish_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const usp_classes *s = &f->classes;
  if (f->at->finishing) {
    if (!usp_finish_run(&f->finish, budget)) return USP_STAGE_FINISH;
    f->at->finishing = fit->at->cancelled_in_finish = fit->at->outcome == USP_CANCELLED;
    usp_copy(fit->beta, f->finish.incumbent,
             fit->n_parameters); /* an untried move can empty a class */
    if (!f->at->finishing) usp_information_clear(&fit->information);
    return usp_conclude_classes(f);
  }
  if (usp_count_covariates(s)) {
    if (!usp_lca_review(f, budget)) return USP_STAGE_FINISH;
    usp_zero(f->shares, s->nodes.n);
    for (size_t g = usp_n_groups(s); g < 2 * usp_n_groups(s);
         g++) /* the counts that the priors give */
      usp_add_scaled(f->shares, 1 / s->data->weight,
                     usp_class_totals(fit) + USP_N_TOTALS + g * s->nodes.n, s->nodes.n);
  }
  if (!f->spec.q) usp_order_classes(s, fit->beta, f->shares);
  if (f->integrator) usp_weigh_levels(&f->stepper, s, fit->beta, f->shares);
  usp_differentiate_traits(s, fit->beta);
  if (fit->wants_errors)
    usp_assign_class_rows(fit, s, f->stepper.weights, f->shares, f->max_entries);
  else if (f->spec.standard_errors) fit->at->summary.se_status = USP_SE_TOO_LARGE;
  return USP_STAGE_INFORMATION;
}

USP_LOCAL usp_stage usp_lca_judge_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const bool exact = f->stepper.counting.exact;
  if (usp_fit_was_cut_short(fit)) return usp_conclude_classes(f);
  if (!f->integrator && f->spec.n_starts == 1) { /* no comparison is worth a costly pass */
    usp_fit_count_start(fit, 0, &f->at->best_value, 0);
    return usp_conclude_classes(f);
  }
  if (!exact && !usp_lca_review(f, budget)) return USP_STAGE_JUDGE;
  const double value =
      exact ? -fit->at->objective * fit->data->weight
            : fit->at->summary.loglik + usp_log_dirichlet(&f->classes.table, fit->beta);
  if (usp_is_on_trial(f)) {
    f->at->trials.values[f->at->trials.n++] = value;
    return USP_STAGE_START;
  }
  const double margin =
      exact ? USP_SAME_EXACT_OPTIMUM : USP_SAME_SAMPLED_OPTIMUM + 3 * fit->at->summary.loglik_error;
  if (usp_fit_count_start(fit, value, &f->at->best_value, margin)) f->at->n_best = f->at->n_last;
  if (fit->at->summary.n_starts < f->spec.n_starts) return USP_STAGE_START;
  usp_fit_recall_best(fit);
  f->at->finishing = fit->has_finish && f->at->n_best > USP_SLOW_CLASS_RUN &&
                     f->at->n_best < fit->options.max_iterations;
  if (f->at->finishing) usp_finish_begin(&f->finish, f->at->n_best, false);
  return usp_conclude_classes(f);
}

USP_LOCAL usp_stage usp_lca_information_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  if (!usp_lca_review(f, budget)) return USP_STAGE_INFORMATION;
  fit->at->summary.has_loglik = true;
  if (!usp_fit_has_errors(fit)) return USP_STAGE_REPORT;
  usp_complete_class_information(fit, &f->classes);
  if (f->classes.items.has_additive) usp_hold_additive(fit, &f->classes);
  return USP_STAGE_FACTOR;
}

USP_LOCAL usp_stage usp_lca_factor_stage(usp_fit *fit, size_t *budget) {
  return usp_fit_factor(
      fit, usp_lca_of(fit)->classes.items.has_additive ? USP_AUGMENTED_PIVOT : USP_SINGULAR_PIVOT,
      budget);
}

USP_LOCAL usp_stage usp_lca_errors_stage(usp_fit *fit, size_t *budget) {
  const usp_delta delta = usp_class_delta(&usp_lca_of(fit)->classes, usp_combine_class_parameter);
  if (!usp_fit_find_errors(fit, delta, fit->n_parameters, fit->errors, budget))
    return USP_STAGE_ERRORS;
  return usp_fit_begin_spread(fit) ? USP_STAGE_SPREAD : USP_STAGE_REPORT;
}

USP_COLD const double *usp_total_class_scores(void *model, const usp_collector *collector,
                                              double *gradient, size_t *budget) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  usp_fit *fit = c->fit;
  usp_lca *f = usp_lca_of(fit);
  fit->collector = collector;
  const bool ended = f->integrator ? usp_review_classes(fit, &f->counter, budget)
                                   : usp_review_skills(fit, &f->chains, budget);
  fit->collector = NULL;
  if (!ended) return NULL;
  usp_read_class_gradient(c, gradient);
  return fit->sweep.total + usp_review_sums(fit, &f->classes);
}

USP_COLD usp_stage usp_lca_spread_stage(usp_fit *fit, size_t *budget) {
  const usp_scored_model m = {&usp_lca_of(fit)->chart, usp_total_class_scores,
                              fit->has_finish ? usp_shift_classes : NULL, NULL, fit->rows};
  return usp_fit_find_spread(fit, &m, budget);
}

/* How many parameters the answers can determine: exactly, or else by counting the patterns. */
USP_COLD size_t usp_count_identified(const usp_lca *f, size_t n_free) {
  const usp_classes *s = &f->classes;
  /* Classes that are one node have a warning of their own. */
  const size_t n_merged = s->items.n_classes - s->nodes.n, n_cells = usp_count_cells(s->data);
  if (usp_count_covariates(s)) return SIZE_MAX;
  if (!f->rank_test.n) return usp_times(n_cells - 1, usp_n_groups(s));
  return usp_count_determined(&f->rank_test, s, n_cells, n_free - n_merged) + n_merged;
}

USP_COLD usp_stage usp_lca_report_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const usp_classes *s = &f->classes;
  (void)budget;
  fit->plan.finished = f->finish.at && f->finish.at->n_steps > 0;
  if (!fit->at->summary.has_loglik) fit->at->summary.loglik = f->at->entropy = 0;
  const size_t n_free = usp_count_class_free(s), n_determined = usp_count_identified(f, n_free);
  if (n_determined < n_free && usp_fit_has_errors(fit) && s->population.prior == 0)
    fit->at->summary.se_status = USP_SE_SINGULAR;
  if (!usp_fit_has_errors(fit)) usp_zero(fit->errors, fit->n_parameters);
  usp_report_classes(&f->report, fit, s, f->shares, f->at->entropy);
  usp_fit_criteria(fit, n_free);
  usp_lca_warn(fit, s, f->stepper.weights, f->shares, n_determined);
  return USP_STAGE_DONE;
}

USP_LOCAL size_t usp_lca_covariance(usp_fit *fit, double *covariance) {
  const usp_delta delta = usp_class_delta(&usp_lca_of(fit)->classes, usp_combine_listed_parameter);
  return usp_fit_fill_covariance(fit, delta, fit->n_parameters, covariance);
}

USP_COLD void usp_lca_list(usp_lister *l) {
  const usp_lca *f = (const usp_lca *)(const void *)l->fit;
  usp_list_class_estimates(l, &f->report, &f->classes);
}
