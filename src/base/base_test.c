/* Random numbers, checksums, linear algebra, the information matrix and the sweep. */
#include "../testing/check.h"

static void crc_matches_the_published_check_value(void) {
  CHECK(usp_crc32((const unsigned char *)"123456789", 9) == 0xcbf43926U);
}

static void random_numbers_have_the_right_moments(void) {
  usp_rng reference = {1234567}, rng = usp_seed(7);
  CHECK(usp_random_bits(&reference) ==
        UINT64_C(6457827717110365317)); /* SplitMix64's test vector */
  double uniform = 0, second = 0, fourth = 0;
  for (int i = 0; i < 100000; i++) {
    const double z = usp_normal(&rng);
    uniform += usp_uniform(&rng) / 1e5;
    second += z * z / 1e5;
    fourth += z * z * z * z / 1e5;
  }
  NEAR(uniform, 0.5, 0.004);
  NEAR(second, 1, 0.02);
  NEAR(fourth, 3, 0.13);
}

static void messages_are_formatted_and_cut_to_fit(void) {
  char text[48], little[6];
  usp_format(text, sizeof text, "%s %d %zu %d", "item", INT_MIN, (size_t)1000, 0);
  usp_format(little, sizeof little, "%s", "too long");
  CHECK(strcmp(text, "item -2147483648 1000 0") == 0 && strcmp(little, "too l") == 0);
}

static double *random_positive_definite(size_t n, usp_rng *rng) {
  double *root = NEW(double, 2 * n * n), *a = NEW(double, usp_times(n, n));
  for (size_t i = 0; i < 2 * n * n; i++) root[i] = usp_normal(rng);
  usp_cross(a, root, root, 2 * n, n);
  return a;
}

static void decompositions_reproduce_their_matrix(void) {
  usp_rng rng = usp_seed(1);
  for (size_t n = 1; n <= 9; n++) {
    const double *a = random_positive_definite(n, &rng);
    double work[81], vectors[81], inverse[81], product[81];
    usp_copy(work, a, n * n);
    usp_eigen(work, vectors, n);
    usp_multiply(product, a, vectors, n, n);
    for (size_t i = 0; i < n * n; i++) NEAR(product[i], vectors[i] * work[i % n * (n + 1)], 1e-10);
    for (size_t k = 1; k < n; k++) CHECK(work[k * (n + 1)] <= work[(k - 1) * (n + 1)]);
    usp_copy(work, a, n * n);
    CHECK(usp_cholesky(work, n));
    usp_cholesky_invert(inverse, work, n);
    usp_multiply(product, a, inverse, n, n);
    for (size_t i = 0; i < n * n; i++) NEAR(product[i], i % (n + 1) == 0, 1e-10);
    usp_copy(work, a, n * n);
    CHECK(usp_invert(product, work, n));
    for (size_t i = 0; i < n * n; i++) NEAR(product[i], inverse[i], 1e-10);
  }
}

/* With repeated, zero and negative eigenvalues among them. */
static void the_eigensystem_is_orthonormal_and_reproduces_its_matrix(void) {
  usp_rng rng = usp_seed(3);
  for (size_t n = 1; n <= 24; n++) {
    double *a = NEW(double, usp_times(n, n)), *work = NEW(double, usp_times(n, n));
    double *vectors = NEW(double, usp_times(n, n)), values[24], x[24];
    for (size_t rank = 0; rank < (n % 2 ? n : n / 3); rank++) {
      for (size_t i = 0; i < n; i++) x[i] = usp_normal(&rng);
      usp_add_outer(a, usp_normal(&rng), x, n);
    }
    usp_add_diagonal(a, n % 4 == 0, n);
    usp_copy(work, a, n * n);
    usp_eigensystem(work, values, vectors, n);
    for (size_t k = 0; k < n; k++) {
      usp_add_outer(a, -values[k], vectors + k * n, n);
      CHECK(k == 0 || values[k - 1] <= values[k]);
      for (size_t l = 0; l <= k; l++)
        NEAR(usp_dot(vectors + k * n, vectors + l * n, n), k == l, 1e-13);
    }
    NEAR(sqrt(usp_dot(a, a, n * n)), 0, 1e-11);
  }
}

