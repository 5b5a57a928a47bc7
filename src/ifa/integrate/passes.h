/* The kernels that a factor fit needs, and what each is told.

   Sums follow the order of the parameters: each item's, then the factors' means, then the lower
   triangle of their covariance. */
#pragma once
#include "../../base/information.h"
#include "chains.h"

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
  usp_information *information;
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
