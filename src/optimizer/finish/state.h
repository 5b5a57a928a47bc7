/* What the finish keeps: the incumbent, which is the best point so far, and the trial's gains. */
#pragma once
#include "distance.h"
#include "secants.h"

/* The floor of subproblem.h, at the usual tolerance. Sampling cannot follow as flat a direction. */
#define USP_EXACT_FLOOR 0.02
#define USP_SAMPLED_FLOOR 0.5

typedef enum usp_finish_phase {
  USP_FINISH_SCORE,     /* the gradient at the trial point, which may become the incumbent */
  USP_FINISH_ONWARD,    /* an iteration has ended */
  USP_FINISH_CURVATURE, /* Louis' identity at the incumbent */
  USP_FINISH_FACTOR,    /* the damped matrix's factor, and the move */
  USP_FINISH_NOISE,     /* what the gradient's noise does to that move */
  USP_FINISH_DISTANCE,  /* the standard errors that measure both */
  USP_FINISH_ENDED
} usp_finish_phase;

/* Whether the distance from the incumbent to the maximum has been measured. */
typedef enum usp_test_stage { USP_UNTESTED, USP_TESTING, USP_TESTED } usp_test_stage;

typedef struct usp_finish_state {
  usp_finish_phase phase;
  usp_test_stage test;
  bool by_louis;        /* the information is Louis', and not the scores' outer products */
  bool stalled;         /* the next move would gain little more than noise does */
  bool misled;          /* the last move that was judged gained far less or more than predicted */
  bool may_confirm;     /* it is still at the estimate of a sampled run that had converged */
  size_t loglik_points; /* 0, or what the estimate's log-likelihood still needs */
  size_t iterations;    /* the run's included */
  size_t n_steps;       /* of the finish */
  size_t n_points;      /* for the trial point */
  size_t incumbent_points; /* 0 until there is an incumbent */
  size_t louis_points;     /* of the information last measured */
  size_t n_pin_rounds;     /* of this move */
  size_t n_failures;       /* moves that gained far less than predicted, with these points */
  size_t n_arrivals;       /* tests that found the distance within the tolerance */
  usp_loglik loglik;       /* at the incumbent */
  double value;            /* less the penalty and priors */
  double damping;
  double shift;       /* the damping that has gone into H, to make it positive definite */
  double drift;       /* the moves since H was taken, in their reach */
  double linear_gain; /* of the move to the trial point */
  double predicted_gain;
} usp_finish_state;

typedef struct usp_finish {
  usp_objective objective;
  usp_damped subproblem;
  usp_distance distance;
  usp_secants secants;
  usp_finish_state *at; /* NULL until it is laid out */
  double *incumbent;
  double *gradient; /* there, of the log-likelihood less smooth penalties, on the surface */
} usp_finish;

USP_COLD void usp_finish_layout(usp_finish *f, const usp_objective *o, usp_arena *arena) {
  f->objective = *o;
  f->subproblem.objective = &f->objective;
  f->distance.subproblem = &f->subproblem;
  f->subproblem.floor = (o->exact ? USP_EXACT_FLOOR : USP_SAMPLED_FLOOR) *
                        usp_least(o->sweep->options->tolerance / USP_USUAL_TOLERANCE, 1);
  f->at = USP_KEEP(arena, usp_finish_state, 1);
  f->incumbent = USP_KEEP(arena, double, o->n_parameters);
  f->gradient = USP_KEEP(arena, double, o->n_parameters);
  usp_damped_layout(&f->subproblem, arena);
  usp_distance_layout(&f->distance, arena);
  usp_secants_layout(&f->secants, arena, o->stale_drift > 0 ? o->n_parameters : 0);
}

/* The damping that adds about as much as the floor. */
USP_LOCAL double usp_least_damping(const usp_finish *f) {
  return f->subproblem.floor / (USP_REACH_INFORMATION * f->objective.n_observations);
}

USP_LOCAL double usp_trial_penalty(const usp_finish *f) {
  return f->objective.calls->penalty ? f->objective.calls->penalty(f->objective.model) : 0;
}
