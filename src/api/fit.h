/* ==== A fit of either plugin ================================================================= */
#pragma once
#include "model.h"
#include "optimizer.h"

/* Starting values, the optimizer's runs, the log-likelihood and standard errors, as one job. */
typedef struct usp_fit usp_fit;

/* How the expectation over the latent variables is taken. */
typedef enum usp_estep {
  USP_ESTEP_AUTO =
      0, /* exact for classes, for one or two factors, for bifactor and two-tier models, and for
            three factors if patterns repeat a lot; sampled otherwise */
  USP_ESTEP_SAMPLE = 1, /* the tuned sampler for factors; the paper's exact draw for classes */
  USP_ESTEP_EXACT =
      2, /* a sum over the classes, or quadrature for up to three factors or two tiers */
  USP_ESTEP_GIBBS = 3 /* the paper's sampler, metric and projection for factors; for skills, one
                         skill at a time */
} usp_estep;

/* One word for a usp_estep, such as "exact"; or NULL past the last. They count from 0. */
USP_API const char *usp_estep_name(size_t estep);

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
  usp_sampling_report sampling;
} usp_summary;

/* How a fit is made, and why. The names are single words, and the reasons plain text. Later
   releases may append fields. */
typedef struct usp_plan {
  const char *integrator; /* for factors grid, adaptive, tiers, sampler or gibbs; for classes sum,
                             draws or skill_chains */
  const char *reason;
  const char *steps;  /* accelerated_em, em, stochastic_proximal or stochastic_em */
  const char *finish; /* newton, or none */
  const char *finish_reason;
  bool finished; /* once the fit has ended: Newton steps were needed, and taken */
  bool sandwich; /* the errors come from the spread of the persons' scores */
} usp_plan;

/* The fit's plan, from its creation on. */
USP_API const usp_plan *usp_plan_of(const usp_fit *fit);

/* What a warning is about; the comment says what its index counts. */
typedef enum usp_warning_kind {
  USP_WARN_EMPTY_PERSONS = 0,      /* how many persons have no answers */
  USP_WARN_UNANSWERED_ITEM = 1,    /* item */
  USP_WARN_CONSTANT_ITEM = 2,      /* item */
  USP_WARN_CODE_GAP = 3,           /* item */
  USP_WARN_DUPLICATE_ITEM = 4,     /* item */
  USP_WARN_FEW_PERSONS = 5,        /* free parameters */
  USP_WARN_UNLOADED_ITEM = 6,      /* item */
  USP_WARN_RUNAWAY_ITEM = 7,       /* item */
  USP_WARN_EMPTY_FACTOR = 8,       /* factor */
  USP_WARN_MERGED_FACTORS = 9,     /* factor */
  USP_WARN_COARSE_GRID = 10,       /* nodes */
  USP_WARN_BOUNDARY_ITEM = 11,     /* item */
  USP_WARN_EMPTY_CLASSES = 12,     /* how many classes are empty */
  USP_WARN_DUPLICATE_CLASS = 13,   /* class */
  USP_WARN_ALIKE_PROFILES = 14,    /* how many groups of profiles the items tell apart */
  USP_WARN_LONE_OPTIMUM = 15,      /* starts */
  USP_WARN_UNIDENTIFIED = 16,      /* free parameters */
  USP_WARN_UNCHOSEN_CATEGORY = 17, /* item */
  USP_WARN_HEAVY_WEIGHTS = 18,  /* persons in the sample whose standard errors the accuracy is in */
  USP_WARN_VAGUE_ITEM = 19,     /* item */
  USP_WARN_EMPTY_GROUP = 20,    /* group */
  USP_WARN_UNLINKED_GROUP = 21, /* group */
  USP_WARN_UNMEASURED_GROUP = 22,   /* group */
  USP_WARN_DEGENERATE_GROUP = 23,   /* group */
  USP_WARN_ALIASED_COVARIATE = 24,  /* covariate */
  USP_WARN_CENTRED_COVARIATES = 25, /* how many there are */
  USP_WARN_OTHER_POPULATION = 26,   /* factor */
  USP_WARN_DOUBTFUL_BIAS = 27,      /* group */
  USP_WARN_FAILED_SEARCH = 28,      /* nothing */
  USP_WARN_NO_RESIDUAL = 29,        /* item */
  USP_WARN_THIN_SKILL = 30,         /* skill */
  USP_WARN_TWIN_SKILLS = 31,        /* skill */
  USP_WARN_SEPARATION = 32,         /* covariate */
  USP_WARN_STEEP_SKILL = 33,        /* skill */
  USP_WARN_KEPT_ITEM = 34,          /* item */
  USP_WARN_REMOTE_GROUP = 35,       /* group */
  USP_WARN_SMALL_REFERENCE = 36,    /* group */
  USP_WARN_ON_BOUND = 37, /* the item, factor, skill, group or covariate that the message names */
  USP_WARN_ADAPTIVE_DATA = 38,   /* items whose loadings are wild */
  USP_WARN_UNJOINED_FACTORS = 39 /* factor */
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

/* One of the things that a parameter belongs to. */
typedef struct usp_name {
  const char *kind; /* item, factor, skill, class, category, group or covariate; NULL for none */
  size_t index;     /* from 0. With skills, a class's has a bit for each. */
  const char *text; /* NULL if it has none */
} usp_name;

/* Whether a parameter was estimated. */
typedef enum usp_standing {
  USP_ESTIMATE_FREE = 0,
  USP_ESTIMATE_FIXED = 1,
  USP_ESTIMATE_ON_BOUND = 2
} usp_standing;

/* A row of a fit's table of parameters. docs/using.md lists the roles. Its text lives as long as
   the fit. Later releases may append fields. */
typedef struct usp_estimate {
  const char *role; /* such as "loading" */
  usp_name owner;   /* such as its item */
  usp_name on;      /* such as its factor */
  usp_name category;
  usp_name group;
  double estimate;
  double se;     /* 0 unless has_se */
  size_t equals; /* the first row that it must equal, which may be its own */
  usp_standing standing;
  bool has_se;
  double design_effect; /* its variance over that in a simple sample; 0 without a usp_sampling */
} usp_estimate;

/* Returns the number of rows in the table, or 0 while the fit is running, and fills them unless
   `rows` is NULL. Pass sizeof(usp_estimate) as row_size. They are those of usp_fit_covariance. */
USP_API size_t usp_fit_estimates(const usp_fit *fit, usp_estimate *rows, size_t row_size);

/* As usp_fit_covariance, but of the estimates in the table, and not of their logits or logarithms.
 */
USP_API size_t usp_fit_estimates_covariance(usp_fit *fit, double *covariance);

/* Writes the state of a fit and returns its size; writes nothing if that exceeds `capacity`. */
USP_API size_t usp_fit_checkpoint(const usp_fit *fit, void *buffer, size_t capacity);

/* Loads a checkpoint into a new fit, as usp_restore does, and refuses one of other answers or of
   another model. A fit that ended at max_iterations starts again from its estimate under another.
   All ranks call it, each with its own checkpoint, and all fail unless those are in step. */
USP_API usp_status usp_fit_restore(usp_fit *fit, const void *buffer, size_t size, usp_error *error);

/* Frees a fit, with its model and result. Accepts NULL. */
USP_API void usp_fit_destroy(usp_fit *fit);
