/* The exact integrator for a model of gates.h. Its sums are the mixture's head, the nodes' weights,
   and then a count for each of the items' parameters. The mixture has no bundles, so a pattern's
   rows are twice an item plus its answer. */
#pragma once
#include "counts.h"

USP_LOCAL size_t usp_gated_stride(const usp_counter *c) {
  return usp_round_up(*c->mixture.n_nodes, USP_GATE_NODES);
}

USP_LOCAL size_t usp_gated_prepare(void *context, const double *beta, size_t iteration) {
  usp_counter *c = (usp_counter *)context;
  const usp_lca_items *items = &c->classes->items;
  const usp_gates *gates = &c->gates;
  usp_list_waking(c, beta, iteration);
  const size_t stride = usp_gated_stride(c), n_live = *c->mixture.n_nodes;
  usp_zero(c->mixture.prior + n_live, stride - n_live);
  for (size_t i = 0; i < items->n_parameters; i++) gates->logs[i] = log(beta[i]);
  for (size_t j = 0, g = 0; g < gates->n; j++) {
    if (gates->of_item[j] != g) continue;
    for (size_t q = 0; q < stride; q++)
      gates->open[g * stride + q] = q < n_live && usp_level_of(items, j, c->live[q]) ? -1 : 0;
    g++;
  }
  return USP_MIXTURE_HEAD + stride + items->n_parameters;
}

/* Sets each gate's two numbers, with the greater at 1, and returns the log of what was taken out.
 */
USP_LOCAL double usp_weigh_gates(const usp_counter *c, size_t pattern, double *numbers) {
  const usp_mixture *m = &c->mixture;
  double scale = 0;
  usp_zero(numbers, 2 * c->gates.n);
  for (size_t r = m->starts[pattern]; r < m->starts[pattern + 1]; r++) {
    const size_t j = m->rows[r] / 2, g = c->gates.of_item[j];
    numbers[2 * g] += c->gates.logs[2 * j + m->rows[r]];
    numbers[2 * g + 1] += c->gates.logs[2 * j + m->rows[r] + 2];
  }
  for (double *pair = numbers; pair < numbers + 2 * c->gates.n; pair += 2) {
    const bool upper = pair[1] > pair[0];
    scale += pair[upper];
    pair[!upper] = usp_most(exp(pair[!upper] - pair[upper]), USP_GATE_FLOOR);
    pair[upper] = 1;
  }
  return scale;
}

USP_LOCAL void usp_count_gated(const usp_visit *visit, double *sums) {
  const usp_counter *c = (const usp_counter *)visit->context;
  const usp_mixture *m = &c->mixture;
  const usp_data *d = m->data;
  const size_t stride = usp_gated_stride(c);
  double numbers[2 * USP_MOST_GATES], uppers[USP_MOST_GATES], *joint = (double *)visit->scratch;
  double *counts = sums + USP_MIXTURE_HEAD + stride;
  for (size_t p = visit->unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(d, visit->unit); p++) {
    const double scale = usp_weigh_gates(c, p, numbers);
    const double total =
        c->gate_kernels->weigh(&c->gates, stride, c->mixture.prior, numbers, joint, uppers);
    const double weight = d->weights[p] / total;
    sums[0] += d->weights[p] * (scale + log(total));
    c->kernels->add_scaled(sums + USP_MIXTURE_HEAD, weight, joint, stride);
    for (size_t r = m->starts[p]; r < m->starts[p + 1]; r++) {
      const size_t j = m->rows[r] / 2;
      const double upper = uppers[c->gates.of_item[j]];
      counts[2 * j + m->rows[r]] += weight * usp_most(total - upper, 0);
      counts[2 * j + m->rows[r] + 2] += weight * upper;
    }
  }
}

USP_LOCAL void usp_gated_collect(void *context, const double *beta, double *sums, double *gradient,
                                 double *metric) {
  const usp_counter *c = (const usp_counter *)context;
  usp_zero(gradient, c->classes->table.n);
  usp_copy(gradient, sums + USP_MIXTURE_HEAD + usp_gated_stride(c), c->classes->items.n_parameters);
  usp_finish_counts(c, beta, sums, gradient, metric);
}

USP_LOCAL const usp_class_integrator usp_gated_class_integrator = {
    true, 1, 1e300, usp_gated_prepare, usp_count_gated, usp_gated_collect};
