#include "cutter.h"
#include "separator.h"
#include <string.h>

typedef struct cutter {
  table *table;
  const char *next;
  const char *end;
  uint32_t line;
  bool ends_cell[256];
} cutter;

/* Few enough bytes to count in a byte, which compilers then do in vectors. */
#define COUNTED_AT_ONCE 224

static inline void count_ends(extent *e, const char *p, size_t n, char separator) {
  const char other = (char)(separator == ' ' ? '\t' : separator);
  uint8_t n_separators = 0, n_lines = 0;
  for (size_t i = 0; i < n; i++) {
    n_separators += (uint8_t)((p[i] == separator) | (p[i] == other));
    n_lines += (uint8_t)((p[i] == '\n') | ((p[i] == '\r') & (p[i + 1] != '\n')));
  }
  e->n_cells += (size_t)n_separators + n_lines;
  e->n_rows += n_lines;
}

extent bound_cells(const char *from, const char *to, char separator) {
  const size_t unended = from < to && !ends_line(to[-1]);
  extent e = {unended, unended};
  for (; to - from >= COUNTED_AT_ONCE; from += COUNTED_AT_ONCE)
    count_ends(&e, from, COUNTED_AT_ONCE, separator);
  count_ends(&e, from, (size_t)(to - from), separator);
  return e;
}

/* The bytes of the space at p: ASCII, no-break, or of zero width. 0 if there is none. */
static size_t space_at(const char *p) {
  if (is_blank(*p)) return 1;
  if (strncmp(p, "\xc2\xa0", 2) == 0) return 2;
  return strncmp(p, "\xe2\x80\x8b", 3) == 0 || strncmp(p, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
}

static uint32_t intern_trimmed(const cutter *c, const char *from, const char *to) {
  while (from < to && (*from <= ' ' || *from & 0x80) && space_at(from)) from += space_at(from);
  for (size_t n = 1; n <= 3 && from + n <= to && (to[-1] <= ' ' || to[-1] & 0x80); n++)
    if (space_at(to - n) == n) {
      to -= n;
      n = 0;
    }
  if (to - from > MAX_CELL_BYTES)
    fail(BAD_INPUT, "%s, line %u: a cell is longer than the limit of %d bytes", c->table->path,
         (unsigned)c->line, MAX_CELL_BYTES);
  return intern(&c->table->words, from, from < to ? (size_t)(to - from) : 0);
}

/* A quote inside quotes is doubled, or where R writes with spaces, has a backslash. */
static bool escapes_quote(const cutter *c, const char *p) {
  return (*p == '"' || (*p == '\\' && c->table->separator == ' ')) && p[1] == '"';
}

static uint32_t intern_unescaped(const cutter *c, const char *from, const char *to) {
  if (!memchr(from, '"', (size_t)(to - from))) return intern_trimmed(c, from, to);
  char *const plain = allocate((size_t)(to - from), 1), *out = plain;
  for (; from < to; *out++ = *from++) from += escapes_quote(c, from);
  const uint32_t word = intern_trimmed(c, plain, out);
  release(plain);
  return word;
}

static uint32_t cut_quoted(cutter *c, size_t column) {
  const uint32_t opened = c->line;
  const char *const start = c->next + 1, *close = start;
  for (; close < c->end && (*close != '"' || close[1] == '"'); close++) {
    close += escapes_quote(c, close);
    c->line += *close == '\n' || (*close == '\r' && close[1] != '\n');
  }
  if (close == c->end)
    fail(BAD_INPUT, "%s, line %u, column %zu: a quote opens and never closes", c->table->path,
         (unsigned)opened, column + 1);
  for (c->next = close + 1; *c->next == ' ' && c->table->separator != ' ';) c->next++;
  if (!c->ends_cell[(unsigned char)*c->next])
    fail(BAD_INPUT,
         "%s, line %u, column %zu: text follows the closing quote; double any quote inside a cell, "
         "or name the separator with --separator",
         c->table->path, (unsigned)opened, column + 1);
  return intern_unescaped(c, start, close);
}

static uint32_t cut_cell(cutter *c, size_t column) {
  while (*c->next == ' ') c->next++;
  if (c->next[0] == '=' && c->next[1] == '"') c->next++; /* a spreadsheet's way to force text */
  if (*c->next == '"') return cut_quoted(c, column);
  const char *start = c->next;
  while (!c->ends_cell[(unsigned char)*c->next]) c->next++;
  return intern_trimmed(c, start, c->next);
}

static void cut_row(cutter *c) {
  table *t = c->table;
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
    while (separator == ' ' && is_blank(*c->next)) c->next++;
    if (ends_line(*c->next) && (separator == ' ' || n == first)) return;
    t->cells[t->n_cells++] = cut_cell(c, n - first);
    if (ends_line(*c->next)) return;
  }
}

/* LF, CR, CR LF, and the CR CR LF of a file converted twice. */
static void end_line(cutter *c) {
  if (c->next[0] == '\r' && c->next[1] == '\r' && c->next[2] == '\n') c->next++;
  if (c->next[0] == '\r' && c->next[1] == '\n') c->next++;
  c->next += *c->next != 0;
  c->line++;
}

uint32_t cut_lines(table *t, const char *from, const char *to, bool at_top) {
  cutter c = {.table = t, .next = from, .end = to, .line = 1};
  c.ends_cell[0] = c.ends_cell['\n'] = c.ends_cell['\r'] = true;
  c.ends_cell[(unsigned char)t->separator] = true;
  c.ends_cell['\t'] = is_blank(t->separator);
  for (; c.next < to; end_line(&c)) {
    const table_row row = t->rows[t->n_rows] = (table_row){(uint32_t)t->n_cells, c.line};
    if (at_top && t->n_rows < MARKED_ROWS && c.next[0] == '#' && c.next[1] == ' ') c.next += 2;
    cut_row(&c);
    if (t->n_cells == row.first + 1U && t->cells[row.first] == EMPTY_WORD) t->n_cells--;
    t->n_rows += t->n_cells > row.first;
  }
  return c.line - 1;
}
