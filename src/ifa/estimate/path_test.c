/* Exploratory fits: the lasso, its path and rotations. */
#include "../../testing/surveys.h"

static double plain_loading_slope(plain_model *m, const int *codes, size_t n_persons,
                                  double *loading) {
  const double a = *loading;
  *loading = a + 1e-4;
  const double above = plain_loglik(m, codes, n_persons);
  *loading = a - 1e-4;
  const double below = plain_loglik(m, codes, n_persons);
  *loading = a;
  return (above - below) / 2e-4 / (double)n_persons;
}

/* The subgradient conditions, on the mean log-likelihood, with one loading left unpenalised. */
static void the_elastic_net_is_at_its_optimum(void) {
  const int *codes = simulate_survey(simple_structure(10, 2, USP_GRADED, 3, 9), 400, 0, 9);
  double weights[20];
  for (size_t i = 0; i < 20; i++) weights[i] = i == 0 ? 0 : 1;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.n_factors = 2;
  spec.l1 = 0.03;
  spec.l2 = 0.005;
  spec.penalty_weights = weights;
  usp_fit *exact = fit_factors(codes, 400, 10, &spec, NULL);
  spec.estep = USP_ESTEP_SAMPLE;
  spec.n_starts = 2;
  usp_fit *sampled = fit_factors(codes, 400, 10, &spec, NULL);
  plain_model *m = plain_copy(usp_ifa_result_of(exact)->estimate);
  size_t n_zeros = 0;
  for (size_t i = 0; i < 20; i++) {
    const double a = m->loadings[i / 2][i % 2],
                 slope = plain_loading_slope(m, codes, 400, &m->loadings[i / 2][i % 2]);
    NEAR(slope, a == 0 ? 0 : weights[i] * (copysign(0.03, a) + 0.01 * a), a == 0 ? 0.03 : 1e-4);
    NEAR(usp_ifa_result_of(sampled)->estimate->loadings[i], a,
         a == 0 && fabs(slope) < 0.025 ? 0 : 0.02);
    n_zeros += a == 0;
  }
  CHECK(n_zeros >= 6 && m->loadings[0][0] > 0 &&
        usp_fit_summary(exact)->se_status == USP_SE_PENALISED);
  usp_fit_destroy(sampled);
  usp_fit_destroy(exact);
}

static void the_path_finds_the_zeros_and_empties_a_spare_factor(void) {
  const plain_model *m = simple_structure(15, 3, USP_GRADED, 4, 10);
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.n_factors = 4;
  spec.choose_l1 = true;
  usp_fit *fit = fit_factors(simulate_survey(m, 800, 0, 10), 800, 15, &spec, NULL);
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED &&
        count_warnings(fit, USP_WARN_EMPTY_FACTOR, "factor 3") == 1);
  CHECK(r->n_path >= 2 && r->path_loadings[r->chosen] == 15 &&
        usp_fit_summary(fit)->se_status == USP_SE_OK);
  NEAR(r->path_bic[r->chosen], usp_fit_summary(fit)->bic, 1e-6);
  for (size_t i = 0; i < (size_t)15 * 4; i++) { /* items share a factor exactly when they should */
    const double a = r->estimate->loadings[i];
    CHECK((a != 0) == (r->estimate->loadings[i / 4 % 3 * 4 + i % 4] != 0));
    if (a != 0) NEAR(a, m->loadings[i / 4][i / 4 % 3], 4 * r->se->loadings[i]);
  }
  usp_fit_destroy(fit);
}

