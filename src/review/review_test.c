/* The statistics for a report, against published values, brute force and simulation. `make
   inference` runs the simulations at length, and prints what they find. */
#include "../testing/classes.h"
#include "../testing/mixed.h"

#ifdef REPLICATIONS
#define SHOWS_FINDINGS true
#else
#define REPLICATIONS 40
#define SHOWS_FINDINGS false
#endif

static const usp_item_type only_graded[] = {USP_GRADED}, only_continuous[] = {USP_NORMAL};

/* P-values that should be uniform. */
typedef struct p_values {
  double n;
  double sum;
  double n_low; /* under 0.05 */
} p_values;

static void add_p(p_values *all, double p) {
  all->n++;
  all->sum += p;
  all->n_low += p < 0.05;
}

static void add_z(p_values *all, double gap, double error) {
  add_p(all, erfc(fabs(gap / error) / sqrt(2.0)));
}

/* Within 3.5 standard errors of n_independent, and a slack for a statistic that is only
   approximate. */
static void check_uniform(const char *name, p_values all, double n_independent, double slack) {
  if (SHOWS_FINDINGS)
    printf("  %-52s %4.1f%% under 0.05, mean %.3f\n", name, 100 * all.n_low / all.n,
           all.sum / all.n);
  NEAR(all.sum / all.n, 0.5, 3.5 * sqrt(1 / (12 * n_independent)) + 2 * slack);
  NEAR(all.n_low / all.n, 0.05, 3.5 * sqrt(0.0475 / n_independent) + slack);
}

/* Bock and Lieberman's data; the values are those of mirt. */
static void lsat_has_its_published_m2_and_s_x2(void) {
  const double counts[32] = {12, 19, 1,  7,  3,  19, 3,  17, 10, 5,  3, 7,  7,  23,  8,  28,
                             7,  39, 11, 34, 14, 51, 15, 90, 6,  25, 7, 35, 18, 136, 32, 308};
  const double published[5] = {4.751, 14.453, 1.273, 5.236, 0.941};
  int codes[160];
  double s_x2[5], p[5];
  size_t df[5];
  for (size_t i = 0; i < 160; i++) codes[i] = (int)(i / 5 >> (4 - i % 5) & 1);
  usp_responses responses = usp_dense(codes, 32, 5);
  responses.weights = counts;
  usp_fit *fit = fit_mixed(&responses, NULL, NULL);
  usp_overall_fit o = usp_overall_fit_defaults();
  ledger blocks = {0, -1};
  usp_memory memory = ledger_memory(&blocks);
  MUST(usp_test_overall_fit(fit, &memory, &o, &test_error));
  MUST(usp_test_item_fit(fit, &memory, s_x2, df, p, &test_error));
  NEAR(o.m2, 11.938, 0.005);
  NEAR(o.p, 0.0356, 2e-4);
  NEAR(o.rmsea, 0.03727, 1e-4);
  NEAR(o.rmsea_lower, 0.009, 5e-4);
  NEAR(o.rmsea_upper, 0.065, 5e-4);
  NEAR(o.srmsr, 0.03196, 1e-4);
  NEAR(o.cfi, 0.968, 0.002);
  for (size_t j = 0; j < 5; j++) NEAR(s_x2[j], published[j], 0.005);
  CHECK(o.df == 5 && df[0] == 2);
  blocks.fuse = 1;
  REFUSED(usp_test_overall_fit(fit, &memory, &o, &test_error), USP_ERROR_MEMORY, "");
  CHECK(blocks.n_live == 0);
  usp_fit_destroy(fit);
}

typedef struct findings {
  p_values overall;
  p_values items;
  p_values estimates;
} findings;

static void test_both_fits(const usp_fit *fit, findings *f) {
  usp_overall_fit o = usp_overall_fit_defaults();
  double s_x2[MOST_ITEMS], p[MOST_ITEMS];
  size_t df[MOST_ITEMS];
  MUST(usp_test_overall_fit(fit, NULL, &o, &test_error));
  MUST(usp_test_item_fit(fit, NULL, s_x2, df, p, &test_error));
  add_p(&f->overall, o.p);
  for (size_t j = 0; j < usp_shape_of(usp_fit_model(fit))->codebook->n_items; j++)
    if (df[j]) add_p(&f->items, p[j]);
}

