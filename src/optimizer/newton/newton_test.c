/* Newton runs against maxima that are found without them: by finite differences on a
   log-likelihood, by coordinate descent, or in closed form. */
#include "../../../examples/bench/textbook.h"
#include "../../testing/check.h"

static book *new_book(book_kind kind) {
  const size_t n_units[] = {150, 150, 150, 30, 20}, n_each[] = {1, 1, 1, 2, 4};
  book *b = NEW(book, 1);
  book_open(b, kind, n_units[kind], n_each[kind]);
  return b;
}

static usp_result run_from(const usp_problem *problem, const usp_options *options,
                           const double *start, double *beta) {
  usp_result result;
  usp_copy(beta, start, problem->n_parameters);
  MUST(usp_minimize(problem, options, beta, &result, &test_error));
  return result;
}

/* The stated error is honest, and no run is over five tolerances from the maximum. */
static void textbook_models_converge_and_never_falsely(void) {
  for (int kind = 0; kind < BOOK_KINDS; kind++) {
    book *b = new_book((book_kind)kind);
    const usp_problem problem = book_simulate(b, 1);
    const book_maximum exact = book_maximise(b, b->truth);
    usp_options options = usp_defaults();
    double squares = 0, stated = 0, beta[BOOK_SIZE];
    options.tolerance = 0.1;
    for (options.seed = 1; options.seed <= 10; options.seed++) {
      const usp_result result = run_from(&problem, &options, b->start, beta);
      CHECK(result.outcome == USP_CONVERGED && result.error <= 0.1 && !*test_error.message);
      NEAR(book_distance(b, &exact, beta), 0, 0.5);
      for (size_t j = 0; j < b->n_parameters; j++)
        squares += pow((beta[j] - exact.beta[j]) / exact.se[j], 2) / (double)b->n_parameters;
      stated += result.error * result.error;
    }
    CHECK(squares < 2 * stated);
  }
}

static bool stop_at_three(void *context, const usp_result *result) {
  (void)context;
  return result->iterations != 3;
}

/* Under both methods, after a cancellation and after a limit. Only Newton steps plan by the limit.
 */
static void a_stopped_run_goes_on_from_its_checkpoint(void) {
  book *b = new_book((book_kind)0);
  const usp_problem problem = book_simulate(b, 1);
  const book_maximum exact = book_maximise(b, b->truth);
  for (int trial = 0; trial < 4; trial++) {
    usp_options options = usp_defaults();
    usp_optimizer *o;
    options.newton = trial % 2;
    usp_options stopping = options;
    stopping.progress = trial < 2 ? stop_at_three : NULL;
    stopping.max_iterations = trial < 2 ? options.max_iterations : 3;
    MUST(usp_create(&problem, &stopping, b->start, &o, &test_error));
    CHECK(usp_step(o, USP_ALL) == (trial < 2 ? USP_CANCELLED : USP_HIT_LIMIT));
    const size_t size = usp_checkpoint(o, NULL, 0);
    void *bytes = NEW(char, size);
    usp_checkpoint(o, bytes, size);
    usp_destroy(o);
    MUST(usp_create(&problem, &options, b->start, &o, &test_error));
    MUST(usp_restore(o, bytes, size, &test_error));
    CHECK(usp_result_of(o)->iterations == 3 && usp_step(o, USP_ALL) == USP_CONVERGED);
    double beta[BOOK_SIZE];
    run_from(&problem, &options, b->start, beta);
    CHECK(trial == 3 || same_bits(beta, usp_result_of(o)->estimate, b->n_parameters));
    usp_copy(beta, usp_result_of(o)->estimate, b->n_parameters);
    if (options.newton) NEAR(book_distance(b, &exact, beta), 0, 0.25);
    usp_destroy(o);
  }
}

/* A problem in other units: the optimizer's parameter is shift + scale * the model's. */
typedef struct disguise {
  usp_problem inner;
  double scale[BOOK_SIZE];
  double shift[BOOK_SIZE];
} disguise;

static usp_visit undisguised(const usp_visit *v, double *beta) {
  const disguise *d = (const disguise *)v->context;
  usp_visit inner = *v;
  for (size_t j = 0; j < d->inner.n_parameters; j++)
    beta[j] = (v->beta[j] - d->shift[j]) / d->scale[j];
  inner.context = d->inner.context;
  inner.beta = beta;
  return inner;
}

