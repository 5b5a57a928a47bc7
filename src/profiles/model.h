/* A mixture's shape, its persons, and one person's posterior.

   A class's numbers are its logit in each group, its coefficients, and then each kind's. The first
   class's logits and coefficients are 0. Normal items and covariates are in standard scores. */
#pragma once
#include "../base/pool.h"
#include "../data/data.h"
#include "kinds/categorical.h"
#include "kinds/count.h"
#include "kinds/joint.h"

#define USP_LIVE_CLASS 1e-9 /* a smaller posterior adds no score */

typedef enum usp_kind_place {
  USP_NORMALS,
  USP_COUNTS,
  USP_CATEGORICALS,
  USP_N_KINDS
} usp_kind_place;

typedef struct usp_profile_model {
  const usp_data *data;
  usp_profiles_spec spec;
  size_t n_groups;
  size_t n_covariates;
  usp_indicators kinds[USP_N_KINDS];
  size_t n_indicators; /* a row has those, then the covariates, then the outcomes */
  size_t width;
  size_t size; /* of a class's numbers */
  size_t cache_size;
  size_t *columns; /* by item; USP_NONE if it is left out */
  double *centres; /* by column */
  double *units;
  size_t *index; /* [n_classes][size]: each number's free parameter; USP_NONE for the zeros */
  size_t n_free; /* before the constraints */
  usp_kernel kernel;
  bool in_lanes; /* normal_lanes.h can take it */
} usp_profile_model;

typedef struct usp_answer_rows {
  size_t n;
  double *answers; /* [n][width] */
  double *weights;
  uint32_t *groups;
} usp_answer_rows;

/* The model at some numbers. */
typedef struct usp_profile_point {
  const usp_profile_model *model;
  double *numbers; /* [n_classes][size] */
  double *caches;
  double *log_priors; /* [n_groups][n_classes], at the covariates' centres; and then the priors
                         themselves */
} usp_profile_point;

typedef struct usp_profile_kernels {
  double (*sum)(const usp_profile_point *p, const usp_answer_rows *rows, float *work,
                double *scores);
} usp_profile_kernels;

/* One person's. */
typedef struct usp_membership_work {
  double prior[USP_MAX_PROFILES];
  double posterior[USP_MAX_PROFILES];
  double *work; /* as in usp_in_class */
} usp_membership_work;

USP_LOCAL size_t usp_profile_work_size(const usp_profile_model *m) {
  return 2 * m->kinds[USP_NORMALS].n * (m->kinds[USP_NORMALS].n + 1) + 1;
}

USP_LOCAL size_t usp_count_numbers(const usp_profile_model *m) {
  return m->spec.n_classes * m->size;
}

USP_LOCAL void usp_profile_point_layout(usp_profile_point *p, const usp_profile_model *m,
                                        usp_arena *arena) {
  p->model = m;
  p->numbers = USP_RESERVE(arena, double, usp_count_numbers(m));
  p->caches = USP_RESERVE(arena, double, m->spec.n_classes * m->cache_size);
  p->log_priors = USP_RESERVE(arena, double, 2 * m->spec.n_classes * m->n_groups);
}

static inline usp_in_class usp_kind_in(const usp_profile_point *p, size_t c, size_t kind,
                                       double *work) {
  const usp_indicators *of = p->model->kinds + kind;
  const usp_in_class in = {of, p->numbers + c * p->model->size + of->first,
                           p->caches + c * p->model->cache_size + of->cache_at, work};
  return in;
}

/* Turns logs into shares, and returns the log of their total. */
static inline double usp_shares_from_logs(double *x, size_t n) {
  double top = x[0], total = 0;
  for (size_t c = 1; c < n; c++) top = usp_most(top, x[c]);
  for (size_t c = 0; c < n; c++) total += x[c] = x[c] < top - 36 ? 0 : exp(x[c] - top);
  usp_scale(x, 1 / total, n);
  return top + log(usp_most(total, 1));
}

