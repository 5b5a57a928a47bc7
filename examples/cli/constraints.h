/* Constraints on a factor model, from a file. */
#pragma once
#include "survey.h"

typedef struct constraints {
  usp_constraint *at;
  size_t n;
} constraints;

void add_constraint(constraints *c, usp_constraint constraint);

/* A table with the columns parameter, of and on, and any of value, lower, upper and group. */
void read_constraints(constraints *c, source t, list items, list factors);
