/* Many skills: sleeping nodes, gates and the Gibbs sampler, each against the plain sum. */
#include "../../testing/classes.h"

/* At a maximum, no profile is likelier under the posteriors than under the population. */
static void no_sleeping_profile_would_grow(void) {
  for (size_t first_double = 12; first_double <= 24; first_double += 12) { /* the second is gated */
    usp_lca_spec spec;
    const int *codes = answers_from(chain_of_skills(24, 8, first_double, 0.15, 2, &spec), 300,
                                    first_double == 24 ? 0.5 : 0, 1);
    spec.rule = USP_DINA;
    usp_fit *fit = fit_classes(codes, 300, 24, &spec, NULL);
    const usp_lca_parameters *p = usp_lca_result_of(fit)->estimate;
    usp_lca_parameters flat = *p;
    double ones[256], growth[256] = {0};
    size_t n_asleep = 0;
    usp_fill(ones, 1, 256);
    flat.proportions = ones;
    CHECK(!usp_lca_of(fit)->counter.gates.n == (first_double == 12));
    NEAR(usp_fit_summary(fit)->loglik, plain_class_loglik(p, codes, 300), 1e-6);
    for (size_t i = 0; i < 300; i++) {
      const double likelihood = exp(plain_class_loglik(p, codes + 24 * i, 1));
      for (size_t c = 0; c < 256; c++)
        growth[c] += plain_joint(&flat, codes + 24 * i, c) / likelihood / 300;
    }
    for (size_t c = 0; c < 256; c++) {
      CHECK(growth[c] < 1.004);
      n_asleep += p->proportions[c] < 1e-12;
    }
    CHECK(n_asleep > 128 && usp_fit_summary(fit)->outcome == USP_CONVERGED);
    usp_fit_destroy(fit);
  }
}

/* Each gate's two products fall below any double. The last pass has no gates, and must agree. */
static void gates_do_not_underflow_on_a_long_test(void) {
  enum { n_items = 7 * 1500, n_persons = 60 };
  usp_lca_spec spec;
  const int *codes =
      answers_from(chain_of_skills(n_items, 7, n_items, 0, 1, &spec), n_persons, 0, 2);
  spec.rule = USP_DINA;
  spec.standard_errors = false;
  usp_fit *fit = fit_classes(codes, n_persons, n_items, &spec, NULL);
  CHECK(usp_lca_of(fit)->counter.gates.n == 7 && usp_fit_summary(fit)->outcome == USP_CONVERGED);
  NEAR(-fit->at->objective * n_persons, usp_fit_summary(fit)->loglik, 0.01);
  usp_fit_destroy(fit);
}

static void errors_reach_past_3000_classes(void) {
  usp_lca_spec spec;
  const int *codes = answers_from(chain_of_skills(48, 12, 48, 0, 4, &spec), 200, 0, 1);
  usp_fit *fit = fit_classes(codes, 200, 48, &spec, NULL);
  const usp_lca_result *r = usp_lca_result_of(fit);
  const double p = r->estimate->proportions[4095];
  CHECK(usp_fit_summary(fit)->se_status == USP_SE_BOUNDARY);
  NEAR(r->se->proportions[4095] / sqrt(p * (1 - p) / 200), 1.25,
       0.25); /* a little past a count's */
  usp_fit_destroy(fit);
}

/* Independent skills with three items each are eleven separate models. */
static void errors_by_products_match_the_skills_fitted_apart(void) {
  usp_lca_spec spec;
  const int *codes = answers_from(chain_of_skills(33, 11, 33, 0, 0, &spec), 1500, 0, 1);
  int *own = NEW(int, 4500);
  for (size_t i = 0; i < 4500; i++) own[i] = codes[11 * i];
  spec.structure = USP_INDEPENDENT;
  usp_fit *all = fit_classes(codes, 1500, 33, &spec, NULL);
  usp_model_destroy(chain_of_skills(3, 1, 3, 0, 0, &spec));
  spec.structure = USP_INDEPENDENT;
  usp_fit *one = fit_classes(own, 1500, 3, &spec, NULL);
  const usp_skill_parameters *a = usp_lca_result_of(all)->steps_se,
                             *b = usp_lca_result_of(one)->steps_se;
  NEAR(a->intercepts[0] / b->intercepts[0], 1.025,
       0.025); /* 77 scores are never quite orthogonal */
  NEAR(a->chances[0] / b->chances[0], 1.025, 0.025);
  usp_fit_destroy(all);
  usp_fit_destroy(one);
}

