/* Projections under a diagonal metric D: each replaces b by the x in its set that has the least
   sum D_i (x_i - b_i)^2. */
#pragma once
#include "../api/optimizer.h"
#include "../base/eigen.h"

/* x_i = D_i b_i / (D_i - min D + shift). The fabs keeps -ffast-math from adding the shift first. */
USP_LOCAL double usp_sphere_point(double b, double metric, double least, double shift) {
  return metric * b / (fabs(metric - least) + shift);
}

/* The squared length of that point. */
USP_LOCAL double usp_sphere_length(const double *b, const double *metric, size_t n, double least,
                                   double shift) {
  double length = 0;
  for (size_t i = 0; i < n; i++)
    length += usp_square(usp_sphere_point(b[i], metric[i], least, shift));
  return length;
}

/* The nearest unit vector under a diagonal metric has that form, at the one positive shift that
   gives it length 1. If no shift is small enough, b has nothing along the cheapest axis, and that
   axis makes up the length. */
USP_LOCAL void usp_project_on_sphere(double *b, const double *metric, size_t n) {
  size_t cheapest = 0;
  double high = 0;
  for (size_t i = 0; i < n; i++) {
    if (metric[i] < metric[cheapest]) cheapest = i;
    high += fabs(metric[i] * b[i]);
  }
  const double least = metric[cheapest];
  double low = 1e-100 * least;
  high = usp_most(high, low);
  for (int halving = 0; halving < 64; halving++) {
    const double middle = sqrt(low) * sqrt(high);
    if (usp_sphere_length(b, metric, n, least, middle) > 1) low = middle;
    else high = middle;
  }
  const double length = usp_sphere_length(b, metric, n, least, high);
  for (size_t i = 0; i < n; i++) b[i] = usp_sphere_point(b[i], metric[i], least, high);
  if (length < 1 - 1e-9) b[cheapest] = sqrt(usp_square(b[cheapest]) + 1 - length);
  else
    for (size_t i = 0; i < n; i++) b[i] /= sqrt(length);
}

/* x_i = max(least, b_i - nu / D_i), at the nu that makes the sum 1. Each round solves for nu among
   the entries still above `least`; nu only rises, so it ends (Michelot, 1986). */
USP_LOCAL void usp_project_on_simplex(double *b, const double *metric, size_t n, double least) {
  const double spare = 1 - least * (double)n;
  if (!usp_within(spare, -USP_EPSILON, 1e300)) {
    usp_fill(b, usp_nan(), n);
    return;
  }
  double nu = 0;
  for (size_t round = 0; round <= n; round++) {
    double excess = -spare, give = 0;
    for (size_t i = 0; i < n; i++) {
      if (round > 0 && b[i] - nu / metric[i] <= least) continue;
      excess += b[i] - least;
      give += 1 / metric[i];
    }
    if (give == 0 || (round > 0 && excess / give <= nu)) break;
    nu = excess / give;
  }
  size_t largest = 0;
  for (size_t i = 0; i < n; i++) {
    b[i] = usp_most(least, b[i] - nu / metric[i]);
    if (b[i] > b[largest]) largest = i;
  }
  b[largest] += 1 - usp_sum(b, n);
}

#define USP_DEFINITE_ENTRIES (USP_MAX_DEFINITE * USP_MAX_DEFINITE)
#define USP_DEFINITE_ROUNDS 5000

/* Replaces a by the sum of its terms with positive eigenvalues. */
USP_LOCAL void usp_positive_part(double *a, size_t n) {
  double values[USP_MAX_DEFINITE], vectors[USP_DEFINITE_ENTRIES];
  usp_eigensystem(a, values, vectors, n);
  usp_zero(a, n * n);
  for (size_t k = 0; k < n; k++) usp_add_outer(a, usp_most(values[k], 0), vectors + k * n, n);
}

/* The positive semidefinite z nearest to b under the entries' weights w, by ADMM (Boyd and others,
   2011, section 3.1.1):

     x = (w b + rho (z - u)) / (w + rho),   z = the positive part of x + u,   u += x - z.

   It is fastest at the geometric mean of the extreme weights. */
USP_LOCAL void usp_nearest_semidefinite(double *z, const double *b, const double *w, size_t n) {
  double u[USP_DEFINITE_ENTRIES], lightest = w[0], heaviest = w[0];
  for (size_t i = 0; i < n * n; i++) {
    lightest = usp_least(lightest, w[i]);
    heaviest = usp_most(heaviest, w[i]);
  }
  const double rho = sqrt(lightest * heaviest), size = usp_dot(b, b, n * n);
  usp_copy(z, b, n * n);
  usp_zero(u, n * n);
  for (int round = 0; round < USP_DEFINITE_ROUNDS; round++) {
    double moved = 0;
    for (size_t i = 0; i < n * n; i++) {
      const double x = (w[i] * b[i] + rho * (z[i] - u[i])) / (w[i] + rho);
      moved += usp_square(x - z[i]);
      z[i] = u[i] += x;
    }
    usp_positive_part(z, n);
    usp_add_scaled(u, -1, z, n * n);
    if (round > 0 && moved <= usp_square(8 * USP_EPSILON) * size) return;
  }
}

/* b is a packed triangle of `count` entries. Rows and columns are scaled so that the diagonal has
   weight 1, which keeps definiteness and takes out the variables' units. */
USP_LOCAL void usp_project_on_definite(double *b, const double *metric, size_t count,
                                       double least) {
  double scale[USP_MAX_DEFINITE], weights[USP_DEFINITE_ENTRIES], given[USP_DEFINITE_ENTRIES],
      nearest[USP_DEFINITE_ENTRIES];
  size_t n = 1;
  while (usp_triangle(n) < count && n < USP_MAX_DEFINITE) n++;
  if (usp_triangle(n) != count || !usp_all_finite(b, count)) {
    usp_fill(b, usp_nan(), count);
    return;
  }
  *given = *weights = 0; /* a compiler cannot see that n is not 0 */
  for (size_t i = 0; i < n; i++) {
    scale[i] = sqrt(sqrt(metric[usp_triangle(i) + i]));
    for (size_t k = 0, at = usp_triangle(i); k <= i; k++, at++) {
      const double unit = scale[i] * scale[k], times_stored = k == i ? 1 : 2;
      given[i * n + k] = given[k * n + i] = (b[at] - (k == i) * least) * unit;
      weights[i * n + k] = weights[k * n + i] = metric[at] / (unit * unit * times_stored);
    }
  }
  usp_copy(nearest, given, n * n);
  if (usp_cholesky(nearest, n)) return;
  usp_nearest_semidefinite(nearest, given, weights, n);
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k <= i; k++)
      b[usp_triangle(i) + k] = nearest[i * n + k] / (scale[i] * scale[k]) + (k == i) * least;
}
