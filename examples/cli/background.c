/* A column such as sex or school year has few values, and passes for an item. It gives itself away
   by going with no other column, or by having a scale of its own and going with them weakly. */
#include "screens.h"
#include "separator.h"
#include <math.h>

#define LEAST_PERSONS 100
#define LEAST_ITEMS 5

/* With the sum of the rest: a column with more needs no closer look. */
#define PLAIN_CORRELATION 0.25

#define MOST_SUSPECTS 60 /* background columns lie at the ends, so those come first */
#define TYPICAL_ITEMS 5

/* The best correlation of a column that is unrelated: under so many standard errors, or this share
   of a typical item's. On a scale of its own, the third share is little enough. */
#define CHANCE_ERRORS 3.5
#define UNRELATED_SHARE 0.25
#define WEAK_SHARE 0.6

#define COMMON_SCALE_SHARE 0.7 /* of the items */

/* With fewer answers off its commonest, an item correlates with nothing. */
#define LEAST_MINORITY 0.05

/* The largest correlation in size, less its standard error. */
static double best_relation(const sample *s, size_t item, relation *with) {
  double best = 0;
  relate(s, item, with);
  for (size_t j = 0; j < s->n_items; j++)
    if (with[j].n > 0) best = fmax(best, fabs(with[j].r) - 1 / sqrt(with[j].n));
  return best;
}

static double typical_relation(const sample *s, relation *with) {
  size_t thousandths[TYPICAL_ITEMS], unused;
  for (size_t i = 0; i < TYPICAL_ITEMS; i++)
    thousandths[i] =
        (size_t)(1000 * best_relation(s, (2 * i + 1) * s->n_items / (2 * TYPICAL_ITEMS), with));
  commonest(thousandths, TYPICAL_ITEMS, &unused); /* sorts them */
  const size_t median = thousandths[TYPICAL_ITEMS / 2];
  return (double)median / 1000;
}

typedef struct standing {
  double products; /* of its scores with the sum of the rest */
  double squares;  /* of that sum */
  double cubes;    /* of its scores */
} standing;

static standing *find_standings(const sample *s) {
  standing *of = allocate(s->n_items, sizeof *of);
  for (size_t p = 0; p < s->n_persons; p++) {
    const sampled_answer *first = s->answers + s->starts[p], *end = s->answers + s->starts[p + 1];
    double total = 0;
    for (const sampled_answer *a = first; a < end; a++) total += a->score;
    for (const sampled_answer *a = first; a < end; a++) {
      const double z = a->score, rest = total - z;
      standing *t = of + a->item;
      *t = (standing){t->products + z * rest, t->squares + rest * rest, t->cubes + z * z * z};
    }
  }
  return of;
}

static bool same_scale(const sampled_item *a, const sampled_item *b) {
  return a->lowest == b->lowest && a->highest == b->highest;
}

/* An item with the range that most have, by Boyer and Moore's vote; or NULL. */
static const sampled_item *common_scale(const sample *s) {
  const sampled_item *common = s->items;
  size_t lead = 0, n = 0;
  for (const sampled_item *item = s->items; item < s->items + s->n_items; item++) {
    if (lead == 0) common = item;
    lead = same_scale(item, common) ? lead + 1 : lead - 1;
  }
  for (size_t j = 0; j < s->n_items; j++) n += same_scale(s->items + j, common);
  return (double)n >= COMMON_SCALE_SHARE * (double)s->n_items ? common : NULL;
}

/* It reaches past the common range, or covers under half of it. */
static bool has_other_scale(const sampled_item *item, const sampled_item *common) {
  return common &&
         (item->lowest < common->lowest || item->highest > common->highest ||
          2.0 * item->highest - 2.0 * item->lowest < (double)common->highest - common->lowest);
}

static void judge_column(const sample *s, const survey *v, size_t j, const sampled_item *common,
                         double typical, relation *with) {
  const sampled_item *item = s->items + j;
  const double best = best_relation(s, j, with),
               chance = (CHANCE_ERRORS - 1) / sqrt((double)item->n);
  const bool weak = best + 3 / sqrt((double)item->n) < WEAK_SHARE * typical; /* beyond doubt */
  const bool shifted = common && item->lowest > common->lowest && item->highest > common->highest;
  if (has_other_scale(item, common) && (shifted || weak))
    warn("column '%.60s' runs from %s to %s, and most others from %s to %s; if it is not an item, "
         "say which are with --items",
         v->items.at[j], answer_text(&v->coding, item->lowest),
         answer_text(&v->coding, item->highest), answer_text(&v->coding, common->lowest),
         answer_text(&v->coding, common->highest));
  else if (weak && best < fmax(chance, UNRELATED_SHARE * typical))
    warn("column '%.60s' has next to nothing to do with the others; if it is not an item, say "
         "which are with --items",
         v->items.at[j]);
}

void warn_of_background(const sample *s, const survey *v) {
  const double most_skew = (1 - 2 * LEAST_MINORITY) / sqrt(LEAST_MINORITY * (1 - LEAST_MINORITY));
  if (s->n_items < LEAST_ITEMS) return;
  standardise(s, USP_MISSING);
  const standing *standings = find_standings(s);
  const sampled_item *common = common_scale(s);
  relation *with = allocate(s->n_items, sizeof *with);
  double typical = -1;
  for (size_t i = 0, n_suspects = 0; i < s->n_items && n_suspects < MOST_SUSPECTS; i++) {
    const size_t j = i % 2 ? s->n_items - 1 - i / 2 : i / 2;
    const standing *t = standings + j;
    const double n = (double)s->items[j].n;
    const bool plain = fabs(t->products) > PLAIN_CORRELATION * sqrt(n * t->squares);
    const bool telling = n >= LEAST_PERSONS && fabs(t->cubes) < most_skew * n;
    if (s->items[j].lowest == s->items[j].highest || choices_of(v, j) ||
        !(has_other_scale(s->items + j, common) ? n >= LEAST_PERSONS / 5.0 : telling && !plain))
      continue;
    if (n_suspects++ == 0) typical = typical_relation(s, with);
    judge_column(s, v, j, common, typical, with);
  }
}
