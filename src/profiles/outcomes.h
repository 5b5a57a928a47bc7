/* What the classes predict, by the method of Bolck, Croon and Hagenaars (2004) with proportional
   assignment. Let p be a person's posterior from the indicators alone. An outcome y that they tell
   nothing more of than the class does has E[y | p] = p'm, for the classes' means m. So m is y's
   regression on p, whatever y's distribution.

   A person's influence on m is that of their own residual, and that of their score on the first
   step's estimates, and so on every p. The errors are those of the influences' mean, which the core
   takes under the data's weights and design. */
#pragma once
#include "state.h"

typedef struct usp_outcome_job {
  usp_profiles_run *fit;
  size_t column;
  size_t n_values; /* 1, or the categories, each of which is an outcome of 0 and 1 */
  size_t n;        /* means: [n_values][n_classes] */
  double *means;
  double *inverse;  /* of the sum of p p' */
  double *slopes;   /* [n][n_free]: of the regression's equations, by the first step's parameters */
  double *by_share; /* [n][n_classes]: and by the logs of the classes' shares */
  double *influences; /* [rows][n] */
} usp_outcome_job;

/* The outcome, or USP_NO_ANSWER; and with one, the person's p. */
USP_LOCAL double usp_see_outcome(const usp_outcome_job *o, size_t row) {
  usp_profiles_run *f = o->fit;
  const double *y = f->likelihood.rows.answers + row * f->model.width;
  for (size_t c = 0; c < f->model.spec.n_classes; c++)
    f->work.person.posterior[c] = log(f->shares[c] + 1e-300);
  if (y[o->column] != USP_NO_ANSWER) usp_weigh_profiles(&f->likelihood.at, y, &f->work.person);
  return y[o->column];
}

USP_LOCAL double usp_outcome_value(const usp_outcome_job *o, double y, size_t value) {
  return o->n_values == 1 ? y : y == (double)value;
}

/* False if those who have the outcome do not tell the classes apart. */
USP_COLD bool usp_regress_outcome(const usp_outcome_job *o, double *root) {
  const usp_answer_rows *rows = &o->fit->likelihood.rows;
  const size_t n = o->fit->model.spec.n_classes;
  const double *p = o->fit->work.person.posterior;
  for (size_t row = 0; row < rows->n; row++) {
    const double y = usp_see_outcome(o, row);
    if (y == USP_NO_ANSWER) continue;
    usp_add_outer(root, rows->weights[row], p, n);
    for (size_t v = 0; v < o->n_values; v++)
      usp_add_scaled(o->means + v * n, rows->weights[row] * usp_outcome_value(o, y, v), p, n);
  }
  if (!usp_cholesky(root, n)) return false;
  for (size_t c = 0; c < n; c++)
    if (root[c * (n + 1)] < 1e-3) return false;
  usp_cholesky_invert(o->inverse, root, n);
  for (size_t v = 0; v < o->n_values; v++) usp_cholesky_solve(root, o->means + v * n, n);
  return true;
}

/* Equation k is the sum of p_k (y - p'm). This sets the person's terms, and adds their derivatives
   by the log of each class's weight in p. */
USP_LOCAL void usp_differentiate_outcome(const usp_outcome_job *o, size_t row, double y) {
  const usp_profiles_run *f = o->fit;
  const size_t n = f->model.spec.n_classes, n_free = f->model.n_free;
  const double *p = f->work.person.posterior;
  for (size_t c = 0; c < n; c++) {
    if (p[c] < USP_LIVE_CLASS) continue;
    usp_find_class_score(&f->likelihood, row, c, false, true, &f->work);
    for (size_t i = 0; i < o->n; i++) {
      const double *m = o->means + i / n * n, expected = usp_dot(p, m, n),
                   residual = usp_outcome_value(o, y, i / n) - expected;
      const double slope = f->likelihood.rows.weights[row] * p[i % n] *
                           (((i % n == c) - p[c]) * residual - p[c] * (m[c] - expected));
      o->influences[row * o->n + i] = p[i % n] * residual;
      o->by_share[i * n + c] += slope;
      if (fabs(slope) > 1e-12) usp_add_scaled(o->slopes + i * n_free, slope, f->work.own, n_free);
    }
  }
}