/* The truth against each estimate that has an error. A nominal item's are so only where the last
   slope is pinned. */
static void cover_truth(const usp_ifa_result *r, const mixed_model *m, p_values *all) {
  const size_t n = m->view.n_factors, stride = r->estimate->codebook->max_categories - 1;
  for (size_t j = 0; j < m->codebook.n_items; j++) {
    const size_t a = j * n + j % n, last = j * stride + m->n_categories[j] - 2;
    if (m->types[j] == USP_NOMINAL && r->se->slopes[last] > 0) continue;
    add_z(all, r->estimate->loadings[a] - m->loadings[a], r->se->loadings[a]);
    add_z(all,
          r->estimate->intercepts[last] - m->intercepts[j * MIXED_STRIDE + m->n_categories[j] - 2],
          r->se->intercepts[last]);
    if (m->continuous[j])
      add_z(all, r->estimate->residual_variances[j] - m->variances[j],
            r->se->residual_variances[j]);
    if (m->types[j] == USP_NOMINAL)
      add_z(all, r->estimate->slopes[j * stride] - m->slopes[j * MIXED_STRIDE],
            r->se->slopes[j * stride]);
  }
}

static void study_model(const char *name, const mixed_model *m, double gaps, bool weighted) {
  const usp_ifa_spec spec = mixed_spec(m);
  double *weights = NEW(double, 1000);
  findings f = {{0, 0, 0}, {0, 0, 0}, {0, 0, 0}};
  for (size_t i = 0; i < 1000; i++) weights[i] = 1 + (double)(i % 3);
  for (size_t seed = 0; seed < REPLICATIONS; seed++) {
    usp_responses responses = simulate_mixed(m, 1000, gaps, 100 + seed);
    if (weighted) responses.weights = weights;
    if (weighted) responses.weighting = USP_SAMPLING_WEIGHTS;
    usp_fit *fit = fit_mixed(&responses, &spec, NULL);
    test_both_fits(fit, &f);
    cover_truth(usp_ifa_result_of(fit), m, &f.estimates);
    usp_fit_destroy(fit);
  }
  if (SHOWS_FINDINGS) puts(name);
  check_uniform("M2", f.overall, REPLICATIONS, 0.01);
  if (gaps == 0 && f.items.n > 0) check_uniform("S-X2", f.items, f.items.n / 2, 0.01);
  check_uniform("estimates", f.estimates, 4 * REPLICATIONS, 0.005);
}

/* A small group far above a large one. Its derivatives must count by its size. */
static void groups_have_uniform_p_values(void) {
  const mixed_model *m = mix_items(8, 1, only_graded, 1, 3);
  usp_background background = usp_background_defaults();
  uint32_t *groups = NEW(uint32_t, 1300);
  int *codes = NEW(int, 10400);
  findings f = {{0, 0, 0}, {0, 0, 0}, {0, 0, 0}};
  usp_rng rng = usp_seed(3);
  background.n_groups = 2;
  for (size_t round = 0; round < REPLICATIONS; round++) {
    for (size_t i = 0; i < 1300; i++) {
      groups[i] = i >= 1000;
      const double x = groups[i] ? 0.8 + 1.3 * usp_normal(&rng) : usp_normal(&rng);
      answer_mixed(&m->view, &x, 0, &rng, codes + 8 * i);
    }
    usp_responses responses = usp_dense(codes, 1300, 8);
    responses.background = &background, responses.groups = groups;
    usp_fit *fit = fit_mixed(&responses, NULL, NULL);
    test_both_fits(fit, &f);
    usp_fit_destroy(fit);
  }
  check_uniform("M2 in two groups", f.overall, REPLICATIONS, 0.01);
  check_uniform("S-X2 in two groups", f.items, f.items.n / 2, 0.01);
}

