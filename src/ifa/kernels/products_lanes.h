/* The products of a block's slots, summed over its persons and points, as entries of the
   information. */
#pragma once
#include "slots_lanes.h"

/* The slots of a band stay in the second cache, and those of a strip in the first. */
#define USP_BAND_BYTES 262144
#define USP_STRIP_SLOTS 8

/* A tile is this many slots by four, which is what the registers hold. */
#define USP_V_TILE (USP_V_LANES == 16 ? 4 : 2)

USP_V_INLINE void usp_v_multiply_tile(const usp_v_float *left, const usp_v_float *right,
                                      size_t stride, size_t n, float sign, usp_v_float (*sums)[4]) {
  for (size_t t = 0; t < n; t++)
    USP_EACH(b, 4) {
      const usp_v_float across = sign * right[b * stride + t];
      USP_EACH(a, USP_V_TILE) {
        sums[a][b] = usp_v_fma(left[a * stride + t], across, sums[a][b]);
      }
    }
}

/* Adds the totals of the tile at slots i and k, wherever their rows lie. */
USP_V_KERNEL void usp_v_scatter_tile(const usp_v_slots *slots, size_t i, size_t k,
                                     double (*totals)[4], double *matrix) {
  const usp_information *info = slots->plan->information;
  const size_t *rows = slots->rows;
  const bool plain = i + USP_V_TILE <= slots->n_sorted && k >= slots->plan->n_shared && k + 4 <= i;
  for (size_t a = 0; a < USP_V_TILE && plain; a++)
    USP_EACH(b, 4) {
      matrix[info->origin[rows[i + a]] + rows[k + b]] += totals[a][b];
    }
  for (size_t a = 0; a < USP_V_TILE && !plain; a++)
    for (size_t b = 0; b < 4 && k + b <= i + a; b++)
      usp_information_add(info, matrix, rows[i + a], rows[k + b], totals[a][b]);
}

/* The tile of the slots from i with those from k. Most lie side by side in the matrix. */
USP_V_INLINE void usp_v_add_tile(const usp_v_slots *slots, const usp_v_float *values, size_t stride,
                                 size_t n_added, size_t n_taken, size_t i, size_t k, bool together,
                                 double *matrix) {
  const size_t *rows = slots->rows, *origin = slots->plan->information->origin;
  const usp_v_float *left = values + i * stride, *right = values + k * stride;
  usp_v_float sums[USP_V_TILE][4];
  double totals[USP_V_TILE][4];
  USP_EACH(a, USP_V_TILE) {
    usp_v_clear_points(sums[a]);
    if (!together) memset(totals[a], 0, sizeof totals[a]);
  }
  usp_v_multiply_tile(left, right, stride, n_added, 1, sums);
  usp_v_multiply_tile(left + n_added, right + n_added, stride, n_taken, -1, sums);
  USP_EACH(a, USP_V_TILE) {
    usp_v_add_four_sums(together ? matrix + (origin[rows[i + a]] + rows[k]) : totals[a], sums[a]);
  }
  if (!together) usp_v_scatter_tile(slots, i, k, totals, matrix);
}

USP_V_INLINE unsigned usp_v_lanes_of(const usp_v_slots *slots, size_t first, size_t n) {
  unsigned lanes = 0;
  if (!slots->lanes) return 1;
  USP_EACH(i, n) {
    lanes |= slots->lanes[first + i];
  }
  return lanes;
}

/* The tiles of the strip from `first` with the slots from k to `end`. Those of two booklets have no
   person in common. */
USP_V_INLINE void usp_v_add_strip(const usp_v_slots *slots, const usp_v_float *values,
                                  size_t stride, size_t n_added, size_t n_taken, size_t first,
                                  size_t k, size_t end, double *matrix) {
  const size_t last = usp_min(first + USP_STRIP_SLOTS, slots->n), n_shared = slots->plan->n_shared;
  for (; k < usp_min(end, last); k += 4) {
    if (k >= n_shared) k = usp_max(k, slots->reach[first] / 4 * 4);
    const bool together = k >= n_shared && slots->rows[k + 3] == slots->rows[k] + 3;
    const unsigned lanes = usp_v_lanes_of(slots, k, 4);
    for (size_t i = usp_max(first, k); i < last; i += USP_V_TILE)
      if (lanes & usp_v_lanes_of(slots, i, USP_V_TILE))
        usp_v_add_tile(slots, values, stride, n_added, n_taken, i, k,
                       together && k + 4 <= i && i + USP_V_TILE <= slots->n_sorted, matrix);
  }
}

