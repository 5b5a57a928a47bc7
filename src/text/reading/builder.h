/* A table put together cell by cell, for the layouts that are not delimited. */
#pragma once
#include "../base/source.h"
#include "table.h"

typedef struct usp_builder {
  usp_cell_table table;
  size_t cell_capacity;
  size_t row_capacity;
} usp_builder;

USP_COLD usp_builder usp_open_builder(usp_call *call, const char *path) {
  usp_builder b = USP_EMPTY(usp_builder);
  b.table.path = path;
  b.table.rows = USP_NEW(call, usp_table_row, 1);
  if (call->status) return USP_EMPTY(usp_builder);
  usp_open_words(call, &b.table.words);
  return b;
}

/* Begins a row, and returns its n cells, all empty. They move when another row is added. */
USP_LOCAL uint32_t *usp_add_row(usp_call *call, usp_builder *b, size_t n, size_t line) {
  usp_cell_table *t = &b->table;
  if (n >= USP_MAX_FILE_BYTES - t->n_cells) {
    USP_REFUSE(call, "%s has more than the limit of 4,000,000,000 cells", t->path);
    return NULL;
  }
  if (t->n_cells + n >= b->cell_capacity)
    t->cells =
        USP_RESIZE(call, uint32_t, t->cells, b->cell_capacity = (t->n_cells + n) / 2 * 3 + 64);
  if (call->status) return NULL;
  if (t->n_rows + 2 > b->row_capacity)
    t->rows = USP_RESIZE(call, usp_table_row, t->rows, b->row_capacity = t->n_rows / 2 * 3 + 64);
  if (call->status) return NULL;
  uint32_t *cells = (uint32_t *)memset(t->cells + t->n_cells, 0, n * sizeof *cells);
  t->rows[t->n_rows++].line = (uint32_t)line;
  t->rows[t->n_rows - 1].first = (uint32_t)t->n_cells;
  t->n_cells += n;
  t->rows[t->n_rows] = USP_VALUE(usp_table_row){(uint32_t)t->n_cells, (uint32_t)line + 1};
  return cells;
}

/* Adds a row with these cells. */
USP_COLD usp_status usp_copy_row(usp_call *call, usp_builder *b, const uint32_t *cells, size_t n,
                                 size_t line) {
  uint32_t *row = usp_add_row(call, b, n, line);
  USP_TRY(call->status);
  memcpy(row, cells, n * sizeof *row);
  return call->status;
}
