/* The optimizer's public life cycle: create, step, read, checkpoint, destroy. */
#pragma once
#include "../base/checkpoint.h"
#include "../base/options.h"
#include "exact.h"
#include "sampled.h"

USP_LOCAL usp_status usp_plan(usp_optimizer *plan, const usp_problem *problem,
                              const usp_options *options, usp_arena *arena, usp_error *error) {
  memset(plan, 0, sizeof *plan);
  *arena = usp_arena_on(NULL);
  USP_TRY(usp_adopt_options(&plan->options, options, error));
  USP_TRY(usp_adopt_problem(&plan->problem, problem, &plan->options, error));
  usp_optimizer_layout(plan, arena);
  return USP_OK;
}

USP_API size_t usp_size(const usp_problem *problem, const usp_options *options) {
  usp_optimizer plan;
  usp_arena arena;
  return usp_plan(&plan, problem, options, &arena, NULL) == USP_OK ? usp_arena_size(&arena) : 0;
}

USP_LOCAL void usp_publish(usp_optimizer *o) {
  const usp_progress *at = o->at;
  const bool ended = at->outcome != USP_RUNNING;
  usp_result *r = &o->result;
  r->outcome = at->outcome;
  r->n_parameters = o->problem.n_parameters;
  r->iterations = at->iteration;
  r->burn_in = 0;
  if (!o->problem.objective) {
    const usp_average_state *average = o->average.at;
    r->burn_in = at->iteration - average->n_records + average->n_dropped * average->batch_size;
  }
  r->error = at->error;
  r->objective = at->objective;
  r->current = o->anchor;
  r->estimate = ended ? o->final : NULL;
  r->by_products = ended && o->problem.n_by_products ? o->final + 2 * r->n_parameters : NULL;
}

/* Begins a run at the anchor. */
USP_LOCAL void usp_begin(usp_optimizer *o) {
  const size_t n = o->problem.n_parameters;
  memset(o->at, 0, sizeof *o->at);
  o->at->error = -1;
  *o->metric.gain = 1;
  for (size_t i = 0; i < n; i++) o->metric.diagonal[i] = 1;
  usp_copy(o->beta, o->anchor, n);
  if (!o->problem.update) usp_restrain(o, o->beta, o->anchor);
  usp_copy(o->anchor, o->beta, n);
  usp_copy(o->image, o->beta, n);
  usp_publish(o);
}

USP_API usp_status usp_create(const usp_problem *problem, const usp_options *options,
                              const double *start, usp_optimizer **optimizer, usp_error *error) {
  USP_REQUIRE(optimizer, error, USP_ERROR_ARGUMENT, "optimizer is NULL");
  *optimizer = NULL;
  usp_optimizer plan;
  usp_arena arena;
  USP_TRY(usp_plan(&plan, problem, options, &arena, error));
  USP_TRY(usp_check_point(start, plan.problem.n_parameters, "start", error));
  USP_TRY(usp_allocate(&arena, plan.options.memory, &plan.allocation, error));
  usp_optimizer *o = (usp_optimizer *)(void *)arena.base;
  *o = plan;
  usp_optimizer_layout(o, &arena);
  if (o->problem.n_observations == 0)
    o->problem.n_observations = usp_most(usp_total(&o->options, (double)o->problem.n_units), 1);
  usp_copy(o->anchor, start, o->problem.n_parameters);
  usp_begin(o);
  *optimizer = o;
  return USP_OK;
}

/* Reports an iteration to the caller, and says how the run stands after it. */
USP_LOCAL usp_outcome usp_review(usp_optimizer *o, usp_outcome outcome) {
  const usp_options *options = &o->options;
  if (outcome == USP_DIVERGED || o->at->inner_step > 0) return outcome;
  usp_publish(o);
  const bool cancel =
      options->progress && !options->progress(options->progress_context, &o->result);
  if (outcome != USP_RUNNING) return outcome;
  if (usp_total(options, cancel) > 0) return USP_CANCELLED;
  return o->at->iteration >= options->max_iterations ? USP_HIT_LIMIT : USP_RUNNING;
}

