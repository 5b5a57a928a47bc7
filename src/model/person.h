/* The calls about one person, for either plugin: score, draw, simulate, choose the next item. */
#pragma once
#include "../base/random.h"
#include "codes.h"

/* The caller's work area: entries, a few numbers for usp_reliability, then the plugin's part. */
typedef struct usp_work {
  uint32_t *entries;
  float *values; /* as in usp_sheet */
  double *numbers;
  void *own;
} usp_work;

USP_LOCAL usp_work usp_work_layout(const usp_model *model, usp_arena *arena) {
  usp_work work;
  work.entries = USP_RESERVE(arena, uint32_t, model->codebook.n_items);
  work.values = model->continuous ? USP_RESERVE(arena, float, model->codebook.n_items) : NULL;
  work.numbers = USP_RESERVE(arena, double, 2 * model->shape.n_dimensions + 2);
  work.own = usp_reserve(arena, model->own_work, 1);
  return work;
}

USP_LOCAL usp_work usp_work_on(const usp_model *model, void *block) {
  usp_arena arena = usp_arena_on(block);
  return usp_work_layout(model, &arena);
}

USP_API size_t usp_work_size(const usp_model *model) {
  if (!model) return 0;
  usp_arena arena = usp_arena_on(NULL);
  usp_work_layout(model, &arena);
  return usp_arena_size(&arena);
}

/* Checks the answers and writes them into the work area. */
USP_LOCAL usp_status usp_fill_sheet(const usp_model *model, usp_answers answers, bool nearest,
                                    void *work, usp_sheet *sheet, usp_error *error) {
  USP_REQUIRE(model && work, error, USP_ERROR_ARGUMENT, "model or work is NULL");
  USP_REQUIRE(answers.codes || answers.count == 0, error, USP_ERROR_ARGUMENT,
              "answers.codes is NULL");
  const size_t n_items = model->codebook.n_items;
  USP_REQUIRE(answers.count <= n_items, error, USP_ERROR_DATA,
              "there are %zu answers to a model of %zu items", answers.count, n_items);
  const usp_work w = usp_work_on(model, work);
  size_t n = 0;
  for (size_t i = 0; i < answers.count; i++) {
    const size_t item = answers.items ? answers.items[i] : i;
    USP_REQUIRE(item < n_items, error, USP_ERROR_DATA, "the model has no item %zu", item);
    uint8_t answer;
    USP_TRY(usp_read_code(model, item, answers.codes[i], nearest, &answer, error));
    if (answer && w.values)
      w.values[n] = model->continuous[item] ? usp_float_of_code(answers.codes[i]) : 0;
    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): work is not NULL, so nor is this */
    if (answer) w.entries[n++] = usp_entry(item, answer);
  }
  usp_label label;
  const size_t repeated = answers.items ? usp_sort_entries(w.entries, w.values, n) : USP_ALL;
  USP_REQUIRE(repeated == USP_ALL, error, USP_ERROR_DATA, "item %s is answered twice",
              usp_label_of(&label, model->item_names, repeated));
  sheet->entries = w.entries;
  sheet->values = w.values;
  sheet->origins = NULL;
  sheet->n = n;
  return USP_OK;
}

USP_API usp_scores usp_scores_defaults(void) {
  const usp_scores scores = {sizeof(usp_scores), NULL, NULL, NULL, NULL, NULL, 0, false};
  return scores;
}

USP_INITIALISER(usp_scores, usp_scores_defaults())

USP_LOCAL usp_status usp_adopt_scores(const usp_model *model, usp_scores *scores,
                                      const usp_scores *given, usp_error *error) {
  *scores = usp_scores_defaults();
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  USP_TRY(usp_adopt(scores, sizeof *scores, given, "scores", error));
  USP_REQUIRE(!scores->posterior || model->shape.family == USP_CLASS_MODEL, error,
              USP_ERROR_ARGUMENT, "scores.posterior is set, but the model has no classes");
  return USP_OK;
}

USP_API usp_status usp_score(const usp_model *model, usp_answers answers, void *work,
                             const usp_scores *scores, usp_error *error) {
  usp_sheet sheet;
  usp_scores wanted;
  USP_TRY(usp_adopt_scores(model, &wanted, scores, error));
  USP_TRY(usp_fill_sheet(model, answers, wanted.nearest, work, &sheet, error));
  USP_REQUIRE(!wanted.draws, error, USP_ERROR_ARGUMENT,
              "scores.draws is set; for one person, call usp_draw");
  model->methods->score(model, sheet, usp_work_on(model, work).own, &wanted);
  return USP_OK;
}

USP_API usp_status usp_draw(const usp_model *model, usp_answers answers, void *work, usp_rng *rng,
                            double *latent, usp_error *error) {
  usp_sheet sheet;
  USP_TRY(usp_fill_sheet(model, answers, false, work, &sheet, error));
  USP_REQUIRE(rng && latent, error, USP_ERROR_ARGUMENT, "rng or latent is NULL");
  model->methods->draw(model, sheet, usp_work_on(model, work).own, rng, latent);
  return USP_OK;
}

