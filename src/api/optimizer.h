/* ==== The optimizer ===========================================================================

   Minimises  -(1/n) sum_u log f(y_u | beta) + g(beta),  where f(y_u | beta) is an integral over
   the latent variables of unit u (a person, a herd, a whole time series) and g is a penalty or a
   constraint. Below, H_u = -log f(y_u, xi_u | beta) is the unit's complete-data loss. Note the
   mean: penalties are on the scale of one observation. */
#pragma once
#include "base.h"

/* What a callback is asked to work on. Different units may be visited on different threads. */
typedef struct usp_visit {
  void *context;      /* usp_problem.context */
  const double *beta; /* the parameters */
  size_t unit;
  size_t iteration; /* from 0; an iteration may draw each unit several times */
  usp_rng *rng;     /* this unit's own stream for this draw */
  void *scratch;    /* usp_problem.scratch_size bytes that no other thread is using */
} usp_visit;

/* A model. Start from usp_problem_defaults and set `sample` and `gradient`; the rest is optional.
   The model keeps its own latent variables. */
typedef struct usp_problem {
  size_t size; /* set by usp_problem_defaults */
  size_t n_parameters;
  size_t n_units;
  void *context;

  /* Draws the unit's latent variables given its data, exactly or by a Markov move. */
  void (*sample)(const usp_visit *visit);
  /* Adds the gradient of H_u at the drawn variables to sum. It is also called at other beta with
     the same draw, so it must work everything out from visit->beta or from `prepare`. */
  void (*gradient)(const usp_visit *visit, double *sum);
  /* Adds the diagonal of H_u's Hessian to sum. Only the paper's iteration uses it, and without it
     differences the gradient. */
  void (*hessian)(const usp_visit *visit, double *sum);
  /* Replaces beta by argmin_x g(x) + sum_i metric_i (x_i - beta_i)^2 / (2 step). Step 0 asks for
     the nearest feasible point. usp_prox does this for the usual g. */
  void (*prox)(void *context, double *beta, const double *metric, double step);

  /* Adds n_by_products values to sum. The result holds the conditional expectation of their
     total, divided by n_observations. */
  void (*by_product)(const usp_visit *visit, double *sum);
  size_t n_by_products;

  double n_observations; /* the n of the mean, over all ranks; 0 means the number of units */
  size_t unit_cost;      /* 1000: one unit's rough time in nanoseconds, for budgets and threads */
  size_t scratch_size;

  /* -- Hooks for speed. The plugins use nothing but these. -- */

  /* With `collect`, `gradient` adds n_sums statistics of the model's choosing, and may do the
     sampling too. collect turns their totals into the mean gradient and a diagonal metric. */
  size_t n_sums;
  void (*collect)(void *context, const double *beta, double *sums, double *gradient,
                  double *metric);
  /* Runs before each pass over the units; returns how many of the n_sums this pass will use. */
  size_t (*prepare)(void *context, const double *beta, size_t iteration);
  /* Takes the whole proximal step in place, under a metric of the model's own (blocks, say). The
     metric from `collect` then only scales errors, and a zero in it marks a fixed parameter. */
  void (*update)(void *context, double *beta, const double *gradient, double step);
  /* Makes an extrapolated beta feasible, given a feasible incumbent near it. Default: `prox`. */
  void (*restrain)(void *context, double *beta, const double *incumbent);
  /* Declares the gradient exact, and returns the objective at beta, g included, from the totals
     (after `collect`). The run then takes full steps with safeguarded Anderson acceleration. */
  double (*objective)(void *context, const double *beta, const double *sums);
  /* Nesterov momentum in [0, 1), for a sampled gradient with little noise. */
  double momentum;
  /* The first batch_iterations passes visit only every batch_stride-th unit. */
  size_t batch_stride;
  size_t batch_iterations;
} usp_problem;

/* A problem of the given size with no callbacks set. */
USP_API usp_problem usp_problem_defaults(size_t n_parameters, size_t n_units, void *context);

/* The same, for a struct of `size` bytes; set those fields afterwards. */
USP_API void usp_problem_init(usp_problem *s, size_t size);

/* A run of the optimizer. */
typedef struct usp_optimizer usp_optimizer;

