/* Random effects: each herd has an intercept of its own in the logit of falling ill. */
#define USP_DENSITY
#define USP_IMPLEMENTATION
#include "reference.h"

enum { N_HERDS = 12 };
static const double ill[N_HERDS] = {9, 4, 12, 2, 7, 0, 15, 3, 1, 6, 2, 11};
static const double size[N_HERDS] = {40, 61, 74, 35, 71, 22, 40, 34, 29, 84, 96, 41};

/* One term for each herd: its animals, and its effect. */
static size_t touches(void *context, size_t herd, size_t *latent) {
  (void)context;
  latent[0] = herd;
  return 1;
}

static double density(const usp_point *at) {
  const double effect = at->latent[0], logit = at->beta[0] + effect;
  return ill[at->term] * logit - size[at->term] * log1p(exp(logit)) +
         usp_normal_logpdf(effect, 0, at->beta[1]);
}

/* The reference, by the trapezoid rule. */
static double loglik(const double *beta) {
  double sum = 0;
  for (size_t herd = 0; herd < N_HERDS; herd++) {
    double chance = 0;
    for (int node = -60; node <= 60; node++) {
      const double logit = beta[0] + beta[1] * node * NODE_STEP;
      chance +=
          node_weight(node * NODE_STEP) * exp(ill[herd] * logit - size[herd] * log1p(exp(logit)));
    }
    sum += log(chance);
  }
  return sum;
}

int main(void) {
  const usp_declaration parameters[] = {{"intercept", USP_REAL, 1}, {"sd", USP_POSITIVE, 1}};
  usp_joint model = model_of(parameters, 2, N_HERDS, N_HERDS);
  model.touches = touches;
  model.density = density;
  return !fit_agrees(&model, loglik);
}
