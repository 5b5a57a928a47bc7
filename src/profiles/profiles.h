/* A fit of profiles, step by step: the search, the core's Newton steps, and the report. */
#pragma once
#include "../data/reading.h"
#include "bootstrap.h"
#include "outcomes.h"
#include "report.h"

USP_LOCAL usp_profiles_spec usp_two_profiles(void) {
  const usp_profiles_spec two = {
      sizeof two, 2, NULL, USP_SHARING_EQUAL, USP_SHARING_ABSENT, USP_AUTO, true, NULL, 0};
  return two;
}

USP_INITIALISER(usp_profiles_spec, usp_two_profiles())

USP_COLD usp_status usp_check_profiles(const usp_profiles_spec *s, const usp_data *d,
                                       const usp_options *o, usp_error *error) {
  USP_REQUIRE(usp_data_codebook(d), error, USP_ERROR_ARGUMENT,
              "data is NULL, or usp_data_step has not read all of it");
  USP_REQUIRE(s->n_classes >= 1 && s->n_classes <= USP_MAX_PROFILES, error, USP_ERROR_LIMIT,
              "there may be from 1 to %d profiles", USP_MAX_PROFILES);
  USP_REQUIRE((s->variances == USP_SHARING_EQUAL || s->variances == USP_SHARING_FREE) &&
                  (unsigned)s->covariances <= USP_SHARING_FREE && s->n_starts > 0,
              error, USP_ERROR_ARGUMENT,
              "spec.variances is neither equal nor free, spec.covariances is no usp_sharing, or "
              "spec.n_starts is 0");
  USP_REQUIRE(o->n_ranks == 1 && o->newton && !usp_has_repeats(d), error, USP_ERROR_ARGUMENT,
              "profiles take no ranks or repeated answers, nor the paper's methods");
  USP_REQUIRE(s->given || d->n_patterns >= s->n_classes, error, USP_ERROR_DATA,
              "there are fewer different persons than classes");
  for (size_t j = 0; s->indicators && j < d->codebook.n_items; j++)
    USP_REQUIRE((unsigned)s->indicators[j] <= USP_AS_OUTCOME &&
                    (s->indicators[j] != USP_AS_COUNT || (d->continuous && d->continuous[j])),
                error, USP_ERROR_ARGUMENT,
                "spec.indicators[%zu] is no usp_indicator, or is a count that responses.continuous "
                "does not flag",
                j);
  return USP_OK;
}

USP_COLD usp_status usp_open_profiles(usp_profiles_run *f) {
  usp_profile_model *m = &f->model;
  const size_t n_items = m->data->codebook.n_items;
  usp_arena arena = usp_arena_on(NULL);
  usp_indicator *indicators = USP_POOLED(&f->pool, usp_indicator, n_items);
  if (indicators && m->spec.indicators)
    memcpy(indicators, m->spec.indicators, n_items * sizeof *indicators);
  m->spec.indicators = indicators;
  USP_TRY(usp_shape_profiles(m, &f->pool));
  usp_profile_scratch_layout(&f->work, m, &arena);
  f->scratch = usp_pool_take(&f->pool, f->persons.scratch_size = usp_arena_size(&arena), 1);
  usp_profile_point_layout(&f->likelihood.at, m, &arena);
  arena = usp_arena_on(usp_pool_take(&f->pool, usp_arena_size(&arena), 1));
  usp_take_profile_arrays(&f->estimate, m, &f->pool);
  usp_take_profile_arrays(&f->se, m, &f->pool);
  const size_t n_numbers = usp_count_numbers(m) + 2 * (m->n_indicators + m->n_covariates);
  f->tests = USP_POOLED(&f->pool, usp_outcome_test, n_items);
  f->numbers = USP_POOLED(&f->pool, double, n_numbers);
  USP_TRY(f->pool.status);
  usp_profile_scratch_layout(&f->work, m, &arena);
  usp_profile_point_layout(&f->likelihood.at, m, &arena);
  const usp_profiles result = {&f->summary,
                               &f->plan,
                               &f->estimate.view,
                               &f->se.view,
                               m->spec.n_classes,
                               m->kinds[USP_NORMALS].n,
                               f->shares,
                               m->centres + m->n_indicators,
                               0,
                               0,
                               f->tests,
                               NULL,
                               f->numbers,
                               n_numbers};
  const usp_plan plan = {"sum",
                         "the classes are few",
                         "accelerated_em",
                         "newton",
                         "the errors need the observed information",
                         true,
                         m->data->squares || m->data->sampling.n_persons};
  f->result = result;
  f->plan = plan;
  f->summary.estep = USP_ESTEP_EXACT;
  f->summary.kernel = m->kernel;
  f->summary.n_persons = m->data->weight;
  f->summary.se_status = USP_SE_SKIPPED;
  return USP_OK;
}

