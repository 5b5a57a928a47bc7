/* Writes the large data sets that scale.sh times: large graded|binary|sparse PERSONS > FILE */
#include "common.h"

/* Five factors. */
static void write_dense(size_t n_persons, size_t n_items, size_t n_categories, usp_rng *rng) {
  unsigned char *q = simple_q(n_items, 5);
  usp_model *truth = made_up_factors(q, n_items, 5, n_categories, rng);
  int *codes = simulate_persons(truth, n_persons, rng);
  for (size_t j = 0; j < n_items; j++) printf("i%zu%c", j, j + 1 < n_items ? ',' : '\n');
  for (size_t i = 0; i < n_items * n_persons; i++) {
    putchar('0' + codes[i]);
    putchar((i + 1) % n_items ? ',' : '\n');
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
  const size_t n_persons = strtoul(argv[2], NULL, 10);
  if (strcmp(argv[1], "sparse") == 0) write_sparse(n_persons, &rng);
  else if (strcmp(argv[1], "binary") == 0) write_dense(n_persons, 80, 2, &rng);
  else write_dense(n_persons, 50, 5, &rng);
  return fflush(stdout) != 0;
}
