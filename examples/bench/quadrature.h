/* The log-likelihood of graded items by adaptive Gauss-Hermite quadrature, and what a step from
   there would gain. It shares no code with the library, and is slow. */
#pragma once
#include "common.h"

enum { MOST_FACTORS = 5, MOST_POINTS = 31, MOST_FULL_SCORES = 1000 };

/* A second group, if there is one, has one factor and shifts in the items. */
typedef struct plain_factors {
  size_t n_items;
  size_t n_factors;
  size_t n_steps; /* intercepts of an item */
  const double *loadings;
  const double *intercepts;
  const double *correlation;
  double mean;
  double variance;
  const double *shifts;
} plain_factors;

/* One person, with their population. */
typedef struct plain_person {
  const plain_factors *model;
  const int *codes;
  bool second;
  double mean;
  double precision[MOST_FACTORS * MOST_FACTORS];
  double log_root; /* of its determinant */
} plain_person;

/* A score has, for each item, its loadings, intercepts and shift; then the covariances, and the
   mean.
 */
static inline size_t scores_of_item(const plain_factors *m) {
  return m->n_factors + m->n_steps + 1;
}

static inline size_t count_scores(const plain_factors *m) {
  return m->n_items * scores_of_item(m) + m->n_factors * m->n_factors + 1;
}

/* The lower Cholesky factor in place. Returns the log of its determinant. */
static inline double factor_matrix(double *a, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k <= i; k++) {
      for (size_t l = 0; l < k; l++) a[i * n + k] -= a[i * n + l] * a[k * n + l];
      a[i * n + k] = k < i ? a[i * n + k] / a[k * n + k] : sqrt(fmax(a[i * n + i], 1e-300));
      if (k == i) sum += log(a[i * n + i]);
    }
  return sum;
}

static inline void solve_forward(const double *root, double *x, size_t n) {
  for (size_t i = 0; i < n; i++) {
    for (size_t k = 0; k < i; k++) x[i] -= root[i * n + k] * x[k];
    x[i] /= root[i * n + i];
  }
}

static inline void solve_backward(const double *root, double *x, size_t n) {
  for (size_t i = n; i-- > 0;) {
    for (size_t k = i + 1; k < n; k++) x[i] -= root[k * n + i] * x[k];
    x[i] /= root[i * n + i];
  }
}

/* The orthonormal Hermite polynomial of degree n; *before gets that of n - 1. */
static inline double hermite(size_t n, double x, double *before) {
  double now = 1;
  *before = 0;
  for (size_t k = 0; k < n; k++) {
    const double next = (x * now - sqrt((double)k) * *before) / sqrt((double)k + 1);
    *before = now;
    now = next;
  }
  return now;
}

static inline void hermite_rule(size_t n, double *points, double *weights) {
  double before;
  for (size_t i = 0, found = 0; found < n; i++) {
    double low = -12.005 + 0.01 * (double)i, high = low + 0.01;
    const bool positive = hermite(n, low, &before) > 0;
    if (positive == (hermite(n, high, &before) > 0)) continue;
    for (int halving = 0; halving < 50; halving++)
      *((hermite(n, (low + high) / 2, &before) > 0) == positive ? &low : &high) = (low + high) / 2;
    points[found] = low;
    weights[found++] = 1 / ((double)n * before * before);
  }
}

static inline plain_person person_of(const plain_factors *m, const int *codes, bool second) {
  const size_t n = m->n_factors;
  plain_person p = {m, codes, second, second ? m->mean : 0, {0}, 0};
  double root[MOST_FACTORS * MOST_FACTORS] = {0};
  for (size_t i = 0; i < n * n; i++) root[i] = second ? m->variance : m->correlation[i];
  p.log_root = -factor_matrix(root, n);
  for (size_t k = 0; k < n; k++) {
    p.precision[k * (n + 1)] = 1;
    solve_forward(root, p.precision + k * n, n);
    solve_backward(root, p.precision + k * n, n);
  }
  return p;
}

/* The chances of the person's category or a higher one, and of a higher one. */
static inline void bracket(const plain_person *p, size_t j, const double *x, double *ends) {
  const plain_factors *m = p->model;
  const size_t y = (size_t)p->codes[j];
  double eta = p->second ? m->shifts[j] : 0;
  for (size_t k = 0; k < m->n_factors; k++) eta += m->loadings[j * m->n_factors + k] * x[k];
  ends[0] = y > 0 ? 1 / (1 + exp(-eta - m->intercepts[j * m->n_steps + y - 1])) : 1;
  ends[1] = y < m->n_steps ? 1 / (1 + exp(-eta - m->intercepts[j * m->n_steps + y])) : 0;
}

/* The posterior mode, and the factor of the curvature there. Returns the log of its determinant. */
static inline double find_mode(const plain_person *p, double *x, double *root) {
  const size_t n = p->model->n_factors;
  double log_root = 0, ends[2];
  for (int round = 0; round < 25; round++) {
    double step[MOST_FACTORS] = {0}, longest = 1;
    memcpy(root, p->precision, sizeof p->precision);
    for (size_t i = 0; i < n * n; i++) step[i / n] -= p->precision[i] * (x[i % n] - p->mean);
    for (size_t j = 0; j < p->model->n_items; j++) {
      const double *a = p->model->loadings + j * n;
      if (p->codes[j] == USP_MISSING) continue;
      bracket(p, j, x, ends);
      for (size_t k = 0; k < n; k++) step[k] += a[k] * (1 - ends[0] - ends[1]);
      for (size_t i = 0; i < n * n; i++)
        root[i] += a[i / n] * a[i % n] * (ends[0] * (1 - ends[0]) + ends[1] * (1 - ends[1]));
    }
    log_root = factor_matrix(root, n);
    solve_forward(root, step, n);
    solve_backward(root, step, n);
    for (size_t k = 0; k < n; k++) longest = fmax(longest, 2 * fabs(step[k]));
    for (size_t k = 0; k < n; k++) x[k] += step[k] / longest;
  }
  return log_root;
}

