/* What holds for every kind of fit: weights, sparse input and memory. */
#include "../testing/flattened.h"
#include "../testing/kinds.h"

static void frequency_weights_equal_repeated_rows(void) {
  const int *codes = shared_codes();
  int *repeated = NEW(int, 2 * FIT_PERSONS * SKILL_ITEMS);
  double *weights = NEW(double, FIT_PERSONS);
  size_t n = 0;
  for (size_t i = 0; i < FIT_PERSONS; i++)
    for (; weights[i] < (double)(i % 4); weights[i]++)
      memcpy(repeated + n++ * SKILL_ITEMS, codes + i * SKILL_ITEMS, SKILL_ITEMS * sizeof *codes);
  usp_responses weighted = usp_dense(codes, FIT_PERSONS, SKILL_ITEMS);
  weighted.weights = weights;
  usp_data *a = read_data(weighted, NULL),
           *b = read_data(usp_dense(repeated, n, SKILL_ITEMS), NULL);
  for (int kind = 0; kind < N_KINDS; kind++) {
    usp_fit *first = run_kind((fit_kind)kind, a, usp_defaults()),
            *second = run_kind((fit_kind)kind, b, usp_defaults());
    CHECK(same_fit(first, second));
    usp_fit_destroy(second);
    usp_fit_destroy(first);
  }
  usp_data_destroy(b);
  usp_data_destroy(a);
}

static double first_estimate(const usp_fit *fit, bool error) {
  const usp_ifa_result *factors = usp_ifa_result_of(fit);
  const usp_lca_result *classes = usp_lca_result_of(fit);
  if (classes && !classes->estimate)
    return (error ? classes->steps_se : classes->steps)->chances[0];
  return factors ? (error ? factors->se : factors->estimate)->loadings[0]
                 : (error ? classes->se : classes->estimate)->proportions[1];
}

/* A sandwich variance is the sum over persons of their squared influence, found here
   by refitting. */
static void sampling_weights_give_the_infinitesimal_jackknife(void) {
  double weights[120];
  usp_responses r = usp_dense(shared_codes(), 120, SKILL_ITEMS);
  usp_options options = usp_defaults();
  r.weights = weights;
  r.weighting = USP_SAMPLING_WEIGHTS;
  options.tolerance = 0.002;
  for (int classed = 0; classed < 2; classed++) {
    double error = 0, estimate = 0, variance = 0;
    for (size_t moved = 121; moved-- > 0;) {
      for (size_t i = 0; i < 120; i++)
        weights[i] = (10 + 20 * (double)(i % 3)) * (i == moved ? 1.1 : 1);
      usp_data *data = read_data(r, NULL);
      usp_ifa_spec factors = usp_ifa_defaults();
      usp_lca_spec classes = usp_lca_defaults();
      usp_fit *fit;
      factors.standard_errors = classes.standard_errors = moved == 120;
      classes.n_starts = 1;
      const usp_options *o = moved == 120 ? NULL : &options;
      MUST(!classed ? usp_ifa_create(data, &factors, o, &fit, &test_error)
                    : usp_lca_create(data, &classes, o, &fit, &test_error));
      usp_fit_step(fit, USP_ALL);
      if (moved == 120) {
        estimate = first_estimate(fit, false);
        error = first_estimate(fit, true);
      }
      variance += pow((first_estimate(fit, false) - estimate) / 0.1, 2);
      usp_fit_destroy(fit);
      usp_data_destroy(data);
    }
    NEAR(error / sqrt(variance), 1, 0.04);
  }
}

