/* The complementary log-log item (Goldstein, 1980): failure has the chance exp(-e), for
   e = exp(d + eta). So r is -e for a failure and e / (exp(e) - 1) for a success, and for either
   r' = r (1 - e - r). */
#pragma once
#include "binary_lanes.h"

/* Memos: r and e. A rare success takes the series of 1 - exp(-e), which keeps its digits. */
USP_V_KERNEL void usp_v_cloglog_evaluate(const usp_item *item, usp_answer_lanes y,
                                         const usp_v_float *eta, usp_v_float *chance,
                                         usp_v_float *memo) {
  const usp_v_int succeeded = USP_MASK(usp_v_widen(y.codes) == 2);
  for (size_t p = 0; p < USP_POINTS; p++) {
    const usp_v_float power =
        usp_v_min(eta[p] + usp_v_intercept(item, 3, 0), usp_v_splat(4.15F)); /* to 1e-28 */
    const usp_v_float e = usp_v_if_answered(y, usp_v_exp(power, USP_MOST_LOG_ODDS));
    const usp_v_float failure = usp_v_exp(-e, 64);
    usp_v_float series = usp_v_splat(1);
    for (int k = 6; k > 1; k--) series = 1.0F - e * series * (1 / (float)k);
    const usp_v_float success = usp_v_select(USP_MASK(e < 0.3F), e * series, 1.0F - failure);
    chance[p] = usp_v_select(succeeded, success, failure);
    memo[p] = usp_v_select(succeeded, e * failure / chance[p], -e);
    memo[USP_POINTS + p] = e;
  }
}

USP_V_KERNEL void usp_v_cloglog_differentiate(const usp_item *item, usp_answer_lanes y,
                                              const usp_v_float *memo, const usp_v_blend *w,
                                              usp_v_slopes *slopes, usp_v_float *own) {
  (void)item, (void)y;
  for (size_t p = 0; p < USP_POINTS; p++) {
    const usp_v_float r = memo[p], e = memo[USP_POINTS + p], rest = 1.0F - (e + r), bend = r * rest;
    *own += slopes->blend[p] = usp_v_blend_at(w, p, r, bend, bend * rest - r * (e + bend));
    slopes->bend[p] = bend;
  }
}

USP_V_KERNEL void usp_v_cloglog_curve(const usp_item *item, usp_answer_lanes y,
                                      const usp_v_float *memo, const usp_v_float *weight,
                                      usp_v_float *block) {
  (void)y;
  for (size_t p = 0; p < USP_POINTS; p++)
    *usp_v_own_entry(item, block, 0, 0) +=
        weight[p] * memo[p] * (memo[USP_POINTS + p] + memo[p] - 1.0F);
}

/* The error is Gumbel's, with the standard deviation pi / sqrt(6). */
USP_LOCAL const usp_v_type usp_v_cloglog = {
    {USP_CLOGLOG, false, 0, NULL, 2, true, false, true, 1.2825, 0.65, usp_v_binary_tabulate},
    usp_v_cloglog_evaluate};
USP_LOCAL const usp_v_calculus usp_v_cloglog_calculus = {
    usp_start_thresholds, usp_v_cloglog_differentiate, usp_v_cloglog_curve};
