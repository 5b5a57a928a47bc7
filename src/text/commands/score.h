/* usp score. */
#pragma once
#include "../display/shared_json.h"
#include "../findings/checks.h"
#include "../inputs/models.h"

typedef struct usp_scored_persons {
  const usp_shape *shape;
  const usp_survey *survey;
  usp_scores scores;
  usp_weighted weighted; /* for a factor model */
  usp_reporting_scale scale;
} usp_scored_persons;

#define USP_MOST_POSTERIORS 4096 /* classes; with more, only the likeliest is written */

USP_COLD usp_scored_persons usp_score_persons(usp_call *call, const usp_model *model,
                                              const usp_survey *v, const usp_options *options,
                                              usp_reporting_scale scale) {
  usp_scored_persons p = {usp_shape_of(model), v, usp_scores_defaults(), usp_weighted_defaults(),
                          scale};
  const size_t n = p.shape->n_dimensions, n_classes = p.shape->n_classes;
  usp_error error;
  p.scores.nearest = true;
  p.scores.mean = USP_NEW(call, double, usp_times(v->n_persons, n));
  p.scores.sd = USP_NEW(call, double, usp_times(v->n_persons, n));
  p.scores.mode = USP_NEW(call, double, usp_times(v->n_persons, n_classes ? 1 : n));
  if (call->status) return USP_EMPTY(usp_scored_persons);
  if (n_classes && n_classes <= USP_MOST_POSTERIORS)
    p.scores.posterior = USP_NEW(call, double, usp_times(v->n_persons, n_classes));
  if (call->status) return USP_EMPTY(usp_scored_persons);
  if (usp_score_all(model, v->data, options, &p.scores, &error))
    return usp_refuse_person(call, v, &error), USP_EMPTY(usp_scored_persons);
  if (p.shape->family != USP_FACTOR_MODEL) return p;
  p.weighted.nearest = true;
  p.weighted.wle = USP_NEW(call, double, usp_times(v->n_persons, n));
  p.weighted.se = USP_NEW(call, double, usp_times(v->n_persons, n));
  p.weighted.lz = USP_NEW(call, double, v->n_persons);
  if (call->status) return USP_EMPTY(usp_scored_persons);
  if (usp_weighted_score_all(model, v->data, options, &p.weighted, &error))
    return usp_refuse_person(call, v, &error), USP_EMPTY(usp_scored_persons);
  for (size_t i = 0; i < v->n_persons * n; i++) /* written as null, or an empty cell */
    if (p.weighted.se[i] == HUGE_VAL) p.weighted.wle[i] = HUGE_VAL;
  return p;
}

USP_COLD void usp_put_header(usp_call *call, usp_sink *out, const char *prefix, usp_list names) {
  for (size_t i = 0; i < names.n; i++) {
    usp_put_byte(out, ',');
    usp_put_csv_cell(out, usp_compose(call, "%s%s", prefix, names.at[i]));
  }
}

USP_LOCAL void usp_put_values(usp_sink *out, bool json, const char *key, const double *x,
                              size_t person, size_t n) {
  if (!x || n == 0) return;
  if (json) usp_json_array(out, key, x + person * n, n);
  for (size_t i = 0; i < n && !json; i++) {
    usp_put_byte(out, ',');
    if (x[person * n + i] < HUGE_VAL) usp_put_real(out, x[person * n + i]);
  }
}

/* The columns of a reporting scale, if there is one. */
USP_COLD void usp_put_scaled_header(usp_call *call, usp_sink *out, usp_reporting_scale s,
                                    usp_list names) {
  if (usp_is_own_scale(s)) return;
  usp_put_header(call, out, "score_", names);
  usp_put_header(call, out, "score_sd_", names);
}

USP_LOCAL void usp_put_scaled(usp_sink *out, bool json, usp_reporting_scale s, const double *mean,
                              const double *sd, size_t n) {
  double scaled[USP_MAX_FACTORS];
  if (usp_is_own_scale(s)) return;
  for (size_t k = 0; k < n; k++) scaled[k] = s.origin + s.unit * mean[k];
  usp_put_values(out, json, "score", scaled, 0, n);
  for (size_t k = 0; k < n; k++) scaled[k] = s.unit * sd[k];
  usp_put_values(out, json, "score_sd", scaled, 0, n);
}

/* The start of a CSV header and of person i's row, and the end of a JSON list of persons. */
USP_COLD void usp_put_person_header(usp_call *call, usp_sink *out, const usp_survey *v) {
  usp_put(out, v->ids ? "id" : "row");
  usp_put_header(call, out, "", v->kept_names);
}

