/* Small dense linear algebra. Matrices are square and stored by rows unless a comment says so. */
#pragma once
#include "prelude.h"

/* Four running sums, so that the additions overlap. */
USP_LOCAL double usp_dot(const double *x, const double *y, size_t n) {
  double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
  size_t i = 0;
  for (; i + 4 <= n; i += 4) {
    s0 += x[i] * y[i];
    s1 += x[i + 1] * y[i + 1];
    s2 += x[i + 2] * y[i + 2];
    s3 += x[i + 3] * y[i + 3];
  }
  for (; i < n; i++) s0 += x[i] * y[i];
  return (s0 + s1) + (s2 + s3);
}

/* y += a x */
USP_LOCAL void usp_add_scaled(double *y, double a, const double *x, size_t n) {
  for (size_t i = 0; i < n; i++) y[i] += a * x[i];
}

USP_LOCAL void usp_scale(double *x, double a, size_t n) {
  for (size_t i = 0; i < n; i++) x[i] *= a;
}

USP_LOCAL double usp_sum(const double *x, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++) sum += x[i];
  return sum;
}

USP_LOCAL void usp_identity(double *a, size_t n) {
  usp_zero(a, n * n);
  for (size_t i = 0; i < n; i++) a[i * n + i] = 1;
}

USP_LOCAL double usp_trace(const double *a, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++) sum += a[i * n + i];
  return sum;
}

/* a += c I */
USP_LOCAL void usp_add_diagonal(double *a, double c, size_t n) {
  for (size_t i = 0; i < n; i++) a[i * n + i] += c;
}

/* a += c x x' */
USP_LOCAL void usp_add_outer(double *a, double c, const double *x, size_t n) {
  for (size_t i = 0; i < n; i++) usp_add_scaled(a + i * n, c * x[i], x, n);
}

/* The same for a lower triangle, where x is not 0. `places` is work. */
USP_LOCAL void usp_add_sparse_outer(double *triangle, double c, const double *x, size_t n,
                                    size_t *places) {
  for (size_t i = 0, found = 0; i < n; i++) {
    if (x[i] == 0) continue;
    places[found++] = i;
    for (size_t k = 0; k < found; k++)
      triangle[usp_triangle(i) + places[k]] += c * x[i] * x[places[k]];
  }
}

/* a = (a + a') / 2 */
USP_LOCAL void usp_symmetrise(double *a, size_t n) {
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k < i; k++) a[i * n + k] = a[k * n + i] = (a[i * n + k] + a[k * n + i]) / 2;
}

/* y = a x, where a has n_rows rows of length n. */
USP_LOCAL void usp_apply(double *y, const double *a, const double *x, size_t n_rows, size_t n) {
  for (size_t i = 0; i < n_rows; i++) y[i] = usp_dot(a + i * n, x, n);
}

/* y += a'x, where a has n_rows rows of length n. */
USP_LOCAL void usp_add_rows(double *y, const double *a, const double *x, size_t n_rows, size_t n) {
  for (size_t i = 0; i < n_rows; i++) usp_add_scaled(y, x[i], a + i * n, n);
}

USP_LOCAL void usp_swap(double *x, double *y) {
  const double kept = *x;
  *x = *y;
  *y = kept;
}

USP_LOCAL void usp_transpose(double *a, size_t n) {
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k < i; k++) usp_swap(a + i * n + k, a + k * n + i);
}

/* product = a b, where a and the product have n_rows rows. */
USP_LOCAL void usp_multiply(double *product, const double *a, const double *b, size_t n_rows,
                            size_t n) {
  usp_zero(product, n_rows * n);
  for (size_t i = 0; i < n_rows; i++)
    for (size_t k = 0; k < n; k++) usp_add_scaled(product + i * n, a[i * n + k], b + k * n, n);
}

/* product = a'b, where a and b have n_rows rows. */
USP_LOCAL void usp_cross(double *product, const double *a, const double *b, size_t n_rows,
                         size_t n) {
  usp_zero(product, n * n);
  for (size_t i = 0; i < n_rows; i++)
    for (size_t k = 0; k < n; k++) usp_add_scaled(product + k * n, a[i * n + k], b + i * n, n);
}

