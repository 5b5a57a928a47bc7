/* The kernels that a factor model needs once it is fitted, and the memory that they work in. */
#pragma once
#include "../../model/model.h"
#include "../items/bank.h"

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
  /* Each category's chance at eta, or a continuous answer's mean and standard deviation; returns
   * the information about eta. */
  double (*respond)(const usp_item *item, double eta, double *chances);
  /* The posterior mode; or with NULL, the Gaussian approximation that `eta_moments` reads. */
  void (*locate)(const usp_bank *bank, const usp_scorer *scorer, double *mode);
  /* The posterior mean and variance of an item's eta. */
  void (*eta_moments)(const usp_bank *bank, const usp_scorer *scorer, const usp_item *item,
                      double *mean, double *variance);
  /* One factor: replaces each node of the scorer's line by the density there, over the highest. */
  void (*line_density)(const usp_bank *bank, const usp_scorer *scorer);
  /* Several: the posterior's moments; or with an rng, a draw from it in `mean`. */
  void (*integrate)(const usp_bank *bank, const usp_scorer *scorer, usp_rng *rng, double *mean,
                    double *sd);
} usp_score_kernels;

/* The answers come last, so that the rest is in one place however many they are. */
USP_LOCAL usp_scorer usp_scorer_layout(const usp_bank *bank, size_t lanes, size_t n_answers,
                                       usp_arena *arena) {
  usp_scorer s;
  s.space = USP_RESERVE(arena, float, (usp_space_size(bank, 0) + 2 * bank->n_factors) * lanes);
  s.line = USP_RESERVE(arena, float, bank->n_factors == 1 ? USP_SCORE_NODES : 0);
  s.items = USP_RESERVE(arena, uint32_t, n_answers);
  s.answers = USP_RESERVE(arena, uint8_t, n_answers * usp_column_size(bank, lanes));
  s.columns.stride = usp_column_size(bank, lanes);
  s.columns.n = 0;
  s.columns.items = s.items;
  s.columns.answers = s.answers;
  return s;
}
