#include "builder.h"
#include <string.h>

builder open_builder(const char *path) {
  builder b = {{.path = path, .rows = allocate(1, sizeof(table_row))}, 0, 0};
  open_words(&b.table.words);
  return b;
}

uint32_t *add_row(builder *b, size_t n, size_t line) {
  table *t = &b->table;
  if (n >= MAX_FILE_BYTES - t->n_cells)
    fail(BAD_INPUT, "%s has more than the limit of 4,000,000,000 cells", t->path);
  if (t->n_cells + n >= b->cell_capacity)
    t->cells = resize(t->cells, b->cell_capacity = (t->n_cells + n) / 2 * 3 + 64, sizeof *t->cells);
  if (t->n_rows + 2 > b->row_capacity)
    t->rows = resize(t->rows, b->row_capacity = t->n_rows / 2 * 3 + 64, sizeof *t->rows);
  uint32_t *cells = memset(t->cells + t->n_cells, 0, n * sizeof *cells);
  t->rows[t->n_rows++].line = (uint32_t)line;
  t->rows[t->n_rows - 1].first = (uint32_t)t->n_cells;
  t->n_cells += n;
  t->rows[t->n_rows] = (table_row){(uint32_t)t->n_cells, (uint32_t)line + 1};
  return cells;
}
