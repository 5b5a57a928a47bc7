/* A call's memory. Its blocks are in a ring, and all that are left are freed when it ends. */
#pragma once
#include "../../base/memory.h"
#include "../../base/sweep.h"
#include "call.h"

/* What stands before a block. */
typedef struct usp_links {
  struct usp_links *previous;
  struct usp_links *next;
  void *obtained;
  size_t size;
} usp_links;

#define USP_LINKS_ALIGNMENT 16
#define USP_HEAP_OVERHEAD (sizeof(usp_links) + USP_LINKS_ALIGNMENT)

typedef struct usp_heap {
  usp_memory *memory;
  usp_links ring;
  size_t is_locked;
} usp_heap;

/* Threads take turns, so the host's allocator needs no lock. Without atomics there is one part. */
USP_LOCAL void usp_lock_heap(usp_heap *h, bool locked) {
#if USP_HAS_ATOMICS
  if (!locked) __atomic_store_n(&h->is_locked, 0, __ATOMIC_RELEASE);
  while (locked && __atomic_exchange_n(&h->is_locked, 1, __ATOMIC_ACQUIRE)) {}
#else
  h->is_locked = locked;
#endif
}

/* A block that is not cleared; NULL if the call has failed. */
USP_COLD void *usp_get_raw(usp_call *call, size_t count, size_t each) {
  usp_heap *h = call->heap;
  const size_t size = usp_times(count, each);
  usp_links *links = NULL;
  if (call->status) return NULL;
  usp_lock_heap(h, true);
  char *obtained = (char *)usp_obtain(h->memory, usp_plus(size, USP_HEAP_OVERHEAD));
  if (obtained) {
    links = (usp_links *)(void *)(obtained + (0 - (uintptr_t)obtained) % USP_LINKS_ALIGNMENT);
    *links = USP_VALUE(usp_links){&h->ring, h->ring.next, obtained, size};
    h->ring.next = links->next->previous = links;
  }
  usp_lock_heap(h, false);
  if (!links)
    usp_fail_call(call, USP_ERROR_MEMORY, "out of memory: could not allocate %zu bytes", size);
#if USP_GAP
  if (links)
    ASAN_POISON_MEMORY_REGION((char *)(links + 1) + size,
                              (size_t)(obtained + USP_LINKS_ALIGNMENT - 1 - (char *)links));
#endif
  return links ? links + 1 : NULL;
}

/* One with every byte set. */
USP_COLD void *usp_get(usp_call *call, size_t count, size_t each, int byte) {
  void *block = usp_get_raw(call, count, each);
  return block && (byte || call->heap->memory) ? memset(block, byte, count * each) : block;
}

USP_COLD void usp_discard(usp_call *call, const void *block) {
  if (!block) return;
  const usp_links *links = (const usp_links *)block - 1;
  const usp_allocation allocation = {call->heap->memory, links->obtained,
                                     links->size + USP_HEAP_OVERHEAD};
  usp_lock_heap(call->heap, true);
  links->previous->next = links->next;
  links->next->previous = links->previous;
  usp_release(allocation);
  usp_lock_heap(call->heap, false);
}

/* Moves a block, which may be NULL, to one of another size. On failure the old one stays. */
USP_COLD void *usp_move_block(usp_call *call, const void *old, size_t count, size_t each) {
  void *block = usp_get_raw(call, count, each);
  if (!block || !old) return block;
  memcpy(block, old, usp_min(count * each, ((const usp_links *)old - 1)->size));
  usp_discard(call, old);
  return block;
}

/* Arrays of zeros, of USP_NONE, and of garbage. */
#define USP_NEW(call, type, n) ((type *)usp_get(call, n, sizeof(type), 0))
#define USP_NEW_INDICES(call, n) ((size_t *)usp_get(call, n, sizeof(size_t), 0xff))
#define USP_NEW_RAW(call, type, n) ((type *)usp_get_raw(call, n, sizeof(type)))
#define USP_RESIZE(call, type, old, n) ((type *)usp_move_block(call, old, n, sizeof(type)))

USP_LOCAL void *usp_get_for_handle(void *call, size_t size) {
  return usp_get_raw((usp_call *)call, size, 1);
}
USP_LOCAL void usp_discard_handle(void *call, void *block) { usp_discard((usp_call *)call, block); }

USP_LOCAL void usp_open_heap(usp_call *call, usp_heap *h, usp_memory *memory) {
  *h = USP_VALUE(usp_heap){memory, {&h->ring, &h->ring, NULL, 0}, 0};
  call->heap = h;
  call->memory = USP_VALUE(usp_memory){NULL, 0, 0, usp_get_for_handle, usp_discard_handle, call};
}

USP_LOCAL void usp_close_heap(usp_call *call) {
  for (const usp_links *ring = &call->heap->ring; ring->next != ring;)
    usp_discard(call, ring->next + 1);
}
