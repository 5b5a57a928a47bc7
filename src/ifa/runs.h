/* The stages of a factor fit from its set-up to its last run. */
#pragma once
#include "convention.h"
#include "errors.h"
#include "gibbs.h"
#include "path.h"
#include "quadrature.h"

USP_LOCAL void usp_ifa_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  const usp_ifa *f = usp_ifa_of(fit);
  if (f->path && f->path->leg != USP_LEG_FINAL && options->burn_in == USP_AUTO) {
    /* A penalised run only has to find its zeros, and a refit that crawls is no contender. */
    const bool penalised = f->path->leg == USP_LEG_PENALISED;
    if (penalised) options->tolerance = usp_least(2 * options->tolerance, 1e3);
    options->max_iterations = usp_min(options->max_iterations, penalised ? 200 : 400);
  }
  if (fit->estep == USP_ESTEP_EXACT) usp_pose_exact(f, problem, options);
  else if (fit->estep == USP_ESTEP_GIBBS) usp_pose_gibbs(f, problem);
  else usp_pose_sampled(f, problem, options);
}

USP_LOCAL usp_stage usp_ifa_set_up_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  size_t *step = &f->at->step;
  if (*step == 0 && usp_chains_fill(&f->chains, &fit->sweep, budget)) *step = 1;
  if (*step == 1 && usp_chains_pack(&f->chains, &fit->sweep, budget)) *step = 2;
  if (*step < 2) return USP_STAGE_SET_UP;
  if (fit->estep == USP_ESTEP_EXACT && !usp_mixture_index(&f->mixture, &fit->sweep, budget))
    return USP_STAGE_SET_UP;
  *step = 0;
  usp_begin_power(f);
  return USP_STAGE_START;
}

/* Readies a run from beta. */
USP_LOCAL usp_stage usp_begin_run(const usp_ifa *f) {
  f->at->n_pairs = 0;
  if (f->fit.estep == USP_ESTEP_EXACT) usp_lay_grid(f, f->fit.beta);
  if (f->fit.estep == USP_ESTEP_GIBBS) usp_gibbs_enter(f, f->fit.beta);
  return USP_STAGE_RUN;
}

/* Later starts shake the first one's loadings, and forget its correlations. */
USP_LOCAL usp_stage usp_begin_start(const usp_ifa *f) {
  const size_t start = f->fit.at->summary.n_starts;
  double *beta = f->fit.beta;
  usp_rng rng = usp_seed(usp_hash(f->fit.options.seed, start));
  usp_copy(beta, f->origin, f->fit.n_parameters);
  if (start == 0) return usp_begin_run(f);
  for (size_t i = 0; i < f->bank.n_item_parameters; i++)
    if (usp_is_loading(f, i)) beta[i] += 0.5 * usp_normal(&rng);
  usp_put_covariance(f, beta, f->base);
  usp_repair(f, beta);
  return usp_begin_run(f);
}

USP_LOCAL usp_stage usp_ifa_start_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  if (!usp_find_start(f, budget)) return USP_STAGE_START;
  f->at->l1 = f->spec.l1;
  f->at->l2 = f->spec.l2;
  if (f->path) usp_begin_penalised(f, true);
  return usp_begin_start(f);
}

/* After the last run. */
USP_LOCAL usp_stage usp_conclude(usp_ifa *f) {
  usp_fit *fit = &f->fit;
  usp_summary *s = &fit->at->summary;
  s->has_loglik = !usp_fit_was_cut_short(fit);
  s->loglik = s->has_loglik ? f->at->loglik : 0;
  s->loglik_error = s->has_loglik ? f->at->loglik_error : 0;
  for (size_t j = 0; j < f->n_items; j++)
    f->ran_away[j] = usp_ran_away(f, f->bank.items + j, fit->beta);
  usp_apply_conventions(f, fit->beta);
  s->se_status = s->has_loglik ? usp_ifa_se_prospect(f) : USP_SE_SKIPPED;
  if (s->se_status != USP_SE_OK) return USP_STAGE_REPORT;
  usp_assign_rows(f);
  f->at->se_prospect = s->se_status;
  f->at->louis_stride = usp_louis_stride(f);
  f->at->louis_points = usp_louis_points(f);
  return USP_STAGE_INFORMATION;
}

USP_LOCAL usp_stage usp_ifa_run_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  if (!usp_fit_run(fit, budget)) return USP_STAGE_RUN;
  if (fit->estep == USP_ESTEP_GIBBS) usp_gibbs_leave(f, fit->beta);
  if (usp_fit_was_cut_short(fit)) return usp_conclude(f);
  if (fit->estep != USP_ESTEP_EXACT) return USP_STAGE_JUDGE;
  f->at->loglik = fit->data->weight * (usp_ifa_penalty(f, fit->beta) - fit->at->objective);
  return fit->at->outcome == USP_CONVERGED && usp_refine_grid(f, fit->beta) ? USP_STAGE_RUN
                                                                            : USP_STAGE_JUDGE;
}

USP_LOCAL void usp_keep_loglik(const usp_ifa *f) {
  f->at->best_loglik = f->at->loglik;
  f->at->best_loglik_error = f->at->loglik_error;
}

USP_LOCAL void usp_recall_best(const usp_ifa *f) {
  usp_fit_recall_best(&f->fit);
  f->at->loglik = f->at->best_loglik;
  f->at->loglik_error = f->at->best_loglik_error;
}

USP_LOCAL usp_stage usp_ifa_judge_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  usp_ifa_state *at = f->at;
  const bool starting = fit->at->summary.n_starts < f->spec.n_starts;
  const bool only_zeros =
      f->path && f->path->leg == USP_LEG_PENALISED && !(starting && f->spec.n_starts > 1);
  if (fit->estep != USP_ESTEP_EXACT && !only_zeros && !usp_sample_loglik(f, budget))
    return USP_STAGE_JUDGE;
  if (!usp_finite(at->loglik)) fit->at->outcome = USP_DIVERGED;
  if (usp_fit_was_cut_short(fit)) return usp_conclude(f);
  if (starting) {
    const double value = at->loglik - fit->data->weight * usp_ifa_penalty(f, fit->beta);
    if (usp_fit_count_start(fit, value, &at->best_value, 0.02 + 4 * at->loglik_error))
      usp_keep_loglik(f);
    if (fit->at->summary.n_starts < f->spec.n_starts) return usp_begin_start(f);
    usp_recall_best(f);
  }
  return f->path && usp_follow_path(f) ? usp_begin_run(f) : usp_conclude(f);
}
