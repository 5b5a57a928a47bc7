/* A summand's value and its quadratic expansion. Discrete variables are summed out one at a time,
   in the order of elimination (Dechter, 1999); for a chain that is the forward algorithm. */
#pragma once
#include "sparse.h"

#define USP_IMPOSSIBLE (-1e200) /* a log density at or under this counts as that of 0 */

/* A thread's view of one block at one beta. */
typedef struct usp_evaluator {
  const usp_joint *model;
  const usp_pattern *pattern;
  const usp_latent_block *block;
  const double *beta;
  double *state; /* of the block's variables, while some are summed over */
  double *cells;
} usp_evaluator;

USP_LOCAL double usp_term_in_state(const usp_evaluator *v, size_t t) {
  const usp_graph *g = v->pattern->graph;
  double latent[USP_MAX_TOUCHED];
  const usp_point at = {v->model->context, t, v->beta, latent};
  for (size_t i = g->starts[t]; i < g->starts[t + 1]; i++)
    latent[i - g->starts[t]] = v->state[g->touched[i] - v->block->first];
  const double value = v->model->density(&at);
  return usp_finite(value) || usp_is_nan(value) || value > 0 ? value : USP_IMPOSSIBLE;
}

/* Column j's table is [context][value], and is followed by a sum for each context. */
USP_LOCAL double *usp_table_of(const usp_evaluator *v, size_t root, size_t j) {
  const usp_sparse_column *c = v->pattern->columns;
  return v->cells + (c[j].first_cell - c[root + 1 - c[root].size].first_cell);
}

USP_LOCAL size_t usp_contexts_of(const usp_sparse_column *c) {
  return (c[1].first_cell - c->first_cell) / (c->n_values + 1);
}

USP_LOCAL void usp_enter_context(const usp_evaluator *v, size_t j, size_t context) {
  const usp_pattern *p = v->pattern;
  for (size_t e = p->columns[j + 1].first_entry; e-- > p->columns[j].first_entry;) {
    const size_t n = p->columns[p->rows[e]].n_values;
    if (n) v->state[p->rows[e] - v->block->first] = (double)(context % n), context /= n;
  }
}

/* Column j's sum in the context that the state has. */
USP_LOCAL double *usp_sum_in_state(const usp_evaluator *v, size_t root, size_t j) {
  const usp_pattern *p = v->pattern;
  size_t context = 0;
  for (size_t e = p->columns[j].first_entry;
       e < p->columns[j + 1].first_entry && p->columns[p->rows[e]].n_values; e++)
    context =
        context * p->columns[p->rows[e]].n_values + (size_t)v->state[p->rows[e] - v->block->first];
  return usp_table_of(v, root, j) + usp_contexts_of(p->columns + j) * p->columns[j].n_values +
         context;
}

/* Leaves the chances of variable j's values in this context, and returns the log of their sum. */
USP_LOCAL double usp_sum_out(const usp_evaluator *v, size_t root, size_t j, double *chances) {
  const usp_sparse_column *columns = v->pattern->columns, *c = columns + j;
  double top = -1e300;
  for (size_t value = 0; value < c->n_values; value++) {
    double sum = 0;
    v->state[j - v->block->first] = (double)value;
    for (size_t i = c->first_term; i < c[1].first_term; i++)
      sum += usp_term_in_state(v, v->pattern->terms[i]);
    for (size_t end = j; end + c->size > j + 1; end -= columns[end - 1].size)
      sum += *usp_sum_in_state(v, root, end - 1);
    top = usp_most(chances[value] = sum, top);
  }
  for (size_t value = 0; value < c->n_values; value++) chances[value] = exp(chances[value] - top);
  const double total = usp_sum(chances, c->n_values);
  usp_scale(chances, 1 / total, c->n_values);
  return top + log(total);
}

USP_LOCAL double usp_sum_subtree(const usp_evaluator *v, const usp_summand *s, const double *x) {
  const usp_sparse_column *columns = v->pattern->columns;
  double sum = 0;
  for (size_t i = 0; i < s->n; i++) v->state[s->positions[i] - v->block->first] = x[i];
  for (size_t j = s->index + 1 - columns[s->index].size; j <= s->index; j++) {
    const size_t n = usp_contexts_of(columns + j), width = columns[j].n_values;
    double *table = usp_table_of(v, s->index, j);
    for (size_t context = 0; context < n; context++) {
      usp_enter_context(v, j, context);
      sum = table[n * width + context] = usp_sum_out(v, s->index, j, table + context * width);
    }
  }
  return sum;
}

