/* A run of the paper's iteration, sampled or exact, from its start to its result. */
#pragma once
#include "exact.h"
#include "sampled.h"

/* Begins a run at the incumbent. */
USP_LOCAL void usp_run_begin(usp_run *o) {
  const size_t n = o->problem->n_parameters;
  memset(o->at, 0, sizeof *o->at);
  o->at->error = -1;
  *o->metric.gain = 1;
  usp_fill(o->metric.diagonal, 1, n);
  usp_copy(o->beta, o->incumbent, n);
  if (!o->problem->update) usp_restrain(o, o->beta, o->incumbent);
  usp_copy(o->incumbent, o->beta, n);
  usp_copy(o->image, o->beta, n);
}

/* Works until an iteration or the run has ended, and says whether one has. */
USP_LOCAL bool usp_run_iterate(usp_run *o, size_t *budget) {
  do {
    if (*budget == 0 || !usp_take_pass(o, budget)) return false;
    o->at->outcome = o->problem->objective ? usp_exact_iteration(o) : usp_sampled_iteration(o);
  } while (o->at->outcome == USP_RUNNING && o->at->inner_step > 0);
  return true;
}

/* Ends the run, and works out its result. */
USP_LOCAL void usp_run_end(usp_run *o, usp_outcome outcome) {
  o->at->outcome = outcome;
  if (o->problem->objective) usp_exact_result(o);
  else usp_sampled_result(o);
}

USP_LOCAL void usp_run_report(const usp_run *o, usp_result *r) {
  const usp_progress *at = o->at;
  r->outcome = at->outcome;
  r->iterations = at->iteration;
  r->burn_in = 0;
  if (!o->problem->objective) {
    const usp_average_state *average = o->average.at;
    r->burn_in = at->iteration - average->n_records + average->n_dropped * average->batch_size;
  }
  r->error = at->error;
  r->objective = at->objective;
  r->current = o->incumbent;
  r->estimate = o->final;
  r->by_products = o->final + 2 * o->problem->n_parameters;
}
