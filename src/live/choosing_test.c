/* Adaptive tests keep their rules. */
#include "../testing/surveys.h"

typedef struct sitting {
  uint32_t asked[MOST_ITEMS];
  size_t n;
  double belief[2];
  usp_choice last;
} sitting;

static sitting sit_test(const plain_model *m, const usp_model *model, const usp_rules *rules,
                        double x, usp_rng *rng) {
  void *work = temporary(usp_choice_size(model, rules), 1);
  sitting s;
#ifndef __SANITIZE_ADDRESS__ /* which adds gaps */
  CHECK(usp_choice_size(model, rules) <= sizeof(double) * 2 * MOST_ITEMS);
#endif
  MUST(usp_belief_start(model, NULL, NULL, s.belief, &test_error));
  for (s.n = 0;; s.asked[s.n++] = (uint32_t)s.last.item) {
    MUST(usp_choose(model, s.belief, s.asked, s.n, rules, work, rng, &s.last, &test_error));
    if (s.last.ending != USP_GOES_ON) return s;
    const int code = usp_uniform(rng) < item_chance(m, s.last.item, &x, 1);
    MUST(usp_belief_answer(model, s.belief, s.last.item, code, &test_error));
  }
}

static plain_model *graded_bank(void) {
  plain_model *m = simple_structure(MOST_ITEMS, 1, USP_GRADED, 2, 9);
  for (size_t j = 0; j < MOST_ITEMS; j++) {
    m->loadings[j][0] = fabs(m->loadings[j][0]);
    m->intercepts[j][0] = 8 * (double)j / MOST_ITEMS - 4;
  }
  return m;
}

static void quotas_enemies_and_exposure_hold_together(void) {
  static const double quotas[] = {2, 1, 1, 0};
  static const uint32_t enemies[] = {24, 25, 20, 28, 24, 22};
  const plain_model *m = graded_bank();
  usp_model *model = library_copy(m);
  uint32_t topics[MOST_ITEMS], counts[MOST_ITEMS + 1] = {0};
  usp_rules rules = usp_rules_defaults();
  usp_rng rng = usp_seed(1);
  for (uint32_t j = 0; j < MOST_ITEMS; j++) topics[j] = j % 4;
  rules.topics = topics;
  rules.quotas = quotas;
  rules.n_topics = 4;
  rules.enemies = enemies;
  rules.n_enemies = 3;
  rules.counts = counts;
  rules.max_exposure = 0.5;
  rules.among_best = 2;
  rules.warm_up = 2;
  rules.max_items = 8;
  for (uint32_t person = 1; person <= 200; person++) {
    const sitting s = sit_test(m, model, &rules, usp_normal(&rng), &rng);
    int seen[MOST_ITEMS] = {0}, by_topic[4] = {0};
    for (size_t i = 0; i < s.n; i++) CHECK(++seen[s.asked[i]] == 1 && ++by_topic[s.asked[i] % 4]);
    CHECK(s.last.ending == USP_LONG_ENOUGH && counts[MOST_ITEMS] == person);
    CHECK(by_topic[0] == 4 && by_topic[1] == 2 && by_topic[2] == 2);
    for (size_t i = 0; i < 6; i += 2) CHECK(!(seen[enemies[i]] && seen[enemies[i + 1]]));
    for (size_t j = 0; j < MOST_ITEMS; j++) CHECK(counts[j] <= (person + 1) / 2);
  }
  usp_model_destroy(model);
}

