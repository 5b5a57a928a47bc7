/* From the data and a spec to a model's columns, numbers and free parameters. */
#pragma once
#include "../base/tails.h"
#include "../lanes/cpu.h"
#include "../optimizer/likelihood/maximizer.h"
#include "model.h"

#define USP_OUTCOME_PLACE USP_N_KINDS

/* An item's kind, or USP_OUTCOME_PLACE; or USP_NONE if its answers are all alike. */
USP_COLD size_t usp_place_of_item(const usp_profile_model *m, size_t j) {
  const usp_data *d = m->data;
  const usp_indicator asked = m->spec.indicators ? m->spec.indicators[j] : USP_AS_DATA;
  const bool continuous = d->continuous && d->continuous[j];
  if (!usp_item_varies(d, j) && !(continuous && m->spec.given)) return USP_NONE;
  if (asked == USP_AS_OUTCOME) return USP_OUTCOME_PLACE;
  return asked == USP_AS_COUNT ? USP_COUNTS : continuous ? USP_NORMALS : USP_CATEGORICALS;
}

USP_COLD void usp_standardise_covariates(const usp_profile_model *m) {
  const usp_data *d = m->data;
  for (size_t c = 0; c < m->n_covariates && !m->spec.given; c++) {
    double mean = 0, variance = 0;
    for (size_t p = 0; p < d->n_patterns; p++)
      mean += d->weights[p] / d->weight * usp_covariates_of(d, d->examples[p])[c];
    for (size_t p = 0; p < d->n_patterns; p++)
      variance +=
          d->weights[p] / d->weight * usp_square(usp_covariates_of(d, d->examples[p])[c] - mean);
    m->centres[m->n_indicators + c] = mean;
    m->units[m->n_indicators + c] =
        variance > 1e-24 * mean * mean ? sqrt(variance) : 1 + fabs(mean);
  }
}

USP_COLD void usp_place_columns(usp_profile_model *m) {
  const usp_data *d = m->data;
  size_t *starts = m->kinds[USP_CATEGORICALS].starts;
  for (size_t place = 0; place <= USP_OUTCOME_PLACE; place++) {
    if (place == USP_OUTCOME_PLACE) m->width = (m->n_indicators = m->width) + m->n_covariates;
    else m->kinds[place].column = m->width;
    for (size_t j = 0; j < d->codebook.n_items; j++) {
      if (usp_place_of_item(m, j) != place) continue;
      const size_t column = m->columns[j] = m->width++;
      if (place < USP_OUTCOME_PLACE) m->kinds[place].n++;
      if (place == USP_CATEGORICALS) starts[1] = starts[0] + d->n_categories[j], starts++;
      if (place == USP_COUNTS || m->spec.given || !d->continuous || !d->continuous[j]) continue;
      m->centres[column] = usp_origin_of(d, j) + d->moments[2 * j];
      m->units[column] = d->moments[2 * j + 1];
    }
  }
  usp_standardise_covariates(m);
}

USP_COLD void usp_index_numbers(usp_profile_model *m) {
  for (size_t c = 0; c < m->spec.n_classes; c++) {
    size_t *index = m->index + c * m->size;
    for (size_t a = 0; a < m->kinds[USP_NORMALS].n && c > 0; a++)
      for (size_t b = 0; b <= a; b++) {
        const size_t i = usp_covariance_number(m, a, b);
        if (i != USP_NONE &&
            (a == b ? m->spec.variances : m->spec.covariances) == USP_SHARING_EQUAL)
          index[i] = m->index[i];
      }
    for (size_t i = c ? 0 : m->n_groups + m->n_covariates; i < m->size; i++)
      if (index[i] == USP_NONE) index[i] = m->n_free++;
  }
}

/* The data and the spec are set. */
USP_COLD usp_status usp_shape_profiles(usp_profile_model *m, usp_pool *pool) {
  const usp_indicator_kind *const kinds[] = {
      m->spec.covariances == USP_SHARING_ABSENT ? &usp_normal_kind : &usp_joint_kind,
      &usp_count_kind, &usp_categorical_kind};
  const size_t n_items = m->data->codebook.n_items;
  m->n_groups = m->data->background.n_groups;
  m->n_covariates = m->data->background.n_covariates;
  m->columns = usp_pool_indices(pool, n_items);
  m->kinds[USP_CATEGORICALS].starts = USP_POOLED(pool, size_t, n_items + 1);
  m->centres = USP_POOLED(pool, double, n_items + m->n_covariates);
  m->units = USP_POOLED(pool, double, n_items + m->n_covariates);
  USP_TRY(pool->status);
  usp_fill(m->units, 1, n_items + m->n_covariates);
  usp_place_columns(m);
  USP_REQUIRE(m->n_indicators > 0, pool->error, USP_ERROR_DATA,
              "no indicator has two different answers, so there is nothing to fit");
  USP_REQUIRE(m->n_indicators <= USP_MOST_FREE, pool->error, USP_ERROR_LIMIT,
              "there may be %d indicators", USP_MOST_FREE);
  m->size = m->n_groups + m->n_covariates;
  for (size_t k = 0; k < USP_N_KINDS; k++) {
    usp_indicators *of = m->kinds + k;
    (of->kind = kinds[k])->measure(of);
    of->first = m->size, m->size += of->size;
    of->cache_at = m->cache_size, m->cache_size += of->cache_size;
  }
  m->index = usp_pool_indices(pool, usp_times(m->spec.n_classes, m->size));
  USP_TRY(pool->status);
  usp_index_numbers(m);
  m->kernel = usp_choose_kernel(USP_KERNEL_BEST, USP_KERNEL_BEST);
  m->in_lanes = m->n_groups == 1 && m->kinds[USP_NORMALS].n == m->n_indicators;
  for (size_t j = 0; j < n_items && m->spec.covariances != USP_SHARING_ABSENT; j++)
    if (m->columns[j] < m->n_indicators &&
        usp_item_counts(m->data, j)[0] < m->data->weight * (1 - 1e-12))
      m->in_lanes = false;
  USP_REQUIRE(m->n_free <= USP_MOST_FREE, pool->error, USP_ERROR_LIMIT,
              "the model has %zu parameters, and the limit is %d", m->n_free, USP_MOST_FREE);
  return USP_OK;
}

