/* New items, against the truth and the anchored fit. */
#include "../../testing/surveys.h"

enum { POOL_PERSONS = 1500, POOL_KNOWN = 12, POOL_ITEMS = 13 };

/* The last item is new, and each person answers it last. */
static void calibrate_last(const usp_model *bank, usp_new_item *item, const int *codes) {
  for (const int *row = codes; row < codes + (size_t)POOL_PERSONS * POOL_ITEMS; row += POOL_ITEMS) {
    double belief[6];
    MUST(usp_belief_start(bank, NULL, NULL, belief, &test_error));
    for (size_t j = 0; j < POOL_KNOWN; j++)
      MUST(usp_belief_answer(bank, belief, j, row[j], &test_error));
    MUST(usp_new_item_answer(bank, item, belief, row[POOL_KNOWN], &test_error));
  }
}

static void check_extension(const usp_model *bank, const usp_new_item *item) {
  const double belief[] = {0.3, -1, 0.2, 0.1, 0.1, 0.3};
  double before[USP_MAX_CATEGORIES], after[USP_MAX_CATEGORIES];
  usp_model *extended;
  MUST(usp_ifa_model_extend(bank, item, NULL, 1, NULL, &extended, &test_error));
  for (size_t j = 0; j < POOL_ITEMS; j++) {
    MUST(j < POOL_KNOWN ? usp_belief_predict(bank, belief, j, before, &test_error)
                        : usp_new_item_predict(bank, item, belief, before, &test_error));
    MUST(usp_belief_predict(extended, belief, j, after, &test_error));
    NEAR(after[1], before[1], j < POOL_KNOWN ? 0 : 0.005);
  }
  usp_model_destroy(extended);
}

static void a_new_item_ends_near_the_anchored_fit(void) {
  static const usp_item_type types[] = {USP_GRADED, USP_PROBIT, USP_GPCM, USP_3PL};
  static const bool first_factor[] = {true, false};
  for (size_t t = 0; t < COUNT(types); t++) {
    const size_t n_categories = types[t] == USP_3PL ? 2 : 3;
    plain_model *m = simple_structure(POOL_ITEMS, 2, types[t], n_categories, 11);
    const int *codes = simulate_survey(m, POOL_PERSONS, 0.05, 11);
    usp_ifa_spec spec = spec_for(m);
    m->n_items = POOL_KNOWN;
    usp_model *bank = library_copy(m);
    usp_new_item item;
    MUST(usp_new_item_start(bank, types[t], n_categories, first_factor, &item, &test_error));
    calibrate_last(bank, &item, codes);
    spec.anchor = bank;
    usp_fit *fit = fit_factors(codes, POOL_PERSONS, POOL_ITEMS, &spec, NULL);
    const plain_model *batch = plain_copy(usp_ifa_result_of(fit)->estimate),
                      *se = plain_copy(usp_ifa_result_of(fit)->se);
    for (size_t i = 0; i < n_categories; i++) {
      const double error = i ? se->intercepts[POOL_KNOWN][i - 1] : se->loadings[POOL_KNOWN][0];
      NEAR(item.mean[i], i ? batch->intercepts[POOL_KNOWN][i - 1] : batch->loadings[POOL_KNOWN][0],
           error);
      NEAR(sqrt(item.covariance[i][i]) / error, 1, 0.25);
    }
    check_extension(bank, &item);
    usp_fit_destroy(fit);
    usp_model_destroy(bank);
  }
}

static void a_new_item_is_sane_after_few_answers(void) {
  usp_model *bank = library_copy(simple_structure(3, 1, USP_GRADED, 2, 12));
  usp_new_item items[2];
  usp_rules rules = usp_rules_defaults();
  usp_rng rng = usp_seed(1);
  usp_choice choice;
  double belief[2], work[64];
  for (size_t i = 0; i < 2; i++)
    MUST(usp_new_item_start(bank, USP_GRADED, 2, NULL, items + i, &test_error));
  for (int person = 0; person < 10; person++) {
    MUST(usp_belief_start(bank, NULL, NULL, belief, &test_error));
    MUST(usp_new_item_answer(bank, items, belief, 1, &test_error));
  }
  CHECK(items[0].mean[0] > 0.5 && items[0].mean[1] > 1 && items[0].mean[1] < 4);
  rules.new_items = items;
  rules.n_new_items = 2;
  rules.curiosity = 1;
  MUST(usp_choose(bank, belief, NULL, 0, &rules, work, &rng, &choice, &test_error));
  CHECK(choice.item == 4);
  REFUSED(usp_new_item_answer(bank, items, belief, 2, &test_error), USP_ERROR_DATA, "code 2");
  REFUSED(usp_new_item_start(bank, USP_3PL, 3, NULL, items, &test_error), USP_ERROR_ARGUMENT,
          "3 categories");
  REFUSED(usp_new_item_start(bank, USP_GRADED, 20, NULL, items, &test_error), USP_ERROR_LIMIT,
          "at most 12");
  items[0].factors[0] = 1;
  REFUSED(usp_new_item_answer(bank, items, belief, 1, &test_error), USP_ERROR_ARGUMENT, "factors");
  usp_model_destroy(bank);
}

static const test new_item_tests[] = {TEST(a_new_item_ends_near_the_anchored_fit),
                                      TEST(a_new_item_is_sane_after_few_answers),
                                      {NULL, NULL}};
