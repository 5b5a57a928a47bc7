/* Which of a class fit's parameters have a row of the information. Each distribution's largest
   entry is 1 less the others, which have rows unless they are at 0. */
#pragma once
#include "problem.h"
#include "structure.h"

#define USP_REFERENCE USP_NO_ROW /* in place of the row of a distribution's largest entry */
#define USP_MAX_ENTRIES 16000000

/* A probability with less than this expected count is on its bound. */
#define USP_NO_COUNT 0.02

/* Bounds the information's size. False if it is too large even by blocks. */
USP_LOCAL bool usp_plan_class_information(usp_lca *f) {
  const size_t n_rows = usp_plus(f->n_of_items - f->n_levels, f->n_classes);
  if (f->n_classes > USP_MAX_FULL_ROWS) return false;
  f->by_block = n_rows > USP_MAX_FULL_ROWS;
  f->max_entries = usp_triangle(f->by_block ? f->n_classes : n_rows);
  for (size_t j = 0; j < f->n_items && f->by_block; j++)
    if (usp_item_varies(f->fit.data, j))
      f->max_entries =
          usp_plus(f->max_entries, usp_triangle(usp_count_levels(f, usp_item_mask(&f->spec, j)) *
                                                (f->fit.data->n_categories[j] - 1)));
  return f->max_entries <= USP_MAX_ENTRIES;
}

/* Calls `visit` on each distribution: where it starts, its size and the prior's count for it. */
USP_LOCAL void usp_each_distribution(const usp_lca *f, size_t item, void *scratch,
                                     void (*visit)(const usp_lca *, size_t, size_t, double,
                                                   void *)) {
  if (item == f->n_items) visit(f, f->n_of_items, f->at->n_nodes, usp_node_prior(f), scratch);
  for (size_t l = 0; item < f->n_items && l < f->items[item].n_levels; l++)
    visit(f, usp_level_index(f->items + item, l), f->items[item].n_categories,
          usp_item_prior(f, f->items + item), scratch);
}

USP_LOCAL bool usp_is_at_zero(const usp_lca *f, double p, double weight) {
  return p * weight * f->fit.data->weight < USP_NO_COUNT;
}

/* Gives rows to a distribution's entries, and says whether any is on its bound. */
USP_LOCAL bool usp_assign_distribution(const usp_lca *f, size_t first, size_t n, double weight,
                                       size_t block_start) {
  const double *p = f->fit.beta + first;
  size_t largest = 0;
  bool on_bound = false;
  for (size_t c = 1; c < n; c++)
    if (p[c] > p[largest]) largest = c;
  for (size_t c = 0; c < n; c++) {
    const bool held = usp_is_at_zero(f, p[c], weight) ||
                      (first < f->n_of_items && p[c] <= 1.001 * f->spec.min_probability);
    on_bound = on_bound || held;
    f->fit.rows[first + c] = c == largest ? USP_REFERENCE
                             : held       ? USP_HELD
                                    : usp_information_add_row(&f->fit.information, block_start);
  }
  return on_bound;
}

/* Levels that an order constraint has pooled share their rows. */
USP_LOCAL bool usp_assign_item(const usp_lca *f, const usp_lca_item *item) {
  const size_t block_start = f->by_block ? *f->fit.information.n : 0;
  const double *p = f->fit.beta + item->first, *weights = f->weights + item->first_level;
  bool on_bound = false;
  for (size_t l = 0; l < item->n_levels; l++) {
    size_t twin = l;
    double weight = weights[l];
    for (size_t other = 0; other < item->n_levels && usp_is_ordered(f); other++) {
      if (other == l || fabs(p[2 * other + 1] - p[2 * l + 1]) > 1e-12) continue;
      twin = usp_min(twin, other);
      weight += weights[other];
    }
    size_t *rows = f->fit.rows + usp_level_index(item, l);
    if (twin < l) memcpy(rows, f->fit.rows + usp_level_index(item, twin), 2 * sizeof *rows);
    on_bound = twin < l ||
               usp_assign_distribution(f, usp_level_index(item, l), item->n_categories, weight,
                                       block_start) ||
               on_bound;
  }
  return on_bound;
}

USP_LOCAL void usp_assign_class_rows(const usp_lca *f) {
  bool on_bound = false;
  for (size_t j = 0; j < f->n_items; j++) on_bound = usp_assign_item(f, f->items + j) || on_bound;
  on_bound = usp_assign_distribution(f, f->n_of_items, f->at->n_nodes, 1,
                                     f->by_block ? *f->fit.information.n : 0) ||
             on_bound;
  f->fit.at->summary.se_status = f->by_block ? USP_SE_BY_BLOCK
                                 : on_bound  ? USP_SE_BOUNDARY
                                             : USP_SE_OK;
}
