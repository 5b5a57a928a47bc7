/* ==== A model whose likelihood you can compute =================================================

   Maximises  sum_u w_u log f(y_u | beta)  by damped Newton steps, as the factor models' fits end,
   and gives standard errors. The parameters may have any units. Of the options it uses tolerance,
   max_iterations, progress, memory, threads and ranks. */
#pragma once
#include "optimizer.h"
#include "sampling.h"

/* The model. Start from usp_likelihood_init. */
typedef struct usp_likelihood {
  size_t size;
  size_t n_parameters;
  size_t n_units; /* persons; or blocks of them, which a sandwich then takes as clusters */
  void *context;

  /* Returns the unit's marginal log-likelihood at visit->beta, and adds its gradient to `score`. A
     value that is not finite makes the step shorter. visit->rng is the same at every call. */
  double (*unit)(const usp_visit *visit, double *score);

  /* Optional: adds `weight` times the unit's information about beta to a lower triangle, stored by
     rows. That is minus the Hessian, as Louis' identity gives it, or a stand-in such as its
     expectation; the errors are then of that kind. Without it the gradient is differenced. */
  void (*information)(const usp_visit *visit, double weight, double *triangle);
  const double *weights; /* [n_units], or NULL for 1; it must last as long as the run */
  bool sandwich; /* false; true takes the errors from the spread of the units' weighted scores, as
                    suits sampling weights, clusters as units, or a wrong model */
  size_t unit_cost; /* 1000, as in usp_problem */
  size_t scratch_size;

  /* Optional: runs on the calling thread before each pass, for what the units share. */
  void (*prepare)(void *context, const double *beta);

  /* Optional: how the units were drawn, in place of `sandwich`. It is read while the run is
   * created. */
  const usp_sampling *sampling;
} usp_likelihood;

/* A model of no size, in a struct of `size` bytes. */
USP_API void usp_likelihood_init(usp_likelihood *s, size_t size);

/* The model's parameters beta as a function of free ones x, and the constraints on x. Start from
   usp_map_init. The arrays are copied. */
typedef struct usp_map {
  size_t size;

  /* Sets beta, and jacobian[n_parameters][n_free], which comes as zeros. Without it x is beta. */
  void (*apply)(void *context, const double *x, double *beta, double *jacobian);
  size_t n_free; /* with `apply` */

  const double *lower; /* [n_free], or NULL; equal bounds fix a parameter */
  const double *upper;

  /* Linear constraints a'x = b, each as a row of a and then b. A tie is x_i - x_j = 0. */
  const double *constraints; /* [n_constraints][n_free + 1] */
  size_t n_constraints;
} usp_map;

/* The identity with no constraints, in a struct of `size` bytes. */
USP_API void usp_map_init(usp_map *s, size_t size);

/* A run towards the maximum. */
typedef struct usp_maximizer usp_maximizer;

/* What a run found. It is complete once the outcome is no longer USP_RUNNING. Later releases may
   append fields. */
typedef struct usp_maximum {
  usp_outcome outcome; /* USP_HIT_LIMIT too where the information is singular: nothing then shows a
                          maximum */
  usp_se_status se_status;
  size_t iterations;
  double error; /* the most that any parameter has left to go, in standard errors; -1 if unknown */
  double loglik;
  const double *estimate;   /* x, [n_free] */
  const double *covariance; /* of x, [n_free][n_free]; 0 for what is fixed or on a bound */
  const double *parameters; /* beta, [n_parameters] */
  const double *se;         /* of beta, by the delta method; 0 where there is none */
  usp_sampling_report sampling;
} usp_maximum;

/* Runs to the end in one call. `map` may be NULL. `start` is x; it is brought within the bounds
 and the linear constraints. */
USP_API usp_status usp_maximize(const usp_likelihood *likelihood, const usp_map *map,
                                const usp_options *options, const double *start,
                                usp_maximizer **run, usp_error *error);

/* The bytes that usp_maximizer_create will take, or 0 if it would refuse the sizes. */
USP_API size_t usp_maximizer_size(const usp_likelihood *likelihood, const usp_map *map,
                                  const usp_options *options);

/* Sets up such a run for usp_maximizer_step. */
USP_API usp_status usp_maximizer_create(const usp_likelihood *likelihood, const usp_map *map,
                                        const usp_options *options, const double *start,
                                        usp_maximizer **run, usp_error *error);

/* Does about `budget` work, as usp_step does. */
USP_API usp_outcome usp_maximizer_step(usp_maximizer *run, size_t budget);

/* The findings, which live as long as the run. */
USP_API const usp_maximum *usp_maximum_of(const usp_maximizer *run);

/* Frees a run. Accepts NULL. */
USP_API void usp_maximizer_destroy(usp_maximizer *run);
