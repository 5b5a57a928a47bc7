/* The parameter map: from the rows that are free to move, through x, to the model's beta. Moves go
   forward along it and gradients come back, so steps, the information and the delta method all see
   the same constraints.

   Linear constraints are met by the reduced gradient method (Wolfe, 1963). Each has a basic
   variable, one that is far from its bounds, which follows from the others and has no row. A row
   counts in its variable's scale, so that nothing later depends on the model's units. */
#pragma once
#include "../api/likelihood.h"
#include "../base/information.h"

#define USP_LEAST_COEFFICIENT 1e-10 /* of a constraint's largest at first: less is rounding */
#define USP_STALE_BASIS 0.1         /* of the room that another basic variable would have */

#define USP_FEASIBLE_ROUNDS 500

typedef struct usp_mapping {
  usp_map given;
  void *context;
  size_t n; /* of x */
  size_t n_parameters;
  double *lower;
  double *upper;
  double *scale;
  double *tableau; /* the constraints, solved for their basic variables */
  size_t *basic;   /* [n_constraints]; USP_HELD for one that the others imply */
  double *beta;
  double *jacobian; /* at that beta; NULL for the identity */
} usp_mapping;

USP_COLD void usp_mapping_layout(usp_mapping *m, usp_arena *arena) {
  m->lower = USP_TAKE(arena, double, m->n);
  m->upper = USP_TAKE(arena, double, m->n);
  m->scale = USP_TAKE(arena, double, m->n);
  m->tableau = USP_KEEP(arena, double, usp_times(m->given.n_constraints, m->n + 1));
  m->basic = USP_KEEP(arena, size_t, m->given.n_constraints);
  m->beta = USP_TAKE(arena, double, m->n_parameters);
  m->jacobian = m->given.apply ? USP_TAKE(arena, double, usp_times(m->n_parameters, m->n)) : NULL;
}

USP_LOCAL double *usp_constraint_row(const usp_mapping *m, size_t c) {
  return m->tableau + c * (m->n + 1);
}

USP_LOCAL void usp_normalise_constraint(const usp_mapping *m, size_t c) {
  double largest = 0, *row = usp_constraint_row(m, c);
  for (size_t i = 0; i < m->n; i++) largest = usp_most(largest, fabs(row[i]));
  if (largest > 0) usp_scale(row, 1 / largest, m->n + 1);
}

USP_LOCAL bool usp_is_basic(const usp_mapping *m, size_t i) {
  for (size_t c = 0; c < m->given.n_constraints; c++)
    if (m->basic[c] == i) return true;
  return false;
}

/* How much of a constraint variable i can take up, within its bounds and its scale. */
USP_LOCAL double usp_room_of(const usp_mapping *m, const double *row, const double *x, size_t i) {
  const double slack = usp_least(x[i] - m->lower[i], m->upper[i] - x[i]);
  if (m->lower[i] == m->upper[i] || fabs(row[i]) <= USP_LEAST_COEFFICIENT) return 0;
  return fabs(row[i]) * usp_clamp(slack, 1e-12 * m->scale[i], m->scale[i]);
}

/* USP_HELD if no variable has any. */
USP_LOCAL size_t usp_roomiest(const usp_mapping *m, const double *row, const double *x) {
  size_t best = 0;
  for (size_t i = 1; i < m->n; i++)
    if (usp_room_of(m, row, x, i) > usp_room_of(m, row, x, best)) best = i;
  return usp_room_of(m, row, x, best) > 0 ? best : USP_HELD;
}

/* By Gauss-Jordan elimination. */
USP_LOCAL void usp_choose_basis(usp_mapping *m, const double *x) {
  for (size_t c = 0; c < m->given.n_constraints; c++) {
    double *row = usp_constraint_row(m, c);
    const size_t i = m->basic[c] = usp_roomiest(m, row, x);
    if (i == USP_HELD) continue;
    usp_scale(row, 1 / row[i], m->n + 1);
    row[i] = 1;
    for (size_t other = 0; other < m->given.n_constraints; other++)
      if (other != c)
        usp_add_scaled(usp_constraint_row(m, other), -usp_constraint_row(m, other)[i], row,
                       m->n + 1);
  }
}

USP_LOCAL bool usp_basis_is_stale(const usp_mapping *m, const double *x) {
  for (size_t c = 0; c < m->given.n_constraints; c++) {
    const double *row = usp_constraint_row(m, c);
    if (m->basic[c] != USP_HELD &&
        usp_room_of(m, row, x, m->basic[c]) <
            USP_STALE_BASIS * usp_room_of(m, row, x, usp_roomiest(m, row, x)))
      return true;
  }
  return false;
}

/* b - a'x */
USP_LOCAL double usp_constraint_gap(const usp_mapping *m, size_t c, const double *x) {
  return usp_constraint_row(m, c)[m->n] - usp_dot(usp_constraint_row(m, c), x, m->n);
}

