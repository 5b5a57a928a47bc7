/* Rows of cells, each of which is a numbered word. */
#pragma once
#include "../words/words.h"

typedef struct usp_table_row {
  uint32_t first; /* cell */
  uint32_t line;  /* from 1 */
} usp_table_row;

typedef struct usp_cell_table {
  const char *path;
  char separator;
  usp_words words;
  uint32_t *cells;
  size_t n_cells;
  usp_table_row *rows; /* [n_rows + 1]; blank lines have none */
  size_t n_rows;
  usp_list names;     /* of the columns, where the layout gives them and no row does; else empty */
  bool are_given;     /* those names are the file's own */
  uint32_t turned_at; /* if it is transposed, the line that became its first column; else 0 */
} usp_cell_table;

USP_LOCAL size_t usp_row_width(const usp_cell_table *t, size_t row) {
  return t->rows[row + 1].first - t->rows[row].first;
}

USP_LOCAL const uint32_t *usp_row_cells(const usp_cell_table *t, size_t row) {
  return t->cells + t->rows[row].first;
}
