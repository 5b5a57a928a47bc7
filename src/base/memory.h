/* One allocation for each handle, carved up by the handle's layout function.

   That function is the only list of the handle's arrays. Run on an arena with no block, it
   measures; on a block, it places; with a stream, it saves or restores the arrays marked
   as kept. */
#pragma once
#include "bytes.h"
#ifndef USP_NO_MALLOC
#include <stdlib.h>
#endif

/* Under AddressSanitizer a poisoned gap follows each array, as if it had its own allocation. */
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define USP_GAP 32
#else
#define USP_GAP 0
#endif

#if defined(__arm__) && !defined(__ARM_NEON)
#define USP_ALIGNMENT 8 /* no vectors, and little RAM */
#else
#define USP_ALIGNMENT 64
#endif

typedef struct usp_arena {
  unsigned char *base;
  size_t used;
  bool dirty;          /* the block may hold garbage */
  usp_writer *saving;  /* receives the kept arrays */
  usp_reader *loading; /* fills the kept arrays */
  size_t n_unwritten;  /* bytes so far in the arrays that are kept but only reserved */
  size_t wipe_from;    /* those of them from here */
  size_t wipe_to;      /* to here are set to 0 */
} usp_arena;

/* An arena over memory that was measured before, or with NULL one that measures. */
USP_LOCAL usp_arena usp_arena_on(void *block) {
  usp_arena arena = {(unsigned char *)block, 0, false, NULL, NULL, 0, 0, 0};
  if (block) arena.base += (USP_ALIGNMENT - (uintptr_t)block % USP_ALIGNMENT) % USP_ALIGNMENT;
  return arena;
}

/* The bytes that a block of any alignment needs to hold what was measured. */
USP_LOCAL size_t usp_arena_size(const usp_arena *arena) {
  return usp_plus(arena->used, USP_ALIGNMENT);
}

/* An array that its user writes before reading. Large ones are of this kind, so that creating a
   handle takes no time in proportion to the data. */
USP_LOCAL void *usp_reserve(usp_arena *arena, size_t count, size_t size) {
  const size_t at = arena->used;
  const size_t bytes = usp_times(count, size);
  arena->used = usp_plus(at, usp_round_up(usp_plus(bytes, USP_GAP), USP_ALIGNMENT));
  if (!arena->base) return NULL;
#if USP_GAP
  if (arena->dirty) ASAN_POISON_MEMORY_REGION(arena->base + at + bytes, arena->used - at - bytes);
#endif
  return arena->base + at;
}

USP_COLD void *usp_take(usp_arena *arena, size_t count, size_t size) {
  void *array = usp_reserve(arena, count, size);
  if (array && arena->dirty) memset(array, 0, count * size);
  return array;
}

/* Marks memory as state that a checkpoint holds. It must contain no pointers. */
USP_COLD void *usp_keep(const usp_arena *arena, void *array, size_t count, size_t size) {
  if (arena->saving) usp_write_bytes(arena->saving, array, count * size);
  const void *saved = arena->loading ? usp_read_bytes(arena->loading, count * size) : NULL;
  if (saved) memcpy(array, saved, count * size);
  return array;
}

/* A kept array that is not cleared when it is placed. A handle wipes these before its first
   checkpoint, which would otherwise carry off whatever the caller's memory held. */
USP_COLD void *usp_keep_reserved(usp_arena *arena, void *array, size_t count, size_t size) {
  const size_t first = arena->n_unwritten;
  arena->n_unwritten = usp_plus(first, usp_times(count, size));
  const size_t from = usp_max(first, arena->wipe_from);
  const size_t to = usp_min(arena->n_unwritten, arena->wipe_to);
  if (array && from < to) memset((unsigned char *)array + (from - first), 0, to - from);
  return usp_keep(arena, array, count, size);
}

#define USP_RESERVE(arena, type, n) ((type *)usp_reserve(arena, n, sizeof(type)))
#define USP_TAKE(arena, type, n) ((type *)usp_take(arena, n, sizeof(type)))
#define USP_KEEP(arena, type, n) \
  ((type *)usp_keep(arena, usp_take(arena, n, sizeof(type)), n, sizeof(type)))
#define USP_KEEP_RESERVED(arena, type, n) \
  ((type *)usp_keep_reserved(arena, usp_reserve(arena, n, sizeof(type)), n, sizeof(type)))

