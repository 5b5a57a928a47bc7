/* The class models' finish, where EM's own rule misleads. */
#include "../../testing/kinds.h"

enum { WEAK_ITEMS = 6, WEAK_PATTERNS = 1 << WEAK_ITEMS };

/* Each pattern with its expected count, so that the maximum is the truth and has a known value. */
static usp_responses weak_classes(uint64_t seed, double n_persons, double *best) {
  int *codes = NEW(int, usp_times(WEAK_PATTERNS, WEAK_ITEMS));
  double *counts = NEW(double, WEAK_PATTERNS), chances[3][WEAK_ITEMS];
  usp_rng rng = usp_seed(seed);
  for (size_t c = 0; c < 3; c++)
    for (size_t j = 0; j < WEAK_ITEMS; j++) chances[c][j] = 0.38 + 0.24 * usp_uniform(&rng);
  *best = 0;
  for (size_t p = 0; p < WEAK_PATTERNS; p++) {
    for (size_t c = 0; c < 3; c++) {
      double count = n_persons * (double)(c + 1) / 6;
      for (size_t j = 0; j < WEAK_ITEMS; j++) {
        codes[p * WEAK_ITEMS + j] = (int)(p >> j & 1);
        count *= p >> j & 1 ? chances[c][j] : 1 - chances[c][j];
      }
      counts[p] += count;
    }
    *best += counts[p] * log(counts[p] / n_persons);
  }
  usp_responses responses = usp_dense(codes, WEAK_PATTERNS, WEAK_ITEMS);
  responses.weights = counts;
  return responses;
}

static void weak_classes_are_finished_at_the_known_maximum(void) {
  size_t n_misled = 0;
  for (uint64_t seed = 1; seed <= 8; seed++) {
    double best;
    const usp_responses responses = weak_classes(seed, 1e9, &best);
    usp_lca_spec spec = usp_lca_defaults();
    usp_options options = usp_defaults();
    usp_fit *fit;
    spec.n_classes = 3;
    spec.n_starts = 1;
    spec.standard_errors = seed % 2;
    MUST(usp_lca_fit(&responses, &spec, &options, &fit, &test_error));
    CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED && usp_plan_of(fit)->finished);
    NEAR(usp_fit_summary(fit)->loglik, best, 0.005);
    usp_fit_destroy(fit);
    options.newton = false;
    MUST(usp_lca_fit(&responses, &spec, &options, &fit, &test_error));
    CHECK(!usp_plan_of(fit)->finished);
    n_misled += usp_fit_summary(fit)->loglik < best - 0.005;
    usp_fit_destroy(fit);
  }
  CHECK(n_misled > 0);
}

static bool stop_at(void *context, const usp_result *result) {
  return result->iterations != *(const size_t *)context;
}

static void the_class_finish_resumes_to_the_same_bits(void) {
  double best;
  const usp_responses responses = weak_classes(2, 1e9, &best);
  usp_data *data = read_data(responses, NULL);
  usp_lca_spec spec = usp_lca_defaults();
  usp_options options = usp_defaults();
  usp_fit *whole, *fit;
  spec.n_classes = 3;
  spec.n_starts = 1;
  spec.prior = 1;
  MUST(usp_lca_fit(&responses, &spec, NULL, &whole, &test_error));
  CHECK(usp_plan_of(whole)->finished);
  size_t last = usp_fit_summary(whole)->iterations; /* which is the finish's */
  options.progress = stop_at;
  options.progress_context = &last;
  MUST(usp_lca_create(data, &spec, &options, &fit, &test_error));
  while (usp_fit_step(fit, 20000) == USP_RUNNING) {}
  CHECK(usp_fit_summary(fit)->outcome == USP_CANCELLED);
  const size_t size = usp_fit_checkpoint(fit, NULL, 0);
  void *saved = temporary(size, 1);
  usp_fit_checkpoint(fit, saved, size);
  usp_fit_destroy(fit);
  MUST(usp_lca_create(data, &spec, NULL, &fit, &test_error));
  MUST(usp_fit_restore(fit, saved, size, &test_error));
  CHECK(usp_fit_step(fit, USP_ALL) == USP_CONVERGED && same_fit(fit, whole));
  usp_fit_destroy(fit);
  usp_fit_destroy(whole);
  usp_data_destroy(data);
}

static const test class_finish_tests[] = {TEST(the_class_finish_resumes_to_the_same_bits),
                                          TEST(weak_classes_are_finished_at_the_known_maximum),
                                          {NULL, NULL}};
