/* A maximum that does not exist, or is on an edge, draws a warning that names its cause. */
#include "../testing/classes.h"

enum { ORDINARY = 500, APART = 30, EDGE_ITEMS = 10 };

/* The last few persons are marked by a covariate or a group. They answer as the others do, or all
   rightly. */
static usp_responses with_marked_persons(bool perfect, bool grouped) {
  plain_model *m = simple_structure(EDGE_ITEMS, 1, USP_GRADED, 2, 3);
  for (size_t j = 0; j < EDGE_ITEMS; j++) m->loadings[j][0] = fabs(m->loadings[j][0]);
  int *codes = simulate_survey(m, ORDINARY + APART, 0, 3);
  usp_responses r = usp_dense(codes, ORDINARY + APART, EDGE_ITEMS);
  usp_background *b = NEW(usp_background, 1);
  double *marks = NEW(double, r.n_persons);
  uint32_t *groups = NEW(uint32_t, r.n_persons);
  for (size_t i = ORDINARY; i < r.n_persons; i++) {
    marks[i] = groups[i] = 1;
    for (size_t j = 0; j < EDGE_ITEMS && perfect; j++) codes[i * EDGE_ITEMS + j] = 1;
  }
  *b = usp_background_defaults();
  b->n_groups = grouped ? 2 : 1;
  b->n_covariates = !grouped;
  r.background = b;
  r.groups = grouped ? groups : NULL;
  r.covariates = grouped ? NULL : marks;
  return r;
}

static void perfect_persons_have_no_finite_effect(void) {
  static const usp_warning_kind kinds[] = {USP_WARN_SEPARATION, USP_WARN_REMOTE_GROUP,
                                           USP_WARN_SEPARATION, USP_WARN_ON_BOUND};
  for (size_t i = 0; i < 2 * COUNT(kinds); i++) {
    const bool perfect = i >= COUNT(kinds);
    const usp_responses r = with_marked_persons(perfect, i % 2);
    usp_fit *fit;
    MUST(i & 2 ? usp_lca_fit(&r, NULL, NULL, &fit, &test_error)
               : usp_ifa_fit(&r, NULL, NULL, &fit, &test_error));
    CHECK(count_warnings(fit, kinds[i % COUNT(kinds)], "") == perfect);
    usp_fit_destroy(fit);
  }
}

static void a_reference_of_one_is_named(void) {
  const usp_responses r = with_marked_persons(false, true);
  usp_fit *fit;
  for (size_t i = 0; i < r.n_persons; i++) ((uint32_t *)r.groups)[i] = i > 0;
  MUST(usp_ifa_fit(&r, NULL, NULL, &fit, &test_error));
  CHECK(count_warnings(fit, USP_WARN_SMALL_REFERENCE, "only 1 of the persons"));
  usp_fit_destroy(fit);
}

static void a_bound_that_holds_is_named(void) {
  const char *names[] = {"a", "b", "c", "d", "e"};
  const usp_constraint bound = {USP_LOADING, 2, 0, -0.1, 0.1, 0};
  usp_responses r =
      usp_dense(simulate_survey(simple_structure(5, 1, USP_GRADED, 2, 4), 400, 0, 4), 400, 5);
  usp_ifa_spec spec = usp_ifa_defaults();
  usp_fit *fit;
  r.item_names = names;
  spec.constraints = &bound;
  spec.n_constraints = 1;
  MUST(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error));
  CHECK(usp_fit_summary(fit)->se_status == USP_SE_BOUNDARY);
  CHECK(count_warnings(fit, USP_WARN_ON_BOUND, "") == 1 &&
        count_warnings(fit, USP_WARN_ON_BOUND, "item 'c'"));
  usp_fit_destroy(fit);
}

static void identical_items_end_with_a_warning(void) {
  int *codes = simulate_survey(simple_structure(3, 1, USP_GRADED, 2, 5), 500, 0, 5);
  for (size_t i = 0; i < 500; i++) codes[3 * i + 1] = codes[3 * i];
  usp_fit *fit = fit_factors(codes, 500, 3, NULL, NULL);
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED && usp_fit_summary(fit)->iterations < 1000);
  CHECK(count_warnings(fit, USP_WARN_DUPLICATE_ITEM, "same answers"));
  usp_fit_destroy(fit);
}

/* Nobody answers the last item, and the few who answer the one before agree. */
static void a_refit_keeps_unplayed_items(void) {
  const plain_model *m = simple_structure(8, 1, USP_GRADED, 3, 6);
  usp_model *bank = library_copy(m);
  int *codes = simulate_survey(m, 600, 0, 6);
  for (size_t i = 0; i < 600; i++)
    codes[8 * i + 7] = USP_MISSING, codes[8 * i + 6] = i < 3 ? 1 : USP_MISSING;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.start = bank;
  usp_fit *fit = fit_factors(codes, 600, 8, &spec, NULL);
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  const double sign = r->estimate->loadings[0] * m->loadings[0][0] > 0 ? 1 : -1, x = 0.7,
               turned = sign * x;
  for (size_t j = 6; j < 8; j++) {
    double chances[USP_MAX_CATEGORIES];
    MUST(usp_probabilities(usp_fit_model(fit), j, &turned, chances, &test_error));
    for (size_t c = 0; c < 3; c++) NEAR(chances[c], item_chance(m, j, &x, c), 1e-6);
    NEAR(r->difficulties[2 * j], -sign * m->intercepts[j][0] / m->loadings[j][0], 1e-12);
  }
  CHECK(count_warnings(fit, USP_WARN_KEPT_ITEM, "spec.start") == 2 &&
        usp_fit_summary(fit)->n_free == 18);
  usp_fit_destroy(fit);
  usp_model_destroy(bank);
}

static const test edge_tests[] = {
    TEST(perfect_persons_have_no_finite_effect), TEST(a_reference_of_one_is_named),
    TEST(a_bound_that_holds_is_named),           TEST(identical_items_end_with_a_warning),
    TEST(a_refit_keeps_unplayed_items),          {NULL, NULL}};
