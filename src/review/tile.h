/* What tiles_lanes.h provides. */
#pragma once
#include "../base/linalg.h"

#define USP_TILE_ROWS 4

typedef struct usp_tile_kernels {
  /* dots[2 a + b] is the product of x[a] and y[b], over n entries. */
  void (*dots)(double *const *x, double *const *y, size_t n, double *dots);
} usp_tile_kernels;
