#include "names.h"
#include "unicode.h"
#include <ctype.h>
#include <string.h>

const char *fold_name(const char *text) {
  char *folded = fold_text(text), *out = folded;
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

static uint32_t key_of(directory *d, const char *name) {
  return intern(&d->keys, name, strlen(name));
}

directory index_names(list names) {
  directory d = {.n_keys = SHORT_WORDS + 2 * names.n};
  open_words(&d.keys);
  d.exact = memset(allocate(d.n_keys, sizeof *d.exact), 0xff, d.n_keys * sizeof *d.exact);
  d.loose = memset(allocate(d.n_keys, sizeof *d.loose), 0xff, d.n_keys * sizeof *d.loose);
  for (size_t i = 0; i < names.n; i++) {
    size_t *exact = d.exact + key_of(&d, names.at[i]),
           *loose = d.loose + key_of(&d, fold_name(names.at[i]));
    *exact = *exact == NONE ? i : AMBIGUOUS;
    *loose = *loose == NONE ? i : AMBIGUOUS;
  }
  return d;
}

size_t look_up(directory *d, const char *name) {
  const uint32_t exact = key_of(d, name);
  if (exact < d->n_keys && d->exact[exact] != NONE) return d->exact[exact];
  const uint32_t loose = key_of(d, fold_name(name));
  return loose != EMPTY_WORD && loose < d->n_keys ? d->loose[loose] : NONE;
}

bool matches(const char *pattern, const char *name) {
  const char *star = NULL, *resume = NULL;
  while (*name) {
    if (*pattern == '*') {
      star = ++pattern;
      resume = name;
    } else if (tolower((unsigned char)*pattern) == tolower((unsigned char)*name)) {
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

list expand_names(list names, list known, const char *lack, const char *source) {
  list all = {NULL, 0};
  bool *listed = NULL;
  for (size_t i = 0; i < names.n; i++) {
    const char *pattern = names.at[i];
    if (!strchr(pattern, '*') || find_word(pattern, known.at, known.n) != NONE) {
      append(&all, pattern);
      continue;
    }
    if (!listed) listed = allocate(known.n, sizeof *listed);
    bool found = false;
    for (size_t k = 0; k < known.n; k++) {
      if (!*known.at[k] || !matches(pattern, known.at[k])) continue;
      if (!listed[k] && find_word(known.at[k], names.at, names.n) == NONE)
        append(&all, known.at[k]);
      found = listed[k] = true;
    }
    if (!found) fail(BAD_INPUT, "%s '%.60s', which %s names", lack, pattern, source);
  }
  return all;
}

bool lacks_names(list names) {
  directory d = index_names(names);
  for (size_t i = 1; i < names.n; i++)
    if (!*names.at[i] || look_up(&d, names.at[i]) == AMBIGUOUS) return true;
  return false;
}

list join_headers(list upper, list lower) {
  directory uppers = index_names(upper), lowers = index_names(lower);
  list names = {NULL, 0};
  const char *heading = "";
  for (size_t i = 0; i < upper.n; i++) {
    const char *own = lower.at[i];
    if (*upper.at[i]) heading = upper.at[i];
    const bool alone =
        *upper.at[i] && look_up(&uppers, heading) == i && (i + 1 == upper.n || *upper.at[i + 1]);
    append(&names, alone || !*own                            ? upper.at[i]
                   : !*heading || look_up(&lowers, own) == i ? own
                                                             : format("%s %s", heading, own));
  }
  return names;
}

void number_repeated_names(list names, const char *path) {
  directory d = {0};
  words seen;
  list renamed = {NULL, 0};
  size_t *counts = allocate(SHORT_WORDS + names.n, sizeof *counts);
  open_words(&seen);
  for (size_t i = 0; i < names.n; i++) {
    const char *name = names.at[i];
    size_t *count = counts + intern(&seen, name, strlen(name));
    if (!*name || (*count)++ == 0) continue;
    if (renamed.n == 0) d = index_names(names);
    while (look_up(&d, names.at[i] = format("%s.%zu", name, *count - 1)) != NONE) ++*count;
    append(&renamed, names.at[i]);
  }
  if (renamed.n)
    warn("%s repeats some columns' names; the later ones are called %s", path, join(renamed, 5));
}

void warn_of_like_names(list items, const char *path) {
  size_t *firsts = allocate(SHORT_WORDS + items.n, sizeof *firsts); /* from 1 */
  words seen;
  open_words(&seen);
  for (size_t i = 0; i < items.n; i++) {
    char *folded = fold_text(items.at[i]);
    size_t *first = firsts + intern(&seen, folded, strlen(folded));
    release(folded);
    if (*first) {
      warn("%s has the items '%.40s' and '%.40s', which count as two; if they are one, spell them "
           "alike",
           path, items.at[*first - 1], items.at[i]);
      return;
    }
    *first = i + 1;
  }
}
