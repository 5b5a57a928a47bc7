/* Missing covariates: a regression on whether a person smokes, which some did not say. Those who
   did have no latent variable, and the others a discrete one. */
#define USP_DENSITY
#define USP_IMPLEMENTATION
#include "reference.h"

enum { N_PERSONS = 300, UNKNOWN = -1 };
enum { INTERCEPT, EFFECT, SD, SHARE };
static double pressure[N_PERSONS];
static int smokes[N_PERSONS];
static size_t variable[N_PERSONS], n_values[N_PERSONS];

static size_t touches(void *context, size_t person, size_t *latent) {
  (void)context;
  latent[0] = variable[person];
  return smokes[person] == UNKNOWN;
}

static double given_habit(const double *b, size_t person, double x) {
  return log(x == 1 ? b[SHARE] : 1 - b[SHARE]) +
         usp_normal_logpdf(pressure[person], b[INTERCEPT] + b[EFFECT] * x, b[SD]);
}

static double density(const usp_point *at) {
  return given_habit(at->beta, at->term,
                     smokes[at->term] == UNKNOWN ? at->latent[0] : smokes[at->term]);
}

/* The reference. */
static double loglik(const double *b) {
  double sum = 0;
  for (size_t i = 0; i < N_PERSONS; i++)
    sum += log((smokes[i] != 1) * exp(given_habit(b, i, 0)) +
               (smokes[i] != 0) * exp(given_habit(b, i, 1)));
  return sum;
}

int main(void) {
  const usp_declaration parameters[] = {{"intercept", USP_REAL, 1},
                                        {"effect", USP_REAL, 1},
                                        {"sd", USP_POSITIVE, 1},
                                        {"share", USP_PROBABILITY, 1}};
  usp_rng rng = usp_seed(2);
  size_t n_latent = 0;
  for (size_t i = 0; i < N_PERSONS; i++) {
    smokes[i] = usp_uniform(&rng) < 0.3;
    pressure[i] = 120 + 15 * smokes[i] + 10 * usp_normal(&rng);
    if (usp_uniform(&rng) > (pressure[i] > 125 ? 0.6 : 0.2)) continue;
    smokes[i] = UNKNOWN;
    variable[i] = n_latent;
    n_values[n_latent++] = 2;
  }
  usp_joint model = model_of(parameters, 4, n_latent, N_PERSONS);
  model.touches = touches;
  model.density = density;
  model.n_values = n_values;
  return !fit_agrees(&model, loglik);
}
