/* Sorting whole numbers, in memory that the caller lends. */
#pragma once
#include "prelude.h"

/* Merge sort, from runs of one. Returns whichever of the two arrays holds the result. */
USP_LOCAL uint64_t *usp_sort_keys(uint64_t *keys, uint64_t *spare, size_t n) {
  for (size_t run = 1; run < n; run *= 2) {
    for (size_t start = 0; start < n; start += 2 * run) {
      const size_t middle = usp_min(start + run, n), end = usp_min(middle + run, n);
      for (size_t out = start, a = start, b = middle; out < end; out++)
        spare[out] = b == end || (a < middle && keys[a] < keys[b]) ? keys[a++] : keys[b++];
    }
    uint64_t *const sorted = spare;
    spare = keys;
    keys = sorted;
  }
  return keys;
}
