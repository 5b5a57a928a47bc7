/* Fits of the same data, side by side. */
#pragma once
#include "../screening/reader.h"
#include "analysis.h"

typedef struct contender {
  const char *name;
  bool converged;
  double loglik;
  double loglik_error;
  double n_free;
  double n_persons;
  double entropy;          /* of classes; else below 0 */
  usp_overall_fit overall; /* with no df if there is none */
  double bootstrap_p;      /* against the one before; 0 if there is none */
} contender;

contender contender_of(const usp_fit *fit, const char *name, bool with_overall);

/* Fits with more and more factors or classes. */
void print_range(const contender *all, size_t n, bool json);

/* Of the answers and weights, in whatever order the file has persons and items. */
uint64_t digest_of(const reader *r);

/* The lines of a saved model's note that usp compare reads. */
const char *note_of_fit(const analysis *a);
