/* Classification accuracy (Wang, Song, Chen, Meng and Ding, 2015). A verdict is right with its own
   posterior probability, whose mean has less noise than a count of hits would. */
#pragma once
#include "../../model/reliability.h"
#include "../skills/model.h"
#include "model.h"

#define USP_CLASSIFIED_PERSONS 4000

USP_LOCAL void usp_add_class_accuracy(const usp_model *model, usp_sheet sheet, usp_work w,
                                      double *accuracy) {
  const size_t n = model->shape.n_dimensions;
  double *posterior = (double *)w.own;
  usp_class_posterior(model, sheet, posterior);
  for (size_t k = 0; k < n; k++)
    accuracy[k] += 0.5 + fabs(usp_mastery(posterior, model->shape.n_classes, k) - 0.5);
  accuracy[n] += posterior[usp_likeliest_class(model, posterior)];
}

/* The person's true skills are in w.numbers. */
USP_LOCAL void usp_add_skill_accuracy(const usp_model *model, usp_sheet sheet, usp_work w,
                                      double *accuracy) {
  const size_t n = model->shape.n_dimensions;
  usp_scores scores = usp_scores_defaults();
  bool all_right = true;
  scores.mean = w.numbers + n;
  usp_skills_score(model, sheet, w.own, &scores);
  for (size_t k = 0; k < n; k++) {
    accuracy[k] += 0.5 + fabs(scores.mean[k] - 0.5);
    all_right = all_right && (scores.mean[k] > 0.5) == (w.numbers[k] > 0.5);
  }
  accuracy[n] += all_right;
}

USP_API usp_status usp_lca_accuracy(const usp_model *model, void *work, double *accuracy,
                                    usp_error *error) {
  USP_REQUIRE(model && model->shape.family != USP_FACTOR_MODEL && work && accuracy, error,
              USP_ERROR_ARGUMENT, "model is not a class model, or work or accuracy is NULL");
  const size_t n = model->shape.n_dimensions;
  const usp_work w = usp_work_on(model, work);
  usp_rng rng = usp_seed(1);
  usp_zero(accuracy, n + 1);
  for (size_t person = 0; person < USP_CLASSIFIED_PERSONS; person++)
    (model->shape.n_classes ? usp_add_class_accuracy : usp_add_skill_accuracy)(
        model, usp_simulate_sheet(model, w, &rng, w.numbers), w, accuracy);
  usp_scale(accuracy, 1.0 / USP_CLASSIFIED_PERSONS, n + 1);
  return USP_OK;
}
