/* Which character separates a text's cells. */
#pragma once
#include "../base/sorting.h"

USP_LOCAL bool usp_ends_line(char c) { return c == '\n' || c == '\r' || !c; }

USP_LOCAL bool usp_is_blank(char c) { return c == ' ' || c == '\t'; }

#define USP_SEPARATOR_SAMPLED_LINES 200
#define USP_SEPARATOR_SAMPLED_BYTES 4000000

USP_LOCAL int usp_by_size(const void *a, const void *b) {
  return (*(const size_t *)a > *(const size_t *)b) - (*(const size_t *)a < *(const size_t *)b);
}

/* The most common of some counts; of equally common ones, the largest. Sorts them. */
USP_LOCAL size_t usp_commonest(size_t *counts, size_t n, size_t *frequency) {
  size_t best = 0, run = 0;
  *frequency = 0;
  usp_sort(counts, n, sizeof *counts, usp_by_size);
  for (size_t i = 0; i < n; i++) {
    run = i > 0 && counts[i] == counts[i - 1] ? run + 1 : 1;
    if (run < *frequency) continue;
    *frequency = run;
    best = counts[i];
  }
  return best;
}

/* Counts the separators outside quotes up to the end of a line, and moves past it. */
USP_LOCAL size_t usp_count_separators(const char **at, char separator) {
  const char *p = *at;
  size_t n = 0;
  while (separator == ' ' && usp_is_blank(*p)) p++;
  for (bool quoted = false, fresh = true; quoted ? *p : !usp_ends_line(*p); p++) {
    if (*p == '"' && (quoted || fresh || p[-1] == '"')) quoted = !quoted;
    const bool cuts = !quoted && (separator == ' ' ? usp_is_blank(*p) : *p == separator);
    n += cuts && (separator != ' ' || !(usp_is_blank(p[1]) || usp_ends_line(p[1])));
    fresh = cuts || (fresh && *p == ' ');
  }
  *at = p + strspn(p, "\r\n");
  return n;
}

/* A tab, semicolon, pipe or comma; or a space, which stands for runs of spaces and tabs.
   The separator that cuts the most lines into one and the same number of cells. A tie goes to the
   one less likely to be inside a cell, as a decimal comma is. */
USP_LOCAL char usp_detect_separator(const char *start, size_t size) {
  char best = ',';
  size_t most = 0;
  for (const char *candidate = "\t;|, "; *candidate; candidate++) {
    if (!memchr(start, *candidate,
                size < USP_SEPARATOR_SAMPLED_BYTES ? size : USP_SEPARATOR_SAMPLED_BYTES))
      continue;
    size_t counts[USP_SEPARATOR_SAMPLED_LINES] = {0}, n = 0, frequency;
    for (const char *p = start;
         *p && n < USP_SEPARATOR_SAMPLED_LINES && p - start < USP_SEPARATOR_SAMPLED_BYTES;)
      counts[n++] = usp_count_separators(&p, *candidate);
    size_t none = 0;
    for (size_t i = 0; i < n; i++) none += counts[i] == 0;
    usp_sort(counts, n, sizeof *counts, usp_by_size);
    usp_commonest(counts + none, n - none, &frequency);
    if (frequency <= most || 3 * frequency < none) continue;
    most = frequency;
    best = *candidate;
  }
  return best;
}
