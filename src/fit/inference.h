/* From a plugin's information matrix to standard errors and the covariance. The matrix stays in
   the sweep's total, followed under sampling weights by the scores' outer products. */
#pragma once
#include "../optimizer/factoring.h"
#include "fit.h"

#define USP_MAX_FULL_ROWS 3000 /* past this, the information is kept by blocks */

USP_LOCAL size_t usp_information_copies(const usp_fit *fit) { return fit->data->squares ? 2 : 1; }

USP_LOCAL usp_information usp_fit_information(const usp_fit *fit) {
  usp_information info = fit->information;
  info.spread = fit->data->squares ? info.root + *info.n_entries : NULL;
  return info;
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

/* The standard error of a weighted sum of the parameters with the given rows. */
USP_LOCAL double usp_fit_error(const usp_fit *fit, const size_t *rows, const double *weights,
                               size_t n_terms, void *scratch) {
  const usp_information info = usp_fit_information(fit);
  return usp_information_error(&info, rows, weights, n_terms, (double *)scratch);
}

/* Fills in what follows from the log-likelihood. */
USP_LOCAL void usp_fit_criteria(usp_fit *fit, size_t n_free) {
  usp_summary *s = &fit->at->summary;
  s->n_free = n_free;
  s->aic = s->has_loglik ? 2 * (double)n_free - 2 * s->loglik : 0;
  s->bic = s->has_loglik ? log(s->n_persons) * (double)n_free - 2 * s->loglik : 0;
}

USP_API size_t usp_fit_covariance(usp_fit *fit, double *covariance) {
  return usp_fit_model(fit) && usp_fit_has_errors(fit) ? fit->plugin->covariance(fit, covariance)
                                                       : 0;
}
