/* A fit of ratings: its checks, its run, and the measures that it reports. */
#pragma once
#include "../../base/pool.h"
#include "../../base/tails.h"
#include "../../optimizer/likelihood/maximizer.h"
#include "likelihood.h"

#define USP_LONGEST_LOGIT 12

typedef struct usp_facets_run {
  usp_facets result;
  usp_pool pool;
  usp_summary summary;
  usp_plan plan;
  usp_rated model;
  usp_maximizer *run;
  double *weights;
  usp_measure *measures; /* the items', and then the levels' */
  usp_sampling sampling; /* with replicates on the scale of those weights */
} usp_facets_run;

USP_LOCAL usp_ratings usp_no_ratings(void) {
  const usp_ratings none = {
      sizeof none,           0,    0,   0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
      USP_FREQUENCY_WEIGHTS, NULL, NULL};
  return none;
}

USP_INITIALISER(usp_ratings, usp_no_ratings())

USP_COLD usp_status usp_check_ratings(const usp_ratings *r, usp_error *error) {
  USP_REQUIRE(r->n_ratings && r->n_categories && r->persons && r->items && r->categories &&
                  (!r->n_facets || (r->levels && r->n_levels)),
              error, USP_ERROR_ARGUMENT, "there are no ratings, or one of their arrays is NULL");
  for (size_t j = 0; j < r->n_items; j++)
    USP_REQUIRE(r->n_categories[j] <= USP_MAX_CATEGORIES, error, USP_ERROR_LIMIT,
                "item %zu has over %d categories", j, USP_MAX_CATEGORIES);
  for (size_t i = 0; i < r->n_ratings; i++) {
    bool sound = r->persons[i] < r->n_persons && r->items[i] < r->n_items &&
                 r->categories[i] < r->n_categories[r->items[i]];
    for (size_t f = 0; f < r->n_facets; f++)
      sound = sound && r->levels[i * r->n_facets + f] < r->n_levels[f];
    USP_REQUIRE(sound, error, USP_ERROR_DATA,
                "rating %zu has a person, item, category or level that is out of range", i);
  }
  return USP_OK;
}

USP_COLD usp_status usp_index_ratings(usp_facets_run *f) {
  usp_rated *m = &f->model;
  const usp_ratings *r = &m->ratings;
  m->first_step = USP_POOLED(&f->pool, size_t, usp_plus(r->n_items, r->n_facets + 1));
  m->starts = USP_POOLED(&f->pool, size_t, usp_plus(r->n_persons, 2));
  m->order = USP_POOLED(&f->pool, size_t, r->n_ratings);
  f->weights = USP_POOLED(&f->pool, double, r->n_persons);
  USP_TRY(f->pool.status);
  m->first_level = m->first_step + r->n_items;
  m->first_step[0] = 1;
  for (size_t i = 0; i < r->n_items + r->n_facets; i++)
    m->first_step[i + 1] =
        usp_plus(m->first_step[i],
                 i < r->n_items ? usp_max(r->n_categories[i], 1) - 1 : r->n_levels[i - r->n_items]);
  m->n_parameters = m->first_level[r->n_facets];
  USP_REQUIRE(m->n_parameters <= USP_MOST_FREE, f->pool.error, USP_ERROR_LIMIT,
              "the items' steps and the facets' levels may be %d in all", USP_MOST_FREE - 1);
  for (size_t i = 0; i < r->n_ratings; i++) m->starts[r->persons[i] + 2]++;
  double n_rated = 0;
  for (size_t p = 0; p < r->n_persons; p++) {
    f->weights[p] = !m->starts[p + 2] ? 0 : r->weights ? r->weights[p] : 1;
    n_rated += f->weights[p] > 0;
    m->starts[p + 2] += m->starts[p + 1];
  }
  for (size_t i = 0; i < r->n_ratings; i++) m->order[m->starts[r->persons[i] + 1]++] = i;
  const double scale = r->weighting == USP_SAMPLING_WEIGHTS && n_rated > 0
                           ? n_rated / usp_sum(f->weights, r->n_persons)
                           : 1;
  usp_scale(f->weights, scale, r->n_persons);
  f->summary.n_persons = usp_sum(f->weights, r->n_persons);
  if (!r->sampling) return USP_OK;
  f->sampling = usp_simple_sample();
  USP_TRY(usp_adopt(&f->sampling, sizeof f->sampling, r->sampling, "sampling", f->pool.error));
  const size_t n =
      f->sampling.replicates
          ? usp_times(r->n_persons, usp_min(f->sampling.n_replicates, USP_MAX_REPLICATES))
          : 0;
  double *replicates = n ? USP_POOLED(&f->pool, double, n) : NULL;
  if (replicates) usp_add_scaled(replicates, scale, f->sampling.replicates, n);
  f->sampling.replicates = replicates;
  return f->pool.status;
}

