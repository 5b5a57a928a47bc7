/* Awkward data ends with finite numbers and a true warning, or with a refusal. */
#include "../testing/classes.h"

/* Saving and loading checks every number of the model. */
static bool is_sound(usp_fit *fit) {
  const usp_summary *s = usp_fit_summary(fit);
  size_t size;
  const void *bytes = saved_bytes(usp_fit_model(fit), &size);
  usp_model *model;
  bool ok = usp_model_load(bytes, size, NULL, &model, NULL) == USP_OK &&
            s->outcome != USP_DIVERGED && is_finite(s->loglik) && is_finite(s->bic);
  const size_t n = usp_fit_covariance(fit, NULL);
  double *covariance = NEW(double, usp_times(n, n));
  usp_fit_covariance(fit, covariance);
  for (size_t i = 0; i < n * n; i++) ok = ok && is_finite(covariance[i]);
  usp_model_destroy(model);
  return ok;
}

static void items_that_say_nothing_are_left_out_and_named(void) {
  const char *names[] = {"a", "same", "b", "blank", "c", "gappy", "d"};
  int *codes = simulate_survey(simple_structure(7, 1, USP_GRADED, 3, 25), 300, 0, 25),
      *kept = NEW(int, 299 * 5);
  for (size_t i = 0; i < 300; i++) {
    int *row = codes + 7 * i;
    for (size_t j = 0; j < 5 && i > 0; j++) kept[5 * (i - 1) + j] = row[j < 2 ? 2 * j : j + 2];
    row[1] = 4;
    row[3] = USP_MISSING;
    row[5] = row[5] * row[5] - 7;
  }
  for (size_t j = 0; j < 7; j++) codes[j] = USP_MISSING;
  usp_responses r = usp_dense(codes, 300, 7);
  r.item_names = names;
  for (int classed = 0; classed < 2; classed++) {
    usp_fit *fit, *clean = classed ? fit_classes(kept, 299, 5, NULL, NULL)
                                   : fit_factors(kept, 299, 5, NULL, NULL);
    MUST(classed ? usp_lca_fit(&r, NULL, NULL, &fit, &test_error)
                 : usp_ifa_fit(&r, NULL, NULL, &fit, &test_error));
    CHECK(count_warnings(fit, USP_WARN_CONSTANT_ITEM, "'same'") &&
          count_warnings(fit, USP_WARN_UNANSWERED_ITEM, "'blank'"));
    CHECK(count_warnings(fit, USP_WARN_CODE_GAP,
                         "'gappy' has no answers between the codes -6 and -3") &&
          count_warnings(fit, USP_WARN_EMPTY_PERSONS, "1"));
    CHECK(is_sound(fit) && usp_shape_of(usp_fit_model(fit))->codebook->n_items == 7);
    NEAR(usp_fit_summary(fit)->bic, usp_fit_summary(clean)->bic, 0.002);
    usp_fit_destroy(clean);
    usp_fit_destroy(fit);
  }
}

static void perfect_items_are_held_and_flagged(void) {
  int codes[200 * 6];
  for (size_t i = 0; i < COUNT(codes); i++) codes[i] = i / 6 % 7 > i % 6;
  usp_ifa_spec spec = usp_ifa_defaults();
  for (int estep = USP_ESTEP_SAMPLE; estep <= USP_ESTEP_EXACT; estep++) {
    spec.estep = (usp_estep)estep;
    usp_fit *fit = fit_factors(codes, 200, 6, &spec, NULL);
    CHECK(is_sound(fit) && count_warnings(fit, USP_WARN_RUNAWAY_ITEM, "item 3 ") &&
          usp_fit_summary(fit)->se_status != USP_SE_OK);
    NEAR(usp_ifa_result_of(fit)->estimate->loadings[3], 10, 0.01);
    usp_fit_destroy(fit);
  }
}

static void two_factors_that_are_one_are_flagged(void) {
  plain_model *m = simple_structure(12, 2, USP_GRADED, 4, 26);
  m->correlation = 1;
  const int *codes = simulate_survey(m, 2000, 0, 26);
  usp_ifa_spec spec = spec_for(m);
  for (int estep = USP_ESTEP_SAMPLE; estep <= USP_ESTEP_EXACT; estep++) {
    spec.estep = (usp_estep)estep;
    usp_fit *fit = fit_factors(codes, 2000, 12, &spec, NULL);
    CHECK(is_sound(fit) && usp_fit_summary(fit)->outcome == USP_CONVERGED &&
          count_warnings(fit, USP_WARN_MERGED_FACTORS, "may be one factor"));
    usp_fit_destroy(fit);
  }
}

