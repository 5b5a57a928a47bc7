/* Heapsort, with the arguments of qsort. */
#pragma once
#include "../../base/prelude.h"

typedef int usp_comparison(const void *a, const void *b);

USP_LOCAL void usp_swap_bytes(char *a, char *b, size_t size) {
  char spare[64];
  for (size_t at = 0, n; at < size; at += n) {
    n = usp_min(size - at, sizeof spare);
    memcpy(spare, a + at, n);
    memcpy(a + at, b + at, n);
    memcpy(b + at, spare, n);
  }
}

USP_LOCAL void usp_sift_down(char *at, size_t parent, size_t n, size_t size,
                             usp_comparison *compare) {
  for (size_t child = 2 * parent + 1; child < n; parent = child, child = 2 * child + 1) {
    child += child + 1 < n && compare(at + child * size, at + (child + 1) * size) < 0;
    if (compare(at + parent * size, at + child * size) >= 0) return;
    usp_swap_bytes(at + parent * size, at + child * size, size);
  }
}

USP_LOCAL void usp_sort(void *array, size_t n, size_t size, usp_comparison *compare) {
  char *at = (char *)array;
  for (size_t i = n / 2; i-- > 0;) usp_sift_down(at, i, n, size, compare);
  for (; n > 1; n--) {
    usp_swap_bytes(at, at + (n - 1) * size, size);
    usp_sift_down(at, 0, n - 1, size, compare);
  }
}
