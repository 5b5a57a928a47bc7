/* usp_covariance against the Hessian of a log-likelihood that is worked out without it. */
#include "../../examples/bench/textbook.h"
#include "../testing/check.h"

static void covariance_chooses_its_draws_for_the_accuracy_asked(void) {
  const size_t n_units[] = {150, 150, 150, 30, 20}, n_each[] = {1, 1, 1, 2, 4};
  book *b = NEW(book, 1);
  for (int kind = 0; kind < BOOK_KINDS; kind++) {
    book_open(b, (book_kind)kind, n_units[kind], n_each[kind]);
    const usp_problem problem = book_simulate(b, 1);
    const book_maximum exact = book_maximise(b, b->truth);
    double covariance[BOOK_SIZE * BOOK_SIZE];
    usp_se_status status;
    MUST(usp_covariance(&problem, NULL, exact.beta, USP_AUTO, covariance, &status, &test_error));
    CHECK(status == USP_SE_OK);
    for (size_t j = 0; j < b->n_parameters; j++)
      NEAR(sqrt(covariance[j * (b->n_parameters + 1)]) / exact.se[j], 1, 0.075);
  }
}

static void too_few_draws_are_told_from_a_singular_model(void) {
  book *b = NEW(book, 1);
  usp_options options = usp_defaults();
  double covariance[BOOK_SIZE * BOOK_SIZE];
  usp_se_status status;
  book_open(b, COUNTS, 20, 4);
  b->truth[0] += 3; /* large counts leave 99% of the information missing */
  const usp_problem problem = book_simulate(b, 1);
  const book_maximum exact = book_maximise(b, b->truth);
  for (options.seed = 1; options.seed <= 8; options.seed++) {
    MUST(usp_covariance(&problem, &options, exact.beta, 300, covariance, &status, &test_error));
    CHECK(status == USP_SE_NOISY);
  }
  for (size_t row = 0; row < 80; row++) b->x[row][2] = 50;
  MUST(usp_covariance(&problem, NULL, exact.beta, 300, covariance, &status, &test_error));
  CHECK(status == USP_SE_SINGULAR && covariance[0] == 0);
}

static const double die_counts[] = {50, 30, 20, 0};

static void die_sample(const usp_visit *v) { (void)v; }

static void die_gradient(const usp_visit *v, double *sum) {
  if (die_counts[v->unit] > 0) sum[v->unit] -= die_counts[v->unit] / v->beta[v->unit];
}

static void die_prox(void *context, double *beta, const double *metric, double step) {
  const usp_term simplex = usp_simplex(0, 4, 0);
  (void)context;
  usp_prox(&simplex, 1, beta, metric, step);
}

/* The multinomial's (diag p - p p') / n, with an empty cell on its bound. */
static void covariance_allows_for_a_simplex(void) {
  usp_problem problem = usp_problem_defaults(4, 4, NULL);
  double p[] = {0.25, 0.25, 0.25, 0.25}, covariance[16];
  usp_result result;
  usp_se_status status;
  problem.sample = die_sample;
  problem.gradient = die_gradient;
  problem.prox = die_prox;
  MUST(usp_minimize(&problem, NULL, p, &result, &test_error));
  MUST(usp_covariance(&problem, NULL, p, USP_AUTO, covariance, &status, &test_error));
  CHECK(result.outcome == USP_CONVERGED && p[3] == 0 && status == USP_SE_BOUNDARY);
  for (size_t i = 0; i < 16; i++) {
    NEAR(p[i / 4], die_counts[i / 4] / 100, 1e-6);
    NEAR(covariance[i], p[i / 4] * ((i % 5 == 0) - p[i % 4]) / 100, 1e-5);
  }
}

static const test covariance_tests[] = {TEST(covariance_chooses_its_draws_for_the_accuracy_asked),
                                        TEST(too_few_draws_are_told_from_a_singular_model),
                                        TEST(covariance_allows_for_a_simplex),
                                        {NULL, NULL}};
