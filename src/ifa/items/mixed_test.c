/* Continuous, nominal, Rasch and four-parameter items, from the fit to the saved model. */

#include "../../testing/mixed.h"

static const usp_item_type every_new_type[] = {USP_NORMAL, USP_NOMINAL, USP_RSM,
                                               USP_4PL,    USP_RSM,     USP_NORMAL};
static const usp_item_type only_normal[] = {USP_NORMAL};

typedef struct mixed_problem {
  usp_ifa_parameters *p; /* the fit's own arrays, which x is written into */
  const usp_responses *responses;
  double *slots[32];
  double errors[32];
  size_t n;
} mixed_problem;

static void add_mixed_slot(mixed_problem *f, const double *estimates, const double *errors,
                           size_t i) {
  f->slots[f->n] = (double *)estimates + i;
  f->errors[f->n++] = errors[i];
}

/* For every_new_type: item 4 follows item 2, and item 3 has priors. */
static double mixed_loglik(const double *x, void *context) {
  const mixed_problem *f = (const mixed_problem *)context;
  double *d = (double *)f->p->intercepts, sum = 0;
  for (size_t i = 0; i < f->n; i++) *f->slots[i] = x[i] * f->errors[i];
  ((double *)f->p->loadings)[4] = f->p->loadings[2];
  d[9] = d[5] + 2 * (d[8] - d[4]);
  for (size_t i = 0; i < f->responses->n_persons; i++)
    sum += log(mixed_moment(f->p, f->responses->codes + 6 * i, 0, 0.4));
  const double g = f->p->guessing[3], u = f->p->ceilings[3];
  return sum - 2 * pow(log(g / (1 - g)) + 1.4, 2) - pow(log(u / (1 - u)) - 2.5, 2) / 2;
}

static void mixed_types_reach_the_maximum_with_its_errors(void) {
  const mixed_model *m = mix_items(6, 1, every_new_type, COUNT(every_new_type), 3);
  const usp_responses responses = simulate_mixed(m, 250, 0.1, 4);
  const usp_ifa_spec spec = mixed_spec(m);
  usp_fit *fit = fit_mixed(&responses, &spec, NULL);
  usp_ifa_parameters p = *usp_ifa_result_of(fit)->estimate;
  const usp_ifa_parameters *se = usp_ifa_result_of(fit)->se;
  mixed_problem f = {&p, &responses, {NULL}, {0}, 0};
  double x[32], loglik = 0;
  for (size_t i = 0; i < 250; i++) loglik += log(mixed_moment(&p, responses.codes + 6 * i, 0, 0.1));
  NEAR(usp_fit_summary(fit)->loglik, loglik, 0.005);
  for (size_t i = 0; i < 12; i++) {
    if (i < 6 && i != 4) add_mixed_slot(&f, p.loadings, se->loadings, i);
    if (i < 6 && m->continuous[i])
      add_mixed_slot(&f, p.residual_variances, se->residual_variances, i);
    if (se->intercepts[i] > 0 && i != 9) add_mixed_slot(&f, p.intercepts, se->intercepts, i);
    if (se->slopes[i] > 0) add_mixed_slot(&f, p.slopes, se->slopes, i);
  }
  add_mixed_slot(&f, p.guessing, se->guessing, 3);
  add_mixed_slot(&f, p.ceilings, se->ceilings, 3);
  CHECK(f.n == usp_fit_summary(fit)->n_free);
  for (size_t i = 0; i < f.n; i++) x[i] = *f.slots[i] / f.errors[i];
  const double top = mixed_loglik(x, &f), *errors = numeric_errors(mixed_loglik, x, f.n, 0.01, &f);
  for (size_t i = 0; i < f.n; i++) {
    NEAR(errors[i], 1, 0.02);
    x[i] += 0.002;
    NEAR((mixed_loglik(x, &f) - top) / 0.002, 0, 0.1);
    x[i] -= 0.002;
  }
  usp_fit_destroy(fit);
}

