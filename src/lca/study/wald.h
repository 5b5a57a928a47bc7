/* Wald tests of simpler rules within G-DINA (de la Torre and Lee, 2013), and the choice among those
   that stand (Ma, Iaconangelo and de la Torre, 2016). A rule says that some contrasts R of an
   item's levels are 0 on its scale, and the statistic is (R f)' (R V R')^-1 (R f). */
#pragma once
#include "../../base/tails.h"
#include "../stages.h"

#define USP_MOST_TESTED_LEVELS 256 /* of one item, over its steps */
#define USP_RULE_ALPHA 0.05

/* One of the data's items. */
typedef struct usp_rule_test {
  const usp_lca *fit;
  const usp_lca_item *steps;
  size_t n_steps;
  size_t n;           /* levels */
  double *chances;    /* [n] */
  double *covariance; /* [n][n] */
  double *contrasts;  /* [n][n], on the chances' own scale */
  double *values;     /* [n]: of the contrasts */
  double *products;   /* [n][n] */
  double *work;       /* as usp_information_solve needs */
} usp_rule_test;

USP_COLD void usp_rule_test_layout(usp_rule_test *t, usp_arena *arena) {
  const usp_lca_items *items = &t->fit->classes.items;
  const size_t n = usp_min(items->max_levels * items->most_steps, USP_MOST_TESTED_LEVELS);
  t->chances = USP_RESERVE(arena, double, n);
  t->covariance = USP_RESERVE(arena, double, n *n);
  t->contrasts = USP_RESERVE(arena, double, n *n);
  t->values = USP_RESERVE(arena, double, n);
  t->products = USP_RESERVE(arena, double, n *n);
  t->work = USP_RESERVE(arena, double, 2 * t->fit->fit.n_parameters);
}

/* The row of the ith level, and whether that holds its chance of success (1) or of failure (-1). */
USP_LOCAL size_t usp_tested_row(const usp_rule_test *t, size_t i, double *sign) {
  const size_t *rows = t->fit->fit.rows + t->steps->first + 2 * i;
  *sign = rows[1] == USP_REFERENCE ? -1 : 1;
  return rows[rows[1] != USP_REFERENCE];
}

/* A level on its bound has no row. It gets half a person on each side, and a binomial variance. */
USP_COLD void usp_gather_levels(const usp_rule_test *t) {
  const usp_fit *fit = &t->fit->fit;
  const usp_information info = usp_fit_information(fit);
  for (size_t a = 0; a < t->n; a++) {
    double sign, other;
    const size_t row = usp_tested_row(t, a, &sign);
    const double persons = t->fit->stepper.weights[t->steps->first_level + a] * fit->data->weight;
    double *p = t->chances + a;
    *p = fit->beta[t->steps->first + 2 * a + 1];
    usp_information_solve(&info, &row, &sign, 1, t->work);
    for (size_t b = 0; b < t->n; b++) {
      const size_t column = usp_tested_row(t, b, &other);
      t->covariance[a * t->n + b] = usp_weigh_rows(t->work, &column, &other, 1);
    }
    if (row != USP_HELD) continue;
    *p = (*p * persons + 0.5) / (persons + 1);
    t->covariance[a * t->n + a] = *p * (1 - *p) / (persons + 1);
  }
}

/* Adds a weighted level to a contrast. */
USP_LOCAL void usp_add_to_contrast(const usp_rule_test *t, usp_effect_scale scale, size_t contrast,
                                   size_t level, double weight) {
  const double p = t->chances[level];
  const usp_effect_scale on = scale == USP_NOT_ADDITIVE ? USP_ON_CHANCE : scale;
  t->values[contrast] += weight * (on == USP_ON_LOGIT ? usp_logit(p)
                                   : on == USP_ON_LOG ? log(p)
                                                      : p);
  t->contrasts[contrast * t->n + level] += weight / usp_chance_on(on, p, 1 - p).slope;
}

/* Returns how many there are. A gate's middle levels equal one end; an additive rule's levels with
   several skills follow from those with one or none. */
