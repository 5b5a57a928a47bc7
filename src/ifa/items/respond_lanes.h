/* What one item gives at one eta. */
#pragma once
#include "types_lanes.h"

USP_V_INLINE float usp_v_lane(usp_v_float x, size_t lane) {
  float lanes[USP_V_LANES];
  usp_v_store(lanes, x);
  return lanes[lane];
}

USP_V_KERNEL double usp_v_respond(const usp_item *item, double eta, double *chances) {
  const size_t n = item->n_categories;
  usp_v_float points[USP_POINTS], chance[USP_POINTS], memo[USP_MAX_MEMOS * USP_POINTS];
  double information = 0;
  if (item->type->continuous) {
    chances[0] = item->centre + (double)item->unit * ((double)item->table[0] + eta);
    chances[1] = (double)item->unit * usp_error_scale(item);
    return usp_peak_information(item);
  }
  USP_EACH_POINT(p) {
    points[p] = usp_v_splat((float)eta);
  }
  for (size_t first = 0; first < n; first += USP_V_LANES) {
    uint8_t codes[USP_V_LANES];
    const usp_answer_lanes y = {codes};
    for (size_t lane = 0; lane < USP_V_LANES; lane++)
      codes[lane] = (uint8_t)(usp_min(first + lane + 1, n));
    usp_v_type_of(item)->evaluate(item, y, points, chance, memo);
    for (size_t lane = 0; lane < USP_V_LANES && first + lane < n; lane++) {
      chances[first + lane] = (double)usp_v_lane(chance[0], lane);
      information += chances[first + lane] * usp_square((double)usp_v_lane(memo[0], lane));
    }
  }
  usp_scale(chances, 1 / usp_sum(chances, n), n);
  return information;
}
