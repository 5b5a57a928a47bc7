/* The table of named parameters, as JSON and as CSV. */
#include "../commands/analysis.h"
#include "json.h"

static const char *const standings[] = {"free", "fixed", "on_bound"};

void take_estimates(analysis *a, const usp_fit *fit) {
  a->n_estimates = usp_fit_estimates(fit, NULL, 0);
  a->estimates = allocate(a->n_estimates, sizeof *a->estimates);
  usp_fit_estimates(fit, a->estimates, sizeof *a->estimates);
}

/* NULL if the row has no such name. The command names all but classes. */
static const char *text_of(const analysis *a, usp_name name) {
  return !name.kind ? NULL : name.text ? name.text : class_name(a->shape, name.index);
}

/* As the data have it. */
static double category_of(const analysis *a, const usp_estimate *row) {
  const usp_codebook *book = a->shape->codebook;
  return answer_value(&a->survey.coding,
                      book->codes[row->owner.index * book->max_categories + row->category.index]);
}

static void json_name(FILE *out, const char *key, const char *text) {
  if (text) json_string(out, key, text);
  else json_optional(out, key, false, 0);
}

void json_estimates(FILE *out, const analysis *a) {
  put_plain(out, ",\n \"parameters\": [");
  for (const usp_estimate *row = a->estimates; row < a->estimates + a->n_estimates; row++) {
    put_plain(out, row > a->estimates ? ",\n  {\"owner\": " : "\n  {\"owner\": ");
    put_json_string(out, text_of(a, row->owner));
    json_string(out, "role", row->role);
    json_name(out, "on", text_of(a, row->on));
    json_optional(out, "category", row->category.kind,
                  row->category.kind ? category_of(a, row) : 0);
    json_name(out, "group", text_of(a, row->group));
    json_number(out, "estimate", row->estimate);
    json_optional(out, "se", row->has_se, row->se);
    json_string(out, "status", standings[row->standing]);
    put_plain(out, "}");
  }
  put_plain(out, "\n ]");
}

/* A profile has a letter first, so that a spreadsheet keeps its leading zeros. */
static void put_name(FILE *out, const analysis *a, usp_name name) {
  const bool profile = name.kind && !name.text && a->shape->n_dimensions;
  if (profile) put_plain(out, "p");
  if (name.kind) put_csv_cell(out, text_of(a, name));
  put_plain(out, ",");
}

void write_estimates(FILE *out, const analysis *a) {
  put_plain(out, "owner,role,on,category,group,estimate,se,status\n");
  for (const usp_estimate *row = a->estimates; row < a->estimates + a->n_estimates; row++) {
    put_name(out, a, row->owner);
    fprintf(out, "%s,", row->role);
    put_name(out, a, row->on);
    if (row->category.kind) put_number(out, category_of(a, row));
    put_plain(out, ",");
    put_name(out, a, row->group);
    put_number(out, row->estimate);
    put_plain(out, ",");
    if (row->has_se) put_number(out, row->se);
    fprintf(out, ",%s\n", standings[row->standing]);
  }
}
