/* The constraints on L. Each is an inner product of two of its rows: a variance of 1, or a
   correlation that is fixed or on its bound.

   On the surface that they leave, the information is that of the Lagrangian (Nocedal and Wright,
   Numerical Optimization, chapter 18). Augmenting it by rho n n', for each constraint's normal n,
   keeps steps and covariances on that surface, with no need for a basis of it. */
#pragma once
#include "rows.h"

#define USP_PROJECTION_ROUNDS 100
#define USP_ON_BOUND 1e-9

/* The constraint on rows p and q <= p: the sign that its multiplier may have, which is 0 for
   either.
 */
typedef struct usp_surface {
  bool active;
  double side;
} usp_surface;

USP_LOCAL usp_surface usp_surface_of(const usp_cubature *nodes, const double *beta, size_t p,
                                     size_t q) {
  const usp_structure *s = nodes->structure;
  const size_t i =
      usp_covariance_index(&s->population, nodes->frame.order[p], nodes->frame.order[q]);
  const bool low = beta[i] <= s->table.of[i].lower + USP_ON_BOUND;
  const bool high = beta[i] >= s->table.of[i].upper - USP_ON_BOUND;
  const usp_surface surface = {low || high, (double)high - (double)low};
  return surface;
}

/* The derivatives of the product of rows p and q <= p: term 2 m is by L_pm, and the next by L_qm.
 */
typedef struct usp_partial {
  size_t offset; /* among the population's parameters */
  double slope;
} usp_partial;

USP_LOCAL usp_partial usp_partial_of(const usp_frame *f, size_t p, size_t q, size_t term) {
  const size_t m = term / 2, own = term % 2 ? q : p, other = term % 2 ? p : q;
  const usp_partial t = {usp_root_offset(f, own, m), f->root[other * f->n_factors + m]};
  return t;
}

/* Takes one constraint's part out of the gradient, and returns the change in its multiplier. */
USP_LOCAL double usp_project_once(const usp_frame *f, size_t p, size_t q, double side,
                                  double *gradient, double *multiplier) {
  double along = 0, length = 0;
  for (size_t term = 2 * f->n_specific; term < 2 * q + 2; term++) {
    const usp_partial t = usp_partial_of(f, p, q, term);
    along += t.slope * gradient[t.offset];
    length += t.slope * t.slope * (p == q ? 2 : 1);
  }
  double change = along / length;
  if (side * (*multiplier + change) < 0) change = -*multiplier;
  *multiplier += change;
  for (size_t term = 2 * f->n_specific; term < 2 * q + 2; term++) {
    const usp_partial t = usp_partial_of(f, p, q, term);
    gradient[t.offset] -= change * t.slope;
  }
  return change;
}

/* Projects the population's gradient on the surface, one constraint after another (Hildreth, 1957),
   and gives their multipliers, [n_factors][n_factors]. A bound that does not press has 0. */
USP_LOCAL void usp_project_gradient(const usp_cubature *nodes, const double *beta, double *gradient,
                                    double *multipliers) {
  const usp_frame *f = &nodes->frame;
  const size_t n = f->n_factors;
  double first = 0;
  usp_zero(multipliers, n * n);
  for (int round = 0; round < USP_PROJECTION_ROUNDS; round++) {
    double moved = 0;
    for (size_t p = f->n_specific; p < n; p++)
      for (size_t q = f->n_specific; q <= p; q++) {
        const usp_surface surface = usp_surface_of(nodes, beta, p, q);
        if (surface.active)
          moved += fabs(usp_project_once(f, p, q, surface.side, gradient, multipliers + p * n + q));
      }
    if (round == 0) first = moved;
    if (moved <= 1e-9 * first) return;
  }
}

/* Adds the constraints' curvature. */
USP_LOCAL void usp_add_lagrangian(const usp_cubature *nodes, const usp_information *info,
                                  const size_t *rows, const double *multipliers, double *matrix) {
  const size_t n = nodes->frame.n_factors, from = nodes->frame.n_specific;
  for (size_t p = from; p < n; p++)
    for (size_t q = from; q <= p; q++)
      for (size_t m = from; m <= q; m++)
        usp_information_add_pair(info, matrix, usp_root_row(nodes, rows, p, m),
                                 usp_root_row(nodes, rows, q, m), multipliers[p * n + q]);
}

USP_LOCAL double usp_augmentation(const usp_cubature *nodes, const usp_information *info,
                                  const size_t *rows, const double *matrix) {
  double largest = nodes->chains->data->weight;
  for (size_t i = nodes->structure->population.first; i < nodes->structure->table.n; i++)
    if (rows[i] != USP_HELD) largest = usp_most(largest, matrix[info->origin[rows[i]] + rows[i]]);
  return USP_AUGMENTATION * largest;
}

USP_LOCAL void usp_augment(const usp_cubature *nodes, const usp_information *info,
                           const size_t *rows, size_t p, size_t q, double rho, double *matrix) {
  const usp_frame *f = &nodes->frame;
  rows += nodes->structure->population.first;
  for (size_t one = 2 * f->n_specific; one < 2 * q + 2; one++) {
    const usp_partial a = usp_partial_of(f, p, q, one);
    for (size_t two = 2 * f->n_specific; two < 2 * q + 2; two++) {
      const usp_partial b = usp_partial_of(f, p, q, two);
      if (b.offset <= a.offset)
        usp_information_add(info, matrix, rows[a.offset], rows[b.offset], rho * a.slope * b.slope);
    }
  }
}