/* Why a run ended without converging. */
typedef enum usp_cause {
  USP_CAUSE_NONE = 0,       /* it converged, or is running */
  USP_CAUSE_UNFINISHED = 1, /* it was still moving */
  USP_CAUSE_NOISE = 2,      /* too much Monte Carlo noise for the iterations allowed */
  USP_CAUSE_FLAT = 3,       /* a direction along which the likelihood hardly changes */
  USP_CAUSE_NOT_FINITE = 4, /* a callback gave NaN or an infinity */
  USP_CAUSE_UNBOUNDED = 5,  /* a mistake: the loss falls without end, as under the wrong sign */
  USP_CAUSE_OVERWRITE = 6,  /* a mistake: `gradient` sets an entry that it should add to */
  USP_CAUSE_HESSIAN = 7     /* a mistake: `hessian` is zero or negated */
} usp_cause;

/* The most parameters that a diagnosis names. */
#define USP_MAX_NAMED 8

/* What a run has to say about its outcome. Later releases may append fields. */
typedef struct usp_diagnosis {
  usp_cause cause;
  size_t n_parameters;
  size_t parameters[USP_MAX_NAMED]; /* the first of those involved */
  size_t iterations;                /* with noise: about how many would do; 0 if unknown */
  char message[256];                /* the cause and what to try; "" if there is none */
} usp_diagnosis;

/* Runs to the end in one call. beta holds the start and receives the estimate. The result is
   optional; its `current` and `estimate` point to beta, and by-products need the calls below.
   Whatever the outcome, error->message receives the diagnosis. A mistake is USP_ERROR_MODEL. */
USP_API usp_status usp_minimize(const usp_problem *problem, const usp_options *options,
                                double *beta, usp_result *result, usp_error *error);

/* The bytes that usp_create will take, or 0 if it would refuse the arguments. */
USP_API size_t usp_size(const usp_problem *problem, const usp_options *options);

/* Starts a run. For a warm start, pass an earlier estimate. The arguments are copied. */
USP_API usp_status usp_create(const usp_problem *problem, const usp_options *options,
                              const double *start, usp_optimizer **optimizer, usp_error *error);

/* Does about `budget` work, in the units of unit_cost, and at least one unit's. The bits of the
   result do not depend on how the work is sliced. */
USP_API usp_outcome usp_step(usp_optimizer *optimizer, size_t budget);

/* The run so far; valid until the optimizer is destroyed. */
USP_API const usp_result *usp_result_of(const usp_optimizer *optimizer);

/* Why the run ended as it did; valid as long. */
USP_API const usp_diagnosis *usp_diagnosis_of(const usp_optimizer *optimizer);

/* Writes the run's state and returns its size; writes nothing if that exceeds `capacity`. The
   model's latent variables are the caller's to save. */
USP_API size_t usp_checkpoint(const usp_optimizer *optimizer, void *buffer, size_t capacity);

/* Loads a checkpoint into an optimizer created with the same problem and options. The run goes on
   to the bits that it would have reached without stopping, even if it was cancelled. One that ended
   at max_iterations goes on if that is now higher. A checkpoint from another build or release gives
   a warm start from its last iterate. The library cannot see your data, so that is yours to match.
 */
USP_API usp_status usp_restore(usp_optimizer *optimizer, const void *buffer, size_t size,
                               usp_error *error);

/* Frees a run. Accepts NULL. */
USP_API void usp_destroy(usp_optimizer *optimizer);

/* ---- Stock proximal operators ---- */

/* The kinds of term in g. */
typedef enum usp_term_kind {
  USP_TERM_NET = 0,     /* a sum |x| + b sum x^2 */
  USP_TERM_BOX = 1,     /* a <= x <= b */
  USP_TERM_SPHERE = 2,  /* sum x^2 = 1 */
  USP_TERM_SIMPLEX = 3, /* sum x = 1 and x >= a */
  USP_TERM_DEFINITE = 4 /* a symmetric matrix with no eigenvalue under a */
} usp_term_kind;

/* The most rows in a matrix of usp_positive_definite. */
#define USP_MAX_DEFINITE 16

/* One term of g, over beta[first] to beta[first + count - 1]. Build it with the calls below. */
typedef struct usp_term {
  usp_term_kind kind;
  size_t first;
  size_t count;
  double a;
  double b;
} usp_term;

/* The penalty l1 * sum |x|. */
USP_API usp_term usp_lasso(size_t first, size_t count, double l1);

