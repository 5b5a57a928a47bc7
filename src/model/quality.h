/* How good the scores are that a data set's persons get, from their own answers and populations.

   Reliability is the share of the variance that lies between the posterior means. A verdict is
   right with its own posterior probability (Wang, Song, Chen, Meng and Ding, 2015). */
#pragma once
#include "cohort.h"

#define USP_MOST_RATED 20000 /* patterns for each group; of more, an even sample is taken */

/* A group's sums: these for each dimension, and then its weight and its right verdicts. */
enum { USP_RATED_MEAN, USP_RATED_SQUARE, USP_RATED_VARIANCE, USP_RATED_RIGHT, USP_N_RATED };

typedef struct usp_rater {
  usp_cohort cohort;
  size_t stride;
  size_t width; /* of a group's sums */
  size_t extra; /* bytes of scratch for one person's scores */
} usp_rater;

/* The chance that the likeliest class or profile is the person's. Where the profiles are too many
   to list, one is drawn. */
USP_LOCAL double usp_chance_of_mode(const usp_model *model, usp_sheet sheet, void *work,
                                    const usp_scores *s, usp_rng rng) {
  if (s->posterior) return s->posterior[(size_t)*s->mode];
  bool same = true;
  model->methods->draw(model, sheet, work, &rng, s->sd);
  for (size_t k = 0; k < model->shape.n_dimensions; k++) same = same && s->sd[k] == s->mode[k];
  return same;
}

USP_LOCAL void usp_rate_pattern(void *context, size_t index, double *sums, void *scratch) {
  const usp_rater *r = (const usp_rater *)context;
  const usp_cohort *c = &r->cohort;
  const size_t p = index * r->stride, person = c->data->examples[p],
               n = c->model->shape.n_dimensions;
  const bool has_verdicts = c->model->shape.family != USP_FACTOR_MODEL;
  const double weight = c->data->weights[p];
  const usp_model *model = usp_cohort_model(c, person, (char *)scratch + r->extra);
  const usp_work work = usp_cohort_work(c, (char *)scratch + r->extra);
  const usp_sheet sheet = usp_cohort_sheet(c, usp_person_row(c->data, person), work);
  usp_scores s = usp_scores_defaults();
  s.mean = (double *)scratch;
  s.sd = s.mean + n;
  if (has_verdicts) s.mode = s.sd + n;
  if (model->shape.n_classes) s.posterior = s.sd + 2 * n + 1;
  model->methods->score(model, sheet, work.own, &s);
  sums += r->width * (1 + usp_pattern_group(c->data, p));
  for (size_t k = 0; k < n; k++, sums += USP_N_RATED) {
    sums[USP_RATED_MEAN] += weight * s.mean[k];
    sums[USP_RATED_SQUARE] += weight * usp_square(s.mean[k]);
    sums[USP_RATED_VARIANCE] += weight * usp_square(s.sd[k]);
    sums[USP_RATED_RIGHT] += weight * (0.5 + fabs(s.mean[k] - 0.5));
  }
  sums[0] += weight;
  if (has_verdicts)
    sums[1] +=
        weight * usp_chance_of_mode(model, sheet, work.own, &s, usp_stream(&c->options, 0, person));
}

/* Either output may be NULL. */
USP_LOCAL void usp_report_rating(const double *sums, size_t n, double *reliability,
                                 double *accuracy) {
  const double weight = usp_most(sums[n * USP_N_RATED], 1e-300);
  for (size_t k = 0; k < n; k++, sums += USP_N_RATED) {
    const double between =
        usp_most(sums[USP_RATED_SQUARE] - usp_square(sums[USP_RATED_MEAN]) / weight, 0);
    if (reliability)
      reliability[k] = between / usp_most(between + sums[USP_RATED_VARIANCE], 1e-300);
    if (accuracy) accuracy[k] = sums[USP_RATED_RIGHT] / weight;
  }
  if (accuracy) accuracy[n] = sums[1] / weight;
}

USP_API usp_status usp_rate_scores(const usp_model *model, const usp_data *data,
                                   const usp_options *options, double *reliability,
                                   double *accuracy, usp_error *error) {
  USP_REQUIRE(model && usp_data_codebook(data), error, USP_ERROR_ARGUMENT,
              "model or data is NULL, or the data is not yet read");
  USP_REQUIRE(!accuracy || model->shape.family != USP_FACTOR_MODEL, error, USP_ERROR_ARGUMENT,
              "accuracy is set, but the model has no classes or skills");
  const size_t n = model->shape.n_dimensions, n_groups = data->background.n_groups;
  size_t budget = USP_ALL;
  usp_rater r;
  r.stride = 1 + data->n_patterns / (USP_MOST_RATED * n_groups);
  r.width = USP_N_RATED * n + 2;
  r.extra = (3 * n + 1 + model->shape.n_classes) * sizeof(double);
  const size_t n_sums = r.width * (1 + n_groups);
  const usp_status status =
      usp_cohort_open(&r.cohort, model, data, options, n_sums, r.extra, false, error);
  if (status == USP_OK) {
    const usp_pass pass =
        usp_pass_of(usp_rate_pattern, &r, usp_ceil_div(data->n_patterns, r.stride),
                    usp_cohort_cost(&r.cohort), n_sums);
    double *sums = r.cohort.sweep.total;
    usp_sweep_run(&r.cohort.sweep, &pass, &budget);
    for (size_t g = 1; g <= n_groups; g++) usp_add_scaled(sums, 1, sums + g * r.width, r.width);
    for (size_t g = 0; g <= n_groups; g++)
      usp_report_rating(sums + g * r.width, n, reliability ? reliability + g * n : NULL,
                        accuracy ? accuracy + g * (n + 1) : NULL);
  }
  usp_release(r.cohort.allocation);
  return status;
}
