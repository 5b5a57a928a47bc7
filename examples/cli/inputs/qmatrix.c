#include "qmatrix.h"
#include "../text/names.h"
#include <math.h>
#include <string.h>

/* 0 or 1; or -1 for anything else. An empty cell is 0 and an x is 1, as people type them. */
static int entry_of(const sheet *s, size_t row, size_t column) {
  const uint32_t word = cell(s, row, column);
  if (word == EMPTY_WORD || word == 'x' || word == 'X') return word != EMPTY_WORD;
  return s->codes[word] == 0 || s->codes[word] == 1 ? s->codes[word] : -1;
}

static bool is_unused_column(const sheet *s, size_t column) {
  for (size_t row = 0; row < s->n_rows; row++)
    if (cell(s, row, column) != EMPTY_WORD) return false;
  return !s->has_header || !*s->names[column];
}

static bool is_unused_row(const sheet *s, size_t row) {
  for (size_t column = 0; column < s->n_columns; column++)
    if (s->meanings[cell(s, row, column)] != MISSING) return false;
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

/* Sorts the columns into factors, which it lists, and labels, of which it returns the items' names:
   the column called "item", or else the last before the factors, or else the first. */
static size_t sort_columns(const sheet *s, const char *prefix, q_file *q, size_t *columns) {
  size_t names = NONE;
  for (size_t c = 0; c < s->n_columns; c++) {
    if (is_unused_column(s, c)) continue;
    if (!labels_rows(s, c)) {
      columns[q->factors.n] = c;
      append(&q->factors, s->has_header ? s->names[c] : format("%s%zu", prefix, q->factors.n + 1));
      continue;
    }
    const bool better = names == NONE || same_word(s->names[c], "item") ||
                        (q->factors.n == 0 && !same_word(s->names[names], "item"));
    const size_t spare = better ? names : c;
    if (spare != NONE && (spare > 0 || *s->names[spare]))
      warn("%s: column %zu ('%s') is not of 0s and 1s, and is left out", q->path, spare + 1,
           s->names[spare]);
    if (better) names = c;
  }
  if (q->factors.n == 0) fail(BAD_INPUT, "%s has no column of 0s and 1s", q->path);
  return names;
}

q_file read_q(source t, const char *prefix) {
  const dialect plain = {0};
  const sheet s = shape_sheet(t, &plain);
  q_file q = {.path = t.path};
  size_t *columns = allocate(s.n_columns, sizeof *columns);
  const size_t names = sort_columns(&s, prefix, &q, columns);
  const char *blank = NULL;
  bool has_zeros = false;
  q.entries = allocate(s.n_rows, q.factors.n);
  for (size_t row = 0; row < s.n_rows; row++) {
    if (is_unused_row(&s, row)) continue;
    if (names != NONE) append(&q.items, cell_text(&s, row, names));
    for (size_t k = 0; k < q.factors.n; k++) {
      const int entry = entry_of(&s, row, columns[k]);
      if (entry < 0)
        fail(BAD_INPUT, "%s: '%.40s' is not 0 or 1; a reverse-keyed item takes a 1 too",
             place(&s, row, columns[k]), cell_text(&s, row, columns[k]));
      if (!blank && cell(&s, row, columns[k]) == EMPTY_WORD) blank = place(&s, row, columns[k]);
      has_zeros = has_zeros || s.codes[cell(&s, row, columns[k])] == 0;
      q.entries[q.n_rows * q.factors.n + k] = (unsigned char)entry;
    }
    q.n_rows++;
  }
  if (blank && has_zeros) warn("%s is empty, and is read as 0", blank);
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

static bool continues_item(const q_file *q, size_t row) {
  return row > 0 && row < q->items.n && strcmp(q->items.at[row], q->items.at[row - 1]) == 0;
}

list distinct_q_items(const q_file *q) {
  list items = {NULL, 0};
  for (size_t row = 0; row < q->items.n; row++)
    if (!continues_item(q, row)) append(&items, q->items.at[row]);
  return items;
}

/* Fills in each item's first row, and returns how many it has. */
static size_t *find_q_rows(const q_file *q, const survey *v, size_t *firsts) {
  size_t *starts = allocate(q->items.n + 1, sizeof *starts),
         *counts = allocate(v->items.n, sizeof *counts);
  directory d = index_names(distinct_q_items(q));
  for (size_t row = 0, n = 0; row <= q->items.n; row++)
    if (!continues_item(q, row)) starts[n++] = row;
  for (size_t j = 0; j < v->items.n; j++) {
    const size_t at = look_up(&d, v->items.at[j]);
    if (at >= AMBIGUOUS)
      fail(BAD_INPUT, "%s has %s for the item '%s'", q->path,
           at == NONE ? "no row" : "rows that are not neighbours", v->items.at[j]);
    firsts[j] = starts[at];
    counts[j] = starts[at + 1] - starts[at];
  }
  return counts;
}

size_t *count_q_rows(const q_file *q, const survey *v) {
  if (distinct_q_items(q).n == q->items.n) return NULL;
  return find_q_rows(q, v, allocate(v->items.n, sizeof(size_t)));
}

const unsigned char *arrange_q_rows(const q_file *q, const survey *v) {
  size_t *firsts = allocate(v->items.n, sizeof *firsts), n = 0;
  const size_t *counts = find_q_rows(q, v, firsts);
  for (size_t j = 0; j < v->items.n; j++) n += counts[j];
  unsigned char *entries = allocate(n, q->factors.n), *next = entries;
  for (size_t j = 0; j < v->items.n; next += counts[j++] * q->factors.n)
    memcpy(next, q->entries + firsts[j] * q->factors.n, counts[j] * q->factors.n);
  return entries;
}

const double *read_target(source t, const survey *v, list *factors) {
  const dialect headed = {.header = WITH_HEADER};
  const sheet s = shape_sheet(t, &headed);
  const size_t first = !*s.names[0] || same_word(s.names[0], "item");
  list names = {NULL, 0};
  *factors = (list){s.names + first, s.n_columns - first};
  for (size_t row = 0; row < s.n_rows && first; row++) append(&names, cell_text(&s, row, 0));
  if (counts_rows(names)) names.n = 0;
  if (names.n == 0 && s.n_rows != v->items.n)
    fail(BAD_INPUT,
         "%s has %zu rows, but %s has %zu items; name them in a first column called item", t.path,
         s.n_rows, v->path, v->items.n);
  directory d = index_names(names);
  double *target = allocate(v->items.n, factors->n * sizeof *target);
  for (size_t j = 0; j < v->items.n; j++) {
    const size_t row = names.n ? look_up(&d, v->items.at[j]) : j;
    if (names.n && row >= AMBIGUOUS)
      fail(BAD_INPUT, "%s has %s row for the item '%s'", t.path,
           row == NONE ? "no" : "more than one", v->items.at[j]);
    for (size_t k = 0; k < factors->n; k++) {
      double *x = target + j * factors->n + k;
      const bool is_open =
          s.meanings[cell(&s, row, first + k)] == MISSING || entry_of(&s, row, first + k) == 1;
      if (is_open) *x = HUGE_VAL;
      else if (!parse_number(cell_text(&s, row, first + k), x) || fabs(*x) > 1)
        fail(BAD_INPUT, "%s: a target is a standardised loading, from -1 to 1",
             place(&s, row, first + k));
    }
  }
  return target;
}
