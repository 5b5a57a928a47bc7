#include "terminal.h"
#include "system/system.h"
#include <math.h>

#define MOST_WARNINGS_SHOWN 40
#define SECONDS_BETWEEN_BARS 0.1

static bool has_bar;

void end_progress(void) {
  if (has_bar) fputs("\r\033[K", stderr);
  has_bar = false;
}

void show_warning(void *context, const char *message) {
  static size_t n;
  (void)context;
  end_progress();
  if (++n <= MOST_WARNINGS_SHOWN) fprintf(stderr, "usp: warning: %s\n", message);
  if (n == MOST_WARNINGS_SHOWN + 1)
    fputs("usp: there are more warnings; --json lists them all\n", stderr);
}

/* The bar is full at the default accuracy. A sampled run's error falls as the root of its length,
   and an exact one's geometrically. */
static void draw_bar(const usp_result *result, size_t run) {
  static const char bar[] = "##############################";
  const int width = (int)sizeof bar - 1;
  const double ratio = result->error > 0 ? usp_defaults().tolerance / result->error : 0;
  const double share =
      result->objective != 0 && ratio > 0 ? 1 + log(ratio / 50) / 12 : ratio * ratio;
  fprintf(stderr, "\r[%-*.*s] run %zu, iteration %zu\033[K", width,
          (int)(width * fmin(fmax(share, 0), 1)), bar, run, result->iterations);
  has_bar = true;
}

bool show_progress(void *context, const usp_result *result) {
  static size_t run;
  static double due;
  (void)context;
  run += result->iterations == 1;
  if (seconds() < due) return true;
  if (due > 0) draw_bar(result, run);
  due = seconds() + SECONDS_BETWEEN_BARS;
  return true;
}
