/* A class fit's standard errors and covariance, from its factored information. */
#pragma once
#include "rows.h"

typedef struct usp_class_errors {
  usp_fit *fit;
  const usp_classes *classes;
} usp_class_errors;

/* The errors of item j's distributions. The reference entry's is that of the sum of the others. */
USP_LOCAL void usp_lca_error_unit(void *context, size_t j, double *sums, void *scratch) {
  const usp_class_errors *job = (const usp_class_errors *)context;
  usp_fit *fit = job->fit;
  const usp_classes *s = job->classes;
  (void)sums;
  for (size_t l = 0; l < usp_count_distributions(s, j); l++) {
    const usp_distribution d = usp_distribution_of(s, j, l);
    for (size_t i = d.first; i < d.first + d.n; i++)
      fit->errors[i] = fit->rows[i] == USP_REFERENCE
                           ? usp_fit_error(fit, fit->rows + d.first, NULL, d.n, scratch)
                           : usp_fit_error(fit, fit->rows + i, NULL, 1, scratch);
  }
}

USP_LOCAL void usp_find_trait_errors(usp_fit *fit, const usp_classes *s, size_t g, void *scratch) {
  const usp_membership m = usp_group_membership(s, g);
  const size_t n = usp_own_size(&m), first = usp_first_own(&m);
  for (size_t i = first; i < first + n; i++)
    fit->errors[i] = usp_fit_error(fit, fit->rows + i, NULL, 1, scratch);
  for (size_t node = 0; node < m.n_nodes && n; node++)
    fit->errors[m.first + node] =
        usp_fit_error(fit, fit->rows + first, usp_node_slopes(s, g, node), n, scratch);
}

/* The units are the items, the groups' distributions, their traits, and the covariates, whose
   errors are in their own units. */
USP_LOCAL void usp_class_error_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_class_errors *job = (const usp_class_errors *)context;
  usp_fit *fit = job->fit;
  const usp_classes *s = job->classes;
  const usp_class_regression *r = &s->regression;
  const size_t past_groups = s->items.n + 1 + usp_n_groups(s);
  double *weights = (double *)scratch + 2 * s->table.n;
  if (unit <= s->items.n) usp_lca_error_unit(context, unit, sums, scratch);
  else if (unit < past_groups) usp_find_trait_errors(fit, s, unit - s->items.n - 1, scratch);
  if (unit < past_groups) return;
  usp_raw_weights(r, unit - past_groups, weights);
  for (size_t f = 0; f < r->n_features; f++)
    fit->errors[usp_feature_index(r, f) + unit - past_groups] =
        usp_fit_error(fit, fit->rows + usp_feature_index(r, f), weights, r->whitener.n, scratch);
}

USP_LOCAL size_t usp_class_errors_scratch(const usp_classes *s) {
  return (2 * s->table.n + usp_count_covariates(s)) * sizeof(double);
}

/* Works on the errors, and says whether they are there. */
USP_LOCAL bool usp_find_class_errors(usp_fit *fit, const usp_classes *s, size_t *budget) {
  usp_class_errors job = {fit, s};
  const size_t n_units = s->items.n + 1 + usp_n_groups(s) + usp_count_covariates(s);
  const usp_pass pass =
      usp_pass_of(usp_class_error_unit, &job, n_units,
                  usp_solve_cost(&fit->information) * (fit->n_parameters / n_units + 1), 0);
  return usp_sweep_run(&fit->sweep, &pass, budget);
}

/* Fills in the reference entry's row of an n by n matrix as minus the sum of the others'. */
USP_LOCAL void usp_fill_reference(const size_t *rows, usp_distribution d, double *matrix,
                                  size_t n) {
  size_t reference = d.first;
  while (rows[reference] != USP_REFERENCE) reference++;
  USP_INVARIANT(reference < d.first + d.n);
  for (size_t i = d.first; i < d.first + d.n; i++)
    if (i != reference) usp_add_scaled(matrix + reference * n, -1, matrix + i * n, n);
}

/* Fills in the rows of a group's proportions, and spreads each node's over its classes: from the
   last, so as to do it in place. */
USP_LOCAL void usp_fill_group_rows(const usp_classes *s, size_t g, double *matrix, size_t n) {
  const usp_membership m = usp_group_membership(s, g);
  double *rows = matrix + m.first * n;
  for (size_t node = 0; node < m.n_nodes && s->slopes; node++)
    usp_add_rows(rows + node * n, rows + m.n_classes * n, usp_node_slopes(s, g, node),
                 usp_own_size(&m), n);
  for (size_t c = m.n_classes; c-- > 0;)
    memmove(rows + c * n, rows + s->nodes.of_class[c] * n, n * sizeof *rows);
  for (size_t c = 0; c < m.n_classes; c++)
    usp_scale(rows + c * n, 1.0 / s->nodes.sizes[s->nodes.of_class[c]], n);
}

/* Puts the coefficients' rows in the covariates' own units. */
USP_LOCAL void usp_unwhiten_rows(const usp_class_regression *r, double *matrix, size_t n) {
  for (size_t i = 0; i < usp_count_coefficients(r); i++) {
    const size_t c = i % r->whitener.n;
    double *row = matrix + (r->first + i) * n;
    usp_scale(row, usp_raw_share(&r->whitener, c, c), n);
    for (size_t e = c + 1; e < r->whitener.n; e++)
      usp_add_scaled(row, usp_raw_share(&r->whitener, e, c), row + (e - c) * n, n);
  }
}

/* As usp_fit_covariance. */
USP_LOCAL size_t usp_fill_class_covariance(usp_fit *fit, const usp_classes *s, double *covariance) {
  const usp_information info = usp_fit_information(fit);
  const size_t n = fit->n_parameters;
  if (!covariance) return n;
  for (size_t i = 0; i < n; i++)
    usp_information_column(&info, fit->rows, n, i, covariance + i * n,
                           (double *)(void *)fit->sweep.scratch);
  for (int side = 0; side < 2; side++) {
    for (size_t j = 0; j <= s->items.n; j++)
      for (size_t l = 0; l < usp_count_distributions(s, j); l++)
        usp_fill_reference(fit->rows, usp_distribution_of(s, j, l), covariance, n);
    for (size_t g = 0; g < usp_n_groups(s); g++) usp_fill_group_rows(s, g, covariance, n);
    usp_unwhiten_rows(&s->regression, covariance, n);
    usp_transpose(covariance, n);
  }
  return n;
}
