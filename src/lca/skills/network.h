/* A model whose profiles are too many to list, and the Gibbs sampler on it. Given the trait, a
   skill's odds involve only its own steps, so a sweep costs about the ones in Q. */
#pragma once
#include "../../base/memory.h"
#include "../../base/random.h"
#include "../items/rule.h"
#include "../population/trait.h"

#define USP_LEAST_STEP_CHANCE 1e-100 /* so that answers which all profiles rule out have a log */

/* A skill's part in a step. */
typedef struct usp_edge {
  uint32_t step;
  uint32_t bit; /* in the step's combinations */
} usp_edge;

typedef struct usp_network {
  usp_trait trait;
  size_t n_steps;
  size_t *first_step;        /* [n_items + 1] */
  size_t *first_combination; /* [n_steps + 1] */
  size_t *first_edge;        /* [n_skills + 1] */
  usp_edge *edges;
  double *logs;   /* [n_combinations][2]: of failure and success */
  double *blanks; /* [USP_TRAIT_POINTS]: the log chance of the point with no skill */
} usp_network;

/* A person's answers to a step, and their combination of its skills. */
typedef struct usp_step_state {
  uint32_t combination;
  uint32_t counts[2];
} usp_step_state;

typedef struct usp_walker {
  const usp_network *net;
  usp_step_state *steps; /* [n_steps] */
  uint32_t profile;
  size_t point;
} usp_walker;

/* What follows from the parameters is kept, for a fit that is saved within a pass. */
USP_COLD void usp_network_layout(usp_network *net, usp_arena *arena, size_t n_items,
                                 size_t n_combinations) {
  net->first_step = USP_TAKE(arena, size_t, n_items + 1);
  net->first_combination = USP_TAKE(arena, size_t, net->n_steps + 1);
  net->first_edge = USP_TAKE(arena, size_t, net->trait.n_skills + 1);
  net->edges = USP_TAKE(arena, usp_edge, usp_times(net->n_steps, USP_MAX_RESTRICTED_SKILLS));
  net->logs = USP_KEEP(arena, double, usp_times(n_combinations, 2));
  net->blanks = USP_KEEP(arena, double, USP_TRAIT_POINTS);
}

/* Sets all that follows from the steps' skills. */
USP_COLD void usp_connect_network(const usp_network *net, const size_t *n_categories,
                                  size_t n_items, const uint32_t *skills) {
  for (size_t j = 0; j < n_items; j++)
    net->first_step[j + 1] = net->first_step[j] + usp_max(n_categories[j], 1) - 1;
  for (size_t i = 0; i < net->n_steps; i++)
    net->first_combination[i + 1] =
        net->first_combination[i] + ((size_t)1 << usp_count_bits(skills[i]));
  for (size_t k = 0, n = 0; k < net->trait.n_skills; net->first_edge[++k] = n)
    for (size_t i = 0; i < net->n_steps; i++) {
      const usp_edge edge = {(uint32_t)i, (uint32_t)usp_combination_of((size_t)1 << k, skills[i])};
      if (edge.bit) net->edges[n++] = edge;
    }
}

USP_LOCAL void usp_tabulate_network(const usp_network *net, const double *chances) {
  for (size_t i = 0; i < net->first_combination[net->n_steps]; i++) {
    net->logs[2 * i] = log(usp_most(1 - chances[i], USP_LEAST_STEP_CHANCE));
    net->logs[2 * i + 1] = log(usp_most(chances[i], USP_LEAST_STEP_CHANCE));
  }
  for (size_t point = 0; point < usp_count_trait_points(net->trait); point++) {
    net->blanks[point] = log(usp_trait_weight(net->trait, point));
    for (size_t k = 0; k < net->trait.n_skills; k++)
      net->blanks[point] -= log1p(exp(usp_skill_logit(net->trait, point, k)));
  }
}

/* With no answers and no skills. */
USP_LOCAL usp_walker usp_walker_on(const usp_network *net, void *work) {
  const usp_walker w = {net, (usp_step_state *)work, 0, 0};
  memset(work, 0, net->n_steps * sizeof *w.steps);
  return w;
}

