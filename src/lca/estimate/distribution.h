/* EM for one distribution, as a proximal step.

   The gradient of a distribution p with expected counts r out of n is taken as n p - r, and its
   metric as n. A full step is then EM's, and the projection under that metric is the exact
   constrained maximum. Both are linear in the counts, so a sampled gradient is unbiased. */
#pragma once
#include "../../base/linalg.h"

#define USP_MIN_LEVEL_WEIGHT 1e-12 /* so that a level with nobody in it still has a metric */
#define USP_WEIGHT_SMOOTHING 0.2   /* the share of the way that a sampled total moves the metric */

/* A probability that has sunk under this many expected persons and is climbing back moves too
   little to be seen, so its move is measured as if it had that many. */
#define USP_VISIBLE_COUNT 0.1

/* What the counts are. */
typedef struct usp_counting {
  double n_persons;
  bool exact;
  bool in_full; /* stochastic EM: one step is the maximum for the sampled counts */
} usp_counting;

/* Holds a distribution's entries at or above `least`, and makes them add up to 1. */
USP_LOCAL void usp_normalise(double *p, size_t n, double least) {
  size_t largest = 0;
  for (size_t i = 0; i < n; i++) p[i] = usp_most(p[i], least);
  const double scale = 1 / usp_sum(p, n);
  for (size_t i = 0; i < n; i++) {
    p[i] = p[i] > least ? usp_most(p[i] * scale, least) : least;
    if (p[i] > p[largest]) largest = i;
  }
  p[largest] += 1 - usp_sum(p, n);
}

/* Turns the counts into the gradient in place, and fills in the metric. `prior` is added to each
   count. *weight follows their total: at once if they are exact, and smoothly if they are sampled.
 */
USP_LOCAL void usp_finish_distribution(usp_counting counting, const double *p, size_t n,
                                       double prior, double *counts, double *metric,
                                       double *weight) {
  const double one = 1 / counting.n_persons, total = (usp_sum(counts, n) + prior * (double)n) * one;
  if (counting.exact) *weight = usp_most(total, USP_MIN_LEVEL_WEIGHT);
  else if (counting.in_full) *weight = usp_most(total, one);
  else
    *weight =
        usp_most(*weight + USP_WEIGHT_SMOOTHING * (total - *weight), usp_most(total / 2, one));
  for (size_t c = 0; c < n; c++) {
    counts[c] = total * p[c] - (counts[c] + prior) * one;
    metric[c] =
        *weight / (counting.exact ? p[c] : p[c] + one / *weight); /* noise is at least one count */
    if (counting.exact && counts[c] < 0)
      metric[c] *= usp_most(USP_VISIBLE_COUNT * one / (*weight * p[c]), 1);
  }
}
