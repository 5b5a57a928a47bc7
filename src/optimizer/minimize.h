/* The calls that start a run on a user's own problem, which may take Newton steps. */
#pragma once
#include "optimizer.h"

USP_LOCAL const usp_newton_calls *usp_with_newton(void) {
  static const usp_newton_calls calls = {usp_newton_layout, usp_louis_open, usp_newton_begin,
                                         usp_newton_iterate};
  return &calls;
}

USP_API size_t usp_size(const usp_problem *problem, const usp_options *options) {
  usp_optimizer plan;
  usp_arena arena;
  if (usp_measure_optimizer(&plan, usp_with_newton(), problem, options, &arena, NULL)) return 0;
  return usp_arena_size(&arena);
}

USP_API usp_status usp_create(const usp_problem *problem, const usp_options *options,
                              const double *start, usp_optimizer **optimizer, usp_error *error) {
  return usp_create_with(usp_with_newton(), problem, options, start, optimizer, error);
}

USP_API usp_status usp_minimize(const usp_problem *problem, const usp_options *options,
                                double *beta, usp_result *result, usp_error *error) {
  usp_optimizer *o;
  USP_TRY(usp_create(problem, options, beta, &o, error));
  usp_step(o, USP_ALL);
  usp_copy(beta, o->result.estimate, o->problem.n_parameters);
  if (result) {
    *result = o->result;
    result->current = result->estimate = beta;
    result->by_products = NULL;
  }
  const usp_status status = usp_is_mistake(o->diagnosis.cause) ? USP_ERROR_MODEL : USP_OK;
  usp_describe(error, status, "%s", o->diagnosis.message);
  usp_destroy(o);
  return status;
}
