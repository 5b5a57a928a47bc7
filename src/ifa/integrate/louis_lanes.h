/* The observed information by Louis' (1982) identity, person by person:

     E[-Hessian] - E[score score'] + E[score] E[score]'

   over the posterior, by importance sampling on the person's own shifted lattice. */
#pragma once
#include "likelihood_lanes.h"

/* A block's scores, a slot each: the shared rows, each column's parameters, the correlations. */
typedef struct usp_v_scores {
  const usp_louis_plan *plan;
  size_t n;            /* slots, padded to a multiple of 4 */
  size_t batch;        /* points */
  size_t *rows;        /* [n]: of the information */
  size_t *reach;       /* [n]: the first slot, after the shared ones, that each is stored with */
  usp_v_float *values; /* [n][batch], scaled by the root of the point's weight */
  usp_v_float *means;  /* [n] */
} usp_v_scores;

USP_V_INLINE void usp_v_add_slot(usp_v_scores *scores, size_t row, size_t block_start) {
  scores->rows[scores->n] = row;
  scores->reach[scores->n++] = *scores->plan->information->n_in_blocks ? block_start : 0;
}

USP_V_INLINE bool usp_v_has_slot(const usp_louis_plan *plan, size_t parameter) {
  return plan->rows[parameter] < *plan->information->n - plan->n_shared;
}

USP_V_KERNEL void usp_v_list_slots(const usp_bank *bank, const usp_columns *columns,
                                   usp_v_scores *scores) {
  const usp_louis_plan *plan = scores->plan;
  scores->n = 0;
  for (size_t i = plan->n_shared; i > 0; i--) usp_v_add_slot(scores, *plan->information->n - i, 0);
  for (size_t c = 0; c <= columns->n; c++) {
    const usp_item *item = c < columns->n ? bank->items + columns->items[c] : NULL;
    const size_t start = scores->n, first = item ? item->first : bank->n_item_parameters;
    for (size_t i = first; i < (item ? first + usp_item_size(item) : usp_bank_parameters(bank));
         i++)
      if (usp_v_has_slot(plan, i)) usp_v_add_slot(scores, plan->rows[i], start);
  }
  while (scores->n % 4) usp_v_add_slot(scores, USP_HELD, scores->n);
}

/* Files a parameter's score at one point; `slot` counts the unshared ones so far. */
USP_V_INLINE void usp_v_file_score(const usp_v_scores *scores, size_t parameter, size_t point,
                                   usp_v_float score, size_t *slot) {
  const usp_louis_plan *plan = scores->plan;
  const size_t row = plan->rows[parameter], n_unshared = *plan->information->n - plan->n_shared;
  if (row < n_unshared) scores->values[(*slot)++ * scores->batch + point] = score;
  else if (row != USP_HELD) scores->values[(row - n_unshared) * scores->batch + point] += score;
}

/* Files every score at the space's point p, times `root`. The pull must be the prior's alone. */
USP_V_KERNEL void usp_v_file_point(const usp_bank *bank, const usp_columns *columns,
                                   const usp_v_space *s, const usp_v_scores *scores, size_t p,
                                   size_t point, usp_v_float root) {
  const size_t n = bank->n_factors;
  const usp_v_float *memo = usp_v_column_memos(s);
  size_t slot = scores->plan->n_shared;
  usp_v_blend w;
  usp_v_slopes slopes;
  memset(&w, 0, sizeof w);
  w.value[p] = root;
  for (size_t i = 0; i < slot; i++) scores->values[i * scores->batch + point] = usp_v_splat(0);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    for (size_t i = 0; i < item->n_own; i++) s->own[i] = usp_v_splat(0);
    usp_v_type_of(item)->differentiate(item, usp_v_answers_to(columns, c), memo, &w, &slopes,
                                       s->own);
    for (size_t i = 0; i < item->n_loadings; i++)
      usp_v_file_score(scores, item->first + i, point,
                       slopes.blend[p] * s->point[USP_POINTS * item->factors[i] + p], &slot);
    for (size_t i = 0; i < item->n_own; i++)
      usp_v_file_score(scores, item->first + item->n_loadings + i, point, s->own[i], &slot);
    memo += USP_POINTS * item->type->n_memos;
  }
  for (size_t k = 1; k < n; k++)
    for (size_t l = 0; l < k; l++)
      usp_v_file_score(scores, bank->n_item_parameters + n + usp_triangle(k) + l, point,
                       root * usp_v_correlation_score(bank, s, k, l, p), &slot);
  for (; slot < scores->n; slot++) scores->values[slot * scores->batch + point] = usp_v_splat(0);
}

/* The products of four slots from i with two from k. */
USP_V_INLINE void usp_v_add_tile(const usp_v_scores *scores, const usp_v_float *values,
                                 size_t length, size_t i, size_t k, double sign, double *matrix) {
  usp_information *info = scores->plan->information;
  usp_v_float sums[2][4];
  USP_EACH_POINT(a) {
    sums[0][a] = sums[1][a] = usp_v_splat(0);
  }
  for (size_t t = 0; t < length; t++) {
    const usp_v_float first = values[k * length + t], second = values[(k + 1) * length + t];
    USP_EACH_POINT(a) {
      sums[0][a] = usp_v_fma(values[(i + a) * length + t], first, sums[0][a]);
      sums[1][a] = usp_v_fma(values[(i + a) * length + t], second, sums[1][a]);
    }
  }
  USP_EACH_POINT(a) {
    const size_t row = scores->rows[i + a];
    USP_EACH(b, 2) {
      const double value = sign * (double)usp_v_sum(sums[b][a]);
      if (k + b <= i + a) usp_information_add(info, matrix, row, scores->rows[k + b], value);
    }
  }
}

