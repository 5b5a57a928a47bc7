/* The items' feasible set: bounds, equal parameters, and thresholds in order. */
#pragma once
#include "layout.h"

#define USP_MIN_GAP 1e-5 /* between thresholds: a category's chance stays above float rounding */

/* Moves thresholds apart where they are out of order, without leaving their bounds. False if the
   bounds do not allow it. */
USP_LOCAL bool usp_order_thresholds(const usp_table *table, const usp_item *item, double *beta,
                                    double gap) {
  if (!item->type || !item->type->ordered) return true;
  const size_t first = usp_own_index(item, 0), last = first + item->n_categories - 2;
  bool ordered = true;
  for (size_t i = first + 1; i <= last; i++)
    beta[i] = usp_most(usp_least(beta[i], beta[i - 1] - gap), table->of[i].lower);
  for (size_t i = last; i-- > first;) {
    beta[i] = usp_least(usp_most(beta[i], beta[i + 1] + gap), table->of[i].upper);
    ordered = ordered && beta[i] - beta[i + 1] >= USP_MIN_GAP / 2;
  }
  return ordered;
}

/* Makes every item's parameters feasible, with thresholds at least `gap` apart. */
USP_LOCAL void usp_repair_items(const usp_bank *bank, const usp_table *table,
                                usp_item_limits limits, double *beta, double gap) {
  for (size_t j = 0; j < bank->n_items; j++) {
    const usp_item *item = bank->items + j;
    double *x = beta + item->first;
    const double length = limits.by_length ? sqrt(usp_dot(x, x, item->n_loadings)) : 0;
    if (length > 0 && length > usp_loading_limit(item, limits))
      usp_scale(x, usp_loading_limit(item, limits) / length, item->n_loadings);
    for (size_t i = item->first; i < usp_item_end(item); i++)
      beta[i] = usp_within_bounds(table, i, beta[table->of[i].leader]);
    usp_order_thresholds(table, item, beta, gap);
  }
}

USP_LOCAL bool usp_loading_is_at_limit(const usp_item *item, usp_item_limits limits, double a) {
  return fabs(a) >= USP_AT_LIMIT * usp_loading_limit(item, limits);
}

/* Whether the item is held at one of the default limits. */
USP_LOCAL bool usp_ran_away(const usp_table *table, const usp_item *item, usp_item_limits limits,
                            const double *beta) {
  const double *x = beta + item->first;
  if (!item->type) return false;
  const double limit = USP_AT_LIMIT * usp_loading_limit(item, limits);
  bool away = limits.by_length && usp_dot(x, x, item->n_loadings) >= limit * limit;
  for (size_t i = 0; i < item->n_loadings; i++)
    away = away || (fabs(x[i]) >= limit && !usp_is_fixed(table, item->first + i));
  for (size_t c = 0; c + 1 < item->n_categories; c++)
    away = away || (fabs(x[item->n_loadings + c]) >= USP_AT_LIMIT * usp_intercept_limit(item, c) &&
                    !usp_is_fixed(table, usp_own_index(item, c)));
  return away;
}

/* Shortens each item's move from the incumbent so that no gap between thresholds loses over half.
 */
USP_LOCAL void usp_keep_gaps(const usp_bank *bank, const usp_table *table, double *beta,
                             const double *incumbent) {
  for (size_t j = 0; j < bank->n_items; j++) {
    const usp_item *item = bank->items + j;
    double share = 1;
    for (size_t c = 1; c + 1 < item->n_categories && item->type->ordered; c++) {
      const size_t i = usp_own_index(item, c);
      const double gap = incumbent[i - 1] - incumbent[i], loss = gap - (beta[i - 1] - beta[i]);
      if (loss * share > gap / 2 && table->of[i].leader != table->of[i - 1].leader)
        share = gap / 2 / loss;
    }
    for (size_t i = usp_own_index(item, 0); i < usp_item_end(item) && share < 1; i++)
      beta[i] = incumbent[i] + share * (beta[i] - incumbent[i]);
  }
}
