/* What holds for every kind of fit: reproducibility, weights, sparse input and memory. */
#include "../testing/classes.h"

typedef enum fit_kind {
  GRID,
  SAMPLER,
  GIBBS,
  PATH,
  ROTATED,
  SKILLS_EXACT,
  SKILLS_SAMPLED,
  CLASSES,
  N_KINDS
} fit_kind;

enum { FIT_PERSONS = 400 };

static usp_status create_kind(fit_kind kind, const usp_data *data, usp_options options,
                              usp_fit **fit) {
  static const unsigned char q[] = {1, 0, 1, 0, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1};
  usp_ifa_spec factors = usp_ifa_defaults();
  usp_lca_spec classes = kind == CLASSES ? usp_lca_defaults() : skill_spec(USP_RESTRICTED);
  factors.n_factors = kind == GRID ? 1 : 2;
  factors.q = kind == SAMPLER || kind == GIBBS ? q : NULL;
  factors.q_size = sizeof q;
  factors.estep = kind == GIBBS                        ? USP_ESTEP_GIBBS
                  : kind == SAMPLER || kind == ROTATED ? USP_ESTEP_SAMPLE
                                                       : USP_ESTEP_AUTO;
  factors.choose_l1 = kind == PATH;
  classes.estep = kind == SKILLS_SAMPLED ? USP_ESTEP_SAMPLE : USP_ESTEP_AUTO;
  classes.n_starts = 2;
  options.max_iterations = kind == GIBBS ? 15 : 60;
  return kind < SKILLS_EXACT ? usp_ifa_create(data, &factors, &options, fit, &test_error)
                             : usp_lca_create(data, &classes, &options, fit, &test_error);
}

static usp_data *read_data(usp_responses responses, const usp_options *options) {
  usp_data *data;
  MUST(usp_data_create(&responses, options, &data, &test_error));
  while (!usp_data_codebook(data)) MUST(usp_data_step(data, 5000, &test_error));
  return data;
}

static usp_fit *run_kind(fit_kind kind, const usp_data *data, usp_options options) {
  usp_fit *fit;
  MUST(create_kind(kind, data, options, &fit));
  usp_fit_step(fit, USP_ALL);
  return fit;
}

static int *shared_codes(void) {
  return simulate_survey(simple_structure(SKILL_ITEMS, 1, USP_GRADED, 2, 23), FIT_PERSONS, 0.1, 23);
}

/* Moves a fit through a checkpoint into a new one, with another number of threads. */
static usp_fit *resume(fit_kind kind, usp_fit *fit, const usp_data *data, usp_options *options) {
  const size_t size = usp_fit_checkpoint(fit, NULL, 0);
  void *bytes = malloc(size);
  usp_fit_checkpoint(fit, bytes, size);
  usp_fit_destroy(fit);
  options->n_threads = options->n_threads % 3 + 1;
  MUST(create_kind(kind, data, *options, &fit));
  MUST(usp_fit_restore(fit, bytes, size, &test_error));
  free(bytes);
  return fit;
}

static void slices_threads_checkpoints_and_garbage_change_no_bit(void) {
  usp_data *data = read_data(usp_dense(shared_codes(), FIT_PERSONS, SKILL_ITEMS), NULL);
  for (int kind = 0; kind < N_KINDS; kind++) {
    ledger l = {0, -1};
    usp_memory memory = ledger_memory(&l);
    usp_options options = usp_defaults();
    usp_fit *whole = run_kind((fit_kind)kind, data, options), *fit;
    options.memory = &memory;
    options.run_tasks = run_backwards;
    MUST(create_kind((fit_kind)kind, data, options, &fit));
    for (size_t step = 1, due = 1; usp_fit_step(fit, step % 7 ? 3000 : 200000) == USP_RUNNING;
         step++) {
      if (step < due) continue;
      fit = resume((fit_kind)kind, fit, data, &options);
      due = step + 1 + step / 2;
    }
    fit = resume((fit_kind)kind, fit, data, &options);
    CHECK(usp_fit_step(fit, USP_ALL) == usp_fit_summary(whole)->outcome && same_fit(fit, whole));
    usp_fit_destroy(fit);
    usp_fit_destroy(whole);
    CHECK(l.n_live == 0);
  }
  usp_data_destroy(data);
}

static void a_foreign_checkpoint_is_a_warm_start_or_refused(void) {
  int *codes = shared_codes();
  usp_data *data = read_data(usp_dense(codes, FIT_PERSONS, SKILL_ITEMS), NULL),
           *other = read_data(usp_dense(codes, 300, SKILL_ITEMS), NULL);
  usp_options options = usp_defaults();
  usp_fit *first = run_kind(GRID, data, options), *fit;
  const size_t size = usp_fit_checkpoint(first, NULL, 0);
  void *bytes = NEW(char, size);
  usp_fit_checkpoint(first, bytes, size);
  MUST(create_kind(GRID, other, options, &fit));
  REFUSED(usp_fit_restore(fit, bytes, size, &test_error), USP_ERROR_FORMAT, "other data");
  usp_fit_destroy(fit);
  options.seed = 2;
  MUST(create_kind(GRID, data, options, &fit));
  MUST(usp_fit_restore(fit, bytes, size, &test_error));
  CHECK(usp_fit_step(fit, USP_ALL) == USP_CONVERGED &&
        usp_fit_summary(fit)->iterations < usp_fit_summary(first)->iterations / 2);
  NEAR(distance_in_errors(fit, first), 0, 0.005);
  usp_fit_destroy(fit);
  usp_fit_destroy(first);
  usp_data_destroy(other);
  usp_data_destroy(data);
}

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

static const test fit_tests[] = {TEST(slices_threads_checkpoints_and_garbage_change_no_bit),
                                 TEST(a_foreign_checkpoint_is_a_warm_start_or_refused),
                                 TEST(frequency_weights_equal_repeated_rows),
                                 TEST(sampling_weights_give_the_infinitesimal_jackknife),
                                 TEST(triples_in_any_order_fit_like_the_matrix),
                                 TEST(a_block_that_is_too_small_is_told_its_size),
                                 TEST(each_allocation_can_fail_without_a_leak),
                                 TEST(a_cancelled_fit_has_a_model_and_no_loglik),
                                 {NULL, NULL}};
