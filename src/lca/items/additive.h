/* Rules under which an item's skills have main effects alone (de la Torre, 2011): on the chance of
   success, its logit or its log. The levels are G-DINA's, and the link is a weighted binomial
   regression on their bits.

   That is concave on each scale. A few imaginary successes and failures at every level keep
   Newton's steps inside (0, 1), and are taken away by stages. */
#pragma once
#include "../../base/linalg.h"
#include "gdina.h"

#define USP_MOST_EFFECTS (USP_MAX_RESTRICTED_SKILLS + 1)
#define USP_FIRST_BARRIER 1e-3 /* as shares of the item's persons */
#define USP_LAST_BARRIER 1e-11
#define USP_BARRIER_FALL 0.02
#define USP_REGRESSION_STEPS 30

typedef struct usp_regression {
  usp_levels levels;
  usp_effect_scale scale;
  size_t n; /* effects: the baseline, and then each skill's */
  double barrier;
} usp_regression;

/* A chance with its complement, and its first two derivatives on the scale. */
typedef struct usp_scaled_chance {
  double p;
  double q;
  double slope;
  double bend;
} usp_scaled_chance;

USP_LOCAL usp_scaled_chance usp_chance_on(usp_effect_scale scale, double p, double q) {
  usp_scaled_chance c = {p, q, 1, 0};
  if (scale != USP_ON_CHANCE) c.slope = scale == USP_ON_LOG ? p : p * q;
  if (scale != USP_ON_CHANCE) c.bend = scale == USP_ON_LOG ? p : p * q * (q - p);
  return c;
}

USP_LOCAL usp_scaled_chance usp_level_chance(const usp_regression *r, const double *effects,
                                             size_t level) {
  double eta = effects[0];
  for (size_t k = 1; k < r->n; k++) eta += level >> (k - 1) & 1 ? effects[k] : 0;
  if (r->scale == USP_ON_CHANCE) return usp_chance_on(r->scale, eta, 1 - eta);
  const double e = exp(usp_clamp(eta, -300, 300));
  return r->scale == USP_ON_LOG ? usp_chance_on(r->scale, e, 1 - e)
                                : usp_chance_on(r->scale, e / (1 + e), 1 / (1 + e));
}

/* The log-likelihood, its gradient and minus its Hessian; -1e300 outside (0, 1). */
USP_LOCAL double usp_weigh_effects(const usp_regression *r, const double *effects, double *gradient,
                                   double *matrix) {
  double value = 0;
  usp_zero(gradient, r->n);
  usp_zero(matrix, r->n * r->n);
  for (size_t l = 0; l < r->levels.n; l++) {
    const usp_scaled_chance c = usp_level_chance(r, effects, l);
    const double share = usp_clamp(r->levels.successes[l], 0, 1);
    const double right = r->levels.weights[l] * share + r->barrier,
                 wrong = r->levels.weights[l] * (1 - share) + r->barrier;
    if (c.p <= 0 || c.q <= 0) return -1e300;
    const double pull = right / c.p - wrong / c.q, up = c.slope / c.p, down = c.slope / c.q;
    const double curvature = r->scale == USP_ON_LOGIT ? (right + wrong) * c.slope
                             : r->scale == USP_ON_LOG ? wrong * down / c.q
                                                      : right * up * up + wrong * down * down;
    value += right * log(c.p) + wrong * log(c.q);
    for (size_t a = 0, bits = 2 * l + 1; a < r->n; a++) {
      if (!(bits >> a & 1)) continue;
      gradient[a] += pull * c.slope;
      for (size_t b = 0; b <= a; b++) matrix[a * r->n + b] += bits >> b & 1 ? curvature : 0;
    }
  }
  return value;
}

/* Newton's method, with a step that is cut until it gains. */
USP_LOCAL void usp_regress_levels(const usp_regression *r, double *effects) {
  double gradient[USP_MOST_EFFECTS], step[USP_MOST_EFFECTS], trial[USP_MOST_EFFECTS];
  double matrix[USP_MOST_EFFECTS * USP_MOST_EFFECTS];
  double value = usp_weigh_effects(r, effects, gradient, matrix);
  for (int round = 0; round < USP_REGRESSION_STEPS && usp_cholesky(matrix, r->n); round++) {
    double tried = -1e300;
    usp_copy(step, gradient, r->n);
    usp_cholesky_solve(matrix, step, r->n);
    const bool last = usp_dot(step, gradient, r->n) < r->barrier / 10;
    for (int cut = 0; cut < 40 && tried < value - 1e-15; cut++) {
      for (size_t a = 0; a < r->n; a++) trial[a] = effects[a] + step[a];
      tried = usp_weigh_effects(r, trial, gradient, matrix);
      usp_scale(step, 0.4, r->n);
    }
    if (tried < value - 1e-15) return;
    usp_copy(effects, trial, r->n);
    value = tried;
    if (last) return;
  }
}

USP_LOCAL void usp_additive_link(usp_levels levels, usp_effect_scale scale) {
  const double total = usp_sum(levels.weights, levels.n);
  usp_regression r = {levels, scale, usp_count_bits(levels.mask) + 1, USP_FIRST_BARRIER * total};
  double effects[USP_MOST_EFFECTS] = {scale == USP_ON_CHANCE ? 0.5
                                      : scale == USP_ON_LOG  ? -0.7
                                                             : 0};
  if (r.n == 2) return;
  while (r.barrier > USP_LAST_BARRIER * total) {
    usp_regress_levels(&r, effects);
    r.barrier *= USP_BARRIER_FALL;
  }
  for (size_t l = 0; l < levels.n; l++) levels.successes[l] = usp_level_chance(&r, effects, l).p;
}

USP_LOCAL void usp_acdm_link(usp_levels levels, void *work) {
  (void)work;
  usp_additive_link(levels, USP_ON_CHANCE);
}

USP_LOCAL const usp_rule usp_acdm_rule = {
    {"acdm", "A-CDM", "each of an item's skills adds to the chance of success"},
    USP_MAX_SKILLS,
    USP_MAX_RESTRICTED_SKILLS,
    false,
    usp_gdina_count,
    usp_gdina_levels,
    NULL,
    usp_acdm_link,
    USP_ON_CHANCE};

USP_LOCAL void usp_llm_link(usp_levels levels, void *work) {
  (void)work;
  usp_additive_link(levels, USP_ON_LOGIT);
}

USP_LOCAL const usp_rule usp_llm_rule = {
    {"llm", "LLM", "each of an item's skills adds to the logit of success"},
    USP_MAX_SKILLS,
    USP_MAX_RESTRICTED_SKILLS,
    false,
    usp_gdina_count,
    usp_gdina_levels,
    NULL,
    usp_llm_link,
    USP_ON_LOGIT};

USP_LOCAL void usp_rrum_link(usp_levels levels, void *work) {
  (void)work;
  usp_additive_link(levels, USP_ON_LOG);
}

USP_LOCAL const usp_rule usp_rrum_rule = {
    {"rrum", "R-RUM", "each of an item's skills multiplies the chance of success"},
    USP_MAX_SKILLS,
    USP_MAX_RESTRICTED_SKILLS,
    false,
    usp_gdina_count,
    usp_gdina_levels,
    NULL,
    usp_rrum_link,
    USP_ON_LOG};
