/* The stages of a structural fit. The core's maximizer takes every step. Each person's lattice is
   fixed while it does, so that it sees a smooth likelihood; other shifts of the lattices then show
   how far that is from the true one, and it runs again on more points if need be. */
#pragma once
#include "penalty.h"
#include "report/modifications.h"
#include "report/overall.h"
#include "report/warnings.h"
#include "steps.h"

#define USP_APPROACH_TOLERANCE 0.6 /* in standard errors */
#define USP_APPROACH_STEPS 40
#define USP_APPROACH_POINTS 32
#define USP_EXACT_TOLERANCE 0.02 /* of the options', where steps are cheap and converge fast */
#define USP_LEAST_POINTS 64
#define USP_CHEAP_ANSWERS 7e5 /* times their points: a pass of a few milliseconds */
#define USP_SEM_LOGLIK_AIM 7  /* in tolerances, as for the factor models */
#define USP_MOST_LOGLIK_DRAWS 8
#define USP_VANISHED_VARIANCE 0.03
#define USP_ROUGH_SEM_ERROR 0.05

/* Louis' identity takes the difference of two terms that grow as the square of one over a factor's
   own share of its variance. Under this share the scores' products stand in. */
#define USP_LEAST_LOUIS_SHARE 0.03

/* Starts the maximizer again from its x. */
USP_COLD usp_sem_stage usp_begin_sem_steps(usp_sem *f, usp_sem_stage stage) {
  usp_path_likelihood *l = &f->likelihood;
  usp_maximizer *r = f->run;
  const bool ordered = usp_has_ordered(&f->diagram), rough = stage == USP_SEM_APPROACH;
  const double damping = r->finish.at->damping;
  l->curvature = !rough && !f->by_products ? USP_OBSERVED_CURVATURE
                 : ordered                 ? USP_OUTER_CURVATURE
                                           : USP_COMPLETE_CURVATURE;
  l->n_points = rough ? usp_max(f->n_points / 8, USP_APPROACH_POINTS) : f->n_points;
  l->n_louis_points =
      rough || f->by_products ? l->n_points : usp_min(l->n_points, USP_MOST_LOUIS_POINTS);
  l->draw = 0;
  r->options.tolerance = !rough ? f->options.tolerance * (ordered ? 1 : USP_EXACT_TOLERANCE)
                                : USP_APPROACH_TOLERANCE / (f->path.is_descending ? 4 : 1);
  r->options.max_iterations = usp_min(f->options.max_iterations,
                                      rough ? r->result.iterations + USP_APPROACH_STEPS : SIZE_MAX);
  r->model.information.spread = NULL;
  r->stage = USP_MAXIMIZING;
  r->n_finishes = 0;
  r->finish.objective.value_noise = ordered ? (float)sqrt(l->runs.weight) / (float)l->n_points : 0;
  usp_finish_begin(&r->finish, r->result.iterations, false);
  if (!rough) r->finish.at->damping = usp_least(damping, USP_FINISH_DAMPING) / USP_DAMPING_FALL;
  return stage;
}

/* A covariance of ordered items that has vanished may be negative. Returns whether any was turned.
 */
USP_COLD bool usp_flip_covariances(usp_sem *f) {
  const usp_diagram *d = &f->diagram;
  bool any = false;
  for (int round = 0; round < 2; round++)
    for (size_t i = 0; i < d->n_groups * d->n_stated; i++) {
      const usp_path_entry *e = d->entries + i % d->n_stated;
      double *variance =
          d->settings[i].is_free ? usp_sem_estimate(f) + d->settings[i].parameter : NULL;
      if (!usp_is_specific(d, e) || !variance || *variance > USP_VANISHED_VARIANCE) continue;
      if (round) *variance = 10 * USP_VANISHED_VARIANCE;
      else usp_sign_setting(d, i / d->n_stated, e)->value *= -1;
      any = true;
    }
  f->has_flipped = true;
  return any;
}

USP_LOCAL bool usp_sem_was_cut_short(const usp_sem *f) {
  return f->run->outcome == USP_CANCELLED || f->run->outcome == USP_DIVERGED;
}

USP_COLD usp_sem_stage usp_after_approach(usp_sem *f) {
  if (usp_sem_was_cut_short(f)) return USP_SEM_REPORT;
  const bool was_heavy = f->barrier > 0;
  if (was_heavy) usp_lighten_barrier(f);
  if (f->run->result.iterations >= f->options.max_iterations) {
    if (f->path.is_descending) usp_fix_zeros(f);
    return usp_begin_sem_steps(f, USP_SEM_MAXIMIZE);
  }
  if (was_heavy) return usp_begin_sem_steps(f, USP_SEM_APPROACH);
  f->by_products = usp_least_own_share(f) < USP_LEAST_LOUIS_SHARE;
  if (!f->has_flipped && usp_flip_covariances(f)) return usp_begin_sem_steps(f, USP_SEM_APPROACH);
  if (f->path.is_descending) usp_descend_penalties(f);
  return usp_begin_sem_steps(f, f->path.is_descending ? USP_SEM_APPROACH : USP_SEM_MAXIMIZE);
}

