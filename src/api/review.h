/* ==== Statistics for a report ================================================================

   Each of these runs to its end in one call, on one thread. `memory` may be NULL. The two that take
   a fit refuse covariates, repeated answers and several ranks, and groups in a class model. With
   groups each is a sum over them, and RMSEA divides by a group's mean size (Steiger, 1998). */
#pragma once
#include "fit.h"

/* The chance that a chi-square variable exceeds x: the p-value of a likelihood ratio, say. */
USP_API double usp_chi_square_p(double x, size_t df);

/* The most shares and products that usp_test_overall_fit takes: those of 100 items with 5
   categories. Pairs of items that fewer than 10 persons both answered do not count. */
#define USP_MAX_MARGINS 5400

/* How well a model gives back each category's share, and the mean product of each pair of items.
   Start from usp_overall_fit_defaults. With no degrees of freedom, only srmsr says anything. */
typedef struct usp_overall_fit {
  size_t size; /* set by usp_overall_fit_defaults */
  double m2;   /* Maydeu-Olivares and Joe's M2; past two categories, Cai and Monroe's C2 */
  size_t df;
  double p;
  double rmsea;
  double rmsea_lower; /* of its 90% interval */
  double rmsea_upper;
  double srmsr; /* the root mean square gap in the items' correlations */
  double cfi;   /* beside the model in which items are independent */

  /* The usual interval above is too narrow under a misfit. This one allows for the variance that
     the persons themselves show. */
  double robust_lower;
  double robust_upper;

  /* The statistic that p, rmsea, cfi and tli rest on. Where every item is continuous it is the
     likelihood ratio against free means and covariances, and `is_ratio` says so. Otherwise it is
     m2; as it is under priors, a penalty or sampling weights, or if those moments have no estimate.
   */
  double chi_square;
  bool is_ratio;
  double tli;
} usp_overall_fit;

/* No findings yet. */
USP_API usp_overall_fit usp_overall_fit_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_overall_fit_init(usp_overall_fit *s, size_t size);

/* Tests a fit that has ended against its own data. Whether an answer is missing must not depend on
   the other answers, as it does in an adaptive test. */
USP_API usp_status usp_test_overall_fit(const usp_fit *fit, usp_memory *memory,
                                        usp_overall_fit *overall, usp_error *error);

/* Orlando and Thissen's S-X2 for each item, from the persons who answered every item that has
   categories. The outputs are [n_items]; a df of 0 means that there is no test. */
USP_API usp_status usp_test_item_fit(const usp_fit *fit, usp_memory *memory, double *s_x2,
                                     size_t *df, double *p, usp_error *error);

/* How many sums of its items' categories a model has. Categories and sums count from 0, and
   continuous items are no part of them. */
USP_API size_t usp_count_sum_scores(const usp_model *model);

/* The table from a sum to a score: shares[n_sums] of the population, and the mean and sd of each
   factor or skill among them, [n_sums][n_dimensions]. */
USP_API usp_status usp_sum_scores(const usp_model *model, usp_memory *memory, double *shares,
                                  double *mean, double *sd, usp_error *error);
