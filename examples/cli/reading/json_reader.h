/* JSON text, read a value at a time. */
#pragma once
#include "../text/words.h"
#include "text.h"

typedef struct json_reader {
  const char *path;
  const char *next;
  size_t line;
  words *words;
  char *buffer; /* for a string without its escapes */
} json_reader;

json_reader open_json(const source *t, words *w);

/* The next character that is not space, which it does not take; 0 at the end. */
char json_peek(json_reader *r);

/* Takes the character if it is next. */
bool json_take(json_reader *r, char c);

/* Fails with the line, and what was expected there. */
NORETURN void json_expected(const json_reader *r, const char *what);

/* After an opening bracket or a member: whether another member follows before `close`. `n` members
   have been read. */
bool json_has_more(json_reader *r, char close, size_t n);

/* A member's name, and its colon. */
uint32_t json_name(json_reader *r);

/* A string, number, true or false as a word. null, an object and an array give the empty word. */
uint32_t json_value(json_reader *r);
