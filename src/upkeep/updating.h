/* One Newton step for every item, from its prior and the log.

   Item j has the prior mean b0 and precision P, and the log gives it the score g and information I.
   The log does not say where the scale lies. So along the directions D that change only the scale,
   it is profiled out:

     (P + I) step = g - P (b - b0) - I D lambda,   with the sum over items of D'P (b + step - b0) =
   lambda.

   The directions are each factor's shift and stretch, and a stretch of all intercepts, which with
   the others takes up a wrong guess at how much persons change. lambda has a standard normal prior.

   An item has drifted if the log is likelier under a wider prior, by the Bayes factor of the two
   normal approximations. It then takes that prior. Until then its odds carry over from log to log
   (Shiryaev, 1963), so that small logs find what none of them could alone. */
#pragma once
#include "smoothing.h"

#define USP_DRIFT_ODDS 2e-4 /* that an item has drifted in any one log */
#define USP_DRIFT_SHIFT 0.8 /* how far its intercepts then move together, on the logistic scale */
#define USP_DRIFT_EACH 0.25 /* and each loading and intercept */
#define USP_LONGEST_UPDATE 1.0
#define USP_LARGEST_LAMBDA \
  0.75 /* past this the directions are not straight, and an item can run away */

typedef struct usp_updater {
  usp_smoother smoother;
  usp_ifa_model *bank;
  double *old;     /* at each item's `first` */
  double *numbers; /* likewise */
  double *given;   /* the old precision, where none is barely known */
  double *prior;   /* that, or the wider one */
  double *odds;    /* [n_items]: of drift, before the log */
  double *drifted; /* [n_items]: its probability after */
  double *lambda;  /* [n_directions] */
  double strain;   /* how far the log would take that past its limit, in standard errors */
  double *sums;    /* [n_directions][n_directions], and then [n_directions] */

  /* For one item. */
  double *directions; /* [n_directions][size] */
  double *p;          /* [size][size], as are the next three */
  double *i;
  double *root;
  double *spare;
  double *x; /* [size], as are the next two */
  double *y;
  double *z;
} usp_updater;

USP_LOCAL size_t usp_count_directions(const usp_updater *u) { return 2 * u->smoother.n + 1; }

USP_COLD void usp_updater_layout(usp_updater *u, size_t longest, usp_arena *arena) {
  const usp_model *model = u->smoother.replay.model;
  const size_t n = usp_count_directions(u),
               size = u->smoother.n + usp_max_own(&usp_as_ifa(model)->bank);
  usp_smoother_layout(&u->smoother, longest, arena);
  u->old = USP_TAKE(arena, double, usp_count_item_numbers(model));
  u->numbers = USP_TAKE(arena, double, usp_count_item_numbers(model));
  u->given = USP_TAKE(arena, double, usp_precision_length(model));
  u->prior = USP_TAKE(arena, double, usp_precision_length(model));
  u->odds = USP_TAKE(arena, double, model->codebook.n_items);
  u->drifted = USP_TAKE(arena, double, model->codebook.n_items);
  u->lambda = USP_TAKE(arena, double, n);
  u->sums = USP_TAKE(arena, double, (n + 1) * n);
  u->directions = USP_TAKE(arena, double, n *size);
  double **const squares[] = {&u->p, &u->i, &u->root, &u->spare},
                 **const rows[] = {&u->x, &u->y, &u->z};
  for (size_t i = 0; i < 4; i++) *squares[i] = USP_TAKE(arena, double, size *size);
  for (size_t i = 0; i < 3; i++) *rows[i] = USP_TAKE(arena, double, size);
}

USP_LOCAL bool usp_was_played(const usp_updater *u, const usp_item *item) {
  const double *block = u->smoother.information + item->block;
  return usp_dot(block, block, usp_triangle(usp_item_size(item))) > 0;
}

USP_LOCAL bool usp_number_is_held(const usp_updater *u, const usp_item *item, size_t i) {
  return *usp_diagonal_of(u->given + item->block, i) >= USP_HELD_PRECISION / 2;
}

