/* What the benchmarks and the paper's studies share. */
#pragma once
#define USP_IFA
#define USP_LCA
#define USP_UPKEEP
#include "../simulate.h"
#include <string.h>
#include <time.h>

static inline double seconds(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return (double)t.tv_sec + (double)t.tv_nsec / 1e9;
}

static inline int ascending(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* Sorts the values. */
static inline double median(double *values, size_t n) {
  qsort(values, n, sizeof *values, ascending);
  return (values[(n - 1) / 2] + values[n / 2]) / 2;
}

/* A Q matrix from a digit for each item, whose bit k is column k; letters go on from a = 10. */
static inline unsigned char *q_from(const char *digits, size_t n_columns) {
  unsigned char *q = zeros(strlen(digits), n_columns);
  for (size_t i = 0; digits[i / n_columns]; i++) {
    const char digit = digits[i / n_columns];
    q[i] = (unsigned char)((digit <= '9' ? digit - '0' : digit - 'a' + 10) >> i % n_columns & 1);
  }
  return q;
}

/* The paper's three designs. */
#define STUDY_1 "11111222223333333333"
#define STUDY_2 "1111111111222222222244444444448888888888gggggggggg3569achiko3569achiko7bdejlmpqs"
#define STUDY_3 "12481248124835697bde"

/* Seconds for one logistic, on the widest vectors that the compiler and libm have for this CPU. */
double vector_logistic_seconds(void);
