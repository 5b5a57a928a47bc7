/* Item fit and residual correlations, from residuals at plausible values.

   If the model holds, a person's answers together with a draw from their posterior are a draw from
   the model. So the residuals at that draw have mean 0 in every band and no correlation. Residuals
   at point estimates have neither property. */
#pragma once
#include "../base/tails.h"
#include "cohort.h"

#define USP_BANDS 16
#define USP_MAX_DRAWS 1000 /* for one pattern */

/* The bands' test needs one draw for each person. Mean squares and correlations would be noisy on
   that, and so take up to the first in rounds, the second in draws, or the third in products. */
#define USP_CHECK_ROUNDS 32
#define USP_CHECK_DRAWS 2e4
#define USP_CHECK_PRODUCTS 2e8

/* An item's sums: for each band the residuals, their variance and the weight; then for the whole
   item the variance of the squared residuals, and those themselves, each over its expectation and
   as they are; and that expectation. */
#define USP_ITEM_SUMS (3 * USP_BANDS + 5)

USP_API usp_checks usp_checks_defaults(void) {
  const usp_checks checks = {
      sizeof(usp_checks), NULL, NULL, NULL, NULL, false, NULL, NULL, NULL, NULL, NULL};
  return checks;
}

USP_INITIALISER(usp_checks, usp_checks_defaults())

/* The span of an item's score: its categories, or two standard deviations of its values each way.
 */
typedef struct usp_reach {
  double lowest;
  double range;
} usp_reach;

USP_LOCAL usp_reach usp_reach_of(const usp_cohort *c, size_t item) {
  usp_reach reach = {0, (double)c->model->n_categories[item] - 1};
  if (!usp_is_continuous(&c->data->codebook, item)) return reach;
  reach.range = usp_most(4 * c->data->moments[2 * item + 1], 1e-14);
  reach.lowest = usp_origin_of(c->data, item) + c->data->moments[2 * item] - reach.range / 2;
  return reach;
}

/* What a draw counts for: in its band, in that band's variance, and in all else. */
typedef struct usp_draw_weights {
  double band;
  double variance;
  double rest;
} usp_draw_weights;

USP_LOCAL double usp_fourth_moment(const usp_model *model, size_t item, const double *latent,
                                   double mean, double variance) {
  double chances[USP_MAX_CATEGORIES], sum = 0;
  if (usp_is_continuous(&model->codebook, item)) return 3 * variance * variance;
  if (model->n_categories[item] == 2) return variance * (1 - 3 * variance);
  usp_item_probabilities(model, item, latent, chances);
  for (size_t c = 0; c < model->n_categories[item]; c++)
    sum += chances[c] * usp_square(usp_square((double)c - mean));
  return sum;
}

/* Adds one answer to its item's sums and returns its residual. Few classes are their own bands. */
USP_LOCAL double usp_tally_residual(const usp_model *model, size_t item, double answer,
                                    usp_reach reach, const double *latent, usp_draw_weights w,
                                    double *sums) {
  double variance;
  const double mean = usp_expected_score(model, item, latent, &variance), residual = answer - mean;
  const bool by_class = model->shape.n_classes > 0 && model->shape.n_classes <= USP_BANDS;
  const size_t band =
      (size_t)(by_class ? *latent : usp_clamp(10 * (mean - reach.lowest) / reach.range, 0, 9));
  sums += item * USP_ITEM_SUMS;
  sums[3 * band] += w.band * residual;
  sums[3 * band + 1] += w.variance * variance;
  sums[3 * band + 2] += w.band;
  const double spread = w.variance > 0
                            ? w.variance * (usp_fourth_moment(model, item, latent, mean, variance) -
                                            variance * variance)
                            : 0;
  sums[USP_ITEM_SUMS - 5] += spread / usp_most(variance * variance, 1e-60);
  sums[USP_ITEM_SUMS - 4] += spread;
  sums[USP_ITEM_SUMS - 3] += w.rest * residual * residual / usp_most(variance, 1e-30);
  sums[USP_ITEM_SUMS - 2] += w.rest * residual * residual;
  sums[USP_ITEM_SUMS - 1] += w.rest * variance;
  return residual;
}

USP_LOCAL size_t usp_check_rounds(const usp_data *d) {
  const double products = usp_square(1 + d->all_answers / usp_most(d->all_patterns, 1));
  return (size_t)usp_clamp(usp_least(USP_CHECK_DRAWS, USP_CHECK_PRODUCTS / products) /
                               usp_most(d->weight, 1),
                           1, USP_CHECK_ROUNDS);
}