USP_COLD usp_status usp_maximize_ratings(usp_facets_run *f, usp_options options) {
  usp_rated *m = &f->model;
  const usp_ratings *r = &m->ratings;
  const size_t n = m->n_parameters;
  double *x = USP_POOLED(&f->pool, double, 3 * n + r->n_facets * (n + 1));
  m->odds = USP_POOLED(&f->pool, double, n);
  USP_TRY(f->pool.status);
  double *lower = x + n, *upper = lower + n, *sums = upper + n;
  x[0] = 1, upper[0] = USP_LONGEST_LOGIT;
  for (size_t i = 1, at = 0; i < n; i++) {
    while (i >= m->first_step[at + 1]) at++;
    lower[i] =
        -(upper[i] = USP_LONGEST_LOGIT *
                     (at < r->n_items ? (double)(m->first_step[at + 1] - m->first_step[at]) : 1));
    if (at >= r->n_items) sums[(at - r->n_items) * (n + 1) + i] = 1;
  }
  const usp_map map = {sizeof map,
                       NULL,
                       0,
                       r->given ? r->given : lower,
                       r->given ? r->given : upper,
                       sums,
                       r->given ? 0 : r->n_facets};
  const usp_likelihood l = {sizeof l,
                            n,
                            r->n_persons,
                            m,
                            usp_rated_loglik,
                            usp_rated_information,
                            f->weights,
                            r->weighting == USP_SAMPLING_WEIGHTS && !r->sampling,
                            1000 + 1000 * (r->n_ratings / r->n_persons),
                            usp_rated_scratch(m),
                            usp_prepare_ratings,
                            r->sampling ? &f->sampling : NULL};
  options.tolerance /= 10; /* the steps converge fast */
  return usp_maximize(&l, &map, &options, x, &f->run, f->pool.error);
}

/* Until they are divided, a measure's fields hold sums: of the squared residuals in infit, and
   their expectation and variance in estimate and infit_t; likewise of the standardised ones. */
USP_LOCAL void usp_tally_rating(const usp_facets_run *f, size_t rating, const usp_rating_odds *o,
                                double weight, double square) {
  const usp_rated *m = &f->model;
  const double residual = usp_square(m->ratings.categories[rating] - o->mean);
  double spread = -o->variance * o->variance;
  for (size_t c = 0; c < o->n; c++)
    spread += o->chances[c] * usp_square(usp_square((double)c - o->mean));
  for (size_t k = 0; k <= m->ratings.n_facets && o->n > 1; k++) {
    usp_measure *to =
        f->measures +
        (k ? m->ratings.n_items + usp_level_parameter(m, rating, k - 1) - m->first_level[0]
           : m->ratings.items[rating]);
    to->count += weight;
    to->estimate += weight * o->variance;
    to->infit += weight * residual;
    to->infit_t += square * spread;
    to->outfit += weight * residual / o->variance;
    to->outfit_t += square * spread / usp_square(o->variance);
  }
}

/* Residuals are averaged over each person's posterior. Returns the reliability. */
USP_COLD double usp_measure_persons(const usp_facets_run *f, double *means, double *sds) {
  const usp_rated *m = &f->model;
  const double sd = *f->result.parameters;
  double centre = 0, between = 0, within = 0;
  usp_rated_person p;
  usp_rating_odds o;
  for (size_t person = 0; person < m->ratings.n_persons; person++) {
    const double weight = f->weights[person], share = weight / f->summary.n_persons;
    usp_integrate_rated(m, person, sd, &p);
    means[person] = sd * usp_dot(p.weights, p.z, p.n);
    for (size_t q = 0; q < p.n; q++) {
      const double lift = exp(usp_clamp(sd * p.z[q], -300, 300));
      sds[person] += p.weights[q] * usp_square(sd * p.z[q] - means[person]);
      for (size_t i = m->starts[person]; i < m->starts[person + 1]; i++) {
        usp_find_rating_odds(m, m->order[i], lift, &o);
        usp_tally_rating(f, m->order[i], &o, weight * p.weights[q],
                         weight * p.weights[q] *
                             (m->ratings.weighting == USP_SAMPLING_WEIGHTS ? weight : 1));
      }
    }
    centre += share * means[person], between += share * usp_square(means[person]),
        within += share * sds[person];
    sds[person] = sqrt(sds[person]);
  }
  between = usp_most(between - centre * centre, 0);
  return between / usp_most(between + within, 1e-300);
}

