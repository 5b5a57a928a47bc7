/* A column such as sex or school year has few values, and passes for an item. It gives itself away
   by going with no other column, or by having a scale of its own and going with them weakly. */
#include "kinship.h"
#include "../library.h"
#include "../reading/separator.h"
#include "../text/vocabulary.h"
#include "coding.h"
#include "columns.h"
#include "sample.h"
#include <math.h>

#define MOST_CELLS 150000
#define MOST_ROWS 5000
#define MOST_SUMMED 500 /* columns, among which a sum is looked for */
#define STEPS 10000     /* that the range of a continuous column is cut into */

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

/* The columns in question, as a sample whose codes are hundredths. */
typedef struct kin {
  const sheet *sheet;
  const bool *continuous;
  const char **reasons;
  size_t *columns;     /* by item of the sample */
  double (*ranges)[2]; /* likewise: its least and greatest value */
  sample sample;
  size_t n_trusted;           /* the first items, whose names are no cause for doubt */
  const sampled_item *common; /* one with the scale that most of those have, or NULL */
  double typical;             /* of their best relations; negative until it is needed */
  relation *with;
} kin;

static double value_at(const sheet *s, size_t row, size_t column) {
  const uint32_t word = cell(s, row, column);
  double value;
  if (s->codes[word] != USP_MISSING) return s->codes[word];
  return s->meanings[word] == DECIMAL && parse_mark(cell_text(s, row, column), &value) ? value
                                                                                       : NAN;
}

static void sample_columns(kin *k, size_t n) {
  const sheet *s = k->sheet;
  const size_t by_cells = s->n_rows * n / MOST_CELLS, by_rows = s->n_rows / MOST_ROWS;
  const size_t stride = 1 + (by_cells > by_rows ? by_cells : by_rows),
               n_rows = (s->n_rows + stride - 1) / stride;
  int *codes = resize(NULL, n_rows * n + 1, sizeof *codes);
  double *values = resize(NULL, n_rows, sizeof *values);
  k->ranges = allocate(n, sizeof *k->ranges);
  for (size_t j = 0; j < n; j++) {
    double least = HUGE_VAL, most = -HUGE_VAL;
    for (size_t i = 0; i < n_rows; i++) {
      const double x = values[i] = value_at(s, i * stride, k->columns[j]);
      least = x < least ? x : least;
      most = x > most ? x : most;
    }
    const bool cut = k->continuous[k->columns[j]] || fmax(most, -least) > 1e6;
    const double origin = cut ? least : 0,
                 unit = cut && most > least ? STEPS / (most - least) : MARK_SCALE;
    for (size_t i = 0; i < n_rows; i++)
      codes[i * n + j] =
          is_nan(values[i])
              ? USP_MISSING
              : (int)((values[i] - origin) * unit + copysign(0.5, values[i] - origin));
    k->ranges[j][0] = least;
    k->ranges[j][1] = most;
  }
  const usp_responses x = usp_dense(codes, n_rows, n);
  k->sample = draw_sample(&x, 0);
  release(codes);
  release(values);
}

/* The largest correlation in size with a trusted column, less its standard error. */
static double best_relation(const kin *k, size_t item) {
  double best = 0;
  relate(&k->sample, item, k->with);
  for (size_t j = 0; j < k->n_trusted; j++)
    if (k->with[j].n > 0) best = fmax(best, fabs(k->with[j].r) - 1 / sqrt(k->with[j].n));
  return best;
}

static double typical_relation(kin *k) {
  size_t thousandths[TYPICAL_ITEMS], unused;
  if (k->typical >= 0) return k->typical;
  for (size_t i = 0; i < TYPICAL_ITEMS; i++)
    thousandths[i] =
        (size_t)(1000 * best_relation(k, (2 * i + 1) * k->n_trusted / (2 * TYPICAL_ITEMS)));
  commonest(thousandths, TYPICAL_ITEMS, &unused); /* sorts them */
  const size_t median = thousandths[TYPICAL_ITEMS / 2];
  return k->typical = (double)median / 1000;
}

