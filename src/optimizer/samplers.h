/* Stock samplers of one variable: the truncated normal, and Metropolis. */
#pragma once
#include "../api/optimizer.h"
#include "../base/random.h"

/* Stands for an open end, in standard deviations. Its square is finite. */
#define USP_FAR 1e150

/* How far above `lower`, which is at least 0, a standard normal falls within the given width. The
   proposal is exponential at the best rate (Robert, 1995, section 2.1), cut at the width. */
USP_LOCAL double usp_normal_excess(usp_rng *rng, double lower, double width) {
  const double peak = 2 / (lower + sqrt(lower * lower + 4)), rate = lower + peak;
  const double share = -expm1(-rate * width), lift = usp_square(usp_most(peak - width, 0));
  for (;;) {
    const double x = -log1p(-usp_uniform(rng) * share) / rate;
    if (2 * log(usp_uniform(rng)) <= lift - usp_square(x - peak)) return x;
  }
}

/* A standard normal between bounds on either side of 0. From a width of sqrt(2 pi) on, normal
   proposals are accepted more often than uniform ones. */
USP_LOCAL double usp_normal_astride(usp_rng *rng, double lower, double upper) {
  const bool wide = usp_square(upper - lower) > 2 * USP_PI;
  for (;;) {
    const double x = wide ? usp_normal(rng) : lower + (upper - lower) * usp_uniform(rng);
    if (wide ? x >= lower && x <= upper : 2 * log(usp_uniform(rng)) <= -x * x) return x;
  }
}

USP_LOCAL double usp_standard_bound(double bound, double mean, double sd) {
  return usp_finite(bound) ? usp_clamp((bound - mean) / sd, -USP_FAR, USP_FAR)
                           : copysign(USP_FAR, bound);
}

USP_API double usp_truncated_normal(usp_rng *rng, double mean, double sd, double lower,
                                    double upper) {
  if (!usp_finite(mean) || !usp_within(sd, 1e-300, 1e300) || usp_is_nan(lower) ||
      usp_is_nan(upper) || lower > upper)
    return usp_nan();
  const double a = usp_standard_bound(lower, mean, sd), b = usp_standard_bound(upper, mean, sd);
  double x = a >= 0   ? lower + sd * usp_normal_excess(rng, a, b - a)
             : b <= 0 ? upper - sd * usp_normal_excess(rng, -b, b - a)
                      : mean + sd * usp_normal_astride(rng, a, b);
  if (usp_finite(lower)) x = usp_most(x, lower);
  if (usp_finite(upper)) x = usp_least(x, upper);
  return usp_finite(x) ? x : usp_nan();
}

/* The best rate in one dimension (Gelman, Roberts and Gilks, 1996). */
#define USP_METROPOLIS_RATE 0.44

/* A scale that follows the chain's own state biases it, alike in every unit. So the tuning fades,
   and after the first iterations it also happens only now and then. */
#define USP_TUNING_ITERATIONS 20
#define USP_TUNING_PERIOD 16

USP_API double usp_metropolis(usp_density *density, const usp_visit *visit, double x,
                              double *scale) {
  if (!usp_within(*scale, 1e-300, 1e300)) *scale = 1;
  const double proposal = x + *scale * usp_normal(visit->rng);
  const double rise = density(visit, proposal, NULL) - density(visit, x, NULL);
  const double chance = usp_is_nan(rise) ? 0 : exp(usp_clamp(rise, -700, 0));
  const double age = (double)visit->iteration / USP_TUNING_ITERATIONS;
  if (age < 4 || visit->iteration % USP_TUNING_PERIOD == 0)
    *scale *= exp((chance - USP_METROPOLIS_RATE) / (1 + age));
  return usp_uniform(visit->rng) < chance ? proposal : x;
}
