/* A fit's numbers in the data's units, its entropy, and its residuals. */
#pragma once
#include "state.h"

#define USP_RESIDUAL_WORK \
  4e6 /* products; a larger sample is taken at a stride, that leaves 10,000 */

USP_COLD void usp_take_profile_arrays(usp_profile_arrays *a, const usp_profile_model *m,
                                      usp_pool *pool) {
  const usp_codebook *book = &m->data->codebook;
  const size_t n = m->spec.n_classes, n_normal = m->kinds[USP_NORMALS].n;
  a->view.proportions = a->proportions = USP_POOLED(pool, double, m->n_groups *n);
  a->view.coefficients = a->coefficients = USP_POOLED(pool, double, m->n_covariates *n);
  a->view.means = a->means = USP_POOLED(pool, double, book->n_items *n);
  a->view.probabilities = a->probabilities =
      USP_POOLED(pool, double, usp_times(book->n_items * n, book->max_categories));
  a->view.covariances = a->covariances =
      USP_POOLED(pool, double, usp_times(n * n_normal, n_normal));
}

/* Spreads a class's numbers, or their errors, over the arrays. */
USP_COLD void usp_spread_profile(const usp_profile_model *m, size_t c, const double *x,
                                 bool centred, const usp_profile_arrays *to) {
  const usp_codebook *book = &m->data->codebook;
  const size_t n = m->spec.n_classes, n_normal = m->kinds[USP_NORMALS].n;
  for (size_t e = 0; e < m->n_covariates; e++)
    to->coefficients[e * n + c] = x[m->n_groups + e] / m->units[m->n_indicators + e];
  for (size_t j = 0; j < book->n_items; j++) {
    const size_t place = usp_place_of_item(m, j), column = m->columns[j];
    if (place == USP_NONE && centred && book->n_categories[j] == 1)
      to->probabilities[(j * n + c) * book->max_categories] = 1;
    if (place >= USP_OUTCOME_PLACE) continue;
    const usp_indicators *of = m->kinds + place;
    if (place == USP_CATEGORICALS)
      usp_copy(to->probabilities + (j * n + c) * book->max_categories,
               x + of->first + of->starts[column - of->column], book->n_categories[j]);
    else
      to->means[j * n + c] = m->units[column] * x[of->first + column - of->column] +
                             (centred ? m->centres[column] : 0);
  }
  for (size_t i = 0; i < n_normal * n_normal; i++) {
    const size_t a = usp_max(i / n_normal, i % n_normal), b = usp_min(i / n_normal, i % n_normal),
                 number = usp_covariance_number(m, a, b);
    if (number != USP_NONE)
      to->covariances[c * n_normal * n_normal + i] = x[number] * m->units[a] * m->units[b];
  }
}

/* By the delta method, from the logits'. */
USP_COLD double usp_proportion_error(const usp_profiles_run *f, size_t g, size_t c) {
  const usp_profile_model *m = &f->model;
  const double *p = f->estimate.proportions + g * m->spec.n_classes;
  double variance = 0;
  for (size_t a = 1; a < m->spec.n_classes; a++)
    for (size_t b = 1; b < m->spec.n_classes; b++)
      variance +=
          ((a == c) - p[a]) * ((b == c) - p[b]) *
          f->run->covariance[m->index[a * m->size + g] * m->n_free + m->index[b * m->size + g]];
  return p[c] * sqrt(usp_most(variance, 0));
}

/* `numbers` ends with the columns' centres and units, without the outcomes'. */
USP_COLD void usp_report_profile_numbers(const usp_profiles_run *f) {
  const usp_profile_model *m = &f->model;
  const usp_profile_point *at = &f->likelihood.at;
  const size_t n = m->spec.n_classes, n_columns = m->n_indicators + m->n_covariates;
  double *errors = f->work.scores;
  usp_copy(f->numbers, at->numbers, usp_count_numbers(m));
  usp_copy(f->numbers + usp_count_numbers(m), m->centres, n_columns);
  usp_copy(f->numbers + usp_count_numbers(m) + n_columns, m->units, n_columns);
  for (size_t i = 0; i < m->n_groups * n; i++) f->estimate.proportions[i] = exp(at->log_priors[i]);
  for (size_t c = 0; c < n; c++)
    usp_spread_profile(m, c, at->numbers + c * m->size, true, &f->estimate);
  if (!usp_profiles_have_errors(f)) return;
  for (size_t i = 0; i < usp_count_numbers(m); i++)
    errors[i] = m->index[i] == USP_NONE ? 0 : f->run->errors[m->index[i]];
  for (size_t c = 0; c < n; c++) usp_spread_profile(m, c, errors + c * m->size, false, &f->se);
  for (size_t i = 0; i < m->n_groups * n; i++)
    f->se.proportions[i] = usp_proportion_error(f, i / n, i % n);
}

