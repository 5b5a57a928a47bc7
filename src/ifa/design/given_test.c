/* Anchors, declared categories, and what the parameter table can ask of any parameter. */
#include "../../testing/kinds.h"

enum { GIVEN_PERSONS = 600, GIVEN_ITEMS = 12, ANCHORS = 9 };

/* Of the anchors, one is skipped, one answered alike, and one lacks its top codes. */
static void anchors_survive_any_answers(void) {
  const usp_item_type types[] = {USP_GRADED, USP_GPCM, USP_3PL, USP_PROBIT};
  for (size_t trial = 0; trial < COUNT(types); trial++) {
    plain_model *m = simple_structure(GIVEN_ITEMS, 1 + trial % 2, types[trial],
                                      types[trial] == USP_3PL ? 2 : 4, 31);
    int *codes = simulate_survey(m, GIVEN_PERSONS, 0.1, 31);
    for (size_t i = 0; i < GIVEN_PERSONS; i++) {
      int *row = codes + i * GIVEN_ITEMS;
      row[0] = USP_MISSING;
      row[1] = i < 3 ? 1 : USP_MISSING;
      row[2] = i < 3 ? (int)(i % 2) : USP_MISSING;
    }
    usp_ifa_spec spec = spec_for(m);
    plain_model bank = *m;
    bank.n_items = ANCHORS;
    usp_model *anchor = library_copy(&bank);
    spec.anchor = anchor;
    spec.estep = trial == 3 ? USP_ESTEP_SAMPLE : USP_ESTEP_AUTO;
    m->q[0] = 0;
    usp_fit *fit = fit_factors(codes, GIVEN_PERSONS, GIVEN_ITEMS, &spec, NULL);
    const plain_model *got = plain_copy(usp_ifa_result_of(fit)->estimate),
                      *se = plain_copy(usp_ifa_result_of(fit)->se);
    CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED && usp_fit_summary(fit)->n_warnings == 0);
    for (size_t j = 0; j < GIVEN_ITEMS; j++) {
      const size_t k = j % m->n_factors;
      CHECK(got->n_categories[j] == m->n_categories[j] &&
            (se->loadings[j][k] > 0) == (j >= ANCHORS));
      NEAR(got->loadings[j][k], m->loadings[j][k], 4 * se->loadings[j][k]);
      for (size_t c = 0; c + 1 < m->n_categories[j]; c++)
        NEAR(got->intercepts[j][c], m->intercepts[j][c], 4 * se->intercepts[j][c]);
      if (j < ANCHORS) NEAR(got->guessing[j], m->guessing[j], 1e-15);
    }
    if (m->n_factors > 1) NEAR(got->correlation, m->correlation, 0);
    usp_fit_destroy(fit);
    usp_data *undeclared = read_data(usp_dense(codes, GIVEN_PERSONS, GIVEN_ITEMS), NULL);
    REFUSED(usp_ifa_create(undeclared, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
            "responses.categories");
    usp_data_destroy(undeclared);
    usp_model_destroy(anchor);
  }
}

/* Answers 0, 1, 2 become the codes 1, 2, 4 of 0 to 5. One item is skipped, and one answered alike.
 */
