/* The saturated population: a free proportion for each node that the prerequisites allow. */
#pragma once
#include "membership.h"

#define USP_MIN_PROPORTION 1e-18 /* as good as 0, and with a finite log */

USP_LOCAL bool usp_saturated_suits(const usp_lca_spec *spec) { return spec != NULL; }

USP_LOCAL size_t usp_saturated_count_free(const usp_membership *m, size_t n_classes) {
  return usp_count_possible(m, n_classes) - 1;
}

USP_LOCAL void usp_saturated_enter(const usp_membership *m, usp_table *table) {
  const double each = m->prior / (double)usp_count_possible(m, m->n_nodes);
  for (size_t node = 0; node < m->n_nodes; node++) {
    const bool possible = usp_is_possible(m, node);
    usp_enter(table, m->first + node, USP_ROLE_PROPORTION, 0, node)->prior_count =
        possible ? each : 0;
    usp_bound(table, m->first + node, USP_MIN_PROPORTION, possible ? 1 : USP_MIN_PROPORTION);
  }
}

USP_LOCAL void usp_saturated_start(const usp_membership *m, double *beta) {
  usp_fill(beta + m->first, 1 / (double)m->n_nodes, m->n_nodes);
}

USP_LOCAL void usp_saturated_gradient(const usp_membership *m, const usp_table *table,
                                      usp_counting counting, const double *beta, double *gradient,
                                      double *metric) {
  double whole = 1;
  for (size_t i = m->first; i < m->first + m->n_nodes; i++) gradient[i] += table->of[i].prior_count;
  usp_finish_distribution(counting, beta + m->first, m->n_nodes, 0, gradient + m->first,
                          metric + m->first, &whole);
}

USP_LOCAL void usp_saturated_move(const usp_membership *m, usp_counting counting, double *beta,
                                  const double *gradient, double step) {
  usp_add_scaled(beta + m->first, -step / (1 + m->prior / counting.n_persons), gradient + m->first,
                 m->n_nodes);
}

USP_LOCAL void usp_saturated_project(const usp_membership *m, const usp_table *table,
                                     double *beta) {
  for (size_t i = m->first; i < m->first + m->n_nodes; i++)
    if (usp_is_fixed(table, i)) beta[i] = 0;
  usp_normalise(beta + m->first, m->n_nodes, table->of[m->first].lower);
}

USP_LOCAL const usp_membership_class usp_saturated_membership = {false,
                                                                 usp_saturated_suits,
                                                                 usp_saturated_count_free,
                                                                 usp_saturated_enter,
                                                                 usp_saturated_start,
                                                                 usp_saturated_gradient,
                                                                 usp_saturated_move,
                                                                 usp_saturated_project};
