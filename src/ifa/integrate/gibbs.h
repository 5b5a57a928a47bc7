/* The paper's own algorithm (its section 3.2) as an integrator, through the optimizer's four
   callbacks alone: Gibbs sampling by adaptive rejection, the diagonal metric, and correlations BB'
   with the rows of B projected on the unit sphere. It is the reference that the tuned path is
   tested against and the baseline that it is timed against, so it is plain C and shares no kernel
   with it. During its run, beta holds B where the covariance would be. */
#pragma once
#include "../../optimizer/prox.h"
#include "../../optimizer/rejection.h"
#include "integrator.h"

#define USP_GIBBS_UNIT 16 /* chains */

/* B's diagonal is kept this far off 0, so that the correlations stay positive definite; and
   thresholds this far apart, since a diagonal step does not feel them meet. */
#define USP_GIBBS_PIVOT 0.1
#define USP_GIBBS_GAP 0.01

typedef struct usp_gibbs {
  usp_integrand in;
  double *latent;    /* [chains][n_factors] */
  double *precision; /* of the factors, for this iteration */
  double *root;      /* work: B */
} usp_gibbs;

USP_LOCAL usp_status usp_gibbs_check(const usp_design *d, usp_error *error) {
  USP_REQUIRE(!d->rotated, error, USP_ERROR_MODEL,
              "the paper's Gibbs sampler needs a Q matrix or a penalty");
  USP_REQUIRE(!d->has_anchor || d->n_factors == 1, error, USP_ERROR_MODEL,
              "the paper's Gibbs sampler cannot hold an anchor's correlations");
  for (size_t j = 0; j < d->n_items; j++)
    USP_REQUIRE(usp_item_is_anchored(d, j) ||
                    usp_count_chosen(d->data, j) == d->data->n_categories[j],
                error, USP_ERROR_MODEL,
                "the paper's Gibbs sampler does not take declared categories that nobody chose");
  for (size_t j = 0; j < d->n_items; j++)
    USP_REQUIRE(usp_type_of_item(d, j) == USP_GRADED, error, USP_ERROR_MODEL,
                "the paper's Gibbs sampler is for graded logistic items only");
  for (size_t i = 0; i < d->spec.n_constraints; i++)
    USP_REQUIRE(!d->spec.constraints[i].group && d->spec.constraints[i].target != USP_CORRELATION,
                error, USP_ERROR_MODEL,
                "constraint %zu: the paper's Gibbs sampler takes only bounds on items", i);
  return USP_OK;
}

