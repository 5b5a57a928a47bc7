/* The populations that follow from trait.h: independent skills, and a higher-order factor. A step
   is Newton's on each skill's logistic regression, as if the trait were known. */
#pragma once
#include "saturated.h"
#include "trait.h"

#define USP_FIRST_SKILL_LOADING 1.5
#define USP_LONGEST_SKILL_STEP 1.0 /* on a logit, past which Newton's model misleads */

USP_LOCAL usp_trait usp_trait_at(const usp_membership *m, const double *own) {
  const usp_trait t = {m->n_skills, own, m->type->n_for_skill > 1 ? own + m->n_skills : NULL};
  return t;
}

USP_LOCAL usp_trait usp_trait_of(const usp_membership *m, const double *beta) {
  return usp_trait_at(m, beta + usp_first_own(m));
}

USP_LOCAL void usp_by_skill_enter(const usp_membership *m, usp_table *table) {
  usp_saturated_enter(m, table);
  for (size_t i = 0; i < usp_own_size(m); i++) {
    const bool loading = i >= m->n_skills;
    const double most = loading ? USP_MOST_SKILL_LOADING : USP_MOST_SKILL_INTERCEPT;
    usp_enter(table, usp_first_own(m) + i, loading ? USP_ROLE_LOADING : USP_ROLE_INTERCEPT,
              i % m->n_skills, 0);
    usp_bound(table, usp_first_own(m) + i, -most, most);
  }
}

USP_LOCAL void usp_by_skill_start(const usp_membership *m, double *beta) {
  usp_saturated_start(m, beta);
  usp_fill(beta + usp_first_own(m), USP_FIRST_SKILL_LOADING, usp_own_size(m));
  usp_zero(beta + usp_first_own(m), m->n_skills);
}

/* A sampler has no nodes, and has already added its pulls in the gradient's place. */
USP_LOCAL void usp_by_skill_gradient(const usp_membership *m, const usp_table *table,
                                     usp_counting counting, const double *beta,
                                     const double *expected, double *gradient, double *metric) {
  const usp_trait t = usp_trait_of(m, beta);
  double *counts = gradient + m->first, *own = gradient + usp_first_own(m), information[3];
  for (size_t q = 0; q < m->n_nodes; q++)
    counts[q] = (counts[q] + table->of[m->first + q].prior_count - (expected ? expected[q] : 0)) /
                beta[m->first + q];
  if (m->n_nodes) usp_pull_trait(t, counts, m->work, own);
  usp_zero(counts, m->n_nodes);
  usp_zero(metric + m->first, m->n_nodes);
  usp_scale(own, -1 / counting.n_persons, usp_own_size(m));
  for (size_t k = 0; k < m->n_skills; k++) {
    usp_skill_information(t, k, information);
    metric[usp_first_own(m) + k] = m->share * information[0];
    if (t.loadings) metric[usp_first_own(m) + m->n_skills + k] = m->share * information[2];
  }
}

USP_LOCAL void usp_by_skill_move(const usp_membership *m, const usp_table *table,
                                 usp_counting counting, double *beta, const double *gradient,
                                 double step) {
  const usp_trait t = usp_trait_of(m, beta);
  const double whole = usp_most(m->share + m->prior / counting.n_persons, USP_MIN_LEVEL_WEIGHT);
  for (size_t k = 0, d = usp_first_own(m), a = d + m->n_skills; k < m->n_skills; k++, d++, a++) {
    double h[3], turn = 0;
    usp_skill_information(t, k, h);
    if (t.loadings) {
      const double rest = usp_most(h[2] - h[1] * h[1] / h[0], 1e-300);
      turn = -step / whole * (gradient[a] - gradient[d] * h[1] / h[0]) / rest;
      turn = usp_clamp(turn, -USP_LONGEST_SKILL_STEP, USP_LONGEST_SKILL_STEP);
      turn = usp_within_bounds(table, a, beta[a] + turn) - beta[a];
      beta[a] += turn;
    }
    beta[d] -= usp_clamp(step / whole * gradient[d] / h[0], -USP_LONGEST_SKILL_STEP,
                         USP_LONGEST_SKILL_STEP) +
               turn * h[1] / h[0];
  }
}

USP_LOCAL void usp_by_skill_project(const usp_membership *m, const usp_table *table, double *beta) {
  const usp_trait t = usp_trait_of(m, beta);
  for (size_t i = usp_first_own(m); i < m->first + usp_membership_size(m); i++)
    beta[i] = usp_within_bounds(table, i, beta[i]);
  if (m->n_nodes == 0) return;
  usp_zero(beta + m->first, m->n_nodes);
  for (size_t point = 0; point < usp_count_trait_points(t); point++) {
    usp_tabulate_point(t, point, m->work);
    usp_add_scaled(beta + m->first, 1, m->work, m->n_nodes);
  }
  usp_saturated_project(m, table, beta);
}

USP_LOCAL const usp_membership_class usp_independent_membership = {
    USP_INDEPENDENT,       1,
    usp_by_skill_enter,    usp_by_skill_start,
    usp_by_skill_gradient, usp_by_skill_move,
    usp_by_skill_project};

USP_LOCAL const usp_membership_class usp_higher_order_membership = {
    USP_HIGHER_ORDER,      2,
    usp_by_skill_enter,    usp_by_skill_start,
    usp_by_skill_gradient, usp_by_skill_move,
    usp_by_skill_project};
