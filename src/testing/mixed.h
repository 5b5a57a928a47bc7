/* Tests whose items are of every type, in plain double precision and from the formulas. */
#ifndef TESTING_MIXED_H
#define TESTING_MIXED_H
#include "surveys.h"

#define MIXED_STRIDE (MOST_CATEGORIES - 1)

typedef struct mixed_model {
  usp_ifa_parameters view;
  usp_codebook codebook;
  size_t n_categories[MOST_ITEMS];
  usp_item_type types[MOST_ITEMS];
  bool continuous[MOST_ITEMS];
  unsigned char q[MOST_ITEMS * MOST_FACTORS];
  double loadings[MOST_ITEMS * MOST_FACTORS];
  double intercepts[MOST_ITEMS * MIXED_STRIDE];
  double slopes[MOST_ITEMS * MIXED_STRIDE];
  double guessing[MOST_ITEMS];
  double ceilings[MOST_ITEMS];
  double variances[MOST_ITEMS];
  double correlation[MOST_FACTORS * MOST_FACTORS];
} mixed_model;

/* The types come in turn, and item j loads on factor j mod K. A continuous item is in large units.
 */
static mixed_model *mix_items(size_t n_items, size_t n_factors, const usp_item_type *types,
                              size_t n_types, size_t n_categories) {
  mixed_model *m = NEW(mixed_model, 1);
  for (size_t j = 0; j < n_items; j++) {
    const usp_item_type type = m->types[j] = types[j % n_types];
    const usp_item_type_facts *facts = usp_item_type_info(type);
    const double unit = facts->continuous ? 40 : 1, place = (double)(j % 5) / 4 - 0.5;
    m->continuous[j] = facts->continuous;
    m->n_categories[j] = facts->continuous || facts->binary_only ? 2 : n_categories;
    m->q[j * n_factors + j % n_factors] = 1;
    m->loadings[j * n_factors + j % n_factors] =
        unit * (facts->shares_loading ? 0.9 : 1 + (double)(j % 4) / 6 + facts->binary_only);
    for (size_t c = 0; c + 1 < m->n_categories[j]; c++) {
      const double step = (double)m->n_categories[j] / 2 - 1 - (double)c + place;
      const bool adds = c > 0 && (type == USP_GPCM || type >= USP_NOMINAL);
      m->intercepts[j * MIXED_STRIDE + c] =
          (adds ? m->intercepts[j * MIXED_STRIDE + c - 1] : 0) + step + (unit - 1) * 12;
      m->slopes[j * MIXED_STRIDE + c] = c == 0 && m->n_categories[j] > 2 ? -0.6 : (double)c + 1;
    }
    m->guessing[j] = 0.2;
    m->ceilings[j] = 0.92;
    m->variances[j] = unit * unit * 1.5;
  }
  for (size_t i = 0; i < n_factors * n_factors; i++)
    m->correlation[i] = i % (n_factors + 1) ? 0.4 : 1;
  m->codebook = usp_codebook_defaults(n_items, MOST_CATEGORIES);
  m->codebook.n_categories = m->n_categories;
  m->view = usp_ifa_parameters_defaults(&m->codebook, n_factors);
  m->view.types = m->types;
  m->view.loadings = m->loadings;
  m->view.intercepts = m->intercepts;
  m->view.slopes = m->slopes;
  m->view.guessing = m->guessing;
  m->view.ceilings = m->ceilings;
  m->view.residual_variances = m->variances;
  m->view.correlation = m->correlation;
  return m;
}

static double mixed_eta(const usp_ifa_parameters *p, size_t j, const double *x) {
  double eta = 0;
  for (size_t k = 0; k < p->n_factors; k++) eta += p->loadings[j * p->n_factors + k] * x[k];
  return eta;
}

