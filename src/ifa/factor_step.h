/* The factors' step, with parameter expansion: their means and variances move freely, and are then
   folded into the items. That takes EM's slowest directions, location and scale, in one stride. */
#pragma once
#include "bounds.h"

/* Whether scaling all of a factor's loadings and correlations keeps them feasible. */
USP_LOCAL void usp_find_scalable(const usp_ifa *f, const double *beta, bool *scalable) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++) {
    scalable[k] = true;
    for (size_t l = 0; l < n; l++) {
      const size_t i = usp_covariance_index(f, k, l);
      if (l != k && beta[i] != 0 && usp_is_on_bound(f, beta, i)) scalable[k] = false;
    }
  }
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    const bool held = f->rotated && usp_ran_away(f, item, beta);
    for (size_t i = item->first; i < usp_own_index(item, 0); i++) {
      const usp_item *first = f->bank.items + f->owner[f->leader[i]];
      const size_t k = item->factors[i - item->first],
                   other = first->factors[f->leader[i] - first->first];
      const bool near_bound = usp_is_on_bound(f, beta, i) || 1.1 * beta[i] > f->upper[i] ||
                              1.1 * beta[i] < f->lower[i] || 0.9 * beta[i] < f->lower[i] ||
                              0.9 * beta[i] > f->upper[i];
      if (held || other != k || (beta[i] != 0 && near_bound)) scalable[k] = scalable[other] = false;
    }
  }
}

/* Adds each factor's part of the penalty's derivative by its scale, and says which are empty. */
USP_LOCAL void usp_weigh_factors(const usp_ifa *f, const double *beta, double *pressure,
                                 bool *empty) {
  usp_zero(pressure, f->n_factors);
  for (size_t k = 0; k < f->n_factors; k++) empty[k] = true;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const size_t k = item->factors[i];
      const double a = beta[item->first + i];
      pressure[k] += usp_penalty_weight(f, j, k) * (f->at->l1 * fabs(a) + 2 * f->at->l2 * a * a);
      empty[k] = empty[k] && a == 0;
    }
  }
}

/* out = C x C */
USP_LOCAL void usp_sandwich(double *out, const double *c, const double *x, double *work, size_t n) {
  usp_multiply(work, x, c, n, n);
  usp_transpose(work, n);
  usp_multiply(out, work, c, n, n);
}

/* Fisher scoring for a covariance C, of which the entries marked 1 in `held` may not move: the free
   move becomes move - C X C, where the multipliers X lie on those entries. Conjugate gradients find
   them. Uses work matrices 3 to 6. */
USP_LOCAL void usp_hold_entries(const usp_ifa *f, const double *c, const double *held,
                                double *move) {
  const size_t n = f->n_factors;
  double *residual = usp_matrix(f, 3), *direction = usp_matrix(f, 4), *image = usp_matrix(f, 5);
  double length = 0, first = 0;
  usp_zero(direction, n * n);
  for (size_t round = 0; round < 4 * n + 10; round++) {
    const double previous = length;
    for (size_t i = 0; i < n * n; i++) residual[i] = held[i] * move[i];
    length = usp_dot(residual, residual, n * n);
    if (round == 0) first = length;
    if (length <= 1e-14 * first) break;
    for (size_t i = 0; i < n * n; i++)
      direction[i] = residual[i] + (round ? length / previous : 0) * direction[i];
    usp_sandwich(image, c, direction, usp_matrix(f, 6), n);
    usp_add_scaled(move, -length / usp_dot(direction, image, n * n), image, n * n);
  }
  for (size_t i = 0; i < n * n; i++) move[i] *= 1 - held[i];
}

