/* Textbook models as a user would first write them, on simulated data in raw units. Each also has
   its log-likelihood in closed form or by quadrature, which owes nothing to the optimizer. The
   benchmark and the tests share them. */
#ifndef TEXTBOOK_H
#define TEXTBOOK_H
#include "../../usp.h"
#include <math.h>

enum { BOOK_ROWS = 4000, BOOK_SIZE = 6 };

typedef enum book_kind { PROBIT, TOBIT, MIXTURE, COUNTS, GROWTH, BOOK_KINDS } book_kind;

typedef struct book {
  book_kind kind;
  size_t n_units;
  size_t n_each; /* rows of a unit */
  size_t n_parameters;
  double truth[BOOK_SIZE];
  double start[BOOK_SIZE];
  double x[BOOK_ROWS][3]; /* 1, a calendar year or a time, and another covariate */
  double y[BOOK_ROWS];
  double latent[BOOK_ROWS][2];
} book;

static inline double linear(const book *b, size_t row, const double *beta) {
  return beta[0] + beta[1] * b->x[row][1] + beta[2] * b->x[row][2];
}

static inline void subtract_row(const book *b, size_t row, double factor, double *sum) {
  for (int j = 0; j < 3; j++) sum[j] -= factor * b->x[row][j];
}

static inline double log_phi(double z) { return log(erfc(-z * sqrt(0.5)) / 2); }

/* Probit regression, and regression censored at 0 with log sigma last. The latent y is drawn. */
static inline double noise_of(const book *b, const double *beta) {
  return b->kind == TOBIT ? exp(beta[3]) : 1;
}

static inline void censored_sample(const usp_visit *v) {
  book *b = (book *)v->context;
  const double mean = linear(b, v->unit, v->beta), y = b->y[v->unit];
  if (y > 0 && b->kind == TOBIT) b->latent[v->unit][0] = y;
  else
    b->latent[v->unit][0] = usp_truncated_normal(v->rng, mean, noise_of(b, v->beta),
                                                 y > 0 ? 0 : -HUGE_VAL, y > 0 ? HUGE_VAL : 0);
}

static inline void censored_gradient(const usp_visit *v, double *sum) {
  const book *b = (const book *)v->context;
  const double sigma = noise_of(b, v->beta);
  const double z = (b->latent[v->unit][0] - linear(b, v->unit, v->beta)) / sigma;
  subtract_row(b, v->unit, z / sigma, sum);
  if (b->kind == TOBIT) sum[3] += 1 - z * z;
}

static inline double censored_loglik(const book *b, size_t unit, const double *beta) {
  const double sigma = noise_of(b, beta), z = linear(b, unit, beta) / sigma, y = b->y[unit];
  if (y <= 0) return log_phi(-z);
  return b->kind == TOBIT ? -beta[3] - pow(y / sigma - z, 2) / 2 : log_phi(z);
}

/* Two normals: the first one's share, two means and two variances. */
static inline double mixture_joint(const double *beta, double y, int k) {
  return log(k ? 1 - beta[0] : beta[0]) -
         (log(beta[3 + k]) + pow(y - beta[1 + k], 2) / beta[3 + k]) / 2;
}

static inline void mixture_sample(const usp_visit *v) {
  book *b = (book *)v->context;
  const double y = b->y[v->unit];
  const double odds = exp(fmin(mixture_joint(v->beta, y, 0) - mixture_joint(v->beta, y, 1), 700));
  b->latent[v->unit][0] = usp_uniform(v->rng) * (1 + odds) < 1;
}

static inline void mixture_gradient(const usp_visit *v, double *sum) {
  const book *b = (const book *)v->context;
  const int k = (int)b->latent[v->unit][0];
  const double residual = b->y[v->unit] - v->beta[1 + k], variance = v->beta[3 + k];
  sum[0] += k ? 1 / (1 - v->beta[0]) : -1 / v->beta[0];
  sum[1 + k] -= residual / variance;
  sum[3 + k] += (1 - residual * residual / variance) / (2 * variance);
}

