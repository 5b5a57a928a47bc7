/* Little-endian byte streams in a checksummed envelope, for saved models and checkpoints.
   The envelope is: 4 bytes of magic, a u32 version, a u64 total size, the body, a u32 CRC-32. */
#pragma once
#include "error.h"

#define USP_ENVELOPE_HEAD 16
#define USP_ENVELOPE_TAIL 4

/* A writer with no buffer only counts. */
typedef struct usp_writer {
  unsigned char *bytes;
  size_t size;
} usp_writer;

/* A reader that runs past its end yields zeros and remembers. */
typedef struct usp_reader {
  const unsigned char *bytes;
  size_t left;
  bool overrun;
} usp_reader;

USP_LOCAL void usp_write_bytes(usp_writer *w, const void *bytes, size_t n) {
  if (w->bytes && n) memcpy(w->bytes + w->size, bytes, n);
  w->size += n;
}

USP_LOCAL void usp_write_integer(usp_writer *w, uint64_t value, size_t n_bytes) {
  for (size_t i = 0; w->bytes && i < n_bytes; i++)
    w->bytes[w->size + i] = (unsigned char)(value >> 8 * i);
  w->size += n_bytes;
}

USP_LOCAL void usp_write_doubles(usp_writer *w, const double *values, size_t n) {
  for (size_t i = 0; i < n; i++) {
    uint64_t bits;
    memcpy(&bits, values + i, sizeof bits);
    usp_write_integer(w, bits, 8);
  }
}

/* The next n bytes, or NULL if there are fewer. */
USP_LOCAL const unsigned char *usp_read_bytes(usp_reader *r, size_t n) {
  r->overrun = r->overrun || n > r->left;
  if (r->overrun) return NULL;
  r->left -= n;
  r->bytes += n;
  return r->bytes - n;
}

USP_LOCAL uint64_t usp_read_integer(usp_reader *r, size_t n_bytes) {
  const unsigned char *bytes = usp_read_bytes(r, n_bytes);
  uint64_t value = 0;
  for (size_t i = 0; bytes && i < n_bytes; i++) value |= (uint64_t)bytes[i] << 8 * i;
  return value;
}

USP_LOCAL size_t usp_read_count(usp_reader *r) { return (size_t)usp_read_integer(r, 4); }

USP_LOCAL void usp_read_doubles(usp_reader *r, double *values, size_t n) {
  for (size_t i = 0; i < n; i++) {
    const uint64_t bits = usp_read_integer(r, 8);
    memcpy(values + i, &bits, sizeof bits);
  }
}

USP_LOCAL uint32_t usp_shift_crc(uint32_t crc, int n_bits) {
  for (; n_bits > 0; n_bits--) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320U : 0);
  return crc;
}

/* The CRC-32 of zip and PNG, a word at a time. Each half byte has a table of its own, so that they
   fit on a small stack. */
USP_LOCAL uint32_t usp_crc32(const unsigned char *bytes, size_t n) {
  uint32_t tables[8][16], crc = 0xffffffffU;
  for (uint32_t i = 0; i < 16; i++)
    for (uint32_t k = 8, entry = i; k-- > 0;) tables[k][i] = entry = usp_shift_crc(entry, 4);
  for (; n >= 4; n -= 4, bytes += 4) {
    const uint32_t x = crc ^ (bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 |
                              (uint32_t)bytes[3] << 24);
    crc = tables[0][x & 15] ^ tables[1][x >> 4 & 15] ^ tables[2][x >> 8 & 15] ^
          tables[3][x >> 12 & 15] ^ tables[4][x >> 16 & 15] ^ tables[5][x >> 20 & 15] ^
          tables[6][x >> 24 & 15] ^ tables[7][x >> 28];
  }
  for (; n > 0; n--) crc = usp_shift_crc(crc ^ *bytes++, 8);
  return ~crc;
}

typedef struct usp_envelope {
  const char *magic;
  uint32_t version;
  const char *name; /* for messages */
} usp_envelope;

/* Wraps what `body` writes. Returns the size, and writes only if all of it fits. */
USP_LOCAL size_t usp_seal(const usp_envelope *envelope, void (*body)(usp_writer *, const void *),
                          const void *subject, void *buffer, size_t capacity) {
  usp_writer w = {NULL, USP_ENVELOPE_HEAD + USP_ENVELOPE_TAIL};
  body(&w, subject);
  const size_t size = w.size;
  if (!buffer || size > capacity) return size;
  w.bytes = (unsigned char *)buffer;
  w.size = 0;
  usp_write_bytes(&w, envelope->magic, 4);
  usp_write_integer(&w, envelope->version, 4);
  usp_write_integer(&w, size, 8);
  body(&w, subject);
  usp_write_integer(&w, usp_crc32(w.bytes, w.size), 4);
  return size;
}

/* Checks the envelope and points a reader at its body. Bytes after the envelope are ignored, since
   flash pages and network buffers are often padded. */
USP_LOCAL usp_status usp_unseal(const usp_envelope *envelope, const void *buffer, size_t size,
                                usp_reader *body, usp_error *error) {
  const char *name = envelope->name;
  USP_REQUIRE(buffer, error, USP_ERROR_ARGUMENT, "buffer is NULL");
  usp_reader r = {(const unsigned char *)buffer, size, false};
  USP_REQUIRE(memcmp(buffer, envelope->magic, usp_min(size, 4)) == 0, error, USP_ERROR_FORMAT,
              "this is not a usp %s: it does not start with \"%s\"", name, envelope->magic);
  usp_read_bytes(&r, 4);
  const size_t version = usp_read_count(&r);
  const uint64_t total = usp_read_integer(&r, 8);
  USP_REQUIRE(version <= envelope->version, error, USP_ERROR_FORMAT,
              "the %s has format version %zu, newer than this release's %zu", name, version,
              (size_t)envelope->version);
  USP_REQUIRE(!r.overrun && total <= size, error, USP_ERROR_FORMAT,
              "the %s is truncated after %zu bytes", name, size);
  USP_REQUIRE(total >= USP_ENVELOPE_HEAD + USP_ENVELOPE_TAIL, error, USP_ERROR_FORMAT,
              "the %s is corrupt: its size is impossible", name);
  *body = r;
  body->left = (size_t)total - USP_ENVELOPE_HEAD - USP_ENVELOPE_TAIL;
  usp_read_bytes(&r, body->left);
  USP_REQUIRE(usp_read_integer(&r, 4) ==
                  usp_crc32((const unsigned char *)buffer, (size_t)total - USP_ENVELOPE_TAIL),
              error, USP_ERROR_FORMAT, "the %s is corrupt: its checksum does not match", name);
  return USP_OK;
}
