/* Groups, covariates, structures, steps and mixed rules at once, against the likelihood written
   out. */
#include "../../testing/classes.h"

enum { STUDY_PERSONS = 1200, STUDY_ITEMS = 8, STUDY_STEPS = 9, STUDY_CHANCES = 22 };

/* Item 0 has two steps, and item 6 is DINA. */
static const unsigned char study_q[STUDY_STEPS * SKILLS] = {
    1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 1, 1, 0, 1};
static const size_t study_rows[STUDY_ITEMS] = {2, 1, 1, 1, 1, 1, 1, 1};
static const usp_lca_rule study_rules[STUDY_ITEMS] = {USP_GDINA, USP_GDINA, USP_DINO, USP_LLM,
                                                      USP_GDINA, USP_GDINA, USP_DINA, USP_GDINA};

typedef struct class_study {
  usp_responses responses;
  usp_background background;
  usp_skill_structure structure;
  double means[2][2]; /* of the covariates in each group */
} class_study;

/* From x's chances, which are two for each step but four for the last. */
static double step_chance(const double *x, size_t step, size_t c) {
  const size_t mask = study_q[3 * step] + 2U * study_q[3 * step + 1] + 4U * study_q[3 * step + 2];
  return x[2 * step + (step == 8 ? (c & 1) + (c >> 2) * 2 : (c & mask) == mask)];
}

/* Returns how many of x's numbers it took. */
static size_t study_proportions(usp_skill_structure structure, const double *x, double *p) {
  if (structure == USP_SATURATED) {
    usp_copy(p + 1, x, 7);
    p[0] = 1 - usp_sum(x, 7);
    return 7;
  }
  usp_zero(p, 8);
  for (int point = -50; point <= 50; point++)
    for (size_t c = 0; c < 8; c++) {
      double product = 0.14 * exp(-0.0098 * point * point) / sqrt(8 * atan(1.0));
      for (size_t k = 0; k < SKILLS; k++) {
        const double loading = structure == USP_HIGHER_ORDER ? x[SKILLS + k] : 0;
        product *= logistic((c >> k & 1 ? 1 : -1) * (x[k] + loading * 0.14 * point));
      }
      p[c] += product;
    }
  return structure == USP_HIGHER_ORDER ? 6 : 3;
}

/* The second covariate is in thousands, so that one difference step suits all. */
static void study_prior(const class_study *s, size_t i, const double *proportions,
                        const double *coefficients, double *prior) {
  const double *w = s->responses.covariates + 2 * i, *mean = s->means[s->responses.groups[i]];
  usp_copy(prior, proportions + (size_t)8 * s->responses.groups[i], 8);
  for (size_t k = 0; k < SKILLS; k++) {
    const double tilt =
        exp(coefficients[k] * (w[0] - mean[0]) + coefficients[3 + k] * (w[1] - mean[1]) / 1000);
    for (size_t c = 0; c < 8; c++) prior[c] *= c >> k & 1 ? tilt : 1;
  }
  usp_scale(prior, 1 / usp_sum(prior, 8), 8);
}

static double class_study_loglik(const double *x, void *context) {
  const class_study *s = (const class_study *)context;
  double proportions[16], chances[STUDY_ITEMS][3][8], joint[8], loglik = 0;
  const size_t n = study_proportions(s->structure, x + 20, proportions);
  study_proportions(s->structure, x + 20 + n, proportions + 8);
  for (size_t j = 0; j < STUDY_ITEMS; j++)
    for (size_t c = 0; c < 8; c++) {
      const double first = step_chance(x, j ? j + 1 : 0, c), second = j ? 0 : step_chance(x, 1, c);
      chances[j][0][c] = 1 - first;
      chances[j][1][c] = first * (1 - second);
      chances[j][2][c] = first * second;
    }
  for (size_t i = 0; i < STUDY_PERSONS; i++) {
    const int *codes = s->responses.codes + i * STUDY_ITEMS;
    study_prior(s, i, proportions, x + 20 + 2 * n, joint);
    for (size_t j = 0; j < STUDY_ITEMS; j++)
      for (size_t c = 0; c < 8 && codes[j] != USP_MISSING; c++) joint[c] *= chances[j][codes[j]][c];
    loglik += log(usp_sum(joint, 8));
  }
  return loglik;
}