static void disguised_sample(const usp_visit *v) {
  double beta[BOOK_SIZE];
  const usp_visit inner = undisguised(v, beta);
  ((const disguise *)v->context)->inner.sample(&inner);
}

static void disguised_gradient(const usp_visit *v, double *sum) {
  const disguise *d = (const disguise *)v->context;
  double beta[BOOK_SIZE], own[BOOK_SIZE] = {0};
  const usp_visit inner = undisguised(v, beta);
  d->inner.gradient(&inner, own);
  for (size_t j = 0; j < d->inner.n_parameters; j++) sum[j] += own[j] / d->scale[j];
}

static void disguised_mixture_prox(void *context, double *beta, const double *metric, double step) {
  const disguise *d = (const disguise *)context;
  for (size_t j = 0; j < 5; j += j ? 1 : 3) {
    const usp_term box = usp_box(j, 1, d->shift[j] + 1e-6 * d->scale[j],
                                 j ? HUGE_VAL : d->shift[j] + (1 - 1e-6) * d->scale[j]);
    usp_prox(&box, 1, beta, metric, step);
  }
}

static void units_and_centring_leave_the_answer_alone(void) {
  usp_rng rng = usp_seed(11);
  usp_options options = usp_defaults();
  options.tolerance = 0.1;
  for (int trial = 0; trial < 30; trial++) {
    book *b = new_book((book_kind)(trial % BOOK_KINDS));
    disguise d = {book_simulate(b, 1), {0}, {0}};
    usp_problem problem = usp_problem_defaults(b->n_parameters, b->n_units, &d);
    problem.sample = disguised_sample;
    problem.gradient = disguised_gradient;
    problem.prox = d.inner.prox ? disguised_mixture_prox : NULL;
    double beta[BOOK_SIZE];
    for (size_t j = 0; j < b->n_parameters; j++) {
      const double choice = usp_uniform(&rng), power = floor(3 * usp_uniform(&rng)) - 1;
      d.scale[j] = choice < 0.7 ? pow(1e8, power) : 1;
      d.shift[j] = choice < 0.7 ? 0 : 1e8 * power;
      beta[j] = d.shift[j] + d.scale[j] * b->start[j];
    }
    usp_result result;
    MUST(usp_minimize(&problem, &options, beta, &result, &test_error));
    for (size_t j = 0; j < b->n_parameters; j++) beta[j] = (beta[j] - d.shift[j]) / d.scale[j];
    const book_maximum exact = book_maximise(b, b->truth);
    if (!CHECK(result.outcome == USP_CONVERGED)) printf("  %d: %s\n", trial, test_error.message);
    NEAR(book_distance(b, &exact, beta), 0, 0.5);
  }
}

/* The constant and that covariate then correlate at 1 - 1e-15. */
static void a_covariate_may_be_shifted_by_1e8(void) {
  book *b = new_book(PROBIT);
  const usp_problem problem = book_simulate(b, 2);
  const book_maximum exact = book_maximise(b, b->truth);
  double beta[BOOK_SIZE];
  for (size_t row = 0; row < b->n_units; row++) b->x[row][1] += 1e8;
  CHECK(run_from(&problem, NULL, b->start, beta).outcome == USP_CONVERGED);
  beta[0] += 1e8 * beta[1];
  NEAR(book_distance(b, &exact, beta), 0, 0.25);
}

static void counts_metropolis(const usp_visit *v) {
  double *u = ((book *)v->context)->latent[v->unit];
  u[0] = usp_metropolis(counts_density, v, u[0], u + 1);
}

static void a_markov_sampler_is_allowed_for(void) {
  book *b = new_book(COUNTS);
  usp_options options = usp_defaults();
  double beta[BOOK_SIZE], squares = 0;
  options.tolerance = 0.1;
  for (options.seed = 1; options.seed <= 6; options.seed++) {
    usp_problem problem = book_simulate(b, 1);
    const book_maximum exact = book_maximise(b, b->truth);
    problem.sample = counts_metropolis;
    CHECK(run_from(&problem, &options, b->start, beta).outcome == USP_CONVERGED);
    squares += pow(book_distance(b, &exact, beta), 2) / 6;
  }
  CHECK(sqrt(squares) < 0.2);
}

/* Equal components are a saddle, at which the gradient is 0. */
static void a_saddle_is_left(void) {
  book *b = new_book(MIXTURE);
  const usp_problem problem = book_simulate(b, 1);
  const book_maximum exact = book_maximise(b, b->truth);
  const double start[] = {0.5, 70, 70, 180, 180};
  double beta[BOOK_SIZE];
  CHECK(run_from(&problem, NULL, start, beta).outcome == USP_CONVERGED);
  NEAR(fabs(beta[2] - beta[1]), exact.beta[2] - exact.beta[1], 0.3);
}

