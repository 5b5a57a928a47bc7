/* The bootstrap likelihood-ratio test (McLachlan, 1987). A model with a class fewer lies on the
   edge of the larger, where the ratio is not chi-square, so its distribution is simulated. */
#pragma once
#include "../../data/fingerprint.h"
#include "../../model/person.h"
#include "../lca.h"

#define USP_MOST_REPLICATE_ANSWERS 1e8

/* A data set like the fit's, with a row for each person. */
typedef struct usp_replicate {
  const usp_fit *truth;
  usp_responses responses;
  uint32_t *persons;
  uint32_t *items;
  int *codes;
  uint32_t *groups;
  double *covariates;
  void *room; /* for usp_model_given */
  void *work;
} usp_replicate;

USP_COLD usp_status usp_plan_replicate(usp_replicate *r, usp_error *error) {
  const usp_data *d = r->truth->data;
  double n_answers = 0;
  for (size_t p = 0; p < d->n_patterns; p++) {
    USP_REQUIRE(!d->squares && d->weights[p] == floor(d->weights[p]), error, USP_ERROR_DATA,
                "the bootstrap takes no weights but whole frequencies");
    n_answers += d->weights[p] * (double)usp_pattern_row(d, p).n;
  }
  USP_REQUIRE(n_answers <= USP_MOST_REPLICATE_ANSWERS, error, USP_ERROR_LIMIT,
              "the bootstrap takes up to 100 million answers");
  r->responses =
      usp_sparse(NULL, NULL, NULL, (size_t)n_answers, (size_t)d->weight, d->source.n_items);
  r->responses.categories = &d->codebook;
  r->responses.repeats = usp_has_repeats(d);
  r->responses.background = usp_has_background(d) ? &d->background : NULL;
  return USP_OK;
}

USP_COLD void usp_replicate_layout(usp_replicate *r, usp_arena *arena) {
  const usp_data *d = r->truth->data;
  usp_responses *x = &r->responses;
  const size_t n = usp_times(x->n_persons, d->background.n_covariates);
  x->persons = r->persons = USP_RESERVE(arena, uint32_t, x->n_responses);
  x->items = r->items = USP_RESERVE(arena, uint32_t, x->n_responses);
  x->codes = r->codes = USP_RESERVE(arena, int, x->n_responses);
  x->groups = r->groups = d->groups ? USP_RESERVE(arena, uint32_t, x->n_persons) : NULL;
  x->covariates = r->covariates = d->covariates ? USP_RESERVE(arena, double, n) : NULL;
  r->room = usp_reserve(arena, usp_given_size(r->truth->model), 1);
  r->work = usp_reserve(arena, r->truth->model->own_work, 1);
}

/* Each person answers the items that they did in the data. */
USP_COLD void usp_draw_replicate(usp_replicate *r, usp_rng *rng) {
  const usp_data *d = r->truth->data;
  const size_t n_covariates = d->background.n_covariates;
  const usp_sheet blank = {NULL, 0, NULL, NULL};
  size_t n = 0, person = 0;
  for (size_t p = 0; p < d->n_patterns; p++) {
    const usp_row row = usp_pattern_row(d, p);
    const double *x = usp_covariates_of(d, d->examples[p]);
    const usp_model *model = usp_condition(r->truth->model, usp_pattern_group(d, p), x, r->room);
    for (size_t copies = (size_t)d->weights[p]; copies-- > 0; person++) {
      double latent;
      usp_lca_draw(model, blank, r->work, rng, &latent);
      if (r->groups) r->groups[person] = (uint32_t)usp_pattern_group(d, p);
      if (x) usp_copy(r->covariates + person * n_covariates, x, n_covariates);
      for (size_t i = 0; i < row.n; i++) {
        if (!usp_row_answer(row, i)) continue;
        r->persons[n] = (uint32_t)person;
        r->items[n] = (uint32_t)usp_row_item(row, i);
        r->codes[n++] = usp_draw_code(model, usp_row_item(row, i), &latent, rng);
      }
    }
  }
  r->responses.n_responses = n;
}

