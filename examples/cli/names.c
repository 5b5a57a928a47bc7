#include "names.h"
#include <string.h>

const char *fold_name(const char *name) {
  char *folded = allocate(strlen(name) + 1, 1), *out = folded;
  for (; *name; name++) {
    const char c = (char)(*name >= 'A' && *name <= 'Z' ? *name - 'A' + 'a' : *name);
    const bool digits_meet =
        out > folded && out[-1] >= '0' && out[-1] <= '9' && name[1] >= '0' && name[1] <= '9';
    if (c & 0x80 || (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9')) *out++ = c;
    else if (digits_meet) *out++ = '.'; /* Q1_1 is not Q11 */
  }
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