/* pairs[j][k] holds the sums of e_j e_k, for k < j, and of e_j^2, over those who answered both. The
   residuals are those of n draws, [sheet.n][USP_CHECK_ROUNDS]. */
USP_LOCAL void usp_tally_pairs(usp_sheet sheet, const double *residuals, size_t n, double weight,
                               size_t n_items, double *pairs) {
  for (size_t a = 0; a < sheet.n; a++) {
    const double *own = residuals + a * USP_CHECK_ROUNDS, square = weight * usp_dot(own, own, n);
    const size_t j = usp_entry_item(sheet.entries[a]);
    for (size_t b = 0; b < sheet.n; b++) {
      const size_t k = usp_entry_item(sheet.entries[b]);
      double *pair = pairs + 2 * (j * n_items + k);
      if (k < j) pair[0] += weight * usp_dot(own, residuals + b * USP_CHECK_ROUNDS, n);
      pair[1] += square;
    }
  }
}

USP_LOCAL void usp_check_pattern(void *context, size_t pattern, double *sums, void *scratch) {
  const usp_cohort *c = (const usp_cohort *)context;
  double *residuals = (double *)scratch, *rest = residuals + c->data->longest * USP_CHECK_ROUNDS;
  const usp_model *model = usp_cohort_model(c, c->data->examples[pattern], rest);
  const size_t n_items = model->codebook.n_items;
  const usp_work work = usp_cohort_work(c, rest);
  const usp_sheet sheet = usp_cohort_sheet(c, usp_pattern_row(c->data, pattern), work);
  const double total = c->data->weights[pattern];
  const double squares = c->data->squares ? c->data->squares[pattern] : total;
  const double n_draws = usp_clamp(floor(total * total / squares + 0.5), 1, USP_MAX_DRAWS);
  usp_rng rng = usp_stream(&c->options, 0, pattern);
  const double weight = total / n_draws, square = usp_most(squares / n_draws, weight * weight);
  const size_t n_rounds = usp_check_rounds(c->data), n_all = n_rounds * (size_t)n_draws;
  for (size_t draw = 0; draw < n_all; draw++) {
    const size_t place = draw % USP_CHECK_ROUNDS;
    const bool first = draw < (size_t)n_draws;
    const usp_draw_weights w = {first * weight, first * square, weight / (double)n_rounds};
    model->methods->draw(model, sheet, work.own, &rng, work.numbers);
    for (size_t i = 0; i < sheet.n; i++) {
      const size_t j = usp_entry_item(sheet.entries[i]);
      residuals[i * USP_CHECK_ROUNDS + place] = usp_tally_residual(
          model, j, usp_sheet_number(model, sheet, i), usp_reach_of(c, j), work.numbers, w, sums);
    }
    if (((const usp_checks *)c->outputs)->residuals &&
        (place + 1 == USP_CHECK_ROUNDS || draw + 1 == n_all))
      usp_tally_pairs(sheet, residuals, place + 1, w.rest, n_items, sums + n_items * USP_ITEM_SUMS);
  }
}

/* Within a group the bands' gaps are the statistic itself, so each person gets enough draws that
   those add little noise: up to the first, or the second in all. */
#define USP_GROUP_DRAWS_EACH 20
#define USP_GROUP_DRAWS 2e4

/* Sums, [n_groups][n_items][USP_BANDS][2]: the residuals as shares of the range, and the weight. */
USP_LOCAL void usp_check_in_group(void *context, size_t pattern, double *sums, void *scratch) {
  const usp_cohort *c = (const usp_cohort *)context;
  const usp_data *d = c->data;
  const usp_model *model = usp_cohort_model(c, d->examples[pattern], scratch);
  const usp_work work = usp_cohort_work(c, scratch);
  const usp_sheet sheet = usp_cohort_sheet(c, usp_pattern_row(d, pattern), work);
  const size_t group = usp_pattern_group(d, pattern);
  const double each = usp_least(USP_GROUP_DRAWS_EACH, USP_GROUP_DRAWS / usp_group_weight(d, group));
  const size_t n_draws = (size_t)usp_clamp(each * d->weights[pattern], 0, USP_MAX_DRAWS) + 1;
  const double weight = d->weights[pattern] / (double)n_draws;
  usp_rng rng = usp_stream(&c->options, 1, pattern);
  for (size_t draw = 0; draw < n_draws; draw++) {
    model->methods->draw(model, sheet, work.own, &rng, work.numbers);
    for (size_t i = 0; i < sheet.n; i++) {
      const size_t j = usp_entry_item(sheet.entries[i]);
      const usp_reach reach = usp_reach_of(c, j);
      const double expected = usp_expected_score(model, j, work.numbers, NULL);
      const size_t band =
          (size_t)usp_clamp(USP_BANDS * (expected - reach.lowest) / reach.range, 0, USP_BANDS - 1);
      double *cell = sums + 2 * ((group * model->codebook.n_items + j) * USP_BANDS + band);
      cell[0] += weight * (usp_sheet_number(model, sheet, i) - expected) / reach.range;
      cell[1] += weight;
    }
  }
}

