/* Checks a user's derivatives against finite differences. */
#pragma once
#include "../base/memory.h"
#include "../base/options.h"
#include "mistakes.h"

#define USP_CHECKED_UNITS 20

/* A difference is taken over the step that changes a unit's loss by about this much, whatever the
   parameter's units. It is good to about the square of that, and agreement is asked to 1e-4. */
#define USP_LOSS_CHANGE 1e-5
#define USP_STEP_ROUNDS 6

typedef struct usp_checker {
  const usp_problem *problem;
  double (*loss)(const usp_visit *visit);
  void *scratch;
  double *gradient;
  double *hessian;
  double *work; /* three arrays of sums */
} usp_checker;

USP_COLD void usp_checker_layout(usp_checker *c, usp_arena *arena) {
  const size_t n = usp_model_sums(c->problem);
  c->scratch = usp_reserve(arena, c->problem->scratch_size, 1);
  c->gradient = USP_RESERVE(arena, double, n);
  c->hessian = USP_RESERVE(arena, double, n);
  c->work = USP_RESERVE(arena, double, usp_times(n, 3));
}

/* The loss a step to either side of beta[i]. */
typedef struct usp_difference {
  double step;
  double slope;
  double slack; /* what rounding and the third derivative may have cost the slope */
} usp_difference;

USP_LOCAL usp_difference usp_difference_loss(usp_checker *c, const usp_visit *visit, size_t i) {
  const double x = visit->beta[i], here = c->loss(visit);
  usp_difference d = {usp_difference_step(x), 0, 0};
  usp_visit shifted = *visit;
  shifted.beta = c->work;
  usp_copy(c->work, visit->beta, c->problem->n_parameters);
  for (int round = 0;; round++) {
    const volatile double beside = x + usp_most(d.step, 4 * USP_EPSILON * fabs(x));
    d.step = beside - x;
    c->work[i] = x + d.step;
    const double rise = c->loss(&shifted) - here;
    c->work[i] = x - d.step;
    const double fall = here - c->loss(&shifted), change = fabs(rise) + fabs(fall);
    const double wanted = USP_LOSS_CHANGE * sqrt(1 + fabs(here));
    d.slope = (rise + fall) / (2 * d.step);
    d.slack = (1e-13 * (1 + fabs(here)) + 1e-2 * fabs(rise - fall)) / d.step;
    if (round == USP_STEP_ROUNDS || usp_within(change, wanted / 10, wanted * 10)) return d;
    d.step *= usp_finite(change) ? usp_clamp(wanted / (change + 1e-300), 1e-3, 30) : 1e-3;
  }
}

USP_LOCAL usp_status usp_check_unit(usp_checker *c, const usp_visit *visit, usp_error *error) {
  const usp_problem *p = c->problem;
  const size_t n = usp_model_sums(p);
  usp_zero(c->gradient, n);
  usp_zero(c->hessian, n);
  p->gradient(visit, c->gradient);
  if (p->hessian) p->hessian(visit, c->hessian);
  for (size_t i = 0; i < p->n_parameters; i++) {
    const usp_difference d = usp_difference_loss(c, visit, i);
    const char *bad = usp_bad_derivative(c->gradient[i], d.slope, d.slack);
    USP_REQUIRE(!bad, error, USP_ERROR_MODEL,
                "gradient[%zu] %s the derivative of the loss, at unit %zu", i, bad, visit->unit);
    if (!p->hessian) continue;
    usp_hessian_column(p, visit, i, d.step, c->work, c->work + n);
    bad = usp_bad_derivative(c->hessian[i], c->work[i],
                             1e-7 * fabs(d.slope) / d.step + 1e-4 * d.slack / d.step);
    USP_REQUIRE(!bad, error, USP_ERROR_MODEL,
                "hessian[%zu] %s the derivative of the gradient, at unit %zu", i, bad, visit->unit);
  }
  return USP_OK;
}

USP_COLD usp_status usp_check_adding(const usp_checker *c, void (*add)(const usp_visit *, double *),
                                     const char *name, const usp_visit *visit, usp_error *error) {
  const size_t i = add ? usp_overwritten_entry(c->problem, add, *visit, c->work) : USP_ALL;
  USP_REQUIRE(
      i == USP_ALL, error, USP_ERROR_MODEL,
      "`%s` overwrites the sum for parameter %zu: write sum[j] += where it has sum[j] =", name, i);
  return USP_OK;
}

USP_COLD usp_status usp_check_units(usp_checker *c, const usp_options *options, const double *beta,
                                    usp_error *error) {
  const usp_problem *p = c->problem;
  usp_rng rng = usp_seed(options->seed);
  usp_visit visit = {p->context, beta, 0, 0, &rng, c->scratch};
  if (p->prepare) p->prepare(p->context, beta, 0);
  for (; visit.unit < p->n_units && p->sample; visit.unit++) p->sample(&visit);
  USP_TRY(usp_check_adding(c, p->gradient, "gradient", &visit, error));
  USP_TRY(usp_check_adding(c, p->hessian, "hessian", &visit, error));
  const size_t stride = usp_ceil_div(p->n_units, USP_CHECKED_UNITS);
  for (visit.unit = 0; visit.unit < p->n_units; visit.unit += stride)
    USP_TRY(usp_check_unit(c, &visit, error));
  return USP_OK;
}

USP_API usp_status usp_check_derivatives(const usp_problem *problem, const usp_options *options,
                                         double (*loss)(const usp_visit *visit), const double *beta,
                                         usp_error *error) {
  usp_options o;
  usp_problem p;
  USP_TRY(usp_adopt_options(&o, options, error));
  USP_TRY(usp_adopt_problem(&p, problem, &o, error));
  USP_TRY(usp_check_point(beta, p.n_parameters, "beta", error));
  USP_REQUIRE(loss, error, USP_ERROR_ARGUMENT, "loss is NULL");
  USP_REQUIRE(!p.collect, error, USP_ERROR_ARGUMENT, "problem.collect must be NULL for this check");
  usp_checker checker = {&p, loss, NULL, NULL, NULL, NULL};
  usp_arena arena = usp_arena_on(NULL);
  usp_allocation allocation;
  usp_checker_layout(&checker, &arena);
  USP_TRY(usp_allocate(&arena, o.memory, &allocation, error));
  usp_checker_layout(&checker, &arena);
  const usp_status status = usp_check_units(&checker, &o, beta, error);
  usp_release(allocation);
  return status;
}