USP_LOCAL usp_status usp_check_latent(const usp_model *model, const double *latent,
                                      usp_error *error) {
  USP_REQUIRE(model && latent, error, USP_ERROR_ARGUMENT, "model or latent is NULL");
  if (model->shape.family == USP_CLASS_MODEL)
    USP_REQUIRE(usp_within(*latent, 0, (double)model->shape.n_classes - 1) &&
                    *latent == floor(*latent),
                error, USP_ERROR_ARGUMENT, "latent is not the index of one of the %zu classes",
                model->shape.n_classes);
  for (size_t k = 0; k < usp_latent_size(model); k++)
    USP_REQUIRE(usp_within(latent[k], -1e15, 1e15), error, USP_ERROR_ARGUMENT,
                "latent[%zu] is not finite, or is past 1e15", k);
  return USP_OK;
}

USP_LOCAL void usp_item_probabilities(const usp_model *model, size_t item, const double *latent,
                                      double *probabilities) {
  if (model->n_categories[item] == 1) probabilities[0] = 1;
  if (model->n_categories[item] >= 2)
    model->methods->probabilities(model, item, latent, probabilities);
}

/* The mean category or value, and its variance unless that is NULL. */
USP_LOCAL double usp_expected_score(const usp_model *model, size_t item, const double *latent,
                                    double *variance) {
  double p[USP_MAX_CATEGORIES], mean = 0, second = 0;
  usp_item_probabilities(model, item, latent, p);
  if (usp_is_continuous(&model->codebook, item) && model->n_categories[item] >= 2) {
    if (variance) *variance = usp_square(p[1]);
    return p[0];
  }
  for (size_t c = 0; c < model->n_categories[item]; c++) mean += p[c] * (double)c;
  for (size_t c = 0; c < model->n_categories[item]; c++)
    second += p[c] * usp_square((double)c - mean);
  if (variance) *variance = second;
  return mean;
}

USP_API usp_status usp_probabilities(const usp_model *model, size_t item, const double *latent,
                                     double *probabilities, usp_error *error) {
  USP_TRY(usp_check_latent(model, latent, error));
  USP_REQUIRE(item < model->codebook.n_items, error, USP_ERROR_ARGUMENT,
              "the model has no item %zu", item);
  USP_REQUIRE(probabilities, error, USP_ERROR_ARGUMENT, "probabilities is NULL");
  usp_item_probabilities(model, item, latent, probabilities);
  return USP_OK;
}

#define USP_LARGEST_DRAW 9e14 /* a simulated answer must be one that can be read */

/* For an item with a category. */
USP_LOCAL int usp_draw_code(const usp_model *model, size_t item, const double *latent,
                            usp_rng *rng) {
  double p[USP_MAX_CATEGORIES];
  usp_item_probabilities(model, item, latent, p);
  if (!usp_is_continuous(&model->codebook, item))
    return usp_code_of(&model->codebook, item, usp_pick(rng, p, model->n_categories[item], 1));
  return model->n_categories[item] < 2
             ? USP_MISSING
             : usp_code_for_value(
                   usp_clamp(p[0] + p[1] * usp_normal(rng), -USP_LARGEST_DRAW, USP_LARGEST_DRAW));
}

USP_API usp_status usp_simulate(const usp_model *model, const double *latent, usp_rng *rng,
                                int *codes, usp_error *error) {
  USP_TRY(usp_check_latent(model, latent, error));
  USP_REQUIRE(rng && codes, error, USP_ERROR_ARGUMENT, "rng or codes is NULL");
  for (size_t j = 0; j < model->codebook.n_items; j++)
    codes[j] = model->n_categories[j] == 0 ? USP_MISSING : usp_draw_code(model, j, latent, rng);
  return USP_OK;
}

USP_API usp_status usp_next_item(const usp_model *model, usp_answers answers, const bool *allowed,
                                 void *work, size_t *item, double *gains, usp_error *error) {
  usp_sheet sheet;
  USP_TRY(usp_fill_sheet(model, answers, false, work, &sheet, error));
  USP_REQUIRE(item, error, USP_ERROR_ARGUMENT, "item is NULL");
  const usp_scores none = usp_scores_defaults();
  void *own = usp_work_on(model, work).own;
  model->methods->score(model, sheet, own, &none);
  double best = -1;
  *item = model->codebook.n_items;
  for (size_t j = 0, i = 0; j < model->codebook.n_items; j++) {
    const bool answered = i < sheet.n && usp_entry_item(sheet.entries[i]) == j;
    const bool open = !answered && model->n_categories[j] >= 2 && (!allowed || allowed[j]);
    const double gain = open ? model->methods->gain(model, j, own) : 0;
    i += answered;
    if (gains) gains[j] = gain;
    if (!open || gain <= best) continue;
    best = gain;
    *item = j;
  }
  return USP_OK;
}
