/* The tuned sampler as an integrator. sampler_lanes.h has the method; this file decides when its
   proposals are renewed, and how the optimizer should step on so quiet a gradient. */
#pragma once
#include "integrator.h"

#define USP_BATCH_CHAINS 16384  /* in a minibatch: enough to find the maximum's neighbourhood */
#define USP_BATCH_ITERATIONS 30 /* which takes about this long */
#define USP_LEAST_BATCH_STRIDE 4

/* Proposals are renewed once the parameters have moved this far, squared and under the metric of
   one person; and at least this often. */
#define USP_STALE_MOVE 0.01
#define USP_REFRESH_PERIOD 16

/* So quiet a gradient can keep its long steps this many times longer, which slow directions need,
   and can take momentum. */
#define USP_STEP_DELAYS 40
#define USP_SAMPLER_MOMENTUM 0.55

typedef struct usp_sampler {
  usp_integrand in;
  size_t batch_stride;
  bool *refresh;     /* this iteration renews the proposals and the metric */
  double *refreshed; /* the parameters at the last refresh */
} usp_sampler;

/* Minibatches pay when the burn-in would otherwise go over many times more persons than it needs,
   and every item is well answered in a part of them. */
USP_LOCAL size_t usp_batch_stride(const usp_data *d, const usp_options *options) {
  double answers = d->all_patterns;
  for (size_t j = 0; j < d->source.n_items; j++)
    if (usp_count_chosen(d, j) >= 2)
      answers = usp_least(answers, d->all_patterns * usp_item_counts(d, j)[0] / d->weight);
  const size_t stride = (size_t)(answers / USP_BATCH_CHAINS);
  return stride >= USP_LEAST_BATCH_STRIDE && options->accelerate ? stride : 1;
}

/* The state of usp_sampler_pass. */
USP_COLD void usp_sampler_plan(const usp_design *d, usp_cubature *nodes) {
  nodes->n_kept = usp_proposal_size(d->n_factors) + d->n_factors;
}

USP_COLD void *usp_sampler_layout(const usp_integrand *in, usp_arena *arena) {
  usp_sampler plan;
  memset(&plan, 0, sizeof plan);
  usp_sampler *placed = USP_RESERVE(arena, usp_sampler, 1), *s = placed ? placed : &plan;
  s->in = *in;
  s->batch_stride = usp_batch_stride(in->design->data, in->options);
  s->refresh = USP_KEEP(arena, bool, 1);
  s->refreshed = USP_KEEP(arena, double, in->structure->table.n);
  return placed;
}

/* A stale proposal is accepted less, and with many factors the chains then lag so far behind that
   the iterates swing. */
USP_LOCAL bool usp_refresh_is_due(const usp_sampler *s, const double *beta, size_t iteration) {
  double moved = 0;
  for (size_t i = 0; i < s->in.structure->table.n; i++)
    moved += s->in.stepper->metric[i] * usp_square(beta[i] - s->refreshed[i]);
  const bool batches_end = s->batch_stride > 1 && iteration == USP_BATCH_ITERATIONS;
  const bool power_of_two = (iteration & (iteration - 1)) == 0;
  return moved > USP_STALE_MOVE || batches_end || iteration % USP_REFRESH_PERIOD == 0 ||
         power_of_two;
}

USP_LOCAL size_t usp_sampler_prepare(void *context, const double *beta, size_t iteration) {
  usp_sampler *s = (usp_sampler *)context;
  usp_load(s->in.structure, beta);
  *s->refresh = usp_refresh_is_due(s, beta, iteration);
  if (*s->refresh) usp_copy(s->refreshed, beta, s->in.structure->table.n);
  return usp_sampler_sums(&s->in.structure->bank, *s->refresh);
}

USP_LOCAL void usp_sampler_gradient(const usp_visit *visit, double *sums) {
  usp_sampler *s = (usp_sampler *)visit->context;
  usp_sampler_pass sampling;
  sampling.state = s->in.nodes->proposals;
  sampling.iteration = visit->iteration;
  sampling.key = (uint32_t)usp_random_bits(visit->rng);
  sampling.fresh = visit->iteration == (visit->unit % s->batch_stride ? USP_BATCH_ITERATIONS : 0);
  sampling.refresh = *s->refresh;
  s->in.kernels->sample(s->in.chains, &sampling, visit->unit, sums, visit->scratch);
}

USP_LOCAL void usp_sampler_collect(void *context, const double *beta, double *sums,
                                   double *gradient, double *metric) {
  usp_sampler *s = (usp_sampler *)context;
  const usp_structure *structure = s->in.structure;
  if (*s->refresh) {
    usp_copy(s->in.stepper->blocks.hessian, sums + structure->table.n,
             structure->bank.n_block_entries);
    usp_refresh_metric(s->in.stepper, structure, beta, false);
  }
  usp_copy(gradient, sums, structure->table.n);
  usp_finish_gradient(s->in.stepper, structure, beta, gradient, metric);
}

USP_LOCAL void usp_sampler_pose(const usp_integrand *in, const void *state, usp_problem *problem,
                                usp_options *options) {
  (void)state;
  if (options->accelerate) options->step_delay = usp_times(options->step_delay, USP_STEP_DELAYS);
  usp_pose_blocks(problem);
  problem->prepare = usp_sampler_prepare;
  problem->gradient = usp_sampler_gradient;
  problem->collect = usp_sampler_collect;
  problem->n_units = usp_chain_units(in->chains);
  problem->unit_cost = 2 * usp_chain_unit_answers(in->chains);
  problem->n_sums = usp_sampler_sums(&in->structure->bank, true);
  problem->scratch_size = usp_chain_scratch(in->chains, problem->n_sums);
  problem->momentum = USP_SAMPLER_MOMENTUM;
  problem->batch_stride = usp_batch_stride(in->design->data, in->options);
  problem->batch_iterations = USP_BATCH_ITERATIONS;
}

USP_LOCAL const usp_integrator usp_sampler_integrator = {USP_RUN_SAMPLED,
                                                         1024,
                                                         1e5,
                                                         NULL,
                                                         usp_sampler_plan,
                                                         usp_sampler_layout,
                                                         usp_sampler_pose,
                                                         NULL,
                                                         NULL,
                                                         NULL,
                                                         NULL,
                                                         NULL,
                                                         NULL};
