/* Short trials, for a model with skills that is prone to local maxima. Each is the beginning of one
   start's run, and the best few are then run in full. */
#pragma once
#include "../structure.h"

#define USP_TRIALS 30
#define USP_TRIAL_ITERATIONS 25
#define USP_TRIED_STARTS 4   /* the first start, and the best trials */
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
