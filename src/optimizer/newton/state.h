/* The parts of a Newton run, and how it goes from one measured point to the next. */
#pragma once
#include "certificate.h"
#include "diagnosis.h"
#include "krylov.h"
#include "stride.h"

/* Past this many parameters a matrix costs more than the passes that it saves, and a run measures
   along a few axes only. */
#define USP_MAX_DENSE 200
#define USP_WIDE_AXES 8

typedef enum usp_newton_stage {
  USP_NEWTON_SURVEY,  /* wide only: draws for the gradient */
  USP_NEWTON_AIM,     /* wide only: the complete data's step, which gives the axes */
  USP_NEWTON_MEASURE, /* draws and probes along the axes */
  USP_NEWTON_AUDIT,   /* once: the user's `hessian` */
  USP_NEWTON_JUDGE,   /* converge, step or draw more */
  USP_NEWTON_HOLD,    /* the gradient at the held draw */
  USP_NEWTON_VET      /* and the same after the step */
} usp_newton_stage;

/* What the last step promised, for the next gradient to be held against. */
typedef struct usp_promise {
  bool open;
  double rise;        /* of the slope along the step */
  double noise;       /* of that rise */
  double noise_share; /* the share of the step that was its own gradient's noise, which adds to the
                         rise */
} usp_promise;

typedef struct usp_newton_state {
  usp_newton_stage stage;
  usp_outcome outcome;
  usp_finding finding; /* were the run to end now */
  usp_certificate certificate;
  usp_promise promise;
  double damping;
  double draws;       /* for the first look at a point */
  double lag;         /* the correlation time of the draws */
  double objective;   /* of an exact problem */
  double slope;       /* along the last step, at its start */
  size_t arrival;     /* the iteration at which this point was reached */
  size_t n_looks;     /* local models built */
  size_t n_unsound;   /* in a row, at this point */
  size_t n_retreats;  /* steps refused in a row */
  size_t n_unbounded; /* steps in a row along which the loss fell ever faster */
  size_t n_slides;    /* steps in a row that gained nothing and left the quadratic model */
  size_t n_saddles;
  size_t n_judged;
  bool suspect; /* H was mostly negative at the start, and has never been upright */
  bool aligned; /* wide only: the axes of this look have been fitted to H */
  bool tested;  /* for overwriting */
  bool audited; /* `hessian` has been */
  bool closing; /* the step being vetted is the last */
} usp_newton_state;

typedef struct usp_newton {
  bool wide;
  usp_louis louis; /* its beta is the point being measured */
  usp_local local;
  usp_subproblem subproblem;
  usp_spectrum spectrum;
  usp_stride stride;
  usp_krylov krylov;
  usp_newton_state *at;
  double *incumbent; /* the last point that kept its promise */
  double *gradient;  /* there */
  double *held;      /* the gradient there at the held draw */
  double *estimate;  /* the best so far, followed by the by-products */
  double *work;      /* three arrays of sums */
} usp_newton;

/* Enough pools for a quiet V, and few enough that their outer products cost less than the units.
 */
USP_LOCAL size_t usp_count_pools(const usp_problem *p, bool wide) {
  if (wide) return 2 * USP_WIDE_AXES + 8;
  return usp_min(usp_max(p->n_units / usp_max(2 * p->n_parameters, 16), 64), 1024);
}

USP_COLD void usp_newton_layout(usp_newton *w, usp_arena *arena, const usp_problem *problem,
                                const usp_options *options) {
  const size_t n = problem->n_parameters;
  w->wide = n > USP_MAX_DENSE;
  const size_t n_axes = w->wide ? USP_WIDE_AXES : n;
  usp_louis_layout(&w->louis, arena, problem, options, usp_count_pools(problem, w->wide), n_axes);
  usp_local_layout(&w->local, arena, n_axes, n);
  usp_subproblem_layout(&w->subproblem, arena, problem, n_axes);
  usp_spectrum_layout(&w->spectrum, arena, n_axes);
  usp_stride_layout(&w->stride, arena, n_axes);
  if (w->wide) usp_krylov_layout(&w->krylov, arena, n);
  w->at = USP_KEEP(arena, usp_newton_state, 1);
  w->incumbent = USP_KEEP(arena, double, n);
  w->gradient = USP_KEEP(arena, double, n);
  w->held = USP_KEEP(arena, double, n);
  w->estimate = USP_KEEP(arena, double, usp_plus(n, problem->n_by_products));
  w->work = USP_RESERVE(arena, double, usp_times(usp_model_sums(problem), 3));
}

USP_LOCAL const usp_problem *usp_newton_problem(const usp_newton *w) {
  return w->louis.caller.problem;
}

/* Begins a look at the point, along the axes that the measurement has. Markov chains get a few
   correlation times to follow a move. */
USP_LOCAL void usp_look(usp_newton *w, usp_newton_stage stage, double draws, bool moved) {
  usp_louis *l = &w->louis;
  const size_t n_draws = usp_max((size_t)usp_least(draws, 1e9), usp_fewest_draws(l));
  const bool lags = moved && w->at->lag > 1.5;
  const double warm_up = lags ? usp_most(3 * w->at->lag, (double)n_draws / 10) : 0;
  const double spread = w->wide ? sqrt((double)l->axes.n_parameters) : 1;
  usp_louis_begin(l, w->local.at->resolution * spread, (size_t)warm_up, n_draws);
  l->at->needs_probes = stage == USP_NEWTON_MEASURE;
  w->at->stage = stage;
}

/* Goes to a point, which may be the present one, and measures it afresh. */
USP_LOCAL void usp_go_to(usp_newton *w, const double *beta) {
  const usp_louis *l = &w->louis;
  const size_t n = l->axes.n_parameters;
  if (beta != l->beta) usp_copy(l->beta, beta, n);
  if (!w->wide && w->at->n_looks) usp_copy(l->axes.rows, w->local.axes.rows, n * n);
  w->at->arrival = l->caller.at->iteration;
  usp_look(w, w->wide ? USP_NEWTON_SURVEY : USP_NEWTON_MEASURE, w->at->draws, true);
}

/* A suspect run that ends on a flat or an overflow was sent there by the wrong sign. */
USP_LOCAL usp_headway usp_end_run(usp_newton *w, usp_outcome outcome, usp_finding finding) {
  const bool lost = finding.cause == USP_CAUSE_FLAT || finding.cause == USP_CAUSE_NOT_FINITE;
  if (lost && w->at->suspect) {
    finding.cause = USP_CAUSE_UNBOUNDED;
    outcome = USP_DIVERGED;
  }
  w->at->outcome = outcome;
  w->at->finding = finding;
  return USP_WORK_DONE;
}

/* A finding about a direction on the local axes. */
USP_LOCAL usp_finding usp_finding_on_axes(const usp_newton *w, usp_cause cause, const double *y) {
  usp_from_axes(&w->local.axes, y, w->work);
  return usp_finding_along(cause, w->work, w->subproblem.precision, w->local.axes.n_parameters);
}
