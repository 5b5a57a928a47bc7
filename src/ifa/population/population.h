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

typedef struct usp_population_class usp_population_class;

typedef struct usp_population {
  const usp_population_class *type;
  size_t n_factors;
  size_t first;        /* of its parameters */
  double *correlation; /* the reference's, as last loaded */
  double *root;        /* its Cholesky factor, followed by its inverse */
  void *own;           /* whatever else its type keeps */
} usp_population;

/* What the items allow of a step that moves the factors' scales. Each array is [n_factors]. */
typedef struct usp_latitude {
  bool turns;     /* every loading is free, and so the whole covariance can fold into them */
  bool penalised; /* `pressure` is not all zeros */
  bool scalable[USP_MAX_FACTORS];
  bool empty[USP_MAX_FACTORS]; /* the factor has no loading */
  double *pressure;            /* the penalty's derivative by the log of the factor's scale */
} usp_latitude;

struct usp_population_class {
  /* Whether it is the one that a spec asks for. */
  bool (*suits)(const usp_ifa_spec *spec);
  size_t (*count)(size_t n_factors);
  /* Returns `own`, or NULL while the arena only measures. */
  void *(*layout)(usp_arena *arena, size_t n_factors);
  void (*enter)(const usp_population *p, usp_table *table);
  void (*bound)(const usp_population *p, usp_table *table, bool correlated);
  /* Once the bounds are set: false if nothing within them is feasible. */
  bool (*open)(usp_population *p, const usp_table *table);
  /* Puts a point that is feasible with room to spare in beta. */
  void (*centre)(const usp_population *p, double *beta);
  /* Makes beta feasible, with the given margin for the eigenvalues. */
  void (*repair)(usp_population *p, const usp_table *table, double *beta, double margin);
  /* Turns minus the persons' mean moments into what `move` takes for the gradient. */
  void (*gradient)(const usp_population *p, const double *beta, double *gradient);
  /* The yardstick for errors, at the beta last loaded. */
  void (*measure)(const usp_population *p, const usp_table *table, const double *beta, bool exact,
                  double *metric);
  /* Takes a step, and gives the reference's covariance after it, for the items to absorb. */
  void (*move)(usp_population *p, const usp_table *table, const usp_latitude *latitude,
               const double *beta, const double *gradient, double step, double *covariance);
  /* Fixes what nothing determines, where the factors marked have no loading. */
  void (*hold)(const usp_population *p, usp_table *table, const bool *empty);
};

USP_COLD void usp_population_layout(usp_population *p, usp_arena *arena) {
  const size_t n = p->n_factors;
  p->correlation = USP_KEEP(arena, double, usp_times(n, n));
  p->root = USP_KEEP(arena, double, 2 * n * n);
  p->own = p->type->layout(arena, n);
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
