/* Fits with most of their information missing, or their maximum on the edge. */
#include "../../testing/flattened.h"

static usp_fit *fit_plain(const plain_model *m, const int *codes, size_t n_persons, usp_estep estep,
                          const usp_options *options) {
  usp_ifa_spec spec = spec_for(m);
  spec.estep = estep;
  usp_fit *fit = fit_factors(codes, n_persons, m->n_items, &spec, options);
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED);
  return fit;
}

/* Factors that correlate at 0.9, with two answers in five missing. */
static void a_slow_fit_reaches_any_accuracy_with_the_right_errors(void) {
  plain_model *m = simple_structure(8, 2, USP_GRADED, 2, 31);
  m->correlation = 0.88;
  const int *codes = simulate_survey(m, 900, 0.4, 31);
  usp_options options = usp_defaults();
  options.tolerance = 0.002;
  usp_fit *exact = fit_plain(m, codes, 900, USP_ESTEP_EXACT, &options);
  flattened f = flatten(exact, codes, 900);
  const double *errors = numeric_errors(flat_loglik, f.x, f.n, 1e-3, &f);
  for (size_t i = 0; i < f.n; i++) {
    NEAR(flat_slope(&f, i) * f.errors[i], 0, 0.02);
    NEAR(f.errors[i] / errors[i], 1, 0.01);
  }
  for (options.seed = 1; options.seed <= 4; options.seed++) {
    options.tolerance = options.seed % 2 ? 0.05 : 0.01;
    usp_fit *fit = fit_plain(m, codes, 900, USP_ESTEP_SAMPLE, &options);
    const flattened sampled = flatten(fit, codes, 900);
    NEAR(distance_in_errors(fit, exact), 0, options.tolerance);
    CHECK(sampled.n == f.n && usp_fit_summary(fit)->iterations < 150);
    for (size_t i = 0; i < f.n; i++) NEAR(sampled.errors[i] / errors[i], 1, 0.05);
    usp_fit_destroy(fit);
  }
  usp_fit_destroy(exact);
}

/* The finish takes no step there, and the log-likelihood has passes of its own, which can pause. */
static void a_confirmed_estimate_is_within_the_tolerance(void) {
  const plain_model *m = simple_structure(24, 4, USP_GRADED, 4, 35);
  const int *codes = simulate_survey(m, 3000, 0, 35);
  const usp_ifa_spec spec = spec_for(m);
  usp_options options = usp_defaults();
  options.tolerance = 0.015;
  usp_fit *fine = fit_plain(m, codes, 3000, USP_ESTEP_SAMPLE, &options), *sliced;
  usp_fit *fit = fit_plain(m, codes, 3000, USP_ESTEP_SAMPLE, NULL);
  const usp_summary *s = usp_fit_summary(fit);
  CHECK(usp_ifa_of(fit)->finish.at->loglik_points > 0 && s->loglik_error < 0.5);
  NEAR(distance_in_errors(fit, fine), 0, 0.05);
  NEAR(s->loglik, usp_fit_summary(fine)->loglik, 0.1 + 4 * s->loglik_error);
  MUST(usp_ifa_create(fit->data, &spec, NULL, &sliced, &test_error));
  while (usp_fit_step(sliced, 100000) == USP_RUNNING) {}
  CHECK(same_fit(sliced, fit));
  usp_fit_destroy(sliced);
  usp_fit_destroy(fit);
  usp_fit_destroy(fine);
}

/* The run sees a part of the persons, and the matrix another. The sampler alone is the reference.
 */
static void a_huge_sample_is_certified_in_a_few_passes(void) {
  const size_t n = 320000;
  const plain_model *m = simple_structure(15, 3, USP_GRADED, 5, 36);
  const int *codes = simulate_survey(m, n, 0, 36);
  usp_options options = usp_defaults();
  options.tolerance = 0.2;
  usp_fit *fit = fit_plain(m, codes, n, USP_ESTEP_SAMPLE, &options);
  options.newton = false;
  usp_fit *sampled = fit_plain(m, codes, n, USP_ESTEP_SAMPLE, &options);
  CHECK(usp_plan_of(fit)->finished && usp_fit_summary(fit)->iterations <= 36);
  NEAR(distance_in_errors(fit, sampled), 0, options.tolerance);
  usp_fit_destroy(fit);
  usp_fit_destroy(sampled);
}

