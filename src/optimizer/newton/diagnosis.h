/* Why a run did not converge: the finding as a checkpoint keeps it, and its wording. */
#pragma once
#include "../../api/optimizer.h"
#include "../../base/error.h"

/* A parameter is named if it has this share of the leading one's part in a direction. */
#define USP_NAMED_SHARE 0.25

typedef struct usp_finding {
  usp_cause cause;
  size_t n_parameters; /* involved */
  size_t parameters[USP_MAX_NAMED];
  size_t iterations; /* that the tolerance would take; 0 if unknown */
} usp_finding;

USP_LOCAL usp_finding usp_finding_of(usp_cause cause, size_t parameter) {
  usp_finding finding;
  memset(&finding, 0, sizeof finding);
  finding.cause = cause;
  finding.n_parameters = parameter != USP_ALL;
  finding.parameters[0] = parameter;
  return finding;
}

/* Names the parameters that move most along a direction, each beside its own error. */
USP_LOCAL usp_finding usp_finding_along(usp_cause cause, const double *direction,
                                        const double *precision, size_t n) {
  usp_finding finding = usp_finding_of(cause, USP_ALL);
  double largest = 0;
  for (size_t i = 0; i < n; i++)
    largest = usp_most(largest, fabs(direction[i]) * sqrt(precision[i]));
  for (size_t i = 0; i < n; i++) {
    if (fabs(direction[i]) * sqrt(precision[i]) <= USP_NAMED_SHARE * largest) continue;
    if (finding.n_parameters < USP_MAX_NAMED) finding.parameters[finding.n_parameters] = i;
    finding.n_parameters++;
  }
  return finding;
}

/* "parameter 3", "parameters 0, 1 and 4", or a list that ends "and 20 more". */
USP_LOCAL void usp_list_parameters(const usp_finding *f, char *text, size_t size) {
  const size_t n_named = usp_min(f->n_parameters, USP_MAX_NAMED);
  usp_format(text, size, "%s",
             n_named == 0   ? "the parameters"
             : n_named == 1 ? "parameter"
                            : "parameters");
  for (size_t i = 0; i < n_named; i++) {
    const char *joint = i + 1 == f->n_parameters ? " and " : ", ";
    const size_t used = strlen(text);
    usp_format(text + used, size - used, "%s%zu", i ? joint : " ", f->parameters[i]);
  }
  const size_t used = strlen(text);
  if (n_named < f->n_parameters)
    usp_format(text + used, size - used, " and %zu more", f->n_parameters - n_named);
}

/* The words before and after the list of parameters. */
typedef struct usp_wording {
  const char *before;
  const char *after;
} usp_wording;

USP_LOCAL usp_wording usp_wording_of(usp_cause cause) {
  static const usp_wording wordings[] = {
      {"", ""},
      {"the run ended while still moving ", "; go on from the estimate, or raise max_iterations"},
      {"there is too much Monte Carlo noise for the iterations allowed, above all in ",
       "; raise max_iterations or the tolerance, or leave less information missing"},
      {"the likelihood is flat, as far as the iterations allowed can show, along a direction of ",
       ": the model is not identified there, or its maximum is at infinity"},
      {"`gradient`, `sample`, `by_product` or `prox` gave a value that is not finite, at or "
       "beside ",
       " of the estimate; check the start, and that `prox` keeps the bounds"},
      {"the loss falls without end along ",
       ": `gradient` probably has the wrong sign (it is of MINUS the log-likelihood), or else the "
       "likelihood has no maximum"},
      {"`gradient` overwrites the sum for ", ": write sum[j] += where it has sum[j] ="},
      {"`hessian` is zero or negative for ",
       ", where the gradient shows the loss curving upwards: add the second derivative of MINUS "
       "the log-likelihood, or leave `hessian` NULL"}};
  return wordings[cause];
}

USP_COLD void usp_word_diagnosis(usp_diagnosis *d, const usp_finding *f) {
  const usp_wording wording = usp_wording_of(f->cause);
  char list[80];
  memset(d, 0, sizeof *d);
  d->cause = f->cause;
  if (f->cause == USP_CAUSE_NONE) return;
  d->n_parameters = usp_min(f->n_parameters, USP_MAX_NAMED);
  memcpy(d->parameters, f->parameters, d->n_parameters * sizeof *d->parameters);
  d->iterations = f->iterations;
  usp_list_parameters(f, list, sizeof list);
  usp_format(d->message, sizeof d->message, "%s%s%s", wording.before, list, wording.after);
  const size_t used = strlen(d->message);
  if (f->iterations)
    usp_format(d->message + used, sizeof d->message - used, " (about %zu iterations would do)",
               f->iterations);
}

USP_LOCAL bool usp_is_mistake(usp_cause cause) {
  return cause == USP_CAUSE_UNBOUNDED || cause == USP_CAUSE_OVERWRITE || cause == USP_CAUSE_HESSIAN;
}
