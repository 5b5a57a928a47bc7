/* Weighted likelihood scores for every person of a data set. */
#pragma once
#include "../../model/cohort.h"
#include "weighted.h"

USP_LOCAL void usp_weigh_person(void *context, size_t person, double *sums, void *scratch) {
  const usp_cohort *c = (const usp_cohort *)context;
  void *rest = (char *)scratch + usp_weigher_size(c->model, c->data->longest);
  const usp_work work = usp_cohort_work(c, rest);
  usp_arena arena = usp_arena_on(scratch);
  usp_weigher w = usp_weigher_layout(usp_cohort_model(c, person, rest), c->data->longest, &arena);
  usp_weighted row = *(const usp_weighted *)c->outputs;
  (void)sums;
  if (row.wle) row.wle += person * c->model->shape.n_dimensions;
  if (row.se) row.se += person * c->model->shape.n_dimensions;
  if (row.lz) row.lz += person;
  w.sheet = usp_cohort_sheet(c, usp_person_row(c->data, person), work);
  usp_find_weighted(&w, work.own, &row);
}

USP_API usp_status usp_weighted_score_all(const usp_model *model, const usp_data *data,
                                          const usp_options *options, const usp_weighted *scores,
                                          usp_error *error) {
  usp_weighted wanted;
  usp_cohort cohort;
  USP_TRY(usp_adopt_weighted(model, &wanted, scores, error));
  const usp_status status =
      usp_cohort_open(&cohort, model, data, options, 0,
                      data ? usp_weigher_size(model, data->longest) : 0, wanted.nearest, error);
  if (status == USP_OK) {
    size_t budget = USP_ALL;
    cohort.outputs = &wanted;
    const usp_pass pass = usp_pass_of(usp_weigh_person, &cohort, data->source.n_persons,
                                      200 * usp_mean_answers(data), 0);
    usp_sweep_run(&cohort.sweep, &pass, &budget);
  }
  usp_release(cohort.allocation);
  return status;
}
