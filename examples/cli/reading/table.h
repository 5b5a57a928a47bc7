/* Delimited text cut into rows of cells. */
#pragma once
#include "../text/words.h"
#include "text.h"

typedef struct table_row {
  uint32_t first; /* cell */
  uint32_t line;  /* from 1 */
} table_row;

typedef struct table {
  const char *path;
  char separator;
  words words;
  uint32_t *cells;
  size_t n_cells;
  table_row *rows; /* [n_rows + 1]; blank lines have none */
  size_t n_rows;
  list names;         /* of the columns, where the layout gives them and no row does; else empty */
  bool are_given;     /* those names are the file's own */
  uint32_t turned_at; /* if it is transposed, the line that became its first column; else 0 */
} table;

/* Cuts up decoded text, which it releases. Cells lose their quotes and surrounding space. */
table cut_table(source t, char separator);

static inline size_t row_length(const table *t, size_t row) {
  return t->rows[row + 1].first - t->rows[row].first;
}

static inline const uint32_t *row_cells(const table *t, size_t row) {
  return t->cells + t->rows[row].first;
}
