/* Beliefs and their dynamics, against plain quadrature and enumeration. */
#include "../testing/classes.h"

/* One answer's update is exact, so the moments are those of the posterior on a grid. */
static void check_one_answer(const plain_model *m, const usp_model *model, size_t j, size_t c) {
  double belief[6], chances[USP_MAX_CATEGORIES], total = 0, first[2] = {0, 0}, product = 0;
  for (size_t q = 0; q < (size_t)LINE_NODES * LINE_NODES; q++) {
    double x[MOST_FACTORS] = {0}, weight = plain_node(m, q, x);
    weight *= item_chance(m, j, x, c);
    total += weight;
    first[0] += weight * x[0];
    first[1] += weight * x[1];
    product += weight * x[0] * x[1];
  }
  MUST(usp_belief_start(model, NULL, NULL, belief, &test_error));
  MUST(usp_belief_predict(model, belief, j, chances, &test_error));
  MUST(usp_belief_answer(model, belief, j, (int)c, &test_error));
  NEAR(chances[c], total, 1e-4);
  NEAR(belief[0], first[0] / total, 1e-3);
  NEAR(belief[1], first[1] / total, 1e-3);
  NEAR(belief[3], product / total - belief[0] * belief[1], 1e-3);
}

static void a_belief_has_the_posteriors_moments(void) {
  for (int type = USP_GRADED; type <= USP_3PL; type++) {
    plain_model *m = simple_structure(8, 2, (usp_item_type)type, type == USP_3PL ? 2 : 4, 5);
    m->loadings[0][1] = -0.7;
    usp_model *model = library_copy(m);
    for (size_t j = 0; j < m->n_items; j++)
      for (size_t c = 0; c < m->n_categories[j]; c++) check_one_answer(m, model, j, c);
    usp_model_destroy(model);
  }
}

static void a_belief_stays_near_the_score(void) {
  enum { PERSONS = 100, ITEMS = 30 };
  const plain_model *m = simple_structure(ITEMS, 3, USP_GRADED, 4, 6);
  const int *codes = simulate_survey(m, PERSONS, 0.2, 6);
  usp_model *model = library_copy(m);
  void *work = temporary(usp_work_size(model), 1);
  double belief[12], mean[3], sd[3], gap = 0, ratio = 0;
  usp_scores scores = usp_scores_defaults();
  scores.mean = mean;
  scores.sd = sd;
  for (size_t i = 0; i < PERSONS; i++) {
    const usp_answers answers = {ITEMS, codes + i * ITEMS, NULL};
    MUST(usp_belief_start(model, NULL, NULL, belief, &test_error));
    for (size_t j = 0; j < ITEMS; j++)
      MUST(usp_belief_answer(model, belief, j, answers.codes[j], &test_error));
    MUST(usp_score(model, answers, work, &scores, &test_error));
    gap += pow((belief[1] - mean[1]) / sd[1], 2) / PERSONS;
    ratio += sqrt(belief[7]) / sd[1] / PERSONS;
  }
  NEAR(sqrt(gap), 0, 0.15);
  NEAR(ratio, 1, 0.03);
  usp_model_destroy(model);
}

static void a_belief_about_skills_is_exact(void) {
  const int *codes = simulate_skills(500, 0.1, 3);
  const usp_lca_spec spec = skill_spec(USP_DINA);
  usp_fit *fit = fit_classes(codes, 500, SKILL_ITEMS, &spec, NULL);
  const usp_model *model = usp_fit_model(fit);
  usp_dynamics dynamics = usp_dynamics_defaults();
  double belief[8], joint[8], total = 0;
  MUST(usp_belief_start(model, NULL, NULL, belief, &test_error));
  for (size_t j = 0; j < SKILL_ITEMS; j++)
    MUST(usp_belief_answer(model, belief, j, codes[j], &test_error));
  for (size_t c = 0; c < 8; c++)
    total += joint[c] = plain_joint(usp_lca_parameters_of(model), codes, c);
  for (size_t c = 0; c < 8; c++) NEAR(belief[c], joint[c] / total, 1e-9);

  /* The forward equations, in small steps. */
  dynamics.learning = 0.3;
  dynamics.forgetting = 0.1;
  memcpy(joint, belief, sizeof joint);
  for (int step = 0; step < 20000; step++)
    for (size_t i = 0; i < 24; i++) {
      const size_t c = i / 3, bit = (size_t)1 << i % 3;
      const double flow = 1e-4 * joint[c] * (c & bit ? dynamics.forgetting : dynamics.learning);
      joint[c] -= flow;
      joint[c ^ bit] += flow;
    }
  MUST(usp_belief_wait(model, belief, &dynamics, 2, &test_error));
  for (size_t c = 0; c < 8; c++) NEAR(belief[c], joint[c], 1e-4);
  usp_fit_destroy(fit);
}

enum { LOG_PERSONS = 150, LOG_LENGTH = 60, LOG_ANSWERS = LOG_PERSONS * LOG_LENGTH };

