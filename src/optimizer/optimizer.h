/* The optimizer's public life cycle: create, step, read, checkpoint, destroy. */
#pragma once
#include "../base/checkpoint.h"
#include "../base/options.h"
#include "newton/newton.h"
#include "paper/run.h"

/* Newton steps are reached only through this table, so that a program with only the plugins does
   not link them. */
typedef struct usp_newton_calls {
  void (*layout)(usp_newton *w, usp_arena *arena, const usp_problem *problem,
                 const usp_options *options);
  void (*open)(usp_louis *louis);
  void (*begin)(usp_newton *w);
  bool (*iterate)(usp_newton *w, size_t *budget);
} usp_newton_calls;

/* Only one of the two methods is laid out. */
struct usp_optimizer {
  usp_allocation allocation;
  usp_problem problem;
  usp_options options;
  usp_result result;
  usp_diagnosis diagnosis;
  usp_run *run;
  usp_newton *newton;
  const usp_newton_calls *calls; /* NULL if the caller has no use for them */
};

USP_LOCAL bool usp_takes_newton_steps(const usp_problem *p, const usp_options *o) {
  return o->newton && o->stop == USP_STOP_ERROR && o->inner_steps == 1 && !p->collect;
}

/* Each is a function of its own, so that only one plan is on the stack. */
USP_COLD void usp_lay_out_newton(usp_optimizer *o, usp_arena *arena) {
  usp_newton plan;
  o->newton = USP_RESERVE(arena, usp_newton, 1);
  o->calls->layout(o->newton ? o->newton : &plan, arena, &o->problem, &o->options);
}

USP_COLD void usp_lay_out_run(usp_optimizer *o, usp_arena *arena) {
  usp_run plan;
  o->run = USP_RESERVE(arena, usp_run, 1);
  usp_run_layout(o->run ? o->run : &plan, arena, &o->problem, &o->options);
}

USP_COLD void usp_optimizer_layout(usp_optimizer *o, usp_arena *arena) {
  usp_reserve(arena, 1, sizeof *o);
  if (o->calls && usp_takes_newton_steps(&o->problem, &o->options)) usp_lay_out_newton(o, arena);
  else usp_lay_out_run(o, arena);
}

/* The iterate proper, where a run also finds its start. */
USP_LOCAL double *usp_incumbent_of(const usp_optimizer *o) {
  return o->newton ? o->newton->incumbent : o->run->incumbent;
}

USP_LOCAL usp_status usp_measure_optimizer(usp_optimizer *plan, const usp_newton_calls *calls,
                                           const usp_problem *problem, const usp_options *options,
                                           usp_arena *arena, usp_error *error) {
  memset(plan, 0, sizeof *plan);
  plan->calls = calls;
  *arena = usp_arena_on(NULL);
  USP_TRY(usp_adopt_options(&plan->options, options, error));
  USP_TRY(usp_adopt_problem(&plan->problem, problem, &plan->options, error));
  usp_optimizer_layout(plan, arena);
  return USP_OK;
}

/* Why the run ended as it did. The paper's iteration knows only the outcome. */
USP_LOCAL usp_finding usp_finding_so_far(const usp_optimizer *o) {
  const usp_outcome outcome = o->result.outcome;
  if (outcome == USP_RUNNING || outcome == USP_CONVERGED)
    return usp_finding_of(USP_CAUSE_NONE, USP_ALL);
  if (o->newton) return o->newton->at->finding;
  return usp_finding_of(outcome == USP_DIVERGED ? USP_CAUSE_NOT_FINITE : USP_CAUSE_UNFINISHED,
                        USP_ALL);
}

