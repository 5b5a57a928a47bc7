/* The product behind the starting values, and the table of a fit's kernels. */
#pragma once
#include "../../fit/mixture_lanes.h"
#include "grid_lanes.h"
#include "louis_lanes.h"
#include "sampler_lanes.h"
#include "scores_lanes.h"
#include "stein_lanes.h"

/* A number of the fit's item j for each lane, or of the lanes' own if `item` is a stack. */
USP_V_INLINE usp_v_float usp_v_of_items(const usp_bank *fitted, const usp_item *item, size_t j,
                                        const double *numbers) {
  float lanes[USP_V_LANES];
  if (!usp_v_is_stack(item)) return usp_v_splat((float)numbers[j]);
  for (size_t lane = 0; lane < USP_V_LANES; lane++)
    lanes[lane] = (float)numbers[item->stack[lane] - fitted->items];
  return usp_v_load(lanes);
}

USP_V_KERNEL void usp_v_project(const usp_chains *chains, const double *centres,
                                const double *spreads, size_t unit, double *sums, void *scratch) {
  const usp_bank *bank = chains->bank;
  const size_t n = bank->n_factors;
  const usp_v_space s = usp_v_chain_space(chains, scratch);
  usp_v_float *z = s.memos, *t = s.vector, *moments = s.rest + bank->n_item_parameters + n;
  usp_v_zero(s.rest, usp_bank_parameters(bank));
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    const usp_columns columns = usp_kernel_columns(chains, first, scratch, &bank);
    const usp_v_float weight = usp_v_load(chains->weights + first);
    usp_v_zero(t, n);
    for (size_t c = 0; c < columns.n; c++) {
      const size_t j = columns.items[c];
      const usp_item *item = bank->items + j;
      const usp_answer_lanes y = usp_v_answers_to(&columns, c);
      const usp_v_float x = usp_v_numbers_of(item, y);
      z[c] = usp_v_if_answered(y, (x - usp_v_of_items(chains->bank, item, j, centres)) /
                                      usp_v_of_items(chains->bank, item, j, spreads));
      for (size_t i = 0; i < item->n_loadings; i++)
        t[item->factors[i]] += usp_v_loading(item, i) * z[c];
    }
    for (size_t c = 0; c < columns.n; c++) {
      const usp_item *item = bank->items + columns.items[c];
      for (size_t i = 0; i < item->n_loadings; i++)
        s.rest[item->first + i] += weight * z[c] * t[item->factors[i]];
      if (usp_v_is_stack(item)) usp_v_empty_stack(item, s.rest, 0, sums);
    }
    for (size_t k = 0; k < n; k++)
      for (size_t l = 0; l <= k; l++) moments[usp_triangle(k) + l] += weight * t[k] * t[l];
  }
  usp_v_flush(sums, s.rest, usp_bank_parameters(bank));
}

USP_LOCAL const usp_fit_kernels usp_v_fit_kernels = {
    usp_v_fitted_class, usp_v_project, usp_v_sample,        usp_v_score_sampled,
    usp_v_score_exact,  usp_v_louis,   usp_v_grid_tabulate, usp_v_grid_differentiate};
