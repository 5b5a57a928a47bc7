/* The items of a class model, and the nodes and levels that follow from its Q matrix and rule.

   Classes that no item tells apart are one node of the mixture. An item's parameters are a
   distribution over its categories for each of its levels. */
#pragma once
#include "../../data/data.h"
#include "../../fit/parameters.h"
#include "rule.h"

typedef struct usp_lca_item {
  size_t mask;     /* its skills */
  size_t n_levels; /* 0 if it is left out */
  size_t n_categories;
  size_t first;       /* parameter */
  size_t first_level; /* among all items' */
} usp_lca_item;

typedef struct usp_lca_items {
  const usp_rule *rule;
  size_t n;
  size_t n_classes;
  size_t n_levels; /* over all items */
  size_t max_levels;
  size_t n_parameters;
  usp_lca_item *of; /* [n] */
  uint16_t *levels; /* [n][n_classes]: by node */
} usp_lca_items;

typedef struct usp_nodes {
  size_t n;
  uint32_t *of_class; /* [n_classes] */
  uint32_t *example;  /* [n]: the first class of each */
  uint32_t *sizes;    /* [n] */
  uint32_t *splits;   /* work, [2][n_classes] */
} usp_nodes;

USP_COLD void usp_levels_layout(usp_lca_items *items, usp_nodes *nodes, usp_arena *arena) {
  items->of = USP_RESERVE(arena, usp_lca_item, items->n);
  items->levels = USP_RESERVE(arena, uint16_t, usp_times(items->n, items->n_classes));
  nodes->of_class = USP_RESERVE(arena, uint32_t, items->n_classes);
  nodes->example = USP_RESERVE(arena, uint32_t, items->n_classes);
  nodes->sizes = USP_TAKE(arena, uint32_t, items->n_classes);
  nodes->splits = USP_RESERVE(arena, uint32_t, 2 * items->n_classes);
}

USP_LOCAL size_t usp_item_mask(const usp_lca_spec *spec, size_t j) {
  size_t mask = 0;
  for (size_t k = 0; k < spec->n_skills; k++)
    mask |= (size_t)(spec->q[j * spec->n_skills + k] != 0) << k;
  return mask;
}

USP_LOCAL size_t usp_level_of(const usp_lca_items *items, size_t j, size_t node) {
  return items->levels[j * items->n_classes + node];
}

/* Where the distribution of an item's level starts in the parameters. */
USP_LOCAL size_t usp_level_index(const usp_lca_item *item, size_t level) {
  return item->first + level * item->n_categories;
}

USP_LOCAL size_t usp_node_index(const usp_lca_items *items, size_t j, size_t node) {
  return usp_level_index(items->of + j, usp_level_of(items, j, node));
}

/* Counts the levels and parameters. Once there is memory for it, also describes each item. */
USP_LOCAL void usp_arrange_items(usp_lca_items *items, const usp_lca_spec *spec,
                                 const usp_data *data) {
  items->n_levels = items->max_levels = items->n_parameters = 0;
  for (size_t j = 0; j < items->n; j++) {
    const size_t mask = usp_item_mask(spec, j);
    const size_t n_levels =
        usp_item_varies(data, j) ? items->rule->count_levels(mask, items->n_classes) : 0;
    const usp_lca_item item = {mask, n_levels, data->n_categories[j], items->n_parameters,
                               items->n_levels};
    if (items->of) items->of[j] = item;
    items->n_levels = usp_plus(items->n_levels, n_levels);
    items->max_levels = usp_max(items->max_levels, n_levels);
    items->n_parameters = usp_plus(items->n_parameters, n_levels * item.n_categories);
  }
}

/* Enters each probability. The prior's persons are spread evenly over an item's. */
USP_LOCAL void usp_enter_levels(const usp_lca_items *items, const usp_lca_spec *spec,
                                usp_table *table) {
  for (size_t j = 0; j < items->n; j++) {
    const size_t first = items->of[j].first,
                 size = items->of[j].n_levels * items->of[j].n_categories;
    for (size_t i = 0; i < size; i++) {
      usp_enter(table, first + i, USP_ROLE_PROBABILITY, j, i)->prior_count =
          spec->prior / (double)size;
      usp_bound(table, first + i, spec->min_probability, 1 - spec->min_probability);
    }
  }
}

/* Splits the nodes by a two-level item, numbering them in the order of their first class. */
USP_LOCAL void usp_split_nodes(usp_nodes *nodes, const uint16_t *levels, size_t n_classes) {
  uint32_t n = 0;
  memset(nodes->splits, 0, 2 * n_classes * sizeof *nodes->splits);
  for (size_t c = 0; c < n_classes; c++) {
    USP_INVARIANT(levels[c] < 2);
    uint32_t *split = nodes->splits + 2 * nodes->of_class[c] + levels[c];
    if (*split == 0) *split = ++n;
    nodes->of_class[c] = *split - 1;
  }
}

/* Finds the nodes, and each item's level at each. A population with a structure tells all classes
   apart. */
USP_LOCAL void usp_find_nodes(usp_lca_items *items, usp_nodes *nodes, bool structured) {
  const size_t n_classes = items->n_classes;
  const bool merges = items->rule->merges && !structured;
  for (size_t c = 0; c < n_classes; c++) nodes->of_class[c] = merges ? 0 : (uint32_t)c;
  for (size_t j = 0; j < items->n; j++) {
    items->rule->list_levels(items->of[j].mask, n_classes, items->levels + j * n_classes);
    if (merges && items->of[j].n_levels)
      usp_split_nodes(nodes, items->levels + j * n_classes, n_classes);
  }
  for (size_t c = 0; c < n_classes; c++)
    if (nodes->sizes[nodes->of_class[c]]++ == 0) nodes->example[nodes->n++] = (uint32_t)c;
  for (size_t j = 0; j < items->n && merges; j++)
    for (size_t node = 0; node < nodes->n; node++)
      items->levels[j * n_classes + node] = items->levels[j * n_classes + nodes->example[node]];
}
