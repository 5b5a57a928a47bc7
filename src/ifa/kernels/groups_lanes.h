/* A group's part of Louis' identity: the scores of its shifts, and its complete-data Hessian. The
   formulas are those of information/views.h, with the mean as a further column of L. Here they are
   taken block by block, since each group has its own L and each person their own covariates. */
#pragma once
#include "covariates_lanes.h"

/* The slot of L's entry (p, q), which for q = n_factors is the mean at position p. */
USP_V_INLINE size_t usp_v_root_slot(const usp_v_block *b, const usp_v_slots *slots, size_t p,
                                    size_t q) {
  const usp_frame *f = b->frame;
  return slots->n_item_slots + (q == f->n_factors ? f->order[p] : usp_root_offset(f, p, q));
}

/* The column of L that follows q in row p: after the diagonal comes the mean. */
USP_V_INLINE size_t usp_v_next_column(const usp_v_block *b, size_t p, size_t q) {
  return q == p ? b->frame->n_factors : q + 1;
}

USP_V_INLINE size_t usp_v_first_shift_slot(const usp_v_block *b, const usp_v_slots *slots) {
  return slots->n_item_slots + usp_proposal_size(b->frame->n_factors);
}

/* After usp_v_file_items. */
USP_V_KERNEL void usp_v_file_shifts(const usp_v_block *b, const usp_v_float *root,
                                    const usp_v_slots *slots) {
  const usp_v_float *memo = b->s.column_memos;
  size_t end = usp_v_first_shift_slot(b, slots);
  for (size_t c = 0; c < b->columns.n; c++) {
    const usp_item *item = b->bank->items + b->columns.items[c];
    const size_t n = usp_v_first_shift(b, c) == USP_NONE
                         ? 0
                         : usp_count_shifts(b->rule->groups, item->n_loadings);
    if (!usp_column_repeats(&b->columns, c)) end += n;
    for (size_t i = 0; i < n; i++)
      USP_EACH_POINT(p) {
        const usp_v_float slope = root[p] * memo[p];
        usp_v_slot(slots, end - n + i)[p] +=
            i ? slope * b->s.point[USP_POINTS * item->factors[i - 1] + p] : slope;
      }
    memo += USP_POINTS * item->type->n_memos;
  }
}

typedef struct usp_v_completion {
  const usp_v_block *block;
  const usp_v_slots *slots;
  double *matrix;
  size_t from;             /* the first position that the mixing sums cover */
  const usp_item *item;    /* the column at hand */
  const usp_v_float *sums; /* its triangle, and then its mixing sums */
  size_t first_slot;       /* as in usp_v_next_slot, before its parameters */
  size_t shift;            /* the slot of its first shift */
  size_t n_shifts;
} usp_v_completion;

/* Adds each person's entry for two slots, of which either may be USP_NONE. */
USP_V_KERNEL void usp_v_add_entry(const usp_v_completion *k, size_t a, size_t b,
                                  usp_v_float value) {
  const usp_v_slots *slots = k->slots;
  const size_t mean_a = a - slots->n_item_slots, mean_b = b - slots->n_item_slots;
  if (a == USP_NONE || b == USP_NONE) return;
  usp_v_add_pair(slots, a, b, value, k->matrix);
  if (mean_a < slots->n_crossed) slots->crosses[mean_a * slots->n + b] += value;
  if (mean_b < slots->n_crossed && a != b) slots->crosses[mean_b * slots->n + a] += value;
}

/* The column's mixing sums for position q, in the order that passes.h gives. */
USP_V_INLINE const usp_v_float *usp_v_mixing_sums(const usp_v_completion *k, size_t q) {
  const size_t size = usp_item_size(k->item);
  return k->sums + usp_triangle(size) + usp_mixing_size(q - k->from, size, 1);
}

USP_V_INLINE usp_v_float usp_v_bend_between(const usp_v_completion *k, size_t q, size_t m) {
  return usp_v_mixing_sums(k, usp_max(q, m))[1 + usp_item_size(k->item) + usp_min(q, m) - k->from];
}

/* The entries of a slot that moves eta by `a` z_q, with the item's parameters and shifts. `through`
   is the loading that a is, or USP_NONE. */
USP_V_KERNEL void usp_v_complete_slot(const usp_v_completion *k, size_t slot, usp_v_float a,
                                      size_t q, size_t through) {
  const usp_v_float *sums = usp_v_mixing_sums(k, q);
  for (size_t i = 0, next = k->first_slot; i < usp_item_size(k->item); i++) {
    const usp_v_float entry = i == through ? -a * sums[1 + i] - sums[0] : -a * sums[1 + i];
    usp_v_add_entry(k, slot, usp_v_next_slot(k->slots, k->item->first + i, &next), entry);
    if (1 + i < k->n_shifts) usp_v_add_entry(k, slot, k->shift + 1 + i, entry);
  }
  if (k->n_shifts)
    usp_v_add_entry(k, slot, k->shift, -a * usp_v_bend_between(k, q, k->block->frame->n_factors));
}

