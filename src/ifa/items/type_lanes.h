/* What an item type implements. Each function handles one item, for a vector of persons with
   answers y, at USP_POINTS values of eta each. With P the chance of the answer given:

     r = d log P / d eta     s_c = d log P / d (own parameter c)     ' = d / d eta

   A missing answer must give P = 1 and derivatives of 0. */
#pragma once
#include "../../lanes/math_lanes.h"
#include "starts.h"

/* The blend of a function f at a point is value f + first f' + second f''. */
typedef struct usp_v_blend {
  usp_v_float value[USP_POINTS];
  usp_v_float first[USP_POINTS];
  usp_v_float second[USP_POINTS];
} usp_v_blend;

/* For each point: the blend of r, and r' itself. */
typedef struct usp_v_slopes {
  usp_v_float blend[USP_POINTS];
  usp_v_float bend[USP_POINTS];
} usp_v_slopes;

/* Neighbouring columns of one type. One item's steps make too long a chain for the CPU to look
   past, so a run goes through each step together. */
#define USP_V_RUN (USP_V_LANES > 1 ? 16 : 1)

typedef struct usp_v_run {
  size_t n;
  const usp_item *items[USP_V_RUN];
  usp_answer_lanes answers[USP_V_RUN];
  usp_v_float eta[USP_V_RUN][USP_POINTS];
  usp_v_float signs[USP_V_RUN]; /* of binary ones */
} usp_v_run;

typedef struct usp_v_type {
  usp_item_class facts;
  /* Gives P, no less than 1e-30, or if continuous its log less that at its top; and n_memos rows of
   * memo, of which the first is r. */
  void (*evaluate)(const usp_item *item, usp_answer_lanes y, const usp_v_float *eta,
                   usp_v_float *chance, usp_v_float *memo);
} usp_v_type;

/* What only a fit needs of a type. It is listed apart, so that a scorer does not carry it. */
typedef struct usp_v_calculus {
  usp_own_start *start;
  /* Gives the slopes, and adds the blend of s_c, summed over the points, to own[c]. */
  void (*differentiate)(const usp_item *item, usp_answer_lanes y, const usp_v_float *memo,
                        const usp_v_blend *w, usp_v_slopes *slopes, usp_v_float *own);
  /* Adds the weighted sum of -d s_c / d (own parameter e) to usp_v_own_entry(c, e), for e <= c. */
  void (*curve)(const usp_item *item, usp_answer_lanes y, const usp_v_float *memo,
                const usp_v_float *weight, usp_v_float *block);
} usp_v_calculus;

USP_V_INLINE const usp_v_type *usp_v_type_of(const usp_item *item) {
  return (const usp_v_type *)(const void *)item->type;
}

USP_V_INLINE usp_answer_lanes usp_v_answers_to(const usp_columns *columns, size_t c) {
  const usp_answer_lanes y = {columns->answers + c * columns->stride};
  return y;
}

/* A continuous item's answers, as they were given. */
USP_V_INLINE usp_v_float usp_v_values_of(usp_answer_lanes y) {
  usp_v_float values;
  memcpy(&values, y.codes + USP_V_LANES, sizeof values);
  return values;
}

/* Any item's answers as numbers: those, or the categories counted from 1. */
USP_V_INLINE usp_v_float usp_v_numbers_of(const usp_item *item, usp_answer_lanes y) {
  return item->type->continuous ? usp_v_values_of(y)
                                : USP_CONVERT(usp_v_widen(y.codes), usp_v_float);
}

USP_V_INLINE usp_v_float usp_v_if_answered(usp_answer_lanes y, usp_v_float x) {
  return usp_v_where(USP_MASK(usp_v_widen(y.codes) != 0), x);
}

/* Category c in every lane, kept in `codes`. */
USP_V_INLINE usp_answer_lanes usp_v_everyone_answers(size_t c, uint8_t *codes) {
  const usp_answer_lanes y = {(const uint8_t *)memset(codes, (int)c + 1, USP_V_LANES)};
  return y;
}

USP_V_INLINE bool usp_v_is_stack(const usp_item *item) { return USP_V_LANES > 1 && item->stack; }

USP_V_INLINE usp_v_float usp_v_loading(const usp_item *item, size_t i) {
  return usp_v_is_stack(item) ? usp_v_load(item->loadings + USP_V_LANES * i)
                              : usp_v_splat(item->loadings[i]);
}

/* From each lane's own table, the entry that lies its code after `first`. */
USP_V_KERNEL usp_v_float usp_v_stacked_entries(const usp_item *item, size_t first,
                                               const uint8_t *codes) {
  float entries[USP_V_LANES];
  for (size_t lane = 0; lane < USP_V_LANES; lane++)
    entries[lane] = item->stack[lane]->table[first + codes[lane]];
  return usp_v_load(entries);
}

