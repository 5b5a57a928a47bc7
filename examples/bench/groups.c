/* The search for biased items, over many simulated data sets; and how well groups' errors cover. */
#include "common.h"

enum { ITEMS = 25, REPLICATES = 400, MOST_PERSONS = 6000 };

typedef struct design {
  size_t n_persons;
  size_t n_groups;
  size_t n_biased; /* the first items, which are harder in the second group */
  double shift;
} design;

typedef struct tally {
  double with_false_flag; /* data sets */
  double exactly_right;
  double found; /* of the biased items */
  double covered;
  double seconds;
} tally;

#define GROUP_MEAN 0.5

static void simulate_groups(design d, usp_rng *rng, int *codes, uint32_t *groups) {
  double a[ITEMS], b[ITEMS];
  for (size_t j = 0; j < ITEMS; j++) {
    a[j] = 0.8 + usp_uniform(rng);
    b[j] = 0.8 * usp_normal(rng);
  }
  for (size_t i = 0; i < d.n_persons; i++) {
    groups[i] = (uint32_t)(i % d.n_groups);
    const double x = groups[i] ? GROUP_MEAN + 1.1 * usp_normal(rng) : usp_normal(rng);
    for (size_t j = 0; j < ITEMS; j++) {
      const double eta = a[j] * x + b[j] - (groups[i] == 1 && j < d.n_biased ? d.shift : 0);
      codes[i * ITEMS + j] = usp_uniform(rng) * (1 + exp(-eta)) < 1;
    }
  }
}

static void search_once(design d, usp_rng *rng, tally *t) {
  static int codes[MOST_PERSONS * ITEMS];
  static uint32_t groups[MOST_PERSONS];
  simulate_groups(d, rng, codes, groups);
  usp_background background = usp_background_defaults();
  background.n_groups = d.n_groups;
  usp_responses responses = usp_dense(codes, d.n_persons, ITEMS);
  responses.background = &background;
  responses.groups = groups;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.find_bias = true;
  usp_fit *fit;
  const double began = seconds();
  must(usp_ifa_fit(&responses, &spec, NULL, &fit, &last_error));
  t->seconds += seconds() - began;
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  size_t n_false = 0, n_found = 0;
  for (size_t i = 0; i < d.n_groups * ITEMS; i++)
    *(i >= ITEMS && i < ITEMS + d.n_biased ? &n_found : &n_false) +=
        r->estimate->intercept_bias[i] != 0;
  t->with_false_flag += n_false > 0;
  t->exactly_right += n_false == 0 && n_found == d.n_biased;
  t->found += d.n_biased ? (double)n_found / (double)d.n_biased : 1;
  t->covered += fabs(r->estimate->means[1] - GROUP_MEAN) < 1.96 * r->se->means[1];
  usp_fit_destroy(fit);
}

int main(void) {
  static const design designs[] = {{500, 2, 0, 0},    {3000, 2, 0, 0},    {6000, 6, 0, 0},
                                   {3000, 2, 3, 0.6}, {3000, 2, 10, 0.6}, {3000, 2, 10, 1},
                                   {1000, 2, 10, 0.6}};
  usp_rng rng = usp_seed(1);
  printf("%d data sets of %d items each\n", REPLICATES, ITEMS);
  puts("persons groups biased shift  a false flag  found  all right  mean covered  time");
  for (size_t i = 0; i < sizeof designs / sizeof *designs; i++) {
    const design d = designs[i];
    const double percent = 100.0 / REPLICATES;
    tally t = {0};
    for (int replicate = 0; replicate < REPLICATES; replicate++) search_once(d, &rng, &t);
    printf("%7zu %6zu %6zu %5.1f %12.1f%% %5.1f%% %9.1f%% %12.1f%% %3.0f ms\n", d.n_persons,
           d.n_groups, d.n_biased, d.shift, percent * t.with_false_flag, percent * t.found,
           percent * t.exactly_right, percent * t.covered, 1e3 * t.seconds / REPLICATES);
  }
  return 0;
}
