/* Which columns are items, by how they go with the others.

   A column such as sex or school year has few values, and passes for an item. It gives itself away
   by going with no other column, or by having a scale of its own and going with them weakly. */
#pragma once
#include "coding.h"
#include "sample.h"

#define USP_MOST_CELLS 150000
#define USP_MOST_ROWS 5000
#define USP_MOST_SUMMED 500   /* columns, among which a sum is looked for */
#define USP_RANGE_STEPS 10000 /* that the range of a continuous column is cut into */

#define USP_LEAST_PERSONS 100
#define USP_LEAST_ITEMS 5

/* With the sum of the rest: a column with more needs no closer look. */
#define USP_PLAIN_CORRELATION 0.25

#define USP_MOST_SUSPECTS 60 /* background columns lie at the ends, so those come first */
#define USP_TYPICAL_ITEMS 5

/* The best correlation of a column that is unrelated: under so many standard errors, or this share
   of a typical item's. On a scale of its own, the third share is little enough. */
#define USP_CHANCE_ERRORS 3.5
#define USP_UNRELATED_SHARE 0.25
#define USP_WEAK_SHARE 0.6

#define USP_COMMON_SCALE_SHARE 0.7 /* of the items */

/* With fewer answers off its commonest, an item correlates with nothing. */
#define USP_LEAST_MINORITY 0.05

typedef struct usp_kin_range {
  double ends[2];
} usp_kin_range;

/* The columns in question, as a sample whose codes are hundredths. */
typedef struct usp_kin {
  const usp_worksheet *sheet;
  const bool *continuous;
  const char **reasons;
  size_t *columns;       /* by item of the sample */
  usp_kin_range *ranges; /* likewise: its least and greatest value */
  usp_person_sample sample;
  size_t n_trusted;               /* the first items, whose names are no cause for doubt */
  const usp_sampled_item *common; /* one with the scale that most of those have, or NULL */
  double typical;                 /* of their best relations; negative until it is needed */
  usp_relation *with;
} usp_kin;

USP_LOCAL double usp_value_at(const usp_worksheet *s, size_t row, size_t column) {
  const uint32_t word = usp_cell(s, row, column);
  double value;
  if (s->codes[word] != USP_MISSING) return s->codes[word];
  return s->meanings[word] == USP_CELL_DECIMAL &&
                 usp_parse_mark(usp_cell_text(s, row, column), &value)
             ? value
             : usp_nan();
}

USP_LOCAL usp_status usp_sample_columns(usp_call *call, usp_kin *k, size_t n) {
  const usp_worksheet *s = k->sheet;
  const size_t by_cells = s->n_rows * n / USP_MOST_CELLS, by_rows = s->n_rows / USP_MOST_ROWS;
  const size_t stride = 1 + (by_cells > by_rows ? by_cells : by_rows),
               n_rows = (s->n_rows + stride - 1) / stride;
  int *codes = USP_NEW_RAW(call, int, n_rows *n + 1);
  double *values = USP_NEW_RAW(call, double, n_rows);
  k->ranges = USP_NEW(call, usp_kin_range, n);
  USP_TRY(call->status);
  for (size_t j = 0; j < n; j++) {
    double least = HUGE_VAL, most = -HUGE_VAL;
    for (size_t i = 0; i < n_rows; i++) {
      const double x = values[i] = usp_value_at(s, i * stride, k->columns[j]);
      least = x < least ? x : least;
      most = x > most ? x : most;
    }
    const bool cut = k->continuous[k->columns[j]] || fmax(most, -least) > 1e6;
    const double origin = cut ? least : 0,
                 unit = cut && most > least ? USP_RANGE_STEPS / (most - least) : USP_MARK_SCALE;
    for (size_t i = 0; i < n_rows; i++)
      codes[i * n + j] =
          usp_is_nan(values[i])
              ? USP_MISSING
              : (int)((values[i] - origin) * unit + copysign(0.5, values[i] - origin));
    k->ranges[j].ends[0] = least;
    k->ranges[j].ends[1] = most;
  }
  const usp_responses x = usp_dense(codes, n_rows, n);
  k->sample = usp_draw_sample(call, &x, 0);
  USP_TRY(call->status);
  usp_discard(call, codes);
  usp_discard(call, values);
  return call->status;
}

