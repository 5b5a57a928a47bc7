/* The optimizer on a model whose answers are known in closed form: y = beta + xi + e, with xi and e
   standard normal in each coordinate. The estimate is the mean of y, its variance is 2 / n, and
   under a lasso it is that mean shrunk by 2 lambda. */
#include "../testing/check.h"

enum { TOY_UNITS = 300, TOY_SIZE = 4 };

typedef struct toy {
  double y[TOY_UNITS][TOY_SIZE];
  double xi[TOY_UNITS][TOY_SIZE];
  double mean[TOY_SIZE];
  usp_term term;
  size_t poisoned; /* the iteration whose gradient is NaN */
  double slip;     /* an error in the gradient */
} toy;

static const double toy_se = 0.0816497;

static void toy_sample(const usp_visit *v) {
  toy *t = (toy *)v->context;
  for (size_t k = 0; k < TOY_SIZE; k++)
    t->xi[v->unit][k] = (t->y[v->unit][k] - v->beta[k]) / 2 + sqrt(0.5) * usp_normal(v->rng);
}

static double toy_residual(const usp_visit *v, size_t k) {
  const toy *t = (const toy *)v->context;
  return v->beta[k] + t->xi[v->unit][k] - t->y[v->unit][k];
}

static void toy_gradient(const usp_visit *v, double *sum) {
  const toy *t = (const toy *)v->context;
  for (size_t k = 0; k < TOY_SIZE; k++)
    sum[k] += v->iteration == t->poisoned ? not_a_number() : toy_residual(v, k);
  sum[2] += t->slip;
}

static void toy_hessian(const usp_visit *v, double *sum) {
  (void)v;
  for (size_t k = 0; k < TOY_SIZE; k++) sum[k] += 1;
}

static double toy_loss(const usp_visit *v) {
  double loss = 0;
  for (size_t k = 0; k < TOY_SIZE; k++) loss += pow(toy_residual(v, k), 2) / 2;
  return loss;
}

static void toy_prox(void *context, double *beta, const double *metric, double step) {
  usp_prox(&((toy *)context)->term, 1, beta, metric, step);
}

static usp_problem toy_problem(void) {
  const double truth[TOY_SIZE] = {3, -1, 0.02, 0};
  toy *t = NEW(toy, 1);
  usp_rng rng = usp_seed(6);
  t->poisoned = USP_ALL;
  for (size_t i = 0; i < TOY_UNITS; i++)
    for (size_t k = 0; k < TOY_SIZE; k++)
      t->mean[k] += (t->y[i][k] = truth[k] + sqrt(2.0) * usp_normal(&rng)) / TOY_UNITS;
  usp_problem problem = usp_problem_defaults(TOY_SIZE, TOY_UNITS, t);
  problem.sample = toy_sample;
  problem.gradient = toy_gradient;
  problem.hessian = toy_hessian;
  return problem;
}

static void defaults_stop_within_their_stated_error(void) {
  usp_problem problem = toy_problem();
  usp_options options = usp_defaults();
  double squares = 0;
  for (options.seed = 1; options.seed <= 6; options.seed++) {
    double beta[TOY_SIZE] = {40, 0, 0, 0};
    usp_result result;
    problem.hessian = options.seed % 2 ? toy_hessian : NULL;
    MUST(usp_minimize(&problem, &options, beta, &result, &test_error));
    CHECK(result.outcome == USP_CONVERGED && result.burn_in > 0 && result.error > 0 &&
          result.error <= 0.05);
    for (size_t k = 0; k < TOY_SIZE; k++)
      squares += pow((beta[k] - ((toy *)problem.context)->mean[k]) / toy_se, 2) / 24;
  }
  CHECK(sqrt(squares) < 0.06);
}

static void each_of_the_papers_methods_finds_the_estimate(void) {
  const usp_problem problem = toy_problem();
  for (int method = USP_METHOD_USP; method <= USP_METHOD_STEM; method++) {
    usp_options options = usp_preset((usp_method)method);
    double beta[TOY_SIZE] = {2.5, -1, 0, 0};
    usp_result result;
    options.stop = USP_STOP_NEVER;
    MUST(usp_minimize(&problem, &options, beta, &result, &test_error));
    CHECK(result.outcome == USP_HIT_LIMIT && result.iterations == 1000 && result.burn_in == 500);
    for (size_t k = 0; k < TOY_SIZE; k++)
      NEAR(beta[k], ((toy *)problem.context)->mean[k], (options.average ? 0.15 : 0.4) * toy_se);
  }
  const usp_options window = usp_preset(USP_METHOD_RM2);
  double beta[TOY_SIZE] = {0};
  usp_result result;
  MUST(usp_minimize(&problem, &window, beta, &result, &test_error));
  CHECK(result.outcome == USP_CONVERGED && result.iterations == 503);
}

