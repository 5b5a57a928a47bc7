/* The population's step, with parameter expansion (Liu, Rubin and Wu, 1998): the factors' means and
   variances move freely, and are then folded into the items. That takes EM's slowest directions,
   location and scale, in one stride. */
#pragma once
#include "../design/structure.h"

/* A factor is not scaled if this much would push a loading to a bound. */
#define USP_SCALING_ROOM 0.1

#define USP_TURNING_ROUNDS 3

typedef struct usp_expansion {
  double n_persons;
  bool turns;           /* as in usp_latitude */
  const double *origin; /* the starting values, which a turning solution is kept facing */
  double *covariance;   /* the rest is work: the moved covariance */
  double *pressure;     /* [n_factors] */
  double *pull;         /* [n_factors] */
  double *sd;           /* [n_factors] */
  double *loadings;     /* when it turns: [n_items][n_factors] */
  double *unturned;     /* likewise */
  double *cross;        /* [n_factors][n_factors] */
} usp_expansion;

USP_COLD void usp_expansion_layout(usp_expansion *e, usp_arena *arena, const usp_bank *bank) {
  const size_t n = bank->n_factors, n_turned = e->turns ? bank->n_items * n : 0;
  e->covariance = USP_RESERVE(arena, double, usp_times(n, n));
  e->pressure = USP_RESERVE(arena, double, n);
  e->pull = USP_RESERVE(arena, double, n);
  e->sd = USP_RESERVE(arena, double, n);
  e->loadings = USP_RESERVE(arena, double, n_turned);
  e->unturned = USP_RESERVE(arena, double, n_turned);
  e->cross = USP_RESERVE(arena, double, e->turns ? n *n : 0);
}

USP_LOCAL bool usp_is_near_bound(const usp_table *table, const double *beta, size_t i) {
  const double grown = (1 + USP_SCALING_ROOM) * beta[i], shrunk = (1 - USP_SCALING_ROOM) * beta[i];
  return usp_is_on_bound(table, beta, i) || usp_within_bounds(table, i, grown) != grown ||
         usp_within_bounds(table, i, shrunk) != shrunk;
}

/* Whether scaling all of a factor's loadings and correlations keeps them feasible. */
USP_LOCAL void usp_find_scalable(const usp_structure *s, bool turns, const double *beta,
                                 bool *scalable) {
  const usp_table *table = &s->table;
  for (size_t k = 0; k < s->bank.n_factors; k++) scalable[k] = true;
  for (size_t i = s->population.first; i < table->n; i++)
    if (table->of[i].role == USP_ROLE_CORRELATION && beta[i] != 0 &&
        usp_is_on_bound(table, beta, i))
      scalable[table->of[i].owner] = scalable[table->of[i].column] = false;
  for (size_t j = 0; j < s->bank.n_items; j++) {
    const usp_item *item = s->bank.items + j;
    const bool held = turns && usp_ran_away(table, item, s->limits, beta);
    for (size_t i = item->first; i < item->first + item->n_loadings; i++) {
      const size_t k = table->of[i].column, other = table->of[table->of[i].leader].column;
      if (held || other != k || (beta[i] != 0 && usp_is_near_bound(table, beta, i)))
        scalable[k] = scalable[other] = false;
    }
  }
}

/* Sets each factor's pressure: the slope of one person's penalty and priors along the log of its
   scale. Returns the priors' largest curvature there, over the population's own. */
USP_LOCAL double usp_find_pressure(const usp_structure *s, const double *beta, double n_persons,
                                   double *pressure) {
  const usp_penalty penalty = *s->table.penalty;
  double curvature = 0;
  usp_zero(pressure, s->bank.n_factors);
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    const usp_parameter *p = s->table.of + i;
    const double a = beta[i], precision = p->prior_precision / n_persons;
    if (p->role != USP_ROLE_LOADING) continue;
    pressure[p->column] += p->weight * (penalty.l1 * fabs(a) + 2 * penalty.l2 * a * a) +
                           precision * a * (a - p->prior_mean);
    curvature += precision * a * a;
  }
  return curvature / 2;
}

/* The same for a move of each factor's mean, which the intercepts' priors resist. */
USP_LOCAL double usp_find_pull(const usp_structure *s, const double *beta, double n_persons,
                               double *pull) {
  double curvature = 0;
  usp_zero(pull, s->bank.n_factors);
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    const usp_parameter *p = s->table.of + i;
    if (p->role != USP_ROLE_INTERCEPT || p->prior_precision == 0) continue;
    const usp_item *item = usp_owner_of(s, i);
    for (size_t k = 0; k < item->n_loadings; k++) {
      const double slope = beta[item->first + k] * usp_eta_multiple(item, p->column);
      pull[item->factors[k]] += p->prior_precision / n_persons * slope * (beta[i] - p->prior_mean);
      curvature += p->prior_precision / n_persons * slope * slope;
    }
  }
  return curvature;
}