static double normal_loglik(const usp_ifa_parameters *p, const usp_responses *r) {
  const size_t n = p->n_factors;
  double sum = 0;
  for (size_t i = 0; i < r->n_persons; i++) {
    double matrix[20 * 20], gaps[20], solved[20], row[MOST_FACTORS];
    size_t items[20], m = 0;
    for (size_t j = 0; j < r->n_items; j++)
      if (r->codes[i * r->n_items + j] != USP_MISSING) items[m++] = j;
    for (size_t a = 0; a < m; a++) {
      solved[a] = gaps[a] =
          usp_value_of_code(r->codes[i * r->n_items + items[a]]) - p->intercepts[items[a]];
      usp_apply(row, p->correlation, p->loadings + items[a] * n, n, n);
      for (size_t b = 0; b < m; b++)
        matrix[a * m + b] =
            mixed_eta(p, items[b], row) + (a == b ? p->residual_variances[items[a]] : 0);
    }
    CHECK(usp_cholesky(matrix, m));
    usp_cholesky_solve(matrix, solved, m);
    for (size_t a = 0; a < m; a++)
      sum -= log(matrix[a * (m + 1)] * sqrt(6.283185307179586)) + gaps[a] * solved[a] / 2;
  }
  return sum;
}

static void continuous_items_are_integrated_exactly(void) {
  for (size_t n = 1; n <= 6; n++) {
    const mixed_model *m = mix_items(3 * n + 2, n, only_normal, 1, 2);
    const usp_responses responses = simulate_mixed(m, 400, 0.3, n);
    const usp_ifa_spec spec = mixed_spec(m);
    usp_fit *fit = fit_mixed(&responses, &spec, NULL);
    const double loglik = normal_loglik(usp_ifa_result_of(fit)->estimate, &responses);
    CHECK(usp_fit_summary(fit)->estep == USP_ESTEP_EXACT);
    NEAR(usp_fit_summary(fit)->loglik, loglik, 0.01);
    usp_fit_destroy(fit);
  }
}

static void the_normal_rule_has_four_moments(void) {
  usp_rng rng = usp_seed(2);
  for (size_t n = 3; n <= 48; n += 5) {
    double a[48], moments[5] = {0};
    for (size_t k = 0; k < n; k++) a[k] = usp_normal(&rng);
    usp_scale(a, 1 / sqrt(usp_dot(a, a, n)), n);
    for (size_t i = 0; i < usp_count_normal_nodes(n); i++) {
      float u[48];
      double log_weight = (double)usp_normal_node(n, i, u), x = 0;
      for (size_t k = 0; k < n; k++) {
        log_weight -= (double)(u[k] * u[k]) / 2 + log(6.283185307179586) / 2;
        x += a[k] * (double)u[k];
      }
      for (size_t power = 0; power < 5; power++)
        moments[power] += exp(log_weight) * pow(x, (double)power);
    }
    for (size_t power = 0; power < 5; power++)
      NEAR(moments[power], power % 2 ? 0 : power < 4 ? 1 : 3, 1e-4);
  }
}

static void mixed_types_fit_alike_when_sparse_or_threaded(void) {
  for (size_t n = 1; n <= 3; n += 2) {
    const usp_item_type types[] = {USP_NORMAL, USP_NOMINAL, USP_PCM, USP_GRADED};
    const mixed_model *m = mix_items(12, n, types, COUNT(types), 3);
    const usp_responses dense = simulate_mixed(m, 600, 0.35, 1);
    const usp_ifa_spec spec = mixed_spec(m);
    uint32_t *persons = NEW(uint32_t, 7200), *items = NEW(uint32_t, 7200);
    int *codes = NEW(int, 7200);
    for (uint32_t i = 0; i < 7200; i++) {
      persons[i] = (7199 - i) / 12;
      items[i] = (7199 - i) % 12;
      codes[i] = dense.codes[7199 - i];
    }
    usp_responses sparse = usp_sparse(persons, items, codes, 7200, 600, 12);
    usp_options threaded = usp_defaults();
    sparse.continuous = m->continuous;
    threaded.n_threads = 3;
    threaded.run_tasks = run_backwards;
    usp_fit *fits[] = {fit_mixed(&dense, &spec, NULL), fit_mixed(&dense, &spec, &threaded),
                       fit_mixed(&sparse, &spec, NULL)};
    CHECK(same_fit(fits[0], fits[1]));
    CHECK(distance_in_errors(fits[2], fits[0]) < (n == 1 ? 0.002 : 0.07));
    for (size_t i = 0; i < 3; i++) usp_fit_destroy(fits[i]);
  }
}

