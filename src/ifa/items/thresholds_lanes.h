/* For the cumulative types. An answer in category c lies between an upper threshold, own parameter
   c - 1, and a lower one, own parameter c; these hand each person's terms to the right ones. */
#pragma once
#include "type_lanes.h"

USP_V_INLINE void usp_v_add_thresholds(const usp_item *item, usp_answer_lanes y, usp_v_float upper,
                                       usp_v_float lower, usp_v_float *own) {
  const usp_v_int answers = usp_v_widen(y.codes);
  const size_t n = item->n_own;
  for (size_t c = 0; c < n; c++)
    own[c] += usp_v_if_category(answers, c + 1, upper) + usp_v_if_category(answers, c, lower);
}

USP_V_INLINE void usp_v_curve_thresholds(const usp_item *item, usp_answer_lanes y,
                                         usp_v_float upper, usp_v_float lower, usp_v_float both,
                                         usp_v_float *block) {
  const usp_v_int answers = usp_v_widen(y.codes);
  for (size_t c = 0; c < item->n_own; c++) {
    *usp_v_own_entry(item, block, c, c) +=
        usp_v_if_category(answers, c + 1, upper) + usp_v_if_category(answers, c, lower);
    if (c > 0) *usp_v_own_entry(item, block, c, c - 1) += usp_v_if_category(answers, c, both);
  }
}