static class_study *make_class_study(void) {
  static const double trait[] = {0, 0.3, -0.3, 1.2, 1.2, 1.2, 0.6, -0.2, 0.2, 1.2, 1.2, 1.2},
                      coefficients[] = {0.8, 0, -0.5, 0.4, 0.4, 0};
  class_study *s = NEW(class_study, 1);
  int *codes = NEW(int, (size_t)STUDY_PERSONS *STUDY_ITEMS);
  uint32_t *groups = NEW(uint32_t, STUDY_PERSONS);
  double *w = NEW(double, (size_t)2 * STUDY_PERSONS), x[20], proportions[16], prior[8];
  usp_rng rng = usp_seed(2);
  s->responses = usp_dense(codes, STUDY_PERSONS, STUDY_ITEMS);
  s->background = usp_background_defaults();
  s->background.n_groups = s->background.n_covariates = 2;
  s->responses.background = &s->background;
  s->responses.groups = groups;
  s->responses.covariates = w;
  for (size_t i = 0; i < STUDY_PERSONS; i++) {
    groups[i] = i % 2;
    w[2 * i] = 2000 + usp_normal(&rng) + groups[i];
    w[2 * i + 1] = 500 * w[2 * i] + 1000 * usp_normal(&rng);
    usp_add_scaled(s->means[i % 2], 2.0 / STUDY_PERSONS, w + 2 * i, 2);
  }
  for (size_t i = 0; i < 20; i++) x[i] = i == 17 || i == 18 ? 0.5 : i % 2 ? 0.88 : 0.15;
  for (size_t g = 0; g < 2; g++)
    study_proportions(USP_HIGHER_ORDER, trait + 6 * g, proportions + 8 * g);
  for (size_t i = 0; i < STUDY_PERSONS; i++) {
    study_prior(s, i, proportions, coefficients, prior);
    const size_t c = usp_pick(&rng, prior, 8, 1);
    for (size_t j = 0; j < STUDY_ITEMS; j++) {
      int code = usp_uniform(&rng) < step_chance(x, j ? j + 1 : 0, c);
      if (j == 0 && code) code += usp_uniform(&rng) < step_chance(x, 1, c);
      codes[i * STUDY_ITEMS + j] = usp_uniform(&rng) < 0.03 ? USP_MISSING : code;
    }
  }
  return s;
}

static usp_lca_spec study_spec(usp_skill_structure structure) {
  usp_lca_spec spec = skill_spec(USP_GDINA);
  spec.q = study_q;
  spec.q_rows = study_rows;
  spec.rules = study_rules;
  spec.sequential = true;
  spec.structure = structure;
  return spec;
}

/* The estimate or its errors in the order of class_study_loglik. Returns how many. */
static size_t flatten_study(const usp_skill_parameters *steps, const usp_lca_parameters *p,
                            usp_skill_structure structure, double *x) {
  size_t n = 0;
  for (size_t i = 0; i < STUDY_CHANCES; i++)
    if (i != 15 && i != 16) x[n++] = steps->chances[i];
  for (size_t g = 0; g < 2; g++) {
    for (size_t c = 1; c < 8 && structure == USP_SATURATED; c++)
      x[n++] = p->group_proportions[8 * g + c];
    for (size_t k = 0; k < 3 && structure != USP_SATURATED; k++)
      x[n++] = steps->intercepts[3 * g + k];
    for (size_t k = 0; k < 3 && structure == USP_HIGHER_ORDER; k++)
      x[n++] = steps->loadings[3 * g + k];
  }
  for (size_t i = 0; i < 6; i++) x[n++] = p->coefficients[i] * (i < 3 ? 1 : 1000);
  return n;
}

