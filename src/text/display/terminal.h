/* Lays an analysis out for a terminal. */
#pragma once
#include "../findings/verdicts.h"
#include "tables.h"

#define USP_MOST_FINDINGS_PRINTED 30

USP_COLD void usp_print_findings(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_findings all = usp_findings_of(call, a);
  usp_put(out, "\nFindings\n");
  for (size_t i = 0; i < all.n && i < USP_MOST_FINDINGS_PRINTED; i++)
    usp_print(out, "  %s\n", usp_printable(call, usp_word_remark(call, a, all.at + i)));
  if (all.n > USP_MOST_FINDINGS_PRINTED)
    usp_print(out, "  --json and --report have %zu more.\n", all.n - USP_MOST_FINDINGS_PRINTED);
}

USP_COLD void usp_print_listings(usp_call *call, usp_sink *out, const usp_analysis *a,
                                 const usp_listing *grids, size_t n) {
  usp_list labels = {NULL, 0}, values = {NULL, 0};
  usp_describe_analysis(call, a, &labels, &values);
  usp_print(out, "%s\n\n", a->title);
  for (size_t i = 0; i < labels.n; i++)
    usp_print(out, "%-16s %s\n", labels.at[i], usp_printable(call, usp_at(values, i)));
  if (usp_has_errors(a)) usp_print(out, "%-16s they follow each estimate in brackets\n", "");
  usp_print_findings(call, out, a);
  for (size_t i = 0; i < n; i++) usp_print_grid(call, out, grids + i);
}

USP_COLD void usp_print_tables(usp_call *call, usp_sink *out, const usp_analysis *a) {
  usp_listing grids[USP_MAX_LISTINGS];
  const size_t n = usp_tabulate_model(call, a, grids);
  usp_print_listings(call, out, a, grids, n + usp_tabulate_classical(call, a, grids + n));
}
