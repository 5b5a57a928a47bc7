/* Independent skills. The best such population for any expected counts is the product of their
   margins. */
#pragma once
#include "saturated.h"

#define USP_LEAST_PREVALENCE 1e-8

USP_LOCAL bool usp_independent_suits(const usp_lca_spec *spec) {
  return spec->structure == USP_INDEPENDENT;
}

USP_LOCAL size_t usp_independent_count_free(const usp_membership *m, size_t n_classes) {
  return (void)n_classes, m->n_skills;
}

USP_LOCAL void usp_find_prevalence(const usp_membership *m, const double *beta,
                                   double *prevalence) {
  const double *p = beta + m->first, total = usp_sum(p, m->n_nodes);
  for (size_t k = 0; k < m->n_skills; k++) {
    double sum = 0;
    for (size_t c = 0; c < m->n_nodes; c++) sum += c >> k & 1 ? p[c] : 0;
    prevalence[k] = usp_clamp(sum / total, USP_LEAST_PREVALENCE, 1 - USP_LEAST_PREVALENCE);
  }
}

USP_LOCAL void usp_independent_project(const usp_membership *m, const usp_table *table,
                                       double *beta) {
  double prevalence[USP_MAX_SKILLS], *p = beta + m->first;
  usp_find_prevalence(m, beta, prevalence);
  p[0] = 1;
  for (size_t k = 0, n = 1; k < m->n_skills; k++, n *= 2)
    for (size_t c = 0; c < n; c++) {
      p[n + c] = p[c] * prevalence[k];
      p[c] *= 1 - prevalence[k];
    }
  usp_saturated_project(m, table, beta);
}

USP_LOCAL const usp_membership_class usp_independent_membership = {true,
                                                                   usp_independent_suits,
                                                                   usp_independent_count_free,
                                                                   usp_saturated_enter,
                                                                   usp_saturated_start,
                                                                   usp_saturated_gradient,
                                                                   usp_saturated_move,
                                                                   usp_independent_project};