static void triples_in_any_order_fit_like_the_matrix(void) {
  for (int gaps = 1; gaps <= 6; gaps += 5) {
    const size_t n_cells = (size_t)FIT_PERSONS * SKILL_ITEMS;
    const int *dense = simulate_survey(simple_structure(SKILL_ITEMS, 1, USP_GRADED, 2, 24),
                                       FIT_PERSONS, gaps / 10.0, 24);
    uint32_t *persons = NEW(uint32_t, n_cells), *items = NEW(uint32_t, n_cells);
    int *codes = NEW(int, n_cells);
    size_t n = 0;
    for (size_t i = 0; i < n_cells; i++) {
      const size_t at = i * 1237 % n_cells;
      persons[n] = (uint32_t)(at / SKILL_ITEMS);
      items[n] = (uint32_t)(at % SKILL_ITEMS);
      codes[n] = dense[at];
      n += dense[at] != USP_MISSING;
    }
    usp_data *a = read_data(usp_dense(dense, FIT_PERSONS, SKILL_ITEMS), NULL),
             *b = read_data(usp_sparse(persons, items, codes, n, FIT_PERSONS, SKILL_ITEMS), NULL);
    const fit_kind kinds[] = {GRID, SAMPLER, CLASSES};
    for (size_t i = 0; i < COUNT(kinds); i++) {
      usp_fit *first = run_kind(kinds[i], a, usp_defaults()),
              *second = run_kind(kinds[i], b, usp_defaults());
      NEAR(usp_fit_summary(second)->loglik, usp_fit_summary(first)->loglik,
           kinds[i] == SAMPLER ? 0.3 : 1e-3);
      if (kinds[i] != SAMPLER)
        NEAR(first_estimate(second, true) / first_estimate(first, true), 1, 0.01);
      usp_fit_destroy(second);
      usp_fit_destroy(first);
    }
    usp_data_destroy(b);
    usp_data_destroy(a);
  }
}

/* Each of four items, answered twice. That is the model of eight items in which the second four
   equal the first, whose log-likelihood and curvature the plain model gives. */
static double twice_loglik(const double *x, void *context) {
  const flattened *f = (const flattened *)context;
  plain_model *m = f->model;
  for (size_t i = 0; i < f->n; i++) *f->slots[i] = x[i];
  memcpy(m->loadings + 4, m->loadings, 4 * sizeof *m->loadings);
  memcpy(m->intercepts + 4, m->intercepts, 4 * sizeof *m->intercepts);
  memcpy(m->n_categories + 4, m->n_categories, 4 * sizeof *m->n_categories);
  m->n_items = 8;
  return plain_loglik(m, f->codes, f->n_persons);
}

/* The same for two classes: x holds each item's chance in each class, and the second's share. */
static double twice_class_loglik(const double *x, void *context) {
  const int *codes = (const int *)context;
  double loglik = 0;
  for (size_t i = 0; i < FIT_PERSONS; i++, codes += 8) {
    double terms[2] = {1 - x[8], x[8]};
    for (size_t at = 0; at < 16; at++)
      if (codes[at / 2] != USP_MISSING) terms[at % 2] *= codes[at / 2] ? x[at % 8] : 1 - x[at % 8];
    loglik += log(terms[0] + terms[1]);
  }
  return loglik;
}

static void repeated_answers_each_count(void) {
  enum { N = 8 * FIT_PERSONS };
  const plain_model *m = simple_structure(8, 2, USP_GRADED, 2, 26);
  int *codes = simulate_survey(m, FIT_PERSONS, 0.2, 26);
  uint32_t *persons = NEW(uint32_t, N), *items = NEW(uint32_t, N);
  for (uint32_t i = 0; i < N; i++) persons[i] = i / 8, items[i] = i % 4;
  usp_responses r = usp_sparse(persons, items, codes, N, FIT_PERSONS, 4);
  usp_ifa_spec spec = spec_for(m);
  usp_fit *exact, *fit;
  spec.q_size = 8;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_DATA, "twice");
  r.repeats = true;
  MUST(usp_ifa_fit(&r, &spec, NULL, &exact, &test_error));
  spec.estep = USP_ESTEP_SAMPLE;
  MUST(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error));
  NEAR(distance_in_errors(fit, exact), 0, 0.05);
  flattened f = flatten(exact, codes, FIT_PERSONS);
  NEAR(usp_fit_summary(exact)->loglik, twice_loglik(f.x, &f), 0.01);
  const double *errors = numeric_errors(twice_loglik, f.x, f.n, 1e-3, &f);
  for (size_t i = 0; i < f.n; i++) NEAR(f.errors[i] / errors[i], 1, 0.01);
  usp_model *doubled = library_copy(f.model);
  usp_scores scores = usp_scores_defaults();
  const usp_answers first = {8, codes, NULL};
  double *means = NEW(double, 2 * FIT_PERSONS), mean[2];
  scores.mean = means;
  MUST(usp_score_all(usp_fit_model(exact), exact->data, NULL, &scores, &test_error));
  scores.mean = mean;
  MUST(usp_score(doubled, first, NEW(char, usp_work_size(doubled)), &scores, &test_error));
  NEAR(means[0], mean[0], 0.01);
  usp_model_destroy(doubled);
  usp_fit_destroy(exact);
  usp_fit_destroy(fit);

  MUST(usp_lca_fit(&r, NULL, NULL, &fit, &test_error));
  const usp_lca_result *classes = usp_lca_result_of(fit);
  double x[9];
  for (size_t i = 0; i < 8; i++) x[i] = classes->estimate->probabilities[2 * i + 1];
  x[8] = classes->estimate->proportions[1];
  NEAR(usp_fit_summary(fit)->loglik, twice_class_loglik(x, codes), 0.01);
  errors = numeric_errors(twice_class_loglik, x, 9, 1e-4, codes);
  for (size_t i = 0; i < 8; i++) NEAR(classes->se->probabilities[2 * i + 1] / errors[i], 1, 0.01);
  usp_fit_destroy(fit);
}

