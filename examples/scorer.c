/* Scores one person under a saved model: scorer MODEL CODE...
   Link it to libusp.a, or compile it with USP_IMPLEMENTATION and USP_NO_FIT defined. */
#define USP_IFA
#include "../usp.h"
#include <stdio.h>
#include <stdlib.h>

static unsigned char saved[1 << 20];

static usp_status print_scores(const usp_model *model, usp_answers answers, usp_error *error) {
  double mean[USP_MAX_FACTORS], sd[USP_MAX_FACTORS];
  void *work = malloc(usp_work_size(model));
  usp_scores scores = usp_scores_defaults();
  scores.mean = mean;
  scores.sd = sd;
  const usp_status status = usp_score(model, answers, work, &scores, error);
  for (size_t k = 0; status == USP_OK && k < usp_shape_of(model)->n_dimensions; k++)
    printf("%.3f (%.3f)\n", mean[k], sd[k]);
  free(work);
  return status;
}

int main(int n_words, char **words) {
  FILE *file = n_words > 2 ? fopen(words[1], "rb") : NULL;
  if (!file) return fputs("usage: scorer MODEL CODE...\n", stderr), 2;
  const size_t size = fread(saved, 1, sizeof saved, file), n = (size_t)n_words - 2;
  fclose(file);
  int *codes = malloc(n * sizeof *codes);
  for (size_t j = 0; codes && j < n; j++) codes[j] = (int)strtol(words[j + 2], NULL, 10);

  usp_model *model;
  usp_error error;
  const bool failed = usp_model_load(saved, size, NULL, &model, &error) ||
                      print_scores(model, (usp_answers){n, codes, NULL}, &error);
  if (failed) fprintf(stderr, "%s\n", error.message);
  usp_model_destroy(model);
  free(codes);
  return failed;
}
