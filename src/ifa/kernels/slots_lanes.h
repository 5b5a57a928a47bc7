/* The complete-data scores of a block's persons at a batch of points, a slot for each row of the
   information that they touch; and the products of the slots. */
#pragma once
#include "nodes_lanes.h"

/* Slots come in this order: the shared rows, each column's parameters, the entries of L. A
   group has its means before L and its shifts after it, and keeps those that have no row. */
typedef struct usp_v_slots {
  const usp_louis_plan *plan;
  size_t n;             /* padded to a multiple of 4 */
  size_t n_item_slots;  /* the shared ones included */
  size_t *rows;         /* [n]: of the information */
  size_t *reach;        /* [n]: the first slot, after the shared ones, that each is stored with */
  usp_v_float *values;  /* [n][batch + 1], times the root of the point's weight. An odd length
                           spreads them over the cache. */
  usp_v_float *means;   /* [n][USP_POINTS] */
  usp_v_float *halves;  /* [n][2] */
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
  slots->means = at + n * (plan->batch + 1);
  slots->halves = slots->means + n * USP_POINTS;
  slots->crosses = slots->halves + 2 * n;
  at = slots->crosses + slots->n_crossed * n;
  slots->rows = (size_t *)(void *)(at + (uintptr_t)at % sizeof(size_t) / sizeof(float));
  slots->reach = slots->rows + n;
  return at + usp_ceil_div((2 * n + 1) * sizeof(size_t), sizeof *at);
}

