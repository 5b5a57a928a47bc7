/* Simulated skill tests, and the class models' log-likelihood in plain C. */
#ifndef TESTING_CLASSES_H
#define TESTING_CLASSES_H
#include "surveys.h"

enum { SKILL_ITEMS = 9, SKILLS = 3 };

static const unsigned char skill_q[SKILL_ITEMS * SKILLS] = {
    1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 1, 1};

static size_t skill_mask(size_t j) {
  return skill_q[3 * j] + 2U * skill_q[3 * j + 1] + 4U * skill_q[3 * j + 2];
}

/* DINA, with guessing 0.2 and slipping 0.15. */
static int *simulate_skills(size_t n_persons, double gaps, uint64_t seed) {
  int *codes = NEW(int, usp_times(n_persons, SKILL_ITEMS));
  usp_rng rng = usp_seed(seed);
  for (size_t i = 0; i < n_persons; i++) {
    const size_t profile = (size_t)(8 * usp_uniform(&rng));
    for (size_t j = 0; j < SKILL_ITEMS; j++) {
      const int success =
          usp_uniform(&rng) < ((profile & skill_mask(j)) == skill_mask(j) ? 0.85 : 0.2);
      codes[i * SKILL_ITEMS + j] = usp_uniform(&rng) < gaps ? USP_MISSING : success;
    }
  }
  return codes;
}

static usp_lca_spec skill_spec(usp_lca_rule rule) {
  usp_lca_spec spec = usp_lca_defaults();
  spec.n_skills = SKILLS;
  spec.q = skill_q;
  spec.q_size = sizeof skill_q;
  spec.rule = rule;
  return spec;
}

static usp_fit *fit_classes(const int *codes, size_t n_persons, size_t n_items,
                            const usp_lca_spec *spec, const usp_options *options) {
  const usp_responses responses = usp_dense(codes, n_persons, n_items);
  usp_fit *fit;
  MUST(usp_lca_fit(&responses, spec, options, &fit, &test_error));
  return fit;
}

static double plain_joint(const usp_lca_parameters *p, const int *codes, size_t c) {
  double product = p->proportions[c];
  for (size_t j = 0; j < p->codebook->n_items; j++)
    if (codes[j] != USP_MISSING)
      product *=
          p->probabilities[(j * p->n_classes + c) * p->codebook->max_categories + (size_t)codes[j]];
  return product;
}

static double plain_class_loglik(const usp_lca_parameters *p, const int *codes, size_t n_persons) {
  double loglik = 0;
  for (size_t i = 0; i < n_persons; i++) {
    double sum = 0;
    for (size_t c = 0; c < p->n_classes; c++)
      sum += plain_joint(p, codes + i * p->codebook->n_items, c);
    loglik += log(sum);
  }
  return loglik;
}

#endif
