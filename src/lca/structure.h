/* The class model being fitted: its items, nodes and population, and the table of their parameters.
   A fit's vector holds the items' probabilities, and then the nodes' proportions with room for one
   a class. */
#pragma once
#include "items/levels.h"
#include "population/membership.h"

typedef struct usp_classes {
  usp_lca_items items;
  usp_nodes nodes;
  usp_membership population;
  usp_table table;
} usp_classes;

/* One distribution among the parameters. */
typedef struct usp_distribution {
  size_t first;
  size_t n;
} usp_distribution;

/* Item j has a distribution for each level, and "item" n_items is the population with its one. */
USP_LOCAL size_t usp_count_distributions(const usp_classes *s, size_t j) {
  return j < s->items.n ? s->items.of[j].n_levels : 1;
}

USP_LOCAL usp_distribution usp_distribution_of(const usp_classes *s, size_t j, size_t level) {
  usp_distribution d = {s->population.first, s->nodes.n};
  if (j == s->items.n) return d;
  d.first = usp_level_index(s->items.of + j, level);
  d.n = s->items.of[j].n_categories;
  return d;
}

/* The parameters in use. */
USP_LOCAL size_t usp_count_used(const usp_classes *s) { return s->population.first + s->nodes.n; }
