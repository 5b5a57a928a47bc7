/* The floor under any fit: one vector logistic for each response. Built with
   -Ofast -march=native. */
#include "common.h"

double vector_logistic_seconds(void) {
  enum { N = 4096, ROUNDS = 20000 };
  static float x[N];
  static volatile float sink;
  for (int i = 0; i < N; i++) x[i] = (float)(i % 97 - 48) * 0.05F;
  const double began = seconds();
  for (int round = 0; round < ROUNDS; round++) {
    float sum = 0;
    for (int i = 0; i < N; i++) sum += 1 / (1 + expf(x[i] + (float)round * 1e-5F));
    sink = sum;
  }
  (void)sink;
  return (seconds() - began) / N / ROUNDS;
}
