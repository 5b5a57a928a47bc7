/* Lays an analysis out for a terminal. */
#pragma once
#include "../findings/summary.h"
#include "tables.h"

USP_COLD void usp_print_listings(usp_call *call, usp_sink *out, const usp_analysis *a,
                                 const usp_listing *grids, size_t n) {
  usp_list labels = {NULL, 0}, values = {NULL, 0};
  usp_describe_analysis(call, a, &labels, &values);
  usp_print(out, "%s\n\n", a->title);
  for (size_t i = 0; i < labels.n; i++)
    usp_print(out, "%-16s %s\n", labels.at[i], usp_printable(call, usp_at(values, i)));
  if (usp_has_errors(a)) usp_print(out, "%-16s they follow each estimate in brackets\n", "");
  for (size_t i = 0; i < n; i++) usp_print_grid(call, out, grids + i);
}

USP_COLD void usp_print_tables(usp_call *call, usp_sink *out, const usp_analysis *a) {
  usp_listing grids[USP_MAX_LISTINGS];
  usp_print_listings(call, out, a, grids, usp_tabulate(call, a, grids));
}
