/* Using a factor model, against plain quadrature. */
#include "../../testing/surveys.h"

/* The posterior's mean and standard deviation on two factors' grid, or on one's. */
static void plain_scores(const plain_model *m, const int *codes, double *mean, double *sd) {
  double total = 0, first[2] = {0, 0}, second[2] = {0, 0};
  for (size_t q = 0; q < (m->n_factors == 1 ? LINE_NODES : LINE_NODES * LINE_NODES); q++) {
    double x[MOST_FACTORS] = {0}, weight = plain_node(m, q, x);
    for (size_t j = 0; j < m->n_items; j++)
      if (codes[j] != USP_MISSING) weight *= item_chance(m, j, x, (size_t)codes[j]);
    total += weight;
    for (size_t k = 0; k < 2; k++) {
      first[k] += weight * x[k];
      second[k] += weight * x[k] * x[k];
    }
  }
  for (size_t k = 0; k < m->n_factors; k++) {
    mean[k] = first[k] / total;
    sd[k] = sqrt(second[k] / total - mean[k] * mean[k]);
  }
}

static double plain_log_posterior(const plain_model *m, const int *codes, const double *x) {
  const double r = m->correlation;
  double sum = m->n_factors == 1
                   ? -x[0] * x[0] / 2
                   : -(x[0] * x[0] - 2 * r * x[0] * x[1] + x[1] * x[1]) / (2 * (1 - r * r));
  for (size_t j = 0; j < m->n_items; j++)
    if (codes[j] != USP_MISSING) sum += log(item_chance(m, j, x, (size_t)codes[j]));
  return sum;
}

static void check_person(const plain_model *m, const usp_model *model, const int *codes, void *work,
                         usp_rng *rng) {
  const usp_answers answers = {m->n_items, codes, NULL};
  double mean[2], sd[2], mode[MOST_FACTORS] = {0}, want_mean[2], want_sd[2], drawn = 0, squares = 0;
  usp_scores scores = usp_scores_defaults();
  scores.mean = mean;
  scores.sd = sd;
  scores.mode = mode;
  MUST(usp_score(model, answers, work, &scores, &test_error));
  plain_scores(m, codes, want_mean, want_sd);
  for (size_t k = 0; k < m->n_factors; k++) {
    NEAR(mean[k], want_mean[k], 0.001);
    NEAR(sd[k], want_sd[k], 0.001);
    mode[k] += 1e-4;
    const double above = plain_log_posterior(m, codes, mode);
    mode[k] -= 2e-4;
    NEAR((above - plain_log_posterior(m, codes, mode)) / 2e-4, 0, 0.002);
    mode[k] += 1e-4;
  }
  for (int i = 0; i < 100; i++) {
    MUST(usp_draw(model, answers, work, rng, mean, &test_error));
    drawn += (mean[0] - want_mean[0]) / want_sd[0] / 100;
    squares += pow((mean[0] - want_mean[0]) / want_sd[0], 2) / 100;
  }
  NEAR(drawn, 0, 0.4);
  NEAR(squares, 1, 0.6);
}

static void scores_match_plain_quadrature(void) {
  usp_rng rng = usp_seed(12);
  for (size_t n_factors = 1; n_factors <= 2; n_factors++) {
    const plain_model *m =
        simple_structure(5 * n_factors, n_factors, n_factors == 1 ? USP_GPCM : USP_GRADED, 3, 12);
    int *codes = simulate_survey(m, 10, 0.2, 12);
    usp_model *model = library_copy(m);
    char *work = NEW(char, usp_work_size(model) + 1) + 1;
    for (size_t j = 0; j < m->n_items; j++) {
      codes[j] = USP_MISSING;
      codes[m->n_items + j] = m->loadings[j][j % n_factors] > 0 ? 2 : 0;
    }
    for (size_t i = 0; i < 10; i++) check_person(m, model, codes + i * m->n_items, work, &rng);
    usp_model_destroy(model);
  }
}

/* 3000 equal items: the posterior is far narrower than the first grid, and all but normal. */
static void a_very_long_test_is_scored_precisely(void) {
  double *loadings = NEW(double, 3000), mean, sd;
  int *codes = NEW(int, 3000);
  for (size_t j = 0; j < 3000; j++) {
    loadings[j] = 2;
    codes[j] = j % 5 > 0;
  }
  const usp_codebook codebook = usp_codebook_defaults(3000, 2);
  usp_ifa_parameters p = usp_ifa_parameters_defaults(&codebook, 1);
  p.loadings = loadings;
  p.intercepts = NEW(double, 3000);
  usp_model *model;
  usp_scores scores = usp_scores_defaults();
  const usp_answers answers = {3000, codes, NULL};
  scores.mean = &mean;
  scores.sd = &sd;
  MUST(usp_ifa_model_create(&p, NULL, &model, &test_error));
  MUST(usp_score(model, answers, NEW(char, usp_work_size(model)), &scores, &test_error));
  NEAR(mean, log(4.0) / 2, 0.001);
  NEAR(sd, 1 / sqrt(3000 * 4 * 0.16 + 1), 1e-4);
  usp_model_destroy(model);
}

