/* The coefficients' part of the gradient and the information. They act only through each person's
   mean, so their entries are that mean's, person by person, times the covariates. */
#pragma once
#include "products_lanes.h"

/* Adds to out[c], for c below n, the sum over the lanes of `weight` times covariate c. */
USP_V_KERNEL void usp_v_add_covariates(const usp_v_block *b, const float *weight, size_t n,
                                       double *out) {
  const size_t stride = b->rule->groups->stride;
  for (size_t first = 0; first < n; first += USP_V_LANES) {
    usp_v_float sum = usp_v_splat(0);
    float sums[USP_V_LANES];
    USP_EACH(lane, USP_V_LANES) {
      sum = usp_v_fma(usp_v_splat(weight[lane]), usp_v_load(b->covariates + lane * stride + first),
                      sum);
    }
    usp_v_store(sums, sum);
    if (first + USP_V_LANES <= n)
      for (size_t i = 0; i < USP_V_LANES; i++) out[first + i] += (double)sums[i];
    else
      for (size_t i = 0; first + i < n; i++) out[first + i] += (double)sums[i];
  }
}

/* From the scores of factor k's mean. */
USP_V_INLINE void usp_v_add_coefficient_scores(const usp_v_block *b, size_t k, usp_v_float score,
                                               double *sums) {
  const usp_groups *t = b->rule->groups;
  float lanes[USP_V_LANES];
  usp_v_store(lanes, score);
  usp_v_add_covariates(b, lanes, t->whitener.n, sums + usp_coefficient_index(t, 0, k));
}

/* The entries of factor k's coefficients, whose rows start at `first`, with one other row. */
USP_V_KERNEL void usp_v_cross_row(const usp_v_block *b, const usp_information *info, size_t first,
                                  size_t row, usp_v_float cross, double *matrix) {
  const usp_groups *t = b->rule->groups;
  float lanes[USP_V_LANES];
  usp_v_store(lanes, cross);
  if (row > first)
    usp_v_add_covariates(b, lanes, t->whitener.n, matrix + info->origin[row] + first);
  for (size_t c = 0; c < t->whitener.n && row < first; c++) {
    float sum = 0;
    for (size_t lane = 0; lane < USP_V_LANES; lane++)
      sum += lanes[lane] * b->covariates[lane * t->stride + c];
    matrix[info->origin[first + c] + row] += (double)sum;
  }
}

/* The same with a stack's slot, whose rows follow the coefficients'. */
USP_V_KERNEL void usp_v_cross_stack(const usp_v_block *b, const usp_v_slots *slots, size_t first,
                                    size_t slot, usp_v_float cross, double *matrix) {
  const usp_groups *t = b->rule->groups;
  float lanes[USP_V_LANES];
  usp_v_store(lanes, cross);
  for (size_t lane = 0; lane < USP_V_LANES; lane++) {
    const size_t row = usp_v_row(slots, slot, lane);
    for (size_t c = 0; c < t->whitener.n && row != USP_HELD && lanes[lane] != 0; c++)
      matrix[slots->plan->information->origin[row] + first + c] +=
          (double)(lanes[lane] * b->covariates[lane * t->stride + c]);
  }
}

/* Covariates are white, so two of them have an entry near 0. A matrix that only guides steps leaves
   those out if there are more than this many. */
#define USP_FEW_COVARIATES 32

/* Adds the slots' crosses to the matrix, and clears them. Every coefficient has a row, in order. */
USP_V_KERNEL void usp_v_flush_crosses(const usp_v_block *b, const usp_v_slots *slots,
                                      bool for_steps, double *matrix) {
  const usp_groups *t = b->rule->groups;
  const usp_information *info = slots->plan->information;
  for (size_t k = 0; k < slots->n_crossed; k++) {
    const size_t n = t->whitener.n, first = slots->plan->rows[usp_coefficient_index(t, 0, k)];
    const usp_v_float *crosses = slots->crosses + k * slots->n;
    for (size_t i = 0; i < slots->n; i++)
      if (slots->rows[i] == USP_NO_ROW) usp_v_cross_stack(b, slots, first, i, crosses[i], matrix);
      else if (slots->rows[i] != USP_HELD)
        usp_v_cross_row(b, info, first, slots->rows[i], crosses[i], matrix);
    for (size_t c = 0; c < n; c++)
      for (size_t l = 0; l <= k; l++) {
        float lanes[USP_V_LANES];
        usp_v_store(lanes, crosses[slots->n_item_slots + l]);
        for (size_t lane = 0; lane < USP_V_LANES; lane++)
          lanes[lane] *= b->covariates[lane * t->stride + c];
        double *row = matrix + info->origin[first + c] + first - (k - l) * n;
        if (!for_steps || n <= USP_FEW_COVARIATES)
          usp_v_add_covariates(b, lanes, l < k ? n : c + 1, row);
        else
          for (size_t lane = 0; lane < USP_V_LANES; lane++)
            row[c] += (double)(lanes[lane] * b->covariates[lane * t->stride + c]);
      }
  }
  usp_v_zero(slots->crosses, slots->n_crossed * slots->n);
}
