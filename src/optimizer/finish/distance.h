/* How far the finish is from the maximum, in the standard errors of the matrix that it last
   factored. Two things make that distance: the move that is left, and the noise that the sampled
   gradient puts in any move. */
#pragma once
#include "../problem.h"
#include "subproblem.h"

/* A row that a constraint or pin holds has a variance under this for a person, and is not judged.
 */
#define USP_HELD_VARIANCE 1e-3

typedef struct usp_distance {
  const usp_damped *subproblem;
  double *replicates; /* at the incumbent, as find_scores gives them; NULL for an exact rule */
  double *noise;      /* [max_rows + 1]: each row's variance, and last the gain that noise makes */
  double *variances;  /* [max_rows] */
} usp_distance;

USP_COLD void usp_distance_layout(usp_distance *d, usp_arena *arena) {
  const usp_objective *o = d->subproblem->objective;
  const size_t n_each = o->n_parameters + 1;
  d->replicates = o->exact ? NULL : USP_KEEP(arena, double, USP_REPLICATES *n_each);
  d->noise = USP_KEEP(arena, double, o->max_rows + 1);
  d->variances = USP_KEEP(arena, double, o->max_rows);
}

USP_LOCAL void usp_noise_unit(void *context, size_t replicate, double *sums, void *scratch) {
  const usp_distance *d = (const usp_distance *)context;
  const usp_objective *o = d->subproblem->objective;
  const size_t n_rows = *o->information->n;
  const double *gradient = d->replicates + replicate * (o->n_parameters + 1);
  double *move = (double *)scratch;
  (void)sums;
  if (replicate == 0) usp_zero(d->noise, n_rows + 1);
  usp_zero(move, n_rows);
  usp_place_rows(move, o->rows, gradient, o->n_parameters);
  d->noise[n_rows] +=
      usp_information_forward_rows(o->information, move, usp_all_rows(o->information)) / 2;
  usp_information_backward(o->information, move, usp_all_rows(o->information));
  for (size_t row = 0; row < n_rows; row++) d->noise[row] += move[row] * move[row];
}

USP_LOCAL bool usp_find_noise(usp_distance *d, size_t *budget) {
  const usp_objective *o = d->subproblem->objective;
  usp_pass pass = usp_pass_of(usp_noise_unit, d, d->replicates ? USP_REPLICATES : 0,
                              4 * usp_solve_cost(o->information), 0);
  pass.in_order = true;
  return usp_sweep_run(o->sweep, &pass, budget);
}

USP_LOCAL double usp_noise_gain(const usp_distance *d) {
  return d->noise[*d->subproblem->objective->information->n];
}

USP_LOCAL void usp_combine_row(const void *model, size_t row, usp_combination *sum) {
  (void)model;
  usp_add_term(sum, row, 1);
}

USP_LOCAL bool usp_find_variances(usp_distance *d, size_t *budget) {
  const usp_objective *o = d->subproblem->objective;
  const usp_delta delta = {usp_combine_row, NULL, o->max_rows, 1, *o->information, NULL, NULL};
  if (!usp_find_errors(&delta, o->sweep, *o->information->n, d->variances, budget)) return false;
  for (size_t row = 0; row < *o->information->n; row++) d->variances[row] *= d->variances[row];
  return true;
}

/* The noise and a share of the move, added in squares row by row. */
typedef struct usp_gap {
  usp_spread spread; /* in standard errors */
  double relative;   /* the largest in a row's reach */
} usp_gap;

USP_LOCAL usp_gap usp_gap_of(const usp_distance *d, double share) {
  const usp_damped *q = d->subproblem;
  double total = 0, largest = 0, relative = 0, count = 0;
  for (size_t row = 0; row < *q->objective->information->n; row++) {
    const bool held = d->variances[row] * q->objective->n_observations < USP_HELD_VARIANCE;
    if (held && q->of[row].pinned) /* on its way to a bound, with no error to count in */
      largest = usp_most(largest, usp_square(share * q->move[row]) * q->of[row].metric);
    if (held) continue;
    const double square = d->noise[row] + usp_square(share * q->move[row]);
    total += square / d->variances[row];
    largest = usp_most(largest, square / d->variances[row]);
    const double reach = usp_square(q->of[row].reach);
    if (d->variances[row] < reach) relative = usp_most(relative, square / reach);
    count++;
  }
  const usp_gap gap = {{sqrt(total / usp_most(count, 1)), sqrt(largest)}, sqrt(relative)};
  return gap;
}

/* The most that not knowing the latent variables multiplies any row's variance by. */
USP_LOCAL double usp_inflation(const usp_distance *d) {
  double most = 1;
  for (size_t row = 0; row < *d->subproblem->objective->information->n; row++)
    most = usp_most(most, d->variances[row] * d->subproblem->of[row].metric);
  return most;
}

/* As one number to compare with the tolerance, which the largest may pass three times. */
USP_LOCAL double usp_spread_size(usp_spread spread) {
  return usp_most(spread.rms, spread.largest / 3);
}
