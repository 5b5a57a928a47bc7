/* The counts of exposure, which candidates and threads share. */
#pragma once
#include "rules.h"

/* C99 has no atomics. A count needs no order among other memory, only to lose no update. */
#if defined(__GCC_ATOMIC_INT_LOCK_FREE) && __GCC_ATOMIC_INT_LOCK_FREE == 2
#define USP_ATOMIC_COUNTS true
#define USP_READ_COUNT(count) __atomic_load_n(count, __ATOMIC_RELAXED)
#define USP_SWAP_COUNT(count, seen, next) \
  __atomic_compare_exchange_n(count, &(seen), next, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)
#else
#define USP_ATOMIC_COUNTS false
#define USP_READ_COUNT(count) (*(count))
#define USP_SWAP_COUNT(count, seen, next) (*(count) = (next), true)
#endif

USP_API bool usp_counts_are_atomic(void) { return USP_ATOMIC_COUNTS; }

/* Adds one to a count unless it has reached the limit, and says whether it did. */
/* NOLINTNEXTLINE(readability-non-const-parameter): the builtin writes to it */
USP_LOCAL bool usp_count_up_to(uint32_t *count, double limit) {
  for (uint32_t seen = USP_READ_COUNT(count); seen < limit && seen < UINT32_MAX;)
    if (USP_SWAP_COUNT(count, seen, seen + 1)) return true;
  return false;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the builtin writes to it */
USP_LOCAL void usp_count_down(uint32_t *count) {
  for (uint32_t seen = USP_READ_COUNT(count); seen > 0;)
    if (USP_SWAP_COUNT(count, seen, seen - 1)) return;
}

/* An item is open while it has fewer uses than this. `n_uncounted` is 1 for a candidate who has yet
   to be counted. Players who come back never start afresh, so each test's worth of items counts as
   a candidate. */
USP_LOCAL double usp_most_uses(const usp_model *model, const usp_rules *r, size_t n_uncounted) {
  const size_t n = usp_pool_size(model, r);
  const size_t length = r->max_items != USP_ALL ? r->max_items : r->recall;
  double n_given = 0;
  if (r->max_exposure >= 1) return UINT32_MAX;
  for (size_t j = 0; j < n && r->recall != USP_ALL; j++) n_given += USP_READ_COUNT(r->counts + j);
  const double n_candidates = USP_READ_COUNT(r->counts + n) + (double)n_uncounted;
  return r->max_exposure *
         usp_most(usp_most(n_candidates, 1), n_given / (double)usp_max(length, 1));
}
