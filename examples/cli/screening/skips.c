/* Whoever gives an item's lowest answer should be lower on the related items than whoever gives the
   next. Those who skipped it are not. One item's order can be odd, so the evidence is pooled. */
#include "screens.h"
#include <math.h>

#define MOST_ITEMS_TRIED 40
#define LEAST_ITEMS 3
#define LEAST_TAKERS 3
#define POOLED_ERRORS 4        /* by which the takers are on the wrong side */
#define SHARE_OUT_OF_ORDER 0.7 /* of the items */

/* An item's weight in predicting another is r |r|, drawn towards 0.04 as by so many persons. So
   where few answered both, as in a log, the prediction is a plain mean. */
#define PRIOR_PERSONS 25

typedef struct group {
  double n;
  double sum;
} group;

static double predict(const sample *s, size_t person, size_t item, const relation *with) {
  double sum = 0, total = 1e-9;
  for (const sampled_answer *a = s->answers + s->starts[person];
       a < s->answers + s->starts[person + 1]; a++) {
    const relation *k = with + a->item;
    const double weight = (k->n * k->r * fabs(k->r) + 1) / (k->n + PRIOR_PERSONS);
    if (a->item == item || a->score == 0) continue;
    sum += weight * a->score;
    total += fabs(weight);
  }
  return sum / total;
}

static int next_code(const sample *s, size_t item, int code, bool lowest) {
  int next = lowest ? s->items[item].highest : s->items[item].lowest;
  for (const sampled_answer *a = s->answers; a < s->answers + s->starts[s->n_persons]; a++)
    if (a->item == item && a->code != code && (a->code < next) == lowest) next = a->code;
  return next;
}

/* By how many standard errors the code's takers lie beyond the next code's; 0 if they are few. */
static double measure_order(const sample *s, size_t item, int code, bool lowest, relation *with) {
  const int next = next_code(s, item, code, lowest);
  group groups[2] = {{0, 0}, {0, 0}};
  double squares = 0;
  relate(s, item, with);
  for (size_t p = 0; p < s->n_persons; p++) {
    const sampled_answer *mine = find_answer(s, p, item);
    if (!mine || (mine->code != code && mine->code != next)) continue;
    const double x = predict(s, p, item, with);
    groups[mine->code == next].n++;
    groups[mine->code == next].sum += x;
    squares += x * x;
  }
  if (groups[0].n < LEAST_TAKERS || groups[1].n < LEAST_TAKERS) return 0;
  for (size_t g = 0; g < 2; g++) squares -= groups[g].sum * groups[g].sum / groups[g].n;
  const double variance =
      (squares + 1e-9) / (groups[0].n + groups[1].n - 2) * (1 / groups[0].n + 1 / groups[1].n);
  return (groups[1].sum / groups[1].n - groups[0].sum / groups[0].n) / sqrt(variance) *
         (lowest ? 1 : -1);
}

static int end_code(const sampled_item *item, bool lowest) {
  return lowest ? item->lowest : item->highest;
}

typedef struct evidence {
  int code;
  size_t n_tried; /* items */
  size_t n_wrong;
  double errors; /* pooled; 0 unless most items agree */
} evidence;

static evidence try_end(const sample *s, bool lowest) {
  evidence e = {USP_MISSING, 0, 0, 0};
  size_t n_candidates = 0, at = 0;
  for (const sampled_item *item = s->items; item < s->items + s->n_items; item++) {
    if (!item->has_middle) continue;
    const int end = end_code(item, lowest);
    if (e.code == USP_MISSING || (end != e.code && (end < e.code) == lowest))
      e.code = end, n_candidates = 0;
    n_candidates += end == e.code;
  }
  if (n_candidates < LEAST_ITEMS) return e;
  relation *with = allocate(s->n_items, sizeof *with);
  double sum = 0;
  standardise(s, e.code);
  for (size_t j = 0; j < s->n_items; j++) {
    if (!s->items[j].has_middle || end_code(s->items + j, lowest) != e.code ||
        at++ % (1 + n_candidates / MOST_ITEMS_TRIED))
      continue;
    const double errors = measure_order(s, j, e.code, lowest, with);
    e.n_tried += errors != 0;
    e.n_wrong += errors < 0;
    sum += errors;
  }
  if (e.n_tried >= LEAST_ITEMS && (double)e.n_wrong >= SHARE_OUT_OF_ORDER * (double)e.n_tried)
    e.errors = -sum / sqrt((double)e.n_tried);
  return e;
}

static size_t count_code(const sample *s, int code) {
  size_t n = 0;
  for (const sampled_answer *a = s->answers; a < s->answers + s->starts[s->n_persons]; a++)
    n += a->code == code;
  return n;
}

/* A stray code at one end can make the other look odd too. It is then the rarer of the two. */
void warn_of_skips(const sample *s, const survey *v) {
  const evidence low = try_end(s, true), high = try_end(s, false);
  if (low.errors < POOLED_ERRORS && high.errors < POOLED_ERRORS) return;
  const bool lowest =
      high.errors < POOLED_ERRORS ||
      (low.errors >= POOLED_ERRORS && count_code(s, low.code) < count_code(s, high.code));
  const evidence e = lowest ? low : high;
  const char *text = answer_text(&v->coding, e.code);
  warn("the code %s is fitted as the %s answer, but in %zu of %zu items those who gave it do not "
       "answer the "
       "others that way; if it means no answer, add --missing %s",
       text, lowest ? "lowest" : "highest", e.n_wrong, e.n_tried, text);
}
