/* Refuses models that plainly cannot be identified. Subtler cases end in a singular information
   matrix, which the standard errors report. */
#pragma once

#include "spec.h"

USP_LOCAL bool usp_may_load(const usp_ifa *f, size_t j, size_t k) {
  const size_t i = usp_loading_index(f, j, k);
  return i != USP_NONE && !(usp_is_fixed(f, i) && f->lower[i] == 0);
}

/* Whether one of the factor's loadings is fixed away from 0, or tied to another. */
USP_LOCAL bool usp_is_anchored(const usp_ifa *f, size_t k) {
  for (size_t j = 0; j < f->n_items; j++) {
    const size_t i = usp_may_load(f, j, k) ? usp_loading_index(f, j, k) : USP_NONE;
    if (i != USP_NONE && (usp_is_fixed(f, i) || f->leader[i] != i || f->mate[i] != USP_NONE))
      return true;
  }
  return false;
}

/* Whether every item of factor k may load on factor l too. */
USP_LOCAL bool usp_is_nested(const usp_ifa *f, size_t k, size_t l) {
  for (size_t j = 0; j < f->n_items; j++)
    if (usp_may_load(f, j, k) && !usp_may_load(f, j, l)) return false;
  return true;
}

USP_LOCAL usp_status usp_check_factor(const usp_ifa *f, size_t k, usp_error *error) {
  usp_label label, other;
  size_t n_items = 0;
  bool correlated = false;
  for (size_t j = 0; j < f->n_items; j++) n_items += usp_may_load(f, j, k);
  USP_REQUIRE(n_items > 0, error, USP_ERROR_MODEL,
              "factor %s is empty: the Q matrix gives it no item that has two different answers",
              usp_factor_label(f, &label, k));
  if (usp_is_anchored(f, k) || usp_is_penalised(&f->spec) || f->rotated) return USP_OK;
  for (size_t l = 0; l < f->n_factors; l++) {
    if (l == k) continue;
    const size_t i = usp_covariance_index(f, k, l);
    correlated = correlated || f->lower[i] != 0 || f->upper[i] != 0;
    if (!usp_is_nested(f, k, l) || usp_is_anchored(f, l)) continue;
    USP_REQUIRE(!usp_is_nested(f, l, k), error, USP_ERROR_MODEL,
                "factors %s and %s have the same items, so they cannot be told apart",
                usp_factor_label(f, &label, k), usp_factor_label(f, &other, l));
    USP_REQUIRE(usp_is_fixed(f, i), error, USP_ERROR_MODEL,
                "every item of factor %s is also on factor %s, so their correlation cannot be "
                "identified; fix it, or make the factors orthogonal",
                usp_factor_label(f, &label, k), usp_factor_label(f, &other, l));
  }
  USP_REQUIRE(n_items >= (correlated ? 2U : 3U), error, USP_ERROR_MODEL,
              "factor %s cannot be identified from %zu of the items: it needs three, or two and a "
              "correlated factor",
              usp_factor_label(f, &label, k), n_items);
  return USP_OK;
}

/* The free parameters at beta. A penalty's zeros, and an empty factor's correlations, are not. */
USP_LOCAL size_t usp_count_free(const usp_ifa *f, const double *beta) {
  bool loaded[USP_MAX_FACTORS] = {false};
  size_t n = 0;
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    const usp_item *item = f->bank.items + f->owner[i];
    const bool loading = usp_is_loading(f, i), zero = loading && beta && beta[i] == 0;
    n += f->leader[i] == i && !usp_is_fixed(f, i) && !(zero && !f->rotated);
    if (loading && !zero) loaded[item->factors[i - item->first]] = true;
  }
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t l = 0; l < k; l++)
      n += loaded[k] && loaded[l] && !usp_is_fixed(f, usp_covariance_index(f, k, l));
  return n - (f->rotated ? usp_triangle(f->n_factors - 1) : 0);
}

USP_LOCAL usp_status usp_check_bounds(const usp_ifa *f, usp_error *error) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    usp_label label;
    for (size_t i = item->first; i < item->first + usp_item_size(item); i++) {
      USP_REQUIRE(f->lower[i] <= f->upper[i], error, USP_ERROR_MODEL,
                  "a loading of item %s must equal others whose bounds it does not share",
                  usp_item_label(f, &label, j));
      f->origin[i] = f->upper[i];
    }
    USP_REQUIRE(!item->type || !item->type->ordered ||
                    usp_order_thresholds(f, item, f->origin, USP_MIN_GAP),
                error, USP_ERROR_MODEL,
                "the constraints on item %s do not let its intercepts decrease",
                usp_item_label(f, &label, j));
  }
  USP_REQUIRE(usp_find_base(f), error, USP_ERROR_MODEL,
              "no positive definite matrix has the constrained correlations");
  return USP_OK;
}

USP_LOCAL usp_status usp_check_identification(const usp_ifa *f, usp_error *error) {
  const size_t n_items = f->chains.n_fitted, n = f->n_factors;
  const bool penalised = usp_is_penalised(&f->spec);
  USP_TRY(usp_check_bounds(f, error));
  /* Ledermann's bound: no more loadings than there are correlations between items. */
  const bool enough =
      n < n_items && (penalised || (n_items - n) * (n_items - n) >= n_items + n || n_items > 1000);
  USP_REQUIRE(!f->exploratory || f->spec.n_constraints || enough, error, USP_ERROR_MODEL,
              "%zu items are too few to identify %zu exploratory factors", n_items, n);
  for (size_t k = 0; k < n; k++) USP_TRY(usp_check_factor(f, k, error));
  const size_t n_free = penalised ? 0 : usp_count_free(f, NULL),
               n_cells = usp_count_cells(f->fit.data);
  USP_REQUIRE(n_free < n_cells, error, USP_ERROR_MODEL,
              "the model has %zu free parameters, but the answers can determine only %zu", n_free,
              n_cells - 1);
  return USP_OK;
}