/* x has moved from a feasible point in variables that are not basic. Lets the basic ones follow,
   and shortens the move to the share that keeps all within their bounds, which it returns. */
USP_LOCAL double usp_follow_move(const usp_mapping *m, const double *from, double *x) {
  double share = 1;
  for (size_t c = 0; c < m->given.n_constraints; c++)
    if (m->basic[c] != USP_HELD) x[m->basic[c]] += usp_constraint_gap(m, c, x);
  for (size_t i = 0; i < m->n; i++) {
    const double allowed = usp_clamp(x[i], m->lower[i], m->upper[i]);
    if (fabs(x[i] - allowed) > 1e-12 * m->scale[i])
      share = usp_least(share, (allowed - from[i]) / (x[i] - from[i]));
  }
  for (size_t i = 0; i < m->n; i++) {
    if (share < 1) x[i] = from[i] + share * (x[i] - from[i]);
    if (x[i] - m->lower[i] <= 1e-12 * m->scale[i]) x[i] = m->lower[i];
    if (m->upper[i] - x[i] <= 1e-12 * m->scale[i]) x[i] = m->upper[i];
  }
  return share;
}

/* Sets beta and its Jacobian. */
USP_LOCAL void usp_map_forward(const usp_mapping *m, const double *x) {
  if (!m->jacobian) {
    usp_copy(m->beta, x, m->n);
    return;
  }
  usp_zero(m->jacobian, m->n_parameters * m->n);
  m->given.apply(m->context, x, m->beta, m->jacobian);
}

/* Turns a gradient by x, in place, into one by each variable's row. */
USP_LOCAL void usp_reduce(const usp_mapping *m, double *gradient) {
  for (size_t c = 0; c < m->given.n_constraints; c++)
    if (m->basic[c] != USP_HELD)
      usp_add_scaled(gradient, -gradient[m->basic[c]], usp_constraint_row(m, c), m->n);
  for (size_t i = 0; i < m->n; i++) gradient[i] *= m->scale[i];
}

/* The same for a gradient by beta. */
USP_LOCAL void usp_map_back(const usp_mapping *m, const double *by_beta, double *by_row) {
  if (m->jacobian) usp_zero(by_row, m->n);
  else usp_copy(by_row, by_beta, m->n);
  for (size_t p = 0; m->jacobian && p < m->n_parameters; p++)
    if (by_beta[p] != 0) usp_add_scaled(by_row, by_beta[p], m->jacobian + p * m->n, m->n);
  usp_reduce(m, by_row);
}

USP_LOCAL bool usp_is_met(const usp_mapping *m, size_t c, const double *x) {
  double size = fabs(usp_constraint_row(m, c)[m->n]);
  for (size_t k = 0; k < m->n; k++) size += fabs(usp_constraint_row(m, c)[k] * x[k]);
  return fabs(usp_constraint_gap(m, c, x)) <= 1e-9 * size + 1e-12 * (m->basic[c] == USP_HELD);
}

/* Projects x on one constraint after another, in its scales (Kaczmarz, 1937), and lets the basic
   variables take up what is left. Returns the first that is still not met, or USP_HELD. */
USP_COLD size_t usp_meet_constraints(usp_mapping *m, double *x) {
  bool met = false;
  for (size_t round = 0; round < USP_FEASIBLE_ROUNDS && !met; round++) {
    met = true;
    for (size_t c = 0; c < m->given.n_constraints; c++) {
      const double *row = usp_constraint_row(m, c), gap = usp_constraint_gap(m, c, x);
      double length = 1e-300;
      if (usp_is_met(m, c, x)) continue;
      met = false;
      for (size_t i = 0; i < m->n; i++)
        if (row[i] * gap > 0 ? x[i] < m->upper[i] : x[i] > m->lower[i])
          length += usp_square(row[i] * m->scale[i]);
      for (size_t i = 0; i < m->n; i++)
        if (row[i] != 0)
          x[i] = usp_clamp(x[i] + gap * row[i] * usp_square(m->scale[i]) / length, m->lower[i],
                           m->upper[i]);
    }
  }
  usp_choose_basis(m, x);
  for (size_t c = 0; c < m->given.n_constraints; c++) {
    const size_t i = m->basic[c];
    if (i != USP_HELD)
      x[i] = usp_clamp(x[i] + usp_constraint_gap(m, c, x), m->lower[i], m->upper[i]);
    if (!usp_is_met(m, c, x)) return c;
  }
  return USP_HELD;
}

USP_COLD usp_status usp_refuse_constraint(const usp_mapping *m, size_t c, usp_error *error) {
  return USP_FAIL(error, USP_ERROR_MODEL,
                  m->basic[c] == USP_HELD
                      ? "linear constraint %zu contradicts the others, or the fixed parameters"
                      : "linear constraint %zu cannot be met within the bounds",
                  c);
}