static inline void mixture_prox(void *context, double *beta, const double *metric, double step) {
  const usp_term share = usp_box(0, 1, 1e-6, 1 - 1e-6), variances = usp_box(3, 2, 1e-6, HUGE_VAL);
  (void)context;
  usp_prox(&share, 1, beta, metric, step);
  usp_prox(&variances, 1, beta, metric, step);
}

static inline double mixture_loglik(const book *b, size_t unit, const double *beta) {
  return log(exp(mixture_joint(beta, b->y[unit], 0)) + exp(mixture_joint(beta, b->y[unit], 1)));
}

/* Poisson counts with a random intercept, whose standard deviation is last. */
static inline double counts_density(const usp_visit *v, double u, double *slope) {
  const book *b = (const book *)v->context;
  double density = -u * u / 2, pull = -u;
  for (size_t row = v->unit * b->n_each; row < (v->unit + 1) * b->n_each; row++) {
    const double eta = linear(b, row, v->beta) + v->beta[3] * u, rate = exp(eta);
    density += b->y[row] * eta - rate;
    pull += v->beta[3] * (b->y[row] - rate);
  }
  if (slope) *slope = pull;
  return density;
}

static inline void counts_sample(const usp_visit *v) {
  double *u = ((book *)v->context)->latent[v->unit];
  *u = usp_adaptive_rejection(counts_density, v, *u);
}

static inline void counts_gradient(const usp_visit *v, double *sum) {
  const book *b = (const book *)v->context;
  const double u = b->latent[v->unit][0];
  for (size_t row = v->unit * b->n_each; row < (v->unit + 1) * b->n_each; row++) {
    const double residual = b->y[row] - exp(linear(b, row, v->beta) + v->beta[3] * u);
    subtract_row(b, row, residual, sum);
    sum[3] -= residual * u;
  }
}

/* The trapezoid rule, on sums that do not depend on u. */
static inline double counts_loglik(const book *b, size_t unit, const double *beta) {
  double count = 0, rate = 0, rest = 0, integral = 0;
  for (size_t row = unit * b->n_each; row < (unit + 1) * b->n_each; row++) {
    count += b->y[row];
    rate += exp(linear(b, row, beta));
    rest += b->y[row] * linear(b, row, beta);
  }
  const double top = count * (log((count + 1e-300) / rate) - 1);
  const int n = 12 * (int)sqrt(count + 4);
  for (int q = -n; q <= n; q++) {
    const double u = 7.0 * q / n;
    integral += exp(count * beta[3] * u - rate * exp(beta[3] * u) - u * u / 2 - top);
  }
  return rest + top + log(integral);
}

/* A line with a random intercept and slope: b0, b1, log sigma, and a Cholesky factor's L00, L11 and
   L10. Given the data its two standard normals have precision R R' and mean R^-T h. */
typedef struct growth_posterior {
  double r00, r10, r11, h0, h1, squares;
} growth_posterior;

static inline growth_posterior growth_posterior_of(const book *b, size_t unit, const double *beta) {
  const double scale = exp(-beta[2]);
  growth_posterior p = {1, 0, 1, 0, 0, 0};
  for (size_t row = unit * b->n_each; row < (unit + 1) * b->n_each; row++) {
    const double t = b->x[row][1], residual = scale * (b->y[row] - beta[0] - beta[1] * t);
    const double z0 = scale * (beta[3] + beta[5] * t), z1 = scale * beta[4] * t;
    p.r00 += z0 * z0, p.r10 += z0 * z1, p.r11 += z1 * z1;
    p.h0 += z0 * residual, p.h1 += z1 * residual, p.squares += residual * residual;
  }
  p.r00 = sqrt(p.r00);
  p.r10 /= p.r00;
  p.r11 = sqrt(p.r11 - p.r10 * p.r10);
  p.h0 /= p.r00;
  p.h1 = (p.h1 - p.r10 * p.h0) / p.r11;
  return p;
}

static inline void growth_sample(const usp_visit *v) {
  book *b = (book *)v->context;
  const growth_posterior p = growth_posterior_of(b, v->unit, v->beta);
  double *u = b->latent[v->unit];
  u[1] = (p.h1 + usp_normal(v->rng)) / p.r11;
  u[0] = (p.h0 + usp_normal(v->rng) - p.r10 * u[1]) / p.r00;
}

