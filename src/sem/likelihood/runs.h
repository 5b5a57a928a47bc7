/* The persons, in runs that share a group and the continuous answers that are missing.

   Where every item is continuous, the likelihood depends on a run only through its mean and
   scatter. A long run is then kept as a few rows that have the same: the mean, and the columns of
   the scatter's Cholesky factor. */
#pragma once
#include "../../base/random.h"
#include "../model/diagram.h"

#define USP_ORDERED_RUN 32 /* patterns, so that threads can share the work */

typedef struct usp_person_run {
  size_t group;
  size_t first; /* in the order */
  size_t n;     /* patterns; 0 for a group's barrier */
  double weight;
  double *condensed; /* [1 + n_continuous][n_continuous], or NULL */
} usp_person_run;

typedef struct usp_runs {
  const usp_diagram *diagram;
  size_t n;
  usp_person_run *at;
  size_t n_patterns; /* that have every predictor */
  size_t *order;
  double *group_weights;
  double weight;
  double *values; /* work: one person's */
} usp_runs;

/* Sets each observed variable's value, or its category from 0; NaN for the others. Returns whether
   the person has every predictor. */
USP_LOCAL bool usp_load_values(const usp_diagram *d, usp_row row, double *values) {
  usp_fill(values, usp_nan(), d->n);
  for (size_t i = 0; i < row.n; i++) {
    const size_t item = usp_row_item(row, i), v = d->of_item[item];
    if (v == USP_NONE || !usp_row_answer(row, i)) continue;
    values[v] = usp_is_ordered(d, v) || !row.values
                    ? usp_row_answer(row, i) - 1.0
                    : usp_origin_of(d->data, item) + (double)row.values[i];
  }
  for (size_t v = 0; v < d->n_continuous; v++)
    if (usp_is_predictor(d->variables[v].uses) && usp_is_nan(values[v])) return false;
  return true;
}

/* A hash of the pattern's group and gaps; 0 if it does not count. */
USP_COLD uint64_t usp_run_key(const usp_runs *r, size_t pattern) {
  const usp_diagram *d = r->diagram;
  uint64_t key = usp_hash(1, usp_pattern_group(d->data, pattern));
  bool any = false;
  if (!usp_load_values(d, usp_pattern_row(d->data, pattern), r->values) ||
      d->data->weights[pattern] <= 0)
    return 0;
  for (size_t v = 0; v < d->n; v++) {
    any = any || !usp_is_nan(r->values[v]);
    if (v < d->n_continuous && usp_is_nan(r->values[v])) key = usp_hash(key, v);
  }
  return any ? key | 1 : 0;
}

USP_COLD void usp_condense_run(const usp_runs *r, const usp_person_run *run) {
  const usp_diagram *d = r->diagram;
  const size_t n = d->n_continuous;
  double *mean = run->condensed, *rows = mean + n, *x = r->values, seen = 0;
  for (size_t i = run->first; i < run->first + run->n; i++) { /* West's (1979) update */
    const double weight = d->data->weights[r->order[i]];
    usp_load_values(d, usp_pattern_row(d->data, r->order[i]), x);
    for (size_t v = 0; v < n; v++) x[v] = usp_is_nan(x[v]) ? 0 : x[v] - mean[v];
    for (size_t v = 0; v < n; v++)
      usp_add_scaled(rows + v * (n + 1), weight * seen / (seen + weight) * x[v], x + v, n - v);
    usp_add_scaled(mean, weight / (seen += weight), x, n);
  }
  for (size_t v = 0; v < n; v++) x[v] = rows[v * (n + 1)];
  for (size_t v = 0; v < n; v++) {
    double *row = rows + v * (n + 1);
    usp_scale(row, *row > 1e-13 * x[v] ? 1 / sqrt(*row) : 0, n - v);
    for (size_t k = 1; v + k < n; k++)
      usp_add_scaled(row + k * (n + 1), -row[k], row + k, n - v - k);
  }
}

USP_LOCAL bool usp_is_worth_condensing(const usp_diagram *d, const usp_person_run *run) {
  return !usp_has_ordered(d) && run->n > d->n_continuous;
}

