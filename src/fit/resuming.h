/* A fit's checkpoint: its own kept arrays, and during a run the optimizer's checkpoint. */
#pragma once
#include "../data/fingerprint.h"
#include "fit.h"

USP_LOCAL void usp_fit_transfer(const usp_fit *fit, usp_writer *w, usp_reader *r) {
  usp_arena arena = usp_arena_on(fit->allocation.block);
  arena.saving = w;
  arena.loading = r;
  usp_fit_revisit(fit, &arena);
}

/* Of the answers and of what each parameter means. It is the same on every machine. */
USP_LOCAL uint64_t usp_problem_digest(const usp_fit *fit) {
  return usp_hash(usp_fingerprint(fit->data), fit->model_digest);
}

/* Release 1.0.0 knew a problem only by its counts. Its checkpoints are never more than a start. */
USP_COLD uint64_t usp_first_release_digest(const usp_fit *fit) {
  const usp_data *d = fit->data;
  const size_t n_counts = d->source.n_items * (d->codebook.max_categories + 1);
  return usp_hash(usp_hash_doubles(d->n_patterns, d->counts, n_counts),
                  (uint64_t)fit->model->shape.family);
}

/* The state of a fit that has ended at its limit suits only that limit. Under another, it is a
   start. */
USP_COLD uint64_t usp_build_digest(const usp_fit *fit, bool at_limit) {
  usp_writer counter = {NULL, 0};
  usp_fit_transfer(fit, &counter, NULL);
  const uint64_t layout = usp_hash(usp_hash(counter.size, (uint64_t)fit->kernel), fit->spec_digest);
  return usp_hash(usp_hash(usp_settings_digest(&fit->options), layout),
                  at_limit ? fit->options.max_iterations : 0);
}

/* The best point to start again from. After the last run beta is put in its reported form, and
   during a Gibbs run the optimizer has a form of its own. */
USP_LOCAL const double *usp_portable_iterate(const usp_fit *fit) {
  const usp_fit_state *at = fit->at;
  if (fit->optimizer && fit->estep != USP_ESTEP_GIBBS) return fit->optimizer->result.current;
  return at->stage < USP_STAGE_RUN || (at->stage > USP_STAGE_JUDGE && at->summary.n_starts > 0)
             ? fit->best
             : fit->beta;
}

USP_LOCAL void usp_write_fit(usp_writer *w, const void *subject) {
  const usp_fit *fit = (const usp_fit *)subject;
  const usp_fit_state *at = fit->at;
  const usp_optimizer *o = fit->optimizer;
  const bool begun = fit->n_wiped == fit->n_to_wipe;
  const bool at_limit = at->stage > USP_STAGE_JUDGE && at->outcome == USP_HIT_LIMIT;
  const size_t iterations =
      at->summary.iterations + (o && at->stage == USP_STAGE_RUN ? o->result.iterations : 0);
  const usp_stamp stamp = {fit->n_parameters, w->bytes ? usp_problem_digest(fit) : 0,
                           begun ? usp_build_digest(fit, at_limit) : 0,
                           usp_hash(iterations, *fit->sweep.n_ended)};
  usp_write_stamp(w, stamp, usp_portable_iterate(fit));
  if (begun) usp_fit_transfer(fit, w, NULL);
  if (o) w->size += usp_checkpoint(o, w->bytes ? w->bytes + w->size : NULL, SIZE_MAX);
}

USP_API size_t usp_fit_checkpoint(const usp_fit *fit, void *buffer, size_t capacity) {
  return fit ? usp_seal(usp_checkpoint_envelope(), usp_write_fit, fit, buffer, capacity) : 0;
}

USP_LOCAL usp_status usp_open_saved_fit(const usp_fit *fit, const void *buffer, size_t size,
                                        usp_saved *saved, bool *exact, usp_error *error) {
  USP_REQUIRE(!fit->stepped, error, USP_ERROR_ARGUMENT, "the fit has already taken a step");
  USP_TRY(usp_open_checkpoint(buffer, size, saved, error));
  const usp_stamp *stamp = &saved->stamp;
  const bool known = stamp->problem == usp_problem_digest(fit);
  *exact = known && (stamp->build == usp_build_digest(fit, false) ||
                     stamp->build == usp_build_digest(fit, true));
  return usp_check_stamp(saved, fit->n_parameters,
                         known || stamp->problem == usp_first_release_digest(fit), error);
}

/* Goes back into the run that was under way, or was cancelled. */
USP_LOCAL usp_status usp_fit_rejoin_run(usp_fit *fit, usp_reader rest, usp_error *error) {
  usp_saved saved;
  bool exact;
  USP_REQUIRE(usp_fit_launch(fit), error, USP_ERROR_FORMAT, "the checkpoint is corrupt");
  USP_TRY(usp_open_saved_run(fit->optimizer, rest.bytes, rest.left, &saved, &exact, error));
  usp_resume_run(fit->optimizer, &saved, exact);
  if (fit->at->stage == USP_STAGE_RUN) return USP_OK;
  fit->at->stage = USP_STAGE_RUN;
  fit->at->outcome = USP_RUNNING;
  fit->at->summary.iterations -= fit->optimizer->result.iterations;
  return USP_OK;
}

USP_API usp_status usp_fit_restore(usp_fit *fit, const void *buffer, size_t size,
                                   usp_error *error) {
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  usp_saved saved;
  bool exact = false;
  memset(&saved, 0, sizeof saved);
  const usp_status status = usp_open_saved_fit(fit, buffer, size, &saved, &exact, error);
  USP_TRY(usp_agree_to_resume(&fit->options, status, &saved, &exact, error));
  usp_read_doubles(&saved.iterate, fit->best, fit->n_parameters);
  if (!exact) { /* all zeros mean that it was saved before there were starting values */
    fit->at->has_start =
        usp_within(usp_dot(fit->best, fit->best, fit->n_parameters), 1e-300, 1e300);
    return USP_OK;
  }
  usp_fit_transfer(fit, NULL, &saved.rest);
  fit->n_wiped = fit->n_to_wipe;
  fit->stepped = fit->at->stage != USP_STAGE_SET_UP;
  if (fit->at->stage == USP_STAGE_DONE) fit->at->stage = USP_STAGE_REPORT;
  if (fit->at->cancelled_in_finish) fit->at->stage = USP_STAGE_FINISH;
  fit->at->summary.outcome = USP_RUNNING;
  fit->at->summary.n_warnings = 0;
  return saved.rest.left ? usp_fit_rejoin_run(fit, saved.rest, error) : USP_OK;
}
