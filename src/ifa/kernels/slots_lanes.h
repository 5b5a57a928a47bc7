/* The complete-data scores of a block's persons at a batch of points, a slot for each row of the
   information that they touch. */
#pragma once
#include "nodes_lanes.h"

/* Slots come in this order: the shared rows, each column's parameters, the entries of L. A
   group has its means before L and its shifts after it, and keeps those that have no row. */
typedef struct usp_v_slots {
  const usp_louis_plan *plan;
  size_t n;             /* padded to a multiple of 4 */
  size_t n_item_slots;  /* the shared ones included */
  size_t *rows;         /* [n]: of the information, or USP_NO_ROW for a stack's */
  size_t *lane_rows;    /* [n][lanes]: with stacks, each person's */
  size_t n_stacked;     /* the parameters that stacks stand for: all the items', or none */
  size_t *reach;        /* [n]: the first slot, after the shared ones, that each is stored with */
  uint16_t *lanes;      /* [n]: as bits, those in which each may not be 0; NULL if all may */
  size_t n_idle;        /* those bits that are 0 */
  float *own;           /* with those, work: one person's values; their rows follow `reach` */
  size_t stride;        /* batch + 3: an odd length spreads the slots over the cache */
  usp_v_float *values;  /* [n][stride]: two halves of the mean, and then the points' scores times
                           the roots of their weights */
  usp_v_float *means;   /* [n][USP_POINTS] */
  size_t n_sorted;      /* so far the rows rise after the shared ones, and every pair is stored */
  size_t n_crossed;     /* the factors, if there are covariates; else 0 */
  usp_v_float *crosses; /* [n_crossed][n]: each person's own entries for a mean and each slot */
  size_t first_kept;    /* the first parameter that has a slot even if it has no row */
  size_t n_filed;       /* points */
} usp_v_slots;

/* Carves from `at`, and returns where it has ended. */
USP_V_INLINE usp_v_float *usp_v_slots_at(usp_v_slots *slots, const usp_v_block *b,
                                         const usp_louis_plan *plan, usp_v_float *at) {
  const usp_groups *groups = b->rule->groups;
  const size_t n = plan->max_scores;
  slots->n_crossed = groups && groups->stride ? groups->n_factors : 0;
  slots->first_kept = groups ? b->bank->n_item_parameters : USP_NONE;
  slots->plan = plan;
  slots->n_filed = 0;
  slots->values = at;
  slots->stride = plan->batch + 3;
  slots->means = at + n * slots->stride;
  slots->crosses = slots->means + n * USP_POINTS;
  at = slots->crosses + slots->n_crossed * n;
  slots->own = (float *)(void *)at;
  float *index = slots->own + (plan->gappy ? (plan->batch + 6) * (n + USP_MAX_LANES) : 0);
  slots->rows = (size_t *)(void *)(index + (uintptr_t)index % sizeof(size_t) / sizeof(float));
  slots->reach = slots->rows + n;
  slots->lane_rows = plan->gappy ? slots->reach + 3 * n : NULL;
  slots->lanes =
      plan->gappy ? (uint16_t *)(void *)(slots->lane_rows + (plan->stacked ? n * USP_V_LANES : 0))
                  : NULL;
  slots->n_stacked = plan->stacked ? b->bank->n_item_parameters : 0;
  return at +
         usp_ceil_div(usp_slot_index_size(n, plan->batch, plan->gappy, plan->stacked), sizeof *at);
}

USP_V_INLINE void usp_v_add_slot(usp_v_slots *slots, size_t row, size_t block_start) {
  slots->rows[slots->n] = row;
  if (slots->lanes) slots->lanes[slots->n] = UINT16_MAX;
  for (size_t lane = 0; lane < USP_V_LANES && slots->n_stacked; lane++)
    slots->lane_rows[slots->n * USP_V_LANES + lane] = row;
  slots->reach[slots->n++] = slots->plan->by_block ? block_start : 0;
}

/* A slot's row for one person. */
USP_V_INLINE size_t usp_v_row(const usp_v_slots *slots, size_t slot, size_t lane) {
  return slots->n_stacked ? slots->lane_rows[slot * USP_V_LANES + lane] : slots->rows[slot];
}

