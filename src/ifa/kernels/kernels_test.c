/* The layouts that only change a fit's speed: stacks, and the lattices of few dimensions. */
#include "../../testing/kinds.h"

/* Each person answers n_each items of a pool. Item j loads on factor j % n_factors, and the
   first few on factor 0 too. */
typedef struct pool {
  size_t n_persons;
  size_t n_items;
  size_t n_each;
  size_t n_factors;
  size_t n_categories;
  usp_item_type type;
  enum {
    DENSE,
    OUTGROWN,
    PLAIN,
    WITH_BACKGROUND,
    WITH_CLUSTERS,
    TWO_TIERS,
    SAMPLED
  } extra; /* the first two are tables */
} pool;

static usp_responses answer_pool(const pool *p, usp_rng *rng) {
  const size_t n = p->n_persons * p->n_each, stretch = p->n_items / p->n_each;
  uint32_t *persons = NEW(uint32_t, n), *items = NEW(uint32_t, n);
  int *codes = NEW(int, n), *table = NEW(int, p->extra <= OUTGROWN ? n * stretch : 1);
  double x[MOST_FACTORS];
  for (size_t i = 0; p->extra <= OUTGROWN && i < n * stretch; i++) table[i] = USP_MISSING;
  for (size_t i = 0; i < n; i++) {
    if (i % p->n_each == 0) x[0] = usp_normal(rng);
    for (size_t k = 1; k < p->n_factors && i % p->n_each == 0; k++)
      x[k] = (p->extra == TWO_TIERS ? 0 : 0.5 * x[0]) + 0.85 * usp_normal(rng);
    const size_t j = i % p->n_each * stretch + (size_t)(usp_uniform(rng) * (double)stretch);
    const double u = usp_uniform(rng),
                 general = p->extra == TWO_TIERS && j % p->n_factors ? x[0] : 0;
    const double eta = (1 + (double)(j % 7) / 8) * x[j % p->n_factors] + general + sin((double)j);
    persons[i] = (uint32_t)(i / p->n_each);
    items[i] = (uint32_t)j;
    codes[i] = (int)((double)p->n_categories * logistic((eta + log(u / (1 - u))) / 2));
    if (p->extra <= OUTGROWN) table[persons[i] * p->n_items + j] = codes[i];
  }
  return p->extra <= OUTGROWN ? usp_dense(table, p->n_persons, p->n_items)
                              : usp_sparse(persons, items, codes, n, p->n_persons, p->n_items);
}

static usp_data *read_pool(const pool *p) {
  usp_rng rng = usp_seed(p->n_items);
  usp_responses responses = answer_pool(p, &rng);
  usp_background *background = NEW(usp_background, 1);
  usp_sampling *sampling = NEW(usp_sampling, 1);
  uint32_t *sets = NEW(uint32_t, p->n_persons);
  double *numbers = NEW(double, p->n_persons);
  for (size_t i = 0; i < p->n_persons; i++) {
    sets[i] = (uint32_t)(i % (p->extra == WITH_CLUSTERS ? 300 : 2));
    numbers[i] = 0.5 + usp_uniform(&rng);
  }
  if (p->extra == WITH_BACKGROUND) {
    *background = usp_background_defaults();
    background->n_groups = 2;
    background->n_covariates = 1;
    responses.background = background;
    responses.groups = sets;
    responses.covariates = numbers;
  } else if (p->extra == WITH_CLUSTERS) {
    sampling->size = sizeof *sampling;
    sampling->clusters = sets;
    responses.sampling = sampling;
    responses.weights = numbers;
    responses.weighting = USP_SAMPLING_WEIGHTS;
  }
  return read_data(responses, NULL);
}

static usp_ifa_spec spec_of_pool(const pool *p) {
  usp_ifa_spec spec = usp_ifa_defaults();
  unsigned char *q = NEW(unsigned char, p->n_items * p->n_factors);
  for (size_t j = 0; j < p->n_items; j++) {
    q[j * p->n_factors + j % p->n_factors] = 1;
    if (j < 6 || p->extra == TWO_TIERS) q[j * p->n_factors] = 1;
  }
  spec.n_factors = p->n_factors;
  spec.q = q;
  spec.q_size = p->n_items * p->n_factors;
  spec.type = p->type;
  spec.orthogonal = p->extra == TWO_TIERS;
  spec.estep = p->extra == SAMPLED ? USP_ESTEP_SAMPLE : USP_ESTEP_EXACT;
  return spec;
}

/* Draws, and a tier's nodes, depend on who shares a block. */
static bool has_other_nodes(const pool *p) { return p->extra == SAMPLED || p->extra == TWO_TIERS; }

/* OUTGROWN stacks are told, half made, that their room is used up. */
static usp_fit *fit_pool(const pool *p, const usp_data *data, bool stacked) {
  const usp_ifa_spec spec = spec_of_pool(p);
  usp_options options = usp_defaults();
  usp_fit *fit;
  /* A block's steepest item spaces its nodes, which matters unless they are close. */
  options.tolerance = has_other_nodes(p) ? 0.02 : 0.001;
  MUST(usp_ifa_create(data, &spec, &options, &fit, &test_error));
  usp_chains *chains = &usp_ifa_of(fit)->chains;
  while (usp_ifa_of(fit)->at->n_set_up == 0) usp_fit_step(fit, 1); /* the layout is then final */
  chains->may_stack = chains->may_stack && stacked;
  const bool stacks = stacked && chains->lanes > 1;
  if (stacks && p->extra == OUTGROWN) {
    while (usp_ifa_of(fit)->at->n_set_up < 5 || *fit->sweep.next == 0) usp_fit_step(fit, 1);
    chains->stacking->starts[*fit->sweep.next * chains->unit_size / chains->lanes] = 1000000;
  }
  CHECK(usp_fit_step(fit, USP_ALL) == USP_CONVERGED);
  CHECK(usp_are_stacked(chains) == (stacks && p->extra != OUTGROWN));
  return fit;
}

