/* Scoring one person. Every lane holds the same answers, and the lanes take different points. */
#pragma once
#include "../../base/random.h"
#include "../items/respond_lanes.h"
#include "../items/types_lanes.h"
#include "../kernels/proposal_lanes.h"
#include "scorer.h"

USP_V_KERNEL void usp_v_locate(const usp_bank *bank, const usp_scorer *scorer, double *mode) {
  const usp_v_space s = usp_v_space_at(scorer->space, bank, 0);
  usp_v_approximate(bank, &scorer->columns, &s, s.proposal, mode ? 0.0F : 1.0F,
                    mode ? 1e-8F : 1e-3F);
  for (size_t k = 0; mode && k < bank->n_factors; k++)
    mode[k] = (double)usp_v_lane(s.proposal[k], 0);
  usp_v_spread_out(bank->n_factors, s.proposal, &s);
}

USP_V_KERNEL void usp_v_eta_moments(const usp_bank *bank, const usp_scorer *scorer,
                                    const usp_item *item, double *mean, double *variance) {
  const usp_v_space s = usp_v_space_at(scorer->space, bank, 0);
  *variance = (double)usp_v_lane(usp_v_eta_variance(item, bank->n_factors, &s), 0);
  *mean = 0;
  for (size_t i = 0; i < item->n_loadings; i++)
    *mean += (double)(item->loadings[i] * usp_v_lane(s.proposal[item->factors[i]], 0));
}

USP_V_KERNEL void usp_v_line_density(const usp_bank *bank, const usp_scorer *scorer) {
  const usp_v_space s = usp_v_space_at(scorer->space, bank, 0);
  usp_v_float *line = usp_v_at(scorer->line);
  usp_v_float top = usp_v_splat(-3e38F);
  for (size_t first = 0; first < USP_SCORE_NODES / USP_V_LANES; first += USP_POINTS) {
    USP_EACH_POINT(p) {
      s.point[p] = line[first + p];
    }
    usp_v_log_density(bank, &scorer->columns, &s, false, line + first);
    top = usp_v_max(top, usp_v_max_points(line + first));
  }
  const float highest = usp_v_highest(top);
  for (size_t i = 0; i < USP_SCORE_NODES / USP_V_LANES; i++)
    line[i] = usp_v_where(USP_MASK(line[i] > highest - 25), usp_v_exp(line[i] - highest, 25));
}

/* Reservoir sampling: replaces the draw by one of the space's points, with their share
   of `total`. */
USP_V_INLINE void usp_v_resample(size_t n, const usp_v_space *s, const usp_v_float *weight,
                                 double total, usp_rng *rng, double *draw) {
  double left = total * usp_uniform(rng);
  for (size_t i = 0; i < USP_POINTS * USP_V_LANES && left > 0; i++) {
    left -= (double)usp_v_lane(weight[i / USP_V_LANES], i % USP_V_LANES);
    for (size_t k = 0; k < n && left <= 0; k++)
      draw[k] = (double)usp_v_lane(s->point[USP_POINTS * k + i / USP_V_LANES], i % USP_V_LANES);
  }
}

/* Importance sampling on a lattice. Moments are taken about the approximation's mean. */
USP_V_KERNEL void usp_v_integrate(const usp_bank *bank, const usp_scorer *scorer, usp_rng *rng,
                                  double *mean, double *sd) {
  const size_t n = bank->n_factors, n_pairs = rng ? (n <= 8 ? 128 : 512) : n <= 8 ? 1024 : 2048;
  const usp_v_space s = usp_v_space_at(scorer->space, bank, 0);
  const usp_v_bits key = usp_v_same_bits(rng ? (uint32_t)usp_random_bits(rng) : 1);
  usp_v_float *moments = s.rest, weight[USP_POINTS];
  double total = 0;
  float reference = 0;
  usp_v_locate(bank, scorer, NULL);
  usp_v_zero(moments, 2 * n);
  for (size_t k = 0; rng && k < n; k++) mean[k] = (double)usp_v_lane(s.proposal[k], 0);
  for (uint32_t first = 0; first < n_pairs; first += 2 * USP_V_LANES) {
    usp_v_lattice_draws(n, &s, key, usp_v_count_from(first), USP_V_LANES, n_pairs);
    usp_v_log_weights(bank, &scorer->columns, &s, s.proposal, false, weight);
    if (first == 0) reference = usp_v_highest(usp_v_max_points(weight));
    USP_EACH_POINT(p) {
      weight[p] = usp_v_exp(weight[p] - reference, 60);
    }
    total += (double)usp_v_sum(usp_v_sum_points(weight));
    if (rng) usp_v_resample(n, &s, weight, total, rng, mean);
    for (size_t i = 0; i < USP_POINTS * n && !rng; i++) {
      const usp_v_float offset = s.point[i] - s.proposal[i / USP_POINTS];
      moments[i / USP_POINTS] += weight[i % USP_POINTS] * offset;
      moments[n + i / USP_POINTS] += weight[i % USP_POINTS] * offset * offset;
    }
  }
  for (size_t k = 0; k < n && !rng; k++) {
    const double offset = (double)usp_v_sum(moments[k]) / total;
    if (mean) mean[k] = (double)usp_v_lane(s.proposal[k], 0) + offset;
    if (sd) sd[k] = sqrt(usp_most((double)usp_v_sum(moments[n + k]) / total - offset * offset, 0));
  }
}

USP_LOCAL const usp_score_kernels usp_v_score_kernels = {
    USP_V_LANES,       usp_v_class_for,    usp_v_respond,  usp_v_locate,
    usp_v_eta_moments, usp_v_line_density, usp_v_integrate};
