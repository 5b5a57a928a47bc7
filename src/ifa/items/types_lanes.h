/* The list of item types. */
#pragma once
#include "binary_lanes.h"
#include "continuous_lanes.h"
#include "graded_lanes.h"
#include "guessing_lanes.h"
#include "nominal_lanes.h"
#include "probit_lanes.h"
#include "rating_lanes.h"

/* A type's implementations. */
typedef struct usp_v_type_entry {
  const usp_v_type *binary;     /* for two categories */
  const usp_v_type *polytomous; /* and for more; NULL if it has none */
} usp_v_type_entry;

/* In the order of usp_item_type, as facts.h is. NULL past the last. */
USP_LOCAL const usp_v_type_entry *usp_v_type_entry_of(size_t type) {
  static const usp_v_type_entry entries[] = {
      {&usp_v_binary, &usp_v_graded},  {&usp_v_probit, &usp_v_probit},
      {&usp_v_binary, &usp_v_gpcm},    {&usp_v_binary, &usp_v_graded},
      {&usp_v_guessing, NULL},         {&usp_v_ceiling, NULL},
      {&usp_v_binary, &usp_v_nominal}, {&usp_v_binary, &usp_v_gpcm},
      {&usp_v_binary, &usp_v_gpcm},    {&usp_v_normal, NULL}};
  return type < sizeof entries / sizeof *entries ? entries + type : NULL;
}

USP_V_INLINE const usp_v_calculus *usp_v_calculus_of(const usp_item *item) {
  static const usp_v_calculus by_kind[] = {
      {usp_start_thresholds, usp_v_binary_differentiate, usp_v_binary_curve},
      {usp_start_thresholds, usp_v_graded_differentiate, usp_v_graded_curve},
      {usp_start_thresholds, usp_v_probit_differentiate, usp_v_probit_curve},
      {usp_v_gpcm_start, usp_v_gpcm_differentiate, usp_v_gpcm_curve},
      {usp_v_guessing_start, usp_v_guessing_differentiate, usp_v_guessing_curve},
      {usp_v_nominal_start, usp_v_nominal_differentiate, usp_v_nominal_curve},
      {usp_v_rating_start, usp_v_rating_differentiate, usp_v_rating_curve},
      {usp_v_normal_start, usp_v_normal_differentiate, usp_v_normal_curve}};
  return by_kind + item->type->kind;
}

/* The type's differentiate. A binary item's takes less time than a call does. */
USP_V_INLINE void usp_v_differentiate(const usp_item *item, usp_answer_lanes y,
                                      const usp_v_float *memo, const usp_v_blend *w,
                                      usp_v_slopes *slopes, usp_v_float *own) {
  if (USP_V_LANES > 1 && item->type->kind == USP_KIND_BINARY)
    usp_v_binary_differentiate(item, y, memo, w, slopes, own);
  else usp_v_calculus_of(item)->differentiate(item, y, memo, w, slopes, own);
}

/* The implementation of a type for so many categories, or NULL if there is none. */
USP_LOCAL const usp_item_class *usp_v_class_for(usp_item_type type, size_t n_categories) {
  const usp_v_type_entry *entry = usp_v_type_entry_of((size_t)type);
  if (!entry) return NULL;
  const usp_v_type *implementation = n_categories <= 2 ? entry->binary : entry->polytomous;
  return implementation ? &implementation->facts : NULL;
}

/* The same in a fit. */
USP_LOCAL const usp_item_class *usp_v_fitted_class(usp_item_type type, size_t n_categories) {
  return type == USP_RSM && n_categories > 2 ? &usp_v_rating.facts
                                             : usp_v_class_for(type, n_categories);
}
