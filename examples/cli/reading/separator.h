/* Which character separates a text's cells. */
#pragma once
#include "../system/util.h"

static inline bool ends_line(char c) { return c == '\n' || c == '\r' || !c; }
static inline bool is_blank(char c) { return c == ' ' || c == '\t'; }

/* A tab, semicolon, pipe or comma; or a space, which stands for runs of spaces and tabs. */
char detect_separator(const char *start, size_t size);

/* The most common of some counts; of equally common ones, the largest. Sorts them. */
size_t commonest(size_t *counts, size_t n, size_t *frequency);
