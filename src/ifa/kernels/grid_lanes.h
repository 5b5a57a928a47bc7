/* Items on the exact expectation's grid: the nodes lie across the lanes and points. */
#pragma once
#include "hessian_lanes.h"

#define USP_V_NODES ((size_t)USP_POINTS * USP_V_LANES)

USP_V_INLINE void usp_v_visit_nodes(const usp_grid *grid, const usp_item *item,
                                    const usp_v_space *s, size_t first, usp_v_float *eta) {
  for (size_t i = 0; i < item->n_loadings; i++)
    memcpy(s->point + USP_POINTS * item->factors[i],
           grid->points + item->factors[i] * grid->capacity + first, USP_V_NODES * sizeof(float));
  usp_v_predict(item, s->point, eta);
}

USP_V_INLINE void usp_v_to_doubles(usp_v_double *wide, const usp_v_float *points) {
  float narrow[USP_V_NODES];
  double values[USP_V_NODES];
  memcpy(narrow, points, sizeof narrow);
  for (size_t i = 0; i < USP_V_NODES; i++) values[i] = (double)narrow[i];
  memcpy(wide, values, sizeof values);
}

/* Chances are normalised in double precision. What rounding is left then multiplies residuals, not
   counts, and the log-likelihood is smooth enough to judge small steps by. */
USP_V_KERNEL void usp_v_grid_tabulate(const usp_grid *grid, size_t j) {
  const usp_item *item = grid->bank->items + j;
  const usp_v_space s = usp_v_space_at(grid->scratch, grid->bank, 0);
  const size_t stride = usp_mixture_stride(grid->mixture);
  for (size_t first = 0; first < stride; first += USP_V_NODES) {
    const size_t n = usp_min(USP_V_NODES, stride - first) / USP_V_DOUBLE_LANES;
    usp_v_float eta[USP_POINTS], chance[USP_POINTS];
    usp_v_double totals[USP_V_NODES / USP_V_DOUBLE_LANES], wide[USP_V_NODES / USP_V_DOUBLE_LANES];
    usp_v_visit_nodes(grid, item, &s, first, eta);
    memset(totals, 0, sizeof totals);
    for (size_t c = 0; c < item->n_categories; c++) {
      uint8_t codes[USP_V_LANES];
      const usp_answer_lanes y = usp_v_everyone_answers(c, codes);
      usp_v_type_of(item)->evaluate(item, y, eta, chance, s.memos);
      usp_v_to_doubles(wide, chance);
      usp_v_double *cell = usp_v_doubles(usp_mixture_cell(grid->mixture, j, c) + first);
      for (size_t q = 0; q < n; q++) totals[q] += cell[q] = wide[q];
    }
    for (size_t c = 0; c < item->n_categories; c++) {
      usp_v_double *cell = usp_v_doubles(usp_mixture_cell(grid->mixture, j, c) + first);
      for (size_t q = 0; q < n; q++) cell[q] /= totals[q];
    }
  }
}

/* The expected counts of one answer as weights. Those too small to matter become 0, because
   products with them would be denormal and slow. */
USP_V_INLINE void usp_v_load_counts(const double *counts, size_t n, usp_v_float *weight) {
  double padded[USP_V_NODES] = {0};
  float narrow[USP_V_NODES];
  usp_copy(padded, counts, n);
  for (size_t i = 0; i < USP_V_NODES; i++) narrow[i] = (float)(padded[i] + 1e-20);
  memcpy(weight, narrow, sizeof narrow);
  USP_EACH_POINT(p) {
    weight[p] = usp_v_where(USP_MASK(weight[p] > 1e-15F), weight[p]);
  }
}

USP_V_KERNEL void usp_v_grid_differentiate(const usp_grid *grid, size_t j, double *score,
                                           double *block) {
  const usp_item *item = grid->bank->items + j;
  const usp_v_space s = usp_v_space_at(grid->scratch, grid->bank, 0);
  const size_t stride = usp_mixture_stride(grid->mixture), size = usp_item_size(item);
  usp_v_blend w;
  usp_v_slopes slopes;
  usp_v_clear_blend(&w);
  usp_v_zero(s.rest, size + usp_triangle(size));
  for (size_t first = 0; first < stride; first += USP_V_NODES) {
    usp_v_float eta[USP_POINTS], chance[USP_POINTS];
    usp_v_visit_nodes(grid, item, &s, first, eta);
    for (size_t c = 0; c < item->n_categories; c++) {
      uint8_t codes[USP_V_LANES];
      const usp_answer_lanes y = usp_v_everyone_answers(c, codes);
      usp_v_load_counts(usp_mixture_cell(grid->mixture, j, c) + first,
                        usp_min(USP_V_NODES, stride - first), w.value);
      usp_v_type_of(item)->evaluate(item, y, eta, chance, s.memos);
      usp_v_calculus_of(item)->differentiate(item, y, s.memos, &w, &slopes,
                                             s.rest + item->n_loadings);
      for (size_t i = 0; i < item->n_loadings; i++)
        USP_EACH_POINT(p) {
          s.rest[i] += slopes.blend[p] * s.point[USP_POINTS * item->factors[i] + p];
        }
      usp_v_add_metric(item, y, s.memos, w.value, &s, s.rest + size);
    }
  }
  usp_zero(score, size);
  usp_zero(block, usp_triangle(size));
  usp_v_flush(score, s.rest, size);
  usp_v_flush(block, s.rest + size, usp_triangle(size));
}
