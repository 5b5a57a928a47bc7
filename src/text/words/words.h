/* The distinct cells of a table, numbered, and what each of them means. */
#pragma once
#include "unicode.h"

/* The empty cell is word 0, and one of a single ASCII character is that character. */
#define USP_EMPTY_WORD 0
#define USP_SHORT_WORDS 128

typedef struct usp_words {
  size_t n;
  size_t capacity;
  uint32_t *starts; /* into the pool */
  char *pool;
  size_t pool_size;
  size_t pool_capacity;
  uint64_t *slots; /* a hash table: half of the hash, and the word */
  size_t n_slots;
} usp_words;

typedef enum usp_meaning {
  USP_CELL_MISSING,
  USP_CELL_WHOLE,   /* a whole number that fits a code, however it is written: 1, 1.0, 1,00, 1e0 */
  USP_CELL_DECIMAL, /* any other number */
  USP_CELL_LOGICAL, /* TRUE, no, and the like */
  USP_CELL_LABEL,   /* one of the user's labels */
  USP_CELL_OTHER
} usp_meaning;

typedef enum usp_header_use {
  USP_DETECT_HEADER,
  USP_WITH_HEADER,
  USP_WITHOUT_HEADER
} usp_header_use;

/* How the user says that cells are to be read. */
typedef struct usp_dialect {
  char separator; /* 0: detect it; ' ': runs of spaces and tabs */
  usp_header_use header;
  usp_list missing;
  usp_list labels;       /* from the lowest; they get the codes 1, 2, ... */
  const char *positions; /* of a fixed-width file's columns; NULL to guess */
  bool is_transposed;
  bool is_data;      /* responses, which may also be JSON or of fixed width */
  usp_list wanted;   /* the members of JSON records that are needed beside the answers */
  usp_list labelled; /* a host's columns of numbers that are read as their labels */
} usp_dialect;

/* The empty word, if there is no room. */
USP_LOCAL uint32_t usp_add_word(usp_call *call, usp_words *w, const char *bytes, size_t n) {
  if (w->n == w->capacity)
    w->starts = USP_RESIZE(call, uint32_t, w->starts, w->capacity = 2 * w->capacity + 256);
  if (call->status) return 0;
  if (w->pool_size + n >= w->pool_capacity)
    w->pool = USP_RESIZE(call, char, w->pool, w->pool_capacity = 2 * (w->pool_size + n) + 1024);
  if (call->status) return 0;
  if (w->pool_size + n >= UINT32_MAX)
    return USP_REFUSE(call, "the file has more than the limit of 4 GB of different text"), 0;
  memcpy(w->pool + w->pool_size, bytes, n);
  w->pool[w->pool_size + n] = 0;
  w->starts[w->n] = (uint32_t)w->pool_size;
  w->pool_size += n + 1;
  return (uint32_t)w->n++;
}

USP_COLD usp_status usp_open_words(usp_call *call, usp_words *w) {
  *w = USP_EMPTY(usp_words);
  w->slots = USP_NEW(call, uint64_t, w->n_slots = 256);
  USP_TRY(call->status);
  for (int i = 0; i < USP_SHORT_WORDS; i++) {
    const char c = (char)i;
    usp_add_word(call, w, &c, c != 0);
    USP_TRY(call->status);
  }
  return call->status;
}

USP_LOCAL usp_status usp_grow_slots(usp_call *call, usp_words *w) {
  uint64_t *slots = USP_NEW(call, uint64_t, 2 * w->n_slots);
  const size_t mask = 2 * w->n_slots - 1;
  USP_TRY(call->status);
  for (size_t old = 0; old < w->n_slots; old++) {
    size_t slot = (size_t)(w->slots[old] >> 32) & mask;
    while (w->slots[old] && slots[slot]) slot = (slot + 1) & mask;
    if (w->slots[old]) slots[slot] = w->slots[old];
  }
  usp_discard(call, w->slots);
  w->slots = slots;
  w->n_slots *= 2;
  return call->status;
}

USP_LOCAL const char *usp_spelling(const usp_words *w, uint32_t word) {
  return w->pool + w->starts[word];
}

