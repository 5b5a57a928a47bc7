/* Errors in variables: a logistic regression on an exposure that was measured twice, with noise. */
#define USP_DENSITY
#define USP_IMPLEMENTATION
#include "reference.h"

enum { N_PERSONS = 400 };
enum { INTERCEPT, SLOPE, MEAN, SD, NOISE };
static double readings[N_PERSONS][2];
static bool ill[N_PERSONS];

static size_t touches(void *context, size_t person, size_t *latent) {
  (void)context;
  latent[0] = person;
  return 1;
}

static double given_exposure(const double *b, size_t person, double x) {
  return usp_normal_logpdf(readings[person][0], x, b[NOISE]) +
         usp_normal_logpdf(readings[person][1], x, b[NOISE]) +
         log_chance(ill[person], b[INTERCEPT] + b[SLOPE] * x);
}

static double density(const usp_point *at) {
  return usp_normal_logpdf(at->latent[0], at->beta[MEAN], at->beta[SD]) +
         given_exposure(at->beta, at->term, at->latent[0]);
}

/* The reference, by the trapezoid rule. */
static double loglik(const double *b) {
  double sum = 0;
  for (size_t person = 0; person < N_PERSONS; person++) {
    double chance = 0;
    for (int node = -20; node <= 20; node++) {
      const double z = 3 * node * NODE_STEP;
      chance += 3 * node_weight(z) * exp(given_exposure(b, person, b[MEAN] + b[SD] * z));
    }
    sum += log(chance);
  }
  return sum;
}

int main(void) {
  const usp_declaration parameters[] = {{"intercept", USP_REAL, 1},
                                        {"slope", USP_REAL, 1},
                                        {"mean", USP_REAL, 1},
                                        {"sd", USP_POSITIVE, 1},
                                        {"noise", USP_POSITIVE, 1}};
  usp_rng rng = usp_seed(1);
  for (size_t i = 0; i < N_PERSONS; i++) {
    const double x = 120 + 15 * usp_normal(&rng);
    for (size_t k = 0; k < 2; k++) readings[i][k] = x + 12 * usp_normal(&rng);
    ill[i] = log(usp_uniform(&rng)) < log_chance(true, 0.07 * (x - 125));
  }
  usp_joint model = model_of(parameters, 5, N_PERSONS, N_PERSONS);
  model.touches = touches;
  model.density = density;
  return !fit_agrees(&model, loglik);
}