/* A stack has a slot even for a parameter that is held in some lanes. */
USP_V_INLINE void usp_v_list_item(usp_v_slots *slots, const usp_item *item) {
  const usp_louis_plan *plan = slots->plan;
  const size_t n_unshared = *plan->information->n - plan->n_shared, start = slots->n;
  for (size_t i = 0; i < usp_item_size(item); i++) {
    const size_t row = plan->rows[item->first + i];
    if (row >= n_unshared && (row != USP_HELD || !usp_v_is_stack(item))) continue;
    usp_v_add_slot(slots, usp_v_is_stack(item) ? USP_NO_ROW : row, start);
    for (size_t lane = 0; lane < USP_V_LANES && item->stack; lane++)
      slots->lane_rows[(slots->n - 1) * USP_V_LANES + lane] =
          plan->rows[item->stack[lane]->first + i];
  }
}

/* Those who answered, for the slots from `start` on. */
USP_V_INLINE void usp_v_mark_lanes(usp_v_slots *slots, size_t start, usp_answer_lanes y) {
  unsigned lanes = 0;
  for (size_t lane = 0; lane < USP_V_LANES; lane++) lanes |= (unsigned)(y.codes[lane] != 0) << lane;
  for (size_t i = start; i < slots->n; i++) slots->lanes[i] = (uint16_t)lanes;
  slots->n_idle += (slots->n - start) * (USP_V_LANES - usp_count_bits(lanes));
}

USP_V_KERNEL void usp_v_list_group(const usp_v_block *b, usp_v_slots *slots) {
  const usp_groups *t = b->rule->groups;
  for (size_t i = 0; i < usp_group_size(t); i++)
    usp_v_add_slot(slots, slots->plan->rows[b->group->population.first + i], 0);
  for (size_t c = 0; c < b->columns.n; c++) {
    const size_t first = usp_v_first_shift(b, c);
    if (first == USP_NONE || usp_column_repeats(&b->columns, c)) continue;
    for (size_t i = 0; i < usp_count_shifts(t, b->bank->items[b->columns.items[c]].n_loadings); i++)
      usp_v_add_slot(slots, slots->plan->rows[first + i], 0);
  }
}

USP_V_KERNEL void usp_v_list_slots(const usp_v_block *b, const usp_columns *columns, bool with_root,
                                   usp_v_slots *slots) {
  const usp_louis_plan *plan = slots->plan;
  const size_t n_rows = *plan->information->n, from = b->frame->n_specific;
  slots->n = slots->n_idle = 0;
  for (size_t i = plan->n_shared; i > 0; i--) usp_v_add_slot(slots, n_rows - i, 0);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = b->bank->items + columns->items[c];
    if (usp_column_repeats(columns, c)) continue;
    const size_t start = slots->n;
    usp_v_list_item(slots, item);
    if (slots->lanes) usp_v_mark_lanes(slots, start, usp_v_answers_to(columns, c));
  }
  slots->n_item_slots = slots->n;
  if (b->group) usp_v_list_group(b, slots);
  for (size_t p = from; p < b->frame->n_factors && with_root && !b->group; p++)
    for (size_t q = from; q <= p; q++)
      usp_v_add_slot(slots,
                     plan->rows[b->bank->n_item_parameters + usp_root_offset(b->frame, p, q)],
                     slots->n_item_slots);
  size_t i = plan->n_shared + 1;
  while (i < slots->n && slots->rows[i] > slots->rows[i - 1] && slots->rows[i] != USP_HELD) i++;
  slots->n_sorted = plan->by_block ? 0 : i;
  while (slots->n % 4) usp_v_add_slot(slots, USP_HELD, slots->n);
  usp_v_zero(slots->means, USP_POINTS * slots->n);
  usp_v_zero(slots->crosses, slots->n_crossed * slots->n);
}

USP_V_INLINE usp_v_float *usp_v_halves_of(const usp_v_slots *slots, size_t slot) {
  return slots->values + slot * slots->stride;
}

/* A slot's values at the quad being filed. */
USP_V_INLINE usp_v_float *usp_v_slot(const usp_v_slots *slots, size_t slot) {
  return usp_v_halves_of(slots, slot) + 2 + slots->n_filed;
}

/* A parameter's slot, or USP_NONE; `slot` counts the unshared ones so far. */
USP_V_INLINE size_t usp_v_next_slot(const usp_v_slots *slots, size_t parameter, size_t *slot) {
  const usp_louis_plan *plan = slots->plan;
  const size_t row = plan->rows[parameter], n_unshared = *plan->information->n - plan->n_shared;
  if (row < n_unshared || parameter >= slots->first_kept) return (*slot)++;
  if (row != USP_HELD) return row - n_unshared;
  return parameter < slots->n_stacked ? (*slot)++ : USP_NONE;
}

