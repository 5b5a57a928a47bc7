/* The exact integrator: the sum over the classes. */
#pragma once
#include "counts.h"

USP_LOCAL void usp_count_exactly(const usp_visit *visit, double *sums) {
  const usp_counter *c = (const usp_counter *)visit->context;
  c->kernels->expect(&c->mixture, visit->unit, sums, (double *)visit->scratch);
}

USP_LOCAL const usp_class_integrator usp_exact_class_integrator = {USP_ESTEP_EXACT, true, 1, 1e300,
                                                                   usp_count_exactly};
