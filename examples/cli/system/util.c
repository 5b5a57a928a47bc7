#include "util.h"
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_WARNINGS_SHOWN 40

__thread void (*on_failure)(const char *message);
static list recorded_warnings;

static void make_printable(char *text) {
  while (*text) {
    const unsigned char first = (unsigned char)text[0];
    const size_t n = utf8_length(text);
    const bool control =
        first < 0x20 || first == 0x7f || (first == 0xc2 && (unsigned char)text[1] < 0xa0);
    if (n == 0 || control) memset(text, '?', n ? n : 1);
    text += n ? n : 1;
  }
}

void fail(exit_status status, const char *message, ...) {
  char text[MAX_MESSAGE];
  va_list arguments;
  va_start(arguments, message);
  vsnprintf(text, sizeof text, message, arguments);
  va_end(arguments);
  make_printable(text);
  if (on_failure) on_failure(text);
  fprintf(stderr, "usp: %s\n", text);
  if (status == BAD_USAGE) fputs("Try 'usp --help'.\n", stderr);
  _Exit((int)status);
}

void release_all(void) {
  release_blocks();
  recorded_warnings = (list){NULL, 0};
}

/* The capacity is the next power of two. */
void append(list *l, const char *text) {
  if ((l->n & (l->n - 1)) == 0) l->at = resize(l->at, l->n ? 2 * l->n : 1, sizeof *l->at);
  l->at[l->n++] = text;
}

static char *format_list(const char *pattern, va_list arguments) {
  va_list again;
  va_copy(again, arguments);
  const size_t size = (size_t)vsnprintf(NULL, 0, pattern, again) + 1;
  va_end(again);
  char *text = allocate(size, 1);
  vsnprintf(text, size, pattern, arguments);
  return text;
}

char *format(const char *pattern, ...) {
  va_list arguments;
  va_start(arguments, pattern);
  char *text = format_list(pattern, arguments);
  va_end(arguments);
  return text;
}

list split(const char *text, char separator) {
  list parts = {NULL, 0};
  while (text) {
    const char *next = strchr(text, separator), *end = next ? next : text + strlen(text);
    while (*text == ' ') text++;
    while (end > text && end[-1] == ' ') end--;
    append(&parts, format("%.*s", (int)(end - text), text));
    text = next ? next + 1 : NULL;
  }
  return parts;
}

const char *join(list l, size_t most) {
  const char *text = "";
  for (size_t i = 0; i < l.n && i < most; i++)
    text = format("%s%s%.60s", text, i ? ", " : "", l.at[i]);
  return l.n > most ? format("%s and %zu more", text, l.n - most) : text;
}

const char *glue(list l, char separator) {
  size_t size = 1;
  for (size_t i = 0; i < l.n; i++) size += strlen(l.at[i]) + 1;
  char *text = allocate(size, 1), *out = text;
  for (size_t i = 0; i < l.n; i++) {
    const size_t length = strlen(l.at[i]);
    if (i) *out++ = separator;
    memcpy(out, l.at[i], length + 1);
    out += length;
  }
  return text;
}

static int lower(char c) { return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c; }

int compare_words(const char *a, const char *b) {
  for (; *a && lower(*a) == lower(*b); b++) a++;
  return (unsigned char)lower(*a) - (unsigned char)lower(*b);
}

bool same_word(const char *a, const char *b) { return compare_words(a, b) == 0; }

size_t find_word(const char *word, const char *const *words, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (same_word(word, words[i])) return i;
  return NONE;
}

size_t utf8_length(const char *text) {
  const unsigned char *s = (const unsigned char *)text;
  if (s[0] < 0x80) return 1;
  if (s[0] < 0xc2 || s[0] > 0xf4) return 0;
  const size_t n = s[0] < 0xe0 ? 2 : s[0] < 0xf0 ? 3 : 4;
  const int least = s[0] == 0xe0 ? 0xa0 : s[0] == 0xf0 ? 0x90 : 0x80; /* no overlong forms */
  const int most = s[0] == 0xed ? 0x9f : s[0] == 0xf4 ? 0x8f : 0xbf;  /* no surrogates */
  if (s[1] < least || s[1] > most) return 0;
  for (size_t i = 2; i < n; i++)
    if ((s[i] & 0xc0) != 0x80) return 0;
  return n;
}

const char *printable(const char *text) {
  char *copy = format("%s", text);
  make_printable(copy);
  return copy;
}

void warn(const char *message, ...) {
  va_list arguments;
  va_start(arguments, message);
  const char *text = format_list(message, arguments);
  va_end(arguments);
  append(&recorded_warnings, text);
  if (on_failure) return;
  if (recorded_warnings.n <= MOST_WARNINGS_SHOWN)
    fprintf(stderr, "usp: warning: %s\n", printable(text));
  if (recorded_warnings.n == MOST_WARNINGS_SHOWN + 1)
    fputs("usp: there are more warnings; --json lists them all\n", stderr);
}

list warnings(void) { return recorded_warnings; }
