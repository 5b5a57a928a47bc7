/* One person's posterior of the integrated variables, about its mode.

   An ordered answer between the thresholds s and t has the chance U (1 - L) (1 - exp(s - t)), where
   U = logistic(eta - s) and L = logistic(eta - t). So it is two binary answers, and its score by
   eta is r = (1 - U) - L. The mode's Hessian H gives a lattice its axes, and the lattice gives the
   expectations. Stein's identity, E[h] = 0 and E[h e'] = -I for the posterior's score h and any
   deviation e, serves as a control variate: the moments have no error if the posterior is normal.
 */
#pragma once
#include "../../base/random.h"
#include "../../ifa/kernels/lattice.h"
#include "normal.h"

#define USP_MOST_LOUIS_POINTS 512
#define USP_POSTERIOR_STEPS 60
#define USP_MODE_DECREMENT 1e-3 /* squared; the lattice makes up for the rest */
#define USP_STALE_MODE 25       /* likewise: the last pass's mode is no better than the mean */
#define USP_LONGEST_ODDS 1e9
#define USP_STRAIGHT_BEND 0.005

typedef struct usp_ordinal {
  const usp_path_variable *item;
  const double *slopes; /* of eta, by each integrated variable */
  size_t category;
  double offset; /* eta where their deviations are 0 */
  double upper;  /* at the mode: (1 - U) / U, or 0 */
  double lower;  /* L / (1 - L), or 0 */
  double above;  /* 1 - U */
  double below;  /* L */
  double bend;   /* minus the derivative of r */
  double mean_above;
  double mean_below;
  double *crosses; /* by integrated variable: the mean of r e */
} usp_ordinal;

/* A live entry that bears on the person. An item's has the score (constant + e[dimension]) times
   (upper (1 - U) - lower L). */
typedef struct usp_score_slot {
  size_t entry;
  size_t answer; /* USP_NONE for an entry of the normal part */
  size_t dimension;
  double constant;
  float upper;
  float lower;
} usp_score_slot;

typedef struct usp_posterior {
  size_t n;
  size_t n_points;
  size_t n_answers;
  size_t n_slots;
  usp_ordinal *answers;
  usp_score_slot *slots;
  uint32_t *shifts;   /* of the lattice */
  double *root;       /* H's Cholesky factor */
  double *covariance; /* H^-1, and in the end the posterior's */
  double *step;       /* and in the end the posterior mean's e */
  double *pull;       /* the normal part's score at the mode, with its sign turned */
  double *first;      /* [2][n]: the lattice's means of e, and of h + H e */
  double *second;     /* [2][n][n]: those times e' */
  double *crosses;
  float *lanes;
} usp_posterior;

/* The information among entries: for each, a row of the model's own entries, and its diagonal. */
typedef struct usp_entry_matrix {
  double *at;
  size_t n_stated;
} usp_entry_matrix;

static inline void usp_add_entry_pair(usp_entry_matrix m, size_t a, size_t b, double value) {
  const size_t row = usp_max(a, b), column = usp_min(a, b);
  if (column < m.n_stated || a == b)
    m.at[row * (m.n_stated + 1) + usp_min(column, m.n_stated)] += value;
}

typedef struct usp_posterior_kernels {
  /* Fills in the means, and returns the log of the lattice's integral. */
  double (*integrate)(usp_posterior *p);
  /* After that: adds the items' Hessian and takes off the scores' variance (Louis, 1982). */
  void (*louis)(const usp_posterior *p, const usp_normal_work *w, double weight,
                usp_entry_matrix m);
} usp_posterior_kernels;

USP_LOCAL void usp_posterior_layout(usp_posterior *p, const usp_diagram *d, usp_arena *arena) {
  const size_t n = p->n = d->n_integrated, n_items = d->n - d->n_normal;
  p->answers = USP_RESERVE(arena, usp_ordinal, n_items);
  p->slots = USP_RESERVE(arena, usp_score_slot, d->n_entries);
  p->shifts = USP_RESERVE(arena, uint32_t, n);
  p->root = USP_RESERVE(arena, double, n *n);
  p->covariance = USP_RESERVE(arena, double, n *n);
  p->step = USP_RESERVE(arena, double, n);
  p->pull = USP_RESERVE(arena, double, n);
  p->first = USP_RESERVE(arena, double, 2 * n);
  p->second = USP_RESERVE(arena, double, 2 * n * n);
  p->crosses = USP_RESERVE(arena, double, n_items *n);
  p->lanes =
      USP_RESERVE(arena, float,
                  n_items ? USP_MAX_LATTICE *(5 + 2 * n + 2 * n_items) +
                                USP_MOST_LOUIS_POINTS *(usp_most_vectors(d) + d->n_stated + 4)
                          : 0);
}

