/* What a fit of profiles holds, and the core's run on any of its likelihoods. */
#pragma once
#include "likelihood.h"

/* The arrays behind a usp_profile_numbers. */
typedef struct usp_profile_arrays {
  usp_profile_numbers view;
  double *proportions;
  double *coefficients;
  double *means;
  double *probabilities;
  double *covariances;
} usp_profile_arrays;

typedef struct usp_profiles_run {
  usp_profiles result; /* first, so that each is the other's address */
  usp_pool pool;
  usp_options options;
  usp_profile_model model;
  usp_profile_likelihood likelihood;
  usp_likelihood persons;
  usp_maximizer *run;
  double constant; /* of the log-likelihood */
  double sizes[USP_MAX_PROFILES];
  double shares[USP_MAX_PROFILES];
  usp_profile_scratch work;
  void *scratch; /* as much again */
  usp_summary summary;
  usp_plan plan;
  usp_profile_arrays estimate;
  usp_profile_arrays se;
  usp_outcome_test *tests;
  double *residuals;
  double *numbers;
} usp_profiles_run;

/* Creates a run whose errors follow the data's weights and design. `persons` has the patterns as
   its units, and must last as long. */
USP_COLD usp_status usp_run_on_patterns(const usp_profiles_run *f, const usp_likelihood *l,
                                        const usp_likelihood *persons, const usp_map *map,
                                        const double *start, usp_maximizer **run) {
  const usp_data *d = f->model.data;
  USP_TRY(usp_create_maximizer(l, map, &d->sampling, &f->options, start, run, f->pool.error));
  (*run)->model.persons = persons;
  (*run)->model.squares = d->squares ? d->squares : d->weights;
  return USP_OK;
}

USP_LOCAL bool usp_profiles_have_errors(const usp_profiles_run *f) {
  return f->summary.se_status == USP_SE_OK || f->summary.se_status == USP_SE_BOUNDARY;
}
