/* The projections against brute force. */
#include "../../testing/check.h"

/* The max-min formula for isotonic regression: x_i is the largest, over upper sets U that hold i,
   of the least, over lower sets L that hold it, of the mean over both. above[i] has a bit for each
   level that must be at least level i. */
static double isotonic_by_brute_force(const double *x, const double *w, size_t n,
                                      const unsigned *above, size_t i) {
  unsigned uppers[256], n_uppers = 0;
  double best = -1e300;
  for (unsigned set = 0; set < 1U << n; set++) {
    bool closed = true;
    for (size_t k = 0; k < n; k++)
      closed = closed && (!(set >> k & 1) || (set & above[k]) == above[k]);
    if (closed) uppers[n_uppers++] = set;
  }
  for (unsigned u = 0; u < n_uppers; u++) {
    double least = 1e300;
    for (unsigned l = 0; l < n_uppers && uppers[u] >> i & 1; l++) {
      const unsigned both = uppers[u] & ~uppers[l];
      double sum = 0, total = 0;
      for (size_t k = 0; k < n; k++) {
        sum += (both >> k & 1) * w[k] * x[k];
        total += (both >> k & 1) * w[k];
      }
      if (both >> i & 1) least = fmin(least, sum / total);
    }
    if (uppers[u] >> i & 1) best = fmax(best, least);
  }
  return best;
}

/* Values on a coarse grid give ties, and weights span twelve orders of magnitude. */
static void projections_match_brute_force(void) {
  usp_rng rng = usp_seed(16);
  usp_lattice lattice;
  usp_arena arena = usp_arena_on(NEW(char, 4096));
  usp_lattice_layout(&lattice, &arena, 8);
  for (size_t trial = 0; trial < 600; trial++) {
    const bool monotone = trial % 2;
    const size_t n = monotone ? (size_t)2 << trial / 2 % 3 : 2 + trial / 2 % 5,
                 top = 1 + trial / 10 % (n - 1);
    double x[8], w[8], projected[8];
    unsigned above[8] = {0};
    for (size_t i = 0; i < n; i++) {
      x[i] = projected[i] = trial % 3 ? usp_uniform(&rng) : floor(3 * usp_uniform(&rng)) / 3;
      w[i] = trial % 7 ? usp_uniform(&rng) + 0.01 : pow(1e-12, usp_uniform(&rng));
      for (size_t k = 0; k < n; k++)
        above[i] |= (unsigned)(monotone ? (k & i) == i : i == 0 || k == top) << k;
    }
    if (monotone) usp_project_monotone(lattice, projected, w, n);
    else usp_project_restricted(projected, w, n, top);
    for (size_t i = 0; i < n; i++)
      NEAR(projected[i], isotonic_by_brute_force(x, w, n, above, i), trial % 7 ? 1e-12 : 1e-4);
  }
}

static const test order_tests[] = {TEST(projections_match_brute_force), {NULL, NULL}};
