/* Several allocations that go together, for a handle whose sizes come to light one after another
   while it is created. After a failure it gives out nothing more. */
#pragma once
#include "memory.h"

typedef struct usp_pooled {
  usp_allocation allocation;
  const struct usp_pooled *earlier;
} usp_pooled;

typedef struct usp_pool {
  usp_memory *memory;
  usp_error *error;
  usp_status status;
  const usp_pooled *latest;
} usp_pool;

/* An array of zeros, or NULL. */
USP_COLD void *usp_pool_take(usp_pool *pool, size_t count, size_t size) {
  usp_arena arena = usp_arena_on(NULL);
  usp_pooled head = {{NULL, NULL, 0}, pool->latest};
  usp_reserve(&arena, 1, sizeof head);
  usp_reserve(&arena, count, size);
  if (!pool->status)
    pool->status = usp_allocate(&arena, pool->memory, &head.allocation, pool->error);
  if (pool->status) return NULL;
  pool->latest = (const usp_pooled *)memcpy(USP_RESERVE(&arena, usp_pooled, 1), &head, sizeof head);
  return usp_take(&arena, count, size);
}

#define USP_POOLED(pool, type, n) ((type *)usp_pool_take(pool, n, sizeof(type)))

/* An array of USP_NONE. */
USP_COLD size_t *usp_pool_indices(usp_pool *pool, size_t n) {
  size_t *indices = USP_POOLED(pool, size_t, n);
  return indices ? (size_t *)memset(indices, 0xff, n * sizeof *indices) : NULL;
}

/* Takes the pool by value, since it usually lives in one of its own arrays. */
USP_COLD void usp_drain(usp_pool pool) {
  while (pool.latest) {
    const usp_pooled head = *pool.latest;
    usp_release(head.allocation);
    pool.latest = head.earlier;
  }
}
