/* Constraints and priors on a factor model, from a file. */
#pragma once
#include "../screening/survey.h"

typedef struct constraints {
  usp_constraint *at;
  size_t n;
  usp_prior *priors;
  size_t n_priors;
  usp_linear_term *terms;
  size_t n_terms;
  list sums; /* the linear constraints' labels */
  double *totals;
} constraints;

void add_constraint(constraints *c, usp_constraint constraint);
void add_prior(constraints *c, usp_prior prior);

/* A table with the columns parameter, of and on, and any of value, lower, upper, group, prior_mean,
 * prior_sd, sum, weight and total. */
void read_constraints(constraints *c, source t, list items, list factors);
