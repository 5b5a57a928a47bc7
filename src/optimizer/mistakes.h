/* Tests for the mistakes that callbacks are prone to. */
#pragma once
#include "../base/linalg.h"
#include "../base/random.h"
#include "problem.h"

#define USP_TESTED_UNITS 64

/* The first entry that `add` sets, where it should add to it; or USP_ALL. Called twice on one sum
   it then gives no more than once. That does no harm if only one unit has the entry, so it must be
   seen in two. The units must hold draws. `work` holds three arrays of sums. */
USP_LOCAL size_t usp_overwritten_entry(const usp_problem *p,
                                       void (*add)(const usp_visit *, double *), usp_visit visit,
                                       double *work) {
  const size_t n = usp_model_sums(p), stride = usp_ceil_div(p->n_units, USP_TESTED_UNITS);
  const usp_rng stream = *visit.rng;
  double *once = work, *twice = work + n, *n_seen = work + 2 * n;
  usp_zero(n_seen, n);
  for (visit.unit = 0; visit.unit < p->n_units; visit.unit += stride) {
    usp_zero(once, n);
    *visit.rng = stream;
    add(&visit, once);
    usp_copy(twice, once, n);
    *visit.rng = stream;
    add(&visit, twice);
    for (size_t i = 0; i < p->n_parameters; i++) {
      const bool set = usp_within(fabs(once[i]), 1e-300, 1e300) && twice[i] == once[i];
      if (set && ++n_seen[i] == 2) return i;
    }
  }
  return USP_ALL;
}

/* Where the true Hessian is positive definite: the first entry of a claimed diagonal that is
   negative, or the first of all if none is positive; else USP_ALL. */
USP_LOCAL size_t usp_wrong_diagonal_entry(const double *diagonal, size_t n) {
  bool any = false;
  for (size_t i = 0; i < n; i++) {
    if (!usp_within(diagonal[i], 0, 1e300)) return i;
    any = any || diagonal[i] > 0;
  }
  return any ? USP_ALL : 0;
}

/* What is wrong with a claimed derivative, or NULL. */
USP_COLD const char *usp_bad_derivative(double claimed, double differenced, double slack) {
  slack += 1e-4 * fabs(differenced);
  if (usp_within(claimed - differenced, -slack, slack)) return NULL;
  if (usp_within(claimed + differenced, -slack, slack)) return "has the wrong sign for";
  return claimed == 0 ? "is zero, and so is not" : "is not";
}
