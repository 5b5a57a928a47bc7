/* The Cholesky factor of an information matrix, as a pass that can pause. */
#pragma once
#include "../base/information.h"
#include "../base/sweep.h"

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
