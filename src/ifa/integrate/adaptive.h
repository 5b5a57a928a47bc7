/* The exact integrator for long tests: each person has nodes of their own. With thousands of items
   a posterior is a spike that four nodes a factor integrate, where a common grid needs thousands.
   It keeps no table, so its memory is that of the answers. It is also the one for continuous items,
   whose answers no table can list. */
#pragma once
#include "grid.h"

/* A grid is the cheaper up to so many answers a person, for one factor and for more. */
#define USP_LONG_LINE 500
#define USP_LONG_PLANE 200

/* Fisher scoring is the safer far from the maximum. But among thousands of items with few answers,
   some curve over twice as much as expected, and would swing for ever. */
#define USP_SCORING_ITERATIONS 10

USP_LOCAL bool usp_test_is_long(const usp_design *d) {
  return d->spec.max_nodes == USP_AUTO &&
         usp_mean_answers(d->data) > (d->n_factors == 1 ? USP_LONG_LINE : USP_LONG_PLANE);
}

USP_COLD void usp_adaptive_plan(const usp_design *d, usp_cubature *nodes) {
  nodes->n_kept = usp_proposal_size(d->n_factors);
}

USP_COLD void *usp_adaptive_layout(const usp_integrand *in, usp_arena *arena) {
  usp_integrand *placed = USP_RESERVE(arena, usp_integrand, 1);
  if (placed) *placed = *in;
  return placed;
}

USP_LOCAL size_t usp_adaptive_prepare(void *context, const double *beta, size_t iteration) {
  usp_cubature *nodes = ((const usp_integrand *)context)->nodes;
  usp_cubature_load(nodes, beta, iteration == 0);
  return usp_score_sums(nodes->chains->bank, true, true);
}

USP_LOCAL void usp_adaptive_gradient(const usp_visit *visit, double *sums) {
  const usp_integrand *in = (const usp_integrand *)visit->context;
  usp_placement rule = usp_placement_of(in->nodes, 0, 0);
  rule.groups = NULL; /* a run pools them */
  rule.own_hessian = visit->iteration >= USP_SCORING_ITERATIONS;
  in->kernels->score_exact(in->chains, &rule, NULL, visit->unit, sums, visit->scratch);
}

USP_LOCAL void usp_adaptive_collect(void *context, const double *beta, double *sums,
                                    double *gradient, double *metric) {
  const usp_integrand *in = (const usp_integrand *)context;
  const usp_structure *s = in->structure;
  *in->nodes->warm = true;
  usp_copy(gradient, sums, s->table.n);
  usp_copy(in->stepper->blocks.hessian, sums + s->table.n + 1, s->bank.n_block_entries);
  usp_refresh_metric(in->stepper, s, beta, true);
  usp_finish_gradient(in->stepper, s, beta, gradient, metric);
}

USP_LOCAL double usp_adaptive_objective(void *context, const double *beta, const double *sums) {
  const usp_integrand *in = (const usp_integrand *)context;
  const double loglik = sums[in->structure->table.n] + usp_log_tops(in->nodes);
  return usp_grid_objective(context, beta, &loglik);
}

USP_LOCAL void usp_adaptive_pose(const usp_integrand *in, const void *state, usp_problem *problem,
                                 usp_options *options) {
  (void)state;
  usp_pose_blocks(problem);
  problem->prepare = usp_adaptive_prepare;
  problem->gradient = usp_adaptive_gradient;
  problem->collect = usp_adaptive_collect;
  problem->objective = usp_adaptive_objective;
  problem->n_units = usp_chain_units(in->chains);
  problem->unit_cost = usp_score_cost(in->nodes, 0) / 2;
  problem->n_sums = usp_score_sums(&in->structure->bank, true, true);
  problem->scratch_size = usp_score_scratch(in->nodes, in->max_item_size);
  usp_allow_for_rounding(in->design->data, problem, options);
}

USP_LOCAL const usp_integrator usp_adaptive_integrator = {USP_RUN_EXACT,
                                                          1,
                                                          1,
                                                          NULL,
                                                          usp_adaptive_plan,
                                                          usp_adaptive_layout,
                                                          usp_adaptive_pose,
                                                          NULL,
                                                          NULL,
                                                          NULL,
                                                          NULL,
                                                          NULL,
                                                          NULL};
