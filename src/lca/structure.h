/* The class model being fitted: its items, nodes and population, and the table of their parameters.
   A fit's vector holds the items' probabilities, and then the nodes' proportions with room for one
   a class. */
#pragma once
#include "items/levels.h"
#include "population/membership.h"

/* Each skill's prevalence, and its row of the information. */
typedef struct usp_skill_rows {
  double prevalence[USP_MAX_SKILLS];
  size_t rows[USP_MAX_SKILLS];
} usp_skill_rows;

typedef struct usp_classes {
  usp_lca_items items;
  usp_nodes nodes;
  usp_membership population;
  usp_table table;
  usp_skill_rows *skills; /* for standard errors, if the population is by skill */
} usp_classes;

/* One distribution among the parameters. */
typedef struct usp_distribution {
  size_t first;
  size_t n;
} usp_distribution;

/* Item j has a distribution for each level, and "item" n_items is the population with its one,
   unless that is by skill. */
USP_LOCAL size_t usp_count_distributions(const usp_classes *s, size_t j) {
  return j < s->items.n ? s->items.of[j].n_levels : !s->skills;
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

USP_LOCAL bool usp_is_additive(const usp_classes *s) {
  return s->items.rule->scale != USP_NOT_ADDITIVE;
}

/* The derivative of the log of a class's proportion by skill k's prevalence. */
USP_LOCAL double usp_skill_score(const usp_classes *s, size_t node, size_t k) {
  return 1 / (s->skills->prevalence[k] - (node >> k & 1 ? 0 : 1));
}

/* How many of item j's parameters are free. A level that no possible node is at has none. */
USP_LOCAL size_t usp_count_item_free(const usp_classes *s, size_t j) {
  const usp_lca_item *item = s->items.of + j;
  uint8_t seen[((size_t)1 << USP_MAX_RESTRICTED_SKILLS) / 8] = {0};
  size_t n = 0;
  if (item->n_levels && usp_is_additive(s)) return usp_count_bits(item->mask) + 1;
  for (size_t node = 0; node < s->nodes.n && item->n_levels; node++) {
    const size_t level = usp_level_of(&s->items, j, node);
    if (seen[level / 8] >> level % 8 & 1 || usp_is_fixed(&s->table, s->population.first + node))
      continue;
    seen[level / 8] |= (uint8_t)(1 << level % 8);
    n += item->n_categories - 1;
  }
  return n;
}
