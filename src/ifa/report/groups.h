/* What a fit reports of its groups: their numbers, the size and tests of item bias, and warnings.
 */
#pragma once
#include "../../base/tails.h"
#include "../../fit/edges.h"
#include "../design/grouping.h"
#include "../information/covariance.h"
#include "../model/model.h"

#define USP_EFFECT_NODES 41
#define USP_EFFECT_SPACING 0.25 /* in the group's standard deviations */

#define USP_USUAL_DISTANCE 3 /* between persons' means, in the reference's standard deviations */
#define USP_SMALL_REFERENCE 10

typedef struct usp_bias_report {
  double *effects; /* [2][n_groups][n_items]: signed, and unsigned */
  double *chi_squares;
  size_t *df;
  double *p;
} usp_bias_report;

USP_COLD void usp_bias_report_layout(usp_bias_report *r, usp_arena *arena, const usp_design *d) {
  r->effects = USP_TAKE(arena, double, usp_times(2 * d->data->background.n_groups, d->n_items));
  r->chi_squares = USP_KEEP(arena, double, d->n_items);
  r->df = USP_KEEP(arena, size_t, d->n_items);
  r->p = USP_TAKE(arena, double, d->n_items);
}

/* The most shifts that one item has over all groups. */
USP_LOCAL size_t usp_most_item_shifts(const usp_groups *t) {
  return t->n_shifts ? (t->n - 1) * usp_count_shifts(t, t->n_factors) : 0;
}

USP_COLD size_t usp_bias_test_scratch(const usp_observed *c) {
  const size_t n = usp_most_item_shifts(&c->nodes->structure->groups);
  return (usp_times(n, n + 2) + 2 * c->size.max_rows) * sizeof(double) + n * sizeof(size_t);
}

typedef struct usp_bias_testing {
  const usp_observed *curvature;
  const usp_bias_report *report;
} usp_bias_testing;

/* Wald's statistic for all of item j's shifts. It does not depend on the covariates' origin. */
USP_COLD void usp_test_item_bias(void *context, size_t j, double *sums, void *scratch) {
  const usp_bias_testing *job = (const usp_bias_testing *)context;
  const usp_fit *fit = job->curvature->fit;
  const usp_structure *s = job->curvature->nodes->structure;
  const usp_information info = usp_fit_information(fit);
  const size_t most = usp_most_item_shifts(&s->groups);
  double *shifts = (double *)scratch, *solved = shifts + most, *matrix = solved + most,
         *work = matrix + most * most;
  size_t *rows = (size_t *)(void *)(work + 2 * job->curvature->size.max_rows), n = 0;
  (void)sums;
  for (size_t g = 0; g < s->groups.n; g++) {
    const size_t first = usp_shift_index(&s->groups, s->groups.of + g, j);
    for (size_t i = 0;
         first != USP_NONE && i < usp_count_shifts(&s->groups, s->bank.items[j].n_loadings); i++) {
      if (fit->rows[first + i] == USP_HELD) continue;
      solved[n] = shifts[n] = fit->beta[first + i];
      rows[n++] = fit->rows[first + i];
    }
  }
  for (size_t i = 0; i < n; i++) usp_information_column(&info, rows, n, i, matrix + i * n, work);
  if (!usp_cholesky(matrix, n)) return;
  usp_cholesky_solve(matrix, solved, n);
  job->report->chi_squares[j] = usp_dot(shifts, solved, n);
  job->report->df[j] = n;
}

/* Works on the tests, from the factored information, and says whether they are there. */
USP_COLD bool usp_test_bias(const usp_observed *c, const usp_bias_report *r, size_t *budget) {
  const usp_structure *s = c->nodes->structure;
  usp_bias_testing job = {c, r};
  const usp_pass pass = usp_pass_of(usp_test_item_bias, &job, s->bank.n_items,
                                    usp_times(s->groups.n, *c->fit->information.n_entries / 2), 0);
  return usp_sweep_run(&c->fit->sweep, &pass, budget);
}

/* Where a parameter of a group or covariate is in the public arrays. */
typedef struct usp_place {
  usp_population_array array;
  size_t index;
} usp_place;

USP_COLD usp_place usp_place_of(const usp_structure *s, size_t i) {
  const usp_parameter *p = s->table.of + i;
  const size_t n = s->bank.n_factors, cell = p->owner * s->bank.n_items + p->column;
  usp_place place = {p->role == USP_ROLE_GROUP_MEAN ? USP_MEANS : USP_COEFFICIENTS,
                     p->owner * n + p->column};
  if (p->role == USP_ROLE_GROUP_COVARIANCE)
    place.array = USP_COVARIANCES, place.index = p->owner * n * n + p->column;
  if (p->role != USP_ROLE_BIAS) return place;
  const size_t loading = i - usp_shift_index(&s->groups, s->groups.of + p->owner, p->column);
  place.array = loading ? USP_LOADING_BIAS : USP_INTERCEPT_BIAS;
  place.index = loading ? cell * n + s->bank.items[p->column].factors[loading - 1] : cell;
  return place;
}

