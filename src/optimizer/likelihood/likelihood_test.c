/* A likelihood of one's own, against closed forms. */
#include "../../testing/check.h"

enum { N_POINTS = 400, N_CELLS = 4 };

typedef struct line_data {
  double x[N_POINTS];
  double y[N_POINTS];
} line_data;

/* The noise grows with x, so the sandwich differs from the information. */
static line_data *noisy_line(double origin, double x_unit, double y_unit) {
  line_data *d = NEW(line_data, 1);
  usp_rng rng = usp_seed(41);
  for (size_t i = 0; i < N_POINTS; i++) {
    const double x = usp_normal(&rng);
    d->x[i] = x_unit * x;
    d->y[i] = y_unit * (origin + 0.5 * x + (0.3 + fabs(x)) * usp_normal(&rng));
  }
  return d;
}

/* The intercept, the slope and the residual variance. */
static double regression_unit(const usp_visit *v, double *score) {
  const line_data *d = v->context;
  const double x = d->x[v->unit], gap = d->y[v->unit] - v->beta[0] - v->beta[1] * x,
               variance = v->beta[2];
  score[0] += gap / variance;
  score[1] += gap * x / variance;
  score[2] += (gap * gap / variance - 1) / (2 * variance);
  return variance > 0 ? -(log(variance) + gap * gap / variance) / 2 : not_a_number();
}

static usp_likelihood likelihood_of(double (*unit)(const usp_visit *, double *), void *context,
                                    size_t n_parameters, size_t n_units) {
  usp_likelihood l;
  usp_likelihood_init(&l, sizeof l);
  l.unit = unit;
  l.context = context;
  l.n_parameters = n_parameters;
  l.n_units = n_units;
  return l;
}

typedef struct least_squares {
  double slope, variance, slope_error, white_error;
} least_squares;

static least_squares solve_line(const line_data *d) {
  double mean_x = 0, mean_y = 0, xx = 0, xy = 0, residuals = 0, meat = 0;
  for (size_t i = 0; i < N_POINTS; i++) mean_x += d->x[i] / N_POINTS, mean_y += d->y[i] / N_POINTS;
  for (size_t i = 0; i < N_POINTS; i++)
    xx += pow(d->x[i] - mean_x, 2), xy += (d->x[i] - mean_x) * (d->y[i] - mean_y);
  for (size_t i = 0; i < N_POINTS; i++) {
    const double gap = d->y[i] - mean_y - xy / xx * (d->x[i] - mean_x);
    residuals += gap * gap;
    meat += pow(gap * (d->x[i] - mean_x), 2);
  }
  return (least_squares){xy / xx, residuals / N_POINTS, sqrt(residuals / N_POINTS / xx),
                         sqrt(meat) / xx};
}

static void a_line_in_any_units_is_least_squares(void) {
  static const double cases[][3] = {
      {0, 1, 1}, {1000, 1, 1}, {3, 1e6, 1}, {3, 1e-6, 1e3}, {3, 1, 1e-5}};
  for (size_t i = 0; i < 2 * COUNT(cases); i++) {
    line_data *d = noisy_line(cases[i / 2][0], cases[i / 2][1], cases[i / 2][2]);
    const least_squares want = solve_line(d);
    usp_likelihood l = likelihood_of(regression_unit, d, 3, N_POINTS);
    usp_maximizer *run;
    l.sandwich = i % 2;
    MUST(usp_maximize(&l, NULL, NULL, (const double[]){0, 0, 1}, &run, &test_error));
    const usp_maximum *m = usp_maximum_of(run);
    if (!CHECK(m->outcome == USP_CONVERGED && m->se_status == USP_SE_OK))
      printf("  case %zu\n", i / 2);
    NEAR((m->estimate[1] - want.slope) / want.slope_error, 0, 0.01);
    NEAR(m->estimate[2] / want.variance, 1, 0.001);
    NEAR(m->se[1] / (l.sandwich ? want.white_error : want.slope_error), 1, 0.001);
    NEAR(m->covariance[4] / pow(m->se[1], 2), 1, 1e-9);
    NEAR(m->loglik, -N_POINTS * (log(want.variance) + 1) / 2, 1e-4);
    usp_maximizer_destroy(run);
  }
}

/* Each cell is a unit, with its count as the weight. */
static double cell_unit(const usp_visit *v, double *score) {
  score[v->unit] += 1 / v->beta[v->unit];
  return log(v->beta[v->unit]);
}

