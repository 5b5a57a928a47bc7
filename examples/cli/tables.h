/* An analysis as tables of text, which the terminal and the report each lay out their own way. */
#pragma once
#include "analysis.h"

typedef struct grid {
  const char *title;
  size_t n_columns;
  list cells; /* by rows; the first row is the header, and the first column names the rows */
} grid;

#define MAX_GRIDS 10

/* Returns how many there are. */
size_t tabulate(const analysis *a, grid grids[MAX_GRIDS]);