/* Persons take turns, and a unit of the truth's time is a thousand of the log's. */
static usp_log changing_persons(const usp_model *model, const usp_dynamics *truth) {
  uint32_t *persons = NEW(uint32_t, LOG_ANSWERS), *items = NEW(uint32_t, LOG_ANSWERS);
  int *codes = NEW(int, LOG_ANSWERS), all[MOST_ITEMS];
  double *times = NEW(double, LOG_ANSWERS), latent[LOG_PERSONS];
  void *work = temporary(usp_work_size(model), 1);
  const usp_answers none = {0, NULL, NULL};
  usp_rng rng = usp_seed(4);
  for (size_t i = 0; i < LOG_ANSWERS; i++) {
    const size_t turn = i / LOG_PERSONS;
    double *x = latent + i % LOG_PERSONS;
    if (turn == 0) MUST(usp_draw(model, none, work, &rng, x, &test_error));
    else if (truth->drift > 0) *x += truth->growth + truth->drift * usp_normal(&rng);
    for (unsigned bit = 1; bit < 8 && turn > 0 && truth->learning > 0; bit *= 2)
      if (usp_uniform(&rng) < truth->learning) *x = (unsigned)*x | bit;
    MUST(usp_simulate(model, x, &rng, all, &test_error));
    persons[i] = (uint32_t)(i % LOG_PERSONS);
    items[i] = (uint32_t)(usp_uniform(&rng) * SKILL_ITEMS);
    codes[i] = all[items[i]];
    times[i] = 1e9 + 1000 * (double)turn;
  }
  usp_log log = usp_log_defaults(persons, items, codes, LOG_ANSWERS, LOG_PERSONS);
  log.times = times;
  return log;
}

static void dynamics_are_recovered_from_a_log(void) {
  usp_model *factor = library_copy(simple_structure(SKILL_ITEMS, 1, USP_GRADED, 3, 7));
  const usp_lca_spec spec = skill_spec(USP_DINA);
  usp_fit *skills = fit_classes(simulate_skills(2000, 0, 3), 2000, SKILL_ITEMS, &spec, NULL);
  usp_dynamics walk = usp_dynamics_defaults(), lessons = walk, found = walk;
  walk.drift = 0.1;
  walk.growth = 0.02;
  lessons.learning = 0.03;
  usp_log log = changing_persons(factor, &walk);
  MUST(usp_estimate_dynamics(factor, &log, NULL, &found, &test_error));
  NEAR(found.drift * sqrt(1000.0), 0.1, 0.02);
  NEAR(found.growth * 1000, 0.02, 0.005);
  log = changing_persons(usp_fit_model(skills), &lessons);
  MUST(usp_estimate_dynamics(usp_fit_model(skills), &log, NULL, &found, &test_error));
  NEAR(found.learning * 1000, 0.03, 0.008);
  NEAR(found.forgetting * 1000, 0, 0.002);
  ((double *)(uintptr_t)log.times)[LOG_PERSONS] = 0; /* NOLINT(performance-no-int-to-ptr) */
  REFUSED(usp_estimate_dynamics(factor, &log, NULL, &found, &test_error), USP_ERROR_DATA,
          "answer 150");
  usp_model_destroy(factor);
  usp_fit_destroy(skills);
}

static void a_belief_survives_extremes_and_refuses_mistakes(void) {
  plain_model *m = simple_structure(4, 2, USP_GRADED, 2, 8);
  m->correlation = 0.9999;
  m->loadings[0][0] = 10;
  usp_model *model = library_copy(m);
  const double centre[] = {40, -40}, crooked[] = {1, 2, 2, 1};
  usp_dynamics dynamics = usp_dynamics_defaults();
  double belief[6] = {0}, before[6];
  REFUSED(usp_belief_answer(model, belief, 0, 1, &test_error), USP_ERROR_ARGUMENT,
          "usp_belief_start");
  REFUSED(usp_belief_start(model, NULL, crooked, belief, &test_error), USP_ERROR_ARGUMENT,
          "positive definite");
  MUST(usp_belief_start(model, centre, NULL, belief, &test_error));
  for (int i = 0; i < 20000; i++)
    MUST(usp_belief_answer(model, belief, (size_t)i / 2 % 4, i % 2, &test_error));
  CHECK(belief[2] > 0 && belief[2] * belief[5] > belief[3] * belief[4]);
  dynamics.drift = 1;
  MUST(usp_belief_wait(model, belief, &dynamics, 1e30, &test_error));
  NEAR(belief[2] > belief[5] ? belief[2] : belief[5], 9, 1e-9);
  memcpy(before, belief, sizeof belief);
  REFUSED(usp_belief_answer(model, belief, 4, 1, &test_error), USP_ERROR_ARGUMENT, "no item 4");
  REFUSED(usp_belief_answer(model, belief, 0, 7, &test_error), USP_ERROR_DATA, "7");
  REFUSED(usp_belief_wait(model, belief, &dynamics, -1, &test_error), USP_ERROR_ARGUMENT,
          "elapsed");
  CHECK(same_bits(before, belief, 6));
  CHECK(strcmp(usp_version(), USP_VERSION) == 0);
  usp_model_destroy(model);
}

static const test belief_tests[] = {TEST(a_belief_has_the_posteriors_moments),
                                    TEST(a_belief_stays_near_the_score),
                                    TEST(a_belief_about_skills_is_exact),
                                    TEST(dynamics_are_recovered_from_a_log),
                                    TEST(a_belief_survives_extremes_and_refuses_mistakes),
                                    {NULL, NULL}};
