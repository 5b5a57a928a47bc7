/* A class fit's standard errors and covariance, from its factored information. */
#pragma once
#include "rows.h"

typedef struct usp_class_errors {
  usp_fit *fit;
  const usp_classes *classes;
} usp_class_errors;

/* How a class's proportion changes with each skill's prevalence. */
USP_LOCAL void usp_proportion_slopes(const usp_fit *fit, const usp_classes *s, size_t node,
                                     double *slopes) {
  for (size_t k = 0; k < s->population.n_skills; k++)
    slopes[k] = fit->beta[s->population.first + node] * usp_skill_score(s, node, k);
}

/* The errors of item j's distributions. The reference entry's is that of the sum of the others. */
USP_LOCAL void usp_lca_error_unit(void *context, size_t j, double *sums, void *scratch) {
  const usp_class_errors *job = (const usp_class_errors *)context;
  usp_fit *fit = job->fit;
  const usp_classes *s = job->classes;
  double slopes[USP_MAX_SKILLS];
  (void)sums;
  for (size_t node = 0; node < s->nodes.n && j == s->items.n && s->skills; node++) {
    usp_proportion_slopes(fit, s, node, slopes);
    fit->errors[s->population.first + node] =
        usp_fit_error(fit, s->skills->rows, slopes, s->population.n_skills, scratch);
  }
  for (size_t l = 0; l < usp_count_distributions(job->classes, j); l++) {
    const usp_distribution d = usp_distribution_of(job->classes, j, l);
    for (size_t i = d.first; i < d.first + d.n; i++)
      fit->errors[i] = fit->rows[i] == USP_REFERENCE
                           ? usp_fit_error(fit, fit->rows + d.first, NULL, d.n, scratch)
                           : usp_fit_error(fit, fit->rows + i, NULL, 1, scratch);
  }
}

/* Works on the errors, and says whether they are there. */
USP_LOCAL bool usp_find_class_errors(usp_fit *fit, const usp_classes *s, size_t *budget) {
  usp_class_errors job = {fit, s};
  const size_t n_units = s->items.n + 1;
  const usp_pass pass = usp_pass_of(usp_lca_error_unit, &job, n_units,
                                    usp_solve_cost(fit) * (fit->n_parameters / n_units + 1), 0);
  return usp_sweep_run(&fit->sweep, &pass, budget);
}

/* Fills in the reference entry's row of an n by n matrix as minus the sum of the others'. */
USP_LOCAL void usp_fill_reference(const size_t *rows, usp_distribution d, double *matrix,
                                  size_t n) {
  size_t reference = d.first;
  while (rows[reference] != USP_REFERENCE) reference++;
  USP_INVARIANT(reference < d.first + d.n);
  for (size_t i = d.first; i < d.first + d.n; i++)
    if (i != reference) usp_add_scaled(matrix + reference * n, -1, matrix + i * n, n);
}

/* Spreads each node's row of the matrix over its classes, from the last so as to do it in place. */
USP_LOCAL void usp_spread_node_rows(const usp_classes *s, double *matrix, size_t n) {
  double *rows = matrix + s->population.first * n;
  for (size_t c = s->items.n_classes; c-- > 0;)
    memmove(rows + c * n, rows + s->nodes.of_class[c] * n, n * sizeof *rows);
  for (size_t c = 0; c < s->items.n_classes; c++)
    usp_scale(rows + c * n, 1.0 / s->nodes.sizes[s->nodes.of_class[c]], n);
}

/* Fills in the rows and columns of the proportions, for a population by skill. */
USP_LOCAL void usp_fill_skill_covariance(usp_fit *fit, const usp_classes *s, double *covariance) {
  const usp_information info = usp_fit_information(fit);
  const size_t n = fit->n_parameters, first = s->population.first,
               n_skills = s->population.n_skills;
  double slopes[USP_MAX_SKILLS], *work = (double *)(void *)fit->sweep.scratch;
  for (size_t a = first; a < n; a++) {
    usp_proportion_slopes(fit, s, a - first, slopes);
    usp_information_solve(&info, s->skills->rows, slopes, n_skills, work);
    for (size_t b = 0; b <= a; b++) {
      if (b >= first) usp_proportion_slopes(fit, s, b - first, slopes);
      covariance[a * n + b] = covariance[b * n + a] =
          b >= first ? usp_weigh_rows(work, s->skills->rows, slopes, n_skills)
                     : usp_weigh_rows(work, fit->rows + b, NULL, 1);
    }
  }
}

/* As usp_fit_covariance. */
USP_LOCAL size_t usp_fill_class_covariance(usp_fit *fit, const usp_classes *s, double *covariance) {
  const usp_information info = usp_fit_information(fit);
  const size_t n = fit->n_parameters;
  if (!covariance) return n;
  usp_zero(covariance, n * n);
  for (size_t i = 0; i < usp_count_used(s); i++)
    usp_information_column(&info, fit->rows, usp_count_used(s), i, covariance + i * n,
                           (double *)(void *)fit->sweep.scratch);
  if (s->skills) usp_fill_skill_covariance(fit, s, covariance);
  for (int side = 0; side < 2; side++) {
    for (size_t j = 0; j <= s->items.n; j++)
      for (size_t l = 0; l < usp_count_distributions(s, j); l++)
        usp_fill_reference(fit->rows, usp_distribution_of(s, j, l), covariance, n);
    usp_spread_node_rows(s, covariance, n);
    usp_transpose(covariance, n);
  }
  return n;
}
