/* A data set's public life cycle. Reading is a list of stages, each a loop that can pause. */
#pragma once
#include "../base/options.h"
#include "coding.h"
#include "patterns.h"

USP_API usp_responses usp_dense(const int *codes, size_t n_persons, size_t n_items) {
  usp_responses r;
  memset(&r, 0, sizeof r);
  r.size = sizeof r;
  r.codes = codes;
  r.n_persons = n_persons;
  r.n_items = n_items;
  return r;
}

USP_INITIALISER(usp_responses, usp_dense(NULL, 0, 0))

USP_API usp_responses usp_sparse(const uint32_t *persons, const uint32_t *items, const int *codes,
                                 size_t n_responses, size_t n_persons, size_t n_items) {
  usp_responses r = usp_dense(codes, n_persons, n_items);
  r.persons = persons;
  r.items = items;
  r.n_responses = n_responses;
  return r;
}

USP_COLD usp_status usp_check_responses(const usp_responses *r, bool sparse, bool alone,
                                        usp_error *error) {
  USP_REQUIRE(r->n_items > 0, error, USP_ERROR_DATA, "there are no items");
  USP_REQUIRE(r->n_persons > 0 || !alone, error, USP_ERROR_DATA, "there are no persons");
  USP_REQUIRE(r->n_items <= USP_MAX_ITEMS, error, USP_ERROR_LIMIT,
              "there are %zu items, and the limit is %d", r->n_items, USP_MAX_ITEMS);
  USP_REQUIRE(r->n_persons <= USP_MAX_PERSONS, error, USP_ERROR_LIMIT,
              "there are %zu persons, and the limit is %d", r->n_persons, USP_MAX_PERSONS);
  USP_REQUIRE(r->codes || (sparse ? r->n_responses : r->n_persons) == 0, error, USP_ERROR_ARGUMENT,
              "responses.codes is NULL");
  USP_REQUIRE((r->persons && r->items) || r->n_responses == 0, error, USP_ERROR_ARGUMENT,
              "responses.persons or responses.items is NULL");
  USP_REQUIRE((unsigned)r->weighting <= USP_SAMPLING_WEIGHTS, error, USP_ERROR_ARGUMENT,
              "responses.weighting is not a usp_weighting");
  return USP_OK;
}

USP_COLD usp_status usp_plan_background(usp_data *plan, usp_error *error) {
  const usp_responses *r = &plan->source;
  const usp_background *b = &plan->background;
  USP_TRY(usp_adopt_background(&plan->background, r->background, error));
  USP_REQUIRE(r->background || (!r->groups && !r->covariates), error, USP_ERROR_ARGUMENT,
              "responses.groups and responses.covariates need responses.background");
  USP_REQUIRE(r->n_persons == 0 ||
                  ((r->groups || b->n_groups == 1) && (r->covariates || b->n_covariates == 0)),
              error, USP_ERROR_ARGUMENT, "responses.groups or responses.covariates is NULL");
  return USP_OK;
}

/* The names' text follows their pointers. */
USP_COLD void usp_data_background_layout(usp_data *d, usp_arena *arena) {
  const usp_background *b = &d->background;
  const size_t n_persons = d->source.n_persons, n_names = b->n_groups + b->n_covariates;
  if (!d->source.background) return;
  d->background_names = (const char **)usp_reserve(
      arena, usp_plus(n_names * sizeof(const char *), usp_background_text(b)), 1);
  d->group_weights = USP_TAKE(arena, double, 2 * b->n_groups);
  if (b->n_groups > 1) d->groups = USP_RESERVE(arena, uint32_t, n_persons);
  if (b->n_covariates)
    d->covariates = USP_RESERVE(arena, double, usp_times(n_persons, b->n_covariates));
  if (arena->base)
    usp_copy_background_names(&d->background, d->background_names,
                              (char *)(d->background_names + n_names));
}

