/* The memory of a run of the paper's iteration, and the two operations that it is made of: a pass
   over the units and a proximal step. */
#pragma once
#include "../../base/random.h"
#include "../../base/sweep.h"
#include "../problem.h"
#include "anderson.h"
#include "average.h"
#include "metric.h"

typedef struct usp_progress {
  usp_outcome outcome;
  size_t iteration;
  size_t inner_step;    /* steps taken on the current sample */
  bool in_pass;         /* `prepare` has run, and the pass has not ended */
  size_t n_model_sums;  /* in this pass */
  size_t n_small_moves; /* in a row, for the window rule */
  double error;
  double objective;  /* at the incumbent */
  size_t n_retreats; /* from the current trial point */
  bool extrapolated; /* the trial point is not the incumbent's plain image */
} usp_progress;

typedef struct usp_run {
  const usp_problem *problem;
  const usp_options *options;
  usp_progress *at;
  usp_sweep sweep;
  usp_metric metric;
  usp_average average;
  usp_anderson anderson;
  double *beta;        /* where the next gradient is taken */
  double *incumbent;   /* the last point known to be good: the iterate proper */
  double *record;      /* `image`, `gradient` and `by_products`, as the average takes them */
  double *image;       /* the result of the proximal step */
  double *gradient;    /* G */
  double *by_products; /* M */
  double *hessian;
  double *final; /* a record: the result */
} usp_run;

USP_LOCAL size_t usp_hessian_sums(const usp_problem *p) { return p->collect ? 0 : p->n_parameters; }

USP_COLD void usp_run_layout(usp_run *o, usp_arena *arena, const usp_problem *p,
                             const usp_options *options) {
  const size_t n = p->n_parameters;
  const size_t width = usp_plus(usp_times(n, 2), p->n_by_products);
  const size_t differencing =
      p->hessian || p->collect ? 0 : usp_times(usp_model_sums(p), 3 * sizeof(double));
  o->problem = p;
  o->options = options;
  o->at = USP_KEEP(arena, usp_progress, 1);
  usp_sweep_layout(&o->sweep, arena, o->options, p->n_units,
                   usp_plus(usp_plus(usp_model_sums(p), usp_hessian_sums(p)), p->n_by_products),
                   usp_plus(usp_round_up(p->scratch_size, 8), differencing));
  usp_metric_layout(&o->metric, arena, n, p->update != NULL);
  if (p->objective) usp_anderson_layout(&o->anderson, arena, n);
  else usp_average_layout(&o->average, arena, width);
  o->beta = USP_KEEP(arena, double, n);
  o->incumbent = USP_KEEP(arena, double, n);
  o->hessian = USP_KEEP(arena, double, n);
  o->final = USP_KEEP(arena, double, width);
  o->record = o->image = USP_KEEP(arena, double, width);
  o->gradient = o->record ? o->record + n : NULL;
  o->by_products = o->record ? o->record + 2 * n : NULL;
}

USP_LOCAL size_t usp_stride_now(const usp_run *o) {
  const bool early = o->options->accelerate && o->at->iteration < o->problem->batch_iterations;
  return early && !o->problem->objective ? o->problem->batch_stride : 1;
}

/* Differencing costs a gradient for each parameter, so it is done ever more rarely. */
USP_LOCAL bool usp_hessian_is_due(const usp_run *o) {
  const size_t t = o->at->iteration;
  return !o->problem->collect && (o->problem->hessian || (t & (t - 1)) == 0);
}

USP_LOCAL void usp_add_hessian(const usp_problem *p, const usp_visit *visit, double *sum) {
  if (p->hessian) {
    p->hessian(visit, sum);
    return;
  }
  double *column = (double *)visit->scratch + usp_ceil_div(p->scratch_size, 8);
  for (size_t i = 0; i < p->n_parameters; i++) {
    usp_hessian_column(p, visit, i, usp_difference_step(visit->beta[i]), column,
                       column + usp_model_sums(p));
    sum[i] += column[i];
  }
}

USP_LOCAL void usp_visit_unit(void *context, size_t index, double *sums, void *scratch) {
  const usp_run *o = (const usp_run *)context;
  const usp_problem *p = o->problem;
  const size_t unit = index * usp_stride_now(o);
  usp_rng rng = usp_stream(o->options, o->at->iteration, unit);
  const usp_visit visit = {p->context, o->beta, unit, o->at->iteration, &rng, scratch};
  double *extra = sums + o->at->n_model_sums;
  if (p->sample && o->at->inner_step == 0) p->sample(&visit);
  p->gradient(&visit, sums);
  if (usp_hessian_is_due(o)) usp_add_hessian(p, &visit, extra);
  if (p->by_product) p->by_product(&visit, extra + usp_hessian_sums(p));
}

