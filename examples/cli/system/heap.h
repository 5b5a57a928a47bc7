/* The command's memory. Blocks are never NULL, and any thread may ask for them. */
#pragma once
#include "../library.h"

/* Call before the first block is asked for. */
void prepare_heap(void);

void *allocate(size_t count, size_t size); /* zeroed */
void *resize(void *block, size_t count, size_t size);
void release(void *block);

/* Frees the blocks that have not been released. */
void release_blocks(void);

/* The same heap, for the library's handles. */
usp_memory *library_memory(void);
