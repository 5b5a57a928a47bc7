/* Cuts whole lines of delimited text into cells. */
#pragma once
#include "separator.h"
#include "table.h"

#define USP_MAX_CELL_BYTES 1000000

/* So many rows at the top of a file may start with "# ", as NumPy marks a header. */
#define USP_MARKED_ROWS 20

typedef struct usp_extent {
  size_t n_cells;
  size_t n_rows;
} usp_extent;

typedef struct usp_cutter {
  usp_cell_table *table;
  const char *next;
  const char *end;
  uint32_t line;
  bool ends_cell[256];
} usp_cutter;

/* Few enough bytes to count in a byte, which compilers then do in vectors. */
#define USP_COUNTED_AT_ONCE 224

USP_LOCAL void usp_count_ends(usp_extent *e, const char *p, size_t n, char separator) {
  const char other = (char)(separator == ' ' ? '\t' : separator);
  uint8_t n_separators = 0, n_lines = 0;
  for (size_t i = 0; i < n; i++) {
    n_separators += (uint8_t)((p[i] == separator) | (p[i] == other));
    n_lines += (uint8_t)((p[i] == '\n') | ((p[i] == '\r') & (p[i + 1] != '\n')));
  }
  e->n_cells += (size_t)n_separators + n_lines;
  e->n_rows += n_lines;
}

/* No fewer than the cells and rows that end in some text; for most files, just as many. */
USP_LOCAL usp_extent usp_bound_cells(const char *from, const char *to, char separator) {
  const size_t unended = from < to && !usp_ends_line(to[-1]);
  usp_extent e = {unended, unended};
  for (; to - from >= USP_COUNTED_AT_ONCE; from += USP_COUNTED_AT_ONCE)
    usp_count_ends(&e, from, USP_COUNTED_AT_ONCE, separator);
  usp_count_ends(&e, from, (size_t)(to - from), separator);
  return e;
}

