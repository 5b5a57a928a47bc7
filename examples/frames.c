/* A game loop that fits its levels in about a millisecond a frame while results arrive. Each fit
   starts from the last one's model, and takes its scale from its own players. For a scale that
   stays, see game.c. */
#define _POSIX_C_SOURCE 200809L
#define USP_IMPLEMENTATION
#define USP_IFA
#include "simulate.h"
#include <string.h>
#include <time.h>

enum { PLAYERS = 100000, LEVELS = 60, PLAYS = 20, WAVES = 3, RESULTS = PLAYERS * PLAYS };
enum { FRAME_BUDGET = 700000 }; /* nanoseconds, roughly */

/* The log of results, which only grows. A job reads the part that was there when it began. */
static uint32_t players[RESULTS], levels[RESULTS];
static int wins[RESULTS];
static size_t n_results;

/* Memory for a job and for the last one, whose model is in use. It is touched while the game loads,
   since a frame that had to wait for fresh pages would take up to twice as long. */
static unsigned char blocks[2][24 << 20];

typedef struct job {
  usp_memory memory;
  usp_responses responses;
  usp_ifa_spec spec;
  usp_data *data;
  usp_fit *fit;
} job;

/* One frame's share of the work. True once the fit has ended. */
static bool work_on(job *j) {
  usp_options options = usp_defaults();
  options.memory = &j->memory;
  if (!j->data) must(usp_data_create(&j->responses, &options, &j->data, &last_error));
  else if (!usp_data_codebook(j->data)) must(usp_data_step(j->data, FRAME_BUDGET, &last_error));
  else if (!j->fit) must(usp_ifa_create(j->data, &j->spec, &options, &j->fit, &last_error));
  else return usp_fit_step(j->fit, FRAME_BUDGET) != USP_RUNNING;
  return false;
}

static void play(const usp_model *truth, size_t n_players, usp_rng *rng) {
  for (size_t player = n_results / PLAYS; player < n_players; player++) {
    const double skill = usp_normal(rng);
    for (size_t i = 0; i < PLAYS; i++, n_results++) {
      double chances[2] = {0};
      players[n_results] = (uint32_t)player;
      levels[n_results] = (uint32_t)(3 * i) + (uint32_t)(3 * usp_uniform(rng));
      must(usp_probabilities(truth, levels[n_results], &skill, chances, &last_error));
      wins[n_results] = usp_uniform(rng) < chances[1];
    }
  }
}

static double milliseconds(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return (double)t.tv_sec * 1e3 + (double)t.tv_nsec / 1e6;
}

static int ascending(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void run_frames(job *j) {
  static double times[100000];
  size_t n = 0;
  for (bool done = false; !done && n < sizeof times / sizeof *times; n++) {
    const double began = milliseconds();
    done = work_on(j);
    times[n] = milliseconds() - began;
  }
  qsort(times, n, sizeof *times, ascending);
  printf(
      "%6zu players: %zu iterations in %zu frames; median %.2f ms, 99%% under %.2f, longest %.2f\n",
      j->responses.n_persons, usp_fit_summary(j->fit)->iterations, n, times[n / 2],
      times[n * 99 / 100], times[n - 1]);
}

static bool matches_one_call(const job *j) {
  static unsigned char sliced[8192], whole[8192];
  usp_fit *fit;
  must(usp_ifa_fit(&j->responses, &j->spec, NULL, &fit, &last_error));
  const size_t size = usp_model_save(usp_fit_model(j->fit), NULL, sliced, sizeof sliced);
  const bool same = size == usp_model_save(usp_fit_model(fit), NULL, whole, sizeof whole) &&
                    size <= sizeof whole && memcmp(sliced, whole, size) == 0;
  usp_fit_destroy(fit);
  return same;
}

static void end_job(job *j) {
  usp_fit_destroy(j->fit);
  usp_data_destroy(j->data);
}

int main(void) {
  usp_rng rng = usp_seed(1);
  unsigned char *q = simple_q(LEVELS, 1);
  usp_model *truth = made_up_factors(q, LEVELS, 1, 2, &rng);
  job jobs[2] = {{.fit = NULL}}, *last = jobs;
  bool ok = true;
  memset(blocks, 1, sizeof blocks);
  for (size_t wave = 1; wave <= WAVES; wave++) {
    play(truth, PLAYERS * wave / WAVES, &rng);
    job *next = jobs + wave % 2;
    *next = (job){usp_block(blocks[wave % 2], sizeof *blocks),
                  usp_sparse(players, levels, wins, n_results, n_results / PLAYS, LEVELS),
                  usp_ifa_defaults(), NULL, NULL};
    next->spec.start = usp_fit_model(last->fit);
    next->spec.standard_errors = false;
    run_frames(next);
    ok = ok && usp_fit_summary(next->fit)->outcome == USP_CONVERGED && matches_one_call(next);
    end_job(last);
    last = next;
  }

  end_job(last);
  usp_model_destroy(truth);
  free(q);
  return !ok;
}
