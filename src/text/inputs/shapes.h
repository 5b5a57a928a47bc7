/* The names of a model's items, dimensions and covariates. */
#pragma once
#include "../base/strings.h"

USP_COLD usp_list usp_names_or_numbers(usp_call *call, const char *const *names, size_t n,
                                       const char *prefix) {
  usp_list l = {NULL, 0};
  for (size_t i = 0; i < n; i++)
    usp_append(call, &l, names ? names[i] : usp_compose(call, "%s%zu", prefix, i + 1));
  return l;
}

/* The names of a model's items or dimensions; made up for a model that has none. */
USP_COLD usp_list usp_item_names(usp_call *call, const usp_shape *shape) {
  return usp_names_or_numbers(call, shape->codebook->names, shape->codebook->n_items, "V");
}

USP_COLD usp_list usp_dimension_names(usp_call *call, const usp_shape *shape) {
  return usp_names_or_numbers(call, shape->dimension_names, shape->n_dimensions,
                              shape->family == USP_FACTOR_MODEL ? "F" : "skill");
}

USP_COLD usp_list usp_covariate_names(usp_call *call, const usp_background *b) {
  return usp_names_or_numbers(call, b->covariate_names, b->n_covariates, "W");
}
