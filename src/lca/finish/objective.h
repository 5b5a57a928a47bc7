/* A class model as an objective for the finish. One pass gives the gradient and Louis' identity, so
   each point has its own information. Every probability has a row, but for each distribution's
   largest: one at 0 is pinned there only while its slope presses it. */
#pragma once
#include "../../optimizer/finish/finish.h"
#include "../report/curvature.h"
#include "../report/errors.h"
#include "../report/review.h"

/* The quadratic model is trusted for a move of a probability by the first, and of a logit by the
   second. */
#define USP_CHANCE_REACH 0.25
#define USP_LOGIT_REACH 1.5

#define USP_STALE_REFERENCE 0.25 /* of the largest entry: a smaller reference gives way to it */

typedef struct usp_class_chart {
  usp_fit *fit;
  usp_counter *counter;
  double *shares; /* the nodes', at the beta last loaded */
} usp_class_chart;

USP_LOCAL void usp_load_classes(void *model) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  usp_find_shares(c->counter->classes, c->fit->beta, c->shares);
  usp_weigh_levels(c->counter->stepper, c->counter->classes, c->fit->beta, c->shares);
  usp_differentiate_traits(c->counter->classes, c->fit->beta);
}

USP_LOCAL usp_combination usp_class_terms(const usp_class_chart *c, size_t i) {
  const usp_delta delta = usp_class_delta(c->counter->classes, usp_combine_class_parameter);
  return usp_terms_of(&delta, i, c->fit->sweep.scratch);
}

/* By row, with the prior's. */
USP_LOCAL void usp_read_class_gradient(const usp_class_chart *c, double *gradient) {
  const usp_classes *s = c->counter->classes;
  const usp_fit *fit = c->fit;
  usp_copy(gradient, usp_class_gradient(fit, s), *fit->information.n);
  for (size_t i = 0; i < s->regression.first; i++) {
    if (s->table.of[i].prior_count == 0) continue;
    const usp_combination sum = usp_class_terms(c, i);
    usp_scale(sum.weights, s->table.of[i].prior_count / fit->beta[i], sum.n_terms);
    usp_place_rows(gradient, sum.rows, sum.weights, sum.n_terms);
  }
}

/* The pass leaves the information first, and the finish wants it last. */
USP_LOCAL bool usp_find_class_scores(void *model, size_t n_points, bool with_products,
                                     size_t *budget) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  const usp_classes *s = c->counter->classes;
  usp_fit *fit = c->fit;
  double *sums = fit->sweep.total, *gradient = (double *)(void *)fit->sweep.scratch;
  (void)n_points, (void)with_products;
  if (!usp_review_classes(fit, c->counter, budget)) return false;
  usp_complete_class_information(fit, s);
  const double loglik = usp_class_totals(fit)[USP_LOGLIK_TOTAL];
  usp_read_class_gradient(c, gradient); /* in the terms' `work` */
  memmove(sums + s->table.n + 1, sums, *fit->information.n_entries * sizeof *sums);
  for (size_t i = 0; i < s->table.n; i++)
    sums[i] = usp_weigh_rows(gradient, fit->rows + i, NULL, 1);
  sums[s->table.n] = loglik;
  return true;
}

USP_LOCAL bool usp_choose_class_rows(void *model, const double *gradient) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  const usp_classes *s = c->counter->classes;
  const usp_class_regression *r = &s->regression;
  size_t *rows = c->fit->rows;
  (void)gradient;
  usp_load_classes(model);
  usp_information_clear(&c->fit->information);
  for (size_t i = 0; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    const bool follows = p->role == USP_ROLE_PROPORTION && s->slopes;
    const bool is_zero =
        i >= r->first && (usp_is_aliased(&r->whitener, p->owner) || !(r->n_skills || p->column));
    rows[i] = follows || is_zero || usp_is_fixed(&s->table, i) ? USP_HELD : 0;
  }
  for (size_t j = 0; j <= s->items.n; j++)
    for (size_t l = 0; l < usp_count_distributions(s, j); l++)
      rows[usp_largest_entry(usp_distribution_of(s, j, l), c->fit->beta)] = USP_REFERENCE;
  for (size_t i = 0; i < s->table.n; i++)
    if (rows[i] == 0) rows[i] = usp_information_add_row(&c->fit->information, 0);
  return false;
}

