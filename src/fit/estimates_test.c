/* The table of parameters says what the results' arrays say, in the order of the covariance matrix;
   and the plan is the one that the manual gives. */
#include "../testing/classes.h"
#include "../testing/mixed.h"

typedef struct listing {
  usp_estimate *rows;
  size_t n;
} listing;

/* Every error is the root of its variance, and rows that are equal have equal estimates. */
static listing checked_listing(usp_fit *fit) {
  const size_t n = usp_fit_estimates(fit, NULL, 0);
  const listing l = {NEW(usp_estimate, n), n};
  double *own = temporary(n * n, sizeof(double)), *raw = temporary(n * n, sizeof(double));
  CHECK(usp_fit_estimates(fit, l.rows, sizeof *l.rows) == n);
  CHECK(usp_fit_covariance(fit, raw) == n && usp_fit_estimates_covariance(fit, own) == n);
  for (size_t i = 0; i < n; i++) {
    const usp_estimate *row = l.rows + i;
    const bool linked = strstr("guessing ceiling residual_variance", row->role);
    NEAR(sqrt(fabs(own[i * (n + 1)])), row->se, 1e-9);
    if (!linked) NEAR(sqrt(fabs(raw[i * (n + 1)])), row->se, 1e-6);
    CHECK(row->has_se == (row->standing == USP_ESTIMATE_FREE) && row->owner.kind);
    CHECK(row->equals <= i && l.rows[row->equals].estimate == row->estimate);
  }
  return l;
}

static const usp_estimate *find_row(listing l, const char *role, size_t owner, size_t on) {
  for (const usp_estimate *row = l.rows; row < l.rows + l.n; row++)
    if (strcmp(row->role, role) == 0 && row->owner.index == owner && row->on.index == on)
      return row;
  CHECK(false);
  return l.rows;
}

static usp_responses in_two_groups(usp_responses r) {
  usp_background *b = NEW(usp_background, 1);
  uint32_t *groups = NEW(uint32_t, r.n_persons);
  double *covariates = NEW(double, r.n_persons);
  for (size_t i = 0; i < r.n_persons; i++) groups[i] = i % 2, covariates[i] = (double)(i % 7);
  usp_background_init(b, sizeof *b);
  b->n_groups = 2;
  b->n_covariates = 1;
  r.background = b;
  r.groups = groups;
  r.covariates = covariates;
  return r;
}

static void the_table_of_a_factor_fit(void) {
  const plain_model *m = simple_structure(10, 2, USP_GRADED, 3, 31);
  const usp_responses r = in_two_groups(usp_dense(simulate_survey(m, 1500, 0.1, 31), 1500, 10));
  const usp_constraint constraints[] = {{USP_LOADING, 0, 0, -HUGE_VAL, HUGE_VAL, 1},
                                        {USP_LOADING, 2, 0, -HUGE_VAL, HUGE_VAL, 1},
                                        {USP_LOADING, 4, 0, 1, 1, 0},
                                        {USP_LOADING, 6, 0, -0.1, 0.1, 0}};
  const bool biased[10] = {false, false, false, true};
  usp_ifa_spec spec = spec_for(m);
  usp_fit *fit;
  spec.constraints = constraints;
  spec.n_constraints = COUNT(constraints);
  spec.biased = biased;
  spec.bias_in_loadings = true;
  MUST(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error));
  const usp_ifa_result *result = usp_ifa_result_of(fit);
  const listing l = checked_listing(fit);
  CHECK(l.rows + find_row(l, "loading", 2, 0)->equals == find_row(l, "loading", 0, 0));
  CHECK(find_row(l, "loading", 4, 0)->standing == USP_ESTIMATE_FIXED);
  CHECK(find_row(l, "loading", 6, 0)->standing == USP_ESTIMATE_ON_BOUND);
  CHECK(find_row(l, "correlation", 1, 0)->estimate == result->estimate->correlation[1]);
  CHECK(find_row(l, "coefficient", 0, 1)->se == result->se->coefficients[1]);
  CHECK(find_row(l, "intercept_bias", 3, 0)->estimate == result->estimate->intercept_bias[13]);
  CHECK(find_row(l, "loading_bias", 3, 1)->group.index == 1);
  usp_fit_destroy(fit);
}

