/* A logistic regression with a random intercept for each herd:

     logit P(case) = b0 + b[period] + sigma u,   u standard normal

   It simulates its data, or reads a CSV file with the columns herd, incidence, size and period. */
#define USP_IMPLEMENTATION
#include "../../usp.h"
#include "reference.h"
#include <stdlib.h>

enum { MAX_HERDS = 40, PERIODS = 4, SIGMA = PERIODS, PARAMETERS };
static double cases[MAX_HERDS][PERIODS], sizes[MAX_HERDS][PERIODS], u[MAX_HERDS];
static size_t n_herds;

static double logit_of(const double *beta, int period, double effect) {
  return beta[0] + (period ? beta[period] : 0) + beta[SIGMA] * effect;
}

static double residual(const double *beta, size_t herd, int period, double effect) {
  return cases[herd][period] - sizes[herd][period] / (1 + exp(-logit_of(beta, period, effect)));
}

static double herd_loglik(const double *beta, size_t herd, double effect) {
  double sum = 0;
  for (int t = 0; t < PERIODS; t++)
    sum += cases[herd][t] * logit_of(beta, t, effect) -
           sizes[herd][t] * log1p(exp(logit_of(beta, t, effect)));
  return sum;
}

static double density(const usp_visit *v, double effect, double *slope) {
  *slope = -effect;
  for (int t = 0; t < PERIODS; t++)
    *slope += v->beta[SIGMA] * residual(v->beta, v->unit, t, effect);
  return herd_loglik(v->beta, v->unit, effect) - effect * effect / 2;
}

static void sample(const usp_visit *v) {
  u[v->unit] = usp_adaptive_rejection(density, v, u[v->unit]);
}

static double loss(const usp_visit *v) { return -herd_loglik(v->beta, v->unit, u[v->unit]); }

static void gradient(const usp_visit *v, double *sum) {
  for (int t = 0; t < PERIODS; t++) {
    const double r = residual(v->beta, v->unit, t, u[v->unit]);
    sum[0] -= r;
    sum[t] -= t ? r : 0;
    sum[SIGMA] -= r * u[v->unit];
  }
}

static double by_quadrature(const double *beta) {
  double sum = 0;
  for (size_t herd = 0; herd < n_herds; herd++) {
    double integral = 0;
    for (int q = -60; q <= 60; q++)
      integral += node_weight(q * NODE_STEP) * exp(herd_loglik(beta, herd, q * NODE_STEP));
    sum += log(integral);
  }
  return sum;
}

static void simulate(void) {
  const double truth[PARAMETERS] = {-1.4, -1, -1.1, -1.6, 0.8};
  usp_rng rng = usp_seed(1);
  for (; n_herds < MAX_HERDS; n_herds++) {
    const double effect = usp_normal(&rng);
    for (int animal = 0; animal < 15 * PERIODS; animal++) {
      sizes[n_herds][animal % PERIODS]++;
      cases[n_herds][animal % PERIODS] +=
          usp_uniform(&rng) < 1 / (1 + exp(-logit_of(truth, animal % PERIODS, effect)));
    }
  }
}

static void read_herds(const char *path) {
  FILE *file = fopen(path, "r");
  for (char line[256]; file && fgets(line, sizeof line, file);) {
    unsigned long field[4] = {0};
    char *next = line;
    for (int i = 0; i < 4 && *next; i++, next += *next != 0) field[i] = strtoul(next, &next, 10);
    if (field[0] < 1 || field[0] > MAX_HERDS || field[3] < 1 || field[3] > PERIODS) continue;
    cases[field[0] - 1][field[3] - 1] = (double)field[1];
    sizes[field[0] - 1][field[3] - 1] = (double)field[2];
    if (field[0] > n_herds) n_herds = field[0];
  }
  if (file) fclose(file);
}

int main(int argc, char **argv) {
  if (argc > 1) read_herds(argv[1]);
  else simulate();
  usp_problem problem = usp_problem_defaults(PARAMETERS, n_herds, NULL);
  problem.sample = sample;
  problem.gradient = gradient;
  double beta[PARAMETERS] = {0, 0, 0, 0, 1}, covariance[PARAMETERS * PARAMETERS];
  usp_se_status status;
  usp_error error;
  if (usp_check_derivatives(&problem, NULL, loss, beta, &error)) return puts(error.message), 1;
  if (!fit(&problem, beta)) return 1;
  if (usp_covariance(&problem, NULL, beta, USP_AUTO, covariance, &status, &error))
    return puts(error.message), 1;
  puts(usp_se_status_text(status));
  return status != USP_SE_OK || !agrees(by_quadrature, beta, PARAMETERS, PARAMETERS, covariance);
}
