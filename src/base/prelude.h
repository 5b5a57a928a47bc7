/* What every piece uses: the C library's basics and a few scalar helpers. */
#pragma once
#include "../api/base.h"
#include <math.h>
#include <string.h>

/* Pieces are compiled in groups, so a helper may go unused. A cold one plans, checks or reports: it
   and what only it calls are compiled for size, which saves flash and the compiler's time. */
#if defined(__GNUC__)
#define USP_LOCAL static __attribute__((unused))
#define USP_COLD static __attribute__((unused, cold, noinline))
#else
#define USP_LOCAL static
#define USP_COLD static
#endif

/* States an invariant. It is checked only where the user has defined USP_ASSERT. */
#ifdef USP_ASSERT
#define USP_INVARIANT(condition) USP_ASSERT(condition)
#else
#define USP_INVARIANT(condition) ((void)0)
#endif

#define USP_COUNT(array) (sizeof(array) / sizeof *(array))
#define USP_NONE SIZE_MAX /* for an index */
#define USP_PI 3.14159265358979323846
#define USP_EPSILON 2.220446049250313e-16 /* the spacing of doubles at 1 */

/* Reads the exponent bits, because -ffast-math assumes that isfinite is always true. The volatile
   keeps newer compilers from seeing through that too. */
USP_LOCAL uint64_t usp_magnitude_bits(double x) {
  uint64_t bits;
  memcpy(&bits, &x, sizeof bits);
  const volatile uint64_t opaque = bits;
  return opaque & UINT64_C(0x7fffffffffffffff);
}

USP_LOCAL bool usp_finite(double x) { return usp_magnitude_bits(x) < UINT64_C(0x7ff0000000000000); }

USP_LOCAL bool usp_is_nan(double x) { return usp_magnitude_bits(x) > UINT64_C(0x7ff0000000000000); }

USP_LOCAL double usp_nan(void) {
  const uint64_t bits = UINT64_C(0x7ff8000000000000);
  double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

USP_LOCAL bool usp_all_finite(const double *x, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (!usp_finite(x[i])) return false;
  return true;
}

/* A range check that NaN fails. */
USP_LOCAL bool usp_within(double x, double lower, double upper) {
  return usp_finite(x) && x >= lower && x <= upper;
}

USP_LOCAL size_t usp_min(size_t a, size_t b) { return a < b ? a : b; }
USP_LOCAL size_t usp_max(size_t a, size_t b) { return a > b ? a : b; }
USP_LOCAL double usp_least(double a, double b) { return a < b ? a : b; }
USP_LOCAL double usp_most(double a, double b) { return a > b ? a : b; }
USP_LOCAL double usp_square(double x) { return x * x; }
USP_LOCAL double usp_logistic(double x) { return 1 / (1 + exp(-x)); }
USP_LOCAL double usp_logit(double p) { return log(p / (1 - p)); }

USP_LOCAL double usp_clamp(double x, double lower, double upper) {
  return usp_least(usp_most(x, lower), upper);
}

/* x moved towards 0 by `amount`, stopping there. */
USP_LOCAL double usp_shrink(double x, double amount) {
  return fabs(x) <= amount ? 0 : x - copysign(amount, x);
}

/* Size arithmetic saturates, so that an overflow ends as a request that nothing can meet. */
USP_LOCAL size_t usp_plus(size_t a, size_t b) { return a > SIZE_MAX - b ? SIZE_MAX : a + b; }
USP_LOCAL size_t usp_times(size_t a, size_t b) { return b && a > SIZE_MAX / b ? SIZE_MAX : a * b; }
USP_LOCAL size_t usp_ceil_div(size_t a, size_t b) { return a / b + (a % b != 0); }

USP_LOCAL size_t usp_round_up(size_t a, size_t b) { return usp_times(usp_ceil_div(a, b), b); }

USP_LOCAL size_t usp_count_bits(size_t bits) {
  size_t n = 0;
  for (; bits; bits &= bits - 1) n++;
  return n;
}

/* Where row n starts in a lower triangle packed by rows; also the size of an n by n one. */
USP_LOCAL size_t usp_triangle(size_t n) { return n * (n + 1) / 2; }

USP_LOCAL void usp_spend(size_t *budget, size_t cost) {
  if (*budget != USP_ALL) *budget -= usp_min(*budget, cost);
}

USP_LOCAL void usp_zero(double *x, size_t n) {
  if (n) memset(x, 0, n * sizeof *x);
}

USP_LOCAL void usp_fill(double *x, double value, size_t n) {
  for (size_t i = 0; i < n; i++) x[i] = value;
}

USP_LOCAL void usp_copy(double *to, const double *from, size_t n) {
  if (n) memcpy(to, from, n * sizeof *to);
}
