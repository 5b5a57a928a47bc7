/* Models of one's own, in raw units and from plain starts: time beside error, and beside lme4 if R
   has it. An error is the furthest that any parameter is from the exact maximum, in standard
   errors. Run it from the project's root. */
#include "common.h"
#include "textbook.h"

enum { SEEDS = 9, ITEMS = 5000, PERSONS = 2000, ANSWERS = 200 };

static book data;

/* Prints lme4's time and error, if it can be had. */
static void run_peer(const book_maximum *exact) {
  char command[200], line[400] = "";
  FILE *file = fopen("build/own.data", "w");
  if (!file) return;
  for (size_t row = 0; row < data.n_units * data.n_each; row++)
    fprintf(file, "%zu %.17g %.17g %.17g\n", row / data.n_each, data.y[row], data.x[row][1],
            data.x[row][2]);
  fclose(file);
  snprintf(command, sizeof command, "Rscript examples/bench/own.R %s build/own.data 2>/dev/null",
           book_entries[data.kind].name);
  FILE *peer = popen(command, "r");
  if (peer && fgets(line, sizeof line, peer)) {
    char *next;
    double beta[BOOK_SIZE] = {0};
    const double time = strtod(line, &next);
    for (size_t j = 0; j < data.n_parameters; j++) beta[j] = strtod(next, &next);
    printf("  lme4 %6.0f ms %6.3f", 1e3 * time, book_distance(&data, exact, beta));
  }
  if (peer) pclose(peer);
}

/* Medians over the seeds, on one data set. */
static void run_case(const char *name) {
  double times[SEEDS], errors[SEEDS];
  usp_options options = usp_defaults();
  int n_converged = 0;
  book_simulate(&data, 1);
  const book_maximum exact = book_maximise(&data, data.truth);
  for (size_t i = 0; i < SEEDS; i++) {
    const usp_problem problem = book_simulate(&data, 1);
    double beta[BOOK_SIZE];
    usp_result result;
    memcpy(beta, data.start, sizeof beta);
    options.seed = i + 1;
    const double began = seconds();
    n_converged +=
        !usp_minimize(&problem, &options, beta, &result, NULL) && result.outcome == USP_CONVERGED;
    times[i] = seconds() - began;
    errors[i] = book_distance(&data, &exact, beta);
  }
  printf("%-36s %d of %d converged %6.0f ms %6.3f", name, n_converged, SEEDS,
         1e3 * median(times, SEEDS), median(errors, SEEDS));
  if (data.kind >= COUNTS) run_peer(&exact);
  puts("");
}

/* Too many parameters for a matrix: 5000 items with a slope and an intercept each, whose normal
   answers depend on a known covariate and on a latent error. Least squares gives the maximum. */
static double covariate[PERSONS], answer[PERSONS][ANSWERS], latent[PERSONS][ANSWERS];

static size_t item_of(size_t person, size_t i) { return (person + i * (ITEMS / ANSWERS)) % ITEMS; }

static double wide_residual(const usp_visit *v, size_t i) {
  const double *line = v->beta + 2 * item_of(v->unit, i);
  return answer[v->unit][i] - line[0] - line[1] * covariate[v->unit];
}

static void wide_sample(const usp_visit *v) {
  for (size_t i = 0; i < ANSWERS; i++)
    latent[v->unit][i] = wide_residual(v, i) / 2 + sqrt(0.5) * usp_normal(v->rng);
}

static void wide_gradient(const usp_visit *v, double *sum) {
  for (size_t i = 0; i < ANSWERS; i++) {
    const double residual = wide_residual(v, i) - latent[v->unit][i];
    sum[2 * item_of(v->unit, i)] -= residual;
    sum[2 * item_of(v->unit, i) + 1] -= residual * covariate[v->unit];
  }
}

/* The root mean square error: g'I^-1 g over the parameters, for the exact gradient g. */
static double wide_error(const double *beta) {
  static double sums[ITEMS][5];
  double total = 0;
  for (usp_visit v = {NULL, beta, 0, 0, NULL, NULL}; v.unit < PERSONS; v.unit++)
    for (size_t i = 0; i < ANSWERS; i++) {
      const double x = covariate[v.unit] - 2000, r = wide_residual(&v, i),
                   terms[] = {1, x, x * x, r, r * x};
      for (size_t k = 0; k < 5; k++) sums[item_of(v.unit, i)][k] += terms[k] / 2;
    }
  for (size_t j = 0; j < ITEMS; j++) {
    const double *s = sums[j];
    total += (s[2] * s[3] * s[3] - 2 * s[1] * s[3] * s[4] + s[0] * s[4] * s[4]) /
             (s[0] * s[2] - s[1] * s[1]);
  }
  return sqrt(total / (2 * ITEMS));
}

static void run_wide(void) {
  static double beta[2 * ITEMS];
  usp_rng rng = usp_seed(1);
  for (size_t person = 0; person < PERSONS; person++) {
    covariate[person] = floor(1990 + 20 * usp_uniform(&rng));
    for (size_t i = 0; i < ANSWERS; i++)
      answer[person][i] = 0.1 * covariate[person] + sqrt(2.0) * usp_normal(&rng);
  }
  usp_problem problem = usp_problem_defaults(2 * ITEMS, PERSONS, NULL);
  problem.sample = wide_sample;
  problem.gradient = wide_gradient;
  usp_result result;
  const double began = seconds();
  const bool converged =
      !usp_minimize(&problem, NULL, beta, &result, NULL) && result.outcome == USP_CONVERGED;
  printf("10,000 parameters: %s in %.1f s and %.1f MB, rms error %.3f (stated %.3f)\n",
         converged ? "converged" : "NOT converged", seconds() - began,
         (double)usp_size(&problem, NULL) / 1e6, wide_error(beta), result.error);
}

int main(void) {
  book_open(&data, PROBIT, 1000, 1);
  run_case("probit on a calendar year, 1000");
  book_open(&data, TOBIT, 1000, 1);
  run_case("tobit in cents, 1000");
  book_open(&data, MIXTURE, 300, 1);
  run_case("mixture from wide variances, 300");
  book_open(&data, COUNTS, 100, 4);
  run_case("counts near 2, 100 groups of 4");
  data.truth[0] += 2;
  run_case("counts near 15, 100 groups of 4");
  book_open(&data, GROWTH, 20, 10);
  run_case("random slopes, 20 groups of 10");
  book_open(&data, GROWTH, 400, 5);
  run_case("random slopes, 400 groups of 5");
  run_wide();
  return 0;
}