/* Sets each of n different keys' place in their order. Both arrays are padded to whole vectors. */
USP_V_INLINE void usp_v_rank(const float *keys, size_t n, float *places) {
  for (size_t first = 0; first < n; first += USP_V_LANES) {
    const usp_v_float own = usp_v_load(keys + first);
    usp_v_int count = usp_v_bits_of(usp_v_splat(0));
    for (size_t a = 0; a < n; a++) count -= USP_MASK(usp_v_splat(keys[a]) < own);
    usp_v_store(places + first, USP_CONVERT(count, usp_v_float));
  }
}

/* Lists one person's rows in order, and copies their n_values values to `own`, a point at a time.
   Returns how many rows there are. */
USP_V_INLINE size_t usp_v_gather_lane(const usp_v_slots *slots, const usp_v_float *values,
                                      size_t stride, size_t n_values, size_t lane, size_t *rows) {
  const size_t room = slots->plan->max_scores + USP_MAX_LANES;
  float *keys = slots->own, *places = keys + room, *own = keys + 4 * room;
  size_t *mine = rows + slots->plan->max_scores, n_answered = 0, n = 0;
  for (size_t i = 0; i < slots->n; i++) {
    mine[n_answered] = i;
    n_answered += slots->lanes[i] >> lane & 1;
  }
  for (size_t a = 0; a < n_answered; a++) {
    const size_t row = usp_v_row(slots, mine[a], lane);
    if (row == USP_HELD) continue;
    keys[n] = (float)(int32_t)row;
    mine[n++] = mine[a];
  }
  const size_t width = usp_round_up(n, USP_V_LANES);
  usp_v_store(keys + n, usp_v_splat(0));
  usp_v_rank(keys, n, places);
  for (size_t t = 0; t < n_values && n < width; t++)
    usp_v_store(own + (t + 1) * width - USP_V_LANES, usp_v_splat(0));
  for (size_t a = 0; a < n; a++) {
    const float *from = (const float *)(const void *)(values + mine[a] * stride) + lane;
    const size_t place = (size_t)(int32_t)places[a];
    for (size_t t = 0; t < n_values; t++) own[t * width + place] = from[t * USP_V_LANES];
    rows[place] = (size_t)(int32_t)keys[a];
  }
  return n;
}

/* One person's products, with their slots across the lanes. The matrix has all of them. */
USP_V_KERNEL void usp_v_add_lane_products(const usp_v_slots *slots, const usp_v_float *values,
                                          size_t stride, size_t n_added, size_t n_taken,
                                          size_t lane, double *matrix) {
  const size_t *origin = slots->plan->information->origin;
  size_t *rows = slots->reach + slots->plan->max_scores;
  const size_t n = usp_v_gather_lane(slots, values, stride, n_added + n_taken, lane, rows);
  const size_t width = usp_round_up(n, USP_V_LANES), room = slots->plan->max_scores + USP_MAX_LANES;
  float *products = slots->own;
  for (size_t i = 0; i < n; i += 4) {
    for (size_t k = 0; k < i + 4; k += USP_V_LANES) {
      usp_v_float sums[4];
      usp_v_clear_points(sums);
      for (size_t t = 0; t < n_added + n_taken; t++) {
        const float *own = slots->own + 4 * room + t * width;
        const usp_v_float across = usp_v_load(own + k) * (t < n_added ? 1.0F : -1.0F);
        USP_EACH(a, 4) {
          sums[a] = usp_v_fma(usp_v_splat(own[i + a]), across, sums[a]);
        }
      }
      USP_EACH(a, 4) {
        usp_v_store(products + a * room + k, sums[a]);
      }
    }
    double *to[4];
    USP_EACH(a, 4) {
      to[a] = matrix + origin[rows[i + a < n ? i + a : i]];
    }
    for (size_t b = 0; b < i; b++)
      USP_EACH(a, 4) {
        to[a][rows[b]] += (double)products[a * room + b];
      }
    for (size_t a = 0; a < usp_min(n - i, 4); a++)
      for (size_t b = i; b <= i + a; b++) to[a][rows[b]] += (double)products[a * room + b];
  }
}

/* Adds each person's entry for two slots. */
USP_V_KERNEL void usp_v_add_pair(const usp_v_slots *slots, size_t a, size_t b, usp_v_float value,
                                 double *matrix) {
  const usp_information info = *slots->plan->information;
  if (slots->rows[a] != USP_NO_ROW && slots->rows[b] != USP_NO_ROW) {
    usp_information_add(&info, matrix, slots->rows[a], slots->rows[b], (double)usp_v_sum(value));
    return;
  }
  const size_t *one = slots->lane_rows + a * USP_V_LANES,
               *other = slots->lane_rows + b * USP_V_LANES;
  float lanes[USP_V_LANES];
  usp_v_store(lanes, value);
  for (size_t lane = 0; lane < USP_V_LANES; lane++)
    usp_information_add(&info, matrix, one[lane], other[lane], (double)lanes[lane]);
}

