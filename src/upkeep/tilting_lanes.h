/* One answer under a normal distribution of its eta = m + sd t. With r and s_c as in type_lanes.h,
   these are the means of r, r t and s_c given the answer, by the trapezoid rule. */
#pragma once
#include "../ifa/items/respond_lanes.h"
#include "sites.h"

USP_V_KERNEL void usp_v_tilt(const usp_outlook *o, const usp_lane_nodes *nodes, size_t category,
                             usp_tilted *out) {
  const usp_item *item = o->item;
  const float mean = (float)o->mean, sd = (float)sqrt(o->variance);
  uint8_t codes[USP_V_LANES];
  const usp_answer_lanes y = usp_v_everyone_answers(category, codes);
  usp_v_float total = usp_v_splat(0), r = total, r_t = total, own[USP_MAX_OWN];
  for (size_t c = 0; c < item->n_own; c++) own[c] = total;
  for (size_t at = 0; at < USP_LANE_NODES; at += (size_t)USP_POINTS * USP_V_LANES) {
    usp_v_float t[USP_POINTS], eta[USP_POINTS], chance[USP_POINTS],
        memo[USP_MAX_MEMOS * USP_POINTS];
    usp_v_blend w;
    usp_v_slopes unused;
    usp_v_clear_blend(&w);
    USP_EACH_POINT(p) {
      t[p] = usp_v_load(nodes->t + at + p * USP_V_LANES);
      eta[p] = usp_v_clamp(mean + sd * t[p], 1e4F);
    }
    usp_v_type_of(item)->evaluate(item, y, eta, chance, memo);
    USP_EACH_POINT(p) {
      w.value[p] = usp_v_load(nodes->weights + at + p * USP_V_LANES) * chance[p];
      total += w.value[p];
      r += w.value[p] * memo[p];
      r_t += w.value[p] * memo[p] * t[p];
    }
    usp_v_calculus_of(item)->differentiate(item, y, memo, &w, &unused, own);
  }
  out->chance = (double)usp_v_sum(total);
  out->r = (double)usp_v_sum(r) / out->chance;
  out->r_t = (double)usp_v_sum(r_t) / out->chance;
  for (size_t c = 0; c < item->n_own; c++)
    out->score[item->n_loadings + c] = (double)usp_v_sum(own[c]) / out->chance;
}
