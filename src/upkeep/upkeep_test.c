/* Recalibration, against the fit that it must equal and the truth; and saved state. */
#include "../testing/surveys.h"

static usp_log log_of_survey(const int *codes, size_t n_persons, size_t n_items) {
  uint32_t *persons = NEW(uint32_t, n_persons * n_items),
           *items = NEW(uint32_t, n_persons * n_items);
  for (size_t i = 0; i < n_persons * n_items; i++)
    persons[i] = (uint32_t)(i / n_items), items[i] = (uint32_t)(i % n_items);
  return usp_log_defaults(persons, items, codes, n_persons * n_items, n_persons);
}

static usp_recalibration recalibration_of(const usp_model *model, const usp_ifa_parameters *se,
                                          double n_answers) {
  usp_recalibration r;
  usp_recalibration_init(&r, sizeof r);
  r.precision = NEW(double, usp_precision_length(model));
  r.drifted = NEW(double, usp_shape_of(model)->codebook->n_items);
  MUST(usp_precision_start(model, se, n_answers, r.precision, &test_error));
  return r;
}

/* The root mean square gap in the loadings and intercepts. */
static double gap_between(const plain_model *a, const plain_model *b) {
  double squares = 0, n = 0;
  for (size_t j = 0; j < a->n_items; j++) {
    squares += pow(a->loadings[j][j % a->n_factors] - b->loadings[j][j % a->n_factors], 2), n++;
    for (size_t c = 0; c + 1 < a->n_categories[j]; c++)
      squares += pow(a->intercepts[j][c] - b->intercepts[j][c], 2), n++;
  }
  return sqrt(squares / n);
}

static plain_model *plain_of(const usp_model *model) {
  return plain_copy(usp_ifa_parameters_of(model));
}

/* But for the scale, which stays that of the first half. */
static void two_halves_give_the_fit_of_the_whole(void) {
  static const usp_item_type types[] = {USP_GRADED, USP_GPCM, USP_PROBIT};
  const usp_dynamics still = usp_dynamics_defaults();
  for (size_t i = 0; i < COUNT(types); i++) {
    const plain_model *m = simple_structure(24, 1 + i % 2, types[i], 2 + i, 5);
    const int *codes = simulate_survey(m, 1000, 0.2, 6);
    const usp_ifa_spec spec = spec_for(m);
    usp_fit *half = fit_factors(codes, 500, 24, &spec, NULL),
            *whole = fit_factors(codes, 1000, 24, &spec, NULL);
    usp_recalibration r = recalibration_of(usp_fit_model(half), usp_ifa_result_of(half)->se, 0);
    const usp_log log = log_of_survey(codes + (size_t)500 * 24, 500, 24);
    usp_model *updated;
    r.dynamics = &still;
    MUST(usp_recalibrate(usp_fit_model(half), &log, &r, NULL, &updated, &test_error));
    const plain_model *right = plain_of(usp_fit_model(whole));
    NEAR(gap_between(plain_of(updated), right) / gap_between(plain_of(usp_fit_model(half)), right),
         0, 0.6);
    CHECK(r.converged && !r.lacks_history);
    usp_model_destroy(updated);
    usp_fit_destroy(half);
    usp_fit_destroy(whole);
  }
}

static void a_quiet_days_log_suits_its_bank(void) {
  const plain_model *m = simple_structure(12, 2, USP_GRADED, 2, 5);
  usp_model *bank = library_copy(m), *updated;
  for (uint64_t seed = 1; seed <= 40; seed++) {
    const usp_log log = log_of_survey(simulate_survey(m, 2, 0.3, seed), 2, 12);
    usp_recalibration r = recalibration_of(bank, NULL, 500);
    MUST(usp_recalibrate(bank, &log, &r, NULL, &updated, &test_error));
    CHECK(r.converged && gap_between(plain_of(updated), m) < 0.02);
    usp_model_destroy(updated);
  }
  usp_model_destroy(bank);
}

/* Players lie higher than the bank's population, and drift with each answer. Item 0 is not played.
 */