/* Three blocks and two full rows, with and without a sandwich, against dense algebra. */
static void information_by_blocks_matches_the_dense_inverse(void) {
  enum { n = 9 };
  const size_t first[n] = {0, 0, 2, 2, 2, 5, 5, 0, 0};
  usp_rng rng = usp_seed(2);
  double *dense = random_positive_definite(n, &rng), *spread = random_positive_definite(n, &rng);
  double packed[2][n * n], inverse[n * n], half[n * n], sandwich[n * n], work[2 * n];
  usp_information info;
  usp_arena arena = usp_arena_on(NEW(char, 4096));
  usp_information_layout(&info, &arena, n);
  for (size_t i = 0; i < n; i++) {
    usp_information_add_row(&info, first[i]);
    dense[i * n + i] += 20;
    spread[i * n + i] += 20;
    for (size_t k = 0; k < first[i]; k++)
      dense[i * n + k] = dense[k * n + i] = spread[i * n + k] = spread[k * n + i] = 0;
    for (size_t k = first[i]; k <= i; k++) {
      packed[0][info.origin[i] + k] = dense[i * n + k];
      packed[1][info.origin[i] + k] = spread[i * n + k];
    }
  }
  info.root = packed[0];
  for (size_t i = 0; i < n; i++) usp_information_factor_row(&info, i, 0, 1e-9);
  CHECK(usp_invert(inverse, dense, n));
  usp_multiply(half, inverse, spread, n, n);
  usp_multiply(sandwich, half, inverse, n, n);
  for (size_t i = 0; i < n; i++) {
    info.spread = NULL;
    NEAR(usp_information_error(&info, &i, NULL, 1, work), sqrt(inverse[i * n + i]), 1e-12);
    info.spread = packed[1];
    NEAR(usp_information_error(&info, &i, NULL, 1, work), sqrt(sandwich[i * n + i]), 1e-12);
  }
}

static void combine_two_rows(const void *model, size_t i, usp_combination *sum) {
  usp_add_term(sum, i, 1);
  usp_add_term(sum, (7 * i + 3) % *(const size_t *)model, -2);
}

/* A size that fills neither its last panel nor its last band, against the dense inverse. */
static void panels_give_the_dense_inverse_on_every_kernel(void) {
  const size_t n = 77;
  const usp_options options = usp_defaults();
  usp_rng rng = usp_seed(3);
  double *dense = random_positive_definite(n, &rng), *inverse = NEW(double, n *n), errors[77];
  usp_add_diagonal(dense, 1, n);
  CHECK(usp_invert(inverse, (double *)memcpy(NEW(double, n *n), dense, n * n * sizeof *dense), n));
  for (int kernel = USP_KERNEL_BASELINE; kernel <= (int)usp_widest_kernel(); kernel++) {
    usp_delta delta = usp_delta_of(combine_two_rows, &n, n, 2);
    usp_information *info = &delta.information;
    usp_arena arena = usp_arena_on(NULL);
    usp_allocation allocation;
    usp_sweep sweep;
    size_t budget = USP_ALL;
    for (int placed = 0; placed < 2; placed++) {
      if (placed) MUST(usp_allocate(&arena, NULL, &allocation, &test_error));
      usp_information_layout(info, &arena, n);
      usp_sweep_layout(&sweep, &arena, &options, 2, 0, usp_panelled_delta_scratch(&delta));
    }
    info->algebra = usp_algebra_of((usp_kernel)kernel);
    info->root = NEW(double, usp_triangle(n));
    for (size_t i = 0; i < n; i++)
      usp_copy(info->root + usp_triangle(usp_information_add_row(info, 0)), dense + i * n, i + 1);
    CHECK(usp_takes_panels(info) && usp_find_factor(info, &sweep, 1e-9, &budget) &&
          usp_find_errors(&delta, &sweep, n, errors, &budget));
    for (size_t i = 0, k = 3; i < n; i++, k = (k + 7) % n)
      NEAR(errors[i], sqrt(inverse[i * n + i] - 4 * inverse[i * n + k] + 4 * inverse[k * n + k]),
           1e-10);
    usp_release(allocation);
  }
}