USP_COLD size_t usp_list_contrasts(const usp_rule_test *t, usp_lca_rule rule) {
  const usp_effect_scale scale = usp_rule_of((size_t)rule)->scale;
  size_t n = 0;
  usp_zero(t->contrasts, t->n * t->n);
  usp_zero(t->values, t->n);
  for (const usp_lca_item *step = t->steps; step < t->steps + t->n_steps; step++)
    for (size_t l = 1, first = step->first_level - t->steps->first_level; l < step->n_levels; l++) {
      const size_t top = step->n_levels - 1, n_skills = usp_count_bits(l);
      if (scale == USP_NOT_ADDITIVE ? l == top : n_skills == 1) continue;
      usp_add_to_contrast(t, scale, n, first + l, 1);
      usp_add_to_contrast(t, scale, n, first + (rule == USP_DINO ? top : 0),
                          scale == USP_NOT_ADDITIVE ? -1 : (double)n_skills - 1);
      for (size_t bit = 1; bit <= l && scale != USP_NOT_ADDITIVE; bit *= 2)
        if (l & bit) usp_add_to_contrast(t, scale, n, first + bit, -1);
      n++;
    }
  return n;
}

/* Returns the degrees of freedom, which are 0 if there is no test. */
USP_COLD size_t usp_test_rule(const usp_rule_test *t, usp_lca_rule rule, double *chi_square) {
  const usp_rule *facts = usp_rule_of((size_t)rule);
  *chi_square = 0;
  if (t->n == 0 || (!facts->merges && facts->scale == USP_NOT_ADDITIVE)) return 0;
  const size_t n = usp_list_contrasts(t, rule);
  for (size_t a = 0; a < n; a++) {
    usp_apply(t->work, t->covariance, t->contrasts + a * t->n, t->n, t->n);
    usp_apply(t->products + a * n, t->contrasts, t->work, n, t->n);
  }
  if (!usp_cholesky(t->products, n)) return 0;
  usp_copy(t->work, t->values, n);
  usp_cholesky_solve(t->products, t->work, n);
  *chi_square = usp_dot(t->work, t->values, n);
  return n;
}

USP_COLD void usp_open_rule_test(usp_rule_test *t, size_t source) {
  const usp_lca_items *items = &t->fit->classes.items;
  t->steps = items->of + items->starts[source];
  t->n_steps = usp_count_steps(items, source);
  t->n = 0;
  for (size_t i = 0; i < t->n_steps; i++)
    t->n += t->steps[i].rule == &usp_gdina_rule ? t->steps[i].n_levels : USP_MOST_TESTED_LEVELS + 1;
  if (t->n > USP_MOST_TESTED_LEVELS || (t->n_steps > 1 && *t->fit->fit.information.n_in_blocks))
    t->n = 0;
  usp_gather_levels(t);
}

USP_API usp_status usp_lca_test_rules(const usp_fit *fit, usp_memory *memory, double *chi_square,
                                      size_t *df, double *p, usp_lca_rule *chosen,
                                      usp_error *error) {
  usp_rule_test t;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_TRY(usp_take_class_fit(fit, &t.fit, error));
  USP_REQUIRE(t.fit->spec.q && !t.fit->spec.rules && t.fit->spec.rule == USP_GDINA, error,
              USP_ERROR_MODEL, "rules are tested in a fit of USP_GDINA");
  USP_REQUIRE(usp_fit_has_errors(fit), error, USP_ERROR_MODEL,
              "rules are tested with the G-DINA fit's standard errors, which are %s",
              usp_se_status_text(fit->at->summary.se_status));
  usp_rule_test_layout(&t, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_rule_test_layout(&t, &arena);
  for (size_t j = 0, i = 0; j < t.fit->classes.items.n_sources; j++) {
    double best = 0;
    usp_open_rule_test(&t, j);
    if (chosen) chosen[j] = USP_GDINA;
    for (size_t rule = 0; rule < USP_N_RULES; rule++, i++) {
      double x;
      const size_t n = usp_test_rule(&t, (usp_lca_rule)rule, &x);
      const double chance = n ? usp_wald_tail(x, n, t.fit->fit.data->sampling.report.df) : 1;
      const double merit = n && chance > USP_RULE_ALPHA ? chance + usp_rule_of(rule)->merges : 0;
      if (chi_square) chi_square[i] = x;
      if (df) df[i] = n;
      if (p) p[i] = chance;
      if (chosen && merit > best) chosen[j] = (usp_lca_rule)rule;
      best = usp_most(best, merit);
    }
  }
  usp_release(allocation);
  return USP_OK;
}
