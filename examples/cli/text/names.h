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

/* The name as fold_text gives it, without ASCII spaces and punctuation. */
const char *fold_name(const char *name);

/* Whether a name matches a pattern, in any case. In a pattern, * stands for any text. */
bool matches(const char *pattern, const char *name);

/* The names, with each pattern replaced by the known names that match it and are not listed yet. If
   one matches none, fails with "`lack` 'PATTERN', which `source` names". */
list expand_names(list names, list known, const char *lack, const char *source);

/* Whether a name after the first is empty, or any comes twice. */
bool lacks_names(list names);

/* The names that two header rows give. A heading in the upper one spans the gaps after it. */
list join_headers(list upper, list lower);

/* Renames the second "a" to "a.1", and so on, with a warning. */
void number_repeated_names(list names, const char *path);

/* Names the first two items that differ only in case or Unicode form. */
void warn_of_like_names(list items, const char *path);
