#include "cursor.h"
#include <stdlib.h>
#include <string.h>

#define FREE_BYTES 64e6
#define MOST_GROWTH 300
#ifndef MOST_BYTES
#define MOST_BYTES (SIZE_MAX > UINT32_MAX ? 4e9 : 1e9)
#endif

typedef union block {
  void *next;
  double aligned;
} block;

cursor open_cursor(const void *bytes, size_t size) {
  const double allowance = FREE_BYTES + MOST_GROWTH * (double)size;
  return (cursor){.start = bytes,
                  .size = size,
                  .allowance = (size_t)(allowance < MOST_BYTES ? allowance : MOST_BYTES)};
}

void free_blocks(void *blocks) {
  while (blocks) {
    void *next = ((block *)blocks)->next;
    free(blocks);
    blocks = next;
  }
}

void fail(cursor *c, const char *why) {
  if (!c->failure) c->failure = why;
}

void *take_memory(cursor *c, uint64_t count, uint64_t size) {
  if ((double)count * (double)size + 2 * sizeof(block) > (double)c->allowance)
    fail(c, "it unpacks to over 4 GB, or to over 300 times its size");
  block *b = c->failure ? NULL : calloc(1, sizeof *b + (size_t)(count * size));
  if (!b) return fail(c, "there is not enough memory"), NULL;
  c->allowance -= 2 * sizeof *b + (size_t)(count * size);
  b->next = c->blocks;
  c->blocks = b;
  return b + 1;
}

const uint8_t *take_bytes(cursor *c, uint64_t n) {
  if (n > c->size - c->at) fail(c, "it is cut short or damaged");
  if (c->failure) return NULL;
  c->at += (size_t)n;
  return c->start + (c->at - (size_t)n);
}

void go_to(cursor *c, uint64_t place) {
  c->at = 0;
  take_bytes(c, place);
}

static uint64_t unsigned_at(const cursor *c, const uint8_t *bytes, size_t width) {
  uint64_t x = 0;
  for (size_t i = 0; bytes && i < width; i++) x = x << 8 | bytes[c->big_endian ? i : width - 1 - i];
  return x;
}

uint64_t take_unsigned(cursor *c, size_t width) {
  return unsigned_at(c, take_bytes(c, width), width);
}

int64_t take_signed(cursor *c, size_t width) {
  const uint64_t x = take_unsigned(c, width), sign = UINT64_C(1) << (8 * width - 1);
  return x & sign ? -(int64_t)(~x & (sign - 1)) - 1 : (int64_t)x;
}

double double_at(const cursor *c, const uint8_t *bytes) {
  const uint64_t bits = unsigned_at(c, bytes, 8);
  double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

double take_double(cursor *c) { return double_at(c, take_bytes(c, 8)); }

static bool is_utf8(const uint8_t *bytes, size_t n) {
  size_t due = 0;
  for (size_t i = 0; i < n; i++) {
    if (((bytes[i] & 0xc0) == 0x80) != (due > 0)) return false;
    due = due ? due - 1 : (size_t)((bytes[i] >= 0xc0) + (bytes[i] >= 0xe0) + (bytes[i] >= 0xf0));
  }
  return due == 0;
}

const char *text_of(cursor *c, const uint8_t *bytes, size_t n) {
  const uint8_t *zero = bytes ? memchr(bytes, 0, n) : NULL;
  if (!bytes) return "";
  if (zero) n = (size_t)(zero - bytes);
  while (n > 0 && bytes[n - 1] == ' ') n--;
  const bool plain = is_utf8(bytes, n);
  uint8_t *text = n ? take_memory(c, (plain ? n : 2 * n) + 1, 1) : NULL, *to = text;
  for (size_t i = 0; text && i < n; i++) {
    if (!plain && bytes[i] >= 0x80) *to++ = (uint8_t)(0xc0 | bytes[i] >> 6);
    *to++ = plain || bytes[i] < 0x80 ? bytes[i] : bytes[i] & 0xbf;
  }
  return text ? (const char *)text : "";
}

const char *take_text(cursor *c, uint64_t n) { return text_of(c, take_bytes(c, n), (size_t)n); }
