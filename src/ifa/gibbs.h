/* The paper's own algorithm (its section 3.2), through the optimizer's four callbacks alone: Gibbs
   sampling by adaptive rejection, the diagonal metric, and correlations BB' with the rows of B
   projected on the unit sphere. It is the reference that the tuned path is tested against and the
   baseline that it is timed against, so it is plain double precision and shares no kernel with it.
   During its run, beta holds B where the covariance would be. */
#pragma once
#include "../optimizer/prox.h"
#include "../optimizer/samplers.h"
#include "bounds.h"

#define USP_GIBBS_UNIT 16 /* chains */
#define USP_FAR 700.0     /* a threshold that is not there */

/* One answer, with eta at the chain's current point. */
typedef struct usp_gibbs_answer {
  const usp_item *item;
  size_t category;
  double upper; /* d_upper + eta */
  double lower;
  double loading; /* on the factor being drawn */
} usp_gibbs_answer;

/* A thread's scratch: one chain, and after this header its answers. */
typedef struct usp_gibbs_chain {
  size_t n_answers;
  double now;       /* the factor's current value */
  double mean;      /* of its prior, given the other factors */
  double precision; /* likewise */
} usp_gibbs_chain;

USP_LOCAL usp_gibbs_answer *usp_gibbs_answers(const usp_visit *visit) {
  return (usp_gibbs_answer *)(void *)((usp_gibbs_chain *)visit->scratch + 1);
}

USP_LOCAL usp_gibbs_chain *usp_gibbs_open(const usp_visit *visit, size_t chain) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  const usp_row row = usp_pattern_row(f->fit.data, f->chains.patterns[chain]);
  usp_gibbs_chain *c = (usp_gibbs_chain *)visit->scratch;
  c->n_answers = 0;
  for (size_t i = 0; i < row.n; i++) {
    const usp_item *item = f->bank.items + usp_row_item(row, i);
    if (!usp_row_answer(row, i) || !item->type) continue;
    const size_t category = usp_row_answer(row, i) - 1U;
    const double *d = visit->beta + usp_own_index(item, 0);
    double eta = 0;
    for (size_t l = 0; l < item->n_loadings; l++)
      eta += visit->beta[item->first + l] * f->latent[chain * f->n_factors + item->factors[l]];
    const usp_gibbs_answer answer = {item, category, category > 0 ? d[category - 1] + eta : USP_FAR,
                                     category < item->n_own ? d[category] + eta : -USP_FAR, 0};
    usp_gibbs_answers(visit)[c->n_answers++] = answer;
  }
  return c;
}

/* The chances of falling below the upper threshold and above the lower one, with eta moved. */
USP_LOCAL void usp_gibbs_misses(const usp_gibbs_answer *a, double move, double *below, double *above) {
  *below = a->category > 0 ? usp_logistic(-usp_most(a->upper + move, -30)) : 0;
  *above = a->category < a->item->n_own ? usp_logistic(usp_least(a->lower + move, 30)) : 0;
}

USP_LOCAL double usp_gibbs_density(const usp_visit *visit, double x, double *slope) {
  const usp_gibbs_chain *c = (const usp_gibbs_chain *)visit->scratch;
  double height = -c->precision * usp_square(x - c->mean) / 2, product = 1, below, above;
  *slope = -c->precision * (x - c->mean);
  for (size_t i = 0; i < c->n_answers; i++) {
    const usp_gibbs_answer *a = usp_gibbs_answers(visit) + i;
    if (a->loading == 0) continue;
    const double move = a->loading * (x - c->now);
    usp_gibbs_misses(a, move, &below, &above);
    height += usp_least(a->upper + move + 30, 0) + usp_least(30 - a->lower - move, 0); /* linear tails */
    product *= (1 - below) * (1 - above);
    *slope += a->loading * (below - above);
    if (product > 1e-200) continue;
    height += log(product);
    product = 1;
  }
  return height + log(product);
}

USP_LOCAL size_t usp_gibbs_end(const usp_ifa *f, size_t unit) {
  size_t end = (unit + 1) * USP_GIBBS_UNIT;
  while (end > unit * USP_GIBBS_UNIT && f->chains.patterns[end - 1] == USP_NO_PATTERN) end--;
  return end;
}

USP_LOCAL void usp_gibbs_sample(const usp_visit *visit) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  const size_t n = f->n_factors;
  usp_gibbs_answer *answers = usp_gibbs_answers(visit);
  for (size_t chain = visit->unit * USP_GIBBS_UNIT; chain < usp_gibbs_end(f, visit->unit); chain++) {
    double *x = f->latent + chain * n;
    if (visit->iteration == 0) usp_zero(x, n);
    usp_gibbs_chain *c = usp_gibbs_open(visit, chain);
    for (size_t k = 0; k < n; k++) {
      c->now = x[k];
      c->precision = f->gibbs_prior[k * n + k];
      c->mean = x[k] - usp_dot(f->gibbs_prior + k * n, x, n) / c->precision;
      for (size_t i = 0; i < c->n_answers; i++) {
        const size_t at = usp_loading_index(f, (size_t)(answers[i].item - f->bank.items), k);
        answers[i].loading = at == USP_NONE ? 0 : visit->beta[at];
      }
      x[k] = usp_adaptive_rejection(usp_gibbs_density, visit, x[k]);
      for (size_t i = 0; i < c->n_answers; i++) {
        answers[i].upper += answers[i].loading * (x[k] - c->now);
        answers[i].lower += answers[i].loading * (x[k] - c->now);
      }
    }
  }
}

