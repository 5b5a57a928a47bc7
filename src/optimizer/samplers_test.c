/* The stock samplers against known moments and distribution functions. */
#include "../testing/check.h"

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

/* Kolmogorov's statistic times the root of n, for draws put through their distribution function. It
   is over 2 less than once in a thousand. */
static double kolmogorov(const double *shares, size_t n) {
  double counts[100] = {0}, below = 0, widest = 0;
  for (size_t i = 0; i < n; i++) {
    if (!CHECK(is_finite(shares[i]) && shares[i] >= 0 && shares[i] <= 1)) return 1e9;
    counts[usp_min((size_t)(100 * shares[i]), 99)]++;
  }
  for (size_t bin = 0; bin < 100; bin++)
    widest = fmax(widest, fabs((below += counts[bin]) / (double)n - (double)(bin + 1) / 100));
  return widest * sqrt((double)n);
}

/* z = (x - beta[0]) / beta[1] is, by the unit: the log of an exponential variable, which overflows;
   normal; exponential, with no density under 0; or Laplace. */
static double awkward_density(const usp_visit *v, double x, double *slope) {
  const double z = (x - v->beta[0]) / v->beta[1], side = z > 0 ? 1 : -1;
  const double slopes[] = {1 - exp(z), -z, -1, -side};
  const double heights[] = {z - exp(z), -z * z / 2, z < 0 ? not_a_number() : -z, -fabs(z)};
  *slope = slopes[v->unit] / v->beta[1];
  return heights[v->unit];
}

static double awkward_share(size_t kind, double z) {
  const double shares[] = {-expm1(-exp(z)), erfc(-z / sqrt(2.0)) / 2, -expm1(-z),
                           z < 0 ? exp(z) / 2 : 1 - exp(-z) / 2};
  return shares[kind];
}

static void rejection_is_exact_at_any_scale_and_from_any_guess(void) {
  const double scales[] = {1e-8, 0.05, 1, 1e8}, guesses[] = {0, -40, 900, 1e12, not_a_number()};
  usp_rng rng = usp_seed(9);
  for (size_t trial = 0; trial < 4 * COUNT(scales); trial++) {
    const double beta[] = {3, scales[trial / 4]};
    const usp_visit visit = {NULL, beta, trial % 4, 0, &rng, NULL};
    double shares[1500];
    for (size_t i = 0; i < COUNT(shares); i++) {
      const double x = usp_adaptive_rejection(awkward_density, &visit, guesses[i % COUNT(guesses)]);
      shares[i] = awkward_share(visit.unit, (x - beta[0]) / beta[1]);
    }
    CHECK(kolmogorov(shares, COUNT(shares)) < 2);
  }
}

static void truncated_normals_follow_their_distribution(void) {
  const double ends[][2] = {{-1e9, 1e9}, {-0.3, 0.5}, {-1, 4},  {0, 1e9},
                            {2, 2.1},    {0.1, 0.4},  {25, 1e9}};
  usp_rng rng = usp_seed(10);
  for (size_t trial = 0; trial < 2 * COUNT(ends); trial++) {
    const double a = ends[trial / 2][0], b = ends[trial / 2][1], side = trial % 2 ? -3 : 3;
    const double from = erfc(a / sqrt(2.0)), to = erfc(b / sqrt(2.0));
    double shares[4000];
    for (size_t i = 0; i < COUNT(shares); i++) {
      const double x = usp_truncated_normal(&rng, 7, 3, 7 + fmin(side * a, side * b),
                                            7 + fmax(side * a, side * b));
      shares[i] = (from - erfc((x - 7) / side / sqrt(2.0))) / (from - to);
    }
    CHECK(kolmogorov(shares, COUNT(shares)) < 2);
  }
  double excess = 0; /* so far out, it is exponential with a mean of 1 / 1e6 */
  for (int i = 0; i < 4000; i++) excess += usp_truncated_normal(&rng, -1e6, 1, 0, HUGE_VAL) / 4000;
  NEAR(excess, 1e-6, 6e-8);
  CHECK(usp_truncated_normal(&rng, 0, 1, 2, 2) == 2);
  CHECK(!is_finite(usp_truncated_normal(&rng, 0, 1, 2, 1)) &&
        !is_finite(usp_truncated_normal(&rng, 0, 0, 1, 2)));
}

static const test sampler_tests[] = {TEST(stock_samplers_draw_from_their_density),
                                     TEST(rejection_is_exact_at_any_scale_and_from_any_guess),
                                     TEST(truncated_normals_follow_their_distribution),
                                     {NULL, NULL}};
