/* From the factored information to the variances of what a factor fit reports. A correlation is a
   function of two rows of L, and takes the delta method; so do a group's covariances, and all that
   origin.h moves.

   A matrix kept by blocks leaves out what the items share. Nearly all of that is the sample's own
   mean and spread, which move every item together; so their sampling covariance is put back. */
#pragma once
#include "observed.h"

/* Past this a correlation is on the edge, and has no error. */
#define USP_MERGED_CORRELATION 0.999

/* Whether the items can follow a change of the factors' means and scales. */
USP_LOCAL bool usp_items_follow(const usp_observed *c, const usp_design *d) {
  return c->size.by_block && !d->constrained;
}

/* The covariance that two of the items' parameters get from one person's factors: that of x for
   intercepts, and for loadings that of the log of its scale, r^2 / 2. A tied loading has a full row
   of the information, which holds this already. */
USP_LOCAL double usp_shared_covariance(const usp_observed *c, size_t a, size_t b) {
  const usp_structure *s = c->nodes->structure;
  const double *beta = c->fit->beta, *correlation = s->population.correlation;
  const usp_parameter *one = s->table.of + a, *two = s->table.of + b;
  const size_t n = s->bank.n_factors;
  if (one->role != two->role || c->fit->rows[a] == USP_HELD || c->fit->rows[b] == USP_HELD)
    return 0;
  if (one->role == USP_ROLE_LOADING && !usp_is_tied(&s->table, a) && !usp_is_tied(&s->table, b))
    return beta[a] * beta[b] * usp_square(correlation[one->column * n + two->column]) / 2;
  if (one->role != USP_ROLE_INTERCEPT) return 0;
  const usp_item *first = usp_owner_of(s, a), *second = usp_owner_of(s, b);
  double sum = 0;
  for (size_t i = 0; i < first->n_loadings; i++)
    for (size_t k = 0; k < second->n_loadings; k++)
      sum += beta[first->first + i] * beta[second->first + k] *
             correlation[first->factors[i] * n + second->factors[k]];
  return sum * usp_eta_multiple(first, one->column) * usp_eta_multiple(second, two->column);
}

USP_LOCAL usp_delta usp_factor_delta(const usp_observed *c, usp_combiner *combine) {
  const size_t n_covariates = c->nodes->structure->groups.whitener.n;
  const size_t n_terms =
      (2 + n_covariates) * c->nodes->frame.n_factors + 6 + c->rotated.n_parameters;
  const size_t n_basic = c->fit->linear ? usp_min(c->fit->linear->given.n_constraints, n_terms) : 0;
  return usp_delta_of(combine, c, c->size.max_rows, n_terms + n_basic * c->fit->n_parameters);
}

/* Adds the change of usp_origin_move, times a weight. */
USP_COLD void usp_add_origin_move(const usp_observed *c, size_t g, size_t k, double weight,
                                  usp_combination *sum) {
  const usp_groups *t = &c->nodes->structure->groups;
  for (size_t e = 0; e < t->whitener.n; e++)
    usp_add_term(sum, c->fit->rows[usp_coefficient_index(t, e, k)],
                 weight * usp_origin_weights(&c->origin, t, g)[e]);
}

/* And that of usp_origin_eta. */
USP_COLD void usp_add_origin_eta(const usp_observed *c, const usp_item *item, size_t first,
                                 double weight, usp_combination *sum) {
  const usp_groups *t = &c->nodes->structure->groups;
  for (size_t i = 0; i < item->n_loadings && t->whitener.n && sum->rows[0] != USP_HELD; i++) {
    usp_add_term(sum, c->fit->rows[first + i],
                 weight * usp_origin_move(&c->origin, t, c->fit->beta, t->n, item->factors[i]));
    usp_add_origin_move(c, t->n, item->factors[i], weight * c->fit->beta[first + i], sum);
  }
}

USP_LOCAL size_t usp_position_of(const usp_frame *f, size_t factor) {
  size_t p = 0;
  while (f->order[p] != factor) p++;
  return p;
}