static inline void growth_gradient(const usp_visit *v, double *sum) {
  const book *b = (const book *)v->context;
  const double *beta = v->beta, *u = b->latent[v->unit], precision = exp(-2 * beta[2]);
  for (size_t row = v->unit * b->n_each; row < (v->unit + 1) * b->n_each; row++) {
    const double t = b->x[row][1], design[] = {1, t, 0, u[0], u[1] * t, u[0] * t};
    double residual = b->y[row];
    for (int j = 0; j < 6; j++) residual -= beta[j] * design[j];
    for (int j = 0; j < 6; j++) sum[j] -= precision * residual * design[j];
    sum[2] += 1 - precision * residual * residual;
  }
}

static inline double growth_loglik(const book *b, size_t unit, const double *beta) {
  const growth_posterior p = growth_posterior_of(b, unit, beta);
  return (p.h0 * p.h0 + p.h1 * p.h1 - p.squares) / 2 - log(p.r00 * p.r11) -
         (double)b->n_each * beta[2];
}

typedef struct book_entry {
  const char *name;
  size_t n_parameters;
  double truth[BOOK_SIZE];
  double start[BOOK_SIZE];
  void (*sample)(const usp_visit *);
  void (*gradient)(const usp_visit *, double *);
  double (*loglik)(const book *, size_t unit, const double *beta);
} book_entry;

static const book_entry book_entries[BOOK_KINDS] = {
    {"probit", 3, {-200, 0.1, 0.02}, {0}, censored_sample, censored_gradient, censored_loglik},
    {"tobit",
     4,
     {-1e8, 5e4, 1e4, 13},
     {3e5, 0, 0, 14},
     censored_sample,
     censored_gradient,
     censored_loglik},
    {"mixture",
     5,
     {0.35, 55, 80, 35, 35},
     {0.5, 50, 80, 900, 900},
     mixture_sample,
     mixture_gradient,
     mixture_loglik},
    {"counts",
     4,
     {-100, 0.05, 0.01, 0.7},
     {0, 0, 0, 1},
     counts_sample,
     counts_gradient,
     counts_loglik},
    {"growth",
     6,
     {250, 10, 3.2, 24, 6, 0.5},
     {200, 0, 4, 30, 10, 0},
     growth_sample,
     growth_gradient,
     growth_loglik}};

static inline double poisson_draw(usp_rng *rng, double rate) {
  double count = 0, time = -log(usp_uniform(rng));
  while (time < rate) {
    time -= log(usp_uniform(rng));
    count++;
  }
  return count;
}

static inline double book_answer(const book *b, size_t row, const double *u, usp_rng *rng) {
  const double *beta = b->truth, mean = linear(b, row, beta), t = b->x[row][1], e = usp_normal(rng);
  const int k = usp_uniform(rng) > beta[0];
  switch (b->kind) {
  case PROBIT: return mean + e > 0;
  case TOBIT: return fmax(mean + exp(beta[3]) * e, 0);
  case MIXTURE: return beta[1 + k] + sqrt(beta[3 + k]) * e;
  case COUNTS: return poisson_draw(rng, exp(mean + beta[3] * u[0]));
  default:
    return beta[0] + beta[3] * u[0] + t * (beta[1] + beta[5] * u[0] + beta[4] * u[1]) +
           exp(beta[2]) * e;
  }
}

/* Sets the model, with its usual truth and start. */
static inline void book_open(book *b, book_kind kind, size_t n_units, size_t n_each) {
  b->kind = kind;
  b->n_units = n_units;
  b->n_each = n_each;
  b->n_parameters = book_entries[kind].n_parameters;
  for (int j = 0; j < BOOK_SIZE; j++) {
    b->truth[j] = book_entries[kind].truth[j];
    b->start[j] = book_entries[kind].start[j];
  }
}

