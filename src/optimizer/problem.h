/* A problem's defaults and validation, and its Hessian by differences. */
#pragma once
#include "../api/optimizer.h"
#include "../base/error.h"

/* Errors over the parameters, in standard errors. */
typedef struct usp_spread {
  double rms;
  double largest;
} usp_spread;

USP_API usp_problem usp_problem_defaults(size_t n_parameters, size_t n_units, void *context) {
  usp_problem p;
  memset(&p, 0, sizeof p);
  p.size = sizeof p;
  p.n_parameters = n_parameters;
  p.n_units = n_units;
  p.context = context;
  p.unit_cost = 1000;
  p.batch_stride = 1;
  return p;
}

USP_INITIALISER(usp_problem, usp_problem_defaults(0, 0, NULL))

/* The first field that is out of range, with its range; NULL if there is none. */
USP_COLD const char *usp_bad_field(const usp_problem *p, const usp_options *o) {
  if (p->n_parameters == 0) return "n_parameters must be at least 1";
  if (p->n_units == 0 && o->n_ranks == 1) return "n_units must be at least 1";
  if (!p->gradient) return "gradient is NULL";
  if (!p->sample && !p->collect && !p->objective) return "sample is NULL";
  if (!p->sample && !p->objective && o->inner_steps > 1)
    return "sample is NULL, and stochastic EM must reuse each sample";
  if (p->n_by_products && !p->by_product) return "by_product is NULL";
  if (p->collect && p->n_sums == 0) return "n_sums must be at least 1 when collect is set";
  if (p->update && !p->collect) return "update needs collect";
  if (!usp_within(p->n_observations, 0, 1e300)) return "n_observations must be at least 0";
  if (!usp_within(p->momentum, 0, 0.999)) return "momentum must be from 0 to 0.999";
  if (p->batch_stride == 0) return "batch_stride must be at least 1";
  return NULL;
}

USP_LOCAL usp_status usp_adopt_problem(usp_problem *p, const usp_problem *given,
                                       const usp_options *options, usp_error *error) {
  *p = usp_problem_defaults(0, 0, NULL);
  USP_TRY(usp_adopt(p, sizeof *p, given, "problem", error));
  const char *bad = usp_bad_field(p, options);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "problem.%s", bad);
  return USP_OK;
}

USP_COLD usp_status usp_check_point(const double *beta, size_t n, const char *name,
                                    usp_error *error) {
  USP_REQUIRE(beta, error, USP_ERROR_ARGUMENT, "%s is NULL", name);
  for (size_t i = 0; i < n; i++)
    USP_REQUIRE(usp_finite(beta[i]), error, USP_ERROR_ARGUMENT, "%s[%zu] is not finite", name, i);
  return USP_OK;
}

USP_LOCAL double usp_difference_step(double x) { return 1e-6 * (1e-2 + fabs(x)); }

/* How many sums the `gradient` callback may add to. */
USP_LOCAL size_t usp_model_sums(const usp_problem *p) {
  return p->collect ? p->n_sums : usp_max(p->n_sums, p->n_parameters);
}

/* Column i of the unit's Hessian, by central differences of its gradient over a step h. `column`
   holds usp_model_sums numbers and `work` twice as many. */
USP_LOCAL void usp_hessian_column(const usp_problem *p, const usp_visit *visit, size_t i, double h,
                                  double *column, double *work) {
  const size_t n = p->n_parameters;
  double *moved = work, *below = work + n;
  usp_visit shifted = *visit;
  shifted.beta = moved;
  usp_copy(moved, visit->beta, n);
  usp_zero(column, usp_model_sums(p));
  usp_zero(below, usp_model_sums(p));
  moved[i] = visit->beta[i] + h;
  p->gradient(&shifted, column);
  moved[i] = visit->beta[i] - h;
  p->gradient(&shifted, below);
  for (size_t k = 0; k < n; k++) column[k] = (column[k] - below[k]) / (2 * h);
}
