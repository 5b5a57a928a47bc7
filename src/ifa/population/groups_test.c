/* Groups, covariates and item bias, against a likelihood written from the formulas. */
#include "../../testing/kinds.h"

enum { N_GROUPS = 3, N_COVARIATES = 2, MOST_NUMBERS = 120 };

/* A sample with a background. Its covariates take few values, so that brute force can share work.
 */
typedef struct study {
  plain_model *items;
  size_t n_persons;
  usp_background background;
  uint32_t *groups;
  double *covariates;
  int *codes;
  usp_responses responses;
} study;

static const double group_means[N_GROUPS] = {0, 0.6, -0.4}, group_sds[N_GROUPS] = {1, 1.2, 0.8};

/* Groups take turns. The first n_biased items are easier for group 1 by `shift`. */
static study *simulate_study(plain_model *m, size_t n_persons, size_t n_groups, size_t n_covariates,
                             size_t n_biased, double shift, uint64_t seed) {
  study *s = NEW(study, 1);
  usp_rng rng = usp_seed(seed);
  s->items = m;
  s->n_persons = n_persons;
  s->groups = NEW(uint32_t, n_persons);
  s->covariates = NEW(double, n_persons *N_COVARIATES);
  s->codes = NEW(int, n_persons * m->n_items);
  for (size_t i = 0; i < n_persons; i++) {
    const size_t g = s->groups[i] = (uint32_t)(i % n_groups);
    const double shared = sqrt(m->correlation) * usp_normal(&rng);
    double x[MOST_FACTORS] = {0}, centre = group_means[g % N_GROUPS];
    for (size_t c = 0; c < n_covariates; c++) {
      const double w = s->covariates[i * n_covariates + c] =
          1 + (usp_uniform(&rng) < 0.3 + 0.2 * (double)(g % 3));
      centre += c ? -0.3 * w : 0.5 * w;
    }
    for (size_t k = 0; k < m->n_factors; k++)
      x[k] =
          centre + group_sds[g % N_GROUPS] * (shared + sqrt(1 - m->correlation) * usp_normal(&rng));
    for (size_t j = 0; j < m->n_items; j++) {
      double left = usp_uniform(&rng), eta = g == 1 && j < n_biased ? shift : 0;
      size_t c = 0;
      for (size_t k = 0; k < m->n_factors; k++) eta += m->loadings[j][k] * x[k];
      while (c + 1 < m->n_categories[j] &&
             (left -= plain_chance(m->types[j], m->n_categories[j], m->intercepts[j],
                                   m->guessing[j], eta, c)) > 0)
        c++;
      s->codes[i * m->n_items + j] = usp_uniform(&rng) < 0.05 ? USP_MISSING : (int)c;
    }
  }
  s->background = usp_background_defaults();
  s->background.n_groups = n_groups;
  s->background.n_covariates = n_covariates;
  s->responses = usp_dense(s->codes, n_persons, m->n_items);
  s->responses.background = &s->background;
  s->responses.groups = s->groups;
  s->responses.covariates = n_covariates ? s->covariates : NULL;
  return s;
}

static usp_fit *fit_study(const study *s, const usp_ifa_spec *spec, const usp_options *options) {
  usp_fit *fit;
  MUST(usp_ifa_fit(&s->responses, spec, options, &fit, &test_error));
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED);
  return fit;
}

/* Node q for a person, and its weight. */
static double study_node(const usp_ifa_parameters *p, size_t g, const double *w, size_t q,
                         double *x) {
  const size_t n = p->n_factors;
  const double *c = p->covariances + g * n * n;
  plain_model shape;
  shape.n_factors = n;
  shape.correlation = n > 1 ? c[2] / sqrt(c[0] * c[3]) : 0;
  const double weight = plain_node(&shape, q, x);
  for (size_t k = 0; k < n; k++) {
    x[k] = p->means[g * n + k] + sqrt(c[k * (n + 1)]) * x[k];
    for (size_t e = 0; e < p->background->n_covariates; e++)
      x[k] += p->coefficients[e * n + k] * (w[e] - p->background->centres[e]);
  }
  return weight;
}

