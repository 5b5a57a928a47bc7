/* A class model's usp_belief_methods. The belief is the posterior itself, so every step is exact.
 */
#pragma once
#include "../../model/beliefs.h"
#include "scoring.h"

USP_LOCAL const char *usp_vet_classes(const usp_model *model, const double *belief) {
  for (size_t c = 0; c < model->shape.n_classes; c++)
    if (belief[c] < 0) return "a negative probability";
  return fabs(usp_sum(belief, model->shape.n_classes) - 1) > 1e-3
             ? "probabilities that do not add up to 1"
             : NULL;
}

USP_LOCAL usp_status usp_start_classes_at(const usp_model *model, const double *centre,
                                          const double *covariance, double *belief,
                                          usp_error *error) {
  const size_t n = model->shape.n_classes;
  const double *prior = centre ? centre : usp_as_lca(model)->numbers.proportions;
  const char *bad =
      usp_all_finite(prior, n) ? usp_vet_classes(model, prior) : "a number that is not finite";
  USP_REQUIRE(!covariance, error, USP_ERROR_ARGUMENT,
              "covariance is set, but a class model has none");
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "centre has %s", bad);
  usp_copy(belief, prior, n);
  return USP_OK;
}

USP_LOCAL double usp_answer_classes(const usp_model *model, double *belief, size_t item,
                                    double category) {
  const size_t n = model->shape.n_classes;
  for (size_t c = 0; c < n; c++)
    belief[c] *= usp_most(usp_class_chances(model, item, c)[(size_t)category], 1e-100);
  const double total = usp_sum(belief, n);
  usp_scale(belief, 1 / total, n);
  return total;
}

/* Each skill is a Markov chain of its own, with two states. */
USP_LOCAL void usp_wait_classes(const usp_model *model, double *belief,
                                const usp_dynamics *dynamics, double elapsed) {
  const size_t n = model->shape.n_classes, n_skills = model->shape.n_dimensions;
  const double rate = dynamics->learning + (n_skills ? dynamics->forgetting : 0);
  if (rate <= 0) return;
  const double mixed = -expm1(-rate * elapsed), gained = mixed * dynamics->learning / rate;
  for (size_t c = 0; c < n && n_skills == 0; c++)
    belief[c] += mixed * (usp_as_lca(model)->numbers.proportions[c] - belief[c]);
  for (size_t bit = 1; bit < n && n_skills; bit *= 2)
    for (size_t c = bit; c < n; c = (c + 1) | bit) {
      const double flow = gained * belief[c - bit] - (mixed - gained) * belief[c];
      belief[c - bit] = usp_most(belief[c - bit] - flow, 0);
      belief[c] = usp_most(belief[c] + flow, 0);
    }
}

USP_LOCAL void usp_predict_classes(const usp_model *model, const double *belief, size_t item,
                                   double *chances) {
  usp_zero(chances, model->n_categories[item]);
  for (size_t c = 0; c < model->shape.n_classes; c++)
    usp_add_scaled(chances, belief[c], usp_class_chances(model, item, c),
                   model->n_categories[item]);
}

USP_LOCAL void usp_gains_classes(const usp_model *model, const double *belief, size_t n_best,
                                 double *merits) {
  (void)n_best;
  for (size_t j = 0; j < model->codebook.n_items; j++)
    if (merits[j] >= 0) merits[j] = usp_most(usp_gain_classes(model, belief, j), 0);
}

USP_LOCAL void usp_shares_classes(const usp_model *model, const double *belief, double *merits) {
  double chances[USP_MAX_CATEGORIES];
  for (size_t j = 0; j < model->codebook.n_items; j++) {
    if (merits[j] < 0) continue;
    usp_predict_classes(model, belief, j, chances);
    merits[j] = usp_mean_share(chances, model->n_categories[j]);
  }
}

USP_LOCAL double usp_passing_classes(const usp_model *model, const double *belief, size_t k,
                                     double mark) {
  (void)mark;
  return model->shape.n_dimensions ? usp_mastery(belief, model->shape.n_classes, k)
                                   : usp_least(belief[k], 1);
}

/* Without skills, that of being in a class. */
USP_LOCAL double usp_class_spread(const usp_model *model, const double *belief) {
  const usp_shape *shape = &model->shape;
  double largest = 0;
  for (size_t k = 0; k < (shape->n_dimensions ? shape->n_dimensions : shape->n_classes); k++) {
    const double p = usp_passing_classes(model, belief, k, 0);
    largest = usp_most(largest, p * (1 - p));
  }
  return sqrt(largest);
}

USP_LOCAL const usp_belief_methods usp_class_beliefs = {
    usp_vet_classes,   usp_start_classes_at, usp_answer_classes, usp_wait_classes,
    usp_score_classes, usp_predict_classes,  usp_gains_classes,  usp_shares_classes,
    usp_class_spread,  usp_passing_classes};
