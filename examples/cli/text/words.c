#include "words.h"
#include "../library.h"
#include "unicode.h"
#include <math.h>
#include <stdlib.h>
#include <string.h>

static uint32_t add_word(words *w, const char *bytes, size_t n) {
  if (w->n == w->capacity)
    w->starts = resize(w->starts, w->capacity = 2 * w->capacity + 256, sizeof *w->starts);
  if (w->pool_size + n >= w->pool_capacity)
    w->pool = resize(w->pool, w->pool_capacity = 2 * (w->pool_size + n) + 1024, 1);
  if (w->pool_size + n >= UINT32_MAX)
    fail(BAD_INPUT, "the file has more than the limit of 4 GB of different text");
  memcpy(w->pool + w->pool_size, bytes, n);
  w->pool[w->pool_size + n] = 0;
  w->starts[w->n] = (uint32_t)w->pool_size;
  w->pool_size += n + 1;
  return (uint32_t)w->n++;
}

void open_words(words *w) {
  *w = (words){.n_slots = 256, .slots = allocate(256, sizeof *w->slots)};
  for (int c = 0; c < SHORT_WORDS; c++) add_word(w, &(char){(char)c}, c != 0);
}

static void grow_slots(words *w) {
  uint64_t *slots = allocate(2 * w->n_slots, sizeof *slots);
  const size_t mask = 2 * w->n_slots - 1;
  for (size_t old = 0; old < w->n_slots; old++) {
    size_t slot = (size_t)(w->slots[old] >> 32) & mask;
    while (w->slots[old] && slots[slot]) slot = (slot + 1) & mask;
    if (w->slots[old]) slots[slot] = w->slots[old];
  }
  release(w->slots);
  w->slots = slots;
  w->n_slots *= 2;
}

uint32_t intern(words *w, const char *bytes, size_t n) {
  if (n == 0) return EMPTY_WORD;
  if (n == 1 && (unsigned char)*bytes < SHORT_WORDS) return (unsigned char)*bytes;
  uint64_t hash = 0;
  for (size_t i = 0; i < n; i++)
    hash = (hash ^ hash >> 29 ^ (unsigned char)bytes[i]) * UINT64_C(0x9e3779b97f4a7c15);
  hash >>= 32;
  size_t slot = (size_t)hash & (w->n_slots - 1);
  for (; w->slots[slot]; slot = (slot + 1) & (w->n_slots - 1)) {
    if (w->slots[slot] >> 32 != hash) continue;
    const char *known = spelling(w, (uint32_t)w->slots[slot]);
    size_t same = 0;
    while (same < n && known[same] == bytes[same]) same++;
    if (same == n && !known[n]) return (uint32_t)w->slots[slot];
  }
  const uint32_t word = add_word(w, bytes, n);
  w->slots[slot] = hash << 32 | word;
  if (2 * w->n > w->n_slots + SHORT_WORDS) grow_slots(w);
  return word;
}

uint32_t *absorb_words(words *w, words *other) {
  uint32_t *numbers = allocate(other->n, sizeof *numbers);
  bool changed = false;
  for (uint32_t word = 0; word < other->n; word++) {
    const char *text = spelling(other, word);
    numbers[word] = intern(w, text, strlen(text));
    changed = changed || numbers[word] != word;
  }
  release(other->starts);
  release(other->pool);
  release(other->slots);
  if (!changed) release(numbers);
  return changed ? numbers : NULL;
}

const char *spelling(const words *w, uint32_t word) { return w->pool + w->starts[word]; }

/* The command never sets a locale, so strtod takes a point. Only digits, marks and an exponent get
   through to it, which keeps out "inf" and hexadecimal. */
bool parse_number(const char *text, double *value) {
  char plain[64] = "-", *end;
  const bool typographic = strncmp(text, "\xe2\x88\x92", 3) == 0; /* the minus sign */
  if (typographic) text += 3;
  const size_t n = strspn(text, "0123456789.,+-eE");
  if (n == 0 || text[n] || n >= sizeof plain - 1) return false;
  for (size_t i = 0; i < n; i++) plain[i + typographic] = (char)(text[i] == ',' ? '.' : text[i]);
  *value = strtod(plain, &end);
  return end > plain && !*end && fabs(*value) < 1e300;
}

static size_t find_label(const char *text, list labels) {
  size_t index = find_word(text, labels.at, labels.n);
  for (size_t i = 0; i < labels.n && index == NONE; i++)
    if (same_text(text, labels.at[i])) index = i;
  return index;
}

meaning interpret(const char *text, const dialect *d, int *code) {
  static const char *const missing[] = {
      "",        "NA",   "N/A",          "NaN",         ".",    "?",      "-",   "--",
      "*",       "NULL", "None",         "n.a.",        "#N/A", "#NULL!", "#NV", "<NA>",
      "missing", "\\N",  "\xe2\x80\x93", "\xe2\x80\x94"};
  static const char *const logical[] = {"false", "true", "no",     "yes",  "f",    "t",
                                        "n",     "y",    "falsch", "wahr", "faux", "vrai"};
  double value = 0, listed;
  const bool number = parse_number(text, &value);
  *code = USP_MISSING;
  for (size_t i = 0; i < d->missing.n; i++)
    if (same_word(text, d->missing.at[i]) ||
        (number && parse_number(d->missing.at[i], &listed) && listed == value))
      return MISSING;
  size_t index = find_label(text, d->labels);
  if (index != NONE) {
    *code = (int)index + 1;
    return LABEL;
  }
  if (number) {
    if (value != floor(value) || fabs(value) > INT_MAX) return DECIMAL;
    *code = (int)value;
    return WHOLE;
  }
  if (find_word(text, missing, COUNT(missing)) != NONE) return MISSING;
  index = find_word(text, logical, COUNT(logical));
  if (index == NONE) return OTHER;
  *code = (int)(index % 2);
  return LOGICAL;
}
