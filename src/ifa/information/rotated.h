/* Standard errors under a rotation, by the delta method (Jennrich, 1973).

   The information is taken with every loading free and the correlations C held. It is then flat
   along A Z, for each Z that keeps C, and augmented Lagrangian terms hold those directions. After
   any change of the items' parameters the rotation is met again by loadings A (1 + X) and
   correlations C - X C - C X'. The conditions that the criterion is stationary make X linear in
   that change. */
#pragma once
#include "../rotation/convention.h"
#include "rows.h"

#define USP_ROTATION_STEP 1e-5

typedef struct usp_rotated {
  usp_convention *convention; /* whose rotator and work it borrows */
  size_t n;                   /* factors; 0 if the fit has no errors under a rotation */
  size_t n_parameters;        /* the items' */
  double *follow;             /* [n_parameters][n][n]: X, for a change of 1 in each */
  double *system;             /* work: two matrices of n n rows, and two vectors */
  double *scales;             /* work, [n_items]: as usp_error_scale */
} usp_rotated;

USP_COLD void usp_rotated_layout(usp_rotated *r, usp_arena *arena, const usp_bank *bank) {
  const size_t n_entries = r->n * r->n;
  if (r->n == 0) return;
  r->n_parameters = bank->n_item_parameters;
  r->follow = USP_KEEP(arena, double, r->n_parameters *n_entries);
  r->system = USP_RESERVE(arena, double, 2 * n_entries * (n_entries + 1));
  r->scales = USP_RESERVE(arena, double, bank->n_items);
}

/* Adds a weight times the conditions, at the convention's loadings and correlations. With L the
   standardised loadings and G the criterion's gradient in them, an oblique rotation makes L'G C^-1
   diagonal and keeps C's diagonal; an orthogonal one makes L'G symmetric and keeps all of C. */
USP_LOCAL void usp_add_conditions(const usp_rotated *r, double weight, double *conditions) {
  const usp_convention *c = r->convention;
  const usp_rotator *rotator = &c->rotator;
  const size_t n = r->n;
  for (size_t j = 0; j < rotator->n_items; j++) {
    const double *a = c->loadings + j * n;
    const double sd = sqrt(usp_square(r->scales[j]) + usp_quadratic(c->correlation, a, n));
    for (size_t k = 0; k < n; k++) rotator->rotated[j * n + k] = a[k] / sd;
  }
  usp_rotated_criterion(rotator);
  usp_cross(c->moments, rotator->rotated, rotator->slope, rotator->n_items, n);
  usp_copy(c->axes, c->correlation, n * n);
  if (!rotator->orthogonal && usp_cholesky(c->axes, n))
    for (size_t k = 0; k < n; k++) usp_cholesky_solve(c->axes, c->moments + k * n, n);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < n; l++) {
      const bool kept = rotator->orthogonal ? l >= k : l == k;
      conditions[k * n + l] +=
          weight *
          (kept ? c->correlation[k * n + l]
                : c->moments[k * n + l] - (rotator->orthogonal ? c->moments[l * n + k] : 0));
    }
}

/* Moves the convention's loadings and correlations by entry (k, l) of X. */
USP_LOCAL void usp_turn_slightly(const usp_rotated *r, size_t k, size_t l, double step) {
  const usp_convention *c = r->convention;
  const size_t n = r->n;
  for (size_t j = 0; j < c->rotator.n_items; j++)
    c->loadings[j * n + l] += step * c->loadings[j * n + k];
  for (size_t m = 0; m < n; m++) c->correlation[k * n + m] -= step * c->correlation[l * n + m];
  for (size_t m = 0; m < n; m++) c->correlation[m * n + k] -= step * c->correlation[m * n + l];
}

