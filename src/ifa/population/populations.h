/* The list of populations. */
#pragma once
#include "standard.h"

/* The first that suits the spec. The last suits any. */
USP_LOCAL const usp_population_class *usp_population_for(const usp_ifa_spec *spec) {
  static const usp_population_class *const populations[] = {&usp_standard_population};
  size_t i = 0;
  while (!populations[i]->suits(spec)) i++;
  return populations[i];
}
