/* A class model as a problem for the optimizer.

   The gradient of a distribution p with expected counts r out of n is taken as n p - r, and its
   metric as n. A full step is then EM's, and the projection under that metric is the exact
   constrained maximum. Both are linear in the counts, so a sampled gradient is unbiased. */
#pragma once
#include "state.h"

#define USP_DRAWS 8
#define USP_MIN_PROPORTION 1e-18
#define USP_MIN_LEVEL_WEIGHT 1e-12
#define USP_PRUNED_NODES 512 /* with more than this, the ones that have died out are skipped */

/* Holds a distribution's entries at or above `least`, and makes them add up to 1. */
USP_LOCAL void usp_normalise(double *p, size_t n, double least) {
  size_t largest = 0;
  for (size_t i = 0; i < n; i++) p[i] = usp_most(p[i], least);
  const double scale = 1 / usp_sum(p, n);
  for (size_t i = 0; i < n; i++) {
    p[i] = p[i] > least ? usp_most(p[i] * scale, least) : least;
    if (p[i] > p[largest]) largest = i;
  }
  p[largest] += 1 - usp_sum(p, n);
}

USP_LOCAL void usp_project_item(const usp_lca *f, const usp_lca_item *item, double *beta) {
  const double least = f->spec.min_probability, *weights = f->weights + item->first_level;
  double *p = beta + item->first, *x = f->successes;
  if (item->n_categories > 2) {
    for (size_t l = 0; l < item->n_levels; l++)
      usp_normalise(p + l * item->n_categories, item->n_categories, least);
    return;
  }
  for (size_t l = 0; l < item->n_levels; l++) x[l] = p[2 * l + 1] / (p[2 * l] + p[2 * l + 1]);
  if (usp_is_ordered(f) && item->n_levels) {
    if (f->spec.rule == USP_RESTRICTED)
      usp_project_restricted(x, weights, item->n_levels, item->mask);
    else usp_project_monotone(f->lattice, x, weights, item->n_levels);
  }
  for (size_t l = 0; l < item->n_levels; l++) {
    p[2 * l + 1] = usp_clamp(x[l], least, 1 - least);
    p[2 * l] = 1 - p[2 * l + 1];
  }
}

USP_LOCAL void usp_lca_project(const usp_lca *f, double *beta) {
  for (size_t j = 0; j < f->n_items; j++) usp_project_item(f, f->items + j, beta);
  usp_normalise(beta + f->n_of_items, f->at->n_nodes, USP_MIN_PROPORTION);
}

USP_LOCAL void usp_lca_update(void *context, double *beta, const double *gradient, double step) {
  const usp_lca *f = usp_lca_of(context);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_lca_item *item = f->items + j;
    for (size_t l = 0; l < item->n_levels; l++) {
      const size_t i = usp_level_index(item, l);
      usp_add_scaled(beta + i, -step / f->weights[item->first_level + l], gradient + i,
                     item->n_categories);
    }
  }
  usp_add_scaled(beta + f->n_of_items, -step / (1 + f->spec.prior / f->fit.data->weight),
                 gradient + f->n_of_items, f->at->n_nodes);
  usp_lca_project(f, beta);
}

/* EM climbs back from near 0 only geometrically, so no extrapolation may take a probability there
   in one go. */
USP_LOCAL void usp_lca_restrain(void *context, double *beta, const double *anchor) {
  const usp_lca *f = usp_lca_of(context);
  for (size_t i = 0; i < f->n_of_items + f->at->n_nodes; i++)
    beta[i] = usp_most(beta[i], anchor[i] / 5);
  usp_lca_project(f, beta);
}

/* Sets up the mixture at beta. */
USP_LOCAL size_t usp_lca_prepare(void *context, const double *beta, size_t iteration) {
  const usp_lca *f = usp_lca_of(context);
  const usp_mixture *m = &f->mixture;
  const double dead =
      f->at->n_nodes > USP_PRUNED_NODES ? 1e-8 / usp_most(f->fit.data->weight, 10) : 0;
  size_t n_live = 0;
  (void)iteration;
  for (size_t node = 0; node < f->at->n_nodes; node++) {
    if (beta[f->n_of_items + node] < dead) continue;
    m->prior[n_live] = beta[f->n_of_items + node];
    f->live[n_live++] = (uint32_t)node;
  }
  *m->n_nodes = n_live;
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t c = 0; c < f->items[j].n_categories && f->items[j].n_levels; c++) {
      double *chances = usp_mixture_cell(m, j, c);
      for (size_t q = 0; q < n_live; q++) chances[q] = beta[usp_node_index(f, j, f->live[q]) + c];
    }
  f->kernels->tabulate(m);
  return usp_mixture_sums(m, n_live);
}

USP_LOCAL void usp_lca_expect(const usp_visit *visit, double *sums) {
  const usp_lca *f = usp_lca_of(visit->context);
  f->kernels->expect(&f->mixture, visit->unit, sums, (double *)visit->scratch);
}

/* The paper's stochastic step: classes drawn exactly from each person's posterior. With one draw
   each, a class of a dozen persons soon wanders to 0, which it never leaves. */