/* matrix += sign * values values', summed over the lanes. */
USP_V_KERNEL void usp_v_add_products(const usp_v_scores *scores, const usp_v_float *values,
                                     size_t length, double sign, double *matrix) {
  for (size_t i = 0; i < scores->n; i += 4)
    for (size_t k = 0; k < i + 4; k += 2) {
      if (k >= scores->plan->n_shared) k = usp_max(k, scores->reach[i] / 2 * 2);
      usp_v_add_tile(scores, values, length, i, k, sign, matrix);
    }
}

/* Adds the complete-data Hessian at the space's points: the items' blocks, and after them the
   products of the prior's pull, from which the correlations' part follows. */
USP_V_INLINE void usp_v_add_complete(const usp_bank *bank, const usp_columns *columns,
                                     const usp_v_space *s, const usp_v_float *weight) {
  const usp_v_float *memo = usp_v_column_memos(s);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_v_add_hessian(item, usp_v_answers_to(columns, c), memo, weight, s, s->rest + item->block);
    memo += USP_POINTS * item->type->n_memos;
  }
  usp_v_add_prior_products(bank->n_factors, s, weight, s->rest + bank->n_block_entries);
}

USP_V_INLINE usp_v_float usp_v_root(usp_v_float x) { return x * usp_v_inverse_root(x + 1e-30F); }

USP_V_KERNEL void usp_v_louis_block(const usp_chains *chains, size_t first,
                                    const usp_columns *columns, const usp_v_space *s,
                                    usp_v_scores *scores, double *matrix) {
  const usp_bank *bank = chains->bank;
  const size_t n_pairs = scores->plan->n_points / 2;
  const usp_v_bits key = usp_v_chain_keys(first, scores->plan->key);
  const usp_v_float person = usp_v_load(chains->weights + first), person_root = usp_v_root(person);
  usp_v_list_slots(bank, columns, scores);
  usp_v_zero(scores->means, scores->n);
  usp_v_approximate(bank, columns, s, s->proposal, 1, 0.05F);
  const usp_v_float log_total = usp_v_log_total_weight(bank, columns, s, key, n_pairs);
  for (uint32_t pair = 0; pair < n_pairs; pair += 2) {
    usp_v_float root[USP_POINTS], weight[USP_POINTS];
    const size_t point = 2 * pair % scores->batch;
    usp_v_lattice_draws(bank->n_factors, s, key, usp_v_same_bits(pair), 1, n_pairs);
    usp_v_log_weights(bank, columns, s, s->proposal, true, root);
    usp_v_log_prior(bank, s, weight);
    for (size_t p = 0; p < USP_POINTS; p++) {
      root[p] = usp_v_exp(0.5F * (root[p] - log_total), 12);
      weight[p] = person * root[p] * root[p];
      usp_v_file_point(bank, columns, s, scores, p, point + p, person_root * root[p]);
    }
    for (size_t i = 0; i < scores->n; i++)
      USP_EACH_POINT(p) {
        scores->means[i] += root[p] * scores->values[i * scores->batch + point + p];
      }
    usp_v_add_complete(bank, columns, s, weight);
    if (point + USP_POINTS == scores->batch)
      usp_v_add_products(scores, scores->values, scores->batch, -1, matrix);
  }
  usp_v_add_products(scores, scores->means, 1, 1, matrix);
  if (!chains->data->squares) return;
  const usp_v_float further = usp_v_root(usp_v_load(chains->squares + first) / (person + 1e-30F));
  for (size_t i = 0; i < scores->n; i++) scores->means[i] *= further;
  usp_v_add_products(scores, scores->means, 1, 1, matrix + *scores->plan->information->n_entries);
}

USP_V_KERNEL void usp_v_louis(const usp_chains *chains, const usp_louis_plan *plan, size_t unit,
                              double *sums, void *scratch) {
  const usp_v_space s = usp_v_chain_space(chains, scratch);
  const size_t n_complete = chains->bank->n_block_entries + usp_triangle(chains->bank->n_factors);
  usp_v_scores scores;
  scores.plan = plan;
  scores.batch = usp_min(plan->n_points, USP_LOUIS_BATCH);
  scores.means = s.rest + n_complete;
  scores.values = scores.means + plan->max_scores;
  const size_t n_vectors = (size_t)(scores.values - s.point) + plan->max_scores * scores.batch;
  scores.rows =
      (size_t *)(void *)(s.point + usp_round_up(n_vectors, 2)); /* aligned at one lane too */
  scores.reach = scores.rows + plan->max_scores;
  usp_v_zero(s.rest, n_complete);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    const usp_columns columns = usp_block_columns(chains, first, scratch);
    usp_v_louis_block(chains, first, &columns, &s, &scores, sums);
  }
  usp_v_flush(sums + *plan->information->n_entries * (chains->data->squares ? 2 : 1), s.rest,
              n_complete);
}
