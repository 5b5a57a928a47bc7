/* usp score. */
#include "../display/json.h"
#include "../inputs/published.h"
#include "analysis.h"
#include "commands.h"
#include <math.h>

#define MOST_POSTERIORS 4096 /* classes; with more, only the likeliest is written */

persons score_persons(const usp_model *model, const survey *v, const usp_options *options) {
  persons p = {usp_shape_of(model), v, usp_scores_defaults(), usp_weighted_defaults()};
  const size_t n = p.shape->n_dimensions, n_classes = p.shape->n_classes;
  usp_error error;
  p.scores.nearest = true;
  p.scores.mean = allocate(v->n_persons, n * sizeof(double));
  p.scores.sd = allocate(v->n_persons, n * sizeof(double));
  p.scores.mode = allocate(v->n_persons, (n_classes ? 1 : n) * sizeof(double));
  if (n_classes && n_classes <= MOST_POSTERIORS)
    p.scores.posterior = allocate(v->n_persons, n_classes * sizeof(double));
  if (usp_score_all(model, v->data, options, &p.scores, &error)) refuse_person(v, &error);
  if (p.shape->family != USP_FACTOR_MODEL) return p;
  p.weighted.nearest = true;
  p.weighted.wle = allocate(v->n_persons, n * sizeof(double));
  p.weighted.se = allocate(v->n_persons, n * sizeof(double));
  p.weighted.lz = allocate(v->n_persons, sizeof(double));
  if (usp_weighted_score_all(model, v->data, options, &p.weighted, &error))
    refuse_person(v, &error);
  for (size_t i = 0; i < v->n_persons * n; i++) /* written as null, or an empty cell */
    if (p.weighted.se[i] == HUGE_VAL) p.weighted.wle[i] = HUGE_VAL;
  return p;
}

static void put_header(FILE *out, const char *prefix, list names) {
  for (size_t i = 0; i < names.n; i++) {
    putc(',', out);
    put_csv_cell(out, format("%s%s", prefix, names.at[i]));
  }
}

static void put_values(FILE *out, bool json, const char *key, const double *x, size_t person,
                       size_t n) {
  if (!x || n == 0) return;
  if (json) json_array(out, key, x + person * n, n);
  for (size_t i = 0; i < n && !json; i++) {
    putc(',', out);
    if (x[person * n + i] < HUGE_VAL) put_number(out, x[person * n + i]);
  }
}

void put_person_header(FILE *out, const survey *v) {
  fputs(v->ids ? "id" : "row", out);
  put_header(out, "", v->kept_names);
}

static void put_csv_header(FILE *out, const persons *p) {
  const list dimensions = dimension_names(p->shape);
  put_person_header(out, p->survey);
  if (p->shape->family == USP_FACTOR_MODEL) {
    put_header(out, "eap_", dimensions);
    put_header(out, "sd_", dimensions);
    put_header(out, "map_", dimensions);
    put_header(out, "wle_", dimensions);
    put_header(out, "wle_se_", dimensions);
    fputs(",lz", out);
  } else {
    if (p->shape->n_classes) fputs(",class", out);
    if (dimensions.n) fputs(",profile", out);
    put_header(out, "mastery_", dimensions);
    for (size_t c = 0; c < p->shape->n_classes && p->scores.posterior; c++)
      fprintf(out, ",posterior_%zu", c);
  }
  putc('\n', out);
}

/* A profile is written with a letter first, so that a spreadsheet keeps its leading zeros. */
static void put_class(FILE *out, bool json, const persons *p, size_t i) {
  const size_t n = p->shape->n_dimensions;
  size_t likeliest = p->shape->n_classes ? (size_t)p->scores.mode[i] : 0;
  for (size_t k = 0; k < n && !p->shape->n_classes; k++)
    likeliest |= (size_t)p->scores.mode[i * n + k] << k;
  if (p->shape->n_classes) fprintf(out, json ? ", \"class\": %zu" : ",%zu", likeliest);
  if (n) fputs(json ? ", \"profile\": \"" : ",p", out);
  for (size_t k = 0; k < n; k++) putc(likeliest >> k & 1 ? '1' : '0', out);
  if (n && json) putc('"', out);
  put_values(out, json, "mastery", p->scores.mean, i, n);
  put_values(out, json, "posterior", p->scores.posterior, i, p->shape->n_classes);
}