static void p_values_are_uniform_and_intervals_cover(void) {
  const usp_item_type mixed[] = {USP_NORMAL, USP_NOMINAL, USP_RSM, USP_GRADED, USP_RSM, USP_4PL};
  study_model("10 binary items", mix_items(10, 1, only_graded, 1, 2), 0, false);
  study_model("8 graded items, 2 factors, 30% missing, weights", mix_items(8, 2, only_graded, 1, 4),
              0.3, true);
  study_model("12 items of every type", mix_items(12, 1, mixed, COUNT(mixed), 3), 0, false);
  if (!SHOWS_FINDINGS) return;
  study_model("20 graded items, 4 factors", mix_items(20, 4, only_graded, 1, 4), 0, false);
  study_model("12 continuous items, 3 factors, 20% missing",
              mix_items(12, 3, only_continuous, 1, 2), 0.2, false);
  study_model("30 binary items, 70% missing", mix_items(30, 1, only_graded, 1, 2), 0.7, false);
}

static void class_models_have_uniform_p_values(void) {
  const usp_lca_spec spec = skill_spec(USP_DINA);
  findings f = {{0, 0, 0}, {0, 0, 0}, {0, 0, 0}};
  for (size_t seed = 0; seed < REPLICATIONS; seed++) {
    usp_fit *fit = fit_classes(simulate_skills(1000, seed % 2 ? 0.2 : 0, 50 + seed), 1000,
                               SKILL_ITEMS, &spec, NULL);
    test_both_fits(fit, &f);
    usp_fit_destroy(fit);
  }
  check_uniform("DINA, half with 20% missing: M2", f.overall, REPLICATIONS, 0.01);
  check_uniform("DINA: S-X2", f.items, f.items.n / 4, 0.015);
}

/* Two factors fitted as one. The RMSEA of a very large sample stands for the population's. Returns
   how often its interval covers that, and sets how often the test rejects. */
static double cover_rmsea(double correlation, double *power) {
  mixed_model *m = mix_items(10, 2, only_graded, 1, 2);
  double truth = 0, n_covered = 0, n_usual = 0;
  m->correlation[1] = m->correlation[2] = correlation;
  *power = 0;
  for (size_t seed = 0; seed <= REPLICATIONS; seed++) {
    const usp_responses responses = simulate_mixed(m, seed ? 1000 : 200000, 0, seed);
    usp_fit *fit = fit_mixed(&responses, NULL, NULL);
    usp_overall_fit o = usp_overall_fit_defaults();
    MUST(usp_test_overall_fit(fit, NULL, &o, &test_error));
    if (seed == 0) truth = o.rmsea;
    else n_covered += o.robust_lower < truth && truth < o.robust_upper;
    n_usual += seed && o.rmsea_lower < truth && truth < o.rmsea_upper;
    *power += seed && o.p < 0.05 ? 1.0 / REPLICATIONS : 0;
    usp_fit_destroy(fit);
  }
  if (SHOWS_FINDINGS)
    printf("  RMSEA's robust 90%% interval covers %.3f in %.1f%%, and the usual one in %.1f%%\n",
           truth, 100 * n_covered / REPLICATIONS, 100 * n_usual / REPLICATIONS);
  return n_covered / REPLICATIONS;
}

static void a_wrong_model_is_rejected_and_its_rmsea_covered(void) {
  double power;
  NEAR(cover_rmsea(0.75, &power), 0.9, 3.5 * sqrt(0.09 / REPLICATIONS));
  NEAR(cover_rmsea(0.4, &power), 0.9, 3.5 * sqrt(0.09 / REPLICATIONS));
  NEAR(power, 1, 0.001);
}

/* The log of the likelihood times the root of the information, all by differences. */
static double weighted_loglik(const mixed_model *m, const int *codes, double at) {
  const double x[3][MOST_FACTORS] = {{at}, {at - 1e-4}, {at + 1e-4}};
  double sum = 0, information = 0;
  for (size_t j = 0; j < m->codebook.n_items; j++) {
    if (codes[j] == USP_MISSING) continue;
    sum += log(mixed_chance(&m->view, j, x[0], codes[j]));
    if (m->continuous[j]) information += pow(m->loadings[j], 2) / m->variances[j];
    for (int c = 0; (size_t)c < m->n_categories[j] && !m->continuous[j]; c++)
      information +=
          pow((mixed_chance(&m->view, j, x[2], c) - mixed_chance(&m->view, j, x[1], c)) / 2e-4, 2) /
          mixed_chance(&m->view, j, x[0], c);
  }
  return sum + log(information) / 2;
}

