/* Measures one point: its gradient, and its observed information by Louis' (1982) identity,

     information = E[Hessian of the complete-data loss] - Var[its gradient] = H - V.

   This file schedules the draws and the probes. A measurement can be extended until it is sharp
   enough. */
#pragma once
#include "curvature.h"
#include "draws.h"

/* A first look takes at least this many batches, and enough that their means over all pools have
   this many degrees of freedom. Each later batch adds a fraction of the draws so far. */
#define USP_FEWEST_BATCHES 4
#define USP_BATCH_FREEDOM 32
#define USP_BATCH_FRACTION 8

/* An iteration may always draw each unit this often. A small sample may go on to this many visits
   in all, since its noise is no less for its being small. */
#define USP_USUAL_DRAWS 16
#define USP_MOST_VISITS 16384.0

typedef struct usp_louis_state {
  size_t warm_up;      /* draws still to throw away */
  size_t planned;      /* draws to take */
  size_t batch_size;   /* of the open batch */
  size_t in_iteration; /* draws so far */
  size_t probed_at;    /* the draws behind the last sample of H */
  bool probing;        /* a sample of H is under way */
  bool needs_probes;   /* false if only the gradient is wanted */
  bool uncontrollable;
  double all_pools; /* over all ranks */
} usp_louis_state;

typedef struct usp_louis {
  usp_caller caller;
  usp_axes axes;
  usp_draws draws;
  usp_curvature curvature;
  usp_louis_state *at;
  double *beta;
} usp_louis;

USP_COLD void usp_louis_layout(usp_louis *l, usp_arena *arena, const usp_problem *problem,
                               const usp_options *options, size_t max_pools, size_t n_axes) {
  const size_t n = problem->n_parameters;
  usp_axes_layout(&l->axes, arena, n_axes, n);
  usp_draws_layout(&l->draws, arena, problem, max_pools, n_axes);
  usp_curvature_layout(&l->curvature, arena, n_axes, n);
  usp_caller_layout(&l->caller, arena, problem, options, usp_draws_sums(&l->draws), n_axes);
  l->at = USP_KEEP(arena, usp_louis_state, 1);
  l->beta = USP_KEEP(arena, double, n);
}

/* Once, on every rank. */
USP_LOCAL void usp_louis_open(usp_louis *l) {
  const usp_caller *c = &l->caller;
  c->at->all_units = usp_most(usp_total(c->options, (double)c->problem->n_units), 1);
  l->at->all_pools = usp_most(usp_total(c->options, (double)l->draws.n_pools), 1);
}

/* Axes for a point of which nothing is known yet. Their probes move each parameter in about its
   eighth digit, and the curvature found there soon gives them their right lengths. */
USP_LOCAL double usp_blind_length(double x) { return 1e-7 * (fabs(x) + 0.1) / USP_PROBE; }

USP_LOCAL void usp_blind_axes(usp_axes *axes, const double *beta) {
  USP_INVARIANT(axes->n == axes->n_parameters);
  usp_zero(axes->rows, axes->n * axes->n);
  for (size_t i = 0; i < axes->n; i++) usp_axis(axes, i)[i] = usp_blind_length(beta[i]);
}

/* The most draws of a unit in the given iteration. Early ones are short, since a
   sampler that tunes itself counts on iterations. */
USP_LOCAL size_t usp_most_draws(const usp_louis *l, size_t iteration) {
  const size_t affordable = (size_t)(USP_MOST_VISITS / l->caller.at->all_units);
  return usp_max(USP_USUAL_DRAWS, usp_min(affordable, iteration / 4));
}

/* About how many more draws the iterations that are left allow. */
USP_LOCAL double usp_draws_left(const usp_louis *l) {
  const size_t now = l->caller.at->iteration, last = l->caller.options->max_iterations;
  const size_t left = last > now ? last - now : 0;
  return (double)left * (double)usp_most_draws(l, now + left / 2);
}

/* About the iteration by which so many more draws can have been taken. */
USP_LOCAL size_t usp_iteration_after(const usp_louis *l, double n_draws) {
  double iteration = (double)l->caller.at->iteration;
  while (n_draws > 0 && iteration < 1e9) {
    const double stretch = floor(iteration / 8) + 1;
    n_draws -= stretch * (double)usp_most_draws(l, (size_t)iteration);
    iteration += stretch;
  }
  return (size_t)iteration;
}

USP_LOCAL size_t usp_fewest_draws(const usp_louis *l) {
  return usp_max(USP_FEWEST_BATCHES, (size_t)(USP_BATCH_FREEDOM / l->at->all_pools));
}

/* Controls cost about as much as a cheap draw. They are tried on any look long enough to learn
   them, and given up once such a look has shown that they remove under a third of the variance. */
#define USP_CONTROLLED_DRAWS 16

USP_LOCAL bool usp_controls_pay(usp_louis *l, size_t n_draws) {
  const usp_draws *d = &l->draws;
  const bool tried = d->at->controlled && d->at->n_draws >= 4 * USP_CONTROLLED_DRAWS;
  if (tried && 3 * d->at->residual > 2 * usp_trace(d->variance.mean, d->n_axes))
    l->at->uncontrollable = true;
  return n_draws >= USP_CONTROLLED_DRAWS && !l->at->uncontrollable;
}