/* usp_step, for a caller that goes on with what is left of the budget. */
USP_LOCAL usp_outcome usp_step_within(usp_optimizer *o, size_t *budget) {
  const bool exact = o->problem.objective != NULL;
  while (o->at->outcome == USP_RUNNING && *budget > 0 && usp_take_pass(o, budget)) {
    o->at->outcome = usp_review(o, exact ? usp_exact_iteration(o) : usp_sampled_iteration(o));
    if (o->at->outcome == USP_RUNNING) continue;
    if (exact) usp_exact_result(o);
    else usp_sampled_result(o);
    usp_publish(o);
  }
  return o->at->outcome;
}

USP_API usp_outcome usp_step(usp_optimizer *optimizer, size_t budget) {
  budget = usp_max(budget, 1);
  return usp_step_within(optimizer, &budget);
}

USP_API const usp_result *usp_result_of(const usp_optimizer *optimizer) {
  return &optimizer->result;
}

USP_API void usp_destroy(usp_optimizer *optimizer) {
  if (optimizer) usp_release(optimizer->allocation);
}

USP_API usp_status usp_minimize(const usp_problem *problem, const usp_options *options,
                                double *beta, usp_result *result, usp_error *error) {
  usp_optimizer *o;
  USP_TRY(usp_create(problem, options, beta, &o, error));
  usp_step(o, USP_ALL);
  usp_copy(beta, o->final, o->problem.n_parameters);
  if (result) {
    *result = o->result;
    result->current = result->estimate = beta;
    result->by_products = NULL;
  }
  usp_destroy(o);
  return USP_OK;
}

/* Saves or loads the kept arrays, or with neither stream does nothing. */
USP_LOCAL void usp_optimizer_transfer(const usp_optimizer *o, usp_writer *w, usp_reader *r) {
  usp_optimizer copy = *o;
  usp_arena arena = usp_arena_on(o->allocation.block);
  arena.saving = w;
  arena.loading = r;
  usp_optimizer_layout(&copy, &arena);
}

USP_LOCAL usp_stamp usp_optimizer_stamp(const usp_optimizer *o) {
  usp_writer counter = {NULL, 0};
  usp_optimizer_transfer(o, &counter, NULL);
  const usp_stamp stamp = {o->problem.n_parameters, o->problem.n_units,
                           usp_hash(usp_settings_digest(&o->options), counter.size)};
  return stamp;
}

USP_LOCAL void usp_write_optimizer(usp_writer *w, const void *subject) {
  const usp_optimizer *o = (const usp_optimizer *)subject;
  usp_write_stamp(w, usp_optimizer_stamp(o), o->anchor);
  usp_optimizer_transfer(o, w, NULL);
}

USP_API size_t usp_checkpoint(const usp_optimizer *optimizer, void *buffer, size_t capacity) {
  return usp_seal(usp_checkpoint_envelope(), usp_write_optimizer, optimizer, buffer, capacity);
}

USP_API usp_status usp_restore(usp_optimizer *optimizer, const void *buffer, size_t size,
                               usp_error *error) {
  USP_REQUIRE(optimizer, error, USP_ERROR_ARGUMENT, "optimizer is NULL");
  USP_REQUIRE(optimizer->at->iteration == 0 && !optimizer->at->in_pass, error, USP_ERROR_ARGUMENT,
              "the optimizer has already taken a step");
  usp_reader rest;
  bool exact;
  USP_TRY(usp_open_checkpoint(buffer, size, usp_optimizer_stamp(optimizer), optimizer->anchor,
                              &rest, &exact, error));
  if (exact) usp_optimizer_transfer(optimizer, NULL, &rest);
  else usp_begin(optimizer);
  usp_publish(optimizer);
  return USP_OK;
}
