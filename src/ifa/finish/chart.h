/* How a step of the finish moves a factor model, and what holds it back: bounds, the limit on an
   item's length, and the constraints of manifold.h. A lasso's parameter keeps to one side of 0,
   where the penalty is linear. */
#pragma once
#include "../../optimizer/finish/subproblem.h"
#include "../information/observed.h"

#define USP_LENGTH_PIN 1e4 /* the information that holds an item's length, for each person */

/* The quadratic model holds only so far. A loading or mean moves by at most the first, any other
   parameter by the second, or either by the third as a share of itself; L's entries by the last.
 */
#define USP_LOADING_REACH 0.6
#define USP_OWN_REACH 1.5
#define USP_RELATIVE_REACH 0.5
#define USP_ROOT_REACH 0.3

/* The model of the finish's objective. */
typedef struct usp_chart {
  usp_observed *curvature;
  double *multipliers; /* of manifold.h, at the incumbent */
  bool *held_length;   /* [n_items], where it is their length that limits the loadings */
} usp_chart;

/* The lasso's slope on parameter i and those equal to it, and the log-likelihood's. */
typedef struct usp_slopes {
  double lasso;
  double smooth;
} usp_slopes;

USP_LOCAL usp_slopes usp_slopes_of(const usp_table *table, const double *gradient, size_t i,
                                   double n_persons) {
  usp_slopes slopes = {0, 0};
  for (; i != USP_NONE; i = table->of[i].mate) {
    slopes.lasso += n_persons * table->penalty->l1 * table->of[i].weight;
    slopes.smooth += gradient[i];
  }
  return slopes;
}

USP_LOCAL usp_row_step usp_own_row_step(const usp_table *table, const double *beta,
                                        const double *gradient, size_t i, double n_persons) {
  const usp_slopes slopes = usp_slopes_of(table, gradient, i, n_persons);
  const double x = beta[i];
  const usp_role role = table->of[i].role;
  const bool scaled =
      role == USP_ROLE_LOADING || role == USP_ROLE_GROUP_MEAN || role == USP_ROLE_COEFFICIENT;
  const double reach = scaled ? USP_LOADING_REACH : USP_OWN_REACH;
  usp_row_step row = {slopes.smooth,
                      table->of[i].lower - x,
                      table->of[i].upper - x,
                      usp_most(reach, USP_RELATIVE_REACH * fabs(x)),
                      0,
                      0,
                      false};
  usp_add_lasso(&row, x, slopes.lasso);
  return row;
}

/* The length of an item's loadings. */
USP_LOCAL double usp_length_of(const usp_item *item, const double *beta) {
  return sqrt(usp_dot(beta + item->first, beta + item->first, item->n_loadings)) + 1e-300;
}

/* The weight of the persons whom parameter i concerns. */
USP_LOCAL double usp_persons_behind(const usp_structure *s, const usp_data *d, size_t i) {
  const usp_parameter *p = s->table.of + i;
  if (i < s->population.first) return usp_item_counts(d, p->owner)[0];
  if (p->role == USP_ROLE_BIAS) return s->groups.answers[p->owner * s->bank.n_items + p->column];
  if (p->role == USP_ROLE_GROUP_MEAN || p->role == USP_ROLE_GROUP_COVARIANCE)
    return usp_group_weight(d, p->owner);
  return p->role == USP_ROLE_COEFFICIENT ? d->weight : usp_group_weight(d, d->background.reference);
}

/* Keeps each pivot of a frame whose rows are `rows`, as among a population's, above its least. */
USP_LOCAL void usp_bound_pivots(usp_damped *q, const usp_frame *f, const size_t *rows) {
  for (size_t p = f->n_specific; p < f->n_factors; p++) {
    const size_t row = rows[usp_root_offset(f, p, p)];
    const double pivot = f->root[p * (f->n_factors + 1)];
    if (row == USP_HELD) continue;
    q->of[row].least = usp_pivot_is_least(f, p) ? 0 : USP_LEAST_PIVOT - pivot;
    q->of[row].most = usp_clamp(USP_MAX_GROUP_SD - pivot, 0, q->of[row].most);
  }
}