static void a_correlation_that_nobody_shows_is_flagged(void) {
  const plain_model *m = simple_structure(15, 3, USP_GRADED, 3, 27);
  int *codes = simulate_survey(m, 800, 0, 27);
  for (size_t i = 0; i < (size_t)800 * 15; i++)
    if (i % 3 == 1 + i / 15 % 2) codes[i] = USP_MISSING;
  const usp_constraint fixed = {USP_CORRELATION, 1, 2, 0.4, 0.4, 0};
  usp_ifa_spec spec = spec_for(m);
  spec.constraints = &fixed;
  for (; spec.n_constraints < 2; spec.n_constraints++) {
    usp_fit *fit = fit_factors(codes, 800, 15, &spec, NULL);
    CHECK(count_warnings(fit, USP_WARN_UNJOINED_FACTORS, "factor 1 and factor 2") ==
          !spec.n_constraints);
    CHECK(usp_fit_summary(fit)->se_status == (spec.n_constraints ? USP_SE_OK : USP_SE_SINGULAR));
    usp_fit_destroy(fit);
  }
}

static size_t below(usp_rng *rng, size_t n) { return (size_t)((double)n * usp_uniform(rng)); }

/* Few persons, steep items, many gaps, and a column that is constant or a copy. */
static usp_status fit_random_design(usp_rng *rng, usp_fit **fit) {
  const size_t n_items = 1 + below(rng, 14), n_factors = 1 + below(rng, 3),
               n_persons = 1 + below(rng, 60);
  const usp_item_type type = (usp_item_type)below(rng, 5);
  const bool classed = below(rng, 3) == 0, with_q = below(rng, 2);
  plain_model *m = simple_structure(n_items, n_factors, type,
                                    type == USP_3PL || (classed && with_q) ? 2 : 2 + below(rng, 4),
                                    below(rng, 1000));
  for (size_t j = 0; j < n_items; j++) m->loadings[j][j % n_factors] *= (double)below(rng, 6);
  int *codes = simulate_survey(m, n_persons, 0.3 * (double)below(rng, 3), below(rng, 1000));
  const size_t spoiled = below(rng, 2 * n_items), copy = below(rng, 2);
  for (size_t i = 0; i < n_persons && spoiled < n_items; i++)
    codes[i * n_items + spoiled] = copy ? codes[i * n_items] : 1;
  const usp_responses r = usp_dense(codes, n_persons, n_items);
  usp_options options = usp_defaults();
  usp_ifa_spec factors = spec_for(m);
  usp_lca_spec classes = usp_lca_defaults();
  options.max_iterations = 60;
  factors.estep = classes.estep = (usp_estep)below(rng, 2);
  factors.q = classes.q = with_q ? m->q : NULL;
  factors.l1 = below(rng, 4) ? 0 : 0.05;
  classes.n_skills = with_q ? n_factors : 0;
  classes.q_size = factors.q_size;
  classes.n_classes = 1 + below(rng, 5);
  classes.n_starts = 2;
  classes.rule = (usp_lca_rule)below(rng, 5);
  return classed ? usp_lca_fit(&r, &classes, &options, fit, &test_error)
                 : usp_ifa_fit(&r, &factors, &options, fit, &test_error);
}

static void random_small_designs_end_soundly(void) {
  size_t n_fitted = 0;
  for (uint64_t seed = 0; seed < 150; seed++) {
    usp_rng rng = usp_seed(seed);
    usp_fit *fit;
    const usp_status status = fit_random_design(&rng, &fit);
    if (!CHECK(status == USP_OK ? is_sound(fit)
                                : status == USP_ERROR_MODEL || status == USP_ERROR_DATA))
      printf("  seed %d\n", (int)seed);
    n_fitted += status == USP_OK;
    usp_fit_destroy(fit);
  }
  CHECK(n_fitted > 75);
}

static const test warning_tests[] = {TEST(items_that_say_nothing_are_left_out_and_named),
                                     TEST(perfect_items_are_held_and_flagged),
                                     TEST(two_factors_that_are_one_are_flagged),
                                     TEST(a_correlation_that_nobody_shows_is_flagged),
                                     TEST(random_small_designs_end_soundly),
                                     {NULL, NULL}};