USP_COLD void usp_close_measures(const usp_facets_run *f, size_t n) {
  const usp_rated *m = &f->model;
  for (size_t i = 0; i < n; i++) {
    usp_measure *to = f->measures + i;
    const bool is_item = i < m->ratings.n_items;
    const size_t at =
        is_item ? m->first_step[i + 1] - 1 : m->first_level[0] + i - m->ratings.n_items;
    const double n_steps = is_item ? (double)(m->first_step[i + 1] - m->first_step[i]) : 1;
    to->infit_t = usp_cube_root_score(to->infit, to->estimate, to->infit_t);
    to->outfit_t = usp_cube_root_score(to->outfit, to->count, to->outfit_t);
    to->infit = to->count > 0 ? to->infit / to->estimate : 1;
    to->outfit = to->count > 0 ? to->outfit / to->count : 1;
    to->estimate = n_steps > 0 ? f->result.parameters[at] / (is_item ? -n_steps : 1) : 0;
    to->se = n_steps > 0 ? f->result.se[at] / n_steps : 0;
  }
}

USP_COLD usp_status usp_report_facets(usp_facets_run *f) {
  usp_rated *m = &f->model;
  const usp_maximum *found = usp_maximum_of(f->run);
  const size_t n_measures = m->ratings.n_items + m->n_parameters - m->first_level[0];
  double *means = USP_POOLED(&f->pool, double, usp_times(m->ratings.n_persons, 2));
  usp_summary *s = &f->summary;
  f->measures = USP_POOLED(&f->pool, usp_measure, n_measures);
  USP_TRY(f->pool.status);
  s->outcome = found->outcome;
  s->estep = USP_ESTEP_EXACT;
  s->kernel = USP_KERNEL_BASELINE;
  s->iterations = found->iterations;
  s->error = found->error;
  s->n_free = m->ratings.given ? 0 : m->n_parameters - m->ratings.n_facets;
  s->has_loglik = s->outcome == USP_CONVERGED || s->outcome == USP_HIT_LIMIT;
  s->loglik = s->has_loglik ? found->loglik : 0;
  s->aic = s->has_loglik ? 2 * (double)s->n_free - 2 * s->loglik : 0;
  s->bic = s->has_loglik ? log(s->n_persons) * (double)s->n_free - 2 * s->loglik : 0;
  s->n_starts = s->n_best = 1;
  s->se_status = found->se_status;
  s->sampling = found->sampling;
  const usp_plan plan = {"adaptive",
                         "there is one factor",
                         "newton",
                         "newton",
                         "the errors need the observed information",
                         true,
                         m->ratings.weighting == USP_SAMPLING_WEIGHTS || m->ratings.sampling};
  const usp_facets result = {s,
                             &f->plan,
                             found->parameters,
                             found->se,
                             f->measures,
                             f->measures + m->ratings.n_items,
                             means,
                             means + m->ratings.n_persons,
                             0};
  f->plan = plan;
  f->result = result;
  usp_prepare_ratings(m, found->parameters);
  f->result.reliability = usp_measure_persons(f, means, means + m->ratings.n_persons);
  usp_close_measures(f, n_measures);
  return USP_OK;
}

USP_API usp_status usp_facets_fit(const usp_ratings *ratings, const usp_options *options,
                                  usp_facets **fit, usp_error *error) {
  usp_ratings r = usp_no_ratings();
  usp_options given;
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  USP_TRY(usp_adopt_options(&given, options, error));
  USP_REQUIRE(given.n_ranks == 1 && given.newton, error, USP_ERROR_ARGUMENT,
              "a fit of ratings takes neither ranks nor the paper's methods");
  USP_TRY(usp_adopt(&r, sizeof r, ratings, "ratings", error));
  USP_TRY(usp_check_ratings(&r, error));
  usp_pool pool = {given.memory, error, USP_OK, NULL};
  usp_facets_run *f = USP_POOLED(&pool, usp_facets_run, 1);
  USP_TRY(pool.status);
  f->pool = pool;
  f->model.ratings = r;
  usp_status status = usp_index_ratings(f);
  if (status == USP_OK) status = usp_maximize_ratings(f, given);
  if (status == USP_OK) status = usp_report_facets(f);
  if (status == USP_OK) *fit = &f->result;
  else usp_facets_destroy(&f->result);
  return status;
}

USP_API void usp_facets_destroy(usp_facets *fit) {
  const usp_facets_run *f = (const usp_facets_run *)(void *)fit;
  if (!f) return;
  usp_maximizer_destroy(f->run);
  usp_drain(f->pool);
}
