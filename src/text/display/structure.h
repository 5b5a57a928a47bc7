/* A structural fit as JSON, CSV and tables. */
#pragma once
#include "fit_json.h"
#include "listing.h"

#define USP_MODIFICATIONS_SHOWN 12
#define USP_NOTABLE_INDEX 3.84 /* chi-square's 5% point */

/* NULL with one group, or for a defined quantity. */
USP_LOCAL const char *usp_group_of_row(const usp_analysis *a, const usp_sem_row *row) {
  return a->survey.traits.group && row->group != USP_ALL
             ? a->survey.background->group_names[row->group]
             : NULL;
}

USP_COLD void usp_begin_row_json(usp_sink *out, const usp_analysis *a, const usp_sem_row *row,
                                 bool first) {
  usp_put(out, first ? "\n  {\"lhs\": " : ",\n  {\"lhs\": ");
  usp_put_json_string(out, row->lhs);
  usp_json_string(out, "op", row->op);
  usp_json_string(out, "rhs", row->rhs);
  usp_json_text_or_null(out, "group", usp_group_of_row(a, row));
}

USP_COLD void usp_print_structure_json(usp_call *call, usp_sink *out, const usp_analysis *a,
                                       const usp_sem *fit, bool with_modifications) {
  const usp_sem_result *r = usp_sem_result_of(fit);
  usp_begin_fit_json(call, out, a);
  usp_json_strings(out, "factors",
                   USP_VALUE(usp_list){(const char **)r->factor_names, r->n_factors});
  usp_json_number(out, "l1", r->l1);
  if (r->overall) usp_json_overall(out, r->overall);
  else usp_json_string(out, "no_fit", r->why_no_overall);
  usp_put(out, ",\n \"parameters\": [");
  for (size_t i = 0; i < r->n_rows; i++) {
    const usp_sem_row *row = usp_sem_parameter(fit, i);
    usp_begin_row_json(out, a, row, i == 0);
    usp_json_text_or_null(out, "label", *row->label ? row->label : NULL);
    usp_json_number(out, "estimate", row->estimate);
    usp_json_optional(out, "se", row->se > 0, row->se);
    usp_json_optional(out, "p", row->se > 0, row->se > 0 ? usp_p_of(a, row->estimate, row->se) : 1);
    usp_json_number(out, "standardised", row->standardised);
    usp_json_optional(out, "standardised_se", row->standardised_se > 0, row->standardised_se);
    if (row->r_squared >= 0) usp_json_number(out, "r_squared", row->r_squared);
    usp_json_string(out, "status", usp_standings[row->standing]);
    usp_put(out, "}");
  }
  if (with_modifications) usp_put(out, "\n ],\n \"modifications\": [");
  for (size_t i = 0; i < r->n_modifications; i++) {
    const usp_sem_row *row = usp_sem_modification(fit, i);
    usp_begin_row_json(out, a, row, i == 0);
    usp_json_number(out, "index", row->index);
    usp_json_number(out, "change", row->estimate);
    usp_json_number(out, "standardised", row->standardised);
    usp_put(out, "}");
  }
  usp_put(out, "\n ]}\n");
}

USP_COLD void usp_write_structure_csv(usp_sink *out, const usp_analysis *a, const usp_sem *fit) {
  usp_put(out, "lhs,op,rhs,group,label,estimate,se,standardised,standardised_se,status\n");
  for (size_t i = 0; usp_sem_parameter(fit, i); i++) {
    const usp_sem_row *row = usp_sem_parameter(fit, i);
    const char *const texts[] = {row->lhs, row->op, row->rhs, usp_group_of_row(a, row), row->label};
    const double numbers[] = {row->estimate, row->se, row->standardised, row->standardised_se};
    for (size_t k = 0; k < USP_COUNT(texts); k++) {
      if (k == 1) usp_put(out, texts[k]);
      else if (texts[k]) usp_put_csv_cell(out, texts[k]);
      usp_put(out, ",");
    }
    for (size_t k = 0; k < USP_COUNT(numbers); k++) {
      if (usp_finite(numbers[k]) && (k % 2 == 0 || numbers[k] > 0)) usp_put_real(out, numbers[k]);
      usp_put(out, ",");
    }
    usp_print(out, "%s\n", usp_standings[row->standing]);
  }
}

USP_COLD void usp_write_structure_covariance(usp_sink *out, const usp_sem *fit) {
  const size_t n = usp_sem_result_of(fit)->n_rows;
  for (size_t i = 0; i < n * n; i++)
    usp_put_matrix_cell(out, usp_sem_covariance(fit, i / n, i % n), i, n);
}

USP_COLD const char *usp_row_name(usp_call *call, const usp_sem_row *row) {
  if (row->group == USP_ALL) return row->lhs;
  return usp_compose(call, "%s %s%s%s%s%s%s", row->lhs, row->op, *row->rhs ? " " : "", row->rhs,
                     *row->label ? " (" : "", row->label, *row->label ? ")" : "");
}

