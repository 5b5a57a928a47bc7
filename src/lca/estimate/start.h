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
  const size_t mask = s->items.of[j].mask;
  const double mean = counts[2] / counts[0], low = mean * usp_start_end(rng);
  const double high = 1 - (1 - mean) * usp_start_end(rng);
  for (size_t node = 0; node < s->nodes.n; node++) {
    double share =
        (double)usp_count_bits(s->nodes.example[node] & mask) / (double)usp_count_bits(mask);
    if (s->items.rule->merges) share = (double)usp_level_of(&s->items, j, node);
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
USP_COLD void usp_start_classes(usp_class_stepper *t, const usp_classes *s, const usp_data *data,
                                usp_rng rng, size_t start, double *beta) {
  for (size_t j = 0; j < s->items.n; j++) {
    const usp_lca_item *item = s->items.of + j;
    double room[USP_ANSWERS];
    const double *counts = usp_padded_counts(data, j, room);
    if (!item->n_levels) continue;
    usp_fill(t->weights + item->first_level, 1 / (double)item->n_levels, item->n_levels);
    if (item->mask) usp_start_skill_item(s, j, counts, start ? &rng : NULL, beta);
    else usp_start_free_item(item, counts, &rng, beta);
  }
  s->population.type->start(&s->population, beta);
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

/* Puts a model's numbers in `warm`, a vector of parameters. */
USP_LOCAL void usp_take_warm_classes(const usp_classes *s, const usp_data *data,
                                     const usp_model *start, double *warm) {
  double *proportions = warm + s->population.first;
  usp_fill(warm, USP_NOT_GIVEN, s->table.n);
  for (size_t j = 0; j < s->items.n; j++)
    for (size_t node = 0; node < s->nodes.n && usp_start_has_item(start, data, j); node++)
      for (size_t c = 0; c < s->items.of[j].n_categories; c++)
        warm[usp_node_index(&s->items, j, node) + c] =
            usp_class_chances(start, j, s->nodes.example[node])[c] + USP_WARM_LIFT;
  s->population.type->start(&s->population, warm);
  usp_scale(proportions, USP_WARM_SPREAD, s->nodes.n);
  for (size_t c = 0; c < s->items.n_classes; c++)
    proportions[s->nodes.of_class[c]] += usp_as_lca(start)->numbers.proportions[c];
}
