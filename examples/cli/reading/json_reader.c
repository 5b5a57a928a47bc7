#include "json_reader.h"
#include "cutter.h"
#include <stdlib.h>
#include <string.h>

#define MOST_DEPTH 64
#define ESCAPE_BYTES 6

json_reader open_json(const source *t, words *w) {
  return (json_reader){t->path, t->bytes, 1, w, resize(NULL, MAX_CELL_BYTES + ESCAPE_BYTES, 1)};
}

char json_peek(json_reader *r) {
  for (; *r->next && strchr(" \t\r\n", *r->next); r->next++)
    r->line += *r->next == '\n' || (*r->next == '\r' && r->next[1] != '\n');
  return *r->next;
}

bool json_take(json_reader *r, char c) {
  if (json_peek(r) != c) return false;
  r->next++;
  return true;
}

void json_expected(const json_reader *r, const char *what) {
  if (!*r->next)
    fail(BAD_INPUT, "%s, line %zu: the JSON ends where %s should come", r->path, r->line, what);
  fail(BAD_INPUT, "%s, line %zu: this is not JSON; expected %s at '%.20s'", r->path, r->line, what,
       r->next);
}

bool json_has_more(json_reader *r, char close, size_t n) {
  if (json_take(r, close)) return false;
  if (n > 0 && !json_take(r, ',')) json_expected(r, close == '}' ? "',' or '}'" : "',' or ']'");
  return true;
}

/* The four digits after a backslash and u. */
static uint32_t take_unit(json_reader *r) {
  char digits[5] = {0};
  for (size_t i = 0; i < 4; i++) {
    if (!*r->next || !strchr("0123456789abcdefABCDEF", *r->next))
      json_expected(r, "a hexadecimal digit");
    digits[i] = *r->next++;
  }
  return (uint32_t)strtoul(digits, NULL, 16);
}

static bool starts_low_surrogate(const char *text) {
  return text[0] == '\\' && text[1] == 'u' && (text[2] | 0x20) == 'd' && text[3] &&
         strchr("cdefCDEF", text[3]);
}

/* An escape that is no character stays as it was written, so that different ones remain so. */
static char *take_escape(json_reader *r, char *out) {
  static const char letters[] = "\"\\/bfnrtu", meant[] = "\"\\/\b\f\n\r\t";
  const char *start = r->next - 1, *letter = *r->next ? strchr(letters, *r->next) : NULL;
  if (!letter) json_expected(r, "an escape");
  r->next++;
  if (*letter != 'u') return put_character(out, (uint32_t)meant[letter - letters]);
  uint32_t c = take_unit(r);
  if (c >> 10 == 0x36 && starts_low_surrogate(r->next)) {
    r->next += 2;
    c = 0x10000 + ((c & 0x3ff) << 10 | (take_unit(r) & 0x3ff));
  }
  if (c != 0 && c >> 11 != 0x1b) return put_character(out, c);
  return (char *)memcpy(out, start, ESCAPE_BYTES) + ESCAPE_BYTES;
}

/* A string that is not wanted may have any length. */
static uint32_t take_string(json_reader *r, bool wanted) {
  char *out = r->buffer;
  for (r->next++; *r->next != '"';) {
    if (*r->next == '\n' || !*r->next) json_expected(r, "a closing quote");
    if (!wanted) out = r->buffer;
    if (out - r->buffer >= MAX_CELL_BYTES)
      fail(BAD_INPUT, "%s, line %zu: a string is longer than the limit of %d bytes", r->path,
           r->line, MAX_CELL_BYTES);
    const char c = *r->next++;
    if (c == '\\') out = take_escape(r, out);
    else *out++ = c;
  }
  r->next++;
  return wanted ? intern(r->words, r->buffer, (size_t)(out - r->buffer)) : EMPTY_WORD;
}

uint32_t json_name(json_reader *r) {
  if (json_peek(r) != '"') json_expected(r, "a name in quotes");
  const uint32_t name = take_string(r, true);
  if (!json_take(r, ':')) json_expected(r, "':'");
  return name;
}

/* Python writes NaN and Infinity too. */
static uint32_t take_literal(json_reader *r) {
  static const char *const named[] = {"true", "false", "NaN", "Infinity", "-Infinity", "null"};
  size_t n = strspn(r->next, "0123456789+-.eE");
  for (size_t i = 0; i < COUNT(named); i++)
    if (strncmp(r->next, named[i], strlen(named[i])) == 0) n = strlen(named[i]);
  if (n == 0 || n > MAX_CELL_BYTES) json_expected(r, "a value");
  const char *start = r->next;
  r->next += n;
  return *start == 'n' ? EMPTY_WORD : intern(r->words, start, n);
}

/* Passes over an object or array, of which only the brackets and strings are checked. */
static void skip_nested(json_reader *r) {
  char closers[MOST_DEPTH] = {0};
  size_t depth = 0;
  do {
    const char c = json_peek(r);
    const bool opens = c == '{' || c == '[', closes = c == '}' || c == ']';
    if (opens && depth == MOST_DEPTH) json_expected(r, "less nesting");
    if (!c || (closes && (depth == 0 || closers[depth - 1] != c)))
      json_expected(r, "a closing bracket");
    if (opens) closers[depth++] = c == '{' ? '}' : ']';
    depth -= closes;
    if (c == '"') take_string(r, false);
    else r->next++;
  } while (depth > 0);
}

uint32_t json_value(json_reader *r) {
  const char c = json_peek(r);
  if (c == '"') return take_string(r, true);
  if (c != '{' && c != '[') return take_literal(r);
  skip_nested(r);
  return EMPTY_WORD;
}
