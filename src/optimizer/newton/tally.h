/* The weighted running mean of an array of estimates, and the variance of that mean, entry by entry
   (West, 1979). An estimate's own variance is taken to be inverse to its weight. */
#pragma once
#include "../../base/memory.h"

typedef struct usp_tally_state {
  size_t count;
  double weight;
} usp_tally_state;

typedef struct usp_tally {
  size_t n;
  usp_tally_state *at;
  double *mean;
  double *squares;
} usp_tally;

USP_COLD void usp_tally_layout(usp_tally *t, usp_arena *arena, size_t n) {
  t->n = n;
  t->at = USP_KEEP(arena, usp_tally_state, 1);
  t->mean = USP_KEEP(arena, double, n);
  t->squares = USP_KEEP(arena, double, n);
}

USP_LOCAL void usp_tally_clear(usp_tally *t) {
  memset(t->at, 0, sizeof *t->at);
  usp_zero(t->mean, t->n);
  usp_zero(t->squares, t->n);
}

USP_LOCAL void usp_tally_add(usp_tally *t, const double *x, double weight) {
  t->at->count++;
  t->at->weight += weight;
  for (size_t i = 0; i < t->n; i++) {
    const double before = x[i] - t->mean[i];
    t->mean[i] += before * (weight / t->at->weight);
    t->squares[i] += weight * before * (x[i] - t->mean[i]);
  }
}

/* 0 until there are two estimates. */
USP_LOCAL double usp_tally_variance(const usp_tally *t, size_t i) {
  return t->at->count < 2 ? 0 : t->squares[i] / (double)(t->at->count - 1) / t->at->weight;
}
