/* Puts an estimate in the form that is reported: rotated, with its factors in a fixed order and
   with fixed signs. */
#pragma once
#include "../design/priors.h"
#include "rotation.h"

/* A rotation is tried from this many starts, or from two past this many factors. Criteria
   that tell the factors apart have more minima, and take the second times as many. */
#define USP_ROTATION_STARTS 10
#define USP_FURTHER_STARTS 4

typedef struct usp_convention {
  usp_rotator rotator; /* for a rotated fit */
  double *loadings;    /* the rest is work: [n_items][n_factors] */
  double *standardised;
  double *other;
  double *correlation; /* [n_factors][n_factors] */
  double *moments;
  double *axes;
  double *turn; /* what the loadings have been multiplied by; with groups, then room for two more */
} usp_convention;

USP_COLD void usp_convention_layout(usp_convention *c, usp_arena *arena, const usp_design *d) {
  const size_t n = d->n_factors;
  if (d->rotated) usp_rotator_layout(&c->rotator, arena, d->n_items, n);
  usp_choose_rotation(&c->rotator, d->spec.rotation, d->spec.orthogonal, d->spec.target);
  c->loadings = USP_RESERVE(arena, double, d->n_items *n);
  c->standardised = USP_RESERVE(arena, double, d->n_items *n);
  c->other = USP_RESERVE(arena, double, d->n_items *n);
  c->correlation = USP_RESERVE(arena, double, usp_times(n, n));
  c->moments = USP_RESERVE(arena, double, usp_times(n, n));
  c->axes = USP_RESERVE(arena, double, usp_times(n, n));
  c->turn = USP_RESERVE(arena, double, (d->grouped ? 3 : 1) * n * n);
}

/* The loadings on each item's latent response of variance 1: a / sqrt(scale^2 + a'Ca). */
USP_LOCAL void usp_standardise(const usp_bank *bank, const double *loadings,
                               const double *correlation, double *standardised) {
  const size_t n = bank->n_factors;
  for (size_t j = 0; j < bank->n_items; j++) {
    const double sd = sqrt(usp_square(usp_error_scale(bank->items + j)) +
                           usp_quadratic(correlation, loadings + j * n, n));
    for (size_t k = 0; k < n; k++) standardised[j * n + k] = loadings[j * n + k] / sd;
  }
}

/* The rotation is chosen on the standardised loadings, starting from their principal axes. */
USP_LOCAL void usp_rotate_estimate(usp_convention *c, const usp_bank *bank) {
  const size_t n = bank->n_factors, n_items = bank->n_items;
  double *whole = c->turn;
  usp_standardise(bank, c->loadings, c->correlation, c->other);
  usp_cross(c->moments, c->other, c->other, n_items, n);
  usp_eigen(c->moments, c->axes, n);
  usp_multiply(c->standardised, c->other, c->axes, n_items, n);
  usp_rotate(&c->rotator, c->standardised,
             (size_t)(n <= USP_ROTATION_STARTS ? USP_ROTATION_STARTS : 2) *
                 (c->rotator.method > USP_UNROTATED ? USP_FURTHER_STARTS : 1),
             1e-6, c->correlation);
  usp_multiply(whole, c->axes, c->rotator.forward, n, n);
  usp_multiply(c->other, c->loadings, whole, n_items, n);
  usp_copy(c->loadings, c->other, n_items * n);
}

/* Largest first, by the sum of squared standardised loadings; but a general factor stays first. */
USP_LOCAL void usp_order_factors(usp_convention *c, const usp_bank *bank) {
  const size_t n = bank->n_factors;
  double *sizes = c->moments;
  usp_standardise(bank, c->loadings, c->correlation, c->standardised);
  usp_zero(sizes, n);
  for (size_t i = 0; i < bank->n_items * n; i++) sizes[i % n] += usp_square(c->standardised[i]);
  for (size_t k = c->rotator.method == USP_BIFACTOR; k < n; k++) {
    size_t largest = k;
    for (size_t l = k + 1; l < n; l++)
      if (sizes[l] > sizes[largest]) largest = l;
    usp_swap(sizes + k, sizes + largest);
    usp_swap_factors(bank, c->loadings, c->correlation, k, largest);
    for (size_t m = 0; m < n; m++) usp_swap(c->turn + m * n + k, c->turn + m * n + largest);
  }
}

