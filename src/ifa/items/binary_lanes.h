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

USP_V_KERNEL void usp_v_binary_evaluate(const usp_item *item, usp_answer_lanes y,
                                        const usp_v_float *eta, usp_v_float *chance,
                                        usp_v_float *memo) {
  const usp_v_float sign = usp_v_lookup(item->table, 3, y.codes), present = sign * sign;
  const usp_v_float offset = sign * -item->table[3];
  usp_v_float odds[USP_POINTS], given[USP_POINTS];
  USP_EACH_POINT(p) {
    odds[p] = usp_v_fma(-sign, eta[p], offset);
  }
  usp_v_exp_each(odds, USP_POINTS, USP_MOST_LOG_ODDS);
  USP_EACH_POINT(p) {
    chance[p] = given[p] = 1.0F / usp_v_horner(odds[p], present, 1);
  }
  USP_EACH_POINT(p) {
    memo[p] = sign * odds[p] * given[p];
  }
}

/* The same for a run of columns, whose chances go into the products. It overwrites eta, and leaves
   memos only if given room. */
USP_V_INLINE void usp_v_binary_evaluate_run(usp_v_run *run, usp_v_product *products,
                                            usp_v_float *memo) {
  usp_v_float signs[USP_V_RUN];
  usp_v_product divisors[USP_POINTS];
  for (size_t c = 0; c < run->n; c++) {
    const float *table = run->items[c]->table;
    const usp_v_float sign = signs[c] = usp_v_lookup(table, 3, run->answers[c].codes);
    USP_EACH_POINT(p) {
      run->eta[c][p] = -sign * (run->eta[c][p] + table[3]);
    }
  }
  for (size_t c = 0; c < run->n; c++) {
    usp_v_float odds[] = {run->eta[c][0], run->eta[c][1], run->eta[c][2], run->eta[c][3]};
    usp_v_exp_each(odds, USP_POINTS, USP_MOST_LOG_ODDS);
    USP_EACH_POINT(p) {
      run->eta[c][p] = odds[p];
    }
  }
  USP_EACH_POINT(p) {
    divisors[p] = usp_v_empty_product();
  }
  for (size_t c = 0; c < run->n; c++)
    USP_EACH_POINT(p) {
      const usp_v_float odds = run->eta[c][p], divisor = usp_v_horner(odds, signs[c] * signs[c], 1);
      usp_v_multiply(divisors + p, divisor);
      if (memo) memo[USP_POINTS * c + p] = signs[c] * odds / divisor;
    }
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
