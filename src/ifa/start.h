/* Starting values from the data: principal components of the standardised answers, by power
   iteration, without ever forming the items' correlation matrix. With a Q matrix each factor gets
   the first component of its own items, which finds the reverse-keyed ones. No seed is involved. */
#pragma once
#include "bounds.h"

USP_LOCAL size_t usp_power_steps(const usp_ifa *f) { return f->exploratory ? 24 : 8; }

/* Sets each item's centre and spread, and the first weights. */
USP_LOCAL void usp_begin_power(const usp_ifa *f) {
  const size_t n = f->n_factors;
  usp_rng rng = usp_seed(1);
  for (size_t j = 0; j < f->n_items; j++) {
    const double *counts = usp_item_counts(f->fit.data, j);
    double first = 0, second = 0;
    for (size_t y = 1; y <= f->fit.data->n_categories[j]; y++)
      first += counts[y] / counts[0] * (double)y;
    for (size_t y = 1; y <= f->fit.data->n_categories[j]; y++)
      second += counts[y] / counts[0] * usp_square((double)y - first);
    f->centres[j] = first;
    f->spreads[j] = sqrt(usp_most(second, 1e-12));
    for (size_t k = 0; k < n; k++)
      f->dense[j * n + k] = usp_q_allows(f, j, k) ? 4 * usp_uniform(&rng) - 1.5 : 0;
  }
  usp_normalise_columns(f->dense, f->n_items, n, f->exploratory);
  usp_put_loadings(f, f->fit.beta, f->dense);
}

USP_LOCAL void usp_power_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_ifa *f = usp_ifa_of(context);
  f->kernels->project(&f->chains, f->centres, f->spreads, unit, sums, scratch);
}

/* After a pass: puts the weights W in the first dense matrix, and in the second each item's
   covariance with the components, among those who answered it. */
USP_LOCAL void usp_read_power(const usp_ifa *f) {
  const size_t n = f->n_factors;
  double *products = f->dense + f->n_items * n;
  usp_get_loadings(f, f->fit.beta, f->dense);
  usp_get_loadings(f, f->fit.sweep.total, products);
  for (size_t j = 0; j < f->n_items; j++)
    if (f->bank.items[j].type)
      usp_scale(products + j * n, 1 / usp_item_counts(f->fit.data, j)[0], n);
}

/* Taking most of the diagonal off speeds the iteration up, but leaves small components negative. */
USP_LOCAL void usp_next_power(const usp_ifa *f) {
  const size_t size = f->n_items * f->n_factors;
  usp_add_scaled(f->dense + size, f->exploratory ? -0.3 : -0.7, f->dense, size);
  usp_normalise_columns(f->dense + size, f->n_items, f->n_factors, f->exploratory);
  usp_put_loadings(f, f->fit.beta, f->dense + size);
}

/* Standardised loadings from a Q matrix's components: each item is regressed on those of its
   factors, with its own part taken out of them. */
USP_LOCAL void usp_confirmatory_start(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  const double *products = f->dense + f->n_items * n, weight = f->fit.data->weight;
  double *moments = usp_matrix(f, 3);
  usp_get_covariance(f, f->fit.sweep.total, moments);
  for (size_t i = 0; i < n * n; i++)
    correlation[i] =
        moments[i] / sqrt(usp_most(moments[i / n * (n + 1)] * moments[i % n * (n + 1)], 1e-200));
  bool simple = true;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    const size_t m = item->n_loadings;
    double *system = f->item_work, *x = system + m * m;
    for (size_t i = 0; i < m; i++) {
      const size_t k = item->factors[i];
      const double w = loadings[j * n + k], covariance = products[j * n + k] - w;
      const double own = usp_item_counts(f->fit.data, j)[0] * w * (2 * covariance + w);
      x[i] = covariance / sqrt(usp_most((moments[k * (n + 1)] - own) / weight, 1e-9));
      for (size_t l = 0; l < m; l++)
        system[i * m + l] = i == l ? 1 : 0.7 * correlation[k * n + item->factors[l]];
    }
    if (usp_cholesky(system, m)) usp_cholesky_solve(system, x, m);
    for (size_t i = 0; i < m; i++)
      loadings[j * n + item->factors[i]] = x[i] * (item->n_categories > 2 ? 1.25 : 1.45);
    simple = simple && m <= 1;
  }
  /* Measurement error shrinks the components' correlations, and shared items inflate them. */
  for (size_t i = 0; i < n * n; i++)
    correlation[i] = i % (n + 1) ? correlation[i] * (simple ? 1.3 : 0.6) : 1;
}

