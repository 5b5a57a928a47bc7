/* ==== Errors, memory, random numbers and run options ========================================= */
#pragma once
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The release of this header. */
#define USP_VERSION "1.2.0"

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

/* The USP_VERSION of the library that is linked, which may be later than the header's. */
USP_API const char *usp_version(void);

/* For a count that the library should choose. */
#define USP_AUTO SIZE_MAX

/* For a budget that never runs out, and for "every item". */
#define USP_ALL SIZE_MAX

/* Whether a call worked. How a fit ended is a separate matter: see usp_outcome. Given a NULL
   handle, a call that has no status returns NULL, 0 or USP_DIVERGED. */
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
  size_t used;     /* kept by the library; a handle's room returns once all newer ones have gone */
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
  USP_METHOD_USP = 1,     /* Algorithm 1: step t^-0.51, diagonal metric, averaging */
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
     certificate, if this is false, `stop` or inner_steps is changed, or it sets `collect`. A factor
     fit likewise ends with Newton steps where its usp_plan says so, unless this is false. */
  bool newton;

  /* true: a run first clears the parts of your `memory` that a checkpoint would hold unwritten.
     Without checkpoints, false saves touching them. */
  bool wipe;
} usp_options;

/* Options that need no tuning. */
USP_API usp_options usp_defaults(void);

/* The same, as usp_options_init(&options, sizeof options). Every struct that opens with its size
   has such an initialiser. A program that links a shared library should use them: a later library
   would return a larger struct by value than the program has room for. */
USP_API void usp_options_init(usp_options *s, size_t size);

/* The options of one of the paper's methods. These stop by the window rule, after 500 iterations
   of burn-in or at 1000 iterations in all. A plugin then samples, and refuses a method that it
   cannot run. docs/paper.md lists where they depart from the paper. */
USP_API usp_options usp_preset(usp_method method);

/* The same, for a struct of `size` bytes. */
USP_API void usp_preset_init(usp_options *s, size_t size, usp_method method);