USP_LOCAL void usp_report_group_fit(const usp_checks *checks, size_t n_cells, const double *sums) {
  for (size_t i = 0; i < n_cells; i++) {
    double gap = 0, squares = 0, weight = 1e-300;
    for (size_t band = 0; band < USP_BANDS; band++, sums += 2) {
      gap += sums[0];
      squares += sums[1] > 0 ? usp_square(sums[0]) / sums[1] : 0;
      weight += sums[1];
    }
    if (checks->rmsd) checks->rmsd[i] = sqrt(squares / weight);
    if (checks->deviation) checks->deviation[i] = gap / weight;
  }
}

USP_LOCAL void usp_report_item_fit(const usp_checks *checks, size_t item, double range,
                                   bool continuous, const double *sums) {
  double chi_square = 0, gaps = 0, weight = 0;
  size_t df = 0;
  for (size_t b = 0; b < USP_BANDS; b++) {
    const double *band = sums + 3 * b;
    if (band[2] <= 0) continue;
    gaps += usp_square(band[0]) / band[2];
    weight += band[2];
    if (band[1] < (continuous ? 1e-300 : 2)) continue; /* too few expected to be taken as normal */
    chi_square += usp_square(band[0]) / band[1];
    df++;
  }
  const double expected = sums[USP_ITEM_SUMS - 1];
  if (checks->infit) checks->infit[item] = expected > 0 ? sums[USP_ITEM_SUMS - 2] / expected : 1;
  if (checks->outfit) checks->outfit[item] = weight > 0 ? sums[USP_ITEM_SUMS - 3] / weight : 1;
  if (checks->infit_t)
    checks->infit_t[item] =
        usp_cube_root_score(sums[USP_ITEM_SUMS - 2], expected, sums[USP_ITEM_SUMS - 4]);
  if (checks->outfit_t)
    checks->outfit_t[item] =
        usp_cube_root_score(sums[USP_ITEM_SUMS - 3], weight, sums[USP_ITEM_SUMS - 5]);
  if (checks->misfit) checks->misfit[item] = weight > 0 ? sqrt(gaps / weight) / range : 0;
  if (checks->misfit_p) checks->misfit_p[item] = usp_chi_square_tail(chi_square, df);
}

USP_LOCAL void usp_report_checks(const usp_cohort *c, const usp_checks *checks,
                                 const double *sums) {
  const size_t n = c->model->codebook.n_items;
  const double *pairs = sums + n * USP_ITEM_SUMS;
  for (size_t j = 0; j < n; j++) {
    usp_report_item_fit(checks, j, usp_reach_of(c, j).range,
                        usp_is_continuous(&c->data->codebook, j), sums + j * USP_ITEM_SUMS);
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
  const size_t n_cells =
      data && (wanted.rmsd || wanted.deviation) ? usp_times(n, data->background.n_groups) : 0;
  const size_t n_group_sums = usp_times(n_cells, 2 * (size_t)USP_BANDS);
  usp_cohort cohort;
  const usp_status status = usp_cohort_open(
      &cohort, model, data, options, usp_max(n_sums, n_group_sums),
      data ? data->longest * USP_CHECK_ROUNDS * sizeof(double) : 0, wanted.nearest, error);
  if (status == USP_OK) {
    size_t budget = USP_ALL;
    cohort.outputs = &wanted;
    const usp_pass pass =
        usp_pass_of(usp_check_pattern, &cohort, data->n_patterns,
                    usp_times(usp_cohort_cost(&cohort), usp_check_rounds(data)), n_sums);
    usp_sweep_run(&cohort.sweep, &pass, &budget);
    usp_report_checks(&cohort, &wanted, cohort.sweep.total);
    const usp_pass by_group =
        usp_pass_of(usp_check_in_group, &cohort, n_cells ? data->n_patterns : 0,
                    usp_times(usp_cohort_cost(&cohort), 8), n_group_sums);
    usp_sweep_run(&cohort.sweep, &by_group, &budget);
    usp_report_group_fit(&wanted, n_cells, cohort.sweep.total);
  }
  usp_release(cohort.allocation);
  return status;
}
