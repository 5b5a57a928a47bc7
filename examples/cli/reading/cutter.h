/* Cuts whole lines of delimited text into cells. */
#pragma once
#include "table.h"

#define MAX_CELL_BYTES 1000000

/* So many rows at the top of a file may start with "# ", as NumPy marks a header. */
#define MARKED_ROWS 20

typedef struct extent {
  size_t n_cells;
  size_t n_rows;
} extent;

/* No fewer than the cells and rows that end in some text; for most files, just as many. */
extent bound_cells(const char *from, const char *to, char separator);

/* Fills an empty table, which has room for the bound, from text that ends with a line or the file.
   Lines count from 1. Returns how many have ended. */
uint32_t cut_lines(table *t, const char *from, const char *to, bool at_top);
