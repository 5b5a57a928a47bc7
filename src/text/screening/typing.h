/* Which type each item has: by an anchor or saved model, by --types, or else by --model. */
#pragma once
#include "../words/names.h"

typedef struct usp_typing {
  usp_item_type usual;
  usp_list patterns; /* item names, in which * stands for any text; the last that matches counts */
  usp_item_type *types;
  const usp_item_type *known_types; /* a model's, or NULL */
  usp_directory known;
} usp_typing;

/* From entries such as rt*=normal, separated by commas; `text` may be NULL. */
USP_COLD usp_typing usp_read_typing(usp_call *call, usp_item_type usual, const char *text) {
  const usp_list entries = usp_split(call, text, ',');
  usp_typing t = USP_EMPTY(usp_typing);
  t.usual = usual;
  t.types = USP_NEW(call, usp_item_type, entries.n);
  usp_list names = {NULL, 0};
  if (call->status) return USP_EMPTY(usp_typing);
  for (size_t type = 0; usp_item_type_info(type); type++)
    usp_append(call, &names, usp_item_type_info(type)->name);
  for (size_t i = 0; i < entries.n; i++) {
    const char *equals = strrchr(entries.at[i], '=');
    const size_t type = equals ? usp_find_word(equals + 1, names.at, names.n) : USP_NONE;
    if (type == USP_NONE)
      return USP_MISUSE(call, "--types takes ITEM=TYPE, with a type among %s; not '%s'",
                        usp_join(call, names, names.n), entries.at[i]),
             USP_EMPTY(usp_typing);
    usp_append(call, &t.patterns,
               usp_compose(call, "%.*s", (int)(equals - entries.at[i]), entries.at[i]));
    t.types[i] = (usp_item_type)type;
  }
  return t;
}

/* Lets a model's items keep their types. */
USP_COLD usp_status usp_know_types(usp_call *call, usp_typing *t, const usp_model *model,
                                   usp_list names) {
  if (!usp_ifa_parameters_of(model)) return call->status;
  t->known_types = usp_ifa_parameters_of(model)->types;
  t->known = usp_index_names(call, names);
  return call->status;
}

USP_COLD const usp_item_type *usp_own_type(usp_call *call, usp_typing *t, const char *name) {
  const size_t known = t->known_types ? usp_look_up(call, &t->known, name) : USP_NONE;
  if (known < USP_AMBIGUOUS) return t->known_types + known;
  for (size_t i = t->patterns.n; i-- > 0;)
    if (usp_matches(t->patterns.at[i], name)) return t->types + i;
  return NULL;
}

/* `t` may be NULL, for graded items. */
USP_COLD usp_item_type usp_type_for(usp_call *call, usp_typing *t, const char *name) {
  const usp_item_type *own = t ? usp_own_type(call, t, name) : NULL;
  return own ? *own : t ? t->usual : USP_GRADED;
}

USP_COLD bool usp_has_own_type(usp_call *call, usp_typing *t, const char *name) {
  return t && usp_own_type(call, t, name);
}

USP_LOCAL bool usp_asks_for_type(const usp_typing *t, usp_item_type type) {
  for (size_t i = 0; i < t->patterns.n; i++)
    if (t->types[i] == type) return true;
  return t->usual == type;
}

/* Fails if a pattern matches none of the items. */
USP_COLD usp_status usp_check_patterns(usp_call *call, const usp_typing *t, usp_list items) {
  for (size_t i = 0; i < t->patterns.n; i++) {
    size_t j = 0;
    while (j < items.n && !usp_matches(t->patterns.at[i], items.at[j])) j++;
    if (j == items.n)
      return USP_REFUSE(call, "there is no item '%s', which --types names", t->patterns.at[i]);
  }
  return call->status;
}
