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

/* Lists the rows that one person has, and copies their n_values values to `own`, a point at a time.
   Returns how many rows there are. */
USP_V_INLINE size_t usp_v_gather_lane(const usp_v_slots *slots, const usp_v_float *values,
                                      size_t stride, size_t n_values, size_t lane, size_t *rows) {
  size_t n = 0;
  for (size_t i = 0; i < slots->n; i++) {
    rows[n] = i;
    n += slots->lanes[i] >> lane & (slots->rows[i] < USP_NO_ROW);
  }
  const size_t width = usp_round_up(n, USP_V_LANES);
  for (size_t t = 0; t < n_values && n < width; t++)
    usp_v_store(slots->own + (t + 1) * width - USP_V_LANES, usp_v_splat(0));
  for (size_t a = 0; a < n; a++) {
    const float *from = (const float *)(const void *)(values + rows[a] * stride) + lane;
    for (size_t t = 0; t < n_values; t++) slots->own[t * width + a] = from[t * USP_V_LANES];
    rows[a] = slots->rows[rows[a]];
  }
  return n;
}

/* One person's products, with their slots across the lanes. */
USP_V_KERNEL void usp_v_add_lane_products(const usp_v_slots *slots, const usp_v_float *values,
                                          size_t stride, size_t n_added, size_t n_taken,
                                          size_t lane, double *matrix) {
  const usp_information info = *slots->plan->information;
  size_t *rows = slots->reach + slots->plan->max_scores;
  const size_t n = usp_v_gather_lane(slots, values, stride, n_added + n_taken, lane, rows);
  const size_t width = usp_round_up(n, USP_V_LANES);
  for (size_t i = 0; i < n; i += 4)
    for (size_t k = 0; k < i + 4; k += USP_V_LANES) {
      usp_v_float sums[4];
      float products[4][USP_V_LANES];
      usp_v_clear_points(sums);
      for (size_t t = 0; t < n_added + n_taken; t++) {
        const float *own = slots->own + t * width;
        const usp_v_float across = usp_v_load(own + k) * (t < n_added ? 1.0F : -1.0F);
        USP_EACH(a, 4) {
          sums[a] = usp_v_fma(usp_v_splat(own[i + a]), across, sums[a]);
        }
      }
      USP_EACH(a, 4) {
        usp_v_store(products[a], sums[a]);
      }
      for (size_t a = 0; a < usp_min(n - i, 4); a++)
        for (size_t b = k; b < usp_min(k + USP_V_LANES, i + a + 1); b++)
          usp_information_add(&info, matrix, rows[i + a], rows[b], (double)products[a][b - k]);
    }
}

/* Where answers are scattered, over two thirds of the lanes are idle, and each person is best taken
 * alone. */
USP_V_INLINE bool usp_v_are_scattered(const usp_v_slots *slots) {
  return USP_V_LANES >= 4 && !slots->plan->by_block &&
         3 * slots->n_idle > 2 * slots->n * USP_V_LANES;
}

/* Of each slot's `stride` values, adds the products of the first so many to the matrix and takes
   those of the next so many from it, summed over the lanes. */
USP_V_KERNEL void usp_v_add_products(const usp_v_slots *slots, const usp_v_float *values,
                                     size_t stride, size_t n_added, size_t n_taken,
                                     double *matrix) {
  const size_t cached = USP_BAND_BYTES / (usp_max(n_added + n_taken, 1) * sizeof *values);
  const size_t band = slots->plan->by_block ? slots->n : usp_round_up(cached, USP_STRIP_SLOTS);
  const bool scattered = usp_v_are_scattered(slots);
  for (size_t lane = 0; lane < USP_V_LANES && scattered && n_added + n_taken; lane++)
    usp_v_add_lane_products(slots, values, stride, n_added, n_taken, lane, matrix);
  for (size_t from = 0; from < slots->n && !scattered && n_added + n_taken; from += band)
    for (size_t i = from; i < slots->n; i += USP_STRIP_SLOTS)
      usp_v_add_strip(slots, values, stride, n_added, n_taken, i, from, from + band, matrix);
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
