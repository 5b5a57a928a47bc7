/* Short trials, for a model with skills that is prone to local maxima. Each is the beginning of one
   start's run, and the best few are then run in full. Such a model's maxima mostly differ in a few
   thin levels, so the last runs start from the best so far, shaken. */
#pragma once
#include "../../base/random.h"
#include "../structure.h"

#define USP_TRIALS 30
#define USP_TRIAL_ITERATIONS 25
#define USP_TRIED_STARTS 4 /* the first start, and the best trials */
#define USP_SHAKEN_STARTS 6
#define USP_PRONE_PERSONS 10 /* for each parameter */

typedef struct usp_trials {
  size_t n; /* that have ended */
  double values[USP_TRIALS];
} usp_trials;

/* DINA and DINO have too few levels to go wrong. */
USP_LOCAL bool usp_is_prone(const usp_classes *s, const usp_data *data) {
  return !s->items.merges &&
         data->weight < USP_PRONE_PERSONS * (double)(s->items.n_levels + s->items.n_classes);
}

/* The start to take for a full run, counted from 0. Trial i is the beginning of start i + 1. */
USP_LOCAL size_t usp_tried_start(const usp_trials *t, size_t run) {
  for (size_t i = 0; i < USP_TRIALS; i++) {
    size_t place = 1;
    for (size_t k = 0; k < USP_TRIALS; k++)
      place += k < i ? t->values[k] >= t->values[i] : t->values[k] > t->values[i];
    if (place == run) return i + 1;
  }
  return 0;
}

/* A level's chance is first drawn in by an imaginary person on each side, and then moved by so many
   of its binomial errors. The proportions go halfway to even. */
#define USP_SHAKEN_ERRORS 3

/* `weights` are the levels' shares of the persons. */
USP_COLD void usp_shake_classes(const usp_classes *s, const double *weights, usp_rng rng,
                                double *beta) {
  for (const usp_lca_item *item = s->items.of; item < s->items.of + s->items.n; item++)
    for (size_t l = 0; l < item->n_levels; l++) {
      const double n = weights[item->first_level + l] * s->data->weight;
      double *p = beta + usp_level_index(item, l);
      const double drawn = (p[1] * n + 1) / (n + 2);
      const double spread = usp_least(USP_SHAKEN_ERRORS / sqrt((n + 2) * drawn * (1 - drawn)), 2);
      p[1] = usp_logistic(usp_logit(drawn) + spread * usp_normal(&rng));
      p[0] = 1 - p[1];
    }
  for (size_t g = 0; g < usp_n_groups(s); g++)
    for (size_t q = 0, i = usp_group_membership(s, g).first; q < s->nodes.n; q++, i++)
      beta[i] = (beta[i] + 1 / (double)s->nodes.n) / 2;
}
