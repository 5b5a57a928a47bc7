/* Which type each item has: by an anchor or saved model, by --types, or else by --model. */
#pragma once
#include "../library.h"
#include "../text/names.h"

typedef struct typing {
  usp_item_type usual;
  list patterns; /* item names, in which * stands for any text; the last that matches counts */
  usp_item_type *types;
  const usp_item_type *known_types; /* a model's, or NULL */
  directory known;
} typing;

/* From entries such as rt*=normal, separated by commas; `text` may be NULL. */
typing read_typing(usp_item_type usual, const char *text);

/* Lets a model's items keep their types. */
void know_types(typing *t, const usp_model *model, list names);

/* `t` may be NULL, for graded items. */
usp_item_type type_for(typing *t, const char *name);
bool has_own_type(typing *t, const char *name);
bool asks_for_type(const typing *t, usp_item_type type);

/* Fails if a pattern matches none of the items. */
void check_patterns(const typing *t, list items);
