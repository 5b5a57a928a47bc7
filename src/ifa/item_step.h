/* The items' proximal step, under a Newton block for each item in place of the paper's diagonal.

   It minimises  step (G'm + penalty) + m'Hm / 2  over the move m. An item's own parameters are
   strongly coupled and not penalised, so they are eliminated exactly. What is left is a small
   problem in the loadings, which coordinate descent solves with penalties, bounds
   and equalities. */
#pragma once
#include "bounds.h"

#define USP_MAX_OWN_MOVE 2.0

/* Eliminates the own parameters from a copy of the item's block, last first. One that is pressed
   against its bound stays out, and is marked by a pivot of 0. */
USP_LOCAL void usp_eliminate_own(const usp_ifa *f, const usp_item *item, const double *beta) {
  const size_t size = usp_item_size(item);
  double *h = f->reduced + item->block, *g = f->slope + item->first;
  usp_copy(h, f->blocks + item->block, usp_triangle(size));
  for (size_t i = 0; i < size; i++)
    h[usp_triangle(i) + i] += 1e-6 * h[usp_triangle(i) + i] + 1e-4 / f->fit.data->weight;
  for (size_t i = size; i-- > item->n_loadings;) {
    const size_t at = item->first + i;
    double *row = h + usp_triangle(i);
    if ((beta[at] <= f->lower[at] && g[i] >= 0) || (beta[at] >= f->upper[at] && g[i] <= 0))
      row[i] = 0;
    for (size_t k = 0; k < i && row[i] > 0; k++) {
      const double factor = row[k] / row[i];
      g[k] -= factor * g[i];
      usp_add_scaled(h + usp_triangle(k), -factor, row, k + 1);
    }
  }
}

/* The reduced Hessian's entry for two of an item's loadings, by their parameter indices. */
USP_LOCAL double usp_reduced_entry(const usp_ifa *f, const usp_item *item, size_t a, size_t b) {
  return f->reduced[item->block + usp_triangle(usp_max(a, b) - item->first) + usp_min(a, b) -
                    item->first];
}

/* Minimises over one loading and those equal to it, no further than half its size or 0.5 from
   `start`. Returns the gain. */
USP_LOCAL double usp_descend_loading(const usp_ifa *f, size_t leader, double *beta, double start,
                                     double step) {
  double slope = 0, curvature = 0, weight = 0;
  for (size_t i = leader; i != USP_NONE; i = f->mate[i]) {
    const usp_item *item = f->bank.items + f->owner[i];
    slope += f->slope[i];
    curvature += usp_reduced_entry(f, item, i, i);
    weight += step * usp_penalty_weight(f, f->owner[i], item->factors[i - item->first]);
    for (size_t other = f->mate[i]; other != USP_NONE && f->owner[other] == f->owner[i];
         other = f->mate[other])
      curvature += 2 * usp_reduced_entry(f, item, i, other);
  }
  if (curvature <= 0) return 0;
  const double old = beta[leader], reach = usp_most(0.5, fabs(start) / 2);
  const double best = usp_shrink(curvature * old - slope, weight * f->at->l1) /
                      (curvature + 2 * weight * f->at->l2);
  const double value =
      usp_clamp(usp_clamp(best, start - reach, start + reach), f->lower[leader], f->upper[leader]);
  for (size_t i = leader; i != USP_NONE && value != old; i = f->mate[i]) {
    const usp_item *item = f->bank.items + f->owner[i];
    beta[i] = value;
    for (size_t other = item->first; other < usp_own_index(item, 0); other++)
      f->slope[other] += (value - old) * usp_reduced_entry(f, item, i, other);
  }
  return curvature * usp_square(value - old);
}

USP_LOCAL void usp_descend_loadings(const usp_ifa *f, double *beta, const double *start,
                                    double step) {
  double total = 0;
  for (int round = 0; round < 200; round++) {
    double gain = 0;
    for (size_t j = 0; j < f->n_items; j++) {
      const usp_item *item = f->bank.items + j;
      for (size_t i = item->first; i < usp_own_index(item, 0); i++)
        if (f->leader[i] == i && !usp_is_fixed(f, i))
          gain += usp_descend_loading(f, i, beta, start[i], step);
    }
    total += gain;
    if (gain <= 1e-6 * total) return;
  }
}

/* The own parameters' move that goes with the loadings', cut short if it is very long. */
USP_LOCAL void usp_substitute_own(const usp_ifa *f, const usp_item *item, double *beta,
                                  const double *start) {
  const size_t size = usp_item_size(item);
  double *move = f->slope + item->first, longest = USP_MAX_OWN_MOVE;
  for (size_t i = 0; i < item->n_loadings; i++)
    move[i] = beta[item->first + i] - start[item->first + i];
  for (size_t i = item->n_loadings; i < size; i++) {
    const double *row = f->reduced + item->block + usp_triangle(i);
    move[i] = row[i] > 0 ? -(move[i] + usp_dot(row, move, i)) / row[i] : 0;
    longest = usp_most(longest, fabs(move[i]));
  }
  usp_add_scaled(beta + usp_own_index(item, 0), USP_MAX_OWN_MOVE / longest, move + item->n_loadings,
                 item->n_own);
}

/* Moves the items' part of beta from `start`, a copy of it. The result may need repair. */
USP_LOCAL void usp_step_items(const usp_ifa *f, double *beta, const double *start,
                              const double *gradient, double step) {
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) f->slope[i] = step * gradient[i];
  for (size_t j = 0; j < f->n_items; j++) usp_eliminate_own(f, f->bank.items + j, beta);
  usp_descend_loadings(f, beta, start, step);
  for (size_t j = 0; j < f->n_items; j++) usp_substitute_own(f, f->bank.items + j, beta, start);
}

/* The yardstick for an item's errors: 1 over the diagonal of the inverse of its block. */
USP_LOCAL void usp_measure_item(const usp_ifa *f, const usp_item *item) {
  const size_t size = usp_item_size(item);
  double *root = f->item_work, *column = root + size * size;
  for (size_t i = 0; i < size; i++) {
    const double *row = f->blocks + item->block + usp_triangle(i);
    for (size_t k = 0; k < i; k++)
      root[i * size + k] =
          usp_is_fixed(f, item->first + i) || usp_is_fixed(f, item->first + k) ? 0 : row[k];
    root[i * size + i] = row[i] * (1 + 1e-6) + 1e-4 / f->fit.data->weight;
  }
  const bool regular = usp_cholesky(root, size);
  for (size_t i = 0; i < size; i++) {
    double variance = regular ? 0 : 1;
    for (size_t k = i; k < size && regular; k++) {
      column[k] = ((k == i) - usp_dot(root + k * size + i, column + i, k - i)) / root[k * size + k];
      variance += usp_square(column[k]);
    }
    f->metric[item->first + i] = usp_is_fixed(f, item->first + i) ? 0 : 1 / variance;
  }
}
