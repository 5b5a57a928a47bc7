#include "inflate.h"
#include <string.h>

enum { LONGEST_CODE = 15, N_LETTERS = 288, N_DISTANCES = 32, END_OF_BLOCK = 256 };

typedef struct stream {
  cursor *in;
  uint32_t bits;
  unsigned n_bits;
  uint8_t *out;
  size_t at;
  size_t size;
} stream;

/* A canonical Huffman code: how many symbols have each length, and the symbols in that order. */
typedef struct code {
  uint16_t counts[LONGEST_CODE + 1];
  uint16_t symbols[N_LETTERS];
} code;

static unsigned damaged(const stream *s) {
  fail(s->in, "its compressed data are damaged, or longer than they say");
  return 0;
}

static unsigned take_bits(stream *s, unsigned n) {
  for (cursor *c = s->in; s->n_bits < n; s->n_bits += 8)
    s->bits |= (c->at < c->size ? c->start[c->at++] : damaged(s)) << s->n_bits;
  const unsigned x = s->bits & ((1U << n) - 1);
  s->bits >>= n;
  s->n_bits -= n;
  return x;
}

static void build_code(code *c, const uint8_t *lengths, unsigned n) {
  uint16_t next[LONGEST_CODE + 1] = {0};
  memset(c, 0, sizeof *c);
  for (unsigned i = 0; i < n; i++) c->counts[lengths[i]]++;
  for (unsigned length = 1; length < LONGEST_CODE; length++)
    next[length + 1] = (uint16_t)(next[length] + c->counts[length]);
  for (unsigned i = 0; i < n; i++)
    if (lengths[i]) c->symbols[next[lengths[i]]++] = (uint16_t)i;
}

/* `rank` is the code's place among those of its length. */
static unsigned take_symbol(stream *s, const code *c) {
  for (unsigned length = 1, rank = 0, before = 0; length <= LONGEST_CODE; length++) {
    rank = 2 * rank + take_bits(s, 1);
    if (rank < c->counts[length]) return c->symbols[before + rank];
    rank -= c->counts[length];
    before += c->counts[length];
  }
  return damaged(s);
}

/* Lengths and distances come in classes that double in width, after every 2^shift of them. */
static size_t take_in_class(stream *s, unsigned symbol, unsigned shift) {
  if (symbol < 2U << shift) return symbol;
  const unsigned extra = (symbol >> shift) - 1;
  return ((size_t)(1U << shift | (symbol & ((1U << shift) - 1))) << extra) + take_bits(s, extra);
}

static void take_coded_block(stream *s, const code *letters, const code *distances) {
  for (unsigned letter; (letter = take_symbol(s, letters)) != END_OF_BLOCK && !s->in->failure;) {
    if (letter < END_OF_BLOCK && s->at < s->size) {
      s->out[s->at++] = (uint8_t)letter;
      continue;
    }
    size_t length =
        letter < END_OF_BLOCK || letter >= 285 ? 258 : 3 + take_in_class(s, letter - 257, 2);
    const size_t distance = 1 + take_in_class(s, take_symbol(s, distances), 1);
    if (letter > 285 || distance > s->at || length > s->size - s->at) length = damaged(s);
    for (; length > 0; length--, s->at++) s->out[s->at] = s->out[s->at - distance];
  }
}

/* Returns the number of letters; the distances' lengths follow theirs. */
static unsigned take_lengths(stream *s, uint8_t *lengths) {
  static const uint8_t order[] = {16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15};
  const unsigned n_letters = 257 + take_bits(s, 5), n = n_letters + 1 + take_bits(s, 5);
  uint8_t own[sizeof order] = {0};
  code of_lengths;
  for (unsigned i = 0, n_own = 4 + take_bits(s, 4); i < n_own; i++)
    own[order[i]] = (uint8_t)take_bits(s, 3);
  build_code(&of_lengths, own, sizeof own);
  for (unsigned i = 0; i < n && !s->in->failure;) {
    const unsigned symbol = take_symbol(s, &of_lengths);
    unsigned run = symbol < 16   ? 1
                   : symbol < 18 ? 3 + take_bits(s, symbol - 14)
                                 : 11 + take_bits(s, 7);
    if (run > n - i || (symbol == 16 && i == 0)) run = damaged(s);
    for (; run > 0; run--, i++)
      lengths[i] = symbol < 16 ? (uint8_t)symbol : symbol == 16 ? lengths[i - 1] : 0;
  }
  return n_letters;
}

static void take_stored_block(stream *s) {
  s->bits = s->n_bits = 0;
  const size_t n = take_bits(s, 16);
  if ((n ^ take_bits(s, 16)) != 0xffff || n > s->size - s->at) damaged(s);
  const uint8_t *bytes = take_bytes(s->in, n);
  if (!bytes) return;
  memcpy(s->out + s->at, bytes, n);
  s->at += n;
}

void inflate(cursor *c, uint8_t *out, size_t size) {
  stream s = {c, 0, 0, out, 0, size};
  for (bool last = false; !last && !c->failure;) {
    uint8_t lengths[N_LETTERS + N_DISTANCES] = {0};
    code letters, distances;
    last = take_bits(&s, 1);
    const unsigned kind = take_bits(&s, 2);
    if (kind == 0) take_stored_block(&s);
    if (kind == 3) damaged(&s);
    if (kind == 0 || kind == 3) continue;
    for (size_t i = 0; i < sizeof lengths && kind == 1; i++)
      lengths[i] = i >= N_LETTERS ? 5 : i < 144 || i >= 280 ? 8 : i < 256 ? 9 : 7;
    const unsigned n_letters = kind == 1 ? N_LETTERS : take_lengths(&s, lengths);
    build_code(&letters, lengths, n_letters);
    build_code(&distances, lengths + n_letters, N_DISTANCES);
    take_coded_block(&s, &letters, &distances);
  }
  if (s.at != size) damaged(&s);
}
