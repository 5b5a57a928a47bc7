/* The two gates: DINA needs all of an item's skills (Junker and Sijtsma, 2001), and DINO any of
   them (Templin and Henson, 2006). */
#pragma once
#include "rule.h"

USP_LOCAL size_t usp_gate_count(size_t mask, size_t n_classes) {
  (void)mask, (void)n_classes;
  return 2;
}

USP_LOCAL void usp_dina_levels(size_t mask, size_t n_classes, uint16_t *levels) {
  for (size_t c = 0; c < n_classes; c++) levels[c] = (c & mask) == mask;
}

USP_LOCAL void usp_dino_levels(size_t mask, size_t n_classes, uint16_t *levels) {
  for (size_t c = 0; c < n_classes; c++) levels[c] = (c & mask) != 0;
}

USP_LOCAL const usp_rule usp_dina_rule = {
    {"dina", "DINA",
     "success is 1 - slipping with all of an item's skills, and guessing otherwise"},
    USP_MAX_SKILLS,
    USP_MAX_SKILLS,
    true,
    usp_gate_count,
    usp_dina_levels,
    NULL,
    NULL,
    USP_NOT_ADDITIVE};

USP_LOCAL const usp_rule usp_dino_rule = {
    {"dino", "DINO",
     "success is 1 - slipping with any of an item's skills, and guessing otherwise"},
    USP_MAX_SKILLS,
    USP_MAX_SKILLS,
    true,
    usp_gate_count,
    usp_dino_levels,
    NULL,
    NULL,
    USP_NOT_ADDITIVE};
