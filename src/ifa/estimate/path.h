/* Choosing the penalty. The lasso finds which loadings are zero but shrinks the rest badly, so each
   distinct pattern of zeros on a path of lambdas is refitted without it, and BIC picks one.

   The path is descended twice. Under a strong lasso free correlations can creep towards 1, since
   nearly parallel factors fit with smaller loadings, and the structure is lost. So in the first
   descent only the refits move them. But held correlations cannot leave a poor starting rotation,
   so the second descent frees them, and gives up if they creep for long. Each descent has a best
   refit of its own, and the better is kept. */
#pragma once
#include "../../fit/fit.h"
#include "../design/identification.h"
#include "../integrate/integrator.h"

#define USP_LAMBDAS 12
#define USP_MAX_PATH 40 /* candidates: two descents, and their prunings */

/* Lambda runs from one that keeps only clear loadings down to one under the gradient's noise, which
   is about 0.4, all over sqrt(n). The first is never tiny, since it is what settles the rotation.
 */
#define USP_FIRST_LAMBDA 3
#define USP_LAST_LAMBDA 0.25
#define USP_LEAST_FIRST_LAMBDA 0.03

#define USP_MOST_WORSE 3 /* candidates in a row that lose, before a descent ends */

/* The work after which a second descent that creeps is given up. */
#define USP_CREEPING_ANSWERS 1e8

#define USP_OBSERVED_SHARE 0.4 /* of a loading's complete-data information, roughly */

/* A penalised run only has to find its zeros, and a refit that crawls is no contender. */
#define USP_PENALISED_ITERATIONS 200
#define USP_REFIT_ITERATIONS 400

/* What a run on the path is. */
typedef enum usp_leg {
  USP_LEG_PENALISED,
  USP_LEG_REFIT,  /* the last penalised run's pattern of zeros, without the penalty */
  USP_LEG_PRUNED, /* the best pattern so far, less its weakest loadings */
  USP_LEG_FINAL   /* the winner, which may need to go on */
} usp_leg;

/* One candidate for each distinct pattern of zeros. */
typedef struct usp_path_record {
  size_t n;
  size_t chosen;
  size_t position; /* on the grid of lambdas */
  usp_leg leg;
  bool loose;     /* the second descent, in which penalised runs move the correlations */
  bool crept;     /* the last penalised run did not settle */
  size_t n_worse; /* candidates in a row that did not beat the descent's best */
  size_t first;   /* the descent's first candidate */
  size_t began;   /* and the fit's iterations before it */
  size_t rival;   /* the first descent's best */
  usp_outcome outcome[USP_MAX_PATH];
  double error[USP_MAX_PATH];
  double loglik_error[USP_MAX_PATH];
  double l1[USP_MAX_PATH];
  double loglik[USP_MAX_PATH];
  double bic[USP_MAX_PATH];
  size_t n_loadings[USP_MAX_PATH];
  uint64_t pattern[USP_MAX_PATH];
} usp_path_record;

typedef struct usp_path {
  const usp_design *design;
  usp_structure *structure; /* whose bounds and penalty it sets for each run */
  const double *origin;
  const usp_blocks *blocks; /* NULL if the integrator keeps none, and cannot hold correlations */
  usp_path_record *at;      /* NULL if no path is asked for */
  double *sparse;           /* the last penalised estimate */
  double *rival;            /* the first descent's best refit */
} usp_path;

USP_COLD void usp_path_layout(usp_path *path, usp_arena *arena) {
  if (!path->design->spec.choose_l1) return;
  path->at = USP_KEEP(arena, usp_path_record, 1);
  path->sparse = USP_KEEP(arena, double, path->structure->table.n);
  path->rival = USP_KEEP(arena, double, path->structure->table.n);
}

USP_LOCAL bool usp_on_leg(const usp_path *path, usp_leg leg) {
  return path->at && path->at->leg == leg;
}

/* Eases the options for a run that is only a trial. */
USP_LOCAL void usp_path_pose(const usp_path *path, usp_options *options) {
  if (!path->at || path->at->leg == USP_LEG_FINAL || options->burn_in != USP_AUTO) return;
  const bool penalised = path->at->leg == USP_LEG_PENALISED;
  if (penalised) options->tolerance = usp_least(2 * options->tolerance, 1e3);
  options->max_iterations =
      usp_min(options->max_iterations, penalised ? USP_PENALISED_ITERATIONS : USP_REFIT_ITERATIONS);
}

USP_LOCAL double usp_path_lambda(double n_persons, size_t position) {
  const double root_n = sqrt(n_persons),
               first = usp_most(USP_FIRST_LAMBDA / root_n, USP_LEAST_FIRST_LAMBDA);
  return first * pow(USP_LAST_LAMBDA / root_n / first, (double)position / (USP_LAMBDAS - 1));
}