/* Each factor points as it does in `origin`, or with NULL so that its standardised loadings sum to
   a positive number. One whose target has more than zeros stays as it is. */
USP_LOCAL void usp_sign_factors(usp_convention *c, const usp_bank *bank, const double *origin) {
  const size_t n = bank->n_factors;
  usp_standardise(bank, c->loadings, c->correlation, c->standardised);
  if (origin) usp_get_loadings(bank, origin, c->other);
  else usp_fill(c->other, 1, bank->n_items * n);
  for (size_t k = 0; k < n; k++) {
    double sum = 0;
    for (size_t j = 0; j < bank->n_items; j++)
      sum += c->standardised[j * n + k] * c->other[j * n + k];
    for (size_t j = 0; j < bank->n_items && c->rotator.target; j++)
      if (usp_finite(c->rotator.target[j * n + k]) && c->rotator.target[j * n + k] != 0) sum = 0;
    if (sum < 0) usp_flip_factor(bank, c->loadings, c->correlation, k);
    for (size_t m = 0; m < n && sum < 0; m++) c->turn[m * n + k] = 0 - c->turn[m * n + k];
  }
}

/* x = matrix x, for an x of n numbers that are `stride` apart. `work` holds as many. */
USP_LOCAL void usp_transform(const double *matrix, double *x, size_t stride, size_t n,
                             double *work) {
  for (size_t k = 0; k < n; k++) work[k] = x[k * stride];
  for (size_t k = 0; k < n; k++) x[k * stride] = 0 + usp_dot(matrix + k * n, work, n);
}

/* With the loadings A T, the factors are T^-1 x; and a shift of the loadings turns as they do. */
USP_COLD void usp_turn_groups(const usp_convention *c, const usp_structure *s, double *beta) {
  const usp_groups *t = &s->groups;
  const size_t n = t->n_factors;
  double *inverse = c->turn + n * n, *work = inverse + n * n;
  usp_copy(work, c->turn, n * n);
  if (!usp_invert(inverse, work, n)) return;
  for (size_t g = 0; g < t->n; g++) {
    if (g == t->standard) continue;
    usp_transform(inverse, beta + t->of[g].population.first, 1, n, work);
    usp_get_covariance(&t->of[g].population, beta, c->moments);
    usp_congruence(c->moments, inverse, c->moments, work, n);
    usp_put_covariance(&t->of[g].population, beta, c->moments);
  }
  for (size_t e = 0; e < t->whitener.n; e++)
    usp_transform(inverse, beta + usp_coefficient_index(t, e, 0), t->whitener.n, n, work);
  for (size_t i = t->first_shift; i < s->table.n && t->shifts_loadings; i++) {
    const usp_item *item = s->bank.items + s->table.of[i].column;
    if (!usp_shifts_eta(s, i)) continue;
    usp_zero(work, n);
    for (size_t l = 0; l < item->n_loadings; l++)
      usp_add_scaled(work, beta[i + 1 + l], c->turn + item->factors[l] * n, n);
    for (size_t l = 0; l < item->n_loadings; l++) beta[i + 1 + l] = work[item->factors[l]];
  }
}

/* Constraints, priors, penalty weights and warm starts refer to the factors as they are. A
   confirmatory factor points as it did at the start, which no seed affects; so even a balanced
   scale never flips. */
USP_LOCAL void usp_apply_conventions(usp_convention *c, const usp_design *d, const usp_structure *s,
                                     const double *origin, double *beta) {
  const bool nameless = d->rotated || (d->exploratory && !d->has_start);
  if (d->constrained || usp_priors_name_factors(d)) return;
  usp_get_loadings(&s->bank, beta, c->loadings);
  usp_get_covariance(&s->population, beta, c->correlation);
  usp_identity(c->turn, d->n_factors);
  if (d->rotated) usp_rotate_estimate(c, &s->bank);
  if (d->rotated ? !d->spec.target : nameless && !d->spec.penalty_weights)
    usp_order_factors(c, &s->bank);
  usp_sign_factors(c, &s->bank, nameless ? NULL : origin);
  usp_put_loadings(&s->bank, beta, c->loadings);
  usp_put_covariance(&s->population, beta, c->correlation);
  if (d->grouped) usp_turn_groups(c, s, beta);
}
