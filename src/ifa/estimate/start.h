/* Starting values: from the principal components, from a model, or shaken for a further start. */
#pragma once
#include "../../fit/fit.h"
#include "../design/given.h"
#include "../items/starts.h"
#include "components.h"
#include "gauge.h"

/* As usp_attenuation, for principal components. */
#define USP_COMPONENT_ATTENUATION 1.2

/* Measurement error shrinks the components' correlations, and shared items inflate them. These undo
   that for items on one factor each, for the rest, and within one item's regression. */
#define USP_SIMPLE_CORRECTION 1.3
#define USP_SHARED_CORRECTION 0.6
#define USP_REGRESSION_CORRECTION 0.7

/* Loadings all at 0 are a saddle. So no component starts with less variance than the first, no
   confirmatory loading under the second, and no set of equal loadings under the third. */
#define USP_LEAST_COMPONENT 0.05
#define USP_LEAST_LOADING 0.1
#define USP_LEAST_SHARED_LOADING 0.2

/* A start keeps this clear of the edges: for the correlations' eigenvalues, and between thresholds.
 */
#define USP_START_MARGIN 0.1
#define USP_START_GAP 1e-3

#define USP_SHAKE 0.5 /* the standard deviation added to each loading of a further start */

typedef struct usp_starter {
  usp_components components; /* its weights become the standardised loadings */
  usp_rotator rotator;       /* for an exploratory fit that will not be rotated afterwards */
  double *origin;            /* the starting values */
  double *warm;              /* a warm start's, or NULL */
  double *correlation;       /* the rest is work: [n_factors][n_factors] */
  double *moments;
  double *vectors;
  double *row; /* [n_factors] */
} usp_starter;

USP_COLD void usp_starter_layout(usp_starter *t, usp_arena *arena, const usp_design *d,
                                 const usp_structure *s) {
  const size_t n = d->n_factors;
  usp_components_layout(&t->components, arena, &s->bank);
  if (d->exploratory && !d->rotated) usp_rotator_layout(&t->rotator, arena, d->n_items, n);
  t->origin = USP_KEEP(arena, double, s->table.n);
  t->warm = d->has_start ? USP_RESERVE(arena, double, s->table.n) : NULL;
  t->correlation = USP_RESERVE(arena, double, usp_times(n, n));
  t->moments = USP_RESERVE(arena, double, usp_times(n, n));
  t->vectors = USP_RESERVE(arena, double, usp_times(n, n));
  t->row = USP_RESERVE(arena, double, n);
}

/* Regresses item j on the components of its factors, with its own part taken out of them. */
USP_LOCAL void usp_regress_item(usp_starter *t, const usp_data *data, const usp_item *item,
                                size_t j, size_t n) {
  const size_t m = item->n_loadings;
  double *loadings = t->components.weights + j * n, *system = t->vectors, *x = t->row;
  for (size_t i = 0; i < m; i++) {
    const size_t k = item->factors[i];
    const double w = loadings[k], covariance = t->components.products[j * n + k] - w;
    const double own = usp_item_counts(data, j)[0] * w * (2 * covariance + w);
    x[i] = covariance / sqrt(usp_most((t->moments[k * (n + 1)] - own) / data->weight, 1e-9));
    for (size_t l = 0; l < m; l++)
      system[i * m + l] =
          i == l ? 1 : USP_REGRESSION_CORRECTION * t->correlation[k * n + item->factors[l]];
  }
  if (usp_cholesky(system, m)) usp_cholesky_solve(system, x, m);
  for (size_t i = 0; i < m; i++) loadings[item->factors[i]] = x[i] * usp_attenuation(item);
}

/* Standardised loadings and correlations from a Q matrix's components, whose products are given. */
USP_LOCAL void usp_confirmatory_start(usp_starter *t, const usp_design *d, const usp_structure *s,
                                      const double *sums) {
  const size_t n = d->n_factors;
  const double *moments = t->moments;
  bool simple = true;
  usp_get_covariance(&s->population, sums, t->moments);
  for (size_t i = 0; i < n * n; i++)
    t->correlation[i] =
        moments[i] / sqrt(usp_most(moments[i / n * (n + 1)] * moments[i % n * (n + 1)], 1e-200));
  for (size_t j = 0; j < d->n_items; j++) {
    usp_regress_item(t, d->data, s->bank.items + j, j, n);
    simple = simple && s->bank.items[j].n_loadings <= 1;
  }
  usp_scale(t->correlation, simple ? USP_SIMPLE_CORRECTION : USP_SHARED_CORRECTION, n * n);
  for (size_t k = 0; k < n; k++) t->correlation[k * (n + 1)] = 1;
}