USP_LOCAL void usp_lca_sample(const usp_visit *visit, double *sums) {
  const usp_lca *f = usp_lca_of(visit->context);
  const usp_mixture *m = &f->mixture;
  const size_t stride = usp_mixture_stride(m);
  double *posterior = (double *)visit->scratch, *counts = sums + USP_MIXTURE_HEAD;
  for (size_t p = visit->unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(m->data, visit->unit);
       p++) {
    const size_t n_draws = (size_t)usp_clamp(USP_DRAWS * m->data->weights[p] + 0.5, 1, 1000);
    const double share = m->data->weights[p] / (double)n_draws;
    f->kernels->posterior(m, p, posterior);
    for (size_t draw = 0; draw < n_draws; draw++) {
      const size_t q = usp_pick(visit->rng, posterior, *m->n_nodes, 1);
      counts[q] += share;
      for (size_t r = m->starts[p]; r < m->starts[p + 1]; r++)
        counts[(m->rows[r] + 1) * stride + q] += share;
    }
  }
}

/* Turns one distribution's counts into its gradient in place, and fills in the metric. *weight
   follows the counts' total: at once if they are exact, and smoothly if they are sampled. */
USP_LOCAL void usp_finish_distribution(const usp_lca *f, const double *p, size_t n, double prior,
                                       double *counts, double *metric, double *weight) {
  const double scale = 1 / f->fit.data->weight,
               total = (usp_sum(counts, n) + prior * (double)n) * scale;
  const bool exact = f->fit.estep == USP_ESTEP_EXACT;
  *weight = exact ? usp_most(total, USP_MIN_LEVEL_WEIGHT)
                  : usp_most(*weight + 0.2 * (total - *weight), usp_most(total / 2, scale));
  for (size_t c = 0; c < n; c++) {
    counts[c] = total * p[c] - (counts[c] + prior) * scale;
    metric[c] = *weight / (exact ? p[c] : p[c] + scale / *weight); /* noise is at least one count */
    /* A probability that has sunk too far and is climbing back moves too little to be seen. */
    if (exact && counts[c] < 0) metric[c] *= usp_most(0.1 * scale / (*weight * p[c]), 1);
  }
}

USP_LOCAL void usp_lca_collect(void *context, const double *beta, double *sums, double *gradient,
                               double *metric) {
  const usp_lca *f = usp_lca_of(context);
  const size_t n_live = *f->mixture.n_nodes, tail = f->n_of_items;
  double whole = 1;
  f->kernels->fold(&f->mixture, sums);
  usp_zero(gradient, f->fit.n_parameters);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_lca_item *item = f->items + j;
    for (size_t c = 0; c < item->n_categories && item->n_levels; c++) {
      const double *counts = usp_mixture_cell(&f->mixture, j, c);
      for (size_t q = 0; q < n_live; q++)
        gradient[usp_node_index(f, j, f->live[q]) + c] += counts[q];
    }
    for (size_t l = 0; l < item->n_levels; l++) {
      const size_t i = usp_level_index(item, l);
      usp_finish_distribution(f, beta + i, item->n_categories, usp_item_prior(f, item),
                              gradient + i, metric + i, f->weights + item->first_level + l);
    }
  }
  for (size_t q = 0; q < n_live; q++) gradient[tail + f->live[q]] = sums[USP_MIXTURE_HEAD + q];
  usp_finish_distribution(f, beta + tail, f->at->n_nodes, usp_node_prior(f), gradient + tail,
                          metric + tail, &whole);
}

USP_LOCAL double usp_lca_log_prior(const usp_lca *f, const double *beta) {
  double sum = 0;
  if (f->spec.prior == 0) return 0;
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t i = f->items[j].first; i < usp_level_index(f->items + j, f->items[j].n_levels); i++)
      sum += usp_item_prior(f, f->items + j) * log(beta[i]);
  for (size_t node = 0; node < f->at->n_nodes; node++)
    sum += usp_node_prior(f) * log(beta[f->n_of_items + node]);
  return sum;
}

USP_LOCAL double usp_lca_objective(void *context, const double *beta, const double *sums) {
  const usp_lca *f = usp_lca_of(context);
  return -(sums[0] + usp_lca_log_prior(f, beta)) / f->fit.data->weight;
}

USP_LOCAL void usp_lca_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  const usp_lca *f = usp_lca_of(fit);
  const bool exact = fit->estep == USP_ESTEP_EXACT;
  problem->prepare = usp_lca_prepare;
  problem->gradient = exact ? usp_lca_expect : usp_lca_sample;
  problem->collect = usp_lca_collect;
  problem->update = usp_lca_update;
  problem->restrain = usp_lca_restrain;
  problem->objective = exact ? usp_lca_objective : NULL;
  problem->n_units = usp_pattern_units(fit->data);
  problem->unit_cost =
      usp_mixture_unit_cost(&f->mixture, f->at ? f->at->n_nodes : 1) * (exact ? 1 : 3);
  problem->n_sums = usp_mixture_sums(&f->mixture, f->n_classes);
  problem->scratch_size = usp_mixture_scratch(&f->mixture);
  /* A full step on sampled counts can reach a probability of 0, and never leave it. */
  if (!exact) options->step_scale = usp_least(options->step_scale, 0.5);
}