/* The largest correlation in size with a trusted column, less its standard error. */
USP_LOCAL double usp_best_relation(const usp_kin *k, size_t item) {
  double best = 0;
  usp_relate(&k->sample, item, k->with);
  for (size_t j = 0; j < k->n_trusted; j++)
    if (k->with[j].n > 0) best = fmax(best, fabs(k->with[j].r) - 1 / sqrt(k->with[j].n));
  return best;
}

USP_LOCAL double usp_typical_relation(usp_kin *k) {
  size_t thousandths[USP_TYPICAL_ITEMS], unused;
  if (k->typical >= 0) return k->typical;
  for (size_t i = 0; i < USP_TYPICAL_ITEMS; i++)
    thousandths[i] =
        (size_t)(1000 * usp_best_relation(k, (2 * i + 1) * k->n_trusted / (2 * USP_TYPICAL_ITEMS)));
  usp_commonest(thousandths, USP_TYPICAL_ITEMS, &unused); /* sorts them */
  const size_t median = thousandths[USP_TYPICAL_ITEMS / 2];
  return k->typical = (double)median / 1000;
}

/* Beyond doubt. */
USP_LOCAL bool usp_is_weak(usp_kin *k, size_t item, double best) {
  return best + 3 / sqrt((double)k->sample.items[item].n) <
         USP_WEAK_SHARE * usp_typical_relation(k);
}

USP_LOCAL double usp_chance_relation(const usp_sampled_item *item) {
  return (USP_CHANCE_ERRORS - 1) / sqrt((double)item->n);
}

typedef struct usp_kin_standing {
  double products; /* of its scores with the sum of the rest */
  double squares;  /* of that sum */
  double cubes;    /* of its scores */
} usp_kin_standing;

USP_LOCAL usp_kin_standing *usp_find_standings(usp_call *call, const usp_person_sample *s) {
  usp_kin_standing *of = USP_NEW(call, usp_kin_standing, s->n_items);
  if (call->status) return NULL;
  for (size_t p = 0; p < s->n_persons; p++) {
    const usp_sampled_answer *first = s->answers + s->starts[p],
                             *end = s->answers + s->starts[p + 1];
    double total = 0;
    for (const usp_sampled_answer *a = first; a < end; a++) total += a->score;
    for (const usp_sampled_answer *a = first; a < end; a++) {
      const double z = a->score, rest = total - z;
      usp_kin_standing *t = of + a->item;
      *t = USP_VALUE(usp_kin_standing){t->products + z * rest, t->squares + rest * rest,
                                       t->cubes + z * z * z};
    }
  }
  return of;
}

USP_LOCAL bool usp_same_scale(const usp_sampled_item *a, const usp_sampled_item *b) {
  return a->lowest == b->lowest && a->highest == b->highest;
}

/* An item with the range that most have, by Boyer and Moore's vote; or NULL. */
USP_LOCAL const usp_sampled_item *usp_common_scale(const usp_person_sample *s, size_t n_items) {
  const usp_sampled_item *common = s->items;
  size_t lead = 0, n = 0;
  for (const usp_sampled_item *item = s->items; item < s->items + n_items; item++) {
    if (lead == 0) common = item;
    lead = usp_same_scale(item, common) ? lead + 1 : lead - 1;
  }
  for (size_t j = 0; j < n_items; j++) n += usp_same_scale(s->items + j, common);
  return (double)n >= USP_COMMON_SCALE_SHARE * (double)n_items ? common : NULL;
}

/* It reaches past the common range, or covers under half of it. */
USP_LOCAL bool usp_has_other_scale(const usp_sampled_item *item, const usp_sampled_item *common) {
  return common &&
         (item->lowest < common->lowest || item->highest > common->highest ||
          2.0 * item->highest - 2.0 * item->lowest < (double)common->highest - common->lowest);
}

