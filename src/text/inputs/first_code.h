/* The code of the lowest answer to published items whose file gives no codes.

   A person's score must not depend on the others in the file. So the answers decide only where they
   leave no doubt, and binary items, on which all 1s could be either end, count from 0 in scoring.
 */
#pragma once
#include "../screening/reader.h"
#include "published.h"

typedef struct usp_code_evidence {
  bool has_zero;
  bool has_top; /* a code equal to the number of categories */
  bool has_any;
  bool all_binary;
} usp_code_evidence;

USP_COLD usp_code_evidence usp_find_code_evidence(usp_call *call, const usp_codebook *book,
                                                  const usp_sheet_reader *r) {
  const usp_responses *x = &r->responses;
  usp_directory names =
      usp_index_names(call, USP_VALUE(usp_list){(const char **)book->names, book->n_items});
  if (call->status) return USP_EMPTY(usp_code_evidence);
  int *tops = USP_NEW(call, int, x->n_items);
  usp_code_evidence e = {false, false, false, true};
  if (call->status) return USP_EMPTY(usp_code_evidence);
  for (size_t j = 0; j < x->n_items; j++) {
    const size_t item = usp_look_up(call, &names, r->survey.items.at[j]);
    tops[j] =
        item < USP_AMBIGUOUS && !usp_holds_values(book, item) ? (int)book->n_categories[item] : 0;
    e.all_binary = e.all_binary && tops[j] <= 2;
  }
  for (size_t i = 0; i < usp_count_entries(x); i++) {
    const int top = x->codes[i] == USP_MISSING ? 0 : tops[usp_item_of_entry(x, i)];
    e.has_any = e.has_any || top;
    e.has_zero = e.has_zero || (top && x->codes[i] == 0);
    e.has_top = e.has_top || (top && x->codes[i] == top);
  }
  return e;
}

USP_COLD int usp_first_code_in(usp_call *call, const usp_codebook *book,
                               const usp_sheet_reader *r) {
  if (usp_has_key(&r->key)) return 0;
  if (r->dialect->labels.n) return 1;
  const usp_code_evidence e = usp_find_code_evidence(call, book, r);
  if (call->status) return 0;
  if (!e.has_any || (!e.has_top && (e.has_zero || e.all_binary))) return 0;
  if (e.has_top && !e.has_zero && !(e.all_binary && r->selection->for_model)) return 1;
  return USP_REFUSE(call,
                    "the published items have no codes, and %s; add --first-code 0 or --first-code "
                    "1, or give "
                    "their file a column of codes",
                    !e.has_top
                        ? usp_compose(call, "the answers in %s could count from 0 or from 1",
                                      r->survey.path)
                        : usp_compose(call, "%s has an answer past the top of a scale from 0",
                                      r->survey.path)),
         0;
}

/* The model on the codes that these answers have, where its file gave none. `first_code` is the
   value of that flag, or NULL; `r` may be NULL. The model given stays as it is. */
USP_COLD usp_model *usp_on_codes_of(usp_call *call, usp_model *model, const usp_sheet_reader *r,
                                    const char *first_code) {
  const usp_shape *shape = usp_shape_of(model);
  const bool uncoded = strcmp(shape->note, USP_UNCODED) == 0;
  double first = 0;
  if (first_code && !uncoded) {
    USP_MISUSE(call, "--first-code is for published items whose file has no column of codes");
    return NULL;
  }
  if (first_code &&
      (!usp_parse_number(first_code, &first) || first != floor(first) || fabs(first) > 1e6)) {
    USP_MISUSE(call, "--first-code takes a whole number, not '%s'", first_code);
    return NULL;
  }
  if (uncoded && !first_code && r) first = usp_first_code_in(call, shape->codebook, r);
  if (call->status) return NULL;
  if (first == 0) return model;
  usp_ifa_parameters numbers = *usp_ifa_parameters_of(model);
  usp_codebook book = *shape->codebook;
  int *codes = USP_NEW(call, int, usp_times(book.n_items, book.max_categories));
  if (call->status) return NULL;
  for (size_t i = 0; i < book.n_items * book.max_categories; i++)
    codes[i] = book.codes[i] + (usp_holds_values(&book, i / book.max_categories) ? 0 : (int)first);
  book.codes = codes;
  numbers.codebook = &book;
  return usp_build_noted_model(call, &numbers, "", "--first-code");
}

/* Destroys what that returned, unless it is the one given. */
USP_LOCAL void usp_release_recoded(usp_model *recoded, const usp_model *given) {
  if (recoded != given) usp_model_destroy(recoded);
}
