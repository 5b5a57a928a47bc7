/* The kernels of panels.h, in double precision. */
#pragma once
#include "../base/panels.h"
#include "math_lanes.h"

USP_V_KERNEL double usp_v_dot(const double *x, const double *y, size_t n) {
  usp_v_double sums[2], a, b;
  size_t i = 0;
  memset(sums, 0, sizeof sums);
  while (i + 2 * (size_t)USP_V_DOUBLE_LANES <= n)
    USP_EACH(half, 2) {
      memcpy(&a, x + i, sizeof a);
      memcpy(&b, y + i, sizeof b);
      sums[half] += a * b;
      i += USP_V_DOUBLE_LANES;
    }
  double sum = usp_v_sum_doubles(sums[0] + sums[1]);
  for (; i < n; i++) sum += x[i] * y[i];
  return sum;
}

USP_V_KERNEL void usp_v_add_scaled_doubles(double *y, double a, const double *x, size_t n) {
  size_t i = 0;
  for (; i + USP_V_DOUBLE_LANES <= n; i += USP_V_DOUBLE_LANES) {
    usp_v_double sum, term;
    memcpy(&sum, y + i, sizeof sum);
    memcpy(&term, x + i, sizeof term);
    sum += term * a;
    memcpy(y + i, &sum, sizeof sum);
  }
  for (; i < n; i++) y[i] += a * x[i];
}

/* The registers hold the sums of so many fours of rows, for two vectors of the panel. */
#define USP_V_FOURS (USP_V_DOUBLE_LANES == 8 ? 2 : 1)

USP_V_INLINE void usp_v_multiply_strip(const double *const *rows, const double *panel, size_t n,
                                       double *products) {
  usp_v_double sums[USP_V_FOURS][4][2], across[2];
  USP_EACH(f, USP_V_FOURS) {
    USP_EACH(a, 4) {
      sums[f][a][0] = sums[f][a][1] = usp_v_splat_double(0);
    }
  }
  for (size_t i = 0; i < n; i++) {
    memcpy(across, panel + i * USP_PANEL, sizeof *across);
    memcpy(across + 1, panel + i * USP_PANEL + USP_V_DOUBLE_LANES, sizeof *across);
    USP_EACH(f, USP_V_FOURS) {
      USP_EACH(a, 4) {
        sums[f][a][0] = usp_v_fma_doubles(across[0], rows[4 * f + a][i], sums[f][a][0]);
        sums[f][a][1] = usp_v_fma_doubles(across[1], rows[4 * f + a][i], sums[f][a][1]);
      }
    }
  }
  USP_EACH(f, USP_V_FOURS) {
    USP_EACH(a, 4) {
      double *out = products + (4 * f + a) * USP_PANEL;
      memcpy(out, sums[f][a], sizeof *across);
      memcpy(out + USP_V_DOUBLE_LANES, sums[f][a] + 1, sizeof *across);
    }
  }
}

USP_V_KERNEL void usp_v_multiply_panel(const double *const *rows, const double *panel, size_t n,
                                       double *products) {
  for (size_t a = 0; a < USP_PANEL_ROWS; a += 4 * (size_t)USP_V_FOURS)
    for (size_t v = 0; v < USP_PANEL; v += 2 * (size_t)USP_V_DOUBLE_LANES)
      usp_v_multiply_strip(rows + a, panel + v, n, products + a * USP_PANEL + v);
}

USP_LOCAL const usp_algebra usp_v_algebra = {usp_v_dot, usp_v_add_scaled_doubles,
                                             usp_v_multiply_panel};
