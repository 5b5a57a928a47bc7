/* Factor models in plain double precision, written from the formulas and sharing nothing with the
   library: simulation, and the log-likelihood by brute-force quadrature. */
#ifndef TESTING_SURVEYS_H
#define TESTING_SURVEYS_H
#include "check.h"

#define MOST_ITEMS 48
#define MOST_FACTORS 6
#define MOST_CATEGORIES 5

typedef struct plain_model {
  size_t n_items;
  size_t n_factors;
  usp_item_type types[MOST_ITEMS];
  size_t n_categories[MOST_ITEMS];
  double loadings[MOST_ITEMS][MOST_FACTORS];
  double intercepts[MOST_ITEMS][MOST_CATEGORIES - 1];
  double guessing[MOST_ITEMS];
  double correlation; /* of every pair; with two factors it may be negative */
  unsigned char q[MOST_ITEMS * MOST_FACTORS];
} plain_model;

static double plain_chance(usp_item_type type, size_t n_categories, const double *d, double g,
                           double eta, size_t c) {
  if (type == USP_3PL)
    return c ? g + (1 - g) * logistic(d[0] + eta) : (1 - g) * logistic(-d[0] - eta);
  if (type == USP_CLOGLOG) return c ? -expm1(-exp(d[0] + eta)) : exp(-exp(d[0] + eta));
  if (type == USP_GPCM) {
    double total = 1;
    for (size_t k = 1; k < n_categories; k++) total += exp(d[k - 1] + (double)k * eta);
    return (c ? exp(d[c - 1] + (double)c * eta) : 1) / total;
  }
  double above[2] = {1, 0};
  for (size_t side = 0; side < 2; side++) {
    if (c + side == 0 || c + side == n_categories) continue;
    const double z = d[c + side - 1] + eta;
    above[side] = type == USP_PROBIT ? erfc(-z / sqrt(2.0)) / 2 : logistic(z);
  }
  return above[0] - above[1];
}

static double item_chance(const plain_model *m, size_t j, const double *x, size_t c) {
  double eta = 0;
  for (size_t k = 0; k < m->n_factors; k++) eta += m->loadings[j][k] * x[k];
  return plain_chance(m->types[j], m->n_categories[j], m->intercepts[j], m->guessing[j], eta, c);
}

/* Item j loads on factor j mod K; every fourth is reverse-keyed. */
static plain_model *simple_structure(size_t n_items, size_t n_factors, usp_item_type type,
                                     size_t n_categories, uint64_t seed) {
  plain_model *m = NEW(plain_model, 1);
  usp_rng rng = usp_seed(seed);
  m->n_items = n_items;
  m->n_factors = n_factors;
  m->correlation = 0.4;
  for (size_t j = 0; j < n_items; j++) {
    const double centre = usp_uniform(&rng) - 0.5,
                 sign = j / n_factors % 4 == 3 && type != USP_3PL ? -1 : 1;
    m->types[j] = type;
    m->n_categories[j] = n_categories;
    m->loadings[j][j % n_factors] =
        sign * (1 + usp_uniform(&rng)) * (type == USP_PROBIT || type == USP_GPCM ? 0.6 : 1);
    m->q[j * n_factors + j % n_factors] = 1;
    m->guessing[j] = type == USP_3PL ? 0.2 : 0;
    for (size_t c = 0; c + 1 < n_categories; c++)
      m->intercepts[j][c] = centre + (double)n_categories / 2 - 1 - (double)c;
  }
  return m;
}

/* Codes count from 0; `gaps` is the share of missing answers. */
static int *simulate_survey(const plain_model *m, size_t n_persons, double gaps, uint64_t seed) {
  int *codes = NEW(int, n_persons * m->n_items);
  usp_rng rng = usp_seed(seed);
  for (size_t i = 0; i < n_persons; i++) {
    double x[MOST_FACTORS];
    const double shared = sqrt(m->correlation) * usp_normal(&rng);
    for (size_t k = 0; k < m->n_factors; k++)
      x[k] = shared + sqrt(1 - m->correlation) * usp_normal(&rng);
    for (size_t j = 0; j < m->n_items; j++) {
      double left = usp_uniform(&rng);
      size_t c = 0;
      while (c + 1 < m->n_categories[j] && (left -= item_chance(m, j, x, c)) > 0) c++;
      codes[i * m->n_items + j] = usp_uniform(&rng) < gaps ? USP_MISSING : (int)c;
    }
  }
  return codes;
}

