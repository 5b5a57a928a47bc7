/* A class fit's rows in the table of named parameters. */
#pragma once
#include "../../fit/estimates.h"
#include "result.h"

/* A probability is on its bound where next to nobody is expected to have it, or to lack it. */
USP_LOCAL usp_estimate usp_chance_estimate(const usp_lister *l, const usp_classes *s, size_t i,
                                           const char *role, double size) {
  const usp_fit *fit = l->fit;
  usp_estimate row =
      usp_estimate_of(l, &s->table, i, role, fit->beta[i] / size, fit->errors[i] / size);
  const bool extreme =
      usp_least(fit->beta[i], 1 - fit->beta[i]) * fit->data->weight < USP_NO_COUNT ||
      usp_is_at_floor(&s->table, fit->beta, i);
  row.equals = l->n;
  row.standing =
      (usp_fit_has_errors(fit) ? !row.has_se : extreme) ? USP_ESTIMATE_ON_BOUND : USP_ESTIMATE_FREE;
  return row;
}

/* The first class at an item's level; with skills, its bits are those that it has. */
USP_LOCAL size_t usp_first_class_at(const usp_classes *s, size_t j, size_t level) {
  size_t column = 0, profile = 0;
  while (column + 1 < (s->nodes.n ? s->nodes.n : s->items.n_columns) &&
         usp_level_of(&s->items, j, column) != level)
    column++;
  if (s->nodes.n) return s->nodes.example[column];
  for (size_t rest = s->items.of[j].mask; rest; rest &= rest - 1, column /= 2)
    if (column & 1) profile |= rest & (0 - rest);
  return profile;
}

USP_COLD void usp_list_class_item(usp_lister *l, const usp_classes *s, size_t j) {
  const usp_lca_item *item = s->items.of + j;
  const bool stepped = usp_count_steps(&s->items, item->source) > 1;
  for (size_t level = 0; level < item->n_levels; level++) {
    const size_t first_class = usp_first_class_at(s, j, level);
    for (size_t y = 0; y < item->n_categories; y++) {
      usp_estimate row = usp_chance_estimate(l, s, usp_level_index(item, level) + y,
                                             !stepped ? "probability"
                                             : y      ? "step_success"
                                                      : "step_failure",
                                             1);
      row.owner = usp_item_name(l->fit, item->source);
      row.on = usp_name_of("class", NULL, first_class);
      row.category = usp_name_of("category", NULL, stepped ? item->step + 1 : y);
      usp_list_row(l, &row);
    }
  }
}

USP_COLD void usp_list_membership(usp_lister *l, const usp_classes *s, size_t g) {
  const usp_membership m = usp_group_membership(s, g);
  const usp_fit *fit = l->fit;
  for (size_t c = 0; c < m.n_classes; c++) {
    const size_t node = s->nodes.of_class[c];
    usp_estimate row =
        usp_chance_estimate(l, s, m.first + node, "proportion", s->nodes.sizes[node]);
    row.owner = usp_name_of("class", NULL, c);
    row.group = usp_group_name(fit, g);
    row.equals = l->n - (c - s->nodes.example[node]);
    if (!usp_is_possible(&m, c)) row.estimate = 0;
    if (!usp_is_possible(&m, c) || m.n_classes == 1) row.standing = USP_ESTIMATE_FIXED;
    usp_list_row(l, &row);
  }
  for (size_t k = 0, i = usp_first_own(&m); k < usp_own_size(&m); k++, i++) {
    usp_estimate row = usp_estimate_of(l, &s->table, i, k < m.n_skills ? "intercept" : "loading",
                                       fit->beta[i], fit->errors[i]);
    row.owner = usp_dimension_name(fit, k % m.n_skills);
    row.group = usp_group_name(fit, g);
    usp_list_row(l, &row);
  }
}

USP_COLD void usp_list_class_estimates(usp_lister *l, const usp_lca_report *r,
                                       const usp_classes *s) {
  const usp_class_regression *t = &s->regression;
  for (size_t j = 0; j < s->items.n; j++) usp_list_class_item(l, s, j);
  for (size_t g = 0; g < usp_n_groups(s); g++) usp_list_membership(l, s, g);
  for (size_t i = 0; i < usp_count_coefficients(t); i++) {
    const size_t c = i % t->whitener.n, feature = i / t->whitener.n,
                 at = c * t->n_features + feature;
    usp_estimate row = usp_estimate_of(l, &s->table, t->first + i, "coefficient",
                                       r->listed.numbers.coefficients[at], r->se.coefficients[at]);
    row.owner = usp_covariate_name(l->fit, c);
    row.on =
        t->n_skills ? usp_dimension_name(l->fit, feature) : usp_name_of("class", NULL, feature);
    if ((!t->n_skills && feature == 0) || usp_is_aliased(&t->whitener, c))
      row.standing = USP_ESTIMATE_FIXED;
    usp_list_row(l, &row);
  }
}