/* A small group's quadratic model can be far off. Its rows stop at their reach, so that it does
   not raise the damping of all. */
USP_LOCAL void usp_restrain_groups(const usp_chart *c, usp_damped *q) {
  const usp_structure *s = c->curvature->nodes->structure;
  const size_t *rows = c->curvature->fit->rows;
  for (size_t i = s->groups.first; i < s->table.n && s->groups.n; i++) {
    if (rows[i] == USP_HELD || s->table.of[i].role == USP_ROLE_COEFFICIENT) continue;
    usp_limit_move(q->of + rows[i], q->of[rows[i]].reach);
  }
}

USP_LOCAL void usp_pose_factors(void *model, usp_damped *q, const double *beta,
                                const double *gradient, bool tried) {
  const usp_chart *c = (const usp_chart *)model;
  const usp_cubature *nodes = c->curvature->nodes;
  const usp_structure *s = nodes->structure;
  const usp_frame *f = &nodes->frame;
  const usp_data *d = c->curvature->fit->data;
  const size_t *rows = c->curvature->fit->rows;
  for (size_t i = 0; i < s->table.n; i++) {
    const usp_row_step entry = {gradient[i], -2, 2, USP_ROOT_REACH, 0, 0, false};
    if (rows[i] == USP_HELD || s->table.of[i].leader != i) continue;
    q->of[rows[i]] =
        usp_moves_itself(&s->table, i)
            ? usp_own_row_step(&s->table, beta, gradient, i, c->curvature->fit->data->weight)
            : entry;
    for (size_t k = i; k != USP_NONE; k = s->table.of[k].mate)
      q->of[rows[i]].metric +=
          usp_persons_behind(s, d, k) * USP_REACH_INFORMATION / usp_square(q->of[rows[i]].reach);
  }
  usp_bound_pivots(q, f, rows + s->population.first);
  for (size_t g = 0; g < s->groups.n; g++)
    usp_bound_pivots(q, &s->groups.of[g].frame, rows + s->groups.of[g].population.first);
  if (tried) usp_restrain_groups(c, q);
  for (size_t j = 0; j < s->bank.n_items && s->limits.by_length; j++) {
    const usp_item *item = s->bank.items + j;
    c->held_length[j] = item->n_loadings &&
                        usp_loading_is_at_limit(item, s->limits, usp_length_of(item, beta)) &&
                        usp_dot(beta + item->first, gradient + item->first, item->n_loadings) > 0;
  }
}

/* An augmented Lagrangian term takes the item's length to its limit, on whose sphere the gradient
   adds curvature. */
USP_LOCAL void usp_hold_length(const usp_chart *c, usp_damped *q, const usp_item *item,
                               const double *beta) {
  const usp_information *info = &c->curvature->fit->information;
  const size_t *rows = c->curvature->fit->rows + item->first;
  const double *a = beta + item->first, length = usp_length_of(item, beta);
  const double rho = USP_LENGTH_PIN * c->curvature->fit->data->weight;
  const double way = usp_loading_limit(item, c->curvature->nodes->structure->limits) - length;
  double pressure = 0;
  for (size_t i = 0; i < item->n_loadings; i++) pressure += a[i] * q->of[rows[i]].slope;
  for (size_t i = 0; i < item->n_loadings; i++) {
    q->move[rows[i]] += rho * way * a[i] / length;
    for (size_t k = 0; k <= i; k++)
      usp_information_add(info, info->root, rows[i], rows[k],
                          (rho * a[i] * a[k] + (k == i ? usp_most(pressure, 0) : 0)) /
                              (length * length));
  }
}

USP_LOCAL void usp_hold_surface(const usp_chart *c, const usp_damped *q, const double *beta) {
  const usp_cubature *nodes = c->curvature->nodes;
  const usp_fit *fit = c->curvature->fit;
  const size_t n = nodes->frame.n_factors;
  const double rho = usp_augmentation(nodes, &fit->information, fit->rows, q->information);
  for (size_t p = nodes->frame.n_specific; p < n; p++)
    for (size_t r = nodes->frame.n_specific; r <= p; r++) {
      const usp_surface surface = usp_surface_of(nodes, beta, p, r);
      if (surface.active && (surface.side == 0 || c->multipliers[p * n + r] != 0))
        usp_augment(nodes, &fit->information, fit->rows, p, r, rho, fit->information.root);
    }
}

