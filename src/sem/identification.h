/* Whether any data could identify the model. It is locally identified if the Jacobian of what can
   be observed has full rank at a generic point (Bekker, Merckens and Wansbeek, 1994). That is the
   continuous variables' moments, and the correlations and standardised thresholds of the ordered
   items' latent responses. */
#pragma once
#include "../base/information.h"
#include "likelihood/units.h"
#include "model/relations.h"

#define USP_DEPENDENT_PIVOT 1e-10 /* of its diagonal */
#define USP_INVOLVED_SHARE 0.02   /* of the dependent parameter's column */

typedef struct usp_jacobian_test {
  const usp_diagram *diagram;
  size_t n;
  size_t *rows; /* by parameter */
  usp_information gram;
  double *gradient;
  double *lengths; /* by row */
  size_t *touched;
} usp_jacobian_test;

USP_COLD void usp_jacobian_test_layout(usp_jacobian_test *t, usp_arena *arena) {
  usp_information_layout(&t->gram, arena, t->n);
  t->gram.root = USP_TAKE(arena, double, usp_triangle(t->n));
  t->rows = USP_TAKE(arena, size_t, t->n);
  t->touched = USP_TAKE(arena, size_t, t->n);
  t->gradient = USP_TAKE(arena, double, t->n);
  t->lengths = USP_TAKE(arena, double, t->n);
}

/* Adds the gradient's outer product, and clears it. */
USP_COLD void usp_add_to_gram(const usp_jacobian_test *t) {
  size_t n = 0;
  for (size_t i = 0; i < t->n; i++)
    if (t->gradient[i] != 0 && t->rows[i] != USP_HELD) t->touched[n++] = i;
  for (size_t a = 0; a < n; a++) {
    double *row = t->gram.root + t->gram.origin[t->rows[t->touched[a]]];
    for (size_t b = 0; b <= a; b++)
      row[t->rows[t->touched[b]]] += t->gradient[t->touched[a]] * t->gradient[t->touched[b]];
  }
  usp_zero(t->gradient, t->n);
}

/* The slope of the log of the standard deviation that cannot be observed. */
USP_LOCAL double usp_hidden_scale_slope(const usp_diagram *d, const usp_moments *m,
                                        const usp_path_entry *e, size_t v) {
  return usp_is_ordered(d, v)
             ? usp_covariance_slope(d, m, e, v, v) / usp_total_variance(d, m, v) / 2
             : 0;
}

/* The covariance of variables i and k; or with k past them, i's mean less each threshold in turn.
 */
USP_COLD void usp_add_observable(const usp_jacobian_test *t, size_t group, const usp_moments *m,
                                 size_t i, size_t k) {
  const usp_diagram *d = t->diagram;
  const size_t threshold =
      k >= d->n && usp_is_ordered(d, i) ? d->variables[i].first_threshold + k - d->n : USP_NONE;
  const double value = k < d->n ? m->covariance[i * d->n + k]
                                : m->mean[i] - (threshold == USP_NONE ? 0 : m->values[threshold]);
  const double scale =
      sqrt(fabs(usp_total_variance(d, m, i) * (k < d->n ? usp_total_variance(d, m, k) : 1)));
  for (size_t a = 0; a < d->n_stated; a++) {
    const usp_path_entry *e = d->entries + a;
    if (!e->is_live || (e->kind == USP_THRESHOLD_ENTRY && a != threshold)) continue;
    const double slope =
        k < d->n ? usp_covariance_slope(d, m, e, i, k) - value * usp_hidden_scale_slope(d, m, e, k)
                 : usp_mean_slope(d, m, e, i) - (a == threshold);
    usp_pull_back(usp_setting_of(d, group, a),
                  (slope - value * usp_hidden_scale_slope(d, m, e, i)) / scale, t->gradient);
  }
  usp_add_to_gram(t);
}

USP_COLD void usp_add_observables(const usp_jacobian_test *t, size_t group, const usp_moments *m) {
  const usp_diagram *d = t->diagram;
  for (size_t i = 0; i < d->n; i++) {
    if (d->variables[i].item == USP_NONE) continue;
    for (size_t k = 0; k < i + !usp_is_ordered(d, i); k++)
      if (d->variables[k].item != USP_NONE) usp_add_observable(t, group, m, i, k);
    for (size_t c = 0; c < usp_max(d->variables[i].n_thresholds, 1); c++)
      usp_add_observable(t, group, m, i, d->n + c);
  }
}

