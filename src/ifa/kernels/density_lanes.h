/* The log posterior density of a vector of persons, at USP_POINTS points each. */
#pragma once
#include "../items/types_lanes.h"
#include "../population/normal_lanes.h"

/* a'x at each point, for x laid out [K][P]. */
USP_V_INLINE void usp_v_predict(const usp_item *item, const usp_v_float *x, usp_v_float *eta) {
  usp_v_float sum[USP_POINTS];
  usp_v_clear_points(sum);
  for (size_t i = 0; i < item->n_loadings; i++)
    usp_v_add_points(usp_v_splat(item->loadings[i]), x + USP_POINTS * (size_t)item->factors[i],
                     sum);
  USP_EACH_POINT(p) {
    eta[p] = sum[p];
  }
}

/* Takes up the run that begins at column `first`, at the points x. */
USP_V_INLINE void usp_v_begin_run(usp_v_run *run, const usp_bank *bank, const usp_columns *columns,
                                  size_t first, const usp_v_float *x) {
  const usp_item_class *type = bank->items[columns->items[first]].type;
  size_t n = 0;
  for (; n < usp_min(columns->n - first, USP_V_RUN); n++) {
    const usp_item *item = bank->items + columns->items[first + n];
    if (item->type != type) break;
    run->items[n] = item;
    run->answers[n] = usp_v_answers_to(columns, first + n);
    usp_v_predict(item, x, run->eta[n]);
  }
  run->n = n;
}

/* The chance of the columns' answers at the space's points. With `keep`, it leaves their memos. */
USP_V_KERNEL void usp_v_evaluate_columns(const usp_bank *bank, const usp_columns *columns,
                                         const usp_v_space *s, bool keep, usp_v_product *chances) {
  usp_v_float *memo = keep ? s->column_memos : s->memos;
  usp_v_run run;
  USP_EACH_POINT(p) {
    chances[p] = usp_v_empty_product();
  }
  for (size_t first = 0; first < columns->n; first += run.n) {
    usp_v_begin_run(&run, bank, columns, first, s->point);
    const usp_item_class *type = run.items[0]->type;
    const size_t stride = keep ? USP_POINTS * type->n_memos : 0;
    if (USP_V_RUN == 1 || type != &usp_v_binary.facts)
      usp_v_evaluate_run(&run, chances, memo, stride);
    else if (keep) usp_v_binary_evaluate_run(&run, chances, memo);
    else usp_v_binary_evaluate_run(&run, chances, NULL);
    memo += run.n * stride;
  }
}

/* Adds the slopes of the columns last kept to the pull. */
USP_V_KERNEL void usp_v_add_pull(const usp_bank *bank, const usp_columns *columns,
                                 const usp_v_space *s) {
  const usp_v_float *memo = s->column_memos;
  usp_v_float *pull = s->pull;
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    const usp_v_float r[] = {memo[0], memo[1], memo[2], memo[3]};
    for (size_t i = 0; i < item->n_loadings; i++)
      usp_v_add_points(usp_v_splat(item->loadings[i]), r,
                       pull + USP_POINTS * (size_t)item->factors[i]);
    memo += USP_POINTS * item->type->n_memos;
  }
}

/* The log density at the space's points, less the prior's constant. With `keep`, it also leaves the
   whole pull and each column's memos. */
USP_V_KERNEL void usp_v_log_density(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, bool keep, usp_v_float *density) {
  usp_v_product likelihood[USP_POINTS];
  usp_v_log_prior(bank, s, density);
  usp_v_evaluate_columns(bank, columns, s, keep, likelihood);
  if (keep) usp_v_add_pull(bank, columns, s);
  USP_EACH_POINT(p) {
    density[p] += usp_v_log_product(likelihood[p]);
  }
}

USP_V_INLINE usp_v_float usp_v_max_points(const usp_v_float *x) {
  return usp_v_max(usp_v_max(x[0], x[1]), usp_v_max(x[2], x[3]));
}

/* The largest lane. */
USP_V_INLINE float usp_v_highest(usp_v_float x) {
  float lanes[USP_V_LANES], highest = -3e38F;
  usp_v_store(lanes, x);
  for (size_t i = 0; i < USP_V_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  return highest;
}
