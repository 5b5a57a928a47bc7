/* Which of a class fit's parameters have a row of the information. Each distribution's largest
   entry is 1 less the others, which have rows unless they are at 0. */
#pragma once
#include "../../fit/inference.h"
#include "../structure.h"

#define USP_REFERENCE USP_NO_ROW /* in place of the row of a distribution's largest entry */
#define USP_MAX_ENTRIES 16000000 /* of the information: 128 MB */

/* A probability is on its bound if its expected count is under the first, or it is within the
   second of min_probability. */
#define USP_NO_COUNT 0.02
#define USP_AT_FLOOR 1.001

typedef struct usp_class_information_size {
  bool possible;
  bool by_block;
  size_t max_entries;
} usp_class_information_size;

/* Bounds the information's size. */
USP_COLD usp_class_information_size usp_plan_class_information(const usp_lca_items *items,
                                                               const usp_lca_spec *spec,
                                                               const usp_data *data) {
  const size_t n_rows = usp_plus(items->n_parameters - items->n_levels, items->n_classes);
  usp_class_information_size size = {false, n_rows > USP_MAX_FULL_ROWS, 0};
  if (items->n_classes > USP_MAX_FULL_ROWS) return size;
  size.max_entries = usp_triangle(size.by_block ? items->n_classes : n_rows);
  for (size_t j = 0; j < items->n && size.by_block; j++) {
    if (!usp_item_varies(data, j)) continue;
    const size_t n_levels = items->rule->count_levels(usp_item_mask(spec, j), items->n_classes);
    size.max_entries =
        usp_plus(size.max_entries, usp_triangle(n_levels * (data->n_categories[j] - 1)));
  }
  size.possible = size.max_entries <= USP_MAX_ENTRIES;
  return size;
}

/* `share` is that of the persons whom the distribution applies to. */
USP_LOCAL bool usp_is_at_zero(const usp_fit *fit, size_t i, double share) {
  return fit->beta[i] * share * fit->data->weight < USP_NO_COUNT;
}

USP_LOCAL bool usp_is_at_floor(const usp_table *table, const double *beta, size_t i) {
  return table->of[i].role == USP_ROLE_PROBABILITY && beta[i] <= USP_AT_FLOOR * table->of[i].lower;
}

/* Gives rows to a distribution's entries, and says whether any is on its bound. */
USP_LOCAL bool usp_assign_distribution(usp_fit *fit, const usp_table *table, usp_distribution d,
                                       double share, size_t block_start) {
  size_t largest = d.first;
  bool on_bound = false;
  for (size_t i = d.first; i < d.first + d.n; i++)
    if (fit->beta[i] > fit->beta[largest]) largest = i;
  for (size_t i = d.first; i < d.first + d.n; i++) {
    const bool held = usp_is_at_zero(fit, i, share) || usp_is_at_floor(table, fit->beta, i);
    on_bound = on_bound || held;
    if (i == largest) fit->rows[i] = USP_REFERENCE;
    else fit->rows[i] = held ? USP_HELD : usp_information_add_row(&fit->information, block_start);
  }
  return on_bound;
}

/* Levels that the link has pooled share their rows. `shares` are the item's levels'. */
USP_LOCAL bool usp_assign_item(usp_fit *fit, const usp_classes *s, size_t j, const double *shares,
                               size_t block_start) {
  const usp_lca_item *item = s->items.of + j;
  const double *p = fit->beta + item->first;
  bool on_bound = false;
  for (size_t l = 0; l < item->n_levels; l++) {
    size_t twin = l;
    double share = shares[l];
    for (size_t other = 0; other < item->n_levels && s->items.rule->link; other++) {
      if (other == l || fabs(p[2 * other + 1] - p[2 * l + 1]) > 1e-12) continue;
      twin = usp_min(twin, other);
      share += shares[other];
    }
    size_t *rows = fit->rows + usp_level_index(item, l);
    if (twin < l) memcpy(rows, fit->rows + usp_level_index(item, twin), 2 * sizeof *rows);
    if (twin < l ||
        usp_assign_distribution(fit, &s->table, usp_distribution_of(s, j, l), share, block_start))
      on_bound = true;
  }
  return on_bound;
}

/* `shares` holds each level's share of the persons. */
USP_LOCAL void usp_assign_class_rows(usp_fit *fit, const usp_classes *s, const double *shares,
                                     bool by_block) {
  bool on_bound = false;
  for (size_t j = 0; j <= s->items.n; j++) {
    const size_t block_start = by_block ? *fit->information.n : 0;
    if (j < s->items.n
            ? usp_assign_item(fit, s, j, shares + s->items.of[j].first_level, block_start)
            : usp_assign_distribution(fit, &s->table, usp_distribution_of(s, j, 0), 1, block_start))
      on_bound = true;
  }
  fit->at->summary.se_status = usp_prospect_of(by_block, on_bound);
}
