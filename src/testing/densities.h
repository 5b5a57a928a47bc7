/* Small models as log densities, with their data. */
#ifndef TESTING_DENSITIES_H
#define TESTING_DENSITIES_H
#include "check.h"

/* Answers in groups, each with an effect; and in a nested or crossed design a second effect. */
typedef struct intercept_data {
  size_t n, n_groups, n_others;
  bool is_binary;
  bool is_crossed;
  double *x, *y;
} intercept_data;

/* beta: the intercept, the slope, the groups' sd, the others' sd, and any residual sd. */
static size_t touch_groups(void *context, size_t term, size_t *latent) {
  const intercept_data *d = context;
  if (term >= d->n) return latent[0] = term - d->n, 1;
  latent[0] = term % d->n_groups;
  if (d->n_others)
    latent[1] = d->n_groups + (d->is_crossed ? term / d->n_groups : latent[0]) % d->n_others;
  return d->n_others ? 2 : 1;
}

static double log_bernoulli(double y, double eta) {
  return y * eta - (eta > 0 ? eta : 0) - log(1 + exp(-fabs(eta)));
}

static double grouped_density(const usp_point *at) {
  const intercept_data *d = at->context;
  const double *b = at->beta;
  if (at->term >= d->n)
    return usp_normal_logpdf(at->latent[0], 0, b[2 + (at->term - d->n >= d->n_groups)]);
  const double eta =
      b[0] + b[1] * d->x[at->term] + at->latent[0] + (d->n_others ? at->latent[1] : 0);
  return d->is_binary ? log_bernoulli(d->y[at->term], eta)
                      : usp_normal_logpdf(d->y[at->term], eta, b[3 + (d->n_others > 0)]);
}

static usp_joint joint_of(void *context, const usp_declaration *parameters, size_t n_declarations,
                          size_t n_latent, size_t n_terms) {
  usp_joint m;
  usp_joint_init(&m, sizeof m);
  m.context = context;
  m.parameters = parameters;
  m.n_declarations = n_declarations;
  m.n_latent = n_latent;
  m.n_terms = n_terms;
  return m;
}

/* Simulates the design, with both effects of the given sd. */
static usp_joint grouped_model(intercept_data design, double sd, uint64_t seed) {
  intercept_data *d = NEW(intercept_data, 1);
  usp_declaration *parameters = NEW(usp_declaration, 3);
  const size_t n_latent = design.n_groups + design.n_others;
  double *effects = NEW(double, n_latent);
  usp_rng rng = usp_seed(seed);
  *d = design;
  d->x = NEW(double, d->n);
  d->y = NEW(double, d->n);
  for (size_t v = 0; v < n_latent; v++) effects[v] = sd * usp_normal(&rng);
  for (size_t i = 0; i < d->n; i++) {
    size_t own[2];
    double eta = 0.5 * (d->x[i] = usp_normal(&rng)) - 0.3;
    for (size_t k = touch_groups(d, i, own); k-- > 0;) eta += effects[own[k]];
    d->y[i] = d->is_binary ? usp_uniform(&rng) < logistic(eta) : eta + usp_normal(&rng);
  }
  parameters[0] = (usp_declaration){"intercept", USP_REAL, 1};
  parameters[1] = (usp_declaration){"slope", USP_REAL, 1};
  parameters[2] = (usp_declaration){"sd", USP_POSITIVE, 1U + (d->n_others > 0) + !d->is_binary};
  usp_joint m = joint_of(d, parameters, 3, n_latent, d->n + n_latent);
  m.touches = touch_groups;
  m.density = grouped_density;
  return m;
}

static usp_joint_run *fit_joint(const usp_joint *m, const usp_options *options) {
  usp_joint_run *fit;
  MUST(usp_joint_fit(m, options, &fit, &test_error));
  if (!CHECK(usp_joint_result_of(fit)->outcome == USP_CONVERGED)) puts(test_error.message);
  return fit;
}

/* The first n estimates are at the maximum of an independent log-likelihood, with its errors. */
static void check_against(const usp_joint_result *r, double (*loglik)(const double *, void *),
                          void *context, size_t n, double slack) {
  double *x = memcpy(NEW(double, r->n_estimates), r->estimate, r->n_estimates * sizeof *x),
         *slopes = NEW(double, n);
  NEAR(r->loglik, loglik(x, context), 0.002 + 4 * r->loglik_error);
  const double *errors = numeric_errors(loglik, x, n, 0.002, context);
  for (size_t i = 0; i < n; i++) {
    x[i] += 1e-4;
    slopes[i] = loglik(x, context);
    x[i] -= 2e-4;
    slopes[i] = (slopes[i] - loglik(x, context)) / 2e-4;
    x[i] += 1e-4;
  }
  for (size_t i = 0; i < n; i++) {
    double move = 0;
    for (size_t k = 0; k < n; k++) move += r->covariance[i * r->n_estimates + k] * slopes[k];
    NEAR(move / errors[i], 0, slack);
    NEAR(r->se[i] / errors[i], 1, slack);
  }
}

#endif
