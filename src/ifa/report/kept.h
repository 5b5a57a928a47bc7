/* Items of a warm start that these data say nothing about. They take no part in the fit, and come
   back in its model with the numbers that they had. */
#pragma once
#include "../design/design.h"
#include "../model/model.h"

typedef struct usp_kept_items {
  size_t *n_categories; /* [n_items]; 0 for an item that is not kept. NULL without a start. */
  int *codes;
  usp_item_type *types;
  usp_ifa_numbers numbers; /* the start's loadings of every item, and all else of the kept ones */
} usp_kept_items;

/* Exploratory factors need not be the start's. */
USP_COLD void usp_kept_layout(usp_kept_items *k, usp_arena *arena, const usp_design *d,
                              const usp_ifa_model *m) {
  if (!d->has_start || d->exploratory) return;
  k->n_categories = USP_TAKE(arena, size_t, d->n_items);
  k->codes = USP_RESERVE(arena, int, d->n_items * m->model.codebook.max_categories);
  k->types = USP_RESERVE(arena, usp_item_type, d->n_items);
  usp_ifa_numbers_layout(&k->numbers, m, arena);
}

USP_LOCAL bool usp_item_is_kept(const usp_kept_items *k, size_t j) {
  return k->n_categories && k->n_categories[j];
}

/* All of an item's numbers but its loadings. */
USP_LOCAL void usp_copy_own_numbers(const usp_ifa_numbers *to, const usp_ifa_numbers *from,
                                    size_t j, size_t n_categories) {
  static const usp_role roles[] = {USP_ROLE_INTERCEPT, USP_ROLE_GUESSING, USP_ROLE_SLOPE,
                                   USP_ROLE_CEILING, USP_ROLE_RESIDUAL};
  for (size_t i = 0; i < (to->extras && from->extras ? 5U : 2U); i++)
    for (size_t c = 0; c < (i == 0 || roles[i] == USP_ROLE_SLOPE ? n_categories - 1 : 1); c++)
      *usp_number_of(to, roles[i], j, c) = *usp_number_of(from, roles[i], j, c);
}

/* While the start is still there. An item must fit in the arrays of the model `m`. */
USP_COLD void usp_keep_unplayed_items(usp_kept_items *k, const usp_design *d, const usp_model *m) {
  if (!k->n_categories) return;
  const usp_model *start = d->spec.start;
  const usp_ifa_model *old = usp_as_ifa(start);
  const size_t n_items = usp_min(d->n_items, start->codebook.n_items),
               stride = m->codebook.max_categories;
  usp_copy(k->numbers.loadings, old->numbers.loadings, n_items * d->n_factors);
  for (size_t j = 0; j < n_items; j++) {
    const size_t n = start->n_categories[j];
    if (usp_count_chosen(d->data, j) >= 2 || usp_item_is_anchored(d, j) || n < 2 || n > stride ||
        (usp_needs_extras(old->types[j]) && !d->has_extras))
      continue;
    k->n_categories[j] = n;
    k->types[j] = old->types[j];
    for (size_t c = 0; c < n; c++) k->codes[j * stride + c] = usp_code_of(&start->codebook, j, c);
    usp_copy_own_numbers(&k->numbers, &old->numbers, j, n);
  }
}

/* Before the model is opened. A factor may have been turned round since the start. */
USP_COLD void usp_restore_kept_items(const usp_kept_items *k, usp_ifa_model *m) {
  const size_t n = m->bank.n_factors, n_items = m->bank.n_items,
               stride = m->model.codebook.max_categories;
  for (size_t factor = 0; factor < n && k->n_categories; factor++) {
    const double *old = k->numbers.loadings + factor;
    double *now = m->numbers.loadings + factor, agreement = 0;
    for (size_t j = 0; j < n_items; j++)
      agreement += usp_item_is_kept(k, j) ? 0 : old[j * n] * now[j * n];
    for (size_t j = 0; j < n_items; j++)
      if (usp_item_is_kept(k, j)) now[j * n] = agreement < 0 ? 0 - old[j * n] : old[j * n];
  }
  for (size_t j = 0; j < n_items; j++) {
    if (!usp_item_is_kept(k, j)) continue;
    m->types[j] = k->types[j];
    m->model.n_categories[j] = k->n_categories[j];
    memcpy(m->model.codes + j * stride, k->codes + j * stride,
           k->n_categories[j] * sizeof *k->codes);
    usp_copy_own_numbers(&m->numbers, &k->numbers, j, k->n_categories[j]);
  }
}
