/* The graded item with the probit link: P = Phi(u) - Phi(l), where u = d_upper + eta and
   l = d_lower + eta. */
#pragma once
#include "thresholds_lanes.h"

/* Columns: d_upper and d_lower, far away where there is no such threshold; and whether each is. */
USP_LOCAL void usp_v_probit_tabulate(const double *own, size_t n_categories, float *table) {
  const size_t n = n_categories + 1;
  for (size_t answer = 0; answer < n; answer++) {
    const bool has_upper = answer > 1, has_lower = answer > 0 && answer < n_categories;
    table[answer] = has_upper ? (float)own[answer - 2] : 1e6F;
    table[n + answer] = has_lower ? (float)own[answer - 1] : -1e6F;
    table[2 * n + answer] = has_upper ? 1.0F : 0.0F;
    table[3 * n + answer] = has_lower ? 1.0F : 0.0F;
  }
}

/* Phi(-|x|) / phi(x) for |x| < 9.2: a least-squares polynomial in t, good to 2e-8 of its value. */
USP_V_INLINE usp_v_float usp_v_mills_ratio(usp_v_float x) {
  const usp_v_float t = 4.0F / (4.0F + usp_v_abs(x));
  usp_v_float p = usp_v_horner(usp_v_splat(0.0819602965F), t, -0.471831106F);
  p = usp_v_horner(usp_v_horner(usp_v_horner(p, t, 0.935230646F), t, -0.749817592F), t,
                   0.678686142F);
  p = usp_v_horner(usp_v_horner(p, t, 0.00284516836F), t, 0.282388009F);
  return usp_v_horner(usp_v_horner(p, t, 0.243466969F), t, 0.250385592F) * t;
}

/* Memos: r; the upper threshold's score phi(u) / P; u; l. P is taken from the nearer tails, and eta
   is held within 8 of the category so that they do not vanish. */
USP_V_KERNEL void usp_v_probit_evaluate(const usp_item *item, usp_answer_lanes y,
                                        const usp_v_float *eta, usp_v_float *chance,
                                        usp_v_float *memo) {
  const usp_v_float upper = usp_v_column(item, 0, y), lower = usp_v_column(item, 1, y);
  const usp_v_float has_upper = usp_v_column(item, 2, y) * 0.39894228F;
  const usp_v_float has_lower = usp_v_column(item, 3, y) * 0.39894228F;
  USP_EACH_POINT(p) {
    const usp_v_float held = usp_v_min(usp_v_max(eta[p], -8.0F - upper), 8.0F - lower);
    const usp_v_float u = usp_v_clamp(held + upper, 9), l = usp_v_clamp(held + lower, 9);
    const usp_v_float phi_u = has_upper * usp_v_exp(-0.5F * u * u, 41);
    const usp_v_float phi_l = has_lower * usp_v_exp(-0.5F * l * l, 41);
    const usp_v_float tail_u = phi_u * usp_v_mills_ratio(u), tail_l = phi_l * usp_v_mills_ratio(l);
    const usp_v_float astride = usp_v_select(USP_MASK(u < 0.0F), tail_u, 1.0F - tail_u) - tail_l;
    chance[p] = usp_v_floor_chance(usp_v_select(USP_MASK(l > 0.0F), tail_l - tail_u, astride));
    const usp_v_float inverse = 1.0F / chance[p];
    memo[p] = (phi_u - phi_l) * inverse;
    memo[USP_POINTS + p] = phi_u * inverse;
    memo[2 * USP_POINTS + p] = u;
    memo[3 * USP_POINTS + p] = l;
  }
}

/* A threshold's score s, at x = u or l, has s' = -s (x + r) and s'' = s ((x + r)^2 - 1 - r'). */
USP_V_KERNEL void usp_v_probit_differentiate(const usp_item *item, usp_answer_lanes y,
                                             const usp_v_float *memo, const usp_v_blend *w,
                                             usp_v_slopes *slopes, usp_v_float *own) {
  usp_v_float upper = usp_v_splat(0), lower = upper;
  USP_EACH_POINT(p) {
    const usp_v_float r = memo[p], s_u = memo[USP_POINTS + p], s_l = r - s_u;
    const usp_v_float u = memo[2 * USP_POINTS + p] + r, l = memo[3 * USP_POINTS + p] + r;
    const usp_v_float bend = -s_u * u - s_l * l, rest = -1.0F - bend;
    const usp_v_float from_upper = usp_v_blend_at(w, p, s_u, -s_u * u, s_u * usp_v_fma(u, u, rest));
    const usp_v_float from_lower = usp_v_blend_at(w, p, s_l, -s_l * l, s_l * usp_v_fma(l, l, rest));
    slopes->blend[p] = from_upper + from_lower;
    slopes->bend[p] = bend;
    upper += from_upper;
    lower += from_lower;
  }
  usp_v_add_thresholds(item, y, upper, lower, own);
}

USP_V_KERNEL void usp_v_probit_curve(const usp_item *item, usp_answer_lanes y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *block) {
  usp_v_float upper = usp_v_splat(0), lower = upper, both = upper;
  USP_EACH_POINT(p) {
    const usp_v_float s_u = memo[USP_POINTS + p], s_l = memo[p] - s_u;
    upper += weight[p] * s_u * (memo[2 * USP_POINTS + p] + s_u);
    lower += weight[p] * s_l * (memo[3 * USP_POINTS + p] + s_l);
    both += weight[p] * s_u * s_l;
  }
  usp_v_curve_thresholds(item, y, upper, lower, both, block);
}

USP_LOCAL const usp_v_type usp_v_probit = {
    {USP_PROBIT, false, 0, NULL, 4, true, false, true, 1, 0.8, usp_v_probit_tabulate},
    usp_v_probit_evaluate};
USP_LOCAL const usp_v_calculus usp_v_probit_calculus = {
    usp_start_thresholds, usp_v_probit_differentiate, usp_v_probit_curve};