/* The penalty l1 * sum |x| + l2 * sum x^2. */
USP_API usp_term usp_elastic_net(size_t first, size_t count, double l1, double l2);

/* The constraint lower <= x <= upper. */
USP_API usp_term usp_box(size_t first, size_t count, double lower, double upper);

/* The constraint x = value. */
USP_API usp_term usp_fixed(size_t first, size_t count, double value);

/* The constraint that the range has Euclidean length 1. */
USP_API usp_term usp_sphere(size_t first, size_t count);

/* The constraint that the range adds up to 1, and that none of it is under `least`. */
USP_API usp_term usp_simplex(size_t first, size_t count, double least);

/* The constraint that a symmetric matrix has no eigenvalue under `least`. From beta[first] on it
   is stored as its lower triangle by rows: (0,0), (1,0), (1,1), (2,0), ... */
USP_API usp_term usp_positive_definite(size_t first, size_t n_rows, double least);

/* The scaled proximal operator of a sum of terms, for use in usp_problem.prox. It is exact where
   penalties and boxes overlap in any way; other terms must not overlap. A simplex that no point
   satisfies, or a matrix of over USP_MAX_DEFINITE rows, becomes NaN, which ends the run. */
USP_API void usp_prox(const usp_term *terms, size_t n_terms, double *beta, const double *metric,
                      double step);

/* ---- Stock samplers, for use in usp_problem.sample ---- */

/* A unit's log density at x, up to a constant. If slope is not NULL it receives the derivative;
   usp_metropolis always passes NULL. */
typedef double usp_density(const usp_visit *visit, double x, double *slope);

/* An exact draw from a log-concave density by adaptive rejection. The guess at its centre affects
   only the time taken. Wherever the density or its slope is not finite, as when it overflows, it
   counts as 0. Returns NaN, which ends the run, if it is not proper or is finite nowhere. */
USP_API double usp_adaptive_rejection(usp_density *density, const usp_visit *visit, double guess);

/* One random-walk Metropolis move from x, for any density. *scale is the proposal's standard
   deviation: start it at 0 and keep it between calls, which tune it towards 44% accepted. */
USP_API double usp_metropolis(usp_density *density, const usp_visit *visit, double x,
                              double *scale);

/* ---- Checks and standard errors for a model of one's own ---- */

/* Compares `gradient`, and `hessian` if set, with finite differences of loss, which returns H_u,
   and checks that they add to their sums. Fails with USP_ERROR_MODEL, and names the parameter and
   the likely mistake. */
USP_API usp_status usp_check_derivatives(const usp_problem *problem, const usp_options *options,
                                         double (*loss)(const usp_visit *visit), const double *beta,
                                         usp_error *error);

/* Whether there are standard errors, and if not, why. */
typedef enum usp_se_status {
  USP_SE_OK = 0,
  USP_SE_SKIPPED = 1,   /* not asked for, or the fit did not get that far */
  USP_SE_SINGULAR = 2,  /* the information matrix is not positive definite */
  USP_SE_BOUNDARY = 3,  /* those on a bound have none; the others treat these as known */
  USP_SE_BY_BLOCK = 4,  /* approximate: covariance between items was left out to save memory */
  USP_SE_PENALISED = 5, /* a penalised estimate has none */
  USP_SE_ROTATED =
      6, /* a rotated solution has none with a background or priors, or if it is very large */
  USP_SE_TOO_LARGE = 7, /* too many parameters */
  USP_SE_NOISY = 8      /* too few draws: the errors are rough, or there are none yet */
} usp_se_status;

/* A sentence that explains the status. */
USP_API const char *usp_se_status_text(usp_se_status status);

/* The covariance of an estimate, from the observed information by Louis' identity over n_draws
   samples of each unit. USP_AUTO draws until the standard errors are within the share
   options.tolerance (5%) of their true values, at two Monte Carlo errors, or max_iterations is
   spent. A parameter that `prox` holds in place gets a zero row and column, and ties between
   parameters are allowed for. covariance has n_parameters^2 entries. `collect` must be NULL. */
USP_API usp_status usp_covariance(const usp_problem *problem, const usp_options *options,
                                  const double *beta, size_t n_draws, double *covariance,
                                  usp_se_status *status, usp_error *error);