USP_LOCAL void usp_set_penalty(usp_table *table, double l1, double l2) {
  table->penalty->l1 = l1;
  table->penalty->l2 = l2;
}

/* Fixes the correlations at those of `source`, until the bounds are next set. */
USP_LOCAL void usp_hold_correlations(usp_table *table, double *beta, const double *source) {
  for (size_t i = 0; i < table->n; i++) {
    if (table->of[i].role != USP_ROLE_CORRELATION) continue;
    beta[i] = source[i];
    usp_bound(table, i, source[i], source[i]);
  }
}

typedef struct usp_zero_pattern {
  size_t n_empty;  /* factors */
  bool identified; /* each of the others has enough zeros to fix the rotation */
} usp_zero_pattern;

/* Empties the factors that have a single loading, which no data can identify. */
USP_LOCAL usp_zero_pattern usp_tidy_pattern(const usp_design *d, const usp_table *table,
                                            double *beta) {
  size_t counts[USP_MAX_FACTORS] = {0}, fullest = 0;
  usp_zero_pattern pattern = {0, false};
  for (size_t i = 0; i < table->n; i++)
    if (usp_is_loading(table, i)) counts[table->of[i].column] += beta[i] != 0;
  for (size_t i = 0; i < table->n; i++)
    if (usp_is_loading(table, i) && counts[table->of[i].column] == 1) beta[i] = 0;
  for (size_t k = 0; k < d->n_factors; k++) {
    pattern.n_empty += counts[k] <= 1;
    fullest = usp_max(fullest, counts[k]);
  }
  pattern.identified = d->spec.orthogonal ||
                       fullest + (d->n_factors - pattern.n_empty) <= usp_count_fitted(d->data) + 1;
  return pattern;
}

/* Sets up the refit of beta's pattern, unless it has been refitted before. */
USP_LOCAL bool usp_begin_refit(usp_path *path, const double *beta, usp_leg leg, double l1) {
  usp_path_record *at = path->at;
  usp_table *table = &path->structure->table;
  uint64_t pattern = 0;
  size_t n_loadings = 0;
  for (size_t i = 0; i < table->n; i++) {
    if (!usp_is_loading(table, i) || beta[i] == 0) continue;
    pattern = usp_hash(pattern, i);
    n_loadings++;
  }
  for (size_t c = 0; c < at->n; c++)
    if (at->pattern[c] == pattern) return false;
  if (at->n == USP_MAX_PATH) return false;
  at->pattern[at->n] = pattern;
  at->n_loadings[at->n] = n_loadings;
  at->l1[at->n] = l1;
  at->leg = leg;
  usp_set_penalty(table, 0, 0);
  usp_set_bounds(path->structure, path->design, beta);
  return true;
}

/* So that noise does not decide, the larger of two patterns wins only by more than twice the error
   of the difference in BIC. */
USP_LOCAL bool usp_candidate_beats(const usp_path_record *at, size_t c, size_t other) {
  const double noise = 4 * hypot(at->loglik_error[c], at->loglik_error[other]);
  const double handicap = at->n_loadings[c] < at->n_loadings[other] ? -noise : noise;
  return at->bic[c] + handicap < at->bic[other];
}

/* Notes how the run of candidate c has ended. */
USP_LOCAL void usp_note_candidate(usp_path *path, size_t c, const usp_fit *fit, usp_loglik loglik) {
  usp_path_record *at = path->at;
  const size_t n_free = usp_count_free(path->design, &path->structure->table, fit->beta);
  USP_INVARIANT(c < USP_MAX_PATH);
  at->outcome[c] = fit->at->outcome;
  at->error[c] = fit->at->summary.error;
  loglik.value -= usp_log_units(path->structure, fit->data);
  at->loglik[c] = loglik.value;
  at->loglik_error[c] = loglik.error;
  at->bic[c] = log(fit->data->weight) * (double)n_free - 2 * loglik.value;
}

USP_LOCAL void usp_record_candidate(usp_path *path, usp_fit *fit, usp_loglik loglik) {
  usp_path_record *at = path->at;
  const size_t c = at->n++;
  usp_note_candidate(path, c, fit, loglik);
  at->n_worse++;
  if (c > at->first && !usp_candidate_beats(at, c, at->chosen)) return;
  at->chosen = c;
  at->n_worse = 0;
  usp_copy(fit->best, fit->beta, fit->n_parameters);
}

/* Puts the better of the two descents' best refits in beta, as if it had just ended. */
USP_LOCAL void usp_recall_winner(usp_path *path, usp_fit *fit, usp_loglik *loglik) {
  usp_path_record *at = path->at;
  const bool first = at->loose && !usp_candidate_beats(at, at->chosen, at->rival);
  const size_t c = at->chosen = first ? at->rival : at->chosen;
  usp_copy(fit->beta, first ? path->rival : fit->best, fit->n_parameters);
  fit->at->outcome = at->outcome[c];
  fit->at->summary.error = at->error[c];
  loglik->value = at->loglik[c];
  loglik->error = at->loglik_error[c];
}

