/* A normal belief about the factors, and its update by one answer.

   An answer depends on the factors only through eta. So its posterior mean and variance come from a
   sum along one line, and the factors follow by regression. The belief becomes the normal with
   those moments (assumed density filtering). */
#pragma once
#include "../../model/beliefs.h"
#include "../items/layout.h"
#include "../model/scoring.h"

/* The trapezoid rule reaches the first in standard deviations. Its nodes are at most the second
   apart in those, and the third in a logistic item's eta. */
#define USP_BELIEF_REACH 5.5
#define USP_BELIEF_SPACING 1.0
#define USP_BELIEF_ETA_SPACING 1.2
#define USP_MOST_BELIEF_NODES 60 /* on each side */

/* The instruction set that the model's items were opened for. */
USP_LOCAL usp_kernel usp_kernel_of_model(const usp_model *model) {
  const size_t lanes = usp_as_ifa(model)->kernels->lanes;
  return lanes == 16 ? USP_KERNEL_AVX512 : lanes == 8 ? USP_KERNEL_AVX2 : USP_KERNEL_BASELINE;
}

/* The covariance of factor k with the item's eta. */
static inline double usp_covariance_with_eta(const usp_item *item, const double *belief, size_t n,
                                             size_t k) {
  double sum = 0;
  for (size_t i = 0; i < item->n_loadings; i++)
    sum += (double)item->loadings[i] * belief[n * (k + 1) + item->factors[i]];
  return sum;
}

/* `noise` is the variance that the item's own uncertainty adds to eta. */
static inline usp_outlook usp_outlook_on(const usp_model *model, const usp_item *item,
                                         const double *belief, double noise) {
  usp_outlook o = {usp_as_ifa(model)->kernels, item, 0, noise};
  for (size_t i = 0; i < item->n_loadings; i++) {
    o.mean += (double)item->loadings[i] * belief[item->factors[i]];
    o.variance +=
        (double)item->loadings[i] *
        usp_covariance_with_eta(item, belief, model->shape.n_dimensions, item->factors[i]);
  }
  o.variance = usp_most(o.variance, 1e-20);
  return o;
}

/* A bound on the information about eta: that of seeing a logistic response itself, or its sign; or
   the largest variance of the category. */
static inline double usp_most_information(const usp_item *item) {
  const usp_item_type kind = item->type->kind;
  if (kind == USP_GRADED || kind == USP_3PL) return item->n_categories > 2 ? 1.0 / 3 : 0.25;
  return kind == USP_GPCM ? usp_square((double)item->n_categories - 1) / 4 : HUGE_VAL;
}

#define USP_MOST_KEPT_BEST 32

/* Puts x in place of the least of n rising values. */
static inline void usp_enter_among_best(double *best, size_t n, double x) {
  for (size_t i = 0; i < n && (i == 0 || best[i] < x); i++) {
    best[i - (i > 0)] = best[i];
    best[i] = x;
  }
}

/* Nodes t = i spacing, for i from -reach to reach. */
typedef struct usp_eta_nodes {
  int reach;
  double spacing;
} usp_eta_nodes;

USP_LOCAL usp_eta_nodes usp_nodes_along(const usp_outlook *o) {
  const double steepness = sqrt(4 * usp_peak_information(o->item) * o->variance);
  const double spacing = usp_clamp(USP_BELIEF_ETA_SPACING / steepness,
                                   USP_BELIEF_REACH / USP_MOST_BELIEF_NODES, USP_BELIEF_SPACING);
  const usp_eta_nodes nodes = {(int)(USP_BELIEF_REACH / spacing), spacing};
  return nodes;
}

USP_LOCAL double usp_node_weight(usp_eta_nodes nodes, double t) {
  return nodes.spacing * exp(-t * t / 2) / sqrt(2 * USP_PI);
}

/* The same rule for kernels, which give each lane a node. */
#define USP_LANE_NODES 64

