/* The log-likelihood after a sampled run: likelihood_lanes.h on ever finer lattices. */
#pragma once
#include "integrator.h"
#include "lattice.h"

#define USP_FIRST_PAIRS 8

/* The error aimed at, in tolerances. Past so many persons it grows as the root of the sample, as
   the log-likelihood's own sampling error does. */
#define USP_LOGLIK_TOLERANCES 7
#define USP_LOGLIK_PERSONS 2e4

#define USP_LATTICE_RATE 1.6   /* the pairs needed go as this power of the accuracy, as measured */
#define USP_LATTICE_SLACK 1.3  /* a lattice this much too small will do */
#define USP_LOGLIK_ANSWERS 1e9 /* the most to work through: about a second */

typedef struct usp_likelihood {
  const usp_integrand *in;
  size_t n_pairs;
} usp_likelihood;

/* Every run uses the same key, so that noise mostly cancels when runs are compared. */
USP_LOCAL void usp_likelihood_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_likelihood *l = (const usp_likelihood *)context;
  usp_rng rng = usp_stream(l->in->options, SIZE_MAX, 0);
  l->in->kernels->likelihood(l->in->chains, l->n_pairs, (uint32_t)usp_random_bits(&rng), unit, sums,
                             scratch);
}

/* The lattice for the next attempt, or 0 if this one will do. */
USP_LOCAL size_t usp_next_lattice(const usp_chains *c, double tolerance, size_t n_pairs,
                                  double error) {
  const double n_persons = c->data->weight;
  const double aim =
      USP_LOGLIK_TOLERANCES * tolerance * sqrt(usp_most(n_persons / USP_LOGLIK_PERSONS, 1));
  const double answers =
      (double)usp_chain_unit_answers(c) / (double)c->unit_size * c->density * n_persons;
  const double wanted = (double)n_pairs * pow(error / aim, USP_LATTICE_RATE);
  const double most = usp_least(USP_MAX_LATTICE, USP_LOGLIK_ANSWERS / answers);
  size_t n = n_pairs;
  while ((double)n * USP_LATTICE_SLACK < wanted && 2 * (double)n <= most) n *= 2;
  return n > n_pairs ? n : 0;
}

/* Works on the log-likelihood at beta, and says whether it has ended. *n_pairs starts at 0. */
USP_LOCAL bool usp_sample_loglik(const usp_integrand *in, usp_sweep *sweep, const double *beta,
                                 size_t *n_pairs, usp_loglik *loglik, size_t *budget) {
  if (*n_pairs == 0) *n_pairs = USP_FIRST_PAIRS;
  for (;;) {
    usp_likelihood job = {in, *n_pairs};
    const size_t cost = usp_chain_unit_answers(in->chains) * (*n_pairs + 4);
    const usp_pass pass =
        usp_pass_of(usp_likelihood_unit, &job, usp_chain_units(in->chains), cost, 2);
    usp_load(in->structure, beta);
    if (!usp_sweep_run(sweep, &pass, budget)) return false;
    loglik->value =
        sweep->total[0] - in->design->data->weight * usp_log_normaliser(&in->structure->population);
    loglik->error = sqrt(sweep->total[1]);
    const size_t next =
        usp_next_lattice(in->chains, in->options->tolerance, *n_pairs, loglik->error);
    if (next == 0) return true;
    *n_pairs = next;
  }
}
