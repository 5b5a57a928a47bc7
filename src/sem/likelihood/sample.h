/* What the answers themselves show: each group's moments, and whether the model can be fitted to
   them at all. */
#pragma once
#include "runs.h"

/* From the pairs that are there. An ordered item counts by its category. */
typedef struct usp_sample_moments {
  double *weight; /* [n][n]: of those who have both */
  double *mean;
  double *covariance;
  double *counts; /* [n][USP_MAX_CATEGORIES] */
} usp_sample_moments;

USP_COLD usp_sample_moments usp_sample_moments_in(const usp_diagram *d, usp_pool *pool) {
  usp_sample_moments s;
  s.weight = USP_POOLED(pool, double, d->n * d->n);
  s.mean = USP_POOLED(pool, double, d->n);
  s.covariance = USP_POOLED(pool, double, d->n * d->n);
  s.counts = USP_POOLED(pool, double, d->n *USP_MAX_CATEGORIES);
  return s;
}

/* The first round adds the values, and the second their products. `gaps` is the run's first person.
 */
USP_LOCAL void usp_add_sample_row(const usp_diagram *d, usp_row_weight row, double *x, double *gaps,
                                  bool second, const usp_sample_moments *s) {
  const size_t n = usp_has_ordered(d) ? d->n : d->n_continuous;
  for (size_t v = 0; v < n; v++) {
    const bool seen = !usp_is_nan(usp_has_ordered(d) ? x[v] : gaps[v]);
    if (seen && !second && row.counts) {
      s->mean[v] += row.weight * x[v];
      s->counts[v * USP_MAX_CATEGORIES + (usp_is_ordered(d, v) ? (size_t)x[v] : 0)] += row.weight;
    }
    x[v] = seen ? x[v] - (row.counts ? s->mean[v] : 0) : 0;
    gaps[d->n + v] = seen && row.counts;
  }
  for (size_t v = 0; v < n && second; v++) {
    usp_add_scaled(s->covariance + v * d->n, row.weight * x[v], x, v + 1);
    if (gaps[d->n + v] > 0) usp_add_scaled(s->weight + v * d->n, row.weight, gaps + d->n, v + 1);
  }
}

/* `work` holds two vectors of the variables. */
USP_COLD void usp_find_sample_moments(const usp_runs *r, size_t group, const usp_sample_moments *s,
                                      double *work) {
  const usp_diagram *d = r->diagram;
  usp_zero(s->weight, d->n * d->n);
  usp_zero(s->covariance, d->n * d->n);
  usp_zero(s->mean, d->n);
  usp_zero(s->counts, d->n * USP_MAX_CATEGORIES);
  for (int second = 0; second < 2; second++) {
    for (const usp_person_run *run = r->at; run < r->at + r->n; run++) {
      if (run->group != group || !run->n) continue;
      usp_load_values(d, usp_pattern_row(d->data, r->order[run->first]), work);
      for (size_t i = 0; i < usp_rows_in(r, run); i++)
        usp_add_sample_row(d, usp_load_run_row(r, run, i, r->values), r->values, work, second, s);
    }
    for (size_t v = 0; v < d->n && !second; v++)
      s->mean[v] /=
          usp_most(usp_sum(s->counts + v * USP_MAX_CATEGORIES, USP_MAX_CATEGORIES), 1e-300);
  }
  for (size_t v = 0; v < d->n; v++)
    for (size_t k = 0; k <= v; k++)
      s->covariance[k * d->n + v] = s->covariance[v * d->n + k] /=
          usp_most(s->weight[v * d->n + k], 1e-300);
}

/* Whether no other setting shares the parameter. */
USP_COLD bool usp_is_own_parameter(const usp_diagram *d, const usp_entry_setting *s) {
  size_t n = 0;
  for (size_t i = 0; i < d->n_groups * d->n_stated && s->is_free; i++)
    n += d->settings[i].parameter == s->parameter;
  return n == 1;
}

USP_COLD usp_status usp_check_sample(const usp_diagram *d, size_t group,
                                     const usp_sample_moments *s, usp_error *error) {
  usp_group_phrase where;
  for (size_t v = 0; v < d->n_continuous; v++) {
    const usp_entry_setting *variance =
        usp_setting_of(d, group, *usp_entry_at(d, USP_COVARIANCE_ENTRY, v, v));
    USP_REQUIRE(s->covariance[v * (d->n + 1)] > 1e-26 * usp_square(s->mean[v]) ||
                    !(usp_is_predictor(d->variables[v].uses) || usp_is_own_parameter(d, variance)),
                error, USP_ERROR_DATA, "'%s' does not vary%s", d->variables[v].name,
                usp_in_group(&where, d, group));
  }
  for (size_t e = 0; e < d->n_stated && d->entries[e].kind == USP_THRESHOLD_ENTRY; e++) {
    const usp_path_variable *item = d->variables + d->entries[e].row;
    for (size_t c = d->entries[e].column; c < d->entries[e].column + 2; c++)
      USP_REQUIRE(s->counts[d->entries[e].row * USP_MAX_CATEGORIES + c] > 0 ||
                      !usp_is_own_parameter(d, usp_setting_of(d, group, e)),
                  error, USP_ERROR_DATA,
                  "nobody%s gave '%s' the answer %d, so its thresholds have no estimate; "
                  "merge that category with the next, or make the thresholds equal",
                  usp_in_group(&where, d, group), item->name,
                  d->data->codes[item->item * d->data->codebook.max_categories + c]);
  }
  return USP_OK;
}

/* A path from an observed variable needs its value. */
USP_COLD usp_status usp_check_item_regressors(const usp_runs *r, usp_error *error) {
  const usp_diagram *d = r->diagram;
  for (const usp_path_entry *e = d->entries; e < d->entries + d->n_stated; e++)
    for (size_t i = 0; i < r->n && e->kind == USP_PATH_ENTRY && usp_is_ordered(d, e->row) &&
                       e->column < d->n_continuous;
         i++) {
      usp_load_values(d, usp_pattern_row(d->data, r->order[r->at[i].first]), r->values);
      USP_REQUIRE(
          !usp_is_nan(r->values[e->column]), error, USP_ERROR_MODEL,
          "'%s' has missing values, and so its path to the ordered item '%s' is not supported; "
          "leave those persons out",
          d->variables[e->column].name, d->variables[e->row].name);
    }
  return USP_OK;
}
