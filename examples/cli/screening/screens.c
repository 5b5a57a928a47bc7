#include "screens.h"
#include "answers.h"

#define ENTRIES_GLANCED_AT 20000

/* Whether an even spread of the answers holds three different codes, as a scale with a code for
   skipping does. */
static bool has_three_codes(const usp_responses *x) {
  int seen[2] = {USP_MISSING, USP_MISSING};
  const size_t step = (1 + count_entries(x) / ENTRIES_GLANCED_AT) | 1;
  for (size_t i = 0; i < count_entries(x); i += step) {
    const int code = x->codes[i];
    if (code == USP_MISSING || code == seen[0] || code == seen[1]) continue;
    if (seen[1] != USP_MISSING) return true;
    seen[seen[0] != USP_MISSING] = code;
  }
  return false;
}

/* It goes by the order of the codes, which text and continuous answers do not have. */
void screen_responses(const reader *r) {
  const survey *v = &r->survey;
  if (r->selection->unordered || v->coding.texts.n || r->continuous ||
      !has_three_codes(&r->responses))
    return;
  const sample s = draw_sample(&r->responses, v->n_answers);
  warn_of_skips(&s, v);
  release(s.answers);
}