USP_COLD usp_status usp_take_given_profiles(usp_profiles_run *f) {
  const usp_profile_model *m = &f->model;
  const size_t n = usp_count_numbers(m), n_columns = m->n_indicators + m->n_covariates;
  bool sound = m->spec.n_given == f->result.n_numbers;
  for (size_t i = 0; i < m->spec.n_given && sound; i++)
    sound = usp_within(m->spec.given[i], i < n + n_columns ? -1e200 : 1e-200, 1e200);
  if (sound) usp_copy(f->likelihood.at.numbers, m->spec.given, n);
  USP_REQUIRE(sound && usp_prepare_profiles(&f->likelihood.at), f->pool.error, USP_ERROR_MODEL,
              "the given numbers are not those of such a model");
  usp_copy(m->centres, m->spec.given + n, n_columns);
  usp_copy(m->units, m->spec.given + n + n_columns, n_columns);
  f->summary.outcome = USP_CONVERGED;
  usp_report_profile_numbers(f);
  return USP_OK;
}

/* Sets x from the numbers, with the classes from the largest down. */
USP_COLD void usp_rank_profiles(usp_profiles_run *f, double *x) {
  const usp_profile_model *m = &f->model;
  const double *first = NULL;
  usp_prepare_profiles(&f->likelihood.at);
  usp_tally_profiles(f);
  for (size_t rank = 0; rank < m->spec.n_classes; rank++) {
    size_t c = 0;
    for (size_t other = 1; other < m->spec.n_classes; other++)
      c = f->sizes[other] > f->sizes[c] ? other : c;
    const double *own = f->likelihood.at.numbers + c * m->size;
    if (!first) first = own;
    for (size_t i = rank ? 0 : m->n_groups + m->n_covariates; i < m->size; i++)
      x[m->index[rank * m->size + i]] = own[i] - (i < m->n_groups + m->n_covariates ? first[i] : 0);
    f->sizes[c] = -1;
  }
}

USP_COLD usp_status usp_maximize_profiles(usp_profiles_run *f) {
  const usp_profile_model *m = &f->model;
  const usp_map map = usp_profile_map(m, &f->pool);
  usp_likelihood l = usp_no_likelihood();
  l.n_units = usp_ceil_div(f->likelihood.rows.n, USP_PROFILE_BLOCK);
  double *weights = USP_POOLED(&f->pool, double, l.n_units),
         *x = USP_POOLED(&f->pool, double, m->n_free);
  USP_TRY(f->pool.status);
  for (size_t block = 0; block < l.n_units; block++)
    weights[block] = usp_profile_block_weight(&f->likelihood, block);
  l.n_parameters = m->n_free, l.context = &f->likelihood, l.weights = weights;
  l.prepare = usp_load_profiles, l.unit = usp_profile_block_loglik,
  l.information = usp_profile_block_information;
  l.unit_cost = USP_PROFILE_BLOCK * usp_profile_cost(m), l.scratch_size = f->persons.scratch_size;
  f->persons = l;
  f->persons.n_units = f->likelihood.rows.n, f->persons.weights = f->likelihood.rows.weights;
  f->persons.unit = usp_profile_person_loglik, f->persons.unit_cost = 2 * usp_profile_cost(m);
  f->persons.sandwich = m->data->squares && !m->data->sampling.n_persons;
  for (bool ranked = false, again = true; again;
       again = !ranked && m->n_covariates, ranked = true) {
    usp_rank_profiles(f, x); /* covariates can change the order */
    usp_maximizer_destroy(f->run);
    USP_TRY(usp_run_on_patterns(f, &l, &f->persons, &map, x, &f->run));
    f->likelihood.run = f->run;
    f->summary.outcome = usp_maximizer_step(f->run, USP_ALL);
    f->summary.iterations += f->run->result.iterations;
    usp_load_profiles(&f->likelihood, f->run->result.estimate);
    if (f->summary.outcome != USP_CONVERGED) break;
  }
  return USP_OK;
}

