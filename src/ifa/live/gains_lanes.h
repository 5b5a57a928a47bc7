/* Rating a whole bank. For usp_gain_along, an item's categories take the lanes, and the three
   values of eta the points. One item's steps make too long a chain for the CPU to look past, so a
   run of items goes through each step together. */
#pragma once
#include "../items/respond_lanes.h"
#include "normal.h"

/* `countdown` is 1 at [0], and holds the higher answers before that and none after. */
USP_V_INLINE usp_v_float usp_v_mean_information(const usp_item *item, const usp_v_float *eta,
                                                const uint8_t *countdown) {
  usp_v_float chance[USP_POINTS], r[USP_MAX_MEMOS * USP_POINTS], sum = usp_v_splat(0);
  if (item->type->continuous) return usp_v_splat((float)usp_peak_information(item) / USP_V_LANES);
  for (size_t first = 0; first < item->n_categories; first += USP_V_LANES) {
    const usp_answer_lanes y = {countdown + 1 + first - item->n_categories};
    usp_v_type_of(item)->evaluate(item, y, eta, chance, r);
    sum += (chance[0] * r[0] * r[0] + chance[2] * r[2] * r[2]) * (1.0F / 6) +
           chance[1] * r[1] * r[1] * (2.0F / 3);
  }
  return sum;
}

USP_V_KERNEL void usp_v_find_gains(const usp_model *model, const double *belief, size_t n_best,
                                   double *merits) {
  const usp_bank *bank = &usp_as_ifa(model)->bank;
  uint8_t answers[USP_MAX_CATEGORIES + USP_MAX_LANES] = {0};
  uint8_t *countdown = answers + bank->max_categories - 1;
  for (size_t c = 0; c < bank->max_categories; c++)
    answers[c] = (uint8_t)(bank->max_categories - c);
  const size_t n_kept = n_best <= USP_MOST_KEPT_BEST ? n_best : 0;
  double best[USP_MOST_KEPT_BEST] = {0}; /* of variance times information, the least first */
  for (size_t next = 0; next < bank->n_items;) {
    size_t n = 0, run[USP_V_RUN] = {0};
    double variances[USP_V_RUN] = {0};
    usp_v_float eta[USP_V_RUN][USP_POINTS], information[USP_V_RUN];
    for (; next < bank->n_items && n < USP_V_RUN; next++) {
      if (merits[next] < 0) continue;
      const usp_outlook o = usp_outlook_on(model, bank->items + next, belief, 0);
      if (o.variance * usp_most_information(o.item) < best[0]) continue;
      const double step = sqrt(3 * o.variance);
      USP_EACH_POINT(p) {
        eta[n][p] = usp_v_clamp(usp_v_splat((float)(o.mean + ((double)p - 1) * step)), 1e4F);
      }
      variances[n] = o.variance;
      run[n++] = next;
    }
    for (size_t i = 0; i < n; i++)
      information[i] = usp_v_mean_information(bank->items + run[i], eta[i], countdown);
    for (size_t i = 0; i < n; i++) {
      const double ratio = variances[i] * (double)usp_v_sum(information[i]);
      if (ratio < best[0]) continue;
      merits[run[i]] = log(1 + ratio) / 2;
      usp_enter_among_best(best, n_kept, ratio);
    }
  }
}

/* The expected category, as a share of the highest. */
USP_V_KERNEL double usp_v_expect_share(const usp_outlook *o, const usp_lane_nodes *nodes) {
  const float mean = (float)o->mean, sd = (float)sqrt(o->variance);
  usp_v_float sum = usp_v_splat(0);
  uint8_t codes[USP_V_LANES];
  for (size_t at = 0; at < USP_LANE_NODES; at += (size_t)USP_POINTS * USP_V_LANES) {
    usp_v_float eta[USP_POINTS], weights[USP_POINTS], chance[USP_POINTS],
        memo[USP_MAX_MEMOS * USP_POINTS];
    USP_EACH_POINT(p) {
      eta[p] = usp_v_clamp(mean + sd * usp_v_load(nodes->t + at + p * USP_V_LANES), 1e4F);
      weights[p] = usp_v_load(nodes->weights + at + p * USP_V_LANES);
    }
    for (size_t c = 1; c < o->item->n_categories; c++) {
      usp_v_type_of(o->item)->evaluate(o->item, usp_v_everyone_answers(c, codes), eta, chance,
                                       memo);
      sum += (float)c * usp_v_dot_points(weights, chance);
    }
  }
  return (double)usp_v_sum(sum) / (double)(o->item->n_categories - 1);
}