static double study_chance(const usp_ifa_parameters *p, size_t g, size_t j, const double *x,
                           size_t c) {
  const size_t n = p->n_factors, cell = g * p->codebook->n_items + j;
  double eta = p->intercept_bias ? p->intercept_bias[cell] : 0;
  for (size_t k = 0; k < n; k++)
    eta += (p->loadings[j * n + k] + (p->loading_bias ? p->loading_bias[cell * n + k] : 0)) * x[k];
  return plain_chance(p->types[j], p->codebook->n_categories[j],
                      p->intercepts + j * (p->codebook->max_categories - 1), p->guessing[j], eta,
                      c);
}

static size_t study_cell(const study *s, size_t i) {
  size_t cell = s->groups[i];
  for (size_t c = 0; c < s->background.n_covariates; c++)
    cell = 2 * cell + (s->covariates[i * s->background.n_covariates + c] > 1);
  return cell;
}

/* Each person's log-likelihood, and unless NULL the posterior mean of their first factor. */
static double study_loglik(const study *s, const usp_ifa_parameters *p, double *each,
                           double *means) {
  const size_t n_items = s->items->n_items, n_covariates = s->background.n_covariates;
  double loglik = 0;
  memset(each, 0, s->n_persons * sizeof *each);
  for (size_t cell = 0; cell < s->background.n_groups << n_covariates; cell++) {
    size_t members[2000], n = 0;
    for (size_t i = 0; i < s->n_persons; i++)
      if (study_cell(s, i) == cell) members[n++] = i;
    for (size_t row = 0; n && row < (p->n_factors == 1 ? 1 : LINE_NODES); row++) {
      double x[LINE_NODES][2], joint[LINE_NODES];
      for (size_t q = 0; q < LINE_NODES; q++) {
        grid_row.weights[q] =
            study_node(p, s->groups[*members], s->covariates + *members * n_covariates,
                       row * LINE_NODES + q, x[q]);
        for (size_t j = 0; j < n_items; j++)
          for (size_t c = 0; c < p->codebook->n_categories[j]; c++)
            grid_row.chances[j][c][q] = study_chance(p, s->groups[*members], j, x[q], c);
      }
      for (const size_t *i = members; i < members + n; i++) {
        each[*i] += weigh_grid_row(s->codes + *i * n_items, n_items, joint);
        for (size_t q = 0; q < LINE_NODES && means; q++) means[*i] += joint[q] * x[q][0];
      }
    }
  }
  for (size_t i = 0; i < s->n_persons; i++) {
    if (means) means[i] /= each[i];
    loglik += each[i] = log(each[i]);
  }
  return loglik;
}

/* The numbers of a fit that have a standard error, in a copy that can be moved. */
typedef struct movable {
  const study *study;
  usp_ifa_parameters p;
  size_t n;
  double *slots[MOST_NUMBERS];
  double errors[MOST_NUMBERS];
  double *each;
} movable;

static const double *add_numbers(movable *m, const double *values, const double *errors, size_t n,
                                 bool symmetric) {
  if (!values) return NULL;
  double *copy = (double *)memcpy(NEW(double, n), values, n * sizeof *values);
  for (size_t i = 0; i < n; i++) {
    if (errors[i] == 0 || (symmetric && i % 4 == 1) || !CHECK(m->n < MOST_NUMBERS)) continue;
    m->slots[m->n] = copy + i;
    m->errors[m->n++] = errors[i];
  }
  return copy;
}

static movable *movable_copy(const study *s, const usp_fit *fit) {
  const usp_ifa_parameters *p = usp_ifa_result_of(fit)->estimate, *se = usp_ifa_result_of(fit)->se;
  const size_t n = p->n_factors, n_items = p->codebook->n_items, n_groups = s->background.n_groups;
  movable *m = NEW(movable, 1);
  m->study = s;
  m->p = *p;
  m->each = NEW(double, s->n_persons);
  m->p.loadings = add_numbers(m, p->loadings, se->loadings, n_items * n, false);
  m->p.intercepts = add_numbers(m, p->intercepts, se->intercepts,
                                n_items * (p->codebook->max_categories - 1), false);
  m->p.means = add_numbers(m, p->means, se->means, n_groups * n, false);
  m->p.covariances = add_numbers(m, p->covariances, se->covariances, n_groups * n * n, n == 2);
  m->p.coefficients =
      add_numbers(m, p->coefficients, se->coefficients, s->background.n_covariates * n, false);
  m->p.intercept_bias =
      add_numbers(m, p->intercept_bias, se->intercept_bias, n_groups * n_items, false);
  m->p.loading_bias =
      add_numbers(m, p->loading_bias, se->loading_bias, n_groups * n_items * n, false);
  return m;
}

