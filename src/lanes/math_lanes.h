/* Elementary functions and random numbers on lanes, good to about the last bit of a float. */
#pragma once
#include "baseline.h"
#include "x86.h"

USP_V_INLINE usp_v_int usp_v_bits_of(usp_v_float x) {
  usp_v_int bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

USP_V_INLINE usp_v_float usp_v_from_bits(usp_v_int bits) {
  usp_v_float x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

/* x where the mask is set, else 0. */
USP_V_INLINE usp_v_float usp_v_where(usp_v_int mask, usp_v_float x) {
  return usp_v_from_bits(mask & usp_v_bits_of(x));
}

USP_V_INLINE usp_v_float usp_v_select(usp_v_int mask, usp_v_float yes, usp_v_float no) {
  return usp_v_from_bits((mask & usp_v_bits_of(yes)) | (~mask & usp_v_bits_of(no)));
}

USP_V_INLINE usp_v_float usp_v_abs(usp_v_float x) {
  return usp_v_from_bits(usp_v_bits_of(x) & 0x7fffffff);
}

USP_V_INLINE usp_v_float usp_v_clamp(usp_v_float x, float limit) {
  return usp_v_min(usp_v_max(x, usp_v_splat(-limit)), usp_v_splat(limit));
}

/* One step of Horner's rule: a x + c. */
USP_V_INLINE usp_v_float usp_v_horner(usp_v_float a, usp_v_float x, float c) {
  return usp_v_fma(a, x, usp_v_splat(c));
}

/* Replaces up to four vectors by their exponentials, with each argument held within a limit of at
   most 87. The vectors go through each step together: one's chain of steps is too long for the CPU
   to look past.

   Adding 1.5 * 2^23 leaves the nearest integer in the low bits; reading it from there, and not by
   subtracting again, survives -ffast-math. */
USP_V_INLINE void usp_v_exp_each(usp_v_float *x, size_t n, float limit) {
  const float series[] = {0.00967169794F, 0.0555089295F, 0.24022238F, 0.693146856F};
  const usp_v_float log2_e = usp_v_splat(1.44269504F);
  usp_v_float p[4];
  usp_v_int whole[4];
  USP_EACH(i, n) {
    x[i] = usp_v_clamp(x[i], limit);
  }
  USP_EACH(i, n) {
    whole[i] = usp_v_bits_of(usp_v_horner(x[i], log2_e, 12582912.0F)) - 0x4b400000;
  }
  USP_EACH(i, n) {
    x[i] = usp_v_fma(x[i], log2_e, -USP_CONVERT(whole[i], usp_v_float));
  }
  USP_EACH(i, n) {
    p[i] = usp_v_splat(0.00132186725F);
  }
  USP_EACH(term, 4) {
    USP_EACH(i, n) {
      p[i] = usp_v_horner(p[i], x[i], series[term]);
    }
  }
  USP_EACH(i, n) {
    x[i] = usp_v_from_bits(usp_v_bits_of(usp_v_horner(p[i], x[i], 1)) + whole[i] * 0x800000);
  }
}

USP_V_INLINE usp_v_float usp_v_exp(usp_v_float x, float limit) {
  usp_v_exp_each(&x, 1, limit);
  return x;
}

/* The log of a positive normal x, as e log 2 + 2 atanh((m - 1) / (m + 1)) with m near 1. */
USP_V_INLINE usp_v_float usp_v_log(usp_v_float x) {
  const usp_v_int shifted = usp_v_bits_of(x) + (0x3f800000 - 0x3f3504f3);
  const usp_v_float e = USP_CONVERT((shifted >> 23) - 127, usp_v_float);
  const usp_v_float m = usp_v_from_bits((shifted & 0x7fffff) + 0x3f3504f3);
  const usp_v_float t = (m - 1.0F) / (m + 1.0F), t2 = t * t;
  const usp_v_float p =
      usp_v_horner(usp_v_horner(usp_v_splat(0.2987F), t2, 0.399775F), t2, 0.6666677F);
  return usp_v_fma(e, usp_v_splat(0.693147181F), t * usp_v_horner(p, t2, 2));
}

/* 1 / sqrt(x), by Newton's method from a guess made on the bits. */
USP_V_INLINE usp_v_float usp_v_inverse_root(usp_v_float x) {
  usp_v_float y = usp_v_from_bits(0x5f375a86 - (usp_v_bits_of(x) >> 1));
  for (int step = 0; step < 3; step++) y *= usp_v_horner(x * y, -0.5F * y, 1.5F);
  return y;
}

USP_V_INLINE usp_v_float usp_v_root(usp_v_float x) { return x * usp_v_inverse_root(x + 1e-30F); }

/* A product of any number of factors from 1e-37 to 1e37, with its exponent held apart. */
typedef struct usp_v_product {
  usp_v_float mantissa;
  usp_v_int exponent;
} usp_v_product;

USP_V_INLINE usp_v_product usp_v_empty_product(void) {
  const usp_v_product one = {usp_v_splat(1), usp_v_bits_of(usp_v_splat(0))};
  return one;
}

USP_V_INLINE void usp_v_multiply(usp_v_product *product, usp_v_float factor) {
  const usp_v_int bits = usp_v_bits_of(product->mantissa * factor);
  product->exponent += (bits >> 23) - 127;
  product->mantissa = usp_v_from_bits((bits & 0x7fffff) | 0x3f800000);
}

USP_V_INLINE usp_v_float usp_v_log_product(usp_v_product product) {
  return usp_v_fma(USP_CONVERT(product.exponent, usp_v_float), usp_v_splat(0.693147181F),
                   usp_v_log(product.mantissa));
}

/* first, first + 1, ... across the lanes. */
USP_V_INLINE usp_v_bits usp_v_count_from(uint32_t first) {
  static const uint8_t lane[USP_MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return (usp_v_bits)usp_v_widen(lane) + first;
}

/* Random bits as a hash of a counter, so that a person's draws do not depend on the lane width. */
USP_V_INLINE usp_v_bits usp_v_hash(usp_v_bits x) {
  x = (x ^ x >> 16) * 0x21f0aaadU;
  x = (x ^ x >> 15) * 0x735a2d97U;
  return x ^ x >> 15;
}

/* Draw number i of the stream that each lane's key names. */
USP_V_INLINE usp_v_bits usp_v_random(usp_v_bits key, size_t i) {
  return usp_v_hash(key + (uint32_t)i * 0x9e3779b9U);
}

/* Bits as a number in the open interval (-1, 1), symmetric about 0. */
USP_V_INLINE usp_v_float usp_v_signed_uniform(usp_v_bits bits) {
  return USP_CONVERT((usp_v_int)(bits >> 8 | 1U) - 0x800000, usp_v_float) * (1.0F / 0x800000);
}

/* Lanes laid over memory that is aligned for them. */
USP_V_INLINE usp_v_float *usp_v_at(float *p) { return (usp_v_float *)(void *)p; }
USP_V_INLINE usp_v_double *usp_v_doubles(double *p) { return (usp_v_double *)(void *)p; }

USP_V_INLINE usp_v_double usp_v_splat_double(double x) {
  usp_v_double zero;
  memset(&zero, 0, sizeof zero);
  return zero + x;
}

USP_V_INLINE usp_v_float usp_v_load(const float *p) {
  usp_v_float x;
  memcpy(&x, p, sizeof x);
  return x;
}

USP_V_INLINE void usp_v_store(float *p, usp_v_float x) { memcpy(p, &x, sizeof x); }

USP_V_INLINE void usp_v_zero(usp_v_float *x, size_t n) { memset(x, 0, n * sizeof *x); }

/* Adds each vector's lanes to a sum in double precision. */
USP_V_KERNEL void usp_v_flush(double *sums, const usp_v_float *x, size_t n) {
  for (size_t i = 0; i < n; i++) sums[i] += (double)usp_v_sum(x[i]);
}
