/* A Q file: a row for each item and a column of 0s and 1s for each factor or skill. */
#pragma once
#include "../screening/survey.h"

typedef struct q_file {
  const char *path;
  list factors;
  list items; /* empty if its rows have no names */
  size_t n_rows;
  unsigned char *entries; /* [n_rows][factors.n] */
} q_file;

/* Unnamed columns are called `prefix` and a number. */
q_file read_q(source t, const char *prefix);

/* The entries, with a row for each of the survey's items. */
const unsigned char *arrange_q(const q_file *q, const survey *v);

/* A rotation's target, in the survey's order: a header of factors, which it lists, and a row for
   each item, perhaps after its name. A cell that is empty, 1 or not a number is left open. */
const double *read_target(source t, const survey *v, list *factors);

/* For a sequential model, where the neighbouring rows that name an item are its steps': the items;
   how many rows each of the survey's has, or NULL if each has one; and then the entries. */
list distinct_q_items(const q_file *q);
size_t *count_q_rows(const q_file *q, const survey *v);
const unsigned char *arrange_q_rows(const q_file *q, const survey *v);
