/* Items with P_c = exp(d_c + s_c eta) / Z. The slopes s_c are c for partial credit (Muraki, 1992),
   and free for a nominal item (Bock, 1972). It is an exponential family in eta, so r is the
   answer's slope less the mean one, and r' and r'' are minus the next two cumulants. */
#pragma once
#include "type_lanes.h"

/* Columns: d_c; whether there is an answer; s_c. */
USP_LOCAL void usp_v_gpcm_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  for (size_t answer = 0; answer < n; answer++) {
    table[answer] = answer > 1 ? (float)own[answer - 2] : 0;
    table[n + answer] = answer > 0 ? 1.0F : 0.0F;
    table[2 * n + answer] = answer > 0 ? (float)(answer - 1) : 0;
  }
}

/* The log odds of each category against the first, as they are at eta = 0. */
USP_LOCAL void usp_v_gpcm_start(const usp_item *item, const double *counts, double stretch,
                                double *own) {
  (void)stretch;
  for (size_t c = 0; c + 1 < item->n_categories; c++) own[c] = log(counts[c + 2] / counts[1]);
}

USP_V_INLINE float usp_v_slope_of(const usp_item *item, size_t c) {
  return item->table[2 * item->n_categories + 3 + c];
}

/* exp(d_c + s_c eta - offset), for an offset that keeps it under about 1. */
USP_V_INLINE usp_v_float usp_v_gpcm_term(const usp_item *item, size_t c, usp_v_float eta,
                                         usp_v_float offset) {
  return usp_v_exp(
      usp_v_fma(eta, usp_v_splat(usp_v_slope_of(item, c)), usp_v_intercept(item, 1, c) - offset),
      40);
}

/* Memos: r; eta; log Z; the mean slope. */
USP_V_KERNEL void usp_v_gpcm_evaluate(const usp_item *item, usp_answer_lanes y,
                                      const usp_v_float *eta, usp_v_float *chance,
                                      usp_v_float *memo) {
  const usp_v_float d = usp_v_column(item, 0, y), present = usp_v_column(item, 1, y);
  const usp_v_float category = usp_v_column(item, 2, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_v_float top = usp_v_splat(0), z = top, moment = top;
    for (size_t c = 1; c < item->n_categories; c++)
      top = usp_v_max(top, usp_v_fma(eta[p], usp_v_splat(usp_v_slope_of(item, c)),
                                     usp_v_intercept(item, 1, c)));
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_v_float term = usp_v_gpcm_term(item, c, eta[p], top);
      z += term;
      moment += term * usp_v_slope_of(item, c);
    }
    const usp_v_float log_z = top + usp_v_log(z), mean = moment / z;
    chance[p] = usp_v_exp(present * usp_v_fma(category, eta[p], d - log_z), 69);
    memo[p] = present * (category - mean);
    memo[USP_POINTS + p] = eta[p];
    memo[2 * USP_POINTS + p] = log_z;
    memo[3 * USP_POINTS + p] = mean;
  }
}

/* P_c at point p, from the memos. */
USP_V_INLINE usp_v_float usp_v_gpcm_chance(const usp_item *item, size_t c, const usp_v_float *memo,
                                           size_t p) {
  return usp_v_gpcm_term(item, c, memo[USP_POINTS + p], memo[2 * USP_POINTS + p]);
}

/* The score of d_c is [y = c] - P_c, with P_c' = P_c (s_c - mean) and P_c'' = P_c ((s_c - mean)^2 -
   variance). */
USP_V_KERNEL void usp_v_gpcm_differentiate(const usp_item *item, usp_answer_lanes y,
                                           const usp_v_float *memo, const usp_v_blend *w,
                                           usp_v_slopes *slopes, usp_v_float *own) {
  const usp_v_float present = usp_v_column(item, 1, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_v_float chances[USP_MAX_CATEGORIES], variance = usp_v_splat(0), skew = variance;
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_v_float centred = usp_v_slope_of(item, c) - memo[3 * USP_POINTS + p];
      chances[c] = present * usp_v_gpcm_chance(item, c, memo, p);
      variance += chances[c] * centred * centred;
      skew += chances[c] * centred * centred * centred;
    }
    for (size_t c = 1; c < item->n_categories; c++) {
      const usp_v_float centred = usp_v_slope_of(item, c) - memo[3 * USP_POINTS + p];
      own[c - 1] -=
          chances[c] * usp_v_blend_at(w, p, usp_v_splat(1), centred, centred * centred - variance);
    }
    slopes->blend[p] = usp_v_blend_at(w, p, memo[p], -variance, -skew);
    slopes->bend[p] = -variance;
  }
  for (size_t c = 1; c < item->n_categories; c++)
    own[c - 1] += usp_v_if_category(usp_v_widen(y.codes), c, usp_v_sum_points(w->value));
}

USP_V_KERNEL void usp_v_gpcm_curve(const usp_item *item, usp_answer_lanes y,
                                   const usp_v_float *memo, const usp_v_float *weight,
                                   usp_v_float *block) {
  const usp_v_float present = usp_v_column(item, 1, y);
  for (size_t p = 0; p < USP_POINTS; p++) {
    usp_v_float chances[USP_MAX_CATEGORIES];
    for (size_t c = 0; c + 1 < item->n_categories; c++) {
      chances[c] = usp_v_gpcm_chance(item, c + 1, memo, p);
      const usp_v_float weighted = weight[p] * present * chances[c];
      for (size_t e = 0; e <= c; e++) *usp_v_own_entry(item, block, c, e) -= weighted * chances[e];
      *usp_v_own_entry(item, block, c, c) += weighted;
    }
  }
}

USP_LOCAL const usp_v_type usp_v_gpcm = {
    {USP_GPCM, false, 0, NULL, 4, false, true, true, USP_LOGISTIC_SCALE, 0.35, usp_v_gpcm_tabulate},
    usp_v_gpcm_evaluate};
USP_LOCAL const usp_v_calculus usp_v_gpcm_calculus = {usp_v_gpcm_start, usp_v_gpcm_differentiate,
                                                      usp_v_gpcm_curve};
