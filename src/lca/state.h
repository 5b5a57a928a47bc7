/* A class fit's struct.

   Classes that no item tells apart are one node of the mixture. The nodes that an item treats alike
   are one of its levels. The parameters are probabilities: a distribution over the categories for
   each item and level, and then one over the nodes. */
#pragma once
#include "../fit/inference.h"
#include "../fit/mixture.h"
#include "model.h"
#include "order.h"

typedef struct usp_lca_item {
  size_t mask;     /* its skills */
  size_t n_levels; /* 0 if it is left out */
  size_t n_categories;
  size_t first;       /* parameter */
  size_t first_level; /* among all items' */
} usp_lca_item;

typedef struct usp_lca_state {
  size_t n_nodes;
  double best_value;
  double entropy;
} usp_lca_state;

typedef struct usp_lca {
  usp_fit fit;
  usp_lca_spec spec;
  const usp_mixture_kernels *kernels;
  size_t n_items;
  size_t n_classes;
  size_t n_levels; /* over all items */
  size_t max_levels;
  size_t n_of_items; /* parameters; the proportions follow, with room for one a class */
  bool by_block;
  size_t max_entries;
  usp_mixture mixture;
  usp_lattice lattice;
  usp_lca_model model;

  usp_lca_state *at;
  usp_lca_item *items;
  uint32_t *node_of;    /* [n_classes] */
  uint32_t *example;    /* [n_nodes]: the first class of each */
  uint32_t *node_sizes; /* [n_nodes] */
  uint16_t *levels;     /* [n_items][n_classes]: by node */
  uint32_t *live;       /* the nodes in the mixture now */
  double *weights;      /* [n_levels]: the share of persons who answer the item at the level */
  double *successes;    /* work, [max_levels] */
  uint32_t *splits;     /* work, [2][n_classes] */

  usp_lca_result result;
  usp_lca_numbers se;
  double *prevalence;
  double *guessing;
  double *slipping;
} usp_lca;

USP_LOCAL usp_lca *usp_lca_of(void *fit) { return (usp_lca *)fit; }

USP_LOCAL size_t usp_level_of(const usp_lca *f, size_t item, size_t node) {
  return f->levels[item * f->n_classes + node];
}

/* Where the distribution of an item's level starts in the parameters. */
USP_LOCAL size_t usp_level_index(const usp_lca_item *item, size_t level) {
  return item->first + level * item->n_categories;
}

USP_LOCAL size_t usp_node_index(const usp_lca *f, size_t item, size_t node) {
  return usp_level_index(f->items + item, usp_level_of(f, item, node));
}

USP_LOCAL bool usp_is_ordered(const usp_lca *f) {
  return f->spec.q && (f->spec.rule == USP_RESTRICTED || f->spec.rule == USP_GDINA_MONOTONE);
}

/* The prior's imaginary count for each category of one of the item's levels. */
USP_LOCAL double usp_item_prior(const usp_lca *f, const usp_lca_item *item) {
  return f->spec.prior / (double)(item->n_levels * item->n_categories);
}

USP_LOCAL double usp_node_prior(const usp_lca *f) { return f->spec.prior / (double)f->at->n_nodes; }
