/* Puts persons who saw the same items in the same lanes. A block of lanes works through every item
   that any of its persons answered, so unsorted booklets cost as much as the whole item pool.

   Chains are sorted by their first item, their last, and the mean of all. Someone who skipped a few
   then still lands among the others of their booklet. Stacks have an order of their own. */
#pragma once
#include "../../base/keys.h"
#include "stacks.h"

/* Each window of chains is sorted alone. Its 61 units are a prime number, so that taking every so
   many units meets every booklet. */
#define USP_WINDOW (61 * 128)
#define USP_WINDOW_BITS 13

USP_LOCAL size_t usp_booklet_scratch(const usp_chains *c) {
  return c->gappy ? 2 * sizeof(uint64_t) * usp_min(c->n, USP_WINDOW) : 0;
}

/* 16 bits for each end, and 19 for the mean. Padding sorts last. */
USP_LOCAL uint64_t usp_booklet_key(const usp_data *d, uint32_t pattern) {
  if (pattern == USP_NO_PATTERN) return UINT64_MAX >> USP_WINDOW_BITS;
  const usp_row row = usp_pattern_row(d, pattern);
  const uint64_t n_items = d->source.n_items;
  uint64_t first = n_items, last = 0, sum = 0, count = 0;
  for (size_t i = 0; i < row.n; i++) {
    if (!usp_row_answer(row, i)) continue;
    sum += last = usp_row_item(row, i);
    if (count++ == 0) first = last;
  }
  const uint64_t mean = (uint64_t)((double)sum / (double)(count * n_items) * (1 << 19));
  return (first << 16) / n_items << 35 | (last << 16) / n_items << 19 | mean;
}

/* Stacks have the fewest idle lanes if a block's persons gave as many answers of each kind: 15 bits
   for all, and 12 for each of the first three kinds. */
USP_COLD uint64_t usp_stacking_key(const usp_chains *c, uint32_t pattern) {
  if (pattern == USP_NO_PATTERN) return UINT64_MAX >> USP_WINDOW_BITS;
  uint32_t counts[USP_NO_KIND + 1] = {0};
  uint64_t key = 0;
  usp_count_kinds(c, pattern, counts);
  for (size_t k = 0; k < *c->stacking->n_kinds; k++) key += counts[k];
  key = usp_min((size_t)key, 0x7ffe);
  for (size_t k = 0; k < 3; k++) key = key << 12 | usp_min(counts[k], 0xfff);
  return key;
}

/* Reorders n values of four bytes as the sorted keys' low bits say. */
USP_LOCAL void usp_permute_chains(void *values, const uint64_t *keys, size_t n, void *work) {
  const unsigned char *old = (const unsigned char *)memcpy(work, values, 4 * n);
  for (size_t i = 0; i < n; i++)
    memcpy((unsigned char *)values + 4 * i, old + 4 * (keys[i] & ((1U << USP_WINDOW_BITS) - 1)), 4);
}

USP_LOCAL void usp_sort_chains(const usp_chains *c, size_t first, size_t n, uint64_t *keys) {
  for (size_t i = 0; i < n; i++) {
    const uint32_t pattern = c->patterns[first + i];
    keys[i] = usp_are_stacked(c) ? usp_stacking_key(c, pattern) : usp_booklet_key(c->data, pattern);
    keys[i] = keys[i] << USP_WINDOW_BITS | i;
  }
  const uint64_t *sorted = usp_sort_keys(keys, keys + n, n);
  uint64_t *work = sorted == keys ? keys + n : keys;
  usp_permute_chains(c->patterns + first, sorted, n, work);
  usp_permute_chains(c->weights + first, sorted, n, work);
  if (c->sandwich) usp_permute_chains(c->squares + first, sorted, n, work);
}

/* Each group's part of the window is sorted alone. */
USP_LOCAL void usp_sort_window(void *context, size_t window, double *sums, void *scratch) {
  const usp_chains *c = (const usp_chains *)context;
  const size_t last = usp_min((window + 1) * USP_WINDOW, c->n);
  (void)sums;
  for (size_t first = window * USP_WINDOW, end = first; first < last; first = end) {
    while (end < last && usp_chain_group(c, end) == usp_chain_group(c, first)) end += USP_MAX_LANES;
    usp_sort_chains(c, first, end - first, (uint64_t *)scratch);
  }
}

/* The one-off pass that sorts the chains, if many answers are missing. */
USP_LOCAL bool usp_sort_booklets(usp_chains *c, usp_sweep *sweep, size_t *budget) {
  const size_t n_windows = c->gappy ? usp_ceil_div(c->n, USP_WINDOW) : 0;
  const size_t each = 60 + (c->data->sparse ? usp_mean_answers(c->data) : c->bank->n_items);
  const usp_pass pass =
      usp_pass_of(usp_sort_window, c, n_windows, usp_min(c->n, USP_WINDOW) * each, 0);
  return usp_sweep_run(sweep, &pass, budget);
}
