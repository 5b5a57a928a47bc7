/* Large symmetric matrices that may be singular, kept as their lower triangles. */
#pragma once
#include "../base/panels.h"

/* Of a row's variance: with less left, it follows from the others. */
#define USP_DEPENDENT_SHARE 1e-9

/* So many panels go through each stretch of a factor's rows, while that is in the cache. */
#define USP_PANELS_AT_ONCE 8
#define USP_STRETCH_ROWS 64

USP_LOCAL size_t usp_panels_size(size_t n) { return n * USP_PANEL * USP_PANELS_AT_ONCE; }

/* Takes n_vectors, in panels of n rows, through the first `end` rows of a factor. */
USP_LOCAL void usp_substitute_panels(const usp_algebra *algebra, const double *root, size_t end,
                                     size_t n_vectors, size_t n, double *panels) {
  for (size_t start = 0; start < end; start += USP_STRETCH_ROWS)
    for (size_t v = 0; v < n_vectors; v += USP_PANEL)
      usp_substitute_panel(algebra, root, 0, start, usp_min(start + USP_STRETCH_ROWS, end),
                           panels + v * n);
}

/* The Cholesky factor in place, with a pivot of 0 for a row that follows from those before it.
   Returns the rank. */
USP_LOCAL size_t usp_factor_triangle(const usp_algebra *algebra, double *root, size_t n,
                                     double *panels) {
  const size_t at_once = (size_t)USP_PANEL * USP_PANELS_AT_ONCE;
  size_t rank = 0;
  for (size_t i = 0; i < n; i++) {
    double *row = root + usp_triangle(i);
    const size_t place = i % at_once, n_taken = place ? 0 : usp_min(n - i, at_once);
    for (size_t v = 0; v < n_taken; v += USP_PANEL)
      usp_put_band_in_panel(panels + v * n, root, i + v, n_taken - v);
    if (n_taken) usp_substitute_panels(algebra, root, i, n_taken, n, panels);
    if (i % USP_PANEL == 0)
      usp_factor_band(algebra, root, i, usp_min(n - i, USP_PANEL), i - place, panels + place * n);
    for (size_t k = i - i % USP_PANEL; k < i; k++) {
      const double *above = root + usp_triangle(k);
      row[k] = above[k] > 0 ? (row[k] - algebra->dot(row, above, k)) / above[k] : 0;
    }
    const double left = row[i] - algebra->dot(row, row, i);
    const bool new_row = left > USP_DEPENDENT_SHARE * row[i] && left > 1e-200;
    row[i] = new_row ? sqrt(left) : 0;
    rank += new_row;
  }
  return rank;
}

/* Solves Ly = v in place for each of the rows, [n_rows][n], through such a factor. */
USP_LOCAL void usp_substitute_rows(const usp_algebra *algebra, const double *root, size_t n,
                                   double *rows, size_t n_rows, double *panels) {
  const size_t at_once = (size_t)USP_PANEL * USP_PANELS_AT_ONCE;
  for (size_t first = 0; first < n_rows; first += at_once) {
    const size_t n_taken = usp_min(n_rows - first, at_once);
    for (size_t v = 0; v < n_taken; v += USP_PANEL)
      usp_put_rows_in_panel(panels + v * n, rows + (first + v) * n, n_taken - v, n);
    usp_substitute_panels(algebra, root, n, n_taken, n, panels);
    for (size_t v = 0; v < n_taken; v++)
      usp_take_from_panel(panels + (v - v % USP_PANEL) * n, v % USP_PANEL, rows + (first + v) * n,
                          n);
  }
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
    y[i] = root[usp_triangle(i) + i] > 0 ? y[i] / root[usp_triangle(i) + i] : 0;
    usp_add_scaled(y, -y[i], root + usp_triangle(i), i);
  }
}
