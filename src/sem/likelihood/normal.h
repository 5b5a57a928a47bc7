/* The normal part of the likelihood, for persons who have the same variables.

   With K the precision of those variables, d a person's deviations and y = (K d, 1), the score of
   an entry is k ((u'y) (v'y) - u'K v), in the terms of moments.h. Let Y be the sum of y y' over n
   persons, and write <a, b> for a'K b and [a, b] for a'Y b. The information of two entries is

     <u,U> [v,V] + <u,V> [v,U] + <v,U> [u,V] + <v,V> [u,U] - n (<u,U> <v,V> + <u,V> <v,U>)

   times their k, less the second derivatives of the moments times the gradient Y - n K. So no pair
   costs more than a few products of numbers that all pairs share. */
#pragma once
#include "../model/moments.h"

typedef struct usp_normal_work {
  const usp_diagram *diagram;
  const usp_moments *moments;
  size_t n_vectors;
  double *precision; /* K, with zeros for what is missing */
  double constant;   /* of a person's log density */
  double *deviation; /* d */
  double *pull;      /* y */
  double *projected; /* each vector times y */
  double *weighted;  /* [n_vectors][n_joint]: K times each vector */
  double *overlaps;  /* <,> of the vectors */
  double *products;  /* [,] */
} usp_normal_work;

USP_LOCAL void usp_normal_work_layout(usp_normal_work *w, usp_arena *arena) {
  const size_t n = w->diagram->n_joint, most = usp_most_vectors(w->diagram);
  w->precision = USP_RESERVE(arena, double, n *n);
  w->deviation = USP_RESERVE(arena, double, n);
  w->pull = USP_RESERVE(arena, double, n + 1);
  w->projected = USP_RESERVE(arena, double, most);
  w->weighted = USP_RESERVE(arena, double, most *n);
  w->overlaps = USP_RESERVE(arena, double, most *most);
  w->products = USP_RESERVE(arena, double, most *most);
}

USP_LOCAL const double *usp_basis_vector(const usp_normal_work *w, size_t b) {
  return w->moments->basis + b * (w->diagram->n_joint + 1);
}

/* Sweeps the missing variables out of the precision. With no `values`, none is missing. */
USP_LOCAL void usp_restrict(usp_normal_work *w, const double *values) {
  const size_t n = w->diagram->n_joint;
  double *k = w->precision;
  usp_copy(k, w->moments->precision, n * n);
  w->constant = -((double)n * log(2 * USP_PI) + w->moments->log_determinant) / 2;
  for (size_t v = 0; values && v < w->diagram->n_continuous; v++) {
    if (!usp_is_nan(values[v])) continue;
    w->constant += log(2 * USP_PI / k[v * (n + 1)]) / 2;
    for (size_t i = 0; i < n; i++) {
      if (i == v || k[i * n + v] == 0) continue;
      usp_add_scaled(k + i * n, -k[i * n + v] / k[v * (n + 1)], k + v * n, n);
      k[i * n + v] = 0;
    }
    usp_zero(k + v * n, n);
  }
  usp_zero(w->weighted, w->n_vectors * n);
  for (size_t b = 0; b < w->n_vectors; b++)
    for (size_t i = 0; i < n; i++)
      if (usp_basis_vector(w, b)[i] != 0)
        usp_add_scaled(w->weighted + b * n, usp_basis_vector(w, b)[i], k + i * n, n);
}

USP_LOCAL double usp_overlap(const usp_normal_work *w, size_t a, size_t b) {
  return usp_dot(usp_basis_vector(w, a), w->weighted + b * w->diagram->n_joint,
                 w->diagram->n_joint);
}

