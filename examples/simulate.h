/* Made-up tests and their answers, for the examples that need data. */
#pragma once
#include "../usp.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static usp_error last_error;

/* Ends the program unless a call that was given &last_error worked. */
static inline void must(usp_status status) {
  if (status == USP_OK) return;
  fprintf(stderr, "%s\n", last_error.message);
  exit(1);
}

static inline void *zeros(size_t count, size_t size) {
  void *block = calloc(count ? count : 1, size);
  if (!block) exit(1);
  return block;
}

static inline double uniform_between(usp_rng *rng, double low, double high) {
  return low + (high - low) * usp_uniform(rng);
}

#ifdef USP_IFA
/* A Q matrix in which item j measures factor j mod K alone. */
static inline unsigned char *simple_q(size_t n_items, size_t n_factors) {
  unsigned char *q = (unsigned char *)zeros(n_items, n_factors);
  for (size_t j = 0; j < n_items; j++) q[j * n_factors + j % n_factors] = 1;
  return q;
}

/* Graded items as in the paper's studies: loadings from 0.5 to 1.5 where q has a 1, thresholds a
   unit apart around a standard normal centre, and factors that all correlate 0.4. */
static inline usp_model *made_up_factors(const unsigned char *q, size_t n_items, size_t n_factors,
                                         size_t n_categories, usp_rng *rng) {
  double *loadings = (double *)zeros(n_items * n_factors, sizeof(double));
  double *intercepts = (double *)zeros(n_items * n_categories, sizeof(double));
  double *correlation = (double *)zeros(n_factors * n_factors, sizeof(double));
  for (size_t i = 0; i < n_items * n_factors; i++)
    loadings[i] = q[i] ? uniform_between(rng, 0.5, 1.5) : 0;
  for (size_t i = 0; i < n_items * (n_categories - 1); i++)
    intercepts[i] = i % (n_categories - 1) ? intercepts[i - 1] - 1
                                           : usp_normal(rng) + (double)n_categories / 2 - 1;
  for (size_t i = 0; i < n_factors * n_factors; i++) correlation[i] = i % (n_factors + 1) ? 0.4 : 1;
  const usp_codebook codebook = usp_codebook_defaults(n_items, n_categories);
  usp_ifa_parameters parameters = usp_ifa_parameters_defaults(&codebook, n_factors);
  parameters.loadings = loadings;
  parameters.intercepts = intercepts;
  parameters.correlation = correlation;
  usp_model *model;
  must(usp_ifa_model_create(&parameters, NULL, &model, &last_error));
  free(loadings);
  free(intercepts);
  free(correlation);
  return model;
}

static inline usp_ifa_spec confirmatory(const unsigned char *q, size_t n_items, size_t n_factors) {
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.n_factors = n_factors;
  spec.q = q;
  spec.q_size = n_items * n_factors;
  return spec;
}
#endif

#ifdef USP_LCA
/* DINA items as in the paper's Study III: guessing and slipping from 0.05 to 0.2, and every profile
   equally common. */
static inline usp_model *made_up_skills(const unsigned char *q, size_t n_items, size_t n_skills,
                                        usp_rng *rng) {
  const size_t n_classes = (size_t)1 << n_skills;
  double *proportions = (double *)zeros(n_classes, sizeof(double));
  double *probabilities = (double *)zeros(n_items * n_classes * 2, sizeof(double)),
         *next = probabilities;
  for (size_t j = 0; j < n_items; j++) {
    const double guessing = uniform_between(rng, 0.05, 0.2),
                 slipping = uniform_between(rng, 0.05, 0.2);
    for (size_t c = 0; c < n_classes; c++, next += 2) {
      bool master = true;
      for (size_t k = 0; k < n_skills; k++) master = master && (c >> k & 1) >= q[j * n_skills + k];
      next[1] = master ? 1 - slipping : guessing;
      next[0] = 1 - next[1];
      proportions[c] = 1 / (double)n_classes;
    }
  }
  const usp_codebook codebook = usp_codebook_defaults(n_items, 2);
  usp_lca_parameters parameters = usp_lca_parameters_defaults(&codebook, n_classes);
  parameters.n_skills = n_skills;
  parameters.proportions = proportions;
  parameters.probabilities = probabilities;
  usp_model *model;
  must(usp_lca_model_create(&parameters, NULL, &model, &last_error));
  free(proportions);
  free(probabilities);
  return model;
}

static inline usp_lca_spec diagnostic(const unsigned char *q, size_t n_items, size_t n_skills,
                                      usp_lca_rule rule) {
  usp_lca_spec spec = usp_lca_defaults();
  spec.n_skills = n_skills;
  spec.q = q;
  spec.q_size = n_items * n_skills;
  spec.rule = rule;
  return spec;
}
#endif

/* A row of codes for each of n_persons drawn from a model of at most 128 dimensions. */
static inline int *simulate_persons(const usp_model *model, size_t n_persons, usp_rng *rng) {
  const size_t n_items = usp_shape_of(model)->codebook->n_items;
  const usp_answers none = {0, NULL, NULL};
  int *codes = (int *)zeros(n_persons, n_items * sizeof(int));
  void *work = zeros(usp_work_size(model), 1);
  for (size_t i = 0; i < n_persons; i++) {
    double latent[128];
    must(usp_draw(model, none, work, rng, latent, &last_error));
    must(usp_simulate(model, latent, rng, codes + i * n_items, &last_error));
  }
  free(work);
  return codes;
}
