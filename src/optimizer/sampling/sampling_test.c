/* Errors under sampling designs, against textbook formulas, full refits and simulation. */
#include "../../testing/mixed.h"
#include "../../testing/paths.h"

#ifndef REPLICATIONS
#define DRAWN_SAMPLES 60
#else
#define DRAWN_SAMPLES REPLICATIONS
#endif

static usp_sampling no_design(void) {
  usp_sampling s;
  usp_sampling_init(&s, sizeof s);
  return s;
}

static double unit_normal_loglik(const usp_visit *visit, double *score) {
  *score = ((const double *)visit->context)[visit->unit] - *visit->beta;
  return -*score * *score / 2;
}

static usp_maximizer *weighted_mean(double *y, const double *weights, size_t n,
                                    const usp_sampling *s) {
  const double start = 0;
  usp_likelihood l;
  usp_maximizer *run;
  usp_options options = usp_defaults();
  usp_likelihood_init(&l, sizeof l);
  l.n_parameters = 1, l.n_units = n, l.context = y, l.unit = unit_normal_loglik;
  l.weights = weights, l.sampling = s;
  options.tolerance = 1e-4;
  MUST(usp_maximize(&l, NULL, &options, &start, &run, &test_error));
  return run;
}

/* Two strata of three clusters that are numbered alike, and a lone cluster. */
static void a_weighted_mean_has_the_textbook_errors(void) {
  double y[21], w[21], totals[7] = {0}, replicates[21 * 7], weight = 0, sum = 0, linear = 0,
                       jackknife = 0;
  uint32_t clusters[21], strata[21];
  usp_sampling s = no_design();
  for (uint32_t i = 0; i < 21; i++) {
    y[i] = i * i % 11, w[i] = 1 + i % 4, clusters[i] = i % 7 % 3, strata[i] = 5 * (i % 7 / 3);
    weight += w[i], sum += w[i] * y[i];
    for (size_t r = 0; r < 7; r++) replicates[7 * (size_t)i + r] = r == i % 7 ? 0 : w[i] * 7 / 6;
  }
  for (size_t i = 0; i < 21; i++) totals[i % 7] += w[i] * (y[i] - sum / weight) / weight;
  for (size_t c = 0; c < 7; c++) {
    const double left = weight - w[c] - w[c + 7] - w[c + 14];
    linear += c == 6 ? usp_square(totals[c])
                     : 1.5 * usp_square(totals[c] - usp_sum(totals + c / 3 * 3, 3) / 3);
    jackknife += 6.0 / 7 * usp_square(totals[c] * weight / left);
  }
  s.clusters = clusters, s.strata = strata;
  usp_maximizer *run = weighted_mean(y, w, 21, &s);
  const usp_maximum *m = usp_maximum_of(run);
  NEAR(*m->covariance / linear, 1, 1e-4);
  NEAR(m->sampling.n_effective, linear * weight, 1e-3);
  CHECK(m->sampling.df == 4 && m->sampling.n_clusters == 7 && m->sampling.n_lonely == 1);
  usp_maximizer_destroy(run);
  s = no_design();
  s.replicates = replicates, s.n_replicates = 7, s.method = USP_JK1;
  run = weighted_mean(y, w, 21, &s);
  NEAR(sqrt(*usp_maximum_of(run)->covariance / jackknife), 1, 0.01);
  usp_maximizer_destroy(run);
}

/* The values are R's pt and pf. */
static void wald_tests_have_the_tails_of_t_and_f(void) {
  NEAR(usp_wald_tail(usp_square(2.228138852), 1, 10), 0.05, 1e-8);
  NEAR(usp_wald_tail(usp_square(0.7), 1, 1), 1 - atan(0.7) / (2 * atan(1)), 1e-8);
  NEAR(usp_wald_tail(3.708264819 * 3 * 12 / 10, 3, 12), 0.05, 1e-8);
  NEAR(usp_wald_tail(7.8147279, 3, 90000), 0.05, 1e-4);
}

/* Pupils in schools of 12, which hold 30% of the factors' variance. The weights differ by school.
 */
