/* Fits DINA to a simulated test of three skills, and diagnoses one student. */
#define USP_IMPLEMENTATION
#define USP_LCA
#include "simulate.h"

enum { STUDENTS = 2000, ITEMS = 9, SKILLS = 3 };

static const unsigned char q[ITEMS * SKILLS] = {1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1,
                                                0, 0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 0, 1};

int main(void) {
  usp_rng rng = usp_seed(1);
  usp_model *truth = made_up_skills(q, ITEMS, SKILLS, &rng);
  int *codes = simulate_persons(truth, STUDENTS, &rng);

  const usp_responses responses = usp_dense(codes, STUDENTS, ITEMS);
  const usp_lca_spec spec = diagnostic(q, ITEMS, SKILLS, USP_DINA);
  usp_fit *fit;
  must(usp_lca_fit(&responses, &spec, NULL, &fit, &last_error));
  const usp_lca_result *result = usp_lca_result_of(fit);
  puts("item  guessing  slipping");
  for (int j = 0; j < ITEMS; j++)
    printf("%4d  %8.3f  %8.3f\n", j + 1, result->guessing[j], result->slipping[j]);

  const int student[ITEMS] = {1, 1, 0, 1, USP_MISSING, 0, 1, 0, 0};
  double mastery[SKILLS];
  usp_scores scores = usp_scores_defaults();
  scores.mean = mastery;
  void *work = zeros(usp_work_size(usp_fit_model(fit)), 1);
  must(usp_score(usp_fit_model(fit), (usp_answers){ITEMS, student, NULL}, work, &scores,
                 &last_error));
  printf("The student has the skills with chances %.2f, %.2f and %.2f\n", mastery[0], mastery[1],
         mastery[2]);

  usp_fit_destroy(fit);
  usp_model_destroy(truth);
  free(work);
  free(codes);
  return !(mastery[1] > 0.9 && mastery[2] < 0.1);
}
