/* Data sets that are drawn from a class fit, for a parametric bootstrap. */
#pragma once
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
  double *classes; /* each person's true one */
  void *room;      /* for usp_model_given */
  void *work;
} usp_replicate;

USP_COLD usp_status usp_plan_replicate(usp_replicate *r, usp_error *error) {
  const usp_data *d = r->truth->data;
  double n_answers = 0;
  for (size_t p = 0; p < d->n_patterns; p++) {
    USP_REQUIRE(!d->squares && !d->sampling.n_persons && d->weights[p] == floor(d->weights[p]),
                error, USP_ERROR_DATA,
                "the bootstrap takes no sampling design, and no weights but whole frequencies");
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
  r->classes = USP_RESERVE(arena, double, x->n_persons);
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
      double *latent = r->classes + person;
      usp_lca_draw(model, blank, r->work, rng, latent);
      if (r->groups) r->groups[person] = (uint32_t)usp_pattern_group(d, p);
      if (x) usp_copy(r->covariates + person * n_covariates, x, n_covariates);
      for (size_t i = 0; i < row.n; i++) {
        if (!usp_row_answer(row, i)) continue;
        r->persons[n] = (uint32_t)person;
        r->items[n] = (uint32_t)usp_row_item(row, i);
        r->codes[n++] = usp_draw_code(model, usp_row_item(row, i), latent, rng);
      }
    }
  }
  r->responses.n_responses = n;
}
