/* The code of the lowest answer to published items whose file gives no codes.

   A person's score must not depend on the others in the file. So the answers decide only where they
   leave no doubt, and binary items, on which all 1s could be either end, count from 0 in scoring.
 */
#include "../screening/answers.h"
#include "../text/names.h"
#include "published.h"
#include <math.h>

typedef struct evidence {
  bool has_zero;
  bool has_top; /* a code equal to the number of categories */
  bool has_any;
  bool all_binary;
} evidence;

static evidence gather_evidence(const usp_codebook *book, const reader *r) {
  const usp_responses *x = &r->responses;
  directory names = index_names((list){(const char **)book->names, book->n_items});
  int *tops = allocate(x->n_items, sizeof *tops);
  evidence e = {false, false, false, true};
  for (size_t j = 0; j < x->n_items; j++) {
    const size_t item = look_up(&names, r->survey.items.at[j]);
    tops[j] = item < AMBIGUOUS && !is_continuous(book, item) ? (int)book->n_categories[item] : 0;
    e.all_binary = e.all_binary && tops[j] <= 2;
  }
  for (size_t i = 0; i < count_entries(x); i++) {
    const int top = x->codes[i] == USP_MISSING ? 0 : tops[entry_item(x, i)];
    e.has_any = e.has_any || top;
    e.has_zero = e.has_zero || (top && x->codes[i] == 0);
    e.has_top = e.has_top || (top && x->codes[i] == top);
  }
  return e;
}

static int first_code_in(const usp_codebook *book, const reader *r) {
  if (has_key(&r->key)) return 0;
  if (r->dialect->labels.n) return 1;
  const evidence e = gather_evidence(book, r);
  if (!e.has_any || (!e.has_top && (e.has_zero || e.all_binary))) return 0;
  if (e.has_top && !e.has_zero && !(e.all_binary && r->selection->for_model)) return 1;
  fail(BAD_INPUT,
       "the published items have no codes, and %s; add --first-code 0 or --first-code 1, or give "
       "their file a column of codes",
       !e.has_top ? format("the answers in %s could count from 0 or from 1", r->survey.path)
                  : format("%s has an answer past the top of a scale from 0", r->survey.path));
}

usp_model *on_codes_of(usp_model *model, const reader *r, const char *first_code) {
  const usp_shape *shape = usp_shape_of(model);
  const bool uncoded = strcmp(shape->note, UNCODED) == 0;
  double first = 0;
  if (first_code && !uncoded)
    fail(BAD_USAGE, "--first-code is for published items whose file has no column of codes");
  if (first_code &&
      (!parse_number(first_code, &first) || first != floor(first) || fabs(first) > 1e6))
    fail(BAD_USAGE, "--first-code takes a whole number, not '%s'", first_code);
  if (uncoded && !first_code && r) first = first_code_in(shape->codebook, r);
  if (first == 0) return model;
  usp_ifa_parameters numbers = *usp_ifa_parameters_of(model);
  usp_codebook book = *shape->codebook;
  int *codes = allocate(book.n_items, book.max_categories * sizeof *codes);
  for (size_t i = 0; i < book.n_items * book.max_categories; i++)
    codes[i] = book.codes[i] + (is_continuous(&book, i / book.max_categories) ? 0 : (int)first);
  book.codes = codes;
  numbers.codebook = &book;
  return build_model(&numbers, "", "--first-code");
}

void release_recoded(usp_model *recoded, const usp_model *given) {
  if (recoded != given) usp_model_destroy(recoded);
}
