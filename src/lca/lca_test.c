/* Class fits against plain C. */
#include "../testing/classes.h"

/* DINA's parameters: each item's two chances of success, then all proportions but the first. */
static double dina_loglik(const double *x, void *context) {
  double proportions[8] = {1}, probabilities[SKILL_ITEMS * 16];
  const usp_codebook codebook = usp_codebook_defaults(SKILL_ITEMS, 2);
  usp_lca_parameters p = usp_lca_parameters_defaults(&codebook, 8);
  for (size_t c = 1; c < 8; c++) proportions[0] -= proportions[c] = x[17 + c];
  for (size_t i = 0; i < (size_t)SKILL_ITEMS * 8; i++) {
    probabilities[2 * i + 1] = x[i / 8 * 2 + ((i & skill_mask(i / 8)) == skill_mask(i / 8))];
    probabilities[2 * i] = 1 - probabilities[2 * i + 1];
  }
  p.proportions = proportions;
  p.probabilities = probabilities;
  return plain_class_loglik(&p, (const int *)context, 1500);
}

static void dina_is_at_the_maximum_with_the_right_errors(void) {
  int *codes = simulate_skills(1500, 0.1, 17);
  usp_lca_spec spec = skill_spec(USP_DINA);
  for (int kernel = USP_KERNEL_BASELINE; kernel <= (int)usp_widest_kernel(); kernel++) {
    spec.kernel = (usp_kernel)kernel;
    usp_fit *fit = fit_classes(codes, 1500, SKILL_ITEMS, &spec, NULL);
    const usp_lca_result *r = usp_lca_result_of(fit);
    double x[25], errors[25], *covariance = NEW(double, 44 * 44);
    for (size_t i = 0; i < 25; i++) {
      x[i] = i >= 18 ? r->estimate->proportions[i - 17]
             : i % 2 ? 1 - r->slipping[i / 2]
                     : r->guessing[i / 2];
      errors[i] =
          i >= 18 ? r->se->proportions[i - 17] : r->se->probabilities[i / 2 * 16 + i % 2 * 14 + 1];
    }
    CHECK(usp_fit_summary(fit)->n_free == 25 && usp_fit_summary(fit)->se_status == USP_SE_OK &&
          usp_fit_covariance(fit, covariance) == 44);
    NEAR(usp_fit_summary(fit)->loglik, dina_loglik(x, codes), 1e-6);
    const double *numeric = numeric_errors(dina_loglik, x, 25, 1e-4, codes);
    for (size_t i = 0; i < 25; i++) {
      NEAR(errors[i] / numeric[i], 1, 0.002);
      NEAR(sqrt(covariance[45 * (i < 18 ? 2 * i + 1 : 19 + i)]), errors[i], 1e-9);
      x[i] += 1e-5;
      NEAR((dina_loglik(x, codes) - usp_fit_summary(fit)->loglik) / 1e-5 * errors[i], 0, 0.01);
      x[i] -= 1e-5;
    }
    usp_fit_destroy(fit);
  }
}

static bool obeys_rule(const usp_lca_parameters *p, usp_lca_rule rule) {
  bool ok = true;
  for (size_t i = 0; i < (size_t)SKILL_ITEMS * 64; i++) {
    const size_t j = i / 64, a = i / 8 % 8, b = i % 8, mask = skill_mask(j);
    const double pa = p->probabilities[16 * j + 2 * a + 1],
                 pb = p->probabilities[16 * j + 2 * b + 1];
    if (rule == USP_RESTRICTED && (a == 0 || (b & mask) == mask)) ok = ok && pa <= pb;
    if (rule == USP_GDINA_MONOTONE && (a & b) == a) ok = ok && pa <= pb;
    if (rule != USP_RESTRICTED && (a & mask) == (b & mask)) ok = ok && pa == pb;
    if (rule == USP_DINO && a & mask && b & mask) ok = ok && pa == pb;
  }
  return ok;
}

