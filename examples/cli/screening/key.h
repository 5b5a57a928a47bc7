/* The right options of multiple-choice items. */
#pragma once
#include "../reading/sheet.h"

typedef struct answer_key {
  list items;      /* empty if the options go by position */
  list options;    /* each may list several, with '|' between; "" or "-" leaves the item as it is */
  bool in_row;     /* it is the data's first row, and has not been read yet */
  bool from_model; /* the data may then have been scored already */
} answer_key;

static inline bool has_key(const answer_key *key) { return key->options.n > 0; }

/* From the value of --key: a list, a file, "first-row" or "none". `text` may be NULL. */
answer_key read_key(const char *text);
answer_key read_key_file(source file);

/* Takes the key's row out of a wide sheet: the first if the key says so, or else a first or last
   row that is labelled as a key. It becomes the key unless there is one. */
void take_key_row(sheet *s, answer_key *key);

/* The right option of each item, or "". `listed` is the order of the items as the user gave it. */
const char **arrange_key(const answer_key *key, list items, list listed, const char *path);
