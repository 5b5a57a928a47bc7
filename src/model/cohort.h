/* A model applied to a whole data set, and the scoring of all its persons. */
#pragma once
#include "../base/sweep.h"
#include "../data/reading.h"
#include "person.h"

typedef struct usp_cohort {
  const usp_model *model;
  const usp_data *data;
  usp_options options;
  usp_allocation allocation;
  usp_sweep sweep;
  uint8_t *answers;    /* [n_items][USP_ANSWERS]: from the data's answers to the model's */
  const void *outputs; /* the caller's usp_scores or usp_checks */
} usp_cohort;

/* The first person who gave an answer, for the message. */
USP_LOCAL size_t usp_first_person_with(const usp_data *data, size_t item, size_t answer) {
  for (size_t person = 0; person < data->source.n_persons; person++) {
    const usp_row row = usp_person_row(data, person);
    for (size_t i = 0; i < row.n; i++)
      if (usp_row_item(row, i) == item && usp_row_answer(row, i) == answer) return person;
  }
  return USP_ALL;
}

USP_LOCAL usp_status usp_match_codes(const usp_cohort *c, bool nearest, usp_error *error) {
  for (size_t j = 0; j < c->model->codebook.n_items; j++) {
    usp_label label;
    USP_REQUIRE(
        usp_is_continuous(&c->model->codebook, j) == usp_is_continuous(&c->data->codebook, j) ||
            c->data->n_categories[j] == 0,
        error, USP_ERROR_DATA, "item %s is continuous in only one of the model and the data",
        usp_label_of(&label, c->model->item_names, j));
  }
  for (size_t j = 0; j < c->model->codebook.n_items; j++)
    for (size_t answer = 1; answer <= c->data->n_categories[j]; answer++) {
      if (c->data->declared && usp_item_counts(c->data, j)[answer] == 0) continue;
      const usp_status status =
          usp_read_code(c->model, j, usp_code_of(&c->data->codebook, j, answer - 1), nearest,
                        c->answers + j * USP_ANSWERS + answer, error);
      if (status != USP_OK)
        return usp_blame(error, usp_first_person_with(c->data, j, answer), j, status);
    }
  return USP_OK;
}

/* With repeats a person may have more answers than the model has items, and a method then needs up
   to so many bytes more for each, at the end of its work. */
#define USP_ANSWER_WORK 84

USP_LOCAL size_t usp_cohort_entries_size(const usp_cohort *c) {
  return c->data->longest * (sizeof(uint32_t) + (c->model->continuous ? sizeof(float) : 0));
}

/* The bytes in which a person's own model is built. */
USP_LOCAL size_t usp_cohort_room(const usp_cohort *c) {
  return c->model->shape.background ? usp_round_up(usp_given_size(c->model), sizeof(double)) : 0;
}

/* The model for a person. `scratch` is as below. */
USP_LOCAL const usp_model *usp_cohort_model(const usp_cohort *c, size_t person, void *scratch) {
  const usp_data *d = c->data;
  if (!usp_has_background(d)) return c->model;
  return usp_condition(c->model, d->groups ? d->groups[person] : c->model->background.reference,
                       usp_covariates_of(d, person), scratch);
}

/* Data may lack the model's groups or covariates, and the model may have no background. */
USP_COLD usp_status usp_match_background(const usp_cohort *c, usp_error *error) {
  const usp_background *ours = &c->data->background, *theirs = c->model->shape.background;
  USP_REQUIRE(!theirs || ((!c->data->groups || ours->n_groups == theirs->n_groups) &&
                          (!c->data->covariates || ours->n_covariates == theirs->n_covariates)),
              error, USP_ERROR_DATA,
              "the data has %zu groups and %zu covariates, and the model %zu and %zu",
              ours->n_groups, ours->n_covariates, theirs->n_groups, theirs->n_covariates);
  return USP_OK;
}

USP_COLD void usp_cohort_layout(usp_cohort *c, usp_arena *arena, size_t n_sums, size_t extra) {
  c->answers = USP_TAKE(arena, uint8_t, c->model->codebook.n_items * USP_ANSWERS);
  usp_sweep_layout(
      &c->sweep, arena, &c->options, SIZE_MAX, n_sums,
      extra + usp_cohort_room(c) + usp_cohort_entries_size(c) + usp_work_size(c->model) +
          (usp_has_repeats(c->data) ? c->data->longest * USP_ANSWER_WORK + USP_ALIGNMENT : 0));
}