static double moved_loglik(const double *x, void *context) {
  movable *m = (movable *)context;
  for (size_t i = 0; i < m->n; i++) *m->slots[i] = x[i];
  return study_loglik(m->study, &m->p, m->each, NULL);
}

/* The fit's log-likelihood is the plain one, its slopes are 0, and its errors the Hessian's. */
static void check_study(const study *s, usp_fit *fit, double slack, bool with_errors) {
  movable *m = movable_copy(s, fit);
  double x[MOST_NUMBERS];
  for (size_t i = 0; i < m->n; i++) x[i] = *m->slots[i];
  CHECK(m->n == usp_fit_summary(fit)->n_free);
  NEAR(usp_fit_summary(fit)->loglik, moved_loglik(x, m),
       0.02 + 4 * usp_fit_summary(fit)->loglik_error);
  for (size_t i = 0; i < m->n; i++) {
    x[i] += 1e-4;
    const double above = moved_loglik(x, m);
    x[i] -= 2e-4;
    NEAR((above - moved_loglik(x, m)) / 2e-4 * m->errors[i], 0, 4 * slack);
    x[i] += 1e-4;
  }
  const double *errors = with_errors ? numeric_errors(moved_loglik, x, m->n, 1e-3, m) : NULL;
  for (size_t i = 0; errors && i < m->n; i++) NEAR(m->errors[i] / errors[i], 1, slack);
}

static usp_options tight_options(void) {
  usp_options options = usp_defaults();
  options.tolerance = 0.004;
  return options;
}

static void groups_on_one_factor_match_brute_force(void) {
  static const bool biased[6] = {true, false, true};
  const usp_options options = tight_options();
  for (int round = 0; round < 3; round++) { /* steeper items take the centred view */
    plain_model *m = simple_structure(6, 1, round == 2 ? USP_GPCM : USP_GRADED, round ? 3 : 2, 5);
    for (size_t j = 0; j < 6; j++) m->loadings[j][0] *= round == 1 ? 1.2 : 0.7;
    const study *s = simulate_study(m, 900, N_GROUPS, N_COVARIATES, 1, 1.5, 11);
    usp_ifa_spec spec = spec_for(m);
    spec.biased = biased;
    spec.bias_in_loadings = round < 2;
    usp_fit *fit = fit_study(s, &spec, &options);
    const usp_ifa_result *r = usp_ifa_result_of(fit);
    check_study(s, fit, 0.01, true);
    CHECK(r->estimate->background->centres[0] == 0 && r->estimate->means[0] == 0 &&
          r->estimate->covariances[0] == 1);
    CHECK(r->bias_df[0] == (round < 2 ? 4U : 2U) && r->bias_df[1] == 0 && r->bias_p[0] < 0.05 &&
          r->bias_p[1] == 1);
    CHECK(r->bias_effect[6] > 0.05 && r->bias_effect_unsigned[6] >= r->bias_effect[6] &&
          r->bias_effect[0] == 0);
    usp_fit_destroy(fit);
  }
}

