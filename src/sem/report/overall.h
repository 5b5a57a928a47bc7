/* The fit of a model of continuous items: its likelihood ratio against free means and covariances,
   and that of independent variables beside their predictors, as lavaan gives them.

   The free model is fitted by EM. In the terms of normal.h, a round adds C y / n to the mean and
   C (Y - n K) C / n to the second moments, summed over the runs. */
#pragma once
#include "../../base/tails.h"
#include "../likelihood/sample.h"
#include "../state.h"

#define USP_FREE_MOMENTS_GAIN 1e-5 /* in the log-likelihood, under which EM has ended */

/* It is given up after so many multiplications, but within these rounds. */
#define USP_FREE_MOMENTS_WORK 5e9
#define USP_LEAST_FREE_MOMENTS_ROUNDS 200
#define USP_MOST_FREE_MOMENTS_ROUNDS 20000

/* Returns the log-likelihood before the round. */
USP_LOCAL double usp_free_moments_round(usp_sem *f, size_t group) {
  const usp_diagram *d = &f->diagram;
  const usp_runs *r = &f->likelihood.runs;
  const size_t n = d->n_continuous;
  usp_moments *m = &f->saturated;
  usp_run_work w = usp_run_work_at(&f->likelihood, f->scratch);
  double *second = f->sums, *first = second + n * n, *shift = first + n,
         *product = f->likelihood.matrix, loglik = 0;
  if (!usp_invert_joint(d, m, product)) return usp_nan();
  usp_zero(second, n * n + n);
  w.normal.moments = m;
  w.normal.n_vectors = 0;
  for (const usp_person_run *run = r->at; run < r->at + r->n; run++) {
    if (run->group != group) continue;
    usp_load_values(d, usp_pattern_row(d->data, r->order[run->first]), w.values);
    usp_restrict(&w.normal, w.values);
    usp_add_scaled(second, -run->weight, w.normal.precision, n * n);
    loglik += run->weight * w.normal.constant;
    for (size_t i = 0; i < usp_rows_in(r, run); i++) {
      const usp_row_weight row = usp_load_run_row(r, run, i, w.values);
      usp_deviate(&w.normal, w.values, row.counts);
      loglik += row.weight * usp_project_deviation(&w.normal);
      usp_add_outer(second, row.weight, w.normal.pull, n);
      usp_add_scaled(first, row.counts ? row.weight : 0, w.normal.pull, n);
    }
  }
  usp_scale(second, 1 / r->group_weights[group], n * n + n);
  usp_zero(product, n * n);
  for (size_t i = 0; i < n; i++) {
    m->mean[i] += shift[i] = usp_dot(m->covariance + i * d->n, first, n);
    usp_add_rows(product + i * n, second, m->covariance + i * d->n, n, n);
  }
  for (size_t i = 0; i < n * n; i++)
    second[i] =
        usp_dot(product + i / n * n, m->covariance + i % n * d->n, n) - shift[i / n] * shift[i % n];
  usp_symmetrise(second, n);
  for (size_t i = 0; i < n; i++) usp_add_scaled(m->covariance + i * d->n, 1, second + i * n, n);
  return loglik;
}

/* Adds the group's part of the baseline, the count of moments, and the SRMR, which is Bentler's
   with the means. A pair that nobody has is no moment. */
