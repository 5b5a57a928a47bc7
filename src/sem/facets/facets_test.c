/* The many-facet model, against quadrature. */
#include "../../testing/check.h"

enum {
  RATED_PERSONS = 120,
  RATINGS = 4 * RATED_PERSONS
}; /* two of three raters rate each on two items */

typedef struct rating_sheet {
  uint32_t persons[RATINGS], items[RATINGS], raters[RATINGS];
  uint8_t categories[RATINGS];
} rating_sheet;

/* x holds the standard deviation, four steps and the first two severities. */
static void rating_chances(const double *x, const rating_sheet *s, size_t r, double z, double *p) {
  const double eta = x[0] * z - (s->raters[r] < 2 ? x[5 + s->raters[r]] : -x[5] - x[6]);
  p[0] = 1;
  for (size_t c = 1; c < 3; c++) p[c] = exp(x[2 * (size_t)s->items[r] + c] + (double)c * eta);
  usp_scale(p, 1 / usp_sum(p, 3), 3);
}

static double ratings_loglik(const double *x, void *context) {
  const rating_sheet *s = context;
  double sum = 0;
  for (size_t first = 0; first < RATINGS; first += 4) {
    double total = 0;
    for (int q = -30; q <= 30; q++) {
      double weight = exp(-q * q / 50.0) / 5 / sqrt(8 * atan(1)), p[3];
      for (size_t r = first; r < first + 4; r++) {
        rating_chances(x, s, r, q / 5.0, p);
        weight *= p[s->categories[r]];
      }
      total += weight;
    }
    sum += log(total);
  }
  return sum;
}

static void raters_severities_and_errors_match_quadrature(void) {
  double x[] = {1.3, 0.5, 0, -0.3, -1, 0.6, -0.1}, z = 0, p[3];
  const size_t n_categories[] = {3, 3}, n_raters = 3;
  rating_sheet *s = NEW(rating_sheet, 1);
  usp_rng rng = usp_seed(6);
  for (uint32_t r = 0; r < RATINGS; r++) {
    if (r % 4 == 0) z = usp_normal(&rng);
    s->persons[r] = r / 4, s->items[r] = r % 2, s->raters[r] = (r / 4 + r / 2 % 2) % 3;
    rating_chances(x, s, r, z, p);
    s->categories[r] = (uint8_t)usp_pick(&rng, p, 3, 1);
  }
  const usp_ratings ratings = {.size = sizeof ratings,
                               .n_ratings = RATINGS,
                               .n_persons = RATED_PERSONS,
                               .n_items = 2,
                               .n_facets = 1,
                               .n_categories = n_categories,
                               .n_levels = &n_raters,
                               .persons = s->persons,
                               .items = s->items,
                               .categories = s->categories,
                               .levels = s->raters};
  usp_facets *fit;
  MUST(usp_facets_fit(&ratings, NULL, &fit, &test_error));
  usp_copy(x, fit->parameters, 7);
  NEAR(fit->summary->loglik, ratings_loglik(x, s), 1e-3);
  NEAR(usp_sum(fit->parameters + 5, 3), 0, 1e-9);
  const double *errors = numeric_errors(ratings_loglik, x, 7, 1e-3, s);
  for (size_t k = 0; k < 7; k++) {
    NEAR(fit->se[k] / errors[k], 1, 0.01);
    x[k] += errors[k] / 20;
    CHECK(ratings_loglik(x, s) < fit->summary->loglik);
    x[k] = fit->parameters[k];
  }
  for (size_t k = 0; k < 3; k++) NEAR(fit->levels[k].infit_t, 0, 3);
  usp_facets_destroy(fit);
  s->categories[7] = 3;
  REFUSED(usp_facets_fit(&ratings, NULL, &fit, &test_error), USP_ERROR_DATA, "rating 7");
}

static const test facets_tests[] = {TEST(raters_severities_and_errors_match_quadrature),
                                    {NULL, NULL}};
