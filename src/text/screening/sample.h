/* An even sample of the persons, for asking how the items go together before any model is fitted.
 */
#pragma once
#include "../base/heap.h"
#include "answers.h"

typedef struct usp_sampled_answer {
  uint32_t item;
  int code;
  float score; /* the code, standardised within the item; 0 if it is set aside */
} usp_sampled_answer;

typedef struct usp_sampled_item {
  size_t n; /* answers, those set aside included */
  int lowest;
  int highest;
  bool has_middle; /* a code between those */
} usp_sampled_item;

typedef struct usp_person_sample {
  size_t n_persons;
  size_t n_items;
  size_t *starts; /* [n_persons + 1] */
  usp_sampled_answer *answers;
  usp_sampled_item *items;
} usp_person_sample;

typedef struct usp_relation {
  double r; /* between one item's codes, none set aside, and another's scores */
  double n; /* the persons that it rests on */
} usp_relation;

#define USP_MOST_ANSWERS 150000
#define USP_MOST_PERSONS 5000

USP_LOCAL void usp_note_code(usp_sampled_item *item, int code) {
  if (item->n++ == 0) item->lowest = item->highest = code;
  if (item->lowest != item->highest && code != item->lowest && code != item->highest)
    item->has_middle = true;
  item->lowest = code < item->lowest ? code : item->lowest;
  item->highest = code > item->highest ? code : item->highest;
}

/* Counts the answers of every so many persons, or with room for them files them. */
USP_LOCAL void usp_gather_answers(const usp_person_sample *s, const usp_responses *x,
                                  size_t stride) {
  const size_t n_each = x->persons ? 1 : x->n_items, step = x->persons ? 1 : stride * x->n_items;
  for (size_t first = 0; first < usp_count_entries(x); first += step) {
    const size_t person = usp_person_of_entry(x, first);
    if (person % stride) continue;
    size_t *next = s->starts + person / stride + 1;
    for (size_t i = first; i < first + n_each; i++) {
      if (x->codes[i] == USP_MISSING) continue;
      const size_t item = x->persons ? x->items[i] : i - first, at = (*next)++;
      if (!s->answers) continue;
      s->answers[at] = USP_VALUE(usp_sampled_answer){(uint32_t)item, x->codes[i], 0};
      usp_note_code(s->items + item, x->codes[i]);
    }
  }
}

USP_LOCAL usp_person_sample usp_draw_sample(usp_call *call, const usp_responses *x,
                                            size_t n_answers) {
  const size_t by_answers = n_answers / USP_MOST_ANSWERS,
               by_persons = x->n_persons / USP_MOST_PERSONS;
  const size_t stride = 1 + (by_answers > by_persons ? by_answers : by_persons);
  usp_person_sample s = {(x->n_persons + stride - 1) / stride, x->n_items, NULL, NULL,
                         USP_NEW(call, usp_sampled_item, x->n_items)};
  size_t total = 0;
  if (call->status) return USP_EMPTY(usp_person_sample);
  s.starts = USP_NEW(call, size_t, s.n_persons + 1);
  if (call->status) return USP_EMPTY(usp_person_sample);
  usp_gather_answers(&s, x, stride);
  for (size_t p = 1; p <= s.n_persons; p++) {
    total += s.starts[p];
    s.starts[p] = total - s.starts[p];
  }
  s.answers = USP_NEW_RAW(call, usp_sampled_answer, total + 1);
  if (call->status) return USP_EMPTY(usp_person_sample);
  usp_gather_answers(&s, x, stride);
  return s;
}

typedef struct usp_code_moments {
  double n;
  double sum;
  double squares;
} usp_code_moments;

/* Sets the scores, with one code set aside; USP_MISSING for none. */
USP_LOCAL usp_status usp_score_sample(usp_call *call, const usp_person_sample *s, int aside) {
  usp_code_moments *of = USP_NEW(call, usp_code_moments, s->n_items);
  const usp_sampled_answer *end = s->answers + s->starts[s->n_persons];
  USP_TRY(call->status);
  for (const usp_sampled_answer *a = s->answers; a < end; a++) {
    const double x = (double)a->code - s->items[a->item].lowest;
    usp_code_moments *m = of + a->item;
    if (a->code != aside)
      *m = USP_VALUE(usp_code_moments){m->n + 1, m->sum + x, m->squares + x * x};
  }
  for (size_t j = 0; j < s->n_items; j++) { /* they become the mean, and 1 over the deviation */
    const double mean = of[j].sum / fmax(of[j].n, 1),
                 variance = of[j].squares / fmax(of[j].n, 1) - mean * mean;
    of[j].sum = mean + s->items[j].lowest;
    of[j].squares = variance > 1e-9 ? 1 / sqrt(variance) : 0;
  }
  for (usp_sampled_answer *a = s->answers; a < end; a++)
    a->score = a->code == aside ? 0 : (float)((a->code - of[a->item].sum) * of[a->item].squares);
  usp_discard(call, of);
  return call->status;
}

/* The person's answer to the item, or NULL. */
USP_LOCAL const usp_sampled_answer *usp_find_answer(const usp_person_sample *s, size_t person,
                                                    size_t item) {
  for (const usp_sampled_answer *a = s->answers + s->starts[person];
       a < s->answers + s->starts[person + 1]; a++)
    if (a->item == item) return a;
  return NULL;
}

/* Fills in the item's relation with each item. Its own is 0. */
USP_LOCAL void usp_relate(const usp_person_sample *s, size_t item, usp_relation *with) {
  usp_code_moments own = {0, 0, 0};
  memset(with, 0, s->n_items * sizeof *with);
  for (size_t p = 0; p < s->n_persons; p++) {
    const usp_sampled_answer *mine = usp_find_answer(s, p, item);
    const double x = mine ? (double)mine->code - s->items[item].lowest : 0;
    own = USP_VALUE(usp_code_moments){own.n + (mine != NULL), own.sum + x, own.squares + x * x};
  }
  const double mean = own.sum / fmax(own.n, 1),
               variance = own.squares / fmax(own.n, 1) - mean * mean;
  for (size_t p = 0; p < s->n_persons && variance > 1e-9; p++) {
    const usp_sampled_answer *mine = usp_find_answer(s, p, item);
    if (!mine) continue;
    const double z = ((double)mine->code - s->items[item].lowest - mean) / sqrt(variance);
    for (const usp_sampled_answer *a = s->answers + s->starts[p]; a < s->answers + s->starts[p + 1];
         a++)
      if (a->item != item && a->score != 0)
        with[a->item] =
            USP_VALUE(usp_relation){with[a->item].r + z * a->score, with[a->item].n + 1};
  }
  for (size_t j = 0; j < s->n_items; j++) with[j].r /= fmax(with[j].n, 1);
}