USP_V_INLINE void usp_v_add_slot(usp_v_slots *slots, size_t row, size_t block_start) {
  slots->rows[slots->n] = row;
  slots->reach[slots->n++] = slots->plan->by_block ? block_start : 0;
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
  slots->n = 0;
  for (size_t i = plan->n_shared; i > 0; i--) usp_v_add_slot(slots, n_rows - i, 0);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = b->bank->items + columns->items[c];
    if (usp_column_repeats(columns, c)) continue;
    for (size_t i = item->first, start = slots->n; i < item->first + usp_item_size(item); i++)
      if (plan->rows[i] < n_rows - plan->n_shared) usp_v_add_slot(slots, plan->rows[i], start);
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

/* A slot's values at the quad being filed. */
USP_V_INLINE usp_v_float *usp_v_slot(const usp_v_slots *slots, size_t slot) {
  return slots->values + slot * (slots->plan->batch + 1) + slots->n_filed;
}

/* A parameter's slot, or USP_NONE; `slot` counts the unshared ones so far. */
USP_V_INLINE size_t usp_v_next_slot(const usp_v_slots *slots, size_t parameter, size_t *slot) {
  const usp_louis_plan *plan = slots->plan;
  const size_t row = plan->rows[parameter], n_unshared = *plan->information->n - plan->n_shared;
  if (row < n_unshared || parameter >= slots->first_kept) return (*slot)++;
  return row == USP_HELD ? USP_NONE : row - n_unshared;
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
  const usp_v_float *memo = usp_v_column_memos(&b->s);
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

#define USP_CACHED_SLOTS 64 /* whose values stay in the cache while all others pass by */

/* A tile is four slots by this many, which is what the registers hold. */
#define USP_V_TILE (USP_V_LANES == 16 ? 4 : 2)

USP_V_INLINE void usp_v_multiply_tile(const usp_v_float *left, const usp_v_float *right,
                                      size_t stride, size_t n, float sign, usp_v_float (*sums)[4]) {
  for (size_t t = 0; t < n; t++) {
    usp_v_float across[USP_V_TILE];
    USP_EACH(b, USP_V_TILE) {
      across[b] = right[b * stride + t];
    }
    USP_EACH(a, 4) {
      const usp_v_float down = sign * left[a * stride + t];
      USP_EACH(b, USP_V_TILE) {
        sums[b][a] = usp_v_fma(down, across[b], sums[b][a]);
      }
    }
  }
}

USP_V_INLINE void usp_v_add_tile(const usp_v_slots *slots, const usp_v_float *values, size_t stride,
                                 size_t n_added, size_t n_taken, size_t i, size_t k,
                                 double *matrix) {
  const usp_v_float *left = values + i * stride, *right = values + k * stride;
  usp_v_float sums[USP_V_TILE][4];
  float totals[USP_V_TILE][4];
  USP_EACH(b, USP_V_TILE) {
    USP_EACH(a, 4) {
      sums[b][a] = usp_v_splat(0);
    }
  }
  usp_v_multiply_tile(left, right, stride, n_added, 1, sums);
  usp_v_multiply_tile(left + n_added, right + n_added, stride, n_taken, -1, sums);
  USP_EACH(b, USP_V_TILE) {
    USP_EACH(a, 4) {
      totals[b][a] = usp_v_sum(sums[b][a]);
    }
  }
  const usp_information *info = slots->plan->information;
  const size_t *rows = slots->rows;
  const bool plain = i + 3 < slots->n_sorted && k >= slots->plan->n_shared && k + USP_V_TILE <= i;
  for (size_t a = 0; a < 4 && plain; a++) {
    double *row = matrix + info->origin[rows[i + a]];
    USP_EACH(b, USP_V_TILE) {
      row[rows[k + b]] += (double)totals[b][a];
    }
  }
  for (size_t a = 0; a < 4 && !plain; a++)
    for (size_t b = 0; b < USP_V_TILE && k + b <= i + a; b++)
      usp_information_add(info, matrix, rows[i + a], rows[k + b], (double)totals[b][a]);
}

/* Of each slot's `stride` values, adds the products of the first so many to the matrix and takes
   those of the next so many from it, summed over the lanes. */
USP_V_KERNEL void usp_v_add_products(const usp_v_slots *slots, const usp_v_float *values,
                                     size_t stride, size_t n_added, size_t n_taken,
                                     double *matrix) {
  const size_t band = slots->plan->by_block ? slots->n : USP_CACHED_SLOTS;
  for (size_t from = 0; from < slots->n && n_added + n_taken; from += band)
    for (size_t i = from; i < slots->n; i += 4)
      for (size_t k = from; k < usp_min(i + 4, from + band); k += USP_V_TILE) {
        if (k >= slots->plan->n_shared) k = usp_max(k, slots->reach[i] / USP_V_TILE * USP_V_TILE);
        usp_v_add_tile(slots, values, stride, n_added, n_taken, i, k, matrix);
      }
  for (size_t k = 0; k < slots->n_crossed; k++)
    for (size_t i = 0; i < slots->n; i++) {
      const usp_v_float *mean = values + (slots->n_item_slots + k) * stride,
                        *own = values + i * stride;
      usp_v_float sum = slots->crosses[k * slots->n + i];
      for (size_t t = 0; t < n_added; t++) sum = usp_v_fma(mean[t], own[t], sum);
      for (size_t t = n_added; t < n_added + n_taken; t++) sum = usp_v_fma(-mean[t], own[t], sum);
      slots->crosses[k * slots->n + i] = sum;
    }
}

/* Takes the products of the points filed so far from the matrix. */
USP_V_INLINE void usp_v_empty_slots(usp_v_slots *slots, double *matrix) {
  usp_v_add_products(slots, slots->values, slots->plan->batch + 1, 0, slots->n_filed, matrix);
  slots->n_filed = 0;
}

/* Ends a quad, and adds its values times `root` to the means. */
USP_V_KERNEL void usp_v_close_quad(usp_v_slots *slots, const usp_v_float *root, double *matrix) {
  for (size_t i = 0; i < slots->n; i++)
    USP_EACH_POINT(p) {
      slots->means[USP_POINTS * i + p] += root[p] * usp_v_slot(slots, i)[p];
    }
  slots->n_filed += USP_POINTS;
  if (slots->n_filed == slots->plan->batch) usp_v_empty_slots(slots, matrix);
}
