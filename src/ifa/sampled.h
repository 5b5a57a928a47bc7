/* The tuned sampler as a problem for the optimizer, and the sampled log-likelihood. */
#pragma once
#include "lattice.h"
#include "update.h"

#define USP_BATCH_CHAINS 16384 /* in a minibatch */
#define USP_BATCH_ITERATIONS 30

/* Minibatches pay when the burn-in would otherwise go over many times more persons than it needs,
   and every item is well answered in a part of them. */
USP_LOCAL size_t usp_batch_stride(const usp_ifa *f) {
  const usp_data *d = f->fit.data;
  double answers = d->all_patterns;
  for (size_t j = 0; j < f->n_items; j++)
    if (usp_item_varies(d, j))
      answers = usp_least(answers, d->all_patterns * usp_item_counts(d, j)[0] / d->weight);
  const size_t stride = (size_t)(answers / USP_BATCH_CHAINS);
  return stride >= 4 && f->fit.options.accelerate ? stride : 1;
}

/* The proposals and the metric are refreshed ever more rarely, and whenever the parameters have
   moved enough to change a person's posterior. A stale proposal is accepted less, and with many
   factors the chains then lag so far behind that the iterates swing. */
USP_LOCAL bool usp_refresh_is_due(const usp_ifa *f, const double *beta, size_t iteration) {
  double moved = 0;
  for (size_t i = 0; i < f->fit.n_parameters; i++)
    moved += f->metric[i] * usp_square(beta[i] - f->refreshed[i]);
  const bool batches_end = f->batch_stride > 1 && iteration == USP_BATCH_ITERATIONS;
  return moved > 0.01 || batches_end || iteration % 16 == 0 || (iteration & (iteration - 1)) == 0;
}

USP_LOCAL size_t usp_sampled_prepare(void *context, const double *beta, size_t iteration) {
  const usp_ifa *f = usp_ifa_of(context);
  usp_load_bank(f, beta);
  f->at->refresh = usp_refresh_is_due(f, beta, iteration);
  if (f->at->refresh) usp_copy(f->refreshed, beta, f->fit.n_parameters);
  return usp_sampler_sums(&f->bank, f->at->refresh);
}

USP_LOCAL void usp_sampled_gradient(const usp_visit *visit, double *sums) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  usp_sampling sampling;
  sampling.state = f->chain_state;
  sampling.iteration = visit->iteration;
  sampling.key = (uint32_t)usp_random_bits(visit->rng);
  sampling.fresh = visit->iteration == (visit->unit % f->batch_stride ? USP_BATCH_ITERATIONS : 0);
  sampling.refresh = f->at->refresh;
  f->kernels->sample(&f->chains, &sampling, visit->unit, sums, visit->scratch);
}

USP_LOCAL void usp_sampled_collect(void *context, const double *beta, double *sums,
                                   double *gradient, double *metric) {
  const usp_ifa *f = usp_ifa_of(context);
  if (f->at->refresh) {
    usp_copy(f->blocks, sums + f->fit.n_parameters, f->bank.n_block_entries);
    usp_refresh_metric(f, beta);
  }
  usp_copy(gradient, sums, f->fit.n_parameters);
  usp_finish_gradient(f, beta, gradient, metric);
}

/* The scratch of a kernel over chains that has `extra` vectors of its own. */
USP_LOCAL size_t usp_chain_scratch(const usp_ifa *f, size_t extra) {
  const size_t vectors = usp_plus(usp_space_size(&f->bank, f->chains.max_columns), extra);
  return usp_plus(usp_gather_size(&f->chains), usp_times(vectors, f->chains.lanes * sizeof(float)));
}

USP_LOCAL void usp_pose_sampled(const usp_ifa *f, usp_problem *problem, usp_options *options) {
  /* So quiet a gradient can keep its long steps for longer, which slow directions need. */
  if (options->accelerate) options->step_delay = usp_times(options->step_delay, 40);
  usp_pose_blocks(problem);
  problem->prepare = usp_sampled_prepare;
  problem->gradient = usp_sampled_gradient;
  problem->collect = usp_sampled_collect;
  problem->n_units = usp_chain_units(&f->chains);
  problem->unit_cost = 2 * usp_chain_unit_answers(&f->chains);
  problem->n_sums = usp_sampler_sums(&f->bank, true);
  problem->scratch_size = usp_chain_scratch(f, problem->n_sums);
  problem->momentum = 0.55;
  problem->batch_stride = f->batch_stride;
  problem->batch_iterations = USP_BATCH_ITERATIONS;
}

/* Every run uses the same key, so that noise mostly cancels when runs are compared. */
USP_LOCAL void usp_likelihood_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_ifa *f = usp_ifa_of(context);
  usp_rng rng = usp_stream(&f->fit.options, SIZE_MAX, 0);
  f->kernels->likelihood(&f->chains, f->at->n_pairs, (uint32_t)usp_random_bits(&rng), unit, sums,
                         scratch);
}

/* The lattice for the next attempt, or 0 if this one will do. The aim is an error of 7 tolerances,
   growing as the root of the sample past 20,000 persons, within about a second's work. */
USP_LOCAL size_t usp_next_lattice(const usp_ifa *f) {
  const usp_data *d = f->fit.data;
  const double aim = 7 * f->fit.options.tolerance * sqrt(usp_most(d->weight / 2e4, 1));
  const double answers = (double)usp_chain_unit_answers(&f->chains) / (double)f->chains.unit_size *
                         f->chains.density * d->weight;
  const double wanted = (double)f->at->n_pairs * pow(f->at->loglik_error / aim, 1.6);
  const double most = usp_least(USP_MAX_LATTICE, 1e9 / answers);
  size_t n = f->at->n_pairs;
  while ((double)n * 1.3 < wanted && 2 * (double)n <= most) n *= 2;
  return n > f->at->n_pairs ? n : 0;
}

/* Estimates the log-likelihood at beta, on finer lattices until it is accurate enough. */
USP_LOCAL bool usp_sample_loglik(usp_ifa *f, size_t *budget) {
  usp_ifa_state *at = f->at;
  const size_t n = f->n_factors;
  if (at->n_pairs == 0) at->n_pairs = 8;
  for (;;) {
    const size_t cost = usp_chain_unit_answers(&f->chains) * (at->n_pairs + 4);
    const usp_pass pass = usp_pass_of(usp_likelihood_unit, f, usp_chain_units(&f->chains), cost, 2);
    usp_load_bank(f, f->fit.beta);
    double constant = (double)n * log(2 * USP_PI) / 2;
    for (size_t k = 0; k < n; k++) constant += log(usp_matrix(f, 1)[k * n + k]);
    if (!usp_sweep_run(&f->fit.sweep, &pass, budget)) return false;
    at->loglik = f->fit.sweep.total[0] - f->fit.data->weight * constant;
    at->loglik_error = sqrt(f->fit.sweep.total[1]);
    const size_t next = usp_next_lattice(f);
    if (next == 0) return true;
    at->n_pairs = next;
  }
}
