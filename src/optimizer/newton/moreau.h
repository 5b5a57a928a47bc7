/* The user's g, seen through `prox` alone. With a diagonal metric D and a multiplier s, its Moreau
   envelope at a point b is smooth, and (Parikh and Boyd, 2014, section 3.2)

     z = b + s / D,    x = prox(z),    slope = D (z - x),    curvature = D (I - dx/dz).

   The slope is a subgradient of g at x. The curvature is D across a constraint that binds or a
   lasso's zero, g's own where g is smooth, and 0 where `prox` merely shifts. */
#pragma once
#include "axes.h"
#include "caller.h"

typedef struct usp_moreau {
  const usp_problem *problem;
  double *metric;     /* D */
  double *multiplier; /* s */
  double *z;
  double *x;
  double *slope;
  double *pushed; /* work */
  double *moved;
} usp_moreau;

USP_COLD void usp_moreau_layout(usp_moreau *e, usp_arena *arena, const usp_problem *problem) {
  const size_t n = problem->n_parameters;
  e->problem = problem;
  e->metric = USP_KEEP(arena, double, n);
  e->multiplier = USP_KEEP(arena, double, n);
  e->z = USP_RESERVE(arena, double, n);
  e->x = USP_KEEP(arena, double, n);
  e->slope = USP_RESERVE(arena, double, n);
  e->pushed = USP_RESERVE(arena, double, n);
  e->moved = USP_RESERVE(arena, double, n);
}

/* Sets z, x and the slope at beta + W'y, or at beta if y is NULL. Step 0 sees only the
   constraints. */
USP_LOCAL void usp_moreau_at(usp_moreau *e, const usp_axes *axes, const double *beta,
                             const double *y, double step) {
  const size_t n = axes->n_parameters;
  usp_zero(e->z, n);
  if (y) usp_from_axes(axes, y, e->z);
  for (size_t i = 0; i < n; i++) e->z[i] = beta[i] + (e->z[i] + e->multiplier[i] / e->metric[i]);
  usp_copy(e->x, e->z, n);
  usp_call_prox(e->problem, e->x, e->metric, step);
  for (size_t i = 0; i < n; i++) e->slope[i] = e->metric[i] * (e->z[i] - e->x[i]);
}

/* Sets `moved` to the change in the slope when z goes to `pushed`, and says whether there is any. A
   change that rounding could explain is none, for D would magnify it. */
USP_LOCAL bool usp_moreau_respond(usp_moreau *e, double step) {
  const size_t n = e->problem->n_parameters;
  bool any = false;
  usp_copy(e->moved, e->pushed, n);
  usp_call_prox(e->problem, e->moved, e->metric, step);
  for (size_t i = 0; i < n; i++) {
    const double change = (e->pushed[i] - e->moved[i]) - (e->z[i] - e->x[i]);
    const double rounding = 2 * USP_EPSILON * (fabs(e->z[i]) + fabs(e->x[i]));
    const bool real = fabs(change) > rounding && usp_finite(change);
    e->moved[i] = real ? e->metric[i] * change : 0;
    any = any || real;
  }
  return any;
}

/* Adds parameter i's part of the curvature. */
USP_LOCAL void usp_push_parameter(usp_moreau *e, const usp_axes *axes, size_t i, double push,
                                  double step, double *matrix) {
  const size_t n = axes->n;
  usp_axes_column(axes, i, e->moved);
  usp_copy(e->pushed, e->z, n);
  e->pushed[i] += push * sqrt(usp_dot(e->moved, e->moved, n));
  const double length = e->pushed[i] - e->z[i];
  if (length == 0 || !usp_moreau_respond(e, step)) return;
  usp_to_axes(axes, e->moved, e->pushed);
  for (size_t j = 0; j < n; j++)
    usp_add_scaled(matrix + j * n, usp_axis(axes, j)[i] / length, e->pushed, n);
}

/* Sets `matrix` to the curvature on the axes at the last point. Parameters are pushed one at a time
   where that is affordable, since pushes along the axes may fall on both sides of a kink. */
USP_LOCAL void usp_moreau_curvature(usp_moreau *e, const usp_axes *axes, double push, double step,
                                    double *matrix) {
  const size_t n = axes->n_parameters;
  usp_zero(matrix, axes->n * axes->n);
  for (size_t j = 0; j < axes->n && e->problem->prox; j++) {
    if (axes->n == n) {
      usp_push_parameter(e, axes, j, push, step, matrix);
      continue;
    }
    for (size_t i = 0; i < n; i++) e->pushed[i] = e->z[i] + push * usp_axis(axes, j)[i];
    usp_moreau_respond(e, step);
    usp_scale(e->moved, 1 / push, n);
    usp_to_axes(axes, e->moved, matrix + j * axes->n);
  }
  usp_symmetrise(matrix, axes->n);
}

/* The push, in standard errors. It must stay well inside the range over which `prox` holds a
   parameter, and well above the rounding. */
USP_LOCAL double usp_push_length(double resolution) { return usp_most(1e-6, 64 * resolution); }

/* The firmest metric, as a multiple of the precision, under which that range is still a hundred
   pushes for a multiplier of one standard error. */
USP_LOCAL double usp_most_firmness(double push) { return usp_most(1e-2 / push, 1); }