typedef struct school_sample {
  usp_responses responses;
  usp_background background;
  usp_sampling design;
  double *weights;
  double *replicates; /* Fay's, on pairs of schools */
} school_sample;

enum { FAY_REPLICATES = 12 };

static school_sample *draw_schools(const mixed_model *m, size_t n_schools, double gaps,
                                   uint64_t seed) {
  const size_t n = 12 * n_schools, n_items = m->codebook.n_items;
  school_sample *s = NEW(school_sample, 1);
  int *codes = NEW(int, n *n_items);
  uint32_t *schools = NEW(uint32_t, n), *strata = NEW(uint32_t, n), *groups = NEW(uint32_t, n);
  double *covariates = NEW(double, n), shared = 0, x[MOST_FACTORS];
  usp_rng rng = usp_seed(seed);
  s->weights = NEW(double, n), s->replicates = NEW(double, n *FAY_REPLICATES);
  for (size_t i = 0; i < n; i++) {
    const size_t school = i % n_schools;
    usp_rng own = usp_seed(1000 * seed + school + 1);
    shared = usp_normal(&own);
    schools[i] = (uint32_t)school, strata[i] = (uint32_t)school % 3, groups[i] = school % 5 < 2;
    s->weights[i] = 10 + 20 * usp_uniform(&own);
    covariates[i] = usp_normal(&own) + usp_normal(&rng);
    for (size_t k = 0; k < m->view.n_factors; k++)
      x[k] = sqrt(0.3) * shared + sqrt(0.7) * usp_normal(&rng);
    answer_mixed(&m->view, x, gaps, &rng, codes + i * n_items);
    for (size_t r = 0; r < FAY_REPLICATES; r++)
      s->replicates[i * FAY_REPLICATES + r] =
          s->weights[i] * ((usp_mix(r * 1000 + school / 2 + 1) >> 20 ^ school) & 1 ? 1.5 : 0.5);
  }
  s->design = no_design();
  s->design.clusters = schools, s->design.strata = strata;
  s->background = usp_background_defaults();
  s->background.n_groups = 2, s->background.n_covariates = 1;
  s->responses = usp_dense(codes, n, n_items);
  s->responses.weights = s->weights, s->responses.weighting = USP_SAMPLING_WEIGHTS;
  s->responses.sampling = &s->design, s->responses.background = &s->background;
  s->responses.groups = groups, s->responses.covariates = covariates;
  return s;
}

static void drop_background(school_sample *s) {
  s->responses.background = NULL, s->responses.groups = NULL, s->responses.covariates = NULL;
}

typedef struct named_estimates {
  usp_estimate rows[120];
  size_t n;
  usp_sampling_report report;
} named_estimates;

/* With no model, two classes. */
static named_estimates *estimate_schools(const usp_responses *responses, const mixed_model *m,
                                         const usp_options *options, size_t budget) {
  named_estimates *e = NEW(named_estimates, 1);
  const usp_ifa_spec factors = m ? mixed_spec(m) : usp_ifa_defaults();
  usp_lca_spec classes = usp_lca_defaults();
  usp_data *data;
  usp_fit *fit;
  classes.n_classes = 2, classes.n_starts = 1;
  MUST(usp_data_create(responses, options, &data, &test_error));
  MUST(usp_data_step(data, USP_ALL, &test_error));
  MUST(m ? usp_ifa_create(data, &factors, options, &fit, &test_error)
         : usp_lca_create(data, &classes, options, &fit, &test_error));
  while (usp_fit_step(fit, budget) == USP_RUNNING) continue;
  if (CHECK(usp_fit_estimates(fit, NULL, 0) <= COUNT(e->rows)))
    e->n = usp_fit_estimates(fit, e->rows, sizeof *e->rows);
  e->report = usp_fit_summary(fit)->sampling;
  usp_fit_destroy(fit);
  usp_data_destroy(data);
  return e;
}

static const usp_item_type graded_only[] = {USP_GRADED};