USP_COLD void usp_data_layout(usp_data *d, usp_arena *arena) {
  const usp_responses *r = &d->source;
  const size_t n_items = r->n_items, n_persons = r->n_persons;
  usp_reserve(arena, 1, sizeof *d);
  d->guesses = USP_TAKE(arena, uint8_t, n_items * USP_GUESSES);
  d->ranks = USP_TAKE(arena, uint8_t, n_items * USP_ANSWERS);
  d->n_slots = n_persons + n_persons / 2 + 1;
  for (d->n_hash_bits = 31; n_persons >> (32 - d->n_hash_bits);) d->n_hash_bits--;
  d->slots = USP_RESERVE(arena, uint32_t, d->n_slots);
  d->n_categories = USP_TAKE(arena, size_t, n_items);
  d->declared = r->categories ? USP_TAKE(arena, bool, n_items) : NULL;
  d->codes = USP_TAKE(arena, int, usp_times(n_items, USP_MAX_CATEGORIES));
  usp_sweep_layout(&d->sweep, arena, &d->options, 2 + n_persons / 256, n_items * USP_ANSWERS, 0);
  d->counts = d->sweep.total;
  d->names = r->item_names ? USP_TAKE(arena, const char *, n_items) : NULL;
  d->text = USP_RESERVE(arena, char, usp_names_size(r->item_names, n_items));
  d->answers = USP_RESERVE(arena, uint8_t, d->sparse ? 0 : usp_times(n_persons, n_items));
  d->entries = USP_RESERVE(arena, uint32_t, r->n_responses);
  d->starts = USP_RESERVE(arena, size_t, d->sparse ? n_persons + 2 : 0);
  d->examples = USP_RESERVE(arena, uint32_t, n_persons);
  d->weights = USP_RESERVE(arena, double, n_persons);
  d->squares = r->weighting == USP_SAMPLING_WEIGHTS ? USP_RESERVE(arena, double, n_persons) : NULL;
  usp_data_background_layout(d, arena);
  usp_values_layout(d, arena);
  usp_sampling_layout(&d->sampling, arena);
}

USP_COLD usp_status usp_data_plan(usp_data *plan, const usp_responses *responses, usp_arena *arena,
                                  usp_error *error) {
  plan->source = usp_dense(NULL, 0, 0);
  USP_TRY(usp_adopt(&plan->source, sizeof plan->source, responses, "responses", error));
  plan->sparse = plan->source.persons || plan->source.items || plan->source.n_responses;
  USP_TRY(usp_check_responses(&plan->source, plan->sparse, plan->options.n_ranks == 1, error));
  USP_TRY(usp_plan_background(plan, error));
  USP_TRY(usp_plan_sampling(&plan->sampling, plan->source.sampling, plan->source.n_persons,
                            &plan->options, error));
  USP_REQUIRE(!plan->source.sampling || plan->sampling.given.clusters || !plan->source.weights ||
                  plan->source.weighting == USP_SAMPLING_WEIGHTS,
              error, USP_ERROR_ARGUMENT,
              "a design without clusters takes sampling weights, and not frequencies");
  if (plan->source.categories)
    USP_TRY(usp_adopt_codebook(&plan->codebook, plan->source.categories, "responses.categories",
                               error));
  for (size_t j = 0; j < plan->source.n_items && !plan->has_values; j++)
    plan->has_values = usp_is_flagged(&plan->source, &plan->codebook, j);
  *arena = usp_arena_on(NULL);
  usp_data_layout(plan, arena);
  return USP_OK;
}

USP_API size_t usp_data_size(const usp_responses *responses, const usp_options *options) {
  usp_data plan;
  usp_arena arena;
  memset(&plan, 0, sizeof plan);
  if (usp_adopt_options(&plan.options, options, NULL) != USP_OK) return 0;
  return usp_data_plan(&plan, responses, &arena, NULL) == USP_OK ? usp_arena_size(&arena) : 0;
}

USP_API usp_status usp_data_create(const usp_responses *responses, const usp_options *options,
                                   usp_data **data, usp_error *error) {
  USP_REQUIRE(data, error, USP_ERROR_ARGUMENT, "data is NULL");
  *data = NULL;
  usp_data plan;
  usp_arena arena = usp_arena_on(NULL);
  memset(&plan, 0, sizeof plan);
  USP_TRY(usp_adopt_options(&plan.options, options, error));
  usp_status status = usp_data_plan(&plan, responses, &arena, error);
  if (status == USP_OK) status = usp_allocate(&arena, plan.options.memory, &plan.allocation, error);
  const usp_status agreed = usp_agree(&plan.options, status, error);
  if (status == USP_OK) status = agreed;
  if (status == USP_OK && !usp_ranks_match(&plan.options, plan.source.n_items))
    status = USP_FAIL(error, USP_ERROR_DATA, "the ranks have different numbers of items");
  const usp_background *b = &plan.background;
  uint64_t digest = usp_hash(usp_hash(b->n_groups, b->reference), b->n_covariates);
  for (size_t j = 0; j < plan.source.n_items && plan.has_values; j++)
    digest = usp_hash(digest, usp_is_flagged(&plan.source, &plan.codebook, j));
  if (status == USP_OK && !usp_digests_match(&plan.options, digest))
    status = USP_FAIL(error, USP_ERROR_DATA,
                      "the ranks have different groups or covariates, or continuous items");
  if (status != USP_OK) {
    usp_release(plan.allocation);
    return status;
  }
  usp_data *d = *data = (usp_data *)(void *)arena.base;
  *d = plan;
  usp_data_layout(d, &arena);
  usp_copy_names(d->names, d->text, d->source.item_names, d->source.n_items);
  for (size_t j = 0; j < d->source.n_items && d->continuous; j++)
    d->continuous[j] = usp_is_flagged(&d->source, &plan.codebook, j);
  if (d->declared) usp_declare_codes(d, &plan.codebook);
  if (d->options.n_ranks > 1) d->common_kernel = usp_common_kernel(&d->options);
  d->codebook = usp_codebook_defaults(d->source.n_items, 2);
  d->codebook.n_categories = d->n_categories;
  d->codebook.codes = d->codes;
  d->codebook.names = d->names;
  d->codebook.continuous = d->continuous;
  return USP_OK;
}

