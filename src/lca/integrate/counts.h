/* A class model as a problem for the optimizer. An integrator only has to count: to add each
   person's posterior, or draws from it, to the mixture's sums. */
#pragma once
#include "../../api/fit.h"
#include "../../api/optimizer.h"
#include "../../fit/mixture.h"
#include "../estimate/sleep.h"
#include "../estimate/step.h"
#include "gates.h"

/* With more nodes than this, those whose expected count is under the second are skipped. */
#define USP_PRUNED_NODES 512
#define USP_DEAD_COUNT 1e-8

/* The problem's context. */
typedef struct usp_counter {
  const usp_classes *classes;
  usp_class_stepper *stepper;
  const usp_mixture_kernels *kernels;
  usp_mixture mixture;
  const usp_gate_kernels *gate_kernels;
  usp_gates gates;
  usp_sleep sleep;
  uint32_t *live; /* the nodes in the mixture now */
} usp_counter;

typedef struct usp_class_integrator {
  bool exact;
  size_t cost;      /* of a unit, as a multiple of the exact one's */
  double most_step; /* the longest that its counts can bear */
  /* The problem's prepare, gradient and collect. */
  size_t (*prepare)(void *context, const double *beta, size_t iteration);
  void (*count)(const usp_visit *visit, double *sums);
  void (*collect)(void *context, const double *beta, double *sums, double *gradient,
                  double *metric);
} usp_class_integrator;

USP_COLD void usp_counter_layout(usp_counter *c, usp_arena *arena) {
  usp_mixture_layout(&c->mixture, arena);
  usp_gates_layout(&c->gates, arena, &c->classes->items);
  usp_sleep_layout(&c->sleep, arena, c->classes->items.n_classes);
  c->live = USP_KEEP(arena, uint32_t, c->classes->items.n_classes);
}

/* With a background the mixture's sums are followed by each group's counts by node; and with
   covariates by the counts expected of them, and the pulls on the coefficients. */
USP_LOCAL size_t usp_count_background_sums(const usp_classes *s) {
  const size_t n = usp_has_background(s->data) ? usp_n_groups(s) * s->items.n_classes : 0;
  return usp_count_covariates(s) ? 2 * n + usp_count_coefficients(&s->regression) : n;
}

/* A thread's scratch, for one pattern at a time. */
typedef struct usp_pattern_work {
  double *posterior; /* over the live nodes, as is the prior */
  double *prior;
  double *tilted; /* over all nodes */
  double *x;      /* as in usp_pattern_proportions */
} usp_pattern_work;

USP_LOCAL usp_pattern_work usp_pattern_work_layout(const usp_counter *c, usp_arena *arena) {
  const usp_class_regression *r = &c->classes->regression;
  const size_t n = usp_has_background(c->classes->data) ? c->mixture.capacity : 0;
  usp_pattern_work w;
  w.posterior = (double *)usp_reserve(arena, usp_mixture_scratch(&c->mixture), 1);
  w.prior = USP_RESERVE(arena, double, n);
  w.tilted = USP_RESERVE(arena, double, n);
  w.x = USP_RESERVE(arena, double, n ? r->whitener.n + r->n_features : 0);
  return w;
}

USP_LOCAL size_t usp_counter_scratch(const usp_counter *c) {
  usp_arena arena = usp_arena_on(NULL);
  usp_pattern_work_layout(c, &arena);
  return usp_max(arena.used, usp_gates_scratch(&c->gates, c->mixture.capacity));
}

/* Returns the pattern's prior over the live nodes. */
USP_LOCAL double *usp_find_prior(const usp_counter *c, const double *beta, size_t pattern,
                                 usp_pattern_work w) {
  const usp_mixture *m = &c->mixture;
  if (!usp_has_background(m->data)) return m->prior;
  const double *all = usp_pattern_proportions(c->classes, beta, pattern, w.x, w.tilted);
  for (size_t q = 0; q < usp_mixture_stride(m); q++)
    w.prior[q] = q < *m->n_nodes ? usp_most(all[c->live[q]], USP_MIN_PROPORTION) : 0;
  return w.prior;
}

/* Finds the pattern's posterior, and returns its log-likelihood. */
USP_LOCAL double usp_find_posterior(const usp_counter *c, const double *beta, size_t pattern,
                                    usp_pattern_work w) {
  usp_mixture own = c->mixture;
  own.prior = usp_find_prior(c, beta, pattern, w);
  return c->kernels->posterior(&own, pattern, w.posterior);
}

