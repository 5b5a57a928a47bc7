/* The paper's own algorithm (its section 3.2), through the optimizer's four callbacks alone: Gibbs
   sampling by adaptive rejection, the diagonal metric, and correlations BB' with the rows of B
   projected on the unit sphere. It is the reference that the tuned path is tested against and the
   baseline that it is timed against, so it is plain C and shares no kernel with it.
   During its run, beta holds B where the covariance would be. */
#pragma once
#include "../optimizer/prox.h"
#include "../optimizer/rejection.h"
#include "bounds.h"

#define USP_GIBBS_UNIT 16 /* chains */

/* An answer is one or two binary events: eta is above an upper threshold, and below a lower one.
   This is one of them, with the chance logistic(margin + slope (x - now)) as factor x moves. */
typedef struct usp_gibbs_event {
  double margin;
  double slope;
} usp_gibbs_event;

/* A thread's scratch: the factor being drawn, and after this header the events that it affects. */
typedef struct usp_gibbs_draw {
  size_t n_events;
  double now;
  double mean;      /* of its prior, given the other factors */
  double precision; /* likewise */
} usp_gibbs_draw;

USP_LOCAL usp_gibbs_event *usp_gibbs_events(const usp_visit *visit) {
  return (usp_gibbs_event *)(void *)((usp_gibbs_draw *)visit->scratch + 1);
}

static inline double usp_gibbs_eta(const usp_item *item, const double *beta, const double *x) {
  double eta = 0;
  for (size_t l = 0; l < item->n_loadings; l++) eta += beta[item->first + l] * x[item->factors[l]];
  return eta;
}

/* Sets up the draw of factor k for a person whose factors are x. */
USP_LOCAL void usp_gibbs_open(const usp_visit *visit, usp_row row, const double *x, size_t k) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  const double *precision = f->gibbs_prior + k * f->n_factors;
  usp_gibbs_event *events = usp_gibbs_events(visit);
  size_t n = 0;
  for (size_t i = 0; i < row.n; i++) {
    const usp_item *item = f->bank.items + usp_row_item(row, i);
    const size_t answer = usp_row_answer(row, i),
                 at = usp_loading_index(f, usp_row_item(row, i), k);
    if (!answer || at == USP_NONE) continue;
    const double *d = visit->beta + usp_own_index(item, 0),
                 eta = usp_gibbs_eta(item, visit->beta, x);
    const usp_gibbs_event above = {d[answer - 1 - (answer > 1)] + eta, visit->beta[at]};
    const usp_gibbs_event below = {-d[answer - 1 - (answer > item->n_own)] - eta, -visit->beta[at]};
    events[n] = above; /* kept only if the threshold exists, without a branch on the answer */
    n += answer > 1;
    events[n] = below;
    n += answer <= item->n_own;
  }
  const usp_gibbs_draw draw = {n, x[k], x[k] - usp_dot(precision, x, f->n_factors) / precision[k],
                               precision[k]};
  *(usp_gibbs_draw *)visit->scratch = draw;
}

USP_LOCAL double usp_gibbs_density(const usp_visit *visit, double x, double *slope) {
  const usp_gibbs_draw *draw = (const usp_gibbs_draw *)visit->scratch;
  const usp_gibbs_event *events = usp_gibbs_events(visit);
  double height = -draw->precision * usp_square(x - draw->mean) / 2, product = 1;
  double pull = -draw->precision * (x - draw->mean);
  for (size_t i = 0; i < draw->n_events; i++) {
    double margin = events[i].margin + events[i].slope * (x - draw->now);
    if (margin < -30) { /* where log logistic is a straight line */
      height += margin + 30;
      margin = -30;
    }
    const double odds = (double)expf((float)-margin);
    pull += events[i].slope * odds / (1 + odds);
    product *= 1 + odds;
    if (product < 1e200) continue;
    height -= log(product);
    product = 1;
  }
  *slope = pull;
  return height - log(product);
}

