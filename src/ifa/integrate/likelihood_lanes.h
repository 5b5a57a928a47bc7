/* The marginal log-likelihood, by importance sampling on each person's own shifted lattice. */
#pragma once
#include "hessian_lanes.h"

/* The log of the sum of the weights of n_pairs mirrored pairs. */
USP_V_KERNEL usp_v_float usp_v_log_total_weight(const usp_bank *bank, const usp_columns *columns,
                                                const usp_v_space *s, usp_v_bits key,
                                                size_t n_pairs) {
  usp_v_float top = usp_v_splat(-3e38F), total = usp_v_splat(0), weight[USP_POINTS];
  for (uint32_t pair = 0; pair < n_pairs; pair += 2) {
    usp_v_lattice_draws(bank->n_factors, s, key, usp_v_same_bits(pair), 1, n_pairs);
    usp_v_log_weights(bank, columns, s, s->proposal, false, weight);
    const usp_v_float before = top;
    top = usp_v_max(top, usp_v_max_points(weight));
    USP_EACH_POINT(p) {
      weight[p] = usp_v_exp(weight[p] - top, 60);
    }
    total = usp_v_fma(total, usp_v_exp(before - top, 60), usp_v_sum_points(weight));
  }
  return top + usp_v_log(total);
}

/* Two independent shifts give the variance. The log of an unbiased estimate is too low by half its
   relative variance, which would add up over persons, so that is put back. */
USP_V_KERNEL void usp_v_likelihood(const usp_chains *chains, size_t n_pairs, uint32_t key,
                                   size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_v_space s = usp_v_chain_space(chains, scratch);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    const usp_v_float weight = usp_v_load(chains->weights + first);
    usp_v_approximate(bank, &columns, &s, s.proposal, 1, 0.05F);
    const usp_v_float one =
        usp_v_log_total_weight(bank, &columns, &s, usp_v_chain_keys(first, key), n_pairs);
    const usp_v_float two =
        usp_v_log_total_weight(bank, &columns, &s, usp_v_chain_keys(first, ~key), n_pairs);
    const usp_v_float ratio = usp_v_exp(two - one, 60), gap = (1.0F - ratio) / (1.0F + ratio);
    const usp_v_float log_mean = one + usp_v_log((1.0F + ratio) / (float)(4 * n_pairs)) +
                                 usp_v_log_volume(bank->n_factors, s.proposal);
    sums[0] += (double)usp_v_sum(weight * (log_mean + 0.5F * gap * gap));
    sums[1] += (double)usp_v_sum(weight * gap * weight * gap);
  }
}
