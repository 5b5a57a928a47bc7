/* Few persons on many items, and priors, given or learnt. */
#include "../../testing/flattened.h"

typedef struct item_bank {
  size_t n_persons;
  size_t n_items;
  double *loadings;
  int *codes;
} item_bank;

/* Loadings are normal with mean 1.3 and sd 0.3, and intercepts with 0.4 and 1. */
static item_bank simulate_bank(size_t n_persons, size_t n_items, double gaps,
                               size_t reverse_every) {
  const item_bank b = {n_persons, n_items, NEW(double, n_items),
                       NEW(int, usp_times(n_persons, n_items))};
  double *x = NEW(double, n_persons), mean = 0, squares = 0;
  usp_rng rng = usp_seed(41);
  for (size_t i = 0; i < n_persons; i++) mean += (x[i] = usp_normal(&rng)) / (double)n_persons;
  for (size_t i = 0; i < n_persons; i++) squares += pow(x[i] -= mean, 2);
  usp_scale(x, sqrt((double)n_persons / squares), n_persons);
  for (size_t j = 0; j < n_items; j++) {
    const double d = 0.4 + usp_normal(&rng);
    b.loadings[j] = (1.3 + 0.3 * usp_normal(&rng)) * (j % reverse_every == 1 ? -1 : 1);
    for (size_t i = 0; i < n_persons; i++) {
      const int code = usp_uniform(&rng) < logistic(d + b.loadings[j] * x[i]);
      b.codes[i * n_items + j] = usp_uniform(&rng) < gaps ? USP_MISSING : code;
    }
  }
  return b;
}

/* In the loadings' own units, or with `se` in their standard errors. */
static double loading_error(const item_bank *b, const usp_fit *fit, bool se) {
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  double sum = 0, n = 0;
  for (size_t j = 0; j < b->n_items; j++) {
    if (r->estimate->codebook->n_categories[j] < 2) continue;
    sum += pow((r->estimate->loadings[j] - b->loadings[j]) / (se ? r->se->loadings[j] : 1), 2);
    n++;
  }
  return sqrt(sum / n);
}

/* The log-likelihood by a fine grid, in logs since the product underflows. */
static double bank_loglik(const item_bank *b, const usp_ifa_parameters *p) {
  enum { N_NODES = 300 };
  double *logs = NEW(double, usp_times(b->n_persons, N_NODES)), loglik = 0;
  for (size_t q = 0; q < N_NODES; q++) {
    const double x = 0.03 * ((double)q - 150);
    for (size_t j = 0; j < b->n_items; j++) {
      const double eta = p->intercepts[j] + p->loadings[j] * x, wrong = -log1p(exp(eta));
      for (size_t i = 0; i < b->n_persons && p->codebook->n_categories[j] == 2; i++)
        logs[i * N_NODES + q] += wrong + eta * b->codes[i * b->n_items + j];
    }
    for (size_t i = 0; i < b->n_persons; i++) logs[i * N_NODES + q] -= x * x / 2;
  }
  for (const double *row = logs; row < logs + b->n_persons * N_NODES; row += N_NODES) {
    double top = row[0], sum = 0;
    for (size_t q = 0; q < N_NODES; q++) top = usp_most(top, row[q]);
    for (size_t q = 0; q < N_NODES; q++) sum += exp(row[q] - top);
    loglik += top + log(sum * 0.03 * 0.3989422804014327);
  }
  return loglik;
}

static void a_wide_test_is_exact_and_its_errors_hold(void) {
  const item_bank b = simulate_bank(120, 800, 0, 1);
  usp_fit *fit = fit_factors(b.codes, 120, 800, NULL, NULL);
  const usp_summary *s = usp_fit_summary(fit);
  CHECK(s->outcome == USP_CONVERGED && s->estep == USP_ESTEP_EXACT && s->iterations < 40 &&
        count_warnings(fit, USP_WARN_COARSE_GRID, "") == 0);
  NEAR(s->loglik, bank_loglik(&b, usp_ifa_result_of(fit)->estimate), 0.05);
  NEAR(loading_error(&b, fit, true), 1, 0.1);
  usp_fit_destroy(fit);
}

/* About 20 answers to an item. The prior alone would leave an error of 0.3. */
static void shrinking_learns_the_items_spread(void) {
  usp_ifa_spec spec = usp_ifa_defaults();
  const item_bank b = simulate_bank(200, 600, 0.9, 1);
  usp_fit *plain = fit_factors(b.codes, 200, 600, &spec, NULL);
  spec.shrink = true;
  usp_fit *fit = fit_factors(b.codes, 200, 600, &spec, NULL);
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  CHECK(count_warnings(plain, USP_WARN_RUNAWAY_ITEM, "spec.shrink") > 0 &&
        count_warnings(plain, USP_WARN_VAGUE_ITEM, "spec.shrink") > 0 &&
        !usp_ifa_result_of(plain)->prior_sd && loading_error(&b, plain, false) > 1);
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED && loading_error(&b, fit, false) < 0.3 &&
        count_warnings(fit, USP_WARN_RUNAWAY_ITEM, "") +
                count_warnings(fit, USP_WARN_VAGUE_ITEM, "") ==
            0);
  NEAR(r->prior_mean->loadings[0], 1.3, 0.1);
  NEAR(r->prior_sd->loadings[0], 0.3, 0.12);
  NEAR(r->prior_mean->intercepts[0], 0.4, 0.15);
  NEAR(r->prior_sd->intercepts[0], 1, 0.15);
  usp_fit_destroy(fit);
  usp_fit_destroy(plain);
}