/* The stochastic step: samples the units and adds up their sums. False if the budget ran out. */
USP_LOCAL bool usp_take_pass(usp_run *o, size_t *budget) {
  const usp_problem *p = o->problem;
  usp_progress *at = o->at;
  if (!at->in_pass) {
    const size_t wanted = p->prepare ? p->prepare(p->context, o->beta, at->iteration) : SIZE_MAX;
    at->n_model_sums = p->collect ? usp_min(wanted, p->n_sums) : usp_model_sums(p);
    at->in_pass = true;
  }
  const size_t n_units = usp_ceil_div(p->n_units, usp_stride_now(o));
  const size_t n_sums = at->n_model_sums + usp_hessian_sums(p) + p->n_by_products;
  usp_run run = *o;
  usp_pass pass = usp_pass_of(usp_visit_unit, &run, n_units, p->unit_cost, n_sums);
  pass.repeated = true;
  if (!usp_sweep_run(&o->sweep, &pass, budget)) return false;
  at->in_pass = false;
  if (usp_stride_now(o) > 1) {
    const double all = usp_total(o->options, (double)p->n_units);
    usp_scale(o->sweep.total, all / usp_total(o->options, (double)n_units), n_sums);
  }
  usp_spend(budget, n_sums + 200 * p->n_parameters);
  return true;
}

/* Turns the pass's totals into the mean gradient and Hessian diagonal. False if not finite. */
USP_LOCAL bool usp_collect(usp_run *o) {
  const usp_problem *p = o->problem;
  const size_t n = p->n_parameters;
  double *sums = o->sweep.total;
  if (p->collect) p->collect(p->context, o->beta, sums, o->gradient, o->hessian);
  for (size_t i = 0; i < n && !p->collect; i++) {
    o->gradient[i] = sums[i] / p->n_observations;
    if (usp_hessian_is_due(o)) o->hessian[i] = sums[o->at->n_model_sums + i] / p->n_observations;
  }
  return usp_all_finite(o->gradient, n) && usp_all_finite(o->hessian, n);
}

/* M += weight (m - M) */
USP_LOCAL void usp_track_by_products(usp_run *o, double weight) {
  const usp_problem *p = o->problem;
  const double *sums = o->sweep.total + o->at->n_model_sums + usp_hessian_sums(p);
  for (size_t i = 0; i < p->n_by_products; i++)
    o->by_products[i] += weight * (sums[i] / p->n_observations - o->by_products[i]);
}

/* The metric of this pass alone: for exact runs, a full minimisation and a model's own update. */
USP_LOCAL void usp_take_metric_as_is(usp_run *o) {
  for (size_t i = 0; i < o->problem->n_parameters; i++)
    o->metric.diagonal[i] = o->problem->update ? usp_most(o->hessian[i], 0)
                                               : usp_clamp(o->hessian[i], o->options->metric_min,
                                                           o->options->metric_max);
}

/* to = prox(from - step D^-1 gradient). False if that is not finite. */
USP_LOCAL bool usp_proximal_step(const usp_run *o, const double *from, const double *gradient,
                                 double step, double *to) {
  const usp_problem *p = o->problem;
  const size_t n = p->n_parameters;
  const double *metric = o->metric.diagonal;
  if (to != from) usp_copy(to, from, n);
  if (p->update) {
    p->update(p->context, to, gradient, step);
  } else {
    step = usp_metric_trust(metric, to, gradient, n, step);
    for (size_t i = 0; i < n; i++) to[i] -= step * gradient[i] / metric[i];
    if (p->prox) p->prox(p->context, to, metric, step);
  }
  return usp_all_finite(to, n);
}

/* Makes beta, which lies beyond or between feasible points, feasible itself. */
USP_LOCAL void usp_restrain(const usp_run *o, double *beta, const double *incumbent) {
  const usp_problem *p = o->problem;
  if (usp_all_finite(beta, p->n_parameters)) {
    if (p->restrain) p->restrain(p->context, beta, incumbent);
    else if (p->prox) p->prox(p->context, beta, o->metric.diagonal, 0);
  }
  if (!usp_all_finite(beta, p->n_parameters)) usp_copy(beta, incumbent, p->n_parameters);
}

/* The paper's stopping rule, after a move from the incumbent to the image. */
USP_LOCAL bool usp_window_is_quiet(usp_run *o) {
  bool quiet = true;
  for (size_t i = 0; quiet && i < o->problem->n_parameters; i++)
    quiet = fabs(o->image[i] - o->incumbent[i]) < o->options->window_tolerance;
  o->at->n_small_moves = quiet ? o->at->n_small_moves + 1 : 0;
  return o->options->stop == USP_STOP_WINDOW && o->at->n_small_moves >= o->options->window;
}