/* The bytes of the space at p: ASCII, no-break, or of zero width. 0 if there is none. */
USP_LOCAL size_t usp_space_at(const char *p) {
  if (usp_is_blank(*p)) return 1;
  if (strncmp(p, "\xc2\xa0", 2) == 0) return 2;
  return strncmp(p, "\xe2\x80\x8b", 3) == 0 || strncmp(p, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
}

USP_LOCAL uint32_t usp_intern_trimmed(usp_call *call, const usp_cutter *c, const char *from,
                                      const char *to) {
  while (from < to && (*from <= ' ' || *from & 0x80) && usp_space_at(from))
    from += usp_space_at(from);
  for (size_t n = 1; n <= 3 && from + n <= to && (to[-1] <= ' ' || to[-1] & 0x80); n++)
    if (usp_space_at(to - n) == n) {
      to -= n;
      n = 0;
    }
  if (to - from > USP_MAX_CELL_BYTES)
    return USP_REFUSE(call, "%s, line %u: a cell is longer than the limit of %d bytes",
                      c->table->path, (unsigned)c->line, USP_MAX_CELL_BYTES),
           0;
  return usp_intern(call, &c->table->words, from, from < to ? (size_t)(to - from) : 0);
}

/* A quote inside quotes is doubled, or where R writes with spaces, has a backslash. */
USP_LOCAL bool usp_escapes_quote(const usp_cutter *c, const char *p) {
  return (*p == '"' || (*p == '\\' && c->table->separator == ' ')) && p[1] == '"';
}

USP_LOCAL uint32_t usp_intern_unescaped(usp_call *call, const usp_cutter *c, const char *from,
                                        const char *to) {
  if (!memchr(from, '"', (size_t)(to - from))) return usp_intern_trimmed(call, c, from, to);
  char *const plain = USP_NEW(call, char, (size_t)(to - from)), *out = plain;
  if (call->status) return 0;
  for (; from < to; *out++ = *from++) from += usp_escapes_quote(c, from);
  const uint32_t word = usp_intern_trimmed(call, c, plain, out);
  usp_discard(call, plain);
  return word;
}

USP_LOCAL uint32_t usp_cut_quoted(usp_call *call, usp_cutter *c, size_t column) {
  const uint32_t opened = c->line;
  const char *const start = c->next + 1, *close = start;
  for (; close < c->end && (*close != '"' || close[1] == '"'); close++) {
    close += usp_escapes_quote(c, close);
    c->line += *close == '\n' || (*close == '\r' && close[1] != '\n');
  }
  if (close == c->end)
    return USP_REFUSE(call, "%s, line %u, column %zu: a quote opens and never closes",
                      c->table->path, (unsigned)opened, column + 1),
           0;
  for (c->next = close + 1; *c->next == ' ' && c->table->separator != ' ';) c->next++;
  if (!c->ends_cell[(unsigned char)*c->next])
    return USP_REFUSE(call,
                      "%s, line %u, column %zu: text follows the closing quote; double any quote "
                      "inside a cell, "
                      "or name the separator with --separator",
                      c->table->path, (unsigned)opened, column + 1),
           0;
  return usp_intern_unescaped(call, c, start, close);
}

USP_LOCAL uint32_t usp_cut_cell(usp_call *call, usp_cutter *c, size_t column) {
  while (*c->next == ' ') c->next++;
  if (c->next[0] == '=' && c->next[1] == '"') c->next++; /* a spreadsheet's way to force text */
  if (*c->next == '"') return usp_cut_quoted(call, c, column);
  const char *start = c->next;
  while (!c->ends_cell[(unsigned char)*c->next]) c->next++;
  return usp_intern_trimmed(call, c, start, c->next);
}

USP_LOCAL usp_status usp_cut_row(usp_call *call, usp_cutter *c) {
  usp_cell_table *t = c->table;
  const char separator = t->separator;
  const size_t first = t->n_cells;
  for (;; c->next++) {
    /* Most cells are a single digit. */
    const char *p = c->next;
    size_t n = t->n_cells;
    uint32_t *cells = t->cells;
    for (; *p >= '0' && *p <= '9' && p[1] == separator; p += 2) cells[n++] = (uint32_t)*p;
    c->next = p;
    t->n_cells = n;
    while (separator == ' ' && usp_is_blank(*c->next)) c->next++;
    if (usp_ends_line(*c->next) && (separator == ' ' || n == first)) return call->status;
    t->cells[t->n_cells++] = usp_cut_cell(call, c, n - first);
    USP_TRY(call->status);
    if (usp_ends_line(*c->next)) return call->status;
  }
  return call->status;
}

/* LF, CR, CR LF, and the CR CR LF of a file converted twice. */
USP_LOCAL void usp_end_line(usp_cutter *c) {
  if (c->next[0] == '\r' && c->next[1] == '\r' && c->next[2] == '\n') c->next++;
  if (c->next[0] == '\r' && c->next[1] == '\n') c->next++;
  c->next += *c->next != 0;
  c->line++;
}

/* Fills an empty table, which has room for the bound, from text that ends with a line or the file.
   Lines count from 1. Returns how many have ended. */
USP_LOCAL uint32_t usp_cut_lines(usp_call *call, usp_cell_table *t, const char *from,
                                 const char *to, bool at_top) {
  usp_cutter c = USP_EMPTY(usp_cutter);
  c.table = t;
  c.next = from;
  c.end = to;
  c.line = 1;
  c.ends_cell[0] = c.ends_cell[(int)'\n'] = c.ends_cell[(int)'\r'] = true;
  c.ends_cell[(unsigned char)t->separator] = true;
  c.ends_cell[(int)'\t'] = usp_is_blank(t->separator);
  for (; c.next < to; usp_end_line(&c)) {
    const usp_table_row row = t->rows[t->n_rows] =
        USP_VALUE(usp_table_row){(uint32_t)t->n_cells, c.line};
    if (at_top && t->n_rows < USP_MARKED_ROWS && c.next[0] == '#' && c.next[1] == ' ') c.next += 2;
    if (usp_cut_row(call, &c)) return 0;
    if (t->n_cells == row.first + 1U && t->cells[row.first] == USP_EMPTY_WORD) t->n_cells--;
    t->n_rows += t->n_cells > row.first;
  }
  return c.line - 1;
}