USP_LOCAL void usp_publish(usp_optimizer *o) {
  usp_result *r = &o->result;
  r->n_parameters = o->problem.n_parameters;
  if (o->newton) usp_newton_report(o->newton, r);
  else usp_run_report(o->run, r);
  if (r->outcome == USP_RUNNING) r->estimate = NULL;
  if (r->outcome == USP_RUNNING || o->problem.n_by_products == 0) r->by_products = NULL;
  const usp_finding finding = usp_finding_so_far(o);
  usp_word_diagnosis(&o->diagnosis, &finding);
}

/* Begins a run at the incumbent. */
USP_LOCAL void usp_begin(usp_optimizer *o) {
  if (o->newton) o->calls->begin(o->newton);
  else usp_run_begin(o->run);
  usp_publish(o);
}

USP_LOCAL usp_status usp_create_with(const usp_newton_calls *calls, const usp_problem *problem,
                                     const usp_options *options, const double *start,
                                     usp_optimizer **optimizer, usp_error *error) {
  USP_REQUIRE(optimizer, error, USP_ERROR_ARGUMENT, "optimizer is NULL");
  *optimizer = NULL;
  usp_optimizer plan;
  usp_arena arena;
  USP_TRY(usp_measure_optimizer(&plan, calls, problem, options, &arena, error));
  USP_TRY(usp_check_point(start, plan.problem.n_parameters, "start", error));
  USP_TRY(usp_allocate(&arena, plan.options.memory, &plan.allocation, error));
  usp_optimizer *o = (usp_optimizer *)(void *)arena.base;
  *o = plan;
  arena.wipe_to = arena.dirty && plan.options.wipe ? SIZE_MAX : 0;
  usp_optimizer_layout(o, &arena);
  if (o->problem.n_observations == 0)
    o->problem.n_observations = usp_most(usp_total(&o->options, (double)o->problem.n_units), 1);
  if (o->newton) o->calls->open(&o->newton->louis);
  usp_copy(usp_incumbent_of(o), start, o->problem.n_parameters);
  usp_begin(o);
  *optimizer = o;
  return USP_OK;
}

/* Reports an iteration to the caller, and says how the run stands after it. */
USP_LOCAL usp_outcome usp_review(usp_optimizer *o) {
  const usp_options *options = &o->options;
  usp_publish(o);
  const usp_outcome outcome = o->result.outcome;
  if (outcome == USP_DIVERGED || (o->newton && outcome != USP_RUNNING)) return outcome;
  o->result.outcome = USP_RUNNING;
  o->result.estimate = o->result.by_products = NULL;
  const bool cancel =
      options->progress && !options->progress(options->progress_context, &o->result);
  if (outcome != USP_RUNNING) return outcome;
  if (usp_total(options, cancel) > 0) return USP_CANCELLED;
  return o->result.iterations >= options->max_iterations ? USP_HIT_LIMIT : USP_RUNNING;
}

/* usp_step, for a caller that goes on with what is left of the budget. */
USP_LOCAL usp_outcome usp_step_within(usp_optimizer *o, size_t *budget) {
  while (o->result.outcome == USP_RUNNING &&
         (o->newton ? o->calls->iterate(o->newton, budget) : usp_run_iterate(o->run, budget))) {
    const usp_outcome outcome = usp_review(o);
    if (outcome == USP_RUNNING) continue;
    if (o->newton) o->newton->at->outcome = outcome;
    else usp_run_end(o->run, outcome);
    usp_publish(o);
  }
  return o->result.outcome;
}

USP_API usp_outcome usp_step(usp_optimizer *optimizer, size_t budget) {
  budget = usp_max(budget, 1);
  return optimizer ? usp_step_within(optimizer, &budget) : USP_DIVERGED;
}

USP_API const usp_result *usp_result_of(const usp_optimizer *optimizer) {
  return optimizer ? &optimizer->result : NULL;
}

USP_API const usp_diagnosis *usp_diagnosis_of(const usp_optimizer *optimizer) {
  return optimizer ? &optimizer->diagnosis : NULL;
}

USP_API void usp_destroy(usp_optimizer *optimizer) {
  if (optimizer) usp_release(optimizer->allocation);
}

