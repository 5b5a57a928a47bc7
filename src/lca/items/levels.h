/* The items of a class model, and the nodes and levels that follow from its Q matrix and rules.

   An item here is one that is fitted, or one step of an item with ordered answers (Ma and de la
   Torre, 2016). Classes that no item tells apart are one node of the mixture. An item's parameters
   are a distribution over its categories for each of its levels. */
#pragma once
#include "../../data/data.h"
#include "../../fit/parameters.h"
#include "rules.h"

typedef struct usp_lca_item {
  const usp_rule *rule;
  size_t source; /* the data's item */
  size_t step;   /* of that */
  size_t mask;   /* its skills */
  size_t n_levels;
  size_t n_categories;
  size_t first;       /* parameter */
  size_t first_level; /* among all items' */
  size_t first_cell;  /* among all items' categories */
} usp_lca_item;

typedef struct usp_lca_items {
  size_t n;
  size_t n_sources;
  size_t n_classes; /* 0 if they are sampled */
  size_t n_columns; /* of `levels` */
  size_t n_levels;  /* over all items */
  size_t max_levels;
  size_t n_parameters;
  size_t n_cells;
  size_t n_combinations;  /* of each item's own skills, over all items */
  size_t most_steps;      /* of one source */
  bool merges;            /* every item's rule does */
  bool has_additive;      /* some item's rule is */
  const usp_rule *worker; /* a rule whose link needs work, or NULL */
  usp_lca_item *of;       /* [n] */
  size_t *starts;         /* [n_sources + 1]: the first of each one's items */
  uint32_t *owners;       /* [n_cells]: the item of each */
  uint16_t *levels; /* [n][n_columns]: by node; if sampled, by combination of the item's skills */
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
  items->starts = USP_RESERVE(arena, size_t, items->n_sources + 1);
  items->owners = USP_RESERVE(arena, uint32_t, items->n_cells);
  items->levels = USP_RESERVE(arena, uint16_t, usp_times(items->n, items->n_columns));
  nodes->of_class = USP_RESERVE(arena, uint32_t, items->n_classes);
  nodes->example = USP_RESERVE(arena, uint32_t, items->n_classes);
  nodes->sizes = USP_TAKE(arena, uint32_t, items->n_classes);
  nodes->splits = USP_RESERVE(arena, uint32_t, 2 * items->n_classes);
}

USP_LOCAL size_t usp_row_mask(const usp_lca_spec *spec, size_t row) {
  size_t mask = 0;
  for (size_t k = 0; k < spec->n_skills; k++)
    mask |= (size_t)(spec->q[row * spec->n_skills + k] != 0) << k;
  return mask;
}

USP_LOCAL size_t usp_count_q_rows(const usp_lca_spec *spec, size_t source) {
  return spec->q_rows ? spec->q_rows[source] : 1;
}

/* NULL if the spec's is none. */
USP_LOCAL const usp_rule *usp_rule_for(const usp_lca_spec *spec, size_t source) {
  if (!spec->q) return &usp_free_rule;
  return usp_rule_of((size_t)(spec->rules ? spec->rules[source] : spec->rule));
}

static inline size_t usp_level_of(const usp_lca_items *items, size_t j, size_t node) {
  return items->levels[j * items->n_columns + node];
}

USP_LOCAL bool usp_is_additive(const usp_lca_item *item) {
  return item->rule->scale != USP_NOT_ADDITIVE && item->n_levels > 2;
}

USP_LOCAL size_t usp_count_steps(const usp_lca_items *items, size_t source) {
  return items->starts[source + 1] - items->starts[source];
}

/* How many of a source's items someone who chose a category has tried. */
static inline size_t usp_count_tried(const usp_lca_items *items, size_t source, size_t category) {
  return usp_min(category + 1, usp_count_steps(items, source));
}

/* And their answer to one of those. */
static inline size_t usp_step_answer(const usp_lca_item *item, size_t category) {
  return item->mask ? category > item->step : category;
}

/* Where the distribution of an item's level starts in the parameters. */
USP_LOCAL size_t usp_level_index(const usp_lca_item *item, size_t level) {
  return item->first + level * item->n_categories;
}

