/* What one answer says at one eta, as weighted scores and person fit need it. */
#pragma once
#include "respond_lanes.h"

#define USP_PROBE_STEP 0.02F /* in eta, for the slope of an item's information */

/* One answer at one eta. */
typedef struct usp_probe {
  double log_chance;
  double slope;       /* of that, by eta */
  double information; /* about eta */
  double growth;      /* of that, by eta */
  double surprise;    /* log_chance less its expectation */
  double variance;    /* of log_chance */
  double covariance;  /* of log_chance and its slope */
} usp_probe;

/* On the baseline lanes, a category each. The last three fields are only filled in if `whole`. */
USP_LOCAL usp_probe usp_probe_item(usp_item item, usp_item_type type, double eta, double answer,
                                   bool whole) {
  usp_probe probe = {0, 0, 0, 0, 0, 0, 0};
  if (item.type->continuous) {
    const double precision = 1 / usp_error_scale(&item);
    const double z =
        ((answer - item.centre) / (double)item.unit - (double)item.table[0] - eta) * precision;
    const usp_probe normal = {
        -z * z / 2, z * precision, precision * precision, 0, (1 - z * z) / 2, 0.5, 0};
    return normal;
  }
  const float middle = (float)usp_clamp(eta, -1e3, 1e3);
  usp_v_float points[USP_POINTS], chance[USP_POINTS], memo[USP_MAX_MEMOS * USP_POINTS];
  USP_EACH_POINT(p) {
    points[p] = usp_v_splat(middle + (p == 1 ? USP_PROBE_STEP : p == 2 ? -USP_PROBE_STEP : 0));
  }
  item.type = usp_v_class_for(type, item.n_categories);
  for (size_t first = 0; first < item.n_categories; first += USP_V_LANES) {
    uint8_t codes[USP_V_LANES];
    const usp_answer_lanes y = {codes};
    for (size_t lane = 0; lane < USP_V_LANES; lane++)
      codes[lane] = (uint8_t)(first + lane < item.n_categories ? first + lane + 1 : 0);
    usp_v_type_of(&item)->evaluate(&item, y, points, chance, memo);
    const usp_v_float logs = usp_v_log(chance[0]), weighted = chance[0] * logs;
    const size_t lane = (size_t)answer - first;
    probe.information += (double)usp_v_sum(chance[0] * memo[0] * memo[0]);
    probe.growth +=
        (double)(usp_v_sum(chance[1] * memo[1] * memo[1] - chance[2] * memo[2] * memo[2]) /
                 (2 * USP_PROBE_STEP));
    if (lane < USP_V_LANES) probe.log_chance = (double)usp_v_lane(logs, lane);
    if (lane < USP_V_LANES) probe.slope = (double)usp_v_lane(memo[0], lane);
    if (!whole) continue;
    probe.surprise -= (double)usp_v_sum(weighted);
    probe.variance += (double)usp_v_sum(weighted * logs);
    probe.covariance += (double)usp_v_sum(weighted * memo[0]);
  }
  probe.variance -= probe.surprise * probe.surprise;
  probe.surprise += probe.log_chance;
  return probe;
}
