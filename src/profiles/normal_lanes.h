/* EM's sums for normal items alone in one group, with persons across the lanes. Items that covary
   must have no gaps. Single precision serves, since Newton steps follow. */
#pragma once
#include "../lanes/math_lanes.h"
#include "model.h"

/* Sets a class's r = K (y - mean), and returns its log density and log prior. */
USP_V_INLINE usp_v_float usp_v_pull_profile(const usp_profile_point *p, size_t c,
                                            const usp_v_float *y, const usp_v_float *seen,
                                            usp_v_float *r) {
  const usp_in_class in = usp_kind_in(p, c, USP_NORMALS, NULL);
  const size_t n = in.of->n;
  const bool joint = p->model->spec.covariances != USP_ABSENT;
  usp_v_float density = usp_v_splat((float)(p->log_priors[c] + (joint ? in.cache[2 * n * n] : 0))),
              *gap = r + n;
  for (size_t j = 0; j < n; j++) gap[j] = seen[j] * (y[j] - (float)in.numbers[j]);
  for (size_t j = 0; j < n; j++) {
    r[j] = gap[j] * (float)in.cache[joint ? j * (n + 1) : j];
    if (!joint) density += seen[j] * (float)in.cache[n + j];
    for (size_t k = 0; k < j && joint; k++) {
      const usp_v_float both = usp_v_splat((float)in.cache[j * n + k]);
      r[j] = usp_v_fma(both, gap[k], r[j]);
      r[k] = usp_v_fma(both, gap[j], r[k]);
    }
  }
  for (size_t j = 0; j < n; j++) density -= 0.5F * r[j] * gap[j];
  return density;
}

/* Adds its persons, r, and r r' - K. */
USP_V_INLINE void usp_v_add_profile(const usp_profile_point *p, size_t c, usp_v_float weight,
                                    const usp_v_float *seen, const usp_v_float *r,
                                    usp_v_float *sums) {
  const usp_in_class in = usp_kind_in(p, c, USP_NORMALS, NULL);
  const size_t n = in.of->n;
  const bool joint = p->model->spec.covariances != USP_ABSENT;
  usp_v_float *first = sums + in.of->first, *second = first + n;
  *sums += weight;
  for (size_t a = 0; a < n; a++) {
    const usp_v_float own = weight * r[a];
    first[a] += own;
    for (size_t b = 0; b < a && joint; b++)
      *second++ += own * r[b] - weight * (float)in.cache[a * n + b];
    *second++ += 0.5F * (own * r[a] - weight * seen[a] * (float)in.cache[joint ? a * (n + 1) : a]);
  }
}

/* Adds the scores as usp_climber has them, and returns the log-likelihood. */
USP_V_KERNEL double usp_v_sum_profiles(const usp_profile_point *p, const usp_answer_rows *rows,
                                       float *work, double *scores) {
  const usp_profile_model *m = p->model;
  const size_t n = m->n_indicators, n_classes = m->spec.n_classes, n_sums = usp_count_numbers(m);
  usp_v_float *y = usp_v_at(work), *seen = y + n, *weight = seen + n, *sums = weight + 1,
              *density = sums + n_sums, *r = density + n_classes;
  double loglik = 0;
  usp_v_zero(sums, n_sums);
  for (size_t first = 0; first < rows->n; first += USP_V_LANES) {
    for (size_t lane = 0; lane < USP_V_LANES; lane++) {
      const double *own = rows->answers + usp_min(first + lane, rows->n - 1) * m->width;
      work[2 * n * USP_V_LANES + lane] =
          first + lane < rows->n ? (float)rows->weights[first + lane] : 0;
      for (size_t j = 0; j < n; j++) {
        work[j * USP_V_LANES + lane] = own[j] == USP_NO_ANSWER ? 0 : (float)own[j];
        work[(n + j) * USP_V_LANES + lane] = own[j] == USP_NO_ANSWER ? 0.0F : 1.0F;
      }
    }
    usp_v_float top = usp_v_splat(-3e38F), total = usp_v_splat(0);
    for (size_t c = 0; c < n_classes; c++)
      top = usp_v_max(top, density[c] = usp_v_pull_profile(p, c, y, seen, r + c * n));
    for (size_t c = 0; c < n_classes; c++)
      total += density[c] =
          usp_v_where(USP_MASK(density[c] - top > -30.0F), usp_v_exp(density[c] - top, 30));
    loglik += (double)usp_v_sum(*weight * (top + usp_v_log(total)));
    for (size_t c = 0; c < n_classes; c++)
      usp_v_add_profile(p, c, density[c] * (*weight / total), seen, r + c * n, sums + c * m->size);
    if (first / USP_V_LANES % 64 < 63 && first + USP_V_LANES < rows->n) continue;
    usp_v_flush(scores, sums, n_sums);
    usp_v_zero(sums, n_sums);
  }
  return loglik;
}

USP_LOCAL const usp_profile_kernels usp_v_profile_kernels = {usp_v_sum_profiles};
