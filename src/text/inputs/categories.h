/* Items' categories that do not come from the answers: from --categories, or from a model. */
#pragma once
#include "../screening/reader.h"
#include "shapes.h"

/* A codebook in the making, of USP_MAX_CATEGORIES for each item. */
typedef struct usp_draft {
  usp_codebook *book;
  size_t *n_categories;
  int *codes;
} usp_draft;

USP_COLD usp_draft usp_new_draft(usp_call *call, size_t n_items) {
  const usp_draft d = {USP_NEW(call, usp_codebook, 1), USP_NEW(call, size_t, n_items),
                       USP_NEW(call, int, usp_times(n_items, USP_MAX_CATEGORIES))};
  if (call->status) return USP_EMPTY(usp_draft);
  *d.book = usp_codebook_defaults(n_items, USP_MAX_CATEGORIES);
  d.book->n_categories = d.n_categories;
  d.book->codes = d.codes;
  return d;
}

USP_LOCAL void usp_copy_item(usp_draft d, size_t j, const usp_codebook *from, size_t item) {
  d.n_categories[j] = from->n_categories[item];
  memcpy(d.codes + j * USP_MAX_CATEGORIES, from->codes + item * from->max_categories,
         d.n_categories[j] * sizeof(int));
}

/* `scale` is that of the codes. */
USP_COLD int usp_code_in(usp_call *call, const char *text, int scale) {
  double x;
  if (!usp_parse_number(text, &x) || (scale == 1 && x != floor(x)) ||
      fabs(x) * scale >= INT_MAX - scale)
    return USP_MISUSE(
               call,
               "--categories takes whole numbers, as in 1..5 or 'age=1,2,4;sex=0,1', not '%s'",
               text),
           0;
  return (int)lround(x * scale);
}

/* From codes and ranges, separated by commas. */
USP_COLD usp_draft usp_parse_codes(usp_call *call, const char *text, int scale) {
  const usp_draft d = usp_new_draft(call, 1);
  if (call->status) return USP_EMPTY(usp_draft);
  const usp_list pieces = usp_split(call, text, ',');
  size_t *n = d.n_categories;
  for (size_t i = 0; i < pieces.n; i++) {
    const char *dots = strstr(pieces.at[i], "..");
    const int last = usp_code_in(call, dots ? dots + 2 : pieces.at[i], scale);
    if (call->status) return USP_EMPTY(usp_draft);
    for (int code =
             dots ? usp_code_in(call,
                                usp_compose(call, "%.*s", (int)(dots - pieces.at[i]), pieces.at[i]),
                                scale)
                  : last;
         code <= last; code += scale) {
      if (*n == USP_MAX_CATEGORIES || (*n && code <= d.codes[*n - 1]))
        return USP_MISUSE(call, "--categories takes up to %d increasing codes, not '%s'",
                          USP_MAX_CATEGORIES, text),
               USP_EMPTY(usp_draft);
      d.codes[(*n)++] = code;
    }
    if (call->status) return USP_EMPTY(usp_draft);
  }
  if (*n < 2)
    return USP_MISUSE(call, "--categories takes at least two codes, not '%s'", text),
           USP_EMPTY(usp_draft);
  return d;
}

/* Declares the categories that --categories lists; `text` may be NULL. */
USP_COLD usp_status usp_declare_categories(usp_call *call, usp_sheet_reader *r, const char *text) {
  if (!text) return call->status;
  const usp_list items = r->survey.items, entries = usp_split(call, text, ';');
  const usp_draft d = usp_new_draft(call, items.n);
  USP_TRY(call->status);
  usp_directory names = usp_index_names(call, items);
  USP_TRY(call->status);
  for (size_t i = 0; i < entries.n; i++) {
    const char *entry = entries.at[i], *equals = strrchr(entry, '=');
    const usp_draft codes = usp_parse_codes(call, equals ? equals + 1 : entry,
                                            r->survey.coding.marks ? USP_MARK_SCALE : 1);
    USP_TRY(call->status);
    const char *name = equals ? usp_compose(call, "%.*s", (int)(equals - entry), entry) : NULL;
    const char *lack = usp_compose(call, "%s has no item", r->survey.path);
    const usp_list named = usp_expand_names(call, USP_VALUE(usp_list){&name, name != NULL}, items,
                                            lack, "--categories");
    USP_TRY(call->status);
    for (size_t k = 0; k < named.n; k++) {
      const size_t j = usp_look_up(call, &names, named.at[k]);
      if (j >= USP_AMBIGUOUS)
        return USP_REFUSE(call, "%s '%s', which --categories names", lack, name);
      usp_copy_item(d, j, codes.book, 0);
    }
    for (size_t j = 0; j < items.n && !name; j++)
      if (d.n_categories[j] == 0 && !(r->continuous && r->continuous[j]))
        usp_copy_item(d, j, codes.book, 0);
  }
  r->responses.categories = d.book;
  return call->status;
}

