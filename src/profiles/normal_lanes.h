/* EM's sums for normal items alone in one group, with persons across the lanes. Items that covary
   must have no gaps. Single precision serves, since Newton steps follow. */
#pragma once
#include "../lanes/math_lanes.h"
#include "model.h"

/* One vector of persons. A class's table has its log prior, its means and its cache. */
typedef struct usp_v_profiled {
  size_t n; /* items */
  usp_v_float *y;
  usp_v_float *seen; /* 1 or 0 */
} usp_v_profiled;

/* Sets r = K (y - mean), using as much room after it, and returns the log density and log prior. */
USP_V_INLINE usp_v_float usp_v_pull_profile(usp_v_profiled b, bool joint, const float *table,
                                            usp_v_float *r) {
  const size_t n = b.n;
  const float *means = table + 1, *k = means + n;
  usp_v_float top = usp_v_splat(*table + (joint ? k[2 * n * n] : 0)), squares = usp_v_splat(0),
              *gap = r + n;
  for (size_t j = 0; j < n && joint; j++) gap[j] = b.y[j] - means[j];
  for (size_t j = 0; j < n; j++) {
    const usp_v_float own = joint ? gap[j] : b.seen[j] * (b.y[j] - means[j]);
    usp_v_float pull = joint ? usp_v_splat(0) : own * k[j];
    for (size_t l = 0; l < n && joint; l++)
      pull = usp_v_fma(usp_v_splat(k[j * n + l]), gap[l], pull);
    if (!joint) top = usp_v_fma(b.seen[j], usp_v_splat(k[n + j]), top);
    squares = usp_v_fma(r[j] = pull, own, squares);
  }
  return top - 0.5F * squares;
}

/* Adds a class's persons, r, and r r' - K. */
USP_V_INLINE void usp_v_add_profile(usp_v_profiled b, bool joint, const float *table,
                                    usp_v_float weight, const usp_v_float *r, usp_v_float *sums,
                                    usp_v_float *first) {
  const size_t n = b.n;
  const float *k = table + 1 + n;
  usp_v_float *second = first + n;
  *sums += weight;
  for (size_t a = 0; a < n; a++) {
    const usp_v_float own = r[a], half = 0.5F * weight;
    first[a] = usp_v_fma(weight, own, first[a]);
    for (size_t l = 0; l < a && joint; l++, second++)
      *second = usp_v_fma(weight, usp_v_fma(own, r[l], usp_v_splat(-k[a * n + l])), *second);
    *second =
        usp_v_fma(half, usp_v_fma(own, own, b.seen[a] * -k[joint ? a * (n + 1) : a]), *second);
    second++;
  }
}

/* Returns their weights. */
USP_V_INLINE usp_v_float usp_v_take_profiled(usp_v_profiled b, const usp_answer_rows *rows,
                                             size_t width, size_t first) {
  const size_t n_real = usp_min(rows->n - first, USP_V_LANES);
  float *y = (float *)(void *)b.y, weights[USP_V_LANES] = {0};
  if (n_real < USP_V_LANES) usp_v_zero(b.y, b.n);
  for (size_t lane = 0; lane < n_real; lane++) {
    const double *own = rows->answers + (first + lane) * width;
    weights[lane] = (float)rows->weights[first + lane];
    for (size_t j = 0; j < b.n; j++) y[j * USP_V_LANES + lane] = (float)own[j];
  }
  for (size_t j = 0; j < b.n; j++)
    b.seen[j] = usp_v_where(USP_MASK(b.y[j] > (float)USP_NO_ANSWER / 2), usp_v_splat(1));
  return usp_v_load(weights);
}

USP_V_INLINE double usp_v_sum_some_profiles(const usp_profile_point *p, bool joint,
                                            const usp_answer_rows *rows, float *work,
                                            double *scores) {
  const usp_profile_model *m = p->model;
  const size_t n = m->n_indicators, n_classes = m->spec.n_classes, n_sums = usp_count_numbers(m),
               size = 1 + n + m->cache_size;
  const usp_v_profiled b = {n, usp_v_at(work), usp_v_at(work) + n};
  usp_v_float *sums = b.seen + n, *density = sums + n_sums, *r = density + n_classes;
  float *tables = (float *)(void *)(r + (n_classes + 1) * n);
  double loglik = 0;
  for (size_t i = 0; i < n_classes * size; i++) {
    const usp_in_class in = usp_kind_in(p, i / size, USP_NORMALS, NULL);
    tables[i] = (float)(i % size == 0   ? p->log_priors[i / size]
                        : i % size <= n ? in.numbers[i % size - 1]
                                        : in.cache[i % size - 1 - n]);
  }
  usp_v_zero(sums, n_sums);
  for (size_t first = 0; first < rows->n; first += USP_V_LANES) {
    const usp_v_float weight = usp_v_take_profiled(b, rows, m->width, first);
    usp_v_float top = usp_v_splat(-3e38F), total = usp_v_splat(0);
    for (size_t c = 0; c < n_classes; c++)
      top = usp_v_max(top, density[c] = usp_v_pull_profile(b, joint, tables + c * size, r + c * n));
    for (size_t c = 0; c < n_classes; c++)
      total += density[c] =
          usp_v_where(USP_MASK(density[c] - top > -30.0F), usp_v_exp(density[c] - top, 30));
    loglik += (double)usp_v_sum(weight * (top + usp_v_log(total)));
    total = weight / total;
    for (size_t c = 0; c < n_classes; c++)
      usp_v_add_profile(b, joint, tables + c * size, density[c] * total, r + c * n,
                        sums + c * m->size, sums + c * m->size + m->kinds->first);
    if (first / USP_V_LANES % 64 < 63 && first + USP_V_LANES < rows->n) continue;
    usp_v_flush(scores, sums, n_sums);
    usp_v_zero(sums, n_sums);
  }
  return loglik;
}

/* Adds the scores as usp_climber has them, and returns the log-likelihood. */
USP_V_KERNEL double usp_v_sum_profiles(const usp_profile_point *p, const usp_answer_rows *rows,
                                       float *work, double *scores) {
  return p->model->spec.covariances == USP_SHARING_ABSENT
             ? usp_v_sum_some_profiles(p, false, rows, work, scores)
             : usp_v_sum_some_profiles(p, true, rows, work, scores);
}

USP_LOCAL const usp_profile_kernels usp_v_profile_kernels = {usp_v_sum_profiles};