#define LINE_NODES 29

/* Node q of a grid on one or two factors, and its weight. */
static double plain_node(const plain_model *m, size_t q, double *x) {
  const size_t column = q % LINE_NODES, row = q / LINE_NODES;
  const double z0 = 0.4 * ((double)column - 14), z1 = 0.4 * ((double)row - 14);
  x[0] = z0;
  x[1] = m->correlation * z0 + sqrt(1 - m->correlation * m->correlation) * z1;
  return 0.4 * 0.3989422804014327 * exp(-z0 * z0 / 2) *
         (m->n_factors == 1 ? 1 : 0.4 * 0.3989422804014327 * exp(-z1 * z1 / 2));
}

/* One row of such a grid, padded with zeros: the weights, and each answer's chances. */
static struct {
  double weights[LINE_NODES + 1];
  double chances[MOST_ITEMS][MOST_CATEGORIES][LINE_NODES + 1];
} grid_row;

/* Gives the joint chance of a person's answers and each of its nodes, and returns their sum. */
static double weigh_grid_row(const int *codes, size_t n_items, double *joint) {
  double product[LINE_NODES + 1], sum = 0;
  memcpy(product, grid_row.weights, sizeof product);
  for (size_t j = 0; j < n_items; j++) {
    if (codes[j] == USP_MISSING) continue;
    const double *chances = grid_row.chances[j][codes[j]];
    for (size_t q = 0; q <= LINE_NODES; q++) product[q] *= chances[q];
  }
  for (size_t q = 0; q < LINE_NODES; q++) sum += joint[q] = product[q];
  return sum;
}

static double plain_loglik(const plain_model *m, const int *codes, size_t n_persons) {
  double *likelihoods = (double *)calloc(n_persons, sizeof(double)), loglik = 0, joint[LINE_NODES];
  if (!likelihoods) exit(1);
  for (size_t row = 0; row < (m->n_factors == 1 ? 1 : LINE_NODES); row++) {
    for (size_t q = 0; q < LINE_NODES; q++) {
      double x[MOST_FACTORS] = {0};
      grid_row.weights[q] = plain_node(m, row * LINE_NODES + q, x);
      for (size_t j = 0; j < m->n_items; j++)
        for (size_t c = 0; c < m->n_categories[j]; c++)
          grid_row.chances[j][c][q] = item_chance(m, j, x, c);
    }
    for (size_t i = 0; i < n_persons; i++)
      likelihoods[i] += weigh_grid_row(codes + i * m->n_items, m->n_items, joint);
  }
  for (size_t i = 0; i < n_persons; i++) loglik += log(likelihoods[i]);
  free(likelihoods);
  return loglik;
}

/* A fit's estimate or its errors, as a plain model. */
static plain_model *plain_copy(const usp_ifa_parameters *p) {
  plain_model *m = NEW(plain_model, 1);
  m->n_items = p->codebook->n_items;
  m->n_factors = p->n_factors;
  m->correlation = p->n_factors > 1 ? p->correlation[1] : 0;
  for (size_t j = 0; j < m->n_items; j++) {
    m->types[j] = p->types[j];
    m->n_categories[j] = p->codebook->n_categories[j];
    m->guessing[j] = p->guessing[j];
    for (size_t k = 0; k < m->n_factors; k++) m->loadings[j][k] = p->loadings[j * m->n_factors + k];
    for (size_t c = 0; c + 1 < m->n_categories[j]; c++)
      m->intercepts[j][c] = p->intercepts[j * (p->codebook->max_categories - 1) + c];
  }
  return m;
}

