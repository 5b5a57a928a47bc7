#include "sample.h"
#include "answers.h"
#include <math.h>
#include <string.h>

#define MOST_ANSWERS 150000
#define MOST_PERSONS 5000

static void note_code(sampled_item *item, int code) {
  if (item->n++ == 0) item->lowest = item->highest = code;
  if (item->lowest != item->highest && code != item->lowest && code != item->highest)
    item->has_middle = true;
  item->lowest = code < item->lowest ? code : item->lowest;
  item->highest = code > item->highest ? code : item->highest;
}

/* Counts the answers of every so many persons, or with room for them files them. */
static void gather(const sample *s, const usp_responses *x, size_t stride) {
  const size_t n_each = x->persons ? 1 : x->n_items, step = x->persons ? 1 : stride * x->n_items;
  for (size_t first = 0; first < count_entries(x); first += step) {
    const size_t person = entry_person(x, first);
    if (person % stride) continue;
    size_t *next = s->starts + person / stride + 1;
    for (size_t i = first; i < first + n_each; i++) {
      if (x->codes[i] == USP_MISSING) continue;
      const size_t item = x->persons ? x->items[i] : i - first, at = (*next)++;
      if (!s->answers) continue;
      s->answers[at] = (sampled_answer){(uint32_t)item, x->codes[i], 0};
      note_code(s->items + item, x->codes[i]);
    }
  }
}

sample draw_sample(const usp_responses *x, size_t n_answers) {
  const size_t by_answers = n_answers / MOST_ANSWERS, by_persons = x->n_persons / MOST_PERSONS;
  const size_t stride = 1 + (by_answers > by_persons ? by_answers : by_persons);
  sample s = {(x->n_persons + stride - 1) / stride, x->n_items, NULL, NULL,
              allocate(x->n_items, sizeof *s.items)};
  size_t total = 0;
  s.starts = allocate(s.n_persons + 1, sizeof *s.starts);
  gather(&s, x, stride);
  for (size_t p = 1; p <= s.n_persons; p++) {
    total += s.starts[p];
    s.starts[p] = total - s.starts[p];
  }
  s.answers = resize(NULL, total + 1, sizeof *s.answers);
  gather(&s, x, stride);
  return s;
}

typedef struct moments {
  double n;
  double sum;
  double squares;
} moments;

void standardise(const sample *s, int aside) {
  moments *of = allocate(s->n_items, sizeof *of);
  const sampled_answer *end = s->answers + s->starts[s->n_persons];
  for (const sampled_answer *a = s->answers; a < end; a++) {
    const double x = (double)a->code - s->items[a->item].lowest;
    moments *m = of + a->item;
    if (a->code != aside) *m = (moments){m->n + 1, m->sum + x, m->squares + x * x};
  }
  for (size_t j = 0; j < s->n_items; j++) { /* they become the mean, and 1 over the deviation */
    const double mean = of[j].sum / fmax(of[j].n, 1),
                 variance = of[j].squares / fmax(of[j].n, 1) - mean * mean;
    of[j].sum = mean + s->items[j].lowest;
    of[j].squares = variance > 1e-9 ? 1 / sqrt(variance) : 0;
  }
  for (sampled_answer *a = s->answers; a < end; a++)
    a->score = a->code == aside ? 0 : (float)((a->code - of[a->item].sum) * of[a->item].squares);
  release(of);
}

const sampled_answer *find_answer(const sample *s, size_t person, size_t item) {
  for (const sampled_answer *a = s->answers + s->starts[person];
       a < s->answers + s->starts[person + 1]; a++)
    if (a->item == item) return a;
  return NULL;
}

void relate(const sample *s, size_t item, relation *with) {
  moments own = {0, 0, 0};
  memset(with, 0, s->n_items * sizeof *with);
  for (size_t p = 0; p < s->n_persons; p++) {
    const sampled_answer *mine = find_answer(s, p, item);
    const double x = mine ? (double)mine->code - s->items[item].lowest : 0;
    own = (moments){own.n + (mine != NULL), own.sum + x, own.squares + x * x};
  }
  const double mean = own.sum / fmax(own.n, 1),
               variance = own.squares / fmax(own.n, 1) - mean * mean;
  for (size_t p = 0; p < s->n_persons && variance > 1e-9; p++) {
    const sampled_answer *mine = find_answer(s, p, item);
    if (!mine) continue;
    const double z = ((double)mine->code - s->items[item].lowest - mean) / sqrt(variance);
    for (const sampled_answer *a = s->answers + s->starts[p]; a < s->answers + s->starts[p + 1];
         a++)
      if (a->item != item && a->score != 0)
        with[a->item] = (relation){with[a->item].r + z * a->score, with[a->item].n + 1};
  }
  for (size_t j = 0; j < s->n_items; j++) with[j].r /= fmax(with[j].n, 1);
}
