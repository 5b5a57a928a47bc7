/* Finding names among many: exactly, or else in spite of case, spaces and punctuation. */
#pragma once
#include "../base/strings.h"
#include "words.h"

typedef struct usp_directory {
  usp_words keys;
  size_t *exact; /* by key: the index of the name, or USP_NONE, or USP_AMBIGUOUS */
  size_t *loose;
  size_t n_keys;
} usp_directory;

#define USP_AMBIGUOUS (USP_NONE - 1)

/* The name as fold_text gives it, without ASCII spaces and punctuation. */
USP_COLD const char *usp_fold_name(usp_call *call, const char *text) {
  char *folded = usp_fold_text(call, text), *out = folded;
  if (call->status) return "";
  for (const char *name = folded; *name; name++) {
    const char c = *name;
    const bool digits_meet =
        out > folded && out[-1] >= '0' && out[-1] <= '9' && name[1] >= '0' && name[1] <= '9';
    if (c & 0x80 || (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9')) *out++ = c;
    else if (digits_meet) *out++ = '.'; /* Q1_1 is not Q11 */
  }
  *out = 0;
  return folded;
}

USP_COLD uint32_t usp_key_of(usp_call *call, usp_directory *d, const char *name) {
  return usp_intern(call, &d->keys, name, strlen(name));
}

USP_COLD usp_directory usp_index_names(usp_call *call, usp_list names) {
  usp_directory d = USP_EMPTY(usp_directory);
  d.n_keys = USP_SHORT_WORDS + 2 * names.n;
  if (usp_open_words(call, &d.keys)) return USP_EMPTY(usp_directory);
  d.exact = USP_NEW_INDICES(call, d.n_keys);
  d.loose = USP_NEW_INDICES(call, d.n_keys);
  if (call->status) return USP_EMPTY(usp_directory);
  for (size_t i = 0; i < names.n; i++) {
    size_t *exact = d.exact + usp_key_of(call, &d, names.at[i]),
           *loose = d.loose + usp_key_of(call, &d, usp_fold_name(call, names.at[i]));
    *exact = *exact == USP_NONE ? i : USP_AMBIGUOUS;
    *loose = *loose == USP_NONE ? i : USP_AMBIGUOUS;
  }
  return d;
}

/* The index of the name, or USP_NONE, or USP_AMBIGUOUS. */
USP_COLD size_t usp_look_up(usp_call *call, usp_directory *d, const char *name) {
  const uint32_t exact = usp_key_of(call, d, name);
  if (call->status) return USP_NONE;
  if (exact < d->n_keys && d->exact[exact] != USP_NONE) return d->exact[exact];
  const uint32_t loose = usp_key_of(call, d, usp_fold_name(call, name));
  return !call->status && loose != USP_EMPTY_WORD && loose < d->n_keys ? d->loose[loose] : USP_NONE;
}

/* Whether a name matches a pattern, in any case. In a pattern, * stands for any text. */
USP_LOCAL bool usp_matches(const char *pattern, const char *name) {
  const char *star = NULL, *resume = NULL;
  while (*name) {
    if (*pattern == '*') {
      star = ++pattern;
      resume = name;
    } else if (usp_lower((unsigned char)*pattern) == usp_lower((unsigned char)*name)) {
      pattern++;
      name++;
    } else if (star) {
      pattern = star;
      name = ++resume;
    } else {
      return false;
    }
  }
  return !pattern[strspn(pattern, "*")];
}

/* The names, with each pattern replaced by the known names that match it and are not listed yet. If
   one matches none, fails with "`lack` 'PATTERN', which `source` names". */
USP_COLD usp_list usp_expand_names(usp_call *call, usp_list names, usp_list known, const char *lack,
                                   const char *source) {
  usp_list all = {NULL, 0};
  bool *listed = NULL;
  for (size_t i = 0; i < names.n; i++) {
    const char *pattern = names.at[i];
    if (!strchr(pattern, '*') || usp_find_word(pattern, known.at, known.n) != USP_NONE) {
      usp_append(call, &all, pattern);
      continue;
    }
    if (!listed) listed = USP_NEW(call, bool, known.n);
    bool found = false;
    if (call->status) return USP_EMPTY(usp_list);
    for (size_t k = 0; k < known.n; k++) {
      if (!*known.at[k] || !usp_matches(pattern, known.at[k])) continue;
      if (!listed[k] && usp_find_word(known.at[k], names.at, names.n) == USP_NONE)
        usp_append(call, &all, known.at[k]);
      found = listed[k] = true;
    }
    if (!found)
      return USP_REFUSE(call, "%s '%.60s', which %s names", lack, pattern, source),
             USP_EMPTY(usp_list);
  }
  return all;
}

/* Whether a name after the first is empty, or any comes twice. */
USP_COLD bool usp_lacks_names(usp_call *call, usp_list names) {
  usp_directory d = usp_index_names(call, names);
  if (call->status) return false;
  for (size_t i = 1; i < names.n; i++)
    if (!*names.at[i] || usp_look_up(call, &d, names.at[i]) == USP_AMBIGUOUS) return true;
  return false;
}

/* The names that two header rows give. A heading in the upper one spans the gaps after it. */
USP_COLD usp_list usp_join_headers(usp_call *call, usp_list upper, usp_list lower) {
  usp_directory uppers = usp_index_names(call, upper), lowers = usp_index_names(call, lower);
  usp_list names = {NULL, 0};
  if (call->status) return USP_EMPTY(usp_list);
  const char *heading = "";
  for (size_t i = 0; i < upper.n; i++) {
    const char *own = usp_at(lower, i);
    if (*upper.at[i]) heading = upper.at[i];
    const bool alone = *upper.at[i] && usp_look_up(call, &uppers, heading) == i &&
                       (i + 1 == upper.n || *usp_at(upper, i + 1));
    usp_append(call, &names,
               alone || !*own ? upper.at[i]
               : !*heading || usp_look_up(call, &lowers, own) == i
                   ? own
                   : usp_compose(call, "%s %s", heading, own));
  }
  return names;
}

/* Renames the second "a" to "a.1", and so on, with a warning. */
USP_COLD usp_status usp_number_repeated_names(usp_call *call, usp_list names, const char *path) {
  usp_directory d = USP_EMPTY(usp_directory);
  usp_words seen;
  usp_list renamed = {NULL, 0};
  size_t *counts = USP_NEW(call, size_t, USP_SHORT_WORDS + names.n);
  USP_TRY(call->status);
  USP_TRY(usp_open_words(call, &seen));
  for (size_t i = 0; i < names.n; i++) {
    const char *name = names.at[i];
    size_t *count = counts + usp_intern(call, &seen, name, strlen(name));
    if (!*name || (*count)++ == 0) continue;
    if (renamed.n == 0) d = usp_index_names(call, names);
    USP_TRY(call->status);
    while (usp_look_up(call, &d, names.at[i] = usp_compose(call, "%s.%zu", name, *count - 1)) !=
           USP_NONE)
      ++*count;
    usp_append(call, &renamed, names.at[i]);
  }
  if (renamed.n)
    usp_caution(call, "%s repeats some columns' names; the later ones are called %s", path,
                usp_join(call, renamed, 5));
  return call->status;
}

/* Names the first two items that differ only in case or Unicode form. */
USP_COLD void usp_warn_of_like_names(usp_call *call, usp_list items, const char *path) {
  size_t *firsts = USP_NEW(call, size_t, USP_SHORT_WORDS + items.n); /* from 1 */
  usp_words seen;
  if (call->status) return;
  if (usp_open_words(call, &seen)) return;
  for (size_t i = 0; i < items.n; i++) {
    char *folded = usp_fold_text(call, items.at[i]);
    if (call->status) return;
    size_t *first = firsts + usp_intern(call, &seen, folded, strlen(folded));
    usp_discard(call, folded);
    if (*first) {
      usp_caution(
          call,
          "%s has the items '%.40s' and '%.40s', which count as two; if they are one, spell them "
          "alike",
          path, usp_at(items, *first - 1), items.at[i]);
      return;
    }
    *first = i + 1;
  }
}