static void a_block_that_is_too_small_is_told_its_size(void) {
  const usp_responses responses = usp_dense(shared_codes(), FIT_PERSONS, SKILL_ITEMS);
  usp_memory memory = usp_block(NULL, 0);
  usp_options options = usp_defaults();
  usp_fit *fit, *reference;
  options.memory = &memory;
  for (int attempt = 0; attempt < 2; attempt++) {
    REFUSED(usp_ifa_fit(&responses, NULL, &options, &fit, &test_error), USP_ERROR_MEMORY, "needs");
    memory = usp_block(NEW(char, test_error.needed + 1) + 1, test_error.needed);
  }
  MUST(usp_ifa_fit(&responses, NULL, &options, &fit, &test_error));
  MUST(usp_ifa_fit(&responses, NULL, NULL, &reference, &test_error));
  CHECK(memory.used == usp_data_size(&responses, NULL) + usp_ifa_size(fit->data, NULL, &options) &&
        same_fit(fit, reference));
  usp_fit_destroy(reference);
  usp_fit_destroy(fit);
  CHECK(memory.used == 0);
}

/* A fit, a saved copy, scores and checks: every call that allocates. */
static usp_status use_everything(bool classes, const usp_responses *responses,
                                 const usp_options *options) {
  usp_fit *fit;
  usp_model *model = NULL;
  const usp_scores scores = usp_scores_defaults();
  const usp_checks checks = usp_checks_defaults();
  size_t size = 0;
  usp_status status = classes ? usp_lca_fit(responses, NULL, options, &fit, &test_error)
                              : usp_ifa_fit(responses, NULL, options, &fit, &test_error);
  const void *bytes = status == USP_OK ? saved_bytes(usp_fit_model(fit), &size) : NULL;
  if (status == USP_OK) status = usp_model_load(bytes, size, options->memory, &model, &test_error);
  if (status == USP_OK) status = usp_score_all(model, fit->data, options, &scores, &test_error);
  if (status == USP_OK) status = usp_check_fit(model, fit->data, options, &checks, &test_error);
  usp_model_destroy(model);
  usp_fit_destroy(fit);
  return status;
}

static void each_allocation_can_fail_without_a_leak(void) {
  const usp_responses responses = usp_dense(shared_codes(), 100, SKILL_ITEMS);
  for (int trial = 0; trial < 12; trial++) {
    ledger l = {0, trial / 2};
    usp_memory memory = ledger_memory(&l);
    usp_options options = usp_defaults();
    options.memory = &memory;
    CHECK(use_everything(trial % 2, &responses, &options) ==
              (trial < 10 ? USP_ERROR_MEMORY : USP_OK) &&
          l.n_live == 0);
  }
}