USP_LOCAL void usp_list_ordinals(usp_posterior *p, const usp_normal_work *w, const double *values) {
  const usp_diagram *d = w->diagram;
  p->n_answers = 0;
  for (size_t v = d->n_normal; v < d->n; v++) {
    if (usp_is_nan(values[v])) continue;
    usp_ordinal *a = p->answers + p->n_answers;
    const double *paths = w->moments->paths + v * d->n;
    a->item = d->variables + v;
    a->slopes = paths + d->n_continuous;
    a->category = (size_t)values[v];
    a->offset = w->moments->mean[v] + usp_dot(paths, w->deviation, d->n_continuous);
    a->crosses = p->crosses + p->n_answers++ * p->n;
  }
}

static inline double usp_along_slopes(const usp_ordinal *a, const double *x) {
  double sum = 0;
  for (size_t i = 0; i < a->item->n_dimensions; i++)
    sum += a->slopes[a->item->dimensions[i]] * x[a->item->dimensions[i]];
  return sum;
}

/* Sets H's factor and Newton's step from the work's deviations, and returns the squared decrement.
 */
USP_LOCAL double usp_newton_to_mode(usp_posterior *p, const usp_normal_work *w) {
  const usp_diagram *d = w->diagram;
  const size_t n = p->n;
  for (size_t k = 0; k < n; k++) {
    const double *row = w->precision + (d->n_continuous + k) * d->n_joint;
    p->step[k] = -(p->pull[k] = usp_dot(row, w->deviation, d->n_joint));
    usp_copy(p->root + k * n, row + d->n_continuous, n);
  }
  for (usp_ordinal *a = p->answers; a < p->answers + p->n_answers; a++) {
    const double *odds = w->moments->odds + a->item->first_threshold + a->category;
    const double e =
        exp(usp_clamp(a->offset + usp_along_slopes(a, w->deviation + d->n_continuous), -300, 300));
    a->upper = a->category ? odds[-1] / e : 0;
    a->lower = a->category < a->item->n_thresholds ? e / *odds : 0;
    a->above = a->upper / (1 + a->upper);
    a->below = a->lower / (1 + a->lower);
    a->bend = a->above * (1 - a->above) + a->below * (1 - a->below);
    for (const size_t *k = a->item->dimensions, *end = k + a->item->n_dimensions; k < end; k++) {
      p->step[*k] += a->slopes[*k] * (a->above - a->below);
      for (const size_t *l = a->item->dimensions; l < end; l++)
        p->root[*k * n + *l] += a->bend * a->slopes[*k] * a->slopes[*l];
    }
  }
  usp_copy(p->first, p->step, n);
  if (!usp_cholesky(p->root, n)) return HUGE_VAL;
  usp_cholesky_solve(p->root, p->step, n);
  return usp_dot(p->first, p->step, n);
}

/* Far from its thresholds an answer's log chance is straight, and eta can move further. */
USP_LOCAL double usp_leeway(const usp_ordinal *a) {
  return a->bend > USP_STRAIGHT_BEND ? 1 : log(a->bend + 1e-300) / log(USP_STRAIGHT_BEND);
}

/* Moves the work's integrated deviations to the mode. Steps shorten, so that they cannot cycle. */
USP_LOCAL bool usp_find_posterior_mode(usp_posterior *p, const usp_normal_work *w) {
  double *mode = w->deviation + w->diagram->n_continuous;
  for (size_t i = 0; i < USP_POSTERIOR_STEPS; i++) {
    const double decrement = usp_newton_to_mode(p, w);
    double longest = 0;
    if (usp_within(decrement, -1, USP_MODE_DECREMENT)) return true;
    if (i == 0 && !usp_within(decrement, 0, USP_STALE_MODE) && usp_dot(mode, mode, p->n) != 0) {
      usp_zero(mode, p->n);
      continue;
    }
    if (!usp_finite(decrement)) break;
    for (size_t a = 0; a < p->n_answers; a++)
      longest = usp_most(longest, fabs(usp_along_slopes(p->answers + a, p->step)) /
                                      usp_leeway(p->answers + a));
    usp_add_scaled(mode, 1 / usp_most(longest * (double)(6 + i) / 15, 1), p->step, p->n);
  }
  usp_zero(mode, p->n);
  return false;
}

/* exp(s - t), or 0 for a first or last category. */
static inline double usp_gap_odds(const usp_ordinal *a) { return a->upper * a->lower; }

