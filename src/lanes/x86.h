/* The AVX2 and AVX-512 lanes: the baseline's types and functions, two and four times as wide. */
#pragma once
#include "cpu.h"

#if USP_WIDE
#define USP_AVX2_LANES 8
#define USP_AVX2_DOUBLE_LANES 4
#define USP_AVX2_KERNEL static __attribute__((target("avx2,fma"), unused))
#define USP_AVX2_INLINE USP_AVX2_KERNEL inline __attribute__((always_inline))
typedef float usp_avx2_float __attribute__((vector_size(32)));
typedef int32_t usp_avx2_int __attribute__((vector_size(32)));
typedef uint32_t usp_avx2_bits __attribute__((vector_size(32)));
typedef double usp_avx2_double __attribute__((vector_size(32)));
typedef int64_t usp_avx2_long __attribute__((vector_size(32)));

USP_AVX2_INLINE usp_avx2_float usp_avx2_splat(float x) { return _mm256_set1_ps(x); }

USP_AVX2_INLINE usp_avx2_int usp_avx2_widen(const uint8_t *bytes) {
  return (usp_avx2_int)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(const void *)bytes));
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_lookup(const float *table, size_t n, const uint8_t *bytes) {
  const __m256i index = (__m256i)usp_avx2_widen(bytes);
  return n <= 8 ? _mm256_permutevar8x32_ps(_mm256_loadu_ps(table), index)
                : _mm256_i32gather_ps(table, index, 4);
}

USP_AVX2_INLINE float usp_avx2_sum(usp_avx2_float x) {
  __m128 half = _mm256_castps256_ps128(x) + _mm256_extractf128_ps(x, 1);
  half += _mm_movehl_ps(half, half);
  return half[0] + half[1];
}

USP_AVX2_INLINE void usp_avx2_add_four_sums(double *out, const usp_avx2_float *x) {
  const __m256 low = _mm256_unpacklo_ps(x[0], x[1]) + _mm256_unpackhi_ps(x[0], x[1]);
  const __m256 high = _mm256_unpacklo_ps(x[2], x[3]) + _mm256_unpackhi_ps(x[2], x[3]);
  const __m256 both = _mm256_shuffle_ps(low, high, 0x44) + _mm256_shuffle_ps(low, high, 0xee);
  const __m128 sums = _mm256_castps256_ps128(both) + _mm256_extractf128_ps(both, 1);
  _mm256_storeu_pd(out, _mm256_loadu_pd(out) + _mm256_cvtps_pd(sums));
}

USP_AVX2_INLINE double usp_avx2_sum_doubles(usp_avx2_double x) {
  const __m128d half = _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1);
  return half[0] + half[1];
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_min(usp_avx2_float a, usp_avx2_float b) {
  return _mm256_min_ps(a, b);
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_max(usp_avx2_float a, usp_avx2_float b) {
  return _mm256_max_ps(a, b);
}

USP_AVX2_INLINE usp_avx2_float usp_avx2_fma(usp_avx2_float a, usp_avx2_float b, usp_avx2_float c) {
  return _mm256_fmadd_ps(a, b, c);
}

USP_AVX2_INLINE usp_avx2_double usp_avx2_fma_doubles(usp_avx2_double a, double b,
                                                     usp_avx2_double c) {
  return _mm256_fmadd_pd(a, _mm256_set1_pd(b), c);
}

#define USP_AVX512_LANES 16
#define USP_AVX512_DOUBLE_LANES 8
#define USP_AVX512_KERNEL static __attribute__((target("avx512f,avx512dq,fma"), unused))
#define USP_AVX512_INLINE USP_AVX512_KERNEL inline __attribute__((always_inline))
typedef float usp_avx512_float __attribute__((vector_size(64)));
typedef int32_t usp_avx512_int __attribute__((vector_size(64)));
typedef uint32_t usp_avx512_bits __attribute__((vector_size(64)));
typedef double usp_avx512_double __attribute__((vector_size(64)));
typedef int64_t usp_avx512_long __attribute__((vector_size(64)));

/* The masked forms with every lane on are the same instructions as the plain ones, whose
   "undefined" operand draws a false warning from g++ 12. */
#define USP_EVERY_LANE ((__mmask16)0xffff)

USP_AVX512_INLINE usp_avx512_float usp_avx512_splat(float x) { return _mm512_set1_ps(x); }

USP_AVX512_INLINE usp_avx512_int usp_avx512_widen(const uint8_t *bytes) {
  const __m128i packed = _mm_loadu_si128((const __m128i *)(const void *)bytes);
  return (usp_avx512_int)_mm512_maskz_cvtepu8_epi32(USP_EVERY_LANE, packed);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_lookup(const float *table, size_t n,
                                                     const uint8_t *bytes) {
  const __m512i index = (__m512i)usp_avx512_widen(bytes);
  usp_avx512_float v = _mm512_maskz_permutexvar_ps(USP_EVERY_LANE, index, _mm512_loadu_ps(table));
  for (int lane = 0; n > 16 && lane < 16; lane++) v[lane] = table[bytes[lane]];
  return v;
}

USP_AVX512_INLINE usp_avx2_float usp_avx512_fold(usp_avx512_float x) {
  return _mm512_maskz_extractf32x8_ps(0xff, x, 0) + _mm512_maskz_extractf32x8_ps(0xff, x, 1);
}

USP_AVX512_INLINE float usp_avx512_sum(usp_avx512_float x) {
  return usp_avx2_sum(usp_avx512_fold(x));
}

USP_AVX512_INLINE void usp_avx512_add_four_sums(double *out, const usp_avx512_float *x) {
  const usp_avx2_float folded[] = {usp_avx512_fold(x[0]), usp_avx512_fold(x[1]),
                                   usp_avx512_fold(x[2]), usp_avx512_fold(x[3])};
  usp_avx2_add_four_sums(out, folded);
}

USP_AVX512_INLINE double usp_avx512_sum_doubles(usp_avx512_double x) {
  return usp_avx2_sum_doubles(_mm512_maskz_extractf64x4_pd(0xf, x, 0) +
                              _mm512_maskz_extractf64x4_pd(0xf, x, 1));
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_min(usp_avx512_float a, usp_avx512_float b) {
  return _mm512_maskz_min_ps(USP_EVERY_LANE, a, b);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_max(usp_avx512_float a, usp_avx512_float b) {
  return _mm512_maskz_max_ps(USP_EVERY_LANE, a, b);
}

USP_AVX512_INLINE usp_avx512_float usp_avx512_fma(usp_avx512_float a, usp_avx512_float b,
                                                  usp_avx512_float c) {
  return _mm512_fmadd_ps(a, b, c);
}

USP_AVX512_INLINE usp_avx512_double usp_avx512_fma_doubles(usp_avx512_double a, double b,
                                                           usp_avx512_double c) {
  return _mm512_fmadd_pd(a, _mm512_set1_pd(b), c);
}
#endif