USP_COLD void *usp_gibbs_layout(const usp_integrand *in, usp_arena *arena) {
  usp_gibbs plan;
  memset(&plan, 0, sizeof plan);
  usp_gibbs *placed = USP_RESERVE(arena, usp_gibbs, 1), *g = placed ? placed : &plan;
  const size_t n = in->design->n_factors;
  g->in = *in;
  g->latent = USP_KEEP_RESERVED(arena, double, usp_times(in->chains->n, n));
  g->precision = USP_KEEP(arena, double, usp_times(n, n));
  g->root = USP_RESERVE(arena, double, usp_times(n, n));
  return placed;
}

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
  const usp_gibbs *g = (const usp_gibbs *)visit->context;
  const double *precision = g->precision + k * g->in.design->n_factors;
  usp_gibbs_event *events = usp_gibbs_events(visit);
  size_t n = 0;
  for (size_t i = 0; i < row.n; i++) {
    const usp_item *item = g->in.structure->bank.items + usp_row_item(row, i);
    const size_t answer = usp_row_answer(row, i), at = usp_loading_index(item, k);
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
  const usp_gibbs_draw draw = {
      n, x[k], x[k] - usp_dot(precision, x, g->in.design->n_factors) / precision[k], precision[k]};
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

USP_LOCAL size_t usp_gibbs_end(const usp_chains *chains, size_t unit) {
  size_t end = (unit + 1) * USP_GIBBS_UNIT;
  while (end > unit * USP_GIBBS_UNIT && chains->patterns[end - 1] == USP_NO_PATTERN) end--;
  return end;
}

USP_LOCAL void usp_gibbs_sample(const usp_visit *visit) {
  usp_gibbs *g = (usp_gibbs *)visit->context;
  for (size_t chain = visit->unit * USP_GIBBS_UNIT;
       chain < usp_gibbs_end(g->in.chains, visit->unit); chain++) {
    double *x = g->latent + chain * g->in.design->n_factors;
    if (visit->iteration == 0) usp_zero(x, g->in.design->n_factors);
    for (size_t k = 0; k < g->in.design->n_factors; k++) {
      usp_gibbs_open(visit, usp_pattern_row(g->in.design->data, g->in.chains->patterns[chain]), x,
                     k);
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
USP_LOCAL void usp_gibbs_prior_terms(const usp_gibbs *g, const double *beta, const double *x,
                                     double weight, bool second, double *sum) {
  const size_t n = g->in.design->n_factors;
  double z[USP_MAX_FACTORS];
  for (size_t k = 0; k < n; k++) {
    const size_t row = usp_covariance_index(&g->in.structure->population, k, 0);
    const double y = usp_dot(g->precision + k * n, x, n), pivot = beta[row + k];
    z[k] = (x[k] - usp_dot(beta + row, z, k)) / pivot;
    for (size_t l = 0; l <= k; l++)
      sum[row + l] += weight * (second ? g->precision[k * n + k] * z[l] * z[l] : -y * z[l]);
    sum[row + k] += weight * (second ? 2 * y * z[k] - 1 / pivot : 1) / pivot;
  }
}

USP_LOCAL void usp_gibbs_terms(const usp_visit *visit, bool second, double *sum) {
  const usp_gibbs *g = (const usp_gibbs *)visit->context;
  for (size_t chain = visit->unit * USP_GIBBS_UNIT;
       chain < usp_gibbs_end(g->in.chains, visit->unit); chain++) {
    const double *x = g->latent + chain * g->in.design->n_factors,
                 weight = (double)g->in.chains->weights[chain];
    const usp_row row = usp_pattern_row(g->in.design->data, g->in.chains->patterns[chain]);
    for (size_t i = 0; i < row.n; i++) {
      const usp_item *item = g->in.structure->bank.items + usp_row_item(row, i);
      if (usp_row_answer(row, i) && item->type)
        usp_gibbs_item_terms(item, usp_row_answer(row, i) - 1U, visit->beta, x, weight, second,
                             sum);
    }
    usp_gibbs_prior_terms(g, visit->beta, x, weight, second, sum);
  }
}

USP_LOCAL void usp_gibbs_gradient(const usp_visit *visit, double *sum) {
  usp_gibbs_terms(visit, false, sum);
}
USP_LOCAL void usp_gibbs_hessian(const usp_visit *visit, double *sum) {
  usp_gibbs_terms(visit, true, sum);
}

USP_LOCAL void usp_gibbs_prox(void *context, double *beta, const double *metric, double step) {
  const usp_integrand *in = (const usp_integrand *)context;
  const usp_structure *s = in->structure;
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    const double weight = s->table.of[i].weight;
    const usp_term term =
        usp_elastic_net(i, 1, weight * s->table.penalty->l1, weight * s->table.penalty->l2);
    if (weight > 0) usp_prox(&term, 1, beta, metric, step);
  }
  usp_repair_items(&s->bank, &s->table, s->limits, beta, USP_GIBBS_GAP);
  for (size_t k = 0; k < s->bank.n_factors; k++) {
    const size_t row = usp_covariance_index(&s->population, k, 0);
    if (in->design->spec.orthogonal) usp_zero(beta + row, k);
    beta[row + k] = usp_most(beta[row + k], USP_GIBBS_PIVOT);
    usp_project_on_sphere(beta + row, metric + row, k + 1);
  }
}

USP_LOCAL void usp_gibbs_read_root(usp_gibbs *g, const double *beta) {
  const size_t n = g->in.design->n_factors;
  usp_get_covariance(&g->in.structure->population, beta, g->root);
  for (size_t k = 0; k < n; k++) usp_zero(g->root + k * n + k + 1, n - k - 1);
}

USP_LOCAL size_t usp_gibbs_prepare(void *context, const double *beta, size_t iteration) {
  usp_gibbs *g = (usp_gibbs *)context;
  (void)iteration;
  usp_gibbs_read_root(g, beta);
  usp_cholesky_invert(g->precision, g->root, g->in.design->n_factors);
  return 0;
}

USP_LOCAL void usp_gibbs_enter(void *state, double *beta) {
  usp_structure *s = ((usp_gibbs *)state)->in.structure;
  usp_load(s, beta);
  usp_put_covariance(&s->population, beta, s->population.root);
}

USP_LOCAL void usp_gibbs_leave(void *state, double *beta) {
  usp_gibbs *g = (usp_gibbs *)state;
  usp_structure *s = g->in.structure;
  const size_t n = s->bank.n_factors;
  usp_gibbs_read_root(g, beta);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++)
      beta[usp_covariance_index(&s->population, k, l)] =
          usp_dot(g->root + k * n, g->root + l * n, n);
  usp_repair_population(s, beta, USP_MIN_EIGENVALUE);
}

USP_LOCAL void usp_gibbs_pose(const usp_integrand *in, const void *state, usp_problem *problem,
                              usp_options *options) {
  const usp_data *data = in->design->data;
  (void)state, (void)options;
  problem->prepare = usp_gibbs_prepare;
  problem->sample = usp_gibbs_sample;
  problem->gradient = usp_gibbs_gradient;
  problem->hessian = usp_gibbs_hessian;
  problem->prox = usp_gibbs_prox;
  problem->n_units = in->chains->n / USP_GIBBS_UNIT;
  problem->unit_cost = USP_GIBBS_UNIT * (80 * usp_mean_answers(data) + 300 * in->design->n_factors);
  problem->scratch_size = sizeof(usp_gibbs_draw) + 2 * data->longest * sizeof(usp_gibbs_event);
}

USP_LOCAL const usp_integrator usp_gibbs_integrator = {USP_RUN_PAPER,
                                                       256,
                                                       1e5,
                                                       usp_gibbs_check,
                                                       NULL,
                                                       usp_gibbs_layout,
                                                       usp_gibbs_pose,
                                                       NULL,
                                                       NULL,
                                                       usp_gibbs_enter,
                                                       usp_gibbs_leave,
                                                       NULL,
                                                       NULL};
