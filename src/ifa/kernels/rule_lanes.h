/* Where a block's nodes lie: z = mean + M'u, for u on a lattice or a product of trapezoid rules.

   Either covers the primary positions. The specific ones come first in z, so that each depends on
   its own u and on the primaries' alone, and has a rule of its own. */
#pragma once
#include "block_lanes.h"
#include "lattice.h"
#include "stroud.h"

/* On a smooth integrand the trapezoid rule's error falls as exp(-2 pi d / spacing), where d is how
   far from the real line it stays analytic (Trefethen and Weideman, 2014). So nodes are at most the
   first apart in standard deviations, and at most the second in a logistic item's eta. */
#define USP_NODE_SPACING 0.9F
#define USP_NODE_ETA_SPACING 1.5F
#define USP_MOST_NODES 96

/* The nodes' t reaches the first. A posterior's tail can be as long as the prior's, and longer
   still on the shelf that guessing leaves, so u is stretched to reach further. */
#define USP_NODE_REACH 4.9F
#define USP_TAIL_STRETCH 0.022F
#define USP_SHELF_STRETCH 0.05F

#define USP_SPIKE_ETA 0.4F /* where no eta varies by more, and z by a tenth, four nodes will do */
#define USP_SPIKE_SD 0.1F

#define USP_SHELF_TAIL 0.7F /* the a that reaches the shelf */

/* The steepest that any of the columns is along u at position q, as a logistic item's eta. Where a
   specific factor is integrated out, it blurs the item. */
USP_V_KERNEL float usp_v_steepness(const usp_v_block *b, const usp_columns *columns, size_t q,
                                   bool *concave) {
  const usp_frame *f = b->frame;
  const usp_v_space *s = &b->s;
  usp_v_float steepest = usp_v_splat(0);
  usp_v_zero(s->shift, f->n_factors);
  memcpy(s->shift, b->proposal + f->n_factors + usp_triangle(q), (q + 1) * sizeof *s->shift);
  if (q >= f->n_specific) usp_v_zero(s->shift, f->n_specific);
  usp_v_mix(f, s->shift, 1, s->vector);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = b->bank->items + columns->items[c];
    const size_t tier =
        q >= f->n_specific && f->n_specific ? usp_v_tier_of(b, columns->items[c]) : 0;
    const float sharpness = (float)usp_sharpness(item);
    usp_v_float slope = usp_v_splat(0), blur = slope;
    for (size_t i = 0; i < item->n_loadings; i++) {
      slope += sharpness * usp_v_loading(item, i) * s->vector[item->factors[i]];
      if (tier && item->factors[i] == f->order[tier - 1])
        blur = sharpness * usp_v_loading(item, i) * usp_v_own_sd(b, tier - 1) * 0.5F;
    }
    steepest = usp_v_max(steepest, slope * slope / usp_v_horner(blur, blur, 1));
    *concave = *concave && item->type->concave;
  }
  return (float)sqrt((double)usp_v_highest(usp_v_where(USP_MASK(b->weight > 0.0F), steepest)));
}

USP_V_KERNEL usp_v_axis usp_v_choose_axis(const usp_v_block *b, size_t q) {
  const bool specific = q < b->frame->n_specific;
  const usp_columns columns = specific ? usp_v_tier(b, q + 1) : b->columns;
  bool concave = true;
  const float steepness = usp_v_steepness(b, &columns, q, &concave);
  const usp_v_float sd = usp_v_where(USP_MASK(b->weight > 0.0F), usp_v_own_sd(b, q));
  const float narrowing = usp_v_highest(usp_v_where(USP_MASK(sd > 0.0F), 1.0F - sd));
  usp_v_axis axis = {USP_POINTS, 0, 0};
  if (b->bank->is_normal || (steepness <= USP_SPIKE_ETA && usp_v_highest(sd) <= USP_SPIKE_SD))
    return axis;
  axis.spacing = USP_NODE_SPACING;
  if (steepness * axis.spacing > USP_NODE_ETA_SPACING)
    axis.spacing = USP_NODE_ETA_SPACING / steepness;
  axis.spacing /= b->rule->fineness * (concave ? 1 : 1.5F);
  const size_t wanted = (size_t)(2 * USP_NODE_REACH / axis.spacing) + 1;
  axis.n = (uint32_t)usp_min(usp_round_up(wanted, specific ? 2 : USP_POINTS), USP_MOST_NODES);
  axis.spacing = (2 * USP_NODE_REACH + 1) / (float)axis.n;
  axis.stretch = (concave ? USP_TAIL_STRETCH : 2 * USP_SHELF_STRETCH) * narrowing;
  return axis;
}

USP_V_INLINE bool usp_v_has_normal_rule(const usp_v_block *b) {
  return b->bank->is_normal && b->rule->n_points == 0 && b->frame->n_factors > 2;
}