static void groups_on_two_factors_match_brute_force(void) {
  static const bool biased[6] = {true};
  const usp_options options = tight_options();
  for (int round = 0; round < 2; round++) { /* a high correlation takes the mixing view */
    plain_model *m = simple_structure(6, 2, USP_GRADED, 2, 5);
    for (size_t j = 0; j < 6; j++) m->loadings[j][j % 2] = round ? 1.1 : 1.9;
    m->correlation = round ? 0.6 : 0.1;
    m->q[5 * 2] = (unsigned char)round;
    const study *s = simulate_study(m, 600, 2, 1, 1, 0.7, 3);
    usp_ifa_spec spec = spec_for(m);
    spec.biased = biased;
    usp_fit *exact = fit_study(s, &spec, &options);
    check_study(s, exact, 0.02, true);
    spec.estep = USP_ESTEP_SAMPLE;
    usp_fit *sampled = fit_study(s, &spec, NULL);
    const movable *a = movable_copy(s, exact), *b = movable_copy(s, sampled);
    for (size_t i = 0; i < a->n && CHECK(a->n == b->n); i++) {
      NEAR(*b->slots[i], *a->slots[i], 0.2 * a->errors[i]);
      NEAR(b->errors[i] / a->errors[i], 1, 0.12);
    }
    usp_fit_destroy(sampled);
    usp_fit_destroy(exact);
  }
}

static void rotated_groups_keep_their_likelihood(void) {
  static const bool biased[10] = {true};
  const study *s = simulate_study(simple_structure(10, 2, USP_GRADED, 3, 5), 900, 2, 1, 1, 0.5, 7);
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.n_factors = 2;
  spec.biased = biased;
  spec.bias_in_loadings = true;
  usp_fit *fit = fit_study(s, &spec, NULL);
  const usp_ifa_parameters *p = usp_ifa_result_of(fit)->estimate;
  NEAR(usp_fit_summary(fit)->loglik, study_loglik(s, p, NEW(double, 900), NULL), 0.05);
  CHECK(p->covariances[1] == p->correlation[1] && fabs(p->correlation[1]) > 0.1);
  usp_fit_destroy(fit);
}

/* Sixty groups make an arrow. Twenty copies of each of three groups must come out as those do. */
static void many_groups_equal_their_merger(void) {
  plain_model *m = simple_structure(8, 1, USP_GRADED, 2, 9);
  const study *few = simulate_study(m, 300, N_GROUPS, 1, 0, 0, 2);
  study *many = simulate_study(m, 6000, 60, 1, 0, 0, 2);
  for (size_t i = 0; i < 6000; i++) {
    many->groups[i] = (uint32_t)(i / 300 * 3 + i % 3);
    many->covariates[i] = few->covariates[i % 300];
    memcpy(many->codes + i * 8, few->codes + i % 300 * 8, 8 * sizeof(int));
  }
  const usp_options options = tight_options();
  usp_fit *a = fit_study(few, NULL, &options), *b = fit_study(many, NULL, &options);
  const usp_ifa_result *one = usp_ifa_result_of(a), *two = usp_ifa_result_of(b);
  const double loglik = study_loglik(many, two->estimate, NEW(double, 6000), NULL);
  NEAR(loglik, 20 * study_loglik(few, one->estimate, NEW(double, 300), NULL), 0.002);
  NEAR(usp_fit_summary(b)->loglik, loglik, 0.05);
  for (size_t g = 0; g < 60; g++) NEAR(two->estimate->means[g], one->estimate->means[g % 3], 2e-3);
  /* The reference's scale is known as well as before, and a loading but for that scale better. */
  const size_t n = usp_fit_covariance(b, NULL);
  double *covariance = NEW(double, n *n);
  usp_fit_covariance(b, covariance);
  CHECK(n == 16 + 120 + 1);
  NEAR(sqrt(covariance[(16 + 2 * 4) * (n + 1)]), two->se->means[4], 1e-9);
  NEAR(two->se->covariances[1] / one->se->covariances[1], 0.9, 0.15);
  usp_fit_destroy(a);
  usp_fit_destroy(b);
}