/* The chance or density of a code; 1 if it is missing. */
static double mixed_chance(const usp_ifa_parameters *p, size_t j, const double *x, int code) {
  const size_t at = j * (p->codebook->max_categories - 1), n = p->codebook->n_categories[j];
  const double eta = mixed_eta(p, j, x), *d = p->intercepts + at;
  const usp_item_type type = p->types[j];
  if (code == USP_MISSING) return 1;
  if (type == USP_NORMAL)
    return exp(-pow(usp_value_of_code(code) - *d - eta, 2) / (2 * p->residual_variances[j])) /
           sqrt(2 * 3.141592653589793 * p->residual_variances[j]);
  if (type == USP_4PL) {
    const double success = p->guessing[j] + (p->ceilings[j] - p->guessing[j]) * logistic(*d + eta);
    return code ? success : 1 - success;
  }
  if (type != USP_NOMINAL)
    return plain_chance(type == USP_PCM || type == USP_RSM ? USP_GPCM : type, n, d, p->guessing[j],
                        eta, (size_t)code);
  double total = 1;
  for (size_t c = 0; c + 1 < n; c++) total += exp(d[c] + p->slopes[at + c] * eta);
  return (code ? exp(d[code - 1] + p->slopes[at + (size_t)code - 1] * eta) : 1) / total;
}

static void answer_mixed(const usp_ifa_parameters *p, const double *x, double gaps, usp_rng *rng,
                         int *codes) {
  for (size_t j = 0; j < p->codebook->n_items; j++) {
    double left = usp_uniform(rng);
    int c = 0;
    if (p->types[j] == USP_NORMAL)
      c = usp_code_for_value(p->intercepts[j * MIXED_STRIDE] + mixed_eta(p, j, x) +
                             sqrt(p->residual_variances[j]) * usp_normal(rng));
    else
      while ((size_t)c + 1 < p->codebook->n_categories[j] && (left -= mixed_chance(p, j, x, c)) > 0)
        c++;
    codes[j] = usp_uniform(rng) < gaps ? USP_MISSING : c;
  }
}

/* All factors must correlate alike. */
static usp_responses simulate_mixed(const mixed_model *m, size_t n_persons, double gaps,
                                    uint64_t seed) {
  const size_t n = m->view.n_factors, n_items = m->codebook.n_items;
  const double r = n > 1 ? m->correlation[1] : 0;
  int *codes = NEW(int, n_persons *n_items);
  usp_rng rng = usp_seed(seed);
  for (size_t i = 0; i < n_persons; i++) {
    double x[MOST_FACTORS];
    const double shared = sqrt(r) * usp_normal(&rng);
    for (size_t k = 0; k < n; k++) x[k] = shared + sqrt(1 - r) * usp_normal(&rng);
    answer_mixed(&m->view, x, gaps, &rng, codes + i * n_items);
  }
  usp_responses responses = usp_dense(codes, n_persons, n_items);
  responses.continuous = m->continuous;
  return responses;
}

static usp_ifa_spec mixed_spec(const mixed_model *m) {
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.n_factors = m->view.n_factors;
  spec.q = m->q;
  spec.q_size = m->codebook.n_items * spec.n_factors;
  spec.types = m->types;
  return spec;
}

static usp_fit *fit_mixed(const usp_responses *responses, const usp_ifa_spec *spec,
                          const usp_options *options) {
  usp_fit *fit;
  MUST(usp_ifa_fit(responses, spec, options, &fit, &test_error));
  CHECK(usp_fit_summary(fit)->outcome == USP_CONVERGED);
  return fit;
}

static usp_model *build_mixed(const mixed_model *m) {
  usp_model *model;
  MUST(usp_ifa_model_create(&m->view, NULL, &model, &test_error));
  return model;
}

/* One factor: the integral of a person's likelihood times a power of it, on nodes `step` apart. */
static double mixed_moment(const usp_ifa_parameters *p, const int *codes, int power, double step) {
  double sum = 0;
  for (int q = (int)(-5.6 / step); q <= (int)(5.6 / step); q++) {
    const double x[MOST_FACTORS] = {q * step};
    double term = step * 0.3989422804014327 * exp(-*x * *x / 2) * (power ? pow(*x, power) : 1);
    for (size_t j = 0; j < p->codebook->n_items; j++) term *= mixed_chance(p, j, x, codes[j]);
    sum += term;
  }
  return sum;
}

#endif
