/* From a file to responses, step by step. */
#pragma once
#include "logs.h"
#include "long.h"
#include "wide.h"

/* Whether the answers are all 0 and 1, where the model's key has other options. */
USP_LOCAL bool usp_seems_scored(const usp_sheet_reader *r) {
  const usp_responses *x = &r->responses;
  bool other_options = false;
  for (size_t i = 0; i < r->key.options.n; i++)
    other_options = other_options || r->key.options.at[i][strspn(r->key.options.at[i], "01")];
  for (size_t i = 0; i < usp_count_entries(x) && other_options; i++)
    if (x->codes[i] != USP_MISSING && x->codes[i] != 0 && x->codes[i] != 1) return false;
  return other_options;
}

/* With a key of digits, a file of nothing but 1s could be scored or not, and no guess may depend on
   who else is in it. */
USP_COLD bool usp_is_scored_already(usp_call *call, const usp_sheet_reader *r) {
  const usp_responses *x = &r->responses;
  bool in_doubt = false;
  if (!usp_seems_scored(r)) return false;
  for (size_t i = 0; i < r->key.options.n; i++)
    in_doubt = in_doubt || strpbrk(r->key.options.at[i], "0123456789");
  for (size_t i = 0; i < usp_count_entries(x) && in_doubt; i++) in_doubt = x->codes[i] != 0;
  if (in_doubt && r->survey.n_answers)
    return USP_REFUSE(call,
                      "every answer in %s is 1, which could be an option or a mark; give the key "
                      "with --key, or "
                      "add --key none",
                      r->survey.path),
           false;
  return true;
}

USP_COLD usp_status usp_apply_key(usp_call *call, usp_sheet_reader *r) {
  usp_survey *v = &r->survey;
  const usp_selection *wanted = r->selection;
  const bool in_order = wanted->items.n && strcmp(wanted->source, "the Q file") != 0;
  if (v->is_long && r->key.items.n == 0 && r->key.options.n > 1 && !in_order)
    return USP_REFUSE(
        call,
        "%s is a long file, whose items have no order; give --key a file that names them, or list "
        "them with --items",
        v->path);
  if (r->key.from_model && usp_is_scored_already(call, r)) {
    usp_caution(call, "%s has only the answers 0 and 1, so the model's key is not applied",
                v->path);
    return call->status;
  }
  const usp_list listed = in_order || r->key.items.n ? r->listed : USP_EMPTY(usp_list);
  USP_TRY(call->status);
  v->choices = usp_score_choices(call, &r->responses,
                                 usp_arrange_key(call, &r->key, v->items, listed, v->path),
                                 r->dialect, &v->coding, !wanted->for_model);
  v->n_keyed = v->items.n;
  v->coding.texts.n = 0;
  return call->status;
}

USP_COLD usp_status usp_find_named_columns(usp_call *call, usp_sheet_reader *r) {
  const usp_selection *wanted = r->selection;
  r->id_column = usp_named_column(call, &r->sheet, wanted->id, "--id");
  USP_TRY(call->status);
  r->weight_column = usp_named_column(call, &r->sheet, wanted->weights, "--weights");
  USP_TRY(call->status);
  USP_TRY(usp_find_design_columns(call, r));
  usp_list kept = {NULL, 0};
  for (usp_list named = usp_expand_columns(call, &r->sheet, wanted->kept, "--keep");
       kept.n < named.n && !call->status;)
    usp_append(call, &kept, named.at[kept.n]);
  for (size_t i = 0; i < wanted->kept_if_there.n; i++) {
    const char *name = wanted->kept_if_there.at[i];
    if (usp_find_column(&r->sheet, name) != USP_NONE &&
        usp_find_word(name, kept.at, kept.n) == USP_NONE)
      usp_append(call, &kept, name);
  }
  r->kept_columns = USP_NEW(call, size_t, kept.n);
  USP_TRY(call->status);
  for (size_t i = 0; i < kept.n; i++) {
    r->kept_columns[i] = usp_named_column(call, &r->sheet, kept.at[i], "--keep");
    USP_TRY(call->status);
    usp_append(call, &r->survey.kept_names, r->sheet.names[r->kept_columns[i]]);
  }
  return call->status;
}

