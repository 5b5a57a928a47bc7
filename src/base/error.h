/* Error messages, formatted without stdio. */
#pragma once
#include "prelude.h"
#include <stdarg.h>

#if defined(__GNUC__) && !defined(_WIN32)
#define USP_PRINTF(at) __attribute__((format(printf, at, (at) + 1)))
#else
#define USP_PRINTF(at)
#endif

typedef struct usp_text {
  char *next;
  char *last; /* reserved for the terminator */
} usp_text;

USP_LOCAL void usp_put_char(usp_text *text, char c) {
  if (text->next < text->last) *text->next++ = c;
}

USP_LOCAL void usp_put_number(usp_text *text, size_t n) {
  size_t power = 1;
  while (n / power >= 10) power *= 10;
  for (; power; power /= 10) usp_put_char(text, (char)('0' + n / power % 10));
}

/* Understands %s, %d and %zu. */
USP_COLD void usp_format_list(char *buffer, size_t size, const char *format, va_list arguments) {
  usp_text text = {buffer, buffer + size - 1};
  for (const char *f = format; *f; f++) {
    if (*f != '%') {
      usp_put_char(&text, *f);
    } else if (*++f == 's') {
      for (const char *s = va_arg(arguments, const char *); *s; s++) usp_put_char(&text, *s);
    } else if (*f == 'd') {
      const int n = va_arg(arguments, int);
      if (n < 0) usp_put_char(&text, '-');
      usp_put_number(&text, n < 0 ? 0U - (unsigned)n : (unsigned)n);
    } else {
      f++;
      usp_put_number(&text, va_arg(arguments, size_t));
    }
  }
  *text.next = '\0';
}

USP_PRINTF(3) USP_LOCAL void usp_format(char *buffer, size_t size, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  usp_format_list(buffer, size, format, arguments);
  va_end(arguments);
}

USP_PRINTF(3)
USP_LOCAL void usp_describe(usp_error *error, usp_status status, const char *format, ...) {
  if (!error) return;
  error->status = status;
  error->needed = 0;
  error->person = error->item = USP_ALL;
  va_list arguments;
  va_start(arguments, format);
  usp_format_list(error->message, sizeof error->message, format, arguments);
  va_end(arguments);
}

/* Fills in the error and yields its status. */
#define USP_FAIL(error, status, ...) (usp_describe(error, status, __VA_ARGS__), status)

/* Returns from the calling function unless the condition holds. */
#define USP_REQUIRE(condition, error, status, ...) \
  do { \
    if (!(condition)) return USP_FAIL(error, status, __VA_ARGS__); \
  } while (0)

/* Returns from the calling function if the call fails. */
#define USP_TRY(call) \
  do { \
    const usp_status tried = (call); \
    if (tried != USP_OK) return tried; \
  } while (0)

/* Says which answer a failure is about, and passes its status on. */
USP_LOCAL usp_status usp_blame(usp_error *error, size_t person, size_t item, usp_status status) {
  if (error) {
    error->person = person;
    error->item = item;
  }
  return status;
}

/* How a message refers to an item or factor: its name in quotes, or else its index. */
typedef struct usp_label {
  char text[64];
} usp_label;

USP_LOCAL const char *usp_label_of(usp_label *label, const char *const *names, size_t i) {
  if (names && names[i]) usp_format(label->text, sizeof label->text, "'%s'", names[i]);
  else usp_format(label->text, sizeof label->text, "%zu", i);
  return label->text;
}

/* Defines the initialiser of a public struct, which gives the defaults to a caller's struct of any
   release's size. */
#define USP_INITIALISER(type, defaults) \
  USP_API void type##_init(type *s, size_t size) { /* NOLINT(bugprone-macro-parentheses) */ \
    const type ours = defaults; \
    usp_initialise(s, size, &ours, sizeof ours); \
  }

USP_LOCAL void usp_initialise(void *theirs, size_t size, const void *ours, size_t our_size) {
  if (!theirs || size < sizeof size) return;
  memset(theirs, 0, size);
  memcpy(theirs, ours, size < our_size ? size : our_size);
  memcpy(theirs, &size, sizeof size);
}

/* Copies a caller's struct over its defaults. It opens with its own size, which is smaller than
   ours if the caller was compiled against an earlier release. */
USP_LOCAL usp_status usp_adopt(void *defaults, size_t size, const void *given, const char *name,
                               usp_error *error) {
  USP_REQUIRE(given, error, USP_ERROR_ARGUMENT, "%s is NULL", name);
  size_t given_size;
  memcpy(&given_size, given, sizeof given_size);
  USP_REQUIRE(given_size > sizeof(size_t) && given_size <= size, error, USP_ERROR_ARGUMENT,
              "%s did not come from its defaults function in this or an earlier release", name);
  memcpy(defaults, given, given_size);
  memcpy(defaults, &size, sizeof size);
  return USP_OK;
}