/* Standardised loadings from the leading components, less the variance that the rest share. */
USP_LOCAL void usp_exploratory_start(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  double *products = f->dense + f->n_items * n, *values = usp_matrix(f, 3),
         *vectors = usp_matrix(f, 4);
  double rest = (double)f->chains.n_fitted;
  usp_cross(values, loadings, products, f->n_items, n);
  for (size_t i = 0; i < n * n; i++)
    values[i] = values[i % n * n + i / n] = (values[i] + values[i % n * n + i / n]) / 2;
  usp_eigen(values, vectors, n);
  for (size_t k = 0; k < n; k++) rest -= values[k * (n + 1)];
  const double noise = rest / usp_most((double)f->chains.n_fitted - (double)n, 1);
  const double density = usp_least((double)usp_mean_answers(f->fit.data) / (double)f->n_items, 1);
  for (size_t i = 0; i < n * n; i++)
    vectors[i] *= 1.2 * sqrt(usp_most(values[i % n * (n + 1)] - noise, 0.05) / density);
  usp_multiply(products, loadings, vectors, f->n_items, n);
  usp_copy(loadings, products, f->n_items * n);
  usp_identity(correlation, n);
}

/* How much the spec favours item j on factor k: not at all if it is fixed at 0, and less the more
   it is penalised. */
USP_LOCAL double usp_welcome(const usp_ifa *f, size_t j, size_t k) {
  const size_t i = usp_loading_index(f, j, k);
  if (i == USP_NONE) return 0;
  return usp_is_fixed(f, i) ? 2.0 * (f->lower[i] != 0) - 1
                            : 1 / (1 + usp_penalty_weight(f, j, k)) - 0.5;
}

USP_LOCAL void usp_swap_factors(const usp_ifa *f, double *loadings, double *correlation, size_t k,
                                size_t l) {
  const size_t n = f->n_factors;
  for (size_t j = 0; j < f->n_items; j++) usp_swap(loadings + j * n + k, loadings + j * n + l);
  for (size_t m = 0; m < n; m++) usp_swap(correlation + m * n + k, correlation + m * n + l);
  for (size_t m = 0; m < n; m++) usp_swap(correlation + k * n + m, correlation + l * n + m);
}

USP_LOCAL void usp_flip_factor(const usp_ifa *f, double *loadings, double *correlation, size_t k) {
  const size_t n = f->n_factors;
  for (size_t j = 0; j < f->n_items; j++) loadings[j * n + k] = 0 - loadings[j * n + k];
  for (size_t l = 0; l < n; l++)
    if (l != k) correlation[k * n + l] = correlation[l * n + k] = 0 - correlation[k * n + l];
}

/* Rotates the components to simple structure, and gives each factor the one that suits its
   constraints and penalty weights best. */
USP_LOCAL void usp_simplify_start(usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  usp_rotate(&f->rotator, loadings, f->spec.orthogonal ? USP_VARIMAX : USP_QUARTIMIN, 1, 1e-3,
             correlation);
  usp_copy(loadings, f->rotator.rotated, f->n_items * n);
  for (size_t k = 0; k < n && (f->spec.penalty_weights || f->spec.n_constraints); k++) {
    double best = -1e300;
    size_t chosen = k;
    for (size_t l = k; l < n; l++) {
      double suit = 0;
      for (size_t j = 0; j < f->n_items; j++)
        suit += usp_welcome(f, j, k) * usp_square(loadings[j * n + l]);
      if (suit > best) chosen = l;
      best = usp_most(best, suit);
    }
    usp_swap_factors(f, loadings, correlation, k, chosen);
  }
}

/* Points each factor the way that a warm start or its loadings' bounds ask for, and otherwise so
   that its loadings have a positive sum. */
USP_LOCAL void usp_orient_start(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++) {
    double vote = 0, sum = 0;
    for (size_t j = 0; j < f->n_items; j++) {
      const size_t i = usp_loading_index(f, j, k);
      if (i == USP_NONE) continue;
      const double side = (f->lower[i] >= 0) - (f->upper[i] <= 0);
      const bool warm = usp_start_has_item(f->spec.start, f->fit.data, j);
      vote += loadings[j * n + k] *
              (warm ? usp_as_ifa(f->spec.start)->numbers.loadings[j * n + k] : side);
      sum += loadings[j * n + k];
    }
    if ((vote != 0 ? vote : sum) < 0) usp_flip_factor(f, loadings, correlation, k);
  }
}