/* The last two pools have so many items that their information is kept by blocks. */
static void stacks_give_the_fit_that_columns_do(void) {
  const pool pools[] = {{900, 48, 6, 1, 2, USP_GRADED, DENSE},
                        {900, 48, 6, 1, 2, USP_CLOGLOG, PLAIN},
                        {900, 48, 6, 1, 2, USP_3PL, PLAIN},
                        {900, 48, 6, 1, 3, USP_PROBIT, PLAIN},
                        {900, 48, 6, 1, 3, USP_RSM, PLAIN},
                        {900, 48, 6, 1, 3, USP_GPCM, WITH_CLUSTERS},
                        {900, 64, 8, 2, 2, USP_GRADED, WITH_BACKGROUND},
                        {1500, 64, 8, 2, 3, USP_GRADED, SAMPLED},
                        {2000, 72, 12, 3, 2, USP_GRADED, TWO_TIERS},
                        {900, 48, 6, 1, 2, USP_GRADED, OUTGROWN},
                        {2500, 1520, 40, 1, 2, USP_GRADED, PLAIN},
                        {2500, 1520, 40, 1, 2, USP_1PL, PLAIN}};
  for (const pool *p = pools; p < pools + sizeof pools / sizeof *pools; p++) {
    usp_data *data = read_pool(p);
    usp_fit *stacked = fit_pool(p, data, true), *plain = fit_pool(p, data, false);
    const usp_summary *s = usp_fit_summary(stacked);
    const bool other_nodes = has_other_nodes(p);
    NEAR(distance_in_errors(stacked, plain), 0, other_nodes ? 0.03 : 0.002);
    NEAR(s->loglik, usp_fit_summary(plain)->loglik, 0.02 + 6 * s->loglik_error);
    for (size_t i = 0; i < plain->n_parameters; i++)
      NEAR(stacked->errors[i], plain->errors[i], (other_nodes ? 0.04 : 0.003) * plain->errors[i]);
    usp_fit_destroy(stacked);
    usp_fit_destroy(plain);
    usp_data_destroy(data);
  }
}

static void stacks_can_be_sliced_and_resumed(void) {
  const pool p = {700, 48, 6, 2, 2, USP_GRADED, SAMPLED};
  usp_data *data = read_pool(&p);
  const usp_ifa_spec spec = spec_of_pool(&p);
  usp_options options = usp_defaults();
  usp_fit *whole, *fit;
  MUST(usp_ifa_create(data, &spec, &options, &whole, &test_error));
  MUST(usp_ifa_create(data, &spec, &options, &fit, &test_error));
  CHECK(usp_fit_step(whole, USP_ALL) == USP_CONVERGED);
  options.run_tasks = run_backwards;
  for (size_t budget = 1; usp_fit_step(fit, budget) == USP_RUNNING; budget += budget / 3 + 1) {
    const size_t size = usp_fit_checkpoint(fit, NULL, 0);
    void *bytes = malloc(size);
    usp_fit_checkpoint(fit, bytes, size);
    usp_fit_destroy(fit);
    options.n_threads = options.n_threads % 3 + 1;
    MUST(usp_ifa_create(data, &spec, &options, &fit, &test_error));
    MUST(usp_fit_restore(fit, bytes, size, &test_error));
    free(bytes);
  }
  CHECK(same_fit(fit, whole));
  usp_fit_destroy(fit);
  usp_fit_destroy(whole);
  usp_data_destroy(data);
}

/* The relative error of an unshifted lattice in a product of bumps exp(k cos 2 pi x). No term of
   their Fourier series is negative, so no shift has a larger one. */
static double error_in_bumps(const usp_lattices *l, size_t n_dimensions, double k) {
  const double turn = 2 * acos(-1);
  double each = 0, sum = 0;
  for (size_t i = 0; i < 256; i++) each += exp(k * (cos(turn * (double)i / 256) - 1)) / 256;
  for (uint32_t i = 0; i < l->size; i++) {
    double exponent = 0;
    for (size_t d = 0; d < n_dimensions; d++)
      exponent += k * (cos(turn * ldexp(i * usp_step_of(l, d), -32)) - 1);
    sum += exp(exponent);
  }
  return sum / (double)l->size / pow(each, (double)n_dimensions) - 1;
}

static void tailored_lattices_beat_the_general_one(void) {
  for (size_t d = 2; d <= 8; d++) {
    double log_ratio = 0, n = 0;
    for (size_t size = usp_max(16, (size_t)1 << d); size <= 4096; size *= 2, n++) {
      usp_lattices l = usp_lattices_for(size, d, true);
      const double k = pow((double)size, 2 / (double)d) / 10, tailored = error_in_bumps(&l, d, k);
      CHECK(l.generator && l.size == size && tailored < 0.04);
      l.generator = NULL;
      log_ratio += log(tailored / error_in_bumps(&l, d, k));
    }
    CHECK(log_ratio / n < log(0.7));
  }
}

static const test kernel_tests[] = {TEST(stacks_give_the_fit_that_columns_do),
                                    TEST(stacks_can_be_sliced_and_resumed),
                                    TEST(tailored_lattices_beat_the_general_one),
                                    {NULL, NULL}};
