/* The graded response item (Samejima, 1969). With U = logistic(d_upper + eta) and L =
   logistic(d_lower + eta),

     P = U - L = U (1 - L) (1 - exp(d_lower - d_upper)).

   The product loses no digits in the tails, and makes the item two binary ones and a constant. */
#pragma once
#include "thresholds_lanes.h"

/* Columns: exp(-d_upper) and exp(d_lower), each 0 where there is no such threshold; the constant;
   and the derivative of its log by d_upper. */
USP_LOCAL void usp_v_graded_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  double above = 0; /* exp(d_upper), or 0 */
  for (size_t answer = 0; answer < n; answer++) {
    const double below = answer > 0 && answer < n_categories ? exp(own[answer - 1]) : 0;
    const double ratio = above > 0 ? below / above : 0;
    table[answer] = above > 0 ? (float)(1 / above) : 0;
    table[n + answer] = (float)below;
    table[2 * n + answer] = (float)(1 - ratio);
    table[3 * n + answer] = (float)(ratio / (1 - ratio));
    above = below;
  }
}

/* Memos: r = (1 - U) - L, and L. One division serves both. */
USP_V_KERNEL void usp_v_graded_evaluate(const usp_item *item, usp_answer_lanes y,
                                        const usp_v_float *eta, usp_v_float *chance,
                                        usp_v_float *memo) {
  const usp_v_float upper = usp_v_column(item, 0, y), lower = usp_v_column(item, 1, y);
  const usp_v_float constant = usp_v_column(item, 2, y);
  usp_v_float e[USP_POINTS], inverse[USP_POINTS];
  USP_EACH_POINT(p) {
    e[p] = -eta[p];
  }
  usp_v_exp_each(e, USP_POINTS, 28);
  USP_EACH_POINT(p) {
    inverse[p] = 1.0F / (usp_v_horner(e[p], upper, 1) * (e[p] + lower));
  }
  USP_EACH_POINT(p) {
    const usp_v_float l = lower * (usp_v_horner(e[p], upper, 1) * inverse[p]);
    chance[p] = usp_v_floor_chance(constant * e[p] * inverse[p]);
    memo[p] = usp_v_fma(e[p] * upper, (e[p] + lower) * inverse[p], -l);
    memo[USP_POINTS + p] = l;
  }
}

USP_V_KERNEL void usp_v_graded_differentiate(const usp_item *item, usp_answer_lanes y,
                                             const usp_v_float *memo, const usp_v_blend *w,
                                             usp_v_slopes *slopes, usp_v_float *own) {
  usp_v_float upper = usp_v_column(item, 3, y) * usp_v_sum_points(w->value), lower = -upper;
  USP_EACH_POINT(p) {
    const usp_v_float l = memo[USP_POINTS + p], a = memo[p] + l;
    const usp_v_float a1 = usp_v_fma(a, a, -a), l1 = usp_v_fma(-l, l, l);
    const usp_v_float from_upper = usp_v_blend_at(w, p, a, a1, a1 * (a + a - 1.0F));
    const usp_v_float from_lower = usp_v_blend_at(w, p, l, l1, l1 * (1.0F - l - l));
    slopes->blend[p] = from_upper - from_lower;
    slopes->bend[p] = a1 - l1;
    upper += from_upper;
    lower -= from_lower;
  }
  usp_v_add_thresholds(item, y, upper, lower, own);
}

USP_V_KERNEL void usp_v_graded_curve(const usp_item *item, usp_answer_lanes y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *block) {
  const usp_v_float k = usp_v_column(item, 3, y), gap = k * (k + 1.0F) * usp_v_sum_points(weight);
  usp_v_float upper = gap, lower = gap;
  USP_EACH_POINT(p) {
    const usp_v_float l = memo[USP_POINTS + p], a = memo[p] + l;
    upper += weight[p] * a * (1.0F - a);
    lower += weight[p] * l * (1.0F - l);
  }
  usp_v_curve_thresholds(item, y, upper, lower, -gap, block);
}

USP_LOCAL const usp_v_type usp_v_graded = {{USP_GRADED, false, 0, NULL, 2, true, false, true,
                                            USP_LOGISTIC_SCALE, 0.32, usp_v_graded_tabulate},
                                           usp_v_graded_evaluate};
USP_LOCAL const usp_v_calculus usp_v_graded_calculus = {
    usp_start_thresholds, usp_v_graded_differentiate, usp_v_graded_curve};
