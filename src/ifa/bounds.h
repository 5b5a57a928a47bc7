/* The feasible set: bounds, equal loadings, ordered thresholds, positive definite correlations. */
#pragma once
#include "state.h"

#define USP_MIN_GAP 1e-5        /* between thresholds */
#define USP_MIN_EIGENVALUE 2e-3 /* of the correlations */

/* The parameter that a constraint is about, or USP_NONE if its item is left out of the fit. */
USP_LOCAL size_t usp_constrained_index(const usp_ifa *f, const usp_constraint *c) {
  if (c->target == USP_CORRELATION) return usp_covariance_index(f, c->row, c->column);
  const usp_item *item = f->bank.items + c->row;
  if (!item->type) return USP_NONE;
  if (c->target == USP_LOADING) return usp_loading_index(f, c->row, c->column);
  return usp_own_index(item, c->target == USP_GUESSING ? 1 : c->column);
}

/* Makes two loadings equal, by merging their lists, which stay in order. */
USP_LOCAL void usp_join_loadings(const usp_ifa *f, size_t a, size_t b) {
  size_t last = usp_min(f->leader[a], f->leader[b]), other = usp_max(f->leader[a], f->leader[b]);
  const size_t leader = last;
  if (other == leader) return;
  if (a < other && f->leader[a] == leader) last = a; /* spares the walk when appending */
  while (other != USP_NONE) {
    while (f->mate[last] < other) last = f->mate[last];
    const size_t next = f->mate[other];
    f->mate[other] = f->mate[last];
    f->mate[last] = other;
    f->leader[other] = leader;
    other = next;
  }
}

USP_LOCAL void usp_group_loadings(const usp_ifa *f) {
  const usp_constraint *constraints = f->spec.constraints;
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    f->leader[i] = i;
    f->mate[i] = USP_NONE;
  }
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t j = 0, last = USP_NONE; j < f->n_items; j++) {
      const size_t i = usp_type_of_item(f, j) == USP_1PL ? usp_loading_index(f, j, k) : USP_NONE;
      if (i != USP_NONE && last != USP_NONE) usp_join_loadings(f, last, i);
      if (i != USP_NONE) last = i;
    }
  for (size_t c = 0; c < f->spec.n_constraints; c++) {
    const size_t i = constraints[c].group ? usp_constrained_index(f, constraints + c) : USP_NONE;
    for (size_t earlier = c; i != USP_NONE && earlier-- > 0;) {
      if (constraints[earlier].group != constraints[c].group) continue;
      const size_t other = usp_constrained_index(f, constraints + earlier);
      if (other == USP_NONE) continue;
      usp_join_loadings(f, other, i);
      break;
    }
  }
}

USP_LOCAL void usp_bound(const usp_ifa *f, size_t i, double lower, double upper) {
  f->lower[i] = lower;
  f->upper[i] = upper;
}

USP_LOCAL double usp_loading_limit(const usp_ifa *f, const usp_item *item) {
  return f->spec.max_loading * item->type->scale / 1.702;
}

USP_LOCAL double usp_own_limit(const usp_item *item, size_t c) {
  return USP_MAX_INTERCEPT * (item->type->adjacent ? (double)(c + 1) : 1);
}

USP_LOCAL void usp_set_default_bounds(const usp_ifa *f) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++)
      usp_bound(f, item->first + i, -usp_loading_limit(f, item), usp_loading_limit(f, item));
    for (size_t c = 0; c < item->n_own; c++) {
      const bool guessing = c + 1 == item->n_categories;
      usp_bound(f, usp_own_index(item, c), guessing ? -12 : -usp_own_limit(item, c),
                guessing ? 4 : usp_own_limit(item, c));
    }
  }
  const double reach = f->spec.orthogonal || f->rotated ? 0 : 1;
  for (size_t k = 0; k < f->n_factors; k++) {
    usp_bound(f, usp_mean_index(f, k), 0, 0);
    for (size_t l = 0; l < k; l++) usp_bound(f, usp_covariance_index(f, k, l), 0 - reach, reach);
    usp_bound(f, usp_covariance_index(f, k, k), 1, 1);
  }
}