/* The word for some bytes, which is new if they have not been seen. */
USP_LOCAL uint32_t usp_intern(usp_call *call, usp_words *w, const char *bytes, size_t n) {
  if (n == 0 || call->status) return USP_EMPTY_WORD;
  if (n == 1 && (unsigned char)*bytes < USP_SHORT_WORDS) return (unsigned char)*bytes;
  uint64_t hash = 0;
  for (size_t i = 0; i < n; i++)
    hash = (hash ^ hash >> 29 ^ (unsigned char)bytes[i]) * UINT64_C(0x9e3779b97f4a7c15);
  hash >>= 32;
  size_t slot = (size_t)hash & (w->n_slots - 1);
  for (; w->slots[slot]; slot = (slot + 1) & (w->n_slots - 1)) {
    if (w->slots[slot] >> 32 != hash) continue;
    const char *known = usp_spelling(w, (uint32_t)w->slots[slot]);
    size_t same = 0;
    while (same < n && known[same] == bytes[same]) same++;
    if (same == n && !known[n]) return (uint32_t)w->slots[slot];
  }
  const uint32_t word = usp_add_word(call, w, bytes, n);
  if (call->status) return 0;
  w->slots[slot] = hash << 32 | word;
  if (2 * w->n > w->n_slots + USP_SHORT_WORDS) usp_grow_slots(call, w);
  return word;
}

/* Adds another's words and closes it. Returns their new numbers, or NULL if none has changed. */
USP_LOCAL uint32_t *usp_absorb_words(usp_call *call, usp_words *w, usp_words *other) {
  uint32_t *numbers = USP_NEW(call, uint32_t, other->n);
  bool changed = false;
  if (call->status) return NULL;
  for (uint32_t word = 0; word < other->n; word++) {
    const char *text = usp_spelling(other, word);
    numbers[word] = usp_intern(call, w, text, strlen(text));
    changed = changed || numbers[word] != word;
  }
  usp_discard(call, other->starts);
  usp_discard(call, other->pool);
  usp_discard(call, other->slots);
  if (!changed) usp_discard(call, numbers);
  return changed ? numbers : NULL;
}

/* Reads a number with a point or a comma as its decimal mark. */
USP_LOCAL bool usp_parse_number(const char *text, double *value) {
  char plain[64] = "-";
  const bool typographic = strncmp(text, "\xe2\x88\x92", 3) == 0; /* the minus sign */
  if (typographic) text += 3;
  const size_t n = strspn(text, "0123456789.,+-eE");
  if (n == 0 || text[n] || n >= sizeof plain - 1) return false;
  for (size_t i = 0; i < n; i++) plain[i + typographic] = (char)(text[i] == ',' ? '.' : text[i]);
  return usp_parse_decimal(plain, value) && fabs(*value) < 1e300;
}

USP_COLD size_t usp_find_label(usp_call *call, const char *text, usp_list labels) {
  size_t index = usp_find_word(text, labels.at, labels.n);
  for (size_t i = 0; i < labels.n && index == USP_NONE; i++)
    if (usp_same_text(call, text, labels.at[i])) index = i;
  return index;
}

/* What a cell means, and its code if it has one. */
USP_LOCAL usp_meaning usp_interpret(usp_call *call, const char *text, const usp_dialect *d,
                                    int *code) {
  static const char *const missing[] = {
      "",        "NA",   "N/A",          "NaN",         ".",    "?",      "-",   "--",
      "*",       "NULL", "None",         "n.a.",        "#N/A", "#NULL!", "#NV", "<NA>",
      "missing", "\\N",  "\xe2\x80\x93", "\xe2\x80\x94"};
  static const char *const logical[] = {"false", "true", "no",     "yes",  "f",    "t",
                                        "n",     "y",    "falsch", "wahr", "faux", "vrai"};
  double value = 0, listed;
  const bool number = usp_parse_number(text, &value);
  *code = USP_MISSING;
  for (size_t i = 0; i < d->missing.n; i++)
    if (usp_same_word(text, d->missing.at[i]) ||
        (number && usp_parse_number(d->missing.at[i], &listed) && listed == value))
      return USP_CELL_MISSING;
  size_t index = usp_find_label(call, text, d->labels);
  if (index != USP_NONE) {
    *code = (int)index + 1;
    return USP_CELL_LABEL;
  }
  if (number) {
    if (value != floor(value) || fabs(value) > INT_MAX) return USP_CELL_DECIMAL;
    *code = (int)value;
    return USP_CELL_WHOLE;
  }
  if (usp_find_word(text, missing, USP_COUNT(missing)) != USP_NONE) return USP_CELL_MISSING;
  index = usp_find_word(text, logical, USP_COUNT(logical));
  if (index == USP_NONE) return USP_CELL_OTHER;
  *code = (int)(index % 2);
  return USP_CELL_LOGICAL;
}