/* ---- Least squares on correlated columns in raw units, under terms of g ---- */

enum { SQUARES_ROWS = 40, SQUARES_MOST = 60 };

typedef struct regression {
  size_t n;
  double x[SQUARES_ROWS][SQUARES_MOST];
  double y[SQUARES_ROWS];
  usp_term term;
} regression;

static void squares_sample(const usp_visit *v) { (void)v; }

static void squares_gradient(const usp_visit *v, double *sum) {
  const regression *s = (const regression *)v->context;
  usp_add_scaled(sum, usp_dot(v->beta, s->x[v->unit], s->n) - s->y[v->unit], s->x[v->unit], s->n);
}

static void squares_prox(void *context, double *beta, const double *metric, double step) {
  usp_prox(&((const regression *)context)->term, 1, beta, metric, step);
}

static usp_problem squares_problem(size_t n, double spread, usp_term term) {
  regression *s = NEW(regression, 1);
  usp_rng rng = usp_seed(n);
  s->n = n;
  s->term = term;
  for (size_t i = 0; i < SQUARES_ROWS; i++) {
    const double common = usp_normal(&rng);
    for (size_t j = 0; j < n; j++)
      s->x[i][j] = j ? (1 + common + 0.3 * usp_normal(&rng)) * pow(spread, (double)(j % 3) - 1) : 1;
    s->y[i] = 2 * s->x[i][1] - s->x[i][2] / spread + usp_normal(&rng);
  }
  usp_problem problem = usp_problem_defaults(n, SQUARES_ROWS, s);
  problem.sample = squares_sample;
  problem.gradient = squares_gradient;
  problem.prox = squares_prox;
  return problem;
}

/* How far a proximal gradient step moves beta, in errors with the others held: 0 at a minimum. */
static double squares_residual(const usp_problem *problem, const double *beta) {
  const regression *s = (const regression *)problem->context;
  double gradient[SQUARES_MOST] = {0}, metric[SQUARES_MOST] = {0}, moved[SQUARES_MOST], sum = 0;
  usp_visit visit = {problem->context, beta, 0, 0, NULL, NULL};
  for (; visit.unit < SQUARES_ROWS; visit.unit++) {
    squares_gradient(&visit, gradient);
    for (size_t j = 0; j < s->n; j++) metric[j] += pow(s->x[visit.unit][j], 2);
  }
  for (size_t j = 0; j < s->n; j++) moved[j] = beta[j] - gradient[j] / metric[j];
  usp_prox(&s->term, 1, moved, metric, SQUARES_ROWS);
  for (size_t j = 0; j < s->n; j++) sum += metric[j] * pow(moved[j] - beta[j], 2);
  return sqrt(sum);
}

/* Among them a lasso with more columns than rows, and a ridge that alone identifies the model. */
static void every_term_is_met_exactly_under_a_full_metric(void) {
  usp_term terms[8]; /* tcc cannot initialise an array from calls that return structs */
  terms[0] = usp_lasso(1, 11, 0.05);
  terms[1] = usp_lasso(1, 59, 0.05);
  terms[2] = usp_elastic_net(1, 59, 0, 0.1);
  terms[3] = usp_box(1, 11, 0, HUGE_VAL);
  terms[4] = usp_fixed(3, 2, 0.5);
  terms[5] = usp_simplex(1, 11, 0);
  terms[6] = usp_positive_definite(2, 3, 0);
  terms[7] = usp_sphere(1, 4);
  const double start[SQUARES_MOST] = {0};
  for (size_t trial = 0; trial < 2 * COUNT(terms); trial++) {
    const usp_term term = terms[trial / 2];
    const double spread = trial % 2 ? (term.kind == USP_TERM_DEFINITE ? 3 : 100) : 1;
    const usp_problem problem = squares_problem(usp_max(term.count + 1, 12), spread, term);
    double beta[SQUARES_MOST];
    size_t n_zeros = 0;
    if (!CHECK(run_from(&problem, NULL, start, beta).outcome == USP_CONVERGED))
      printf("  %zu: %s\n", trial, test_error.message);
    NEAR(squares_residual(&problem, beta), 0, 1e-3);
    for (size_t j = 0; j < problem.n_parameters; j++) n_zeros += beta[j] == 0;
    CHECK(n_zeros > 0 || (trial / 2 > 1 && trial / 2 != 3 && trial / 2 != 5));
  }
}