/* Sets every bound from the spec. Where `zeros` is given, its zero loadings are fixed too. An open
   end keeps the default limit, and a constraint may reach beyond that. */
USP_LOCAL void usp_set_bounds(const usp_ifa *f, const double *zeros) {
  usp_set_default_bounds(f);
  for (size_t c = 0; c < f->spec.n_constraints; c++) {
    const usp_constraint *constraint = f->spec.constraints + c;
    const size_t i = usp_constrained_index(f, constraint);
    if (i == USP_NONE) continue;
    double lower = constraint->lower, upper = constraint->upper;
    const bool has_lower = usp_finite(lower), has_upper = usp_finite(upper);
    if (constraint->target == USP_GUESSING) {
      lower = usp_logit(usp_clamp(has_lower ? lower : 0, 1e-13, 0.999));
      upper = usp_logit(usp_clamp(has_upper ? upper : 1, 1e-13, 0.999));
    }
    if (has_lower) usp_bound(f, i, lower, usp_most(f->upper[i], lower));
    if (has_upper) usp_bound(f, i, usp_least(f->lower[i], upper), upper);
  }
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    const size_t leader = f->leader[i];
    if (zeros && zeros[i] == 0 && usp_is_loading(f, i)) usp_bound(f, i, 0, 0);
    usp_bound(f, leader, usp_most(f->lower[leader], f->lower[i]),
              usp_least(f->upper[leader], f->upper[i]));
  }
  for (size_t i = 0; i < f->bank.n_item_parameters; i++)
    usp_bound(f, i, f->lower[f->leader[i]], f->upper[f->leader[i]]);
}

/* Moves thresholds apart where they are out of order, without leaving their bounds. False if the
   bounds do not allow it. */
USP_LOCAL bool usp_order_thresholds(const usp_ifa *f, const usp_item *item, double *beta,
                                    double gap) {
  const size_t first = usp_own_index(item, 0), last = first + item->n_categories - 2;
  bool ordered = true;
  for (size_t i = first + 1; i <= last; i++)
    beta[i] = usp_most(usp_least(beta[i], beta[i - 1] - gap), f->lower[i]);
  for (size_t i = last; i-- > first;) {
    beta[i] = usp_least(usp_most(beta[i], beta[i + 1] + gap), f->upper[i]);
    ordered = ordered && beta[i] - beta[i + 1] >= USP_MIN_GAP / 2;
  }
  return ordered;
}

/* Whether every eigenvalue is above `margin`. Uses the last work matrix. */
USP_LOCAL bool usp_has_margin(const usp_ifa *f, const double *matrix, double margin) {
  const size_t n = f->n_factors;
  double *work = usp_matrix(f, USP_WORK_MATRICES - 1);
  usp_copy(work, matrix, n * n);
  for (size_t k = 0; k < n; k++) work[k * n + k] -= margin;
  return usp_cholesky(work, n);
}

USP_LOCAL void usp_clamp_correlations(const usp_ifa *f, double *matrix) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < n; l++) {
      const size_t i = usp_covariance_index(f, k, l);
      matrix[k * n + l] = usp_clamp(matrix[k * n + l], f->lower[i], f->upper[i]);
    }
}

/* Finds the base correlations: zeros where the bounds allow, and otherwise by projecting in turn on
   the bounds and on the positive definite matrices. False if there are none. */
USP_LOCAL bool usp_find_base(const usp_ifa *f) {
  const size_t n = f->n_factors;
  double *values = usp_matrix(f, 0), *vectors = usp_matrix(f, 1);
  usp_identity(f->base, n);
  for (int round = 0; round < 200; round++) {
    usp_clamp_correlations(f, f->base);
    if (usp_has_margin(f, f->base, 2 * USP_MIN_EIGENVALUE)) return true;
    usp_copy(values, f->base, n * n);
    usp_eigen(values, vectors, n);
    for (size_t m = 0; m < n; m++)
      for (size_t i = 0; i < n * n && values[m * n + m] < 0.02; i++)
        f->base[i] +=
            (0.02 - values[m * n + m]) * (vectors[i / n * n + m] * vectors[i % n * n + m]);
  }
  return false;
}