/* Most pairs of items have no person of a block in common. */
static void scattered_answers_have_the_right_errors(void) {
  const plain_model *m = simple_structure(14, 1, USP_GRADED, 2, 37);
  const int *codes = simulate_survey(m, 1500, 0.8, 37);
  usp_fit *fit = fit_plain(m, codes, 1500, USP_ESTEP_EXACT, NULL);
  flattened f = flatten(fit, codes, 1500);
  const double *errors = numeric_errors(flat_loglik, f.x, f.n, 1e-3, &f);
  for (size_t i = 0; i < f.n; i++) NEAR(f.errors[i] / errors[i], 1, 0.01);
  usp_fit_destroy(fit);
}

/* Two unrelated traits are fitted as one. The pooled answers favour the first, and the groups
   differ so much in the second that it has the higher maximum. */
static void groups_start_from_what_sets_them_apart(void) {
  enum { n = 4000, n_items = 10 };
  int *codes = NEW(int, (size_t)n *n_items);
  uint32_t *groups = NEW(uint32_t, n);
  usp_rng rng = usp_seed(38);
  for (size_t i = 0; i < n; i++) {
    groups[i] = i % 2;
    const double first = 1.6 * usp_normal(&rng), second = usp_normal(&rng) + (i % 2 ? 1 : -1);
    for (size_t j = 0; j < n_items; j++)
      codes[i * n_items + j] = usp_uniform(&rng) < logistic(j < 5 ? first : second);
  }
  usp_background background = usp_background_defaults();
  usp_responses responses = usp_dense(codes, n, n_items);
  background.n_groups = 2;
  responses.background = &background;
  responses.groups = groups;
  usp_fit *pooled = fit_factors(codes, n, n_items, NULL, NULL), *fit, *from_pooled;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.start = usp_fit_model(pooled);
  MUST(usp_ifa_fit(&responses, NULL, NULL, &fit, &test_error));
  MUST(usp_ifa_fit(&responses, &spec, NULL, &from_pooled, &test_error));
  CHECK(fabs(usp_ifa_result_of(pooled)->estimate->loadings[9]) < 0.3);
  CHECK(fabs(usp_ifa_result_of(fit)->estimate->loadings[9]) > 0.7);
  CHECK(usp_fit_summary(fit)->loglik > usp_fit_summary(from_pooled)->loglik + 100);
  usp_fit_destroy(from_pooled);
  usp_fit_destroy(fit);
  usp_fit_destroy(pooled);
}

/* A larger model cannot fit worse than the one factor that made the data. */
static void merged_factors_are_a_result(void) {
  plain_model *m = simple_structure(12, 3, USP_GRADED, 2, 32);
  m->correlation = 1;
  const int *codes = simulate_survey(m, 800, 0, 32);
  usp_fit *one = fit_factors(codes, 800, 12, NULL, NULL);
  for (int exact = 0; exact < 2; exact++) {
    usp_fit *fit = fit_plain(m, codes, 800, exact ? USP_ESTEP_EXACT : USP_ESTEP_SAMPLE, NULL);
    const usp_summary *s = usp_fit_summary(fit);
    CHECK(s->loglik >= usp_fit_summary(one)->loglik - 3 * s->loglik_error - 0.05 &&
          s->iterations < 200 && count_warnings(fit, USP_WARN_MERGED_FACTORS, "Try merging") == 1);
    usp_fit_destroy(fit);
  }
  usp_fit_destroy(one);
}

static void steep_items_with_guessing_converge(void) {
  plain_model *m = simple_structure(12, 2, USP_3PL, 2, 33);
  for (size_t j = 0; j < 12; j++) m->loadings[j][j % 2] *= 2.2;
  const int *codes = simulate_survey(m, 700, 0, 33);
  usp_fit *exact = fit_plain(m, codes, 700, USP_ESTEP_EXACT, NULL),
          *sampled = fit_plain(m, codes, 700, USP_ESTEP_SAMPLE, NULL);
  NEAR(distance_in_errors(sampled, exact), 0, 0.05);
  NEAR(usp_fit_summary(sampled)->loglik, usp_fit_summary(exact)->loglik,
       0.1 + 3 * usp_fit_summary(sampled)->loglik_error);
  usp_fit_destroy(sampled);
  usp_fit_destroy(exact);
}