/* ---- Where it cannot converge, it says why ---- */

static usp_diagnosis diagnose(const usp_problem *problem, const usp_options *options,
                              const double *start, usp_outcome expected) {
  usp_optimizer *o;
  MUST(usp_create(problem, options, start, &o, &test_error));
  CHECK(usp_step(o, USP_ALL) == expected &&
        usp_all_finite(usp_result_of(o)->estimate, problem->n_parameters));
  const usp_diagnosis diagnosis = *usp_diagnosis_of(o);
  usp_destroy(o);
  return diagnosis;
}

/* Probit regression with a free sigma, whose ridge is curved. */
static void free_sigma_sample(const usp_visit *v) {
  book *b = (book *)v->context;
  const bool up = b->y[v->unit] > 0;
  b->latent[v->unit][0] = usp_truncated_normal(v->rng, linear(b, v->unit, v->beta), exp(v->beta[3]),
                                               up ? 0 : -HUGE_VAL, up ? HUGE_VAL : 0);
}

static void logistic_gradient(const usp_visit *v, double *sum) {
  const book *b = (const book *)v->context;
  subtract_row(b, v->unit, b->y[v->unit] - logistic(fmax(linear(b, v->unit, v->beta), -700)), sum);
}

static void flat_directions_are_named(void) {
  const double zeros[SQUARES_MOST] = {0};
  usp_problem problem = squares_problem(6, 100, usp_lasso(0, 0, 0));
  regression *s = (regression *)problem.context;
  for (size_t i = 0; i < SQUARES_ROWS; i++) s->x[i][4] = 0.3 * s->x[i][1] - 7;
  usp_diagnosis d = diagnose(&problem, NULL, zeros, USP_HIT_LIMIT);
  CHECK(d.cause == USP_CAUSE_FLAT && strstr(d.message, "parameters 0, 1 and 4:"));
  s->term = usp_fixed(4, 1, 0);
  CHECK(diagnose(&problem, NULL, zeros, USP_CONVERGED).cause == USP_CAUSE_NONE);
  for (size_t i = 0; i < SQUARES_ROWS; i++) s->x[i][2] = 0;
  d = diagnose(&problem, NULL, zeros, USP_HIT_LIMIT);
  CHECK(d.cause == USP_CAUSE_FLAT && d.n_parameters == 1 && d.parameters[0] == 2);

  book *b = new_book(PROBIT);
  usp_options options = usp_defaults();
  options.max_iterations = 1000;
  problem = book_simulate(b, 1);
  b->kind = TOBIT;
  problem.n_parameters = 4;
  problem.sample = free_sigma_sample;
  d = diagnose(&problem, &options, zeros, USP_HIT_LIMIT);
  CHECK(d.cause == USP_CAUSE_FLAT && d.parameters[d.n_parameters - 1] == 3);

  problem.n_parameters = 3; /* separation: the maximum is at infinity */
  problem.sample = squares_sample;
  problem.gradient = logistic_gradient;
  for (size_t row = 0; row < b->n_units; row++) b->y[row] = b->x[row][2] > 50;
  CHECK(diagnose(&problem, NULL, zeros, USP_HIT_LIMIT).cause == USP_CAUSE_FLAT);
}

static void too_much_noise_is_named_with_the_iterations_needed(void) {
  book *b = new_book(PROBIT);
  const usp_problem problem = book_simulate(b, 1);
  usp_options options = usp_defaults();
  options.tolerance = 0.01;
  options.max_iterations = 200;
  const usp_diagnosis d = diagnose(&problem, &options, b->start, USP_HIT_LIMIT);
  CHECK(d.cause == USP_CAUSE_NOISE && d.iterations > 200 &&
        strstr(d.message, "iterations would do"));
  options.max_iterations = 2 * d.iterations;
  diagnose(&problem, &options, b->start, USP_CONVERGED);
  options.max_iterations = 6;
  CHECK(diagnose(&problem, &options, b->start, USP_HIT_LIMIT).cause == USP_CAUSE_UNFINISHED);
}

static void reversed_gradient(const usp_visit *v, double *sum) {
  const book *b = (const book *)v->context;
  double own[BOOK_SIZE] = {0};
  book_entries[b->kind].gradient(v, own);
  usp_add_scaled(sum, -1, own, b->n_parameters);
}