static void the_table_is_in_the_answers_own_terms(void) {
  const usp_item_type types[] = {USP_3PL, USP_NORMAL, USP_GRADED, USP_NOMINAL};
  const mixed_model *m = mix_items(8, 1, types, COUNT(types), 3);
  const usp_responses r = simulate_mixed(m, 2000, 0, 32);
  const usp_ifa_spec spec = mixed_spec(m);
  usp_fit *fit = fit_mixed(&r, &spec, NULL);
  const usp_ifa_result *result = usp_ifa_result_of(fit);
  const listing l = checked_listing(fit);
  CHECK(find_row(l, "guessing", 0, 0)->estimate == result->estimate->guessing[0]);
  CHECK(find_row(l, "residual_variance", 1, 0)->se == result->se->residual_variances[1]);
  usp_fit_destroy(fit);
}

static void the_table_of_a_class_fit(void) {
  const usp_responses r = in_two_groups(usp_dense(simulate_skills(3000, 0, 33), 3000, SKILL_ITEMS));
  for (int variant = 0; variant < 3; variant++) {
    usp_lca_spec spec = variant ? skill_spec(USP_DINA) : usp_lca_defaults();
    usp_fit *fit;
    if (variant == 2) spec.structure = USP_INDEPENDENT;
    MUST(usp_lca_fit(&r, &spec, NULL, &fit, &test_error));
    const usp_lca_parameters *p = usp_lca_result_of(fit)->estimate;
    const listing l = checked_listing(fit);
    for (const usp_estimate *row = l.rows; row < l.rows + l.n; row++)
      if (strcmp(row->role, "probability") == 0)
        CHECK(row->estimate ==
              p->probabilities[(row->owner.index * p->n_classes + row->on.index) * 2 +
                               row->category.index]);
      else if (strcmp(row->role, "proportion") == 0)
        CHECK(row->estimate ==
              p->group_proportions[row->group.index * p->n_classes + row->owner.index]);
    CHECK(find_row(l, "coefficient", 0, 1)->estimate == p->coefficients[1]);
    usp_fit_destroy(fit);
  }
}

static bool plans(size_t n_factors, usp_estep estep, const usp_options *options,
                  const char *integrator, const char *finish) {
  const plain_model *m = simple_structure(12, n_factors, USP_GRADED, 3, 34);
  usp_ifa_spec spec = spec_for(m);
  spec.estep = estep;
  spec.standard_errors = false;
  usp_fit *fit = fit_factors(simulate_survey(m, 300, 0, 34), 300, 12, &spec, options);
  const usp_plan plan = *usp_plan_of(fit);
  usp_fit_destroy(fit);
  return strcmp(plan.integrator, integrator) == 0 && strcmp(plan.finish, finish) == 0 &&
         (n_factors < 3 || plan.finished == (strcmp(finish, "newton") == 0));
}

static void only_its_own_option_takes_the_finish_away(void) {
  usp_options burning = usp_defaults(), plain = usp_defaults(), paper = usp_preset(USP_METHOD_USP);
  burning.burn_in = 150;
  plain.newton = false;
  paper.max_iterations = 20;
  paper.burn_in = 10;
  CHECK(plans(1, USP_ESTEP_AUTO, NULL, "grid", "none"));
  CHECK(plans(2, USP_ESTEP_AUTO, NULL, "grid", "newton"));
  CHECK(plans(3, USP_ESTEP_AUTO, NULL, "sampler", "newton"));
  CHECK(plans(3, USP_ESTEP_AUTO, &burning, "sampler", "newton"));
  CHECK(plans(3, USP_ESTEP_AUTO, &plain, "sampler", "none"));
  CHECK(plans(2, USP_ESTEP_AUTO, &paper, "gibbs", "none"));
  CHECK(plans(2, USP_ESTEP_SAMPLE, &paper, "sampler", "none"));
}

/* As for a program that was compiled before `origins` was appended. */
static void an_initialiser_keeps_within_the_callers_size(void) {
  const size_t old_size = offsetof(usp_responses, origins);
  const int codes[] = {0, 1, 1, 0};
  usp_responses r;
  usp_options options;
  memset(&r, 0xff, sizeof r);
  usp_responses_init(&r, old_size);
  CHECK(r.size == old_size && !r.weights && ((const unsigned char *)&r)[old_size] == 0xff);
  r.codes = codes;
  r.n_persons = r.n_items = 2;
  usp_preset_init(&options, sizeof options, USP_METHOD_RM2);
  CHECK(options.step_exponent == 1 && usp_data_size(&r, &options) > 0);
}

static const test estimate_tests[] = {TEST(the_table_of_a_factor_fit),
                                      TEST(the_table_is_in_the_answers_own_terms),
                                      TEST(the_table_of_a_class_fit),
                                      TEST(only_its_own_option_takes_the_finish_away),
                                      TEST(an_initialiser_keeps_within_the_callers_size),
                                      {NULL, NULL}};
