/* The table of named parameters, as JSON and as CSV. */
#pragma once
#include "../findings/analysis.h"
#include "../words/json.h"

static const char *const usp_standings[] = {"free", "fixed", "on_bound"};

/* The table of named parameters: from the fit, as the key "parameters", and as CSV. */
USP_COLD usp_status usp_take_estimates(usp_call *call, usp_analysis *a, const usp_fit *fit) {
  a->n_estimates = usp_fit_estimates(fit, NULL, 0);
  a->estimates = USP_NEW(call, usp_estimate, a->n_estimates);
  USP_TRY(call->status);
  usp_fit_estimates(fit, a->estimates, sizeof *a->estimates);
  return call->status;
}

/* NULL if the row has no such name.  All have one but classes. */
USP_COLD const char *usp_text_of(usp_call *call, const usp_analysis *a, usp_name name) {
  return !name.kind ? NULL : name.text ? name.text : usp_class_name(call, a->shape, name.index);
}

/* As the data have it. */
USP_LOCAL double usp_category_of(const usp_analysis *a, const usp_estimate *row) {
  const usp_codebook *book = a->shape->codebook;
  return usp_answer_value(
      &a->survey.coding,
      book->codes[row->owner.index * book->max_categories + row->category.index]);
}

USP_LOCAL void usp_json_text_or_null(usp_sink *out, const char *key, const char *text) {
  if (text) usp_json_string(out, key, text);
  else usp_json_optional(out, key, false, 0);
}

USP_COLD void usp_json_estimates(usp_call *call, usp_sink *out, const usp_analysis *a) {
  usp_put(out, ",\n \"parameters\": [");
  for (const usp_estimate *row = a->estimates; row < a->estimates + a->n_estimates; row++) {
    usp_put(out, row > a->estimates ? ",\n  {\"owner\": " : "\n  {\"owner\": ");
    usp_put_json_string(out, usp_text_of(call, a, row->owner));
    usp_json_string(out, "role", row->role);
    usp_json_text_or_null(out, "on", usp_text_of(call, a, row->on));
    usp_json_optional(out, "category", row->category.kind,
                      row->category.kind ? usp_category_of(a, row) : 0);
    usp_json_text_or_null(out, "group", usp_text_of(call, a, row->group));
    usp_json_number(out, "estimate", row->estimate);
    usp_json_optional(out, "se", row->has_se, row->se);
    if (row->design_effect > 0) usp_json_number(out, "design_effect", row->design_effect);
    usp_json_string(out, "status", usp_standings[row->standing]);
    usp_put(out, "}");
  }
  usp_put(out, "\n ]");
}

/* A profile has a letter first, so that a spreadsheet keeps its leading zeros. */
USP_COLD void usp_put_name(usp_call *call, usp_sink *out, const usp_analysis *a, usp_name name) {
  const bool profile = name.kind && !name.text && a->shape->n_dimensions;
  if (profile) usp_put(out, "p");
  if (name.kind) usp_put_csv_cell(out, usp_text_of(call, a, name));
  usp_put(out, ",");
}

USP_COLD void usp_write_estimates(usp_call *call, usp_sink *out, const usp_analysis *a) {
  usp_put(out, "owner,role,on,category,group,estimate,se,status\n");
  for (const usp_estimate *row = a->estimates; row < a->estimates + a->n_estimates; row++) {
    usp_put_name(call, out, a, row->owner);
    usp_print(out, "%s,", row->role);
    usp_put_name(call, out, a, row->on);
    if (row->category.kind) usp_put_real(out, usp_category_of(a, row));
    usp_put(out, ",");
    usp_put_name(call, out, a, row->group);
    usp_put_real(out, row->estimate);
    usp_put(out, ",");
    if (row->has_se) usp_put_real(out, row->se);
    usp_print(out, ",%s\n", usp_standings[row->standing]);
  }
}

/* Cell i of an n by n matrix, as CSV. */
USP_LOCAL void usp_put_matrix_cell(usp_sink *out, double x, size_t i, size_t n) {
  usp_put_real(out, x);
  usp_put_byte(out, (i + 1) % n ? ',' : '\n');
}

USP_COLD usp_status usp_output_covariance(usp_call *call, const char *path, usp_fit *fit) {
  const size_t n = usp_fit_estimates_covariance(fit, NULL);
  double *matrix = USP_NEW(call, double, usp_times(n, n));
  USP_TRY(call->status);
  if (n == 0)
    return USP_REFUSE(call, "there is no covariance matrix: %s",
                      usp_se_status_text(usp_fit_summary(fit)->se_status));
  usp_fit_estimates_covariance(fit, matrix);
  usp_sink *out = usp_begin_output(call, path);
  for (size_t i = 0; i < n * n; i++) usp_put_matrix_cell(out, matrix[i], i, n);
  return usp_end_output(call, out);
}