static void shrinking_keeps_reversed_items_and_the_scale(void) {
  usp_ifa_spec spec = usp_ifa_defaults();
  const item_bank b = simulate_bank(80, 900, 0, 3);
  spec.shrink = true;
  usp_fit *fit = fit_factors(b.codes, 80, 900, &spec, NULL);
  const double *a = usp_ifa_result_of(fit)->estimate->loadings;
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED && loading_error(&b, fit, false) < 0.26);
  NEAR(usp_dot(a, b.loadings, 900) / usp_dot(a, a, 900), 1, 0.04);
  NEAR(loading_error(&b, fit, true), 1, 0.15);
  usp_fit_destroy(fit);
}

/* Loadings N(1, 0.4^2), but N(2, 0.1^2) for item 0; intercepts N(0.5, 0.3^2). */
static double flat_posterior(const double *x, void *context) {
  const plain_model *m = ((const flattened *)context)->model;
  double value = flat_loglik(x, context);
  for (size_t j = 0; j < m->n_items; j++) {
    const double a = m->loadings[j][j % m->n_factors];
    value -=
        (pow(j ? (a - 1) / 0.4 : (a - 2) / 0.1, 2) + pow((m->intercepts[j][0] - 0.5) / 0.3, 2)) / 2;
  }
  return value;
}

static void given_priors_lead_to_the_posterior_mode(void) {
  const usp_prior priors[] = {{USP_LOADING, USP_ALL, USP_ALL, 1, 0.4},
                              {USP_LOADING, 0, 0, 2, 0.1},
                              {USP_INTERCEPT, USP_ALL, 0, 0.5, 0.3}};
  const plain_model *m = simple_structure(6, 2, USP_GRADED, 2, 42);
  const int *codes = simulate_survey(m, 120, 0.1, 42);
  usp_ifa_spec spec = spec_for(m);
  spec.priors = priors;
  spec.n_priors = COUNT(priors);
  usp_fit *exact = fit_factors(codes, 120, 6, &spec, NULL);
  spec.estep = USP_ESTEP_SAMPLE;
  usp_fit *sampled = fit_factors(codes, 120, 6, &spec, NULL);
  flattened f = flatten(exact, codes, 120);
  NEAR(usp_fit_summary(exact)->loglik, flat_loglik(f.x, &f), 0.01);
  const double *errors = numeric_errors(flat_posterior, f.x, f.n, 1e-3, &f);
  for (size_t i = 0; i < f.n; i++) {
    const double x = f.x[i];
    f.x[i] = x + 1e-4;
    const double above = flat_posterior(f.x, &f);
    f.x[i] = x - 1e-4;
    NEAR((above - flat_posterior(f.x, &f)) / 2e-4 * errors[i], 0, 0.02);
    f.x[i] = x;
    NEAR(f.errors[i] / errors[i], 1, 0.01);
  }
  NEAR(distance_in_errors(sampled, exact), 0, 0.05);
  NEAR(usp_ifa_result_of(exact)->prior_sd->loadings[0], 0.1, 1e-12);
  usp_fit_destroy(sampled);
  usp_fit_destroy(exact);
}

static void bad_priors_are_refused(void) {
  const usp_responses r =
      usp_dense(simulate_survey(simple_structure(6, 2, USP_GRADED, 2, 43), 50, 0, 43), 50, 6);
  const struct {
    usp_prior prior;
    const char *words;
  } cases[] = {{{USP_GUESSING, 0, 0, 0, 1}, "only loadings and intercepts"},
               {{USP_INTERCEPT, 0, 0, 0, 0}, "at least 0.001"},
               {{USP_INTERCEPT, 0, 0, 31, 1}, "from -30 to 30"},
               {{USP_INTERCEPT, 6, 0, 0, 1}, "no such item"},
               {{USP_LOADING, 0, 2, 0, 1}, "no such factor"},
               {{USP_LOADING, USP_ALL, USP_ALL, 1, 1}, "with mean 0"}};
  usp_ifa_spec spec = usp_ifa_defaults();
  usp_fit *fit;
  spec.n_factors = 2;
  spec.n_priors = 1;
  for (size_t i = 0; i < COUNT(cases); i++) {
    spec.priors = &cases[i].prior;
    REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL, cases[i].words);
  }
  spec.n_priors = 0;
  spec.shrink = true;
  spec.l1 = 0.1;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_ARGUMENT, "with a penalty");
  spec.l1 = 0;
  spec.estep = USP_ESTEP_GIBBS;
  REFUSED(usp_ifa_fit(&r, &spec, NULL, &fit, &test_error), USP_ERROR_ARGUMENT, "USP_ESTEP_GIBBS");
}

static const test prior_tests[] = {TEST(a_wide_test_is_exact_and_its_errors_hold),
                                   TEST(shrinking_learns_the_items_spread),
                                   TEST(shrinking_keeps_reversed_items_and_the_scale),
                                   TEST(given_priors_lead_to_the_posterior_mode),
                                   TEST(bad_priors_are_refused),
                                   {NULL, NULL}};
