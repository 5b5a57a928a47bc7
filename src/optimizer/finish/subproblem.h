/* One step of the finish. With g the gradient, H the observed information and B about the
   diagonal of the complete-data one, it maximises

     g'm - m'(H + damping B) m / 2 - floor |m / reach|^2 / 2

   over the move m, within bounds (Levenberg, 1944; Marquardt, 1963). With much damping that is a
   short step like EM's, and with none it is Newton's. The floor stops a move along a direction that
   gains nothing.

   A row that would pass a bound is pinned to it, and the rest are solved for again. */
#pragma once
#include "objective.h"

#define USP_PIN 1e10 /* a pinned row's information, for each observation */

/* Of its own damped step: a row that is pressed towards a bound this near is pinned from the start
   (Bertsekas, 1982). Left free, it would drag the others far off. */
#define USP_NEAR_BOUND 0.01

struct usp_damped {
  const usp_objective *objective;
  double floor;
  double *information; /* H; the sweep's total holds the factor of the damped matrix */
  usp_row_step *of;    /* [max_rows] */
  double *move;        /* [max_rows] */
};

USP_COLD void usp_damped_layout(usp_damped *q, usp_arena *arena) {
  q->information = USP_KEEP_RESERVED(arena, double, q->objective->max_entries);
  q->of = USP_KEEP(arena, usp_row_step, q->objective->max_rows);
  q->move = USP_KEEP(arena, double, q->objective->max_rows);
}

/* Sets each row's slope and bounds at beta, and pins those that are pressed against one. */
USP_LOCAL void usp_damped_pose(usp_damped *q, const double *beta, const double *gradient,
                               double damping, bool tried) {
  const usp_objective *o = q->objective;
  o->calls->pose(o->model, q, beta, gradient, tried);
  for (size_t i = 0; i < *o->information->n; i++) {
    usp_row_step *row = q->of + i;
    const double curvature =
        usp_most(row->metric, fabs(q->information[o->information->origin[i] + i])) +
        damping * row->metric;
    const double margin = curvature > 0 ? USP_NEAR_BOUND * row->slope / curvature : 0;
    const bool low = row->slope <= 0 && row->least >= margin;
    row->pinned = low || (row->slope >= 0 && row->most <= margin);
    row->pinned_at = low ? usp_least(row->least, 0) : usp_most(row->most, 0);
  }
}

USP_LOCAL void usp_add_damping(const usp_damped *q, double damping, double floor, double *matrix) {
  const usp_information *info = q->objective->information;
  for (size_t row = 0; row < *info->n; row++)
    usp_information_add(info, matrix, row, row,
                        damping * q->of[row].metric + floor / usp_square(q->of[row].reach));
}

/* Puts the damped matrix in the sweep's total, and the right-hand side in `move`. */
USP_LOCAL void usp_damped_build(usp_damped *q, const double *beta, double damping, double floor) {
  const usp_objective *o = q->objective;
  const usp_information *info = o->information;
  const double pin = USP_PIN * o->n_observations;
  usp_copy(info->root, q->information, *info->n_entries);
  usp_add_damping(q, damping, floor, info->root);
  for (size_t row = 0; row < *info->n; row++) {
    q->move[row] = q->of[row].pinned ? pin * q->of[row].pinned_at : q->of[row].slope;
    if (q->of[row].pinned) usp_information_add(info, info->root, row, row, pin);
  }
  if (o->calls->constrain) o->calls->constrain(o->model, q, beta);
}

/* Solves with the factor, and cuts the move at the bounds. Returns whether that pinned anything. */
USP_LOCAL bool usp_damped_solve(usp_damped *q, const double *beta) {
  const usp_objective *o = q->objective;
  const usp_information *info = o->information;
  usp_information_forward_rows(info, q->move, usp_all_rows(info));
  usp_information_backward(info, q->move, usp_all_rows(info));
  bool pinned = o->calls->activate && o->calls->activate(o->model, q, beta);
  for (size_t i = 0; i < *info->n; i++) {
    usp_row_step *row = q->of + i;
    if (!row->pinned && !usp_within(q->move[i], row->least, row->most)) {
      row->pinned_at = usp_clamp(q->move[i], row->least, row->most);
      row->pinned = pinned = true;
    }
    if (row->pinned) q->move[i] = row->pinned_at;
  }
  return pinned;
}

/* The longest that any row moves, in its reach. */
USP_LOCAL double usp_move_length(const usp_damped *q) {
  double longest = 0;
  for (size_t i = 0; i < *q->objective->information->n; i++)
    longest = usp_most(longest, fabs(q->move[i]) / q->of[i].reach);
  return longest;
}

/* What the move gains by its slope alone, and by the undamped model. */
USP_LOCAL double usp_linear_gain(const usp_damped *q) {
  double gain = 0;
  for (size_t i = 0; i < *q->objective->information->n; i++) gain += q->of[i].slope * q->move[i];
  return gain;
}

USP_LOCAL double usp_predicted_gain(const usp_damped *q) {
  const usp_information *info = q->objective->information;
  double bend = 0;
  for (size_t i = 0; i < *info->n; i++) {
    const size_t k = info->first[i];
    const double *row = q->information + (info->origin[i] + k);
    bend +=
        q->move[i] * (info->algebra->dot(row, q->move + k, i - k) + row[i - k] * q->move[i] / 2);
  }
  return usp_linear_gain(q) - bend;
}