/* A loading's shift has the loading's own entries. */
USP_V_KERNEL void usp_v_complete_shifts(const usp_v_completion *k) {
  usp_v_complete_slot(k, k->shift, usp_v_splat(1), k->block->frame->n_factors, USP_NONE);
  for (size_t l = 0; 1 + l < k->n_shifts; l++)
    for (size_t i = 0, next = k->first_slot; i < usp_item_size(k->item); i++) {
      const usp_v_float entry = k->sums[usp_triangle(usp_max(i, l)) + usp_min(i, l)];
      usp_v_add_entry(k, k->shift + 1 + l, usp_v_next_slot(k->slots, k->item->first + i, &next),
                      entry);
      if (i <= l) usp_v_add_entry(k, k->shift + 1 + l, k->shift + 1 + i, entry);
    }
}

/* The mixing view's entries for row p of L, where the item has its loading i. */
USP_V_KERNEL void usp_v_complete_row(const usp_v_completion *k, const uint8_t *positions,
                                     size_t i) {
  const usp_v_block *b = k->block;
  const usp_item *item = k->item;
  const size_t n = b->frame->n_factors, p = positions[item->factors[i]];
  for (size_t q = 0; q <= n; q = usp_v_next_column(b, p, q)) {
    const size_t slot = usp_v_root_slot(b, k->slots, p, q);
    usp_v_complete_slot(k, slot, usp_v_loading(item, i), q, i);
    for (size_t l = 0; l <= i; l++)
      for (size_t r = positions[item->factors[l]], s = 0; s <= (l < i ? n : q);
           s = usp_v_next_column(b, r, s))
        usp_v_add_entry(k, slot, usp_v_root_slot(b, k->slots, r, s),
                        -usp_v_loading(item, i) * usp_v_loading(item, l) *
                            usp_v_bend_between(k, q, s));
  }
}

/* `sums` are the first column's. */
USP_V_KERNEL void usp_v_complete_columns(usp_v_completion *k) {
  const usp_v_block *b = k->block;
  const size_t n = b->frame->n_factors;
  uint8_t positions[USP_MAX_FACTORS];
  size_t next = k->slots->plan->n_shared, end = usp_v_first_shift_slot(b, k->slots);
  for (size_t p = 0; p < n; p++) positions[b->frame->order[p]] = (uint8_t)p;
  for (size_t c = 0; c < b->columns.n; c++) {
    const usp_item *item = k->item = b->bank->items + b->columns.items[c];
    k->n_shifts = usp_v_first_shift(b, c) == USP_NONE
                      ? 0
                      : usp_count_shifts(b->rule->groups, item->n_loadings);
    if (!usp_column_repeats(&b->columns, c)) {
      k->first_slot = next;
      k->shift = end;
      end += k->n_shifts;
      for (size_t i = item->first; i < usp_item_end(item); i++) usp_v_next_slot(k->slots, i, &next);
    }
    if (k->n_shifts) usp_v_complete_shifts(k);
    for (size_t i = 0; i < item->n_loadings && k->from == 0; i++)
      usp_v_complete_row(k, positions, i);
    k->sums = usp_v_mixing_sums(k, n + 1);
  }
}

/* Entry (p, s) of V'S, for the triangle S of z z' that ends with the row of ones. */
USP_V_INLINE usp_v_float usp_v_unmixed_moment(const usp_frame *f, const usp_v_float *moments,
                                              size_t p, size_t s) {
  usp_v_float sum = usp_v_splat(0);
  for (size_t m = p; m < f->n_factors; m++)
    sum += f->unmix[m * f->n_factors + p] * moments[usp_triangle(usp_max(m, s)) + usp_min(m, s)];
  return sum;
}

/* The centred view's entries for rows p and r <= p of L. */
USP_V_KERNEL void usp_v_complete_centred(const usp_v_completion *k, const usp_v_float *moments,
                                         size_t p, size_t r) {
  const usp_v_block *b = k->block;
  const usp_frame *f = b->frame;
  const size_t n = f->n_factors;
  float precision = 0;
  for (size_t m = p; m < n; m++) precision += f->unmix[m * n + p] * f->unmix[m * n + r];
  for (size_t q = 0; q <= n; q = usp_v_next_column(b, p, q))
    for (size_t s = 0; s <= (r < p ? n : q); s = usp_v_next_column(b, r, s)) {
      const float v_qr = q < n ? f->unmix[q * n + r] : 0, v_sp = s < n ? f->unmix[s * n + p] : 0;
      usp_v_float entry = precision * moments[usp_triangle(usp_max(q, s)) + usp_min(q, s)];
      if (v_qr != 0) entry += v_qr * usp_v_unmixed_moment(f, moments, p, s);
      if (v_sp != 0) entry += v_sp * (usp_v_unmixed_moment(f, moments, r, q) - v_qr * b->weight);
      usp_v_add_entry(k, usp_v_root_slot(b, k->slots, p, q), usp_v_root_slot(b, k->slots, r, s),
                      entry);
    }
}