static void overwriting_gradient(const usp_visit *v, double *sum) {
  sum[1] = 0;
  censored_gradient(v, sum);
}

static void zero_hessian(const usp_visit *v, double *sum) { (void)v, *sum += 0; }

static void negated_hessian(const usp_visit *v, double *sum) {
  for (int j = 0; j < 3; j++) sum[j] -= pow(((const book *)v->context)->x[v->unit][j], 2);
}

static double probit_loss(const usp_visit *v) {
  const book *b = (const book *)v->context;
  return pow(b->latent[v->unit][0] - linear(b, v->unit, v->beta), 2) / 2;
}

static void check_mistake(const usp_problem *problem, const char *in_run, const char *in_check) {
  const book *b = (const book *)problem->context;
  double beta[BOOK_SIZE];
  usp_result result;
  usp_copy(beta, b->start, BOOK_SIZE);
  REFUSED(usp_minimize(problem, NULL, beta, &result, &test_error), USP_ERROR_MODEL, in_run);
  CHECK(result.outcome == USP_DIVERGED && usp_all_finite(beta, b->n_parameters));
  if (in_check)
    REFUSED(usp_check_derivatives(problem, NULL, probit_loss, b->truth, &test_error),
            USP_ERROR_MODEL, in_check);
}

static void mistakes_are_named(void) {
  for (int kind = 0; kind < BOOK_KINDS; kind++) {
    usp_problem problem = book_simulate(new_book((book_kind)kind), 1);
    problem.gradient = reversed_gradient;
    check_mistake(&problem, "wrong sign", kind == PROBIT ? "gradient[0] has the wrong sign" : NULL);
  }
  book *b = new_book(PROBIT);
  usp_problem problem = book_simulate(b, 1);
  MUST(usp_check_derivatives(&problem, NULL, probit_loss, b->truth, &test_error));
  problem.hessian = zero_hessian;
  check_mistake(&problem, "`hessian` is zero or negative", "hessian[0] is zero");
  problem.hessian = negated_hessian;
  check_mistake(&problem, "`hessian` is zero or negative", "hessian[0] has the wrong sign");
  problem.hessian = NULL;
  problem.gradient = overwriting_gradient;
  check_mistake(&problem, "parameter 1: write sum[j] +=", "parameter 1: write sum[j] +=");
}

/* ---- Too many parameters for a matrix ---- */

/* Lines in raw units, each through its own WIDE_EACH points: y = a + b t + xi + e, with xi and e
   standard normal. The estimates are those of least squares, with an error variance of 2. */
enum { WIDE_LINES = 150, WIDE_EACH = 4, WIDE_UNITS = WIDE_LINES * WIDE_EACH };

typedef struct lines {
  double y[WIDE_UNITS];
  double xi[WIDE_UNITS];
  double origin; /* of t */
  double l1;     /* on the slopes */
} lines;

static double line_unit(size_t line) { return pow(1e4, (double)(line % 3) - 1); }

static double line_time(const lines *m, size_t unit) {
  return (m->origin + (double)(unit % WIDE_EACH) - 1.5) * line_unit(unit / WIDE_EACH);
}

static double line_residual(const usp_visit *v) {
  const lines *m = (const lines *)v->context;
  const size_t line = v->unit / WIDE_EACH;
  return m->y[v->unit] - v->beta[line] - v->beta[WIDE_LINES + line] * line_time(m, v->unit);
}

static void lines_sample(const usp_visit *v) {
  ((lines *)v->context)->xi[v->unit] = line_residual(v) / 2 + sqrt(0.5) * usp_normal(v->rng);
}

static void lines_gradient(const usp_visit *v, double *sum) {
  const lines *m = (const lines *)v->context;
  const double residual = line_residual(v) - m->xi[v->unit];
  sum[v->unit / WIDE_EACH] -= residual;
  sum[WIDE_LINES + v->unit / WIDE_EACH] -= residual * line_time(m, v->unit);
}

static void lines_prox(void *context, double *beta, const double *metric, double step) {
  for (size_t line = 0; line < WIDE_LINES; line++) {
    const usp_term term = usp_lasso(WIDE_LINES + line, 1, ((lines *)context)->l1 * line_unit(line));
    usp_prox(&term, 1, beta, metric, step);
  }
}

