/* Additive rules, independent skills, prerequisites, and what identifies a class model. */
#include "../testing/classes.h"
#include "../testing/surveys.h"

/* A model of skill_q with independent skills, from each item's effects and then the prevalences. */
typedef struct additive_problem {
  usp_lca_rule rule;
  const int *codes;
  usp_lca_parameters p;
} additive_problem;

static double on_scale(usp_lca_rule rule, double p) {
  return rule == USP_ACDM ? p : rule == USP_LLM ? log(p / (1 - p)) : log(p);
}

/* x holds each item's chance with no skill and with each one alone, so that its errors are the
   fit's own. */
static double additive_loglik(const double *x, void *context) {
  const additive_problem *f = (const additive_problem *)context;
  double *chances = (double *)f->p.probabilities, *proportions = (double *)f->p.proportions;
  for (size_t j = 0; j < SKILL_ITEMS; x += 1 + usp_count_bits(skill_mask(j++)))
    for (size_t c = 0; c < 8; c++) {
      double eta = on_scale(f->rule, *x);
      for (size_t k = 0, i = 1; k < SKILLS; i += skill_mask(j) >> k++ & 1)
        if ((c & skill_mask(j)) >> k & 1) eta += on_scale(f->rule, x[i]) - on_scale(f->rule, *x);
      chances[16 * j + 2 * c + 1] = f->rule == USP_ACDM  ? eta
                                    : f->rule == USP_LLM ? logistic(eta)
                                                         : exp(eta);
      chances[16 * j + 2 * c] = 1 - chances[16 * j + 2 * c + 1];
    }
  for (size_t c = 0; c < 8; c++)
    proportions[c] =
        (c & 1 ? x[0] : 1 - x[0]) * (c & 2 ? x[1] : 1 - x[1]) * (c & 4 ? x[2] : 1 - x[2]);
  return plain_class_loglik(&f->p, f->codes, 2000);
}

static void additive_rules_reach_the_maximum_with_its_errors(void) {
  int *codes = NEW(int, 18000);
  usp_rng rng = usp_seed(4);
  for (size_t i = 0, profile = 0; i < 18000; i++) {
    if (i % 9 == 0) profile = (size_t)(8 * usp_uniform(&rng));
    const double share = (double)usp_count_bits(profile & skill_mask(i % 9)) /
                         (double)usp_count_bits(skill_mask(i % 9));
    codes[i] = usp_uniform(&rng) < 0.05 ? USP_MISSING : usp_uniform(&rng) < 0.15 + 0.7 * share;
  }
  for (int rule = USP_ACDM; rule <= USP_RRUM; rule++) {
    usp_lca_spec spec = skill_spec((usp_lca_rule)rule);
    usp_options options = usp_defaults();
    options.tolerance = 0.005;
    spec.structure = USP_INDEPENDENT;
    usp_fit *fit = fit_classes(codes, 2000, SKILL_ITEMS, &spec, &options);
    const usp_lca_result *r = usp_lca_result_of(fit);
    additive_problem f = {spec.rule, codes, *r->estimate};
    double x[25], ours[25];
    size_t n = 0;
    f.p.probabilities = NEW(double, 144);
    f.p.proportions = NEW(double, 8);
    for (size_t j = 0; j < SKILL_ITEMS; j++)
      for (size_t c = 0; c < 8; c++)
        if (c == 0 || (usp_count_bits(c) == 1 && c & skill_mask(j))) {
          x[n] = r->estimate->probabilities[16 * j + 2 * c + 1];
          ours[n++] = r->se->probabilities[16 * j + 2 * c + 1];
        }
    usp_copy(x + n, r->prevalence, SKILLS);
    CHECK(usp_fit_summary(fit)->n_free == n + SKILLS &&
          usp_fit_summary(fit)->se_status == USP_SE_OK);
    const double top = additive_loglik(x, &f),
                 *errors = numeric_errors(additive_loglik, x, 25, 1e-4, &f);
    NEAR(usp_fit_summary(fit)->loglik, top, 1e-5);
    for (size_t i = 0; i < 25; i++) {
      if (i < n) NEAR(ours[i] / errors[i], 1, 0.002);
      x[i] += 1e-6;
      NEAR((additive_loglik(x, &f) - top) / 1e-6 * errors[i], 0, 0.02);
      x[i] -= 1e-6;
    }
    const size_t size = usp_fit_covariance(fit, NULL);
    double *covariance = NEW(double, size *size), variance = 0;
    usp_fit_covariance(fit, covariance);
    for (size_t i = 0; i < 64; i++) /* of the first skill's prevalence */
      variance += i & 1 && i & 8 ? covariance[(size - 11 + i / 8) * size + size - 11 + i % 8] : 0;
    NEAR(sqrt(variance) / errors[n], 1, 0.002);
    NEAR(sqrt(covariance[(size - 4) * (size + 1)]), r->se->proportions[7], 1e-9);
    usp_fit_destroy(fit);
  }
}

