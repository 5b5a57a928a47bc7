/* A normal trait behind the skills (de la Torre and Douglas, 2004):

     P(skill k | x) = logistic(d_k + a_k x),  with x standard normal on an even grid.

   Independent skills have no loadings a, and one point. */
#pragma once
#include "../../api/lca.h"
#include "../../base/linalg.h"

/* The grid's error is about exp(-2 pi^2 / (a spacing)), which is 4e-6 at the largest loading. */
#define USP_TRAIT_POINTS 61
#define USP_TRAIT_SPACING 0.2
#define USP_MOST_SKILL_LOADING 8
#define USP_MOST_SKILL_INTERCEPT 18

typedef struct usp_trait {
  size_t n_skills;
  const double *intercepts;
  const double *loadings; /* or NULL */
} usp_trait;

USP_LOCAL size_t usp_count_trait_points(usp_trait t) { return t.loadings ? USP_TRAIT_POINTS : 1; }

USP_LOCAL double usp_trait_value(usp_trait t, size_t point) {
  return t.loadings ? USP_TRAIT_SPACING * ((double)point - (USP_TRAIT_POINTS - 1) / 2.0) : 0;
}

USP_LOCAL double usp_trait_weight(usp_trait t, size_t point) {
  const double density = 0.3989422804014327 * exp(-usp_square(usp_trait_value(t, point)) / 2);
  return t.loadings ? USP_TRAIT_SPACING * density : 1;
}

USP_LOCAL double usp_skill_logit(usp_trait t, size_t point, size_t k) {
  return t.intercepts[k] + (t.loadings ? t.loadings[k] * usp_trait_value(t, point) : 0);
}

/* The joint chance of the point and each profile. */
USP_LOCAL void usp_tabulate_point(usp_trait t, size_t point, double *joint) {
  joint[0] = usp_trait_weight(t, point);
  for (size_t k = 0, n = 1; k < t.n_skills; k++, n *= 2) {
    const double logit = usp_skill_logit(t, point, k);
    const double with = usp_logistic(logit), without = usp_logistic(-logit);
    for (size_t c = 0; c < n; c++) {
      joint[n + c] = joint[c] * with;
      joint[c] *= without;
    }
  }
}

USP_LOCAL double usp_trait_prevalence(usp_trait t, size_t k) {
  double sum = 0;
  for (size_t point = 0; point < usp_count_trait_points(t); point++)
    sum += usp_trait_weight(t, point) * usp_logistic(usp_skill_logit(t, point, k));
  return sum;
}

/* Adds a pull on skill k's logit at the point to those on the intercepts, and then the loadings. */
USP_LOCAL void usp_pull_skill(usp_trait t, size_t point, size_t k, double amount, double *pull) {
  pull[k] += amount;
  if (t.loadings) pull[t.n_skills + k] += amount * usp_trait_value(t, point);
}

/* Adds the derivatives of the sum over profiles of factor times proportion. */
USP_LOCAL void usp_pull_trait(usp_trait t, const double *factors, double *work, double *pull) {
  for (size_t point = 0; point < usp_count_trait_points(t); point++) {
    double with[USP_MAX_SKILLS] = {0};
    usp_tabulate_point(t, point, work);
    for (size_t c = 0; c < (size_t)1 << t.n_skills; c++) work[c] *= factors[c];
    for (size_t k = t.n_skills; k-- > 0;) {
      with[k] = usp_sum(work + ((size_t)1 << k), (size_t)1 << k);
      usp_add_scaled(work, 1, work + ((size_t)1 << k), (size_t)1 << k);
    }
    for (size_t k = 0; k < t.n_skills; k++)
      usp_pull_skill(t, point, k, with[k] - *work * usp_logistic(usp_skill_logit(t, point, k)),
                     pull);
  }
}

/* The derivatives of each profile's proportion, a row of n for each. */
USP_COLD void usp_differentiate_trait(usp_trait t, size_t n, double *work, double *slopes) {
  usp_zero(slopes, n << t.n_skills);
  for (size_t point = 0; point < usp_count_trait_points(t); point++) {
    usp_tabulate_point(t, point, work);
    for (size_t k = 0; k < t.n_skills; k++) {
      const double logit = usp_skill_logit(t, point, k);
      const double residuals[2] = {-usp_logistic(logit), usp_logistic(-logit)};
      for (size_t c = 0; c < (size_t)1 << t.n_skills; c++)
        usp_pull_skill(t, point, k, work[c] * residuals[c >> k & 1], slopes + c * n);
    }
  }
}

/* One person's information on skill k's intercept, on both, and on its loading, were x known. */
USP_LOCAL void usp_skill_information(usp_trait t, size_t k, double *information) {
  usp_zero(information, 3);
  for (size_t point = 0; point < usp_count_trait_points(t); point++) {
    const double logit = usp_skill_logit(t, point, k), x = usp_trait_value(t, point);
    const double weight = usp_trait_weight(t, point) * usp_logistic(logit) * usp_logistic(-logit);
    information[0] += weight;
    information[1] += weight * x;
    information[2] += weight * x * x;
  }
}
