/* Item fit and residual correlations, from residuals at plausible values.

   If the model holds, a person's answers together with a draw from their posterior are a draw from
   the model. So the residuals at that draw have mean 0 in every band and no correlation. Residuals
   at point estimates have neither property. */
#pragma once
#include "cohort.h"

#define USP_BANDS 16
#define USP_MAX_DRAWS 1000 /* for one pattern */

/* An item's sums: for each band the residuals, their variance and the weight; then for the whole
   item the squared residuals and their expectation. */
#define USP_ITEM_SUMS (3 * USP_BANDS + 2)

USP_API usp_checks usp_checks_defaults(void) {
  const usp_checks checks = {sizeof(usp_checks), NULL, NULL, NULL, NULL, false};
  return checks;
}

/* Adds one answer to its item's sums and returns its residual. Few classes are their own bands. */
USP_LOCAL double usp_tally_residual(const usp_model *model, uint32_t entry, const double *latent,
                                    double weight, double square, double *sums) {
  const size_t item = usp_entry_item(entry), n = model->n_categories[item];
  double p[USP_MAX_CATEGORIES], mean = 0, variance = 0;
  usp_item_probabilities(model, item, latent, p);
  for (size_t c = 0; c < n; c++) mean += p[c] * (double)c;
  for (size_t c = 0; c < n; c++) variance += p[c] * usp_square((double)c - mean);
  const double residual = usp_entry_answer(entry) - 1 - mean;
  const bool by_class = model->shape.n_classes > 0 && model->shape.n_classes <= USP_BANDS;
  const size_t band = (size_t)(by_class ? *latent : usp_clamp(10 * mean / (double)(n - 1), 0, 9));
  sums += item * USP_ITEM_SUMS;
  sums[3 * band] += weight * residual;
  sums[3 * band + 1] += square * variance;
  sums[3 * band + 2] += weight;
  sums[USP_ITEM_SUMS - 2] += weight * residual * residual;
  sums[USP_ITEM_SUMS - 1] += weight * variance;
  return residual;
}

/* pairs[j][k] holds the sums of e_j e_k and of e_j^2, over those who answered both. */
USP_LOCAL void usp_tally_pairs(usp_sheet sheet, const double *residuals, double weight,
                               size_t n_items, double *pairs) {
  for (size_t a = 0; a < sheet.n; a++)
    for (size_t b = 0; b < sheet.n; b++) {
      double *pair = pairs + 2 * (usp_entry_item(sheet.entries[a]) * n_items +
                                  usp_entry_item(sheet.entries[b]));
      pair[0] += weight * residuals[a] * residuals[b];
      pair[1] += weight * residuals[a] * residuals[a];
    }
}

USP_LOCAL void usp_check_pattern(void *context, size_t pattern, double *sums, void *scratch) {
  const usp_cohort *c = (const usp_cohort *)context;
  const usp_model *model = c->model;
  const size_t n_items = model->codebook.n_items;
  double *residuals = (double *)scratch;
  const usp_work work = usp_cohort_work(c, residuals + c->data->longest);
  const usp_sheet sheet = usp_cohort_sheet(c, usp_pattern_row(c->data, pattern), work.entries);
  const double total = c->data->weights[pattern];
  const double squares = c->data->squares ? c->data->squares[pattern] : total;
  const double n_draws = usp_clamp(floor(total * total / squares + 0.5), 1, USP_MAX_DRAWS);
  usp_rng rng = usp_stream(&c->options, 0, pattern);
  for (size_t draw = 0; draw < (size_t)n_draws; draw++) {
    model->methods->draw(model, sheet, work.own, &rng, work.numbers);
    const double weight = total / n_draws;
    const double square = usp_most(squares / n_draws, weight * weight);
    for (size_t i = 0; i < sheet.n; i++)
      residuals[i] =
          usp_tally_residual(model, sheet.entries[i], work.numbers, weight, square, sums);
    if (((const usp_checks *)c->outputs)->residuals)
      usp_tally_pairs(sheet, residuals, weight, n_items, sums + n_items * USP_ITEM_SUMS);
  }
}

/* The upper tail of the chi-square distribution. */
USP_LOCAL double usp_chi_square_tail(double x, size_t df) {
  const bool odd = df % 2 == 1;
  double tail = odd ? erfc(sqrt(x / 2)) : 0;
  double term = exp(-x / 2) * (odd ? sqrt(2 * x / USP_PI) : 1);
  for (size_t k = odd ? 3 : 2; k <= df; k += 2) {
    tail += term;
    term *= x / (double)k;
  }
  return df ? usp_least(tail, 1) : 1;
}

USP_LOCAL void usp_report_item_fit(const usp_checks *checks, size_t item, size_t n_categories,
                                   const double *sums) {
  double chi_square = 0, gaps = 0, weight = 0;
  size_t df = 0;
  for (size_t b = 0; b < USP_BANDS; b++) {
    const double *band = sums + 3 * b;
    if (band[2] <= 0) continue;
    gaps += usp_square(band[0]) / band[2];
    weight += band[2];
    if (band[1] < 2) continue; /* too few expected to be taken as normal */
    chi_square += usp_square(band[0]) / band[1];
    df++;
  }
  const double expected = sums[USP_ITEM_SUMS - 1];
  if (checks->infit) checks->infit[item] = expected > 0 ? sums[USP_ITEM_SUMS - 2] / expected : 1;
  if (checks->misfit)
    checks->misfit[item] = weight > 0 ? sqrt(gaps / weight) / (double)(n_categories - 1) : 0;
  if (checks->misfit_p) checks->misfit_p[item] = usp_chi_square_tail(chi_square, df);
}

USP_LOCAL void usp_report_checks(const usp_model *model, const usp_checks *checks,
                                 const double *sums) {
  const size_t n = model->codebook.n_items;
  const double *pairs = sums + n * USP_ITEM_SUMS;
  for (size_t j = 0; j < n; j++) {
    usp_report_item_fit(checks, j, model->n_categories[j], sums + j * USP_ITEM_SUMS);
    for (size_t k = 0; k < n && checks->residuals; k++) {
      const double scale = sqrt(pairs[2 * (j * n + k) + 1] * pairs[2 * (k * n + j) + 1]);
      const double product = pairs[2 * (usp_max(j, k) * n + usp_min(j, k))];
      checks->residuals[j * n + k] = j == k ? 1 : scale > 0 ? product / scale : 0;
    }
  }
}

USP_API usp_status usp_check_fit(const usp_model *model, const usp_data *data,
                                 const usp_options *options, const usp_checks *checks,
                                 usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  usp_checks wanted = usp_checks_defaults();
  USP_TRY(usp_adopt(&wanted, sizeof wanted, checks, "checks", error));
  const size_t n = model->codebook.n_items;
  const size_t n_sums = usp_times(n, USP_ITEM_SUMS + (wanted.residuals ? 2 * n : 0));
  usp_cohort cohort;
  const usp_status status =
      usp_cohort_open(&cohort, model, data, options, n_sums,
                      data ? data->longest * sizeof(double) : 0, wanted.nearest, error);
  if (status == USP_OK) {
    size_t budget = USP_ALL;
    cohort.outputs = &wanted;
    const usp_pass pass =
        usp_pass_of(usp_check_pattern, &cohort, data->n_patterns, usp_cohort_cost(&cohort), n_sums);
    usp_sweep_run(&cohort.sweep, &pass, &budget);
    usp_report_checks(model, &wanted, cohort.sweep.total);
  }
  usp_release(cohort.allocation);
  return status;
}
