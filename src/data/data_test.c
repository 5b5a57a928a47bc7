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

/* Codes arrive late, 64 apart so that their guesses collide, and patterns repeat. There are enough
   persons for both sweeps to use threads. */
static void late_codes_and_patterns_match_a_plain_count(void) {
  enum { PERSONS = 100000, ITEMS = 3, CODES = 6 };
  int *codes = NEW(int, usp_times(PERSONS, ITEMS));
  size_t *patterns = NEW(size_t, PERSONS), sizes[CODES * CODES * CODES] = {0};
  double counts[ITEMS][CODES] = {{0}};
  usp_rng rng = usp_seed(5);
  for (size_t i = 0; i < PERSONS; i++) {
    for (size_t j = 0, n_known = 1 + i * CODES / PERSONS; j < ITEMS; j++) {
      const size_t c = CODES - 1 - (size_t)(usp_uniform(&rng) * (double)n_known);
      codes[i * ITEMS + j] = (int)(j ? c : 64 * c) - 2;
      patterns[i] = patterns[i] * CODES + c;
      counts[j][c]++;
    }
    sizes[patterns[i]]++;
  }
  const usp_responses responses = usp_dense(codes, PERSONS, ITEMS);
  usp_options options = usp_defaults();
  options.run_tasks = run_backwards;
  for (options.n_threads = 1; options.n_threads < 4; options.n_threads++) {
    usp_data *data;
    n_waves = 0;
    MUST(usp_data_create(&responses, &options, &data, &test_error));
    while (!usp_data_codebook(data))
      MUST(usp_data_step(data, options.n_threads == 2 ? 999 : USP_ALL, &test_error));
    for (size_t j = 0; j < ITEMS; j++)
      CHECK(same_bits(usp_item_counts(data, j) + 1, counts[j], CODES));
    for (size_t p = 0; p < data->n_patterns; p++)
      CHECK(data->weights[p] == (double)sizes[patterns[data->examples[p]]]);
    CHECK(usp_sum(data->weights, data->n_patterns) == PERSONS);
    CHECK(options.n_threads < 3 || n_waves >= 2);
    usp_data_destroy(data);
  }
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

static const test data_tests[] = {TEST(any_integers_are_ranked_and_patterns_merged),
                                  TEST(late_codes_and_patterns_match_a_plain_count),
                                  TEST(bad_responses_are_named),
                                  {NULL, NULL}};
