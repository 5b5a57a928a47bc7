/* A pairwise composite likelihood for a one-factor test with a common slope. Each pair of a
   person's answers is treated as a person of its own, with a factor of its own. The optimizer does
   not mind that the product is no true likelihood; standard errors would need the sandwich form. */
#define USP_IMPLEMENTATION
#include "../../usp.h"
#include "reference.h"

enum { PERSONS = 200, ITEMS = 4, PAIRS = 6, UNITS = PERSONS * PAIRS, SLOPE = ITEMS, PARAMETERS };
static const int pairs[PAIRS][2] = {{0, 1}, {0, 2}, {0, 3}, {1, 2}, {1, 3}, {2, 3}};
static double y[PERSONS][ITEMS], x[UNITS];

static double chance(const double *beta, int item, double factor) {
  return 1 / (1 + exp(-beta[item] - beta[SLOPE] * factor));
}

static double pair_likelihood(const double *beta, size_t unit, double factor) {
  double product = 1;
  for (int side = 0; side < 2; side++) {
    const int item = pairs[unit % PAIRS][side];
    product *= fabs(1 - y[unit / PAIRS][item] - chance(beta, item, factor));
  }
  return product;
}

static double density(const usp_visit *v, double factor, double *slope) {
  *slope = -factor;
  for (int side = 0; side < 2; side++) {
    const int item = pairs[v->unit % PAIRS][side];
    *slope += v->beta[SLOPE] * (y[v->unit / PAIRS][item] - chance(v->beta, item, factor));
  }
  return log(pair_likelihood(v->beta, v->unit, factor) + 1e-300) - factor * factor / 2;
}

static void sample(const usp_visit *v) { x[v->unit] = usp_adaptive_rejection(density, v, 0); }

static void gradient(const usp_visit *v, double *sum) {
  for (int side = 0; side < 2; side++) {
    const int item = pairs[v->unit % PAIRS][side];
    const double residual = y[v->unit / PAIRS][item] - chance(v->beta, item, x[v->unit]);
    sum[item] -= residual;
    sum[SLOPE] -= residual * x[v->unit];
  }
}

static double by_quadrature(const double *beta) {
  double sum = 0;
  for (size_t unit = 0; unit < UNITS; unit++) {
    double integral = 0;
    for (int q = -60; q <= 60; q += 4)
      integral += 4 * node_weight(q * NODE_STEP) * pair_likelihood(beta, unit, q * NODE_STEP);
    sum += log(integral);
  }
  return sum;
}

int main(void) {
  const double truth[PARAMETERS] = {-1, -0.3, 0.3, 1, 1.5};
  usp_rng rng = usp_seed(1);
  for (int person = 0; person < PERSONS; person++) {
    const double factor = usp_normal(&rng);
    for (int item = 0; item < ITEMS; item++)
      y[person][item] = usp_uniform(&rng) < chance(truth, item, factor);
  }
  usp_problem problem = usp_problem_defaults(PARAMETERS, UNITS, NULL);
  problem.sample = sample;
  problem.gradient = gradient;
  double beta[PARAMETERS] = {0, 0, 0, 0, 1};
  if (!fit(&problem, beta)) return 1;
  return !agrees(by_quadrature, beta, PARAMETERS, PARAMETERS, NULL);
}
