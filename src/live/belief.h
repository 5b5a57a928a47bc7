/* The calls on a belief, for whichever plugins are compiled in. */
#pragma once
#include "../model/beliefs.h"
#include "../model/person.h"
#ifdef USP_IFA
#include "../ifa/live/beliefs.h"
#endif
#ifdef USP_LCA
#include "../lca/model/beliefs.h"
#endif

USP_LOCAL const usp_belief_methods *usp_beliefs_of(const usp_model *model) {
#if defined(USP_IFA) && defined(USP_LCA)
  return model && model->shape.family == USP_CLASS_MODEL ? &usp_class_beliefs : &usp_normal_beliefs;
#elif defined(USP_IFA)
  return (void)model, &usp_normal_beliefs;
#else
  return (void)model, &usp_class_beliefs;
#endif
}

USP_LOCAL usp_status usp_take_belief(const usp_model *model, const double *belief,
                                     usp_error *error) {
  return usp_vet_belief(model, usp_beliefs_of(model), belief, error);
}

USP_LOCAL usp_status usp_vet_item_index(const usp_model *model, size_t item, usp_error *error) {
  USP_REQUIRE(item < model->codebook.n_items, error, USP_ERROR_ARGUMENT,
              "the model has no item %zu", item);
  return USP_OK;
}

USP_API usp_status usp_belief_start(const usp_model *model, const double *centre,
                                    const double *covariance, double *belief, usp_error *error) {
  USP_REQUIRE(model && belief, error, USP_ERROR_ARGUMENT, "model or belief is NULL");
  USP_TRY(usp_check_has_beliefs(model, error));
  return usp_beliefs_of(model)->start(model, centre, covariance, belief, error);
}

USP_API usp_status usp_belief_answer(const usp_model *model, double *belief, size_t item, int code,
                                     usp_error *error) {
  uint8_t answer;
  USP_TRY(usp_take_belief(model, belief, error));
  USP_TRY(usp_vet_item_index(model, item, error));
  USP_TRY(usp_read_code(model, item, code, false, &answer, error));
  if (answer)
    usp_beliefs_of(model)->answer(model, belief, item, usp_number_for(model, item, code, answer));
  return USP_OK;
}

USP_API usp_dynamics usp_dynamics_defaults(void) {
  const usp_dynamics none = {sizeof none, 0, 0, 0, 0};
  return none;
}

USP_INITIALISER(usp_dynamics, usp_dynamics_defaults())

#define USP_LARGEST_RATE 1e100

USP_LOCAL usp_status usp_adopt_dynamics(usp_dynamics *d, const usp_dynamics *given,
                                        usp_error *error) {
  *d = usp_dynamics_defaults();
  USP_TRY(usp_adopt(d, sizeof *d, given, "dynamics", error));
  USP_REQUIRE(
      usp_within(d->drift, 0, USP_LARGEST_RATE) && usp_within(d->learning, 0, USP_LARGEST_RATE) &&
          usp_within(d->forgetting, 0, USP_LARGEST_RATE) &&
          usp_within(d->growth, -USP_LARGEST_RATE, USP_LARGEST_RATE),
      error, USP_ERROR_ARGUMENT, "the dynamics must be finite, and only growth may be negative");
  return USP_OK;
}

USP_API usp_status usp_belief_wait(const usp_model *model, double *belief,
                                   const usp_dynamics *dynamics, double elapsed, usp_error *error) {
  usp_dynamics d;
  USP_TRY(usp_take_belief(model, belief, error));
  USP_TRY(usp_adopt_dynamics(&d, dynamics, error));
  USP_REQUIRE(usp_within(elapsed, 0, USP_LARGEST_RATE), error, USP_ERROR_ARGUMENT,
              "elapsed is negative or not finite");
  usp_beliefs_of(model)->wait(model, belief, &d, elapsed);
  return USP_OK;
}

USP_API usp_status usp_belief_score(const usp_model *model, const double *belief,
                                    const usp_scores *scores, usp_error *error) {
  usp_scores wanted;
  USP_TRY(usp_take_belief(model, belief, error));
  USP_TRY(usp_adopt_scores(model, &wanted, scores, error));
  USP_REQUIRE(!wanted.draws, error, USP_ERROR_ARGUMENT,
              "scores.draws is set, but a belief gives none");
  usp_beliefs_of(model)->score(model, belief, &wanted);
  return USP_OK;
}

USP_API usp_status usp_belief_predict(const usp_model *model, const double *belief, size_t item,
                                      double *probabilities, usp_error *error) {
  USP_TRY(usp_take_belief(model, belief, error));
  USP_TRY(usp_vet_item_index(model, item, error));
  USP_REQUIRE(probabilities, error, USP_ERROR_ARGUMENT, "probabilities is NULL");
  if (model->n_categories[item] == 1) probabilities[0] = 1;
  if (model->n_categories[item] >= 2)
    usp_beliefs_of(model)->predict(model, belief, item, probabilities);
  return USP_OK;
}