/* The shares are the priors' mean, so they move with the logits and with each person's own prior.
 */
USP_COLD void usp_follow_shares(const usp_outcome_job *o) {
  usp_profiles_run *f = o->fit;
  const usp_profile_model *m = &f->model;
  const usp_answer_rows *rows = &f->likelihood.rows;
  const size_t n = m->spec.n_classes;
  const double *prior = f->work.person.prior;
  for (size_t i = 0; i < o->n; i++) {
    double *by_share = o->by_share + i * n;
    for (size_t c = 0; c < n; c++) by_share[c] /= usp_most(f->shares[c], 1e-300) * m->data->weight;
    usp_zero(f->work.scores, usp_count_numbers(m));
    for (size_t row = 0; row < rows->n; row++) {
      usp_find_profile_prior(&f->likelihood.at, rows->answers + row * m->width, rows->groups[row],
                             &f->work.person);
      const double mean = usp_dot(by_share, prior, n);
      o->influences[row * o->n + i] += mean - usp_dot(by_share, f->shares, n);
      for (size_t c = 0; c < n; c++)
        usp_add_logit_score(&f->likelihood, row,
                            rows->weights[row] * prior[c] * (by_share[c] - mean),
                            f->work.scores + c * m->size);
    }
    usp_gather_scores(m, 0, n, f->work.scores, o->slopes + i * m->n_free);
  }
}

/* `inverse` is that of the first step's information. */
USP_COLD void usp_find_influences(const usp_outcome_job *o, const double *inverse) {
  usp_profiles_run *f = o->fit;
  const size_t n = f->model.spec.n_classes, n_free = f->model.n_free, n_rows = f->likelihood.rows.n;
  for (size_t row = 0; row < n_rows; row++) {
    const double y = usp_see_outcome(o, row);
    if (y != USP_NO_ANSWER) usp_differentiate_outcome(o, row, y);
  }
  usp_follow_shares(o);
  for (size_t i = 0; i < o->n; i++) {
    usp_apply(f->work.own, inverse, o->slopes + i * n_free, n_free, n_free);
    usp_copy(o->slopes + i * n_free, f->work.own, n_free);
  }
  for (size_t row = 0; row < n_rows; row++) {
    usp_zero(f->work.own, n_free);
    usp_score_profile_rows(&f->likelihood, row, row + 1, false, f->scratch, f->work.own);
    for (size_t first = 0; first < o->n; first += n) {
      double *influence = o->influences + row * o->n + first, terms[USP_MAX_PROFILES];
      for (size_t k = 0; k < n; k++)
        terms[k] = f->model.data->weight *
                   (influence[k] + usp_dot(o->slopes + (first + k) * n_free, f->work.own, n_free));
      usp_apply(influence, o->inverse, terms, n, n);
    }
  }
}

USP_LOCAL double usp_influence_loglik(const usp_visit *visit, double *score) {
  const usp_outcome_job *o = (const usp_outcome_job *)visit->context;
  for (size_t i = 0; i < o->n; i++)
    score[i] = o->influences[visit->unit * o->n + i] - visit->beta[i];
  return -usp_dot(score, score, o->n) / 2;
}

USP_LOCAL void usp_influence_information(const usp_visit *visit, double weight, double *triangle) {
  for (size_t i = 0; i < ((const usp_outcome_job *)visit->context)->n; i++)
    triangle[usp_triangle(i) + i] += weight;
}

/* Of each class against the first, in all values but a categorical outcome's last. */
USP_COLD usp_outcome_test usp_test_outcome(const usp_outcome_job *o, const double *v,
                                           double *work) {
  const size_t n = o->fit->model.spec.n_classes, df = (n - 1) * usp_max(o->n_values - 1, 1);
  double *gaps = work, *solved = gaps + df, *matrix = solved + df;
  usp_outcome_test test = {0, 0, 1};
  for (size_t i = 0; i < df * df; i++) {
    const size_t a0 = i / df / (n - 1) * n, a = a0 + 1 + i / df % (n - 1),
                 b0 = i % df / (n - 1) * n, b = b0 + 1 + i % df % (n - 1);
    solved[i / df] = gaps[i / df] = o->means[a] - o->means[a0];
    matrix[i] = v[a * o->n + b] - v[a * o->n + b0] - v[a0 * o->n + b] + v[a0 * o->n + b0];
  }
  if (df == 0 || !usp_cholesky(matrix, df)) return test;
  usp_cholesky_solve(matrix, solved, df);
  test.chi_square = usp_dot(gaps, solved, df);
  test.p = usp_wald_tail(test.chi_square, test.df = df, o->fit->summary.sampling.df);
  return test;
}

