/* Confirmatory fits against published values and brute force. */
#include "../../examples/lsat.h"
#include "../testing/flattened.h"

/* mirt 1.45.1 on the same table. */
static void lsat_matches_the_published_fit(void) {
  const double a[] = {0.9876, 1.0808, 1.7075, 0.7650, 0.7357},
               d[] = {1.8559, 0.8080, 1.8052, 0.4860, 1.8545};
  const double a_se[] = {0.1772, 0.1688, 0.3211, 0.1341, 0.1511};
  int *codes = NEW(int, usp_times(LSAT_PERSONS, LSAT_ITEMS));
  lsat_rows(codes);
  usp_fit *fit = fit_factors(codes, LSAT_PERSONS, LSAT_ITEMS, NULL, NULL);
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  const usp_summary *s = usp_fit_summary(fit);
  double covariance[100];
  CHECK(s->outcome == USP_CONVERGED && s->n_free == 10 && s->n_warnings == 0 &&
        usp_fit_covariance(fit, covariance) == 10);
  NEAR(s->loglik, -2658.805, 0.002);
  NEAR(s->bic, 2 * 2658.805 + 10 * log(1000.0), 0.004);
  for (size_t j = 0; j < LSAT_ITEMS; j++) {
    const double b = -d[j] / a[j], *c = covariance + 22 * j;
    NEAR(r->estimate->loadings[j], a[j], 0.001);
    NEAR(r->estimate->intercepts[j], d[j], 0.001);
    NEAR(r->se->loadings[j], a_se[j], 0.01 * a_se[j]);
    NEAR(r->difficulties[j], b, 0.002);
    NEAR(r->difficulties_se[j], sqrt(b * b * c[0] + 2 * b * c[1] + c[11]) / a[j], 0.001);
  }
  usp_fit_destroy(fit);
}

static plain_model *every_type(size_t n_factors) {
  const usp_item_type types[] = {USP_GRADED, USP_PROBIT, USP_GPCM, USP_3PL, USP_GRADED, USP_PROBIT};
  plain_model *m = simple_structure(6, n_factors, USP_GRADED, 3, 1);
  for (size_t j = 0; j < 6; j++) {
    m->types[j] = types[j];
    m->n_categories[j] = j < 3 ? 3 : 2;
    m->loadings[j][j % n_factors] = types[j] == USP_PROBIT || types[j] == USP_GPCM ? 0.8
                                    : j == 4                                       ? -1.3
                                                                                   : 1.5;
  }
  m->guessing[3] = 0.2;
  m->q[4 * n_factors + n_factors - 1] = 1;
  return m;
}

static void every_kernel_reaches_the_plain_maximum(void) {
  for (size_t n_factors = 1; n_factors <= 2; n_factors++) {
    const plain_model *m = every_type(n_factors);
    const int *codes = simulate_survey(m, 600, 0.1, 1);
    usp_ifa_spec spec = spec_for(m);
    for (int kernel = USP_KERNEL_BASELINE; kernel <= (int)usp_widest_kernel(); kernel++) {
      spec.kernel = (usp_kernel)kernel;
      usp_fit *fit = fit_factors(codes, 600, 6, &spec, NULL);
      flattened f = flatten(fit, codes, 600);
      CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED &&
            usp_fit_summary(fit)->kernel == spec.kernel && f.n == usp_fit_summary(fit)->n_free);
      NEAR(usp_fit_summary(fit)->loglik, plain_loglik(f.model, codes, 600), 0.01);
      for (size_t i = 0; i < f.n; i++) NEAR(flat_slope(&f, i) * f.errors[i], 0, 0.02);
      usp_fit_destroy(fit);
    }
  }
}

static void standard_errors_match_the_numeric_hessian(void) {
  for (size_t n_factors = 1; n_factors <= 2; n_factors++) {
    const plain_model *m =
        n_factors == 1 ? every_type(1) : simple_structure(6, 2, USP_GRADED, 2, 2);
    const int *codes = simulate_survey(m, 400, 0.1, 2);
    const usp_ifa_spec spec = spec_for(m);
    usp_fit *fit = fit_factors(codes, 400, 6, &spec, NULL);
    flattened f = flatten(fit, codes, 400);
    const double *errors = numeric_errors(flat_loglik, f.x, f.n, 1e-3, &f);
    for (size_t i = 0; i < f.n; i++) NEAR(f.errors[i] / errors[i], 1, 0.01);
    usp_fit_destroy(fit);
  }
}