static void shares_keep_their_sum_ties_and_bounds(void) {
  const double counts[N_CELLS] = {50, 0, 110, 40}, lower[N_CELLS] = {0},
               start[N_CELLS] = {0.05, 0.85, 0.05, 0.05};
  const double constraints[][N_CELLS + 1] = {{1, 1, 1, 1, 1}, {2, 2, 2, 2, 2}, {1, 0, 0, -1, 0}};
  usp_likelihood l = likelihood_of(cell_unit, NULL, N_CELLS, N_CELLS);
  usp_map map;
  usp_maximizer *run;
  usp_map_init(&map, sizeof map);
  l.weights = counts;
  map.lower = lower;
  map.constraints = *constraints;
  map.n_constraints = COUNT(constraints);
  MUST(usp_maximize(&l, &map, NULL, start, &run, &test_error));
  const usp_maximum *m = usp_maximum_of(run);
  const double error = sqrt(0.55 * 0.45 / 200);
  CHECK(m->outcome == USP_CONVERGED && m->se_status == USP_SE_BOUNDARY && m->estimate[1] == 0 &&
        m->se[1] == 0);
  NEAR(m->estimate[0], 0.225, 1e-4);
  NEAR(m->estimate[3], m->estimate[0], 1e-12);
  NEAR(m->se[2], error, 1e-5);
  NEAR(m->covariance[2], -error * error / 2, 1e-6);
  usp_maximizer_destroy(run);
}

/* Rao's genetic linkage: the estimate of Dempster and others (1977), and Louis' (1982) error. */
static void linkage(void *context, const double *x, double *beta, double *jacobian) {
  static const double bases[N_CELLS] = {0.5, 0.25, 0.25, 0},
                      slopes[N_CELLS] = {0.25, -0.25, -0.25, 0.25};
  (void)context;
  for (size_t c = 0; c < N_CELLS; c++) beta[c] = bases[c] + (jacobian[c] = slopes[c]) * *x;
}

static void a_map_gives_the_linkage_and_its_error(void) {
  const double counts[N_CELLS] = {125, 18, 20, 34}, lower = 0, upper = 1, start = 0.01;
  usp_likelihood l = likelihood_of(cell_unit, NULL, N_CELLS, N_CELLS);
  usp_map map;
  usp_maximizer *run;
  usp_map_init(&map, sizeof map);
  l.weights = counts;
  map.apply = linkage;
  map.n_free = 1;
  map.lower = &lower;
  map.upper = &upper;
  MUST(usp_maximize(&l, &map, NULL, &start, &run, &test_error));
  const usp_maximum *m = usp_maximum_of(run);
  NEAR(*m->estimate, (15 + sqrt(53809.0)) / 394, 1e-4);
  NEAR(1 / *m->covariance, 377.5, 0.2);
  NEAR(m->se[3], sqrt(*m->covariance) / 4, 1e-9);
  usp_maximizer_destroy(run);
}

static void threads_slices_and_memory_change_no_bit_of_a_maximum(void) {
  usp_likelihood l = likelihood_of(regression_unit, noisy_line(3, 1, 1), 3, N_POINTS);
  const double start[] = {0, 0, 1};
  usp_options options = usp_defaults();
  usp_memory memory = {0};
  usp_maximizer *whole, *sliced;
  l.sandwich = true;
  MUST(usp_maximize(&l, NULL, NULL, start, &whole, &test_error));
  options.n_threads = 3;
  options.run_tasks = run_backwards;
  memory.capacity = usp_maximizer_size(&l, NULL, &options);
  memory.block = memset(temporary(memory.capacity, 1), 0xff, memory.capacity);
  options.memory = &memory;
  MUST(usp_maximizer_create(&l, NULL, &options, start, &sliced, &test_error));
  for (size_t i = 0; usp_maximizer_step(sliced, i % 2 ? 7000 : 300000) == USP_RUNNING;) i++;
  CHECK(same_bits(usp_maximum_of(whole)->estimate, usp_maximum_of(sliced)->estimate, 3));
  CHECK(same_bits(usp_maximum_of(whole)->covariance, usp_maximum_of(sliced)->covariance, 9));
  usp_maximizer_destroy(whole);
  usp_maximizer_destroy(sliced);
}

static void what_has_no_maximum_does_not_converge(void) {
  line_data *d = noisy_line(3, 1, 1);
  const usp_likelihood l = likelihood_of(regression_unit, d, 3, N_POINTS);
  const double contradiction[][4] = {{1, 1, 0, 1}, {1, 1, 0, 2}};
  usp_map map;
  usp_maximizer *run;
  for (size_t i = 0; i < N_POINTS; i++) d->x[i] = 2;
  for (int unsound = 0; unsound < 2; unsound++) {
    MUST(usp_maximize(&l, NULL, NULL, (const double[]){0, 0, unsound ? -1 : 1}, &run, &test_error));
    CHECK(usp_maximum_of(run)->outcome == (unsound ? USP_DIVERGED : USP_HIT_LIMIT));
    CHECK(usp_maximum_of(run)->se_status == (unsound ? USP_SE_SKIPPED : USP_SE_SINGULAR));
    usp_maximizer_destroy(run);
  }
  usp_map_init(&map, sizeof map);
  map.constraints = *contradiction;
  map.n_constraints = 2;
  REFUSED(usp_maximize(&l, &map, NULL, (const double[]){0, 0, 1}, &run, &test_error),
          USP_ERROR_MODEL, "constraint 1 contradicts");
  CHECK(!run);
}

