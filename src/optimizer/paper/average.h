/* The Polyak-Ruppert average, kept as batch sums so that the burn-in can be chosen afterwards and
   the Monte Carlo error read off the batches. When they run out, neighbours merge. */
#pragma once
#include "../../base/linalg.h"
#include "../problem.h"
#include "metric.h"

#define USP_BATCHES 32
#define USP_MIN_BATCHES 12 /* the fewest that an error is estimated from */

typedef struct usp_average_state {
  size_t n_records;
  size_t batch_size;
  size_t n_dropped; /* batches of burn-in */
} usp_average_state;

typedef struct usp_average {
  size_t width;    /* of a record; it starts with the parameters */
  double *batches; /* [USP_BATCHES][width] */
  usp_average_state *at;
} usp_average;

USP_COLD void usp_average_layout(usp_average *a, usp_arena *arena, size_t width) {
  a->width = width;
  a->batches = USP_KEEP_RESERVED(arena, double, usp_times(width, USP_BATCHES));
  a->at = USP_KEEP(arena, usp_average_state, 1);
}

USP_LOCAL void usp_average_merge(usp_average *a) {
  for (size_t b = 0; b < USP_BATCHES / 2; b++)
    for (size_t i = 0; i < a->width; i++)
      a->batches[b * a->width + i] =
          a->batches[2 * b * a->width + i] + a->batches[(2 * b + 1) * a->width + i];
  a->at->batch_size *= 2;
  a->at->n_dropped /= 2;
}

/* Adds a record, and says whether that completed a batch. */
USP_LOCAL bool usp_average_add(usp_average *a, const double *record) {
  usp_average_state *at = a->at;
  if (at->n_records == 0) at->batch_size = 1;
  if (at->n_records == at->batch_size * USP_BATCHES) usp_average_merge(a);
  double *batch = a->batches + at->n_records / at->batch_size * a->width;
  if (at->n_records % at->batch_size == 0) usp_zero(batch, a->width);
  usp_add_scaled(batch, 1, record, a->width);
  return ++at->n_records % at->batch_size == 0;
}

/* White's marginal standard error rule: drop the leading batches that most lower the variance of
   the mean of the rest. At least a third of the run stays. */
USP_LOCAL void usp_average_choose_burn_in(usp_average *a, const double *metric, size_t n) {
  const size_t n_batches = a->at->n_records / a->at->batch_size;
  double scatter[USP_BATCHES] = {0};
  for (size_t i = 0; i < n; i++) {
    if (metric[i] <= 0) continue;
    const double last = a->batches[(n_batches - 1) * a->width + i];
    double sum = 0, squares = 0;
    for (size_t b = n_batches; b-- > 0;) {
      const double x = a->batches[b * a->width + i] - last;
      sum += x;
      squares += x * x;
      scatter[b] += metric[i] * (squares * (double)(n_batches - b) - sum * sum);
    }
  }
  const size_t fewest = usp_min(n_batches, USP_MIN_BATCHES);
  size_t best = 0;
  for (size_t b = 0; b + fewest <= n_batches; b++) {
    const double left = (double)(n_batches - b);
    scatter[b] /= left * left * left;
    if (scatter[b] < scatter[best]) best = b;
  }
  a->at->n_dropped = best;
}

/* The variance of parameter i's batch means, and that of their average. Batches are taken as an
   autoregression, so one that still drifts, with a correlation near 1, gets several times that of
   its batches. */
USP_LOCAL double usp_average_variance(const usp_average *a, size_t i, double *of_batches) {
  const size_t count = a->at->n_records / a->at->batch_size - a->at->n_dropped;
  const double *x = a->batches + a->at->n_dropped * a->width + i;
  const double n = (double)count;
  double mean = 0, squares = 0, lagged = 0, previous = 0;
  for (size_t b = 0; b < count; b++) mean += x[b * a->width];
  mean /= n;
  for (size_t b = 0; b < count; b++) {
    const double centred = x[b * a->width] - mean;
    squares += centred * centred;
    lagged += centred * previous;
    previous = centred;
  }
  *of_batches = squares / (n - 1) / usp_square((double)a->at->batch_size);
  if (squares <= 0) return 0;
  const double raw = lagged / squares;
  const double rho = usp_clamp(raw + (1 + 3 * raw) / n, 0, 1 - 0.5 / n); /* less its small-n bias */
  return *of_batches / n * (1 + rho) / (1 - rho);
}

/* The Monte Carlo errors, in units of statistical error; negative while they are unknown.

   The metric gives the statistical variance with the latent variables known, 1 / (n metric). Not
   knowing them multiplies it by some R, and by the same R slows the pull of the optimum. So a
   parameter wanders with variance R jitter / 2, which reveals R. That holds only roughly, and so a
   quarter of it is credited, and only as far as the run has been long enough to show it. `pace` is
   the step, times what momentum makes of it. */
USP_LOCAL usp_spread usp_average_error(const usp_average *a, const usp_metric *m, size_t n,
                                       double n_observations, double pace) {
  const usp_average_state *at = a->at;
  usp_spread spread = {-1, -1};
  if (at->n_records < USP_MIN_BATCHES) return spread;
  const double longest = pace * (double)(at->n_records - at->n_dropped * at->batch_size) / 32;
  double total = 0, largest = 0, n_moving = 0, wander;
  for (size_t i = 0; i < n; i++) {
    const double variance = usp_average_variance(a, i, &wander);
    if (variance * m->diagonal[i] * n_observations <= 1e-20) continue;
    const double inflation = usp_least(2 * wander / (m->jitter[i] + 1e-300), longest);
    const double scaled = variance * m->diagonal[i] * n_observations / usp_most(inflation / 4, 1);
    total += scaled;
    largest = usp_most(largest, scaled);
    n_moving++;
  }
  spread.rms = sqrt(total / usp_most(n_moving, 1));
  spread.largest = sqrt(largest);
  return spread;
}

/* The mean record after burn-in. There must be one. */
USP_LOCAL void usp_average_mean(const usp_average *a, double *mean) {
  const usp_average_state *at = a->at;
  const double count = (double)(at->n_records - at->n_dropped * at->batch_size);
  usp_zero(mean, a->width);
  for (size_t b = at->n_dropped; b < usp_ceil_div(at->n_records, at->batch_size); b++)
    usp_add_scaled(mean, 1, a->batches + b * a->width, a->width);
  for (size_t i = 0; i < a->width; i++) mean[i] /= count;
}