/* Sets the classes' persons and shares, and the entropy. */
USP_COLD void usp_tally_profiles(usp_profiles_run *f) {
  const usp_answer_rows *rows = &f->likelihood.rows;
  const size_t n = f->model.spec.n_classes;
  const double *p = f->work.person.posterior;
  double entropy = 0;
  usp_zero(f->sizes, n);
  usp_zero(f->shares, n);
  for (size_t row = 0; row < rows->n; row++) {
    usp_place_in_profiles(&f->likelihood, row, &f->work.person);
    usp_add_scaled(f->sizes, rows->weights[row], p, n);
    usp_add_scaled(f->shares, rows->weights[row] / f->model.data->weight, f->work.person.prior, n);
    for (size_t c = 0; c < n; c++)
      entropy -= p[c] > 1e-12 ? rows->weights[row] * p[c] * log(p[c]) : 0;
  }
  f->result.entropy = n > 1 ? 1 - entropy / f->model.data->weight / log((double)n) : 1;
}

/* Adds a person's products of standardised residuals in a class, less the model's correlations. */
USP_LOCAL void usp_add_profile_residuals(const usp_profiles_run *f, const double *y, size_t c,
                                         double weight, double *z, double *sums) {
  const usp_profile_model *m = &f->model;
  const size_t n = m->n_indicators;
  double *sd = z + n;
  for (size_t k = 0; k < USP_N_KINDS; k++)
    for (size_t j = 0, a = m->kinds[k].column; j < m->kinds[k].n; j++, a++) {
      const usp_moment_pair own =
          m->kinds[k].kind->moments(usp_kind_in(&f->likelihood.at, c, k, NULL), j);
      if (y[a] == USP_NO_ANSWER) continue;
      z[a] = (y[a] - own.mean) / (sd[a] = sqrt(usp_most(own.variance, USP_LEAST_NUMBER)));
      for (size_t b = 0; b < a; b++) {
        const size_t number = k == USP_NORMALS ? usp_covariance_number(m, a, b) : USP_NONE;
        if (y[b] == USP_NO_ANSWER) continue;
        sums[a * n + b] +=
            weight * (z[a] * z[b] -
                      (number == USP_NONE
                           ? 0
                           : f->likelihood.at.numbers[c * m->size + number] / (sd[a] * sd[b])));
        sums[b * n + a] += weight;
      }
    }
}

USP_COLD usp_status usp_find_profile_residuals(usp_profiles_run *f) {
  const usp_profile_model *m = &f->model;
  const usp_answer_rows *rows = &f->likelihood.rows;
  const size_t n = m->n_indicators, n_items = m->data->codebook.n_items;
  const size_t stride =
      1 + (size_t)(usp_least((double)rows->n * usp_square((double)n + 5) / USP_RESIDUAL_WORK,
                             (double)rows->n / 1e4));
  double *sums = USP_POOLED(&f->pool, double, n *(n + 2));
  f->result.residuals = f->residuals = USP_POOLED(&f->pool, double, usp_times(n_items, n_items));
  USP_TRY(f->pool.status);
  for (size_t row = 0; row < rows->n; row += stride) {
    usp_place_in_profiles(&f->likelihood, row, &f->work.person);
    for (size_t c = 0; c < m->spec.n_classes; c++)
      if (f->work.person.posterior[c] > 1e-6)
        usp_add_profile_residuals(f, rows->answers + row * m->width, c,
                                  rows->weights[row] * f->work.person.posterior[c], sums + n * n,
                                  sums);
  }
  for (size_t i = 0; i < n_items * n_items; i++) {
    const size_t a = usp_max(m->columns[i / n_items], m->columns[i % n_items]),
                 b = usp_min(m->columns[i / n_items], m->columns[i % n_items]);
    if (a < n && b < a && sums[b * n + a] > 0) f->residuals[i] = sums[a * n + b] / sums[b * n + a];
  }
  return USP_OK;
}
