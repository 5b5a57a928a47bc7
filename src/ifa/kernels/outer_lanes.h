/* The outer products of the persons' scores, which a pass of scores can add up on its way. */
#pragma once
#include "covariates_lanes.h"

/* A block's persons fill one value of each slot. */
typedef struct usp_v_outer {
  usp_v_slots slots;
  double *matrix; /* NULL if it is not wanted */
  bool alike;     /* a group's blocks have the same slots, and can share their products */
  size_t slot;    /* as in usp_v_slot_of */
  size_t start;   /* the first of the last column */
  usp_v_float scale;
} usp_v_outer;

/* Carves from the block's rest. The matrix follows the pass's other `n_sums`. */
USP_V_KERNEL void usp_v_outer_at(usp_v_outer *o, usp_v_block *b, const usp_chains *chains,
                                 const usp_louis_plan *plan, double *matrix) {
  o->matrix = plan && plan->information ? matrix : NULL;
  o->alike = !chains->gappy && !chains->data->sparse && !chains->data->covariates;
  o->slots.n_filed = 0;
  if (o->matrix) b->s.rest = usp_v_slots_at(&o->slots, b, plan, b->s.rest);
}

USP_V_KERNEL void usp_v_open_outer(usp_v_outer *o, const usp_v_block *b) {
  usp_v_slots *slots = &o->slots;
  if (!o->matrix) return;
  if (slots->n_filed == 0)
    usp_v_list_slots(b, &b->columns, slots->plan->view != USP_VIEW_FIXED, slots);
  for (size_t i = 0; i < slots->n; i++) *usp_v_slot(slots, i) = usp_v_splat(0);
  o->start = o->slot = slots->plan->n_shared;
  o->scale = usp_v_inverse_root(b->weight + 1e-30F);
}

/* Comes before column c's scores. An item's further columns add to the slots of its first. */
USP_V_INLINE void usp_v_begin_column(usp_v_outer *o, const usp_columns *columns, size_t c) {
  if (o->matrix) o->start = o->slot = usp_column_repeats(columns, c) ? o->start : o->slot;
}

/* Files a parameter's score, whose lanes carry the persons' weights. Parameters come column by
   column, and the population's last. */
USP_V_INLINE void usp_v_file_score(usp_v_outer *o, size_t parameter, usp_v_float score) {
  usp_v_float *value = o->matrix ? usp_v_slot_of(&o->slots, parameter, &o->slot) : NULL;
  if (value) *value += score * o->scale;
}

/* Files n of them from `first` on, and adds them to their sums. `item` is NULL unless they are its.
 */
USP_V_KERNEL void usp_v_add_scores_of(usp_v_outer *o, const usp_item *item, size_t first,
                                      const usp_v_float *scores, size_t n, double *sums) {
  for (size_t i = 0; i < n; i++) usp_v_file_score(o, first + i, scores[i]);
  if (item) usp_v_flush_scores(item, sums, scores, n);
  else usp_v_flush(sums + first, scores, n);
}

/* Those of column c's shifts, if it has any. A shift of eta has the score r, and that of a loading
   the loading's own. */
USP_V_KERNEL void usp_v_add_shift_scores(usp_v_outer *o, const usp_v_block *b, size_t c,
                                         usp_v_float r, const usp_v_float *of_loadings,
                                         double *sums) {
  const size_t first = usp_v_first_shift(b, c), n = b->bank->items[b->columns.items[c]].n_loadings;
  usp_v_begin_column(o, &b->columns, c);
  if (first == USP_NONE) return;
  usp_v_add_scores_of(o, NULL, first, &r, 1, sums);
  usp_v_add_scores_of(o, NULL, first + 1, of_loadings, usp_count_shifts(b->rule->groups, n) - 1,
                      sums);
}

#define USP_SCORES_AT_ONCE 128

/* Hands a lane's scores to the collector: the slots', and then the coefficients'. */
USP_V_KERNEL void usp_v_collect_lane(const usp_v_outer *o, const usp_v_block *b, size_t lane,
                                     size_t pattern, double scale) {
  const usp_v_slots *slots = &o->slots;
  const usp_groups *t = b->rule->groups;
  const size_t width = slots->n_crossed ? t->whitener.n : 1,
               n = slots->n + slots->n_crossed * width;
  for (size_t from = 0; from < n; from += USP_SCORES_AT_ONCE) {
    const size_t count = usp_min(n - from, USP_SCORES_AT_ONCE);
    size_t rows[USP_SCORES_AT_ONCE];
    double scores[USP_SCORES_AT_ONCE];
    for (size_t i = 0; i < count; i++) {
      const bool own = from + i < slots->n;
      const size_t k = own ? 0 : (from + i - slots->n) / width,
                   c = own ? 0 : (from + i - slots->n) % width;
      float value;
      memcpy(
          &value,
          (const float *)(const void *)usp_v_slot(slots, own ? from + i : slots->n_item_slots + k) +
              lane,
          sizeof value);
      rows[i] = own ? usp_v_row(slots, from + i, lane)
                    : slots->plan->rows[usp_coefficient_index(t, c, k)];
      scores[i] = scale * (double)(own ? value : value * b->covariates[lane * t->stride + c]);
    }
    usp_add_to_totals(slots->plan->collector, pattern, rows, scores, count, o->matrix);
  }
}

/* Ends the block from chain `first` on, in a unit that ends at chain `end`. */
USP_V_KERNEL void usp_v_close_outer(usp_v_outer *o, const usp_v_block *b, const usp_chains *chains,
                                    size_t first, size_t end) {
  usp_v_slots *slots = &o->slots;
  const size_t next = first + USP_V_LANES;
  if (o->matrix && slots->plan->collector) {
    for (size_t i = first; i < next; i++)
      if (chains->weights[i] > 0)
        usp_v_collect_lane(o, b, i - first, chains->patterns[i],
                           sqrt((double)chains->weights[i]) /
                               chains->data->weights[chains->patterns[i]]);
    return;
  }
  const bool more =
      o->alike && next < end && usp_chain_group(chains, next) == usp_chain_group(chains, first);
  if (!o->matrix || (++slots->n_filed < slots->plan->batch && more)) return;
  usp_v_add_products(slots, slots->values + 2, slots->stride, slots->n_filed, 0, o->matrix);
  usp_v_flush_crosses(b, slots, true, o->matrix);
  slots->n_filed = 0;
}
