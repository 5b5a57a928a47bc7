/* The groups and covariates of a data set or a model: their number, names and checks. */
#pragma once
#include "codebook.h"

#define USP_LARGEST_COVARIATE 1e100 /* whose square, summed, is still a double */

USP_API usp_background usp_background_defaults(void) {
  const usp_background b = {sizeof b, 1, 0, NULL, 0, NULL, NULL, NULL, NULL};
  return b;
}

USP_INITIALISER(usp_background, usp_background_defaults())

USP_COLD usp_status usp_check_background(const usp_background *b, usp_error *error) {
  USP_REQUIRE(b->n_groups >= 1 && b->n_groups <= USP_MAX_GROUPS &&
                  b->n_covariates <= USP_MAX_COVARIATES,
              error, USP_ERROR_LIMIT,
              "there are %zu groups and %zu covariates, and the limits are %d and %d", b->n_groups,
              b->n_covariates, USP_MAX_GROUPS, USP_MAX_COVARIATES);
  USP_REQUIRE(b->reference < b->n_groups, error, USP_ERROR_ARGUMENT,
              "the reference is not one of the groups");
  return USP_OK;
}

/* NULL gives the defaults. */
USP_COLD usp_status usp_adopt_background(usp_background *b, const usp_background *given,
                                         usp_error *error) {
  *b = usp_background_defaults();
  if (given) USP_TRY(usp_adopt(b, sizeof *b, given, "background", error));
  return usp_check_background(b, error);
}

/* The bytes that copies of its names take. */
USP_LOCAL size_t usp_background_text(const usp_background *b) {
  return usp_plus(usp_names_size(b->group_names, b->n_groups),
                  usp_names_size(b->covariate_names, b->n_covariates));
}

/* Copies the names into `text`, and points to them from `names`: the groups', then the covariates'.
 */
USP_COLD void usp_copy_background_names(usp_background *b, const char **names, char *text) {
  text = usp_copy_names(names, text, b->group_names, b->n_groups);
  usp_copy_names(names + b->n_groups, text, b->covariate_names, b->n_covariates);
  if (b->group_names) b->group_names = names;
  if (b->covariate_names) b->covariate_names = names + b->n_groups;
}
