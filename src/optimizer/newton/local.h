/* The quadratic model of the loss around a measured point, on fresh axes: those under which

     T = |H| + V + (the curvature of g)

   is the identity. T is positive wherever anything is known, even where the loss is not convex.
   On these axes the information's eigenvalues lie from -1 to 1, and each is about the share of the
   complete-data information that is observed. The axes are turned to its eigenvectors, so that the
   noise in a well known direction is not laid on a weak one. */
#pragma once
#include "../../base/eigen.h"
#include "louis.h"
#include "moreau.h"

/* A measurement counts if T's eigenvalues on the old axes were within this factor of 1. */
#define USP_AXES_SLACK 1e3

/* An eigenvalue of T under this may be rounding, so an axis grows by at most its inverse root. */
#define USP_LEAST_EIGENVALUE 1e-6

/* An axis is null if it would need to be longer than 3e9 standard errors of a parameter with the
   others held, since rounding then hides its curvature; or longer than 1e20. */
#define USP_NULL_SHARE 1e-19
#define USP_NULL_PRECISION 1e-40
#define USP_NULL_SLOPE 0.01 /* less than this along a null axis is rounding too */

typedef struct usp_local_state {
  bool sound;        /* the old axes were fit to measure along */
  bool convex;       /* H is positive definite */
  bool upright;      /* most of H is positive, and none negative */
  bool concave;      /* most of H is negative */
  size_t null_axis;  /* one along which nothing is known, or USP_ALL */
  double resolution; /* of the parameters, with the others held */
} usp_local_state;

typedef struct usp_local {
  size_t n;
  usp_local_state *at;
  usp_axes axes;
  double *conditional; /* [n_parameters]: about H's own diagonal */
  double *gradient;
  double *hessian;     /* H at the last draw */
  double *information; /* A = H - V */
  double *doubt;       /* the Monte Carlo variance of each entry of A */
  double *noise;       /* the Monte Carlo covariance of the gradient */
  double *scatter;     /* as in usp_draws */
  double *turn;        /* work: the new axes in terms of the old */
  double *metric;      /* work: T */
  double *work;
  double *values;
  bool *null;
} usp_local;

USP_COLD void usp_local_layout(usp_local *m, usp_arena *arena, size_t n, size_t n_parameters) {
  const size_t square = usp_times(n, n);
  m->n = n;
  m->at = USP_KEEP(arena, usp_local_state, 1);
  usp_axes_layout(&m->axes, arena, n, n_parameters);
  m->conditional = USP_KEEP(arena, double, n_parameters);
  m->gradient = USP_KEEP(arena, double, n);
  m->hessian = USP_KEEP(arena, double, square);
  m->information = USP_KEEP(arena, double, square);
  m->doubt = USP_KEEP(arena, double, square);
  m->noise = USP_KEEP(arena, double, square);
  m->scatter = USP_KEEP(arena, double, square);
  m->turn = USP_RESERVE(arena, double, square);
  m->metric = USP_RESERVE(arena, double, square);
  m->work = USP_RESERVE(arena, double, square);
  m->values = USP_RESERVE(arena, double, n);
  m->null = USP_RESERVE(arena, bool, n);
}

/* Adds |a|, which has the sizes of a's eigenvalues, to the metric. Leaves those in `values`. */
USP_LOCAL void usp_add_absolute(const usp_local *m, double *a) {
  usp_eigensystem(a, m->values, m->turn, m->n);
  for (size_t j = 0; j < m->n; j++)
    usp_add_outer(m->metric, fabs(m->values[j]), m->turn + j * m->n, m->n);
}

/* Makes the metric T, from g's curvature. That too can be negative: on a sphere, or at a corner. */
USP_LOCAL void usp_complete_metric(usp_local *m, const usp_louis *l) {
  const size_t n = m->n;
  usp_copy(m->work, m->metric, n * n);
  usp_zero(m->metric, n * n);
  if (l->caller.problem->prox) usp_add_absolute(m, m->work);
  usp_copy(m->work, l->curvature.mean.mean, n * n);
  usp_add_absolute(m, m->work);
  m->at->convex = m->values[0] > 1 / USP_AXES_SLACK;
  m->at->upright =
      m->values[0] > -1 / USP_AXES_SLACK && m->values[(n - 1) / 2] > 1 / USP_AXES_SLACK;
  m->at->concave = m->values[n / 2] < -1 / USP_AXES_SLACK;
  if (!l->curvature.at->moved_axes) usp_add_scaled(m->metric, 1, l->draws.variance.mean, n * n);
}

/* Scales row j of `turn`, an eigenvector of T, so that T is 1 along it. */
USP_LOCAL void usp_scale_axis(usp_local *m, const usp_axes *old, size_t j) {
  double *w = usp_axis(&m->axes, j), least = 0;
  usp_from_axes(old, m->turn + j * m->n, w);
  for (size_t i = 0; i < old->n_parameters; i++)
    least += (USP_NULL_SHARE * m->conditional[i] + USP_NULL_PRECISION) * w[i] * w[i];
  const double size = usp_most(usp_most(m->values[j], USP_LEAST_EIGENVALUE), least);
  m->null[j] = least > 4 * m->values[j] && least >= size;
  m->at->sound = m->at->sound && usp_within(size, 1 / USP_AXES_SLACK, USP_AXES_SLACK);
  usp_scale(m->turn + j * m->n, 1 / sqrt(size), m->n);
}

/* Clears the rows and columns of the null axes, and gives them this on the diagonal. */
USP_LOCAL void usp_isolate_null_axes(usp_local *m, double *matrix, double diagonal) {
  for (size_t j = 0; j < m->n; j++) {
    for (size_t i = 0; i < m->n && m->null[j]; i++) matrix[j * m->n + i] = matrix[i * m->n + j] = 0;
    if (m->null[j]) matrix[j * m->n + j] = diagonal;
  }
}