/* A group's covariance is the product of two rows of its L. A variance on the edge has no error. */
USP_COLD void usp_combine_covariance(const usp_observed *c, const usp_group *s, size_t k, size_t l,
                                     usp_combination *sum) {
  const usp_frame *f = &s->frame;
  const size_t n = f->n_factors, p = usp_position_of(f, k), q = usp_position_of(f, l);
  for (size_t m = 0; m <= usp_min(p, q) && !(p + q == 0 && usp_pivot_is_least(f, 0)); m++) {
    usp_add_term(sum, c->fit->rows[usp_group_root(s, p, m)], f->root[q * n + m]);
    usp_add_term(sum, c->fit->rows[usp_group_root(s, q, m)], f->root[p * n + m]);
  }
}

/* The sum starts as parameter i's own row. */
USP_COLD void usp_combine_groups(const usp_observed *c, size_t i, usp_combination *sum) {
  const usp_structure *s = c->nodes->structure;
  const usp_groups *t = &s->groups;
  const usp_parameter *p = s->table.of + i;
  if (p->role == USP_ROLE_INTERCEPT)
    usp_add_origin_eta(c, usp_owner_of(s, i), usp_owner_of(s, i)->first,
                       -usp_reported_multiple(usp_owner_of(s, i), p->column), sum);
  if (p->role == USP_ROLE_INTERCEPT && t->whitener.n &&
      usp_is_kind(usp_owner_of(s, i), USP_NOMINAL))
    usp_add_term(sum, c->fit->rows[i + usp_owner_of(s, i)->n_categories - 1],
                 -usp_origin_eta(&c->origin, t, usp_owner_of(s, i), c->fit->beta,
                                 usp_owner_of(s, i)->first));
  if (p->role == USP_ROLE_GROUP_MEAN) usp_add_origin_move(c, p->owner, p->column, 1, sum);
  if (t->shifts_loadings && usp_shifts_eta(s, i))
    usp_add_origin_eta(c, s->bank.items + p->column, i + 1, -1, sum);
  if (p->role == USP_ROLE_GROUP_COVARIANCE && !usp_is_fixed(&s->table, i))
    usp_combine_covariance(c, t->of + p->owner, p->column / t->n_factors, p->column % t->n_factors,
                           sum);
  if (p->role != USP_ROLE_COEFFICIENT) return;
  sum->n_terms = 0;
  for (size_t e = p->owner; e < t->whitener.n; e++)
    usp_add_term(sum, c->fit->rows[usp_coefficient_index(t, e, p->column)],
                 usp_raw_share(&t->whitener, e, p->owner));
}

/* Sets the sum to parameter i's change. Where rows p and q of L have length 1, their correlation r
   changes by (L_q - r L_p)'dL_p + (L_p - r L_q)'dL_q. */
USP_LOCAL void usp_combine_parameter(const void *model, size_t i, usp_combination *sum) {
  const usp_observed *c = (const usp_observed *)model;
  const usp_structure *s = c->nodes->structure;
  const usp_frame *f = &c->nodes->frame;
  const usp_parameter *of = s->table.of + i;
  const size_t n = f->n_factors;
  if (of->role == USP_ROLE_GROUP_COVARIANCE && of->owner == s->groups.standard)
    of = s->table.of + (i = usp_covariance_index(&s->population, of->column / n, of->column % n));
  const double r = c->fit->beta[i];
  sum->n_terms = usp_moves_itself(&s->table, i);
  sum->rows[0] = c->fit->rows[i];
  sum->weights[0] = 1;
  if (of->role == USP_ROLE_INTERCEPT && usp_is_step(usp_owner_of(s, i), i))
    usp_add_term(sum, c->fit->rows[i - of->column], usp_steps_to(usp_owner_of(s, i), of->column));
  if (s->groups.n) usp_combine_groups(c, i, sum);
  if (c->rotated.n) {
    const bool turns =
        of->role == USP_ROLE_LOADING
            ? sum->rows[0] != USP_HELD
            : of->role == USP_ROLE_CORRELATION && !c->rotated.convention->rotator.orthogonal;
    for (size_t cause = 0; cause < c->rotated.n_parameters && turns; cause++)
      usp_add_term(sum, c->fit->rows[cause],
                   usp_rotated_change(&c->rotated, s, c->fit->beta, i, cause));
    return;
  }
  if (of->role != USP_ROLE_CORRELATION || fabs(r) > USP_MERGED_CORRELATION) return;
  const size_t pair[2] = {usp_position_of(f, of->owner), usp_position_of(f, of->column)};
  if (usp_surface_of(c->nodes, c->fit->beta, pair[0], pair[1]).active) return;
  for (size_t side = 0; side < 2; side++)
    for (size_t p = pair[side], m = f->n_specific; m <= p; m++)
      usp_add_term(sum, usp_root_row(c->nodes, c->fit->rows, p, m),
                   f->root[pair[1 - side] * n + m] - r * f->root[p * n + m]);
}