static void compare_masteries(const usp_model *a, const usp_model *b, const int *codes) {
  void *work = temporary(usp_max(usp_work_size(a), usp_work_size(b)), 1);
  usp_scores scores = usp_scores_defaults();
  for (size_t i = 0; i < 20; i++) {
    const usp_answers answers = {i ? 20U : 0U, codes + 20 * i, NULL};
    double means[2][4], gains[2][20];
    size_t item;
    for (size_t side = 0; side < 2; side++) {
      scores.mean = means[side];
      MUST(usp_score(side ? b : a, answers, work, &scores, &test_error));
      MUST(usp_next_item(side ? b : a, answers, NULL, work, &item, gains[side], &test_error));
    }
    for (size_t k = 0; k < 4; k++) NEAR(means[0][k], means[1][k], 0.05);
    for (size_t j = 0; j < 20; j++) NEAR(gains[0][j], gains[1][j], 0.05);
  }
}

static void sampled_profiles_agree_with_the_sum(void) {
  usp_lca_spec spec;
  const int *codes = answers_from(chain_of_skills(20, 4, 14, 0.5, 1.5, &spec), 600, 0.1, 3);
  spec.structure = USP_HIGHER_ORDER;
  usp_fit *exact = fit_classes(codes, 600, 20, &spec, NULL);
  spec.estep = USP_ESTEP_GIBBS;
  usp_fit *sampled = fit_classes(codes, 600, 20, &spec, NULL);
  const usp_lca_result *a = usp_lca_result_of(exact), *b = usp_lca_result_of(sampled);
  const usp_summary *s = usp_fit_summary(sampled);
  CHECK(s->outcome == USP_CONVERGED && !b->estimate && s->n_free == usp_fit_summary(exact)->n_free);
  NEAR(s->loglik, usp_fit_summary(exact)->loglik, 4 * s->loglik_error);
  NEAR(b->entropy, a->entropy, 0.01);
  CHECK(s->loglik_error < 1.5);
  for (size_t i = 0; i < 52; i++) {
    NEAR(b->steps->chances[i], a->steps->chances[i], 0.2 * a->steps_se->chances[i]);
    NEAR(b->steps_se->chances[i] / a->steps_se->chances[i], 1.04, 0.15); /* another estimator */
  }
  for (size_t k = 0; k < 4; k++)
    NEAR(b->steps->loadings[k], a->steps->loadings[k], 0.2 * a->steps_se->loadings[k]);
  compare_masteries(usp_fit_model(exact), usp_fit_model(sampled), codes);
  usp_fit_destroy(exact);
  usp_fit_destroy(sampled);
}

static void a_sampled_model_refuses_what_needs_its_classes(void) {
  usp_lca_spec spec;
  usp_model *model = chain_of_skills(60, 30, 60, 0, 1, &spec);
  double numbers[64];
  usp_fit *fit;
  REFUSED(usp_belief_start(model, NULL, NULL, numbers, &test_error), USP_ERROR_MODEL, "no beliefs");
  REFUSED(usp_sum_scores(model, NULL, numbers, numbers, numbers, &test_error), USP_ERROR_MODEL,
          "sampled");
  const usp_responses responses = usp_dense(answers_from(model, 50, 0, 1), 50, 60);
  REFUSED(usp_lca_fit(&responses, &spec, NULL, &fit, &test_error), USP_ERROR_LIMIT,
          "independent or");
}

static const test skill_tests[] = {TEST(no_sleeping_profile_would_grow),
                                   TEST(gates_do_not_underflow_on_a_long_test),
                                   TEST(errors_reach_past_3000_classes),
                                   TEST(errors_by_products_match_the_skills_fitted_apart),
                                   TEST(sampled_profiles_agree_with_the_sum),
                                   TEST(a_sampled_model_refuses_what_needs_its_classes),
                                   {NULL, NULL}};
