/* Tail probabilities of test statistics. */
#pragma once
#include "linalg.h"

/* The upper tail of the chi-square distribution, as a finite sum (Abramowitz and Stegun, 26.4.4
   and 26.4.5). Its terms are kept as logs, since with many degrees of freedom the first underflow.
 */
USP_LOCAL double usp_chi_square_tail(double x, size_t df) {
  const bool odd = df % 2 == 1;
  if (df == 0 || x <= 0) return 1;
  double tail = odd ? erfc(sqrt(x / 2)) : 0;
  double term = -x / 2 + (odd ? log(2 * x / USP_PI) / 2 : 0);
  for (size_t k = odd ? 3 : 2; k <= df; k += 2) {
    tail += exp(term);
    term += log(x / (double)k);
  }
  return usp_least(tail, 1);
}

/* By Stirling's series, from 10 up. */
USP_LOCAL double usp_stirling_log_gamma(double x) {
  double product = 1;
  while (x < 10) product *= x++;
  return (x - 0.5) * log(x) - x + log(sqrt(2 * USP_PI) / product) +
         (1 - (1 - 2 / (7 * x * x)) / (30 * x * x)) / (12 * x);
}

/* The beta distribution's lower tail, as a hypergeometric series (Abramowitz and Stegun, 26.5.4),
   from the side on which that converges fast. */
USP_LOCAL double usp_beta_share(double x, double a, double b) {
  const bool turned = x > (a + 1) / (a + b + 2);
  double sum = 1, term = 1;
  if (turned) x = 1 - x, usp_swap(&a, &b);
  for (size_t i = 0; term > 1e-15 * sum; i++)
    sum += term *= x * (a + b + (double)i) / (a + 1 + (double)i);
  const double share = x <= 0 ? 0
                              : sum / a *
                                    exp(a * log(x) + b * log1p(-x) + usp_stirling_log_gamma(a + b) -
                                        usp_stirling_log_gamma(a) - usp_stirling_log_gamma(b));
  return turned ? 1 - share : share;
}

/* Of Wald's statistic for k numbers, whose covariance has `df` degrees of freedom: Hotelling's F
   (Korn and Graubard, 1990), which for one number is t. With a df of 0 the covariance is known. */
USP_LOCAL double usp_wald_tail(double x, size_t k, size_t df) {
  if (df == 0 || df > 100000 || k == 0 || !usp_within(x, 0, 1e300))
    return usp_chi_square_tail(x, k);
  return df < k ? 1
                : usp_beta_share((double)df / ((double)df + x), (double)(df + 1 - k) / 2,
                                 (double)k / 2);
}

#define USP_NORMAL_NONCENTRALITY 1e5 /* past this the distribution is all but normal */

/* The same for the noncentral distribution: a Poisson mixture of central ones. */
USP_LOCAL double usp_noncentral_tail(double x, size_t df, double lambda) {
  if (lambda <= 0 || x <= 0) return usp_chi_square_tail(x, df);
  if (lambda > USP_NORMAL_NONCENTRALITY)
    return erfc((x - (double)df - lambda) / sqrt(4 * (double)df + 8 * lambda)) / 2;
  double tail = usp_chi_square_tail(x, df), sum = 0, weight = -lambda / 2;
  double term = -x / 2 + (df % 2 ? log(2 * x / USP_PI) / 2 : 0);
  for (size_t k = df % 2 ? 3 : 2; k <= df; k += 2) term += log(x / (double)k);
  for (size_t i = 1; (double)i < lambda / 2 + 6 * sqrt(lambda) + 20; i++) {
    sum += exp(weight) * tail;
    tail += exp(term);
    term += log(x / (double)(df + 2 * i));
    weight += log(lambda / 2 / (double)i);
  }
  return usp_least(sum, 1);
}

/* The noncentrality under which x is passed with the given chance, or 0. */
USP_LOCAL double usp_noncentrality_for(double x, size_t df, double chance) {
  double low = 0, high = x + 10 * sqrt(x) + 20;
  if (usp_chi_square_tail(x, df) >= chance) return 0;
  for (int halving = 0; halving < 36; halving++)
    *(usp_noncentral_tail(x, df, (low + high) / 2) < chance ? &low : &high) = (low + high) / 2;
  return (low + high) / 2;
}

/* The standard normal quantile, by Newton's method on the log of the nearer tail. */
USP_LOCAL double usp_normal_quantile(double p) {
  const double tail = usp_least(p, 1 - p);
  double z = sqrt(-2 * log(2 * tail));
  for (int step = 0; step < 5; step++) {
    const double beyond = erfc(z / sqrt(2.0)) / 2;
    z += log(beyond / tail) * beyond * sqrt(2 * USP_PI) * exp(z * z / 2);
  }
  return p < 0.5 ? -z : z;
}

/* A sum of squares with the given mean and variance, as about standard normal (Wilson and Hilferty,
   1931). */
USP_LOCAL double usp_cube_root_score(double sum, double mean, double variance) {
  if (mean <= 0 || variance <= 0) return 0;
  const double q = sqrt(variance) / mean;
  return (pow(sum / mean, 1.0 / 3) - 1) * 3 / q + q / 3;
}
