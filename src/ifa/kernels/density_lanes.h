/* The log posterior density of a vector of persons, at USP_POINTS points each. */
#pragma once
#include "../items/types_lanes.h"
#include "../population/normal_lanes.h"

/* a'x at each point, for x laid out [K][P]. */
USP_V_INLINE void usp_v_predict(const usp_item *item, const usp_v_float *x, usp_v_float *eta) {
  usp_v_float sum[USP_POINTS];
  usp_v_clear_points(sum);
  for (size_t i = 0; i < item->n_loadings; i++)
    usp_v_add_points(usp_v_loading(item, i), x + USP_POINTS * (size_t)item->factors[i], sum);
  USP_EACH_POINT(p) {
    eta[p] = sum[p];
  }
}

/* Binary items are most of all work, and have a way of their own through a run. */
USP_V_INLINE bool usp_v_is_quick(const usp_item *item) {
  return USP_V_RUN > 1 && item->type == &usp_v_binary.facts;
}

/* The item of column c of a run that began at column `first`; NULL if the run ends before it. */
USP_V_INLINE const usp_item *usp_v_item_of_run(const usp_v_run *run, const usp_bank *bank,
                                               const usp_columns *columns, size_t first, size_t c) {
  if (c >= USP_V_RUN || first + c == columns->n) return NULL;
  const usp_item *item = bank->items + columns->items[first + c];
  return c && item->type != run->items[0]->type ? NULL : item;
}

USP_V_INLINE void usp_v_extend_run(usp_v_run *run, size_t c, const usp_item *item,
                                   usp_answer_lanes y, usp_v_float *eta) {
  run->n = c + 1;
  run->items[c] = item;
  if (usp_v_is_quick(item)) run->signs[c] = usp_v_binary_turn(item, y, eta);
  else run->answers[c] = y;
  USP_EACH_POINT(p) {
    run->eta[c][p] = eta[p];
  }
}

/* Sets each column's r, [n][USP_POINTS]. Its further memos fall on the room that follows. */
USP_V_INLINE void usp_v_find_slopes(usp_v_run *run, usp_v_float *slopes) {
  usp_v_float chance[USP_POINTS];
  if (usp_v_is_quick(run->items[0])) usp_v_binary_evaluate_run(run, NULL, slopes);
  else
    for (size_t c = 0; c < usp_min(run->n, USP_V_RUN); c++)
      usp_v_type_of(run->items[c])
          ->evaluate(run->items[c], run->answers[c], run->eta[c], chance, slopes + USP_POINTS * c);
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
    const usp_item *item;
    for (size_t c = 0; (item = usp_v_item_of_run(&run, bank, columns, first, c)); c++) {
      usp_v_float eta[USP_POINTS];
      usp_v_predict(item, s->point, eta);
      usp_v_extend_run(&run, c, item, usp_v_answers_to(columns, first + c), eta);
    }
    const size_t stride = keep ? USP_POINTS * run.items[0]->type->n_memos : 0;
    if (!usp_v_is_quick(run.items[0])) usp_v_evaluate_run(&run, chances, memo, stride);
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
      usp_v_add_points(usp_v_loading(item, i), r, pull + USP_POINTS * (size_t)item->factors[i]);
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
