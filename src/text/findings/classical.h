/* Classical figures: alpha, omega and item-rest correlations.

   With v the items' mean variance and c their mean covariance, alpha is n c / (v + (n - 1) c).
   Where answers are missing, v and c are pooled over the answers and pairs that there are, and an
   item's rest is the mean of the others answered, each about its own mean. Omega (McDonald, 1999)
   is that of the plain sum: it takes each answer's linear regression on the factors, as the model
   implies it. */
#pragma once
#include "../../ifa/live/normal.h"
#include "analysis.h"

#define USP_CLEAR_LOADING 0.15 /* standardised; a smaller one has no sign to speak of */

/* The i-th answer of a row as a number; NaN if there is none. */
USP_LOCAL double usp_number_in_row(const usp_analysis *a, usp_row row, size_t i) {
  const usp_codebook *book = a->survey.codebook;
  const size_t j = usp_row_item(row, i), answer = usp_row_answer(row, i);
  if (answer == 0 || !usp_has_order(a, j)) return usp_nan();
  if (!usp_holds_values(book, j))
    return usp_answer_value(&a->survey.coding, usp_code_of(book, j, answer - 1));
  return (double)row.values[i] + (a->survey.data->origins ? a->survey.data->origins[j] : 0);
}

USP_COLD void usp_find_item_means(const usp_analysis *a, double *means) {
  const usp_data *d = a->survey.data;
  for (size_t j = 0; j < a->survey.items.n; j++) means[j] = usp_has_order(a, j) ? 0 : usp_nan();
  for (size_t p = 0; p < d->n_patterns; p++) {
    const usp_row row = usp_pattern_row(d, p);
    for (size_t i = 0; i < row.n; i++) {
      const double y = usp_number_in_row(a, row, i);
      const size_t j = usp_row_item(row, i);
      if (!usp_is_nan(y))
        means[j] += d->weights[p] * y / usp_most(usp_weight_answering(a, j), 1e-300);
    }
  }
}

/* Of the items whose sign is not 0, each times it. Unless `sums` is NULL, it adds each item's
   weight and the sums of x, y, xx, yy and xy, where y is the rest. */
USP_COLD double usp_alpha_of(const usp_analysis *a, const double *signs, size_t n_items,
                             double *sums) {
  const usp_data *d = a->survey.data;
  const double *means = a->classical.means;
  double squares = 0, n_squares = 0, products = 0, n_products = 0;
  for (size_t p = 0; p < d->n_patterns; p++) {
    const usp_row row = usp_pattern_row(d, p);
    const double w = d->weights[p];
    double sum = 0, own = 0, n = 0;
    for (int pass = 0; pass < (sums ? 2 : 1) && (pass == 0 || n > 1); pass++)
      for (size_t i = 0; i < row.n; i++) {
        const size_t j = usp_row_item(row, i);
        const double x = signs[j] == 0 ? usp_nan() : usp_number_in_row(a, row, i) - means[j];
        if (usp_is_nan(x)) continue;
        if (pass == 0) sum += signs[j] * x, own += x * x, n++;
        if (pass == 0) continue;
        const double y = (sum - signs[j] * x) / (n - 1), terms[] = {1, x, y, x * x, y * y, x * y};
        usp_add_scaled(sums + 6 * j, w, terms, 6);
      }
    squares += w * own, n_squares += w * n;
    products += w * (sum * sum - own), n_products += w * n * (n - 1);
  }
  if (n_products <= 0 || squares <= 0) return usp_nan();
  const double v = squares / n_squares, c = products / n_products,
               spread = v + (double)(n_items - 1) * c;
  return spread > 1e-9 * v ? (double)n_items * c / spread : usp_nan();
}

USP_LOCAL double usp_correlation_from(const double *s) {
  const double spread = (s[0] * s[3] - s[1] * s[1]) * (s[0] * s[4] - s[2] * s[2]);
  return spread > 0 ? (s[0] * s[5] - s[1] * s[2]) / sqrt(spread) : usp_nan();
}

