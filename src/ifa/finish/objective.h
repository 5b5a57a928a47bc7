/* A factor model as an objective for the finish: its rows, gradient and information.

   The persons' scores come with every gradient, and their outer products are the information if the
   model is true (Berndt, Hall, Hall and Hausman, 1974); secants mend them where it is not. With few
   persons for the rows they are too noisy, and Louis' identity takes a pass of its own. */
#pragma once
#include "../../optimizer/finish/finish.h"
#include "../integrate/likelihood.h"
#include "corrections.h"

#define USP_PATTERNS_A_ROW 4        /* with fewer, the information is Louis' */
#define USP_DEAR_PATTERNS_A_ROW 2   /* or with fewer than these, where that is dear */
#define USP_DEAR_LOUIS 4            /* times the gradient's cost */
#define USP_GROUP_PATTERNS_A_ROW 30 /* likewise for a group's own rows */
#define USP_NEARLY_ACTIVE 0.7       /* of the lasso's slope: a zero with more gets a row */
#define USP_STALE_DRIFT 0.5         /* in reaches: Louis' identity is then taken again */
#define USP_MOST_TOTALS_POINTS 64   /* a sampled score's noise is then under 1% of its variance */
#define USP_ARROW_DRIFT 0.15        /* and sooner where no secants mend it */

/* In a very large sample the products are those of so many persons, and of the rarest answer. */
#define USP_PERSONS_A_MATRIX 1.5e5
#define USP_ANSWERS_A_MATRIX 1500

USP_LOCAL usp_observed *usp_observed_of(void *model) { return ((usp_chart *)model)->curvature; }

USP_LOCAL void usp_load_factors(void *model) {
  const usp_observed *c = usp_observed_of(model);
  usp_cubature_load(c->nodes, c->fit->beta, false);
}

USP_LOCAL bool usp_find_factor_scores(void *model, size_t n_points, bool with_products,
                                      size_t *budget) {
  const usp_observed *c = usp_observed_of(model);
  usp_louis_plan plan = usp_louis_plan_of(c);
  if (!with_products) plan.information = NULL;
  if (!with_products || plan.collector || c->nodes->structure->groups.n) plan.stride = 1;
  else plan.stride = usp_louis_stride(c->fit->data, USP_PERSONS_A_MATRIX, USP_ANSWERS_A_MATRIX);
  return usp_find_scores(c->nodes, &c->fit->sweep, n_points, &plan, budget);
}

USP_LOCAL usp_loglik usp_read_factor_scores(void *model, double *scores) {
  const usp_observed *c = usp_observed_of(model);
  const usp_structure *s = c->nodes->structure;
  const double *beta = c->fit->beta;
  for (size_t i = 0; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    scores[i] -= (beta[i] - p->prior_mean) * p->prior_precision +
                 2 * c->fit->data->weight * p->weight * s->table.penalty->l2 * beta[i];
  }
  if (usp_has_free_correlation(s))
    usp_project_gradient(c->nodes, beta, scores + s->population.first, c->work);
  return usp_loglik_in(c->nodes, scores);
}

USP_LOCAL bool usp_louis_is_dear(const usp_observed *c, size_t n_points, size_t gradient_points) {
  return !c->nodes->exact && usp_louis_cost(c, *c->fit->information.n, n_points) / USP_DEAR_LOUIS >
                                 usp_score_cost(c->nodes, gradient_points);
}

USP_LOCAL bool usp_find_factor_information(void *model, size_t n_points, size_t *budget) {
  usp_observed *c = usp_observed_of(model);
  c->at->n_points = n_points;
  while (c->at->n_points > USP_FIRST_POINTS && usp_louis_is_dear(c, c->at->n_points, 2 * n_points))
    c->at->n_points /= 2;
  return usp_find_curvature(c, c->fit->beta, budget);
}

/* Whether parameter i should have a row. A lasso's zero needs none until its slope is `margin`
   times the penalty's. */
USP_LOCAL bool usp_wants_row(const usp_observed *c, const double *gradient, size_t i,
                             double margin) {
  const usp_table *table = &c->nodes->structure->table;
  const usp_slopes slopes = usp_slopes_of(table, gradient, i, c->fit->data->weight);
  return table->of[i].leader == i && usp_moves_itself(table, i) && !usp_is_fixed(table, i) &&
         (c->fit->beta[i] != 0 || fabs(slopes.smooth) >= margin * slopes.lasso);
}

/* Secants, which mend the outer products, would fill an arrow. */
USP_LOCAL bool usp_needs_louis(const usp_observed *c) {
  const usp_groups *t = &c->nodes->structure->groups;
  const usp_data *d = c->fit->data;
  for (size_t g = 0; g < t->n; g++)
    if (usp_group_patterns(d, g) < USP_GROUP_PATTERNS_A_ROW * (double)usp_group_size(t))
      return true;
  const bool dear = usp_louis_is_dear(c, USP_FIRST_POINTS / 2, USP_FIRST_POINTS);
  return c->size.arrow || d->all_patterns < (dear ? USP_DEAR_PATTERNS_A_ROW : USP_PATTERNS_A_ROW) *
                                                (double)*c->fit->information.n;
}

USP_LOCAL bool usp_choose_factor_rows(void *model, const double *gradient) {
  usp_observed *c = usp_observed_of(model);
  usp_cubature_load(c->nodes, c->fit->beta, true);
  for (size_t i = 0; i < c->fit->n_parameters; i++)
    c->fit->rows[i] = usp_wants_row(c, gradient, i, USP_NEARLY_ACTIVE) ? 0 : USP_HELD;
  usp_observed_begin(c);
  c->at->sandwich = false;
  c->at->stride = c->at->draw = 1;
  return usp_needs_louis(c);
}

