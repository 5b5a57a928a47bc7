/* The saturated population: a free proportion for each node that the prerequisites allow. */
#pragma once
#include "membership.h"

#define USP_MIN_PROPORTION 1e-18 /* as good as 0, and with a finite log */

USP_LOCAL void usp_saturated_enter(const usp_membership *m, usp_table *table) {
  const double each = m->prior / (double)usp_max(usp_count_possible(m, m->n_nodes), 1);
  for (size_t node = 0; node < m->n_nodes; node++) {
    const bool possible = usp_is_possible(m, node);
    usp_enter(table, m->first + node, USP_ROLE_PROPORTION, 0, node)->prior_count =
        possible ? each : 0;
    usp_bound(table, m->first + node, USP_MIN_PROPORTION, possible ? 1 : USP_MIN_PROPORTION);
  }
}

USP_LOCAL void usp_saturated_start(const usp_membership *m, double *beta) {
  usp_fill(beta + m->first, 1 / (double)usp_max(m->n_nodes, 1), m->n_nodes);
}

/* Under covariates a step is one of iterative scaling (Darroch and Ratcliff, 1972): each proportion
   is multiplied by its count over the count expected of it. */
USP_LOCAL void usp_saturated_gradient(const usp_membership *m, const usp_table *table,
                                      usp_counting counting, const double *beta,
                                      const double *expected, double *gradient, double *metric) {
  const double *p = beta + m->first;
  double whole = m->share, *counts = gradient + m->first;
  for (size_t q = 0; q < m->n_nodes; q++) counts[q] += table->of[m->first + q].prior_count;
  if (expected) {
    const double total = usp_sum(counts, m->n_nodes);
    for (size_t q = 0; q < m->n_nodes; q++)
      counts[q] *= p[q] / usp_most(expected[q] + m->prior * p[q], 1e-300);
    usp_scale(counts, total / usp_most(usp_sum(counts, m->n_nodes), 1e-300), m->n_nodes);
  }
  usp_finish_distribution(counting, p, m->n_nodes, 0, counts, metric + m->first, &whole);
}

USP_LOCAL void usp_saturated_move(const usp_membership *m, const usp_table *table,
                                  usp_counting counting, double *beta, const double *gradient,
                                  double step) {
  const double whole = usp_most(m->share + m->prior / counting.n_persons, USP_MIN_LEVEL_WEIGHT);
  (void)table;
  usp_add_scaled(beta + m->first, -step / whole, gradient + m->first, m->n_nodes);
}

USP_LOCAL void usp_saturated_project(const usp_membership *m, const usp_table *table,
                                     double *beta) {
  for (size_t i = m->first; i < m->first + m->n_nodes; i++)
    if (usp_is_fixed(table, i)) beta[i] = 0;
  usp_normalise(beta + m->first, m->n_nodes, table->of[m->first].lower);
}

USP_LOCAL const usp_membership_class usp_saturated_membership = {
    USP_SATURATED,          0,
    usp_saturated_enter,    usp_saturated_start,
    usp_saturated_gradient, usp_saturated_move,
    usp_saturated_project};
