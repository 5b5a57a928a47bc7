/* A block's symmetric matrices on the pattern of its Cholesky factor. Vectors count from the
   block's first position. A discrete variable has an empty column, and 1 on the diagonal. */
#pragma once
#include "../base/linalg.h"
#include "pattern.h"

typedef struct usp_sparse_matrix {
  const usp_sparse_column *columns; /* the block's */
  const uint32_t *rows;             /* likewise, as positions */
  size_t first;
  size_t n;
  double *diagonal;
  double *lower;
} usp_sparse_matrix;

static inline size_t usp_column_start(const usp_sparse_matrix *a, size_t j) {
  return a->columns[j].first_entry - a->columns->first_entry;
}

static inline size_t usp_column_end(const usp_sparse_matrix *a, size_t j) {
  return usp_column_start(a, a->columns[j].n_values ? j : j + 1);
}

/* The entry of two positions, which the pattern has. */
static inline double *usp_sparse_entry(const usp_sparse_matrix *a, size_t one, size_t other) {
  const size_t j = usp_min(one, other) - a->first, row = usp_max(one, other);
  if (one == other) return a->diagonal + j;
  size_t low = usp_column_start(a, j);
  for (size_t n = usp_column_start(a, j + 1) - low; n > 1; n -= n / 2)
    low += a->rows[low + n / 2] <= row ? n / 2 : 0;
  return a->lower + low;
}

USP_LOCAL void usp_sparse_copy(const usp_sparse_matrix *to, const usp_sparse_matrix *from) {
  usp_copy(to->diagonal, from->diagonal, from->n);
  usp_copy(to->lower, from->lower, usp_column_start(from, from->n));
}

/* In place. False unless the matrix is positive definite. */
USP_LOCAL bool usp_sparse_cholesky(const usp_sparse_matrix *a) {
  for (size_t j = 0; j < a->n; j++) {
    const size_t from = usp_column_start(a, j), end = usp_column_end(a, j);
    if (!usp_within(a->diagonal[j], 1e-300, 1e300)) return false;
    a->diagonal[j] = sqrt(a->diagonal[j]);
    usp_scale(a->lower + from, 1 / a->diagonal[j], end - from);
    for (size_t e = from; e < end; e++) {
      const size_t k = a->rows[e] - a->first;
      a->diagonal[k] -= a->lower[e] * a->lower[e];
      for (size_t f = e + 1, at = usp_column_start(a, k); f < end; f++, at++) {
        while (a->rows[at] != a->rows[f]) at++;
        a->lower[at] -= a->lower[e] * a->lower[f];
      }
    }
  }
  return true;
}

/* Solves L'x = y in place. */
USP_LOCAL void usp_sparse_backward(const usp_sparse_matrix *root, double *y) {
  for (size_t j = root->n; j-- > 0;) {
    double rest = y[j];
    for (size_t e = usp_column_start(root, j), end = usp_column_end(root, j); e < end; e++)
      rest -= root->lower[e] * y[root->rows[e] - root->first];
    y[j] = rest / root->diagonal[j];
  }
}

/* Solves LL'x = b in place, and returns x'b. */
USP_LOCAL double usp_sparse_solve(const usp_sparse_matrix *root, double *b) {
  for (size_t j = 0; j < root->n; j++) {
    b[j] /= root->diagonal[j];
    for (size_t e = usp_column_start(root, j), end = usp_column_end(root, j); e < end; e++)
      b[root->rows[e] - root->first] -= root->lower[e] * b[j];
  }
  const double product = usp_dot(b, b, root->n);
  usp_sparse_backward(root, b);
  return product;
}

/* The inverse of LL' on the pattern, from the last column to the first (Takahashi, Fagan and Chen,
   1973): S_ij = (d_ij / L_jj - sum over k > j of L_kj S_ik) / L_jj. */
USP_LOCAL void usp_sparse_invert(const usp_sparse_matrix *inverse, const usp_sparse_matrix *root) {
  for (size_t j = root->n; j-- > 0;) {
    const size_t from = usp_column_start(root, j), end = usp_column_end(root, j);
    double *s = inverse->lower;
    usp_zero(s + from, end - from);
    for (size_t e = from; e < end; e++) {
      const size_t k = root->rows[e] - root->first;
      s[e] -= root->lower[e] * inverse->diagonal[k];
      for (size_t f = e + 1, at = usp_column_start(root, k); f < end; f++, at++) {
        while (root->rows[at] != root->rows[f]) at++;
        s[e] -= root->lower[f] * s[at];
        s[f] -= root->lower[e] * s[at];
      }
    }
    usp_scale(s + from, 1 / root->diagonal[j], end - from);
    inverse->diagonal[j] =
        (1 / root->diagonal[j] - usp_dot(root->lower + from, s + from, end - from)) /
        root->diagonal[j];
  }
}
