/* Each person's Gaussian approximation to their posterior, and points drawn around it. */
#pragma once
#include "density_lanes.h"
#include "lattice.h"

/* Four-point Gauss-Hermite for a standard normal: the nodes, their weights, and weight times node.
 */
#define USP_OUTER_NODE 2.3344142F
#define USP_INNER_NODE 0.7419638F
#define USP_OUTER_WEIGHT 0.0458759F
#define USP_INNER_WEIGHT 0.4541241F
#define USP_OUTER_MOMENT 0.1070933F
#define USP_INNER_MOMENT 0.3369437F

/* Past this the items' curvature is no longer the one measured. */
#define USP_LONGEST_MEAN_STEP 1.5F

#define USP_SHELF_DISCOUNT 0.35F /* of the curvature of an item that is not concave */
#define USP_FULL_STEPS 6         /* Newton steps before they start to shorten */
#define USP_MOST_STEPS 40

/* Fills in the space's covariance, M'M. */
USP_V_KERNEL void usp_v_spread_out(size_t n, const usp_v_float *proposal, const usp_v_space *s) {
  const usp_v_float *root = proposal + n;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++) {
      usp_v_float sum = usp_v_splat(0);
      for (size_t i = k, row = usp_triangle(k); i < n; row += ++i)
        sum = usp_v_fma(root[row + k], root[row + l], sum);
      s->covariance[k * n + l] = s->covariance[l * n + k] = sum;
    }
}

/* Leaves the covariance of eta with each of the item's factors in the space's vector, and returns
   the variance of eta. */
USP_V_INLINE usp_v_float usp_v_eta_variance(const usp_item *item, size_t n, const usp_v_space *s) {
  usp_v_float variance = usp_v_splat(0);
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_v_float *row = s->covariance + n * item->factors[i];
    usp_v_float sum = usp_v_splat(0);
    for (size_t l = 0; l < item->n_loadings; l++)
      sum = usp_v_fma(usp_v_loading(item, l), row[item->factors[l]], sum);
    s->vector[i] = sum;
    variance = usp_v_fma(usp_v_loading(item, i), sum, variance);
  }
  return variance;
}

/* root = the inverse of the Cholesky factor of `precision`, which is destroyed. */
USP_V_KERNEL void usp_v_inverse_cholesky(size_t n, usp_v_float *precision, usp_v_float *root) {
  for (size_t k = 0; k < n; k++) {
    usp_v_float *row = precision + usp_triangle(k), *out = root + usp_triangle(k);
    for (size_t l = 0; l <= k; l++) {
      const usp_v_float *above = precision + usp_triangle(l);
      usp_v_float rest = row[l];
      for (size_t i = 0; i < l; i++) rest = usp_v_fma(-row[i], above[i], rest);
      if (l < k) row[l] = rest * root[usp_triangle(l) + l];
      else out[k] = usp_v_inverse_root(usp_v_max(rest, row[k] * 1e-6F));
    }
    for (size_t l = 0; l < k; l++) {
      usp_v_float sum = usp_v_splat(0);
      for (size_t i = l, at = usp_triangle(l); i < k; at += ++i)
        sum = usp_v_fma(row[i], root[at + l], sum);
      out[l] = -sum * out[k];
    }
  }
}

/* Sets the four Gauss-Hermite nodes of an item's eta, and returns 1 over its standard deviation. */
USP_V_INLINE usp_v_float usp_v_place_eta(const usp_item *item, const usp_v_float *mean,
                                         usp_v_float variance, usp_v_float *eta) {
  const float nodes[] = {-USP_OUTER_NODE, -USP_INNER_NODE, USP_INNER_NODE, USP_OUTER_NODE};
  const usp_v_float inverse_sd = usp_v_inverse_root(variance), sd = variance * inverse_sd;
  usp_v_float centre = usp_v_splat(0);
  for (size_t i = 0; i < item->n_loadings; i++)
    centre += usp_v_loading(item, i) * mean[item->factors[i]];
  USP_EACH_POINT(p) {
    eta[p] = centre + nodes[p] * sd;
  }
  return inverse_sd;
}

/* Adds an item's expected slope to the pull and its expected curvature to the precision, from its
   slopes r at those nodes. Stein's identity gives the curvature, as `scale` times their fall. */