/* With many items on two factors, a strong lasso alone drives the correlations towards 1. */
static void the_path_is_not_lured_to_parallel_factors(void) {
  plain_model *m = simple_structure(48, 4, USP_GRADED, 2, 1);
  for (size_t j = 0; j < 48; j++) {
    m->loadings[j][j % 4] = fabs(m->loadings[j][j % 4]) - 0.5;
    if (j >= 24) m->loadings[j][(j + 1 + j / 4 % 3) % 4] = 1;
  }
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.n_factors = 4;
  spec.choose_l1 = true;
  spec.standard_errors = false;
  usp_fit *fit = fit_factors(simulate_survey(m, 1500, 0, 1), 1500, 48, &spec, NULL);
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  NEAR((double)r->path_loadings[r->chosen], 72, 1);
  CHECK(usp_fit_summary(fit)->iterations < 3000);
  for (size_t i = 0; i < 16; i++) NEAR(r->estimate->correlation[i], i % 5 ? 0.4 : 1, 0.15);
  usp_fit_destroy(fit);
}

static double plain_criterion(usp_rotation method, const double *a, size_t n_items, double first,
                              double second) {
  double value = 0, sums[2] = {0, 0};
  for (size_t j = 0; j < n_items; j++) { /* the row's coordinates along axes at these two angles */
    const double x =
        pow((a[2 * j] * sin(second) - a[2 * j + 1] * cos(second)) / sin(second - first), 2);
    const double y =
        pow((a[2 * j + 1] * cos(first) - a[2 * j] * sin(first)) / sin(second - first), 2);
    value += method == USP_QUARTIMIN ? x * y / 2
             : method == USP_GEOMIN  ? sqrt((x + 0.01) * (y + 0.01))
                                     : -(x * x + y * y) / 4;
    sums[0] += x;
    sums[1] += y;
  }
  return value + (method == USP_VARIMAX
                      ? (sums[0] * sums[0] + sums[1] * sums[1]) / (4 * (double)n_items)
                      : 0);
}

static void rotations_are_optimal_and_leave_the_model_alone(void) {
  const int *codes = simulate_survey(simple_structure(10, 2, USP_GRADED, 3, 11), 500, 0, 11);
  const double right_angle = 1.5707963267948966;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.n_factors = 2;
  spec.rotation = USP_UNROTATED;
  usp_fit *axes = fit_factors(codes, 500, 10, &spec, NULL);
  for (int method = USP_QUARTIMIN; method <= USP_GEOMIN; method++) {
    spec.rotation = (usp_rotation)method;
    usp_fit *fit = fit_factors(codes, 500, 10, &spec, NULL);
    const usp_ifa_result *r = usp_ifa_result_of(fit);
    double least = 1e300, sums[2] = {0, 0}, squares[2] = {0, 0};
    for (int a = 0; a < 157; a++)
      for (int b = 10; b < 150; b++)
        least =
            fmin(least,
                 plain_criterion(spec.rotation, usp_ifa_result_of(axes)->standardised, 10, 0.02 * a,
                                 0.02 * a + (method == USP_VARIMAX ? right_angle : 0.02 * b)));
    CHECK(plain_criterion(spec.rotation, r->standardised, 10, 0, right_angle) <= least + 1e-9);
    NEAR(plain_loglik(plain_copy(r->estimate), codes, 500), usp_fit_summary(axes)->loglik, 0.01);
    for (size_t i = 0; i < 20; i++) {
      NEAR(r->communalities[i / 2], usp_ifa_result_of(axes)->communalities[i / 2], 1e-9);
      sums[i % 2] += r->standardised[i];
      squares[i % 2] += pow(r->standardised[i], 2);
    }
    CHECK(sums[0] > 0 && sums[1] > 0 && squares[0] >= squares[1] &&
          usp_fit_summary(fit)->n_free == 39);
    usp_fit_destroy(fit);
  }
  usp_fit_destroy(axes);
}

static const test path_tests[] = {TEST(the_elastic_net_is_at_its_optimum),
                                  TEST(the_path_finds_the_zeros_and_empties_a_spare_factor),
                                  TEST(the_path_is_not_lured_to_parallel_factors),
                                  TEST(rotations_are_optimal_and_leave_the_model_alone),
                                  {NULL, NULL}};
