/* The numbers that a fit is given and does not estimate: a model's, as a start or an anchor, and
   those of declared categories that nobody chose. */
#pragma once
#include "design.h"
#include "structure.h"

/* Puts item j's numbers from a model in `values`, as far as they mean the same there. `loadings`
   takes the place of the model's own. */
USP_LOCAL void usp_take_item(const usp_structure *s, size_t j, const usp_ifa_model *model,
                             const double *loadings, double *values) {
  const usp_item *item = s->bank.items + j;
  const usp_item *theirs = model->bank.items + j;
  const bool alike = theirs->type->adjacent == item->type->adjacent;
  const size_t first = usp_own_index(item, 0);
  if (!usp_share_a_scale(theirs, item)) return;
  for (size_t i = item->first; i < usp_item_end(item); i++) {
    const usp_parameter *p = s->table.of + i;
    if (i >= first && (!alike || i - first >= theirs->n_own)) continue;
    values[i] = usp_encode(item, p->role, usp_link_of(item, i),
                           i < first ? loadings[p->column]
                                     : *usp_number_of(&model->numbers, p->role, j, p->column));
    if (usp_is_step(item, i)) values[i] -= usp_steps_to(item, p->column) * values[first];
  }
}

USP_LOCAL void usp_take_anchor(usp_structure *s, const usp_design *d) {
  const usp_ifa_model *anchor = usp_as_ifa(d->spec.anchor);
  for (size_t j = 0; j < d->n_items; j++)
    if (usp_item_is_anchored(d, j))
      usp_take_item(s, j, anchor, anchor->numbers.loadings + j * d->n_factors, s->given);
  usp_put_covariance(&s->population, s->given, anchor->numbers.correlation);
}

/* The likelihood is greatest where an empty category has no chance. Its intercept is held so far
   out, times the square of the type's scale: 25 for a logistic item and 8.6 for a probit one. Any
   further thresholds beyond it are the second apart. */
#define USP_EDGE 8.6
#define USP_EDGE_STEP 0.05

/* For cumulative types. Threshold c lies between categories c and c + 1, and the two around an
   empty category are equal, but for USP_MIN_GAP. */
USP_LOCAL void usp_close_thresholds(usp_structure *s, const usp_item *item, const double *counts,
                                    size_t lowest, size_t highest) {
  const double edge = USP_EDGE * usp_square(item->type->scale);
  for (size_t c = 0; c + 1 < item->n_categories; c++) {
    const size_t i = usp_own_index(item, c);
    if (c < lowest) s->given[i] = edge + USP_EDGE_STEP * (double)(lowest - 1 - c);
    else if (c >= highest) s->given[i] = -edge - USP_EDGE_STEP * (double)(c - highest);
    else if (counts[c + 1] == 0) usp_tie(&s->table, i - 1, i);
  }
}

/* For adjacent categories, where intercept c is category c + 1's and the first category has none.
 */
USP_LOCAL void usp_close_steps(usp_structure *s, const usp_item *item, const double *counts,
                               size_t lowest) {
  const double edge = USP_EDGE * usp_square(item->type->scale);
  for (size_t c = 1; c < item->n_categories; c++)
    if (c == lowest || counts[c + 1] == 0) {
      s->given[usp_own_index(item, c - 1)] = c == lowest ? edge : lowest ? 0 : -edge;
      if (item->type->n_extra) s->given[usp_own_index(item, item->n_categories - 2 + c)] = 0;
    }
}

/* Makes the item fit as it would without its empty categories. One that nobody answered gets equal
   chances. */
USP_LOCAL void usp_close_empty_categories(usp_structure *s, const usp_item *item,
                                          const double *counts) {
  const size_t n = item->n_categories;
  size_t lowest = 0, highest = n - 1;
  if (usp_is_kind(item, USP_RSM)) { /* its steps come from the other items */
    if (counts[0] == 0) s->given[usp_own_index(item, 0)] = 0;
    return;
  }
  while (lowest < highest && counts[lowest + 1] == 0) lowest++;
  while (highest > lowest && counts[highest + 1] == 0) highest--;
  for (size_t c = 0; c < item->n_own && lowest == highest; c++) {
    const size_t i = usp_own_index(item, c);
    const bool threshold = c + 1 < n && !item->type->adjacent;
    s->given[i] = threshold ? usp_logit(1 - (double)(c + 1) / (double)n) * item->type->scale /
                                  USP_LOGISTIC_SCALE
                            : s->table.of[i].prior_mean;
  }
  if (counts[0] == 0) return;
  if (item->type->adjacent) usp_close_steps(s, item, counts, lowest);
  if (item->type->ordered) usp_close_thresholds(s, item, counts, lowest, highest);
}

USP_LOCAL void usp_take_given(usp_structure *s, const usp_design *d) {
  if (!s->given) return;
  usp_fill(s->given, USP_NOT_GIVEN, s->table.n);
  if (d->has_anchor) usp_take_anchor(s, d);
  for (size_t j = 0; j < d->n_items; j++)
    if (!usp_item_is_anchored(d, j) && usp_count_chosen(d->data, j) < d->data->n_categories[j])
      usp_close_empty_categories(s, s->bank.items + j, usp_item_counts(d->data, j));
}