USP_V_INLINE void usp_v_expect_item(const usp_item *item, const usp_v_float *r, usp_v_float scale,
                                    const usp_v_space *s) {
  const usp_v_float slope = USP_OUTER_WEIGHT * (r[0] + r[3]) + USP_INNER_WEIGHT * (r[1] + r[2]);
  const usp_v_float fall = USP_OUTER_MOMENT * (r[0] - r[3]) + USP_INNER_MOMENT * (r[1] - r[2]);
  const usp_v_float curvature = usp_v_max(fall * scale, usp_v_splat(0));
  for (size_t i = 0; i < item->n_loadings; i++) {
    usp_v_float *row = s->matrix + usp_triangle(item->factors[i]);
    s->pull[item->factors[i]] += usp_v_loading(item, i) * slope;
    for (size_t l = 0; l <= i; l++)
      row[item->factors[l]] += usp_v_loading(item, i) * usp_v_loading(item, l) * curvature;
  }
}

/* Moves the mean by `share` of the Newton step M'M pull, and no factor too far. Returns
   the full step's squared length in standard deviations. */
USP_V_INLINE usp_v_float usp_v_newton_step(size_t n, usp_v_float *proposal, const usp_v_space *s,
                                           float share) {
  const usp_v_float *root = proposal + n;
  usp_v_float length = usp_v_splat(0), longest = usp_v_splat(USP_LONGEST_MEAN_STEP);
  usp_v_zero(s->vector, n);
  for (size_t k = 0; k < n; k++) {
    const usp_v_float *row = root + usp_triangle(k);
    usp_v_float whitened = usp_v_splat(0);
    for (size_t l = 0; l <= k; l++) whitened = usp_v_fma(row[l], s->pull[l], whitened);
    for (size_t l = 0; l <= k; l++) s->vector[l] = usp_v_fma(row[l], whitened, s->vector[l]);
    length = usp_v_fma(whitened, whitened, length);
  }
  for (size_t k = 0; k < n; k++) longest = usp_v_max(longest, usp_v_abs(s->vector[k]));
  for (size_t k = 0; k < n; k++)
    proposal[k] += s->vector[k] * (USP_LONGEST_MEAN_STEP * share / longest);
  return length;
}

/* Adds the items' expected slopes and curvatures, for factors with this mean and the space's
   covariance times `breadth`. Returns the share of a Newton step that is safe.

   Guessing puts a shelf under the posterior, which only a broader proposal reaches. So not all of
   its curvature is credited, and the step shortens to match. */
USP_V_KERNEL float usp_v_expect_items(const usp_bank *bank, const usp_columns *columns,
                                      const usp_v_space *s, const usp_v_float *mean,
                                      float breadth) {
  float least_credit = 1;
  usp_v_run run;
  usp_v_float inverse_sds[USP_V_RUN], slopes[(USP_V_RUN + USP_MAX_MEMOS - 1) * USP_POINTS];
  for (size_t first = 0; first < columns->n; first += run.n) {
    const usp_item *item;
    for (size_t c = 0; (item = usp_v_item_of_run(&run, bank, columns, first, c)); c++) {
      usp_v_float eta[USP_POINTS];
      const usp_v_float variance =
          usp_v_horner(usp_v_eta_variance(item, bank->n_factors, s), usp_v_splat(breadth), 1e-4F);
      inverse_sds[c] = usp_v_place_eta(item, mean, variance, eta);
      usp_v_extend_run(&run, c, item, usp_v_answers_to(columns, first + c), eta);
    }
    const float credit = run.items[0]->type->concave ? 1 : 1 - USP_SHELF_DISCOUNT * breadth;
    least_credit = credit < least_credit ? credit : least_credit;
    usp_v_find_slopes(&run, slopes);
    for (size_t c = 0; c < run.n; c++)
      usp_v_expect_item(run.items[c], slopes + USP_POINTS * c, credit * inverse_sds[c], s);
  }
  return least_credit;
}

/* One Newton step towards the Gaussian that is closest to the posterior in the variational sense
   (Opper and Archambeau, 2009), which covers a skewed posterior better than the one at its mode.
   With `breadth` 0 in place of 1, it is the step towards the mode. Returns the largest squared
   length. */
USP_V_KERNEL float usp_v_adapt(const usp_bank *bank, const usp_columns *columns,
                               const usp_v_space *s, usp_v_float *proposal, float breadth,
                               float share) {
  const size_t n = bank->n_factors;
  usp_v_spread_out(n, proposal, s);
  usp_v_prior_curvature(bank, s, proposal);
  share *= usp_v_expect_items(bank, columns, s, proposal, breadth);
  usp_v_inverse_cholesky(n, s->matrix, proposal + n);
  return usp_v_highest(usp_v_newton_step(n, proposal, s, share));
}

/* The approximation before any step. */
USP_V_INLINE void usp_v_first_proposal(size_t n, usp_v_float *proposal) {
  usp_v_zero(proposal, usp_proposal_size(n));
  for (size_t k = 0; k < n; k++) proposal[n + usp_triangle(k) + k] = usp_v_splat(0.5F);
}

