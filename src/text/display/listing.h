/* A table of text, which the terminal and the report each lay out their own way. */
#pragma once
#include "../base/sink.h"

typedef struct usp_listing {
  const char *title;
  size_t n_columns;
  usp_list cells; /* by rows; the first row is the header, and the first column names the rows */
} usp_listing;

USP_COLD void usp_add_cell(usp_call *call, usp_listing *g, const char *text) {
  usp_append(call, &g->cells, text);
}

USP_LOCAL void usp_end_header(usp_listing *g) { g->n_columns = g->cells.n; }

#define USP_MAX_LISTINGS 26

/* With its standard error in brackets, unless that is 0. */
USP_COLD const char *usp_estimate_text(usp_call *call, double value, double error) {
  return error > 0 ? usp_compose(call, "%.3f (%.3f)", value, error)
                   : usp_compose(call, "%.3f", value);
}

USP_COLD const char *usp_p_text(usp_call *call, double p) {
  return p < 0.001 ? "<0.001" : usp_estimate_text(call, p, 0);
}

#define USP_WIDEST_CELL 60

USP_LOCAL int usp_width_of(const char *text) {
  int width = 0;
  for (; *text; text++) width += (*text & 0xc0) != 0x80;
  return width;
}

USP_COLD void usp_print_grid(usp_call *call, usp_sink *out, const usp_listing *g) {
  int *widths = USP_NEW(call, int, g->n_columns);
  if (call->status) return;
  for (size_t i = 0; i < g->cells.n; i++) {
    const int width = usp_width_of(g->cells.at[i] = usp_printable(call, g->cells.at[i]));
    if (width > widths[i % g->n_columns] && width <= USP_WIDEST_CELL)
      widths[i % g->n_columns] = width;
  }
  usp_print(out, "\n%s\n", g->title);
  for (size_t i = 0, owed = 0; i < g->cells.n; i++) {
    const size_t column = i % g->n_columns;
    const char *cell = g->cells.at[i];
    const size_t padding =
        usp_width_of(cell) < widths[column] ? (size_t)(widths[column] - usp_width_of(cell)) : 0;
    owed += 2 + (column ? padding : 0);
    if (*cell) usp_print(out, "%*s%s", (int)owed, "", cell);
    owed = (*cell ? 0 : owed) + (column ? 0 : padding);
    if (column + 1 < g->n_columns) continue;
    usp_put_byte(out, '\n');
    owed = 0;
  }
}