USP_COLD void usp_warn_of_code(usp_call *call, const usp_survey *v, size_t item, int code,
                               int counted) {
  usp_caution(call, "item '%s' has the code %s, which its calibration never saw; it counts as %s",
              v->items.at[item], usp_answer_text(call, &v->coding, code),
              counted == USP_MISSING ? "no answer"
                                     : usp_compose(call, "the nearest, %s",
                                                   usp_answer_text(call, &v->coding, counted)));
}

/* Warns of each code in the data that the model lacks, and says what it counts as. */
USP_COLD void usp_warn_of_unseen_codes(usp_call *call, const usp_model *model,
                                       const usp_survey *v) {
  const usp_codebook *ours = v->codebook, *theirs = usp_shape_of(model)->codebook;
  for (size_t j = 0; j < ours->n_items; j++)
    for (size_t c = 0; c < ours->n_categories[j]; c++) {
      const int code = ours->codes[j * ours->max_categories + c];
      const bool left_out = theirs->n_categories[j] < 2;
      int counted;
      if (left_out && theirs->n_categories[j] && code == theirs->codes[j * theirs->max_categories])
        continue;
      if (left_out) {
        usp_caution(call, "item '%s' was left out of the model, and its answers are ignored",
                    v->items.at[j]);
        break;
      }
      if (usp_nearest_code(model, j, code, &counted, NULL) == USP_OK && counted != code)
        usp_warn_of_code(call, v, j, code, counted);
    }
}

/* Gives dense responses a column of no answers for each item that the survey has gained. */
USP_COLD usp_status usp_widen_responses(usp_call *call, usp_sheet_reader *r) {
  usp_responses *x = &r->responses;
  const size_t old = x->n_items, n = r->survey.items.n;
  x->n_items = n;
  x->item_names = r->survey.items.at;
  bool *continuous = USP_NEW(call, bool, n);
  USP_TRY(call->status);
  if (x->continuous)
    x->continuous = (const bool *)memcpy(continuous, x->continuous, old * sizeof(bool));
  if (x->persons || n == old) return call->status;
  int *codes = USP_NEW(call, int, usp_times(x->n_persons, n));
  USP_TRY(call->status);
  for (size_t i = 0; i < x->n_persons; i++)
    for (size_t j = 0; j < n; j++) codes[i * n + j] = j < old ? x->codes[i * old + j] : USP_MISSING;
  x->codes = codes;
  return call->status;
}

/* For each item of the survey, the model's; or USP_NONE. Appends those that the survey lacks. */
USP_COLD size_t *usp_match_items(usp_call *call, usp_sheet_reader *r, const usp_model *model) {
  const usp_codebook *book = usp_shape_of(model)->codebook;
  const usp_list theirs = usp_item_names(call, usp_shape_of(model));
  usp_list *items = &r->survey.items;
  usp_directory names = usp_index_names(call, *items);
  if (call->status) return NULL;
  size_t *sources = USP_NEW(call, size_t, items->n + theirs.n), n_shared = 0;
  if (call->status) return NULL;
  for (size_t j = 0; j < items->n; j++) sources[j] = USP_NONE;
  for (size_t old = 0; old < theirs.n; old++) {
    if (book->n_categories[old] < 2) continue;
    const size_t j = usp_look_up(call, &names, theirs.at[old]);
    const bool shared = j < USP_AMBIGUOUS && sources[j] == USP_NONE;
    sources[shared ? j : items->n] = old;
    if (!shared) usp_append(call, items, usp_compose(call, "%s", theirs.at[old]));
    n_shared += shared;
  }
  if (n_shared == 0) {
    USP_REFUSE(call, "%s has none of the anchor model's items", r->survey.path);
    return NULL;
  }
  return sources;
}

