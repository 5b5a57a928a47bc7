/* An analysis as tables of text, which the terminal and the report each lay out their own way. */
#pragma once
#include "../commands/analysis.h"

typedef struct grid {
  const char *title;
  size_t n_columns;
  list cells; /* by rows; the first row is the header, and the first column names the rows */
} grid;

static inline void put(grid *g, const char *text) { append(&g->cells, text); }
static inline void end_header(grid *g) { g->n_columns = g->cells.n; }

/* With its standard error in brackets, unless that is 0. */
const char *estimate(double value, double error);

#define MAX_GRIDS 24

/* Returns how many there are. */
size_t tabulate(const analysis *a, grid grids[MAX_GRIDS]);

/* Those of a factor model's groups, covariates and item bias. */
size_t tabulate_groups(const analysis *a, grid *grids);

/* Those of a class fit. */
size_t tabulate_classes(const analysis *a, grid *grids);

/* The covariates' coefficients, a column for each name. */
grid regression_grid(const char *title, const usp_background *b, list names, const double *values,
                     const double *errors);

/* Each item's misfit within each group. */
grid rmsd_grid(const analysis *a);

/* And those of run_checks. */
size_t tabulate_checks(const analysis *a, grid *grids);

void print_grid(FILE *out, const grid *g);