/* Item 0's top category in the full profile is the product of parameters 3 and 7. */
static void check_study_covariance(usp_fit *fit) {
  const usp_lca_result *r = usp_lca_result_of(fit);
  const size_t n = usp_fit_covariance(fit, NULL);
  const double a = r->steps->chances[1], b = r->steps->chances[3];
  double *v = NEW(double, n *n);
  usp_fit_covariance(fit, v);
  NEAR(sqrt(b * b * v[3 * n + 3] + 2 * a * b * v[3 * n + 7] + a * a * v[7 * n + 7]),
       r->se->probabilities[7 * 3 + 2], 1e-9);
  for (size_t i = 0; i < 6; i++)
    NEAR(sqrt(v[(n - 6 + i) * (n + 1)]) / r->se->coefficients[i % 2 * 3 + i / 2], 1, 1e-6);
  NEAR(sqrt(v[(4 * 10 + 2) * (n + 1)]) / r->se->group_proportions[2], 1, 1e-6);
}

static void class_populations_reach_the_maximum_with_its_errors(void) {
  class_study *s = make_class_study();
  usp_options options = usp_defaults();
  options.tolerance = 0.005;
  for (int structure = USP_SATURATED; structure <= USP_HIGHER_ORDER; structure++) {
    const usp_lca_spec spec = study_spec(s->structure = (usp_skill_structure)structure);
    usp_fit *fit;
    double x[40], ours[40];
    MUST(usp_lca_fit(&s->responses, &spec, &options, &fit, &test_error));
    const usp_lca_result *r = usp_lca_result_of(fit);
    const size_t n = flatten_study(r->steps, r->estimate, s->structure, x);
    flatten_study(r->steps_se, r->se, s->structure, ours);
    CHECK(usp_fit_summary(fit)->n_free == n && usp_fit_summary(fit)->se_status == USP_SE_OK &&
          usp_fit_summary(fit)->outcome == USP_CONVERGED);
    const double top = class_study_loglik(x, s),
                 *errors = numeric_errors(class_study_loglik, x, n, 1e-4, s);
    NEAR(usp_fit_summary(fit)->loglik, top, 1e-5);
    for (size_t i = 0; i < n; i++) {
      NEAR(ours[i] / errors[i], 1, 0.002);
      x[i] += 1e-7;
      NEAR((class_study_loglik(x, s) - top) / 1e-7 * errors[i], 0, 0.02);
      x[i] -= 1e-7;
    }
    check_study_covariance(fit);
    usp_fit_destroy(fit);
  }
}

/* The log-likelihood from a model's own calls, after saving and loading it. */
static double loglik_through_model(const usp_model *fitted, const usp_responses *r) {
  const size_t size = usp_model_save(fitted, NULL, NULL, 0);
  unsigned char *bytes = NEW(unsigned char, size);
  usp_model *model;
  double loglik = 0;
  usp_model_save(fitted, NULL, bytes, size);
  MUST(usp_model_load(bytes, size, NULL, &model, &test_error));
  void *room = temporary(usp_given_size(model), 1);
  for (size_t i = 0; i < r->n_persons; i++) {
    const usp_model *own = model;
    MUST(usp_model_given(model, r->groups[i], r->covariates + 2 * i, room, &own, &test_error));
    loglik += plain_class_loglik(usp_lca_parameters_of(own), r->codes + i * r->n_items, 1);
  }
  usp_model_destroy(model);
  return loglik;
}

