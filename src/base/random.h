/* Random streams, and the same mixing as a hash. */
#pragma once
#include "prelude.h"

#define USP_GOLDEN UINT64_C(0x9e3779b97f4a7c15)

USP_LOCAL uint64_t usp_mix(uint64_t x) {
  x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
  x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
  return x ^ x >> 31;
}

USP_LOCAL uint64_t usp_hash(uint64_t hash, uint64_t value) {
  return usp_mix(hash + USP_GOLDEN * (value + 1));
}

USP_LOCAL uint64_t usp_hash_doubles(uint64_t hash, const double *values, size_t n) {
  for (size_t i = 0; i < n; i++) {
    uint64_t bits;
    memcpy(&bits, values + i, sizeof bits);
    hash = usp_hash(hash, bits);
  }
  return hash;
}

USP_LOCAL uint64_t usp_random_bits(usp_rng *rng) { return usp_mix(rng->state += USP_GOLDEN); }

USP_API usp_rng usp_seed(uint64_t seed) {
  usp_rng rng = {usp_mix(seed)};
  return rng;
}

/* The stream of one unit in one pass. It does not depend on who visits the unit, or when. */
USP_LOCAL usp_rng usp_stream(const usp_options *options, size_t pass, size_t unit) {
  return usp_seed(usp_hash(usp_hash(usp_hash(usp_mix(options->seed), options->rank), pass), unit));
}

USP_API double usp_uniform(usp_rng *rng) {
  return ((double)(usp_random_bits(rng) >> 12) + 0.5) / 4503599627370496.0;
}

/* Marsaglia's polar method, which spares a small program the size of cos. */
USP_API double usp_normal(usp_rng *rng) {
  for (;;) {
    const double x = 2 * usp_uniform(rng) - 1, y = 2 * usp_uniform(rng) - 1, square = x * x + y * y;
    if (square < 1) return x * sqrt(-2 * log(square) / square);
  }
}

/* An index drawn in proportion to n weights that add up to `total`. */
USP_LOCAL size_t usp_pick(usp_rng *rng, const double *weights, size_t n, double total) {
  double left = total * usp_uniform(rng);
  size_t last = 0;
  for (size_t i = 0; i < n && left > 0; i++) {
    if (weights[i] > 0) last = i;
    left -= weights[i];
  }
  return last;
}
