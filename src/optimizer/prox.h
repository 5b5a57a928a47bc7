/* The stock scaled proximal operators. */
#pragma once
#include "../api/optimizer.h"
#include "../base/prelude.h"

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

/* x_i = D_i b_i / (D_i - min D + shift). The fabs keeps -ffast-math from adding the shift first. */
USP_LOCAL double usp_sphere_point(double b, double metric, double least, double shift) {
  return metric * b / (fabs(metric - least) + shift);
}

/* The squared length of that point. */
USP_LOCAL double usp_sphere_length(const double *b, const double *metric, size_t n, double least,
                                   double shift) {
  double length = 0;
  for (size_t i = 0; i < n; i++)
    length += usp_square(usp_sphere_point(b[i], metric[i], least, shift));
  return length;
}

/* The nearest unit vector under a diagonal metric has that form, at the one positive shift that
   gives it length 1. If no shift is small enough, b has nothing along the cheapest axis, and that
   axis makes up the length. */
USP_LOCAL void usp_project_on_sphere(double *b, const double *metric, size_t n) {
  size_t cheapest = 0;
  double high = 0;
  for (size_t i = 0; i < n; i++) {
    if (metric[i] < metric[cheapest]) cheapest = i;
    high += fabs(metric[i] * b[i]);
  }
  const double least = metric[cheapest];
  double low = 1e-100 * least;
  high = usp_most(high, low);
  for (int halving = 0; halving < 64; halving++) {
    const double middle = sqrt(low) * sqrt(high);
    if (usp_sphere_length(b, metric, n, least, middle) > 1) low = middle;
    else high = middle;
  }
  const double length = usp_sphere_length(b, metric, n, least, high);
  for (size_t i = 0; i < n; i++) b[i] = usp_sphere_point(b[i], metric[i], least, high);
  if (length < 1 - 1e-9) b[cheapest] = sqrt(usp_square(b[cheapest]) + 1 - length);
  else
    for (size_t i = 0; i < n; i++) b[i] /= sqrt(length);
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

/* In one dimension, the minimum of a convex function over an interval is its free minimum clipped
   to the interval. So penalties come first and boxes after. */
USP_API void usp_prox(const usp_term *terms, size_t n_terms, double *beta, const double *metric,
                      double step) {
  for (size_t t = 0; t < n_terms; t++)
    for (size_t i = terms[t].first; usp_term_penalises(terms + t, i); i++)
      usp_apply_penalties(terms, n_terms, t, i, beta, step / metric[i]);
  for (size_t t = 0; t < n_terms; t++) {
    const usp_term *term = terms + t;
    if (term->kind == USP_TERM_SPHERE && term->count)
      usp_project_on_sphere(beta + term->first, metric + term->first, term->count);
    for (size_t i = 0; term->kind == USP_TERM_BOX && i < term->count; i++)
      beta[term->first + i] = usp_clamp(beta[term->first + i], term->a, term->b);
  }
}
