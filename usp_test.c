/* The library's tests. Run from the project's root; arguments pick tests by parts of names. */
#include <assert.h>
#define USP_ASSERT assert
#define USP_IMPLEMENTATION
#define USP_DENSITY
#define USP_IFA
#define USP_LCA
#define USP_TEXT
#include "usp.h"

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "src/base/base_test.c"
#include "src/data/data_test.c"
#include "src/density/integrals_test.c"
#include "src/density/joint_test.c"
#include "src/fit/edges_test.c"
#include "src/fit/estimates_test.c"
#include "src/fit/fit_test.c"
#include "src/fit/resuming_test.c"
#include "src/fit/warnings_test.c"
#include "src/ifa/design/given_test.c"
#include "src/ifa/design/linear_test.c"
#include "src/ifa/estimate/path_test.c"
#include "src/ifa/estimate/shrink_test.c"
#include "src/ifa/finish/finish_test.c"
#include "src/ifa/ifa_test.c"
#include "src/ifa/items/mixed_test.c"
#include "src/ifa/items/types_test.c"
#include "src/ifa/kernels/kernels_test.c"
#include "src/ifa/live/new_item_test.c"
#include "src/ifa/model/linking_test.c"
#include "src/ifa/model/scoring_test.c"
#include "src/ifa/population/groups_test.c"
#include "src/lanes/math_test.c"
#include "src/lca/finish/finish_test.c"
#include "src/lca/items/order_test.c"
#include "src/lca/lca_test.c"
#include "src/lca/population/populations_test.c"
#include "src/lca/skills/skills_test.c"
#include "src/lca/structures_test.c"
#include "src/lca/study/study_test.c"
#include "src/live/belief_test.c"
#include "src/live/choosing_test.c"
#include "src/live/session_test.c"
#include "src/model/codes_test.c"
#include "src/model/quality_test.c"
#include "src/model/saving_test.c"
#include "src/optimizer/covariance_test.c"
#include "src/optimizer/likelihood/likelihood_test.c"
#include "src/optimizer/newton/newton_test.c"
#include "src/optimizer/optimizer_test.c"
#include "src/optimizer/prox_test.c"
#include "src/optimizer/samplers_test.c"
#include "src/optimizer/sampling/sampling_test.c"
#include "src/profiles/profiles_test.c"
#include "src/review/review_test.c"
#include "src/sem/facets/facets_test.c"
#include "src/sem/sem_test.c"
#include "src/text/door_test.c"
#include "src/upkeep/upkeep_test.c"
/* NOLINTEND(bugprone-suspicious-include) */

/* A name must hold one of the words, if there are any, and none of those that follow a minus. */
static bool is_wanted(const char *name, int argc, char **argv) {
  bool any = false, found = false;
  for (int i = 1; i < argc; i++) {
    if (argv[i][0] == '-' && strstr(name, argv[i] + 1)) return false;
    any = any || argv[i][0] != '-';
    found = found || strstr(name, argv[i]);
  }
  return found || !any;
}

/* With FEW_TESTS the program has only these, and a compiler can skip the rest. */
#ifdef FEW_TESTS
static const test few_tests[] = {TEST(crc_matches_the_published_check_value),
                                 TEST(lane_functions_match_libm),
                                 TEST(no_unit_vector_is_nearer_than_the_projection),
                                 TEST(a_run_can_be_cancelled_and_survives_nan),
                                 TEST(a_block_that_is_too_small_is_told_its_size),
                                 TEST(item_derivatives_match_finite_differences),
                                 TEST(lsat_matches_the_published_fit),
                                 TEST(lsat_has_its_published_m2_and_s_x2),
                                 TEST(lsat_as_paths_has_the_factor_models_estimates),
                                 TEST(the_front_door_fits_lsat_from_bytes_and_from_columns),
                                 TEST(dina_is_at_the_maximum_with_the_right_errors),
                                 TEST(links_recover_the_scale_and_flag_drift),
                                 TEST(version_1_models_load_whole),
                                 TEST(version_2_models_load_whole),
                                 TEST(version_2_item_types_load_whole),
                                 TEST(version_2_classes_and_skills_load_whole),
                                 TEST(damaged_and_newer_models_are_refused),
                                 {NULL, NULL}};
#endif

int main(int argc, char **argv) {
#ifdef FEW_TESTS
  const test *const suites[] = {few_tests, NULL};
#else
  const test *const suites[] = {base_tests,       lane_tests,
                                prox_tests,       sampler_tests,
                                optimizer_tests,  newton_tests,
                                likelihood_tests, covariance_tests,
                                data_tests,       type_tests,
                                ifa_tests,        path_tests,
                                scoring_tests,    order_tests,
                                lca_tests,        class_finish_tests,
                                linear_tests,     integral_tests,
                                joint_tests,      fit_tests,
                                warning_tests,    edge_tests,
                                estimate_tests,   quality_tests,
                                saving_tests,     resuming_tests,
                                given_tests,      code_tests,
                                finish_tests,     kernel_tests,
                                prior_tests,      belief_tests,
                                choosing_tests,   session_tests,
                                upkeep_tests,     new_item_tests,
                                groups_tests,     linking_tests,
                                mixed_tests,      review_tests,
                                structure_tests,  class_population_tests,
                                skill_tests,      class_study_tests,
                                sem_tests,        facets_tests,
                                sampling_tests,   profile_tests,
                                door_tests,       NULL};
#endif
  int n_passed = 0, n_failed = 0;
  for (size_t i = 0; suites[i]; i++)
    for (const test *t = suites[i]; t->name; t++) {
      if (!is_wanted(t->name, argc, argv)) continue;
      test_failed = false;
      t->run();
      free_temporaries();
      if (test_failed) printf("FAILED %s\n", t->name);
      fflush(stdout);
      *(test_failed ? &n_failed : &n_passed) += 1;
    }
  printf("%d passed, %d failed\n", n_passed, n_failed);
  return n_failed > 0 || n_passed == 0;
}