static void covariates_take_any_units_and_may_be_collinear(void) {
  study *s = simulate_study(simple_structure(8, 1, USP_GRADED, 2, 9), 800, 2, 2, 0, 0, 4);
  usp_fit *plain = fit_study(s, NULL, NULL), *raw;
  const usp_ifa_result *a = usp_ifa_result_of(plain);
  double *wide = NEW(double, 800 * 5);
  for (size_t i = 0; i < 800; i++) {
    const double *w = s->covariates + 2 * i, row[] = {1.7e9 + 1e4 * w[0], 1e-7 * w[1],
                                                      w[0] - 2 * w[1], 0.1, (double)s->groups[i]};
    memcpy(wide + 5 * i, row, sizeof row);
  }
  s->background.n_covariates = 5;
  s->responses.covariates = wide;
  raw = fit_study(s, NULL, NULL);
  const usp_ifa_result *b = usp_ifa_result_of(raw);
  NEAR(usp_fit_summary(raw)->loglik, usp_fit_summary(plain)->loglik, 1e-3);
  NEAR(b->estimate->coefficients[0] * 1e4, a->estimate->coefficients[0], 1e-3);
  NEAR(b->se->coefficients[1] * 1e-7, a->se->coefficients[1], 1e-3);
  CHECK(count_warnings(raw, USP_WARN_ALIASED_COVARIATE, "held at 0") == 3 &&
        b->estimate->coefficients[2] == 0 && b->se->coefficients[4] == 0);
  CHECK(count_warnings(raw, USP_WARN_CENTRED_COVARIATES, "centres") == 1 &&
        b->estimate->background->centres[0] > 1e9);
  CHECK(usp_fit_summary(raw)->n_free == usp_fit_summary(plain)->n_free);
  usp_fit_destroy(plain);
  usp_fit_destroy(raw);
  wide[7 * 5 + 1] = not_a_number();
  REFUSED(usp_ifa_fit(&s->responses, NULL, NULL, &raw, &test_error), USP_ERROR_DATA,
          "covariate 1 of person 7");
}

/* Sampling weights that are all alike give the sandwich of the persons' plain scores. */
static void groups_have_sandwich_errors(void) {
  study *s = simulate_study(simple_structure(5, 1, USP_GRADED, 2, 9), 600, 2, 1, 0, 0, 4);
  const usp_options options = tight_options();
  usp_fit *plain = fit_study(s, NULL, &options);
  s->responses.weighting = USP_SAMPLING_WEIGHTS;
  usp_fit *robust = fit_study(s, NULL, &options);
  movable *m = movable_copy(s, plain);
  const size_t n = usp_fit_covariance(plain, NULL),
               order[] = {0, 2, 4, 6, 8, 1, 3, 5, 7, 9, 12, 13, 14};
  double *covariance = NEW(double, n *n), *influence = NEW(double, 600), *below = NEW(double, 600);
  usp_fit_covariance(plain, covariance);
  for (size_t i = 0; i < COUNT(order) && CHECK(m->n == COUNT(order) && n == 15); i++) {
    *m->slots[i] -= 1e-4;
    study_loglik(s, &m->p, below, NULL);
    *m->slots[i] += 2e-4;
    study_loglik(s, &m->p, m->each, NULL);
    *m->slots[i] -= 1e-4;
    for (size_t person = 0; person < 600; person++)
      influence[person] += covariance[14 * n + order[i]] * (m->each[person] - below[person]) / 2e-4;
  }
  NEAR(usp_ifa_result_of(robust)->se->coefficients[0] / sqrt(usp_dot(influence, influence, 600)), 1,
       0.005);
  usp_fit_destroy(plain);
  usp_fit_destroy(robust);
}

/* The same answers as triples; with `twice`, the first item's are given two times. */
static usp_responses study_triples(const study *s, bool twice) {
  const size_t n_items = s->items->n_items, n = s->n_persons * (n_items + twice);
  uint32_t *persons = NEW(uint32_t, n), *items = NEW(uint32_t, n);
  int *codes = NEW(int, n);
  for (size_t i = 0; i < n; i++) {
    persons[i] = (uint32_t)(i % s->n_persons);
    items[i] = (uint32_t)(i / s->n_persons % n_items);
    codes[i] = s->codes[persons[i] * n_items + (i / s->n_persons == n_items ? 1 : items[i])];
  }
  usp_responses r = s->responses;
  r.persons = persons;
  r.items = items;
  r.codes = codes;
  r.n_responses = n;
  r.repeats = twice;
  return r;
}