USP_LOCAL void usp_profile_rows_layout(usp_answer_rows *rows, const usp_profile_model *m,
                                       usp_arena *arena) {
  rows->answers = USP_RESERVE(arena, double, usp_times(rows->n, m->width));
  rows->weights = USP_RESERVE(arena, double, rows->n);
  rows->groups = USP_RESERVE(arena, uint32_t, rows->n);
}

/* With fewer rows than patterns, each is drawn from its own stretch of them. */
USP_COLD usp_status usp_list_profile_rows(usp_answer_rows *rows, const usp_profile_model *m,
                                          size_t n, usp_pool *pool) {
  const usp_data *d = m->data;
  usp_arena arena = usp_arena_on(NULL);
  usp_rng rng = usp_seed(1);
  rows->n = n;
  usp_profile_rows_layout(rows, m, &arena);
  arena = usp_arena_on(usp_pool_take(pool, usp_arena_size(&arena), 1));
  USP_TRY(pool->status);
  usp_profile_rows_layout(rows, m, &arena);
  for (size_t i = 0; i < n; i++) {
    const size_t p =
        n == d->n_patterns
            ? i
            : usp_min((size_t)(((double)i + usp_uniform(&rng)) / (double)n * (double)d->n_patterns),
                      d->n_patterns - 1);
    usp_fill_profile_row(m, d->examples[p], rows->answers + i * m->width);
    rows->weights[i] = d->weights[p];
    rows->groups[i] = (uint32_t)usp_pattern_group(d, p);
  }
  return USP_OK;
}

/* What turns the rows' log-likelihood into the data's: the units, and the counts' factorials. */
USP_COLD usp_status usp_find_profile_constant(const usp_profile_model *m,
                                              const usp_answer_rows *rows, double *constant,
                                              usp_error *error) {
  const usp_data *d = m->data;
  usp_label label;
  for (size_t j = 0; j < d->codebook.n_items; j++) {
    const size_t place = usp_place_of_item(m, j);
    if (place == USP_NORMALS) *constant -= usp_item_counts(d, j)[0] * log(m->units[m->columns[j]]);
    for (size_t i = 0; i < rows->n && place == USP_COUNTS; i++) {
      const double y = rows->answers[i * m->width + m->columns[j]];
      if (y == USP_NO_ANSWER) continue;
      USP_REQUIRE(y >= 0 && y == floor(y), error, USP_ERROR_DATA,
                  "item %s is a count, but has an answer that is no whole number from 0",
                  usp_label_of(&label, d->names, j));
      if (y > 1) *constant -= rows->weights[i] * usp_stirling_log_gamma(y + 1);
    }
  }
  return USP_OK;
}

/* The whole sample as one class. */
USP_COLD void usp_pool_profiles(const usp_profile_model *m, double *numbers) {
  const usp_data *d = m->data;
  usp_zero(numbers, m->size);
  for (size_t j = 0; j < d->codebook.n_items; j++) {
    const size_t place = usp_place_of_item(m, j);
    if (place >= USP_OUTCOME_PLACE) continue;
    const usp_indicators *of = m->kinds + place;
    const size_t own = m->columns[j] - of->column;
    if (place == USP_NORMALS) numbers[usp_covariance_number(m, own, own)] = 1;
    if (place == USP_COUNTS) numbers[of->first + own] = usp_origin_of(d, j) + d->moments[2 * j];
    for (size_t c = 0; place == USP_CATEGORICALS && c < d->n_categories[j]; c++)
      numbers[of->first + of->starts[own] + c] =
          usp_most(usp_item_counts(d, j)[c + 1] / usp_most(usp_item_counts(d, j)[0], 1e-300),
                   10 * USP_LEAST_NUMBER);
  }
}
