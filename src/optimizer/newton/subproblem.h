/* The proximal Newton step under a full matrix A, from a `prox` that takes only a diagonal:

     minimise over y    gradient'y + y'Ay / 2 + g(beta + W'y).

   It is the augmented Lagrangian method with semismooth Newton steps (Li, Sun and Toh, 2018). g is
   replaced by its Moreau envelope, the smooth problem is solved, and the envelope's slope becomes
   the next multiplier. The result comes out of `prox`, so it is feasible and its zeros are exact.
   Ill conditioning does not slow it, and A need be positive definite only where g leaves room. */
#pragma once
#include "moreau.h"

#define USP_MULTIPLIER_ROUNDS 24
#define USP_ENVELOPE_STEPS 30 /* Newton steps in a round */
#define USP_FIRMING 100.0     /* the metric grows by this from round to round, up to its limit */
#define USP_BISECTIONS 50
#define USP_SUBPROBLEM_SLACK 1e-8 /* what may be left, in standard errors or as a share of y */

typedef struct usp_subproblem {
  size_t n;
  usp_moreau envelope; /* its x is the result, and its multiplier g's subgradient there */
  double *precision;   /* [n_parameters]: the metric at a firmness of 1 */
  double *y;
  double *curvature; /* of g at the result */
  double *root;      /* work */
  double *residual;
  double *direction;
  double *trial;
} usp_subproblem;

/* What is to be minimised. */
typedef struct usp_step_objective {
  const usp_axes *axes;
  const double *beta;
  const double *gradient;
  const double *matrix;
} usp_step_objective;

USP_COLD void usp_subproblem_layout(usp_subproblem *s, usp_arena *arena, const usp_problem *problem,
                                    size_t n) {
  s->n = n;
  usp_moreau_layout(&s->envelope, arena, problem);
  s->precision = USP_KEEP(arena, double, problem->n_parameters);
  s->y = USP_KEEP(arena, double, n);
  s->curvature = USP_KEEP(arena, double, usp_times(n, n));
  s->root = USP_RESERVE(arena, double, usp_times(n, n));
  s->residual = USP_RESERVE(arena, double, n);
  s->direction = USP_RESERVE(arena, double, n);
  s->trial = USP_RESERVE(arena, double, n);
}

/* Sets the residual to the smooth problem's gradient at y. */
USP_LOCAL void usp_smooth_gradient(usp_subproblem *s, const usp_step_objective *o,
                                   const double *y) {
  usp_moreau_at(&s->envelope, o->axes, o->beta, y, 1);
  usp_to_axes(o->axes, s->envelope.slope, s->residual);
  for (size_t j = 0; j < s->n; j++)
    s->residual[j] += o->gradient[j] + usp_dot(o->matrix + j * s->n, y, s->n);
}

USP_LOCAL double usp_slope_at(usp_subproblem *s, const usp_step_objective *o, double share) {
  for (size_t j = 0; j < s->n; j++) s->trial[j] = s->y[j] + share * s->direction[j];
  usp_smooth_gradient(s, o, s->trial);
  return usp_dot(s->residual, s->direction, s->n);
}

/* Moves y along the direction, on which the slope starts at -fall, to just past the minimum. It
   thus lands beyond any kink that stopped it, where the next step sees that kink's curvature. */
USP_LOCAL void usp_search_line(usp_subproblem *s, const usp_step_objective *o, double fall) {
  double low = 0, high = 1, slope = usp_slope_at(s, o, high);
  for (int i = 0; i < USP_BISECTIONS && !usp_within(slope, -1e300, fall / 10); i++) {
    const double middle = (low + high) / 2, there = usp_slope_at(s, o, middle);
    if (usp_within(there, -1e300, 0)) {
      low = middle;
    } else {
      high = middle;
      slope = there;
    }
  }
  usp_add_scaled(s->y, high, s->direction, s->n);
}

/* Sets the direction to Newton's under the last factor, and returns the squared decrement. */
USP_LOCAL double usp_newton_direction(usp_subproblem *s) {
  for (size_t j = 0; j < s->n; j++) s->direction[j] = -s->residual[j];
  usp_cholesky_solve(s->root, s->direction, s->n);
  return -usp_dot(s->direction, s->residual, s->n);
}

/* Minimises the smooth problem from y. False if it meets a matrix that is not positive definite. */
USP_LOCAL bool usp_minimise_smooth(usp_subproblem *s, const usp_step_objective *o, double push,
                                   double slack) {
  const size_t n = s->n;
  usp_smooth_gradient(s, o, s->y);
  for (int step = 0; step < USP_ENVELOPE_STEPS; step++) {
    usp_moreau_curvature(&s->envelope, o->axes, push, 1, s->curvature);
    for (size_t i = 0; i < n * n; i++) s->root[i] = o->matrix[i] + s->curvature[i];
    if (!usp_cholesky(s->root, n)) return false;
    usp_search_line(s, o, usp_newton_direction(s));
    usp_smooth_gradient(s, o, s->y);
    if (usp_newton_direction(s) <= usp_square(slack) * (1 + usp_dot(s->y, s->y, n))) break;
  }
  return true;
}

/* Takes the envelope's slope as the multiplier. Returns how far x was from beta + W'y. */
USP_LOCAL double usp_update_multiplier(const usp_subproblem *s, size_t n_parameters) {
  const usp_moreau *e = &s->envelope;
  double gap = 0;
  for (size_t i = 0; i < n_parameters; i++) {
    gap += s->precision[i] * usp_square((e->slope[i] - e->multiplier[i]) / e->metric[i]);
    e->multiplier[i] = e->slope[i];
  }
  return sqrt(gap);
}

typedef enum usp_solution {
  USP_SOLVED,
  USP_ROUGH,     /* the result is feasible, and nearly the minimum */
  USP_NOT_CONVEX /* there is no result */
} usp_solution;

/* Solves from the multiplier that the envelope holds, which a failure leaves as it was. Axes that
   do not span the parameters cannot meet g exactly, and then one soft round is all there is. */
USP_LOCAL usp_solution usp_solve_subproblem(usp_subproblem *s, const usp_step_objective *o) {
  const usp_moreau *e = &s->envelope;
  const size_t n = o->axes->n_parameters;
  const bool once = s->n < n || !e->problem->prox;
  const double resolution = usp_resolution(o->beta, s->precision, n);
  const double push = usp_push_length(resolution), most = once ? 1 : usp_most_firmness(push);
  const double slack = usp_most(USP_SUBPROBLEM_SLACK, 4 * resolution * sqrt(most * (double)n));
  double firmness = 1;
  usp_zero(s->y, s->n);
  for (int round = 0; round < USP_MULTIPLIER_ROUNDS; round++) {
    const bool firmest = firmness >= most;
    for (size_t i = 0; i < n; i++) e->metric[i] = firmness * s->precision[i];
    firmness = usp_least(firmness * USP_FIRMING, most);
    if (!usp_minimise_smooth(s, o, push, slack) || !usp_all_finite(e->slope, n)) {
      if (firmest) return USP_NOT_CONVEX;
      usp_zero(s->y, s->n);
      continue;
    }
    if (once) return USP_SOLVED;
    const double gap = usp_update_multiplier(s, n);
    if (firmest && gap <= slack * (1 + sqrt(usp_dot(s->y, s->y, s->n)))) return USP_SOLVED;
  }
  return USP_ROUGH;
}