/* Noise alone can spoil the information. It gets more points, and then gives way to the products.
 */
USP_COLD bool usp_mend_information(usp_sem *f) {
  if (!f->diagram.n_integrated || f->by_products ||
      f->run->result.iterations >= f->options.max_iterations)
    return false;
  f->by_products =
      f->n_points >= USP_MOST_LOUIS_POINTS || usp_least_own_share(f) < USP_LEAST_LOUIS_SHARE;
  if (!f->by_products) f->n_points = USP_MOST_LOUIS_POINTS;
  return true;
}

/* Makes the maximizer find the covariance again where it stands. */
USP_COLD usp_sem_stage usp_begin_measuring(usp_sem *f, usp_sem_stage stage) {
  f->run->n_finishes = USP_MOST_FINISHES;
  f->run->model.information.spread = NULL;
  f->run->result.se_status = USP_SE_OK;
  f->run->stage = USP_DIFFERENCING;
  return stage;
}

USP_COLD usp_sem_stage usp_after_sem_maximum(usp_sem *f) {
  const usp_maximum *m = &f->run->result;
  f->outcome = f->run->outcome;
  if (f->outcome == USP_HIT_LIMIT && usp_mend_information(f))
    return usp_begin_sem_steps(f, USP_SEM_MAXIMIZE);
  if (m->se_status == USP_SE_SINGULAR) usp_warn_of_dependence(f);
  f->summary.loglik = m->loglik;
  f->summary.error = m->error;
  f->summary.sampling = m->sampling;
  f->summary.se_status =
      f->run->model.lasso && m->se_status != USP_SE_SINGULAR ? USP_SE_PENALISED : m->se_status;
  if (usp_sem_has_errors(f))
    usp_copy(f->covariance, f->run->covariance, f->relations.n * f->relations.n);
  if (!usp_has_ordered(&f->diagram) || usp_sem_was_cut_short(f)) return USP_SEM_REPORT;
  usp_copy(f->first_logliks, f->likelihood.logliks, f->diagram.data->n_patterns);
  f->summary.loglik =
      usp_dot(f->first_logliks, f->diagram.data->weights, f->diagram.data->n_patterns);
  f->likelihood.draw = 1;
  return usp_sem_has_errors(f) ? usp_begin_measuring(f, USP_SEM_REMEASURE) : USP_SEM_CHECK;
}

/* The root mean square, in standard errors, of the Newton move that the last gradient calls for. */
USP_COLD double usp_move_under_draw(const usp_sem *f) {
  const usp_own_model *o = &f->run->model;
  const size_t n = o->map.n;
  double squares = 0, count = 0;
  for (size_t i = 0; i < n; i++)
    f->gradient[i] = o->rows[i] == USP_HELD ? 0 : o->probe[i] / o->map.scale[i];
  for (size_t i = 0; i < n; i++) {
    const double *row = f->covariance + i * n;
    if (row[i] > 0) squares += usp_square(usp_dot(row, f->gradient, n)) / row[i], count++;
  }
  return sqrt(squares / usp_most(count, 1));
}

/* Each draw differs from the first by the errors of both. The log-likelihood is their mean. */
USP_COLD usp_sem_stage usp_after_draw(usp_sem *f) {
  usp_path_likelihood *l = &f->likelihood;
  const usp_data *d = f->diagram.data;
  usp_summary *s = &f->summary;
  const double tolerance = f->options.tolerance, n_draws = (double)l->draw + 1;
  double squares = 0;
  for (size_t p = 0; p < d->n_patterns; p++)
    squares += usp_square(d->weights[p] * (l->logliks[p] - f->first_logliks[p]));
  s->loglik += (usp_dot(l->logliks, d->weights, d->n_patterns) - s->loglik) / n_draws;
  s->loglik_error = sqrt(squares / 2 / n_draws);
  const bool precise =
      s->loglik_error <= USP_SEM_LOGLIK_AIM * tolerance * sqrt(usp_most(d->weight / 2e4, 1));
  return precise || ++l->draw == USP_MOST_LOGLIK_DRAWS ? USP_SEM_REPORT : USP_SEM_CHECK;
}

/* About the largest relative error in a standard error, from those of two draws. */
USP_COLD double usp_sem_errors_noise(const usp_sem *f) {
  double largest = f->run->result.se_status == USP_SE_SINGULAR;
  for (size_t i = 0, n = f->relations.n; i < n * n; i += n + 1)
    if (f->covariance[i] > 0 && f->run->covariance[i] > 0)
      largest = usp_most(largest, fabs(log(f->run->covariance[i] / f->covariance[i])) / 2);
  return largest / sqrt(2.0);
}

