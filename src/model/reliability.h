/* How well a whole test measures, on simulated persons who answer every item. */
#pragma once
#include "person.h"

#define USP_SIMULATED_PERSONS 4000

/* Draws a person from the prior, and answers to every item. */
USP_LOCAL usp_sheet usp_simulate_sheet(const usp_model *model, usp_work w, usp_rng *rng,
                                       double *latent) {
  usp_sheet sheet = {w.entries, 0, w.values, NULL};
  model->methods->draw(model, sheet, w.own, rng, latent);
  for (size_t j = 0; j < model->codebook.n_items; j++) {
    if (model->n_categories[j] < 2) continue;
    const int code = usp_draw_code(model, j, latent, rng);
    const bool valued = usp_is_continuous(&model->codebook, j);
    if (w.values) w.values[sheet.n] = valued ? usp_float_of_code(code) : 0;
    w.entries[sheet.n++] = usp_entry(j, valued ? 1 : usp_answer_for(&model->codebook, j, code));
  }
  return sheet;
}

USP_API usp_status usp_reliability(const usp_model *model, void *work, double *reliability,
                                   usp_error *error) {
  USP_REQUIRE(model && work && reliability, error, USP_ERROR_ARGUMENT,
              "model, work or reliability is NULL");
  const size_t n = model->shape.n_dimensions;
  const usp_work w = usp_work_on(model, work);
  double *latent = w.numbers, *scored = w.numbers + n + 1;
  usp_rng rng = usp_seed(1);
  usp_scores scores = usp_scores_defaults();
  *(n ? &scores.sd : &scores.mode) = scored;
  usp_zero(reliability, usp_max(n, 1));
  for (size_t person = 0; person < USP_SIMULATED_PERSONS; person++) {
    model->methods->score(model, usp_simulate_sheet(model, w, &rng, latent), w.own, &scores);
    if (n == 0) *reliability += (*scored == *latent ? 1.0 : 0.0) / USP_SIMULATED_PERSONS;
    for (size_t k = 0; k < n; k++) reliability[k] += usp_square(scored[k]) / USP_SIMULATED_PERSONS;
  }
  const usp_sheet blank = {w.entries, 0, w.values, NULL};
  model->methods->score(model, blank, w.own, &scores);
  for (size_t k = 0; k < n; k++)
    reliability[k] = scored[k] > 0 ? usp_most(1 - reliability[k] / usp_square(scored[k]), 0) : 0;
  return USP_OK;
}