/* Turns the axes to the eigenvectors of `curvature`, which is on the old ones and is destroyed.
   Null axes stay apart, under an eigenvalue that no other can have. */
USP_LOCAL void usp_align_axes(usp_local *m, double *curvature) {
  const size_t n = m->n;
  usp_congruence(curvature, m->turn, curvature, m->work, n);
  usp_isolate_null_axes(m, curvature, 100);
  usp_eigensystem(curvature, m->values, m->metric, n);
  usp_multiply(m->work, m->metric, m->turn, n, n);
  usp_copy(m->turn, m->work, n * n);
  for (size_t j = 0; j < n; j++) m->null[j] = m->values[j] > 50;
  m->at->null_axis = m->null[n - 1] ? n - 1 : USP_ALL;
}

/* With Y = H W' on axes that make H the identity, H = Y Y'. */
USP_LOCAL void usp_find_conditional(usp_local *m, const usp_axes *products) {
  for (size_t i = 0; i < products->n_parameters; i++) {
    usp_axes_column(products, i, m->values);
    usp_apply(m->work, m->turn, m->values, m->n, m->n);
    m->conditional[i] = usp_dot(m->work, m->work, m->n);
  }
}

/* Finds the axes. m->metric holds the curvature of g on the old ones. */
USP_LOCAL void usp_find_axes(usp_local *m, const usp_louis *l) {
  const size_t n = m->n;
  const double *variance = l->draws.variance.mean, measured = !l->curvature.at->moved_axes;
  for (size_t i = 0; i < n * n; i++)
    m->information[i] = m->metric[i] + l->curvature.mean.mean[i] - measured * variance[i];
  usp_complete_metric(m, l);
  usp_eigensystem(m->metric, m->values, m->turn, n);
  m->at->sound = !l->curvature.at->moved_axes;
  for (size_t j = 0; j < n; j++) usp_scale_axis(m, &l->axes, j);
  usp_align_axes(m, m->information);
  for (size_t j = 0; j < n; j++) usp_from_axes(&l->axes, m->turn + j * n, usp_axis(&m->axes, j));
  usp_find_conditional(m, &l->curvature.products);
  m->at->resolution = usp_resolution(l->beta, m->conditional, l->axes.n_parameters);
}

/* Builds the model from a measurement and the gradient to go with it. On entry m->metric holds the
   curvature of g on the measurement's axes. */
USP_LOCAL void usp_local_build(usp_local *m, const usp_louis *l, const double *gradient) {
  const size_t n = m->n;
  const usp_draws *d = &l->draws;
  const usp_tally *hessian = &l->curvature.mean;
  usp_find_axes(m, l);
  usp_to_axes(&m->axes, gradient, m->gradient);
  for (size_t i = 0; i < n * n; i++) {
    m->information[i] = hessian->mean[i] - d->variance.mean[i];
    m->doubt[i] = usp_tally_variance(hessian, i) + usp_tally_variance(&d->variance, i);
  }
  usp_congruence(m->information, m->turn, m->information, m->work, n);
  usp_congruence(m->hessian, m->turn, l->curvature.last, m->work, n);
  usp_congruence(m->scatter, m->turn, d->scatter, m->work, n);
  usp_congruence(m->noise, m->turn, d->long_run.mean, m->work, n);
  usp_scale(m->noise, usp_drift_inflation(d) / (double)usp_max(d->at->n_draws, 1), n * n);
  for (size_t i = 0; i < n * n; i++) m->turn[i] *= m->turn[i]; /* errors count as independent */
  usp_congruence(m->doubt, m->turn, m->doubt, m->work, n);
  usp_isolate_null_axes(m, m->information, 1); /* as if they were known */
  usp_isolate_null_axes(m, m->doubt, 0);
  usp_isolate_null_axes(m, m->noise, 0);
  usp_isolate_null_axes(m, m->scatter, 0);
  for (size_t j = 0; j < n; j++)
    if (m->null[j] && fabs(m->gradient[j]) < USP_NULL_SLOPE) m->gradient[j] = 0;
}

/* About the Monte Carlo error of u'Au, for a unit vector u. */
USP_LOCAL double usp_doubt_along(const usp_local *m, const double *u) {
  double variance = 0;
  for (size_t j = 0; j < m->n; j++)
    for (size_t k = 0; k < m->n; k++)
      variance += (j == k ? 1 : 2) * m->doubt[j * m->n + k] * usp_square(u[j] * u[k]);
  return sqrt(variance);
}

/* About the largest Monte Carlo error in an eigenvalue of A. */
USP_LOCAL double usp_largest_doubt(const usp_local *m) {
  double largest = 0;
  for (size_t j = 0; j < m->n; j++) largest = usp_most(largest, usp_sum(m->doubt + j * m->n, m->n));
  return sqrt(largest);
}

/* g's curvature is measured under each parameter's precision with the others held. That is kept
   within this factor of its precision with them free, or the eigenvalues would lose their digits.
 */
#define USP_MOST_COLLINEARITY 1e6

/* Sets the envelope's metric to that precision, for the old axes. */
USP_LOCAL void usp_conditional_metric(usp_local *m, const usp_axes *axes, double *metric) {
  usp_axes_precisions(axes, metric);
  for (size_t i = 0; i < axes->n_parameters; i++)
    if (m->conditional[i] > 0)
      metric[i] = usp_least(m->conditional[i], USP_MOST_COLLINEARITY * metric[i]);
}