static void a_test_ends_for_its_reason(void) {
  const plain_model *m = graded_bank();
  usp_model *model = library_copy(m);
  const usp_answers none = {0, NULL, NULL};
  usp_rules rules = usp_rules_defaults();
  usp_rng rng = usp_seed(2);
  size_t best;
  sitting s = sit_test(m, model, NULL, 0, &rng);
  MUST(usp_next_item(model, none, NULL, temporary(usp_work_size(model), 1), &best, NULL, NULL));
  CHECK(s.asked[0] == best && s.n == MOST_ITEMS && s.last.ending == USP_NO_ITEM_LEFT);
  rules.precision = 0.5;
  s = sit_test(m, model, &rules, 0, &rng);
  CHECK(s.last.ending == USP_PRECISE && s.belief[1] <= 0.25 && s.belief[1] > 0.2);
  rules.precision = 0;
  rules.confidence = 0.95;
  rules.pass_mark = 0.5;
  rules.min_items = 6;
  s = sit_test(m, model, &rules, 3, &rng);
  CHECK(s.last.ending == USP_PASSED && s.belief[0] - 0.5 >= 1.644 * sqrt(s.belief[1]));
  s = sit_test(m, model, &rules, -5, &rng);
  CHECK(s.last.ending == USP_FAILED && s.n == 6 && s.last.item == USP_ALL);
  usp_model_destroy(model);
}

static void a_game_gives_the_wanted_chance(void) {
  const plain_model *m = graded_bank();
  usp_model *model = library_copy(m);
  usp_rules rules = usp_rules_defaults();
  usp_rng rng = usp_seed(3);
  double chance = 0;
  rules.chance = 0.8;
  rules.recall = 2;
  rules.max_items = 40;
  for (int person = 0; person < 50; person++) {
    const double x = usp_normal(&rng) / 2;
    const sitting s = sit_test(m, model, &rules, x, &rng);
    for (size_t i = 0; i < s.n; i++) {
      chance += item_chance(m, s.asked[i], &x, 1) / 2000;
      CHECK(i < 2 || (s.asked[i] != s.asked[i - 1] && s.asked[i] != s.asked[i - 2]));
    }
  }
  NEAR(chance, 0.8, 0.03);
  usp_model_destroy(model);
}

static void bad_rules_are_refused(void) {
  usp_model *model = library_copy(graded_bank());
  const uint32_t stray[] = {0, MOST_ITEMS};
  const double belief[] = {0, 1};
  double work[2 * MOST_ITEMS];
  usp_rules rules[4];
  const char *const words[] = {"needs counts", "rng is NULL", "enemies", "chance"};
  usp_choice choice;
  for (size_t i = 0; i < 4; i++) rules[i] = usp_rules_defaults();
  rules[0].max_exposure = 0.2;
  rules[1].among_best = 3;
  rules[2].enemies = stray;
  rules[2].n_enemies = 1;
  rules[3].chance = not_a_number();
  for (size_t i = 0; i < 4; i++)
    REFUSED(usp_choose(model, belief, NULL, 0, rules + i, work, NULL, &choice, &test_error),
            USP_ERROR_ARGUMENT, words[i]);
  REFUSED(usp_choose(model, belief, stray, 2, NULL, work, NULL, &choice, &test_error),
          USP_ERROR_ARGUMENT, "asked[1]");
  usp_model_destroy(model);
}

/* One player stays for ever, and so never counts as a new candidate. */
static void players_who_return_are_served_under_a_cap(void) {
  enum { recall = 5, turns = 2000 };
  usp_model *model = library_copy(graded_bank());
  uint32_t counts[MOST_ITEMS + 1] = {0}, asked[turns];
  usp_rules rules = usp_rules_defaults();
  rules.counts = counts;
  rules.max_exposure = 0.25;
  rules.recall = recall;
  void *work = temporary(usp_choice_size(model, &rules), 1);
  const double belief[2] = {0, 1};
  for (size_t n = 0; n < turns; n++) {
    usp_choice choice;
    MUST(usp_choose(model, belief, asked, n, &rules, work, NULL, &choice, &test_error));
    if (!CHECK(choice.ending == USP_GOES_ON)) break;
    asked[n] = (uint32_t)choice.item;
  }
  for (size_t j = 0; j < MOST_ITEMS; j++) CHECK(counts[j] <= 0.25 * turns / recall);
  usp_model_destroy(model);
}

static const test choosing_tests[] = {TEST(players_who_return_are_served_under_a_cap),
                                      TEST(quotas_enemies_and_exposure_hold_together),
                                      TEST(a_test_ends_for_its_reason),
                                      TEST(a_game_gives_the_wanted_chance),
                                      TEST(bad_rules_are_refused),
                                      {NULL, NULL}};