/* Rows of 150 numbers have that rank, and each one's whitened products give its own length. */
static void a_singular_triangle_is_factored_to_its_rank(void) {
  const size_t n = 290, width = 150;
  const usp_algebra *algebra = usp_algebra_of(usp_widest_kernel());
  usp_rng rng = usp_seed(4);
  double *rows = NEW(double, n *width), *root = NEW(double, usp_triangle(n));
  double *products = NEW(double, n *n), *panels = NEW(double, usp_panels_size(n));
  for (size_t i = 0; i < n * width; i++) rows[i] = usp_normal(&rng);
  for (size_t i = 0; i < n; i++) usp_apply(products + i * n, rows, rows + i * width, n, width);
  usp_add_gram(algebra, 1, rows, n, width, root, panels);
  for (size_t i = 0; i < n; i++)
    NEAR(root[usp_triangle(i) + i / 3], products[i * n + i / 3], 1e-10);
  CHECK(usp_factor_triangle(algebra, root, n, panels) == width);
  usp_substitute_rows(algebra, root, n, products, n, panels);
  for (size_t i = 0; i < n; i++)
    NEAR(usp_dot(products + i * n, products + i * n, n) /
             usp_dot(rows + i * width, rows + i * width, width),
         1, 1e-7);
}

static void add_wild_numbers(void *context, size_t unit, double *sums, void *scratch) {
  usp_rng rng = usp_seed(unit);
  (void)context, (void)scratch;
  for (size_t i = 0; i < 3; i++) sums[i] += exp(10 * usp_normal(&rng)) * usp_normal(&rng);
}

static void a_sweep_has_the_same_bits_however_it_is_run(void) {
  const usp_pass pass = usp_pass_of(add_wild_numbers, NULL, 1003, 3000, 3);
  const size_t budgets[] = {USP_ALL, 1, 10000, 250000};
  double first[3];
  n_waves = 0;
  for (size_t trial = 0; trial < 16; trial++) {
    usp_options options = usp_defaults();
    options.n_threads = 1 + trial / 4;
    options.run_tasks = run_backwards;
    usp_sweep sweep;
    usp_arena arena = usp_arena_on(NEW(char, 65536));
    usp_sweep_layout(&sweep, &arena, &options, pass.n_units, 3, 0);
    size_t budget = budgets[trial % 4];
    while (!usp_sweep_run(&sweep, &pass, &budget)) budget = budgets[trial % 4];
    if (trial == 0) usp_copy(first, sweep.total, 3);
    CHECK(same_bits(first, sweep.total, 3));
  }
  CHECK(n_waves > 0);
}

static const test base_tests[] = {TEST(crc_matches_the_published_check_value),
                                  TEST(random_numbers_have_the_right_moments),
                                  TEST(messages_are_formatted_and_cut_to_fit),
                                  TEST(decompositions_reproduce_their_matrix),
                                  TEST(the_eigensystem_is_orthonormal_and_reproduces_its_matrix),
                                  TEST(information_by_blocks_matches_the_dense_inverse),
                                  TEST(panels_give_the_dense_inverse_on_every_kernel),
                                  TEST(a_singular_triangle_is_factored_to_its_rank),
                                  TEST(a_sweep_has_the_same_bits_however_it_is_run),
                                  {NULL, NULL}};
