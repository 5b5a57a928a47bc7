/* The directions along which a point is measured. With W their matrix, a move is W'y, a gradient G
   becomes W G and a curvature H becomes W H W'. They are kept about a standard error long and at
   right angles under the complete-data curvature. So nothing downstream depends on the
   parameters' units, centring or correlation, and no matrix is ill conditioned by them. */
#pragma once
#include "../../base/linalg.h"
#include "../../base/memory.h"

typedef struct usp_axes {
  size_t n;
  size_t n_parameters;
  double *rows; /* W, [n][n_parameters] */
} usp_axes;

USP_COLD void usp_axes_layout(usp_axes *w, usp_arena *arena, size_t n, size_t n_parameters) {
  w->n = n;
  w->n_parameters = n_parameters;
  w->rows = USP_KEEP(arena, double, usp_times(n, n_parameters));
}

USP_LOCAL double *usp_axis(const usp_axes *w, size_t j) { return w->rows + j * w->n_parameters; }

/* y = W G */
USP_LOCAL void usp_to_axes(const usp_axes *w, const double *gradient, double *y) {
  usp_apply(y, w->rows, gradient, w->n, w->n_parameters);
}

/* move = W'y */
USP_LOCAL void usp_from_axes(const usp_axes *w, const double *y, double *move) {
  usp_zero(move, w->n_parameters);
  usp_add_rows(move, w->rows, y, w->n, w->n_parameters);
}

/* Column i of W: how parameter i moves along each axis. */
USP_LOCAL void usp_axes_column(const usp_axes *w, size_t i, double *column) {
  for (size_t j = 0; j < w->n; j++) column[j] = usp_axis(w, j)[i];
}

/* 1 over the diagonal of W'W: each parameter's precision, were the latent variables known. */
USP_LOCAL void usp_axes_precisions(const usp_axes *w, double *precisions) {
  usp_fill(precisions, 1e-200, w->n_parameters);
  for (size_t j = 0; j < w->n; j++)
    for (size_t i = 0; i < w->n_parameters; i++) precisions[i] += usp_square(usp_axis(w, j)[i]);
  for (size_t i = 0; i < w->n_parameters; i++) precisions[i] = 1 / precisions[i];
}

/* The coarsest rounding of any parameter, in standard errors under a diagonal precision. It is
   large where a parameter is far from 0 beside its error. */
USP_LOCAL double usp_resolution(const double *beta, const double *precision, size_t n) {
  double coarsest = 0;
  for (size_t i = 0; i < n; i++)
    coarsest = usp_most(coarsest, USP_EPSILON * fabs(beta[i]) * sqrt(precision[i]));
  return coarsest;
}