static void weighted_scores_are_the_maximum_and_finite(void) {
  const usp_item_type types[] = {USP_GRADED,  USP_GPCM,   USP_3PL,
                                 USP_NOMINAL, USP_PROBIT, USP_NORMAL};
  const mixed_model *m = mix_items(6, 1, types, COUNT(types), 5);
  const usp_responses responses = simulate_mixed(m, 30, 0.2, 2);
  usp_model *model = build_mixed(m);
  void *work = temporary(usp_weighted_size(model), 1);
  const int ends[12] = {4, 4, 1, 4, 4, USP_MISSING, 0, 0, 0, 1, 0, USP_MISSING};
  double wle, se;
  usp_weighted scores = usp_weighted_defaults();
  scores.wle = &wle;
  scores.se = &se;
  memcpy((int *)responses.codes, ends, sizeof ends);
  for (const int *codes = responses.codes; codes < responses.codes + 180; codes += 6) {
    const usp_answers answers = {6, codes, NULL};
    MUST(usp_weighted_score(model, answers, work, &scores, &test_error));
    CHECK(weighted_loglik(m, codes, wle) >
          fmax(weighted_loglik(m, codes, wle - 0.005), weighted_loglik(m, codes, wle + 0.005)));
    CHECK(fabs(wle) < 6 && se < 3);
  }
  const usp_answers none = {0, NULL, NULL};
  MUST(usp_weighted_score(model, none, work, &scores, &test_error));
  CHECK(wle == 0 && se > 1e300);
  usp_model_destroy(model);
}

static void person_fit_is_standard_and_weighted_scores_cover(void) {
  const mixed_model *m = mix_items(48, 2, only_graded, 1, 3);
  usp_model *model = build_mixed(m);
  void *work = temporary(usp_weighted_size(model), 1);
  double wle[2], se[2], lz, n_caught = 0;
  int codes[MOST_ITEMS];
  const usp_answers answers = {48, codes, NULL};
  const size_t n = 25 * (size_t)REPLICATIONS;
  usp_weighted scores = usp_weighted_defaults();
  usp_rng rng = usp_seed(6);
  p_values fits = {0, 0, 0}, estimates = {0, 0, 0};
  scores.wle = wle;
  scores.se = se;
  scores.lz = &lz;
  for (size_t i = 0; i < n; i++) {
    const double first = usp_normal(&rng), x[MOST_FACTORS] = {first, usp_normal(&rng)};
    answer_mixed(&m->view, x, 0.1, &rng, codes);
    MUST(usp_weighted_score(model, answers, work, &scores, &test_error));
    add_p(&fits, erfc(-lz / sqrt(2.0)) / 2);
    add_z(&estimates, wle[1] - x[1], se[1]);
    for (size_t j = 0; j < 48; j++)
      codes[j] = (j % 5 < 2) * 2; /* the hard items right, the easy wrong */
    MUST(usp_weighted_score(model, answers, work, &scores, &test_error));
    n_caught += lz < -3;
  }
  check_uniform("lz*, 48 items on 2 factors", fits, (double)n, 0.015);
  check_uniform("weighted scores", estimates, (double)n, 0.01);
  CHECK(n_caught == (double)n);
  usp_model_destroy(model);
}

static void sum_scores_match_every_pattern(void) {
  const mixed_model *m = mix_items(4, 1, only_graded, 1, 3);
  usp_model *model = build_mixed(m);
  double shares[9], mean[9], sd[9], moments[9][3] = {{0}};
  CHECK(usp_count_sum_scores(model) == 9);
  MUST(usp_sum_scores(model, NULL, shares, mean, sd, &test_error));
  for (int i = 0; i < 81; i++) {
    const int codes[] = {i % 3, i / 3 % 3, i / 9 % 3, i / 27};
    for (int power = 0; power < 3; power++)
      moments[codes[0] + codes[1] + codes[2] + codes[3]][power] +=
          mixed_moment(&m->view, codes, power, 0.1);
  }
  for (size_t s = 0; s < 9; s++) {
    NEAR(shares[s], moments[s][0], 1e-6);
    NEAR(mean[s], moments[s][1] / moments[s][0], 1e-4);
    NEAR(sd[s] * sd[s] + mean[s] * mean[s], moments[s][2] / moments[s][0], 1e-4);
  }
  usp_model_destroy(model);
}