/* Each factor's loading on a general one: of a bifactor model's own, or by principal axes on the
   factors' correlations (Schmid and Leiman, 1957). False if uncorrelated factors have none. */
USP_COLD bool usp_find_general_factor(const usp_analysis *a, double *general) {
  const size_t n = a->shape->n_dimensions, n_items = a->survey.items.n;
  const double *r = a->ifa->estimate->correlation;
  double next[USP_MAX_FACTORS], largest = 0;
  size_t top = 0;
  usp_zero(general, n);
  for (size_t i = 0; i < n * n; i++)
    if (i % (n + 1) && fabs(r[i]) > largest) largest = fabs(r[i]), top = i / n;
  for (size_t k = 0; k < n && largest < 1e-9; k++) {
    size_t n_clear = 0;
    for (size_t j = 0; j < n_items; j++)
      n_clear += fabs(a->ifa->standardised[j * n + k]) > USP_CLEAR_LOADING;
    if (n == 1 || 10 * n_clear >= 8 * n_items) return general[k] = 1, true;
  }
  for (size_t k = 0; k < n; k++) general[k] = copysign(0.5, r[top * n + k]);
  for (int round = 0; round < 200 && largest >= 1e-9; round++) {
    for (size_t k = 0; k < n; k++)
      next[k] = usp_dot(r + k * n, general, n) + (general[k] * general[k] - 1) * general[k];
    const double norm = sqrt(usp_most(usp_dot(next, general, n), 1e-300));
    for (size_t k = 0; k < n; k++) general[k] = (general[k] + usp_clamp(next[k] / norm, -1, 1)) / 2;
  }
  return largest >= 1e-9;
}

/* Adds `sign` times the answer's regression on the standard factors, and returns the variance that
   this leaves. */
USP_COLD double usp_regress_answer(const usp_analysis *a, size_t j, double sign, double *sums) {
  const usp_ifa_model *m = usp_as_ifa(a->model);
  const usp_item *item = m->bank.items + j;
  const usp_eta_nodes rule = {40, 0.125};
  const size_t n = m->bank.n_factors;
  double loadings[USP_MAX_FACTORS] = {0}, chances[USP_MAX_CATEGORIES], mean = 0, squares = 0,
         slope = 0;
  for (size_t i = 0; i < item->n_loadings; i++)
    loadings[item->factors[i]] = (double)item->loadings[i];
  const usp_outlook o = {m->kernels, item, 0,
                         usp_most(usp_quadratic(m->numbers.correlation, loadings, n), 1e-20)};
  if (item->type->continuous) {
    usp_add_scaled(sums, sign * (double)item->unit, loadings, n);
    return usp_square((double)item->unit * usp_error_scale(item));
  }
  for (int i = -rule.reach; i <= rule.reach; i++) {
    usp_chances_at(&o, i * rule.spacing, chances);
    for (size_t c = 0; c < item->n_categories; c++) {
      const double y = usp_answer_value(&a->survey.coding, usp_code_of(a->survey.codebook, j, c)) -
                       a->classical.means[j];
      const double weighted = usp_node_weight(rule, i * rule.spacing) * chances[c] * y;
      mean += weighted, squares += weighted * y, slope += weighted * i * rule.spacing;
    }
  }
  usp_add_scaled(sums, sign * slope / sqrt(o.variance), loadings, n);
  return squares - mean * mean - slope * slope;
}

/* `general` may be NULL. */
USP_COLD void usp_find_omegas(const usp_analysis *a, const double *signs, const double *general,
                              usp_subscale *s) {
  const size_t n = a->shape->n_dimensions;
  double sums[USP_MAX_FACTORS] = {0}, unique = 0;
  for (size_t j = 0; j < a->survey.items.n; j++)
    if (signs[j] != 0) unique += usp_regress_answer(a, j, signs[j], sums);
  const double common = usp_quadratic(a->ifa->estimate->correlation, sums, n);
  s->omega = common / (common + unique);
  if (general) s->omega_hierarchical = usp_square(usp_dot(sums, general, n)) / (common + unique);
}

