/* The list of populations of classes. */
#pragma once
#include "independent.h"

/* The first that suits the spec. The last suits any. */
USP_LOCAL const usp_membership_class *usp_membership_for(const usp_lca_spec *spec) {
  static const usp_membership_class *const populations[] = {&usp_independent_membership,
                                                            &usp_saturated_membership};
  size_t i = 0;
  while (!populations[i]->suits(spec)) i++;
  return populations[i];
}
