/* ==== A model from its log density (USP_DENSITY) ==============================================

   State log f(y, latent | beta) as a sum of terms, each of which touches a few latent variables.
   The library integrates those out, and maximises what is left over beta. Of the options it uses
   seed, tolerance (0.005 or more), max_iterations, progress, memory and threads. */
#pragma once
#include "optimizer.h"

/* The most latent variables in one term. */
#define USP_MAX_TOUCHED 16

/* The values that parameters can take. */
typedef enum usp_domain {
  USP_REAL = 0,
  USP_POSITIVE = 1, /* such as a standard deviation; the estimate may be 0 */
  USP_PROBABILITY = 2,
  USP_SIMPLEX = 3,   /* `count` probabilities that add up to 1 */
  USP_COVARIANCE = 4 /* of `count` rows, as its lower triangle: (0,0), (1,0), (1,1), ... */
} usp_domain;

/* Some neighbouring parameters. beta holds each declaration's in turn. */
typedef struct usp_declaration {
  const char *name;
  usp_domain domain;
  size_t count;
} usp_declaration;

/* Where a term is to be evaluated. Several threads may ask at once, at different beta. */
typedef struct usp_point {
  void *context;
  size_t term;
  const double *beta;
  const double *latent; /* the variables that the term touches, in the order that it gave them */
} usp_point;

/* The model. Start from usp_joint_init. Its arrays are read only while the fit is created. */
typedef struct usp_joint {
  size_t size;
  void *context;
  const usp_declaration *parameters;
  size_t n_declarations;
  size_t n_latent;
  size_t n_terms;
  /* Lists the term's latent variables, each once, and returns how many there are. */
  size_t (*touches)(void *context, size_t term, size_t *latent);
  /* The term's log density: smooth in beta and the continuous variables, and with any constant
     that the log-likelihood should have. */
  double (*density)(const usp_point *at);

  /* -- The rest is optional. -- */

  /* [n_latent]: 0 for a continuous variable, or n for one with the values 0 to n - 1. */
  const size_t *n_values;
  const double *start;        /* beta; by default 0, 1, a half, equal shares or the identity */
  const double *latent_start; /* [n_latent]; by default 0 */
  /* Returns what `density` does, and sets its slope by each variable that it touches. It saves time
     where terms touch many. It is checked at the start, and not used beside discrete variables. */
  double (*gradient)(const usp_point *at, double *slopes);
  /* usp_box and usp_fixed on any but a simplex or covariance; usp_lasso and usp_elastic_net on real
     parameters. Penalties count n_observations times. */
  const usp_term *penalties;
  size_t n_penalties;
  double n_observations;
  /* Sets n_derived functions of beta, which are reported after it. */
  void (*derive)(void *context, const double *beta, double *derived);
  size_t n_derived;
  bool laplace_only; /* false; true keeps Laplace's approximation, and its bias */
} usp_joint;

/* A model of no size, in a struct of `size` bytes. */
USP_API void usp_joint_init(usp_joint *s, size_t size);

/* The log of the normal density. */
USP_API double usp_normal_logpdf(double x, double mean, double sd);

/* The same for up to USP_MAX_TOUCHED variables with mean 0, and a USP_COVARIANCE. */
USP_API double usp_multinormal_logpdf(const double *x, const double *covariance, size_t n);

/* How the latent variables were integrated out. Of several ways, the last here is reported. */
typedef enum usp_integration {
  USP_EXACTLY = 0,       /* they are discrete, or normal given the data */
  USP_BY_QUADRATURE = 1, /* adaptive, in blocks of up to three continuous variables */
  USP_BY_SAMPLING = 2,   /* Laplace's approximation, corrected by importance sampling */
  USP_BY_LAPLACE = 3     /* uncorrected */
} usp_integration;

/* What a fit found, once its outcome is no longer USP_RUNNING. Later releases may append fields. */
typedef struct usp_joint_result {
  usp_outcome outcome;
  usp_se_status se_status;
  const usp_diagnosis *diagnosis; /* its message has the parameters' names */
  const char *structure;          /* "independent", "nested", "crossed" or "chain" */
  size_t n_blocks;                /* of latent variables that share no term with the others */
  usp_integration integration;
  size_t n_points; /* the most nodes or draws for a block */
  size_t iterations;
  /* In standard errors, or -1 if unknown: how far the search has left to go, at most; and about how
     far the integration may have moved the estimate, as a root mean square. */
  double error;
  double integration_error;
  double loglik;       /* marginal, without penalties */
  double loglik_error; /* from the integration */

  size_t n_estimates;       /* the parameters, and then what is derived */
  const char *const *names; /* such as "sd" or "slope[2]" */
  const double *estimate;
  const double *se;         /* 0 where there is none */
  const double *covariance; /* [n_estimates][n_estimates] */
  const bool *on_bound;     /* of its domain or its bounds; or a lasso's zero */

  /* [n_latent]: given the data, and taking the estimate as known. */
  const double *latent_mean;
  const double *latent_sd;
} usp_joint_result;

/* A fit of such a model. */
typedef struct usp_joint_run usp_joint_run;

/* Fits in one call. Whatever the outcome, error->message receives the diagnosis. */
USP_API usp_status usp_joint_fit(const usp_joint *model, const usp_options *options,
                                 usp_joint_run **fit, usp_error *error);

/* Sets up a fit for usp_joint_step. It makes three allocations, each sized by the one before. */
USP_API usp_status usp_joint_create(const usp_joint *model, const usp_options *options,
                                    usp_joint_run **fit, usp_error *error);

/* Does about `budget` work, as usp_step does; and at least one integral over a whole block. */
USP_API usp_outcome usp_joint_step(usp_joint_run *fit, size_t budget);

/* The findings, which live as long as the fit. */
USP_API const usp_joint_result *usp_joint_result_of(const usp_joint_run *fit);

/* The profile-likelihood interval of a converged fit's parameter, at a level such as 0.95. An end
   that the data do not reach is that of the domain or bounds. Not for a simplex or covariance. */
USP_API usp_status usp_joint_profile(usp_joint_run *fit, size_t parameter, double level,
                                     double interval[2], usp_error *error);

/* Frees a fit. Accepts NULL. */
USP_API void usp_joint_destroy(usp_joint_run *fit);