/* Copies the caller's arrays, and makes x a feasible start. */
USP_COLD usp_status usp_mapping_open(usp_mapping *m, const double *start, double *x,
                                     usp_error *error) {
  const usp_map *given = &m->given;
  for (size_t i = 0; i < m->n; i++) {
    m->lower[i] = given->lower ? given->lower[i] : -HUGE_VAL;
    m->upper[i] = given->upper ? given->upper[i] : HUGE_VAL;
    USP_REQUIRE(!usp_is_nan(m->lower[i]) && !usp_is_nan(m->upper[i]) && m->lower[i] <= m->upper[i],
                error, USP_ERROR_ARGUMENT, "map.lower[%zu] is not at or below its upper bound", i);
    x[i] = usp_clamp(start[i], m->lower[i], m->upper[i]);
    USP_REQUIRE(usp_finite(start[i]) && usp_finite(x[i]), error, USP_ERROR_ARGUMENT,
                "start[%zu] is not finite", i);
    m->scale[i] = x[i] != 0 ? fabs(x[i]) : 1;
  }
  for (size_t c = 0; c < given->n_constraints; c++) {
    const double *row = given->constraints + c * (m->n + 1);
    USP_REQUIRE(usp_all_finite(row, m->n + 1), error, USP_ERROR_ARGUMENT,
                "constraint %zu is not finite", c);
    usp_copy(usp_constraint_row(m, c), row, m->n + 1);
    usp_normalise_constraint(m, c);
  }
  const size_t unmet = usp_meet_constraints(m, x);
  return unmet == USP_HELD ? USP_OK : usp_refuse_constraint(m, unmet, error);
}

/* ---- A model that has rows of its own, and measures their information itself ----

   Its parameters are x, with scales of 1. Equal ones share a row, and the first has their
   coefficients. A basic variable keeps its row, which is emptied into the others. */

/* Gives a basic variable the gradient of its whole row, and then reduces it. */
USP_LOCAL void usp_reduce_by_rows(const usp_mapping *m, const size_t *rows, double *gradient) {
  for (size_t c = 0; c < m->given.n_constraints; c++)
    for (size_t b = m->basic[c], i = b + 1; b != USP_HELD && i < m->n; i++)
      if (rows[i] == rows[b]) gradient[b] += gradient[i], gradient[i] = 0;
  usp_reduce(m, gradient);
}

/* H becomes T'HT for T = I - e_b a', which takes off a u' + u a' with u = H e_b - a H_bb / 2. */
USP_COLD void usp_reduce_matrix(const usp_mapping *m, const usp_information *info,
                                const size_t *rows, double *matrix, double *u) {
  for (size_t c = 0; c < m->given.n_constraints; c++) {
    const double *a = usp_constraint_row(m, c);
    const size_t b = m->basic[c] == USP_HELD ? USP_HELD : rows[m->basic[c]];
    if (b == USP_HELD) continue;
    for (size_t l = 0; l < *info->n; l++)
      u[l] = matrix[info->origin[usp_max(b, l)] + usp_min(b, l)];
    const double own = u[b];
    for (size_t k = 0; k < m->n; k++)
      if (rows[k] != USP_HELD) u[rows[k]] -= a[k] * own / 2;
    for (size_t k = 0; k < m->n; k++)
      for (size_t l = 0; l < *info->n && a[k] != 0; l++)
        usp_information_add_pair(info, matrix, rows[k], l, -a[k] * u[l]);
    matrix[info->origin[b] + b] = 1 + fabs(own);
  }
}

/* Likewise a gradient by rows. */
USP_COLD void usp_reduce_rows(const usp_mapping *m, const size_t *rows, double *gradient) {
  for (size_t c = 0; c < m->given.n_constraints; c++) {
    const double basic =
        m->basic[c] == USP_HELD ? 0 : usp_weigh_rows(gradient, rows + m->basic[c], NULL, 1);
    for (size_t k = 0; k < m->n && basic != 0; k++)
      if (rows[k] != USP_HELD) gradient[rows[k]] -= basic * usp_constraint_row(m, c)[k];
  }
}

/* Sets the basic variables' moves to what the others' call for; or with `clear`, to 0. */
USP_LOCAL void usp_set_basic_moves(const usp_mapping *m, const size_t *rows, double *move,
                                   bool clear) {
  for (size_t c = 0; c < m->given.n_constraints; c++) {
    if (m->basic[c] == USP_HELD) continue;
    move[rows[m->basic[c]]] = 0;
    if (!clear)
      move[rows[m->basic[c]]] = -usp_weigh_rows(move, rows, usp_constraint_row(m, c), m->n);
  }
}