USP_COLD void usp_put_csv_header(usp_call *call, usp_sink *out, const usp_scored_persons *p) {
  const usp_list dimensions = usp_dimension_names(call, p->shape);
  usp_put_person_header(call, out, p->survey);
  if (p->shape->family == USP_FACTOR_MODEL) {
    usp_put_header(call, out, "eap_", dimensions);
    usp_put_header(call, out, "sd_", dimensions);
    usp_put_header(call, out, "map_", dimensions);
    usp_put_header(call, out, "wle_", dimensions);
    usp_put_header(call, out, "wle_se_", dimensions);
    usp_put(out, ",lz");
    usp_put_scaled_header(call, out, p->scale, dimensions);
  } else {
    if (p->shape->n_classes) usp_put(out, ",class");
    if (dimensions.n) usp_put(out, ",profile");
    usp_put_header(call, out, "mastery_", dimensions);
    for (size_t c = 0; c < p->shape->n_classes && p->scores.posterior; c++)
      usp_print(out, ",posterior_%zu", c);
  }
  usp_put_byte(out, '\n');
}

/* A profile is written with a letter first, so that a spreadsheet keeps its leading zeros. */
USP_LOCAL void usp_put_class(usp_sink *out, bool json, const usp_scored_persons *p, size_t i) {
  const size_t n = p->shape->n_dimensions;
  size_t likeliest = p->shape->n_classes ? (size_t)p->scores.mode[i] : 0;
  for (size_t k = 0; k < n && !p->shape->n_classes; k++)
    likeliest |= (size_t)p->scores.mode[i * n + k] << k;
  if (p->shape->n_classes) usp_print(out, json ? ", \"class\": %zu" : ",%zu", likeliest);
  if (n) usp_put(out, json ? ", \"profile\": \"" : ",p");
  for (size_t k = 0; k < n; k++) usp_put_byte(out, likeliest >> k & 1 ? '1' : '0');
  if (n && json) usp_put_byte(out, '"');
  usp_put_values(out, json, "mastery", p->scores.mean, i, n);
  usp_put_values(out, json, "posterior", p->scores.posterior, i, p->shape->n_classes);
}

USP_LOCAL void usp_put_person(usp_sink *out, bool json, const usp_survey *v, size_t i, bool first) {
  const size_t row = (v->rows ? v->rows[i] : i) + 1;
  if (json) usp_print(out, "%s\n {\"row\": %zu", first ? "" : ",", row);
  if (json && v->ids) usp_json_string(out, "id", v->ids[i]);
  if (!json && v->ids) usp_put_csv_cell(out, v->ids[i]);
  if (!json && !v->ids) usp_print(out, "%zu", row);
  for (size_t c = 0; c < v->kept_names.n; c++) {
    if (json) {
      usp_put(out, c ? ", " : ", \"kept\": {");
      usp_put_json_string(out, v->kept_names.at[c]);
    }
    usp_put(out, json ? ": " : ",");
    (json ? usp_put_json_string : usp_put_csv_cell)(out, v->kept[i * v->kept_names.n + c]);
  }
  if (json && v->kept_names.n) usp_put_byte(out, '}');
}

USP_COLD void usp_end_persons_with(usp_call *call, usp_sink *out, const char *key, usp_list names) {
  usp_put(out, "\n]");
  usp_json_strings(out, key, names);
  usp_json_strings(out, "warnings", call->warnings);
  usp_put(out, "}\n");
}

USP_COLD void usp_end_persons(usp_call *call, usp_sink *out, const usp_shape *shape) {
  usp_end_persons_with(call, out, shape->family == USP_FACTOR_MODEL ? "factors" : "skills",
                       usp_dimension_names(call, shape));
}

/* For a model that gives only each factor's posterior mean and standard deviation. */
USP_COLD void usp_write_factor_scores(usp_call *call, usp_sink *out, bool json, const usp_survey *v,
                                      usp_list factors, const double *mean, const double *sd) {
  if (json) usp_put(out, "{\"persons\": [");
  else
    usp_put_person_header(call, out, v), usp_put_header(call, out, "eap_", factors),
        usp_put_header(call, out, "sd_", factors), usp_put(out, "\n");
  for (size_t i = 0; i < v->n_persons; i++) {
    usp_put_person(out, json, v, i, i == 0);
    usp_put_values(out, json, "eap", mean, i, factors.n);
    usp_put_values(out, json, "sd", sd, i, factors.n);
    usp_put_byte(out, json ? '}' : '\n');
  }
  if (json) usp_end_persons_with(call, out, "factors", factors);
}