/* Whether the column is, for everyone sampled, the sum of a run of others. Each column is summed up
   in a hash that is linear in its codes. */
USP_COLD bool usp_is_sum(usp_call *call, const usp_kin *k, size_t item) {
  const usp_person_sample *s = &k->sample;
  uint64_t *hashes = USP_NEW(call, uint64_t, s->n_items), weight = 1;
  bool found = false;
  if (call->status) return false;
  for (size_t p = 0; p < s->n_persons; p++) {
    if (!usp_find_answer(s, p, item)) continue;
    weight = (weight ^ weight >> 29) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    for (size_t i = s->starts[p]; i < s->starts[p + 1]; i++)
      hashes[s->answers[i].item] += weight * (uint64_t)s->answers[i].code;
  }
  for (size_t first = 0; first < k->n_trusted && first < USP_MOST_SUMMED && !found; first++) {
    uint64_t sum = 0;
    for (size_t j = first, n = 0; j < k->n_trusted && !found; j++) {
      if (j == item || k->reasons[k->columns[j]]) continue;
      sum += hashes[j];
      found = ++n > 1 && sum == hashes[item];
    }
  }
  usp_discard(call, hashes);
  return found;
}

USP_COLD void usp_judge_stranger(usp_call *call, usp_kin *k, size_t j, bool ordered) {
  const usp_sampled_item *item = k->sample.items + j, *common = k->common;
  const char *name = k->sheet->names[k->columns[j]];
  const double best = usp_best_relation(k, j);
  const bool weak = usp_is_weak(k, j, best), other = usp_has_other_scale(item, common);
  const bool unrelated =
      weak && best < fmax(usp_chance_relation(item), USP_UNRELATED_SHARE * usp_typical_relation(k));
  const bool shifted = common && item->lowest > common->lowest && item->highest > common->highest;
  if (other && unrelated && ordered)
    k->reasons[k->columns[j]] = "a scale of its own, and nothing to do with the others";
  else if (other && (shifted || weak))
    usp_caution(
        call,
        "column '%.60s' runs from %g to %g, and most others from %g to %g; if it is not an item, "
        "say which are with --items",
        name, k->ranges[j].ends[0], k->ranges[j].ends[1], (double)common->lowest / USP_MARK_SCALE,
        (double)common->highest / USP_MARK_SCALE);
  else if (unrelated)
    usp_caution(
        call,
        "column '%.60s' has next to nothing to do with the others; if it is not an item, say "
        "which are with --items",
        name);
}

USP_COLD usp_status usp_judge_trusted(usp_call *call, usp_kin *k, bool ordered) {
  const double most_skew =
      (1 - 2 * USP_LEAST_MINORITY) / sqrt(USP_LEAST_MINORITY * (1 - USP_LEAST_MINORITY));
  const usp_person_sample *s = &k->sample;
  const usp_kin_standing *standings = usp_find_standings(call, s);
  USP_TRY(call->status);
  for (size_t i = 0, n_suspects = 0; i < k->n_trusted && n_suspects < USP_MOST_SUSPECTS; i++) {
    const size_t j = i % 2 ? k->n_trusted - 1 - i / 2 : i / 2;
    const usp_kin_standing *t = standings + j;
    const double n = (double)s->items[j].n;
    const bool plain = fabs(t->products) > USP_PLAIN_CORRELATION * sqrt(n * t->squares);
    const bool telling = n >= USP_LEAST_PERSONS && fabs(t->cubes) < most_skew * n;
    const bool other = usp_has_other_scale(s->items + j, k->common);
    if (s->items[j].lowest == s->items[j].highest || k->continuous[k->columns[j]] ||
        !(other ? n >= USP_LEAST_PERSONS / 5.0 : telling && !plain))
      continue;
    n_suspects++;
    if (other && usp_is_sum(call, k, j)) k->reasons[k->columns[j]] = "the sum of other columns";
    else if (k->n_trusted >= USP_LEAST_ITEMS) usp_judge_stranger(call, k, j, ordered);
    USP_TRY(call->status);
  }
  return call->status;
}

