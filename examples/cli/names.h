/* Finding names among many: exactly, or else in spite of case, spaces and punctuation. */
#pragma once
#include "words.h"

typedef struct directory {
  words keys;
  size_t *exact; /* by key: the index of the name, or NONE, or AMBIGUOUS */
  size_t *loose;
  size_t n_keys;
} directory;

#define AMBIGUOUS (NONE - 1)

directory index_names(list names);

/* The index of the name, or NONE, or AMBIGUOUS. */
size_t look_up(directory *d, const char *name);

/* The name in lower case, without ASCII spaces and punctuation. */
const char *fold_name(const char *name);