USP_LOCAL bool usp_class_rows_are_stale(void *model, const double *gradient) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  const usp_classes *s = c->counter->classes;
  const double *beta = c->fit->beta;
  (void)gradient;
  for (size_t j = 0; j <= s->items.n; j++)
    for (size_t l = 0; l < usp_count_distributions(s, j); l++) {
      const usp_distribution d = usp_distribution_of(s, j, l);
      const double least = USP_STALE_REFERENCE * beta[usp_largest_entry(d, beta)];
      for (size_t i = d.first; i < d.first + d.n; i++)
        if (s->rows[i] == USP_REFERENCE && beta[i] < least) return true;
    }
  return false;
}

/* A probability p of m persons would have the information m / p, were their classes known. */
USP_LOCAL void usp_pose_classes(void *model, usp_damped *q, const double *beta,
                                const double *gradient, bool tried) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  const usp_classes *s = c->counter->classes;
  (void)tried;
  for (size_t i = 0; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    const bool is_chance = p->role == USP_ROLE_PROBABILITY || p->role == USP_ROLE_PROPORTION;
    if (s->rows[i] >= USP_NO_ROW) continue;
    const usp_lca_item *item = i < s->population.first ? s->items.of + p->owner : NULL;
    const double share =
        item ? c->counter->stepper->weights[item->first_level + p->column / item->n_categories]
        : i < s->regression.first ? usp_group_membership(s, usp_group_of_parameter(s, i)).share
                                  : 1;
    const double m = 1 + share * s->data->weight;
    const usp_row_step row = {gradient[i],
                              usp_is_at_floor(&s->table, beta, i) ? 0 : p->lower - beta[i],
                              p->upper - beta[i],
                              is_chance ? USP_CHANCE_REACH : USP_LOGIT_REACH,
                              is_chance ? m / (beta[i] + 1 / m) : m * USP_REACH_INFORMATION,
                              0,
                              false};
    q->of[s->rows[i]] = row;
  }
}

USP_LOCAL void usp_move_classes(void *model, const usp_damped *q, const double *incumbent) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  const usp_classes *s = c->counter->classes;
  for (size_t i = 0; i < s->table.n; i++) {
    const usp_combination sum = usp_class_terms(c, i);
    c->fit->beta[i] =
        incumbent[i] + (s->rows[i] == USP_REFERENCE
                            ? usp_weigh_rows(q->move, sum.rows, sum.weights, sum.n_terms)
                            : usp_weigh_rows(q->move, s->rows + i, NULL, 1));
  }
  usp_project_classes(c->counter->stepper, s, c->fit->beta);
}

/* For a sampling design's replicates. */
USP_COLD void usp_shift_classes(void *model, const double *centre, const double *move) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  const usp_damped q = {NULL, 0, NULL, NULL, (double *)move};
  usp_copy(c->fit->beta, centre, c->fit->n_parameters);
  usp_load_classes(model);
  if (usp_dot(move, move, *c->fit->information.n) == 0) return;
  usp_move_classes(model, &q, centre);
  usp_load_classes(model);
}

USP_LOCAL double usp_class_penalty(void *model) {
  const usp_class_chart *c = (const usp_class_chart *)model;
  return -usp_log_dirichlet(&c->counter->classes->table, c->fit->beta);
}

USP_COLD void usp_class_finish_layout(usp_finish *f, usp_class_chart *c, size_t max_entries,
                                      usp_arena *arena) {
  static const usp_objective_calls calls = {usp_load_classes,
                                            usp_find_class_scores,
                                            NULL,
                                            NULL,
                                            usp_choose_class_rows,
                                            usp_class_rows_are_stale,
                                            usp_pose_classes,
                                            usp_move_classes,
                                            usp_class_penalty,
                                            NULL,
                                            NULL,
                                            NULL,
                                            NULL,
                                            NULL};
  const usp_objective o = usp_fit_objective(c->fit, &calls, c, c->fit->n_parameters, max_entries);
  usp_finish_layout(f, &o, arena);
}
