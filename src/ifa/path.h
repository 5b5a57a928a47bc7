/* Choosing the penalty. The lasso finds which loadings are zero but shrinks the rest badly, so each
   distinct pattern of zeros on a path of lambdas is refitted without it, and BIC picks one.

   The path is descended twice. Under a strong lasso free correlations can creep towards 1, since
   nearly parallel factors fit with smaller loadings, and the structure is lost. So in the first
   descent only the refits move them. But held correlations cannot leave a poor starting rotation,
   so the second descent frees them, and gives up if they creep for long. Each descent has a best
   refit of its own, and the better is kept. */
#pragma once
#include "identification.h"

#define USP_LAMBDAS 12

/* From a lambda that keeps only clear loadings down to one under the gradient's noise, which is
   about 0.4 / sqrt(n). The first is never tiny, since it is what settles the rotation. */
USP_LOCAL double usp_path_lambda(const usp_ifa *f, size_t position) {
  const double root_n = sqrt(f->fit.data->weight), first = usp_most(3 / root_n, 0.03);
  return first * pow(0.25 / root_n / first, (double)position / (USP_LAMBDAS - 1));
}

/* Fixes the correlations at those of `source`, until the bounds are next set. */
USP_LOCAL void usp_hold_correlations(const usp_ifa *f, const double *source) {
  for (size_t k = 0; k < f->n_factors && f->fit.estep != USP_ESTEP_GIBBS; k++)
    for (size_t l = 0; l < k; l++) {
      const size_t i = usp_covariance_index(f, k, l);
      f->fit.beta[i] = source[i];
      usp_bound(f, i, source[i], source[i]);
    }
}

/* Empties the factors that have a single loading, which no data can identify. Returns how many are
   empty, and says whether each of the others has enough zeros to fix the rotation. */
USP_LOCAL size_t usp_tidy_pattern(const usp_ifa *f, double *beta, bool *identified) {
  const size_t n = f->n_factors;
  size_t n_empty = 0, fullest = 0;
  usp_get_loadings(f, beta, f->dense);
  for (size_t k = 0; k < n; k++) {
    size_t count = 0;
    for (size_t j = 0; j < f->n_items; j++) count += f->dense[j * n + k] != 0;
    for (size_t j = 0; j < f->n_items && count == 1; j++) f->dense[j * n + k] = 0;
    n_empty += count <= 1;
    fullest = usp_max(fullest, count);
  }
  usp_put_loadings(f, beta, f->dense);
  *identified = f->spec.orthogonal || fullest + (n - n_empty) <= f->chains.n_fitted + 1;
  return n_empty;
}

/* Sets up the refit of beta's pattern, unless it has been refitted before. */
USP_LOCAL bool usp_begin_refit(const usp_ifa *f, usp_leg leg, double l1) {
  usp_path *path = f->path;
  uint64_t pattern = 0;
  size_t n_loadings = 0;
  for (size_t i = 0; i < f->bank.n_item_parameters; i++) {
    if (!usp_is_loading(f, i) || f->fit.beta[i] == 0) continue;
    pattern = usp_hash(pattern, i);
    n_loadings++;
  }
  for (size_t c = 0; c < path->n; c++)
    if (path->pattern[c] == pattern) return false;
  if (path->n == USP_MAX_PATH) return false;
  path->pattern[path->n] = pattern;
  path->n_loadings[path->n] = n_loadings;
  path->l1[path->n] = l1;
  path->leg = leg;
  f->at->l1 = f->at->l2 = 0;
  usp_set_bounds(f, f->fit.beta);
  return true;
}

/* So that noise does not decide, the larger of two patterns wins only by more than twice the error
   of the difference in BIC. */
USP_LOCAL bool usp_candidate_beats(const usp_path *path, size_t c, size_t other) {
  const double noise = 4 * hypot(path->loglik_error[c], path->loglik_error[other]);
  const double handicap = path->n_loadings[c] < path->n_loadings[other] ? -noise : noise;
  return path->bic[c] + handicap < path->bic[other];
}

USP_LOCAL void usp_record_candidate(const usp_ifa *f) {
  usp_path *path = f->path;
  const size_t c = path->n++;
  path->outcome[c] = f->fit.at->outcome;
  path->error[c] = f->fit.at->summary.error;
  path->loglik[c] = f->at->loglik;
  path->loglik_error[c] = f->at->loglik_error;
  path->bic[c] =
      log(f->fit.data->weight) * (double)usp_count_free(f, f->fit.beta) - 2 * f->at->loglik;
  path->n_worse++;
  if (c > path->first && !usp_candidate_beats(path, c, path->chosen)) return;
  path->chosen = c;
  path->n_worse = 0;
  usp_copy(f->fit.best, f->fit.beta, f->fit.n_parameters);
}

