/* Linear constraints on a factor model, against the same model through a map of one's own. */
#include "../../testing/kinds.h"

enum { LINEAR_ITEMS = 5, LINEAR_PERSONS = 300, LINEAR_NUMBERS = 3 * LINEAR_ITEMS };

/* Each item has a loading and two intercepts. The score is by differences. */
static double plain_person(const usp_visit *v, double *score) {
  const int *codes = v->context;
  double values[2 * LINEAR_NUMBERS + 1];
  for (size_t k = 0; k < COUNT(values); k++) {
    double x[LINEAR_NUMBERS + 1] = {0}, sum = 0;
    memcpy(x, v->beta, LINEAR_NUMBERS * sizeof *x);
    x[k / 2] += k % 2 ? 1e-4 : -1e-4;
    for (int node = -10; node <= 10; node++) {
      double term = 0.5 * 0.3989422804014327 * exp(-node * node / 8.0);
      for (size_t j = 0; j < LINEAR_ITEMS; j++)
        term *= plain_chance(USP_GRADED, 3, x + 3 * j + 1, 0, x[3 * j] * node / 2,
                             (size_t)codes[v->unit * LINEAR_ITEMS + j]);
      sum += term;
    }
    values[k] = log(sum);
  }
  for (size_t i = 0; i < LINEAR_NUMBERS; i++)
    score[i] += (values[2 * i + 1] - values[2 * i]) / 2e-4;
  return values[COUNT(values) - 1];
}

/* a_0 = 2 a_1, where a_1 = a_2; the first intercepts of three items are evenly spaced; and one
   item's two are 1.5 apart. */
static const usp_linear_term some_terms[] = {
    {0, USP_LOADING, 0, 0, 1},    {0, USP_LOADING, 2, 0, -2},  {1, USP_INTERCEPT, 0, 0, 1},
    {1, USP_INTERCEPT, 1, 0, -2}, {1, USP_INTERCEPT, 2, 0, 1}, {2, USP_INTERCEPT, 2, 0, 1},
    {2, USP_INTERCEPT, 2, 1, -1}};
static const double some_totals[] = {0, 0, 1.5};

static usp_ifa_spec linear_spec(void) {
  static const usp_constraint tie[] = {{USP_LOADING, 1, 0, -10, 10, 1},
                                       {USP_LOADING, 2, 0, -10, 10, 1}};
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.constraints = tie;
  spec.n_constraints = COUNT(tie);
  spec.terms = some_terms;
  spec.n_terms = COUNT(some_terms);
  spec.totals = some_totals;
  spec.n_totals = COUNT(some_totals);
  return spec;
}

static usp_maximizer *maximize_plainly(int *codes, const usp_estimate *from) {
  double rows[4][LINEAR_NUMBERS + 1] = {{0}}, start[LINEAR_NUMBERS];
  usp_likelihood l;
  usp_map map;
  usp_maximizer *run;
  usp_likelihood_init(&l, sizeof l);
  usp_map_init(&map, sizeof map);
  l.unit = plain_person;
  l.context = codes;
  l.n_parameters = LINEAR_NUMBERS;
  l.n_units = LINEAR_PERSONS;
  for (const usp_linear_term *term = some_terms; term < some_terms + COUNT(some_terms); term++) {
    rows[term->sum][3 * term->row + (term->target == USP_INTERCEPT) + term->column] = term->weight;
    rows[term->sum][LINEAR_NUMBERS] = some_totals[term->sum];
  }
  rows[3][3] = 1, rows[3][6] = -1;
  map.constraints = &rows[0][0];
  map.n_constraints = COUNT(rows);
  for (size_t i = 0; i < LINEAR_NUMBERS; i++) start[i] = from[i].estimate;
  MUST(usp_maximize(&l, &map, NULL, start, &run, &test_error));
  return run;
}

static void linear_constraints_give_the_brute_force_maximum_and_errors(void) {
  int *codes =
      simulate_survey(simple_structure(LINEAR_ITEMS, 1, USP_GRADED, 3, 5), LINEAR_PERSONS, 0, 5);
  usp_ifa_spec spec = linear_spec();
  usp_maximizer *run = NULL;
  for (int sampled = 0; sampled < 2; sampled++) {
    usp_estimate rows[LINEAR_NUMBERS];
    spec.estep = sampled ? USP_ESTEP_SAMPLE : USP_ESTEP_AUTO;
    usp_fit *fit = fit_factors(codes, LINEAR_PERSONS, LINEAR_ITEMS, &spec, NULL);
    CHECK(usp_fit_estimates(fit, rows, sizeof *rows) == LINEAR_NUMBERS);
    if (!run) run = maximize_plainly(codes, rows);
    const usp_maximum *best = usp_maximum_of(run);
    CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED &&
          usp_fit_summary(fit)->n_free == LINEAR_NUMBERS - 4);
    NEAR(usp_fit_summary(fit)->loglik, best->loglik, sampled ? 0.5 : 0.005);
    for (size_t i = 0; i < LINEAR_NUMBERS; i++) {
      NEAR(rows[i].estimate, best->parameters[i], (sampled ? 0.15 : 0.02) * best->se[i]);
      NEAR(rows[i].se / best->se[i], 1, sampled ? 0.05 : 0.005);
    }
    NEAR(rows[0].estimate, 2 * rows[3].estimate, 1e-9);
    NEAR(rows[7].estimate - rows[8].estimate, 1.5, 1e-9);
    usp_fit_destroy(fit);
  }
  usp_maximizer_destroy(run);
}

static void linear_constraints_that_cannot_hold_are_refused(void) {
  const usp_responses r =
      usp_dense(simulate_survey(simple_structure(LINEAR_ITEMS, 1, USP_GRADED, 3, 5), 100, 0, 5),
                100, LINEAR_ITEMS);
  const double crossed[] = {0, 0, -1}, far[] = {500, 0, 1};
  const usp_linear_term absent = {0, USP_INTERCEPT, 0, 2, 1};
  const usp_options paper = usp_preset(USP_METHOD_USP);
  usp_ifa_spec spec = linear_spec();
  usp_fit *fit;
  REFUSED(usp_ifa_fit(&r, &spec, &paper, &fit, &test_error), USP_ERROR_MODEL, "need Newton steps");
  spec.totals = crossed;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL, "cannot be met");
  spec.totals = far;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL, "constraint 0 cannot");
  spec.terms = &absent;
  spec.n_terms = 1;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "an intercept that item 0");
  spec.l1 = 0.01;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL, "neither a penalty");
}

static const test linear_tests[] = {
    TEST(linear_constraints_give_the_brute_force_maximum_and_errors),
    TEST(linear_constraints_that_cannot_hold_are_refused),
    {NULL, NULL}};