static void groups_work_with_sparse_data_and_repeats(void) {
  static const bool biased[6] = {true};
  study *s = simulate_study(simple_structure(6, 1, USP_GRADED, 2, 9), 600, 2, 1, 1, 0.5, 4);
  const usp_options options = tight_options();
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.biased = biased;
  usp_fit *dense = fit_study(s, &spec, &options);
  s->responses = study_triples(s, false);
  usp_fit *sparse = fit_study(s, &spec, &options);
  CHECK(distance_in_errors(sparse, dense) < 0.01);
  NEAR(usp_ifa_result_of(sparse)->se->intercept_bias[6],
       usp_ifa_result_of(dense)->se->intercept_bias[6], 1e-3);
  s->responses = study_triples(s, true);
  usp_fit *repeated = fit_study(s, &spec, &options);
  const double ratio = usp_ifa_result_of(repeated)->se->intercept_bias[6] /
                       usp_ifa_result_of(dense)->se->intercept_bias[6];
  CHECK(ratio > 0.6 && ratio < 0.95);
  usp_fit_destroy(dense);
  usp_fit_destroy(sparse);
  usp_fit_destroy(repeated);
}

/* So few answers leave Louis' matrix indefinite on the way. */
static void a_shifted_matrix_certifies_nothing(void) {
  static const uint64_t seeds[] = {20, 39};
  for (size_t k = 0; k < COUNT(seeds); k++) {
    plain_model *m = simple_structure(12, 4, USP_GRADED, 3, 9);
    const study *s = simulate_study(m, 600, N_GROUPS, 0, 0, 0, seeds[k]);
    usp_ifa_spec spec = spec_for(m);
    usp_options closely = usp_defaults();
    usp_rng rng = usp_seed(seeds[k]);
    for (size_t i = 0; i < s->n_persons * m->n_items; i++)
      if (usp_uniform(&rng) < 0.7) s->codes[i] = USP_MISSING;
    spec.standard_errors = false;
    closely.tolerance = 0.03;
    usp_fit *fit = fit_study(s, &spec, NULL), *fine = fit_study(s, &spec, &closely);
    const usp_summary *summary = usp_fit_summary(fit);
    CHECK(usp_ifa_of(fit)->finish.at->shift <= 0.1);
    NEAR(summary->loglik, usp_fit_summary(fine)->loglik, 0.2 + 3 * summary->loglik_error);
    usp_fit_destroy(fine);
    usp_fit_destroy(fit);
  }
}

/* Threads, slices, dirty memory and a checkpoint at each slice change no bit. */
static void groups_fits_are_reproducible(void) {
  for (size_t n_factors = 1; n_factors <= 3; n_factors += 2) {
    plain_model *m = simple_structure(12, n_factors, USP_GRADED, 2, 9);
    const study *s = simulate_study(m, 450, N_GROUPS, 2, 2, 1, 4);
    usp_ifa_spec spec = spec_for(m);
    usp_options options = usp_defaults();
    ledger book = {0, -1};
    usp_memory memory = ledger_memory(&book);
    spec.find_bias = true;
    options.tolerance = 0.2;
    usp_fit *whole = fit_study(s, &spec, &options), *sliced = NULL;
    options.n_threads = 3;
    options.run_tasks = run_backwards;
    options.memory = &memory;
    usp_data *data = read_data(s->responses, &options);
    MUST(usp_ifa_create(data, &spec, &options, &sliced, &test_error));
    while (usp_fit_step(sliced, 200000 * n_factors * n_factors) == USP_RUNNING) {
      const size_t size = usp_fit_checkpoint(sliced, NULL, 0);
      void *bytes = malloc(size);
      usp_fit_checkpoint(sliced, bytes, size);
      usp_fit_destroy(sliced);
      MUST(usp_ifa_create(data, &spec, &options, &sliced, &test_error));
      MUST(usp_fit_restore(sliced, bytes, size, &test_error));
      free(bytes);
    }
    CHECK(same_fit(whole, sliced));
    usp_fit_destroy(whole);
    usp_fit_destroy(sliced);
    usp_data_destroy(data);
    CHECK(book.n_live == 0);
  }
}

