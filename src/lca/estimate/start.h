/* Starting values for a class fit: from the items' means, from a model, or at random. */
#pragma once
#include "../../fit/fit.h"
#include "../model/model.h"
#include "step.h"

/* A first start puts an item's lowest level at this share of its mean, and its highest likewise
   from above. Later ones draw the two shares from 0.1 to 0.9. */
#define USP_FIRST_END 0.4

/* A free class starts at the item's shares, raised off 0 by the first and shaken on the log scale.
 */
#define USP_SHARE_FLOOR 0.01
#define USP_CLASS_SHAKE 0.7

/* EM is stuck on a bound, so a warm start's chances are raised by the first, and its proportions by
   the second's share of an even spread. */
#define USP_WARM_LIFT 1e-4
#define USP_WARM_SPREAD 1e-3

USP_LOCAL double usp_start_end(usp_rng *rng) {
  return rng ? 0.1 + 0.8 * usp_uniform(rng) : USP_FIRST_END;
}

/* With skills, success rises with the share of the item's skills that a level has. rng is NULL for
   the first start. */
USP_LOCAL void usp_start_skill_item(const usp_classes *s, size_t j, const double *counts,
                                    usp_rng *rng, double *beta) {
  const usp_lca_item *item = s->items.of + j;
  const size_t n_skills = usp_count_bits(item->mask);
  const double tried = counts[0] - usp_sum(counts + 1, item->step);
  const double mean = 1 - counts[item->step + 1] / tried, low = mean * usp_start_end(rng);
  const double high = 1 - (1 - mean) * usp_start_end(rng);
  for (size_t node = 0; node < (s->nodes.n ? s->nodes.n : (size_t)1 << n_skills); node++) {
    const size_t had = s->nodes.n ? s->nodes.example[node] & item->mask : node;
    double share = (double)usp_count_bits(had) / (double)n_skills;
    if (item->rule->merges) share = (double)usp_level_of(&s->items, j, node);
    const double shaken = share < 1 && rng ? 2 * usp_uniform(rng) * (1 - share) + share : share;
    double *p = beta + usp_node_index(&s->items, j, node);
    p[1] = low + (high - low) * share * shaken;
    p[0] = 1 - p[1];
  }
}

USP_LOCAL void usp_start_free_item(const usp_lca_item *item, const double *counts, usp_rng *rng,
                                   double *beta) {
  for (size_t l = 0; l < item->n_levels; l++) {
    double *p = beta + usp_level_index(item, l);
    for (size_t c = 0; c < item->n_categories; c++)
      p[c] = (counts[c + 1] / counts[0] + USP_SHARE_FLOOR) * exp(USP_CLASS_SHAKE * usp_normal(rng));
  }
}

/* Sets beta, which is then still to be projected, for a start counted from 0. */
USP_COLD void usp_start_classes(usp_class_stepper *t, const usp_classes *s, usp_rng rng,
                                size_t start, double *beta) {
  for (size_t j = 0; j < s->items.n; j++) {
    const usp_lca_item *item = s->items.of + j;
    double room[USP_ANSWERS];
    const double *counts = usp_padded_counts(s->data, item->source, room);
    usp_fill(t->weights + item->first_level, 1 / (double)item->n_levels, item->n_levels);
    if (item->mask) usp_start_skill_item(s, j, counts, start ? &rng : NULL, beta);
    else usp_start_free_item(item, counts, &rng, beta);
  }
  for (size_t g = 0; g < usp_n_groups(s); g++) {
    const usp_membership m = usp_group_membership(s, g);
    m.type->start(&m, beta);
  }
  usp_zero(beta + s->regression.first, usp_count_coefficients(&s->regression));
}

/* Classes whose chances are all this close answer alike. */
#define USP_ALIKE_CHANCES 0.01

/* Whether two of a model's unrestricted classes answer alike, or one of its skills changes nothing.
   EM would keep it so. */
USP_LOCAL bool usp_classes_are_saddle(const usp_model *model) {
  const size_t n_skills = model->shape.n_dimensions, last = model->shape.n_classes - 1;
  for (size_t k = 0; k < n_skills; k++)
    if (usp_classes_are_alike(model, 0, (size_t)1 << k, USP_ALIKE_CHANCES) &&
        usp_classes_are_alike(model, last, last ^ (size_t)1 << k, USP_ALIKE_CHANCES))
      return true;
  for (size_t a = 1; a <= last && n_skills == 0; a++)
    for (size_t b = 0; b < a; b++)
      if (usp_classes_are_alike(model, a, b, USP_ALIKE_CHANCES)) return true;
  return false;
}

USP_LOCAL void usp_take_warm_item(const usp_classes *s, size_t j, const usp_model *start,
                                  double *warm) {
  const usp_lca_item *item = s->items.of + j;
  for (size_t node = 0; node < s->nodes.n; node++) {
    const double *chances = usp_class_chances(start, item->source, s->nodes.example[node]);
    double *p = warm + usp_node_index(&s->items, j, node);
    usp_fill(p, USP_WARM_LIFT, item->n_categories);
    for (size_t c = item->step; c < start->n_categories[item->source]; c++)
      p[usp_step_answer(item, c)] += chances[c];
  }
}

/* Puts a model's numbers in `warm`, a vector of parameters. Every group starts from its
   proportions, and the coefficients from 0. */
USP_COLD void usp_take_warm_classes(const usp_classes *s, const usp_model *start, double *warm) {
  const double *given = usp_as_lca(start)->numbers.proportions;
  usp_fill(warm, USP_NOT_GIVEN, s->table.n);
  for (size_t j = 0; j < s->items.n; j++)
    if (usp_start_has_item(start, s->data, s->items.of[j].source))
      usp_take_warm_item(s, j, start, warm);
  for (size_t g = 0; g < usp_n_groups(s); g++) {
    const usp_membership m = usp_group_membership(s, g);
    m.type->start(&m, warm);
    usp_scale(warm + m.first, USP_WARM_SPREAD, s->nodes.n);
    for (size_t c = 0; c < m.n_classes; c++) warm[m.first + s->nodes.of_class[c]] += given[c];
    for (size_t k = 0; k < m.n_skills && usp_own_size(&m); k++)
      warm[usp_first_own(&m) + k] = usp_logit(
          usp_clamp(usp_mastery(given, m.n_classes, k), USP_WARM_SPREAD, 1 - USP_WARM_SPREAD));
  }
}
