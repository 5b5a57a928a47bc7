/* Profile-likelihood intervals (Venzon and Moolgavkar, 1988). An end is where the root of twice the
   fall of the log-likelihood, maximised over the other parameters, reaches the normal quantile.
   That root is nearly linear in the parameter, so secants find it in a few searches. */
#pragma once
#include "../base/tails.h"
#include "joint.h"

#define USP_PROFILE_SEARCHES 40
#define USP_PROFILE_PRECISION 0.003 /* of that root */
#define USP_PROFILE_LOG_REACH 25    /* a log or logit that has moved so far is at its edge */

/* The penalised maximum with free number i held, from the model's x. NaN if there is none. */
USP_COLD double usp_search_with(usp_joint_run *f, size_t i, double value) {
  usp_maximizer *run = &f->search.run;
  usp_mapping *m = &run->model.map;
  size_t budget = USP_ALL;
  m->lower[i] = m->upper[i] = run->model.x[i] = value;
  run->result.iterations = 0;
  usp_search_again(&f->search);
  usp_finish_run(&run->finish, &budget);
  if (run->outcome == USP_CONVERGED)
    return run->finish.at->loglik.value - usp_lasso_penalty(&run->model);
  usp_copy(run->model.x, f->best, m->n);
  return usp_nan();
}

/* One end, towards a limit. The search keeps a point inside, and once it has found one, a point
   outside. A point with no maximum counts as far outside. */
USP_COLD double usp_profile_end(usp_joint_run *f, size_t i, double top, double quantile,
                                double first_step, double limit) {
  const double reach = f->links[i] == USP_REAL ? 1e6 * fabs(first_step) : USP_PROFILE_LOG_REACH;
  double inside = f->best[i], outside = limit, low = 0, high = -1, x = inside + first_step;
  usp_copy(f->search.run.model.x, f->best, f->search.axes.n);
  for (int search = 0; search < USP_PROFILE_SEARCHES; search++) {
    if ((x - limit) * first_step >= 0) x = limit;
    const double fall = top - usp_search_with(f, i, x),
                 root = usp_finite(fall) ? sqrt(2 * usp_most(fall, 0)) : 3 * quantile;
    if (fabs(root - quantile) <= USP_PROFILE_PRECISION) return x;
    if (root > quantile) outside = x, high = root;
    else inside = x, low = root;
    if (high < 0 && (x == limit || fabs(x - f->best[i]) > reach)) return limit;
    x = high < 0
            ? f->best[i] + (x - f->best[i]) * usp_least(1.01 * quantile / (root + 1e-9), 2)
            : inside + (outside - inside) * usp_clamp((quantile - low) / (high - low), 0.05, 0.95);
  }
  return x;
}

USP_API usp_status usp_joint_profile(usp_joint_run *fit, size_t parameter, double level,
                                     double interval[2], usp_error *error) {
  USP_REQUIRE(fit && interval && parameter < fit->n_parameters && usp_within(level, 0.01, 0.999999),
              error, USP_ERROR_ARGUMENT,
              "a profile needs a fit, one of its parameters, and a level from 0.01 to 0.999999");
  USP_REQUIRE(fit->result.outcome == USP_CONVERGED && !fit->search.run.model.lasso, error,
              USP_ERROR_MODEL, "a profile needs a fit that has converged, with no lasso");
  USP_REQUIRE(usp_declaration_of(fit, parameter)->domain < USP_SIMPLEX, error, USP_ERROR_MODEL,
              "'%s' is in a simplex or covariance, and has no profile of its own",
              fit->names[parameter]);
  usp_probe_axes *a = &fit->search.axes;
  usp_mapping *m = &fit->search.run.model.map;
  size_t i = 0;
  while (usp_parameter_of(fit, i) != parameter) i++;
  const double limits[] = {m->lower[i], m->upper[i]}, length = a->rows[i * (a->n + 1)],
               quantile = usp_normal_quantile((1 + level) / 2);
  const double variance = fit->search.run.covariance[i * (a->n + 1)];
  const double step =
      usp_least(quantile * (variance > 0 ? sqrt(variance) : 10 * length), fit->longest_moves[i]);
  const double top = fit->result.loglik - usp_ridge_penalty(fit, fit->best);

  fit->search.run.options.tolerance = fit->options.tolerance;
  usp_isolate_axis(a, i, length, fit->best);
  for (size_t side = 0; side < 2; side++)
    interval[side] =
        usp_unlink(fit->links[i],
                   limits[0] == limits[1]
                       ? limits[0]
                       : usp_profile_end(fit, i, top, quantile, side ? step : -step, limits[side]));
  m->lower[i] = limits[0];
  m->upper[i] = limits[1];
  return USP_OK;
}
