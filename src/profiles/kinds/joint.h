/* Normal items that covary. The numbers are their means, and then the lower triangle of their
   covariance. The cache has its inverse K, its Cholesky factor, and the log of the density's top.

   A missing item is swept out of K, which leaves the answered ones' precision among zeros. With
   r = K (y - mean), the score of a mean is r_j and that of a covariance r_a r_b - K_ab, halved for
   a variance. */
#pragma once
#include "normal.h"

USP_LOCAL void usp_measure_joint(usp_indicators *of) {
  of->size = of->n + usp_triangle(of->n);
  of->cache_size = 2 * of->n * of->n + 1;
}

static inline double usp_joint_entry(usp_in_class c, size_t a, size_t b) {
  return c.numbers[c.of->n + usp_triangle(usp_max(a, b)) + usp_min(a, b)];
}

USP_LOCAL bool usp_prepare_joint(usp_in_class c) {
  const size_t n = c.of->n;
  double *root = c.cache + n * n, *top = root + n * n;
  for (size_t i = 0; i < n * n; i++) root[i] = usp_joint_entry(c, i / n, i % n);
  if (!usp_cholesky(root, n)) return false;
  *top = 0;
  for (size_t j = 0; j < n; j++) {
    if (!usp_within(usp_square(root[j * (n + 1)]), USP_LEAST_NUMBER / 2, 1e100)) return false;
    *top -= log(sqrt(2 * USP_PI) * root[j * (n + 1)]);
  }
  usp_cholesky_invert(c.cache, root, n);
  return true;
}

/* Sets *precision and r, which is at the start of the work, and returns the log density. */
USP_LOCAL double usp_pull_joint(usp_in_class c, const double *y, const double **precision) {
  const size_t n = c.of->n;
  double *r = c.work, *gap = r + n, *own = gap + n, top = c.cache[2 * n * n];
  *precision = c.cache;
  for (size_t j = 0; j < n; j++) {
    gap[j] = y[j] == USP_NO_ANSWER ? 0 : y[j] - c.numbers[j];
    if (y[j] != USP_NO_ANSWER) continue;
    if (*precision != own) *precision = (const double *)memcpy(own, c.cache, n * n * sizeof *own);
    usp_copy(r, own + j * n, n);
    top += log(2 * USP_PI / r[j]) / 2;
    usp_add_outer(own, -1 / r[j], r, n);
    for (size_t k = 0; k < n; k++) own[j * n + k] = own[k * n + j] = 0;
  }
  usp_apply(r, *precision, gap, n, n);
  return top - usp_dot(r, gap, n) / 2;
}

USP_LOCAL double usp_joint_density(usp_in_class c, const double *y) {
  const double *precision;
  return usp_pull_joint(c, y, &precision);
}

USP_LOCAL void usp_add_joint_score(usp_in_class c, const double *y, double weight, double *score) {
  const size_t n = c.of->n;
  const double *k, *r = c.work;
  usp_pull_joint(c, y, &k);
  usp_add_scaled(score, weight, r, n);
  score += n;
  for (size_t a = 0; a < n; a++, k += n) {
    for (size_t b = 0; b < a; b++) *score++ += weight * (r[a] * r[b] - k[b]);
    *score++ += weight * (r[a] * r[a] - k[a]) / 2;
  }
}

/* With T the sum of r r' - K / 2, two covariances have K_ap T_bq + K_aq T_bp + K_bp T_aq + K_bq
 * T_ap. */
USP_LOCAL void usp_add_joint_curvature(usp_in_class c, const double *y, double weight,
                                       const double *score, const size_t *index, double *triangle) {
  const size_t n = c.of->n;
  const double *k;
  double *t = c.work + n * (n + 2);
  usp_pull_joint(c, y, &k);
  for (size_t a = 0, i = n; a < n; a++)
    for (size_t b = 0; b <= a; b++, i++)
      t[a * n + b] = t[b * n + a] = (a == b ? 2 : 1) * score[i] + weight * k[a * n + b] / 2;
  for (size_t a = 0, i = n; a < n; a++)
    for (size_t b = 0; b <= a; b++, i++) {
      const double *ka = k + a * n, *kb = k + b * n, *ta = t + a * n, *tb = t + b * n,
                   own = a == b ? 0.5 : 1;
      usp_add_entry(triangle, index[a], index[b], weight * ka[b]);
      for (size_t j = 0; j < n; j++)
        usp_add_entry(triangle, index[i], index[j], own * (ka[j] * score[b] + kb[j] * score[a]));
      for (size_t p = 0, other = n; p <= a; p++)
        for (size_t q = 0; q <= p && other <= i; q++, other++)
          usp_add_entry(triangle, index[i], index[other],
                        (p == q ? own / 2 : own) *
                            (ka[p] * tb[q] + ka[q] * tb[p] + kb[p] * ta[q] + kb[q] * ta[p]));
    }
}

/* With M the mean of r r' - K, the covariance S gains S M S less the mean's move squared. */
USP_LOCAL void usp_step_joint(usp_in_class c, const double *score) {
  const size_t n = c.of->n;
  double *move = c.work, *row = move + n, *s = row + n, *m = s + n * n;
  for (size_t i = 0; i < n * n; i++) {
    const size_t a = usp_max(i / n, i % n), b = usp_min(i / n, i % n);
    s[i] = usp_joint_entry(c, a, b);
    m[i] = (a == b ? 2 : 1) * score[n + usp_triangle(a) + b];
  }
  usp_apply(move, s, score, n, n);
  usp_add_scaled(c.numbers, 1, move, n);
  for (size_t a = 0; a < n; a++) {
    usp_apply(row, m, s + a * n, n, n);
    for (size_t b = 0; b <= a; b++)
      c.numbers[n + usp_triangle(a) + b] += usp_dot(row, s + b * n, n) - move[a] * move[b];
  }
}

USP_LOCAL void usp_draw_joint(usp_in_class c, usp_rng *rng, double *y) {
  const size_t n = c.of->n;
  for (size_t j = 0; j < n; j++) y[j] = usp_normal(rng);
  for (size_t j = n; j-- > 0;) y[j] = c.numbers[j] + usp_dot(c.cache + (n + j) * n, y, j + 1);
}

USP_LOCAL usp_moment_pair usp_joint_moments(usp_in_class c, size_t j) {
  const usp_moment_pair m = {c.numbers[j], usp_joint_entry(c, j, j)};
  return m;
}

USP_LOCAL const usp_indicator_kind usp_joint_kind = {
    usp_measure_joint, usp_centre_normals,  usp_prepare_joint,
    usp_joint_density, usp_add_joint_score, usp_add_joint_curvature,
    usp_step_joint,    usp_draw_joint,      usp_joint_moments};
