/* The list of populations of classes. */
#pragma once
#include "by_skill.h"

/* NULL if there is none such. */
USP_LOCAL const usp_membership_class *usp_membership_for(usp_skill_structure structure) {
  static const usp_membership_class *const populations[] = {
      &usp_saturated_membership, &usp_independent_membership, &usp_higher_order_membership};
  for (size_t i = 0; i < sizeof populations / sizeof(const usp_membership_class *); i++)
    if (populations[i]->structure == structure) return populations[i];
  return NULL;
}