USP_LOCAL double usp_log_chances(const usp_posterior *p) {
  double sum = 0, product = 1;
  for (const usp_ordinal *a = p->answers; a < p->answers + p->n_answers; a++) {
    product *= (1 - usp_gap_odds(a)) / ((1 + a->upper) * (1 + a->lower));
    if (product < 1e-40) sum += log(product), product = 1;
  }
  return sum + log(product);
}

/* Turns the lattice's moments into Stein's. The answers' means follow them to first order. */
USP_LOCAL void usp_control_moments(usp_posterior *p) {
  const size_t n = p->n;
  double *controlled = p->second + n * n;
  usp_add_scaled(p->first + n, -1, p->pull, n);
  usp_apply(p->step, p->covariance, p->first + n, n, n);
  for (size_t k = 0; k < n; k++) usp_add_scaled(controlled + k * n, -p->pull[k], p->first, n);
  usp_multiply(p->root, p->covariance, controlled, n, n);
  usp_symmetrise(p->root, n);
  usp_add_scaled(p->covariance, 1, p->root, n * n);
  for (size_t i = 0; i < n * n; i++) p->second[i] = p->covariance[i] - p->second[i];
  for (size_t k = 0; k < n; k++) p->first[k] = p->step[k] - p->first[k];
  for (usp_ordinal *a = p->answers; a < p->answers + p->n_answers; a++) {
    const double shift = usp_along_slopes(a, p->first);
    a->mean_above -= a->above * (1 - a->above) * shift;
    a->mean_below += a->below * (1 - a->below) * shift;
    for (const size_t *k = a->item->dimensions; k < a->item->dimensions + a->item->n_dimensions;
         k++)
      a->crosses[*k] +=
          (a->above - a->below) * p->first[*k] - a->bend * usp_along_slopes(a, p->second + *k * n);
  }
  usp_add_outer(p->covariance, -1, p->step, n);
}

/* The person's log-likelihood. The work's deviations start from a guess at the mode, and end there.
 */
USP_LOCAL double usp_integrate_person(usp_posterior *p, const usp_posterior_kernels *kernels,
                                      const usp_normal_work *w, const double *values, usp_rng rng) {
  double volume = 1;
  usp_list_ordinals(p, w, values);
  if (!usp_find_posterior_mode(p, w)) return -HUGE_VAL;
  for (size_t k = 0; k < p->n; k++) {
    p->shifts[k] = (uint32_t)usp_random_bits(&rng);
    volume *= p->root[k * (p->n + 1)];
  }
  usp_cholesky_invert(p->covariance, p->root, p->n);
  const double loglik = w->constant + usp_project_deviation(w) + usp_log_chances(p) - log(volume) +
                        kernels->integrate(p);
  usp_control_moments(p);
  return loglik;
}

static inline void usp_add_score_slot(usp_posterior *p, const usp_diagram *d, usp_score_slot slot) {
  if (d->entries[slot.entry].is_live) p->slots[p->n_slots++] = slot;
}

/* Appends the items' slots, at the mode. */
USP_LOCAL void usp_list_item_slots(usp_posterior *p, const usp_normal_work *w) {
  const usp_diagram *d = w->diagram;
  for (size_t i = 0; i < p->n_answers; i++) {
    const usp_ordinal *a = p->answers + i;
    const size_t next = a->item->first_threshold + a->category;
    if (a->category)
      usp_add_score_slot(p, d, USP_VALUE(usp_score_slot){next - 1, i, USP_NONE, -1, 1, 0});
    if (a->category < a->item->n_thresholds)
      usp_add_score_slot(p, d, USP_VALUE(usp_score_slot){next, i, USP_NONE, -1, 0, 1});
    for (size_t e = a->item->first_entry; e != USP_NONE; e = d->entries[e].next) {
      const size_t from = d->entries[e].column;
      const bool is_path = d->entries[e].kind == USP_PATH_ENTRY;
      usp_add_score_slot(p, d,
                         USP_VALUE(usp_score_slot){
                             e, i,
                             is_path && from >= d->n_continuous ? from - d->n_continuous : USP_NONE,
                             is_path ? w->moments->mean[from] + w->deviation[from] : 1, 1, 1});
    }
  }
}

/* The posterior mean of an item slot's score. */
USP_LOCAL double usp_slot_score(const usp_posterior *p, const usp_score_slot *s) {
  const usp_ordinal *a = p->answers + s->answer;
  const double gap = usp_gap_odds(a);
  return s->constant * ((double)s->upper * a->mean_above - (double)s->lower * a->mean_below) +
         (double)(s->lower - s->upper) * gap / (1 - gap) +
         (s->dimension == USP_NONE ? 0 : a->crosses[s->dimension]);
}
