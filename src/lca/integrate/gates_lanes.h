/* The gates' kernel, with patterns across the lanes. */
#pragma once
#include "../../fit/mixture_lanes.h"
#include "gates.h"

#define USP_V_GATE_VECTORS (USP_GATE_PATTERNS / USP_V_DOUBLE_LANES)

/* out = x y, or with `add` out += x y. */
USP_V_INLINE void usp_v_multiply_patterns(double *out, double *x, double *y, bool add) {
  USP_EACH(v, USP_V_GATE_VECTORS) {
    const usp_v_double product = usp_v_doubles(x)[v] * usp_v_doubles(y)[v];
    usp_v_doubles(out)[v] = add ? usp_v_doubles(out)[v] + product : product;
  }
}

/* out += a x */
USP_V_INLINE void usp_v_add_patterns(double *out, double a, double *x) {
  USP_EACH(v, USP_V_GATE_VECTORS) {
    usp_v_doubles(out)[v] = usp_v_fma_doubles(usp_v_doubles(x)[v], a, usp_v_doubles(out)[v]);
  }
}

/* Lists a half's products, clears its masses, and returns how many states it has. */
USP_V_INLINE size_t usp_v_list_half(size_t n_gates, size_t half, usp_gated_patterns *p) {
  usp_by_pattern *products = p->products[half];
  size_t n = 1;
  for (size_t i = 0; i < USP_GATE_PATTERNS; i++) products[0][i] = 1;
  for (size_t g = half; g < n_gates; g += 2, n *= 2)
    for (size_t state = 0; state < n; state++) {
      usp_v_multiply_patterns(products[n + state], products[state], p->levels[g][1], false);
      usp_v_multiply_patterns(products[state], products[state], p->levels[g][0], false);
    }
  memset(p->masses[half], 0, n * sizeof **p->masses);
  return n;
}

/* The reverse: adds up the masses of a half's n states by each gate's level. */
USP_V_INLINE void usp_v_fold_half(size_t n_gates, size_t half, size_t n, usp_gated_patterns *p) {
  usp_by_pattern *masses = p->masses[half];
  for (size_t state = 0; state < n; state++)
    usp_v_multiply_patterns(masses[state], masses[state], p->products[half][state], false);
  for (size_t g = n_gates; g-- > 0;) {
    if (g % 2 != half) continue;
    memset(p->levels[g], 0, sizeof p->levels[g]);
    n /= 2;
    for (size_t state = 0; state < n; state++) {
      usp_v_add_patterns(p->levels[g][0], 1, masses[state]);
      usp_v_add_patterns(p->levels[g][1], 1, masses[n + state]);
      usp_v_add_patterns(masses[state], 1, masses[n + state]);
    }
  }
}

USP_V_KERNEL void usp_v_weigh_gates(const usp_gates *gates, size_t n_nodes, const double *prior,
                                    usp_gated_patterns *p, usp_by_pattern *nodes) {
  const uint8_t *states = gates->states;
  size_t n_states[2];
  for (size_t half = 0; half < 2; half++) n_states[half] = usp_v_list_half(gates->n, half, p);
  for (size_t q = 0; q < n_nodes; q++) {
    const size_t one = states[2 * q], two = states[2 * q + 1];
    const double chance = prior[q];
    usp_v_add_patterns(p->masses[0][one], chance, p->products[1][two]);
    usp_v_add_patterns(p->masses[1][two], chance, p->products[0][one]);
  }
  for (size_t half = 0; half < 2; half++) usp_v_fold_half(gates->n, half, n_states[half], p);
  for (size_t i = 0; i < USP_GATE_PATTERNS; i++)
    p->weights[i] /= p->likelihoods[i] = p->masses[0][0][i];
  for (size_t level = 0; level < 2 * gates->n; level++) {
    double *own = p->levels[level / 2][level % 2];
    usp_v_multiply_patterns(own, own, p->weights, false);
  }
  for (size_t state = 0; state < n_states[1]; state++)
    usp_v_multiply_patterns(p->products[1][state], p->products[1][state], p->weights, false);
  for (size_t q = 0; q < n_nodes; q++)
    usp_v_multiply_patterns(nodes[q], p->products[0][states[2 * q]],
                            p->products[1][states[2 * q + 1]], true);
}

USP_LOCAL const usp_gate_kernels usp_v_gate_kernels = {usp_v_weigh_gates};
