#include "text.h"
#include "../system/parts.h"
#include "../system/system.h"
#include "formats.h"
#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

/* 0 if the file has none, as a pipe does not. */
static size_t size_of(FILE *file) {
  const long size = file != stdin && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : 0;
  if (file != stdin) rewind(file);
  return size > 0 && (unsigned long)size <= MAX_FILE_BYTES ? (size_t)size : 0;
}

typedef struct transfer {
  FILE *file;
  char *bytes;
} transfer;

static void read_part(void *job, part p) {
  const transfer *t = job;
  if (!read_at(t->file, t->bytes + p.from, p.to - p.from, p.from)) fail(BAD_INPUT, "a short read");
}

/* Threads read a large file's known bytes. Returns how many, which is 0 if that does not work. */
static size_t read_in_parts(FILE *file, char *bytes, size_t size) {
  const parts all = divide(size, 1);
  const bool read = all.n > 1 && try_parts(all, read_part, &(transfer){file, bytes});
  return read && fseek(file, (long)size, SEEK_SET) == 0 ? size : 0;
}

source read_file(const char *path) {
  const bool standard = strcmp(path, "-") == 0;
  FILE *file = standard ? stdin : fopen(path, "rb");
  if (!file) fail(BAD_INPUT, "cannot open %s: %s", path, strerror(errno));
  const size_t known = size_of(file);
  size_t capacity = known ? known + 1 : 65536; /* so that a single read meets the end */
  source t = {standard ? "standard input" : path, resize(NULL, capacity + TEXT_PADDING, 1), 0};
  for (t.size = read_in_parts(file, t.bytes, known);;) {
    t.size += fread(t.bytes + t.size, 1, capacity - t.size, file);
    if (t.size > MAX_FILE_BYTES) fail(BAD_INPUT, "%s is larger than the limit of 4 GB", t.path);
    if (t.size < capacity) break;
    capacity += capacity / 2 + 4096;
    t.bytes = resize(t.bytes, capacity + TEXT_PADDING, 1);
  }
  if (ferror(file)) fail(BAD_INPUT, "cannot read %s: %s", t.path, strerror(errno));
  if (!standard) fclose(file);
  memset(t.bytes + t.size, 0, TEXT_PADDING);
  return t;
}

static bool starts_with(const source *t, const char *magic, size_t n) {
  return t->size >= n && memcmp(t->bytes, magic, n) == 0;
}

char *put_character(char *out, uint32_t c) {
  static const unsigned char lead[] = {0, 0xc0, 0xe0, 0xf0};
  const int n_more = (c > 0x7f) + (c > 0x7ff) + (c > 0xffff);
  *out++ = (char)(lead[n_more] | c >> 6 * n_more);
  for (int i = n_more - 1; i >= 0; i--) *out++ = (char)(0x80 | (c >> 6 * i & 0x3f));
  return out;
}

static uint32_t unit_at(const source *t, size_t at, size_t width, bool big_endian) {
  uint32_t unit = 0;
  for (size_t i = 0; i < width; i++)
    unit = unit << 8 | (unsigned char)t->bytes[at + (big_endian ? i : width - 1 - i)];
  return unit;
}

/* From units of 1 byte (Windows-1252), 2 or 4. */
static void convert(source *t, size_t width, bool big_endian) {
  static const uint16_t windows[32] = {
      0x20ac, 0xfffd, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
      0x2039, 0x0152, 0xfffd, 0x017d, 0xfffd, 0xfffd, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
      0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0xfffd, 0x017e, 0x0178};
  if (t->size % width)
    fail(BAD_INPUT, "%s is UTF-%zu but ends in the middle of a character", t->path, 8 * width);
  char *converted = allocate(t->size / width + TEXT_PADDING, width == 4 ? 4 : 3), *out = converted;
  for (size_t at = 0; at < t->size; at += width) {
    uint32_t c = unit_at(t, at, width, big_endian);
    if (width == 1 && c >= 0x80 && c < 0xa0) c = windows[c - 0x80];
    if (width == 2 && c >> 10 == 0x36 && unit_at(t, at + 2, 2, big_endian) >> 10 == 0x37) {
      at += 2;
      c = 0x10000 + ((c & 0x3ff) << 10 | (unit_at(t, at, 2, big_endian) & 0x3ff));
    }
    out = put_character(out, c > 0x10ffff || c >> 11 == 0x1b ? 0xfffd : c);
  }
  release(t->bytes);
  t->bytes = converted;
  t->size = (size_t)(out - converted);
}

static bool starts_eight_ascii(const char *bytes) {
  uint64_t eight;
  memcpy(&eight, bytes, sizeof eight);
  return !(eight & UINT64_C(0x8080808080808080));
}

static bool is_utf8(const source *t) {
  for (size_t at = 0, n; at < t->size; at += n) {
    while (at + 8 < t->size && starts_eight_ascii(t->bytes + at)) at += 8;
    n = utf8_length(t->bytes + at);
    if (n == 0) return false;
  }
  return true;
}

/* UTF-16 without a mark is mostly ASCII here, so every other byte is 0. */
static bool has_zeros_at(const source *t, size_t parity) {
  size_t n = 0, zeros = 0;
  for (size_t at = parity; at < t->size && n < 500; at += 2, n++)
    zeros += !t->bytes[at] && t->bytes[at ^ 1];
  return 2 * zeros > n;
}

void decode(source *t) {
  refuse_other_formats(t);
  if (starts_with(t, "\xff\xfe\0\0", 4)) convert(t, 4, false);
  else if (starts_with(t, "\0\0\xfe\xff", 4)) convert(t, 4, true);
  else if (starts_with(t, "\xff\xfe", 2) || has_zeros_at(t, 1)) convert(t, 2, false);
  else if (starts_with(t, "\xfe\xff", 2) || has_zeros_at(t, 0)) convert(t, 2, true);
  while (starts_with(t, "\xef\xbb\xbf", 3)) {
    size_t marks = 3;
    while (memcmp(t->bytes + marks, "\xef\xbb\xbf", 3) == 0) marks += 3;
    t->size -= marks;
    memmove(t->bytes, t->bytes + marks, t->size + TEXT_PADDING);
  }
  if (!is_utf8(t)) convert(t, 1, false);
  while (t->size && (t->bytes[t->size - 1] == '\x1a' || !t->bytes[t->size - 1]))
    t->bytes[--t->size] = 0;
  const char *zero = memchr(t->bytes, 0, t->size);
  if (zero)
    fail(BAD_INPUT, "%s is not a text file: byte %zu is zero; export the data as CSV", t->path,
         (size_t)(zero - t->bytes) + 1);
}
