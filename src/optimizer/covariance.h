/* Standard errors for a user's model: the inverse of the observed information at the estimate,
   which is measured as a Newton run measures it. */
#pragma once
#include "../base/information.h"
#include "../base/options.h"
#include "newton/certificate.h"

/* The pools' sums may take this many numbers. Up to that, each unit is a pool of its own. */
#define USP_POOL_NUMBERS 262144

/* A constraint is stood in for by a curvature of this multiple of the data's. */
#define USP_RIGIDITY 1e7

#define USP_FIRST_DRAWS 64 /* of a run that chooses its own number */
#define USP_MAX_AXES_ROUNDS 24

/* The relative error of the information up to which a given number of draws is called enough. A
   standard error's is half of it. */
#define USP_USABLE_DOUBT 0.2

typedef struct usp_inverter {
  usp_problem problem;
  usp_options options;
  usp_louis louis;
  usp_local local;
  usp_moreau envelope;
  usp_spectrum spectrum;
  double *rigid;    /* the constraints' curvature on the axes */
  double *gradient; /* zeros: the model needs none */
  bool *held;
} usp_inverter;

USP_COLD void usp_inverter_layout(usp_inverter *v, usp_arena *arena) {
  const size_t n = v->problem.n_parameters;
  usp_louis_layout(&v->louis, arena, &v->problem, &v->options, usp_max(USP_POOL_NUMBERS / n, 64),
                   n);
  usp_local_layout(&v->local, arena, n, n);
  usp_moreau_layout(&v->envelope, arena, &v->problem);
  usp_spectrum_layout(&v->spectrum, arena, n);
  v->rigid = USP_TAKE(arena, double, usp_times(n, n));
  v->gradient = USP_TAKE(arena, double, n);
  v->held = USP_TAKE(arena, bool, n);
}

/* Whether `prox` undoes a small push on parameter i in either direction: it is fixed, on a bound,
   or a lasso's zero. The others are a thousand times easier to move, so that a tie between them
   does not count. */
USP_LOCAL bool usp_is_held(const usp_inverter *v, size_t i, double push) {
  const usp_moreau *e = &v->envelope;
  const size_t n = v->problem.n_parameters;
  const double *beta = v->louis.beta, length = push / sqrt(e->metric[i]);
  usp_copy(e->moved, e->metric, n);
  e->moved[i] *= 1e3;
  for (int side = -1; side <= 1; side += 2) {
    usp_copy(e->pushed, beta, n);
    e->pushed[i] += side * length;
    usp_call_prox(&v->problem, e->pushed, e->moved, beta[i] == 0 ? 1 : 0);
    if (fabs(e->pushed[i] - beta[i]) < length / 2) return true;
  }
  return false;
}

/* Sets `matrix` to the constraints' curvature on the axes, under the envelope's metric. Held
   parameters are found first; what is left to find by pushing are the ties between the rest. */
USP_LOCAL void usp_find_constraints(usp_inverter *v, const usp_axes *axes, double *matrix) {
  usp_moreau *e = &v->envelope;
  const size_t n = axes->n;
  const double push = usp_push_length(v->local.at->resolution);
  const usp_axes unheld = {n, n, v->spectrum.covariance};
  usp_zero(matrix, n * n);
  if (!v->problem.prox) return;
  usp_copy(unheld.rows, axes->rows, n * n);
  for (size_t i = 0; i < n; i++) {
    v->held[i] = usp_is_held(v, i, push);
    for (size_t j = 0; j < n && v->held[i]; j++) usp_axis(&unheld, j)[i] = 0;
  }
  usp_moreau_at(e, &unheld, v->louis.beta, NULL, 0);
  usp_moreau_curvature(e, &unheld, push, 0, matrix);
  usp_eigensystem(matrix, v->spectrum.values, v->spectrum.vectors, n);
  usp_zero(matrix, n * n);
  for (size_t j = 0; j < n; j++) /* a sphere's own curvature, and rounding, are left out */
    if (v->spectrum.values[j] > 1e-3)
      usp_add_outer(matrix, v->spectrum.values[j], v->spectrum.vectors + j * n, n);
  for (size_t i = 0; i < n; i++) {
    usp_axes_column(axes, i, v->spectrum.column);
    if (v->held[i]) usp_add_outer(matrix, e->metric[i], v->spectrum.column, n);
  }
}

