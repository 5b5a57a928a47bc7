/* A latent autoregression, x_t = phi x_(t-1) + sigma e_t from x_0 = 0, seen through noise of
   standard deviation 1/2, with phi held to [0, 0.8]. The whole series is a single unit. */
#define USP_IMPLEMENTATION
#include "../../usp.h"
#include "reference.h"

enum { STEPS = 400, LOG_SIGMA = 0, PHI, PARAMETERS };
static const double noise = 0.25; /* a variance */
static double y[STEPS + 1], x[STEPS + 1], scale;
static int now;

static double shock(const double *beta, double before, double after) {
  return (after - beta[PHI] * before) * exp(-beta[LOG_SIGMA]);
}

static double density(const usp_visit *v, double value, double *slope) {
  const double next = now < STEPS ? shock(v->beta, value, x[now + 1]) : 0;
  (void)slope;
  return -(pow(y[now] - value, 2) / noise + pow(shock(v->beta, x[now - 1], value), 2) +
           next * next) /
         2;
}

static void sample(const usp_visit *v) {
  for (now = 1; now <= STEPS; now++) x[now] = usp_metropolis(density, v, x[now], &scale);
}

static void gradient(const usp_visit *v, double *sum) {
  for (int t = 1; t <= STEPS; t++) {
    const double e = shock(v->beta, x[t - 1], x[t]);
    sum[LOG_SIGMA] += 1 - e * e;
    sum[PHI] -= e * x[t - 1] * exp(-v->beta[LOG_SIGMA]);
  }
}

static void prox(void *context, double *beta, const double *metric, double step) {
  const usp_term stationary = usp_box(PHI, 1, 0, 0.8);
  (void)context;
  usp_prox(&stationary, 1, beta, metric, step);
}

static double by_kalman_filter(const double *beta) {
  double mean = 0, variance = 0, sum = 0;
  for (int t = 1; t <= STEPS; t++) {
    mean *= beta[PHI];
    variance = beta[PHI] * beta[PHI] * variance + exp(2 * beta[LOG_SIGMA]);
    sum -= (log(variance + noise) + pow(y[t] - mean, 2) / (variance + noise)) / 2;
    mean += variance / (variance + noise) * (y[t] - mean);
    variance *= noise / (variance + noise);
  }
  return sum;
}

/* With a true phi of 0.6 the constraint is slack; with 0.95 it binds. */
int main(void) {
  for (int binds = 0; binds < 2; binds++) {
    usp_rng rng = usp_seed(1);
    double state = 0, beta[PARAMETERS] = {0, 0.4};
    for (int t = 1; t <= STEPS; t++) {
      state = (binds ? 0.95 : 0.6) * state + usp_normal(&rng);
      x[t] = y[t] = state + sqrt(noise) * usp_normal(&rng);
    }
    usp_problem problem = usp_problem_defaults(PARAMETERS, 1, NULL);
    problem.n_observations = STEPS;
    problem.sample = sample;
    problem.gradient = gradient;
    problem.prox = prox;
    if (!fit(&problem, beta)) return 1;
    printf("phi %.4f\n", beta[PHI]);
    if ((binds && beta[PHI] != 0.8) ||
        !agrees(by_kalman_filter, beta, PARAMETERS - binds, PARAMETERS, NULL))
      return 1;
  }
  return 0;
}