/* Its range is a trusted column's; or, for continuous answers, covers half of one's and no more
   than twice that. */
USP_LOCAL bool usp_is_on_scale(const usp_kin *k, size_t item) {
  const double *own = k->ranges[item].ends;
  for (size_t j = 0; j < k->n_trusted; j++) {
    const double *other = k->ranges[j].ends,
                 shared = fmin(own[1], other[1]) - fmax(own[0], other[0]);
    if (k->continuous[k->columns[item]]
            ? 2 * shared >= fmax(own[1] - own[0], other[1] - other[0])
            : usp_same_scale(k->sample.items + item, k->common ? k->common : k->sample.items + j))
      return true;
  }
  return false;
}

/* A quantity has the benefit of the doubt, where a category must be shown to belong. Two groups can
   differ as much as two answers do. */
USP_LOCAL bool usp_behaves_as_item(usp_kin *k, size_t j) {
  const usp_sampled_item *item = k->sample.items + j;
  const usp_name_kind kind = usp_kind_of_name(k->sheet->names[k->columns[j]]);
  if (item->lowest == item->highest || kind == USP_NAMES_BOOKKEEPING ||
      (kind == USP_NAMES_A_GROUP && !item->has_middle))
    return false;
  if (k->n_trusted < 2) return kind == USP_NAMES_A_QUANTITY && k->sample.n_items > 2;
  if (!usp_is_on_scale(k, j)) return false;
  const double best = usp_best_relation(k, j);
  if (kind == USP_NAMES_A_QUANTITY && !k->continuous[k->columns[j]])
    return !usp_is_weak(k, j, best);
  return best > fmax(usp_chance_relation(item), USP_WEAK_SHARE * usp_typical_relation(k));
}

/* Revises the reasons that judge_columns gave: takes in columns that were out by their names alone
   but behave as items, leaves out sums, and warns of strangers. If answers are `ordered`, a
   stranger with a scale of its own is left out too. */
USP_COLD usp_status usp_judge_by_kinship(usp_call *call, const usp_worksheet *s,
                                         const bool *continuous, bool ordered,
                                         const char **reasons) {
  usp_kin k = USP_EMPTY(usp_kin);
  k.sheet = s;
  k.continuous = continuous;
  k.reasons = reasons;
  k.columns = USP_NEW(call, size_t, s->n_columns);
  k.typical = -1;
  USP_TRY(call->status);
  for (size_t c = 0; c < s->n_columns; c++)
    if (!reasons[c]) k.columns[k.n_trusted++] = c;
  size_t n = k.n_trusted;
  for (size_t c = 0; c < s->n_columns; c++)
    if (reasons[c] == usp_by_its_name && n < k.n_trusted + USP_MOST_SUSPECTS) k.columns[n++] = c;
  if (n < 3) return call->status;
  USP_TRY(usp_sample_columns(call, &k, n));
  USP_TRY(usp_score_sample(call, &k.sample, USP_MISSING));
  k.common = k.n_trusted ? usp_common_scale(&k.sample, k.n_trusted) : NULL;
  k.with = USP_NEW(call, usp_relation, n);
  USP_TRY(call->status);
  USP_TRY(usp_judge_trusted(call, &k, ordered));
  usp_list taken = {NULL, 0};
  for (size_t j = k.n_trusted; j < n; j++) {
    if (!usp_behaves_as_item(&k, j)) continue;
    reasons[k.columns[j]] = NULL;
    usp_append(call, &taken, s->names[k.columns[j]]);
  }
  if (taken.n)
    usp_caution(
        call,
        "these columns are fitted in spite of their names, since their answers are like the other "
        "items': %s; --items says which columns are items",
        usp_join(call, taken, taken.n));
  usp_discard(call, k.sample.answers);
  return call->status;
}
