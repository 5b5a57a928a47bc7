/* Text that reads the same, made the same. */
#pragma once
#include "../system/util.h"

/* A copy in lower case, with accents apart from their letters, no invisible characters, and single
   plain spaces between words. It knows Latin, Greek, Cyrillic, Armenian, kana and Hangul. */
char *fold_text(const char *text);

/* Whether two texts fold to the same. */
bool same_text(const char *a, const char *b);