/* Standardised loadings from the leading components, less the variance that the rest share, as in
   probabilistic principal components (Tipping and Bishop, 1999). */
USP_LOCAL void usp_exploratory_start(usp_starter *t, const usp_design *d) {
  const size_t n = d->n_factors;
  usp_components *c = &t->components;
  double *values = t->moments, rest = (double)c->chains->n_fitted;
  usp_cross(values, c->weights, c->products, d->n_items, n);
  usp_symmetrise(values, n);
  usp_eigen(values, t->vectors, n);
  for (size_t k = 0; k < n; k++) rest -= values[k * (n + 1)];
  const double noise = rest / usp_most((double)c->chains->n_fitted - (double)n, 1);
  const double density = usp_least((double)usp_mean_answers(d->data) / (double)d->n_items, 1);
  for (size_t i = 0; i < n * n; i++)
    t->vectors[i] *= USP_COMPONENT_ATTENUATION *
                     sqrt(usp_most(values[i % n * (n + 1)] - noise, USP_LEAST_COMPONENT) / density);
  usp_multiply(c->products, c->weights, t->vectors, d->n_items, n);
  usp_copy(c->weights, c->products, d->n_items * n);
  usp_identity(t->correlation, n);
}

/* How much the spec favours a loading, from -1 if it is fixed at 0 to 1 if it is fixed elsewhere.
   The more it is penalised, the less. */
USP_LOCAL double usp_preference(const usp_table *table, size_t i) {
  if (i == USP_NONE) return 0;
  if (usp_is_fixed(table, i)) return table->of[i].lower != 0 ? 1 : -1;
  return 1 / (1 + table->of[i].weight) - 0.5;
}

/* Rotates the components to simple structure, and gives each factor the one that suits its
   constraints and penalty weights best. */
USP_LOCAL void usp_simplify_start(usp_starter *t, const usp_design *d, const usp_structure *s) {
  const size_t n = d->n_factors;
  double *loadings = t->components.weights;
  usp_choose_rotation(&t->rotator, d->spec.orthogonal ? USP_VARIMAX : USP_QUARTIMIN, false, NULL);
  usp_rotate(&t->rotator, loadings, 1, 1e-3, t->correlation);
  usp_copy(loadings, t->rotator.rotated, d->n_items * n);
  for (size_t k = 0; k < n && (d->spec.penalty_weights || d->constrained); k++) {
    double best = -1e300;
    size_t chosen = k;
    for (size_t l = k; l < n; l++) {
      double suit = 0;
      for (size_t j = 0; j < d->n_items; j++)
        suit += usp_preference(&s->table, usp_loading_index(s->bank.items + j, k)) *
                usp_square(loadings[j * n + l]);
      if (suit > best) chosen = l;
      best = usp_most(best, suit);
    }
    usp_swap_factors(&s->bank, loadings, t->correlation, k, chosen);
  }
}

/* Points each factor the way that a warm start or its loadings' bounds ask for, and otherwise so
   that its loadings have a positive sum. */
USP_LOCAL void usp_orient_start(usp_starter *t, const usp_design *d, const usp_structure *s) {
  const size_t n = d->n_factors;
  double *loadings = t->components.weights;
  for (size_t k = 0; k < n; k++) {
    double vote = 0, sum = 0;
    for (size_t j = 0; j < d->n_items; j++) {
      const size_t i = usp_loading_index(s->bank.items + j, k);
      if (i == USP_NONE) continue;
      double side = (s->table.of[i].lower >= 0) - (s->table.of[i].upper <= 0);
      if (t->warm && t->warm[i] != USP_NOT_GIVEN) side = t->warm[i];
      vote += loadings[j * n + k] * side;
      sum += loadings[j * n + k];
    }
    if ((vote != 0 ? vote : sum) < 0) usp_flip_factor(&s->bank, loadings, t->correlation, k);
  }
}

/* Whether a warm start's loadings leave a factor all but empty, or in an exploratory fit make it a
   blend of the others. The gradient along that factor is then 0, and no step would leave. */