/* Completes the measurement, and builds its model. False if a value is not finite. */
USP_LOCAL bool usp_inverter_measure(usp_inverter *v, bool first) {
  usp_louis *l = &v->louis;
  const size_t n = l->axes.n;
  size_t budget = USP_ALL;
  usp_headway work;
  do work = usp_louis_work(l, &budget);
  while (work == USP_WORK_ITERATED || work == USP_WORK_GOES_ON);
  if (work != USP_WORK_DONE) return false;
  usp_conditional_metric(&v->local, &l->axes, v->envelope.metric);
  if (first) usp_zero(v->local.metric, n * n);
  else usp_find_constraints(v, &l->axes, v->local.metric);
  usp_local_build(&v->local, l, v->gradient);
  return usp_all_finite(v->local.axes.rows, n * n);
}

USP_LOCAL void usp_inverter_begin(usp_inverter *v, size_t warm_up, size_t n_draws) {
  const usp_axes *axes = &v->louis.axes;
  usp_copy(axes->rows, v->local.axes.rows, axes->n * axes->n);
  usp_louis_begin(&v->louis, v->local.at->resolution, warm_up, n_draws);
}

/* Finds axes that are fit to measure along. */
USP_LOCAL bool usp_inverter_settle(usp_inverter *v) {
  usp_blind_axes(&v->local.axes, v->louis.beta);
  for (int round = 0; round < USP_MAX_AXES_ROUNDS; round++) {
    usp_inverter_begin(v, 0, 2);
    if (!usp_inverter_measure(v, round == 0)) return false;
    if (round > 0 && v->local.at->sound) break;
  }
  return true;
}

/* The information's relative error, which is huge unless it is positive definite. */
USP_LOCAL double usp_inverter_doubt(usp_inverter *v) {
  const usp_local *m = &v->local;
  usp_axes_precisions(&m->axes, v->envelope.metric);
  usp_find_constraints(v, &m->axes, v->rigid);
  usp_scale(v->rigid, USP_RIGIDITY, m->n * m->n);
  usp_spectrum_of(&v->spectrum, m->information, v->rigid);
  return usp_spectrum_invert(&v->spectrum) ? usp_relative_doubt(&v->spectrum, m) : 1e300;
}

/* Whether the least eigenvalue is at or under 0 beyond doubt, or so near it that the draws that the
   options allow could not tell. */
USP_LOCAL bool usp_is_singular(const usp_inverter *v) {
  const double least = v->spectrum.values[0],
               doubt = usp_doubt_along(&v->local, v->spectrum.vectors);
  const double n_draws = (double)v->louis.draws.at->n_draws;
  const double resolvable =
      doubt * sqrt(n_draws / (n_draws + usp_draws_left(&v->louis))) / USP_MOST_DOUBT;
  if (v->local.at->null_axis != USP_ALL) return true;
  if (usp_mixing_shortfall(&v->louis) > 1 && usp_is_noisy(&v->louis)) return false;
  return least < -4 * doubt || usp_most(least, 0) + 2 * doubt <= resolvable + 1e-12;
}