/* The last category is as the first, so its slope cannot be the one that is pinned. */
static void nominal_codes_may_come_in_any_order(void) {
  const usp_item_type nominal[] = {USP_NOMINAL};
  const mixed_model *m = mix_items(7, 1, nominal, 1, 4);
  const usp_responses responses = simulate_mixed(m, 800, 0, 5);
  const usp_ifa_spec spec = mixed_spec(m);
  usp_fit *plain = fit_mixed(&responses, &spec, NULL);
  for (size_t i = 0; i < 5600; i++)
    ((int *)responses.codes)[i] = (responses.codes[i] + (int)(i % 7)) % 4;
  usp_fit *shuffled = fit_mixed(&responses, &spec, NULL);
  NEAR(usp_fit_summary(shuffled)->loglik, usp_fit_summary(plain)->loglik, 0.01);
  CHECK(usp_fit_summary(shuffled)->n_free == 42 &&
        usp_fit_summary(shuffled)->se_status == USP_SE_OK);
  usp_fit_destroy(plain);
  usp_fit_destroy(shuffled);
}

/* A fit of at most 80 iterations, on so few persons that items run away. */
static double loglik_of_few(usp_item_type type, size_t n_categories, uint64_t seed) {
  const plain_model *m = simple_structure(12, 4, USP_GRADED, n_categories, seed);
  usp_ifa_spec spec = spec_for(m);
  usp_options options = usp_defaults();
  spec.types = NULL;
  spec.type = type;
  spec.standard_errors = false;
  options.max_iterations = 80;
  usp_fit *fit = fit_factors(simulate_survey(m, 50, 0.2, seed), 50, 12, &spec, &options);
  const double loglik = usp_fit_summary(fit)->loglik;
  usp_fit_destroy(fit);
  return loglik;
}

/* The nominal model holds the partial credit one, and the log-log link is near the logit. */
static void items_that_run_away_do_not_wreck_a_run(void) {
  CHECK(loglik_of_few(USP_NOMINAL, 5, 5) > loglik_of_few(USP_GPCM, 5, 5));
  NEAR(loglik_of_few(USP_CLOGLOG, 2, 7), loglik_of_few(USP_GRADED, 2, 7), 5);
}

static void mixed_types_are_saved_scored_and_anchored(void) {
  const mixed_model *m = mix_items(6, 1, every_new_type, COUNT(every_new_type), 3);
  usp_responses responses = simulate_mixed(m, 20, 0.2, 9);
  usp_model *built = build_mixed(m), *model;
  size_t size;
  const unsigned char *bytes = saved_bytes(built, &size);
  MUST(usp_model_load(bytes, size, NULL, &model, &test_error));
  double mean, sd, belief[2], loglik = 0;
  void *work = temporary(usp_work_size(model), 1);
  usp_scores scores = usp_scores_defaults();
  scores.mean = &mean;
  scores.sd = &sd;
  for (const int *codes = responses.codes; codes < responses.codes + 120; codes += 6) {
    const usp_answers answers = {6, codes, NULL};
    const double total = mixed_moment(&m->view, codes, 0, 0.1);
    MUST(usp_score(model, answers, work, &scores, &test_error));
    NEAR(mean, mixed_moment(&m->view, codes, 1, 0.1) / total, 1e-3);
    NEAR(sd * sd + mean * mean, mixed_moment(&m->view, codes, 2, 0.1) / total, 2e-3);
    loglik += log(total);
  }
  const int alone[6] = {
      usp_code_for_value(520), USP_MISSING, USP_MISSING, USP_MISSING, USP_MISSING, USP_MISSING};
  MUST(usp_belief_start(model, NULL, NULL, belief, &test_error));
  MUST(usp_belief_answer(model, belief, 0, *alone, &test_error));
  NEAR(*belief, mixed_moment(&m->view, alone, 1, 0.1) / mixed_moment(&m->view, alone, 0, 0.1),
       1e-5);
  NEAR(belief[1], 1 / (1 + 1600 / m->variances[0]), 1e-5);
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.anchor = model;
  responses.continuous = NULL;
  usp_fit *fit = fit_mixed(&responses, &spec, NULL);
  NEAR(usp_fit_summary(fit)->loglik, loglik, 0.002);
  usp_fit_destroy(fit);
  usp_model_destroy(model);
  usp_model_destroy(built);
}

