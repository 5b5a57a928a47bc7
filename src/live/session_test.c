/* Sessions: a choice costs nothing until it is recorded, and the rules go by the exact posterior.
 */
#include "../testing/surveys.h"

typedef struct taken_test {
  usp_session session;
  uint32_t asked[MOST_ITEMS];
  int codes[MOST_ITEMS];
  double mean[2];
  double sd[2];
  usp_ending endings[2];
  size_t lengths[2];
  usp_choice last;
} taken_test;

/* Skips every item whose index is a multiple of `skips`. Each score must be usp_score's. */
static taken_test *take_test(const usp_model *model, const usp_rules *rules, size_t skips,
                             usp_rng *rng) {
  taken_test *t = NEW(taken_test, 1);
  usp_session *s = &t->session;
  void *work = temporary(usp_session_size(model, rules), 1);
  double mean[2], sd[2];
  usp_scores scores = usp_scores_defaults();
  scores.mean = mean, scores.sd = sd;
  usp_session_init(s, sizeof *s);
  s->asked = t->asked, s->codes = t->codes, s->mean = t->mean, s->sd = t->sd,
  s->endings = t->endings;
  for (;; s->n_asked++) {
    MUST(usp_propose(model, s, rules, work, NULL, &t->last, &test_error));
    MUST(usp_score(model, (usp_answers){s->n_asked, t->codes, t->asked}, work, &scores,
                   &test_error));
    for (size_t k = 0; k < 2; k++) NEAR(t->mean[k], mean[k], 1e-9), NEAR(t->sd[k], sd[k], 1e-9);
    if (t->last.ending) return t;
    t->asked[s->n_asked] = (uint32_t)t->last.item;
    t->codes[s->n_asked] =
        t->last.item % skips == skips - 1 ? USP_MISSING : (int)(4 * usp_uniform(rng));
    t->lengths[t->last.item % 2] += t->codes[s->n_asked] != USP_MISSING;
  }
}

static void each_scale_ends_by_its_own_rules(void) {
  static const double precisions[] = {0.7, 0.05};
  static const size_t fewest[] = {4, 1}, most[] = {9, 6};
  usp_model *model = library_copy(simple_structure(MOST_ITEMS, 2, USP_GRADED, 4, 3));
  usp_rules rules = usp_rules_defaults();
  usp_rng rng = usp_seed(2);
  rules.scale_precisions = precisions;
  rules.scale_min_items = fewest;
  rules.scale_max_items = most;
  for (size_t skips = 3; skips < 8; skips += 2) {
    const taken_test *t = take_test(model, &rules, skips, &rng);
    CHECK(t->lengths[0] == 4 && t->endings[0] == USP_PRECISE && t->sd[0] <= 0.7);
    CHECK(t->lengths[1] == 6 && t->endings[1] == USP_LONG_ENOUGH &&
          t->last.ending == USP_LONG_ENOUGH);
  }
  rules = usp_rules_defaults();
  rules.least_change = 0.02;
  const taken_test *t = take_test(model, &rules, 99, &rng);
  CHECK(t->last.ending == USP_STALLED && t->lengths[0] > 1 && t->session.n_asked < MOST_ITEMS / 2);
  const double belief[] = {0, 0, 1, 0, 0, 1};
  usp_choice choice;
  REFUSED(usp_choose(model, belief, NULL, 0, &rules, temporary(usp_choice_size(model, &rules), 1),
                     NULL, &choice, &test_error),
          USP_ERROR_ARGUMENT, "least_change");
  usp_model_destroy(model);
}

static void only_recording_counts(void) {
  usp_model *model = library_copy(simple_structure(8, 1, USP_GRADED, 2, 3));
  uint32_t counts[9] = {0}, asked;
  usp_rules rules = usp_rules_defaults();
  usp_session s;
  usp_choice first, again;
  bool recorded;
  rules.counts = counts;
  rules.max_exposure = 0.5;
  void *work = temporary(usp_session_size(model, &rules), 1);
  usp_session_init(&s, sizeof s);
  MUST(usp_propose(model, &s, &rules, work, NULL, &first, &test_error));
  MUST(usp_propose(model, &s, &rules, work, NULL, &again, &test_error));
  CHECK(first.item == again.item && counts[first.item] == 0 && counts[8] == 0);
  REFUSED(usp_record(model, &s, &rules, &recorded, &test_error), USP_ERROR_ARGUMENT, "no item");
  asked = (uint32_t)first.item, s.asked = &asked, s.n_asked = 1;
  MUST(usp_record(model, &s, &rules, &recorded, &test_error));
  CHECK(recorded && counts[asked] == 1 && counts[8] == 1);
  MUST(usp_record(model, &s, &rules, &recorded, &test_error)); /* a second candidate, too late */
  CHECK(!recorded && counts[asked] == 1 && counts[8] == 1);
  MUST(usp_retract(model, &s, &rules, &test_error));
  CHECK(counts[asked] == 0 && counts[8] == 0);
  usp_model_destroy(model);
}