static void every_rule_is_feasible_and_nested_as_it_should_be(void) {
  const int *dina = simulate_skills(800, 0.05, 18);
  int *dino = NEW(int, 800 * SKILL_ITEMS); /* the same model, with failure as success */
  double loglik[5];
  for (size_t i = 0; i < (size_t)800 * SKILL_ITEMS; i++)
    dino[i] = dina[i] == USP_MISSING ? USP_MISSING : 1 - dina[i];
  for (int rule = USP_RESTRICTED; rule <= USP_GDINA_MONOTONE; rule++) {
    const int *codes = rule == USP_DINO ? dino : dina;
    usp_lca_spec spec = skill_spec((usp_lca_rule)rule);
    usp_fit *exact = fit_classes(codes, 800, SKILL_ITEMS, &spec, NULL);
    spec.estep = USP_ESTEP_SAMPLE;
    usp_fit *sampled = fit_classes(codes, 800, SKILL_ITEMS, &spec, NULL);
    for (int i = 0; i < 2; i++) {
      const usp_fit *fit = i ? sampled : exact;
      CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED &&
            obeys_rule(usp_lca_result_of(fit)->estimate, spec.rule));
      NEAR(usp_fit_summary(fit)->loglik,
           plain_class_loglik(usp_lca_result_of(fit)->estimate, codes, 800), 1e-6);
    }
    loglik[rule] = usp_fit_summary(exact)->loglik;
    NEAR(usp_fit_summary(sampled)->loglik, loglik[rule], 1);
    usp_fit_destroy(sampled);
    usp_fit_destroy(exact);
  }
  NEAR(loglik[USP_DINO], loglik[USP_DINA], 1e-3);
  CHECK(loglik[USP_DINA] < loglik[USP_GDINA_MONOTONE]);
  CHECK(loglik[USP_GDINA_MONOTONE] < loglik[USP_GDINA] &&
        loglik[USP_GDINA_MONOTONE] < loglik[USP_RESTRICTED]);
}

/* At a maximum, the posteriors average to the proportions. */
static void free_classes_are_ordered_and_scored(void) {
  const int *codes = simulate_survey(simple_structure(8, 1, USP_GRADED, 3, 19), 400, 0.1, 19);
  usp_lca_spec spec = usp_lca_defaults();
  spec.n_classes = 3;
  usp_fit *fit = fit_classes(codes, 400, 8, &spec, NULL);
  const usp_lca_result *r = usp_lca_result_of(fit);
  const usp_model *model = usp_fit_model(fit);
  void *work = NEW(char, usp_work_size(model));
  double posterior[3], likeliest, mean[3] = {0}, entropy = 0;
  usp_scores scores = usp_scores_defaults();
  scores.posterior = posterior;
  scores.mode = &likeliest;
  for (size_t i = 0; i < 400; i++) {
    const usp_answers answers = {8, codes + 8 * i, NULL};
    MUST(usp_score(model, answers, work, &scores, &test_error));
    for (size_t c = 0; c < 3; c++) {
      NEAR(posterior[c],
           plain_joint(r->estimate, answers.codes, c) /
               exp(plain_class_loglik(r->estimate, answers.codes, 1)),
           1e-12);
      CHECK(posterior[c] <= posterior[(size_t)likeliest]);
      mean[c] += posterior[c] / 400;
      entropy -= posterior[c] * log(posterior[c] + 1e-300) / 400;
    }
  }
  for (size_t c = 0; c < 3; c++) NEAR(r->estimate->proportions[c], mean[c], 1e-4);
  NEAR(r->entropy, 1 - entropy / log(3.0), 1e-9);
  CHECK(mean[0] >= mean[1] && mean[1] >= mean[2] && usp_fit_summary(fit)->n_starts == 20 &&
        usp_fit_summary(fit)->n_best > 1);
  usp_fit_destroy(fit);
}

/* The first 1500 answers of person 0 favour one class by far more than a double's range, and the
   other 2500 favour the other. */
static void thousands_of_items_do_not_underflow(void) {
  int *codes = NEW(int, 20 * 4000);
  usp_rng rng = usp_seed(20);
  for (size_t i = 0; i < (size_t)20 * 4000; i++)
    codes[i] = i < 4000 ? i >= 1500 : usp_uniform(&rng) < (i < 48000 ? 0.9 : 0.1);
  usp_lca_spec spec = usp_lca_defaults();
  spec.n_starts = 2;
  spec.prior = 1;
  usp_fit *fit = fit_classes(codes, 20, 4000, &spec, NULL);
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED && is_finite(usp_fit_summary(fit)->loglik));
  CHECK(usp_fit_summary(fit)->se_status == USP_SE_BY_BLOCK ||
        usp_fit_summary(fit)->se_status == USP_SE_SINGULAR);
  NEAR(usp_lca_result_of(fit)->estimate->proportions[0], 12.5 / 21, 1e-6);
  usp_fit_destroy(fit);
}

