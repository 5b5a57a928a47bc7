#include "checkpoints.h"
#include "../system/files.h"
#include "../system/system.h"
#include "progress.h"

#define SLICE 50000000 /* nanoseconds of work between looks at the clock and at Ctrl-C */
#define SECONDS_BETWEEN_CHECKPOINTS 60

static void resume(usp_fit *fit, const char *path) {
  const source t = read_file(path);
  usp_error error;
  if (usp_fit_restore(fit, t.bytes, t.size, &error))
    fail(BAD_INPUT, "%s: %s", t.path, error.message);
  release(t.bytes);
}

static void write_checkpoint(const usp_fit *fit, const char *path) {
  const size_t size = usp_fit_checkpoint(fit, NULL, 0);
  void *bytes = allocate(size, 1);
  usp_fit_checkpoint(fit, bytes, size);
  write_file(path, bytes, size);
  release(bytes);
}

usp_outcome run_to_end(usp_fit *fit, const args *a) {
  const char *path = a->values[FLAG_CHECKPOINT];
  if (a->values[FLAG_RESUME]) resume(fit, a->values[FLAG_RESUME]);
  if (!path) return usp_fit_step(fit, USP_ALL);
  usp_outcome outcome = USP_RUNNING;
  defer_interrupts(true);
  while (outcome == USP_RUNNING && !was_interrupted()) {
    const double due = seconds() + SECONDS_BETWEEN_CHECKPOINTS;
    do outcome = usp_fit_step(fit, SLICE);
    while (outcome == USP_RUNNING && !was_interrupted() && seconds() < due);
    write_checkpoint(fit, path);
  }
  defer_interrupts(false);
  if (!was_interrupted()) return outcome;
  end_progress();
  fprintf(stderr, "usp: interrupted; to go on, add --resume %s\n", printable(path));
  obey_interrupt();
  return outcome;
}