/* Fills in the directions and I, and leaves g - I D lambda in x. */
USP_COLD void usp_open_update(usp_updater *u, const usp_item *item, bool with_lambda) {
  const size_t size = usp_item_size(item), n = u->smoother.n;
  const double *b = u->old + item->first;
  usp_zero(u->directions, usp_count_directions(u) * size);
  for (size_t i = 0; i < item->n_loadings; i++) {
    u->directions[(n + item->factors[i]) * size + i] = b[i];
    for (size_t c = 0; c + 1 < item->n_categories; c++)
      u->directions[item->factors[i] * size + item->n_loadings + c] =
          b[i] * usp_eta_multiple(item, c);
  }
  usp_copy(u->directions + 2 * n * size + item->n_loadings, b + item->n_loadings,
           item->n_categories - 1);
  usp_unpack(u->i, u->smoother.information + item->block, size);
  usp_copy(u->x, u->smoother.gradient + item->first, size);
  usp_zero(u->y, size);
  if (with_lambda) usp_add_rows(u->y, u->directions, u->lambda, usp_count_directions(u), size);
  for (size_t i = 0; i < size; i++) u->x[i] -= usp_dot(u->i + i * size, u->y, size);
}

/* Leaves the root of p + I. False unless that is positive definite. */
USP_COLD bool usp_factor_update(usp_updater *u, size_t size) {
  for (size_t i = 0; i < size * size; i++) u->root[i] = u->p[i] + u->i[i];
  return usp_cholesky(u->root, size);
}

/* Leaves the step in x, and b - b0 in z. */
USP_COLD bool usp_solve_update(usp_updater *u, const usp_item *item, bool with_lambda) {
  const size_t size = usp_item_size(item);
  usp_open_update(u, item, with_lambda);
  usp_unpack(u->p, u->prior + item->block, size);
  for (size_t i = 0; i < size; i++) u->z[i] = u->numbers[item->first + i] - u->old[item->first + i];
  for (size_t i = 0; i < size; i++) u->x[i] -= usp_dot(u->p + i * size, u->z, size);
  if (!usp_factor_update(u, size)) return false;
  usp_cholesky_solve(u->root, u->x, size);
  return true;
}

USP_COLD void usp_find_lambda(usp_updater *u) {
  const size_t n = usp_count_directions(u);
  double *right = u->sums + n * n;
  usp_identity(u->sums, n);
  usp_zero(right, n);
  for (size_t j = 0; j < u->bank->bank.n_items; j++) {
    const usp_item *item = u->bank->bank.items + j;
    const size_t size = usp_item_size(item);
    if (!usp_was_played(u, item) || !usp_solve_update(u, item, false)) continue;
    usp_add_scaled(u->z, 1, u->x, size);
    for (size_t k = 0; k < n; k++) {
      usp_apply(u->y, u->p, u->directions + k * size, size, size);
      right[k] += usp_dot(u->y, u->z, size);
      usp_cholesky_solve(u->root, u->y, size);
      usp_apply(u->x, u->i, u->y, size, size);
      for (size_t l = 0; l <= k; l++)
        u->sums[k * n + l] += usp_dot(u->x, u->directions + l * size, size);
    }
  }
  if (!usp_cholesky(u->sums, n)) return;
  usp_cholesky_solve(u->sums, right, n);
  u->strain = 0;
  for (size_t k = 0; k < n; k++) {
    u->lambda[k] = usp_clamp(right[k], -USP_LARGEST_LAMBDA, USP_LARGEST_LAMBDA);
    u->strain = usp_most(u->strain, fabs(right[k] - u->lambda[k]) * u->sums[k * (n + 1)]);
  }
}

USP_LOCAL double usp_log_of_root(const double *root, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++) sum += log(root[i * (n + 1)]);
  return sum;
}

