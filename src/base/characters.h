/* Characters and words, with no locale. */
#pragma once
#include "prelude.h"

/* A struct as a value, from its fields in braces; and one that is all zeros. */
#ifdef __cplusplus
#define USP_VALUE(type) type
#define USP_EMPTY(type) type()
#else
#define USP_VALUE(type) (type)
#define USP_EMPTY(type) ((type){0})
#endif

USP_LOCAL bool usp_is_digit(int c) { return c >= '0' && c <= '9'; }
USP_LOCAL char usp_lower(int c) { return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c); }
USP_LOCAL bool usp_is_letter(int c) { return usp_lower(c) >= 'a' && usp_lower(c) <= 'z'; }
USP_LOCAL bool usp_is_alphanumeric(int c) { return usp_is_letter(c) || usp_is_digit(c); }

/* As strcmp, but for the case of ASCII letters. */
USP_LOCAL int usp_compare_words(const char *a, const char *b) {
  for (; *a && usp_lower(*a) == usp_lower(*b); b++) a++;
  return (unsigned char)usp_lower(*a) - (unsigned char)usp_lower(*b);
}

USP_LOCAL bool usp_same_word(const char *a, const char *b) { return usp_compare_words(a, b) == 0; }

USP_LOCAL size_t usp_find_word(const char *word, const char *const *words, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (usp_same_word(word, words[i])) return i;
  return USP_NONE;
}

/* The bytes in the valid UTF-8 character at text, or 0. */
USP_LOCAL size_t usp_utf8_length(const char *text) {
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

/* Writes a character as UTF-8, and returns where that ends. */
USP_LOCAL char *usp_put_character(char *out, uint32_t c) {
  static const unsigned char lead[] = {0, 0xc0, 0xe0, 0xf0};
  const int n_more = (c > 0x7f) + (c > 0x7ff) + (c > 0xffff);
  *out++ = (char)(lead[n_more] | c >> 6 * n_more);
  for (int i = n_more - 1; i >= 0; i--) *out++ = (char)(0x80 | (c >> 6 * i & 0x3f));
  return out;
}

/* For a terminal: control characters and invalid bytes become '?'. */
USP_LOCAL void usp_make_printable(char *text) {
  while (*text) {
    const unsigned char first = (unsigned char)text[0];
    const size_t n = usp_utf8_length(text);
    const bool control =
        first < 0x20 || first == 0x7f || (first == 0xc2 && (unsigned char)text[1] < 0xa0);
    if (n == 0 || control) memset(text, '?', n ? n : 1);
    text += n ? n : 1;
  }
}