/* Those whose values are levels, and so go by any labels that they have. */
USP_COLD usp_list usp_labelled_columns(usp_call *call, const usp_traits *t) {
  usp_list names = {NULL, 0};
  if (t->group) usp_append(call, &names, t->group);
  for (size_t i = 0; i < t->categorical.n; i++) usp_append(call, &names, t->categorical.at[i]);
  for (size_t i = 0; t->levels && i < t->covariates.n; i++)
    if (t->levels[i].n) usp_append(call, &names, t->covariates.at[i]);
  return names;
}

USP_COLD usp_worksheet usp_shape_data(usp_call *call, usp_source t, usp_dialect d,
                                      const usp_selection *wanted) {
  d.is_data = true;
  d.wanted = USP_EMPTY(usp_list);
  if (wanted->id) usp_append(call, &d.wanted, wanted->id);
  if (wanted->weights) usp_append(call, &d.wanted, wanted->weights);
  for (size_t i = 0; i < wanted->kept.n; i++) usp_append(call, &d.wanted, wanted->kept.at[i]);
  if (wanted->traits.group) usp_append(call, &d.wanted, wanted->traits.group);
  for (size_t i = 0; i < wanted->traits.covariates.n; i++)
    usp_append(call, &d.wanted, wanted->traits.covariates.at[i]);
  for (size_t part = 0; part < USP_DESIGN_PARTS; part++)
    for (size_t i = 0; i < wanted->design[part].n; i++)
      usp_append(call, &d.wanted, wanted->design[part].at[i]);
  d.labelled = usp_labelled_columns(call, &wanted->traits);
  return usp_shape_sheet(call, t, &d);
}

/* Reads a wide or long file as far as its responses. */
USP_COLD usp_sheet_reader usp_take_responses(usp_call *call, usp_source t, const usp_dialect *d,
                                             const usp_selection *wanted) {
  if (call->status) return USP_EMPTY(usp_sheet_reader);
  usp_sheet_reader r = USP_EMPTY(usp_sheet_reader);
  r.sheet = usp_shape_data(call, t, *d, wanted);
  r.selection = wanted;
  r.dialect = d;
  r.key = wanted->key;
  r.survey.path = t.path;
  r.survey.labels = d->labels;
  if (call->status) return USP_EMPTY(usp_sheet_reader);
  usp_survey *v = &r.survey;
  if (usp_find_named_columns(call, &r)) return USP_EMPTY(usp_sheet_reader);
  if (usp_find_trait_columns(call, &r)) return USP_EMPTY(usp_sheet_reader);
  v->is_long = usp_find_long_columns(call, &r);
  if (call->status) return USP_EMPTY(usp_sheet_reader);
  if (v->is_long && r.key.in_row)
    return USP_REFUSE(call, "%s is a long file, so its first row is no key", v->path),
           USP_EMPTY(usp_sheet_reader);
  if (!v->is_long) usp_take_key_row(call, &r.sheet, &r.key);
  if (!usp_has_key(&r.key))
    usp_read_worded_codes(&r.sheet, v->is_long || wanted->items.n, !wanted->unordered);
  v->left_out = r.sheet.skipped;
  if (v->is_long) usp_read_long(call, &r);
  else usp_read_wide(call, &r);
  r.responses.origins = r.origins;
  r.responses.continuous = r.continuous;
  r.responses.item_names = v->items.at;
  if (call->status) return USP_EMPTY(usp_sheet_reader);
  if (usp_drop_persons(call, &r) || usp_check_replicates(call, &r))
    return USP_EMPTY(usp_sheet_reader);
  if (usp_has_key(&r.key)) usp_apply_key(call, &r);
  return r;
}
