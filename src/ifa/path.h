/* Choosing the penalty. The lasso finds which loadings are zero but shrinks the rest badly, so each
   distinct pattern of zeros on a path of lambdas is refitted without it, and BIC picks one. */
#pragma once
#include "identification.h"

#define USP_LAMBDAS 12

/* From a lambda that keeps only clear loadings down to one under the gradient's noise, which is
   about 0.4 / sqrt(n). The first is never tiny, since it is what settles the rotation. */
USP_LOCAL double usp_path_lambda(const usp_ifa *f, size_t position) {
  const double root_n = sqrt(f->fit.data->weight), first = usp_most(3 / root_n, 0.03);
  return first * pow(0.25 / root_n / first, (double)position / (USP_LAMBDAS - 1));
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

USP_LOCAL void usp_keep_loglik(const usp_ifa *f) {
  f->at->best_loglik = f->at->loglik;
  f->at->best_loglik_error = f->at->loglik_error;
}

USP_LOCAL void usp_recall_best(const usp_ifa *f) {
  usp_fit_recall_best(&f->fit);
  f->at->loglik = f->at->best_loglik;
  f->at->loglik_error = f->at->best_loglik_error;
}

/* Records a refit. So that noise does not decide, the larger of two patterns wins only by more than
   twice the error of the difference in BIC. */
USP_LOCAL void usp_record_candidate(const usp_ifa *f) {
  usp_path *path = f->path;
  const size_t c = path->n++, best = path->chosen;
  const double noise = 4 * hypot(f->at->loglik_error, f->at->best_loglik_error);
  path->loglik[c] = f->at->loglik;
  path->bic[c] =
      log(f->fit.data->weight) * (double)usp_count_free(f, f->fit.beta) - 2 * f->at->loglik;
  const double handicap = path->n_loadings[c] < path->n_loadings[best] ? -noise : noise;
  path->n_worse++;
  if (c > 0 && path->bic[c] + handicap >= path->bic[best]) return;
  path->chosen = c;
  path->n_worse = 0;
  usp_fit_keep_run(&f->fit);
  usp_keep_loglik(f);
}

/* The lasso's bias leaves some loadings that a refit shows to be nothing. This drops the winner's
   loadings whose Wald statistic, roughly, does not pay for their place in the BIC. */
USP_LOCAL bool usp_begin_pruned(const usp_ifa *f) {
  const double weight = f->fit.data->weight;
  bool identified;
  usp_recall_best(f);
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

/* Goes on from the last penalised estimate. A factor that has emptied would stay so, and then the
   next lambda starts afresh. */
USP_LOCAL bool usp_begin_next_lambda(const usp_ifa *f) {
  usp_path *path = f->path;
  bool identified;
  usp_copy(f->fit.beta, f->sparse, f->fit.n_parameters);
  if (usp_tidy_pattern(f, f->fit.beta, &identified) > 0)
    usp_copy(f->fit.beta, f->origin, f->fit.n_parameters);
  if (++path->position == USP_LAMBDAS || path->n_worse >= 3 || !identified) return false;
  path->leg = USP_LEG_PENALISED;
  f->at->l1 = usp_path_lambda(f, path->position);
  f->at->l2 = f->spec.l2;
  usp_set_bounds(f, NULL);
  return true;
}

/* After a run on the path: sets up the next and returns true, or leaves the winner in beta. */
USP_LOCAL bool usp_follow_path(const usp_ifa *f) {
  usp_path *path = f->path;
  if (path->leg == USP_LEG_FINAL) return false;
  if (path->leg == USP_LEG_PENALISED) {
    bool identified;
    usp_copy(f->sparse, f->fit.beta, f->fit.n_parameters);
    usp_tidy_pattern(f, f->fit.beta, &identified);
    if ((identified || path->n == 0) && usp_begin_refit(f, USP_LEG_REFIT, f->at->l1)) return true;
  } else {
    usp_record_candidate(f);
  }
  if (path->leg != USP_LEG_PRUNED && usp_begin_next_lambda(f)) return true;
  if ((path->leg != USP_LEG_PRUNED || path->n_worse == 0) && usp_begin_pruned(f)) return true;
  usp_recall_best(f);
  usp_set_bounds(f, f->fit.beta);
  f->at->l1 = f->at->l2 = 0;
  path->leg = USP_LEG_FINAL;
  return f->fit.at->outcome != USP_CONVERGED;
}