static void extreme_weights_converge_or_are_refused(void) {
  double weights[FIT_PERSONS];
  usp_responses r = usp_dense(shared_codes(), FIT_PERSONS, SKILL_ITEMS);
  usp_ifa_spec spec = usp_ifa_defaults();
  usp_options options = usp_defaults();
  usp_fit *exact, *fit;
  MUST(usp_ifa_fit(&r, NULL, NULL, &exact, &test_error));
  r.weights = weights;
  usp_fill(weights, 1e9, FIT_PERSONS);
  spec.estep = USP_ESTEP_SAMPLE;
  spec.standard_errors = false;
  options.tolerance = 0.02;
  options.max_iterations = 300;
  MUST(usp_ifa_fit(&r, &spec, &options, &fit, &test_error));
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED && usp_fit_summary(fit)->error > 0.02 &&
        count_warnings(fit, USP_WARN_HEAVY_WEIGHTS, "1000000 persons") == 1);
  NEAR(distance_in_errors(fit, exact), 0, 0.01);
  usp_fit_destroy(fit);
  usp_fit_destroy(exact);
  usp_fill(weights, 1e-200, FIT_PERSONS);
  REFUSED(usp_ifa_fit(&r, NULL, NULL, &fit, &test_error), USP_ERROR_DATA, "less than one person");
  r.weighting = USP_SAMPLING_WEIGHTS;
  REFUSED(usp_lca_fit(&r, NULL, NULL, &fit, &test_error), USP_ERROR_DATA, "multiply them");
}

static void handles_leave_a_block_in_any_order(void) {
  const usp_responses responses = usp_dense(shared_codes(), 20, SKILL_ITEMS);
  const size_t size = usp_data_size(&responses, NULL);
  usp_memory memory = usp_block(memset(NEW(char, 3 * size), 0xdf, 3 * size), 3 * size);
  usp_options options = usp_defaults();
  options.memory = &memory;
  for (size_t order = 0; order < 6; order++) {
    usp_data *handles[3];
    for (size_t i = 0; i < 3; i++) handles[i] = read_data(responses, &options);
    for (size_t i = 0; i < 3; i++) {
      const size_t which = (order + i * (1 + order / 3)) % 3;
      usp_data_destroy(handles[which]);
      handles[which] = NULL;
      CHECK(memory.used == size * (handles[2] ? 3 : handles[1] ? 2 : handles[0] != NULL));
    }
  }
}

static void null_handles_do_no_harm(void) {
  const usp_answers none = {0, NULL, NULL};
  const usp_scores scores = usp_scores_defaults();
  const usp_checks checks = usp_checks_defaults();
  usp_rng rng = usp_seed(1);
  double x[4] = {0};
  size_t item;
  int code;
  CHECK(!usp_shape_of(NULL) && !usp_work_size(NULL) && !usp_model_save(NULL, NULL, x, sizeof x) &&
        !usp_ifa_parameters_of(NULL) && !usp_lca_parameters_of(NULL));
  CHECK(!usp_fit_summary(NULL) && !usp_fit_model(NULL) && !usp_fit_covariance(NULL, x) &&
        !usp_fit_checkpoint(NULL, x, sizeof x) && !*usp_fit_warning(NULL, 0).message &&
        !usp_ifa_result_of(NULL) && !usp_lca_result_of(NULL) &&
        usp_fit_step(NULL, 1) == USP_DIVERGED);
  CHECK(!usp_result_of(NULL) && !usp_diagnosis_of(NULL) && !usp_checkpoint(NULL, x, sizeof x) &&
        usp_step(NULL, 1) == USP_DIVERGED);
  const usp_status statuses[] = {usp_score(NULL, none, x, &scores, NULL),
                                 usp_score_all(NULL, NULL, NULL, &scores, NULL),
                                 usp_draw(NULL, none, x, &rng, x, NULL),
                                 usp_probabilities(NULL, 0, x, x, NULL),
                                 usp_simulate(NULL, x, &rng, &code, NULL),
                                 usp_next_item(NULL, none, NULL, x, &item, NULL, NULL),
                                 usp_reliability(NULL, x, x, NULL),
                                 usp_check_fit(NULL, NULL, NULL, &checks, NULL),
                                 usp_ifa_information(NULL, 0, x, x, NULL),
                                 usp_nearest_code(NULL, 0, 0, &code, NULL),
                                 usp_fit_restore(NULL, x, sizeof x, NULL),
                                 usp_restore(NULL, x, sizeof x, NULL)};
  for (size_t i = 0; i < COUNT(statuses); i++) CHECK(statuses[i] == USP_ERROR_ARGUMENT);
}