static usp_log play_adaptively(const plain_model *truth, const usp_model *bank, size_t n_persons,
                               double drift) {
  enum { LENGTH = 12 };
  uint32_t *persons = NEW(uint32_t, n_persons * LENGTH), *items = NEW(uint32_t, n_persons * LENGTH);
  int *codes = NEW(int, n_persons *LENGTH);
  bool allowed[MOST_ITEMS];
  usp_rules rules = usp_rules_defaults();
  usp_rng rng = usp_seed(3);
  double belief[2] = {0, 1}, x = 0;
  for (size_t j = 0; j < MOST_ITEMS; j++) allowed[j] = j > 0;
  rules.allowed = allowed;
  rules.among_best = 4;
  rules.chance = 0.5;
  void *work = temporary(usp_choice_size(bank, &rules), 1);
  for (size_t i = 0; i < n_persons * LENGTH; i++) {
    usp_choice next;
    if (i % LENGTH == 0) belief[0] = 0, belief[1] = 1, x = 0.4 + 1.2 * usp_normal(&rng);
    MUST(usp_choose(bank, belief, items + i - i % LENGTH, i % LENGTH, &rules, work, &rng, &next,
                    &test_error));
    persons[i] = (uint32_t)(i / LENGTH), items[i] = (uint32_t)next.item;
    codes[i] = usp_uniform(&rng) < item_chance(truth, next.item, &x, 1);
    MUST(usp_belief_answer(bank, belief, next.item, codes[i], &test_error));
    x += drift * usp_normal(&rng);
  }
  return usp_log_defaults(persons, items, codes, n_persons * LENGTH, n_persons);
}

static plain_model *spread_bank(void) {
  plain_model *m = simple_structure(MOST_ITEMS, 1, USP_GRADED, 2, 9);
  for (size_t j = 0; j < MOST_ITEMS; j++) {
    m->loadings[j][0] = fabs(m->loadings[j][0]);
    m->intercepts[j][0] = m->loadings[j][0] * (4 * (double)j / MOST_ITEMS - 2);
  }
  return m;
}

static void an_adaptive_log_improves_a_bank(void) {
  plain_model *truth = spread_bank();
  usp_fit *pilot = fit_factors(simulate_survey(truth, 300, 0, 2), 300, MOST_ITEMS, NULL, NULL);
  const usp_model *bank = usp_fit_model(pilot);
  usp_recalibration r = recalibration_of(bank, usp_ifa_result_of(pilot)->se, 0);
  usp_model *updated;
  truth->intercepts[20][0] += 1.5;
  usp_log log = play_adaptively(truth, bank, 2000, 0.15);
  MUST(usp_recalibrate(bank, &log, &r, NULL, &updated, &test_error));
  const plain_model *before = plain_of(bank), *after = plain_of(updated);
  NEAR(gap_between(after, truth) / gap_between(before, truth), 0, 0.75);
  NEAR(r.drift, 0.15, 0.07);
  CHECK(r.converged && !r.lacks_history && after->loadings[0][0] == before->loadings[0][0] &&
        after->intercepts[0][0] == before->intercepts[0][0]);
  for (size_t j = 0; j < MOST_ITEMS; j++) CHECK((r.drifted[j] > 0.5) == (j == 20));
  usp_model_destroy(updated);

  r.n_taken = log.n_answers;
  MUST(usp_recalibrate(bank, &log, &r, NULL, &updated, &test_error));
  CHECK(gap_between(plain_of(updated), before) == 0);
  usp_model_destroy(updated);
  r.precision[0] = -1;
  REFUSED(usp_recalibrate(bank, &log, &r, NULL, &updated, &test_error), USP_ERROR_ARGUMENT,
          "positive definite");
  log.n_persons = 5;
  REFUSED(usp_recalibrate(bank, &log, &r, NULL, &updated, &test_error), USP_ERROR_DATA,
          "out of range");
  CHECK(!updated);
  usp_fit_destroy(pilot);
}