/* Entry i of the item's table. */
USP_V_INLINE usp_v_float usp_v_entry(const usp_item *item, size_t i) {
  static const uint8_t none[USP_V_LANES] = {0};
  return usp_v_is_stack(item) ? usp_v_stacked_entries(item, i, none) : usp_v_splat(item->table[i]);
}

/* The same, faster, for intercept c of those that begin at entry `first`, its usp_first_stacked. */
USP_V_INLINE usp_v_float usp_v_intercept(const usp_item *item, size_t first, size_t c) {
  return usp_v_is_stack(item) ? usp_v_loading(item, item->n_loadings + c)
                              : usp_v_splat(item->table[first + c]);
}

/* Each person's entry in a column of the item's table. */
USP_V_INLINE usp_v_float usp_v_column(const usp_item *item, size_t column, usp_answer_lanes y) {
  const size_t n = item->n_categories + 1;
  return usp_v_is_stack(item) ? usp_v_stacked_entries(item, column * n, y.codes)
                              : usp_v_lookup(item->table + column * n, n, y.codes);
}

USP_V_INLINE usp_v_float *usp_v_own_entry(const usp_item *item, usp_v_float *block, size_t c,
                                          size_t e) {
  return block + usp_triangle(item->n_loadings + c) + item->n_loadings + e;
}

USP_V_INLINE usp_v_float usp_v_blend_at(const usp_v_blend *w, size_t p, usp_v_float value,
                                        usp_v_float first, usp_v_float second) {
  return usp_v_fma(w->value[p], value, usp_v_fma(w->first[p], first, w->second[p] * second));
}

/* Not by memset, which for so few bytes becomes a string instruction that is slow to start. */
USP_V_INLINE void usp_v_clear_points(usp_v_float *x) {
  USP_EACH_POINT(p) {
    x[p] = usp_v_splat(0);
  }
}

USP_V_INLINE void usp_v_clear_blend(usp_v_blend *w) {
  usp_v_clear_points(w->value);
  usp_v_clear_points(w->first);
  usp_v_clear_points(w->second);
}

USP_V_INLINE usp_v_float usp_v_sum_points(const usp_v_float *x) {
  return (x[0] + x[1]) + (x[2] + x[3]);
}

/* sum + x'y, over the points. */
USP_V_INLINE usp_v_float usp_v_add_dot(const usp_v_float *x, const usp_v_float *y,
                                       usp_v_float sum) {
  USP_EACH_POINT(p) {
    sum = usp_v_fma(x[p], y[p], sum);
  }
  return sum;
}

USP_V_INLINE usp_v_float usp_v_dot_points(const usp_v_float *x, const usp_v_float *y) {
  return usp_v_fma(x[3], y[3], usp_v_fma(x[2], y[2], usp_v_fma(x[1], y[1], x[0] * y[0])));
}

USP_V_INLINE void usp_v_times_points(const usp_v_float *x, const usp_v_float *y,
                                     usp_v_float *product) {
  USP_EACH_POINT(p) {
    product[p] = x[p] * y[p];
  }
}

/* sum += a x. */
USP_V_INLINE void usp_v_add_points(usp_v_float a, const usp_v_float *x, usp_v_float *sum) {
  USP_EACH_POINT(p) {
    sum[p] = usp_v_fma(a, x[p], sum[p]);
  }
}

/* x for those whose answer is in category c, else 0. */
USP_V_INLINE usp_v_float usp_v_if_category(usp_v_int answers, size_t c, usp_v_float x) {
  return usp_v_where(USP_MASK(answers == (int32_t)c + 1), x);
}

USP_V_INLINE usp_v_float usp_v_floor_chance(usp_v_float chance) {
  return usp_v_max(chance, usp_v_splat(1e-30F));
}

/* Turns logs into factors near 1, and puts the rest of each in a product's exponent. */
USP_V_INLINE void usp_v_take_exponents(usp_v_float *logs, usp_v_product *products) {
  for (size_t p = 0; p < USP_POINTS; p++) {
    const usp_v_float log_2 = usp_v_clamp(logs[p] * 1.44269504F, 1e6F);
    const usp_v_int whole = USP_CONVERT(log_2, usp_v_int);
    products[p].exponent += whole;
    logs[p] = usp_v_exp((log_2 - USP_CONVERT(whole, usp_v_float)) * 0.693147181F, 2);
  }
}

/* Multiplies the products by a run's chances. Each column's memos lie `stride` after the last's. */
USP_V_INLINE void usp_v_evaluate_run(const usp_v_run *run, usp_v_product *products,
                                     usp_v_float *memo, size_t stride) {
  for (size_t c = 0; c < run->n; c++) {
    const usp_item *item = run->items[c];
    usp_v_float chance[USP_POINTS];
    usp_v_type_of(item)->evaluate(item, run->answers[c], run->eta[c], chance, memo + c * stride);
    if (item->type->continuous) usp_v_take_exponents(chance, products);
    USP_EACH_POINT(p) {
      usp_v_multiply(products + p, chance[p]);
    }
  }
}