USP_COLD void usp_compare_moments(usp_sem *f, size_t group) {
  const usp_diagram *d = &f->diagram;
  const usp_moments *seen = &f->saturated, *due = f->likelihood.moments + group;
  const usp_runs *r = &f->likelihood.runs;
  double squares = 0, count = 0;
  usp_find_sample_moments(r, group, &f->sample, f->sums);
  for (size_t i = 0; i < d->n_continuous; i++) {
    const size_t own = i * (d->n + 1);
    const bool given = usp_is_predictor(d->variables[i].uses);
    if (!given)
      f->baseline_loglik -=
          f->sample.weight[own] * (log(2 * USP_PI * f->sample.covariance[own]) + 1) / 2;
    squares += usp_square(seen->mean[i] - due->mean[i]) / seen->covariance[own];
    f->n_moments += !given;
    count++;
    for (size_t k = 0; k <= i; k++) {
      const bool is_modelled = !given || !usp_is_predictor(d->variables[k].uses);
      if (f->sample.weight[i * d->n + k] <= 0) continue;
      squares += usp_square(seen->covariance[i * d->n + k] - due->covariance[i * d->n + k]) /
                 (seen->covariance[own] * seen->covariance[k * (d->n + 1)]);
      f->n_moments += is_modelled;
      f->baseline_df += is_modelled && k < i;
      count++;
    }
  }
  f->overall.srmsr += r->group_weights[group] / r->weight * sqrt(squares / count);
}

USP_COLD void usp_report_indices(usp_sem *f) {
  usp_overall_fit *o = &f->overall;
  const double saturated = f->saturated_loglik - f->predictors_loglik,
               df = usp_most(f->n_moments - (double)f->summary.n_free, 0);
  const double baseline = 2 * (saturated - f->baseline_loglik) - f->baseline_df;
  const double scale = df * f->summary.n_persons / (double)f->diagram.n_groups;
  f->result.overall = o;
  o->chi_square = usp_most(2 * (saturated - f->summary.loglik), 0);
  o->df = (size_t)df;
  if (o->df == 0) return;
  const double excess = usp_most(o->chi_square - df, 0);
  o->p = usp_chi_square_tail(o->chi_square, o->df);
  o->rmsea = sqrt(excess / scale);
  o->rmsea_lower = sqrt(usp_noncentrality_for(o->chi_square, o->df, 0.05) / scale);
  o->rmsea_upper = sqrt(usp_noncentrality_for(o->chi_square, o->df, 0.95) / scale);
  if (excess > 0) o->cfi = 1 - excess / usp_most(baseline, excess);
  if (baseline > 0) o->tli = 1 - (o->chi_square / df - 1) * f->baseline_df / baseline;
}

/* Works through the groups' free models, and says whether that has ended. */
USP_LOCAL bool usp_find_overall_fit(usp_sem *f, size_t *budget) {
  const usp_diagram *d = &f->diagram;
  const double n = (double)d->n_continuous;
  const double n_gaps = usp_most(n - (double)usp_mean_answers(d->data), 0);
  const double cost = n * n * ((4 + n_gaps) * (double)f->likelihood.runs.n + 3 * n);
  const double most_rounds = usp_clamp(USP_FREE_MOMENTS_WORK / cost, USP_LEAST_FREE_MOMENTS_ROUNDS,
                                       USP_MOST_FREE_MOMENTS_ROUNDS);
  while (f->next < d->n_groups) {
    if (*budget == 0) return false;
    usp_spend(budget, (size_t)usp_least(cost, 1e9));
    if (f->n_rounds++ == 0) {
      usp_copy(f->saturated.mean, f->likelihood.moments[f->next].mean, d->n);
      usp_copy(f->saturated.covariance, f->likelihood.moments[f->next].covariance, d->n * d->n);
    }
    const double loglik = usp_free_moments_round(f, f->next), gain = loglik - f->last_loglik;
    if (!usp_finite(loglik) || (double)f->n_rounds > most_rounds) {
      f->result.why_no_overall = "free means and covariances have no maximum in reach: too few "
                                 "persons have some variables together, or some are collinear";
      return true;
    }
    f->last_loglik = loglik;
    if (f->n_rounds == 1 || fabs(gain) > USP_FREE_MOMENTS_GAIN + 1e-13 * fabs(loglik)) continue;
    f->saturated_loglik += loglik;
    f->n_rounds = 0;
    usp_compare_moments(f, f->next++);
  }
  usp_report_indices(f);
  return true;
}