/* Adds the signed log-likelihood of a fit like `f` to the data. */
USP_COLD usp_status usp_add_refit(const usp_lca *f, const usp_data *data,
                                  const usp_options *options, double sign, double *sum,
                                  usp_error *error) {
  usp_lca_spec spec = f->spec;
  usp_fit *fit;
  spec.standard_errors = false;
  if (f->has_trials || f->has_start) spec.n_starts = USP_AUTO;
  USP_TRY(usp_lca_create(data, &spec, options, &fit, error));
  usp_fit_step(fit, USP_ALL);
  const usp_summary summary = fit->at->summary;
  usp_fit_destroy(fit);
  USP_REQUIRE(summary.has_loglik, error, USP_ERROR_MODEL, "a replicate's fit was cut short");
  *sum += sign * summary.loglik;
  return USP_OK;
}

USP_COLD usp_status usp_replicate_ratio(const usp_replicate *r, const usp_lca *const *fits,
                                        const usp_options *options, double *ratio,
                                        usp_error *error) {
  usp_data *data = NULL;
  usp_status status = usp_data_create(&r->responses, options, &data, error);
  *ratio = 0;
  if (status == USP_OK) status = usp_data_step(data, USP_ALL, error);
  if (status == USP_OK) status = usp_add_refit(fits[0], data, options, -2, ratio, error);
  if (status == USP_OK) status = usp_add_refit(fits[1], data, options, 2, ratio, error);
  usp_data_destroy(data);
  return status;
}

USP_COLD usp_status usp_check_rivals(const usp_fit *smaller, const usp_fit *larger,
                                     const usp_lca **fits, usp_error *error) {
  USP_TRY(usp_take_class_fit(smaller, fits, error));
  USP_TRY(usp_take_class_fit(larger, fits + 1, error));
  USP_REQUIRE(smaller->estep == USP_ESTEP_EXACT && larger->estep == USP_ESTEP_EXACT &&
                  larger->options.n_ranks == 1,
              error, USP_ERROR_MODEL, "the bootstrap takes no sampled fits or ranks");
  USP_REQUIRE(usp_fingerprint(smaller->data) == usp_fingerprint(larger->data), error,
              USP_ERROR_DATA, "the two fits are not of the same data");
  USP_REQUIRE(smaller->at->summary.n_free < larger->at->summary.n_free, error, USP_ERROR_MODEL,
              "the smaller model has no fewer parameters than the larger");
  return USP_OK;
}

USP_API usp_status usp_lca_bootstrap(const usp_fit *smaller, const usp_fit *larger,
                                     size_t n_replicates, usp_memory *memory, double *ratios,
                                     double *p, usp_error *error) {
  const usp_lca *fits[2];
  usp_replicate r;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_TRY(usp_check_rivals(smaller, larger, fits, error));
  USP_REQUIRE(p && n_replicates > 0, error, USP_ERROR_ARGUMENT, "p is NULL, or n_replicates is 0");
  r.truth = smaller;
  USP_TRY(usp_plan_replicate(&r, error));
  usp_replicate_layout(&r, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_replicate_layout(&r, &arena);
  const double seen = 2 * (larger->at->summary.loglik - smaller->at->summary.loglik);
  usp_options options = larger->options;
  usp_rng rng = usp_stream(&options, UINT32_MAX, larger->n_parameters);
  usp_status status = USP_OK;
  size_t n_as_large = 1;
  options.memory = memory;
  for (size_t i = 0; i < n_replicates && status == USP_OK; i++) {
    double ratio;
    usp_draw_replicate(&r, &rng);
    status = usp_replicate_ratio(&r, fits, &options, &ratio, error);
    n_as_large += ratio >= seen - 2 * USP_SAME_EXACT_OPTIMUM;
    if (ratios) ratios[i] = ratio;
  }
  if (status == USP_OK) *p = (double)n_as_large / (double)(n_replicates + 1);
  usp_release(allocation);
  return status;
}
