/* Whether a fit has been ruined by answers to items that were chosen adaptively. */
#pragma once
#include "../../fit/warnings.h"
#include "../items/layout.h"

#define USP_WILD_LOADING 4.0 /* on the logistic scale */
#define USP_FEWEST_STEEP 2
#define USP_WILD_SHARE 0.05 /* of the items: those that are steep, or run against the rest */
#define USP_ADAPTIVE_DISPERSION 1.6
#define USP_UNEVEN_EXPOSURE 0.3 /* the coefficient of variation of the items' answers */

/* The variance of a person's sum of answers about the items' means, over what it would be if the
   answers were independent. Abler persons raise it far above 1, unless they get harder items. */
USP_COLD double usp_dispersion_of_sums(const usp_data *d) {
  double sums = 0, squares = 1e-300;
  for (size_t p = 0; p < d->n_patterns; p++) {
    const usp_row row = usp_pattern_row(d, p);
    double sum = 0;
    for (size_t i = 0; i < row.n; i++) {
      const size_t j = usp_row_item(row, i);
      const double *counts = usp_item_counts(d, j);
      double gap = usp_row_answer(row, i);
      if (gap == 0 || counts[0] <= 0 || usp_is_continuous(&d->codebook, j)) continue;
      for (size_t c = 1; c <= d->n_categories[j]; c++) gap -= (double)c * counts[c] / counts[0];
      sum += gap;
      squares += d->weights[p] * gap * gap;
    }
    sums += d->weights[p] * sum * sum;
  }
  return sums / squares;
}

/* A rank has only its own persons, and all must warn alike; so ranks do not look. */
USP_COLD void usp_warn_if_adaptive(usp_fit *fit, const usp_bank *bank) {
  const usp_data *d = fit->data;
  size_t n_steep = 0, n_negative = 0, n_lone = 0;
  double sum = 0, squares = 0;
  if (fit->options.n_ranks > 1 || d->all_answers > 0.8 * d->all_patterns * (double)bank->n_items)
    return;
  for (const usp_item *item = bank->items; item < bank->items + bank->n_items; item++) {
    if (!item->type || item->type->continuous || item->n_loadings != 1) continue;
    const double a = fit->beta[item->first] * USP_LOGISTIC_SCALE / item->type->scale;
    const double n = usp_item_counts(d, (size_t)(item - bank->items))[0];
    sum += n;
    squares += n * n;
    n_lone++;
    n_steep += fabs(a) > USP_WILD_LOADING;
    n_negative += a < 0;
  }
  const size_t n_turned = usp_min(n_negative, n_lone - n_negative);
  if (n_steep >= USP_FEWEST_STEEP &&
      (double)(n_steep + n_turned) > USP_WILD_SHARE * (double)n_lone &&
      squares * (double)n_lone > (1 + usp_square(USP_UNEVEN_EXPOSURE)) * sum * sum &&
      usp_dispersion_of_sums(d) < USP_ADAPTIVE_DISPERSION)
    usp_warn(fit, USP_WARN_ADAPTIVE_DATA, n_steep + n_turned, 0);
}
