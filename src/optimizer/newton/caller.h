/* Passes over a user's callbacks. All gradients and curvatures in this folder are sums over the
   units, not means, so that an inverse information is a covariance. */
#pragma once
#include "../../base/linalg.h"
#include "../../base/random.h"
#include "../../base/sweep.h"
#include "../problem.h"

/* How a piece of resumable work stands after a call. */
typedef enum usp_headway {
  USP_WORK_PAUSED,   /* the budget ran out */
  USP_WORK_GOES_ON,  /* call again */
  USP_WORK_ITERATED, /* likewise, and an iteration has ended */
  USP_WORK_DONE,
  USP_WORK_NOT_FINITE /* a callback gave NaN or an infinity */
} usp_headway;

typedef struct usp_calls {
  size_t iteration;
  size_t n_drawn;   /* passes that have drawn */
  size_t drawn_in;  /* the iteration of the last */
  bool in_pass;     /* `prepare` has run, and the pass has not ended */
  double all_units; /* over all ranks */
} usp_calls;

typedef struct usp_caller {
  const usp_problem *problem;
  const usp_options *options;
  usp_sweep sweep;
  usp_calls *at;
} usp_caller;

/* Each thread's scratch is the user's, and then n_numbers of our own. */
USP_COLD void usp_caller_layout(usp_caller *c, usp_arena *arena, const usp_problem *problem,
                                const usp_options *options, size_t max_sums, size_t n_numbers) {
  c->problem = problem;
  c->options = options;
  c->at = USP_KEEP(arena, usp_calls, 1);
  usp_sweep_layout(&c->sweep, arena, options, usp_max(problem->n_units, 2), max_sums,
                   usp_plus(usp_round_up(problem->scratch_size, 8), n_numbers * sizeof(double)));
}

USP_LOCAL double *usp_own_scratch(const usp_caller *c, void *scratch) {
  return (double *)scratch + usp_ceil_div(c->problem->scratch_size, 8);
}

/* Works on a pass at beta, and says whether it has ended. */
USP_LOCAL bool usp_call_pass(usp_caller *c, const double *beta, size_t iteration, usp_pass pass,
                             size_t *budget) {
  const usp_problem *p = c->problem;
  if (!c->at->in_pass && p->prepare) p->prepare(p->context, beta, iteration);
  pass.repeated = true;
  c->at->in_pass = !usp_sweep_run(&c->sweep, &pass, budget);
  if (!c->at->in_pass) usp_spend(budget, 10 * pass.n_sums);
  return !c->at->in_pass;
}

typedef struct usp_holding {
  const usp_caller *caller;
  void (*add)(const usp_visit *visit, double *sum);
  const double *beta;
  uint64_t key;
} usp_holding;

/* An exact problem's `sample` is its expectation, which must follow beta. */
USP_LOCAL void usp_held_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_holding *h = (const usp_holding *)context;
  const usp_problem *p = h->caller->problem;
  usp_rng rng = {usp_hash(h->key, unit)};
  const usp_visit visit = {p->context, h->beta, unit, h->caller->at->drawn_in, &rng, scratch};
  if (p->objective && p->sample) p->sample(&visit);
  h->add(&visit, sums);
}

/* Works on the sum of `add` at beta, with the latent variables held at their last draw. Returns
   it, valid until the next pass; or NULL while the pass has not ended. */
USP_LOCAL const double *usp_held_sum(usp_caller *c, void (*add)(const usp_visit *, double *),
                                     const double *beta, size_t *budget) {
  const usp_problem *p = c->problem;
  USP_INVARIANT(c->at->n_drawn > 0);
  usp_holding holding = {c, add, beta, usp_stream(c->options, c->at->n_drawn, SIZE_MAX).state};
  const usp_pass pass =
      usp_pass_of(usp_held_unit, &holding, p->n_units, p->unit_cost / 2, usp_model_sums(p));
  return usp_call_pass(c, beta, c->at->drawn_in, pass, budget) ? c->sweep.total : NULL;
}

USP_LOCAL const double *usp_held_gradient(usp_caller *c, const double *beta, size_t *budget) {
  return usp_held_sum(c, c->problem->gradient, beta, budget);
}

/* The user's `prox` under a metric for the sum over units. Its g is for the mean. */
USP_LOCAL void usp_call_prox(const usp_problem *p, double *beta, const double *metric,
                             double step) {
  if (p->prox) p->prox(p->context, beta, metric, step * p->n_observations);
}
