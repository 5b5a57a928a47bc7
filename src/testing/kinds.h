/* One small fit of every kind, for what must hold of them all. */
#ifndef TESTING_KINDS_H
#define TESTING_KINDS_H
#include "classes.h"

typedef enum fit_kind {
  GRID,
  SAMPLER,
  GIBBS,
  PATH,
  ROTATED,
  BIFACTOR,
  SHRUNK,
  MANY_TYPES,
  LINEAR,
  SKILLS_EXACT,
  SKILLS_SAMPLED,
  SKILLS_ADDITIVE,
  SKILLS_GIBBS,
  SKILLS_ASLEEP,
  CLASSES,
  N_KINDS
} fit_kind;

enum { FIT_PERSONS = 400 };

static usp_status create_kind(fit_kind kind, const usp_data *data, usp_options options,
                              usp_fit **fit) {
  static const unsigned char q[] = {1, 0, 1, 0, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1};
  static const unsigned char tiers[] = {1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0,
                                        0, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1};
  static const usp_item_type types[] = {USP_NOMINAL, USP_PCM, USP_RSM,    USP_4PL,   USP_NOMINAL,
                                        USP_PCM,     USP_RSM, USP_GRADED, USP_GRADED};
  static const usp_linear_term terms[] = {{0, USP_LOADING, 0, 0, 1}, {0, USP_INTERCEPT, 8, 0, 2}};
  static const double total = 1;
  usp_ifa_spec factors = usp_ifa_defaults();
  usp_lca_spec classes = kind == CLASSES ? usp_lca_defaults() : skill_spec(USP_RESTRICTED);
  factors.n_factors = kind == GRID || kind == SHRUNK || kind == MANY_TYPES ? 1 : 2;
  factors.q = kind == SAMPLER || kind == GIBBS || kind == LINEAR ? q : NULL;
  factors.q_size = sizeof q;
  factors.estep = kind == GIBBS                        ? USP_ESTEP_GIBBS
                  : kind == SAMPLER || kind == ROTATED ? USP_ESTEP_SAMPLE
                                                       : USP_ESTEP_AUTO;
  factors.choose_l1 = kind == PATH;
  factors.terms = terms;
  factors.n_terms = kind == LINEAR ? COUNT(terms) : 0;
  factors.totals = &total;
  factors.n_totals = kind == LINEAR;
  factors.shrink = kind == SHRUNK;
  factors.types = kind == MANY_TYPES ? types : NULL;
  if (kind == BIFACTOR) {
    factors.n_factors = 3;
    factors.q = tiers;
    factors.q_size = sizeof tiers;
    factors.orthogonal = true;
  }
  classes.estep = kind == SKILLS_SAMPLED ? USP_ESTEP_SAMPLE : USP_ESTEP_AUTO;
  classes.n_starts = 2;
  if (kind == SKILLS_ADDITIVE) classes = skill_spec(USP_LLM);
  if (kind == SKILLS_GIBBS) {
    classes = skill_spec(USP_DINA);
    classes.structure = USP_HIGHER_ORDER;
    classes.estep = USP_ESTEP_GIBBS;
  }
  if (kind == SKILLS_ASLEEP) usp_model_destroy(chain_of_skills(SKILL_ITEMS, 7, 9, 0, 0, &classes));
  if (options.max_iterations == usp_defaults().max_iterations)
    options.max_iterations = kind == GIBBS || kind == SKILLS_GIBBS ? 15
                             : kind == LINEAR                      ? 200
                             : kind == SAMPLER || kind == BIFACTOR ? 110
                                                                   : 60; /* into the finish */
  return kind < SKILLS_EXACT ? usp_ifa_create(data, &factors, &options, fit, &test_error)
                             : usp_lca_create(data, &classes, &options, fit, &test_error);
}

static usp_data *read_data(usp_responses responses, const usp_options *options) {
  usp_data *data;
  MUST(usp_data_create(&responses, options, &data, &test_error));
  while (!usp_data_codebook(data)) MUST(usp_data_step(data, 5000, &test_error));
  return data;
}

static usp_fit *run_kind(fit_kind kind, const usp_data *data, usp_options options) {
  usp_fit *fit;
  MUST(create_kind(kind, data, options, &fit));
  usp_fit_step(fit, USP_ALL);
  return fit;
}

static int *shared_codes(void) {
  return simulate_survey(simple_structure(SKILL_ITEMS, 1, USP_GRADED, 2, 23), FIT_PERSONS, 0.1, 23);
}

#endif
