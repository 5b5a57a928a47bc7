/* The bootstrap likelihood-ratio test (McLachlan, 1987). Each replicate is drawn from the smaller
   model with the data's gaps and groups, and both models are climbed on it. */
#pragma once
#include "starts.h"
#include "state.h"

#define USP_REPLICATE_STARTS 10
#define USP_REPLICATE_GAIN 3e-3
#define USP_MOST_DRAWN_NUMBERS 1e8

typedef struct usp_profile_trial {
  const usp_profiles_run *fits[2];
  size_t n_persons;
  double observed; /* the gain in log-likelihood */
} usp_profile_trial;

typedef struct usp_profile_replicate {
  usp_answer_rows rows;
  usp_climber climbers[2];
  double *pooled;
} usp_profile_replicate;

USP_LOCAL void usp_profile_replicate_layout(usp_profile_replicate *r, const usp_profile_trial *t,
                                            usp_arena *arena) {
  r->rows.n = t->n_persons;
  usp_profile_rows_layout(&r->rows, &t->fits[0]->model, arena);
  for (size_t i = 0; i < 2; i++) {
    usp_climber_layout(r->climbers + i, &t->fits[i]->model, arena);
    r->climbers[i].rows = &r->rows;
  }
  r->pooled = USP_RESERVE(arena, double, t->fits[1]->model.size);
}

USP_LOCAL void usp_draw_profile_rows(const usp_profiles_run *f, usp_rng *rng,
                                     const usp_answer_rows *to) {
  const usp_profile_model *m = &f->model;
  const usp_answer_rows *from = &f->likelihood.rows;
  for (size_t row = 0, i = 0; row < from->n; row++)
    for (size_t copy = 0; copy < (size_t)from->weights[row]; copy++, i++) {
      double *y = to->answers + i * m->width;
      const size_t c =
          usp_pick(rng, f->estimate.proportions + from->groups[row] * m->spec.n_classes,
                   m->spec.n_classes, 1);
      for (size_t k = 0; k < USP_N_KINDS; k++)
        m->kinds[k].kind->draw(usp_kind_in(&f->likelihood.at, c, k, NULL), rng,
                               y + m->kinds[k].column);
      for (size_t j = 0; j < m->n_indicators; j++)
        if (from->answers[row * m->width + j] == USP_NO_ANSWER) y[j] = USP_NO_ANSWER;
      to->weights[i] = 1;
      to->groups[i] = from->groups[row];
    }
}

/* Counts the replicate if it gains as much as the data did; or if the truth itself leads to no
   maximum, which errs on the safe side. The larger model's starts end once one has. */
USP_LOCAL void usp_try_profile_replicate(void *context, size_t unit, double *sums, void *scratch) {
  const usp_profile_trial *t = (const usp_profile_trial *)context;
  usp_rng rng = usp_stream(&t->fits[0]->options, 2, unit);
  usp_arena arena = usp_arena_on(scratch);
  usp_profile_replicate r;
  usp_profile_replicate_layout(&r, t, &arena);
  usp_draw_profile_rows(t->fits[0], &rng, &r.rows);
  usp_pool_profiles(&t->fits[1]->model, r.pooled);
  usp_copy(r.climbers->at.numbers, t->fits[0]->likelihood.at.numbers,
           usp_count_numbers(&t->fits[0]->model));
  bool exceeds = usp_climb_profiles(r.climbers, USP_REPLICATE_GAIN) != USP_CLIMBED;
  for (size_t start = 0; start < USP_REPLICATE_STARTS && !exceeds; start++) {
    usp_seed_profiles(r.climbers + 1, r.pooled, start % 2 == 0, &rng);
    exceeds = usp_climb_profiles(r.climbers + 1, USP_REPLICATE_GAIN) == USP_CLIMBED &&
              r.climbers[1].loglik - r.climbers->loglik >= t->observed;
  }
  *sums += exceeds;
}

USP_COLD usp_status usp_check_profile_trial(usp_profile_trial *t, usp_error *error) {
  const usp_profile_model *a = &t->fits[0]->model, *b = &t->fits[1]->model;
  const usp_data *d = a->data;
  USP_REQUIRE(d == b->data && a->n_free < b->n_free && !a->spec.given && !b->spec.given &&
                  memcmp(a->columns, b->columns, d->codebook.n_items * sizeof *a->columns) == 0 &&
                  a->kinds->n == b->kinds->n && a->n_indicators == b->n_indicators,
              error, USP_ERROR_ARGUMENT,
              "the bootstrap needs two fits of the same items, the second with more parameters");
  for (const usp_profile_model *m = a; m; m = m == a ? b : NULL)
    USP_REQUIRE(
        m->spec.covariances == USP_SHARING_ABSENT || m->spec.covariances == m->spec.variances,
        error, USP_ERROR_MODEL,
        "the bootstrap needs covariances that are absent, or equal or free as the variances are");
  for (size_t p = 0; p < d->n_patterns; p++)
    USP_REQUIRE(!d->squares && !d->sampling.n_persons && !d->covariates &&
                    d->weights[p] == floor(d->weights[p]),
                error, USP_ERROR_DATA,
                "the bootstrap takes no covariates or sampling design, and no weights but whole "
                "frequencies");
  USP_REQUIRE(d->weight * (double)a->width <= USP_MOST_DRAWN_NUMBERS, error, USP_ERROR_LIMIT,
              "the bootstrap takes up to 100 million answers");
  t->n_persons = (size_t)d->weight;
  t->observed = t->fits[1]->summary.loglik - t->fits[0]->summary.loglik;
  return USP_OK;
}

USP_API usp_status usp_profiles_bootstrap(const usp_profiles *smaller, const usp_profiles *larger,
                                          size_t n_replicates, double *p, usp_error *error) {
  usp_profile_trial t = {{(const usp_profiles_run *)(const void *)smaller,
                          (const usp_profiles_run *)(const void *)larger},
                         0,
                         0};
  usp_profile_replicate measured;
  usp_arena scratch = usp_arena_on(NULL), arena = scratch;
  usp_allocation allocation;
  usp_sweep sweep;
  size_t budget = USP_ALL;
  USP_REQUIRE(smaller && larger && p && n_replicates > 0, error, USP_ERROR_ARGUMENT,
              "a fit or p is NULL, or there are no replicates");
  USP_TRY(usp_check_profile_trial(&t, error));
  const usp_options *options = &t.fits[0]->options;
  const usp_pass pass =
      usp_pass_of(usp_try_profile_replicate, &t, n_replicates,
                  usp_times(300 * t.n_persons, usp_profile_cost(&t.fits[1]->model)), 1);
  usp_profile_replicate_layout(&measured, &t, &scratch);
  usp_sweep_layout(&sweep, &arena, options, SIZE_MAX, 1, usp_arena_size(&scratch));
  USP_TRY(usp_allocate(&arena, options->memory, &allocation, error));
  usp_sweep_layout(&sweep, &arena, options, SIZE_MAX, 1, usp_arena_size(&scratch));
  usp_sweep_run(&sweep, &pass, &budget);
  *p = (1 + *sweep.total) / (1 + (double)n_replicates);
  usp_release(allocation);
  return USP_OK;
}
