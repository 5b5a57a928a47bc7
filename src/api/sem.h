/* ==== Structural equation models (USP_SEM) ====================================================

   A model is written in lavaan's syntax, and has the defaults of its sem(), with means. Its
   observed variables are the data's items, by name. Those that responses.continuous flags are
   normal, and the others ordered: P(Y >= c) = logistic(eta - t_c). Every answer counts, whatever
   else is missing. In c(), the reference group comes first. docs/structure.md has the syntax. Of
   the options a fit uses seed, tolerance, max_iterations, progress, memory and threads. */
#pragma once
#include "ifa.h"
#include "review.h"

/* The most variables in a structural model, observed and latent. */
#define USP_MAX_VARIABLES 500

/* Calls `visit` for each observed variable of a syntax. A predictor is one that the model is
   conditional on; it must be continuous. The name lasts for that call. `memory` may be NULL. */
USP_API usp_status usp_sem_observed(const char *syntax, usp_memory *memory,
                                    void (*visit)(void *context, const char *name, bool predictor),
                                    void *context, usp_error *error);

/* Which model to fit. Start from usp_sem_spec_init. It is read only while the fit is created. */
typedef struct usp_sem_spec {
  size_t size;
  const char *syntax;

  /* What is equal across the data's groups, and across occasions. Equal intercepts, which for
     ordered items are the thresholds, free the later groups' and occasions' factor means. */
  bool equal_loadings;
  bool equal_intercepts;
  bool equal_residuals;
  const char *partial; /* optional: parameters that differ all the same, in the syntax */
  const char
      *occasions; /* optional: factors whose indicators match by position, as "a1, a2; b1, b2" */

  /* A lasso on a person's mean loss, in standardised units. It takes the free regressions and
     cross-loadings that have no label, and lets what is to be equal differ at its price. */
  double l1;      /* 0 */
  bool choose_l1; /* false; true refits the zeros of a path of l1, and keeps those with the least
                     BIC */

  bool modifications; /* false; true adds modification indices */
  usp_kernel kernel;  /* USP_KERNEL_BEST */
} usp_sem_spec;

/* No syntax, and nothing equal, in a struct of `size` bytes. */
USP_API void usp_sem_spec_init(usp_sem_spec *s, size_t size);

/* A structural model's fit. */
typedef struct usp_sem usp_sem;

/* Sets up a fit for usp_sem_step. The data must outlive it. A mistake in the syntax, and a model
   that no data could identify, are USP_ERROR_MODEL. It makes some dozens of allocations. */
USP_API usp_status usp_sem_create(const usp_data *data, const usp_sem_spec *spec,
                                  const usp_options *options, usp_sem **fit, usp_error *error);

/* Does about `budget` work, as usp_fit_step does; USP_ALL runs to the end. */
USP_API usp_outcome usp_sem_step(usp_sem *fit, size_t budget);

/* A parameter, as lavaan names it. Later releases may append fields. */
typedef struct usp_sem_row {
  const char *lhs;
  const char *op;    /* =~ ~ ~~ ~1 | or := */
  const char *rhs;   /* "" for an intercept */
  const char *label; /* or "" */
  size_t group;      /* the data's; USP_ALL for a defined quantity */
  usp_standing standing;
  double estimate;     /* in a modification, the expected change */
  double se;           /* 0 if there is none */
  double standardised; /* every variable, and an ordered item's latent response, to variance 1 */
  double standardised_se;
  double
      r_squared; /* in the row of a residual variance, or of an item's first threshold; else -1 */
  double index;  /* in a modification, the expected fall in chi-square */
} usp_sem_row;