/* An item's parameters from its standardised loadings and the share of each answer. */
USP_LOCAL void usp_start_item(const usp_ifa *f, size_t j, const double *standardised,
                              const double *correlation, double *beta) {
  const usp_item *item = f->bank.items + j;
  const usp_item_class *type = item->type;
  const double *counts = usp_item_counts(f->fit.data, j);
  const double explained = usp_quadratic(correlation, standardised, f->n_factors);
  const double communality = usp_clamp(explained, 0, 0.75), stretch = 1 / sqrt(1 - communality);
  const double steps = type->adjacent ? pow((double)(item->n_categories - 1), 0.6) : 1;
  const double scale =
      type->scale * stretch / steps * (explained > 0.75 ? sqrt(0.75 / explained) : 1);
  const double guessing = type->n_extra ? usp_logistic(f->spec.guessing_mean) : 0;
  double *own = beta + usp_own_index(item, 0), above = 1;
  for (size_t i = 0; i < item->n_loadings; i++) {
    const double loading = standardised[item->factors[i]]; /* all at 0 would be a saddle */
    beta[item->first + i] =
        scale * copysign(usp_most(fabs(loading), f->exploratory ? 0 : 0.1), loading);
  }
  for (size_t c = 0; c + 1 < item->n_categories; c++) {
    above -= counts[c + 1] / counts[0];
    const double known = usp_clamp((above - guessing) / (1 - guessing), above / 4 + 1e-9, 1 - 1e-9);
    own[c] = type->adjacent ? log(counts[c + 2] / counts[1])
                            : usp_logit(known) * stretch * type->scale / 1.702;
  }
  if (type->n_extra) own[1] = f->spec.guessing_mean;
}

USP_LOCAL void usp_copy_warm_start(const usp_ifa *f, double *beta) {
  const usp_ifa_model *start = usp_as_ifa(f->spec.start);
  const size_t n = f->n_factors;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (!usp_start_has_item(&start->model, f->fit.data, j)) continue;
    const double *loadings = start->numbers.loadings + j * n;
    if (f->rotated) usp_multiply(f->item_work, loadings, start->root, 1, n);
    for (size_t i = 0; i < item->n_loadings; i++)
      beta[item->first + i] = (f->rotated ? f->item_work : loadings)[item->factors[i]];
    if (start->bank.items[j].type->adjacent != item->type->adjacent) continue;
    usp_copy(beta + usp_own_index(item, 0),
             start->numbers.intercepts + j * usp_intercept_stride(&start->model),
             item->n_categories - 1);
    if (item->type->n_extra && start->numbers.guessing[j] > 0)
      beta[usp_own_index(item, 1)] = usp_logit(start->numbers.guessing[j]);
  }
  usp_put_covariance(f, beta, start->numbers.correlation);
}

/* Gives equal loadings their mean, which usp_repair hands from the first to the others. */
USP_LOCAL void usp_pool_groups(const usp_ifa *f, double *beta) {
  for (size_t leader = 0; leader < f->bank.n_item_parameters; leader++) {
    double sum = 0, count = 0;
    if (f->leader[leader] != leader || f->mate[leader] == USP_NONE) continue;
    for (size_t i = leader; i != USP_NONE; i = f->mate[i], count++) sum += beta[i];
    beta[leader] = copysign(usp_most(fabs(sum / count), 0.2), sum);
  }
}

USP_LOCAL void usp_finish_start(usp_ifa *f) {
  double *beta = f->origin, *loadings = f->dense, *correlation = usp_matrix(f, 2);
  if (f->exploratory) usp_exploratory_start(f, loadings, correlation);
  else usp_confirmatory_start(f, loadings, correlation);
  if (f->exploratory && !f->rotated) usp_simplify_start(f, loadings, correlation);
  usp_orient_start(f, loadings, correlation);
  usp_put_covariance(f, beta, correlation);
  usp_repair_correlations(f, beta, 0.1);
  usp_get_covariance(f, beta, correlation);
  for (size_t j = 0; j < f->n_items; j++)
    if (f->bank.items[j].type) usp_start_item(f, j, loadings + j * f->n_factors, correlation, beta);
  if (f->spec.start) usp_copy_warm_start(f, beta);
  if (f->fit.at->has_start) usp_copy(beta, f->fit.best, f->fit.n_parameters);
  usp_pool_groups(f, beta);
  usp_repair_items(f, beta, 1e-3);
  usp_repair_correlations(f, beta, USP_MIN_EIGENVALUE);
}

/* Works towards f->origin, and says whether it is there. */
USP_LOCAL bool usp_find_start(usp_ifa *f, size_t *budget) {
  const usp_pass pass = usp_pass_of(
      usp_power_unit, f, usp_chain_units(&f->chains),
      usp_chain_unit_answers(&f->chains) / (f->fit.data->sparse ? 1 : 3), f->fit.n_parameters);
  for (;;) {
    if (*f->fit.sweep.next == 0) usp_load_loadings(f, f->fit.beta);
    if (!usp_sweep_run(&f->fit.sweep, &pass, budget)) return false;
    usp_read_power(f);
    if (++f->at->step == usp_power_steps(f)) break;
    usp_next_power(f);
  }
  usp_finish_start(f);
  return true;
}
