/* From any model's information H to its standard errors, in passes that can pause.

   What a model reports is a smooth function of the rows of H. With c and d the gradients of two
   such numbers, their covariance is c'H^-1 d by the delta method, or c'H^-1 S H^-1 d where the
   scores' outer products S make a sandwich (Huber, 1967; White, 1982). The model supplies only c.
 */
#pragma once
#include "../base/information.h"
#include "../base/sweep.h"
#include "map.h"

#define USP_SINGULAR_PIVOT 1e-6 /* as a share of its diagonal */

/* An augmented Lagrangian term is this many times the largest information on its rows. */
#define USP_AUGMENTATION 1e3

/* The cost of one triangular solve. */
USP_LOCAL size_t usp_solve_cost(const usp_information *info) {
  return 50 + (*info->n_in_blocks ? *info->n_entries / *info->n : *info->n_entries / 4);
}

/* How many rows, or errors, make a unit of a pass. */
USP_LOCAL size_t usp_solves_at_once(const usp_information *info) {
  return usp_takes_panels(info) ? USP_PANEL : 1;
}

/* A pass of n solves, so many at once. A panel costs about as much as two. */
USP_LOCAL usp_pass usp_pass_of_solves(void (*visit)(void *, size_t, double *, void *), void *job,
                                      const usp_information *info, size_t n, size_t at_once) {
  return usp_pass_of(visit, job, usp_ceil_div(n, at_once),
                     usp_solve_cost(info) * usp_min(at_once, 2), 0);
}

typedef struct usp_factoring {
  usp_information *information;
  double tiny;
} usp_factoring;

/* Augmentation makes a diagonal far larger than its information. Once a pivot has failed, the rows
   after it are only marked as failed. */
USP_LOCAL void usp_factor_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_factoring *job = (const usp_factoring *)context;
  usp_information *info = job->information;
  const size_t at_once = usp_solves_at_once(info), first = unit * at_once;
  const size_t end = usp_min(first + at_once, *info->n);
  (void)sums;
  for (size_t row = first; row < end; row++) {
    const double slack = row + *info->n_augmented >= *info->n ? 10 * USP_AUGMENTATION : 1;
    if (row > 0 && info->root[info->origin[row - 1] + row - 1] <= 0) {
      info->root[info->origin[row] + row] = 0;
      continue;
    }
    if (at_once > 1 && row == first) {
      usp_put_band_in_panel((double *)scratch, info->root, first, end - first);
      usp_factor_band(info->algebra, info->root, first, end - first, 0, (double *)scratch);
    }
    usp_information_factor_row(info, row, at_once > 1 ? first : 0, job->tiny / slack);
  }
}

/* Works on the factor, with `tiny` as in usp_information_factor_row, and says whether it is there.
 */
USP_LOCAL bool usp_find_factor(usp_information *info, usp_sweep *sweep, double tiny,
                               size_t *budget) {
  usp_factoring job = {info, tiny};
  usp_pass pass =
      usp_pass_of_solves(usp_factor_unit, &job, info, *info->n, usp_solves_at_once(info));
  pass.in_order = true;
  return usp_sweep_run(sweep, &pass, budget);
}

/* A gradient c, as a weighted sum of rows. */
typedef struct usp_combination {
  size_t n_terms;
  size_t *rows;
  double *weights;
  double *work; /* two vectors of rows */
} usp_combination;

USP_LOCAL void usp_add_term(usp_combination *sum, size_t row, double weight) {
  sum->rows[sum->n_terms] = weight != 0 ? row : USP_HELD;
  sum->weights[sum->n_terms++] = weight;
}

/* Adds the terms of reported number i to an empty sum. */
typedef void usp_combiner(const void *model, size_t i, usp_combination *sum);

typedef struct usp_delta {
  usp_combiner *combine;
  const void *model;
  size_t max_rows;
  size_t max_terms;
  usp_information information; /* factored */
  const usp_mapping *linear;   /* that it was reduced by, or NULL */
  const size_t *rows;          /* of that one's variables */
} usp_delta;

/* As yet with no information. */
USP_LOCAL usp_delta usp_delta_of(usp_combiner *combine, const void *model, size_t max_rows,
                                 size_t max_terms) {
  const usp_delta d = {combine,
                       model,
                       max_rows,
                       max_terms,
                       {NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, false, NULL},
                       NULL,
                       NULL};
  return d;
}

USP_LOCAL size_t usp_delta_scratch(const usp_delta *d) {
  return (2 * d->max_rows + d->max_terms) * sizeof(double) + d->max_terms * sizeof(size_t);
}

/* For an information that may take panels. */
USP_LOCAL size_t usp_panelled_delta_scratch(const usp_delta *d) {
  return usp_plus(usp_round_up(usp_delta_scratch(d), USP_ALIGNMENT), usp_panel_size(d->max_rows));
}