/* The log joint at x, but for the normal's constant. Adds its weighted derivatives, if asked. */
static inline double log_joint(const plain_person *p, const double *x, double weight,
                               double *score) {
  const plain_factors *m = p->model;
  const size_t n = m->n_factors, size = scores_of_item(m);
  double pull[MOST_FACTORS] = {0}, sum = p->log_root, product = 1, ends[2];
  for (size_t i = 0; i < n * n; i++) pull[i / n] += p->precision[i] * (x[i % n] - p->mean);
  for (size_t k = 0; k < n; k++) sum -= pull[k] * (x[k] - p->mean) / 2;
  for (size_t j = 0; j < m->n_items; j++) {
    if (p->codes[j] == USP_MISSING) continue;
    bracket(p, j, x, ends);
    const double chance = fmax(ends[0] - ends[1], 1e-30), slope = weight * (1 - ends[0] - ends[1]);
    if ((product *= chance) < 1e-200) {
      sum += log(product);
      product = 1;
    }
    if (!score) continue;
    double *own = score + j * size, *steps = own + n + p->codes[j];
    for (size_t k = 0; k < n; k++) own[k] += slope * x[k];
    steps[-1] += weight * ends[0] * (1 - ends[0]) / chance;
    steps[0] -= weight * ends[1] * (1 - ends[1]) / chance;
    own[size - 1] += p->second ? slope : 0;
  }
  for (size_t i = 0; i <= n * n && score && (p->second || !m->shifts); i++)
    score[m->n_items * size + i] +=
        weight * (i < n * n ? pull[i / n] * pull[i % n] - p->precision[i] : pull[0]);
  return sum + log(product);
}

/* The person's log-likelihood. Adds their score, if asked. */
static inline double integrate_person(const plain_person *p, const double *points,
                                      const double *weights, size_t side, double *score) {
  const size_t n = p->model->n_factors, n_nodes = (size_t)(pow((double)side, (double)n) + 0.5);
  double mode[MOST_FACTORS] = {0}, root[MOST_FACTORS * MOST_FACTORS], total = 0;
  const double log_root = find_mode(p, mode, root), top = log_joint(p, mode, 0, NULL);
  for (size_t node = 0; node < n_nodes; node++) {
    double x[MOST_FACTORS] = {0}, weight = 1, squares = 0;
    for (size_t k = 0, rest = node; k < n; k++, rest /= side) {
      x[k] = points[rest % side];
      weight *= weights[rest % side];
      squares += x[k] * x[k];
    }
    if (weight < 1e-9) continue;
    solve_backward(root, x, n);
    for (size_t k = 0; k < n; k++) x[k] += mode[k];
    weight *= exp(log_joint(p, x, 0, NULL) - top + squares / 2);
    if (score) log_joint(p, x, weight, score);
    total += weight;
  }
  for (size_t i = 0; score && i < count_scores(p->model); i++) score[i] /= total;
  return top + log(total) - log_root;
}

/* g' H^-1 g / 2 over the n scores from `first`, with H their outer product. */
static inline double gain_of(const double *scores, size_t n_persons, size_t width, size_t first,
                             size_t n) {
  double *g = zeros(n, sizeof *g), *h = zeros(n * n, sizeof *h), gain = 0;
  for (const double *s = scores + first; s < scores + n_persons * width; s += width)
    for (size_t a = 0; a < n; a++) {
      g[a] += s[a];
      for (size_t b = 0; b <= a && s[a] != 0; b++) h[a * n + b] += s[a] * s[b];
    }
  for (size_t a = 0; a < n; a++) h[a * n + a] += 1e-6 * h[a * n + a] + 1e-9;
  factor_matrix(h, n);
  solve_forward(h, g, n);
  for (size_t a = 0; a < n; a++) gain += g[a] * g[a] / 2;
  free(g);
  free(h);
  return gain;
}

/* With `is_free`, a flag for each score, it adds the gain of a Newton step. With very many scores
   that takes each item's apart, and then the population's. */
static inline double factor_loglik(const plain_factors *m, const usp_responses *r,
                                   const bool *is_free) {
  static const size_t sides[] = {0, MOST_POINTS, 21, 13, 8, 5};
  const size_t width = count_scores(m),
               block = width > MOST_FULL_SCORES ? scores_of_item(m) : width;
  double points[MOST_POINTS] = {0}, weights[MOST_POINTS] = {0}, loglik = 0;
  double *scores = is_free ? zeros(r->n_persons * width, sizeof *scores) : NULL;
  hermite_rule(sides[m->n_factors], points, weights);
  for (size_t i = 0; i < r->n_persons; i++) {
    const plain_person p = person_of(m, r->codes + i * r->n_items, r->groups && r->groups[i]);
    double *score = scores ? scores + i * width : NULL;
    loglik += integrate_person(&p, points, weights, sides[m->n_factors], score);
    for (size_t a = 0; a < width && score; a++) score[a] *= is_free[a];
  }
  for (size_t first = 0; first < width && scores; first += block)
    loglik +=
        gain_of(scores, r->n_persons, width, first, first + block > width ? width - first : block);
  free(scores);
  return loglik;
}
