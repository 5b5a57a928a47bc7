/* The stock scaled proximal operators. */
#pragma once
#include "projections.h"

USP_LOCAL usp_term usp_term_of(usp_term_kind kind, size_t first, size_t count, double a, double b) {
  const usp_term term = {kind, first, count, a, b};
  return term;
}

USP_API usp_term usp_lasso(size_t first, size_t count, double l1) {
  return usp_term_of(USP_TERM_NET, first, count, l1, 0);
}

USP_API usp_term usp_elastic_net(size_t first, size_t count, double l1, double l2) {
  return usp_term_of(USP_TERM_NET, first, count, l1, l2);
}

USP_API usp_term usp_box(size_t first, size_t count, double lower, double upper) {
  return usp_term_of(USP_TERM_BOX, first, count, lower, upper);
}

USP_API usp_term usp_fixed(size_t first, size_t count, double value) {
  return usp_term_of(USP_TERM_BOX, first, count, value, value);
}

USP_API usp_term usp_sphere(size_t first, size_t count) {
  return usp_term_of(USP_TERM_SPHERE, first, count, 0, 0);
}

USP_API usp_term usp_simplex(size_t first, size_t count, double least) {
  return usp_term_of(USP_TERM_SIMPLEX, first, count, least, 0);
}

USP_API usp_term usp_positive_definite(size_t first, size_t n_rows, double least) {
  return usp_term_of(USP_TERM_DEFINITE, first, usp_triangle(n_rows), least, 0);
}

USP_LOCAL bool usp_term_penalises(const usp_term *term, size_t i) {
  return term->kind == USP_TERM_NET && i >= term->first && i - term->first < term->count;
}

/* Applies all of parameter i's penalties at once, if term `owner` is the first of them. */
USP_LOCAL void usp_apply_penalties(const usp_term *terms, size_t n_terms, size_t owner, size_t i,
                                   double *beta, double reach) {
  double l1 = 0, l2 = 0;
  for (size_t t = 0; t < n_terms; t++) {
    if (!usp_term_penalises(terms + t, i)) continue;
    if (t < owner) return;
    l1 += terms[t].a;
    l2 += terms[t].b;
  }
  beta[i] = usp_shrink(beta[i], reach * l1) / (1 + 2 * reach * l2);
}

/* Projects the term's own range on its constraint. */
USP_LOCAL void usp_project(const usp_term *term, double *x, const double *metric) {
  switch (term->kind) {
  case USP_TERM_NET: break;
  case USP_TERM_BOX:
    for (size_t i = 0; i < term->count; i++) x[i] = usp_clamp(x[i], term->a, term->b);
    break;
  case USP_TERM_SPHERE: usp_project_on_sphere(x, metric, term->count); break;
  case USP_TERM_SIMPLEX: usp_project_on_simplex(x, metric, term->count, term->a); break;
  case USP_TERM_DEFINITE: usp_project_on_definite(x, metric, term->count, term->a); break;
  }
}

/* In one dimension, the minimum of a convex function over an interval is its free minimum clipped
   to the interval. So penalties come first and boxes after. */
USP_API void usp_prox(const usp_term *terms, size_t n_terms, double *beta, const double *metric,
                      double step) {
  for (size_t t = 0; t < n_terms; t++)
    for (size_t i = terms[t].first; usp_term_penalises(terms + t, i); i++)
      usp_apply_penalties(terms, n_terms, t, i, beta, step / metric[i]);
  for (size_t t = 0; t < n_terms; t++)
    if (terms[t].count) usp_project(terms + t, beta + terms[t].first, metric + terms[t].first);
}
