/* A file's bytes, and their decoding into UTF-8. */
#pragma once
#include "../system/util.h"
#include <stdint.h>

typedef struct source {
  const char *path; /* for messages */
  char *bytes;      /* followed by TEXT_PADDING zeros */
  size_t size;
} source;

#define TEXT_PADDING 8
#define MAX_FILE_BYTES 4000000000U

/* Reads a whole file; "-" is standard input. */
source read_file(const char *path);

/* Converts UTF-16, UTF-32 and Windows-1252 to UTF-8 without a byte-order mark. Refuses files that
   are not text, and says how to export the ones that it recognises. */
void decode(source *t);

/* Writes a character as UTF-8, and returns where that ends. */
char *put_character(char *out, uint32_t c);
