/* An integrator: a way of taking the expectation over each person's factors, posed as a problem for
   the optimizer. It knows no item type and no population. */
#pragma once
#include "../../fit/plan.h"
#include "../design/design.h"
#include "../step/step.h"
#include "nodes.h"

/* What an integrator works on. Its own state starts with a copy, and is the problem's context. */
typedef struct usp_integrand {
  const usp_design *design;
  const usp_options *options;
  const usp_chains *chains;
  const usp_fit_kernels *kernels;
  usp_kernel kernel;
  size_t max_item_size;
  usp_structure *structure;
  usp_stepper *stepper;
  usp_cubature *nodes;
} usp_integrand;

/* The kind of run that an integrator poses. The first two step with the stepper, and so keep any
   bounds on the population. */
typedef enum usp_run_kind {
  USP_RUN_EXACT, /* its objective gives the log-likelihood */
  USP_RUN_SAMPLED,
  USP_RUN_PAPER
} usp_run_kind;

/* A hook marked optional may be NULL. */
typedef struct usp_integrator {
  usp_run_kind run;
  double fewest_chains; /* and the most, unless there are more patterns: see usp_chains_plan */
  double most_chains;
  /* Optional: refuses a design that it cannot take. */
  usp_status (*check)(const usp_design *design, usp_error *error);
  /* Optional: asks the nodes for specific factors, or to keep something for each chain. */
  void (*plan)(const usp_design *design, usp_cubature *nodes);
  /* Returns its state, or NULL while the arena only measures. */
  void *(*layout)(const usp_integrand *integrand, usp_arena *arena);
  /* Describes a run. The state is NULL when only the sizes are wanted. */
  void (*pose)(const usp_integrand *integrand, const void *state, usp_problem *problem,
               usp_options *options);
  /* Optional: once, when the fit has its memory. */
  void (*open)(void *state);
  /* Optional: works on a one-off pass over the data, and says whether it has ended. */
  bool (*set_up)(void *state, usp_sweep *sweep, size_t *budget);
  /* Optional: before and after a run. beta may take a form of the integrator's own between them. */
  void (*enter)(void *state, double *beta);
  void (*leave)(void *state, double *beta);
  /* Optional: after a converged run, gets finer if beta calls for it, and says whether it has. */
  bool (*refine)(void *state, const double *beta);
  /* Optional: its number of nodes if they were too few for the last run, else 0. */
  size_t (*too_coarse)(const void *state);
} usp_integrator;

USP_LOCAL void usp_block_update(void *context, double *beta, const double *gradient, double step) {
  const usp_integrand *in = (const usp_integrand *)context;
  usp_take_step(in->stepper, in->structure, beta, gradient, step);
}

USP_LOCAL void usp_block_restrain(void *context, double *beta, const double *incumbent) {
  usp_restrain_step(((const usp_integrand *)context)->structure, beta, incumbent);
}

/* For an integrator that steps by blocks. */
USP_LOCAL void usp_pose_blocks(usp_problem *problem) {
  problem->update = usp_block_update;
  problem->restrain = usp_block_restrain;
}
