/* The paper's stochastic step (its section 3.3): classes drawn exactly from each person's
   posterior. */
#pragma once
#include "../../base/random.h"
#include "counts.h"

/* For each person, since with one a class of a dozen persons soon wanders to 0, which it never
   leaves; and the most for a pattern. */
#define USP_DRAWS 8
#define USP_MOST_DRAWS 1000

USP_LOCAL void usp_count_draws(const usp_visit *visit, double *sums) {
  const usp_counter *c = (const usp_counter *)visit->context;
  const usp_mixture *m = &c->mixture;
  usp_arena arena = usp_arena_on(visit->scratch);
  const usp_pattern_work w = usp_pattern_work_layout(c, &arena);
  usp_pattern_work drawn = w;
  drawn.posterior += m->capacity;
  for (size_t p = visit->unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(m->data, visit->unit);
       p++) {
    const size_t n_draws =
        (size_t)usp_clamp(USP_DRAWS * m->data->weights[p] + 0.5, 1, USP_MOST_DRAWS);
    usp_find_posterior(c, visit->beta, p, w);
    usp_zero(drawn.posterior, usp_mixture_stride(m));
    for (size_t draw = 0; draw < n_draws; draw++)
      drawn.posterior[usp_pick(visit->rng, w.posterior, *m->n_nodes, 1)] += 1 / (double)n_draws;
    usp_count_pattern(c, p, drawn, sums);
  }
}

/* A full step on sampled counts could reach a probability of 0, so it takes half steps. */
USP_LOCAL const usp_class_integrator usp_drawn_class_integrator = {
    false, 3, 0.5, usp_counter_prepare, usp_count_draws, usp_counter_collect};
