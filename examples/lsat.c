/* Fits one factor to an array of answers. Given a path, it also saves the model there. */
#define USP_IMPLEMENTATION
#define USP_IFA
#include "lsat.h"
#include "../usp.h"
#include <stdio.h>

static bool save(const usp_model *model, const char *path) {
  unsigned char bytes[1024];
  const size_t size = usp_model_save(model, NULL, bytes, sizeof bytes);
  FILE *file = size <= sizeof bytes ? fopen(path, "wb") : NULL;
  const bool written = file && fwrite(bytes, 1, size, file) == size;
  return file && fclose(file) == 0 && written;
}

int main(int argc, char **argv) {
  static int codes[LSAT_PERSONS * LSAT_ITEMS];
  lsat_rows(codes);
  const usp_responses responses = usp_dense(codes, LSAT_PERSONS, LSAT_ITEMS);
  usp_fit *fit;
  usp_error error;
  if (usp_ifa_fit(&responses, NULL, NULL, &fit, &error)) {
    fprintf(stderr, "%s\n", error.message);
    return 1;
  }

  const usp_summary *summary = usp_fit_summary(fit);
  const usp_ifa_result *result = usp_ifa_result_of(fit);
  printf("LSAT section 7: log-likelihood %.3f after %d iterations\n", summary->loglik,
         (int)summary->iterations);
  puts("item  loading (se)    intercept (se)");
  for (int j = 0; j < LSAT_ITEMS; j++)
    printf("%4d  %.3f (%.3f)   %.3f (%.3f)\n", j + 1, result->estimate->loadings[j],
           result->se->loadings[j], result->estimate->intercepts[j], result->se->intercepts[j]);

  const bool ok =
      summary->outcome == USP_CONVERGED && (argc < 2 || save(usp_fit_model(fit), argv[1]));
  usp_fit_destroy(fit);
  return !ok;
}
