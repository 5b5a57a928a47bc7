/* The last pass of a fit by Gibbs sampling.

   A pattern's likelihood is P(y, c) / P(c | y) at a likely profile c, and the divisor is the mean
   chance that a sweep ends on c (Ritter and Tanner, 1992). The information is the outer product of
   the persons' mean scores, which Louis' identity would only make noisier. */
#pragma once
#include "../report/scores.h"
#include "chains.h"

#define USP_REVIEW_BATCHES 10 /* whose means give the likelihood's error */
#define USP_BATCH_SWEEPS 50

typedef struct usp_skill_review {
  const usp_fit *fit;
  const usp_skill_chains *chains;
} usp_skill_review;

/* Counts, the mean score, its rows, and two walkers. */
USP_LOCAL size_t usp_skill_review_scratch(const usp_classes *s) {
  return s->table.n * (2 * sizeof(double) + sizeof(size_t)) +
         2 * s->items.n * sizeof(usp_step_state);
}

/* The chance that drawing the skills would give the profile. */
USP_LOCAL double usp_chance_of_reaching(usp_walker w, uint32_t profile, usp_step_state *room) {
  double chance = 1;
  w.steps = (usp_step_state *)memcpy(room, w.steps, w.net->n_steps * sizeof *room);
  for (size_t k = 0; k < w.net->trait.n_skills; k++) {
    const double odds = usp_skill_odds(&w, k);
    chance *= usp_logistic(profile >> k & 1 ? odds : -odds);
    usp_set_skill(&w, k, profile >> k & 1);
  }
  return chance;
}

/* Warms the walker up, and returns the highest log joint on the way, with its profile. */
USP_LOCAL double usp_find_likely_profile(usp_walker *w, usp_rng *rng, uint32_t *profile) {
  double best = -1e300;
  for (size_t i = 0; i < USP_WARMING_SWEEPS; i++) {
    const double joint = usp_draw_point(w, rng) + usp_walker_loglik(w);
    if (joint > best) *profile = w->profile;
    best = usp_most(best, joint);
    usp_draw_skills(w, rng, NULL);
  }
  return best;
}

/* Adds the pattern to the totals, and leaves its mean counts. */
USP_LOCAL void usp_review_walker(const usp_classes *s, usp_walker *w, usp_rng *rng, double weight,
                                 double *counts, double *totals) {
  const double share = 1.0 / (USP_REVIEW_BATCHES * USP_BATCH_SWEEPS);
  double batches[USP_REVIEW_BATCHES] = {0}, mean_joint = 0, variance = 0;
  uint32_t profile = 0;
  const double joint = usp_find_likely_profile(w, rng, &profile);
  usp_zero(counts, s->table.n);
  for (size_t b = 0; b < USP_REVIEW_BATCHES; b++)
    for (size_t i = 0; i < USP_BATCH_SWEEPS; i++) {
      mean_joint += share * (usp_draw_point(w, rng) + usp_walker_loglik(w));
      batches[b] += share * usp_chance_of_reaching(*w, profile, w->steps + s->items.n);
      usp_draw_skills(w, rng, NULL);
      usp_tally_walker(s, w, share, counts);
    }
  const double chance = usp_most(usp_sum(batches, USP_REVIEW_BATCHES), 1e-300);
  for (size_t b = 0; b < USP_REVIEW_BATCHES; b++)
    variance += usp_square(batches[b] / chance - 1.0 / USP_REVIEW_BATCHES) * USP_REVIEW_BATCHES /
                (USP_REVIEW_BATCHES - 1);
  const double loglik = joint - log(chance) - variance / 2; /* the last term is the log's bias */
  totals[USP_LOGLIK_TOTAL] += weight * loglik;
  totals[USP_ENTROPY_TOTAL] += weight * (loglik - mean_joint);
  totals[USP_VARIANCE_TOTAL] += weight * weight * variance;
}

USP_LOCAL void usp_review_chain(void *context, size_t pattern, double *sums, void *scratch) {
  const usp_skill_review *job = (const usp_skill_review *)context;
  const usp_fit *fit = job->fit;
  const usp_classes *s = job->chains->classes;
  const usp_data *d = s->data;
  double *counts = (double *)scratch, *mean = counts + s->table.n;
  size_t *rows = (size_t *)(void *)(mean + s->table.n);
  usp_rng rng = usp_stream(&fit->options, UINT32_MAX, pattern);
  usp_walker w = usp_pattern_walker(job->chains, pattern, rows + s->table.n);
  usp_begin_walk(&w, &rng);
  usp_review_walker(s, &w, &rng, d->weights[pattern], counts, sums + usp_information_sums(fit));
  if (*fit->information.n == 0) return;
  usp_zero(mean, *fit->information.n);
  for (size_t j = 0; j < s->items.n; j++)
    for (size_t l = 0; l < s->items.of[j].n_levels; l++) {
      const usp_distribution level = usp_distribution_of(s, j, l);
      for (size_t y = 0; y < 2; y++) usp_add_score(fit, level, y, counts[level.first + y], mean);
    }
  for (size_t i = usp_first_own(&s->population); i < s->table.n; i++)
    usp_place_rows(mean, fit->rows + i, counts + i, 1);
  usp_file_class_score(fit, s, pattern, mean, rows, sums);
}

/* Works on that pass at beta, and says whether it has ended. */
USP_LOCAL bool usp_review_skills(usp_fit *fit, const usp_skill_chains *c, size_t *budget) {
  usp_skill_review job = {fit, c};
  const size_t cost = usp_sweep_cost(c->classes) * 2 * USP_REVIEW_BATCHES * USP_BATCH_SWEEPS;
  const usp_pass pass =
      usp_pass_of(usp_review_chain, &job, fit->data->n_patterns, cost + *fit->information.n_entries,
                  usp_review_sums(fit, c->classes));
  usp_move_model_to(c, fit->beta);
  return usp_sweep_run(&fit->sweep, &pass, budget);
}
