/* A factor fit's standard errors: which parameters have one, and the stages that compute them. */
#pragma once
#include "factor_step.h"
#include "sampled.h"

/* Why the model can have none, or USP_SE_OK. */
USP_LOCAL usp_se_status usp_ifa_se_prospect(const usp_ifa *f) {
  if (!f->spec.standard_errors) return USP_SE_SKIPPED;
  if (f->rotated) return USP_SE_ROTATED;
  if (!f->spec.choose_l1 && f->spec.l1 + f->spec.l2 > 0) return USP_SE_PENALISED;
  return !f->spec.orthogonal && usp_triangle(f->n_factors - 1) > USP_MAX_FULL_ROWS
             ? USP_SE_TOO_LARGE
             : USP_SE_OK;
}

/* Bounds the information's size before the constraints are known in detail. */
USP_LOCAL void usp_plan_information(usp_ifa *f) {
  const size_t n = f->n_factors, n_correlations = f->spec.orthogonal && !f->spec.n_constraints
                                                      ? 0
                                                      : usp_triangle(n - 1);
  const size_t n_rows = f->bank.n_item_parameters + n_correlations;
  size_t n_shared = f->spec.types || f->spec.type == USP_1PL ? n : 0;
  for (size_t c = 0; c < f->spec.n_constraints; c++) n_shared += f->spec.constraints[c].group != 0;
  f->by_block = n_rows > USP_MAX_FULL_ROWS;
  f->max_entries = f->by_block ? usp_plus(f->bank.n_block_entries + usp_triangle(n_correlations),
                                          usp_times(n_shared, n_rows))
                               : usp_triangle(n_rows);
  f->max_scores = usp_round_up(
      usp_min(n_rows, n_shared + f->chains.max_columns * f->max_item_size + n_correlations), 4);
}

USP_LOCAL size_t usp_louis_sums(const usp_ifa *f, size_t n_entries) {
  return usp_plus(usp_times(n_entries, usp_information_copies(&f->fit)),
                  f->bank.n_block_entries + usp_triangle(f->n_factors));
}

USP_LOCAL size_t usp_louis_scratch(const usp_ifa *f) {
  const size_t vectors = usp_louis_sums(f, 0) + f->max_scores * (USP_LOUIS_BATCH + 1) + 1;
  return usp_plus(usp_chain_scratch(f, vectors), 2 * f->max_scores * sizeof(size_t));
}

/* Correlations that nothing determines: an empty factor's, and those of a factor that only the
   margin keeps from being a mix of the others. Fixes the first kind, and marks the second in
   `rows`. */
USP_LOCAL void usp_mark_idle_correlations(const usp_ifa *f) {
  const size_t n = f->n_factors;
  const float *w = f->bank.precision;
  bool empty[USP_MAX_FACTORS];
  usp_weigh_factors(f, f->fit.beta, f->item_work, empty);
  usp_load_bank(f, f->fit.beta);
  const bool singular = !usp_has_margin(f, usp_matrix(f, 0), 1.5 * USP_MIN_EIGENVALUE);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < k; l++) {
      if (empty[k] || empty[l]) usp_bound(f, usp_covariance_index(f, k, l), 0, 0);
      if (singular && w[k * n + k] > 20 && w[l * n + l] > 20)
        f->fit.rows[usp_covariance_index(f, k, l)] = USP_HELD;
    }
}

/* Gives each parameter that is free and off its bounds a row. Equal loadings share one, at
   the end. */
