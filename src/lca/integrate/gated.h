/* The exact integrator for a model of gates.h. Its sums are the mixture's head, the nodes' weights,
   and then a count for each of the items' parameters. The mixture has no bundles, so a pattern's
   rows are twice an item plus its answer. */
#pragma once
#include "counts.h"

#define USP_GATE_SCALE 1e-100

/* A product of chances, which is `rest` times USP_GATE_SCALE to the power `n_scales`. */
typedef struct usp_long_product {
  double rest;
  int n_scales;
} usp_long_product;

static inline void usp_lengthen(usp_long_product *p, double chance) {
  p->rest *= chance;
  if (p->rest < USP_GATE_SCALE) p->rest /= USP_GATE_SCALE, p->n_scales++;
}

USP_LOCAL size_t usp_gated_prepare(void *context, const double *beta, size_t iteration) {
  usp_counter *c = (usp_counter *)context;
  const usp_lca_items *items = &c->classes->items;
  const usp_gates *gates = &c->gates;
  usp_list_waking(c, beta, iteration);
  const size_t n_live = *c->mixture.n_nodes;
  memset(gates->states, 0, 2 * n_live);
  for (size_t j = 0, g = 0; g < gates->n; j++) {
    if (gates->of_item[j] != g) continue;
    for (size_t q = 0; q < n_live; q++)
      gates->states[2 * q + g % 2] |= (uint8_t)(usp_level_of(items, j, c->live[q]) << g / 2);
    g++;
  }
  return USP_MIXTURE_HEAD + n_live + items->n_parameters;
}

/* Sets each gate's two numbers in place i, with the greater at 1. Returns what was taken out. */
USP_LOCAL usp_long_product usp_weigh_gates(const usp_counter *c, const double *beta, size_t pattern,
                                           size_t i, usp_gated_patterns *p) {
  const usp_mixture *m = &c->mixture;
  usp_long_product numbers[USP_MOST_GATES][2], taken = {1, 0};
  for (size_t g = 0; g < c->gates.n; g++) numbers[g][0] = numbers[g][1] = taken;
  for (size_t r = m->starts[pattern]; r < m->starts[pattern + 1]; r++) {
    const size_t j = m->rows[r] / 2;
    usp_lengthen(numbers[c->gates.of_item[j]], beta[2 * j + m->rows[r]]);
    usp_lengthen(numbers[c->gates.of_item[j]] + 1, beta[2 * j + m->rows[r] + 2]);
  }
  for (size_t g = 0; g < c->gates.n; g++) {
    const usp_long_product *pair = numbers[g];
    const int behind = pair[1].n_scales - pair[0].n_scales;
    const double lower = pair[0].rest * (behind < 0 ? pow(USP_GATE_SCALE, -behind) : 1);
    const double upper = pair[1].rest * (behind > 0 ? pow(USP_GATE_SCALE, behind) : 1);
    const double greater = usp_most(lower, upper), inverse = 1 / greater;
    p->levels[g][0][i] = usp_most(lower * inverse, USP_GATE_FLOOR);
    p->levels[g][1][i] = usp_most(upper * inverse, USP_GATE_FLOOR);
    taken.n_scales += pair[behind < 0].n_scales;
    usp_lengthen(&taken, greater);
  }
  return taken;
}

/* Adds the patterns from `first`, as far as `end`. The last is repeated, with no weight. */
USP_LOCAL void usp_count_some_gated(const usp_visit *visit, size_t first, size_t end,
                                    usp_by_pattern *nodes, double *sums) {
  const usp_counter *c = (const usp_counter *)visit->context;
  const usp_mixture *m = &c->mixture;
  usp_gated_patterns *p = (usp_gated_patterns *)visit->scratch;
  usp_long_product taken[USP_GATE_PATTERNS];
  double *counts = sums + USP_MIXTURE_HEAD + *m->n_nodes;
  for (size_t i = 0; i < USP_GATE_PATTERNS; i++) {
    taken[i] = usp_weigh_gates(c, visit->beta, usp_min(first + i, end - 1), i, p);
    p->weights[i] = first + i < end ? m->data->weights[first + i] : 0;
  }
  c->gate_kernels->weigh(&c->gates, *m->n_nodes, m->prior, p, nodes);
  for (size_t i = 0; i < usp_min(end - first, USP_GATE_PATTERNS); i++) {
    sums[0] += m->data->weights[first + i] * (log(p->likelihoods[i]) + log(taken[i].rest) +
                                              taken[i].n_scales * log(USP_GATE_SCALE));
    for (size_t r = m->starts[first + i]; r < m->starts[first + i + 1]; r++) {
      const size_t j = m->rows[r] / 2, g = c->gates.of_item[j];
      counts[2 * j + m->rows[r]] += p->levels[g][0][i];
      counts[2 * j + m->rows[r] + 2] += p->levels[g][1][i];
    }
  }
}

USP_LOCAL void usp_count_gated(const usp_visit *visit, double *sums) {
  const usp_mixture *m = &((const usp_counter *)visit->context)->mixture;
  const size_t end = usp_unit_end(m->data, visit->unit);
  usp_by_pattern *nodes = (usp_by_pattern *)(void *)((usp_gated_patterns *)visit->scratch + 1);
  memset(nodes, 0, *m->n_nodes * sizeof *nodes);
  for (size_t p = visit->unit * USP_PATTERNS_PER_UNIT; p < end; p += USP_GATE_PATTERNS)
    usp_count_some_gated(visit, p, end, nodes, sums);
  for (size_t q = 0; q < *m->n_nodes; q++)
    sums[USP_MIXTURE_HEAD + q] += m->prior[q] * usp_sum(nodes[q], USP_GATE_PATTERNS);
}

USP_LOCAL void usp_gated_collect(void *context, const double *beta, double *sums, double *gradient,
                                 double *metric) {
  const usp_counter *c = (const usp_counter *)context;
  usp_zero(gradient, c->classes->table.n);
  usp_copy(gradient, sums + USP_MIXTURE_HEAD + *c->mixture.n_nodes, c->classes->items.n_parameters);
  usp_finish_counts(c, beta, sums, gradient, metric);
}

USP_LOCAL const usp_class_integrator usp_gated_class_integrator = {
    true, 1, 1e300, usp_gated_prepare, usp_count_gated, usp_gated_collect};
