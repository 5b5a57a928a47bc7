/* What an answer teaches of a new item. */
#pragma once
#include "new_item.h"

#define USP_NEW_MAX_LOADING 10

/* Early answers' information was taken at a mean that was still far off, and overstates what they
   tell. So answer n first widens the covariance by FADING / (n + FADING_DELAY) of itself. */
#define USP_FADING 0.3
#define USP_FADING_DELAY 20

/* Keeps an item's numbers within a fit's limits, and thresholds apart. */
USP_LOCAL void usp_restrain_numbers(const usp_item *item, double *numbers) {
  double *own = numbers + item->n_loadings;
  for (size_t i = 0; i < item->n_loadings; i++)
    numbers[i] = usp_clamp(numbers[i], -USP_NEW_MAX_LOADING, USP_NEW_MAX_LOADING);
  for (size_t c = 0; c < item->n_own; c++) {
    const usp_extra *extra = usp_extra_at(item, c);
    const double limit = usp_intercept_limit(item, c) - 1;
    own[c] =
        extra ? usp_clamp(own[c], extra->lower, extra->upper) : usp_clamp(own[c], -limit, limit);
    if (!extra && c > 0 && item->type->ordered)
      own[c] = usp_least(own[c], own[c - 1] - USP_NEW_GAP);
  }
}

USP_API usp_status usp_new_item_answer(const usp_model *model, usp_new_item *item, double *belief,
                                       int code, usp_error *error) {
  USP_TRY(usp_vet_new_item(model, item, belief, error));
  if (code == USP_MISSING) return USP_OK;
  USP_REQUIRE(code >= 0 && (uint32_t)code < item->n_categories, error, USP_ERROR_DATA,
              "the new item has no category with the code %d", code);
  const size_t n = model->shape.n_dimensions;
  usp_stand_in s;
  usp_sensitivity at;
  usp_open_stand_in(&s, model, item);
  usp_find_sensitivity(model, &s, item, belief, &at);
  const usp_outlook o =
      usp_outlook_on(model, &s.item, belief, usp_new_item_noise(&s, item, belief, n));
  usp_update_belief(&o, code, belief, n);
  const double widening = USP_FADING / (item->n_answers + USP_FADING_DELAY);
  for (size_t i = 0; i < item->n_parameters; i++)
    for (size_t l = 0; l < item->n_parameters; l++) item->covariance[i][l] *= 1 + widening;
  usp_narrow_new_item(item, &at);
  for (size_t i = 0; i < item->n_parameters; i++)
    item->mean[i] += usp_dot(item->covariance[i], at.slopes[code], item->n_parameters) /
                     usp_most(at.chances[code], 1e-9);
  usp_restrain_numbers(&s.item, item->mean);
  item->n_answers++;
  return USP_OK;
}