static inline usp_problem book_simulate(book *b, uint64_t seed) {
  usp_rng rng = usp_seed(seed);
  for (size_t unit = 0; unit < b->n_units; unit++) {
    const double u0 = usp_normal(&rng), u[] = {u0, usp_normal(&rng)};
    for (size_t row = unit * b->n_each; row < (unit + 1) * b->n_each; row++) {
      b->x[row][0] = 1;
      b->x[row][1] =
          b->kind == GROWTH ? (double)(row % b->n_each) : floor(1985 + 20 * usp_uniform(&rng));
      b->x[row][2] = 50 + 15 * usp_normal(&rng);
      b->y[row] = book_answer(b, row, u, &rng);
      b->latent[row][0] = b->latent[row][1] = 0;
    }
  }
  usp_problem problem = usp_problem_defaults(b->n_parameters, b->n_units, b);
  problem.sample = book_entries[b->kind].sample;
  problem.gradient = book_entries[b->kind].gradient;
  problem.prox = b->kind == MIXTURE ? mixture_prox : NULL;
  return problem;
}

/* ---- The exact maximum ---- */

typedef struct book_maximum {
  double beta[BOOK_SIZE];
  double se[BOOK_SIZE];
  double axes[BOOK_SIZE][BOOK_SIZE]; /* each a standard error long, and uncorrelated */
} book_maximum;

/* The log-likelihood at beta + s axes[j] + t axes[k]. */
static inline double book_loglik(const book *b, const book_maximum *m, size_t j, double s, size_t k,
                                 double t) {
  double beta[BOOK_SIZE], sum = 0;
  for (size_t i = 0; i < BOOK_SIZE; i++)
    beta[i] = m->beta[i] + s * m->axes[j][i] + t * m->axes[k][i];
  for (size_t unit = 0; unit < b->n_units; unit++)
    sum += book_entries[b->kind].loglik(b, unit, beta);
  return sum;
}

/* Makes axis j conjugate to those before it and a standard error long, and climbs along it. */
static inline void book_climb(const book *b, book_maximum *m, size_t j) {
  const double h = 0.02;
  for (size_t k = 0; k < j; k++) {
    const double mixed = (book_loglik(b, m, j, h, k, h) - book_loglik(b, m, j, h, k, -h) -
                          book_loglik(b, m, j, -h, k, h) + book_loglik(b, m, j, -h, k, -h)) /
                         (4 * h * h);
    for (size_t i = 0; i < BOOK_SIZE; i++) m->axes[j][i] += mixed * m->axes[k][i];
  }
  const double up = book_loglik(b, m, j, h, j, 0), down = book_loglik(b, m, j, -h, j, 0);
  const double curvature =
      fmax(fabs(2 * book_loglik(b, m, j, 0, j, 0) - up - down) / (h * h), 1e-6);
  const double move = fmax(fmin((up - down) / (2 * h) / sqrt(curvature), 1), -1);
  for (size_t i = 0; i < BOOK_SIZE; i++) m->beta[i] += move * (m->axes[j][i] /= sqrt(curvature));
}

/* Conjugate directions by finite differences, from a point near the maximum. */
static inline book_maximum book_maximise(const book *b, const double *near) {
  book_maximum m = {{0}, {0}, {{0}}};
  for (size_t j = 0; j < b->n_parameters; j++) {
    m.beta[j] = near[j];
    m.axes[j][j] = 1e-3 * (fabs(b->truth[j]) + 0.01);
  }
  for (size_t step = 0; step < 8 * b->n_parameters; step++)
    book_climb(b, &m, step % b->n_parameters);
  for (size_t i = 0; i < b->n_parameters; i++)
    for (size_t j = 0; j < b->n_parameters; j++) m.se[i] = hypot(m.se[i], m.axes[j][i]);
  return m;
}

/* A standard deviation, or a column of a Cholesky factor, is as good with either sign. */
static inline void book_choose_signs(const book *b, double *beta) {
  if (b->kind == GROWTH && beta[3] < 0) beta[5] = -beta[5];
  if (b->kind == GROWTH) beta[4] = fabs(beta[4]);
  if (b->kind >= COUNTS) beta[3] = fabs(beta[3]);
}

/* The furthest that any parameter is from the maximum, in standard errors. */
static inline double book_distance(const book *b, const book_maximum *m, double *beta) {
  double furthest = 0;
  book_choose_signs(b, beta);
  for (size_t j = 0; j < b->n_parameters; j++)
    furthest = fmax(furthest, fabs(beta[j] - m->beta[j]) / m->se[j]);
  return furthest;
}

#endif
