/* From free numbers x to parameters in their domains: by the exponential, the logistic function,
   the softmax against the first share, and a Cholesky factor whose diagonal is exponential. An edge
   is then at infinity, and a search ends once the rest of the way would gain nothing. */
#pragma once
#include "../api/density.h"
#include "../base/error.h"
#include "../base/linalg.h"

#define USP_LOG_ROOT_TWO_PI 0.91893853320467274
#define USP_MOST_DECLARED 200 /* free numbers: a Hessian takes their square in integrals */

USP_API double usp_normal_logpdf(double x, double mean, double sd) {
  return -usp_square((x - mean) / sd) / 2 - log(sd) - USP_LOG_ROOT_TWO_PI;
}

/* Between two triangles. False unless the covariance is positive definite. */
USP_LOCAL bool usp_triangle_root(const double *covariance, double *root, size_t n) {
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0, row = usp_triangle(i); k <= i; k++) {
      const double rest = covariance[row + k] - usp_dot(root + row, root + usp_triangle(k), k);
      if (k == i && !usp_within(rest, 1e-300, 1e300)) return false;
      root[row + k] = k == i ? sqrt(rest) : rest / root[usp_triangle(k) + k];
    }
  return true;
}

USP_API double usp_multinormal_logpdf(const double *x, const double *covariance, size_t n) {
  double root[USP_MAX_TOUCHED * (USP_MAX_TOUCHED + 1) / 2], z[USP_MAX_TOUCHED], sum = 0;
  if (n > USP_MAX_TOUCHED || !usp_triangle_root(covariance, root, n)) return usp_nan();
  for (size_t i = 0; i < n; i++) {
    const double *row = root + usp_triangle(i);
    z[i] = (x[i] - usp_dot(row, z, i)) / row[i];
    sum -= z[i] * z[i] / 2 + log(row[i]) + USP_LOG_ROOT_TWO_PI;
  }
  return sum;
}

USP_LOCAL size_t usp_count_declared(const usp_declaration *d) {
  return d->domain == USP_COVARIANCE ? usp_triangle(d->count) : d->count;
}

USP_LOCAL size_t usp_count_unbound(const usp_declaration *d) {
  return usp_count_declared(d) - (d->domain == USP_SIMPLEX);
}

/* The row of a triangle's entry. */
USP_LOCAL size_t usp_row_in_triangle(size_t entry) {
  size_t row = 0;
  while (usp_triangle(row + 1) <= entry) row++;
  return row;
}

/* How a declaration's free number i acts alone: as a real, a log or a logit. */
USP_LOCAL usp_domain usp_link_for(const usp_declaration *d, size_t i) {
  if (d->domain != USP_COVARIANCE) return d->domain == USP_SIMPLEX ? USP_PROBABILITY : d->domain;
  return i + 1 == usp_triangle(usp_row_in_triangle(i) + 1) ? USP_POSITIVE : USP_REAL;
}

USP_LOCAL double usp_unlink(usp_domain link, double x) {
  return link == USP_REAL ? x : link == USP_POSITIVE ? exp(x) : usp_logistic(x);
}

USP_LOCAL double usp_unlink_slope(usp_domain link, double x) {
  return link == USP_REAL ? 1 : link == USP_POSITIVE ? exp(x) : usp_logistic(x) * usp_logistic(-x);
}

/* Infinite at and beyond the domain's ends. */
USP_LOCAL double usp_link(usp_domain link, double value) {
  if (link == USP_REAL || !usp_finite(value)) return value;
  if (value <= 0) return -HUGE_VAL;
  return link == USP_POSITIVE ? log(value) : value < 1 ? usp_logit(value) : HUGE_VAL;
}

USP_LOCAL void usp_enter_domain(const usp_declaration *d, const double *x, double *beta) {
  const size_t n = usp_count_declared(d);
  if (d->domain == USP_SIMPLEX) {
    beta[0] = 1;
    for (size_t i = 1; i < n; i++) beta[i] = exp(x[i - 1]);
    usp_scale(beta, 1 / usp_sum(beta, n), n);
    return;
  }
  for (size_t i = 0; i < n; i++) beta[i] = usp_unlink(usp_link_for(d, i), x[i]);
  for (size_t i = d->count; d->domain == USP_COVARIANCE && i-- > 0;) /* L L', in place */
    for (size_t k = i + 1; k-- > 0;)
      beta[usp_triangle(i) + k] = usp_dot(beta + usp_triangle(i), beta + usp_triangle(k), k + 1);
}

/* The other way. False unless beta is inside the domain. */
USP_COLD bool usp_leave_domain(const usp_declaration *d, const double *beta, double *x) {
  const size_t n = usp_count_unbound(d);
  if (d->domain == USP_COVARIANCE && !usp_triangle_root(beta, x, d->count)) return false;
  if (d->domain == USP_SIMPLEX && !usp_within(usp_sum(beta, d->count), 1 - 1e-6, 1 + 1e-6))
    return false;
  for (size_t i = 0; i < n; i++)
    x[i] = d->domain == USP_SIMPLEX
               ? usp_link(USP_POSITIVE, beta[i + 1] / beta[0])
               : usp_link(usp_link_for(d, i), d->domain == USP_COVARIANCE ? x[i] : beta[i]);
  return usp_all_finite(x, n);
}

USP_COLD void usp_name_declared(const usp_declaration *d, size_t i, usp_label *name) {
  const size_t row = usp_row_in_triangle(i);
  if (d->count == 1) usp_format(name->text, sizeof name->text, "%s", d->name);
  else if (d->domain != USP_COVARIANCE)
    usp_format(name->text, sizeof name->text, "%s[%zu]", d->name, i);
  else
    usp_format(name->text, sizeof name->text, "%s[%zu,%zu]", d->name, row, i - usp_triangle(row));
}
