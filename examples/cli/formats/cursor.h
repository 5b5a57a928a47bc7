/* A place in a file's bytes, and the memory of what is made from them. The first failure stays, and
   every later read gives zeros. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct cursor {
  const uint8_t *start;
  size_t size;
  size_t at;
  bool big_endian;
  const char *failure;
  size_t allowance; /* the bytes that may still be taken */
  void *blocks;
} cursor;

/* What is made may be so many times the file's size, and a little more, up to a limit. */
cursor open_cursor(const void *bytes, size_t size);
void free_blocks(void *blocks);

void fail(cursor *c, const char *why);

/* Zeros, or NULL. */
void *take_memory(cursor *c, uint64_t count, uint64_t size);

/* NULL if there are not so many. */
const uint8_t *take_bytes(cursor *c, uint64_t n);
void go_to(cursor *c, uint64_t place);
uint64_t take_unsigned(cursor *c, size_t width);
int64_t take_signed(cursor *c, size_t width);
double take_double(cursor *c);
double double_at(const cursor *c, const uint8_t *bytes);

/* A field as UTF-8, without the zeros or spaces that pad it. Other bytes are taken as Latin-1. */
const char *text_of(cursor *c, const uint8_t *bytes, size_t n);
const char *take_text(cursor *c, uint64_t n);
