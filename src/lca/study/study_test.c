/* Wald tests of rules, Q validation and the bootstrap. */
#include "../../testing/classes.h"

/* With one contrast, the statistic is its squared ratio to its error. */
static void wald_tests_find_the_true_rule(void) {
  for (int additive = 0; additive < 2; additive++) {
    usp_lca_spec spec;
    const int *codes =
        answers_from(chain_of_skills(15, 3, 9, additive ? 0.5 : 0.15, 0, &spec), 3000, 0, 5);
    usp_fit *fit = fit_classes(codes, 3000, 15, &spec, NULL);
    const size_t n = usp_fit_covariance(fit, NULL), at = (size_t)14 * USP_N_RULES;
    const double *last = usp_lca_result_of(fit)->steps->chances + 38, signs[] = {1, -1, -1, 1};
    double *v = NEW(double, n *n), x[15 * USP_N_RULES], p[15 * USP_N_RULES], variance = 0;
    size_t df[15 * USP_N_RULES], n_right = 0;
    usp_lca_rule chosen[15];
    usp_fit_covariance(fit, v);
    MUST(usp_lca_test_rules(fit, NULL, x, df, p, chosen, &test_error));
    for (size_t i = 0; i < 16; i++)
      variance += signs[i / 4] * signs[i % 4] * v[(77 + i / 4 * 2) * n + 77 + i % 4 * 2];
    NEAR(x[at + USP_ACDM], usp_square(usp_dot(signs, last, 4)) / variance, 1e-6);
    CHECK(df[at + USP_DINA] == 2 && df[at + USP_RRUM] == 1 && df[at + USP_GDINA] == 0 &&
          df[USP_DINA] == 0);
    CHECK(p[at + (additive ? USP_DINA : USP_ACDM)] < 1e-6 && p[at + USP_DINO] < 1e-6 &&
          chosen[0] == USP_GDINA);
    for (size_t j = 9; j < 15; j++)
      n_right += additive ? chosen[j] == USP_ACDM || chosen[j] == USP_LLM : chosen[j] == USP_DINA;
    CHECK(n_right >= 5);
    usp_fit_destroy(fit);
  }
}

static void validation_mends_a_planted_q_and_keeps_a_true_one(void) {
  usp_lca_spec spec;
  const int *codes = answers_from(chain_of_skills(24, 4, 12, 0.5, 1, &spec), 1500, 0.1, 2);
  unsigned char *q = (unsigned char *)spec.q;
  uint32_t truth[24], suggested[24];
  double given[24], best[24];
  for (int planted = 0; planted < 2; planted++) {
    usp_fit *fit = fit_classes(codes, 1500, 24, &spec, NULL);
    if (!planted) memcpy(truth, usp_lca_result_of(fit)->steps->skills, sizeof truth);
    MUST(usp_lca_validate_q(fit, NULL, suggested, given, best, &test_error));
    CHECK(memcmp(truth, suggested, sizeof truth) == 0);
    CHECK(planted ? given[13] < 0.8 && best[13] > 0.95 : given[13] == best[13]);
    usp_fit_destroy(fit);
    q[2] = 1;          /* a skill too many */
    q[13 * 4 + 1] = 0; /* and one too few */
  }
}

static void the_bootstrap_keeps_a_true_number_of_classes(void) {
  usp_lca_spec spec;
  const int *codes = answers_from(chain_of_skills(6, 1, 6, 0, 0, &spec), 200, 0.1, 1);
  usp_fit *fits[3];
  double ratios[19], p;
  spec = usp_lca_defaults();
  spec.n_starts = 2;
  for (spec.n_classes = 1; spec.n_classes <= 3; spec.n_classes++)
    fits[spec.n_classes - 1] = fit_classes(codes, 200, 6, &spec, NULL);
  MUST(usp_lca_bootstrap(fits[0], fits[1], 19, NULL, ratios, &p, &test_error));
  NEAR(p, 0.05, 1e-12);
  NEAR(usp_sum(ratios, 19) / 19, 12, 5); /* past the 7 that a chi-square would have */
  MUST(usp_lca_bootstrap(fits[1], fits[2], 19, NULL, NULL, &p, &test_error));
  CHECK(p > 0.06);
  REFUSED(usp_lca_bootstrap(fits[1], fits[0], 19, NULL, NULL, &p, &test_error), USP_ERROR_MODEL,
          "no fewer");
  for (size_t i = 0; i < 3; i++) usp_fit_destroy(fits[i]);
}

static const test class_study_tests[] = {TEST(wald_tests_find_the_true_rule),
                                         TEST(validation_mends_a_planted_q_and_keeps_a_true_one),
                                         TEST(the_bootstrap_keeps_a_true_number_of_classes),
                                         {NULL, NULL}};
