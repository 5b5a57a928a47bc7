/* Failure, strings and the list of warnings. */
#pragma once
#include "heap.h"

#if defined(__GNUC__)
#ifdef __MINGW32__
#define PRINTF(at) __attribute__((format(gnu_printf, at, (at) + 1)))
#else
#define PRINTF(at) __attribute__((format(printf, at, (at) + 1)))
#endif
#define NORETURN __attribute__((noreturn))
#else
#define PRINTF(at)
#define NORETURN
#endif

#define NONE ((size_t)-1)
#define COUNT(array) (sizeof(array) / sizeof *(array))

typedef enum exit_status { DONE = 0, BAD_INPUT = 1, BAD_USAGE = 2, NOT_CONVERGED = 3 } exit_status;

/* MinGW's isnan warns of a conversion that it does not make. */
static inline bool is_nan(double x) { return x != x; }

#define MAX_MESSAGE 2048

/* Prints the message and exits; or, if this thread has set on_failure, hands it over. */
NORETURN PRINTF(2) void fail(exit_status status, const char *message, ...);
extern __thread void (*on_failure)(const char *message);

/* Frees all memory, and with it the warnings. */
void release_all(void);

typedef struct list {
  const char **at;
  size_t n;
} list;

void append(list *l, const char *text);
list split(const char *text, char separator); /* trimmed; NULL gives an empty list */
PRINTF(1) char *format(const char *pattern, ...);
const char *join(list l, size_t most); /* "a, b, c and 4 more" */

/* All of them in full, with a separator between. */
const char *glue(list l, char separator);

/* Equal but for the case of ASCII letters. */
bool same_word(const char *a, const char *b);
int compare_words(const char *a, const char *b); /* as strcmp, likewise */
size_t find_word(const char *word, const char *const *words, size_t n);

/* The bytes in the valid UTF-8 character at text, or 0. */
size_t utf8_length(const char *text);

/* A copy that is safe on a terminal: control characters and invalid bytes become '?'. */
const char *printable(const char *text);

/* Records a warning and prints it to standard error. */
PRINTF(1) void warn(const char *message, ...);
list warnings(void);
