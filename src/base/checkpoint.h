/* Checkpoints. The body is a u32 count and that many f64 of the newest iterate, which any release
   can read; a u64 digest of the problem; a u64 digest of the build and settings; and then what only
   a matching build can use: a u64 position, and the handle's kept arrays as they lie in memory. */
#pragma once
#include "memory.h"
#include "random.h"
#include "ranks.h"

/* Raise this whenever the meaning of a kept array changes. */
#define USP_STATE_REVISION 6

USP_LOCAL const usp_envelope *usp_checkpoint_envelope(void) {
  static const usp_envelope envelope = {"USPC", 1, "checkpoint"};
  return &envelope;
}

/* A digest of the build, and of the options that decide a run's bits. */
USP_COLD uint64_t usp_settings_digest(const usp_options *o) {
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
  uint64_t position; /* how far the work has got; equal on ranks that are in step */
} usp_stamp;

USP_LOCAL void usp_write_stamp(usp_writer *w, usp_stamp stamp, const double *iterate) {
  usp_write_integer(w, stamp.n_parameters, 4);
  usp_write_doubles(w, iterate, stamp.n_parameters);
  usp_write_integer(w, stamp.problem, 8);
  usp_write_integer(w, stamp.build, 8);
  usp_write_integer(w, stamp.position, 8);
}

/* A checkpoint that has been opened. */
typedef struct usp_saved {
  usp_stamp stamp;
  usp_reader iterate;
  usp_reader rest; /* the kept arrays */
} usp_saved;

USP_LOCAL usp_status usp_open_checkpoint(const void *buffer, size_t size, usp_saved *saved,
                                         usp_error *error) {
  usp_reader *r = &saved->rest;
  USP_TRY(usp_unseal(usp_checkpoint_envelope(), buffer, size, r, error));
  saved->stamp.n_parameters = usp_read_count(r);
  saved->iterate = *r;
  usp_read_bytes(r, usp_times(saved->stamp.n_parameters, 8));
  saved->stamp.problem = usp_read_integer(r, 8);
  saved->stamp.build = usp_read_integer(r, 8);
  USP_REQUIRE(!r->overrun, error, USP_ERROR_FORMAT, "the checkpoint is corrupt");
  saved->stamp.position = usp_read_integer(r, 8);
  return USP_OK;
}

USP_COLD usp_status usp_check_stamp(const usp_saved *saved, size_t n_parameters, bool same_problem,
                                    usp_error *error) {
  USP_REQUIRE(saved->stamp.n_parameters == n_parameters && same_problem, error, USP_ERROR_FORMAT,
              "the checkpoint belongs to other data or another model");
  return USP_OK;
}

/* Ends the opening, whose status is given, on all ranks alike. *exact says whether the kept arrays
   suit this build, and stays set only if they do on every rank. Then the ranks must be at one
   position; otherwise at one iterate. */
USP_LOCAL usp_status usp_agree_to_resume(const usp_options *options, usp_status status,
                                         const usp_saved *saved, bool *exact, usp_error *error) {
  const usp_status agreed = usp_agree(options, status, error);
  if (status != USP_OK || agreed != USP_OK) return agreed;
  if (options->n_ranks == 1) return USP_OK;
  *exact = usp_total(options, !*exact) == 0;
  usp_reader values = saved->iterate;
  uint64_t place = *exact ? saved->stamp.position : 0;
  for (size_t i = 0; i < saved->stamp.n_parameters && !*exact; i++)
    place = usp_hash(place, usp_read_integer(&values, 8));
  USP_REQUIRE(usp_digests_match(options, usp_mix(place)), error, USP_ERROR_FORMAT,
              "the ranks' checkpoints are not of the same iteration");
  return USP_OK;
}
