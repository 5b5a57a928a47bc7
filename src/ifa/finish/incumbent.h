/* The finish's quadratic model at its incumbent: the rows, the gradient and the information.

   The persons' scores come with every gradient, and their outer products are the information if the
   model is true (Berndt, Hall, Hall and Hausman, 1974); secants mend them where it is not. With few
   persons for the rows they are too noisy, and Louis' identity takes a pass of its own. */
#pragma once
#include "corrections.h"
#include "state.h"

#define USP_PATTERNS_A_ROW 4        /* with fewer, the information is Louis' */
#define USP_GROUP_PATTERNS_A_ROW 30 /* likewise for a group's own rows */
#define USP_NEARLY_ACTIVE 0.7       /* of the lasso's slope: a zero with more gets a row */
#define USP_SECANT_HORIZON 1.5 /* in reaches: moves further back say nothing of the incumbent */

/* Whether parameter i should have a row. A lasso's zero needs none until its slope is `margin`
   times the penalty's. */
USP_LOCAL bool usp_wants_row(const usp_finish *f, size_t i, double margin) {
  const usp_table *table = &usp_cubature_of(f)->structure->table;
  const usp_slopes slopes = usp_slopes_of(table, f->gradient, i, usp_fit_of(f)->data->weight);
  return table->of[i].leader == i && usp_moves_itself(table, i) && !usp_is_fixed(table, i) &&
         (f->incumbent[i] != 0 || fabs(slopes.smooth) >= margin * slopes.lasso);
}

/* Whether the rows or the frame's order no longer suit the incumbent, which is loaded. */
USP_LOCAL bool usp_rows_are_stale(const usp_finish *f) {
  const usp_observed *c = f->subproblem.curvature;
  for (size_t i = 0; i < c->nodes->structure->population.first; i++)
    if (c->fit->rows[i] == USP_HELD && usp_wants_row(f, i, 1)) return true;
  const usp_groups *t = &c->nodes->structure->groups;
  for (size_t g = 0; g < t->n; g++)
    if (g != t->standard && usp_frame_is_ill_ordered(&t->of[g].frame)) return true;
  return c->at->view != USP_VIEW_FIXED && usp_frame_is_ill_ordered(&c->nodes->frame);
}

/* Secants, which mend the outer products, would fill an arrow. */
USP_LOCAL bool usp_needs_louis(const usp_observed *c) {
  const usp_groups *t = &c->nodes->structure->groups;
  const usp_data *d = c->fit->data;
  for (size_t g = 0; g < t->n; g++)
    if (usp_group_patterns(d, g) < USP_GROUP_PATTERNS_A_ROW * (double)usp_group_size(t))
      return true;
  return c->size.arrow || d->all_patterns < USP_PATTERNS_A_ROW * (double)*c->fit->information.n;
}

/* Chooses both anew. The incumbent becomes the trial point, and has to be scored again. */
USP_LOCAL void usp_choose_rows(usp_finish *f) {
  usp_observed *c = f->subproblem.curvature;
  usp_fit *fit = c->fit;
  usp_copy(fit->beta, f->incumbent, fit->n_parameters);
  usp_cubature_load(c->nodes, fit->beta, true);
  for (size_t i = 0; i < fit->n_parameters; i++)
    fit->rows[i] = usp_wants_row(f, i, USP_NEARLY_ACTIVE) ? 0 : USP_HELD;
  usp_observed_begin(c);
  c->at->sandwich = false;
  c->at->stride = c->at->draw = 1;
  c->at->n_points = f->at->incumbent_points = *f->secants.n_seen = 0;
  f->at->by_louis = usp_needs_louis(c);
}

/* Turns the pass's scores, in place, into the gradient at the trial point. */
USP_LOCAL void usp_penalise_scores(const usp_finish *f, double *scores) {
  const usp_observed *c = f->subproblem.curvature;
  const usp_structure *s = c->nodes->structure;
  const double *beta = c->fit->beta;
  for (size_t i = 0; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    scores[i] -= (beta[i] - p->prior_mean) * p->prior_precision +
                 2 * c->fit->data->weight * p->weight * s->table.penalty->l2 * beta[i];
  }
  if (usp_has_free_correlation(s))
    usp_project_gradient(c->nodes, beta, scores + s->population.first, c->work);
}

/* Makes H from a matrix that was measured at the incumbent. */
USP_LOCAL void usp_take_matrix(usp_finish *f, const double *matrix) {
  usp_damped *q = &f->subproblem;
  const usp_fit *fit = usp_fit_of(f);
  const usp_structure *s = usp_cubature_of(f)->structure;
  usp_copy(q->information, matrix, *fit->information.n_entries);
  if (!f->at->by_louis) usp_add_priors(q->curvature, q->information);
  if (!f->at->by_louis && q->curvature->at->view != USP_VIEW_FIXED)
    usp_add_edge_curvature(q, &usp_cubature_of(f)->frame, fit->rows + s->population.first,
                           f->gradient + s->population.first);
  for (size_t g = 0; g < s->groups.n && !f->at->by_louis; g++) {
    const size_t first = s->groups.of[g].population.first;
    if (g != s->groups.standard)
      usp_add_edge_curvature(q, &s->groups.of[g].frame, fit->rows + first, f->gradient + first);
  }
  usp_damped_pose(q, f->incumbent, f->gradient);
  if (s->limits.by_length) usp_forbid_turns(q, f->incumbent);
  usp_apply_secants(&f->secants, fit, USP_SECANT_HORIZON, q->information);
  f->at->drift = f->at->shift = 0;
}

/* The trial point, with its penalised sums, becomes the incumbent. */
USP_LOCAL void usp_accept_trial(usp_finish *f, const double *sums, double value) {
  const usp_observed *c = f->subproblem.curvature;
  const usp_cubature *nodes = c->nodes;
  const size_t n = c->fit->n_parameters;
  usp_copy(f->incumbent, c->fit->beta, n);
  usp_copy(f->gradient, sums, n);
  if (!nodes->exact) usp_copy(f->distance.replicates, sums + n + 1, USP_REPLICATES * (n + 1));
  if (usp_has_free_correlation(nodes->structure))
    usp_copy(f->subproblem.multipliers, c->work, nodes->frame.n_factors * nodes->frame.n_factors);
  f->at->value = value;
  f->at->loglik = usp_loglik_in(nodes, sums);
  f->at->incumbent_points = f->at->n_points;
  if (!f->at->by_louis)
    usp_take_matrix(f, sums + usp_score_sums(nodes->chains->bank, nodes->exact, false));
}
