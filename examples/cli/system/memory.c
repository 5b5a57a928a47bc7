/* The first touch of a page can cost more than all the work then done on it, above all in a virtual
   machine. So freed memory is kept for reuse, and pages are large where the system has such. */
#include "memory.h"
#include "system.h"
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#define LARGE_PAGE ((size_t)2 << 20)

static void *allocate(void *context, size_t size) {
  void *block = malloc(size);
  (void)context;
  if (block && size >= LARGE_PAGE) advise_large_pages(block, size);
  return block;
}

static void release(void *context, void *block) {
  (void)context;
  free(block);
}

/* Small blocks come from the top of the heap. This grows the heap by some large pages, and keeps
   the part before the first of them so that the top starts there. */
usp_memory prepare_memory(void) {
  usp_memory memory = {.allocate = allocate, .release = release};
#ifdef __GLIBC__
  static void *volatile kept;
  mallopt(M_MMAP_THRESHOLD, 8 * LARGE_PAGE);
  mallopt(M_TRIM_THRESHOLD, 16 * LARGE_PAGE);
  mallopt(M_ARENA_MAX, 1);
  kept = allocate(NULL, 7 * LARGE_PAGE);
  if (kept) kept = realloc(kept, LARGE_PAGE - (uintptr_t)kept % LARGE_PAGE);
#endif
  return memory;
}