/* Factors with no loadings or the same ones, and classes that are alike. */
static void a_warm_start_may_be_freed_or_a_saddle(void) {
  const int *codes =
      simulate_survey(simple_structure(SKILL_ITEMS, 2, USP_GRADED, 2, 25), FIT_PERSONS, 0, 25);
  usp_data *data = read_data(usp_dense(codes, FIT_PERSONS, SKILL_ITEMS), NULL);
  for (int trial = 0; trial < 6; trial++) {
    plain_model *m = simple_structure(SKILL_ITEMS, 2, USP_GRADED, 2, 25);
    for (size_t j = 0; j < SKILL_ITEMS && trial < 3; j++) {
      m->loadings[j][1] = trial == 2 ? 1 : 0;
      m->loadings[j][0] = trial == 1 ? m->loadings[j][0] : m->loadings[j][1];
    }
    m->correlation = 0;
    const usp_codebook book = usp_codebook_defaults(SKILL_ITEMS, 2);
    usp_lca_parameters alike = usp_lca_parameters_defaults(&book, 2);
    double chances[SKILL_ITEMS * 4];
    for (size_t i = 0; i < COUNT(chances); i++)
      chances[i] = trial == 4 || i % 4 < 2 ? 0.5 : 0.2 + 0.6 * (double)(i % 2);
    const double halves[] = {0.5, 0.5};
    alike.probabilities = chances;
    alike.proportions = halves;
    usp_model *start = trial < 4 ? library_copy(m) : NULL;
    if (!start) MUST(usp_lca_model_create(&alike, NULL, &start, &test_error));
    usp_ifa_spec factors = spec_for(m);
    usp_lca_spec classes = usp_lca_defaults();
    usp_fit *fits[2];
    factors.q = trial == 2 ? NULL : factors.q;
    for (size_t i = 0; i < 2; i++) {
      MUST(trial < 4 ? usp_ifa_create(data, &factors, NULL, fits + i, &test_error)
                     : usp_lca_create(data, &classes, NULL, fits + i, &test_error));
      factors.start = classes.start = start;
    }
    usp_model_destroy(start); /* `make sanitize` catches any later use */
    CHECK(usp_fit_step(fits[0], USP_ALL) == USP_CONVERGED &&
          usp_fit_step(fits[1], USP_ALL) == USP_CONVERGED);
    NEAR(usp_fit_summary(fits[1])->loglik, usp_fit_summary(fits[0])->loglik, 0.01);
    usp_fit_destroy(fits[1]);
    usp_fit_destroy(fits[0]);
  }
  usp_data_destroy(data);
}

static bool cancel_at_once(void *context, const usp_result *result) {
  (void)context, (void)result;
  return false;
}

static void a_cancelled_fit_has_a_model_and_no_loglik(void) {
  usp_data *data = read_data(usp_dense(shared_codes(), FIT_PERSONS, SKILL_ITEMS), NULL);
  usp_options options = usp_defaults();
  options.progress = cancel_at_once;
  for (int kind = 0; kind < N_KINDS; kind++) {
    usp_fit *fit = run_kind((fit_kind)kind, data, options);
    const usp_summary *s = usp_fit_summary(fit);
    CHECK(s->outcome == USP_CANCELLED && !s->has_loglik && s->se_status == USP_SE_SKIPPED &&
          is_finite(first_estimate(fit, false)));
    usp_fit_destroy(fit);
  }
  usp_data_destroy(data);
}

static const test fit_tests[] = {TEST(extreme_weights_converge_or_are_refused),
                                 TEST(handles_leave_a_block_in_any_order),
                                 TEST(null_handles_do_no_harm),
                                 TEST(a_warm_start_may_be_freed_or_a_saddle),
                                 TEST(frequency_weights_equal_repeated_rows),
                                 TEST(sampling_weights_give_the_infinitesimal_jackknife),
                                 TEST(triples_in_any_order_fit_like_the_matrix),
                                 TEST(repeated_answers_each_count),
                                 TEST(a_block_that_is_too_small_is_told_its_size),
                                 TEST(each_allocation_can_fail_without_a_leak),
                                 TEST(a_cancelled_fit_has_a_model_and_no_loglik),
                                 {NULL, NULL}};