/* Steps shorten after the first few, which breaks the cycles that very steep items can cause. */
USP_V_INLINE float usp_v_step_share(int step) {
  return step < USP_FULL_STEPS ? 1 : (USP_FULL_STEPS - 1) / (float)step;
}

/* Fits the approximation from nothing, until a step's squared length is under `tolerance`. */
USP_V_KERNEL void usp_v_approximate(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, usp_v_float *proposal, float breadth,
                                    float tolerance) {
  usp_v_first_proposal(bank->n_factors, proposal);
  for (size_t k = 0; k < bank->n_factors; k++) proposal[k] += usp_v_prior_mean(bank, k);
  for (int step = 0; step < USP_MOST_STEPS; step++)
    if (usp_v_adapt(bank, columns, s, proposal, breadth, usp_v_step_share(step)) < tolerance &&
        step > 0)
      return;
}

/* Turns the space's uniform draws into two pairs of points, each pair mirrored through the mean,
   and gives minus the log density of each pair, up to usp_v_log_volume.

   A draw v in (-1, 1) becomes z = a log((1 + v) / (1 - v)) + b v. That is close to the normal
   quantile in the middle, costs one log, and has exponential tails. No posterior's are as heavy, so
   importance weights are bounded and an extreme scorer's chain cannot stick. Heavy tails cost a
   little for each factor, so more factors get lighter ones. */
USP_V_KERNEL void usp_v_place_points(size_t n, const usp_v_float *proposal, const usp_v_space *s,
                                     usp_v_float *log_rarity) {
  const float a = 0.40F + 0.14F / (float)(n * n), b = 0.52F - 0.19F / (float)(n * n);
  const usp_v_float *root = proposal + n;
  for (size_t pair = 0; pair < 2; pair++) {
    usp_v_product stretch = usp_v_empty_product();
    for (size_t k = 0; k < n; k++) {
      const usp_v_float v = s->uniform[pair * n + k], inverse = 1.0F / ((1.0F - v) * (1.0F + v));
      s->vector[k] = a * usp_v_log((1.0F + v) * (1.0F + v) * inverse) + b * v;
      usp_v_multiply(&stretch, usp_v_horner(inverse, usp_v_splat(2 * a), b));
    }
    log_rarity[pair] = usp_v_log_product(stretch);
    for (size_t l = 0; l < n; l++) {
      usp_v_float offset = usp_v_splat(0);
      for (size_t k = l, row = usp_triangle(l); k < n; row += ++k)
        offset = usp_v_fma(root[row + l], s->vector[k], offset);
      s->point[USP_POINTS * l + 2 * pair] = proposal[l] + offset;
      s->point[USP_POINTS * l + 2 * pair + 1] = proposal[l] - offset;
    }
  }
}

/* log(2^K det M): the rest of minus the points' log density. */
USP_V_INLINE usp_v_float usp_v_log_volume(size_t n, const usp_v_float *proposal) {
  usp_v_product volume = usp_v_empty_product();
  for (size_t k = 0; k < n; k++) usp_v_multiply(&volume, 2.0F * proposal[n + usp_triangle(k) + k]);
  return usp_v_log_product(volume);
}

/* The log importance weights of the points that the space's uniform draws give. */
USP_V_KERNEL void usp_v_log_weights(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, const usp_v_float *proposal, bool keep,
                                    usp_v_float *log_weight) {
  usp_v_float log_rarity[2];
  usp_v_place_points(bank->n_factors, proposal, s, log_rarity);
  usp_v_log_density(bank, columns, s, keep, log_weight);
  USP_EACH_POINT(p) {
    log_weight[p] += log_rarity[p / 2];
  }
}

/* Sets the uniform draws to points `index` and `index + stride` of a lattice of n_pairs, shifted by
   each lane's own key. One shift for all would give every person the same error, and N of them
   add up. */
USP_V_INLINE void usp_v_lattice_draws(size_t n, const usp_v_space *s, usp_v_bits key,
                                      usp_v_bits index, uint32_t stride, size_t n_pairs) {
  for (size_t k = 0; k < n; k++) {
    const uint32_t step = usp_lattice_step(k, n_pairs);
    const usp_v_bits bits = usp_v_random(key, k) + index * step;
    s->uniform[k] = usp_v_signed_uniform(bits);
    s->uniform[n + k] = usp_v_signed_uniform(bits + stride * step);
  }
}

USP_V_INLINE usp_v_bits usp_v_same_bits(uint32_t x) {
  return (usp_v_bits)usp_v_bits_of(usp_v_splat(0)) + x;
}