static void empty_categories_change_no_other_estimate(void) {
  int *codes =
      simulate_survey(simple_structure(GIVEN_ITEMS, 2, USP_GRADED, 3, 32), GIVEN_PERSONS, 0, 32);
  for (size_t i = 0; i < (size_t)GIVEN_PERSONS * GIVEN_ITEMS; i++)
    codes[i] = i % GIVEN_ITEMS == 0 ? USP_MISSING : i % GIVEN_ITEMS == 1 ? 2 : 1 << codes[i];
  usp_codebook book = usp_codebook_defaults(GIVEN_ITEMS, 6);
  usp_responses declared = usp_dense(codes, GIVEN_PERSONS, GIVEN_ITEMS);
  usp_ifa_spec spec = usp_ifa_defaults();
  usp_fit *fit;
  declared.categories = &book;
  for (spec.n_factors = 1; spec.n_factors <= 2; spec.n_factors++) {
    usp_fit *plain = fit_factors(codes, GIVEN_PERSONS, GIVEN_ITEMS, &spec, NULL);
    MUST(usp_ifa_fit(&declared, &spec, NULL, &fit, &test_error));
    const usp_ifa_result *got = usp_ifa_result_of(fit), *want = usp_ifa_result_of(plain);
    CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED &&
          usp_fit_summary(fit)->n_free == usp_fit_summary(plain)->n_free &&
          count_warnings(fit, USP_WARN_UNCHOSEN_CATEGORY, "nobody chose") == GIVEN_ITEMS);
    NEAR(usp_fit_summary(fit)->loglik, usp_fit_summary(plain)->loglik, 0.05);
    for (size_t i = 0; i < GIVEN_ITEMS * spec.n_factors; i++) {
      NEAR(got->estimate->loadings[i], want->estimate->loadings[i], 2e-3);
      NEAR(got->se->loadings[i], want->se->loadings[i], 1e-3);
    }
    for (size_t j = 2; j < GIVEN_ITEMS; j++)
      NEAR(got->estimate->intercepts[5 * j + 3], want->estimate->intercepts[2 * j + 1], 2e-3);
    usp_fit_destroy(plain);
    usp_fit_destroy(fit);
  }
  MUST(usp_lca_fit(&declared, NULL, NULL, &fit, &test_error));
  usp_fit *plain = fit_classes(codes, GIVEN_PERSONS, GIVEN_ITEMS, NULL, NULL);
  NEAR(usp_fit_summary(fit)->loglik, usp_fit_summary(plain)->loglik, 0.05);
  usp_fit_destroy(plain);
  usp_fit_destroy(fit);
  book.max_categories = 4;
  REFUSED(usp_ifa_fit(&declared, NULL, NULL, &fit, &test_error), USP_ERROR_DATA,
          "the code 4, which is not one of its declared");
}

static double plain_slope(plain_model m, const int *codes, size_t first, size_t last) {
  double sum = 0;
  for (int side = 0; side < 2; side++) {
    for (size_t j = first; j <= last; j++) m.intercepts[j][0] += side ? -2e-3 : 1e-3;
    sum += (side ? -500 : 500) * plain_loglik(&m, codes, GIVEN_PERSONS);
  }
  return sum;
}

/* Two intercepts are tied and a third is under the lasso. At the maximum the plain log-likelihood
   is level along the pair, and along the third it is as steep as the penalty. */
static void the_table_ties_and_penalises_intercepts(void) {
  plain_model *m = simple_structure(6, 1, USP_GRADED, 2, 33);
  m->intercepts[0][0] = m->intercepts[2][0] = 1;
  const int *codes = simulate_survey(m, GIVEN_PERSONS, 0, 33);
  usp_data *data = read_data(usp_dense(codes, GIVEN_PERSONS, 6), NULL);
  usp_ifa_spec spec = usp_ifa_defaults();
  usp_fit *fit;
  spec.l1 = 0.01;
  spec.penalty_weights = NEW(double, 6);
  MUST(usp_ifa_create(data, &spec, NULL, &fit, &test_error));
  usp_structure *s = &usp_ifa_of(fit)->structure;
  usp_tie(&s->table, usp_own_index(s->bank.items, 0), usp_own_index(s->bank.items + 1, 0));
  s->table.of[usp_own_index(s->bank.items + 2, 0)].weight = 1;
  CHECK(usp_fit_step(fit, USP_ALL) == USP_CONVERGED && usp_fit_summary(fit)->n_free == 11);
  const plain_model *got = plain_copy(usp_ifa_result_of(fit)->estimate);
  CHECK(got->intercepts[0][0] == got->intercepts[1][0] && plain_slope(*got, codes, 0, 0) > 5);
  NEAR(plain_slope(*got, codes, 0, 1), 0, 0.05);
  NEAR(plain_slope(*got, codes, 2, 2), spec.l1 * GIVEN_PERSONS, 0.05);
  usp_fit_destroy(fit);
  usp_data_destroy(data);
}

static const test given_tests[] = {TEST(anchors_survive_any_answers),
                                   TEST(empty_categories_change_no_other_estimate),
                                   TEST(the_table_ties_and_penalises_intercepts),
                                   {NULL, NULL}};