USP_LOCAL void usp_constrain_factors(void *model, usp_damped *q, const double *beta) {
  const usp_chart *c = (const usp_chart *)model;
  const usp_bank *bank = &c->curvature->nodes->structure->bank;
  for (size_t j = 0; j < bank->n_items; j++)
    if (c->held_length[j]) usp_hold_length(c, q, bank->items + j, beta);
  if (c->curvature->at->view != USP_VIEW_FIXED) usp_hold_surface(c, q, beta);
}

/* Whether the move takes the item past the limit of its length. */
USP_LOCAL bool usp_passes_length(const usp_chart *c, const usp_damped *q, const usp_item *item,
                                 const double *beta) {
  double length = 0;
  for (size_t i = item->first; i < item->first + item->n_loadings; i++)
    length += usp_square(beta[i] + q->move[c->curvature->fit->rows[i]]);
  return length > usp_square(usp_loading_limit(item, c->curvature->nodes->structure->limits));
}

USP_LOCAL bool usp_activate_lengths(void *model, const usp_damped *q, const double *beta) {
  const usp_chart *c = (const usp_chart *)model;
  const usp_structure *s = c->curvature->nodes->structure;
  bool any = false;
  for (size_t j = 0; j < s->bank.n_items && s->limits.by_length; j++)
    if (s->bank.items[j].n_loadings && !c->held_length[j] &&
        usp_passes_length(c, q, s->bank.items + j, beta))
      any = c->held_length[j] = true;
  return any;
}

/* Puts the covariance of a group's moved L in beta. `root` is work. */
USP_LOCAL void usp_move_group(const usp_chart *c, const usp_damped *q, const usp_group *s,
                              double *beta, double *root) {
  const usp_frame *f = &s->frame;
  const size_t n = f->n_factors;
  for (size_t p = 0; p < n; p++)
    for (size_t r = 0; r <= p; r++) {
      const size_t row = c->curvature->fit->rows[usp_group_root(s, p, r)];
      root[p * n + r] = f->root[p * n + r] + (row == USP_HELD ? 0 : q->move[row]);
      if (r == p) root[p * n + r] = usp_most(root[p * n + r], USP_LEAST_PIVOT);
      beta[usp_covariance_index(&s->population, f->order[p], f->order[r])] =
          usp_dot(root + p * n, root + r * n, r + 1);
    }
}

/* The incumbent's frame is loaded. */
USP_LOCAL void usp_move_factors(void *model, const usp_damped *q, const double *incumbent) {
  const usp_chart *c = (const usp_chart *)model;
  double *beta = c->curvature->fit->beta, *work = c->curvature->work;
  const usp_cubature *nodes = c->curvature->nodes;
  usp_structure *s = nodes->structure;
  const usp_frame *f = &nodes->frame;
  const size_t *rows = c->curvature->fit->rows, n = f->n_factors;
  usp_copy(beta, incumbent, s->table.n);
  for (size_t i = 0; i < s->table.n; i++)
    if (rows[i] != USP_HELD && usp_moves_itself(&s->table, i)) beta[i] += q->move[rows[i]];
  for (size_t g = 0; g < s->groups.n; g++)
    if (g != s->groups.standard) usp_move_group(c, q, s->groups.of + g, beta, work);
  usp_keep_gaps(&s->bank, &s->table, beta, incumbent);
  usp_repair_items(&s->bank, &s->table, s->limits, beta, USP_MIN_GAP);
  if (c->curvature->at->view == USP_VIEW_FIXED) return;
  usp_copy(work, f->root, n * n);
  for (size_t p = f->n_specific; p < n; p++)
    for (size_t r = f->n_specific; r <= p; r++)
      work[p * n + r] += q->move[usp_root_row(nodes, rows, p, r)];
  usp_put_root(f, &s->population, work, beta);
  usp_repair_population(s, beta, USP_EDGE_EIGENVALUE);
}
