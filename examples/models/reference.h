/* The independent answer that each of these examples is checked against: Newton's method, by finite
   differences, on a log-likelihood that the example works out without the library. */
#pragma once
#include "../../usp.h"
#include <math.h>
#include <stdbool.h>
#include <stdio.h>

#define MAX_PARAMETERS 8

/* Fits the model. If that fails or does not converge, it prints why. */
static inline bool fit(const usp_problem *problem, double *beta) {
  usp_result result;
  usp_error error;
  if (!usp_minimize(problem, NULL, beta, &result, &error) && result.outcome == USP_CONVERGED)
    return true;
  puts(error.message);
  return false;
}

typedef double likelihood(const double *beta);

/* The integral of a function of a standard normal z, by the trapezoid rule, is the sum over z from
   -6 to 6 in steps of NODE_STEP of this weight times the function. */
#define NODE_STEP 0.1
static inline double node_weight(double z) {
  return NODE_STEP * exp(-z * z / 2) / 2.5066282746310002;
}

static inline double shifted(likelihood *loglik, double *beta, int i, double a, int k, double b) {
  const double was[2] = {beta[i], beta[k]};
  beta[i] += a;
  beta[k] += b;
  const double value = loglik(beta);
  beta[k] = was[1];
  beta[i] = was[0];
  return value;
}

/* Maximises over the first n parameters, and gives their standard errors. */
static inline void newton(likelihood *loglik, double *beta, int n, double *se) {
  const double h = 1e-4;
  for (int iteration = 0; iteration < 10; iteration++) {
    double system[MAX_PARAMETERS][2 * MAX_PARAMETERS + 1] = {
        {0}}; /* -Hessian, identity, gradient */
    for (int i = 0; i < n; i++) {
      for (int k = 0; k < n; k++)
        system[i][k] = (shifted(loglik, beta, i, h, k, -h) + shifted(loglik, beta, i, -h, k, h) -
                        shifted(loglik, beta, i, h, k, h) - shifted(loglik, beta, i, -h, k, -h)) /
                       (4 * h * h);
      system[i][n + i] = 1;
      system[i][n + n] =
          (shifted(loglik, beta, i, h, i, 0) - shifted(loglik, beta, i, -h, i, 0)) / (2 * h);
    }
    for (int pivot = 0; pivot < n; pivot++)
      for (int i = 0; i < n; i++)
        for (int k = 2 * n; k >= pivot && i != pivot; k--)
          system[i][k] -= system[i][pivot] / system[pivot][pivot] * system[pivot][k];
    for (int i = 0; i < n; i++) {
      beta[i] += system[i][n + n] / system[i][i];
      se[i] = sqrt(system[i][n + i] / system[i][i]);
    }
  }
}

/* Prints an estimate beside the reference, and says whether they are within a fifth of a standard
   error. If the estimate has a covariance matrix, its standard errors must be within a tenth. */
static inline bool agrees(likelihood *loglik, const double *estimate, int n_free, int n,
                          const double *covariance) {
  double beta[MAX_PARAMETERS], se[MAX_PARAMETERS];
  bool ok = true;
  for (int i = 0; i < n; i++) beta[i] = estimate[i];
  newton(loglik, beta, n_free, se);
  puts(covariance ? "estimate  reference        se  reference" : "estimate  reference");
  for (int i = 0; i < n_free; i++) {
    const double own_se = covariance ? sqrt(covariance[i * n + i]) : se[i];
    printf("%8.4f  %9.4f", estimate[i], beta[i]);
    if (covariance) printf("  %8.4f  %9.4f", own_se, se[i]);
    puts("");
    ok = ok && fabs(estimate[i] - beta[i]) < se[i] / 5 && fabs(own_se / se[i] - 1) < 0.1;
  }
  return ok;
}

#ifdef USP_DENSITY
/* Fits a model from its log density, and checks the fit against the likelihood. */
static inline bool fit_agrees(const usp_joint *model, likelihood *loglik) {
  usp_joint_run *joint_fit;
  usp_error error;
  if (usp_joint_fit(model, NULL, &joint_fit, &error)) return puts(error.message), false;
  const usp_joint_result *r = usp_joint_result_of(joint_fit);
  const int n = (int)r->n_estimates;
  printf("%s latent variables; log-likelihood %.3f, reference %.3f. %s\n", r->structure, r->loglik,
         loglik(r->estimate), error.message);
  const bool ok = r->outcome == USP_CONVERGED && agrees(loglik, r->estimate, n, n, r->covariance) &&
                  fabs(r->loglik - loglik(r->estimate)) <= 0.01 + 4 * r->loglik_error;
  usp_joint_destroy(joint_fit);
  return ok;
}

/* A model with no callbacks yet. */
static inline usp_joint model_of(const usp_declaration *parameters, size_t n_declarations,
                                 size_t n_latent, size_t n_terms) {
  usp_joint model;
  usp_joint_init(&model, sizeof model);
  model.parameters = parameters;
  model.n_declarations = n_declarations;
  model.n_latent = n_latent;
  model.n_terms = n_terms;
  return model;
}

static inline double log_chance(bool success, double logit) {
  return -log1p(exp(success ? -logit : logit));
}
#endif