/* Brings beta's correlations within their bounds, and as far towards the base as the
   margin needs. */
USP_LOCAL void usp_repair_correlations(const usp_ifa *f, double *beta, double margin) {
  const size_t n = f->n_factors;
  double *wanted = usp_matrix(f, 0), *blend = usp_matrix(f, 1), too_little = 0, enough = 1;
  usp_get_covariance(f, beta, wanted);
  usp_clamp_correlations(f, wanted);
  if (usp_has_margin(f, wanted, margin)) enough = 0;
  for (int halving = 0; halving < 30 && enough > 0; halving++) {
    const double share = (too_little + enough) / 2;
    for (size_t i = 0; i < n * n; i++) blend[i] = wanted[i] + share * (f->base[i] - wanted[i]);
    *(usp_has_margin(f, blend, margin) ? &enough : &too_little) = share;
  }
  for (size_t i = 0; i < n * n; i++) wanted[i] += enough * (f->base[i] - wanted[i]);
  usp_put_covariance(f, beta, wanted);
}

/* Makes every item's parameters feasible, with thresholds at least `gap` apart. Under a rotation
   the limit on loadings is on their length, which no rotation changes. */
USP_LOCAL void usp_repair_items(const usp_ifa *f, double *beta, double gap) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    double *x = beta + item->first;
    const double length = f->rotated ? sqrt(usp_dot(x, x, item->n_loadings)) : 0;
    if (length > 0 && length > usp_loading_limit(f, item))
      usp_scale(x, usp_loading_limit(f, item) / length, item->n_loadings);
    for (size_t i = item->first; i < item->first + usp_item_size(item); i++)
      beta[i] = usp_clamp(beta[f->leader[i]], f->lower[i], f->upper[i]);
    if (item->type && item->type->ordered) usp_order_thresholds(f, item, beta, gap);
  }
}

/* Whether the item is held at one of the default limits. */
USP_LOCAL bool usp_ran_away(const usp_ifa *f, const usp_item *item, const double *beta) {
  const double *x = beta + item->first;
  if (!item->type) return false;
  const double limit = 0.999 * usp_loading_limit(f, item);
  bool away = f->rotated && usp_dot(x, x, item->n_loadings) >= limit * limit;
  for (size_t i = 0; i < item->n_loadings; i++)
    away = away || (fabs(x[i]) >= limit && !usp_is_fixed(f, item->first + i));
  for (size_t c = 0; c + 1 < item->n_categories; c++)
    away = away || fabs(x[item->n_loadings + c]) >= 0.999 * usp_own_limit(item, c);
  return away;
}

/* Shortens each item's move from the anchor so that no gap between thresholds loses over half. */
USP_LOCAL void usp_keep_gaps(const usp_ifa *f, double *beta, const double *anchor) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    double share = 1;
    for (size_t c = 1; c + 1 < item->n_categories && item->type->ordered; c++) {
      const size_t i = usp_own_index(item, c);
      const double gap = anchor[i - 1] - anchor[i], loss = gap - (beta[i - 1] - beta[i]);
      if (loss * share > gap / 2) share = gap / 2 / loss;
    }
    for (size_t i = usp_own_index(item, 0); i < usp_own_index(item, item->n_own) && share < 1; i++)
      beta[i] = anchor[i] + share * (beta[i] - anchor[i]);
  }
}

USP_LOCAL void usp_repair(const usp_ifa *f, double *beta) {
  usp_repair_items(f, beta, USP_MIN_GAP);
  usp_repair_correlations(f, beta, USP_MIN_EIGENVALUE);
}

/* usp_problem.restrain. A loading that the penalty has at zero stays there. */
USP_LOCAL void usp_ifa_restrain(void *context, double *beta, const double *anchor) {
  const usp_ifa *f = usp_ifa_of(context);
  for (size_t i = 0; i < f->bank.n_item_parameters && f->at->l1 > 0; i++)
    if (anchor[i] == 0 && usp_is_loading(f, i)) beta[i] = 0;
  usp_keep_gaps(f, beta, anchor);
  usp_repair(f, beta);
}
