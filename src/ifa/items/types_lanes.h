/* From the list of item types to their implementations. */
#pragma once
#include "binary_lanes.h"
#include "cloglog_lanes.h"
#include "continuous_lanes.h"
#include "graded_lanes.h"
#include "guessing_lanes.h"
#include "list.h"
#include "nominal_lanes.h"
#include "probit_lanes.h"
#include "rating_lanes.h"

#define USP_V_CLASSES(two, more, fitted, traits, name, title, formula) \
  {&usp_v_##two.facts, (traits) & (USP_TYPE_BINARY | USP_TYPE_VALUES) ? NULL : &usp_v_##more.facts},
#define USP_V_FITTED(two, more, fitted, traits, name, title, formula) &usp_v_##fitted.facts,
#define USP_V_CALCULI(two, more, fitted, traits, name, title, formula) \
  {&usp_v_##two##_calculus, &usp_v_##fitted##_calculus},

USP_V_INLINE const usp_v_calculus *usp_v_calculus_of(const usp_item *item) {
  static const usp_v_calculus *const calculi[][2] = {USP_ITEM_TYPES(USP_V_CALCULI)};
  return calculi[item->type->kind][item->n_categories > 2];
}

/* The type's differentiate. A binary item's takes less time than a call does. */
USP_V_INLINE void usp_v_differentiate(const usp_item *item, usp_answer_lanes y,
                                      const usp_v_float *memo, const usp_v_blend *w,
                                      usp_v_slopes *slopes, usp_v_float *own) {
  if (USP_V_LANES > 1 && item->type == &usp_v_binary.facts)
    usp_v_binary_differentiate(item, y, memo, w, slopes, own);
  else usp_v_calculus_of(item)->differentiate(item, y, memo, w, slopes, own);
}

/* The implementation of a type for so many categories, or NULL if there is none. */
USP_LOCAL const usp_item_class *usp_v_class_for(usp_item_type type, size_t n_categories) {
  static const usp_item_class *const classes[][2] = {USP_ITEM_TYPES(USP_V_CLASSES)};
  return (size_t)type < USP_N_ITEM_TYPES ? classes[type][n_categories > 2] : NULL;
}

/* The same in a fit. */
USP_LOCAL const usp_item_class *usp_v_fitted_class(usp_item_type type, size_t n_categories) {
  static const usp_item_class *const fitted[] = {USP_ITEM_TYPES(USP_V_FITTED)};
  const usp_item_class *saved = usp_v_class_for(type, n_categories);
  return saved && n_categories > 2 ? fitted[type] : saved;
}