enum { TIER_ITEMS = 12, TIER_PERSONS = 500 };

/* By a grid on the general factor, and inside it one on each specific factor. */
static double bifactor_loglik(const plain_model *m, const int *codes) {
  double likelihoods[TIER_PERSONS] = {0}, loglik = 0, chances[LINE_NODES][TIER_ITEMS][3],
         x[MOST_FACTORS];
  const double unit = 0.4 * 0.3989422804014327;
  for (size_t outer = 0; outer < LINE_NODES; outer++) {
    const double general = 0.4 * ((double)outer - 14);
    for (size_t inner = 0; inner < LINE_NODES; inner++) {
      usp_fill(x, 0.4 * ((double)inner - 14), MOST_FACTORS);
      x[0] = general;
      for (size_t at = 0; at < (size_t)3 * TIER_ITEMS; at++)
        chances[inner][at / 3][at % 3] = item_chance(m, at / 3, x, at % 3);
    }
    for (size_t i = 0; i < TIER_PERSONS; i++) {
      double product = unit * exp(-general * general / 2);
      for (size_t first = 0; first < TIER_ITEMS; first += 4) {
        double sum = 0;
        for (size_t inner = 0; inner < LINE_NODES; inner++) {
          double term = unit * exp(-0.08 * pow((double)inner - 14, 2));
          for (size_t j = first; j < first + 4; j++)
            if (codes[i * TIER_ITEMS + j] >= 0)
              term *= chances[inner][j][codes[i * TIER_ITEMS + j]];
          sum += term;
        }
        product *= sum;
      }
      likelihoods[i] += product;
    }
  }
  for (size_t i = 0; i < TIER_PERSONS; i++) loglik += log(likelihoods[i]);
  return loglik;
}

/* Along a column of the covariance, the log-likelihood has no slope and falls by a half in one
   standard error. */
static void a_bifactor_model_is_integrated_exactly(void) {
  plain_model *m = simple_structure(TIER_ITEMS, 4, USP_GRADED, 3, 34);
  m->correlation = 0;
  for (size_t i = 0; i < (size_t)TIER_ITEMS * 4; i++) {
    m->q[i] = i % 4 == 0 || i % 4 == 1 + i / 16;
    m->loadings[i / 4][i % 4] = m->q[i] * (i % 4 ? 1.2 : 1.3);
  }
  const int *codes = simulate_survey(m, TIER_PERSONS, 0.1, 34);
  usp_ifa_spec spec = spec_for(m);
  spec.orthogonal = true;
  usp_fit *fit = fit_factors(codes, TIER_PERSONS, TIER_ITEMS, &spec, NULL);
  const usp_summary *s = usp_fit_summary(fit);
  const size_t n = usp_fit_covariance(fit, NULL);
  double *covariance = NEW(double, usp_times(n, n));
  flattened f = flatten(fit, codes, TIER_PERSONS);
  const double top = bifactor_loglik(f.model, codes);
  CHECK(s->outcome == USP_CONVERGED && s->estep == USP_ESTEP_EXACT && s->loglik_error == 0 &&
        f.n == 48 && usp_fit_covariance(fit, covariance) == 54);
  NEAR(s->loglik, top, 0.01);
  for (size_t i = 0; i < f.n; i += 5) {
    double sides[2];
    for (size_t side = 0; side < 2; side++) {
      for (size_t k = 0; k < f.n; k++)
        *f.slots[k] = f.x[k] + (side ? 0.05 : -0.05) * covariance[i * n + k] / f.errors[i];
      sides[side] = bifactor_loglik(f.model, codes);
    }
    NEAR((sides[1] - sides[0]) / 0.1, 0, 0.02);
    NEAR((2 * top - sides[0] - sides[1]) / 0.0025, 1, 0.02);
  }
  usp_fit_destroy(fit);
}