/* Appends "lhs op rhs", and returns the end. */
USP_COLD char *usp_put_parameter(char *at, const char *end, const usp_diagram *d,
                                 size_t parameter) {
  size_t i = 0;
  while (i < d->n_groups * d->n_stated && d->settings[i].parameter != parameter &&
         d->settings[i].difference != parameter)
    i++;
  if (i == d->n_groups * d->n_stated) return at;
  const usp_sem_row row = usp_name_entry(d, i / d->n_stated, i % d->n_stated);
  usp_group_phrase where;
  usp_format(at, (size_t)(end - at), "%s %s%s%s%s, ", row.lhs, row.op, *row.rhs ? " " : "", row.rhs,
             i < d->n_stated ? "" : usp_in_group(&where, d, i / d->n_stated));
  return at + strlen(at);
}

/* Lists the parameters of the first dependence in a factored matrix. `work` holds a vector of rows,
   and `lengths` are the roots of its diagonal, or NULL if they are alike. False if there is none.
 */
USP_COLD bool usp_name_dependence(const usp_diagram *d, const usp_information *info,
                                  const size_t *rows, size_t n, const double *lengths, double *work,
                                  char *text, size_t size) {
  char *at = text;
  usp_span before = {0, 0};
  while (before.end < *info->n && info->root[info->origin[before.end] + before.end] > 0)
    before.end++;
  if (before.end == *info->n) return false;
  usp_copy(work, info->root + info->origin[before.end], before.end);
  usp_information_backward(info, work, before);
  *at = 0;
  for (size_t i = 0; i < n; i++)
    if (rows[i] == before.end ||
        (rows[i] < before.end && fabs(work[rows[i]]) * (lengths ? lengths[rows[i]] : 1) >
                                     USP_INVOLVED_SHARE * (lengths ? lengths[before.end] : 1)))
      at = usp_put_parameter(at, text + size, d, i);
  if (at == text + size - 1) memcpy(at - 3, "...", 3);
  else if (at > text) at[-2] = 0;
  return true;
}

USP_COLD usp_status usp_test_rank(usp_jacobian_test *t, const usp_path_likelihood *l,
                                  const usp_relations *r, const double *x, const double *units,
                                  const double *lasso, usp_error *error) {
  const usp_diagram *d = t->diagram;
  usp_rng rng = usp_seed(1);
  char names[170];
  for (size_t i = 0; i < t->n; i++) {
    r->probe[i] = x[i] + (0.1 + 0.2 * usp_uniform(&rng)) * units[i];
    t->rows[i] = r->lower[i] == r->upper[i] || lasso[i] > 0 ? USP_HELD
                                                            : usp_information_add_row(&t->gram, 0);
  }
  for (size_t g = 0; g < d->n_groups; g++) {
    if (!usp_propagate(d, g, r->probe, l->moments + g, l->matrix)) return USP_OK;
    usp_add_observables(t, g, l->moments + g);
  }
  for (size_t c = 0; c < r->n_constraints; c++) {
    double length = 0;
    usp_copy(t->gradient, r->constraints + c * (r->n + 1), t->n);
    for (size_t i = 0; i < t->n; i++) length += usp_square(t->gradient[i] * units[i]);
    usp_scale(t->gradient, 1 / sqrt(length), t->n);
    usp_add_to_gram(t);
  }
  for (size_t row = 0; row < *t->gram.n; row++) {
    t->lengths[row] = sqrt(t->gram.root[t->gram.origin[row] + row]);
    usp_information_factor_row(&t->gram, row, 0, USP_DEPENDENT_PIVOT);
  }
  USP_REQUIRE(!usp_name_dependence(d, &t->gram, t->rows, t->n, t->lengths, t->gradient, names,
                                   sizeof names),
              error, USP_ERROR_MODEL,
              "the model is not identified; fix one of these, which can move together: %s", names);
  return USP_OK;
}

/* A penalised parameter is left to its penalty. */
USP_COLD usp_status usp_check_paths_identified(const usp_path_likelihood *l, const usp_relations *r,
                                               const double *x, const double *units,
                                               const double *lasso, const usp_pool *pool) {
  usp_jacobian_test t = USP_EMPTY(usp_jacobian_test);
  usp_arena arena = usp_arena_on(NULL);
  usp_allocation allocation;
  t.diagram = l->diagram;
  t.n = r->n;
  usp_jacobian_test_layout(&t, &arena);
  USP_TRY(usp_allocate(&arena, pool->memory, &allocation, pool->error));
  usp_jacobian_test_layout(&t, &arena);
  const usp_status status = usp_test_rank(&t, l, r, x, units, lasso, pool->error);
  usp_release(allocation);
  return status;
}
