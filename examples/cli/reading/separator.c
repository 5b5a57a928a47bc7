#include "separator.h"
#include <stdlib.h>
#include <string.h>

#define SAMPLED_LINES 200
#define SAMPLED_BYTES 4000000

static int by_size(const void *a, const void *b) {
  return (*(const size_t *)a > *(const size_t *)b) - (*(const size_t *)a < *(const size_t *)b);
}

size_t commonest(size_t *counts, size_t n, size_t *frequency) {
  size_t best = 0, run = 0;
  *frequency = 0;
  qsort(counts, n, sizeof *counts, by_size);
  for (size_t i = 0; i < n; i++) {
    run = i > 0 && counts[i] == counts[i - 1] ? run + 1 : 1;
    if (run < *frequency) continue;
    *frequency = run;
    best = counts[i];
  }
  return best;
}

/* Counts the separators outside quotes up to the end of a line, and moves past it. */
static size_t count_separators(const char **at, char separator) {
  const char *p = *at;
  size_t n = 0;
  while (separator == ' ' && is_blank(*p)) p++;
  for (bool quoted = false, fresh = true; quoted ? *p : !ends_line(*p); p++) {
    if (*p == '"' && (quoted || fresh || p[-1] == '"')) quoted = !quoted;
    const bool cuts = !quoted && (separator == ' ' ? is_blank(*p) : *p == separator);
    n += cuts && (separator != ' ' || !(is_blank(p[1]) || ends_line(p[1])));
    fresh = cuts || (fresh && *p == ' ');
  }
  *at = p + strspn(p, "\r\n");
  return n;
}

/* The separator that cuts the most lines into one and the same number of cells. A tie goes to the
   one less likely to be inside a cell, as a decimal comma is. */
char detect_separator(const char *start, size_t size) {
  char best = ',';
  size_t most = 0;
  for (const char *candidate = "\t;|, "; *candidate; candidate++) {
    if (!memchr(start, *candidate, size < SAMPLED_BYTES ? size : SAMPLED_BYTES)) continue;
    size_t counts[SAMPLED_LINES] = {0}, n = 0, frequency;
    for (const char *p = start; *p && n < SAMPLED_LINES && p - start < SAMPLED_BYTES;)
      counts[n++] = count_separators(&p, *candidate);
    size_t none = 0;
    for (size_t i = 0; i < n; i++) none += counts[i] == 0;
    qsort(counts, n, sizeof *counts, by_size);
    commonest(counts + none, n - none, &frequency);
    if (frequency <= most || 3 * frequency < none) continue;
    most = frequency;
    best = *candidate;
  }
  return best;
}
