/* The distinct cells of a table, numbered, and what each of them means. */
#pragma once
#include "../system/util.h"
#include <stdint.h>

/* The empty cell is word 0, and one of a single ASCII character is that character. */
#define EMPTY_WORD 0
#define SHORT_WORDS 128

typedef struct words {
  size_t n;
  size_t capacity;
  uint32_t *starts; /* into the pool */
  char *pool;
  size_t pool_size;
  size_t pool_capacity;
  uint64_t *slots; /* a hash table: half of the hash, and the word */
  size_t n_slots;
} words;

void open_words(words *w);

/* The word for some bytes, which is new if they have not been seen. */
uint32_t intern(words *w, const char *bytes, size_t n);

/* Adds another's words and closes it. Returns their new numbers, or NULL if none has changed. */
uint32_t *absorb_words(words *w, words *other);

const char *spelling(const words *w, uint32_t word);

typedef enum meaning {
  MISSING,
  WHOLE,   /* a whole number that fits a code, however it is written: 1, 1.0, 1,00, 1e0 */
  DECIMAL, /* any other number */
  LOGICAL, /* TRUE, no, and the like */
  LABEL,   /* one of the user's labels */
  OTHER
} meaning;

/* How the user says that cells are to be read. */
typedef struct dialect {
  char separator; /* 0: detect it; ' ': runs of spaces and tabs */
  enum { DETECT_HEADER, WITH_HEADER, WITHOUT_HEADER } header;
  list missing;
  list labels;           /* from the lowest; they get the codes 1, 2, ... */
  const char *positions; /* of a fixed-width file's columns; NULL to guess */
  bool is_transposed;
  bool is_data; /* responses, which may also be JSON or of fixed width */
  list wanted;  /* the members of JSON records that are needed beside the answers */
} dialect;

/* Reads a number with a point or a comma as its decimal mark. */
bool parse_number(const char *text, double *value);

/* What a cell means, and its code if it has one. */
meaning interpret(const char *text, const dialect *d, int *code);
