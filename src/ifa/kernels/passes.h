/* The kernels that a factor fit needs, and what each is told.

   Sums follow the order of the parameters: each item's, then the factors' means, then the lower
   triangle of their covariance, then any groups'. */
#pragma once
#include "../../base/information.h"
#include "../../optimizer/finish/objective.h"
#include "../population/groups.h"
#include "columns.h"
#include "lattices.h"

USP_LOCAL size_t usp_bank_parameters(const usp_bank *bank) {
  return bank->n_item_parameters + usp_proposal_size(bank->n_factors) + bank->n_groups_parameters;
}

/* A refresh adds the items' triangles of the Hessian. */
USP_LOCAL size_t usp_sampler_sums(const usp_bank *bank, bool refresh) {
  return usp_bank_parameters(bank) + (refresh ? bank->n_block_entries : 0);
}

/* What one iteration of the sampler does. */
typedef struct usp_sampler_pass {
  float *state; /* for each block, the proposal and the current draws */
  size_t iteration;
  uint32_t key;
  bool fresh;   /* the unit's chains have not started */
  bool refresh; /* move the proposals first, and add up the Hessian too */
} usp_sampler_pass;

/* The exact expectation's nodes, padded with zeros to a multiple of USP_GRID_PADDING. */
#define USP_GRID_PADDING (USP_POINTS * USP_MAX_LANES)
typedef struct usp_grid {
  const usp_bank *bank;
  const usp_mixture *mixture;
  size_t capacity;
  float *points; /* [n_factors][capacity] */
  void *scratch;
} usp_grid;

/* Where each person's nodes lie, around the Gaussian approximation to their posterior. */
typedef struct usp_placement {
  const usp_frame *frame;
  size_t n_points; /* on randomly shifted lattices: a power of two from 8. 0 for an exact rule. */
  uint32_t key;    /* of the shifts */
  float fineness;  /* of an exact rule: 1, or more for closer nodes */
  usp_lattices lattices;
  float *proposals;         /* where the approximations are kept from pass to pass, or NULL */
  bool warm;                /* those hold the last pass's */
  bool own_hessian;         /* blocks take an item's Hessian as it is, and not usp_v_add_metric */
  const usp_groups *groups; /* or NULL for the standard population alone */
} usp_placement;

/* The sums of a pass of scores. They begin with the gradient of the log-likelihood, in which L's
   entries take the covariance's place, and then the log-likelihood itself.

   On lattices each person is integrated twice. Half the difference is noise of the same size as
   that in the mean. It is added up for USP_REPLICATES disjoint sets of persons, and each set's
   follows in the same form. The variance of the log-likelihood comes last.

   An exact rule has no noise. For a step by blocks it can give the factors' moments in place of
   L's scores, and then the items' triangles of the Hessian. */

USP_LOCAL size_t usp_score_sums(const usp_bank *bank, bool exact, bool for_blocks) {
  const size_t n = usp_bank_parameters(bank) + 1;
  if (exact) return n + (for_blocks ? bank->n_block_entries : 0);
  return usp_plus(usp_times(n, 1 + USP_REPLICATES), 1);
}

typedef struct usp_louis_plan {
  usp_information *information; /* NULL in a pass of scores that adds up no products */
  const size_t *rows;
  size_t n_shared; /* the last rows, of parameters that are equal across items */
  size_t max_scores;
  size_t batch;
  usp_view view;
  bool by_block;
  bool gappy;    /* as the chains are */
  bool stacked;  /* likewise */
  bool sandwich; /* the mean scores' products are wanted too, under squared weights */
  const usp_collector *collector; /* a pass of scores then adds up its totals, and no products */
  size_t stride;                  /* between the units whose products a pass of scores adds up */
} usp_louis_plan;

/* Louis' sums: the information's entries, twice for a sandwich; the items' triangles of the
   Hessian; and what L's part of the complete-data Hessian follows from. In the centred view that is
   a triangle of z z', over the primary positions. In the mixing view each item has, for each such
   position q: z_q r, z_q times the derivative by eta of each score, and z_q r' z_m for m <= q.

   With groups that part is in the matrix already, and what follows is the standard population's
   gradient. */
USP_LOCAL size_t usp_mixing_size(size_t n_positions, size_t n_parameters, size_t n_items) {
  return n_positions * (n_parameters + n_items) + n_items * usp_triangle(n_positions);
}

USP_LOCAL size_t usp_mixing_start(const usp_frame *frame, size_t n_parameters, size_t n_items) {
  return usp_mixing_size(usp_count_primary(frame), n_parameters, n_items);
}