USP_LOCAL size_t usp_gibbs_end(const usp_ifa *f, size_t unit) {
  size_t end = (unit + 1) * USP_GIBBS_UNIT;
  while (end > unit * USP_GIBBS_UNIT && f->chains.patterns[end - 1] == USP_NO_PATTERN) end--;
  return end;
}

USP_LOCAL void usp_gibbs_sample(const usp_visit *visit) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  for (size_t chain = visit->unit * USP_GIBBS_UNIT; chain < usp_gibbs_end(f, visit->unit);
       chain++) {
    double *x = f->latent + chain * f->n_factors;
    if (visit->iteration == 0) usp_zero(x, f->n_factors);
    for (size_t k = 0; k < f->n_factors; k++) {
      usp_gibbs_open(visit, usp_pattern_row(f->fit.data, f->chains.patterns[chain]), x, k);
      x[k] = usp_adaptive_rejection(usp_gibbs_density, visit, x[k]);
    }
  }
}

/* Adds an answer's first or second derivatives. With U and L the logistics at its two thresholds,
   its chance is U (1 - L) (1 - exp(d_lower - d_upper)). */
USP_LOCAL void usp_gibbs_item_terms(const usp_item *item, size_t category, const double *beta,
                                    const double *x, double weight, bool second, double *sum) {
  const size_t first = usp_own_index(item, 0), last = first + usp_min(category, item->n_own - 1);
  const size_t from = first + category - (category > 0);
  const double eta = usp_gibbs_eta(item, beta, x),
               k = from < last ? 1 / expm1(beta[from] - beta[last]) : 0;
  double by_eta = 0;
  for (size_t i = from; i <= last; i++) {
    const double p = usp_logistic(beta[i] + eta), reached = i < first + category;
    const double term = second ? p * (1 - p) : p - reached;
    sum[i] += weight * (term + (second ? k * (k + 1) : k - 2 * reached * k));
    by_eta += weight * term;
  }
  for (size_t l = 0; l < item->n_loadings; l++) {
    const double value = x[item->factors[l]];
    sum[item->first + l] += by_eta * (second ? value * value : value);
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
    for (size_t l = 0; l <= k; l++)
      sum[row + l] += weight * (second ? f->gibbs_prior[k * n + k] * z[l] * z[l] : -y * z[l]);
    sum[row + k] += weight * (second ? 2 * y * z[k] - 1 / pivot : 1) / pivot;
  }
}

USP_LOCAL void usp_gibbs_terms(const usp_visit *visit, bool second, double *sum) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  for (size_t chain = visit->unit * USP_GIBBS_UNIT; chain < usp_gibbs_end(f, visit->unit);
       chain++) {
    const double *x = f->latent + chain * f->n_factors, weight = (double)f->chains.weights[chain];
    const usp_row row = usp_pattern_row(f->fit.data, f->chains.patterns[chain]);
    for (size_t i = 0; i < row.n; i++) {
      const usp_item *item = f->bank.items + usp_row_item(row, i);
      if (usp_row_answer(row, i) && item->type)
        usp_gibbs_item_terms(item, usp_row_answer(row, i) - 1U, visit->beta, x, weight, second,
                             sum);
    }
    usp_gibbs_prior_terms(f, visit->beta, x, weight, second, sum);
  }
}

USP_LOCAL void usp_gibbs_gradient(const usp_visit *visit, double *sum) {
  usp_gibbs_terms(visit, false, sum);
}
USP_LOCAL void usp_gibbs_hessian(const usp_visit *visit, double *sum) {
  usp_gibbs_terms(visit, true, sum);
}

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
    for (size_t l = 0; l <= k; l++)
      beta[usp_covariance_index(f, k, l)] = usp_dot(root + k * n, root + l * n, n);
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
  problem->scratch_size =
      sizeof(usp_gibbs_draw) + 2 * f->fit.data->longest * sizeof(usp_gibbs_event);
}
