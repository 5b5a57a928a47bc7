/* Adaptive Gauss-Hermite quadrature for a small block (Liu and Pierce, 1994): a product rule about
   the mode, along the axes of Laplace's approximation. */
#pragma once
#include "laplace.h"

#define USP_MOST_QUADRATURE 3 /* continuous variables */
#define USP_RULE_LEVELS 6
#define USP_MOST_ORDER 101

typedef struct usp_hermite {
  size_t order;
  double nodes[USP_MOST_ORDER];
  double log_weights[USP_MOST_ORDER]; /* over the normal density's kernel */
} usp_hermite;

/* The orthonormal polynomial of that order, and the one before it. */
USP_COLD double usp_hermite_at(size_t order, double z, double *before) {
  double p = 1;
  *before = 0;
  for (size_t k = 0; k < order; k++) {
    const double next = (z * p - sqrt((double)k) * *before) / sqrt((double)k + 1);
    *before = p;
    p = next;
  }
  return p;
}

/* Each level has more nodes. The orders are odd, and their roots over 0.3 apart. */
USP_COLD void usp_choose_hermite(usp_hermite *rule, size_t n_dimensions, size_t level) {
  static const uint8_t orders[USP_MOST_QUADRATURE][USP_RULE_LEVELS] = {
      {5, 9, 17, 31, 57, USP_MOST_ORDER}, {3, 5, 9, 15, 25, 41}, {3, 5, 7, 11, 15, 21}};
  const size_t n = rule->order = orders[n_dimensions - 1][level];
  double before, z = 0;
  for (size_t i = n / 2; i < n; i++) {
    const bool was_positive = usp_hermite_at(n, z + 0.05, &before) > 0;
    while (i > n / 2 && (usp_hermite_at(n, z += 0.1, &before) > 0) == was_positive) {}
    for (int step = 0; step < 8; step++) {
      const double p = usp_hermite_at(n, z, &before);
      z -= p / (sqrt((double)n) * before);
    }
    rule->nodes[i] = z;
    rule->nodes[n - 1 - i] = -z;
    rule->log_weights[i] = rule->log_weights[n - 1 - i] =
        z * z / 2 - log((double)n * before * before);
  }
}

USP_LOCAL size_t usp_count_nodes(const usp_hermite *rule, size_t n_dimensions) {
  size_t n = 1;
  while (n_dimensions-- > 0) n *= rule->order;
  return n;
}

/* Puts the node in `trial`, and returns the log of its share of the integral, up to the volume. */
USP_LOCAL double usp_weigh_node(const usp_laplace *w, const usp_hermite *rule, size_t node) {
  double log_weight = 0;
  for (size_t j = 0; j < w->n; j++) {
    w->trial[j] = 0;
    if (w->root.columns[j].n_values) continue;
    w->trial[j] = rule->nodes[node % rule->order];
    log_weight += rule->log_weights[node % rule->order];
    node /= rule->order;
  }
  usp_sparse_backward(&w->root, w->trial);
  for (size_t j = 0; j < w->n; j++) w->trial[j] += w->x[j] + w->step[j];
  const double value = usp_block_density(&w->of, w->trial);
  return usp_is_sound(value) ? log_weight + value - w->value : USP_IMPOSSIBLE;
}

/* After usp_laplace_integral. */
USP_LOCAL double usp_quadrature_integral(const usp_laplace *w, const usp_hermite *rule) {
  double sum = exp(usp_weigh_node(w, rule, 0));
  for (size_t node = usp_count_nodes(rule, w->of.block->n_continuous); node-- > 1;)
    sum += exp(usp_weigh_node(w, rule, node));
  return w->value + w->log_volume + log(sum);
}
