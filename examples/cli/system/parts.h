/* A loop of the command's own, cut into parts that threads share. No result depends on the cuts. */
#pragma once
#include "util.h"
#include <string.h>

typedef struct part {
  size_t index;
  size_t from;
  size_t to;
} part;

typedef struct parts {
  part *at;
  size_t n;
} parts;

/* It may allocate and fail, but not warn. */
typedef void part_function(void *job, part p);

/* Threads slow each other down if they write within so many bytes of one another. */
#define CACHE_LINE 64

/* Several parts for each thread let a fast core make up for a slow one. */
#define PARTS_PER_THREAD 4
#define LEAST_PART 150000

/* How finely to cut. `least` is a part's work, in about nanoseconds. */
void allow_parts(size_t most, size_t least);

/* Cuts n steps of the given cost into even parts; there is at least one. */
parts divide(size_t n, size_t cost);

/* Runs every part, and then fails as the first part that failed. */
void run_parts(parts all, part_function *work, void *job);

/* The same, but says whether none failed. */
bool try_parts(parts all, part_function *work, void *job);

/* Closes a gap that parts have left in an array, if there is one. */
static inline void move_down(void *to, const void *from, size_t bytes) {
  if (to != from) memmove(to, from, bytes);
}

/* For a total that several parts add to. */
static inline void add_to(size_t *total, size_t n) {
  __atomic_add_fetch(total, n, __ATOMIC_RELAXED);
}
