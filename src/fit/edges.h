/* Warnings of a maximum that is on an edge, or does not exist. */
#pragma once
#include "covariates.h"
#include "inference.h"
#include "warnings.h"

/* Whether some warning so far is of this kind, and about this index. */
USP_LOCAL bool usp_has_warned(const usp_fit *fit, usp_warning_kind kind, size_t index) {
  for (size_t i = fit->at->summary.n_warnings; i-- > 0;)
    if (usp_note_at(fit, i).kind == kind && fit->notes[i].index == index) return true;
  return false;
}

/* Once for each run of parameters with one owner. */
USP_LOCAL void usp_warn_of_bound(usp_fit *fit, usp_bounded what, size_t owner) {
  const size_t n = fit->at->summary.n_warnings;
  if (n > 0) {
    const usp_note last = usp_note_at(fit, n - 1);
    if (last.kind == USP_WARN_ON_BOUND && last.index == owner && last.other == (size_t)what) return;
  }
  usp_warn(fit, USP_WARN_ON_BOUND, owner, (size_t)what);
}

/* A run towards an infinite maximum stops where the likelihood has gone flat. So its effect is
   beyond the `usual`, with an error to match; an `error` of 0 is unknown, and then it must be twice
   that. */
USP_LOCAL bool usp_has_run_off(double effect, double error, double usual) {
  return error > 0 ? fabs(effect) > usual && 2 * error > fabs(effect) : fabs(effect) > 2 * usual;
}

/* How far whitened covariate c reaches: the root of its kurtosis, which for an indicator of a few
   persons is their distance from the rest. */
USP_COLD double usp_covariate_reach(const usp_whitener *w, const usp_options *options, size_t c) {
  const usp_data *d = w->data;
  const double *row = w->transform + usp_triangle(c);
  double sum = 0;
  for (size_t p = 0; p < d->n_patterns; p++) {
    const double *own = usp_covariates_of(d, d->examples[p]),
                 *mean = w->means + usp_pattern_group(d, p) * w->n;
    double u = w->whitened ? w->whitened[p * w->n + c] : 0;
    for (size_t e = 0; e <= c && !w->whitened; e++) u += row[e] * (own[e] - mean[e]);
    sum += d->weights[p] * usp_square(u * u);
  }
  return sqrt(usp_total(options, sum) / d->weight);
}

/* The standard error of parameter i itself, or 0. */
USP_LOCAL double usp_own_error(const usp_fit *fit, size_t i) {
  return usp_fit_has_errors(fit) ? usp_fit_error(fit, fit->rows + i, NULL, 1, fit->sweep.scratch)
                                 : 0;
}

/* The coefficients are [n_outcomes][n_covariates], from parameter `first` on. */
USP_COLD void usp_warn_of_covariates(usp_fit *fit, const usp_whitener *w, size_t first,
                                     size_t n_outcomes, double usual) {
  for (size_t c = 0; c < w->n; c++) {
    double reach = 0;
    if (usp_is_aliased(w, c)) usp_warn(fit, USP_WARN_ALIASED_COVARIATE, c, 0);
    for (size_t i = first + c; i < first + n_outcomes * w->n; i += w->n) {
      const double effect = fit->beta[i], error = usp_own_error(fit, i);
      if (effect == 0 ||
          !usp_has_run_off(effect, error, error > 0 ? 0 : usual / sqrt(fit->data->weight)))
        continue;
      if (reach == 0) reach = usp_covariate_reach(w, &fit->options, c);
      if (!usp_has_run_off(reach * effect, reach * error, usual)) continue;
      usp_warn(fit, USP_WARN_SEPARATION, c, 0);
      break;
    }
  }
}
