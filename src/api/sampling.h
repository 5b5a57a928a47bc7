/* ==== Real samples: clusters, strata and replicate weights =====================================

   A design leaves the estimates as they are. The standard errors, the covariance and the Wald tests
   follow it. It takes a single process. docs/samples.md has the formulas. */
#pragma once
#include "base.h"

/* How replicate weights were made. With R of them, squared deviations from the full sample's
   estimate are multiplied by: */
typedef enum usp_replication {
  USP_BRR = 0,      /* 1 / R */
  USP_FAY = 1,      /* 1 / (R (1 - fay)^2), as in PISA */
  USP_JK1 = 2,      /* (R - 1) / R */
  USP_JK2 = 3,      /* 1, for one replicate a zone */
  USP_BOOTSTRAP = 4 /* 1 / (R - 1) */
} usp_replication;

/* The most replicate weights. */
#define USP_MAX_REPLICATES 1000

/* How the persons were drawn: by clusters and strata, or else as replicate weights show. Start from
   usp_sampling_init. The arrays are read with the weights that they go with. */
typedef struct usp_sampling {
  size_t size;

  /* Any numbers, one for each person; either may be NULL. Without clusters each person is one. A
     cluster's number counts within its stratum. One who has no weight or answers still counts. */
  const uint32_t *clusters;
  const uint32_t *strata;

  size_t n_replicates;
  const double
      *replicates; /* [n_persons][n_replicates]: whole weights, on the scale of the main one */
  usp_replication method;
  double fay;        /* 0.5 */
  double multiplier; /* 0; any other replaces the method's */
} usp_sampling;

/* No design, in a struct of `size` bytes. */
USP_API void usp_sampling_init(usp_sampling *s, size_t size);

/* What a fit's errors rest on. All is 0 for a simple sample. Later releases may append fields. */
typedef struct usp_sampling_report {
  size_t n_clusters;
  size_t n_strata;
  size_t n_lonely; /* strata of one cluster, whose total is taken about 0 and not their own mean */
  size_t n_replicates;
  size_t n_refitted;  /* those taken to their own maximum; one Newton step suffices for the rest */
  size_t n_unsettled; /* those whose maximum was not found, and which keep that one step */
  size_t df;          /* for t and F tests */

  /* The sum of the generalised design effects, which stands for the number of parameters in AIC and
     scales a likelihood ratio. Any sandwich has it, unless the errors are by block. */
  double n_effective;
} usp_sampling_report;
