/* The stock proximal operators against brute force and their conditions of optimality. */
#include "../testing/check.h"

static void penalties_and_boxes_compose_exactly(void) {
  usp_rng rng = usp_seed(3);
  for (int trial = 0; trial < 200; trial++) {
    const double l1 = usp_uniform(&rng), l2 = usp_uniform(&rng), lower = usp_normal(&rng) - 1,
                 step = 2 * usp_uniform(&rng);
    usp_term terms[4];
    terms[0] = usp_box(1, 3, lower, lower + 2);
    terms[1] = usp_elastic_net(0, 3, l1, l2);
    terms[2] = usp_lasso(2, 2, 0.3);
    terms[3] = usp_fixed(4, 1, 7);
    double point[6], beta[6], metric[6];
    for (size_t i = 0; i < 6; i++) {
      point[i] = beta[i] = usp_normal(&rng);
      metric[i] = exp(usp_normal(&rng));
    }
    usp_prox(terms, COUNT(terms), beta, metric, step);
    for (size_t i = 0; i < 4; i++) {
      double best = 0, least = 1e300;
      for (int k = -5000; k <= 5000; k++) {
        const double x = i ? fmin(fmax(k / 1e3, lower), lower + 2) : k / 1e3;
        const double value = (i < 3 ? l1 * fabs(x) + l2 * x * x : 0) + (i > 1 ? 0.3 * fabs(x) : 0) +
                             metric[i] * pow(x - point[i], 2) / (2 * step);
        if (value < least) best = x;
        least = fmin(least, value);
      }
      NEAR(beta[i], best, 1e-3);
    }
    CHECK(beta[4] == 7 && beta[5] == point[5]);
  }
}

static double scaled_distance(const double *x, const double *y, const double *metric) {
  return metric[0] * pow(x[0] - y[0], 2) + metric[1] * pow(x[1] - y[1], 2) +
         metric[2] * pow(x[2] - y[2], 2);
}

/* With points inside, outside, at the centre, and with nothing along the cheapest axis. */
static void no_unit_vector_is_nearer_than_the_projection(void) {
  usp_rng rng = usp_seed(4);
  const usp_term sphere = usp_sphere(0, 3);
  for (int trial = 0; trial < 60; trial++) {
    double point[3], beta[3], metric[3], least = 1e300;
    for (int i = 0; i < 3; i++) {
      point[i] = beta[i] =
          trial == 0 || (trial % 3 == 0 && i == 0) ? 0 : usp_normal(&rng) * (trial % 2 ? 0.2 : 2);
      metric[i] = i == 0 ? 0.5 : trial % 5 == 0 ? 2 : 0.5 + exp(2 * usp_normal(&rng));
    }
    usp_prox(&sphere, 1, beta, metric, 1);
    for (int a = 0; a <= 60; a++)
      for (int b = 0; b < 120; b++) {
        const double x[3] = {cos(a * 0.05236), sin(a * 0.05236) * cos(b * 0.05236),
                             sin(a * 0.05236) * sin(b * 0.05236)};
        least = fmin(least, scaled_distance(x, point, metric));
      }
    NEAR(usp_dot(beta, beta, 3), 1, 1e-12);
    CHECK(scaled_distance(beta, point, metric) <= least + 1e-9);
  }
}

/* x is the projection of b on a convex set if no point y of it has (b - x)'D(y - x) > 0. */
static double lean_towards(const double *y, const double *x, const double *b, const double *metric,
                           size_t n) {
  double inner = 0;
  for (size_t i = 0; i < n; i++) inner += (b[i] - x[i]) * metric[i] * (y[i] - x[i]);
  return inner;
}

static void no_corner_of_the_simplex_is_nearer(void) {
  usp_rng rng = usp_seed(7);
  for (int trial = 0; trial < 300; trial++) {
    const size_t n = 1 + (size_t)trial % 6;
    const double least = trial % 2 ? 0 : 0.05;
    const usp_term term = usp_simplex(0, n, least);
    double b[6], x[6], metric[6], corner[6];
    for (size_t i = 0; i < n; i++) {
      b[i] = x[i] = usp_normal(&rng);
      metric[i] = exp(2 * usp_normal(&rng));
    }
    usp_prox(&term, 1, x, metric, 1);
    NEAR(usp_sum(x, n), 1, 1e-14);
    for (size_t k = 0; k < n; k++) {
      for (size_t i = 0; i < n; i++) corner[i] = i == k ? 1 - least * (double)(n - 1) : least;
      CHECK(x[k] >= least - 1e-15 && lean_towards(corner, x, b, metric, n) < 1e-9);
    }
  }
  const usp_term impossible = usp_simplex(0, 3, 0.5);
  double x[3] = {1, 1, 1};
  usp_prox(&impossible, 1, x, x, 1);
  CHECK(!is_finite(x[0]));
}

static void unpack(double *matrix, const double *triangle, size_t n, double off_diagonal) {
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k <= i; k++)
      matrix[i * n + k] = matrix[k * n + i] =
          triangle[usp_triangle(i) + k] * (k < i ? off_diagonal : 1);
}

static double least_eigenvalue(double *matrix, size_t n) {
  double vectors[25];
  usp_eigen(matrix, vectors, n);
  return matrix[n * n - 1];
}

/* At the projection, X - least and the multiplier D (X - b) are semidefinite and orthogonal. */
static void the_definite_projection_is_optimal(void) {
  usp_rng rng = usp_seed(8);
  for (int trial = 0; trial < 60; trial++) {
    const size_t n = 1 + (size_t)trial % 5, count = usp_triangle(n);
    const usp_term term = usp_positive_definite(0, n, 0.01);
    double b[15], x[15], metric[15], pull[15], matrix[25], multiplier[25];
    for (size_t i = 0; i < count; i++) {
      b[i] = x[i] = usp_normal(&rng);
      metric[i] = exp(usp_normal(&rng));
    }
    usp_prox(&term, 1, x, metric, 1);
    for (size_t i = 0; i < count; i++) pull[i] = metric[i] * (x[i] - b[i]);
    unpack(matrix, x, n, 1);
    unpack(multiplier, pull, n, 0.5);
    usp_add_diagonal(matrix, -0.01, n);
    NEAR(usp_dot(matrix, multiplier, n * n), 0, 1e-9);
    CHECK(least_eigenvalue(matrix, n) > -1e-12 && least_eigenvalue(multiplier, n) > -1e-9);
  }
}

static const test prox_tests[] = {TEST(penalties_and_boxes_compose_exactly),
                                  TEST(no_unit_vector_is_nearer_than_the_projection),
                                  TEST(no_corner_of_the_simplex_is_nearer),
                                  TEST(the_definite_projection_is_optimal),
                                  {NULL, NULL}};