static void samplers_agree_with_quadrature(void) {
  const plain_model *mixed = every_type(2), *graded = simple_structure(9, 3, USP_GRADED, 3, 3);
  for (int which = 0; which < 2; which++) {
    const plain_model *m = which ? graded : mixed;
    const int *codes = simulate_survey(m, 600, 0.05, 3);
    usp_ifa_spec spec = spec_for(m);
    spec.estep = USP_ESTEP_EXACT;
    usp_fit *exact = fit_factors(codes, 600, m->n_items, &spec, NULL);
    spec.estep = USP_ESTEP_SAMPLE;
    spec.standard_errors = false;
    for (int kernel = USP_KERNEL_BASELINE; kernel <= (int)usp_widest_kernel(); kernel++) {
      spec.kernel = (usp_kernel)kernel;
      usp_fit *fit = fit_factors(codes, 600, m->n_items, &spec, NULL);
      CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED);
      NEAR(distance_in_errors(fit, exact), 0, 0.07);
      NEAR(usp_fit_summary(fit)->loglik, usp_fit_summary(exact)->loglik,
           4 * usp_fit_summary(fit)->loglik_error + 0.1);
      usp_fit_destroy(fit);
    }
    usp_fit_destroy(exact);
  }
}

static void the_papers_sampler_agrees_with_quadrature(void) {
  const plain_model *m = simple_structure(10, 2, USP_GRADED, 3, 4);
  const int *codes = simulate_survey(m, 300, 0.05, 4);
  usp_ifa_spec spec = spec_for(m);
  usp_options options = usp_defaults();
  usp_fit *exact = fit_factors(codes, 300, 10, &spec, NULL);
  spec.estep = USP_ESTEP_GIBBS;
  spec.standard_errors = false;
  options.tolerance = 0.1;
  usp_fit *fit = fit_factors(codes, 300, 10, &spec, &options);
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED);
  NEAR(distance_in_errors(fit, exact), 0, 0.14);
  usp_fit_destroy(fit);
  usp_fit_destroy(exact);
}

static void constraints_hold_at_the_constrained_maximum(void) {
  const plain_model *m = simple_structure(8, 2, USP_GRADED, 3, 5);
  const int *codes = simulate_survey(m, 500, 0, 5);
  const usp_constraint constraints[] = {{USP_LOADING, 0, 0, 1.25, 1.25, 0},
                                        {USP_INTERCEPT, 1, 1, -0.75, -0.75, 0},
                                        {USP_LOADING, 2, 0, 0.1, 0.5, 0},
                                        {USP_LOADING, 3, 1, -HUGE_VAL, HUGE_VAL, 7},
                                        {USP_LOADING, 4, 0, -HUGE_VAL, HUGE_VAL, 7},
                                        {USP_CORRELATION, 1, 0, 0.25, 0.25, 0}};
  usp_ifa_spec spec = spec_for(m);
  spec.constraints = constraints;
  spec.n_constraints = COUNT(constraints);
  usp_fit *exact = fit_factors(codes, 500, 8, &spec, NULL);
  spec.estep = USP_ESTEP_SAMPLE;
  usp_fit *sampled = fit_factors(codes, 500, 8, &spec, NULL);
  for (int i = 0; i < 2; i++) {
    const plain_model *e = plain_copy(usp_ifa_result_of(i ? sampled : exact)->estimate);
    CHECK(e->loadings[0][0] == 1.25 && e->intercepts[1][1] == -0.75 && e->loadings[2][0] == 0.5);
    CHECK(e->loadings[3][1] == e->loadings[4][0] && e->correlation == 0.25);
  }
  CHECK(usp_fit_summary(exact)->se_status == USP_SE_BOUNDARY &&
        usp_fit_summary(exact)->n_free == 21);
  flattened f = flatten(exact, codes, 500);
  double shared = 0;
  for (size_t i = 0; i < f.n; i++) {
    const double slope = flat_slope(&f, i) * f.errors[i];
    if (f.slots[i] == &f.model->loadings[3][1] || f.slots[i] == &f.model->loadings[4][0])
      shared += slope;
    else NEAR(slope, 0, 0.02);
  }
  NEAR(shared, 0, 0.02);
  NEAR(distance_in_errors(sampled, exact), 0, 0.07);
  usp_fit_destroy(sampled);
  usp_fit_destroy(exact);
}