/* Few answers from each person, and an item that has moved far. */
static void a_small_bank_settles(void) {
  plain_model *m = simple_structure(12, 2, USP_GRADED, 2, 5);
  usp_model *bank = library_copy(m), *updated;
  m->intercepts[7][0] += 2;
  for (uint64_t seed = 0; seed < 6; seed++) {
    usp_recalibration r = recalibration_of(bank, NULL, 400);
    const usp_log log = log_of_survey(simulate_survey(m, 300, 0.5, seed), 300, 12);
    MUST(usp_recalibrate(bank, &log, &r, NULL, &updated, &test_error));
    CHECK(r.converged && r.drifted[7] > 0.5);
    usp_model_destroy(updated);
  }
  usp_recalibration r = recalibration_of(bank, NULL, 400);
  const usp_log all_wrong = log_of_survey(NEW(int, 3600), 300, 12);
  MUST(usp_recalibrate(bank, &all_wrong, &r, NULL, &updated, &test_error));
  CHECK(!r.converged);
  usp_model_destroy(updated);
  usp_model_destroy(bank);
}

static void a_plain_fit_warns_of_an_adaptive_log(void) {
  const plain_model *truth = spread_bank();
  usp_model *bank = library_copy(truth);
  const usp_log log = play_adaptively(truth, bank, 150, 0.3);
  const usp_responses responses =
      usp_sparse(log.persons, log.items, log.codes, log.n_answers, 150, MOST_ITEMS);
  usp_fit *fit;
  MUST(usp_ifa_fit(&responses, NULL, NULL, &fit, &test_error));
  CHECK(count_warnings(fit, USP_WARN_ADAPTIVE_DATA, "usp_recalibrate") == 1);
  usp_fit_destroy(fit);
  for (int both_ways = 0; both_ways < 2; both_ways++) { /* as sparse, but at random */
    const plain_model *m = both_ways ? simple_structure(MOST_ITEMS, 1, USP_GRADED, 2, 9) : truth;
    fit = fit_factors(simulate_survey(m, 150, 0.75, 2), 150, MOST_ITEMS, NULL, NULL);
    CHECK(count_warnings(fit, USP_WARN_ADAPTIVE_DATA, "") == 0);
    usp_fit_destroy(fit);
  }
  usp_model_destroy(bank);
}

static void a_free_population_goes_with_shrinking(void) {
  plain_model *truth = spread_bank(), *known = spread_bank(), *shifted = spread_bank();
  known->n_items = MOST_ITEMS / 2;
  for (size_t j = 0; j < MOST_ITEMS; j++) shifted->intercepts[j][0] += 0.8 * truth->loadings[j][0];
  const int *codes = simulate_survey(shifted, 400, 0.7, 2);
  usp_model *anchor = library_copy(known);
  usp_ifa_spec spec = usp_ifa_defaults();
  double gaps[2];
  spec.anchor = anchor;
  spec.free_population = true;
  for (int shrinks = 0; shrinks < 2; shrinks++) {
    spec.shrink = shrinks;
    usp_fit *fit = fit_factors(codes, 400, MOST_ITEMS, &spec, NULL);
    CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED);
    NEAR(usp_ifa_result_of(fit)->estimate->means[0], 0.8, 0.15);
    gaps[shrinks] = gap_between(plain_of(usp_fit_model(fit)), truth);
    usp_fit_destroy(fit);
  }
  CHECK(gaps[1] < gaps[0]);
  usp_model_destroy(anchor);
}

static usp_model *named_bank(const char *const *names, size_t n_items, size_t n_categories) {
  static const double loadings[] = {1, 1.2, 1.4, 1.6}, intercepts[] = {1, 0, 1, 0, 1, 0, 1, 0};
  usp_codebook codebook = usp_codebook_defaults(n_items, n_categories);
  usp_ifa_parameters p = usp_ifa_parameters_defaults(&codebook, 1);
  usp_model *model;
  codebook.names = names;
  p.loadings = loadings;
  p.intercepts = intercepts;
  MUST(usp_ifa_model_create(&p, NULL, &model, &test_error));
  return model;
}