/* The log of the evidence for the prior p, from the score z at its mean. */
USP_COLD double usp_evidence_for(usp_updater *u, size_t size) {
  usp_copy(u->spare, u->p, size * size);
  if (!usp_cholesky(u->spare, size) || !usp_factor_update(u, size)) return 0;
  usp_copy(u->y, u->z, size);
  usp_cholesky_solve(u->root, u->y, size);
  return usp_dot(u->y, u->z, size) / 2 + usp_log_of_root(u->spare, size) -
         usp_log_of_root(u->root, size);
}

/* Adds the variance of a move along x to the covariance whose inverse is p. */
USP_COLD void usp_widen_prior(usp_updater *u, size_t size) {
  usp_apply(u->y, u->p, u->x, size, size);
  usp_add_outer(u->p, -1 / (1 + usp_dot(u->x, u->y, size)), u->y, size);
}

USP_COLD void usp_judge_drift(usp_updater *u, size_t j) {
  const usp_item *item = u->bank->bank.items + j;
  const size_t size = usp_item_size(item), n_moving = item->n_loadings + item->n_categories - 1;
  const double unit = item->type->scale / USP_LOGISTIC_SCALE;
  usp_open_update(u, item, true);
  for (size_t i = 0; i < size; i++) u->y[i] = u->numbers[item->first + i] - u->old[item->first + i];
  for (size_t i = 0; i < size; i++) u->z[i] = u->x[i] + usp_dot(u->i + i * size, u->y, size);
  usp_unpack(u->p, u->given + item->block, size);
  const double steady = usp_evidence_for(u, size);
  for (size_t move = 0; move <= n_moving; move++) {
    usp_zero(u->x, size);
    for (size_t i = 0; i < n_moving; i++) {
      if (usp_number_is_held(u, item, i)) continue;
      if (move == i) u->x[i] = unit * USP_DRIFT_EACH;
      if (move == n_moving && i >= item->n_loadings)
        u->x[i] = unit * USP_DRIFT_SHIFT * usp_eta_multiple(item, i - item->n_loadings);
    }
    usp_widen_prior(u, size);
  }
  u->drifted[j] = 1 / (1 + exp(usp_least(steady - usp_evidence_for(u, size), 600)) /
                               (u->odds[j] + USP_DRIFT_ODDS));
  if (u->drifted[j] > 0.5) usp_pack(u->prior + item->block, u->p, size);
  else usp_copy(u->prior + item->block, u->given + item->block, usp_triangle(size));
}

/* Moves item j by a share of its step. Returns the whole step's square, in standard errors. */
USP_COLD double usp_update_item(usp_updater *u, size_t j, double share) {
  const usp_item *item = u->bank->bank.items + j;
  const size_t size = usp_item_size(item);
  double *b = u->numbers + item->first;
  if (!usp_solve_update(u, item, true)) return 0;
  usp_copy(u->z, b, size);
  usp_add_scaled(b, share / usp_most(sqrt(usp_dot(u->x, u->x, size)) / USP_LONGEST_UPDATE, 1), u->x,
                 size);
  usp_restrain_numbers(item, b);
  for (size_t i = 0; i < size; i++) {
    const size_t c = i - item->n_loadings;
    const usp_extra *extra = i < item->n_loadings ? NULL : usp_extra_at(item, c);
    if (usp_number_is_held(u, item, i) || (i < item->n_loadings && fabs(b[i]) < 1e-30))
      b[i] = u->z[i];
    else if (i < item->n_loadings)
      *usp_number_of(&u->bank->numbers, USP_ROLE_LOADING, j, item->factors[i]) = b[i];
    else
      *usp_number_of(&u->bank->numbers, extra ? extra->role : USP_ROLE_INTERCEPT, j,
                     usp_own_column(item, c)) = extra ? extra->decode(b[i]) : b[i];
    u->x[i] = (b[i] - u->z[i]) / share;
  }
  return usp_quadratic(u->p, u->x, size) + usp_quadratic(u->i, u->x, size);
}
