/* Large symmetric matrices, kept as their lower triangles. They are worked through in bands of rows
   that stay in the cache while all others pass by. */
#pragma once
#include "../lanes/cpu.h"
#include "tiles_lanes.h"

#define USP_BAND_ROWS 32

/* Of a row's variance: with less left, it follows from the others. */
#define USP_DEPENDENT_SHARE 1e-9

typedef struct usp_band {
  double *rows[USP_BAND_ROWS]; /* the last is repeated to fill it */
  size_t n;
} usp_band;

/* The band from row `first` of n_rows rows of `width` entries, or with 0 of a triangle. */
USP_LOCAL usp_band usp_band_at(double *matrix, size_t first, size_t n_rows, size_t width) {
  usp_band band;
  band.n = usp_min(USP_BAND_ROWS, n_rows - first);
  for (size_t a = 0; a < USP_BAND_ROWS; a++) {
    const size_t i = first + usp_min(a, band.n - 1);
    band.rows[a] = matrix + (width ? i * width : usp_triangle(i));
  }
  return band;
}

/* Adds the products of the rows, [n][width], to a triangle. */
USP_LOCAL void usp_add_gram(const usp_tile_kernels *kernels, double *rows, size_t n, size_t width,
                            double *triangle) {
  for (size_t first = 0; first < n; first += USP_BAND_ROWS) {
    const usp_band band = usp_band_at(rows, first, n, width);
    for (size_t k = 0; k < first + band.n; k += 2)
      for (size_t a = 0; a < band.n; a += USP_TILE_ROWS) {
        double *const two[] = {rows + k * width, rows + usp_min(k + 1, n - 1) * width};
        double dots[2 * USP_TILE_ROWS];
        kernels->dots(band.rows + a, two, width, dots);
        for (size_t t = 0; t < 2 * usp_min(USP_TILE_ROWS, band.n - a); t++)
          if (k + t % 2 <= first + a + t / 2)
            triangle[usp_triangle(first + a + t / 2) + k + t % 2] += dots[t];
      }
  }
}

/* Substitutes the first n entries of the band's rows forward through a factor. */
USP_LOCAL void usp_substitute_band(const usp_tile_kernels *kernels, double *root, size_t n,
                                   const usp_band *band) {
  for (size_t k = 0; k < n; k += 2)
    for (size_t a = 0; a < band->n; a += USP_TILE_ROWS) {
      double *const two[] = {root + usp_triangle(k), root + usp_triangle(usp_min(k + 1, n - 1))};
      double dots[2 * USP_TILE_ROWS];
      kernels->dots(band->rows + a, two, k, dots);
      for (size_t t = 0; t < usp_min(USP_TILE_ROWS, band->n - a); t++) {
        double *x = band->rows[a + t] + k;
        x[0] = (x[0] - dots[2 * t]) * two[0][k];
        if (k + 1 < n) x[1] = (x[1] - dots[2 * t + 1] - x[0] * two[1][k]) * two[1][k + 1];
      }
    }
}

/* The Cholesky factor in place, with the inverse of each pivot; 0 for a row that follows from those
   before it. Returns the rank. */
USP_LOCAL size_t usp_factor_triangle(const usp_tile_kernels *kernels, double *root, size_t n) {
  size_t rank = 0;
  for (size_t first = 0; first < n; first += USP_BAND_ROWS) {
    const usp_band band = usp_band_at(root, first, n, 0);
    usp_substitute_band(kernels, root, first, &band);
    for (size_t i = first; i < first + band.n; i++) {
      double *row = band.rows[i - first];
      for (size_t k = first; k < i; k++)
        row[k] = (row[k] - usp_dot(row, band.rows[k - first], k)) * band.rows[k - first][k];
      const double left = row[i] - usp_dot(row, row, i);
      const bool new_row = left > USP_DEPENDENT_SHARE * row[i] && left > 1e-200;
      row[i] = new_row ? 1 / sqrt(left) : 0;
      rank += new_row;
    }
  }
  return rank;
}

/* From the products of n + 1 rows, takes out of the last all that up to `most` of the others can
   explain, the least dependent first. Returns how many it used. `work` holds 2 n + 2 numbers. */
USP_LOCAL size_t usp_explain_last(double *triangle, size_t n, size_t most, double *work) {
  double *lengths = work, *column = work + n + 1;
  size_t rank = 0;
  for (size_t i = 0; i < n; i++) lengths[i] = usp_most(triangle[usp_triangle(i) + i], 1e-200);
  for (; rank < most; rank++) {
    size_t best = n;
    double share = USP_DEPENDENT_SHARE;
    for (size_t i = 0; i < n; i++)
      if (triangle[usp_triangle(i) + i] > share * lengths[i]) {
        best = i;
        share = triangle[usp_triangle(i) + i] / lengths[i];
      }
    if (best == n) break;
    for (size_t i = 0; i <= n; i++)
      column[i] = triangle[usp_triangle(usp_max(i, best)) + usp_min(i, best)];
    for (size_t i = 0; i <= n; i++)
      usp_add_scaled(triangle + usp_triangle(i), -column[i] / column[best], column, i + 1);
    triangle[usp_triangle(best) + best] = 0;
  }
  return rank;
}

/* Solves L'x = y in place, through such a factor. */
USP_LOCAL void usp_substitute_back(const double *root, size_t n, double *y) {
  for (size_t i = n; i-- > 0;) {
    y[i] *= root[usp_triangle(i) + i];
    usp_add_scaled(y, -y[i], root + usp_triangle(i), i);
  }
}
