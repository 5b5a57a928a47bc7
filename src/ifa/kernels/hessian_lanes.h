/* An item's block of the complete-data Hessian, and what the kernels over chains share. */
#pragma once
#include "passes.h"
#include "proposal_lanes.h"

/* The space that follows the room for gathering a sparse block. */
USP_V_INLINE usp_v_space usp_v_chain_space(const usp_chains *chains, void *scratch) {
  return usp_v_space_at((char *)scratch + usp_gather_size(chains), chains->bank,
                        chains->max_columns);
}

/* The key of each chain's random stream, in the block that starts at `first`. */
USP_V_INLINE usp_v_bits usp_v_chain_keys(size_t first, uint32_t key) {
  return usp_v_hash(usp_v_hash(usp_v_count_from((uint32_t)first)) ^ key);
}

/* Adds each lane of n vectors to the sums from that lane's place on. */
USP_V_KERNEL void usp_v_scatter(double *sums, const size_t *places, const usp_v_float *x,
                                size_t n) {
  for (size_t i = 0; i < n; i++) {
    const float *lanes = (const float *)(const void *)(x + i);
    USP_EACH(lane, USP_V_LANES) {
      sums[places[lane] + i] += (double)lanes[lane];
    }
  }
}

/* As usp_v_flush, to the sums of an item's parameters. */
USP_V_KERNEL void usp_v_flush_scores(const usp_item *item, double *sums, const usp_v_float *x,
                                     size_t n) {
  size_t places[USP_V_LANES];
  for (size_t lane = 0; lane < USP_V_LANES && item->stack; lane++)
    places[lane] = item->stack[lane]->first;
  if (usp_v_is_stack(item)) usp_v_scatter(sums, places, x, n);
  else usp_v_flush(sums + item->first, x, n);
}

/* The same to its triangle. */
USP_V_KERNEL void usp_v_flush_block(const usp_item *item, double *blocks, const usp_v_float *x) {
  const size_t n = usp_triangle(usp_item_size(item));
  size_t places[USP_V_LANES];
  for (size_t lane = 0; lane < USP_V_LANES && item->stack; lane++)
    places[lane] = item->stack[lane]->block;
  if (usp_v_is_stack(item)) usp_v_scatter(blocks, places, x, n);
  else usp_v_flush(blocks + item->block, x, n);
}

/* Times eta's variance and the item's peak information: where that is 1, the trust is a half. */
#define USP_STEEPNESS 0.4

/* The share of Stein's correction that an item gets. Where eta is so uncertain that the item is all
   but a step, its score is far from quadratic and the correction would add noise. */
USP_V_INLINE usp_v_float usp_v_trust(const usp_item *item, usp_v_float variance) {
  const usp_v_float steepness = variance * (float)(USP_STEEPNESS * item->type->peak);
  return 1.0F / usp_v_horner(steepness, steepness, 1);
}

/* As below, for an item whose one intercept is as a loading on a factor of 1. */
USP_V_INLINE void usp_v_add_lone_hessian(const usp_item *item, const usp_v_float *bend,
                                         const usp_v_space *s, usp_v_float *block) {
  const size_t n = item->n_loadings;
  for (size_t i = 0; i < n; i++) {
    usp_v_float row[USP_POINTS];
    usp_v_times_points(bend, s->point + USP_POINTS * (size_t)item->factors[i], row);
    block[usp_triangle(n) + i] -= usp_v_sum_points(row);
    for (size_t l = 0; l <= i; l++)
      block[usp_triangle(i) + l] -=
          usp_v_dot_points(row, s->point + USP_POINTS * (size_t)item->factors[l]);
  }
  block[usp_triangle(n) + n] -= usp_v_sum_points(bend);
}

/* Adds the weighted sum, over the space's points, of minus the Hessian of log P. A loading's row
   is the row of eta times the factor's value. */
USP_V_KERNEL void usp_v_add_hessian(const usp_item *item, usp_answer_lanes y,
                                    const usp_v_float *memo, const usp_v_float *weight,
                                    const usp_v_space *s, usp_v_float *block) {
  const size_t n = item->n_loadings;
  usp_v_blend w;
  usp_v_slopes slopes;
  usp_v_clear_blend(&w);
  if (item->n_own == 1) {
    usp_v_float unused = usp_v_splat(0);
    usp_v_differentiate(item, y, memo, &w, &slopes, &unused);
    usp_v_times_points(weight, slopes.bend, slopes.bend);
    usp_v_add_lone_hessian(item, slopes.bend, s, block);
    return;
  }
  for (size_t i = 0; i < n; i++) {
    USP_EACH_POINT(p) {
      w.first[p] = weight[p] * s->point[USP_POINTS * item->factors[i] + p];
    }
    for (size_t c = 0; c < item->n_own; c++) s->own[c] = usp_v_splat(0);
    usp_v_calculus_of(item)->differentiate(item, y, memo, &w, &slopes, s->own);
    for (size_t c = 0; c < item->n_own; c++) block[usp_triangle(n + c) + i] -= s->own[c];
    for (size_t l = 0; l <= i; l++) {
      usp_v_float *entry = block + usp_triangle(i) + l;
      USP_EACH_POINT(p) {
        *entry -= slopes.blend[p] * s->point[USP_POINTS * item->factors[l] + p];
      }
    }
  }
  usp_v_calculus_of(item)->curve(item, y, memo, weight, block);
}

/* The same as a metric, which must be positive definite: for a type that is not concave, the
   Hessian is averaged over the answers that each person might have given. */
USP_V_KERNEL void usp_v_add_metric(const usp_item *item, usp_answer_lanes y,
                                   const usp_v_float *memo, const usp_v_float *weight,
                                   const usp_v_space *s, usp_v_float *block) {
  if (item->type->concave) {
    usp_v_add_hessian(item, y, memo, weight, s, block);
    return;
  }
  const usp_v_int answered = USP_MASK(usp_v_widen(y.codes) != 0);
  usp_v_float eta[USP_POINTS], chance[USP_POINTS], other_memo[USP_MAX_MEMOS * USP_POINTS];
  usp_v_predict(item, s->point, eta);
  for (size_t c = 0; c < item->n_categories; c++) {
    uint8_t codes[USP_V_LANES];
    const usp_answer_lanes other = usp_v_everyone_answers(c, codes);
    usp_v_type_of(item)->evaluate(item, other, eta, chance, other_memo);
    USP_EACH_POINT(p) {
      chance[p] = usp_v_where(answered, chance[p] * weight[p]);
    }
    usp_v_add_hessian(item, other, other_memo, chance, s, block);
  }
}
