/* The first touch of a page can cost more than all the work then done on it, above all in a virtual
   machine. So freed memory is kept for reuse, and pages are large where the system has such. */
#include "heap.h"
#include "system.h"
#include <pthread.h>
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#define LARGE_PAGE ((size_t)2 << 20)

/* Every block starts with its links in a ring. */
typedef struct links {
  struct links *previous;
  struct links *next;
} links;

static links ring = {&ring, &ring};
static pthread_mutex_t ring_mutex = PTHREAD_MUTEX_INITIALIZER;

static void *prefer_large_pages(void *block, size_t bytes) {
  if (block && bytes >= LARGE_PAGE) advise_large_pages(block, bytes);
  return block;
}

static size_t block_size(size_t count, size_t size) {
  if (size && count > SIZE_MAX / 2 / size) fail(BAD_INPUT, "out of memory: the input is too large");
  return sizeof(links) + count * size;
}

static void *enrol(links *block, size_t bytes) {
  if (!prefer_large_pages(block, bytes))
    fail(BAD_INPUT, "out of memory: could not allocate %zu bytes", bytes);
  pthread_mutex_lock(&ring_mutex);
  block->previous = &ring;
  block->next = ring.next;
  ring.next = block->next->previous = block;
  pthread_mutex_unlock(&ring_mutex);
  return block + 1;
}

static links *withdraw(void *block) {
  if (!block) return NULL;
  links *head = (links *)block - 1;
  pthread_mutex_lock(&ring_mutex);
  head->previous->next = head->next;
  head->next->previous = head->previous;
  pthread_mutex_unlock(&ring_mutex);
  return head;
}

/* Small blocks come from the top of the heap. This grows the heap by some large pages, and keeps
   the part before the first of them so that the top starts there. */
void prepare_heap(void) {
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, 8 * LARGE_PAGE);
  mallopt(M_TRIM_THRESHOLD, 16 * LARGE_PAGE);
  mallopt(M_ARENA_MAX, 1);
  links *pages = malloc(7 * LARGE_PAGE);
  if (pages) resize(enrol(pages, 7 * LARGE_PAGE), LARGE_PAGE - (uintptr_t)pages % LARGE_PAGE, 1);
#endif
}

void *allocate(size_t count, size_t size) {
  const size_t bytes = block_size(count, size);
  return enrol(calloc(bytes, 1), bytes);
}

void *resize(void *block, size_t count, size_t size) {
  const size_t bytes = block_size(count, size);
  return enrol(realloc(withdraw(block), bytes), bytes);
}

void release(void *block) { free(withdraw(block)); }

void release_blocks(void) {
  for (links *block = ring.next, *next; block != &ring; block = next) {
    next = block->next;
    free(block);
  }
  ring.previous = ring.next = &ring;
}

static void *allocate_handle(void *context, size_t size) {
  (void)context;
  return prefer_large_pages(malloc(size), size);
}

static void release_handle(void *context, void *block) {
  (void)context;
  free(block);
}

usp_memory *library_memory(void) {
  static usp_memory memory = {.allocate = allocate_handle, .release = release_handle};
  return &memory;
}