/* Adds an answer's first or second derivatives. */
USP_LOCAL void usp_gibbs_item_terms(const usp_gibbs_answer *a, const double *x, double weight,
                                    bool second, double *sum) {
  const usp_item *item = a->item;
  const bool between = a->category > 0 && a->category < item->n_own;
  const double k = between ? 1 / expm1(a->upper - a->lower) : 0;
  double below, above;
  usp_gibbs_misses(a, 0, &below, &above);
  const double upper = second ? below * (1 - below) : -below, lower = second ? above * (1 - above) : above;
  if (a->category > 0) sum[usp_own_index(item, a->category - 1)] += weight * (upper + (second ? k * (k + 1) : -k));
  if (a->category < item->n_own) sum[usp_own_index(item, a->category)] += weight * (lower + (second ? k * (k + 1) : k));
  for (size_t l = 0; l < item->n_loadings; l++) {
    const double value = x[item->factors[l]];
    sum[item->first + l] += weight * (upper + lower) * (second ? value * value : value);
  }
}

/* The same for the prior, |z|^2 / 2 + log det B, where z = inverse(B) x and y = precision x. */
USP_LOCAL void usp_gibbs_prior_terms(const usp_ifa *f, const double *beta, const double *x,
                                     double weight, bool second, double *sum) {
  const size_t n = f->n_factors;
  double z[USP_MAX_FACTORS];
  for (size_t k = 0; k < n; k++) {
    const size_t row = usp_covariance_index(f, k, 0);
    const double y = usp_dot(f->gibbs_prior + k * n, x, n), pivot = beta[row + k];
    z[k] = (x[k] - usp_dot(beta + row, z, k)) / pivot;
    for (size_t l = 0; l <= k; l++) sum[row + l] += weight * (second ? f->gibbs_prior[k * n + k] * z[l] * z[l] : -y * z[l]);
    sum[row + k] += weight * (second ? 2 * y * z[k] - 1 / pivot : 1) / pivot;
  }
}

USP_LOCAL void usp_gibbs_terms(const usp_visit *visit, bool second, double *sum) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  for (size_t chain = visit->unit * USP_GIBBS_UNIT; chain < usp_gibbs_end(f, visit->unit); chain++) {
    const double *x = f->latent + chain * f->n_factors, weight = (double)f->chains.weights[chain];
    const size_t n_answers = usp_gibbs_open(visit, chain)->n_answers;
    for (size_t i = 0; i < n_answers; i++) usp_gibbs_item_terms(usp_gibbs_answers(visit) + i, x, weight, second, sum);
    usp_gibbs_prior_terms(f, visit->beta, x, weight, second, sum);
  }
}

USP_LOCAL void usp_gibbs_gradient(const usp_visit *visit, double *sum) { usp_gibbs_terms(visit, false, sum); }
USP_LOCAL void usp_gibbs_hessian(const usp_visit *visit, double *sum) { usp_gibbs_terms(visit, true, sum); }

/* B's diagonal is kept off 0, so that the correlations stay positive definite. */
USP_LOCAL void usp_gibbs_prox(void *context, double *beta, const double *metric, double step) {
  const usp_ifa *f = usp_ifa_of(context);
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    if (!usp_is_loading(f, i)) continue;
    const usp_item *item = f->bank.items + f->owner[i];
    const double weight = usp_penalty_weight(f, f->owner[i], item->factors[i - item->first]);
    const usp_term term = usp_elastic_net(i, 1, weight * f->at->l1, weight * f->at->l2);
    usp_prox(&term, 1, beta, metric, step);
  }
  usp_repair_items(f, beta, 0.01);
  for (size_t k = 0; k < f->n_factors; k++) {
    const usp_term term = usp_sphere(usp_covariance_index(f, k, 0), k + 1);
    if (f->spec.orthogonal) usp_zero(beta + term.first, k);
    beta[term.first + k] = usp_most(beta[term.first + k], 0.1);
    usp_prox(&term, 1, beta, metric, step);
  }
}

/* B as a matrix, in work matrix 0. */
USP_LOCAL double *usp_gibbs_root(const usp_ifa *f, const double *beta) {
  const size_t n = f->n_factors;
  double *root = usp_matrix(f, 0);
  usp_get_covariance(f, beta, root);
  for (size_t k = 0; k < n; k++) usp_zero(root + k * n + k + 1, n - k - 1);
  return root;
}

USP_LOCAL size_t usp_gibbs_prepare(void *context, const double *beta, size_t iteration) {
  const usp_ifa *f = usp_ifa_of(context);
  (void)iteration;
  usp_cholesky_invert(f->gibbs_prior, usp_gibbs_root(f, beta), f->n_factors);
  return 0;
}

USP_LOCAL void usp_gibbs_enter(const usp_ifa *f, double *beta) {
  usp_load_bank(f, beta);
  usp_put_covariance(f, beta, usp_matrix(f, 1));
}

USP_LOCAL void usp_gibbs_leave(const usp_ifa *f, double *beta) {
  const size_t n = f->n_factors;
  const double *root = usp_gibbs_root(f, beta);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++) beta[usp_covariance_index(f, k, l)] = usp_dot(root + k * n, root + l * n, n);
  usp_repair_correlations(f, beta, USP_MIN_EIGENVALUE);
}

USP_LOCAL void usp_pose_gibbs(const usp_ifa *f, usp_problem *problem) {
  problem->prepare = usp_gibbs_prepare;
  problem->sample = usp_gibbs_sample;
  problem->gradient = usp_gibbs_gradient;
  problem->hessian = usp_gibbs_hessian;
  problem->prox = usp_gibbs_prox;
  problem->n_units = f->chains.n / USP_GIBBS_UNIT;
  problem->unit_cost = USP_GIBBS_UNIT * (80 * usp_mean_answers(f->fit.data) + 300 * f->n_factors);
  problem->scratch_size = sizeof(usp_gibbs_chain) + f->fit.data->longest * sizeof(usp_gibbs_answer);
}