/* Two correlated primary factors, and a testlet that cuts across them. */
static void a_two_tier_model_agrees_with_the_sampler(void) {
  plain_model *m = simple_structure(12, 4, USP_GRADED, 3, 35);
  usp_constraint zeros[5];
  for (size_t i = 0; i < (size_t)12 * 4; i++) {
    m->q[i] = i % 4 == i / 4 % 2 || i % 4 == 2 + i / 24;
    m->loadings[i / 4][i % 4] = m->q[i] * (i % 4 < 2 ? 1.4 : 1.0);
  }
  for (size_t i = 0; i < 5; i++) {
    const usp_constraint zero = {USP_CORRELATION, i < 2 ? 2 : 3, i < 2 ? i : i - 2, 0, 0, 0};
    zeros[i] = zero;
  }
  m->correlation = 0.15;
  const int *codes = simulate_survey(m, 500, 0, 35);
  usp_ifa_spec spec = spec_for(m);
  spec.constraints = zeros;
  spec.n_constraints = 5;
  usp_fit *exact = fit_factors(codes, 500, 12, &spec, NULL);
  spec.estep = USP_ESTEP_SAMPLE;
  usp_fit *sampled = fit_factors(codes, 500, 12, &spec, NULL);
  CHECK(usp_fit_summary(exact)->estep == USP_ESTEP_EXACT &&
        usp_fit_summary(exact)->outcome == USP_CONVERGED &&
        usp_fit_summary(sampled)->outcome == USP_CONVERGED);
  NEAR(distance_in_errors(sampled, exact), 0, 0.05);
  NEAR(usp_ifa_result_of(sampled)->se->correlation[1] /
           usp_ifa_result_of(exact)->se->correlation[1],
       1, 0.05);
  NEAR(usp_fit_summary(sampled)->loglik, usp_fit_summary(exact)->loglik,
       0.1 + 3 * usp_fit_summary(sampled)->loglik_error);
  usp_fit_destroy(sampled);
  usp_fit_destroy(exact);
}

static bool stop_at_iteration(void *context, const usp_result *result) {
  return result->iterations != *(const size_t *)context;
}

static void a_fit_cancelled_in_its_finish_goes_on_to_the_same_bits(void) {
  plain_model *m = simple_structure(9, 3, USP_GRADED, 2, 36);
  m->correlation = 0.95;
  const usp_responses responses = usp_dense(simulate_survey(m, 400, 0, 36), 400, 9);
  const usp_ifa_spec spec = spec_for(m);
  usp_options options = usp_defaults();
  usp_fit *whole, *cut, *resumed;
  MUST(usp_ifa_fit(&responses, &spec, NULL, &whole, &test_error));
  size_t iteration = usp_fit_summary(whole)->iterations - 1;
  options.progress = stop_at_iteration;
  options.progress_context = &iteration;
  MUST(usp_ifa_fit(&responses, &spec, &options, &cut, &test_error));
  CHECK(usp_fit_summary(cut)->outcome == USP_CANCELLED && cut->at->cancelled_in_finish);
  const size_t size = usp_fit_checkpoint(cut, NULL, 0);
  void *bytes = NEW(char, size);
  usp_fit_checkpoint(cut, bytes, size);
  MUST(usp_ifa_create(whole->data, &spec, NULL, &resumed, &test_error));
  MUST(usp_fit_restore(resumed, bytes, size, &test_error));
  CHECK(usp_fit_step(resumed, USP_ALL) == USP_CONVERGED && same_fit(resumed, whole));
  usp_fit_destroy(resumed);
  usp_fit_destroy(cut);
  usp_fit_destroy(whole);
}

static const test finish_tests[] = {TEST(a_slow_fit_reaches_any_accuracy_with_the_right_errors),
                                    TEST(a_confirmed_estimate_is_within_the_tolerance),
                                    TEST(a_huge_sample_is_certified_in_a_few_passes),
                                    TEST(scattered_answers_have_the_right_errors),
                                    TEST(groups_start_from_what_sets_them_apart),
                                    TEST(merged_factors_are_a_result),
                                    TEST(steep_items_with_guessing_converge),
                                    TEST(a_bifactor_model_is_integrated_exactly),
                                    TEST(a_two_tier_model_agrees_with_the_sampler),
                                    TEST(a_fit_cancelled_in_its_finish_goes_on_to_the_same_bits),
                                    {NULL, NULL}};