static void classes_with_covariates_are_ordered_saved_and_rebuilt(void) {
  const class_study *s = make_class_study();
  usp_lca_spec spec = usp_lca_defaults();
  usp_model *copy;
  usp_fit *fit;
  spec.n_classes = 3;
  spec.n_starts = 3;
  MUST(usp_lca_fit(&s->responses, &spec, NULL, &fit, &test_error));
  const usp_lca_result *r = usp_lca_result_of(fit);
  CHECK(r->shares[0] > r->shares[1] && r->shares[1] > r->shares[2] &&
        r->estimate->coefficients[0] == 0 && r->se->coefficients[0] == 0 &&
        r->se->coefficients[1] > 0);
  CHECK(usp_fit_summary(fit)->n_free == 3 * 9 + 2 * 2 + 2 * 2);
  NEAR(usp_sum(r->shares, 3), 1, 1e-9);
  MUST(usp_lca_model_create(r->estimate, NULL, &copy, &test_error));
  NEAR(loglik_through_model(copy, &s->responses), usp_fit_summary(fit)->loglik, 1e-6);
  usp_model_destroy(copy);
  usp_fit_destroy(fit);
}

static void a_class_background_survives_slices_threads_and_checkpoints(void) {
  const class_study *s = make_class_study();
  const usp_lca_spec spec = study_spec(USP_HIGHER_ORDER);
  usp_options options = usp_defaults();
  usp_fit *whole, *fit;
  usp_data *data;
  options.max_iterations = 12;
  MUST(usp_lca_fit(&s->responses, &spec, &options, &whole, &test_error));
  options.n_threads = 3;
  options.run_tasks = run_backwards;
  MUST(usp_data_create(&s->responses, &options, &data, &test_error));
  MUST(usp_data_step(data, USP_ALL, &test_error));
  MUST(usp_lca_create(data, &spec, &options, &fit, &test_error));
  unsigned char *bytes = NEW(unsigned char, 4 * usp_lca_size(data, &spec, &options));
  while (usp_fit_step(fit, 700000) == USP_RUNNING) {
    const size_t size = usp_fit_checkpoint(fit, bytes, SIZE_MAX);
    usp_fit_destroy(fit);
    MUST(usp_lca_create(data, &spec, &options, &fit, &test_error));
    MUST(usp_fit_restore(fit, bytes, size, &test_error));
  }
  const usp_lca_result *a = usp_lca_result_of(whole), *b = usp_lca_result_of(fit);
  CHECK(same_bits(a->estimate->coefficients, b->estimate->coefficients, 6) &&
        same_bits(a->se->group_proportions, b->se->group_proportions, 16) &&
        a->se->coefficients[0] > 0);
  usp_fit_destroy(whole);
  usp_fit_destroy(fit);
  usp_data_destroy(data);
}

static void a_covariate_that_separates_the_classes_draws_a_warning(void) {
  class_study *s = make_class_study();
  double *w = (double *)s->responses.covariates;
  int *codes = (int *)s->responses.codes;
  usp_rng rng = usp_seed(1);
  usp_fit *fit;
  for (size_t i = 0; i < STUDY_PERSONS; i++) {
    w[2 * i + 1] = 3 * w[2 * i];
    for (size_t j = 0; j < STUDY_ITEMS; j++)
      codes[i * STUDY_ITEMS + j] = usp_uniform(&rng) < (w[2 * i] > 2000.5 ? 0.8 : 0.2);
  }
  s->responses.groups = NULL;
  s->background.n_groups = 1;
  usp_lca_spec spec = usp_lca_defaults();
  spec.n_starts = 1;
  MUST(usp_lca_fit(&s->responses, &spec, NULL, &fit, &test_error));
  CHECK(count_warnings(fit, USP_WARN_SEPARATION, "") == 1 &&
        count_warnings(fit, USP_WARN_ALIASED_COVARIATE, "") == 1);
  usp_fit_destroy(fit);
}

static const test class_population_tests[] = {
    TEST(class_populations_reach_the_maximum_with_its_errors),
    TEST(classes_with_covariates_are_ordered_saved_and_rebuilt),
    TEST(a_class_background_survives_slices_threads_and_checkpoints),
    TEST(a_covariate_that_separates_the_classes_draws_a_warning),
    {NULL, NULL}};