/* Where its scores are added, or NULL. */
USP_V_INLINE usp_v_float *usp_v_slot_of(const usp_v_slots *slots, size_t parameter, size_t *slot) {
  const size_t index = usp_v_next_slot(slots, parameter, slot);
  return index == USP_NONE ? NULL : usp_v_slot(slots, index);
}

/* A type adds its own parameters' scores up over the points, so it is asked a point at a time. A
   lone intercept's score is r. */
USP_V_KERNEL void usp_v_file_own(const usp_v_space *s, const usp_item *item, usp_answer_lanes y,
                                 const usp_v_float *memo, const usp_v_float *root,
                                 const usp_v_slots *slots, size_t *slot) {
  const size_t first = *slot;
  usp_v_blend w;
  usp_v_slopes slopes;
  usp_v_clear_blend(&w);
  for (size_t p = 0; p < USP_POINTS; w.value[p++] = usp_v_splat(0)) {
    w.value[p] = root[p];
    for (size_t c = 0; c < item->n_own; c++) s->own[c] = usp_v_splat(0);
    usp_v_calculus_of(item)->differentiate(item, y, memo, &w, &slopes, s->own);
    *slot = first;
    for (size_t c = 0; c < item->n_own; c++) {
      usp_v_float *value = usp_v_slot_of(slots, item->first + item->n_loadings + c, slot);
      if (value) value[p] += s->own[c];
    }
  }
}

/* Begins a quad: files the scores of the columns last kept, times `root`, and zeros for the rest.
 */
USP_V_KERNEL void usp_v_file_items(const usp_v_block *b, const usp_columns *columns,
                                   const usp_v_float *root, const usp_v_slots *slots) {
  const usp_v_float *memo = b->s.column_memos;
  size_t slot = slots->plan->n_shared, start = slot;
  for (size_t i = 0; i < slots->n; i++) usp_v_clear_points(usp_v_slot(slots, i));
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = b->bank->items + columns->items[c];
    usp_v_float slope[USP_POINTS], *value;
    start = slot = usp_column_repeats(columns, c) ? start : slot;
    usp_v_times_points(root, memo, slope);
    for (size_t i = 0; i < item->n_loadings; i++) {
      if (!(value = usp_v_slot_of(slots, item->first + i, &slot))) continue;
      USP_EACH_POINT(p) {
        value[p] = usp_v_fma(slope[p], b->s.point[USP_POINTS * item->factors[i] + p], value[p]);
      }
    }
    if (item->n_own > 1)
      usp_v_file_own(&b->s, item, usp_v_answers_to(columns, c), memo, root, slots, &slot);
    else if ((value = usp_v_slot_of(slots, item->first + item->n_loadings, &slot)))
      USP_EACH_POINT(p) {
        value[p] += slope[p];
      }
    memo += USP_POINTS * item->type->n_memos;
  }
}

/* The score of L's entry (p, q) is z_q times the pull on factor p in the mixing view. In the
   centred one it is z_q y_p less entry (q, p) of the inverse, where y is the inverse's transpose
   times z. A group's mean is a further column of L, for which z_q is 1. */
USP_V_KERNEL void usp_v_file_root(const usp_v_block *b, const usp_v_float *root, bool centred,
                                  const usp_v_slots *slots) {
  const usp_frame *f = b->frame;
  const size_t n = f->n_factors;
  for (size_t p = f->n_specific, slot = slots->n_item_slots + (b->group ? n : 0); p < n; p++) {
    usp_v_float y[USP_POINTS];
    USP_EACH_POINT(i) {
      y[i] = centred ? usp_v_splat(0) : b->s.pull[USP_POINTS * f->order[p] + i];
      for (size_t m = p; m < n && centred; m++)
        y[i] += f->unmix[m * n + p] * b->z[USP_POINTS * m + i];
    }
    if (b->group) usp_v_times_points(root, y, usp_v_slot(slots, slots->n_item_slots + f->order[p]));
    for (size_t q = f->n_specific; q <= p; q++, slot++)
      USP_EACH_POINT(i) {
        usp_v_slot(slots, slot)[i] =
            root[i] * (y[i] * b->z[USP_POINTS * q + i] - (centred ? f->unmix[q * n + p] : 0));
      }
  }
}
