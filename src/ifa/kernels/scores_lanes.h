/* The log-likelihood and its gradient by an exact rule. By Fisher's identity the gradient is the
   posterior mean of the complete-data score; that of L's entry (p, q) is z_q times the items' pull
   on factor p. */
#pragma once
#include "outer_lanes.h"

/* A block's sums, which are divided by each person's total weight at its end. */
typedef struct usp_v_tally {
  bool for_blocks;
  bool with_slopes;
  usp_v_float *population; /* as in the sums */
  usp_v_float *items; /* each column's scores, and then for blocks its triangle, or with_slopes r */
} usp_v_tally;

USP_V_INLINE size_t usp_v_tally_size(const usp_v_tally *t, const usp_item *item) {
  return usp_item_size(item) + (t->for_blocks ? usp_triangle(usp_item_size(item)) : t->with_slopes);
}

USP_V_INLINE void usp_v_tally_item(const usp_v_block *b, const usp_v_tally *t, const usp_item *item,
                                   usp_answer_lanes y, const usp_v_float *memo,
                                   const usp_v_blend *w, usp_v_float *sums) {
  const usp_v_space *s = &b->s;
  const size_t n = item->n_loadings, size = usp_item_size(item);
  usp_v_float r[USP_POINTS];
  if (item->n_own > 1) {
    usp_v_slopes slopes;
    usp_v_calculus_of(item)->differentiate(item, y, memo, w, &slopes, sums + n);
    memcpy(r, slopes.blend, sizeof r);
  } else { /* a lone intercept's score is r */
    usp_v_times_points(w->value, memo, r);
    sums[n] += usp_v_sum_points(r);
  }
  for (size_t i = 0; i < n; i++)
    sums[i] = usp_v_add_dot(r, s->point + USP_POINTS * item->factors[i], sums[i]);
  if (t->with_slopes) sums[size] += usp_v_sum_points(r);
  if (t->for_blocks)
    (b->rule->own_hessian ? usp_v_add_hessian : usp_v_add_metric)(item, y, memo, w->value, s,
                                                                  sums + size);
}

/* Adds the scores of the tier last kept, from `sums` on. Returns where the next tier's begin. */
USP_V_KERNEL usp_v_float *usp_v_tally_tier(const usp_v_block *b, const usp_v_tally *t, size_t tier,
                                           const usp_v_blend *w, usp_v_float *sums) {
  const usp_v_space *s = &b->s;
  const usp_frame *f = b->frame;
  const usp_columns columns = usp_v_tier(b, tier);
  const usp_v_float *memo = s->column_memos;
  for (size_t c = 0; c < columns.n; c++) {
    const usp_item *item = b->bank->items + columns.items[c];
    usp_v_tally_item(b, t, item, usp_v_answers_to(&columns, c), memo, w, sums);
    memo += USP_POINTS * item->type->n_memos;
    sums += usp_v_tally_size(t, item);
  }
  for (size_t p = f->n_specific; p < f->n_factors && b->wants_pull; p++) {
    usp_v_float pull[USP_POINTS];
    usp_v_times_points(w->value, s->pull + USP_POINTS * f->order[p], pull);
    if (b->group) t->population[f->order[p]] += usp_v_sum_points(pull);
    for (size_t q = f->n_specific; q <= p; q++)
      t->population[usp_root_offset(f, p, q)] += usp_v_dot_points(pull, b->z + USP_POINTS * q);
  }
  return sums;
}

/* Only a frame with no specific factor is stepped by blocks. */
USP_V_INLINE void usp_v_tally_moments(const usp_v_block *b, const usp_v_float *weight,
                                      usp_v_float *sums) {
  const size_t n = b->frame->n_factors;
  for (size_t k = 0; k < n; k++) {
    usp_v_float x[USP_POINTS];
    usp_v_times_points(weight, b->s.point + USP_POINTS * k, x);
    sums[k] += usp_v_sum_points(x);
    for (size_t l = 0; l <= k; l++)
      sums[n + usp_triangle(k) + l] += usp_v_dot_points(x, b->s.point + USP_POINTS * l);
  }
}

USP_V_KERNEL void usp_v_tally_quad(usp_v_block *b, const usp_v_tally *t,
                                   const usp_v_float *weight) {
  usp_v_blend w;
  usp_v_clear_blend(&w);
  memcpy(w.value, weight, sizeof w.value);
  if (t->for_blocks) usp_v_tally_moments(b, weight, t->population);
  usp_v_float *sums = usp_v_tally_tier(b, t, 0, &w, t->items), *next = sums;
  for (size_t q = 0; q < b->frame->n_specific; q++, sums = next)
    for (size_t i = 0; i < b->axes[q].n; i++) {
      usp_v_revisit_specific(b, q, i, w.value);
      usp_v_times_points(weight, w.value, w.value);
      next = usp_v_tally_tier(b, t, q + 1, &w, sums);
    }
}

USP_V_KERNEL void usp_v_flush_group(const usp_v_block *b, const usp_v_tally *t, usp_v_outer *outer,
                                    double *sums) {
  const usp_v_float *from = t->items;
  for (size_t k = 0; k < b->frame->n_factors; k++)
    usp_v_add_coefficient_scores(b, k, t->population[k], sums);
  for (size_t c = 0; c < b->columns.n && t->with_slopes; c++) {
    const usp_item *item = b->bank->items + b->columns.items[c];
    usp_v_add_shift_scores(outer, b, c, from[usp_item_size(item)], from, sums);
    from += usp_v_tally_size(t, item);
  }
}