static void continuous_answers_that_make_no_sense_are_named(void) {
  const mixed_model *m = mix_items(5, 1, only_normal, 1, 2);
  usp_responses responses = simulate_mixed(m, 200, 0, 3);
  const usp_ifa_spec spec = mixed_spec(m);
  int *codes = (int *)responses.codes;
  usp_fit *fit;
  CHECK(usp_code_for_value(not_a_number()) == USP_MISSING && usp_code_for_value(-0.0) == 0);
  for (size_t i = 0; i < 1000; i += 5) {
    codes[i + 1] = codes[i];
    codes[i + 4] = usp_code_for_value(0.1);
  }
  fit = fit_mixed(&responses, &spec, NULL);
  CHECK(count_warnings(fit, USP_WARN_NO_RESIDUAL, "Heywood") == 2 &&
        count_warnings(fit, USP_WARN_CONSTANT_ITEM, "") == 1);
  usp_fit_destroy(fit);
  REFUSED(usp_lca_fit(&responses, NULL, NULL, &fit, &test_error), USP_ERROR_MODEL, "continuous");
  codes[7] = usp_code_for_value(1e20);
  REFUSED(usp_ifa_fit(&responses, &spec, NULL, &fit, &test_error), USP_ERROR_DATA,
          "item 2 is not a number");
  responses.continuous = NULL;
  responses.n_persons = 10;
  REFUSED(usp_ifa_fit(&responses, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "responses.continuous");
}

/* The values are from a general optimizer on the likelihood by a fine quadrature. */
static void log_log_items_reach_the_maximum_with_its_errors(void) {
  int *codes = NEW(int, usp_times(LSAT_PATTERNS, LSAT_ITEMS));
  for (size_t i = 0; i < usp_times(LSAT_PATTERNS, LSAT_ITEMS); i++)
    codes[i] = lsat_answer(i / LSAT_ITEMS, i % LSAT_ITEMS);
  usp_responses responses = usp_dense(codes, LSAT_PATTERNS, LSAT_ITEMS);
  usp_ifa_spec spec = usp_ifa_defaults();
  responses.weights = lsat_counts;
  spec.type = USP_CLOGLOG;
  usp_fit *fit = fit_mixed(&responses, &spec, NULL);
  NEAR(usp_fit_summary(fit)->loglik, -2659.5288, 0.002);
  NEAR(usp_ifa_result_of(fit)->estimate->loadings[0], 0.4835, 0.002);
  NEAR(usp_ifa_result_of(fit)->se->loadings[0], 0.0949, 0.001);
  usp_fit_destroy(fit);
}

static const test mixed_tests[] = {TEST(mixed_types_reach_the_maximum_with_its_errors),
                                   TEST(continuous_items_are_integrated_exactly),
                                   TEST(the_normal_rule_has_four_moments),
                                   TEST(mixed_types_fit_alike_when_sparse_or_threaded),
                                   TEST(nominal_codes_may_come_in_any_order),
                                   TEST(items_that_run_away_do_not_wreck_a_run),
                                   TEST(mixed_types_are_saved_scored_and_anchored),
                                   TEST(continuous_answers_that_make_no_sense_are_named),
                                   TEST(log_log_items_reach_the_maximum_with_its_errors),
                                   {NULL, NULL}};
