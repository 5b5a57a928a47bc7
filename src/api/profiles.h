/* ==== Latent profiles (USP_PROFILES) ===========================================================

   Each person is in one class. Within it the continuous items are jointly normal, counts are
   Poisson, and the other items have a chance for each category; those three are independent. The
   classes' logits follow the data's groups and covariates. Every answer counts, whatever else is
   missing. Of the options a fit uses seed, tolerance, max_iterations, progress, memory and threads.
   docs/profiles.md has the methods. */
#pragma once
#include "fit.h"

/* The most classes of such a model. */
#define USP_MAX_PROFILES 64

/* What an item is to the model. */
typedef enum usp_indicator {
  USP_AS_DATA = 0,  /* normal if responses.continuous flags it, and otherwise categorical */
  USP_AS_COUNT = 1, /* flagged too, and of whole numbers from 0 */
  USP_AS_OUTCOME =
      2 /* it does not shape the classes; they get its mean, or its categories' shares */
} usp_indicator;

/* How some of the normal items' moments differ by class. */
typedef enum usp_sharing {
  USP_SHARING_ABSENT = 0,
  USP_SHARING_EQUAL = 1,
  USP_SHARING_FREE = 2
} usp_sharing;

/* Which model to fit. Start from usp_profiles_spec_init. It is read only during the call. */
typedef struct usp_profiles_spec {
  size_t size;
  size_t n_classes;                /* 2; they are reported from the largest down */
  const usp_indicator *indicators; /* optional, [n_items] */
  usp_sharing variances;           /* USP_SHARING_EQUAL */
  usp_sharing covariances;         /* USP_SHARING_ABSENT */
  size_t n_starts; /* USP_AUTO: 20, and up to 160 while only one has reached the best maximum */
  bool standard_errors; /* true */

  /* Optional: a result's `numbers`, for items with the same categories. Nothing is then fitted, and
     the handle only classifies. */
  const double *given;
  size_t n_given;
} usp_profiles_spec;

/* Two classes with equal variances, in a struct of `size` bytes. */
USP_API void usp_profiles_spec_init(usp_profiles_spec *s, size_t size);

/* A model's estimates, or their errors, where 0 is none. Items count as in the data, and outcomes
   have their numbers here too. */
typedef struct usp_profile_numbers {
  const double *proportions;  /* [n_groups][n_classes], at the covariates' centres */
  const double *coefficients; /* [n_covariates][n_classes]: of the logits against the first class */
  const double *means;        /* [n_items][n_classes], of what is not categorical */
  const double *probabilities; /* [n_items][n_classes][max_categories] */
  const double *covariances;   /* [n_classes][n_normal][n_normal] */
} usp_profile_numbers;

/* Wald's test that an outcome is the same in all classes; or with a df of 0, none. */
typedef struct usp_outcome_test {
  double chi_square;
  size_t df;
  double p;
} usp_outcome_test;

/* What a fit found. Later releases may append fields. */
typedef struct usp_profiles {
  const usp_summary *summary;
  const usp_plan *plan;
  const usp_profile_numbers *estimate;
  const usp_profile_numbers *se;
  size_t n_classes;
  size_t n_normal;
  const double *shares;  /* [n_classes]: of the whole sample */
  const double *centres; /* [n_covariates] */
  double entropy;        /* as in usp_lca_result */
  size_t n_spikes; /* the starts that were set aside, since a class shrank onto a few persons */
  const usp_outcome_test *tests; /* [n_items] */
  const double *residuals; /* [n_items][n_items]: correlations within classes, less the model's */
  const double *numbers;   /* the whole model, to be kept for spec.given */
  size_t n_numbers;
} usp_profiles;

/* Fits the model in one call. The data must outlive the result. If every start ends in a spike or
   loses a class, that is USP_ERROR_MODEL. It makes a few dozen allocations. */
USP_API usp_status usp_profiles_fit(const usp_data *data, const usp_profiles_spec *spec,
                                    const usp_options *options, usp_profiles **fit,
                                    usp_error *error);

/* Each of the data's persons' chances of each class, as [n_persons][n_classes]. */
USP_API usp_status usp_profiles_scores(usp_profiles *fit, double *posterior, usp_error *error);

/* The bootstrap likelihood-ratio test between two fits of one data set, as usp_lca_bootstrap. It
   refuses covariates, a sampling design, weights other than whole frequencies, and covariances that
   differ by class where the variances do not, or the reverse. */
USP_API usp_status usp_profiles_bootstrap(const usp_profiles *smaller, const usp_profiles *larger,
                                          size_t n_replicates, double *p, usp_error *error);

/* Frees a fit. Accepts NULL. */
USP_API void usp_profiles_destroy(usp_profiles *fit);
