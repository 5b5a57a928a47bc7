/* Writes the large data sets that scale.sh times: large dense|sparse PERSONS > FILE */
#include "common.h"

static void write_dense(size_t n_persons, usp_rng *rng) {
  unsigned char *q = simple_q(50, 5);
  usp_model *truth = made_up_factors(q, 50, 5, 5, rng);
  int *codes = simulate_persons(truth, n_persons, rng);
  for (int j = 0; j < 50; j++) printf("i%d%c", j, j < 49 ? ',' : '\n');
  for (size_t i = 0; i < 50 * n_persons; i++) {
    putchar('0' + codes[i]);
    putchar(i % 50 < 49 ? ',' : '\n');
  }
  usp_model_destroy(truth);
  free(codes);
  free(q);
}

/* 40 answers each, to 5000 items. */
static void write_sparse(size_t n_persons, usp_rng *rng) {
  unsigned char *q = simple_q(5000, 1);
  usp_model *truth = made_up_factors(q, 5000, 1, 2, rng);
  puts("id,item,resp");
  for (size_t person = 0; person < n_persons; person++) {
    const double ability = usp_normal(rng);
    for (size_t i = 0; i < 40; i++) {
      const size_t item = 125 * i + (size_t)(125 * usp_uniform(rng));
      double chances[2];
      must(usp_probabilities(truth, item, &ability, chances, &last_error));
      printf("%zu,%zu,%d\n", person, item, usp_uniform(rng) < chances[1]);
    }
  }
  usp_model_destroy(truth);
  free(q);
}

int main(int argc, char **argv) {
  usp_rng rng = usp_seed(1);
  if (argc != 3) return 2;
  (strcmp(argv[1], "sparse") == 0 ? write_sparse : write_dense)(strtoul(argv[2], NULL, 10), &rng);
  return fflush(stdout) != 0;
}
