/* The two-parameter logistic item, P = logistic(sign (d + eta)) with sign +1 for a success. Graded
   and partial credit items with two categories both come to this. */
#pragma once
#include "type_lanes.h"

#define USP_MOST_LOG_ODDS 60 /* a chance of 1e-26, which a float still holds */

/* The sign for each answer, and then d. */
USP_LOCAL void usp_v_binary_tabulate(const double *own, size_t n_categories, float *table) {
  const float columns[] = {0, -1, 1, (float)own[0]};
  (void)n_categories;
  memcpy(table, columns, sizeof columns);
}

/* Turns a column's eta into the log odds against its answers, and returns their signs. */
USP_V_INLINE usp_v_float usp_v_binary_turn(const usp_item *item, usp_answer_lanes y,
                                           usp_v_float *eta) {
  const usp_v_float sign = usp_v_lookup(item->table, 3, y.codes);
  const usp_v_float offset = -sign * usp_v_intercept(item, 3, 0);
  USP_EACH_POINT(p) {
    eta[p] = usp_v_fma(-sign, eta[p], offset);
  }
  return sign;
}

USP_V_KERNEL void usp_v_binary_evaluate(const usp_item *item, usp_answer_lanes y,
                                        const usp_v_float *eta, usp_v_float *chance,
                                        usp_v_float *memo) {
  usp_v_float odds[] = {eta[0], eta[1], eta[2], eta[3]}, given[USP_POINTS];
  const usp_v_float sign = usp_v_binary_turn(item, y, odds), present = sign * sign;
  usp_v_exp_each(odds, USP_POINTS, USP_MOST_LOG_ODDS);
  USP_EACH_POINT(p) {
    chance[p] = given[p] = 1.0F / usp_v_horner(odds[p], present, 1);
  }
  USP_EACH_POINT(p) {
    memo[p] = sign * odds[p] * given[p];
  }
}

/* The same for a run of turned columns, whose eta it overwrites. Their chances go into the
   products. Those, or the memos, may be NULL. */
USP_V_INLINE void usp_v_binary_evaluate_run(usp_v_run *run, usp_v_product *products,
                                            usp_v_float *memo) {
  const size_t n = run->n;
  usp_v_product divisors[USP_POINTS];
  for (size_t c = 0; c < n; c++) {
    usp_v_float odds[] = {run->eta[c][0], run->eta[c][1], run->eta[c][2], run->eta[c][3]};
    usp_v_exp_each(odds, USP_POINTS, USP_MOST_LOG_ODDS);
    USP_EACH_POINT(p) {
      run->eta[c][p] = odds[p];
    }
  }
  USP_EACH_POINT(p) {
    divisors[p] = usp_v_empty_product();
  }
  for (size_t c = 0; c < n; c++) {
    const usp_v_float sign = run->signs[c], present = sign * sign;
    USP_EACH_POINT(p) {
      const usp_v_float odds = run->eta[c][p], divisor = usp_v_horner(odds, present, 1);
      usp_v_multiply(divisors + p, divisor);
      if (memo) memo[USP_POINTS * c + p] = sign * odds / divisor;
    }
  }
  if (!products) return;
  USP_EACH_POINT(p) {
    usp_v_multiply(products + p, 1.0F / divisors[p].mantissa);
    products[p].exponent -= divisors[p].exponent;
  }
}

/* r' = r (r - sign), and r'' follows. The intercept's score is r itself. */
USP_V_INLINE void usp_v_binary_differentiate(const usp_item *item, usp_answer_lanes y,
                                             const usp_v_float *memo, const usp_v_blend *w,
                                             usp_v_slopes *slopes, usp_v_float *own) {
  const usp_v_float sign = usp_v_lookup(item->table, 3, y.codes);
  usp_v_float sum = *own;
  USP_EACH_POINT(p) {
    const usp_v_float r = memo[p], gap = r - sign, bend = r * gap;
    sum += slopes->blend[p] = usp_v_blend_at(w, p, r, bend, bend * (r + gap));
    slopes->bend[p] = bend;
  }
  *own = sum;
}

USP_V_KERNEL void usp_v_binary_curve(const usp_item *item, usp_answer_lanes y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *block) {
  const usp_v_float sign = usp_v_lookup(item->table, 3, y.codes);
  usp_v_float *entry = usp_v_own_entry(item, block, 0, 0);
  USP_EACH_POINT(p) {
    *entry += weight[p] * memo[p] * (sign - memo[p]);
  }
}

USP_LOCAL const usp_v_type usp_v_binary = {{USP_GRADED, false, 0, NULL, 1, true, false, true,
                                            USP_LOGISTIC_SCALE, 0.25, usp_v_binary_tabulate},
                                           usp_v_binary_evaluate};
USP_LOCAL const usp_v_calculus usp_v_binary_calculus = {
    usp_start_thresholds, usp_v_binary_differentiate, usp_v_binary_curve};