USP_LOCAL size_t usp_view_sums(const usp_bank *bank, const usp_frame *frame, usp_view view) {
  if (bank->n_groups_parameters) return usp_proposal_size(bank->n_factors);
  if (view == USP_VIEW_MIXING)
    return usp_mixing_start(frame, bank->n_item_parameters, bank->n_items);
  return view == USP_VIEW_CENTRED ? usp_triangle(usp_count_primary(frame)) : 0;
}

/* The points whose scores are held at once. Blocks have few products, and very many scores. */
#define USP_LOUIS_BATCH 64
#define USP_LINE_BATCH 32 /* holds the nodes of one factor */

USP_LOCAL size_t usp_louis_batch(bool by_block, size_t n_factors) {
  if (by_block) return USP_POINTS;
  return n_factors == 1 ? USP_LINE_BATCH : USP_LOUIS_BATCH;
}

/* The bytes that say whose each of n slots is. With gaps, a batch of one person's comes first. */
USP_LOCAL size_t usp_slot_index_size(size_t n, size_t batch, bool gappy, bool stacked) {
  const size_t own = (batch + 6) * (n + USP_MAX_LANES) * sizeof(float) + 2 * n * sizeof(size_t);
  return (2 * n + 1) * sizeof(size_t) + (gappy ? own + n * sizeof(uint16_t) : 0) +
         (stacked ? n * USP_MAX_LANES * sizeof(size_t) : 0);
}

/* What stein_lanes.h keeps for a column before its scores. */
typedef enum usp_stein_vector {
  USP_STEIN_TRUST,
  USP_STEIN_HALF_VARIANCE, /* of eta, times the trust */
  USP_STEIN_SLOPE,         /* E[r] */
  USP_STEIN_BEND,          /* E[r'] */
  USP_STEIN_VECTORS
} usp_stein_vector;

/* So many of a specific factor's nodes keep their weights and memos between two visits, unless the
   columns are too many for the cache to hold them. */
#define USP_KEPT_NODES 24
#define USP_MOST_KEPT_COLUMNS 128

USP_LOCAL size_t usp_count_kept_nodes(const usp_chains *c, const usp_frame *frame) {
  return frame->n_specific && c->max_columns <= USP_MOST_KEPT_COLUMNS ? USP_KEPT_NODES : 0;
}

/* What they take for so many tiers, which have so many columns in all. */
USP_LOCAL size_t usp_kept_vectors(size_t n_nodes, size_t n_tiers, size_t n_columns) {
  return n_nodes * USP_POINTS * (n_tiers + n_columns * USP_MAX_MEMOS);
}

/* The vectors that a block of nodes takes from the space's rest, before its kernel's own. */
USP_LOCAL size_t usp_node_vectors(const usp_chains *c, const usp_frame *frame) {
  const size_t n = frame->n_factors, vector = c->lanes * sizeof(float);
  const size_t sorted = frame->n_specific ? c->max_columns * (sizeof(uint32_t) + c->stride) : 0;
  const size_t kept =
      usp_kept_vectors(usp_count_kept_nodes(c, frame), frame->n_specific, c->max_columns);
  const size_t groups = c->bank->n_groups_parameters ? USP_POINTS + 1 + n : 0;
  return (4 * USP_POINTS + 1 + 2 * n) * n + groups + kept +
         usp_ceil_div(sorted + 20 * (n + 2), vector);
}

typedef struct usp_fit_kernels {
  const usp_item_class *(*class_for)(usp_item_type type, size_t n_categories);
  /* With the bank's loadings as weights W, and Z the answers less `centres` over `spreads`: adds
     Z'ZW at the loadings and (ZW)'(ZW) at the covariance. */
  void (*project)(const usp_chains *chains, const double *centres, const double *spreads,
                  size_t unit, double *sums, void *scratch);
  /* Moves the chains, and adds the scores and the factors' moments. */
  void (*sample)(const usp_chains *chains, const usp_sampler_pass *sampling, size_t unit,
                 double *sums, void *scratch);
  /* Adds usp_score_sums, on lattices or by an exact rule. With a plan, the outer products of the
     persons' scores follow, as its information. */
  void (*score_sampled)(const usp_chains *chains, const usp_placement *rule,
                        const usp_louis_plan *plan, size_t unit, double *sums, void *scratch);
  void (*score_exact)(const usp_chains *chains, const usp_placement *rule,
                      const usp_louis_plan *plan, size_t unit, double *sums, void *scratch);
  void (*louis)(const usp_chains *chains, const usp_placement *rule, const usp_louis_plan *plan,
                size_t unit, double *sums, void *scratch);
  /* Sets an item's chances in the mixture. */
  void (*tabulate)(const usp_grid *grid, size_t item);
  /* Gives an item's score and Hessian from its expected counts in the mixture. */
  void (*differentiate)(const usp_grid *grid, size_t item, double *score, double *block);
} usp_fit_kernels;
