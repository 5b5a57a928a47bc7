/* JSON text, read a value at a time. */
#pragma once
#include "../base/source.h"
#include "cutter.h"

typedef struct usp_json_reader {
  const char *path;
  const char *next;
  size_t line;
  usp_words *words;
  char *buffer; /* for a string without its escapes */
} usp_json_reader;

#define USP_MOST_DEPTH 64
#define USP_ESCAPE_BYTES 6

USP_COLD usp_json_reader usp_open_json(usp_call *call, const usp_source *t, usp_words *w) {
  return USP_VALUE(usp_json_reader){t->path, t->bytes, 1, w,
                                    USP_NEW_RAW(call, char, USP_MAX_CELL_BYTES + USP_ESCAPE_BYTES)};
}

/* The next character that is not space, which it does not take; 0 at the end. */
USP_LOCAL char usp_json_peek(usp_json_reader *r) {
  for (; *r->next && strchr(" \t\r\n", *r->next); r->next++)
    r->line += *r->next == '\n' || (*r->next == '\r' && r->next[1] != '\n');
  return *r->next;
}

/* Takes the character if it is next. */
USP_LOCAL bool usp_json_take(usp_json_reader *r, char c) {
  if (usp_json_peek(r) != c) return false;
  r->next++;
  return true;
}

/* Fails with the line, and what was expected there. */
USP_COLD usp_status usp_json_expected(usp_call *call, const usp_json_reader *r, const char *what) {
  if (!*r->next)
    return USP_REFUSE(call, "%s, line %zu: the JSON ends where %s should come", r->path, r->line,
                      what);
  return USP_REFUSE(call, "%s, line %zu: this is not JSON; expected %s at '%.20s'", r->path,
                    r->line, what, r->next);
}

/* After an opening bracket or a member: whether another member follows before `close`. `n` members
   have been read. */
USP_LOCAL bool usp_json_has_more(usp_call *call, usp_json_reader *r, char close, size_t n) {
  if (usp_json_take(r, close)) return false;
  if (n > 0 && !usp_json_take(r, ','))
    return usp_json_expected(call, r, close == '}' ? "',' or '}'" : "',' or ']'"), false;
  return true;
}

/* The four digits after a backslash and u. */
USP_COLD uint32_t usp_take_unit(usp_call *call, usp_json_reader *r) {
  static const char digits[] = "0123456789abcdef";
  uint32_t unit = 0;
  for (size_t i = 0; i < 4; i++, r->next++) {
    const char *digit = *r->next ? strchr(digits, usp_lower(*r->next)) : NULL;
    if (!digit) return usp_json_expected(call, r, "a hexadecimal digit"), 0;
    unit = 16 * unit + (uint32_t)(digit - digits);
  }
  return unit;
}

USP_LOCAL bool usp_starts_low_surrogate(const char *text) {
  return text[0] == '\\' && text[1] == 'u' && (text[2] | 0x20) == 'd' && text[3] &&
         strchr("cdefCDEF", text[3]);
}

/* An escape that is no character stays as it was written, so that different ones remain so. */
USP_COLD char *usp_take_escape(usp_call *call, usp_json_reader *r, char *out) {
  static const char letters[] = "\"\\/bfnrtu", meant[] = "\"\\/\b\f\n\r\t";
  const char *start = r->next - 1, *letter = *r->next ? strchr(letters, *r->next) : NULL;
  if (!letter) {
    usp_json_expected(call, r, "an escape");
    return NULL;
  }
  r->next++;
  if (*letter != 'u') return usp_put_character(out, (uint32_t)meant[letter - letters]);
  uint32_t c = usp_take_unit(call, r);
  if (call->status) return NULL;
  if (c >> 10 == 0x36 && usp_starts_low_surrogate(r->next)) {
    r->next += 2;
    c = 0x10000 + ((c & 0x3ff) << 10 | (usp_take_unit(call, r) & 0x3ff));
  }
  if (call->status) return NULL;
  if (c != 0 && c >> 11 != 0x1b) return usp_put_character(out, c);
  return (char *)memcpy(out, start, USP_ESCAPE_BYTES) + USP_ESCAPE_BYTES;
}

/* A string that is not wanted may have any length. */
USP_LOCAL uint32_t usp_take_string(usp_call *call, usp_json_reader *r, bool wanted) {
  char *out = r->buffer;
  for (r->next++; *r->next != '"';) {
    if (*r->next == '\n' || !*r->next) return usp_json_expected(call, r, "a closing quote"), 0;
    if (!wanted) out = r->buffer;
    if (out - r->buffer >= USP_MAX_CELL_BYTES)
      return USP_REFUSE(call, "%s, line %zu: a string is longer than the limit of %d bytes",
                        r->path, r->line, USP_MAX_CELL_BYTES),
             0;
    const char c = *r->next++;
    if (c == '\\') out = usp_take_escape(call, r, out);
    else *out++ = c;
    if (call->status) return 0;
  }
  r->next++;
  return wanted ? usp_intern(call, r->words, r->buffer, (size_t)(out - r->buffer)) : USP_EMPTY_WORD;
}

/* A member's name, and its colon. */
USP_LOCAL uint32_t usp_json_name(usp_call *call, usp_json_reader *r) {
  if (usp_json_peek(r) != '"') return usp_json_expected(call, r, "a name in quotes"), 0;
  const uint32_t name = usp_take_string(call, r, true);
  if (call->status) return 0;
  if (!usp_json_take(r, ':')) return usp_json_expected(call, r, "':'"), 0;
  return name;
}

/* Python writes NaN and Infinity too. */
USP_COLD uint32_t usp_take_literal(usp_call *call, usp_json_reader *r) {
  static const char *const named[] = {"true", "false", "NaN", "Infinity", "-Infinity", "null"};
  size_t n = strspn(r->next, "0123456789+-.eE");
  for (size_t i = 0; i < USP_COUNT(named); i++)
    if (strncmp(r->next, named[i], strlen(named[i])) == 0) n = strlen(named[i]);
  if (n == 0 || n > USP_MAX_CELL_BYTES) return usp_json_expected(call, r, "a value"), 0;
  const char *start = r->next;
  r->next += n;
  return *start == 'n' ? USP_EMPTY_WORD : usp_intern(call, r->words, start, n);
}

/* Passes over an object or array, of which only the brackets and strings are checked. */
USP_COLD usp_status usp_skip_nested(usp_call *call, usp_json_reader *r) {
  char closers[USP_MOST_DEPTH] = {0};
  size_t depth = 0;
  do {
    const char c = usp_json_peek(r);
    const bool opens = c == '{' || c == '[', closes = c == '}' || c == ']';
    if (opens && depth == USP_MOST_DEPTH) return usp_json_expected(call, r, "less nesting");
    if (!c || (closes && (depth == 0 || closers[depth - 1] != c)))
      return usp_json_expected(call, r, "a closing bracket");
    if (opens) closers[depth++] = c == '{' ? '}' : ']';
    depth -= closes;
    if (c == '"') usp_take_string(call, r, false);
    else r->next++;
    USP_TRY(call->status);
  } while (depth > 0);
  return call->status;
}

/* A string, number, true or false as a word. null, an object and an array give the empty word. */
USP_LOCAL uint32_t usp_json_value(usp_call *call, usp_json_reader *r) {
  const char c = usp_json_peek(r);
  if (c == '"') return usp_take_string(call, r, true);
  if (c != '{' && c != '[') return usp_take_literal(call, r);
  usp_skip_nested(call, r);
  return USP_EMPTY_WORD;
}