/* A row for each person, as CSV or JSON. */
USP_LOCAL void usp_write_scores(usp_call *call, usp_sink *out, bool json,
                                const usp_scored_persons *p) {
  const size_t n = p->shape->n_dimensions;
  if (json) usp_put(out, "{\"persons\": [");
  else usp_put_csv_header(call, out, p);
  for (size_t i = 0; i < p->survey->n_persons; i++) {
    usp_put_person(out, json, p->survey, i, i == 0);
    if (p->shape->family != USP_FACTOR_MODEL) {
      usp_put_class(out, json, p, i);
    } else {
      usp_put_values(out, json, "eap", p->scores.mean, i, n);
      usp_put_values(out, json, "sd", p->scores.sd, i, n);
      usp_put_values(out, json, "map", p->scores.mode, i, n);
      usp_put_values(out, json, "wle", p->weighted.wle, i, n);
      usp_put_values(out, json, "wle_se", p->weighted.se, i, n);
      if (json) usp_json_number(out, "lz", p->weighted.lz[i]);
      else usp_put_values(out, json, "lz", p->weighted.lz, i, 1);
      usp_put_scaled(out, json, p->scale, p->scores.mean + i * n, p->scores.sd + i * n, n);
    }
    usp_put_byte(out, json ? '}' : '\n');
  }
  if (json) usp_end_persons(call, out, p->shape);
}

/* Without DATA: the table from a sum to a score. */
USP_COLD usp_status usp_score_sum_table(usp_call *call, const usp_args *a) {
  usp_model *whole = usp_load_model(call, a->files.at[0]);
  USP_TRY(call->status);
  const usp_model *model = usp_model_for_group(call, whole, a);
  USP_TRY(call->status);
  const usp_reporting_scale scale = usp_scale_asked(call, a, whole);
  const usp_list dimensions = usp_dimension_names(call, usp_shape_of(model));
  usp_error error;
  const usp_background *b = usp_shape_of(whole)->background;
  const char *group = a->values[USP_FLAG_REFERENCE];
  const usp_sum_table t =
      group && b ? usp_sum_table_of(call, whole,
                                    usp_named_group(call, usp_group_names(call, b), group), &error)
                 : usp_pooled_sum_table(call, whole, NULL, &error);
  USP_TRY(call->status);
  if (b && !group && b->n_groups > 1)
    usp_caution(call, "the table is for %s; --reference gives one group's",
                usp_whose_sums(call, usp_shape_of(whole)));
  else if (b && b->n_covariates)
    usp_caution(call, "the table is for persons whose covariates are at their usual values");
  if (t.n == 0) return USP_REFUSE(call, "%s", error.message);
  if (t.n == 1)
    return USP_REFUSE(call, "%s has no item with categories, and so no sums", a->files.at[0]);
  if (a->values[USP_FLAG_JSON]) {
    usp_put_byte(call->out, '{');
    usp_json_sums(call->out, &t, dimensions.n);
    if (!usp_is_own_scale(scale)) usp_json_number(call->out, "score_origin", scale.origin);
    if (!usp_is_own_scale(scale)) usp_json_number(call->out, "score_unit", scale.unit);
    usp_put(call->out, "}\n");
  } else {
    usp_put(call->out, "sum,share");
    usp_put_header(call, call->out, usp_shape_of(model)->n_classes ? "mastery_" : "eap_",
                   dimensions);
    usp_put_header(call, call->out, "sd_", dimensions);
    usp_put_scaled_header(call, call->out, scale, dimensions);
    for (size_t s = 0; s < t.n; s++) {
      usp_print(call->out, "\n%zu", s);
      usp_put_values(call->out, false, "", t.shares, s, 1);
      usp_put_values(call->out, false, "", t.mean, s, dimensions.n);
      usp_put_values(call->out, false, "", t.sd, s, dimensions.n);
      usp_put_scaled(call->out, false, scale, t.mean + s * dimensions.n, t.sd + s * dimensions.n,
                     dimensions.n);
    }
    usp_put_byte(call->out, '\n');
  }
  usp_model_destroy(whole);
  return call->status;
}

USP_COLD usp_status usp_score_with_model(usp_call *call, const usp_args *a, usp_model *loaded) {
  const usp_options options = usp_options_of(call, a);
  const usp_reporting_scale scale = usp_scale_asked(call, a, loaded);
  usp_model *model = loaded;
  const usp_survey v = usp_read_for_model(call, &model, a, &options);
  USP_TRY(call->status);
  const usp_scored_persons scored = usp_score_persons(call, model, &v, &options, scale);
  USP_TRY(call->status);
  usp_write_scores(call, call->out, a->values[USP_FLAG_JSON], &scored);
  usp_data_destroy(v.data);
  usp_release_recoded(model, loaded);
  usp_model_destroy(loaded);
  return call->status;
}