/* The kernels and their bound, against rating every item in turn. */
static void the_choice_is_the_best_of_all(void) {
  static const usp_item_type types[] = {USP_GRADED, USP_GRADED, USP_3PL, USP_GPCM, USP_PROBIT};
  usp_rng rng = usp_seed(4);
  for (size_t i = 0; i < 40; i++) {
    usp_model *model =
        library_copy(simple_structure(MOST_ITEMS, 1, types[i % 5], i % 5 % 2 ? 4 : 2, i));
    const double belief[] = {1.5 * usp_normal(&rng), 0.02 + usp_uniform(&rng)};
    usp_rules rules = usp_rules_defaults();
    usp_choice choice;
    double merits[MOST_ITEMS], chances[4];
    rules.chance = i % 2 ? 0.7 : 0;
    MUST(usp_choose(model, belief, NULL, 0, &rules, temporary(usp_choice_size(model, &rules), 1),
                    NULL, &choice, &test_error));
    for (size_t j = 0; j < MOST_ITEMS; j++) {
      const usp_outlook o = usp_bank_outlook(model, belief, j);
      usp_predict_along(&o, chances);
      merits[j] = i % 2 ? -fabs(usp_mean_share(chances, o.item->n_categories) - 0.7)
                        : usp_gain_along(&o, 0);
    }
    for (size_t j = 0; j < MOST_ITEMS; j++) CHECK(merits[j] <= merits[choice.item] + 1e-3);
    usp_model_destroy(model);
  }
}

static void the_best_few_are_each_chosen(void) {
  usp_model *model = library_copy(simple_structure(MOST_ITEMS, 1, USP_GRADED, 2, 1));
  const double belief[] = {0.3, 0.2};
  bool seen[MOST_ITEMS] = {false};
  uint32_t best[5];
  usp_rules rules = usp_rules_defaults();
  usp_choice choice;
  usp_rng rng = usp_seed(1);
  void *work = temporary(usp_choice_size(model, &rules), 1);
  for (size_t i = 0; i < 105; i++) {
    rules.among_best = i < 5 ? 1 : 5;
    MUST(usp_choose(model, belief, best, i < 5 ? i : 0, &rules, work, &rng, &choice, &test_error));
    if (i < 5) best[i] = (uint32_t)choice.item;
    else seen[choice.item] = true;
  }
  for (size_t i = 0; i < 5; i++) CHECK(seen[best[i]]), seen[best[i]] = false;
  CHECK(!memchr(seen, true, sizeof seen));
  usp_model_destroy(model);
}

static void a_reporting_scale_stays_with_its_model(void) {
  usp_model *model = library_copy(simple_structure(6, 1, USP_GRADED, 2, 3)), *scaled, *longer;
  unsigned char bytes[2000], again[2000];
  CHECK(usp_reporting_scale_of(model).unit == 1);
  CHECK(usp_model_save_scaled(model, NULL, (usp_reporting_scale){50, 0}, bytes, sizeof bytes) == 0);
  const size_t size =
      usp_model_save_scaled(model, "a note", (usp_reporting_scale){50, 10}, bytes, sizeof bytes);
  MUST(usp_model_load(bytes, size, NULL, &scaled, &test_error));
  MUST(usp_ifa_model_extend(scaled, NULL, NULL, 0, NULL, &longer, &test_error));
  CHECK(usp_reporting_scale_of(longer).origin == 50 && usp_reporting_scale_of(longer).unit == 10);
  CHECK(usp_model_save(longer, "a note", again, sizeof again) == size &&
        memcmp(bytes, again, size) == 0);
  CHECK(usp_model_save_scaled(scaled, "", (usp_reporting_scale){0, 1}, NULL, 0) ==
        usp_model_save(model, NULL, NULL, 0));
  usp_model_destroy(longer);
  usp_model_destroy(scaled);
  usp_model_destroy(model);
}

static const test session_tests[] = {
    TEST(each_scale_ends_by_its_own_rules),       TEST(only_recording_counts),
    TEST(the_choice_is_the_best_of_all),          TEST(the_best_few_are_each_chosen),
    TEST(a_reporting_scale_stays_with_its_model), {NULL, NULL}};
