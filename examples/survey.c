/* Fits five correlated factors to a simulated survey, and scores its first respondent. */
#define USP_IMPLEMENTATION
#define USP_IFA
#include "simulate.h"

enum { PERSONS = 3000, ITEMS = 25, FACTORS = 5, CATEGORIES = 5 };

int main(void) {
  usp_rng rng = usp_seed(1);
  unsigned char *q = simple_q(ITEMS, FACTORS);
  usp_model *truth = made_up_factors(q, ITEMS, FACTORS, CATEGORIES, &rng);
  int *codes = simulate_persons(truth, PERSONS, &rng);

  const usp_responses responses = usp_dense(codes, PERSONS, ITEMS);
  const usp_ifa_spec spec = confirmatory(q, ITEMS, FACTORS);
  usp_fit *fit;
  must(usp_ifa_fit(&responses, &spec, NULL, &fit, &last_error));

  const usp_summary *summary = usp_fit_summary(fit);
  const usp_ifa_result *result = usp_ifa_result_of(fit);
  printf("Simulated survey: log-likelihood %.1f, Monte Carlo error %.3f standard errors\n",
         summary->loglik, summary->error);
  puts("item  factor  loading (se)    truth");
  for (int j = 0; j < 2 * FACTORS; j++) {
    const int i = j * FACTORS + j % FACTORS;
    printf("%4d  %6d  %.3f (%.3f)   %.3f\n", j + 1, j % FACTORS + 1, result->estimate->loadings[i],
           result->se->loadings[i], usp_ifa_parameters_of(truth)->loadings[i]);
  }

  double eap[FACTORS], sd[FACTORS];
  usp_scores scores = usp_scores_defaults();
  scores.mean = eap;
  scores.sd = sd;
  void *work = zeros(usp_work_size(usp_fit_model(fit)), 1);
  must(
      usp_score(usp_fit_model(fit), (usp_answers){ITEMS, codes, NULL}, work, &scores, &last_error));
  printf("The first respondent:");
  for (int k = 0; k < FACTORS; k++) printf(" %.2f (%.2f)", eap[k], sd[k]);
  puts("");

  const bool converged = summary->outcome == USP_CONVERGED;
  usp_fit_destroy(fit);
  usp_model_destroy(truth);
  free(work);
  free(codes);
  free(q);
  return !converged;
}