USP_LOCAL size_t usp_node_index(const usp_lca_items *items, size_t j, size_t node) {
  return usp_level_index(items->of + j, usp_level_of(items, j, node));
}

/* The chance of a source's category at a node. */
static inline double usp_category_chance(const usp_lca_items *items, const double *beta,
                                         size_t source, size_t category, size_t node) {
  double chance = 1;
  for (size_t j = items->starts[source], n = usp_count_tried(items, source, category); n--; j++)
    chance *= beta[usp_node_index(items, j, node) + usp_step_answer(items->of + j, category)];
  return chance;
}

USP_LOCAL void usp_append_item(usp_lca_items *items, usp_lca_item item) {
  const size_t n_combinations = (size_t)1 << usp_count_bits(item.mask);
  const size_t n_columns = items->n_classes ? items->n_classes : n_combinations;
  item.n_levels = item.rule->count_levels(item.mask, n_columns);
  item.first = items->n_parameters;
  item.first_level = items->n_levels;
  item.first_cell = items->n_cells;
  if (items->of) items->of[items->n] = item;
  for (size_t c = 0; c < item.n_categories && items->owners; c++)
    items->owners[item.first_cell + c] = (uint32_t)items->n;
  items->n++;
  items->n_columns = usp_max(items->n_columns, n_columns);
  items->n_levels = usp_plus(items->n_levels, item.n_levels);
  items->max_levels = usp_max(items->max_levels, item.n_levels);
  items->n_parameters = usp_plus(items->n_parameters, item.n_levels * item.n_categories);
  items->n_cells += item.n_categories;
  items->n_combinations = usp_plus(items->n_combinations, n_combinations);
  items->most_steps = usp_max(items->most_steps, item.step + 1);
  items->merges = items->merges && item.rule->merges;
  items->has_additive = items->has_additive || usp_is_additive(&item);
  if (item.rule->layout) items->worker = item.rule;
}

/* Counts the items, levels and parameters. Once there is memory for it, also describes each item.
 */
USP_COLD void usp_arrange_items(usp_lca_items *items, const usp_lca_spec *spec,
                                const usp_data *data) {
  items->n = items->n_levels = items->n_parameters = items->n_cells = items->n_combinations = 0;
  items->n_sources = data->source.n_items;
  items->merges = true;
  for (size_t j = 0, row = 0; j < items->n_sources; row += usp_count_q_rows(spec, j++)) {
    const size_t n_steps = !usp_item_varies(data, j) ? 0 : spec->q ? data->n_categories[j] - 1 : 1;
    if (items->starts) items->starts[j] = items->n;
    for (size_t step = 0; step < n_steps; step++) {
      const size_t mask = usp_row_mask(spec, row + (usp_count_q_rows(spec, j) > 1 ? step : 0));
      const usp_lca_item item = {
          usp_rule_for(spec, j), j, step, mask, 0, spec->q ? 2 : data->n_categories[j], 0, 0, 0};
      usp_append_item(items, item);
    }
  }
  if (items->starts) items->starts[items->n_sources] = items->n;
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
  const bool merges = items->merges && !structured;
  for (size_t c = 0; c < n_classes; c++) nodes->of_class[c] = merges ? 0 : (uint32_t)c;
  for (size_t j = 0; j < items->n; j++) {
    const usp_lca_item *item = items->of + j;
    const size_t n = n_classes ? n_classes : (size_t)1 << usp_count_bits(item->mask);
    item->rule->list_levels(n_classes ? item->mask : n - 1, n,
                            items->levels + j * items->n_columns);
    if (merges) usp_split_nodes(nodes, items->levels + j * n_classes, n_classes);
  }
  for (size_t c = 0; c < n_classes; c++)
    if (nodes->sizes[nodes->of_class[c]]++ == 0) nodes->example[nodes->n++] = (uint32_t)c;
  for (size_t j = 0; j < items->n && merges; j++)
    for (size_t node = 0; node < nodes->n; node++)
      items->levels[j * n_classes + node] = items->levels[j * n_classes + nodes->example[node]];
}
