/* usp.h: latent variable models in one C99 header, on libm alone.

   It implements the unified stochastic proximal algorithm of Zhang and Chen (arXiv 2008.07214): an
   optimizer for a model of your own, and plugins for item factor analysis and latent classes.

   This file is generated from src/ by `make`. Edit the sources there.

   SET-UP. In exactly one C or C++ file, define USP_IMPLEMENTATION before including this header.

     USP_IFA, USP_LCA   compile the plugins in; define them wherever you call them
     USP_STATIC         compile a copy that is private to this file; implies USP_IMPLEMENTATION
     USP_NO_MALLOC      never call calloc or free; pass a usp_memory
     USP_NO_SIMD        plain C in place of the vector kernels
     USP_ASSERT(x)      checks the library's invariants; define it as assert, say. Off by default.

   No define changes a struct. There are no globals, and no calls to stdio, clocks or threads.

   IN ONE CALL.

     usp_responses responses = usp_dense(codes, n_persons, n_items);
     usp_fit *fit;
     usp_error error;
     if (usp_ifa_fit(&responses, NULL, NULL, &fit, &error)) puts(error.message);
     ... usp_fit_summary(fit)->outcome, usp_ifa_result_of(fit)->estimate->loadings ...
     usp_fit_destroy(fit);

   WITH SETTINGS. A usp_ifa_spec or usp_lca_spec says which model; a usp_options says how to run it:
   seed, accuracy, memory, threads. Take each from its defaults function and change what you need.

   STEP BY STEP. usp_data_create and usp_data_step, then usp_ifa_create or usp_lca_create and
   usp_fit_step, each within a budget. A step allocates nothing.

   AFTERWARDS. usp_fit_model gives a model to score, simulate, test adaptively and save with.

   A MODEL OF YOUR OWN. Fill in a usp_problem and call usp_minimize.

   A call returns a usp_status, which is USP_OK (0) unless it could not be carried out. Whether a
   fit converged is its usp_outcome. Handles are not locked: use each from one thread at a time,
   except models and data sets, which are only read. */

#ifndef USP_H
#define USP_H
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ==== Errors, memory, random numbers and run options ========================================= */
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The release of this header. */
#define USP_VERSION "1.0.0"

/* Marks each public function. Define it yourself to export them from a DLL. */
#ifndef USP_API
#if defined(USP_STATIC) && defined(__GNUC__)
#define USP_API static __attribute__((unused))
#elif defined(USP_STATIC)
#define USP_API static
#else
#define USP_API extern
#endif
#endif

/* For a count that the library should choose. */
#define USP_AUTO SIZE_MAX

/* For a budget that never runs out, and for "every item". */
#define USP_ALL SIZE_MAX

/* Whether a call worked. How a fit ended is a separate matter: see usp_outcome. */
typedef enum usp_status {
  USP_OK = 0,
  USP_ERROR_ARGUMENT = 1, /* a null pointer, or an option out of range */
  USP_ERROR_DATA = 2,     /* responses or weights that cannot be used */
  USP_ERROR_MODEL = 3,    /* a model that is inconsistent or cannot be identified */
  USP_ERROR_LIMIT = 4,    /* a size past one of the stated limits */
  USP_ERROR_MEMORY = 5,   /* the allocation failed, or the block or buffer is too small */
  USP_ERROR_FORMAT = 6    /* saved bytes that are truncated, corrupt or of a newer version */
} usp_status;

/* Why a call failed. Every function that takes one also accepts NULL. */
typedef struct usp_error {
  usp_status status;
  size_t needed;     /* after USP_ERROR_MEMORY: the bytes that the block or buffer must hold */
  size_t person;     /* where an answer is at fault, its row; else USP_ALL */
  size_t item;       /* likewise, its item */
  char message[256]; /* names the argument, item or row; rows and unnamed items count from 0 */
} usp_error;

/* Where handles live. Each handle makes one allocation when it is created and none afterwards.
   Zero the struct, then set either the block or the two callbacks. It must outlive the handles.
   Passing NULL in its place means calloc and free, which USP_NO_MALLOC removes. */
typedef struct usp_memory {
  void *block;     /* any alignment; handles are stacked in it */
  size_t capacity; /* bytes in the block */
  size_t used;     /* kept by the library; shrinks when the newest handle is destroyed */
  void *(*allocate)(void *context, size_t size); /* returns NULL on failure */
  void (*release)(void *context, void *pointer); /* optional */
  void *context;
} usp_memory;

/* A usp_memory that draws on the given block. */
USP_API usp_memory usp_block(void *block, size_t capacity);

/* A stream of random numbers (SplitMix64). Copy it to fork it. */
typedef struct usp_rng {
  uint64_t state;
} usp_rng;

/* The stream that belongs to a seed. */
USP_API usp_rng usp_seed(uint64_t seed);

/* A uniform draw from the open interval (0, 1). */
USP_API double usp_uniform(usp_rng *rng);

/* A standard normal draw. */
USP_API double usp_normal(usp_rng *rng);

/* A draw from the normal distribution, given that it lies from lower to upper. It is exact however
   far out they are. Use HUGE_VAL for an open end. NaN if the interval is empty or sd is not
   positive. */
USP_API double usp_truncated_normal(usp_rng *rng, double mean, double sd, double lower,
                                    double upper);

/* The methods of the paper's Study I, beside the default. */
typedef enum usp_method {
  USP_METHOD_DEFAULT = 0, /* USP with a held first step, acceleration and automatic burn-in */
  USP_METHOD_USP = 1,     /* Algorithm 1 as printed: step t^-0.51, diagonal metric, averaging */
  USP_METHOD_PPG = 2,     /* USP with the identity as its metric */
  USP_METHOD_RM1 = 3,     /* USP without averaging */
  USP_METHOD_RM2 = 4,     /* USP with step 1/t and without averaging */
  USP_METHOD_STEM = 5     /* stochastic EM: a full minimisation after each sample */
} usp_method;

/* When a run stops, short of max_iterations. */
typedef enum usp_stop {
  USP_STOP_ERROR = 0,  /* the drift has ended and the Monte Carlo error is under `tolerance` */
  USP_STOP_WINDOW = 1, /* the paper's rule: `window` moves in a row under `window_tolerance` */
  USP_STOP_NEVER = 2   /* run exactly max_iterations */
} usp_stop;

/* How a run ended. */
typedef enum usp_outcome {
  USP_RUNNING = 0,
  USP_CONVERGED = 1, /* within the tolerance of a local maximum; or the window rule was met */
  USP_HIT_LIMIT = 2, /* max_iterations came first, or plainly would */
  USP_CANCELLED = 3, /* the progress callback returned false */
  USP_DIVERGED = 4   /* a non-finite value or a mistake; the estimate is the last good one */
} usp_outcome;

/* The state of a run, as the progress callback and usp_result_of show it. Errors are in
   standard errors: those of the observed information under Newton steps, and otherwise the lower
   bound on them that the metric gives. */
typedef struct usp_result {
  usp_outcome outcome;
  size_t n_parameters;
  size_t iterations;
  size_t burn_in;            /* the iterations whose draws the estimate leaves out */
  double error;              /* root mean square distance from the maximum; the last move's length
                                in a plugin's exact run; -1 while it is unknown */
  double objective;          /* in an exact run, the objective per observation */
  const double *current;     /* the newest iterate */
  const double *estimate;    /* once the run has ended: the averaged, feasible result */
  const double *by_products; /* likewise: the expectations that usp_problem.by_product defines */
} usp_result;

/* How to run. Start from usp_defaults or usp_preset; NULL in its place means the defaults. */
typedef struct usp_options {
  size_t size;             /* set by usp_defaults, so that later releases can append fields */
  uint64_t seed;           /* 1 */
  size_t max_iterations;   /* 10000 */
  size_t burn_in;          /* USP_AUTO: chosen from the run */
  usp_stop stop;           /* USP_STOP_ERROR */
  double tolerance;        /* 0.05 standard errors; halving it about quadruples a sampled run. An
                              exact run ends when its whole move is under tolerance / 50. */
  size_t window;           /* 3 */
  double window_tolerance; /* 1e-3 */

  /* Iteration t steps by step_scale * max(1, t / step_delay)^-step_exponent. */
  double step_scale;    /* 1; the paper's mu */
  double step_exponent; /* 0.51; the paper's 1/2 + epsilon */
  size_t step_delay;    /* 10; 1 in the paper. The tuned sampler takes 40 times as long. */
  double metric_min;    /* 1e-4; the paper's c1, for a mean over observations */
  double metric_max;    /* 1e8; the paper's c2 */
  size_t inner_steps;   /* 1: the most proximal steps taken on one sample */
  bool average;         /* true: report the Polyak-Ruppert average, not the last iterate */
  bool accelerate;      /* true: momentum, minibatches and extrapolation where a problem allows */

  /* Called after each iteration, on the calling thread. Return false to cancel. */
  bool (*progress)(void *context, const usp_result *result);
  void *progress_context;

  usp_memory *memory; /* NULL: calloc and free */

  /* Threads. run_tasks must call task(job, i) for each i below n_tasks, in any order and on any
     threads, and return when all have ended. Without it, OpenMP runs them if it is compiled in.
     Results have the same bits at any n_threads. */
  size_t n_threads; /* 1, or OpenMP's count */
  void (*run_tasks)(void *host, size_t n_tasks, void (*task)(void *job, size_t i), void *job);

  /* Processes. Each holds its own persons and makes the same calls with the same settings.
     sum_ranks must replace values by their sum over all ranks, as MPI_Allreduce does. */
  size_t rank;    /* 0 */
  size_t n_ranks; /* 1 */
  void (*sum_ranks)(void *host, double *values, size_t n);
  void *host; /* passed to run_tasks and sum_ranks */

  /* true: a model of your own takes Newton steps under the observed information, and the step and
     metric settings above are not used. It takes the paper's iteration instead, whose rule is no
     certificate, if this is false, `stop` or inner_steps is changed, or it sets `collect`. */
  bool newton;
} usp_options;

/* Options that need no tuning. */
USP_API usp_options usp_defaults(void);

/* The options of one of the paper's methods. These stop by the window rule, after 500 iterations
   of burn-in or at 1000 iterations in all. */
USP_API usp_options usp_preset(usp_method method);

/* ==== The optimizer ===========================================================================

   Minimises  -(1/n) sum_u log f(y_u | beta) + g(beta),  where f(y_u | beta) is an integral over
   the latent variables of unit u (a person, a herd, a whole time series) and g is a penalty or a
   constraint. Below, H_u = -log f(y_u, xi_u | beta) is the unit's complete-data loss. Note the
   mean: penalties are on the scale of one observation. */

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
  /* Makes an extrapolated beta feasible, given a feasible anchor near it. Default: `prox`. */
  void (*restrain)(void *context, double *beta, const double *anchor);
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
   to the bits that it would have reached without stopping. A checkpoint from another build or
   release gives a warm start from its last iterate. */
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
  USP_SE_ROTATED = 6,   /* a rotated solution has none */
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

#ifdef __cplusplus
}
#endif
#endif

#if (defined(USP_IFA) || defined(USP_LCA)) && !defined(USP_H_PLUGINS)
#define USP_H_PLUGINS
#ifdef __cplusplus
extern "C" {
#endif

/* ==== A fit of either plugin ================================================================= */
/* ==== Using a model ===========================================================================

   A model is immutable and holds no data, so any number of threads may share one. Except for the
   two that take a data set, the calls below allocate nothing: they use `work`, a block of
   usp_work_size bytes at any alignment, one for each thread.

   A person's `latent` is n_dimensions numbers for a factor model, and one number, the index of the
   class, for a class model. */
/* ==== Response data ========================================================================== */

/* The code of a missing answer. */
#define USP_MISSING INT_MIN

/* The most distinct codes in one item. */
#define USP_MAX_CATEGORIES 32

/* The most items in a test. */
#define USP_MAX_ITEMS 1000000

/* The most persons in one process. */
#define USP_MAX_PERSONS 1000000000

/* What a case weight means. */
typedef enum usp_weighting {
  USP_FREQUENCY_WEIGHTS = 0, /* the row stands for that many persons */
  USP_SAMPLING_WEIGHTS = 1   /* scaled to a mean of 1; standard errors are sandwich errors */
} usp_weighting;

/* The caller's arrays. Start from usp_dense or usp_sparse. Codes are any integers: an item's
   categories are its distinct codes in increasing order. */
typedef struct usp_responses {
  size_t size; /* set by usp_dense and usp_sparse */
  size_t n_persons;
  size_t n_items;
  const int *codes;
  size_t n_responses;      /* sparse only */
  const uint32_t *persons; /* sparse only */
  const uint32_t *items;   /* sparse only */
  const double *weights;   /* optional, one a person; a row of weight 0 is read as empty */
  usp_weighting weighting;
  const char *const *item_names; /* optional; used in messages and kept in the model */
} usp_responses;

/* Responses as a matrix with a row for each person. */
USP_API usp_responses usp_dense(const int *codes, size_t n_persons, size_t n_items);

/* Responses as (person, item, code) triples in any order. A repeated pair is an error. */
USP_API usp_responses usp_sparse(const uint32_t *persons, const uint32_t *items, const int *codes,
                                 size_t n_responses, size_t n_persons, size_t n_items);

/* The items of a data set or model and their codes. Start from usp_codebook_defaults. */
typedef struct usp_codebook {
  size_t size; /* set by usp_codebook_defaults */
  size_t n_items;
  size_t max_categories;      /* at least 2; the stride of every array over categories */
  const size_t *n_categories; /* [n_items]; under 2 for an item left out of the fit. When
                                 building, NULL means max_categories for each. */
  const int *codes;           /* [n_items][max_categories], increasing; NULL means 0, 1, ... */
  const char *const *names;   /* [n_items], or NULL */
} usp_codebook;

/* A codebook of unnamed items that are all coded 0 to n_categories - 1. */
USP_API usp_codebook usp_codebook_defaults(size_t n_items, size_t n_categories);

/* Responses in the library's own compact form. One data set serves any number of fits. */
typedef struct usp_data usp_data;

/* The bytes that usp_data_create will take, or 0 if it would refuse the arguments. */
USP_API size_t usp_data_size(const usp_responses *responses, const usp_options *options);

/* Allocates a data set. The caller's arrays must stay until usp_data_step has read them. */
USP_API usp_status usp_data_create(const usp_responses *responses, const usp_options *options,
                                   usp_data **data, usp_error *error);

/* Reads about `budget` nanoseconds' worth of responses; USP_ALL reads them all. */
USP_API usp_status usp_data_step(usp_data *data, size_t budget, usp_error *error);

/* The data's items and codes, or NULL while there are responses left to read. */
USP_API const usp_codebook *usp_data_codebook(const usp_data *data);

/* Frees a data set, after the fits that use it. Accepts NULL. */
USP_API void usp_data_destroy(usp_data *data);

/* Calibrated parameters, from a fit, from saved bytes or from another program. */
typedef struct usp_model usp_model;

/* The plugin that a model belongs to. */
typedef enum usp_family { USP_FACTOR_MODEL = 0, USP_CLASS_MODEL = 1 } usp_family;

/* What every model has. */
typedef struct usp_shape {
  usp_family family;
  const usp_codebook *codebook;
  size_t n_dimensions;                /* factors or skills; 0 for unrestricted classes */
  size_t n_classes;                   /* 0 for a factor model */
  const char *const *dimension_names; /* [n_dimensions], or NULL */
  const char *note;                   /* the caller's own text, saved with the model; or "" */
} usp_shape;

/* A model's shape. */
USP_API const usp_shape *usp_shape_of(const usp_model *model);

/* The bytes of `work` that the calls below need. */
USP_API size_t usp_work_size(const usp_model *model);

/* One person's answers: codes[i] answers item items[i], or item i if items is NULL. */
typedef struct usp_answers {
  size_t count;
  const int *codes;
  const uint32_t *items;
} usp_answers;

/* Where scores go. Start from usp_scores_defaults and point to the ones that you want. */
typedef struct usp_scores {
  size_t size;       /* set by usp_scores_defaults */
  double *mean;      /* [n_dimensions]: each factor's EAP, or each skill's mastery probability */
  double *sd;        /* [n_dimensions]: the posterior standard deviations */
  double *mode;      /* a `latent`: the MAP estimate, or the likeliest class */
  double *posterior; /* [n_classes], for a class model */
  double *draws;     /* usp_score_all only: n_draws plausible values, each a `latent` */
  size_t n_draws;
} usp_scores;

/* Scores with no outputs chosen. */
USP_API usp_scores usp_scores_defaults(void);

/* Scores one person, deterministically. No answers give the prior. An unknown code is an error. */
USP_API usp_status usp_score(const usp_model *model, usp_answers answers, void *work,
                             const usp_scores *scores, usp_error *error);

/* Scores every person of a data set as usp_score would, on the options' threads. Each output has
   a row for each person. The data must have the model's items, in its order. */
USP_API usp_status usp_score_all(const usp_model *model, const usp_data *data,
                                 const usp_options *options, const usp_scores *scores,
                                 usp_error *error);

/* Draws a `latent` from the posterior (a plausible value), or with no answers from the prior. */
USP_API usp_status usp_draw(const usp_model *model, usp_answers answers, void *work, usp_rng *rng,
                            double *latent, usp_error *error);

/* The probability of each of an item's categories, to about seven digits. */
USP_API usp_status usp_probabilities(const usp_model *model, size_t item, const double *latent,
                                     double *probabilities, usp_error *error);

/* Draws a code for every item; an item that nobody had answered gets USP_MISSING. */
USP_API usp_status usp_simulate(const usp_model *model, const double *latent, usp_rng *rng,
                                int *codes, usp_error *error);

/* Finds the unanswered item that is expected to tell most about the person, or n_items if none is
   left. `allowed` (a flag an item) and `gains` (receives each item's expected information, in
   nats) may be NULL. */
USP_API usp_status usp_next_item(const usp_model *model, usp_answers answers, const bool *allowed,
                                 void *work, size_t *item, double *gains, usp_error *error);

/* The reliability of the whole test, 1 - E[posterior variance] / prior variance, for each factor
   or skill; for unrestricted classes one number, the share of persons classified rightly. It is
   the mean over 4000 persons simulated from a fixed seed. */
USP_API usp_status usp_reliability(const usp_model *model, void *work, double *reliability,
                                   usp_error *error);

/* Where fit checks go. Start from usp_checks_defaults and point to the ones that you want. */
typedef struct usp_checks {
  size_t size;       /* set by usp_checks_defaults */
  double *infit;     /* [n_items]: squared residuals over their expectation; 1 if the item fits */
  double *misfit;    /* [n_items]: root mean square gap between the observed and expected item
                        score over ten bands of the expected score, as a share of its range */
  double *misfit_p;  /* [n_items]: the chance of so large a gap if the item fits */
  double *residuals; /* [n_items][n_items]: residual correlations; 0 under local independence */
} usp_checks;

/* Checks with no outputs chosen. */
USP_API usp_checks usp_checks_defaults(void);

/* Checks a model against data that has its items, in its order. Residuals are taken at plausible
   values, so they allow for correlated factors and for the error in scores. */
USP_API usp_status usp_check_fit(const usp_model *model, const usp_data *data,
                                 const usp_options *options, const usp_checks *checks,
                                 usp_error *error);

/* Writes the model and returns its size; writes nothing if that exceeds `capacity`. Every later
   release, on any machine, reads the bytes. `note` replaces the model's own unless NULL. */
USP_API size_t usp_model_save(const usp_model *model, const char *note, void *buffer,
                              size_t capacity);

/* Builds a model from saved bytes, which it does not keep. */
USP_API usp_status usp_model_load(const void *buffer, size_t size, usp_memory *memory,
                                  usp_model **model, usp_error *error);

/* Frees a model that was loaded or created; a fit's own model goes with the fit. Accepts NULL. */
USP_API void usp_model_destroy(usp_model *model);

/* Starting values, the optimizer's runs, the log-likelihood and standard errors, as one job. */
typedef struct usp_fit usp_fit;

/* How the expectation over the latent variables is taken. */
typedef enum usp_estep {
  USP_ESTEP_AUTO = 0,   /* exact for classes and for one or two factors, sampled otherwise */
  USP_ESTEP_SAMPLE = 1, /* the tuned sampler for factors; the paper's exact draw for classes */
  USP_ESTEP_EXACT = 2,  /* a sum over the classes, or over a grid of up to three factors */
  USP_ESTEP_GIBBS = 3   /* factors only: the paper's sampler, metric and projection, as printed */
} usp_estep;

/* The instruction set of the kernels. One that the CPU or compiler lacks gives the next best. */
typedef enum usp_kernel {
  USP_KERNEL_BEST = 0,
  USP_KERNEL_BASELINE = 1, /* SSE2, NEON, WebAssembly SIMD or plain C */
  USP_KERNEL_AVX2 = 2,
  USP_KERNEL_AVX512 = 3
} usp_kernel;

/* What every fit reports. It is complete once the outcome is no longer USP_RUNNING. */
typedef struct usp_summary {
  usp_outcome outcome;
  usp_estep estep;     /* the one used */
  usp_kernel kernel;   /* the one used */
  size_t iterations;   /* over all runs */
  double error;        /* as in usp_result, for the run that gave the estimate */
  double n_persons;    /* the total weight of those with an answer */
  size_t n_free;       /* free parameters */
  bool has_loglik;     /* false after a cancelled or diverged run */
  double loglik;       /* marginal, unpenalised, summed over persons */
  double loglik_error; /* its Monte Carlo standard error; 0 if exact */
  double aic;
  double bic;
  size_t n_starts;
  size_t n_best; /* the starts that reached the best value */
  usp_se_status se_status;
  size_t n_warnings;
} usp_summary;

/* What a warning is about; the comment says what its index counts. */
typedef enum usp_warning_kind {
  USP_WARN_EMPTY_PERSONS = 0,    /* how many persons have no answers */
  USP_WARN_UNANSWERED_ITEM = 1,  /* item */
  USP_WARN_CONSTANT_ITEM = 2,    /* item */
  USP_WARN_CODE_GAP = 3,         /* item */
  USP_WARN_DUPLICATE_ITEM = 4,   /* item */
  USP_WARN_FEW_PERSONS = 5,      /* free parameters */
  USP_WARN_UNLOADED_ITEM = 6,    /* item */
  USP_WARN_RUNAWAY_ITEM = 7,     /* item */
  USP_WARN_EMPTY_FACTOR = 8,     /* factor */
  USP_WARN_MERGED_FACTORS = 9,   /* factor */
  USP_WARN_COARSE_GRID = 10,     /* nodes */
  USP_WARN_BOUNDARY_ITEM = 11,   /* item */
  USP_WARN_EMPTY_CLASSES = 12,   /* how many classes are empty */
  USP_WARN_DUPLICATE_CLASS = 13, /* class */
  USP_WARN_ALIKE_PROFILES = 14,  /* how many groups of profiles the items tell apart */
  USP_WARN_LONE_OPTIMUM = 15,    /* starts */
  USP_WARN_UNIDENTIFIED = 16     /* free parameters */
} usp_warning_kind;

/* Something that the user of a fit should know. */
typedef struct usp_warning {
  usp_warning_kind kind;
  size_t index;
  char message[256];
} usp_warning;

/* Does about `budget` nanoseconds of work, as a desktop core counts them; USP_ALL runs to the end.
   The bits of the result do not depend on how the work is sliced. */
USP_API usp_outcome usp_fit_step(usp_fit *fit, size_t budget);

/* The fit's summary. */
USP_API const usp_summary *usp_fit_summary(const usp_fit *fit);

/* Warning i, for i below the summary's n_warnings. */
USP_API usp_warning usp_fit_warning(const usp_fit *fit, size_t i);

/* The fitted model, which lives as long as the fit; NULL while the fit is running. */
USP_API const usp_model *usp_fit_model(const usp_fit *fit);

/* Returns the number n of parameters that the covariance matrix spans, or 0 if there are no
   standard errors, and fills covariance[n][n] unless it is NULL. Their order is given with each
   plugin's result. Fixed parameters have zero rows. */
USP_API size_t usp_fit_covariance(usp_fit *fit, double *covariance);

/* Writes the state of a fit and returns its size; writes nothing if that exceeds `capacity`. */
USP_API size_t usp_fit_checkpoint(const usp_fit *fit, void *buffer, size_t capacity);

/* Loads a checkpoint into a new fit of the same data and settings, as usp_restore does. */
USP_API usp_status usp_fit_restore(usp_fit *fit, const void *buffer, size_t size, usp_error *error);

/* Frees a fit, with its model and result. Accepts NULL. */
USP_API void usp_fit_destroy(usp_fit *fit);

#ifdef USP_IFA
/* ==== Item factor analysis ====================================================================

   Factors x are normal with mean 0, variance 1 and free correlations. Item j sees them through
   eta = a_j'x, with loadings a_j and intercepts d_j1, d_j2, ... Categories count from 0. */

/* The most factors in a model. */
#define USP_MAX_FACTORS 128

/* How an item's answer depends on eta. */
typedef enum usp_item_type {
  USP_GRADED = 0, /* P(Y >= c) = logistic(d_c + eta); the two-parameter model if binary */
  USP_PROBIT = 1, /* P(Y >= c) = Phi(d_c + eta) */
  USP_GPCM = 2,   /* P(Y = c) is proportional to exp(d_c + c eta), with d_0 = 0 */
  USP_1PL = 3,    /* graded, with one loading shared by a factor's items of this type */
  USP_3PL = 4     /* P(Y = 1) = g + (1 - g) logistic(d_1 + eta); binary only */
} usp_item_type;

/* A factor model's numbers. To build one, start from usp_ifa_parameters_defaults. */
typedef struct usp_ifa_parameters {
  size_t size; /* set by usp_ifa_parameters_defaults */
  const usp_codebook *codebook;
  size_t n_factors;
  const usp_item_type *types;      /* [n_items]; when building, NULL means USP_GRADED */
  const double *loadings;          /* [n_items][n_factors] */
  const double *intercepts;        /* [n_items][max_categories - 1] */
  const double *guessing;          /* [n_items]; when building, needed for USP_3PL only */
  const double *correlation;       /* [n_factors][n_factors]; when building, NULL means none */
  const char *const *factor_names; /* [n_factors], or NULL */
} usp_ifa_parameters;

/* Parameters with no arrays set. */
USP_API usp_ifa_parameters usp_ifa_parameters_defaults(const usp_codebook *codebook,
                                                       size_t n_factors);

/* Builds a model from parameters calibrated elsewhere, which it copies. */
USP_API usp_status usp_ifa_model_create(const usp_ifa_parameters *parameters, usp_memory *memory,
                                        usp_model **model, usp_error *error);

/* A model's numbers, or NULL if it is not a factor model. */
USP_API const usp_ifa_parameters *usp_ifa_parameters_of(const usp_model *model);

/* The Fisher information about the factors at `latent`, as information[n_factors][n_factors], of
   one item or, for USP_ALL, of the whole test. */
USP_API usp_status usp_ifa_information(const usp_model *model, size_t item, const double *latent,
                                       double *information, usp_error *error);

/* How an exploratory solution is turned. */
typedef enum usp_rotation {
  USP_QUARTIMIN = 0, /* oblique */
  USP_VARIMAX = 1,   /* orthogonal */
  USP_GEOMIN = 2,    /* oblique, with epsilon 0.01 */
  USP_UNROTATED = 3  /* principal axes */
} usp_rotation;

/* What a constraint applies to. */
typedef enum usp_target {
  USP_LOADING = 0,    /* row: item; column: factor */
  USP_INTERCEPT = 1,  /* row: item; column: 0 for d_1, and so on */
  USP_GUESSING = 2,   /* row: item */
  USP_CORRELATION = 3 /* row and column: factors */
} usp_target;

/* Bounds on one parameter; equal bounds fix it. Use HUGE_VAL for an open end. */
typedef struct usp_constraint {
  usp_target target;
  size_t row;
  size_t column;
  double lower;
  double upper;
  size_t group; /* loadings with the same non-zero group are equal */
} usp_constraint;

/* Which model to fit. Start from usp_ifa_defaults. Its arrays must outlive the fit.
   With q, or one factor, the fit is confirmatory. Without, it is exploratory: penalised if a
   penalty is set, and otherwise rotated. */
typedef struct usp_ifa_spec {
  size_t size;                     /* set by usp_ifa_defaults */
  size_t n_factors;                /* 1 */
  const unsigned char *q;          /* [n_items][n_factors]: 1 for a free loading, 0 for none */
  size_t q_size;                   /* the number of entries in q */
  const char *const *factor_names; /* optional */
  usp_item_type type;              /* USP_GRADED */
  const usp_item_type *types;      /* [n_items], in place of `type` */
  const usp_constraint *constraints;
  size_t n_constraints;
  bool orthogonal; /* false; true fixes every correlation at 0 */

  /* The penalty sum w_jk (l1 |a_jk| + l2 a_jk^2) is added to the MEAN loss of a person. */
  double l1;                     /* 0 */
  double l2;                     /* 0 */
  const double *penalty_weights; /* w, [n_items][n_factors]; NULL means 1 */
  bool choose_l1; /* false; true follows a path of l1, refits each pattern of zeros without the
                     penalty and keeps the one with the least BIC */

  usp_rotation rotation;  /* USP_QUARTIMIN */
  double max_loading;     /* 10: a loading that runs away is held here and flagged */
  double guessing_mean;   /* -1.4: the mean of the normal prior on logit(g) */
  double guessing_sd;     /* 0.5: its standard deviation; HUGE_VAL for no prior */
  const usp_model *start; /* a warm start, for items by position; new items start from the data */
  size_t n_starts;        /* 1 */
  usp_estep estep;        /* USP_ESTEP_AUTO */
  size_t max_nodes;       /* USP_AUTO; caps the quadrature grid, and with it the memory */
  usp_kernel kernel;      /* USP_KERNEL_BEST */
  bool standard_errors;   /* true */
} usp_ifa_spec;

/* One factor, graded items, standard errors. */
USP_API usp_ifa_spec usp_ifa_defaults(void);

/* Fits a factor model in one call. `spec` may be NULL for the defaults. */
USP_API usp_status usp_ifa_fit(const usp_responses *responses, const usp_ifa_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error);

/* The bytes that usp_ifa_create will take, or 0 if it would refuse the sizes. */
USP_API size_t usp_ifa_size(const usp_data *data, const usp_ifa_spec *spec,
                            const usp_options *options);

/* Sets up a fit for usp_fit_step. The data must outlive it. */
USP_API usp_status usp_ifa_create(const usp_data *data, const usp_ifa_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error);

/* A factor fit's findings. A standard error of 0 means that there is none. usp_fit_covariance
   spans, item by item, the loadings that q allows, the intercepts and logit(g), and then the
   correlations (1,0), (2,0), (2,1), ... Items left out of the fit have no rows in it. */
typedef struct usp_ifa_result {
  const usp_ifa_parameters *estimate;
  const usp_ifa_parameters *se;
  const double *standardised;    /* [n_items][n_factors]: loadings on the latent response */
  const double *communalities;   /* [n_items] */
  const double *difficulties;    /* one factor only, else NULL; shaped like the intercepts:
                                    -d_c / a, or (d_{c-1} - d_c) / a for USP_GPCM */
  const double *difficulties_se; /* likewise */
  double l1;                     /* the penalty used or chosen */
  size_t n_path;                 /* the candidates that choose_l1 refitted */
  size_t chosen;                 /* the index of the one kept */
  const double *path_l1;         /* [n_path] */
  const double *path_loglik;     /* [n_path] */
  const double *path_bic;        /* [n_path] */
  const size_t *path_loadings;   /* [n_path]: how many are not zero */
} usp_ifa_result;

/* The findings, or NULL while the fit is running or if it is not a factor fit. */
USP_API const usp_ifa_result *usp_ifa_result_of(const usp_fit *fit);

#endif

#ifdef USP_LCA
/* ==== Latent class analysis ===================================================================

   Each person is in one class, and answers are independent within a class. With a Q matrix of K
   skills there are 2^K classes, bit k of a class's index is skill k, and items are binary with the
   higher code as success. A master of an item has every skill that the item's row asks for. */

/* The most skills in a DINA, DINO or G-DINA model. */
#define USP_MAX_SKILLS 16

/* The most skills in the restricted model, and for one item of G-DINA. */
#define USP_MAX_RESTRICTED_SKILLS 12

/* The most unrestricted classes. */
#define USP_MAX_CLASSES 1024

/* How an item's chance of success depends on the skills. */
typedef enum usp_lca_rule {
  USP_RESTRICTED = 0,    /* the paper's: masters equal and highest, the empty profile lowest */
  USP_DINA = 1,          /* one level for masters, one for the rest */
  USP_DINO = 2,          /* one level for those with any of the item's skills, one for the rest */
  USP_GDINA = 3,         /* a level for each combination of the item's skills */
  USP_GDINA_MONOTONE = 4 /* G-DINA in which a further skill never lowers the chance */
} usp_lca_rule;

/* A class model's numbers. To build one, start from usp_lca_parameters_defaults. */
typedef struct usp_lca_parameters {
  size_t size; /* set by usp_lca_parameters_defaults */
  const usp_codebook *codebook;
  size_t n_classes;
  size_t n_skills;                /* 0, or log2 of n_classes */
  const double *proportions;      /* [n_classes] */
  const double *probabilities;    /* [n_items][n_classes][max_categories] */
  const char *const *skill_names; /* [n_skills], or NULL */
} usp_lca_parameters;

/* Parameters with no skills and no arrays set. */
USP_API usp_lca_parameters usp_lca_parameters_defaults(const usp_codebook *codebook,
                                                       size_t n_classes);

/* Builds a model from parameters calibrated elsewhere, which it copies. */
USP_API usp_status usp_lca_model_create(const usp_lca_parameters *parameters, usp_memory *memory,
                                        usp_model **model, usp_error *error);

/* A model's numbers, or NULL if it is not a class model. */
USP_API const usp_lca_parameters *usp_lca_parameters_of(const usp_model *model);

/* Which model to fit. Start from usp_lca_defaults and set either n_classes, or q with n_skills.
   Its arrays must outlive the fit. */
typedef struct usp_lca_spec {
  size_t size;      /* set by usp_lca_defaults */
  size_t n_classes; /* 2; unrestricted, and reported from the largest to the smallest */
  size_t n_skills;
  const unsigned char *q;         /* [n_items][n_skills]: 1 where the item needs the skill */
  size_t q_size;                  /* the number of entries in q */
  const char *const *skill_names; /* optional */
  usp_lca_rule rule;              /* USP_RESTRICTED */
  double prior;           /* 0; imaginary persons, spread evenly over the classes and categories.
                             1 is enough to keep every probability off 0 and 1. */
  double min_probability; /* 1e-8: the bound on every item probability */
  const usp_model *start; /* a warm start, for items by position */
  size_t n_starts;        /* USP_AUTO: 1 with a Q matrix, 20 without */
  usp_estep estep;        /* USP_ESTEP_AUTO */
  usp_kernel kernel;      /* USP_KERNEL_BEST */
  bool standard_errors;   /* true */
} usp_lca_spec;

/* Two unrestricted classes, with standard errors. */
USP_API usp_lca_spec usp_lca_defaults(void);

/* Fits a class model in one call. `spec` may be NULL for the defaults. */
USP_API usp_status usp_lca_fit(const usp_responses *responses, const usp_lca_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error);

/* The bytes that usp_lca_create will take, or 0 if it would refuse the sizes. */
USP_API size_t usp_lca_size(const usp_data *data, const usp_lca_spec *spec,
                            const usp_options *options);

/* Sets up a fit for usp_fit_step. The data must outlive it. */
USP_API usp_status usp_lca_create(const usp_data *data, const usp_lca_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error);

/* A class fit's findings. A standard error of 0 means that there is none. usp_fit_covariance spans
   the probabilities by item, level and category, and then the proportions by class. An item's
   levels are its distinct parameters, in the order of the first class that has each. Items left
   out of the fit have no rows in it. */
typedef struct usp_lca_result {
  const usp_lca_parameters *estimate;
  const usp_lca_parameters *se;
  double entropy;           /* 1 - mean posterior entropy / log n_classes; 1 is a sure verdict */
  const double *prevalence; /* [n_skills]: the share who have each skill */
  const double *guessing;   /* [n_items]: success with no skill; NULL without a Q matrix */
  const double *slipping;   /* [n_items]: failure with every skill; likewise */
} usp_lca_result;

/* The findings, or NULL while the fit is running or if it is not a class fit. */
USP_API const usp_lca_result *usp_lca_result_of(const usp_fit *fit);

#endif

#ifdef __cplusplus
}
#endif
#endif

/* ==== Implementation ========================================================================= */

#if (defined(USP_IMPLEMENTATION) || defined(USP_STATIC)) && !defined(USP_H_IMPLEMENTED)
#define USP_H_IMPLEMENTED
#define USP_AMALGAMATED

/* Standard errors for a user's model: the inverse of the observed information at the estimate,
   which is measured as a Newton run measures it. */
/* An observed information matrix, and the variances that follow from it.

   Row i is stored from column first[i] to the diagonal. With every first[i] at 0 that is the full
   matrix. A model too large for that starts each row at its own block, except for a few rows at the
   end that stay full. */

/* Small dense linear algebra. Matrices are square and stored by rows unless a comment says so. */
/* What every piece uses: the C library's basics and a few scalar helpers. */

#include <math.h>
#include <string.h>

/* Pieces are compiled in groups, so a helper may go unused. */
#if defined(__GNUC__)
#define USP_LOCAL static __attribute__((unused))
#else
#define USP_LOCAL static
#endif

/* States an invariant. It is checked only where the user has defined USP_ASSERT. */
#ifdef USP_ASSERT
#define USP_INVARIANT(condition) USP_ASSERT(condition)
#else
#define USP_INVARIANT(condition) ((void)0)
#endif

#define USP_PI 3.14159265358979323846
#define USP_EPSILON 2.220446049250313e-16 /* the spacing of doubles at 1 */

/* Reads the exponent bits, because -ffast-math assumes that isfinite is always true. The volatile
   keeps newer compilers from seeing through that too. */
USP_LOCAL uint64_t usp_magnitude_bits(double x) {
  uint64_t bits;
  memcpy(&bits, &x, sizeof bits);
  const volatile uint64_t opaque = bits;
  return opaque & UINT64_C(0x7fffffffffffffff);
}

USP_LOCAL bool usp_finite(double x) { return usp_magnitude_bits(x) < UINT64_C(0x7ff0000000000000); }

USP_LOCAL bool usp_is_nan(double x) { return usp_magnitude_bits(x) > UINT64_C(0x7ff0000000000000); }

USP_LOCAL double usp_nan(void) {
  const uint64_t bits = UINT64_C(0x7ff8000000000000);
  double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

USP_LOCAL bool usp_all_finite(const double *x, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (!usp_finite(x[i])) return false;
  return true;
}

/* A range check that NaN fails. */
USP_LOCAL bool usp_within(double x, double lower, double upper) {
  return usp_finite(x) && x >= lower && x <= upper;
}

USP_LOCAL size_t usp_min(size_t a, size_t b) { return a < b ? a : b; }
USP_LOCAL size_t usp_max(size_t a, size_t b) { return a > b ? a : b; }
USP_LOCAL double usp_least(double a, double b) { return a < b ? a : b; }
USP_LOCAL double usp_most(double a, double b) { return a > b ? a : b; }
USP_LOCAL double usp_square(double x) { return x * x; }
USP_LOCAL double usp_logistic(double x) { return 1 / (1 + exp(-x)); }
USP_LOCAL double usp_logit(double p) { return log(p / (1 - p)); }

USP_LOCAL double usp_clamp(double x, double lower, double upper) {
  return usp_least(usp_most(x, lower), upper);
}

/* x moved towards 0 by `amount`, stopping there. */
USP_LOCAL double usp_shrink(double x, double amount) {
  return fabs(x) <= amount ? 0 : x - copysign(amount, x);
}

/* Size arithmetic saturates, so that an overflow ends as a request that nothing can meet. */
USP_LOCAL size_t usp_plus(size_t a, size_t b) { return a > SIZE_MAX - b ? SIZE_MAX : a + b; }
USP_LOCAL size_t usp_times(size_t a, size_t b) { return b && a > SIZE_MAX / b ? SIZE_MAX : a * b; }
USP_LOCAL size_t usp_ceil_div(size_t a, size_t b) { return a / b + (a % b != 0); }

USP_LOCAL size_t usp_round_up(size_t a, size_t b) { return usp_times(usp_ceil_div(a, b), b); }

/* Where row n starts in a lower triangle packed by rows; also the size of an n by n one. */
USP_LOCAL size_t usp_triangle(size_t n) { return n * (n + 1) / 2; }

USP_LOCAL void usp_spend(size_t *budget, size_t cost) {
  if (*budget != USP_ALL) *budget -= usp_min(*budget, cost);
}

USP_LOCAL void usp_zero(double *x, size_t n) {
  if (n) memset(x, 0, n * sizeof *x);
}

USP_LOCAL void usp_fill(double *x, double value, size_t n) {
  for (size_t i = 0; i < n; i++) x[i] = value;
}

USP_LOCAL void usp_copy(double *to, const double *from, size_t n) {
  if (n) memcpy(to, from, n * sizeof *to);
}

/* Four running sums, so that the additions overlap. */
USP_LOCAL double usp_dot(const double *x, const double *y, size_t n) {
  double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
  size_t i = 0;
  for (; i + 4 <= n; i += 4) {
    s0 += x[i] * y[i];
    s1 += x[i + 1] * y[i + 1];
    s2 += x[i + 2] * y[i + 2];
    s3 += x[i + 3] * y[i + 3];
  }
  for (; i < n; i++) s0 += x[i] * y[i];
  return (s0 + s1) + (s2 + s3);
}

/* y += a x */
USP_LOCAL void usp_add_scaled(double *y, double a, const double *x, size_t n) {
  for (size_t i = 0; i < n; i++) y[i] += a * x[i];
}

USP_LOCAL void usp_scale(double *x, double a, size_t n) {
  for (size_t i = 0; i < n; i++) x[i] *= a;
}

USP_LOCAL double usp_sum(const double *x, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++) sum += x[i];
  return sum;
}

USP_LOCAL void usp_identity(double *a, size_t n) {
  usp_zero(a, n * n);
  for (size_t i = 0; i < n; i++) a[i * n + i] = 1;
}

USP_LOCAL double usp_trace(const double *a, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++) sum += a[i * n + i];
  return sum;
}

/* a += c I */
USP_LOCAL void usp_add_diagonal(double *a, double c, size_t n) {
  for (size_t i = 0; i < n; i++) a[i * n + i] += c;
}

/* a += c x x' */
USP_LOCAL void usp_add_outer(double *a, double c, const double *x, size_t n) {
  for (size_t i = 0; i < n; i++) usp_add_scaled(a + i * n, c * x[i], x, n);
}

/* a = (a + a') / 2 */
USP_LOCAL void usp_symmetrise(double *a, size_t n) {
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k < i; k++) a[i * n + k] = a[k * n + i] = (a[i * n + k] + a[k * n + i]) / 2;
}

/* y = a x, where a has n_rows rows of length n. */
USP_LOCAL void usp_apply(double *y, const double *a, const double *x, size_t n_rows, size_t n) {
  for (size_t i = 0; i < n_rows; i++) y[i] = usp_dot(a + i * n, x, n);
}

/* y += a'x, where a has n_rows rows of length n. */
USP_LOCAL void usp_add_rows(double *y, const double *a, const double *x, size_t n_rows, size_t n) {
  for (size_t i = 0; i < n_rows; i++) usp_add_scaled(y, x[i], a + i * n, n);
}

USP_LOCAL void usp_swap(double *x, double *y) {
  const double kept = *x;
  *x = *y;
  *y = kept;
}

USP_LOCAL void usp_transpose(double *a, size_t n) {
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k < i; k++) usp_swap(a + i * n + k, a + k * n + i);
}

/* product = a b, where a and the product have n_rows rows. */
USP_LOCAL void usp_multiply(double *product, const double *a, const double *b, size_t n_rows,
                            size_t n) {
  usp_zero(product, n_rows * n);
  for (size_t i = 0; i < n_rows; i++)
    for (size_t k = 0; k < n; k++) usp_add_scaled(product + i * n, a[i * n + k], b + k * n, n);
}

/* product = a'b, where a and b have n_rows rows. */
USP_LOCAL void usp_cross(double *product, const double *a, const double *b, size_t n_rows,
                         size_t n) {
  usp_zero(product, n * n);
  for (size_t i = 0; i < n_rows; i++)
    for (size_t k = 0; k < n; k++) usp_add_scaled(product + k * n, a[i * n + k], b + i * n, n);
}

/* out = r a r', for a symmetric a, which may be `out` itself. `work` holds a matrix. */
USP_LOCAL void usp_congruence(double *out, const double *r, const double *a, double *work,
                              size_t n) {
  usp_multiply(work, r, a, n, n);
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k <= i; k++)
      out[i * n + k] = out[k * n + i] = usp_dot(work + i * n, r + k * n, n);
}

/* x'Ax */
USP_LOCAL double usp_quadratic(const double *a, const double *x, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++)
    if (x[i] != 0) sum += x[i] * usp_dot(a + i * n, x, n);
  return sum;
}

/* Replaces a by the lower triangular L with LL' = a. False if a is not positive definite. */
USP_LOCAL bool usp_cholesky(double *a, size_t n) {
  for (size_t i = 0; i < n; i++) {
    double *row = a + i * n;
    for (size_t k = 0; k < i; k++) row[k] = (row[k] - usp_dot(row, a + k * n, k)) / a[k * n + k];
    const double pivot = row[i] - usp_dot(row, row, i);
    if (!usp_within(pivot, 1e-300, 1e300)) return false;
    row[i] = sqrt(pivot);
    usp_zero(row + i + 1, n - i - 1);
  }
  return true;
}

/* Solves LL'x = b in place. */
USP_LOCAL void usp_cholesky_solve(const double *root, double *b, size_t n) {
  for (size_t i = 0; i < n; i++) b[i] = (b[i] - usp_dot(root + i * n, b, i)) / root[i * n + i];
  for (size_t i = n; i-- > 0;) {
    b[i] /= root[i * n + i];
    usp_add_scaled(b, -b[i], root + i * n, i);
  }
}

/* The inverse of LL'. */
USP_LOCAL void usp_cholesky_invert(double *inverse, const double *root, size_t n) {
  usp_identity(inverse, n);
  for (size_t i = 0; i < n; i++) usp_cholesky_solve(root, inverse + i * n, n);
}

/* Inverts any matrix by Gauss-Jordan elimination, destroying it. False if it is singular. */
USP_LOCAL bool usp_invert(double *inverse, double *a, size_t n) {
  usp_identity(inverse, n);
  for (size_t k = 0; k < n; k++) {
    size_t best = k;
    for (size_t i = k + 1; i < n; i++)
      if (fabs(a[i * n + k]) > fabs(a[best * n + k])) best = i;
    if (!usp_within(fabs(a[best * n + k]), 1e-12, 1e300)) return false;
    for (size_t i = 0; i < n; i++) {
      usp_swap(a + k * n + i, a + best * n + i);
      usp_swap(inverse + k * n + i, inverse + best * n + i);
    }
    usp_scale(inverse + k * n, 1 / a[k * n + k], n);
    usp_scale(a + k * n, 1 / a[k * n + k], n);
    for (size_t i = 0; i < n; i++) {
      const double factor = i == k ? 0 : -a[i * n + k];
      usp_add_scaled(inverse + i * n, factor, inverse + k * n, n);
      usp_add_scaled(a + i * n, factor, a + k * n, n);
    }
  }
  return true;
}

/* Turns two strided vectors by an angle in their plane. */
USP_LOCAL void usp_turn(double *x, double *y, size_t stride, size_t n, double angle) {
  const double c = cos(angle), s = sin(angle);
  for (size_t i = 0; i < n * stride; i += stride) {
    const double old = x[i];
    x[i] = c * old + s * y[i];
    y[i] = c * y[i] - s * old;
  }
}

/* Jacobi's method: leaves a symmetric a's eigenvalues on its diagonal, largest first, and the
   eigenvectors in the columns of `vectors`. Each turn puts the larger value first. */
USP_LOCAL void usp_eigen(double *a, double *vectors, size_t n) {
  usp_identity(vectors, n);
  bool turned = true;
  for (int round = 0; turned && round < 60; round++) {
    turned = false;
    for (size_t i = 0; i < n; i++)
      for (size_t k = i + 1; k < n; k++) {
        const double first = a[i * n + i], second = a[k * n + k], off = a[i * n + k];
        if (first >= second && fabs(off) <= 1e-14 * (fabs(first) + fabs(second))) continue;
        const double angle = atan2(2 * off, first - second) / 2;
        usp_turn(a + i, a + k, n, n, angle);
        usp_turn(a + i * n, a + k * n, 1, n, angle);
        usp_turn(vectors + i, vectors + k, n, n, angle);
        turned = true;
      }
  }
}

/* One allocation for each handle, carved up by the handle's layout function.

   That function is the only list of the handle's arrays. Run on an arena with no block, it
   measures; on a block, it places; with a stream, it saves or restores the arrays marked
   as kept. */
/* Little-endian byte streams in a checksummed envelope, for saved models and checkpoints.
   The envelope is: 4 bytes of magic, a u32 version, a u64 total size, the body, a u32 CRC-32. */
/* Error messages, formatted without stdio. */

#include <stdarg.h>

#if defined(__GNUC__) && !defined(_WIN32)
#define USP_PRINTF(at) __attribute__((format(printf, at, (at) + 1)))
#else
#define USP_PRINTF(at)
#endif

typedef struct usp_text {
  char *next;
  char *last; /* reserved for the terminator */
} usp_text;

USP_LOCAL void usp_put_char(usp_text *text, char c) {
  if (text->next < text->last) *text->next++ = c;
}

USP_LOCAL void usp_put_number(usp_text *text, size_t n) {
  size_t power = 1;
  while (n / power >= 10) power *= 10;
  for (; power; power /= 10) usp_put_char(text, (char)('0' + n / power % 10));
}

/* Understands %s, %d and %zu. */
USP_LOCAL void usp_format_list(char *buffer, size_t size, const char *format, va_list arguments) {
  usp_text text = {buffer, buffer + size - 1};
  for (const char *f = format; *f; f++) {
    if (*f != '%') {
      usp_put_char(&text, *f);
    } else if (*++f == 's') {
      for (const char *s = va_arg(arguments, const char *); *s; s++) usp_put_char(&text, *s);
    } else if (*f == 'd') {
      const int n = va_arg(arguments, int);
      if (n < 0) usp_put_char(&text, '-');
      usp_put_number(&text, n < 0 ? 0U - (unsigned)n : (unsigned)n);
    } else {
      f++;
      usp_put_number(&text, va_arg(arguments, size_t));
    }
  }
  *text.next = '\0';
}

USP_PRINTF(3) USP_LOCAL void usp_format(char *buffer, size_t size, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  usp_format_list(buffer, size, format, arguments);
  va_end(arguments);
}

USP_PRINTF(3)
USP_LOCAL void usp_describe(usp_error *error, usp_status status, const char *format, ...) {
  if (!error) return;
  error->status = status;
  error->needed = 0;
  error->person = error->item = USP_ALL;
  va_list arguments;
  va_start(arguments, format);
  usp_format_list(error->message, sizeof error->message, format, arguments);
  va_end(arguments);
}

/* Fills in the error and yields its status. */
#define USP_FAIL(error, status, ...) (usp_describe(error, status, __VA_ARGS__), status)

/* Returns from the calling function unless the condition holds. */
#define USP_REQUIRE(condition, error, status, ...) \
  do { \
    if (!(condition)) return USP_FAIL(error, status, __VA_ARGS__); \
  } while (0)

/* Returns from the calling function if the call fails. */
#define USP_TRY(call) \
  do { \
    const usp_status tried = (call); \
    if (tried != USP_OK) return tried; \
  } while (0)

/* Says which answer a failure is about, and passes its status on. */
USP_LOCAL usp_status usp_blame(usp_error *error, size_t person, size_t item, usp_status status) {
  if (error) {
    error->person = person;
    error->item = item;
  }
  return status;
}

/* How a message refers to an item or factor: its name in quotes, or else its index. */
typedef struct usp_label {
  char text[64];
} usp_label;

USP_LOCAL const char *usp_label_of(usp_label *label, const char *const *names, size_t i) {
  if (names && names[i]) usp_format(label->text, sizeof label->text, "'%s'", names[i]);
  else usp_format(label->text, sizeof label->text, "%zu", i);
  return label->text;
}

/* Copies a caller's struct over its defaults. It opens with its own size, which is smaller than
   ours if the caller was compiled against an earlier release. */
USP_LOCAL usp_status usp_adopt(void *defaults, size_t size, const void *given, const char *name,
                               usp_error *error) {
  USP_REQUIRE(given, error, USP_ERROR_ARGUMENT, "%s is NULL", name);
  size_t given_size;
  memcpy(&given_size, given, sizeof given_size);
  USP_REQUIRE(given_size > sizeof(size_t) && given_size <= size, error, USP_ERROR_ARGUMENT,
              "%s did not come from its defaults function in this or an earlier release", name);
  memcpy(defaults, given, given_size);
  memcpy(defaults, &size, sizeof size);
  return USP_OK;
}

#define USP_ENVELOPE_HEAD 16
#define USP_ENVELOPE_TAIL 4

/* A writer with no buffer only counts. */
typedef struct usp_writer {
  unsigned char *bytes;
  size_t size;
} usp_writer;

/* A reader that runs past its end yields zeros and remembers. */
typedef struct usp_reader {
  const unsigned char *bytes;
  size_t left;
  bool overrun;
} usp_reader;

USP_LOCAL void usp_write_bytes(usp_writer *w, const void *bytes, size_t n) {
  if (w->bytes && n) memcpy(w->bytes + w->size, bytes, n);
  w->size += n;
}

USP_LOCAL void usp_write_integer(usp_writer *w, uint64_t value, size_t n_bytes) {
  for (size_t i = 0; w->bytes && i < n_bytes; i++)
    w->bytes[w->size + i] = (unsigned char)(value >> 8 * i);
  w->size += n_bytes;
}

USP_LOCAL void usp_write_doubles(usp_writer *w, const double *values, size_t n) {
  for (size_t i = 0; i < n; i++) {
    uint64_t bits;
    memcpy(&bits, values + i, sizeof bits);
    usp_write_integer(w, bits, 8);
  }
}

/* The next n bytes, or NULL if there are fewer. */
USP_LOCAL const unsigned char *usp_read_bytes(usp_reader *r, size_t n) {
  r->overrun = r->overrun || n > r->left;
  if (r->overrun) return NULL;
  r->left -= n;
  r->bytes += n;
  return r->bytes - n;
}

USP_LOCAL uint64_t usp_read_integer(usp_reader *r, size_t n_bytes) {
  const unsigned char *bytes = usp_read_bytes(r, n_bytes);
  uint64_t value = 0;
  for (size_t i = 0; bytes && i < n_bytes; i++) value |= (uint64_t)bytes[i] << 8 * i;
  return value;
}

USP_LOCAL size_t usp_read_count(usp_reader *r) { return (size_t)usp_read_integer(r, 4); }

USP_LOCAL void usp_read_doubles(usp_reader *r, double *values, size_t n) {
  for (size_t i = 0; i < n; i++) {
    const uint64_t bits = usp_read_integer(r, 8);
    memcpy(values + i, &bits, sizeof bits);
  }
}

/* The CRC-32 of zip and PNG, half a byte at a time so that its table fits on a small stack. */
USP_LOCAL uint32_t usp_crc32(const unsigned char *bytes, size_t n) {
  uint32_t table[16];
  for (uint32_t i = 0; i < 16; i++) {
    table[i] = i;
    for (int bit = 0; bit < 4; bit++) table[i] = table[i] >> 1 ^ (table[i] & 1 ? 0xedb88320U : 0);
  }
  uint32_t crc = 0xffffffffU;
  for (size_t i = 0; i < n; i++) {
    crc ^= bytes[i];
    crc = crc >> 4 ^ table[crc & 15];
    crc = crc >> 4 ^ table[crc & 15];
  }
  return ~crc;
}

typedef struct usp_envelope {
  const char *magic;
  uint32_t version;
  const char *name; /* for messages */
} usp_envelope;

/* Wraps what `body` writes. Returns the size, and writes only if all of it fits. */
USP_LOCAL size_t usp_seal(const usp_envelope *envelope, void (*body)(usp_writer *, const void *),
                          const void *subject, void *buffer, size_t capacity) {
  usp_writer w = {NULL, USP_ENVELOPE_HEAD + USP_ENVELOPE_TAIL};
  body(&w, subject);
  const size_t size = w.size;
  if (!buffer || size > capacity) return size;
  w.bytes = (unsigned char *)buffer;
  w.size = 0;
  usp_write_bytes(&w, envelope->magic, 4);
  usp_write_integer(&w, envelope->version, 4);
  usp_write_integer(&w, size, 8);
  body(&w, subject);
  usp_write_integer(&w, usp_crc32(w.bytes, w.size), 4);
  return size;
}

/* Checks the envelope and points a reader at its body. Bytes after the envelope are ignored, since
   flash pages and network buffers are often padded. */
USP_LOCAL usp_status usp_unseal(const usp_envelope *envelope, const void *buffer, size_t size,
                                usp_reader *body, usp_error *error) {
  const char *name = envelope->name;
  USP_REQUIRE(buffer, error, USP_ERROR_ARGUMENT, "buffer is NULL");
  usp_reader r = {(const unsigned char *)buffer, size, false};
  USP_REQUIRE(memcmp(buffer, envelope->magic, usp_min(size, 4)) == 0, error, USP_ERROR_FORMAT,
              "this is not a usp %s: it does not start with \"%s\"", name, envelope->magic);
  usp_read_bytes(&r, 4);
  const size_t version = usp_read_count(&r);
  const uint64_t total = usp_read_integer(&r, 8);
  USP_REQUIRE(version <= envelope->version, error, USP_ERROR_FORMAT,
              "the %s has format version %zu, newer than this release's %zu", name, version,
              (size_t)envelope->version);
  USP_REQUIRE(!r.overrun && total <= size, error, USP_ERROR_FORMAT,
              "the %s is truncated after %zu bytes", name, size);
  USP_REQUIRE(total >= USP_ENVELOPE_HEAD + USP_ENVELOPE_TAIL, error, USP_ERROR_FORMAT,
              "the %s is corrupt: its size is impossible", name);
  *body = r;
  body->left = (size_t)total - USP_ENVELOPE_HEAD - USP_ENVELOPE_TAIL;
  usp_read_bytes(&r, body->left);
  USP_REQUIRE(usp_read_integer(&r, 4) ==
                  usp_crc32((const unsigned char *)buffer, (size_t)total - USP_ENVELOPE_TAIL),
              error, USP_ERROR_FORMAT, "the %s is corrupt: its checksum does not match", name);
  return USP_OK;
}

#ifndef USP_NO_MALLOC
#include <stdlib.h>
#endif

/* Under AddressSanitizer a poisoned gap follows each array, as if it had its own allocation. */
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define USP_GAP 32
#else
#define USP_GAP 0
#endif

#if defined(__arm__) && !defined(__ARM_NEON)
#define USP_ALIGNMENT 8 /* no vectors, and little RAM */
#else
#define USP_ALIGNMENT 64
#endif

typedef struct usp_arena {
  unsigned char *base;
  size_t used;
  bool dirty;          /* the block may hold garbage */
  usp_writer *saving;  /* receives the kept arrays */
  usp_reader *loading; /* fills the kept arrays */
} usp_arena;

/* An arena over memory that was measured before, or with NULL one that measures. */
USP_LOCAL usp_arena usp_arena_on(void *block) {
  usp_arena arena = {(unsigned char *)block, 0, false, NULL, NULL};
  if (block) arena.base += (USP_ALIGNMENT - (uintptr_t)block % USP_ALIGNMENT) % USP_ALIGNMENT;
  return arena;
}

/* The bytes that a block of any alignment needs to hold what was measured. */
USP_LOCAL size_t usp_arena_size(const usp_arena *arena) {
  return usp_plus(arena->used, USP_ALIGNMENT);
}

/* An array that its user writes before reading. Large ones are of this kind, so that creating a
   handle takes no time in proportion to the data. */
USP_LOCAL void *usp_reserve(usp_arena *arena, size_t count, size_t size) {
  const size_t at = arena->used;
  const size_t bytes = usp_times(count, size);
  arena->used = usp_plus(at, usp_round_up(usp_plus(bytes, USP_GAP), USP_ALIGNMENT));
  if (!arena->base) return NULL;
#if USP_GAP
  if (arena->dirty) ASAN_POISON_MEMORY_REGION(arena->base + at + bytes, arena->used - at - bytes);
#endif
  return arena->base + at;
}

USP_LOCAL void *usp_take(usp_arena *arena, size_t count, size_t size) {
  void *array = usp_reserve(arena, count, size);
  if (array && arena->dirty) memset(array, 0, count * size);
  return array;
}

/* Marks memory as state that a checkpoint holds. It must contain no pointers. */
USP_LOCAL void *usp_keep(const usp_arena *arena, void *array, size_t count, size_t size) {
  if (arena->saving) usp_write_bytes(arena->saving, array, count * size);
  const void *saved = arena->loading ? usp_read_bytes(arena->loading, count * size) : NULL;
  if (saved) memcpy(array, saved, count * size);
  return array;
}

#define USP_RESERVE(arena, type, n) ((type *)usp_reserve(arena, n, sizeof(type)))
#define USP_TAKE(arena, type, n) ((type *)usp_take(arena, n, sizeof(type)))
#define USP_KEEP(arena, type, n) \
  ((type *)usp_keep(arena, usp_take(arena, n, sizeof(type)), n, sizeof(type)))
#define USP_KEEP_RESERVED(arena, type, n) \
  ((type *)usp_keep(arena, usp_reserve(arena, n, sizeof(type)), n, sizeof(type)))

/* What a handle remembers in order to free itself. */
typedef struct usp_allocation {
  usp_memory *memory;
  void *block;
  size_t size;
} usp_allocation;

USP_API usp_memory usp_block(void *block, size_t capacity) {
  usp_memory memory = {block, capacity, 0, NULL, NULL, NULL};
  return memory;
}

USP_LOCAL void *usp_obtain(usp_memory *memory, size_t size) {
  if (size > SIZE_MAX / 2) return NULL;
  if (memory && memory->allocate) return memory->allocate(memory->context, size);
  if (memory) {
    if (!memory->block || usp_plus(memory->used, size) > memory->capacity) return NULL;
    memory->used += size;
    return (unsigned char *)memory->block + memory->used - size;
  }
#ifdef USP_NO_MALLOC
  return NULL;
#else
  return calloc(size, 1);
#endif
}

USP_LOCAL usp_status usp_refuse_memory(const usp_memory *memory, size_t size, usp_error *error) {
  const bool in_block = memory && !memory->allocate;
  const size_t needed = in_block ? usp_plus(memory->used, size) : size;
  if (size == SIZE_MAX) return USP_FAIL(error, USP_ERROR_LIMIT, "the sizes overflow size_t");
  if (in_block)
    usp_describe(error, USP_ERROR_MEMORY, "the memory block has %zu bytes and needs %zu",
                 memory->capacity, needed);
  else usp_describe(error, USP_ERROR_MEMORY, "out of memory: could not allocate %zu bytes", size);
#ifdef USP_NO_MALLOC
  if (!memory) usp_describe(error, USP_ERROR_MEMORY, "USP_NO_MALLOC is defined and memory is NULL");
#endif
  if (error) error->needed = needed;
  return USP_ERROR_MEMORY;
}

/* Allocates what the arena measured, and turns the arena into one that places. */
USP_LOCAL usp_status usp_allocate(usp_arena *arena, usp_memory *memory, usp_allocation *allocation,
                                  usp_error *error) {
  allocation->memory = memory;
  allocation->size = usp_arena_size(arena);
  allocation->block = usp_obtain(memory, allocation->size);
  if (!allocation->block) return usp_refuse_memory(memory, allocation->size, error);
  *arena = usp_arena_on(allocation->block);
  arena->dirty = memory != NULL || USP_GAP;
  return USP_OK;
}

/* Takes the allocation by value, since it usually lives inside the block. */
USP_LOCAL void usp_release(usp_allocation allocation) {
  usp_memory *memory = allocation.memory;
  if (!allocation.block) return;
#if USP_GAP
  ASAN_UNPOISON_MEMORY_REGION(allocation.block, allocation.size);
#endif
  if (memory && memory->allocate) {
    if (memory->release) memory->release(memory->context, allocation.block);
  } else if (memory) {
    const unsigned char *end = (unsigned char *)allocation.block + allocation.size;
    if (end == (unsigned char *)memory->block + memory->used) memory->used -= allocation.size;
  } else {
#ifndef USP_NO_MALLOC
    free(allocation.block);
#endif
  }
}

#define USP_NO_ROW (SIZE_MAX - 1) /* this and above stand for no row */
#define USP_HELD SIZE_MAX /* in place of the row of a parameter that is fixed or on a bound */

typedef struct usp_information {
  size_t *n;            /* the rows in use */
  size_t *first;        /* [n] */
  size_t *origin;       /* [n]: entry (i, k) is at origin[i] + k */
  size_t *n_entries;    /* of one matrix */
  size_t *n_in_blocks;  /* the rows before the full ones */
  double *root;         /* the matrix, and then its Cholesky factor */
  const double *spread; /* the scores' outer products, for sandwich errors; else NULL */
} usp_information;

USP_LOCAL void usp_information_layout(usp_information *info, usp_arena *arena, size_t max_rows) {
  info->n = USP_KEEP(arena, size_t, 1);
  info->n_entries = USP_KEEP(arena, size_t, 1);
  info->n_in_blocks = USP_KEEP(arena, size_t, 1);
  info->first = USP_KEEP(arena, size_t, max_rows);
  info->origin = USP_KEEP(arena, size_t, max_rows);
}

/* Appends a row that starts at column `first`, and returns its index. */
USP_LOCAL size_t usp_information_add_row(const usp_information *info, size_t first) {
  const size_t row = (*info->n)++;
  info->first[row] = first;
  info->origin[row] = *info->n_entries - first;
  *info->n_entries += row + 1 - first;
  if (first > 0) *info->n_in_blocks = row + 1;
  return row;
}

/* Adds to the entry of two rows, if it is stored. */
static inline void usp_information_add(const usp_information *info, double *matrix, size_t a,
                                       size_t b, double value) {
  const size_t row = usp_max(a, b), column = usp_min(a, b);
  if (row < USP_NO_ROW && column >= info->first[row]) matrix[info->origin[row] + column] += value;
}

/* The same for two different parameters. If they are tied to one row, its diagonal entry counts
   the pair in both orders. */
static inline void usp_information_add_pair(const usp_information *info, double *matrix, size_t a,
                                            size_t b, double value) {
  usp_information_add(info, matrix, a, b, a == b ? 2 * value : value);
}

/* Factors row i, given the rows above it. A pivot that is a tiny share of its diagonal means that
   the data cannot tell this parameter from a mix of earlier ones; it is then set to 0. */
USP_LOCAL void usp_information_factor_row(const usp_information *info, size_t i, double tiny) {
  const size_t first = info->first[i];
  double *row = info->root + (info->origin[i] + first);
  for (size_t k = first; k < i; k++) {
    const size_t from = usp_max(first, info->first[k]);
    const double *above = info->root + (info->origin[k] + from);
    const double rest = row[k - first] - usp_dot(row + (from - first), above, k - from);
    row[k - first] = above[k - from] > 0 ? rest / above[k - from] : 0;
  }
  const double pivot = row[i - first] - usp_dot(row, row, i - first);
  row[i - first] = usp_within(pivot, tiny * fabs(row[i - first]), 1e300) ? sqrt(pivot) : 0;
}

USP_LOCAL bool usp_information_is_singular(const usp_information *info) {
  for (size_t i = 0; i < *info->n; i++)
    if (info->root[info->origin[i] + i] <= 0) return true;
  return false;
}

/* Solves Ly = v in place, for a v that is zero before row `from`, and returns y'y. In a matrix of
   blocks v must lie in one block and the full rows, and only those are touched. */
USP_LOCAL double usp_information_forward(const usp_information *info, double *v, size_t from) {
  double norm = 0;
  for (size_t i = from; i < *info->n; i++) {
    if (info->first[i] > from) i = *info->n_in_blocks;
    if (i == *info->n) break;
    const size_t k = usp_max(from, info->first[i]);
    const double *row = info->root + (info->origin[i] + k);
    v[i] = (v[i] - usp_dot(row, v + k, i - k)) / row[i - k];
    norm += v[i] * v[i];
  }
  return norm;
}

/* Solves L'x = y in place. */
USP_LOCAL void usp_information_backward(const usp_information *info, double *y) {
  for (size_t i = *info->n; i-- > 0;) {
    if (y[i] == 0) continue;
    const size_t k = info->first[i];
    const double *row = info->root + (info->origin[i] + k);
    y[i] /= row[i - k];
    usp_add_scaled(y + k, -y[i], row, i - k);
  }
}

/* Replaces v by the covariance matrix times v. `work` holds n numbers. */
USP_LOCAL void usp_information_apply(const usp_information *info, double *v, size_t from,
                                     double *work) {
  usp_information_forward(info, v, from);
  usp_information_backward(info, v);
  if (!info->spread) return;
  usp_copy(work, v, *info->n);
  for (size_t i = 0; i < *info->n; i++) {
    const size_t k = info->first[i];
    const double *row = info->spread + (info->origin[i] + k);
    v[i] = usp_dot(row, work + k, i + 1 - k);
    usp_add_scaled(v + k, work[i], row, i - k);
  }
  for (size_t i = 0; i < *info->n; i++) { /* every block is filled now */
    const size_t k = info->first[i];
    const double *row = info->root + (info->origin[i] + k);
    v[i] = (v[i] - usp_dot(row, v + k, i - k)) / row[i - k];
  }
  usp_information_backward(info, v);
}

/* The standard error of sum_t weights[t] * (the parameter of rows[t]). `work` holds 2n numbers. */
USP_LOCAL double usp_information_error(const usp_information *info, const size_t *rows,
                                       const double *weights, size_t n_terms, double *work) {
  size_t from = USP_HELD;
  usp_zero(work, *info->n);
  for (size_t t = 0; t < n_terms; t++) {
    if (rows[t] >= USP_NO_ROW) continue;
    work[rows[t]] += weights ? weights[t] : 1;
    from = usp_min(from, rows[t]);
  }
  if (from == USP_HELD) return 0;
  if (!info->spread) return sqrt(usp_information_forward(info, work, from));
  usp_information_apply(info, work, from, work + *info->n);
  double variance = 0;
  for (size_t t = 0; t < n_terms; t++)
    if (rows[t] < USP_NO_ROW) variance += (weights ? weights[t] : 1) * work[rows[t]];
  return sqrt(usp_most(variance, 0));
}

/* Parameter i's covariance with each of n parameters, whose rows are given. `work` as above. */
USP_LOCAL void usp_information_column(const usp_information *info, const size_t *rows, size_t n,
                                      size_t i, double *column, double *work) {
  usp_zero(work, *info->n);
  if (rows[i] < USP_NO_ROW) {
    work[rows[i]] = 1;
    usp_information_apply(info, work, rows[i], work + *info->n);
  }
  for (size_t k = 0; k < n; k++) column[k] = rows[k] >= USP_NO_ROW ? 0 : work[rows[k]];
}

USP_API const char *usp_se_status_text(usp_se_status status) {
  switch (status) {
  case USP_SE_OK: return "from the observed information";
  case USP_SE_SKIPPED: return "not computed";
  case USP_SE_SINGULAR:
    return "none: the information matrix is singular, so the data do not pin every parameter down";
  case USP_SE_BOUNDARY: return "none for a parameter on its bound; the others treat those as known";
  case USP_SE_BY_BLOCK: return "approximate: the covariance between items is left out";
  case USP_SE_PENALISED: return "none: the information does not describe a penalised estimate";
  case USP_SE_ROTATED: return "none: the information does not describe a rotated solution";
  case USP_SE_TOO_LARGE: return "none: the model has too many parameters";
  case USP_SE_NOISY: return "rough or none: there were too few draws to measure the information";
  }
  return "unknown";
}

/* Run options: defaults, presets and validation. */

#ifdef _OPENMP
#include <omp.h>
#endif

USP_API usp_options usp_defaults(void) {
  usp_options o;
  memset(&o, 0, sizeof o);
  o.size = sizeof o;
  o.seed = 1;
  o.max_iterations = 10000;
  o.burn_in = USP_AUTO;
  o.stop = USP_STOP_ERROR;
  o.tolerance = 0.05;
  o.window = 3;
  o.window_tolerance = 1e-3;
  o.step_scale = 1;
  o.step_exponent = 0.51;
  o.step_delay = 10;
  o.metric_min = 1e-4;
  o.metric_max = 1e8;
  o.inner_steps = 1;
  o.average = o.accelerate = o.newton = true;
#ifdef _OPENMP
  o.n_threads = (size_t)omp_get_max_threads();
#else
  o.n_threads = 1;
#endif
  o.n_ranks = 1;
  return o;
}

USP_API usp_options usp_preset(usp_method method) {
  usp_options o = usp_defaults();
  if (method == USP_METHOD_DEFAULT) return o;
  o.max_iterations = 1000;
  o.burn_in = 500;
  o.stop = USP_STOP_WINDOW;
  o.step_delay = 1;
  o.accelerate = o.newton = false;
  o.average = method != USP_METHOD_RM1 && method != USP_METHOD_RM2;
  if (method == USP_METHOD_PPG) o.metric_min = o.metric_max = 1;
  if (method == USP_METHOD_RM2) o.step_exponent = 1;
  if (method == USP_METHOD_STEM) {
    o.step_exponent = 0;
    o.inner_steps = 100;
  }
  return o;
}

/* The first option that is out of range, with its range; NULL if there is none. */
USP_LOCAL const char *usp_bad_option(const usp_options *o) {
  if (o->max_iterations == 0) return "max_iterations must be at least 1";
  if (o->burn_in != USP_AUTO && o->burn_in >= o->max_iterations)
    return "burn_in must be less than max_iterations";
  if ((unsigned)o->stop > USP_STOP_NEVER) return "stop is not a usp_stop";
  if (!usp_within(o->tolerance, 1e-9, 1e3)) return "tolerance must be from 1e-9 to 1000";
  if (o->window == 0) return "window must be at least 1";
  if (!usp_within(o->window_tolerance, 0, 1e300)) return "window_tolerance must be at least 0";
  if (!usp_within(o->step_scale, 1e-300, 1e300)) return "step_scale must be positive";
  if (!usp_within(o->step_exponent, 0, 1)) return "step_exponent must be from 0 to 1";
  if (o->step_delay == 0) return "step_delay must be at least 1";
  if (!usp_within(o->metric_min, 1e-300, 1e300)) return "metric_min must be positive";
  if (!usp_within(o->metric_max, o->metric_min, 1e300))
    return "metric_max must be finite and at least metric_min";
  if (o->inner_steps == 0) return "inner_steps must be at least 1";
  if (o->n_threads == 0 || o->n_threads > 1024) return "n_threads must be from 1 to 1024";
  if (o->rank >= o->n_ranks) return "rank must be less than n_ranks";
  if (o->n_ranks > 1 && !o->sum_ranks) return "sum_ranks must be set when n_ranks is above 1";
  return NULL;
}

USP_LOCAL usp_status usp_adopt_options(usp_options *o, const usp_options *given, usp_error *error) {
  *o = usp_defaults();
  if (given) USP_TRY(usp_adopt(o, sizeof *o, given, "options", error));
  const char *bad = usp_bad_option(o);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "options.%s", bad);
#ifndef _OPENMP
  if (!o->run_tasks) o->n_threads = 1;
#endif
  return USP_OK;
}

/* What "converged" means. At a measured point the Newton step y under the observed information K
   is what is left to gain, y'Ky / 2. The estimate is the point plus that step, and its error, in
   standard errors, has three parts:

     the gradient's noise;    the information's, doubt |y|;    the cubic term, about |y|^2 / 4.

   A run has converged when K is positive definite beyond doubt and these are within the tolerance.
 */
/* A curvature K on the local axes, taken apart: its eigenvalues, its inverse C, and what the noise
   of a measurement does to a Newton step and to the standard errors. */
/* The quadratic model of the loss around a measured point, on fresh axes: those under which

     T = |H| + V + (the curvature of g)

   is the identity. T is positive wherever anything is known, even where the loss is not convex.
   On these axes the information's eigenvalues lie from -1 to 1, and each is about the share of the
   complete-data information that is observed. The axes are turned to its eigenvectors, so that the
   noise in a well known direction is not laid on a weak one. */
/* Eigenvalues and eigenvectors of a symmetric matrix in O(n^3): Householder's reduction, then the
   implicit QR algorithm (Golub and Van Loan, Matrix Computations, section 8.3). */

/* Makes a tridiagonal in its lower triangle, and sets `turn` to the orthogonal Q with Q a Q' that
   matrix. `work` holds n numbers. */
USP_LOCAL void usp_tridiagonalise(double *a, double *turn, double *work, size_t n) {
  usp_identity(turn, n);
  for (size_t k = 0; k + 2 < n; k++) {
    const size_t m = n - k - 1;
    double *v = a + k * n + k + 1, *rest = v + n; /* the reflection is I - v v', of length^2 2 */
    const double length = copysign(sqrt(usp_dot(v, v, m)), v[0]);
    a[(k + 1) * n + k] = -length;
    if (fabs(length) < 1e-150) continue;
    v[0] += length;
    usp_scale(v, 1 / sqrt(length * v[0]), m);
    for (size_t i = 0; i < m; i++) work[i] = usp_dot(rest + i * n, v, m);
    usp_add_scaled(work, -usp_dot(work, v, m) / 2, v, m);
    for (size_t i = 0; i < m; i++) {
      usp_add_scaled(rest + i * n, -v[i], work, m);
      usp_add_scaled(rest + i * n, -work[i], v, m);
    }
    usp_zero(work, n);
    usp_add_rows(work, turn + (k + 1) * n, v, m, n);
    for (size_t i = 0; i < m; i++) usp_add_scaled(turn + (k + 1 + i) * n, -v[i], work, n);
  }
}

/* One QR step with Wilkinson's shift on rows `low` to `high` of the matrix with diagonal d and
   subdiagonal e. Its rotations are applied to the rows of `turn` too. */
USP_LOCAL void usp_qr_step(double *d, double *e, double *turn, size_t n, size_t low, size_t high) {
  const double half = (d[high - 1] - d[high]) / 2, last = e[high - 1];
  double x = d[low] - d[high] + last * (last / (half + copysign(hypot(half, last), half)));
  double bulge = e[low];
  for (size_t k = low; k < high; k++) {
    const double r = hypot(x, bulge), c = r > 0 ? x / r : 1, s = r > 0 ? bulge / r : 0;
    const double upper = d[k], lower = d[k + 1], off = e[k];
    if (k > low) e[k - 1] = r;
    d[k] = c * c * upper + 2 * c * s * off + s * s * lower;
    d[k + 1] = s * s * upper - 2 * c * s * off + c * c * lower;
    x = e[k] = c * s * (lower - upper) + (c * c - s * s) * off;
    if (k + 1 < high) {
      bulge = s * e[k + 1];
      e[k + 1] *= c;
    }
    for (double *row = turn + k * n; row < turn + (k + 1) * n; row++) {
      const double old = *row;
      *row = c * old + s * row[n];
      row[n] = c * row[n] - s * old;
    }
  }
}

/* Gives the eigenvalues, least first, and the eigenvectors as rows. Destroys a. */
USP_LOCAL void usp_eigensystem(double *a, double *values, double *vectors, size_t n) {
  if (n == 0) return;
  usp_tridiagonalise(a, vectors, values, n);
  double *off = a, size = 0;
  for (size_t i = 0; i < n; i++) values[i] = a[i * n + i];
  for (size_t i = 0; i + 1 < n; i++) off[i] = a[(i + 1) * n + i];
  for (size_t i = 0; i < n; i++) size = usp_most(size, fabs(values[i]));
  for (size_t high = n - 1, steps = 0; high > 0 && steps < 30 * n;) {
    size_t low = high;
    while (low > 0 && fabs(off[low - 1]) > USP_EPSILON * size) low--;
    if (low == high) high--;
    else usp_qr_step(values, off, vectors, n, low, high);
    steps += low < high;
    size = usp_most(size, fabs(values[high]));
  }
  for (size_t i = 0; i < n; i++) {
    size_t least = i;
    for (size_t k = i + 1; k < n; k++)
      if (values[k] < values[least]) least = k;
    usp_swap(values + i, values + least);
    for (size_t k = 0; k < n; k++) usp_swap(vectors + i * n + k, vectors + least * n + k);
  }
}

/* Measures one point: its gradient, and its observed information by Louis' (1982) identity,

     information = E[Hessian of the complete-data loss] - Var[its gradient] = H - V.

   This file schedules the draws and the probes. A measurement can be extended until it is sharp
   enough. */
/* The complete-data Hessian H on the axes, by forward differences of the gradient at a held draw:

     H w = (G(centre + h w) - G(centre)) / h,   a pass for each axis w. */
/* The directions along which a point is measured. With W their matrix, a move is W'y, a gradient G
   becomes W G and a curvature H becomes W H W'. They are kept about a standard error long and at
   right angles under the complete-data curvature. So nothing downstream depends on the
   parameters' units, centring or correlation, and no matrix is ill conditioned by them. */

typedef struct usp_axes {
  size_t n;
  size_t n_parameters;
  double *rows; /* W, [n][n_parameters] */
} usp_axes;

USP_LOCAL void usp_axes_layout(usp_axes *w, usp_arena *arena, size_t n, size_t n_parameters) {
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

/* Passes over a user's callbacks. All gradients and curvatures in this folder are sums over the
   units, not means, so that an inverse information is a covariance. */

/* Random streams, and the same mixing as a hash. */

#define USP_GOLDEN UINT64_C(0x9e3779b97f4a7c15)

USP_LOCAL uint64_t usp_mix(uint64_t x) {
  x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
  x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
  return x ^ x >> 31;
}

USP_LOCAL uint64_t usp_hash(uint64_t hash, uint64_t value) {
  return usp_mix(hash + USP_GOLDEN * (value + 1));
}

USP_LOCAL uint64_t usp_hash_doubles(uint64_t hash, const double *values, size_t n) {
  for (size_t i = 0; i < n; i++) {
    uint64_t bits;
    memcpy(&bits, values + i, sizeof bits);
    hash = usp_hash(hash, bits);
  }
  return hash;
}

USP_LOCAL uint64_t usp_random_bits(usp_rng *rng) { return usp_mix(rng->state += USP_GOLDEN); }

USP_API usp_rng usp_seed(uint64_t seed) {
  usp_rng rng = {usp_mix(seed)};
  return rng;
}

/* The stream of one unit in one pass. It does not depend on who visits the unit, or when. */
USP_LOCAL usp_rng usp_stream(const usp_options *options, size_t pass, size_t unit) {
  return usp_seed(usp_hash(usp_hash(usp_hash(usp_mix(options->seed), options->rank), pass), unit));
}

USP_API double usp_uniform(usp_rng *rng) {
  return ((double)(usp_random_bits(rng) >> 12) + 0.5) / 4503599627370496.0;
}

/* Marsaglia's polar method, which spares a small program the size of cos. */
USP_API double usp_normal(usp_rng *rng) {
  for (;;) {
    const double x = 2 * usp_uniform(rng) - 1, y = 2 * usp_uniform(rng) - 1, square = x * x + y * y;
    if (square < 1) return x * sqrt(-2 * log(square) / square);
  }
}

/* An index drawn in proportion to n weights that add up to `total`. */
USP_LOCAL size_t usp_pick(usp_rng *rng, const double *weights, size_t n, double total) {
  double left = total * usp_uniform(rng);
  size_t last = 0;
  for (size_t i = 0; i < n && left > 0; i++) {
    if (weights[i] > 0) last = i;
    left -= weights[i];
  }
  return last;
}

/* A pass over units that adds up their sums: resumable, parallel and reproducible.

   Units are grouped into chunks whose size depends on the pass alone. Each chunk is summed from
   zero, and the chunks are added in order. So the bits of the total depend neither on the number
   of threads nor on where a budget cuts the pass. */

/* What processes tell each other, built on the one sum that the host supplies. */

USP_LOCAL void usp_sum_ranks(const usp_options *options, double *values, size_t n) {
  if (options->n_ranks > 1 && n) options->sum_ranks(options->host, values, n);
}

USP_LOCAL double usp_total(const usp_options *options, double value) {
  usp_sum_ranks(options, &value, 1);
  return value;
}

/* The lowest rank on which `flag` is set, or n_ranks. */
USP_LOCAL size_t usp_first_rank(const usp_options *options, bool flag) {
  size_t rank = usp_total(options, flag) > 0 ? 0 : options->n_ranks;
  while (rank < options->n_ranks && usp_total(options, flag && rank == options->rank) == 0) rank++;
  return rank;
}

/* Whether every rank passes the same value. */
USP_LOCAL bool usp_ranks_match(const usp_options *options, size_t value) {
  const double first = usp_total(options, options->rank == 0 ? (double)value : 0);
  return usp_total(options, first != (double)value) == 0;
}

/* Gives every rank the error of the lowest one that failed, so that none is left waiting. */
USP_LOCAL usp_status usp_agree(const usp_options *options, usp_status status, usp_error *error) {
  if (options->n_ranks == 1) return status;
  const size_t culprit = usp_first_rank(options, status != USP_OK);
  if (culprit == options->n_ranks) return status;
  const bool mine = culprit == options->rank;
  const size_t needed = status != USP_OK && error ? error->needed : 0;
  const usp_status agreed = (usp_status)(int)usp_total(options, mine ? (double)status : 0);
  char message[sizeof error->message];
  bool ended = !mine || !error;
  for (size_t i = 0; i < sizeof message; i += 16) {
    double letters[16];
    for (size_t k = 0; k < 16; k++) {
      ended = ended || !error->message[i + k];
      letters[k] = ended ? 0 : (unsigned char)error->message[i + k];
    }
    usp_sum_ranks(options, letters, 16);
    for (size_t k = 0; k < 16; k++) message[i + k] = (char)(unsigned char)letters[k];
  }
  usp_describe(error, agreed, "rank %zu: %s", culprit, message);
  if (error) error->needed = needed;
  return status != USP_OK ? status : agreed;
}

/* In nanoseconds, the least work in a chunk and in a task; and in a pass that is worth a host's
   starting threads for, which is less if the pass will be repeated. */
#define USP_CHUNK_COST 20000
#define USP_TASK_COST 30000
#define USP_SINGLE_PASS_COST 1000000
#define USP_REPEATED_PASS_COST 200000

#define USP_CLAIM_STRIDE (64 / sizeof(size_t))

typedef struct usp_pass {
  void (*visit)(void *context, size_t unit, double *sums, void *scratch);
  void *context;
  size_t n_units;
  size_t unit_cost;
  size_t n_sums;
  size_t grain;  /* each run of so many units is visited in order, and never by two threads */
  bool in_order; /* each unit needs the ones before it */
  bool repeated;
} usp_pass;

typedef struct usp_sweep {
  const usp_options *options;
  size_t *next;   /* the first unit not yet visited; 0 between passes */
  double *total;  /* the result, once a pass has ended */
  double *chunks; /* n_slots arrays; the first also holds a chunk that a budget has cut */
  size_t n_slots;
  size_t capacity; /* of each array of sums */
  unsigned char *scratch;
  size_t scratch_size; /* for each thread */
  size_t *claims;      /* for each thread, a cache line that holds the next chunk of its run */
} usp_sweep;

USP_LOCAL usp_pass usp_pass_of(void (*visit)(void *, size_t, double *, void *), void *context,
                               size_t n_units, size_t unit_cost, size_t n_sums) {
  usp_pass pass = {visit, context, n_units, usp_max(unit_cost, 1), n_sums, 1, false, false};
  return pass;
}

/* Threads get no more slots than n_chunks, a guess at the most in a pass. */
USP_LOCAL void usp_sweep_layout(usp_sweep *s, usp_arena *arena, const usp_options *options,
                                size_t n_chunks, size_t max_sums, size_t scratch_size) {
  const size_t n_threads = options->n_threads;
  s->options = options;
  s->capacity = usp_round_up(usp_max(max_sums, 1), 8);
  const size_t each = 1 + usp_min(usp_min(262144 / s->capacity, n_chunks / n_threads), 31);
  s->n_slots = n_threads == 1 ? 1 : n_threads * each;
  s->scratch_size = usp_round_up(scratch_size, USP_ALIGNMENT);
  s->next = USP_KEEP(arena, size_t, 1);
  s->total = USP_KEEP_RESERVED(arena, double, s->capacity);
  s->chunks = USP_RESERVE(arena, double, usp_times(s->capacity, s->n_slots));
  usp_keep(arena, s->chunks, s->capacity, sizeof(double));
  s->scratch = (unsigned char *)usp_reserve(arena, n_threads, s->scratch_size);
  s->claims = USP_RESERVE(arena, size_t, n_threads > 1 ? n_threads * USP_CLAIM_STRIDE : 0);
}

/* Whole chunks that are visited at once, a run of them by each task. */
typedef struct usp_wave {
  const usp_sweep *sweep;
  const usp_pass *pass;
  size_t chunk_size;
  size_t n_chunks;
  size_t n_tasks;
} usp_wave;

/* Cores differ in speed, so a task that has ended its run helps with the others'. That takes an
   atomic addition, which C99 lacks. */
#if defined(__GCC_ATOMIC_POINTER_LOCK_FREE) && __GCC_ATOMIC_POINTER_LOCK_FREE == 2
#define USP_CLAIM(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
#define USP_RUNS_WORKED(n_tasks) (n_tasks)
#else
#define USP_CLAIM(counter) ((*(counter))++)
#define USP_RUNS_WORKED(n_tasks) 1
#endif

USP_LOCAL size_t usp_run_start(const usp_wave *wave, size_t run) {
  return wave->n_chunks * run / wave->n_tasks;
}

USP_LOCAL void usp_visit_chunk(const usp_wave *wave, size_t chunk, void *scratch) {
  const usp_pass *pass = wave->pass;
  double *sums = wave->sweep->chunks + chunk * usp_round_up(pass->n_sums, 8);
  const size_t first = *wave->sweep->next + chunk * wave->chunk_size;
  usp_zero(sums, pass->n_sums);
  for (size_t unit = first; unit < usp_min(first + wave->chunk_size, pass->n_units); unit++)
    pass->visit(pass->context, unit, sums, scratch);
}

USP_LOCAL void usp_wave_task(void *job, size_t task) {
  const usp_wave *wave = (const usp_wave *)job;
  const usp_sweep *s = wave->sweep;
  for (size_t i = 0; i < USP_RUNS_WORKED(wave->n_tasks); i++) {
    const size_t run = (task + i) % wave->n_tasks, end = usp_run_start(wave, run + 1);
    size_t *claim = s->claims + run * USP_CLAIM_STRIDE;
    for (size_t chunk = USP_CLAIM(claim); chunk < end; chunk = USP_CLAIM(claim))
      usp_visit_chunk(wave, chunk, s->scratch + task * s->scratch_size);
  }
}

USP_LOCAL void usp_add_sums(double *total, const double *sums, size_t from, size_t to) {
  for (size_t i = from; i < to; i++) total[i] += sums[i];
}

/* Adds the chunks to the total in order. Each task takes a range of the sums. */
USP_LOCAL void usp_wave_total(void *job, size_t task) {
  const usp_wave *wave = (const usp_wave *)job;
  const size_t n_sums = wave->pass->n_sums, stride = usp_round_up(n_sums, 8);
  const size_t share = usp_round_up(usp_ceil_div(n_sums, wave->n_tasks), 8);
  for (size_t chunk = 0; chunk < wave->n_chunks; chunk++)
    usp_add_sums(wave->sweep->total, wave->sweep->chunks + chunk * stride, task * share,
                 usp_min((task + 1) * share, n_sums));
}

USP_LOCAL void usp_wave_run(usp_wave *wave, void (*task)(void *job, size_t i)) {
  const usp_options *o = wave->sweep->options;
  if (wave->n_tasks == 1) task(wave, 0);
  else if (o->run_tasks) o->run_tasks(o->host, wave->n_tasks, task, wave);
#ifdef _OPENMP
  else {
#pragma omp parallel for num_threads((int)wave->n_tasks)
    for (int i = 0; i < (int)wave->n_tasks; i++) task(wave, (size_t)i);
  }
#endif
}

/* How many tasks some nanoseconds of work deserve. */
USP_LOCAL size_t usp_tasks_for(size_t cost, size_t most) {
  return usp_max(usp_min(cost / USP_TASK_COST, most), 1);
}

/* Returns how many units it visited: none, if threads cannot help here. */
USP_LOCAL size_t usp_sweep_in_parallel(const usp_sweep *s, const usp_pass *pass, size_t chunk_size,
                                       size_t affordable) {
  const usp_options *o = s->options;
  const size_t left = pass->n_units - *s->next;
  const size_t stride = usp_round_up(pass->n_sums, 8);
  if (o->n_threads == 1 || pass->in_order || *s->next % chunk_size) return 0;
  if (usp_times(pass->n_units, pass->unit_cost) <
      (pass->repeated ? USP_REPEATED_PASS_COST : USP_SINGLE_PASS_COST))
    return 0;
  usp_wave wave = {s, pass, chunk_size, usp_ceil_div(left, chunk_size), 0};
  if (affordable < left) wave.n_chunks = affordable / chunk_size;
  const size_t room = stride ? s->n_slots * s->capacity / stride : SIZE_MAX;
  if (wave.n_chunks > room) wave.n_chunks = room - room % o->n_threads;
  const size_t n_units = usp_min(wave.n_chunks * chunk_size, left);
  wave.n_tasks =
      usp_tasks_for(usp_times(n_units, pass->unit_cost), usp_min(o->n_threads, wave.n_chunks));
  if (wave.n_tasks == 1) return 0;
  for (size_t run = 0; run < wave.n_tasks; run++)
    s->claims[run * USP_CLAIM_STRIDE] = usp_run_start(&wave, run);
  usp_wave_run(&wave, usp_wave_task);
  wave.n_tasks = usp_tasks_for(wave.n_chunks * pass->n_sums, wave.n_tasks);
  usp_wave_run(&wave, usp_wave_total);
  return n_units;
}

/* Visits units up to the end of the current chunk. The first chunk needs no array of its own. */
USP_LOCAL size_t usp_sweep_in_turn(const usp_sweep *s, const usp_pass *pass, size_t chunk_size,
                                   size_t affordable) {
  const size_t first = *s->next;
  const size_t left = usp_min(chunk_size - first % chunk_size, pass->n_units - first);
  const size_t n_units = usp_min(left, affordable);
  double *sums = first < chunk_size ? s->total : s->chunks;
  if (sums != s->total && first % chunk_size == 0) usp_zero(sums, pass->n_sums);
  for (size_t unit = first; unit < first + n_units; unit++)
    pass->visit(pass->context, unit, sums, s->scratch);
  if (sums != s->total && n_units == left) usp_add_sums(s->total, sums, 0, pass->n_sums);
  return n_units;
}

/* A chunk's work must dwarf the adding of its sums. Where that leaves few chunks, there are a power
   of two of them, which the usual numbers of threads can share evenly. */
USP_LOCAL size_t usp_chunk_size(const usp_pass *pass) {
  const size_t cost = usp_max(USP_CHUNK_COST, usp_times(pass->n_sums, 16));
  const size_t size = usp_ceil_div(cost, pass->unit_cost), n_chunks = pass->n_units / size;
  if (n_chunks >= 32) return usp_round_up(size, pass->grain);
  size_t power = 1;
  while (3 * power <= 2 * n_chunks) power *= 2;
  return usp_round_up(usp_max(usp_ceil_div(pass->n_units, power), 1), pass->grain);
}

/* Works on the pass within the budget, and says whether it has ended. Call it with the same pass
   until it has; sweep->total then holds the sums over all ranks. */
USP_LOCAL bool usp_sweep_run(const usp_sweep *s, const usp_pass *pass, size_t *budget) {
  const size_t chunk_size = usp_chunk_size(pass);
  USP_INVARIANT(pass->n_sums <= s->capacity && *s->next <= pass->n_units);
  if (*s->next == 0) usp_zero(s->total, pass->n_sums);
  while (*s->next < pass->n_units) {
    if (*budget == 0) return false;
    const size_t affordable = *budget == USP_ALL ? SIZE_MAX : usp_max(*budget / pass->unit_cost, 1);
    size_t n_units = usp_sweep_in_parallel(s, pass, chunk_size, affordable);
    if (n_units == 0) n_units = usp_sweep_in_turn(s, pass, chunk_size, affordable);
    *s->next += n_units;
    usp_spend(budget, usp_times(n_units, pass->unit_cost));
  }
  *s->next = 0;
  usp_sum_ranks(s->options, s->total, pass->n_sums);
  return true;
}

/* A problem's defaults and validation, and its Hessian by differences. */

/* Errors over the parameters, in standard errors. */
typedef struct usp_spread {
  double rms;
  double largest;
} usp_spread;

USP_API usp_problem usp_problem_defaults(size_t n_parameters, size_t n_units, void *context) {
  usp_problem p;
  memset(&p, 0, sizeof p);
  p.size = sizeof p;
  p.n_parameters = n_parameters;
  p.n_units = n_units;
  p.context = context;
  p.unit_cost = 1000;
  p.batch_stride = 1;
  return p;
}

/* The first field that is out of range, with its range; NULL if there is none. */
USP_LOCAL const char *usp_bad_field(const usp_problem *p, const usp_options *o) {
  if (p->n_parameters == 0) return "n_parameters must be at least 1";
  if (p->n_units == 0 && o->n_ranks == 1) return "n_units must be at least 1";
  if (!p->gradient) return "gradient is NULL";
  if (!p->sample && !p->collect && !p->objective) return "sample is NULL";
  if (!p->sample && !p->objective && o->inner_steps > 1)
    return "sample is NULL, and stochastic EM must reuse each sample";
  if (p->n_by_products && !p->by_product) return "by_product is NULL";
  if (p->collect && p->n_sums == 0) return "n_sums must be at least 1 when collect is set";
  if (p->update && !p->collect) return "update needs collect";
  if (!usp_within(p->n_observations, 0, 1e300)) return "n_observations must be at least 0";
  if (!usp_within(p->momentum, 0, 0.999)) return "momentum must be from 0 to 0.999";
  if (p->batch_stride == 0) return "batch_stride must be at least 1";
  return NULL;
}

USP_LOCAL usp_status usp_adopt_problem(usp_problem *p, const usp_problem *given,
                                       const usp_options *options, usp_error *error) {
  *p = usp_problem_defaults(0, 0, NULL);
  USP_TRY(usp_adopt(p, sizeof *p, given, "problem", error));
  const char *bad = usp_bad_field(p, options);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "problem.%s", bad);
  return USP_OK;
}

USP_LOCAL usp_status usp_check_point(const double *beta, size_t n, const char *name,
                                     usp_error *error) {
  USP_REQUIRE(beta, error, USP_ERROR_ARGUMENT, "%s is NULL", name);
  for (size_t i = 0; i < n; i++)
    USP_REQUIRE(usp_finite(beta[i]), error, USP_ERROR_ARGUMENT, "%s[%zu] is not finite", name, i);
  return USP_OK;
}

USP_LOCAL double usp_difference_step(double x) { return 1e-6 * (1e-2 + fabs(x)); }

/* How many sums the `gradient` callback may add to. */
USP_LOCAL size_t usp_model_sums(const usp_problem *p) {
  return p->collect ? p->n_sums : usp_max(p->n_sums, p->n_parameters);
}

/* Column i of the unit's Hessian, by central differences of its gradient over a step h. `column`
   holds usp_model_sums numbers and `work` twice as many. */
USP_LOCAL void usp_hessian_column(const usp_problem *p, const usp_visit *visit, size_t i, double h,
                                  double *column, double *work) {
  const size_t n = p->n_parameters;
  double *moved = work, *below = work + n;
  usp_visit shifted = *visit;
  shifted.beta = moved;
  usp_copy(moved, visit->beta, n);
  usp_zero(column, usp_model_sums(p));
  usp_zero(below, usp_model_sums(p));
  moved[i] = visit->beta[i] + h;
  p->gradient(&shifted, column);
  moved[i] = visit->beta[i] - h;
  p->gradient(&shifted, below);
  for (size_t k = 0; k < n; k++) column[k] = (column[k] - below[k]) / (2 * h);
}

/* How a piece of resumable work stands after a call. */
typedef enum usp_headway {
  USP_WORK_PAUSED,   /* the budget ran out */
  USP_WORK_GOES_ON,  /* call again */
  USP_WORK_ITERATED, /* likewise, and an iteration has ended */
  USP_WORK_DONE,
  USP_WORK_NOT_FINITE /* a callback gave NaN or an infinity */
} usp_headway;

typedef struct usp_calls {
  size_t iteration;
  size_t n_drawn;   /* passes that have drawn */
  size_t drawn_in;  /* the iteration of the last */
  bool in_pass;     /* `prepare` has run, and the pass has not ended */
  double all_units; /* over all ranks */
} usp_calls;

typedef struct usp_caller {
  const usp_problem *problem;
  const usp_options *options;
  usp_sweep sweep;
  usp_calls *at;
} usp_caller;

/* Each thread's scratch is the user's, and then n_numbers of our own. */
USP_LOCAL void usp_caller_layout(usp_caller *c, usp_arena *arena, const usp_problem *problem,
                                 const usp_options *options, size_t max_sums, size_t n_numbers) {
  c->problem = problem;
  c->options = options;
  c->at = USP_KEEP(arena, usp_calls, 1);
  usp_sweep_layout(&c->sweep, arena, options, problem->n_units, max_sums,
                   usp_plus(usp_round_up(problem->scratch_size, 8), n_numbers * sizeof(double)));
}

USP_LOCAL double *usp_own_scratch(const usp_caller *c, void *scratch) {
  return (double *)scratch + usp_ceil_div(c->problem->scratch_size, 8);
}

/* Works on a pass at beta, and says whether it has ended. */
USP_LOCAL bool usp_call_pass(const usp_caller *c, const double *beta, size_t iteration,
                             usp_pass pass, size_t *budget) {
  const usp_problem *p = c->problem;
  if (!c->at->in_pass && p->prepare) p->prepare(p->context, beta, iteration);
  pass.repeated = true;
  c->at->in_pass = !usp_sweep_run(&c->sweep, &pass, budget);
  if (!c->at->in_pass) usp_spend(budget, 10 * pass.n_sums);
  return !c->at->in_pass;
}

typedef struct usp_holding {
  const usp_caller *caller;
  void (*add)(const usp_visit *visit, double *sum);
  const double *beta;
  uint64_t key;
} usp_holding;

/* An exact problem's `sample` is its expectation, which must follow beta. */
USP_LOCAL void usp_held_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_holding *h = (const usp_holding *)context;
  const usp_problem *p = h->caller->problem;
  usp_rng rng = {usp_hash(h->key, unit)};
  const usp_visit visit = {p->context, h->beta, unit, h->caller->at->drawn_in, &rng, scratch};
  if (p->objective && p->sample) p->sample(&visit);
  h->add(&visit, sums);
}

/* Works on the sum of `add` at beta, with the latent variables held at their last draw. Returns
   it, valid until the next pass; or NULL while the pass has not ended. */
USP_LOCAL const double *usp_held_sum(const usp_caller *c, void (*add)(const usp_visit *, double *),
                                     const double *beta, size_t *budget) {
  const usp_problem *p = c->problem;
  USP_INVARIANT(c->at->n_drawn > 0);
  usp_holding holding = {c, add, beta, usp_stream(c->options, c->at->n_drawn, SIZE_MAX).state};
  const usp_pass pass =
      usp_pass_of(usp_held_unit, &holding, p->n_units, p->unit_cost / 2, usp_model_sums(p));
  return usp_call_pass(c, beta, c->at->drawn_in, pass, budget) ? c->sweep.total : NULL;
}

USP_LOCAL const double *usp_held_gradient(const usp_caller *c, const double *beta, size_t *budget) {
  return usp_held_sum(c, c->problem->gradient, beta, budget);
}

/* The user's `prox` under a metric for the sum over units. Its g is for the mean. */
USP_LOCAL void usp_call_prox(const usp_problem *p, double *beta, const double *metric,
                             double step) {
  if (p->prox) p->prox(p->context, beta, metric, step * p->n_observations);
}

/* The weighted running mean of an array of estimates, and the variance of that mean, entry by entry
   (West, 1979). An estimate's own variance is taken to be inverse to its weight. */

typedef struct usp_tally_state {
  size_t count;
  double weight;
} usp_tally_state;

typedef struct usp_tally {
  size_t n;
  usp_tally_state *at;
  double *mean;
  double *squares;
} usp_tally;

USP_LOCAL void usp_tally_layout(usp_tally *t, usp_arena *arena, size_t n) {
  t->n = n;
  t->at = USP_KEEP(arena, usp_tally_state, 1);
  t->mean = USP_KEEP(arena, double, n);
  t->squares = USP_KEEP(arena, double, n);
}

USP_LOCAL void usp_tally_clear(const usp_tally *t) {
  memset(t->at, 0, sizeof *t->at);
  usp_zero(t->mean, t->n);
  usp_zero(t->squares, t->n);
}

USP_LOCAL void usp_tally_add(const usp_tally *t, const double *x, double weight) {
  t->at->count++;
  t->at->weight += weight;
  for (size_t i = 0; i < t->n; i++) {
    const double before = x[i] - t->mean[i];
    t->mean[i] += before * (weight / t->at->weight);
    t->squares[i] += weight * before * (x[i] - t->mean[i]);
  }
}

/* 0 until there are two estimates. */
USP_LOCAL double usp_tally_variance(const usp_tally *t, size_t i) {
  return t->at->count < 2 ? 0 : t->squares[i] / (double)(t->at->count - 1) / t->at->weight;
}

/* h, in standard errors: too short to feel third derivatives, and long enough for a gradient that
   is worked out in single precision. It grows to span this many roundings of a parameter. */
#define USP_PROBE 1e-3
#define USP_PROBE_ROUNDINGS 64.0
#define USP_LONGEST_PROBE 0.1

/* An axis whose curvature is over this, or not finite, is shortened and probed again. */
#define USP_STEEPEST_AXIS 1e4
#define USP_MAX_SHORTENINGS 16

typedef struct usp_curvature_state {
  size_t n_passes; /* that have ended, of this sample's */
  size_t n_shortenings;
  bool moved_axes; /* since the axes were last set */
  double probe;    /* h */
} usp_curvature_state;

typedef struct usp_curvature {
  usp_curvature_state *at;
  double *centre;
  double *base;      /* G(centre) */
  usp_axes products; /* H w for each axis, at the last draw */
  double *last;      /* W H W' at the last draw */
  usp_tally mean;
  double *point; /* work */
} usp_curvature;

USP_LOCAL void usp_curvature_layout(usp_curvature *c, usp_arena *arena, size_t n_axes,
                                    size_t n_parameters) {
  c->at = USP_KEEP(arena, usp_curvature_state, 1);
  c->centre = USP_KEEP(arena, double, n_parameters);
  c->base = USP_KEEP(arena, double, n_parameters);
  usp_axes_layout(&c->products, arena, n_axes, n_parameters);
  c->last = USP_KEEP(arena, double, usp_times(n_axes, n_axes));
  usp_tally_layout(&c->mean, arena, usp_times(n_axes, n_axes));
  c->point = USP_RESERVE(arena, double, n_parameters);
}

/* Moves axis j to one that a probe can follow exactly. It never becomes all zeros. */
USP_LOCAL void usp_round_axis(const usp_curvature *c, const usp_axes *axes, size_t j) {
  double *w = usp_axis(axes, j);
  const double h = c->at->probe;
  for (size_t i = 0; i < axes->n_parameters; i++) {
    const volatile double probed = c->centre[i] + h * w[i];
    c->point[i] = (probed - c->centre[i]) / h;
  }
  if (usp_dot(c->point, c->point, axes->n_parameters) > 0)
    usp_copy(w, c->point, axes->n_parameters);
}

/* A gradient may not exist past a bound. So probes start from the middle of what `prox` leaves of a
   box around beta that holds them twice over; away from the bounds that is beta itself. */
USP_LOCAL void usp_place_centre(const usp_problem *p, const double *beta, const double *precision,
                                double probe, double *centre, double *work) {
  const size_t n = p->n_parameters;
  usp_copy(centre, beta, n);
  if (!p->prox) return;
  for (size_t i = 0; i < n; i++) {
    const double reach = 2 * probe / sqrt(precision[i]);
    centre[i] += reach;
    work[i] = beta[i] - reach;
  }
  usp_call_prox(p, centre, precision, 0);
  usp_call_prox(p, work, precision, 0);
  for (size_t i = 0; i < n; i++) centre[i] = centre[i] / 2 + work[i] / 2;
}

USP_LOCAL double usp_probe_length(double resolution) {
  return usp_clamp(USP_PROBE_ROUNDINGS * resolution, USP_PROBE, USP_LONGEST_PROBE);
}

/* Readies the probes around beta, and rounds the axes to suit them. */
USP_LOCAL void usp_curvature_begin(const usp_curvature *c, const usp_problem *p,
                                   const usp_axes *axes, const double *beta, double resolution) {
  memset(c->at, 0, sizeof *c->at);
  c->at->probe = usp_probe_length(resolution);
  usp_axes_precisions(axes, c->base);
  usp_place_centre(p, beta, c->base, c->at->probe, c->centre, c->point);
  for (size_t j = 0; j < axes->n; j++) usp_round_axis(c, axes, j);
  usp_tally_clear(&c->mean);
}

/* Takes in axis j's probe, or shortens the axis and returns false. */
USP_LOCAL bool usp_accept_probe(const usp_curvature *c, const usp_axes *axes, size_t j,
                                const double *gradient) {
  const size_t n = axes->n_parameters;
  double *product = usp_axis(&c->products, j);
  for (size_t i = 0; i < n; i++) product[i] = (gradient[i] - c->base[i]) / c->at->probe;
  const double along = fabs(usp_dot(usp_axis(axes, j), product, n));
  const bool finite = usp_finite(along), first = c->mean.at->count == 0;
  if (finite && (along <= USP_STEEPEST_AXIS || !first)) return true;
  if (finite && c->at->n_shortenings == USP_MAX_SHORTENINGS) return true;
  usp_scale(usp_axis(axes, j), finite ? usp_most(1 / sqrt(along), USP_PROBE) : -USP_PROBE, n);
  usp_round_axis(c, axes, j);
  c->at->moved_axes = true;
  c->at->n_shortenings++;
  return false;
}

/* Works on one more sample of H, at the draw that the units hold. */
USP_LOCAL usp_headway usp_curvature_sample(const usp_curvature *c, const usp_caller *caller,
                                           const usp_axes *axes, size_t *budget) {
  usp_curvature_state *at = c->at;
  const size_t n = axes->n_parameters;
  while (at->n_passes <= axes->n) {
    usp_copy(c->point, c->centre, n);
    if (at->n_passes) usp_add_scaled(c->point, at->probe, usp_axis(axes, at->n_passes - 1), n);
    const double *gradient = usp_held_gradient(caller, c->point, budget);
    if (!gradient) return USP_WORK_PAUSED;
    if (at->n_passes == 0) {
      if (!usp_all_finite(gradient, n)) return USP_WORK_NOT_FINITE;
      usp_copy(c->base, gradient, n);
    } else if (!usp_accept_probe(c, axes, at->n_passes - 1, gradient)) {
      if (at->n_shortenings > USP_MAX_SHORTENINGS) return USP_WORK_NOT_FINITE;
      continue;
    }
    at->n_passes++;
    at->n_shortenings = 0;
  }
  at->n_passes = 0;
  for (size_t j = 0; j < axes->n; j++)
    usp_to_axes(axes, usp_axis(&c->products, j), c->last + j * axes->n);
  usp_symmetrise(c->last, axes->n);
  usp_tally_add(&c->mean, c->last, 1);
  return USP_WORK_DONE;
}

/* Repeated draws at one point: the mean gradient, its variance V from draw to draw (the missing
   information), and the Monte Carlo variance of its mean.

   Units are independent, so a variance is the sum of theirs, which is far less noisy than that of
   the total. Units are pooled in groups, which bounds the memory and the outer products. Draws come
   in batches, whose means give the Monte Carlo variance even if `sample` is a Markov move. */

/* Control variates from the random stream. Where a unit has much data, its gradient is nearly
   linear in the normal numbers z that its draw was made from, and those are known without knowing
   `sample`: they are the first that usp_normal gives on the unit's stream. So each gradient g is
   replaced by

     e = g - B z,    and then    Var(g) = Var(e) + (B + C)(B + C)' - C C',    C = Cov(e, z).

   B comes from earlier batches, and z is independent of all that went before. So e is unbiased for
   any sampler, Markov or not, and a sampler that makes no use of z only leaves B at 0. */

#define USP_CONTROLS 4

typedef struct usp_controls {
  size_t n_units; /* 0 if there are none */
  size_t n_parameters;
  double *slopes;   /* B', [n_units][USP_CONTROLS][n_parameters] */
  double *products; /* likewise, the open batch's sum of z e' */
  double *e_sums;   /* [n_units][n_parameters] */
  double *z_sums;   /* [n_units][USP_CONTROLS] */
} usp_controls;

USP_LOCAL void usp_controls_layout(usp_controls *c, usp_arena *arena, size_t n_units,
                                   size_t n_parameters) {
  c->n_units = n_units;
  c->n_parameters = n_parameters;
  c->slopes = USP_KEEP(arena, double, usp_times(n_units * USP_CONTROLS, n_parameters));
  c->products = USP_KEEP(arena, double, usp_times(n_units * USP_CONTROLS, n_parameters));
  c->e_sums = USP_KEEP(arena, double, usp_times(n_units, n_parameters));
  c->z_sums = USP_KEEP(arena, double, usp_times(n_units, USP_CONTROLS));
}

/* Empties the open batch. */
USP_LOCAL void usp_controls_clear(const usp_controls *c) {
  usp_zero(c->products, c->n_units * USP_CONTROLS * c->n_parameters);
  usp_zero(c->e_sums, c->n_units * c->n_parameters);
  usp_zero(c->z_sums, c->n_units * USP_CONTROLS);
}

/* Turns the unit's gradient into e, given its stream as it was before the draw. */
USP_LOCAL void usp_control(const usp_controls *c, size_t unit, usp_rng rng, double *gradient) {
  const size_t n = c->n_parameters, first = unit * USP_CONTROLS;
  double z[USP_CONTROLS];
  for (size_t q = 0; q < USP_CONTROLS; q++) c->z_sums[first + q] += z[q] = usp_normal(&rng);
  for (size_t i = 0; i < n; i++) {
    double e = gradient[i];
    for (size_t q = 0; q < USP_CONTROLS; q++) e -= z[q] * c->slopes[(first + q) * n + i];
    for (size_t q = 0; q < USP_CONTROLS; q++) c->products[(first + q) * n + i] += z[q] * e;
    c->e_sums[unit * n + i] += gradient[i] = e;
  }
}

/* Closes a batch of `length` draws after `earlier` ones: adds Var(g) - Var(e) on the axes to
   `variance`, and moves B towards B + C by the batch's share. `work` holds two rows of the axes. */
USP_LOCAL void usp_controls_close(const usp_controls *c, const usp_axes *axes, double length,
                                  double earlier, double *variance, double *work) {
  const size_t n = c->n_parameters;
  const double share = length / (earlier + length + 2 * USP_CONTROLS);
  double *change = work, *whole = work + axes->n;
  for (size_t row = 0; row < c->n_units * USP_CONTROLS && length > 1; row++) {
    double *covariance = c->products + row * n, *slope = c->slopes + row * n;
    usp_add_scaled(covariance, -c->z_sums[row] / length, c->e_sums + row / USP_CONTROLS * n, n);
    usp_scale(covariance, 1 / (length - 1), n);
    usp_to_axes(axes, covariance, change);
    usp_to_axes(axes, slope, whole);
    usp_add_scaled(whole, 1, change, axes->n);
    usp_add_outer(variance, 1, whole, axes->n);
    usp_add_outer(variance, -1, change, axes->n);
    usp_add_scaled(slope, share, covariance, n);
  }
  usp_controls_clear(c);
}

/* Controls are kept for each unit, so only a small problem has them. */
#define USP_MAX_CONTROLLED_UNITS 512
#define USP_MAX_CONTROLLED_AXES 32

typedef struct usp_draws_state {
  size_t in_batch;  /* draws of each unit in the open batch */
  size_t n_draws;   /* and in the closed ones */
  size_t n_batches; /* closed */
  double drift;     /* the trace of `long_run`, were all units one group */
  double residual;  /* the trace of V, less what the controls explain */
  bool controlled;
} usp_draws_state;

/* Matrices and each group's sums are on the axes, and the latter are counted from `origins`. */
typedef struct usp_draws {
  size_t n_groups;
  size_t n_axes;
  size_t n_totals; /* the model's sums, then the by-products */
  size_t stride;   /* of `pending`: whole cache lines, since threads share it */
  usp_draws_state *at;
  double *pending;      /* [n_groups][stride]: the gradient of a group's draw so far */
  double *origins;      /* [n_groups][n_axes]: its first draw, so that squares keep their digits */
  double *batch_sums;   /* [n_groups][n_axes] */
  double *earlier_sums; /* [n_groups][n_axes] */
  double *squares;      /* a triangle: the open batch's products */
  double *totals;       /* over all draws */
  usp_tally variance;   /* V */
  usp_tally long_run;   /* n_draws times the variance of the mean gradient */
  double *scatter;      /* the outer products of the groups' mean gradients, centred */
  usp_controls controls;
  double *within; /* work, followed by the next four so that one sum serves all ranks */
  double *between;
  double *means;
  double *explained;
  double *shift;
  double *row; /* work */
} usp_draws;

USP_LOCAL void usp_draws_layout(usp_draws *d, usp_arena *arena, const usp_problem *p,
                                size_t max_groups, size_t n_axes) {
  const bool small =
      p->n_units <= USP_MAX_CONTROLLED_UNITS && p->n_parameters <= USP_MAX_CONTROLLED_AXES;
  const size_t n_groups = small ? p->n_units : usp_min(p->n_units, max_groups);
  const size_t square = usp_times(n_axes, n_axes), of_groups = usp_times(n_groups, n_axes);
  d->n_groups = n_groups;
  d->n_axes = n_axes;
  d->n_totals = usp_plus(usp_model_sums(p), p->n_by_products);
  d->stride = usp_round_up(usp_model_sums(p), USP_ALIGNMENT / sizeof(double));
  d->at = USP_KEEP(arena, usp_draws_state, 1);
  d->pending = USP_KEEP(arena, double, usp_times(n_groups, d->stride));
  d->origins = USP_KEEP(arena, double, of_groups);
  d->batch_sums = USP_KEEP(arena, double, of_groups);
  d->earlier_sums = USP_KEEP(arena, double, of_groups);
  d->squares = USP_KEEP(arena, double, square / 2 + n_axes);
  d->totals = USP_KEEP(arena, double, d->n_totals);
  usp_tally_layout(&d->variance, arena, square);
  usp_tally_layout(&d->long_run, arena, square);
  d->scatter = USP_KEEP(arena, double, square);
  usp_controls_layout(&d->controls, arena, small ? n_groups : 0, p->n_parameters);
  d->within = USP_RESERVE(arena, double, usp_plus(usp_times(square, 4), n_axes));
  d->between = d->within ? d->within + square : NULL;
  d->means = d->within ? d->between + square : NULL;
  d->explained = d->within ? d->means + square : NULL;
  d->shift = d->within ? d->explained + square : NULL;
  d->row = USP_RESERVE(arena, double, 2 * n_axes);
}

/* A pass's sums: the totals, then the triangle. */
USP_LOCAL size_t usp_draws_sums(const usp_draws *d) {
  return usp_plus(d->n_totals, usp_times(d->n_axes, d->n_axes + 1) / 2);
}

USP_LOCAL void usp_draws_clear(const usp_draws *d, bool controlled) {
  memset(d->at, 0, sizeof *d->at);
  d->at->controlled = controlled;
  usp_controls_clear(&d->controls);
  usp_zero(d->batch_sums, d->n_groups * d->n_axes);
  usp_zero(d->earlier_sums, d->n_groups * d->n_axes);
  usp_zero(d->squares, usp_triangle(d->n_axes));
  usp_zero(d->totals, d->n_totals);
  usp_tally_clear(&d->variance);
  usp_tally_clear(&d->long_run);
}

USP_LOCAL size_t usp_group_start(const usp_draws *d, size_t n_units, size_t group) {
  return group * (n_units / d->n_groups) + usp_min(group, n_units % d->n_groups);
}

/* One pass of draws. A group's visits go draw by draw, and are cut into pieces so that a budget can
   end inside it. */
typedef struct usp_drawing {
  const usp_draws *draws;
  const usp_caller *caller;
  const usp_axes *axes;
  const double *beta;
  size_t n_draws;
  size_t piece_size;
  size_t n_pieces; /* in a group */
  uint64_t key;
} usp_drawing;

/* Takes a group's finished draw into the sums. y is work. */
USP_LOCAL void usp_file_draw(const usp_drawing *job, size_t group, bool first, double *sums,
                             double *y) {
  const usp_draws *d = job->draws;
  const size_t n = d->n_axes, n_sums = usp_model_sums(job->caller->problem);
  double *pending = d->pending + group * d->stride, *origin = d->origins + group * n;
  double *squares = sums + d->n_totals;
  usp_to_axes(job->axes, pending, y);
  for (size_t i = 0; i < n_sums; i++) {
    sums[i] += pending[i];
    pending[i] = 0;
  }
  if (first) usp_copy(origin, y, n);
  for (size_t j = 0; j < n; squares += ++j) {
    y[j] -= origin[j];
    d->batch_sums[group * n + j] += y[j];
    usp_add_scaled(squares, y[j], y, j + 1);
  }
}

USP_LOCAL void usp_draw_piece(void *context, size_t piece, double *sums, void *scratch) {
  const usp_drawing *job = (const usp_drawing *)context;
  const usp_draws *d = job->draws;
  const usp_problem *p = job->caller->problem;
  const size_t group = piece / job->n_pieces, start = usp_group_start(d, p->n_units, group);
  const size_t end = usp_group_start(d, p->n_units, group + 1);
  const size_t done = piece % job->n_pieces * job->piece_size;
  size_t draw = done / (end - start);
  usp_rng rng;
  usp_visit visit = {
      p->context, job->beta, start + done % (end - start), job->caller->at->iteration,
      &rng,       scratch};
  for (size_t i = 0; i < job->piece_size && draw < job->n_draws; i++) {
    const usp_rng stream = {usp_hash(usp_hash(job->key, draw), visit.unit)};
    rng = stream;
    if (p->sample) p->sample(&visit);
    p->gradient(&visit, d->pending + group * d->stride);
    if (p->by_product) p->by_product(&visit, sums + usp_model_sums(p));
    if (++visit.unit < end) continue;
    if (d->at->controlled && d->controls.n_units)
      usp_control(&d->controls, group, stream, d->pending + group * d->stride);
    usp_file_draw(job, group, d->at->n_draws + d->at->in_batch + draw == 0, sums,
                  usp_own_scratch(job->caller, scratch));
    visit.unit = start;
    draw++;
  }
}

/* Works on a pass that draws every unit n_draws times, into the open batch. */
USP_LOCAL usp_headway usp_draws_take(const usp_draws *d, const usp_caller *caller,
                                     const usp_axes *axes, const double *beta, size_t n_draws,
                                     size_t *budget) {
  const usp_problem *p = caller->problem;
  const size_t iteration = caller->at->iteration;
  const size_t n_visits = usp_times(n_draws, usp_ceil_div(p->n_units, usp_max(d->n_groups, 1)));
  const size_t piece_size =
      usp_max(usp_min(USP_CHUNK_COST / usp_max(p->unit_cost, 1), n_visits), 1);
  usp_drawing job = {d,
                     caller,
                     axes,
                     beta,
                     n_draws,
                     piece_size,
                     usp_max(usp_ceil_div(n_visits, piece_size), 1),
                     usp_stream(caller->options, caller->at->n_drawn, 0).state};
  usp_pass pass = usp_pass_of(usp_draw_piece, &job, d->n_groups * job.n_pieces,
                              usp_times(piece_size, p->unit_cost), usp_draws_sums(d));
  pass.grain = job.n_pieces;
  if (!usp_call_pass(caller, beta, iteration, pass, budget)) return USP_WORK_PAUSED;
  if (!usp_all_finite(caller->sweep.total, pass.n_sums)) return USP_WORK_NOT_FINITE;
  usp_add_scaled(d->totals, 1, caller->sweep.total, d->n_totals);
  usp_add_scaled(d->squares, 1, caller->sweep.total + d->n_totals, usp_triangle(d->n_axes));
  d->at->in_batch += n_draws;
  caller->at->n_drawn++;
  caller->at->drawn_in = iteration;
  return USP_WORK_DONE;
}

/* Adds a group's part of the work matrices, and moves its batch to the earlier ones. `centre` is
   what its mean gradient would be, were all units alike. */
USP_LOCAL void usp_close_group(const usp_draws *d, size_t group, double share,
                               const double *centre) {
  const size_t n = d->n_axes;
  const double length = (double)d->at->in_batch, earlier = (double)d->at->n_draws;
  double *sum = d->batch_sums + group * n, *before = d->earlier_sums + group * n, *x = d->row;
  usp_add_outer(d->within, -1 / length, sum, n);
  for (size_t j = 0; j < n; j++) x[j] = earlier > 0 ? sum[j] / length - before[j] / earlier : 0;
  usp_add_outer(d->between, 1, x, n);
  usp_add_scaled(d->shift, 1, x, n);
  usp_add_scaled(before, 1, sum, n);
  usp_zero(sum, n);
  for (size_t j = 0; j < n; j++)
    x[j] = d->origins[group * n + j] + before[j] / (earlier + length) - share * centre[j];
  usp_add_outer(d->means, 1, x, n);
}

/* With b draws in the batch, a before it, and e a group's batch mean less its earlier mean,

     long run = sum e e' a b / (a + b),     V = (the products within the batch + long run) / b.

   The first batch has no e, and takes its draws to be independent. */
USP_LOCAL void usp_draws_close_batch(const usp_draws *d, const usp_caller *caller,
                                     const usp_axes *axes) {
  const size_t n = d->n_axes, n_units = caller->problem->n_units;
  const double b = (double)d->at->in_batch, a = (double)d->at->n_draws;
  double *centre = d->row + n;
  USP_INVARIANT(b > 0);
  usp_zero(d->within, 4 * n * n + n);
  usp_to_axes(axes, d->totals, centre);
  for (size_t g = 0; g < d->n_groups; g++) {
    const size_t size = usp_group_start(d, n_units, g + 1) - usp_group_start(d, n_units, g);
    usp_close_group(d, g, (double)size / caller->at->all_units / (a + b), centre);
  }
  if (d->at->controlled) usp_controls_close(&d->controls, axes, b, a, d->explained, d->row);
  usp_sum_ranks(caller->options, d->within, 4 * n * n + n);
  usp_copy(d->scatter, d->means, n * n);
  usp_scale(d->between, a * b / (a + b), n * n);
  for (size_t i = 0; i < n * n; i++) {
    const double products = d->squares[usp_triangle(usp_max(i / n, i % n)) + usp_min(i / n, i % n)];
    d->within[i] = (d->within[i] + products + d->between[i]) / (a > 0 ? b : usp_most(b - 1, 1));
  }
  d->at->residual += (usp_trace(d->within, n) - d->at->residual) * b / (a + b);
  usp_add_scaled(d->within, 1, d->explained, n * n);
  if (a + b > 1) usp_tally_add(&d->variance, d->within, a > 0 ? b : b - 1);
  if (a > 0) {
    usp_tally_add(&d->long_run, d->between, b);
    const double drift = usp_dot(d->shift, d->shift, n) * a * b / (a + b);
    d->at->drift += (drift - d->at->drift) * b / d->long_run.at->weight;
  }
  usp_zero(d->squares, usp_triangle(n));
  d->at->n_draws += d->at->in_batch;
  d->at->in_batch = 0;
  d->at->n_batches++;
}

/* The mean of total i over all draws so far. */
USP_LOCAL double usp_draws_mean(const usp_draws *d, size_t i) {
  return d->totals[i] / usp_most((double)(d->at->n_draws + d->at->in_batch), 1);
}

/* About how many draws are worth one independent draw. */
USP_LOCAL double usp_correlation_time(const usp_draws *d) {
  const double variance = d->at->residual;
  return variance > 1e-200 ? usp_trace(d->long_run.mean, d->n_axes) / variance : 0;
}

/* Chains that lag behind a move of the parameters all drift one way, which the total's batches
   show and the groups' hardly do. By chance the total's variance is under this multiple. */
#define USP_CHANCE_DRIFT 3.0

/* What the Monte Carlo variance must be multiplied by for such a drift. */
USP_LOCAL double usp_drift_inflation(const usp_draws *d) {
  const double expected = USP_CHANCE_DRIFT * usp_trace(d->long_run.mean, d->n_axes);
  return expected > 1e-200 ? usp_most(d->at->drift / expected, 1) : 1;
}

/* A first look takes at least this many batches, and enough that their means over all groups have
   this many degrees of freedom. Each later batch adds a fraction of the draws so far. */
#define USP_FEWEST_BATCHES 4
#define USP_BATCH_FREEDOM 32
#define USP_BATCH_FRACTION 8

/* An iteration may always draw each unit this often. A small sample may go on to this many visits
   in all, since its noise is no less for its being small. */
#define USP_USUAL_DRAWS 16
#define USP_MOST_VISITS 16384.0

typedef struct usp_louis_state {
  size_t warm_up;      /* draws still to throw away */
  size_t planned;      /* draws to take */
  size_t batch_size;   /* of the open batch */
  size_t in_iteration; /* draws so far */
  size_t probed_at;    /* the draws behind the last sample of H */
  bool probing;        /* a sample of H is under way */
  bool needs_probes;   /* false if only the gradient is wanted */
  bool uncontrollable;
  double all_groups; /* over all ranks */
} usp_louis_state;

typedef struct usp_louis {
  usp_caller caller;
  usp_axes axes;
  usp_draws draws;
  usp_curvature curvature;
  usp_louis_state *at;
  double *beta;
} usp_louis;

USP_LOCAL void usp_louis_layout(usp_louis *l, usp_arena *arena, const usp_problem *problem,
                                const usp_options *options, size_t max_groups, size_t n_axes) {
  const size_t n = problem->n_parameters;
  usp_axes_layout(&l->axes, arena, n_axes, n);
  usp_draws_layout(&l->draws, arena, problem, max_groups, n_axes);
  usp_curvature_layout(&l->curvature, arena, n_axes, n);
  usp_caller_layout(&l->caller, arena, problem, options, usp_draws_sums(&l->draws), n_axes);
  l->at = USP_KEEP(arena, usp_louis_state, 1);
  l->beta = USP_KEEP(arena, double, n);
}

/* Once, on every rank. */
USP_LOCAL void usp_louis_open(const usp_louis *l) {
  const usp_caller *c = &l->caller;
  c->at->all_units = usp_most(usp_total(c->options, (double)c->problem->n_units), 1);
  l->at->all_groups = usp_most(usp_total(c->options, (double)l->draws.n_groups), 1);
}

/* Axes for a point of which nothing is known yet. Their probes move each parameter in about its
   eighth digit, and the curvature found there soon gives them their right lengths. */
USP_LOCAL double usp_blind_length(double x) { return 1e-7 * (fabs(x) + 0.1) / USP_PROBE; }

USP_LOCAL void usp_blind_axes(const usp_axes *axes, const double *beta) {
  USP_INVARIANT(axes->n == axes->n_parameters);
  usp_zero(axes->rows, axes->n * axes->n);
  for (size_t i = 0; i < axes->n; i++) usp_axis(axes, i)[i] = usp_blind_length(beta[i]);
}

/* The most draws of a unit in the given iteration. Early ones are short, since a
   sampler that tunes itself counts on iterations. */
USP_LOCAL size_t usp_most_draws(const usp_louis *l, size_t iteration) {
  const size_t affordable = (size_t)(USP_MOST_VISITS / l->caller.at->all_units);
  return usp_max(USP_USUAL_DRAWS, usp_min(affordable, iteration / 4));
}

/* About how many more draws the iterations that are left allow. */
USP_LOCAL double usp_draws_left(const usp_louis *l) {
  const size_t now = l->caller.at->iteration, last = l->caller.options->max_iterations;
  const size_t left = last > now ? last - now : 0;
  return (double)left * (double)usp_most_draws(l, now + left / 2);
}

/* About the iteration by which so many more draws can have been taken. */
USP_LOCAL size_t usp_iteration_after(const usp_louis *l, double n_draws) {
  double iteration = (double)l->caller.at->iteration;
  while (n_draws > 0 && iteration < 1e9) {
    const double stretch = floor(iteration / 8) + 1;
    n_draws -= stretch * (double)usp_most_draws(l, (size_t)iteration);
    iteration += stretch;
  }
  return (size_t)iteration;
}

USP_LOCAL size_t usp_fewest_draws(const usp_louis *l) {
  return usp_max(USP_FEWEST_BATCHES, (size_t)(USP_BATCH_FREEDOM / l->at->all_groups));
}

/* Controls cost about as much as a cheap draw. They are tried on any look long enough to learn
   them, and given up once such a look has shown that they remove under a third of the variance. */
#define USP_CONTROLLED_DRAWS 16

USP_LOCAL bool usp_controls_pay(const usp_louis *l, size_t n_draws) {
  const usp_draws *d = &l->draws;
  const bool tried = d->at->controlled && d->at->n_draws >= 4 * USP_CONTROLLED_DRAWS;
  if (tried && 3 * d->at->residual > 2 * usp_trace(d->variance.mean, d->n_axes))
    l->at->uncontrollable = true;
  return n_draws >= USP_CONTROLLED_DRAWS && !l->at->uncontrollable;
}

/* Begins to measure l->beta along l->axes. */
USP_LOCAL void usp_louis_begin(const usp_louis *l, double resolution, size_t warm_up,
                               size_t n_draws) {
  usp_louis_state *at = l->at;
  at->warm_up = warm_up;
  at->planned = n_draws;
  at->batch_size = usp_ceil_div(n_draws, usp_fewest_draws(l));
  at->probed_at = 0;
  at->probing = false;
  at->needs_probes = true;
  usp_draws_clear(&l->draws, usp_controls_pay(l, n_draws));
  usp_curvature_begin(&l->curvature, l->caller.problem, &l->axes, l->beta, resolution);
}

USP_LOCAL void usp_plan_batch(const usp_louis *l) {
  const size_t n_draws = l->draws.at->n_draws;
  const size_t share = usp_max(USP_BATCH_FRACTION, usp_fewest_draws(l));
  l->at->batch_size = usp_max(l->at->batch_size, n_draws / share);
}

/* Goes on to n_draws in all, and by at least one batch. */
USP_LOCAL void usp_louis_extend(const usp_louis *l, double n_draws) {
  l->at->planned = usp_max((size_t)usp_least(n_draws, 1e9), l->draws.at->n_draws + 1);
  l->draws.at->controlled = usp_controls_pay(l, l->at->planned);
}

USP_LOCAL usp_headway usp_end_iteration(const usp_louis *l) {
  l->at->in_iteration = 0;
  l->caller.at->iteration++;
  return USP_WORK_ITERATED;
}

USP_LOCAL usp_headway usp_louis_warm_up(const usp_louis *l, size_t *budget) {
  const size_t n = usp_min(l->at->warm_up, usp_most_draws(l, l->caller.at->iteration));
  const usp_headway work = usp_draws_take(&l->draws, &l->caller, &l->axes, l->beta, n, budget);
  if (work != USP_WORK_DONE) return work;
  l->at->warm_up -= n;
  usp_draws_clear(&l->draws, l->draws.at->controlled);
  return usp_end_iteration(l);
}

/* The draws between samples of H that make H - V sharpest for its cost. With h the variance of one
   sample, v that of V from one draw, and c the cost of a sample in draws, it is sqrt(c v / h). Weak
   axes count most. */
USP_LOCAL size_t usp_probe_spacing(const usp_louis *l) {
  const usp_tally *hessian = &l->curvature.mean, *variance = &l->draws.variance;
  const double cost = (double)l->axes.n + 1;
  if (!l->at->needs_probes) return SIZE_MAX / 2;
  if (hessian->at->count < 3 || variance->at->count < 3) return 2 * l->axes.n + 2;
  double h = 1e-200, v = 0;
  for (size_t j = 0; j < l->axes.n; j++) {
    const size_t i = j * (l->axes.n + 1);
    const double weight =
        1 / usp_square(usp_square(0.05 + fabs(hessian->mean[i] - variance->mean[i])));
    h += weight * usp_tally_variance(hessian, i) * hessian->at->weight;
    v += weight * usp_tally_variance(variance, i) * variance->at->weight;
  }
  return (size_t)usp_clamp(sqrt(cost * v / h), cost / 2, 16 * cost);
}

/* An iteration ends with its batch, or at its most draws. H is sampled after the last draw too,
   since a step is tried on the draw that the units are left with. */
USP_LOCAL usp_headway usp_louis_draw(const usp_louis *l, size_t *budget) {
  usp_louis_state *at = l->at;
  const usp_draws_state *drawn = l->draws.at;
  const size_t before = drawn->n_draws + drawn->in_batch;
  const size_t due = usp_max(at->probed_at + usp_probe_spacing(l), before + 1);
  const size_t room = usp_most_draws(l, l->caller.at->iteration) - at->in_iteration;
  const size_t n = usp_min(usp_min(at->batch_size - drawn->in_batch, room), due - before);
  const usp_headway work = usp_draws_take(&l->draws, &l->caller, &l->axes, l->beta, n, budget);
  if (work != USP_WORK_DONE) return work;
  const bool closes = drawn->in_batch == at->batch_size;
  if (closes) {
    usp_draws_close_batch(&l->draws, &l->caller, &l->axes);
    usp_spend(budget, 3 * l->draws.n_groups * l->axes.n * l->axes.n);
    usp_plan_batch(l);
  }
  at->probing = at->needs_probes && (drawn->n_draws >= at->planned || before + n == due);
  if (at->probing) at->probed_at = before + n;
  at->in_iteration += n;
  return closes || n == room ? usp_end_iteration(l) : USP_WORK_GOES_ON;
}

/* Works towards the planned draws. It ends early if a probe has moved an axis. */
USP_LOCAL usp_headway usp_louis_work(const usp_louis *l, size_t *budget) {
  usp_louis_state *at = l->at;
  if (at->warm_up) return usp_louis_warm_up(l, budget);
  if (at->probing) {
    const usp_headway work = usp_curvature_sample(&l->curvature, &l->caller, &l->axes, budget);
    if (work != USP_WORK_DONE) return work;
    at->probing = false;
  }
  const bool done = l->draws.at->n_draws >= at->planned || l->curvature.at->moved_axes;
  return done ? USP_WORK_DONE : usp_louis_draw(l, budget);
}

/* The user's g, seen through `prox` alone. With a diagonal metric D and a multiplier s, its Moreau
   envelope at a point b is smooth, and (Parikh and Boyd, 2014, section 3.2)

     z = b + s / D,    x = prox(z),    slope = D (z - x),    curvature = D (I - dx/dz).

   The slope is a subgradient of g at x. The curvature is D across a constraint that binds or a
   lasso's zero, g's own where g is smooth, and 0 where `prox` merely shifts. */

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

USP_LOCAL void usp_moreau_layout(usp_moreau *e, usp_arena *arena, const usp_problem *problem) {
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
USP_LOCAL void usp_moreau_at(const usp_moreau *e, const usp_axes *axes, const double *beta,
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
USP_LOCAL bool usp_moreau_respond(const usp_moreau *e, double step) {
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
USP_LOCAL void usp_push_parameter(const usp_moreau *e, const usp_axes *axes, size_t i, double push,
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
USP_LOCAL void usp_moreau_curvature(const usp_moreau *e, const usp_axes *axes, double push,
                                    double step, double *matrix) {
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

USP_LOCAL void usp_local_layout(usp_local *m, usp_arena *arena, size_t n, size_t n_parameters) {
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
USP_LOCAL void usp_complete_metric(const usp_local *m, const usp_louis *l) {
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
USP_LOCAL void usp_scale_axis(const usp_local *m, const usp_axes *old, size_t j) {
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
USP_LOCAL void usp_isolate_null_axes(const usp_local *m, double *matrix, double diagonal) {
  for (size_t j = 0; j < m->n; j++) {
    for (size_t i = 0; i < m->n && m->null[j]; i++) matrix[j * m->n + i] = matrix[i * m->n + j] = 0;
    if (m->null[j]) matrix[j * m->n + j] = diagonal;
  }
}

/* Turns the axes to the eigenvectors of `curvature`, which is on the old ones and is destroyed.
   Null axes stay apart, under an eigenvalue that no other can have. */
USP_LOCAL void usp_align_axes(const usp_local *m, double *curvature) {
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
USP_LOCAL void usp_find_conditional(const usp_local *m, const usp_axes *products) {
  for (size_t i = 0; i < products->n_parameters; i++) {
    usp_axes_column(products, i, m->values);
    usp_apply(m->work, m->turn, m->values, m->n, m->n);
    m->conditional[i] = usp_dot(m->work, m->work, m->n);
  }
}

/* Finds the axes. m->metric holds the curvature of g on the old ones. */
USP_LOCAL void usp_find_axes(const usp_local *m, const usp_louis *l) {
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
USP_LOCAL void usp_local_build(const usp_local *m, const usp_louis *l, const double *gradient) {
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
USP_LOCAL void usp_conditional_metric(const usp_local *m, const usp_axes *axes, double *metric) {
  usp_axes_precisions(axes, metric);
  for (size_t i = 0; i < axes->n_parameters; i++)
    if (m->conditional[i] > 0)
      metric[i] = usp_least(m->conditional[i], USP_MOST_COLLINEARITY * metric[i]);
}

/* The data's eigenvalues are at most 1, so one over this belongs to a direction that g holds. */
#define USP_HELD_EIGENVALUE 1.5

typedef struct usp_spectrum {
  size_t n;
  double *matrix;     /* K */
  double *values;     /* least first */
  double *vectors;    /* as rows */
  double *covariance; /* C, once usp_spectrum_invert has run */
  double *work;
  double *column;
} usp_spectrum;

USP_LOCAL void usp_spectrum_layout(usp_spectrum *k, usp_arena *arena, size_t n) {
  const size_t square = usp_times(n, n);
  k->n = n;
  k->matrix = USP_RESERVE(arena, double, square);
  k->values = USP_KEEP(arena, double, n);
  k->vectors = USP_KEEP(arena, double, square);
  k->covariance = USP_RESERVE(arena, double, square);
  k->work = USP_RESERVE(arena, double, square);
  k->column = USP_RESERVE(arena, double, n);
}

/* K = a + b */
USP_LOCAL void usp_spectrum_of(const usp_spectrum *k, const double *a, const double *b) {
  for (size_t i = 0; i < k->n * k->n; i++) k->work[i] = k->matrix[i] = a[i] + b[i];
  usp_eigensystem(k->work, k->values, k->vectors, k->n);
}

/* False unless K is positive definite. */
USP_LOCAL bool usp_spectrum_invert(const usp_spectrum *k) {
  const size_t n = k->n;
  if (!usp_within(k->values[0], 1e-12, 1e300)) return false;
  usp_zero(k->covariance, n * n);
  for (size_t j = 0; j < n; j++)
    usp_add_outer(k->covariance, 1 / k->values[j], k->vectors + j * n, n);
  return true;
}

/* How many directions g leaves free; at least 1. */
USP_LOCAL double usp_count_unheld(const usp_spectrum *k) {
  size_t n = 1;
  while (n < k->n && k->values[n] < USP_HELD_EIGENVALUE) n++;
  return (double)n;
}

/* y'Ky, in which a direction that g holds counts for no more than the data would make it. */
USP_LOCAL double usp_squared_length(const usp_spectrum *k, const double *y) {
  double sum = 0;
  for (size_t j = 0; j < k->n; j++)
    sum += usp_least(k->values[j], USP_HELD_EIGENVALUE) *
           usp_square(usp_dot(k->vectors + j * k->n, y, k->n));
  return sum;
}

/* The relative Monte Carlo error of K in its least certain direction. With E the error of A, this
   is the squared norm of C^1/2 E C^1/2, over the number of directions among which it is spread. */
USP_LOCAL double usp_relative_doubt(const usp_spectrum *k, const usp_local *m) {
  const size_t n = k->n;
  const double *c = k->covariance;
  double norm = 0;
  for (size_t j = 0; j < n; j++)
    for (size_t l = 0; l < n; l++) norm += m->doubt[j * n + l] * c[j * n + j] * c[l * n + l];
  return sqrt(norm * usp_dot(c, c, n * n)) / usp_trace(c, n);
}

/* trace(C noise): the squared length under K that noise alone gives a Newton step. */
USP_LOCAL double usp_noise_decrement(const usp_spectrum *k, const usp_local *m) {
  return usp_most(usp_dot(k->covariance, m->noise, k->n * k->n), 0);
}

/* The Monte Carlo errors of a Newton step in each parameter's own standard error,
   sqrt([C noise C]_ii / C_ii), over those that g leaves free. */
USP_LOCAL usp_spread usp_parameter_errors(const usp_spectrum *k, const usp_local *m) {
  const size_t n = k->n;
  usp_spread spread = {0, 0};
  double n_free = 0;
  for (size_t i = 0; i < m->axes.n_parameters; i++) {
    usp_axes_column(&m->axes, i, k->column);
    usp_apply(k->work, k->covariance, k->column, n, n);
    const double variance = usp_dot(k->work, k->column, n);
    if (variance * USP_HELD_EIGENVALUE * 10 < usp_dot(k->column, k->column, n)) continue;
    const double square = usp_most(usp_quadratic(m->noise, k->work, n), 0) / variance;
    spread.rms += square;
    spread.largest = usp_most(spread.largest, sqrt(square));
    n_free++;
  }
  spread.rms = sqrt(spread.rms / usp_most(n_free, 1));
  return spread;
}

/* The proximal Newton step under a full matrix A, from a `prox` that takes only a diagonal:

     minimise over y    gradient'y + y'Ay / 2 + g(beta + W'y).

   It is the augmented Lagrangian method with semismooth Newton steps (Li, Sun and Toh, 2018). g is
   replaced by its Moreau envelope, the smooth problem is solved, and the envelope's slope becomes
   the next multiplier. The result comes out of `prox`, so it is feasible and its zeros are exact.
   Ill conditioning does not slow it, and A need be positive definite only where g leaves room. */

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
typedef struct usp_objective {
  const usp_axes *axes;
  const double *beta;
  const double *gradient;
  const double *matrix;
} usp_objective;

USP_LOCAL void usp_subproblem_layout(usp_subproblem *s, usp_arena *arena,
                                     const usp_problem *problem, size_t n) {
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
USP_LOCAL void usp_smooth_gradient(const usp_subproblem *s, const usp_objective *o,
                                   const double *y) {
  usp_moreau_at(&s->envelope, o->axes, o->beta, y, 1);
  usp_to_axes(o->axes, s->envelope.slope, s->residual);
  for (size_t j = 0; j < s->n; j++)
    s->residual[j] += o->gradient[j] + usp_dot(o->matrix + j * s->n, y, s->n);
}

USP_LOCAL double usp_slope_at(const usp_subproblem *s, const usp_objective *o, double share) {
  for (size_t j = 0; j < s->n; j++) s->trial[j] = s->y[j] + share * s->direction[j];
  usp_smooth_gradient(s, o, s->trial);
  return usp_dot(s->residual, s->direction, s->n);
}

/* Moves y along the direction, on which the slope starts at -fall, to just past the minimum. It
   thus lands beyond any kink that stopped it, where the next step sees that kink's curvature. */
USP_LOCAL void usp_search_line(const usp_subproblem *s, const usp_objective *o, double fall) {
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
USP_LOCAL double usp_newton_direction(const usp_subproblem *s) {
  for (size_t j = 0; j < s->n; j++) s->direction[j] = -s->residual[j];
  usp_cholesky_solve(s->root, s->direction, s->n);
  return -usp_dot(s->direction, s->residual, s->n);
}

/* Minimises the smooth problem from y. False if it meets a matrix that is not positive definite. */
USP_LOCAL bool usp_minimise_smooth(const usp_subproblem *s, const usp_objective *o, double push,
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
USP_LOCAL usp_solution usp_solve_subproblem(const usp_subproblem *s, const usp_objective *o) {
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

/* K is resolved when its relative error is under this, so that its least eigenvalue is four Monte
   Carlo errors above 0. */
#define USP_MOST_DOUBT 0.25

/* No parameter's own error may exceed the tolerance by more than this factor. Five tolerances off
   is then a chance of 1 in 30,000 at worst. */
#define USP_WORST_PARAMETER 1.2

/* Batches show the Monte Carlo variance once there are this many, each this many correlation times
   long; and H's once it has this many samples. */
#define USP_SURE_BATCHES 8
#define USP_BATCH_TIMES 5.0
#define USP_SURE_HESSIANS 3

/* A run with no noise goes on to this share of the tolerance, since it costs little. */
#define USP_EXACT_SHARE 0.02

typedef struct usp_certificate {
  bool resolved; /* K is; nothing below is set otherwise */
  bool near;     /* more draws at this point can bring the error within the tolerance */
  double error;
  double shortfall; /* the multiple of the draws that would; at most 1 if it is there */
} usp_certificate;

/* Whether the Newton step is a better estimate than the point, with no test of it. */
USP_LOCAL bool usp_is_close(const usp_certificate *c) { return c->resolved && c->error < 0.25; }

USP_LOCAL bool usp_is_noisy(const usp_louis *l) {
  return usp_trace(l->draws.variance.mean, l->axes.n) > 0;
}

/* The multiple of the draws so far after which their own estimates of noise can be trusted. */
USP_LOCAL double usp_seasoning(const usp_louis *l) {
  const double batches = (double)USP_SURE_BATCHES / (double)usp_max(l->draws.at->n_batches, 1);
  if (!usp_is_noisy(l)) return l->caller.problem->objective ? 0 : batches;
  const double length =
      USP_BATCH_TIMES * usp_correlation_time(&l->draws) / (double)l->at->batch_size;
  const double hessians = l->curvature.mean.at->count < USP_SURE_HESSIANS ? 1.01 : 0;
  return usp_most(usp_most(batches, length), hessians);
}

/* Leaves the step in the subproblem, and K in the spectrum. Returns K's relative error, which is
   huge if it is not positive definite. */
USP_LOCAL double usp_take_full_step(const usp_local *m, const usp_subproblem *s,
                                    const usp_spectrum *k, const double *beta) {
  const usp_objective objective = {&m->axes, beta, m->gradient, m->information};
  const usp_solution solution = usp_solve_subproblem(s, &objective);
  usp_spectrum_of(k, m->information, s->curvature);
  return solution == USP_SOLVED && usp_spectrum_invert(k) ? usp_relative_doubt(k, m) : 1e300;
}

/* The certificate where the axes span the parameters. The noise is measured both parameter by
   parameter and over all directions alike, and the larger counts. */
USP_LOCAL usp_certificate usp_certify(const usp_louis *l, const usp_local *m,
                                      const usp_subproblem *s, const usp_spectrum *k) {
  const double tolerance = l->caller.options->tolerance,
               doubt = usp_take_full_step(m, s, k, l->beta);
  usp_certificate c = {m->at->sound && doubt <= USP_MOST_DOUBT, false, -1, 0};
  if (!c.resolved) return c;
  const double n_free = usp_count_unheld(k), length = sqrt(usp_squared_length(k, s->y) / n_free);
  const usp_spread each = usp_parameter_errors(k, m);
  const double noise = usp_most(each.rms, sqrt(usp_noise_decrement(k, m) / n_free));
  const double bias = (doubt + length / 4) * length;
  const double floor = usp_most(USP_EXACT_SHARE * tolerance, 4 * m->at->resolution);
  c.error = hypot(noise, bias);
  c.near = bias <= tolerance / 2 && length <= 4 * noise + floor;
  const double worst = hypot(each.largest, bias) / USP_WORST_PARAMETER;
  c.shortfall = usp_most(usp_square(usp_most(c.error, worst) / tolerance), usp_seasoning(l));
  return c;
}

/* The certificate where they do not. Then the step is not trusted to remove what is left, so all of
   it counts as error, as a root mean square over the parameters that move. No parameter's own slope
   may be over five tolerances either, under its scale times the share of information observed. */
USP_LOCAL usp_certificate usp_certify_wide(const usp_louis *l, const usp_local *m,
                                           const usp_subproblem *s, const usp_spectrum *k,
                                           const double *gradient) {
  const double doubt = usp_take_full_step(m, s, k, l->beta);
  usp_certificate c = {doubt <= USP_MOST_DOUBT, false, -1, 0};
  if (!c.resolved) return c;
  const double tolerance = l->caller.options->tolerance * (usp_is_noisy(l) ? 1 : USP_EXACT_SHARE);
  const double square = usp_squared_length(k, s->y);
  const double observed = usp_clamp(square / (usp_dot(s->y, s->y, s->n) + 1e-300), k->values[0], 1);
  double n_moving = 0, steepest = 0;
  for (size_t i = 0; i < l->axes.n_parameters; i++) {
    const double slope = gradient[i] + s->envelope.multiplier[i];
    n_moving += s->envelope.x[i] != l->beta[i];
    steepest = usp_most(steepest, slope * slope / (s->precision[i] * observed));
  }
  c.error = sqrt(square / usp_most(n_moving, 1));
  c.shortfall = usp_most(usp_square(c.error), steepest / 25) / usp_square(tolerance);
  c.near = c.shortfall <= 1;
  c.shortfall = c.near ? usp_seasoning(l) : c.shortfall;
  return c;
}

/* The draws that the weakest direction of K would take to certify, were its eigenvalue as high as
   the noise allows: to resolve it, and to bring the gradient's noise along it within the
   tolerance. */
USP_LOCAL double usp_fewest_draws_needed(const usp_louis *l, const usp_local *m,
                                         const usp_spectrum *k) {
  const double doubt = usp_doubt_along(m, k->vectors);
  const double highest = usp_most(k->values[0], 0) + 2 * doubt;
  if (highest <= 1e-12) return 1e300;
  const double to_resolve = usp_square(doubt / (USP_MOST_DOUBT * highest));
  const double to_quieten = usp_quadratic(m->noise, k->vectors, k->n) /
                            (highest * usp_square(l->caller.options->tolerance) * (double)k->n);
  return (double)l->draws.at->n_draws * usp_most(to_resolve, to_quieten);
}

/* The groups' sums may take this many numbers. Up to that, each unit is a group of its own. */
#define USP_GROUP_NUMBERS 262144

/* A constraint is stood in for by a curvature of this multiple of the data's. */
#define USP_RIGIDITY 1e7

#define USP_FIRST_DRAWS 64 /* of a run that chooses its own number */
#define USP_MAX_AXES_ROUNDS 24

/* The relative error of the information up to which a given number of draws is called enough. A
   standard error's is half of it. */
#define USP_USABLE_DOUBT 0.2

typedef struct usp_inverter {
  usp_problem problem;
  usp_options options;
  usp_louis louis;
  usp_local local;
  usp_moreau envelope;
  usp_spectrum spectrum;
  double *rigid;    /* the constraints' curvature on the axes */
  double *gradient; /* zeros: the model needs none */
  bool *held;
} usp_inverter;

USP_LOCAL void usp_inverter_layout(usp_inverter *v, usp_arena *arena) {
  const size_t n = v->problem.n_parameters;
  usp_louis_layout(&v->louis, arena, &v->problem, &v->options, usp_max(USP_GROUP_NUMBERS / n, 64),
                   n);
  usp_local_layout(&v->local, arena, n, n);
  usp_moreau_layout(&v->envelope, arena, &v->problem);
  usp_spectrum_layout(&v->spectrum, arena, n);
  v->rigid = USP_TAKE(arena, double, usp_times(n, n));
  v->gradient = USP_TAKE(arena, double, n);
  v->held = USP_TAKE(arena, bool, n);
}

/* Whether `prox` undoes a small push on parameter i in either direction: it is fixed, on a bound,
   or a lasso's zero. The others are a thousand times easier to move, so that a tie between them
   does not count. */
USP_LOCAL bool usp_is_held(const usp_inverter *v, size_t i, double push) {
  const usp_moreau *e = &v->envelope;
  const size_t n = v->problem.n_parameters;
  const double *beta = v->louis.beta, length = push / sqrt(e->metric[i]);
  usp_copy(e->moved, e->metric, n);
  e->moved[i] *= 1e3;
  for (int side = -1; side <= 1; side += 2) {
    usp_copy(e->pushed, beta, n);
    e->pushed[i] += side * length;
    usp_call_prox(&v->problem, e->pushed, e->moved, beta[i] == 0 ? 1 : 0);
    if (fabs(e->pushed[i] - beta[i]) < length / 2) return true;
  }
  return false;
}

/* Sets `matrix` to the constraints' curvature on the axes, under the envelope's metric. Held
   parameters are found first; what is left to find by pushing are the ties between the rest. */
USP_LOCAL void usp_find_constraints(const usp_inverter *v, const usp_axes *axes, double *matrix) {
  const usp_moreau *e = &v->envelope;
  const size_t n = axes->n;
  const double push = usp_push_length(v->local.at->resolution);
  const usp_axes unheld = {n, n, v->spectrum.covariance};
  usp_zero(matrix, n * n);
  if (!v->problem.prox) return;
  usp_copy(unheld.rows, axes->rows, n * n);
  for (size_t i = 0; i < n; i++) {
    v->held[i] = usp_is_held(v, i, push);
    for (size_t j = 0; j < n && v->held[i]; j++) usp_axis(&unheld, j)[i] = 0;
  }
  usp_moreau_at(e, &unheld, v->louis.beta, NULL, 0);
  usp_moreau_curvature(e, &unheld, push, 0, matrix);
  usp_eigensystem(matrix, v->spectrum.values, v->spectrum.vectors, n);
  usp_zero(matrix, n * n);
  for (size_t j = 0; j < n; j++) /* a sphere's own curvature, and rounding, are left out */
    if (v->spectrum.values[j] > 1e-3)
      usp_add_outer(matrix, v->spectrum.values[j], v->spectrum.vectors + j * n, n);
  for (size_t i = 0; i < n; i++) {
    usp_axes_column(axes, i, v->spectrum.column);
    if (v->held[i]) usp_add_outer(matrix, e->metric[i], v->spectrum.column, n);
  }
}

/* Completes the measurement, and builds its model. False if a value is not finite. */
USP_LOCAL bool usp_inverter_measure(const usp_inverter *v, bool first) {
  const usp_louis *l = &v->louis;
  const size_t n = l->axes.n;
  size_t budget = USP_ALL;
  usp_headway work;
  do work = usp_louis_work(l, &budget);
  while (work == USP_WORK_ITERATED || work == USP_WORK_GOES_ON);
  if (work != USP_WORK_DONE) return false;
  usp_conditional_metric(&v->local, &l->axes, v->envelope.metric);
  if (first) usp_zero(v->local.metric, n * n);
  else usp_find_constraints(v, &l->axes, v->local.metric);
  usp_local_build(&v->local, l, v->gradient);
  return usp_all_finite(v->local.axes.rows, n * n);
}

USP_LOCAL void usp_inverter_begin(const usp_inverter *v, size_t warm_up, size_t n_draws) {
  const usp_axes *axes = &v->louis.axes;
  usp_copy(axes->rows, v->local.axes.rows, axes->n * axes->n);
  usp_louis_begin(&v->louis, v->local.at->resolution, warm_up, n_draws);
}

/* Finds axes that are fit to measure along. */
USP_LOCAL bool usp_inverter_settle(const usp_inverter *v) {
  usp_blind_axes(&v->local.axes, v->louis.beta);
  for (int round = 0; round < USP_MAX_AXES_ROUNDS; round++) {
    usp_inverter_begin(v, 0, 2);
    if (!usp_inverter_measure(v, round == 0)) return false;
    if (round > 0 && v->local.at->sound) break;
  }
  return true;
}

/* The information's relative error, which is huge unless it is positive definite. */
USP_LOCAL double usp_inverter_doubt(const usp_inverter *v) {
  const usp_local *m = &v->local;
  usp_axes_precisions(&m->axes, v->envelope.metric);
  usp_find_constraints(v, &m->axes, v->rigid);
  usp_scale(v->rigid, USP_RIGIDITY, m->n * m->n);
  usp_spectrum_of(&v->spectrum, m->information, v->rigid);
  return usp_spectrum_invert(&v->spectrum) ? usp_relative_doubt(&v->spectrum, m) : 1e300;
}

/* Whether the least eigenvalue is at or under 0 beyond doubt, or so near it that the draws that the
   options allow could not tell. */
USP_LOCAL bool usp_is_singular(const usp_inverter *v) {
  const double least = v->spectrum.values[0],
               doubt = usp_doubt_along(&v->local, v->spectrum.vectors);
  const double n_draws = (double)v->louis.draws.at->n_draws;
  const double resolvable =
      doubt * sqrt(n_draws / (n_draws + usp_draws_left(&v->louis))) / USP_MOST_DOUBT;
  if (v->local.at->null_axis != USP_ALL) return true;
  if (usp_seasoning(&v->louis) > 1 && usp_is_noisy(&v->louis)) return false;
  return least < -4 * doubt || usp_most(least, 0) + 2 * doubt <= resolvable + 1e-12;
}

USP_LOCAL bool usp_inverter_run(const usp_inverter *v, size_t n_draws, usp_se_status *status) {
  const usp_louis *l = &v->louis;
  const bool chooses = n_draws == USP_AUTO;
  const double aim = chooses ? usp_least(v->options.tolerance, USP_MOST_DOUBT) : USP_USABLE_DOUBT;
  if (!usp_inverter_settle(v)) return false;
  usp_inverter_begin(v, chooses ? USP_FIRST_DRAWS : n_draws / 10,
                     chooses ? USP_FIRST_DRAWS : n_draws);
  for (;;) {
    if (!usp_inverter_measure(v, false)) return false;
    const double doubt = usp_least(usp_inverter_doubt(v), 1e3), left = usp_draws_left(l);
    const double shortfall = usp_most(usp_square(doubt / aim), chooses ? usp_seasoning(l) : 0);
    const double so_far = (double)l->draws.at->n_draws;
    *status = shortfall <= 1 ? USP_SE_OK : USP_SE_NOISY;
    if (usp_is_singular(v) || l->curvature.at->moved_axes) *status = USP_SE_SINGULAR;
    if (*status != USP_SE_NOISY || !chooses || left == 0) return true;
    usp_louis_extend(l, usp_least(so_far * usp_least(shortfall, 4), so_far + left));
  }
}

/* covariance = W'CW, with zeros for what is held. Returns whether anything is. */
USP_LOCAL bool usp_write_covariance(const usp_inverter *v, double *covariance) {
  const size_t n = v->local.n;
  bool any_held = false;
  usp_copy(v->rigid, v->local.axes.rows, n * n);
  usp_transpose(v->rigid, n);
  for (size_t i = 0; i < n; i++) {
    if (v->held[i]) usp_zero(v->rigid + i * n, n);
    any_held = any_held || v->held[i];
  }
  usp_congruence(covariance, v->rigid, v->spectrum.covariance, v->spectrum.work, n);
  return any_held;
}

USP_LOCAL usp_status usp_invert_information(usp_inverter *v, const double *beta, size_t n_draws,
                                            double *covariance, usp_se_status *status,
                                            usp_error *error) {
  const size_t n = v->problem.n_parameters;
  usp_louis_open(&v->louis);
  if (v->problem.n_observations == 0) v->problem.n_observations = v->louis.caller.at->all_units;
  usp_copy(v->louis.beta, beta, n);
  usp_zero(covariance, n * n);
  if (!usp_inverter_run(v, n_draws, status)) {
    *status = USP_SE_SKIPPED;
    return USP_FAIL(error, USP_ERROR_MODEL, "the gradient is not finite at or beside beta");
  }
  if (*status == USP_SE_SINGULAR || !usp_spectrum_invert(&v->spectrum)) return USP_OK;
  if (usp_write_covariance(v, covariance) && *status == USP_SE_OK) *status = USP_SE_BOUNDARY;
  return USP_OK;
}

USP_API usp_status usp_covariance(const usp_problem *problem, const usp_options *options,
                                  const double *beta, size_t n_draws, double *covariance,
                                  usp_se_status *status, usp_error *error) {
  usp_inverter v;
  memset(&v, 0, sizeof v);
  USP_TRY(usp_adopt_options(&v.options, options, error));
  USP_TRY(usp_adopt_problem(&v.problem, problem, &v.options, error));
  USP_TRY(usp_check_point(beta, v.problem.n_parameters, "beta", error));
  USP_REQUIRE(!v.problem.collect, error, USP_ERROR_ARGUMENT, "problem.collect must be NULL");
  USP_REQUIRE(n_draws >= 2, error, USP_ERROR_ARGUMENT, "n_draws must be at least 2");
  USP_REQUIRE(covariance && status, error, USP_ERROR_ARGUMENT, "covariance or status is NULL");
  v.problem.by_product = NULL;
  usp_arena arena = usp_arena_on(NULL);
  usp_allocation allocation;
  usp_inverter_layout(&v, &arena);
  usp_status result =
      usp_agree(&v.options, usp_allocate(&arena, v.options.memory, &allocation, error), error);
  if (result == USP_OK) {
    usp_inverter_layout(&v, &arena);
    result = usp_invert_information(&v, beta, n_draws, covariance, status, error);
  }
  usp_release(allocation);
  return result;
}

/* Checks a user's derivatives against finite differences. */

/* Tests for the mistakes that callbacks are prone to. */

#define USP_TESTED_UNITS 64

/* The first entry that `add` sets, where it should add to it; or USP_ALL. Called twice on one sum
   it then gives no more than once. That does no harm if only one unit has the entry, so it must be
   seen in two. The units must hold draws. `work` holds three arrays of sums. */
USP_LOCAL size_t usp_overwritten_entry(const usp_problem *p,
                                       void (*add)(const usp_visit *, double *), usp_visit visit,
                                       double *work) {
  const size_t n = usp_model_sums(p), stride = usp_ceil_div(p->n_units, USP_TESTED_UNITS);
  const usp_rng stream = *visit.rng;
  double *once = work, *twice = work + n, *n_seen = work + 2 * n;
  usp_zero(n_seen, n);
  for (visit.unit = 0; visit.unit < p->n_units; visit.unit += stride) {
    usp_zero(once, n);
    *visit.rng = stream;
    add(&visit, once);
    usp_copy(twice, once, n);
    *visit.rng = stream;
    add(&visit, twice);
    for (size_t i = 0; i < p->n_parameters; i++) {
      const bool set = usp_within(fabs(once[i]), 1e-300, 1e300) && twice[i] == once[i];
      if (set && ++n_seen[i] == 2) return i;
    }
  }
  return USP_ALL;
}

/* Where the true Hessian is positive definite: the first entry of a claimed diagonal that is
   negative, or the first of all if none is positive; else USP_ALL. */
USP_LOCAL size_t usp_wrong_diagonal_entry(const double *diagonal, size_t n) {
  bool any = false;
  for (size_t i = 0; i < n; i++) {
    if (!usp_within(diagonal[i], 0, 1e300)) return i;
    any = any || diagonal[i] > 0;
  }
  return any ? USP_ALL : 0;
}

#define USP_CHECKED_UNITS 20

/* A difference is taken over the step that changes a unit's loss by about this much, whatever the
   parameter's units. It is good to about the square of that, and agreement is asked to 1e-4. */
#define USP_LOSS_CHANGE 1e-5
#define USP_STEP_ROUNDS 6

typedef struct usp_checker {
  const usp_problem *problem;
  double (*loss)(const usp_visit *visit);
  void *scratch;
  double *gradient;
  double *hessian;
  double *work; /* three arrays of sums */
} usp_checker;

USP_LOCAL void usp_checker_layout(usp_checker *c, usp_arena *arena) {
  const size_t n = usp_model_sums(c->problem);
  c->scratch = usp_reserve(arena, c->problem->scratch_size, 1);
  c->gradient = USP_RESERVE(arena, double, n);
  c->hessian = USP_RESERVE(arena, double, n);
  c->work = USP_RESERVE(arena, double, usp_times(n, 3));
}

/* The loss a step to either side of beta[i]. */
typedef struct usp_difference {
  double step;
  double slope;
  double slack; /* what rounding and the third derivative may have cost the slope */
} usp_difference;

USP_LOCAL usp_difference usp_difference_loss(const usp_checker *c, const usp_visit *visit,
                                             size_t i) {
  const double x = visit->beta[i], here = c->loss(visit);
  usp_difference d = {usp_difference_step(x), 0, 0};
  usp_visit shifted = *visit;
  shifted.beta = c->work;
  usp_copy(c->work, visit->beta, c->problem->n_parameters);
  for (int round = 0;; round++) {
    const volatile double beside = x + usp_most(d.step, 4 * USP_EPSILON * fabs(x));
    d.step = beside - x;
    c->work[i] = x + d.step;
    const double rise = c->loss(&shifted) - here;
    c->work[i] = x - d.step;
    const double fall = here - c->loss(&shifted), change = fabs(rise) + fabs(fall);
    const double wanted = USP_LOSS_CHANGE * sqrt(1 + fabs(here));
    d.slope = (rise + fall) / (2 * d.step);
    d.slack = (1e-13 * (1 + fabs(here)) + 1e-2 * fabs(rise - fall)) / d.step;
    if (round == USP_STEP_ROUNDS || usp_within(change, wanted / 10, wanted * 10)) return d;
    d.step *= usp_finite(change) ? usp_clamp(wanted / (change + 1e-300), 1e-3, 30) : 1e-3;
  }
}

/* What is wrong with a claimed derivative, or NULL. */
USP_LOCAL const char *usp_bad_derivative(double claimed, double differenced, double slack) {
  slack += 1e-4 * fabs(differenced);
  if (usp_within(claimed - differenced, -slack, slack)) return NULL;
  if (usp_within(claimed + differenced, -slack, slack)) return "has the wrong sign for";
  return claimed == 0 ? "is zero, and so is not" : "is not";
}

USP_LOCAL usp_status usp_check_unit(const usp_checker *c, const usp_visit *visit,
                                    usp_error *error) {
  const usp_problem *p = c->problem;
  const size_t n = usp_model_sums(p);
  usp_zero(c->gradient, n);
  usp_zero(c->hessian, n);
  p->gradient(visit, c->gradient);
  if (p->hessian) p->hessian(visit, c->hessian);
  for (size_t i = 0; i < p->n_parameters; i++) {
    const usp_difference d = usp_difference_loss(c, visit, i);
    const char *bad = usp_bad_derivative(c->gradient[i], d.slope, d.slack);
    USP_REQUIRE(!bad, error, USP_ERROR_MODEL,
                "gradient[%zu] %s the derivative of the loss, at unit %zu", i, bad, visit->unit);
    if (!p->hessian) continue;
    usp_hessian_column(p, visit, i, d.step, c->work, c->work + n);
    bad = usp_bad_derivative(c->hessian[i], c->work[i],
                             1e-7 * fabs(d.slope) / d.step + 1e-4 * d.slack / d.step);
    USP_REQUIRE(!bad, error, USP_ERROR_MODEL,
                "hessian[%zu] %s the derivative of the gradient, at unit %zu", i, bad, visit->unit);
  }
  return USP_OK;
}

USP_LOCAL usp_status usp_check_adding(const usp_checker *c,
                                      void (*add)(const usp_visit *, double *), const char *name,
                                      const usp_visit *visit, usp_error *error) {
  const size_t i = add ? usp_overwritten_entry(c->problem, add, *visit, c->work) : USP_ALL;
  USP_REQUIRE(
      i == USP_ALL, error, USP_ERROR_MODEL,
      "`%s` overwrites the sum for parameter %zu: write sum[j] += where it has sum[j] =", name, i);
  return USP_OK;
}

USP_LOCAL usp_status usp_check_units(const usp_checker *c, const usp_options *options,
                                     const double *beta, usp_error *error) {
  const usp_problem *p = c->problem;
  usp_rng rng = usp_seed(options->seed);
  usp_visit visit = {p->context, beta, 0, 0, &rng, c->scratch};
  if (p->prepare) p->prepare(p->context, beta, 0);
  for (; visit.unit < p->n_units && p->sample; visit.unit++) p->sample(&visit);
  USP_TRY(usp_check_adding(c, p->gradient, "gradient", &visit, error));
  USP_TRY(usp_check_adding(c, p->hessian, "hessian", &visit, error));
  const size_t stride = usp_ceil_div(p->n_units, USP_CHECKED_UNITS);
  for (visit.unit = 0; visit.unit < p->n_units; visit.unit += stride)
    USP_TRY(usp_check_unit(c, &visit, error));
  return USP_OK;
}

USP_API usp_status usp_check_derivatives(const usp_problem *problem, const usp_options *options,
                                         double (*loss)(const usp_visit *visit), const double *beta,
                                         usp_error *error) {
  usp_options o;
  usp_problem p;
  USP_TRY(usp_adopt_options(&o, options, error));
  USP_TRY(usp_adopt_problem(&p, problem, &o, error));
  USP_TRY(usp_check_point(beta, p.n_parameters, "beta", error));
  USP_REQUIRE(loss, error, USP_ERROR_ARGUMENT, "loss is NULL");
  USP_REQUIRE(!p.collect, error, USP_ERROR_ARGUMENT, "problem.collect must be NULL for this check");
  usp_checker checker = {&p, loss, NULL, NULL, NULL, NULL};
  usp_arena arena = usp_arena_on(NULL);
  usp_allocation allocation;
  usp_checker_layout(&checker, &arena);
  USP_TRY(usp_allocate(&arena, o.memory, &allocation, error));
  usp_checker_layout(&checker, &arena);
  const usp_status status = usp_check_units(&checker, &o, beta, error);
  usp_release(allocation);
  return status;
}

/* The optimizer's public life cycle: create, step, read, checkpoint, destroy. */
/* Checkpoints. The body is a u32 count and that many f64 of the newest iterate, which any release
   can read; a u64 digest of the problem; a u64 digest of the build and settings; and the handle's
   kept arrays as they lie in memory, which only a matching build can use. */

/* Raise this whenever the meaning of a kept array changes. */
#define USP_STATE_REVISION 2

USP_LOCAL const usp_envelope *usp_checkpoint_envelope(void) {
  static const usp_envelope envelope = {"USPC", 1, "checkpoint"};
  return &envelope;
}

/* A digest of the build, and of the options that decide a run's bits. */
USP_LOCAL uint64_t usp_settings_digest(const usp_options *o) {
  const uint32_t one = 1;
  const uint64_t counts[] = {USP_STATE_REVISION,
                             sizeof(size_t),
                             *(const unsigned char *)&one,
                             o->seed,
                             o->burn_in,
                             (uint64_t)o->stop,
                             o->window,
                             o->step_delay,
                             o->inner_steps,
                             o->average,
                             o->accelerate,
                             o->newton,
                             o->rank,
                             o->n_ranks};
  const double numbers[] = {o->tolerance,     o->window_tolerance, o->step_scale,
                            o->step_exponent, o->metric_min,       o->metric_max};
  uint64_t digest = 0;
  for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) digest = usp_hash(digest, counts[i]);
  return usp_hash_doubles(digest, numbers, sizeof numbers / sizeof *numbers);
}

typedef struct usp_stamp {
  size_t n_parameters;
  uint64_t problem;
  uint64_t build;
} usp_stamp;

USP_LOCAL void usp_write_stamp(usp_writer *w, usp_stamp stamp, const double *iterate) {
  usp_write_integer(w, stamp.n_parameters, 4);
  usp_write_doubles(w, iterate, stamp.n_parameters);
  usp_write_integer(w, stamp.problem, 8);
  usp_write_integer(w, stamp.build, 8);
}

/* Opens a checkpoint of the stamped problem and reads its iterate. *exact says whether the rest,
   at which the reader is left, suits this build. On failure the iterate is untouched. */
USP_LOCAL usp_status usp_open_checkpoint(const void *buffer, size_t size, usp_stamp stamp,
                                         double *iterate, usp_reader *rest, bool *exact,
                                         usp_error *error) {
  USP_TRY(usp_unseal(usp_checkpoint_envelope(), buffer, size, rest, error));
  const size_t n = usp_read_count(rest);
  usp_reader values = *rest;
  usp_read_bytes(rest, usp_times(n, 8));
  const uint64_t problem = usp_read_integer(rest, 8);
  *exact = usp_read_integer(rest, 8) == stamp.build;
  USP_REQUIRE(!rest->overrun && n == stamp.n_parameters && problem == stamp.problem, error,
              USP_ERROR_FORMAT, "the checkpoint belongs to other data or another model");
  usp_read_doubles(&values, iterate, n);
  return USP_OK;
}

/* The default method for a model given by `sample` and `gradient`: stochastic proximal Newton steps
   under the observed information, which end in a certificate.

     measure   draw at a fixed point: its gradient and information    louis.h, local.h
     judge     converge, step, or draw more                           certificate.h, judge.h
     guard     try the step, and take it back if it fails             guard.h

   With too many parameters for a matrix, each point is looked at twice: for its gradient, from
   which krylov.h finds a step; and then along that step and a few earlier directions. */

/* The two tests that a step must pass, with no value of the loss to go by.

   Before the units are drawn at the new point, the gradient at their held draw must change about as
   H says. So `sample` is never called anywhere wild. After they are drawn, the trapezoid rule on
   the slopes at the two ends must show that the loss fell. */
/* What a run does once it has measured a point: converge, take a step, or draw more. */
/* The parts of a Newton run, and how it goes from one measured point to the next. */

/* Why a run did not converge: the finding as a checkpoint keeps it, and its wording. */

/* A parameter is named if it has this share of the leading one's part in a direction. */
#define USP_NAMED_SHARE 0.25

typedef struct usp_finding {
  usp_cause cause;
  size_t n_parameters; /* involved */
  size_t parameters[USP_MAX_NAMED];
  size_t iterations; /* that the tolerance would take; 0 if unknown */
} usp_finding;

USP_LOCAL usp_finding usp_finding_of(usp_cause cause, size_t parameter) {
  usp_finding finding;
  memset(&finding, 0, sizeof finding);
  finding.cause = cause;
  finding.n_parameters = parameter != USP_ALL;
  finding.parameters[0] = parameter;
  return finding;
}

/* Names the parameters that move most along a direction, each beside its own error. */
USP_LOCAL usp_finding usp_finding_along(usp_cause cause, const double *direction,
                                        const double *precision, size_t n) {
  usp_finding finding = usp_finding_of(cause, USP_ALL);
  double largest = 0;
  for (size_t i = 0; i < n; i++)
    largest = usp_most(largest, fabs(direction[i]) * sqrt(precision[i]));
  for (size_t i = 0; i < n; i++) {
    if (fabs(direction[i]) * sqrt(precision[i]) <= USP_NAMED_SHARE * largest) continue;
    if (finding.n_parameters < USP_MAX_NAMED) finding.parameters[finding.n_parameters] = i;
    finding.n_parameters++;
  }
  return finding;
}

/* "parameter 3", "parameters 0, 1 and 4", or a list that ends "and 20 more". */
USP_LOCAL void usp_list_parameters(const usp_finding *f, char *text, size_t size) {
  const size_t n_named = usp_min(f->n_parameters, USP_MAX_NAMED);
  usp_format(text, size, "%s",
             n_named == 0   ? "the parameters"
             : n_named == 1 ? "parameter"
                            : "parameters");
  for (size_t i = 0; i < n_named; i++) {
    const char *joint = i + 1 == f->n_parameters ? " and " : ", ";
    const size_t used = strlen(text);
    usp_format(text + used, size - used, "%s%zu", i ? joint : " ", f->parameters[i]);
  }
  const size_t used = strlen(text);
  if (n_named < f->n_parameters)
    usp_format(text + used, size - used, " and %zu more", f->n_parameters - n_named);
}

/* The words before and after the list of parameters. */
typedef struct usp_wording {
  const char *before;
  const char *after;
} usp_wording;

USP_LOCAL usp_wording usp_wording_of(usp_cause cause) {
  static const usp_wording wordings[] = {
      {"", ""},
      {"the run ended while still moving ", "; go on from the estimate, or raise max_iterations"},
      {"there is too much Monte Carlo noise for the iterations allowed, above all in ",
       "; raise max_iterations or the tolerance, or leave less information missing"},
      {"the likelihood is flat, as far as the iterations allowed can show, along a direction of ",
       ": the model is not identified there, or its maximum is at infinity"},
      {"`gradient`, `sample`, `by_product` or `prox` gave a value that is not finite, at or "
       "beside ",
       " of the estimate; check the start, and that `prox` keeps the bounds"},
      {"the loss falls without end along ",
       ": `gradient` probably has the wrong sign (it is of MINUS the log-likelihood), or else the "
       "likelihood has no maximum"},
      {"`gradient` overwrites the sum for ", ": write sum[j] += where it has sum[j] ="},
      {"`hessian` is zero or negative for ",
       ", where the gradient shows the loss curving upwards: add the second derivative of MINUS "
       "the log-likelihood, or leave `hessian` NULL"}};
  return wordings[cause];
}

USP_LOCAL void usp_word_diagnosis(usp_diagnosis *d, const usp_finding *f) {
  const usp_wording wording = usp_wording_of(f->cause);
  char list[80];
  memset(d, 0, sizeof *d);
  d->cause = f->cause;
  if (f->cause == USP_CAUSE_NONE) return;
  d->n_parameters = usp_min(f->n_parameters, USP_MAX_NAMED);
  memcpy(d->parameters, f->parameters, d->n_parameters * sizeof *d->parameters);
  d->iterations = f->iterations;
  usp_list_parameters(f, list, sizeof list);
  usp_format(d->message, sizeof d->message, "%s%s%s", wording.before, list, wording.after);
  const size_t used = strlen(d->message);
  if (f->iterations)
    usp_format(d->message + used, sizeof d->message - used, " (about %zu iterations would do)",
               f->iterations);
}

USP_LOCAL bool usp_is_mistake(usp_cause cause) {
  return cause == USP_CAUSE_UNBOUNDED || cause == USP_CAUSE_OVERWRITE || cause == USP_CAUSE_HESSIAN;
}

/* For too many parameters to hold a matrix: the Newton step of the complete data,

     minimise over e    G'e + e'(H + damping D)e / 2 + g(beta + e),

   from products H v alone, each of which is one pass at a held draw. The diagonal D takes out the
   parameters' units. Without `prox` the method is conjugate gradients, and with it FISTA (Beck and
   Teboulle, 2009) with restarts. */

#define USP_SCALING_PROBES 8 /* in a sweep */
#define USP_MAX_SWEEPS 24
#define USP_SCALING_SLACK \
  1e4 /* sweeps go on while a squared row norm is further than this from 1 */
#define USP_LEAST_SCALE 1e-40

/* The solve ends at a residual of this many standard errors, so a direction with a millionth of the
   diagonal's curvature is then within a tenth of one. Far from the maximum a share will do. */
#define USP_KRYLOV_SLACK 1e-4
#define USP_KRYLOV_SHARE 1e-2
#define USP_MAX_PRODUCTS 1000

typedef enum usp_krylov_stage {
  USP_KRYLOV_BASE,
  USP_KRYLOV_SCALE,
  USP_KRYLOV_SOLVE
} usp_krylov_stage;

typedef struct usp_krylov_state {
  usp_krylov_stage stage;
  size_t count; /* products in this stage */
  bool scaled;  /* D has been found once */
  bool rough;   /* the solve may end at a share of the first residual */
  bool solved;
  double damping;
  double probe;
  double aim;       /* for the squared residual */
  double residual;  /* squared, under 1 / D */
  double lipschitz; /* FISTA's bound on the curvature, as a multiple of D */
  double age;       /* and its steps since a restart */
} usp_krylov_state;

typedef struct usp_krylov {
  size_t n;
  usp_krylov_state *at;
  double *scale;       /* D */
  double *step;        /* e */
  double *slope;       /* G + (H + damping D) e */
  double *ahead;       /* FISTA: the extrapolated e */
  double *ahead_slope; /* and the slope there; while scaling, the squared products */
  double *subgradient; /* of g at beta + e */
  double *direction;   /* v */
  double *centre;
  double *base;    /* G(centre) at the held draw */
  double *product; /* work */
} usp_krylov;

USP_LOCAL void usp_krylov_layout(usp_krylov *k, usp_arena *arena, size_t n) {
  k->n = n;
  k->at = USP_KEEP(arena, usp_krylov_state, 1);
  k->scale = USP_KEEP(arena, double, n);
  k->step = USP_KEEP(arena, double, n);
  k->slope = USP_KEEP(arena, double, n);
  k->ahead = USP_KEEP(arena, double, n);
  k->ahead_slope = USP_KEEP(arena, double, n);
  k->subgradient = USP_KEEP(arena, double, n);
  k->direction = USP_KEEP(arena, double, n);
  k->centre = USP_KEEP(arena, double, n);
  k->base = USP_KEEP(arena, double, n);
  k->product = USP_RESERVE(arena, double, n);
}

/* x'Dx */
USP_LOCAL double usp_scaled_square(const usp_krylov *k, const double *x) {
  double sum = 0;
  for (size_t i = 0; i < k->n; i++) sum += k->scale[i] * x[i] * x[i];
  return sum;
}

/* A random vector, about a standard error long in each parameter. Every rank gets the same one. */
USP_LOCAL void usp_random_direction(const usp_krylov *k, uint64_t key, double *direction) {
  usp_rng rng = usp_seed(key);
  for (size_t i = 0; i < k->n; i++) direction[i] = usp_normal(&rng) / sqrt(k->scale[i]);
}

/* Begins a solve at beta, where the gradient is given. */
USP_LOCAL void usp_krylov_begin(const usp_krylov *k, const usp_problem *p, const double *beta,
                                const double *gradient, double damping, bool rough) {
  usp_krylov_state *at = k->at;
  for (size_t i = 0; i < k->n && !at->scaled; i++)
    k->scale[i] = 1 / usp_square(usp_blind_length(beta[i]));
  at->stage = USP_KRYLOV_BASE;
  at->damping = damping;
  at->rough = rough;
  at->probe = usp_probe_length(USP_PROBE_ROUNDINGS * usp_resolution(beta, k->scale, k->n));
  usp_place_centre(p, beta, k->scale, at->probe, k->centre, k->product);
  usp_copy(k->slope, gradient, k->n);
}

/* Works on H v, and says whether `product` now holds it. */
USP_LOCAL bool usp_krylov_multiply(const usp_krylov *k, const usp_caller *caller, size_t *budget) {
  double longest = 1e-200;
  for (size_t i = 0; i < k->n; i++)
    longest = usp_most(longest, k->scale[i] * usp_square(k->direction[i]));
  const double h = k->at->probe / sqrt(longest);
  usp_copy(k->product, k->centre, k->n);
  usp_add_scaled(k->product, h, k->direction, k->n);
  const double *gradient = usp_held_gradient(caller, k->product, budget);
  for (size_t i = 0; gradient && i < k->n; i++) k->product[i] = (gradient[i] - k->base[i]) / h;
  return gradient != NULL;
}

/* Stochastic equilibration (Bradley and Murray, 2011): D is right when every row of
   D^-1/2 H D^-1/2 has length 1, which random products measure. Says whether it is.
   Once it is about right it follows their noise less. */
USP_LOCAL bool usp_rescale(const usp_krylov *k) {
  bool settled = true;
  for (size_t i = 0; i < k->n; i++) {
    double row = k->ahead_slope[i] / USP_SCALING_PROBES / k->scale[i];
    if (row == 0 && k->at->scaled) continue;
    row = usp_finite(row) ? usp_clamp(row, 1e-12, 1e12) : 1e12;
    const bool about_right = k->at->scaled && usp_within(row, 0.02, 50);
    k->scale[i] = usp_most(k->scale[i] * pow(row, about_right ? 0.125 : 0.5), USP_LEAST_SCALE);
    settled = settled && (usp_within(row, 1 / USP_SCALING_SLACK, USP_SCALING_SLACK) ||
                          k->scale[i] == USP_LEAST_SCALE);
  }
  return settled;
}

/* Takes in a product while scaling, and says whether that has ended. */
USP_LOCAL bool usp_scaling_step(const usp_krylov *k) {
  usp_krylov_state *at = k->at;
  if (at->count % USP_SCALING_PROBES == 0) usp_zero(k->ahead_slope, k->n);
  for (size_t i = 0; i < k->n; i++) k->ahead_slope[i] += usp_square(k->product[i]);
  if (++at->count % USP_SCALING_PROBES) return false;
  return usp_rescale(k) || at->count == USP_SCALING_PROBES * USP_MAX_SWEEPS;
}

/* Sets the direction to the proximal gradient step from `ahead`, and the residual to its length. */
USP_LOCAL void usp_fista_propose(const usp_krylov *k, const usp_problem *p, const double *beta) {
  const double step = 1 / k->at->lipschitz;
  for (size_t i = 0; i < k->n; i++)
    k->direction[i] = k->subgradient[i] =
        beta[i] + (k->ahead[i] - step * k->ahead_slope[i] / k->scale[i]);
  usp_call_prox(p, k->direction, k->scale, step);
  for (size_t i = 0; i < k->n; i++) {
    k->subgradient[i] = k->scale[i] * (k->subgradient[i] - k->direction[i]) / step;
    k->direction[i] = (k->direction[i] - beta[i]) - k->ahead[i];
  }
  k->at->residual = usp_scaled_square(k, k->direction) / (step * step);
}

/* Takes the proposed step, unless its curvature shows the bound to be too low. */
USP_LOCAL void usp_fista_step(const usp_krylov *k, double curvature) {
  usp_krylov_state *at = k->at;
  if (curvature > at->lipschitz * usp_scaled_square(k, k->direction)) {
    at->lipschitz *= 2;
    return;
  }
  double agreement = 0;
  for (size_t i = 0; i < k->n; i++)
    agreement += k->scale[i] * k->direction[i] * (k->ahead[i] + k->direction[i] - k->step[i]);
  at->age = agreement > 0 ? at->age + 1 : 0;
  const double momentum = at->age / (at->age + 3);
  for (size_t i = 0; i < k->n; i++) {
    const double step = k->ahead[i] + k->direction[i], slope = k->ahead_slope[i] + k->product[i];
    k->ahead[i] = step + momentum * (step - k->step[i]);
    k->ahead_slope[i] = slope + momentum * (slope - k->slope[i]);
    k->step[i] = step;
    k->slope[i] = slope;
  }
}

/* Sets the direction to the next conjugate one, or to the first if the residual is 0. */
USP_LOCAL void usp_conjugate_propose(const usp_krylov *k) {
  const double before = k->at->residual;
  k->at->residual = 0;
  for (size_t i = 0; i < k->n; i++) k->at->residual += usp_square(k->slope[i]) / k->scale[i];
  const double kept = before > 0 ? k->at->residual / before : 0;
  for (size_t i = 0; i < k->n; i++)
    k->direction[i] = kept * k->direction[i] - k->slope[i] / k->scale[i];
}

USP_LOCAL void usp_krylov_propose(const usp_krylov *k, const usp_problem *p, const double *beta) {
  if (p->prox) usp_fista_propose(k, p, beta);
  else usp_conjugate_propose(k);
}

USP_LOCAL void usp_begin_solve(const usp_krylov *k, const usp_problem *p, const double *beta) {
  usp_krylov_state *at = k->at;
  at->stage = USP_KRYLOV_SOLVE;
  at->scaled = true;
  at->count = 0;
  at->residual = at->age = 0;
  at->lipschitz = 1 + at->damping;
  usp_zero(k->step, k->n);
  usp_zero(k->ahead, k->n);
  usp_copy(k->ahead_slope, k->slope, k->n);
  usp_krylov_propose(k, p, beta);
  at->aim = usp_most(usp_square(USP_KRYLOV_SLACK),
                     at->rough ? usp_square(USP_KRYLOV_SHARE) * at->residual : 0);
}

/* Takes in a product while solving, and says whether that has ended. Where the loss is not convex
   it ends at once, on the first direction if there is nothing better. */
USP_LOCAL bool usp_solving_step(const usp_krylov *k, const usp_problem *p, const double *beta) {
  usp_krylov_state *at = k->at;
  for (size_t i = 0; i < k->n; i++) k->product[i] += at->damping * k->scale[i] * k->direction[i];
  const double curvature = usp_dot(k->direction, k->product, k->n);
  at->solved = at->residual == 0;
  if (!usp_within(curvature, 1e-300, 1e300)) {
    if (at->count == 0) usp_copy(k->step, k->direction, k->n);
    return true;
  }
  if (p->prox) {
    usp_fista_step(k, curvature);
  } else {
    usp_add_scaled(k->step, at->residual / curvature, k->direction, k->n);
    usp_add_scaled(k->slope, at->residual / curvature, k->product, k->n);
  }
  usp_krylov_propose(k, p, beta);
  at->solved = at->residual <= at->aim;
  return at->solved || ++at->count == USP_MAX_PRODUCTS;
}

/* Works towards `step`. */
USP_LOCAL usp_headway usp_krylov_work(const usp_krylov *k, const usp_caller *caller,
                                      const double *beta, size_t *budget) {
  usp_krylov_state *at = k->at;
  if (at->stage == USP_KRYLOV_BASE) {
    const double *gradient = usp_held_gradient(caller, k->centre, budget);
    if (!gradient) return USP_WORK_PAUSED;
    if (!usp_all_finite(gradient, k->n)) return USP_WORK_NOT_FINITE;
    usp_copy(k->base, gradient, k->n);
    at->stage = USP_KRYLOV_SCALE;
    at->count = 0;
  }
  if (at->stage == USP_KRYLOV_SCALE)
    usp_random_direction(k, usp_hash(caller->at->iteration, at->count), k->direction);
  if (!usp_krylov_multiply(k, caller, budget)) return USP_WORK_PAUSED;
  if (at->stage == USP_KRYLOV_SOLVE)
    return usp_solving_step(k, caller->problem, beta) ? USP_WORK_DONE : USP_WORK_GOES_ON;
  if (usp_scaling_step(k)) usp_begin_solve(k, caller->problem, beta);
  return USP_WORK_GOES_ON;
}

/* Makes the step the first axis, and all of them orthonormal under D. One that adds nothing to the
   earlier ones is replaced by a random direction. */
USP_LOCAL void usp_krylov_axes(const usp_krylov *k, const usp_axes *axes, uint64_t key) {
  usp_copy(usp_axis(axes, 0), k->step, k->n);
  for (size_t j = 0; j < axes->n;) {
    double *w = usp_axis(axes, j);
    const double before = usp_scaled_square(k, w);
    for (size_t l = 0; l < j; l++) {
      double inner = 0;
      for (size_t i = 0; i < k->n; i++) inner += k->scale[i] * w[i] * usp_axis(axes, l)[i];
      usp_add_scaled(w, -inner, usp_axis(axes, l), k->n);
    }
    const double after = usp_scaled_square(k, w);
    if (usp_within(after, usp_most(1e-16 * before, 1e-200), 1e300)) {
      usp_scale(w, 1 / sqrt(after), k->n);
      j++;
    } else {
      usp_random_direction(k, key++, w);
    }
  }
}

/* The step that a run takes while it is still far from the maximum: Newton's, made safe against
   noise in the information and against a loss that is not convex, and damped as by Levenberg and
   Marquardt. On the local axes a damping of 1 is about an EM step, and 0 is Newton's. */

/* An eigenvalue of A is believed from this many Monte Carlo errors on. */
#define USP_BELIEVED_DOUBTS 3.0
#define USP_LEAST_SHIFT 1e-8
#define USP_MAX_SHIFTS 40

typedef struct usp_stride {
  size_t n;
  double *metric;   /* stands in for A, and with g's curvature is positive definite */
  double *gradient; /* the model's, or pushed off a saddle */
  double *damped;   /* the metric of the last step */
  double *filter;   /* work */
  double *work;
} usp_stride;

USP_LOCAL void usp_stride_layout(usp_stride *t, usp_arena *arena, size_t n) {
  const size_t square = usp_times(n, n);
  t->n = n;
  t->metric = USP_KEEP(arena, double, square);
  t->gradient = USP_KEEP(arena, double, n);
  t->damped = USP_KEEP(arena, double, square);
  t->filter = USP_RESERVE(arena, double, square);
  t->work = USP_RESERVE(arena, double, square);
}

/* Where most information is missing, A is a small difference of noisy terms. The outer product B of
   the groups' mean scores (Berndt, Hall, Hall and Hausman, 1974) is rough there, but quiet. So

     metric = B + F (A - B) F,    F = I - v^2 (A^2 + B^2 + v^2)^-1,

   which is A where either exceeds the noise v, and else B. It takes many groups for each parameter
   to give a B; with fewer, v serves. */
USP_LOCAL void usp_blend_information(const usp_stride *t, const usp_local *m, double n_groups) {
  const size_t n = t->n;
  const double noise = USP_BELIEVED_DOUBTS * usp_largest_doubt(m);
  double *outer = t->damped;
  usp_copy(outer, m->scatter, n * n);
  if (n_groups < 2 * (double)m->axes.n_parameters + 4) {
    usp_zero(outer, n * n);
    usp_add_diagonal(outer, noise, n);
  }
  usp_multiply(t->work, outer, outer, n, n);
  usp_multiply(t->filter, t->metric, t->metric, n, n);
  usp_add_scaled(t->work, 1, t->filter, n * n);
  usp_add_diagonal(t->work, noise * noise, n);
  if (noise < USP_LEAST_SHIFT || !usp_cholesky(t->work, n)) return;
  usp_cholesky_invert(t->filter, t->work, n);
  usp_scale(t->filter, -noise * noise, n * n);
  usp_add_diagonal(t->filter, 1, n);
  usp_add_scaled(t->metric, -1, outer, n * n);
  usp_congruence(t->metric, t->filter, t->metric, t->work, n);
  usp_add_scaled(t->metric, 1, outer, n * n);
}

/* Sets the metric and the gradient. Each negative eigenvalue changes its sign. */
USP_LOCAL void usp_stride_prepare(const usp_stride *t, const usp_local *m, const usp_subproblem *s,
                                  const usp_spectrum *k, double n_groups, bool resolved) {
  usp_copy(t->gradient, m->gradient, t->n);
  usp_copy(t->metric, m->information, t->n * t->n);
  if (!resolved) usp_blend_information(t, m, n_groups);
  usp_spectrum_of(k, t->metric, s->curvature);
  for (size_t j = 0; j < t->n && k->values[j] < USP_LEAST_SHIFT; j++)
    usp_add_outer(t->metric, USP_LEAST_SHIFT - 2 * usp_least(k->values[j], 0),
                  k->vectors + j * t->n, t->n);
}

/* Leaves the damped step in the subproblem. It is damped further if it reaches a face of g on which
   the metric is not positive definite. False if `prox` gives nothing finite. */
USP_LOCAL bool usp_stride_take(const usp_stride *t, const usp_local *m, const usp_subproblem *s,
                               const double *beta, double damping) {
  const usp_objective objective = {&m->axes, beta, t->gradient, t->damped};
  for (int attempt = 0; attempt < USP_MAX_SHIFTS; attempt++) {
    usp_copy(t->damped, t->metric, t->n * t->n);
    usp_add_diagonal(t->damped, damping, t->n);
    if (usp_solve_subproblem(s, &objective) != USP_NOT_CONVEX)
      return usp_all_finite(s->envelope.x, m->axes.n_parameters);
    damping = usp_most(4 * damping, 0.01);
  }
  return false;
}

/* The last step's squared length, over what noise alone would make it. */
USP_LOCAL double usp_stride_signal(const usp_stride *t, const usp_local *m, const usp_subproblem *s,
                                   const usp_spectrum *k) {
  usp_spectrum_of(k, t->damped, s->curvature);
  if (!usp_spectrum_invert(k)) return 1e300;
  const double floor = usp_square(usp_most(1e-12, 2 * m->at->resolution));
  return usp_squared_length(k, s->y) / (usp_noise_decrement(k, m) + floor);
}

/* At a saddle the gradient vanishes. This gives it a slope that makes the step one standard error
   along the direction that curves down, whose eigenvalue is given. */
USP_LOCAL void usp_push_off_saddle(const usp_stride *t, const double *direction, double value) {
  const double slope = usp_dot(t->gradient, direction, t->n);
  usp_add_scaled(t->gradient, copysign(sqrt(-value), slope), direction, t->n);
}

/* Past this many parameters a matrix costs more than the passes that it saves, and a run measures
   along a few axes only. */
#define USP_MAX_DENSE 200
#define USP_WIDE_AXES 8

typedef enum usp_newton_stage {
  USP_NEWTON_SURVEY,  /* wide only: draws for the gradient */
  USP_NEWTON_AIM,     /* wide only: the complete data's step, which gives the axes */
  USP_NEWTON_MEASURE, /* draws and probes along the axes */
  USP_NEWTON_AUDIT,   /* once: the user's `hessian` */
  USP_NEWTON_JUDGE,   /* converge, step or draw more */
  USP_NEWTON_HOLD,    /* the gradient at the held draw */
  USP_NEWTON_VET      /* and the same after the step */
} usp_newton_stage;

/* What the last step promised, for the next gradient to be held against. */
typedef struct usp_promise {
  bool open;
  double rise;  /* of the slope along the step */
  double noise; /* of that rise */
  double luck; /* the share of the step that was its own gradient's noise, which adds to the rise */
} usp_promise;

typedef struct usp_newton_state {
  usp_newton_stage stage;
  usp_outcome outcome;
  usp_finding finding; /* were the run to end now */
  usp_certificate certificate;
  usp_promise promise;
  double damping;
  double draws;      /* for the first look at a point */
  double lag;        /* the correlation time of the draws */
  double objective;  /* of an exact problem */
  double slope;      /* along the last step, at its start */
  size_t arrival;    /* the iteration at which this point was reached */
  size_t n_looks;    /* local models built */
  size_t n_unsound;  /* in a row, at this point */
  size_t n_retreats; /* steps refused in a row */
  size_t n_plunges;  /* steps in a row along which the loss fell ever faster */
  size_t n_slides;   /* steps in a row that gained nothing and left the quadratic model */
  size_t n_saddles;
  size_t n_judged;
  bool suspect; /* H was mostly negative at the start, and has never been upright */
  bool aligned; /* wide only: the axes of this look have been fitted to H */
  bool tested;  /* for overwriting */
  bool audited; /* `hessian` has been */
  bool closing; /* the step being vetted is the last */
} usp_newton_state;

typedef struct usp_newton {
  bool wide;
  usp_louis louis; /* its beta is the point being measured */
  usp_local local;
  usp_subproblem subproblem;
  usp_spectrum spectrum;
  usp_stride stride;
  usp_krylov krylov;
  usp_newton_state *at;
  double *anchor;   /* the last point that kept its promise */
  double *gradient; /* there */
  double *held;     /* the gradient there at the held draw */
  double *estimate; /* the best so far, followed by the by-products */
  double *work;     /* three arrays of sums */
} usp_newton;

/* Enough groups for a quiet V, and few enough that their outer products cost less than the units.
 */
USP_LOCAL size_t usp_count_groups(const usp_problem *p, bool wide) {
  if (wide) return 2 * USP_WIDE_AXES + 8;
  return usp_min(usp_max(p->n_units / usp_max(2 * p->n_parameters, 16), 64), 1024);
}

USP_LOCAL void usp_newton_layout(usp_newton *w, usp_arena *arena, const usp_problem *problem,
                                 const usp_options *options) {
  const size_t n = problem->n_parameters;
  w->wide = n > USP_MAX_DENSE;
  const size_t n_axes = w->wide ? USP_WIDE_AXES : n;
  usp_louis_layout(&w->louis, arena, problem, options, usp_count_groups(problem, w->wide), n_axes);
  usp_local_layout(&w->local, arena, n_axes, n);
  usp_subproblem_layout(&w->subproblem, arena, problem, n_axes);
  usp_spectrum_layout(&w->spectrum, arena, n_axes);
  usp_stride_layout(&w->stride, arena, n_axes);
  if (w->wide) usp_krylov_layout(&w->krylov, arena, n);
  w->at = USP_KEEP(arena, usp_newton_state, 1);
  w->anchor = USP_KEEP(arena, double, n);
  w->gradient = USP_KEEP(arena, double, n);
  w->held = USP_KEEP(arena, double, n);
  w->estimate = USP_KEEP(arena, double, usp_plus(n, problem->n_by_products));
  w->work = USP_RESERVE(arena, double, usp_times(usp_model_sums(problem), 3));
}

USP_LOCAL const usp_problem *usp_newton_problem(const usp_newton *w) {
  return w->louis.caller.problem;
}

/* Begins a look at the point, along the axes that the measurement has. Markov chains get a few
   correlation times to follow a move. */
USP_LOCAL void usp_look(const usp_newton *w, usp_newton_stage stage, double draws, bool moved) {
  const usp_louis *l = &w->louis;
  const size_t n_draws = usp_max((size_t)usp_least(draws, 1e9), usp_fewest_draws(l));
  const bool lags = moved && w->at->lag > 1.5;
  const double warm_up = lags ? usp_most(3 * w->at->lag, (double)n_draws / 10) : 0;
  const double spread = w->wide ? sqrt((double)l->axes.n_parameters) : 1;
  usp_louis_begin(l, w->local.at->resolution * spread, (size_t)warm_up, n_draws);
  l->at->needs_probes = stage == USP_NEWTON_MEASURE;
  w->at->stage = stage;
}

/* Goes to a point, which may be the present one, and measures it afresh. */
USP_LOCAL void usp_go_to(const usp_newton *w, const double *beta) {
  const usp_louis *l = &w->louis;
  const size_t n = l->axes.n_parameters;
  if (beta != l->beta) usp_copy(l->beta, beta, n);
  if (!w->wide && w->at->n_looks) usp_copy(l->axes.rows, w->local.axes.rows, n * n);
  w->at->arrival = l->caller.at->iteration;
  usp_look(w, w->wide ? USP_NEWTON_SURVEY : USP_NEWTON_MEASURE, w->at->draws, true);
}

/* A suspect run that ends on a flat or an overflow was sent there by the wrong sign. */
USP_LOCAL usp_headway usp_end_run(const usp_newton *w, usp_outcome outcome, usp_finding finding) {
  const bool lost = finding.cause == USP_CAUSE_FLAT || finding.cause == USP_CAUSE_NOT_FINITE;
  if (lost && w->at->suspect) {
    finding.cause = USP_CAUSE_UNBOUNDED;
    outcome = USP_DIVERGED;
  }
  w->at->outcome = outcome;
  w->at->finding = finding;
  return USP_WORK_DONE;
}

/* A finding about a direction on the local axes. */
USP_LOCAL usp_finding usp_finding_on_axes(const usp_newton *w, usp_cause cause, const double *y) {
  usp_from_axes(&w->local.axes, y, w->work);
  return usp_finding_along(cause, w->work, w->subproblem.precision, w->local.axes.n_parameters);
}

/* A step is taken if its squared length is this multiple of what noise would give. While K is
   unresolved the noise may lie in a single direction, and the bar is higher. */
#define USP_SIGNAL 2.5
#define USP_SURE_SIGNAL 8.0
#define USP_LOUD_SIGNAL 200.0 /* fewer draws would do */

/* A flat direction's noise hides what is left in the others. Under this damping it shows. */
#define USP_CAUTIOUS_DAMPING 0.1

#define USP_MAX_UNSOUND 16
#define USP_MAX_SADDLES 8

/* Measures g's curvature on the measurement's axes, and builds the local model. */
USP_LOCAL void usp_build_model(const usp_newton *w) {
  const usp_louis *l = &w->louis;
  const usp_local *m = &w->local;
  const usp_moreau *e = &w->subproblem.envelope;
  const size_t n = l->axes.n_parameters;
  usp_zero(m->metric, m->n * m->n);
  if (w->at->n_looks++ > 0 && !w->wide && usp_newton_problem(w)->prox) {
    usp_conditional_metric(m, &l->axes, e->metric);
    usp_moreau_at(e, &l->axes, l->beta, NULL, 1);
    usp_moreau_curvature(e, &l->axes, usp_push_length(m->at->resolution), 1, m->metric);
  }
  usp_local_build(m, l, w->gradient);
  if (w->wide) usp_copy(w->subproblem.precision, w->krylov.scale, n);
  else usp_axes_precisions(&m->axes, w->subproblem.precision);
  if (w->wide) m->at->resolution = usp_resolution(l->beta, w->krylov.scale, n);
  w->at->lag = usp_correlation_time(&l->draws);
}

/* The finding, should the run end for want of draws. It says about when there would be enough. */
USP_LOCAL usp_finding usp_noise_finding(const usp_newton *w) {
  const usp_louis *l = &w->louis;
  const usp_certificate *c = &w->at->certificate;
  usp_finding finding = usp_finding_on_axes(w, USP_CAUSE_NOISE, w->spectrum.vectors);
  if (c->resolved)
    finding.iterations = usp_iteration_after(l, (double)l->draws.at->n_draws * c->shortfall);
  return finding;
}

/* Stays at the point. The next judgement comes at the draws wanted, or at four times as many. */
USP_LOCAL usp_headway usp_draw_more(const usp_newton *w, double shortfall) {
  const usp_louis *l = &w->louis;
  w->at->finding = usp_noise_finding(w);
  usp_louis_extend(l, (double)l->draws.at->n_draws * usp_least(shortfall, 4));
  w->at->stage = USP_NEWTON_MEASURE;
  return USP_WORK_GOES_ON;
}

/* Hands the subproblem's result on to be vetted. */
USP_LOCAL usp_headway usp_propose(const usp_newton *w, bool closing) {
  w->at->closing = closing;
  w->at->finding = usp_is_close(&w->at->certificate) && usp_is_noisy(&w->louis)
                       ? usp_noise_finding(w)
                       : usp_finding_on_axes(w, USP_CAUSE_UNFINISHED, w->subproblem.y);
  w->at->stage = USP_NEWTON_HOLD;
  return USP_WORK_GOES_ON;
}

USP_LOCAL usp_headway usp_end_on_nan(const usp_newton *w) {
  usp_copy(w->estimate, w->anchor, w->louis.axes.n_parameters);
  w->at->certificate.error = -1;
  return usp_end_run(w, USP_DIVERGED, usp_finding_of(USP_CAUSE_NOT_FINITE, USP_ALL));
}

USP_LOCAL usp_headway usp_propose_stride(const usp_newton *w, double damping) {
  if (!usp_stride_take(&w->stride, &w->local, &w->subproblem, w->louis.beta, damping))
    return usp_end_on_nan(w);
  return usp_propose(w, false);
}

/* Steps, and sets the draws for the next point by how clear the signal was at this one. */
USP_LOCAL usp_headway usp_step_on(const usp_newton *w, double signal, double least_damping) {
  const double n_draws = (double)w->louis.draws.at->n_draws;
  if (signal > USP_LOUD_SIGNAL)
    w->at->draws = 1.02 * usp_least(w->at->draws, n_draws * sqrt(USP_LOUD_SIGNAL / signal) + 4);
  else w->at->draws = usp_most(1.3 * w->at->draws, n_draws);
  w->at->promise.luck = 1 / signal;
  return usp_propose_stride(w, usp_most(w->at->damping, least_damping));
}

USP_LOCAL double usp_signal_under(const usp_newton *w, double damping) {
  if (!usp_stride_take(&w->stride, &w->local, &w->subproblem, w->louis.beta, damping)) return 1e300;
  return usp_stride_signal(&w->stride, &w->local, &w->subproblem, &w->spectrum);
}

/* The gradient is lost in the noise and K is not resolved: a saddle, a flat direction, or too few
   draws so far. */
USP_LOCAL usp_headway usp_judge_unresolved(const usp_newton *w) {
  const usp_louis *l = &w->louis;
  const usp_spectrum *k = &w->spectrum;
  usp_spectrum_of(k, w->local.information, w->subproblem.curvature);
  if (usp_seasoning(l) > 1) return usp_draw_more(w, 2);
  const double margin = USP_BELIEVED_DOUBTS * usp_doubt_along(&w->local, k->vectors);
  if (k->values[0] < -margin - 1 / USP_AXES_SLACK && w->at->n_saddles++ < USP_MAX_SADDLES) {
    usp_push_off_saddle(&w->stride, k->vectors, k->values[0]);
    return usp_propose_stride(w, w->at->damping);
  }
  const bool hopeless = usp_fewest_draws_needed(l, &w->local, k) > usp_draws_left(l);
  if (k->values[0] > margin || !hopeless) return usp_draw_more(w, 2);
  return usp_end_run(w, USP_HIT_LIMIT, usp_finding_on_axes(w, USP_CAUSE_FLAT, k->vectors));
}

/* A wide run steps after every look. The second look's slope along the step is free of the first's
   noise, so their ratio is the share of the step that is signal. Once noise matters, the draws grow
   towards those at which two looks' noise together is within the tolerance. */
USP_LOCAL usp_headway usp_step_wide(const usp_newton *w) {
  const usp_krylov *k = &w->krylov;
  const usp_certificate *c = &w->at->certificate;
  double first = 0, second = 0;
  for (size_t i = 0; i < k->n; i++) {
    first += (w->gradient[i] + k->subgradient[i]) * k->step[i];
    second += (usp_draws_mean(&w->louis.draws, i) + k->subgradient[i]) * k->step[i];
  }
  const double noise = first < 0 ? usp_clamp(1 - second / first, 0, 1) : 1;
  w->at->promise.luck = noise;
  const bool noisy = noise > 0.25 && usp_is_noisy(&w->louis);
  if (noisy) w->at->draws *= c->resolved ? usp_clamp(2.3 * noise * c->shortfall, 1.1, 4) : 2;
  return usp_propose_stride(w, w->at->damping);
}

USP_LOCAL usp_certificate usp_newton_certify(const usp_newton *w) {
  if (!w->wide) return usp_certify(&w->louis, &w->local, &w->subproblem, &w->spectrum);
  const usp_krylov_state *solve = w->krylov.at;
  usp_certificate c =
      usp_certify_wide(&w->louis, &w->local, &w->subproblem, &w->spectrum, w->gradient);
  c.near = c.near && solve->solved && !solve->rough && solve->damping == 0;
  return c;
}

USP_LOCAL usp_headway usp_judge(const usp_newton *w) {
  const usp_louis *l = &w->louis;
  const usp_certificate c = w->at->certificate = usp_newton_certify(w);
  usp_copy(w->estimate, c.near || usp_is_close(&c) ? w->subproblem.envelope.x : l->beta,
           l->axes.n_parameters);
  if (c.near) {
    const bool early = l->caller.options->burn_in != USP_AUTO &&
                       l->caller.at->iteration < l->caller.options->burn_in;
    return c.shortfall <= 1 && !early ? usp_propose(w, true) : usp_draw_more(w, c.shortfall);
  }
  usp_stride_prepare(&w->stride, &w->local, &w->subproblem, &w->spectrum, l->at->all_groups,
                     c.resolved);
  if (w->wide) return usp_step_wide(w);
  const double signal = usp_signal_under(w, 0);
  if (signal > (c.resolved ? USP_SIGNAL : USP_SURE_SIGNAL)) return usp_step_on(w, signal, 0);
  if (c.resolved) return usp_draw_more(w, 2);
  const double cautious = usp_signal_under(w, USP_CAUTIOUS_DAMPING);
  if (cautious > USP_SURE_SIGNAL) return usp_step_on(w, cautious, USP_CAUTIOUS_DAMPING);
  return usp_judge_unresolved(w);
}

/* The bend is |change in the gradient - H y| / |y|. A step may have this much, times 1 + damping.
   The last may have far less: an estimate that is sliding off to infinity gains nothing, but its
   curvature never settles. */
#define USP_MOST_BEND 0.75
#define USP_LAST_BEND 0.15
#define USP_SHORTEST_BENT 1e-7 /* under this length, in standard errors, a bend is rounding */

#define USP_FIRST_DAMPING 0.5
#define USP_LEAST_DAMPING 1e-5 /* under this it is dropped */
#define USP_MAX_REFUSALS 100
#define USP_MAX_SLIDES 6
#define USP_MAX_PLUNGES 30 /* leaving a saddle takes a dozen doublings at most */

/* Damps the next step so that it is about a third as long as the one that failed. */
USP_LOCAL void usp_damp_more(const usp_newton *w) {
  const double *y = w->subproblem.y;
  const size_t n = w->local.n;
  const double along = usp_quadratic(w->stride.damped, y, n) / usp_dot(y, y, n);
  const double added = usp_within(along, USP_LEAST_DAMPING, 1e300) ? 2 * along : USP_LEAST_DAMPING;
  w->at->damping = usp_most(w->at->damping + added, 2 * w->at->damping);
  w->at->n_retreats++;
}

USP_LOCAL double usp_bend(const usp_newton *w, const double *gradient) {
  const usp_local *m = &w->local;
  const usp_subproblem *s = &w->subproblem;
  const size_t n = m->axes.n_parameters;
  const double length = sqrt(usp_dot(s->y, s->y, m->n));
  if (!usp_all_finite(gradient, n)) return 1e300;
  if (length < usp_most(USP_SHORTEST_BENT, 100 * m->at->resolution)) return 0;
  for (size_t i = 0; i < n; i++) w->work[i] = gradient[i] - w->held[i];
  usp_to_axes(&m->axes, w->work, s->residual);
  for (size_t j = 0; j < m->n; j++) s->residual[j] -= usp_dot(m->hessian + j * m->n, s->y, m->n);
  const double bend = sqrt(usp_dot(s->residual, s->residual, m->n)) / length;
  return usp_finite(bend) ? bend : 1e300;
}

/* The next look of a wide run keeps the step and the weakest directions among its axes. */
USP_LOCAL void usp_keep_weak_axes(const usp_newton *w) {
  const usp_axes *axes = &w->louis.axes;
  usp_from_axes(&w->local.axes, w->subproblem.y, usp_axis(axes, 1));
  for (size_t j = 2; j < axes->n; j++)
    usp_from_axes(&w->local.axes, w->spectrum.vectors + (j - 2) * axes->n, usp_axis(axes, j));
}

USP_LOCAL usp_headway usp_make_step(const usp_newton *w, double bend) {
  const usp_subproblem *s = &w->subproblem;
  usp_newton_state *at = w->at;
  const double *metric = at->closing ? w->local.information : w->stride.damped;
  at->promise.open = true;
  at->promise.rise = usp_quadratic(metric, s->y, s->n);
  at->promise.noise = sqrt(2 * usp_most(usp_quadratic(w->local.noise, s->y, s->n), 0));
  const bool slid =
      bend > USP_LAST_BEND && at->promise.rise < usp_square(w->louis.caller.options->tolerance);
  at->n_slides = slid ? at->n_slides + 1 : 0;
  if (at->n_slides == USP_MAX_SLIDES)
    return usp_end_run(w, USP_HIT_LIMIT, usp_finding_on_axes(w, USP_CAUSE_FLAT, s->y));
  if (w->wide) usp_keep_weak_axes(w);
  at->n_unsound = 0;
  usp_go_to(w, s->envelope.x);
  return USP_WORK_GOES_ON;
}

USP_LOCAL usp_headway usp_close_run(const usp_newton *w) {
  const size_t null_axis = w->local.at->null_axis;
  if (null_axis == USP_ALL)
    return usp_end_run(w, USP_CONVERGED, usp_finding_of(USP_CAUSE_NONE, USP_ALL));
  return usp_end_run(w, USP_HIT_LIMIT,
                     usp_finding_along(USP_CAUSE_FLAT, usp_axis(&w->local.axes, null_axis),
                                       w->subproblem.precision, w->local.axes.n_parameters));
}

/* The first test, given the held gradient after the step. */
USP_LOCAL usp_headway usp_vet(const usp_newton *w, const double *gradient) {
  usp_newton_state *at = w->at;
  const double bend = usp_bend(w, gradient);
  if (at->closing && bend <= USP_LAST_BEND) return usp_close_run(w);
  if (bend <= USP_MOST_BEND * (1 + at->damping)) return usp_make_step(w, bend);
  if (at->n_retreats == USP_MAX_REFUSALS) return usp_end_on_nan(w);
  if (at->closing) {
    usp_stride_prepare(&w->stride, &w->local, &w->subproblem, &w->spectrum, w->louis.at->all_groups,
                       true);
    usp_copy(w->stride.damped, w->stride.metric, w->local.n * w->local.n);
  }
  usp_damp_more(w);
  const usp_headway work = usp_propose_stride(w, at->damping);
  if (work == USP_WORK_GOES_ON) at->stage = USP_NEWTON_VET;
  return work;
}

/* Goes back to the anchor, to measure it more closely and take a shorter step. */
USP_LOCAL usp_headway usp_take_back(const usp_newton *w) {
  if (!w->at->promise.open || w->at->n_retreats >= USP_MAX_REFUSALS) return usp_end_on_nan(w);
  w->at->promise.open = false;
  w->at->draws *= 1.5;
  w->at->n_unsound = 0;
  w->at->certificate.error = -1;
  usp_copy(w->estimate, w->anchor, w->louis.axes.n_parameters);
  usp_damp_more(w);
  usp_go_to(w, w->anchor);
  return USP_WORK_GOES_ON;
}

/* Counts the steps along which the loss did not curve up, and fell faster than along the last. */
USP_LOCAL void usp_count_plunge(const usp_newton *w, double slope, double rise) {
  usp_newton_state *at = w->at;
  const bool faster = slope < 1.1 * at->slope || w->local.at->null_axis != USP_ALL;
  const bool straight = rise <= 1e-6 * at->promise.rise;
  at->n_plunges = straight ? at->n_plunges + faster : 0;
  at->slope = slope;
}

/* The second test. With s the subgradient of g that the step found, and r the rise that it
   promised, convexity bounds the change in the loss by (the actual rise) / 2 - r. If the point
   passes, it becomes the anchor. */
USP_LOCAL bool usp_keeps_promise(const usp_newton *w) {
  const usp_louis *l = &w->louis;
  usp_newton_state *at = w->at;
  const size_t n = l->axes.n_parameters;
  double slope = 0, rise = 0;
  for (size_t i = 0; i < n && at->promise.open; i++) {
    slope += w->gradient[i] * (l->beta[i] - w->anchor[i]);
    rise += (usp_draws_mean(&l->draws, i) - w->gradient[i]) * (l->beta[i] - w->anchor[i]);
  }
  if (at->promise.open) {
    const double promised = fabs(at->promise.rise);
    const double excess = rise - 2 * at->promise.noise - at->promise.luck * promised;
    const double rounding = usp_square(usp_most(USP_SHORTEST_BENT, 100 * w->local.at->resolution));
    if (!usp_within(excess, -1e300, 2 * promised + rounding)) return false;
    if (excess < 1.25 * promised + rounding) at->damping /= 4;
    if (at->damping < USP_LEAST_DAMPING) at->damping = 0;
    usp_count_plunge(w, slope, rise);
    at->promise.open = false;
    at->n_retreats = 0;
    usp_copy(w->estimate, l->beta, n);
  }
  usp_copy(w->anchor, l->beta, n);
  for (size_t i = 0; i < n; i++) w->gradient[i] = usp_draws_mean(&l->draws, i);
  return true;
}

/* The second look of a wide run takes this share of the first one's draws. */
#define USP_SECOND_LOOK 0.125

/* Halving a variance that starts 1e30 times too large takes this many concave looks. */
#define USP_MAX_CONCAVE 100

/* Begins a run at the anchor. */
USP_LOCAL void usp_newton_begin(const usp_newton *w) {
  const usp_louis *l = &w->louis;
  const usp_problem *p = l->caller.problem;
  const size_t n = p->n_parameters;
  memset(w->at, 0, sizeof *w->at);
  w->at->finding = usp_finding_of(USP_CAUSE_UNFINISHED, USP_ALL);
  w->at->certificate.error = -1;
  w->at->damping = USP_FIRST_DAMPING;
  w->at->draws = USP_FEWEST_BATCHES;
  usp_copy(w->estimate, w->anchor, n);
  usp_fill(w->work, 1, n);
  usp_call_prox(p, w->estimate, w->work, 0);
  if (usp_all_finite(w->estimate, n)) usp_copy(w->anchor, w->estimate, n);
  else usp_end_on_nan(w);
  if (!w->wide) usp_blind_axes(&l->axes, w->anchor);
  usp_go_to(w, w->anchor);
}

/* After the first draw: looks for `sum[j] =` on every rank. */
USP_LOCAL bool usp_gradient_overwrites(const usp_newton *w) {
  const usp_caller *c = &w->louis.caller;
  usp_rng rng = usp_stream(c->options, 0, SIZE_MAX);
  const usp_visit visit = {c->problem->context, w->louis.beta, 0, 0, &rng, c->sweep.scratch};
  const size_t entry = usp_overwritten_entry(c->problem, c->problem->gradient, visit, w->work);
  const size_t rank = usp_first_rank(c->options, entry != USP_ALL);
  w->at->tested = true;
  if (rank == c->options->n_ranks) return false;
  const double agreed = usp_total(c->options, rank == c->options->rank ? (double)entry : 0);
  usp_end_run(w, USP_DIVERGED, usp_finding_of(USP_CAUSE_OVERWRITE, (size_t)agreed));
  return true;
}

/* Takes the by-products, and an exact problem's objective, from the draws at the anchor. */
USP_LOCAL void usp_read_draws(const usp_newton *w) {
  const usp_problem *p = usp_newton_problem(w);
  const usp_draws *d = &w->louis.draws;
  for (size_t i = 0; i < p->n_by_products; i++)
    w->estimate[p->n_parameters + i] = usp_draws_mean(d, usp_model_sums(p) + i) / p->n_observations;
  if (!p->objective) return;
  for (size_t i = 0; i < usp_model_sums(p); i++) w->work[i] = usp_draws_mean(d, i);
  w->at->objective = p->objective(p->context, w->anchor, w->work);
}

/* After the draws that give the gradient. Says whether the run stays at this point. */
USP_LOCAL bool usp_settle(const usp_newton *w) {
  if (!usp_keeps_promise(w)) {
    usp_take_back(w);
    return false;
  }
  usp_read_draws(w);
  const bool suspect = w->at->suspect && w->at->n_judged > USP_MAX_CONCAVE;
  if (w->at->n_plunges < USP_MAX_PLUNGES && !suspect) return true;
  w->at->finding.cause = USP_CAUSE_UNBOUNDED;
  usp_end_run(w, USP_DIVERGED, w->at->finding);
  return false;
}

USP_LOCAL usp_headway usp_after_survey(const usp_newton *w) {
  const usp_newton_state *at = w->at;
  const bool rough = !at->certificate.resolved || at->certificate.shortfall > 100;
  if (!usp_settle(w)) return USP_WORK_GOES_ON;
  usp_krylov_begin(&w->krylov, usp_newton_problem(w), w->anchor, w->gradient,
                   at->damping < USP_FIRST_DAMPING ? 0 : at->damping, rough && at->damping > 0);
  w->at->stage = USP_NEWTON_AIM;
  return USP_WORK_GOES_ON;
}

/* The new axes get a glance first, which fits them to H. */
USP_LOCAL usp_headway usp_after_aim(const usp_newton *w) {
  usp_krylov_axes(&w->krylov, &w->louis.axes, w->louis.caller.at->iteration);
  usp_copy(w->subproblem.envelope.multiplier, w->krylov.subgradient, w->krylov.n);
  w->at->aligned = false;
  usp_look(w, USP_NEWTON_MEASURE, 0, false);
  return USP_WORK_GOES_ON;
}

/* Measures the same point again, along the model's axes. */
USP_LOCAL usp_headway usp_look_again(const usp_newton *w) {
  const usp_axes *axes = &w->louis.axes;
  usp_copy(axes->rows, w->local.axes.rows, axes->n * axes->n_parameters);
  usp_look(w, USP_NEWTON_MEASURE, w->at->draws * (w->wide ? USP_SECOND_LOOK : 1), false);
  w->at->aligned = true;
  return USP_WORK_GOES_ON;
}

/* Axes that turn out far too long or too short are mended, and the point is measured again. */
USP_LOCAL usp_headway usp_after_measure(const usp_newton *w) {
  usp_newton_state *at = w->at;
  const bool cut_short = w->louis.curvature.at->moved_axes;
  if (!w->wide && !cut_short && !usp_settle(w)) return USP_WORK_GOES_ON;
  usp_build_model(w);
  if (!usp_all_finite(w->local.axes.rows, w->local.n * w->local.axes.n_parameters))
    return usp_end_on_nan(w);
  const bool unfit = w->wide ? cut_short || !at->aligned : !w->local.at->sound;
  if (unfit && at->n_unsound++ < USP_MAX_UNSOUND) return usp_look_again(w);
  if (cut_short) return usp_take_back(w);
  at->suspect = at->n_judged++ ? at->suspect && !w->local.at->upright : w->local.at->concave;
  const bool auditable = usp_newton_problem(w)->hessian && !at->audited && w->local.at->convex;
  at->stage = auditable ? USP_NEWTON_AUDIT : USP_NEWTON_JUDGE;
  return USP_WORK_GOES_ON;
}

/* The run has no use for `hessian`, but one that is plainly wrong is a sign of confusion. */
USP_LOCAL usp_headway usp_audit(const usp_newton *w, const double *diagonal) {
  size_t wrong = usp_wrong_diagonal_entry(diagonal, w->louis.axes.n_parameters);
  for (size_t i = 0; w->wide && i < w->krylov.n; i++) /* H is known only along the axes */
    if (diagonal[i] > 0) wrong = USP_ALL;
  w->at->audited = true;
  w->at->stage = USP_NEWTON_JUDGE;
  if (wrong == USP_ALL) return USP_WORK_GOES_ON;
  return usp_end_run(w, USP_DIVERGED, usp_finding_of(USP_CAUSE_HESSIAN, wrong));
}

/* The stages that are one pass at the held draw. */
USP_LOCAL usp_headway usp_held_stage(const usp_newton *w, size_t *budget) {
  const usp_problem *p = usp_newton_problem(w);
  const usp_newton_stage stage = w->at->stage;
  const double *sum =
      usp_held_sum(&w->louis.caller, stage == USP_NEWTON_AUDIT ? p->hessian : p->gradient,
                   stage == USP_NEWTON_VET ? w->subproblem.envelope.x : w->anchor, budget);
  if (!sum) return USP_WORK_PAUSED;
  if (stage == USP_NEWTON_AUDIT) return usp_audit(w, sum);
  if (stage == USP_NEWTON_VET) return usp_vet(w, sum);
  usp_copy(w->held, sum, p->n_parameters);
  w->at->stage = USP_NEWTON_VET;
  return USP_WORK_GOES_ON;
}

USP_LOCAL usp_headway usp_newton_stage_work(const usp_newton *w, size_t *budget) {
  const usp_newton_stage stage = w->at->stage;
  const size_t n = w->local.n;
  if (stage == USP_NEWTON_JUDGE) {
    usp_spend(budget, 30 * n * n * w->local.axes.n_parameters);
    return usp_judge(w);
  }
  if (stage > USP_NEWTON_MEASURE) return usp_held_stage(w, budget);
  const usp_headway work = stage == USP_NEWTON_AIM
                               ? usp_krylov_work(&w->krylov, &w->louis.caller, w->anchor, budget)
                               : usp_louis_work(&w->louis, budget);
  if (work == USP_WORK_NOT_FINITE) return usp_take_back(w);
  if (work != USP_WORK_DONE) return work;
  if (stage == USP_NEWTON_SURVEY) return usp_after_survey(w);
  return stage == USP_NEWTON_AIM ? usp_after_aim(w) : usp_after_measure(w);
}

/* Works until an iteration or the run has ended, and says whether one has. */
USP_LOCAL bool usp_newton_iterate(const usp_newton *w, size_t *budget) {
  while (w->at->outcome == USP_RUNNING) {
    const usp_headway work = *budget ? usp_newton_stage_work(w, budget) : USP_WORK_PAUSED;
    if (work == USP_WORK_PAUSED) return false;
    if (work == USP_WORK_ITERATED && (w->at->tested || !usp_gradient_overwrites(w))) break;
  }
  return true;
}

USP_LOCAL void usp_newton_report(const usp_newton *w, usp_result *r) {
  r->outcome = w->at->outcome;
  r->iterations = w->louis.caller.at->iteration;
  r->burn_in = w->at->arrival;
  r->error = w->at->certificate.error;
  r->objective = w->at->objective;
  r->current = w->anchor;
  r->estimate = w->estimate;
  r->by_products = w->estimate + w->louis.axes.n_parameters;
}

/* A run of the paper's iteration, sampled or exact, from its start to its result. */
/* An iteration with an exact gradient: a full proximal step, extrapolated from the ones before and
   taken back if the objective rises. */
/* The memory of a run of the paper's iteration, and the two operations that it is made of: a pass
   over the units and a proximal step. */

/* Anderson acceleration of a fixed-point map x -> T(x): the next point is the mix of recent images
   T(x) whose residuals T(x) - x come closest to cancelling. */

#define USP_HISTORY 12

typedef struct usp_anderson {
  size_t n;
  size_t depth;
  size_t *n_seen;         /* images since the last reset */
  double *image;          /* the newest T(x) */
  double *residual;       /* the newest residual, scaled by the root of the metric */
  double *image_steps;    /* [depth][n]: differences of successive images, in a ring */
  double *residual_steps; /* [depth][n] */
  double *gram;           /* [depth][depth]: the inner products of residual_steps */
  double *system;         /* [depth + 1][depth]: work */
} usp_anderson;

USP_LOCAL void usp_anderson_layout(usp_anderson *a, usp_arena *arena, size_t n) {
  a->n = n;
  a->depth = usp_min(n, USP_HISTORY);
  a->n_seen = USP_KEEP(arena, size_t, 1);
  a->image = USP_KEEP(arena, double, n);
  a->residual = USP_KEEP(arena, double, n);
  a->image_steps = USP_KEEP_RESERVED(arena, double, usp_times(n, a->depth));
  a->residual_steps = USP_KEEP_RESERVED(arena, double, usp_times(n, a->depth));
  a->gram = USP_KEEP(arena, double, a->depth * a->depth);
  a->system = USP_RESERVE(arena, double, (a->depth + 1) * a->depth);
}

/* Records that x maps to `image`, and returns the residual's squared length under the metric. */
USP_LOCAL double usp_anderson_record(const usp_anderson *a, const double *x, const double *image,
                                     const double *metric) {
  const size_t n = a->n, seen = (*a->n_seen)++;
  const size_t slot = (seen + a->depth - 1) % a->depth;
  double *residual_step = a->residual_steps + slot * n;
  for (size_t i = 0; i < n; i++) {
    const double residual = (image[i] - x[i]) * sqrt(metric[i]);
    residual_step[i] = residual - a->residual[i];
    a->image_steps[slot * n + i] = image[i] - a->image[i];
    a->residual[i] = residual;
    a->image[i] = image[i];
  }
  for (size_t k = 0; k < usp_min(seen, a->depth); k++)
    a->gram[slot * a->depth + k] = a->gram[k * a->depth + slot] =
        usp_dot(residual_step, a->residual_steps + k * n, n);
  return usp_dot(a->residual, a->residual, n);
}

/* Writes the extrapolated point, unless there is too little history. */
USP_LOCAL bool usp_anderson_extrapolate(const usp_anderson *a, double *x) {
  const size_t n = a->n, m = usp_min(*a->n_seen - 1, a->depth);
  double *mix = a->system + m * m;
  for (size_t k = 0; k < m; k++) {
    usp_copy(a->system + k * m, a->gram + k * a->depth, m);
    a->system[k * m + k] *= 1 + 1e-9;
    mix[k] = usp_dot(a->residual_steps + k * n, a->residual, n);
  }
  if (m == 0 || !usp_cholesky(a->system, m)) return false;
  usp_cholesky_solve(a->system, mix, m);
  usp_copy(x, a->image, n);
  for (size_t k = 0; k < m; k++) usp_add_scaled(x, -mix[k], a->image_steps + k * n, n);
  return true;
}

/* The Polyak-Ruppert average, kept as batch sums so that the burn-in can be chosen afterwards and
   the Monte Carlo error read off the batches. When they run out, neighbours merge. */

/* The paper's diagonal metric D, and the guards that keep its first steps from overshooting. */

typedef struct usp_metric {
  double *diagonal;  /* D */
  double *curvature; /* the paper's delta_1: the running mean of H'' - H'^2 */
  double *slope;     /* the paper's delta_2: the running mean of H' */
  double *last_move;
  double *jitter;    /* smoothed: a move's square, times the pace over the squared step */
  double *agreement; /* smoothed: successive moves' inner product, and a move's squared length */
  double *gain;      /* in (0, 1]: what the step is cut to because the iterates oscillate */
} usp_metric;

USP_LOCAL void usp_metric_layout(usp_metric *m, usp_arena *arena, size_t n, bool own_update) {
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
USP_LOCAL void usp_metric_average(const usp_metric *m, const usp_options *o, const double *gradient,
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
USP_LOCAL void usp_metric_watch(const usp_metric *m, const double *from, const double *to,
                                size_t n) {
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

#define USP_BATCHES 32
#define USP_MIN_BATCHES 12 /* the fewest that an error is estimated from */

typedef struct usp_average_state {
  size_t n_records;
  size_t batch_size;
  size_t n_dropped; /* batches of burn-in */
} usp_average_state;

typedef struct usp_average {
  size_t width;    /* of a record; it starts with the parameters */
  double *batches; /* [USP_BATCHES][width] */
  usp_average_state *at;
} usp_average;

USP_LOCAL void usp_average_layout(usp_average *a, usp_arena *arena, size_t width) {
  a->width = width;
  a->batches = USP_KEEP_RESERVED(arena, double, usp_times(width, USP_BATCHES));
  a->at = USP_KEEP(arena, usp_average_state, 1);
}

USP_LOCAL void usp_average_merge(const usp_average *a) {
  for (size_t b = 0; b < USP_BATCHES / 2; b++)
    for (size_t i = 0; i < a->width; i++)
      a->batches[b * a->width + i] =
          a->batches[2 * b * a->width + i] + a->batches[(2 * b + 1) * a->width + i];
  a->at->batch_size *= 2;
  a->at->n_dropped /= 2;
}

/* Adds a record, and says whether that completed a batch. */
USP_LOCAL bool usp_average_add(const usp_average *a, const double *record) {
  usp_average_state *at = a->at;
  if (at->n_records == 0) at->batch_size = 1;
  if (at->n_records == at->batch_size * USP_BATCHES) usp_average_merge(a);
  double *batch = a->batches + at->n_records / at->batch_size * a->width;
  if (at->n_records % at->batch_size == 0) usp_zero(batch, a->width);
  usp_add_scaled(batch, 1, record, a->width);
  return ++at->n_records % at->batch_size == 0;
}

/* White's marginal standard error rule: drop the leading batches that most lower the variance of
   the mean of the rest. At least a third of the run stays. */
USP_LOCAL void usp_average_choose_burn_in(const usp_average *a, const double *metric, size_t n) {
  const size_t n_batches = a->at->n_records / a->at->batch_size;
  double scatter[USP_BATCHES] = {0};
  for (size_t i = 0; i < n; i++) {
    if (metric[i] <= 0) continue;
    const double last = a->batches[(n_batches - 1) * a->width + i];
    double sum = 0, squares = 0;
    for (size_t b = n_batches; b-- > 0;) {
      const double x = a->batches[b * a->width + i] - last;
      sum += x;
      squares += x * x;
      scatter[b] += metric[i] * (squares * (double)(n_batches - b) - sum * sum);
    }
  }
  const size_t fewest = usp_min(n_batches, USP_MIN_BATCHES);
  size_t best = 0;
  for (size_t b = 0; b + fewest <= n_batches; b++) {
    const double left = (double)(n_batches - b);
    scatter[b] /= left * left * left;
    if (scatter[b] < scatter[best]) best = b;
  }
  a->at->n_dropped = best;
}

/* The variance of parameter i's batch means, and that of their average. Batches are taken as an
   autoregression, so one that still drifts, with a correlation near 1, gets several times that of
   its batches. */
USP_LOCAL double usp_average_variance(const usp_average *a, size_t i, double *of_batches) {
  const size_t count = a->at->n_records / a->at->batch_size - a->at->n_dropped;
  const double *x = a->batches + a->at->n_dropped * a->width + i;
  const double n = (double)count;
  double mean = 0, squares = 0, lagged = 0, previous = 0;
  for (size_t b = 0; b < count; b++) mean += x[b * a->width];
  mean /= n;
  for (size_t b = 0; b < count; b++) {
    const double centred = x[b * a->width] - mean;
    squares += centred * centred;
    lagged += centred * previous;
    previous = centred;
  }
  *of_batches = squares / (n - 1) / usp_square((double)a->at->batch_size);
  if (squares <= 0) return 0;
  const double raw = lagged / squares;
  const double rho = usp_clamp(raw + (1 + 3 * raw) / n, 0, 1 - 0.5 / n); /* less its small-n bias */
  return *of_batches / n * (1 + rho) / (1 - rho);
}

/* The Monte Carlo errors, in units of statistical error; negative while they are unknown.

   The metric gives the statistical variance with the latent variables known, 1 / (n metric). Not
   knowing them multiplies it by some R, and by the same R slows the pull of the optimum. So a
   parameter wanders with variance R jitter / 2, which reveals R. That holds only roughly, and so a
   quarter of it is credited, and only as far as the run has been long enough to show it. `pace` is
   the step, times what momentum makes of it. */
USP_LOCAL usp_spread usp_average_error(const usp_average *a, const usp_metric *m, size_t n,
                                       double n_observations, double pace) {
  const usp_average_state *at = a->at;
  usp_spread spread = {-1, -1};
  if (at->n_records < USP_MIN_BATCHES) return spread;
  const double longest = pace * (double)(at->n_records - at->n_dropped * at->batch_size) / 32;
  double total = 0, largest = 0, n_moving = 0, wander;
  for (size_t i = 0; i < n; i++) {
    const double variance = usp_average_variance(a, i, &wander);
    if (variance * m->diagonal[i] * n_observations <= 1e-20) continue;
    const double inflation = usp_least(2 * wander / (m->jitter[i] + 1e-300), longest);
    const double scaled = variance * m->diagonal[i] * n_observations / usp_most(inflation / 4, 1);
    total += scaled;
    largest = usp_most(largest, scaled);
    n_moving++;
  }
  spread.rms = sqrt(total / usp_most(n_moving, 1));
  spread.largest = sqrt(largest);
  return spread;
}

/* The mean record after burn-in. There must be one. */
USP_LOCAL void usp_average_mean(const usp_average *a, double *mean) {
  const usp_average_state *at = a->at;
  const double count = (double)(at->n_records - at->n_dropped * at->batch_size);
  usp_zero(mean, a->width);
  for (size_t b = at->n_dropped; b < usp_ceil_div(at->n_records, at->batch_size); b++)
    usp_add_scaled(mean, 1, a->batches + b * a->width, a->width);
  for (size_t i = 0; i < a->width; i++) mean[i] /= count;
}

typedef struct usp_progress {
  usp_outcome outcome;
  size_t iteration;
  size_t inner_step;    /* steps taken on the current sample */
  bool in_pass;         /* `prepare` has run, and the pass has not ended */
  size_t n_model_sums;  /* in this pass */
  size_t n_small_moves; /* in a row, for the window rule */
  double error;
  double objective;  /* at the anchor */
  size_t n_retreats; /* from the current trial point */
  bool extrapolated; /* the trial point is not the anchor's plain image */
} usp_progress;

typedef struct usp_run {
  const usp_problem *problem;
  const usp_options *options;
  usp_progress *at;
  usp_sweep sweep;
  usp_metric metric;
  usp_average average;
  usp_anderson anderson;
  double *beta;        /* where the next gradient is taken */
  double *anchor;      /* the last point known to be good: the iterate proper */
  double *record;      /* `image`, `gradient` and `by_products`, as the average takes them */
  double *image;       /* the result of the proximal step */
  double *gradient;    /* G */
  double *by_products; /* M */
  double *hessian;
  double *final; /* a record: the result */
} usp_run;

USP_LOCAL size_t usp_hessian_sums(const usp_problem *p) { return p->collect ? 0 : p->n_parameters; }

USP_LOCAL void usp_run_layout(usp_run *o, usp_arena *arena, const usp_problem *p,
                              const usp_options *options) {
  const size_t n = p->n_parameters;
  const size_t width = usp_plus(usp_times(n, 2), p->n_by_products);
  const size_t differencing =
      p->hessian || p->collect ? 0 : usp_times(usp_model_sums(p), 3 * sizeof(double));
  o->problem = p;
  o->options = options;
  o->at = USP_KEEP(arena, usp_progress, 1);
  usp_sweep_layout(&o->sweep, arena, o->options, p->n_units,
                   usp_plus(usp_plus(usp_model_sums(p), usp_hessian_sums(p)), p->n_by_products),
                   usp_plus(usp_round_up(p->scratch_size, 8), differencing));
  usp_metric_layout(&o->metric, arena, n, p->update != NULL);
  if (p->objective) usp_anderson_layout(&o->anderson, arena, n);
  else usp_average_layout(&o->average, arena, width);
  o->beta = USP_KEEP(arena, double, n);
  o->anchor = USP_KEEP(arena, double, n);
  o->hessian = USP_KEEP(arena, double, n);
  o->final = USP_KEEP(arena, double, width);
  o->record = o->image = USP_KEEP(arena, double, width);
  o->gradient = o->record ? o->record + n : NULL;
  o->by_products = o->record ? o->record + 2 * n : NULL;
}

USP_LOCAL size_t usp_stride_now(const usp_run *o) {
  const bool early = o->options->accelerate && o->at->iteration < o->problem->batch_iterations;
  return early && !o->problem->objective ? o->problem->batch_stride : 1;
}

/* Differencing costs a gradient for each parameter, so it is done ever more rarely. */
USP_LOCAL bool usp_hessian_is_due(const usp_run *o) {
  const size_t t = o->at->iteration;
  return !o->problem->collect && (o->problem->hessian || (t & (t - 1)) == 0);
}

USP_LOCAL void usp_add_hessian(const usp_problem *p, const usp_visit *visit, double *sum) {
  if (p->hessian) {
    p->hessian(visit, sum);
    return;
  }
  double *column = (double *)visit->scratch + usp_ceil_div(p->scratch_size, 8);
  for (size_t i = 0; i < p->n_parameters; i++) {
    usp_hessian_column(p, visit, i, usp_difference_step(visit->beta[i]), column,
                       column + usp_model_sums(p));
    sum[i] += column[i];
  }
}

USP_LOCAL void usp_visit_unit(void *context, size_t index, double *sums, void *scratch) {
  const usp_run *o = (const usp_run *)context;
  const usp_problem *p = o->problem;
  const size_t unit = index * usp_stride_now(o);
  usp_rng rng = usp_stream(o->options, o->at->iteration, unit);
  const usp_visit visit = {p->context, o->beta, unit, o->at->iteration, &rng, scratch};
  double *extra = sums + o->at->n_model_sums;
  if (p->sample && o->at->inner_step == 0) p->sample(&visit);
  p->gradient(&visit, sums);
  if (usp_hessian_is_due(o)) usp_add_hessian(p, &visit, extra);
  if (p->by_product) p->by_product(&visit, extra + usp_hessian_sums(p));
}

/* The stochastic step: samples the units and adds up their sums. False if the budget ran out. */
USP_LOCAL bool usp_take_pass(const usp_run *o, size_t *budget) {
  const usp_problem *p = o->problem;
  usp_progress *at = o->at;
  if (!at->in_pass) {
    const size_t wanted = p->prepare ? p->prepare(p->context, o->beta, at->iteration) : SIZE_MAX;
    at->n_model_sums = p->collect ? usp_min(wanted, p->n_sums) : usp_model_sums(p);
    at->in_pass = true;
  }
  const size_t n_units = usp_ceil_div(p->n_units, usp_stride_now(o));
  const size_t n_sums = at->n_model_sums + usp_hessian_sums(p) + p->n_by_products;
  usp_run run = *o;
  usp_pass pass = usp_pass_of(usp_visit_unit, &run, n_units, p->unit_cost, n_sums);
  pass.repeated = true;
  if (!usp_sweep_run(&o->sweep, &pass, budget)) return false;
  at->in_pass = false;
  if (usp_stride_now(o) > 1) {
    const double all = usp_total(o->options, (double)p->n_units);
    usp_scale(o->sweep.total, all / usp_total(o->options, (double)n_units), n_sums);
  }
  usp_spend(budget, n_sums + 200 * p->n_parameters);
  return true;
}

/* Turns the pass's totals into the mean gradient and Hessian diagonal. False if not finite. */
USP_LOCAL bool usp_collect(const usp_run *o) {
  const usp_problem *p = o->problem;
  const size_t n = p->n_parameters;
  double *sums = o->sweep.total;
  if (p->collect) p->collect(p->context, o->beta, sums, o->gradient, o->hessian);
  for (size_t i = 0; i < n && !p->collect; i++) {
    o->gradient[i] = sums[i] / p->n_observations;
    if (usp_hessian_is_due(o)) o->hessian[i] = sums[o->at->n_model_sums + i] / p->n_observations;
  }
  return usp_all_finite(o->gradient, n) && usp_all_finite(o->hessian, n);
}

/* M += weight (m - M) */
USP_LOCAL void usp_track_by_products(const usp_run *o, double weight) {
  const usp_problem *p = o->problem;
  const double *sums = o->sweep.total + o->at->n_model_sums + usp_hessian_sums(p);
  for (size_t i = 0; i < p->n_by_products; i++)
    o->by_products[i] += weight * (sums[i] / p->n_observations - o->by_products[i]);
}

/* The metric of this pass alone: for exact runs, a full minimisation and a model's own update. */
USP_LOCAL void usp_take_metric_as_is(const usp_run *o) {
  for (size_t i = 0; i < o->problem->n_parameters; i++)
    o->metric.diagonal[i] = o->problem->update ? usp_most(o->hessian[i], 0)
                                               : usp_clamp(o->hessian[i], o->options->metric_min,
                                                           o->options->metric_max);
}

/* to = prox(from - step D^-1 gradient). False if that is not finite. */
USP_LOCAL bool usp_proximal_step(const usp_run *o, const double *from, const double *gradient,
                                 double step, double *to) {
  const usp_problem *p = o->problem;
  const size_t n = p->n_parameters;
  const double *metric = o->metric.diagonal;
  if (to != from) usp_copy(to, from, n);
  if (p->update) {
    p->update(p->context, to, gradient, step);
  } else {
    step = usp_metric_trust(metric, to, gradient, n, step);
    for (size_t i = 0; i < n; i++) to[i] -= step * gradient[i] / metric[i];
    if (p->prox) p->prox(p->context, to, metric, step);
  }
  return usp_all_finite(to, n);
}

/* Makes beta, which lies beyond or between feasible points, feasible itself. */
USP_LOCAL void usp_restrain(const usp_run *o, double *beta, const double *anchor) {
  const usp_problem *p = o->problem;
  if (usp_all_finite(beta, p->n_parameters)) {
    if (p->restrain) p->restrain(p->context, beta, anchor);
    else if (p->prox) p->prox(p->context, beta, o->metric.diagonal, 0);
  }
  if (!usp_all_finite(beta, p->n_parameters)) usp_copy(beta, anchor, p->n_parameters);
}

/* The paper's stopping rule, after a move from the anchor to the image. */
USP_LOCAL bool usp_window_is_quiet(const usp_run *o) {
  bool quiet = true;
  for (size_t i = 0; quiet && i < o->problem->n_parameters; i++)
    quiet = fabs(o->image[i] - o->anchor[i]) < o->options->window_tolerance;
  o->at->n_small_moves = quiet ? o->at->n_small_moves + 1 : 0;
  return o->options->stop == USP_STOP_WINDOW && o->at->n_small_moves >= o->options->window;
}

#define USP_MAX_RETREATS 12

/* Whether the objective at the trial point is worse than the anchor's by more than its rounding. */
USP_LOCAL bool usp_got_worse(const usp_run *o, double objective) {
  const double best = o->at->objective;
  const double slack = 1e-9 * fabs(best) + 1e-4 / o->problem->n_observations;
  return o->at->iteration > 0 && !usp_within(objective, -1e300, best + slack);
}

/* Falls back from an extrapolation to the plain step, and from that halfway to the anchor. The
   history has misled, and is dropped. */
USP_LOCAL void usp_retreat(const usp_run *o) {
  usp_progress *at = o->at;
  const size_t n = o->problem->n_parameters;
  *o->anderson.n_seen = at->extrapolated;
  if (at->extrapolated) {
    usp_copy(o->beta, o->image, n);
    at->extrapolated = false;
    return;
  }
  for (size_t i = 0; i < n; i++) o->beta[i] = (o->beta[i] + o->anchor[i]) / 2;
  usp_restrain(o, o->beta, o->anchor);
  if (!o->problem->update) *o->metric.gain *= 0.75;
  at->n_retreats++;
}

/* Anderson's method seeks any stationary point, so near a saddle it points uphill. The way out is
   then the opposite one, which doubles the distance from the saddle. */
USP_LOCAL void usp_choose_trial(const usp_run *o) {
  const size_t n = o->problem->n_parameters;
  o->at->extrapolated = o->options->accelerate && usp_anderson_extrapolate(&o->anderson, o->beta);
  if (!o->at->extrapolated) {
    usp_copy(o->beta, o->image, n);
    return;
  }
  double descent = 0;
  for (size_t i = 0; i < n; i++)
    descent += o->metric.diagonal[i] * (o->image[i] - o->anchor[i]) * (o->beta[i] - o->anchor[i]);
  for (size_t i = 0; i < n && descent <= 0; i++) o->beta[i] = 2 * o->image[i] - o->beta[i];
  usp_restrain(o, o->beta, o->image);
}

/* All that follows the pass. */
USP_LOCAL usp_outcome usp_exact_iteration(const usp_run *o) {
  usp_progress *at = o->at;
  const usp_problem *p = o->problem;
  const bool finite = usp_collect(o);
  const double objective = finite ? p->objective(p->context, o->beta, o->sweep.total) : 1e301;
  const bool retreat = usp_got_worse(o, objective) && at->n_retreats < USP_MAX_RETREATS;
  at->iteration++;
  if (retreat) {
    usp_retreat(o);
    return USP_RUNNING;
  }
  if (!usp_within(objective, -1e300, 1e300)) return USP_DIVERGED;
  at->objective = objective;
  at->n_retreats = 0;
  usp_copy(o->anchor, o->beta, p->n_parameters);
  usp_track_by_products(o, 1);
  usp_take_metric_as_is(o);
  if (!usp_proximal_step(o, o->anchor, o->gradient, *o->metric.gain, o->image)) return USP_DIVERGED;
  const double length = usp_anderson_record(&o->anderson, o->anchor, o->image, o->metric.diagonal);
  at->error = sqrt(length * p->n_observations) / *o->metric.gain;
  const bool settled =
      o->options->stop == USP_STOP_ERROR && at->error <= o->options->tolerance / 50;
  if (usp_window_is_quiet(o) || settled) return USP_CONVERGED;
  usp_choose_trial(o);
  return USP_RUNNING;
}

USP_LOCAL void usp_exact_result(const usp_run *o) {
  const size_t n = o->problem->n_parameters;
  usp_copy(o->final, o->record, 2 * n + o->problem->n_by_products);
  if (o->at->outcome == USP_DIVERGED) usp_copy(o->final, o->anchor, n);
}

/* An iteration with a sampled gradient: the paper's Algorithm 1. */

/* The paper's gamma_t. */
USP_LOCAL double usp_step_size(const usp_run *o) {
  const double t = (double)(o->at->iteration + 1) / (double)o->options->step_delay;
  return o->options->step_scale * pow(usp_most(t, 1), -o->options->step_exponent);
}

USP_LOCAL void usp_update_metric(const usp_run *o, double step) {
  if (o->problem->update || o->options->inner_steps > 1) usp_take_metric_as_is(o);
  else
    usp_metric_average(&o->metric, o->options, o->gradient, o->hessian, o->problem->n_parameters,
                       o->at->iteration + 1, step);
}

/* Stochastic EM goes on with one sample until a step is under a hundredth of a standard error. */
USP_LOCAL bool usp_stays_with_sample(const usp_run *o) {
  const size_t n = o->problem->n_parameters;
  double length = 0;
  for (size_t i = 0; i < n && o->options->inner_steps > 1; i++)
    length += o->metric.diagonal[i] * usp_square(o->image[i] - o->beta[i]);
  const bool moving = length * o->problem->n_observations > 1e-4 * (double)n;
  o->at->inner_step = moving ? (o->at->inner_step + 1) % o->options->inner_steps : 0;
  if (o->at->inner_step) usp_copy(o->beta, o->image, n);
  return o->at->inner_step > 0;
}

/* The first iteration that may count towards the average. */
USP_LOCAL size_t usp_first_averaged(const usp_run *o) {
  const bool batched = o->options->accelerate && o->problem->batch_stride > 1;
  const size_t batches = batched ? o->problem->batch_iterations : 0;
  return usp_max(o->options->burn_in == USP_AUTO ? 0 : o->options->burn_in, batches);
}

USP_LOCAL double usp_momentum(const usp_run *o) {
  const double t = (double)o->at->iteration;
  return o->options->accelerate ? usp_least(o->problem->momentum, t / (t + 3)) : 0;
}

/* Adds the iterate to the average, and says whether that is now accurate enough. */
USP_LOCAL bool usp_update_average(const usp_run *o, double step) {
  const size_t n = o->problem->n_parameters;
  const double tolerance = o->options->tolerance;
  const double pace = step / (1 - usp_momentum(o)),
               weight = 1 / (1 + (double)o->average.at->n_records / 4);
  for (size_t i = 0; i < n; i++) {
    const double move = o->image[i] - (o->options->inner_steps > 1 ? o->anchor : o->beta)[i];
    o->metric.jitter[i] += weight * (pace * usp_square(move / step) - o->metric.jitter[i]);
  }
  if (!usp_average_add(&o->average, o->record)) return false;
  if (o->options->burn_in == USP_AUTO)
    usp_average_choose_burn_in(&o->average, o->metric.diagonal, n);
  const usp_spread error =
      usp_average_error(&o->average, &o->metric, n, o->problem->n_observations, pace);
  o->at->error = error.rms;
  /* With few parameters the error is itself noisy, and stopping at its first dip is a bias. */
  const bool seasoned = o->average.at->n_records >= usp_max(16, usp_min(2000 / n, 100));
  return o->options->stop == USP_STOP_ERROR && seasoned && usp_within(error.rms, 0, tolerance) &&
         error.largest <= 3 * tolerance;
}

/* Makes the image the iterate, and picks where the next gradient is taken: with momentum, a little
   further along the last move. */
USP_LOCAL void usp_advance(const usp_run *o) {
  const size_t n = o->problem->n_parameters;
  const double momentum = usp_momentum(o);
  for (size_t i = 0; i < n; i++) o->beta[i] = o->image[i] + momentum * (o->image[i] - o->anchor[i]);
  usp_copy(o->anchor, o->image, n);
  if (momentum > 0) usp_restrain(o, o->beta, o->anchor);
}

/* All that follows the sampling pass. */
USP_LOCAL usp_outcome usp_sampled_iteration(const usp_run *o) {
  const double step = usp_step_size(o);
  if (!usp_collect(o)) return USP_DIVERGED;
  usp_update_metric(o, step);
  if (!usp_proximal_step(o, o->beta, o->gradient, step * *o->metric.gain, o->image))
    return USP_DIVERGED;
  usp_metric_watch(&o->metric, o->beta, o->image, o->problem->n_parameters);
  if (usp_stays_with_sample(o)) return USP_RUNNING;
  usp_track_by_products(o, o->at->iteration == 0 ? 1 : usp_least(step, 1));
  if (!usp_all_finite(o->by_products, o->problem->n_by_products)) return USP_DIVERGED;
  const bool burnt_in = o->at->iteration >= usp_first_averaged(o);
  const bool done =
      burnt_in && (usp_update_average(o, step * *o->metric.gain) || usp_window_is_quiet(o));
  usp_advance(o);
  o->at->iteration++;
  return done ? USP_CONVERGED : USP_RUNNING;
}

/* An average of sparse or constrained iterates is neither. One more proximal step, along the
   average gradient, restores both; and since that gradient cancels the penalty's pull on whatever
   is not zero, nothing is shrunk twice. */
USP_LOCAL void usp_sampled_result(const usp_run *o) {
  const size_t n = o->problem->n_parameters;
  const bool averaged = o->average.at->n_records > 0;
  if (averaged) usp_average_mean(&o->average, o->final);
  if (!averaged || !o->options->average) {
    usp_copy(o->final, o->anchor, n);
    return;
  }
  if (!o->problem->prox && !o->problem->update) return;
  const double step = usp_least(o->options->step_scale, 1) * *o->metric.gain;
  if (o->at->outcome == USP_DIVERGED) usp_restrain(o, o->final, o->anchor);
  else if (!usp_proximal_step(o, o->final, o->final + n, step, o->final))
    usp_copy(o->final, o->anchor, n);
}

/* Begins a run at the anchor. */
USP_LOCAL void usp_run_begin(const usp_run *o) {
  const size_t n = o->problem->n_parameters;
  memset(o->at, 0, sizeof *o->at);
  o->at->error = -1;
  *o->metric.gain = 1;
  usp_fill(o->metric.diagonal, 1, n);
  usp_copy(o->beta, o->anchor, n);
  if (!o->problem->update) usp_restrain(o, o->beta, o->anchor);
  usp_copy(o->anchor, o->beta, n);
  usp_copy(o->image, o->beta, n);
}

/* Works until an iteration or the run has ended, and says whether one has. */
USP_LOCAL bool usp_run_iterate(const usp_run *o, size_t *budget) {
  do {
    if (*budget == 0 || !usp_take_pass(o, budget)) return false;
    o->at->outcome = o->problem->objective ? usp_exact_iteration(o) : usp_sampled_iteration(o);
  } while (o->at->outcome == USP_RUNNING && o->at->inner_step > 0);
  return true;
}

/* Ends the run, and works out its result. */
USP_LOCAL void usp_run_end(const usp_run *o, usp_outcome outcome) {
  o->at->outcome = outcome;
  if (o->problem->objective) usp_exact_result(o);
  else usp_sampled_result(o);
}

USP_LOCAL void usp_run_report(const usp_run *o, usp_result *r) {
  const usp_progress *at = o->at;
  r->outcome = at->outcome;
  r->iterations = at->iteration;
  r->burn_in = 0;
  if (!o->problem->objective) {
    const usp_average_state *average = o->average.at;
    r->burn_in = at->iteration - average->n_records + average->n_dropped * average->batch_size;
  }
  r->error = at->error;
  r->objective = at->objective;
  r->current = o->anchor;
  r->estimate = o->final;
  r->by_products = o->final + 2 * o->problem->n_parameters;
}

/* Only one of the two methods is laid out. */
struct usp_optimizer {
  usp_allocation allocation;
  usp_problem problem;
  usp_options options;
  usp_result result;
  usp_diagnosis diagnosis;
  usp_run *run;
  usp_newton *newton;
};

USP_LOCAL bool usp_takes_newton_steps(const usp_problem *p, const usp_options *o) {
  return o->newton && o->stop == USP_STOP_ERROR && o->inner_steps == 1 && !p->collect;
}

USP_LOCAL void usp_optimizer_layout(usp_optimizer *o, usp_arena *arena) {
  usp_reserve(arena, 1, sizeof *o);
  if (usp_takes_newton_steps(&o->problem, &o->options)) {
    usp_newton plan;
    o->newton = USP_RESERVE(arena, usp_newton, 1);
    usp_newton_layout(o->newton ? o->newton : &plan, arena, &o->problem, &o->options);
  } else {
    usp_run plan;
    o->run = USP_RESERVE(arena, usp_run, 1);
    usp_run_layout(o->run ? o->run : &plan, arena, &o->problem, &o->options);
  }
}

/* The iterate proper, where a run also finds its start. */
USP_LOCAL double *usp_anchor_of(const usp_optimizer *o) {
  return o->newton ? o->newton->anchor : o->run->anchor;
}

USP_LOCAL usp_status usp_plan(usp_optimizer *plan, const usp_problem *problem,
                              const usp_options *options, usp_arena *arena, usp_error *error) {
  memset(plan, 0, sizeof *plan);
  *arena = usp_arena_on(NULL);
  USP_TRY(usp_adopt_options(&plan->options, options, error));
  USP_TRY(usp_adopt_problem(&plan->problem, problem, &plan->options, error));
  usp_optimizer_layout(plan, arena);
  return USP_OK;
}

USP_API size_t usp_size(const usp_problem *problem, const usp_options *options) {
  usp_optimizer plan;
  usp_arena arena;
  return usp_plan(&plan, problem, options, &arena, NULL) == USP_OK ? usp_arena_size(&arena) : 0;
}

/* Why the run ended as it did. The paper's iteration knows only the outcome. */
USP_LOCAL usp_finding usp_finding_so_far(const usp_optimizer *o) {
  const usp_outcome outcome = o->result.outcome;
  if (outcome == USP_RUNNING || outcome == USP_CONVERGED)
    return usp_finding_of(USP_CAUSE_NONE, USP_ALL);
  if (o->newton) return o->newton->at->finding;
  return usp_finding_of(outcome == USP_DIVERGED ? USP_CAUSE_NOT_FINITE : USP_CAUSE_UNFINISHED,
                        USP_ALL);
}

USP_LOCAL void usp_publish(usp_optimizer *o) {
  usp_result *r = &o->result;
  r->n_parameters = o->problem.n_parameters;
  if (o->newton) usp_newton_report(o->newton, r);
  else usp_run_report(o->run, r);
  if (r->outcome == USP_RUNNING) r->estimate = NULL;
  if (r->outcome == USP_RUNNING || o->problem.n_by_products == 0) r->by_products = NULL;
  const usp_finding finding = usp_finding_so_far(o);
  usp_word_diagnosis(&o->diagnosis, &finding);
}

/* Begins a run at the anchor. */
USP_LOCAL void usp_begin(usp_optimizer *o) {
  if (o->newton) usp_newton_begin(o->newton);
  else usp_run_begin(o->run);
  usp_publish(o);
}

USP_API usp_status usp_create(const usp_problem *problem, const usp_options *options,
                              const double *start, usp_optimizer **optimizer, usp_error *error) {
  USP_REQUIRE(optimizer, error, USP_ERROR_ARGUMENT, "optimizer is NULL");
  *optimizer = NULL;
  usp_optimizer plan;
  usp_arena arena;
  USP_TRY(usp_plan(&plan, problem, options, &arena, error));
  USP_TRY(usp_check_point(start, plan.problem.n_parameters, "start", error));
  USP_TRY(usp_allocate(&arena, plan.options.memory, &plan.allocation, error));
  usp_optimizer *o = (usp_optimizer *)(void *)arena.base;
  *o = plan;
  usp_optimizer_layout(o, &arena);
  if (o->problem.n_observations == 0)
    o->problem.n_observations = usp_most(usp_total(&o->options, (double)o->problem.n_units), 1);
  if (o->newton) usp_louis_open(&o->newton->louis);
  usp_copy(usp_anchor_of(o), start, o->problem.n_parameters);
  usp_begin(o);
  *optimizer = o;
  return USP_OK;
}

/* Reports an iteration to the caller, and says how the run stands after it. */
USP_LOCAL usp_outcome usp_review(usp_optimizer *o) {
  const usp_options *options = &o->options;
  usp_publish(o);
  const usp_outcome outcome = o->result.outcome;
  if (outcome == USP_DIVERGED || (o->newton && outcome != USP_RUNNING)) return outcome;
  o->result.outcome = USP_RUNNING;
  o->result.estimate = o->result.by_products = NULL;
  const bool cancel =
      options->progress && !options->progress(options->progress_context, &o->result);
  if (outcome != USP_RUNNING) return outcome;
  if (usp_total(options, cancel) > 0) return USP_CANCELLED;
  return o->result.iterations >= options->max_iterations ? USP_HIT_LIMIT : USP_RUNNING;
}

/* usp_step, for a caller that goes on with what is left of the budget. */
USP_LOCAL usp_outcome usp_step_within(usp_optimizer *o, size_t *budget) {
  while (o->result.outcome == USP_RUNNING &&
         (o->newton ? usp_newton_iterate(o->newton, budget) : usp_run_iterate(o->run, budget))) {
    const usp_outcome outcome = usp_review(o);
    if (outcome == USP_RUNNING) continue;
    if (o->newton) o->newton->at->outcome = outcome;
    else usp_run_end(o->run, outcome);
    usp_publish(o);
  }
  return o->result.outcome;
}

USP_API usp_outcome usp_step(usp_optimizer *optimizer, size_t budget) {
  budget = usp_max(budget, 1);
  return usp_step_within(optimizer, &budget);
}

USP_API const usp_result *usp_result_of(const usp_optimizer *optimizer) {
  return &optimizer->result;
}

USP_API const usp_diagnosis *usp_diagnosis_of(const usp_optimizer *optimizer) {
  return &optimizer->diagnosis;
}

USP_API void usp_destroy(usp_optimizer *optimizer) {
  if (optimizer) usp_release(optimizer->allocation);
}

USP_API usp_status usp_minimize(const usp_problem *problem, const usp_options *options,
                                double *beta, usp_result *result, usp_error *error) {
  usp_optimizer *o;
  USP_TRY(usp_create(problem, options, beta, &o, error));
  usp_step(o, USP_ALL);
  usp_copy(beta, o->result.estimate, o->problem.n_parameters);
  if (result) {
    *result = o->result;
    result->current = result->estimate = beta;
    result->by_products = NULL;
  }
  const usp_status status = usp_is_mistake(o->diagnosis.cause) ? USP_ERROR_MODEL : USP_OK;
  usp_describe(error, status, "%s", o->diagnosis.message);
  usp_destroy(o);
  return status;
}

/* Runs the layout again over the same memory, which changes no pointer, to save or load. */
USP_LOCAL void usp_optimizer_transfer(const usp_optimizer *o, usp_writer *w, usp_reader *r) {
  usp_arena arena = usp_arena_on(o->allocation.block);
  arena.saving = w;
  arena.loading = r;
  usp_optimizer_layout((usp_optimizer *)(void *)arena.base, &arena);
}

USP_LOCAL usp_stamp usp_optimizer_stamp(const usp_optimizer *o) {
  usp_writer counter = {NULL, 0};
  usp_optimizer_transfer(o, &counter, NULL);
  const usp_stamp stamp = {o->problem.n_parameters, o->problem.n_units,
                           usp_hash(usp_settings_digest(&o->options), counter.size)};
  return stamp;
}

USP_LOCAL void usp_write_optimizer(usp_writer *w, const void *subject) {
  const usp_optimizer *o = (const usp_optimizer *)subject;
  usp_write_stamp(w, usp_optimizer_stamp(o), usp_anchor_of(o));
  usp_optimizer_transfer(o, w, NULL);
}

USP_API size_t usp_checkpoint(const usp_optimizer *optimizer, void *buffer, size_t capacity) {
  return usp_seal(usp_checkpoint_envelope(), usp_write_optimizer, optimizer, buffer, capacity);
}

USP_API usp_status usp_restore(usp_optimizer *optimizer, const void *buffer, size_t size,
                               usp_error *error) {
  USP_REQUIRE(optimizer, error, USP_ERROR_ARGUMENT, "optimizer is NULL");
  const bool in_pass =
      optimizer->newton ? optimizer->newton->louis.caller.at->in_pass : optimizer->run->at->in_pass;
  USP_REQUIRE(optimizer->result.iterations == 0 && !in_pass, error, USP_ERROR_ARGUMENT,
              "the optimizer has already taken a step");
  usp_reader rest;
  bool exact;
  USP_TRY(usp_open_checkpoint(buffer, size, usp_optimizer_stamp(optimizer),
                              usp_anchor_of(optimizer), &rest, &exact, error));
  if (exact) usp_optimizer_transfer(optimizer, NULL, &rest);
  else usp_begin(optimizer);
  usp_publish(optimizer);
  return USP_OK;
}

/* The stock scaled proximal operators. */
/* Projections under a diagonal metric D: each replaces b by the x in its set that has the least
   sum D_i (x_i - b_i)^2. */

/* x_i = D_i b_i / (D_i - min D + shift). The fabs keeps -ffast-math from adding the shift first. */
USP_LOCAL double usp_sphere_point(double b, double metric, double least, double shift) {
  return metric * b / (fabs(metric - least) + shift);
}

/* The squared length of that point. */
USP_LOCAL double usp_sphere_length(const double *b, const double *metric, size_t n, double least,
                                   double shift) {
  double length = 0;
  for (size_t i = 0; i < n; i++)
    length += usp_square(usp_sphere_point(b[i], metric[i], least, shift));
  return length;
}

/* The nearest unit vector under a diagonal metric has that form, at the one positive shift that
   gives it length 1. If no shift is small enough, b has nothing along the cheapest axis, and that
   axis makes up the length. */
USP_LOCAL void usp_project_on_sphere(double *b, const double *metric, size_t n) {
  size_t cheapest = 0;
  double high = 0;
  for (size_t i = 0; i < n; i++) {
    if (metric[i] < metric[cheapest]) cheapest = i;
    high += fabs(metric[i] * b[i]);
  }
  const double least = metric[cheapest];
  double low = 1e-100 * least;
  high = usp_most(high, low);
  for (int halving = 0; halving < 64; halving++) {
    const double middle = sqrt(low) * sqrt(high);
    if (usp_sphere_length(b, metric, n, least, middle) > 1) low = middle;
    else high = middle;
  }
  const double length = usp_sphere_length(b, metric, n, least, high);
  for (size_t i = 0; i < n; i++) b[i] = usp_sphere_point(b[i], metric[i], least, high);
  if (length < 1 - 1e-9) b[cheapest] = sqrt(usp_square(b[cheapest]) + 1 - length);
  else
    for (size_t i = 0; i < n; i++) b[i] /= sqrt(length);
}

/* x_i = max(least, b_i - nu / D_i), at the nu that makes the sum 1. Each round solves for nu among
   the entries still above `least`; nu only rises, so it ends (Michelot, 1986). */
USP_LOCAL void usp_project_on_simplex(double *b, const double *metric, size_t n, double least) {
  const double spare = 1 - least * (double)n;
  if (!usp_within(spare, -USP_EPSILON, 1e300)) {
    usp_fill(b, usp_nan(), n);
    return;
  }
  double nu = 0;
  for (size_t round = 0; round <= n; round++) {
    double excess = -spare, give = 0;
    for (size_t i = 0; i < n; i++) {
      if (round > 0 && b[i] - nu / metric[i] <= least) continue;
      excess += b[i] - least;
      give += 1 / metric[i];
    }
    if (give == 0 || (round > 0 && excess / give <= nu)) break;
    nu = excess / give;
  }
  size_t largest = 0;
  for (size_t i = 0; i < n; i++) {
    b[i] = usp_most(least, b[i] - nu / metric[i]);
    if (b[i] > b[largest]) largest = i;
  }
  b[largest] += 1 - usp_sum(b, n);
}

#define USP_DEFINITE_ENTRIES (USP_MAX_DEFINITE * USP_MAX_DEFINITE)
#define USP_DEFINITE_ROUNDS 5000

/* Replaces a by the sum of its terms with positive eigenvalues. */
USP_LOCAL void usp_positive_part(double *a, size_t n) {
  double values[USP_MAX_DEFINITE], vectors[USP_DEFINITE_ENTRIES];
  usp_eigensystem(a, values, vectors, n);
  usp_zero(a, n * n);
  for (size_t k = 0; k < n; k++) usp_add_outer(a, usp_most(values[k], 0), vectors + k * n, n);
}

/* The positive semidefinite z nearest to b under the entries' weights w, by ADMM (Boyd and others,
   2011, section 3.1.1):

     x = (w b + rho (z - u)) / (w + rho),   z = the positive part of x + u,   u += x - z.

   It is fastest at the geometric mean of the extreme weights. */
USP_LOCAL void usp_nearest_semidefinite(double *z, const double *b, const double *w, size_t n) {
  double u[USP_DEFINITE_ENTRIES], lightest = w[0], heaviest = w[0];
  for (size_t i = 0; i < n * n; i++) {
    lightest = usp_least(lightest, w[i]);
    heaviest = usp_most(heaviest, w[i]);
  }
  const double rho = sqrt(lightest * heaviest), size = usp_dot(b, b, n * n);
  usp_copy(z, b, n * n);
  usp_zero(u, n * n);
  for (int round = 0; round < USP_DEFINITE_ROUNDS; round++) {
    double moved = 0;
    for (size_t i = 0; i < n * n; i++) {
      const double x = (w[i] * b[i] + rho * (z[i] - u[i])) / (w[i] + rho);
      moved += usp_square(x - z[i]);
      z[i] = u[i] += x;
    }
    usp_positive_part(z, n);
    usp_add_scaled(u, -1, z, n * n);
    if (round > 0 && moved <= usp_square(8 * USP_EPSILON) * size) return;
  }
}

/* b is a packed triangle of `count` entries. Rows and columns are scaled so that the diagonal has
   weight 1, which keeps definiteness and takes out the variables' units. */
USP_LOCAL void usp_project_on_definite(double *b, const double *metric, size_t count,
                                       double least) {
  double scale[USP_MAX_DEFINITE], weights[USP_DEFINITE_ENTRIES], given[USP_DEFINITE_ENTRIES],
      nearest[USP_DEFINITE_ENTRIES];
  size_t n = 1;
  while (usp_triangle(n) < count && n < USP_MAX_DEFINITE) n++;
  if (usp_triangle(n) != count || !usp_all_finite(b, count)) {
    usp_fill(b, usp_nan(), count);
    return;
  }
  for (size_t i = 0; i < n; i++) {
    scale[i] = sqrt(sqrt(metric[usp_triangle(i) + i]));
    for (size_t k = 0, at = usp_triangle(i); k <= i; k++, at++) {
      const double unit = scale[i] * scale[k], times_stored = k == i ? 1 : 2;
      given[i * n + k] = given[k * n + i] = (b[at] - (k == i) * least) * unit;
      weights[i * n + k] = weights[k * n + i] = metric[at] / (unit * unit * times_stored);
    }
  }
  usp_copy(nearest, given, n * n);
  if (usp_cholesky(nearest, n)) return;
  usp_nearest_semidefinite(nearest, given, weights, n);
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k <= i; k++)
      b[usp_triangle(i) + k] = nearest[i * n + k] / (scale[i] * scale[k]) + (k == i) * least;
}

USP_LOCAL usp_term usp_term_of(usp_term_kind kind, size_t first, size_t count, double a, double b) {
  const usp_term term = {kind, first, count, a, b};
  return term;
}

USP_API usp_term usp_lasso(size_t first, size_t count, double l1) {
  return usp_term_of(USP_TERM_NET, first, count, l1, 0);
}

USP_API usp_term usp_elastic_net(size_t first, size_t count, double l1, double l2) {
  return usp_term_of(USP_TERM_NET, first, count, l1, l2);
}

USP_API usp_term usp_box(size_t first, size_t count, double lower, double upper) {
  return usp_term_of(USP_TERM_BOX, first, count, lower, upper);
}

USP_API usp_term usp_fixed(size_t first, size_t count, double value) {
  return usp_term_of(USP_TERM_BOX, first, count, value, value);
}

USP_API usp_term usp_sphere(size_t first, size_t count) {
  return usp_term_of(USP_TERM_SPHERE, first, count, 0, 0);
}

USP_API usp_term usp_simplex(size_t first, size_t count, double least) {
  return usp_term_of(USP_TERM_SIMPLEX, first, count, least, 0);
}

USP_API usp_term usp_positive_definite(size_t first, size_t n_rows, double least) {
  return usp_term_of(USP_TERM_DEFINITE, first, usp_triangle(n_rows), least, 0);
}

USP_LOCAL bool usp_term_penalises(const usp_term *term, size_t i) {
  return term->kind == USP_TERM_NET && i >= term->first && i - term->first < term->count;
}

/* Applies all of parameter i's penalties at once, if term `owner` is the first of them. */
USP_LOCAL void usp_apply_penalties(const usp_term *terms, size_t n_terms, size_t owner, size_t i,
                                   double *beta, double reach) {
  double l1 = 0, l2 = 0;
  for (size_t t = 0; t < n_terms; t++) {
    if (!usp_term_penalises(terms + t, i)) continue;
    if (t < owner) return;
    l1 += terms[t].a;
    l2 += terms[t].b;
  }
  beta[i] = usp_shrink(beta[i], reach * l1) / (1 + 2 * reach * l2);
}

/* Projects the term's own range on its constraint. */
USP_LOCAL void usp_project(const usp_term *term, double *x, const double *metric) {
  switch (term->kind) {
  case USP_TERM_NET: break;
  case USP_TERM_BOX:
    for (size_t i = 0; i < term->count; i++) x[i] = usp_clamp(x[i], term->a, term->b);
    break;
  case USP_TERM_SPHERE: usp_project_on_sphere(x, metric, term->count); break;
  case USP_TERM_SIMPLEX: usp_project_on_simplex(x, metric, term->count, term->a); break;
  case USP_TERM_DEFINITE: usp_project_on_definite(x, metric, term->count, term->a); break;
  }
}

/* In one dimension, the minimum of a convex function over an interval is its free minimum clipped
   to the interval. So penalties come first and boxes after. */
USP_API void usp_prox(const usp_term *terms, size_t n_terms, double *beta, const double *metric,
                      double step) {
  for (size_t t = 0; t < n_terms; t++)
    for (size_t i = terms[t].first; usp_term_penalises(terms + t, i); i++)
      usp_apply_penalties(terms, n_terms, t, i, beta, step / metric[i]);
  for (size_t t = 0; t < n_terms; t++)
    if (terms[t].count) usp_project(terms + t, beta + terms[t].first, metric + terms[t].first);
}

/* Adaptive rejection sampling (Gilks and Wild, 1992).

   Tangents to a concave log density lie above it. A proposal is drawn from the exponential of their
   lower envelope, and one that is refused adds its tangent. Far out a density overflows, or is so
   steep that its tangent has no correct digit near the mode. Such a point becomes a wall instead:
   by concavity, what lies beyond it is as good as 0. */

#define USP_TANGENTS 24
#define USP_NO_WALL 1e300
#define USP_NEGLIGIBLE 100.0   /* a log density this far under the highest seen is a wall */
#define USP_LOOSE_ENVELOPE 2.0 /* one this far over it is tightened before anything is drawn */
#define USP_FIRST_STRIDE 0.75  /* from the guess; it suits a standard deviation near 1 */
#define USP_MAX_TOUCHES 10000  /* doubling or halving crosses all doubles in about 2000 */

typedef struct usp_tangent {
  double x;
  double height;
  double slope;
} usp_tangent;

typedef struct usp_hull {
  usp_density *density;
  const usp_visit *visit;
  size_t n;
  size_t best;                  /* the highest tangent */
  double walls[2];              /* on the left and on the right */
  usp_tangent at[USP_TANGENTS]; /* from left to right */
} usp_hull;

USP_LOCAL bool usp_touch(const usp_hull *hull, double x, usp_tangent *t) {
  t->x = x;
  t->slope = 0;
  t->height = hull->density(hull->visit, x, &t->slope);
  return usp_finite(t->height) && usp_finite(t->slope);
}

USP_LOCAL void usp_build_wall(usp_hull *hull, double x) {
  if (x < hull->at[hull->best].x) hull->walls[0] = usp_most(hull->walls[0], x);
  else hull->walls[1] = usp_least(hull->walls[1], x);
}

/* Turns negligible tangents into walls. A full hull loses an inner tangent beside the wider side's
   end, so that the ends still bound the tails. */
USP_LOCAL void usp_hull_prune(usp_hull *hull) {
  const double least = hull->at[hull->best].height - USP_NEGLIGIBLE;
  const size_t spare = hull->best > USP_TANGENTS / 2 ? 1 : USP_TANGENTS - 2;
  size_t n = 0, best = 0;
  for (size_t i = 0; i < hull->n; i++)
    if (hull->at[i].height < least) usp_build_wall(hull, hull->at[i].x);
  for (size_t i = 0; i < hull->n; i++) {
    if (hull->at[i].height < least || (hull->n == USP_TANGENTS && i == spare)) continue;
    if (i == hull->best) best = n;
    hull->at[n++] = hull->at[i];
  }
  hull->n = n;
  hull->best = best;
}

/* Evaluates the density at x, and learns from it. Returns its log, or a very low number. */
USP_LOCAL double usp_hull_learn(usp_hull *hull, double x) {
  usp_tangent tangent;
  if (!usp_touch(hull, x, &tangent)) {
    usp_build_wall(hull, x);
    return -USP_NO_WALL;
  }
  const bool highest = tangent.height > hull->at[hull->best].height;
  size_t i = hull->n++;
  for (; i > 0 && hull->at[i - 1].x > x; i--) hull->at[i] = hull->at[i - 1];
  hull->at[i] = tangent;
  hull->best = highest ? i : hull->best + (i <= hull->best);
  usp_hull_prune(hull);
  return tangent.height;
}

/* Finds the first tangent: at the guess, or else ever further from 0 and ever nearer to it. */
USP_LOCAL bool usp_hull_open(usp_hull *hull, double guess) {
  hull->n = 1;
  hull->best = 0;
  hull->walls[0] = -USP_NO_WALL;
  hull->walls[1] = USP_NO_WALL;
  if (!usp_within(guess, -USP_NO_WALL, USP_NO_WALL)) guess = 0;
  if (usp_touch(hull, guess, hull->at) || usp_touch(hull, 0, hull->at)) return true;
  double stride = USP_FIRST_STRIDE;
  while (stride < USP_NO_WALL) {
    const double tries[] = {guess - stride, guess + stride, -stride,
                            stride,         -1 / stride,    1 / stride};
    for (size_t i = 0; i < sizeof tries / sizeof *tries; i++)
      if (usp_touch(hull, tries[i], hull->at)) return true;
    stride *= 2;
  }
  return false;
}

/* Walks to one side, in strides that double, until the density falls off clearly or meets a wall.
 */
USP_LOCAL bool usp_hull_bound(usp_hull *hull, bool right) {
  const double side = right ? 1 : -1;
  double stride = USP_FIRST_STRIDE;
  while (stride < USP_NO_WALL) {
    const usp_tangent *end = hull->at + (right ? hull->n - 1 : 0);
    if (side * hull->walls[right] < USP_NO_WALL || side * end->slope * stride < -0.25) return true;
    usp_hull_learn(hull, end->x + side * stride);
    stride *= 2;
  }
  return false;
}

/* Where tangent i meets the next, or a wall for i = -1 and i = n - 1; as i + 1. Its height there
   comes from the gentler of the two, which loses fewer digits. */
USP_LOCAL usp_tangent usp_hull_corner(const usp_hull *hull, size_t next) {
  const usp_tangent *left = hull->at + (next ? next - 1 : 0),
                    *right = hull->at + usp_min(next, hull->n - 1);
  const usp_tangent *gentler = fabs(left->slope) < fabs(right->slope) ? left : right;
  const double turn = left->slope - right->slope;
  usp_tangent corner = {left->x / 2 + right->x / 2, 0, 0};
  if (left == right) {
    corner.x = hull->walls[next > 0];
  } else if (turn > 1e-12 * fabs(gentler->slope)) {
    const double share = -right->slope / turn; /* of the way, were the two equally high */
    corner.x = left->x + share * (right->x - left->x) + (right->height - left->height) / turn;
    corner.x = usp_clamp(corner.x, left->x, right->x);
  }
  const double run = usp_clamp(corner.x - gentler->x, -1e150, 1e150);
  corner.height = gentler->height + usp_clamp(gentler->slope, -1e150, 1e150) * run;
  return corner;
}

/* The envelope peaks between the best tangent and its neighbour uphill. If that is far over the
   density, this adds tangents there and returns true. Two slopes give a normal approximation, whose
   best tangents lie a standard deviation either side of its mode. Where that fails, it bisects. */
USP_LOCAL bool usp_hull_tighten(usp_hull *hull, bool bisect) {
  const usp_tangent best = hull->at[hull->best];
  const size_t next = hull->best + (best.slope > 0);
  const usp_tangent corner = usp_hull_corner(hull, next);
  if (corner.height < best.height + USP_LOOSE_ENVELOPE) return false;
  const bool walled = next == 0 || next == hull->n;
  const usp_tangent other = walled ? corner : hull->at[best.slope > 0 ? next : next - 1];
  const double middle = best.x / 2 + other.x / 2;
  if (middle == best.x || middle == other.x) return false;
  const double variance = walled || bisect ? 0 : (other.x - best.x) / (best.slope - other.slope);
  if (!usp_within(variance, 1e-300, 1e300)) {
    usp_hull_learn(hull, middle);
    return true;
  }
  for (int side = -1; side <= 1; side += 2) {
    const double x = best.x + best.slope * variance + side * sqrt(variance);
    if (x > hull->walls[0] && x < hull->walls[1]) usp_hull_learn(hull, x);
  }
  return true;
}

/* A quantile of the exponential of the envelope, and the envelope's height there. Each piece is
   measured from its higher end, so that nothing overflows. */
USP_LOCAL double usp_hull_quantile(const usp_hull *hull, double quantile, double *height) {
  usp_tangent peaks[USP_TANGENTS], from = usp_hull_corner(hull, 0);
  double mass[USP_TANGENTS] = {0}, share[USP_TANGENTS] = {0}, top = -USP_NO_WALL, total = 0;
  for (size_t i = 0; i < hull->n; i++) {
    const usp_tangent to = usp_hull_corner(hull, i + 1);
    const double rate = usp_most(fabs(hull->at[i].slope), 1e-200), width = to.x - from.x;
    peaks[i] = hull->at[i].slope > 0 ? to : from;
    peaks[i].slope = rate;
    share[i] = width > 40 / rate ? 1 : -expm1(-rate * width);
    top = usp_most(top, peaks[i].height);
    from = to;
  }
  for (size_t i = 0; i < hull->n; i++) {
    const double level = peaks[i].height < top ? exp(peaks[i].height - top) : 1;
    total += mass[i] = level * share[i] / peaks[i].slope;
  }
  size_t i = 0;
  double rest = quantile * total;
  for (; i + 1 < hull->n && rest >= mass[i]; i++) rest -= mass[i];
  const bool rising = hull->at[i].slope > 0;
  const double from_left = usp_clamp(rest / mass[i], USP_EPSILON, 1 - USP_EPSILON);
  const double fall = -log1p(-(rising ? 1 - from_left : from_left) * share[i]);
  *height = peaks[i].height - fall;
  return peaks[i].x + (rising ? -fall : fall) / peaks[i].slope;
}

USP_API double usp_adaptive_rejection(usp_density *density, const usp_visit *visit, double guess) {
  usp_hull hull;
  hull.density = density;
  hull.visit = visit;
  if (!usp_hull_open(&hull, guess) || !usp_hull_bound(&hull, false) || !usp_hull_bound(&hull, true))
    return usp_nan();
  for (int touch = 0; touch < USP_MAX_TOUCHES; touch++) {
    if (usp_hull_tighten(&hull, touch % 2 == 1)) continue;
    double envelope;
    /* Made from a normal number, a draw lets a Newton run's control variates remove its noise. */
    const double quantile = erfc(-usp_normal(visit->rng) * sqrt(0.5)) / 2;
    const double x = usp_hull_quantile(&hull, quantile, &envelope),
                 gap = usp_hull_learn(&hull, x) - envelope;
    const double u = usp_uniform(visit->rng);
    if (u <= 1 + gap || log(u) <= gap) return x;
  }
  /* Rounding has hidden the density's shape, so it is too narrow to tell from its mode. */
  return hull.at[hull.best].x;
}

/* Stock samplers of one variable: the truncated normal, and Metropolis. */

/* Stands for an open end, in standard deviations. Its square is finite. */
#define USP_FAR 1e150

/* How far above `lower`, which is at least 0, a standard normal falls within the given width. The
   proposal is exponential at the best rate (Robert, 1995, section 2.1), cut at the width. */
USP_LOCAL double usp_normal_excess(usp_rng *rng, double lower, double width) {
  const double peak = 2 / (lower + sqrt(lower * lower + 4)), rate = lower + peak;
  const double share = -expm1(-rate * width), lift = usp_square(usp_most(peak - width, 0));
  for (;;) {
    const double x = -log1p(-usp_uniform(rng) * share) / rate;
    if (2 * log(usp_uniform(rng)) <= lift - usp_square(x - peak)) return x;
  }
}

/* A standard normal between bounds on either side of 0. From a width of sqrt(2 pi) on, normal
   proposals are accepted more often than uniform ones. */
USP_LOCAL double usp_normal_astride(usp_rng *rng, double lower, double upper) {
  const bool wide = usp_square(upper - lower) > 2 * USP_PI;
  for (;;) {
    const double x = wide ? usp_normal(rng) : lower + (upper - lower) * usp_uniform(rng);
    if (wide ? x >= lower && x <= upper : 2 * log(usp_uniform(rng)) <= -x * x) return x;
  }
}

USP_LOCAL double usp_standard_bound(double bound, double mean, double sd) {
  return usp_finite(bound) ? usp_clamp((bound - mean) / sd, -USP_FAR, USP_FAR)
                           : copysign(USP_FAR, bound);
}

USP_API double usp_truncated_normal(usp_rng *rng, double mean, double sd, double lower,
                                    double upper) {
  if (!usp_finite(mean) || !usp_within(sd, 1e-300, 1e300) || usp_is_nan(lower) ||
      usp_is_nan(upper) || lower > upper)
    return usp_nan();
  const double a = usp_standard_bound(lower, mean, sd), b = usp_standard_bound(upper, mean, sd);
  double x = a >= 0   ? lower + sd * usp_normal_excess(rng, a, b - a)
             : b <= 0 ? upper - sd * usp_normal_excess(rng, -b, b - a)
                      : mean + sd * usp_normal_astride(rng, a, b);
  if (usp_finite(lower)) x = usp_most(x, lower);
  if (usp_finite(upper)) x = usp_least(x, upper);
  return usp_finite(x) ? x : usp_nan();
}

/* The best rate in one dimension (Gelman, Roberts and Gilks, 1996). */
#define USP_METROPOLIS_RATE 0.44

/* A scale that follows the chain's own state biases it, alike in every unit. So the tuning fades,
   and after the first iterations it also happens only now and then. */
#define USP_TUNING_ITERATIONS 20
#define USP_TUNING_PERIOD 16

USP_API double usp_metropolis(usp_density *density, const usp_visit *visit, double x,
                              double *scale) {
  if (!usp_within(*scale, 1e-300, 1e300)) *scale = 1;
  const double proposal = x + *scale * usp_normal(visit->rng);
  const double rise = density(visit, proposal, NULL) - density(visit, x, NULL);
  const double chance = usp_is_nan(rise) ? 0 : exp(usp_clamp(rise, -700, 0));
  const double age = (double)visit->iteration / USP_TUNING_ITERATIONS;
  if (age < 4 || visit->iteration % USP_TUNING_PERIOD == 0)
    *scale *= exp((chance - USP_METROPOLIS_RATE) / (1 + age));
  return usp_uniform(visit->rng) < chance ? proposal : x;
}

#if defined(USP_IFA) || defined(USP_LCA)
/* From a plugin's information matrix to standard errors and the covariance. The matrix stays in
   the sweep's total, followed under sampling weights by the scores' outer products. */
/* What the plugins' fits share. A plugin's own fit is a struct that starts with this one, and its
   work is a sequence of stages, each of which can pause when the budget runs out. */

/* A data set's public life cycle. Reading is a list of stages, each a loop that can pause. */

/* Turns the caller's codes into answers. Codes are numbered as they appear, and ranked once all
   have been seen, on all processes. */

/* A data set: the answers by person, and their distinct patterns with the weight of each. */

/* Items' codes and names, and the compact form of an answer. */

/* Inside the library an answer is a byte: 0 if missing, else the category plus 1. An entry is an
   item and its answer in 32 bits, so that entries sort by item. */
#define USP_ANSWERS (USP_MAX_CATEGORIES + 1)

USP_LOCAL uint32_t usp_entry(size_t item, size_t answer) { return (uint32_t)(item << 8 | answer); }
USP_LOCAL size_t usp_entry_item(uint32_t entry) { return entry >> 8; }
USP_LOCAL uint8_t usp_entry_answer(uint32_t entry) { return (uint8_t)entry; }

/* Sorts entries by Shell's method, and returns an item that occurs twice, or USP_ALL. */
USP_LOCAL size_t usp_sort_entries(uint32_t *entries, size_t n) {
  size_t gap = 1;
  while (gap < n / 9) gap = 3 * gap + 1;
  for (; gap > 0; gap /= 3)
    for (size_t i = gap; i < n; i++) {
      const uint32_t entry = entries[i];
      size_t k = i;
      for (; k >= gap && entries[k - gap] > entry; k -= gap) entries[k] = entries[k - gap];
      entries[k] = entry;
    }
  for (size_t i = 1; i < n; i++)
    if (usp_entry_item(entries[i]) == usp_entry_item(entries[i - 1]))
      return usp_entry_item(entries[i]);
  return USP_ALL;
}

USP_API usp_codebook usp_codebook_defaults(size_t n_items, size_t n_categories) {
  const usp_codebook codebook = {sizeof(usp_codebook), n_items, n_categories, NULL, NULL, NULL};
  return codebook;
}

USP_LOCAL size_t usp_categories_of(const usp_codebook *codebook, size_t item) {
  return codebook->n_categories ? codebook->n_categories[item] : codebook->max_categories;
}

USP_LOCAL int usp_code_of(const usp_codebook *codebook, size_t item, size_t category) {
  return codebook->codes ? codebook->codes[item * codebook->max_categories + category]
                         : (int)category;
}

/* The answer that a code stands for; 0 if the item does not have it. */
USP_LOCAL uint8_t usp_answer_for(const usp_codebook *codebook, size_t item, int code) {
  const int *codes = codebook->codes + item * codebook->max_categories;
  size_t answer = 0;
  for (size_t c = 0; c < codebook->n_categories[item]; c++) answer += codes[c] == code ? c + 1 : 0;
  return (uint8_t)answer;
}

/* The bytes that copies of the names take. */
USP_LOCAL size_t usp_names_size(const char *const *names, size_t n) {
  size_t size = 0;
  for (size_t i = 0; names && i < n; i++)
    size = usp_plus(size, (names[i] ? strlen(names[i]) : 0) + 1);
  return size;
}

/* Copies the names into `text`, and returns where they end. */
USP_LOCAL char *usp_copy_names(const char **copies, char *text, const char *const *names,
                               size_t n) {
  for (size_t i = 0; names && i < n; i++) {
    const char *name = names[i] ? names[i] : "";
    const size_t size = strlen(name) + 1;
    copies[i] = (const char *)memcpy(text, name, size);
    text += size;
  }
  return text;
}

#define USP_GUESSES 64

struct usp_data {
  usp_allocation allocation;
  usp_options options;
  usp_responses source;
  usp_codebook codebook;
  bool sparse;

  size_t stage; /* how far the reading has got */
  size_t next;
  usp_error failure;
  uint8_t *guesses; /* [n_items][USP_GUESSES]: the answer last seen for a code's low bits */
  uint8_t *ranks;   /* [n_items][USP_ANSWERS]: from the order of appearance to that of the codes */
  usp_sweep sweep;
  uint32_t *slots; /* a hash table: a pattern counted from 1, above the low bits of its hash */
  size_t n_slots;
  unsigned n_hash_bits;

  size_t *n_categories;
  int *codes; /* while reading, USP_MAX_CATEGORIES for each item */
  const char **names;
  char *text;
  uint8_t *answers;  /* dense: [n_persons][n_items] */
  uint32_t *entries; /* sparse: by person, then item */
  size_t *starts;    /* sparse: [n_persons + 1] */

  size_t n_patterns;  /* persons with no answers have none */
  uint32_t *examples; /* [n_patterns]: a person who has the pattern */
  double *weights;    /* [n_patterns] */
  double *squares;    /* [n_patterns]: sums of squared sampling weights; else NULL */
  size_t n_answers;   /* in the patterns */
  size_t longest;     /* the most answers in one */
  uint64_t digest;

  /* Totals over all ranks. */
  double *counts; /* [n_items][max_categories + 1]: the weight of each answer; 0 holds their sum */
  double weight;
  double n_answering; /* persons, unweighted */
  double n_empty;
  double all_patterns;
  double all_answers;
};

/* One person's answers, in either storage. */
typedef struct usp_row {
  const uint8_t *answers;
  const uint32_t *entries;
  size_t n;
} usp_row;

USP_LOCAL usp_row usp_person_row(const usp_data *data, size_t person) {
  usp_row row = {NULL, NULL, data->source.n_items};
  if (data->sparse) {
    row.entries = data->entries + data->starts[person];
    row.n = data->starts[person + 1] - data->starts[person];
  } else {
    row.answers = data->answers + person * row.n;
  }
  return row;
}

USP_LOCAL double usp_weight_of(const usp_data *data, size_t person) {
  return data->source.weights ? data->source.weights[person] : 1;
}

USP_LOCAL usp_row usp_pattern_row(const usp_data *data, size_t pattern) {
  return usp_person_row(data, data->examples[pattern]);
}

static inline size_t usp_row_item(usp_row row, size_t i) {
  return row.answers ? i : usp_entry_item(row.entries[i]);
}

static inline uint8_t usp_row_answer(usp_row row, size_t i) {
  return row.answers ? row.answers[i] : usp_entry_answer(row.entries[i]);
}

USP_LOCAL const double *usp_item_counts(const usp_data *data, size_t item) {
  return data->counts + item * (data->codebook.max_categories + 1);
}

/* An item with fewer than two categories says nothing, and is left out of a fit. */
USP_LOCAL bool usp_item_varies(const usp_data *data, size_t item) {
  return data->n_categories[item] >= 2;
}

/* The mean number of answers in a pattern, rounded up. */
USP_LOCAL size_t usp_mean_answers(const usp_data *data) {
  return (size_t)(data->all_answers / usp_most(data->all_patterns, 1)) + 1;
}

/* How many response patterns are possible. */
USP_LOCAL size_t usp_count_cells(const usp_data *data) {
  size_t n = 1;
  for (size_t j = 0; j < data->source.n_items && n < SIZE_MAX; j++)
    n = usp_times(n, usp_max(data->n_categories[j], 1));
  return n;
}

/* The code's number in order of appearance, from 1; 0 if the item has no room for another. */
USP_LOCAL uint8_t usp_enrol_code(const usp_data *d, size_t item, int code) {
  int *codes = d->codes + item * USP_MAX_CATEGORIES;
  size_t c = 0;
  while (c < d->n_categories[item] && codes[c] != code) c++;
  if (c == USP_MAX_CATEGORIES) return 0;
  codes[c] = code;
  d->n_categories[item] = usp_max(d->n_categories[item], c + 1);
  return d->guesses[item * USP_GUESSES + (unsigned)code % USP_GUESSES] = (uint8_t)(c + 1);
}

/* The same, without the search whose branches no CPU can predict; 0 if that is needed after all. */
static inline uint8_t usp_recall_code(const usp_data *d, size_t item, int code) {
  const uint8_t guess = d->guesses[item * USP_GUESSES + (unsigned)code % USP_GUESSES];
  return guess && d->codes[item * USP_MAX_CATEGORIES + guess - 1] == code ? guess : 0;
}

static inline uint8_t usp_number_code(const usp_data *d, size_t item, int code) {
  const uint8_t answer = usp_recall_code(d, item, code);
  return answer ? answer : usp_enrol_code(d, item, code);
}

USP_LOCAL usp_status usp_refuse_codes(usp_data *d, size_t person, size_t item) {
  usp_label label;
  return usp_blame(&d->failure, person, item,
                   USP_FAIL(&d->failure, USP_ERROR_LIMIT,
                            "item %s has more than %d different codes, which is the limit",
                            usp_label_of(&label, d->names, item), USP_MAX_CATEGORIES));
}

/* Dense rows are coded in three passes. The first few rows bring most of the codes; threads then
   code all rows that have no others; and the rest, which they flag in `examples`, come last. */
#define USP_FIRST_ROWS 512

/* Returns the first item whose code gets no number, or n_items. */
static inline size_t usp_code_row(const usp_data *d, size_t person, bool enrol) {
  const size_t n = d->source.n_items;
  const int *codes = d->source.codes + person * n;
  uint8_t *answers = (uint8_t *)memset(d->answers + person * n, 0, n);
  if (usp_weight_of(d, person) == 0) return n;
  for (size_t item = 0; item < n; item++) {
    if (codes[item] == USP_MISSING) continue;
    const uint8_t answer =
        enrol ? usp_number_code(d, item, codes[item]) : usp_recall_code(d, item, codes[item]);
    if (!answer) return item;
    answers[item] = answer;
  }
  return n;
}

USP_LOCAL usp_status usp_enrol_rows(usp_data *d, size_t from, size_t to) {
  for (size_t person = from; person < to; person++) {
    const size_t item = usp_code_row(d, person, true);
    if (item < d->source.n_items) return usp_refuse_codes(d, person, item);
  }
  return USP_OK;
}

USP_LOCAL size_t usp_later_rows(const usp_data *d) {
  return d->sparse ? 0 : d->source.n_persons - usp_min(d->source.n_persons, USP_FIRST_ROWS);
}

USP_LOCAL void usp_recall_row(void *context, size_t row, double *sums, void *scratch) {
  const usp_data *d = (const usp_data *)context;
  (void)sums, (void)scratch;
  d->examples[row] = usp_code_row(d, USP_FIRST_ROWS + row, false) < d->source.n_items;
}

USP_LOCAL bool usp_recall_rows(usp_data *d, size_t *budget) {
  const usp_pass pass =
      usp_pass_of(usp_recall_row, d, usp_later_rows(d), 10 + d->source.n_items, 0);
  return usp_sweep_run(&d->sweep, &pass, budget);
}

USP_LOCAL usp_status usp_enrol_flagged_rows(usp_data *d, size_t from, size_t to) {
  for (size_t row = from; row < to; row++)
    if (d->examples[row])
      USP_TRY(usp_enrol_rows(d, USP_FIRST_ROWS + row, USP_FIRST_ROWS + row + 1));
  return USP_OK;
}

/* Triples are sorted by person in three passes: count, accumulate, place. starts[p + 2] counts
   person p's; accumulated, starts[p + 1] is where they begin; placing moves that to their end. */
USP_LOCAL usp_status usp_count_triples(usp_data *d, size_t from, size_t to) {
  const usp_responses *r = &d->source;
  for (size_t i = from; i < to; i++) {
    USP_REQUIRE(r->persons[i] < r->n_persons, &d->failure, USP_ERROR_DATA,
                "response %zu is by person %zu, but n_persons is %zu", i, (size_t)r->persons[i],
                r->n_persons);
    USP_REQUIRE(r->items[i] < r->n_items, &d->failure, USP_ERROR_DATA,
                "response %zu is to item %zu, but n_items is %zu", i, (size_t)r->items[i],
                r->n_items);
    d->starts[r->persons[i] + 2]++;
  }
  return USP_OK;
}

USP_LOCAL usp_status usp_accumulate_starts(usp_data *d, size_t from, size_t to) {
  for (size_t person = from; person < to; person++) d->starts[person + 2] += d->starts[person + 1];
  return USP_OK;
}

USP_LOCAL usp_status usp_place_triples(usp_data *d, size_t from, size_t to) {
  const usp_responses *r = &d->source;
  for (size_t i = from; i < to; i++) {
    const size_t person = r->persons[i], item = r->items[i];
    const bool answered = r->codes[i] != USP_MISSING && usp_weight_of(d, person) != 0;
    const uint8_t answer = answered ? usp_number_code(d, item, r->codes[i]) : 0;
    if (answered && !answer) return usp_refuse_codes(d, person, item);
    d->entries[d->starts[person + 1]++] = usp_entry(item, answer);
  }
  return USP_OK;
}

/* Adds the codes that only other ranks have seen. Each rank in turn sends its own, as a sum to
   which the others add zeros. */
USP_LOCAL bool usp_share_codes(const usp_data *d, size_t item) {
  bool room = true;
  for (size_t rank = 0; rank < d->options.n_ranks && d->options.n_ranks > 1; rank++) {
    double message[USP_ANSWERS] = {0};
    for (size_t c = 0; rank == d->options.rank && c < d->n_categories[item]; c++) {
      message[0]++;
      message[c + 1] = d->codes[item * USP_MAX_CATEGORIES + c];
    }
    usp_sum_ranks(&d->options, message, USP_ANSWERS);
    for (size_t c = 0; c < (size_t)message[0]; c++)
      room = usp_enrol_code(d, item, (int)message[c + 1]) && room;
  }
  return room;
}

/* Every rank sees the same codes here, so all fail at the same item or none does. */
USP_LOCAL usp_status usp_rank_codes(usp_data *d, size_t from, size_t to) {
  for (size_t item = from; item < to; item++) {
    if (!usp_share_codes(d, item)) return usp_refuse_codes(d, USP_ALL, item);
    const size_t n = d->n_categories[item];
    int *codes = d->codes + item * USP_MAX_CATEGORIES;
    int sorted[USP_MAX_CATEGORIES] = {0};
    for (size_t c = 0; c < n; c++) {
      size_t rank = 0;
      for (size_t other = 0; other < n; other++) rank += codes[other] < codes[c];
      sorted[rank] = codes[c];
      d->ranks[item * USP_ANSWERS + c + 1] = (uint8_t)(rank + 1);
    }
    memcpy(codes, sorted, n * sizeof *codes);
    d->codebook.max_categories = usp_max(d->codebook.max_categories, n);
  }
  return USP_OK;
}

/* Closes the codes up to the codebook's stride. */
USP_LOCAL usp_status usp_pack_codes(usp_data *d, size_t from, size_t to) {
  const size_t stride = d->codebook.max_categories;
  for (size_t item = from; item < to; item++)
    memmove(d->codes + item * stride, d->codes + item * USP_MAX_CATEGORIES, stride * sizeof(int));
  return USP_OK;
}

/* Finds the distinct response patterns, and the totals that fits need. */

USP_LOCAL const void *usp_row_bytes(usp_row row, size_t *size) {
  *size = row.answers ? row.n : row.n * sizeof *row.entries;
  return row.answers ? (const void *)row.answers : (const void *)row.entries;
}

USP_LOCAL uint64_t usp_hash_row(usp_row row) {
  size_t size;
  const unsigned char *bytes = (const unsigned char *)usp_row_bytes(row, &size);
  uint64_t hash = size, word;
  for (; size >= 8; size -= 8, bytes += 8) {
    memcpy(&word, bytes, 8);
    hash = (hash ^ hash >> 29 ^ word) * USP_GOLDEN;
  }
  for (word = 0; size > 0; size--) word = word << 8 | *bytes++;
  return usp_mix(usp_mix(hash) ^ word);
}

USP_LOCAL bool usp_rows_match(usp_row a, usp_row b) {
  size_t size_a, size_b;
  const void *bytes_a = usp_row_bytes(a, &size_a), *bytes_b = usp_row_bytes(b, &size_b);
  return size_a == size_b && memcmp(bytes_a, bytes_b, size_a) == 0;
}

/* Puts a person's answers in their final form, counts them, and returns how many there are. */
USP_LOCAL size_t usp_rank_answers(const usp_data *d, size_t person, double *counts) {
  const usp_row row = usp_person_row(d, person);
  const size_t stride = d->codebook.max_categories + 1;
  const double weight = usp_weight_of(d, person);
  const uint8_t *ranks = d->ranks;
  uint8_t *answers = d->sparse ? NULL : d->answers + person * row.n;
  uint32_t *entries = d->sparse ? d->entries + d->starts[person] : NULL;
  size_t n_answers = 0;
  for (size_t i = 0; i < row.n; i++) {
    const size_t item = usp_row_item(row, i);
    const uint8_t answer = ranks[item * USP_ANSWERS + usp_row_answer(row, i)];
    if (answers) answers[i] = answer;
    else if (entries) entries[i] = usp_entry(item, answer);
    counts[item * stride + answer] += weight;
    n_answers += answer != 0;
  }
  return n_answers;
}

/* Sorts a person's entries, and returns an item that they answer twice, or USP_ALL. */
USP_LOCAL size_t usp_sort_row(const usp_data *d, size_t person) {
  if (!d->sparse) return USP_ALL;
  return usp_sort_entries(d->entries + d->starts[person], usp_person_row(d, person).n);
}

/* All that can be done for one person without the others. Until the persons are grouped, `examples`
   holds each one's hash, and `weights` the number of their answers, or -1 if an item is repeated.
 */
USP_LOCAL void usp_settle_row(void *context, size_t person, double *counts, void *scratch) {
  const usp_data *d = (const usp_data *)context;
  (void)scratch;
  const bool sound = usp_sort_row(d, person) == USP_ALL;
  d->weights[person] = sound ? (double)usp_rank_answers(d, person, counts) : -1;
  d->examples[person] = (uint32_t)(usp_hash_row(usp_person_row(d, person)) >> 32);
}

/* The mean number of answers or entries in a person's row. */
USP_LOCAL size_t usp_row_length(const usp_data *d) {
  const usp_responses *r = &d->source;
  return d->sparse ? r->n_responses / usp_max(r->n_persons, 1) + 1 : r->n_items;
}

/* The sweep's total becomes the counts. */
USP_LOCAL bool usp_settle_rows(usp_data *d, size_t *budget) {
  const size_t cost = 40 + (d->sparse ? 10 : 1) * usp_row_length(d);
  const size_t n_counts = d->source.n_items * (d->codebook.max_categories + 1);
  const usp_pass pass = usp_pass_of(usp_settle_row, d, d->source.n_persons, cost, n_counts);
  return usp_sweep_run(&d->sweep, &pass, budget);
}

/* The person's pattern, which is new if nobody has had it. */
USP_LOCAL size_t usp_find_pattern(usp_data *d, size_t person, size_t n_answers) {
  const uint32_t hash = d->examples[person], low = (UINT32_C(1) << d->n_hash_bits) - 1;
  size_t slot = (size_t)((uint64_t)hash * d->n_slots >> 32);
  for (; d->slots[slot]; slot = slot + 1 == d->n_slots ? 0 : slot + 1) {
    const size_t known = (d->slots[slot] >> d->n_hash_bits) - 1;
    if ((d->slots[slot] ^ hash) & low) continue;
    if (usp_rows_match(usp_person_row(d, person), usp_pattern_row(d, known))) return known;
  }
  const size_t pattern = d->n_patterns++;
  d->slots[slot] = (uint32_t)d->n_patterns << d->n_hash_bits | (hash & low);
  d->examples[pattern] = (uint32_t)person;
  d->weights[pattern] = 0;
  if (d->squares) d->squares[pattern] = 0;
  d->n_answers += n_answers;
  d->longest = usp_max(d->longest, n_answers);
  return pattern;
}

USP_LOCAL usp_status usp_refuse_repeat(usp_data *d, size_t person) {
  const size_t item = usp_sort_row(d, person);
  usp_label label;
  return usp_blame(&d->failure, person, item,
                   USP_FAIL(&d->failure, USP_ERROR_DATA, "person %zu answers item %s twice", person,
                            usp_label_of(&label, d->names, item)));
}

USP_LOCAL usp_status usp_group_persons(usp_data *d, size_t from, size_t to) {
  for (size_t person = from; person < to; person++) {
    const double weight = usp_weight_of(d, person), n_answers = d->weights[person];
    if (!usp_within(weight, 0, 1e15))
      return usp_blame(&d->failure, person, USP_ALL,
                       USP_FAIL(&d->failure, USP_ERROR_DATA,
                                "the weight of person %zu is not a number from 0 to 1e15", person));
    if (n_answers < 0) return usp_refuse_repeat(d, person);
    if (n_answers == 0) {
      d->n_empty += weight != 0;
      continue;
    }
    const size_t pattern = usp_find_pattern(d, person, (size_t)n_answers);
    d->weights[pattern] += weight;
    if (d->squares) d->squares[pattern] += weight * weight;
    d->weight += weight;
    d->n_answering++;
  }
  return USP_OK;
}

/* Sums over the ranks, and scales sampling weights to a mean of 1. */
USP_LOCAL usp_status usp_take_totals(usp_data *d, size_t from, size_t to) {
  const usp_options *o = &d->options;
  const size_t stride = d->codebook.max_categories + 1, n_counts = d->source.n_items * stride;
  (void)from, (void)to;

  d->weight = usp_total(o, d->weight);
  d->n_answering = usp_total(o, d->n_answering);
  d->n_empty = usp_total(o, d->n_empty);
  d->all_patterns = usp_total(o, (double)d->n_patterns);
  d->all_answers = usp_total(o, (double)d->n_answers);
  if (d->squares && d->weight > 0) {
    const double scale = d->n_answering / d->weight;
    usp_scale(d->weights, scale, d->n_patterns);
    usp_scale(d->squares, scale * scale, d->n_patterns);
    usp_scale(d->counts, scale, n_counts);
    d->weight = d->n_answering;
  }
  for (size_t i = 0; i < n_counts; i += stride)
    d->counts[i] = usp_sum(d->counts + i + 1, stride - 1);
  d->digest = usp_hash_doubles(d->n_patterns, d->counts, n_counts);
  return USP_OK;
}

USP_API usp_responses usp_dense(const int *codes, size_t n_persons, size_t n_items) {
  usp_responses r;
  memset(&r, 0, sizeof r);
  r.size = sizeof r;
  r.codes = codes;
  r.n_persons = n_persons;
  r.n_items = n_items;
  return r;
}

USP_API usp_responses usp_sparse(const uint32_t *persons, const uint32_t *items, const int *codes,
                                 size_t n_responses, size_t n_persons, size_t n_items) {
  usp_responses r = usp_dense(codes, n_persons, n_items);
  r.persons = persons;
  r.items = items;
  r.n_responses = n_responses;
  return r;
}

USP_LOCAL usp_status usp_check_responses(const usp_responses *r, bool sparse, bool alone,
                                         usp_error *error) {
  USP_REQUIRE(r->n_items > 0, error, USP_ERROR_DATA, "there are no items");
  USP_REQUIRE(r->n_persons > 0 || !alone, error, USP_ERROR_DATA, "there are no persons");
  USP_REQUIRE(r->n_items <= USP_MAX_ITEMS, error, USP_ERROR_LIMIT,
              "there are %zu items, and the limit is %d", r->n_items, USP_MAX_ITEMS);
  USP_REQUIRE(r->n_persons <= USP_MAX_PERSONS, error, USP_ERROR_LIMIT,
              "there are %zu persons, and the limit is %d", r->n_persons, USP_MAX_PERSONS);
  USP_REQUIRE(r->codes || (sparse ? r->n_responses : r->n_persons) == 0, error, USP_ERROR_ARGUMENT,
              "responses.codes is NULL");
  USP_REQUIRE((r->persons && r->items) || r->n_responses == 0, error, USP_ERROR_ARGUMENT,
              "responses.persons or responses.items is NULL");
  USP_REQUIRE((unsigned)r->weighting <= USP_SAMPLING_WEIGHTS, error, USP_ERROR_ARGUMENT,
              "responses.weighting is not a usp_weighting");
  return USP_OK;
}

USP_LOCAL void usp_data_layout(usp_data *d, usp_arena *arena) {
  const usp_responses *r = &d->source;
  const size_t n_items = r->n_items, n_persons = r->n_persons;
  usp_reserve(arena, 1, sizeof *d);
  d->guesses = USP_TAKE(arena, uint8_t, n_items * USP_GUESSES);
  d->ranks = USP_TAKE(arena, uint8_t, n_items * USP_ANSWERS);
  d->n_slots = n_persons + n_persons / 2 + 1;
  for (d->n_hash_bits = 31; n_persons >> (32 - d->n_hash_bits);) d->n_hash_bits--;
  d->slots = USP_RESERVE(arena, uint32_t, d->n_slots);
  d->n_categories = USP_TAKE(arena, size_t, n_items);
  d->codes = USP_TAKE(arena, int, usp_times(n_items, USP_MAX_CATEGORIES));
  usp_sweep_layout(&d->sweep, arena, &d->options, n_persons / 256, n_items * USP_ANSWERS, 0);
  d->counts = d->sweep.total;
  d->names = r->item_names ? USP_TAKE(arena, const char *, n_items) : NULL;
  d->text = USP_RESERVE(arena, char, usp_names_size(r->item_names, n_items));
  d->answers = USP_RESERVE(arena, uint8_t, d->sparse ? 0 : usp_times(n_persons, n_items));
  d->entries = USP_RESERVE(arena, uint32_t, r->n_responses);
  d->starts = USP_RESERVE(arena, size_t, d->sparse ? n_persons + 2 : 0);
  d->examples = USP_RESERVE(arena, uint32_t, n_persons);
  d->weights = USP_RESERVE(arena, double, n_persons);
  d->squares = r->weighting == USP_SAMPLING_WEIGHTS ? USP_RESERVE(arena, double, n_persons) : NULL;
}

USP_LOCAL usp_status usp_data_plan(usp_data *plan, const usp_responses *responses, usp_arena *arena,
                                   usp_error *error) {
  plan->source = usp_dense(NULL, 0, 0);
  USP_TRY(usp_adopt(&plan->source, sizeof plan->source, responses, "responses", error));
  plan->sparse = plan->source.persons || plan->source.items || plan->source.n_responses;
  USP_TRY(usp_check_responses(&plan->source, plan->sparse, plan->options.n_ranks == 1, error));
  *arena = usp_arena_on(NULL);
  usp_data_layout(plan, arena);
  return USP_OK;
}

USP_API size_t usp_data_size(const usp_responses *responses, const usp_options *options) {
  usp_data plan;
  usp_arena arena;
  memset(&plan, 0, sizeof plan);
  if (usp_adopt_options(&plan.options, options, NULL) != USP_OK) return 0;
  return usp_data_plan(&plan, responses, &arena, NULL) == USP_OK ? usp_arena_size(&arena) : 0;
}

USP_API usp_status usp_data_create(const usp_responses *responses, const usp_options *options,
                                   usp_data **data, usp_error *error) {
  USP_REQUIRE(data, error, USP_ERROR_ARGUMENT, "data is NULL");
  *data = NULL;
  usp_data plan;
  usp_arena arena = usp_arena_on(NULL);
  memset(&plan, 0, sizeof plan);
  USP_TRY(usp_adopt_options(&plan.options, options, error));
  usp_status status = usp_data_plan(&plan, responses, &arena, error);
  if (status == USP_OK) status = usp_allocate(&arena, plan.options.memory, &plan.allocation, error);
  const usp_status agreed = usp_agree(&plan.options, status, error);
  if (status == USP_OK) status = agreed;
  if (status == USP_OK && !usp_ranks_match(&plan.options, plan.source.n_items))
    status = USP_FAIL(error, USP_ERROR_DATA, "the ranks have different numbers of items");
  if (status != USP_OK) {
    usp_release(plan.allocation);
    return status;
  }
  usp_data *d = *data = (usp_data *)(void *)arena.base;
  *d = plan;
  usp_data_layout(d, &arena);
  usp_copy_names(d->names, d->text, d->source.item_names, d->source.n_items);
  d->codebook = usp_codebook_defaults(d->source.n_items, 2);
  d->codebook.n_categories = d->n_categories;
  d->codebook.codes = d->codes;
  d->codebook.names = d->names;
  return USP_OK;
}

USP_LOCAL usp_status usp_clear_slots(usp_data *d, size_t from, size_t to) {
  memset(d->slots + from, 0, (to - from) * sizeof *d->slots);
  return USP_OK;
}

USP_LOCAL usp_status usp_clear_starts(usp_data *d, size_t from, size_t to) {
  memset(d->starts + from, 0, (to - from) * sizeof *d->starts);
  return USP_OK;
}

/* A rank that fails reports at once; one that does not meets it here. */
USP_LOCAL usp_status usp_meet_ranks(usp_data *d, size_t from, size_t to) {
  (void)from, (void)to;
  return usp_agree(&d->options, USP_OK, &d->failure);
}

/* A loop over a range, or else a sweep. */
typedef struct usp_reading {
  usp_status (*run)(usp_data *data, size_t from, size_t to);
  size_t count;
  size_t cost; /* of each, in nanoseconds */
  bool (*sweep)(usp_data *data, size_t *budget);
} usp_reading;

#define USP_READING_STAGES 15

USP_LOCAL usp_reading usp_reading_stage(const usp_data *d) {
  const usp_responses *r = &d->source;
  const usp_reading stages[USP_READING_STAGES] = {
      {usp_clear_slots, d->n_slots, 2, NULL},
      {usp_clear_starts, d->sparse ? r->n_persons + 2 : 0, 4, NULL},
      {usp_count_triples, r->n_responses, 3, NULL},
      {usp_accumulate_starts, d->sparse ? r->n_persons : 0, 1, NULL},
      {usp_place_triples, r->n_responses, 8, NULL},
      {usp_enrol_rows, d->sparse ? 0 : r->n_persons - usp_later_rows(d), 2 * r->n_items, NULL},
      {NULL, 0, 0, usp_recall_rows},
      {usp_enrol_flagged_rows, usp_later_rows(d), r->n_items, NULL},
      {usp_meet_ranks, 1, 1, NULL},
      {usp_rank_codes, r->n_items, 50, NULL},
      {usp_pack_codes, r->n_items, 10, NULL},
      {NULL, 0, 0, usp_settle_rows},
      {usp_group_persons, r->n_persons, 40 + usp_row_length(d) / 2, NULL},
      {usp_meet_ranks, 1, 1, NULL},
      {usp_take_totals, 1, 20 * r->n_items, NULL}};
  return stages[d->stage];
}

/* Works on a stage within the budget, and says whether it has ended. */
USP_LOCAL bool usp_read_stage(usp_data *d, usp_reading stage, size_t *budget) {
  if (stage.sweep) return stage.sweep(d, budget);
  const size_t n = usp_min(stage.count - d->next, usp_max(*budget / stage.cost, 1));
  const usp_status status = n ? stage.run(d, d->next, d->next + n) : USP_OK;
  if (status != USP_OK && stage.run != usp_meet_ranks) usp_agree(&d->options, status, &d->failure);
  usp_spend(budget, n * stage.cost);
  d->next = d->next + n < stage.count ? d->next + n : 0;
  return d->next == 0;
}

USP_API usp_status usp_data_step(usp_data *data, size_t budget, usp_error *error) {
  USP_REQUIRE(data, error, USP_ERROR_ARGUMENT, "data is NULL");
  budget = usp_max(budget, 1);
  while (data->failure.status == USP_OK && data->stage < USP_READING_STAGES && budget > 0)
    if (usp_read_stage(data, usp_reading_stage(data), &budget)) data->stage++;
  if (error && data->failure.status != USP_OK) *error = data->failure;
  return data->failure.status;
}

USP_API const usp_codebook *usp_data_codebook(const usp_data *data) {
  const bool read = data && data->stage == USP_READING_STAGES && data->failure.status == USP_OK;
  return read ? &data->codebook : NULL;
}

USP_API void usp_data_destroy(usp_data *data) {
  if (data) usp_release(data->allocation);
}

/* Which lanes this build has, and which of them this CPU runs. */

#if !defined(USP_NO_SIMD) && (defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 9)) && \
    (defined(__SSE2__) || defined(__aarch64__) || defined(__wasm_simd128__))
#define USP_VECTORS 1
#else
#define USP_VECTORS 0
#endif

/* The wide kernels exist only in the amalgamated header. On Windows, gcc spills 32-byte vectors to
   a stack that it aligns to 16. */
#if USP_VECTORS && defined(USP_AMALGAMATED) && defined(__x86_64__) && !defined(_WIN32)
#define USP_WIDE 1
#include <cpuid.h>
#include <immintrin.h>
#else
#define USP_WIDE 0
#endif

#if USP_WIDE
/* Asks the CPU directly, because __builtin_cpu_supports has broken shared-library links. A virtual
   machine traps each question, so there are only two. */
USP_LOCAL usp_kernel usp_widest_kernel(void) {
  const unsigned needed = bit_OSXSAVE | bit_AVX | bit_FMA;
  unsigned a, b, c, d, saved_registers;
  __cpuid(1, a, b, c, d);
  if ((c & needed) != needed) return USP_KERNEL_BASELINE;
  __asm__("xgetbv" : "=a"(saved_registers), "=d"(d) : "c"(0));
  __cpuid_count(7, 0, a, b, c, d);
  if ((saved_registers & 0x06) != 0x06 || !(b & bit_AVX2)) return USP_KERNEL_BASELINE;
  const bool wide = (saved_registers & 0xe0) == 0xe0 && b & bit_AVX512F && b & bit_AVX512DQ;
  return wide ? USP_KERNEL_AVX512 : USP_KERNEL_AVX2;
}

/* The address of the instruction set's own copy of a table of kernels. */
#define USP_FOR_KERNEL(kernel, table) \
  ((kernel) == USP_KERNEL_AVX512 ? &usp_avx512_##table \
   : (kernel) == USP_KERNEL_AVX2 ? &usp_avx2_##table \
                                 : &usp_v_##table)
#else
USP_LOCAL usp_kernel usp_widest_kernel(void) { return USP_KERNEL_BASELINE; }

#define USP_FOR_KERNEL(kernel, table) ((void)(kernel), &usp_v_##table)
#endif

USP_LOCAL usp_kernel usp_choose_kernel(usp_kernel wanted) {
  const usp_kernel widest = usp_widest_kernel();
  return wanted == USP_KERNEL_BEST || wanted > widest ? widest : wanted;
}

/* What the plugins' models share: the codebook, names and a table of methods. A plugin's own model
   is a struct that starts with this one. */

/* A person's answers as sorted entries, without the missing ones and the items left out. */
typedef struct usp_sheet {
  const uint32_t *entries;
  size_t n;
} usp_sheet;

typedef struct usp_methods {
  void (*score)(const usp_model *model, usp_sheet sheet, void *work, const usp_scores *scores);
  void (*draw)(const usp_model *model, usp_sheet sheet, void *work, usp_rng *rng, double *latent);
  void (*probabilities)(const usp_model *model, size_t item, const double *latent, double *out);
  /* The expected information from an item, after `score` with no outputs has filled `work`. */
  double (*gain)(const usp_model *model, size_t item, void *work);
  void (*write)(const usp_model *model, usp_writer *w);
} usp_methods;

struct usp_model {
  usp_allocation allocation;
  const usp_methods *methods;
  usp_shape shape;
  usp_codebook codebook;
  size_t own_work; /* the bytes of work that the methods need */
  bool has_item_names;
  bool has_dimension_names;
  size_t text_size;
  char *text; /* the note, the item names and the dimension names, each with its terminator */
  size_t *n_categories;
  int *codes;
  const char **item_names;
  const char **dimension_names;
};

/* How many numbers a `latent` has. */
USP_LOCAL size_t usp_latent_size(const usp_model *model) {
  return model->shape.family == USP_CLASS_MODEL ? 1 : model->shape.n_dimensions;
}

USP_LOCAL usp_status usp_check_codebook_sizes(const usp_codebook *codebook, usp_error *error) {
  USP_REQUIRE(codebook->n_items >= 1 && codebook->n_items <= USP_MAX_ITEMS, error, USP_ERROR_LIMIT,
              "a model has from 1 to %d items, not %zu", USP_MAX_ITEMS, codebook->n_items);
  USP_REQUIRE(codebook->max_categories >= 2 && codebook->max_categories <= USP_MAX_CATEGORIES,
              error, USP_ERROR_LIMIT, "max_categories must be from 2 to %d, not %zu",
              USP_MAX_CATEGORIES, codebook->max_categories);
  return USP_OK;
}

USP_LOCAL usp_status usp_check_codebook(const usp_codebook *codebook, usp_error *error) {
  USP_TRY(usp_check_codebook_sizes(codebook, error));
  for (size_t j = 0; j < codebook->n_items; j++) {
    usp_label label;
    const size_t n = usp_categories_of(codebook, j);
    USP_REQUIRE(n <= codebook->max_categories, error, USP_ERROR_MODEL,
                "item %s has more than max_categories", usp_label_of(&label, codebook->names, j));
    for (size_t c = 0; c < n; c++)
      USP_REQUIRE(usp_code_of(codebook, j, c) > (c ? usp_code_of(codebook, j, c - 1) : USP_MISSING),
                  error, USP_ERROR_MODEL, "the codes of item %s do not increase",
                  usp_label_of(&label, codebook->names, j));
  }
  return USP_OK;
}

USP_LOCAL usp_status usp_adopt_codebook(usp_codebook *codebook, const usp_codebook *given,
                                        usp_error *error) {
  *codebook = usp_codebook_defaults(0, 0);
  USP_TRY(usp_adopt(codebook, sizeof *codebook, given, "parameters.codebook", error));
  return usp_check_codebook(codebook, error);
}

/* Sets the sizes of a model that will hold a copy of the codebook and names. */
USP_LOCAL void usp_model_plan(usp_model *m, usp_family family, const usp_codebook *codebook,
                              size_t n_dimensions, const char *const *dimension_names) {
  m->shape.family = family;
  m->shape.n_dimensions = n_dimensions;
  m->codebook = usp_codebook_defaults(codebook->n_items, codebook->max_categories);
  m->has_item_names = codebook->names != NULL;
  m->has_dimension_names = dimension_names != NULL && n_dimensions > 0;
  m->text_size = usp_plus(usp_plus(1, usp_names_size(codebook->names, codebook->n_items)),
                          usp_names_size(dimension_names, n_dimensions));
}

USP_LOCAL void usp_model_layout(usp_model *m, usp_arena *arena) {
  const size_t n_items = m->codebook.n_items;
  m->text = USP_TAKE(arena, char, m->text_size);
  m->n_categories = USP_TAKE(arena, size_t, n_items);
  m->codes = USP_TAKE(arena, int, n_items * m->codebook.max_categories);
  m->item_names = m->has_item_names ? USP_TAKE(arena, const char *, n_items) : NULL;
  m->dimension_names =
      m->has_dimension_names ? USP_TAKE(arena, const char *, m->shape.n_dimensions) : NULL;
  m->codebook.n_categories = m->n_categories;
  m->codebook.codes = m->codes;
  m->codebook.names = m->item_names;
  m->shape.codebook = &m->codebook;
  m->shape.dimension_names = m->dimension_names;
  m->shape.note = m->text;
}

USP_LOCAL void usp_model_fill(const usp_model *m, const usp_codebook *codebook,
                              const char *const *dimension_names) {
  char *text = usp_copy_names(m->item_names, m->text + 1, codebook->names, codebook->n_items);
  usp_copy_names(m->dimension_names, text, dimension_names, m->shape.n_dimensions);
  for (size_t j = 0; j < codebook->n_items; j++) {
    m->n_categories[j] = usp_categories_of(codebook, j);
    for (size_t c = 0; c < m->n_categories[j]; c++)
      m->codes[j * codebook->max_categories + c] = usp_code_of(codebook, j, c);
  }
}

/* Allocates a planned model of `size` bytes, whose arrays `layout` lists. */
USP_LOCAL usp_status usp_model_allocate(usp_model *plan, size_t size,
                                        void (*layout)(usp_model *, usp_arena *),
                                        usp_memory *memory, usp_model **model, usp_error *error) {
  usp_arena arena = usp_arena_on(NULL);
  usp_reserve(&arena, 1, size);
  layout(plan, &arena);
  USP_TRY(usp_allocate(&arena, memory, &plan->allocation, error));
  *model = (usp_model *)memcpy(usp_reserve(&arena, 1, size), plan, size);
  layout(*model, &arena);
  return USP_OK;
}

USP_API const usp_shape *usp_shape_of(const usp_model *model) { return &model->shape; }

USP_API void usp_model_destroy(usp_model *model) {
  if (model) usp_release(model->allocation);
}

/* Passes a status on, and destroys the model unless it is USP_OK. */
USP_LOCAL usp_status usp_model_unless(usp_status status, usp_model **model) {
  if (status == USP_OK) return status;
  usp_model_destroy(*model);
  *model = NULL;
  return status;
}

typedef enum usp_stage {
  USP_STAGE_SET_UP,      /* index the data */
  USP_STAGE_START,       /* find starting values */
  USP_STAGE_RUN,         /* one run of the optimizer */
  USP_STAGE_JUDGE,       /* its log-likelihood; then another run, or on */
  USP_STAGE_INFORMATION, /* Louis' identity */
  USP_STAGE_FACTOR,      /* the information's Cholesky factor */
  USP_STAGE_ERRORS,      /* the standard errors */
  USP_STAGE_REPORT,      /* the model, the result and the warnings, from the kept state alone */
  USP_STAGE_DONE
} usp_stage;

/* A stage returns the next one, or itself to be called again. */
typedef usp_stage usp_stage_function(usp_fit *fit, size_t *budget);

typedef struct usp_plugin {
  size_t size; /* of its fit */
  void (*layout)(usp_fit *fit, usp_arena *arena);
  /* Describes the coming run, on top of the defaults and the user's options. */
  void (*pose)(usp_fit *fit, usp_problem *problem, usp_options *options);
  /* As usp_fit_covariance, for a fit that has standard errors. */
  size_t (*covariance)(usp_fit *fit, double *covariance);
  usp_stage_function *stages[USP_STAGE_DONE];
} usp_plugin;

typedef struct usp_fit_state {
  usp_stage stage;
  usp_summary summary;
  bool has_start;      /* beta holds a start from a checkpoint of another build */
  double objective;    /* of the last run, if it was exact */
  usp_outcome outcome; /* of the last run, and at the end of the one that was kept */
  usp_outcome best_outcome;
  double best_error;
} usp_fit_state;

typedef struct usp_note {
  usp_warning_kind kind;
  size_t index;
  size_t other;
} usp_note;

struct usp_fit {
  usp_allocation allocation;
  const usp_plugin *plugin;
  usp_options options;
  const usp_data *data;
  usp_data *own_data;
  usp_estep estep;
  usp_kernel kernel;
  bool wants_errors;
  size_t n_parameters;
  uint64_t spec_digest; /* of the settings that decide the bits */
  size_t optimizer_size;
  usp_model *model;

  usp_fit_state *at;
  usp_sweep sweep;
  usp_memory optimizer_memory;
  usp_optimizer *optimizer; /* during a run */
  double *beta;
  double *best; /* the best run's */
  usp_information information;
  size_t *rows;   /* [n_parameters]: each one's row of the information, or USP_HELD */
  double *errors; /* [n_parameters] */
  usp_note *notes;
  size_t max_notes;
};

/* Checks what both plugins need, and begins a plan. */
USP_LOCAL usp_status usp_fit_plan(usp_fit *plan, const usp_plugin *plugin, const usp_data *data,
                                  usp_estep estep, usp_kernel kernel, usp_error *error) {
  USP_REQUIRE(usp_data_codebook(data), error, USP_ERROR_ARGUMENT,
              "data is NULL, or usp_data_step has not read all of it");
  USP_REQUIRE((unsigned)estep <= USP_ESTEP_GIBBS, error, USP_ERROR_ARGUMENT,
              "spec.estep is not a usp_estep");
  USP_REQUIRE((unsigned)kernel <= USP_KERNEL_AVX512, error, USP_ERROR_ARGUMENT,
              "spec.kernel is not a usp_kernel");
  USP_REQUIRE(data->options.n_ranks == plan->options.n_ranks, error, USP_ERROR_ARGUMENT,
              "options.n_ranks differs from the one that the data was read with");
  USP_REQUIRE(data->weight > 0, error, USP_ERROR_DATA, "nobody has answered any item");
  size_t j = 0;
  while (j < data->source.n_items && !usp_item_varies(data, j)) j++;
  USP_REQUIRE(j < data->source.n_items, error, USP_ERROR_DATA,
              "no item has two different answers, so there is nothing to fit");
  plan->plugin = plugin;
  plan->data = data;
  plan->estep = estep;
  plan->kernel = usp_choose_kernel(kernel);
  return USP_OK;
}

/* A warm start must be a model of the same family. */
USP_LOCAL usp_status usp_check_start(const usp_model *start, usp_family family, size_t n_dimensions,
                                     size_t n_classes, usp_error *error) {
  USP_REQUIRE(!start ||
                  (start->shape.family == family && start->shape.n_dimensions == n_dimensions &&
                   start->shape.n_classes == n_classes),
              error, USP_ERROR_MODEL, "spec.start has other factors or classes than this model");
  return USP_OK;
}

/* Whether a warm start has numbers for item j. */
USP_LOCAL bool usp_start_has_item(const usp_model *start, const usp_data *data, size_t j) {
  return start && j < start->codebook.n_items && usp_item_varies(data, j) &&
         start->n_categories[j] == data->n_categories[j];
}

USP_LOCAL void usp_fit_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  *problem = usp_problem_defaults(fit->n_parameters, 0, fit);
  problem->n_observations = fit->data->weight;
  *options = fit->options;
  options->memory = &fit->optimizer_memory;
  options->newton = false;
  fit->plugin->pose(fit, problem, options);
}

/* The last step of a plan: asks how much memory the optimizer will want. */
USP_LOCAL usp_status usp_fit_plan_optimizer(usp_fit *plan, usp_error *error) {
  usp_problem problem;
  usp_options options;
  usp_fit_pose(plan, &problem, &options);
  USP_REQUIRE(problem.sample || problem.objective || options.inner_steps == 1, error,
              USP_ERROR_ARGUMENT, "stochastic EM needs USP_ESTEP_GIBBS");
  plan->optimizer_size = usp_size(&problem, &options);
  return USP_OK;
}

/* The sums and scratch are the most that any of the plugin's own passes needs. */
USP_LOCAL void usp_fit_layout(usp_fit *fit, usp_arena *arena, size_t n_sums, size_t scratch_size) {
  const size_t n = fit->n_parameters, n_errors = fit->wants_errors ? n : 0;
  fit->at = USP_KEEP(arena, usp_fit_state, 1);
  usp_sweep_layout(&fit->sweep, arena, &fit->options, fit->data->source.n_persons / 128, n_sums,
                   usp_max(scratch_size, usp_times(n_errors, 2 * sizeof(double))));
  fit->optimizer_memory.capacity = fit->optimizer_size;
  fit->optimizer_memory.block = usp_reserve(arena, fit->optimizer_size, 1);
  fit->beta = USP_KEEP(arena, double, n);
  fit->best = USP_KEEP(arena, double, n);
  usp_information_layout(&fit->information, arena, n_errors);
  fit->information.root = fit->sweep.total;
  fit->rows = USP_KEEP(arena, size_t, n_errors);
  fit->errors = USP_KEEP(arena, double, n);
  fit->max_notes = 4 * fit->data->source.n_items + 24;
  fit->notes = USP_RESERVE(arena, usp_note, fit->max_notes);
}

USP_LOCAL usp_arena usp_fit_measure(usp_fit *plan) {
  usp_arena arena = usp_arena_on(NULL);
  usp_reserve(&arena, 1, plan->plugin->size);
  plan->plugin->layout(plan, &arena);
  return arena;
}

USP_LOCAL size_t usp_fit_size(usp_fit *plan) {
  const usp_arena arena = usp_fit_measure(plan);
  return usp_arena_size(&arena);
}

USP_LOCAL usp_status usp_fit_allocate(usp_fit *plan, usp_fit **fit, usp_error *error) {
  usp_arena arena = usp_fit_measure(plan);
  USP_TRY(usp_allocate(&arena, plan->options.memory, &plan->allocation, error));
  *fit = (usp_fit *)memcpy(usp_reserve(&arena, 1, plan->plugin->size), plan, plan->plugin->size);
  plan->plugin->layout(*fit, &arena);
  usp_summary *summary = &(*fit)->at->summary;
  summary->estep = plan->estep;
  summary->kernel = plan->kernel;
  summary->n_persons = plan->data->weight;
  summary->se_status = USP_SE_SKIPPED;
  return USP_OK;
}

USP_API void usp_fit_destroy(usp_fit *fit) {
  if (!fit) return;
  usp_data *own_data = fit->own_data;
  usp_release(fit->allocation);
  usp_data_destroy(own_data);
}

/* Ends a create call: on any rank's failure, every rank destroys its fit and reports it. */
USP_LOCAL usp_status usp_fit_agree(const usp_options *options, usp_status status, usp_fit **fit,
                                   usp_error *error) {
  const usp_status agreed = usp_agree(options, status, error);
  if (status == USP_OK) status = agreed;
  if (status == USP_OK && !usp_ranks_match(options, (*fit)->n_parameters))
    status = USP_FAIL(error, USP_ERROR_MODEL, "the ranks are fitting different models");
  if (status == USP_OK) return status;
  usp_fit_destroy(*fit);
  *fit = NULL;
  return status;
}

/* Makes the optimizer for a run from beta. False if beta is not finite. */
USP_LOCAL bool usp_fit_launch(usp_fit *fit) {
  usp_problem problem;
  usp_options options;
  usp_fit_pose(fit, &problem, &options);
  return usp_create(&problem, &options, fit->beta, &fit->optimizer, NULL) == USP_OK;
}

/* Works on the current run. When it ends, beta is its estimate. */
USP_LOCAL bool usp_fit_run(usp_fit *fit, size_t *budget) {
  if (!fit->optimizer && !usp_fit_launch(fit)) {
    fit->at->outcome = USP_DIVERGED;
    return true;
  }
  if (usp_step_within(fit->optimizer, budget) == USP_RUNNING) return false;
  const usp_result *result = usp_result_of(fit->optimizer);
  usp_copy(fit->beta, result->estimate, fit->n_parameters);
  fit->at->outcome = result->outcome;
  fit->at->objective = result->objective;
  fit->at->summary.iterations += result->iterations;
  fit->at->summary.error = result->error;
  usp_destroy(fit->optimizer);
  fit->optimizer = NULL;
  return true;
}

/* Keeps the last run as the best so far. */
USP_LOCAL void usp_fit_keep_run(const usp_fit *fit) {
  usp_copy(fit->best, fit->beta, fit->n_parameters);
  fit->at->best_outcome = fit->at->outcome;
  fit->at->best_error = fit->at->summary.error;
}

USP_LOCAL void usp_fit_recall_best(const usp_fit *fit) {
  usp_copy(fit->beta, fit->best, fit->n_parameters);
  fit->at->outcome = fit->at->best_outcome;
  fit->at->summary.error = fit->at->best_error;
}

/* Counts a start that reached `value`, and says whether it is the best so far. Values within the
   margin count as one optimum, and the earlier start keeps it. */
USP_LOCAL bool usp_fit_count_start(const usp_fit *fit, double value, double *best, double margin) {
  usp_summary *s = &fit->at->summary;
  const bool better = s->n_starts++ == 0 || value > *best + margin;
  if (better) {
    *best = value;
    s->n_best = 0;
    usp_fit_keep_run(fit);
  }
  s->n_best += value >= *best - margin;
  return better;
}

USP_LOCAL bool usp_fit_was_cut_short(const usp_fit *fit) {
  return fit->at->outcome == USP_CANCELLED || fit->at->outcome == USP_DIVERGED;
}

USP_API usp_outcome usp_fit_step(usp_fit *fit, size_t budget) {
  usp_fit_state *at = fit->at;
  budget = usp_max(budget, 1);
  while (at->stage != USP_STAGE_DONE && budget > 0) {
    const usp_stage stage = fit->plugin->stages[at->stage](fit, &budget);
    if (stage != at->stage) usp_spend(&budget, 100 * fit->n_parameters);
    at->stage = stage;
  }
  at->summary.outcome = at->stage == USP_STAGE_DONE ? at->outcome : USP_RUNNING;
  return at->summary.outcome;
}

USP_API const usp_summary *usp_fit_summary(const usp_fit *fit) { return &fit->at->summary; }

USP_API const usp_model *usp_fit_model(const usp_fit *fit) {
  return fit && fit->at->stage == USP_STAGE_DONE ? fit->model : NULL;
}

/* The first half of a one-call fit. */
USP_LOCAL usp_status usp_read_responses(const usp_responses *responses, const usp_options *options,
                                        usp_data **data, usp_fit **fit, usp_error *error) {
  *data = NULL;
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  USP_TRY(usp_data_create(responses, options, data, error));
  return usp_data_step(*data, USP_ALL, error);
}

/* The second half: the fit takes the data over and runs. */
USP_LOCAL usp_status usp_finish_fit(usp_status status, usp_data *data, usp_fit **fit) {
  if (status != USP_OK) {
    usp_data_destroy(data);
    return status;
  }
  (*fit)->own_data = data;
  usp_fit_step(*fit, USP_ALL);
  return USP_OK;
}

#define USP_MAX_FULL_ROWS 3000 /* past this, the information is kept by blocks */

USP_LOCAL size_t usp_information_copies(const usp_fit *fit) { return fit->data->squares ? 2 : 1; }

USP_LOCAL usp_information usp_fit_information(const usp_fit *fit) {
  usp_information info = fit->information;
  info.spread = fit->data->squares ? info.root + *info.n_entries : NULL;
  return info;
}

USP_LOCAL void usp_factor_unit(void *context, size_t row, double *sums, void *scratch) {
  (void)sums, (void)scratch;
  usp_information_factor_row(&((const usp_fit *)context)->information, row, 1e-6);
}

/* The cost of one triangular solve. */
USP_LOCAL size_t usp_solve_cost(const usp_fit *fit) {
  const usp_information *info = &fit->information;
  return 50 + (*info->n_in_blocks ? *info->n : *info->n_entries / 4);
}

USP_LOCAL usp_stage usp_fit_factor(usp_fit *fit, size_t *budget) {
  usp_pass pass = usp_pass_of(usp_factor_unit, fit, *fit->information.n, usp_solve_cost(fit), 0);
  pass.in_order = true;
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return USP_STAGE_FACTOR;
  if (!usp_information_is_singular(&fit->information)) return USP_STAGE_ERRORS;
  fit->at->summary.se_status = USP_SE_SINGULAR;
  return USP_STAGE_REPORT;
}

USP_LOCAL bool usp_fit_has_errors(const usp_fit *fit) {
  const usp_se_status status = fit->at->summary.se_status;
  return status == USP_SE_OK || status == USP_SE_BOUNDARY || status == USP_SE_BY_BLOCK;
}

/* The standard error of a weighted sum of the parameters with the given rows. */
USP_LOCAL double usp_fit_error(const usp_fit *fit, const size_t *rows, const double *weights,
                               size_t n_terms, void *scratch) {
  const usp_information info = usp_fit_information(fit);
  return usp_information_error(&info, rows, weights, n_terms, (double *)scratch);
}

/* Fills in what follows from the log-likelihood. */
USP_LOCAL void usp_fit_criteria(const usp_fit *fit, size_t n_free) {
  usp_summary *s = &fit->at->summary;
  s->n_free = n_free;
  s->aic = s->has_loglik ? 2 * (double)n_free - 2 * s->loglik : 0;
  s->bic = s->has_loglik ? log(s->n_persons) * (double)n_free - 2 * s->loglik : 0;
}

USP_API size_t usp_fit_covariance(usp_fit *fit, double *covariance) {
  return usp_fit_model(fit) && usp_fit_has_errors(fit) ? fit->plugin->covariance(fit, covariance)
                                                       : 0;
}

/* The baseline lanes: 128-bit vectors where the compiler has them, and otherwise one lane of plain
   C. Kernels use C's operators on these types, and these few functions. */

#if USP_VECTORS
#define USP_V_LANES 4
#define USP_V_DOUBLE_LANES 2
#define USP_V_INLINE static inline __attribute__((always_inline, unused))
#define USP_V_KERNEL USP_LOCAL
#define USP_MASK(comparison) (comparison)
#define USP_CONVERT(x, type) __builtin_convertvector(x, type)
#define USP_UNROLL _Pragma("GCC unroll 4")
typedef float usp_v_float __attribute__((vector_size(16)));
typedef int32_t usp_v_int __attribute__((vector_size(16)));
typedef uint32_t usp_v_bits __attribute__((vector_size(16)));
typedef double usp_v_double __attribute__((vector_size(16)));
typedef int64_t usp_v_long __attribute__((vector_size(16)));

USP_V_INLINE usp_v_float usp_v_splat(float x) {
  const usp_v_float v = {x, x, x, x};
  return v;
}

/* One byte into each lane. */
USP_V_INLINE usp_v_int usp_v_widen(const uint8_t *bytes) {
  const usp_v_int v = {bytes[0], bytes[1], bytes[2], bytes[3]};
  return v;
}

/* table[bytes[lane]], from a table of n entries that may be read up to the sixteenth. */
USP_V_INLINE usp_v_float usp_v_lookup(const float *table, size_t n, const uint8_t *bytes) {
  const usp_v_float v = {table[bytes[0]], table[bytes[1]], table[bytes[2]], table[bytes[3]]};
  (void)n;
  return v;
}

USP_V_INLINE float usp_v_sum(usp_v_float x) { return (x[0] + x[2]) + (x[1] + x[3]); }
USP_V_INLINE double usp_v_sum_doubles(usp_v_double x) { return x[0] + x[1]; }

#if defined(__SSE2__) && !defined(__wasm__)
USP_V_INLINE usp_v_float usp_v_min(usp_v_float a, usp_v_float b) {
  return __builtin_ia32_minps(a, b);
}

USP_V_INLINE usp_v_float usp_v_max(usp_v_float a, usp_v_float b) {
  return __builtin_ia32_maxps(a, b);
}
#else
USP_V_INLINE usp_v_float usp_v_min(usp_v_float a, usp_v_float b) {
  return (usp_v_float)(((a < b) & (usp_v_int)a) | (~(a < b) & (usp_v_int)b));
}

USP_V_INLINE usp_v_float usp_v_max(usp_v_float a, usp_v_float b) { return -usp_v_min(-a, -b); }
#endif

#else
#define USP_V_LANES 1
#define USP_V_DOUBLE_LANES 1
#define USP_V_INLINE static inline
#define USP_V_KERNEL USP_LOCAL
#define USP_MASK(comparison) (-(comparison))
#define USP_CONVERT(x, type) ((type)(x))
#define USP_UNROLL
typedef float usp_v_float;
typedef int32_t usp_v_int;
typedef uint32_t usp_v_bits;
typedef double usp_v_double;
typedef int64_t usp_v_long;

USP_V_INLINE float usp_v_splat(float x) { return x; }
USP_V_INLINE int32_t usp_v_widen(const uint8_t *bytes) { return *bytes; }
USP_V_INLINE float usp_v_sum(float x) { return x; }
USP_V_INLINE double usp_v_sum_doubles(double x) { return x; }
USP_V_INLINE float usp_v_min(float a, float b) { return a < b ? a : b; }
USP_V_INLINE float usp_v_max(float a, float b) { return a > b ? a : b; }

USP_V_INLINE float usp_v_lookup(const float *table, size_t n, const uint8_t *bytes) {
  (void)n;
  return table[*bytes];
}
#endif

/* a b + c */
USP_V_INLINE usp_v_float usp_v_fma(usp_v_float a, usp_v_float b, usp_v_float c) {
  return a * b + c;
}

USP_V_INLINE usp_v_double usp_v_fma_doubles(usp_v_double a, double b, usp_v_double c) {
  return a * b + c;
}

/* A short loop that is unrolled, so that its vectors stay in registers. */
#define USP_EACH(i, n) \
  USP_UNROLL \
  for (size_t i = 0; (i) < (n); (i)++)

/* The most float lanes of any instruction set. */
#define USP_MAX_LANES 16
/* The AVX2 and AVX-512 lanes: the baseline's types and functions, two and four times as wide. */

#if USP_WIDE
#define USP_AVX2_LANES 8
#define USP_AVX2_DOUBLE_LANES 4
#define USP_AVX2_KERNEL static __attribute__((target("avx2,fma"), unused))
#define USP_AVX2_INLINE USP_AVX2_KERNEL inline __attribute__((always_inline))
typedef float usp_avx2_float __attribute__((vector_size(32)));
typedef int32_t usp_avx2_int __attribute__((vector_size(32)));
typedef uint32_t usp_avx2_bits __attribute__((vector_size(32)));
typedef double usp_avx2_double __attribute__((vector_size(32)));
typedef int64_t usp_avx2_long __attribute__((vector_size(32)));

USP_AVX2_INLINE usp_avx2_float usp_avx2_splat(float x) { return _mm256_set1_ps(x); }

USP_AVX2_INLINE usp_avx2_int usp_avx2_widen(const uint8_t *bytes) {
  return (usp_avx2_int)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(const void *)bytes));
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_lookup(const float *table, size_t n, const uint8_t *bytes) {
  const __m256i index = (__m256i)usp_avx2_widen(bytes);
  return n <= 8 ? _mm256_permutevar8x32_ps(_mm256_loadu_ps(table), index)
                : _mm256_i32gather_ps(table, index, 4);
}

USP_AVX2_INLINE float usp_avx2_sum(usp_avx2_float x) {
  __m128 half = _mm256_castps256_ps128(x) + _mm256_extractf128_ps(x, 1);
  half += _mm_movehl_ps(half, half);
  return half[0] + half[1];
}

USP_AVX2_INLINE double usp_avx2_sum_doubles(usp_avx2_double x) {
  const __m128d half = _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1);
  return half[0] + half[1];
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_min(usp_avx2_float a, usp_avx2_float b) {
  return _mm256_min_ps(a, b);
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_max(usp_avx2_float a, usp_avx2_float b) {
  return _mm256_max_ps(a, b);
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_fma(usp_avx2_float a, usp_avx2_float b, usp_avx2_float c) {
  return _mm256_fmadd_ps(a, b, c);
}

USP_AVX2_INLINE usp_avx2_double usp_avx2_fma_doubles(usp_avx2_double a, double b,
                                                     usp_avx2_double c) {
  return _mm256_fmadd_pd(a, _mm256_set1_pd(b), c);
}

#define USP_AVX512_LANES 16
#define USP_AVX512_DOUBLE_LANES 8
#define USP_AVX512_KERNEL static __attribute__((target("avx512f,avx512dq,fma"), unused))
#define USP_AVX512_INLINE USP_AVX512_KERNEL inline __attribute__((always_inline))
typedef float usp_avx512_float __attribute__((vector_size(64)));
typedef int32_t usp_avx512_int __attribute__((vector_size(64)));
typedef uint32_t usp_avx512_bits __attribute__((vector_size(64)));
typedef double usp_avx512_double __attribute__((vector_size(64)));
typedef int64_t usp_avx512_long __attribute__((vector_size(64)));

/* The masked forms with every lane on are the same instructions as the plain ones, whose
   "undefined" operand draws a false warning from g++ 12. */
#define USP_EVERY_LANE ((__mmask16)0xffff)

USP_AVX512_INLINE usp_avx512_float usp_avx512_splat(float x) { return _mm512_set1_ps(x); }

USP_AVX512_INLINE usp_avx512_int usp_avx512_widen(const uint8_t *bytes) {
  const __m128i packed = _mm_loadu_si128((const __m128i *)(const void *)bytes);
  return (usp_avx512_int)_mm512_maskz_cvtepu8_epi32(USP_EVERY_LANE, packed);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_lookup(const float *table, size_t n,
                                                     const uint8_t *bytes) {
  const __m512i index = (__m512i)usp_avx512_widen(bytes);
  usp_avx512_float v = _mm512_maskz_permutexvar_ps(USP_EVERY_LANE, index, _mm512_loadu_ps(table));
  for (int lane = 0; n > 16 && lane < 16; lane++) v[lane] = table[bytes[lane]];
  return v;
}

USP_AVX512_INLINE float usp_avx512_sum(usp_avx512_float x) {
  return usp_avx2_sum(_mm512_maskz_extractf32x8_ps(0xff, x, 0) +
                      _mm512_maskz_extractf32x8_ps(0xff, x, 1));
}

USP_AVX512_INLINE double usp_avx512_sum_doubles(usp_avx512_double x) {
  return usp_avx2_sum_doubles(_mm512_maskz_extractf64x4_pd(0xf, x, 0) +
                              _mm512_maskz_extractf64x4_pd(0xf, x, 1));
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_min(usp_avx512_float a, usp_avx512_float b) {
  return _mm512_maskz_min_ps(USP_EVERY_LANE, a, b);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_max(usp_avx512_float a, usp_avx512_float b) {
  return _mm512_maskz_max_ps(USP_EVERY_LANE, a, b);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_fma(usp_avx512_float a, usp_avx512_float b,
                                                  usp_avx512_float c) {
  return _mm512_fmadd_ps(a, b, c);
}

USP_AVX512_INLINE usp_avx512_double usp_avx512_fma_doubles(usp_avx512_double a, double b,
                                                           usp_avx512_double c) {
  return _mm512_fmadd_pd(a, _mm512_set1_pd(b), c);
}
#endif
/* The exact expectation over finitely many nodes: latent classes, or the points of a grid.

   A plugin supplies each node's prior and each answer's chance at each node. It gets back the
   log-likelihood and the expected count of each answer at each node.

   Where most items are answered, neighbouring items are joined into bundles, with a table row for
   each joint answer. A pattern's likelihood is then the product of a few rows. */

/* The sums are the log-likelihood and padding, then each node's weight, then the rows. */
#define USP_MIXTURE_HEAD 8
#define USP_ROW_FLOOR 1e-36
#define USP_SAFE_ROWS 8 /* that many floored rows and a prior cannot underflow */
#define USP_PATTERNS_PER_UNIT 128
#define USP_BATCH_NODES 256 /* posteriors are held for as many patterns as fit in this */

typedef struct usp_digit {
  size_t cell;   /* the row of the item's first category in `chances` */
  size_t bundle; /* counted from 0 */
  size_t row;    /* the first table row of its bundle */
  size_t place;  /* what its digit is worth in that row's index; 0 for an item left out */
  size_t levels;
  size_t lowest; /* the answer that digit 0 stands for: 0 if "missing" has a digit, else 1 */
} usp_digit;

typedef struct usp_mixture {
  const usp_data *data;
  size_t capacity; /* nodes */
  size_t bundle_limit;
  size_t n_bundles;
  size_t n_rows;
  size_t n_cells;
  usp_digit *digits; /* [n_items] */
  size_t *starts;    /* [n_patterns + 1], into `rows` */
  uint32_t *rows;    /* the table rows of each pattern */
  size_t *n_nodes;   /* in use now */
  double *prior;     /* [stride] */
  double *chances;   /* [n_cells][stride], and after folding the expected counts */
  double *table;     /* [n_rows][stride] */
} usp_mixture;

USP_LOCAL size_t usp_mixture_stride(const usp_mixture *m) { return usp_round_up(*m->n_nodes, 8); }

USP_LOCAL size_t usp_mixture_sums(const usp_mixture *m, size_t n_nodes) {
  return usp_plus(USP_MIXTURE_HEAD, usp_times(m->n_rows + 1, usp_round_up(n_nodes, 8)));
}

USP_LOCAL double *usp_mixture_cell(const usp_mixture *m, size_t item, size_t category) {
  return m->chances + (m->digits[item].cell + category) * usp_mixture_stride(m);
}

/* Assigns the items to bundles, and counts the rows. Without `digits` it only counts. */
USP_LOCAL void usp_mixture_arrange(usp_mixture *m, usp_digit *digits) {
  const usp_data *d = m->data;
  const bool has_gaps = d->all_answers < d->all_patterns * (double)d->source.n_items;
  size_t size = 0;
  m->n_bundles = m->n_rows = m->n_cells = 0;
  for (size_t j = 0; j < d->source.n_items; j++) {
    if (!usp_item_varies(d, j)) continue;
    const size_t lowest = m->bundle_limit && has_gaps ? 0 : 1;
    const size_t levels = d->n_categories[j] + 1 - lowest;
    if (size == 0 || size * levels > m->bundle_limit) {
      m->n_rows += size;
      m->n_bundles++;
      size = 1;
    }
    const usp_digit digit = {m->n_cells, m->n_bundles - 1, m->n_rows, size, levels, lowest};
    if (digits) digits[j] = digit;
    size *= levels;
    m->n_cells += d->n_categories[j];
  }
  m->n_rows += size;
}

/* A bundle's rows must cost less to fill than they save, and should stay in the cache. */
USP_LOCAL void usp_mixture_plan(usp_mixture *m, const usp_data *data, size_t capacity,
                                size_t usual_nodes) {
  const size_t n_items = data->source.n_items;
  const double by_cache = 4e5 / (double)usual_nodes / (double)n_items;
  const double limit = usp_least(data->all_patterns / 16, usp_clamp(by_cache, 16, 256));
  m->data = data;
  m->capacity = usp_round_up(capacity, 8);
  m->bundle_limit = 2 * usp_mean_answers(data) > n_items ? (size_t)limit : 0;
  usp_mixture_arrange(m, NULL);
}

USP_LOCAL void usp_mixture_layout(usp_mixture *m, usp_arena *arena) {
  const usp_data *d = m->data;
  m->digits = USP_TAKE(arena, usp_digit, d->source.n_items);
  m->starts = USP_KEEP_RESERVED(arena, size_t, d->n_patterns + 1);
  m->rows = USP_KEEP_RESERVED(
      arena, uint32_t, m->bundle_limit ? usp_times(d->n_patterns, m->n_bundles) : d->n_answers);
  m->n_nodes = USP_KEEP(arena, size_t, 1);
  m->prior = USP_KEEP_RESERVED(arena, double, m->capacity);
  m->chances = USP_RESERVE(arena, double, usp_times(m->n_cells, m->capacity));
  m->table = USP_KEEP_RESERVED(arena, double, usp_times(m->n_rows, m->capacity));
}

/* Posteriors, their exponents and a unit's likelihoods. */
USP_LOCAL size_t usp_mixture_scratch(const usp_mixture *m) {
  return (2 * m->capacity + USP_BATCH_NODES + USP_PATTERNS_PER_UNIT) * sizeof(double);
}

USP_LOCAL size_t usp_pattern_units(const usp_data *data) {
  return usp_ceil_div(data->n_patterns, USP_PATTERNS_PER_UNIT);
}

USP_LOCAL size_t usp_unit_end(const usp_data *data, size_t unit) {
  return usp_min((unit + 1) * USP_PATTERNS_PER_UNIT, data->n_patterns);
}

USP_LOCAL size_t usp_mixture_unit_cost(const usp_mixture *m, size_t n_nodes) {
  const size_t n_rows = m->bundle_limit ? m->n_bundles : usp_mean_answers(m->data);
  return usp_times(USP_PATTERNS_PER_UNIT, 6 + (n_rows + 1) * usp_ceil_div(n_nodes, 8));
}

/* Lists a pattern's rows, and returns how many there are. */
USP_LOCAL size_t usp_list_rows(const usp_mixture *m, usp_row row, uint32_t *rows) {
  const usp_digit *digits = m->digits;
  size_t n = 0;
  if (!m->bundle_limit) {
    for (size_t i = 0; i < row.n; i++) {
      const usp_digit *digit = digits + usp_row_item(row, i);
      const size_t answer = usp_row_answer(row, i);
      if (answer && digit->place) rows[n++] = (uint32_t)(digit->row + answer - 1);
    }
    return n;
  }
  size_t index = 0;
  for (size_t j = 0, i = 0; j < m->data->source.n_items; j++) {
    const size_t answer = i < row.n && usp_row_item(row, i) == j ? usp_row_answer(row, i++) : 0;
    if (!digits[j].place) continue;
    if (digits[j].place == 1) index = digits[j].row;
    index += (answer - digits[j].lowest) * digits[j].place;
    rows[digits[j].bundle] = (uint32_t)index;
  }
  return m->n_bundles;
}

USP_LOCAL void usp_mixture_index_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_mixture *m = (const usp_mixture *)context;
  (void)sums, (void)scratch;
  if (unit == 0) m->starts[0] = 0;
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(m->data, unit); p++) {
    const size_t start = m->bundle_limit ? p * m->n_bundles : m->starts[p];
    m->starts[p + 1] = start + usp_list_rows(m, usp_pattern_row(m->data, p), m->rows + start);
  }
}

/* The one-off pass that lists every pattern's rows. */
USP_LOCAL bool usp_mixture_index(usp_mixture *m, const usp_sweep *sweep, size_t *budget) {
  usp_pass pass = usp_pass_of(usp_mixture_index_unit, m, usp_pattern_units(m->data),
                              USP_PATTERNS_PER_UNIT * (10 + 3 * usp_mean_answers(m->data)), 0);
  pass.in_order = !m->bundle_limit;
  return usp_sweep_run(sweep, &pass, budget);
}

typedef struct usp_mixture_kernels {
  /* Builds the table, once the prior and the chances are set. */
  void (*tabulate)(const usp_mixture *m);
  /* Adds a unit's log-likelihood and expected counts to the sums. */
  void (*expect)(const usp_mixture *m, size_t unit, double *sums, double *scratch);
  /* Leaves a pattern's posterior at the start of the scratch, and returns its log-likelihood. */
  double (*posterior)(const usp_mixture *m, size_t pattern, double *scratch);
  /* Puts each answer's expected counts in place of its chances. */
  void (*fold)(const usp_mixture *m, double *sums);
} usp_mixture_kernels;
/* The mixture's kernels, in double precision with nodes across the lanes. */

/* Elementary functions and random numbers on lanes, good to about the last bit of a float. */

USP_V_INLINE usp_v_int usp_v_bits_of(usp_v_float x) {
  usp_v_int bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

USP_V_INLINE usp_v_float usp_v_from_bits(usp_v_int bits) {
  usp_v_float x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

/* x where the mask is set, else 0. */
USP_V_INLINE usp_v_float usp_v_where(usp_v_int mask, usp_v_float x) {
  return usp_v_from_bits(mask & usp_v_bits_of(x));
}

USP_V_INLINE usp_v_float usp_v_select(usp_v_int mask, usp_v_float yes, usp_v_float no) {
  return usp_v_from_bits((mask & usp_v_bits_of(yes)) | (~mask & usp_v_bits_of(no)));
}

USP_V_INLINE usp_v_float usp_v_abs(usp_v_float x) {
  return usp_v_from_bits(usp_v_bits_of(x) & 0x7fffffff);
}

USP_V_INLINE usp_v_float usp_v_clamp(usp_v_float x, float limit) {
  return usp_v_min(usp_v_max(x, usp_v_splat(-limit)), usp_v_splat(limit));
}

/* One step of Horner's rule: a x + c. */
USP_V_INLINE usp_v_float usp_v_horner(usp_v_float a, usp_v_float x, float c) {
  return usp_v_fma(a, x, usp_v_splat(c));
}

/* Replaces up to four vectors by their exponentials, with each argument held within a limit of at
   most 87. The vectors go through each step together: one's chain of steps is too long for the CPU
   to look past.

   Adding 1.5 * 2^23 leaves the nearest integer in the low bits; reading it from there, and not by
   subtracting again, survives -ffast-math. */
USP_V_INLINE void usp_v_exp_each(usp_v_float *x, size_t n, float limit) {
  const float series[] = {0.00967169794F, 0.0555089295F, 0.24022238F, 0.693146856F};
  const usp_v_float log2_e = usp_v_splat(1.44269504F);
  usp_v_float p[4];
  usp_v_int whole[4];
  USP_EACH(i, n) {
    x[i] = usp_v_clamp(x[i], limit);
  }
  USP_EACH(i, n) {
    whole[i] = usp_v_bits_of(usp_v_horner(x[i], log2_e, 12582912.0F)) - 0x4b400000;
  }
  USP_EACH(i, n) {
    x[i] = usp_v_fma(x[i], log2_e, -USP_CONVERT(whole[i], usp_v_float));
  }
  USP_EACH(i, n) {
    p[i] = usp_v_splat(0.00132186725F);
  }
  USP_EACH(term, 4) {
    USP_EACH(i, n) {
      p[i] = usp_v_horner(p[i], x[i], series[term]);
    }
  }
  USP_EACH(i, n) {
    x[i] = usp_v_from_bits(usp_v_bits_of(usp_v_horner(p[i], x[i], 1)) + whole[i] * 0x800000);
  }
}

USP_V_INLINE usp_v_float usp_v_exp(usp_v_float x, float limit) {
  usp_v_exp_each(&x, 1, limit);
  return x;
}

/* The log of a positive normal x, as e log 2 + 2 atanh((m - 1) / (m + 1)) with m near 1. */
USP_V_INLINE usp_v_float usp_v_log(usp_v_float x) {
  const usp_v_int shifted = usp_v_bits_of(x) + (0x3f800000 - 0x3f3504f3);
  const usp_v_float e = USP_CONVERT((shifted >> 23) - 127, usp_v_float);
  const usp_v_float m = usp_v_from_bits((shifted & 0x7fffff) + 0x3f3504f3);
  const usp_v_float t = (m - 1.0F) / (m + 1.0F), t2 = t * t;
  const usp_v_float p =
      usp_v_horner(usp_v_horner(usp_v_splat(0.2987F), t2, 0.399775F), t2, 0.6666677F);
  return usp_v_fma(e, usp_v_splat(0.693147181F), t * usp_v_horner(p, t2, 2));
}

/* 1 / sqrt(x), by Newton's method from a guess made on the bits. */
USP_V_INLINE usp_v_float usp_v_inverse_root(usp_v_float x) {
  usp_v_float y = usp_v_from_bits(0x5f375a86 - (usp_v_bits_of(x) >> 1));
  for (int step = 0; step < 3; step++) y *= usp_v_horner(x * y, -0.5F * y, 1.5F);
  return y;
}

/* A product of any number of factors from 1e-37 to 1e37, with its exponent held apart. */
typedef struct usp_v_product {
  usp_v_float mantissa;
  usp_v_int exponent;
} usp_v_product;

USP_V_INLINE usp_v_product usp_v_empty_product(void) {
  const usp_v_product one = {usp_v_splat(1), usp_v_bits_of(usp_v_splat(0))};
  return one;
}

USP_V_INLINE void usp_v_multiply(usp_v_product *product, usp_v_float factor) {
  const usp_v_int bits = usp_v_bits_of(product->mantissa * factor);
  product->exponent += (bits >> 23) - 127;
  product->mantissa = usp_v_from_bits((bits & 0x7fffff) | 0x3f800000);
}

USP_V_INLINE usp_v_float usp_v_log_product(usp_v_product product) {
  return usp_v_fma(USP_CONVERT(product.exponent, usp_v_float), usp_v_splat(0.693147181F),
                   usp_v_log(product.mantissa));
}

/* first, first + 1, ... across the lanes. */
USP_V_INLINE usp_v_bits usp_v_count_from(uint32_t first) {
  static const uint8_t lane[USP_MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return (usp_v_bits)usp_v_widen(lane) + first;
}

/* Random bits as a hash of a counter, so that a person's draws do not depend on the lane width. */
USP_V_INLINE usp_v_bits usp_v_hash(usp_v_bits x) {
  x = (x ^ x >> 16) * 0x21f0aaadU;
  x = (x ^ x >> 15) * 0x735a2d97U;
  return x ^ x >> 15;
}

/* Draw number i of the stream that each lane's key names. */
USP_V_INLINE usp_v_bits usp_v_random(usp_v_bits key, size_t i) {
  return usp_v_hash(key + (uint32_t)i * 0x9e3779b9U);
}

/* Bits as a number in the open interval (-1, 1), symmetric about 0. */
USP_V_INLINE usp_v_float usp_v_signed_uniform(usp_v_bits bits) {
  return USP_CONVERT((usp_v_int)(bits >> 8 | 1U) - 0x800000, usp_v_float) * (1.0F / 0x800000);
}

/* Lanes laid over memory that is aligned for them. */
USP_V_INLINE usp_v_float *usp_v_at(float *p) { return (usp_v_float *)(void *)p; }
USP_V_INLINE usp_v_double *usp_v_doubles(double *p) { return (usp_v_double *)(void *)p; }

USP_V_INLINE usp_v_float usp_v_load(const float *p) {
  usp_v_float x;
  memcpy(&x, p, sizeof x);
  return x;
}

USP_V_INLINE void usp_v_store(float *p, usp_v_float x) { memcpy(p, &x, sizeof x); }

USP_V_INLINE void usp_v_zero(usp_v_float *x, size_t n) { memset(x, 0, n * sizeof *x); }

/* Adds each vector's lanes to a sum in double precision. */
USP_V_KERNEL void usp_v_flush(double *sums, const usp_v_float *x, size_t n) {
  for (size_t i = 0; i < n; i++) sums[i] += (double)usp_v_sum(x[i]);
}

USP_V_INLINE usp_v_double usp_v_splat_double(double x) {
  usp_v_double zero;
  memset(&zero, 0, sizeof zero);
  return zero + x;
}

USP_V_INLINE usp_v_long usp_v_long_bits(usp_v_double x) {
  usp_v_long bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

USP_V_INLINE usp_v_double usp_v_from_long_bits(usp_v_long bits) {
  usp_v_double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

USP_V_INLINE usp_v_long usp_v_long_max(usp_v_long a, usp_v_long b) {
  const usp_v_long mask = (usp_v_long)USP_MASK(a > b);
  return (a & mask) | (b & ~mask);
}

/* As usp_v_log, to about 1e-13. */
USP_V_INLINE usp_v_double usp_v_log_doubles(usp_v_double x) {
  const int64_t root_half = INT64_C(0x3fe6a09e667f3bcd), one = INT64_C(0x3ff0000000000000);
  const usp_v_long shifted = usp_v_long_bits(x) + (one - root_half);
  const usp_v_double m = usp_v_from_long_bits((shifted & INT64_C(0xfffffffffffff)) + root_half);
  const usp_v_double t = (m - 1) / (m + 1);
  usp_v_double series = usp_v_splat_double(2.0 / 15);
  USP_UNROLL
  for (int power = 13; power > 0; power -= 2) series = series * t * t + 2.0 / power;
  return USP_CONVERT((shifted >> 52) - 1023, usp_v_double) * 0.6931471805599453 + t * series;
}

/* Builds the table from the chances. Each item multiplies out the rows of those before it in its
   bundle, from the last digit down so that it can do so in place. */
USP_V_KERNEL void usp_v_mixture_tabulate(const usp_mixture *m) {
  const size_t stride = usp_mixture_stride(m), n = stride / USP_V_DOUBLE_LANES;
  const usp_v_double one = usp_v_splat_double(1);
  const usp_v_long least = usp_v_long_bits(usp_v_splat_double(USP_ROW_FLOOR));
  for (size_t q = *m->n_nodes; q < stride; q++) {
    m->prior[q] = 0;
    for (size_t cell = 0; cell < m->n_cells; cell++) m->chances[cell * stride + q] = 0;
  }
  for (size_t j = 0; j < m->data->source.n_items; j++) {
    const usp_digit d = m->digits[j];
    usp_v_double *rows = usp_v_doubles(m->table) + d.row * n;
    for (size_t level = d.levels; level-- > 0;) {
      const size_t answer = level + d.lowest;
      const usp_v_double *chance = usp_v_doubles(usp_mixture_cell(m, j, answer ? answer - 1 : 0));
      for (size_t q = 0; q < n; q++) {
        const usp_v_double factor = answer ? chance[q] : one;
        usp_v_double *out = rows + level * d.place * n + q;
        for (size_t r = 0; r < d.place * n; r += n) { /* positive doubles order as their bits do */
          const usp_v_long product = usp_v_long_bits(d.place > 1 ? rows[r + q] * factor : factor);
          out[r] = usp_v_from_long_bits(usp_v_long_max(product, least));
        }
      }
    }
  }
}

/* The reverse: sums the rows' counts into each answer's, which replace the chances. A bundle covers
   every pattern, so its first row ends up with the nodes' weights. */
USP_V_KERNEL void usp_v_mixture_fold(const usp_mixture *m, double *sums) {
  const size_t stride = usp_mixture_stride(m), n = stride / USP_V_DOUBLE_LANES;
  for (size_t j = m->data->source.n_items; j-- > 0;) {
    const usp_digit d = m->digits[j];
    usp_v_double *rows = usp_v_doubles(sums + USP_MIXTURE_HEAD) + (1 + d.row) * n;
    for (size_t level = d.lowest ? 0 : 1; level < d.levels; level++) {
      usp_v_double *count = usp_v_doubles(usp_mixture_cell(m, j, level + d.lowest - 1));
      for (size_t q = 0; q < n; q++) {
        const usp_v_double *in = rows + level * d.place * n + q;
        usp_v_double sum = usp_v_splat_double(0);
        for (size_t r = 0; r < d.place * n; r += n) {
          sum += in[r];
          if (level > 0) rows[r + q] += in[r];
        }
        count[q] = sum;
      }
    }
  }
  if (m->bundle_limit) usp_copy(sums + USP_MIXTURE_HEAD, sums + USP_MIXTURE_HEAD + stride, stride);
}

/* joint[i] *= each of the rows, for `width` vectors. */
USP_V_INLINE void usp_v_multiply_rows(usp_v_double *joint, size_t width, const usp_v_double *table,
                                      size_t n, const uint32_t *rows, size_t n_rows) {
  for (size_t r = 0; r < n_rows; r++)
    USP_EACH(i, width) {
      joint[i] *= table[rows[r] * n + i];
    }
}

/* The joint probability of a short pattern and each node. Returns their sum. */
USP_V_INLINE double usp_v_weigh_short(double *priors, double *chances, size_t n,
                                      const uint32_t *rows, size_t n_rows, usp_v_double *joint) {
  const usp_v_double *prior = usp_v_doubles(priors), *table = usp_v_doubles(chances);
  usp_v_double total = usp_v_splat_double(0);
  size_t q = 0;
  for (; q + 4 <= n; q += 4) {
    usp_v_double four[4] = {prior[q], prior[q + 1], prior[q + 2], prior[q + 3]};
    usp_v_multiply_rows(four, 4, table + q, n, rows, n_rows);
    USP_EACH(i, 4) {
      joint[q + i] = four[i];
    }
    total += (four[0] + four[1]) + (four[2] + four[3]);
  }
  for (; q < n; q++) {
    usp_v_double one[] = {prior[q]};
    usp_v_multiply_rows(one, 1, table + q, n, rows, n_rows);
    total += joint[q] = one[0];
  }
  return usp_v_sum_doubles(total);
}

/* The same for a pattern of any length: each node keeps its own exponent, so that one which falls
   behind by any factor can still win. The results are scaled down by 2^*exponent. */
USP_V_KERNEL double usp_v_weigh_long(double *priors, double *chances, size_t n,
                                     const uint32_t *rows, size_t n_rows, usp_v_double *joint,
                                     double *exponent) {
  const usp_v_long zero = usp_v_long_bits(usp_v_splat_double(0));
  usp_v_long *powers = (usp_v_long *)(void *)(joint + n), top = zero + INT64_MIN;
  for (size_t r = 0; r < n_rows; r += USP_SAFE_ROWS) {
    usp_v_weigh_short(r ? (double *)(void *)joint : priors, chances, n, rows + r,
                      usp_min(USP_SAFE_ROWS, n_rows - r), joint);
    for (size_t q = 0; q < n; q++) {
      const usp_v_long bits = usp_v_long_bits(joint[q]);
      powers[q] = (r ? powers[q] : zero) + (bits >> 52) - 1023;
      joint[q] =
          usp_v_from_long_bits((bits & INT64_C(0xfffffffffffff)) | INT64_C(0x3ff0000000000000));
    }
  }
  for (size_t q = 0; q < n; q++) top = usp_v_long_max(top, powers[q]);
  int64_t lanes[USP_V_DOUBLE_LANES], highest = INT64_MIN;
  memcpy(lanes, &top, sizeof lanes);
  for (size_t i = 0; i < USP_V_DOUBLE_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  usp_v_double total = usp_v_splat_double(0);
  for (size_t q = 0; q < n; q++)
    total += joint[q] *=
        usp_v_from_long_bits(usp_v_long_max(powers[q] - highest + 1023, zero + 123) << 52);
  *exponent = (double)highest;
  return usp_v_sum_doubles(total);
}

/* Either of those; adds weight times the exponent to *exponents. */
USP_V_INLINE double usp_v_weigh(const usp_mixture *m, size_t n, size_t pattern, usp_v_double *joint,
                                double weight, double *exponents) {
  const uint32_t *rows = m->rows + m->starts[pattern];
  const size_t n_rows = m->starts[pattern + 1] - m->starts[pattern];
  if (n_rows <= USP_SAFE_ROWS) return usp_v_weigh_short(m->prior, m->table, n, rows, n_rows, joint);
  double exponent;
  const double total = usp_v_weigh_long(m->prior, m->table, n, rows, n_rows, joint, &exponent);
  *exponents += weight * exponent;
  return total;
}

USP_V_KERNEL double usp_v_mixture_posterior(const usp_mixture *m, size_t pattern, double *scratch) {
  const size_t n = usp_mixture_stride(m) / USP_V_DOUBLE_LANES;
  double exponent = 0;
  const double total = usp_v_weigh(m, n, pattern, usp_v_doubles(scratch), 1, &exponent);
  for (size_t q = 0; q < n; q++) usp_v_doubles(scratch)[q] *= 1 / total;
  return log(total) + exponent * log(2.0);
}

/* Each of the rows += weight * joint, for `width` vectors. */
USP_V_INLINE void usp_v_count_rows(usp_v_double *counts, size_t width, const usp_v_double *joint,
                                   double weight, size_t n, const uint32_t *rows, size_t n_rows) {
  usp_v_double share[4];
  USP_EACH(i, width) {
    share[i] = joint[i] * weight;
  }
  for (size_t r = 0; r < n_rows; r++) {
    usp_v_double *row = counts + rows[r] * n;
    USP_EACH(i, width) {
      row[i] += share[i];
    }
  }
}

/* A long pattern in sparse data is a few rows from all over a table too large for the cache. */
USP_V_INLINE void usp_v_prefetch_rows(const usp_mixture *m, size_t n, size_t pattern,
                                      const usp_v_double *table) {
#if USP_VECTORS
  for (size_t r = m->starts[pattern]; r < m->starts[pattern + 1] && !m->bundle_limit; r++)
    for (size_t q = 0; q < usp_min(n, 128 / USP_V_DOUBLE_LANES); q += 8 / USP_V_DOUBLE_LANES)
      __builtin_prefetch(table + m->rows[r] * n + q);
#else
  (void)m, (void)n, (void)pattern, (void)table;
#endif
}

/* Patterns are weighed a batch at a time and then counted, so that the CPU can overlap them. */
USP_V_INLINE void usp_v_expect_unit(const usp_mixture *mixture, size_t n, size_t unit, double *sums,
                                    double *scratch) {
  const usp_mixture m = *mixture; /* a copy that the stores below cannot alias */
  const size_t first = unit * USP_PATTERNS_PER_UNIT, count = usp_unit_end(m.data, unit) - first;
  const size_t batch = usp_max(USP_BATCH_NODES / (n * USP_V_DOUBLE_LANES), 1);
  const double *weights = m.data->weights + first;
  double *totals = scratch, exponents = 0;
  usp_v_double *joints = usp_v_doubles(scratch + USP_PATTERNS_PER_UNIT);
  usp_v_double *nodes = usp_v_doubles(sums + USP_MIXTURE_HEAD), *counts = nodes + n;
  for (size_t start = 0; start < count; start += batch) {
    const size_t end = usp_min(start + batch, count);
    for (size_t i = start; i < end; i++) {
      usp_v_prefetch_rows(&m, n, first + i, counts);
      totals[i] = usp_v_weigh(&m, n, first + i, joints + (i - start) * n, weights[i], &exponents);
    }
    for (size_t i = start; i < end; i++) {
      const uint32_t *rows = m.rows + m.starts[first + i];
      const size_t n_rows = m.starts[first + i + 1] - m.starts[first + i];
      const usp_v_double *joint = joints + (i - start) * n;
      const double weight = weights[i] / totals[i];
      size_t q = 0;
      for (; q + 4 <= n; q += 4)
        usp_v_count_rows(counts + q, 4, joint + q, weight, n, rows, n_rows);
      for (; q < n; q++) usp_v_count_rows(counts + q, 1, joint + q, weight, n, rows, n_rows);
      for (q = 0; q < n && !m.bundle_limit; q++) nodes[q] += joint[q] * weight;
    }
  }
  for (size_t i = count; i % USP_V_DOUBLE_LANES; i++) totals[i] = 1;
  for (size_t q = 0; q * USP_V_DOUBLE_LANES < count; q++)
    usp_v_doubles(totals)[q] = usp_v_log_doubles(usp_v_doubles(totals)[q]);
  sums[0] += usp_dot(weights, totals, count) + exponents * log(2.0);
}

/* Up to eight nodes are common enough, and cheap enough, to deserve loops of known length. */
USP_V_KERNEL void usp_v_mixture_expect(const usp_mixture *m, size_t unit, double *sums,
                                       double *scratch) {
  const size_t stride = usp_mixture_stride(m);
  if (stride == 8) usp_v_expect_unit(m, 8 / USP_V_DOUBLE_LANES, unit, sums, scratch);
  else usp_v_expect_unit(m, stride / USP_V_DOUBLE_LANES, unit, sums, scratch);
}

USP_LOCAL const usp_mixture_kernels usp_v_mixture_kernels = {
    usp_v_mixture_tabulate, usp_v_mixture_expect, usp_v_mixture_posterior, usp_v_mixture_fold};
#if USP_WIDE
/* The mixture's kernels, in double precision with nodes across the lanes. */

/* Elementary functions and random numbers on lanes, good to about the last bit of a float. */

USP_AVX2_INLINE usp_avx2_int usp_avx2_bits_of(usp_avx2_float x) {
  usp_avx2_int bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_from_bits(usp_avx2_int bits) {
  usp_avx2_float x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

/* x where the mask is set, else 0. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_where(usp_avx2_int mask, usp_avx2_float x) {
  return usp_avx2_from_bits(mask & usp_avx2_bits_of(x));
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_select(usp_avx2_int mask, usp_avx2_float yes, usp_avx2_float no) {
  return usp_avx2_from_bits((mask & usp_avx2_bits_of(yes)) | (~mask & usp_avx2_bits_of(no)));
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_abs(usp_avx2_float x) {
  return usp_avx2_from_bits(usp_avx2_bits_of(x) & 0x7fffffff);
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_clamp(usp_avx2_float x, float limit) {
  return usp_avx2_min(usp_avx2_max(x, usp_avx2_splat(-limit)), usp_avx2_splat(limit));
}

/* One step of Horner's rule: a x + c. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_horner(usp_avx2_float a, usp_avx2_float x, float c) {
  return usp_avx2_fma(a, x, usp_avx2_splat(c));
}

/* Replaces up to four vectors by their exponentials, with each argument held within a limit of at
   most 87. The vectors go through each step together: one's chain of steps is too long for the CPU
   to look past.

   Adding 1.5 * 2^23 leaves the nearest integer in the low bits; reading it from there, and not by
   subtracting again, survives -ffast-math. */
USP_AVX2_INLINE void usp_avx2_exp_each(usp_avx2_float *x, size_t n, float limit) {
  const float series[] = {0.00967169794F, 0.0555089295F, 0.24022238F, 0.693146856F};
  const usp_avx2_float log2_e = usp_avx2_splat(1.44269504F);
  usp_avx2_float p[4];
  usp_avx2_int whole[4];
  USP_EACH(i, n) {
    x[i] = usp_avx2_clamp(x[i], limit);
  }
  USP_EACH(i, n) {
    whole[i] = usp_avx2_bits_of(usp_avx2_horner(x[i], log2_e, 12582912.0F)) - 0x4b400000;
  }
  USP_EACH(i, n) {
    x[i] = usp_avx2_fma(x[i], log2_e, -USP_CONVERT(whole[i], usp_avx2_float));
  }
  USP_EACH(i, n) {
    p[i] = usp_avx2_splat(0.00132186725F);
  }
  USP_EACH(term, 4) {
    USP_EACH(i, n) {
      p[i] = usp_avx2_horner(p[i], x[i], series[term]);
    }
  }
  USP_EACH(i, n) {
    x[i] = usp_avx2_from_bits(usp_avx2_bits_of(usp_avx2_horner(p[i], x[i], 1)) + whole[i] * 0x800000);
  }
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_exp(usp_avx2_float x, float limit) {
  usp_avx2_exp_each(&x, 1, limit);
  return x;
}

/* The log of a positive normal x, as e log 2 + 2 atanh((m - 1) / (m + 1)) with m near 1. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_log(usp_avx2_float x) {
  const usp_avx2_int shifted = usp_avx2_bits_of(x) + (0x3f800000 - 0x3f3504f3);
  const usp_avx2_float e = USP_CONVERT((shifted >> 23) - 127, usp_avx2_float);
  const usp_avx2_float m = usp_avx2_from_bits((shifted & 0x7fffff) + 0x3f3504f3);
  const usp_avx2_float t = (m - 1.0F) / (m + 1.0F), t2 = t * t;
  const usp_avx2_float p =
      usp_avx2_horner(usp_avx2_horner(usp_avx2_splat(0.2987F), t2, 0.399775F), t2, 0.6666677F);
  return usp_avx2_fma(e, usp_avx2_splat(0.693147181F), t * usp_avx2_horner(p, t2, 2));
}

/* 1 / sqrt(x), by Newton's method from a guess made on the bits. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_inverse_root(usp_avx2_float x) {
  usp_avx2_float y = usp_avx2_from_bits(0x5f375a86 - (usp_avx2_bits_of(x) >> 1));
  for (int step = 0; step < 3; step++) y *= usp_avx2_horner(x * y, -0.5F * y, 1.5F);
  return y;
}

/* A product of any number of factors from 1e-37 to 1e37, with its exponent held apart. */
typedef struct usp_avx2_product {
  usp_avx2_float mantissa;
  usp_avx2_int exponent;
} usp_avx2_product;

USP_AVX2_INLINE usp_avx2_product usp_avx2_empty_product(void) {
  const usp_avx2_product one = {usp_avx2_splat(1), usp_avx2_bits_of(usp_avx2_splat(0))};
  return one;
}

USP_AVX2_INLINE void usp_avx2_multiply(usp_avx2_product *product, usp_avx2_float factor) {
  const usp_avx2_int bits = usp_avx2_bits_of(product->mantissa * factor);
  product->exponent += (bits >> 23) - 127;
  product->mantissa = usp_avx2_from_bits((bits & 0x7fffff) | 0x3f800000);
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_log_product(usp_avx2_product product) {
  return usp_avx2_fma(USP_CONVERT(product.exponent, usp_avx2_float), usp_avx2_splat(0.693147181F),
                   usp_avx2_log(product.mantissa));
}

/* first, first + 1, ... across the lanes. */
USP_AVX2_INLINE usp_avx2_bits usp_avx2_count_from(uint32_t first) {
  static const uint8_t lane[USP_MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return (usp_avx2_bits)usp_avx2_widen(lane) + first;
}

/* Random bits as a hash of a counter, so that a person's draws do not depend on the lane width. */
USP_AVX2_INLINE usp_avx2_bits usp_avx2_hash(usp_avx2_bits x) {
  x = (x ^ x >> 16) * 0x21f0aaadU;
  x = (x ^ x >> 15) * 0x735a2d97U;
  return x ^ x >> 15;
}

/* Draw number i of the stream that each lane's key names. */
USP_AVX2_INLINE usp_avx2_bits usp_avx2_random(usp_avx2_bits key, size_t i) {
  return usp_avx2_hash(key + (uint32_t)i * 0x9e3779b9U);
}

/* Bits as a number in the open interval (-1, 1), symmetric about 0. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_signed_uniform(usp_avx2_bits bits) {
  return USP_CONVERT((usp_avx2_int)(bits >> 8 | 1U) - 0x800000, usp_avx2_float) * (1.0F / 0x800000);
}

/* Lanes laid over memory that is aligned for them. */
USP_AVX2_INLINE usp_avx2_float *usp_avx2_at(float *p) { return (usp_avx2_float *)(void *)p; }
USP_AVX2_INLINE usp_avx2_double *usp_avx2_doubles(double *p) { return (usp_avx2_double *)(void *)p; }

USP_AVX2_INLINE usp_avx2_float usp_avx2_load(const float *p) {
  usp_avx2_float x;
  memcpy(&x, p, sizeof x);
  return x;
}

USP_AVX2_INLINE void usp_avx2_store(float *p, usp_avx2_float x) { memcpy(p, &x, sizeof x); }

USP_AVX2_INLINE void usp_avx2_zero(usp_avx2_float *x, size_t n) { memset(x, 0, n * sizeof *x); }

/* Adds each vector's lanes to a sum in double precision. */
USP_AVX2_KERNEL void usp_avx2_flush(double *sums, const usp_avx2_float *x, size_t n) {
  for (size_t i = 0; i < n; i++) sums[i] += (double)usp_avx2_sum(x[i]);
}

USP_AVX2_INLINE usp_avx2_double usp_avx2_splat_double(double x) {
  usp_avx2_double zero;
  memset(&zero, 0, sizeof zero);
  return zero + x;
}

USP_AVX2_INLINE usp_avx2_long usp_avx2_long_bits(usp_avx2_double x) {
  usp_avx2_long bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

USP_AVX2_INLINE usp_avx2_double usp_avx2_from_long_bits(usp_avx2_long bits) {
  usp_avx2_double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

USP_AVX2_INLINE usp_avx2_long usp_avx2_long_max(usp_avx2_long a, usp_avx2_long b) {
  const usp_avx2_long mask = (usp_avx2_long)USP_MASK(a > b);
  return (a & mask) | (b & ~mask);
}

/* As usp_avx2_log, to about 1e-13. */
USP_AVX2_INLINE usp_avx2_double usp_avx2_log_doubles(usp_avx2_double x) {
  const int64_t root_half = INT64_C(0x3fe6a09e667f3bcd), one = INT64_C(0x3ff0000000000000);
  const usp_avx2_long shifted = usp_avx2_long_bits(x) + (one - root_half);
  const usp_avx2_double m = usp_avx2_from_long_bits((shifted & INT64_C(0xfffffffffffff)) + root_half);
  const usp_avx2_double t = (m - 1) / (m + 1);
  usp_avx2_double series = usp_avx2_splat_double(2.0 / 15);
  USP_UNROLL
  for (int power = 13; power > 0; power -= 2) series = series * t * t + 2.0 / power;
  return USP_CONVERT((shifted >> 52) - 1023, usp_avx2_double) * 0.6931471805599453 + t * series;
}

/* Builds the table from the chances. Each item multiplies out the rows of those before it in its
   bundle, from the last digit down so that it can do so in place. */
USP_AVX2_KERNEL void usp_avx2_mixture_tabulate(const usp_mixture *m) {
  const size_t stride = usp_mixture_stride(m), n = stride / USP_AVX2_DOUBLE_LANES;
  const usp_avx2_double one = usp_avx2_splat_double(1);
  const usp_avx2_long least = usp_avx2_long_bits(usp_avx2_splat_double(USP_ROW_FLOOR));
  for (size_t q = *m->n_nodes; q < stride; q++) {
    m->prior[q] = 0;
    for (size_t cell = 0; cell < m->n_cells; cell++) m->chances[cell * stride + q] = 0;
  }
  for (size_t j = 0; j < m->data->source.n_items; j++) {
    const usp_digit d = m->digits[j];
    usp_avx2_double *rows = usp_avx2_doubles(m->table) + d.row * n;
    for (size_t level = d.levels; level-- > 0;) {
      const size_t answer = level + d.lowest;
      const usp_avx2_double *chance = usp_avx2_doubles(usp_mixture_cell(m, j, answer ? answer - 1 : 0));
      for (size_t q = 0; q < n; q++) {
        const usp_avx2_double factor = answer ? chance[q] : one;
        usp_avx2_double *out = rows + level * d.place * n + q;
        for (size_t r = 0; r < d.place * n; r += n) { /* positive doubles order as their bits do */
          const usp_avx2_long product = usp_avx2_long_bits(d.place > 1 ? rows[r + q] * factor : factor);
          out[r] = usp_avx2_from_long_bits(usp_avx2_long_max(product, least));
        }
      }
    }
  }
}

/* The reverse: sums the rows' counts into each answer's, which replace the chances. A bundle covers
   every pattern, so its first row ends up with the nodes' weights. */
USP_AVX2_KERNEL void usp_avx2_mixture_fold(const usp_mixture *m, double *sums) {
  const size_t stride = usp_mixture_stride(m), n = stride / USP_AVX2_DOUBLE_LANES;
  for (size_t j = m->data->source.n_items; j-- > 0;) {
    const usp_digit d = m->digits[j];
    usp_avx2_double *rows = usp_avx2_doubles(sums + USP_MIXTURE_HEAD) + (1 + d.row) * n;
    for (size_t level = d.lowest ? 0 : 1; level < d.levels; level++) {
      usp_avx2_double *count = usp_avx2_doubles(usp_mixture_cell(m, j, level + d.lowest - 1));
      for (size_t q = 0; q < n; q++) {
        const usp_avx2_double *in = rows + level * d.place * n + q;
        usp_avx2_double sum = usp_avx2_splat_double(0);
        for (size_t r = 0; r < d.place * n; r += n) {
          sum += in[r];
          if (level > 0) rows[r + q] += in[r];
        }
        count[q] = sum;
      }
    }
  }
  if (m->bundle_limit) usp_copy(sums + USP_MIXTURE_HEAD, sums + USP_MIXTURE_HEAD + stride, stride);
}

/* joint[i] *= each of the rows, for `width` vectors. */
USP_AVX2_INLINE void usp_avx2_multiply_rows(usp_avx2_double *joint, size_t width, const usp_avx2_double *table,
                                      size_t n, const uint32_t *rows, size_t n_rows) {
  for (size_t r = 0; r < n_rows; r++)
    USP_EACH(i, width) {
      joint[i] *= table[rows[r] * n + i];
    }
}

/* The joint probability of a short pattern and each node. Returns their sum. */
USP_AVX2_INLINE double usp_avx2_weigh_short(double *priors, double *chances, size_t n,
                                      const uint32_t *rows, size_t n_rows, usp_avx2_double *joint) {
  const usp_avx2_double *prior = usp_avx2_doubles(priors), *table = usp_avx2_doubles(chances);
  usp_avx2_double total = usp_avx2_splat_double(0);
  size_t q = 0;
  for (; q + 4 <= n; q += 4) {
    usp_avx2_double four[4] = {prior[q], prior[q + 1], prior[q + 2], prior[q + 3]};
    usp_avx2_multiply_rows(four, 4, table + q, n, rows, n_rows);
    USP_EACH(i, 4) {
      joint[q + i] = four[i];
    }
    total += (four[0] + four[1]) + (four[2] + four[3]);
  }
  for (; q < n; q++) {
    usp_avx2_double one[] = {prior[q]};
    usp_avx2_multiply_rows(one, 1, table + q, n, rows, n_rows);
    total += joint[q] = one[0];
  }
  return usp_avx2_sum_doubles(total);
}

/* The same for a pattern of any length: each node keeps its own exponent, so that one which falls
   behind by any factor can still win. The results are scaled down by 2^*exponent. */
USP_AVX2_KERNEL double usp_avx2_weigh_long(double *priors, double *chances, size_t n,
                                     const uint32_t *rows, size_t n_rows, usp_avx2_double *joint,
                                     double *exponent) {
  const usp_avx2_long zero = usp_avx2_long_bits(usp_avx2_splat_double(0));
  usp_avx2_long *powers = (usp_avx2_long *)(void *)(joint + n), top = zero + INT64_MIN;
  for (size_t r = 0; r < n_rows; r += USP_SAFE_ROWS) {
    usp_avx2_weigh_short(r ? (double *)(void *)joint : priors, chances, n, rows + r,
                      usp_min(USP_SAFE_ROWS, n_rows - r), joint);
    for (size_t q = 0; q < n; q++) {
      const usp_avx2_long bits = usp_avx2_long_bits(joint[q]);
      powers[q] = (r ? powers[q] : zero) + (bits >> 52) - 1023;
      joint[q] =
          usp_avx2_from_long_bits((bits & INT64_C(0xfffffffffffff)) | INT64_C(0x3ff0000000000000));
    }
  }
  for (size_t q = 0; q < n; q++) top = usp_avx2_long_max(top, powers[q]);
  int64_t lanes[USP_AVX2_DOUBLE_LANES], highest = INT64_MIN;
  memcpy(lanes, &top, sizeof lanes);
  for (size_t i = 0; i < USP_AVX2_DOUBLE_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  usp_avx2_double total = usp_avx2_splat_double(0);
  for (size_t q = 0; q < n; q++)
    total += joint[q] *=
        usp_avx2_from_long_bits(usp_avx2_long_max(powers[q] - highest + 1023, zero + 123) << 52);
  *exponent = (double)highest;
  return usp_avx2_sum_doubles(total);
}

/* Either of those; adds weight times the exponent to *exponents. */
USP_AVX2_INLINE double usp_avx2_weigh(const usp_mixture *m, size_t n, size_t pattern, usp_avx2_double *joint,
                                double weight, double *exponents) {
  const uint32_t *rows = m->rows + m->starts[pattern];
  const size_t n_rows = m->starts[pattern + 1] - m->starts[pattern];
  if (n_rows <= USP_SAFE_ROWS) return usp_avx2_weigh_short(m->prior, m->table, n, rows, n_rows, joint);
  double exponent;
  const double total = usp_avx2_weigh_long(m->prior, m->table, n, rows, n_rows, joint, &exponent);
  *exponents += weight * exponent;
  return total;
}

USP_AVX2_KERNEL double usp_avx2_mixture_posterior(const usp_mixture *m, size_t pattern, double *scratch) {
  const size_t n = usp_mixture_stride(m) / USP_AVX2_DOUBLE_LANES;
  double exponent = 0;
  const double total = usp_avx2_weigh(m, n, pattern, usp_avx2_doubles(scratch), 1, &exponent);
  for (size_t q = 0; q < n; q++) usp_avx2_doubles(scratch)[q] *= 1 / total;
  return log(total) + exponent * log(2.0);
}

/* Each of the rows += weight * joint, for `width` vectors. */
USP_AVX2_INLINE void usp_avx2_count_rows(usp_avx2_double *counts, size_t width, const usp_avx2_double *joint,
                                   double weight, size_t n, const uint32_t *rows, size_t n_rows) {
  usp_avx2_double share[4];
  USP_EACH(i, width) {
    share[i] = joint[i] * weight;
  }
  for (size_t r = 0; r < n_rows; r++) {
    usp_avx2_double *row = counts + rows[r] * n;
    USP_EACH(i, width) {
      row[i] += share[i];
    }
  }
}

/* A long pattern in sparse data is a few rows from all over a table too large for the cache. */
USP_AVX2_INLINE void usp_avx2_prefetch_rows(const usp_mixture *m, size_t n, size_t pattern,
                                      const usp_avx2_double *table) {
#if USP_VECTORS
  for (size_t r = m->starts[pattern]; r < m->starts[pattern + 1] && !m->bundle_limit; r++)
    for (size_t q = 0; q < usp_min(n, 128 / USP_AVX2_DOUBLE_LANES); q += 8 / USP_AVX2_DOUBLE_LANES)
      __builtin_prefetch(table + m->rows[r] * n + q);
#else
  (void)m, (void)n, (void)pattern, (void)table;
#endif
}

/* Patterns are weighed a batch at a time and then counted, so that the CPU can overlap them. */
USP_AVX2_INLINE void usp_avx2_expect_unit(const usp_mixture *mixture, size_t n, size_t unit, double *sums,
                                    double *scratch) {
  const usp_mixture m = *mixture; /* a copy that the stores below cannot alias */
  const size_t first = unit * USP_PATTERNS_PER_UNIT, count = usp_unit_end(m.data, unit) - first;
  const size_t batch = usp_max(USP_BATCH_NODES / (n * USP_AVX2_DOUBLE_LANES), 1);
  const double *weights = m.data->weights + first;
  double *totals = scratch, exponents = 0;
  usp_avx2_double *joints = usp_avx2_doubles(scratch + USP_PATTERNS_PER_UNIT);
  usp_avx2_double *nodes = usp_avx2_doubles(sums + USP_MIXTURE_HEAD), *counts = nodes + n;
  for (size_t start = 0; start < count; start += batch) {
    const size_t end = usp_min(start + batch, count);
    for (size_t i = start; i < end; i++) {
      usp_avx2_prefetch_rows(&m, n, first + i, counts);
      totals[i] = usp_avx2_weigh(&m, n, first + i, joints + (i - start) * n, weights[i], &exponents);
    }
    for (size_t i = start; i < end; i++) {
      const uint32_t *rows = m.rows + m.starts[first + i];
      const size_t n_rows = m.starts[first + i + 1] - m.starts[first + i];
      const usp_avx2_double *joint = joints + (i - start) * n;
      const double weight = weights[i] / totals[i];
      size_t q = 0;
      for (; q + 4 <= n; q += 4)
        usp_avx2_count_rows(counts + q, 4, joint + q, weight, n, rows, n_rows);
      for (; q < n; q++) usp_avx2_count_rows(counts + q, 1, joint + q, weight, n, rows, n_rows);
      for (q = 0; q < n && !m.bundle_limit; q++) nodes[q] += joint[q] * weight;
    }
  }
  for (size_t i = count; i % USP_AVX2_DOUBLE_LANES; i++) totals[i] = 1;
  for (size_t q = 0; q * USP_AVX2_DOUBLE_LANES < count; q++)
    usp_avx2_doubles(totals)[q] = usp_avx2_log_doubles(usp_avx2_doubles(totals)[q]);
  sums[0] += usp_dot(weights, totals, count) + exponents * log(2.0);
}

/* Up to eight nodes are common enough, and cheap enough, to deserve loops of known length. */
USP_AVX2_KERNEL void usp_avx2_mixture_expect(const usp_mixture *m, size_t unit, double *sums,
                                       double *scratch) {
  const size_t stride = usp_mixture_stride(m);
  if (stride == 8) usp_avx2_expect_unit(m, 8 / USP_AVX2_DOUBLE_LANES, unit, sums, scratch);
  else usp_avx2_expect_unit(m, stride / USP_AVX2_DOUBLE_LANES, unit, sums, scratch);
}

USP_LOCAL const usp_mixture_kernels usp_avx2_mixture_kernels = {
    usp_avx2_mixture_tabulate, usp_avx2_mixture_expect, usp_avx2_mixture_posterior, usp_avx2_mixture_fold};
/* The mixture's kernels, in double precision with nodes across the lanes. */

/* Elementary functions and random numbers on lanes, good to about the last bit of a float. */

USP_AVX512_INLINE usp_avx512_int usp_avx512_bits_of(usp_avx512_float x) {
  usp_avx512_int bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_from_bits(usp_avx512_int bits) {
  usp_avx512_float x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

/* x where the mask is set, else 0. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_where(usp_avx512_int mask, usp_avx512_float x) {
  return usp_avx512_from_bits(mask & usp_avx512_bits_of(x));
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_select(usp_avx512_int mask, usp_avx512_float yes, usp_avx512_float no) {
  return usp_avx512_from_bits((mask & usp_avx512_bits_of(yes)) | (~mask & usp_avx512_bits_of(no)));
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_abs(usp_avx512_float x) {
  return usp_avx512_from_bits(usp_avx512_bits_of(x) & 0x7fffffff);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_clamp(usp_avx512_float x, float limit) {
  return usp_avx512_min(usp_avx512_max(x, usp_avx512_splat(-limit)), usp_avx512_splat(limit));
}

/* One step of Horner's rule: a x + c. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_horner(usp_avx512_float a, usp_avx512_float x, float c) {
  return usp_avx512_fma(a, x, usp_avx512_splat(c));
}

/* Replaces up to four vectors by their exponentials, with each argument held within a limit of at
   most 87. The vectors go through each step together: one's chain of steps is too long for the CPU
   to look past.

   Adding 1.5 * 2^23 leaves the nearest integer in the low bits; reading it from there, and not by
   subtracting again, survives -ffast-math. */
USP_AVX512_INLINE void usp_avx512_exp_each(usp_avx512_float *x, size_t n, float limit) {
  const float series[] = {0.00967169794F, 0.0555089295F, 0.24022238F, 0.693146856F};
  const usp_avx512_float log2_e = usp_avx512_splat(1.44269504F);
  usp_avx512_float p[4];
  usp_avx512_int whole[4];
  USP_EACH(i, n) {
    x[i] = usp_avx512_clamp(x[i], limit);
  }
  USP_EACH(i, n) {
    whole[i] = usp_avx512_bits_of(usp_avx512_horner(x[i], log2_e, 12582912.0F)) - 0x4b400000;
  }
  USP_EACH(i, n) {
    x[i] = usp_avx512_fma(x[i], log2_e, -USP_CONVERT(whole[i], usp_avx512_float));
  }
  USP_EACH(i, n) {
    p[i] = usp_avx512_splat(0.00132186725F);
  }
  USP_EACH(term, 4) {
    USP_EACH(i, n) {
      p[i] = usp_avx512_horner(p[i], x[i], series[term]);
    }
  }
  USP_EACH(i, n) {
    x[i] = usp_avx512_from_bits(usp_avx512_bits_of(usp_avx512_horner(p[i], x[i], 1)) + whole[i] * 0x800000);
  }
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_exp(usp_avx512_float x, float limit) {
  usp_avx512_exp_each(&x, 1, limit);
  return x;
}

/* The log of a positive normal x, as e log 2 + 2 atanh((m - 1) / (m + 1)) with m near 1. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_log(usp_avx512_float x) {
  const usp_avx512_int shifted = usp_avx512_bits_of(x) + (0x3f800000 - 0x3f3504f3);
  const usp_avx512_float e = USP_CONVERT((shifted >> 23) - 127, usp_avx512_float);
  const usp_avx512_float m = usp_avx512_from_bits((shifted & 0x7fffff) + 0x3f3504f3);
  const usp_avx512_float t = (m - 1.0F) / (m + 1.0F), t2 = t * t;
  const usp_avx512_float p =
      usp_avx512_horner(usp_avx512_horner(usp_avx512_splat(0.2987F), t2, 0.399775F), t2, 0.6666677F);
  return usp_avx512_fma(e, usp_avx512_splat(0.693147181F), t * usp_avx512_horner(p, t2, 2));
}

/* 1 / sqrt(x), by Newton's method from a guess made on the bits. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_inverse_root(usp_avx512_float x) {
  usp_avx512_float y = usp_avx512_from_bits(0x5f375a86 - (usp_avx512_bits_of(x) >> 1));
  for (int step = 0; step < 3; step++) y *= usp_avx512_horner(x * y, -0.5F * y, 1.5F);
  return y;
}

/* A product of any number of factors from 1e-37 to 1e37, with its exponent held apart. */
typedef struct usp_avx512_product {
  usp_avx512_float mantissa;
  usp_avx512_int exponent;
} usp_avx512_product;

USP_AVX512_INLINE usp_avx512_product usp_avx512_empty_product(void) {
  const usp_avx512_product one = {usp_avx512_splat(1), usp_avx512_bits_of(usp_avx512_splat(0))};
  return one;
}

USP_AVX512_INLINE void usp_avx512_multiply(usp_avx512_product *product, usp_avx512_float factor) {
  const usp_avx512_int bits = usp_avx512_bits_of(product->mantissa * factor);
  product->exponent += (bits >> 23) - 127;
  product->mantissa = usp_avx512_from_bits((bits & 0x7fffff) | 0x3f800000);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_log_product(usp_avx512_product product) {
  return usp_avx512_fma(USP_CONVERT(product.exponent, usp_avx512_float), usp_avx512_splat(0.693147181F),
                   usp_avx512_log(product.mantissa));
}

/* first, first + 1, ... across the lanes. */
USP_AVX512_INLINE usp_avx512_bits usp_avx512_count_from(uint32_t first) {
  static const uint8_t lane[USP_MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return (usp_avx512_bits)usp_avx512_widen(lane) + first;
}

/* Random bits as a hash of a counter, so that a person's draws do not depend on the lane width. */
USP_AVX512_INLINE usp_avx512_bits usp_avx512_hash(usp_avx512_bits x) {
  x = (x ^ x >> 16) * 0x21f0aaadU;
  x = (x ^ x >> 15) * 0x735a2d97U;
  return x ^ x >> 15;
}

/* Draw number i of the stream that each lane's key names. */
USP_AVX512_INLINE usp_avx512_bits usp_avx512_random(usp_avx512_bits key, size_t i) {
  return usp_avx512_hash(key + (uint32_t)i * 0x9e3779b9U);
}

/* Bits as a number in the open interval (-1, 1), symmetric about 0. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_signed_uniform(usp_avx512_bits bits) {
  return USP_CONVERT((usp_avx512_int)(bits >> 8 | 1U) - 0x800000, usp_avx512_float) * (1.0F / 0x800000);
}

/* Lanes laid over memory that is aligned for them. */
USP_AVX512_INLINE usp_avx512_float *usp_avx512_at(float *p) { return (usp_avx512_float *)(void *)p; }
USP_AVX512_INLINE usp_avx512_double *usp_avx512_doubles(double *p) { return (usp_avx512_double *)(void *)p; }

USP_AVX512_INLINE usp_avx512_float usp_avx512_load(const float *p) {
  usp_avx512_float x;
  memcpy(&x, p, sizeof x);
  return x;
}

USP_AVX512_INLINE void usp_avx512_store(float *p, usp_avx512_float x) { memcpy(p, &x, sizeof x); }

USP_AVX512_INLINE void usp_avx512_zero(usp_avx512_float *x, size_t n) { memset(x, 0, n * sizeof *x); }

/* Adds each vector's lanes to a sum in double precision. */
USP_AVX512_KERNEL void usp_avx512_flush(double *sums, const usp_avx512_float *x, size_t n) {
  for (size_t i = 0; i < n; i++) sums[i] += (double)usp_avx512_sum(x[i]);
}

USP_AVX512_INLINE usp_avx512_double usp_avx512_splat_double(double x) {
  usp_avx512_double zero;
  memset(&zero, 0, sizeof zero);
  return zero + x;
}

USP_AVX512_INLINE usp_avx512_long usp_avx512_long_bits(usp_avx512_double x) {
  usp_avx512_long bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

USP_AVX512_INLINE usp_avx512_double usp_avx512_from_long_bits(usp_avx512_long bits) {
  usp_avx512_double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

USP_AVX512_INLINE usp_avx512_long usp_avx512_long_max(usp_avx512_long a, usp_avx512_long b) {
  const usp_avx512_long mask = (usp_avx512_long)USP_MASK(a > b);
  return (a & mask) | (b & ~mask);
}

/* As usp_avx512_log, to about 1e-13. */
USP_AVX512_INLINE usp_avx512_double usp_avx512_log_doubles(usp_avx512_double x) {
  const int64_t root_half = INT64_C(0x3fe6a09e667f3bcd), one = INT64_C(0x3ff0000000000000);
  const usp_avx512_long shifted = usp_avx512_long_bits(x) + (one - root_half);
  const usp_avx512_double m = usp_avx512_from_long_bits((shifted & INT64_C(0xfffffffffffff)) + root_half);
  const usp_avx512_double t = (m - 1) / (m + 1);
  usp_avx512_double series = usp_avx512_splat_double(2.0 / 15);
  USP_UNROLL
  for (int power = 13; power > 0; power -= 2) series = series * t * t + 2.0 / power;
  return USP_CONVERT((shifted >> 52) - 1023, usp_avx512_double) * 0.6931471805599453 + t * series;
}

/* Builds the table from the chances. Each item multiplies out the rows of those before it in its
   bundle, from the last digit down so that it can do so in place. */
USP_AVX512_KERNEL void usp_avx512_mixture_tabulate(const usp_mixture *m) {
  const size_t stride = usp_mixture_stride(m), n = stride / USP_AVX512_DOUBLE_LANES;
  const usp_avx512_double one = usp_avx512_splat_double(1);
  const usp_avx512_long least = usp_avx512_long_bits(usp_avx512_splat_double(USP_ROW_FLOOR));
  for (size_t q = *m->n_nodes; q < stride; q++) {
    m->prior[q] = 0;
    for (size_t cell = 0; cell < m->n_cells; cell++) m->chances[cell * stride + q] = 0;
  }
  for (size_t j = 0; j < m->data->source.n_items; j++) {
    const usp_digit d = m->digits[j];
    usp_avx512_double *rows = usp_avx512_doubles(m->table) + d.row * n;
    for (size_t level = d.levels; level-- > 0;) {
      const size_t answer = level + d.lowest;
      const usp_avx512_double *chance = usp_avx512_doubles(usp_mixture_cell(m, j, answer ? answer - 1 : 0));
      for (size_t q = 0; q < n; q++) {
        const usp_avx512_double factor = answer ? chance[q] : one;
        usp_avx512_double *out = rows + level * d.place * n + q;
        for (size_t r = 0; r < d.place * n; r += n) { /* positive doubles order as their bits do */
          const usp_avx512_long product = usp_avx512_long_bits(d.place > 1 ? rows[r + q] * factor : factor);
          out[r] = usp_avx512_from_long_bits(usp_avx512_long_max(product, least));
        }
      }
    }
  }
}

/* The reverse: sums the rows' counts into each answer's, which replace the chances. A bundle covers
   every pattern, so its first row ends up with the nodes' weights. */
USP_AVX512_KERNEL void usp_avx512_mixture_fold(const usp_mixture *m, double *sums) {
  const size_t stride = usp_mixture_stride(m), n = stride / USP_AVX512_DOUBLE_LANES;
  for (size_t j = m->data->source.n_items; j-- > 0;) {
    const usp_digit d = m->digits[j];
    usp_avx512_double *rows = usp_avx512_doubles(sums + USP_MIXTURE_HEAD) + (1 + d.row) * n;
    for (size_t level = d.lowest ? 0 : 1; level < d.levels; level++) {
      usp_avx512_double *count = usp_avx512_doubles(usp_mixture_cell(m, j, level + d.lowest - 1));
      for (size_t q = 0; q < n; q++) {
        const usp_avx512_double *in = rows + level * d.place * n + q;
        usp_avx512_double sum = usp_avx512_splat_double(0);
        for (size_t r = 0; r < d.place * n; r += n) {
          sum += in[r];
          if (level > 0) rows[r + q] += in[r];
        }
        count[q] = sum;
      }
    }
  }
  if (m->bundle_limit) usp_copy(sums + USP_MIXTURE_HEAD, sums + USP_MIXTURE_HEAD + stride, stride);
}

/* joint[i] *= each of the rows, for `width` vectors. */
USP_AVX512_INLINE void usp_avx512_multiply_rows(usp_avx512_double *joint, size_t width, const usp_avx512_double *table,
                                      size_t n, const uint32_t *rows, size_t n_rows) {
  for (size_t r = 0; r < n_rows; r++)
    USP_EACH(i, width) {
      joint[i] *= table[rows[r] * n + i];
    }
}

/* The joint probability of a short pattern and each node. Returns their sum. */
USP_AVX512_INLINE double usp_avx512_weigh_short(double *priors, double *chances, size_t n,
                                      const uint32_t *rows, size_t n_rows, usp_avx512_double *joint) {
  const usp_avx512_double *prior = usp_avx512_doubles(priors), *table = usp_avx512_doubles(chances);
  usp_avx512_double total = usp_avx512_splat_double(0);
  size_t q = 0;
  for (; q + 4 <= n; q += 4) {
    usp_avx512_double four[4] = {prior[q], prior[q + 1], prior[q + 2], prior[q + 3]};
    usp_avx512_multiply_rows(four, 4, table + q, n, rows, n_rows);
    USP_EACH(i, 4) {
      joint[q + i] = four[i];
    }
    total += (four[0] + four[1]) + (four[2] + four[3]);
  }
  for (; q < n; q++) {
    usp_avx512_double one[] = {prior[q]};
    usp_avx512_multiply_rows(one, 1, table + q, n, rows, n_rows);
    total += joint[q] = one[0];
  }
  return usp_avx512_sum_doubles(total);
}

/* The same for a pattern of any length: each node keeps its own exponent, so that one which falls
   behind by any factor can still win. The results are scaled down by 2^*exponent. */
USP_AVX512_KERNEL double usp_avx512_weigh_long(double *priors, double *chances, size_t n,
                                     const uint32_t *rows, size_t n_rows, usp_avx512_double *joint,
                                     double *exponent) {
  const usp_avx512_long zero = usp_avx512_long_bits(usp_avx512_splat_double(0));
  usp_avx512_long *powers = (usp_avx512_long *)(void *)(joint + n), top = zero + INT64_MIN;
  for (size_t r = 0; r < n_rows; r += USP_SAFE_ROWS) {
    usp_avx512_weigh_short(r ? (double *)(void *)joint : priors, chances, n, rows + r,
                      usp_min(USP_SAFE_ROWS, n_rows - r), joint);
    for (size_t q = 0; q < n; q++) {
      const usp_avx512_long bits = usp_avx512_long_bits(joint[q]);
      powers[q] = (r ? powers[q] : zero) + (bits >> 52) - 1023;
      joint[q] =
          usp_avx512_from_long_bits((bits & INT64_C(0xfffffffffffff)) | INT64_C(0x3ff0000000000000));
    }
  }
  for (size_t q = 0; q < n; q++) top = usp_avx512_long_max(top, powers[q]);
  int64_t lanes[USP_AVX512_DOUBLE_LANES], highest = INT64_MIN;
  memcpy(lanes, &top, sizeof lanes);
  for (size_t i = 0; i < USP_AVX512_DOUBLE_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  usp_avx512_double total = usp_avx512_splat_double(0);
  for (size_t q = 0; q < n; q++)
    total += joint[q] *=
        usp_avx512_from_long_bits(usp_avx512_long_max(powers[q] - highest + 1023, zero + 123) << 52);
  *exponent = (double)highest;
  return usp_avx512_sum_doubles(total);
}

/* Either of those; adds weight times the exponent to *exponents. */
USP_AVX512_INLINE double usp_avx512_weigh(const usp_mixture *m, size_t n, size_t pattern, usp_avx512_double *joint,
                                double weight, double *exponents) {
  const uint32_t *rows = m->rows + m->starts[pattern];
  const size_t n_rows = m->starts[pattern + 1] - m->starts[pattern];
  if (n_rows <= USP_SAFE_ROWS) return usp_avx512_weigh_short(m->prior, m->table, n, rows, n_rows, joint);
  double exponent;
  const double total = usp_avx512_weigh_long(m->prior, m->table, n, rows, n_rows, joint, &exponent);
  *exponents += weight * exponent;
  return total;
}

USP_AVX512_KERNEL double usp_avx512_mixture_posterior(const usp_mixture *m, size_t pattern, double *scratch) {
  const size_t n = usp_mixture_stride(m) / USP_AVX512_DOUBLE_LANES;
  double exponent = 0;
  const double total = usp_avx512_weigh(m, n, pattern, usp_avx512_doubles(scratch), 1, &exponent);
  for (size_t q = 0; q < n; q++) usp_avx512_doubles(scratch)[q] *= 1 / total;
  return log(total) + exponent * log(2.0);
}

/* Each of the rows += weight * joint, for `width` vectors. */
USP_AVX512_INLINE void usp_avx512_count_rows(usp_avx512_double *counts, size_t width, const usp_avx512_double *joint,
                                   double weight, size_t n, const uint32_t *rows, size_t n_rows) {
  usp_avx512_double share[4];
  USP_EACH(i, width) {
    share[i] = joint[i] * weight;
  }
  for (size_t r = 0; r < n_rows; r++) {
    usp_avx512_double *row = counts + rows[r] * n;
    USP_EACH(i, width) {
      row[i] += share[i];
    }
  }
}

/* A long pattern in sparse data is a few rows from all over a table too large for the cache. */
USP_AVX512_INLINE void usp_avx512_prefetch_rows(const usp_mixture *m, size_t n, size_t pattern,
                                      const usp_avx512_double *table) {
#if USP_VECTORS
  for (size_t r = m->starts[pattern]; r < m->starts[pattern + 1] && !m->bundle_limit; r++)
    for (size_t q = 0; q < usp_min(n, 128 / USP_AVX512_DOUBLE_LANES); q += 8 / USP_AVX512_DOUBLE_LANES)
      __builtin_prefetch(table + m->rows[r] * n + q);
#else
  (void)m, (void)n, (void)pattern, (void)table;
#endif
}

/* Patterns are weighed a batch at a time and then counted, so that the CPU can overlap them. */
USP_AVX512_INLINE void usp_avx512_expect_unit(const usp_mixture *mixture, size_t n, size_t unit, double *sums,
                                    double *scratch) {
  const usp_mixture m = *mixture; /* a copy that the stores below cannot alias */
  const size_t first = unit * USP_PATTERNS_PER_UNIT, count = usp_unit_end(m.data, unit) - first;
  const size_t batch = usp_max(USP_BATCH_NODES / (n * USP_AVX512_DOUBLE_LANES), 1);
  const double *weights = m.data->weights + first;
  double *totals = scratch, exponents = 0;
  usp_avx512_double *joints = usp_avx512_doubles(scratch + USP_PATTERNS_PER_UNIT);
  usp_avx512_double *nodes = usp_avx512_doubles(sums + USP_MIXTURE_HEAD), *counts = nodes + n;
  for (size_t start = 0; start < count; start += batch) {
    const size_t end = usp_min(start + batch, count);
    for (size_t i = start; i < end; i++) {
      usp_avx512_prefetch_rows(&m, n, first + i, counts);
      totals[i] = usp_avx512_weigh(&m, n, first + i, joints + (i - start) * n, weights[i], &exponents);
    }
    for (size_t i = start; i < end; i++) {
      const uint32_t *rows = m.rows + m.starts[first + i];
      const size_t n_rows = m.starts[first + i + 1] - m.starts[first + i];
      const usp_avx512_double *joint = joints + (i - start) * n;
      const double weight = weights[i] / totals[i];
      size_t q = 0;
      for (; q + 4 <= n; q += 4)
        usp_avx512_count_rows(counts + q, 4, joint + q, weight, n, rows, n_rows);
      for (; q < n; q++) usp_avx512_count_rows(counts + q, 1, joint + q, weight, n, rows, n_rows);
      for (q = 0; q < n && !m.bundle_limit; q++) nodes[q] += joint[q] * weight;
    }
  }
  for (size_t i = count; i % USP_AVX512_DOUBLE_LANES; i++) totals[i] = 1;
  for (size_t q = 0; q * USP_AVX512_DOUBLE_LANES < count; q++)
    usp_avx512_doubles(totals)[q] = usp_avx512_log_doubles(usp_avx512_doubles(totals)[q]);
  sums[0] += usp_dot(weights, totals, count) + exponents * log(2.0);
}

/* Up to eight nodes are common enough, and cheap enough, to deserve loops of known length. */
USP_AVX512_KERNEL void usp_avx512_mixture_expect(const usp_mixture *m, size_t unit, double *sums,
                                       double *scratch) {
  const size_t stride = usp_mixture_stride(m);
  if (stride == 8) usp_avx512_expect_unit(m, 8 / USP_AVX512_DOUBLE_LANES, unit, sums, scratch);
  else usp_avx512_expect_unit(m, stride / USP_AVX512_DOUBLE_LANES, unit, sums, scratch);
}

USP_LOCAL const usp_mixture_kernels usp_avx512_mixture_kernels = {
    usp_avx512_mixture_tabulate, usp_avx512_mixture_expect, usp_avx512_mixture_posterior, usp_avx512_mixture_fold};
#endif

/* A fit's checkpoint: its own kept arrays, and during a run the optimizer's checkpoint. */

/* Runs the layout again over the same memory, which changes no pointer, to save or load. */
USP_LOCAL void usp_fit_transfer(const usp_fit *fit, usp_writer *w, usp_reader *r) {
  usp_arena arena = usp_arena_on(fit->allocation.block);
  arena.saving = w;
  arena.loading = r;
  usp_fit *same = (usp_fit *)usp_reserve(&arena, 1, fit->plugin->size);
  fit->plugin->layout(same, &arena);
}

USP_LOCAL usp_stamp usp_fit_stamp(const usp_fit *fit) {
  usp_writer counter = {NULL, 0};
  usp_fit_transfer(fit, &counter, NULL);
  const uint64_t layout = usp_hash(usp_hash(counter.size, (uint64_t)fit->kernel), fit->spec_digest);
  const usp_stamp stamp = {fit->n_parameters,
                           usp_hash(fit->data->digest, (uint64_t)fit->model->shape.family),
                           usp_hash(usp_settings_digest(&fit->options), layout)};
  return stamp;
}

USP_LOCAL void usp_write_fit(usp_writer *w, const void *subject) {
  const usp_fit *fit = (const usp_fit *)subject;
  const usp_optimizer *o = fit->optimizer;
  const bool portable = o && fit->estep != USP_ESTEP_GIBBS; /* Gibbs runs on B, not correlations */
  usp_write_stamp(w, usp_fit_stamp(fit), portable ? usp_result_of(o)->current : fit->beta);
  usp_fit_transfer(fit, w, NULL);
  if (o) w->size += usp_checkpoint(o, w->bytes ? w->bytes + w->size : NULL, SIZE_MAX);
}

USP_API size_t usp_fit_checkpoint(const usp_fit *fit, void *buffer, size_t capacity) {
  return usp_seal(usp_checkpoint_envelope(), usp_write_fit, fit, buffer, capacity);
}

USP_API usp_status usp_fit_restore(usp_fit *fit, const void *buffer, size_t size,
                                   usp_error *error) {
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  USP_REQUIRE(fit->at->stage == USP_STAGE_SET_UP && *fit->sweep.next == 0, error,
              USP_ERROR_ARGUMENT, "the fit has already taken a step");
  usp_reader rest;
  bool exact;
  USP_TRY(usp_open_checkpoint(buffer, size, usp_fit_stamp(fit), fit->best, &rest, &exact, error));
  if (!exact) { /* all zeros mean that it was saved before there were starting values */
    fit->at->has_start =
        usp_within(usp_dot(fit->best, fit->best, fit->n_parameters), 1e-300, 1e300);
    return USP_OK;
  }
  usp_fit_transfer(fit, NULL, &rest);
  if (fit->at->stage == USP_STAGE_DONE) fit->at->stage = USP_STAGE_REPORT;
  fit->at->summary.outcome = USP_RUNNING;
  fit->at->summary.n_warnings = 0;
  if (rest.left == 0) return USP_OK;
  USP_REQUIRE(usp_fit_launch(fit), error, USP_ERROR_FORMAT, "the checkpoint is corrupt");
  return usp_restore(fit->optimizer, rest.bytes, rest.left, error);
}

/* A fit's warnings: those about the data, which both plugins give, and the wording of all. */

#define USP_MAX_COMPARED_ITEMS 1000

USP_LOCAL void usp_warn(const usp_fit *fit, usp_warning_kind kind, size_t index, size_t other) {
  const usp_note note = {kind, index, other};
  size_t *n = &fit->at->summary.n_warnings;
  if (*n < fit->max_notes) fit->notes[(*n)++] = note;
}

USP_LOCAL uint8_t usp_row_find(usp_row row, size_t item) {
  for (size_t i = row.answers ? item : 0; i < row.n; i++)
    if (usp_row_item(row, i) == item) return usp_row_answer(row, i);
  return 0;
}

USP_LOCAL bool usp_items_are_twins(const usp_fit *fit, size_t a, size_t b) {
  const usp_data *d = fit->data;
  for (size_t c = 0; c <= d->codebook.max_categories; c++)
    if (usp_item_counts(d, a)[c] != usp_item_counts(d, b)[c]) return false;
  size_t p = 0;
  while (p < d->n_patterns &&
         usp_row_find(usp_pattern_row(d, p), a) == usp_row_find(usp_pattern_row(d, p), b))
    p++;
  return usp_total(&fit->options, p < d->n_patterns) == 0;
}

USP_LOCAL void usp_warn_of_item(const usp_fit *fit, size_t j) {
  const usp_data *d = fit->data;
  const size_t n = d->n_categories[j];
  if (n < 2) {
    usp_warn(fit, n ? USP_WARN_CONSTANT_ITEM : USP_WARN_UNANSWERED_ITEM, j, 0);
    return;
  }
  size_t c = 1;
  while (c < n && usp_code_of(&d->codebook, j, c) - 1 == usp_code_of(&d->codebook, j, c - 1)) c++;
  if (c < n) usp_warn(fit, USP_WARN_CODE_GAP, j, c);
  for (size_t other = 0; other < j && d->source.n_items <= USP_MAX_COMPARED_ITEMS; other++)
    if (usp_items_are_twins(fit, other, j)) {
      usp_warn(fit, USP_WARN_DUPLICATE_ITEM, j, other);
      return;
    }
}

/* Starts the list afresh, once the summary is filled in. */
USP_LOCAL void usp_warn_of_data(const usp_fit *fit) {
  const usp_data *d = fit->data;
  usp_summary *s = &fit->at->summary;
  s->n_warnings = 0;
  if (d->n_empty > 0) usp_warn(fit, USP_WARN_EMPTY_PERSONS, (size_t)d->n_empty, 0);
  if (d->all_answers / d->all_patterns * d->weight < 50 * (double)s->n_free &&
      d->weight < 5 * (double)s->n_free)
    usp_warn(fit, USP_WARN_FEW_PERSONS, s->n_free, (size_t)d->weight);
  if (s->n_starts > 2 && s->n_best == 1) usp_warn(fit, USP_WARN_LONE_OPTIMUM, s->n_starts, 0);
  for (size_t j = 0; j < d->source.n_items; j++) usp_warn_of_item(fit, j);
}

/* The warnings that name an item, which is their first argument. */
USP_LOCAL bool usp_word_item_warning(const usp_fit *fit, usp_note note, char *text, size_t size) {
  const usp_codebook *book = &fit->data->codebook;
  const char *what = NULL;
  usp_label item, other;
  switch (note.kind) {
  case USP_WARN_UNANSWERED_ITEM: what = "was answered by nobody, and is left out of the fit"; break;
  case USP_WARN_CONSTANT_ITEM:
    what = "was answered alike by everyone, and is left out of the fit";
    break;
  case USP_WARN_UNLOADED_ITEM: what = "loads on no factor"; break;
  case USP_WARN_RUNAWAY_ITEM:
    what = "has a loading or intercept that ran away and is held at its limit: the factors predict "
           "its answers almost perfectly";
    break;
  case USP_WARN_BOUNDARY_ITEM:
    what = "has a probability at 0 or 1; a prior would keep it inside";
    break;
  case USP_WARN_CODE_GAP:
    usp_format(text, size,
               "item %s has no answers between the codes %d and %d, which are fitted as "
               "neighbouring categories",
               usp_label_of(&item, book->names, note.index),
               usp_code_of(book, note.index, note.other - 1),
               usp_code_of(book, note.index, note.other));
    return true;
  case USP_WARN_DUPLICATE_ITEM:
    usp_format(text, size, "item %s has the same answers as item %s",
               usp_label_of(&item, book->names, note.index),
               usp_label_of(&other, book->names, note.other));
    return true;
  default: return false;
  }
  usp_format(text, size, "item %s %s", usp_label_of(&item, book->names, note.index), what);
  return true;
}

USP_LOCAL void usp_word_warning(const usp_fit *fit, usp_note note, char *text, size_t size) {
  const char *const *names = fit->model->dimension_names;
  const size_t index = note.index;
  usp_label first, second;
  switch (note.kind) {
  case USP_WARN_EMPTY_PERSONS:
    usp_format(text, size, "persons with no answers are left out of the fit: %zu", index);
    break;
  case USP_WARN_FEW_PERSONS:
    usp_format(text, size,
               "%zu persons are few for %zu free parameters, so the estimates are unstable",
               note.other, index);
    break;
  case USP_WARN_EMPTY_FACTOR:
    usp_format(text, size, "factor %s is empty: the penalty took all its loadings",
               usp_label_of(&first, names, index));
    break;
  case USP_WARN_MERGED_FACTORS:
    usp_format(
        text, size,
        "factor %s is all but determined by the others, above all %s: they may be one factor",
        usp_label_of(&first, names, index), usp_label_of(&second, names, note.other));
    break;
  case USP_WARN_COARSE_GRID:
    usp_format(
        text, size,
        "the grid's %zu nodes are too few for so precise a test; the sampler has no such limit",
        index);
    break;
  case USP_WARN_EMPTY_CLASSES:
    memset(&first, 0, sizeof first);
    for (size_t k = 0; k < fit->model->shape.n_dimensions; k++)
      first.text[k] = note.other >> k & 1 ? '1' : '0';
    usp_format(text, size, "classes that are all but empty: %zu, starting with class %zu%s%s",
               index, note.other, *first.text ? ", profile " : "", first.text);
    break;
  case USP_WARN_DUPLICATE_CLASS:
    usp_format(text, size, "class %zu answers like class %zu, so fewer classes would fit as well",
               index, note.other);
    break;
  case USP_WARN_ALIKE_PROFILES:
    usp_format(text, size,
               "the Q matrix cannot tell some profiles apart: by the items that they master, the "
               "%zu profiles fall into only %zu groups",
               note.other, index);
    break;
  case USP_WARN_LONE_OPTIMUM:
    usp_format(
        text, size,
        "only one of the %zu starts reached the best value; more starts may find a better one",
        index);
    break;
  default:
    usp_format(text, size,
               "the model has %zu free parameters, but the answers can determine only %zu", index,
               note.other);
  }
}

USP_API usp_warning usp_fit_warning(const usp_fit *fit, size_t i) {
  usp_warning warning;
  memset(&warning, 0, sizeof warning);
  if (i >= fit->at->summary.n_warnings) return warning;
  const usp_note note = fit->notes[i];
  warning.kind = note.kind;
  warning.index = note.index;
  if (!usp_word_item_warning(fit, note, warning.message, sizeof warning.message))
    usp_word_warning(fit, note, warning.message, sizeof warning.message);
  return warning;
}

/* Item fit and residual correlations, from residuals at plausible values.

   If the model holds, a person's answers together with a draw from their posterior are a draw from
   the model. So the residuals at that draw have mean 0 in every band and no correlation. Residuals
   at point estimates have neither property. */
/* A model applied to a whole data set, and the scoring of all its persons. */

/* The calls about one person, for either plugin: score, draw, simulate, choose the next item. */

/* The caller's work area: entries, a few numbers for usp_reliability, then the plugin's part. */
typedef struct usp_work {
  uint32_t *entries;
  double *numbers;
  void *own;
} usp_work;

USP_LOCAL usp_work usp_work_layout(const usp_model *model, usp_arena *arena) {
  usp_work work;
  work.entries = USP_RESERVE(arena, uint32_t, model->codebook.n_items);
  work.numbers = USP_RESERVE(arena, double, 2 * model->shape.n_dimensions + 2);
  work.own = usp_reserve(arena, model->own_work, 1);
  return work;
}

USP_LOCAL usp_work usp_work_on(const usp_model *model, void *block) {
  usp_arena arena = usp_arena_on(block);
  return usp_work_layout(model, &arena);
}

USP_API size_t usp_work_size(const usp_model *model) {
  usp_arena arena = usp_arena_on(NULL);
  usp_work_layout(model, &arena);
  return usp_arena_size(&arena);
}

USP_LOCAL usp_status usp_refuse_code(const usp_model *model, size_t item, int code,
                                     usp_error *error) {
  usp_label label;
  return usp_blame(error, USP_ALL, item,
                   USP_FAIL(error, USP_ERROR_DATA, "item %s has no category with the code %d",
                            usp_label_of(&label, model->item_names, item), code));
}

/* Checks the answers and writes them into the work area. */
USP_LOCAL usp_status usp_fill_sheet(const usp_model *model, usp_answers answers, void *work,
                                    usp_sheet *sheet, usp_error *error) {
  USP_REQUIRE(model && work, error, USP_ERROR_ARGUMENT, "model or work is NULL");
  USP_REQUIRE(answers.codes || answers.count == 0, error, USP_ERROR_ARGUMENT,
              "answers.codes is NULL");
  const size_t n_items = model->codebook.n_items;
  USP_REQUIRE(answers.count <= n_items, error, USP_ERROR_DATA,
              "there are %zu answers to a model of %zu items", answers.count, n_items);
  uint32_t *entries = usp_work_on(model, work).entries;
  size_t n = 0;
  for (size_t i = 0; i < answers.count; i++) {
    const size_t item = answers.items ? answers.items[i] : i;
    USP_REQUIRE(item < n_items, error, USP_ERROR_DATA, "the model has no item %zu", item);
    if (answers.codes[i] == USP_MISSING) continue;
    const uint8_t answer = usp_answer_for(&model->codebook, item, answers.codes[i]);
    if (!answer) return usp_refuse_code(model, item, answers.codes[i], error);
    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): work is not NULL, so nor is this */
    if (model->n_categories[item] >= 2) entries[n++] = usp_entry(item, answer);
  }
  usp_label label;
  const size_t repeated = answers.items ? usp_sort_entries(entries, n) : USP_ALL;
  USP_REQUIRE(repeated == USP_ALL, error, USP_ERROR_DATA, "item %s is answered twice",
              usp_label_of(&label, model->item_names, repeated));
  sheet->entries = entries;
  sheet->n = n;
  return USP_OK;
}

USP_API usp_scores usp_scores_defaults(void) {
  const usp_scores scores = {sizeof(usp_scores), NULL, NULL, NULL, NULL, NULL, 0};
  return scores;
}

USP_LOCAL usp_status usp_adopt_scores(const usp_model *model, usp_scores *scores,
                                      const usp_scores *given, usp_error *error) {
  *scores = usp_scores_defaults();
  USP_TRY(usp_adopt(scores, sizeof *scores, given, "scores", error));
  USP_REQUIRE(!scores->posterior || model->shape.family == USP_CLASS_MODEL, error,
              USP_ERROR_ARGUMENT, "scores.posterior is set, but a factor model has no classes");
  return USP_OK;
}

USP_API usp_status usp_score(const usp_model *model, usp_answers answers, void *work,
                             const usp_scores *scores, usp_error *error) {
  usp_sheet sheet;
  usp_scores wanted;
  USP_TRY(usp_fill_sheet(model, answers, work, &sheet, error));
  USP_TRY(usp_adopt_scores(model, &wanted, scores, error));
  USP_REQUIRE(!wanted.draws, error, USP_ERROR_ARGUMENT,
              "scores.draws is set; for one person, call usp_draw");
  model->methods->score(model, sheet, usp_work_on(model, work).own, &wanted);
  return USP_OK;
}

USP_API usp_status usp_draw(const usp_model *model, usp_answers answers, void *work, usp_rng *rng,
                            double *latent, usp_error *error) {
  usp_sheet sheet;
  USP_TRY(usp_fill_sheet(model, answers, work, &sheet, error));
  USP_REQUIRE(rng && latent, error, USP_ERROR_ARGUMENT, "rng or latent is NULL");
  model->methods->draw(model, sheet, usp_work_on(model, work).own, rng, latent);
  return USP_OK;
}

USP_LOCAL usp_status usp_check_latent(const usp_model *model, const double *latent,
                                      usp_error *error) {
  USP_REQUIRE(model && latent, error, USP_ERROR_ARGUMENT, "model or latent is NULL");
  if (model->shape.family == USP_CLASS_MODEL)
    USP_REQUIRE(usp_within(*latent, 0, (double)model->shape.n_classes - 1) &&
                    *latent == floor(*latent),
                error, USP_ERROR_ARGUMENT, "latent is not the index of one of the %zu classes",
                model->shape.n_classes);
  for (size_t k = 0; k < usp_latent_size(model); k++)
    USP_REQUIRE(usp_within(latent[k], -1e15, 1e15), error, USP_ERROR_ARGUMENT,
                "latent[%zu] is not finite, or is past 1e15", k);
  return USP_OK;
}

USP_LOCAL void usp_item_probabilities(const usp_model *model, size_t item, const double *latent,
                                      double *probabilities) {
  if (model->n_categories[item] == 1) probabilities[0] = 1;
  if (model->n_categories[item] >= 2)
    model->methods->probabilities(model, item, latent, probabilities);
}

USP_API usp_status usp_probabilities(const usp_model *model, size_t item, const double *latent,
                                     double *probabilities, usp_error *error) {
  USP_TRY(usp_check_latent(model, latent, error));
  USP_REQUIRE(item < model->codebook.n_items, error, USP_ERROR_ARGUMENT,
              "the model has no item %zu", item);
  USP_REQUIRE(probabilities, error, USP_ERROR_ARGUMENT, "probabilities is NULL");
  usp_item_probabilities(model, item, latent, probabilities);
  return USP_OK;
}

USP_LOCAL size_t usp_draw_category(const usp_model *model, size_t item, const double *latent,
                                   usp_rng *rng) {
  double probabilities[USP_MAX_CATEGORIES];
  usp_item_probabilities(model, item, latent, probabilities);
  return usp_pick(rng, probabilities, model->n_categories[item], 1);
}

USP_API usp_status usp_simulate(const usp_model *model, const double *latent, usp_rng *rng,
                                int *codes, usp_error *error) {
  USP_TRY(usp_check_latent(model, latent, error));
  USP_REQUIRE(rng && codes, error, USP_ERROR_ARGUMENT, "rng or codes is NULL");
  for (size_t j = 0; j < model->codebook.n_items; j++)
    codes[j] = model->n_categories[j] == 0
                   ? USP_MISSING
                   : usp_code_of(&model->codebook, j, usp_draw_category(model, j, latent, rng));
  return USP_OK;
}

USP_API usp_status usp_next_item(const usp_model *model, usp_answers answers, const bool *allowed,
                                 void *work, size_t *item, double *gains, usp_error *error) {
  usp_sheet sheet;
  USP_TRY(usp_fill_sheet(model, answers, work, &sheet, error));
  USP_REQUIRE(item, error, USP_ERROR_ARGUMENT, "item is NULL");
  const usp_scores none = usp_scores_defaults();
  void *own = usp_work_on(model, work).own;
  model->methods->score(model, sheet, own, &none);
  double best = -1;
  *item = model->codebook.n_items;
  for (size_t j = 0, i = 0; j < model->codebook.n_items; j++) {
    const bool answered = i < sheet.n && usp_entry_item(sheet.entries[i]) == j;
    const bool open = !answered && model->n_categories[j] >= 2 && (!allowed || allowed[j]);
    const double gain = open ? model->methods->gain(model, j, own) : 0;
    i += answered;
    if (gains) gains[j] = gain;
    if (!open || gain <= best) continue;
    best = gain;
    *item = j;
  }
  return USP_OK;
}

#define USP_SIMULATED_PERSONS 4000

/* Draws a person from the prior, and answers to every item. */
USP_LOCAL usp_sheet usp_simulate_sheet(const usp_model *model, usp_work w, usp_rng *rng,
                                       double *latent) {
  usp_sheet sheet = {w.entries, 0};
  model->methods->draw(model, sheet, w.own, rng, latent);
  for (size_t j = 0; j < model->codebook.n_items; j++)
    if (model->n_categories[j] >= 2)
      w.entries[sheet.n++] = usp_entry(j, usp_draw_category(model, j, latent, rng) + 1);
  return sheet;
}

USP_API usp_status usp_reliability(const usp_model *model, void *work, double *reliability,
                                   usp_error *error) {
  USP_REQUIRE(model && work && reliability, error, USP_ERROR_ARGUMENT,
              "model, work or reliability is NULL");
  const size_t n = model->shape.n_dimensions;
  const usp_work w = usp_work_on(model, work);
  double *latent = w.numbers, *scored = w.numbers + n + 1;
  usp_rng rng = usp_seed(1);
  usp_scores scores = usp_scores_defaults();
  *(n ? &scores.sd : &scores.mode) = scored;
  usp_zero(reliability, usp_max(n, 1));
  for (size_t person = 0; person < USP_SIMULATED_PERSONS; person++) {
    model->methods->score(model, usp_simulate_sheet(model, w, &rng, latent), w.own, &scores);
    if (n == 0) *reliability += (*scored == *latent ? 1.0 : 0.0) / USP_SIMULATED_PERSONS;
    for (size_t k = 0; k < n; k++) reliability[k] += usp_square(scored[k]) / USP_SIMULATED_PERSONS;
  }
  const usp_sheet blank = {w.entries, 0};
  model->methods->score(model, blank, w.own, &scores);
  for (size_t k = 0; k < n; k++)
    reliability[k] = scored[k] > 0 ? usp_most(1 - reliability[k] / usp_square(scored[k]), 0) : 0;
  return USP_OK;
}

typedef struct usp_cohort {
  const usp_model *model;
  const usp_data *data;
  usp_options options;
  usp_allocation allocation;
  usp_sweep sweep;
  uint8_t *answers;    /* [n_items][USP_ANSWERS]: from the data's answers to the model's */
  const void *outputs; /* the caller's usp_scores or usp_checks */
} usp_cohort;

/* The first person who gave an answer, for the message. */
USP_LOCAL size_t usp_first_person_with(const usp_data *data, size_t item, size_t answer) {
  for (size_t person = 0; person < data->source.n_persons; person++) {
    const usp_row row = usp_person_row(data, person);
    for (size_t i = 0; i < row.n; i++)
      if (usp_row_item(row, i) == item && usp_row_answer(row, i) == answer) return person;
  }
  return USP_ALL;
}

USP_LOCAL usp_status usp_match_codes(const usp_cohort *c, usp_error *error) {
  for (size_t j = 0; j < c->model->codebook.n_items; j++)
    for (size_t category = 0; category < c->data->n_categories[j]; category++) {
      const int code = usp_code_of(&c->data->codebook, j, category);
      const uint8_t answer = usp_answer_for(&c->model->codebook, j, code);
      if (!answer)
        return usp_blame(error, usp_first_person_with(c->data, j, category + 1), j,
                         usp_refuse_code(c->model, j, code, error));
      if (c->model->n_categories[j] >= 2) c->answers[j * USP_ANSWERS + category + 1] = answer;
    }
  return USP_OK;
}

USP_LOCAL void usp_cohort_layout(usp_cohort *c, usp_arena *arena, size_t n_sums, size_t extra) {
  c->answers = USP_TAKE(arena, uint8_t, c->model->codebook.n_items * USP_ANSWERS);
  usp_sweep_layout(&c->sweep, arena, &c->options, SIZE_MAX, n_sums,
                   extra + usp_work_size(c->model));
}

/* Each thread's scratch is `extra` bytes and then a work area. Release c->allocation afterwards,
   whatever the status. */
USP_LOCAL usp_status usp_cohort_open(usp_cohort *c, const usp_model *model, const usp_data *data,
                                     const usp_options *options, size_t n_sums, size_t extra,
                                     usp_error *error) {
  memset(c, 0, sizeof *c);
  c->model = model;
  c->data = data;
  USP_TRY(usp_adopt_options(&c->options, options, error));
  USP_REQUIRE(usp_data_codebook(data), error, USP_ERROR_ARGUMENT, "data is NULL or not yet read");
  USP_REQUIRE(data->source.n_items == model->codebook.n_items, error, USP_ERROR_DATA,
              "the data has %zu items and the model %zu", data->source.n_items,
              model->codebook.n_items);
  usp_arena arena = usp_arena_on(NULL);
  usp_cohort_layout(c, &arena, n_sums, extra);
  USP_TRY(usp_agree(&c->options, usp_allocate(&arena, c->options.memory, &c->allocation, error),
                    error));
  usp_cohort_layout(c, &arena, n_sums, extra);
  return usp_match_codes(c, error);
}

USP_LOCAL usp_sheet usp_cohort_sheet(const usp_cohort *c, usp_row row, uint32_t *entries) {
  usp_sheet sheet = {entries, 0};
  for (size_t i = 0; i < row.n; i++) {
    const size_t item = usp_row_item(row, i);
    const uint8_t answer = c->answers[item * USP_ANSWERS + usp_row_answer(row, i)];
    if (answer) entries[sheet.n++] = usp_entry(item, answer);
  }
  return sheet;
}

USP_LOCAL size_t usp_cohort_cost(const usp_cohort *c) {
  const usp_shape *shape = &c->model->shape;
  const size_t each = shape->n_classes ? shape->n_classes : shape->n_dimensions > 1 ? 500 : 30;
  return usp_times(each, usp_mean_answers(c->data));
}

USP_LOCAL void usp_score_person(void *context, size_t person, double *sums, void *scratch) {
  const usp_cohort *c = (const usp_cohort *)context;
  const usp_model *model = c->model;
  const usp_work work = usp_work_on(model, scratch);
  usp_scores row = *(const usp_scores *)c->outputs;
  (void)sums;
  if (row.mean) row.mean += person * model->shape.n_dimensions;
  if (row.sd) row.sd += person * model->shape.n_dimensions;
  if (row.mode) row.mode += person * usp_latent_size(model);
  if (row.posterior) row.posterior += person * model->shape.n_classes;
  const usp_sheet sheet = usp_cohort_sheet(c, usp_person_row(c->data, person), work.entries);
  usp_rng rng = usp_stream(&c->options, 0, person);
  if (row.mean || row.sd || row.mode || row.posterior)
    model->methods->score(model, sheet, work.own, &row);
  for (size_t i = 0; i < row.n_draws && row.draws; i++)
    model->methods->draw(model, sheet, work.own, &rng,
                         row.draws + (person * row.n_draws + i) * usp_latent_size(model));
}

USP_API usp_status usp_score_all(const usp_model *model, const usp_data *data,
                                 const usp_options *options, const usp_scores *scores,
                                 usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  usp_scores wanted;
  usp_cohort cohort;
  USP_TRY(usp_adopt_scores(model, &wanted, scores, error));
  const usp_status status = usp_cohort_open(&cohort, model, data, options, 0, 0, error);
  if (status == USP_OK) {
    size_t budget = USP_ALL;
    cohort.outputs = &wanted;
    const usp_pass pass =
        usp_pass_of(usp_score_person, &cohort, data->source.n_persons, usp_cohort_cost(&cohort), 0);
    usp_sweep_run(&cohort.sweep, &pass, &budget);
  }
  usp_release(cohort.allocation);
  return status;
}

#define USP_BANDS 16
#define USP_MAX_DRAWS 1000 /* for one pattern */

/* An item's sums: for each band the residuals, their variance and the weight; then for the whole
   item the squared residuals and their expectation. */
#define USP_ITEM_SUMS (3 * USP_BANDS + 2)

USP_API usp_checks usp_checks_defaults(void) {
  const usp_checks checks = {sizeof(usp_checks), NULL, NULL, NULL, NULL};
  return checks;
}

/* Adds one answer to its item's sums and returns its residual. Few classes are their own bands. */
USP_LOCAL double usp_tally_residual(const usp_model *model, uint32_t entry, const double *latent,
                                    double weight, double square, double *sums) {
  const size_t item = usp_entry_item(entry), n = model->n_categories[item];
  double p[USP_MAX_CATEGORIES], mean = 0, variance = 0;
  usp_item_probabilities(model, item, latent, p);
  for (size_t c = 0; c < n; c++) mean += p[c] * (double)c;
  for (size_t c = 0; c < n; c++) variance += p[c] * usp_square((double)c - mean);
  const double residual = usp_entry_answer(entry) - 1 - mean;
  const bool by_class = model->shape.n_classes > 0 && model->shape.n_classes <= USP_BANDS;
  const size_t band = (size_t)(by_class ? *latent : usp_clamp(10 * mean / (double)(n - 1), 0, 9));
  sums += item * USP_ITEM_SUMS;
  sums[3 * band] += weight * residual;
  sums[3 * band + 1] += square * variance;
  sums[3 * band + 2] += weight;
  sums[USP_ITEM_SUMS - 2] += weight * residual * residual;
  sums[USP_ITEM_SUMS - 1] += weight * variance;
  return residual;
}

/* pairs[j][k] holds the sums of e_j e_k and of e_j^2, over those who answered both. */
USP_LOCAL void usp_tally_pairs(usp_sheet sheet, const double *residuals, double weight,
                               size_t n_items, double *pairs) {
  for (size_t a = 0; a < sheet.n; a++)
    for (size_t b = 0; b < sheet.n; b++) {
      double *pair = pairs + 2 * (usp_entry_item(sheet.entries[a]) * n_items +
                                  usp_entry_item(sheet.entries[b]));
      pair[0] += weight * residuals[a] * residuals[b];
      pair[1] += weight * residuals[a] * residuals[a];
    }
}

USP_LOCAL void usp_check_pattern(void *context, size_t pattern, double *sums, void *scratch) {
  const usp_cohort *c = (const usp_cohort *)context;
  const usp_model *model = c->model;
  const size_t n_items = model->codebook.n_items;
  double *residuals = (double *)scratch;
  const usp_work work = usp_work_on(model, residuals + n_items);
  const usp_sheet sheet = usp_cohort_sheet(c, usp_pattern_row(c->data, pattern), work.entries);
  const double total = c->data->weights[pattern];
  const double squares = c->data->squares ? c->data->squares[pattern] : total;
  const double n_draws = usp_clamp(floor(total * total / squares + 0.5), 1, USP_MAX_DRAWS);
  usp_rng rng = usp_stream(&c->options, 0, pattern);
  for (size_t draw = 0; draw < (size_t)n_draws; draw++) {
    model->methods->draw(model, sheet, work.own, &rng, work.numbers);
    const double weight = total / n_draws;
    const double square = usp_most(squares / n_draws, weight * weight);
    for (size_t i = 0; i < sheet.n; i++)
      residuals[i] =
          usp_tally_residual(model, sheet.entries[i], work.numbers, weight, square, sums);
    if (((const usp_checks *)c->outputs)->residuals)
      usp_tally_pairs(sheet, residuals, weight, n_items, sums + n_items * USP_ITEM_SUMS);
  }
}

/* The upper tail of the chi-square distribution. */
USP_LOCAL double usp_chi_square_tail(double x, size_t df) {
  const bool odd = df % 2 == 1;
  double tail = odd ? erfc(sqrt(x / 2)) : 0;
  double term = exp(-x / 2) * (odd ? sqrt(2 * x / USP_PI) : 1);
  for (size_t k = odd ? 3 : 2; k <= df; k += 2) {
    tail += term;
    term *= x / (double)k;
  }
  return df ? usp_least(tail, 1) : 1;
}

USP_LOCAL void usp_report_item_fit(const usp_checks *checks, size_t item, size_t n_categories,
                                   const double *sums) {
  double chi_square = 0, gaps = 0, weight = 0;
  size_t df = 0;
  for (size_t b = 0; b < USP_BANDS; b++) {
    const double *band = sums + 3 * b;
    if (band[2] <= 0) continue;
    gaps += usp_square(band[0]) / band[2];
    weight += band[2];
    if (band[1] < 2) continue; /* too few expected to be taken as normal */
    chi_square += usp_square(band[0]) / band[1];
    df++;
  }
  const double expected = sums[USP_ITEM_SUMS - 1];
  if (checks->infit) checks->infit[item] = expected > 0 ? sums[USP_ITEM_SUMS - 2] / expected : 1;
  if (checks->misfit)
    checks->misfit[item] = weight > 0 ? sqrt(gaps / weight) / (double)(n_categories - 1) : 0;
  if (checks->misfit_p) checks->misfit_p[item] = usp_chi_square_tail(chi_square, df);
}

USP_LOCAL void usp_report_checks(const usp_model *model, const usp_checks *checks,
                                 const double *sums) {
  const size_t n = model->codebook.n_items;
  const double *pairs = sums + n * USP_ITEM_SUMS;
  for (size_t j = 0; j < n; j++) {
    usp_report_item_fit(checks, j, model->n_categories[j], sums + j * USP_ITEM_SUMS);
    for (size_t k = 0; k < n && checks->residuals; k++) {
      const double scale = sqrt(pairs[2 * (j * n + k) + 1] * pairs[2 * (k * n + j) + 1]);
      const double product = pairs[2 * (usp_max(j, k) * n + usp_min(j, k))];
      checks->residuals[j * n + k] = j == k ? 1 : scale > 0 ? product / scale : 0;
    }
  }
}

USP_API usp_status usp_check_fit(const usp_model *model, const usp_data *data,
                                 const usp_options *options, const usp_checks *checks,
                                 usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  usp_checks wanted = usp_checks_defaults();
  USP_TRY(usp_adopt(&wanted, sizeof wanted, checks, "checks", error));
  const size_t n = model->codebook.n_items;
  const size_t n_sums = usp_times(n, USP_ITEM_SUMS + (wanted.residuals ? 2 * n : 0));
  usp_cohort cohort;
  const usp_status status =
      usp_cohort_open(&cohort, model, data, options, n_sums, n * sizeof(double), error);
  if (status == USP_OK) {
    size_t budget = USP_ALL;
    cohort.outputs = &wanted;
    const usp_pass pass =
        usp_pass_of(usp_check_pattern, &cohort, data->n_patterns, usp_cohort_cost(&cohort), n_sums);
    usp_sweep_run(&cohort.sweep, &pass, &budget);
    usp_report_checks(model, &wanted, cohort.sweep.total);
  }
  usp_release(cohort.allocation);
  return status;
}

/* The part of a saved model that the plugins share. docs/format.md describes the bytes. */

USP_LOCAL const usp_envelope *usp_model_envelope(void) {
  static const usp_envelope envelope = {"USPM", 1, "model"};
  return &envelope;
}

typedef struct usp_noted_model {
  const usp_model *model;
  const char *note;
} usp_noted_model;

USP_LOCAL void usp_write_model(usp_writer *w, const void *subject) {
  const usp_noted_model *noted = (const usp_noted_model *)subject;
  const usp_model *m = noted->model;
  const size_t old_note = strlen(m->text) + 1, new_note = strlen(noted->note) + 1;
  const size_t head[] = {(size_t)m->shape.family,
                         m->codebook.n_items,
                         m->codebook.max_categories,
                         m->shape.n_dimensions,
                         m->shape.n_classes,
                         (m->has_item_names ? 1U : 0U) | (m->has_dimension_names ? 2U : 0U),
                         m->text_size - old_note + new_note};
  for (size_t i = 0; i < sizeof head / sizeof *head; i++) usp_write_integer(w, head[i], 4);
  usp_write_bytes(w, noted->note, new_note);
  usp_write_bytes(w, m->text + old_note, m->text_size - old_note);
  for (size_t j = 0; j < m->codebook.n_items; j++) {
    usp_write_integer(w, m->n_categories[j], 4);
    for (size_t c = 0; c < m->codebook.max_categories; c++)
      usp_write_integer(w, (uint32_t)usp_code_of(&m->codebook, j, c), 4);
  }
  m->methods->write(m, w);
}

USP_API size_t usp_model_save(const usp_model *model, const char *note, void *buffer,
                              size_t capacity) {
  const usp_noted_model noted = {model, note ? note : model->text};
  return usp_seal(usp_model_envelope(), usp_write_model, &noted, buffer, capacity);
}

/* Reads the sizes into a plan. */
USP_LOCAL usp_status usp_read_model_head(usp_reader *r, usp_model *plan, usp_error *error) {
  memset(plan, 0, sizeof *plan);
  const size_t family = usp_read_count(r), n_items = usp_read_count(r);
  plan->codebook = usp_codebook_defaults(n_items, usp_read_count(r));
  plan->shape.n_dimensions = usp_read_count(r);
  plan->shape.n_classes = usp_read_count(r);
  const size_t flags = usp_read_count(r);
  plan->has_item_names = (flags & 1) != 0;
  plan->has_dimension_names = (flags & 2) != 0;
  plan->text_size = usp_read_count(r);
  USP_REQUIRE(family <= USP_CLASS_MODEL && flags < 4, error, USP_ERROR_FORMAT,
              "the model is of a kind that this release does not know");
  plan->shape.family = (usp_family)family;
  return usp_check_codebook_sizes(&plan->codebook, error);
}

/* Checks, before anything is allocated, that the sizes account for exactly the bytes left. */
USP_LOCAL usp_status usp_check_model_size(const usp_reader *r, const usp_model *plan,
                                          size_t own_bytes, usp_error *error) {
  const size_t codes = 4 * plan->codebook.n_items * (plan->codebook.max_categories + 1);
  USP_REQUIRE(!r->overrun && r->left == usp_plus(usp_plus(plan->text_size, codes), own_bytes),
              error, USP_ERROR_FORMAT, "the model is corrupt: its parts do not add up to its size");
  return USP_OK;
}

/* Points n names at the strings that start at text[*at]. False if the text has too few. */
USP_LOCAL bool usp_split_text(const usp_model *m, size_t *at, const char **names, size_t n) {
  for (size_t i = 0; names && i < n; i++) {
    const char *end = (const char *)memchr(m->text + *at, 0, m->text_size - *at);
    if (!end) return false;
    names[i] = m->text + *at;
    *at = (size_t)(end - m->text) + 1;
  }
  return true;
}

USP_LOCAL usp_status usp_read_codebook(usp_reader *r, usp_model *m, usp_error *error) {
  size_t at = 0;
  const unsigned char *text = usp_read_bytes(r, m->text_size);
  if (text) memcpy(m->text, text, m->text_size);
  USP_REQUIRE(usp_split_text(m, &at, &m->shape.note, 1) &&
                  usp_split_text(m, &at, m->item_names, m->codebook.n_items) &&
                  usp_split_text(m, &at, m->dimension_names, m->shape.n_dimensions),
              error, USP_ERROR_FORMAT, "the model is corrupt: it has too few names");
  for (size_t j = 0; j < m->codebook.n_items; j++) {
    m->n_categories[j] = usp_read_count(r);
    for (size_t c = 0; c < m->codebook.max_categories; c++) {
      const int64_t code = (int64_t)usp_read_integer(r, 4);
      m->codes[j * m->codebook.max_categories + c] =
          (int)(code > INT32_MAX ? code - (INT64_C(1) << 32) : code);
    }
  }
  return usp_check_codebook(&m->codebook, error);
}

#ifdef USP_IFA
/* Creating a factor fit: its plan, its memory and the public calls. */

/* The kernels that a factor fit needs, and what each is told.

   Sums follow the order of the parameters: each item's, then the factors' means, then the lower
   triangle of their covariance. */

/* The persons as the fitting kernels see them: chains, in blocks of one vector's width.

   A pattern gets about one chain for each person that it stands for. So frequency weights give the
   same fit as repeated rows, and a small sample gets several chains a person, which keeps its
   iterates about as quiet as a large one's. */

/* A factor model as the kernels see it: in single precision, with only the loadings in use. */

#define USP_POINTS 4        /* kernels evaluate each person at this many points at once */
#define USP_MAX_MEMOS 4     /* values that an item type may keep for each point */
#define USP_TABLE_COLUMNS 5 /* values that it may look up by answer */
#define USP_MAX_INTERCEPT 30.0
#define USP_LAST_ITEM_TYPE USP_3PL
#define USP_EACH_POINT(p) USP_EACH(p, USP_POINTS)

/* The facts about an item type. An item's own parameters are its intercepts and any extra ones. */
typedef struct usp_item_class {
  size_t n_extra;
  size_t n_memos;
  bool ordered;  /* intercepts are thresholds, and must decrease */
  bool adjacent; /* category c sees c eta */
  bool concave;  /* its log-likelihood is, so the observed curvature can be the metric */
  double scale;  /* the standard deviation of the latent response's error */
  double peak;   /* about the most information about eta that one answer holds */
  /* Fills columns of n_categories + 1 entries, indexed by answer. */
  void (*tabulate)(const double *own, size_t n_categories, float *table);
} usp_item_class;

typedef struct usp_item {
  const usp_item_class *type; /* NULL for an item left out */
  size_t n_categories;
  size_t n_own;
  size_t n_loadings;
  uint8_t *factors; /* [n_loadings], increasing */
  float *loadings;
  float *table;
  size_t first; /* in a fit, the index of its parameters: loadings, then its own */
  size_t block; /* and of its triangle of the Hessian */
} usp_item;

typedef struct usp_bank {
  size_t n_items;
  size_t n_factors;
  size_t max_categories;
  size_t n_loadings;        /* room, over all items */
  size_t n_item_parameters; /* over all items */
  size_t n_block_entries;
  usp_item *items;
  uint8_t *factors;
  float *loadings;
  float *tables;
  float *precision; /* the inverse of the correlation matrix */
} usp_bank;

/* Some persons' answers, a lane each, to a list of items. */
typedef struct usp_columns {
  size_t n;
  const uint32_t *items;
  const uint8_t *answers; /* [n][lanes] */
} usp_columns;

USP_LOCAL size_t usp_table_size(const usp_bank *bank) {
  return USP_TABLE_COLUMNS * (bank->max_categories + 1);
}

USP_LOCAL void usp_bank_layout(usp_bank *bank, usp_arena *arena) {
  bank->items = USP_TAKE(arena, usp_item, bank->n_items);
  bank->factors = USP_TAKE(arena, uint8_t, bank->n_loadings);
  bank->loadings = USP_KEEP(arena, float, bank->n_loadings);
  bank->tables =
      USP_KEEP(arena, float, usp_times(bank->n_items, usp_table_size(bank)) + USP_MAX_LANES);
  bank->precision = USP_KEEP(arena, float, bank->n_factors * bank->n_factors);
}

USP_LOCAL size_t usp_item_size(const usp_item *item) { return item->n_loadings + item->n_own; }

/* Sets up item j, with no loadings yet. Items are opened in order. */
USP_LOCAL usp_item *usp_bank_open_item(const usp_bank *bank, size_t j, const usp_item_class *type,
                                       size_t n_categories) {
  usp_item *item = bank->items + j;
  const usp_item *before = j ? item - 1 : NULL;
  item->type = n_categories >= 2 ? type : NULL;
  item->n_categories = n_categories;
  item->n_own = item->type ? n_categories - 1 + type->n_extra : 0;
  item->n_loadings = 0;
  item->factors = before ? before->factors + before->n_loadings : bank->factors;
  item->loadings = before ? before->loadings + before->n_loadings : bank->loadings;
  item->table = bank->tables + j * usp_table_size(bank);
  item->first = before ? before->first + usp_item_size(before) : 0;
  item->block = before ? before->block + usp_triangle(usp_item_size(before)) : 0;
  return item;
}

/* `work` holds two matrices. False if the correlations are not positive definite. */
USP_LOCAL bool usp_bank_set_prior(const usp_bank *bank, const double *correlation, double *work) {
  const size_t n = bank->n_factors;
  usp_copy(work, correlation, n * n);
  if (!usp_cholesky(work, n)) return false;
  usp_cholesky_invert(work + n * n, work, n);
  for (size_t i = 0; i < n * n; i++) bank->precision[i] = (float)work[n * n + i];
  return true;
}

/* A person's Gaussian approximation is a mean and a lower triangular M with covariance M'M. */
USP_LOCAL size_t usp_proposal_size(size_t n_factors) { return n_factors + usp_triangle(n_factors); }

/* The vectors that usp_v_space_at carves, with memos for n_columns items. */
USP_LOCAL size_t usp_space_size(const usp_bank *bank, size_t n_columns) {
  const size_t n = bank->n_factors;
  return (3 * USP_POINTS + 3 + n) * n + 2 * usp_proposal_size(n) + bank->max_categories +
         USP_MAX_MEMOS * USP_POINTS * (n_columns + 1);
}

#define USP_NO_PATTERN UINT32_MAX

typedef struct usp_chains {
  const usp_data *data;
  const usp_bank *bank;
  size_t lanes;
  double density; /* chains for each unit of weight */
  size_t n;       /* with padding, up to a whole block of the widest lanes */
  size_t unit_size;
  size_t max_columns; /* of a block */
  size_t n_fitted;    /* items */
  size_t *n_filled;
  uint32_t *fitted; /* the items that are not left out */
  uint32_t *patterns;
  float *weights;
  float *squares;  /* under sampling weights */
  uint8_t *packed; /* dense data: [block][n_fitted][lanes] */
} usp_chains;

USP_LOCAL size_t usp_chains_of_pattern(const usp_chains *c, size_t pattern) {
  return (size_t)usp_most(c->data->weights[pattern] * c->density + 0.5, 1);
}

/* At least `fewest` chains in all, and not many more than the patterns where these are few. */
USP_LOCAL void usp_chains_plan(usp_chains *c, const usp_data *data, const usp_bank *bank,
                               size_t lanes, double fewest, double most) {
  c->data = data;
  c->bank = bank;
  c->lanes = lanes;
  c->density = usp_clamp(data->weight, fewest, usp_most(most, data->all_patterns)) / data->weight;
  c->n = c->n_fitted = 0;
  for (size_t p = 0; p < data->n_patterns; p++) c->n += usp_chains_of_pattern(c, p);
  c->n = usp_round_up(c->n, USP_MAX_LANES);
  for (size_t j = 0; j < bank->n_items; j++) c->n_fitted += usp_item_varies(data, j);
  c->max_columns = data->sparse ? usp_min(c->n_fitted, lanes * data->longest) : c->n_fitted;
  /* A unit ends by adding up every item's sums, which must stay a small part of its work. */
  c->unit_size = 128 * (1 + c->n_fitted / (64 * usp_mean_answers(data)));
}

USP_LOCAL void usp_chains_layout(usp_chains *c, usp_arena *arena) {
  c->n_filled = USP_KEEP(arena, size_t, 1);
  c->fitted = USP_KEEP(arena, uint32_t, c->n_fitted);
  c->patterns = USP_KEEP_RESERVED(arena, uint32_t, c->n);
  c->weights = USP_KEEP_RESERVED(arena, float, c->n);
  c->squares = USP_KEEP_RESERVED(arena, float, c->data->squares ? c->n : 0);
  c->packed = USP_KEEP_RESERVED(arena, uint8_t, c->data->sparse ? 0 : usp_times(c->n, c->n_fitted));
}

USP_LOCAL size_t usp_chain_units(const usp_chains *c) { return usp_ceil_div(c->n, c->unit_size); }

USP_LOCAL size_t usp_chain_unit_end(const usp_chains *c, size_t unit) {
  return usp_min((unit + 1) * c->unit_size, c->n);
}

/* About how many answers a kernel works through for a unit; in sparse blocks most lanes idle. */
USP_LOCAL size_t usp_chain_unit_answers(const usp_chains *c) {
  const size_t columns = c->data->sparse ? USP_MAX_LANES * usp_mean_answers(c->data) : SIZE_MAX;
  const size_t n = c->bank->n_factors;
  return c->unit_size * (usp_min(columns, c->n_fitted) + 2 * n + n * n / 4);
}

USP_LOCAL void usp_append_chain(const usp_chains *c, uint32_t pattern, double share) {
  const size_t chain = (*c->n_filled)++;
  const bool real = pattern != USP_NO_PATTERN;
  c->patterns[chain] = pattern;
  c->weights[chain] = real ? (float)(c->data->weights[pattern] * share) : 0;
  if (c->data->squares) c->squares[chain] = real ? (float)(c->data->squares[pattern] * share) : 0;
}

USP_LOCAL void usp_chains_fill_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_chains *c = (const usp_chains *)context;
  (void)sums, (void)scratch;
  for (size_t j = 0, i = 0; unit == 0 && j < c->bank->n_items; j++)
    if (usp_item_varies(c->data, j)) c->fitted[i++] = (uint32_t)j;
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(c->data, unit); p++) {
    const size_t n = usp_chains_of_pattern(c, p);
    for (size_t i = 0; i < n; i++) usp_append_chain(c, (uint32_t)p, 1 / (double)n);
  }
  while (unit + 1 == usp_pattern_units(c->data) && *c->n_filled < c->n)
    usp_append_chain(c, USP_NO_PATTERN, 0);
}

/* The one-off pass that makes the chains. */
USP_LOCAL bool usp_chains_fill(usp_chains *c, const usp_sweep *sweep, size_t *budget) {
  const size_t n_units = usp_pattern_units(c->data);
  usp_pass pass =
      usp_pass_of(usp_chains_fill_unit, c, n_units, 15 * (c->n / usp_max(n_units, 1)), 0);
  pass.in_order = true;
  return usp_sweep_run(sweep, &pass, budget);
}

USP_LOCAL void usp_chains_pack_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_chains *c = (const usp_chains *)context;
  const size_t lanes = c->lanes, n_fitted = c->n_fitted;
  const uint32_t *fitted = c->fitted;
  (void)sums, (void)scratch;
  for (size_t chain = unit * c->unit_size; chain < usp_chain_unit_end(c, unit); chain++) {
    const uint32_t pattern = c->patterns[chain];
    const uint8_t *answers =
        pattern == USP_NO_PATTERN ? NULL : usp_pattern_row(c->data, pattern).answers;
    uint8_t *lane = c->packed + (chain - chain % lanes) * n_fitted + chain % lanes;
    for (size_t i = 0; i < n_fitted; i++) lane[i * lanes] = answers ? answers[fitted[i]] : 0;
  }
}

/* The one-off pass that gives them their answers, if the data are dense. */
USP_LOCAL bool usp_chains_pack(usp_chains *c, const usp_sweep *sweep, size_t *budget) {
  const size_t n_units = c->data->sparse ? 0 : usp_chain_units(c);
  const usp_pass pass =
      usp_pass_of(usp_chains_pack_unit, c, n_units, c->unit_size * c->n_fitted, 0);
  return usp_sweep_run(sweep, &pass, budget);
}

/* The bytes at the start of a kernel's scratch in which a sparse block is put together. */
USP_LOCAL size_t usp_gather_size(const usp_chains *c) {
  const size_t size =
      (c->bank->n_items + c->max_columns) * sizeof(uint32_t) + c->max_columns * c->lanes;
  return c->data->sparse ? usp_round_up(size, USP_ALIGNMENT) : 0;
}

/* The columns of the block that starts at a chain. A sparse block has one for each item that any of
   its persons answered. column_of needs no clearing, since each entry is checked
   against `items`. */
USP_LOCAL usp_columns usp_block_columns(const usp_chains *c, size_t first, void *scratch) {
  usp_columns columns = {c->n_fitted, c->fitted,
                         c->packed + (c->data->sparse ? 0 : first * c->n_fitted)};
  if (!c->data->sparse) return columns;
  uint32_t *column_of = (uint32_t *)scratch, *items = column_of + c->bank->n_items, n = 0;
  uint8_t *answers = (uint8_t *)memset(items + c->max_columns, 0, c->max_columns * c->lanes);
  for (size_t lane = 0; lane < c->lanes && c->patterns[first + lane] != USP_NO_PATTERN; lane++) {
    const usp_row row = usp_pattern_row(c->data, c->patterns[first + lane]);
    for (size_t i = 0; i < row.n; i++) {
      const size_t j = usp_row_item(row, i);
      if (!usp_row_answer(row, i) || !usp_item_varies(c->data, j)) continue;
      if (column_of[j] >= n || items[column_of[j]] != j) items[column_of[j] = n++] = (uint32_t)j;
      answers[column_of[j] * c->lanes + lane] = usp_row_answer(row, i);
    }
  }
  columns.n = n;
  columns.items = items;
  columns.answers = answers;
  return columns;
}

USP_LOCAL size_t usp_bank_parameters(const usp_bank *bank) {
  return bank->n_item_parameters + usp_proposal_size(bank->n_factors);
}

/* A refresh adds the items' triangles of the Hessian. */
USP_LOCAL size_t usp_sampler_sums(const usp_bank *bank, bool refresh) {
  return usp_bank_parameters(bank) + (refresh ? bank->n_block_entries : 0);
}

/* What one iteration of the sampler does. */
typedef struct usp_sampling {
  float *state; /* for each block, the proposal and the current draws */
  size_t iteration;
  uint32_t key;
  bool fresh;   /* the unit's chains have not started */
  bool refresh; /* move the proposals first, and add up the Hessian too */
} usp_sampling;

/* The exact expectation's nodes, padded with zeros to a multiple of USP_GRID_PADDING. */
#define USP_GRID_PADDING (USP_POINTS * USP_MAX_LANES)
typedef struct usp_grid {
  const usp_bank *bank;
  const usp_mixture *mixture;
  size_t capacity;
  float *points; /* [n_factors][capacity] */
  void *scratch;
} usp_grid;

/* Louis' identity. Its sums: the information's entries, twice under sampling weights; the items'
   triangles of the Hessian; a triangle of the products of precision x. */
typedef struct usp_louis_plan {
  const usp_information *information;
  const size_t *rows;
  size_t n_shared; /* the last rows, of loadings that are equal across items */
  size_t n_points; /* for each person */
  size_t max_scores;
  uint32_t key;
} usp_louis_plan;

#define USP_LOUIS_BATCH 32 /* points whose scores are held at once */

typedef struct usp_fit_kernels {
  /* With the bank's loadings as weights W, and Z the answers less `centres` over `spreads`: adds
     Z'ZW at the loadings and (ZW)'(ZW) at the covariance. */
  void (*project)(const usp_chains *chains, const double *centres, const double *spreads,
                  size_t unit, double *sums, void *scratch);
  /* Moves the chains, and adds the scores and the factors' moments. */
  void (*sample)(const usp_chains *chains, const usp_sampling *sampling, size_t unit, double *sums,
                 void *scratch);
  /* Adds the log-likelihood, less the prior's constant, and its variance. */
  void (*likelihood)(const usp_chains *chains, size_t n_pairs, uint32_t key, size_t unit,
                     double *sums, void *scratch);
  void (*louis)(const usp_chains *chains, const usp_louis_plan *plan, size_t unit, double *sums,
                void *scratch);
  /* Sets an item's chances in the mixture. */
  void (*tabulate)(const usp_grid *grid, size_t item);
  /* Gives an item's score and Hessian from its expected counts in the mixture. */
  void (*differentiate)(const usp_grid *grid, size_t item, double *score, double *block);
} usp_fit_kernels;
/* A rank-1 lattice for any power of two up to 4096 points: coordinate k of point i is the fraction
   of i g_k / n. The g_k were chosen one after another, each to minimise the sum over n = 8 ... 4096
   of the squared ratio of the P2 discrepancy to the best at that n, under weights of 0.06 for the
   first eight coordinates and 1 / (2k) for the rest. */

#define USP_MAX_LATTICE 4096

/* g_k / n as a 32-bit fraction. */
USP_LOCAL uint32_t usp_lattice_step(size_t k, size_t n) {
  static const uint16_t generator[USP_MAX_FACTORS] = {
      1,    663,  749,  1625, 613,  451,  143,  581,  1397, 839,  1869, 1519, 1271, 1945, 893,
      1617, 1891, 1531, 1377, 1429, 479,  1139, 85,   727,  693,  1799, 1087, 675,  1463, 1875,
      1835, 541,  1957, 49,   1591, 2011, 1887, 1011, 1657, 1581, 1601, 789,  1845, 1563, 233,
      1969, 1501, 253,  1055, 905,  1157, 343,  465,  1973, 701,  1991, 1681, 197,  311,  1009,
      1997, 831,  21,   1249, 39,   383,  937,  1757, 1291, 1199, 659,  981,  1713, 251,  743,
      1747, 509,  401,  1151, 927,  1317, 1195, 1231, 1927, 871,  227,  1779, 1371, 1107, 1825,
      1077, 1479, 605,  1049, 2007, 1013, 1673, 1819, 109,  1543, 1635, 823,  379,  1661, 1345,
      271,  1401, 319,  243,  163,  1387, 1071, 1171, 417,  1709, 1575, 1611, 599,  189,  1229,
      1477, 329,  111,  919,  123,  2039, 1829, 1323};
  return generator[k] * (UINT32_MAX / (uint32_t)n + 1);
}
/* The product behind the starting values, and the table of a fit's kernels. */
/* Items on the exact expectation's grid: the nodes lie across the lanes and points. */
/* An item's block of the complete-data Hessian, and what the kernels over chains share. */

/* Each person's Gaussian approximation to their posterior, and points drawn around it. */

/* The log posterior density of a vector of persons, at USP_POINTS points each. */
/* What an item type implements. Each function handles one item, for a vector of persons with
   answers y, at USP_POINTS values of eta each. With P the chance of the answer given:

     r = d log P / d eta     s_c = d log P / d (own parameter c)     ' = d / d eta

   A missing answer must give P = 1 and derivatives of 0. */

/* The blend of a function f at a point is value f + first f' + second f''. */
typedef struct usp_v_blend {
  usp_v_float value[USP_POINTS];
  usp_v_float first[USP_POINTS];
  usp_v_float second[USP_POINTS];
} usp_v_blend;

/* For each point: the blend of r, and r' itself. */
typedef struct usp_v_slopes {
  usp_v_float blend[USP_POINTS];
  usp_v_float bend[USP_POINTS];
} usp_v_slopes;

typedef struct usp_v_type {
  usp_item_class facts;
  /* Gives P, no less than 1e-30, and n_memos rows of memo, of which the first is r. */
  void (*evaluate)(const usp_item *item, const uint8_t *y, const usp_v_float *eta,
                   usp_v_float *chance, usp_v_float *memo);
  /* Gives the slopes, and adds the blend of s_c, summed over the points, to own[c]. */
  void (*differentiate)(const usp_item *item, const uint8_t *y, const usp_v_float *memo,
                        const usp_v_blend *w, usp_v_slopes *slopes, usp_v_float *own);
  /* Adds the weighted sum of -d s_c / d (own parameter e) to usp_v_own_entry(c, e), for e <= c. */
  void (*curve)(const usp_item *item, const uint8_t *y, const usp_v_float *memo,
                const usp_v_float *weight, usp_v_float *block);
} usp_v_type;

USP_V_INLINE const usp_v_type *usp_v_type_of(const usp_item *item) {
  return (const usp_v_type *)(const void *)item->type;
}

/* Each person's entry in a column of the item's table. */
USP_V_INLINE usp_v_float usp_v_column(const usp_item *item, size_t column, const uint8_t *y) {
  const size_t n = item->n_categories + 1;
  return usp_v_lookup(item->table + column * n, n, y);
}

USP_V_INLINE usp_v_float *usp_v_own_entry(const usp_item *item, usp_v_float *block, size_t c,
                                          size_t e) {
  return block + usp_triangle(item->n_loadings + c) + item->n_loadings + e;
}

USP_V_INLINE usp_v_float usp_v_blend_at(const usp_v_blend *w, size_t p, usp_v_float value,
                                        usp_v_float first, usp_v_float second) {
  return usp_v_fma(w->value[p], value, usp_v_fma(w->first[p], first, w->second[p] * second));
}

USP_V_INLINE usp_v_float usp_v_sum_points(const usp_v_float *x) {
  return (x[0] + x[1]) + (x[2] + x[3]);
}

/* x for those whose answer is in category c, else 0. */
USP_V_INLINE usp_v_float usp_v_if_category(usp_v_int answers, size_t c, usp_v_float x) {
  return usp_v_where(USP_MASK(answers == (int32_t)c + 1), x);
}

USP_V_INLINE usp_v_float usp_v_floor_chance(usp_v_float chance) {
  return usp_v_max(chance, usp_v_splat(1e-30F));
}

/* A kernel's working arrays. Those marked [K][P] hold factor k at point p in [USP_POINTS k + p]. */
typedef struct usp_v_space {
  usp_v_float *point;      /* [K][P] */
  usp_v_float *pull;       /* [K][P]: the gradient of the log density */
  usp_v_float *shift;      /* [K][P]: work */
  usp_v_float *uniform;    /* [2][K]: the draws behind two pairs of points */
  usp_v_float *vector;     /* [K]: work */
  usp_v_float *covariance; /* [K][K] */
  usp_v_float *proposal;   /* for kernels that keep none between calls */
  usp_v_float *matrix;     /* a triangle: work */
  usp_v_float *own;        /* one item's own parameters: work */
  usp_v_float *memos;      /* one item's, as work; then each column's in turn */
  usp_v_float *rest;       /* what follows is the kernel's own */
} usp_v_space;

USP_V_INLINE usp_v_space usp_v_space_at(void *scratch, const usp_bank *bank, size_t n_columns) {
  const size_t n = bank->n_factors;
  usp_v_space s;
  s.point = (usp_v_float *)scratch;
  s.pull = s.point + USP_POINTS * n;
  s.shift = s.pull + USP_POINTS * n;
  s.uniform = s.shift + USP_POINTS * n;
  s.vector = s.uniform + 2 * n;
  s.covariance = s.vector + n;
  s.proposal = s.covariance + n * n;
  s.matrix = s.proposal + usp_proposal_size(n);
  s.own = s.matrix + usp_proposal_size(n);
  s.memos = s.own + bank->max_categories;
  s.rest = s.point + usp_space_size(bank, n_columns);
  return s;
}

USP_V_INLINE usp_v_float *usp_v_column_memos(const usp_v_space *s) {
  return s->memos + USP_MAX_MEMOS * USP_POINTS;
}

/* a'x at each point, for x laid out [K][P]. */
USP_V_INLINE void usp_v_predict(const usp_item *item, const usp_v_float *x, usp_v_float *eta) {
  usp_v_float sum[USP_POINTS];
  USP_EACH_POINT(p) {
    sum[p] = usp_v_splat(0);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_v_float a = usp_v_splat(item->loadings[i]), *row = x + USP_POINTS * item->factors[i];
    USP_EACH_POINT(p) {
      sum[p] = usp_v_fma(a, row[p], sum[p]);
    }
  }
  USP_EACH_POINT(p) {
    eta[p] = sum[p];
  }
}

/* The prior's part: sets the pull to -precision x, and gives -x'precision x / 2. */
USP_V_INLINE void usp_v_log_prior(const usp_bank *bank, const usp_v_space *s,
                                  usp_v_float *density) {
  const size_t n = bank->n_factors;
  USP_EACH_POINT(p) {
    density[p] = usp_v_splat(0);
  }
  for (size_t k = 0; k < n; k++) {
    usp_v_float pull[USP_POINTS];
    USP_EACH_POINT(p) {
      pull[p] = usp_v_splat(0);
    }
    for (size_t l = 0; l < n; l++) {
      const usp_v_float entry = usp_v_splat(-bank->precision[k * n + l]);
      USP_EACH_POINT(p) {
        pull[p] = usp_v_fma(entry, s->point[USP_POINTS * l + p], pull[p]);
      }
    }
    USP_EACH_POINT(p) {
      s->pull[USP_POINTS * k + p] = pull[p];
      density[p] = usp_v_fma(0.5F * pull[p], s->point[USP_POINTS * k + p], density[p]);
    }
  }
}

/* The log density at the space's points, less the prior's constant. With `keep`, it also leaves the
   whole pull and each column's memos. */
USP_V_KERNEL void usp_v_log_density(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, bool keep, usp_v_float *density) {
  usp_v_product likelihood[USP_POINTS];
  usp_v_float *memo = keep ? usp_v_column_memos(s) : s->memos;
  USP_EACH_POINT(p) {
    likelihood[p] = usp_v_empty_product();
  }
  usp_v_log_prior(bank, s, density);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_v_float eta[USP_POINTS], chance[USP_POINTS];
    usp_v_predict(item, s->point, eta);
    usp_v_type_of(item)->evaluate(item, columns->answers + c * USP_V_LANES, eta, chance, memo);
    USP_EACH_POINT(p) {
      usp_v_multiply(likelihood + p, chance[p]);
    }
    if (!keep) continue;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const usp_v_float a = usp_v_splat(item->loadings[i]);
      usp_v_float *pull = s->pull + USP_POINTS * item->factors[i];
      USP_EACH_POINT(p) {
        pull[p] = usp_v_fma(a, memo[p], pull[p]);
      }
    }
    memo += USP_POINTS * item->type->n_memos;
  }
  USP_EACH_POINT(p) {
    density[p] += usp_v_log_product(likelihood[p]);
  }
}

USP_V_INLINE usp_v_float usp_v_max_points(const usp_v_float *x) {
  return usp_v_max(usp_v_max(x[0], x[1]), usp_v_max(x[2], x[3]));
}

/* The largest lane. */
USP_V_INLINE float usp_v_highest(usp_v_float x) {
  float lanes[USP_V_LANES], highest = -3e38F;
  usp_v_store(lanes, x);
  for (size_t i = 0; i < USP_V_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  return highest;
}

/* Fills in the space's covariance, M'M. */
USP_V_KERNEL void usp_v_spread_out(size_t n, const usp_v_float *proposal, const usp_v_space *s) {
  const usp_v_float *root = proposal + n;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++) {
      usp_v_float sum = usp_v_splat(0);
      for (size_t i = k, row = usp_triangle(k); i < n; row += ++i)
        sum = usp_v_fma(root[row + k], root[row + l], sum);
      s->covariance[k * n + l] = s->covariance[l * n + k] = sum;
    }
}

/* Leaves the covariance of eta with each of the item's factors in the space's vector, and returns
   the variance of eta. */
USP_V_INLINE usp_v_float usp_v_eta_variance(const usp_item *item, size_t n, const usp_v_space *s) {
  usp_v_float variance = usp_v_splat(0);
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_v_float *row = s->covariance + n * item->factors[i];
    usp_v_float sum = usp_v_splat(0);
    for (size_t l = 0; l < item->n_loadings; l++)
      sum = usp_v_fma(usp_v_splat(item->loadings[l]), row[item->factors[l]], sum);
    s->vector[i] = sum;
    variance = usp_v_fma(usp_v_splat(item->loadings[i]), sum, variance);
  }
  return variance;
}

/* root = the inverse of the Cholesky factor of `precision`, which is destroyed. */
USP_V_KERNEL void usp_v_inverse_cholesky(size_t n, usp_v_float *precision, usp_v_float *root) {
  for (size_t k = 0; k < n; k++) {
    usp_v_float *row = precision + usp_triangle(k), *out = root + usp_triangle(k);
    for (size_t l = 0; l <= k; l++) {
      const usp_v_float *above = precision + usp_triangle(l);
      usp_v_float rest = row[l];
      for (size_t i = 0; i < l; i++) rest = usp_v_fma(-row[i], above[i], rest);
      if (l < k) row[l] = rest * root[usp_triangle(l) + l];
      else out[k] = usp_v_inverse_root(usp_v_max(rest, row[k] * 1e-6F));
    }
    for (size_t l = 0; l < k; l++) {
      usp_v_float sum = usp_v_splat(0);
      for (size_t i = l, at = usp_triangle(l); i < k; at += ++i)
        sum = usp_v_fma(row[i], root[at + l], sum);
      out[l] = -sum * out[k];
    }
  }
}

/* Adds an item's expected slope to the pull and its expected curvature to the precision, over a
   normal eta, by four-point Gauss-Hermite. Stein's identity gives the curvature from the slopes. */
USP_V_INLINE void usp_v_feel_item(const usp_item *item, const uint8_t *y, const usp_v_float *mean,
                                  usp_v_float variance, float credit, const usp_v_space *s) {
  const usp_v_float inverse_sd = usp_v_inverse_root(variance), sd = variance * inverse_sd;
  usp_v_float centre = usp_v_splat(0), chance[USP_POINTS];
  for (size_t i = 0; i < item->n_loadings; i++)
    centre += item->loadings[i] * mean[item->factors[i]];
  const usp_v_float eta[USP_POINTS] = {centre - 2.3344142F * sd, centre - 0.7419638F * sd,
                                       centre + 0.7419638F * sd, centre + 2.3344142F * sd};
  const usp_v_float *r = s->memos;
  usp_v_type_of(item)->evaluate(item, y, eta, chance, s->memos);
  const usp_v_float slope = 0.0458759F * (r[0] + r[3]) + 0.4541241F * (r[1] + r[2]);
  const usp_v_float fall = 0.1070933F * (r[0] - r[3]) + 0.3369437F * (r[1] - r[2]);
  const usp_v_float curvature = usp_v_max(credit * fall * inverse_sd, usp_v_splat(0));
  for (size_t i = 0; i < item->n_loadings; i++) {
    usp_v_float *row = s->matrix + usp_triangle(item->factors[i]);
    s->pull[item->factors[i]] += item->loadings[i] * slope;
    for (size_t l = 0; l <= i; l++)
      row[item->factors[l]] += item->loadings[i] * item->loadings[l] * curvature;
  }
}

/* Moves the mean by `share` of the Newton step M'M pull, and no factor by more than 1.5. Returns
   the full step's squared length in standard deviations. */
USP_V_INLINE usp_v_float usp_v_newton_step(size_t n, usp_v_float *proposal, const usp_v_space *s,
                                           float share) {
  const usp_v_float *root = proposal + n;
  usp_v_float length = usp_v_splat(0), longest = usp_v_splat(1.5F);
  usp_v_zero(s->vector, n);
  for (size_t k = 0; k < n; k++) {
    const usp_v_float *row = root + usp_triangle(k);
    usp_v_float whitened = usp_v_splat(0);
    for (size_t l = 0; l <= k; l++) whitened = usp_v_fma(row[l], s->pull[l], whitened);
    for (size_t l = 0; l <= k; l++) s->vector[l] = usp_v_fma(row[l], whitened, s->vector[l]);
    length = usp_v_fma(whitened, whitened, length);
  }
  for (size_t k = 0; k < n; k++) longest = usp_v_max(longest, usp_v_abs(s->vector[k]));
  for (size_t k = 0; k < n; k++) proposal[k] += s->vector[k] * (1.5F * share / longest);
  return length;
}

/* One Newton step towards the Gaussian that is closest to the posterior in the variational sense,
   which covers a skewed posterior better than the one at its mode. With `breadth` 0 in place of 1,
   it is the step towards the mode. Returns the largest squared length. */
USP_V_KERNEL float usp_v_adapt(const usp_bank *bank, const usp_columns *columns,
                               const usp_v_space *s, usp_v_float *proposal, float breadth,
                               float share) {
  const size_t n = bank->n_factors;
  float least_credit = 1;
  usp_v_spread_out(n, proposal, s);
  for (size_t k = 0; k < n; k++) {
    s->pull[k] = usp_v_splat(0);
    for (size_t l = 0; l < n; l++) s->pull[k] -= bank->precision[k * n + l] * proposal[l];
    for (size_t l = 0; l <= k; l++)
      s->matrix[usp_triangle(k) + l] = usp_v_splat(bank->precision[k * n + l]);
  }
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    const usp_v_float variance =
        usp_v_horner(usp_v_eta_variance(item, n, s), usp_v_splat(breadth), 1e-4F);
    /* Guessing puts a shelf under the posterior, which only a broader proposal reaches. So not all
       of its curvature is credited, and the step shortens to match. */
    const float credit = item->type->concave ? 1 : 1 - 0.35F * breadth;
    least_credit = credit < least_credit ? credit : least_credit;
    usp_v_feel_item(item, columns->answers + c * USP_V_LANES, proposal, variance, credit, s);
  }
  usp_v_inverse_cholesky(n, s->matrix, proposal + n);
  return usp_v_highest(usp_v_newton_step(n, proposal, s, share * least_credit));
}

/* Fits the approximation from nothing, until a step's squared length is under `tolerance`. Steps
   shorten after the first few, which breaks the cycles that very steep items can cause. */
USP_V_KERNEL void usp_v_approximate(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, usp_v_float *proposal, float breadth,
                                    float tolerance) {
  const size_t n = bank->n_factors;
  usp_v_zero(proposal, usp_proposal_size(n));
  for (size_t k = 0; k < n; k++) proposal[n + usp_triangle(k) + k] = usp_v_splat(0.5F);
  for (int step = 0; step < 40; step++) {
    const float share = step < 6 ? 1 : 5 / (float)step;
    if (usp_v_adapt(bank, columns, s, proposal, breadth, share) < tolerance && step > 0) return;
  }
}

/* Turns the space's uniform draws into two pairs of points, each pair mirrored through the mean,
   and gives minus the log density of each pair, up to usp_v_log_volume.

   A draw v in (-1, 1) becomes z = a log((1 + v) / (1 - v)) + b v. That is close to the normal
   quantile in the middle, costs one log, and has exponential tails. No posterior's are as heavy, so
   importance weights are bounded and an extreme scorer's chain cannot stick. Heavy tails cost a
   little for each factor, so more factors get lighter ones. */
USP_V_KERNEL void usp_v_place_points(size_t n, const usp_v_float *proposal, const usp_v_space *s,
                                     usp_v_float *log_rarity) {
  const float a = 0.40F + 0.14F / (float)(n * n), b = 0.52F - 0.19F / (float)(n * n);
  const usp_v_float *root = proposal + n;
  for (size_t pair = 0; pair < 2; pair++) {
    usp_v_product stretch = usp_v_empty_product();
    for (size_t k = 0; k < n; k++) {
      const usp_v_float v = s->uniform[pair * n + k], inverse = 1.0F / ((1.0F - v) * (1.0F + v));
      s->vector[k] = a * usp_v_log((1.0F + v) * (1.0F + v) * inverse) + b * v;
      usp_v_multiply(&stretch, usp_v_horner(inverse, usp_v_splat(2 * a), b));
    }
    log_rarity[pair] = usp_v_log_product(stretch);
    for (size_t l = 0; l < n; l++) {
      usp_v_float offset = usp_v_splat(0);
      for (size_t k = l, row = usp_triangle(l); k < n; row += ++k)
        offset = usp_v_fma(root[row + l], s->vector[k], offset);
      s->point[USP_POINTS * l + 2 * pair] = proposal[l] + offset;
      s->point[USP_POINTS * l + 2 * pair + 1] = proposal[l] - offset;
    }
  }
}

/* log(2^K det M): the rest of minus the points' log density. */
USP_V_INLINE usp_v_float usp_v_log_volume(size_t n, const usp_v_float *proposal) {
  usp_v_product volume = usp_v_empty_product();
  for (size_t k = 0; k < n; k++) usp_v_multiply(&volume, 2.0F * proposal[n + usp_triangle(k) + k]);
  return usp_v_log_product(volume);
}

/* The log importance weights of the points that the space's uniform draws give. */
USP_V_KERNEL void usp_v_log_weights(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, const usp_v_float *proposal, bool keep,
                                    usp_v_float *log_weight) {
  usp_v_float log_rarity[2];
  usp_v_place_points(bank->n_factors, proposal, s, log_rarity);
  usp_v_log_density(bank, columns, s, keep, log_weight);
  USP_EACH_POINT(p) {
    log_weight[p] += log_rarity[p / 2];
  }
}

/* Sets the uniform draws to points `index` and `index + stride` of a lattice of n_pairs, shifted by
   each lane's own key. One shift for all would give every person the same error, and N of them
   add up. */
USP_V_INLINE void usp_v_lattice_draws(size_t n, const usp_v_space *s, usp_v_bits key,
                                      usp_v_bits index, uint32_t stride, size_t n_pairs) {
  for (size_t k = 0; k < n; k++) {
    const uint32_t step = usp_lattice_step(k, n_pairs);
    const usp_v_bits bits = usp_v_random(key, k) + index * step;
    s->uniform[k] = usp_v_signed_uniform(bits);
    s->uniform[n + k] = usp_v_signed_uniform(bits + stride * step);
  }
}

USP_V_INLINE usp_v_bits usp_v_same_bits(uint32_t x) {
  return (usp_v_bits)usp_v_bits_of(usp_v_splat(0)) + x;
}

/* The space that follows the room for gathering a sparse block. */
USP_V_INLINE usp_v_space usp_v_chain_space(const usp_chains *chains, void *scratch) {
  return usp_v_space_at((char *)scratch + usp_gather_size(chains), chains->bank,
                        chains->max_columns);
}

/* The key of each chain's random stream, in the block that starts at `first`. */
USP_V_INLINE usp_v_bits usp_v_chain_keys(size_t first, uint32_t key) {
  return usp_v_hash(usp_v_hash(usp_v_count_from((uint32_t)first)) ^ key);
}

/* Adds the weighted sum, over the space's points, of minus the Hessian of log P. A loading's row
   is the row of eta times the factor's value. */
USP_V_KERNEL void usp_v_add_hessian(const usp_item *item, const uint8_t *y, const usp_v_float *memo,
                                    const usp_v_float *weight, const usp_v_space *s,
                                    usp_v_float *block) {
  const size_t n = item->n_loadings;
  usp_v_blend w;
  usp_v_slopes slopes;
  USP_EACH_POINT(p) {
    w.value[p] = w.second[p] = usp_v_splat(0);
  }
  for (size_t i = 0; i < n; i++) {
    USP_EACH_POINT(p) {
      w.first[p] = weight[p] * s->point[USP_POINTS * item->factors[i] + p];
    }
    for (size_t c = 0; c < item->n_own; c++) s->own[c] = usp_v_splat(0);
    usp_v_type_of(item)->differentiate(item, y, memo, &w, &slopes, s->own);
    for (size_t c = 0; c < item->n_own; c++) block[usp_triangle(n + c) + i] -= s->own[c];
    for (size_t l = 0; l <= i; l++) {
      usp_v_float *entry = block + usp_triangle(i) + l;
      USP_EACH_POINT(p) {
        *entry -= slopes.blend[p] * s->point[USP_POINTS * item->factors[l] + p];
      }
    }
  }
  usp_v_type_of(item)->curve(item, y, memo, weight, block);
}

/* The same as a metric, which must be positive definite: for a type that is not concave, the
   Hessian is averaged over the answers that each person might have given. */
USP_V_KERNEL void usp_v_add_metric(const usp_item *item, const uint8_t *y, const usp_v_float *memo,
                                   const usp_v_float *weight, const usp_v_space *s,
                                   usp_v_float *block) {
  if (item->type->concave) {
    usp_v_add_hessian(item, y, memo, weight, s, block);
    return;
  }
  const usp_v_int answered = USP_MASK(usp_v_widen(y) != 0);
  usp_v_float eta[USP_POINTS], chance[USP_POINTS], other_memo[USP_MAX_MEMOS * USP_POINTS];
  usp_v_predict(item, s->point, eta);
  for (size_t c = 0; c < item->n_categories; c++) {
    uint8_t other[USP_V_LANES];
    memset(other, (int)c + 1, sizeof other);
    usp_v_type_of(item)->evaluate(item, other, eta, chance, other_memo);
    USP_EACH_POINT(p) {
      chance[p] = usp_v_where(answered, chance[p] * weight[p]);
    }
    usp_v_add_hessian(item, other, other_memo, chance, s, block);
  }
}

#define USP_V_NODES ((size_t)USP_POINTS * USP_V_LANES)

USP_V_INLINE void usp_v_visit_nodes(const usp_grid *grid, const usp_item *item,
                                    const usp_v_space *s, size_t first, usp_v_float *eta) {
  for (size_t i = 0; i < item->n_loadings; i++)
    memcpy(s->point + USP_POINTS * item->factors[i],
           grid->points + item->factors[i] * grid->capacity + first, USP_V_NODES * sizeof(float));
  usp_v_predict(item, s->point, eta);
}

USP_V_INLINE void usp_v_to_doubles(usp_v_double *wide, const usp_v_float *points) {
  float narrow[USP_V_NODES];
  double values[USP_V_NODES];
  memcpy(narrow, points, sizeof narrow);
  for (size_t i = 0; i < USP_V_NODES; i++) values[i] = (double)narrow[i];
  memcpy(wide, values, sizeof values);
}

/* Chances are normalised in double precision. What rounding is left then multiplies residuals, not
   counts, and the log-likelihood is smooth enough to judge small steps by. */
USP_V_KERNEL void usp_v_grid_tabulate(const usp_grid *grid, size_t j) {
  const usp_item *item = grid->bank->items + j;
  const usp_v_space s = usp_v_space_at(grid->scratch, grid->bank, 0);
  const size_t stride = usp_mixture_stride(grid->mixture);
  for (size_t first = 0; first < stride; first += USP_V_NODES) {
    const size_t n = usp_min(USP_V_NODES, stride - first) / USP_V_DOUBLE_LANES;
    usp_v_float eta[USP_POINTS], chance[USP_POINTS];
    usp_v_double totals[USP_V_NODES / USP_V_DOUBLE_LANES], wide[USP_V_NODES / USP_V_DOUBLE_LANES];
    usp_v_visit_nodes(grid, item, &s, first, eta);
    memset(totals, 0, sizeof totals);
    for (size_t c = 0; c < item->n_categories; c++) {
      uint8_t y[USP_V_LANES];
      memset(y, (int)c + 1, sizeof y);
      usp_v_type_of(item)->evaluate(item, y, eta, chance, s.memos);
      usp_v_to_doubles(wide, chance);
      usp_v_double *cell = usp_v_doubles(usp_mixture_cell(grid->mixture, j, c) + first);
      for (size_t q = 0; q < n; q++) totals[q] += cell[q] = wide[q];
    }
    for (size_t c = 0; c < item->n_categories; c++) {
      usp_v_double *cell = usp_v_doubles(usp_mixture_cell(grid->mixture, j, c) + first);
      for (size_t q = 0; q < n; q++) cell[q] /= totals[q];
    }
  }
}

/* The expected counts of one answer as weights. Those too small to matter become 0, because
   products with them would be denormal and slow. */
USP_V_INLINE void usp_v_load_counts(const double *counts, size_t n, usp_v_float *weight) {
  double padded[USP_V_NODES] = {0};
  float narrow[USP_V_NODES];
  usp_copy(padded, counts, n);
  for (size_t i = 0; i < USP_V_NODES; i++) narrow[i] = (float)(padded[i] + 1e-20);
  memcpy(weight, narrow, sizeof narrow);
  USP_EACH_POINT(p) {
    weight[p] = usp_v_where(USP_MASK(weight[p] > 1e-15F), weight[p]);
  }
}

USP_V_KERNEL void usp_v_grid_differentiate(const usp_grid *grid, size_t j, double *score,
                                           double *block) {
  const usp_item *item = grid->bank->items + j;
  const usp_v_space s = usp_v_space_at(grid->scratch, grid->bank, 0);
  const size_t stride = usp_mixture_stride(grid->mixture), size = usp_item_size(item);
  usp_v_blend w;
  usp_v_slopes slopes;
  memset(&w, 0, sizeof w);
  usp_v_zero(s.rest, size + usp_triangle(size));
  for (size_t first = 0; first < stride; first += USP_V_NODES) {
    usp_v_float eta[USP_POINTS], chance[USP_POINTS];
    usp_v_visit_nodes(grid, item, &s, first, eta);
    for (size_t c = 0; c < item->n_categories; c++) {
      uint8_t y[USP_V_LANES];
      memset(y, (int)c + 1, sizeof y);
      usp_v_load_counts(usp_mixture_cell(grid->mixture, j, c) + first,
                        usp_min(USP_V_NODES, stride - first), w.value);
      usp_v_type_of(item)->evaluate(item, y, eta, chance, s.memos);
      usp_v_type_of(item)->differentiate(item, y, s.memos, &w, &slopes, s.rest + item->n_loadings);
      for (size_t i = 0; i < item->n_loadings; i++)
        USP_EACH_POINT(p) {
          s.rest[i] += slopes.blend[p] * s.point[USP_POINTS * item->factors[i] + p];
        }
      usp_v_add_metric(item, y, s.memos, w.value, &s, s.rest + size);
    }
  }
  usp_zero(score, size);
  usp_zero(block, usp_triangle(size));
  usp_v_flush(score, s.rest, size);
  usp_v_flush(block, s.rest + size, usp_triangle(size));
}

/* The observed information by Louis' identity, person by person:

     E[-Hessian] - E[score score'] + E[score] E[score]'

   over the posterior, by importance sampling on the person's own shifted lattice. */
/* The marginal log-likelihood, by importance sampling on each person's own shifted lattice. */

/* The log of the sum of the weights of n_pairs mirrored pairs. */
USP_V_KERNEL usp_v_float usp_v_log_total_weight(const usp_bank *bank, const usp_columns *columns,
                                                const usp_v_space *s, usp_v_bits key,
                                                size_t n_pairs) {
  usp_v_float top = usp_v_splat(-3e38F), total = usp_v_splat(0), weight[USP_POINTS];
  for (uint32_t pair = 0; pair < n_pairs; pair += 2) {
    usp_v_lattice_draws(bank->n_factors, s, key, usp_v_same_bits(pair), 1, n_pairs);
    usp_v_log_weights(bank, columns, s, s->proposal, false, weight);
    const usp_v_float before = top;
    top = usp_v_max(top, usp_v_max_points(weight));
    USP_EACH_POINT(p) {
      weight[p] = usp_v_exp(weight[p] - top, 60);
    }
    total = usp_v_fma(total, usp_v_exp(before - top, 60), usp_v_sum_points(weight));
  }
  return top + usp_v_log(total);
}

/* Two independent shifts give the variance. The log of an unbiased estimate is too low by half its
   relative variance, which would add up over persons, so that is put back. */
USP_V_KERNEL void usp_v_likelihood(const usp_chains *chains, size_t n_pairs, uint32_t key,
                                   size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_v_space s = usp_v_chain_space(chains, scratch);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    const usp_v_float weight = usp_v_load(chains->weights + first);
    usp_v_approximate(bank, &columns, &s, s.proposal, 1, 0.05F);
    const usp_v_float one =
        usp_v_log_total_weight(bank, &columns, &s, usp_v_chain_keys(first, key), n_pairs);
    const usp_v_float two =
        usp_v_log_total_weight(bank, &columns, &s, usp_v_chain_keys(first, ~key), n_pairs);
    const usp_v_float ratio = usp_v_exp(two - one, 60), gap = (1.0F - ratio) / (1.0F + ratio);
    const usp_v_float log_mean = one + usp_v_log((1.0F + ratio) / (float)(4 * n_pairs)) +
                                 usp_v_log_volume(bank->n_factors, s.proposal);
    sums[0] += (double)usp_v_sum(weight * (log_mean + 0.5F * gap * gap));
    sums[1] += (double)usp_v_sum(weight * gap * weight * gap);
  }
}

/* A block's scores, a slot each: the shared rows, each column's parameters, the correlations. */
typedef struct usp_v_scores {
  const usp_louis_plan *plan;
  size_t n;            /* slots, padded to a multiple of 4 */
  size_t batch;        /* points */
  size_t *rows;        /* [n]: of the information */
  size_t *reach;       /* [n]: the first slot, after the shared ones, that each is stored with */
  usp_v_float *values; /* [n][batch], scaled by the root of the point's weight */
  usp_v_float *means;  /* [n] */
} usp_v_scores;

USP_V_INLINE void usp_v_add_slot(usp_v_scores *scores, size_t row, size_t block_start) {
  scores->rows[scores->n] = row;
  scores->reach[scores->n++] = *scores->plan->information->n_in_blocks ? block_start : 0;
}

USP_V_INLINE bool usp_v_has_slot(const usp_louis_plan *plan, size_t parameter) {
  return plan->rows[parameter] < *plan->information->n - plan->n_shared;
}

USP_V_KERNEL void usp_v_list_slots(const usp_bank *bank, const usp_columns *columns,
                                   usp_v_scores *scores) {
  const usp_louis_plan *plan = scores->plan;
  scores->n = 0;
  for (size_t i = plan->n_shared; i > 0; i--) usp_v_add_slot(scores, *plan->information->n - i, 0);
  for (size_t c = 0; c <= columns->n; c++) {
    const usp_item *item = c < columns->n ? bank->items + columns->items[c] : NULL;
    const size_t start = scores->n, first = item ? item->first : bank->n_item_parameters;
    for (size_t i = first; i < (item ? first + usp_item_size(item) : usp_bank_parameters(bank));
         i++)
      if (usp_v_has_slot(plan, i)) usp_v_add_slot(scores, plan->rows[i], start);
  }
  while (scores->n % 4) usp_v_add_slot(scores, USP_HELD, scores->n);
}

/* Files a parameter's score at one point; `slot` counts the unshared ones so far. */
USP_V_INLINE void usp_v_file_score(const usp_v_scores *scores, size_t parameter, size_t point,
                                   usp_v_float score, size_t *slot) {
  const usp_louis_plan *plan = scores->plan;
  const size_t row = plan->rows[parameter], n_unshared = *plan->information->n - plan->n_shared;
  if (row < n_unshared) scores->values[(*slot)++ * scores->batch + point] = score;
  else if (row != USP_HELD) scores->values[(row - n_unshared) * scores->batch + point] += score;
}

/* Files every score at the space's point p, times `root`. The pull must be the prior's alone,
   which is minus y = precision x. A correlation's score is y_k y_l - precision_kl. */
USP_V_KERNEL void usp_v_file_point(const usp_bank *bank, const usp_columns *columns,
                                   const usp_v_space *s, const usp_v_scores *scores, size_t p,
                                   size_t point, usp_v_float root) {
  const size_t n = bank->n_factors;
  const usp_v_float *memo = usp_v_column_memos(s);
  size_t slot = scores->plan->n_shared;
  usp_v_blend w;
  usp_v_slopes slopes;
  memset(&w, 0, sizeof w);
  w.value[p] = root;
  for (size_t i = 0; i < slot; i++) scores->values[i * scores->batch + point] = usp_v_splat(0);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    for (size_t i = 0; i < item->n_own; i++) s->own[i] = usp_v_splat(0);
    usp_v_type_of(item)->differentiate(item, columns->answers + c * USP_V_LANES, memo, &w, &slopes,
                                       s->own);
    for (size_t i = 0; i < item->n_loadings; i++)
      usp_v_file_score(scores, item->first + i, point,
                       slopes.blend[p] * s->point[USP_POINTS * item->factors[i] + p], &slot);
    for (size_t i = 0; i < item->n_own; i++)
      usp_v_file_score(scores, item->first + item->n_loadings + i, point, s->own[i], &slot);
    memo += USP_POINTS * item->type->n_memos;
  }
  for (size_t k = 1; k < n; k++)
    for (size_t l = 0; l < k; l++) {
      const usp_v_float product = s->pull[USP_POINTS * k + p] * s->pull[USP_POINTS * l + p];
      usp_v_file_score(scores, bank->n_item_parameters + n + usp_triangle(k) + l, point,
                       root * (product - bank->precision[k * n + l]), &slot);
    }
  for (; slot < scores->n; slot++) scores->values[slot * scores->batch + point] = usp_v_splat(0);
}

/* The products of four slots from i with two from k. */
USP_V_INLINE void usp_v_add_tile(const usp_v_scores *scores, const usp_v_float *values,
                                 size_t length, size_t i, size_t k, double sign, double *matrix) {
  const usp_information *info = scores->plan->information;
  usp_v_float sums[2][4];
  USP_EACH_POINT(a) {
    sums[0][a] = sums[1][a] = usp_v_splat(0);
  }
  for (size_t t = 0; t < length; t++) {
    const usp_v_float first = values[k * length + t], second = values[(k + 1) * length + t];
    USP_EACH_POINT(a) {
      sums[0][a] = usp_v_fma(values[(i + a) * length + t], first, sums[0][a]);
      sums[1][a] = usp_v_fma(values[(i + a) * length + t], second, sums[1][a]);
    }
  }
  USP_EACH_POINT(a) {
    const size_t row = scores->rows[i + a];
    USP_EACH(b, 2) {
      const double value = sign * (double)usp_v_sum(sums[b][a]);
      if (k + b <= i + a) usp_information_add(info, matrix, row, scores->rows[k + b], value);
    }
  }
}

/* matrix += sign * values values', summed over the lanes. */
USP_V_KERNEL void usp_v_add_products(const usp_v_scores *scores, const usp_v_float *values,
                                     size_t length, double sign, double *matrix) {
  for (size_t i = 0; i < scores->n; i += 4)
    for (size_t k = 0; k < i + 4; k += 2) {
      if (k >= scores->plan->n_shared) k = usp_max(k, scores->reach[i] / 2 * 2);
      usp_v_add_tile(scores, values, length, i, k, sign, matrix);
    }
}

/* Adds the complete-data Hessian at the space's points: the items' blocks, and after them the
   products of the prior's pull, from which the correlations' part follows. */
USP_V_INLINE void usp_v_add_complete(const usp_bank *bank, const usp_columns *columns,
                                     const usp_v_space *s, const usp_v_float *weight) {
  const usp_v_float *memo = usp_v_column_memos(s);
  usp_v_float *products = s->rest + bank->n_block_entries;
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_v_add_hessian(item, columns->answers + c * USP_V_LANES, memo, weight, s,
                      s->rest + item->block);
    memo += USP_POINTS * item->type->n_memos;
  }
  for (size_t k = 0; k < bank->n_factors; k++)
    for (size_t l = 0; l <= k; l++, products++)
      USP_EACH_POINT(p) {
        *products += weight[p] * s->pull[USP_POINTS * k + p] * s->pull[USP_POINTS * l + p];
      }
}

USP_V_INLINE usp_v_float usp_v_root(usp_v_float x) { return x * usp_v_inverse_root(x + 1e-30F); }

USP_V_KERNEL void usp_v_louis_block(const usp_chains *chains, size_t first,
                                    const usp_columns *columns, const usp_v_space *s,
                                    usp_v_scores *scores, double *matrix) {
  const usp_bank *bank = chains->bank;
  const size_t n_pairs = scores->plan->n_points / 2;
  const usp_v_bits key = usp_v_chain_keys(first, scores->plan->key);
  const usp_v_float person = usp_v_load(chains->weights + first), person_root = usp_v_root(person);
  usp_v_list_slots(bank, columns, scores);
  usp_v_zero(scores->means, scores->n);
  usp_v_approximate(bank, columns, s, s->proposal, 1, 0.05F);
  const usp_v_float log_total = usp_v_log_total_weight(bank, columns, s, key, n_pairs);
  for (uint32_t pair = 0; pair < n_pairs; pair += 2) {
    usp_v_float root[USP_POINTS], weight[USP_POINTS];
    const size_t point = 2 * pair % scores->batch;
    usp_v_lattice_draws(bank->n_factors, s, key, usp_v_same_bits(pair), 1, n_pairs);
    usp_v_log_weights(bank, columns, s, s->proposal, true, root);
    usp_v_log_prior(bank, s, weight);
    for (size_t p = 0; p < USP_POINTS; p++) {
      root[p] = usp_v_exp(0.5F * (root[p] - log_total), 12);
      weight[p] = person * root[p] * root[p];
      usp_v_file_point(bank, columns, s, scores, p, point + p, person_root * root[p]);
    }
    for (size_t i = 0; i < scores->n; i++)
      USP_EACH_POINT(p) {
        scores->means[i] += root[p] * scores->values[i * scores->batch + point + p];
      }
    usp_v_add_complete(bank, columns, s, weight);
    if (point + USP_POINTS == scores->batch)
      usp_v_add_products(scores, scores->values, scores->batch, -1, matrix);
  }
  usp_v_add_products(scores, scores->means, 1, 1, matrix);
  if (!chains->data->squares) return;
  const usp_v_float further = usp_v_root(usp_v_load(chains->squares + first) / (person + 1e-30F));
  for (size_t i = 0; i < scores->n; i++) scores->means[i] *= further;
  usp_v_add_products(scores, scores->means, 1, 1, matrix + *scores->plan->information->n_entries);
}

USP_V_KERNEL void usp_v_louis(const usp_chains *chains, const usp_louis_plan *plan, size_t unit,
                              double *sums, void *scratch) {
  const usp_v_space s = usp_v_chain_space(chains, scratch);
  const size_t n_complete = chains->bank->n_block_entries + usp_triangle(chains->bank->n_factors);
  usp_v_scores scores;
  scores.plan = plan;
  scores.batch = usp_min(plan->n_points, USP_LOUIS_BATCH);
  scores.means = s.rest + n_complete;
  scores.values = scores.means + plan->max_scores;
  const size_t n_vectors = (size_t)(scores.values - s.point) + plan->max_scores * scores.batch;
  scores.rows =
      (size_t *)(void *)(s.point + usp_round_up(n_vectors, 2)); /* aligned at one lane too */
  scores.reach = scores.rows + plan->max_scores;
  usp_v_zero(s.rest, n_complete);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    usp_v_louis_block(chains, first, &columns, &s, &scores, sums);
  }
  usp_v_flush(sums + *plan->information->n_entries * (chains->data->squares ? 2 : 1), s.rest,
              n_complete);
}

/* The tuned sampler: one Markov move for each chain, and a gradient with very little noise.

   1. A chain is a pair of points mirrored through the person's approximate mean. It proposes a
   fresh pair, and the gradient is averaged over all four points by their importance weights. That
      cancels whatever is odd about the mean.
   2. Stein's identity says that  Lf = trace(C hess f) + (grad f)'C pull  has posterior mean 0
            for any f and any fixed matrix C. If the posterior is normal with covariance C, then
      f + Lf / 2 has no quadratic part left. So each score f is replaced by that.

Both keep the gradient unbiased; the approximation only decides how much noise is left. */

/* Proposes a pair, weighs the four points, and moves the chain. With many factors a whole fresh
   point is rarely accepted, so the factors take turns. */
USP_V_INLINE void usp_v_move_chains(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, usp_v_float *proposal, usp_v_bits key,
                                    size_t iteration, usp_v_float *weight) {
  const size_t n = bank->n_factors, n_turns = usp_ceil_div(n, 32);
  usp_v_float *current = proposal + usp_proposal_size(n);
  for (size_t k = 0; k < n; k++) {
    const bool its_turn = n_turns == 1 || (k + iteration) % n_turns == 0;
    s->uniform[k] = current[k];
    s->uniform[n + k] = its_turn ? usp_v_signed_uniform(usp_v_random(key, k)) : current[k];
  }
  usp_v_log_weights(bank, columns, s, proposal, true, weight);
  const usp_v_float top = usp_v_max_points(weight);
  USP_EACH_POINT(p) {
    weight[p] = usp_v_exp(weight[p] - top, 40);
  }
  const usp_v_float threshold = usp_v_abs(usp_v_signed_uniform(usp_v_random(key, n)));
  const usp_v_int accept = USP_MASK(threshold * (weight[0] + weight[1]) < weight[2] + weight[3]);
  for (size_t k = 0; k < n; k++) current[k] = usp_v_select(accept, s->uniform[n + k], current[k]);
}

/* Sets the space's shift to weight C pull / 2, and adds the factors' first and second moments. */
USP_V_INLINE void usp_v_add_moments(size_t n, const usp_v_space *s, const usp_v_float *weight,
                                    usp_v_float *sums) {
  const usp_v_float total = usp_v_sum_points(weight);
  for (size_t k = 0; k < n; k++) {
    usp_v_float shift[USP_POINTS], moved[USP_POINTS];
    const usp_v_float *x = s->point + USP_POINTS * k;
    USP_EACH_POINT(p) {
      shift[p] = usp_v_splat(0);
    }
    for (size_t l = 0; l < n; l++)
      USP_EACH_POINT(p) {
        shift[p] = usp_v_fma(s->covariance[k * n + l], s->pull[USP_POINTS * l + p], shift[p]);
      }
    USP_EACH_POINT(p) {
      s->shift[USP_POINTS * k + p] = shift[p] *= 0.5F * weight[p];
      moved[p] = usp_v_fma(weight[p], x[p], shift[p]);
    }
    sums[k] += usp_v_sum_points(moved);
    for (size_t l = 0; l <= k; l++) {
      usp_v_float sum = total * s->covariance[k * n + l];
      USP_EACH_POINT(p) {
        sum = usp_v_fma(moved[p], s->point[USP_POINTS * l + p], sum);
        sum = usp_v_fma(x[p], s->shift[USP_POINTS * l + p], sum);
      }
      sums[n + usp_triangle(k) + l] += sum;
    }
  }
}

/* Adds one item's scores. An own parameter's score depends on eta alone; a loading's is r x_k.
   Where eta is so uncertain that the item is all but a step, a score is far from quadratic and the
   correction would add noise, so it fades out. */
USP_V_INLINE void usp_v_add_scores(const usp_item *item, size_t n, const uint8_t *y,
                                   const usp_v_float *memo, usp_v_blend *w, const usp_v_space *s,
                                   usp_v_float *sums) {
  const usp_v_float variance = usp_v_eta_variance(item, n, s),
                    steepness = variance * (float)(0.4 * item->type->peak);
  const usp_v_float trust = 1.0F / usp_v_horner(steepness, steepness, 1);
  usp_v_slopes slopes;
  usp_v_predict(item, s->shift, w->first);
  USP_EACH_POINT(p) {
    w->first[p] *= trust;
    w->second[p] = w->value[p] * (0.5F * trust * variance);
  }
  usp_v_type_of(item)->differentiate(item, y, memo, w, &slopes, sums + item->n_loadings);
  usp_v_float bend = usp_v_splat(0);
  USP_EACH_POINT(p) {
    bend = usp_v_fma(w->value[p], slopes.bend[p], bend);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const size_t at = USP_POINTS * item->factors[i];
    usp_v_float sum = sums[i], correction = bend * s->vector[i];
    USP_EACH_POINT(p) {
      sum = usp_v_fma(slopes.blend[p], s->point[at + p], sum);
      correction = usp_v_fma(memo[p], s->shift[at + p], correction);
    }
    sums[i] = usp_v_fma(trust, correction, sum);
  }
}

USP_V_KERNEL void usp_v_sample_block(const usp_chains *chains, const usp_sampling *sampling,
                                     size_t first, const usp_columns *columns,
                                     const usp_v_space *s) {
  const usp_bank *bank = chains->bank;
  const size_t n = bank->n_factors;
  const usp_v_bits key = usp_v_chain_keys(first, sampling->key);
  usp_v_float *proposal = usp_v_at(sampling->state + first * (usp_proposal_size(n) + n));
  usp_v_float *sums = s->rest;
  usp_v_blend w;
  for (size_t k = 0; k < n && sampling->fresh; k++)
    proposal[usp_proposal_size(n) + k] = usp_v_signed_uniform(usp_v_random(key, n + 1 + k));
  if (sampling->fresh) usp_v_approximate(bank, columns, s, proposal, 1, 0.5F);
  else if (sampling->refresh) usp_v_adapt(bank, columns, s, proposal, 1, 1);
  usp_v_move_chains(bank, columns, s, proposal, key, sampling->iteration, w.value);
  const usp_v_float scale = usp_v_load(chains->weights + first) / usp_v_sum_points(w.value);
  USP_EACH_POINT(p) {
    w.value[p] *= scale;
  }
  usp_v_spread_out(n, proposal, s);
  usp_v_add_moments(n, s, w.value, sums + bank->n_item_parameters);
  const usp_v_float *memo = usp_v_column_memos(s);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    const uint8_t *y = columns->answers + c * USP_V_LANES;
    usp_v_add_scores(item, n, y, memo, &w, s, sums + item->first);
    if (sampling->refresh)
      usp_v_add_metric(item, y, memo, w.value, s, sums + usp_bank_parameters(bank) + item->block);
    memo += USP_POINTS * item->type->n_memos;
  }
}

USP_V_KERNEL void usp_v_sample(const usp_chains *chains, const usp_sampling *sampling, size_t unit,
                               double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_v_space s = usp_v_chain_space(chains, scratch);
  const size_t n_sums = usp_sampler_sums(bank, sampling->refresh);
  usp_v_zero(s.rest, n_sums);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    usp_v_sample_block(chains, sampling, first, &columns, &s);
  }
  usp_v_flush(sums, s.rest, n_sums);
}

USP_V_KERNEL void usp_v_project(const usp_chains *chains, const double *centres,
                                const double *spreads, size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const size_t n = bank->n_factors;
  const usp_v_space s = usp_v_chain_space(chains, scratch);
  usp_v_float *z = s.memos, *t = s.vector, *moments = s.rest + bank->n_item_parameters + n;
  usp_v_zero(s.rest, usp_bank_parameters(bank));
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    const usp_v_float weight = usp_v_load(chains->weights + first);
    usp_v_zero(t, n);
    for (size_t c = 0; c < columns.n; c++) {
      const size_t j = columns.items[c];
      const usp_item *item = bank->items + j;
      const usp_v_int y = usp_v_widen(columns.answers + c * USP_V_LANES);
      const usp_v_float centred = USP_CONVERT(y, usp_v_float) - (float)centres[j];
      z[c] = usp_v_where(USP_MASK(y != 0), centred * (float)(1 / spreads[j]));
      for (size_t i = 0; i < item->n_loadings; i++) t[item->factors[i]] += item->loadings[i] * z[c];
    }
    for (size_t c = 0; c < columns.n; c++) {
      const usp_item *item = bank->items + columns.items[c];
      for (size_t i = 0; i < item->n_loadings; i++)
        s.rest[item->first + i] += weight * z[c] * t[item->factors[i]];
    }
    for (size_t k = 0; k < n; k++)
      for (size_t l = 0; l <= k; l++) moments[usp_triangle(k) + l] += weight * t[k] * t[l];
  }
  usp_v_flush(sums, s.rest, usp_bank_parameters(bank));
}

USP_LOCAL const usp_fit_kernels usp_v_fit_kernels = {usp_v_project,       usp_v_sample,
                                                     usp_v_likelihood,    usp_v_louis,
                                                     usp_v_grid_tabulate, usp_v_grid_differentiate};
#if USP_WIDE
/* The product behind the starting values, and the table of a fit's kernels. */
/* Items on the exact expectation's grid: the nodes lie across the lanes and points. */
/* An item's block of the complete-data Hessian, and what the kernels over chains share. */

/* Each person's Gaussian approximation to their posterior, and points drawn around it. */

/* The log posterior density of a vector of persons, at USP_POINTS points each. */
/* What an item type implements. Each function handles one item, for a vector of persons with
   answers y, at USP_POINTS values of eta each. With P the chance of the answer given:

     r = d log P / d eta     s_c = d log P / d (own parameter c)     ' = d / d eta

   A missing answer must give P = 1 and derivatives of 0. */

/* The blend of a function f at a point is value f + first f' + second f''. */
typedef struct usp_avx2_blend {
  usp_avx2_float value[USP_POINTS];
  usp_avx2_float first[USP_POINTS];
  usp_avx2_float second[USP_POINTS];
} usp_avx2_blend;

/* For each point: the blend of r, and r' itself. */
typedef struct usp_avx2_slopes {
  usp_avx2_float blend[USP_POINTS];
  usp_avx2_float bend[USP_POINTS];
} usp_avx2_slopes;

typedef struct usp_avx2_type {
  usp_item_class facts;
  /* Gives P, no less than 1e-30, and n_memos rows of memo, of which the first is r. */
  void (*evaluate)(const usp_item *item, const uint8_t *y, const usp_avx2_float *eta,
                   usp_avx2_float *chance, usp_avx2_float *memo);
  /* Gives the slopes, and adds the blend of s_c, summed over the points, to own[c]. */
  void (*differentiate)(const usp_item *item, const uint8_t *y, const usp_avx2_float *memo,
                        const usp_avx2_blend *w, usp_avx2_slopes *slopes, usp_avx2_float *own);
  /* Adds the weighted sum of -d s_c / d (own parameter e) to usp_avx2_own_entry(c, e), for e <= c. */
  void (*curve)(const usp_item *item, const uint8_t *y, const usp_avx2_float *memo,
                const usp_avx2_float *weight, usp_avx2_float *block);
} usp_avx2_type;

USP_AVX2_INLINE const usp_avx2_type *usp_avx2_type_of(const usp_item *item) {
  return (const usp_avx2_type *)(const void *)item->type;
}

/* Each person's entry in a column of the item's table. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_column(const usp_item *item, size_t column, const uint8_t *y) {
  const size_t n = item->n_categories + 1;
  return usp_avx2_lookup(item->table + column * n, n, y);
}

USP_AVX2_INLINE usp_avx2_float *usp_avx2_own_entry(const usp_item *item, usp_avx2_float *block, size_t c,
                                          size_t e) {
  return block + usp_triangle(item->n_loadings + c) + item->n_loadings + e;
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_blend_at(const usp_avx2_blend *w, size_t p, usp_avx2_float value,
                                        usp_avx2_float first, usp_avx2_float second) {
  return usp_avx2_fma(w->value[p], value, usp_avx2_fma(w->first[p], first, w->second[p] * second));
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_sum_points(const usp_avx2_float *x) {
  return (x[0] + x[1]) + (x[2] + x[3]);
}

/* x for those whose answer is in category c, else 0. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_if_category(usp_avx2_int answers, size_t c, usp_avx2_float x) {
  return usp_avx2_where(USP_MASK(answers == (int32_t)c + 1), x);
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_floor_chance(usp_avx2_float chance) {
  return usp_avx2_max(chance, usp_avx2_splat(1e-30F));
}

/* A kernel's working arrays. Those marked [K][P] hold factor k at point p in [USP_POINTS k + p]. */
typedef struct usp_avx2_space {
  usp_avx2_float *point;      /* [K][P] */
  usp_avx2_float *pull;       /* [K][P]: the gradient of the log density */
  usp_avx2_float *shift;      /* [K][P]: work */
  usp_avx2_float *uniform;    /* [2][K]: the draws behind two pairs of points */
  usp_avx2_float *vector;     /* [K]: work */
  usp_avx2_float *covariance; /* [K][K] */
  usp_avx2_float *proposal;   /* for kernels that keep none between calls */
  usp_avx2_float *matrix;     /* a triangle: work */
  usp_avx2_float *own;        /* one item's own parameters: work */
  usp_avx2_float *memos;      /* one item's, as work; then each column's in turn */
  usp_avx2_float *rest;       /* what follows is the kernel's own */
} usp_avx2_space;

USP_AVX2_INLINE usp_avx2_space usp_avx2_space_at(void *scratch, const usp_bank *bank, size_t n_columns) {
  const size_t n = bank->n_factors;
  usp_avx2_space s;
  s.point = (usp_avx2_float *)scratch;
  s.pull = s.point + USP_POINTS * n;
  s.shift = s.pull + USP_POINTS * n;
  s.uniform = s.shift + USP_POINTS * n;
  s.vector = s.uniform + 2 * n;
  s.covariance = s.vector + n;
  s.proposal = s.covariance + n * n;
  s.matrix = s.proposal + usp_proposal_size(n);
  s.own = s.matrix + usp_proposal_size(n);
  s.memos = s.own + bank->max_categories;
  s.rest = s.point + usp_space_size(bank, n_columns);
  return s;
}

USP_AVX2_INLINE usp_avx2_float *usp_avx2_column_memos(const usp_avx2_space *s) {
  return s->memos + USP_MAX_MEMOS * USP_POINTS;
}

/* a'x at each point, for x laid out [K][P]. */
USP_AVX2_INLINE void usp_avx2_predict(const usp_item *item, const usp_avx2_float *x, usp_avx2_float *eta) {
  usp_avx2_float sum[USP_POINTS];
  USP_EACH_POINT(p) {
    sum[p] = usp_avx2_splat(0);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_avx2_float a = usp_avx2_splat(item->loadings[i]), *row = x + USP_POINTS * item->factors[i];
    USP_EACH_POINT(p) {
      sum[p] = usp_avx2_fma(a, row[p], sum[p]);
    }
  }
  USP_EACH_POINT(p) {
    eta[p] = sum[p];
  }
}

/* The prior's part: sets the pull to -precision x, and gives -x'precision x / 2. */
USP_AVX2_INLINE void usp_avx2_log_prior(const usp_bank *bank, const usp_avx2_space *s,
                                  usp_avx2_float *density) {
  const size_t n = bank->n_factors;
  USP_EACH_POINT(p) {
    density[p] = usp_avx2_splat(0);
  }
  for (size_t k = 0; k < n; k++) {
    usp_avx2_float pull[USP_POINTS];
    USP_EACH_POINT(p) {
      pull[p] = usp_avx2_splat(0);
    }
    for (size_t l = 0; l < n; l++) {
      const usp_avx2_float entry = usp_avx2_splat(-bank->precision[k * n + l]);
      USP_EACH_POINT(p) {
        pull[p] = usp_avx2_fma(entry, s->point[USP_POINTS * l + p], pull[p]);
      }
    }
    USP_EACH_POINT(p) {
      s->pull[USP_POINTS * k + p] = pull[p];
      density[p] = usp_avx2_fma(0.5F * pull[p], s->point[USP_POINTS * k + p], density[p]);
    }
  }
}

/* The log density at the space's points, less the prior's constant. With `keep`, it also leaves the
   whole pull and each column's memos. */
USP_AVX2_KERNEL void usp_avx2_log_density(const usp_bank *bank, const usp_columns *columns,
                                    const usp_avx2_space *s, bool keep, usp_avx2_float *density) {
  usp_avx2_product likelihood[USP_POINTS];
  usp_avx2_float *memo = keep ? usp_avx2_column_memos(s) : s->memos;
  USP_EACH_POINT(p) {
    likelihood[p] = usp_avx2_empty_product();
  }
  usp_avx2_log_prior(bank, s, density);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_avx2_float eta[USP_POINTS], chance[USP_POINTS];
    usp_avx2_predict(item, s->point, eta);
    usp_avx2_type_of(item)->evaluate(item, columns->answers + c * USP_AVX2_LANES, eta, chance, memo);
    USP_EACH_POINT(p) {
      usp_avx2_multiply(likelihood + p, chance[p]);
    }
    if (!keep) continue;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const usp_avx2_float a = usp_avx2_splat(item->loadings[i]);
      usp_avx2_float *pull = s->pull + USP_POINTS * item->factors[i];
      USP_EACH_POINT(p) {
        pull[p] = usp_avx2_fma(a, memo[p], pull[p]);
      }
    }
    memo += USP_POINTS * item->type->n_memos;
  }
  USP_EACH_POINT(p) {
    density[p] += usp_avx2_log_product(likelihood[p]);
  }
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_max_points(const usp_avx2_float *x) {
  return usp_avx2_max(usp_avx2_max(x[0], x[1]), usp_avx2_max(x[2], x[3]));
}

/* The largest lane. */
USP_AVX2_INLINE float usp_avx2_highest(usp_avx2_float x) {
  float lanes[USP_AVX2_LANES], highest = -3e38F;
  usp_avx2_store(lanes, x);
  for (size_t i = 0; i < USP_AVX2_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  return highest;
}

/* Fills in the space's covariance, M'M. */
USP_AVX2_KERNEL void usp_avx2_spread_out(size_t n, const usp_avx2_float *proposal, const usp_avx2_space *s) {
  const usp_avx2_float *root = proposal + n;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++) {
      usp_avx2_float sum = usp_avx2_splat(0);
      for (size_t i = k, row = usp_triangle(k); i < n; row += ++i)
        sum = usp_avx2_fma(root[row + k], root[row + l], sum);
      s->covariance[k * n + l] = s->covariance[l * n + k] = sum;
    }
}

/* Leaves the covariance of eta with each of the item's factors in the space's vector, and returns
   the variance of eta. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_eta_variance(const usp_item *item, size_t n, const usp_avx2_space *s) {
  usp_avx2_float variance = usp_avx2_splat(0);
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_avx2_float *row = s->covariance + n * item->factors[i];
    usp_avx2_float sum = usp_avx2_splat(0);
    for (size_t l = 0; l < item->n_loadings; l++)
      sum = usp_avx2_fma(usp_avx2_splat(item->loadings[l]), row[item->factors[l]], sum);
    s->vector[i] = sum;
    variance = usp_avx2_fma(usp_avx2_splat(item->loadings[i]), sum, variance);
  }
  return variance;
}

/* root = the inverse of the Cholesky factor of `precision`, which is destroyed. */
USP_AVX2_KERNEL void usp_avx2_inverse_cholesky(size_t n, usp_avx2_float *precision, usp_avx2_float *root) {
  for (size_t k = 0; k < n; k++) {
    usp_avx2_float *row = precision + usp_triangle(k), *out = root + usp_triangle(k);
    for (size_t l = 0; l <= k; l++) {
      const usp_avx2_float *above = precision + usp_triangle(l);
      usp_avx2_float rest = row[l];
      for (size_t i = 0; i < l; i++) rest = usp_avx2_fma(-row[i], above[i], rest);
      if (l < k) row[l] = rest * root[usp_triangle(l) + l];
      else out[k] = usp_avx2_inverse_root(usp_avx2_max(rest, row[k] * 1e-6F));
    }
    for (size_t l = 0; l < k; l++) {
      usp_avx2_float sum = usp_avx2_splat(0);
      for (size_t i = l, at = usp_triangle(l); i < k; at += ++i)
        sum = usp_avx2_fma(row[i], root[at + l], sum);
      out[l] = -sum * out[k];
    }
  }
}

/* Adds an item's expected slope to the pull and its expected curvature to the precision, over a
   normal eta, by four-point Gauss-Hermite. Stein's identity gives the curvature from the slopes. */
USP_AVX2_INLINE void usp_avx2_feel_item(const usp_item *item, const uint8_t *y, const usp_avx2_float *mean,
                                  usp_avx2_float variance, float credit, const usp_avx2_space *s) {
  const usp_avx2_float inverse_sd = usp_avx2_inverse_root(variance), sd = variance * inverse_sd;
  usp_avx2_float centre = usp_avx2_splat(0), chance[USP_POINTS];
  for (size_t i = 0; i < item->n_loadings; i++)
    centre += item->loadings[i] * mean[item->factors[i]];
  const usp_avx2_float eta[USP_POINTS] = {centre - 2.3344142F * sd, centre - 0.7419638F * sd,
                                       centre + 0.7419638F * sd, centre + 2.3344142F * sd};
  const usp_avx2_float *r = s->memos;
  usp_avx2_type_of(item)->evaluate(item, y, eta, chance, s->memos);
  const usp_avx2_float slope = 0.0458759F * (r[0] + r[3]) + 0.4541241F * (r[1] + r[2]);
  const usp_avx2_float fall = 0.1070933F * (r[0] - r[3]) + 0.3369437F * (r[1] - r[2]);
  const usp_avx2_float curvature = usp_avx2_max(credit * fall * inverse_sd, usp_avx2_splat(0));
  for (size_t i = 0; i < item->n_loadings; i++) {
    usp_avx2_float *row = s->matrix + usp_triangle(item->factors[i]);
    s->pull[item->factors[i]] += item->loadings[i] * slope;
    for (size_t l = 0; l <= i; l++)
      row[item->factors[l]] += item->loadings[i] * item->loadings[l] * curvature;
  }
}

/* Moves the mean by `share` of the Newton step M'M pull, and no factor by more than 1.5. Returns
   the full step's squared length in standard deviations. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_newton_step(size_t n, usp_avx2_float *proposal, const usp_avx2_space *s,
                                           float share) {
  const usp_avx2_float *root = proposal + n;
  usp_avx2_float length = usp_avx2_splat(0), longest = usp_avx2_splat(1.5F);
  usp_avx2_zero(s->vector, n);
  for (size_t k = 0; k < n; k++) {
    const usp_avx2_float *row = root + usp_triangle(k);
    usp_avx2_float whitened = usp_avx2_splat(0);
    for (size_t l = 0; l <= k; l++) whitened = usp_avx2_fma(row[l], s->pull[l], whitened);
    for (size_t l = 0; l <= k; l++) s->vector[l] = usp_avx2_fma(row[l], whitened, s->vector[l]);
    length = usp_avx2_fma(whitened, whitened, length);
  }
  for (size_t k = 0; k < n; k++) longest = usp_avx2_max(longest, usp_avx2_abs(s->vector[k]));
  for (size_t k = 0; k < n; k++) proposal[k] += s->vector[k] * (1.5F * share / longest);
  return length;
}

/* One Newton step towards the Gaussian that is closest to the posterior in the variational sense,
   which covers a skewed posterior better than the one at its mode. With `breadth` 0 in place of 1,
   it is the step towards the mode. Returns the largest squared length. */
USP_AVX2_KERNEL float usp_avx2_adapt(const usp_bank *bank, const usp_columns *columns,
                               const usp_avx2_space *s, usp_avx2_float *proposal, float breadth,
                               float share) {
  const size_t n = bank->n_factors;
  float least_credit = 1;
  usp_avx2_spread_out(n, proposal, s);
  for (size_t k = 0; k < n; k++) {
    s->pull[k] = usp_avx2_splat(0);
    for (size_t l = 0; l < n; l++) s->pull[k] -= bank->precision[k * n + l] * proposal[l];
    for (size_t l = 0; l <= k; l++)
      s->matrix[usp_triangle(k) + l] = usp_avx2_splat(bank->precision[k * n + l]);
  }
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    const usp_avx2_float variance =
        usp_avx2_horner(usp_avx2_eta_variance(item, n, s), usp_avx2_splat(breadth), 1e-4F);
    /* Guessing puts a shelf under the posterior, which only a broader proposal reaches. So not all
       of its curvature is credited, and the step shortens to match. */
    const float credit = item->type->concave ? 1 : 1 - 0.35F * breadth;
    least_credit = credit < least_credit ? credit : least_credit;
    usp_avx2_feel_item(item, columns->answers + c * USP_AVX2_LANES, proposal, variance, credit, s);
  }
  usp_avx2_inverse_cholesky(n, s->matrix, proposal + n);
  return usp_avx2_highest(usp_avx2_newton_step(n, proposal, s, share * least_credit));
}

/* Fits the approximation from nothing, until a step's squared length is under `tolerance`. Steps
   shorten after the first few, which breaks the cycles that very steep items can cause. */
USP_AVX2_KERNEL void usp_avx2_approximate(const usp_bank *bank, const usp_columns *columns,
                                    const usp_avx2_space *s, usp_avx2_float *proposal, float breadth,
                                    float tolerance) {
  const size_t n = bank->n_factors;
  usp_avx2_zero(proposal, usp_proposal_size(n));
  for (size_t k = 0; k < n; k++) proposal[n + usp_triangle(k) + k] = usp_avx2_splat(0.5F);
  for (int step = 0; step < 40; step++) {
    const float share = step < 6 ? 1 : 5 / (float)step;
    if (usp_avx2_adapt(bank, columns, s, proposal, breadth, share) < tolerance && step > 0) return;
  }
}

/* Turns the space's uniform draws into two pairs of points, each pair mirrored through the mean,
   and gives minus the log density of each pair, up to usp_avx2_log_volume.

   A draw v in (-1, 1) becomes z = a log((1 + v) / (1 - v)) + b v. That is close to the normal
   quantile in the middle, costs one log, and has exponential tails. No posterior's are as heavy, so
   importance weights are bounded and an extreme scorer's chain cannot stick. Heavy tails cost a
   little for each factor, so more factors get lighter ones. */
USP_AVX2_KERNEL void usp_avx2_place_points(size_t n, const usp_avx2_float *proposal, const usp_avx2_space *s,
                                     usp_avx2_float *log_rarity) {
  const float a = 0.40F + 0.14F / (float)(n * n), b = 0.52F - 0.19F / (float)(n * n);
  const usp_avx2_float *root = proposal + n;
  for (size_t pair = 0; pair < 2; pair++) {
    usp_avx2_product stretch = usp_avx2_empty_product();
    for (size_t k = 0; k < n; k++) {
      const usp_avx2_float v = s->uniform[pair * n + k], inverse = 1.0F / ((1.0F - v) * (1.0F + v));
      s->vector[k] = a * usp_avx2_log((1.0F + v) * (1.0F + v) * inverse) + b * v;
      usp_avx2_multiply(&stretch, usp_avx2_horner(inverse, usp_avx2_splat(2 * a), b));
    }
    log_rarity[pair] = usp_avx2_log_product(stretch);
    for (size_t l = 0; l < n; l++) {
      usp_avx2_float offset = usp_avx2_splat(0);
      for (size_t k = l, row = usp_triangle(l); k < n; row += ++k)
        offset = usp_avx2_fma(root[row + l], s->vector[k], offset);
      s->point[USP_POINTS * l + 2 * pair] = proposal[l] + offset;
      s->point[USP_POINTS * l + 2 * pair + 1] = proposal[l] - offset;
    }
  }
}

/* log(2^K det M): the rest of minus the points' log density. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_log_volume(size_t n, const usp_avx2_float *proposal) {
  usp_avx2_product volume = usp_avx2_empty_product();
  for (size_t k = 0; k < n; k++) usp_avx2_multiply(&volume, 2.0F * proposal[n + usp_triangle(k) + k]);
  return usp_avx2_log_product(volume);
}

/* The log importance weights of the points that the space's uniform draws give. */
USP_AVX2_KERNEL void usp_avx2_log_weights(const usp_bank *bank, const usp_columns *columns,
                                    const usp_avx2_space *s, const usp_avx2_float *proposal, bool keep,
                                    usp_avx2_float *log_weight) {
  usp_avx2_float log_rarity[2];
  usp_avx2_place_points(bank->n_factors, proposal, s, log_rarity);
  usp_avx2_log_density(bank, columns, s, keep, log_weight);
  USP_EACH_POINT(p) {
    log_weight[p] += log_rarity[p / 2];
  }
}

/* Sets the uniform draws to points `index` and `index + stride` of a lattice of n_pairs, shifted by
   each lane's own key. One shift for all would give every person the same error, and N of them
   add up. */
USP_AVX2_INLINE void usp_avx2_lattice_draws(size_t n, const usp_avx2_space *s, usp_avx2_bits key,
                                      usp_avx2_bits index, uint32_t stride, size_t n_pairs) {
  for (size_t k = 0; k < n; k++) {
    const uint32_t step = usp_lattice_step(k, n_pairs);
    const usp_avx2_bits bits = usp_avx2_random(key, k) + index * step;
    s->uniform[k] = usp_avx2_signed_uniform(bits);
    s->uniform[n + k] = usp_avx2_signed_uniform(bits + stride * step);
  }
}

USP_AVX2_INLINE usp_avx2_bits usp_avx2_same_bits(uint32_t x) {
  return (usp_avx2_bits)usp_avx2_bits_of(usp_avx2_splat(0)) + x;
}

/* The space that follows the room for gathering a sparse block. */
USP_AVX2_INLINE usp_avx2_space usp_avx2_chain_space(const usp_chains *chains, void *scratch) {
  return usp_avx2_space_at((char *)scratch + usp_gather_size(chains), chains->bank,
                        chains->max_columns);
}

/* The key of each chain's random stream, in the block that starts at `first`. */
USP_AVX2_INLINE usp_avx2_bits usp_avx2_chain_keys(size_t first, uint32_t key) {
  return usp_avx2_hash(usp_avx2_hash(usp_avx2_count_from((uint32_t)first)) ^ key);
}

/* Adds the weighted sum, over the space's points, of minus the Hessian of log P. A loading's row
   is the row of eta times the factor's value. */
USP_AVX2_KERNEL void usp_avx2_add_hessian(const usp_item *item, const uint8_t *y, const usp_avx2_float *memo,
                                    const usp_avx2_float *weight, const usp_avx2_space *s,
                                    usp_avx2_float *block) {
  const size_t n = item->n_loadings;
  usp_avx2_blend w;
  usp_avx2_slopes slopes;
  USP_EACH_POINT(p) {
    w.value[p] = w.second[p] = usp_avx2_splat(0);
  }
  for (size_t i = 0; i < n; i++) {
    USP_EACH_POINT(p) {
      w.first[p] = weight[p] * s->point[USP_POINTS * item->factors[i] + p];
    }
    for (size_t c = 0; c < item->n_own; c++) s->own[c] = usp_avx2_splat(0);
    usp_avx2_type_of(item)->differentiate(item, y, memo, &w, &slopes, s->own);
    for (size_t c = 0; c < item->n_own; c++) block[usp_triangle(n + c) + i] -= s->own[c];
    for (size_t l = 0; l <= i; l++) {
      usp_avx2_float *entry = block + usp_triangle(i) + l;
      USP_EACH_POINT(p) {
        *entry -= slopes.blend[p] * s->point[USP_POINTS * item->factors[l] + p];
      }
    }
  }
  usp_avx2_type_of(item)->curve(item, y, memo, weight, block);
}

/* The same as a metric, which must be positive definite: for a type that is not concave, the
   Hessian is averaged over the answers that each person might have given. */
USP_AVX2_KERNEL void usp_avx2_add_metric(const usp_item *item, const uint8_t *y, const usp_avx2_float *memo,
                                   const usp_avx2_float *weight, const usp_avx2_space *s,
                                   usp_avx2_float *block) {
  if (item->type->concave) {
    usp_avx2_add_hessian(item, y, memo, weight, s, block);
    return;
  }
  const usp_avx2_int answered = USP_MASK(usp_avx2_widen(y) != 0);
  usp_avx2_float eta[USP_POINTS], chance[USP_POINTS], other_memo[USP_MAX_MEMOS * USP_POINTS];
  usp_avx2_predict(item, s->point, eta);
  for (size_t c = 0; c < item->n_categories; c++) {
    uint8_t other[USP_AVX2_LANES];
    memset(other, (int)c + 1, sizeof other);
    usp_avx2_type_of(item)->evaluate(item, other, eta, chance, other_memo);
    USP_EACH_POINT(p) {
      chance[p] = usp_avx2_where(answered, chance[p] * weight[p]);
    }
    usp_avx2_add_hessian(item, other, other_memo, chance, s, block);
  }
}

#define USP_AVX2_NODES ((size_t)USP_POINTS * USP_AVX2_LANES)

USP_AVX2_INLINE void usp_avx2_visit_nodes(const usp_grid *grid, const usp_item *item,
                                    const usp_avx2_space *s, size_t first, usp_avx2_float *eta) {
  for (size_t i = 0; i < item->n_loadings; i++)
    memcpy(s->point + USP_POINTS * item->factors[i],
           grid->points + item->factors[i] * grid->capacity + first, USP_AVX2_NODES * sizeof(float));
  usp_avx2_predict(item, s->point, eta);
}

USP_AVX2_INLINE void usp_avx2_to_doubles(usp_avx2_double *wide, const usp_avx2_float *points) {
  float narrow[USP_AVX2_NODES];
  double values[USP_AVX2_NODES];
  memcpy(narrow, points, sizeof narrow);
  for (size_t i = 0; i < USP_AVX2_NODES; i++) values[i] = (double)narrow[i];
  memcpy(wide, values, sizeof values);
}

/* Chances are normalised in double precision. What rounding is left then multiplies residuals, not
   counts, and the log-likelihood is smooth enough to judge small steps by. */
USP_AVX2_KERNEL void usp_avx2_grid_tabulate(const usp_grid *grid, size_t j) {
  const usp_item *item = grid->bank->items + j;
  const usp_avx2_space s = usp_avx2_space_at(grid->scratch, grid->bank, 0);
  const size_t stride = usp_mixture_stride(grid->mixture);
  for (size_t first = 0; first < stride; first += USP_AVX2_NODES) {
    const size_t n = usp_min(USP_AVX2_NODES, stride - first) / USP_AVX2_DOUBLE_LANES;
    usp_avx2_float eta[USP_POINTS], chance[USP_POINTS];
    usp_avx2_double totals[USP_AVX2_NODES / USP_AVX2_DOUBLE_LANES], wide[USP_AVX2_NODES / USP_AVX2_DOUBLE_LANES];
    usp_avx2_visit_nodes(grid, item, &s, first, eta);
    memset(totals, 0, sizeof totals);
    for (size_t c = 0; c < item->n_categories; c++) {
      uint8_t y[USP_AVX2_LANES];
      memset(y, (int)c + 1, sizeof y);
      usp_avx2_type_of(item)->evaluate(item, y, eta, chance, s.memos);
      usp_avx2_to_doubles(wide, chance);
      usp_avx2_double *cell = usp_avx2_doubles(usp_mixture_cell(grid->mixture, j, c) + first);
      for (size_t q = 0; q < n; q++) totals[q] += cell[q] = wide[q];
    }
    for (size_t c = 0; c < item->n_categories; c++) {
      usp_avx2_double *cell = usp_avx2_doubles(usp_mixture_cell(grid->mixture, j, c) + first);
      for (size_t q = 0; q < n; q++) cell[q] /= totals[q];
    }
  }
}

/* The expected counts of one answer as weights. Those too small to matter become 0, because
   products with them would be denormal and slow. */
USP_AVX2_INLINE void usp_avx2_load_counts(const double *counts, size_t n, usp_avx2_float *weight) {
  double padded[USP_AVX2_NODES] = {0};
  float narrow[USP_AVX2_NODES];
  usp_copy(padded, counts, n);
  for (size_t i = 0; i < USP_AVX2_NODES; i++) narrow[i] = (float)(padded[i] + 1e-20);
  memcpy(weight, narrow, sizeof narrow);
  USP_EACH_POINT(p) {
    weight[p] = usp_avx2_where(USP_MASK(weight[p] > 1e-15F), weight[p]);
  }
}

USP_AVX2_KERNEL void usp_avx2_grid_differentiate(const usp_grid *grid, size_t j, double *score,
                                           double *block) {
  const usp_item *item = grid->bank->items + j;
  const usp_avx2_space s = usp_avx2_space_at(grid->scratch, grid->bank, 0);
  const size_t stride = usp_mixture_stride(grid->mixture), size = usp_item_size(item);
  usp_avx2_blend w;
  usp_avx2_slopes slopes;
  memset(&w, 0, sizeof w);
  usp_avx2_zero(s.rest, size + usp_triangle(size));
  for (size_t first = 0; first < stride; first += USP_AVX2_NODES) {
    usp_avx2_float eta[USP_POINTS], chance[USP_POINTS];
    usp_avx2_visit_nodes(grid, item, &s, first, eta);
    for (size_t c = 0; c < item->n_categories; c++) {
      uint8_t y[USP_AVX2_LANES];
      memset(y, (int)c + 1, sizeof y);
      usp_avx2_load_counts(usp_mixture_cell(grid->mixture, j, c) + first,
                        usp_min(USP_AVX2_NODES, stride - first), w.value);
      usp_avx2_type_of(item)->evaluate(item, y, eta, chance, s.memos);
      usp_avx2_type_of(item)->differentiate(item, y, s.memos, &w, &slopes, s.rest + item->n_loadings);
      for (size_t i = 0; i < item->n_loadings; i++)
        USP_EACH_POINT(p) {
          s.rest[i] += slopes.blend[p] * s.point[USP_POINTS * item->factors[i] + p];
        }
      usp_avx2_add_metric(item, y, s.memos, w.value, &s, s.rest + size);
    }
  }
  usp_zero(score, size);
  usp_zero(block, usp_triangle(size));
  usp_avx2_flush(score, s.rest, size);
  usp_avx2_flush(block, s.rest + size, usp_triangle(size));
}

/* The observed information by Louis' identity, person by person:

     E[-Hessian] - E[score score'] + E[score] E[score]'

   over the posterior, by importance sampling on the person's own shifted lattice. */
/* The marginal log-likelihood, by importance sampling on each person's own shifted lattice. */

/* The log of the sum of the weights of n_pairs mirrored pairs. */
USP_AVX2_KERNEL usp_avx2_float usp_avx2_log_total_weight(const usp_bank *bank, const usp_columns *columns,
                                                const usp_avx2_space *s, usp_avx2_bits key,
                                                size_t n_pairs) {
  usp_avx2_float top = usp_avx2_splat(-3e38F), total = usp_avx2_splat(0), weight[USP_POINTS];
  for (uint32_t pair = 0; pair < n_pairs; pair += 2) {
    usp_avx2_lattice_draws(bank->n_factors, s, key, usp_avx2_same_bits(pair), 1, n_pairs);
    usp_avx2_log_weights(bank, columns, s, s->proposal, false, weight);
    const usp_avx2_float before = top;
    top = usp_avx2_max(top, usp_avx2_max_points(weight));
    USP_EACH_POINT(p) {
      weight[p] = usp_avx2_exp(weight[p] - top, 60);
    }
    total = usp_avx2_fma(total, usp_avx2_exp(before - top, 60), usp_avx2_sum_points(weight));
  }
  return top + usp_avx2_log(total);
}

/* Two independent shifts give the variance. The log of an unbiased estimate is too low by half its
   relative variance, which would add up over persons, so that is put back. */
USP_AVX2_KERNEL void usp_avx2_likelihood(const usp_chains *chains, size_t n_pairs, uint32_t key,
                                   size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_avx2_space s = usp_avx2_chain_space(chains, scratch);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_AVX2_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    const usp_avx2_float weight = usp_avx2_load(chains->weights + first);
    usp_avx2_approximate(bank, &columns, &s, s.proposal, 1, 0.05F);
    const usp_avx2_float one =
        usp_avx2_log_total_weight(bank, &columns, &s, usp_avx2_chain_keys(first, key), n_pairs);
    const usp_avx2_float two =
        usp_avx2_log_total_weight(bank, &columns, &s, usp_avx2_chain_keys(first, ~key), n_pairs);
    const usp_avx2_float ratio = usp_avx2_exp(two - one, 60), gap = (1.0F - ratio) / (1.0F + ratio);
    const usp_avx2_float log_mean = one + usp_avx2_log((1.0F + ratio) / (float)(4 * n_pairs)) +
                                 usp_avx2_log_volume(bank->n_factors, s.proposal);
    sums[0] += (double)usp_avx2_sum(weight * (log_mean + 0.5F * gap * gap));
    sums[1] += (double)usp_avx2_sum(weight * gap * weight * gap);
  }
}

/* A block's scores, a slot each: the shared rows, each column's parameters, the correlations. */
typedef struct usp_avx2_scores {
  const usp_louis_plan *plan;
  size_t n;            /* slots, padded to a multiple of 4 */
  size_t batch;        /* points */
  size_t *rows;        /* [n]: of the information */
  size_t *reach;       /* [n]: the first slot, after the shared ones, that each is stored with */
  usp_avx2_float *values; /* [n][batch], scaled by the root of the point's weight */
  usp_avx2_float *means;  /* [n] */
} usp_avx2_scores;

USP_AVX2_INLINE void usp_avx2_add_slot(usp_avx2_scores *scores, size_t row, size_t block_start) {
  scores->rows[scores->n] = row;
  scores->reach[scores->n++] = *scores->plan->information->n_in_blocks ? block_start : 0;
}

USP_AVX2_INLINE bool usp_avx2_has_slot(const usp_louis_plan *plan, size_t parameter) {
  return plan->rows[parameter] < *plan->information->n - plan->n_shared;
}

USP_AVX2_KERNEL void usp_avx2_list_slots(const usp_bank *bank, const usp_columns *columns,
                                   usp_avx2_scores *scores) {
  const usp_louis_plan *plan = scores->plan;
  scores->n = 0;
  for (size_t i = plan->n_shared; i > 0; i--) usp_avx2_add_slot(scores, *plan->information->n - i, 0);
  for (size_t c = 0; c <= columns->n; c++) {
    const usp_item *item = c < columns->n ? bank->items + columns->items[c] : NULL;
    const size_t start = scores->n, first = item ? item->first : bank->n_item_parameters;
    for (size_t i = first; i < (item ? first + usp_item_size(item) : usp_bank_parameters(bank));
         i++)
      if (usp_avx2_has_slot(plan, i)) usp_avx2_add_slot(scores, plan->rows[i], start);
  }
  while (scores->n % 4) usp_avx2_add_slot(scores, USP_HELD, scores->n);
}

/* Files a parameter's score at one point; `slot` counts the unshared ones so far. */
USP_AVX2_INLINE void usp_avx2_file_score(const usp_avx2_scores *scores, size_t parameter, size_t point,
                                   usp_avx2_float score, size_t *slot) {
  const usp_louis_plan *plan = scores->plan;
  const size_t row = plan->rows[parameter], n_unshared = *plan->information->n - plan->n_shared;
  if (row < n_unshared) scores->values[(*slot)++ * scores->batch + point] = score;
  else if (row != USP_HELD) scores->values[(row - n_unshared) * scores->batch + point] += score;
}

/* Files every score at the space's point p, times `root`. The pull must be the prior's alone,
   which is minus y = precision x. A correlation's score is y_k y_l - precision_kl. */
USP_AVX2_KERNEL void usp_avx2_file_point(const usp_bank *bank, const usp_columns *columns,
                                   const usp_avx2_space *s, const usp_avx2_scores *scores, size_t p,
                                   size_t point, usp_avx2_float root) {
  const size_t n = bank->n_factors;
  const usp_avx2_float *memo = usp_avx2_column_memos(s);
  size_t slot = scores->plan->n_shared;
  usp_avx2_blend w;
  usp_avx2_slopes slopes;
  memset(&w, 0, sizeof w);
  w.value[p] = root;
  for (size_t i = 0; i < slot; i++) scores->values[i * scores->batch + point] = usp_avx2_splat(0);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    for (size_t i = 0; i < item->n_own; i++) s->own[i] = usp_avx2_splat(0);
    usp_avx2_type_of(item)->differentiate(item, columns->answers + c * USP_AVX2_LANES, memo, &w, &slopes,
                                       s->own);
    for (size_t i = 0; i < item->n_loadings; i++)
      usp_avx2_file_score(scores, item->first + i, point,
                       slopes.blend[p] * s->point[USP_POINTS * item->factors[i] + p], &slot);
    for (size_t i = 0; i < item->n_own; i++)
      usp_avx2_file_score(scores, item->first + item->n_loadings + i, point, s->own[i], &slot);
    memo += USP_POINTS * item->type->n_memos;
  }
  for (size_t k = 1; k < n; k++)
    for (size_t l = 0; l < k; l++) {
      const usp_avx2_float product = s->pull[USP_POINTS * k + p] * s->pull[USP_POINTS * l + p];
      usp_avx2_file_score(scores, bank->n_item_parameters + n + usp_triangle(k) + l, point,
                       root * (product - bank->precision[k * n + l]), &slot);
    }
  for (; slot < scores->n; slot++) scores->values[slot * scores->batch + point] = usp_avx2_splat(0);
}

/* The products of four slots from i with two from k. */
USP_AVX2_INLINE void usp_avx2_add_tile(const usp_avx2_scores *scores, const usp_avx2_float *values,
                                 size_t length, size_t i, size_t k, double sign, double *matrix) {
  const usp_information *info = scores->plan->information;
  usp_avx2_float sums[2][4];
  USP_EACH_POINT(a) {
    sums[0][a] = sums[1][a] = usp_avx2_splat(0);
  }
  for (size_t t = 0; t < length; t++) {
    const usp_avx2_float first = values[k * length + t], second = values[(k + 1) * length + t];
    USP_EACH_POINT(a) {
      sums[0][a] = usp_avx2_fma(values[(i + a) * length + t], first, sums[0][a]);
      sums[1][a] = usp_avx2_fma(values[(i + a) * length + t], second, sums[1][a]);
    }
  }
  USP_EACH_POINT(a) {
    const size_t row = scores->rows[i + a];
    USP_EACH(b, 2) {
      const double value = sign * (double)usp_avx2_sum(sums[b][a]);
      if (k + b <= i + a) usp_information_add(info, matrix, row, scores->rows[k + b], value);
    }
  }
}

/* matrix += sign * values values', summed over the lanes. */
USP_AVX2_KERNEL void usp_avx2_add_products(const usp_avx2_scores *scores, const usp_avx2_float *values,
                                     size_t length, double sign, double *matrix) {
  for (size_t i = 0; i < scores->n; i += 4)
    for (size_t k = 0; k < i + 4; k += 2) {
      if (k >= scores->plan->n_shared) k = usp_max(k, scores->reach[i] / 2 * 2);
      usp_avx2_add_tile(scores, values, length, i, k, sign, matrix);
    }
}

/* Adds the complete-data Hessian at the space's points: the items' blocks, and after them the
   products of the prior's pull, from which the correlations' part follows. */
USP_AVX2_INLINE void usp_avx2_add_complete(const usp_bank *bank, const usp_columns *columns,
                                     const usp_avx2_space *s, const usp_avx2_float *weight) {
  const usp_avx2_float *memo = usp_avx2_column_memos(s);
  usp_avx2_float *products = s->rest + bank->n_block_entries;
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_avx2_add_hessian(item, columns->answers + c * USP_AVX2_LANES, memo, weight, s,
                      s->rest + item->block);
    memo += USP_POINTS * item->type->n_memos;
  }
  for (size_t k = 0; k < bank->n_factors; k++)
    for (size_t l = 0; l <= k; l++, products++)
      USP_EACH_POINT(p) {
        *products += weight[p] * s->pull[USP_POINTS * k + p] * s->pull[USP_POINTS * l + p];
      }
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_root(usp_avx2_float x) { return x * usp_avx2_inverse_root(x + 1e-30F); }

USP_AVX2_KERNEL void usp_avx2_louis_block(const usp_chains *chains, size_t first,
                                    const usp_columns *columns, const usp_avx2_space *s,
                                    usp_avx2_scores *scores, double *matrix) {
  const usp_bank *bank = chains->bank;
  const size_t n_pairs = scores->plan->n_points / 2;
  const usp_avx2_bits key = usp_avx2_chain_keys(first, scores->plan->key);
  const usp_avx2_float person = usp_avx2_load(chains->weights + first), person_root = usp_avx2_root(person);
  usp_avx2_list_slots(bank, columns, scores);
  usp_avx2_zero(scores->means, scores->n);
  usp_avx2_approximate(bank, columns, s, s->proposal, 1, 0.05F);
  const usp_avx2_float log_total = usp_avx2_log_total_weight(bank, columns, s, key, n_pairs);
  for (uint32_t pair = 0; pair < n_pairs; pair += 2) {
    usp_avx2_float root[USP_POINTS], weight[USP_POINTS];
    const size_t point = 2 * pair % scores->batch;
    usp_avx2_lattice_draws(bank->n_factors, s, key, usp_avx2_same_bits(pair), 1, n_pairs);
    usp_avx2_log_weights(bank, columns, s, s->proposal, true, root);
    usp_avx2_log_prior(bank, s, weight);
    for (size_t p = 0; p < USP_POINTS; p++) {
      root[p] = usp_avx2_exp(0.5F * (root[p] - log_total), 12);
      weight[p] = person * root[p] * root[p];
      usp_avx2_file_point(bank, columns, s, scores, p, point + p, person_root * root[p]);
    }
    for (size_t i = 0; i < scores->n; i++)
      USP_EACH_POINT(p) {
        scores->means[i] += root[p] * scores->values[i * scores->batch + point + p];
      }
    usp_avx2_add_complete(bank, columns, s, weight);
    if (point + USP_POINTS == scores->batch)
      usp_avx2_add_products(scores, scores->values, scores->batch, -1, matrix);
  }
  usp_avx2_add_products(scores, scores->means, 1, 1, matrix);
  if (!chains->data->squares) return;
  const usp_avx2_float further = usp_avx2_root(usp_avx2_load(chains->squares + first) / (person + 1e-30F));
  for (size_t i = 0; i < scores->n; i++) scores->means[i] *= further;
  usp_avx2_add_products(scores, scores->means, 1, 1, matrix + *scores->plan->information->n_entries);
}

USP_AVX2_KERNEL void usp_avx2_louis(const usp_chains *chains, const usp_louis_plan *plan, size_t unit,
                              double *sums, void *scratch) {
  const usp_avx2_space s = usp_avx2_chain_space(chains, scratch);
  const size_t n_complete = chains->bank->n_block_entries + usp_triangle(chains->bank->n_factors);
  usp_avx2_scores scores;
  scores.plan = plan;
  scores.batch = usp_min(plan->n_points, USP_LOUIS_BATCH);
  scores.means = s.rest + n_complete;
  scores.values = scores.means + plan->max_scores;
  const size_t n_vectors = (size_t)(scores.values - s.point) + plan->max_scores * scores.batch;
  scores.rows =
      (size_t *)(void *)(s.point + usp_round_up(n_vectors, 2)); /* aligned at one lane too */
  scores.reach = scores.rows + plan->max_scores;
  usp_avx2_zero(s.rest, n_complete);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_AVX2_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    usp_avx2_louis_block(chains, first, &columns, &s, &scores, sums);
  }
  usp_avx2_flush(sums + *plan->information->n_entries * (chains->data->squares ? 2 : 1), s.rest,
              n_complete);
}

/* The tuned sampler: one Markov move for each chain, and a gradient with very little noise.

   1. A chain is a pair of points mirrored through the person's approximate mean. It proposes a
   fresh pair, and the gradient is averaged over all four points by their importance weights. That
      cancels whatever is odd about the mean.
   2. Stein's identity says that  Lf = trace(C hess f) + (grad f)'C pull  has posterior mean 0
            for any f and any fixed matrix C. If the posterior is normal with covariance C, then
      f + Lf / 2 has no quadratic part left. So each score f is replaced by that.

Both keep the gradient unbiased; the approximation only decides how much noise is left. */

/* Proposes a pair, weighs the four points, and moves the chain. With many factors a whole fresh
   point is rarely accepted, so the factors take turns. */
USP_AVX2_INLINE void usp_avx2_move_chains(const usp_bank *bank, const usp_columns *columns,
                                    const usp_avx2_space *s, usp_avx2_float *proposal, usp_avx2_bits key,
                                    size_t iteration, usp_avx2_float *weight) {
  const size_t n = bank->n_factors, n_turns = usp_ceil_div(n, 32);
  usp_avx2_float *current = proposal + usp_proposal_size(n);
  for (size_t k = 0; k < n; k++) {
    const bool its_turn = n_turns == 1 || (k + iteration) % n_turns == 0;
    s->uniform[k] = current[k];
    s->uniform[n + k] = its_turn ? usp_avx2_signed_uniform(usp_avx2_random(key, k)) : current[k];
  }
  usp_avx2_log_weights(bank, columns, s, proposal, true, weight);
  const usp_avx2_float top = usp_avx2_max_points(weight);
  USP_EACH_POINT(p) {
    weight[p] = usp_avx2_exp(weight[p] - top, 40);
  }
  const usp_avx2_float threshold = usp_avx2_abs(usp_avx2_signed_uniform(usp_avx2_random(key, n)));
  const usp_avx2_int accept = USP_MASK(threshold * (weight[0] + weight[1]) < weight[2] + weight[3]);
  for (size_t k = 0; k < n; k++) current[k] = usp_avx2_select(accept, s->uniform[n + k], current[k]);
}

/* Sets the space's shift to weight C pull / 2, and adds the factors' first and second moments. */
USP_AVX2_INLINE void usp_avx2_add_moments(size_t n, const usp_avx2_space *s, const usp_avx2_float *weight,
                                    usp_avx2_float *sums) {
  const usp_avx2_float total = usp_avx2_sum_points(weight);
  for (size_t k = 0; k < n; k++) {
    usp_avx2_float shift[USP_POINTS], moved[USP_POINTS];
    const usp_avx2_float *x = s->point + USP_POINTS * k;
    USP_EACH_POINT(p) {
      shift[p] = usp_avx2_splat(0);
    }
    for (size_t l = 0; l < n; l++)
      USP_EACH_POINT(p) {
        shift[p] = usp_avx2_fma(s->covariance[k * n + l], s->pull[USP_POINTS * l + p], shift[p]);
      }
    USP_EACH_POINT(p) {
      s->shift[USP_POINTS * k + p] = shift[p] *= 0.5F * weight[p];
      moved[p] = usp_avx2_fma(weight[p], x[p], shift[p]);
    }
    sums[k] += usp_avx2_sum_points(moved);
    for (size_t l = 0; l <= k; l++) {
      usp_avx2_float sum = total * s->covariance[k * n + l];
      USP_EACH_POINT(p) {
        sum = usp_avx2_fma(moved[p], s->point[USP_POINTS * l + p], sum);
        sum = usp_avx2_fma(x[p], s->shift[USP_POINTS * l + p], sum);
      }
      sums[n + usp_triangle(k) + l] += sum;
    }
  }
}

/* Adds one item's scores. An own parameter's score depends on eta alone; a loading's is r x_k.
   Where eta is so uncertain that the item is all but a step, a score is far from quadratic and the
   correction would add noise, so it fades out. */
USP_AVX2_INLINE void usp_avx2_add_scores(const usp_item *item, size_t n, const uint8_t *y,
                                   const usp_avx2_float *memo, usp_avx2_blend *w, const usp_avx2_space *s,
                                   usp_avx2_float *sums) {
  const usp_avx2_float variance = usp_avx2_eta_variance(item, n, s),
                    steepness = variance * (float)(0.4 * item->type->peak);
  const usp_avx2_float trust = 1.0F / usp_avx2_horner(steepness, steepness, 1);
  usp_avx2_slopes slopes;
  usp_avx2_predict(item, s->shift, w->first);
  USP_EACH_POINT(p) {
    w->first[p] *= trust;
    w->second[p] = w->value[p] * (0.5F * trust * variance);
  }
  usp_avx2_type_of(item)->differentiate(item, y, memo, w, &slopes, sums + item->n_loadings);
  usp_avx2_float bend = usp_avx2_splat(0);
  USP_EACH_POINT(p) {
    bend = usp_avx2_fma(w->value[p], slopes.bend[p], bend);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const size_t at = USP_POINTS * item->factors[i];
    usp_avx2_float sum = sums[i], correction = bend * s->vector[i];
    USP_EACH_POINT(p) {
      sum = usp_avx2_fma(slopes.blend[p], s->point[at + p], sum);
      correction = usp_avx2_fma(memo[p], s->shift[at + p], correction);
    }
    sums[i] = usp_avx2_fma(trust, correction, sum);
  }
}

USP_AVX2_KERNEL void usp_avx2_sample_block(const usp_chains *chains, const usp_sampling *sampling,
                                     size_t first, const usp_columns *columns,
                                     const usp_avx2_space *s) {
  const usp_bank *bank = chains->bank;
  const size_t n = bank->n_factors;
  const usp_avx2_bits key = usp_avx2_chain_keys(first, sampling->key);
  usp_avx2_float *proposal = usp_avx2_at(sampling->state + first * (usp_proposal_size(n) + n));
  usp_avx2_float *sums = s->rest;
  usp_avx2_blend w;
  for (size_t k = 0; k < n && sampling->fresh; k++)
    proposal[usp_proposal_size(n) + k] = usp_avx2_signed_uniform(usp_avx2_random(key, n + 1 + k));
  if (sampling->fresh) usp_avx2_approximate(bank, columns, s, proposal, 1, 0.5F);
  else if (sampling->refresh) usp_avx2_adapt(bank, columns, s, proposal, 1, 1);
  usp_avx2_move_chains(bank, columns, s, proposal, key, sampling->iteration, w.value);
  const usp_avx2_float scale = usp_avx2_load(chains->weights + first) / usp_avx2_sum_points(w.value);
  USP_EACH_POINT(p) {
    w.value[p] *= scale;
  }
  usp_avx2_spread_out(n, proposal, s);
  usp_avx2_add_moments(n, s, w.value, sums + bank->n_item_parameters);
  const usp_avx2_float *memo = usp_avx2_column_memos(s);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    const uint8_t *y = columns->answers + c * USP_AVX2_LANES;
    usp_avx2_add_scores(item, n, y, memo, &w, s, sums + item->first);
    if (sampling->refresh)
      usp_avx2_add_metric(item, y, memo, w.value, s, sums + usp_bank_parameters(bank) + item->block);
    memo += USP_POINTS * item->type->n_memos;
  }
}

USP_AVX2_KERNEL void usp_avx2_sample(const usp_chains *chains, const usp_sampling *sampling, size_t unit,
                               double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_avx2_space s = usp_avx2_chain_space(chains, scratch);
  const size_t n_sums = usp_sampler_sums(bank, sampling->refresh);
  usp_avx2_zero(s.rest, n_sums);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_AVX2_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    usp_avx2_sample_block(chains, sampling, first, &columns, &s);
  }
  usp_avx2_flush(sums, s.rest, n_sums);
}

USP_AVX2_KERNEL void usp_avx2_project(const usp_chains *chains, const double *centres,
                                const double *spreads, size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const size_t n = bank->n_factors;
  const usp_avx2_space s = usp_avx2_chain_space(chains, scratch);
  usp_avx2_float *z = s.memos, *t = s.vector, *moments = s.rest + bank->n_item_parameters + n;
  usp_avx2_zero(s.rest, usp_bank_parameters(bank));
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_AVX2_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    const usp_avx2_float weight = usp_avx2_load(chains->weights + first);
    usp_avx2_zero(t, n);
    for (size_t c = 0; c < columns.n; c++) {
      const size_t j = columns.items[c];
      const usp_item *item = bank->items + j;
      const usp_avx2_int y = usp_avx2_widen(columns.answers + c * USP_AVX2_LANES);
      const usp_avx2_float centred = USP_CONVERT(y, usp_avx2_float) - (float)centres[j];
      z[c] = usp_avx2_where(USP_MASK(y != 0), centred * (float)(1 / spreads[j]));
      for (size_t i = 0; i < item->n_loadings; i++) t[item->factors[i]] += item->loadings[i] * z[c];
    }
    for (size_t c = 0; c < columns.n; c++) {
      const usp_item *item = bank->items + columns.items[c];
      for (size_t i = 0; i < item->n_loadings; i++)
        s.rest[item->first + i] += weight * z[c] * t[item->factors[i]];
    }
    for (size_t k = 0; k < n; k++)
      for (size_t l = 0; l <= k; l++) moments[usp_triangle(k) + l] += weight * t[k] * t[l];
  }
  usp_avx2_flush(sums, s.rest, usp_bank_parameters(bank));
}

USP_LOCAL const usp_fit_kernels usp_avx2_fit_kernels = {usp_avx2_project,       usp_avx2_sample,
                                                     usp_avx2_likelihood,    usp_avx2_louis,
                                                     usp_avx2_grid_tabulate, usp_avx2_grid_differentiate};
/* The product behind the starting values, and the table of a fit's kernels. */
/* Items on the exact expectation's grid: the nodes lie across the lanes and points. */
/* An item's block of the complete-data Hessian, and what the kernels over chains share. */

/* Each person's Gaussian approximation to their posterior, and points drawn around it. */

/* The log posterior density of a vector of persons, at USP_POINTS points each. */
/* What an item type implements. Each function handles one item, for a vector of persons with
   answers y, at USP_POINTS values of eta each. With P the chance of the answer given:

     r = d log P / d eta     s_c = d log P / d (own parameter c)     ' = d / d eta

   A missing answer must give P = 1 and derivatives of 0. */

/* The blend of a function f at a point is value f + first f' + second f''. */
typedef struct usp_avx512_blend {
  usp_avx512_float value[USP_POINTS];
  usp_avx512_float first[USP_POINTS];
  usp_avx512_float second[USP_POINTS];
} usp_avx512_blend;

/* For each point: the blend of r, and r' itself. */
typedef struct usp_avx512_slopes {
  usp_avx512_float blend[USP_POINTS];
  usp_avx512_float bend[USP_POINTS];
} usp_avx512_slopes;

typedef struct usp_avx512_type {
  usp_item_class facts;
  /* Gives P, no less than 1e-30, and n_memos rows of memo, of which the first is r. */
  void (*evaluate)(const usp_item *item, const uint8_t *y, const usp_avx512_float *eta,
                   usp_avx512_float *chance, usp_avx512_float *memo);
  /* Gives the slopes, and adds the blend of s_c, summed over the points, to own[c]. */
  void (*differentiate)(const usp_item *item, const uint8_t *y, const usp_avx512_float *memo,
                        const usp_avx512_blend *w, usp_avx512_slopes *slopes, usp_avx512_float *own);
  /* Adds the weighted sum of -d s_c / d (own parameter e) to usp_avx512_own_entry(c, e), for e <= c. */
  void (*curve)(const usp_item *item, const uint8_t *y, const usp_avx512_float *memo,
                const usp_avx512_float *weight, usp_avx512_float *block);
} usp_avx512_type;

USP_AVX512_INLINE const usp_avx512_type *usp_avx512_type_of(const usp_item *item) {
  return (const usp_avx512_type *)(const void *)item->type;
}

/* Each person's entry in a column of the item's table. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_column(const usp_item *item, size_t column, const uint8_t *y) {
  const size_t n = item->n_categories + 1;
  return usp_avx512_lookup(item->table + column * n, n, y);
}

USP_AVX512_INLINE usp_avx512_float *usp_avx512_own_entry(const usp_item *item, usp_avx512_float *block, size_t c,
                                          size_t e) {
  return block + usp_triangle(item->n_loadings + c) + item->n_loadings + e;
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_blend_at(const usp_avx512_blend *w, size_t p, usp_avx512_float value,
                                        usp_avx512_float first, usp_avx512_float second) {
  return usp_avx512_fma(w->value[p], value, usp_avx512_fma(w->first[p], first, w->second[p] * second));
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_sum_points(const usp_avx512_float *x) {
  return (x[0] + x[1]) + (x[2] + x[3]);
}

/* x for those whose answer is in category c, else 0. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_if_category(usp_avx512_int answers, size_t c, usp_avx512_float x) {
  return usp_avx512_where(USP_MASK(answers == (int32_t)c + 1), x);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_floor_chance(usp_avx512_float chance) {
  return usp_avx512_max(chance, usp_avx512_splat(1e-30F));
}

/* A kernel's working arrays. Those marked [K][P] hold factor k at point p in [USP_POINTS k + p]. */
typedef struct usp_avx512_space {
  usp_avx512_float *point;      /* [K][P] */
  usp_avx512_float *pull;       /* [K][P]: the gradient of the log density */
  usp_avx512_float *shift;      /* [K][P]: work */
  usp_avx512_float *uniform;    /* [2][K]: the draws behind two pairs of points */
  usp_avx512_float *vector;     /* [K]: work */
  usp_avx512_float *covariance; /* [K][K] */
  usp_avx512_float *proposal;   /* for kernels that keep none between calls */
  usp_avx512_float *matrix;     /* a triangle: work */
  usp_avx512_float *own;        /* one item's own parameters: work */
  usp_avx512_float *memos;      /* one item's, as work; then each column's in turn */
  usp_avx512_float *rest;       /* what follows is the kernel's own */
} usp_avx512_space;

USP_AVX512_INLINE usp_avx512_space usp_avx512_space_at(void *scratch, const usp_bank *bank, size_t n_columns) {
  const size_t n = bank->n_factors;
  usp_avx512_space s;
  s.point = (usp_avx512_float *)scratch;
  s.pull = s.point + USP_POINTS * n;
  s.shift = s.pull + USP_POINTS * n;
  s.uniform = s.shift + USP_POINTS * n;
  s.vector = s.uniform + 2 * n;
  s.covariance = s.vector + n;
  s.proposal = s.covariance + n * n;
  s.matrix = s.proposal + usp_proposal_size(n);
  s.own = s.matrix + usp_proposal_size(n);
  s.memos = s.own + bank->max_categories;
  s.rest = s.point + usp_space_size(bank, n_columns);
  return s;
}

USP_AVX512_INLINE usp_avx512_float *usp_avx512_column_memos(const usp_avx512_space *s) {
  return s->memos + USP_MAX_MEMOS * USP_POINTS;
}

/* a'x at each point, for x laid out [K][P]. */
USP_AVX512_INLINE void usp_avx512_predict(const usp_item *item, const usp_avx512_float *x, usp_avx512_float *eta) {
  usp_avx512_float sum[USP_POINTS];
  USP_EACH_POINT(p) {
    sum[p] = usp_avx512_splat(0);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_avx512_float a = usp_avx512_splat(item->loadings[i]), *row = x + USP_POINTS * item->factors[i];
    USP_EACH_POINT(p) {
      sum[p] = usp_avx512_fma(a, row[p], sum[p]);
    }
  }
  USP_EACH_POINT(p) {
    eta[p] = sum[p];
  }
}

/* The prior's part: sets the pull to -precision x, and gives -x'precision x / 2. */
USP_AVX512_INLINE void usp_avx512_log_prior(const usp_bank *bank, const usp_avx512_space *s,
                                  usp_avx512_float *density) {
  const size_t n = bank->n_factors;
  USP_EACH_POINT(p) {
    density[p] = usp_avx512_splat(0);
  }
  for (size_t k = 0; k < n; k++) {
    usp_avx512_float pull[USP_POINTS];
    USP_EACH_POINT(p) {
      pull[p] = usp_avx512_splat(0);
    }
    for (size_t l = 0; l < n; l++) {
      const usp_avx512_float entry = usp_avx512_splat(-bank->precision[k * n + l]);
      USP_EACH_POINT(p) {
        pull[p] = usp_avx512_fma(entry, s->point[USP_POINTS * l + p], pull[p]);
      }
    }
    USP_EACH_POINT(p) {
      s->pull[USP_POINTS * k + p] = pull[p];
      density[p] = usp_avx512_fma(0.5F * pull[p], s->point[USP_POINTS * k + p], density[p]);
    }
  }
}

/* The log density at the space's points, less the prior's constant. With `keep`, it also leaves the
   whole pull and each column's memos. */
USP_AVX512_KERNEL void usp_avx512_log_density(const usp_bank *bank, const usp_columns *columns,
                                    const usp_avx512_space *s, bool keep, usp_avx512_float *density) {
  usp_avx512_product likelihood[USP_POINTS];
  usp_avx512_float *memo = keep ? usp_avx512_column_memos(s) : s->memos;
  USP_EACH_POINT(p) {
    likelihood[p] = usp_avx512_empty_product();
  }
  usp_avx512_log_prior(bank, s, density);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_avx512_float eta[USP_POINTS], chance[USP_POINTS];
    usp_avx512_predict(item, s->point, eta);
    usp_avx512_type_of(item)->evaluate(item, columns->answers + c * USP_AVX512_LANES, eta, chance, memo);
    USP_EACH_POINT(p) {
      usp_avx512_multiply(likelihood + p, chance[p]);
    }
    if (!keep) continue;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const usp_avx512_float a = usp_avx512_splat(item->loadings[i]);
      usp_avx512_float *pull = s->pull + USP_POINTS * item->factors[i];
      USP_EACH_POINT(p) {
        pull[p] = usp_avx512_fma(a, memo[p], pull[p]);
      }
    }
    memo += USP_POINTS * item->type->n_memos;
  }
  USP_EACH_POINT(p) {
    density[p] += usp_avx512_log_product(likelihood[p]);
  }
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_max_points(const usp_avx512_float *x) {
  return usp_avx512_max(usp_avx512_max(x[0], x[1]), usp_avx512_max(x[2], x[3]));
}

/* The largest lane. */
USP_AVX512_INLINE float usp_avx512_highest(usp_avx512_float x) {
  float lanes[USP_AVX512_LANES], highest = -3e38F;
  usp_avx512_store(lanes, x);
  for (size_t i = 0; i < USP_AVX512_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  return highest;
}

/* Fills in the space's covariance, M'M. */
USP_AVX512_KERNEL void usp_avx512_spread_out(size_t n, const usp_avx512_float *proposal, const usp_avx512_space *s) {
  const usp_avx512_float *root = proposal + n;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++) {
      usp_avx512_float sum = usp_avx512_splat(0);
      for (size_t i = k, row = usp_triangle(k); i < n; row += ++i)
        sum = usp_avx512_fma(root[row + k], root[row + l], sum);
      s->covariance[k * n + l] = s->covariance[l * n + k] = sum;
    }
}

/* Leaves the covariance of eta with each of the item's factors in the space's vector, and returns
   the variance of eta. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_eta_variance(const usp_item *item, size_t n, const usp_avx512_space *s) {
  usp_avx512_float variance = usp_avx512_splat(0);
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_avx512_float *row = s->covariance + n * item->factors[i];
    usp_avx512_float sum = usp_avx512_splat(0);
    for (size_t l = 0; l < item->n_loadings; l++)
      sum = usp_avx512_fma(usp_avx512_splat(item->loadings[l]), row[item->factors[l]], sum);
    s->vector[i] = sum;
    variance = usp_avx512_fma(usp_avx512_splat(item->loadings[i]), sum, variance);
  }
  return variance;
}

/* root = the inverse of the Cholesky factor of `precision`, which is destroyed. */
USP_AVX512_KERNEL void usp_avx512_inverse_cholesky(size_t n, usp_avx512_float *precision, usp_avx512_float *root) {
  for (size_t k = 0; k < n; k++) {
    usp_avx512_float *row = precision + usp_triangle(k), *out = root + usp_triangle(k);
    for (size_t l = 0; l <= k; l++) {
      const usp_avx512_float *above = precision + usp_triangle(l);
      usp_avx512_float rest = row[l];
      for (size_t i = 0; i < l; i++) rest = usp_avx512_fma(-row[i], above[i], rest);
      if (l < k) row[l] = rest * root[usp_triangle(l) + l];
      else out[k] = usp_avx512_inverse_root(usp_avx512_max(rest, row[k] * 1e-6F));
    }
    for (size_t l = 0; l < k; l++) {
      usp_avx512_float sum = usp_avx512_splat(0);
      for (size_t i = l, at = usp_triangle(l); i < k; at += ++i)
        sum = usp_avx512_fma(row[i], root[at + l], sum);
      out[l] = -sum * out[k];
    }
  }
}

/* Adds an item's expected slope to the pull and its expected curvature to the precision, over a
   normal eta, by four-point Gauss-Hermite. Stein's identity gives the curvature from the slopes. */
USP_AVX512_INLINE void usp_avx512_feel_item(const usp_item *item, const uint8_t *y, const usp_avx512_float *mean,
                                  usp_avx512_float variance, float credit, const usp_avx512_space *s) {
  const usp_avx512_float inverse_sd = usp_avx512_inverse_root(variance), sd = variance * inverse_sd;
  usp_avx512_float centre = usp_avx512_splat(0), chance[USP_POINTS];
  for (size_t i = 0; i < item->n_loadings; i++)
    centre += item->loadings[i] * mean[item->factors[i]];
  const usp_avx512_float eta[USP_POINTS] = {centre - 2.3344142F * sd, centre - 0.7419638F * sd,
                                       centre + 0.7419638F * sd, centre + 2.3344142F * sd};
  const usp_avx512_float *r = s->memos;
  usp_avx512_type_of(item)->evaluate(item, y, eta, chance, s->memos);
  const usp_avx512_float slope = 0.0458759F * (r[0] + r[3]) + 0.4541241F * (r[1] + r[2]);
  const usp_avx512_float fall = 0.1070933F * (r[0] - r[3]) + 0.3369437F * (r[1] - r[2]);
  const usp_avx512_float curvature = usp_avx512_max(credit * fall * inverse_sd, usp_avx512_splat(0));
  for (size_t i = 0; i < item->n_loadings; i++) {
    usp_avx512_float *row = s->matrix + usp_triangle(item->factors[i]);
    s->pull[item->factors[i]] += item->loadings[i] * slope;
    for (size_t l = 0; l <= i; l++)
      row[item->factors[l]] += item->loadings[i] * item->loadings[l] * curvature;
  }
}

/* Moves the mean by `share` of the Newton step M'M pull, and no factor by more than 1.5. Returns
   the full step's squared length in standard deviations. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_newton_step(size_t n, usp_avx512_float *proposal, const usp_avx512_space *s,
                                           float share) {
  const usp_avx512_float *root = proposal + n;
  usp_avx512_float length = usp_avx512_splat(0), longest = usp_avx512_splat(1.5F);
  usp_avx512_zero(s->vector, n);
  for (size_t k = 0; k < n; k++) {
    const usp_avx512_float *row = root + usp_triangle(k);
    usp_avx512_float whitened = usp_avx512_splat(0);
    for (size_t l = 0; l <= k; l++) whitened = usp_avx512_fma(row[l], s->pull[l], whitened);
    for (size_t l = 0; l <= k; l++) s->vector[l] = usp_avx512_fma(row[l], whitened, s->vector[l]);
    length = usp_avx512_fma(whitened, whitened, length);
  }
  for (size_t k = 0; k < n; k++) longest = usp_avx512_max(longest, usp_avx512_abs(s->vector[k]));
  for (size_t k = 0; k < n; k++) proposal[k] += s->vector[k] * (1.5F * share / longest);
  return length;
}

/* One Newton step towards the Gaussian that is closest to the posterior in the variational sense,
   which covers a skewed posterior better than the one at its mode. With `breadth` 0 in place of 1,
   it is the step towards the mode. Returns the largest squared length. */
USP_AVX512_KERNEL float usp_avx512_adapt(const usp_bank *bank, const usp_columns *columns,
                               const usp_avx512_space *s, usp_avx512_float *proposal, float breadth,
                               float share) {
  const size_t n = bank->n_factors;
  float least_credit = 1;
  usp_avx512_spread_out(n, proposal, s);
  for (size_t k = 0; k < n; k++) {
    s->pull[k] = usp_avx512_splat(0);
    for (size_t l = 0; l < n; l++) s->pull[k] -= bank->precision[k * n + l] * proposal[l];
    for (size_t l = 0; l <= k; l++)
      s->matrix[usp_triangle(k) + l] = usp_avx512_splat(bank->precision[k * n + l]);
  }
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    const usp_avx512_float variance =
        usp_avx512_horner(usp_avx512_eta_variance(item, n, s), usp_avx512_splat(breadth), 1e-4F);
    /* Guessing puts a shelf under the posterior, which only a broader proposal reaches. So not all
       of its curvature is credited, and the step shortens to match. */
    const float credit = item->type->concave ? 1 : 1 - 0.35F * breadth;
    least_credit = credit < least_credit ? credit : least_credit;
    usp_avx512_feel_item(item, columns->answers + c * USP_AVX512_LANES, proposal, variance, credit, s);
  }
  usp_avx512_inverse_cholesky(n, s->matrix, proposal + n);
  return usp_avx512_highest(usp_avx512_newton_step(n, proposal, s, share * least_credit));
}

/* Fits the approximation from nothing, until a step's squared length is under `tolerance`. Steps
   shorten after the first few, which breaks the cycles that very steep items can cause. */
USP_AVX512_KERNEL void usp_avx512_approximate(const usp_bank *bank, const usp_columns *columns,
                                    const usp_avx512_space *s, usp_avx512_float *proposal, float breadth,
                                    float tolerance) {
  const size_t n = bank->n_factors;
  usp_avx512_zero(proposal, usp_proposal_size(n));
  for (size_t k = 0; k < n; k++) proposal[n + usp_triangle(k) + k] = usp_avx512_splat(0.5F);
  for (int step = 0; step < 40; step++) {
    const float share = step < 6 ? 1 : 5 / (float)step;
    if (usp_avx512_adapt(bank, columns, s, proposal, breadth, share) < tolerance && step > 0) return;
  }
}

/* Turns the space's uniform draws into two pairs of points, each pair mirrored through the mean,
   and gives minus the log density of each pair, up to usp_avx512_log_volume.

   A draw v in (-1, 1) becomes z = a log((1 + v) / (1 - v)) + b v. That is close to the normal
   quantile in the middle, costs one log, and has exponential tails. No posterior's are as heavy, so
   importance weights are bounded and an extreme scorer's chain cannot stick. Heavy tails cost a
   little for each factor, so more factors get lighter ones. */
USP_AVX512_KERNEL void usp_avx512_place_points(size_t n, const usp_avx512_float *proposal, const usp_avx512_space *s,
                                     usp_avx512_float *log_rarity) {
  const float a = 0.40F + 0.14F / (float)(n * n), b = 0.52F - 0.19F / (float)(n * n);
  const usp_avx512_float *root = proposal + n;
  for (size_t pair = 0; pair < 2; pair++) {
    usp_avx512_product stretch = usp_avx512_empty_product();
    for (size_t k = 0; k < n; k++) {
      const usp_avx512_float v = s->uniform[pair * n + k], inverse = 1.0F / ((1.0F - v) * (1.0F + v));
      s->vector[k] = a * usp_avx512_log((1.0F + v) * (1.0F + v) * inverse) + b * v;
      usp_avx512_multiply(&stretch, usp_avx512_horner(inverse, usp_avx512_splat(2 * a), b));
    }
    log_rarity[pair] = usp_avx512_log_product(stretch);
    for (size_t l = 0; l < n; l++) {
      usp_avx512_float offset = usp_avx512_splat(0);
      for (size_t k = l, row = usp_triangle(l); k < n; row += ++k)
        offset = usp_avx512_fma(root[row + l], s->vector[k], offset);
      s->point[USP_POINTS * l + 2 * pair] = proposal[l] + offset;
      s->point[USP_POINTS * l + 2 * pair + 1] = proposal[l] - offset;
    }
  }
}

/* log(2^K det M): the rest of minus the points' log density. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_log_volume(size_t n, const usp_avx512_float *proposal) {
  usp_avx512_product volume = usp_avx512_empty_product();
  for (size_t k = 0; k < n; k++) usp_avx512_multiply(&volume, 2.0F * proposal[n + usp_triangle(k) + k]);
  return usp_avx512_log_product(volume);
}

/* The log importance weights of the points that the space's uniform draws give. */
USP_AVX512_KERNEL void usp_avx512_log_weights(const usp_bank *bank, const usp_columns *columns,
                                    const usp_avx512_space *s, const usp_avx512_float *proposal, bool keep,
                                    usp_avx512_float *log_weight) {
  usp_avx512_float log_rarity[2];
  usp_avx512_place_points(bank->n_factors, proposal, s, log_rarity);
  usp_avx512_log_density(bank, columns, s, keep, log_weight);
  USP_EACH_POINT(p) {
    log_weight[p] += log_rarity[p / 2];
  }
}

/* Sets the uniform draws to points `index` and `index + stride` of a lattice of n_pairs, shifted by
   each lane's own key. One shift for all would give every person the same error, and N of them
   add up. */
USP_AVX512_INLINE void usp_avx512_lattice_draws(size_t n, const usp_avx512_space *s, usp_avx512_bits key,
                                      usp_avx512_bits index, uint32_t stride, size_t n_pairs) {
  for (size_t k = 0; k < n; k++) {
    const uint32_t step = usp_lattice_step(k, n_pairs);
    const usp_avx512_bits bits = usp_avx512_random(key, k) + index * step;
    s->uniform[k] = usp_avx512_signed_uniform(bits);
    s->uniform[n + k] = usp_avx512_signed_uniform(bits + stride * step);
  }
}

USP_AVX512_INLINE usp_avx512_bits usp_avx512_same_bits(uint32_t x) {
  return (usp_avx512_bits)usp_avx512_bits_of(usp_avx512_splat(0)) + x;
}

/* The space that follows the room for gathering a sparse block. */
USP_AVX512_INLINE usp_avx512_space usp_avx512_chain_space(const usp_chains *chains, void *scratch) {
  return usp_avx512_space_at((char *)scratch + usp_gather_size(chains), chains->bank,
                        chains->max_columns);
}

/* The key of each chain's random stream, in the block that starts at `first`. */
USP_AVX512_INLINE usp_avx512_bits usp_avx512_chain_keys(size_t first, uint32_t key) {
  return usp_avx512_hash(usp_avx512_hash(usp_avx512_count_from((uint32_t)first)) ^ key);
}

/* Adds the weighted sum, over the space's points, of minus the Hessian of log P. A loading's row
   is the row of eta times the factor's value. */
USP_AVX512_KERNEL void usp_avx512_add_hessian(const usp_item *item, const uint8_t *y, const usp_avx512_float *memo,
                                    const usp_avx512_float *weight, const usp_avx512_space *s,
                                    usp_avx512_float *block) {
  const size_t n = item->n_loadings;
  usp_avx512_blend w;
  usp_avx512_slopes slopes;
  USP_EACH_POINT(p) {
    w.value[p] = w.second[p] = usp_avx512_splat(0);
  }
  for (size_t i = 0; i < n; i++) {
    USP_EACH_POINT(p) {
      w.first[p] = weight[p] * s->point[USP_POINTS * item->factors[i] + p];
    }
    for (size_t c = 0; c < item->n_own; c++) s->own[c] = usp_avx512_splat(0);
    usp_avx512_type_of(item)->differentiate(item, y, memo, &w, &slopes, s->own);
    for (size_t c = 0; c < item->n_own; c++) block[usp_triangle(n + c) + i] -= s->own[c];
    for (size_t l = 0; l <= i; l++) {
      usp_avx512_float *entry = block + usp_triangle(i) + l;
      USP_EACH_POINT(p) {
        *entry -= slopes.blend[p] * s->point[USP_POINTS * item->factors[l] + p];
      }
    }
  }
  usp_avx512_type_of(item)->curve(item, y, memo, weight, block);
}

/* The same as a metric, which must be positive definite: for a type that is not concave, the
   Hessian is averaged over the answers that each person might have given. */
USP_AVX512_KERNEL void usp_avx512_add_metric(const usp_item *item, const uint8_t *y, const usp_avx512_float *memo,
                                   const usp_avx512_float *weight, const usp_avx512_space *s,
                                   usp_avx512_float *block) {
  if (item->type->concave) {
    usp_avx512_add_hessian(item, y, memo, weight, s, block);
    return;
  }
  const usp_avx512_int answered = USP_MASK(usp_avx512_widen(y) != 0);
  usp_avx512_float eta[USP_POINTS], chance[USP_POINTS], other_memo[USP_MAX_MEMOS * USP_POINTS];
  usp_avx512_predict(item, s->point, eta);
  for (size_t c = 0; c < item->n_categories; c++) {
    uint8_t other[USP_AVX512_LANES];
    memset(other, (int)c + 1, sizeof other);
    usp_avx512_type_of(item)->evaluate(item, other, eta, chance, other_memo);
    USP_EACH_POINT(p) {
      chance[p] = usp_avx512_where(answered, chance[p] * weight[p]);
    }
    usp_avx512_add_hessian(item, other, other_memo, chance, s, block);
  }
}

#define USP_AVX512_NODES ((size_t)USP_POINTS * USP_AVX512_LANES)

USP_AVX512_INLINE void usp_avx512_visit_nodes(const usp_grid *grid, const usp_item *item,
                                    const usp_avx512_space *s, size_t first, usp_avx512_float *eta) {
  for (size_t i = 0; i < item->n_loadings; i++)
    memcpy(s->point + USP_POINTS * item->factors[i],
           grid->points + item->factors[i] * grid->capacity + first, USP_AVX512_NODES * sizeof(float));
  usp_avx512_predict(item, s->point, eta);
}

USP_AVX512_INLINE void usp_avx512_to_doubles(usp_avx512_double *wide, const usp_avx512_float *points) {
  float narrow[USP_AVX512_NODES];
  double values[USP_AVX512_NODES];
  memcpy(narrow, points, sizeof narrow);
  for (size_t i = 0; i < USP_AVX512_NODES; i++) values[i] = (double)narrow[i];
  memcpy(wide, values, sizeof values);
}

/* Chances are normalised in double precision. What rounding is left then multiplies residuals, not
   counts, and the log-likelihood is smooth enough to judge small steps by. */
USP_AVX512_KERNEL void usp_avx512_grid_tabulate(const usp_grid *grid, size_t j) {
  const usp_item *item = grid->bank->items + j;
  const usp_avx512_space s = usp_avx512_space_at(grid->scratch, grid->bank, 0);
  const size_t stride = usp_mixture_stride(grid->mixture);
  for (size_t first = 0; first < stride; first += USP_AVX512_NODES) {
    const size_t n = usp_min(USP_AVX512_NODES, stride - first) / USP_AVX512_DOUBLE_LANES;
    usp_avx512_float eta[USP_POINTS], chance[USP_POINTS];
    usp_avx512_double totals[USP_AVX512_NODES / USP_AVX512_DOUBLE_LANES], wide[USP_AVX512_NODES / USP_AVX512_DOUBLE_LANES];
    usp_avx512_visit_nodes(grid, item, &s, first, eta);
    memset(totals, 0, sizeof totals);
    for (size_t c = 0; c < item->n_categories; c++) {
      uint8_t y[USP_AVX512_LANES];
      memset(y, (int)c + 1, sizeof y);
      usp_avx512_type_of(item)->evaluate(item, y, eta, chance, s.memos);
      usp_avx512_to_doubles(wide, chance);
      usp_avx512_double *cell = usp_avx512_doubles(usp_mixture_cell(grid->mixture, j, c) + first);
      for (size_t q = 0; q < n; q++) totals[q] += cell[q] = wide[q];
    }
    for (size_t c = 0; c < item->n_categories; c++) {
      usp_avx512_double *cell = usp_avx512_doubles(usp_mixture_cell(grid->mixture, j, c) + first);
      for (size_t q = 0; q < n; q++) cell[q] /= totals[q];
    }
  }
}

/* The expected counts of one answer as weights. Those too small to matter become 0, because
   products with them would be denormal and slow. */
USP_AVX512_INLINE void usp_avx512_load_counts(const double *counts, size_t n, usp_avx512_float *weight) {
  double padded[USP_AVX512_NODES] = {0};
  float narrow[USP_AVX512_NODES];
  usp_copy(padded, counts, n);
  for (size_t i = 0; i < USP_AVX512_NODES; i++) narrow[i] = (float)(padded[i] + 1e-20);
  memcpy(weight, narrow, sizeof narrow);
  USP_EACH_POINT(p) {
    weight[p] = usp_avx512_where(USP_MASK(weight[p] > 1e-15F), weight[p]);
  }
}

USP_AVX512_KERNEL void usp_avx512_grid_differentiate(const usp_grid *grid, size_t j, double *score,
                                           double *block) {
  const usp_item *item = grid->bank->items + j;
  const usp_avx512_space s = usp_avx512_space_at(grid->scratch, grid->bank, 0);
  const size_t stride = usp_mixture_stride(grid->mixture), size = usp_item_size(item);
  usp_avx512_blend w;
  usp_avx512_slopes slopes;
  memset(&w, 0, sizeof w);
  usp_avx512_zero(s.rest, size + usp_triangle(size));
  for (size_t first = 0; first < stride; first += USP_AVX512_NODES) {
    usp_avx512_float eta[USP_POINTS], chance[USP_POINTS];
    usp_avx512_visit_nodes(grid, item, &s, first, eta);
    for (size_t c = 0; c < item->n_categories; c++) {
      uint8_t y[USP_AVX512_LANES];
      memset(y, (int)c + 1, sizeof y);
      usp_avx512_load_counts(usp_mixture_cell(grid->mixture, j, c) + first,
                        usp_min(USP_AVX512_NODES, stride - first), w.value);
      usp_avx512_type_of(item)->evaluate(item, y, eta, chance, s.memos);
      usp_avx512_type_of(item)->differentiate(item, y, s.memos, &w, &slopes, s.rest + item->n_loadings);
      for (size_t i = 0; i < item->n_loadings; i++)
        USP_EACH_POINT(p) {
          s.rest[i] += slopes.blend[p] * s.point[USP_POINTS * item->factors[i] + p];
        }
      usp_avx512_add_metric(item, y, s.memos, w.value, &s, s.rest + size);
    }
  }
  usp_zero(score, size);
  usp_zero(block, usp_triangle(size));
  usp_avx512_flush(score, s.rest, size);
  usp_avx512_flush(block, s.rest + size, usp_triangle(size));
}

/* The observed information by Louis' identity, person by person:

     E[-Hessian] - E[score score'] + E[score] E[score]'

   over the posterior, by importance sampling on the person's own shifted lattice. */
/* The marginal log-likelihood, by importance sampling on each person's own shifted lattice. */

/* The log of the sum of the weights of n_pairs mirrored pairs. */
USP_AVX512_KERNEL usp_avx512_float usp_avx512_log_total_weight(const usp_bank *bank, const usp_columns *columns,
                                                const usp_avx512_space *s, usp_avx512_bits key,
                                                size_t n_pairs) {
  usp_avx512_float top = usp_avx512_splat(-3e38F), total = usp_avx512_splat(0), weight[USP_POINTS];
  for (uint32_t pair = 0; pair < n_pairs; pair += 2) {
    usp_avx512_lattice_draws(bank->n_factors, s, key, usp_avx512_same_bits(pair), 1, n_pairs);
    usp_avx512_log_weights(bank, columns, s, s->proposal, false, weight);
    const usp_avx512_float before = top;
    top = usp_avx512_max(top, usp_avx512_max_points(weight));
    USP_EACH_POINT(p) {
      weight[p] = usp_avx512_exp(weight[p] - top, 60);
    }
    total = usp_avx512_fma(total, usp_avx512_exp(before - top, 60), usp_avx512_sum_points(weight));
  }
  return top + usp_avx512_log(total);
}

/* Two independent shifts give the variance. The log of an unbiased estimate is too low by half its
   relative variance, which would add up over persons, so that is put back. */
USP_AVX512_KERNEL void usp_avx512_likelihood(const usp_chains *chains, size_t n_pairs, uint32_t key,
                                   size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_avx512_space s = usp_avx512_chain_space(chains, scratch);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_AVX512_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    const usp_avx512_float weight = usp_avx512_load(chains->weights + first);
    usp_avx512_approximate(bank, &columns, &s, s.proposal, 1, 0.05F);
    const usp_avx512_float one =
        usp_avx512_log_total_weight(bank, &columns, &s, usp_avx512_chain_keys(first, key), n_pairs);
    const usp_avx512_float two =
        usp_avx512_log_total_weight(bank, &columns, &s, usp_avx512_chain_keys(first, ~key), n_pairs);
    const usp_avx512_float ratio = usp_avx512_exp(two - one, 60), gap = (1.0F - ratio) / (1.0F + ratio);
    const usp_avx512_float log_mean = one + usp_avx512_log((1.0F + ratio) / (float)(4 * n_pairs)) +
                                 usp_avx512_log_volume(bank->n_factors, s.proposal);
    sums[0] += (double)usp_avx512_sum(weight * (log_mean + 0.5F * gap * gap));
    sums[1] += (double)usp_avx512_sum(weight * gap * weight * gap);
  }
}

/* A block's scores, a slot each: the shared rows, each column's parameters, the correlations. */
typedef struct usp_avx512_scores {
  const usp_louis_plan *plan;
  size_t n;            /* slots, padded to a multiple of 4 */
  size_t batch;        /* points */
  size_t *rows;        /* [n]: of the information */
  size_t *reach;       /* [n]: the first slot, after the shared ones, that each is stored with */
  usp_avx512_float *values; /* [n][batch], scaled by the root of the point's weight */
  usp_avx512_float *means;  /* [n] */
} usp_avx512_scores;

USP_AVX512_INLINE void usp_avx512_add_slot(usp_avx512_scores *scores, size_t row, size_t block_start) {
  scores->rows[scores->n] = row;
  scores->reach[scores->n++] = *scores->plan->information->n_in_blocks ? block_start : 0;
}

USP_AVX512_INLINE bool usp_avx512_has_slot(const usp_louis_plan *plan, size_t parameter) {
  return plan->rows[parameter] < *plan->information->n - plan->n_shared;
}

USP_AVX512_KERNEL void usp_avx512_list_slots(const usp_bank *bank, const usp_columns *columns,
                                   usp_avx512_scores *scores) {
  const usp_louis_plan *plan = scores->plan;
  scores->n = 0;
  for (size_t i = plan->n_shared; i > 0; i--) usp_avx512_add_slot(scores, *plan->information->n - i, 0);
  for (size_t c = 0; c <= columns->n; c++) {
    const usp_item *item = c < columns->n ? bank->items + columns->items[c] : NULL;
    const size_t start = scores->n, first = item ? item->first : bank->n_item_parameters;
    for (size_t i = first; i < (item ? first + usp_item_size(item) : usp_bank_parameters(bank));
         i++)
      if (usp_avx512_has_slot(plan, i)) usp_avx512_add_slot(scores, plan->rows[i], start);
  }
  while (scores->n % 4) usp_avx512_add_slot(scores, USP_HELD, scores->n);
}

/* Files a parameter's score at one point; `slot` counts the unshared ones so far. */
USP_AVX512_INLINE void usp_avx512_file_score(const usp_avx512_scores *scores, size_t parameter, size_t point,
                                   usp_avx512_float score, size_t *slot) {
  const usp_louis_plan *plan = scores->plan;
  const size_t row = plan->rows[parameter], n_unshared = *plan->information->n - plan->n_shared;
  if (row < n_unshared) scores->values[(*slot)++ * scores->batch + point] = score;
  else if (row != USP_HELD) scores->values[(row - n_unshared) * scores->batch + point] += score;
}

/* Files every score at the space's point p, times `root`. The pull must be the prior's alone,
   which is minus y = precision x. A correlation's score is y_k y_l - precision_kl. */
USP_AVX512_KERNEL void usp_avx512_file_point(const usp_bank *bank, const usp_columns *columns,
                                   const usp_avx512_space *s, const usp_avx512_scores *scores, size_t p,
                                   size_t point, usp_avx512_float root) {
  const size_t n = bank->n_factors;
  const usp_avx512_float *memo = usp_avx512_column_memos(s);
  size_t slot = scores->plan->n_shared;
  usp_avx512_blend w;
  usp_avx512_slopes slopes;
  memset(&w, 0, sizeof w);
  w.value[p] = root;
  for (size_t i = 0; i < slot; i++) scores->values[i * scores->batch + point] = usp_avx512_splat(0);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    for (size_t i = 0; i < item->n_own; i++) s->own[i] = usp_avx512_splat(0);
    usp_avx512_type_of(item)->differentiate(item, columns->answers + c * USP_AVX512_LANES, memo, &w, &slopes,
                                       s->own);
    for (size_t i = 0; i < item->n_loadings; i++)
      usp_avx512_file_score(scores, item->first + i, point,
                       slopes.blend[p] * s->point[USP_POINTS * item->factors[i] + p], &slot);
    for (size_t i = 0; i < item->n_own; i++)
      usp_avx512_file_score(scores, item->first + item->n_loadings + i, point, s->own[i], &slot);
    memo += USP_POINTS * item->type->n_memos;
  }
  for (size_t k = 1; k < n; k++)
    for (size_t l = 0; l < k; l++) {
      const usp_avx512_float product = s->pull[USP_POINTS * k + p] * s->pull[USP_POINTS * l + p];
      usp_avx512_file_score(scores, bank->n_item_parameters + n + usp_triangle(k) + l, point,
                       root * (product - bank->precision[k * n + l]), &slot);
    }
  for (; slot < scores->n; slot++) scores->values[slot * scores->batch + point] = usp_avx512_splat(0);
}

/* The products of four slots from i with two from k. */
USP_AVX512_INLINE void usp_avx512_add_tile(const usp_avx512_scores *scores, const usp_avx512_float *values,
                                 size_t length, size_t i, size_t k, double sign, double *matrix) {
  const usp_information *info = scores->plan->information;
  usp_avx512_float sums[2][4];
  USP_EACH_POINT(a) {
    sums[0][a] = sums[1][a] = usp_avx512_splat(0);
  }
  for (size_t t = 0; t < length; t++) {
    const usp_avx512_float first = values[k * length + t], second = values[(k + 1) * length + t];
    USP_EACH_POINT(a) {
      sums[0][a] = usp_avx512_fma(values[(i + a) * length + t], first, sums[0][a]);
      sums[1][a] = usp_avx512_fma(values[(i + a) * length + t], second, sums[1][a]);
    }
  }
  USP_EACH_POINT(a) {
    const size_t row = scores->rows[i + a];
    USP_EACH(b, 2) {
      const double value = sign * (double)usp_avx512_sum(sums[b][a]);
      if (k + b <= i + a) usp_information_add(info, matrix, row, scores->rows[k + b], value);
    }
  }
}

/* matrix += sign * values values', summed over the lanes. */
USP_AVX512_KERNEL void usp_avx512_add_products(const usp_avx512_scores *scores, const usp_avx512_float *values,
                                     size_t length, double sign, double *matrix) {
  for (size_t i = 0; i < scores->n; i += 4)
    for (size_t k = 0; k < i + 4; k += 2) {
      if (k >= scores->plan->n_shared) k = usp_max(k, scores->reach[i] / 2 * 2);
      usp_avx512_add_tile(scores, values, length, i, k, sign, matrix);
    }
}

/* Adds the complete-data Hessian at the space's points: the items' blocks, and after them the
   products of the prior's pull, from which the correlations' part follows. */
USP_AVX512_INLINE void usp_avx512_add_complete(const usp_bank *bank, const usp_columns *columns,
                                     const usp_avx512_space *s, const usp_avx512_float *weight) {
  const usp_avx512_float *memo = usp_avx512_column_memos(s);
  usp_avx512_float *products = s->rest + bank->n_block_entries;
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_avx512_add_hessian(item, columns->answers + c * USP_AVX512_LANES, memo, weight, s,
                      s->rest + item->block);
    memo += USP_POINTS * item->type->n_memos;
  }
  for (size_t k = 0; k < bank->n_factors; k++)
    for (size_t l = 0; l <= k; l++, products++)
      USP_EACH_POINT(p) {
        *products += weight[p] * s->pull[USP_POINTS * k + p] * s->pull[USP_POINTS * l + p];
      }
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_root(usp_avx512_float x) { return x * usp_avx512_inverse_root(x + 1e-30F); }

USP_AVX512_KERNEL void usp_avx512_louis_block(const usp_chains *chains, size_t first,
                                    const usp_columns *columns, const usp_avx512_space *s,
                                    usp_avx512_scores *scores, double *matrix) {
  const usp_bank *bank = chains->bank;
  const size_t n_pairs = scores->plan->n_points / 2;
  const usp_avx512_bits key = usp_avx512_chain_keys(first, scores->plan->key);
  const usp_avx512_float person = usp_avx512_load(chains->weights + first), person_root = usp_avx512_root(person);
  usp_avx512_list_slots(bank, columns, scores);
  usp_avx512_zero(scores->means, scores->n);
  usp_avx512_approximate(bank, columns, s, s->proposal, 1, 0.05F);
  const usp_avx512_float log_total = usp_avx512_log_total_weight(bank, columns, s, key, n_pairs);
  for (uint32_t pair = 0; pair < n_pairs; pair += 2) {
    usp_avx512_float root[USP_POINTS], weight[USP_POINTS];
    const size_t point = 2 * pair % scores->batch;
    usp_avx512_lattice_draws(bank->n_factors, s, key, usp_avx512_same_bits(pair), 1, n_pairs);
    usp_avx512_log_weights(bank, columns, s, s->proposal, true, root);
    usp_avx512_log_prior(bank, s, weight);
    for (size_t p = 0; p < USP_POINTS; p++) {
      root[p] = usp_avx512_exp(0.5F * (root[p] - log_total), 12);
      weight[p] = person * root[p] * root[p];
      usp_avx512_file_point(bank, columns, s, scores, p, point + p, person_root * root[p]);
    }
    for (size_t i = 0; i < scores->n; i++)
      USP_EACH_POINT(p) {
        scores->means[i] += root[p] * scores->values[i * scores->batch + point + p];
      }
    usp_avx512_add_complete(bank, columns, s, weight);
    if (point + USP_POINTS == scores->batch)
      usp_avx512_add_products(scores, scores->values, scores->batch, -1, matrix);
  }
  usp_avx512_add_products(scores, scores->means, 1, 1, matrix);
  if (!chains->data->squares) return;
  const usp_avx512_float further = usp_avx512_root(usp_avx512_load(chains->squares + first) / (person + 1e-30F));
  for (size_t i = 0; i < scores->n; i++) scores->means[i] *= further;
  usp_avx512_add_products(scores, scores->means, 1, 1, matrix + *scores->plan->information->n_entries);
}

USP_AVX512_KERNEL void usp_avx512_louis(const usp_chains *chains, const usp_louis_plan *plan, size_t unit,
                              double *sums, void *scratch) {
  const usp_avx512_space s = usp_avx512_chain_space(chains, scratch);
  const size_t n_complete = chains->bank->n_block_entries + usp_triangle(chains->bank->n_factors);
  usp_avx512_scores scores;
  scores.plan = plan;
  scores.batch = usp_min(plan->n_points, USP_LOUIS_BATCH);
  scores.means = s.rest + n_complete;
  scores.values = scores.means + plan->max_scores;
  const size_t n_vectors = (size_t)(scores.values - s.point) + plan->max_scores * scores.batch;
  scores.rows =
      (size_t *)(void *)(s.point + usp_round_up(n_vectors, 2)); /* aligned at one lane too */
  scores.reach = scores.rows + plan->max_scores;
  usp_avx512_zero(s.rest, n_complete);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_AVX512_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    usp_avx512_louis_block(chains, first, &columns, &s, &scores, sums);
  }
  usp_avx512_flush(sums + *plan->information->n_entries * (chains->data->squares ? 2 : 1), s.rest,
              n_complete);
}

/* The tuned sampler: one Markov move for each chain, and a gradient with very little noise.

   1. A chain is a pair of points mirrored through the person's approximate mean. It proposes a
   fresh pair, and the gradient is averaged over all four points by their importance weights. That
      cancels whatever is odd about the mean.
   2. Stein's identity says that  Lf = trace(C hess f) + (grad f)'C pull  has posterior mean 0
            for any f and any fixed matrix C. If the posterior is normal with covariance C, then
      f + Lf / 2 has no quadratic part left. So each score f is replaced by that.

Both keep the gradient unbiased; the approximation only decides how much noise is left. */

/* Proposes a pair, weighs the four points, and moves the chain. With many factors a whole fresh
   point is rarely accepted, so the factors take turns. */
USP_AVX512_INLINE void usp_avx512_move_chains(const usp_bank *bank, const usp_columns *columns,
                                    const usp_avx512_space *s, usp_avx512_float *proposal, usp_avx512_bits key,
                                    size_t iteration, usp_avx512_float *weight) {
  const size_t n = bank->n_factors, n_turns = usp_ceil_div(n, 32);
  usp_avx512_float *current = proposal + usp_proposal_size(n);
  for (size_t k = 0; k < n; k++) {
    const bool its_turn = n_turns == 1 || (k + iteration) % n_turns == 0;
    s->uniform[k] = current[k];
    s->uniform[n + k] = its_turn ? usp_avx512_signed_uniform(usp_avx512_random(key, k)) : current[k];
  }
  usp_avx512_log_weights(bank, columns, s, proposal, true, weight);
  const usp_avx512_float top = usp_avx512_max_points(weight);
  USP_EACH_POINT(p) {
    weight[p] = usp_avx512_exp(weight[p] - top, 40);
  }
  const usp_avx512_float threshold = usp_avx512_abs(usp_avx512_signed_uniform(usp_avx512_random(key, n)));
  const usp_avx512_int accept = USP_MASK(threshold * (weight[0] + weight[1]) < weight[2] + weight[3]);
  for (size_t k = 0; k < n; k++) current[k] = usp_avx512_select(accept, s->uniform[n + k], current[k]);
}

/* Sets the space's shift to weight C pull / 2, and adds the factors' first and second moments. */
USP_AVX512_INLINE void usp_avx512_add_moments(size_t n, const usp_avx512_space *s, const usp_avx512_float *weight,
                                    usp_avx512_float *sums) {
  const usp_avx512_float total = usp_avx512_sum_points(weight);
  for (size_t k = 0; k < n; k++) {
    usp_avx512_float shift[USP_POINTS], moved[USP_POINTS];
    const usp_avx512_float *x = s->point + USP_POINTS * k;
    USP_EACH_POINT(p) {
      shift[p] = usp_avx512_splat(0);
    }
    for (size_t l = 0; l < n; l++)
      USP_EACH_POINT(p) {
        shift[p] = usp_avx512_fma(s->covariance[k * n + l], s->pull[USP_POINTS * l + p], shift[p]);
      }
    USP_EACH_POINT(p) {
      s->shift[USP_POINTS * k + p] = shift[p] *= 0.5F * weight[p];
      moved[p] = usp_avx512_fma(weight[p], x[p], shift[p]);
    }
    sums[k] += usp_avx512_sum_points(moved);
    for (size_t l = 0; l <= k; l++) {
      usp_avx512_float sum = total * s->covariance[k * n + l];
      USP_EACH_POINT(p) {
        sum = usp_avx512_fma(moved[p], s->point[USP_POINTS * l + p], sum);
        sum = usp_avx512_fma(x[p], s->shift[USP_POINTS * l + p], sum);
      }
      sums[n + usp_triangle(k) + l] += sum;
    }
  }
}

/* Adds one item's scores. An own parameter's score depends on eta alone; a loading's is r x_k.
   Where eta is so uncertain that the item is all but a step, a score is far from quadratic and the
   correction would add noise, so it fades out. */
USP_AVX512_INLINE void usp_avx512_add_scores(const usp_item *item, size_t n, const uint8_t *y,
                                   const usp_avx512_float *memo, usp_avx512_blend *w, const usp_avx512_space *s,
                                   usp_avx512_float *sums) {
  const usp_avx512_float variance = usp_avx512_eta_variance(item, n, s),
                    steepness = variance * (float)(0.4 * item->type->peak);
  const usp_avx512_float trust = 1.0F / usp_avx512_horner(steepness, steepness, 1);
  usp_avx512_slopes slopes;
  usp_avx512_predict(item, s->shift, w->first);
  USP_EACH_POINT(p) {
    w->first[p] *= trust;
    w->second[p] = w->value[p] * (0.5F * trust * variance);
  }
  usp_avx512_type_of(item)->differentiate(item, y, memo, w, &slopes, sums + item->n_loadings);
  usp_avx512_float bend = usp_avx512_splat(0);
  USP_EACH_POINT(p) {
    bend = usp_avx512_fma(w->value[p], slopes.bend[p], bend);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const size_t at = USP_POINTS * item->factors[i];
    usp_avx512_float sum = sums[i], correction = bend * s->vector[i];
    USP_EACH_POINT(p) {
      sum = usp_avx512_fma(slopes.blend[p], s->point[at + p], sum);
      correction = usp_avx512_fma(memo[p], s->shift[at + p], correction);
    }
    sums[i] = usp_avx512_fma(trust, correction, sum);
  }
}

USP_AVX512_KERNEL void usp_avx512_sample_block(const usp_chains *chains, const usp_sampling *sampling,
                                     size_t first, const usp_columns *columns,
                                     const usp_avx512_space *s) {
  const usp_bank *bank = chains->bank;
  const size_t n = bank->n_factors;
  const usp_avx512_bits key = usp_avx512_chain_keys(first, sampling->key);
  usp_avx512_float *proposal = usp_avx512_at(sampling->state + first * (usp_proposal_size(n) + n));
  usp_avx512_float *sums = s->rest;
  usp_avx512_blend w;
  for (size_t k = 0; k < n && sampling->fresh; k++)
    proposal[usp_proposal_size(n) + k] = usp_avx512_signed_uniform(usp_avx512_random(key, n + 1 + k));
  if (sampling->fresh) usp_avx512_approximate(bank, columns, s, proposal, 1, 0.5F);
  else if (sampling->refresh) usp_avx512_adapt(bank, columns, s, proposal, 1, 1);
  usp_avx512_move_chains(bank, columns, s, proposal, key, sampling->iteration, w.value);
  const usp_avx512_float scale = usp_avx512_load(chains->weights + first) / usp_avx512_sum_points(w.value);
  USP_EACH_POINT(p) {
    w.value[p] *= scale;
  }
  usp_avx512_spread_out(n, proposal, s);
  usp_avx512_add_moments(n, s, w.value, sums + bank->n_item_parameters);
  const usp_avx512_float *memo = usp_avx512_column_memos(s);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    const uint8_t *y = columns->answers + c * USP_AVX512_LANES;
    usp_avx512_add_scores(item, n, y, memo, &w, s, sums + item->first);
    if (sampling->refresh)
      usp_avx512_add_metric(item, y, memo, w.value, s, sums + usp_bank_parameters(bank) + item->block);
    memo += USP_POINTS * item->type->n_memos;
  }
}

USP_AVX512_KERNEL void usp_avx512_sample(const usp_chains *chains, const usp_sampling *sampling, size_t unit,
                               double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_avx512_space s = usp_avx512_chain_space(chains, scratch);
  const size_t n_sums = usp_sampler_sums(bank, sampling->refresh);
  usp_avx512_zero(s.rest, n_sums);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_AVX512_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    usp_avx512_sample_block(chains, sampling, first, &columns, &s);
  }
  usp_avx512_flush(sums, s.rest, n_sums);
}

USP_AVX512_KERNEL void usp_avx512_project(const usp_chains *chains, const double *centres,
                                const double *spreads, size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const size_t n = bank->n_factors;
  const usp_avx512_space s = usp_avx512_chain_space(chains, scratch);
  usp_avx512_float *z = s.memos, *t = s.vector, *moments = s.rest + bank->n_item_parameters + n;
  usp_avx512_zero(s.rest, usp_bank_parameters(bank));
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_AVX512_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    const usp_avx512_float weight = usp_avx512_load(chains->weights + first);
    usp_avx512_zero(t, n);
    for (size_t c = 0; c < columns.n; c++) {
      const size_t j = columns.items[c];
      const usp_item *item = bank->items + j;
      const usp_avx512_int y = usp_avx512_widen(columns.answers + c * USP_AVX512_LANES);
      const usp_avx512_float centred = USP_CONVERT(y, usp_avx512_float) - (float)centres[j];
      z[c] = usp_avx512_where(USP_MASK(y != 0), centred * (float)(1 / spreads[j]));
      for (size_t i = 0; i < item->n_loadings; i++) t[item->factors[i]] += item->loadings[i] * z[c];
    }
    for (size_t c = 0; c < columns.n; c++) {
      const usp_item *item = bank->items + columns.items[c];
      for (size_t i = 0; i < item->n_loadings; i++)
        s.rest[item->first + i] += weight * z[c] * t[item->factors[i]];
    }
    for (size_t k = 0; k < n; k++)
      for (size_t l = 0; l <= k; l++) moments[usp_triangle(k) + l] += weight * t[k] * t[l];
  }
  usp_avx512_flush(sums, s.rest, usp_bank_parameters(bank));
}

USP_LOCAL const usp_fit_kernels usp_avx512_fit_kernels = {usp_avx512_project,       usp_avx512_sample,
                                                     usp_avx512_likelihood,    usp_avx512_louis,
                                                     usp_avx512_grid_tabulate, usp_avx512_grid_differentiate};
#endif

/* The end of a factor fit: its model, its result and its warnings. */

/* Puts an estimate in the form that is reported: rotated, with its factors in a fixed order and
   with fixed signs. */
/* Starting values from the data: principal components of the standardised answers, by power
   iteration, without ever forming the items' correlation matrix. With a Q matrix each factor gets
   the first component of its own items, which finds the reverse-keyed ones. No seed is involved. */
/* The feasible set: bounds, equal loadings, ordered thresholds, positive definite correlations. */
/* A factor fit's struct, and the ways into its vector of parameters.

   That vector holds each item's loadings and own parameters, then the factors' means and the lower
   triangle of their covariance. Means are 0 and variances 1 between steps: they are there so that
   their gradient can drive the parameter expansion. */

/* Building a factor model: from a caller's numbers, from saved bytes, or inside a fit. */

/* A factor model's struct, and its methods. */

/* The kernels that a factor model needs once it is fitted, and the memory that they work in. */

#define USP_SCORE_NODES 64

typedef struct usp_scorer {
  usp_columns columns;
  uint32_t *items;
  uint8_t *answers;
  void *space;
  float *line; /* one factor: the grid's nodes, which turn into their weights */
} usp_scorer;

typedef struct usp_score_kernels {
  size_t lanes;
  const usp_item_class *(*class_for)(usp_item_type type, size_t n_categories);
  /* Each category's chance at eta; returns the information about eta. */
  double (*respond)(const usp_item *item, double eta, double *chances);
  /* The posterior mode; or with NULL, the Gaussian approximation that `foresee` reads. */
  void (*locate)(const usp_bank *bank, const usp_scorer *scorer, double *mode);
  /* The posterior mean and variance of an item's eta. */
  void (*foresee)(const usp_bank *bank, const usp_scorer *scorer, const usp_item *item,
                  double *mean, double *variance);
  /* One factor: replaces each node of the scorer's line by the log density there. */
  void (*survey)(const usp_bank *bank, const usp_scorer *scorer);
  /* Several: the posterior's moments; or with an rng, a draw from it in `mean`. */
  void (*integrate)(const usp_bank *bank, const usp_scorer *scorer, usp_rng *rng, double *mean,
                    double *sd);
} usp_score_kernels;

USP_LOCAL usp_scorer usp_scorer_layout(const usp_bank *bank, size_t lanes, usp_arena *arena) {
  usp_scorer s;
  s.items = USP_RESERVE(arena, uint32_t, bank->n_items);
  s.answers = USP_RESERVE(arena, uint8_t, bank->n_items * lanes);
  s.space = USP_RESERVE(arena, float, (usp_space_size(bank, 0) + 2 * bank->n_factors) * lanes);
  s.line = USP_RESERVE(arena, float, bank->n_factors == 1 ? USP_SCORE_NODES : 0);
  s.columns.n = 0;
  s.columns.items = s.items;
  s.columns.answers = s.answers;
  return s;
}
/* Scoring one person. Every lane holds the same answers, and the lanes take different points. */

/* The list of item types. */
/* The two-parameter logistic item, P = logistic(sign (d + eta)) with sign +1 for a success. Graded
   and partial credit items with two categories both come to this. */

/* The sign for each answer, and then d. */
USP_LOCAL void usp_v_binary_tabulate(const double *own, size_t n_categories, float *table) {
  const float columns[] = {0, -1, 1, (float)own[0]};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

USP_V_KERNEL void usp_v_binary_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_v_float *eta, usp_v_float *chance,
                                        usp_v_float *memo) {
  const usp_v_float sign = usp_v_lookup(item->table, 3, y), present = sign * sign;
  const usp_v_float offset = sign * -item->table[3];
  usp_v_float odds[USP_POINTS], given[USP_POINTS];
  USP_EACH_POINT(p) {
    odds[p] = usp_v_fma(-sign, eta[p], offset);
  }
  usp_v_exp_each(odds, USP_POINTS, 60);
  USP_EACH_POINT(p) {
    chance[p] = given[p] = 1.0F / usp_v_horner(odds[p], present, 1);
  }
  USP_EACH_POINT(p) {
    memo[p] = sign * odds[p] * given[p];
  }
}

/* r' = r (r - sign), and r'' follows. The intercept's score is r itself. */
USP_V_KERNEL void usp_v_binary_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_v_float *memo, const usp_v_blend *w,
                                             usp_v_slopes *slopes, usp_v_float *own) {
  const usp_v_float sign = usp_v_lookup(item->table, 3, y);
  usp_v_float sum = *own;
  USP_EACH_POINT(p) {
    const usp_v_float r = memo[p], gap = r - sign, bend = r * gap;
    sum += slopes->blend[p] = usp_v_blend_at(w, p, r, bend, bend * (r + gap));
    slopes->bend[p] = bend;
  }
  *own = sum;
}

USP_V_KERNEL void usp_v_binary_curve(const usp_item *item, const uint8_t *y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *block) {
  const usp_v_float sign = usp_v_lookup(item->table, 3, y);
  usp_v_float *entry = usp_v_own_entry(item, block, 0, 0);
  USP_EACH_POINT(p) {
    *entry += weight[p] * memo[p] * (sign - memo[p]);
  }
}

USP_LOCAL const usp_v_type usp_v_binary = {
    {0, 1, true, false, true, 1.702, 0.25, usp_v_binary_tabulate},
    usp_v_binary_evaluate,
    usp_v_binary_differentiate,
    usp_v_binary_curve};

/* The generalised partial credit item: P_c = exp(d_c + c eta) / Z. It is an exponential family in
   eta, so r is the category less its mean, and r' and r'' are minus the next two cumulants. */

/* Columns: d_c; whether there is an answer; c. */
USP_LOCAL void usp_v_gpcm_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  for (size_t answer = 0; answer < n; answer++) {
    table[answer] = answer > 1 ? (float)own[answer - 2] : 0;
    table[n + answer] = answer > 0 ? 1.0F : 0.0F;
    table[2 * n + answer] = answer > 0 ? (float)(answer - 1) : 0;
  }
}

/* exp(d_c + c eta - offset), for an offset that keeps it under about 1. */
USP_V_INLINE usp_v_float usp_v_gpcm_term(const usp_item *item, size_t c, usp_v_float eta,
                                         usp_v_float offset) {
  return usp_v_exp(usp_v_fma(eta, usp_v_splat((float)c), item->table[c + 1] - offset), 40);
}

/* Memos: r; eta; log Z; the mean category. */
USP_V_KERNEL void usp_v_gpcm_evaluate(const usp_item *item, const uint8_t *y,
                                      const usp_v_float *eta, usp_v_float *chance,
                                      usp_v_float *memo) {
  const usp_v_float d = usp_v_column(item, 0, y), present = usp_v_column(item, 1, y);
  const usp_v_float category = usp_v_column(item, 2, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_v_float top = usp_v_splat(0), z = top, moment = top;
    for (size_t c = 1; c < item->n_categories; c++)
      top = usp_v_max(top, usp_v_horner(eta[p], usp_v_splat((float)c), item->table[c + 1]));
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_v_float term = usp_v_gpcm_term(item, c, eta[p], top);
      z += term;
      moment += term * (float)c;
    }
    const usp_v_float log_z = top + usp_v_log(z), mean = moment / z;
    chance[p] = usp_v_exp(present * usp_v_fma(category, eta[p], d - log_z), 69);
    memo[p] = present * (category - mean);
    memo[USP_POINTS + p] = eta[p];
    memo[2 * USP_POINTS + p] = log_z;
    memo[3 * USP_POINTS + p] = mean;
  }
}

/* P_c at point p, from the memos. */
USP_V_INLINE usp_v_float usp_v_gpcm_chance(const usp_item *item, size_t c, const usp_v_float *memo,
                                           size_t p) {
  return usp_v_gpcm_term(item, c, memo[USP_POINTS + p], memo[2 * USP_POINTS + p]);
}

/* s_c = [y = c] - P_c, with P_c' = P_c (c - mean) and P_c'' = P_c ((c - mean)^2 - variance). */
USP_V_KERNEL void usp_v_gpcm_differentiate(const usp_item *item, const uint8_t *y,
                                           const usp_v_float *memo, const usp_v_blend *w,
                                           usp_v_slopes *slopes, usp_v_float *own) {
  const usp_v_float present = usp_v_column(item, 1, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_v_float chances[USP_MAX_CATEGORIES], variance = usp_v_splat(0), skew = variance;
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_v_float centred = (float)c - memo[3 * USP_POINTS + p];
      chances[c] = present * usp_v_gpcm_chance(item, c, memo, p);
      variance += chances[c] * centred * centred;
      skew += chances[c] * centred * centred * centred;
    }
    for (size_t c = 1; c < item->n_categories; c++) {
      const usp_v_float centred = (float)c - memo[3 * USP_POINTS + p];
      own[c - 1] -=
          chances[c] * usp_v_blend_at(w, p, usp_v_splat(1), centred, centred * centred - variance);
    }
    slopes->blend[p] = usp_v_blend_at(w, p, memo[p], -variance, -skew);
    slopes->bend[p] = -variance;
  }
  for (size_t c = 1; c < item->n_categories; c++)
    own[c - 1] += usp_v_if_category(usp_v_widen(y), c, usp_v_sum_points(w->value));
}

USP_V_KERNEL void usp_v_gpcm_curve(const usp_item *item, const uint8_t *y, const usp_v_float *memo,
                                   const usp_v_float *weight, usp_v_float *block) {
  const usp_v_float present = usp_v_column(item, 1, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_v_float chances[USP_MAX_CATEGORIES];
    for (size_t c = 0; c < item->n_own; c++) {
      chances[c] = usp_v_gpcm_chance(item, c + 1, memo, p);
      const usp_v_float weighted = weight[p] * present * chances[c];
      for (size_t e = 0; e <= c; e++) *usp_v_own_entry(item, block, c, e) -= weighted * chances[e];
      *usp_v_own_entry(item, block, c, c) += weighted;
    }
  }
}

USP_LOCAL const usp_v_type usp_v_gpcm = {
    {0, 4, false, true, true, 1.702, 0.35, usp_v_gpcm_tabulate},
    usp_v_gpcm_evaluate,
    usp_v_gpcm_differentiate,
    usp_v_gpcm_curve};

/* The graded response item. With U = logistic(d_upper + eta) and L = logistic(d_lower + eta),

     P = U - L = U (1 - L) (1 - exp(d_lower - d_upper)).

   The product loses no digits in the tails, and makes the item two binary ones and a constant. */
/* For the cumulative types. An answer in category c lies between an upper threshold, own parameter
   c - 1, and a lower one, own parameter c; these hand each person's terms to the right ones. */

USP_V_INLINE void usp_v_add_thresholds(const usp_item *item, const uint8_t *y, usp_v_float upper,
                                       usp_v_float lower, usp_v_float *own) {
  const usp_v_int answers = usp_v_widen(y);
  const size_t n = item->n_own;
  for (size_t c = 0; c < n; c++)
    own[c] += usp_v_if_category(answers, c + 1, upper) + usp_v_if_category(answers, c, lower);
}

USP_V_INLINE void usp_v_curve_thresholds(const usp_item *item, const uint8_t *y, usp_v_float upper,
                                         usp_v_float lower, usp_v_float both, usp_v_float *block) {
  const usp_v_int answers = usp_v_widen(y);
  for (size_t c = 0; c < item->n_own; c++) {
    *usp_v_own_entry(item, block, c, c) +=
        usp_v_if_category(answers, c + 1, upper) + usp_v_if_category(answers, c, lower);
    if (c > 0) *usp_v_own_entry(item, block, c, c - 1) += usp_v_if_category(answers, c, both);
  }
}

/* Columns: exp(-d_upper) and exp(d_lower), each 0 where there is no such threshold; the constant;
   and the derivative of its log by d_upper. */
USP_LOCAL void usp_v_graded_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  double above = 0; /* exp(d_upper), or 0 */
  for (size_t answer = 0; answer < n; answer++) {
    const double below = answer > 0 && answer < n_categories ? exp(own[answer - 1]) : 0;
    const double ratio = above > 0 ? below / above : 0;
    table[answer] = above > 0 ? (float)(1 / above) : 0;
    table[n + answer] = (float)below;
    table[2 * n + answer] = (float)(1 - ratio);
    table[3 * n + answer] = (float)(ratio / (1 - ratio));
    above = below;
  }
}

/* Memos: r = (1 - U) - L, and L. One division serves both. */
USP_V_KERNEL void usp_v_graded_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_v_float *eta, usp_v_float *chance,
                                        usp_v_float *memo) {
  const usp_v_float upper = usp_v_column(item, 0, y), lower = usp_v_column(item, 1, y);
  const usp_v_float constant = usp_v_column(item, 2, y);
  usp_v_float e[USP_POINTS], inverse[USP_POINTS];
  USP_EACH_POINT(p) {
    e[p] = -eta[p];
  }
  usp_v_exp_each(e, USP_POINTS, 28);
  USP_EACH_POINT(p) {
    inverse[p] = 1.0F / (usp_v_horner(e[p], upper, 1) * (e[p] + lower));
  }
  USP_EACH_POINT(p) {
    const usp_v_float l = lower * (usp_v_horner(e[p], upper, 1) * inverse[p]);
    chance[p] = usp_v_floor_chance(constant * e[p] * inverse[p]);
    memo[p] = usp_v_fma(e[p] * upper, (e[p] + lower) * inverse[p], -l);
    memo[USP_POINTS + p] = l;
  }
}

USP_V_KERNEL void usp_v_graded_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_v_float *memo, const usp_v_blend *w,
                                             usp_v_slopes *slopes, usp_v_float *own) {
  usp_v_float upper = usp_v_column(item, 3, y) * usp_v_sum_points(w->value), lower = -upper;
  USP_EACH_POINT(p) {
    const usp_v_float l = memo[USP_POINTS + p], a = memo[p] + l;
    const usp_v_float a1 = usp_v_fma(a, a, -a), l1 = usp_v_fma(-l, l, l);
    const usp_v_float from_upper = usp_v_blend_at(w, p, a, a1, a1 * (a + a - 1.0F));
    const usp_v_float from_lower = usp_v_blend_at(w, p, l, l1, l1 * (1.0F - l - l));
    slopes->blend[p] = from_upper - from_lower;
    slopes->bend[p] = a1 - l1;
    upper += from_upper;
    lower -= from_lower;
  }
  usp_v_add_thresholds(item, y, upper, lower, own);
}

USP_V_KERNEL void usp_v_graded_curve(const usp_item *item, const uint8_t *y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *block) {
  const usp_v_float k = usp_v_column(item, 3, y), gap = k * (k + 1.0F) * usp_v_sum_points(weight);
  usp_v_float upper = gap, lower = gap;
  USP_EACH_POINT(p) {
    const usp_v_float l = memo[USP_POINTS + p], a = memo[p] + l;
    upper += weight[p] * a * (1.0F - a);
    lower += weight[p] * l * (1.0F - l);
  }
  usp_v_curve_thresholds(item, y, upper, lower, -gap, block);
}

USP_LOCAL const usp_v_type usp_v_graded = {
    {0, 2, true, false, true, 1.702, 0.32, usp_v_graded_tabulate},
    usp_v_graded_evaluate,
    usp_v_graded_differentiate,
    usp_v_graded_curve};

/* The three-parameter item; its own parameters are d and logit(g). With e = exp(d + eta), a success
   has P = (g + e) / (1 + e) and a failure (1 - g) / (1 + e). So r = K - S, where S = e / (1 + e),
   and K = e / (g + e) after a success and 0 after a failure. */

/* Columns: whether there is an answer; whether it is a success; then d and g. */
USP_LOCAL void usp_v_guessing_tabulate(const double *own, size_t n_categories, float *table) {
  const float columns[] = {0, 1, 1, 0, 0, 1, (float)own[0], (float)usp_logistic(own[1])};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

/* Memos: r; K. */
USP_V_KERNEL void usp_v_guessing_evaluate(const usp_item *item, const uint8_t *y,
                                          const usp_v_float *eta, usp_v_float *chance,
                                          usp_v_float *memo) {
  const usp_v_float present = usp_v_column(item, 0, y), success = usp_v_column(item, 1, y);
  const float d = item->table[6], g = item->table[7];
  const usp_v_float otherwise = 1.0F - success - (present - success) * g;
  USP_EACH_POINT(p) {
    const usp_v_float e = usp_v_exp(eta[p] + d, 40);
    const usp_v_float inverse = 1.0F / usp_v_horner(e, present, 1), knew = success * e / (e + g);
    chance[p] = usp_v_floor_chance(usp_v_fma(success, e + g, otherwise) * inverse);
    memo[p] = knew - present * e * inverse;
    memo[USP_POINTS + p] = knew;
  }
}

/* The score of logit(g) is (1 - g) (1 - K) after a success and -g after a failure. */
USP_V_KERNEL void usp_v_guessing_differentiate(const usp_item *item, const uint8_t *y,
                                               const usp_v_float *memo, const usp_v_blend *w,
                                               usp_v_slopes *slopes, usp_v_float *own) {
  const float g = item->table[7];
  own[1] += (usp_v_column(item, 1, y) - usp_v_column(item, 0, y) * g) * usp_v_sum_points(w->value);
  USP_EACH_POINT(p) {
    const usp_v_float k = memo[USP_POINTS + p], s = k - memo[p];
    const usp_v_float k1 = k * (1.0F - k), s1 = s * (1.0F - s);
    const usp_v_float from_k = usp_v_blend_at(w, p, k, k1, k1 * (1.0F - k - k));
    slopes->blend[p] = from_k - usp_v_blend_at(w, p, s, s1, s1 * (1.0F - s - s));
    slopes->bend[p] = k1 - s1;
    own[0] += slopes->blend[p];
    own[1] -= (1 - g) * from_k;
  }
}

USP_V_KERNEL void usp_v_guessing_curve(const usp_item *item, const uint8_t *y,
                                       const usp_v_float *memo, const usp_v_float *weight,
                                       usp_v_float *block) {
  const usp_v_float present = usp_v_column(item, 0, y);
  const float g = item->table[7];
  USP_EACH_POINT(p) {
    const usp_v_float k = memo[USP_POINTS + p], s = k - memo[p], k1 = k * (1.0F - k);
    *usp_v_own_entry(item, block, 0, 0) += weight[p] * (s * (1.0F - s) - k1);
    *usp_v_own_entry(item, block, 1, 0) += weight[p] * (1 - g) * k1;
    *usp_v_own_entry(item, block, 1, 1) += weight[p] * (1 - g) * (g * (present - k) - (1 - g) * k1);
  }
}

USP_LOCAL const usp_v_type usp_v_guessing = {
    {1, 2, true, false, false, 1.702, 0.2, usp_v_guessing_tabulate},
    usp_v_guessing_evaluate,
    usp_v_guessing_differentiate,
    usp_v_guessing_curve};

/* The graded item with the probit link: P = Phi(u) - Phi(l), where u = d_upper + eta and
   l = d_lower + eta. */

/* Columns: d_upper and d_lower, far away where there is no such threshold; and whether each is. */
USP_LOCAL void usp_v_probit_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  for (size_t answer = 0; answer < n; answer++) {
    const bool has_upper = answer > 1, has_lower = answer > 0 && answer < n_categories;
    table[answer] = has_upper ? (float)own[answer - 2] : 1e6F;
    table[n + answer] = has_lower ? (float)own[answer - 1] : -1e6F;
    table[2 * n + answer] = has_upper ? 1.0F : 0.0F;
    table[3 * n + answer] = has_lower ? 1.0F : 0.0F;
  }
}

/* Phi(-|x|) / phi(x) for |x| < 9.2: a least-squares polynomial in t, good to 2e-8 of its value. */
USP_V_INLINE usp_v_float usp_v_mills_ratio(usp_v_float x) {
  const usp_v_float t = 4.0F / (4.0F + usp_v_abs(x));
  usp_v_float p = usp_v_horner(usp_v_splat(0.0819602965F), t, -0.471831106F);
  p = usp_v_horner(usp_v_horner(usp_v_horner(p, t, 0.935230646F), t, -0.749817592F), t,
                   0.678686142F);
  p = usp_v_horner(usp_v_horner(p, t, 0.00284516836F), t, 0.282388009F);
  return usp_v_horner(usp_v_horner(p, t, 0.243466969F), t, 0.250385592F) * t;
}

/* Memos: r; the upper threshold's score phi(u) / P; u; l. P is taken from the nearer tails, and eta
   is held within 8 of the category so that they do not vanish. */
USP_V_KERNEL void usp_v_probit_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_v_float *eta, usp_v_float *chance,
                                        usp_v_float *memo) {
  const usp_v_float upper = usp_v_column(item, 0, y), lower = usp_v_column(item, 1, y);
  const usp_v_float has_upper = usp_v_column(item, 2, y) * 0.39894228F;
  const usp_v_float has_lower = usp_v_column(item, 3, y) * 0.39894228F;
  USP_EACH_POINT(p) {
    const usp_v_float held = usp_v_min(usp_v_max(eta[p], -8.0F - upper), 8.0F - lower);
    const usp_v_float u = usp_v_clamp(held + upper, 9), l = usp_v_clamp(held + lower, 9);
    const usp_v_float phi_u = has_upper * usp_v_exp(-0.5F * u * u, 41);
    const usp_v_float phi_l = has_lower * usp_v_exp(-0.5F * l * l, 41);
    const usp_v_float tail_u = phi_u * usp_v_mills_ratio(u), tail_l = phi_l * usp_v_mills_ratio(l);
    const usp_v_float astride = usp_v_select(USP_MASK(u < 0.0F), tail_u, 1.0F - tail_u) - tail_l;
    chance[p] = usp_v_floor_chance(usp_v_select(USP_MASK(l > 0.0F), tail_l - tail_u, astride));
    const usp_v_float inverse = 1.0F / chance[p];
    memo[p] = (phi_u - phi_l) * inverse;
    memo[USP_POINTS + p] = phi_u * inverse;
    memo[2 * USP_POINTS + p] = u;
    memo[3 * USP_POINTS + p] = l;
  }
}

/* A threshold's score s, at x = u or l, has s' = -s (x + r) and s'' = s ((x + r)^2 - 1 - r'). */
USP_V_KERNEL void usp_v_probit_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_v_float *memo, const usp_v_blend *w,
                                             usp_v_slopes *slopes, usp_v_float *own) {
  usp_v_float upper = usp_v_splat(0), lower = upper;
  USP_EACH_POINT(p) {
    const usp_v_float r = memo[p], s_u = memo[USP_POINTS + p], s_l = r - s_u;
    const usp_v_float u = memo[2 * USP_POINTS + p] + r, l = memo[3 * USP_POINTS + p] + r;
    const usp_v_float bend = -s_u * u - s_l * l, rest = -1.0F - bend;
    const usp_v_float from_upper = usp_v_blend_at(w, p, s_u, -s_u * u, s_u * usp_v_fma(u, u, rest));
    const usp_v_float from_lower = usp_v_blend_at(w, p, s_l, -s_l * l, s_l * usp_v_fma(l, l, rest));
    slopes->blend[p] = from_upper + from_lower;
    slopes->bend[p] = bend;
    upper += from_upper;
    lower += from_lower;
  }
  usp_v_add_thresholds(item, y, upper, lower, own);
}

USP_V_KERNEL void usp_v_probit_curve(const usp_item *item, const uint8_t *y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *block) {
  usp_v_float upper = usp_v_splat(0), lower = upper, both = upper;
  USP_EACH_POINT(p) {
    const usp_v_float s_u = memo[USP_POINTS + p], s_l = memo[p] - s_u;
    upper += weight[p] * s_u * (memo[2 * USP_POINTS + p] + s_u);
    lower += weight[p] * s_l * (memo[3 * USP_POINTS + p] + s_l);
    both += weight[p] * s_u * s_l;
  }
  usp_v_curve_thresholds(item, y, upper, lower, both, block);
}

USP_LOCAL const usp_v_type usp_v_probit = {{0, 4, true, false, true, 1, 0.8, usp_v_probit_tabulate},
                                           usp_v_probit_evaluate,
                                           usp_v_probit_differentiate,
                                           usp_v_probit_curve};

/* The implementation of a type for so many categories, or NULL if there is none. */
USP_LOCAL const usp_item_class *usp_v_class_for(usp_item_type type, size_t n_categories) {
  const bool binary = n_categories <= 2;
  switch (type) {
  case USP_GRADED:
  case USP_1PL: return binary ? &usp_v_binary.facts : &usp_v_graded.facts;
  case USP_PROBIT: return &usp_v_probit.facts;
  case USP_GPCM: return binary ? &usp_v_binary.facts : &usp_v_gpcm.facts;
  case USP_3PL: return binary ? &usp_v_guessing.facts : NULL;
  }
  return NULL;
}

USP_V_INLINE float usp_v_lane(usp_v_float x, size_t lane) {
  float lanes[USP_V_LANES];
  usp_v_store(lanes, x);
  return lanes[lane];
}

USP_V_KERNEL double usp_v_respond(const usp_item *item, double eta, double *chances) {
  const size_t n = item->n_categories;
  usp_v_float points[USP_POINTS], chance[USP_POINTS], memo[USP_MAX_MEMOS * USP_POINTS];
  double information = 0;
  USP_EACH_POINT(p) {
    points[p] = usp_v_splat((float)eta);
  }
  for (size_t first = 0; first < n; first += USP_V_LANES) {
    uint8_t y[USP_V_LANES];
    for (size_t lane = 0; lane < USP_V_LANES; lane++)
      y[lane] = (uint8_t)(usp_min(first + lane + 1, n));
    usp_v_type_of(item)->evaluate(item, y, points, chance, memo);
    for (size_t lane = 0; lane < USP_V_LANES && first + lane < n; lane++) {
      chances[first + lane] = (double)usp_v_lane(chance[0], lane);
      information += chances[first + lane] * usp_square((double)usp_v_lane(memo[0], lane));
    }
  }
  usp_scale(chances, 1 / usp_sum(chances, n), n);
  return information;
}

USP_V_KERNEL void usp_v_locate(const usp_bank *bank, const usp_scorer *scorer, double *mode) {
  const usp_v_space s = usp_v_space_at(scorer->space, bank, 0);
  usp_v_approximate(bank, &scorer->columns, &s, s.proposal, mode ? 0.0F : 1.0F,
                    mode ? 1e-8F : 1e-3F);
  for (size_t k = 0; mode && k < bank->n_factors; k++)
    mode[k] = (double)usp_v_lane(s.proposal[k], 0);
  usp_v_spread_out(bank->n_factors, s.proposal, &s);
}

USP_V_KERNEL void usp_v_foresee(const usp_bank *bank, const usp_scorer *scorer,
                                const usp_item *item, double *mean, double *variance) {
  const usp_v_space s = usp_v_space_at(scorer->space, bank, 0);
  *variance = (double)usp_v_lane(usp_v_eta_variance(item, bank->n_factors, &s), 0);
  *mean = 0;
  for (size_t i = 0; i < item->n_loadings; i++)
    *mean += (double)(item->loadings[i] * usp_v_lane(s.proposal[item->factors[i]], 0));
}

USP_V_KERNEL void usp_v_survey(const usp_bank *bank, const usp_scorer *scorer) {
  const usp_v_space s = usp_v_space_at(scorer->space, bank, 0);
  usp_v_float *line = usp_v_at(scorer->line);
  for (size_t first = 0; first < USP_SCORE_NODES / USP_V_LANES; first += USP_POINTS) {
    USP_EACH_POINT(p) {
      s.point[p] = line[first + p];
    }
    usp_v_log_density(bank, &scorer->columns, &s, false, line + first);
  }
}

/* Reservoir sampling: replaces the draw by one of the space's points, with their share
   of `total`. */
USP_V_INLINE void usp_v_resample(size_t n, const usp_v_space *s, const usp_v_float *weight,
                                 double total, usp_rng *rng, double *draw) {
  double left = total * usp_uniform(rng);
  for (size_t i = 0; i < USP_POINTS * USP_V_LANES && left > 0; i++) {
    left -= (double)usp_v_lane(weight[i / USP_V_LANES], i % USP_V_LANES);
    for (size_t k = 0; k < n && left <= 0; k++)
      draw[k] = (double)usp_v_lane(s->point[USP_POINTS * k + i / USP_V_LANES], i % USP_V_LANES);
  }
}

/* Importance sampling on a lattice. Moments are taken about the approximation's mean. */
USP_V_KERNEL void usp_v_integrate(const usp_bank *bank, const usp_scorer *scorer, usp_rng *rng,
                                  double *mean, double *sd) {
  const size_t n = bank->n_factors, n_pairs = rng ? (n <= 8 ? 128 : 512) : n <= 8 ? 1024 : 2048;
  const usp_v_space s = usp_v_space_at(scorer->space, bank, 0);
  const usp_v_bits key = usp_v_same_bits(rng ? (uint32_t)usp_random_bits(rng) : 1);
  usp_v_float *moments = s.rest, weight[USP_POINTS];
  double total = 0;
  float reference = 0;
  usp_v_locate(bank, scorer, NULL);
  usp_v_zero(moments, 2 * n);
  for (size_t k = 0; rng && k < n; k++) mean[k] = (double)usp_v_lane(s.proposal[k], 0);
  for (uint32_t first = 0; first < n_pairs; first += 2 * USP_V_LANES) {
    usp_v_lattice_draws(n, &s, key, usp_v_count_from(first), USP_V_LANES, n_pairs);
    usp_v_log_weights(bank, &scorer->columns, &s, s.proposal, false, weight);
    if (first == 0) reference = usp_v_highest(usp_v_max_points(weight));
    USP_EACH_POINT(p) {
      weight[p] = usp_v_exp(weight[p] - reference, 60);
    }
    total += (double)usp_v_sum(usp_v_sum_points(weight));
    if (rng) usp_v_resample(n, &s, weight, total, rng, mean);
    for (size_t i = 0; i < USP_POINTS * n && !rng; i++) {
      const usp_v_float offset = s.point[i] - s.proposal[i / USP_POINTS];
      moments[i / USP_POINTS] += weight[i % USP_POINTS] * offset;
      moments[n + i / USP_POINTS] += weight[i % USP_POINTS] * offset * offset;
    }
  }
  for (size_t k = 0; k < n && !rng; k++) {
    const double offset = (double)usp_v_sum(moments[k]) / total;
    if (mean) mean[k] = (double)usp_v_lane(s.proposal[k], 0) + offset;
    if (sd) sd[k] = sqrt(usp_most((double)usp_v_sum(moments[n + k]) / total - offset * offset, 0));
  }
}

USP_LOCAL const usp_score_kernels usp_v_score_kernels = {
    USP_V_LANES,   usp_v_class_for, usp_v_respond,  usp_v_locate,
    usp_v_foresee, usp_v_survey,    usp_v_integrate};
#if USP_WIDE
/* Scoring one person. Every lane holds the same answers, and the lanes take different points. */

/* The list of item types. */
/* The two-parameter logistic item, P = logistic(sign (d + eta)) with sign +1 for a success. Graded
   and partial credit items with two categories both come to this. */

/* The sign for each answer, and then d. */
USP_LOCAL void usp_avx2_binary_tabulate(const double *own, size_t n_categories, float *table) {
  const float columns[] = {0, -1, 1, (float)own[0]};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

USP_AVX2_KERNEL void usp_avx2_binary_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_avx2_float *eta, usp_avx2_float *chance,
                                        usp_avx2_float *memo) {
  const usp_avx2_float sign = usp_avx2_lookup(item->table, 3, y), present = sign * sign;
  const usp_avx2_float offset = sign * -item->table[3];
  usp_avx2_float odds[USP_POINTS], given[USP_POINTS];
  USP_EACH_POINT(p) {
    odds[p] = usp_avx2_fma(-sign, eta[p], offset);
  }
  usp_avx2_exp_each(odds, USP_POINTS, 60);
  USP_EACH_POINT(p) {
    chance[p] = given[p] = 1.0F / usp_avx2_horner(odds[p], present, 1);
  }
  USP_EACH_POINT(p) {
    memo[p] = sign * odds[p] * given[p];
  }
}

/* r' = r (r - sign), and r'' follows. The intercept's score is r itself. */
USP_AVX2_KERNEL void usp_avx2_binary_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_avx2_float *memo, const usp_avx2_blend *w,
                                             usp_avx2_slopes *slopes, usp_avx2_float *own) {
  const usp_avx2_float sign = usp_avx2_lookup(item->table, 3, y);
  usp_avx2_float sum = *own;
  USP_EACH_POINT(p) {
    const usp_avx2_float r = memo[p], gap = r - sign, bend = r * gap;
    sum += slopes->blend[p] = usp_avx2_blend_at(w, p, r, bend, bend * (r + gap));
    slopes->bend[p] = bend;
  }
  *own = sum;
}

USP_AVX2_KERNEL void usp_avx2_binary_curve(const usp_item *item, const uint8_t *y,
                                     const usp_avx2_float *memo, const usp_avx2_float *weight,
                                     usp_avx2_float *block) {
  const usp_avx2_float sign = usp_avx2_lookup(item->table, 3, y);
  usp_avx2_float *entry = usp_avx2_own_entry(item, block, 0, 0);
  USP_EACH_POINT(p) {
    *entry += weight[p] * memo[p] * (sign - memo[p]);
  }
}

USP_LOCAL const usp_avx2_type usp_avx2_binary = {
    {0, 1, true, false, true, 1.702, 0.25, usp_avx2_binary_tabulate},
    usp_avx2_binary_evaluate,
    usp_avx2_binary_differentiate,
    usp_avx2_binary_curve};

/* The generalised partial credit item: P_c = exp(d_c + c eta) / Z. It is an exponential family in
   eta, so r is the category less its mean, and r' and r'' are minus the next two cumulants. */

/* Columns: d_c; whether there is an answer; c. */
USP_LOCAL void usp_avx2_gpcm_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  for (size_t answer = 0; answer < n; answer++) {
    table[answer] = answer > 1 ? (float)own[answer - 2] : 0;
    table[n + answer] = answer > 0 ? 1.0F : 0.0F;
    table[2 * n + answer] = answer > 0 ? (float)(answer - 1) : 0;
  }
}

/* exp(d_c + c eta - offset), for an offset that keeps it under about 1. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_gpcm_term(const usp_item *item, size_t c, usp_avx2_float eta,
                                         usp_avx2_float offset) {
  return usp_avx2_exp(usp_avx2_fma(eta, usp_avx2_splat((float)c), item->table[c + 1] - offset), 40);
}

/* Memos: r; eta; log Z; the mean category. */
USP_AVX2_KERNEL void usp_avx2_gpcm_evaluate(const usp_item *item, const uint8_t *y,
                                      const usp_avx2_float *eta, usp_avx2_float *chance,
                                      usp_avx2_float *memo) {
  const usp_avx2_float d = usp_avx2_column(item, 0, y), present = usp_avx2_column(item, 1, y);
  const usp_avx2_float category = usp_avx2_column(item, 2, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_avx2_float top = usp_avx2_splat(0), z = top, moment = top;
    for (size_t c = 1; c < item->n_categories; c++)
      top = usp_avx2_max(top, usp_avx2_horner(eta[p], usp_avx2_splat((float)c), item->table[c + 1]));
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_avx2_float term = usp_avx2_gpcm_term(item, c, eta[p], top);
      z += term;
      moment += term * (float)c;
    }
    const usp_avx2_float log_z = top + usp_avx2_log(z), mean = moment / z;
    chance[p] = usp_avx2_exp(present * usp_avx2_fma(category, eta[p], d - log_z), 69);
    memo[p] = present * (category - mean);
    memo[USP_POINTS + p] = eta[p];
    memo[2 * USP_POINTS + p] = log_z;
    memo[3 * USP_POINTS + p] = mean;
  }
}

/* P_c at point p, from the memos. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_gpcm_chance(const usp_item *item, size_t c, const usp_avx2_float *memo,
                                           size_t p) {
  return usp_avx2_gpcm_term(item, c, memo[USP_POINTS + p], memo[2 * USP_POINTS + p]);
}

/* s_c = [y = c] - P_c, with P_c' = P_c (c - mean) and P_c'' = P_c ((c - mean)^2 - variance). */
USP_AVX2_KERNEL void usp_avx2_gpcm_differentiate(const usp_item *item, const uint8_t *y,
                                           const usp_avx2_float *memo, const usp_avx2_blend *w,
                                           usp_avx2_slopes *slopes, usp_avx2_float *own) {
  const usp_avx2_float present = usp_avx2_column(item, 1, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_avx2_float chances[USP_MAX_CATEGORIES], variance = usp_avx2_splat(0), skew = variance;
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_avx2_float centred = (float)c - memo[3 * USP_POINTS + p];
      chances[c] = present * usp_avx2_gpcm_chance(item, c, memo, p);
      variance += chances[c] * centred * centred;
      skew += chances[c] * centred * centred * centred;
    }
    for (size_t c = 1; c < item->n_categories; c++) {
      const usp_avx2_float centred = (float)c - memo[3 * USP_POINTS + p];
      own[c - 1] -=
          chances[c] * usp_avx2_blend_at(w, p, usp_avx2_splat(1), centred, centred * centred - variance);
    }
    slopes->blend[p] = usp_avx2_blend_at(w, p, memo[p], -variance, -skew);
    slopes->bend[p] = -variance;
  }
  for (size_t c = 1; c < item->n_categories; c++)
    own[c - 1] += usp_avx2_if_category(usp_avx2_widen(y), c, usp_avx2_sum_points(w->value));
}

USP_AVX2_KERNEL void usp_avx2_gpcm_curve(const usp_item *item, const uint8_t *y, const usp_avx2_float *memo,
                                   const usp_avx2_float *weight, usp_avx2_float *block) {
  const usp_avx2_float present = usp_avx2_column(item, 1, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_avx2_float chances[USP_MAX_CATEGORIES];
    for (size_t c = 0; c < item->n_own; c++) {
      chances[c] = usp_avx2_gpcm_chance(item, c + 1, memo, p);
      const usp_avx2_float weighted = weight[p] * present * chances[c];
      for (size_t e = 0; e <= c; e++) *usp_avx2_own_entry(item, block, c, e) -= weighted * chances[e];
      *usp_avx2_own_entry(item, block, c, c) += weighted;
    }
  }
}

USP_LOCAL const usp_avx2_type usp_avx2_gpcm = {
    {0, 4, false, true, true, 1.702, 0.35, usp_avx2_gpcm_tabulate},
    usp_avx2_gpcm_evaluate,
    usp_avx2_gpcm_differentiate,
    usp_avx2_gpcm_curve};

/* The graded response item. With U = logistic(d_upper + eta) and L = logistic(d_lower + eta),

     P = U - L = U (1 - L) (1 - exp(d_lower - d_upper)).

   The product loses no digits in the tails, and makes the item two binary ones and a constant. */
/* For the cumulative types. An answer in category c lies between an upper threshold, own parameter
   c - 1, and a lower one, own parameter c; these hand each person's terms to the right ones. */

USP_AVX2_INLINE void usp_avx2_add_thresholds(const usp_item *item, const uint8_t *y, usp_avx2_float upper,
                                       usp_avx2_float lower, usp_avx2_float *own) {
  const usp_avx2_int answers = usp_avx2_widen(y);
  const size_t n = item->n_own;
  for (size_t c = 0; c < n; c++)
    own[c] += usp_avx2_if_category(answers, c + 1, upper) + usp_avx2_if_category(answers, c, lower);
}

USP_AVX2_INLINE void usp_avx2_curve_thresholds(const usp_item *item, const uint8_t *y, usp_avx2_float upper,
                                         usp_avx2_float lower, usp_avx2_float both, usp_avx2_float *block) {
  const usp_avx2_int answers = usp_avx2_widen(y);
  for (size_t c = 0; c < item->n_own; c++) {
    *usp_avx2_own_entry(item, block, c, c) +=
        usp_avx2_if_category(answers, c + 1, upper) + usp_avx2_if_category(answers, c, lower);
    if (c > 0) *usp_avx2_own_entry(item, block, c, c - 1) += usp_avx2_if_category(answers, c, both);
  }
}

/* Columns: exp(-d_upper) and exp(d_lower), each 0 where there is no such threshold; the constant;
   and the derivative of its log by d_upper. */
USP_LOCAL void usp_avx2_graded_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  double above = 0; /* exp(d_upper), or 0 */
  for (size_t answer = 0; answer < n; answer++) {
    const double below = answer > 0 && answer < n_categories ? exp(own[answer - 1]) : 0;
    const double ratio = above > 0 ? below / above : 0;
    table[answer] = above > 0 ? (float)(1 / above) : 0;
    table[n + answer] = (float)below;
    table[2 * n + answer] = (float)(1 - ratio);
    table[3 * n + answer] = (float)(ratio / (1 - ratio));
    above = below;
  }
}

/* Memos: r = (1 - U) - L, and L. One division serves both. */
USP_AVX2_KERNEL void usp_avx2_graded_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_avx2_float *eta, usp_avx2_float *chance,
                                        usp_avx2_float *memo) {
  const usp_avx2_float upper = usp_avx2_column(item, 0, y), lower = usp_avx2_column(item, 1, y);
  const usp_avx2_float constant = usp_avx2_column(item, 2, y);
  usp_avx2_float e[USP_POINTS], inverse[USP_POINTS];
  USP_EACH_POINT(p) {
    e[p] = -eta[p];
  }
  usp_avx2_exp_each(e, USP_POINTS, 28);
  USP_EACH_POINT(p) {
    inverse[p] = 1.0F / (usp_avx2_horner(e[p], upper, 1) * (e[p] + lower));
  }
  USP_EACH_POINT(p) {
    const usp_avx2_float l = lower * (usp_avx2_horner(e[p], upper, 1) * inverse[p]);
    chance[p] = usp_avx2_floor_chance(constant * e[p] * inverse[p]);
    memo[p] = usp_avx2_fma(e[p] * upper, (e[p] + lower) * inverse[p], -l);
    memo[USP_POINTS + p] = l;
  }
}

USP_AVX2_KERNEL void usp_avx2_graded_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_avx2_float *memo, const usp_avx2_blend *w,
                                             usp_avx2_slopes *slopes, usp_avx2_float *own) {
  usp_avx2_float upper = usp_avx2_column(item, 3, y) * usp_avx2_sum_points(w->value), lower = -upper;
  USP_EACH_POINT(p) {
    const usp_avx2_float l = memo[USP_POINTS + p], a = memo[p] + l;
    const usp_avx2_float a1 = usp_avx2_fma(a, a, -a), l1 = usp_avx2_fma(-l, l, l);
    const usp_avx2_float from_upper = usp_avx2_blend_at(w, p, a, a1, a1 * (a + a - 1.0F));
    const usp_avx2_float from_lower = usp_avx2_blend_at(w, p, l, l1, l1 * (1.0F - l - l));
    slopes->blend[p] = from_upper - from_lower;
    slopes->bend[p] = a1 - l1;
    upper += from_upper;
    lower -= from_lower;
  }
  usp_avx2_add_thresholds(item, y, upper, lower, own);
}

USP_AVX2_KERNEL void usp_avx2_graded_curve(const usp_item *item, const uint8_t *y,
                                     const usp_avx2_float *memo, const usp_avx2_float *weight,
                                     usp_avx2_float *block) {
  const usp_avx2_float k = usp_avx2_column(item, 3, y), gap = k * (k + 1.0F) * usp_avx2_sum_points(weight);
  usp_avx2_float upper = gap, lower = gap;
  USP_EACH_POINT(p) {
    const usp_avx2_float l = memo[USP_POINTS + p], a = memo[p] + l;
    upper += weight[p] * a * (1.0F - a);
    lower += weight[p] * l * (1.0F - l);
  }
  usp_avx2_curve_thresholds(item, y, upper, lower, -gap, block);
}

USP_LOCAL const usp_avx2_type usp_avx2_graded = {
    {0, 2, true, false, true, 1.702, 0.32, usp_avx2_graded_tabulate},
    usp_avx2_graded_evaluate,
    usp_avx2_graded_differentiate,
    usp_avx2_graded_curve};

/* The three-parameter item; its own parameters are d and logit(g). With e = exp(d + eta), a success
   has P = (g + e) / (1 + e) and a failure (1 - g) / (1 + e). So r = K - S, where S = e / (1 + e),
   and K = e / (g + e) after a success and 0 after a failure. */

/* Columns: whether there is an answer; whether it is a success; then d and g. */
USP_LOCAL void usp_avx2_guessing_tabulate(const double *own, size_t n_categories, float *table) {
  const float columns[] = {0, 1, 1, 0, 0, 1, (float)own[0], (float)usp_logistic(own[1])};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

/* Memos: r; K. */
USP_AVX2_KERNEL void usp_avx2_guessing_evaluate(const usp_item *item, const uint8_t *y,
                                          const usp_avx2_float *eta, usp_avx2_float *chance,
                                          usp_avx2_float *memo) {
  const usp_avx2_float present = usp_avx2_column(item, 0, y), success = usp_avx2_column(item, 1, y);
  const float d = item->table[6], g = item->table[7];
  const usp_avx2_float otherwise = 1.0F - success - (present - success) * g;
  USP_EACH_POINT(p) {
    const usp_avx2_float e = usp_avx2_exp(eta[p] + d, 40);
    const usp_avx2_float inverse = 1.0F / usp_avx2_horner(e, present, 1), knew = success * e / (e + g);
    chance[p] = usp_avx2_floor_chance(usp_avx2_fma(success, e + g, otherwise) * inverse);
    memo[p] = knew - present * e * inverse;
    memo[USP_POINTS + p] = knew;
  }
}

/* The score of logit(g) is (1 - g) (1 - K) after a success and -g after a failure. */
USP_AVX2_KERNEL void usp_avx2_guessing_differentiate(const usp_item *item, const uint8_t *y,
                                               const usp_avx2_float *memo, const usp_avx2_blend *w,
                                               usp_avx2_slopes *slopes, usp_avx2_float *own) {
  const float g = item->table[7];
  own[1] += (usp_avx2_column(item, 1, y) - usp_avx2_column(item, 0, y) * g) * usp_avx2_sum_points(w->value);
  USP_EACH_POINT(p) {
    const usp_avx2_float k = memo[USP_POINTS + p], s = k - memo[p];
    const usp_avx2_float k1 = k * (1.0F - k), s1 = s * (1.0F - s);
    const usp_avx2_float from_k = usp_avx2_blend_at(w, p, k, k1, k1 * (1.0F - k - k));
    slopes->blend[p] = from_k - usp_avx2_blend_at(w, p, s, s1, s1 * (1.0F - s - s));
    slopes->bend[p] = k1 - s1;
    own[0] += slopes->blend[p];
    own[1] -= (1 - g) * from_k;
  }
}

USP_AVX2_KERNEL void usp_avx2_guessing_curve(const usp_item *item, const uint8_t *y,
                                       const usp_avx2_float *memo, const usp_avx2_float *weight,
                                       usp_avx2_float *block) {
  const usp_avx2_float present = usp_avx2_column(item, 0, y);
  const float g = item->table[7];
  USP_EACH_POINT(p) {
    const usp_avx2_float k = memo[USP_POINTS + p], s = k - memo[p], k1 = k * (1.0F - k);
    *usp_avx2_own_entry(item, block, 0, 0) += weight[p] * (s * (1.0F - s) - k1);
    *usp_avx2_own_entry(item, block, 1, 0) += weight[p] * (1 - g) * k1;
    *usp_avx2_own_entry(item, block, 1, 1) += weight[p] * (1 - g) * (g * (present - k) - (1 - g) * k1);
  }
}

USP_LOCAL const usp_avx2_type usp_avx2_guessing = {
    {1, 2, true, false, false, 1.702, 0.2, usp_avx2_guessing_tabulate},
    usp_avx2_guessing_evaluate,
    usp_avx2_guessing_differentiate,
    usp_avx2_guessing_curve};

/* The graded item with the probit link: P = Phi(u) - Phi(l), where u = d_upper + eta and
   l = d_lower + eta. */

/* Columns: d_upper and d_lower, far away where there is no such threshold; and whether each is. */
USP_LOCAL void usp_avx2_probit_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  for (size_t answer = 0; answer < n; answer++) {
    const bool has_upper = answer > 1, has_lower = answer > 0 && answer < n_categories;
    table[answer] = has_upper ? (float)own[answer - 2] : 1e6F;
    table[n + answer] = has_lower ? (float)own[answer - 1] : -1e6F;
    table[2 * n + answer] = has_upper ? 1.0F : 0.0F;
    table[3 * n + answer] = has_lower ? 1.0F : 0.0F;
  }
}

/* Phi(-|x|) / phi(x) for |x| < 9.2: a least-squares polynomial in t, good to 2e-8 of its value. */
USP_AVX2_INLINE usp_avx2_float usp_avx2_mills_ratio(usp_avx2_float x) {
  const usp_avx2_float t = 4.0F / (4.0F + usp_avx2_abs(x));
  usp_avx2_float p = usp_avx2_horner(usp_avx2_splat(0.0819602965F), t, -0.471831106F);
  p = usp_avx2_horner(usp_avx2_horner(usp_avx2_horner(p, t, 0.935230646F), t, -0.749817592F), t,
                   0.678686142F);
  p = usp_avx2_horner(usp_avx2_horner(p, t, 0.00284516836F), t, 0.282388009F);
  return usp_avx2_horner(usp_avx2_horner(p, t, 0.243466969F), t, 0.250385592F) * t;
}

/* Memos: r; the upper threshold's score phi(u) / P; u; l. P is taken from the nearer tails, and eta
   is held within 8 of the category so that they do not vanish. */
USP_AVX2_KERNEL void usp_avx2_probit_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_avx2_float *eta, usp_avx2_float *chance,
                                        usp_avx2_float *memo) {
  const usp_avx2_float upper = usp_avx2_column(item, 0, y), lower = usp_avx2_column(item, 1, y);
  const usp_avx2_float has_upper = usp_avx2_column(item, 2, y) * 0.39894228F;
  const usp_avx2_float has_lower = usp_avx2_column(item, 3, y) * 0.39894228F;
  USP_EACH_POINT(p) {
    const usp_avx2_float held = usp_avx2_min(usp_avx2_max(eta[p], -8.0F - upper), 8.0F - lower);
    const usp_avx2_float u = usp_avx2_clamp(held + upper, 9), l = usp_avx2_clamp(held + lower, 9);
    const usp_avx2_float phi_u = has_upper * usp_avx2_exp(-0.5F * u * u, 41);
    const usp_avx2_float phi_l = has_lower * usp_avx2_exp(-0.5F * l * l, 41);
    const usp_avx2_float tail_u = phi_u * usp_avx2_mills_ratio(u), tail_l = phi_l * usp_avx2_mills_ratio(l);
    const usp_avx2_float astride = usp_avx2_select(USP_MASK(u < 0.0F), tail_u, 1.0F - tail_u) - tail_l;
    chance[p] = usp_avx2_floor_chance(usp_avx2_select(USP_MASK(l > 0.0F), tail_l - tail_u, astride));
    const usp_avx2_float inverse = 1.0F / chance[p];
    memo[p] = (phi_u - phi_l) * inverse;
    memo[USP_POINTS + p] = phi_u * inverse;
    memo[2 * USP_POINTS + p] = u;
    memo[3 * USP_POINTS + p] = l;
  }
}

/* A threshold's score s, at x = u or l, has s' = -s (x + r) and s'' = s ((x + r)^2 - 1 - r'). */
USP_AVX2_KERNEL void usp_avx2_probit_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_avx2_float *memo, const usp_avx2_blend *w,
                                             usp_avx2_slopes *slopes, usp_avx2_float *own) {
  usp_avx2_float upper = usp_avx2_splat(0), lower = upper;
  USP_EACH_POINT(p) {
    const usp_avx2_float r = memo[p], s_u = memo[USP_POINTS + p], s_l = r - s_u;
    const usp_avx2_float u = memo[2 * USP_POINTS + p] + r, l = memo[3 * USP_POINTS + p] + r;
    const usp_avx2_float bend = -s_u * u - s_l * l, rest = -1.0F - bend;
    const usp_avx2_float from_upper = usp_avx2_blend_at(w, p, s_u, -s_u * u, s_u * usp_avx2_fma(u, u, rest));
    const usp_avx2_float from_lower = usp_avx2_blend_at(w, p, s_l, -s_l * l, s_l * usp_avx2_fma(l, l, rest));
    slopes->blend[p] = from_upper + from_lower;
    slopes->bend[p] = bend;
    upper += from_upper;
    lower += from_lower;
  }
  usp_avx2_add_thresholds(item, y, upper, lower, own);
}

USP_AVX2_KERNEL void usp_avx2_probit_curve(const usp_item *item, const uint8_t *y,
                                     const usp_avx2_float *memo, const usp_avx2_float *weight,
                                     usp_avx2_float *block) {
  usp_avx2_float upper = usp_avx2_splat(0), lower = upper, both = upper;
  USP_EACH_POINT(p) {
    const usp_avx2_float s_u = memo[USP_POINTS + p], s_l = memo[p] - s_u;
    upper += weight[p] * s_u * (memo[2 * USP_POINTS + p] + s_u);
    lower += weight[p] * s_l * (memo[3 * USP_POINTS + p] + s_l);
    both += weight[p] * s_u * s_l;
  }
  usp_avx2_curve_thresholds(item, y, upper, lower, both, block);
}

USP_LOCAL const usp_avx2_type usp_avx2_probit = {{0, 4, true, false, true, 1, 0.8, usp_avx2_probit_tabulate},
                                           usp_avx2_probit_evaluate,
                                           usp_avx2_probit_differentiate,
                                           usp_avx2_probit_curve};

/* The implementation of a type for so many categories, or NULL if there is none. */
USP_LOCAL const usp_item_class *usp_avx2_class_for(usp_item_type type, size_t n_categories) {
  const bool binary = n_categories <= 2;
  switch (type) {
  case USP_GRADED:
  case USP_1PL: return binary ? &usp_avx2_binary.facts : &usp_avx2_graded.facts;
  case USP_PROBIT: return &usp_avx2_probit.facts;
  case USP_GPCM: return binary ? &usp_avx2_binary.facts : &usp_avx2_gpcm.facts;
  case USP_3PL: return binary ? &usp_avx2_guessing.facts : NULL;
  }
  return NULL;
}

USP_AVX2_INLINE float usp_avx2_lane(usp_avx2_float x, size_t lane) {
  float lanes[USP_AVX2_LANES];
  usp_avx2_store(lanes, x);
  return lanes[lane];
}

USP_AVX2_KERNEL double usp_avx2_respond(const usp_item *item, double eta, double *chances) {
  const size_t n = item->n_categories;
  usp_avx2_float points[USP_POINTS], chance[USP_POINTS], memo[USP_MAX_MEMOS * USP_POINTS];
  double information = 0;
  USP_EACH_POINT(p) {
    points[p] = usp_avx2_splat((float)eta);
  }
  for (size_t first = 0; first < n; first += USP_AVX2_LANES) {
    uint8_t y[USP_AVX2_LANES];
    for (size_t lane = 0; lane < USP_AVX2_LANES; lane++)
      y[lane] = (uint8_t)(usp_min(first + lane + 1, n));
    usp_avx2_type_of(item)->evaluate(item, y, points, chance, memo);
    for (size_t lane = 0; lane < USP_AVX2_LANES && first + lane < n; lane++) {
      chances[first + lane] = (double)usp_avx2_lane(chance[0], lane);
      information += chances[first + lane] * usp_square((double)usp_avx2_lane(memo[0], lane));
    }
  }
  usp_scale(chances, 1 / usp_sum(chances, n), n);
  return information;
}

USP_AVX2_KERNEL void usp_avx2_locate(const usp_bank *bank, const usp_scorer *scorer, double *mode) {
  const usp_avx2_space s = usp_avx2_space_at(scorer->space, bank, 0);
  usp_avx2_approximate(bank, &scorer->columns, &s, s.proposal, mode ? 0.0F : 1.0F,
                    mode ? 1e-8F : 1e-3F);
  for (size_t k = 0; mode && k < bank->n_factors; k++)
    mode[k] = (double)usp_avx2_lane(s.proposal[k], 0);
  usp_avx2_spread_out(bank->n_factors, s.proposal, &s);
}

USP_AVX2_KERNEL void usp_avx2_foresee(const usp_bank *bank, const usp_scorer *scorer,
                                const usp_item *item, double *mean, double *variance) {
  const usp_avx2_space s = usp_avx2_space_at(scorer->space, bank, 0);
  *variance = (double)usp_avx2_lane(usp_avx2_eta_variance(item, bank->n_factors, &s), 0);
  *mean = 0;
  for (size_t i = 0; i < item->n_loadings; i++)
    *mean += (double)(item->loadings[i] * usp_avx2_lane(s.proposal[item->factors[i]], 0));
}

USP_AVX2_KERNEL void usp_avx2_survey(const usp_bank *bank, const usp_scorer *scorer) {
  const usp_avx2_space s = usp_avx2_space_at(scorer->space, bank, 0);
  usp_avx2_float *line = usp_avx2_at(scorer->line);
  for (size_t first = 0; first < USP_SCORE_NODES / USP_AVX2_LANES; first += USP_POINTS) {
    USP_EACH_POINT(p) {
      s.point[p] = line[first + p];
    }
    usp_avx2_log_density(bank, &scorer->columns, &s, false, line + first);
  }
}

/* Reservoir sampling: replaces the draw by one of the space's points, with their share
   of `total`. */
USP_AVX2_INLINE void usp_avx2_resample(size_t n, const usp_avx2_space *s, const usp_avx2_float *weight,
                                 double total, usp_rng *rng, double *draw) {
  double left = total * usp_uniform(rng);
  for (size_t i = 0; i < USP_POINTS * USP_AVX2_LANES && left > 0; i++) {
    left -= (double)usp_avx2_lane(weight[i / USP_AVX2_LANES], i % USP_AVX2_LANES);
    for (size_t k = 0; k < n && left <= 0; k++)
      draw[k] = (double)usp_avx2_lane(s->point[USP_POINTS * k + i / USP_AVX2_LANES], i % USP_AVX2_LANES);
  }
}

/* Importance sampling on a lattice. Moments are taken about the approximation's mean. */
USP_AVX2_KERNEL void usp_avx2_integrate(const usp_bank *bank, const usp_scorer *scorer, usp_rng *rng,
                                  double *mean, double *sd) {
  const size_t n = bank->n_factors, n_pairs = rng ? (n <= 8 ? 128 : 512) : n <= 8 ? 1024 : 2048;
  const usp_avx2_space s = usp_avx2_space_at(scorer->space, bank, 0);
  const usp_avx2_bits key = usp_avx2_same_bits(rng ? (uint32_t)usp_random_bits(rng) : 1);
  usp_avx2_float *moments = s.rest, weight[USP_POINTS];
  double total = 0;
  float reference = 0;
  usp_avx2_locate(bank, scorer, NULL);
  usp_avx2_zero(moments, 2 * n);
  for (size_t k = 0; rng && k < n; k++) mean[k] = (double)usp_avx2_lane(s.proposal[k], 0);
  for (uint32_t first = 0; first < n_pairs; first += 2 * USP_AVX2_LANES) {
    usp_avx2_lattice_draws(n, &s, key, usp_avx2_count_from(first), USP_AVX2_LANES, n_pairs);
    usp_avx2_log_weights(bank, &scorer->columns, &s, s.proposal, false, weight);
    if (first == 0) reference = usp_avx2_highest(usp_avx2_max_points(weight));
    USP_EACH_POINT(p) {
      weight[p] = usp_avx2_exp(weight[p] - reference, 60);
    }
    total += (double)usp_avx2_sum(usp_avx2_sum_points(weight));
    if (rng) usp_avx2_resample(n, &s, weight, total, rng, mean);
    for (size_t i = 0; i < USP_POINTS * n && !rng; i++) {
      const usp_avx2_float offset = s.point[i] - s.proposal[i / USP_POINTS];
      moments[i / USP_POINTS] += weight[i % USP_POINTS] * offset;
      moments[n + i / USP_POINTS] += weight[i % USP_POINTS] * offset * offset;
    }
  }
  for (size_t k = 0; k < n && !rng; k++) {
    const double offset = (double)usp_avx2_sum(moments[k]) / total;
    if (mean) mean[k] = (double)usp_avx2_lane(s.proposal[k], 0) + offset;
    if (sd) sd[k] = sqrt(usp_most((double)usp_avx2_sum(moments[n + k]) / total - offset * offset, 0));
  }
}

USP_LOCAL const usp_score_kernels usp_avx2_score_kernels = {
    USP_AVX2_LANES,   usp_avx2_class_for, usp_avx2_respond,  usp_avx2_locate,
    usp_avx2_foresee, usp_avx2_survey,    usp_avx2_integrate};
/* Scoring one person. Every lane holds the same answers, and the lanes take different points. */

/* The list of item types. */
/* The two-parameter logistic item, P = logistic(sign (d + eta)) with sign +1 for a success. Graded
   and partial credit items with two categories both come to this. */

/* The sign for each answer, and then d. */
USP_LOCAL void usp_avx512_binary_tabulate(const double *own, size_t n_categories, float *table) {
  const float columns[] = {0, -1, 1, (float)own[0]};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

USP_AVX512_KERNEL void usp_avx512_binary_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_avx512_float *eta, usp_avx512_float *chance,
                                        usp_avx512_float *memo) {
  const usp_avx512_float sign = usp_avx512_lookup(item->table, 3, y), present = sign * sign;
  const usp_avx512_float offset = sign * -item->table[3];
  usp_avx512_float odds[USP_POINTS], given[USP_POINTS];
  USP_EACH_POINT(p) {
    odds[p] = usp_avx512_fma(-sign, eta[p], offset);
  }
  usp_avx512_exp_each(odds, USP_POINTS, 60);
  USP_EACH_POINT(p) {
    chance[p] = given[p] = 1.0F / usp_avx512_horner(odds[p], present, 1);
  }
  USP_EACH_POINT(p) {
    memo[p] = sign * odds[p] * given[p];
  }
}

/* r' = r (r - sign), and r'' follows. The intercept's score is r itself. */
USP_AVX512_KERNEL void usp_avx512_binary_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_avx512_float *memo, const usp_avx512_blend *w,
                                             usp_avx512_slopes *slopes, usp_avx512_float *own) {
  const usp_avx512_float sign = usp_avx512_lookup(item->table, 3, y);
  usp_avx512_float sum = *own;
  USP_EACH_POINT(p) {
    const usp_avx512_float r = memo[p], gap = r - sign, bend = r * gap;
    sum += slopes->blend[p] = usp_avx512_blend_at(w, p, r, bend, bend * (r + gap));
    slopes->bend[p] = bend;
  }
  *own = sum;
}

USP_AVX512_KERNEL void usp_avx512_binary_curve(const usp_item *item, const uint8_t *y,
                                     const usp_avx512_float *memo, const usp_avx512_float *weight,
                                     usp_avx512_float *block) {
  const usp_avx512_float sign = usp_avx512_lookup(item->table, 3, y);
  usp_avx512_float *entry = usp_avx512_own_entry(item, block, 0, 0);
  USP_EACH_POINT(p) {
    *entry += weight[p] * memo[p] * (sign - memo[p]);
  }
}

USP_LOCAL const usp_avx512_type usp_avx512_binary = {
    {0, 1, true, false, true, 1.702, 0.25, usp_avx512_binary_tabulate},
    usp_avx512_binary_evaluate,
    usp_avx512_binary_differentiate,
    usp_avx512_binary_curve};

/* The generalised partial credit item: P_c = exp(d_c + c eta) / Z. It is an exponential family in
   eta, so r is the category less its mean, and r' and r'' are minus the next two cumulants. */

/* Columns: d_c; whether there is an answer; c. */
USP_LOCAL void usp_avx512_gpcm_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  for (size_t answer = 0; answer < n; answer++) {
    table[answer] = answer > 1 ? (float)own[answer - 2] : 0;
    table[n + answer] = answer > 0 ? 1.0F : 0.0F;
    table[2 * n + answer] = answer > 0 ? (float)(answer - 1) : 0;
  }
}

/* exp(d_c + c eta - offset), for an offset that keeps it under about 1. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_gpcm_term(const usp_item *item, size_t c, usp_avx512_float eta,
                                         usp_avx512_float offset) {
  return usp_avx512_exp(usp_avx512_fma(eta, usp_avx512_splat((float)c), item->table[c + 1] - offset), 40);
}

/* Memos: r; eta; log Z; the mean category. */
USP_AVX512_KERNEL void usp_avx512_gpcm_evaluate(const usp_item *item, const uint8_t *y,
                                      const usp_avx512_float *eta, usp_avx512_float *chance,
                                      usp_avx512_float *memo) {
  const usp_avx512_float d = usp_avx512_column(item, 0, y), present = usp_avx512_column(item, 1, y);
  const usp_avx512_float category = usp_avx512_column(item, 2, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_avx512_float top = usp_avx512_splat(0), z = top, moment = top;
    for (size_t c = 1; c < item->n_categories; c++)
      top = usp_avx512_max(top, usp_avx512_horner(eta[p], usp_avx512_splat((float)c), item->table[c + 1]));
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_avx512_float term = usp_avx512_gpcm_term(item, c, eta[p], top);
      z += term;
      moment += term * (float)c;
    }
    const usp_avx512_float log_z = top + usp_avx512_log(z), mean = moment / z;
    chance[p] = usp_avx512_exp(present * usp_avx512_fma(category, eta[p], d - log_z), 69);
    memo[p] = present * (category - mean);
    memo[USP_POINTS + p] = eta[p];
    memo[2 * USP_POINTS + p] = log_z;
    memo[3 * USP_POINTS + p] = mean;
  }
}

/* P_c at point p, from the memos. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_gpcm_chance(const usp_item *item, size_t c, const usp_avx512_float *memo,
                                           size_t p) {
  return usp_avx512_gpcm_term(item, c, memo[USP_POINTS + p], memo[2 * USP_POINTS + p]);
}

/* s_c = [y = c] - P_c, with P_c' = P_c (c - mean) and P_c'' = P_c ((c - mean)^2 - variance). */
USP_AVX512_KERNEL void usp_avx512_gpcm_differentiate(const usp_item *item, const uint8_t *y,
                                           const usp_avx512_float *memo, const usp_avx512_blend *w,
                                           usp_avx512_slopes *slopes, usp_avx512_float *own) {
  const usp_avx512_float present = usp_avx512_column(item, 1, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_avx512_float chances[USP_MAX_CATEGORIES], variance = usp_avx512_splat(0), skew = variance;
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_avx512_float centred = (float)c - memo[3 * USP_POINTS + p];
      chances[c] = present * usp_avx512_gpcm_chance(item, c, memo, p);
      variance += chances[c] * centred * centred;
      skew += chances[c] * centred * centred * centred;
    }
    for (size_t c = 1; c < item->n_categories; c++) {
      const usp_avx512_float centred = (float)c - memo[3 * USP_POINTS + p];
      own[c - 1] -=
          chances[c] * usp_avx512_blend_at(w, p, usp_avx512_splat(1), centred, centred * centred - variance);
    }
    slopes->blend[p] = usp_avx512_blend_at(w, p, memo[p], -variance, -skew);
    slopes->bend[p] = -variance;
  }
  for (size_t c = 1; c < item->n_categories; c++)
    own[c - 1] += usp_avx512_if_category(usp_avx512_widen(y), c, usp_avx512_sum_points(w->value));
}

USP_AVX512_KERNEL void usp_avx512_gpcm_curve(const usp_item *item, const uint8_t *y, const usp_avx512_float *memo,
                                   const usp_avx512_float *weight, usp_avx512_float *block) {
  const usp_avx512_float present = usp_avx512_column(item, 1, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_avx512_float chances[USP_MAX_CATEGORIES];
    for (size_t c = 0; c < item->n_own; c++) {
      chances[c] = usp_avx512_gpcm_chance(item, c + 1, memo, p);
      const usp_avx512_float weighted = weight[p] * present * chances[c];
      for (size_t e = 0; e <= c; e++) *usp_avx512_own_entry(item, block, c, e) -= weighted * chances[e];
      *usp_avx512_own_entry(item, block, c, c) += weighted;
    }
  }
}

USP_LOCAL const usp_avx512_type usp_avx512_gpcm = {
    {0, 4, false, true, true, 1.702, 0.35, usp_avx512_gpcm_tabulate},
    usp_avx512_gpcm_evaluate,
    usp_avx512_gpcm_differentiate,
    usp_avx512_gpcm_curve};

/* The graded response item. With U = logistic(d_upper + eta) and L = logistic(d_lower + eta),

     P = U - L = U (1 - L) (1 - exp(d_lower - d_upper)).

   The product loses no digits in the tails, and makes the item two binary ones and a constant. */
/* For the cumulative types. An answer in category c lies between an upper threshold, own parameter
   c - 1, and a lower one, own parameter c; these hand each person's terms to the right ones. */

USP_AVX512_INLINE void usp_avx512_add_thresholds(const usp_item *item, const uint8_t *y, usp_avx512_float upper,
                                       usp_avx512_float lower, usp_avx512_float *own) {
  const usp_avx512_int answers = usp_avx512_widen(y);
  const size_t n = item->n_own;
  for (size_t c = 0; c < n; c++)
    own[c] += usp_avx512_if_category(answers, c + 1, upper) + usp_avx512_if_category(answers, c, lower);
}

USP_AVX512_INLINE void usp_avx512_curve_thresholds(const usp_item *item, const uint8_t *y, usp_avx512_float upper,
                                         usp_avx512_float lower, usp_avx512_float both, usp_avx512_float *block) {
  const usp_avx512_int answers = usp_avx512_widen(y);
  for (size_t c = 0; c < item->n_own; c++) {
    *usp_avx512_own_entry(item, block, c, c) +=
        usp_avx512_if_category(answers, c + 1, upper) + usp_avx512_if_category(answers, c, lower);
    if (c > 0) *usp_avx512_own_entry(item, block, c, c - 1) += usp_avx512_if_category(answers, c, both);
  }
}

/* Columns: exp(-d_upper) and exp(d_lower), each 0 where there is no such threshold; the constant;
   and the derivative of its log by d_upper. */
USP_LOCAL void usp_avx512_graded_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  double above = 0; /* exp(d_upper), or 0 */
  for (size_t answer = 0; answer < n; answer++) {
    const double below = answer > 0 && answer < n_categories ? exp(own[answer - 1]) : 0;
    const double ratio = above > 0 ? below / above : 0;
    table[answer] = above > 0 ? (float)(1 / above) : 0;
    table[n + answer] = (float)below;
    table[2 * n + answer] = (float)(1 - ratio);
    table[3 * n + answer] = (float)(ratio / (1 - ratio));
    above = below;
  }
}

/* Memos: r = (1 - U) - L, and L. One division serves both. */
USP_AVX512_KERNEL void usp_avx512_graded_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_avx512_float *eta, usp_avx512_float *chance,
                                        usp_avx512_float *memo) {
  const usp_avx512_float upper = usp_avx512_column(item, 0, y), lower = usp_avx512_column(item, 1, y);
  const usp_avx512_float constant = usp_avx512_column(item, 2, y);
  usp_avx512_float e[USP_POINTS], inverse[USP_POINTS];
  USP_EACH_POINT(p) {
    e[p] = -eta[p];
  }
  usp_avx512_exp_each(e, USP_POINTS, 28);
  USP_EACH_POINT(p) {
    inverse[p] = 1.0F / (usp_avx512_horner(e[p], upper, 1) * (e[p] + lower));
  }
  USP_EACH_POINT(p) {
    const usp_avx512_float l = lower * (usp_avx512_horner(e[p], upper, 1) * inverse[p]);
    chance[p] = usp_avx512_floor_chance(constant * e[p] * inverse[p]);
    memo[p] = usp_avx512_fma(e[p] * upper, (e[p] + lower) * inverse[p], -l);
    memo[USP_POINTS + p] = l;
  }
}

USP_AVX512_KERNEL void usp_avx512_graded_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_avx512_float *memo, const usp_avx512_blend *w,
                                             usp_avx512_slopes *slopes, usp_avx512_float *own) {
  usp_avx512_float upper = usp_avx512_column(item, 3, y) * usp_avx512_sum_points(w->value), lower = -upper;
  USP_EACH_POINT(p) {
    const usp_avx512_float l = memo[USP_POINTS + p], a = memo[p] + l;
    const usp_avx512_float a1 = usp_avx512_fma(a, a, -a), l1 = usp_avx512_fma(-l, l, l);
    const usp_avx512_float from_upper = usp_avx512_blend_at(w, p, a, a1, a1 * (a + a - 1.0F));
    const usp_avx512_float from_lower = usp_avx512_blend_at(w, p, l, l1, l1 * (1.0F - l - l));
    slopes->blend[p] = from_upper - from_lower;
    slopes->bend[p] = a1 - l1;
    upper += from_upper;
    lower -= from_lower;
  }
  usp_avx512_add_thresholds(item, y, upper, lower, own);
}

USP_AVX512_KERNEL void usp_avx512_graded_curve(const usp_item *item, const uint8_t *y,
                                     const usp_avx512_float *memo, const usp_avx512_float *weight,
                                     usp_avx512_float *block) {
  const usp_avx512_float k = usp_avx512_column(item, 3, y), gap = k * (k + 1.0F) * usp_avx512_sum_points(weight);
  usp_avx512_float upper = gap, lower = gap;
  USP_EACH_POINT(p) {
    const usp_avx512_float l = memo[USP_POINTS + p], a = memo[p] + l;
    upper += weight[p] * a * (1.0F - a);
    lower += weight[p] * l * (1.0F - l);
  }
  usp_avx512_curve_thresholds(item, y, upper, lower, -gap, block);
}

USP_LOCAL const usp_avx512_type usp_avx512_graded = {
    {0, 2, true, false, true, 1.702, 0.32, usp_avx512_graded_tabulate},
    usp_avx512_graded_evaluate,
    usp_avx512_graded_differentiate,
    usp_avx512_graded_curve};

/* The three-parameter item; its own parameters are d and logit(g). With e = exp(d + eta), a success
   has P = (g + e) / (1 + e) and a failure (1 - g) / (1 + e). So r = K - S, where S = e / (1 + e),
   and K = e / (g + e) after a success and 0 after a failure. */

/* Columns: whether there is an answer; whether it is a success; then d and g. */
USP_LOCAL void usp_avx512_guessing_tabulate(const double *own, size_t n_categories, float *table) {
  const float columns[] = {0, 1, 1, 0, 0, 1, (float)own[0], (float)usp_logistic(own[1])};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

/* Memos: r; K. */
USP_AVX512_KERNEL void usp_avx512_guessing_evaluate(const usp_item *item, const uint8_t *y,
                                          const usp_avx512_float *eta, usp_avx512_float *chance,
                                          usp_avx512_float *memo) {
  const usp_avx512_float present = usp_avx512_column(item, 0, y), success = usp_avx512_column(item, 1, y);
  const float d = item->table[6], g = item->table[7];
  const usp_avx512_float otherwise = 1.0F - success - (present - success) * g;
  USP_EACH_POINT(p) {
    const usp_avx512_float e = usp_avx512_exp(eta[p] + d, 40);
    const usp_avx512_float inverse = 1.0F / usp_avx512_horner(e, present, 1), knew = success * e / (e + g);
    chance[p] = usp_avx512_floor_chance(usp_avx512_fma(success, e + g, otherwise) * inverse);
    memo[p] = knew - present * e * inverse;
    memo[USP_POINTS + p] = knew;
  }
}

/* The score of logit(g) is (1 - g) (1 - K) after a success and -g after a failure. */
USP_AVX512_KERNEL void usp_avx512_guessing_differentiate(const usp_item *item, const uint8_t *y,
                                               const usp_avx512_float *memo, const usp_avx512_blend *w,
                                               usp_avx512_slopes *slopes, usp_avx512_float *own) {
  const float g = item->table[7];
  own[1] += (usp_avx512_column(item, 1, y) - usp_avx512_column(item, 0, y) * g) * usp_avx512_sum_points(w->value);
  USP_EACH_POINT(p) {
    const usp_avx512_float k = memo[USP_POINTS + p], s = k - memo[p];
    const usp_avx512_float k1 = k * (1.0F - k), s1 = s * (1.0F - s);
    const usp_avx512_float from_k = usp_avx512_blend_at(w, p, k, k1, k1 * (1.0F - k - k));
    slopes->blend[p] = from_k - usp_avx512_blend_at(w, p, s, s1, s1 * (1.0F - s - s));
    slopes->bend[p] = k1 - s1;
    own[0] += slopes->blend[p];
    own[1] -= (1 - g) * from_k;
  }
}

USP_AVX512_KERNEL void usp_avx512_guessing_curve(const usp_item *item, const uint8_t *y,
                                       const usp_avx512_float *memo, const usp_avx512_float *weight,
                                       usp_avx512_float *block) {
  const usp_avx512_float present = usp_avx512_column(item, 0, y);
  const float g = item->table[7];
  USP_EACH_POINT(p) {
    const usp_avx512_float k = memo[USP_POINTS + p], s = k - memo[p], k1 = k * (1.0F - k);
    *usp_avx512_own_entry(item, block, 0, 0) += weight[p] * (s * (1.0F - s) - k1);
    *usp_avx512_own_entry(item, block, 1, 0) += weight[p] * (1 - g) * k1;
    *usp_avx512_own_entry(item, block, 1, 1) += weight[p] * (1 - g) * (g * (present - k) - (1 - g) * k1);
  }
}

USP_LOCAL const usp_avx512_type usp_avx512_guessing = {
    {1, 2, true, false, false, 1.702, 0.2, usp_avx512_guessing_tabulate},
    usp_avx512_guessing_evaluate,
    usp_avx512_guessing_differentiate,
    usp_avx512_guessing_curve};

/* The graded item with the probit link: P = Phi(u) - Phi(l), where u = d_upper + eta and
   l = d_lower + eta. */

/* Columns: d_upper and d_lower, far away where there is no such threshold; and whether each is. */
USP_LOCAL void usp_avx512_probit_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  for (size_t answer = 0; answer < n; answer++) {
    const bool has_upper = answer > 1, has_lower = answer > 0 && answer < n_categories;
    table[answer] = has_upper ? (float)own[answer - 2] : 1e6F;
    table[n + answer] = has_lower ? (float)own[answer - 1] : -1e6F;
    table[2 * n + answer] = has_upper ? 1.0F : 0.0F;
    table[3 * n + answer] = has_lower ? 1.0F : 0.0F;
  }
}

/* Phi(-|x|) / phi(x) for |x| < 9.2: a least-squares polynomial in t, good to 2e-8 of its value. */
USP_AVX512_INLINE usp_avx512_float usp_avx512_mills_ratio(usp_avx512_float x) {
  const usp_avx512_float t = 4.0F / (4.0F + usp_avx512_abs(x));
  usp_avx512_float p = usp_avx512_horner(usp_avx512_splat(0.0819602965F), t, -0.471831106F);
  p = usp_avx512_horner(usp_avx512_horner(usp_avx512_horner(p, t, 0.935230646F), t, -0.749817592F), t,
                   0.678686142F);
  p = usp_avx512_horner(usp_avx512_horner(p, t, 0.00284516836F), t, 0.282388009F);
  return usp_avx512_horner(usp_avx512_horner(p, t, 0.243466969F), t, 0.250385592F) * t;
}

/* Memos: r; the upper threshold's score phi(u) / P; u; l. P is taken from the nearer tails, and eta
   is held within 8 of the category so that they do not vanish. */
USP_AVX512_KERNEL void usp_avx512_probit_evaluate(const usp_item *item, const uint8_t *y,
                                        const usp_avx512_float *eta, usp_avx512_float *chance,
                                        usp_avx512_float *memo) {
  const usp_avx512_float upper = usp_avx512_column(item, 0, y), lower = usp_avx512_column(item, 1, y);
  const usp_avx512_float has_upper = usp_avx512_column(item, 2, y) * 0.39894228F;
  const usp_avx512_float has_lower = usp_avx512_column(item, 3, y) * 0.39894228F;
  USP_EACH_POINT(p) {
    const usp_avx512_float held = usp_avx512_min(usp_avx512_max(eta[p], -8.0F - upper), 8.0F - lower);
    const usp_avx512_float u = usp_avx512_clamp(held + upper, 9), l = usp_avx512_clamp(held + lower, 9);
    const usp_avx512_float phi_u = has_upper * usp_avx512_exp(-0.5F * u * u, 41);
    const usp_avx512_float phi_l = has_lower * usp_avx512_exp(-0.5F * l * l, 41);
    const usp_avx512_float tail_u = phi_u * usp_avx512_mills_ratio(u), tail_l = phi_l * usp_avx512_mills_ratio(l);
    const usp_avx512_float astride = usp_avx512_select(USP_MASK(u < 0.0F), tail_u, 1.0F - tail_u) - tail_l;
    chance[p] = usp_avx512_floor_chance(usp_avx512_select(USP_MASK(l > 0.0F), tail_l - tail_u, astride));
    const usp_avx512_float inverse = 1.0F / chance[p];
    memo[p] = (phi_u - phi_l) * inverse;
    memo[USP_POINTS + p] = phi_u * inverse;
    memo[2 * USP_POINTS + p] = u;
    memo[3 * USP_POINTS + p] = l;
  }
}

/* A threshold's score s, at x = u or l, has s' = -s (x + r) and s'' = s ((x + r)^2 - 1 - r'). */
USP_AVX512_KERNEL void usp_avx512_probit_differentiate(const usp_item *item, const uint8_t *y,
                                             const usp_avx512_float *memo, const usp_avx512_blend *w,
                                             usp_avx512_slopes *slopes, usp_avx512_float *own) {
  usp_avx512_float upper = usp_avx512_splat(0), lower = upper;
  USP_EACH_POINT(p) {
    const usp_avx512_float r = memo[p], s_u = memo[USP_POINTS + p], s_l = r - s_u;
    const usp_avx512_float u = memo[2 * USP_POINTS + p] + r, l = memo[3 * USP_POINTS + p] + r;
    const usp_avx512_float bend = -s_u * u - s_l * l, rest = -1.0F - bend;
    const usp_avx512_float from_upper = usp_avx512_blend_at(w, p, s_u, -s_u * u, s_u * usp_avx512_fma(u, u, rest));
    const usp_avx512_float from_lower = usp_avx512_blend_at(w, p, s_l, -s_l * l, s_l * usp_avx512_fma(l, l, rest));
    slopes->blend[p] = from_upper + from_lower;
    slopes->bend[p] = bend;
    upper += from_upper;
    lower += from_lower;
  }
  usp_avx512_add_thresholds(item, y, upper, lower, own);
}

USP_AVX512_KERNEL void usp_avx512_probit_curve(const usp_item *item, const uint8_t *y,
                                     const usp_avx512_float *memo, const usp_avx512_float *weight,
                                     usp_avx512_float *block) {
  usp_avx512_float upper = usp_avx512_splat(0), lower = upper, both = upper;
  USP_EACH_POINT(p) {
    const usp_avx512_float s_u = memo[USP_POINTS + p], s_l = memo[p] - s_u;
    upper += weight[p] * s_u * (memo[2 * USP_POINTS + p] + s_u);
    lower += weight[p] * s_l * (memo[3 * USP_POINTS + p] + s_l);
    both += weight[p] * s_u * s_l;
  }
  usp_avx512_curve_thresholds(item, y, upper, lower, both, block);
}

USP_LOCAL const usp_avx512_type usp_avx512_probit = {{0, 4, true, false, true, 1, 0.8, usp_avx512_probit_tabulate},
                                           usp_avx512_probit_evaluate,
                                           usp_avx512_probit_differentiate,
                                           usp_avx512_probit_curve};

/* The implementation of a type for so many categories, or NULL if there is none. */
USP_LOCAL const usp_item_class *usp_avx512_class_for(usp_item_type type, size_t n_categories) {
  const bool binary = n_categories <= 2;
  switch (type) {
  case USP_GRADED:
  case USP_1PL: return binary ? &usp_avx512_binary.facts : &usp_avx512_graded.facts;
  case USP_PROBIT: return &usp_avx512_probit.facts;
  case USP_GPCM: return binary ? &usp_avx512_binary.facts : &usp_avx512_gpcm.facts;
  case USP_3PL: return binary ? &usp_avx512_guessing.facts : NULL;
  }
  return NULL;
}

USP_AVX512_INLINE float usp_avx512_lane(usp_avx512_float x, size_t lane) {
  float lanes[USP_AVX512_LANES];
  usp_avx512_store(lanes, x);
  return lanes[lane];
}

USP_AVX512_KERNEL double usp_avx512_respond(const usp_item *item, double eta, double *chances) {
  const size_t n = item->n_categories;
  usp_avx512_float points[USP_POINTS], chance[USP_POINTS], memo[USP_MAX_MEMOS * USP_POINTS];
  double information = 0;
  USP_EACH_POINT(p) {
    points[p] = usp_avx512_splat((float)eta);
  }
  for (size_t first = 0; first < n; first += USP_AVX512_LANES) {
    uint8_t y[USP_AVX512_LANES];
    for (size_t lane = 0; lane < USP_AVX512_LANES; lane++)
      y[lane] = (uint8_t)(usp_min(first + lane + 1, n));
    usp_avx512_type_of(item)->evaluate(item, y, points, chance, memo);
    for (size_t lane = 0; lane < USP_AVX512_LANES && first + lane < n; lane++) {
      chances[first + lane] = (double)usp_avx512_lane(chance[0], lane);
      information += chances[first + lane] * usp_square((double)usp_avx512_lane(memo[0], lane));
    }
  }
  usp_scale(chances, 1 / usp_sum(chances, n), n);
  return information;
}

USP_AVX512_KERNEL void usp_avx512_locate(const usp_bank *bank, const usp_scorer *scorer, double *mode) {
  const usp_avx512_space s = usp_avx512_space_at(scorer->space, bank, 0);
  usp_avx512_approximate(bank, &scorer->columns, &s, s.proposal, mode ? 0.0F : 1.0F,
                    mode ? 1e-8F : 1e-3F);
  for (size_t k = 0; mode && k < bank->n_factors; k++)
    mode[k] = (double)usp_avx512_lane(s.proposal[k], 0);
  usp_avx512_spread_out(bank->n_factors, s.proposal, &s);
}

USP_AVX512_KERNEL void usp_avx512_foresee(const usp_bank *bank, const usp_scorer *scorer,
                                const usp_item *item, double *mean, double *variance) {
  const usp_avx512_space s = usp_avx512_space_at(scorer->space, bank, 0);
  *variance = (double)usp_avx512_lane(usp_avx512_eta_variance(item, bank->n_factors, &s), 0);
  *mean = 0;
  for (size_t i = 0; i < item->n_loadings; i++)
    *mean += (double)(item->loadings[i] * usp_avx512_lane(s.proposal[item->factors[i]], 0));
}

USP_AVX512_KERNEL void usp_avx512_survey(const usp_bank *bank, const usp_scorer *scorer) {
  const usp_avx512_space s = usp_avx512_space_at(scorer->space, bank, 0);
  usp_avx512_float *line = usp_avx512_at(scorer->line);
  for (size_t first = 0; first < USP_SCORE_NODES / USP_AVX512_LANES; first += USP_POINTS) {
    USP_EACH_POINT(p) {
      s.point[p] = line[first + p];
    }
    usp_avx512_log_density(bank, &scorer->columns, &s, false, line + first);
  }
}

/* Reservoir sampling: replaces the draw by one of the space's points, with their share
   of `total`. */
USP_AVX512_INLINE void usp_avx512_resample(size_t n, const usp_avx512_space *s, const usp_avx512_float *weight,
                                 double total, usp_rng *rng, double *draw) {
  double left = total * usp_uniform(rng);
  for (size_t i = 0; i < USP_POINTS * USP_AVX512_LANES && left > 0; i++) {
    left -= (double)usp_avx512_lane(weight[i / USP_AVX512_LANES], i % USP_AVX512_LANES);
    for (size_t k = 0; k < n && left <= 0; k++)
      draw[k] = (double)usp_avx512_lane(s->point[USP_POINTS * k + i / USP_AVX512_LANES], i % USP_AVX512_LANES);
  }
}

/* Importance sampling on a lattice. Moments are taken about the approximation's mean. */
USP_AVX512_KERNEL void usp_avx512_integrate(const usp_bank *bank, const usp_scorer *scorer, usp_rng *rng,
                                  double *mean, double *sd) {
  const size_t n = bank->n_factors, n_pairs = rng ? (n <= 8 ? 128 : 512) : n <= 8 ? 1024 : 2048;
  const usp_avx512_space s = usp_avx512_space_at(scorer->space, bank, 0);
  const usp_avx512_bits key = usp_avx512_same_bits(rng ? (uint32_t)usp_random_bits(rng) : 1);
  usp_avx512_float *moments = s.rest, weight[USP_POINTS];
  double total = 0;
  float reference = 0;
  usp_avx512_locate(bank, scorer, NULL);
  usp_avx512_zero(moments, 2 * n);
  for (size_t k = 0; rng && k < n; k++) mean[k] = (double)usp_avx512_lane(s.proposal[k], 0);
  for (uint32_t first = 0; first < n_pairs; first += 2 * USP_AVX512_LANES) {
    usp_avx512_lattice_draws(n, &s, key, usp_avx512_count_from(first), USP_AVX512_LANES, n_pairs);
    usp_avx512_log_weights(bank, &scorer->columns, &s, s.proposal, false, weight);
    if (first == 0) reference = usp_avx512_highest(usp_avx512_max_points(weight));
    USP_EACH_POINT(p) {
      weight[p] = usp_avx512_exp(weight[p] - reference, 60);
    }
    total += (double)usp_avx512_sum(usp_avx512_sum_points(weight));
    if (rng) usp_avx512_resample(n, &s, weight, total, rng, mean);
    for (size_t i = 0; i < USP_POINTS * n && !rng; i++) {
      const usp_avx512_float offset = s.point[i] - s.proposal[i / USP_POINTS];
      moments[i / USP_POINTS] += weight[i % USP_POINTS] * offset;
      moments[n + i / USP_POINTS] += weight[i % USP_POINTS] * offset * offset;
    }
  }
  for (size_t k = 0; k < n && !rng; k++) {
    const double offset = (double)usp_avx512_sum(moments[k]) / total;
    if (mean) mean[k] = (double)usp_avx512_lane(s.proposal[k], 0) + offset;
    if (sd) sd[k] = sqrt(usp_most((double)usp_avx512_sum(moments[n + k]) / total - offset * offset, 0));
  }
}

USP_LOCAL const usp_score_kernels usp_avx512_score_kernels = {
    USP_AVX512_LANES,   usp_avx512_class_for, usp_avx512_respond,  usp_avx512_locate,
    usp_avx512_foresee, usp_avx512_survey,    usp_avx512_integrate};
#endif

/* The arrays behind a usp_ifa_parameters. */
typedef struct usp_ifa_numbers {
  usp_ifa_parameters view;
  double *loadings;
  double *intercepts;
  double *guessing;
  double *correlation;
} usp_ifa_numbers;

typedef struct usp_ifa_model {
  usp_model model;
  const usp_score_kernels *kernels;
  usp_ifa_numbers numbers;
  usp_item_type *types;
  double *root; /* the correlations' Cholesky factor, and room for their inverse */
  usp_bank bank;
} usp_ifa_model;

USP_LOCAL const usp_ifa_model *usp_as_ifa(const usp_model *model) {
  return (const usp_ifa_model *)(const void *)model;
}

USP_LOCAL usp_scorer usp_scorer_on(const usp_ifa_model *m, void *work) {
  usp_arena arena = usp_arena_on(work);
  return usp_scorer_layout(&m->bank, m->kernels->lanes, &arena);
}

USP_LOCAL usp_scorer usp_scorer_for(const usp_ifa_model *m, usp_sheet sheet, void *work) {
  usp_scorer s = usp_scorer_on(m, work);
  const size_t lanes = m->kernels->lanes;
  for (size_t i = 0; i < sheet.n; i++) {
    s.items[i] = (uint32_t)usp_entry_item(sheet.entries[i]);
    memset(s.answers + i * lanes, usp_entry_answer(sheet.entries[i]), lanes);
  }
  s.columns.n = sheet.n;
  return s;
}

/* A one-factor posterior on a grid. Its weights are in the scorer's line. */
typedef struct usp_line {
  double first; /* node */
  double spacing;
  double total; /* of the weights */
  double mean;
  double sd;
} usp_line;

USP_LOCAL void usp_weigh_nodes(const usp_ifa_model *m, const usp_scorer *s, usp_line *line) {
  float *weights = s->line, top = -3e38F;
  double first = 0, second = 0;
  for (int q = 0; q < USP_SCORE_NODES; q++) s->line[q] = (float)(line->first + line->spacing * q);
  m->kernels->survey(&m->bank, s);
  for (int q = 0; q < USP_SCORE_NODES; q++) top = weights[q] > top ? weights[q] : top;
  line->total = 0;
  for (int q = 0; q < USP_SCORE_NODES; q++) {
    weights[q] = weights[q] > top - 25 ? expf(weights[q] - top) : 0;
    line->total += (double)weights[q];
    first += (double)weights[q] * q;
    second += (double)weights[q] * q * q;
  }
  line->mean = line->first + line->spacing * first / line->total;
  line->sd =
      line->spacing * sqrt(usp_most(second / line->total - usp_square(first / line->total), 0));
}

/* The trapezoid rule, on a grid that is moved and narrowed until it holds the posterior and
   resolves it. `offset` shifts the nodes by a share of their spacing. */
USP_LOCAL usp_line usp_weigh_line(const usp_ifa_model *m, const usp_scorer *s, double offset) {
  usp_line line = {0, 0, 0, 0, 0};
  double spacing = 0.2;
  for (int round = 0; round < 8; round++) {
    line.spacing = spacing;
    line.first = line.mean + spacing * (offset - USP_SCORE_NODES / 2.0);
    usp_weigh_nodes(m, s, &line);
    const bool contained = s->line[0] + s->line[USP_SCORE_NODES - 1] < 1e-5F;
    if (contained && line.sd > 0.9 * spacing) break;
    spacing = contained ? usp_most(line.sd / 2, spacing / 8) : 1.5 * spacing;
  }
  return line;
}

USP_LOCAL void usp_ifa_score(const usp_model *model, usp_sheet sheet, void *work,
                             const usp_scores *scores) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const usp_scorer s = usp_scorer_for(m, sheet, work);
  const size_t n = m->bank.n_factors;
  const bool moments = scores->mean || scores->sd;
  if (scores->mode || !moments) m->kernels->locate(&m->bank, &s, scores->mode);
  if (!moments) return;
  if (n > 1 && sheet.n > 0) {
    m->kernels->integrate(&m->bank, &s, NULL, scores->mean, scores->sd);
    return;
  }
  const usp_line prior = {0, 0, 0, 0, 1}, line = sheet.n ? usp_weigh_line(m, &s, 0.5) : prior;
  for (size_t k = 0; k < n; k++) {
    if (scores->mean) scores->mean[k] = line.mean;
    if (scores->sd) scores->sd[k] = line.sd;
  }
}

/* On the line, a draw is a node of a grid that is shifted at random. */
USP_LOCAL void usp_ifa_draw(const usp_model *model, usp_sheet sheet, void *work, usp_rng *rng,
                            double *latent) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const usp_scorer s = usp_scorer_for(m, sheet, work);
  const size_t n = m->bank.n_factors;
  if (sheet.n == 0) {
    for (size_t k = 0; k < n; k++) latent[k] = usp_normal(rng);
    for (size_t k = n; k-- > 0;) latent[k] = usp_dot(m->root + k * n, latent, k + 1);
  } else if (n == 1) {
    const usp_line line = usp_weigh_line(m, &s, usp_uniform(rng));
    double left = line.total * usp_uniform(rng);
    int q = 0;
    while (q + 1 < USP_SCORE_NODES && (left -= (double)s.line[q]) > 0) q++;
    *latent = line.first + line.spacing * q;
  } else {
    m->kernels->integrate(&m->bank, &s, rng, latent, NULL);
  }
}

/* Fills in the item's chances, and returns its information about eta. */
USP_LOCAL double usp_ifa_respond(const usp_ifa_model *m, size_t item, const double *latent,
                                 double *chances) {
  const size_t n = m->bank.n_factors;
  const double eta = usp_dot(m->numbers.loadings + item * n, latent, n);
  return m->kernels->respond(m->bank.items + item, usp_clamp(eta, -1e3, 1e3), chances);
}

USP_LOCAL void usp_ifa_probabilities(const usp_model *model, size_t item, const double *latent,
                                     double *out) {
  usp_ifa_respond(usp_as_ifa(model), item, latent, out);
}

/* Half the log of the factor by which the answer is expected to shrink the determinant of the
   posterior covariance. The information is averaged over eta by three-point Gauss-Hermite. */
USP_LOCAL double usp_ifa_gain(const usp_model *model, size_t j, void *work) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const usp_scorer s = usp_scorer_on(m, work);
  const usp_item *item = m->bank.items + j;
  double mean, variance, information = 0, chances[USP_MAX_CATEGORIES];
  m->kernels->foresee(&m->bank, &s, item, &mean, &variance);
  for (int side = -1; side <= 1; side++)
    information +=
        m->kernels->respond(item, mean + side * sqrt(3 * variance), chances) / (side ? 6 : 1.5);
  return log(1 + variance * information) / 2;
}

USP_API usp_status usp_ifa_information(const usp_model *model, size_t item, const double *latent,
                                       double *information, usp_error *error) {
  USP_TRY(usp_check_latent(model, latent, error));
  USP_REQUIRE(model->shape.family == USP_FACTOR_MODEL, error, USP_ERROR_ARGUMENT,
              "the model has no factors");
  USP_REQUIRE(information, error, USP_ERROR_ARGUMENT, "information is NULL");
  const usp_ifa_model *m = usp_as_ifa(model);
  const size_t n = m->bank.n_factors, end = item == USP_ALL ? m->bank.n_items : item + 1;
  USP_REQUIRE(end <= m->bank.n_items, error, USP_ERROR_ARGUMENT, "the model has no item %zu", item);
  usp_zero(information, n * n);
  for (size_t j = item == USP_ALL ? 0 : item; j < end; j++) {
    double chances[USP_MAX_CATEGORIES];
    const double *a = m->numbers.loadings + j * n;
    const double about_eta = m->bank.items[j].type ? usp_ifa_respond(m, j, latent, chances) : 0;
    for (size_t k = 0; k < n; k++) usp_add_scaled(information + k * n, about_eta * a[k], a, n);
  }
  return USP_OK;
}

USP_API usp_ifa_parameters usp_ifa_parameters_defaults(const usp_codebook *codebook,
                                                       size_t n_factors) {
  const usp_ifa_parameters p = {sizeof p, codebook, n_factors, NULL, NULL, NULL, NULL, NULL, NULL};
  return p;
}

USP_API const usp_ifa_parameters *usp_ifa_parameters_of(const usp_model *model) {
  return model && model->shape.family == USP_FACTOR_MODEL ? &usp_as_ifa(model)->numbers.view : NULL;
}

USP_LOCAL size_t usp_intercept_stride(const usp_model *model) {
  return model->codebook.max_categories - 1;
}

USP_LOCAL void usp_ifa_write(const usp_model *model, usp_writer *w) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const size_t n_items = m->bank.n_items, n = m->bank.n_factors;
  for (size_t j = 0; j < n_items; j++) usp_write_integer(w, (uint64_t)m->types[j], 4);
  usp_write_doubles(w, m->numbers.loadings, n_items * n);
  usp_write_doubles(w, m->numbers.intercepts, n_items * usp_intercept_stride(model));
  usp_write_doubles(w, m->numbers.guessing, n_items);
  usp_write_doubles(w, m->numbers.correlation, n * n);
}

USP_LOCAL void usp_ifa_numbers_layout(usp_ifa_numbers *x, const usp_ifa_model *m,
                                      usp_arena *arena) {
  const size_t n_items = m->bank.n_items, n = m->bank.n_factors;
  x->view = usp_ifa_parameters_defaults(&m->model.codebook, n);
  x->view.types = m->types;
  x->view.factor_names = m->model.dimension_names;
  x->view.loadings = x->loadings = USP_TAKE(arena, double, usp_times(n_items, n));
  x->view.intercepts = x->intercepts =
      USP_TAKE(arena, double, usp_times(n_items, usp_intercept_stride(&m->model)));
  x->view.guessing = x->guessing = USP_TAKE(arena, double, n_items);
  x->view.correlation = x->correlation = USP_TAKE(arena, double, usp_times(n, n));
}

USP_LOCAL void usp_ifa_model_layout(usp_model *model, usp_arena *arena) {
  usp_ifa_model *m = (usp_ifa_model *)(void *)model;
  const size_t n = m->bank.n_factors;
  usp_model_layout(model, arena);
  m->types = USP_TAKE(arena, usp_item_type, m->bank.n_items);
  usp_ifa_numbers_layout(&m->numbers, m, arena);
  m->root = USP_TAKE(arena, double, 2 * n * n);
  usp_bank_layout(&m->bank, arena);
}

USP_LOCAL usp_status usp_check_n_factors(size_t n_factors, usp_error *error) {
  USP_REQUIRE(n_factors >= 1 && n_factors <= USP_MAX_FACTORS, error, USP_ERROR_LIMIT,
              "a model has from 1 to %d factors, not %zu", USP_MAX_FACTORS, n_factors);
  return USP_OK;
}

/* Completes a plan whose common part is set. */
USP_LOCAL void usp_ifa_model_plan(usp_ifa_model *m, usp_kernel kernel) {
  static const usp_methods methods = {usp_ifa_score, usp_ifa_draw, usp_ifa_probabilities,
                                      usp_ifa_gain, usp_ifa_write};
  usp_arena arena = usp_arena_on(NULL);
  m->model.methods = &methods;
  m->kernels = USP_FOR_KERNEL(kernel, score_kernels);
  m->bank.n_items = m->model.codebook.n_items;
  m->bank.max_categories = m->model.codebook.max_categories;
  m->bank.n_factors = m->model.shape.n_dimensions;
  m->bank.n_loadings = m->bank.n_items * m->bank.n_factors;
  usp_scorer_layout(&m->bank, m->kernels->lanes, &arena);
  m->model.own_work = arena.used;
}

/* What is wrong with an item's numbers, or NULL. */
USP_LOCAL const char *usp_bad_item(const usp_ifa_model *m, size_t j, const usp_item_class *type) {
  const size_t n = m->bank.n_factors, stride = usp_intercept_stride(&m->model);
  const double *d = m->numbers.intercepts + j * stride;
  if (!type) return "has a type that is unknown, or that needs two categories";
  const double limit = USP_MAX_INTERCEPT * (type->adjacent ? (double)stride : 1);
  for (size_t k = 0; k < n; k++)
    if (!usp_within(m->numbers.loadings[j * n + k], -1e3, 1e3))
      return "has a loading that is not a number from -1000 to 1000";
  for (size_t c = 0; c + 1 < m->model.n_categories[j]; c++) {
    if (!usp_within(d[c], -limit, limit))
      return "has an intercept that is not a number from -30 to 30";
    if (type->ordered && c > 0 && d[c] > d[c - 1] - 1e-6)
      return "has intercepts that do not decrease";
  }
  return usp_within(m->numbers.guessing[j], 0, 0.999)
             ? NULL
             : "has a guessing that is not from 0 to 0.999";
}

USP_LOCAL usp_status usp_ifa_model_open_item(const usp_ifa_model *m, size_t j, usp_error *error) {
  const size_t n = m->bank.n_factors, n_categories = m->model.n_categories[j];
  const usp_item_class *type = m->kernels->class_for(m->types[j], n_categories);
  const char *bad = usp_bad_item(m, j, type);
  usp_label label;
  USP_REQUIRE(!bad, error, USP_ERROR_MODEL, "item %s %s",
              usp_label_of(&label, m->model.item_names, j), bad);
  usp_item *item = usp_bank_open_item(&m->bank, j, type, n_categories);
  if (!item->type) return USP_OK;
  for (size_t k = 0; k < n; k++) {
    if (m->numbers.loadings[j * n + k] == 0) continue;
    item->factors[item->n_loadings] = (uint8_t)k;
    item->loadings[item->n_loadings++] = (float)m->numbers.loadings[j * n + k];
  }
  double own[USP_MAX_CATEGORIES];
  usp_copy(own, m->numbers.intercepts + j * usp_intercept_stride(&m->model), n_categories - 1);
  own[n_categories - 1] = usp_logit(usp_most(m->numbers.guessing[j], 1e-20));
  type->tabulate(own, n_categories, item->table);
  return USP_OK;
}

/* Checks the numbers, and makes the kernels' copy of them. */
USP_LOCAL usp_status usp_ifa_model_open(const usp_ifa_model *m, usp_error *error) {
  const size_t n = m->bank.n_factors;
  const double *correlation = m->numbers.correlation;
  for (size_t j = 0; j < m->bank.n_items; j++) USP_TRY(usp_ifa_model_open_item(m, j, error));
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++)
      USP_REQUIRE(
          usp_within(correlation[k * n + l] - (k == l ? 1 : correlation[l * n + k]), -1e-9, 1e-9),
          error, USP_ERROR_MODEL,
          "the correlation matrix is not symmetric with 1 on its diagonal, at (%zu, %zu)", k, l);
  bool regular = usp_bank_set_prior(&m->bank, correlation, m->root);
  for (size_t k = 0; k < n && regular; k++) regular = m->bank.precision[k * n + k] < 1e5F;
  USP_REQUIRE(regular, error, USP_ERROR_MODEL, "the correlation matrix is not positive definite");
  return USP_OK;
}

USP_API usp_status usp_ifa_model_create(const usp_ifa_parameters *parameters, usp_memory *memory,
                                        usp_model **model, usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  *model = NULL;
  usp_ifa_parameters p = usp_ifa_parameters_defaults(NULL, 0);
  usp_codebook codebook;
  USP_TRY(usp_adopt(&p, sizeof p, parameters, "parameters", error));
  USP_TRY(usp_adopt_codebook(&codebook, p.codebook, error));
  USP_TRY(usp_check_n_factors(p.n_factors, error));
  USP_REQUIRE(p.loadings && p.intercepts, error, USP_ERROR_ARGUMENT,
              "parameters.loadings or parameters.intercepts is NULL");
  usp_ifa_model plan;
  memset(&plan, 0, sizeof plan);
  usp_model_plan(&plan.model, USP_FACTOR_MODEL, &codebook, p.n_factors, p.factor_names);
  usp_ifa_model_plan(&plan, usp_widest_kernel());
  USP_TRY(usp_model_allocate(&plan.model, sizeof plan, usp_ifa_model_layout, memory, model, error));
  const usp_ifa_model *m = usp_as_ifa(*model);
  usp_model_fill(*model, &codebook, p.factor_names);
  usp_copy(m->numbers.loadings, p.loadings, codebook.n_items * p.n_factors);
  usp_copy(m->numbers.intercepts, p.intercepts, codebook.n_items * usp_intercept_stride(*model));
  usp_identity(m->numbers.correlation, p.n_factors);
  if (p.correlation) usp_copy(m->numbers.correlation, p.correlation, p.n_factors * p.n_factors);
  for (size_t j = 0; j < codebook.n_items && p.types; j++) {
    m->types[j] = p.types[j];
    if (p.types[j] == USP_3PL) m->numbers.guessing[j] = p.guessing ? p.guessing[j] : -1;
  }
  return usp_model_unless(usp_ifa_model_open(m, error), model);
}

USP_LOCAL usp_status usp_ifa_model_read(usp_reader *r, const usp_model *head, usp_memory *memory,
                                        usp_model **model, usp_error *error) {
  const size_t n_items = head->codebook.n_items, n = head->shape.n_dimensions;
  USP_TRY(usp_check_n_factors(n, error));
  USP_REQUIRE(head->shape.n_classes == 0, error, USP_ERROR_FORMAT, "a factor model has no classes");
  USP_TRY(usp_check_model_size(
      r, head, n_items * (4 + 8 * (n + head->codebook.max_categories)) + 8 * n * n, error));
  usp_ifa_model plan;
  memset(&plan, 0, sizeof plan);
  plan.model = *head;
  usp_ifa_model_plan(&plan, usp_widest_kernel());
  USP_TRY(usp_model_allocate(&plan.model, sizeof plan, usp_ifa_model_layout, memory, model, error));
  USP_TRY(usp_read_codebook(r, *model, error));
  const usp_ifa_model *m = usp_as_ifa(*model);
  for (size_t j = 0; j < n_items; j++) {
    const size_t type = usp_read_count(r);
    USP_REQUIRE(type <= USP_LAST_ITEM_TYPE, error, USP_ERROR_FORMAT,
                "item %zu has a type that this release does not know", j);
    m->types[j] = (usp_item_type)type;
  }
  usp_read_doubles(r, m->numbers.loadings, n_items * n);
  usp_read_doubles(r, m->numbers.intercepts, n_items * usp_intercept_stride(*model));
  usp_read_doubles(r, m->numbers.guessing, n_items);
  usp_read_doubles(r, m->numbers.correlation, n * n);
  return usp_ifa_model_open(m, error);
}

/* Factor rotation by gradient projection (Jennrich, 2001 and 2002).

   A rotation is a matrix T with columns of length 1. Loadings A become A inverse(T)', and the
   factors' correlations T'T. For an orthogonal T that is A T and the identity. */

typedef struct usp_rotator {
  size_t n_items;
  size_t n;
  usp_rotation method;
  const double *loadings; /* A */
  double *rotated;        /* [n_items][n] */
  double *slope;          /* [n_items][n]: the criterion's gradient in the rotated loadings */
  double *turn;           /* T */
  double *best;
  double *trial;
  double *gradient;
  double *forward; /* inverse(T)', for the T last evaluated */
  double *work;    /* two matrices */
} usp_rotator;

USP_LOCAL void usp_rotator_layout(usp_rotator *r, usp_arena *arena, size_t n_items, size_t n) {
  r->n_items = n_items;
  r->n = n;
  r->rotated = USP_RESERVE(arena, double, usp_times(n_items, n));
  r->slope = USP_RESERVE(arena, double, usp_times(n_items, n));
  r->turn = USP_RESERVE(arena, double, usp_times(n, n));
  r->best = USP_RESERVE(arena, double, usp_times(n, n));
  r->trial = USP_RESERVE(arena, double, usp_times(n, n));
  r->gradient = USP_RESERVE(arena, double, usp_times(n, n));
  r->forward = USP_RESERVE(arena, double, usp_times(n, n));
  r->work = USP_RESERVE(arena, double, 2 * n * n);
}

/* One item's part of the criterion and of its gradient. `column_means` are of squared loadings. */
USP_LOCAL double usp_item_criterion(usp_rotation method, const double *row, size_t n,
                                    const double *column_means, double *slope) {
  const double squares = usp_dot(row, row, n);
  double value = 0;
  if (method == USP_GEOMIN) {
    double product = 1;
    for (size_t k = 0; k < n; k++) product *= row[k] * row[k] + 0.01;
    value = pow(product, 1 / (double)n);
    for (size_t k = 0; k < n; k++)
      slope[k] = 2 * value * row[k] / ((double)n * (row[k] * row[k] + 0.01));
    return value;
  }
  for (size_t k = 0; k < n; k++) {
    const double others = (method == USP_VARIMAX ? column_means[k] : squares) - row[k] * row[k];
    slope[k] = row[k] * others;
    value += row[k] * row[k] * others / 4;
  }
  return value;
}

/* The criterion at a rotation, which leaves `forward`, `rotated` and `slope`. */
USP_LOCAL double usp_criterion(const usp_rotator *r, const double *turn) {
  const size_t n = r->n;
  double value = 0, *means = r->work;
  usp_copy(r->work, turn, n * n);
  if (!usp_invert(r->forward, r->work, n)) return 1e300;
  usp_transpose(r->forward, n);
  usp_multiply(r->rotated, r->loadings, r->forward, r->n_items, n);
  usp_zero(means, n);
  for (size_t j = 0; j < r->n_items; j++)
    for (size_t k = 0; k < n; k++)
      means[k] += usp_square(r->rotated[j * n + k]) / (double)r->n_items;
  for (size_t j = 0; j < r->n_items; j++)
    value += usp_item_criterion(r->method, r->rotated + j * n, n, means, r->slope + j * n);
  return value;
}

/* The criterion's gradient in T, projected on the directions in which T may move. Returns its
   squared length. */
USP_LOCAL double usp_rotation_gradient(const usp_rotator *r) {
  const size_t n = r->n;
  double *inner = r->work, *g = r->gradient;
  usp_cross(inner, r->slope, r->rotated, r->n_items, n);
  for (size_t k = 0; k < n && r->method == USP_VARIMAX; k++)
    for (size_t l = 0; l <= k; l++) {
      inner[k * n + l] = (inner[k * n + l] - inner[l * n + k]) / 2;
      inner[l * n + k] = -inner[k * n + l];
    }
  usp_multiply(g, r->forward, inner, n, n);
  usp_scale(g, -1, n * n);
  for (size_t k = 0; k < n && r->method != USP_VARIMAX; k++) {
    double along = 0;
    for (size_t i = 0; i < n; i++) along += r->turn[i * n + k] * g[i * n + k];
    for (size_t i = 0; i < n; i++) g[i * n + k] -= along * r->turn[i * n + k];
  }
  return usp_dot(g, g, n * n);
}

/* Gives the columns length 1 and, if asked, makes them orthogonal by Gram-Schmidt. */
USP_LOCAL void usp_normalise_columns(double *a, size_t n_rows, size_t n, bool orthogonal) {
  for (size_t k = 0; k < n; k++)
    for (size_t l = orthogonal ? 0 : k; l <= k; l++) {
      double inner = 0;
      for (size_t i = 0; i < n_rows; i++) inner += a[i * n + k] * a[i * n + l];
      const double scale = 1 / sqrt(usp_most(inner, 1e-200));
      for (size_t i = 0; i < n_rows; i++)
        a[i * n + k] = l < k ? a[i * n + k] - inner * a[i * n + l] : a[i * n + k] * scale;
    }
}

/* Descends from `turn`, with a step that doubles after each success and halves until the next. */
USP_LOCAL double usp_descend(const usp_rotator *r, double tolerance) {
  const size_t n = r->n;
  double value = usp_criterion(r, r->turn), step = 1;
  for (int iteration = 0; iteration < 2000; iteration++) {
    const double length = usp_rotation_gradient(r);
    if (length < tolerance * tolerance) break;
    double tried = value;
    for (step *= 4; step > 1e-12 && value - tried <= 0.5 * step * length;) {
      step /= 2;
      for (size_t i = 0; i < n * n; i++) r->trial[i] = r->turn[i] - step * r->gradient[i];
      usp_normalise_columns(r->trial, n, n, r->method == USP_VARIMAX);
      tried = usp_criterion(r, r->trial);
    }
    if (tried >= value) break;
    usp_copy(r->turn, r->trial, n * n);
    value = tried;
  }
  return value;
}

/* Finds the best rotation from the identity and n_starts - 1 fixed random ones. Leaves `rotated`
   and `forward` for it, and writes the factors' correlations. */
USP_LOCAL void usp_rotate(usp_rotator *r, const double *loadings, usp_rotation method,
                          size_t n_starts, double tolerance, double *correlation) {
  const size_t n = r->n;
  usp_rng rng = usp_seed(1);
  double least = 1e300;
  r->loadings = loadings;
  r->method = method;
  usp_identity(r->best, n);
  for (size_t start = 0; start < n_starts && method != USP_UNROTATED; start++) {
    usp_identity(r->turn, n);
    for (size_t i = 0; i < n * n && start > 0; i++) r->turn[i] = usp_normal(&rng);
    usp_normalise_columns(r->turn, n, n, true);
    const double value = usp_descend(r, tolerance);
    if (value >= least - 1e-7) continue;
    least = value;
    usp_copy(r->best, r->turn, n * n);
  }
  usp_criterion(r, r->best);
  usp_cross(correlation, r->best, r->best, n, n);
  if (method == USP_VARIMAX) usp_identity(correlation, n);
  for (size_t k = 0; k < n; k++) correlation[k * n + k] = 1;
}

#define USP_NONE SIZE_MAX
#define USP_MAX_GRID_FACTORS 3
#define USP_MAX_PATH 40
#define USP_WORK_MATRICES 8

/* What a run on the lambda path is. */
typedef enum usp_leg {
  USP_LEG_PENALISED,
  USP_LEG_REFIT,  /* the last penalised run's pattern of zeros, without the penalty */
  USP_LEG_PRUNED, /* the best pattern so far, less its weakest loadings */
  USP_LEG_FINAL   /* the winner again, if it did not converge */
} usp_leg;

/* The lambda path's record: one candidate for each distinct pattern of zeros. */
typedef struct usp_path {
  size_t n;
  size_t chosen;
  size_t position; /* on the grid of lambdas */
  usp_leg leg;
  bool loose;     /* the second descent, in which penalised runs move the correlations */
  bool crept;     /* the last penalised run did not settle */
  size_t n_worse; /* candidates in a row that did not beat the descent's best */
  size_t first;   /* the descent's first candidate */
  size_t began;   /* and the fit's iterations before it */
  size_t rival;   /* the first descent's best */
  usp_outcome outcome[USP_MAX_PATH];
  double error[USP_MAX_PATH];
  double loglik_error[USP_MAX_PATH];
  double l1[USP_MAX_PATH];
  double loglik[USP_MAX_PATH];
  double bic[USP_MAX_PATH];
  size_t n_loadings[USP_MAX_PATH];
  uint64_t pattern[USP_MAX_PATH];
} usp_path;

typedef struct usp_ifa_state {
  size_t step; /* within the stage */
  double l1;   /* of the current run */
  double l2;
  bool refresh; /* this iteration renews the proposals and the metric */
  double spacing[USP_MAX_GRID_FACTORS];
  bool coarse;    /* the grid is not as fine as it should be */
  size_t n_pairs; /* of the log-likelihood's lattice */
  double loglik;  /* of the last run */
  double loglik_error;
  double best_value; /* over the starts: the penalised log-likelihood */
  double best_loglik;
  double best_loglik_error;
  size_t n_shared; /* rows of the information */
  size_t louis_stride;
  size_t louis_points;
  usp_se_status se_prospect; /* the status unless the information is singular */
} usp_ifa_state;

typedef struct usp_ifa {
  usp_fit fit;
  usp_ifa_spec spec;
  const usp_fit_kernels *kernels;
  const usp_mixture_kernels *mixture_kernels;
  bool exploratory; /* every loading may be free, and the factors have no given order */
  bool rotated;     /* exploratory, and identified by nothing but a rotation */
  size_t n_items;
  size_t n_factors;
  size_t max_item_size;
  size_t batch_stride;
  size_t max_nodes;
  size_t max_scores;  /* of a block, in Louis' identity */
  bool by_block;      /* the information is */
  size_t max_entries; /* of the information */
  usp_bank bank;
  usp_chains chains;
  usp_mixture mixture;
  usp_grid grid;
  usp_rotator rotator;
  usp_ifa_model model;

  usp_ifa_state *at;
  usp_path *path;
  double *lower; /* [n_parameters] */
  double *upper;
  uint32_t *owner; /* [n_item_parameters]: the item */
  size_t *leader;  /* the first of the loadings that this one must equal */
  size_t *mate;    /* the next of them, or USP_NONE */
  double *origin;  /* the starting values */
  double *sparse;  /* the path's last penalised estimate */
  double *rival;   /* and its first descent's best refit */
  double *base;    /* correlations that are feasible with room to spare */
  double *blocks;  /* each item's triangle of the mean complete-data Hessian */
  double *metric;
  double *centres; /* [n_items]: the answers' mean and standard deviation */
  double *spreads;
  float *chain_state; /* the sampler's */
  double *refreshed;  /* the parameters at its last refresh */
  float *nodes;       /* [n_factors][grid.capacity]: the grid before correlation */
  double *latent;     /* the Gibbs sampler's */
  double *gibbs_prior;
  bool *ran_away; /* [n_items], judged before any rotation */

  double *reduced; /* work, shaped like `blocks` */
  double *slope;   /* work, [2][n_parameters] */
  double *dense;   /* work, [2][n_items][n_factors] */
  double *item_work;
  size_t *reported_rows;
  double *matrices; /* work, [USP_WORK_MATRICES][n_factors][n_factors] */

  usp_ifa_result result;
  usp_ifa_numbers se;
  double *standardised;
  double *communalities;
  double *difficulties;
  double *difficulties_se;
} usp_ifa;

USP_LOCAL usp_ifa *usp_ifa_of(void *fit) { return (usp_ifa *)fit; }

USP_LOCAL usp_item_type usp_type_of_item(const usp_ifa *f, size_t j) {
  return f->spec.types ? f->spec.types[j] : f->spec.type;
}

USP_LOCAL bool usp_q_allows(const usp_ifa *f, size_t j, size_t k) {
  return usp_item_varies(f->fit.data, j) && (!f->spec.q || f->spec.q[j * f->n_factors + k]);
}

USP_LOCAL double *usp_matrix(const usp_ifa *f, size_t i) {
  return f->matrices + i * f->n_factors * f->n_factors;
}

USP_LOCAL size_t usp_mean_index(const usp_ifa *f, size_t k) {
  return f->bank.n_item_parameters + k;
}

USP_LOCAL size_t usp_covariance_index(const usp_ifa *f, size_t k, size_t l) {
  return usp_mean_index(f, f->n_factors) + usp_triangle(usp_max(k, l)) + usp_min(k, l);
}

/* The index of item j's loading on factor k, or USP_NONE. */
USP_LOCAL size_t usp_loading_index(const usp_ifa *f, size_t j, size_t k) {
  const usp_item *item = f->bank.items + j;
  for (size_t i = 0; i < item->n_loadings; i++)
    if (item->factors[i] == k) return item->first + i;
  return USP_NONE;
}

USP_LOCAL size_t usp_own_index(const usp_item *item, size_t c) {
  return item->first + item->n_loadings + c;
}

USP_LOCAL bool usp_is_loading(const usp_ifa *f, size_t i) {
  return i < f->bank.n_item_parameters && i < usp_own_index(f->bank.items + f->owner[i], 0);
}

USP_LOCAL bool usp_is_fixed(const usp_ifa *f, size_t i) { return f->lower[i] == f->upper[i]; }

USP_LOCAL bool usp_is_on_bound(const usp_ifa *f, const double *beta, size_t i) {
  return beta[i] <= f->lower[i] || beta[i] >= f->upper[i];
}

USP_LOCAL double usp_penalty_weight(const usp_ifa *f, size_t j, size_t k) {
  return f->spec.penalty_weights ? f->spec.penalty_weights[j * f->n_factors + k] : 1;
}

USP_LOCAL void usp_get_covariance(const usp_ifa *f, const double *beta, double *matrix) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < n; l++) matrix[k * n + l] = beta[usp_covariance_index(f, k, l)];
}

USP_LOCAL void usp_put_covariance(const usp_ifa *f, double *beta, const double *matrix) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++)
    usp_copy(beta + usp_covariance_index(f, k, 0), matrix + k * n, k + 1);
}

/* The loadings as a full matrix. */
USP_LOCAL void usp_get_loadings(const usp_ifa *f, const double *beta, double *matrix) {
  usp_zero(matrix, f->n_items * f->n_factors);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++)
      matrix[j * f->n_factors + item->factors[i]] = beta[item->first + i];
  }
}

USP_LOCAL void usp_put_loadings(const usp_ifa *f, double *beta, const double *matrix) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++)
      beta[item->first + i] = matrix[j * f->n_factors + item->factors[i]];
  }
}

/* Gives the kernels the loadings alone. */
USP_LOCAL void usp_load_loadings(const usp_ifa *f, const double *beta) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++) item->loadings[i] = (float)beta[item->first + i];
  }
}

/* Gives the kernels all the parameters. Leaves the correlations in work matrix 0, their Cholesky
   factor in 1 and their inverse in 2. */
USP_LOCAL void usp_load_bank(const usp_ifa *f, const double *beta) {
  usp_load_loadings(f, beta);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (item->type)
      item->type->tabulate(beta + usp_own_index(item, 0), item->n_categories, item->table);
  }
  usp_get_covariance(f, beta, usp_matrix(f, 0));
  usp_bank_set_prior(&f->bank, usp_matrix(f, 0), usp_matrix(f, 1));
}

/* The precision of the prior on logit(g). */
USP_LOCAL double usp_guessing_precision(const usp_ifa *f) {
  return usp_finite(f->spec.guessing_sd) ? 1 / usp_square(f->spec.guessing_sd) : 0;
}

/* The penalty and the prior, on the scale of one person. */
USP_LOCAL double usp_ifa_penalty(const usp_ifa *f, const double *beta) {
  double penalty = 0;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const double a = beta[item->first + i];
      penalty +=
          usp_penalty_weight(f, j, item->factors[i]) * (f->at->l1 * fabs(a) + f->at->l2 * a * a);
    }
    if (item->type && item->type->n_extra)
      penalty += usp_square(beta[usp_own_index(item, 1)] - f->spec.guessing_mean) *
                 usp_guessing_precision(f) / (2 * f->fit.data->weight);
  }
  return penalty;
}

#define USP_MIN_GAP 1e-5        /* between thresholds */
#define USP_MIN_EIGENVALUE 2e-3 /* of the correlations */

/* The parameter that a constraint is about, or USP_NONE if its item is left out of the fit. */
USP_LOCAL size_t usp_constrained_index(const usp_ifa *f, const usp_constraint *c) {
  if (c->target == USP_CORRELATION) return usp_covariance_index(f, c->row, c->column);
  const usp_item *item = f->bank.items + c->row;
  if (!item->type) return USP_NONE;
  if (c->target == USP_LOADING) return usp_loading_index(f, c->row, c->column);
  return usp_own_index(item, c->target == USP_GUESSING ? 1 : c->column);
}

/* Makes two loadings equal, by merging their lists, which stay in order. */
USP_LOCAL void usp_join_loadings(const usp_ifa *f, size_t a, size_t b) {
  size_t last = usp_min(f->leader[a], f->leader[b]), other = usp_max(f->leader[a], f->leader[b]);
  const size_t leader = last;
  if (other == leader) return;
  if (a < other && f->leader[a] == leader) last = a; /* spares the walk when appending */
  while (other != USP_NONE) {
    while (f->mate[last] < other) last = f->mate[last];
    const size_t next = f->mate[other];
    f->mate[other] = f->mate[last];
    f->mate[last] = other;
    f->leader[other] = leader;
    other = next;
  }
}

USP_LOCAL void usp_group_loadings(const usp_ifa *f) {
  const usp_constraint *constraints = f->spec.constraints;
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    f->leader[i] = i;
    f->mate[i] = USP_NONE;
  }
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t j = 0, last = USP_NONE; j < f->n_items; j++) {
      const size_t i = usp_type_of_item(f, j) == USP_1PL ? usp_loading_index(f, j, k) : USP_NONE;
      if (i != USP_NONE && last != USP_NONE) usp_join_loadings(f, last, i);
      if (i != USP_NONE) last = i;
    }
  for (size_t c = 0; c < f->spec.n_constraints; c++) {
    const size_t i = constraints[c].group ? usp_constrained_index(f, constraints + c) : USP_NONE;
    for (size_t earlier = c; i != USP_NONE && earlier-- > 0;) {
      if (constraints[earlier].group != constraints[c].group) continue;
      const size_t other = usp_constrained_index(f, constraints + earlier);
      if (other == USP_NONE) continue;
      usp_join_loadings(f, other, i);
      break;
    }
  }
}

USP_LOCAL void usp_bound(const usp_ifa *f, size_t i, double lower, double upper) {
  f->lower[i] = lower;
  f->upper[i] = upper;
}

USP_LOCAL double usp_loading_limit(const usp_ifa *f, const usp_item *item) {
  return f->spec.max_loading * item->type->scale / 1.702;
}

USP_LOCAL double usp_own_limit(const usp_item *item, size_t c) {
  return USP_MAX_INTERCEPT * (item->type->adjacent ? (double)(c + 1) : 1);
}

USP_LOCAL void usp_set_default_bounds(const usp_ifa *f) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++)
      usp_bound(f, item->first + i, -usp_loading_limit(f, item), usp_loading_limit(f, item));
    for (size_t c = 0; c < item->n_own; c++) {
      const bool guessing = c + 1 == item->n_categories;
      usp_bound(f, usp_own_index(item, c), guessing ? -12 : -usp_own_limit(item, c),
                guessing ? 4 : usp_own_limit(item, c));
    }
  }
  const double reach = f->spec.orthogonal || f->rotated ? 0 : 1;
  for (size_t k = 0; k < f->n_factors; k++) {
    usp_bound(f, usp_mean_index(f, k), 0, 0);
    for (size_t l = 0; l < k; l++) usp_bound(f, usp_covariance_index(f, k, l), 0 - reach, reach);
    usp_bound(f, usp_covariance_index(f, k, k), 1, 1);
  }
}

/* Sets every bound from the spec. Where `zeros` is given, its zero loadings are fixed too. An open
   end keeps the default limit, and a constraint may reach beyond that. */
USP_LOCAL void usp_set_bounds(const usp_ifa *f, const double *zeros) {
  usp_set_default_bounds(f);
  for (size_t c = 0; c < f->spec.n_constraints; c++) {
    const usp_constraint *constraint = f->spec.constraints + c;
    const size_t i = usp_constrained_index(f, constraint);
    if (i == USP_NONE) continue;
    double lower = constraint->lower, upper = constraint->upper;
    const bool has_lower = usp_finite(lower), has_upper = usp_finite(upper);
    if (constraint->target == USP_GUESSING) {
      lower = usp_logit(usp_clamp(has_lower ? lower : 0, 1e-13, 0.999));
      upper = usp_logit(usp_clamp(has_upper ? upper : 1, 1e-13, 0.999));
    }
    if (has_lower) usp_bound(f, i, lower, usp_most(f->upper[i], lower));
    if (has_upper) usp_bound(f, i, usp_least(f->lower[i], upper), upper);
  }
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    const size_t leader = f->leader[i];
    if (zeros && zeros[i] == 0 && usp_is_loading(f, i)) usp_bound(f, i, 0, 0);
    usp_bound(f, leader, usp_most(f->lower[leader], f->lower[i]),
              usp_least(f->upper[leader], f->upper[i]));
  }
  for (size_t i = 0; i < f->bank.n_item_parameters; i++)
    usp_bound(f, i, f->lower[f->leader[i]], f->upper[f->leader[i]]);
}

/* Moves thresholds apart where they are out of order, without leaving their bounds. False if the
   bounds do not allow it. */
USP_LOCAL bool usp_order_thresholds(const usp_ifa *f, const usp_item *item, double *beta,
                                    double gap) {
  const size_t first = usp_own_index(item, 0), last = first + item->n_categories - 2;
  bool ordered = true;
  for (size_t i = first + 1; i <= last; i++)
    beta[i] = usp_most(usp_least(beta[i], beta[i - 1] - gap), f->lower[i]);
  for (size_t i = last; i-- > first;) {
    beta[i] = usp_least(usp_most(beta[i], beta[i + 1] + gap), f->upper[i]);
    ordered = ordered && beta[i] - beta[i + 1] >= USP_MIN_GAP / 2;
  }
  return ordered;
}

/* Whether every eigenvalue is above `margin`. Uses the last work matrix. */
USP_LOCAL bool usp_has_margin(const usp_ifa *f, const double *matrix, double margin) {
  const size_t n = f->n_factors;
  double *work = usp_matrix(f, USP_WORK_MATRICES - 1);
  usp_copy(work, matrix, n * n);
  for (size_t k = 0; k < n; k++) work[k * n + k] -= margin;
  return usp_cholesky(work, n);
}

USP_LOCAL void usp_clamp_correlations(const usp_ifa *f, double *matrix) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < n; l++) {
      const size_t i = usp_covariance_index(f, k, l);
      matrix[k * n + l] = usp_clamp(matrix[k * n + l], f->lower[i], f->upper[i]);
    }
}

/* Finds the base correlations: zeros where the bounds allow, and otherwise by projecting in turn on
   the bounds and on the positive definite matrices. False if there are none. */
USP_LOCAL bool usp_find_base(const usp_ifa *f) {
  const size_t n = f->n_factors;
  double *values = usp_matrix(f, 0), *vectors = usp_matrix(f, 1);
  usp_identity(f->base, n);
  for (int round = 0; round < 200; round++) {
    usp_clamp_correlations(f, f->base);
    if (usp_has_margin(f, f->base, 2 * USP_MIN_EIGENVALUE)) return true;
    usp_copy(values, f->base, n * n);
    usp_eigen(values, vectors, n);
    for (size_t m = 0; m < n; m++)
      for (size_t i = 0; i < n * n && values[m * n + m] < 0.02; i++)
        f->base[i] +=
            (0.02 - values[m * n + m]) * (vectors[i / n * n + m] * vectors[i % n * n + m]);
  }
  return false;
}

/* Brings beta's correlations within their bounds, and as far towards the base as the
   margin needs. */
USP_LOCAL void usp_repair_correlations(const usp_ifa *f, double *beta, double margin) {
  const size_t n = f->n_factors;
  double *wanted = usp_matrix(f, 0), *blend = usp_matrix(f, 1), too_little = 0, enough = 1;
  usp_get_covariance(f, beta, wanted);
  usp_clamp_correlations(f, wanted);
  if (usp_has_margin(f, wanted, margin)) enough = 0;
  for (int halving = 0; halving < 30 && enough > 0; halving++) {
    const double share = (too_little + enough) / 2;
    for (size_t i = 0; i < n * n; i++) blend[i] = wanted[i] + share * (f->base[i] - wanted[i]);
    *(usp_has_margin(f, blend, margin) ? &enough : &too_little) = share;
  }
  for (size_t i = 0; i < n * n; i++) wanted[i] += enough * (f->base[i] - wanted[i]);
  usp_put_covariance(f, beta, wanted);
}

/* Makes every item's parameters feasible, with thresholds at least `gap` apart. Under a rotation
   the limit on loadings is on their length, which no rotation changes. */
USP_LOCAL void usp_repair_items(const usp_ifa *f, double *beta, double gap) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    double *x = beta + item->first;
    const double length = f->rotated ? sqrt(usp_dot(x, x, item->n_loadings)) : 0;
    if (length > 0 && length > usp_loading_limit(f, item))
      usp_scale(x, usp_loading_limit(f, item) / length, item->n_loadings);
    for (size_t i = item->first; i < item->first + usp_item_size(item); i++)
      beta[i] = usp_clamp(beta[f->leader[i]], f->lower[i], f->upper[i]);
    if (item->type && item->type->ordered) usp_order_thresholds(f, item, beta, gap);
  }
}

/* Whether the item is held at one of the default limits. */
USP_LOCAL bool usp_ran_away(const usp_ifa *f, const usp_item *item, const double *beta) {
  const double *x = beta + item->first;
  if (!item->type) return false;
  const double limit = 0.999 * usp_loading_limit(f, item);
  bool away = f->rotated && usp_dot(x, x, item->n_loadings) >= limit * limit;
  for (size_t i = 0; i < item->n_loadings; i++)
    away = away || (fabs(x[i]) >= limit && !usp_is_fixed(f, item->first + i));
  for (size_t c = 0; c + 1 < item->n_categories; c++)
    away = away || fabs(x[item->n_loadings + c]) >= 0.999 * usp_own_limit(item, c);
  return away;
}

/* Shortens each item's move from the anchor so that no gap between thresholds loses over half. */
USP_LOCAL void usp_keep_gaps(const usp_ifa *f, double *beta, const double *anchor) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    double share = 1;
    for (size_t c = 1; c + 1 < item->n_categories && item->type->ordered; c++) {
      const size_t i = usp_own_index(item, c);
      const double gap = anchor[i - 1] - anchor[i], loss = gap - (beta[i - 1] - beta[i]);
      if (loss * share > gap / 2) share = gap / 2 / loss;
    }
    for (size_t i = usp_own_index(item, 0); i < usp_own_index(item, item->n_own) && share < 1; i++)
      beta[i] = anchor[i] + share * (beta[i] - anchor[i]);
  }
}

USP_LOCAL void usp_repair(const usp_ifa *f, double *beta) {
  usp_repair_items(f, beta, USP_MIN_GAP);
  usp_repair_correlations(f, beta, USP_MIN_EIGENVALUE);
}

/* usp_problem.restrain. A loading that the penalty has at zero stays there. */
USP_LOCAL void usp_ifa_restrain(void *context, double *beta, const double *anchor) {
  const usp_ifa *f = usp_ifa_of(context);
  for (size_t i = 0; i < f->bank.n_item_parameters && f->at->l1 > 0; i++)
    if (anchor[i] == 0 && usp_is_loading(f, i)) beta[i] = 0;
  usp_keep_gaps(f, beta, anchor);
  usp_repair(f, beta);
}

USP_LOCAL size_t usp_power_steps(const usp_ifa *f) { return f->exploratory ? 24 : 8; }

/* Sets each item's centre and spread, and the first weights. */
USP_LOCAL void usp_begin_power(const usp_ifa *f) {
  const size_t n = f->n_factors;
  usp_rng rng = usp_seed(1);
  for (size_t j = 0; j < f->n_items; j++) {
    const double *counts = usp_item_counts(f->fit.data, j);
    double first = 0, second = 0;
    for (size_t y = 1; y <= f->fit.data->n_categories[j]; y++)
      first += counts[y] / counts[0] * (double)y;
    for (size_t y = 1; y <= f->fit.data->n_categories[j]; y++)
      second += counts[y] / counts[0] * usp_square((double)y - first);
    f->centres[j] = first;
    f->spreads[j] = sqrt(usp_most(second, 1e-12));
    for (size_t k = 0; k < n; k++)
      f->dense[j * n + k] = usp_q_allows(f, j, k) ? 4 * usp_uniform(&rng) - 1.5 : 0;
  }
  usp_normalise_columns(f->dense, f->n_items, n, f->exploratory);
  usp_put_loadings(f, f->fit.beta, f->dense);
}

USP_LOCAL void usp_power_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_ifa *f = usp_ifa_of(context);
  f->kernels->project(&f->chains, f->centres, f->spreads, unit, sums, scratch);
}

/* After a pass: puts the weights W in the first dense matrix, and in the second each item's
   covariance with the components, among those who answered it. */
USP_LOCAL void usp_read_power(const usp_ifa *f) {
  const size_t n = f->n_factors;
  double *products = f->dense + f->n_items * n;
  usp_get_loadings(f, f->fit.beta, f->dense);
  usp_get_loadings(f, f->fit.sweep.total, products);
  for (size_t j = 0; j < f->n_items; j++)
    if (f->bank.items[j].type)
      usp_scale(products + j * n, 1 / usp_item_counts(f->fit.data, j)[0], n);
}

/* Taking most of the diagonal off speeds the iteration up, but leaves small components negative. */
USP_LOCAL void usp_next_power(const usp_ifa *f) {
  const size_t size = f->n_items * f->n_factors;
  usp_add_scaled(f->dense + size, f->exploratory ? -0.3 : -0.7, f->dense, size);
  usp_normalise_columns(f->dense + size, f->n_items, f->n_factors, f->exploratory);
  usp_put_loadings(f, f->fit.beta, f->dense + size);
}

/* Standardised loadings from a Q matrix's components: each item is regressed on those of its
   factors, with its own part taken out of them. */
USP_LOCAL void usp_confirmatory_start(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  const double *products = f->dense + f->n_items * n, weight = f->fit.data->weight;
  double *moments = usp_matrix(f, 3);
  usp_get_covariance(f, f->fit.sweep.total, moments);
  for (size_t i = 0; i < n * n; i++)
    correlation[i] =
        moments[i] / sqrt(usp_most(moments[i / n * (n + 1)] * moments[i % n * (n + 1)], 1e-200));
  bool simple = true;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    const size_t m = item->n_loadings;
    double *system = f->item_work, *x = system + m * m;
    for (size_t i = 0; i < m; i++) {
      const size_t k = item->factors[i];
      const double w = loadings[j * n + k], covariance = products[j * n + k] - w;
      const double own = usp_item_counts(f->fit.data, j)[0] * w * (2 * covariance + w);
      x[i] = covariance / sqrt(usp_most((moments[k * (n + 1)] - own) / weight, 1e-9));
      for (size_t l = 0; l < m; l++)
        system[i * m + l] = i == l ? 1 : 0.7 * correlation[k * n + item->factors[l]];
    }
    if (usp_cholesky(system, m)) usp_cholesky_solve(system, x, m);
    for (size_t i = 0; i < m; i++)
      loadings[j * n + item->factors[i]] = x[i] * (item->n_categories > 2 ? 1.25 : 1.45);
    simple = simple && m <= 1;
  }
  /* Measurement error shrinks the components' correlations, and shared items inflate them. */
  for (size_t i = 0; i < n * n; i++)
    correlation[i] = i % (n + 1) ? correlation[i] * (simple ? 1.3 : 0.6) : 1;
}

/* Standardised loadings from the leading components, less the variance that the rest share. */
USP_LOCAL void usp_exploratory_start(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  double *products = f->dense + f->n_items * n, *values = usp_matrix(f, 3),
         *vectors = usp_matrix(f, 4);
  double rest = (double)f->chains.n_fitted;
  usp_cross(values, loadings, products, f->n_items, n);
  for (size_t i = 0; i < n * n; i++)
    values[i] = values[i % n * n + i / n] = (values[i] + values[i % n * n + i / n]) / 2;
  usp_eigen(values, vectors, n);
  for (size_t k = 0; k < n; k++) rest -= values[k * (n + 1)];
  const double noise = rest / usp_most((double)f->chains.n_fitted - (double)n, 1);
  const double density = usp_least((double)usp_mean_answers(f->fit.data) / (double)f->n_items, 1);
  for (size_t i = 0; i < n * n; i++)
    vectors[i] *= 1.2 * sqrt(usp_most(values[i % n * (n + 1)] - noise, 0.05) / density);
  usp_multiply(products, loadings, vectors, f->n_items, n);
  usp_copy(loadings, products, f->n_items * n);
  usp_identity(correlation, n);
}

/* How much the spec favours item j on factor k: not at all if it is fixed at 0, and less the more
   it is penalised. */
USP_LOCAL double usp_welcome(const usp_ifa *f, size_t j, size_t k) {
  const size_t i = usp_loading_index(f, j, k);
  if (i == USP_NONE) return 0;
  return usp_is_fixed(f, i) ? 2.0 * (f->lower[i] != 0) - 1
                            : 1 / (1 + usp_penalty_weight(f, j, k)) - 0.5;
}

USP_LOCAL void usp_swap_factors(const usp_ifa *f, double *loadings, double *correlation, size_t k,
                                size_t l) {
  const size_t n = f->n_factors;
  for (size_t j = 0; j < f->n_items; j++) usp_swap(loadings + j * n + k, loadings + j * n + l);
  for (size_t m = 0; m < n; m++) usp_swap(correlation + m * n + k, correlation + m * n + l);
  for (size_t m = 0; m < n; m++) usp_swap(correlation + k * n + m, correlation + l * n + m);
}

USP_LOCAL void usp_flip_factor(const usp_ifa *f, double *loadings, double *correlation, size_t k) {
  const size_t n = f->n_factors;
  for (size_t j = 0; j < f->n_items; j++) loadings[j * n + k] = 0 - loadings[j * n + k];
  for (size_t l = 0; l < n; l++)
    if (l != k) correlation[k * n + l] = correlation[l * n + k] = 0 - correlation[k * n + l];
}

/* Rotates the components to simple structure, and gives each factor the one that suits its
   constraints and penalty weights best. */
USP_LOCAL void usp_simplify_start(usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  usp_rotate(&f->rotator, loadings, f->spec.orthogonal ? USP_VARIMAX : USP_QUARTIMIN, 1, 1e-3,
             correlation);
  usp_copy(loadings, f->rotator.rotated, f->n_items * n);
  for (size_t k = 0; k < n && (f->spec.penalty_weights || f->spec.n_constraints); k++) {
    double best = -1e300;
    size_t chosen = k;
    for (size_t l = k; l < n; l++) {
      double suit = 0;
      for (size_t j = 0; j < f->n_items; j++)
        suit += usp_welcome(f, j, k) * usp_square(loadings[j * n + l]);
      if (suit > best) chosen = l;
      best = usp_most(best, suit);
    }
    usp_swap_factors(f, loadings, correlation, k, chosen);
  }
}

/* Points each factor the way that a warm start or its loadings' bounds ask for, and otherwise so
   that its loadings have a positive sum. */
USP_LOCAL void usp_orient_start(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++) {
    double vote = 0, sum = 0;
    for (size_t j = 0; j < f->n_items; j++) {
      const size_t i = usp_loading_index(f, j, k);
      if (i == USP_NONE) continue;
      const double side = (f->lower[i] >= 0) - (f->upper[i] <= 0);
      const bool warm = usp_start_has_item(f->spec.start, f->fit.data, j);
      vote += loadings[j * n + k] *
              (warm ? usp_as_ifa(f->spec.start)->numbers.loadings[j * n + k] : side);
      sum += loadings[j * n + k];
    }
    if ((vote != 0 ? vote : sum) < 0) usp_flip_factor(f, loadings, correlation, k);
  }
}

/* An item's parameters from its standardised loadings and the share of each answer. */
USP_LOCAL void usp_start_item(const usp_ifa *f, size_t j, const double *standardised,
                              const double *correlation, double *beta) {
  const usp_item *item = f->bank.items + j;
  const usp_item_class *type = item->type;
  const double *counts = usp_item_counts(f->fit.data, j);
  const double explained = usp_quadratic(correlation, standardised, f->n_factors);
  const double communality = usp_clamp(explained, 0, 0.75), stretch = 1 / sqrt(1 - communality);
  const double steps = type->adjacent ? pow((double)(item->n_categories - 1), 0.6) : 1;
  const double scale =
      type->scale * stretch / steps * (explained > 0.75 ? sqrt(0.75 / explained) : 1);
  const double guessing = type->n_extra ? usp_logistic(f->spec.guessing_mean) : 0;
  double *own = beta + usp_own_index(item, 0), above = 1;
  for (size_t i = 0; i < item->n_loadings; i++) {
    const double loading = standardised[item->factors[i]]; /* all at 0 would be a saddle */
    beta[item->first + i] =
        scale * copysign(usp_most(fabs(loading), f->exploratory ? 0 : 0.1), loading);
  }
  for (size_t c = 0; c + 1 < item->n_categories; c++) {
    above -= counts[c + 1] / counts[0];
    const double known = usp_clamp((above - guessing) / (1 - guessing), above / 4 + 1e-9, 1 - 1e-9);
    own[c] = type->adjacent ? log(counts[c + 2] / counts[1])
                            : usp_logit(known) * stretch * type->scale / 1.702;
  }
  if (type->n_extra) own[1] = f->spec.guessing_mean;
}

USP_LOCAL void usp_copy_warm_start(const usp_ifa *f, double *beta) {
  const usp_ifa_model *start = usp_as_ifa(f->spec.start);
  const size_t n = f->n_factors;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (!usp_start_has_item(&start->model, f->fit.data, j)) continue;
    const double *loadings = start->numbers.loadings + j * n;
    if (f->rotated) usp_multiply(f->item_work, loadings, start->root, 1, n);
    for (size_t i = 0; i < item->n_loadings; i++)
      beta[item->first + i] = (f->rotated ? f->item_work : loadings)[item->factors[i]];
    if (start->bank.items[j].type->adjacent != item->type->adjacent) continue;
    usp_copy(beta + usp_own_index(item, 0),
             start->numbers.intercepts + j * usp_intercept_stride(&start->model),
             item->n_categories - 1);
    if (item->type->n_extra && start->numbers.guessing[j] > 0)
      beta[usp_own_index(item, 1)] = usp_logit(start->numbers.guessing[j]);
  }
  usp_put_covariance(f, beta, start->numbers.correlation);
}

/* Gives equal loadings their mean, which usp_repair hands from the first to the others. */
USP_LOCAL void usp_pool_groups(const usp_ifa *f, double *beta) {
  for (size_t leader = 0; leader < f->bank.n_item_parameters; leader++) {
    double sum = 0, count = 0;
    if (f->leader[leader] != leader || f->mate[leader] == USP_NONE) continue;
    for (size_t i = leader; i != USP_NONE; i = f->mate[i], count++) sum += beta[i];
    beta[leader] = copysign(usp_most(fabs(sum / count), 0.2), sum);
  }
}

USP_LOCAL void usp_finish_start(usp_ifa *f) {
  double *beta = f->origin, *loadings = f->dense, *correlation = usp_matrix(f, 2);
  if (f->exploratory) usp_exploratory_start(f, loadings, correlation);
  else usp_confirmatory_start(f, loadings, correlation);
  if (f->exploratory && !f->rotated) usp_simplify_start(f, loadings, correlation);
  usp_orient_start(f, loadings, correlation);
  usp_put_covariance(f, beta, correlation);
  usp_repair_correlations(f, beta, 0.1);
  usp_get_covariance(f, beta, correlation);
  for (size_t j = 0; j < f->n_items; j++)
    if (f->bank.items[j].type) usp_start_item(f, j, loadings + j * f->n_factors, correlation, beta);
  if (f->spec.start) usp_copy_warm_start(f, beta);
  if (f->fit.at->has_start) usp_copy(beta, f->fit.best, f->fit.n_parameters);
  usp_pool_groups(f, beta);
  usp_repair_items(f, beta, 1e-3);
  usp_repair_correlations(f, beta, USP_MIN_EIGENVALUE);
}

/* Works towards f->origin, and says whether it is there. */
USP_LOCAL bool usp_find_start(usp_ifa *f, size_t *budget) {
  const usp_pass pass = usp_pass_of(
      usp_power_unit, f, usp_chain_units(&f->chains),
      usp_chain_unit_answers(&f->chains) / (f->fit.data->sparse ? 1 : 3), f->fit.n_parameters);
  for (;;) {
    if (*f->fit.sweep.next == 0) usp_load_loadings(f, f->fit.beta);
    if (!usp_sweep_run(&f->fit.sweep, &pass, budget)) return false;
    usp_read_power(f);
    if (++f->at->step == usp_power_steps(f)) break;
    usp_next_power(f);
  }
  usp_finish_start(f);
  return true;
}

/* What divides an item's loadings to give those on its latent response of variance 1. */
USP_LOCAL double usp_response_sd(const usp_ifa *f, size_t j, const double *loadings,
                                 const double *correlation) {
  const usp_item_class *type = f->bank.items[j].type;
  const size_t n = f->n_factors;
  return sqrt(usp_square(type ? type->scale : 1) + usp_quadratic(correlation, loadings + j * n, n));
}

USP_LOCAL void usp_standardise(const usp_ifa *f, const double *loadings, const double *correlation,
                               double *standardised) {
  const size_t n = f->n_factors;
  for (size_t j = 0; j < f->n_items; j++) {
    const double sd = usp_response_sd(f, j, loadings, correlation);
    for (size_t k = 0; k < n; k++) standardised[j * n + k] = loadings[j * n + k] / sd;
  }
}

/* The rotation is chosen on the standardised loadings, starting from their principal axes. */
USP_LOCAL void usp_rotate_estimate(usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  double *other = f->dense + f->n_items * n, *moments = usp_matrix(f, 3), *axes = usp_matrix(f, 4),
         *whole = moments;
  usp_standardise(f, loadings, correlation, other);
  usp_cross(moments, other, other, f->n_items, n);
  usp_eigen(moments, axes, n);
  usp_multiply(f->standardised, other, axes, f->n_items, n);
  usp_rotate(&f->rotator, f->standardised, f->spec.rotation, n <= 10 ? 10 : 2, 1e-6, correlation);
  usp_multiply(whole, axes, f->rotator.forward, n, n);
  usp_multiply(other, loadings, whole, f->n_items, n);
  usp_copy(loadings, other, f->n_items * n);
}

/* Largest first, by the sum of squared standardised loadings. */
USP_LOCAL void usp_order_factors(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  double *sizes = f->item_work;
  usp_standardise(f, loadings, correlation, f->standardised);
  usp_zero(sizes, n);
  for (size_t i = 0; i < f->n_items * n; i++) sizes[i % n] += usp_square(f->standardised[i]);
  for (size_t k = 0; k < n; k++) {
    size_t largest = k;
    for (size_t l = k + 1; l < n; l++)
      if (sizes[l] > sizes[largest]) largest = l;
    usp_swap(sizes + k, sizes + largest);
    usp_swap_factors(f, loadings, correlation, k, largest);
  }
}

/* An exploratory factor's standardised loadings sum to a positive number. A confirmatory factor
   points as it did at the start, which no seed affects; so even a balanced scale never flips. */
USP_LOCAL void usp_sign_factors(const usp_ifa *f, double *loadings, double *correlation) {
  const size_t n = f->n_factors;
  const bool by_sum = f->exploratory && (f->rotated || !f->spec.start);
  double *start = f->dense + f->n_items * n;
  usp_standardise(f, loadings, correlation, f->standardised);
  usp_get_loadings(f, f->origin, start);
  for (size_t k = 0; k < n; k++) {
    double sum = 0;
    for (size_t j = 0; j < f->n_items; j++)
      sum += f->standardised[j * n + k] * (by_sum ? 1 : start[j * n + k]);
    if (sum < 0) usp_flip_factor(f, loadings, correlation, k);
  }
}

/* Constraints, penalty weights and warm starts refer to the factors as they are. */
USP_LOCAL void usp_apply_conventions(usp_ifa *f, double *beta) {
  const usp_ifa_spec *spec = &f->spec;
  double *loadings = f->dense, *correlation = usp_matrix(f, 2);
  if (spec->n_constraints) return;
  usp_get_loadings(f, beta, loadings);
  usp_get_covariance(f, beta, correlation);
  if (f->rotated) usp_rotate_estimate(f, loadings, correlation);
  if (f->rotated || (f->exploratory && !spec->penalty_weights && !spec->start))
    usp_order_factors(f, loadings, correlation);
  usp_sign_factors(f, loadings, correlation);
  usp_put_loadings(f, beta, loadings);
  usp_put_covariance(f, beta, correlation);
  if (spec->choose_l1) usp_set_bounds(f, beta);
}

/* A factor fit's standard errors: which parameters have one, and the stages that compute them. */
/* The factors' step, with parameter expansion: their means and variances move freely, and are then
   folded into the items. That takes EM's slowest directions, location and scale, in one stride. */

/* Whether scaling all of a factor's loadings and correlations keeps them feasible. */
USP_LOCAL void usp_find_scalable(const usp_ifa *f, const double *beta, bool *scalable) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++) {
    scalable[k] = true;
    for (size_t l = 0; l < n; l++) {
      const size_t i = usp_covariance_index(f, k, l);
      if (l != k && beta[i] != 0 && usp_is_on_bound(f, beta, i)) scalable[k] = false;
    }
  }
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    const bool held = f->rotated && usp_ran_away(f, item, beta);
    for (size_t i = item->first; i < usp_own_index(item, 0); i++) {
      const usp_item *first = f->bank.items + f->owner[f->leader[i]];
      const size_t k = item->factors[i - item->first],
                   other = first->factors[f->leader[i] - first->first];
      const bool near_bound = usp_is_on_bound(f, beta, i) || 1.1 * beta[i] > f->upper[i] ||
                              1.1 * beta[i] < f->lower[i] || 0.9 * beta[i] < f->lower[i] ||
                              0.9 * beta[i] > f->upper[i];
      if (held || other != k || (beta[i] != 0 && near_bound)) scalable[k] = scalable[other] = false;
    }
  }
}

/* Adds each factor's part of the penalty's derivative by its scale, and says which are empty. */
USP_LOCAL void usp_weigh_factors(const usp_ifa *f, const double *beta, double *pressure,
                                 bool *empty) {
  usp_zero(pressure, f->n_factors);
  for (size_t k = 0; k < f->n_factors; k++) empty[k] = true;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const size_t k = item->factors[i];
      const double a = beta[item->first + i];
      pressure[k] += usp_penalty_weight(f, j, k) * (f->at->l1 * fabs(a) + 2 * f->at->l2 * a * a);
      empty[k] = empty[k] && a == 0;
    }
  }
}

/* out = C x C */
USP_LOCAL void usp_sandwich(double *out, const double *c, const double *x, double *work, size_t n) {
  usp_multiply(work, x, c, n, n);
  usp_transpose(work, n);
  usp_multiply(out, work, c, n, n);
}

/* Fisher scoring for a covariance C, of which the entries marked 1 in `held` may not move: the free
   move becomes move - C X C, where the multipliers X lie on those entries. Conjugate gradients find
   them. Uses work matrices 3 to 6. */
USP_LOCAL void usp_hold_entries(const usp_ifa *f, const double *c, const double *held,
                                double *move) {
  const size_t n = f->n_factors;
  double *residual = usp_matrix(f, 3), *direction = usp_matrix(f, 4), *image = usp_matrix(f, 5);
  double length = 0, first = 0;
  usp_zero(direction, n * n);
  for (size_t round = 0; round < 4 * n + 10; round++) {
    const double previous = length;
    for (size_t i = 0; i < n * n; i++) residual[i] = held[i] * move[i];
    length = usp_dot(residual, residual, n * n);
    if (round == 0) first = length;
    if (length <= 1e-14 * first) break;
    for (size_t i = 0; i < n * n; i++)
      direction[i] = residual[i] + (round ? length / previous : 0) * direction[i];
    usp_sandwich(image, c, direction, usp_matrix(f, 6), n);
    usp_add_scaled(move, -length / usp_dot(direction, image, n * n), image, n * n);
  }
  for (size_t i = 0; i < n * n; i++) move[i] *= 1 - held[i];
}

/* Leaves the moved covariance in work matrix 0. The gradient holds C less the posterior moments. */
USP_LOCAL void usp_move_covariance(const usp_ifa *f, const double *beta, const double *gradient,
                                   double step) {
  const size_t n = f->n_factors;
  double *c = usp_matrix(f, 0), *move = usp_matrix(f, 1), *held = usp_matrix(f, 2),
         *pressure = f->item_work;
  bool scalable[USP_MAX_FACTORS], empty[USP_MAX_FACTORS], all_scalable = true;
  usp_get_covariance(f, beta, c);
  usp_get_covariance(f, gradient, move);
  usp_find_scalable(f, beta, scalable);
  usp_weigh_factors(f, beta, pressure, empty);
  for (size_t k = 0; k < n; k++) all_scalable = all_scalable && scalable[k];
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < n; l++) {
      const size_t i = usp_covariance_index(f, k, l), at = k * n + l;
      for (size_t m = 0; m < n && f->at->l1 + f->at->l2 > 0; m++)
        move[at] += c[k * n + m] * c[l * n + m] * pressure[m];
      move[at] *= -step;
      const bool pressed =
          (beta[i] <= f->lower[i] && move[at] <= 0) || (beta[i] >= f->upper[i] && move[at] >= 0);
      held[at] = f->rotated ? !all_scalable : k == l ? !scalable[k] : pressed;
    }
  usp_hold_entries(f, c, held, move);
  double longest = 0.3;
  for (size_t i = 0; i < n * n; i++) longest = usp_most(longest, fabs(move[i]));
  usp_add_scaled(c, 0.3 / longest, move, n * n);
  for (size_t i = 0; i < n * n; i++) /* nothing measures an empty factor's correlations */
    if (i / n != i % n && (empty[i / n] || empty[i % n])) c[i] = 0;
}

/* Folds a move of the factors' means into the intercepts, if all of those are free to move. */
USP_LOCAL void usp_fold_means(const usp_ifa *f, double *beta, const double *start,
                              const double *gradient, double step) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t c = 0; c + 1 < item->n_categories; c++)
      if (usp_is_on_bound(f, start, usp_own_index(item, c)) ||
          usp_is_on_bound(f, beta, usp_own_index(item, c)))
        return;
  }
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    double shift = 0;
    for (size_t i = 0; i < item->n_loadings; i++)
      shift -= step * beta[item->first + i] * gradient[usp_mean_index(f, item->factors[i])];
    for (size_t c = 0; c + 1 < item->n_categories; c++)
      beta[usp_own_index(item, c)] += shift * (item->type->adjacent ? (double)(c + 1) : 1);
  }
}

/* With every loading free, the whole covariance folds into them. The result is then turned towards
   the starting values, plane by plane, so that iterates can be averaged and extrapolated. */
USP_LOCAL void usp_fold_covariance(const usp_ifa *f, double *beta, double *c) {
  const size_t n = f->n_factors;
  double *loadings = f->dense, *other = f->dense + f->n_items * n, *cross = usp_matrix(f, 1);
  if (!usp_cholesky(c, n)) usp_identity(c, n);
  usp_get_loadings(f, beta, other);
  usp_multiply(loadings, other, c, f->n_items, n);
  usp_get_loadings(f, f->origin, other);
  usp_cross(cross, other, loadings, f->n_items, n);
  for (int round = 0; round < 3; round++)
    for (size_t k = 0; k < n; k++)
      for (size_t l = k + 1; l < n; l++) {
        const double angle =
            atan2(cross[k * n + l] - cross[l * n + k], cross[k * n + k] + cross[l * n + l]);
        usp_turn(cross + k, cross + l, n, n, angle);
        usp_turn(loadings + k, loadings + l, n, f->n_items, angle);
      }
  usp_put_loadings(f, beta, loadings);
}

/* Otherwise each factor's standard deviation folds into its loadings. */
USP_LOCAL void usp_fold_scales(const usp_ifa *f, double *beta, const double *c) {
  const size_t n = f->n_factors;
  double *sd = f->item_work;
  for (size_t k = 0; k < n; k++) {
    sd[k] = sqrt(c[k * n + k]);
    for (size_t l = 0; l < k; l++)
      beta[usp_covariance_index(f, k, l)] = c[k * n + l] / (sd[k] * sd[l]);
  }
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++) beta[item->first + i] *= sd[item->factors[i]];
  }
}

/* Completes a step from `start` of which the items' part is in beta. */
USP_LOCAL void usp_step_factors(const usp_ifa *f, double *beta, const double *start,
                                const double *gradient, double step) {
  usp_fold_means(f, beta, start, gradient, step);
  usp_move_covariance(f, start, gradient, step);
  if (f->rotated) usp_fold_covariance(f, beta, usp_matrix(f, 0));
  else usp_fold_scales(f, beta, usp_matrix(f, 0));
}

/* The tuned sampler as a problem for the optimizer, and the sampled log-likelihood. */

/* What the sampler and the quadrature share as problems for the optimizer: the way from sums to a
   gradient and metric, and the step. */

/* The items' proximal step, under a Newton block for each item in place of the paper's diagonal.

   It minimises  step (G'm + penalty) + m'Hm / 2  over the move m. An item's own parameters are
   strongly coupled and not penalised, so they are eliminated exactly. What is left is a small
   problem in the loadings, which coordinate descent solves with penalties, bounds
   and equalities. */

#define USP_MAX_OWN_MOVE 2.0

/* Eliminates the own parameters from a copy of the item's block, last first. One that is pressed
   against its bound stays out, and is marked by a pivot of 0. */
USP_LOCAL void usp_eliminate_own(const usp_ifa *f, const usp_item *item, const double *beta) {
  const size_t size = usp_item_size(item);
  double *h = f->reduced + item->block, *g = f->slope + item->first;
  usp_copy(h, f->blocks + item->block, usp_triangle(size));
  for (size_t i = 0; i < size; i++)
    h[usp_triangle(i) + i] += 1e-6 * h[usp_triangle(i) + i] + 1e-4 / f->fit.data->weight;
  for (size_t i = size; i-- > item->n_loadings;) {
    const size_t at = item->first + i;
    double *row = h + usp_triangle(i);
    if ((beta[at] <= f->lower[at] && g[i] >= 0) || (beta[at] >= f->upper[at] && g[i] <= 0))
      row[i] = 0;
    for (size_t k = 0; k < i && row[i] > 0; k++) {
      const double factor = row[k] / row[i];
      g[k] -= factor * g[i];
      usp_add_scaled(h + usp_triangle(k), -factor, row, k + 1);
    }
  }
}

/* The reduced Hessian's entry for two of an item's loadings, by their parameter indices. */
USP_LOCAL double usp_reduced_entry(const usp_ifa *f, const usp_item *item, size_t a, size_t b) {
  return f->reduced[item->block + usp_triangle(usp_max(a, b) - item->first) + usp_min(a, b) -
                    item->first];
}

/* Minimises over one loading and those equal to it, no further than half its size or 0.5 from
   `start`. Returns the gain. */
USP_LOCAL double usp_descend_loading(const usp_ifa *f, size_t leader, double *beta, double start,
                                     double step) {
  double slope = 0, curvature = 0, weight = 0;
  for (size_t i = leader; i != USP_NONE; i = f->mate[i]) {
    const usp_item *item = f->bank.items + f->owner[i];
    slope += f->slope[i];
    curvature += usp_reduced_entry(f, item, i, i);
    weight += step * usp_penalty_weight(f, f->owner[i], item->factors[i - item->first]);
    for (size_t other = f->mate[i]; other != USP_NONE && f->owner[other] == f->owner[i];
         other = f->mate[other])
      curvature += 2 * usp_reduced_entry(f, item, i, other);
  }
  if (curvature <= 0) return 0;
  const double old = beta[leader], reach = usp_most(0.5, fabs(start) / 2);
  const double best = usp_shrink(curvature * old - slope, weight * f->at->l1) /
                      (curvature + 2 * weight * f->at->l2);
  const double value =
      usp_clamp(usp_clamp(best, start - reach, start + reach), f->lower[leader], f->upper[leader]);
  for (size_t i = leader; i != USP_NONE && value != old; i = f->mate[i]) {
    const usp_item *item = f->bank.items + f->owner[i];
    beta[i] = value;
    for (size_t other = item->first; other < usp_own_index(item, 0); other++)
      f->slope[other] += (value - old) * usp_reduced_entry(f, item, i, other);
  }
  return curvature * usp_square(value - old);
}

USP_LOCAL void usp_descend_loadings(const usp_ifa *f, double *beta, const double *start,
                                    double step) {
  double total = 0;
  for (int round = 0; round < 200; round++) {
    double gain = 0;
    for (size_t j = 0; j < f->n_items; j++) {
      const usp_item *item = f->bank.items + j;
      for (size_t i = item->first; i < usp_own_index(item, 0); i++)
        if (f->leader[i] == i && !usp_is_fixed(f, i))
          gain += usp_descend_loading(f, i, beta, start[i], step);
    }
    total += gain;
    if (gain <= 1e-6 * total) return;
  }
}

/* The own parameters' move that goes with the loadings', cut short if it is very long. */
USP_LOCAL void usp_substitute_own(const usp_ifa *f, const usp_item *item, double *beta,
                                  const double *start) {
  const size_t size = usp_item_size(item);
  double *move = f->slope + item->first, longest = USP_MAX_OWN_MOVE;
  for (size_t i = 0; i < item->n_loadings; i++)
    move[i] = beta[item->first + i] - start[item->first + i];
  for (size_t i = item->n_loadings; i < size; i++) {
    const double *row = f->reduced + item->block + usp_triangle(i);
    move[i] = row[i] > 0 ? -(move[i] + usp_dot(row, move, i)) / row[i] : 0;
    longest = usp_most(longest, fabs(move[i]));
  }
  usp_add_scaled(beta + usp_own_index(item, 0), USP_MAX_OWN_MOVE / longest, move + item->n_loadings,
                 item->n_own);
}

/* Moves the items' part of beta from `start`, a copy of it. The result may need repair. */
USP_LOCAL void usp_step_items(const usp_ifa *f, double *beta, const double *start,
                              const double *gradient, double step) {
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) f->slope[i] = step * gradient[i];
  for (size_t j = 0; j < f->n_items; j++) usp_eliminate_own(f, f->bank.items + j, beta);
  usp_descend_loadings(f, beta, start, step);
  for (size_t j = 0; j < f->n_items; j++) usp_substitute_own(f, f->bank.items + j, beta, start);
}

/* The yardstick for an item's errors: 1 over the diagonal of the inverse of its block. */
USP_LOCAL void usp_measure_item(const usp_ifa *f, const usp_item *item) {
  const size_t size = usp_item_size(item);
  double *root = f->item_work, *column = root + size * size;
  for (size_t i = 0; i < size; i++) {
    const double *row = f->blocks + item->block + usp_triangle(i);
    for (size_t k = 0; k < i; k++)
      root[i * size + k] =
          usp_is_fixed(f, item->first + i) || usp_is_fixed(f, item->first + k) ? 0 : row[k];
    root[i * size + i] = row[i] * (1 + 1e-6) + 1e-4 / f->fit.data->weight;
  }
  const bool regular = usp_cholesky(root, size);
  for (size_t i = 0; i < size; i++) {
    double variance = regular ? 0 : 1;
    for (size_t k = i; k < size && regular; k++) {
      column[k] = ((k == i) - usp_dot(root + k * size + i, column + i, k - i)) / root[k * size + k];
      variance += usp_square(column[k]);
    }
    f->metric[item->first + i] = usp_is_fixed(f, item->first + i) ? 0 : 1 / variance;
  }
}

/* What one person whose factors are known tells about a correlation, given the other ones. */
USP_LOCAL double usp_correlation_information(const usp_ifa *f, size_t k, size_t l) {
  const size_t n = f->n_factors;
  const float *w = f->bank.precision;
  return (double)(w[k * n + k] * w[l * n + l] + w[k * n + l] * w[k * n + l]);
}

/* Takes the metric from the blocks, which hold sums over persons. */
USP_LOCAL void usp_refresh_metric(const usp_ifa *f, const double *beta) {
  const double weight = f->fit.data->weight;
  usp_scale(f->blocks, 1 / weight, f->bank.n_block_entries);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (item->type && item->type->n_extra)
      f->blocks[item->block + usp_triangle(usp_item_size(item)) - 1] +=
          usp_guessing_precision(f) / weight;
    usp_measure_item(f, item);
  }
  /* A correlation of observed factors has a standard error of (1 - r^2) / sqrt(n). Near a singular
     matrix the steps get very short while there is still far to go, so there the yardstick follows
     the information given the other correlations, which grows without bound. An exact run
     extrapolates past that, and needs no such care. */
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t l = 0; l < k; l++) {
      const size_t i = usp_covariance_index(f, k, l);
      const double conditional = usp_correlation_information(f, k, l);
      const double sampled = usp_most(1 / usp_square(1 - beta[i] * beta[i]), conditional / 4);
      f->metric[i] = usp_is_fixed(f, i)                ? 0
                     : f->fit.estep == USP_ESTEP_EXACT ? usp_least(sampled, 2)
                                                       : sampled;
    }
}

/* Turns sums of scores and of the factors' moments, in place, into the mean gradient. */
USP_LOCAL void usp_finish_gradient(const usp_ifa *f, const double *beta, double *gradient,
                                   double *metric) {
  const double weight = f->fit.data->weight;
  usp_scale(gradient, -1 / weight, f->fit.n_parameters);
  for (size_t i = usp_mean_index(f, 0); i < f->fit.n_parameters; i++) gradient[i] += beta[i];
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (!item->type || !item->type->n_extra) continue;
    const size_t i = usp_own_index(item, 1);
    gradient[i] += (beta[i] - f->spec.guessing_mean) * usp_guessing_precision(f) / weight;
  }
  usp_copy(metric, f->metric, f->fit.n_parameters);
}

USP_LOCAL void usp_ifa_update(void *context, double *beta, const double *gradient, double step) {
  const usp_ifa *f = usp_ifa_of(context);
  double *start = f->slope + f->fit.n_parameters;
  usp_copy(start, beta, f->fit.n_parameters);
  usp_step_items(f, beta, start, gradient, step);
  usp_step_factors(f, beta, start, gradient, step);
  usp_keep_gaps(f, beta, start);
  usp_repair(f, beta);
}

USP_LOCAL void usp_pose_blocks(usp_problem *problem) {
  problem->update = usp_ifa_update;
  problem->restrain = usp_ifa_restrain;
}

#define USP_BATCH_CHAINS 16384 /* in a minibatch */
#define USP_BATCH_ITERATIONS 30

/* Minibatches pay when the burn-in would otherwise go over many times more persons than it needs,
   and every item is well answered in a part of them. */
USP_LOCAL size_t usp_batch_stride(const usp_ifa *f) {
  const usp_data *d = f->fit.data;
  double answers = d->all_patterns;
  for (size_t j = 0; j < f->n_items; j++)
    if (usp_item_varies(d, j))
      answers = usp_least(answers, d->all_patterns * usp_item_counts(d, j)[0] / d->weight);
  const size_t stride = (size_t)(answers / USP_BATCH_CHAINS);
  return stride >= 4 && f->fit.options.accelerate ? stride : 1;
}

/* The proposals and the metric are refreshed ever more rarely, and whenever the parameters have
   moved enough to change a person's posterior. A stale proposal is accepted less, and with many
   factors the chains then lag so far behind that the iterates swing. */
USP_LOCAL bool usp_refresh_is_due(const usp_ifa *f, const double *beta, size_t iteration) {
  double moved = 0;
  for (size_t i = 0; i < f->fit.n_parameters; i++)
    moved += f->metric[i] * usp_square(beta[i] - f->refreshed[i]);
  const bool batches_end = f->batch_stride > 1 && iteration == USP_BATCH_ITERATIONS;
  return moved > 0.01 || batches_end || iteration % 16 == 0 || (iteration & (iteration - 1)) == 0;
}

USP_LOCAL size_t usp_sampled_prepare(void *context, const double *beta, size_t iteration) {
  const usp_ifa *f = usp_ifa_of(context);
  usp_load_bank(f, beta);
  f->at->refresh = usp_refresh_is_due(f, beta, iteration);
  if (f->at->refresh) usp_copy(f->refreshed, beta, f->fit.n_parameters);
  return usp_sampler_sums(&f->bank, f->at->refresh);
}

USP_LOCAL void usp_sampled_gradient(const usp_visit *visit, double *sums) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  usp_sampling sampling;
  sampling.state = f->chain_state;
  sampling.iteration = visit->iteration;
  sampling.key = (uint32_t)usp_random_bits(visit->rng);
  sampling.fresh = visit->iteration == (visit->unit % f->batch_stride ? USP_BATCH_ITERATIONS : 0);
  sampling.refresh = f->at->refresh;
  f->kernels->sample(&f->chains, &sampling, visit->unit, sums, visit->scratch);
}

USP_LOCAL void usp_sampled_collect(void *context, const double *beta, double *sums,
                                   double *gradient, double *metric) {
  const usp_ifa *f = usp_ifa_of(context);
  if (f->at->refresh) {
    usp_copy(f->blocks, sums + f->fit.n_parameters, f->bank.n_block_entries);
    usp_refresh_metric(f, beta);
  }
  usp_copy(gradient, sums, f->fit.n_parameters);
  usp_finish_gradient(f, beta, gradient, metric);
}

/* The scratch of a kernel over chains that has `extra` vectors of its own. */
USP_LOCAL size_t usp_chain_scratch(const usp_ifa *f, size_t extra) {
  const size_t vectors = usp_plus(usp_space_size(&f->bank, f->chains.max_columns), extra);
  return usp_plus(usp_gather_size(&f->chains), usp_times(vectors, f->chains.lanes * sizeof(float)));
}

USP_LOCAL void usp_pose_sampled(const usp_ifa *f, usp_problem *problem, usp_options *options) {
  /* So quiet a gradient can keep its long steps for longer, which slow directions need. */
  if (options->accelerate) options->step_delay = usp_times(options->step_delay, 40);
  usp_pose_blocks(problem);
  problem->prepare = usp_sampled_prepare;
  problem->gradient = usp_sampled_gradient;
  problem->collect = usp_sampled_collect;
  problem->n_units = usp_chain_units(&f->chains);
  problem->unit_cost = 2 * usp_chain_unit_answers(&f->chains);
  problem->n_sums = usp_sampler_sums(&f->bank, true);
  problem->scratch_size = usp_chain_scratch(f, problem->n_sums);
  problem->momentum = 0.55;
  problem->batch_stride = f->batch_stride;
  problem->batch_iterations = USP_BATCH_ITERATIONS;
}

/* Every run uses the same key, so that noise mostly cancels when runs are compared. */
USP_LOCAL void usp_likelihood_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_ifa *f = usp_ifa_of(context);
  usp_rng rng = usp_stream(&f->fit.options, SIZE_MAX, 0);
  f->kernels->likelihood(&f->chains, f->at->n_pairs, (uint32_t)usp_random_bits(&rng), unit, sums,
                         scratch);
}

/* The lattice for the next attempt, or 0 if this one will do. The aim is an error of 7 tolerances,
   growing as the root of the sample past 20,000 persons, within about a second's work. */
USP_LOCAL size_t usp_next_lattice(const usp_ifa *f) {
  const usp_data *d = f->fit.data;
  const double aim = 7 * f->fit.options.tolerance * sqrt(usp_most(d->weight / 2e4, 1));
  const double answers = (double)usp_chain_unit_answers(&f->chains) / (double)f->chains.unit_size *
                         f->chains.density * d->weight;
  const double wanted = (double)f->at->n_pairs * pow(f->at->loglik_error / aim, 1.6);
  const double most = usp_least(USP_MAX_LATTICE, 1e9 / answers);
  size_t n = f->at->n_pairs;
  while ((double)n * 1.3 < wanted && 2 * (double)n <= most) n *= 2;
  return n > f->at->n_pairs ? n : 0;
}

/* Estimates the log-likelihood at beta, on finer lattices until it is accurate enough. */
USP_LOCAL bool usp_sample_loglik(usp_ifa *f, size_t *budget) {
  usp_ifa_state *at = f->at;
  const size_t n = f->n_factors;
  if (at->n_pairs == 0) at->n_pairs = 8;
  for (;;) {
    const size_t cost = usp_chain_unit_answers(&f->chains) * (at->n_pairs + 4);
    const usp_pass pass = usp_pass_of(usp_likelihood_unit, f, usp_chain_units(&f->chains), cost, 2);
    usp_load_bank(f, f->fit.beta);
    double constant = (double)n * log(2 * USP_PI) / 2;
    for (size_t k = 0; k < n; k++) constant += log(usp_matrix(f, 1)[k * n + k]);
    if (!usp_sweep_run(&f->fit.sweep, &pass, budget)) return false;
    at->loglik = f->fit.sweep.total[0] - f->fit.data->weight * constant;
    at->loglik_error = sqrt(f->fit.sweep.total[1]);
    const size_t next = usp_next_lattice(f);
    if (next == 0) return true;
    at->n_pairs = next;
  }
}

/* Why the model can have none, or USP_SE_OK. */
USP_LOCAL usp_se_status usp_ifa_se_prospect(const usp_ifa *f) {
  if (!f->spec.standard_errors) return USP_SE_SKIPPED;
  if (f->rotated) return USP_SE_ROTATED;
  if (!f->spec.choose_l1 && f->spec.l1 + f->spec.l2 > 0) return USP_SE_PENALISED;
  return !f->spec.orthogonal && usp_triangle(f->n_factors - 1) > USP_MAX_FULL_ROWS
             ? USP_SE_TOO_LARGE
             : USP_SE_OK;
}

/* Bounds the information's size before the constraints are known in detail. */
USP_LOCAL void usp_plan_information(usp_ifa *f) {
  const size_t n = f->n_factors, n_correlations = f->spec.orthogonal && !f->spec.n_constraints
                                                      ? 0
                                                      : usp_triangle(n - 1);
  const size_t n_rows = f->bank.n_item_parameters + n_correlations;
  size_t n_shared = f->spec.types || f->spec.type == USP_1PL ? n : 0;
  for (size_t c = 0; c < f->spec.n_constraints; c++) n_shared += f->spec.constraints[c].group != 0;
  f->by_block = n_rows > USP_MAX_FULL_ROWS;
  f->max_entries = f->by_block ? usp_plus(f->bank.n_block_entries + usp_triangle(n_correlations),
                                          usp_times(n_shared, n_rows))
                               : usp_triangle(n_rows);
  f->max_scores = usp_round_up(
      usp_min(n_rows, n_shared + f->chains.max_columns * f->max_item_size + n_correlations), 4);
}

USP_LOCAL size_t usp_louis_sums(const usp_ifa *f, size_t n_entries) {
  return usp_plus(usp_times(n_entries, usp_information_copies(&f->fit)),
                  f->bank.n_block_entries + usp_triangle(f->n_factors));
}

USP_LOCAL size_t usp_louis_scratch(const usp_ifa *f) {
  const size_t vectors = usp_louis_sums(f, 0) + f->max_scores * (USP_LOUIS_BATCH + 1) + 1;
  return usp_plus(usp_chain_scratch(f, vectors), 2 * f->max_scores * sizeof(size_t));
}

/* Correlations that nothing determines: an empty factor's, and those of a factor that only the
   margin keeps from being a mix of the others. Fixes the first kind, and marks the second in
   `rows`. */
USP_LOCAL void usp_mark_idle_correlations(const usp_ifa *f) {
  const size_t n = f->n_factors;
  const float *w = f->bank.precision;
  bool empty[USP_MAX_FACTORS];
  usp_weigh_factors(f, f->fit.beta, f->item_work, empty);
  usp_load_bank(f, f->fit.beta);
  const bool singular = !usp_has_margin(f, usp_matrix(f, 0), 1.5 * USP_MIN_EIGENVALUE);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < k; l++) {
      if (empty[k] || empty[l]) usp_bound(f, usp_covariance_index(f, k, l), 0, 0);
      if (singular && w[k * n + k] > 20 && w[l * n + l] > 20)
        f->fit.rows[usp_covariance_index(f, k, l)] = USP_HELD;
    }
}

/* Gives each parameter that is free and off its bounds a row. Equal loadings share one, at
   the end. */
USP_LOCAL void usp_assign_rows(const usp_ifa *f) {
  const usp_fit *fit = &f->fit;
  const size_t n_of_items = f->bank.n_item_parameters;
  bool on_bound = false;
  size_t block_start = 0;
  usp_mark_idle_correlations(f);
  for (size_t i = 0; i < fit->n_parameters; i++) {
    if (i == n_of_items || (i < n_of_items && i == f->bank.items[f->owner[i]].first))
      block_start = f->by_block ? *fit->information.n : 0;
    const bool shared = i < n_of_items && (f->leader[i] != i || f->mate[i] != USP_NONE);
    const bool away =
        usp_is_loading(f, i) &&
        fabs(fit->beta[i]) >= 0.999 * usp_loading_limit(f, f->bank.items + f->owner[i]);
    const bool held = usp_is_on_bound(f, fit->beta, i) || away || fit->rows[i] == USP_HELD;
    on_bound = on_bound || (held && !usp_is_fixed(f, i));
    fit->rows[i] =
        held || shared ? USP_HELD : usp_information_add_row(&fit->information, block_start);
  }
  for (size_t i = 0; i < n_of_items; i++) {
    const bool leads =
        f->leader[i] == i && f->mate[i] != USP_NONE && !usp_is_on_bound(f, fit->beta, i);
    f->at->n_shared += leads;
    fit->rows[i] = leads ? usp_information_add_row(&fit->information, 0) : fit->rows[f->leader[i]];
  }
  fit->at->summary.se_status = f->by_block ? USP_SE_BY_BLOCK
                               : on_bound  ? USP_SE_BOUNDARY
                                           : USP_SE_OK;
}

/* About how many chains there are, over all ranks. */
USP_LOCAL double usp_all_chains(const usp_ifa *f) {
  return usp_most(f->chains.density * f->fit.data->weight, f->fit.data->all_patterns);
}

/* Points for each person. The noise falls with the points over all persons, of which a small model
   can afford more. The bias of normalising the weights falls with the points of one, who needs more
   the more factors there are. */
USP_LOCAL size_t usp_louis_points(const usp_ifa *f) {
  const double n_chains = usp_all_chains(f);
  const double rows = (double)*f->fit.information.n;
  const double usual = usp_clamp(2e9 / (rows * rows + 1), 8e4,
                                 f->n_factors <= 2 ? 1.2e5 * (double)f->n_factors : 1e6);
  const double wanted = usual * usp_square(0.05 / usp_least(f->fit.options.tolerance, 0.05));
  size_t n = 16;
  while (n < USP_MAX_LATTICE && ((double)n * n_chains < wanted || n < 4 * f->n_factors)) n *= 2;
  return n;
}

/* A sampled fit of very many persons takes its information from every so many units: enough for
   100,000 persons and 2000 of the rarest answer, which is about 1% in a standard error. */
USP_LOCAL size_t usp_louis_stride(const usp_ifa *f) {
  const usp_data *d = f->fit.data;
  double stride = f->fit.estep == USP_ESTEP_EXACT || d->squares ? 1 : d->all_patterns / 1e5;
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t y = 1; y <= d->n_categories[j] && usp_item_varies(d, j); y++)
      stride = usp_least(stride, usp_item_counts(d, j)[y] / d->weight * d->all_patterns / 2000);
  return (size_t)usp_most(stride, 1);
}

USP_LOCAL void usp_ifa_louis_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_ifa *f = usp_ifa_of(context);
  /* An exact fit's errors should not depend on the seed either. */
  usp_rng rng = f->fit.estep == USP_ESTEP_EXACT ? usp_seed(f->fit.options.rank)
                                                : usp_stream(&f->fit.options, SIZE_MAX, 1);
  const usp_louis_plan plan = {&f->fit.information, f->fit.rows,   f->at->n_shared,
                               f->at->louis_points, f->max_scores, (uint32_t)usp_random_bits(&rng)};
  unit *= f->at->louis_stride;
  f->kernels->louis(&f->chains, &plan, unit, sums, scratch);
  sums += usp_louis_sums(f, *f->fit.information.n_entries);
  for (size_t i = unit * f->chains.unit_size; i < usp_chain_unit_end(&f->chains, unit); i++)
    *sums += (double)f->chains.weights[i];
}

USP_LOCAL void usp_add_item_hessians(const usp_ifa *f, const double *blocks) {
  const usp_information *info = &f->fit.information;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    const size_t *rows = f->fit.rows + item->first, size = usp_item_size(item);
    for (size_t i = 0; i < size; i++) {
      const double *row = blocks + item->block + usp_triangle(i);
      const double prior = i + 1 == size && item->type->n_extra ? usp_guessing_precision(f) : 0;
      for (size_t k = 0; k < i; k++)
        usp_information_add_pair(info, info->root, rows[i], rows[k], row[k]);
      usp_information_add(info, info->root, rows[i], rows[i], row[i] + prior);
    }
  }
}

/* With W the precision and Y the summed products of W x, the entry for correlations (k, l) and
   (m, o) is  W_km Z_lo + W_ko Z_lm + W_lm Z_ko + W_lo Z_km,  where Z = Y - n W / 2. */
USP_LOCAL void usp_add_correlation_hessian(const usp_ifa *f, const double *products) {
  const usp_information *info = &f->fit.information;
  const size_t n = f->n_factors;
  const double *w = usp_matrix(f, 2);
  double *z = usp_matrix(f, 3);
  usp_load_bank(f, f->fit.beta);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++)
      z[k * n + l] = z[l * n + k] =
          products[usp_triangle(k) + l] - f->fit.data->weight * w[k * n + l] / 2;
  for (size_t first = 0; first < n * n; first++) {
    const size_t k = first / n, l = first % n, row = f->fit.rows[usp_covariance_index(f, k, l)];
    for (size_t second = 0; second <= first && l < k && row != USP_HELD; second++) {
      const size_t m = second / n, o = second % n;
      if (o >= m) continue;
      const double entry = w[k * n + m] * z[l * n + o] + w[k * n + o] * z[l * n + m] +
                           w[l * n + m] * z[k * n + o] + w[l * n + o] * z[k * n + m];
      usp_information_add(info, info->root, row, f->fit.rows[usp_covariance_index(f, m, o)], entry);
    }
  }
}

/* Of one unit at one point. */
USP_LOCAL size_t usp_louis_cost(const usp_ifa *f) {
  const size_t n_scores = usp_min(*f->fit.information.n, f->max_scores);
  const size_t products =
      f->chains.unit_size * (f->by_block ? n_scores : usp_triangle(n_scores)) / 64;
  return usp_chain_unit_answers(&f->chains) + products;
}

USP_LOCAL usp_stage usp_ifa_information_stage(usp_fit *fit, size_t *budget) {
  const usp_ifa *f = usp_ifa_of(fit);
  const size_t n_entries = *fit->information.n_entries,
               cost = usp_times(usp_louis_cost(f), f->at->louis_points);
  const usp_pass pass = usp_pass_of(usp_ifa_louis_unit, fit,
                                    usp_ceil_div(usp_chain_units(&f->chains), f->at->louis_stride),
                                    cost, usp_louis_sums(f, n_entries) + 1);
  if (*fit->sweep.next == 0) usp_load_bank(f, fit->beta);
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return USP_STAGE_INFORMATION;
  const size_t n_sums = usp_louis_sums(f, n_entries); /* the weight visited follows them */
  usp_scale(fit->sweep.total, fit->data->weight / fit->sweep.total[n_sums], n_sums);
  const double *blocks = fit->sweep.total + n_entries * usp_information_copies(fit);
  usp_add_item_hessians(f, blocks);
  usp_add_correlation_hessian(f, blocks + f->bank.n_block_entries);
  return USP_STAGE_FACTOR;
}

/* Where weak items measure highly correlated factors, a correlation's information is a small
   difference of large terms, and their noise is magnified by the ratio of its variance to what that
   would be with the factors known. This takes more points if that calls for it, within a few
   seconds' work, and says whether it has. The constant was measured against quadrature. */
USP_LOCAL bool usp_refine_louis(const usp_ifa *f) {
  const usp_fit *fit = &f->fit;
  const size_t n = f->n_factors, before = f->at->louis_points;
  const double n_chains = usp_all_chains(f) / (double)f->at->louis_stride;
  const double most = usp_least(2 * USP_MAX_LATTICE, 3e9 * (double)f->chains.unit_size /
                                                         (double)usp_louis_cost(f) / n_chains);
  double magnification = 0;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < k; l++) {
      const double variance =
          usp_fit_has_errors(fit) ? usp_square(fit->errors[usp_covariance_index(f, k, l)]) : 0.1;
      const double known = usp_correlation_information(f, k, l);
      magnification = usp_most(magnification, variance * fit->data->weight * known);
    }
  const double aim = fit->estep == USP_ESTEP_EXACT ? 0.007 : 0.03;
  const double wanted = pow(2.5 * magnification / sqrt(n_chains) / aim, 4.0 / 3);
  size_t points = before;
  while ((double)points < wanted && 2 * (double)points <= most) points *= 2;
  if (points < 4 * before) return false;
  f->at->louis_points = points;
  fit->at->summary.se_status = f->at->se_prospect;
  usp_zero(fit->errors, fit->n_parameters);
  return true;
}

USP_LOCAL usp_stage usp_ifa_factor_stage(usp_fit *fit, size_t *budget) {
  const usp_stage next = usp_fit_factor(fit, budget);
  return next == USP_STAGE_REPORT && usp_refine_louis(usp_ifa_of(fit)) ? USP_STAGE_INFORMATION
                                                                       : next;
}

/* Difficulty c is (before - d_c) / a, where `before` is d_(c-1) for partial credit and else 0. */
USP_LOCAL double usp_difficulty(const usp_item *item, const double *beta, size_t c) {
  const double *d = beta + usp_own_index(item, 0), a = item->n_loadings ? beta[item->first] : 0;
  return fabs(a) > 1e-100 ? ((item->type->adjacent && c > 0 ? d[c - 1] : 0) - d[c]) / a : 0;
}

/* The error of parameter i; for an intercept of a one-factor model, also its difficulty's. */
USP_LOCAL void usp_ifa_error_unit(void *context, size_t i, double *sums, void *scratch) {
  const usp_ifa *f = usp_ifa_of(context);
  const usp_fit *fit = &f->fit;
  (void)sums;
  fit->errors[i] = usp_fit_error(fit, fit->rows + i, NULL, 1, scratch);
  if (f->n_factors > 1 || i >= f->bank.n_item_parameters || usp_is_loading(f, i)) return;
  const usp_item *item = f->bank.items + f->owner[i];
  const size_t c = i - usp_own_index(item, 0);
  const double a = item->n_loadings ? fit->beta[item->first] : 0;
  if (fabs(a) <= 1e-100 || c + 1 == item->n_categories) return;
  const size_t rows[] = {fit->rows[item->first], fit->rows[i], fit->rows[i - 1]};
  const double weights[] = {-usp_difficulty(item, fit->beta, c) / a, -1 / a, 1 / a};
  f->difficulties_se[f->owner[i] * usp_intercept_stride(fit->model) + c] =
      usp_fit_error(fit, rows, weights, item->type->adjacent && c > 0 ? 3 : 2, scratch);
}

USP_LOCAL usp_stage usp_ifa_errors_stage(usp_fit *fit, size_t *budget) {
  const usp_pass pass =
      usp_pass_of(usp_ifa_error_unit, fit, fit->n_parameters, usp_solve_cost(fit), 0);
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return USP_STAGE_ERRORS;
  return usp_refine_louis(usp_ifa_of(fit)) ? USP_STAGE_INFORMATION : USP_STAGE_REPORT;
}

USP_LOCAL size_t usp_ifa_covariance(usp_fit *fit, double *covariance) {
  const usp_ifa *f = usp_ifa_of(fit);
  const usp_information info = usp_fit_information(fit);
  size_t n = f->bank.n_item_parameters;
  size_t *rows = (size_t *)memcpy(f->reported_rows, fit->rows, n * sizeof *rows);
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t l = 0; l < k; l++) rows[n++] = fit->rows[usp_covariance_index(f, k, l)];
  for (size_t i = 0; i < n && covariance; i++)
    usp_information_column(&info, rows, n, i, covariance + i * n,
                           (double *)(void *)fit->sweep.scratch);
  return n;
}

/* Refuses models that plainly cannot be identified. Subtler cases end in a singular information
   matrix, which the standard errors report. */

/* A factor fit's spec: its defaults, and the checks that it makes sense and can be identified. */

USP_API usp_ifa_spec usp_ifa_defaults(void) {
  usp_ifa_spec spec;
  memset(&spec, 0, sizeof spec);
  spec.size = sizeof spec;
  spec.n_factors = spec.n_starts = 1;
  spec.max_loading = 10;
  spec.guessing_mean = -1.4;
  spec.guessing_sd = 0.5;
  spec.max_nodes = USP_AUTO;
  spec.standard_errors = true;
  return spec;
}

USP_LOCAL bool usp_is_penalised(const usp_ifa_spec *s) {
  return s->l1 > 0 || s->l2 > 0 || s->choose_l1;
}

/* The first field that is out of range, with its range; NULL if there is none. */
USP_LOCAL const char *usp_bad_ifa_field(const usp_ifa_spec *s, size_t n_items) {
  if (!usp_within(s->l1, 0, 1e6)) return "l1 must be from 0 to 1e6";
  if (!usp_within(s->l2, 0, 1e6)) return "l2 must be from 0 to 1e6";
  if (s->choose_l1 && s->l1 > 0) return "l1 must be 0 when choose_l1 is set";
  if ((unsigned)s->rotation > USP_UNROTATED) return "rotation is not a usp_rotation";
  if (!usp_within(s->max_loading, 1, 50)) return "max_loading must be from 1 to 50";
  if (!usp_within(s->guessing_mean, -10, 2)) return "guessing_mean must be from -10 to 2";
  if (usp_is_nan(s->guessing_sd) || s->guessing_sd < 1e-3)
    return "guessing_sd must be at least 0.001";
  if (s->n_starts == 0 || s->n_starts > 100000) return "n_starts must be from 1 to 100000";
  if (s->max_nodes != USP_AUTO && (s->max_nodes < 16 || s->max_nodes > 1000000))
    return "max_nodes must be from 16 to 1000000";
  if (s->n_constraints && !s->constraints) return "constraints is NULL";
  for (size_t i = 0; s->penalty_weights && i < n_items * s->n_factors; i++)
    if (!usp_within(s->penalty_weights[i], 0, 1e12))
      return "penalty_weights must be from 0 to 1e12";
  return NULL;
}

USP_LOCAL const char *usp_item_label(const usp_ifa *f, usp_label *label, size_t j) {
  return usp_label_of(label, f->fit.data->names, j);
}

USP_LOCAL const char *usp_factor_label(const usp_ifa *f, usp_label *label, size_t k) {
  return usp_label_of(label, f->spec.factor_names, k);
}

USP_LOCAL const usp_item_class *usp_class_of_item(const usp_ifa *f, size_t j) {
  return f->model.kernels->class_for(usp_type_of_item(f, j), f->fit.data->n_categories[j]);
}

USP_LOCAL usp_status usp_check_item_types(const usp_ifa *f, usp_error *error) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item_type type = usp_type_of_item(f, j);
    usp_label label;
    USP_REQUIRE((unsigned)type <= USP_LAST_ITEM_TYPE, error, USP_ERROR_ARGUMENT,
                "the type of item %s is not a usp_item_type", usp_item_label(f, &label, j));
    USP_REQUIRE(usp_class_of_item(f, j), error, USP_ERROR_MODEL,
                "item %s has %zu categories, and its type is for binary items",
                usp_item_label(f, &label, j), f->fit.data->n_categories[j]);
    USP_REQUIRE(type != USP_1PL || !f->exploratory, error, USP_ERROR_MODEL,
                "1PL items need a Q matrix when there are several factors");
    USP_REQUIRE(type == USP_GRADED || f->fit.estep != USP_ESTEP_GIBBS, error, USP_ERROR_MODEL,
                "the paper's Gibbs sampler is for graded logistic items only");
  }
  return USP_OK;
}

/* What is wrong with a constraint, or NULL. */
USP_LOCAL const char *usp_bad_constraint(const usp_ifa *f, const usp_constraint *c) {
  const bool of_factors = c->target == USP_CORRELATION;
  const double limit = of_factors                  ? 0.995
                       : c->target == USP_GUESSING ? 0.99
                       : c->target == USP_LOADING  ? 50
                                                   : USP_MAX_INTERCEPT;
  if ((unsigned)c->target > USP_CORRELATION) return "its target is not a usp_target";
  if (usp_is_nan(c->lower) || usp_is_nan(c->upper) || c->lower > c->upper)
    return "its lower bound is not at or below its upper";
  if (c->lower > limit || c->upper < (c->target == USP_GUESSING ? 0 : -limit))
    return "it is out of range: loadings reach 50, intercepts 30, correlations 0.995 and guessing "
           "0.99";
  if (c->group && c->target != USP_LOADING) return "only loadings can be in a group";
  if (c->row >= (of_factors ? f->n_factors : f->n_items)) return "its row is out of range";
  if ((of_factors || c->target == USP_LOADING) && c->column >= f->n_factors)
    return "there is no such factor";
  if (of_factors) return c->row == c->column ? "a factor's variance is fixed at 1" : NULL;
  if (!usp_item_varies(f->fit.data, c->row)) return NULL;
  if (c->target == USP_LOADING && !usp_q_allows(f, c->row, c->column) &&
      (c->lower > 0 || c->upper < 0 || c->group))
    return "the Q matrix fixes that loading at 0";
  if (c->target == USP_INTERCEPT && c->column + 1 >= f->fit.data->n_categories[c->row])
    return "the item has no such intercept in these data";
  return c->target == USP_GUESSING && usp_type_of_item(f, c->row) != USP_3PL
             ? "the item is not a 3PL item"
             : NULL;
}

USP_LOCAL usp_status usp_check_ifa_spec(const usp_ifa *f, usp_error *error) {
  const usp_ifa_spec *s = &f->spec;
  const char *bad = usp_bad_ifa_field(s, f->n_items);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "spec.%s", bad);
  USP_REQUIRE(!s->q || s->q_size == f->n_items * f->n_factors, error, USP_ERROR_MODEL,
              "the Q matrix has %zu entries (spec.q_size), but %zu items by %zu factors need %zu",
              s->q_size, f->n_items, f->n_factors, f->n_items * f->n_factors);
  USP_REQUIRE(f->fit.estep != USP_ESTEP_EXACT || f->n_factors <= USP_MAX_GRID_FACTORS, error,
              USP_ERROR_LIMIT, "the exact expectation takes at most %d factors, not %zu",
              USP_MAX_GRID_FACTORS, f->n_factors);
  USP_REQUIRE(f->fit.estep != USP_ESTEP_GIBBS || !f->rotated, error, USP_ERROR_MODEL,
              "the paper's Gibbs sampler needs a Q matrix or a penalty");
  USP_TRY(usp_check_start(s->start, USP_FACTOR_MODEL, f->n_factors, 0, error));
  USP_TRY(usp_check_item_types(f, error));
  for (size_t i = 0; i < s->n_constraints; i++) {
    const usp_constraint *c = s->constraints + i;
    usp_label label;
    bad = usp_bad_constraint(f, c);
    if (!bad && f->fit.estep == USP_ESTEP_GIBBS && (c->group || c->target == USP_CORRELATION))
      bad = "the paper's Gibbs sampler takes only bounds on items";
    const bool named = c->target != USP_CORRELATION && c->row < f->n_items;
    USP_REQUIRE(!bad, error, USP_ERROR_MODEL, "constraint %zu%s%s: %s", i,
                named ? ", on item " : "", named ? usp_item_label(f, &label, c->row) : "", bad);
  }
  return USP_OK;
}

USP_LOCAL bool usp_may_load(const usp_ifa *f, size_t j, size_t k) {
  const size_t i = usp_loading_index(f, j, k);
  return i != USP_NONE && !(usp_is_fixed(f, i) && f->lower[i] == 0);
}

/* Whether one of the factor's loadings is fixed away from 0, or tied to another. */
USP_LOCAL bool usp_is_anchored(const usp_ifa *f, size_t k) {
  for (size_t j = 0; j < f->n_items; j++) {
    const size_t i = usp_may_load(f, j, k) ? usp_loading_index(f, j, k) : USP_NONE;
    if (i != USP_NONE && (usp_is_fixed(f, i) || f->leader[i] != i || f->mate[i] != USP_NONE))
      return true;
  }
  return false;
}

/* Whether every item of factor k may load on factor l too. */
USP_LOCAL bool usp_is_nested(const usp_ifa *f, size_t k, size_t l) {
  for (size_t j = 0; j < f->n_items; j++)
    if (usp_may_load(f, j, k) && !usp_may_load(f, j, l)) return false;
  return true;
}

USP_LOCAL usp_status usp_check_factor(const usp_ifa *f, size_t k, usp_error *error) {
  usp_label label, other;
  size_t n_items = 0;
  bool correlated = false;
  for (size_t j = 0; j < f->n_items; j++) n_items += usp_may_load(f, j, k);
  USP_REQUIRE(n_items > 0, error, USP_ERROR_MODEL,
              "factor %s is empty: the Q matrix gives it no item that has two different answers",
              usp_factor_label(f, &label, k));
  if (usp_is_anchored(f, k) || usp_is_penalised(&f->spec) || f->rotated) return USP_OK;
  for (size_t l = 0; l < f->n_factors; l++) {
    if (l == k) continue;
    const size_t i = usp_covariance_index(f, k, l);
    correlated = correlated || f->lower[i] != 0 || f->upper[i] != 0;
    if (!usp_is_nested(f, k, l) || usp_is_anchored(f, l)) continue;
    USP_REQUIRE(!usp_is_nested(f, l, k), error, USP_ERROR_MODEL,
                "factors %s and %s have the same items, so they cannot be told apart",
                usp_factor_label(f, &label, k), usp_factor_label(f, &other, l));
    USP_REQUIRE(usp_is_fixed(f, i), error, USP_ERROR_MODEL,
                "every item of factor %s is also on factor %s, so their correlation cannot be "
                "identified; fix it, or make the factors orthogonal",
                usp_factor_label(f, &label, k), usp_factor_label(f, &other, l));
  }
  USP_REQUIRE(n_items >= (correlated ? 2U : 3U), error, USP_ERROR_MODEL,
              "factor %s cannot be identified from %zu of the items: it needs three, or two and a "
              "correlated factor",
              usp_factor_label(f, &label, k), n_items);
  return USP_OK;
}

/* The free parameters at beta. A penalty's zeros, and an empty factor's correlations, are not. */
USP_LOCAL size_t usp_count_free(const usp_ifa *f, const double *beta) {
  bool loaded[USP_MAX_FACTORS] = {false};
  size_t n = 0;
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    const usp_item *item = f->bank.items + f->owner[i];
    const bool loading = usp_is_loading(f, i), zero = loading && beta && beta[i] == 0;
    n += f->leader[i] == i && !usp_is_fixed(f, i) && !(zero && !f->rotated);
    if (loading && !zero) loaded[item->factors[i - item->first]] = true;
  }
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t l = 0; l < k; l++)
      n += loaded[k] && loaded[l] && !usp_is_fixed(f, usp_covariance_index(f, k, l));
  return n - (f->rotated ? usp_triangle(f->n_factors - 1) : 0);
}

USP_LOCAL usp_status usp_check_bounds(const usp_ifa *f, usp_error *error) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    usp_label label;
    for (size_t i = item->first; i < item->first + usp_item_size(item); i++) {
      USP_REQUIRE(f->lower[i] <= f->upper[i], error, USP_ERROR_MODEL,
                  "a loading of item %s must equal others whose bounds it does not share",
                  usp_item_label(f, &label, j));
      f->origin[i] = f->upper[i];
    }
    USP_REQUIRE(!item->type || !item->type->ordered ||
                    usp_order_thresholds(f, item, f->origin, USP_MIN_GAP),
                error, USP_ERROR_MODEL,
                "the constraints on item %s do not let its intercepts decrease",
                usp_item_label(f, &label, j));
  }
  USP_REQUIRE(usp_find_base(f), error, USP_ERROR_MODEL,
              "no positive definite matrix has the constrained correlations");
  return USP_OK;
}

USP_LOCAL usp_status usp_check_identification(const usp_ifa *f, usp_error *error) {
  const size_t n_items = f->chains.n_fitted, n = f->n_factors;
  const bool penalised = usp_is_penalised(&f->spec);
  USP_TRY(usp_check_bounds(f, error));
  /* Ledermann's bound: no more loadings than there are correlations between items. */
  const bool enough =
      n < n_items && (penalised || (n_items - n) * (n_items - n) >= n_items + n || n_items > 1000);
  USP_REQUIRE(!f->exploratory || f->spec.n_constraints || enough, error, USP_ERROR_MODEL,
              "%zu items are too few to identify %zu exploratory factors", n_items, n);
  for (size_t k = 0; k < n; k++) USP_TRY(usp_check_factor(f, k, error));
  const size_t n_free = penalised ? 0 : usp_count_free(f, NULL),
               n_cells = usp_count_cells(f->fit.data);
  USP_REQUIRE(n_free < n_cells, error, USP_ERROR_MODEL,
              "the model has %zu free parameters, but the answers can determine only %zu", n_free,
              n_cells - 1);
  return USP_OK;
}

/* Spreads a vector shaped like beta, the estimate or its errors, over the public arrays. */
USP_LOCAL void usp_spread_numbers(const usp_ifa *f, const double *values, bool errors,
                                  const usp_ifa_numbers *out) {
  usp_get_loadings(f, values, out->loadings);
  usp_get_covariance(f, values, out->correlation);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (!item->type) continue;
    usp_copy(out->intercepts + j * usp_intercept_stride(f->fit.model),
             values + usp_own_index(item, 0), item->n_categories - 1);
    if (!item->type->n_extra) continue;
    const double g = usp_logistic(f->fit.beta[usp_own_index(item, 1)]);
    out->guessing[j] = errors      ? g * (1 - g) * values[usp_own_index(item, 1)]
                       : g < 1e-12 ? 0
                                   : usp_least(g, 0.999);
  }
}

/* A factor of which the others explain over 96% of the variance. */
USP_LOCAL void usp_warn_of_merged_factor(const usp_ifa *f) {
  const size_t n = f->n_factors;
  const double *correlation = f->model.numbers.correlation;
  const float *precision = f->model.bank.precision;
  size_t worst = 0, nearest = 0;
  for (size_t k = 1; k < n; k++)
    if (precision[k * (n + 1)] >= precision[worst * (n + 1)]) worst = k;
  if (precision[worst * (n + 1)] < 25) return;
  for (size_t k = 0; k < n; k++)
    if (k != worst && (nearest == worst ||
                       fabs(correlation[worst * n + k]) > fabs(correlation[worst * n + nearest])))
      nearest = k;
  usp_warn(&f->fit, USP_WARN_MERGED_FACTORS, worst, nearest);
}

USP_LOCAL void usp_ifa_warn(const usp_ifa *f) {
  const usp_fit *fit = &f->fit;
  bool empty[USP_MAX_FACTORS];
  usp_warn_of_data(fit);
  usp_warn_of_merged_factor(f);
  if (f->at->coarse) usp_warn(fit, USP_WARN_COARSE_GRID, *f->mixture.n_nodes, 0);
  usp_weigh_factors(f, fit->beta, f->item_work, empty);
  for (size_t k = 0; k < f->n_factors; k++)
    if (empty[k]) usp_warn(fit, USP_WARN_EMPTY_FACTOR, k, 0);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (f->ran_away[j]) usp_warn(fit, USP_WARN_RUNAWAY_ITEM, j, 0);
    else if (item->type && item->n_loadings == 0) usp_warn(fit, USP_WARN_UNLOADED_ITEM, j, 0);
  }
}

USP_LOCAL void usp_fill_ifa_result(usp_ifa *f) {
  const usp_ifa_numbers *estimate = &f->model.numbers;
  const size_t n = f->n_factors, stride = usp_intercept_stride(f->fit.model);
  usp_ifa_result *r = &f->result;
  usp_standardise(f, estimate->loadings, estimate->correlation, f->standardised);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    f->communalities[j] = usp_quadratic(estimate->correlation, f->standardised + j * n, n);
    for (size_t c = 0; n == 1 && c + 1 < item->n_categories; c++)
      f->difficulties[j * stride + c] = usp_difficulty(item, f->fit.beta, c);
  }
  r->estimate = &estimate->view;
  r->se = &f->se.view;
  r->standardised = f->standardised;
  r->communalities = f->communalities;
  r->difficulties = n == 1 ? f->difficulties : NULL;
  r->difficulties_se = n == 1 ? f->difficulties_se : NULL;
  r->l1 = f->spec.l1;
  if (!f->path) return;
  r->l1 = f->path->l1[f->path->chosen];
  r->n_path = f->path->n;
  r->chosen = f->path->chosen;
  r->path_l1 = f->path->l1;
  r->path_loglik = f->path->loglik;
  r->path_bic = f->path->bic;
  r->path_loadings = f->path->n_loadings;
}

USP_LOCAL usp_stage usp_ifa_report_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  (void)budget;
  for (size_t j = 0; j < f->n_items; j++) f->model.types[j] = usp_type_of_item(f, j);
  usp_spread_numbers(f, fit->beta, false, &f->model.numbers);
  usp_spread_numbers(f, fit->errors, true, &f->se);
  if (usp_ifa_model_open(&f->model, NULL) != USP_OK) { /* a rotation can collapse factors */
    fit->at->outcome = USP_DIVERGED;
    usp_identity(f->model.numbers.correlation, f->n_factors);
    usp_get_loadings(f, f->origin, f->model.numbers.loadings);
    usp_ifa_model_open(&f->model, NULL);
  }
  usp_fit_criteria(fit, usp_count_free(f, fit->beta));
  usp_fill_ifa_result(f);
  usp_ifa_warn(f);
  return USP_STAGE_DONE;
}

USP_API const usp_ifa_result *usp_ifa_result_of(const usp_fit *fit) {
  return usp_ifa_parameters_of(usp_fit_model(fit)) ? &((const usp_ifa *)(const void *)fit)->result
                                                   : NULL;
}

/* The stages of a factor fit from its set-up to its last run. */

/* The paper's own algorithm (its section 3.2), through the optimizer's four callbacks alone: Gibbs
   sampling by adaptive rejection, the diagonal metric, and correlations BB' with the rows of B
   projected on the unit sphere. It is the reference that the tuned path is tested against and the
   baseline that it is timed against, so it is plain C and shares no kernel with it.
   During its run, beta holds B where the covariance would be. */

#define USP_GIBBS_UNIT 16 /* chains */

/* An answer is one or two binary events: eta is above an upper threshold, and below a lower one.
   This is one of them, with the chance logistic(margin + slope (x - now)) as factor x moves. */
typedef struct usp_gibbs_event {
  double margin;
  double slope;
} usp_gibbs_event;

/* A thread's scratch: the factor being drawn, and after this header the events that it affects. */
typedef struct usp_gibbs_draw {
  size_t n_events;
  double now;
  double mean;      /* of its prior, given the other factors */
  double precision; /* likewise */
} usp_gibbs_draw;

USP_LOCAL usp_gibbs_event *usp_gibbs_events(const usp_visit *visit) {
  return (usp_gibbs_event *)(void *)((usp_gibbs_draw *)visit->scratch + 1);
}

static inline double usp_gibbs_eta(const usp_item *item, const double *beta, const double *x) {
  double eta = 0;
  for (size_t l = 0; l < item->n_loadings; l++) eta += beta[item->first + l] * x[item->factors[l]];
  return eta;
}

/* Sets up the draw of factor k for a person whose factors are x. */
USP_LOCAL void usp_gibbs_open(const usp_visit *visit, usp_row row, const double *x, size_t k) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  const double *precision = f->gibbs_prior + k * f->n_factors;
  usp_gibbs_event *events = usp_gibbs_events(visit);
  size_t n = 0;
  for (size_t i = 0; i < row.n; i++) {
    const usp_item *item = f->bank.items + usp_row_item(row, i);
    const size_t answer = usp_row_answer(row, i),
                 at = usp_loading_index(f, usp_row_item(row, i), k);
    if (!answer || at == USP_NONE) continue;
    const double *d = visit->beta + usp_own_index(item, 0),
                 eta = usp_gibbs_eta(item, visit->beta, x);
    const usp_gibbs_event above = {d[answer - 1 - (answer > 1)] + eta, visit->beta[at]};
    const usp_gibbs_event below = {-d[answer - 1 - (answer > item->n_own)] - eta, -visit->beta[at]};
    events[n] = above; /* kept only if the threshold exists, without a branch on the answer */
    n += answer > 1;
    events[n] = below;
    n += answer <= item->n_own;
  }
  const usp_gibbs_draw draw = {n, x[k], x[k] - usp_dot(precision, x, f->n_factors) / precision[k],
                               precision[k]};
  *(usp_gibbs_draw *)visit->scratch = draw;
}

USP_LOCAL double usp_gibbs_density(const usp_visit *visit, double x, double *slope) {
  const usp_gibbs_draw *draw = (const usp_gibbs_draw *)visit->scratch;
  const usp_gibbs_event *events = usp_gibbs_events(visit);
  double height = -draw->precision * usp_square(x - draw->mean) / 2, product = 1;
  double pull = -draw->precision * (x - draw->mean);
  for (size_t i = 0; i < draw->n_events; i++) {
    double margin = events[i].margin + events[i].slope * (x - draw->now);
    if (margin < -30) { /* where log logistic is a straight line */
      height += margin + 30;
      margin = -30;
    }
    const double odds = (double)expf((float)-margin);
    pull += events[i].slope * odds / (1 + odds);
    product *= 1 + odds;
    if (product < 1e200) continue;
    height -= log(product);
    product = 1;
  }
  *slope = pull;
  return height - log(product);
}

USP_LOCAL size_t usp_gibbs_end(const usp_ifa *f, size_t unit) {
  size_t end = (unit + 1) * USP_GIBBS_UNIT;
  while (end > unit * USP_GIBBS_UNIT && f->chains.patterns[end - 1] == USP_NO_PATTERN) end--;
  return end;
}

USP_LOCAL void usp_gibbs_sample(const usp_visit *visit) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  for (size_t chain = visit->unit * USP_GIBBS_UNIT; chain < usp_gibbs_end(f, visit->unit);
       chain++) {
    double *x = f->latent + chain * f->n_factors;
    if (visit->iteration == 0) usp_zero(x, f->n_factors);
    for (size_t k = 0; k < f->n_factors; k++) {
      usp_gibbs_open(visit, usp_pattern_row(f->fit.data, f->chains.patterns[chain]), x, k);
      x[k] = usp_adaptive_rejection(usp_gibbs_density, visit, x[k]);
    }
  }
}

/* Adds an answer's first or second derivatives. With U and L the logistics at its two thresholds,
   its chance is U (1 - L) (1 - exp(d_lower - d_upper)). */
USP_LOCAL void usp_gibbs_item_terms(const usp_item *item, size_t category, const double *beta,
                                    const double *x, double weight, bool second, double *sum) {
  const size_t first = usp_own_index(item, 0), last = first + usp_min(category, item->n_own - 1);
  const size_t from = first + category - (category > 0);
  const double eta = usp_gibbs_eta(item, beta, x),
               k = from < last ? 1 / expm1(beta[from] - beta[last]) : 0;
  double by_eta = 0;
  for (size_t i = from; i <= last; i++) {
    const double p = usp_logistic(beta[i] + eta), reached = i < first + category;
    const double term = second ? p * (1 - p) : p - reached;
    sum[i] += weight * (term + (second ? k * (k + 1) : k - 2 * reached * k));
    by_eta += weight * term;
  }
  for (size_t l = 0; l < item->n_loadings; l++) {
    const double value = x[item->factors[l]];
    sum[item->first + l] += by_eta * (second ? value * value : value);
  }
}

/* The same for the prior, |z|^2 / 2 + log det B, where z = inverse(B) x and y = precision x. */
USP_LOCAL void usp_gibbs_prior_terms(const usp_ifa *f, const double *beta, const double *x,
                                     double weight, bool second, double *sum) {
  const size_t n = f->n_factors;
  double z[USP_MAX_FACTORS];
  for (size_t k = 0; k < n; k++) {
    const size_t row = usp_covariance_index(f, k, 0);
    const double y = usp_dot(f->gibbs_prior + k * n, x, n), pivot = beta[row + k];
    z[k] = (x[k] - usp_dot(beta + row, z, k)) / pivot;
    for (size_t l = 0; l <= k; l++)
      sum[row + l] += weight * (second ? f->gibbs_prior[k * n + k] * z[l] * z[l] : -y * z[l]);
    sum[row + k] += weight * (second ? 2 * y * z[k] - 1 / pivot : 1) / pivot;
  }
}

USP_LOCAL void usp_gibbs_terms(const usp_visit *visit, bool second, double *sum) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  for (size_t chain = visit->unit * USP_GIBBS_UNIT; chain < usp_gibbs_end(f, visit->unit);
       chain++) {
    const double *x = f->latent + chain * f->n_factors, weight = (double)f->chains.weights[chain];
    const usp_row row = usp_pattern_row(f->fit.data, f->chains.patterns[chain]);
    for (size_t i = 0; i < row.n; i++) {
      const usp_item *item = f->bank.items + usp_row_item(row, i);
      if (usp_row_answer(row, i) && item->type)
        usp_gibbs_item_terms(item, usp_row_answer(row, i) - 1U, visit->beta, x, weight, second,
                             sum);
    }
    usp_gibbs_prior_terms(f, visit->beta, x, weight, second, sum);
  }
}

USP_LOCAL void usp_gibbs_gradient(const usp_visit *visit, double *sum) {
  usp_gibbs_terms(visit, false, sum);
}
USP_LOCAL void usp_gibbs_hessian(const usp_visit *visit, double *sum) {
  usp_gibbs_terms(visit, true, sum);
}

/* B's diagonal is kept off 0, so that the correlations stay positive definite. */
USP_LOCAL void usp_gibbs_prox(void *context, double *beta, const double *metric, double step) {
  const usp_ifa *f = usp_ifa_of(context);
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    if (!usp_is_loading(f, i)) continue;
    const usp_item *item = f->bank.items + f->owner[i];
    const double weight = usp_penalty_weight(f, f->owner[i], item->factors[i - item->first]);
    const usp_term term = usp_elastic_net(i, 1, weight * f->at->l1, weight * f->at->l2);
    usp_prox(&term, 1, beta, metric, step);
  }
  usp_repair_items(f, beta, 0.01);
  for (size_t k = 0; k < f->n_factors; k++) {
    const usp_term term = usp_sphere(usp_covariance_index(f, k, 0), k + 1);
    if (f->spec.orthogonal) usp_zero(beta + term.first, k);
    beta[term.first + k] = usp_most(beta[term.first + k], 0.1);
    usp_prox(&term, 1, beta, metric, step);
  }
}

/* B as a matrix, in work matrix 0. */
USP_LOCAL double *usp_gibbs_root(const usp_ifa *f, const double *beta) {
  const size_t n = f->n_factors;
  double *root = usp_matrix(f, 0);
  usp_get_covariance(f, beta, root);
  for (size_t k = 0; k < n; k++) usp_zero(root + k * n + k + 1, n - k - 1);
  return root;
}

USP_LOCAL size_t usp_gibbs_prepare(void *context, const double *beta, size_t iteration) {
  const usp_ifa *f = usp_ifa_of(context);
  (void)iteration;
  usp_cholesky_invert(f->gibbs_prior, usp_gibbs_root(f, beta), f->n_factors);
  return 0;
}

USP_LOCAL void usp_gibbs_enter(const usp_ifa *f, double *beta) {
  usp_load_bank(f, beta);
  usp_put_covariance(f, beta, usp_matrix(f, 1));
}

USP_LOCAL void usp_gibbs_leave(const usp_ifa *f, double *beta) {
  const size_t n = f->n_factors;
  const double *root = usp_gibbs_root(f, beta);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++)
      beta[usp_covariance_index(f, k, l)] = usp_dot(root + k * n, root + l * n, n);
  usp_repair_correlations(f, beta, USP_MIN_EIGENVALUE);
}

USP_LOCAL void usp_pose_gibbs(const usp_ifa *f, usp_problem *problem) {
  problem->prepare = usp_gibbs_prepare;
  problem->sample = usp_gibbs_sample;
  problem->gradient = usp_gibbs_gradient;
  problem->hessian = usp_gibbs_hessian;
  problem->prox = usp_gibbs_prox;
  problem->n_units = f->chains.n / USP_GIBBS_UNIT;
  problem->unit_cost = USP_GIBBS_UNIT * (80 * usp_mean_answers(f->fit.data) + 300 * f->n_factors);
  problem->scratch_size =
      sizeof(usp_gibbs_draw) + 2 * f->fit.data->longest * sizeof(usp_gibbs_event);
}

/* Choosing the penalty. The lasso finds which loadings are zero but shrinks the rest badly, so each
   distinct pattern of zeros on a path of lambdas is refitted without it, and BIC picks one.

   The path is descended twice. Under a strong lasso free correlations can creep towards 1, since
   nearly parallel factors fit with smaller loadings, and the structure is lost. So in the first
   descent only the refits move them. But held correlations cannot leave a poor starting rotation,
   so the second descent frees them, and gives up if they creep for long. Each descent has a best
   refit of its own, and the better is kept. */

#define USP_LAMBDAS 12

/* From a lambda that keeps only clear loadings down to one under the gradient's noise, which is
   about 0.4 / sqrt(n). The first is never tiny, since it is what settles the rotation. */
USP_LOCAL double usp_path_lambda(const usp_ifa *f, size_t position) {
  const double root_n = sqrt(f->fit.data->weight), first = usp_most(3 / root_n, 0.03);
  return first * pow(0.25 / root_n / first, (double)position / (USP_LAMBDAS - 1));
}

/* Fixes the correlations at those of `source`, until the bounds are next set. */
USP_LOCAL void usp_hold_correlations(const usp_ifa *f, const double *source) {
  for (size_t k = 0; k < f->n_factors && f->fit.estep != USP_ESTEP_GIBBS; k++)
    for (size_t l = 0; l < k; l++) {
      const size_t i = usp_covariance_index(f, k, l);
      f->fit.beta[i] = source[i];
      usp_bound(f, i, source[i], source[i]);
    }
}

/* Empties the factors that have a single loading, which no data can identify. Returns how many are
   empty, and says whether each of the others has enough zeros to fix the rotation. */
USP_LOCAL size_t usp_tidy_pattern(const usp_ifa *f, double *beta, bool *identified) {
  const size_t n = f->n_factors;
  size_t n_empty = 0, fullest = 0;
  usp_get_loadings(f, beta, f->dense);
  for (size_t k = 0; k < n; k++) {
    size_t count = 0;
    for (size_t j = 0; j < f->n_items; j++) count += f->dense[j * n + k] != 0;
    for (size_t j = 0; j < f->n_items && count == 1; j++) f->dense[j * n + k] = 0;
    n_empty += count <= 1;
    fullest = usp_max(fullest, count);
  }
  usp_put_loadings(f, beta, f->dense);
  *identified = f->spec.orthogonal || fullest + (n - n_empty) <= f->chains.n_fitted + 1;
  return n_empty;
}

/* Sets up the refit of beta's pattern, unless it has been refitted before. */
USP_LOCAL bool usp_begin_refit(const usp_ifa *f, usp_leg leg, double l1) {
  usp_path *path = f->path;
  uint64_t pattern = 0;
  size_t n_loadings = 0;
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    if (!usp_is_loading(f, i) || f->fit.beta[i] == 0) continue;
    pattern = usp_hash(pattern, i);
    n_loadings++;
  }
  for (size_t c = 0; c < path->n; c++)
    if (path->pattern[c] == pattern) return false;
  if (path->n == USP_MAX_PATH) return false;
  path->pattern[path->n] = pattern;
  path->n_loadings[path->n] = n_loadings;
  path->l1[path->n] = l1;
  path->leg = leg;
  f->at->l1 = f->at->l2 = 0;
  usp_set_bounds(f, f->fit.beta);
  return true;
}

/* So that noise does not decide, the larger of two patterns wins only by more than twice the error
   of the difference in BIC. */
USP_LOCAL bool usp_candidate_beats(const usp_path *path, size_t c, size_t other) {
  const double noise = 4 * hypot(path->loglik_error[c], path->loglik_error[other]);
  const double handicap = path->n_loadings[c] < path->n_loadings[other] ? -noise : noise;
  return path->bic[c] + handicap < path->bic[other];
}

USP_LOCAL void usp_record_candidate(const usp_ifa *f) {
  usp_path *path = f->path;
  const size_t c = path->n++;
  path->outcome[c] = f->fit.at->outcome;
  path->error[c] = f->fit.at->summary.error;
  path->loglik[c] = f->at->loglik;
  path->loglik_error[c] = f->at->loglik_error;
  path->bic[c] =
      log(f->fit.data->weight) * (double)usp_count_free(f, f->fit.beta) - 2 * f->at->loglik;
  path->n_worse++;
  if (c > path->first && !usp_candidate_beats(path, c, path->chosen)) return;
  path->chosen = c;
  path->n_worse = 0;
  usp_copy(f->fit.best, f->fit.beta, f->fit.n_parameters);
}

/* Puts the better of the two descents' best refits in beta, as if it had just ended. */
USP_LOCAL void usp_recall_winner(const usp_ifa *f) {
  usp_path *path = f->path;
  const bool first = path->loose && !usp_candidate_beats(path, path->chosen, path->rival);
  const size_t c = path->chosen = first ? path->rival : path->chosen;
  usp_copy(f->fit.beta, first ? f->rival : f->fit.best, f->fit.n_parameters);
  f->fit.at->outcome = path->outcome[c];
  f->fit.at->summary.error = path->error[c];
  f->at->loglik = path->loglik[c];
  f->at->loglik_error = path->loglik_error[c];
}

/* The lasso's bias leaves some loadings that a refit shows to be nothing. This drops the winner's
   loadings whose Wald statistic, roughly, does not pay for their place in the BIC. */
USP_LOCAL bool usp_begin_pruned(const usp_ifa *f) {
  const double weight = f->fit.data->weight;
  bool identified;
  usp_copy(f->fit.beta, f->fit.best, f->fit.n_parameters);
  usp_set_bounds(f, NULL);
  for (size_t i = 0; i < f->bank.n_item_parameters && f->fit.estep != USP_ESTEP_GIBBS; i++) {
    const usp_item *item = f->bank.items + f->owner[i];
    if (!usp_is_loading(f, i) || f->lower[i] > 0 || f->upper[i] < 0 || f->leader[i] != i ||
        f->mate[i] != USP_NONE)
      continue;
    const double information =
        weight * f->blocks[item->block + usp_triangle(i - item->first + 1) - 1];
    const bool weak = 0.4 * information * usp_square(f->fit.beta[i]) < log(weight);
    if (weak && usp_penalty_weight(f, f->owner[i], item->factors[i - item->first]) > 0)
      f->fit.beta[i] = 0;
  }
  usp_tidy_pattern(f, f->fit.beta, &identified);
  return usp_begin_refit(f, USP_LEG_PRUNED, f->path->l1[f->path->chosen]);
}

/* Sets up the penalised run at the path's position, from the starting values or else from beta. */
USP_LOCAL void usp_begin_penalised(const usp_ifa *f, bool afresh) {
  if (afresh) usp_copy(f->fit.beta, f->origin, f->fit.n_parameters);
  f->path->leg = USP_LEG_PENALISED;
  f->at->l1 = usp_path_lambda(f, f->path->position);
  f->at->l2 = f->spec.l2;
  usp_set_bounds(f, NULL);
  if (!f->path->loose) usp_hold_correlations(f, afresh ? f->origin : f->fit.best);
}

/* Goes on from the last penalised estimate. A factor that has emptied would stay so, and then the
   next lambda starts afresh. */
USP_LOCAL bool usp_begin_next_lambda(const usp_ifa *f) {
  usp_path *path = f->path;
  const double answers_visited = (double)(f->fit.at->summary.iterations - path->began) *
                                 f->fit.data->weight * (double)f->n_items;
  if (path->loose && path->crept && answers_visited > 1e8) return false;
  bool identified;
  usp_copy(f->fit.beta, f->sparse, f->fit.n_parameters);
  const size_t n_empty = usp_tidy_pattern(f, f->fit.beta, &identified);
  if (++path->position == USP_LAMBDAS || path->n_worse >= 3 || !identified) return false;
  usp_begin_penalised(f, n_empty > 0);
  return true;
}

USP_LOCAL bool usp_begin_second_descent(const usp_ifa *f) {
  usp_path *path = f->path;
  if (path->loose || f->spec.orthogonal || f->fit.estep == USP_ESTEP_GIBBS) return false;
  path->loose = true;
  path->position = path->n_worse = 0;
  path->first = path->n;
  path->began = f->fit.at->summary.iterations;
  path->rival = path->chosen;
  usp_copy(f->rival, f->fit.best, f->fit.n_parameters);
  usp_begin_penalised(f, true);
  return true;
}

/* After a run on the path: sets up the next and returns true, or leaves the winner in beta. */
USP_LOCAL bool usp_follow_path(const usp_ifa *f) {
  usp_path *path = f->path;
  if (path->leg == USP_LEG_FINAL) return false;
  if (path->leg == USP_LEG_PENALISED) {
    bool identified;
    path->crept = f->fit.at->outcome != USP_CONVERGED;
    usp_copy(f->sparse, f->fit.beta, f->fit.n_parameters);
    usp_tidy_pattern(f, f->fit.beta, &identified);
    if ((identified || path->n == 0) && usp_begin_refit(f, USP_LEG_REFIT, f->at->l1)) return true;
  } else {
    usp_record_candidate(f);
  }
  if (path->leg != USP_LEG_PRUNED && usp_begin_next_lambda(f)) return true;
  if ((path->leg != USP_LEG_PRUNED || path->n_worse == 0) && usp_begin_pruned(f)) return true;
  if (usp_begin_second_descent(f)) return true;
  usp_recall_winner(f);
  usp_set_bounds(f, f->fit.beta);
  f->at->l1 = f->at->l2 = 0;
  path->leg = USP_LEG_FINAL;
  return f->fit.at->outcome != USP_CONVERGED;
}

/* The exact expectation as a problem for the optimizer: the trapezoid rule on a grid of independent
   normal scores z, which the correlations' Cholesky factor turns into factors.

   On a smooth integrand that rule's error falls as exp(-2 pi^2 sd^2 / spacing^2), so the spacing
   follows the sharpest posterior that the items can give. A long test gets a fine grid. */

USP_LOCAL double usp_grid_radius(const usp_ifa *f) { return f->n_factors == 1 ? 6.5 : 5.6; }

/* The most nodes that a fit may come to need, within a bound on the tables' memory. */
USP_LOCAL size_t usp_grid_capacity(const usp_ifa *f) {
  const double n_cells = (double)f->n_items * (double)f->bank.max_categories;
  const double line = usp_clamp(8 * sqrt(1 + 6 * (double)usp_mean_answers(f->fit.data)), 104, 1024);
  const double wanted = f->n_factors == 1 ? line : f->n_factors == 2 ? 8192 : 65536;
  const size_t capacity = (size_t)usp_least(wanted, usp_most(1.6e7 / n_cells, 64));
  return f->spec.max_nodes == USP_AUTO ? capacity : f->spec.max_nodes;
}

/* The spacing that each axis needs at beta. */
USP_LOCAL void usp_needed_spacing(const usp_ifa *f, const double *beta, double *spacing) {
  const usp_data *d = f->fit.data;
  const size_t n = f->n_factors;
  const double *root = usp_matrix(f, 1);
  /* Where few items are answered, allow for a person who answered twice as many as most. */
  const double zeal = usp_least(2, (double)f->n_items / (double)usp_mean_answers(d));
  usp_load_bank(f, beta);
  for (size_t k = 0; k < n; k++) {
    double information = 1, steepest = 1e-9;
    for (size_t j = 0; j < f->n_items; j++) {
      const usp_item *item = f->bank.items + j;
      double slope = 0;
      for (size_t i = 0; i < item->n_loadings; i++)
        slope += beta[item->first + i] * root[item->factors[i] * n + k];
      if (!item->type) continue;
      const double peak =
          item->type->peak * (item->type->adjacent ? (double)(item->n_categories - 1) : 1);
      information +=
          peak * slope * slope * usp_item_counts(d, j)[0] / d->weight * usp_most(zeal, 1);
      steepest = usp_most(steepest, sqrt(4 * peak) * fabs(slope));
    }
    spacing[k] = usp_least(usp_least(0.7, 1.6 / steepest), 1.6 / sqrt(information));
  }
}

/* Lists the nodes within the radius, as far as there is room, and returns how many there are. */
USP_LOCAL size_t usp_list_nodes(const usp_ifa *f) {
  const size_t n = f->n_factors;
  const double radius = usp_grid_radius(f);
  size_t counts[USP_MAX_GRID_FACTORS], n_cells = 1, n_nodes = 0;
  for (size_t k = 0; k < n; k++)
    n_cells *= counts[k] = 2 * (size_t)(radius / f->at->spacing[k] + 0.5);
  for (size_t cell = 0; cell < n_cells; cell++) {
    double z[USP_MAX_GRID_FACTORS];
    for (size_t k = 0, rest = cell; k < n; rest /= counts[k++])
      z[k] = ((double)(rest % counts[k]) - (double)(counts[k] - 1) / 2) * f->at->spacing[k];
    const double length = usp_dot(z, z, n);
    if (length > radius * radius || n_nodes++ >= f->max_nodes) continue;
    for (size_t k = 0; k < n; k++) f->nodes[k * f->grid.capacity + n_nodes - 1] = (float)z[k];
    f->mixture.prior[n_nodes - 1] = exp(-length / 2);
  }
  return n_nodes;
}

/* Lays a grid for a run from beta, a little finer than it needs to be, or as fine as it can be. */
USP_LOCAL void usp_lay_grid(const usp_ifa *f, const double *beta) {
  const size_t n = f->n_factors;
  double *spacing = f->at->spacing, cells = 1;
  usp_needed_spacing(f, beta, spacing);
  usp_scale(spacing, 0.92, n);
  for (size_t k = 0; k < n; k++) cells *= 2 * usp_grid_radius(f) / spacing[k];
  usp_scale(spacing, pow(usp_most(cells / (2 * (double)f->max_nodes), 1), 1 / (double)n), n);
  size_t n_nodes = usp_list_nodes(f);
  for (; n_nodes > f->max_nodes; n_nodes = usp_list_nodes(f)) usp_scale(spacing, 1.02, n);
  *f->mixture.n_nodes = n_nodes;
  usp_scale(f->mixture.prior, 1 / usp_sum(f->mixture.prior, n_nodes), n_nodes);
}

/* By how much the grid is too coarse for beta. */
USP_LOCAL double usp_grid_coarseness(const usp_ifa *f, const double *beta) {
  double needed[USP_MAX_GRID_FACTORS], worst = 0;
  usp_needed_spacing(f, beta, needed);
  for (size_t k = 0; k < f->n_factors; k++) worst = usp_most(worst, f->at->spacing[k] / needed[k]);
  return worst;
}

/* If a run has ended on a grid that is too coarse for its estimate, lays a finer one and
   says so. */
USP_LOCAL bool usp_refine_grid(const usp_ifa *f, const double *beta) {
  const size_t before = *f->mixture.n_nodes;
  const double coarseness = usp_grid_coarseness(f, beta);
  f->at->coarse = coarseness > 1.6;
  if (coarseness <= 1.1 || 10 * before >= 9 * f->max_nodes) return false;
  usp_lay_grid(f, beta);
  return *f->mixture.n_nodes > before;
}

USP_LOCAL size_t usp_exact_prepare(void *context, const double *beta, size_t iteration) {
  const usp_ifa *f = usp_ifa_of(context);
  const size_t n = f->n_factors, n_nodes = *f->mixture.n_nodes, capacity = f->grid.capacity;
  const double *root = usp_matrix(f, 1);
  (void)iteration;
  usp_load_bank(f, beta);
  for (size_t k = 0; k < n; k++) {
    float *x = f->grid.points + k * capacity;
    memset(x, 0, usp_round_up(n_nodes, USP_GRID_PADDING) * sizeof *x);
    for (size_t l = 0; l <= k; l++)
      for (size_t q = 0; q < n_nodes; q++)
        x[q] += (float)root[k * n + l] * f->nodes[l * capacity + q];
  }
  for (size_t j = 0; j < f->n_items; j++)
    if (f->bank.items[j].type) f->kernels->tabulate(&f->grid, j);
  f->mixture_kernels->tabulate(&f->mixture);
  return usp_mixture_sums(&f->mixture, n_nodes);
}

USP_LOCAL void usp_exact_gradient(const usp_visit *visit, double *sums) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  f->mixture_kernels->expect(&f->mixture, visit->unit, sums, (double *)visit->scratch);
}

USP_LOCAL void usp_exact_collect(void *context, const double *beta, double *sums, double *gradient,
                                 double *metric) {
  const usp_ifa *f = usp_ifa_of(context);
  const double *weights = sums + USP_MIXTURE_HEAD;
  f->mixture_kernels->fold(&f->mixture, sums);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (item->type)
      f->kernels->differentiate(&f->grid, j, gradient + item->first, f->blocks + item->block);
  }
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t l = 0; l <= k; l++) {
      const float *x = f->grid.points + k * f->grid.capacity,
                  *y = f->grid.points + l * f->grid.capacity;
      double first = 0, second = 0;
      for (size_t q = 0; q < *f->mixture.n_nodes; q++) {
        first += weights[q] * (double)x[q];
        second += weights[q] * (double)x[q] * (double)y[q];
      }
      gradient[usp_mean_index(f, k)] = first;
      gradient[usp_covariance_index(f, k, l)] = second;
    }
  usp_refresh_metric(f, beta);
  usp_finish_gradient(f, beta, gradient, metric);
}

USP_LOCAL double usp_exact_objective(void *context, const double *beta, const double *sums) {
  const usp_ifa *f = usp_ifa_of(context);
  return usp_ifa_penalty(f, beta) - sums[0] / f->fit.data->weight;
}

USP_LOCAL void usp_pose_exact(const usp_ifa *f, usp_problem *problem, usp_options *options) {
  usp_pose_blocks(problem);
  problem->prepare = usp_exact_prepare;
  problem->gradient = usp_exact_gradient;
  problem->collect = usp_exact_collect;
  problem->objective = usp_exact_objective;
  problem->n_units = usp_pattern_units(f->fit.data);
  problem->unit_cost =
      usp_mixture_unit_cost(&f->mixture, f->mixture.n_nodes ? *f->mixture.n_nodes : 1);
  problem->n_sums = usp_mixture_sums(&f->mixture, f->mixture.capacity);
  problem->scratch_size = usp_mixture_scratch(&f->mixture);
  /* Items are evaluated in single precision, which a move must stay above to be seen. */
  const double noise = 3e-7 * sqrt(f->fit.data->weight * (double)f->fit.n_parameters);
  options->tolerance = usp_clamp(50 * noise, options->tolerance, 1e3);
}

USP_LOCAL void usp_ifa_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  const usp_ifa *f = usp_ifa_of(fit);
  if (f->path && f->path->leg != USP_LEG_FINAL && options->burn_in == USP_AUTO) {
    /* A penalised run only has to find its zeros, and a refit that crawls is no contender. */
    const bool penalised = f->path->leg == USP_LEG_PENALISED;
    if (penalised) options->tolerance = usp_least(2 * options->tolerance, 1e3);
    options->max_iterations = usp_min(options->max_iterations, penalised ? 200 : 400);
  }
  if (fit->estep == USP_ESTEP_EXACT) usp_pose_exact(f, problem, options);
  else if (fit->estep == USP_ESTEP_GIBBS) usp_pose_gibbs(f, problem);
  else usp_pose_sampled(f, problem, options);
}

USP_LOCAL usp_stage usp_ifa_set_up_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  size_t *step = &f->at->step;
  if (*step == 0 && usp_chains_fill(&f->chains, &fit->sweep, budget)) *step = 1;
  if (*step == 1 && usp_chains_pack(&f->chains, &fit->sweep, budget)) *step = 2;
  if (*step < 2) return USP_STAGE_SET_UP;
  if (fit->estep == USP_ESTEP_EXACT && !usp_mixture_index(&f->mixture, &fit->sweep, budget))
    return USP_STAGE_SET_UP;
  *step = 0;
  usp_begin_power(f);
  return USP_STAGE_START;
}

/* Readies a run from beta. */
USP_LOCAL usp_stage usp_begin_run(const usp_ifa *f) {
  f->at->n_pairs = 0;
  if (f->fit.estep == USP_ESTEP_EXACT) usp_lay_grid(f, f->fit.beta);
  if (f->fit.estep == USP_ESTEP_GIBBS) usp_gibbs_enter(f, f->fit.beta);
  return USP_STAGE_RUN;
}

/* Later starts shake the first one's loadings, and forget its correlations. */
USP_LOCAL usp_stage usp_begin_start(const usp_ifa *f) {
  const size_t start = f->fit.at->summary.n_starts;
  double *beta = f->fit.beta;
  usp_rng rng = usp_seed(usp_hash(f->fit.options.seed, start));
  usp_copy(beta, f->origin, f->fit.n_parameters);
  if (start == 0) return usp_begin_run(f);
  for (size_t i = 0; i < f->bank.n_item_parameters; i++)
    if (usp_is_loading(f, i)) beta[i] += 0.5 * usp_normal(&rng);
  usp_put_covariance(f, beta, f->base);
  usp_repair(f, beta);
  return usp_begin_run(f);
}

USP_LOCAL usp_stage usp_ifa_start_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  if (!usp_find_start(f, budget)) return USP_STAGE_START;
  f->at->l1 = f->spec.l1;
  f->at->l2 = f->spec.l2;
  if (f->path) usp_begin_penalised(f, true);
  return usp_begin_start(f);
}

/* After the last run. */
USP_LOCAL usp_stage usp_conclude(usp_ifa *f) {
  usp_fit *fit = &f->fit;
  usp_summary *s = &fit->at->summary;
  s->has_loglik = !usp_fit_was_cut_short(fit);
  s->loglik = s->has_loglik ? f->at->loglik : 0;
  s->loglik_error = s->has_loglik ? f->at->loglik_error : 0;
  for (size_t j = 0; j < f->n_items; j++)
    f->ran_away[j] = usp_ran_away(f, f->bank.items + j, fit->beta);
  usp_apply_conventions(f, fit->beta);
  s->se_status = s->has_loglik ? usp_ifa_se_prospect(f) : USP_SE_SKIPPED;
  if (s->se_status != USP_SE_OK) return USP_STAGE_REPORT;
  usp_assign_rows(f);
  f->at->se_prospect = s->se_status;
  f->at->louis_stride = usp_louis_stride(f);
  f->at->louis_points = usp_louis_points(f);
  return USP_STAGE_INFORMATION;
}

USP_LOCAL usp_stage usp_ifa_run_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  if (!usp_fit_run(fit, budget)) return USP_STAGE_RUN;
  if (fit->estep == USP_ESTEP_GIBBS) usp_gibbs_leave(f, fit->beta);
  if (usp_fit_was_cut_short(fit)) return usp_conclude(f);
  if (fit->estep != USP_ESTEP_EXACT) return USP_STAGE_JUDGE;
  f->at->loglik = fit->data->weight * (usp_ifa_penalty(f, fit->beta) - fit->at->objective);
  return fit->at->outcome == USP_CONVERGED && usp_refine_grid(f, fit->beta) ? USP_STAGE_RUN
                                                                            : USP_STAGE_JUDGE;
}

USP_LOCAL void usp_keep_loglik(const usp_ifa *f) {
  f->at->best_loglik = f->at->loglik;
  f->at->best_loglik_error = f->at->loglik_error;
}

USP_LOCAL void usp_recall_best(const usp_ifa *f) {
  usp_fit_recall_best(&f->fit);
  f->at->loglik = f->at->best_loglik;
  f->at->loglik_error = f->at->best_loglik_error;
}

USP_LOCAL usp_stage usp_ifa_judge_stage(usp_fit *fit, size_t *budget) {
  usp_ifa *f = usp_ifa_of(fit);
  usp_ifa_state *at = f->at;
  const bool starting = fit->at->summary.n_starts < f->spec.n_starts;
  const bool only_zeros =
      f->path && f->path->leg == USP_LEG_PENALISED && !(starting && f->spec.n_starts > 1);
  if (fit->estep != USP_ESTEP_EXACT && !only_zeros && !usp_sample_loglik(f, budget))
    return USP_STAGE_JUDGE;
  if (!usp_finite(at->loglik)) fit->at->outcome = USP_DIVERGED;
  if (usp_fit_was_cut_short(fit)) return usp_conclude(f);
  if (starting) {
    const double value = at->loglik - fit->data->weight * usp_ifa_penalty(f, fit->beta);
    if (usp_fit_count_start(fit, value, &at->best_value, 0.02 + 4 * at->loglik_error))
      usp_keep_loglik(f);
    if (fit->at->summary.n_starts < f->spec.n_starts) return usp_begin_start(f);
    usp_recall_best(f);
  }
  return f->path && usp_follow_path(f) ? usp_begin_run(f) : usp_conclude(f);
}

USP_LOCAL void usp_expectation_layout(usp_ifa *f, usp_arena *arena) {
  const size_t n = f->n_factors;
  if (f->fit.estep == USP_ESTEP_SAMPLE) {
    f->chain_state =
        USP_KEEP_RESERVED(arena, float, usp_times(f->chains.n, usp_proposal_size(n) + n));
    f->refreshed = USP_KEEP(arena, double, f->fit.n_parameters);
  } else if (f->fit.estep == USP_ESTEP_GIBBS) {
    f->latent = USP_KEEP_RESERVED(arena, double, usp_times(f->chains.n, n));
    f->gibbs_prior = USP_KEEP(arena, double, usp_times(n, n));
  } else {
    const size_t vectors =
        usp_space_size(&f->bank, 0) + f->max_item_size + usp_triangle(f->max_item_size);
    usp_mixture_layout(&f->mixture, arena);
    f->grid.bank = &f->bank;
    f->grid.mixture = &f->mixture;
    f->grid.capacity = usp_round_up(f->max_nodes, USP_GRID_PADDING);
    f->grid.points = USP_KEEP_RESERVED(arena, float, n * f->grid.capacity);
    f->grid.scratch = USP_RESERVE(arena, float, vectors * f->chains.lanes);
    f->nodes = USP_KEEP_RESERVED(arena, float, n * f->grid.capacity);
  }
}

USP_LOCAL void usp_ifa_result_layout(usp_ifa *f, usp_arena *arena) {
  const size_t n_difficulties = f->n_factors == 1 ? f->n_items * (f->bank.max_categories - 1) : 0;
  f->fit.model = &f->model.model;
  usp_ifa_model_layout(f->fit.model, arena);
  usp_ifa_numbers_layout(&f->se, &f->model, arena);
  f->standardised = USP_TAKE(arena, double, f->n_items * f->n_factors);
  f->communalities = USP_TAKE(arena, double, f->n_items);
  f->difficulties = USP_TAKE(arena, double, n_difficulties);
  f->difficulties_se = USP_KEEP(arena, double, n_difficulties);
  f->ran_away = USP_KEEP(arena, bool, f->n_items);
  f->reported_rows = USP_RESERVE(arena, size_t, f->fit.wants_errors ? f->fit.n_parameters : 0);
}

USP_LOCAL void usp_ifa_layout(usp_fit *fit, usp_arena *arena) {
  usp_ifa *f = usp_ifa_of(fit);
  const size_t n = fit->n_parameters, n_of_items = f->bank.n_item_parameters,
               square = f->n_factors * f->n_factors;
  usp_fit_layout(fit, arena,
                 usp_max(n, fit->wants_errors ? usp_plus(usp_louis_sums(f, f->max_entries), 1) : 0),
                 usp_max(usp_chain_scratch(f, n), fit->wants_errors ? usp_louis_scratch(f) : 0));
  f->chains.bank = &f->bank;
  usp_bank_layout(&f->bank, arena);
  usp_chains_layout(&f->chains, arena);
  usp_expectation_layout(f, arena);
  usp_ifa_result_layout(f, arena);
  if (f->exploratory) usp_rotator_layout(&f->rotator, arena, f->n_items, f->n_factors);
  f->at = USP_KEEP(arena, usp_ifa_state, 1);
  f->path = f->spec.choose_l1 ? USP_KEEP(arena, usp_path, 1) : NULL;
  f->sparse = USP_KEEP(arena, double, f->spec.choose_l1 ? n : 0);
  f->rival = USP_KEEP(arena, double, f->spec.choose_l1 ? n : 0);
  f->lower = USP_KEEP(arena, double, n);
  f->upper = USP_KEEP(arena, double, n);
  f->origin = USP_KEEP(arena, double, n);
  f->metric = USP_KEEP(arena, double, n);
  f->blocks = USP_KEEP(arena, double, f->bank.n_block_entries);
  f->centres = USP_KEEP(arena, double, f->n_items);
  f->spreads = USP_KEEP(arena, double, f->n_items);
  f->owner = USP_RESERVE(arena, uint32_t, n_of_items);
  f->leader = USP_RESERVE(arena, size_t, n_of_items);
  f->mate = USP_RESERVE(arena, size_t, n_of_items);
  f->base = USP_RESERVE(arena, double, square);
  f->reduced = USP_RESERVE(arena, double, f->bank.n_block_entries);
  f->slope = USP_RESERVE(arena, double, usp_times(n, 2));
  f->dense = USP_RESERVE(arena, double, 2 * f->n_items * f->n_factors);
  f->item_work =
      USP_RESERVE(arena, double, usp_times(f->max_item_size, f->max_item_size + 1) + f->n_factors);
  f->matrices = USP_RESERVE(arena, double, usp_times(USP_WORK_MATRICES, square));
}

USP_LOCAL const usp_plugin *usp_ifa_plugin(void) {
  static const usp_plugin plugin = {sizeof(usp_ifa),
                                    usp_ifa_layout,
                                    usp_ifa_pose,
                                    usp_ifa_covariance,
                                    {usp_ifa_set_up_stage, usp_ifa_start_stage, usp_ifa_run_stage,
                                     usp_ifa_judge_stage, usp_ifa_information_stage,
                                     usp_ifa_factor_stage, usp_ifa_errors_stage,
                                     usp_ifa_report_stage}};
  return &plugin;
}

USP_LOCAL void usp_count_parameters(usp_ifa *f) {
  usp_bank *bank = &f->bank;
  bank->n_items = f->n_items;
  bank->n_factors = f->n_factors;
  bank->max_categories = f->fit.data->codebook.max_categories;
  for (size_t j = 0; j < f->n_items; j++) {
    if (!usp_item_varies(f->fit.data, j)) continue;
    size_t n_loadings = 0;
    for (size_t k = 0; k < f->n_factors; k++) n_loadings += usp_q_allows(f, j, k);
    const size_t size =
        n_loadings + f->fit.data->n_categories[j] - 1 + usp_class_of_item(f, j)->n_extra;
    bank->n_loadings += n_loadings;
    bank->n_item_parameters += size;
    bank->n_block_entries = usp_plus(bank->n_block_entries, usp_triangle(size));
    f->max_item_size = usp_max(f->max_item_size, size);
  }
  f->fit.n_parameters = usp_bank_parameters(bank);
}

USP_LOCAL uint64_t usp_ifa_digest(const usp_ifa *f) {
  const usp_ifa_spec *s = &f->spec;
  const double numbers[] = {s->l1,
                            s->l2,
                            s->max_loading,
                            s->guessing_mean,
                            s->guessing_sd,
                            (double)s->n_starts,
                            (double)s->rotation,
                            (double)f->fit.estep,
                            (double)s->orthogonal};
  uint64_t digest = usp_hash_doubles(0, numbers, sizeof numbers / sizeof *numbers);
  if (s->penalty_weights)
    digest = usp_hash_doubles(digest, s->penalty_weights, f->n_items * f->n_factors);
  for (size_t i = 0; i < f->n_items * f->n_factors && s->q; i++) digest = usp_hash(digest, s->q[i]);
  for (size_t j = 0; j < f->n_items; j++)
    digest = usp_hash(digest, (uint64_t)usp_type_of_item(f, j));
  for (size_t i = 0; i < s->n_constraints; i++) {
    const usp_constraint *c = s->constraints + i;
    const double fields[] = {(double)c->target, (double)c->row, (double)c->column,
                             c->lower,          c->upper,       (double)c->group};
    digest = usp_hash_doubles(digest, fields, sizeof fields / sizeof *fields);
  }
  return digest;
}

/* Chooses how the expectation is taken, and plans the chains for it. The exact one uses them only
   for starting values and standard errors, which do not need one for every person. */
USP_LOCAL void usp_plan_expectation(usp_ifa *f) {
  usp_fit *fit = &f->fit;
  const size_t n = f->n_factors;
  f->max_nodes = usp_grid_capacity(f);
  if (fit->estep == USP_ESTEP_AUTO)
    fit->estep = n == 1 || (n == 2 && (f->max_nodes >= 2048 || f->spec.max_nodes != USP_AUTO))
                     ? USP_ESTEP_EXACT
                     : USP_ESTEP_SAMPLE;
  const double fewest = fit->estep == USP_ESTEP_SAMPLE ? 1024 : 256;
  usp_chains_plan(&f->chains, fit->data, &f->bank, f->model.kernels->lanes, fewest,
                  fit->estep == USP_ESTEP_EXACT ? fewest : 1e5);
  if (fit->estep == USP_ESTEP_EXACT)
    usp_mixture_plan(&f->mixture, fit->data, f->max_nodes, n == 1 ? 48 : 600);
  f->batch_stride = usp_batch_stride(f);
}

/* The plan's options are already set. */
USP_LOCAL usp_status usp_ifa_plan(usp_ifa *f, const usp_data *data, const usp_ifa_spec *spec,
                                  usp_error *error) {
  usp_fit *fit = &f->fit;
  f->spec = usp_ifa_defaults();
  if (spec) USP_TRY(usp_adopt(&f->spec, sizeof f->spec, spec, "spec", error));
  USP_TRY(usp_fit_plan(fit, usp_ifa_plugin(), data, f->spec.estep, f->spec.kernel, error));
  USP_TRY(usp_check_n_factors(f->spec.n_factors, error));
  f->n_items = data->source.n_items;
  f->n_factors = f->spec.n_factors;
  f->exploratory = !f->spec.q && f->n_factors > 1;
  f->rotated = f->exploratory && !usp_is_penalised(&f->spec) && f->spec.n_constraints == 0;
  if (f->rotated && f->spec.orthogonal && f->spec.rotation != USP_UNROTATED)
    f->spec.rotation = USP_VARIMAX;
  f->kernels = USP_FOR_KERNEL(fit->kernel, fit_kernels);
  f->mixture_kernels = USP_FOR_KERNEL(fit->kernel, mixture_kernels);
  usp_model_plan(&f->model.model, USP_FACTOR_MODEL, &data->codebook, f->n_factors,
                 f->spec.factor_names);
  usp_ifa_model_plan(&f->model, fit->kernel);
  USP_TRY(usp_check_ifa_spec(f, error));
  usp_count_parameters(f);
  usp_plan_expectation(f);
  fit->wants_errors = usp_ifa_se_prospect(f) == USP_SE_OK;
  if (fit->wants_errors) usp_plan_information(f);
  fit->spec_digest = usp_ifa_digest(f);
  return usp_fit_plan_optimizer(fit, error);
}

/* Fills in what never changes in a placed fit. */
USP_LOCAL usp_status usp_ifa_open(usp_ifa *f, usp_error *error) {
  const usp_data *data = f->fit.data;
  for (size_t j = 0; j < f->n_items; j++) {
    usp_item *item =
        usp_bank_open_item(&f->bank, j, usp_class_of_item(f, j), data->n_categories[j]);
    for (size_t k = 0; k < f->n_factors; k++)
      if (usp_q_allows(f, j, k)) item->factors[item->n_loadings++] = (uint8_t)k;
    for (size_t i = 0; i < usp_item_size(item); i++) f->owner[item->first + i] = (uint32_t)j;
  }
  if (f->fit.estep == USP_ESTEP_EXACT) usp_mixture_arrange(&f->mixture, f->mixture.digits);
  usp_model_fill(f->fit.model, &data->codebook, f->spec.factor_names);
  usp_group_loadings(f);
  usp_set_bounds(f, NULL);
  return usp_check_identification(f, error);
}

USP_API size_t usp_ifa_size(const usp_data *data, const usp_ifa_spec *spec,
                            const usp_options *options) {
  usp_ifa plan;
  memset(&plan, 0, sizeof plan);
  if (usp_adopt_options(&plan.fit.options, options, NULL) != USP_OK) return 0;
  return usp_ifa_plan(&plan, data, spec, NULL) == USP_OK ? usp_fit_size(&plan.fit) : 0;
}

USP_API usp_status usp_ifa_create(const usp_data *data, const usp_ifa_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error) {
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  usp_ifa plan;
  memset(&plan, 0, sizeof plan);
  USP_TRY(usp_adopt_options(&plan.fit.options, options, error));
  usp_status status = usp_ifa_plan(&plan, data, spec, error);
  if (status == USP_OK) status = usp_fit_allocate(&plan.fit, fit, error);
  if (status == USP_OK) status = usp_ifa_open(usp_ifa_of(*fit), error);
  return usp_fit_agree(&plan.fit.options, status, fit, error);
}

USP_API usp_status usp_ifa_fit(const usp_responses *responses, const usp_ifa_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error) {
  usp_data *data;
  usp_status status = usp_read_responses(responses, options, &data, fit, error);
  if (status == USP_OK) status = usp_ifa_create(data, spec, options, fit, error);
  return usp_finish_fit(status, data, fit);
}

#endif

#ifdef USP_LCA
/* Creating a class fit: its plan, its memory and the public calls. */

/* The end of a class fit: its model, its result and its warnings. */

/* A class fit's standard errors and covariance, from its factored information. */
/* Which of a class fit's parameters have a row of the information. Each distribution's largest
   entry is 1 less the others, which have rows unless they are at 0. */
/* A class model as a problem for the optimizer.

   The gradient of a distribution p with expected counts r out of n is taken as n p - r, and its
   metric as n. A full step is then EM's, and the projection under that metric is the exact
   constrained maximum. Both are linear in the counts, so a sampled gradient is unbiased. */
/* A class fit's struct.

   Classes that no item tells apart are one node of the mixture. The nodes that an item treats alike
   are one of its levels. The parameters are probabilities: a distribution over the categories for
   each item and level, and then one over the nodes. */

/* Building a class model: from a caller's numbers, from saved bytes, or inside a fit. */

/* A class model's struct, and its methods. */

/* The arrays behind a usp_lca_parameters. */
typedef struct usp_lca_numbers {
  usp_lca_parameters view;
  double *proportions;
  double *probabilities;
} usp_lca_numbers;

typedef struct usp_lca_model {
  usp_model model;
  usp_lca_numbers numbers;
} usp_lca_model;

USP_LOCAL const usp_lca_model *usp_as_lca(const usp_model *model) {
  return (const usp_lca_model *)(const void *)model;
}

/* Where an item's probabilities for a class start. */
USP_LOCAL size_t usp_class_offset(const usp_model *model, size_t item, size_t class_index) {
  return (item * model->shape.n_classes + class_index) * model->codebook.max_categories;
}

USP_LOCAL const double *usp_class_chances(const usp_model *model, size_t item, size_t class_index) {
  return usp_as_lca(model)->numbers.probabilities + usp_class_offset(model, item, class_index);
}

/* The log of the joint probability of the class and the answers. Chances are floored, so that
   answers which every class rules out still have a posterior. */
USP_LOCAL double usp_class_log_joint(const usp_model *model, usp_sheet sheet, size_t class_index) {
  double product = usp_as_lca(model)->numbers.proportions[class_index], rest = 0;
  if (product < 1e-100) return -1e300;
  for (size_t i = 0; i < sheet.n; i++) {
    const double *chances = usp_class_chances(model, usp_entry_item(sheet.entries[i]), class_index);
    product *= usp_most(chances[usp_entry_answer(sheet.entries[i]) - 1], 1e-100);
    if (product > 1e-200) continue;
    rest += log(product);
    product = 1;
  }
  return rest + log(product);
}

/* Fills in the posterior, and returns the likeliest class. */
USP_LOCAL size_t usp_class_posterior(const usp_model *model, usp_sheet sheet, double *posterior) {
  const size_t n = model->shape.n_classes;
  size_t likeliest = 0;
  for (size_t c = 0; c < n; c++) {
    posterior[c] = usp_class_log_joint(model, sheet, c);
    if (posterior[c] > posterior[likeliest]) likeliest = c;
  }
  const double top = posterior[likeliest];
  for (size_t c = 0; c < n; c++)
    posterior[c] = posterior[c] > top - 700 ? exp(posterior[c] - top) : 0;
  usp_scale(posterior, 1 / usp_sum(posterior, n), n);
  return likeliest;
}

/* The share of a distribution over profiles that has the skill. */
USP_LOCAL double usp_mastery(const double *distribution, size_t n_classes, size_t skill) {
  const size_t run = (size_t)1 << skill;
  double sum = 0;
  for (size_t first = run; first < n_classes; first += 2 * run)
    sum += usp_sum(distribution + first, run);
  return usp_least(sum, 1);
}

USP_LOCAL void usp_lca_score(const usp_model *model, usp_sheet sheet, void *work,
                             const usp_scores *scores) {
  double *posterior = (double *)work;
  const size_t likeliest = usp_class_posterior(model, sheet, posterior);
  if (scores->mode) *scores->mode = (double)likeliest;
  if (scores->posterior) usp_copy(scores->posterior, posterior, model->shape.n_classes);
  for (size_t k = 0; k < model->shape.n_dimensions && (scores->mean || scores->sd); k++) {
    const double mastery = usp_mastery(posterior, model->shape.n_classes, k);
    if (scores->mean) scores->mean[k] = mastery;
    if (scores->sd) scores->sd[k] = sqrt(mastery * (1 - mastery));
  }
}

USP_LOCAL void usp_lca_draw(const usp_model *model, usp_sheet sheet, void *work, usp_rng *rng,
                            double *latent) {
  if (sheet.n) usp_class_posterior(model, sheet, (double *)work);
  const double *weights = sheet.n ? (double *)work : usp_as_lca(model)->numbers.proportions;
  *latent = (double)usp_pick(rng, weights, model->shape.n_classes, 1);
}

USP_LOCAL void usp_lca_probabilities(const usp_model *model, size_t item, const double *latent,
                                     double *out) {
  usp_copy(out, usp_class_chances(model, item, (size_t)*latent), model->n_categories[item]);
}

USP_LOCAL double usp_entropy(const double *p, size_t n) {
  double entropy = 0;
  for (size_t i = 0; i < n; i++)
    if (p[i] > 1e-14) entropy -= p[i] * log(p[i]);
  return entropy;
}

/* The mutual information of the answer and the class. */
USP_LOCAL double usp_lca_gain(const usp_model *model, size_t item, void *work) {
  const double *posterior = (const double *)work;
  const size_t n = model->n_categories[item];
  double predicted[USP_MAX_CATEGORIES] = {0}, noise = 0;
  for (size_t c = 0; c < model->shape.n_classes; c++) {
    if (posterior[c] < 1e-14) continue;
    usp_add_scaled(predicted, posterior[c], usp_class_chances(model, item, c), n);
    noise += posterior[c] * usp_entropy(usp_class_chances(model, item, c), n);
  }
  return usp_most(usp_entropy(predicted, n) - noise, 0);
}

USP_API usp_lca_parameters usp_lca_parameters_defaults(const usp_codebook *codebook,
                                                       size_t n_classes) {
  const usp_lca_parameters p = {sizeof p, codebook, n_classes, 0, NULL, NULL, NULL};
  return p;
}

USP_API const usp_lca_parameters *usp_lca_parameters_of(const usp_model *model) {
  return model && model->shape.family == USP_CLASS_MODEL ? &usp_as_lca(model)->numbers.view : NULL;
}

USP_LOCAL size_t usp_n_probabilities(const usp_model *model) {
  return usp_times(model->codebook.n_items * model->codebook.max_categories,
                   model->shape.n_classes);
}

USP_LOCAL void usp_lca_write(const usp_model *model, usp_writer *w) {
  usp_write_doubles(w, usp_as_lca(model)->numbers.proportions, model->shape.n_classes);
  usp_write_doubles(w, usp_as_lca(model)->numbers.probabilities, usp_n_probabilities(model));
}

USP_LOCAL void usp_lca_numbers_layout(usp_lca_numbers *x, const usp_model *model,
                                      usp_arena *arena) {
  x->view = usp_lca_parameters_defaults(&model->codebook, model->shape.n_classes);
  x->view.n_skills = model->shape.n_dimensions;
  x->view.skill_names = model->dimension_names;
  x->view.proportions = x->proportions = USP_TAKE(arena, double, model->shape.n_classes);
  x->view.probabilities = x->probabilities = USP_TAKE(arena, double, usp_n_probabilities(model));
}

USP_LOCAL void usp_lca_model_layout(usp_model *model, usp_arena *arena) {
  usp_model_layout(model, arena);
  usp_lca_numbers_layout(&((usp_lca_model *)(void *)model)->numbers, model, arena);
}

USP_LOCAL usp_status usp_check_n_classes(size_t n_classes, size_t n_skills, usp_error *error) {
  USP_REQUIRE(n_skills <= USP_MAX_SKILLS, error, USP_ERROR_LIMIT,
              "there are %zu skills, and the limit is %d", n_skills, USP_MAX_SKILLS);
  USP_REQUIRE(n_skills == 0 || n_classes == (size_t)1 << n_skills, error, USP_ERROR_MODEL,
              "%zu skills make %zu classes, not %zu", n_skills, (size_t)1 << n_skills, n_classes);
  USP_REQUIRE(n_skills > 0 || (n_classes >= 1 && n_classes <= USP_MAX_CLASSES), error,
              USP_ERROR_LIMIT, "a model has from 1 to %d classes, not %zu", USP_MAX_CLASSES,
              n_classes);
  return USP_OK;
}

/* Completes a plan whose common part is set. */
USP_LOCAL void usp_lca_model_plan(usp_lca_model *m, size_t n_classes) {
  static const usp_methods methods = {usp_lca_score, usp_lca_draw, usp_lca_probabilities,
                                      usp_lca_gain, usp_lca_write};
  m->model.methods = &methods;
  m->model.shape.n_classes = n_classes;
  m->model.own_work = n_classes * sizeof(double);
}

/* Published numbers are rounded, so their sum may be a little off. */
USP_LOCAL bool usp_is_distribution(const double *p, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (!usp_within(p[i], 0, 1)) return false;
  return n == 0 || fabs(usp_sum(p, n) - 1) < 0.011;
}

USP_LOCAL usp_status usp_check_lca_numbers(const usp_model *model, usp_error *error) {
  USP_REQUIRE(usp_is_distribution(usp_as_lca(model)->numbers.proportions, model->shape.n_classes),
              error, USP_ERROR_MODEL,
              "the proportions are not numbers from 0 to 1 that add up to 1");
  for (size_t j = 0; j < model->codebook.n_items; j++)
    for (size_t c = 0; c < model->shape.n_classes; c++) {
      usp_label label;
      USP_REQUIRE(
          usp_is_distribution(usp_class_chances(model, j, c), model->n_categories[j]), error,
          USP_ERROR_MODEL,
          "the probabilities of item %s in class %zu are not numbers from 0 to 1 that add up to 1",
          usp_label_of(&label, model->item_names, j), c);
    }
  return USP_OK;
}

USP_API usp_status usp_lca_model_create(const usp_lca_parameters *parameters, usp_memory *memory,
                                        usp_model **model, usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  *model = NULL;
  usp_lca_parameters p = usp_lca_parameters_defaults(NULL, 0);
  usp_codebook codebook;
  USP_TRY(usp_adopt(&p, sizeof p, parameters, "parameters", error));
  USP_TRY(usp_adopt_codebook(&codebook, p.codebook, error));
  USP_TRY(usp_check_n_classes(p.n_classes, p.n_skills, error));
  USP_REQUIRE(p.proportions && p.probabilities, error, USP_ERROR_ARGUMENT,
              "parameters.proportions or parameters.probabilities is NULL");
  usp_lca_model plan;
  memset(&plan, 0, sizeof plan);
  usp_model_plan(&plan.model, USP_CLASS_MODEL, &codebook, p.n_skills, p.skill_names);
  usp_lca_model_plan(&plan, p.n_classes);
  USP_TRY(usp_model_allocate(&plan.model, sizeof plan, usp_lca_model_layout, memory, model, error));
  usp_model_fill(*model, &codebook, p.skill_names);
  usp_copy(usp_as_lca(*model)->numbers.proportions, p.proportions, p.n_classes);
  usp_copy(usp_as_lca(*model)->numbers.probabilities, p.probabilities, usp_n_probabilities(*model));
  return usp_model_unless(usp_check_lca_numbers(*model, error), model);
}

USP_LOCAL usp_status usp_lca_model_read(usp_reader *r, const usp_model *head, usp_memory *memory,
                                        usp_model **model, usp_error *error) {
  const size_t n_classes = head->shape.n_classes;
  USP_TRY(usp_check_n_classes(n_classes, head->shape.n_dimensions, error));
  USP_TRY(usp_check_model_size(
      r, head, usp_times(usp_plus(n_classes, usp_n_probabilities(head)), 8), error));
  usp_lca_model plan;
  memset(&plan, 0, sizeof plan);
  plan.model = *head;
  usp_lca_model_plan(&plan, n_classes);
  USP_TRY(usp_model_allocate(&plan.model, sizeof plan, usp_lca_model_layout, memory, model, error));
  USP_TRY(usp_read_codebook(r, *model, error));
  usp_read_doubles(r, usp_as_lca(*model)->numbers.proportions, n_classes);
  usp_read_doubles(r, usp_as_lca(*model)->numbers.probabilities, usp_n_probabilities(*model));
  return usp_check_lca_numbers(*model, error);
}

/* Exact weighted least-squares projections on the two orders that an item's levels can be under. */

/* The value at which level `end` pools with the levels beyond it, above for side 1 and below for
   -1. Each round drops those that the rising mean has passed, so it ends. */
USP_LOCAL double usp_pool_end(const double *x, const double *weights, size_t n, size_t end,
                              size_t other_end, double side) {
  double value = x[end];
  for (;;) {
    double excess = 0, total = weights[end];
    for (size_t i = 0; i < n; i++) {
      if (i == end || i == other_end || side * (x[i] - value) <= 0) continue;
      excess += weights[i] * (x[i] - x[end]);
      total += weights[i];
    }
    const double next = x[end] + excess / total;
    if (side * (next - value) <= 0) return value;
    value = next;
  }
}

/* The paper's quadratic programme: level 0 lowest and level `top` highest. Given those two, the
   rest are clipped between them, so each end is a problem in one variable. If the ends cross, all
   levels pool. */
USP_LOCAL void usp_project_restricted(double *x, const double *weights, size_t n, size_t top) {
  double low = usp_pool_end(x, weights, n, 0, top, -1),
         high = usp_pool_end(x, weights, n, top, 0, 1);
  if (low > high) low = high = usp_dot(x, weights, n) / usp_sum(weights, n);
  for (size_t i = 0; i < n; i++) x[i] = usp_clamp(x[i], low, high);
  x[0] = low;
  x[top] = high;
}

/* Isotonic regression on the subsets of some skills, by recursive partitioning: a block of levels
   either pools at its mean, or splits off the upper set that exceeds that mean by most. That set is
   a minimum cut, in which excess flows up the lattice to fill deficits. */
typedef struct usp_lattice {
  size_t n_skills;
  size_t *block;  /* each level's */
  size_t *parent; /* in the search; SIZE_MAX if not reached */
  size_t *queue;
  double *excess;
  double *flow; /* [level][skill]: up from a level that lacks the skill */
} usp_lattice;

USP_LOCAL void usp_lattice_layout(usp_lattice *l, usp_arena *arena, size_t max_levels) {
  size_t n_skills = 0;
  while ((size_t)1 << n_skills < max_levels) n_skills++;
  l->block = USP_RESERVE(arena, size_t, max_levels);
  l->parent = USP_RESERVE(arena, size_t, max_levels);
  l->queue = USP_RESERVE(arena, size_t, max_levels);
  l->excess = USP_RESERVE(arena, double, max_levels);
  l->flow = USP_RESERVE(arena, double, usp_times(max_levels, n_skills));
}

USP_LOCAL double *usp_edge_flow(const usp_lattice *l, size_t a, size_t b) {
  size_t skill = 0;
  while ((a ^ b) >> skill > 1) skill++;
  return l->flow + usp_min(a, b) * l->n_skills + skill;
}

/* Searches from the block's levels with excess. Returns one with a deficit, or SIZE_MAX. */
USP_LOCAL size_t usp_find_deficit(const usp_lattice *l, size_t block, double tiny) {
  size_t n_queued = 0;
  for (size_t i = 0; i < (size_t)1 << l->n_skills; i++) {
    l->parent[i] = l->block[i] == block && l->excess[i] > tiny ? i : SIZE_MAX;
    if (l->parent[i] == i) l->queue[n_queued++] = i;
  }
  for (size_t next = 0; next < n_queued; next++) {
    const size_t from = l->queue[next];
    if (l->excess[from] < -tiny) return from;
    for (size_t skill = 0; skill < l->n_skills; skill++) {
      const size_t to = from ^ (size_t)1 << skill;
      if (l->block[to] != block || l->parent[to] != SIZE_MAX) continue;
      if (to < from && *usp_edge_flow(l, from, to) <= tiny) continue;
      l->parent[to] = from;
      l->queue[n_queued++] = to;
    }
  }
  return SIZE_MAX;
}

USP_LOCAL void usp_fill_deficit(const usp_lattice *l, size_t sink) {
  double amount = -l->excess[sink];
  size_t source = sink;
  for (; l->parent[source] != source; source = l->parent[source])
    if (source < l->parent[source])
      amount = usp_least(amount, *usp_edge_flow(l, source, l->parent[source]));
  amount = usp_least(amount, l->excess[source]);
  l->excess[source] -= amount;
  l->excess[sink] += amount;
  for (size_t i = sink; i != source; i = l->parent[i])
    *usp_edge_flow(l, i, l->parent[i]) += i > l->parent[i] ? amount : -amount;
}

/* Moves the block's best upper set to block `fresh`; or, if there is none, pools it. */
USP_LOCAL bool usp_split_block(const usp_lattice *l, double *x, const double *weights, size_t block,
                               size_t fresh) {
  const size_t n = (size_t)1 << l->n_skills;
  double sum = 0, total = 0, scale = 0;
  size_t n_inside = 0, n_reached = 0;
  for (size_t i = 0; i < n; i++) {
    if (l->block[i] != block) continue;
    sum += weights[i] * x[i];
    total += weights[i];
    n_inside++;
  }
  if (n_inside == 1) return false;
  for (size_t i = 0; i < n; i++)
    scale += fabs(l->excess[i] = l->block[i] == block ? weights[i] * (x[i] - sum / total) : 0);
  usp_zero(l->flow, n * l->n_skills);
  for (size_t sink; (sink = usp_find_deficit(l, block, 1e-15 * scale)) != SIZE_MAX;)
    usp_fill_deficit(l, sink);
  for (size_t i = 0; i < n; i++) n_reached += l->parent[i] != SIZE_MAX;
  const bool splits = n_reached > 0 && n_reached < n_inside;
  for (size_t i = 0; i < n; i++) {
    if (splits && l->parent[i] != SIZE_MAX) l->block[i] = fresh;
    if (!splits && l->block[i] == block) x[i] = sum / total;
  }
  return splits;
}

/* Raises each level to the highest of those below it, and says whether any moved. With `apply`
   false it only looks. */
USP_LOCAL bool usp_raise_levels(double *x, size_t n, bool apply) {
  bool moved = false;
  for (size_t i = 1; i < n; i++)
    for (size_t bit = 1; bit <= i; bit *= 2) {
      if (!(i & bit) || x[i ^ bit] <= x[i]) continue;
      if (apply) x[i] = x[i ^ bit];
      moved = true;
    }
  return moved;
}

/* n is a power of two, and bit k of a level's index is the item's kth skill. */
USP_LOCAL void usp_project_monotone(usp_lattice lattice, double *x, const double *weights,
                                    size_t n) {
  if (!usp_raise_levels(x, n, false)) return;
  for (lattice.n_skills = 0; (size_t)1 << lattice.n_skills < n;) lattice.n_skills++;
  memset(lattice.block, 0, n * sizeof *lattice.block);
  for (size_t block = 0, n_blocks = 1; block < n_blocks; block++)
    while (usp_split_block(&lattice, x, weights, block, n_blocks)) n_blocks++;
  usp_raise_levels(x, n, true); /* rounding can leave blocks out of order in the last digit */
}

typedef struct usp_lca_item {
  size_t mask;     /* its skills */
  size_t n_levels; /* 0 if it is left out */
  size_t n_categories;
  size_t first;       /* parameter */
  size_t first_level; /* among all items' */
} usp_lca_item;

typedef struct usp_lca_state {
  size_t n_nodes;
  double best_value;
  double entropy;
} usp_lca_state;

typedef struct usp_lca {
  usp_fit fit;
  usp_lca_spec spec;
  const usp_mixture_kernels *kernels;
  size_t n_items;
  size_t n_classes;
  size_t n_levels; /* over all items */
  size_t max_levels;
  size_t n_of_items; /* parameters; the proportions follow, with room for one a class */
  bool by_block;
  size_t max_entries;
  usp_mixture mixture;
  usp_lattice lattice;
  usp_lca_model model;

  usp_lca_state *at;
  usp_lca_item *items;
  uint32_t *node_of;    /* [n_classes] */
  uint32_t *example;    /* [n_nodes]: the first class of each */
  uint32_t *node_sizes; /* [n_nodes] */
  uint16_t *levels;     /* [n_items][n_classes]: by node */
  uint32_t *live;       /* the nodes in the mixture now */
  double *weights;      /* [n_levels]: the share of persons who answer the item at the level */
  double *successes;    /* work, [max_levels] */
  uint32_t *splits;     /* work, [2][n_classes] */

  usp_lca_result result;
  usp_lca_numbers se;
  double *prevalence;
  double *guessing;
  double *slipping;
} usp_lca;

USP_LOCAL usp_lca *usp_lca_of(void *fit) { return (usp_lca *)fit; }

USP_LOCAL size_t usp_level_of(const usp_lca *f, size_t item, size_t node) {
  return f->levels[item * f->n_classes + node];
}

/* Where the distribution of an item's level starts in the parameters. */
USP_LOCAL size_t usp_level_index(const usp_lca_item *item, size_t level) {
  return item->first + level * item->n_categories;
}

USP_LOCAL size_t usp_node_index(const usp_lca *f, size_t item, size_t node) {
  return usp_level_index(f->items + item, usp_level_of(f, item, node));
}

USP_LOCAL bool usp_is_ordered(const usp_lca *f) {
  return f->spec.q && (f->spec.rule == USP_RESTRICTED || f->spec.rule == USP_GDINA_MONOTONE);
}

/* The prior's imaginary count for each category of one of the item's levels. */
USP_LOCAL double usp_item_prior(const usp_lca *f, const usp_lca_item *item) {
  return f->spec.prior / (double)(item->n_levels * item->n_categories);
}

USP_LOCAL double usp_node_prior(const usp_lca *f) { return f->spec.prior / (double)f->at->n_nodes; }

#define USP_DRAWS 8
#define USP_MIN_PROPORTION 1e-18
#define USP_MIN_LEVEL_WEIGHT 1e-12
#define USP_PRUNED_NODES 512 /* with more than this, the ones that have died out are skipped */

/* Holds a distribution's entries at or above `least`, and makes them add up to 1. */
USP_LOCAL void usp_normalise(double *p, size_t n, double least) {
  size_t largest = 0;
  for (size_t i = 0; i < n; i++) p[i] = usp_most(p[i], least);
  const double scale = 1 / usp_sum(p, n);
  for (size_t i = 0; i < n; i++) {
    p[i] = p[i] > least ? usp_most(p[i] * scale, least) : least;
    if (p[i] > p[largest]) largest = i;
  }
  p[largest] += 1 - usp_sum(p, n);
}

USP_LOCAL void usp_project_item(const usp_lca *f, const usp_lca_item *item, double *beta) {
  const double least = f->spec.min_probability, *weights = f->weights + item->first_level;
  double *p = beta + item->first, *x = f->successes;
  if (item->n_categories > 2) {
    for (size_t l = 0; l < item->n_levels; l++)
      usp_normalise(p + l * item->n_categories, item->n_categories, least);
    return;
  }
  for (size_t l = 0; l < item->n_levels; l++) x[l] = p[2 * l + 1] / (p[2 * l] + p[2 * l + 1]);
  if (usp_is_ordered(f) && item->n_levels) {
    if (f->spec.rule == USP_RESTRICTED)
      usp_project_restricted(x, weights, item->n_levels, item->mask);
    else usp_project_monotone(f->lattice, x, weights, item->n_levels);
  }
  for (size_t l = 0; l < item->n_levels; l++) {
    p[2 * l + 1] = usp_clamp(x[l], least, 1 - least);
    p[2 * l] = 1 - p[2 * l + 1];
  }
}

USP_LOCAL void usp_lca_project(const usp_lca *f, double *beta) {
  for (size_t j = 0; j < f->n_items; j++) usp_project_item(f, f->items + j, beta);
  usp_normalise(beta + f->n_of_items, f->at->n_nodes, USP_MIN_PROPORTION);
}

USP_LOCAL void usp_lca_update(void *context, double *beta, const double *gradient, double step) {
  const usp_lca *f = usp_lca_of(context);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_lca_item *item = f->items + j;
    for (size_t l = 0; l < item->n_levels; l++) {
      const size_t i = usp_level_index(item, l);
      usp_add_scaled(beta + i, -step / f->weights[item->first_level + l], gradient + i,
                     item->n_categories);
    }
  }
  usp_add_scaled(beta + f->n_of_items, -step / (1 + f->spec.prior / f->fit.data->weight),
                 gradient + f->n_of_items, f->at->n_nodes);
  usp_lca_project(f, beta);
}

/* EM climbs back from near 0 only geometrically, so no extrapolation may take a probability there
   in one go. */
USP_LOCAL void usp_lca_restrain(void *context, double *beta, const double *anchor) {
  const usp_lca *f = usp_lca_of(context);
  for (size_t i = 0; i < f->n_of_items + f->at->n_nodes; i++)
    beta[i] = usp_most(beta[i], anchor[i] / 5);
  usp_lca_project(f, beta);
}

/* Sets up the mixture at beta. */
USP_LOCAL size_t usp_lca_prepare(void *context, const double *beta, size_t iteration) {
  const usp_lca *f = usp_lca_of(context);
  const usp_mixture *m = &f->mixture;
  const double dead =
      f->at->n_nodes > USP_PRUNED_NODES ? 1e-8 / usp_most(f->fit.data->weight, 10) : 0;
  size_t n_live = 0;
  (void)iteration;
  for (size_t node = 0; node < f->at->n_nodes; node++) {
    if (beta[f->n_of_items + node] < dead) continue;
    m->prior[n_live] = beta[f->n_of_items + node];
    f->live[n_live++] = (uint32_t)node;
  }
  *m->n_nodes = n_live;
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t c = 0; c < f->items[j].n_categories && f->items[j].n_levels; c++) {
      double *chances = usp_mixture_cell(m, j, c);
      for (size_t q = 0; q < n_live; q++) chances[q] = beta[usp_node_index(f, j, f->live[q]) + c];
    }
  f->kernels->tabulate(m);
  return usp_mixture_sums(m, n_live);
}

USP_LOCAL void usp_lca_expect(const usp_visit *visit, double *sums) {
  const usp_lca *f = usp_lca_of(visit->context);
  f->kernels->expect(&f->mixture, visit->unit, sums, (double *)visit->scratch);
}

/* The paper's stochastic step: classes drawn exactly from each person's posterior. With one draw
   each, a class of a dozen persons soon wanders to 0, which it never leaves. */
USP_LOCAL void usp_lca_sample(const usp_visit *visit, double *sums) {
  const usp_lca *f = usp_lca_of(visit->context);
  const usp_mixture *m = &f->mixture;
  const size_t stride = usp_mixture_stride(m);
  double *posterior = (double *)visit->scratch, *counts = sums + USP_MIXTURE_HEAD;
  for (size_t p = visit->unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(m->data, visit->unit);
       p++) {
    const size_t n_draws = (size_t)usp_clamp(USP_DRAWS * m->data->weights[p] + 0.5, 1, 1000);
    const double share = m->data->weights[p] / (double)n_draws;
    f->kernels->posterior(m, p, posterior);
    for (size_t draw = 0; draw < n_draws; draw++) {
      const size_t q = usp_pick(visit->rng, posterior, *m->n_nodes, 1);
      counts[q] += share;
      for (size_t r = m->starts[p]; r < m->starts[p + 1]; r++)
        counts[(m->rows[r] + 1) * stride + q] += share;
    }
  }
}

/* Turns one distribution's counts into its gradient in place, and fills in the metric. *weight
   follows the counts' total: at once if they are exact, and smoothly if they are sampled. */
USP_LOCAL void usp_finish_distribution(const usp_lca *f, const double *p, size_t n, double prior,
                                       double *counts, double *metric, double *weight) {
  const double scale = 1 / f->fit.data->weight,
               total = (usp_sum(counts, n) + prior * (double)n) * scale;
  const bool exact = f->fit.estep == USP_ESTEP_EXACT;
  *weight = exact ? usp_most(total, USP_MIN_LEVEL_WEIGHT)
                  : usp_most(*weight + 0.2 * (total - *weight), usp_most(total / 2, scale));
  for (size_t c = 0; c < n; c++) {
    counts[c] = total * p[c] - (counts[c] + prior) * scale;
    metric[c] = *weight / (exact ? p[c] : p[c] + scale / *weight); /* noise is at least one count */
    /* A probability that has sunk too far and is climbing back moves too little to be seen. */
    if (exact && counts[c] < 0) metric[c] *= usp_most(0.1 * scale / (*weight * p[c]), 1);
  }
}

USP_LOCAL void usp_lca_collect(void *context, const double *beta, double *sums, double *gradient,
                               double *metric) {
  const usp_lca *f = usp_lca_of(context);
  const size_t n_live = *f->mixture.n_nodes, tail = f->n_of_items;
  double whole = 1;
  f->kernels->fold(&f->mixture, sums);
  usp_zero(gradient, f->fit.n_parameters);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_lca_item *item = f->items + j;
    for (size_t c = 0; c < item->n_categories && item->n_levels; c++) {
      const double *counts = usp_mixture_cell(&f->mixture, j, c);
      for (size_t q = 0; q < n_live; q++)
        gradient[usp_node_index(f, j, f->live[q]) + c] += counts[q];
    }
    for (size_t l = 0; l < item->n_levels; l++) {
      const size_t i = usp_level_index(item, l);
      usp_finish_distribution(f, beta + i, item->n_categories, usp_item_prior(f, item),
                              gradient + i, metric + i, f->weights + item->first_level + l);
    }
  }
  for (size_t q = 0; q < n_live; q++) gradient[tail + f->live[q]] = sums[USP_MIXTURE_HEAD + q];
  usp_finish_distribution(f, beta + tail, f->at->n_nodes, usp_node_prior(f), gradient + tail,
                          metric + tail, &whole);
}

USP_LOCAL double usp_lca_log_prior(const usp_lca *f, const double *beta) {
  double sum = 0;
  if (f->spec.prior == 0) return 0;
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t i = f->items[j].first; i < usp_level_index(f->items + j, f->items[j].n_levels); i++)
      sum += usp_item_prior(f, f->items + j) * log(beta[i]);
  for (size_t node = 0; node < f->at->n_nodes; node++)
    sum += usp_node_prior(f) * log(beta[f->n_of_items + node]);
  return sum;
}

USP_LOCAL double usp_lca_objective(void *context, const double *beta, const double *sums) {
  const usp_lca *f = usp_lca_of(context);
  return -(sums[0] + usp_lca_log_prior(f, beta)) / f->fit.data->weight;
}

USP_LOCAL void usp_lca_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  const usp_lca *f = usp_lca_of(fit);
  const bool exact = fit->estep == USP_ESTEP_EXACT;
  problem->prepare = usp_lca_prepare;
  problem->gradient = exact ? usp_lca_expect : usp_lca_sample;
  problem->collect = usp_lca_collect;
  problem->update = usp_lca_update;
  problem->restrain = usp_lca_restrain;
  problem->objective = exact ? usp_lca_objective : NULL;
  problem->n_units = usp_pattern_units(fit->data);
  problem->unit_cost =
      usp_mixture_unit_cost(&f->mixture, f->at ? f->at->n_nodes : 1) * (exact ? 1 : 3);
  problem->n_sums = usp_mixture_sums(&f->mixture, f->n_classes);
  problem->scratch_size = usp_mixture_scratch(&f->mixture);
  /* A full step on sampled counts can reach a probability of 0, and never leave it. */
  if (!exact) options->step_scale = usp_least(options->step_scale, 0.5);
}

/* A class fit's spec, and the levels and nodes that follow from its Q matrix and rule. */

USP_API usp_lca_spec usp_lca_defaults(void) {
  usp_lca_spec spec;
  memset(&spec, 0, sizeof spec);
  spec.size = sizeof spec;
  spec.n_classes = 2;
  spec.min_probability = 1e-8;
  spec.n_starts = USP_AUTO;
  spec.standard_errors = true;
  return spec;
}

USP_LOCAL size_t usp_count_bits(size_t bits) {
  size_t n = 0;
  for (; bits; bits &= bits - 1) n++;
  return n;
}

USP_LOCAL size_t usp_item_mask(const usp_lca_spec *spec, size_t j) {
  size_t mask = 0;
  for (size_t k = 0; k < spec->n_skills; k++)
    mask |= (size_t)(spec->q[j * spec->n_skills + k] != 0) << k;
  return mask;
}

USP_LOCAL usp_status usp_check_skill_item(const usp_lca *f, size_t j, usp_error *error) {
  const usp_data *d = f->fit.data;
  const size_t n_skills = usp_count_bits(usp_item_mask(&f->spec, j));
  usp_label label;
  usp_label_of(&label, d->names, j);
  USP_REQUIRE(n_skills > 0, error, USP_ERROR_MODEL,
              "item %s needs no skill: its row of the Q matrix is empty", label.text);
  USP_REQUIRE(d->n_categories[j] <= 2, error, USP_ERROR_DATA,
              "item %s has %zu different codes, and models with skills are for binary items",
              label.text, d->n_categories[j]);
  USP_REQUIRE(
      n_skills <= USP_MAX_RESTRICTED_SKILLS || f->spec.rule == USP_DINA || f->spec.rule == USP_DINO,
      error, USP_ERROR_LIMIT, "item %s needs %zu skills, and G-DINA's limit for one item is %d",
      label.text, n_skills, USP_MAX_RESTRICTED_SKILLS);
  return USP_OK;
}

USP_LOCAL usp_status usp_check_q(const usp_lca *f, usp_error *error) {
  const usp_lca_spec *s = &f->spec;
  size_t used = 0;
  USP_REQUIRE(s->n_skills > 0, error, USP_ERROR_ARGUMENT,
              "spec.n_skills must be at least 1 with a Q matrix");
  USP_REQUIRE(s->rule != USP_RESTRICTED || s->n_skills <= USP_MAX_RESTRICTED_SKILLS, error,
              USP_ERROR_LIMIT,
              "there are %zu skills, and the limit is %d for the restricted model and %d for DINA, "
              "DINO and G-DINA",
              s->n_skills, USP_MAX_RESTRICTED_SKILLS, USP_MAX_SKILLS);
  USP_TRY(usp_check_n_classes(f->n_classes, s->n_skills, error));
  USP_REQUIRE(s->q_size == f->n_items * s->n_skills, error, USP_ERROR_MODEL,
              "the Q matrix has %zu entries (spec.q_size), but %zu items by %zu skills need %zu",
              s->q_size, f->n_items, s->n_skills, f->n_items * s->n_skills);
  for (size_t j = 0; j < f->n_items; j++) {
    USP_TRY(usp_check_skill_item(f, j, error));
    if (usp_item_varies(f->fit.data, j)) used |= usp_item_mask(s, j);
  }
  for (size_t k = 0; k < s->n_skills; k++) {
    usp_label label;
    USP_REQUIRE(used >> k & 1, error, USP_ERROR_MODEL,
                "skill %s is empty: the Q matrix gives it no item that has two different answers",
                usp_label_of(&label, s->skill_names, k));
  }
  return USP_OK;
}

USP_LOCAL usp_status usp_check_lca_spec(const usp_lca *f, usp_error *error) {
  const usp_lca_spec *s = &f->spec;
  USP_REQUIRE((unsigned)s->rule <= USP_GDINA_MONOTONE, error, USP_ERROR_ARGUMENT,
              "spec.rule is not a usp_lca_rule");
  USP_REQUIRE(usp_within(s->prior, 0, 1e9), error, USP_ERROR_ARGUMENT,
              "spec.prior must be from 0 to 1e9");
  USP_REQUIRE(usp_within(s->min_probability, 1e-12, 0.01), error, USP_ERROR_ARGUMENT,
              "spec.min_probability must be from 1e-12 to 0.01");
  USP_REQUIRE(s->n_starts >= 1 && s->n_starts <= 100000, error, USP_ERROR_ARGUMENT,
              "spec.n_starts must be from 1 to 100000");
  USP_REQUIRE(s->estep != USP_ESTEP_GIBBS, error, USP_ERROR_ARGUMENT,
              "the Gibbs sampler is for factor models; classes are drawn exactly");
  USP_REQUIRE(s->q || s->n_skills == 0, error, USP_ERROR_ARGUMENT,
              "spec.n_skills is set, but spec.q is NULL");
  USP_TRY(s->q ? usp_check_q(f, error) : usp_check_n_classes(f->n_classes, 0, error));
  return usp_check_start(s->start, USP_CLASS_MODEL, s->n_skills, f->n_classes, error);
}

USP_LOCAL size_t usp_count_levels(const usp_lca *f, size_t mask) {
  if (!f->spec.q) return f->n_classes;
  if (f->spec.rule == USP_DINA || f->spec.rule == USP_DINO) return 2;
  const size_t n_combinations = (size_t)1 << usp_count_bits(mask);
  return f->spec.rule == USP_RESTRICTED ? f->n_classes - f->n_classes / n_combinations + 1
                                        : n_combinations;
}

/* Counts the levels and parameters. With `items`, also describes each item. */
USP_LOCAL void usp_arrange_items(usp_lca *f, usp_lca_item *items) {
  f->n_levels = f->max_levels = f->n_of_items = 0;
  for (size_t j = 0; j < f->n_items; j++) {
    const size_t mask = usp_item_mask(&f->spec, j), n_categories = f->fit.data->n_categories[j];
    const usp_lca_item item = {mask, n_categories >= 2 ? usp_count_levels(f, mask) : 0,
                               n_categories, f->n_of_items, f->n_levels};
    if (items) items[j] = item;
    f->n_levels = usp_plus(f->n_levels, item.n_levels);
    f->max_levels = usp_max(f->max_levels, item.n_levels);
    f->n_of_items = usp_plus(f->n_of_items, item.n_levels * n_categories);
  }
}

/* The bits of `profile` that the mask picks, closed up. */
USP_LOCAL size_t usp_gather_bits(size_t profile, size_t mask) {
  size_t gathered = 0;
  for (size_t bit = 1; mask; mask &= mask - 1, bit *= 2)
    if (profile & mask & (0 - mask)) gathered |= bit;
  return gathered;
}

/* Each class's level of the item. In the restricted model the first master is class `mask`, which
   is therefore also the masters' level. */
USP_LOCAL void usp_list_levels(const usp_lca *f, size_t j) {
  const size_t mask = f->items[j].mask;
  for (size_t c = 0, next = 0; c < f->n_classes; c++) {
    const bool master = (c & mask) == mask;
    size_t level = c;
    if (f->spec.q) switch (f->spec.rule) {
      case USP_RESTRICTED: level = master && c > mask ? mask : next++; break;
      case USP_DINA: level = master; break;
      case USP_DINO: level = (c & mask) != 0; break;
      default: level = usp_gather_bits(c, mask);
      }
    f->levels[j * f->n_classes + c] = (uint16_t)level;
  }
}

/* Splits the nodes by a two-level item, numbering them in the order of their first class. */
USP_LOCAL void usp_split_nodes(const usp_lca *f, size_t j) {
  uint32_t n = 0;
  memset(f->splits, 0, 2 * f->n_classes * sizeof *f->splits);
  for (size_t c = 0; c < f->n_classes; c++) {
    uint32_t *split = f->splits + 2 * f->node_of[c] + usp_level_of(f, j, c);
    if (*split == 0) *split = ++n;
    f->node_of[c] = *split - 1;
  }
}

/* Only DINA and DINO can fail to tell classes apart. Afterwards `levels` is by node. */
USP_LOCAL void usp_find_nodes(const usp_lca *f) {
  const bool merges = f->spec.q && (f->spec.rule == USP_DINA || f->spec.rule == USP_DINO);
  for (size_t c = 0; c < f->n_classes; c++) f->node_of[c] = merges ? 0 : (uint32_t)c;
  for (size_t j = 0; j < f->n_items; j++) {
    usp_list_levels(f, j);
    if (merges && f->items[j].n_levels) usp_split_nodes(f, j);
  }
  for (size_t c = 0; c < f->n_classes; c++)
    if (f->node_sizes[f->node_of[c]]++ == 0) f->example[f->at->n_nodes++] = (uint32_t)c;
  for (size_t j = 0; j < f->n_items && merges; j++)
    for (size_t node = 0; node < f->at->n_nodes; node++)
      f->levels[j * f->n_classes + node] = f->levels[j * f->n_classes + f->example[node]];
}

#define USP_REFERENCE USP_NO_ROW /* in place of the row of a distribution's largest entry */
#define USP_MAX_ENTRIES 16000000

/* A probability with less than this expected count is on its bound. */
#define USP_NO_COUNT 0.02

/* Bounds the information's size. False if it is too large even by blocks. */
USP_LOCAL bool usp_plan_class_information(usp_lca *f) {
  const size_t n_rows = usp_plus(f->n_of_items - f->n_levels, f->n_classes);
  if (f->n_classes > USP_MAX_FULL_ROWS) return false;
  f->by_block = n_rows > USP_MAX_FULL_ROWS;
  f->max_entries = usp_triangle(f->by_block ? f->n_classes : n_rows);
  for (size_t j = 0; j < f->n_items && f->by_block; j++)
    if (usp_item_varies(f->fit.data, j))
      f->max_entries =
          usp_plus(f->max_entries, usp_triangle(usp_count_levels(f, usp_item_mask(&f->spec, j)) *
                                                (f->fit.data->n_categories[j] - 1)));
  return f->max_entries <= USP_MAX_ENTRIES;
}

/* Calls `visit` on each distribution: where it starts, its size and the prior's count for it. */
USP_LOCAL void usp_each_distribution(const usp_lca *f, size_t item, void *scratch,
                                     void (*visit)(const usp_lca *, size_t, size_t, double,
                                                   void *)) {
  if (item == f->n_items) visit(f, f->n_of_items, f->at->n_nodes, usp_node_prior(f), scratch);
  for (size_t l = 0; item < f->n_items && l < f->items[item].n_levels; l++)
    visit(f, usp_level_index(f->items + item, l), f->items[item].n_categories,
          usp_item_prior(f, f->items + item), scratch);
}

USP_LOCAL bool usp_is_at_zero(const usp_lca *f, double p, double weight) {
  return p * weight * f->fit.data->weight < USP_NO_COUNT;
}

/* Gives rows to a distribution's entries, and says whether any is on its bound. */
USP_LOCAL bool usp_assign_distribution(const usp_lca *f, size_t first, size_t n, double weight,
                                       size_t block_start) {
  const double *p = f->fit.beta + first;
  size_t largest = 0;
  bool on_bound = false;
  for (size_t c = 1; c < n; c++)
    if (p[c] > p[largest]) largest = c;
  for (size_t c = 0; c < n; c++) {
    const bool held = usp_is_at_zero(f, p[c], weight) ||
                      (first < f->n_of_items && p[c] <= 1.001 * f->spec.min_probability);
    on_bound = on_bound || held;
    f->fit.rows[first + c] = c == largest ? USP_REFERENCE
                             : held       ? USP_HELD
                                    : usp_information_add_row(&f->fit.information, block_start);
  }
  return on_bound;
}

/* Levels that an order constraint has pooled share their rows. */
USP_LOCAL bool usp_assign_item(const usp_lca *f, const usp_lca_item *item) {
  const size_t block_start = f->by_block ? *f->fit.information.n : 0;
  const double *p = f->fit.beta + item->first, *weights = f->weights + item->first_level;
  bool on_bound = false;
  for (size_t l = 0; l < item->n_levels; l++) {
    size_t twin = l;
    double weight = weights[l];
    for (size_t other = 0; other < item->n_levels && usp_is_ordered(f); other++) {
      if (other == l || fabs(p[2 * other + 1] - p[2 * l + 1]) > 1e-12) continue;
      twin = usp_min(twin, other);
      weight += weights[other];
    }
    size_t *rows = f->fit.rows + usp_level_index(item, l);
    if (twin < l) memcpy(rows, f->fit.rows + usp_level_index(item, twin), 2 * sizeof *rows);
    on_bound = twin < l ||
               usp_assign_distribution(f, usp_level_index(item, l), item->n_categories, weight,
                                       block_start) ||
               on_bound;
  }
  return on_bound;
}

USP_LOCAL void usp_assign_class_rows(const usp_lca *f) {
  bool on_bound = false;
  for (size_t j = 0; j < f->n_items; j++) on_bound = usp_assign_item(f, f->items + j) || on_bound;
  on_bound = usp_assign_distribution(f, f->n_of_items, f->at->n_nodes, 1,
                                     f->by_block ? *f->fit.information.n : 0) ||
             on_bound;
  f->fit.at->summary.se_status = f->by_block ? USP_SE_BY_BLOCK
                                 : on_bound  ? USP_SE_BOUNDARY
                                             : USP_SE_OK;
}

/* The reference entry's error is that of the sum of the others. */
USP_LOCAL void usp_distribution_errors(const usp_lca *f, size_t first, size_t n, double prior,
                                       void *scratch) {
  const size_t *rows = f->fit.rows + first;
  (void)prior;
  for (size_t c = 0; c < n; c++) {
    const bool reference = rows[c] == USP_REFERENCE;
    f->fit.errors[first + c] =
        usp_fit_error(&f->fit, reference ? rows : rows + c, NULL, reference ? n : 1, scratch);
  }
}

USP_LOCAL void usp_lca_error_unit(void *context, size_t item, double *sums, void *scratch) {
  (void)sums;
  usp_each_distribution(usp_lca_of(context), item, scratch, usp_distribution_errors);
}

USP_LOCAL usp_stage usp_lca_errors_stage(usp_fit *fit, size_t *budget) {
  const size_t n_units = usp_lca_of(fit)->n_items + 1;
  const usp_pass pass = usp_pass_of(usp_lca_error_unit, fit, n_units,
                                    usp_solve_cost(fit) * (fit->n_parameters / n_units + 1), 0);
  return usp_sweep_run(&fit->sweep, &pass, budget) ? USP_STAGE_REPORT : USP_STAGE_ERRORS;
}

/* A covariance matrix being filled in. */
typedef struct usp_filling {
  double *matrix;
  size_t n;
} usp_filling;

/* Fills in the reference entry's row as minus the sum of the others'. */
USP_LOCAL void usp_fill_reference(const usp_lca *f, size_t first, size_t n, double prior,
                                  void *scratch) {
  const usp_filling *filling = (const usp_filling *)scratch;
  size_t reference = first;
  (void)prior;
  while (f->fit.rows[reference] != USP_REFERENCE) reference++;
  for (size_t i = first; i < first + n; i++)
    if (i != reference)
      usp_add_scaled(filling->matrix + reference * filling->n, -1, filling->matrix + i * filling->n,
                     filling->n);
}

/* Spreads each node's row of the matrix over its classes, from the last so as to do it in place. */
USP_LOCAL void usp_spread_node_rows(const usp_lca *f, double *matrix, size_t n) {
  for (size_t c = f->n_classes; c-- > 0;) {
    double *row = matrix + (f->n_of_items + c) * n;
    memmove(row, matrix + (f->n_of_items + f->node_of[c]) * n, n * sizeof *row);
  }
  for (size_t c = 0; c < f->n_classes; c++)
    usp_scale(matrix + (f->n_of_items + c) * n, 1.0 / f->node_sizes[f->node_of[c]], n);
}

USP_LOCAL size_t usp_lca_covariance(usp_fit *fit, double *covariance) {
  const usp_lca *f = usp_lca_of(fit);
  const usp_information info = usp_fit_information(fit);
  const size_t n_used = f->n_of_items + f->at->n_nodes;
  usp_filling filling = {covariance, fit->n_parameters};
  if (!covariance) return filling.n;
  usp_zero(covariance, filling.n * filling.n);
  for (size_t i = 0; i < n_used; i++)
    usp_information_column(&info, fit->rows, n_used, i, covariance + i * filling.n,
                           (double *)(void *)fit->sweep.scratch);
  for (int side = 0; side < 2; side++) {
    for (size_t j = 0; j <= f->n_items; j++)
      usp_each_distribution(f, j, &filling, usp_fill_reference);
    usp_spread_node_rows(f, covariance, filling.n);
    usp_transpose(covariance, filling.n);
  }
  return filling.n;
}

/* Spreads a vector shaped like beta, the estimate or its errors, over the public arrays. */
USP_LOCAL void usp_spread_classes(const usp_lca *f, const double *values,
                                  const usp_lca_numbers *out) {
  for (size_t c = 0; c < f->n_classes; c++)
    out->proportions[c] = values[f->n_of_items + f->node_of[c]] / f->node_sizes[f->node_of[c]];
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t c = 0; c < f->n_classes; c++) {
      double *p = out->probabilities + usp_class_offset(f->fit.model, j, c);
      if (f->items[j].n_levels)
        usp_copy(p, values + usp_node_index(f, j, f->node_of[c]), f->items[j].n_categories);
      else p[0] = values == f->fit.beta && f->items[j].n_categories == 1;
    }
}

/* Only a level that holds somebody counts. */
USP_LOCAL bool usp_item_is_on_boundary(const usp_lca *f, const usp_lca_item *item) {
  for (size_t l = 0; l < item->n_levels; l++) {
    const double weight = f->weights[item->first_level + l];
    for (size_t c = 0; c < item->n_categories && weight * f->fit.data->weight >= 0.5; c++) {
      const double p = f->fit.beta[usp_level_index(item, l) + c];
      if (p <= 1.001 * f->spec.min_probability ||
          (f->spec.prior == 0 && p < 1e-3 && usp_is_at_zero(f, p, weight)))
        return true;
    }
  }
  return false;
}

USP_LOCAL bool usp_classes_are_twins(const usp_lca *f, size_t a, size_t b) {
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t c = 0; c < f->items[j].n_categories; c++)
      if (fabs(usp_class_chances(f->fit.model, j, a)[c] -
               usp_class_chances(f->fit.model, j, b)[c]) > 0.01)
        return false;
  return true;
}

/* How many groups of profiles differ in which items they master. */
USP_LOCAL size_t usp_count_ideal_patterns(const usp_lca *f) {
  size_t n = 0;
  for (size_t c = 0; c < f->n_classes; c++) {
    size_t needed = 0;
    for (size_t j = 0; j < f->n_items; j++)
      if (f->items[j].n_levels && (c & f->items[j].mask) == f->items[j].mask)
        needed |= f->items[j].mask;
    n += needed == c;
  }
  return n;
}

USP_LOCAL void usp_lca_warn(const usp_lca *f) {
  const usp_fit *fit = &f->fit;
  const size_t n_cells = usp_count_cells(fit->data),
               n_groups = f->spec.q ? usp_count_ideal_patterns(f) : f->n_classes;
  size_t n_empty = 0, first_empty = 0;
  usp_warn_of_data(fit);
  if (fit->at->summary.n_free >= n_cells)
    usp_warn(fit, USP_WARN_UNIDENTIFIED, fit->at->summary.n_free, n_cells - 1);
  if (n_groups < f->n_classes) usp_warn(fit, USP_WARN_ALIKE_PROFILES, n_groups, f->n_classes);
  for (size_t c = f->n_classes; c-- > 0;) {
    if (fit->beta[f->n_of_items + f->node_of[c]] * fit->data->weight >= 0.5) continue;
    n_empty++;
    first_empty = c;
  }
  if (n_empty) usp_warn(fit, USP_WARN_EMPTY_CLASSES, n_empty, first_empty);
  for (size_t j = 0; j < f->n_items; j++)
    if (usp_item_is_on_boundary(f, f->items + j)) usp_warn(fit, USP_WARN_BOUNDARY_ITEM, j, 0);
  for (size_t c = 1; c < f->n_classes - n_empty && !f->spec.q; c++) {
    size_t twin = 0;
    while (twin < c && !usp_classes_are_twins(f, twin, c)) twin++;
    if (twin < c) usp_warn(fit, USP_WARN_DUPLICATE_CLASS, c, twin);
  }
}

USP_LOCAL usp_stage usp_lca_report_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  usp_lca_result *r = &f->result;
  (void)budget;
  if (!fit->at->summary.has_loglik) fit->at->summary.loglik = f->at->entropy = 0;
  usp_spread_classes(f, fit->beta, &f->model.numbers);
  if (usp_fit_has_errors(fit)) usp_spread_classes(f, fit->errors, &f->se);
  usp_fit_criteria(fit, f->n_of_items - f->n_levels + f->n_classes - 1);
  for (size_t k = 0; k < f->spec.n_skills; k++)
    f->prevalence[k] = usp_mastery(f->model.numbers.proportions, f->n_classes, k);
  for (size_t j = 0; j < f->n_items && f->spec.q; j++) {
    if (!f->items[j].n_levels) continue;
    f->guessing[j] = usp_class_chances(fit->model, j, 0)[1];
    f->slipping[j] = usp_class_chances(fit->model, j, f->n_classes - 1)[0];
  }
  r->estimate = &f->model.numbers.view;
  r->se = &f->se.view;
  r->entropy =
      f->n_classes > 1 ? 1 - f->at->entropy / fit->data->weight / log((double)f->n_classes) : 1;
  r->prevalence = f->prevalence;
  r->guessing = f->spec.q ? f->guessing : NULL;
  r->slipping = f->spec.q ? f->slipping : NULL;
  usp_lca_warn(f);
  return USP_STAGE_DONE;
}

USP_API const usp_lca_result *usp_lca_result_of(const usp_fit *fit) {
  return usp_lca_parameters_of(usp_fit_model(fit)) ? &((const usp_lca *)(const void *)fit)->result
                                                   : NULL;
}

/* The stages of a class fit from its set-up to its last run. */
/* The last pass of a class fit, for the log-likelihood, the entropy and the information.

   The complete-data likelihood f is linear in each distribution, so Louis' identity comes to
   E[s] E[s]' less the products of scores s of different distributions. */

typedef struct usp_score_term {
  size_t row;
  size_t later; /* the first term of the next distribution */
  double value;
} usp_score_term;

USP_LOCAL size_t usp_max_terms(const usp_lca *f) {
  return f->fit.wants_errors
             ? f->fit.data->longest * f->fit.data->codebook.max_categories + f->n_classes
             : 0;
}

/* The mixture's, then one class's score terms, then the mean score and the rows that it touches. */
USP_LOCAL size_t usp_review_scratch(const usp_lca *f) {
  const size_t n = f->fit.wants_errors ? f->fit.n_parameters : 0;
  return usp_mixture_scratch(&f->mixture) +
         usp_round_up(usp_max_terms(f) * sizeof(usp_score_term), 8) +
         n * (sizeof(double) + sizeof(size_t));
}

/* Appends the derivatives of the log of entry `chosen` of a distribution. Returns the new count. */
USP_LOCAL size_t usp_append_terms(const usp_lca *f, size_t first, size_t n, size_t chosen,
                                  usp_score_term *terms, size_t n_terms) {
  const size_t *rows = f->fit.rows + first, start = n_terms;
  const bool reference = rows[chosen] == USP_REFERENCE;
  for (size_t c = reference ? 0 : chosen; c < (reference ? n : chosen + 1); c++) {
    if (rows[c] >= USP_REFERENCE) continue;
    terms[n_terms].row = rows[c];
    terms[n_terms++].value = (reference ? -1 : 1) / f->fit.beta[first + chosen];
  }
  for (size_t t = start; t < n_terms; t++) terms[t].later = n_terms;
  return n_terms;
}

USP_LOCAL size_t usp_class_score(const usp_lca *f, usp_row row, size_t node,
                                 usp_score_term *terms) {
  size_t n = 0;
  for (size_t i = 0; i < row.n; i++) {
    const size_t j = usp_row_item(row, i), answer = usp_row_answer(row, i);
    if (answer && f->items[j].n_levels)
      n = usp_append_terms(f, usp_node_index(f, j, node), f->items[j].n_categories, answer - 1,
                           terms, n);
  }
  return usp_append_terms(f, f->n_of_items, f->at->n_nodes, node, terms, n);
}

/* matrix += weight * mean mean', over the rows listed, which increase. */
USP_LOCAL void usp_add_mean_products(const usp_information *info, const double *mean,
                                     const size_t *rows, size_t n, double weight, double *matrix) {
  for (size_t a = 0; a < n; a++) {
    const size_t origin = info->origin[rows[a]], first = info->first[rows[a]];
    const double left = weight * mean[rows[a]];
    for (size_t b = a + 1; b-- > 0 && rows[b] >= first;)
      matrix[origin + rows[b]] += left * mean[rows[b]];
  }
}

/* Rows increase along a score's terms, and the mean score is all zeros before and after. */
USP_LOCAL void usp_add_pattern_information(const usp_lca *f, size_t pattern,
                                           const double *posterior, usp_score_term *terms,
                                           double *mean, double *matrix) {
  const usp_information *info = &f->fit.information;
  const usp_data *d = f->fit.data;
  size_t *touched = (size_t *)(void *)(mean + f->fit.n_parameters), n_touched = 0;
  for (size_t q = 0; q < *f->mixture.n_nodes; q++) {
    if (posterior[q] < 1e-9) continue;
    const size_t n = usp_class_score(f, usp_pattern_row(d, pattern), f->live[q], terms);
    for (size_t a = 0; a < n; a++) {
      const double left = d->weights[pattern] * posterior[q] * terms[a].value;
      mean[terms[a].row] += posterior[q] * terms[a].value;
      for (size_t b = terms[a].later; b < n && !f->by_block; b++)
        matrix[info->origin[terms[b].row] + terms[a].row] -= left * terms[b].value;
    }
  }
  for (size_t row = 0; row < *info->n; row++)
    if (mean[row] != 0) touched[n_touched++] = row;
  usp_add_mean_products(info, mean, touched, n_touched, d->weights[pattern], matrix);
  if (d->squares)
    usp_add_mean_products(info, mean, touched, n_touched, d->squares[pattern],
                          matrix + *info->n_entries);
  for (size_t i = 0; i < n_touched; i++) mean[touched[i]] = 0;
}

USP_LOCAL size_t usp_information_sums(const usp_lca *f) {
  return *f->fit.information.n_entries * usp_information_copies(&f->fit);
}

/* Sums: the information, if rows are assigned; the log-likelihood; the entropy over classes. */
USP_LOCAL void usp_review_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_lca *f = usp_lca_of(context);
  const usp_data *d = f->fit.data;
  const size_t n_live = *f->mixture.n_nodes, n_rows = *f->fit.information.n;
  double *posterior = (double *)scratch, *totals = sums + usp_information_sums(f);
  usp_score_term *terms =
      (usp_score_term *)(void *)((char *)scratch + usp_mixture_scratch(&f->mixture));
  double *mean = (double *)(void *)terms + usp_ceil_div(usp_max_terms(f) * sizeof *terms, 8);
  usp_zero(mean, n_rows);
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(d, unit); p++) {
    totals[0] += d->weights[p] * f->kernels->posterior(&f->mixture, p, posterior);
    double entropy = usp_entropy(posterior, n_live);
    for (size_t q = 0; q < n_live && f->at->n_nodes < f->n_classes; q++)
      if (posterior[q] > 1e-14) entropy += posterior[q] * log((double)f->node_sizes[f->live[q]]);
    totals[1] += d->weights[p] * entropy;
    if (n_rows) usp_add_pattern_information(f, p, posterior, terms, mean, sums);
  }
}

/* Works on that pass at beta. When it ends, the summary has the log-likelihood. */
USP_LOCAL bool usp_review_classes(usp_lca *f, size_t *budget) {
  usp_fit *fit = &f->fit;
  const size_t n_rows = *fit->information.n, n_answers = usp_mean_answers(fit->data);
  const size_t pairs =
      f->by_block ? n_rows
                  : usp_triangle(n_rows) + usp_min(f->at->n_nodes, 16) * usp_triangle(n_answers);
  const size_t cost = usp_mixture_unit_cost(&f->mixture, f->at->n_nodes) +
                      USP_PATTERNS_PER_UNIT * (5 * f->at->n_nodes + (n_rows ? pairs : 0));
  const usp_pass pass = usp_pass_of(usp_review_unit, f, usp_pattern_units(fit->data), cost,
                                    usp_information_sums(f) + 2);
  if (*fit->sweep.next == 0) usp_lca_prepare(f, fit->beta, 0);
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return false;
  fit->at->summary.loglik = fit->sweep.total[usp_information_sums(f)];
  f->at->entropy = fit->sweep.total[usp_information_sums(f) + 1];
  return true;
}

USP_LOCAL void usp_add_prior_information(const usp_lca *f, size_t first, size_t n, double prior,
                                         void *scratch) {
  const usp_information *info = &f->fit.information;
  const size_t *rows = f->fit.rows + first;
  const double *p = f->fit.beta + first;
  double shared = 0;
  (void)scratch;
  for (size_t c = 0; c < n; c++)
    if (rows[c] == USP_REFERENCE) shared = prior / usp_square(p[c]);
  for (size_t c = 0; c < n; c++)
    for (size_t e = 0; e <= c && rows[c] < USP_REFERENCE; e++)
      if (rows[e] < USP_REFERENCE)
        usp_information_add(info, info->root, rows[c], rows[e],
                            shared + (e == c ? prior / usp_square(p[c]) : 0));
}

USP_LOCAL usp_stage usp_lca_information_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  if (!usp_review_classes(f, budget)) return USP_STAGE_INFORMATION;
  fit->at->summary.has_loglik = true;
  if (!usp_fit_has_errors(fit)) return USP_STAGE_REPORT;
  for (size_t j = 0; j <= f->n_items && f->spec.prior > 0; j++)
    usp_each_distribution(f, j, NULL, usp_add_prior_information);
  return USP_STAGE_FACTOR;
}

USP_LOCAL usp_stage usp_lca_set_up_stage(usp_fit *fit, size_t *budget) {
  return usp_mixture_index(&usp_lca_of(fit)->mixture, &fit->sweep, budget) ? USP_STAGE_START
                                                                           : USP_STAGE_SET_UP;
}

/* With skills, success rises with the share of the item's skills that a level has, from well under
   the item's mean to well over it. Later starts draw those two ends at random. */
USP_LOCAL void usp_start_skill_item(const usp_lca *f, size_t j, usp_rng *rng) {
  const usp_lca_item *item = f->items + j;
  const double *counts = usp_item_counts(f->fit.data, j), mean = counts[2] / counts[0];
  const double low = mean * (rng ? 0.1 + 0.8 * usp_uniform(rng) : 0.4);
  const double high = 1 - (1 - mean) * (rng ? 0.1 + 0.8 * usp_uniform(rng) : 0.4);
  for (size_t node = 0; node < f->at->n_nodes; node++) {
    double share =
        (double)usp_count_bits(f->example[node] & item->mask) / (double)usp_count_bits(item->mask);
    if (f->spec.rule == USP_DINA || f->spec.rule == USP_DINO)
      share = (double)usp_level_of(f, j, node);
    double *p = f->fit.beta + usp_node_index(f, j, node);
    p[1] = low + (high - low) * share *
                     (share < 1 && rng ? 2 * usp_uniform(rng) * (1 - share) + share : share);
    p[0] = 1 - p[1];
  }
}

/* Without skills, each class starts at the item's overall shares, shaken. */
USP_LOCAL void usp_start_free_item(const usp_lca *f, size_t j, usp_rng *rng) {
  const usp_lca_item *item = f->items + j;
  const double *counts = usp_item_counts(f->fit.data, j);
  for (size_t l = 0; l < item->n_levels; l++) {
    double *p = f->fit.beta + usp_level_index(item, l);
    for (size_t c = 0; c < item->n_categories; c++)
      p[c] = (counts[c + 1] / counts[0] + 0.01) * exp(0.7 * usp_normal(rng));
  }
}

USP_LOCAL void usp_copy_warm_classes(const usp_lca *f) {
  const usp_model *start = f->spec.start;
  double *proportions = f->fit.beta + f->n_of_items;
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t node = 0; node < f->at->n_nodes && usp_start_has_item(start, f->fit.data, j);
         node++)
      for (size_t c = 0; c < f->items[j].n_categories; c++) /* off the bounds, where EM is stuck */
        f->fit.beta[usp_node_index(f, j, node) + c] =
            usp_class_chances(start, j, f->example[node])[c] + 1e-4;
  usp_scale(proportions, 1e-3, f->at->n_nodes);
  for (size_t c = 0; c < f->n_classes; c++)
    proportions[f->node_of[c]] += usp_as_lca(start)->numbers.proportions[c];
}

USP_LOCAL usp_stage usp_lca_start_stage(usp_fit *fit, size_t *budget) {
  const usp_lca *f = usp_lca_of(fit);
  const size_t start = fit->at->summary.n_starts;
  usp_rng rng = usp_seed(usp_hash(fit->options.seed, start));
  usp_spend(budget, 10 * f->n_items * f->at->n_nodes);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_lca_item *item = f->items + j;
    for (size_t l = 0; l < item->n_levels; l++)
      f->weights[item->first_level + l] = 1 / (double)item->n_levels;
    if (item->n_levels && f->spec.q) usp_start_skill_item(f, j, start ? &rng : NULL);
    else usp_start_free_item(f, j, &rng);
  }
  for (size_t node = 0; node < f->at->n_nodes; node++)
    fit->beta[f->n_of_items + node] = 1 / (double)f->at->n_nodes;
  if (start == 0 && f->spec.start) usp_copy_warm_classes(f);
  if (start == 0 && fit->at->has_start) usp_copy(fit->beta, fit->best, fit->n_parameters);
  usp_lca_project(f, fit->beta);
  return USP_STAGE_RUN;
}

/* Unrestricted classes go from the largest to the smallest. */
USP_LOCAL void usp_order_classes(const usp_lca *f) {
  double *beta = f->fit.beta, *proportions = beta + f->n_of_items;
  for (size_t c = 0; c < f->n_classes; c++) {
    size_t largest = c;
    for (size_t other = c + 1; other < f->n_classes; other++)
      if (proportions[other] > proportions[largest]) largest = other;
    usp_swap(proportions + c, proportions + largest);
    for (size_t j = 0; j < f->n_items; j++)
      for (size_t y = 0; y < f->items[j].n_categories && f->items[j].n_levels; y++)
        usp_swap(beta + usp_node_index(f, j, c) + y, beta + usp_node_index(f, j, largest) + y);
  }
}

/* Each level's share of the persons at beta, taking answers to be missing regardless of class. */
USP_LOCAL void usp_weigh_levels(const usp_lca *f) {
  usp_zero(f->weights, f->n_levels);
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t node = 0; node < f->at->n_nodes && f->items[j].n_levels; node++)
      f->weights[f->items[j].first_level + usp_level_of(f, j, node)] +=
          f->fit.beta[f->n_of_items + node] * usp_item_counts(f->fit.data, j)[0] /
          f->fit.data->weight;
}

/* After the last run. */
USP_LOCAL usp_stage usp_conclude_classes(const usp_lca *f) {
  const usp_fit *fit = &f->fit;
  if (!f->spec.q) usp_order_classes(f);
  usp_weigh_levels(f);
  if (usp_fit_was_cut_short(fit)) return USP_STAGE_REPORT;
  if (fit->wants_errors) usp_assign_class_rows(f);
  else if (f->spec.standard_errors) fit->at->summary.se_status = USP_SE_TOO_LARGE;
  return USP_STAGE_INFORMATION;
}

USP_LOCAL usp_stage usp_lca_run_stage(usp_fit *fit, size_t *budget) {
  return usp_fit_run(fit, budget) ? USP_STAGE_JUDGE : USP_STAGE_RUN;
}

USP_LOCAL usp_stage usp_lca_judge_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const bool exact = fit->estep == USP_ESTEP_EXACT;
  if (usp_fit_was_cut_short(fit)) return usp_conclude_classes(f);
  if (!exact && !usp_review_classes(f, budget)) return USP_STAGE_JUDGE;
  const double value = exact ? -fit->at->objective * fit->data->weight
                             : fit->at->summary.loglik + usp_lca_log_prior(f, fit->beta);
  usp_fit_count_start(fit, value, &f->at->best_value, exact ? 0.005 : 0.5);
  if (fit->at->summary.n_starts < f->spec.n_starts) return USP_STAGE_START;
  usp_fit_recall_best(fit);
  return usp_conclude_classes(f);
}

USP_LOCAL void usp_lca_layout(usp_fit *fit, usp_arena *arena) {
  usp_lca *f = usp_lca_of(fit);
  const size_t n_entries = fit->wants_errors ? f->max_entries * usp_information_copies(fit) : 0;
  usp_fit_layout(fit, arena, n_entries + 2, usp_review_scratch(f));
  usp_mixture_layout(&f->mixture, arena);
  usp_lattice_layout(&f->lattice, arena, f->spec.rule == USP_GDINA_MONOTONE ? f->max_levels : 0);
  f->at = USP_KEEP(arena, usp_lca_state, 1);
  f->items = USP_RESERVE(arena, usp_lca_item, f->n_items);
  f->node_of = USP_RESERVE(arena, uint32_t, f->n_classes);
  f->example = USP_RESERVE(arena, uint32_t, f->n_classes);
  f->node_sizes = USP_TAKE(arena, uint32_t, f->n_classes);
  f->levels = USP_RESERVE(arena, uint16_t, usp_times(f->n_items, f->n_classes));
  f->live = USP_KEEP(arena, uint32_t, f->n_classes);
  f->weights = USP_KEEP(arena, double, f->n_levels);
  f->successes = USP_RESERVE(arena, double, f->max_levels);
  f->splits = USP_RESERVE(arena, uint32_t, 2 * f->n_classes);
  fit->model = &f->model.model;
  usp_lca_model_layout(fit->model, arena);
  usp_lca_numbers_layout(&f->se, fit->model, arena);
  f->prevalence = USP_TAKE(arena, double, f->spec.n_skills);
  f->guessing = USP_TAKE(arena, double, f->n_items);
  f->slipping = USP_TAKE(arena, double, f->n_items);
}

USP_LOCAL const usp_plugin *usp_lca_plugin(void) {
  static const usp_plugin plugin = {sizeof(usp_lca),
                                    usp_lca_layout,
                                    usp_lca_pose,
                                    usp_lca_covariance,
                                    {usp_lca_set_up_stage, usp_lca_start_stage, usp_lca_run_stage,
                                     usp_lca_judge_stage, usp_lca_information_stage, usp_fit_factor,
                                     usp_lca_errors_stage, usp_lca_report_stage}};
  return &plugin;
}

USP_LOCAL uint64_t usp_lca_digest(const usp_lca *f) {
  const usp_lca_spec *s = &f->spec;
  const double numbers[] = {s->prior, s->min_probability, (double)s->rule, (double)s->n_starts,
                            (double)f->fit.estep};
  uint64_t digest = usp_hash_doubles(0, numbers, sizeof numbers / sizeof *numbers);
  for (size_t j = 0; j < f->n_items; j++) digest = usp_hash(digest, usp_item_mask(s, j));
  return digest;
}

/* The plan's options are already set. An exact pass costs about what a sampled one does, and far
   fewer are needed, so it is always the default. */
USP_LOCAL usp_status usp_lca_plan(usp_lca *f, const usp_data *data, const usp_lca_spec *spec,
                                  usp_error *error) {
  usp_fit *fit = &f->fit;
  f->spec = usp_lca_defaults();
  if (spec) USP_TRY(usp_adopt(&f->spec, sizeof f->spec, spec, "spec", error));
  USP_TRY(usp_fit_plan(fit, usp_lca_plugin(), data, f->spec.estep, f->spec.kernel, error));
  if (fit->estep == USP_ESTEP_AUTO) fit->estep = USP_ESTEP_EXACT;
  f->n_items = data->source.n_items;
  f->n_classes =
      f->spec.q ? (size_t)1 << usp_min(f->spec.n_skills, USP_MAX_SKILLS) : f->spec.n_classes;
  if (f->spec.n_starts == USP_AUTO)
    f->spec.n_starts = f->spec.q || f->spec.start || f->n_classes == 1 ? 1 : 20;
  USP_TRY(usp_check_lca_spec(f, error));
  f->kernels = USP_FOR_KERNEL(fit->kernel, mixture_kernels);
  usp_model_plan(&f->model.model, USP_CLASS_MODEL, &data->codebook, f->spec.n_skills,
                 f->spec.skill_names);
  usp_lca_model_plan(&f->model, f->n_classes);
  usp_arrange_items(f, NULL);
  usp_mixture_plan(&f->mixture, data, f->n_classes, f->n_classes);
  fit->n_parameters = usp_plus(f->n_of_items, f->n_classes);
  fit->wants_errors = f->spec.standard_errors && usp_plan_class_information(f);
  fit->spec_digest = usp_lca_digest(f);
  return usp_fit_plan_optimizer(fit, error);
}

/* Fills in what never changes in a placed fit. */
USP_LOCAL void usp_lca_open(usp_lca *f) {
  usp_arrange_items(f, f->items);
  usp_find_nodes(f);
  usp_mixture_arrange(&f->mixture, f->mixture.digits);
  usp_model_fill(f->fit.model, &f->fit.data->codebook, f->spec.skill_names);
}

USP_API size_t usp_lca_size(const usp_data *data, const usp_lca_spec *spec,
                            const usp_options *options) {
  usp_lca plan;
  memset(&plan, 0, sizeof plan);
  if (usp_adopt_options(&plan.fit.options, options, NULL) != USP_OK) return 0;
  return usp_lca_plan(&plan, data, spec, NULL) == USP_OK ? usp_fit_size(&plan.fit) : 0;
}

USP_API usp_status usp_lca_create(const usp_data *data, const usp_lca_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error) {
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  usp_lca plan;
  memset(&plan, 0, sizeof plan);
  USP_TRY(usp_adopt_options(&plan.fit.options, options, error));
  usp_status status = usp_lca_plan(&plan, data, spec, error);
  if (status == USP_OK) status = usp_fit_allocate(&plan.fit, fit, error);
  if (status == USP_OK) usp_lca_open(usp_lca_of(*fit));
  return usp_fit_agree(&plan.fit.options, status, fit, error);
}

USP_API usp_status usp_lca_fit(const usp_responses *responses, const usp_lca_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error) {
  usp_data *data;
  usp_status status = usp_read_responses(responses, options, &data, fit, error);
  if (status == USP_OK) status = usp_lca_create(data, spec, options, fit, error);
  return usp_finish_fit(status, data, fit);
}

#endif

/* Loads a saved model of whichever plugins are compiled in. */

#ifdef USP_IFA

#endif
#ifdef USP_LCA

#endif

USP_LOCAL usp_status usp_read_family(usp_reader *r, const usp_model *head, usp_memory *memory,
                                     usp_model **model, usp_error *error) {
  const bool factors = head->shape.family == USP_FACTOR_MODEL;
  (void)r, (void)memory, (void)model;
#ifdef USP_IFA
  if (factors) return usp_ifa_model_read(r, head, memory, model, error);
#endif
#ifdef USP_LCA
  if (!factors) return usp_lca_model_read(r, head, memory, model, error);
#endif
  return USP_FAIL(error, USP_ERROR_FORMAT, "this model needs a build with %s defined",
                  factors ? "USP_IFA" : "USP_LCA");
}

USP_API usp_status usp_model_load(const void *buffer, size_t size, usp_memory *memory,
                                  usp_model **model, usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  *model = NULL;
  usp_reader r;
  usp_model head;
  USP_TRY(usp_unseal(usp_model_envelope(), buffer, size, &r, error));
  usp_status status = usp_read_model_head(&r, &head, error);
  if (status == USP_OK) status = usp_read_family(&r, &head, memory, model, error);
  if (status != USP_OK && status != USP_ERROR_MEMORY) status = USP_ERROR_FORMAT;
  if (status != USP_OK && error) error->status = status;
  return usp_model_unless(status, model);
}

#endif

#undef USP_AMALGAMATED
#undef USP_LOCAL
#undef USP_INVARIANT
#undef USP_PI
#undef USP_EPSILON
#undef USP_PRINTF
#undef USP_FAIL
#undef USP_REQUIRE
#undef USP_TRY
#undef USP_ENVELOPE_HEAD
#undef USP_ENVELOPE_TAIL
#undef USP_GAP
#undef USP_ALIGNMENT
#undef USP_RESERVE
#undef USP_TAKE
#undef USP_KEEP
#undef USP_KEEP_RESERVED
#undef USP_NO_ROW
#undef USP_HELD
#undef USP_GOLDEN
#undef USP_CHUNK_COST
#undef USP_TASK_COST
#undef USP_SINGLE_PASS_COST
#undef USP_REPEATED_PASS_COST
#undef USP_CLAIM_STRIDE
#undef USP_CLAIM
#undef USP_RUNS_WORKED
#undef USP_PROBE
#undef USP_PROBE_ROUNDINGS
#undef USP_LONGEST_PROBE
#undef USP_STEEPEST_AXIS
#undef USP_MAX_SHORTENINGS
#undef USP_CONTROLS
#undef USP_MAX_CONTROLLED_UNITS
#undef USP_MAX_CONTROLLED_AXES
#undef USP_CHANCE_DRIFT
#undef USP_FEWEST_BATCHES
#undef USP_BATCH_FREEDOM
#undef USP_BATCH_FRACTION
#undef USP_USUAL_DRAWS
#undef USP_MOST_VISITS
#undef USP_CONTROLLED_DRAWS
#undef USP_AXES_SLACK
#undef USP_LEAST_EIGENVALUE
#undef USP_NULL_SHARE
#undef USP_NULL_PRECISION
#undef USP_NULL_SLOPE
#undef USP_MOST_COLLINEARITY
#undef USP_HELD_EIGENVALUE
#undef USP_MULTIPLIER_ROUNDS
#undef USP_ENVELOPE_STEPS
#undef USP_FIRMING
#undef USP_BISECTIONS
#undef USP_SUBPROBLEM_SLACK
#undef USP_MOST_DOUBT
#undef USP_WORST_PARAMETER
#undef USP_SURE_BATCHES
#undef USP_BATCH_TIMES
#undef USP_SURE_HESSIANS
#undef USP_EXACT_SHARE
#undef USP_GROUP_NUMBERS
#undef USP_RIGIDITY
#undef USP_FIRST_DRAWS
#undef USP_MAX_AXES_ROUNDS
#undef USP_USABLE_DOUBT
#undef USP_TESTED_UNITS
#undef USP_CHECKED_UNITS
#undef USP_LOSS_CHANGE
#undef USP_STEP_ROUNDS
#undef USP_STATE_REVISION
#undef USP_NAMED_SHARE
#undef USP_SCALING_PROBES
#undef USP_MAX_SWEEPS
#undef USP_SCALING_SLACK
#undef USP_LEAST_SCALE
#undef USP_KRYLOV_SLACK
#undef USP_KRYLOV_SHARE
#undef USP_MAX_PRODUCTS
#undef USP_BELIEVED_DOUBTS
#undef USP_LEAST_SHIFT
#undef USP_MAX_SHIFTS
#undef USP_MAX_DENSE
#undef USP_WIDE_AXES
#undef USP_SIGNAL
#undef USP_SURE_SIGNAL
#undef USP_LOUD_SIGNAL
#undef USP_CAUTIOUS_DAMPING
#undef USP_MAX_UNSOUND
#undef USP_MAX_SADDLES
#undef USP_MOST_BEND
#undef USP_LAST_BEND
#undef USP_SHORTEST_BENT
#undef USP_FIRST_DAMPING
#undef USP_LEAST_DAMPING
#undef USP_MAX_REFUSALS
#undef USP_MAX_SLIDES
#undef USP_MAX_PLUNGES
#undef USP_SECOND_LOOK
#undef USP_MAX_CONCAVE
#undef USP_HISTORY
#undef USP_BATCHES
#undef USP_MIN_BATCHES
#undef USP_MAX_RETREATS
#undef USP_DEFINITE_ENTRIES
#undef USP_DEFINITE_ROUNDS
#undef USP_TANGENTS
#undef USP_NO_WALL
#undef USP_NEGLIGIBLE
#undef USP_LOOSE_ENVELOPE
#undef USP_FIRST_STRIDE
#undef USP_MAX_TOUCHES
#undef USP_FAR
#undef USP_METROPOLIS_RATE
#undef USP_TUNING_ITERATIONS
#undef USP_TUNING_PERIOD
#undef USP_ANSWERS
#undef USP_GUESSES
#undef USP_FIRST_ROWS
#undef USP_READING_STAGES
#undef USP_VECTORS
#undef USP_WIDE
#undef USP_FOR_KERNEL
#undef USP_MAX_FULL_ROWS
#undef USP_V_LANES
#undef USP_V_DOUBLE_LANES
#undef USP_V_INLINE
#undef USP_V_KERNEL
#undef USP_MASK
#undef USP_CONVERT
#undef USP_UNROLL
#undef USP_EACH
#undef USP_MAX_LANES
#undef USP_AVX2_LANES
#undef USP_AVX2_DOUBLE_LANES
#undef USP_AVX2_KERNEL
#undef USP_AVX2_INLINE
#undef USP_AVX512_LANES
#undef USP_AVX512_DOUBLE_LANES
#undef USP_AVX512_KERNEL
#undef USP_AVX512_INLINE
#undef USP_EVERY_LANE
#undef USP_MIXTURE_HEAD
#undef USP_ROW_FLOOR
#undef USP_SAFE_ROWS
#undef USP_PATTERNS_PER_UNIT
#undef USP_BATCH_NODES
#undef USP_MAX_COMPARED_ITEMS
#undef USP_SIMULATED_PERSONS
#undef USP_BANDS
#undef USP_MAX_DRAWS
#undef USP_ITEM_SUMS
#undef USP_POINTS
#undef USP_MAX_MEMOS
#undef USP_TABLE_COLUMNS
#undef USP_MAX_INTERCEPT
#undef USP_LAST_ITEM_TYPE
#undef USP_EACH_POINT
#undef USP_NO_PATTERN
#undef USP_GRID_PADDING
#undef USP_LOUIS_BATCH
#undef USP_MAX_LATTICE
#undef USP_V_NODES
#undef USP_AVX2_NODES
#undef USP_AVX512_NODES
#undef USP_SCORE_NODES
#undef USP_NONE
#undef USP_MAX_GRID_FACTORS
#undef USP_MAX_PATH
#undef USP_WORK_MATRICES
#undef USP_MIN_GAP
#undef USP_MIN_EIGENVALUE
#undef USP_MAX_OWN_MOVE
#undef USP_BATCH_CHAINS
#undef USP_BATCH_ITERATIONS
#undef USP_GIBBS_UNIT
#undef USP_LAMBDAS
#undef USP_DRAWS
#undef USP_MIN_PROPORTION
#undef USP_MIN_LEVEL_WEIGHT
#undef USP_PRUNED_NODES
#undef USP_REFERENCE
#undef USP_MAX_ENTRIES
#undef USP_NO_COUNT
#endif