/* What the persons' weights make of one person's variance in their mean. */
USP_LOCAL double usp_variance_share(const usp_data *d) {
  return d->squares ? d->all_squares / usp_square(d->weight) : 1 / d->weight;
}

/* With one factor, an intercept's difficulty; they are numbered by item and then threshold. */
USP_LOCAL usp_difficulty usp_numbered_difficulty(const usp_observed *c, size_t i) {
  const usp_bank *bank = &c->nodes->structure->bank;
  const usp_item *item = bank->items + i / (bank->max_categories - 1);
  const size_t threshold = i % (bank->max_categories - 1);
  const usp_difficulty none = {0, 0, {0, 0, 0, 0}, {0, 0, 0, 0}};
  return threshold + 1 < item->n_categories ? usp_difficulty_of(item, c->fit->beta, threshold)
                                            : none;
}

USP_LOCAL void usp_combine_difficulty(const void *model, size_t i, usp_combination *sum) {
  const usp_observed *c = (const usp_observed *)model;
  const usp_groups *t = &c->nodes->structure->groups;
  const usp_difficulty b = usp_numbered_difficulty(c, i);
  for (size_t k = 0; k < b.n_terms; k++)
    usp_add_term(sum, c->fit->rows[b.parameters[k]], b.slopes[k]);
  if (t->whitener.n && b.n_terms) usp_add_origin_move(c, t->n, 0, 1, sum);
}

/* The error of a weighted sum of an item's parameters, with what the items share put back. */
USP_LOCAL double usp_with_shared_error(const usp_observed *c, double error,
                                       const size_t *parameters, const double *weights, size_t n) {
  double variance = error * error;
  for (size_t t = 0; t < n * n; t++)
    variance += weights[t / n] * weights[t % n] * usp_variance_share(c->fit->data) *
                usp_shared_covariance(c, parameters[t / n], parameters[t % n]);
  return sqrt(usp_most(variance, 0));
}

/* The covariance leaves out the standard population's means and variances. This is the parameter
   of its row i. */
USP_LOCAL size_t usp_listed_parameter(const usp_structure *s, size_t i) {
  const size_t n = s->bank.n_factors, first = s->population.first;
  size_t k = 1;
  if (i < first || i >= first + usp_triangle(n - 1)) return i < first ? i : i + 2 * n;
  while (usp_triangle(k) <= i - first) k++;
  return usp_covariance_index(&s->population, k, i - first - usp_triangle(k - 1));
}

USP_LOCAL double usp_reported_unit(const usp_structure *s, size_t i) {
  const usp_parameter *p = s->table.of + i;
  if (p->role == USP_ROLE_BIAS) return (double)s->bank.items[p->column].unit;
  return p->role <= USP_ROLE_INTERCEPT ? (double)usp_owner_of(s, i)->unit : 1;
}

USP_LOCAL void usp_combine_listed(const void *model, size_t i, usp_combination *sum) {
  const usp_structure *s = ((const usp_observed *)model)->nodes->structure;
  usp_combine_parameter(model, i = usp_listed_parameter(s, i), sum);
  usp_scale(sum->weights, usp_reported_unit(s, i), sum->n_terms);
}

/* As usp_fit_covariance. */
USP_LOCAL size_t usp_fill_covariance(const usp_observed *c, const usp_design *d,
                                     double *covariance) {
  const usp_structure *s = c->nodes->structure;
  const size_t n = usp_fit_fill_covariance(c->fit, usp_factor_delta(c, usp_combine_listed),
                                           s->table.n - 2 * s->bank.n_factors, covariance);
  for (size_t i = 0; i < s->population.first && covariance && usp_items_follow(c, d); i++)
    for (size_t k = 0; k < s->population.first; k++)
      covariance[i * n + k] += usp_variance_share(c->fit->data) * usp_shared_covariance(c, i, k) *
                               usp_reported_unit(s, i) * usp_reported_unit(s, k);
  return n;
}
