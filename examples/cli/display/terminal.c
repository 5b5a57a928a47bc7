/* Lays an analysis out for a terminal. */
#include "tables.h"

#define WIDEST_CELL 60

static int width_of(const char *text) {
  int width = 0;
  for (; *text; text++) width += (*text & 0xc0) != 0x80;
  return width;
}

void print_grid(FILE *out, const grid *g) {
  int *widths = allocate(g->n_columns, sizeof *widths);
  for (size_t i = 0; i < g->cells.n; i++) {
    const int width = width_of(g->cells.at[i] = printable(g->cells.at[i]));
    if (width > widths[i % g->n_columns] && width <= WIDEST_CELL) widths[i % g->n_columns] = width;
  }
  fprintf(out, "\n%s\n", g->title);
  for (size_t i = 0, owed = 0; i < g->cells.n; i++) {
    const size_t column = i % g->n_columns;
    const char *cell = g->cells.at[i];
    const size_t padding =
        width_of(cell) < widths[column] ? (size_t)(widths[column] - width_of(cell)) : 0;
    owed += 2 + (column ? padding : 0);
    if (*cell) fprintf(out, "%*s%s", (int)owed, "", cell);
    owed = (*cell ? 0 : owed) + (column ? 0 : padding);
    if (column + 1 < g->n_columns) continue;
    putc('\n', out);
    owed = 0;
  }
}

void print_tables(FILE *out, const analysis *a) {
  list labels = {NULL, 0}, values = {NULL, 0};
  grid grids[MAX_GRIDS];
  describe(a, &labels, &values);
  fprintf(out, "%s\n\n", a->title);
  for (size_t i = 0; i < labels.n; i++)
    fprintf(out, "%-16s %s\n", labels.at[i], printable(values.at[i]));
  if (has_errors(a)) fprintf(out, "%-16s they follow each estimate in brackets\n", "");
  for (size_t i = 0, n = tabulate(a, grids); i < n; i++) print_grid(out, grids + i);
}
