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

typedef struct usp_factoring {
  usp_information *information;
  double tiny;
} usp_factoring;

/* Augmentation makes a diagonal far larger than its information. Once a pivot has failed, the rows
   after it are only marked as failed. */
USP_LOCAL void usp_factor_unit(void *context, size_t row, double *sums, void *scratch) {
  const usp_factoring *job = (const usp_factoring *)context;
  usp_information *info = job->information;
  const bool augmented = row + *info->n_augmented >= *info->n;
  (void)sums, (void)scratch;
  if (row > 0 && info->root[info->origin[row - 1] + row - 1] <= 0)
    info->root[info->origin[row] + row] = 0;
  else usp_information_factor_row(info, row, job->tiny / (augmented ? 10 * USP_AUGMENTATION : 1));
}

/* Works on the factor, with `tiny` as in usp_information_factor_row, and says whether it is there.
 */
USP_LOCAL bool usp_find_factor(usp_information *info, usp_sweep *sweep, double tiny,
                               size_t *budget) {
  usp_factoring job = {info, tiny};
  usp_pass pass = usp_pass_of(usp_factor_unit, &job, *info->n, usp_solve_cost(info), 0);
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
  double *errors;
} usp_errors_job;

USP_LOCAL void usp_error_unit(void *context, size_t i, double *sums, void *scratch) {
  const usp_errors_job *job = (const usp_errors_job *)context;
  (void)sums;
  job->errors[i] = usp_standard_error(job->delta, i, scratch);
}

/* Works on the errors of the first n numbers, and says whether they are there. */
USP_LOCAL bool usp_find_errors(const usp_delta *d, usp_sweep *sweep, size_t n, double *errors,
                               size_t *budget) {
  usp_errors_job job = {d, errors};
  const usp_pass pass = usp_pass_of(usp_error_unit, &job, n, usp_solve_cost(&d->information), 0);
  return usp_sweep_run(sweep, &pass, budget);
}