/* What a fit found. Later releases may append fields. */
typedef struct usp_sem_result {
  const usp_summary *summary; /* its loglik is conditional on the predictors */
  const usp_plan *plan;
  const usp_overall_fit *overall; /* srmsr is the SRMR; m2 is 0, and the robust interval -1 */
  const char *why_no_overall;     /* NULL, unless `overall` is NULL */
  const char *const *warnings;    /* [summary->n_warnings] */
  size_t n_rows;
  size_t n_modifications;
  size_t n_factors;
  const char *const *factor_names;
  double l1; /* the penalty used or chosen */
} usp_sem_result;

/* The findings, or NULL while the fit is running. They live as long as the fit. */
USP_API const usp_sem_result *usp_sem_result_of(const usp_sem *fit);

/* Row i of the table of parameters, or NULL past the last. */
USP_API const usp_sem_row *usp_sem_parameter(const usp_sem *fit, size_t i);

/* Likewise for what could be freed, from the largest index down. */
USP_API const usp_sem_row *usp_sem_modification(const usp_sem *fit, size_t i);

/* The covariance of two rows' estimates; 0 if either has no standard error. */
USP_API double usp_sem_covariance(const usp_sem *fit, size_t i, size_t k);

/* The posterior mean and standard deviation of each factor for each of the data's persons, as
   [n_persons][n_factors]; NaN for one who lacks a predictor. To score new persons, fit their data
   with a syntax that fixes every parameter. */
USP_API usp_status usp_sem_scores(usp_sem *fit, double *mean, double *sd, usp_error *error);

/* Frees a fit. Accepts NULL. */
USP_API void usp_sem_destroy(usp_sem *fit);

/* ---- Raters: the many-facet Rasch model ----

   P(Y = c) is proportional to exp(d_jc + c (x - s_1 - s_2 - ...)), in logits. A person's x is
   normal about 0, and a rating has a severity s from its level of each facet, such as its rater. A
   facet's severities add up to 0. */

/* The ratings, in any order. Start from usp_ratings_init. They are read only during the call. */
typedef struct usp_ratings {
  size_t size;
  size_t n_ratings;
  size_t n_persons;
  size_t n_items;
  size_t n_facets;
  const size_t *n_categories; /* [n_items] */
  const size_t *n_levels;     /* [n_facets] */
  const uint32_t *persons;    /* [n_ratings], as are the next two */
  const uint32_t *items;
  const uint8_t *categories; /* from 0 */
  const uint32_t *levels;    /* [n_ratings][n_facets] */
  const double *weights;     /* optional, [n_persons] */
  usp_weighting weighting;
  const double *given; /* optional: holds the parameters at these, so as only to score and check */
  const usp_sampling *sampling; /* optional, by person */
} usp_ratings;

/* No ratings, in a struct of `size` bytes. */
USP_API void usp_ratings_init(usp_ratings *s, size_t size);

/* An item's difficulty or a level's severity, and how its ratings fit, as in usp_checks. */
typedef struct usp_measure {
  double estimate;
  double se; /* 0 if there is none */
  double count;
  double infit;
  double infit_t;
  double outfit;
  double outfit_t;
} usp_measure;

/* What a fit of ratings found. Later releases may append fields. */
typedef struct usp_facets {
  const usp_summary *summary;
  const usp_plan *plan;
  const double *parameters;  /* x's standard deviation; each item's d_1, d_2, ...; each facet's s */
  const double *se;          /* likewise; 0 where there is none */
  const usp_measure *items;  /* [n_items]: the mean difficulty of each one's steps */
  const usp_measure *levels; /* facet after facet */
  const double *mean;        /* [n_persons]: of x, given the ratings */
  const double *sd;
  double reliability; /* of those means, as in usp_rate_scores */
} usp_facets;

/* Fits the model in one call. Of the options it uses tolerance, max_iterations, progress, memory
   and threads. A severity or a step stops at 12 logits, and then has no standard error. */
USP_API usp_status usp_facets_fit(const usp_ratings *ratings, const usp_options *options,
                                  usp_facets **fit, usp_error *error);

/* Frees a fit. Accepts NULL. */
USP_API void usp_facets_destroy(usp_facets *fit);