USP_LOCAL void usp_assign_rows(const usp_ifa *f) {
  const usp_fit *fit = &f->fit;
  const size_t n_of_items = f->bank.n_item_parameters;
  bool on_bound = false;
  size_t block_start = 0;
  usp_mark_idle_correlations(f);
  for (size_t i = 0; i < fit->n_parameters; i++) {
    if (i == n_of_items || (i < n_of_items && i == f->bank.items[f->owner[i]].first))
      block_start = f->by_block ? *fit->information.n : 0;
    const bool shared = i < n_of_items && (f->leader[i] != i || f->mate[i] != USP_NONE);
    const bool away =
        usp_is_loading(f, i) &&
        fabs(fit->beta[i]) >= 0.999 * usp_loading_limit(f, f->bank.items + f->owner[i]);
    const bool held = usp_is_on_bound(f, fit->beta, i) || away || fit->rows[i] == USP_HELD;
    on_bound = on_bound || (held && !usp_is_fixed(f, i));
    fit->rows[i] =
        held || shared ? USP_HELD : usp_information_add_row(&fit->information, block_start);
  }
  for (size_t i = 0; i < n_of_items; i++) {
    const bool leads =
        f->leader[i] == i && f->mate[i] != USP_NONE && !usp_is_on_bound(f, fit->beta, i);
    f->at->n_shared += leads;
    fit->rows[i] = leads ? usp_information_add_row(&fit->information, 0) : fit->rows[f->leader[i]];
  }
  fit->at->summary.se_status = f->by_block ? USP_SE_BY_BLOCK
                               : on_bound  ? USP_SE_BOUNDARY
                                           : USP_SE_OK;
}

/* About how many chains there are, over all ranks. */
USP_LOCAL double usp_all_chains(const usp_ifa *f) {
  return usp_most(f->chains.density * f->fit.data->weight, f->fit.data->all_patterns);
}

/* Points for each person. The noise falls with the points over all persons, of which a small model
   can afford more. The bias of normalising the weights falls with the points of one, who needs more
   the more factors there are. */
USP_LOCAL size_t usp_louis_points(const usp_ifa *f) {
  const double n_chains = usp_all_chains(f);
  const double rows = (double)*f->fit.information.n;
  const double usual = usp_clamp(2e9 / (rows * rows + 1), 8e4,
                                 f->n_factors <= 2 ? 1.2e5 * (double)f->n_factors : 1e6);
  const double wanted = usual * usp_square(0.05 / usp_least(f->fit.options.tolerance, 0.05));
  size_t n = 16;
  while (n < USP_MAX_LATTICE && ((double)n * n_chains < wanted || n < 4 * f->n_factors)) n *= 2;
  return n;
}

/* A sampled fit of very many persons takes its information from every so many units: enough for
   100,000 persons and 2000 of the rarest answer, which is about 1% in a standard error. */
USP_LOCAL size_t usp_louis_stride(const usp_ifa *f) {
  const usp_data *d = f->fit.data;
  double stride = f->fit.estep == USP_ESTEP_EXACT || d->squares ? 1 : d->all_patterns / 1e5;
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t y = 1; y <= d->n_categories[j] && usp_item_varies(d, j); y++)
      stride = usp_least(stride, usp_item_counts(d, j)[y] / d->weight * d->all_patterns / 2000);
  return (size_t)usp_most(stride, 1);
}

USP_LOCAL void usp_ifa_louis_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_ifa *f = usp_ifa_of(context);
  /* An exact fit's errors should not depend on the seed either. */
  usp_rng rng = f->fit.estep == USP_ESTEP_EXACT ? usp_seed(f->fit.options.rank)
                                                : usp_stream(&f->fit.options, SIZE_MAX, 1);
  const usp_louis_plan plan = {&f->fit.information, f->fit.rows,   f->at->n_shared,
                               f->at->louis_points, f->max_scores, (uint32_t)usp_random_bits(&rng)};
  unit *= f->at->louis_stride;
  f->kernels->louis(&f->chains, &plan, unit, sums, scratch);
  sums += usp_louis_sums(f, *f->fit.information.n_entries);
  for (size_t i = unit * f->chains.unit_size; i < usp_chain_unit_end(&f->chains, unit); i++)
    *sums += (double)f->chains.weights[i];
}