/* So they are if a frame's order no longer suits. */
USP_LOCAL bool usp_factor_rows_are_stale(void *model, const double *gradient) {
  const usp_observed *c = usp_observed_of(model);
  for (size_t i = 0; i < c->nodes->structure->population.first; i++)
    if (c->fit->rows[i] == USP_HELD && usp_wants_row(c, gradient, i, 1)) return true;
  const usp_groups *t = &c->nodes->structure->groups;
  for (size_t g = 0; g < t->n; g++)
    if (g != t->standard && usp_frame_is_ill_ordered(&t->of[g].frame)) return true;
  return c->at->view != USP_VIEW_FIXED && usp_frame_is_ill_ordered(&c->nodes->frame);
}

USP_LOCAL double usp_factor_penalty(void *model) {
  const usp_observed *c = usp_observed_of(model);
  const double n_persons = c->fit->data->weight;
  return n_persons * usp_penalty_at(&c->nodes->structure->table, c->fit->beta, n_persons);
}

USP_LOCAL void usp_keep_multipliers(void *model) {
  const usp_observed *c = usp_observed_of(model);
  const size_t n = c->nodes->frame.n_factors;
  if (usp_has_free_correlation(c->nodes->structure))
    usp_copy(((usp_chart *)model)->multipliers, c->work, n * n);
}

USP_LOCAL void usp_correct_factors(void *model, usp_damped *q, const double *beta,
                                   const double *gradient, bool by_products) {
  const usp_chart *chart = (const usp_chart *)model;
  const usp_observed *c = chart->curvature;
  const usp_structure *s = c->nodes->structure;
  const size_t *rows = c->fit->rows;
  if (by_products) usp_add_priors(c, q->information);
  if (by_products && c->at->view != USP_VIEW_FIXED)
    usp_add_edge_curvature(chart, q, &c->nodes->frame, rows + s->population.first,
                           gradient + s->population.first);
  for (size_t g = 0; g < s->groups.n && by_products; g++) {
    const size_t first = s->groups.of[g].population.first;
    if (g != s->groups.standard)
      usp_add_edge_curvature(chart, q, &s->groups.of[g].frame, rows + first, gradient + first);
  }
  usp_damped_pose(q, beta, gradient, 0, false);
  if (s->limits.by_length) usp_forbid_turns(chart, q, beta);
}

USP_LOCAL size_t usp_factor_points(void *model, size_t n_points, double error) {
  return usp_points_for_loglik(usp_observed_of(model)->nodes, n_points, error);
}

/* -- The same model, for a sampling design -- */

USP_COLD const double *usp_total_factor_scores(void *model, const usp_collector *collector,
                                               double *gradient, size_t *budget) {
  const usp_observed *c = usp_observed_of(model);
  usp_fit *fit = c->fit;
  fit->collector = collector;
  const bool ended =
      usp_find_factor_scores(model, usp_min(c->at->n_points, USP_MOST_TOTALS_POINTS), true, budget);
  fit->collector = NULL;
  if (!ended) return NULL;
  usp_read_factor_scores(model, fit->sweep.total);
  usp_zero(gradient, collector->n_rows);
  usp_place_rows(gradient, fit->rows, fit->sweep.total, fit->n_parameters);
  return fit->sweep.total + usp_score_sums(c->nodes->chains->bank, c->nodes->exact, false);
}

USP_COLD void usp_shift_factors(void *model, const double *centre, const double *move) {
  const usp_observed *c = usp_observed_of(model);
  const usp_damped q = {NULL, 0, NULL, NULL, (double *)move};
  const size_t n = *c->fit->information.n;
  usp_copy(c->fit->beta, centre, c->fit->n_parameters);
  usp_load_factors(model);
  if (usp_dot(move, move, n) == 0) return;
  usp_move_factors(model, &q, centre);
  usp_load_factors(model);
}

/* What the finish needs beyond usp_score_scratch. */
USP_LOCAL size_t usp_finish_scratch(const usp_observed *c) {
  return usp_slot_vectors(c) * c->nodes->chains->lanes * sizeof(float) +
         (3 * c->size.max_rows + 2) * sizeof(double);
}

USP_COLD void usp_factor_finish_layout(usp_finish *f, usp_chart *chart, const usp_design *d,
                                       usp_arena *arena) {
  static const usp_objective_calls calls = {usp_load_factors,       usp_find_factor_scores,
                                            usp_read_factor_scores, usp_find_factor_information,
                                            usp_choose_factor_rows, usp_factor_rows_are_stale,
                                            usp_pose_factors,       usp_move_factors,
                                            usp_factor_penalty,     usp_keep_multipliers,
                                            usp_correct_factors,    usp_constrain_factors,
                                            usp_activate_lengths,   usp_factor_points};
  const usp_observed *c = chart->curvature;
  usp_objective objective =
      usp_fit_objective(c->fit, &calls, chart, c->size.max_rows, c->size.max_entries);
  objective.products_at = usp_score_sums(c->nodes->chains->bank, c->nodes->exact, false);
  objective.stale_drift = c->size.arrow ? USP_ARROW_DRIFT : USP_STALE_DRIFT;
  objective.exact = c->nodes->exact;
  objective.can_turn = c->nodes->structure->limits.by_length;
  chart->multipliers = USP_KEEP(arena, double, d->n_factors * d->n_factors);
  chart->held_length = USP_KEEP(arena, bool, d->n_items);
  usp_finish_layout(f, &objective, arena);
}
