/* The posterior weights of a block's nodes, and the log-likelihood that they add up to. */
#pragma once
#include "rule_lanes.h"

#define USP_WEIGHT_RANGE 40 /* of a log weight about that of the middle nodes */

/* Adds the log chance of a tier's answers at the space's points, and leaves their memos there if
   given room. */
USP_V_KERNEL void usp_v_add_tier(usp_v_block *b, size_t tier, usp_v_float *memos, bool first,
                                 usp_v_float *log_weight) {
  const usp_columns columns = usp_v_tier(b, tier);
  usp_v_product chances[USP_POINTS];
  b->s.column_memos = memos;
  usp_v_evaluate_columns(b->bank, &columns, &b->s, memos != NULL, chances);
  if (first) b->exponent = chances[0].exponent;
  USP_EACH_POINT(p) {
    if (tier == 0) chances[p].exponent -= b->exponent;
    log_weight[p] += usp_v_log_product(chances[p]);
  }
}

/* Sets the pull to that of the tier whose memos the space has, if it is wanted. */
USP_V_INLINE void usp_v_find_pull(const usp_v_block *b, size_t tier) {
  const usp_columns columns = usp_v_tier(b, tier);
  if (!b->wants_pull) return;
  usp_v_zero(b->s.pull, USP_POINTS * b->frame->n_factors);
  usp_v_add_pull(b->bank, &columns, &b->s);
}

/* Goes to node i of the specific factor at position q. Gives its log prior weights. */
USP_V_INLINE void usp_v_place_specific(usp_v_block *b, size_t q, size_t i,
                                       usp_v_float *log_weight) {
  const usp_v_node node = usp_v_node_of(b->axes[q], i);
  const usp_v_float log_width = usp_v_log(usp_v_splat(node.weight));
  USP_EACH_POINT(p) {
    const usp_v_float z = b->centre[USP_POINTS * q + p] + node.u * usp_v_own_sd(b, q);
    b->s.point[USP_POINTS * b->frame->order[q] + p] = z;
    log_weight[p] = log_width - 0.5F * z * z;
  }
}

/* Where that node is kept, or NULL. */
USP_V_INLINE usp_v_float *usp_v_kept_node(const usp_v_block *b, size_t q, size_t i) {
  if (i >= b->n_kept) return NULL;
  return b->kept + usp_kept_vectors(b->n_kept, q, b->starts[q + 1]) +
         usp_kept_vectors(i, 1, usp_v_tier(b, q + 1).n);
}

/* Sets log_inner for position q. */
USP_V_KERNEL void usp_v_integrate_specific(usp_v_block *b, size_t q, bool keep) {
  usp_v_float *middle = b->log_inner + USP_POINTS * q, total[USP_POINTS];
  usp_v_clear_points(total);
  for (size_t i = 0; i < b->axes[q].n; i++) {
    usp_v_float *kept = keep ? usp_v_kept_node(b, q, i) : NULL, weight[USP_POINTS];
    usp_v_place_specific(b, q, i, weight);
    usp_v_add_tier(b, q + 1, kept ? kept + USP_POINTS : NULL, false, weight);
    USP_EACH_POINT(p) {
      if (kept) kept[p] = weight[p];
      if (i == 0) middle[p] = weight[p];
      weight[p] -= middle[p];
    }
    usp_v_exp_each(weight, USP_POINTS, 2 * USP_WEIGHT_RANGE);
    usp_v_add_points(usp_v_splat(1), weight, total);
  }
  USP_EACH_POINT(p) {
    middle[p] += usp_v_log(total[p]);
  }
}

/* Goes to one of those nodes again, for its memos, its pull, and its chance given the primaries. */
USP_V_KERNEL void usp_v_revisit_specific(usp_v_block *b, size_t q, size_t i, usp_v_float *chance) {
  usp_v_float *kept = usp_v_kept_node(b, q, i), weight[USP_POINTS];
  usp_v_place_specific(b, q, i, weight);
  if (kept) b->s.column_memos = kept + USP_POINTS;
  else usp_v_add_tier(b, q + 1, b->own_memos, false, weight);
  usp_v_find_pull(b, q + 1);
  USP_EACH_POINT(p) {
    weight[p] = (kept ? kept[p] : weight[p]) - b->log_inner[USP_POINTS * q + p];
  }
  usp_v_exp_each(weight, USP_POINTS, USP_WEIGHT_RANGE / 2.0F);
  USP_EACH_POINT(p) {
    chance[p] = weight[p];
  }
}

