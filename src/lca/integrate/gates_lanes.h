/* The gates' kernel, with nodes across the lanes. */
#pragma once
#include "../../fit/mixture_lanes.h"
#include "gates.h"

USP_V_KERNEL double usp_v_weigh_gates(const usp_gates *gates, size_t stride, double *prior,
                                      const double *numbers, double *joint, double *uppers) {
  const size_t n = stride / USP_V_DOUBLE_LANES, n_gates = gates->n;
  const usp_v_long *open = (const usp_v_long *)(const void *)gates->open;
  const usp_v_double zero = usp_v_splat_double(0);
  usp_v_double *joints = usp_v_doubles(joint), total = zero;
  usp_v_long lower[USP_MOST_GATES], change[USP_MOST_GATES];
  for (size_t g = 0; g < n_gates; g++) {
    lower[g] = usp_v_long_bits(usp_v_splat_double(numbers[2 * g]));
    change[g] = lower[g] ^ usp_v_long_bits(usp_v_splat_double(numbers[2 * g + 1]));
  }
  for (size_t q = 0; q < n; q += 4) {
    usp_v_double products[4];
    USP_EACH(i, 4) {
      products[i] = usp_v_doubles(prior)[q + i];
    }
    for (size_t g = 0; g < n_gates; g++)
      USP_EACH(i, 4) {
        products[i] *= usp_v_from_long_bits(lower[g] ^ (change[g] & open[g * n + q + i]));
      }
    USP_EACH(i, 4) {
      joints[q + i] = products[i];
    }
    total += (products[0] + products[1]) + (products[2] + products[3]);
  }
  for (size_t g = 0; g < n_gates; g++) {
    usp_v_double sums[4] = {zero, zero, zero, zero};
    for (size_t q = 0; q < n; q += 4)
      USP_EACH(i, 4) {
        sums[i] += usp_v_from_long_bits(usp_v_long_bits(joints[q + i]) & open[g * n + q + i]);
      }
    uppers[g] = usp_v_sum_doubles((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
  return usp_v_sum_doubles(total);
}

USP_LOCAL const usp_gate_kernels usp_v_gate_kernels = {usp_v_weigh_gates};