/* The lasso's bias leaves some loadings that a refit shows to be nothing. This drops the winner's
   loadings whose Wald statistic, roughly, does not pay for their place in the BIC. */
USP_LOCAL bool usp_begin_pruned(usp_path *path, usp_fit *fit) {
  usp_structure *s = path->structure;
  const double n_persons = fit->data->weight;
  usp_copy(fit->beta, fit->best, fit->n_parameters);
  usp_set_bounds(s, path->design, NULL);
  for (size_t i = 0; i < s->table.n && path->blocks; i++) {
    const usp_parameter *p = s->table.of + i;
    if (p->role != USP_ROLE_LOADING || p->lower > 0 || p->upper < 0 || usp_is_tied(&s->table, i))
      continue;
    const double information =
        n_persons * path->blocks->hessian[usp_block_index(usp_owner_of(s, i), i, i)];
    if (USP_OBSERVED_SHARE * information * usp_square(fit->beta[i]) < log(n_persons) &&
        p->weight > 0)
      fit->beta[i] = 0;
  }
  usp_tidy_pattern(path->design, &s->table, fit->beta);
  return usp_begin_refit(path, fit->beta, USP_LEG_PRUNED, path->at->l1[path->at->chosen]);
}

/* Sets up the penalised run at the path's position, from the starting values or else from beta. */
USP_LOCAL void usp_begin_penalised(usp_path *path, usp_fit *fit, bool afresh) {
  usp_table *table = &path->structure->table;
  if (afresh) usp_copy(fit->beta, path->origin, fit->n_parameters);
  path->at->leg = USP_LEG_PENALISED;
  usp_set_penalty(table, usp_path_lambda(fit->data->weight, path->at->position),
                  path->design->spec.l2);
  usp_set_bounds(path->structure, path->design, NULL);
  if (!path->at->loose && path->blocks)
    usp_hold_correlations(table, fit->beta, afresh ? path->origin : fit->best);
}

/* Goes on from the last penalised estimate. A factor that has emptied would stay so, and then the
   next lambda starts afresh. */
USP_LOCAL bool usp_begin_next_lambda(usp_path *path, usp_fit *fit) {
  usp_path_record *at = path->at;
  const double answers_visited = (double)(fit->at->summary.iterations - at->began) *
                                 fit->data->weight * (double)path->design->n_items;
  if (at->loose && at->crept && answers_visited > USP_CREEPING_ANSWERS) return false;
  usp_copy(fit->beta, path->sparse, fit->n_parameters);
  const usp_zero_pattern pattern =
      usp_tidy_pattern(path->design, &path->structure->table, fit->beta);
  if (++at->position == USP_LAMBDAS || at->n_worse >= USP_MOST_WORSE || !pattern.identified)
    return false;
  usp_begin_penalised(path, fit, pattern.n_empty > 0);
  return true;
}

USP_LOCAL bool usp_begin_second_descent(usp_path *path, usp_fit *fit) {
  usp_path_record *at = path->at;
  if (at->loose || path->design->spec.orthogonal || !path->blocks) return false;
  at->loose = true;
  at->position = at->n_worse = 0;
  at->first = at->n;
  at->began = fit->at->summary.iterations;
  at->rival = at->chosen;
  usp_copy(path->rival, fit->best, fit->n_parameters);
  usp_begin_penalised(path, fit, true);
  return true;
}

/* After a run on the path: sets up the next and returns true, or leaves the winner in beta, with
   its outcome, for the final leg. */
USP_LOCAL bool usp_follow_path(usp_path *path, usp_fit *fit, usp_loglik *loglik) {
  usp_path_record *at = path->at;
  usp_table *table = &path->structure->table;
  if (at->leg == USP_LEG_PENALISED) {
    at->crept = fit->at->outcome != USP_CONVERGED;
    usp_copy(path->sparse, fit->beta, fit->n_parameters);
    const bool identified = usp_tidy_pattern(path->design, table, fit->beta).identified;
    if ((identified || at->n == 0) &&
        usp_begin_refit(path, fit->beta, USP_LEG_REFIT, table->penalty->l1))
      return true;
  } else {
    usp_record_candidate(path, fit, *loglik);
  }
  if (at->leg != USP_LEG_PRUNED && usp_begin_next_lambda(path, fit)) return true;
  if ((at->leg != USP_LEG_PRUNED || at->n_worse == 0) && usp_begin_pruned(path, fit)) return true;
  if (usp_begin_second_descent(path, fit)) return true;
  usp_recall_winner(path, fit, loglik);
  usp_set_bounds(path->structure, path->design, fit->beta);
  usp_set_penalty(table, 0, 0);
  at->leg = USP_LEG_FINAL;
  return false;
}
