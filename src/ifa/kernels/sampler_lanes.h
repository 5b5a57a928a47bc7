/* The tuned sampler: one Markov move for each chain, and a gradient with very little noise.

   1. A chain is a pair of points mirrored through the person's approximate mean. It proposes a
      fresh pair, and the gradient is averaged over all four points by their importance weights.
      That cancels whatever is odd about the mean.
   2. Stein's identity says that  Lf = trace(C hess f) + (grad f)'C pull  has posterior mean 0 for
      any f and any fixed matrix C (Mira, Solgi and Imparato, 2013). If the posterior is normal
      with covariance C, then f + Lf / 2 has no quadratic part left. So each score f is replaced
      by that.

   Both keep the gradient unbiased; the approximation only decides how much noise is left. */
#pragma once
#include "hessian_lanes.h"

#define USP_FACTORS_A_TURN 32 /* the most that move at once */

/* Proposes a pair, weighs the four points, and moves the chain. With many factors a whole fresh
   point is rarely accepted, so the factors take turns. */
USP_V_INLINE void usp_v_move_chains(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, usp_v_float *proposal, usp_v_bits key,
                                    size_t iteration, usp_v_float *weight) {
  const size_t n = bank->n_factors, n_turns = usp_ceil_div(n, USP_FACTORS_A_TURN);
  usp_v_float *current = proposal + usp_proposal_size(n);
  for (size_t k = 0; k < n; k++) {
    const bool its_turn = n_turns == 1 || (k + iteration) % n_turns == 0;
    s->uniform[k] = current[k];
    s->uniform[n + k] = its_turn ? usp_v_signed_uniform(usp_v_random(key, k)) : current[k];
  }
  usp_v_log_weights(bank, columns, s, proposal, true, weight);
  const usp_v_float top = usp_v_max_points(weight);
  USP_EACH_POINT(p) {
    weight[p] = usp_v_exp(weight[p] - top, 40);
  }
  const usp_v_float threshold = usp_v_abs(usp_v_signed_uniform(usp_v_random(key, n)));
  const usp_v_int accept = USP_MASK(threshold * (weight[0] + weight[1]) < weight[2] + weight[3]);
  for (size_t k = 0; k < n; k++) current[k] = usp_v_select(accept, s->uniform[n + k], current[k]);
}

/* Adds one item's scores. An own parameter's score depends on eta alone; a loading's is r x_k. */
USP_V_INLINE void usp_v_add_scores(const usp_item *item, size_t n, usp_answer_lanes y,
                                   const usp_v_float *memo, usp_v_blend *w, const usp_v_space *s,
                                   usp_v_float *sums) {
  const usp_v_float variance = usp_v_eta_variance(item, n, s), trust = usp_v_trust(item, variance);
  usp_v_slopes slopes;
  usp_v_predict(item, s->shift, w->first);
  USP_EACH_POINT(p) {
    w->first[p] *= trust;
    w->second[p] = w->value[p] * (0.5F * trust * variance);
  }
  usp_v_differentiate(item, y, memo, w, &slopes, sums + item->n_loadings);
  usp_v_float bend = usp_v_splat(0);
  USP_EACH_POINT(p) {
    bend = usp_v_fma(w->value[p], slopes.bend[p], bend);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const size_t at = USP_POINTS * item->factors[i];
    usp_v_float sum = sums[i], correction = bend * s->vector[i];
    USP_EACH_POINT(p) {
      sum = usp_v_fma(slopes.blend[p], s->point[at + p], sum);
      correction = usp_v_fma(memo[p], s->shift[at + p], correction);
    }
    sums[i] = usp_v_fma(trust, correction, sum);
  }
}

/* A stack's lanes cannot wait for the unit's end, as they belong to different items. */
USP_V_INLINE void usp_v_empty_stack(const usp_item *item, usp_v_float *lanes, size_t blocks,
                                    double *sums) {
  usp_v_flush_scores(item, sums, lanes + item->first, usp_item_size(item));
  usp_v_zero(lanes + item->first, usp_item_size(item));
  if (!blocks) return;
  usp_v_flush_block(item, sums + blocks, lanes + blocks + item->block);
  usp_v_zero(lanes + blocks + item->block, usp_triangle(usp_item_size(item)));
}

USP_V_KERNEL void usp_v_sample_block(const usp_chains *chains, const usp_sampler_pass *sampling,
                                     size_t first, const usp_v_space *s, double *totals,
                                     void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_columns own = usp_kernel_columns(chains, first, scratch, &bank), *columns = &own;
  const size_t n = bank->n_factors;
  const usp_v_bits key = usp_v_chain_keys(first, sampling->key);
  usp_v_float *proposal = usp_v_at(sampling->state + first * (usp_proposal_size(n) + n));
  usp_v_float *sums = s->rest;
  usp_v_blend w;
  for (size_t k = 0; k < n && sampling->fresh; k++)
    proposal[usp_proposal_size(n) + k] = usp_v_signed_uniform(usp_v_random(key, n + 1 + k));
  if (sampling->fresh) usp_v_approximate(bank, columns, s, proposal, 1, 0.5F);
  else if (sampling->refresh) usp_v_adapt(bank, columns, s, proposal, 1, 1);
  usp_v_move_chains(bank, columns, s, proposal, key, sampling->iteration, w.value);
  const usp_v_float scale = usp_v_load(chains->weights + first) / usp_v_sum_points(w.value);
  USP_EACH_POINT(p) {
    w.value[p] *= scale;
  }
  usp_v_spread_out(n, proposal, s);
  usp_v_add_moments(n, s, w.value, sums + bank->n_item_parameters);
  const usp_v_float *memo = s->column_memos;
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_answer_lanes y = usp_v_answers_to(columns, c);
    usp_v_add_scores(item, n, y, memo, &w, s, sums + item->first);
    if (sampling->refresh)
      usp_v_add_metric(item, y, memo, w.value, s, sums + usp_bank_parameters(bank) + item->block);
    if (usp_v_is_stack(item))
      usp_v_empty_stack(item, sums, sampling->refresh ? usp_bank_parameters(bank) : 0, totals);
    memo += USP_POINTS * item->type->n_memos;
  }
}

USP_V_KERNEL void usp_v_sample(const usp_chains *chains, const usp_sampler_pass *sampling,
                               size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const usp_v_space s = usp_v_chain_space(chains, scratch);
  const size_t n_sums = usp_sampler_sums(bank, sampling->refresh);
  usp_v_zero(s.rest, n_sums);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES)
    usp_v_sample_block(chains, sampling, first, &s, sums, scratch);
  usp_v_flush(sums, s.rest, n_sums);
}
