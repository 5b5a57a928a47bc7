/* A model of one's own through three callbacks: an even mixture of two unit normals, whose
   means are the parameters. The latent variable is the component that each point came from. */
#define USP_IMPLEMENTATION
#include "../usp.h"
#include <math.h>
#include <stdio.h>

enum { N = 2000 };
static double y[N];
static int component[N];

static void sample(const usp_visit *v) {
  const double log_odds = (pow(y[v->unit] - v->beta[0], 2) - pow(y[v->unit] - v->beta[1], 2)) / 2;
  component[v->unit] = usp_uniform(v->rng) < 1 / (1 + exp(-log_odds));
}

static void gradient(const usp_visit *v, double *sum) {
  sum[component[v->unit]] += v->beta[component[v->unit]] - y[v->unit];
}

/* The first mean is not to be positive. */
static void prox(void *context, double *beta, const double *metric, double step) {
  const usp_term bound = usp_box(0, 1, -HUGE_VAL, 0);
  (void)context;
  usp_prox(&bound, 1, beta, metric, step);
}

int main(void) {
  usp_rng rng = usp_seed(1);
  for (int i = 0; i < N; i++) y[i] = (i % 2 ? 2 : -1) + usp_normal(&rng);

  usp_problem problem = usp_problem_defaults(2, N, NULL);
  problem.sample = sample;
  problem.gradient = gradient;
  problem.prox = prox;
  double means[2] = {0, 1};
  usp_result result;
  usp_error error;
  if (usp_minimize(&problem, NULL, means, &result, &error) || result.outcome != USP_CONVERGED)
    return puts(error.message), 1;
  printf("means %.3f and %.3f after %d iterations\n", means[0], means[1], (int)result.iterations);
  return fabs(means[0] + 1) + fabs(means[1] - 2) > 0.2;
}
