/* Constraints on a factor model, from a file or from the items of a saved model. */
#pragma once
#include "survey.h"

typedef struct constraints {
  usp_constraint *at;
  size_t n;
} constraints;

void add_constraint(constraints *c, usp_constraint constraint);

/* A table with the columns parameter, of and on, and any of value, lower, upper and group. */
void read_constraints(constraints *c, source t, list items, list factors);

/* Fixes the correlations, and every item that the model shares with the data, at the model's
   values. Sets those items' types. */
void anchor_to(constraints *c, const usp_model *model, const survey *v, usp_item_type *types);