/* The work area in a thread's scratch, after its extra bytes. */
USP_LOCAL usp_work usp_cohort_work(const usp_cohort *c, void *scratch) {
  scratch = (char *)scratch + usp_cohort_room(c);
  usp_work work = usp_work_on(c->model, (char *)scratch + usp_cohort_entries_size(c));
  work.entries = (uint32_t *)scratch;
  if (work.values) work.values = (float *)(void *)(work.entries + c->data->longest);
  return work;
}

/* Each thread's scratch is `extra` bytes and then a work area. Release c->allocation afterwards,
   whatever the status. */
USP_LOCAL usp_status usp_cohort_open(usp_cohort *c, const usp_model *model, const usp_data *data,
                                     const usp_options *options, size_t n_sums, size_t extra,
                                     bool nearest, usp_error *error) {
  memset(c, 0, sizeof *c);
  c->model = model;
  c->data = data;
  USP_TRY(usp_adopt_options(&c->options, options, error));
  USP_REQUIRE(usp_data_codebook(data), error, USP_ERROR_ARGUMENT, "data is NULL or not yet read");
  USP_REQUIRE(data->source.n_items == model->codebook.n_items, error, USP_ERROR_DATA,
              "the data has %zu items and the model %zu", data->source.n_items,
              model->codebook.n_items);
  USP_TRY(usp_match_background(c, error));
  usp_arena arena = usp_arena_on(NULL);
  usp_cohort_layout(c, &arena, n_sums, extra);
  USP_TRY(usp_agree(&c->options, usp_allocate(&arena, c->options.memory, &c->allocation, error),
                    error));
  usp_cohort_layout(c, &arena, n_sums, extra);
  return usp_match_codes(c, nearest, error);
}

USP_LOCAL usp_sheet usp_cohort_sheet(const usp_cohort *c, usp_row row, usp_work work) {
  usp_sheet sheet = {work.entries, 0, work.values, c->data->origins};
  for (size_t i = 0; i < row.n; i++) {
    const size_t item = usp_row_item(row, i);
    const uint8_t answer = c->answers[item * USP_ANSWERS + usp_row_answer(row, i)];
    if (answer && work.values) work.values[sheet.n] = row.values ? row.values[i] : 0;
    if (answer) work.entries[sheet.n++] = usp_entry(item, answer);
  }
  return sheet;
}

USP_LOCAL size_t usp_cohort_cost(const usp_cohort *c) {
  const usp_shape *shape = &c->model->shape;
  const size_t each = shape->n_classes ? shape->n_classes : shape->n_dimensions > 1 ? 500 : 30;
  return usp_times(each, usp_mean_answers(c->data));
}

USP_LOCAL void usp_score_person(void *context, size_t person, double *sums, void *scratch) {
  const usp_cohort *c = (const usp_cohort *)context;
  const usp_model *model = usp_cohort_model(c, person, scratch);
  const usp_work work = usp_cohort_work(c, scratch);
  usp_scores row = *(const usp_scores *)c->outputs;
  (void)sums;
  if (row.mean) row.mean += person * model->shape.n_dimensions;
  if (row.sd) row.sd += person * model->shape.n_dimensions;
  if (row.mode) row.mode += person * usp_latent_size(model);
  if (row.posterior) row.posterior += person * model->shape.n_classes;
  const usp_sheet sheet = usp_cohort_sheet(c, usp_person_row(c->data, person), work);
  usp_rng rng = usp_stream(&c->options, 0, person);
  if (row.mean || row.sd || row.mode || row.posterior)
    model->methods->score(model, sheet, work.own, &row);
  for (size_t i = 0; i < row.n_draws && row.draws; i++)
    model->methods->draw(model, sheet, work.own, &rng,
                         row.draws + (person * row.n_draws + i) * usp_latent_size(model));
}

USP_API usp_status usp_score_all(const usp_model *model, const usp_data *data,
                                 const usp_options *options, const usp_scores *scores,
                                 usp_error *error) {
  usp_scores wanted;
  usp_cohort cohort;
  USP_TRY(usp_adopt_scores(model, &wanted, scores, error));
  const usp_status status =
      usp_cohort_open(&cohort, model, data, options, 0, 0, wanted.nearest, error);
  if (status == USP_OK) {
    size_t budget = USP_ALL;
    cohort.outputs = &wanted;
    const usp_pass pass =
        usp_pass_of(usp_score_person, &cohort, data->source.n_persons, usp_cohort_cost(&cohort), 0);
    usp_sweep_run(&cohort.sweep, &pass, &budget);
  }
  usp_release(cohort.allocation);
  return status;
}