USP_LOCAL usp_status usp_clear_slots(usp_data *d, size_t from, size_t to) {
  memset(d->slots + from, 0, (to - from) * sizeof *d->slots);
  return USP_OK;
}

USP_LOCAL usp_status usp_clear_starts(usp_data *d, size_t from, size_t to) {
  memset(d->starts + from, 0, (to - from) * sizeof *d->starts);
  return USP_OK;
}

/* A rank that fails reports at once; one that does not meets it here. */
USP_LOCAL usp_status usp_meet_ranks(usp_data *d, size_t from, size_t to) {
  (void)from, (void)to;
  return usp_agree(&d->options, USP_OK, &d->failure);
}

/* A loop over a range, or else a sweep. */
typedef struct usp_reading {
  usp_status (*run)(usp_data *data, size_t from, size_t to);
  size_t count;
  size_t cost; /* of each, in nanoseconds */
  bool (*sweep)(usp_data *data, size_t *budget);
} usp_reading;

#define USP_READING_STAGES 15

USP_LOCAL usp_reading usp_reading_stage(const usp_data *d) {
  const usp_responses *r = &d->source;
  const usp_reading stages[USP_READING_STAGES] = {
      {usp_clear_slots, d->n_slots, 2, NULL},
      {usp_clear_starts, d->sparse ? r->n_persons + 2 : 0, 4, NULL},
      {usp_count_triples, r->n_responses, 3, NULL},
      {usp_accumulate_starts, d->sparse ? r->n_persons : 0, 1, NULL},
      {usp_place_triples, r->n_responses, 8, NULL},
      {usp_enrol_rows, d->sparse ? 0 : r->n_persons - usp_later_rows(d), 2 * r->n_items, NULL},
      {NULL, 0, 0, usp_recall_rows},
      {usp_enrol_flagged_rows, usp_later_rows(d), r->n_items, NULL},
      {usp_meet_ranks, 1, 1, NULL},
      {usp_rank_codes, r->n_items, 50, NULL},
      {usp_pack_codes, r->n_items, 10, NULL},
      {NULL, 0, 0, usp_settle_rows},
      {usp_group_persons, r->n_persons,
       40 + usp_row_length(d) * (d->values ? 6 : 1) / 2 + 2 * d->background.n_covariates +
           4 * d->sampling.given.n_replicates,
       NULL},
      {usp_meet_ranks, 1, 1, NULL},
      {usp_take_totals, 1, 20 * r->n_items, NULL}};
  return stages[d->stage];
}

/* Works on a stage within the budget, and says whether it has ended. */
USP_LOCAL bool usp_read_stage(usp_data *d, usp_reading stage, size_t *budget) {
  if (stage.sweep) return stage.sweep(d, budget);
  const size_t n = usp_min(stage.count - d->next, usp_max(*budget / stage.cost, 1));
  const usp_status status = n ? stage.run(d, d->next, d->next + n) : USP_OK;
  if (status != USP_OK && stage.run != usp_meet_ranks) usp_agree(&d->options, status, &d->failure);
  usp_spend(budget, n * stage.cost);
  d->next = d->next + n < stage.count ? d->next + n : 0;
  return d->next == 0;
}

USP_API usp_status usp_data_step(usp_data *data, size_t budget, usp_error *error) {
  USP_REQUIRE(data, error, USP_ERROR_ARGUMENT, "data is NULL");
  budget = usp_max(budget, 1);
  while (data->failure.status == USP_OK && data->stage < USP_READING_STAGES && budget > 0)
    if (usp_read_stage(data, usp_reading_stage(data), &budget)) data->stage++;
  if (error && data->failure.status != USP_OK) *error = data->failure;
  return data->failure.status;
}

USP_API const usp_codebook *usp_data_codebook(const usp_data *data) {
  const bool read = data && data->stage == USP_READING_STAGES && data->failure.status == USP_OK;
  return read ? &data->codebook : NULL;
}

USP_API void usp_data_destroy(usp_data *data) {
  if (data) usp_release(data->allocation);
}
