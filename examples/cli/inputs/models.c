/* Saved models, and the data that is read for them. */
#include "../commands/commands.h"
#include "../system/files.h"
#include "categories.h"
#include "note.h"
#include "published.h"

void write_model(const char *path, const usp_model *model, const char *note) {
  const size_t size = usp_model_save(model, note, NULL, 0);
  void *bytes = allocate(size, 1);
  usp_model_save(model, note, bytes, size);
  write_file(path, bytes, size);
}

const usp_model *model_for_group(const usp_model *model, const args *a) {
  const usp_background *b = usp_shape_of(model)->background;
  const char *name = a->values[FLAG_REFERENCE];
  if (name && !b) fail(BAD_INPUT, "--reference names a group, and the model has none");
  if (name)
    usp_model_given(model, named_group(group_names(b), name), NULL,
                    allocate(usp_given_size(model), 1), &model, NULL);
  return model;
}

usp_model *load_model(const char *path) {
  const source t = read_file(path);
  usp_model *model;
  usp_error error;
  if (looks_published(&t)) return read_published(t);
  if (usp_model_load(t.bytes, t.size, library_memory(), &model, &error))
    fail(BAD_INPUT, "%s: %s", t.path, error.message);
  release(t.bytes);
  return model;
}

static list names_or_numbers(const char *const *names, size_t n, const char *prefix) {
  list l = {NULL, 0};
  for (size_t i = 0; i < n; i++) append(&l, names ? names[i] : format("%s%zu", prefix, i + 1));
  return l;
}

list item_names(const usp_shape *shape) {
  return names_or_numbers(shape->codebook->names, shape->codebook->n_items, "V");
}

list dimension_names(const usp_shape *shape) {
  return names_or_numbers(shape->dimension_names, shape->n_dimensions,
                          shape->family == USP_FACTOR_MODEL ? "F" : "skill");
}

list covariate_names(const usp_background *b) {
  return names_or_numbers(b->covariate_names, b->n_covariates, "W");
}

/* --group names another column than the note's, and --reference puts everyone in one group. */
static traits traits_for(const usp_shape *shape, const args *a, traits flags) {
  traits t = traits_in_model(shape);
  const bool grouped = t.known && t.known->n_groups > 1;
  exclude(a, FLAG_GROUP, FLAG_REFERENCE);
  if (flags.group || flags.reference) t.group = flags.group;
  if (!grouped && (flags.group || flags.reference)) fail(BAD_INPUT, "the model has no groups");
  if (grouped && !t.group && !flags.reference)
    fail(BAD_USAGE,
         "the model has groups: name their column with --group, or one for all with --reference");
  if (flags.drops && !t.group && t.covariates.n == 0)
    warn("--drop-incomplete has no effect without groups or covariates");
  t.reference = flags.reference;
  t.drops = flags.drops;
  return t;
}

survey read_for_model(usp_model **model, const args *a, const usp_options *options) {
  const usp_shape *shape = usp_shape_of(*model);
  const args with_note = args_with_note(a, shape->note);
  const dialect d = dialect_of(&with_note);
  selection wanted = selection_of(&with_note);
  wanted.items = item_names(shape);
  wanted.source = "the model";
  wanted.for_model = true;
  wanted.typing = allocate(1, sizeof *wanted.typing);
  know_types(wanted.typing, *model, wanted.items);
  wanted.coding = coding_in_note(shape->note);
  wanted.unordered = wanted.coding->texts.n > 0;
  if (!a->values[FLAG_KEY]) wanted.key = key_in_note(shape->note);
  wanted.traits = traits_for(shape, a, wanted.traits);
  reader r = read_responses(read_file(a->files.at[1]), &d, &wanted);
  *model = on_codes_of(*model, &r, a->values[FLAG_FIRST_CODE]);
  const survey v = finish_survey(&r, options);
  warn_of_unseen_codes(*model, &v);
  return v;
}

void refuse_person(const survey *v, const usp_error *error) {
  if (error->person >= v->n_persons) fail(BAD_INPUT, "%s", error->message);
  fail(BAD_INPUT, "%s, %s: in the model, %s; if it means no answer, add --missing", v->path,
       place_of_person(v, error->person), error->message);
}