USP_LOCAL void usp_add_item_hessians(const usp_ifa *f, const double *blocks) {
  const usp_information *info = &f->fit.information;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    const size_t *rows = f->fit.rows + item->first, size = usp_item_size(item);
    for (size_t i = 0; i < size; i++) {
      const double *row = blocks + item->block + usp_triangle(i);
      const double prior = i + 1 == size && item->type->n_extra ? usp_guessing_precision(f) : 0;
      for (size_t k = 0; k < i; k++)
        usp_information_add_pair(info, info->root, rows[i], rows[k], row[k]);
      usp_information_add(info, info->root, rows[i], rows[i], row[i] + prior);
    }
  }
}

/* With W the precision and Y the summed products of W x, the entry for correlations (k, l) and
   (m, o) is  W_km Z_lo + W_ko Z_lm + W_lm Z_ko + W_lo Z_km,  where Z = Y - n W / 2. */
USP_LOCAL void usp_add_correlation_hessian(const usp_ifa *f, const double *products) {
  const usp_information *info = &f->fit.information;
  const size_t n = f->n_factors;
  const double *w = usp_matrix(f, 2);
  double *z = usp_matrix(f, 3);
  usp_load_bank(f, f->fit.beta);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++)
      z[k * n + l] = z[l * n + k] =
          products[usp_triangle(k) + l] - f->fit.data->weight * w[k * n + l] / 2;
  for (size_t first = 0; first < n * n; first++) {
    const size_t k = first / n, l = first % n, row = f->fit.rows[usp_covariance_index(f, k, l)];
    for (size_t second = 0; second <= first && l < k && row != USP_HELD; second++) {
      const size_t m = second / n, o = second % n;
      if (o >= m) continue;
      const double entry = w[k * n + m] * z[l * n + o] + w[k * n + o] * z[l * n + m] +
                           w[l * n + m] * z[k * n + o] + w[l * n + o] * z[k * n + m];
      usp_information_add(info, info->root, row, f->fit.rows[usp_covariance_index(f, m, o)], entry);
    }
  }
}

/* Of one unit at one point. */
USP_LOCAL size_t usp_louis_cost(const usp_ifa *f) {
  const size_t n_scores = usp_min(*f->fit.information.n, f->max_scores);
  const size_t products =
      f->chains.unit_size * (f->by_block ? n_scores : usp_triangle(n_scores)) / 64;
  return usp_chain_unit_answers(&f->chains) + products;
}

USP_LOCAL usp_stage usp_ifa_information_stage(usp_fit *fit, size_t *budget) {
  const usp_ifa *f = usp_ifa_of(fit);
  const size_t n_entries = *fit->information.n_entries,
               cost = usp_times(usp_louis_cost(f), f->at->louis_points);
  const usp_pass pass = usp_pass_of(usp_ifa_louis_unit, fit,
                                    usp_ceil_div(usp_chain_units(&f->chains), f->at->louis_stride),
                                    cost, usp_louis_sums(f, n_entries) + 1);
  if (*fit->sweep.next == 0) usp_load_bank(f, fit->beta);
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return USP_STAGE_INFORMATION;
  const size_t n_sums = usp_louis_sums(f, n_entries); /* the weight visited follows them */
  usp_scale(fit->sweep.total, fit->data->weight / fit->sweep.total[n_sums], n_sums);
  const double *blocks = fit->sweep.total + n_entries * usp_information_copies(fit);
  usp_add_item_hessians(f, blocks);
  usp_add_correlation_hessian(f, blocks + f->bank.n_block_entries);
  return USP_STAGE_FACTOR;
}

/* Where weak items measure highly correlated factors, a correlation's information is a small
   difference of large terms, and their noise is magnified by the ratio of its variance to what that
   would be with the factors known. This takes more points if that calls for it, within a few
   seconds' work, and says whether it has. The constant was measured against quadrature. */