/* Begins to measure l->beta along l->axes. */
USP_LOCAL void usp_louis_begin(usp_louis *l, double resolution, size_t warm_up, size_t n_draws) {
  usp_louis_state *at = l->at;
  at->warm_up = warm_up;
  at->planned = n_draws;
  at->batch_size = usp_ceil_div(n_draws, usp_fewest_draws(l));
  at->probed_at = 0;
  at->probing = false;
  at->needs_probes = true;
  usp_draws_clear(&l->draws, usp_controls_pay(l, n_draws));
  usp_curvature_begin(&l->curvature, l->caller.problem, &l->axes, l->beta, resolution);
}

USP_COLD void usp_plan_batch(usp_louis *l) {
  const size_t n_draws = l->draws.at->n_draws;
  const size_t share = usp_max(USP_BATCH_FRACTION, usp_fewest_draws(l));
  l->at->batch_size = usp_max(l->at->batch_size, n_draws / share);
}

/* Goes on to n_draws in all, and by at least one batch. */
USP_LOCAL void usp_louis_extend(usp_louis *l, double n_draws) {
  l->at->planned = usp_max((size_t)usp_least(n_draws, 1e9), l->draws.at->n_draws + 1);
  l->draws.at->controlled = usp_controls_pay(l, l->at->planned);
}

USP_LOCAL usp_headway usp_end_iteration(usp_louis *l) {
  l->at->in_iteration = 0;
  l->caller.at->iteration++;
  return USP_WORK_ITERATED;
}

USP_LOCAL usp_headway usp_louis_warm_up(usp_louis *l, size_t *budget) {
  const size_t n = usp_min(l->at->warm_up, usp_most_draws(l, l->caller.at->iteration));
  const usp_headway work = usp_draws_take(&l->draws, &l->caller, &l->axes, l->beta, n, budget);
  if (work != USP_WORK_DONE) return work;
  l->at->warm_up -= n;
  usp_draws_clear(&l->draws, l->draws.at->controlled);
  return usp_end_iteration(l);
}

/* The draws between samples of H that make H - V sharpest for its cost. With h the variance of one
   sample, v that of V from one draw, and c the cost of a sample in draws, it is sqrt(c v / h). Weak
   axes count most. */
USP_LOCAL size_t usp_probe_spacing(const usp_louis *l) {
  const usp_tally *hessian = &l->curvature.mean, *variance = &l->draws.variance;
  const double cost = (double)l->axes.n + 1;
  if (!l->at->needs_probes) return SIZE_MAX / 2;
  if (hessian->at->count < 3 || variance->at->count < 3) return 2 * l->axes.n + 2;
  double h = 1e-200, v = 0;
  for (size_t j = 0; j < l->axes.n; j++) {
    const size_t i = j * (l->axes.n + 1);
    const double weight =
        1 / usp_square(usp_square(0.05 + fabs(hessian->mean[i] - variance->mean[i])));
    h += weight * usp_tally_variance(hessian, i) * hessian->at->weight;
    v += weight * usp_tally_variance(variance, i) * variance->at->weight;
  }
  return (size_t)usp_clamp(sqrt(cost * v / h), cost / 2, 16 * cost);
}

/* An iteration ends with its batch, or at its most draws. H is sampled after the last draw too,
   since a step is tried on the draw that the units are left with. */
USP_LOCAL usp_headway usp_louis_draw(usp_louis *l, size_t *budget) {
  usp_louis_state *at = l->at;
  const usp_draws_state *drawn = l->draws.at;
  const size_t before = drawn->n_draws + drawn->in_batch;
  const size_t due = usp_max(at->probed_at + usp_probe_spacing(l), before + 1);
  const size_t room = usp_most_draws(l, l->caller.at->iteration) - at->in_iteration;
  const size_t n = usp_min(usp_min(at->batch_size - drawn->in_batch, room), due - before);
  const usp_headway work = usp_draws_take(&l->draws, &l->caller, &l->axes, l->beta, n, budget);
  if (work != USP_WORK_DONE) return work;
  const bool closes = drawn->in_batch == at->batch_size;
  if (closes) {
    usp_draws_close_batch(&l->draws, &l->caller, &l->axes);
    usp_spend(budget, 3 * l->draws.n_pools * l->axes.n * l->axes.n);
    usp_plan_batch(l);
  }
  at->probing = at->needs_probes && (drawn->n_draws >= at->planned || before + n == due);
  if (at->probing) at->probed_at = before + n;
  at->in_iteration += n;
  return closes || n == room ? usp_end_iteration(l) : USP_WORK_GOES_ON;
}

/* Works towards the planned draws. It ends early if a probe has moved an axis. */
USP_LOCAL usp_headway usp_louis_work(usp_louis *l, size_t *budget) {
  usp_louis_state *at = l->at;
  if (at->warm_up) return usp_louis_warm_up(l, budget);
  if (at->probing) {
    const usp_headway work = usp_curvature_sample(&l->curvature, &l->caller, &l->axes, budget);
    if (work != USP_WORK_DONE) return work;
    at->probing = false;
  }
  const bool done = l->draws.at->n_draws >= at->planned || l->curvature.at->moved_axes;
  return done ? USP_WORK_DONE : usp_louis_draw(l, budget);
}