/* That sandwich comes from other code: the products within Louis' identity. */
static void lone_pupils_give_the_sandwich_of_the_weights(void) {
  const mixed_model *models[] = {mix_items(6, 1, graded_only, 1, 3),
                                 mix_items(9, 3, graded_only, 1, 2), NULL};
  for (size_t i = 0; i < 3; i++) {
    school_sample *s = draw_schools(models[i % 2], 60, 0.3 * (i == 0), 1);
    uint32_t *own = NEW(uint32_t, 720);
    for (uint32_t p = 0; p < 720; p++) own[p] = 719 - p;
    s->design.clusters = own, s->design.strata = NULL;
    if (i == 1) drop_background(s);
    const named_estimates *by_design = estimate_schools(&s->responses, models[i], NULL, USP_ALL);
    s->responses.sampling = NULL;
    const named_estimates *plain = estimate_schools(&s->responses, models[i], NULL, USP_ALL);
    for (size_t k = 0; k < plain->n; k++)
      NEAR(by_design->rows[k].se, plain->rows[k].se, plain->rows[k].se * (i == 1 ? 0.05 : 0.003));
    NEAR(by_design->report.n_effective / plain->report.n_effective, 1, i == 1 ? 0.03 : 0.003);
  }
}

static void replicates_agree_with_full_refits(void) {
  const mixed_model *models[] = {mix_items(8, 2, graded_only, 1, 3), NULL};
  usp_options options = usp_defaults();
  mixed_model *easy = mix_items(6, 1, graded_only, 1, 2); /* unequal classes keep their order */
  for (size_t j = 0; j < 6; j++) easy->intercepts[j * MIXED_STRIDE] += 1.5;
  options.tolerance = 0.005;
  for (size_t i = 0; i < 2; i++) {
    school_sample *s = draw_schools(models[i] ? models[i] : easy, 80, 0, 2);
    double *weights = NEW(double, 960), variances[120] = {0};
    drop_background(s);
    s->design = no_design();
    s->design.replicates = s->replicates, s->design.n_replicates = FAY_REPLICATES,
    s->design.method = USP_FAY;
    const named_estimates *whole = estimate_schools(&s->responses, models[i], &options, USP_ALL);
    CHECK(whole->report.n_refitted == FAY_REPLICATES && whole->report.df == FAY_REPLICATES);
    s->responses.sampling = NULL, s->responses.weights = weights;
    for (size_t r = 0; r < FAY_REPLICATES; r++) {
      for (size_t p = 0; p < 960; p++) weights[p] = s->replicates[p * FAY_REPLICATES + r];
      const named_estimates *own = estimate_schools(&s->responses, models[i], &options, USP_ALL);
      for (size_t k = 0; k < own->n; k++)
        variances[k] +=
            4 * usp_square(own->rows[k].estimate - whole->rows[k].estimate) / FAY_REPLICATES;
    }
    for (size_t k = 0; k < whole->n; k++)
      NEAR(whole->rows[k].se, sqrt(variances[k]), 0.01 * whole->rows[k].se + 1e-9);
  }
}

static void a_design_gives_the_same_bits_in_slices_and_on_threads(void) {
  const mixed_model *m = mix_items(6, 1, graded_only, 1, 2);
  school_sample *s = draw_schools(m, 100, 0.1, 3);
  usp_options options = usp_defaults();
  options.n_threads = 3, options.run_tasks = run_backwards;
  for (int round = 0; round < 2; round++) {
    const named_estimates *whole = estimate_schools(&s->responses, m, NULL, USP_ALL),
                          *cut = estimate_schools(&s->responses, m, &options, 200000);
    for (size_t k = 0; k < whole->n; k++)
      CHECK(same_bits(&whole->rows[k].estimate, &cut->rows[k].estimate, 2));
    s->design = no_design();
    s->design.replicates = s->replicates, s->design.n_replicates = FAY_REPLICATES;
  }
}

