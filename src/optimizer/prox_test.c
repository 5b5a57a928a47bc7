/* The stock proximal operators against brute force, and the stock samplers against
   known moments. */
#include "../testing/check.h"

static void penalties_and_boxes_compose_exactly(void) {
  usp_rng rng = usp_seed(3);
  for (int trial = 0; trial < 200; trial++) {
    const double l1 = usp_uniform(&rng), l2 = usp_uniform(&rng), lower = usp_normal(&rng) - 1,
                 step = 2 * usp_uniform(&rng);
    usp_term terms[4];
    terms[0] = usp_box(1, 3, lower, lower + 2);
    terms[1] = usp_elastic_net(0, 3, l1, l2);
    terms[2] = usp_lasso(2, 2, 0.3);
    terms[3] = usp_fixed(4, 1, 7);
    double point[6], beta[6], metric[6];
    for (size_t i = 0; i < 6; i++) {
      point[i] = beta[i] = usp_normal(&rng);
      metric[i] = exp(usp_normal(&rng));
    }
    usp_prox(terms, COUNT(terms), beta, metric, step);
    for (size_t i = 0; i < 4; i++) {
      double best = 0, least = 1e300;
      for (int k = -5000; k <= 5000; k++) {
        const double x = i ? fmin(fmax(k / 1e3, lower), lower + 2) : k / 1e3;
        const double value = (i < 3 ? l1 * fabs(x) + l2 * x * x : 0) + (i > 1 ? 0.3 * fabs(x) : 0) +
                             metric[i] * pow(x - point[i], 2) / (2 * step);
        if (value < least) best = x;
        least = fmin(least, value);
      }
      NEAR(beta[i], best, 1e-3);
    }
    CHECK(beta[4] == 7 && beta[5] == point[5]);
  }
}

static double scaled_distance(const double *x, const double *y, const double *metric) {
  return metric[0] * pow(x[0] - y[0], 2) + metric[1] * pow(x[1] - y[1], 2) +
         metric[2] * pow(x[2] - y[2], 2);
}

/* With points inside, outside, at the centre, and with nothing along the cheapest axis. */
static void no_unit_vector_is_nearer_than_the_projection(void) {
  usp_rng rng = usp_seed(4);
  const usp_term sphere = usp_sphere(0, 3);
  for (int trial = 0; trial < 60; trial++) {
    double point[3], beta[3], metric[3], least = 1e300;
    for (int i = 0; i < 3; i++) {
      point[i] = beta[i] =
          trial == 0 || (trial % 3 == 0 && i == 0) ? 0 : usp_normal(&rng) * (trial % 2 ? 0.2 : 2);
      metric[i] = i == 0 ? 0.5 : trial % 5 == 0 ? 2 : 0.5 + exp(2 * usp_normal(&rng));
    }
    usp_prox(&sphere, 1, beta, metric, 1);
    for (int a = 0; a <= 60; a++)
      for (int b = 0; b < 120; b++) {
        const double x[3] = {cos(a * 0.05236), sin(a * 0.05236) * cos(b * 0.05236),
                             sin(a * 0.05236) * sin(b * 0.05236)};
        least = fmin(least, scaled_distance(x, point, metric));
      }
    NEAR(usp_dot(beta, beta, 3), 1, 1e-12);
    CHECK(scaled_distance(beta, point, metric) <= least + 1e-9);
  }
}

/* The log of a Gamma(3, 1) variable, moved to 40: mean digamma(3), variance trigamma(3). */
static double log_gamma_density(const usp_visit *visit, double x, double *slope) {
  (void)visit;
  if (slope) *slope = 3 - exp(x - 40);
  return 3 * (x - 40) - exp(x - 40);
}

static double improper_density(const usp_visit *visit, double x, double *slope) {
  (void)visit;
  *slope = 1;
  return x;
}

static void stock_samplers_draw_from_their_density(void) {
  usp_rng rng = usp_seed(5);
  usp_visit visit = {NULL, NULL, 0, 0, &rng, NULL};
  double x[2] = {0, 30}, scale = 0, first[2] = {0, 0}, second[2] = {0, 0};
  for (; visit.iteration < 41000; visit.iteration++) {
    x[0] = usp_adaptive_rejection(log_gamma_density, &visit, x[0]);
    x[1] = usp_metropolis(log_gamma_density, &visit, x[1], &scale);
    for (int i = 0; i < 2 && visit.iteration >= 1000; i++) {
      first[i] += (x[i] - 40) / 4e4;
      second[i] += pow(x[i] - 40 - 0.922784, 2) / 4e4;
    }
  }
  for (int i = 0; i < 2; i++) {
    NEAR(first[i], 0.922784, i ? 0.025 : 0.012);
    NEAR(second[i], 0.394934, i ? 0.025 : 0.012);
  }
  NEAR(scale, 1.5, 0.4); /* about 2.4 standard deviations */
  CHECK(!is_finite(usp_adaptive_rejection(improper_density, &visit, 0)));
}

static const test prox_tests[] = {TEST(penalties_and_boxes_compose_exactly),
                                  TEST(no_unit_vector_is_nearer_than_the_projection),
                                  TEST(stock_samplers_draw_from_their_density),
                                  {NULL, NULL}};