USP_LOCAL void usp_tell_walker(const usp_walker *w, size_t item, size_t category) {
  const size_t first = w->net->first_step[item];
  for (size_t i = first; i < w->net->first_step[item + 1] && i - first <= category; i++)
    w->steps[i].counts[category > i - first]++;
}

USP_LOCAL void usp_set_skill(usp_walker *w, size_t k, bool mastered) {
  if ((w->profile >> k & 1) == mastered) return;
  w->profile ^= (uint32_t)1 << k;
  for (size_t e = w->net->first_edge[k]; e < w->net->first_edge[k + 1]; e++)
    w->steps[w->net->edges[e].step].combination ^= w->net->edges[e].bit;
}

USP_LOCAL void usp_set_profile(usp_walker *w, uint32_t profile) {
  for (size_t k = 0; k < w->net->trait.n_skills; k++) usp_set_skill(w, k, profile >> k & 1);
}

static inline double usp_step_loglik(const usp_walker *w, size_t step, size_t combination) {
  const double *logs = w->net->logs + 2 * (w->net->first_combination[step] + combination);
  return w->steps[step].counts[0] * logs[0] + w->steps[step].counts[1] * logs[1];
}

USP_LOCAL double usp_walker_loglik(const usp_walker *w) {
  double sum = 0;
  for (size_t i = 0; i < w->net->n_steps; i++)
    sum += usp_step_loglik(w, i, w->steps[i].combination);
  return sum;
}

/* The log odds of skill k, given the answers, the point and the other skills. */
USP_LOCAL double usp_skill_odds(const usp_walker *w, size_t k) {
  double odds = usp_skill_logit(w->net->trait, w->point, k);
  for (size_t e = w->net->first_edge[k]; e < w->net->first_edge[k + 1]; e++) {
    const usp_edge edge = w->net->edges[e];
    const uint32_t now = w->steps[edge.step].combination;
    odds += usp_step_loglik(w, edge.step, now | edge.bit) -
            usp_step_loglik(w, edge.step, now & ~edge.bit);
  }
  return usp_clamp(odds, -700, 700);
}

/* Draws the point given the profile, and returns the log of the profile's proportion. */
USP_LOCAL double usp_draw_point(usp_walker *w, usp_rng *rng) {
  const usp_trait t = w->net->trait;
  const size_t n = usp_count_trait_points(t);
  double weights[USP_TRAIT_POINTS] = {0}, level = 0, slope = 0, top = -1e300;
  for (size_t k = 0; k < t.n_skills; k++) {
    level += w->profile >> k & 1 ? t.intercepts[k] : 0;
    slope += w->profile >> k & 1 && t.loadings ? t.loadings[k] : 0;
  }
  for (size_t i = 0; i < n; i++)
    top = usp_most(top, weights[i] = w->net->blanks[i] + slope * usp_trait_value(t, i));
  for (size_t i = 0; i < n; i++) weights[i] = weights[i] > top - 20 ? exp(weights[i] - top) : 0;
  const double total = usp_sum(weights, n);
  w->point = usp_pick(rng, weights, n, total);
  return level + top + log(total);
}

/* Draws each skill in turn, and adds the chance that it had to `mastery` unless that is NULL. */
USP_LOCAL void usp_draw_skills(usp_walker *w, usp_rng *rng, double *mastery) {
  for (size_t k = 0; k < w->net->trait.n_skills; k++) {
    const double chance = usp_logistic(usp_skill_odds(w, k));
    usp_set_skill(w, k, usp_uniform(rng) < chance);
    if (mastery) mastery[k] += chance;
  }
}

USP_LOCAL void usp_walk(usp_walker *w, usp_rng *rng, size_t n_sweeps, double *mastery) {
  for (size_t i = 0; i < n_sweeps; i++) {
    usp_draw_point(w, rng);
    usp_draw_skills(w, rng, mastery);
  }
}

/* Begins at a point from the population. With no answers, the profile is then an exact draw. */
USP_LOCAL void usp_begin_walk(usp_walker *w, usp_rng *rng) {
  double weights[USP_TRAIT_POINTS];
  const size_t n = usp_count_trait_points(w->net->trait);
  for (size_t i = 0; i < n; i++) weights[i] = usp_trait_weight(w->net->trait, i);
  w->point = usp_pick(rng, weights, n, 1);
  usp_draw_skills(w, rng, NULL);
}
