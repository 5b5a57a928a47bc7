/* A population: what is believed of a person's factors before any answer.

   Every population's parameters begin with those of its reference, whose factors have mean 0 and
   variance 1 between steps: the means, and then the lower triangle of the covariance. Those fixed
   numbers are there so that their gradient can drive the parameter expansion. The kernels' sums are
   the persons' first and second moments, in the same order. */
#pragma once
#include "../../api/ifa.h"
#include "../../base/linalg.h"
#include "../../fit/parameters.h"

/* In a run the correlations keep their eigenvalues above the first, so that the precision holds in
   a float. The finish goes on to the second. */
#define USP_MIN_EIGENVALUE 2e-3
#define USP_EDGE_EIGENVALUE 2e-5

/* All are [n_factors][n_factors], and all but the first are work. */
typedef struct usp_standard {
  double *base; /* correlations that are feasible with room to spare */
  double *wanted;
  double *blend;
  double *trial;
  double *move;
  double *held;
  double *residual;
  double *direction;
  double *image;
} usp_standard;

typedef struct usp_population {
  size_t n_factors;
  size_t first;        /* of its parameters */
  double *correlation; /* the reference's, as last loaded */
  double *root;        /* its Cholesky factor, followed by its inverse */
  usp_standard *own;   /* NULL in a group's, which is only a place among the parameters */
} usp_population;

/* What the items allow of a step that moves the factors' scales. Each array is [n_factors]. */
typedef struct usp_latitude {
  bool turns;     /* every loading is free, and so the whole covariance can fold into them */
  bool penalised; /* `pressure` is not all zeros */
  bool scalable[USP_MAX_FACTORS];
  bool empty[USP_MAX_FACTORS]; /* the factor has no loading */
  double *pressure;            /* the penalty's derivative by the log of the factor's scale */
} usp_latitude;

USP_LOCAL size_t usp_population_size(size_t n_factors) {
  return n_factors + usp_triangle(n_factors);
}

USP_COLD void usp_population_layout(usp_population *p, usp_arena *arena) {
  const size_t n = p->n_factors;
  usp_standard measured;
  p->correlation = USP_KEEP(arena, double, usp_times(n, n));
  p->root = USP_KEEP(arena, double, 2 * n * n);
  p->own = USP_RESERVE(arena, usp_standard, 1);
  usp_standard *s = &measured;
  if (p->own) s = p->own;
  double **const matrices[] = {&s->base, &s->wanted,   &s->blend,     &s->trial, &s->move,
                               &s->held, &s->residual, &s->direction, &s->image};
  for (size_t i = 0; i < sizeof matrices / sizeof *matrices; i++)
    *matrices[i] = USP_RESERVE(arena, double, usp_times(n, n));
}

USP_LOCAL size_t usp_mean_index(const usp_population *p, size_t k) { return p->first + k; }

USP_LOCAL size_t usp_covariance_index(const usp_population *p, size_t k, size_t l) {
  return p->first + p->n_factors + usp_triangle(usp_max(k, l)) + usp_min(k, l);
}

USP_LOCAL void usp_get_covariance(const usp_population *p, const double *beta, double *matrix) {
  const size_t n = p->n_factors;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < n; l++) matrix[k * n + l] = beta[usp_covariance_index(p, k, l)];
}

USP_LOCAL void usp_put_covariance(const usp_population *p, double *beta, const double *matrix) {
  const size_t n = p->n_factors;
  for (size_t k = 0; k < n; k++)
    usp_copy(beta + usp_covariance_index(p, k, 0), matrix + k * n, k + 1);
}

/* The inverse of the correlations last loaded. */
USP_LOCAL const double *usp_precision_of(const usp_population *p) {
  return p->root + p->n_factors * p->n_factors;
}

/* The same as the kernels have it. */
USP_LOCAL float usp_kernel_precision(const usp_population *p, size_t k, size_t l) {
  return (float)usp_precision_of(p)[k * p->n_factors + l];
}

/* What one person whose factors are known tells about a correlation, given the other ones:
   W_kk W_ll + W_kl^2, for the precision W. */
USP_LOCAL double usp_correlation_information(const usp_population *p, size_t k, size_t l) {
  const float between = usp_kernel_precision(p, k, l);
  return (double)(usp_kernel_precision(p, k, k) * usp_kernel_precision(p, l, l) +
                  between * between);
}
