/* The continuous item; its own parameters are d and the log of the error's standard deviation
   sigma. With z = (answer - d - eta) / sigma, in the item's unit, r is z / sigma. */
#pragma once
#include "type_lanes.h"

USP_LOCAL double usp_v_normal_encode(double variance) { return log(variance) / 2; }
USP_LOCAL double usp_v_normal_decode(double x) { return exp(2 * x); }
USP_LOCAL double usp_v_normal_slope(double x) { return 2 * exp(2 * x); }

/* Left to itself, sigma stays over 0.018 of the answers' standard deviation. */
USP_LOCAL const usp_extra usp_v_normal_extra = {
    USP_ROLE_RESIDUAL, -4, 3, 1e-6, 1e6, usp_v_normal_encode, usp_v_normal_decode,
    usp_v_normal_slope};

/* d and 1 / sigma. */
USP_LOCAL void usp_v_normal_tabulate(const double *own, size_t n_categories, float *table) {
  (void)n_categories;
  table[0] = (float)own[0];
  table[1] = (float)exp(-own[1]);
}

USP_LOCAL void usp_v_normal_start(const usp_item *item, const double *counts, double stretch,
                                  double *own) {
  (void)item, (void)counts;
  own[0] = 0;
  own[1] = -log(stretch);
}

/* The density's top is left to usp_log_tops: its rounding here would be the same for every person,
   and add up. Memos: r. */
USP_V_KERNEL void usp_v_normal_evaluate(const usp_item *item, usp_answer_lanes y,
                                        const usp_v_float *eta, usp_v_float *chance,
                                        usp_v_float *memo) {
  const usp_v_float gap = (usp_v_values_of(y) - item->offset) / item->unit - item->table[0];
  USP_EACH_POINT(p) {
    const usp_v_float z = usp_v_if_answered(y, usp_v_clamp((gap - eta[p]) * item->table[1], 1e4F));
    chance[p] = -0.5F * z * z;
    memo[p] = z * item->table[1];
  }
}

/* The score of log sigma is z^2 - 1. */
USP_V_KERNEL void usp_v_normal_differentiate(const usp_item *item, usp_answer_lanes y,
                                             const usp_v_float *memo, const usp_v_blend *w,
                                             usp_v_slopes *slopes, usp_v_float *own) {
  const float variance = 1 / (item->table[1] * item->table[1]);
  const usp_v_float present = usp_v_if_answered(y, usp_v_splat(1)), bend = -present / variance;
  USP_EACH_POINT(p) {
    const usp_v_float r = memo[p];
    own[0] += slopes->blend[p] = usp_v_blend_at(w, p, r, bend, usp_v_splat(0));
    own[1] += usp_v_blend_at(w, p, r * r * variance - present, -2.0F * r, -2.0F * bend);
    slopes->bend[p] = bend;
  }
}

USP_V_KERNEL void usp_v_normal_curve(const usp_item *item, usp_answer_lanes y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *block) {
  const float precision = item->table[1] * item->table[1];
  *usp_v_own_entry(item, block, 0, 0) += usp_v_if_answered(y, precision * usp_v_sum_points(weight));
  USP_EACH_POINT(p) {
    *usp_v_own_entry(item, block, 1, 0) += 2.0F * weight[p] * memo[p];
    *usp_v_own_entry(item, block, 1, 1) += 2 / precision * weight[p] * memo[p] * memo[p];
  }
}

USP_LOCAL const usp_v_type usp_v_normal = {
    {USP_NORMAL, true, 1, &usp_v_normal_extra, 1, false, false, true, 1, 0, usp_v_normal_tabulate},
    usp_v_normal_evaluate};
USP_LOCAL const usp_v_calculus usp_v_normal_calculus = {
    usp_v_normal_start, usp_v_normal_differentiate, usp_v_normal_curve};
