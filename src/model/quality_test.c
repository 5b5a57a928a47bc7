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

/* Three classes and 150 persons, where the fit is far too sure of itself. */
static void optimism_is_the_gap_between_stated_and_true_accuracy(void) {
  enum { n = 150, n_items = 12, n_samples = 12 };
  double stated = 0, corrected = 0, right = 0;
  usp_rng rng = usp_seed(10);
  for (size_t sample = 0; sample < n_samples; sample++) {
    int *codes = NEW(int, n *n_items);
    double modes[n], accuracy[2], optimism, counts[3][3] = {{0}};
    for (size_t i = 0; i < (size_t)n * n_items; i++)
      codes[i] = usp_uniform(&rng) < (i / n_items % 3 == i % 3 ? 0.72 : 0.25);
    usp_lca_spec spec = usp_lca_defaults();
    usp_scores scores = usp_scores_defaults();
    spec.n_classes = 3;
    scores.mode = modes;
    usp_fit *fit = fit_classes(codes, n, n_items, &spec, NULL);
    MUST(usp_rate_scores(usp_fit_model(fit), fit->data, NULL, NULL, accuracy, &test_error));
    MUST(usp_score_all(usp_fit_model(fit), fit->data, NULL, &scores, &test_error));
    MUST(usp_lca_optimism(fit, 8, NULL, &optimism, &test_error));
    for (size_t i = 0; i < n; i++) counts[(size_t)modes[i]][i % 3]++;
    for (size_t c = 0; c < 3; c++)
      right += fmax(fmax(counts[c][0], counts[c][1]), counts[c][2]) / n / n_samples;
    stated += *accuracy / n_samples;
    corrected += (*accuracy - optimism) / n_samples;
    usp_fit_destroy(fit);
  }
  CHECK(stated - right > 0.04);
  NEAR(corrected, right, (stated - right) / 2);
}

static const test quality_tests[] = {TEST(optimism_is_the_gap_between_stated_and_true_accuracy),
                                     TEST(reliability_is_the_share_of_the_truth_explained),
                                     TEST(accuracy_is_the_share_classified_rightly),
                                     {NULL, NULL}};