/* Replaces the terms in a basic variable's row by the others of its constraint. */
USP_COLD void usp_expand_basic_terms(const usp_delta *d, size_t c, usp_combination *sum) {
  const size_t b = d->linear->basic[c];
  const double *a = usp_constraint_row(d->linear, c);
  double weight = 0;
  for (size_t t = 0; t < sum->n_terms && b != USP_HELD; t++)
    if (sum->rows[t] == d->rows[b]) weight += sum->weights[t], sum->rows[t] = USP_HELD;
  for (size_t k = 0; k < d->linear->n && weight != 0; k++)
    if (k != b && a[k] != 0) usp_add_term(sum, d->rows[k], -weight * a[k]);
}

USP_LOCAL usp_combination usp_terms_of(const usp_delta *d, size_t i, void *scratch) {
  usp_combination sum = {0, NULL, NULL, (double *)scratch};
  sum.weights = sum.work + 2 * d->max_rows;
  sum.rows = (size_t *)(void *)(sum.weights + d->max_terms);
  d->combine(d->model, i, &sum);
  for (size_t c = 0; d->linear && c < d->linear->given.n_constraints; c++)
    usp_expand_basic_terms(d, c, &sum);
  USP_INVARIANT(sum.n_terms <= d->max_terms);
  return sum;
}

USP_LOCAL double usp_standard_error(const usp_delta *d, size_t i, void *scratch) {
  const usp_combination sum = usp_terms_of(d, i, scratch);
  return usp_information_error(&d->information, sum.rows, sum.weights, sum.n_terms, sum.work);
}

/* Number i's covariance with each of the first n. */
USP_LOCAL void usp_find_covariances(const usp_delta *d, size_t i, size_t n, double *covariances,
                                    void *scratch) {
  usp_combination sum = usp_terms_of(d, i, scratch);
  usp_information_solve(&d->information, sum.rows, sum.weights, sum.n_terms, sum.work);
  for (size_t k = 0; k < n; k++) {
    sum = usp_terms_of(d, k, scratch);
    covariances[k] = usp_weigh_rows(sum.work, sum.rows, sum.weights, sum.n_terms);
  }
}

typedef struct usp_errors_job {
  const usp_delta *delta;
  size_t n;
  double *errors;
} usp_errors_job;

USP_LOCAL void usp_error_unit(void *context, size_t i, double *sums, void *scratch) {
  const usp_errors_job *job = (const usp_errors_job *)context;
  (void)sums;
  job->errors[i] = usp_standard_error(job->delta, i, scratch);
}

/* Without a sandwich, an error is the length of L^-1 c. */
USP_LOCAL void usp_error_panel(void *context, size_t unit, double *sums, void *scratch) {
  const usp_errors_job *job = (const usp_errors_job *)context;
  const usp_information *info = &job->delta->information;
  const size_t first = unit * USP_PANEL, n = usp_min(job->n - first, USP_PANEL);
  double *panel = (double *)scratch +
                  usp_round_up(usp_delta_scratch(job->delta), USP_ALIGNMENT) / sizeof(double);
  double squares[USP_PANEL] = {0};
  size_t from = *info->n;
  (void)sums;
  usp_zero(panel, *info->n * USP_PANEL);
  for (size_t v = 0; v < n; v++) {
    const usp_combination sum = usp_terms_of(job->delta, first + v, scratch);
    from = usp_min(from, usp_first_row(sum.rows, sum.n_terms));
    for (size_t t = 0; t < sum.n_terms; t++)
      if (sum.rows[t] < USP_NO_ROW) panel[sum.rows[t] * USP_PANEL + v] += sum.weights[t];
  }
  usp_substitute_panel(info->algebra, info->root, from, from, *info->n, panel);
  for (size_t row = from; row < *info->n; row++)
    for (size_t v = 0; v < USP_PANEL; v++) squares[v] += usp_square(panel[row * USP_PANEL + v]);
  for (size_t v = 0; v < n; v++) job->errors[first + v] = sqrt(squares[v]);
}

/* Works on the errors of the first n numbers, and says whether they are there. */
USP_LOCAL bool usp_find_errors(const usp_delta *d, usp_sweep *sweep, size_t n, double *errors,
                               size_t *budget) {
  usp_errors_job job = {d, n, errors};
  const size_t at_once = d->information.spread ? 1 : usp_solves_at_once(&d->information);
  const usp_pass pass = usp_pass_of_solves(at_once > 1 ? usp_error_panel : usp_error_unit, &job,
                                           &d->information, n, at_once);
  return usp_sweep_run(sweep, &pass, budget);
}