/* Each rotated number's error, beside its spread over the replications. */
static void study_rotation(const char *name, const mixed_model *m, usp_rotation rotation) {
  const size_t n = m->view.n_factors, n_loadings = m->codebook.n_items * n,
               size = n_loadings + n * n;
  double *values = NEW(double, REPLICATIONS *size), *errors = NEW(double, REPLICATIONS *size),
         *means = NEW(double, size);
  double *target = NEW(double, n_loadings);
  usp_ifa_spec spec = usp_ifa_defaults();
  p_values all = {0, 0, 0};
  for (size_t i = 0; i < n_loadings; i++) target[i] = m->q[i] ? HUGE_VAL : 0;
  spec.n_factors = n;
  spec.rotation = rotation;
  spec.target = rotation == USP_TO_TARGET ? target : NULL;
  for (size_t seed = 0; seed < REPLICATIONS; seed++) {
    const usp_responses responses = simulate_mixed(m, 1000, 0.05, 300 + seed);
    usp_fit *fit = fit_mixed(&responses, &spec, NULL);
    const usp_ifa_result *r = usp_ifa_result_of(fit);
    usp_copy(values + seed * size, r->estimate->loadings, n_loadings);
    usp_copy(values + seed * size + n_loadings, r->estimate->correlation, n * n);
    usp_copy(errors + seed * size, r->se->loadings, n_loadings);
    usp_copy(errors + seed * size + n_loadings, r->se->correlation, n * n);
    usp_add_scaled(means, 1.0 / REPLICATIONS, values + seed * size, size);
    usp_fit_destroy(fit);
  }
  for (size_t i = 0; i < REPLICATIONS * size; i++)
    if (errors[i] > 0) add_z(&all, values[i] - means[i % size], errors[i]);
  CHECK(all.n >= (double)(REPLICATIONS * n_loadings));
  check_uniform(name, all, all.n / 3, 0.01);
  for (size_t i = 0; i < n_loadings && rotation >= USP_TO_TARGET; i++)
    NEAR(means[i], m->loadings[i], 6);
}

/* The factors differ in strength, so that their order is the same each time. */
static void rotated_intervals_cover(void) {
  mixed_model *m = mix_items(12, 3, only_continuous, 1, 2),
              *graded = mix_items(10, 2, only_graded, 1, 3);
  for (size_t i = 0; i < 36; i++) m->loadings[i] *= 1.3 - 0.25 * (double)(i % 3);
  for (size_t i = 0; i < 20; i += 2) graded->loadings[i] *= 1.6;
  study_rotation("quartimin", m, USP_QUARTIMIN);
  study_rotation("varimax", m, USP_VARIMAX);
  study_rotation("target", m, USP_TO_TARGET);
  if (SHOWS_FINDINGS) study_rotation("geomin", m, USP_GEOMIN);
  if (SHOWS_FINDINGS) study_rotation("principal axes", m, USP_UNROTATED);
  if (SHOWS_FINDINGS) study_rotation("quartimin, graded", graded, USP_QUARTIMIN);
  m = mix_items(16, 4, only_continuous, 1, 2);
  for (size_t j = 0; j < 16; j++) { /* loadings in proportion would leave only three factors */
    usp_zero(m->loadings + 4 * j, 4);
    m->loadings[4 * j] = j % 2 ? 35 : 75;
    m->loadings[4 * j + 1 + j % 3] = (j % 2 ? 60 : 30) * (1 - 0.2 * (double)(j % 3));
    m->variances[j] = 600;
  }
  usp_identity(m->correlation, 4);
  study_rotation("bifactor", m, USP_BIFACTOR);
}

static const test review_tests[] = {TEST(lsat_has_its_published_m2_and_s_x2),
                                    TEST(p_values_are_uniform_and_intervals_cover),
                                    TEST(groups_have_uniform_p_values),
                                    TEST(class_models_have_uniform_p_values),
                                    TEST(a_wrong_model_is_rejected_and_its_rmsea_covered),
                                    TEST(weighted_scores_are_the_maximum_and_finite),
                                    TEST(person_fit_is_standard_and_weighted_scores_cover),
                                    TEST(sum_scores_match_every_pattern),
                                    TEST(rotated_intervals_cover),
                                    {NULL, NULL}};
