/* Tail probabilities of test statistics. */
#pragma once
#include "prelude.h"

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