/* What a handle remembers in order to free itself. */
typedef struct usp_allocation {
  usp_memory *memory;
  void *block;
  size_t size;
} usp_allocation;

USP_API usp_memory usp_block(void *block, size_t capacity) {
  usp_memory memory = {block, capacity, 0, NULL, NULL, NULL};
  return memory;
}

/* In a block, a handle's last byte is slack left by the alignment, and says whether it has been
   freed. A freed one ends with its size, so that it goes when those above it have gone. */
#define USP_FREED 0xdf
#define USP_TOMBSTONE (2 * sizeof(size_t) + 1)

USP_LOCAL void usp_mark_freed(unsigned char *end, size_t size) {
  const size_t words[2] = {size, ~size};
  memcpy(end - USP_TOMBSTONE, words, sizeof words);
  end[-1] = USP_FREED;
}

/* The size of the block's last handle if that has been freed, else 0. */
USP_LOCAL size_t usp_freed_at_top(const usp_memory *memory) {
  const unsigned char *end = (const unsigned char *)memory->block + memory->used;
  size_t words[2];
  if (memory->used < USP_TOMBSTONE || end[-1] != USP_FREED) return 0;
  memcpy(words, end - USP_TOMBSTONE, sizeof words);
  return words[0] == ~words[1] && words[0] <= memory->used ? words[0] : 0;
}

USP_LOCAL void *usp_obtain(usp_memory *memory, size_t size) {
  if (size > SIZE_MAX / 2) return NULL;
  if (memory && memory->allocate) return memory->allocate(memory->context, size);
  if (memory) {
    if (!memory->block || usp_plus(memory->used, size) > memory->capacity) return NULL;
    memory->used += size;
    ((unsigned char *)memory->block)[memory->used - 1] = 0;
    return (unsigned char *)memory->block + memory->used - size;
  }
#ifdef USP_NO_MALLOC
  return NULL;
#else
  return calloc(size, 1);
#endif
}

USP_LOCAL usp_status usp_refuse_memory(const usp_memory *memory, size_t size, usp_error *error) {
  const bool in_block = memory && !memory->allocate;
  const size_t needed = in_block ? usp_plus(memory->used, size) : size;
  if (size == SIZE_MAX) return USP_FAIL(error, USP_ERROR_LIMIT, "the sizes overflow size_t");
  if (in_block)
    usp_describe(error, USP_ERROR_MEMORY, "the memory block has %zu bytes and needs %zu",
                 memory->capacity, needed);
  else usp_describe(error, USP_ERROR_MEMORY, "out of memory: could not allocate %zu bytes", size);
#ifdef USP_NO_MALLOC
  if (!memory) usp_describe(error, USP_ERROR_MEMORY, "USP_NO_MALLOC is defined and memory is NULL");
#endif
  if (error) error->needed = needed;
  return USP_ERROR_MEMORY;
}

/* Allocates what the arena measured, and turns the arena into one that places. */
USP_COLD usp_status usp_allocate(usp_arena *arena, usp_memory *memory, usp_allocation *allocation,
                                 usp_error *error) {
  allocation->memory = memory;
  allocation->size = usp_arena_size(arena);
  allocation->block = usp_obtain(memory, allocation->size);
  if (!allocation->block) return usp_refuse_memory(memory, allocation->size, error);
  *arena = usp_arena_on(allocation->block);
  arena->dirty = memory != NULL || USP_GAP > 0;
  return USP_OK;
}

/* Takes the allocation by value, since it usually lives inside the block. */
USP_LOCAL void usp_release(usp_allocation allocation) {
  usp_memory *memory = allocation.memory;
  if (!allocation.block) return;
#if USP_GAP
  ASAN_UNPOISON_MEMORY_REGION(allocation.block, allocation.size);
#endif
  if (memory && memory->allocate) {
    if (memory->release) memory->release(memory->context, allocation.block);
  } else if (memory) {
    usp_mark_freed((unsigned char *)allocation.block + allocation.size, allocation.size);
    for (size_t size = usp_freed_at_top(memory); size; size = usp_freed_at_top(memory))
      memory->used -= size;
  } else {
#ifndef USP_NO_MALLOC
    free(allocation.block);
#endif
  }
}
