/* Standard errors for a user's model by Louis' identity. Units are independent, so

     information = sum over units of  E[Hessian of H_u] - Var[gradient of H_u],

   which is far less noisy than taking the variance of the whole sample's gradient. */
#pragma once
#include "../base/information.h"
#include "../base/options.h"
#include "../base/random.h"
#include "../base/sweep.h"
#include "problem.h"

#define USP_HESSIAN_DRAWS 64 /* the Hessian varies little, and costs a gradient a parameter */

typedef struct usp_louis {
  usp_problem problem;
  usp_options options;
  const double *beta;
  size_t n_draws;
  usp_sweep sweep;
  usp_information information;
  size_t *rows; /* [n_parameters] */
  double *work; /* [3][n_parameters] */
} usp_louis;

USP_LOCAL void usp_louis_layout(usp_louis *l, usp_arena *arena) {
  const size_t n = l->problem.n_parameters;
  const size_t own = usp_times(usp_model_sums(&l->problem), 5 * sizeof(double));
  usp_sweep_layout(&l->sweep, arena, &l->options, l->problem.n_units, usp_times(n, n + 1) / 2,
                   usp_plus(usp_round_up(l->problem.scratch_size, 8), own));
  usp_information_layout(&l->information, arena, n);
  l->rows = USP_TAKE(arena, size_t, n);
  l->work = USP_TAKE(arena, double, usp_times(n, 3));
}

/* Adds weight * left[i] * right[k] to row i of the information, for the free parameters. */
USP_LOCAL void usp_louis_add_row(const usp_louis *l, double *matrix, size_t i, double weight,
                                 const double *right) {
  for (size_t k = 0; k <= i && l->rows[i] != USP_HELD; k++)
    if (l->rows[k] != USP_HELD)
      matrix[l->information.origin[l->rows[i]] + l->rows[k]] += weight * right[k];
}

USP_LOCAL void usp_louis_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_louis *l = (const usp_louis *)context;
  const usp_problem *p = &l->problem;
  const size_t n = p->n_parameters, width = usp_model_sums(p), warm_up = l->n_draws / 10;
  const size_t every = usp_ceil_div(l->n_draws, usp_max(USP_HESSIAN_DRAWS, l->n_draws / n));
  const double share = 1 / (double)l->n_draws;
  const double hessian_share = 1 / (double)usp_ceil_div(l->n_draws, every);
  double *mean = (double *)scratch + usp_ceil_div(p->scratch_size, 8), *g = mean + width;
  usp_rng rng = usp_stream(&l->options, SIZE_MAX, unit);
  usp_visit visit = {p->context, l->beta, unit, 0, &rng, scratch};
  for (; visit.iteration < warm_up; visit.iteration++) p->sample(&visit);
  usp_zero(mean, n);
  for (size_t draw = 0; draw < l->n_draws; draw++, visit.iteration++) {
    p->sample(&visit);
    usp_zero(g, width);
    p->gradient(&visit, g);
    usp_add_scaled(mean, share, g, n);
    for (size_t i = 0; i < n; i++) usp_louis_add_row(l, sums, i, -share * g[i], g);
    for (size_t i = 0; i < n && draw % every == 0; i++) {
      if (l->rows[i] == USP_HELD) continue;
      usp_hessian_column(p, &visit, i, g, g + width);
      usp_louis_add_row(l, sums, i, hessian_share, g);
    }
  }
  for (size_t i = 0; i < n; i++) usp_louis_add_row(l, sums, i, mean[i], mean);
}

/* Whether `prox` undoes a small push on parameter i in either direction: it is fixed, on a bound,
   tied to others or a lasso's zero. */
USP_LOCAL bool usp_is_held(const usp_louis *l, size_t i) {
  const usp_problem *p = &l->problem;
  const size_t n = p->n_parameters;
  const double push = usp_difference_step(l->beta[i]);
  double *point = l->work, *metric = l->work + n;
  for (size_t k = 0; k < n; k++) metric[k] = 1;
  for (int side = -1; side <= 1 && p->prox; side += 2) {
    usp_copy(point, l->beta, n);
    point[i] += side * push;
    p->prox(p->context, point, metric, l->beta[i] == 0 ? 1 : 0);
    if (fabs(point[i] - l->beta[i]) < push / 2) return true;
  }
  return false;
}

USP_LOCAL usp_se_status usp_louis_run(usp_louis *l, double *covariance) {
  const usp_problem *p = &l->problem;
  usp_information *info = &l->information;
  const size_t n = p->n_parameters;
  size_t budget = USP_ALL;
  for (size_t i = 0; i < n; i++)
    l->rows[i] = usp_is_held(l, i) ? USP_HELD : usp_information_add_row(info, 0);
  if (p->prepare) p->prepare(p->context, l->beta, 0);
  const usp_pass pass = usp_pass_of(usp_louis_unit, l, p->n_units,
                                    usp_times(p->unit_cost, l->n_draws), *info->n_entries);
  usp_sweep_run(&l->sweep, &pass, &budget);
  info->root = l->sweep.total;
  for (size_t i = 0; i < *info->n; i++) usp_information_factor_row(info, i, 1e-9);
  usp_zero(covariance, n * n);
  if (usp_information_is_singular(info)) return USP_SE_SINGULAR;
  for (size_t i = 0; i < n; i++)
    usp_information_column(info, l->rows, n, i, covariance + i * n, l->work);
  return *info->n < n ? USP_SE_BOUNDARY : USP_SE_OK;
}

USP_API usp_status usp_covariance(const usp_problem *problem, const usp_options *options,
                                  const double *beta, size_t n_draws, double *covariance,
                                  usp_se_status *status, usp_error *error) {
  usp_louis l;
  memset(&l, 0, sizeof l);
  USP_TRY(usp_adopt_options(&l.options, options, error));
  USP_TRY(usp_adopt_problem(&l.problem, problem, &l.options, error));
  USP_TRY(usp_check_point(beta, l.problem.n_parameters, "beta", error));
  USP_REQUIRE(l.problem.sample && !l.problem.collect, error, USP_ERROR_ARGUMENT,
              "problem.sample must be set and problem.collect NULL");
  USP_REQUIRE(n_draws >= 2, error, USP_ERROR_ARGUMENT, "n_draws must be at least 2");
  USP_REQUIRE(covariance && status, error, USP_ERROR_ARGUMENT, "covariance or status is NULL");
  l.beta = beta;
  l.n_draws = n_draws;
  usp_arena arena = usp_arena_on(NULL);
  usp_allocation allocation;
  usp_louis_layout(&l, &arena);
  const usp_status allocated =
      usp_agree(&l.options, usp_allocate(&arena, l.options.memory, &allocation, error), error);
  if (allocated == USP_OK) {
    usp_louis_layout(&l, &arena);
    *status = usp_louis_run(&l, covariance);
  }
  usp_release(allocation);
  return allocated;
}