static void the_search_finds_biased_items_and_no_others(void) {
  size_t n_wrong = 0;
  for (uint64_t seed = 1; seed <= 6; seed++) {
    plain_model *m = simple_structure(25, 1, USP_GRADED, 2, seed);
    const size_t n_biased = seed % 2 ? 10 : 0;
    for (size_t j = 0; j < 25; j++) m->loadings[j][0] = fabs(m->loadings[j][0]);
    const study *s = simulate_study(m, 4000, 2, 0, n_biased, -0.8, seed);
    usp_ifa_spec spec = usp_ifa_defaults();
    spec.find_bias = true;
    usp_fit *fit = fit_study(s, &spec, NULL);
    const usp_ifa_parameters *p = usp_ifa_result_of(fit)->estimate;
    for (size_t j = 0; j < 25; j++) n_wrong += (p->intercept_bias[25 + j] != 0) != (j < n_biased);
    NEAR(p->means[1], group_means[1], 0.15);
    usp_fit_destroy(fit);
  }
  CHECK(n_wrong <= 1);
}

static void scores_use_the_group_and_covariates(void) {
  static const bool biased[6] = {true};
  for (size_t n = 1; n <= 2; n++) {
    plain_model *m = simple_structure(6, n, USP_GRADED, 3, 5);
    const study *s = simulate_study(m, 450, N_GROUPS, 1, 1, 1, 11);
    usp_ifa_spec spec = spec_for(m);
    spec.biased = biased;
    usp_fit *fit = fit_study(s, &spec, NULL);
    size_t size;
    const unsigned char *bytes = saved_bytes(usp_fit_model(fit), &size);
    usp_model *model;
    const usp_model *given;
    MUST(usp_model_load(bytes, size, NULL, &model, &test_error));
    const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
    double *right = NEW(double, 450), belief[6], drawn = 0;
    study_loglik(s, p, NEW(double, 450), right);
    usp_scores scores = usp_scores_defaults();
    scores.mean = NEW(double, 450 * n);
    scores.draws = NEW(double, 450 * n * 4);
    scores.n_draws = 4;
    usp_data *data = read_data(s->responses, NULL);
    MUST(usp_score_all(model, data, NULL, &scores, &test_error));
    for (size_t i = 0; i < 450; i++) NEAR(scores.mean[i * n], right[i], 0.01);
    for (size_t i = 0; i < 450 * (size_t)4; i++)
      drawn += i / 4 % 3 == 1 ? (scores.draws[i * n] - right[i / 4]) / 600 : 0;
    NEAR(drawn, 0, 0.1);
    MUST(usp_model_given(model, 1, s->covariates + 1, NEW(char, usp_given_size(model)), &given,
                         &test_error));
    MUST(usp_belief_start(given, NULL, NULL, belief, &test_error));
    NEAR(belief[0], p->means[n] + p->coefficients[0] * s->covariates[1], 1e-12);
    CHECK(belief[n] == p->covariances[n * n] && bytes[4] == 2 &&
          usp_model_save(given, NULL, NULL, 0) == size);
    REFUSED(usp_model_given(model, 3, NULL, belief, &given, &test_error), USP_ERROR_ARGUMENT,
            "no group 3");
    usp_data_destroy(data);
    usp_model_destroy(model);
    usp_fit_destroy(fit);
  }
}

static void misfit_within_a_group_shows_bias(void) {
  const study *s =
      simulate_study(simple_structure(20, 1, USP_GRADED, 2, 5), 3000, N_GROUPS, 0, 1, 1.5, 11);
  usp_fit *fit = fit_study(s, NULL, NULL);
  usp_data *data = read_data(s->responses, NULL);
  usp_checks checks = usp_checks_defaults();
  checks.rmsd = NEW(double, 60);
  checks.deviation = NEW(double, 60);
  MUST(usp_check_fit(usp_fit_model(fit), data, NULL, &checks, &test_error));
  CHECK(checks.rmsd[20] > 0.08 && checks.deviation[20] > 0.05 && checks.deviation[0] < 0);
  for (size_t i = 0; i < 60; i++) CHECK(i % 20 == 0 || checks.rmsd[i] < 0.05);
  usp_data_destroy(data);
  usp_fit_destroy(fit);
}

