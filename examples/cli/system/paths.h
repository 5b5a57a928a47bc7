/* Paths and messages, in buffers of a fixed size. */
#pragma once

#ifdef __MINGW32__
#define PRINTF __attribute__((format(gnu_printf, 1, 2)))
#elif defined(__GNUC__)
#define PRINTF __attribute__((format(printf, 1, 2)))
#else
#define PRINTF
#endif

typedef struct path {
  char text[4200]; /* past what a system takes, so that one that is cut short is refused */
} path;

PRINTF path path_of(const char *pattern, ...);

/* A message that lasts until the next. */
PRINTF const char *complaint(const char *pattern, ...);