/* Puts the better of the two descents' best refits in beta, as if it had just ended. */
USP_LOCAL void usp_recall_winner(const usp_ifa *f) {
  usp_path *path = f->path;
  const bool first = path->loose && !usp_candidate_beats(path, path->chosen, path->rival);
  const size_t c = path->chosen = first ? path->rival : path->chosen;
  usp_copy(f->fit.beta, first ? f->rival : f->fit.best, f->fit.n_parameters);
  f->fit.at->outcome = path->outcome[c];
  f->fit.at->summary.error = path->error[c];
  f->at->loglik = path->loglik[c];
  f->at->loglik_error = path->loglik_error[c];
}

/* The lasso's bias leaves some loadings that a refit shows to be nothing. This drops the winner's
   loadings whose Wald statistic, roughly, does not pay for their place in the BIC. */
USP_LOCAL bool usp_begin_pruned(const usp_ifa *f) {
  const double weight = f->fit.data->weight;
  bool identified;
  usp_copy(f->fit.beta, f->fit.best, f->fit.n_parameters);
  usp_set_bounds(f, NULL);
  for (size_t i = 0; i < f->bank.n_item_parameters && f->fit.estep != USP_ESTEP_GIBBS; i++) {
    const usp_item *item = f->bank.items + f->owner[i];
    if (!usp_is_loading(f, i) || f->lower[i] > 0 || f->upper[i] < 0 || f->leader[i] != i ||
        f->mate[i] != USP_NONE)
      continue;
    const double information =
        weight * f->blocks[item->block + usp_triangle(i - item->first + 1) - 1];
    const bool weak = 0.4 * information * usp_square(f->fit.beta[i]) < log(weight);
    if (weak && usp_penalty_weight(f, f->owner[i], item->factors[i - item->first]) > 0)
      f->fit.beta[i] = 0;
  }
  usp_tidy_pattern(f, f->fit.beta, &identified);
  return usp_begin_refit(f, USP_LEG_PRUNED, f->path->l1[f->path->chosen]);
}

/* Sets up the penalised run at the path's position, from the starting values or else from beta. */
USP_LOCAL void usp_begin_penalised(const usp_ifa *f, bool afresh) {
  if (afresh) usp_copy(f->fit.beta, f->origin, f->fit.n_parameters);
  f->path->leg = USP_LEG_PENALISED;
  f->at->l1 = usp_path_lambda(f, f->path->position);
  f->at->l2 = f->spec.l2;
  usp_set_bounds(f, NULL);
  if (!f->path->loose) usp_hold_correlations(f, afresh ? f->origin : f->fit.best);
}

/* Goes on from the last penalised estimate. A factor that has emptied would stay so, and then the
   next lambda starts afresh. */
USP_LOCAL bool usp_begin_next_lambda(const usp_ifa *f) {
  usp_path *path = f->path;
  const double answers_visited = (double)(f->fit.at->summary.iterations - path->began) *
                                 f->fit.data->weight * (double)f->n_items;
  if (path->loose && path->crept && answers_visited > 1e8) return false;
  bool identified;
  usp_copy(f->fit.beta, f->sparse, f->fit.n_parameters);
  const size_t n_empty = usp_tidy_pattern(f, f->fit.beta, &identified);
  if (++path->position == USP_LAMBDAS || path->n_worse >= 3 || !identified) return false;
  usp_begin_penalised(f, n_empty > 0);
  return true;
}

USP_LOCAL bool usp_begin_second_descent(const usp_ifa *f) {
  usp_path *path = f->path;
  if (path->loose || f->spec.orthogonal || f->fit.estep == USP_ESTEP_GIBBS) return false;
  path->loose = true;
  path->position = path->n_worse = 0;
  path->first = path->n;
  path->began = f->fit.at->summary.iterations;
  path->rival = path->chosen;
  usp_copy(f->rival, f->fit.best, f->fit.n_parameters);
  usp_begin_penalised(f, true);
  return true;
}

/* After a run on the path: sets up the next and returns true, or leaves the winner in beta. */
USP_LOCAL bool usp_follow_path(const usp_ifa *f) {
  usp_path *path = f->path;
  if (path->leg == USP_LEG_FINAL) return false;
  if (path->leg == USP_LEG_PENALISED) {
    bool identified;
    path->crept = f->fit.at->outcome != USP_CONVERGED;
    usp_copy(f->sparse, f->fit.beta, f->fit.n_parameters);
    usp_tidy_pattern(f, f->fit.beta, &identified);
    if ((identified || path->n == 0) && usp_begin_refit(f, USP_LEG_REFIT, f->at->l1)) return true;
  } else {
    usp_record_candidate(f);
  }
  if (path->leg != USP_LEG_PRUNED && usp_begin_next_lambda(f)) return true;
  if ((path->leg != USP_LEG_PRUNED || path->n_worse == 0) && usp_begin_pruned(f)) return true;
  if (usp_begin_second_descent(f)) return true;
  usp_recall_winner(f);
  usp_set_bounds(f, f->fit.beta);
  f->at->l1 = f->at->l2 = 0;
  path->leg = USP_LEG_FINAL;
  return f->fit.at->outcome != USP_CONVERGED;
}
