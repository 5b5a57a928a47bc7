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

/* The most entries that the information can have; or 0 if that is too many. Proportions at 0 have
   no rows, so how many there are is known only at the end. */
USP_COLD size_t usp_plan_class_information(const usp_classes *s, const usp_lca_spec *spec) {
  const usp_membership *m = &s->population;
  const size_t each = usp_own_size(m) ? usp_own_size(m) : m->n_classes;
  const size_t n_others = each * usp_n_groups(s) + usp_count_coefficients(&s->regression);
  const size_t n_rows = usp_plus(s->items.n_parameters - s->items.n_levels, n_others);
  if (n_rows <= USP_MAX_FULL_ROWS) return usp_triangle(n_rows);
  size_t n = usp_triangle(usp_min(n_others, USP_MAX_FULL_ROWS));
  for (size_t j = 0, row = 0; j < s->items.n_sources; row += usp_count_q_rows(spec, j++)) {
    size_t mask = 0;
    if (!usp_item_varies(s->data, j)) continue;
    for (size_t i = 0; i < usp_count_q_rows(spec, j); i++) mask |= usp_row_mask(spec, row + i);
    const size_t n_levels =
        usp_min(usp_rule_for(spec, j)->count_levels(mask, m->n_classes), s->items.max_levels);
    const size_t size = n_levels * (s->data->n_categories[j] - 1);
    n = usp_plus(n, usp_times(size, size + 1) / 2);
  }
  return n <= USP_MAX_ENTRIES ? n : 0;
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
  const size_t largest = usp_largest_entry(d, fit->beta);
  bool on_bound = false;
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
    double share =
        usp_is_additive(item) ? 1 : shares[l]; /* an empty level follows from the others */
    for (size_t other = 0;
         other < item->n_levels && item->rule->link && item->rule->scale == USP_NOT_ADDITIVE;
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

/* A skill that all or none have is held, with its loading. */
USP_LOCAL bool usp_assign_trait(usp_fit *fit, const usp_classes *s, const usp_membership *m,
                                size_t block_start) {
  bool on_bound = false;
  for (size_t i = 0, at = usp_first_own(m); i < usp_own_size(m); i++, at++) {
    const double p = usp_trait_prevalence(usp_trait_of(m, fit->beta), i % m->n_skills);
    const bool held = usp_least(p, 1 - p) * m->share * fit->data->weight < USP_NO_COUNT ||
                      usp_is_on_bound(&s->table, fit->beta, at);
    if (!held) fit->rows[at] = usp_information_add_row(&fit->information, block_start);
    on_bound = on_bound || (held && m->share > 0);
  }
  return on_bound;
}

/* The first class's are 0 by convention. `shares` are the nodes'. */
USP_LOCAL bool usp_assign_coefficients(usp_fit *fit, const usp_classes *s, const double *shares,
                                       size_t block_start) {
  const usp_class_regression *r = &s->regression;
  bool on_bound = false;
  for (size_t f = r->n_skills == 0; f < r->n_features && r->whitener.n; f++) {
    const double p = usp_feature_sum(r, shares, s->nodes.n, f);
    for (size_t e = 0, at = usp_feature_index(r, f); e < r->whitener.n; e++, at++) {
      if (usp_is_aliased(&r->whitener, e)) continue;
      if (usp_least(p, 1 - p) * fit->data->weight < USP_NO_COUNT ||
          usp_is_on_bound(&s->table, fit->beta, at))
        on_bound = true;
      else fit->rows[at] = usp_information_add_row(&fit->information, block_start);
    }
  }
  return on_bound;
}

/* `weights` holds each level's share of the persons, and `shares` each node's. */
USP_COLD void usp_number_class_rows(usp_fit *fit, const usp_classes *s, const double *weights,
                                    const double *shares, bool by_block) {
  const size_t *n = fit->information.n;
  bool on_bound = false;
  usp_information_clear(&fit->information);
  for (size_t i = 0; i < s->table.n; i++) fit->rows[i] = USP_HELD;
  for (size_t j = 0; j < s->items.n; j++)
    on_bound |= usp_assign_item(fit, s, j, weights + s->items.of[j].first_level, by_block ? *n : 0);
  const size_t start = by_block ? *n : 0;
  for (size_t g = 0; g < usp_n_groups(s); g++) {
    const usp_membership m = usp_group_membership(s, g);
    on_bound |= usp_own_size(&m)
                    ? usp_assign_trait(fit, s, &m, start)
                    : usp_assign_distribution(fit, &s->table, usp_distribution_of(s, s->items.n, g),
                                              m.share, start);
  }
  on_bound |= usp_assign_coefficients(fit, s, shares, start);
  fit->at->summary.se_status = usp_prospect_of(by_block, on_bound);
}

/* The whole matrix if it fits in the entries that were planned; else its blocks; else none. */
USP_COLD void usp_assign_class_rows(usp_fit *fit, const usp_classes *s, const double *weights,
                                    const double *shares, size_t max_entries) {
  usp_information *info = &fit->information;
  usp_number_class_rows(fit, s, weights, shares, false);
  if (*info->n <= USP_MAX_FULL_ROWS && *info->n_entries <= max_entries) return;
  usp_number_class_rows(fit, s, weights, shares, true);
  if (*info->n_entries <= max_entries) return;
  usp_information_clear(info);
  fit->at->summary.se_status = USP_SE_TOO_LARGE;
}