static void regression_information(const usp_visit *v, double weight, double *triangle) {
  const line_data *d = v->context;
  const double x = d->x[v->unit], variance = v->beta[2],
               r = (d->y[v->unit] - v->beta[0] - v->beta[1] * x) / variance;
  const double entries[] = {1, x, x * x, r, r * x, r * r - 0.5 / variance};
  for (size_t i = 0; i < COUNT(entries); i++) triangle[i] += weight * entries[i] / variance;
}

/* The variance is tied to the slope, so the gradient by beta is not 0 and the map's bend counts. */
static void tie_variance_to_slope(void *context, const double *x, double *beta, double *jacobian) {
  (void)context;
  beta[0] = x[0], beta[1] = x[1], beta[2] = exp(3 * x[1]);
  jacobian[0] = jacobian[3] = 1, jacobian[5] = 3 * beta[2];
}

static void a_given_information_passes_through_a_curved_map(void) {
  usp_likelihood l = likelihood_of(regression_unit, noisy_line(2, 1, 1), 3, N_POINTS);
  const double start[] = {0, 0};
  usp_maximizer *differenced, *given;
  usp_map map;
  usp_map_init(&map, sizeof map);
  map.apply = tie_variance_to_slope;
  map.n_free = 2;
  MUST(usp_maximize(&l, &map, NULL, start, &differenced, &test_error));
  l.information = regression_information;
  MUST(usp_maximizer_create(&l, &map, NULL, start, &given, &test_error));
  while (usp_maximizer_step(given, 30000) == USP_RUNNING) {}
  const usp_maximum *a = usp_maximum_of(differenced), *b = usp_maximum_of(given);
  CHECK(a->outcome == USP_CONVERGED && b->outcome == USP_CONVERGED);
  for (size_t p = 0; p < 3; p++) {
    NEAR(b->parameters[p], a->parameters[p], 1e-3 * a->se[p]);
    NEAR(b->se[p] / a->se[p], 1, 1e-5);
  }
  usp_maximizer_destroy(differenced);
  usp_maximizer_destroy(given);
}

/* A person's y is normal, with the variance 1 + sd^2. */
static double spread_unit(const usp_visit *v, double *score) {
  const double y = ((const line_data *)v->context)->y[v->unit], variance = 1 + usp_square(*v->beta);
  *score = *v->beta * (y * y / variance - 1) / variance;
  return -(y * y / variance + log(variance)) / 2;
}

/* At 0 there is no slope. Starts lie there, and on both sides of where the curvature turns. */
static void a_standard_deviation_leaves_its_bound_if_it_should(void) {
  line_data *d = noisy_line(4, 1, 1);
  const usp_likelihood l = likelihood_of(spread_unit, d, 1, N_POINTS);
  const double lower = 0, upper = 12;
  usp_map map;
  usp_map_init(&map, sizeof map);
  map.lower = &lower;
  map.upper = &upper;
  for (int kind = 0; kind < 3; kind++)
    for (int place = 0; place <= 100; place++) {
      const double size = kind ? 0.7 + 0.4 * kind : 0.8, start = place * 0.03;
      usp_maximizer *run;
      for (size_t i = 0; i < N_POINTS; i++) d->y[i] = size;
      MUST(usp_maximize(&l, &map, NULL, &start, &run, &test_error));
      const usp_maximum *m = usp_maximum_of(run);
      CHECK(m->outcome == USP_CONVERGED);
      NEAR(*m->estimate, kind ? sqrt(size * size - 1) : 0, 0.02);
      usp_maximizer_destroy(run);
    }
}

static const test likelihood_tests[] = {TEST(a_standard_deviation_leaves_its_bound_if_it_should),
                                        TEST(a_line_in_any_units_is_least_squares),
                                        TEST(shares_keep_their_sum_ties_and_bounds),
                                        TEST(a_map_gives_the_linkage_and_its_error),
                                        TEST(threads_slices_and_memory_change_no_bit_of_a_maximum),
                                        TEST(what_has_no_maximum_does_not_converge),
                                        TEST(a_given_information_passes_through_a_curved_map),
                                        {NULL, NULL}};
