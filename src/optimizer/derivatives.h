/* Checks a user's derivatives against finite differences. */
#pragma once
#include "../base/memory.h"
#include "../base/options.h"
#include "../base/random.h"
#include "problem.h"

#define USP_CHECKED_UNITS 20

typedef struct usp_checker {
  const usp_problem *problem;
  double (*loss)(const usp_visit *visit);
  void *scratch;
  double *gradient;
  double *hessian;
  double *work; /* three arrays of sums */
} usp_checker;

USP_LOCAL void usp_checker_layout(usp_checker *c, usp_arena *arena) {
  const size_t n = usp_model_sums(c->problem);
  c->scratch = usp_reserve(arena, c->problem->scratch_size, 1);
  c->gradient = USP_RESERVE(arena, double, n);
  c->hessian = USP_RESERVE(arena, double, n);
  c->work = USP_RESERVE(arena, double, usp_times(n, 3));
}

/* `rounding` is what subtracting two nearly equal numbers may have cost the difference. */
USP_LOCAL bool usp_derivatives_agree(double claimed, double differenced, double rounding) {
  return usp_within(fabs(claimed - differenced), 0, 1e-4 * fabs(differenced) + rounding + 1e-7);
}

USP_LOCAL usp_status usp_check_unit(const usp_checker *c, const usp_visit *visit,
                                    usp_error *error) {
  const usp_problem *p = c->problem;
  const size_t n = usp_model_sums(p);
  usp_zero(c->gradient, n);
  usp_zero(c->hessian, n);
  if (p->sample) p->sample(visit);
  p->gradient(visit, c->gradient);
  if (p->hessian) p->hessian(visit, c->hessian);
  for (size_t i = 0; i < p->n_parameters; i++) {
    const double h = usp_difference_step(visit->beta[i]);
    usp_visit shifted = *visit;
    shifted.beta = c->work;
    usp_copy(c->work, visit->beta, p->n_parameters);
    c->work[i] += h;
    const double above = c->loss(&shifted);
    c->work[i] -= 2 * h;
    const double slope = (above - c->loss(&shifted)) / (2 * h);
    USP_REQUIRE(usp_derivatives_agree(c->gradient[i], slope, 1e-14 * fabs(above) / h), error,
                USP_ERROR_MODEL, "gradient[%zu] is not the derivative of the loss, at unit %zu", i,
                visit->unit);
    if (!p->hessian) continue;
    usp_hessian_column(p, visit, i, c->work, c->work + n);
    USP_REQUIRE(usp_derivatives_agree(c->hessian[i], c->work[i], 1e-14 * fabs(slope) / h), error,
                USP_ERROR_MODEL, "hessian[%zu] is not the derivative of the gradient, at unit %zu",
                i, visit->unit);
  }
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
  if (p.prepare) p.prepare(p.context, beta, 0);
  usp_status status = USP_OK;
  const size_t stride = usp_ceil_div(p.n_units, USP_CHECKED_UNITS);
  for (size_t unit = 0; unit < p.n_units && status == USP_OK; unit += stride) {
    usp_rng rng = usp_stream(&o, 0, unit);
    const usp_visit visit = {p.context, beta, unit, 0, &rng, checker.scratch};
    status = usp_check_unit(&checker, &visit, error);
  }
  usp_release(allocation);
  return status;
}