/* Of item j; with NULL, the means themselves. */
USP_COLD void usp_report_outcome(const usp_outcome_job *o, size_t j, const double *covariance) {
  const usp_profile_model *m = &o->fit->model;
  const usp_profile_arrays *to = covariance ? &o->fit->se : &o->fit->estimate;
  const size_t n = m->spec.n_classes;
  for (size_t i = 0; i < o->n; i++) {
    const double x = m->units[o->column] *
                     (covariance ? sqrt(usp_most(covariance[i * (o->n + 1)], 0)) : o->means[i]);
    if (o->n_values == 1) to->means[j * n + i] = x + (covariance ? 0 : m->centres[o->column]);
    else to->probabilities[(j * n + i % n) * m->data->codebook.max_categories + i / n] = x;
  }
}

/* `inverse` is NULL if the first step has no errors. */
USP_COLD usp_status usp_study_outcome(usp_profiles_run *f, size_t j, const double *inverse) {
  const usp_data *d = f->model.data;
  const size_t n_classes = f->model.spec.n_classes,
               n_values = d->continuous && d->continuous[j] ? 1 : d->n_categories[j],
               n = n_values * n_classes;
  usp_pool pool = {f->pool.memory, f->pool.error, USP_OK, NULL};
  usp_outcome_job o = {f, f->model.columns[j], n_values, n, NULL, NULL, NULL, NULL, NULL};
  usp_likelihood l = usp_no_likelihood();
  usp_maximizer *run = NULL;
  usp_label label;
  o.means = USP_POOLED(&pool, double, 2 * n);
  o.inverse = USP_POOLED(&pool, double, n_classes *n_classes);
  o.slopes = USP_POOLED(&pool, double, usp_times(n, f->model.n_free));
  o.by_share = USP_POOLED(&pool, double, n *n_classes);
  o.influences = USP_POOLED(&pool, double, usp_times(n, d->n_patterns));
  double *work = USP_POOLED(&pool, double, n *(n + 2));
  l.n_parameters = n, l.n_units = d->n_patterns, l.context = &o, l.weights = d->weights,
  l.unit_cost = 20 + 5 * n;
  l.unit = usp_influence_loglik, l.information = usp_influence_information;
  l.sandwich = !d->sampling.n_persons;
  if (!pool.status && !usp_regress_outcome(&o, work))
    pool.status = USP_FAIL(pool.error, USP_ERROR_DATA,
                           "some class has nobody with the outcome %s, or two are alike",
                           usp_label_of(&label, d->names, j));
  if (!pool.status) usp_report_outcome(&o, j, NULL);
  if (!pool.status && inverse) {
    usp_find_influences(&o, inverse);
    pool.status = usp_run_on_patterns(f, &l, &l, NULL, o.means + n, &run);
  }
  if (run && usp_maximizer_step(run, USP_ALL) == USP_CONVERGED) {
    usp_report_outcome(&o, j, run->covariance);
    f->tests[j] = usp_test_outcome(&o, run->covariance, work);
  }
  usp_maximizer_destroy(run);
  usp_drain(pool);
  return pool.status;
}

/* This uses up the run's covariance, which becomes the information's inverse. */
USP_COLD usp_status usp_study_outcomes(usp_profiles_run *f) {
  const usp_profile_model *m = &f->model;
  if (m->width == m->n_indicators + m->n_covariates) return USP_OK;
  if (usp_profiles_have_errors(f) && f->run->model.information.spread) {
    f->run->model.information.spread = NULL;
    f->run->stage = USP_SOLVING;
    usp_maximizer_step(f->run, USP_ALL);
  }
  for (size_t j = 0; j < m->data->codebook.n_items; j++)
    if (usp_place_of_item(m, j) == USP_OUTCOME_PLACE)
      USP_TRY(usp_study_outcome(f, j, usp_profiles_have_errors(f) ? f->run->covariance : NULL));
  return USP_OK;
}
