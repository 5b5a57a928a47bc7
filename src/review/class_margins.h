/* A class model's margins, and their derivatives. A direction moves chance from the first entry of
   one distribution to another entry; or is one effect of an additive rule, or one of the
   population's own parameters. */
#pragma once
#include "../lca/stages.h"
#include "scatter.h"

USP_LOCAL size_t usp_count_level_directions(const usp_lca_item *item) {
  return usp_is_additive(item) ? usp_count_bits(item->mask) + 1 : item->n_levels;
}

USP_LOCAL size_t usp_count_class_directions(const usp_classes *s) {
  size_t n = s->slopes ? usp_own_size(&s->population) : s->nodes.n - 1;
  for (const usp_lca_item *item = s->items.of; item < s->items.of + s->items.n; item++)
    n += usp_count_level_directions(item) * (item->n_categories - 1);
  return n;
}

/* How the chances of item j's source change at a node, as its entry c rises along a level or an
   effect. False if they do not. */
USP_LOCAL bool usp_move_in_direction(const usp_fit *fit, const usp_classes *s, size_t j,
                                     size_t direction, size_t c, size_t node, double *move) {
  const usp_lca_item *item = s->items.of + j;
  const size_t level = usp_level_of(&s->items, j, node), n = s->data->n_categories[item->source];
  const double *p = fit->beta + usp_level_index(item, level);
  const bool additive = usp_is_additive(item);
  if (additive ? !((2 * level + 1) >> direction & 1) : level != direction) return false;
  const double slope = additive ? usp_chance_on(item->rule->scale, p[1], p[0]).slope : 1;
  usp_zero(move, n);
  for (size_t y = item->step; y < n; y++) {
    const size_t own = usp_step_answer(item, y);
    if (own == 0 || own == c)
      move[y] = (own ? slope : -slope) *
                usp_category_chance(&s->items, fit->beta, item->source, y, node) / p[own];
  }
  return true;
}

USP_LOCAL void usp_fill_level_direction(const usp_scatter *scatter, const usp_classes *s, size_t j,
                                        size_t level, size_t c, double *row) {
  const usp_margins *m = scatter->margins;
  const size_t n = scatter->support.n, source = s->items.of[j].source;
  const usp_scored_item *item = m->items + source;
  double move[USP_MAX_CATEGORIES], change[USP_MAX_CATEGORIES];
  if (!item->n_statistics) return;
  usp_zero(scatter->line, n);
  for (size_t q = 0; q < n; q++) {
    if (!usp_move_in_direction(m->fit, s, j, level, c, s->nodes.of_class[q], move)) continue;
    usp_expect_statistics(item, s->data->n_categories[source], move, change);
    usp_add_scaled(row + item->first, scatter->support.weights[q], change, item->n_statistics);
    scatter->line[q] = scatter->support.weights[q] * change[0];
  }
  for (size_t i = m->n_statistics; i < m->n; i++)
    if (m->of[i].item == source || m->of[i].other == source)
      row[i] = usp_dot(scatter->line,
                       usp_score_means(scatter, m->of[i].item + m->of[i].other - source), n);
}

/* Fills rows of zeros: one for each direction, and last the margins themselves. */
USP_COLD void usp_fill_class_margins(const usp_scatter *scatter, const usp_classes *s,
                                     double *rows) {
  const size_t n = scatter->margins->n;
  for (size_t j = 0; j < s->items.n; j++)
    for (size_t level = 0; level < usp_count_level_directions(s->items.of + j); level++)
      for (size_t c = 1; c < s->items.of[j].n_categories; c++, rows += n)
        usp_fill_level_direction(scatter, s, j, level, c, rows);
  for (size_t k = 0; k < usp_own_size(&s->population); k++, rows += n)
    for (size_t i = 0; i < n; i++)
      for (size_t q = 0; q < s->nodes.n; q++)
        rows[i] += usp_node_slopes(s, 0, q)[k] * usp_margin_at(scatter, i, q);
  for (size_t node = 1; node < s->nodes.n && !s->slopes; node++, rows += n)
    for (size_t i = 0; i < n && !usp_is_fixed(&s->table, s->population.first + node); i++)
      rows[i] = usp_margin_at(scatter, i, s->nodes.example[node]) -
                usp_margin_at(scatter, i, s->nodes.example[0]);
  usp_copy(rows, scatter->average, n);
}
