/* The nominal item; its own parameters are the d_c and then the s_c. The score of s_c is eta times
   that of d_c. */
#pragma once
#include "gpcm_lanes.h"

USP_LOCAL double usp_v_as_it_is(double x) { return x; }
USP_LOCAL double usp_v_unit_slope(double x) { return (void)x, 1; }

USP_LOCAL const usp_extra usp_v_nominal_extra = {
    USP_ROLE_SLOPE, -1e3, 1e3, -1e3, 1e3, usp_v_as_it_is, usp_v_as_it_is, usp_v_unit_slope};

USP_LOCAL void usp_v_nominal_tabulate(const double *own, size_t n_categories, float *table) {
  usp_v_gpcm_tabulate(own, n_categories, table);
  for (size_t c = 1; c < n_categories; c++)
    table[2 * n_categories + 3 + c] = (float)own[n_categories - 2 + c];
}

USP_LOCAL void usp_v_nominal_start(const usp_item *item, const double *counts, double stretch,
                                   double *own) {
  usp_v_gpcm_start(item, counts, stretch, own);
  for (size_t c = 1; c < item->n_categories; c++) own[item->n_categories - 2 + c] = (double)c;
}

/* The blend of eta f is another blend of f. */
USP_V_KERNEL void usp_v_nominal_differentiate(const usp_item *item, usp_answer_lanes y,
                                              const usp_v_float *memo, const usp_v_blend *w,
                                              usp_v_slopes *slopes, usp_v_float *own) {
  usp_v_blend times_eta;
  USP_EACH_POINT(p) {
    const usp_v_float eta = memo[USP_POINTS + p];
    times_eta.value[p] = usp_v_fma(w->value[p], eta, w->first[p]);
    times_eta.first[p] = usp_v_fma(w->first[p], eta, 2.0F * w->second[p]);
    times_eta.second[p] = w->second[p] * eta;
  }
  usp_v_gpcm_differentiate(item, y, memo, &times_eta, slopes, own + item->n_categories - 1);
  usp_v_gpcm_differentiate(item, y, memo, w, slopes, own);
}

USP_V_KERNEL void usp_v_nominal_curve(const usp_item *item, usp_answer_lanes y,
                                      const usp_v_float *memo, const usp_v_float *weight,
                                      usp_v_float *block) {
  const size_t n = item->n_categories - 1;
  usp_v_gpcm_curve(item, y, memo, weight, block);
  for (size_t p = 0; p < USP_POINTS; p++) {
    const usp_v_float eta = memo[USP_POINTS + p], weighted = usp_v_if_answered(y, weight[p] * eta);
    usp_v_float chances[USP_MAX_CATEGORIES];
    for (size_t c = 0; c < n; c++) chances[c] = usp_v_gpcm_chance(item, c + 1, memo, p);
    for (size_t c = 0; c < n; c++)
      for (size_t e = 0; e < n; e++) {
        const usp_v_float entry = weighted * chances[c] * ((c == e ? 1.0F : 0.0F) - chances[e]);
        *usp_v_own_entry(item, block, n + c, e) += entry;
        if (e <= c) *usp_v_own_entry(item, block, n + c, n + e) += entry * eta;
      }
  }
}

USP_LOCAL const usp_v_type usp_v_nominal = {{USP_NOMINAL, false, 1, &usp_v_nominal_extra, 4, false,
                                             true, true, USP_LOGISTIC_SCALE, 0.35,
                                             usp_v_nominal_tabulate},
                                            usp_v_gpcm_evaluate};
USP_LOCAL const usp_v_calculus usp_v_nominal_calculus = {
    usp_v_nominal_start, usp_v_nominal_differentiate, usp_v_nominal_curve};