/* Beyond doubt. */
static bool is_weak(kin *k, size_t item, double best) {
  return best + 3 / sqrt((double)k->sample.items[item].n) < WEAK_SHARE * typical_relation(k);
}

static double chance_relation(const sampled_item *item) {
  return (CHANCE_ERRORS - 1) / sqrt((double)item->n);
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
static const sampled_item *common_scale(const sample *s, size_t n_items) {
  const sampled_item *common = s->items;
  size_t lead = 0, n = 0;
  for (const sampled_item *item = s->items; item < s->items + n_items; item++) {
    if (lead == 0) common = item;
    lead = same_scale(item, common) ? lead + 1 : lead - 1;
  }
  for (size_t j = 0; j < n_items; j++) n += same_scale(s->items + j, common);
  return (double)n >= COMMON_SCALE_SHARE * (double)n_items ? common : NULL;
}

/* It reaches past the common range, or covers under half of it. */
static bool has_other_scale(const sampled_item *item, const sampled_item *common) {
  return common &&
         (item->lowest < common->lowest || item->highest > common->highest ||
          2.0 * item->highest - 2.0 * item->lowest < (double)common->highest - common->lowest);
}

/* Whether the column is, for everyone sampled, the sum of a run of others. Each column is summed up
   in a hash that is linear in its codes. */
static bool is_sum(const kin *k, size_t item) {
  const sample *s = &k->sample;
  uint64_t *hashes = allocate(s->n_items, sizeof *hashes), weight = 1;
  bool found = false;
  for (size_t p = 0; p < s->n_persons; p++) {
    if (!find_answer(s, p, item)) continue;
    weight = (weight ^ weight >> 29) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    for (size_t i = s->starts[p]; i < s->starts[p + 1]; i++)
      hashes[s->answers[i].item] += weight * (uint64_t)s->answers[i].code;
  }
  for (size_t first = 0; first < k->n_trusted && first < MOST_SUMMED && !found; first++) {
    uint64_t sum = 0;
    for (size_t j = first, n = 0; j < k->n_trusted && !found; j++) {
      if (j == item || k->reasons[k->columns[j]]) continue;
      sum += hashes[j];
      found = ++n > 1 && sum == hashes[item];
    }
  }
  release(hashes);
  return found;
}

static void judge_stranger(kin *k, size_t j, bool ordered) {
  const sampled_item *item = k->sample.items + j, *common = k->common;
  const char *name = k->sheet->names[k->columns[j]];
  const double best = best_relation(k, j);
  const bool weak = is_weak(k, j, best), other = has_other_scale(item, common);
  const bool unrelated =
      weak && best < fmax(chance_relation(item), UNRELATED_SHARE * typical_relation(k));
  const bool shifted = common && item->lowest > common->lowest && item->highest > common->highest;
  if (other && unrelated && ordered)
    k->reasons[k->columns[j]] = "a scale of its own, and nothing to do with the others";
  else if (other && (shifted || weak))
    warn("column '%.60s' runs from %g to %g, and most others from %g to %g; if it is not an item, "
         "say which are with --items",
         name, k->ranges[j][0], k->ranges[j][1], (double)common->lowest / MARK_SCALE,
         (double)common->highest / MARK_SCALE);
  else if (unrelated)
    warn("column '%.60s' has next to nothing to do with the others; if it is not an item, say "
         "which are with --items",
         name);
}

static void judge_trusted(kin *k, bool ordered) {
  const double most_skew = (1 - 2 * LEAST_MINORITY) / sqrt(LEAST_MINORITY * (1 - LEAST_MINORITY));
  const sample *s = &k->sample;
  const standing *standings = find_standings(s);
  for (size_t i = 0, n_suspects = 0; i < k->n_trusted && n_suspects < MOST_SUSPECTS; i++) {
    const size_t j = i % 2 ? k->n_trusted - 1 - i / 2 : i / 2;
    const standing *t = standings + j;
    const double n = (double)s->items[j].n;
    const bool plain = fabs(t->products) > PLAIN_CORRELATION * sqrt(n * t->squares);
    const bool telling = n >= LEAST_PERSONS && fabs(t->cubes) < most_skew * n;
    const bool other = has_other_scale(s->items + j, k->common);
    if (s->items[j].lowest == s->items[j].highest || k->continuous[k->columns[j]] ||
        !(other ? n >= LEAST_PERSONS / 5.0 : telling && !plain))
      continue;
    n_suspects++;
    if (other && is_sum(k, j)) k->reasons[k->columns[j]] = "the sum of other columns";
    else if (k->n_trusted >= LEAST_ITEMS) judge_stranger(k, j, ordered);
  }
}

/* Its range is a trusted column's; or, for continuous answers, covers half of one's and no more
   than twice that. */
static bool is_on_scale(const kin *k, size_t item) {
  const double *own = k->ranges[item];
  for (size_t j = 0; j < k->n_trusted; j++) {
    const double *other = k->ranges[j], shared = fmin(own[1], other[1]) - fmax(own[0], other[0]);
    if (k->continuous[k->columns[item]]
            ? 2 * shared >= fmax(own[1] - own[0], other[1] - other[0])
            : same_scale(k->sample.items + item, k->common ? k->common : k->sample.items + j))
      return true;
  }
  return false;
}

/* A quantity has the benefit of the doubt, where a category must be shown to belong. Two groups can
   differ as much as two answers do. */
static bool behaves_as_item(kin *k, size_t j) {
  const sampled_item *item = k->sample.items + j;
  const name_kind kind = kind_of_name(k->sheet->names[k->columns[j]]);
  if (item->lowest == item->highest || kind == NAMES_BOOKKEEPING ||
      (kind == NAMES_A_GROUP && !item->has_middle))
    return false;
  if (k->n_trusted < 2) return kind == NAMES_A_QUANTITY && k->sample.n_items > 2;
  if (!is_on_scale(k, j)) return false;
  const double best = best_relation(k, j);
  if (kind == NAMES_A_QUANTITY && !k->continuous[k->columns[j]]) return !is_weak(k, j, best);
  return best > fmax(chance_relation(item), WEAK_SHARE * typical_relation(k));
}

void judge_by_kinship(const sheet *s, const bool *continuous, bool ordered, const char **reasons) {
  kin k = {.sheet = s,
           .continuous = continuous,
           .reasons = reasons,
           .columns = allocate(s->n_columns, sizeof(size_t)),
           .typical = -1};
  for (size_t c = 0; c < s->n_columns; c++)
    if (!reasons[c]) k.columns[k.n_trusted++] = c;
  size_t n = k.n_trusted;
  for (size_t c = 0; c < s->n_columns; c++)
    if (reasons[c] == by_its_name && n < k.n_trusted + MOST_SUSPECTS) k.columns[n++] = c;
  if (n < 3) return;
  sample_columns(&k, n);
  standardise(&k.sample, USP_MISSING);
  k.common = k.n_trusted ? common_scale(&k.sample, k.n_trusted) : NULL;
  k.with = allocate(n, sizeof *k.with);
  judge_trusted(&k, ordered);
  list taken = {NULL, 0};
  for (size_t j = k.n_trusted; j < n; j++) {
    if (!behaves_as_item(&k, j)) continue;
    reasons[k.columns[j]] = NULL;
    append(&taken, s->names[k.columns[j]]);
  }
  if (taken.n)
    warn("these columns are fitted in spite of their names, since their answers are like the other "
         "items': %s; --items says which columns are items",
         join(taken, taken.n));
  release(k.sample.answers);
}
