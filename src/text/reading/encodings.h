/* Decoding a file's bytes into UTF-8. */
#pragma once
#include "formats.h"

USP_LOCAL bool usp_starts_with(const usp_source *t, const char *magic, size_t n) {
  return t->size >= n && memcmp(t->bytes, magic, n) == 0;
}

USP_LOCAL uint32_t usp_unit_at(const usp_source *t, size_t at, size_t width, bool big_endian) {
  uint32_t unit = 0;
  for (size_t i = 0; i < width; i++)
    unit = unit << 8 | (unsigned char)t->bytes[at + (big_endian ? i : width - 1 - i)];
  return unit;
}

/* From units of 1 byte (Windows-1252), 2 or 4. */
USP_LOCAL usp_status usp_convert_encoding(usp_call *call, usp_source *t, size_t width,
                                          bool big_endian) {
  static const uint16_t windows[32] = {
      0x20ac, 0xfffd, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
      0x2039, 0x0152, 0xfffd, 0x017d, 0xfffd, 0xfffd, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
      0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0xfffd, 0x017e, 0x0178};
  if (t->size % width)
    return USP_REFUSE(call, "%s is UTF-%zu but ends in the middle of a character", t->path,
                      8 * width);
  char *converted =
           USP_NEW(call, char, usp_times(t->size / width + USP_TEXT_PADDING, width == 4 ? 4 : 3)),
       *out = converted;
  USP_TRY(call->status);
  for (size_t at = 0; at < t->size; at += width) {
    uint32_t c = usp_unit_at(t, at, width, big_endian);
    if (width == 1 && c >= 0x80 && c < 0xa0) c = windows[c - 0x80];
    if (width == 2 && c >> 10 == 0x36 && usp_unit_at(t, at + 2, 2, big_endian) >> 10 == 0x37) {
      at += 2;
      c = 0x10000 + ((c & 0x3ff) << 10 | (usp_unit_at(t, at, 2, big_endian) & 0x3ff));
    }
    out = usp_put_character(out, c > 0x10ffff || c >> 11 == 0x1b ? 0xfffd : c);
  }
  usp_discard(call, t->bytes);
  t->bytes = converted;
  t->size = (size_t)(out - converted);
  return call->status;
}

USP_LOCAL bool usp_starts_eight_ascii(const char *bytes) {
  uint64_t eight;
  memcpy(&eight, bytes, sizeof eight);
  return !(eight & UINT64_C(0x8080808080808080));
}

USP_LOCAL bool usp_is_utf8(const usp_source *t) {
  for (size_t at = 0, n; at < t->size; at += n) {
    while (at + 8 < t->size && usp_starts_eight_ascii(t->bytes + at)) at += 8;
    n = usp_utf8_length(t->bytes + at);
    if (n == 0) return false;
  }
  return true;
}

/* UTF-16 without a mark is mostly ASCII here, so every other byte is 0. */
USP_LOCAL bool usp_has_zeros_at(const usp_source *t, size_t parity) {
  size_t n = 0, zeros = 0;
  for (size_t at = parity; at < t->size && n < 500; at += 2, n++)
    zeros += !t->bytes[at] && t->bytes[at ^ 1];
  return 2 * zeros > n;
}

/* Converts UTF-16, UTF-32 and Windows-1252 to UTF-8 without a byte-order mark. Refuses files that
   are not text, and says how to export the ones that it recognises. */
USP_LOCAL usp_status usp_decode_text(usp_call *call, usp_source *t) {
  USP_TRY(usp_refuse_other_formats(call, t));
  if (usp_starts_with(t, "\xff\xfe\0\0", 4)) USP_TRY(usp_convert_encoding(call, t, 4, false));
  else if (usp_starts_with(t, "\0\0\xfe\xff", 4)) USP_TRY(usp_convert_encoding(call, t, 4, true));
  else if (usp_starts_with(t, "\xff\xfe", 2) || usp_has_zeros_at(t, 1))
    USP_TRY(usp_convert_encoding(call, t, 2, false));
  else if (usp_starts_with(t, "\xfe\xff", 2) || usp_has_zeros_at(t, 0))
    USP_TRY(usp_convert_encoding(call, t, 2, true));
  while (usp_starts_with(t, "\xef\xbb\xbf", 3)) {
    size_t marks = 3;
    while (memcmp(t->bytes + marks, "\xef\xbb\xbf", 3) == 0) marks += 3;
    t->size -= marks;
    memmove(t->bytes, t->bytes + marks, t->size + USP_TEXT_PADDING);
  }
  if (!usp_is_utf8(t)) USP_TRY(usp_convert_encoding(call, t, 1, false));
  while (t->size && (t->bytes[t->size - 1] == '\x1a' || !t->bytes[t->size - 1]))
    t->bytes[--t->size] = 0;
  const char *zero = (const char *)memchr(t->bytes, 0, t->size);
  if (zero)
    return USP_REFUSE(call, "%s is not a text file: byte %zu is zero; export the data as CSV",
                      t->path, (size_t)(zero - t->bytes) + 1);
  return call->status;
}
