/* From the factored information to the variances of what a factor fit reports. A correlation is a
   function of two rows of L, and takes the delta method.

   A matrix kept by blocks leaves out what the items share. Nearly all of that is the sample's own
   mean and spread, which move every item together; so their sampling covariance is put back. */
#pragma once
#include "observed.h"

#define USP_MERGED_CORRELATION \
  0.999 /* past this a correlation is on the edge, and has no error \
         */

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

/* A weighted sum of rows, in a scratch that also has room for a solve. */
typedef struct usp_combination {
  size_t n_terms;
  size_t *rows;
  double *weights;
  double *work;
} usp_combination;

USP_LOCAL size_t usp_combination_scratch(const usp_observed *c) {
  const size_t n_terms = 2 * c->nodes->frame.n_factors;
  return (2 * c->size.max_rows + n_terms) * sizeof(double) + n_terms * sizeof(size_t);
}

USP_LOCAL usp_combination usp_combination_at(const usp_observed *c, void *scratch) {
  usp_combination sum = {0, NULL, NULL, (double *)scratch};
  sum.weights = sum.work + 2 * c->size.max_rows;
  sum.rows = (size_t *)(void *)(sum.weights + 2 * c->nodes->frame.n_factors);
  return sum;
}

/* Sets the sum to parameter i's change. Where rows p and q of L have length 1, their correlation r
   changes by (L_q - r L_p)'dL_p + (L_p - r L_q)'dL_q. */
USP_LOCAL void usp_combine(const usp_observed *c, size_t i, usp_combination *sum) {
  const usp_structure *s = c->nodes->structure;
  const usp_frame *f = &c->nodes->frame;
  const usp_parameter *of = s->table.of + i;
  const size_t n = f->n_factors;
  const double r = c->fit->beta[i];
  sum->n_terms = i < s->population.first;
  sum->rows[0] = c->fit->rows[i];
  sum->weights[0] = 1;
  if (of->role != USP_ROLE_CORRELATION || fabs(r) > USP_MERGED_CORRELATION) return;
  size_t pair[2] = {0, 0};
  for (size_t p = 0; p < n; p++) {
    if (f->order[p] == of->owner) pair[0] = p;
    if (f->order[p] == of->column) pair[1] = p;
  }
  if (usp_surface_of(c->nodes, c->fit->beta, pair[0], pair[1]).active) return;
  for (size_t side = 0; side < 2; side++)
    for (size_t p = pair[side], m = f->n_specific; m <= p; m++) {
      sum->rows[sum->n_terms] = usp_root_row(c->nodes, c->fit->rows, p, m);
      sum->weights[sum->n_terms++] = f->root[pair[1 - side] * n + m] - r * f->root[p * n + m];
    }
}

/* What the persons' weights make of one person's variance in their mean. */
USP_LOCAL double usp_variance_share(const usp_data *d) {
  return d->squares ? d->all_squares / usp_square(d->weight) : 1 / d->weight;
}

/* The error of the sum. `parameters` are those of its terms if they are an item's that follows. */
USP_LOCAL double usp_error_of(const usp_observed *c, const usp_combination *sum,
                              const size_t *parameters) {
  double variance =
      usp_square(usp_fit_error(c->fit, sum->rows, sum->weights, sum->n_terms, sum->work));
  for (size_t t = 0; parameters && t < sum->n_terms * sum->n_terms; t++)
    variance +=
        sum->weights[t / sum->n_terms] * sum->weights[t % sum->n_terms] *
        usp_variance_share(c->fit->data) *
        usp_shared_covariance(c, parameters[t / sum->n_terms], parameters[t % sum->n_terms]);
  return sqrt(usp_most(variance, 0));
}

USP_LOCAL bool usp_is_reported(const usp_table *table, size_t i) {
  return table->of[i].role != USP_ROLE_MEAN && table->of[i].role != USP_ROLE_VARIANCE;
}

/* Parameter i's covariance with each one that is reported. */
USP_LOCAL void usp_fill_column(const usp_observed *c, bool follows, size_t i, double *column) {
  const usp_structure *s = c->nodes->structure;
  const usp_information info = usp_fit_information(c->fit);
  usp_combination sum = usp_combination_at(c, c->fit->sweep.scratch);
  usp_combine(c, i, &sum);
  usp_information_solve(&info, sum.rows, sum.weights, sum.n_terms, sum.work);
  for (size_t k = 0; k < s->table.n; k++) {
    if (!usp_is_reported(&s->table, k)) continue;
    usp_combine(c, k, &sum);
    *column = usp_weigh_rows(sum.work, sum.rows, sum.weights, sum.n_terms);
    if (follows && usp_max(i, k) < s->population.first)
      *column += usp_variance_share(c->fit->data) * usp_shared_covariance(c, i, k);
    column++;
  }
}

/* As usp_fit_covariance. */
USP_LOCAL size_t usp_fill_covariance(const usp_observed *c, const usp_design *d,
                                     double *covariance) {
  const usp_table *table = &c->nodes->structure->table;
  size_t n = 0;
  for (size_t i = 0; i < table->n; i++) n += usp_is_reported(table, i);
  for (size_t i = 0, row = 0; i < table->n && covariance; i++)
    if (usp_is_reported(table, i))
      usp_fill_column(c, usp_items_follow(c, d), i, covariance + n * row++);
  return n;
}
