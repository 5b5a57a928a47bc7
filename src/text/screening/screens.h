/* Warnings of answers that may have been misread, from how the items go together. */
#pragma once
#include "reader.h"
#include "skips.h"

#define USP_ENTRIES_GLANCED_AT 20000

/* Whether an even spread of the answers holds three different codes, as a scale with a code for
   skipping does. */
USP_LOCAL bool usp_has_three_codes(const usp_responses *x) {
  int seen[2] = {USP_MISSING, USP_MISSING};
  const size_t step = (1 + usp_count_entries(x) / USP_ENTRIES_GLANCED_AT) | 1;
  for (size_t i = 0; i < usp_count_entries(x); i += step) {
    const int code = x->codes[i];
    if (code == USP_MISSING || code == seen[0] || code == seen[1]) continue;
    if (seen[1] != USP_MISSING) return true;
    seen[seen[0] != USP_MISSING] = code;
  }
  return false;
}

/* Gives that warning, if it applies to the reader's responses.
   It goes by the order of the codes, which text and continuous answers do not have. */
USP_COLD void usp_screen_responses(usp_call *call, const usp_sheet_reader *r) {
  const usp_survey *v = &r->survey;
  if (r->selection->unordered || v->coding.texts.n || r->continuous ||
      !usp_has_three_codes(&r->responses))
    return;
  const usp_person_sample s = usp_draw_sample(call, &r->responses, v->n_answers);
  if (call->status) return;
  usp_warn_of_skips(call, &s, v);
  usp_discard(call, s.answers);
}
