/* Codes that calibration never saw. */
#include "../testing/kinds.h"

/* Items with the codes 1, 2, 5; 10, 20, 30; 1, 5; and 3 alone. */
static void unseen_codes_count_as_the_nearest_or_are_refused(void) {
  static const int scales[4][3] = {{1, 2, 5}, {10, 20, 30}, {1, 5, 5}, {3, 3, 3}};
  static const int cases[][3] = {{0, 0, 1},
                                 {0, 3, 2},
                                 {0, 4, 5},
                                 {0, 6, 5},
                                 {0, 7, 0},
                                 {0, -1, 0},
                                 {0, 2, 2},
                                 {1, 15, 10},
                                 {1, 40, 30},
                                 {1, 0, 10},
                                 {1, 35, 0},
                                 {1, INT_MAX, 0},
                                 {2, 9, 0},
                                 {3, 99, USP_MISSING},
                                 {0, USP_MISSING, USP_MISSING}};
  int *codes = simulate_survey(simple_structure(4, 1, USP_GRADED, 3, 34), 300, 0, 34);
  for (size_t i = 0; i < 1200; i++) codes[i] = scales[i % 4][codes[i]];
  usp_fit *factors = fit_factors(codes, 300, 4, NULL, NULL),
          *classes = fit_classes(codes, 300, 4, NULL, NULL);
  const usp_model *model = usp_fit_model(factors);
  void *work = NEW(char, usp_work_size(model));
  for (size_t i = 0; i < COUNT(cases); i++) {
    const size_t item = (size_t)cases[i][0];
    int counted, row[4] = {1, 20, 5, 3};
    double means[3];
    const usp_answers answers = {4, row, NULL};
    usp_scores scores = usp_scores_defaults();
    const usp_status status = usp_nearest_code(model, item, cases[i][1], &counted, &test_error);
    if (cases[i][2] == 0) {
      REFUSED(status, USP_ERROR_DATA, "no category");
      continue;
    }
    CHECK(status == USP_OK && counted == cases[i][2]);
    row[item] = cases[i][1];
    usp_data *data = read_data(usp_dense(row, 1, 4), NULL);
    scores.mean = means;
    CHECK((usp_score(model, answers, work, &scores, NULL) == USP_OK) == (counted == cases[i][1]));
    scores.nearest = true;
    MUST(usp_score(model, answers, work, &scores, &test_error));
    scores.mean++;
    MUST(usp_score_all(model, data, NULL, &scores, &test_error));
    scores.mean++;
    row[item] = counted;
    MUST(usp_score(model, answers, work, &scores, &test_error));
    CHECK(means[0] == means[2] && means[1] == means[2]);
    usp_data_destroy(data);
    MUST(usp_nearest_code(usp_fit_model(classes), item, cases[i][1], &counted, &test_error));
    CHECK(counted == (cases[i][1] == cases[i][2] ? cases[i][1] : USP_MISSING));
  }
  usp_fit_destroy(classes);
  usp_fit_destroy(factors);
}

static const test code_tests[] = {TEST(unseen_codes_count_as_the_nearest_or_are_refused),
                                  {NULL, NULL}};
