/* Running a fit for a host: its options, progress and checkpoints. */
#pragma once
#include "../../api/fit.h"
#include "sink.h"
#include "source.h"

#define USP_CHECKPOINT_SLICE 50000000 /* nanoseconds of work between questions to the host */
#define USP_TRACED 8
#define USP_TRACE_POINTS 256

/* A few parameters over a run, thinned to fit. */
typedef struct usp_trail {
  size_t n;
  size_t stride; /* iterations between points */
  size_t n_series;
  size_t burn_in;
  double values[USP_TRACE_POINTS * USP_TRACED];
} usp_trail;

typedef struct usp_watcher {
  usp_call *call;
  usp_trail *longest; /* or NULL */
  usp_trail current;
} usp_watcher;

USP_LOCAL void usp_extend_trail(usp_trail *t, const usp_result *result) {
  if (result->iterations == 1 || t->stride == 0) {
    t->n = 0;
    t->stride = 1;
    t->n_series = usp_min(result->n_parameters, USP_TRACED);
  }
  t->burn_in = result->burn_in;
  if ((result->iterations - 1) % t->stride) return;
  if (t->n == USP_TRACE_POINTS) {
    for (size_t i = 1; i < USP_TRACE_POINTS / 2; i++)
      usp_copy(t->values + i * USP_TRACED, t->values + 2 * i * USP_TRACED, USP_TRACED);
    t->n /= 2;
    t->stride *= 2;
  }
  for (size_t i = 0; i < t->n_series; i++)
    t->values[t->n * USP_TRACED + i] = result->current[i * result->n_parameters / t->n_series];
  t->n++;
}

USP_LOCAL bool usp_observe_run(void *context, const usp_result *result) {
  usp_watcher *w = (usp_watcher *)context;
  const usp_options *host = &w->call->host;
  w->call->iterations = result->iterations;
  if (w->longest) usp_extend_trail(&w->current, result);
  if (w->longest && w->current.n * w->current.stride >= w->longest->n * w->longest->stride)
    *w->longest = w->current;
  if (host->progress && !host->progress(host->progress_context, result))
    usp_note_outcome(w->call, USP_CANCELLED);
  return w->call->status == USP_OK;
}

/* Sets the options' progress callback, which also keeps the longest run unless that is NULL. */
USP_COLD void usp_watch_progress(usp_call *call, usp_options *options, usp_trail *longest) {
  usp_watcher *w = USP_NEW(call, usp_watcher, 1);
  if (!w) return;
  w->call = call;
  w->longest = longest;
  options->progress = usp_observe_run;
  options->progress_context = w;
}

/* A method's options on the host's threads; with n_threads 0, on as many as the host gave. */
USP_COLD usp_options usp_host_options(usp_call *call, usp_method method, size_t n_threads) {
  usp_options o = usp_preset(method);
#ifndef _OPENMP
  if (n_threads > 1 && !call->host.run_tasks)
    usp_caution(call, "--threads has no effect, since this host has none");
  if (!call->host.run_tasks) n_threads = 1;
#endif
  if (n_threads) call->host.n_threads = n_threads;
  o.n_threads = call->host.n_threads;
  o.run_tasks = call->host.run_tasks;
  o.host = call->host.host;
  o.memory = &call->memory;
  return o;
}

USP_COLD usp_status usp_resume_fit(usp_call *call, usp_fit *fit, const char *name) {
  const usp_source t = usp_read_input(call, name);
  usp_error error;
  USP_TRY(call->status);
  if (usp_fit_restore(fit, t.bytes, t.size, &error))
    return USP_REFUSE(call, "%s: %s", t.path, error.message);
  usp_discard(call, t.bytes);
  return USP_OK;
}

USP_COLD usp_status usp_output_checkpoint(usp_call *call, const usp_fit *fit, const char *name) {
  const size_t size = usp_fit_checkpoint(fit, NULL, 0);
  char *bytes = USP_NEW(call, char, size);
  USP_TRY(call->status);
  usp_fit_checkpoint(fit, bytes, size);
  usp_write_output(call, name, bytes, size);
  usp_discard(call, bytes);
  return call->status;
}

/* Lets the host cancel while the standard errors are found, which takes no iterations. */
USP_COLD void usp_repeat_progress(usp_call *call) {
  usp_result last = USP_EMPTY(usp_result);
  last.iterations = call->iterations;
  last.error = -1;
  if (!call->host.progress(call->host.progress_context, &last))
    usp_note_outcome(call, USP_CANCELLED);
}

/* Runs a fit to its end, from and with the checkpoints that are named; either may be NULL. */
USP_COLD usp_outcome usp_run_to_end(usp_call *call, usp_fit *fit, const char *resume,
                                    const char *checkpoint) {
  const usp_request *r = call->request;
  const bool asks = checkpoint && r->checkpoint;
  const bool polls = call->host.progress && !call->host.run_tasks; /* so slices cost nothing */
  usp_outcome outcome = USP_RUNNING;
  if (resume) usp_resume_fit(call, fit, resume);
  while (outcome == USP_RUNNING && !call->status) {
    const usp_due due = asks ? r->checkpoint(r->context, true) : USP_NOT_DUE;
    const size_t before = usp_fit_summary(fit)->iterations;
    if (due != USP_DUE_AND_CANCEL)
      outcome = usp_fit_step(fit, asks || polls ? USP_CHECKPOINT_SLICE : USP_ALL);
    if (polls && outcome == USP_RUNNING && usp_fit_summary(fit)->iterations == before)
      usp_repeat_progress(call);
    if (checkpoint && (due != USP_NOT_DUE || outcome != USP_RUNNING))
      usp_output_checkpoint(call, fit, checkpoint);
    if (due == USP_DUE_AND_CANCEL) outcome = USP_CANCELLED;
  }
  if (asks && r->checkpoint(r->context, false) == USP_DUE_AND_CANCEL) outcome = USP_CANCELLED;
  if (outcome == USP_CANCELLED) usp_note_outcome(call, outcome);
  return outcome;
}
