/* Links between calibrations, and published difficulties. */
#include "../../testing/surveys.h"

/* The same items on a scale where x_to = 1.3 x - 0.4 for the first factor, and -x for the second.
 */
static plain_model *on_other_scale(const plain_model *m) {
  plain_model *to = (plain_model *)memcpy(NEW(plain_model, 1), m, sizeof *m);
  for (size_t j = 0; j < m->n_items; j++) {
    to->loadings[j][0] /= 1.3;
    to->loadings[j][1] *= -1;
    for (size_t c = 0; c + 1 < m->n_categories[j]; c++)
      to->intercepts[j][c] +=
          0.4 * to->loadings[j][0] * (m->types[j] == USP_GPCM ? (double)c + 1 : 1);
  }
  return to;
}

/* Stocking and Lord's criterion for the first factor, from the formulas. */
static double link_criterion(const plain_model *from, const plain_model *to, double slope,
                             double shift) {
  double sum = 0;
  for (int q = -20; q <= 20; q++) {
    const double x[] = {q / 5.0, 0}, old[] = {(x[0] - shift) / slope, 0};
    double gap = 0;
    for (size_t j = 0; j < from->n_items; j += 2)
      for (size_t c = 1; c < from->n_categories[j]; c++)
        gap += (double)c * (item_chance(to, j, x, c) - item_chance(from, j, old, c));
    sum += exp(-x[0] * x[0] / 2) * gap * gap;
  }
  return sum;
}

static void links_recover_the_scale_and_flag_drift(void) {
  const plain_model *m = simple_structure(16, 2, USP_GPCM, 3, 4);
  plain_model *moved = on_other_scale(m);
  uint32_t pairs[32];
  double slopes[2], shifts[2], drift[16];
  bool drifted[16];
  moved->intercepts[2][0] += 1;
  moved->intercepts[2][1] += 2;
  usp_model *from = library_copy(m), *to = library_copy(moved);
  for (uint32_t i = 0; i < 32; i++) pairs[i] = i / 2;
  usp_linking l = usp_linking_defaults(pairs, 16);
  l.slopes = slopes, l.shifts = shifts, l.drift = drift, l.drifted = drifted;
  MUST(usp_ifa_link(from, to, &l, NULL, &test_error));
  const double least = link_criterion(m, moved, slopes[0], shifts[0]);
  for (int side = -1; side <= 1; side += 2)
    CHECK(link_criterion(m, moved, slopes[0] + side * 1e-3, shifts[0]) > least &&
          link_criterion(m, moved, slopes[0], shifts[0] + side * 1e-3) > least);
  for (size_t j = 0; j < 16; j++) CHECK(drifted[j] == (j == 2) && (drift[j] < 1e-4) == (j != 2));
  l.purify = true;
  for (int method = USP_STOCKING_LORD; method <= USP_HAEBARA; method++) {
    l.method = (usp_linking_method)method;
    MUST(usp_ifa_link(from, to, &l, NULL, &test_error));
    NEAR(slopes[0], 1.3, 1e-4);
    NEAR(shifts[0], -0.4, 1e-4);
    NEAR(slopes[1], -1, 1e-4);
  }
  l.n_pairs = 1;
  REFUSED(usp_ifa_link(from, to, &l, NULL, &test_error), USP_ERROR_MODEL, "no common item");
  usp_model_destroy(from);
  usp_model_destroy(to);
}

/* At a difficulty, a graded item passes its threshold half the time, and two steps are even. */
static void difficulties_become_intercepts(void) {
  const double b[] = {-0.5, 1.25};
  double d[2];
  MUST(usp_ifa_intercepts(USP_GRADED, 3, 1.6, b, d, &test_error));
  NEAR(plain_chance(USP_GRADED, 3, d, 0, 1.6 * b[1], 2), 0.5, 1e-12);
  MUST(usp_ifa_intercepts(USP_GPCM, 3, 1.6, b, d, &test_error));
  NEAR(plain_chance(USP_GPCM, 3, d, 0, 1.6 * b[1], 2),
       plain_chance(USP_GPCM, 3, d, 0, 1.6 * b[1], 1), 1e-12);
  REFUSED(usp_ifa_intercepts(USP_3PL, 3, 1, b, d, &test_error), USP_ERROR_ARGUMENT, "3 categories");
}

static const test linking_tests[] = {TEST(links_recover_the_scale_and_flag_drift),
                                     TEST(difficulties_become_intercepts),
                                     {NULL, NULL}};
