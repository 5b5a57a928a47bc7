#include "typing.h"
#include <string.h>

typing read_typing(usp_item_type usual, const char *text) {
  const list entries = split(text, ',');
  typing t = {.usual = usual, .types = allocate(entries.n, sizeof *t.types)};
  list names = {NULL, 0};
  for (size_t type = 0; usp_item_type_info(type); type++)
    append(&names, usp_item_type_info(type)->name);
  for (size_t i = 0; i < entries.n; i++) {
    const char *equals = strrchr(entries.at[i], '=');
    const size_t type = equals ? find_word(equals + 1, names.at, names.n) : NONE;
    if (type == NONE)
      fail(BAD_USAGE, "--types takes ITEM=TYPE, with a type among %s; not '%s'",
           join(names, names.n), entries.at[i]);
    append(&t.patterns, format("%.*s", (int)(equals - entries.at[i]), entries.at[i]));
    t.types[i] = (usp_item_type)type;
  }
  return t;
}

void know_types(typing *t, const usp_model *model, list names) {
  if (!usp_ifa_parameters_of(model)) return;
  t->known_types = usp_ifa_parameters_of(model)->types;
  t->known = index_names(names);
}

static const usp_item_type *own_type(typing *t, const char *name) {
  const size_t known = t->known_types ? look_up(&t->known, name) : NONE;
  if (known < AMBIGUOUS) return t->known_types + known;
  for (size_t i = t->patterns.n; i-- > 0;)
    if (matches(t->patterns.at[i], name)) return t->types + i;
  return NULL;
}

usp_item_type type_for(typing *t, const char *name) {
  const usp_item_type *own = t ? own_type(t, name) : NULL;
  return own ? *own : t ? t->usual : USP_GRADED;
}

bool has_own_type(typing *t, const char *name) { return t && own_type(t, name); }

bool asks_for_type(const typing *t, usp_item_type type) {
  for (size_t i = 0; i < t->patterns.n; i++)
    if (t->types[i] == type) return true;
  return t->usual == type;
}

void check_patterns(const typing *t, list items) {
  for (size_t i = 0; i < t->patterns.n; i++) {
    size_t j = 0;
    while (j < items.n && !matches(t->patterns.at[i], items.at[j])) j++;
    if (j == items.n)
      fail(BAD_INPUT, "there is no item '%s', which --types names", t->patterns.at[i]);
  }
}
