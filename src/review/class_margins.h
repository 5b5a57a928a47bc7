/* A class model's margins, and their derivatives. A direction moves chance from the first entry of
   one distribution to another entry; or is one effect of an additive rule, or one skill's
   prevalence. */
#pragma once
#include "../lca/stages.h"
#include "scatter.h"

USP_LOCAL size_t usp_count_level_directions(const usp_classes *s, size_t j) {
  const usp_lca_item *item = s->items.of + j;
  return item->n_levels && usp_is_additive(s) ? usp_count_bits(item->mask) + 1 : item->n_levels;
}

USP_LOCAL size_t usp_count_class_directions(const usp_classes *s) {
  size_t n = s->skills ? s->population.n_skills : s->nodes.n - 1;
  for (size_t j = 0; j < s->items.n; j++)
    if (s->items.of[j].n_levels)
      n += usp_count_level_directions(s, j) * (s->items.of[j].n_categories - 1);
  return n;
}

/* How far class q's chances of item j move along a level, or an effect. */
USP_LOCAL double usp_share_in_direction(const usp_fit *fit, const usp_classes *s, size_t j,
                                        size_t direction, size_t q) {
  const size_t level = usp_level_of(&s->items, j, s->nodes.of_class[q]);
  const double *p = fit->beta + usp_level_index(s->items.of + j, level);
  if (!usp_is_additive(s)) return level == direction;
  return (2 * level + 1) >> direction & 1 ? usp_chance_on(s->items.rule->scale, p[1], p[0]).slope
                                          : 0;
}

/* For category c of item j, along one level or effect. */
USP_LOCAL void usp_fill_level_direction(const usp_scatter *scatter, const usp_classes *s, size_t j,
                                        size_t level, size_t c, double *row) {
  const usp_margins *m = scatter->margins;
  const usp_scored_item *item = m->items + j;
  const size_t n = scatter->support.n;
  double move[USP_MAX_CATEGORIES] = {-1}, change[USP_MAX_CATEGORIES];
  if (!item->n_statistics) return;
  move[c] = 1;
  usp_expect_statistics(item, s->items.of[j].n_categories, move, change);
  for (size_t q = 0; q < n; q++)
    scatter->line[q] = scatter->support.weights[q] * usp_share_in_direction(m->fit, s, j, level, q);
  usp_add_scaled(row + item->first, usp_sum(scatter->line, n), change, item->n_statistics);
  for (size_t i = m->n_statistics; i < m->n; i++)
    if (m->of[i].item == j || m->of[i].other == j)
      row[i] = change[0] * usp_dot(scatter->line,
                                   usp_score_means(scatter, m->of[i].item + m->of[i].other - j), n);
}

/* Fills rows of zeros: one for each direction, and last the margins themselves. */
USP_COLD void usp_fill_class_margins(const usp_scatter *scatter, const usp_classes *s,
                                     double *rows) {
  const size_t n = scatter->margins->n;
  for (size_t j = 0; j < s->items.n; j++)
    for (size_t level = 0; level < usp_count_level_directions(s, j); level++)
      for (size_t c = 1; c < s->items.of[j].n_categories; c++, rows += n)
        usp_fill_level_direction(scatter, s, j, level, c, rows);
  for (size_t k = 0; s->skills && k < s->population.n_skills; k++, rows += n)
    for (size_t i = 0; i < n; i++)
      for (size_t q = 0; q < s->nodes.n; q++)
        if (q >> k & 1)
          rows[i] += scatter->support.weights[q] *
                     (usp_margin_at(scatter, i, q) - usp_margin_at(scatter, i, q ^ (size_t)1 << k));
  for (size_t node = 1; node < s->nodes.n && !s->skills; node++, rows += n)
    for (size_t i = 0; i < n && !usp_is_fixed(&s->table, s->population.first + node); i++)
      rows[i] = usp_margin_at(scatter, i, s->nodes.example[node]) -
                usp_margin_at(scatter, i, s->nodes.example[0]);
  usp_copy(rows, scatter->average, n);
}