USP_LOCAL bool usp_warm_start_is_saddle(usp_starter *t, const usp_design *d,
                                        const usp_structure *s) {
  const size_t n = d->n_factors;
  usp_zero(t->moments, n * n);
  for (size_t j = 0; j < d->n_items; j++) {
    const usp_item *item = s->bank.items + j;
    const double *a = t->warm + item->first;
    for (size_t i = 0; i < item->n_loadings && a[i] != USP_NOT_GIVEN; i++) {
      double *row = t->moments + item->factors[i] * n;
      for (size_t l = 0; l < item->n_loadings; l++)
        if (l == i || d->exploratory) row[item->factors[l]] += a[i] * a[l];
    }
  }
  for (size_t k = 0; k < n; k++) t->moments[k * (n + 1)] -= usp_square(USP_LEAST_LOADING);
  return !usp_cholesky(t->moments, n);
}

/* Copies the spec's warm start, unless it is a saddle. A rotated fit has independent factors, so
   the model's correlations fold into its loadings. */
USP_LOCAL void usp_take_warm_start(usp_starter *t, const usp_design *d, const usp_structure *s) {
  const usp_ifa_model *start = usp_as_ifa(d->spec.start);
  const size_t n = d->n_factors;
  usp_fill(t->warm, USP_NOT_GIVEN, s->table.n);
  for (size_t j = 0; j < d->n_items; j++) {
    if (!usp_start_has_item(d->spec.start, d->data, j)) continue;
    const double *loadings = start->numbers.loadings + j * n;
    if (d->rotated) usp_multiply(t->row, loadings, start->root, 1, n);
    usp_take_item(s, j, start, d->rotated ? t->row : loadings, t->warm);
  }
  usp_put_covariance(&s->population, t->warm, start->numbers.correlation);
  if (usp_warm_start_is_saddle(t, d, s)) usp_fill(t->warm, USP_NOT_GIVEN, s->table.n);
}

/* Gives equal parameters their mean, which usp_repair hands from the first to the others. */
USP_LOCAL void usp_pool_ties(const usp_table *table, double *beta) {
  for (size_t leader = 0; leader < table->n; leader++) {
    double sum = 0, count = 0;
    if (table->of[leader].leader != leader || table->of[leader].mate == USP_NONE) continue;
    for (size_t i = leader; i != USP_NONE; i = table->of[i].mate, count++) sum += beta[i];
    const double least = usp_is_loading(table, leader) ? USP_LEAST_SHARED_LOADING : 0;
    beta[leader] = copysign(usp_most(fabs(sum / count), least), sum);
  }
}

/* Sets the origin from the components, whose last sums are given. `resumed` is a whole vector to
   start from instead, or NULL. */
USP_LOCAL void usp_find_origin(usp_starter *t, const usp_design *d, usp_structure *s,
                               const double *sums, const double *resumed) {
  const size_t n = d->n_factors;
  double *beta = t->origin;
  if (d->exploratory) usp_exploratory_start(t, d);
  else usp_confirmatory_start(t, d, s, sums);
  if (d->exploratory && !d->rotated) usp_simplify_start(t, d, s);
  usp_orient_start(t, d, s);
  usp_put_covariance(&s->population, beta, t->correlation);
  usp_repair_population(s, beta, USP_START_MARGIN);
  usp_get_covariance(&s->population, beta, t->correlation);
  for (size_t j = 0; j < d->n_items; j++) {
    const double *loadings = t->components.weights + j * n;
    double room[USP_ANSWERS];
    if (!s->bank.items[j].type) continue;
    usp_start_item(&s->table, s->bank.items + j, usp_v_calculus_of(s->bank.items + j)->start,
                   usp_padded_counts(d->data, j, room), loadings,
                   usp_quadratic(t->correlation, loadings, n),
                   d->exploratory ? 0 : USP_LEAST_LOADING, beta);
  }
  if (t->warm) usp_copy_given(beta, t->warm, s->table.n);
  usp_centre_groups(&s->groups, &s->population, &s->table, beta);
  if (resumed) usp_copy(beta, resumed, s->table.n);
  usp_pool_ties(&s->table, beta);
  usp_pin_slopes(s, false, beta);
  usp_repair(s, beta, USP_START_GAP);
}

/* A further start shakes the loadings, and forgets the population. */
USP_LOCAL void usp_shake_start(usp_structure *s, usp_rng rng, double *beta) {
  for (size_t i = 0; i < s->table.n; i++)
    if (usp_is_loading(&s->table, i)) beta[i] += USP_SHAKE * usp_normal(&rng);
  usp_standard_centre(&s->population, beta);
  usp_repair(s, beta, USP_MIN_GAP);
}
