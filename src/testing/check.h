/* The test program's checks and small helpers. */
#ifndef TESTING_CHECK_H
#define TESTING_CHECK_H
#include "../../usp.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

static bool test_failed;
static usp_error test_error;

static bool check(bool ok, const char *file, int line, const char *what) {
  if (!ok) printf("%s:%d: %s\n", file, line, what);
  test_failed = test_failed || !ok;
  return ok;
}

static bool is_finite(double x) {
  uint64_t bits;
  memcpy(&bits, &x, sizeof bits);
  return (bits >> 52 & 0x7ff) != 0x7ff;
}

static double not_a_number(void) {
  const volatile uint64_t bits = UINT64_C(0x7ff8000000000000);
  const uint64_t copy = bits;
  double x;
  memcpy(&x, &copy, sizeof x);
  return x;
}

static void check_near(double got, double want, double tolerance, const char *file, int line,
                       const char *what) {
  if (!check(is_finite(got) && fabs(got - want) <= tolerance, file, line, what))
    printf("  got %.9g, wanted %.9g within %g\n", got, want, tolerance);
}

static void check_refusal(usp_status got, usp_status want, const char *words, const char *file,
                          int line) {
  if (!check(got == want && test_error.status == want && strstr(test_error.message, words), file,
             line, words))
    printf("  got status %d: %s\n", (int)got, got ? test_error.message : "");
}

#define CHECK(condition) check(condition, __FILE__, __LINE__, #condition)
#define NEAR(got, want, tolerance) check_near(got, want, tolerance, __FILE__, __LINE__, #got)

/* The call must fail with the status, and test_error's message must contain the words. */
#define REFUSED(call, status, words) check_refusal(call, status, words, __FILE__, __LINE__)

/* The call must work; nothing after it could be tested otherwise. */
#define MUST(call) \
  do { \
    if ((call) != USP_OK) { \
      printf("%s:%d: %s\n", __FILE__, __LINE__, test_error.message); \
      exit(1); \
    } \
  } while (0)

/* Zeroed memory that lasts until the end of the test. */
static void *test_blocks[20000];
static size_t n_test_blocks;

static void *temporary(size_t count, size_t size) {
  void *block = calloc(count * size + 1, 1);
  if (!block || n_test_blocks == COUNT(test_blocks)) exit(1);
  return test_blocks[n_test_blocks++] = block;
}

static void free_temporaries(void) {
  while (n_test_blocks > 0) free(test_blocks[--n_test_blocks]);
}

#define NEW(type, n) ((type *)temporary(n, sizeof(type)))

static bool same_bits(const double *a, const double *b, size_t n) {
  return memcmp((const void *)a, (const void *)b, n * sizeof *a) == 0;
}

static double logistic(double x) { return 1 / (1 + exp(-x)); }

/* A job system that runs its tasks last to first, which is as good a test of order as
   threads are. */
static size_t n_waves;

static void run_backwards(void *host, size_t n_tasks, void (*task)(void *job, size_t i),
                          void *job) {
  (void)host;
  n_waves++;
  while (n_tasks-- > 0) task(job, n_tasks);
}

/* An allocator that hands out garbage, counts its blocks and fails when its fuse reaches 0. */
typedef struct ledger {
  int n_live;
  int fuse;
} ledger;

static void *ledger_allocate(void *context, size_t size) {
  ledger *l = (ledger *)context;
  void *block = l->fuse-- == 0 ? NULL : malloc(size);
  l->n_live += block != NULL;
  return block ? memset(block, 0xa5, size) : NULL;
}

static void ledger_release(void *context, void *block) {
  ((ledger *)context)->n_live--;
  free(block);
}

static usp_memory ledger_memory(ledger *l) {
  const usp_memory memory = {NULL, 0, 0, ledger_allocate, ledger_release, l};
  return memory;
}

/* The standard errors from the Hessian of a log-likelihood, by central differences. */
static double *numeric_errors(double (*loglik)(const double *x, void *context), double *x, size_t n,
                              double h, void *context) {
  double *hessian = NEW(double, usp_times(n, n)), *inverse = NEW(double, usp_times(n, n)),
         *errors = NEW(double, n);
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k <= i; k++) {
      for (int corner = 0; corner < 4; corner++) {
        const double a = corner & 1 ? h : -h, b = corner & 2 ? h : -h, xi = x[i], xk = x[k];
        x[i] += a;
        x[k] += b;
        hessian[i * n + k] -= loglik(x, context) / (4 * a * b);
        x[k] = xk;
        x[i] = xi;
      }
      hessian[k * n + i] = hessian[i * n + k];
    }
  CHECK(usp_invert(inverse, hessian, n));
  for (size_t i = 0; i < n; i++) errors[i] = sqrt(inverse[i * n + i]);
  return errors;
}

typedef struct test {
  const char *name;
  void (*run)(void);
} test;

#define TEST(name) \
  { #name, name }

#endif
