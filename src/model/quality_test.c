/* The stated quality of scores is what simulated persons, whose truth is known, really get. */
#include "../testing/classes.h"

enum { RATED = 6000 };

typedef struct rated_sample {
  usp_data *data;
  double *truth; /* [RATED] */
  usp_scores scores;
} rated_sample;

/* Each person skips most items. The model has one latent number. */
static rated_sample rate_sample(const usp_model *model) {
  const size_t n = usp_shape_of(model)->codebook->n_items,
               width = usp_shape_of(model)->n_dimensions;
  const usp_answers none = {0, NULL, NULL};
  rated_sample s = {NULL, NEW(double, RATED), usp_scores_defaults()};
  int *codes = NEW(int, RATED *n);
  void *work = temporary(usp_work_size(model), 1);
  usp_rng rng = usp_seed(8);
  for (size_t i = 0; i < RATED; i++) {
    MUST(usp_draw(model, none, work, &rng, s.truth + i, &test_error));
    MUST(usp_simulate(model, s.truth + i, &rng, codes + i * n, &test_error));
    for (size_t j = 0; j < n; j++)
      if (j != i % n && usp_uniform(&rng) < 0.7) codes[i * n + j] = USP_MISSING;
  }
  const usp_responses r = usp_dense(codes, RATED, n);
  MUST(usp_data_create(&r, NULL, &s.data, &test_error));
  MUST(usp_data_step(s.data, USP_ALL, &test_error));
  s.scores.mean = NEW(double, RATED *width);
  s.scores.mode = NEW(double, RATED);
  MUST(usp_score_all(model, s.data, NULL, &s.scores, &test_error));
  return s;
}

static void reliability_is_the_share_of_the_truth_explained(void) {
  usp_model *model = library_copy(simple_structure(20, 1, USP_GRADED, 2, 7));
  const rated_sample s = rate_sample(model);
  double stated[2], errors = 0, total = 0;
  MUST(usp_rate_scores(model, s.data, NULL, stated, NULL, &test_error));
  for (size_t i = 0; i < RATED; i++) {
    errors += pow(s.scores.mean[i] - s.truth[i], 2);
    total += pow(s.truth[i], 2);
  }
  NEAR(stated[0], 1 - errors / total, 0.02);
  REFUSED(usp_rate_scores(model, s.data, NULL, NULL, stated, &test_error), USP_ERROR_ARGUMENT,
          "no classes");
  usp_data_destroy(s.data);
  usp_model_destroy(model);
}

static void accuracy_is_the_share_classified_rightly(void) {
  const usp_lca_spec spec = skill_spec(USP_DINA);
  usp_fit *fit = fit_classes(simulate_skills(2000, 0, 9), 2000, SKILL_ITEMS, &spec, NULL);
  const rated_sample s = rate_sample(usp_fit_model(fit));
  double stated[2 * (SKILLS + 1)], right[SKILLS + 1] = {0};
  MUST(usp_rate_scores(usp_fit_model(fit), s.data, NULL, NULL, stated, &test_error));
  for (size_t i = 0; i < RATED; i++) {
    for (size_t k = 0; k < SKILLS; k++)
      right[k] += (s.scores.mean[i * SKILLS + k] > 0.5) == ((size_t)s.truth[i] >> k & 1);
    right[SKILLS] += s.scores.mode[i] == s.truth[i];
  }
  for (size_t k = 0; k <= SKILLS; k++) NEAR(stated[k], right[k] / RATED, 0.02);
  usp_data_destroy(s.data);
  usp_fit_destroy(fit);
}

static const test quality_tests[] = {TEST(reliability_is_the_share_of_the_truth_explained),
                                     TEST(accuracy_is_the_share_classified_rightly),
                                     {NULL, NULL}};
