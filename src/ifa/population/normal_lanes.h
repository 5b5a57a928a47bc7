/* A normal population as the kernels meet it: its density and its sufficient statistics. The
   factors x have the bank's mean m and precision W. Kernels on nodes meet it in frame.h instead. */
#pragma once
#include "../items/type_lanes.h"
#include "space_lanes.h"

USP_V_INLINE float usp_v_prior_mean(const usp_bank *bank, size_t k) {
  return bank->mean ? (float)bank->mean[k] : 0;
}

/* Entry k of W m. */
USP_V_INLINE float usp_v_prior_pull(const usp_bank *bank, size_t k) {
  float pull = 0;
  for (size_t l = 0; l < bank->n_factors && bank->mean; l++)
    pull += bank->precision[k * bank->n_factors + l] * (float)bank->mean[l];
  return pull;
}

/* Sets the pull to W (m - x), and gives the log density less its constant. */
USP_V_INLINE void usp_v_log_prior(const usp_bank *bank, const usp_v_space *s,
                                  usp_v_float *density) {
  const size_t n = bank->n_factors;
  USP_EACH_POINT(p) {
    density[p] = usp_v_splat(0);
  }
  for (size_t k = 0; k < n; k++) {
    usp_v_float pull[USP_POINTS];
    const float mean = usp_v_prior_mean(bank, k), from_mean = usp_v_prior_pull(bank, k);
    USP_EACH_POINT(p) {
      pull[p] = usp_v_splat(from_mean);
    }
    for (size_t l = 0; l < n; l++) {
      const usp_v_float entry = usp_v_splat(-bank->precision[k * n + l]);
      USP_EACH_POINT(p) {
        pull[p] = usp_v_fma(entry, s->point[USP_POINTS * l + p], pull[p]);
      }
    }
    USP_EACH_POINT(p) {
      s->pull[USP_POINTS * k + p] = pull[p];
      density[p] = usp_v_fma(0.5F * pull[p], s->point[USP_POINTS * k + p] - mean, density[p]);
    }
  }
}

/* Begins a Newton step from `mean`: the pull, one vector a factor, is W (m - mean), and the matrix
   W. */
USP_V_INLINE void usp_v_prior_curvature(const usp_bank *bank, const usp_v_space *s,
                                        const usp_v_float *mean) {
  const size_t n = bank->n_factors;
  for (size_t k = 0; k < n; k++) {
    s->pull[k] = usp_v_splat(usp_v_prior_pull(bank, k));
    for (size_t l = 0; l < n; l++) s->pull[k] -= bank->precision[k * n + l] * mean[l];
    for (size_t l = 0; l <= k; l++)
      s->matrix[usp_triangle(k) + l] = usp_v_splat(bank->precision[k * n + l]);
  }
}

/* Adds the factors' first and second moments, with Stein's correction as sampler_lanes.h describes.
   Leaves weight C pull / 2 in the space's shift. */
USP_V_INLINE void usp_v_add_moments(size_t n, const usp_v_space *s, const usp_v_float *weight,
                                    usp_v_float *sums) {
  const usp_v_float total = usp_v_sum_points(weight);
  for (size_t k = 0; k < n; k++) {
    usp_v_float shift[USP_POINTS], moved[USP_POINTS];
    const usp_v_float *x = s->point + USP_POINTS * k;
    USP_EACH_POINT(p) {
      shift[p] = usp_v_splat(0);
    }
    for (size_t l = 0; l < n; l++)
      USP_EACH_POINT(p) {
        shift[p] = usp_v_fma(s->covariance[k * n + l], s->pull[USP_POINTS * l + p], shift[p]);
      }
    USP_EACH_POINT(p) {
      s->shift[USP_POINTS * k + p] = shift[p] *= 0.5F * weight[p];
      moved[p] = usp_v_fma(weight[p], x[p], shift[p]);
    }
    sums[k] += usp_v_sum_points(moved);
    for (size_t l = 0; l <= k; l++) {
      usp_v_float sum = total * s->covariance[k * n + l];
      USP_EACH_POINT(p) {
        sum = usp_v_fma(moved[p], s->point[USP_POINTS * l + p], sum);
        sum = usp_v_fma(x[p], s->shift[USP_POINTS * l + p], sum);
      }
      sums[n + usp_triangle(k) + l] += sum;
    }
  }
}
