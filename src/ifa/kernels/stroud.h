/* Where every item is continuous, a posterior is normal, and a fit needs only its moments up to the
   fourth. This rule gives those exactly: 2 n points on the axes, and corners of a cube (Stroud,
   1971, formula 5-3 for the normal weight).

   A share of the corners will do, if every product of up to four signs has mean 0 over them. Sign k
   of corner i is the parity of i & usp_corner_mask(k); no four masks or fewer cancel. */
#pragma once
#include "../items/bank.h"

#define USP_MAX_NORMAL_FACTORS 48

/* Each is the least that keeps that property. */
USP_LOCAL unsigned usp_corner_mask(size_t k) {
  static const uint16_t masks[USP_MAX_NORMAL_FACTORS] = {
      1,    2,    4,    8,    15,   16,   32,   51,   64,   85,   106,  128,
      150,  171,  219,  237,  247,  256,  279,  297,  455,  512,  537,  557,
      594,  643,  803,  863,  998,  1024, 1051, 1070, 1112, 1169, 1333, 1345,
      1620, 1866, 2048, 2076, 2085, 2185, 2372, 2456, 2618, 2800, 2873, 3127};
  return masks[k];
}

USP_LOCAL size_t usp_count_corners(size_t n) {
  size_t n_corners = 2;
  while (n_corners <= usp_corner_mask(usp_min(n, USP_MAX_NORMAL_FACTORS) - 1)) n_corners *= 2;
  return n_corners;
}

/* With an odd n, the last axis comes twice, to fill a quad. */
USP_LOCAL size_t usp_count_normal_nodes(size_t n) {
  return usp_count_corners(n) + usp_round_up(2 * n, USP_POINTS);
}

/* Sets node i, for n from 3, and returns the log of its weight over the normal density there. */
USP_LOCAL float usp_normal_node(size_t n, size_t i, float *u) {
  const size_t n_corners = usp_count_corners(n);
  const double size = (double)n, constant = size * log(2 * USP_PI) / 2;
  if (i >= n_corners) {
    const size_t axis = usp_min((i - n_corners) / 2, n - 1);
    memset(u, 0, n * sizeof *u);
    u[axis] = (float)((i % 2 ? -1 : 1) * sqrt((size + 2) / 2));
    return (float)(log((n % 2 && axis == n - 1 ? 2 : 4) / usp_square(size + 2)) + (size + 2) / 4 +
                   constant);
  }
  const double square = (size + 2) / (size - 2);
  for (size_t k = 0; k < n; k++) {
    u[k] = (float)sqrt(square);
    for (size_t bits = i & usp_corner_mask(k); bits; bits &= bits - 1) u[k] = -u[k];
  }
  return (float)(size * square / 2 - log(square * square * (double)n_corners) + constant);
}