static void an_anchor_takes_a_free_population(void) {
  plain_model *m = simple_structure(12, 1, USP_GRADED, 3, 5);
  study *s = simulate_study(m, 4000, 2, 0, 0, 0, 11);
  m->n_items = 5;
  usp_model *anchor = library_copy(m);
  m->n_items = 12;
  for (size_t i = 0; i < 2000; i++)
    memmove(s->codes + 12 * i, s->codes + 12 * (2 * i + 1), 12 * sizeof(int));
  s->responses = usp_dense(s->codes, s->n_persons = 2000, 12);
  s->background.n_groups = 1;
  memset(s->groups, 0, 2000 * sizeof *s->groups);
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.anchor = anchor;
  usp_fit *fixed = fit_study(s, &spec, NULL);
  CHECK(count_warnings(fixed, USP_WARN_OTHER_POPULATION, "free_population") == 1);
  spec.free_population = true;
  const usp_options options = tight_options();
  usp_fit *freed = fit_study(s, &spec, &options);
  check_study(s, freed, 0.01, false);
  NEAR(usp_ifa_result_of(freed)->estimate->means[0], group_means[1], 0.1);
  spec.free_population = false;
  usp_fit *standard = fit_factors(simulate_survey(m, 2000, 0, 1), 2000, 12, &spec, NULL);
  CHECK(count_warnings(standard, USP_WARN_OTHER_POPULATION, "") == 0);
  usp_fit_destroy(standard);
  usp_fit_destroy(fixed);
  usp_fit_destroy(freed);
  usp_model_destroy(anchor);
}

/* Group 1 has not seen two items, nor used a category; group 2 has answered nothing. */
static void groups_may_lack_items_and_persons(void) {
  static const bool biased[8] = {true, false, true};
  study *s = simulate_study(simple_structure(8, 1, USP_GRADED, 3, 5), 900, N_GROUPS, 0, 0, 0, 11);
  for (size_t i = 0; i < 900 * (size_t)8; i++) {
    const size_t g = i / 8 % 3, j = i % 8;
    if (g == 2 || (g == 1 && j < 2)) s->codes[i] = USP_MISSING;
    if (g == 1 && j == 3 && s->codes[i] == 2) s->codes[i] = 1;
  }
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.biased = biased;
  usp_fit *fit = fit_study(s, &spec, NULL);
  check_study(s, fit, 0.03, false);
  CHECK(usp_fit_summary(fit)->se_status == USP_SE_OK &&
        count_warnings(fit, USP_WARN_EMPTY_GROUP, "group 2") == 1);
  usp_fit_destroy(fit);
  for (size_t i = 0; i < 900 * (size_t)8; i++)
    if ((i / 8 % 3 == 0) != (i % 8 < 4)) s->codes[i] = USP_MISSING;
  MUST(usp_ifa_fit(&s->responses, NULL, NULL, &fit, &test_error));
  CHECK(count_warnings(fit, USP_WARN_UNLINKED_GROUP, "group 1") == 1);
  usp_fit_destroy(fit);
  spec.shrink = true;
  REFUSED(usp_ifa_fit(&s->responses, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL, "shrink");
  s->background.reference = 2;
  REFUSED(usp_ifa_fit(&s->responses, NULL, NULL, &fit, &test_error), USP_ERROR_DATA, "reference");
  s->groups[5] = 3;
  REFUSED(usp_ifa_fit(&s->responses, NULL, NULL, &fit, &test_error), USP_ERROR_DATA, "person 5");
}

static const test groups_tests[] = {TEST(groups_on_one_factor_match_brute_force),
                                    TEST(groups_on_two_factors_match_brute_force),
                                    TEST(rotated_groups_keep_their_likelihood),
                                    TEST(many_groups_equal_their_merger),
                                    TEST(covariates_take_any_units_and_may_be_collinear),
                                    TEST(groups_have_sandwich_errors),
                                    TEST(groups_work_with_sparse_data_and_repeats),
                                    TEST(groups_fits_are_reproducible),
                                    TEST(the_search_finds_biased_items_and_no_others),
                                    TEST(scores_use_the_group_and_covariates),
                                    TEST(misfit_within_a_group_shows_bias),
                                    TEST(an_anchor_takes_a_free_population),
                                    TEST(groups_may_lack_items_and_persons),
                                    TEST(a_shifted_matrix_certifies_nothing),
                                    {NULL, NULL}};