/* Fills in `follow`. False if the criterion does not pin the rotation down. */
USP_COLD bool usp_follow_rotation(const usp_rotated *r, const usp_structure *s,
                                  const double *beta) {
  const usp_convention *c = r->convention;
  const size_t n = r->n, m = n * n;
  double *system = r->system, *inverse = system + m * m, *change = inverse + m * m;
  for (size_t j = 0; j < s->bank.n_items; j++) r->scales[j] = usp_error_scale(s->bank.items + j);
  usp_zero(system, m * m);
  for (size_t i = 0; i <= 2 * m; i++) {
    usp_get_loadings(&s->bank, beta, c->loadings);
    usp_get_covariance(&s->population, beta, c->correlation);
    if (i == 2 * m) break;
    usp_turn_slightly(r, i / 2 / n, i / 2 % n, i % 2 ? -USP_ROTATION_STEP : USP_ROTATION_STEP);
    usp_add_conditions(r, i % 2 ? -1 : 1, system + i / 2 * m);
  }
  if (!usp_invert(inverse, system, m)) return false;
  for (size_t i = 0; i < r->n_parameters; i++) {
    const usp_parameter *p = s->table.of + i;
    double *x =
        p->role == USP_ROLE_LOADING ? c->loadings + p->owner * n + p->column : r->scales + p->owner;
    const double was = *x, step = USP_ROTATION_STEP * (p->role == USP_ROLE_LOADING ? 1 : was);
    usp_zero(change, m);
    for (int side = -1; side <= 1 && (p->role == USP_ROLE_LOADING || p->role == USP_ROLE_RESIDUAL);
         side += 2) {
      *x = was + side * step;
      usp_add_conditions(r, -side, change);
    }
    *x = was;
    usp_multiply(r->follow + i * m, change, inverse, 1, m);
  }
  return usp_all_finite(r->follow, r->n_parameters * m);
}

/* Augments the information along A (E_kl - E_lk) C^-1, for each pair of factors. */
USP_COLD void usp_hold_rotation(const usp_rotated *r, const usp_structure *s, const usp_fit *fit) {
  const usp_convention *c = r->convention;
  const size_t n = r->n, n_items = s->bank.n_items;
  usp_get_loadings(&s->bank, fit->beta, c->loadings);
  for (size_t i = 0; i < n * n; i++) {
    const size_t k = i / n, l = i % n;
    if (l >= k) continue;
    for (size_t e = 0; e < n_items * n; e++)
      c->other[e] = c->loadings[e - e % n + k] * (double)s->bank.precision[l * n + e % n] -
                    c->loadings[e - e % n + l] * (double)s->bank.precision[k * n + e % n];
    const double rho =
        fit->data->weight / usp_most(usp_dot(c->other, c->other, n_items * n), 1e-200);
    for (size_t a = 0; a < r->n_parameters; a++)
      for (size_t b = 0; b <= a && usp_is_loading(&s->table, a); b++)
        if (usp_is_loading(&s->table, b))
          usp_information_add(&fit->information, fit->information.root, fit->rows[a], fit->rows[b],
                              rho * c->other[s->table.of[a].owner * n + s->table.of[a].column] *
                                  c->other[s->table.of[b].owner * n + s->table.of[b].column]);
  }
}

/* What a change of 1 in the items' parameter `cause` adds to parameter i, through X. */
USP_LOCAL double usp_rotated_change(const usp_rotated *r, const usp_structure *s,
                                    const double *beta, size_t i, size_t cause) {
  const usp_parameter *p = s->table.of + i;
  const size_t n = r->n;
  const double *x = r->follow + cause * n * n, *correlation = s->population.correlation;
  double change = 0;
  if (p->role == USP_ROLE_CORRELATION)
    return -usp_dot(x + p->owner * n, correlation + p->column * n, n) -
           usp_dot(x + p->column * n, correlation + p->owner * n, n);
  for (size_t k = 0; k < n; k++)
    change += beta[usp_owner_of(s, i)->first + k] * x[k * n + p->column];
  return change;
}
