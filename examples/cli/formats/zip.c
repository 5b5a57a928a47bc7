#include "zip.h"
#include "inflate.h"
#include <string.h>

#ifndef CHECKS_SUMS
#define CHECKS_SUMS true /* a fuzzer could get past none */
#endif

enum { END_SIZE = 22, LONGEST_COMMENT = 65535, STORED = 0, DEFLATED = 8 };

static uint32_t crc_of(const uint8_t *bytes, size_t n) {
  uint32_t table[256], crc = UINT32_MAX;
  for (uint32_t i = 0; i < 256; i++) {
    table[i] = i;
    for (int bit = 0; bit < 8; bit++) table[i] = table[i] >> 1 ^ (table[i] & 1 ? 0xedb88320 : 0);
  }
  for (size_t i = 0; i < n; i++) crc = crc >> 8 ^ table[(crc ^ bytes[i]) & 0xff];
  return ~crc;
}

/* Goes to the central directory, and returns how many entries it has. */
static uint64_t find_directory(cursor *c) {
  for (size_t back = END_SIZE; back <= c->size && back <= END_SIZE + LONGEST_COMMENT; back++) {
    if (memcmp(c->start + c->size - back, "PK\5\6", 4) != 0) continue;
    go_to(c, c->size - back + 10);
    const uint64_t n = take_unsigned(c, 2);
    take_bytes(c, 4);
    go_to(c, take_unsigned(c, 4));
    return n;
  }
  fail(c, "it is cut short or damaged");
  return 0;
}

static char *unpack(cursor *c, size_t entry) {
  go_to(c, entry + 8);
  const uint64_t flags = take_unsigned(c, 2), method = take_unsigned(c, 2);
  take_bytes(c, 4);
  const uint64_t crc = take_unsigned(c, 4);
  take_bytes(c, 4);
  const uint64_t size = take_unsigned(c, 4);
  go_to(c, entry + 42);
  go_to(c, take_unsigned(c, 4) + 26);
  const uint64_t name_size = take_unsigned(c, 2);
  take_bytes(c, name_size + take_unsigned(c, 2));
  if (flags & 1 || (method != STORED && method != DEFLATED))
    fail(c, "it is encrypted, or packed in an unusual way");
  uint8_t *bytes = take_memory(c, size + 1, 1);
  const uint8_t *stored = method == STORED ? take_bytes(c, size) : NULL;
  if (!bytes) return NULL;
  if (stored) memcpy(bytes, stored, (size_t)size);
  else inflate(c, bytes, (size_t)size);
  if (!c->failure && crc_of(bytes, (size_t)size) != crc && CHECKS_SUMS)
    fail(c, "its checksum is wrong");
  return c->failure ? NULL : (char *)bytes;
}

char *unzip(cursor *c, const char *name) {
  for (uint64_t left = find_directory(c); left > 0 && !c->failure; left--) {
    const size_t entry = c->at;
    take_bytes(c, 28);
    const uint64_t n = take_unsigned(c, 2), extra = take_unsigned(c, 2),
                   comment = take_unsigned(c, 2);
    take_bytes(c, 12);
    const uint8_t *own = take_bytes(c, n + extra + comment);
    if (own && n == strlen(name) && memcmp(own, name, (size_t)n) == 0) return unpack(c, entry);
  }
  return NULL;
}