/* Whether each intercept is free to move alone. */
USP_LOCAL bool usp_intercepts_are_free(const usp_structure *s, const double *beta) {
  const usp_table *table = &s->table;
  for (size_t i = 0; i < s->bank.n_item_parameters; i++)
    if (table->of[i].role == USP_ROLE_INTERCEPT && !usp_is_step(usp_owner_of(s, i), i) &&
        (usp_is_on_bound(table, beta, i) || usp_is_tied(table, i) || table->of[i].weight > 0))
      return false;
  return true;
}

/* Folds a move of the factors' means into the intercepts. */
USP_LOCAL void usp_fold_means(const usp_structure *s, const double *means, double *beta) {
  for (size_t j = 0; j < s->bank.n_items; j++) {
    const usp_item *item = s->bank.items + j;
    double shift = 0;
    for (size_t k = 0; k < item->n_loadings; k++)
      shift += beta[item->first + k] * means[item->factors[k]];
    usp_shift_item(item, beta, shift);
  }
}

/* The means' move is -step (gradient + C pull), shortened by the priors' curvature. */
USP_LOCAL void usp_step_means(usp_expansion *e, const usp_structure *s, double *beta,
                              const double *start, const double *gradient, double step) {
  const size_t n = s->bank.n_factors;
  double *means = e->sd;
  if (!usp_intercepts_are_free(s, start) || !usp_intercepts_are_free(s, beta)) return;
  const double curvature = usp_find_pull(s, start, e->n_persons, e->pull);
  usp_get_covariance(&s->population, start, e->covariance);
  for (size_t k = 0; k < n; k++)
    means[k] =
        -step / (1 + curvature) *
        (gradient[usp_mean_index(&s->population, k)] + usp_dot(e->covariance + k * n, e->pull, n));
  usp_fold_means(s, means, beta);
}

/* With every loading free, the whole covariance folds into them. The result is then turned towards
   the starting values, plane by plane, so that iterates can be averaged and extrapolated. */
USP_LOCAL void usp_fold_covariance(usp_expansion *e, const usp_bank *bank, double *beta) {
  const size_t n = bank->n_factors;
  double *cross = e->cross;
  if (!usp_cholesky(e->covariance, n)) usp_identity(e->covariance, n);
  usp_get_loadings(bank, beta, e->unturned);
  usp_multiply(e->loadings, e->unturned, e->covariance, bank->n_items, n);
  usp_get_loadings(bank, e->origin, e->unturned);
  usp_cross(cross, e->unturned, e->loadings, bank->n_items, n);
  for (int round = 0; round < USP_TURNING_ROUNDS; round++)
    for (size_t k = 0; k < n; k++)
      for (size_t l = k + 1; l < n; l++) {
        const double angle =
            atan2(cross[k * n + l] - cross[l * n + k], cross[k * n + k] + cross[l * n + l]);
        usp_turn(cross + k, cross + l, n, n, angle);
        usp_turn(e->loadings + k, e->loadings + l, n, bank->n_items, angle);
      }
  usp_put_loadings(bank, beta, e->loadings);
}

/* Otherwise each factor's standard deviation folds into its loadings, as far as their priors'
   `curvature` lets it. */
USP_LOCAL void usp_fold_scales(usp_expansion *e, const usp_structure *s, double curvature,
                               double *beta) {
  const size_t n = s->bank.n_factors;
  for (size_t k = 0; k < n; k++) e->sd[k] = sqrt(e->covariance[k * n + k]);
  for (size_t i = 0; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    if (p->role == USP_ROLE_LOADING) beta[i] *= (e->sd[p->column] + curvature) / (1 + curvature);
    if (p->role == USP_ROLE_CORRELATION)
      beta[i] = e->covariance[p->owner * n + p->column] / (e->sd[p->owner] * e->sd[p->column]);
  }
}

/* Completes a step from `start` of which the items' part is in beta. */
USP_LOCAL void usp_step_population(usp_expansion *e, usp_structure *s, double *beta,
                                   const double *start, const double *gradient, double step) {
  usp_latitude latitude;
  usp_step_means(e, s, beta, start, gradient, step);
  const double curvature = usp_find_pressure(s, start, e->n_persons, e->pressure);
  latitude.turns = e->turns;
  latitude.penalised = curvature + s->table.penalty->l1 + s->table.penalty->l2 > 0;
  latitude.pressure = e->pressure;
  usp_find_scalable(s, e->turns, start, latitude.scalable);
  usp_find_empty_factors(s, start, latitude.empty);
  if (e->turns && curvature > 0)
    latitude.scalable[0] = false; /* which holds all of a turning one */
  usp_standard_move(&s->population, &s->table, &latitude, start, gradient, step, e->covariance);
  if (e->turns) usp_fold_covariance(e, &s->bank, beta);
  else usp_fold_scales(e, s, curvature, beta);
}