/* Puts the nearest of an anchored item's codes in place of one that it lacks. */
USP_COLD usp_status usp_recode_for_anchor(usp_call *call, const usp_sheet_reader *r,
                                          const usp_model *anchor) {
  const usp_responses *x = &r->responses;
  const size_t *n_categories = usp_shape_of(anchor)->codebook->n_categories;
  int *codes = (int *)x->codes;
  bool *warned = USP_NEW(call, bool, x->n_items);
  USP_TRY(call->status);
  for (size_t i = 0; i < usp_count_entries(x); i++) {
    const size_t j = usp_item_of_entry(x, i), person = usp_person_of_entry(x, i);
    int counted;
    usp_error error;
    if (codes[i] == USP_MISSING || n_categories[j] < 2 || (x->weights && x->weights[person] == 0))
      continue;
    if (usp_nearest_code(anchor, j, codes[i], &counted, &error)) {
      error.person = person;
      return usp_refuse_person(call, &r->survey, &error);
    }
    if (counted != codes[i] && !warned[j]) usp_warn_of_code(call, &r->survey, j, codes[i], counted);
    warned[j] = warned[j] || counted != codes[i];
    codes[i] = counted;
  }
  return call->status;
}

USP_COLD usp_model *usp_rearrange_anchor(usp_call *call, const usp_ifa_parameters *p,
                                         const size_t *sources, usp_list items) {
  const size_t n = p->n_factors, stride = p->codebook->max_categories - 1;
  const usp_draft d = usp_new_draft(call, items.n);
  if (call->status) return NULL;
  usp_item_type *types = USP_NEW(call, usp_item_type, items.n);
  double *loadings = USP_NEW(call, double, usp_times(items.n, n)),
         *guessing = USP_NEW(call, double, items.n);
  double *ceilings = USP_NEW(call, double, items.n), *variances = USP_NEW(call, double, items.n);
  double *slopes = USP_NEW(call, double, usp_times(items.n, USP_MAX_CATEGORIES - 1));
  double *intercepts = USP_NEW(call, double, usp_times(items.n, USP_MAX_CATEGORIES - 1));
  if (call->status) return NULL;
  for (size_t j = 0; j < items.n; j++) {
    if (sources[j] == USP_NONE) continue;
    usp_copy_item(d, j, p->codebook, sources[j]);
    types[j] = p->types[sources[j]];
    guessing[j] = p->guessing[sources[j]];
    memcpy(loadings + j * n, p->loadings + sources[j] * n, n * sizeof(double));
    memcpy(intercepts + j * (USP_MAX_CATEGORIES - 1), p->intercepts + sources[j] * stride,
           stride * sizeof(double));
    if (!p->slopes) continue;
    ceilings[j] = p->ceilings[sources[j]];
    variances[j] = p->residual_variances[sources[j]];
    memcpy(slopes + j * (USP_MAX_CATEGORIES - 1), p->slopes + sources[j] * stride,
           stride * sizeof(double));
  }
  d.book->names = items.at;
  usp_ifa_parameters ours = usp_ifa_parameters_defaults(d.book, n);
  ours.types = types;
  ours.loadings = loadings;
  ours.intercepts = intercepts;
  ours.guessing = guessing;
  ours.ceilings = ceilings;
  ours.residual_variances = variances;
  ours.slopes = slopes;
  ours.correlation = p->correlation;
  usp_model *model;
  usp_error error;
  if (usp_ifa_model_create(&ours, &call->memory, &model, &error)) {
    USP_REFUSE(call, "%s", error.message);
    return NULL;
  }
  return model;
}

/* Makes the model's items part of the responses, with its categories, whether or not the file has
   them. Returns the model with the responses' items in their order, for usp_ifa_spec.anchor. */
USP_COLD usp_model *usp_adopt_anchor(usp_call *call, usp_sheet_reader *r, const usp_model *model) {
  const size_t *sources = usp_match_items(call, r, model);
  if (call->status) return NULL;
  const usp_codebook *declared = r->responses.categories;
  const usp_draft d = usp_new_draft(call, r->survey.items.n);
  if (call->status) return NULL;
  usp_model *anchor =
      usp_rearrange_anchor(call, usp_ifa_parameters_of(model), sources, r->survey.items);
  if (call->status) return NULL;
  for (size_t j = 0; j < r->survey.items.n; j++)
    if (sources[j] != USP_NONE) usp_copy_item(d, j, usp_shape_of(anchor)->codebook, j);
    else if (declared) usp_copy_item(d, j, declared, j);
  d.book->continuous = usp_shape_of(anchor)->codebook->continuous;
  r->responses.categories = d.book;
  if (usp_recode_for_anchor(call, r, anchor)) return NULL;
  usp_widen_responses(call, r);
  return anchor;
}
