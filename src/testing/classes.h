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

/* A model in which item j needs skill j mod K, and from the given item on also the next skill. With
   both the chance is 0.85, with none 0.15, and with one of two `half`. */
static usp_model *chain_of_skills(size_t n_items, size_t n_skills, size_t first_double, double half,
                                  double loading, usp_lca_spec *spec) {
  const usp_codebook book = usp_codebook_defaults(n_items, 2);
  usp_skill_parameters p = usp_skill_parameters_defaults(&book, n_skills);
  uint32_t *skills = NEW(uint32_t, n_items);
  unsigned char *q = NEW(unsigned char, n_items *n_skills);
  double *chances = NEW(double, 4 * n_items), *trait = NEW(double, 2 * n_skills);
  usp_model *model;
  for (size_t j = 0, n = 0; j < n_items; j++) {
    skills[j] = 1U << j % n_skills | (j < first_double ? 0 : 1U << (j + 1) % n_skills);
    for (size_t k = 0; k < n_skills; k++) q[j * n_skills + k] = skills[j] >> k & 1;
    chances[n++] = 0.15;
    for (size_t i = 0; i < 2 && j >= first_double; i++) chances[n++] = half;
    chances[n++] = 0.85;
  }
  usp_fill(trait + n_skills, loading, n_skills);
  p.n_steps = n_items;
  p.skills = skills;
  p.chances = chances;
  p.intercepts = trait;
  p.loadings = trait + n_skills;
  MUST(usp_skill_model_create(&p, NULL, &model, &test_error));
  *spec = usp_lca_defaults();
  spec->n_skills = n_skills;
  spec->q = q;
  spec->q_size = n_items * n_skills;
  spec->rule = USP_GDINA;
  spec->n_starts = 1;
  return model;
}

/* Draws answers from a model, which it destroys. */
static int *answers_from(usp_model *model, size_t n_persons, double gaps, uint64_t seed) {
  const size_t n_items = usp_shape_of(model)->codebook->n_items;
  const usp_answers none = {0, NULL, NULL};
  int *codes = NEW(int, usp_times(n_persons, n_items));
  void *work = temporary(usp_work_size(model), 1);
  usp_rng rng = usp_seed(seed);
  for (size_t i = 0; i < n_persons; i++) {
    double latent[USP_MAX_SAMPLED_SKILLS] = {0};
    MUST(usp_draw(model, none, work, &rng, latent, &test_error));
    MUST(usp_simulate(model, latent, &rng, codes + i * n_items, &test_error));
  }
  for (size_t i = 0; i < n_persons * n_items; i++)
    if (usp_uniform(&rng) < gaps) codes[i] = USP_MISSING;
  usp_model_destroy(model);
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