USP_V_KERNEL void usp_v_flush_tally(const usp_v_block *b, const usp_v_tally *t, usp_v_outer *outer,
                                    double *sums) {
  const usp_bank *bank = b->bank;
  const usp_v_float *from = t->items;
  double *blocks = sums + usp_bank_parameters(bank) + 1;
  usp_v_open_outer(outer, b);
  for (size_t c = 0; c < b->columns.n; c++) {
    const usp_item *item = bank->items + b->columns.items[c];
    usp_v_begin_column(outer, &b->columns, c);
    usp_v_add_scores_of(outer, item, item->first, from, usp_item_size(item), sums);
    if (t->for_blocks) usp_v_flush_block(item, blocks, from + usp_item_size(item));
    from += usp_v_tally_size(t, item);
  }
  usp_v_add_scores_of(outer, NULL, usp_v_population_first(b), t->population,
                      usp_proposal_size(bank->n_factors), sums);
  if (b->group) usp_v_flush_group(b, t, outer, sums);
}

/* Integrates the block, adds it to the sums, and returns the log of each person's total weight. */
USP_V_KERNEL usp_v_float usp_v_score_block(usp_v_block *b, const usp_v_tally *t, usp_v_outer *outer,
                                           double *sums) {
  usp_v_float total = usp_v_splat(0), weight[USP_POINTS];
  size_t n_sums = usp_proposal_size(b->frame->n_factors);
  for (size_t c = 0; c < b->columns.n; c++)
    n_sums += usp_v_tally_size(t, b->bank->items + b->columns.items[c]);
  usp_v_zero(t->population, n_sums);
  for (size_t quad = 0; quad < b->n_quads; quad++) {
    if (!usp_v_visit_quad(b, quad, true, weight)) continue;
    usp_v_weigh_quad(b, weight);
    total += usp_v_sum_points(weight);
    usp_v_tally_quad(b, t, weight);
  }
  const usp_v_float scale = b->weight / total;
  for (size_t i = 0; i < n_sums; i++) t->population[i] *= scale;
  usp_v_flush_tally(b, t, outer, sums);
  return usp_v_log(total);
}

/* The same for a step by blocks, where one quad is the whole rule. That is so in very long tests,
   whose columns' sums would not stay in the cache; here each is added as soon as it is made. */
USP_V_KERNEL usp_v_float usp_v_score_spike(usp_v_block *b, const usp_v_tally *t, double *sums) {
  const size_t n_population = usp_proposal_size(b->frame->n_factors);
  double *blocks = sums + usp_bank_parameters(b->bank) + 1;
  usp_v_blend w;
  usp_v_clear_blend(&w);
  usp_v_visit_quad(b, 0, true, w.value);
  usp_v_weigh_quad(b, w.value);
  const usp_v_float total = usp_v_sum_points(w.value), *memo = b->s.column_memos;
  USP_EACH_POINT(p) {
    w.value[p] *= b->weight / total;
  }
  usp_v_zero(t->population, n_population);
  usp_v_tally_moments(b, w.value, t->population);
  usp_v_flush(sums + usp_v_population_first(b), t->population, n_population);
  for (size_t c = 0; c < b->columns.n; c++) {
    const usp_item *item = b->bank->items + b->columns.items[c];
    const size_t size = usp_item_size(item);
    usp_v_zero(t->items, usp_v_tally_size(t, item));
    usp_v_tally_item(b, t, item, usp_v_answers_to(&b->columns, c), memo, &w, t->items);
    usp_v_flush_scores(item, sums, t->items, size);
    usp_v_flush_block(item, blocks, t->items + size);
    memo += USP_POINTS * item->type->n_memos;
  }
  return usp_v_log(total);
}

/* With no plan, the sums are those for a step by blocks. */
USP_V_KERNEL void usp_v_score_exact(const usp_chains *chains, const usp_placement *rule,
                                    const usp_louis_plan *plan, size_t unit, double *sums,
                                    void *scratch) {
  usp_v_block b;
  usp_v_outer outer;
  usp_v_block_at(&b, chains, rule, scratch);
  b.wants_pull = plan && (plan->view != USP_VIEW_FIXED || rule->groups);
  usp_v_outer_at(&outer, &b, chains, plan, sums + usp_score_sums(chains->bank, true, false));
  const usp_v_tally t = {!plan, rule->groups && rule->groups->n_shifts, b.s.rest,
                         b.s.rest + usp_proposal_size(b.frame->n_factors)};
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    usp_v_open_block(&b, chains, first, scratch);
    usp_v_choose_rule(&b);
    const usp_v_float log_total = t.for_blocks && b.n_quads == 1
                                      ? usp_v_score_spike(&b, &t, sums)
                                      : usp_v_score_block(&b, &t, &outer, sums);
    usp_v_close_outer(&outer, &b, chains, first, usp_chain_unit_end(chains, unit));
    sums[usp_bank_parameters(b.bank)] += usp_v_block_loglik(&b, log_total);
  }
}
