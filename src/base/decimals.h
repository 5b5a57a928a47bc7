/* Numbers to and from decimal digits, with no locale. */
#pragma once
#include "characters.h"

/* Reads digits and moves past them. False if there are none, or too many. */
USP_LOCAL bool usp_read_whole(const char **at, uint64_t *value) {
  bool fits = usp_is_digit(**at);
  for (*value = 0; usp_is_digit(**at); ++*at) {
    const uint64_t digit = (uint64_t)(**at - '0');
    fits = fits && *value <= (UINT64_MAX - digit) / 10;
    *value = 10 * *value + digit;
  }
  return fits;
}

/* Powers of ten up to the 22nd are exact, so with up to 15 digits this rounds once (Clinger, 1990).
   Otherwise it is within two units in the last place. */
USP_LOCAL double usp_times_power_of_ten(uint64_t digits, long exponent) {
  static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                  1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                  1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
  for (; digits >> 53 && digits % 10 == 0; digits /= 10) exponent++;
  const long size = exponent < 0 ? -exponent : exponent;
  if (digits == 0 || exponent < -340) return 0;
  if (exponent > 300) return 1e308;
  if (exponent < -300) return (double)digits / 1e300 / pow(10, (double)(size - 300));
  const double power = size <= 22 ? powers[size] : pow(10, (double)size);
  return exponent < 0 ? (double)digits / power : (double)digits * power;
}

/* A sign, digits with at most one point, and an exponent; and nothing after them. */
USP_LOCAL bool usp_parse_decimal(const char *text, double *value) {
  const bool negative = *text == '-';
  uint64_t digits = 0, stated = 0;
  long exponent = 0;
  bool any = false, past_point = false;
  for (text += negative || *text == '+'; usp_is_digit(*text) || (*text == '.' && !past_point);
       text++) {
    const bool kept = *text != '.' && digits < UINT64_C(1000000000000000000);
    if (kept) digits = 10 * digits + (uint64_t)(*text - '0');
    if (*text == '.') past_point = true;
    else exponent += kept ? -(long)past_point : !past_point, any = true;
  }
  if (any && usp_lower(*text) == 'e') {
    const long sign = *++text == '-' ? -1 : 1;
    text += *text == '-' || *text == '+';
    any = usp_read_whole(&text, &stated);
    exponent += sign * (long)(stated < 1000 ? stated : 1000);
  }
  *value = (negative ? -1 : 1) * usp_times_power_of_ten(digits, exponent);
  return any && !*text;
}

#define USP_LIMB 1000000000U
#define USP_MOST_LIMBS 88 /* of 2^53 times 5^1074 */

/* A size as 0.ddd times ten to the power `point`. */
typedef struct usp_digits {
  char at[9 * USP_MOST_LIMBS];
  int n; /* 0 for zero; the last is never a 0 */
  int point;
} usp_digits;

USP_LOCAL size_t usp_multiply_limbs(uint32_t *limbs, size_t n, uint64_t factor) {
  uint64_t carry = 0;
  for (size_t i = 0; i < n || carry; i++) {
    if (i == n) limbs[n++] = 0;
    carry += limbs[i] * factor;
    limbs[i] = (uint32_t)(carry % USP_LIMB);
    carry /= USP_LIMB;
  }
  return n;
}

/* All the digits of a finite number, exactly: m / 2^k is m 5^k / 10^k. */
USP_LOCAL void usp_find_digits(usp_digits *d, double x) {
  const uint64_t bits = usp_magnitude_bits(x), one = UINT64_C(1) << 52;
  uint64_t m = bits >= one ? (bits & (one - 1)) | one : bits;
  int twos = (int)(bits >= one ? bits >> 52 : 1) - 1075;
  for (; m % 2 == 0 && twos < 0; m /= 2) twos = m ? twos + 1 : 0;
  uint32_t limbs[USP_MOST_LIMBS] = {(uint32_t)(m % USP_LIMB), (uint32_t)(m / USP_LIMB)};
  size_t n = 2;
  for (int left = twos < 0 ? -twos : twos; left > 0; left -= 13) {
    uint64_t factor = 1;
    for (int i = 0; i < left && i < 13; i++) factor *= twos < 0 ? 5 : 2;
    n = usp_multiply_limbs(limbs, n, factor);
  }
  for (d->n = 0; n-- > 0;) {
    char nine[9];
    for (size_t i = 9; i-- > 0; limbs[n] /= 10) nine[i] = (char)('0' + limbs[n] % 10);
    for (size_t i = 0; i < 9; i++)
      if (d->n || nine[i] != '0') d->at[d->n++] = nine[i];
  }
  d->point = d->n ? d->n + (twos < 0 ? twos : 0) : 1;
  while (d->n && d->at[d->n - 1] == '0') d->n--;
}

/* Keeps so many digits. A tie goes to the even one. */
USP_LOCAL void usp_round_digits(usp_digits *d, int n) {
  if (n >= d->n) return;
  const bool tie = n >= 0 && d->at[n] == '5' && n + 1 == d->n;
  const bool up = tie ? n > 0 && d->at[n - 1] % 2 : n >= 0 && d->at[n] >= '5';
  for (d->n = n < 0 ? 0 : n; d->n && d->at[d->n - 1] == (up ? '9' : '0');) d->n--;
  if (up && d->n) d->at[d->n - 1]++;
  else if (up) d->at[d->n++] = '1', d->point++;
}
