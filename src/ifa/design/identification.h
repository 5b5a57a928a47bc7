/* Refuses models that plainly cannot be identified. Subtler cases end in a singular information
   matrix, which the standard errors report. */
#pragma once
#include "constraints.h"

/* Where item j's loading on factor k is, unless it must be 0; else USP_NONE. */
USP_LOCAL size_t usp_possible_loading(const usp_structure *s, size_t j, size_t k) {
  const size_t i = usp_loading_index(s->bank.items + j, k);
  return i != USP_NONE && usp_is_fixed(&s->table, i) && s->table.of[i].lower == 0 ? USP_NONE : i;
}

/* Whether one of the factor's loadings is fixed away from 0, or tied to another. */
USP_LOCAL bool usp_is_anchored(const usp_structure *s, size_t k) {
  for (size_t j = 0; j < s->bank.n_items; j++) {
    const size_t i = usp_possible_loading(s, j, k);
    if (i != USP_NONE && (usp_is_fixed(&s->table, i) || usp_is_tied(&s->table, i))) return true;
  }
  return false;
}

/* Whether every item of factor k may load on factor l too. */
USP_LOCAL bool usp_is_nested(const usp_structure *s, size_t k, size_t l) {
  for (size_t j = 0; j < s->bank.n_items; j++)
    if (usp_possible_loading(s, j, k) != USP_NONE && usp_possible_loading(s, j, l) == USP_NONE)
      return false;
  return true;
}

USP_COLD usp_status usp_check_factor(const usp_design *d, const usp_structure *s, size_t k,
                                     usp_error *error) {
  usp_label label, other;
  size_t n_items = 0;
  bool correlated = false;
  for (size_t j = 0; j < d->n_items; j++) n_items += usp_possible_loading(s, j, k) != USP_NONE;
  USP_REQUIRE(n_items > 0, error, USP_ERROR_MODEL,
              "factor %s is empty: the Q matrix gives it no item that has two different answers",
              usp_factor_label(d, &label, k));
  if (usp_is_anchored(s, k) || usp_is_penalised(&d->spec) || d->rotated) return USP_OK;
  for (size_t l = 0; l < d->n_factors; l++) {
    if (l == k) continue;
    const size_t i = usp_covariance_index(&s->population, k, l);
    correlated = correlated || s->table.of[i].lower != 0 || s->table.of[i].upper != 0;
    if (!usp_is_nested(s, k, l) || usp_is_anchored(s, l)) continue;
    USP_REQUIRE(!usp_is_nested(s, l, k), error, USP_ERROR_MODEL,
                "factors %s and %s have the same items, so they cannot be told apart",
                usp_factor_label(d, &label, k), usp_factor_label(d, &other, l));
    USP_REQUIRE(usp_is_fixed(&s->table, i), error, USP_ERROR_MODEL,
                "every item of factor %s is also on factor %s, so their correlation cannot be "
                "identified; fix it, or make the factors orthogonal",
                usp_factor_label(d, &label, k), usp_factor_label(d, &other, l));
  }
  USP_REQUIRE(n_items >= (correlated ? 2U : 3U), error, USP_ERROR_MODEL,
              "factor %s cannot be identified from %zu of the items: it needs three, or two and a "
              "correlated factor",
              usp_factor_label(d, &label, k), n_items);
  return USP_OK;
}

/* The free parameters at beta, or with NULL at any. A penalty's zeros are not free, nor are an
   empty factor's correlations, nor a rotation's angles. */
USP_LOCAL size_t usp_count_free(const usp_design *d, const usp_table *table, const double *beta) {
  bool loaded[USP_MAX_FACTORS] = {false};
  size_t n = 0;
  for (size_t i = 0; i < table->n; i++) { /* the loadings come before the correlations */
    const usp_parameter *p = table->of + i;
    const bool zero = p->role == USP_ROLE_LOADING && beta && beta[i] == 0;
    const bool idle = p->role == USP_ROLE_CORRELATION && !(loaded[p->owner] && loaded[p->column]);
    n += p->leader == i && !usp_is_fixed(table, i) && !(zero && !d->rotated) && !idle;
    if (p->role == USP_ROLE_LOADING && !zero) loaded[p->column] = true;
  }
  return n - (d->rotated ? usp_triangle(d->n_factors - 1) : 0);
}

/* `work` holds a vector of parameters. */
USP_COLD usp_status usp_check_bounds(const usp_design *d, usp_structure *s, double *work,
                                     usp_error *error) {
  for (size_t j = 0; j < d->n_items; j++) {
    const usp_item *item = s->bank.items + j;
    usp_label label;
    for (size_t i = item->first; i < usp_item_end(item); i++) {
      USP_REQUIRE(s->table.of[i].lower <= s->table.of[i].upper, error, USP_ERROR_MODEL,
                  "a loading of item %s must equal others whose bounds it does not share",
                  usp_item_label(d, &label, j));
      USP_REQUIRE(usp_share_a_scale(usp_owner_of(s, s->table.of[i].leader), item), error,
                  USP_ERROR_MODEL,
                  "a loading of item %s cannot equal that of an item in other units",
                  usp_item_label(d, &label, j));
      work[i] = s->table.of[i].upper;
    }
    USP_REQUIRE(usp_order_thresholds(&s->table, item, work, USP_MIN_GAP), error, USP_ERROR_MODEL,
                "the constraints on item %s do not let its intercepts decrease",
                usp_item_label(d, &label, j));
  }
  USP_REQUIRE(usp_standard_open(&s->population, &s->table), error, USP_ERROR_MODEL,
              "no positive definite matrix has the constrained correlations");
  return USP_OK;
}

USP_COLD usp_status usp_check_identification(const usp_design *d, const usp_structure *s,
                                             usp_error *error) {
  const size_t n_items = usp_count_fitted(d->data), n = d->n_factors;
  const bool penalised = usp_is_penalised(&d->spec);
  /* Ledermann's (1937) bound: no more loadings than there are correlations between items. */
  const bool enough =
      n < n_items && (penalised || (n_items - n) * (n_items - n) >= n_items + n || n_items > 1000);
  USP_REQUIRE(!d->exploratory || d->constrained || enough, error, USP_ERROR_MODEL,
              "%zu items are too few to identify %zu exploratory factors", n_items, n);
  for (size_t k = 0; k < n; k++) USP_TRY(usp_check_factor(d, s, k, error));
  const size_t n_free = penalised ? 0 : usp_count_free(d, &s->table, NULL),
               n_cells = usp_count_cells(d->data);
  USP_REQUIRE(n_free < n_cells || usp_has_background(d->data), error, USP_ERROR_MODEL,
              "the model has %zu free parameters, but the answers can determine only %zu", n_free,
              n_cells - 1);
  return USP_OK;
}
