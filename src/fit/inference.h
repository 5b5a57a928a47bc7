/* From a plugin's information matrix to standard errors and the covariance. The matrix stays in
   the sweep's total, followed for a sandwich by the scores' outer products. */
#pragma once
#include "../optimizer/finish/objective.h"
#include "../optimizer/inference.h"
#include "fit.h"

#define USP_MAX_FULL_ROWS 3000 /* past this, the information is kept by blocks */

USP_LOCAL size_t usp_information_copies(const usp_fit *fit) { return fit->sandwich ? 2 : 1; }

USP_LOCAL usp_information usp_fit_information(const usp_fit *fit) {
  usp_information info = fit->information;
  info.spread = fit->sandwich ? info.root + *info.n_entries : NULL;
  return fit->at->has_spread ? usp_with_spread(&fit->spreader, info) : info;
}

/* The fit as the finish sees it, with an exact likelihood and fresh information at each point. */
USP_COLD usp_objective usp_fit_objective(usp_fit *fit, const usp_objective_calls *calls,
                                         void *model, size_t max_rows, size_t max_entries) {
  usp_fit_state *at = fit->at;
  const usp_objective o = {calls,
                           model,
                           &fit->sweep,
                           &fit->information,
                           fit->n_parameters,
                           max_rows,
                           max_entries,
                           fit->n_parameters + 1,
                           fit->rows,
                           fit->beta,
                           fit->data->weight,
                           usp_sampled_tolerance(fit),
                           0,
                           true,
                           false,
                           0,
                           at ? &at->outcome : NULL,
                           at ? &at->summary.error : NULL,
                           at ? &at->summary.iterations : NULL,
                           fit->linear};
  return o;
}

/* `tiny` is as in usp_information_factor_row. */
USP_LOCAL usp_stage usp_fit_factor(usp_fit *fit, double tiny, size_t *budget) {
  if (!usp_find_factor(&fit->information, &fit->sweep, tiny, budget)) return USP_STAGE_FACTOR;
  if (!usp_information_is_singular(&fit->information)) return USP_STAGE_ERRORS;
  fit->at->summary.se_status = USP_SE_SINGULAR;
  return USP_STAGE_REPORT;
}

/* The status that the errors will have, unless the information is singular. */
USP_LOCAL usp_se_status usp_prospect_of(bool by_block, bool on_bound) {
  if (by_block) return USP_SE_BY_BLOCK;
  return on_bound ? USP_SE_BOUNDARY : USP_SE_OK;
}

USP_LOCAL bool usp_fit_has_errors(const usp_fit *fit) {
  const usp_se_status status = fit->at->summary.se_status;
  return status == USP_SE_OK || status == USP_SE_BOUNDARY || status == USP_SE_BY_BLOCK ||
         status == USP_SE_NOISY;
}

/* Once the errors are there: begins that stage if it is due, and says whether it is. */
USP_COLD bool usp_fit_begin_spread(usp_fit *fit) {
  if (!fit->plan.sandwich || fit->at->has_spread || !usp_fit_has_errors(fit) ||
      fit->at->summary.se_status == USP_SE_BY_BLOCK)
    return false;
  if (fit->simple_errors) usp_copy(fit->simple_errors, fit->errors, fit->n_parameters);
  usp_spreader_begin(&fit->spreader, &fit->information, fit->beta, &fit->at->summary.sampling);
  return true;
}

USP_COLD usp_stage usp_fit_find_spread(usp_fit *fit, const usp_scored_model *m, size_t *budget) {
  const usp_information info = usp_with_spread(&fit->spreader, usp_fit_information(fit));
  fit->at->has_spread = usp_find_spread(&fit->spreader, m, &info, &fit->at->summary.sampling,
                                        (double *)(void *)fit->sweep.scratch, budget);
  return fit->at->has_spread ? USP_STAGE_ERRORS : USP_STAGE_SPREAD;
}

/* The standard error of a weighted sum of the parameters with the given rows. */
USP_LOCAL double usp_fit_error(const usp_fit *fit, const size_t *rows, const double *weights,
                               size_t n_terms, void *scratch) {
  const usp_information info = usp_fit_information(fit);
  return usp_information_error(&info, rows, weights, n_terms, (double *)scratch);
}

USP_LOCAL void usp_complete_delta(const usp_fit *fit, usp_delta *delta) {
  delta->information = usp_fit_information(fit);
  delta->linear = fit->linear;
  delta->rows = fit->rows;
}

/* Passes the information, and any outer products, through the linear constraints. */
USP_COLD void usp_fit_reduce_information(usp_fit *fit) {
  usp_choose_basis(fit->linear, fit->beta);
  for (size_t copy = 0; copy < usp_information_copies(fit); copy++)
    usp_reduce_matrix(fit->linear, &fit->information, fit->rows,
                      fit->information.root + copy * *fit->information.n_entries,
                      (double *)(void *)fit->sweep.scratch);
}

USP_LOCAL bool usp_fit_find_errors(usp_fit *fit, usp_delta delta, size_t n, double *errors,
                                   size_t *budget) {
  usp_complete_delta(fit, &delta);
  return usp_find_errors(&delta, &fit->sweep, n, errors, budget);
}

/* Of the first n numbers, which it returns. `covariance` may be NULL. */
USP_LOCAL size_t usp_fit_fill_covariance(usp_fit *fit, usp_delta delta, size_t n,
                                         double *covariance) {
  usp_complete_delta(fit, &delta);
  for (size_t i = 0; i < n && covariance; i++)
    usp_find_covariances(&delta, i, n, covariance + i * n, fit->sweep.scratch);
  return n;
}

/* Fills in what follows from the log-likelihood. */
USP_LOCAL void usp_fit_criteria(usp_fit *fit, size_t n_free) {
  usp_summary *s = &fit->at->summary;
  for (size_t c = 0; fit->linear && c < fit->linear->given.n_constraints; c++)
    n_free -= fit->linear->basic[c] != USP_HELD;
  s->n_free = n_free;
  s->aic = s->has_loglik ? 2 * (double)n_free - 2 * s->loglik : 0;
  s->bic = s->has_loglik ? log(s->n_persons) * (double)n_free - 2 * s->loglik : 0;
}

USP_API size_t usp_fit_covariance(usp_fit *fit, double *covariance) {
  return usp_fit_model(fit) && usp_fit_has_errors(fit) ? fit->plugin->covariance(fit, covariance)
                                                       : 0;
}