/* Gives each pattern its run, or USP_NONE; and counts the runs. */
USP_COLD usp_status usp_assign_runs(usp_runs *r, size_t *run_of, usp_pool *pool) {
  const usp_data *data = r->diagram->data;
  const size_t n_slots = 2 * data->n_patterns + 1;
  const size_t longest = usp_has_ordered(r->diagram) ? USP_ORDERED_RUN : SIZE_MAX;
  usp_pool work = {pool->memory, pool->error, pool->status, NULL};
  uint64_t *keys = USP_POOLED(&work, uint64_t, n_slots);
  size_t *open = USP_POOLED(&work, size_t, 2 * n_slots); /* a key's last run, and its length */
  for (size_t p = 0; p < data->n_patterns && !work.status; p++) {
    const uint64_t key = usp_run_key(r, p);
    size_t slot = (size_t)(key % n_slots);
    if (!key) continue;
    while (keys[slot] && keys[slot] != key) slot = (slot + 1) % n_slots;
    if (open[2 * slot + 1]++ % longest == 0) open[2 * slot] = r->n++;
    keys[slot] = key;
    run_of[p] = open[2 * slot];
    r->n_patterns++;
  }
  usp_drain(work);
  return work.status;
}

USP_COLD usp_status usp_condense_runs(usp_runs *r, usp_pool *pool) {
  const size_t size = (r->diagram->n_continuous + 1) * r->diagram->n_continuous;
  size_t n = 0;
  for (size_t i = 0; i < r->n; i++) n += usp_is_worth_condensing(r->diagram, r->at + i);
  double *room = USP_POOLED(pool, double, n *size);
  USP_TRY(pool->status);
  for (usp_person_run *run = r->at; run < r->at + r->n; run++) {
    if (!usp_is_worth_condensing(r->diagram, run)) continue;
    run->condensed = room + --n * size;
    usp_condense_run(r, run);
  }
  return USP_OK;
}

/* There is room for one more run in each group. */
USP_COLD usp_status usp_list_runs(usp_runs *r, usp_pool *pool) {
  const usp_diagram *d = r->diagram;
  const usp_data *data = d->data;
  size_t *run_of = usp_pool_indices(pool, data->n_patterns);
  r->values = USP_POOLED(pool, double, d->n);
  r->group_weights = USP_POOLED(pool, double, d->n_groups);
  USP_TRY(pool->status);
  USP_TRY(usp_assign_runs(r, run_of, pool));
  r->at = USP_POOLED(pool, usp_person_run, r->n + d->n_groups);
  r->order = usp_pool_indices(pool, r->n_patterns);
  USP_TRY(pool->status);
  for (size_t p = 0; p < data->n_patterns; p++)
    if (run_of[p] != USP_NONE) r->at[run_of[p]].n++;
  for (size_t i = r->n, end = r->n_patterns; i-- > 0; r->at[i].n = 0)
    r->at[i].first = end -= r->at[i].n;
  for (size_t p = 0; p < data->n_patterns; p++) {
    if (run_of[p] == USP_NONE) continue;
    usp_person_run *run = r->at + run_of[p];
    if (run->n == 0) run->group = usp_group_place(d, usp_pattern_group(data, p));
    r->order[run->first + run->n++] = p;
    run->weight += data->weights[p];
    r->group_weights[run->group] += data->weights[p];
    r->weight += data->weights[p];
  }
  return usp_condense_runs(r, pool);
}

USP_LOCAL size_t usp_rows_in(const usp_runs *r, const usp_person_run *run) {
  return run->condensed ? 1 + r->diagram->n_continuous : run->n;
}

/* A row's weight, and whether it counts as so many persons or is only part of the scatter. */
typedef struct usp_row_weight {
  double weight;
  bool counts;
} usp_row_weight;

/* Sets the values as usp_load_values does, but that a condensed run has 0 where it has a gap. */
USP_LOCAL usp_row_weight usp_load_run_row(const usp_runs *r, const usp_person_run *run, size_t i,
                                          double *values) {
  const usp_diagram *d = r->diagram;
  if (run->condensed) {
    usp_copy(values, run->condensed + i * d->n_continuous, d->n_continuous);
    return USP_VALUE(usp_row_weight){i ? 1 : run->weight, i == 0};
  }
  usp_load_values(d, usp_pattern_row(d->data, r->order[run->first + i]), values);
  return USP_VALUE(usp_row_weight){d->data->weights[r->order[run->first + i]], true};
}