static usp_problem lines_problem(double origin, double l1) {
  lines *m = NEW(lines, 1);
  usp_rng rng = usp_seed(12);
  m->origin = origin;
  m->l1 = l1;
  for (size_t i = 0; i < WIDE_UNITS; i++) m->y[i] = 5 + sqrt(2.0) * usp_normal(&rng);
  usp_problem problem = usp_problem_defaults(2 * WIDE_LINES, WIDE_UNITS, m);
  problem.sample = lines_sample;
  problem.gradient = lines_gradient;
  problem.prox = l1 > 0 ? lines_prox : NULL;
  return problem;
}

static void a_wide_problem_converges_in_little_memory(void) {
  usp_options options = usp_defaults();
  options.tolerance = 0.1;
  for (int trial = 0; trial < 3; trial++) {
    const usp_problem problem =
        lines_problem(trial == 1 ? 2000 : 3, trial == 2 ? 1.0 / WIDE_UNITS : 0);
    const lines *m = (const lines *)problem.context;
    double *beta = NEW(double, 2 * WIDE_LINES), sum = 0;
    size_t n_wrong_zeros = 0;
    CHECK(run_from(&problem, &options, NEW(double, 2 * WIDE_LINES), beta).outcome == USP_CONVERGED);
    for (size_t line = 0; line < WIDE_LINES; line++) {
      const double *y = m->y + line * WIDE_EACH, got = beta[WIDE_LINES + line] * line_unit(line);
      const double slope =
          usp_shrink(1.5 * (y[3] - y[0]) + 0.5 * (y[2] - y[1]), 2 * m->l1 * WIDE_UNITS) / 5;
      sum +=
          pow(got - slope, 2) * 2.5 + pow(beta[line] + got * m->origin - usp_sum(y, 4) / 4, 2) * 2;
      n_wrong_zeros += (got == 0) != (slope == 0);
    }
    NEAR(sqrt(sum / (2 * WIDE_LINES)), 0, 0.1);
    CHECK(n_wrong_zeros <= 12); /* those within the noise of the threshold; 55 are zero */
  }
  usp_problem large = lines_problem(0, 0);
  large.n_parameters = 10000;
  CHECK(usp_size(&large, NULL) < 8000000);
}

/* Each slice ends in a checkpoint, which a new optimizer on other threads takes up. */
static void newton_runs_keep_their_bits_however_they_are_run(void) {
  usp_options options = usp_defaults();
  options.tolerance = 0.3;
  options.run_tasks = run_backwards;
  for (int trial = 0; trial < 3; trial++) {
    book *b = new_book(trial ? MIXTURE : GROWTH);
    const usp_problem problem = trial == 2 ? lines_problem(3, 1e-3) : book_simulate(b, 1);
    const double *start = trial == 2 ? NEW(double, 2 * WIDE_LINES) : b->start;
    double *whole = NEW(double, problem.n_parameters);
    options.n_threads = 1;
    run_from(&problem, &options, start, whole);
    usp_optimizer *o;
    MUST(usp_create(&problem, &options, start, &o, &test_error));
    const size_t size = usp_checkpoint(o, NULL, 0);
    unsigned char *bytes = NEW(unsigned char, size);
    n_waves = 0;
    for (size_t slice = 1; usp_step(o, 777 * slice * slice * slice) == USP_RUNNING; slice++) {
      CHECK(usp_checkpoint(o, bytes, size) == size);
      usp_destroy(o);
      options.n_threads = 1 + slice % 3;
      MUST(usp_create(&problem, &options, start, &o, &test_error));
      MUST(usp_restore(o, bytes, size, &test_error));
    }
    CHECK(same_bits(usp_result_of(o)->estimate, whole, problem.n_parameters) &&
          (n_waves > 0 || !trial));
    usp_destroy(o);
  }
}

static const test newton_tests[] = {TEST(textbook_models_converge_and_never_falsely),
                                    TEST(a_stopped_run_goes_on_from_its_checkpoint),
                                    TEST(units_and_centring_leave_the_answer_alone),
                                    TEST(a_covariate_may_be_shifted_by_1e8),
                                    TEST(a_markov_sampler_is_allowed_for),
                                    TEST(a_saddle_is_left),
                                    TEST(every_term_is_met_exactly_under_a_full_metric),
                                    TEST(flat_directions_are_named),
                                    TEST(too_much_noise_is_named_with_the_iterations_needed),
                                    TEST(mistakes_are_named),
                                    TEST(a_wide_problem_converges_in_little_memory),
                                    TEST(newton_runs_keep_their_bits_however_they_are_run),
                                    {NULL, NULL}};
