/* A fit's checkpoint: its own kept arrays, and during a run the optimizer's checkpoint. */
#pragma once
#include "fit.h"

/* Runs the layout again over the same memory, which changes no pointer, to save or load. */
USP_LOCAL void usp_fit_transfer(const usp_fit *fit, usp_writer *w, usp_reader *r) {
  usp_arena arena = usp_arena_on(fit->allocation.block);
  arena.saving = w;
  arena.loading = r;
  usp_fit *same = (usp_fit *)usp_reserve(&arena, 1, fit->plugin->size);
  fit->plugin->layout(same, &arena);
}

USP_LOCAL usp_stamp usp_fit_stamp(const usp_fit *fit) {
  usp_writer counter = {NULL, 0};
  usp_fit_transfer(fit, &counter, NULL);
  const uint64_t layout = usp_hash(usp_hash(counter.size, (uint64_t)fit->kernel), fit->spec_digest);
  const usp_stamp stamp = {fit->n_parameters,
                           usp_hash(fit->data->digest, (uint64_t)fit->model->shape.family),
                           usp_hash(usp_settings_digest(&fit->options), layout)};
  return stamp;
}

USP_LOCAL void usp_write_fit(usp_writer *w, const void *subject) {
  const usp_fit *fit = (const usp_fit *)subject;
  const usp_optimizer *o = fit->optimizer;
  const bool portable = o && fit->estep != USP_ESTEP_GIBBS; /* Gibbs runs on B, not correlations */
  usp_write_stamp(w, usp_fit_stamp(fit), portable ? usp_result_of(o)->current : fit->beta);
  usp_fit_transfer(fit, w, NULL);
  if (o) w->size += usp_checkpoint(o, w->bytes ? w->bytes + w->size : NULL, SIZE_MAX);
}

USP_API size_t usp_fit_checkpoint(const usp_fit *fit, void *buffer, size_t capacity) {
  return usp_seal(usp_checkpoint_envelope(), usp_write_fit, fit, buffer, capacity);
}

USP_API usp_status usp_fit_restore(usp_fit *fit, const void *buffer, size_t size,
                                   usp_error *error) {
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  USP_REQUIRE(fit->at->stage == USP_STAGE_SET_UP && *fit->sweep.next == 0, error,
              USP_ERROR_ARGUMENT, "the fit has already taken a step");
  usp_reader rest;
  bool exact;
  USP_TRY(usp_open_checkpoint(buffer, size, usp_fit_stamp(fit), fit->best, &rest, &exact, error));
  if (!exact) { /* all zeros mean that it was saved before there were starting values */
    fit->at->has_start =
        usp_within(usp_dot(fit->best, fit->best, fit->n_parameters), 1e-300, 1e300);
    return USP_OK;
  }
  usp_fit_transfer(fit, NULL, &rest);
  if (fit->at->stage == USP_STAGE_DONE) fit->at->stage = USP_STAGE_REPORT;
  fit->at->summary.outcome = USP_RUNNING;
  fit->at->summary.n_warnings = 0;
  if (rest.left == 0) return USP_OK;
  USP_REQUIRE(usp_fit_launch(fit), error, USP_ERROR_FORMAT, "the checkpoint is corrupt");
  return usp_restore(fit->optimizer, rest.bytes, rest.left, error);
}
