/* The way from expected counts to a gradient and a metric, and from those to a step. */
#pragma once
#include "../structure.h"

/* EM climbs back from near 0 only geometrically, so no extrapolation may shrink a probability by
   more than this in one go. */
#define USP_MOST_SHRINKING 5

typedef struct usp_class_stepper {
  usp_counting counting;
  double *weights;   /* [n_levels]: the share of persons who answer the item at the level */
  double *successes; /* work, [max_levels] */
  void *link_work;
} usp_class_stepper;

USP_COLD void usp_class_stepper_layout(usp_class_stepper *t, usp_arena *arena,
                                       const usp_lca_items *items) {
  t->weights = USP_KEEP(arena, double, items->n_levels);
  t->successes = USP_RESERVE(arena, double, items->max_levels);
  t->link_work = items->worker ? items->worker->layout(arena, items->max_levels) : NULL;
}

USP_LOCAL void usp_project_item(usp_class_stepper *t, const usp_classes *s,
                                const usp_lca_item *item, double *beta) {
  const usp_levels levels = {item->n_levels, item->mask, t->weights + item->first_level,
                             t->successes};
  double *p = beta + item->first;
  if (item->n_categories > 2) {
    for (size_t l = 0; l < item->n_levels; l++)
      usp_normalise(p + l * item->n_categories, item->n_categories, s->table.of[item->first].lower);
    return;
  }
  for (size_t l = 0; l < levels.n; l++)
    levels.successes[l] = p[2 * l + 1] / (p[2 * l] + p[2 * l + 1]);
  if (item->rule->link) item->rule->link(levels, t->link_work);
  for (size_t l = 0; l < levels.n; l++) {
    p[2 * l + 1] = usp_within_bounds(&s->table, item->first + 2 * l + 1, levels.successes[l]);
    p[2 * l] = 1 - p[2 * l + 1];
  }
}

USP_LOCAL void usp_project_classes(usp_class_stepper *t, const usp_classes *s, double *beta) {
  for (size_t j = 0; j < s->items.n; j++) usp_project_item(t, s, s->items.of + j, beta);
  for (size_t g = 0; g < usp_n_groups(s); g++) {
    const usp_membership m = usp_group_membership(s, g);
    m.type->project(&m, &s->table, beta);
  }
  for (size_t i = s->regression.first; i < s->table.n; i++)
    beta[i] = usp_within_bounds(&s->table, i, beta[i]);
}

/* Turns each parameter's expected count, in place, into the mean gradient. `expected` is as in
   membership.h, with a row for each group, and is used up. */
USP_LOCAL void usp_finish_class_gradient(usp_class_stepper *t, const usp_classes *s,
                                         const double *beta, double *expected, double *gradient,
                                         double *metric) {
  for (size_t j = 0; j < s->items.n; j++) {
    const usp_lca_item *item = s->items.of + j;
    for (size_t l = 0; l < item->n_levels; l++) {
      const size_t i = usp_level_index(item, l);
      usp_finish_distribution(t->counting, beta + i, item->n_categories, s->table.of[i].prior_count,
                              gradient + i, metric + i, t->weights + item->first_level + l);
      /* An additive level can be held near 0 by the others, whatever its own gradient says. */
      for (size_t c = 0; c < 2 && t->counting.exact && usp_is_additive(item); c++)
        metric[i + c] = t->weights[item->first_level + l] / beta[i + c];
    }
  }
  for (size_t g = 0; g < usp_n_groups(s); g++) {
    const usp_membership m = usp_group_membership(s, g);
    const double *own = expected ? expected + g * s->nodes.n : NULL;
    m.type->gradient(&m, &s->table, t->counting, beta, own, gradient, metric);
    if (own && g > 0) usp_add_scaled(expected, 1, own, s->nodes.n);
  }
  if (!expected) return;
  usp_scale(expected, 1 / t->counting.n_persons, s->nodes.n);
  usp_finish_coefficients(&s->regression, expected, s->nodes.n, gradient, metric);
}

USP_LOCAL void usp_step_classes(usp_class_stepper *t, const usp_classes *s, double *beta,
                                const double *gradient, double step) {
  for (size_t j = 0; j < s->items.n; j++) {
    const usp_lca_item *item = s->items.of + j;
    for (size_t l = 0; l < item->n_levels; l++) {
      const size_t i = usp_level_index(item, l);
      usp_add_scaled(beta + i, -step / t->weights[item->first_level + l], gradient + i,
                     item->n_categories);
    }
  }
  for (size_t g = 0; g < usp_n_groups(s); g++) {
    const usp_membership m = usp_group_membership(s, g);
    m.type->move(&m, &s->table, t->counting, beta, gradient, step);
  }
  usp_move_coefficients(&s->regression, beta, gradient, step);
  usp_project_classes(t, s, beta);
}

/* Makes an extrapolated beta feasible. */
USP_LOCAL void usp_restrain_classes(usp_class_stepper *t, const usp_classes *s, double *beta,
                                    const double *incumbent) {
  for (size_t i = 0; i < s->table.n; i++)
    if (s->table.of[i].lower > 0) beta[i] = usp_most(beta[i], incumbent[i] / USP_MOST_SHRINKING);
  usp_project_classes(t, s, beta);
}

/* Sets each level's share of the persons, from the nodes'. It takes answers to be missing
   regardless of class. */
USP_COLD void usp_weigh_levels(usp_class_stepper *t, const usp_classes *s, const double *beta,
                               const double *shares) {
  usp_zero(t->weights, s->items.n_levels);
  for (size_t node = 0; node < s->nodes.n; node++) {
    double share = 0;
    for (size_t j = 0; j < s->items.n; j++) {
      const usp_lca_item *item = s->items.of + j;
      if (item->step) share *= beta[usp_node_index(&s->items, j - 1, node) + 1];
      else share = shares[node] * usp_item_counts(s->data, item->source)[0] / s->data->weight;
      t->weights[item->first_level + usp_level_of(&s->items, j, node)] += share;
    }
  }
}