/* Leaves the moved covariance in work matrix 0. The gradient holds C less the posterior moments. */
USP_LOCAL void usp_move_covariance(const usp_ifa *f, const double *beta, const double *gradient,
                                   double step) {
  const size_t n = f->n_factors;
  double *c = usp_matrix(f, 0), *move = usp_matrix(f, 1), *held = usp_matrix(f, 2),
         *pressure = f->item_work;
  bool scalable[USP_MAX_FACTORS], empty[USP_MAX_FACTORS], all_scalable = true;
  usp_get_covariance(f, beta, c);
  usp_get_covariance(f, gradient, move);
  usp_find_scalable(f, beta, scalable);
  usp_weigh_factors(f, beta, pressure, empty);
  for (size_t k = 0; k < n; k++) all_scalable = all_scalable && scalable[k];
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < n; l++) {
      const size_t i = usp_covariance_index(f, k, l), at = k * n + l;
      for (size_t m = 0; m < n && f->at->l1 + f->at->l2 > 0; m++)
        move[at] += c[k * n + m] * c[l * n + m] * pressure[m];
      move[at] *= -step;
      const bool pressed =
          (beta[i] <= f->lower[i] && move[at] <= 0) || (beta[i] >= f->upper[i] && move[at] >= 0);
      held[at] = f->rotated ? !all_scalable : k == l ? !scalable[k] : pressed;
    }
  usp_hold_entries(f, c, held, move);
  double longest = 0.3;
  for (size_t i = 0; i < n * n; i++) longest = usp_most(longest, fabs(move[i]));
  usp_add_scaled(c, 0.3 / longest, move, n * n);
  for (size_t i = 0; i < n * n; i++) /* nothing measures an empty factor's correlations */
    if (i / n != i % n && (empty[i / n] || empty[i % n])) c[i] = 0;
}

/* Folds a move of the factors' means into the intercepts, if all of those are free to move. */
USP_LOCAL void usp_fold_means(const usp_ifa *f, double *beta, const double *start,
                              const double *gradient, double step) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t c = 0; c + 1 < item->n_categories; c++)
      if (usp_is_on_bound(f, start, usp_own_index(item, c)) ||
          usp_is_on_bound(f, beta, usp_own_index(item, c)))
        return;
  }
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    double shift = 0;
    for (size_t i = 0; i < item->n_loadings; i++)
      shift -= step * beta[item->first + i] * gradient[usp_mean_index(f, item->factors[i])];
    for (size_t c = 0; c + 1 < item->n_categories; c++)
      beta[usp_own_index(item, c)] += shift * (item->type->adjacent ? (double)(c + 1) : 1);
  }
}

/* With every loading free, the whole covariance folds into them. The result is then turned towards
   the starting values, plane by plane, so that iterates can be averaged and extrapolated. */
USP_LOCAL void usp_fold_covariance(const usp_ifa *f, double *beta, double *c) {
  const size_t n = f->n_factors;
  double *loadings = f->dense, *other = f->dense + f->n_items * n, *cross = usp_matrix(f, 1);
  if (!usp_cholesky(c, n)) usp_identity(c, n);
  usp_get_loadings(f, beta, other);
  usp_multiply(loadings, other, c, f->n_items, n);
  usp_get_loadings(f, f->origin, other);
  usp_cross(cross, other, loadings, f->n_items, n);
  for (int round = 0; round < 3; round++)
    for (size_t k = 0; k < n; k++)
      for (size_t l = k + 1; l < n; l++) {
        const double angle =
            atan2(cross[k * n + l] - cross[l * n + k], cross[k * n + k] + cross[l * n + l]);
        usp_turn(cross + k, cross + l, n, n, angle);
        usp_turn(loadings + k, loadings + l, n, f->n_items, angle);
      }
  usp_put_loadings(f, beta, loadings);
}

/* Otherwise each factor's standard deviation folds into its loadings. */
USP_LOCAL void usp_fold_scales(const usp_ifa *f, double *beta, const double *c) {
  const size_t n = f->n_factors;
  double *sd = f->item_work;
  for (size_t k = 0; k < n; k++) {
    sd[k] = sqrt(c[k * n + k]);
    for (size_t l = 0; l < k; l++)
      beta[usp_covariance_index(f, k, l)] = c[k * n + l] / (sd[k] * sd[l]);
  }
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++) beta[item->first + i] *= sd[item->factors[i]];
  }
}

/* Completes a step from `start` of which the items' part is in beta. */
USP_LOCAL void usp_step_factors(const usp_ifa *f, double *beta, const double *start,
                                const double *gradient, double step) {
  usp_fold_means(f, beta, start, gradient, step);
  usp_move_covariance(f, start, gradient, step);
  if (f->rotated) usp_fold_covariance(f, beta, usp_matrix(f, 0));
  else usp_fold_scales(f, beta, usp_matrix(f, 0));
}
