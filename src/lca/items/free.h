/* Unrestricted classes (Lazarsfeld and Henry, 1968): each is a level of its own. */
#pragma once
#include "rule.h"

USP_LOCAL size_t usp_free_count(size_t mask, size_t n_classes) {
  (void)mask;
  return n_classes;
}

USP_LOCAL void usp_free_levels(size_t mask, size_t n_classes, uint16_t *levels) {
  (void)mask;
  for (size_t c = 0; c < n_classes; c++) levels[c] = (uint16_t)c;
}

USP_LOCAL const usp_rule usp_free_rule = {
    {"classes", "unrestricted classes", "a chance of each answer for each item and class"},
    0,
    0,
    false,
    usp_free_count,
    usp_free_levels,
    NULL,
    NULL,
    USP_NOT_ADDITIVE};
