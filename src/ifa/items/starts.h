/* Starting values for one item, from its standardised loadings and the weight of each answer.

   An item with communality h has loadings of scale / sqrt(1 - h) times the standardised ones, and
   thresholds of that multiple of its marginal ones (Takane and de Leeuw, 1987). */
#pragma once
#include "layout.h"

#define USP_MOST_COMMUNALITY 0.75 /* a rough estimate above this would start the item too steep */

/* Correlations of answers are weaker than those of the responses beneath them, by about this. */
USP_LOCAL double usp_attenuation(const usp_item *item) {
  return item->type->continuous ? 1 : item->n_categories > 2 ? 1.25 : 1.45;
}

/* For a cumulative type. The share `guessing` of those who do not know succeed all the same. */
USP_LOCAL void usp_start_above_guessing(const usp_item *item, const double *counts, double stretch,
                                        double guessing, double *own) {
  double above = 1;
  for (size_t c = 0; c + 1 < item->n_categories; c++) {
    above -= counts[c + 1] / counts[0];
    const double known = usp_clamp((above - guessing) / (1 - guessing), above / 4 + 1e-9, 1 - 1e-9);
    own[c] = usp_logit(known) * stretch * item->type->scale / USP_LOGISTIC_SCALE;
  }
}

USP_LOCAL void usp_start_thresholds(const usp_item *item, const double *counts, double stretch,
                                    double *own) {
  usp_start_above_guessing(item, counts, stretch, 0, own);
}

/* Under adjacent categories the same relation to eta takes a loading that falls as about this power
   of the number of steps. */
#define USP_STEP_POWER 0.6

/* Starts an item's own parameters from usp_item_counts and 1 / sqrt(1 - communality). Its extras
   are at the means of their priors. */
typedef void usp_own_start(const usp_item *item, const double *counts, double stretch, double *own);

/* Sets the item's part of beta. `explained` is its communality. No standardised loading starts
   nearer to 0 than `least`. Extra parameters start at the mean of their prior. */
USP_LOCAL void usp_start_item(const usp_table *table, const usp_item *item, usp_own_start *start,
                              const double *counts, const double *standardised, double explained,
                              double least, double *beta) {
  const double stretch = 1 / sqrt(1 - usp_clamp(explained, 0, USP_MOST_COMMUNALITY));
  const double steps = pow(usp_steps_to(item, item->n_categories - 2), USP_STEP_POWER);
  const double excess =
      explained > USP_MOST_COMMUNALITY ? sqrt(USP_MOST_COMMUNALITY / explained) : 1;
  const double scale =
      item->type->continuous ? excess : item->type->scale * stretch / steps * excess;
  for (size_t i = 0; i < item->n_loadings; i++) {
    const double loading = standardised[item->factors[i]];
    beta[item->first + i] = scale * copysign(usp_most(fabs(loading), least), loading);
  }
  for (size_t i = usp_own_index(item, 0); i < usp_item_end(item); i++)
    beta[i] = table->of[i].prior_mean;
  start(item, counts, stretch, beta + usp_own_index(item, 0));
}
