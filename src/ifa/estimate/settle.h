/* The groups' starting values. The run has fitted all persons as one population. With its items
   held, a few EM steps move each group to its own mean and covariance; each is followed by the
   change of scale that makes the reference standard again, as in expansion.h.

   The steps need only the gradient. With n persons, E z = L'(that of the mean) / n, and the lower
   triangle of E z z' - I is that of L'(that of L) / n. */
#pragma once
#include "../../fit/fit.h"
#include "../integrate/likelihood.h"
#include "../step/expansion.h"

#define USP_SETTLING_ROUNDS 3
#define USP_SETTLING_PERSONS 2 /* imaginary ones, who hold a small group back */

/* Of EM's step for a mean, which falls short by the unreliability. */
#define USP_SETTLING_STRIDE 1.25

#define USP_SETTLED_VARIANCE 0.01 /* the least that a step leaves in any direction */

typedef struct usp_settler {
  usp_cubature *nodes;
  size_t *n_rounds;
  double *mean;       /* the rest is work: [n_factors] */
  double *shift;      /* likewise */
  double *covariance; /* [n_factors][n_factors], by position; as are the next two */
  double *work;
  double *explained; /* by factor: what the coefficients' step takes from the covariance */
} usp_settler;

USP_COLD void usp_settler_layout(usp_settler *t, usp_arena *arena) {
  const size_t n = t->nodes->frame.n_factors;
  t->n_rounds = USP_KEEP(arena, size_t, 1);
  t->mean = USP_RESERVE(arena, double, n);
  t->shift = USP_RESERVE(arena, double, n);
  t->covariance = USP_RESERVE(arena, double, n *n);
  t->work = USP_RESERVE(arena, double, n *n);
  t->explained = USP_RESERVE(arena, double, n *n);
}

/* The covariates are white, so each one's step is a mean's, under the standard covariance. */
USP_COLD void usp_settle_coefficients(const usp_settler *t, const double *gradient, double *beta) {
  const usp_structure *s = t->nodes->structure;
  const size_t n = s->bank.n_factors;
  usp_zero(t->explained, n * n);
  for (size_t c = 0; c < s->groups.whitener.n; c++) {
    for (size_t k = 0; k < n; k++)
      t->mean[k] =
          gradient[usp_coefficient_index(&s->groups, c, k)] / t->nodes->chains->data->weight;
    usp_apply(t->shift, s->population.correlation, t->mean, n, n);
    usp_add_outer(t->explained, 1, t->shift, n);
    for (size_t k = 0; k < n; k++) beta[usp_coefficient_index(&s->groups, c, k)] += t->shift[k];
  }
}

/* Steps a group's mean and covariance in beta, whatever their bounds. */
USP_COLD void usp_settle_group(const usp_settler *t, const usp_group *s, double n_persons,
                               const double *gradient, double *beta) {
  const usp_frame *f = &s->frame;
  const size_t n = f->n_factors;
  double *c = t->covariance;
  usp_identity(c, n);
  usp_zero(t->mean, n);
  for (size_t p = 0; p < n; p++)
    for (size_t q = 0; q <= p; q++) {
      const double entry = f->root[p * n + q] / n_persons;
      t->mean[q] += entry * gradient[usp_mean_index(&s->population, f->order[p])];
      for (size_t m = 0; m <= q; m++)
        c[m * n + q] = c[q * n + m] += entry * gradient[usp_group_root(s, p, m)];
    }
  usp_add_outer(c, -1, t->mean, n);
  usp_congruence(c, f->root, c, t->work, n);
  for (size_t i = 0; i < n * n; i++) c[i] -= t->explained[f->order[i / n] * n + f->order[i % n]];
  usp_copy(t->work, c, n * n);
  usp_add_diagonal(t->work, -USP_SETTLED_VARIANCE, n);
  const bool sound = usp_cholesky(t->work, n);
  for (size_t p = 0; p < n; p++) {
    beta[usp_mean_index(&s->population, f->order[p])] +=
        USP_SETTLING_STRIDE * usp_dot(f->root + p * n, t->mean, p + 1);
    for (size_t q = 0; q <= p && sound; q++)
      beta[usp_covariance_index(&s->population, f->order[p], f->order[q])] = c[p * n + q];
  }
}

/* Folds the standard population's mean and scales into the rest, as far as the items allow. */
USP_COLD void usp_restandardise(const usp_settler *t, const double *before, double *beta) {
  usp_structure *s = t->nodes->structure;
  const size_t n = s->bank.n_factors;
  const bool movable = usp_intercepts_are_free(s, before);
  double *sd = t->shift;
  bool scalable[USP_MAX_FACTORS];
  usp_find_scalable(s, s->limits.by_length, before, scalable);
  for (size_t k = 0; k < n; k++) {
    t->mean[k] = movable ? beta[usp_mean_index(&s->population, k)] : 0;
    sd[k] = scalable[k] ? sqrt(beta[usp_covariance_index(&s->population, k, k)]) : 1;
  }
  usp_fold_means(s, t->mean, beta);
  for (size_t i = 0; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    if (p->role == USP_ROLE_LOADING) beta[i] *= sd[p->column];
    if (p->role == USP_ROLE_CORRELATION) beta[i] /= sd[p->owner] * sd[p->column];
    if (p->role == USP_ROLE_GROUP_MEAN) beta[i] = (beta[i] - t->mean[p->column]) / sd[p->column];
    if (p->role == USP_ROLE_GROUP_COVARIANCE) beta[i] /= sd[p->column / n] * sd[p->column % n];
    if (p->role == USP_ROLE_COEFFICIENT) beta[i] /= sd[p->column];
  }
}

USP_COLD void usp_settle_round(const usp_settler *t, const usp_fit *fit, double *before) {
  usp_structure *s = t->nodes->structure;
  const double *gradient = fit->sweep.total;
  usp_copy(before, fit->beta, s->table.n);
  usp_settle_coefficients(t, gradient, fit->beta);
  for (size_t g = 0; g < s->groups.n; g++)
    usp_settle_group(t, s->groups.of + g, usp_group_weight(fit->data, g) + USP_SETTLING_PERSONS,
                     gradient, fit->beta);
  if (s->groups.standard != USP_NONE) usp_restandardise(t, before, fit->beta);
  for (size_t i = s->population.first; i < s->table.n; i++)
    fit->beta[i] = usp_within_bounds(&s->table, i, fit->beta[i]);
  usp_repair_items(&s->bank, &s->table, s->limits, fit->beta, USP_MIN_GAP);
  usp_repair_population(s, fit->beta, USP_MIN_EIGENVALUE);
}

USP_COLD void usp_begin_settling(const usp_settler *t, double *beta) {
  const usp_structure *s = t->nodes->structure;
  *t->n_rounds = 0;
  usp_centre_groups(&s->groups, &s->population, &s->table, beta);
  usp_cubature_load(t->nodes, beta, true);
}

/* Works on the rounds, and says whether they have ended. `work` holds a vector of parameters. */
USP_COLD bool usp_settle_groups(const usp_settler *t, usp_fit *fit, double *work, size_t *budget) {
  usp_louis_plan gradient_alone;
  memset(&gradient_alone, 0, sizeof gradient_alone);
  for (; *t->n_rounds < USP_SETTLING_ROUNDS; ++*t->n_rounds) {
    if (!usp_find_scores(t->nodes, &fit->sweep, USP_FIRST_POINTS, &gradient_alone, budget))
      return false;
    if (usp_all_finite(fit->sweep.total, fit->n_parameters)) usp_settle_round(t, fit, work);
    usp_cubature_load(t->nodes, fit->beta, false);
  }
  return true;
}
