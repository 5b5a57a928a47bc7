/* The rating scale item (Andrich, 1978) as a fit moves it: partial credit with the own parameters
   d_1, whose score is r, and the steps d_c - c d_1, which items can then share. */
#pragma once
#include "gpcm_lanes.h"

USP_LOCAL void usp_v_rating_tabulate(const double *own, size_t n_categories, float *table) {
  usp_v_gpcm_tabulate(own, n_categories, table);
  for (size_t c = 2; c < n_categories; c++) table[c + 1] = (float)(own[c - 1] + (double)c * own[0]);
}

USP_LOCAL void usp_v_rating_start(const usp_item *item, const double *counts, double stretch,
                                  double *own) {
  double padded[USP_ANSWERS];
  for (size_t c = 0; c <= item->n_categories; c++) padded[c] = counts[c] + 0.01 * counts[0];
  usp_v_gpcm_start(item, padded, stretch, own);
  for (size_t c = 2; c < item->n_categories; c++) own[c - 1] -= (double)c * own[0];
}

USP_V_KERNEL void usp_v_rating_differentiate(const usp_item *item, usp_answer_lanes y,
                                             const usp_v_float *memo, const usp_v_blend *w,
                                             usp_v_slopes *slopes, usp_v_float *own) {
  const usp_v_float before = own[0];
  usp_v_gpcm_differentiate(item, y, memo, w, slopes, own);
  own[0] = before + usp_v_sum_points(slopes->blend);
}

USP_V_KERNEL void usp_v_rating_curve(const usp_item *item, usp_answer_lanes y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *block) {
  usp_v_float column[USP_MAX_CATEGORIES];
  for (size_t c = 0; c < item->n_own; c++) column[c] = *usp_v_own_entry(item, block, c, 0);
  for (size_t p = 0; p < USP_POINTS; p++)
    for (size_t c = 0; c < item->n_categories; c++) {
      const usp_v_float centred = (float)c - memo[3 * USP_POINTS + p];
      const usp_v_float term =
          usp_v_if_answered(y, weight[p] * centred * usp_v_gpcm_chance(item, c, memo, p));
      column[0] += term * centred;
      if (c >= 2) column[c - 1] += term;
    }
  usp_v_gpcm_curve(item, y, memo, weight, block);
  for (size_t c = 0; c < item->n_own; c++) *usp_v_own_entry(item, block, c, 0) = column[c];
}

USP_LOCAL const usp_v_type usp_v_rating = {{USP_RSM, false, 0, NULL, 4, false, true, true,
                                            USP_LOGISTIC_SCALE, 0.35, usp_v_rating_tabulate},
                                           usp_v_gpcm_evaluate};
USP_LOCAL const usp_v_calculus usp_v_rating_calculus = {
    usp_v_rating_start, usp_v_rating_differentiate, usp_v_rating_curve};