USP_V_KERNEL void usp_v_choose_rule(usp_v_block *b) {
  b->n_quads = usp_count_normal_nodes(b->frame->n_factors) / USP_POINTS;
  if (usp_v_has_normal_rule(b)) return;
  size_t n_points = b->rule->n_points ? b->rule->n_points : 1;
  for (size_t q = 0; q < (b->rule->n_points ? b->frame->n_specific : b->frame->n_factors); q++) {
    b->axes[q] = usp_v_choose_axis(b, q);
    if (q >= b->frame->n_specific) n_points *= b->axes[q].n;
  }
  b->has_shelf = false;
  for (size_t c = 0; c < b->columns.n; c++)
    if (!b->bank->items[b->columns.items[c]].type->concave) b->has_shelf = true;
  b->n_quads = n_points / USP_POINTS;
}

/* Node i of an axis, counted from the middle outwards. */
typedef struct usp_v_node {
  float t;
  float u;
  float weight;
} usp_v_node;

USP_V_INLINE usp_v_node usp_v_node_of(usp_v_axis axis, size_t i) {
  const float side = i % 2 ? -1.0F : 1.0F, t = side * ((float)(i - i % 2) + 1) * axis.spacing / 2;
  usp_v_node node = {t, t + axis.stretch * t * t * t,
                     axis.spacing * (1 + 3 * axis.stretch * t * t)};
  if (axis.spacing > 0) return node;
  node.t = node.u = side * (i < 2 ? USP_INNER_NODE : USP_OUTER_NODE);
  node.weight = i < 2 ? 1.4990161F : 1.7539442F; /* the Hermite weights over the normal density */
  return node;
}

/* Sets the primaries' u and log weights on the product rule. False for a corner, which holds
   nothing. */
USP_V_KERNEL bool usp_v_product_nodes(const usp_v_block *b, size_t quad, usp_v_float *log_weight) {
  float nearest = 3e38F;
  for (size_t p = 0; p < USP_POINTS; p++) {
    float length = 0, weight = 1;
    for (size_t q = b->frame->n_specific, rest = USP_POINTS * quad + p; q < b->frame->n_factors;
         rest /= b->axes[q++].n) {
      const usp_v_node node = usp_v_node_of(b->axes[q], rest % b->axes[q].n);
      b->u[USP_POINTS * q + p] = usp_v_splat(node.u);
      length += node.t * node.t;
      weight *= node.weight;
    }
    log_weight[p] = usp_v_log(usp_v_splat(weight));
    nearest = length < nearest ? length : nearest;
  }
  return nearest < (USP_NODE_REACH + 0.6F) * (USP_NODE_REACH + 0.6F);
}

/* The same on the rule for a normal posterior. */
USP_V_KERNEL void usp_v_normal_nodes(const usp_v_block *b, size_t quad, usp_v_float *log_weight) {
  const size_t n = b->frame->n_factors;
  for (size_t p = 0; p < USP_POINTS; p++) {
    float u[USP_MAX_NORMAL_FACTORS];
    log_weight[p] = usp_v_splat(usp_normal_node(n, USP_POINTS * quad + p, u));
    for (size_t q = 0; q < n; q++) b->u[USP_POINTS * q + p] = usp_v_splat(u[q]);
  }
}

/* The same on the lattices, which share the rule's points; each lane shifts them by its own key. A
   draw becomes u as in usp_v_place_points. */
USP_V_KERNEL void usp_v_lattice_nodes(const usp_v_block *b, size_t quad, usp_v_float *log_weight) {
  const usp_lattices *l = &b->rule->lattices;
  const size_t from = b->frame->n_specific, n = b->frame->n_factors - from;
  const bool mirrored = l->mirrored;
  const size_t first = quad * USP_POINTS / (mirrored ? 2 : 1);
  const usp_v_bits key = usp_v_hash(b->key + (uint32_t)(first / l->size));
  const float tail = b->has_shelf ? USP_SHELF_TAIL : USP_LATTICE_TAIL;
  const float middle = b->has_shelf ? l->shelf_middle : l->middle;
  usp_v_product stretch[USP_POINTS];
  USP_EACH_POINT(p) {
    stretch[p] = usp_v_empty_product();
    usp_v_multiply(stretch + p, usp_v_splat(1 / (float)b->rule->n_points));
  }
  for (size_t k = 0; k < n; k++) {
    const uint32_t step = usp_step_of(l, k);
    usp_v_bits bits = usp_v_random(key, k) + (uint32_t)first * step;
    usp_v_float *u = b->u + USP_POINTS * (from + k);
    USP_EACH_POINT(p) {
      if (mirrored && p % 2) {
        u[p] = -u[p - 1];
        continue;
      }
      const usp_v_float v = usp_v_signed_uniform(bits), inverse = 1.0F / ((1.0F - v) * (1.0F + v));
      u[p] = tail * usp_v_log((1.0F + v) * (1.0F + v) * inverse) + middle * v;
      usp_v_multiply(stretch + p, usp_v_horner(inverse, usp_v_splat(4 * tail), 2 * middle));
      bits += step;
    }
  }
  USP_EACH_POINT(p) {
    log_weight[p] = mirrored && p % 2 ? log_weight[p - 1] : usp_v_log_product(stretch[p]);
  }
}
