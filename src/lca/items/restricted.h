/* The paper's restricted model (its section 3.3): an item's masters share the highest level, the
   empty profile has the lowest, and every other profile has one of its own between. */
#pragma once
#include "order.h"
#include "rule.h"

USP_LOCAL size_t usp_restricted_count(size_t mask, size_t n_classes) {
  return n_classes - (n_classes >> usp_count_bits(mask)) + 1;
}

/* The first master is class `mask`, which is therefore also the masters' level. */
USP_LOCAL void usp_restricted_levels(size_t mask, size_t n_classes, uint16_t *levels) {
  for (size_t c = 0, next = 0; c < n_classes; c++)
    levels[c] = (uint16_t)((c & mask) == mask && c > mask ? mask : next++);
}

USP_LOCAL void usp_restricted_link(usp_levels levels, void *work) {
  (void)work;
  usp_project_restricted(levels.successes, levels.weights, levels.n, levels.mask);
}

USP_LOCAL const usp_rule usp_restricted_rule = {
    {"restricted", "the restricted model",
     "a chance of success for each item and profile; masters equal and highest, no skills lowest"},
    USP_MAX_RESTRICTED_SKILLS,
    USP_MAX_RESTRICTED_SKILLS,
    false,
    usp_restricted_count,
    usp_restricted_levels,
    NULL,
    usp_restricted_link,
    USP_NOT_ADDITIVE};
