/* Classification accuracy (Wang, Song, Chen, Meng and Ding, 2015). A verdict is right with its own
   posterior probability, whose mean has less noise than a count of hits would. */
#pragma once
#include "../../model/person.h"
#include "model.h"

#define USP_CLASSIFIED_PERSONS 4000

USP_API usp_status usp_lca_accuracy(const usp_model *model, void *work, double *accuracy,
                                    usp_error *error) {
  USP_REQUIRE(usp_lca_parameters_of(model) && work && accuracy, error, USP_ERROR_ARGUMENT,
              "model is not a class model, or work or accuracy is NULL");
  const size_t n = model->shape.n_dimensions;
  const usp_work w = usp_work_on(model, work);
  double *posterior = (double *)w.own;
  usp_rng rng = usp_seed(1);
  usp_zero(accuracy, n + 1);
  for (size_t person = 0; person < USP_CLASSIFIED_PERSONS; person++) {
    usp_class_posterior(model, usp_simulate_sheet(model, w, &rng, w.numbers), posterior);
    for (size_t k = 0; k < n; k++)
      accuracy[k] += 0.5 + fabs(usp_mastery(posterior, model->shape.n_classes, k) - 0.5);
    accuracy[n] += posterior[usp_likeliest_class(model, posterior)];
  }
  usp_scale(accuracy, 1.0 / USP_CLASSIFIED_PERSONS, n + 1);
  return USP_OK;
}
