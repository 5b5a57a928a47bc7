/* A factor model's margins, and their derivatives by its free parameters.

   An item sees the factors only through eta. So its mean score is a series in Hermite polynomials
   of eta's standard score, and two items' mean product is the sum of their coefficients' products
   times the powers of their etas' correlation (Mehler's formula). That holds for any number of
   factors. */
#pragma once
#include "../ifa/stages.h"
#include "margins.h"

#define USP_HERMITE_TERMS 64
#define USP_HERMITE_NODES 161
#define USP_HERMITE_REACH 8.0
#define USP_MARGIN_STEP 0.01 /* of a central difference, on chances that have seven digits */

typedef struct usp_expanded_item {
  double loadings[USP_MAX_FACTORS]; /* in the group */
  double sd;                        /* of eta */
  double terms[USP_HERMITE_TERMS];
  double means[USP_MAX_CATEGORIES]; /* of its statistics */
  bool moved;
} usp_expanded_item;

typedef struct usp_factor_margins {
  const usp_margins *margins;
  const usp_ifa *fit;
  usp_expanded_item *items;
  double *basis; /* [USP_HERMITE_NODES][USP_HERMITE_TERMS], times the nodes' weights */
  double *beta;
  double *correlation;
} usp_factor_margins;

USP_COLD void usp_factor_margins_layout(usp_factor_margins *f, usp_arena *arena) {
  const usp_structure *s = &f->fit->structure;
  f->items = USP_TAKE(arena, usp_expanded_item, s->bank.n_items);
  f->basis = USP_RESERVE(arena, double, (size_t)USP_HERMITE_NODES *USP_HERMITE_TERMS);
  f->beta = USP_RESERVE(arena, double, s->table.n);
  f->correlation = USP_RESERVE(arena, double, s->bank.n_factors * s->bank.n_factors);
}

/* A zero that a penalty chose is no parameter. */
USP_LOCAL bool usp_is_direction(const usp_ifa *fit, size_t i) {
  const usp_table *table = &fit->structure.table;
  return table->of[i].leader == i && !usp_is_fixed(table, i) &&
         !(usp_is_loading(table, i) && fit->fit.beta[i] == 0 && !fit->design.rotated);
}

USP_LOCAL size_t usp_count_factor_directions(const usp_ifa *fit) {
  size_t n = 0;
  for (size_t i = 0; i < fit->structure.table.n; i++) n += usp_is_direction(fit, i);
  return n;
}

USP_LOCAL double usp_hermite_node(size_t q) {
  return USP_HERMITE_REACH * (2 * (double)q / (USP_HERMITE_NODES - 1) - 1);
}

USP_LOCAL double usp_eta_covariance(const usp_factor_margins *f, size_t j, size_t k) {
  const usp_bank *bank = &f->fit->structure.bank;
  const usp_item *one = bank->items + j, *two = bank->items + k;
  double sum = 0;
  for (size_t a = 0; a < one->n_loadings; a++)
    for (size_t b = 0; b < two->n_loadings; b++)
      sum += f->items[j].loadings[a] * f->items[k].loadings[b] *
             f->correlation[one->factors[a] * bank->n_factors + two->factors[b]];
  return sum;
}

USP_LOCAL const usp_population *usp_margin_population(const usp_factor_margins *f) {
  const usp_structure *s = &f->fit->structure;
  return s->groups.n ? &s->groups.of[f->margins->group].population : &s->population;
}

/* Sets the item's loadings and table as they are in the group, and returns the mean of its eta. */
USP_LOCAL double usp_place_item(const usp_factor_margins *f, size_t j, float *table) {
  const usp_groups *t = &f->fit->structure.groups;
  const usp_item *item = f->fit->structure.bank.items + j;
  const size_t shift = t->n ? usp_shift_index(t, t->of + f->margins->group, j) : USP_NONE;
  double mean = 0;
  usp_tabulate_shifted(item, f->beta, shift, table);
  for (size_t a = 0; a < item->n_loadings; a++) {
    f->items[j].loadings[a] = usp_shifted_loading(t, item, f->beta, shift, a);
    mean += f->items[j].loadings[a] *
            f->beta[usp_mean_index(usp_margin_population(f), item->factors[a])];
  }
  return mean;
}

