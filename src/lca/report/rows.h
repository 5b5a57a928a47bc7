/* Which of a class fit's parameters have a row of the information. Each distribution's largest
   entry is 1 less the others, which have rows unless they are at 0. */
#pragma once
#include "../../fit/inference.h"
#include "../population/independent.h"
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
  const size_t n_own = spec->structure == USP_INDEPENDENT ? spec->n_skills : items->n_classes;
  const size_t n_rows = usp_plus(items->n_parameters - items->n_levels, n_own);
  usp_class_information_size size = {false, n_rows > USP_MAX_FULL_ROWS, 0};
  if (n_own > USP_MAX_FULL_ROWS) return size;
  size.max_entries = usp_triangle(size.by_block ? n_own : n_rows);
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
    on_bound = on_bound || (held && share > 0 && !usp_is_fixed(table, i));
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
    double share = usp_is_additive(s) ? 1 : shares[l]; /* an empty level follows from the others */
    for (size_t other = 0; other < item->n_levels && s->items.rule->link && !usp_is_additive(s);
         other++) {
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

USP_LOCAL bool usp_assign_skills(usp_fit *fit, const usp_classes *s, size_t block_start) {
  bool on_bound = false;
  usp_find_prevalence(&s->population, fit->beta, s->skills->prevalence);
  for (size_t node = 0; node < s->nodes.n; node++) fit->rows[s->population.first + node] = USP_HELD;
  for (size_t k = 0; k < s->population.n_skills; k++) {
    const double p = s->skills->prevalence[k];
    const bool held = usp_least(p, 1 - p) * fit->data->weight < USP_NO_COUNT;
    s->skills->rows[k] = held ? USP_HELD : usp_information_add_row(&fit->information, block_start);
    on_bound = on_bound || held;
  }
  return on_bound;
}

/* `shares` holds each level's share of the persons. */
USP_LOCAL void usp_assign_class_rows(usp_fit *fit, const usp_classes *s, const double *shares,
                                     bool by_block) {
  bool on_bound = false;
  for (size_t j = 0; j <= s->items.n; j++) {
    const size_t block_start = by_block ? *fit->information.n : 0;
    if (j == s->items.n && s->skills) {
      on_bound = usp_assign_skills(fit, s, block_start) || on_bound;
      break;
    }
    if (j < s->items.n
            ? usp_assign_item(fit, s, j, shares + s->items.of[j].first_level, block_start)
            : usp_assign_distribution(fit, &s->table, usp_distribution_of(s, j, 0), 1, block_start))
      on_bound = true;
  }
  fit->at->summary.se_status = usp_prospect_of(by_block, on_bound);
}