void write_scores(FILE *out, bool json, const persons *p) {
  const size_t n = p->shape->n_dimensions;
  if (json) fputs("{\"persons\": [", out);
  else put_csv_header(out, p);
  for (size_t i = 0; i < p->survey->n_persons; i++) {
    put_person(out, json, p->survey, i, i == 0);
    if (p->shape->family != USP_FACTOR_MODEL) {
      put_class(out, json, p, i);
    } else {
      put_values(out, json, "eap", p->scores.mean, i, n);
      put_values(out, json, "sd", p->scores.sd, i, n);
      put_values(out, json, "map", p->scores.mode, i, n);
      put_values(out, json, "wle", p->weighted.wle, i, n);
      put_values(out, json, "wle_se", p->weighted.se, i, n);
      if (json) json_number(out, "lz", p->weighted.lz[i]);
      else put_values(out, json, "lz", p->weighted.lz, i, 1);
    }
    putc(json ? '}' : '\n', out);
  }
  if (json) end_persons(out, p->shape);
}

void put_person(FILE *out, bool json, const survey *v, size_t i, bool first) {
  const size_t row = (v->rows ? v->rows[i] : i) + 1;
  if (json) fprintf(out, "%s\n {\"row\": %zu", first ? "" : ",", row);
  if (json && v->ids) json_string(out, "id", v->ids[i]);
  if (!json && v->ids) put_csv_cell(out, v->ids[i]);
  if (!json && !v->ids) fprintf(out, "%zu", row);
  for (size_t c = 0; c < v->kept_names.n; c++) {
    if (json) {
      fputs(c ? ", " : ", \"kept\": {", out);
      put_json_string(out, v->kept_names.at[c]);
    }
    fputs(json ? ": " : ",", out);
    (json ? put_json_string : put_csv_cell)(out, v->kept[i * v->kept_names.n + c]);
  }
  if (json && v->kept_names.n) putc('}', out);
}

void end_persons(FILE *out, const usp_shape *shape) {
  fputs("\n]", out);
  json_strings(out, shape->family == USP_FACTOR_MODEL ? "factors" : "skills",
               dimension_names(shape));
  json_strings(out, "warnings", warnings());
  fputs("}\n", out);
}

/* Without DATA: the table from a sum to a score. */
static exit_status score_sums(const args *a) {
  usp_model *whole = load_model(a->files.at[0]);
  const usp_model *model = model_for_group(whole, a);
  const list dimensions = dimension_names(usp_shape_of(model));
  usp_error error;
  const usp_background *b = usp_shape_of(whole)->background;
  const char *group = a->values[FLAG_REFERENCE];
  const sum_table t = group && b ? sum_table_of(whole, named_group(group_names(b), group), &error)
                                 : pooled_sum_table(whole, NULL, &error);
  if (b && !group && b->n_groups > 1)
    warn("the table is for %s; --reference gives one group's", whose_sums(usp_shape_of(whole)));
  else if (b && b->n_covariates)
    warn("the table is for persons whose covariates are at their usual values");
  if (t.n == 0) fail(BAD_INPUT, "%s", error.message);
  if (t.n == 1) fail(BAD_INPUT, "%s has no item with categories, and so no sums", a->files.at[0]);
  if (a->values[FLAG_JSON]) {
    putchar('{');
    json_sums(stdout, &t, dimensions.n);
    puts("}");
  } else {
    fputs("sum,share", stdout);
    put_header(stdout, usp_shape_of(model)->n_classes ? "mastery_" : "eap_", dimensions);
    put_header(stdout, "sd_", dimensions);
    for (size_t s = 0; s < t.n; s++) {
      printf("\n%zu", s);
      put_values(stdout, false, "", t.shares, s, 1);
      put_values(stdout, false, "", t.mean, s, dimensions.n);
      put_values(stdout, false, "", t.sd, s, dimensions.n);
    }
    putchar('\n');
  }
  usp_model_destroy(whole);
  return DONE;
}

exit_status run_score(const args *a) {
  if (a->files.n == 1) return score_sums(a);
  const usp_options options = options_of(a);
  usp_model *loaded = load_model(a->files.at[0]), *model = loaded;
  const survey v = read_for_model(&model, a, &options);
  const persons scored = score_persons(model, &v, &options);
  write_scores(stdout, a->values[FLAG_JSON], &scored);
  usp_data_destroy(v.data);
  release_recoded(model, loaded);
  usp_model_destroy(loaded);
  return DONE;
}