/* Puts the groups' values in the public arrays. */
USP_COLD void usp_spread_groups(const usp_model *m, const usp_ifa_numbers *x,
                                const usp_structure *s, const double *values) {
  const size_t n = s->bank.n_factors;
  for (size_t i = s->groups.first; i < s->table.n; i++) {
    const usp_place place = usp_place_of(s, i);
    usp_population_numbers(m, x, place.array)[place.index] = usp_reported_unit(s, i) * values[i];
  }
  for (size_t g = 0; g < s->groups.n; g++) {
    const usp_population own = usp_own_population(&s->groups, g);
    usp_get_covariance(&own, values, usp_population_numbers(m, x, USP_COVARIANCES) + g * n * n);
  }
}

/* The sample's shares, and the covariates' centres and usual values. */
USP_COLD void usp_report_background(usp_model *m, const usp_groups *t, const usp_origin *origin) {
  const usp_data *d = t->whitener.data;
  const size_t n = t->whitener.n;
  for (size_t g = 0; g < t->n; g++) m->facts[g] = usp_least(usp_group_weight(d, g) / d->weight, 1);
  for (size_t c = 0; c < n; c++) {
    const double usual = m->facts[t->n + n + c] =
        t->whitener.means[d->background.reference * n + c];
    m->facts[t->n + c] = *origin->at_zero ? 0 : usual;
  }
}

/* The mean and standard deviation of eta in group g, for a model's item j. The covariates spread as
   they do within groups. */
USP_COLD void usp_eta_in_group(const usp_ifa_model *m, size_t j, const usp_structure *s,
                               const double *beta, const double *mean, size_t g, double *moments) {
  const size_t n = m->bank.n_factors;
  const double *a = m->numbers.loadings + j * n;
  double variance = usp_quadratic(m->groups[g].covariance, a, n);
  for (size_t c = 0; c < s->groups.whitener.n; c++) {
    double slope = 0;
    for (size_t k = 0; k < n; k++) slope += a[k] * beta[usp_coefficient_index(&s->groups, c, k)];
    variance += slope * slope;
  }
  moments[0] = usp_dot(a, mean, n);
  moments[1] =
      copysign(sqrt(variance),
               usp_dot(a, m->groups[m->model.background.reference].numbers.loadings + j * n, n));
}

/* The gap in expected score, with and without the bias (Meade, 2010). */
USP_COLD void usp_measure_bias(const usp_ifa_model *m, const usp_structure *s, const double *beta,
                               size_t g, size_t j, double *effects) {
  const usp_ifa_model *const sides[] = {m, m->groups + g};
  const usp_whitener *w = &s->groups.whitener;
  double mean[USP_MAX_FACTORS], moments[2][2], total = 0;
  double *unsigned_effect = effects + s->groups.n * s->bank.n_items;
  usp_mean_given(m, g, w->n ? w->means + g * w->n : NULL, mean);
  for (size_t side = 0; side < 2; side++)
    usp_eta_in_group(sides[side], j, s, beta, mean, g, moments[side]);
  *effects = *unsigned_effect = 0;
  for (int q = -USP_EFFECT_NODES / 2; q <= USP_EFFECT_NODES / 2; q++) {
    const double t = q * USP_EFFECT_SPACING, weight = exp(-t * t / 2);
    double gap = 0, chances[USP_MAX_CATEGORIES];
    for (size_t side = 0; side < 2; side++) {
      const usp_item *item = sides[side]->bank.items + j;
      m->kernels->respond(item, (moments[side][0] + t * moments[side][1]) / (double)item->unit,
                          chances);
      gap += (side ? 1 : -1) * usp_mean_answer(item, chances);
    }
    *effects += weight * gap;
    *unsigned_effect += weight * fabs(gap);
    total += weight;
  }
  *effects /= total;
  *unsigned_effect /= total;
}

USP_COLD void usp_report_bias(usp_ifa_result *result, const usp_bias_report *r,
                              const usp_ifa_model *m, const usp_structure *s, const double *beta) {
  const size_t n_items = s->bank.n_items;
  for (size_t i = s->groups.first_shift; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    if (usp_shifts_eta(s, i) && !usp_is_fixed(&s->table, i))
      usp_measure_bias(m, s, beta, p->owner, p->column,
                       r->effects + p->owner * n_items + p->column);
  }
  for (size_t j = 0; j < n_items; j++)
    r->p[j] =
        usp_wald_tail(r->chi_squares[j], r->df[j], s->groups.whitener.data->sampling.report.df);
  result->bias_effect = r->effects;
  result->bias_effect_unsigned = r->effects + s->groups.n * n_items;
  result->bias_chi_square = r->chi_squares;
  result->bias_df = r->df;
  result->bias_p = r->p;
}

/* Whether the group saw the item, and has no shift for it. */
USP_LOCAL bool usp_item_links(const usp_structure *s, size_t g, size_t j) {
  const size_t shift = usp_shift_index(&s->groups, s->groups.of + g, j);
  return usp_group_saw(s, g, j) && (shift == USP_NONE || usp_is_fixed(&s->table, shift));
}