/* Adds the pattern to the sums, with w.posterior as its shares of the nodes. */
USP_LOCAL void usp_count_pattern(const usp_counter *c, size_t pattern, usp_pattern_work w,
                                 double *sums) {
  const usp_classes *s = c->classes;
  const usp_mixture *m = &c->mixture;
  const usp_class_regression *r = &s->regression;
  const size_t n = s->nodes.n, stride = usp_mixture_stride(m), n_all = usp_n_groups(s) * n;
  const double weight = m->data->weights[pattern];
  c->kernels->count(sums + USP_MIXTURE_HEAD + stride, w.posterior, weight, stride,
                    m->rows + m->starts[pattern], m->starts[pattern + 1] - m->starts[pattern]);
  usp_add_scaled(sums + USP_MIXTURE_HEAD, weight, w.posterior, stride);
  if (!usp_has_background(m->data)) return;
  double *all = sums + usp_mixture_sums(m, *m->n_nodes);
  double *counts = all + usp_pattern_group(m->data, pattern) * n;
  for (size_t q = 0; q < *m->n_nodes; q++) counts[c->live[q]] += weight * w.posterior[q];
  if (r->whitener.n == 0) return;
  usp_add_scaled(counts + n_all, weight, w.tilted, n);
  for (size_t q = 0; q < *m->n_nodes; q++) w.tilted[c->live[q]] -= w.posterior[q];
  for (size_t f = 0; f < r->n_features; f++)
    c->kernels->algebra->add_scaled(all + 2 * n_all + f * r->whitener.n,
                                    -weight * usp_feature_sum(r, w.tilted, n, f), w.x,
                                    r->whitener.n);
}

/* Lists the nodes that have at least the given proportion in some group. */
USP_LOCAL void usp_list_live(usp_counter *c, const double *beta, double least) {
  const usp_classes *s = c->classes;
  usp_mixture *m = &c->mixture;
  size_t n_live = 0;
  for (size_t node = 0; node < s->nodes.n; node++) {
    double most = 0;
    for (size_t g = 0; g < usp_n_groups(s); g++)
      most = usp_most(most, usp_group_proportions(s, beta, g)[node]);
    if (most < least || usp_is_fixed(&s->table, s->population.first + node)) continue;
    m->prior[n_live] = most;
    c->live[n_live++] = (uint32_t)node;
  }
  *m->n_nodes = n_live;
}

/* Sets up the mixture on those nodes, and returns how many sums a pass has. */
USP_LOCAL size_t usp_open_mixture(usp_counter *c, const double *beta) {
  const usp_classes *s = c->classes;
  usp_mixture *m = &c->mixture;
  const size_t n_live = *m->n_nodes;
  for (size_t j = 0; j < s->items.n_sources; j++)
    for (size_t y = 0; y < s->data->n_categories[j] && usp_count_steps(&s->items, j); y++) {
      double *chances = usp_mixture_cell(m, j, y);
      for (size_t q = 0; q < n_live; q++)
        chances[q] = usp_category_chance(&s->items, beta, j, y, c->live[q]);
    }
  c->kernels->tabulate(m);
  return usp_mixture_sums(m, n_live) + usp_count_background_sums(s);
}

/* The proportion under which a node is as good as empty. */
USP_LOCAL double usp_dead_proportion(const usp_counter *c) {
  const usp_classes *s = c->classes;
  if (c->sleep.allowed) return USP_ASLEEP;
  if (s->nodes.n <= USP_PRUNED_NODES || usp_count_covariates(s)) return 0;
  return USP_DEAD_COUNT / usp_most(s->data->weight, 10);
}

USP_LOCAL void usp_list_waking(usp_counter *c, const double *beta, size_t iteration) {
  const bool census = c->sleep.allowed && usp_is_census(iteration);
  usp_list_live(c, beta, census ? 0 : usp_dead_proportion(c));
  if (c->sleep.allowed) *c->sleep.in_census = census || *c->mixture.n_nodes == c->classes->nodes.n;
}

USP_LOCAL size_t usp_counter_prepare(void *context, const double *beta, size_t iteration) {
  usp_list_waking((usp_counter *)context, beta, iteration);
  return usp_open_mixture((usp_counter *)context, beta);
}

/* For a pass after the last run. */
USP_LOCAL size_t usp_reopen_mixture(usp_counter *c, const double *beta) {
  usp_list_live(c, beta, usp_dead_proportion(c));
  return usp_open_mixture(c, beta);
}

