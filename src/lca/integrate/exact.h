/* The exact integrator: the sum over the classes. */
#pragma once
#include "counts.h"

USP_LOCAL void usp_count_exactly(const usp_visit *visit, double *sums) {
  const usp_counter *c = (const usp_counter *)visit->context;
  const usp_data *d = c->mixture.data;
  if (!usp_has_background(d)) {
    c->kernels->expect(&c->mixture, visit->unit, sums, (double *)visit->scratch);
    return;
  }
  usp_arena arena = usp_arena_on(visit->scratch);
  const usp_pattern_work w = usp_pattern_work_layout(c, &arena);
  for (size_t p = visit->unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(d, visit->unit); p++) {
    sums[0] += d->weights[p] * usp_find_posterior(c, visit->beta, p, w);
    usp_count_pattern(c, p, w, sums);
  }
}

USP_LOCAL const usp_class_integrator usp_exact_class_integrator = {
    true, 1, 1e300, usp_counter_prepare, usp_count_exactly, usp_counter_collect};