USP_LOCAL void usp_expand_item(const usp_factor_margins *f, size_t j) {
  const usp_scored_item *scored = f->margins->items + j;
  usp_expanded_item *x = f->items + j;
  usp_item item = f->fit->structure.bank.items[j];
  float table[USP_TABLE_COLUMNS * USP_ANSWERS + USP_MAX_LANES] = {0};
  if (!scored->n_statistics) return;
  item.table = table;
  const double mean = usp_place_item(f, j, table);
  x->sd = sqrt(usp_most(usp_eta_covariance(f, j, j), 1e-200));
  usp_zero(x->terms, USP_HERMITE_TERMS);
  usp_zero(x->means, scored->n_statistics);
  for (size_t q = 0; q < USP_HERMITE_NODES; q++) {
    const double *basis = f->basis + q * USP_HERMITE_TERMS;
    double chances[USP_MAX_CATEGORIES], means[USP_MAX_CATEGORIES];
    f->fit->design.kernels->respond(&item, mean + x->sd * usp_hermite_node(q), chances);
    usp_expect_statistics(scored, item.n_categories, chances, means);
    usp_add_scaled(x->terms, means[0], basis, USP_HERMITE_TERMS);
    usp_add_scaled(x->means, basis[0], means, scored->n_statistics);
  }
}

/* Adds the margins that have an item which has moved, times a weight. */
USP_LOCAL void usp_add_factor_margins(const usp_factor_margins *f, double weight, double *row) {
  const usp_margins *m = f->margins;
  usp_get_covariance(usp_margin_population(f), f->beta, f->correlation);
  for (size_t j = 0; j < m->n_items; j++)
    if (f->items[j].moved) usp_expand_item(f, j);
  for (size_t i = 0; i < m->n && row; i++) {
    const usp_expanded_item *one = f->items + m->of[i].item, *two = f->items + m->of[i].other;
    if (!one->moved && !two->moved) continue;
    const double r = usp_eta_covariance(f, m->of[i].item, m->of[i].other) / (one->sd * two->sd);
    double sum = 0;
    for (size_t t = one == two ? 0 : USP_HERMITE_TERMS; t-- > 0;)
      sum = sum * r + one->terms[t] * two->terms[t];
    row[i] += weight * (one == two ? one->means[i - m->items[m->of[i].item].first] : sum);
  }
}

/* Moves parameter i and its equals from the estimate, and flags the items that that moves. */
USP_LOCAL void usp_move_parameter(const usp_factor_margins *f, size_t i, double step) {
  const usp_structure *s = &f->fit->structure;
  for (size_t j = 0; j < s->bank.n_items; j++) f->items[j].moved = i >= s->population.first;
  for (; i != USP_NONE; i = s->table.of[i].mate) {
    f->beta[i] = f->fit->fit.beta[i] + step;
    if (i < s->population.first) f->items[s->table.of[i].owner].moved = true;
  }
}

/* A step that leaves thresholds in order. */
USP_LOCAL double usp_margin_step(const usp_ifa *fit, size_t i) {
  const usp_table *table = &fit->structure.table;
  const usp_parameter *p = table->of + i;
  double step = USP_MARGIN_STEP;
  if (p->role != USP_ROLE_INTERCEPT || !usp_owner_of(&fit->structure, i)->type->ordered)
    return step;
  for (size_t k = i - p->column;
       table->of[k].role == USP_ROLE_INTERCEPT && table->of[k].owner == p->owner; k++)
    if (table->of[k].leader != i)
      step = usp_least(step, fabs(fit->fit.beta[k] - fit->fit.beta[i]) / 2);
  return step;
}

/* Fills rows of zeros: one for each direction, and last the margins themselves. */
USP_COLD void usp_fill_factor_margins(const usp_factor_margins *f, size_t n_directions,
                                      double *rows) {
  const usp_structure *s = &f->fit->structure;
  for (size_t q = 0; q < USP_HERMITE_NODES; q++) {
    const double t = usp_hermite_node(q);
    double *h = f->basis + q * USP_HERMITE_TERMS;
    h[0] = (usp_hermite_node(1) - usp_hermite_node(0)) * exp(-t * t / 2) / sqrt(2 * USP_PI);
    for (size_t n = 1; n < USP_HERMITE_TERMS; n++)
      h[n] = (t * h[n - 1] - (n > 1 ? sqrt((double)n - 1) * h[n - 2] : 0)) / sqrt((double)n);
  }
  usp_copy(f->beta, f->fit->fit.beta, s->table.n);
  usp_move_parameter(f, s->population.first, 0);
  usp_add_factor_margins(f, 1, rows + n_directions * f->margins->n);
  for (size_t i = 0; i < s->table.n; i++) {
    if (!usp_is_direction(f->fit, i)) continue;
    for (int side = 0; side < 3; side++) {
      const double sign = side == 2 ? 0 : 1 - 2 * side;
      usp_move_parameter(f, i, sign * usp_margin_step(f->fit, i));
      usp_add_factor_margins(f, sign, side == 2 ? NULL : rows);
    }
    rows += f->margins->n;
  }
}