static void prerequisites_leave_profiles_empty(void) {
  const int *codes = simulate_skills(500, 0, 8);
  bool needs[9] = {false, false, false, true, false, false, false, true, false};
  usp_lca_spec spec = skill_spec(USP_GDINA);
  spec.prerequisites = needs;
  spec.prior = 1;
  usp_fit *fit = fit_classes(codes, 500, SKILL_ITEMS, &spec, NULL);
  const usp_lca_parameters *p = usp_lca_result_of(fit)->estimate;
  for (size_t c = 0; c < 8; c++) CHECK((p->proportions[c] > 0) == ((c & (c + 1)) == 0));
  NEAR(usp_fit_summary(fit)->loglik, plain_class_loglik(p, codes, 500), 1e-6);
  CHECK(usp_fit_summary(fit)->n_free == 12 + 3 + 3 + 4 + 3);
  usp_fit_destroy(fit);
  needs[2] = true;
  const usp_responses responses = usp_dense(codes, 500, SKILL_ITEMS);
  REFUSED(usp_lca_fit(&responses, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "its own prerequisites");
}

/* Goodman's three classes on four binary items have 14 parameters and determine 13. */
static void unidentified_classes_say_so_for_every_seed(void) {
  for (size_t n_items = 4; n_items <= 5; n_items++) {
    const int *codes = simulate_survey(simple_structure(n_items, 1, USP_GRADED, 2, 1), 500, 0, 2);
    usp_lca_spec spec = usp_lca_defaults();
    usp_options options = usp_defaults();
    spec.n_classes = 3;
    spec.n_starts = 1;
    for (options.seed = 1; options.seed <= 4; options.seed++) {
      usp_fit *fit = fit_classes(codes, 500, n_items, &spec, &options);
      CHECK(count_warnings(fit, USP_WARN_UNIDENTIFIED,
                           n_items == 4
                               ? "14 free parameters, but the answers can determine only 13"
                               : "") == (n_items == 4));
      usp_fit_destroy(fit);
    }
  }
}

static void a_q_matrix_is_held_against_the_known_conditions(void) {
  const unsigned char qs[3][27] = {
      {1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 1, 1},
      {1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 0, 0, 1, 0, 1, 1, 0},
      {1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 0, 1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1}};
  const int *codes = simulate_skills(500, 0, 8);
  for (size_t i = 0; i < 3; i++) {
    usp_lca_spec spec = skill_spec(USP_DINA);
    spec.q = qs[i];
    usp_fit *fit = fit_classes(codes, 500, SKILL_ITEMS, &spec, NULL);
    CHECK(count_warnings(fit, USP_WARN_THIN_SKILL, "") == (i == 1) &&
          count_warnings(fit, USP_WARN_TWIN_SKILLS, "") == (i == 2));
    CHECK(count_warnings(fit, USP_WARN_UNIDENTIFIED, "") == 0 || i > 0);
    usp_fit_destroy(fit);
  }
}

static void trials_never_lose_to_one_start(void) {
  usp_lca_spec spec = skill_spec(USP_GDINA);
  size_t n_better = 0;
  for (size_t seed = 0; seed < 8; seed++) {
    const int *codes = simulate_skills(60, 0, seed);
    spec.n_starts = 1;
    usp_fit *one = fit_classes(codes, 60, SKILL_ITEMS, &spec, NULL);
    spec.n_starts = USP_AUTO;
    usp_fit *tried = fit_classes(codes, 60, SKILL_ITEMS, &spec, NULL);
    CHECK(usp_fit_summary(tried)->loglik >= usp_fit_summary(one)->loglik - 1e-9 &&
          usp_fit_summary(tried)->n_starts == 10);
    n_better += usp_fit_summary(tried)->loglik > usp_fit_summary(one)->loglik + 0.05;
    usp_fit_destroy(one);
    usp_fit_destroy(tried);
  }
  CHECK(n_better > 0);
}

static void accuracy_matches_the_sum_over_patterns(void) {
  const usp_lca_spec spec = skill_spec(USP_DINA);
  usp_fit *fit = fit_classes(simulate_skills(500, 0, 1), 500, SKILL_ITEMS, &spec, NULL);
  double accuracy[4], exact[4] = {0};
  MUST(usp_lca_accuracy(usp_fit_model(fit), temporary(usp_work_size(usp_fit_model(fit)), 1),
                        accuracy, &test_error));
  for (int pattern = 0; pattern < 512; pattern++) {
    int codes[SKILL_ITEMS];
    double sides[SKILLS][2] = {{0}}, top = 0;
    for (int j = 0; j < SKILL_ITEMS; j++) codes[j] = pattern >> j & 1;
    for (size_t c = 0; c < 8; c++) {
      const double joint = plain_joint(usp_lca_result_of(fit)->estimate, codes, c);
      for (size_t k = 0; k < SKILLS; k++) sides[k][c >> k & 1] += joint;
      top = fmax(top, joint);
    }
    for (size_t k = 0; k < SKILLS; k++) exact[k] += fmax(sides[k][0], sides[k][1]);
    exact[SKILLS] += top;
  }
  for (size_t k = 0; k <= SKILLS; k++) NEAR(accuracy[k], exact[k], 0.01);
  usp_fit_destroy(fit);
}

static const test structure_tests[] = {TEST(accuracy_matches_the_sum_over_patterns),
                                       TEST(additive_rules_reach_the_maximum_with_its_errors),
                                       TEST(prerequisites_leave_profiles_empty),
                                       TEST(unidentified_classes_say_so_for_every_seed),
                                       TEST(a_q_matrix_is_held_against_the_known_conditions),
                                       TEST(trials_never_lose_to_one_start),
                                       {NULL, NULL}};
