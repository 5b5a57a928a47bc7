/* A class model's margins, and their derivatives. A direction moves chance from the first entry of
   one distribution to another entry. */
#pragma once
#include "../lca/stages.h"
#include "scatter.h"

USP_LOCAL size_t usp_count_class_directions(const usp_classes *s) {
  return s->items.n_parameters - s->items.n_levels + s->nodes.n - 1;
}

/* For category c of item j, in the classes of one level. */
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
    scatter->line[q] =
        usp_level_of(&s->items, j, s->nodes.of_class[q]) == level ? scatter->support.weights[q] : 0;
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
    for (size_t level = 0; level < s->items.of[j].n_levels; level++)
      for (size_t c = 1; c < s->items.of[j].n_categories; c++, rows += n)
        usp_fill_level_direction(scatter, s, j, level, c, rows);
  for (size_t node = 1; node < s->nodes.n; node++, rows += n)
    for (size_t i = 0; i < n; i++)
      rows[i] = usp_margin_at(scatter, i, s->nodes.example[node]) -
                usp_margin_at(scatter, i, s->nodes.example[0]);
  usp_copy(rows, scatter->average, n);
}