static void state_outlives_changes_to_the_bank(void) {
  static const char *const before[] = {"a", "b", "c"}, *const after[] = {"c", "y", "added", "a"},
                           *const fresh[] = {"x", "y"}, *const others[] = {"u", "v"};
  usp_model *banks[] = {named_bank(before, 3, 2), named_bank(after, 4, 2), named_bank(others, 2, 2),
                        named_bank(before, 3, 3), named_bank(NULL, 3, 2)};
  uint64_t players[] = {7, UINT64_MAX};
  uint32_t counts[] = {1, 2, 3, 4, 5, 99};
  double times[] = {3, 4}, beliefs[] = {0.5, 0.2, -1, 0.3};
  usp_new_item items[2];
  usp_state s = {sizeof s, 2,     players, times,  beliefs,
                 2,        items, fresh,   counts, recalibration_of(banks[0], NULL, 500).precision},
            *got, *base;
  unsigned char bytes[2000], again[2000];
  size_t size, size_again;
  for (size_t i = 0; i < 2; i++)
    MUST(usp_new_item_start(banks[0], USP_GRADED, 2, NULL, items + i, &test_error));
  MUST(usp_state_save(banks[0], &s, bytes, sizeof bytes, &size, &test_error));
  REFUSED(usp_state_save(banks[0], &s, again, size - 1, &size_again, &test_error), USP_ERROR_MEMORY,
          "takes");
  MUST(usp_state_load(banks[0], bytes, size, NULL, &got, &test_error));
  MUST(usp_state_save(banks[0], got, again, sizeof again, &size_again, &test_error));
  CHECK(size_again == size && memcmp(bytes, again, size) == 0 && got->players[1] == UINT64_MAX &&
        same_bits(got->beliefs, beliefs, 4));
  usp_state_destroy(got);

  MUST(usp_state_load(banks[1], bytes, size, NULL, &got, &test_error));
  MUST(usp_state_load(banks[1], bytes, size, NULL, &base, &test_error));
  CHECK(memcmp(got->counts, (uint32_t[]){3, 5, 0, 1, 4, 99}, sizeof counts) == 0 &&
        got->n_new_items == 1 && strcmp(got->new_names[0], "x") == 0);
  CHECK(same_bits(got->precision, s.precision + 8, 4) && got->precision[8] == 0);
  NEAR(got->precision[4] * items[1].covariance[0][0], 1, 1e-6);
  usp_state theirs = *base;
  theirs.counts = (uint32_t[]){4, 5, 2, 1, 14, 100};
  got->counts[0] += 5;
  MUST(usp_state_merge_counts(banks[1], got, &theirs, base, &test_error));
  CHECK(memcmp(got->counts, (uint32_t[]){9, 5, 2, 1, 14, 100}, sizeof counts) == 0);
  usp_state_destroy(got);
  usp_state_destroy(base);

  REFUSED(usp_state_load(banks[2], bytes, size, NULL, &got, &test_error), USP_ERROR_MODEL,
          "none of the model's items");
  REFUSED(usp_state_load(banks[3], bytes, size, NULL, &got, &test_error), USP_ERROR_MODEL,
          "another type");
  REFUSED(usp_state_load(banks[4], bytes, size, NULL, &got, &test_error), USP_ERROR_MODEL, "names");
  for (size_t i = 0; i < size; i++) {
    CHECK(usp_state_load(banks[0], bytes, i, NULL, &got, NULL) == USP_ERROR_FORMAT && !got);
    for (int value = 1; value < 256;
         value += 127) { /* damaged, and then with its checksum mended */
      usp_writer w = {(unsigned char *)memcpy(again, bytes, size), size - 4};
      again[i] ^= (unsigned char)value;
      CHECK(usp_state_load(banks[0], again, size, NULL, &got, NULL) == USP_ERROR_FORMAT);
      usp_write_integer(&w, usp_crc32(again, size - 4), 4);
      if (usp_state_load(banks[1], again, size, NULL, &got, NULL) == USP_OK)
        MUST(usp_state_save(banks[1], got, NULL, 0, &size_again, &test_error));
      usp_state_destroy(got);
    }
  }
  beliefs[1] = -1;
  REFUSED(usp_state_save(banks[0], &s, NULL, 0, &size, &test_error), USP_ERROR_ARGUMENT,
          "variance");
  for (size_t i = 0; i < 5; i++) usp_model_destroy(banks[i]);
}

static const test upkeep_tests[] = {
    TEST(two_halves_give_the_fit_of_the_whole), TEST(a_quiet_days_log_suits_its_bank),
    TEST(an_adaptive_log_improves_a_bank),      TEST(a_small_bank_settles),
    TEST(a_plain_fit_warns_of_an_adaptive_log), TEST(a_free_population_goes_with_shrinking),
    TEST(state_outlives_changes_to_the_bank),   {NULL, NULL}};