static void a_bifactor_model_is_recovered(void) {
  plain_model *m = simple_structure(18, 4, USP_GRADED, 4, 6);
  m->correlation = 0;
  for (size_t i = 0; i < (size_t)18 * 4; i++) {
    m->q[i] = i % 4 == 0 || i % 4 == 1 + i / 24;
    m->loadings[i / 4][i % 4] = m->q[i] * (i % 4 ? 1.1 : 1.4);
  }
  const int *codes = simulate_survey(m, 1000, 0, 6);
  const usp_responses responses = usp_dense(codes, 1000, 18);
  usp_ifa_spec spec = spec_for(m);
  usp_fit *fit;
  REFUSED(usp_ifa_fit(&responses, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "is also on factor 0");
  spec.orthogonal = true;
  fit = fit_factors(codes, 1000, 18, &spec, NULL);
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  for (size_t i = 0; i < (size_t)18 * 4; i++)
    NEAR(r->estimate->loadings[i], m->loadings[i / 4][i % 4], 4 * r->se->loadings[i]);
  CHECK(r->estimate->correlation[1] == 0 && r->se->correlation[1] == 0);
  usp_fit_destroy(fit);
}

/* A smaller run of the study in docs/paper.md. */
static void intervals_cover_at_their_nominal_rate(void) {
  const plain_model *m = simple_structure(8, 1, USP_GRADED, 2, 7);
  double covered = 0;
  for (uint64_t seed = 0; seed < 60; seed++) {
    usp_fit *fit = fit_factors(simulate_survey(m, 500, 0, 100 + seed), 500, 8, NULL, NULL);
    const usp_ifa_result *r = usp_ifa_result_of(fit);
    for (size_t j = 0; j < 8; j++) {
      covered += fabs(r->estimate->loadings[j] - m->loadings[j][0]) < 1.96 * r->se->loadings[j];
      covered +=
          fabs(r->estimate->intercepts[j] - m->intercepts[j][0]) < 1.96 * r->se->intercepts[j];
    }
    usp_fit_destroy(fit);
  }
  NEAR(covered / (60 * 16), 0.95, 0.025);
}

static void models_that_cannot_be_identified_are_refused(void) {
  const char *names[] = {"verbal", "spatial"};
  plain_model *m = simple_structure(6, 2, USP_GRADED, 3, 8);
  usp_responses r = usp_dense(simulate_survey(m, 100, 0, 8), 100, 6);
  usp_ifa_spec spec = spec_for(m);
  usp_fit *fit;
  spec.factor_names = names;
  spec.q_size = 10;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "Q matrix has 10 entries");
  spec.q_size = 12;
  m->q[3] = m->q[7] = 0;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "factor 'spatial' cannot be identified from 1");
  m->q[11] = 0;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "factor 'spatial' is empty");
  memset(m->q, 1, 12);
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL, "have the same items");
  spec = usp_ifa_defaults();
  spec.n_factors = 4;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "too few to identify 4");
  spec.n_factors = 129;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_LIMIT, "128");
  spec.n_factors = 1;
  spec.type = USP_3PL;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "item 0 has 3 categories");
  const usp_constraint crossed[] = {{USP_INTERCEPT, 2, 0, 0, 0, 0}, {USP_INTERCEPT, 2, 1, 1, 1, 0}};
  spec.type = USP_GRADED;
  spec.constraints = crossed;
  spec.n_constraints = 2;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "item 2 do not let its intercepts decrease");
  CHECK(fit == NULL);
}

static const test ifa_tests[] = {TEST(lsat_matches_the_published_fit),
                                 TEST(every_kernel_reaches_the_plain_maximum),
                                 TEST(standard_errors_match_the_numeric_hessian),
                                 TEST(samplers_agree_with_quadrature),
                                 TEST(the_papers_sampler_agrees_with_quadrature),
                                 TEST(constraints_hold_at_the_constrained_maximum),
                                 TEST(a_bifactor_model_is_recovered),
                                 TEST(intervals_cover_at_their_nominal_rate),
                                 TEST(models_that_cannot_be_identified_are_refused),
                                 {NULL, NULL}};
