#include "qmatrix.h"
#include "names.h"
#include <string.h>

/* 0 or 1; or -1 for anything else. An empty cell is 0 and an x is 1, as people type them. */
static int entry_of(const sheet *s, size_t row, size_t column) {
  const uint32_t word = cell(s, row, column);
  if (word == EMPTY_WORD || word == 'x' || word == 'X') return word != EMPTY_WORD;
  return s->codes[word] == 0 || s->codes[word] == 1 ? s->codes[word] : -1;
}

static bool is_empty(const sheet *s, size_t first_row, size_t n_rows, size_t first_column,
                     size_t n_columns) {
  for (size_t row = first_row; row < first_row + n_rows; row++)
    for (size_t column = first_column; column < first_column + n_columns; column++)
      if (cell(s, row, column) != EMPTY_WORD) return false;
  return true;
}

/* Names and row numbers are mostly not 0 or 1. */
static bool labels_rows(const sheet *s, size_t column) {
  size_t n_other = 0, n_filled = 0;
  for (size_t row = 0; row < s->n_rows; row++) {
    n_other += entry_of(s, row, column) < 0;
    n_filled += cell(s, row, column) != EMPTY_WORD;
  }
  return (s->has_header && (!*s->names[column] || same_word(s->names[column], "item"))) ||
         2 * n_other > n_filled;
}

/* Row numbers, as R and pandas write them, are not names. */
static bool counts_rows(list names) {
  double first = 0, value;
  for (size_t i = 0; i < names.n; i++) {
    if (!parse_number(names.at[i], &value)) return false;
    if (i == 0) first = value;
    if (value != first + (double)i) return false;
  }
  return first == 0 || first == 1;
}

q_file read_q(source t, const char *prefix) {
  const dialect plain = {0};
  const sheet s = shape_sheet(t, &plain);
  q_file q = {.path = t.path};
  size_t first = 0, end = s.n_columns;
  while (end > 0 && (!s.has_header || !*s.names[end - 1]) && is_empty(&s, 0, s.n_rows, end - 1, 1))
    end--;
  while (first < end && labels_rows(&s, first)) first++;
  if (first == end) fail(BAD_INPUT, "%s has no column of 0s and 1s", t.path);
  for (size_t c = first; c < end; c++)
    append(&q.factors,
           s.has_header && *s.names[c] ? s.names[c] : format("%s%zu", prefix, c - first + 1));
  q.entries = allocate(s.n_rows, q.factors.n);
  for (size_t row = 0; row < s.n_rows; row++) {
    if (is_empty(&s, row, 1, 0, end)) continue;
    if (first > 0) append(&q.items, cell_text(&s, row, first - 1));
    for (size_t c = first; c < end; c++) {
      const int entry = entry_of(&s, row, c);
      if (entry < 0)
        fail(BAD_INPUT, "%s: '%.40s' is not 0 or 1; a reverse-keyed item takes a 1 too",
             place(&s, row, c), cell_text(&s, row, c));
      q.entries[q.n_rows * q.factors.n + c - first] = (unsigned char)entry;
    }
    q.n_rows++;
  }
  if (counts_rows(q.items)) q.items.n = 0;
  return q;
}

const unsigned char *arrange_q(const q_file *q, const survey *v) {
  if (q->items.n == 0) {
    if (q->n_rows != v->items.n)
      fail(BAD_INPUT,
           "%s has %zu rows, but %s has %zu items; put the items' names in its first column, or "
           "choose them with --items",
           q->path, q->n_rows, v->path, v->items.n);
    return q->entries;
  }
  directory d = index_names(q->items);
  unsigned char *entries = allocate(v->items.n, q->factors.n);
  for (size_t j = 0; j < v->items.n; j++) {
    const size_t row = look_up(&d, v->items.at[j]);
    if (row >= AMBIGUOUS)
      fail(BAD_INPUT, "%s has %s row for the item '%s'", q->path,
           row == NONE ? "no" : "more than one", v->items.at[j]);
    memcpy(entries + j * q->factors.n, q->entries + row * q->factors.n, q->factors.n);
  }
  return entries;
}