/* `sum` plus the products of two slots' first so many values, less those of the next so many. */
USP_V_INLINE usp_v_float usp_v_product_of(const usp_v_float *a, const usp_v_float *b,
                                          size_t n_added, size_t n_taken, usp_v_float sum) {
  for (size_t t = 0; t < n_added; t++) sum = usp_v_fma(a[t], b[t], sum);
  for (size_t t = n_added; t < n_added + n_taken; t++) sum = usp_v_fma(-a[t], b[t], sum);
  return sum;
}

/* For stacks in a matrix of blocks, where a slot meets only the shared ones and its neighbours. */
USP_V_KERNEL void usp_v_add_block_products(const usp_v_slots *slots, const usp_v_float *values,
                                           size_t stride, size_t n_added, size_t n_taken,
                                           double *matrix) {
  for (size_t i = 0; i < slots->n; i++)
    for (size_t k = 0; k <= i; k++) {
      if (k == slots->plan->n_shared) k = usp_min(slots->reach[i], i);
      usp_v_add_pair(slots, i, k,
                     usp_v_product_of(values + i * stride, values + k * stride, n_added, n_taken,
                                      usp_v_splat(0)),
                     matrix);
    }
}

/* Each person is taken alone if the lanes have rows of their own, or over two thirds are idle. */
USP_V_INLINE bool usp_v_are_scattered(const usp_v_slots *slots) {
  return USP_V_LANES >= 4 && !slots->plan->by_block &&
         (slots->n_stacked || 3 * slots->n_idle > 2 * slots->n * USP_V_LANES);
}

/* Of each slot's `stride` values, adds the products of the first so many to the matrix and takes
   those of the next so many from it, summed over the lanes. */
USP_V_KERNEL void usp_v_add_products(const usp_v_slots *slots, const usp_v_float *values,
                                     size_t stride, size_t n_added, size_t n_taken,
                                     double *matrix) {
  const size_t n_values = n_added + n_taken;
  if (n_values == 0) return;
  const size_t cached = USP_BAND_BYTES / (n_values * sizeof *values);
  const size_t band = slots->plan->by_block ? slots->n : usp_round_up(cached, USP_STRIP_SLOTS);
  if (slots->plan->by_block && slots->n_stacked)
    usp_v_add_block_products(slots, values, stride, n_added, n_taken, matrix);
  else if (usp_v_are_scattered(slots))
    for (size_t lane = 0; lane < USP_V_LANES; lane++)
      usp_v_add_lane_products(slots, values, stride, n_added, n_taken, lane, matrix);
  else
    for (size_t from = 0; from < slots->n; from += band)
      for (size_t i = from; i < slots->n; i += USP_STRIP_SLOTS)
        usp_v_add_strip(slots, values, stride, n_added, n_taken, i, from, from + band, matrix);
  for (size_t k = 0; k < slots->n_crossed; k++)
    for (size_t i = 0; i < slots->n; i++) {
      usp_v_float *cross = slots->crosses + k * slots->n + i;
      *cross = usp_v_product_of(values + (slots->n_item_slots + k) * stride, values + i * stride,
                                n_added, n_taken, *cross);
    }
}

/* Takes the products of the points filed so far from the matrix. */
USP_V_INLINE void usp_v_empty_slots(usp_v_slots *slots, double *matrix) {
  usp_v_add_products(slots, slots->values + 2, slots->stride, 0, slots->n_filed, matrix);
  slots->n_filed = 0;
}

/* Makes room for a quad. The last ones wait for the means, and share their adding up. */
USP_V_INLINE void usp_v_open_quad(usp_v_slots *slots, double *matrix) {
  if (slots->n_filed == slots->plan->batch) usp_v_empty_slots(slots, matrix);
}

/* Ends a quad, and adds its values times `root` to the means. */
USP_V_KERNEL void usp_v_close_quad(usp_v_slots *slots, const usp_v_float *root) {
  for (size_t i = 0; i < slots->n; i++)
    USP_EACH_POINT(p) {
      slots->means[USP_POINTS * i + p] += root[p] * usp_v_slot(slots, i)[p];
    }
  slots->n_filed += USP_POINTS;
}
