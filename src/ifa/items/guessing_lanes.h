/* The three- and four-parameter items (Birnbaum, 1968; Barton and Lord, 1981); their own parameters
   are d, logit(g) and perhaps logit(u). With e = exp(d + eta), P = (A + B e) / (1 + e), where A and
   B are g and u for a success and their complements for a failure. So r = K - S, where
   S = e / (1 + e) and K = B e / (A + B e). */
#pragma once
#include "type_lanes.h"

USP_LOCAL double usp_v_guessing_encode(double g) { return usp_logit(usp_most(g, 1e-20)); }

/* One that a constraint holds at 0 is reported as 0. */
USP_LOCAL double usp_v_guessing_decode(double x) {
  const double g = usp_logistic(x);
  return g < 1e-12 ? 0 : usp_least(g, 0.999);
}

USP_LOCAL double usp_v_guessing_slope(double x) { return usp_logistic(x) * (1 - usp_logistic(x)); }

/* And one that it holds at 1, as 1. */
USP_LOCAL double usp_v_ceiling_decode(double x) { return x > 27 ? 1 : usp_logistic(x); }

/* Left to themselves, g stays from 6e-6 to 0.98, and u from 0.5 to 1 - 6e-6. */
USP_LOCAL const usp_extra usp_v_guessing_extras[] = {
    {USP_ROLE_GUESSING, -12, 4, 1e-13, 0.999, usp_v_guessing_encode, usp_v_guessing_decode,
     usp_v_guessing_slope},
    {USP_ROLE_CEILING, 0, 12, 0.001, 1 - 1e-13, usp_v_guessing_encode, usp_v_ceiling_decode,
     usp_v_guessing_slope}};

USP_LOCAL void usp_v_guessing_start(const usp_item *item, const double *counts, double stretch,
                                    double *own) {
  usp_start_above_guessing(item, counts, stretch, usp_logistic(own[1]), own);
}

/* Columns: A; B; the answer less g; the answer less u. Then d, g and u. */
USP_LOCAL void usp_v_guessing_tabulate(const double *own, size_t n_categories, float *table) {
  const float g = (float)usp_logistic(own[1]);
  const float columns[] = {1, 1 - g, g, 1, 0, 1, 0, -g, 1 - g, 0, 0, 0, (float)own[0], g, 1};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

USP_LOCAL void usp_v_ceiling_tabulate(const double *own, size_t n_categories, float *table) {
  usp_v_guessing_tabulate(own, n_categories, table);
  table[4] = table[11] = (float)usp_logistic(-own[2]);
  table[5] = table[14] = 1 - table[4];
  table[10] = -table[5];
}

/* Memos: r; K. */
USP_V_KERNEL void usp_v_guessing_evaluate(const usp_item *item, usp_answer_lanes y,
                                          const usp_v_float *eta, usp_v_float *chance,
                                          usp_v_float *memo) {
  const usp_v_float a = usp_v_column(item, 0, y), b = usp_v_column(item, 1, y);
  const usp_v_float d = usp_v_entry(item, 12);
  USP_EACH_POINT(p) {
    const usp_v_float e = usp_v_exp(eta[p] + d, 40), above = usp_v_fma(b, e, a);
    const usp_v_float knew = b * e / above, below = e + 1.0F;
    chance[p] = usp_v_floor_chance(above / below);
    memo[p] = knew - e / below;
    memo[USP_POINTS + p] = knew;
  }
}

/* The scores of logit(g) and logit(u) are (answer - g) (1 - K) and (answer - u) K. */
USP_V_KERNEL void usp_v_guessing_differentiate(const usp_item *item, usp_answer_lanes y,
                                               const usp_v_float *memo, const usp_v_blend *w,
                                               usp_v_slopes *slopes, usp_v_float *own) {
  usp_v_float knew = usp_v_splat(0);
  USP_EACH_POINT(p) {
    const usp_v_float k = memo[USP_POINTS + p], s = k - memo[p];
    const usp_v_float k1 = k * (1.0F - k), s1 = s * (1.0F - s);
    const usp_v_float from_k = usp_v_blend_at(w, p, k, k1, k1 * (1.0F - k - k));
    slopes->blend[p] = from_k - usp_v_blend_at(w, p, s, s1, s1 * (1.0F - s - s));
    slopes->bend[p] = k1 - s1;
    own[0] += slopes->blend[p];
    knew += from_k;
  }
  own[1] += usp_v_column(item, 2, y) * (usp_v_sum_points(w->value) - knew);
  if (item->n_own > 2) own[2] += usp_v_column(item, 3, y) * knew;
}

USP_V_KERNEL void usp_v_guessing_curve(const usp_item *item, usp_answer_lanes y,
                                       const usp_v_float *memo, const usp_v_float *weight,
                                       usp_v_float *block) {
  const usp_v_float low = usp_v_column(item, 2, y), high = usp_v_column(item, 3, y);
  const usp_v_float g = usp_v_entry(item, 13);
  usp_v_float knew = usp_v_splat(0), guessed = knew, doubt = knew;
  USP_EACH_POINT(p) {
    const usp_v_float k = memo[USP_POINTS + p], s = k - memo[p], k1 = k * (1.0F - k);
    *usp_v_own_entry(item, block, 0, 0) += weight[p] * (s * (1.0F - s) - k1);
    knew += weight[p] * k;
    guessed += weight[p] * (1.0F - k);
    doubt += weight[p] * k1;
  }
  *usp_v_own_entry(item, block, 1, 0) += low * doubt;
  *usp_v_own_entry(item, block, 1, 1) +=
      usp_v_if_answered(y, g * (1.0F - g) * guessed) - low * low * doubt;
  if (item->n_own == 2) return;
  *usp_v_own_entry(item, block, 2, 0) -= high * doubt;
  *usp_v_own_entry(item, block, 2, 1) += low * high * doubt;
  *usp_v_own_entry(item, block, 2, 2) +=
      usp_v_if_answered(y, usp_v_entry(item, 14) * usp_v_entry(item, 4) * knew) -
      high * high * doubt;
}

USP_LOCAL const usp_v_type usp_v_guessing = {{USP_3PL, false, 1, usp_v_guessing_extras, 2, true,
                                              false, false, USP_LOGISTIC_SCALE, 0.2,
                                              usp_v_guessing_tabulate},
                                             usp_v_guessing_evaluate};

USP_LOCAL const usp_v_type usp_v_ceiling = {{USP_4PL, false, 2, usp_v_guessing_extras, 2, true,
                                             false, false, USP_LOGISTIC_SCALE, 0.2,
                                             usp_v_ceiling_tabulate},
                                            usp_v_guessing_evaluate};
USP_LOCAL const usp_v_calculus usp_v_guessing_calculus = {
    usp_v_guessing_start, usp_v_guessing_differentiate, usp_v_guessing_curve};
USP_LOCAL const usp_v_calculus usp_v_ceiling_calculus = {
    usp_v_guessing_start, usp_v_guessing_differentiate, usp_v_guessing_curve};
