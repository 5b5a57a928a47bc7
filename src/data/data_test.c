/* Reading responses. */
#include "../testing/check.h"

static usp_status read_all(const usp_responses *responses) {
  usp_data *data;
  usp_status status = usp_data_create(responses, NULL, &data, &test_error);
  if (status == USP_OK) status = usp_data_step(data, USP_ALL, &test_error);
  usp_data_destroy(data);
  return status;
}

static void any_integers_are_ranked_and_patterns_merged(void) {
  const int none = USP_MISSING,
            codes[] = {70, -3, 6, none, 70, -3, none, none, INT_MAX, -67, 6, INT_MIN + 1};
  const usp_responses responses = usp_dense(codes, 6, 2);
  usp_data *data;
  MUST(usp_data_create(&responses, NULL, &data, &test_error));
  while (!usp_data_codebook(data)) MUST(usp_data_step(data, 1, &test_error));
  const usp_codebook *book = usp_data_codebook(data);
  const int want[] = {6, 70, INT_MAX, INT_MIN + 1, -67, -3};
  CHECK(book->max_categories == 3 && memcmp(book->codes, want, sizeof want) == 0);
  CHECK(data->n_patterns == 4 && data->weights[0] == 2 && data->weight == 5 && data->n_empty == 1);
  usp_data_destroy(data);
}

static void bad_responses_are_named(void) {
  const char *names[] = {"first", "second"};
  const uint32_t persons[] = {1, 0, 1, 1}, items[] = {1, 0, 0, 1};
  int codes[66] = {0};
  usp_responses r = usp_sparse(persons, items, codes, 4, 2, 2);
  r.item_names = names;
  REFUSED(read_all(&r), USP_ERROR_DATA, "person 1 answers item 'second' twice");
  CHECK(test_error.person == 1 && test_error.item == 1);
  r.n_persons = 1;
  REFUSED(read_all(&r), USP_ERROR_DATA, "response 0 is by person 1");
  for (int i = 0; i < 33; i++) codes[2 * i + 1] = i;
  r = usp_dense(codes, 33, 2);
  REFUSED(read_all(&r), USP_ERROR_LIMIT, "item 1 has more than 32");
  const double weights[] = {1, -1};
  r = usp_dense(codes, 2, 2);
  r.weights = weights;
  REFUSED(read_all(&r), USP_ERROR_DATA, "weight of person 1");
  r = usp_dense(codes, SIZE_MAX / 2, 2);
  REFUSED(read_all(&r), USP_ERROR_LIMIT, "limit");
  r = usp_dense(NULL, 2, 2);
  REFUSED(read_all(&r), USP_ERROR_ARGUMENT, "responses.codes");
}

static const test data_tests[] = {
    TEST(any_integers_are_ranked_and_patterns_merged), TEST(bad_responses_are_named), {NULL, NULL}};