/* Runs the layout again over the same memory, which changes no pointer, to save or load. */
USP_LOCAL void usp_optimizer_transfer(const usp_optimizer *o, usp_writer *w, usp_reader *r) {
  usp_arena arena = usp_arena_on(o->allocation.block);
  arena.saving = w;
  arena.loading = r;
  usp_optimizer_layout((usp_optimizer *)(void *)arena.base, &arena);
}

USP_LOCAL usp_stamp usp_optimizer_stamp(const usp_optimizer *o) {
  usp_writer counter = {NULL, 0};
  usp_optimizer_transfer(o, &counter, NULL);
  const usp_stamp stamp = {o->problem.n_parameters, o->problem.n_units,
                           usp_hash(usp_settings_digest(&o->options), counter.size),
                           o->result.iterations};
  return stamp;
}

USP_LOCAL void usp_write_optimizer(usp_writer *w, const void *subject) {
  const usp_optimizer *o = (const usp_optimizer *)subject;
  usp_write_stamp(w, usp_optimizer_stamp(o), usp_incumbent_of(o));
  usp_optimizer_transfer(o, w, NULL);
}

USP_API size_t usp_checkpoint(const usp_optimizer *optimizer, void *buffer, size_t capacity) {
  if (!optimizer) return 0;
  return usp_seal(usp_checkpoint_envelope(), usp_write_optimizer, optimizer, buffer, capacity);
}

/* Lets a restored run go on if only the caller had stopped it: by cancelling, or by a limit that
   is now higher. */
USP_LOCAL void usp_reopen(usp_optimizer *o) {
  usp_publish(o);
  const bool stopped = o->result.outcome == USP_CANCELLED ||
                       (o->result.outcome == USP_HIT_LIMIT && o->diagnosis.cause != USP_CAUSE_FLAT);
  if (!stopped) return;
  *(o->newton ? &o->newton->at->outcome : &o->run->at->outcome) =
      o->result.iterations < o->options.max_iterations ? USP_RUNNING : USP_HIT_LIMIT;
}

USP_LOCAL usp_status usp_open_saved_run(const usp_optimizer *o, const void *buffer, size_t size,
                                        usp_saved *saved, bool *exact, usp_error *error) {
  const bool in_pass = o->newton ? o->newton->louis.caller.at->in_pass : o->run->at->in_pass;
  USP_REQUIRE(o->result.iterations == 0 && !in_pass, error, USP_ERROR_ARGUMENT,
              "the optimizer has already taken a step");
  const usp_stamp stamp = usp_optimizer_stamp(o);
  USP_TRY(usp_open_checkpoint(buffer, size, saved, error));
  *exact = saved->stamp.build == stamp.build;
  return usp_check_stamp(saved, stamp.n_parameters, saved->stamp.problem == stamp.problem, error);
}

USP_LOCAL void usp_resume_run(usp_optimizer *o, usp_saved *saved, bool exact) {
  usp_read_doubles(&saved->iterate, usp_incumbent_of(o), o->problem.n_parameters);
  if (exact) usp_optimizer_transfer(o, NULL, &saved->rest);
  else usp_begin(o);
  usp_reopen(o);
  usp_publish(o);
}

USP_API usp_status usp_restore(usp_optimizer *optimizer, const void *buffer, size_t size,
                               usp_error *error) {
  USP_REQUIRE(optimizer, error, USP_ERROR_ARGUMENT, "optimizer is NULL");
  usp_saved saved;
  bool exact = false;
  memset(&saved, 0, sizeof saved);
  const usp_status status = usp_open_saved_run(optimizer, buffer, size, &saved, &exact, error);
  USP_TRY(usp_agree_to_resume(&optimizer->options, status, &saved, &exact, error));
  usp_resume_run(optimizer, &saved, exact);
  return USP_OK;
}