static void boundaries_are_flagged_and_a_prior_avoids_them(void) {
  int *codes = simulate_skills(300, 0, 21);
  usp_lca_spec spec = skill_spec(USP_DINA);
  for (size_t i = 0; i < 300; i++) codes[i * SKILL_ITEMS + 3] = codes[i * SKILL_ITEMS];
  for (int with_prior = 0; with_prior < 2; with_prior++) {
    spec.prior = with_prior;
    usp_fit *fit = fit_classes(codes, 300, SKILL_ITEMS, &spec, NULL);
    CHECK(count_warnings(fit, USP_WARN_BOUNDARY_ITEM, "item 3 ") == !with_prior &&
          count_warnings(fit, USP_WARN_DUPLICATE_ITEM, "item 3 has the same answers as item 0"));
    CHECK(usp_fit_summary(fit)->se_status == (with_prior ? USP_SE_OK : USP_SE_BOUNDARY));
    CHECK((usp_lca_result_of(fit)->guessing[3] > 1e-4) == with_prior &&
          (usp_lca_result_of(fit)->se->probabilities[49] > 0) == with_prior);
    usp_fit_destroy(fit);
  }
}

static void q_matrices_are_checked(void) {
  const char *names[] = {"add", "carry", "borrow"};
  const usp_responses r = usp_dense(simulate_skills(200, 0, 22), 200, SKILL_ITEMS);
  unsigned char q[SKILL_ITEMS * 17] = {0};
  usp_lca_spec spec = skill_spec(USP_DINA);
  usp_fit *fit;
  spec.q = q;
  spec.skill_names = names;
  REFUSED(usp_lca_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "item 0 needs no skill");
  for (size_t j = 0; j < SKILL_ITEMS; j++) q[3 * j + j % 2] = 1;
  REFUSED(usp_lca_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "skill 'borrow' is empty");
  q[2] = 1; /* nobody shows skill 2 without skill 0 */
  MUST(usp_lca_fit(&r, &spec, NULL, &fit, &test_error));
  CHECK(count_warnings(fit, USP_WARN_ALIKE_PROFILES, "only 6 groups"));
  CHECK(usp_lca_result_of(fit)->estimate->proportions[0] ==
        usp_lca_result_of(fit)->estimate->proportions[4]);
  usp_fit_destroy(fit);
  spec.n_skills = 17;
  REFUSED(usp_lca_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_LIMIT, "limit is 16");
  spec.n_skills = 13;
  spec.rule = USP_RESTRICTED;
  REFUSED(usp_lca_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_LIMIT, "limit is 12");
}

/* One skill. The item that tells most has 1 - H(0.1) bits. */
static void the_next_item_has_the_most_mutual_information(void) {
  const double proportions[] = {0.5, 0.5},
               probabilities[] = {0.6, 0.4, 0.4, 0.6, 0.9, 0.1, 0.1, 0.9};
  const usp_codebook codebook = usp_codebook_defaults(2, 2);
  usp_lca_parameters p = usp_lca_parameters_defaults(&codebook, 2);
  const usp_answers none = {0, NULL, NULL};
  usp_model *model;
  double gains[2];
  size_t next;
  p.n_skills = 1;
  p.proportions = proportions;
  p.probabilities = probabilities;
  MUST(usp_lca_model_create(&p, NULL, &model, &test_error));
  MUST(
      usp_next_item(model, none, NULL, NEW(char, usp_work_size(model)), &next, gains, &test_error));
  CHECK(next == 1);
  NEAR(gains[1], log(2.0) + 0.9 * log(0.9) + 0.1 * log(0.1), 1e-12);
  usp_model_destroy(model);
  p.proportions = probabilities + 1;
  REFUSED(usp_lca_model_create(&p, NULL, &model, &test_error), USP_ERROR_MODEL, "proportions");
}

static const test lca_tests[] = {TEST(dina_is_at_the_maximum_with_the_right_errors),
                                 TEST(every_rule_is_feasible_and_nested_as_it_should_be),
                                 TEST(free_classes_are_ordered_and_scored),
                                 TEST(thousands_of_items_do_not_underflow),
                                 TEST(boundaries_are_flagged_and_a_prior_avoids_them),
                                 TEST(q_matrices_are_checked),
                                 TEST(the_next_item_has_the_most_mutual_information),
                                 {NULL, NULL}};
