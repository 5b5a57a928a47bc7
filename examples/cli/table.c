#include "table.h"
#include <stdlib.h>
#include <string.h>

#define SAMPLED_LINES 200
#define SAMPLED_BYTES 4000000

typedef struct cutter {
  table *table;
  char *next;
  uint32_t line;
  size_t capacity; /* cells */
  bool ends_cell[256];
} cutter;

static int by_size(const void *a, const void *b) {
  return (*(const size_t *)a > *(const size_t *)b) - (*(const size_t *)a < *(const size_t *)b);
}

size_t commonest(size_t *counts, size_t n, size_t *frequency) {
  size_t best = 0, run = 0;
  *frequency = 0;
  qsort(counts, n, sizeof *counts, by_size);
  for (size_t i = 0; i < n; i++) {
    run = i > 0 && counts[i] == counts[i - 1] ? run + 1 : 1;
    if (run < *frequency) continue;
    *frequency = run;
    best = counts[i];
  }
  return best;
}

static bool ends_line(char c) { return c == '\n' || c == '\r' || !c; }
static bool is_blank(char c) { return c == ' ' || c == '\t'; }

/* Counts the separators outside quotes up to the end of a line, and moves past it. */
static size_t count_separators(const char **at, char separator) {
  const char *p = *at;
  size_t n = 0;
  while (separator == ' ' && is_blank(*p)) p++;
  for (bool quoted = false, fresh = true; quoted ? *p : !ends_line(*p); p++) {
    if (*p == '"' && (quoted || fresh || p[-1] == '"')) quoted = !quoted;
    const bool cuts = !quoted && (separator == ' ' ? is_blank(*p) : *p == separator);
    n += cuts && (separator != ' ' || !(is_blank(p[1]) || ends_line(p[1])));
    fresh = cuts || (fresh && *p == ' ');
  }
  *at = p + strspn(p, "\r\n");
  return n;
}

/* The separator that cuts the most lines into one and the same number of cells. A tie goes to the
   one less likely to be inside a cell, as a decimal comma is. */
static char detect_separator(const char *start) {
  char best = ',';
  size_t most = 0;
  for (const char *candidate = "\t;|, "; *candidate; candidate++) {
    if (!strchr(start, *candidate)) continue;
    size_t counts[SAMPLED_LINES] = {0}, n = 0, frequency;
    for (const char *p = start; *p && n < SAMPLED_LINES && p - start < SAMPLED_BYTES;)
      counts[n++] = count_separators(&p, *candidate);
    size_t none = 0;
    for (size_t i = 0; i < n; i++) none += counts[i] == 0;
    qsort(counts, n, sizeof *counts, by_size);
    commonest(counts + none, n - none, &frequency);
    if (frequency <= most || 3 * frequency < none) continue;
    most = frequency;
    best = *candidate;
  }
  return best;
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

/* Unquotes in place. A quote inside is doubled, or where R writes with spaces, has a backslash. */
static uint32_t cut_quoted(cutter *c, size_t column) {
  const char separator = c->table->separator;
  const uint32_t opened = c->line;
  char *const start = c->next, *out = start, *p = start + 1;
  for (; *p && (*p != '"' || p[1] == '"'); *out++ = *p++) {
    if (*p == '"' || (separator == ' ' && p[0] == '\\' && p[1] == '"')) p++;
    c->line += *p == '\n' || (*p == '\r' && p[1] != '\n');
  }
  if (!*p)
    fail(BAD_INPUT, "%s, line %u, column %zu: a quote opens and never closes", c->table->path,
         (unsigned)opened, column + 1);
  for (p++; *p == ' ' && separator != ' ';) p++;
  if (!c->ends_cell[(unsigned char)*p])
    fail(BAD_INPUT,
         "%s, line %u, column %zu: text follows the closing quote; double any quote inside a cell, "
         "or name the separator with --separator",
         c->table->path, (unsigned)opened, column + 1);
  c->next = p;
  return intern_trimmed(c, start, out);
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
    char *p = c->next;
    size_t n = t->n_cells;
    uint32_t *cells = t->cells;
    for (const size_t room = c->capacity; n < room && *p >= '0' && *p <= '9' && p[1] == separator;
         p += 2)
      cells[n++] = (uint32_t)*p;
    c->next = p;
    t->n_cells = n;
    while (separator == ' ' && is_blank(*c->next)) c->next++;
    if (ends_line(*c->next) && (separator == ' ' || n == first)) return;
    if (n == c->capacity)
      t->cells = resize(t->cells, c->capacity += c->capacity / 2, sizeof *t->cells);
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

table cut_table(source t, char separator) {
  table cut = {.path = t.path};
  cutter c = {.table = &cut,
              .next = t.bytes,
              .line = 1,
              .capacity = t.size / (t.size < 5000000 ? 2 : 6) + 16};
  if (strncmp(c.next, "sep=", 4) == 0 && !ends_line(c.next[4]) &&
      ends_line(c.next[5])) { /* Excel's hint */
    if (!separator && !(c.next[4] & 0x80)) separator = c.next[4];
    c.next += 5;
  }
  cut.separator = (char)(separator ? separator : detect_separator(c.next));
  c.ends_cell[0] = c.ends_cell['\n'] = c.ends_cell['\r'] =
      c.ends_cell[(unsigned char)cut.separator] = true;
  c.ends_cell['\t'] = cut.separator == ' ' || cut.separator == '\t';
  open_words(&cut.words);
  cut.cells = resize(NULL, c.capacity, sizeof *cut.cells);
  for (size_t capacity = 0;; end_line(&c)) {
    if (cut.n_rows == capacity)
      cut.rows = resize(cut.rows, capacity += capacity / 2 + 1024, sizeof *cut.rows);
    const table_row row = cut.rows[cut.n_rows] = (table_row){(uint32_t)cut.n_cells, c.line};
    if (!*c.next) break;
    if (cut.n_rows < 20 && c.next[0] == '#' && c.next[1] == ' ')
      c.next += 2; /* as NumPy marks a header */
    cut_row(&c);
    if (cut.n_cells == row.first + 1U && cut.cells[row.first] == EMPTY_WORD) cut.n_cells--;
    cut.n_rows += cut.n_cells > row.first;
  }
  release(t.bytes);
  return cut;
}