USP_LOCAL bool usp_refine_louis(const usp_ifa *f) {
  const usp_fit *fit = &f->fit;
  const size_t n = f->n_factors, before = f->at->louis_points;
  const double n_chains = usp_all_chains(f) / (double)f->at->louis_stride;
  const double most = usp_least(2 * USP_MAX_LATTICE, 3e9 * (double)f->chains.unit_size /
                                                         (double)usp_louis_cost(f) / n_chains);
  double magnification = 0;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < k; l++) {
      const double variance =
          usp_fit_has_errors(fit) ? usp_square(fit->errors[usp_covariance_index(f, k, l)]) : 0.1;
      const double known = usp_correlation_information(f, k, l);
      magnification = usp_most(magnification, variance * fit->data->weight * known);
    }
  const double aim = fit->estep == USP_ESTEP_EXACT ? 0.007 : 0.03;
  const double wanted = pow(2.5 * magnification / sqrt(n_chains) / aim, 4.0 / 3);
  size_t points = before;
  while ((double)points < wanted && 2 * (double)points <= most) points *= 2;
  if (points < 4 * before) return false;
  f->at->louis_points = points;
  fit->at->summary.se_status = f->at->se_prospect;
  usp_zero(fit->errors, fit->n_parameters);
  return true;
}

USP_LOCAL usp_stage usp_ifa_factor_stage(usp_fit *fit, size_t *budget) {
  const usp_stage next = usp_fit_factor(fit, budget);
  return next == USP_STAGE_REPORT && usp_refine_louis(usp_ifa_of(fit)) ? USP_STAGE_INFORMATION
                                                                       : next;
}

/* Difficulty c is (before - d_c) / a, where `before` is d_(c-1) for partial credit and else 0. */
USP_LOCAL double usp_difficulty(const usp_item *item, const double *beta, size_t c) {
  const double *d = beta + usp_own_index(item, 0), a = item->n_loadings ? beta[item->first] : 0;
  return fabs(a) > 1e-100 ? ((item->type->adjacent && c > 0 ? d[c - 1] : 0) - d[c]) / a : 0;
}

/* The error of parameter i; for an intercept of a one-factor model, also its difficulty's. */
USP_LOCAL void usp_ifa_error_unit(void *context, size_t i, double *sums, void *scratch) {
  const usp_ifa *f = usp_ifa_of(context);
  const usp_fit *fit = &f->fit;
  (void)sums;
  fit->errors[i] = usp_fit_error(fit, fit->rows + i, NULL, 1, scratch);
  if (f->n_factors > 1 || i >= f->bank.n_item_parameters || usp_is_loading(f, i)) return;
  const usp_item *item = f->bank.items + f->owner[i];
  const size_t c = i - usp_own_index(item, 0);
  const double a = item->n_loadings ? fit->beta[item->first] : 0;
  if (fabs(a) <= 1e-100 || c + 1 == item->n_categories) return;
  const size_t rows[] = {fit->rows[item->first], fit->rows[i], fit->rows[i - 1]};
  const double weights[] = {-usp_difficulty(item, fit->beta, c) / a, -1 / a, 1 / a};
  f->difficulties_se[f->owner[i] * usp_intercept_stride(fit->model) + c] =
      usp_fit_error(fit, rows, weights, item->type->adjacent && c > 0 ? 3 : 2, scratch);
}

USP_LOCAL usp_stage usp_ifa_errors_stage(usp_fit *fit, size_t *budget) {
  const usp_pass pass =
      usp_pass_of(usp_ifa_error_unit, fit, fit->n_parameters, usp_solve_cost(fit), 0);
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return USP_STAGE_ERRORS;
  return usp_refine_louis(usp_ifa_of(fit)) ? USP_STAGE_INFORMATION : USP_STAGE_REPORT;
}

USP_LOCAL size_t usp_ifa_covariance(usp_fit *fit, double *covariance) {
  const usp_ifa *f = usp_ifa_of(fit);
  const usp_information info = usp_fit_information(fit);
  size_t n = f->bank.n_item_parameters;
  size_t *rows = (size_t *)memcpy(f->reported_rows, fit->rows, n * sizeof *rows);
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t l = 0; l < k; l++) rows[n++] = fit->rows[usp_covariance_index(f, k, l)];
  for (size_t i = 0; i < n && covariance; i++)
    usp_information_column(&info, rows, n, i, covariance + i * n,
                           (double *)(void *)fit->sweep.scratch);
  return n;
}
