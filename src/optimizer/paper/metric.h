/* The paper's diagonal metric D, and the guards that keep its first steps from overshooting. */
#pragma once
#include "../../base/memory.h"

typedef struct usp_metric {
  double *diagonal;  /* D */
  double *curvature; /* the paper's delta_1: the running mean of H'' - H'^2 */
  double *slope;     /* the paper's delta_2: the running mean of H' */
  double *last_move;
  double *jitter;    /* smoothed: a move's square, times the pace over the squared step */
  double *agreement; /* smoothed: successive moves' inner product, and a move's squared length */
  double *gain;      /* in (0, 1]: what the step is cut to because the iterates oscillate */
} usp_metric;

USP_COLD void usp_metric_layout(usp_metric *m, usp_arena *arena, size_t n, bool own_update) {
  m->diagonal = USP_KEEP(arena, double, n);
  m->curvature = USP_KEEP(arena, double, own_update ? 0 : n);
  m->slope = USP_KEEP(arena, double, own_update ? 0 : n);
  m->last_move = USP_KEEP(arena, double, n);
  m->jitter = USP_KEEP(arena, double, n);
  m->agreement = USP_KEEP(arena, double, 2);
  m->gain = USP_KEEP(arena, double, 1);
}

/* Algorithm 1's update at iteration t (from 1): Louis' formula for the diagonal, truncated and
   averaged. */
USP_LOCAL void usp_metric_average(usp_metric *m, const usp_options *o, const double *gradient,
                                  const double *hessian, size_t n, size_t t, double step) {
  const double gamma = t == 1 ? 1 : usp_least(step, 1);
  for (size_t i = 0; i < n; i++) {
    m->curvature[i] += gamma * (hessian[i] - usp_square(gradient[i]) - m->curvature[i]);
    m->slope[i] += gamma * (gradient[i] - m->slope[i]);
    const double louis = m->curvature[i] + usp_square(m->slope[i]);
    m->diagonal[i] += (usp_clamp(louis, o->metric_min, o->metric_max) - m->diagonal[i]) / (double)t;
  }
}

/* The longest step, up to `step`, that moves no parameter by more than its own size or 1. */
USP_LOCAL double usp_metric_trust(const double *metric, const double *beta, const double *gradient,
                                  size_t n, double step) {
  for (size_t i = 0; i < n; i++) {
    const double reach = usp_most(fabs(beta[i]), 1) * metric[i];
    if (step * fabs(gradient[i]) > reach) step = reach / fabs(gradient[i]);
  }
  return step;
}

/* A diagonal ignores correlation, so a unit step can be too long by up to the number of parameters.
   Each move then undoes the one before. Noise alone gives a correlation of no less than -1/2. */
USP_LOCAL void usp_metric_watch(usp_metric *m, const double *from, const double *to, size_t n) {
  double inner = 0, length = 0;
  for (size_t i = 0; i < n; i++) {
    const double move = (to[i] - from[i]) * sqrt(m->diagonal[i]);
    inner += move * m->last_move[i];
    length += (move * move + usp_square(m->last_move[i])) / 2;
    m->last_move[i] = move;
  }
  m->agreement[0] = 0.7 * m->agreement[0] + inner;
  m->agreement[1] = 0.7 * m->agreement[1] + length;
  if (m->agreement[0] < -0.75 * m->agreement[1]) {
    *m->gain /= 2;
    usp_zero(m->agreement, 2);
    usp_zero(m->last_move, n);
  } else if (m->agreement[0] > 0) {
    *m->gain = usp_least(1, *m->gain * 1.05);
  }
}