/* The certificate of a fit to ordered items, and that of its standard errors. */
USP_COLD usp_sem_stage usp_after_remeasuring(usp_sem *f) {
  usp_summary *s = &f->summary;
  const double tolerance = f->options.tolerance;
  const bool rough = f->by_products || usp_sem_errors_noise(f) > USP_ROUGH_SEM_ERROR;
  f->run->outcome = f->outcome;
  if (f->outcome == USP_CONVERGED) {
    size_t n = f->n_points;
    s->error = usp_move_under_draw(f) / sqrt(2.0);
    if (s->error > tolerance)
      n = usp_min(n * (s->error > 1.5 * tolerance ? 4 : 2), USP_MAX_LATTICE);
    if (rough && !f->by_products) n = usp_max(n, usp_min(4 * f->n_points, USP_MOST_LOUIS_POINTS));
    if (n > f->n_points) return f->n_points = n, usp_begin_sem_steps(f, USP_SEM_MAXIMIZE);
    if (s->error > tolerance) f->run->outcome = USP_HIT_LIMIT;
  }
  if (rough) s->se_status = USP_SE_NOISY;
  return usp_after_draw(f);
}

USP_COLD const char *usp_why_no_tests(const usp_sem *f) {
  if (f->summary.outcome != USP_CONVERGED) return "the fit has not converged";
  if (f->run->model.lasso) return "a penalised estimate is no maximum of the likelihood";
  return f->plan.sandwich ? "under a sampling design the likelihood ratio is not chi-square" : NULL;
}

USP_COLD usp_sem_stage usp_begin_overall(usp_sem *f) {
  f->next = 0;
  f->result.why_no_overall =
      usp_has_ordered(&f->diagram)
          ? "ordered items have no free model to compare with; compare nested models instead"
          : usp_why_no_tests(f);
  return f->result.why_no_overall ? USP_SEM_DONE : USP_SEM_SATURATE;
}

USP_COLD usp_sem_stage usp_report_sem(usp_sem *f) {
  usp_summary *s = &f->summary;
  usp_maximizer *r = f->run;
  s->outcome = r->outcome;
  s->iterations = r->result.iterations;
  s->n_free = usp_count_sem_free(f);
  s->has_loglik = !usp_sem_was_cut_short(f);
  if (!s->has_loglik) s->se_status = USP_SE_SKIPPED;
  s->loglik = s->has_loglik ? s->loglik - f->predictors_loglik : 0;
  s->aic = s->has_loglik ? 2 * (double)s->n_free - 2 * s->loglik : 0;
  s->bic = s->has_loglik ? log(s->n_persons) * (double)s->n_free - 2 * s->loglik : 0;
  usp_prepare_paths(&f->likelihood, usp_sem_estimate(f));
  usp_show_parameters(f);
  usp_warn_of_fit(f);
  if (!f->spec.modifications) return usp_begin_overall(f);
  if (usp_why_no_tests(f))
    usp_sem_warn(f, "there are no modification indices, since %s", usp_why_no_tests(f));
  if (usp_why_no_tests(f)) return usp_begin_overall(f);
  f->likelihood.curvature =
      usp_has_ordered(&f->diagram) ? USP_OUTER_CURVATURE : USP_EXPECTED_CURVATURE;
  f->likelihood.n_louis_points = f->likelihood.n_points;
  f->likelihood.draw = 0;
  return usp_begin_measuring(f, USP_SEM_EXPECT);
}

USP_COLD usp_sem_stage usp_begin_modifications(usp_sem *f) {
  if (f->run->result.se_status == USP_SE_SINGULAR) {
    usp_sem_warn(f, "there are no modification indices, since the persons are too few");
    return usp_begin_overall(f);
  }
  usp_choose_live(&f->diagram, &f->likelihood.basis, true);
  usp_prepare_paths(&f->likelihood, usp_sem_estimate(f));
  return USP_SEM_MODIFY;
}

/* Works on the stage, and returns the next; or the same if the budget has run out. */
USP_LOCAL usp_sem_stage usp_sem_work_on(usp_sem *f, size_t *budget) {
  usp_maximizer *r = f->run;
  switch (f->stage) {
  case USP_SEM_APPROACH:
    return usp_finish_run(&r->finish, budget) ? usp_after_approach(f) : f->stage;
  case USP_SEM_MAXIMIZE:
  case USP_SEM_REMEASURE:
  case USP_SEM_EXPECT:
    if (r->stage == USP_MAXIMIZED)
      return f->stage == USP_SEM_EXPECT      ? usp_begin_modifications(f)
             : f->stage == USP_SEM_REMEASURE ? usp_after_remeasuring(f)
                                             : usp_after_sem_maximum(f);
    r->stage = usp_maximizer_work(r, budget);
    return f->stage;
  case USP_SEM_CHECK:
    return usp_find_own_scores(&r->model, 0, false, budget) ? usp_after_draw(f) : f->stage;
  case USP_SEM_REPORT: return usp_report_sem(f);
  case USP_SEM_MODIFY: return usp_find_modifications(f, budget) ? usp_begin_overall(f) : f->stage;
  default: return usp_find_overall_fit(f, budget) ? USP_SEM_DONE : f->stage;
  }
}

USP_API usp_outcome usp_sem_step(usp_sem *fit, size_t budget) {
  if (!fit) return USP_DIVERGED;
  for (budget = usp_max(budget, 1); fit->stage != USP_SEM_DONE && budget > 0;)
    fit->stage = usp_sem_work_on(fit, &budget);
  return fit->stage == USP_SEM_DONE ? fit->summary.outcome : USP_RUNNING;
}
