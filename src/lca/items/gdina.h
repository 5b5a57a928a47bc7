/* G-DINA (de la Torre, 2011): a level for each combination of an item's skills, free or in order.
 */
#pragma once
#include "order.h"
#include "rule.h"

USP_LOCAL size_t usp_gdina_count(size_t mask, size_t n_classes) {
  (void)n_classes;
  return (size_t)1 << usp_count_bits(mask);
}

USP_LOCAL void usp_gdina_levels(size_t mask, size_t n_classes, uint16_t *levels) {
  for (size_t c = 0; c < n_classes; c++) levels[c] = (uint16_t)usp_combination_of(c, mask);
}

USP_COLD void *usp_monotone_layout(usp_arena *arena, size_t max_levels) {
  usp_lattice plan, *placed = USP_RESERVE(arena, usp_lattice, 1);
  usp_lattice_layout(placed ? placed : &plan, arena, max_levels);
  return placed;
}

USP_LOCAL void usp_monotone_link(usp_levels levels, void *work) {
  usp_project_monotone(*(usp_lattice *)work, levels.successes, levels.weights, levels.n);
}

USP_LOCAL const usp_rule usp_gdina_rule = {
    {"gdina", "G-DINA", "a chance of success for each combination of an item's skills"},
    USP_MAX_SKILLS,
    USP_MAX_RESTRICTED_SKILLS,
    false,
    usp_gdina_count,
    usp_gdina_levels,
    NULL,
    NULL,
    USP_NOT_ADDITIVE};

USP_LOCAL const usp_rule usp_monotone_rule = {
    {"gdina", "monotone G-DINA",
     "a chance of success for each combination of an item's skills, rising with each"},
    USP_MAX_SKILLS,
    USP_MAX_RESTRICTED_SKILLS,
    false,
    usp_gdina_count,
    usp_gdina_levels,
    usp_monotone_layout,
    usp_monotone_link,
    USP_NOT_ADDITIVE};