/* After that: adds each variable's first two moments, times a weight, to the block's. */
USP_COLD void usp_add_discrete_moments(const usp_evaluator *v, size_t root, double weight,
                                       double *first, double *second) {
  const usp_sparse_column *columns = v->pattern->columns;
  usp_table_of(v, root, root)[columns[root].n_values] = weight;
  for (size_t j = root + 1; j-- > root + 1 - columns[root].size;) {
    const size_t n = usp_contexts_of(columns + j), width = columns[j].n_values,
                 own = j - v->block->first;
    const double *table = usp_table_of(v, root, j);
    for (size_t end = j; end + columns[j].size > j + 1; end -= columns[end - 1].size)
      usp_zero(usp_table_of(v, root, end - 1) +
                   usp_contexts_of(columns + end - 1) * columns[end - 1].n_values,
               usp_contexts_of(columns + end - 1));
    for (size_t cell = 0; cell < n * width; cell++) { /* the sums now hold the contexts' chances */
      const double chance = table[cell] * table[n * width + cell / width],
                   value = (double)(cell % width);
      usp_enter_context(v, j, cell / width);
      v->state[own] = value;
      first[own] += chance * value;
      second[own] += chance * value * value;
      for (size_t end = j; end + columns[j].size > j + 1; end -= columns[end - 1].size)
        *usp_sum_in_state(v, root, end - 1) += chance;
    }
  }
}

/* x has its own variables. */
static inline double usp_summand_at(const usp_evaluator *v, const usp_summand *s, const double *x) {
  const usp_point at = {v->model->context, s->index, v->beta, x};
  return s->sums ? usp_sum_subtree(v, s, x) : v->model->density(&at);
}

static inline void usp_gather_own(const usp_evaluator *v, const usp_summand *s, const double *all,
                                  double *own) {
  for (size_t i = 0; i < s->n; i++) own[i] = all[s->positions[i] - v->block->first];
}

/* The sum of the block's summands. */
USP_LOCAL double usp_block_density(const usp_evaluator *v, const double *x) {
  double own[USP_MAX_TOUCHED], sum = 0;
  for (const usp_summand *s = v->pattern->summands + v->block->first_summand;
       s < v->pattern->summands + v->block[1].first_summand; s++) {
    usp_gather_own(v, s, x, own);
    sum += usp_summand_at(v, s, own);
  }
  return sum;
}

USP_LOCAL void usp_difference_slopes(const usp_evaluator *v, const usp_summand *s, double *x,
                                     const double *h, double *out) {
  const usp_point at = {v->model->context, s->index, v->beta, x};
  double above[USP_MAX_TOUCHED], below[USP_MAX_TOUCHED], *bends = out + 1 + s->n;
  out[0] = v->model->gradient(&at, out + 1);
  for (size_t i = 0; i < s->n; i++) {
    const double was = x[i];
    x[i] = was + h[i];
    v->model->gradient(&at, above);
    x[i] = was - h[i];
    v->model->gradient(&at, below);
    x[i] = was;
    for (size_t k = 0; k <= i; k++) *bends++ = (above[k] - below[k]) / (2 * h[i]);
  }
}

/* Gives the value, the slopes and the triangle of second derivatives, by differences over h. */
USP_LOCAL void usp_expand_summand(const usp_evaluator *v, const usp_summand *s, double *x,
                                  const double *h, double *out) {
  double rises[USP_MAX_TOUCHED], *bends = out + 1 + s->n;
  if (v->model->gradient && !s->sums) {
    usp_difference_slopes(v, s, x, h, out);
    return;
  }
  const double here = out[0] = usp_summand_at(v, s, x);
  for (size_t i = 0; i < s->n; i++) {
    const double was = x[i];
    x[i] = was + h[i];
    const double above = usp_summand_at(v, s, x) - here;
    x[i] = was - h[i];
    const double below = usp_summand_at(v, s, x) - here;
    out[1 + i] = (above - below) / (2 * h[i]);
    rises[i] = above + below;
    for (size_t k = 0; k < i; k++) {
      const double other = x[k];
      x[i] = was + h[i], x[k] = other + h[k];
      double both = usp_summand_at(v, s, x) - here;
      x[i] = was - h[i], x[k] = other - h[k];
      both += usp_summand_at(v, s, x) - here;
      x[k] = other;
      *bends++ = (both - rises[i] - rises[k]) / (2 * h[i] * h[k]);
    }
    x[i] = was;
    *bends++ = rises[i] / (h[i] * h[i]);
  }
}
