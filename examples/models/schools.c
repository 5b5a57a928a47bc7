/* Multilevel item response: Rasch items, answered by pupils whose abilities vary about their
   school's. */
#define USP_DENSITY
#define USP_IMPLEMENTATION
#include "reference.h"

enum { N_ITEMS = 5, N_SCHOOLS = 20, N_PUPILS = 12 * N_SCHOOLS, N_PATTERNS = 1 << N_ITEMS };
enum { PUPIL_SD = N_ITEMS, SCHOOL_SD };
static unsigned answers[N_PUPILS]; /* a bit for each item */

/* The terms are the pupils and then the schools, and so are the latent variables. */
static size_t touches(void *context, size_t term, size_t *latent) {
  (void)context;
  latent[0] = term;
  latent[1] = N_PUPILS + term % N_SCHOOLS;
  return term < N_PUPILS ? 2 : 1;
}

static double given_ability(const double *difficulties, unsigned pattern, double ability) {
  double sum = 0;
  for (size_t j = 0; j < N_ITEMS; j++)
    sum += log_chance(pattern >> j & 1, ability - difficulties[j]);
  return sum;
}

static double density(const usp_point *at) {
  const double *x = at->latent, *b = at->beta;
  if (at->term >= N_PUPILS) return usp_normal_logpdf(x[0], 0, b[SCHOOL_SD]);
  return usp_normal_logpdf(x[0], x[1], b[PUPIL_SD]) + given_ability(b, answers[at->term], x[0]);
}

/* The reference, by one trapezoid rule inside another. */
static double loglik(const double *b) {
  double schools[N_SCHOOLS] = {0}, sum = 0;
  for (int outer = -10; outer <= 10; outer++) {
    double patterns[N_PATTERNS] = {0};
    for (unsigned p = 0; p < N_PATTERNS; p++)
      for (int inner = -5; inner <= 5; inner++)
        patterns[p] += 9 * node_weight(9 * inner * NODE_STEP) *
                       exp(given_ability(
                           b, p, NODE_STEP * (5 * outer * b[SCHOOL_SD] + 9 * inner * b[PUPIL_SD])));
    for (size_t s = 0; s < N_SCHOOLS; s++) {
      double chance = 5 * node_weight(5 * outer * NODE_STEP);
      for (size_t pupil = s; pupil < N_PUPILS; pupil += N_SCHOOLS)
        chance *= patterns[answers[pupil]];
      schools[s] += chance;
    }
  }
  for (size_t s = 0; s < N_SCHOOLS; s++) sum += log(schools[s]);
  return sum;
}

int main(void) {
  const usp_declaration parameters[] = {{"difficulty", USP_REAL, N_ITEMS}, {"sd", USP_POSITIVE, 2}};
  usp_rng rng = usp_seed(4);
  for (size_t s = 0; s < N_SCHOOLS; s++) {
    const double mean = 0.6 * usp_normal(&rng);
    for (size_t pupil = s; pupil < N_PUPILS; pupil += N_SCHOOLS) {
      const double ability = mean + usp_normal(&rng);
      for (unsigned j = 0; j < N_ITEMS; j++)
        answers[pupil] |=
            (unsigned)(log(usp_uniform(&rng)) < log_chance(true, ability - 0.5 * j + 1)) << j;
    }
  }
  usp_joint model = model_of(parameters, 2, N_PUPILS + N_SCHOOLS, N_PUPILS + N_SCHOOLS);
  model.touches = touches;
  model.density = density;
  return !fit_agrees(&model, loglik);
}
