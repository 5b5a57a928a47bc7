/* Which of a nominal item's slopes is pinned. It is the last category's, as is usual, unless that
   category is so like the first that the others' slopes would run away. */
#pragma once
#include "../design/structure.h"

#define USP_STEEPEST_SLOPE 1.5 /* beside the pinned one */

/* Whether nothing but zeros and the default limits holds the item's loadings. */
USP_LOCAL bool usp_loadings_are_loose(const usp_structure *s, const usp_item *item) {
  const double limit = usp_loading_limit(item, s->limits);
  for (size_t i = item->first; i < item->first + item->n_loadings; i++) {
    const usp_parameter *p = s->table.of + i;
    if (usp_is_tied(&s->table, i) || p->lower != -p->upper || (p->upper != 0 && p->upper != limit))
      return false;
  }
  return true;
}

USP_LOCAL bool usp_is_given(const usp_structure *s, size_t i) {
  return s->given && s->given[i] != USP_NOT_GIVEN;
}

/* Returns whether it had to scale the item's parameters. */
USP_LOCAL bool usp_pin_slope(usp_structure *s, const usp_item *item, bool may_move, double *beta) {
  const size_t first = usp_own_index(item, item->n_categories - 1), end = usp_item_end(item);
  const double top = (double)item->n_categories - 1;
  size_t pinned = USP_NONE, steepest = USP_NONE, last = USP_NONE;
  for (size_t i = first; i < end; i++) {
    if (usp_is_given(s, i)) continue;
    if (beta[i] == top) pinned = i;
    if (steepest == USP_NONE || fabs(beta[i]) > fabs(beta[steepest])) steepest = i;
    last = i;
  }
  if (last == USP_NONE) return false;
  const bool moves =
      usp_loadings_are_loose(s, item) && beta[steepest] != 0 &&
      (pinned == USP_NONE || (may_move && fabs(beta[steepest]) > USP_STEEPEST_SLOPE * top));
  if (moves) {
    const double ratio = beta[steepest] / top;
    usp_scale(beta + item->first, ratio, item->n_loadings);
    usp_scale(beta + first, 1 / ratio, end - first);
    pinned = steepest;
  }
  if (pinned == USP_NONE) pinned = last;
  beta[pinned] = top;
  usp_bound_slopes(&s->table, item, pinned);
  for (size_t i = first; i < end; i++)
    if (usp_is_given(s, i)) usp_bound(&s->table, i, s->given[i], s->given[i]);
  return moves;
}

/* Bounds every nominal item's slopes to suit beta, which says which one is pinned. Returns whether
   any pin has moved. */
USP_COLD bool usp_pin_slopes(usp_structure *s, bool may_move, double *beta) {
  bool moved = false;
  for (const usp_item *item = s->bank.items; item < s->bank.items + s->bank.n_items; item++)
    if (usp_is_kind(item, USP_NOMINAL) && usp_pin_slope(s, item, may_move, beta)) moved = true;
  return moved;
}
