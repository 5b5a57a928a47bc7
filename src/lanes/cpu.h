/* Which lanes this build has, and which of them this CPU runs. */
#pragma once
#include "../api/fit.h"
#include "../base/ranks.h"

#if !defined(USP_NO_SIMD) && (defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 9)) && \
    (defined(__SSE2__) || defined(__aarch64__) || defined(__wasm_simd128__))
#define USP_VECTORS 1
#else
#define USP_VECTORS 0
#endif

/* The wide kernels exist only in the amalgamated header. On Windows, gcc spills 32-byte vectors to
   a stack that it aligns to 16. */
#if USP_VECTORS && defined(USP_AMALGAMATED) && defined(__x86_64__) && !defined(_WIN32) && \
    !defined(USP_NO_WIDE) && !defined(USP_NO_FIT)
#define USP_WIDE 1
#include <cpuid.h>
#include <immintrin.h>
#else
#define USP_WIDE 0
#endif

#if USP_WIDE
/* Asks the CPU directly, because __builtin_cpu_supports has broken shared-library links. A virtual
   machine traps each question, so there are only three: leaf 7 means something only if leaf 0 says
   that it exists (Intel's manual, volume 2A, CPUID). macOS saves AVX-512's registers only for a
   thread that has already used them, so the answer there would depend on what ran before. */
USP_LOCAL usp_kernel usp_widest_kernel(void) {
  const unsigned needed = bit_OSXSAVE | bit_AVX | bit_FMA;
  unsigned a, b, c, d, saved_registers;
  __cpuid(0, a, b, c, d);
  if (a < 7) return USP_KERNEL_BASELINE;
  __cpuid(1, a, b, c, d);
  if ((c & needed) != needed) return USP_KERNEL_BASELINE;
  __asm__("xgetbv" : "=a"(saved_registers), "=d"(d) : "c"(0));
  __cpuid_count(7, 0, a, b, c, d);
  if ((saved_registers & 0x06) != 0x06 || !(b & bit_AVX2)) return USP_KERNEL_BASELINE;
#ifndef __APPLE__
  if ((saved_registers & 0xe0) == 0xe0 && b & bit_AVX512F && b & bit_AVX512DQ)
    return USP_KERNEL_AVX512;
#endif
  return USP_KERNEL_AVX2;
}

/* The address of the instruction set's own copy of a table of kernels. */
#define USP_FOR_KERNEL(kernel, table) \
  ((kernel) == USP_KERNEL_AVX512 ? &usp_avx512_##table \
   : (kernel) == USP_KERNEL_AVX2 ? &usp_avx2_##table \
                                 : &usp_v_##table)
#else
USP_LOCAL usp_kernel usp_widest_kernel(void) { return USP_KERNEL_BASELINE; }

#define USP_FOR_KERNEL(kernel, table) ((void)(kernel), &usp_v_##table)
#endif

/* The widest that every rank's CPU runs. Their sums would otherwise differ in shape. */
USP_LOCAL usp_kernel usp_common_kernel(const usp_options *options) {
  const usp_kernel widest = usp_widest_kernel();
  int kernel = USP_KERNEL_BASELINE;
  while (kernel < USP_KERNEL_AVX512 && usp_total(options, (int)widest == kernel) == 0) kernel++;
  return (usp_kernel)kernel;
}

/* `limit` is a kernel that is known to run here, or USP_KERNEL_BEST to ask the CPU. */
USP_LOCAL usp_kernel usp_choose_kernel(usp_kernel wanted, usp_kernel limit) {
  const usp_kernel widest = limit == USP_KERNEL_BEST ? usp_widest_kernel() : limit;
  return wanted == USP_KERNEL_BEST || wanted > widest ? widest : wanted;
}
