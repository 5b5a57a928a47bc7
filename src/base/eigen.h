/* Eigenvalues and eigenvectors of a symmetric matrix in O(n^3): Householder's reduction, then the
   implicit QR algorithm (Golub and Van Loan, Matrix Computations, section 8.3). */
#pragma once
#include "linalg.h"

/* Makes a tridiagonal in its lower triangle, and sets `turn` to the orthogonal Q with Q a Q' that
   matrix. `work` holds n numbers. */
USP_LOCAL void usp_tridiagonalise(double *a, double *turn, double *work, size_t n) {
  usp_identity(turn, n);
  for (size_t k = 0; k + 2 < n; k++) {
    const size_t m = n - k - 1;
    double *v = a + k * n + k + 1, *rest = v + n; /* the reflection is I - v v', of length^2 2 */
    const double length = copysign(sqrt(usp_dot(v, v, m)), v[0]);
    a[(k + 1) * n + k] = -length;
    if (fabs(length) < 1e-150) continue;
    v[0] += length;
    usp_scale(v, 1 / sqrt(length * v[0]), m);
    for (size_t i = 0; i < m; i++) work[i] = usp_dot(rest + i * n, v, m);
    usp_add_scaled(work, -usp_dot(work, v, m) / 2, v, m);
    for (size_t i = 0; i < m; i++) {
      usp_add_scaled(rest + i * n, -v[i], work, m);
      usp_add_scaled(rest + i * n, -work[i], v, m);
    }
    usp_zero(work, n);
    usp_add_rows(work, turn + (k + 1) * n, v, m, n);
    for (size_t i = 0; i < m; i++) usp_add_scaled(turn + (k + 1 + i) * n, -v[i], work, n);
  }
}

/* One QR step with Wilkinson's shift on rows `low` to `high` of the matrix with diagonal d and
   subdiagonal e. Its rotations are applied to the rows of `turn` too. */
USP_LOCAL void usp_qr_step(double *d, double *e, double *turn, size_t n, size_t low, size_t high) {
  const double half = (d[high - 1] - d[high]) / 2, last = e[high - 1];
  double x = d[low] - d[high] + last * (last / (half + copysign(hypot(half, last), half)));
  double bulge = e[low];
  for (size_t k = low; k < high; k++) {
    const double r = hypot(x, bulge), c = r > 0 ? x / r : 1, s = r > 0 ? bulge / r : 0;
    const double upper = d[k], lower = d[k + 1], off = e[k];
    if (k > low) e[k - 1] = r;
    d[k] = c * c * upper + 2 * c * s * off + s * s * lower;
    d[k + 1] = s * s * upper - 2 * c * s * off + c * c * lower;
    x = e[k] = c * s * (lower - upper) + (c * c - s * s) * off;
    if (k + 1 < high) {
      bulge = s * e[k + 1];
      e[k + 1] *= c;
    }
    for (double *row = turn + k * n; row < turn + (k + 1) * n; row++) {
      const double old = *row;
      *row = c * old + s * row[n];
      row[n] = c * row[n] - s * old;
    }
  }
}

/* Gives the eigenvalues, least first, and the eigenvectors as rows. Destroys a. */
USP_LOCAL void usp_eigensystem(double *a, double *values, double *vectors, size_t n) {
  if (n == 0) return;
  usp_tridiagonalise(a, vectors, values, n);
  double *off = a, size = 0;
  for (size_t i = 0; i < n; i++) values[i] = a[i * n + i];
  for (size_t i = 0; i + 1 < n; i++) off[i] = a[(i + 1) * n + i];
  for (size_t i = 0; i < n; i++) size = usp_most(size, fabs(values[i]));
  for (size_t high = n - 1, steps = 0; high > 0 && steps < 30 * n;) {
    size_t low = high;
    while (low > 0 && fabs(off[low - 1]) > USP_EPSILON * size) low--;
    if (low == high) high--;
    else usp_qr_step(values, off, vectors, n, low, high);
    steps += low < high;
    size = usp_most(size, fabs(values[high]));
  }
  for (size_t i = 0; i < n; i++) {
    size_t least = i;
    for (size_t k = i + 1; k < n; k++)
      if (values[k] < values[least]) least = k;
    usp_swap(values + i, values + least);
    for (size_t k = 0; k < n; k++) usp_swap(vectors + i * n + k, vectors + least * n + k);
  }
}