/* The group's mean and the covariate's coefficient are 0. */
static void clustered_intervals_cover(void) {
  const mixed_model *m = mix_items(6, 1, graded_only, 1, 2);
  double n = 0, n_covered[2] = {0, 0};
  for (uint64_t seed = 0; seed < DRAWN_SAMPLES; seed++) {
    const named_estimates *e =
        estimate_schools(&draw_schools(m, 80, 0, 10 + seed)->responses, m, NULL, USP_ALL);
    for (const usp_estimate *row = e->rows; row < e->rows + e->n; row++) {
      if (!row->has_se || (!strstr(row->role, "mean") && !strstr(row->role, "coefficient")))
        continue;
      const double wald = usp_square(row->estimate / row->se);
      n_covered[0] += usp_wald_tail(wald, 1, e->report.df) > 0.05;
      n_covered[1] += usp_wald_tail(wald * row->design_effect, 1, 0) > 0.05;
      n++;
    }
  }
  if (DRAWN_SAMPLES > 60)
    printf("  clustered intervals cover %.1f%%, and simple ones %.1f%%\n", 100 * n_covered[0] / n,
           100 * n_covered[1] / n);
  CHECK(n == 2 * DRAWN_SAMPLES && n_covered[1] < n_covered[0]);
  NEAR(n_covered[0] / n, 0.95, 3 * sqrt(0.0475 / n));
}

/* A regression's slope, by least squares with errors clustered by hand. */
static void paths_follow_the_clusters(void) {
  variables *v = new_variables(200, 2, 0);
  uint32_t clusters[200];
  double x[200], y[200], totals[20] = {0};
  usp_sampling s = no_design();
  usp_rng rng = usp_seed(5);
  for (uint32_t i = 0; i < 200; i++) {
    clusters[i] = i % 20;
    v->codes[2 * (size_t)i] = usp_code_for_value(x[i] = i % 20 - 9.5);
    v->codes[2 * (size_t)i + 1] = usp_code_for_value(y[i] = i % 20 % 7 + usp_normal(&rng));
  }
  s.clusters = clusters, v->responses.sampling = &s;
  usp_sem *fit = fit_paths(v, paths_spec("y1 ~ y0"), NULL);
  const double xx = usp_dot(x, x, 200), slope = usp_dot(x, y, 200) / xx,
               mean = usp_sum(y, 200) / 200;
  for (size_t i = 0; i < 200; i++) totals[i % 20] += x[i] * (y[i] - mean - slope * x[i]) / xx;
  NEAR(row_named(fit, "y1~y0", 0)->se / sqrt(usp_dot(totals, totals, 20) * 20 / 19), 1, 1e-3);
  CHECK(usp_sem_result_of(fit)->why_no_overall &&
        usp_sem_result_of(fit)->summary->sampling.df == 19);
  end_paths(fit, v);
}

static void bad_designs_are_refused(void) {
  school_sample *s = draw_schools(mix_items(4, 1, graded_only, 1, 2), 4, 0, 4);
  usp_fit *fit;
  s->design.strata = s->design.clusters;
  REFUSED(usp_ifa_fit(&s->responses, NULL, NULL, &fit, &test_error), USP_ERROR_DATA,
          "no stratum has two");
  s->design.replicates = s->replicates, s->design.n_replicates = FAY_REPLICATES;
  REFUSED(usp_ifa_fit(&s->responses, NULL, NULL, &fit, &test_error), USP_ERROR_ARGUMENT,
          "or else replicates");
  s->design.strata = s->design.clusters = NULL, s->replicates[FAY_REPLICATES + 2] = -1;
  REFUSED(usp_ifa_fit(&s->responses, NULL, NULL, &fit, &test_error), USP_ERROR_DATA,
          "weight 3 of person 1");
  s->responses.weighting = USP_FREQUENCY_WEIGHTS;
  REFUSED(usp_ifa_fit(&s->responses, NULL, NULL, &fit, &test_error), USP_ERROR_ARGUMENT,
          "not frequencies");
}

static const test sampling_tests[] = {TEST(a_weighted_mean_has_the_textbook_errors),
                                      TEST(wald_tests_have_the_tails_of_t_and_f),
                                      TEST(lone_pupils_give_the_sandwich_of_the_weights),
                                      TEST(replicates_agree_with_full_refits),
                                      TEST(a_design_gives_the_same_bits_in_slices_and_on_threads),
                                      TEST(clustered_intervals_cover),
                                      TEST(paths_follow_the_clusters),
                                      TEST(bad_designs_are_refused),
                                      {NULL, NULL}};
