/* How well a bank's items are known, as lines of its note: a fit's standard errors, or the
   precision that a recalibration left. */
#pragma once
#include "../../upkeep/precision.h"
#include "note.h"

USP_COLD const char *usp_line_of_numbers(usp_call *call, const char *prefix, int digits,
                                         const double *x, size_t n) {
  usp_list cells = {NULL, 0};
  for (size_t i = 0; i < n; i++)
    usp_append(call, &cells, usp_compose(call, "%.*g", digits, usp_finite(x[i]) ? x[i] : 1e9));
  return usp_compose(call, "%s%s", prefix, usp_glue(call, cells, ' '));
}

/* A line for each item: of the errors, or else of the precision. */
USP_COLD const char *usp_note_of_knowledge(usp_call *call, const usp_model *model,
                                           const usp_ifa_parameters *se, const double *precision) {
  const usp_ifa_model *m = usp_as_ifa(model);
  usp_list lines = {NULL, 0};
  for (size_t j = 0; j < m->bank.n_items; j++) {
    const usp_item *item = m->bank.items + j;
    double errors[USP_MOST_ITEM_SIZE];
    for (size_t i = 0; se && i < usp_item_size(item); i++)
      errors[i] = usp_error_of_number(m, se, j, i);
    if (se)
      usp_append(call, &lines, usp_line_of_numbers(call, "se=", 3, errors, usp_item_size(item)));
    if (precision)
      usp_append(call, &lines,
                 usp_line_of_numbers(call, "precision=", 10,
                                     precision + usp_precision_offset(model, j),
                                     usp_precision_part(item)));
  }
  usp_append(call, &lines, "");
  return usp_glue(call, lines, '\n');
}

USP_COLD bool usp_read_line_of_numbers(usp_call *call, const char *line, double *x, size_t n) {
  const usp_list cells = usp_split(call, *line ? line : NULL, ' ');
  for (size_t i = 0; i < n && cells.n == n; i++)
    if (!usp_parse_number(cells.at[i], x + i)) return false;
  return cells.n == n;
}

/* False unless the note has either for every item. `precision` starts at 0. */
USP_COLD bool usp_precision_in_note(usp_call *call, const usp_model *model, const char *note,
                                    double *precision) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const usp_list kept = usp_values_in(call, note, "precision="),
                 lines = kept.n ? kept : usp_values_in(call, note, "se=");
  const bool is_rasch = usp_loadings_are_equal(&m->bank);
  for (size_t j = 0; j < lines.n && lines.n == m->bank.n_items; j++) {
    const usp_item *item = m->bank.items + j;
    double errors[USP_MOST_ITEM_SIZE] = {0}, *part = precision + usp_precision_offset(model, j);
    if (!usp_read_line_of_numbers(call, lines.at[j], kept.n ? part : errors,
                                  kept.n ? usp_precision_part(item) : usp_item_size(item)))
      return false;
    if (!kept.n && item->type) usp_precision_from_errors(m, j, errors, part);
    if (is_rasch && item->type && part[0] > 0) usp_hold_loadings(item, part);
  }
  return lines.n == m->bank.n_items;
}
