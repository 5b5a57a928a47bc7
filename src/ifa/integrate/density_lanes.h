/* The log posterior density of a vector of persons, at USP_POINTS points each. */
#pragma once
#include "../items/types_lanes.h"
#include "../population/normal_lanes.h"

/* a'x at each point, for x laid out [K][P]. */
USP_V_INLINE void usp_v_predict(const usp_item *item, const usp_v_float *x, usp_v_float *eta) {
  usp_v_float sum[USP_POINTS];
  USP_EACH_POINT(p) {
    sum[p] = usp_v_splat(0);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_v_float a = usp_v_splat(item->loadings[i]), *row = x + USP_POINTS * item->factors[i];
    USP_EACH_POINT(p) {
      sum[p] = usp_v_fma(a, row[p], sum[p]);
    }
  }
  USP_EACH_POINT(p) {
    eta[p] = sum[p];
  }
}

/* Turns logs into factors near 1, and puts the rest of each in a product's exponent. */
USP_V_INLINE void usp_v_take_exponents(usp_v_float *logs, usp_v_product *products) {
  for (size_t p = 0; p < USP_POINTS; p++) {
    const usp_v_float log_2 = usp_v_clamp(logs[p] * 1.44269504F, 1e6F);
    const usp_v_int whole = USP_CONVERT(log_2, usp_v_int);
    products[p].exponent += whole;
    logs[p] = usp_v_exp((log_2 - USP_CONVERT(whole, usp_v_float)) * 0.693147181F, 2);
  }
}

/* The chance of the columns' answers at the space's points. With `keep`, it also adds their slopes
   to the pull and leaves each column's memos. */
USP_V_KERNEL void usp_v_evaluate_columns(const usp_bank *bank, const usp_columns *columns,
                                         const usp_v_space *s, bool keep, usp_v_product *chances) {
  usp_v_product likelihood[USP_POINTS];
  usp_v_float *memo = keep ? usp_v_column_memos(s) : s->memos;
  USP_EACH_POINT(p) {
    likelihood[p] = usp_v_empty_product();
  }
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_v_float eta[USP_POINTS], chance[USP_POINTS];
    usp_v_predict(item, s->point, eta);
    usp_v_type_of(item)->evaluate(item, usp_v_answers_to(columns, c), eta, chance, memo);
    if (item->type->continuous) usp_v_take_exponents(chance, likelihood);
    USP_EACH_POINT(p) {
      usp_v_multiply(likelihood + p, chance[p]);
    }
    if (!keep) continue;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const usp_v_float a = usp_v_splat(item->loadings[i]);
      usp_v_float *pull = s->pull + USP_POINTS * item->factors[i];
      USP_EACH_POINT(p) {
        pull[p] = usp_v_fma(a, memo[p], pull[p]);
      }
    }
    memo += USP_POINTS * item->type->n_memos;
  }
  USP_EACH_POINT(p) {
    chances[p] = likelihood[p];
  }
}

/* The log density at the space's points, less the prior's constant. With `keep`, it also leaves the
   whole pull and each column's memos. */
USP_V_KERNEL void usp_v_log_density(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, bool keep, usp_v_float *density) {
  usp_v_product likelihood[USP_POINTS];
  usp_v_log_prior(bank, s, density);
  usp_v_evaluate_columns(bank, columns, s, keep, likelihood);
  USP_EACH_POINT(p) {
    density[p] += usp_v_log_product(likelihood[p]);
  }
}

USP_V_INLINE usp_v_float usp_v_max_points(const usp_v_float *x) {
  return usp_v_max(usp_v_max(x[0], x[1]), usp_v_max(x[2], x[3]));
}

/* The largest lane. */
USP_V_INLINE float usp_v_highest(usp_v_float x) {
  float lanes[USP_V_LANES], highest = -3e38F;
  usp_v_store(lanes, x);
  for (size_t i = 0; i < USP_V_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  return highest;
}