/* For the items of factor k, or for all: 1, or -1 for one that runs against most. Others get 0. */
USP_COLD usp_subscale usp_sign_items(const usp_analysis *a, size_t k, const double *general,
                                     double *signs) {
  const size_t n = a->shape->n_dimensions, n_items = a->survey.items.n;
  usp_subscale s = {k == USP_ALL ? "all items" : a->shape->dimension_names[k],
                    0,
                    0,
                    usp_nan(),
                    usp_nan(),
                    usp_nan(),
                    usp_nan()};
  double lean = 0;
  for (size_t j = 0; j < n_items; j++) {
    const bool is_in = usp_has_order(a, j) && (k == USP_ALL || usp_main_factor_of(a, j) == k);
    signs[j] = !is_in                    ? 0
               : !a->ifa                 ? 1
               : k == USP_ALL && general ? usp_dot(a->ifa->standardised + j * n, general, n)
                                         : usp_main_loading_of(a, j);
    lean += signs[j];
    if (is_in && signs[j] == 0) signs[j] = 1e-300;
  }
  for (size_t j = 0; j < n_items; j++) {
    if (signs[j] != 0) signs[j] = copysign(1, lean) * signs[j] < -USP_CLEAR_LOADING / 3 ? -1 : 1;
    s.n_items += signs[j] != 0;
    s.n_turned += signs[j] < 0;
  }
  return s;
}

USP_COLD usp_status usp_find_classical(usp_call *call, usp_analysis *a) {
  const size_t n_items = a->survey.items.n,
               n = a->ifa && a->shape->n_dimensions > 1 ? a->shape->n_dimensions : 0;
  usp_classical *c = &a->classical;
  double *signs = USP_NEW(call, double, n_items), *sums = USP_NEW(call, double, 6 * n_items),
         general[USP_MAX_FACTORS];
  c->scales = USP_NEW(call, usp_subscale, n + 1);
  c->means = USP_NEW(call, double, n_items);
  c->item_rest = USP_NEW(call, double, n_items);
  USP_TRY(call->status);
  usp_find_item_means(a, c->means);
  const bool has_general = a->ifa && usp_find_general_factor(a, general);
  for (size_t k = 0; k <= n; k++) {
    usp_subscale s = usp_sign_items(a, k < n ? k : USP_ALL, has_general ? general : NULL, signs);
    if (s.n_items < 2 && k < n) continue;
    s.alpha = s.alpha_as_coded = usp_alpha_of(a, signs, s.n_items, k < n || n == 0 ? sums : NULL);
    if (a->ifa && s.n_items)
      usp_find_omegas(a, signs, has_general && k == n && n ? general : NULL, &s);
    for (size_t j = 0; j < n_items; j++) signs[j] = fabs(signs[j]);
    if (s.n_turned) s.alpha_as_coded = usp_alpha_of(a, signs, s.n_items, NULL);
    c->scales[c->n_scales++] = s;
  }
  for (size_t j = 0; j < n_items; j++) c->item_rest[j] = usp_correlation_from(sums + 6 * j);
  return call->status;
}

/* Where the persons' scores lie. */
USP_COLD usp_status usp_find_levels(usp_call *call, usp_analysis *a, const usp_options *options) {
  const size_t n = a->shape->n_dimensions;
  const usp_data *d = a->survey.data;
  usp_scores scores = usp_scores_defaults();
  usp_error error;
  scores.nearest = true;
  scores.mean = USP_NEW(call, double, usp_times(a->survey.n_persons, n));
  a->levels = USP_NEW(call, double, n *USP_LEVELS);
  USP_TRY(call->status);
  if (usp_score_all(a->model, d, options, &scores, &error))
    return USP_REFUSE(call, "%s", error.message);
  for (size_t i = 0; i < d->n_patterns * n; i++)
    a->levels[i % n * USP_LEVELS + usp_level_near(scores.mean[d->examples[i / n] * n + i % n])] +=
        d->weights[i / n] / d->weight;
  usp_discard(call, scores.mean);
  return call->status;
}