static void the_average_is_sparse_feasible_and_shrunk_once(void) {
  usp_problem problem = toy_problem();
  toy *t = (toy *)problem.context;
  double beta[TOY_SIZE] = {0, 0, 1, 1};
  problem.prox = toy_prox;
  t->term = usp_lasso(0, TOY_SIZE, 0.1);
  MUST(usp_minimize(&problem, NULL, beta, NULL, &test_error));
  NEAR(beta[0], t->mean[0] - 0.2, 0.012);
  NEAR(beta[1], t->mean[1] + 0.2, 0.012);
  CHECK(fabs(t->mean[2]) < 0.2 && beta[2] == 0 && beta[3] == 0);
  t->term = usp_sphere(0, 2);
  MUST(usp_minimize(&problem, NULL, beta, NULL, &test_error));
  NEAR(hypot(beta[0], beta[1]), 1, 1e-12);
  NEAR(beta[0], t->mean[0] / hypot(t->mean[0], t->mean[1]), 0.005);
}

static void toy_second_moment(const usp_visit *v, double *sum) {
  *sum += pow(((toy *)v->context)->xi[v->unit][0], 2);
}

static void by_products_are_conditional_expectations(void) {
  usp_problem problem = toy_problem();
  const toy *t = (const toy *)problem.context;
  usp_optimizer *o;
  double want = 0.5;
  problem.by_product = toy_second_moment;
  problem.n_by_products = 1;
  MUST(usp_create(&problem, NULL, t->mean, &o, &test_error));
  CHECK(usp_step(o, USP_ALL) == USP_CONVERGED);
  for (size_t i = 0; i < TOY_UNITS; i++) want += pow((t->y[i][0] - t->mean[0]) / 2, 2) / TOY_UNITS;
  NEAR(usp_result_of(o)->by_products[0], want, 0.01);
  usp_destroy(o);
}

static bool stop_at_five(void *context, const usp_result *result) {
  usp_copy((double *)context, result->current, TOY_SIZE);
  return result->iterations < 5;
}

static void a_run_can_be_cancelled_and_survives_nan(void) {
  const usp_problem problem = toy_problem();
  toy *t = (toy *)problem.context;
  usp_options options = usp_defaults();
  double beta[TOY_SIZE] = {0}, last[TOY_SIZE];
  usp_result result;
  options.progress = stop_at_five;
  options.progress_context = last;
  options.burn_in = 100;
  MUST(usp_minimize(&problem, &options, beta, &result, &test_error));
  CHECK(result.outcome == USP_CANCELLED && result.iterations == 5 &&
        same_bits(beta, last, TOY_SIZE));
  t->poisoned = 3;
  MUST(usp_minimize(&problem, &options, beta, &result, &test_error));
  CHECK(result.outcome == USP_DIVERGED && result.iterations == 3 &&
        same_bits(beta, last, TOY_SIZE));
}

/* Every pair of twelve parameters has curvature 0.9, so a unit diagonal step is 11 times
   too long. */
static void coupled_gradient(const usp_visit *v, double *sum) {
  const double total = usp_sum(v->beta, 12) - 12;
  for (size_t k = 0; k < 12; k++) sum[k] += 0.9 * total + 0.1 * (v->beta[k] - 1);
  sum[12] += 0.45 * total * total;
  for (size_t k = 0; k < 12; k++) sum[12] += 0.05 * pow(v->beta[k] - 1, 2);
}

static void no_sample(const usp_visit *v) { (void)v; }

static double coupled_objective(void *context, const double *beta, const double *sums) {
  (void)context, (void)beta;
  return sums[12];
}

static void an_overshooting_diagonal_is_reined_in(void) {
  usp_problem problem = usp_problem_defaults(12, 1, NULL);
  problem.n_sums = 13;
  problem.sample = no_sample;
  problem.gradient = coupled_gradient;
  for (int exact = 0; exact < 2; exact++) {
    double beta[12] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.3};
    usp_result result;
    problem.objective = exact ? coupled_objective : NULL;
    MUST(usp_minimize(&problem, NULL, beta, &result, &test_error));
    CHECK(result.outcome == USP_CONVERGED);
    for (size_t k = 0; k < 12; k++)
      NEAR(beta[k], 1, exact ? 0.01 : 0.3); /* a standard error is 3 */
  }
}