/* Turns the primaries' u into z and x, and adds their log prior, less its constant. */
USP_V_KERNEL void usp_v_place_nodes(const usp_v_block *b, usp_v_float *log_weight) {
  const size_t n = b->frame->n_factors, from = b->frame->n_specific;
  const usp_v_float *root = b->proposal + n;
  for (size_t q = 0; q < n; q++) {
    usp_v_float z[USP_POINTS] = {b->proposal[q], b->proposal[q], b->proposal[q], b->proposal[q]};
    for (size_t k = usp_max(q, from); k < n; k++)
      usp_v_add_points(root[usp_triangle(k) + q], b->u + USP_POINTS * k, z);
    USP_EACH_POINT(p) {
      b->z[USP_POINTS * q + p] = b->centre[USP_POINTS * q + p] = z[p];
      if (q >= from) log_weight[p] -= 0.5F * z[p] * z[p];
    }
  }
  usp_v_mix_points(b->frame, b->z, b->s.point);
  for (size_t i = 0; i < USP_POINTS * n && b->group; i++)
    b->s.point[i] += b->offset[i / USP_POINTS];
}

/* Adds to the log weights of the primaries' u, with the specific factors integrated out. The
   `first` nodes set the block's reference. */
USP_V_KERNEL void usp_v_weigh_nodes(usp_v_block *b, bool keep, bool first,
                                    usp_v_float *log_weight) {
  usp_v_place_nodes(b, log_weight);
  for (size_t q = 0; q < b->frame->n_specific; q++) {
    usp_v_integrate_specific(b, q, keep);
    USP_EACH_POINT(p) {
      log_weight[p] += b->log_inner[USP_POINTS * q + p];
    }
  }
  usp_v_add_tier(b, 0, keep ? b->own_memos : NULL, first, log_weight);
  if (first) b->reference = usp_v_max_points(log_weight);
}

/* Goes to USP_POINTS nodes of the primary factors and gives their log weights, or returns false if
   they can be left out. With `keep`, the memos and pull are then those of tier 0. The first quad
   must be visited first. A tailored lattice reaches so far that all of that quad may hold nothing,
   so its reference is taken at the mean. */
USP_V_KERNEL bool usp_v_visit_quad(usp_v_block *b, size_t quad, bool keep,
                                   usp_v_float *log_weight) {
  const bool reaches = b->rule->n_points && b->rule->lattices.generator;
  if (reaches && quad == 0) {
    usp_v_zero(b->u, USP_POINTS * b->frame->n_factors);
    usp_v_clear_points(log_weight);
    usp_v_weigh_nodes(b, false, true, log_weight);
  }
  if (b->rule->n_points) usp_v_lattice_nodes(b, quad, log_weight);
  else if (usp_v_has_normal_rule(b)) usp_v_normal_nodes(b, quad, log_weight);
  else if (!usp_v_product_nodes(b, quad, log_weight)) return false;
  usp_v_weigh_nodes(b, keep, !reaches && quad == 0, log_weight);
  if (keep) usp_v_find_pull(b, 0);
  return true;
}

/* Turns log weights into weights beside the block's reference. */
USP_V_INLINE void usp_v_weigh_quad(const usp_v_block *b, usp_v_float *weight) {
  USP_EACH_POINT(p) {
    weight[p] -= b->reference;
  }
  usp_v_exp_each(weight, USP_POINTS, USP_WEIGHT_RANGE);
}

/* The log of an unbiased estimate is too low by half its relative variance, which would add up over
   persons. With `gap` the difference of two lattices' totals over their sum, gap^2 / 2 puts that
   back. The derivative of the result weighs the lattices by a half plus and minus this. */
USP_V_INLINE usp_v_float usp_v_lean(usp_v_float gap) {
  return usp_v_clamp(gap * (1.0F - 0.5F * gap * gap), 0.49F);
}

/* The block's log-likelihood, from the log of each person's total weight. What that leaves out is
   the reference, the exponent, det M, and the prior's constant. */
USP_V_KERNEL double usp_v_block_loglik(const usp_v_block *b, usp_v_float log_total) {
  const size_t n = b->frame->n_factors;
  usp_v_product volume = usp_v_empty_product();
  float weights[USP_V_LANES], logs[USP_V_LANES], exponents[USP_V_LANES];
  double sum = 0;
  for (size_t q = 0; q < n; q++) usp_v_multiply(&volume, usp_v_own_sd(b, q));
  usp_v_store(weights, b->weight);
  usp_v_store(logs, b->reference + log_total + usp_v_log(volume.mantissa));
  usp_v_store(exponents, USP_CONVERT(b->exponent + volume.exponent, usp_v_float));
  for (size_t i = 0; i < USP_V_LANES; i++)
    sum += (double)weights[i] *
           ((double)logs[i] + (double)exponents[i] * log(2.0) - (double)n * log(2 * USP_PI) / 2);
  return sum;
}