/* Adds each answer's folded counts to those of the parameters that give it. */
USP_LOCAL void usp_gather_counts(const usp_counter *c, double *counts) {
  const usp_lca_items *items = &c->classes->items;
  for (size_t j = 0; j < items->n; j++) {
    const usp_lca_item *item = items->of + j;
    for (size_t y = item->step; y < c->mixture.data->n_categories[item->source]; y++) {
      const double *cell = usp_mixture_cell(&c->mixture, item->source, y);
      double *own = counts + usp_step_answer(item, y);
      for (size_t q = 0; q < *c->mixture.n_nodes; q++)
        own[usp_node_index(items, j, c->live[q])] += cell[q];
    }
  }
}

/* Once the items' counts are in the gradient's place. */
USP_LOCAL void usp_finish_counts(const usp_counter *c, const double *beta, double *sums,
                                 double *gradient, double *metric) {
  const usp_classes *s = c->classes;
  const size_t n_live = *c->mixture.n_nodes, n = s->nodes.n, first = s->population.first;
  double *all = sums + (usp_has_background(s->data) ? usp_mixture_sums(&c->mixture, n_live) : 0);
  double *expected = usp_count_covariates(s) ? all + usp_n_groups(s) * n : NULL;
  for (size_t q = 0; q < n_live; q++) gradient[first + c->live[q]] = sums[USP_MIXTURE_HEAD + q];
  for (size_t g = 0; g < usp_n_groups(s) && usp_has_background(s->data); g++)
    usp_copy(gradient + usp_group_membership(s, g).first, all + g * n, n);
  if (expected)
    usp_copy(gradient + s->regression.first, expected + usp_n_groups(s) * n,
             usp_count_coefficients(&s->regression));
  for (size_t q = 0; q < n && c->sleep.allowed; q++)
    c->sleep.growth[q] = gradient[first + q] / (s->data->weight * beta[first + q]);
  usp_finish_class_gradient(c->stepper, s, beta, expected, gradient, metric);
}

USP_LOCAL void usp_counter_collect(void *context, const double *beta, double *sums,
                                   double *gradient, double *metric) {
  const usp_counter *c = (const usp_counter *)context;
  c->kernels->fold(&c->mixture, sums);
  usp_zero(gradient, c->classes->table.n);
  usp_gather_counts(c, gradient);
  usp_finish_counts(c, beta, sums, gradient, metric);
}

USP_LOCAL void usp_counter_update(void *context, double *beta, const double *gradient,
                                  double step) {
  const usp_counter *c = (const usp_counter *)context;
  usp_step_classes(c->stepper, c->classes, beta, gradient, step);
}

USP_LOCAL void usp_counter_restrain(void *context, double *beta, const double *incumbent) {
  const usp_counter *c = (const usp_counter *)context;
  usp_restrain_classes(c->stepper, c->classes, beta, incumbent);
  if (c->sleep.allowed) usp_sleep_and_wake(&c->sleep, c->classes, beta, incumbent);
}

USP_LOCAL double usp_counter_objective(void *context, const double *beta, const double *sums) {
  const usp_counter *c = (const usp_counter *)context;
  const double log_prior =
      c->classes->population.prior > 0 ? usp_log_dirichlet(&c->classes->table, beta) : 0;
  return -(sums[0] + log_prior) / c->mixture.data->weight;
}

/* Of a unit. */
USP_LOCAL size_t usp_counter_cost(const usp_counter *c) {
  const usp_classes *s = c->classes;
  const size_t n = usp_count_covariates(s);
  const size_t tilt = n ? 12 * s->nodes.n + usp_count_coefficients(&s->regression) + n * n / 4 : 0;
  return usp_mixture_unit_cost(&c->mixture, s->nodes.n) + USP_PATTERNS_PER_UNIT * tilt;
}

USP_LOCAL void usp_counter_pose(usp_counter *c, const usp_class_integrator *integrator,
                                usp_problem *problem, usp_options *options) {
  problem->context = c;
  problem->prepare = integrator->prepare;
  problem->gradient = integrator->count;
  problem->collect = integrator->collect;
  problem->update = usp_counter_update;
  problem->restrain = usp_counter_restrain;
  problem->objective = integrator->exact ? usp_counter_objective : NULL;
  problem->n_units = usp_pattern_units(c->mixture.data);
  problem->unit_cost = usp_counter_cost(c) * integrator->cost;
  problem->n_sums = usp_mixture_sums(&c->mixture, c->classes->items.n_classes) +
                    usp_count_background_sums(c->classes);
  problem->scratch_size = usp_counter_scratch(c);
  if (c->stepper->counting.in_full) options->inner_steps = 1;
  else options->step_scale = usp_least(options->step_scale, integrator->most_step);
}