static void slices_threads_and_checkpoints_leave_the_bits_alone(void) {
  const usp_problem problem = toy_problem();
  usp_options options = usp_defaults();
  double whole[TOY_SIZE] = {0};
  const double start[TOY_SIZE] = {0};
  options.tolerance = 0.2;
  MUST(usp_minimize(&problem, &options, whole, NULL, &test_error));
  usp_optimizer *o;
  MUST(usp_create(&problem, &options, start, &o, &test_error));
  for (int i = 0; i < 50; i++) usp_step(o, 77000);
  const size_t size = usp_checkpoint(o, NULL, 0);
  unsigned char *bytes = NEW(unsigned char, size);
  CHECK(usp_checkpoint(o, bytes, size - 1) == size && bytes[0] == 0 &&
        usp_checkpoint(o, bytes, size) == size);
  const double reached = usp_result_of(o)->current[0];
  usp_destroy(o);
  options.n_threads = 3;
  options.run_tasks = run_backwards;
  MUST(usp_create(&problem, &options, start, &o, &test_error));
  REFUSED(usp_restore(o, bytes, size - 1, &test_error), USP_ERROR_FORMAT, "truncated");
  MUST(usp_restore(o, bytes, size, &test_error));
  usp_step(o, USP_ALL);
  CHECK(same_bits(usp_result_of(o)->estimate, whole, TOY_SIZE));
  usp_destroy(o);
  options.seed = 2; /* other settings give a warm start */
  MUST(usp_create(&problem, &options, start, &o, &test_error));
  MUST(usp_restore(o, bytes, size, &test_error));
  CHECK(usp_result_of(o)->iterations == 0 && usp_result_of(o)->current[0] == reached);
  usp_destroy(o);
}

static void louis_identity_gives_the_known_covariance(void) {
  usp_problem problem = toy_problem();
  toy *t = (toy *)problem.context;
  double covariance[TOY_SIZE * TOY_SIZE];
  usp_se_status status;
  problem.prox = toy_prox;
  t->term = usp_fixed(3, 1, t->mean[3]);
  MUST(usp_covariance(&problem, NULL, t->mean, 400, covariance, &status, &test_error));
  CHECK(status == USP_SE_BOUNDARY && covariance[15] == 0);
  for (size_t k = 0; k < 3; k++) NEAR(sqrt(covariance[k * 5]), toy_se, 0.02 * toy_se);
  NEAR(covariance[1], 0, 0.02 * toy_se * toy_se);
}

static void the_checker_names_a_wrong_derivative(void) {
  const usp_problem problem = toy_problem();
  toy *t = (toy *)problem.context;
  MUST(usp_check_derivatives(&problem, NULL, toy_loss, t->mean, &test_error));
  t->slip = 0.01;
  REFUSED(usp_check_derivatives(&problem, NULL, toy_loss, t->mean, &test_error), USP_ERROR_MODEL,
          "gradient[2]");
}

static void bad_arguments_are_named(void) {
  usp_problem problem = toy_problem();
  usp_options options = usp_defaults();
  double beta[TOY_SIZE] = {0};
  options.tolerance = not_a_number();
  REFUSED(usp_minimize(&problem, &options, beta, NULL, &test_error), USP_ERROR_ARGUMENT,
          "options.tolerance");
  memset(&options, 0, sizeof options);
  REFUSED(usp_minimize(&problem, &options, beta, NULL, &test_error), USP_ERROR_ARGUMENT,
          "defaults function");
  options = usp_defaults();
  options.size = offsetof(usp_options, rank); /* as from an earlier release */
  options.n_ranks = 0;
  MUST(usp_minimize(&problem, &options, beta, NULL, &test_error));
  beta[1] = not_a_number();
  REFUSED(usp_minimize(&problem, NULL, beta, NULL, &test_error), USP_ERROR_ARGUMENT, "start[1]");
  problem.gradient = NULL;
  REFUSED(usp_minimize(&problem, NULL, beta, NULL, &test_error), USP_ERROR_ARGUMENT,
          "problem.gradient");
  problem = toy_problem();
  problem.n_parameters = SIZE_MAX / 8;
  CHECK(usp_size(&problem, NULL) == SIZE_MAX);
}

static const test optimizer_tests[] = {TEST(defaults_stop_within_their_stated_error),
                                       TEST(each_of_the_papers_methods_finds_the_estimate),
                                       TEST(the_average_is_sparse_feasible_and_shrunk_once),
                                       TEST(by_products_are_conditional_expectations),
                                       TEST(a_run_can_be_cancelled_and_survives_nan),
                                       TEST(an_overshooting_diagonal_is_reined_in),
                                       TEST(slices_threads_and_checkpoints_leave_the_bits_alone),
                                       TEST(louis_identity_gives_the_known_covariance),
                                       TEST(the_checker_names_a_wrong_derivative),
                                       TEST(bad_arguments_are_named),
                                       {NULL, NULL}};
