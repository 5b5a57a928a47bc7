/* A class model as a problem for the optimizer. An integrator only has to count: to add each
   person's posterior, or draws from it, to the mixture's sums. */
#pragma once
#include "../../api/fit.h"
#include "../../api/optimizer.h"
#include "../../fit/mixture.h"
#include "../estimate/step.h"

/* With more nodes than this, those whose expected count is under the second are skipped. */
#define USP_PRUNED_NODES 512
#define USP_DEAD_COUNT 1e-8

/* The problem's context. */
typedef struct usp_counter {
  const usp_classes *classes;
  usp_class_stepper *stepper;
  const usp_mixture_kernels *kernels;
  usp_mixture mixture;
  uint32_t *live; /* the nodes in the mixture now */
} usp_counter;

typedef struct usp_class_integrator {
  usp_estep estep;
  bool exact;
  size_t cost;      /* of a unit, as a multiple of the exact one's */
  double most_step; /* the longest that its counts can bear */
  void (*count)(const usp_visit *visit, double *sums);
} usp_class_integrator;

USP_COLD void usp_counter_layout(usp_counter *c, usp_arena *arena) {
  usp_mixture_layout(&c->mixture, arena);
  c->live = USP_KEEP(arena, uint32_t, c->classes->items.n_classes);
}

/* Sets up the mixture at beta. */
USP_LOCAL size_t usp_counter_prepare(void *context, const double *beta, size_t iteration) {
  usp_counter *c = (usp_counter *)context;
  const usp_classes *s = c->classes;
  usp_mixture *m = &c->mixture;
  const double *proportions = beta + s->population.first;
  const double dead =
      s->nodes.n > USP_PRUNED_NODES ? USP_DEAD_COUNT / usp_most(m->data->weight, 10) : 0;
  size_t n_live = 0;
  (void)iteration;
  for (size_t node = 0; node < s->nodes.n; node++) {
    if (proportions[node] < dead) continue;
    m->prior[n_live] = proportions[node];
    c->live[n_live++] = (uint32_t)node;
  }
  *m->n_nodes = n_live;
  for (size_t j = 0; j < s->items.n; j++)
    for (size_t y = 0; y < s->items.of[j].n_categories && s->items.of[j].n_levels; y++) {
      double *chances = usp_mixture_cell(m, j, y);
      for (size_t q = 0; q < n_live; q++)
        chances[q] = beta[usp_node_index(&s->items, j, c->live[q]) + y];
    }
  c->kernels->tabulate(m);
  return usp_mixture_sums(m, n_live);
}

USP_LOCAL void usp_counter_collect(void *context, const double *beta, double *sums,
                                   double *gradient, double *metric) {
  usp_counter *c = (usp_counter *)context;
  const usp_classes *s = c->classes;
  const size_t n_live = *c->mixture.n_nodes;
  c->kernels->fold(&c->mixture, sums);
  usp_zero(gradient, s->table.n);
  for (size_t j = 0; j < s->items.n; j++)
    for (size_t y = 0; y < s->items.of[j].n_categories && s->items.of[j].n_levels; y++) {
      const double *counts = usp_mixture_cell(&c->mixture, j, y);
      for (size_t q = 0; q < n_live; q++)
        gradient[usp_node_index(&s->items, j, c->live[q]) + y] += counts[q];
    }
  for (size_t q = 0; q < n_live; q++)
    gradient[s->population.first + c->live[q]] = sums[USP_MIXTURE_HEAD + q];
  usp_finish_class_gradient(c->stepper, s, beta, gradient, metric);
}

USP_LOCAL void usp_counter_update(void *context, double *beta, const double *gradient,
                                  double step) {
  const usp_counter *c = (const usp_counter *)context;
  usp_step_classes(c->stepper, c->classes, beta, gradient, step);
}

USP_LOCAL void usp_counter_restrain(void *context, double *beta, const double *anchor) {
  const usp_counter *c = (const usp_counter *)context;
  usp_restrain_classes(c->stepper, c->classes, beta, anchor);
}

USP_LOCAL double usp_counter_objective(void *context, const double *beta, const double *sums) {
  const usp_counter *c = (const usp_counter *)context;
  const double log_prior =
      c->classes->population.prior > 0 ? usp_log_dirichlet(&c->classes->table, beta) : 0;
  return -(sums[0] + log_prior) / c->mixture.data->weight;
}

USP_LOCAL void usp_counter_pose(usp_counter *c, const usp_class_integrator *integrator,
                                usp_problem *problem, usp_options *options) {
  problem->context = c;
  problem->prepare = usp_counter_prepare;
  problem->gradient = integrator->count;
  problem->collect = usp_counter_collect;
  problem->update = usp_counter_update;
  problem->restrain = usp_counter_restrain;
  problem->objective = integrator->exact ? usp_counter_objective : NULL;
  problem->n_units = usp_pattern_units(c->mixture.data);
  problem->unit_cost = usp_mixture_unit_cost(&c->mixture, c->classes->nodes.n) * integrator->cost;
  problem->n_sums = usp_mixture_sums(&c->mixture, c->classes->items.n_classes);
  problem->scratch_size = usp_mixture_scratch(&c->mixture);
  options->step_scale = usp_least(options->step_scale, integrator->most_step);
}