/* Marks the groups that a chain of such items joins to the reference or the anchor. `linked` is
   [n_groups], and then [n_items]. */
USP_COLD void usp_find_linked(const usp_structure *s, const usp_design *d, double *linked) {
  double *items = linked + s->groups.n;
  for (size_t g = 0; g < s->groups.n; g++) linked[g] = g == s->groups.standard;
  for (size_t j = 0; j < d->n_items; j++) items[j] = usp_item_is_anchored(d, j);
  for (bool grew = true; grew;) {
    grew = false;
    for (size_t g = 0; g < s->groups.n; g++)
      for (size_t j = 0; j < d->n_items; j++)
        if (linked[g] != items[j] && usp_item_links(s, g, j)) linked[g] = items[j] = grew = true;
  }
}

/* Whether every answer in group g is at the same end of what its item measures. */
USP_COLD bool usp_group_is_extreme(const usp_fit *fit, const usp_structure *s, size_t g) {
  const usp_data *d = fit->data;
  bool off_top = false, off_bottom = false;
  for (size_t p = 0; p < d->n_patterns && !(off_top && off_bottom); p++) {
    const usp_row row = usp_pattern_row(d, p);
    for (size_t i = 0; i < row.n && usp_pattern_group(d, p) == g; i++) {
      const usp_item *item = s->bank.items + usp_row_item(row, i);
      const size_t answer = usp_row_answer(row, i);
      if (!answer || !item->type || item->n_loadings == 0) continue;
      const bool rises = usp_sum(fit->beta + item->first, item->n_loadings) > 0;
      off_top = off_top || !usp_is_end(item, answer, rises);
      off_bottom = off_bottom || !usp_is_end(item, answer, !rises);
    }
  }
  const double n_off_top = usp_total(&fit->options, off_top);
  return usp_total(&fit->options, off_bottom) == 0 || n_off_top == 0;
}

USP_COLD bool usp_group_is_remote(const usp_fit *fit, const usp_structure *s, size_t g) {
  const usp_population own = usp_own_population(&s->groups, g);
  for (size_t k = 0; k < own.n_factors; k++) {
    const size_t i = usp_mean_index(&own, k);
    if (fabs(fit->beta[i]) > USP_USUAL_DISTANCE &&
        usp_has_run_off(fit->beta[i], usp_own_error(fit, i), USP_USUAL_DISTANCE))
      return true;
  }
  return (s->groups.n > 1 || s->groups.standard == USP_NONE) && usp_group_is_extreme(fit, s, g);
}

USP_COLD void usp_warn_of_group(usp_fit *fit, const usp_structure *s, const usp_design *d, size_t g,
                                bool linked) {
  size_t k = 0, n_seen = 0, n_links = 0;
  while (k < d->n_factors && usp_group_measures(s, g, k)) k++;
  for (size_t j = 0; j < d->n_items; j++) {
    n_seen += usp_group_saw(s, g, j);
    n_links += usp_item_links(s, g, j);
  }
  if (n_seen == 0) usp_warn(fit, USP_WARN_EMPTY_GROUP, g, 0);
  else if (!linked) usp_warn(fit, USP_WARN_UNLINKED_GROUP, g, 0);
  else if (k < d->n_factors) usp_warn(fit, USP_WARN_UNMEASURED_GROUP, g, k);
  else if (d->spec.find_bias && 2 * n_links <= n_seen)
    usp_warn(fit, USP_WARN_DOUBTFUL_BIAS, g, n_seen - n_links);
  else if (usp_group_is_remote(fit, s, g)) usp_warn(fit, USP_WARN_REMOTE_GROUP, g, 0);
  else if (usp_group_is_degenerate(&s->groups, g)) usp_warn(fit, USP_WARN_DEGENERATE_GROUP, g, 0);
}

/* `work` holds a number for each group and item. */
USP_COLD void usp_warn_of_groups(usp_fit *fit, const usp_structure *s, const usp_design *d,
                                 const usp_origin *origin, double *work) {
  const usp_whitener *w = &s->groups.whitener;
  usp_find_linked(s, d, work);
  for (size_t g = 0; g < s->groups.n; g++) usp_warn_of_group(fit, s, d, g, work[g] != 0);
  const size_t reference = s->groups.standard;
  const double size = reference == USP_NONE ? HUGE_VAL : usp_group_weight(d->data, reference);
  if (size < USP_SMALL_REFERENCE && 2 * size < d->data->weight)
    usp_warn(fit, USP_WARN_SMALL_REFERENCE, reference, (size_t)(size + 0.5));
  usp_warn_of_covariates(fit, w, s->groups.first_coefficient, d->n_factors, USP_USUAL_DISTANCE);
  if (w->n && !*origin->at_zero) usp_warn(fit, USP_WARN_CENTRED_COVARIATES, w->n, 0);
}
