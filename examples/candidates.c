/* Threads give an adaptive test to many candidates at once, and share the counts of exposure. */
#define USP_IMPLEMENTATION
#define USP_IFA
#include "../usp.h"
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { N_ITEMS = 60, N_THREADS = 4, EACH = 500, LENGTH = 8 };

static usp_model *model;
static usp_rules rules;

static void must(usp_status status, const usp_error *error) {
  if (status == USP_OK) return;
  puts(error->message);
  _Exit(1);
}

static void *serve(void *stream) {
  usp_rng *rng = stream;
  void *work = malloc(usp_choice_size(model, &rules) + 1);
  usp_error error;
  for (int candidate = 0; candidate < EACH; candidate++) {
    const double skill = usp_normal(rng);
    double belief[2];
    int answers[N_ITEMS];
    uint32_t asked[LENGTH + 1] = {0};
    usp_choice next;
    must(usp_simulate(model, &skill, rng, answers, &error), &error);
    must(usp_belief_start(model, NULL, NULL, belief, &error), &error);
    for (size_t n = 0;; asked[n++] = (uint32_t)next.item) {
      must(usp_choose(model, belief, asked, n, &rules, work, rng, &next, &error), &error);
      if (next.ending != USP_GOES_ON) break;
      must(usp_belief_answer(model, belief, next.item, answers[next.item], &error), &error);
    }
  }
  free(work);
  return NULL;
}

int main(void) {
  static uint32_t counts[N_ITEMS + 1];
  double loadings[N_ITEMS], intercepts[N_ITEMS];
  for (int j = 0; j < N_ITEMS; j++) {
    loadings[j] = 0.8 + 0.2 * (j % 7);
    intercepts[j] = 4.0 * j / N_ITEMS - 2;
  }
  const usp_codebook codebook = usp_codebook_defaults(N_ITEMS, 2);
  usp_ifa_parameters bank = usp_ifa_parameters_defaults(&codebook, 1);
  bank.loadings = loadings;
  bank.intercepts = intercepts;
  usp_error error;
  must(usp_ifa_model_create(&bank, NULL, &model, &error), &error);
  rules = usp_rules_defaults();
  rules.max_items = LENGTH;
  rules.max_exposure = 0.25;
  rules.counts = counts;
  if (!usp_counts_are_atomic()) return puts("this build needs a lock around usp_choose"), 1;

  pthread_t threads[N_THREADS];
  usp_rng streams[N_THREADS];
  for (size_t t = 0; t < N_THREADS; t++) {
    streams[t] = usp_seed(t);
    if (pthread_create(threads + t, NULL, serve, streams + t)) return 1;
  }
  for (size_t t = 0; t < N_THREADS; t++) pthread_join(threads[t], NULL);

  uint32_t given = 0, most = 0;
  for (int j = 0; j < N_ITEMS; j++) {
    given += counts[j];
    if (counts[j] > most) most = counts[j];
  }
  printf("%u candidates took %u items, and none went to more than %u\n", (unsigned)counts[N_ITEMS],
         (unsigned)given, (unsigned)most);
  usp_model_destroy(model);
  return counts[N_ITEMS] != N_THREADS * EACH || given != N_THREADS * EACH * LENGTH ||
         4 * most > counts[N_ITEMS];
}