/* Says whether the numbers are valid. */
USP_LOCAL bool usp_prepare_profiles(const usp_profile_point *p) {
  const usp_profile_model *m = p->model;
  const size_t n = m->spec.n_classes;
  for (size_t g = 0; g < m->n_groups; g++) {
    double logits[USP_MAX_PROFILES] = {0};
    for (size_t c = 0; c < n; c++) logits[c] = p->numbers[c * m->size + g];
    const double total = usp_shares_from_logs(logits, n);
    usp_copy(p->log_priors + (m->n_groups + g) * n, logits, n);
    for (size_t c = 0; c < n; c++) p->log_priors[g * n + c] = p->numbers[c * m->size + g] - total;
  }
  for (size_t i = 0; i < n * USP_N_KINDS; i++) {
    const usp_in_class in = usp_kind_in(p, i / USP_N_KINDS, i % USP_N_KINDS, NULL);
    if (!in.of->kind->prepare(in)) return false;
  }
  return true;
}

/* Sets the person's prior, and leaves its logs in the posterior. */
USP_LOCAL void usp_find_profile_prior(const usp_profile_point *p, const double *y, size_t group,
                                      usp_membership_work *w) {
  const usp_profile_model *m = p->model;
  const size_t n = m->spec.n_classes;
  if (!m->n_covariates) {
    usp_copy(w->prior, p->log_priors + (m->n_groups + group) * n, n);
    usp_copy(w->posterior, p->log_priors + group * n, n);
    return;
  }
  for (size_t c = 0; c < n; c++)
    w->prior[c] = w->posterior[c] =
        p->log_priors[group * n + c] +
        usp_dot(p->numbers + c * m->size + m->n_groups, y + m->n_indicators, m->n_covariates);
  const double total = usp_shares_from_logs(w->prior, n);
  for (size_t c = 0; c < n; c++) w->posterior[c] -= total;
}

/* From the logs of a prior, in the posterior's place. Returns the log-likelihood. */
static inline double usp_weigh_profiles(const usp_profile_point *p, const double *y,
                                        usp_membership_work *w) {
  const usp_profile_model *m = p->model;
  for (size_t k = 0; k < USP_N_KINDS; k++)
    for (size_t c = 0; c < m->spec.n_classes && m->kinds[k].n; c++)
      w->posterior[c] +=
          m->kinds[k].kind->log_density(usp_kind_in(p, c, k, w->work), y + m->kinds[k].column);
  return usp_shares_from_logs(w->posterior, m->spec.n_classes);
}

/* Adds the indicators' scores in class c to those of its numbers. */
static inline void usp_add_class_scores(const usp_profile_point *p, size_t c, const double *y,
                                        double weight, double *work, double *scores) {
  for (size_t k = 0; k < USP_N_KINDS; k++) {
    const usp_indicators *of = p->model->kinds + k;
    if (of->n)
      of->kind->add_score(usp_kind_in(p, c, k, work), y + of->column, weight, scores + of->first);
  }
}

/* Of normal items a and b <= a, among a class's numbers; USP_NONE if it is 0. */
USP_LOCAL size_t usp_covariance_number(const usp_profile_model *m, size_t a, size_t b) {
  const usp_indicators *of = m->kinds + USP_NORMALS;
  if (m->spec.covariances == USP_SHARING_ABSENT) return a == b ? of->first + of->n + a : USP_NONE;
  return of->first + of->n + usp_triangle(a) + b;
}

USP_LOCAL void usp_fill_profile_row(const usp_profile_model *m, size_t person, double *y) {
  const usp_data *d = m->data;
  const usp_row row = usp_person_row(d, person);
  usp_fill(y, USP_NO_ANSWER, m->width);
  for (size_t i = 0; i < row.n; i++) {
    const size_t j = usp_row_item(row, i), column = m->columns[j];
    if (!usp_row_answer(row, i) || column == USP_NONE) continue;
    y[column] = d->continuous && d->continuous[j] && row.values
                    ? ((double)row.values[i] + (usp_origin_of(d, j) - m->centres[column])) /
                          m->units[column]
                    : usp_row_answer(row, i) - 1;
  }
  for (size_t c = 0, column = m->n_indicators; c < m->n_covariates; c++, column++)
    y[column] = (usp_covariates_of(d, person)[c] - m->centres[column]) / m->units[column];
}