USP_COLD usp_status usp_conclude_profiles(usp_profiles_run *f) {
  const usp_profile_model *m = &f->model;
  const usp_maximum *found = &f->run->result;
  usp_summary *s = &f->summary;
  s->has_loglik = s->outcome == USP_CONVERGED || s->outcome == USP_HIT_LIMIT;
  s->error = found->error;
  s->n_free = m->n_free - m->spec.n_classes * m->kinds[USP_CATEGORICALS].n;
  if (s->outcome == USP_CANCELLED) return USP_OK;
  if (f->likelihood.is_valid) usp_tally_profiles(f);
  USP_REQUIRE(s->has_loglik && f->likelihood.is_valid &&
                  !usp_has_spike(&f->likelihood.at, f->sizes),
              f->pool.error, USP_ERROR_MODEL,
              "the best start went on to shrink a class onto a few persons; try fewer classes, or "
              "equal variances");
  s->se_status = m->spec.standard_errors || found->se_status == USP_SE_SINGULAR ? found->se_status
                                                                                : USP_SE_SKIPPED;
  s->sampling = found->sampling;
  s->loglik = found->loglik + f->constant;
  s->aic = 2 * (double)s->n_free - 2 * s->loglik;
  s->bic = log(s->n_persons) * (double)s->n_free - 2 * s->loglik;
  usp_report_profile_numbers(f);
  USP_TRY(usp_find_profile_residuals(f));
  return usp_study_outcomes(f);
}

USP_COLD usp_status usp_run_profiles(usp_profiles_run *f) {
  const usp_profile_model *m = &f->model;
  usp_profile_likelihood *l = &f->likelihood;
  USP_TRY(usp_open_profiles(f));
  USP_TRY(usp_list_profile_rows(&l->rows, m, m->data->n_patterns, &f->pool));
  USP_TRY(usp_find_profile_constant(m, &l->rows, &f->constant, f->pool.error));
  if (m->spec.given) return usp_take_given_profiles(f);
  USP_TRY(usp_search_profiles(m, &l->rows, &f->options, &f->pool, l->at.numbers, &f->summary,
                              &f->result.n_spikes));
  USP_TRY(usp_maximize_profiles(f));
  return usp_conclude_profiles(f);
}

USP_API usp_status usp_profiles_fit(const usp_data *data, const usp_profiles_spec *spec,
                                    const usp_options *options, usp_profiles **fit,
                                    usp_error *error) {
  usp_profiles_spec asked = usp_two_profiles();
  usp_options given;
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  USP_TRY(usp_adopt_options(&given, options, error));
  if (spec) USP_TRY(usp_adopt(&asked, sizeof asked, spec, "spec", error));
  USP_TRY(usp_check_profiles(&asked, data, &given, error));
  usp_pool pool = {given.memory, error, USP_OK, NULL};
  usp_profiles_run *f = USP_POOLED(&pool, usp_profiles_run, 1);
  USP_TRY(pool.status);
  f->pool = pool;
  f->options = given;
  if (data->n_patterns < USP_PERSONS_A_STEP)
    f->options.tolerance /= 5; /* steps are cheap, and converge fast */
  f->model.data = data;
  f->model.spec = asked;
  const usp_status status = usp_run_profiles(f);
  if (status == USP_OK) *fit = &f->result;
  else usp_profiles_destroy(&f->result);
  return status;
}

USP_API usp_status usp_profiles_scores(usp_profiles *fit, double *posterior, usp_error *error) {
  usp_profiles_run *f = (usp_profiles_run *)(void *)fit;
  USP_REQUIRE(fit && posterior && f->summary.outcome != USP_CANCELLED, error, USP_ERROR_ARGUMENT,
              "fit or posterior is NULL, or the fit was cancelled");
  const usp_profile_model *m = &f->model;
  usp_pool pool = {f->pool.memory, error, USP_OK, NULL};
  double *y = USP_POOLED(&pool, double, m->width);
  for (size_t person = 0; y && person < m->data->source.n_persons; person++) {
    usp_fill_profile_row(m, person, y);
    usp_find_profile_prior(&f->likelihood.at, y, usp_group_of(m->data, person), &f->work.person);
    usp_weigh_profiles(&f->likelihood.at, y, &f->work.person);
    usp_copy(posterior + person * fit->n_classes, f->work.person.posterior, fit->n_classes);
  }
  usp_drain(pool);
  return pool.status;
}

USP_API void usp_profiles_destroy(usp_profiles *fit) {
  const usp_profiles_run *f = (const usp_profiles_run *)(void *)fit;
  if (!fit) return;
  usp_maximizer_destroy(f->run);
  usp_drain(f->pool);
}
