/* Checkpoints of every kind of fit. */
#include "../testing/kinds.h"
#include "../testing/mixed.h"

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

static unsigned char *checkpoint_of(const usp_fit *fit, size_t *size) {
  *size = usp_fit_checkpoint(fit, NULL, 0);
  unsigned char *bytes = NEW(unsigned char, *size);
  usp_fit_checkpoint(fit, bytes, *size);
  return bytes;
}

/* Continuous items beside others on a grid and under the sampler, and alone in closed form. */
static void continuous_items_resume_to_the_same_bits(void) {
  const usp_item_type types[] = {USP_NORMAL, USP_NOMINAL, USP_GRADED};
  for (size_t variant = 0; variant < 3; variant++) {
    const mixed_model *m = mix_items(8, 1 + (variant > 0), types, variant == 2 ? 1 : 3, 3);
    usp_ifa_spec spec = mixed_spec(m);
    spec.estep = variant == 1 ? USP_ESTEP_SAMPLE : USP_ESTEP_AUTO;
    usp_data *data = read_data(simulate_mixed(m, FIT_PERSONS, 0.1, 29), NULL);
    usp_options options = usp_defaults();
    usp_fit *whole, *fit;
    options.max_iterations = 110;
    MUST(usp_ifa_create(data, &spec, &options, &whole, &test_error));
    usp_fit_step(whole, USP_ALL);
    options.run_tasks = run_backwards;
    MUST(usp_ifa_create(data, &spec, &options, &fit, &test_error));
    for (size_t budget = 3000; usp_fit_step(fit, budget) == USP_RUNNING; budget += budget / 2) {
      size_t size;
      const unsigned char *bytes = checkpoint_of(fit, &size);
      usp_fit_destroy(fit);
      options.n_threads = options.n_threads % 3 + 1;
      MUST(usp_ifa_create(data, &spec, &options, &fit, &test_error));
      MUST(usp_fit_restore(fit, bytes, size, &test_error));
    }
    CHECK(same_fit(fit, whole));
    usp_fit_destroy(fit);
    usp_fit_destroy(whole);
    usp_data_destroy(data);
  }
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

/* A column shuffled, the persons reversed, and another Q with as many parameters. */
static void a_checkpoint_knows_its_answers_and_model(void) {
  const int *codes = shared_codes();
  usp_data *data = read_data(usp_dense(codes, FIT_PERSONS, SKILL_ITEMS), NULL);
  plain_model *m = simple_structure(SKILL_ITEMS, 2, USP_GRADED, 2, 1);
  const usp_ifa_spec spec = spec_for(m);
  usp_fit *fit;
  size_t size;
  MUST(usp_ifa_create(data, &spec, NULL, &fit, &test_error));
  usp_fit_step(fit, USP_ALL);
  const unsigned char *bytes = checkpoint_of(fit, &size);
  usp_fit_destroy(fit);
  for (int change = 0; change < 3; change++) {
    int *other = NEW(int, FIT_PERSONS *SKILL_ITEMS);
    for (size_t i = 0; i < FIT_PERSONS; i++)
      for (size_t j = 0; j < SKILL_ITEMS; j++) {
        const bool reversed = change == 1 || (change == 0 && j == 3);
        other[i * SKILL_ITEMS + j] = codes[(reversed ? FIT_PERSONS - 1 - i : i) * SKILL_ITEMS + j];
      }
    for (size_t i = 0; i < 4 && change == 2; i++) m->q[i] = !m->q[i];
    usp_data *changed = read_data(usp_dense(other, FIT_PERSONS, SKILL_ITEMS), NULL);
    MUST(usp_ifa_create(changed, &spec, NULL, &fit, &test_error));
    REFUSED(usp_fit_restore(fit, bytes, size, &test_error), USP_ERROR_FORMAT,
            "other data or another model");
    usp_fit_destroy(fit);
    usp_data_destroy(changed);
  }
  usp_data_destroy(data);
}

/* Two fits whose blocks held different garbage write the same bytes, at every stage. */
static void a_checkpoint_holds_none_of_the_callers_memory(void) {
  usp_data *data = read_data(usp_dense(shared_codes(), FIT_PERSONS, SKILL_ITEMS), NULL);
  for (int kind = 0; kind < N_KINDS; kind++) {
    usp_options options = usp_defaults();
    usp_memory memory[2];
    usp_fit *fits[2];
    MUST(create_kind((fit_kind)kind, data, options, fits));
    const size_t capacity = fits[0]->allocation.size;
    usp_fit_destroy(fits[0]);
    for (size_t i = 0; i < 2; i++) {
      memory[i] = usp_block(memset(NEW(char, capacity), i ? 0x3c : 0xa5, capacity), capacity);
      options.memory = memory + i;
      MUST(create_kind((fit_kind)kind, data, options, fits + i));
    }
    for (size_t budget = 100, done = 0; done < 2; budget += usp_min(2 * budget, 100000000)) {
      size_t sizes[2];
      const unsigned char *first = checkpoint_of(fits[0], sizes),
                          *second = checkpoint_of(fits[1], sizes + 1);
      CHECK(sizes[0] == sizes[1] && memcmp(first, second, sizes[0]) == 0);
      usp_fit_step(fits[0], budget);
      done += usp_fit_step(fits[1], budget) != USP_RUNNING;
    }
    usp_fit_destroy(fits[1]);
    usp_fit_destroy(fits[0]);
  }
  usp_data_destroy(data);
}

static bool count_down(void *context, const usp_result *result) {
  (void)result;
  return --*(int *)context != 0;
}

static void a_cancelled_fit_goes_on_to_the_same_bits(void) {
  usp_data *data = read_data(usp_dense(shared_codes(), FIT_PERSONS, SKILL_ITEMS), NULL);
  for (int kind = 0; kind < N_KINDS; kind++) {
    usp_options options = usp_defaults();
    usp_fit *whole = run_kind((fit_kind)kind, data, options);
    int left = 2;
    options.progress = count_down;
    options.progress_context = &left;
    usp_fit *fit = run_kind((fit_kind)kind, data, options);
    CHECK(usp_fit_summary(fit)->outcome == USP_CANCELLED);
    while (usp_fit_summary(fit)->outcome == USP_CANCELLED) {
      left = 23;
      fit = resume((fit_kind)kind, fit, data, &options);
      usp_fit_step(fit, USP_ALL);
    }
    CHECK(same_fit(fit, whole) &&
          usp_fit_summary(fit)->iterations == usp_fit_summary(whole)->iterations);
    usp_fit_destroy(fit);
    usp_fit_destroy(whole);
  }
  usp_data_destroy(data);
}

static void a_fit_at_its_limit_goes_on_under_a_higher_one(void) {
  const int *codes =
      simulate_survey(simple_structure(SKILL_ITEMS, 2, USP_GRADED, 2, 25), FIT_PERSONS, 0, 25);
  usp_data *data = read_data(usp_dense(codes, FIT_PERSONS, SKILL_ITEMS), NULL);
  const fit_kind kinds[] = {GRID, SAMPLER, ROTATED, CLASSES};
  for (size_t i = 0; i < COUNT(kinds); i++) {
    usp_options options = usp_defaults();
    options.max_iterations = 3;
    usp_fit *fit = resume(kinds[i], run_kind(kinds[i], data, options), data, &options);
    CHECK(usp_fit_step(fit, USP_ALL) == USP_HIT_LIMIT);
    options.max_iterations = 5000;
    usp_fit *whole = run_kind(kinds[i], data, options);
    fit = resume(kinds[i], fit, data, &options);
    CHECK(usp_fit_step(fit, USP_ALL) == USP_CONVERGED);
    NEAR(usp_fit_summary(fit)->loglik, usp_fit_summary(whole)->loglik, 0.1);
    usp_fit_destroy(fit);
    usp_fit_destroy(whole);
  }
  usp_data_destroy(data);
}

static const test resuming_tests[] = {TEST(slices_threads_checkpoints_and_garbage_change_no_bit),
                                      TEST(continuous_items_resume_to_the_same_bits),
                                      TEST(a_foreign_checkpoint_is_a_warm_start_or_refused),
                                      TEST(a_checkpoint_knows_its_answers_and_model),
                                      TEST(a_checkpoint_holds_none_of_the_callers_memory),
                                      TEST(a_cancelled_fit_goes_on_to_the_same_bits),
                                      TEST(a_fit_at_its_limit_goes_on_under_a_higher_one),
                                      {NULL, NULL}};
