#include "progress.h"
#include "../system/system.h"
#include <math.h>
#include <string.h>

static struct {
  bool show;
  bool shown;
  double due; /* seconds */
  double tolerance;
  size_t run;
  trace *current;
  trace *longest;
} watcher;

/* A sampled run's error falls as the root of its length, and an exact one's geometrically. */
static void draw_bar(const usp_result *result) {
  static const char bar[] = "##############################";
  const int width = (int)sizeof bar - 1;
  const double ratio = result->error > 0 ? watcher.tolerance / result->error : 0;
  const double share =
      result->objective != 0 && ratio > 0 ? 1 + log(ratio / 50) / 12 : ratio * ratio;
  fprintf(stderr, "\r[%-*.*s] run %zu, iteration %zu\033[K", width,
          (int)(width * fmin(fmax(share, 0), 1)), bar, watcher.run, result->iterations);
  watcher.shown = true;
}

static void close_trace(void) {
  const trace *t = watcher.current;
  if (t->n * t->stride >= watcher.longest->n * watcher.longest->stride) *watcher.longest = *t;
}

static void extend_trace(const usp_result *result) {
  trace *t = watcher.current;
  if (result->iterations == 1) {
    close_trace();
    t->n = 0;
    t->stride = 1;
    t->n_series = result->n_parameters < TRACED ? result->n_parameters : TRACED;
  }
  t->burn_in = result->burn_in;
  if ((result->iterations - 1) % t->stride) return;
  if (t->n == TRACE_POINTS) {
    for (size_t i = 1; i < TRACE_POINTS / 2; i++)
      memcpy(t->values + i * TRACED, t->values + 2 * i * TRACED, TRACED * sizeof *t->values);
    t->n /= 2;
    t->stride *= 2;
  }
  for (size_t i = 0; i < t->n_series; i++)
    t->values[t->n * TRACED + i] = result->current[i * result->n_parameters / t->n_series];
  t->n++;
}

static bool observe(void *context, const usp_result *result) {
  (void)context;
  watcher.run += result->iterations == 1;
  if (watcher.longest) extend_trace(result);
  if (watcher.show && seconds() >= watcher.due) {
    draw_bar(result);
    watcher.due = seconds() + 0.1;
  }
  return true;
}

void watch_progress(usp_options *options, trace *longest) {
  watcher.show = stderr_is_terminal();
  watcher.due = seconds() + 0.1;
  watcher.tolerance = options->tolerance;
  watcher.longest = longest;
  watcher.current = longest ? allocate(1, sizeof *watcher.current) : NULL;
  options->progress = observe;
}

void end_progress(void) {
  if (watcher.shown) fputs("\r\033[K", stderr);
  if (watcher.longest) close_trace();
}
