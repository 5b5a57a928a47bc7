/* A class fit's standard errors and covariance, from its factored information. */
#pragma once
#include "rows.h"

/* The reference entry's error is that of the sum of the others. */
USP_LOCAL void usp_distribution_errors(const usp_lca *f, size_t first, size_t n, double prior,
                                       void *scratch) {
  const size_t *rows = f->fit.rows + first;
  (void)prior;
  for (size_t c = 0; c < n; c++) {
    const bool reference = rows[c] == USP_REFERENCE;
    f->fit.errors[first + c] =
        usp_fit_error(&f->fit, reference ? rows : rows + c, NULL, reference ? n : 1, scratch);
  }
}

USP_LOCAL void usp_lca_error_unit(void *context, size_t item, double *sums, void *scratch) {
  (void)sums;
  usp_each_distribution(usp_lca_of(context), item, scratch, usp_distribution_errors);
}

USP_LOCAL usp_stage usp_lca_errors_stage(usp_fit *fit, size_t *budget) {
  const size_t n_units = usp_lca_of(fit)->n_items + 1;
  const usp_pass pass = usp_pass_of(usp_lca_error_unit, fit, n_units,
                                    usp_solve_cost(fit) * (fit->n_parameters / n_units + 1), 0);
  return usp_sweep_run(&fit->sweep, &pass, budget) ? USP_STAGE_REPORT : USP_STAGE_ERRORS;
}

/* A covariance matrix being filled in. */
typedef struct usp_filling {
  double *matrix;
  size_t n;
} usp_filling;

/* Fills in the reference entry's row as minus the sum of the others'. */
USP_LOCAL void usp_fill_reference(const usp_lca *f, size_t first, size_t n, double prior,
                                  void *scratch) {
  const usp_filling *filling = (const usp_filling *)scratch;
  size_t reference = first;
  (void)prior;
  while (f->fit.rows[reference] != USP_REFERENCE) reference++;
  for (size_t i = first; i < first + n; i++)
    if (i != reference)
      usp_add_scaled(filling->matrix + reference * filling->n, -1, filling->matrix + i * filling->n,
                     filling->n);
}

/* Spreads each node's row of the matrix over its classes, from the last so as to do it in place. */
USP_LOCAL void usp_spread_node_rows(const usp_lca *f, double *matrix, size_t n) {
  for (size_t c = f->n_classes; c-- > 0;) {
    double *row = matrix + (f->n_of_items + c) * n;
    memmove(row, matrix + (f->n_of_items + f->node_of[c]) * n, n * sizeof *row);
  }
  for (size_t c = 0; c < f->n_classes; c++)
    usp_scale(matrix + (f->n_of_items + c) * n, 1.0 / f->node_sizes[f->node_of[c]], n);
}

USP_LOCAL size_t usp_lca_covariance(usp_fit *fit, double *covariance) {
  const usp_lca *f = usp_lca_of(fit);
  const usp_information info = usp_fit_information(fit);
  const size_t n_used = f->n_of_items + f->at->n_nodes;
  usp_filling filling = {covariance, fit->n_parameters};
  if (!covariance) return filling.n;
  usp_zero(covariance, filling.n * filling.n);
  for (size_t i = 0; i < n_used; i++)
    usp_information_column(&info, fit->rows, n_used, i, covariance + i * filling.n,
                           (double *)(void *)fit->sweep.scratch);
  for (int side = 0; side < 2; side++) {
    for (size_t j = 0; j <= f->n_items; j++)
      usp_each_distribution(f, j, &filling, usp_fill_reference);
    usp_spread_node_rows(f, covariance, filling.n);
    usp_transpose(covariance, filling.n);
  }
  return filling.n;
}
