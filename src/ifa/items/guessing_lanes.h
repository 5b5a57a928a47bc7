/* The three-parameter item (Birnbaum, 1968); its own parameters are d and logit(g). With e = exp(d
   + eta), a success has P = (g + e) / (1 + e) and a failure (1 - g) / (1 + e). So r = K - S, where
   S = e / (1 + e), and K = e / (g + e) after a success and 0 after a failure. */
#pragma once
#include "type_lanes.h"

USP_LOCAL double usp_v_guessing_encode(double g) { return usp_logit(usp_most(g, 1e-20)); }

/* One that a constraint holds at 0 is reported as 0. */
USP_LOCAL double usp_v_guessing_decode(double x) {
  const double g = usp_logistic(x);
  return g < 1e-12 ? 0 : usp_least(g, 0.999);
}

USP_LOCAL double usp_v_guessing_slope(double x) { return usp_logistic(x) * (1 - usp_logistic(x)); }

/* Left to itself, g stays from 6e-6 to 0.98. */
USP_LOCAL const usp_extra usp_v_guessing_extra = {
    USP_GUESSING,        -12, 4, 1e-13, 0.999, usp_v_guessing_encode, usp_v_guessing_decode,
    usp_v_guessing_slope};

USP_LOCAL void usp_v_guessing_start(const usp_item *item, const double *counts, double stretch,
                                    double *own) {
  usp_start_above_guessing(item, counts, stretch, usp_logistic(own[1]), own);
}

/* Columns: whether there is an answer; whether it is a success; then d and g. */
USP_LOCAL void usp_v_guessing_tabulate(const double *own, size_t n_categories, float *table) {
  const float columns[] = {0, 1, 1, 0, 0, 1, (float)own[0], (float)usp_logistic(own[1])};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

/* Memos: r; K. */
USP_V_KERNEL void usp_v_guessing_evaluate(const usp_item *item, usp_answer_lanes y,
                                          const usp_v_float *eta, usp_v_float *chance,
                                          usp_v_float *memo) {
  const usp_v_float present = usp_v_column(item, 0, y), success = usp_v_column(item, 1, y);
  const float d = item->table[6], g = item->table[7];
  const usp_v_float otherwise = 1.0F - success - (present - success) * g;
  USP_EACH_POINT(p) {
    const usp_v_float e = usp_v_exp(eta[p] + d, 40);
    const usp_v_float inverse = 1.0F / usp_v_horner(e, present, 1), knew = success * e / (e + g);
    chance[p] = usp_v_floor_chance(usp_v_fma(success, e + g, otherwise) * inverse);
    memo[p] = knew - present * e * inverse;
    memo[USP_POINTS + p] = knew;
  }
}

/* The score of logit(g) is (1 - g) (1 - K) after a success and -g after a failure. */
USP_V_KERNEL void usp_v_guessing_differentiate(const usp_item *item, usp_answer_lanes y,
                                               const usp_v_float *memo, const usp_v_blend *w,
                                               usp_v_slopes *slopes, usp_v_float *own) {
  const float g = item->table[7];
  own[1] += (usp_v_column(item, 1, y) - usp_v_column(item, 0, y) * g) * usp_v_sum_points(w->value);
  USP_EACH_POINT(p) {
    const usp_v_float k = memo[USP_POINTS + p], s = k - memo[p];
    const usp_v_float k1 = k * (1.0F - k), s1 = s * (1.0F - s);
    const usp_v_float from_k = usp_v_blend_at(w, p, k, k1, k1 * (1.0F - k - k));
    slopes->blend[p] = from_k - usp_v_blend_at(w, p, s, s1, s1 * (1.0F - s - s));
    slopes->bend[p] = k1 - s1;
    own[0] += slopes->blend[p];
    own[1] -= (1 - g) * from_k;
  }
}

USP_V_KERNEL void usp_v_guessing_curve(const usp_item *item, usp_answer_lanes y,
                                       const usp_v_float *memo, const usp_v_float *weight,
                                       usp_v_float *block) {
  const usp_v_float present = usp_v_column(item, 0, y);
  const float g = item->table[7];
  USP_EACH_POINT(p) {
    const usp_v_float k = memo[USP_POINTS + p], s = k - memo[p], k1 = k * (1.0F - k);
    *usp_v_own_entry(item, block, 0, 0) += weight[p] * (s * (1.0F - s) - k1);
    *usp_v_own_entry(item, block, 1, 0) += weight[p] * (1 - g) * k1;
    *usp_v_own_entry(item, block, 1, 1) += weight[p] * (1 - g) * (g * (present - k) - (1 - g) * k1);
  }
}

USP_LOCAL const usp_v_type usp_v_guessing = {{1, &usp_v_guessing_extra, 2, true, false, false,
                                              USP_LOGISTIC_SCALE, 0.2, usp_v_guessing_tabulate,
                                              usp_v_guessing_start},
                                             usp_v_guessing_evaluate,
                                             usp_v_guessing_differentiate,
                                             usp_v_guessing_curve};