static void a_person_is_scored_alike_alone_and_in_company(void) {
  const plain_model *m = simple_structure(15, 5, USP_GRADED, 4, 13);
  int *codes = simulate_survey(m, 40, 0.3, 13);
  usp_model *model = library_copy(m);
  const usp_responses responses = usp_dense(codes, 40, 15);
  usp_options options = usp_defaults();
  usp_scores scores = usp_scores_defaults();
  usp_data *data;
  double *all = scores.mean = NEW(double, 200), one[5];
  void *work = NEW(char, usp_work_size(model));
  options.n_threads = 3;
  options.run_tasks = run_backwards;
  MUST(usp_data_create(&responses, NULL, &data, &test_error));
  MUST(usp_data_step(data, USP_ALL, &test_error));
  MUST(usp_score_all(model, data, &options, &scores, &test_error));
  scores.mean = one;
  for (size_t i = 0; i < 40; i++) {
    uint32_t items[15];
    int reversed[15];
    for (size_t j = 0; j < 15; j++) reversed[j] = codes[i * 15 + (items[j] = (uint32_t)(14 - j))];
    const usp_answers answers = {15, reversed, items};
    MUST(usp_score(model, answers, work, &scores, &test_error));
    CHECK(same_bits(one, all + 5 * i, 5));
  }
  codes[3] = 9;
  const usp_answers unknown = {15, codes, NULL};
  REFUSED(usp_score(model, unknown, work, &scores, &test_error), USP_ERROR_DATA,
          "item 3 has no category with the code 9");
  usp_data_destroy(data);
  usp_model_destroy(model);
}

static void information_and_the_next_item_follow_the_formula(void) {
  plain_model *m = simple_structure(4, 1, USP_GRADED, 2, 14);
  const double slopes[] = {2.5, 0.5, 2, 2}, intercepts[] = {0, 0, -1.5, 3}, x = 0.7;
  double information, want = 0, gains[4], reliability;
  for (size_t j = 0; j < 4; j++) {
    m->loadings[j][0] = slopes[j];
    m->intercepts[j][0] = intercepts[j];
    want += slopes[j] * slopes[j] * item_chance(m, j, &x, 0) * item_chance(m, j, &x, 1);
  }
  usp_model *model = library_copy(m);
  void *work = NEW(char, usp_work_size(model));
  MUST(usp_ifa_information(model, USP_ALL, &x, &information, &test_error));
  NEAR(information, want, 1e-5);
  const int success = 1;
  const bool allowed[] = {true, false, false, false};
  const usp_answers answers = {1, &success, NULL};
  size_t next;
  MUST(usp_next_item(model, answers, NULL, work, &next, gains, &test_error));
  CHECK(next == 2 && gains[0] == 0 && gains[3] > 0);
  MUST(usp_next_item(model, answers, allowed, work, &next, NULL, &test_error));
  CHECK(next == 4);
  want = 1;
  for (size_t pattern = 0; pattern < 16; pattern++) {
    int codes[4];
    double mean, sd;
    for (size_t j = 0; j < 4; j++) codes[j] = (int)(pattern >> j & 1);
    plain_scores(m, codes, &mean, &sd);
    want -= exp(plain_loglik(m, codes, 1)) * sd * sd;
  }
  MUST(usp_reliability(model, work, &reliability, &test_error));
  NEAR(reliability, want, 0.01);
  usp_model_destroy(model);
}

/* Item 1 copies item 0 for a third of the persons, and item 2 is given the wrong key. */
static void checks_find_dependence_and_misfit_and_nothing_else(void) {
  plain_model *m = simple_structure(12, 2, USP_GRADED, 3, 15);
  m->correlation = 0.7;
  usp_model *model = library_copy(m);
  int *codes = simulate_survey(m, 1500, 0.05, 15);
  for (int spoiled = 0; spoiled < 2; spoiled++) {
    for (size_t i = 0; i < 1500 && spoiled; i++) {
      if (i % 3 == 0) codes[12 * i + 1] = codes[12 * i];
      if (codes[12 * i + 2] != USP_MISSING) codes[12 * i + 2] = 2 - codes[12 * i + 2];
    }
    const usp_responses responses = usp_dense(codes, 1500, 12);
    double residuals[144], infit[12], p[12];
    usp_checks checks = usp_checks_defaults();
    usp_data *data;
    checks.residuals = residuals;
    checks.infit = infit;
    checks.misfit_p = p;
    MUST(usp_data_create(&responses, NULL, &data, &test_error));
    MUST(usp_data_step(data, USP_ALL, &test_error));
    MUST(usp_check_fit(model, data, NULL, &checks, &test_error));
    if (spoiled) CHECK(residuals[1] > 0.15 && infit[2] > 1.3 && p[2] < 1e-6);
    for (size_t i = 0; i < 144 && !spoiled; i++) NEAR(residuals[i], i % 13 == 0, 0.1);
    for (size_t j = 0; j < 12 && !spoiled; j++) CHECK(fabs(infit[j] - 1) < 0.12 && p[j] > 0.001);
    usp_data_destroy(data);
  }
  NEAR(usp_chi_square_tail(11.0705, 5), 0.05, 1e-5);
  NEAR(usp_chi_square_tail(23.2093, 10), 0.01, 1e-5);
  usp_model_destroy(model);
}

static const test scoring_tests[] = {TEST(scores_match_plain_quadrature),
                                     TEST(a_very_long_test_is_scored_precisely),
                                     TEST(a_person_is_scored_alike_alone_and_in_company),
                                     TEST(information_and_the_next_item_follow_the_formula),
                                     TEST(checks_find_dependence_and_misfit_and_nothing_else),
                                     {NULL, NULL}};
