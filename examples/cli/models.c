/* Saved models, and the data that is read for them. */
#include "categories.h"
#include "commands.h"
#include "files.h"
#include "note.h"

void save_model(const usp_model *model, const args *a, const survey *v) {
  const char *note = write_note(a, v);
  const size_t size = usp_model_save(model, note, NULL, 0);
  void *bytes = allocate(size, 1);
  usp_model_save(model, note, bytes, size);
  write_file(a->values[FLAG_SAVE], bytes, size);
}

usp_model *load_model(const char *path) {
  const source t = read_file(path);
  usp_model *model;
  usp_error error;
  if (usp_model_load(t.bytes, t.size, NULL, &model, &error))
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
                          shape->n_classes ? "skill" : "F");
}

survey read_for_model(const usp_model *model, const args *a, const usp_options *options) {
  const usp_shape *shape = usp_shape_of(model);
  const args with_note = args_with_note(a, shape->note);
  const dialect d = dialect_of(&with_note);
  selection wanted = selection_of(&with_note);
  wanted.items = item_names(shape);
  wanted.source = "the model";
  wanted.for_model = true;
  wanted.coding = coding_in_note(shape->note);
  wanted.unordered = wanted.coding->texts.n > 0;
  if (!a->values[FLAG_KEY]) wanted.key = key_in_note(shape->note);
  const survey v = read_survey(read_file(a->files.at[1]), &d, &wanted, options);
  warn_of_unseen_codes(model, &v);
  return v;
}

void refuse_person(const survey *v, const usp_error *error) {
  if (error->person >= v->n_persons) fail(BAD_INPUT, "%s", error->message);
  fail(BAD_INPUT, "%s, %s: in the model, %s; if it means no answer, add --missing", v->path,
       place_of_person(v, error->person), error->message);
}