USP_LOCAL bool usp_inverter_run(usp_inverter *v, size_t n_draws, usp_se_status *status) {
  usp_louis *l = &v->louis;
  const bool chooses = n_draws == USP_AUTO;
  const double aim = chooses ? usp_least(v->options.tolerance, USP_MOST_DOUBT) : USP_USABLE_DOUBT;
  if (!usp_inverter_settle(v)) return false;
  usp_inverter_begin(v, chooses ? USP_FIRST_DRAWS : n_draws / 10,
                     chooses ? USP_FIRST_DRAWS : n_draws);
  for (;;) {
    if (!usp_inverter_measure(v, false)) return false;
    const double doubt = usp_least(usp_inverter_doubt(v), 1e3), left = usp_draws_left(l);
    const double shortfall =
        usp_most(usp_square(doubt / aim), chooses ? usp_mixing_shortfall(l) : 0);
    const double so_far = (double)l->draws.at->n_draws;
    *status = shortfall <= 1 ? USP_SE_OK : USP_SE_NOISY;
    if (usp_is_singular(v) || l->curvature.at->moved_axes) *status = USP_SE_SINGULAR;
    if (*status != USP_SE_NOISY || !chooses || left == 0) return true;
    usp_louis_extend(l, usp_least(so_far * usp_least(shortfall, 4), so_far + left));
  }
}

/* covariance = W'CW, with zeros for what is held. Returns whether anything is. */
USP_LOCAL bool usp_write_covariance(usp_inverter *v, double *covariance) {
  const size_t n = v->local.n;
  bool any_held = false;
  usp_copy(v->rigid, v->local.axes.rows, n * n);
  usp_transpose(v->rigid, n);
  for (size_t i = 0; i < n; i++) {
    if (v->held[i]) usp_zero(v->rigid + i * n, n);
    any_held = any_held || v->held[i];
  }
  usp_congruence(covariance, v->rigid, v->spectrum.covariance, v->spectrum.work, n);
  return any_held;
}

USP_LOCAL usp_status usp_invert_information(usp_inverter *v, const double *beta, size_t n_draws,
                                            double *covariance, usp_se_status *status,
                                            usp_error *error) {
  const size_t n = v->problem.n_parameters;
  usp_louis_open(&v->louis);
  if (v->problem.n_observations == 0) v->problem.n_observations = v->louis.caller.at->all_units;
  usp_copy(v->louis.beta, beta, n);
  usp_zero(covariance, n * n);
  if (!usp_inverter_run(v, n_draws, status)) {
    *status = USP_SE_SKIPPED;
    return USP_FAIL(error, USP_ERROR_MODEL, "the gradient is not finite at or beside beta");
  }
  if (*status == USP_SE_SINGULAR || !usp_spectrum_invert(&v->spectrum)) return USP_OK;
  if (usp_write_covariance(v, covariance) && *status == USP_SE_OK) *status = USP_SE_BOUNDARY;
  return USP_OK;
}

USP_API usp_status usp_covariance(const usp_problem *problem, const usp_options *options,
                                  const double *beta, size_t n_draws, double *covariance,
                                  usp_se_status *status, usp_error *error) {
  usp_inverter v;
  memset(&v, 0, sizeof v);
  USP_TRY(usp_adopt_options(&v.options, options, error));
  USP_TRY(usp_adopt_problem(&v.problem, problem, &v.options, error));
  USP_TRY(usp_check_point(beta, v.problem.n_parameters, "beta", error));
  USP_REQUIRE(!v.problem.collect, error, USP_ERROR_ARGUMENT, "problem.collect must be NULL");
  USP_REQUIRE(n_draws >= 2, error, USP_ERROR_ARGUMENT, "n_draws must be at least 2");
  USP_REQUIRE(covariance && status, error, USP_ERROR_ARGUMENT, "covariance or status is NULL");
  v.problem.by_product = NULL;
  usp_arena arena = usp_arena_on(NULL);
  usp_allocation allocation;
  usp_inverter_layout(&v, &arena);
  usp_status result =
      usp_agree(&v.options, usp_allocate(&arena, v.options.memory, &allocation, error), error);
  if (result == USP_OK) {
    usp_inverter_layout(&v, &arena);
    result = usp_invert_information(&v, beta, n_draws, covariance, status, error);
  }
  usp_release(allocation);
  return result;
}
