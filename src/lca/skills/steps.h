/* From a fit's vector to usp_skill_parameters. */
#pragma once
#include "../structure.h"
#include "model.h"

/* Item j's level for a combination of its skills. */
USP_LOCAL size_t usp_combination_level(const usp_classes *s, size_t j, size_t combination) {
  size_t profile = 0;
  if (s->nodes.n == 0) return usp_level_of(&s->items, j, combination);
  for (size_t rest = s->items.of[j].mask; rest; rest &= rest - 1, combination /= 2)
    if (combination & 1) profile |= rest & (0 - rest);
  return usp_level_of(&s->items, j, s->nodes.of_class[profile]);
}

/* Spreads a vector shaped like beta, the estimate or its errors. */
USP_LOCAL void usp_spread_steps(const usp_classes *s, const double *values,
                                const usp_skill_numbers *out) {
  const size_t n = s->population.n_skills;
  for (size_t j = 0, i = 0; j < s->items.n; j++) {
    const usp_lca_item *item = s->items.of + j;
    out->skills[j] = (uint32_t)item->mask;
    for (size_t c = 0; c < (size_t)1 << usp_count_bits(item->mask); c++)
      out->chances[i++] = values[usp_level_index(item, usp_combination_level(s, j, c)) + 1];
  }
  for (size_t g = 0; g < out->n_populations; g++) {
    const usp_membership m = usp_group_membership(s, g);
    const usp_trait t = usp_trait_of(&m, values);
    usp_copy(out->intercepts + g * n, t.intercepts, n);
    if (t.loadings) usp_copy(out->loadings + g * n, t.loadings, n);
  }
}
