/* Large triangles, kept by rows, and the kernels that they are worked on with.

   A panel is USP_PANEL vectors side by side, [n][USP_PANEL]. They go through a Cholesky factor
   together, so each entry of the factor is read once for all of them. */
#pragma once
#include "linalg.h"

#define USP_PANEL 16
#define USP_PANEL_ROWS 8      /* of a matrix, that are multiplied at once */
#define USP_LEAST_PANELLED 64 /* rows: a smaller matrix gains nothing from panels */

typedef struct usp_algebra {
  double (*dot)(const double *x, const double *y, size_t n);
  void (*add_scaled)(double *y, double a, const double *x, size_t n);
  /* Sets products, [USP_PANEL_ROWS][USP_PANEL], to the rows' n entries times the panel. It is NULL
     in a table that takes no panels. */
  void (*multiply)(const double *const *rows, const double *panel, size_t n, double *products);
} usp_algebra;

USP_LOCAL const usp_algebra usp_plain_algebra = {usp_dot, usp_add_scaled, NULL};

USP_LOCAL size_t usp_panel_size(size_t n_rows) {
  return n_rows < USP_LEAST_PANELLED ? 0 : usp_times(n_rows, USP_PANEL * sizeof(double));
}

/* Vector v of a panel, from the first n of some numbers. */
USP_LOCAL void usp_put_in_panel(double *panel, size_t v, const double *x, size_t n) {
  for (size_t i = 0; i < n; i++) panel[i * USP_PANEL + v] = x[i];
}

/* From as many of n rows as it holds. The last is repeated to fill it. */
USP_LOCAL void usp_put_rows_in_panel(double *panel, const double *rows, size_t n, size_t width) {
  for (size_t v = 0; v < USP_PANEL; v++)
    usp_put_in_panel(panel, v, rows + usp_min(v, n - 1) * width, width);
}

USP_LOCAL void usp_take_from_panel(const double *panel, size_t v, double *x, size_t n) {
  for (size_t i = 0; i < n; i++) x[i] = panel[i * USP_PANEL + v];
}

/* Solves Ly = v for a panel that is 0 before row `from`, in the rows from `start` to n. A pivot of
 * 0 gives 0. */
USP_LOCAL void usp_substitute_panel(const usp_algebra *algebra, const double *root, size_t from,
                                    size_t start, size_t n, double *panel) {
  for (size_t first = start; first < n; first += USP_PANEL_ROWS) {
    const double *rows[USP_PANEL_ROWS];
    double known[USP_PANEL_ROWS][USP_PANEL];
    for (size_t a = 0; a < USP_PANEL_ROWS; a++)
      rows[a] = root + usp_triangle(usp_min(first + a, n - 1)) + from;
    algebra->multiply(rows, panel + from * USP_PANEL, first - from, *known);
    for (size_t i = first; i < usp_min(first + USP_PANEL_ROWS, n); i++) {
      const double *row = root + usp_triangle(i), scale = row[i] > 0 ? 1 / row[i] : 0;
      double *sum = known[i - first], *y = panel + i * USP_PANEL;
      for (size_t k = first; k < i; k++) {
        const double entry = row[k], *earlier = panel + k * USP_PANEL;
        for (size_t v = 0; v < USP_PANEL; v++) sum[v] += entry * earlier[v];
      }
      for (size_t v = 0; v < USP_PANEL; v++) y[v] = (y[v] - sum[v]) * scale;
    }
  }
}

/* Takes the entries before column `first` in a band of a triangle, of n_band rows from that one. */
USP_LOCAL void usp_put_band_in_panel(double *panel, const double *triangle, size_t first,
                                     size_t n_band) {
  for (size_t v = 0; v < USP_PANEL; v++)
    usp_put_in_panel(panel, v, triangle + usp_triangle(first + usp_min(v, n_band - 1)), first);
}

/* Factors the entries before column `first` in that band. The panel has them, and those before
   column `start` are factored there already. */
USP_LOCAL void usp_factor_band(const usp_algebra *algebra, double *root, size_t first,
                               size_t n_band, size_t start, double *panel) {
  usp_substitute_panel(algebra, root, 0, start, first, panel);
  for (size_t v = 0; v < n_band; v++)
    usp_take_from_panel(panel, v, root + usp_triangle(first + v), first);
}

/* Adds `factor` times the products of the rows, [n][width], to a triangle. The panel has `width`
   rows. */
USP_LOCAL void usp_add_gram(const usp_algebra *algebra, double factor, const double *rows, size_t n,
                            size_t width, double *triangle, double *panel) {
  for (size_t first = 0; first < n; first += USP_PANEL) {
    usp_put_rows_in_panel(panel, rows + first * width, n - first, width);
    for (size_t i = first; i < n; i += USP_PANEL_ROWS) {
      const double *some[USP_PANEL_ROWS];
      double products[USP_PANEL_ROWS][USP_PANEL];
      for (size_t a = 0; a < USP_PANEL_ROWS; a++) some[a] = rows + usp_min(i + a, n - 1) * width;
      algebra->multiply(some, panel, width, *products);
      for (size_t a = 0; a < USP_PANEL_ROWS && i + a < n; a++)
        algebra->add_scaled(triangle + usp_triangle(i + a) + first, factor, products[a],
                            usp_min(i + a + 1 - first, USP_PANEL));
    }
  }
}
