/* A latent process: a level and a slope that both wander, seen through noise. */
#define USP_DENSITY
#define USP_IMPLEMENTATION
#include "reference.h"

enum { N_TIMES = 400 };
enum { LEVEL_SD, SLOPE_SD, NOISE };
static double y[N_TIMES];

/* The level and slope at a time, and then at the time before. */
static size_t touches(void *context, size_t t, size_t *latent) {
  (void)context;
  for (size_t i = 0; i < 4; i++) latent[i] = 2 * (t - i / 2) + i % 2;
  return t ? 4 : 2;
}

static double density(const usp_point *at) {
  const double *x = at->latent, *b = at->beta,
               seen = usp_normal_logpdf(y[at->term], x[0], b[NOISE]);
  if (at->term == 0) return seen + usp_normal_logpdf(x[0], 0, 10) + usp_normal_logpdf(x[1], 0, 10);
  return seen + usp_normal_logpdf(x[0], x[2] + x[3], b[LEVEL_SD]) +
         usp_normal_logpdf(x[1], x[3], b[SLOPE_SD]);
}

/* The reference: Kalman's filter. */
static double loglik(const double *b) {
  double level = 0, slope = 0, of_level = 100, of_both = 0, of_slope = 100, sum = 0;
  for (size_t t = 0; t < N_TIMES; t++) {
    const double variance = of_level + b[NOISE] * b[NOISE], gap = y[t] - level;
    sum += usp_normal_logpdf(gap, 0, sqrt(variance));
    slope += of_both / variance * gap;
    level += of_level / variance * gap + slope;
    of_slope -= of_both * of_both / variance;
    of_both *= 1 - of_level / variance;
    of_level *= 1 - of_level / variance;
    of_level += 2 * of_both + of_slope + b[LEVEL_SD] * b[LEVEL_SD];
    of_both += of_slope;
    of_slope += b[SLOPE_SD] * b[SLOPE_SD];
  }
  return sum;
}

int main(void) {
  const usp_declaration parameters[] = {{"sd", USP_POSITIVE, 3}};
  usp_rng rng = usp_seed(3);
  double level = 0, slope = 0;
  for (size_t t = 0; t < N_TIMES; t++) {
    y[t] = level + 1.5 * usp_normal(&rng);
    level += slope + usp_normal(&rng);
    slope += 0.2 * usp_normal(&rng);
  }
  usp_joint model = model_of(parameters, 1, 2 * (size_t)N_TIMES, N_TIMES);
  model.touches = touches;
  model.density = density;
  return !fit_agrees(&model, loglik);
}
