/* A fit that the command line asks for, while it is set up. */
#pragma once
#include "../inputs/qmatrix.h"
#include "analysis.h"

typedef struct job {
  const args *args;
  usp_options options;
  q_file q; /* with no factors if there is none */
  analysis analysis;
  usp_model *anchor;  /* with the survey's items; or NULL */
  size_t n_from_file; /* the survey's first items; the rest are only the anchor's */
  typing typing;
  usp_estep estep;
  usp_kernel kernel;
  size_t count; /* of factors or classes, unless a file gives them */
  bool without_errors;
} job;

static inline bool given(const job *j, flag f) { return j->args->values[f] != NULL; }

/* Reads the data, and any Q file and anchor, unless that has been done. */
void read_inputs(job *j);

usp_status create_factor_fit(job *j, usp_fit **fit, usp_error *error);
usp_status create_class_fit(job *j, usp_fit **fit, usp_error *error);

/* Each adds its findings to the analysis, if the fit allows. `error` may be NULL. */
void test_rules(analysis *a, const usp_fit *fit, usp_error *error);
void validate_q(analysis *a, usp_fit *fit);

void write_q_advice(const job *j, const char *path);