/* out = r a r', for a symmetric a, which may be `out` itself. `work` holds a matrix. */
USP_LOCAL void usp_congruence(double *out, const double *r, const double *a, double *work,
                              size_t n) {
  usp_multiply(work, r, a, n, n);
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k <= i; k++)
      out[i * n + k] = out[k * n + i] = usp_dot(work + i * n, r + k * n, n);
}

/* x'Ax */
USP_LOCAL double usp_quadratic(const double *a, const double *x, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++)
    if (x[i] != 0) sum += x[i] * usp_dot(a + i * n, x, n);
  return sum;
}

/* Replaces a by the lower triangular L with LL' = a. False if a is not positive definite. */
USP_LOCAL bool usp_cholesky(double *a, size_t n) {
  for (size_t i = 0; i < n; i++) {
    double *row = a + i * n;
    for (size_t k = 0; k < i; k++) row[k] = (row[k] - usp_dot(row, a + k * n, k)) / a[k * n + k];
    const double pivot = row[i] - usp_dot(row, row, i);
    if (!usp_within(pivot, 1e-300, 1e300)) return false;
    row[i] = sqrt(pivot);
    usp_zero(row + i + 1, n - i - 1);
  }
  return true;
}

/* Solves LL'x = b in place. */
USP_LOCAL void usp_cholesky_solve(const double *root, double *b, size_t n) {
  for (size_t i = 0; i < n; i++) b[i] = (b[i] - usp_dot(root + i * n, b, i)) / root[i * n + i];
  for (size_t i = n; i-- > 0;) {
    b[i] /= root[i * n + i];
    usp_add_scaled(b, -b[i], root + i * n, i);
  }
}

/* The inverse of LL'. */
USP_LOCAL void usp_cholesky_invert(double *inverse, const double *root, size_t n) {
  usp_identity(inverse, n);
  for (size_t i = 0; i < n; i++) usp_cholesky_solve(root, inverse + i * n, n);
}

/* Inverts any matrix by Gauss-Jordan elimination, destroying it. False if it is singular. */
USP_LOCAL bool usp_invert(double *inverse, double *a, size_t n) {
  usp_identity(inverse, n);
  for (size_t k = 0; k < n; k++) {
    size_t best = k;
    for (size_t i = k + 1; i < n; i++)
      if (fabs(a[i * n + k]) > fabs(a[best * n + k])) best = i;
    if (!usp_within(fabs(a[best * n + k]), 1e-12, 1e300)) return false;
    for (size_t i = 0; i < n; i++) {
      usp_swap(a + k * n + i, a + best * n + i);
      usp_swap(inverse + k * n + i, inverse + best * n + i);
    }
    usp_scale(inverse + k * n, 1 / a[k * n + k], n);
    usp_scale(a + k * n, 1 / a[k * n + k], n);
    for (size_t i = 0; i < n; i++) {
      const double factor = i == k ? 0 : -a[i * n + k];
      usp_add_scaled(inverse + i * n, factor, inverse + k * n, n);
      usp_add_scaled(a + i * n, factor, a + k * n, n);
    }
  }
  return true;
}

/* Turns two strided vectors by an angle in their plane. */
USP_LOCAL void usp_turn(double *x, double *y, size_t stride, size_t n, double angle) {
  const double c = cos(angle), s = sin(angle);
  for (size_t i = 0; i < n * stride; i += stride) {
    const double old = x[i];
    x[i] = c * old + s * y[i];
    y[i] = c * y[i] - s * old;
  }
}

/* Jacobi's method: leaves a symmetric a's eigenvalues on its diagonal, largest first, and the
   eigenvectors in the columns of `vectors`. Each turn puts the larger value first. */
USP_LOCAL void usp_eigen(double *a, double *vectors, size_t n) {
  usp_identity(vectors, n);
  bool turned = true;
  for (int round = 0; turned && round < 60; round++) {
    turned = false;
    for (size_t i = 0; i < n; i++)
      for (size_t k = i + 1; k < n; k++) {
        const double first = a[i * n + i], second = a[k * n + k], off = a[i * n + k];
        if (first >= second && fabs(off) <= 1e-14 * (fabs(first) + fabs(second))) continue;
        const double angle = atan2(2 * off, first - second) / 2;
        usp_turn(a + i, a + k, n, n, angle);
        usp_turn(a + i * n, a + k * n, 1, n, angle);
        usp_turn(vectors + i, vectors + k, n, n, angle);
        turned = true;
      }
  }
}
