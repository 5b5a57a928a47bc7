/* How precise a sampled log-likelihood should be, and that of a run which has no finish. */
#pragma once
#include "nodes.h"

/* The error aimed at, in tolerances. Past so many persons it grows as the root of the sample, as
   the log-likelihood's own sampling error does. */
#define USP_LOGLIK_TOLERANCES 7
#define USP_LOGLIK_PERSONS 2e4

#define USP_LATTICE_RATE 1.6 /* the points needed go as this power of the accuracy, as measured */
#define USP_TAILORED_LOGLIK_RATE \
  0.8 /* or on a tailored lattice, which can afford this share of the aim */
#define USP_TAILORED_AIM 0.5
#define USP_LATTICE_SLACK 1.3  /* a lattice this much too small will do */
#define USP_LOGLIK_ANSWERS 4e9 /* the most to work through: about a second */

/* The points that a log-likelihood with this error calls for: n_points, if it will do. */
USP_LOCAL size_t usp_points_for_loglik(const usp_cubature *nodes, size_t n_points, double error) {
  const usp_chains *c = nodes->chains;
  const double aim = USP_LOGLIK_TOLERANCES * nodes->options->tolerance *
                     sqrt(usp_most(c->data->weight / USP_LOGLIK_PERSONS, 1));
  const double answers =
      (double)usp_chain_unit_answers(c) / (double)c->unit_size * usp_all_chains(c);
  const bool tailored =
      usp_lattices_for(n_points, usp_count_primary(&nodes->frame), false).generator;
  const double wanted =
      (double)n_points * (tailored ? pow(error / (USP_TAILORED_AIM * aim), USP_TAILORED_LOGLIK_RATE)
                                   : pow(error / aim, USP_LATTICE_RATE));
  const double most = usp_least(4 * USP_MAX_LATTICE, USP_LOGLIK_ANSWERS / answers);
  n_points = usp_max(n_points, USP_FIRST_POINTS);
  while ((double)n_points * USP_LATTICE_SLACK < wanted && 2 * (double)n_points <= most)
    n_points *= 2;
  return n_points;
}

/* Works on the log-likelihood at beta, and says whether it has ended. *n_points starts at 0. */
USP_LOCAL bool usp_find_loglik(usp_cubature *nodes, usp_sweep *sweep, const double *beta,
                               size_t *n_points, usp_loglik *loglik, size_t *budget) {
  if (*n_points == 0) {
    *n_points = USP_FIRST_POINTS;
    usp_cubature_load(nodes, beta, true);
  }
  for (size_t tried = 0; tried < *n_points;) {
    if (!usp_find_scores(nodes, sweep, tried = *n_points, NULL, budget)) return false;
    *loglik = usp_loglik_in(nodes, sweep->total);
    *n_points = usp_points_for_loglik(nodes, tried, loglik->error);
  }
  return true;
}
