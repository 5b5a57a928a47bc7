/* What a family does with a belief. The table is apart from a model's own methods, so that a
   program which only scores does not carry it. */
#pragma once
#include "../api/belief.h"
#include "../base/linalg.h"
#include "codes.h"

#define USP_BARRED (-1.0) /* in place of a merit, which is never negative */

USP_LOCAL double usp_mean_share(const double *chances, size_t n) {
  double share = 0;
  for (size_t c = 1; c < n; c++) share += chances[c] * (double)c / (double)(n - 1);
  return share;
}

typedef struct usp_belief_methods {
  /* What is wrong with its numbers, which are finite; or NULL. */
  const char *(*vet)(const usp_model *model, const double *belief);
  usp_status (*start)(const usp_model *model, const double *centre, const double *covariance,
                      double *belief, usp_error *error);
  /* Takes in a category or value, and returns the probability or density that it had. */
  double (*answer)(const usp_model *model, double *belief, size_t item, double answer);
  void (*wait)(const usp_model *model, double *belief, const usp_dynamics *dynamics,
               double elapsed);
  void (*score)(const usp_model *model, const double *belief, const usp_scores *scores);
  void (*predict)(const usp_model *model, const double *belief, size_t item, double *chances);
  /* For each item that is not USP_BARRED, the information that its answer is expected to give, in
     nats. Those that cannot be among the n_best may be left as they are. */
  void (*gains)(const usp_model *model, const double *belief, size_t n_best, double *merits);
  /* Likewise its expected category, as a share of the highest. A continuous item is barred. */
  void (*shares)(const usp_model *model, const double *belief, double *merits);
  /* The largest standard deviation. */
  double (*spread)(const usp_model *model, const double *belief);
  double (*passing)(const usp_model *model, const double *belief, size_t dimension, double mark);
} usp_belief_methods;

USP_API size_t usp_belief_length(const usp_model *model) {
  if (!model) return 0;
  const usp_shape *shape = &model->shape;
  return shape->n_classes ? shape->n_classes : shape->n_dimensions * (shape->n_dimensions + 1);
}

USP_LOCAL usp_status usp_check_has_beliefs(const usp_model *model, usp_error *error) {
  USP_REQUIRE(model->shape.family != USP_SKILL_MODEL, error, USP_ERROR_MODEL,
              "a model whose profiles are sampled has no beliefs");
  return USP_OK;
}

USP_LOCAL usp_status usp_vet_belief(const usp_model *model, const usp_belief_methods *methods,
                                    const double *belief, usp_error *error) {
  USP_REQUIRE(model && belief, error, USP_ERROR_ARGUMENT, "model or belief is NULL");
  USP_TRY(usp_check_has_beliefs(model, error));
  const char *bad = usp_all_finite(belief, usp_belief_length(model))
                        ? methods->vet(model, belief)
                        : "a number that is not finite";
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "the belief has %s; begin with usp_belief_start",
              bad);
  return USP_OK;
}
