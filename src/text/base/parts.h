/* A loop that is cut into parts for threads to share. No result depends on the cuts. */
#pragma once
#include "heap.h"

/* Threads slow each other down if they write within so many bytes of one another. */
#define USP_CACHE_LINE 64

/* Several parts for each thread let a fast core make up for a slow one. */
#define USP_PARTS_PER_THREAD 4
#define USP_LEAST_PART 150000

typedef struct usp_part {
  size_t index;
  size_t from;
  size_t to;
} usp_part;

typedef struct usp_parts {
  usp_part *at;
  size_t n;
} usp_parts;

/* It may allocate and fail, but not warn. */
typedef usp_status usp_part_function(usp_call *call, void *job, usp_part p);

/* Cuts n steps of the given cost, in nanoseconds, into even parts; there is at least one. */
USP_COLD usp_parts usp_divide(usp_call *call, size_t n, size_t cost) {
  const size_t n_threads = USP_HAS_ATOMICS ? call->host.n_threads : 1;
  const size_t most = n_threads > 1 ? USP_PARTS_PER_THREAD * n_threads : 1;
  usp_parts all = {NULL, usp_max(usp_min(n / (call->least_part / usp_max(cost, 1) + 1), most), 1)};
  all.at = USP_NEW(call, usp_part, all.n);
  if (!all.at) return USP_EMPTY(usp_parts);
  for (size_t i = 0; i < all.n; i++)
    all.at[i] = USP_VALUE(usp_part){i, n / all.n * i, i + 1 < all.n ? n / all.n * (i + 1) : n};
  return all;
}

typedef struct usp_part_loop {
  usp_parts parts;
  usp_part_function *work;
  void *job;
  usp_call *calls; /* by part */
  size_t next;
} usp_part_loop;

USP_LOCAL void usp_take_parts(void *job, size_t task) {
  usp_part_loop *l = (usp_part_loop *)job;
  (void)task;
  for (size_t i = USP_CLAIM(&l->next); i < l->parts.n; i = USP_CLAIM(&l->next))
    l->work(l->calls + i, l->job, l->parts.at[i]);
}

/* Runs every part, and returns the call of the first that failed; or NULL. */
USP_COLD const usp_call *usp_first_failure(usp_call *call, usp_parts all, usp_part_function *work,
                                           void *job) {
  usp_part_loop l = {all, work, job, USP_NEW(call, usp_call, all.n), 0};
  if (call->status) return call;
  for (size_t i = 0; i < all.n; i++) l.calls[i].heap = call->heap;
  usp_run_tasks(&call->host, usp_min(call->host.n_threads, all.n), usp_take_parts, &l);
  for (size_t i = 0; i < all.n; i++)
    if (l.calls[i].status) return l.calls + i;
  usp_discard(call, l.calls);
  return NULL;
}

/* Runs every part, and then fails as the first part that failed. */
USP_LOCAL usp_status usp_run_parts(usp_call *call, usp_parts all, usp_part_function *work,
                                   void *job) {
  const usp_call *failed = usp_first_failure(call, all, work, job);
  return failed ? usp_fail_call(call, failed->status, "%s", failed->message) : USP_OK;
}

/* Closes a gap that parts have left in an array, if there is one. */
USP_LOCAL void usp_move_down(void *to, const void *from, size_t bytes) {
  if (to != from) memmove(to, from, bytes);
}

/* For a total that several parts add to. */
USP_LOCAL void usp_add_to(size_t *total, size_t n) {
#if USP_HAS_ATOMICS
  __atomic_add_fetch(total, n, __ATOMIC_RELAXED);
#else
  *total += n;
#endif
}
