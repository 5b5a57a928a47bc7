/* The baseline lanes: 128-bit vectors where the compiler has them, and otherwise one lane of plain
   C. Kernels use C's operators on these types, and these few functions. */
#pragma once
#include "cpu.h"

#if USP_VECTORS
#define USP_V_LANES 4
#define USP_V_DOUBLE_LANES 2
#define USP_V_INLINE static inline __attribute__((always_inline, unused))
#define USP_V_KERNEL USP_LOCAL
#define USP_MASK(comparison) (comparison)
#define USP_CONVERT(x, type) __builtin_convertvector(x, type)
#define USP_UNROLL _Pragma("GCC unroll 4")
typedef float usp_v_float __attribute__((vector_size(16)));
typedef int32_t usp_v_int __attribute__((vector_size(16)));
typedef uint32_t usp_v_bits __attribute__((vector_size(16)));
typedef double usp_v_double __attribute__((vector_size(16)));
typedef int64_t usp_v_long __attribute__((vector_size(16)));

USP_V_INLINE usp_v_float usp_v_splat(float x) {
  const usp_v_float v = {x, x, x, x};
  return v;
}

/* One byte into each lane. */
USP_V_INLINE usp_v_int usp_v_widen(const uint8_t *bytes) {
  const usp_v_int v = {bytes[0], bytes[1], bytes[2], bytes[3]};
  return v;
}

/* table[bytes[lane]], from a table of n entries that may be read up to the sixteenth. */
USP_V_INLINE usp_v_float usp_v_lookup(const float *table, size_t n, const uint8_t *bytes) {
  const usp_v_float v = {table[bytes[0]], table[bytes[1]], table[bytes[2]], table[bytes[3]]};
  (void)n;
  return v;
}

USP_V_INLINE float usp_v_sum(usp_v_float x) { return (x[0] + x[2]) + (x[1] + x[3]); }
USP_V_INLINE double usp_v_sum_doubles(usp_v_double x) { return x[0] + x[1]; }

#if defined(__SSE2__) && !defined(__wasm__)
USP_V_INLINE usp_v_float usp_v_min(usp_v_float a, usp_v_float b) {
  return __builtin_ia32_minps(a, b);
}

USP_V_INLINE usp_v_float usp_v_max(usp_v_float a, usp_v_float b) {
  return __builtin_ia32_maxps(a, b);
}
#else
USP_V_INLINE usp_v_float usp_v_min(usp_v_float a, usp_v_float b) {
  return (usp_v_float)(((a < b) & (usp_v_int)a) | (~(a < b) & (usp_v_int)b));
}

USP_V_INLINE usp_v_float usp_v_max(usp_v_float a, usp_v_float b) { return -usp_v_min(-a, -b); }
#endif

#else
#define USP_V_LANES 1
#define USP_V_DOUBLE_LANES 1
#define USP_V_INLINE static inline
#define USP_V_KERNEL USP_LOCAL
#define USP_MASK(comparison) (-(comparison))
#define USP_CONVERT(x, type) ((type)(x))
#define USP_UNROLL
typedef float usp_v_float;
typedef int32_t usp_v_int;
typedef uint32_t usp_v_bits;
typedef double usp_v_double;
typedef int64_t usp_v_long;

USP_V_INLINE float usp_v_splat(float x) { return x; }
USP_V_INLINE int32_t usp_v_widen(const uint8_t *bytes) { return *bytes; }
USP_V_INLINE float usp_v_sum(float x) { return x; }
USP_V_INLINE double usp_v_sum_doubles(double x) { return x; }
USP_V_INLINE float usp_v_min(float a, float b) { return a < b ? a : b; }
USP_V_INLINE float usp_v_max(float a, float b) { return a > b ? a : b; }

USP_V_INLINE float usp_v_lookup(const float *table, size_t n, const uint8_t *bytes) {
  (void)n;
  return table[*bytes];
}
#endif

/* a b + c */
USP_V_INLINE usp_v_float usp_v_fma(usp_v_float a, usp_v_float b, usp_v_float c) {
  return a * b + c;
}

USP_V_INLINE usp_v_double usp_v_fma_doubles(usp_v_double a, double b, usp_v_double c) {
  return a * b + c;
}

/* A short loop that is unrolled, so that its vectors stay in registers. */
#define USP_EACH(i, n) \
  USP_UNROLL \
  for (size_t i = 0; (i) < (n); (i)++)

/* out[i] += the sum of x[i]'s lanes, for four vectors. */
USP_V_INLINE void usp_v_add_four_sums(double *out, const usp_v_float *x) {
  USP_EACH(i, 4) {
    out[i] += (double)usp_v_sum(x[i]);
  }
}

/* The most float lanes of any instruction set. */
#define USP_MAX_LANES 16