/* The library's copy of a plain model. */
static usp_model *library_copy(const plain_model *m) {
  double *loadings = NEW(double, m->n_items * m->n_factors),
         *correlation = NEW(double, m->n_factors * m->n_factors);
  for (size_t i = 0; i < m->n_items * m->n_factors; i++)
    loadings[i] = m->loadings[i / m->n_factors][i % m->n_factors];
  for (size_t i = 0; i < m->n_factors * m->n_factors; i++)
    correlation[i] = i % (m->n_factors + 1) ? m->correlation : 1;
  usp_codebook codebook = usp_codebook_defaults(m->n_items, MOST_CATEGORIES);
  codebook.n_categories = m->n_categories;
  usp_ifa_parameters p = usp_ifa_parameters_defaults(&codebook, m->n_factors);
  p.types = m->types;
  p.loadings = loadings;
  p.intercepts = (const double *)(const void *)m->intercepts;
  p.guessing = m->guessing;
  p.correlation = correlation;
  usp_model *model;
  MUST(usp_ifa_model_create(&p, NULL, &model, &test_error));
  return model;
}

static usp_ifa_spec spec_for(const plain_model *m) {
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.n_factors = m->n_factors;
  spec.q = m->q;
  spec.q_size = m->n_items * m->n_factors;
  spec.types = m->types;
  return spec;
}

static usp_fit *fit_factors(const int *codes, size_t n_persons, size_t n_items,
                            const usp_ifa_spec *spec, const usp_options *options) {
  const usp_responses responses = usp_dense(codes, n_persons, n_items);
  usp_fit *fit;
  MUST(usp_ifa_fit(&responses, spec, options, &fit, &test_error));
  return fit;
}

/* The root mean square distance of a fit from a reference, in the reference's standard errors. */
static double distance_in_errors(const usp_fit *fit, const usp_fit *reference) {
  const usp_ifa_parameters *a = usp_ifa_result_of(fit)->estimate,
                           *b = usp_ifa_result_of(reference)->estimate,
                           *se = usp_ifa_result_of(reference)->se;
  const double *arrays[3][3] = {{a->loadings, b->loadings, se->loadings},
                                {a->intercepts, b->intercepts, se->intercepts},
                                {a->correlation, b->correlation, se->correlation}};
  const size_t sizes[3] = {a->codebook->n_items * a->n_factors,
                           a->codebook->n_items * (a->codebook->max_categories - 1),
                           a->n_factors * a->n_factors};
  double sum = 0, n = 0;
  for (size_t part = 0; part < 3; part++)
    for (size_t i = 0; i < sizes[part]; i++) {
      if (arrays[part][2][i] == 0) continue;
      sum += pow((arrays[part][0][i] - arrays[part][1][i]) / arrays[part][2][i], 2);
      n++;
    }
  return CHECK(n > 0) ? sqrt(sum / n) : 1e9;
}

static size_t count_warnings(const usp_fit *fit, usp_warning_kind kind, const char *words) {
  size_t n = 0;
  for (size_t i = 0; i < usp_fit_summary(fit)->n_warnings; i++) {
    const usp_warning warning = usp_fit_warning(fit, i);
    n += warning.kind == kind && strstr(warning.message, words);
  }
  return n;
}

static unsigned char *saved_bytes(const usp_model *model, size_t *size) {
  *size = usp_model_save(model, NULL, NULL, 0);
  unsigned char *bytes = NEW(unsigned char, *size);
  usp_model_save(model, NULL, bytes, *size);
  return bytes;
}

/* Whether two fits have the same model, log-likelihood and covariance, to the bit. */
static bool same_fit(usp_fit *a, usp_fit *b) {
  size_t size_a, size_b;
  const unsigned char *bytes_a = saved_bytes(usp_fit_model(a), &size_a),
                      *bytes_b = saved_bytes(usp_fit_model(b), &size_b);
  const size_t n = usp_fit_covariance(a, NULL);
  double *first = NEW(double, usp_times(n, n)), *second = NEW(double, usp_times(n, n));
  return size_a == size_b && memcmp(bytes_a, bytes_b, size_a) == 0 &&
         usp_fit_covariance(b, NULL) == n &&
         usp_fit_covariance(a, first) == usp_fit_covariance(b, second) &&
         same_bits(first, second, n * n) &&
         same_bits(&usp_fit_summary(a)->loglik, &usp_fit_summary(b)->loglik, 1);
}

#endif