/* Raw units can be too small or too large for three decimals. */
USP_COLD const char *usp_raw_text(usp_call *call, double value, double error) {
  const double size = error > 0 ? error : fabs(value);
  if (!usp_finite(value)) return "none";
  if (size == 0 || (size >= 0.005 && size < 1e7)) return usp_estimate_text(call, value, error);
  return error > 0 ? usp_compose(call, "%.4g (%.2g)", value, error)
                   : usp_compose(call, "%.4g", value);
}

USP_COLD usp_listing usp_structure_grid(usp_call *call, const usp_analysis *a, const usp_sem *fit,
                                        size_t group) {
  usp_listing g = {group == USP_ALL ? "Defined quantities" : "Parameters", 5,
                   usp_split(call, "parameter,estimate,p,standardised,R squared", ',')};
  if (a->survey.traits.group && group != USP_ALL)
    g.title = usp_compose(call, "Parameters in %s", a->survey.background->group_names[group]);
  for (size_t i = 0; usp_sem_parameter(fit, i); i++) {
    const usp_sem_row *row = usp_sem_parameter(fit, i);
    if (row->group != group ||
        (row->standing == USP_ESTIMATE_FIXED && row->estimate == 0 && !*row->rhs))
      continue;
    usp_add_cell(call, &g, usp_row_name(call, row));
    usp_add_cell(call, &g, usp_raw_text(call, row->estimate, row->se));
    usp_add_cell(call, &g,
                 row->se > 0 ? usp_p_text(call, usp_p_of(a, row->estimate, row->se))
                 : row->standing == USP_ESTIMATE_FIXED ? "fixed"
                                                       : "");
    usp_add_cell(call, &g,
                 usp_finite(row->standardised)
                     ? usp_estimate_text(call, row->standardised, row->standardised_se)
                     : "none");
    usp_add_cell(call, &g, row->r_squared >= 0 ? usp_estimate_text(call, row->r_squared, 0) : "");
  }
  return g;
}

USP_COLD usp_listing usp_indices_grid(usp_call *call, const usp_sem_result *r) {
  const usp_overall_fit *o = r->overall;
  if (!o)
    return USP_VALUE(usp_listing){
        usp_compose(call, "No test of fit: %s", r->why_no_overall), 1, {NULL, 0}};
  if (!o->df) return USP_VALUE(usp_listing){"No test of fit: the model is saturated", 1, {NULL, 0}};
  const char *cells = usp_compose(call,
                                  "chi-square,df,p,CFI,TLI,RMSEA,its 90%% "
                                  "interval,SRMR,%.3f,%zu,%s,%.3f,%.3f,%.3f,%.3f to %.3f,%.3f",
                                  o->chi_square, o->df, usp_p_text(call, o->p), o->cfi, o->tli,
                                  o->rmsea, o->rmsea_lower, o->rmsea_upper, o->srmsr);
  return USP_VALUE(usp_listing){"Fit, against free means and covariances", 8,
                                usp_split(call, cells, ',')};
}

USP_COLD usp_listing usp_modifications_grid(usp_call *call, const usp_analysis *a,
                                            const usp_sem *fit) {
  usp_listing g = {"The largest modification indices: what freeing each would do", 4,
                   usp_split(call, "parameter,fall in chi-square,change,standardised", ',')};
  for (size_t i = 0; i < USP_MODIFICATIONS_SHOWN; i++) {
    const usp_sem_row *row = usp_sem_modification(fit, i);
    if (!row || row->index < USP_NOTABLE_INDEX) break;
    const char *group = usp_group_of_row(a, row);
    usp_add_cell(call, &g,
                 usp_compose(call, "%s%s%s", usp_row_name(call, row), group ? " in " : "",
                             group ? group : ""));
    usp_add_cell(call, &g, usp_compose(call, "%.2f", row->index));
    usp_add_cell(call, &g, usp_raw_text(call, row->estimate, 0));
    usp_add_cell(call, &g, usp_raw_text(call, row->standardised, 0));
  }
  return g;
}

/* Sets *n to how many there are. */
USP_COLD const usp_listing *usp_tabulate_structure(usp_call *call, const usp_analysis *a,
                                                   const usp_sem *fit, size_t *n) {
  usp_listing *grids = USP_NEW(call, usp_listing, usp_count_groups(a) + 3);
  *n = 0;
  if (!grids) return NULL;
  grids[(*n)++] = usp_indices_grid(call, usp_sem_result_of(fit));
  for (size_t g = 0; g <= usp_count_groups(a) + 1; g++) {
    grids[*n] = g > usp_count_groups(a)
                    ? usp_modifications_grid(call, a, fit)
                    : usp_structure_grid(call, a, fit, g < usp_count_groups(a) ? g : USP_ALL);
    *n += grids[*n].cells.n > grids[*n].n_columns;
  }
  return grids;
}
