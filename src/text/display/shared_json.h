/* The JSON keys that several kinds of result have. */
#pragma once
#include "../findings/analysis.h"
#include "../words/json.h"

/* The key "fit" after a comma, and the key "sum_scores". */
USP_LOCAL void usp_json_overall(usp_sink *out, const usp_overall_fit *o) {
  usp_print(out, ", \"fit\": {\"df\": %zu", o->df);
  usp_json_optional(out, "m2", o->df > 0 && (o->m2 > 0 || !o->is_ratio), o->m2);
  usp_json_optional(out, "p", o->df > 0, o->p);
  usp_json_optional(out, "rmsea", o->df > 0, o->rmsea);
  usp_json_optional(out, "rmsea_lower", o->df > 0, o->rmsea_lower);
  usp_json_optional(out, "rmsea_upper", o->df > 0, o->rmsea_upper);
  usp_json_optional(out, "robust_lower", o->df > 0 && o->robust_upper >= 0, o->robust_lower);
  usp_json_optional(out, "robust_upper", o->df > 0 && o->robust_upper >= 0, o->robust_upper);
  usp_json_number(out, "srmsr", o->srmsr);
  usp_json_optional(out, "cfi", o->df > 0, o->cfi);
  usp_json_optional(out, "tli", o->df > 0, o->tli);
  usp_json_optional(out, "chi_square", o->df > 0, o->chi_square);
  usp_json_string(out, "statistic", o->is_ratio ? "likelihood_ratio" : "m2");
  usp_put_byte(out, '}');
}

/* The keys of reliability and accuracy: for everyone in row 0, and then for each group. */
USP_LOCAL void usp_json_rating(usp_sink *out, const usp_analysis *a, size_t row) {
  const size_t n = a->shape->n_dimensions, width = n ? n : 1;
  if (a->reliability) usp_json_array(out, "reliability", a->reliability + row * width, width);
  if (!a->accuracy) return;
  usp_json_array(out, "accuracy", a->accuracy + row * (n + 1), n);
  usp_json_number(out, "profile_accuracy", a->accuracy[row * (n + 1) + n]);
}

USP_LOCAL void usp_json_sums(usp_sink *out, const usp_sum_table *t, size_t n_dimensions) {
  usp_put(out, "\"sum_scores\": [");
  for (size_t s = 0; s < t->n; s++) {
    usp_print(out, "%s\n  {\"sum\": %zu", s ? "," : "", s);
    usp_json_number(out, "share", t->shares[s]);
    usp_json_array(out, "mean", t->mean + s * n_dimensions, n_dimensions);
    usp_json_array(out, "sd", t->sd + s * n_dimensions, n_dimensions);
    usp_put_byte(out, '}');
  }
  usp_put(out, "\n ]");
}

/* Opens group g's object, with the keys that all groups have. */
USP_LOCAL void usp_begin_group(usp_sink *out, const usp_analysis *a, const char *name, size_t g) {
  const usp_background *b = a->shape->background;
  usp_put(out, g ? ",\n  {\"name\": " : "\n  {\"name\": ");
  usp_put_json_string(out, name);
  usp_print(out, ", \"reference\": %s", g == b->reference ? "true" : "false");
  usp_json_number(out, "persons", usp_count_persons(a, g));
  usp_json_number(out, "share", b->shares[g]);
  usp_json_rating(out, a, 1 + g);
  if (!a->sums.n || !a->group_sums[g].n) return;
  usp_put(out, ", ");
  usp_json_sums(out, a->group_sums + g, a->shape->n_dimensions);
}

/* The key "regression", with k coefficients for each covariate. */
USP_LOCAL void usp_print_regression(usp_sink *out, const usp_background *b, const double *values,
                                    const double *errors, size_t k) {
  usp_put(out, ",\n \"regression\": [");
  for (size_t c = 0; c < b->n_covariates; c++) {
    usp_put(out, c ? ",\n  {\"name\": " : "\n  {\"name\": ");
    usp_put_json_string(out, b->covariate_names[c]);
    usp_json_number(out, "centre", b->centres[c]);
    usp_json_array(out, "coefficients", values + c * k, k);
    usp_json_errors(out, "coefficients_se", errors + c * k, k);
    usp_put(out, "}");
  }
  usp_put(out, "\n ]");
}
