/* Whoever gives an item's lowest answer should be lower on the related items than whoever gives the
   next. Those who skipped it are not. One item's order can be odd, so the evidence is pooled. */
#pragma once
#include "sample.h"
#include "survey.h"

#define USP_MOST_ITEMS_TRIED 40
#define USP_SKIPS_LEAST_ITEMS 3
#define USP_SKIPS_LEAST_TAKERS 3
#define USP_POOLED_ERRORS 4        /* by which the takers are on the wrong side */
#define USP_SHARE_OUT_OF_ORDER 0.7 /* of the items */

/* An item's weight in predicting another is r |r|, drawn towards 0.04 as by so many persons. So
   where few answered both, as in a log, the prediction is a plain mean. */
#define USP_PRIOR_PERSONS 25

typedef struct usp_takers {
  double n;
  double sum;
} usp_takers;

USP_LOCAL double usp_predict_answer(const usp_person_sample *s, size_t person, size_t item,
                                    const usp_relation *with) {
  double sum = 0, total = 1e-9;
  for (const usp_sampled_answer *a = s->answers + s->starts[person];
       a < s->answers + s->starts[person + 1]; a++) {
    const usp_relation *k = with + a->item;
    const double weight = (k->n * k->r * fabs(k->r) + 1) / (k->n + USP_PRIOR_PERSONS);
    if (a->item == item || a->score == 0) continue;
    sum += weight * a->score;
    total += fabs(weight);
  }
  return sum / total;
}

USP_LOCAL int usp_next_code(const usp_person_sample *s, size_t item, int code, bool lowest) {
  int next = lowest ? s->items[item].highest : s->items[item].lowest;
  for (const usp_sampled_answer *a = s->answers; a < s->answers + s->starts[s->n_persons]; a++)
    if (a->item == item && a->code != code && (a->code < next) == lowest) next = a->code;
  return next;
}

/* By how many standard errors the code's takers lie beyond the next code's; 0 if they are few. */
USP_LOCAL double usp_measure_order(const usp_person_sample *s, size_t item, int code, bool lowest,
                                   usp_relation *with) {
  const int next = usp_next_code(s, item, code, lowest);
  usp_takers groups[2] = {{0, 0}, {0, 0}};
  double squares = 0;
  usp_relate(s, item, with);
  for (size_t p = 0; p < s->n_persons; p++) {
    const usp_sampled_answer *mine = usp_find_answer(s, p, item);
    if (!mine || (mine->code != code && mine->code != next)) continue;
    const double x = usp_predict_answer(s, p, item, with);
    if (x == 0) continue; /* one who gave no other code says nothing either way */
    groups[mine->code == next].n++;
    groups[mine->code == next].sum += x;
    squares += x * x;
  }
  if (groups[0].n < USP_SKIPS_LEAST_TAKERS || groups[1].n < USP_SKIPS_LEAST_TAKERS) return 0;
  for (size_t g = 0; g < 2; g++) squares -= groups[g].sum * groups[g].sum / groups[g].n;
  const double variance =
      (squares + 1e-9) / (groups[0].n + groups[1].n - 2) * (1 / groups[0].n + 1 / groups[1].n);
  return (groups[1].sum / groups[1].n - groups[0].sum / groups[0].n) / sqrt(variance) *
         (lowest ? 1 : -1);
}

USP_LOCAL int usp_end_code(const usp_sampled_item *item, bool lowest) {
  return lowest ? item->lowest : item->highest;
}

typedef struct usp_skip_evidence {
  int code;
  size_t n_tried; /* items */
  size_t n_wrong;
  double errors; /* pooled; 0 unless most items agree */
} usp_skip_evidence;

USP_COLD usp_skip_evidence usp_try_end(usp_call *call, const usp_person_sample *s, bool lowest) {
  usp_skip_evidence e = {USP_MISSING, 0, 0, 0};
  size_t n_candidates = 0, at = 0;
  for (const usp_sampled_item *item = s->items; item < s->items + s->n_items; item++) {
    if (!item->has_middle) continue;
    const int end = usp_end_code(item, lowest);
    if (e.code == USP_MISSING || (end != e.code && (end < e.code) == lowest))
      e.code = end, n_candidates = 0;
    n_candidates += end == e.code;
  }
  if (n_candidates < USP_SKIPS_LEAST_ITEMS) return e;
  usp_relation *with = USP_NEW(call, usp_relation, s->n_items);
  double sum = 0;
  if (call->status) return USP_EMPTY(usp_skip_evidence);
  if (usp_score_sample(call, s, e.code)) return USP_EMPTY(usp_skip_evidence);
  const size_t stride = 1 + n_candidates / USP_MOST_ITEMS_TRIED;
  const double most_in_order =
      (1 - USP_SHARE_OUT_OF_ORDER) * (double)usp_ceil_div(n_candidates, stride);
  for (size_t j = 0; j < s->n_items && (double)(e.n_tried - e.n_wrong) <= most_in_order + 0.5;
       j++) {
    if (!s->items[j].has_middle || usp_end_code(s->items + j, lowest) != e.code || at++ % stride)
      continue;
    const double errors = usp_measure_order(s, j, e.code, lowest, with);
    e.n_tried += errors != 0;
    e.n_wrong += errors < 0;
    sum += errors;
  }
  if (e.n_tried >= USP_SKIPS_LEAST_ITEMS &&
      (double)e.n_wrong >= USP_SHARE_OUT_OF_ORDER * (double)e.n_tried)
    e.errors = -sum / sqrt((double)e.n_tried);
  return e;
}

USP_LOCAL size_t usp_count_code(const usp_person_sample *s, int code) {
  size_t n = 0;
  for (const usp_sampled_answer *a = s->answers; a < s->answers + s->starts[s->n_persons]; a++)
    n += a->code == code;
  return n;
}

/* A code at an end of the scale whose takers do not sit at that end.
   A stray code at one end can make the other look odd too. It is then the rarer of the two. */
USP_COLD void usp_warn_of_skips(usp_call *call, const usp_person_sample *s, const usp_survey *v) {
  const usp_skip_evidence low = usp_try_end(call, s, true), high = usp_try_end(call, s, false);
  if (call->status) return;
  if (low.errors < USP_POOLED_ERRORS && high.errors < USP_POOLED_ERRORS) return;
  const bool lowest = high.errors < USP_POOLED_ERRORS ||
                      (low.errors >= USP_POOLED_ERRORS &&
                       usp_count_code(s, low.code) < usp_count_code(s, high.code));
  const usp_skip_evidence e = lowest ? low : high;
  const char *text = usp_answer_text(call, &v->coding, e.code);
  usp_caution(
      call,
      "the code %s is fitted as the %s answer, but in %zu of %zu items those who gave it do not "
      "answer the "
      "others that way; if it means no answer, add --missing %s",
      text, lowest ? "lowest" : "highest", e.n_wrong, e.n_tried, text);
}