/* The continuous variables' deviations; the integrated ones' are left as they are. */
USP_LOCAL void usp_deviate(const usp_normal_work *w, const double *values, bool counts) {
  for (size_t v = 0; v < w->diagram->n_continuous; v++)
    w->deviation[v] = w->precision[v * (w->diagram->n_joint + 1)] == 0
                          ? 0
                          : values[v] - (counts ? w->moments->mean[v] : 0);
  w->pull[w->diagram->n_joint] = counts;
}

/* Sets y and its projections, and returns -d'K d / 2. */
USP_LOCAL double usp_project_deviation(const usp_normal_work *w) {
  const size_t n = w->diagram->n_joint;
  usp_apply(w->pull, w->precision, w->deviation, n, n);
  usp_apply(w->projected, w->moments->basis, w->pull, w->n_vectors, n + 1);
  return -usp_dot(w->pull, w->deviation, n) / 2;
}

/* The covariance of two projections, where the integrated variables have the given one. */
USP_LOCAL double usp_projected_covariance(const usp_normal_work *w, const double *covariance,
                                          size_t a, size_t b) {
  const usp_diagram *d = w->diagram;
  const double *one = w->weighted + a * d->n_joint + d->n_continuous,
               *other = w->weighted + b * d->n_joint + d->n_continuous;
  double sum = 0;
  for (size_t k = 0; k < d->n_integrated; k++)
    sum += one[k] * usp_dot(covariance + k * d->n_integrated, other, d->n_integrated);
  return sum;
}

/* Sets the overlaps, and the products to what the model expects of so many persons. */
USP_LOCAL void usp_expect_products(const usp_normal_work *w, double n_persons) {
  const size_t n = w->n_vectors, last = w->diagram->n_joint;
  for (size_t a = 0; a < n; a++)
    for (size_t b = 0; b <= a; b++) {
      const double overlap = w->overlaps[a * n + b] = w->overlaps[b * n + a] = usp_overlap(w, a, b);
      w->products[a * n + b] = w->products[b * n + a] =
          n_persons * (overlap + usp_basis_vector(w, a)[last] * usp_basis_vector(w, b)[last]);
    }
}

static inline double usp_normal_information(const usp_normal_work *w, double n_persons,
                                            const usp_path_entry *a, const usp_path_entry *b) {
  const double *ku = w->overlaps + a->u * w->n_vectors, *kv = w->overlaps + a->v * w->n_vectors;
  const double *yu = w->products + a->u * w->n_vectors, *yv = w->products + a->v * w->n_vectors;
  return usp_entry_share(a) * usp_entry_share(b) *
         (ku[b->u] * (yv[b->v] - n_persons * kv[b->v]) +
          ku[b->v] * (yv[b->u] - n_persons * kv[b->u]) + kv[b->u] * yu[b->v] + kv[b->v] * yu[b->u]);
}

static inline double usp_gradient_along(const usp_normal_work *w, double n_persons, size_t a,
                                        size_t b) {
  return w->products[a * w->n_vectors + b] - n_persons * w->overlaps[a * w->n_vectors + b];
}

/* The change in a's score as b moves its vectors. Only paths make the moments nonlinear. */
static inline double usp_map_curvature(const usp_normal_work *w, double n_persons,
                                       const usp_path_entry *a, const usp_path_entry *b) {
  if (a->kind != USP_PATH_ENTRY && b->kind != USP_PATH_ENTRY) return 0;
  const usp_path_entry *path = a->kind == USP_PATH_ENTRY ? a : b, *other = path == a ? b : a;
  const double *total = w->moments->total;
  const size_t n = w->diagram->n;
  const double by_v =
      usp_other_vector(w->diagram, w->moments, other, path->column) *
          usp_gradient_along(w, n_persons, path->u, other->u) +
      total[path->column * n + other->row] * usp_gradient_along(w, n_persons, path->u, other->v);
  return usp_entry_share(other) * by_v +
         (other->kind == USP_PATH_ENTRY ? total[other->column * n + path->row] *
                                              usp_gradient_along(w, n_persons, other->u, path->v)
                                        : 0);
}