typedef struct usp_lane_nodes {
  float t[USP_LANE_NODES];
  float weights[USP_LANE_NODES];
} usp_lane_nodes;

USP_LOCAL void usp_open_lane_nodes(usp_lane_nodes *nodes) {
  const usp_eta_nodes rule = {0, 2 * USP_BELIEF_REACH / (USP_LANE_NODES - 1)};
  for (size_t i = 0; i < USP_LANE_NODES; i++) {
    nodes->t[i] = (float)((double)i * rule.spacing - USP_BELIEF_REACH);
    nodes->weights[i] = (float)usp_node_weight(rule, (double)nodes->t[i]);
  }
}

USP_LOCAL void usp_predict_along(const usp_outlook *o, double *chances) {
  const usp_eta_nodes nodes = usp_nodes_along(o);
  const size_t n = o->item->n_categories;
  double at_node[USP_MAX_CATEGORIES];
  if (o->item->type->continuous) {
    usp_chances_at(o, 0, chances);
    chances[1] = hypot(chances[1], (double)o->item->unit * sqrt(o->variance));
    return;
  }
  usp_zero(chances, n);
  for (int i = -nodes.reach; i <= nodes.reach; i++) {
    usp_chances_at(o, i * nodes.spacing, at_node);
    usp_add_scaled(chances, usp_node_weight(nodes, i * nodes.spacing), at_node, n);
  }
  usp_scale(chances, 1 / usp_sum(chances, n), n);
}

/* With c the factors' covariance with eta and t eta's standard score, the mean gains c E[t] / sd
   and the covariance c c' (Var[t] - 1) / variance. `shift` is E[t] and `kept` Var[t]. */
USP_LOCAL void usp_regress_belief(const usp_outlook *o, double shift, double kept, double *belief,
                                  size_t n) {
  double with_eta[USP_MAX_FACTORS];
  for (size_t k = 0; k < n; k++)
    with_eta[k] = usp_covariance_with_eta(o->item, belief, n, k) / sqrt(o->variance);
  for (size_t k = 0; k < n; k++) {
    belief[k] += with_eta[k] * shift;
    for (size_t l = 0; l < n; l++)
      belief[n * (k + 1) + l] += with_eta[k] * with_eta[l] * (kept - 1);
  }
}

/* Kalman's update, for a continuous answer. Returns its density. An answer moves the belief as one
   that is at most this many standard deviations out. */
#define USP_WILDEST_ANSWER 30

USP_LOCAL double usp_update_exactly(const usp_outlook *o, double value, double *belief, size_t n) {
  double moments[2];
  usp_predict_along(o, moments);
  const double z =
      usp_clamp((value - moments[0]) / moments[1], -USP_WILDEST_ANSWER, USP_WILDEST_ANSWER);
  const double r = (double)o->item->unit * sqrt(o->variance) / moments[1];
  usp_regress_belief(o, r * z, usp_most(1 - r * r, 1e-12), belief, n);
  return exp(-z * z / 2) / (sqrt(2 * USP_PI) * moments[1]);
}

/* Returns the probability or density that the answer had. */
USP_LOCAL double usp_update_belief(const usp_outlook *o, double answer, double *belief, size_t n) {
  if (o->item->type->continuous) return usp_update_exactly(o, answer, belief, n);
  const size_t category = (size_t)answer;
  const usp_eta_nodes nodes = usp_nodes_along(o);
  double total = 0, first = 0, second = 0, chances[USP_MAX_CATEGORIES];
  for (int i = -nodes.reach; i <= nodes.reach; i++) {
    const double t = i * nodes.spacing;
    usp_chances_at(o, t, chances);
    const double weight = usp_node_weight(nodes, t) * usp_most(chances[category], 1e-100);
    total += weight;
    first += weight * t;
    second += weight * t * t;
  }
  const double shift = first / total;
  const double kept = usp_most(second / total - shift * shift, usp_square(nodes.spacing) / 12);
  usp_regress_belief(o, shift, kept, belief, n);
  return total;
}
