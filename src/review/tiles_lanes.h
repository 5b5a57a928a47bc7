/* The kernel under the large matrices of an overall test. */
#pragma once
#include "../lanes/math_lanes.h"
#include "tile.h"

USP_V_KERNEL void usp_v_tile_dots(double *const *x, double *const *y, size_t n, double *dots) {
  usp_v_double sums[USP_TILE_ROWS][2], left, right[2];
  size_t i = 0;
  memset(sums, 0, sizeof sums);
  for (; i + USP_V_DOUBLE_LANES <= n; i += USP_V_DOUBLE_LANES) {
    memcpy(right, y[0] + i, sizeof *right);
    memcpy(right + 1, y[1] + i, sizeof *right);
    USP_EACH(a, USP_TILE_ROWS) {
      memcpy(&left, x[a] + i, sizeof left);
      sums[a][0] += left * right[0];
      sums[a][1] += left * right[1];
    }
  }
  USP_EACH(a, USP_TILE_ROWS) {
    dots[2 * a] = usp_v_sum_doubles(sums[a][0]);
    dots[2 * a + 1] = usp_v_sum_doubles(sums[a][1]);
  }
  for (size_t t = 0; i < n && t < 2 * (size_t)USP_TILE_ROWS; t++)
    dots[t] += usp_dot(x[t / 2] + i, y[t % 2] + i, n - i);
}

USP_LOCAL const usp_tile_kernels usp_v_tile_kernels = {usp_v_tile_dots};
