/* What Laplace's approximation misses in a large block, by importance sampling (Skaug, 2002).

   Let r be what a summand exceeds its expansion by, with its part of v added to the expansion's
   slopes. The expansions then add up to a normal density q, whose mean allows for the skew, and

     log integral = Laplace's + v'H^-1 v / 2 + log E_q exp(sum of all r).

   One weight for thousands of variables would be useless. But r has no linear part left, so those
   of distant summands hardly correlate, and the expectation is taken for each group of neighbours
   alone. Groups twice as large show what that leaves out. Draws come in opposite pairs, and the
   jackknife over batches of them removes the logarithm's bias and gives the noise. */
#pragma once
#include "laplace.h"

#define USP_DRAW_BATCHES 8
#define USP_LARGEST_EXCESS 300 /* of r, so that two groups' weights can be multiplied */

/* The correction from each batch; and then from all, under the larger groups. */
#define USP_CORRECTIONS (USP_DRAW_BATCHES + 1)

USP_LOCAL size_t usp_count_groups_of(size_t n_continuous) {
  return 2 * (n_continuous / USP_GROUP_SIZE / 2 + 1);
}

/* Each group's r, and the batches' sums of weights for the groups and then for their pairs. */
USP_LOCAL size_t usp_sampling_numbers(const usp_pattern *p) {
  return usp_count_groups_of(p->most_variables) * (2 * USP_DRAW_BATCHES + 1);
}

/* Turns `step` into q's mean less x, and the expansions into q's. Returns v'H^-1 v / 2. */
USP_LOCAL double usp_allow_for_skew(const usp_laplace *w) {
  const double *skew = w->modes->skews + w->of.block->first_touch;
  double *out = w->expansions;
  for (const usp_summand *s = usp_first_summand(w); s < usp_summands_end(w);
       out += usp_count_coefficients_of(s++->n))
    for (size_t i = 0; i < s->n; i++) out[1 + i] += *skew++;
  const double square = usp_sparse_solve(&w->root, w->skew);
  usp_add_scaled(w->step, 1, w->skew, w->n);
  return square / 2;
}

/* Adds each summand's r, at x plus `trial`, to its group's. */
USP_LOCAL void usp_add_excesses(const usp_laplace *w, double *excesses) {
  const double *out = w->expansions;
  double x[USP_MAX_TOUCHED], offset[USP_MAX_TOUCHED];
  for (const usp_summand *s = usp_first_summand(w); s < usp_summands_end(w); s++) {
    const double *slopes = out + 1;
    double expected = *out;
    out += 1 + s->n;
    for (size_t i = 0; i < s->n; i++) {
      const size_t j = s->positions[i] - w->root.first;
      double slope = slopes[i];
      x[i] = w->x[j] + (offset[i] = w->trial[j]);
      for (size_t k = 0; k < i; k++) slope += *out++ * offset[k];
      expected += offset[i] * (slope + *out++ * offset[i] / 2);
    }
    excesses[s->group] += usp_summand_at(&w->of, s, x) - expected;
  }
}

/* Adds each batch's pseudo-value of the log of the mean weight. */
USP_LOCAL void usp_add_pseudo_values(const double *sums, size_t n_each, double *values) {
  const double n = USP_DRAW_BATCHES,
               whole = log(usp_sum(sums, USP_DRAW_BATCHES) / (n * (double)n_each) + 1e-300);
  for (size_t left_out = 0; left_out < USP_DRAW_BATCHES; left_out++) {
    const double rest =
        usp_sum(sums, left_out) + usp_sum(sums + left_out + 1, USP_DRAW_BATCHES - left_out - 1);
    values[left_out] += n * whole - (n - 1) * log(rest / ((n - 1) * (double)n_each) + 1e-300);
  }
}

/* After usp_laplace_integral: adds the corrections, from so many pairs of draws in each batch. */
USP_LOCAL void usp_sample_corrections(const usp_laplace *w, usp_rng rng, size_t n_pairs,
                                      double *numbers, double *corrections) {
  const size_t n = usp_count_groups_of(w->of.block->n_continuous);
  const double shifted = usp_allow_for_skew(w);
  double *excesses = numbers, *alone = numbers + n, *paired = alone + n * USP_DRAW_BATCHES,
         wider[USP_DRAW_BATCHES] = {0};
  usp_zero(alone, 2 * n * USP_DRAW_BATCHES);
  for (size_t draw = 0; draw < 2 * n_pairs * USP_DRAW_BATCHES; draw++) {
    const size_t batch = draw / 2 % USP_DRAW_BATCHES;
    if (draw % 2 == 0) usp_draw_offset(w, &rng);
    for (size_t j = 0; j < w->n; j++)
      w->trial[j] = w->step[j] + (draw % 2 ? -w->work[j] : w->work[j]);
    usp_zero(excesses, n);
    usp_add_excesses(w, excesses);
    for (size_t g = 0; g < n; g++) {
      excesses[g] = usp_finite(excesses[g]) ? exp(usp_least(excesses[g], USP_LARGEST_EXCESS)) : 0;
      alone[g * USP_DRAW_BATCHES + batch] += excesses[g];
      if (g % 2) paired[g / 2 * USP_DRAW_BATCHES + batch] += excesses[g] * excesses[g - 1];
    }
  }
  for (size_t g = 0; g < n; g++)
    usp_add_pseudo_values(alone + g * USP_DRAW_BATCHES, 2 * n_pairs, corrections);
  for (size_t g = 0; g < n / 2; g++)
    usp_add_pseudo_values(paired + g * USP_DRAW_BATCHES, 2 * n_pairs, wider);
  corrections[USP_DRAW_BATCHES] += usp_sum(wider, USP_DRAW_BATCHES) / USP_DRAW_BATCHES;
  for (size_t i = 0; i < USP_CORRECTIONS; i++) corrections[i] += shifted;
}
