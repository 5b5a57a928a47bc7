/* Saved models, and the data that is read for them. */
#pragma once
#include "../../model/reporting.h"
#include "../request/settings.h"
#include "../screening/finish.h"
#include "../screening/responses.h"
#include "categories.h"
#include "first_code.h"
#include "note.h"
#include "saved_structure.h"

/* Writes a model with a note, or with its own. */
USP_COLD usp_status usp_output_scaled(usp_call *call, const char *path, const usp_model *model,
                                      const char *note, usp_reporting_scale scale) {
  const size_t size = usp_model_save_scaled(model, note, scale, NULL, 0);
  void *bytes = USP_NEW(call, char, size);
  USP_TRY(call->status);
  usp_model_save_scaled(model, note, scale, bytes, size);
  return usp_write_output(call, path, bytes, size);
}

USP_COLD usp_status usp_output_model(usp_call *call, const char *path, const usp_model *model,
                                     const char *note) {
  return usp_output_scaled(call, path, model, note, usp_reporting_scale_of(model));
}

/* That of --score-scale, or else the model's, which may be NULL. */
USP_COLD usp_reporting_scale usp_scale_asked(usp_call *call, const usp_args *a,
                                             const usp_model *model) {
  const char *given = a->values[USP_FLAG_SCORE_SCALE];
  usp_reporting_scale s = {50, 10};
  if (!given) return usp_reporting_scale_of(model);
  if (!usp_same_word(given, "T")) usp_flag_pair(call, a, USP_FLAG_SCORE_SCALE, &s.origin, &s.unit);
  if (!usp_is_sound_scale(s))
    USP_MISUSE(call, "--score-scale needs T, or an origin and a unit above 0");
  if (model && !usp_ifa_parameters_of(model))
    USP_MISUSE(call, "--score-scale needs a factor model");
  return s;
}

/* The model for the group that --reference names, if any. */
USP_COLD const usp_model *usp_model_for_group(usp_call *call, const usp_model *model,
                                              const usp_args *a) {
  const usp_background *b = usp_shape_of(model)->background;
  const char *name = a->values[USP_FLAG_REFERENCE];
  if (name && !b) {
    USP_REFUSE(call, "--reference names a group, and the model has none");
    return NULL;
  }
  if (!name) return model;
  const size_t group = usp_named_group(call, usp_group_names(call, b), name);
  if (call->status) return NULL;
  void *room = USP_NEW(call, char, usp_given_size(model));
  if (call->status) return NULL;
  usp_model_given(model, group, NULL, room, &model, NULL);
  return model;
}

/* A saved model, or a CSV of published parameters. */
USP_COLD usp_model *usp_model_in(usp_call *call, usp_source t) {
  usp_model *model;
  usp_error error;
  if (call->status) return NULL;
  if (usp_is_saved_structure(&t)) {
    USP_REFUSE(call,
               "%s is a structural or profile model, which can only be compared, or score data",
               t.path);
    return NULL;
  }
  if (usp_looks_published(&t)) return usp_read_published(call, t);
  if (usp_model_load(t.bytes, t.size, &call->memory, &model, &error)) {
    USP_REFUSE(call, "%s: %s", t.path, error.message);
    return NULL;
  }
  usp_discard(call, t.bytes);
  return model;
}

USP_COLD usp_model *usp_load_model(usp_call *call, const char *path) {
  return usp_model_in(call, usp_read_input(call, path));
}

/* --group names another column than the note's, and --reference puts everyone in one group. */
USP_COLD usp_traits usp_traits_for(usp_call *call, const usp_shape *shape, const usp_args *a,
                                   usp_traits flags) {
  usp_traits t = usp_traits_in_model(call, shape);
  if (call->status) return USP_EMPTY(usp_traits);
  const bool grouped = t.known && t.known->n_groups > 1;
  usp_exclude_flags(call, a, USP_FLAG_GROUP, USP_FLAG_REFERENCE);
  if (flags.group || flags.reference) t.group = flags.group;
  if (!grouped && (flags.group || flags.reference))
    return USP_REFUSE(call, "the model has no groups"), USP_EMPTY(usp_traits);
  if (grouped && !t.group && !flags.reference)
    return USP_MISUSE(call, "the model has groups: name their column with --group, or one for all "
                            "with --reference"),
           USP_EMPTY(usp_traits);
  if (flags.drops && !t.group && t.covariates.n == 0)
    usp_caution(call, "--drop-incomplete has no effect without groups or covariates");
  t.reference = flags.reference;
  t.drops = flags.drops;
  return t;
}

/* The model's items by name, with the coding, key and traits of its note. */
USP_COLD usp_selection usp_selection_for_model(usp_call *call, const usp_args *a,
                                               const usp_shape *shape) {
  usp_selection wanted = usp_selection_of(call, a);
  wanted.items = usp_item_names(call, shape);
  wanted.source = "the model";
  wanted.for_model = true;
  wanted.coding = usp_coding_in_note(call, shape->note);
  if (call->status) return USP_EMPTY(usp_selection);
  wanted.unordered = wanted.coding->texts.n > 0;
  if (!a->values[USP_FLAG_KEY]) wanted.key = usp_key_in_note(call, shape->note);
  wanted.traits = usp_traits_for(call, shape, a, wanted.traits);
  if (!a->values[USP_FLAG_WIDE]) return wanted;
  wanted.kept_if_there = usp_values_in(call, shape->note, "design=");
  if (wanted.traits.group) usp_append(call, &wanted.kept_if_there, wanted.traits.group);
  for (size_t i = 0; i < wanted.traits.covariates.n; i++)
    usp_append(call, &wanted.kept_if_there, wanted.traits.covariates.at[i]);
  return wanted;
}

/* Reads DATA for a model, in the dialect that it was saved with. Published parameters may be
   rebuilt on the file's codes; see usp_release_recoded. */
USP_COLD usp_survey usp_read_for_model(usp_call *call, usp_model **model, const usp_args *a,
                                       const usp_options *options) {
  const usp_shape *shape = usp_shape_of(*model);
  const usp_args with_note = usp_args_with_note(call, a, shape->note);
  const usp_dialect d = usp_dialect_of(call, &with_note);
  usp_selection wanted = usp_selection_for_model(call, &with_note, shape);
  wanted.typing = USP_NEW(call, usp_typing, 1);
  if (call->status || usp_know_types(call, wanted.typing, *model, wanted.items))
    return USP_EMPTY(usp_survey);
  usp_sheet_reader r = usp_take_responses(call, usp_read_input(call, a->files.at[1]), &d, &wanted);
  if (call->status) return USP_EMPTY(usp_survey);
  *model = usp_on_codes_of(call, *model, &r, a->values[USP_FLAG_FIRST_CODE]);
  if (call->status) return USP_EMPTY(usp_survey);
  const usp_survey v = usp_finish_survey(call, &r, options);
  if (call->status) return USP_EMPTY(usp_survey);
  usp_warn_of_unseen_codes(call, *model, &v);
  return v;
}
