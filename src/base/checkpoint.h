/* Checkpoints. The body is a u32 count and that many f64 of the newest iterate, which any release
   can read; a u64 digest of the problem; a u64 digest of the build and settings; and the handle's
   kept arrays as they lie in memory, which only a matching build can use. */
#pragma once
#include "memory.h"
#include "random.h"

/* Raise this whenever the meaning of a kept array changes. */
#define USP_STATE_REVISION 2

USP_LOCAL const usp_envelope *usp_checkpoint_envelope(void) {
  static const usp_envelope envelope = {"USPC", 1, "checkpoint"};
  return &envelope;
}

/* A digest of the build, and of the options that decide a run's bits. */
USP_LOCAL uint64_t usp_settings_digest(const usp_options *o) {
  const uint32_t one = 1;
  const uint64_t counts[] = {USP_STATE_REVISION,
                             sizeof(size_t),
                             *(const unsigned char *)&one,
                             o->seed,
                             o->burn_in,
                             (uint64_t)o->stop,
                             o->window,
                             o->step_delay,
                             o->inner_steps,
                             o->average,
                             o->accelerate,
                             o->newton,
                             o->rank,
                             o->n_ranks};
  const double numbers[] = {o->tolerance,     o->window_tolerance, o->step_scale,
                            o->step_exponent, o->metric_min,       o->metric_max};
  uint64_t digest = 0;
  for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) digest = usp_hash(digest, counts[i]);
  return usp_hash_doubles(digest, numbers, sizeof numbers / sizeof *numbers);
}

typedef struct usp_stamp {
  size_t n_parameters;
  uint64_t problem;
  uint64_t build;
} usp_stamp;

USP_LOCAL void usp_write_stamp(usp_writer *w, usp_stamp stamp, const double *iterate) {
  usp_write_integer(w, stamp.n_parameters, 4);
  usp_write_doubles(w, iterate, stamp.n_parameters);
  usp_write_integer(w, stamp.problem, 8);
  usp_write_integer(w, stamp.build, 8);
}

/* Opens a checkpoint of the stamped problem and reads its iterate. *exact says whether the rest,
   at which the reader is left, suits this build. On failure the iterate is untouched. */
USP_LOCAL usp_status usp_open_checkpoint(const void *buffer, size_t size, usp_stamp stamp,
                                         double *iterate, usp_reader *rest, bool *exact,
                                         usp_error *error) {
  USP_TRY(usp_unseal(usp_checkpoint_envelope(), buffer, size, rest, error));
  const size_t n = usp_read_count(rest);
  usp_reader values = *rest;
  usp_read_bytes(rest, usp_times(n, 8));
  const uint64_t problem = usp_read_integer(rest, 8);
  *exact = usp_read_integer(rest, 8) == stamp.build;
  USP_REQUIRE(!rest->overrun && n == stamp.n_parameters && problem == stamp.problem, error,
              USP_ERROR_FORMAT, "the checkpoint belongs to other data or another model");
  usp_read_doubles(&values, iterate, n);
  return USP_OK;
}
