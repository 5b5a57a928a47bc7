/* The class model being fitted: its items, nodes and populations, and the table of their
   parameters. A fit's vector holds the items' probabilities, each group's population, and the
   coefficients. */
#pragma once
#include "items/levels.h"
#include "population/memberships.h"
#include "population/regression.h"

typedef struct usp_classes {
  const usp_data *data;
  usp_lca_items items;
  usp_nodes nodes;
  usp_membership population; /* the first group's */
  usp_class_regression regression;
  usp_table table;
  const size_t *rows; /* the fit's: each parameter's row of the information */
  uint32_t needs[USP_MAX_SKILLS];
  /* The information is the outer product of the persons' scores, and not Louis'. */
  bool by_products;
  double *slopes; /* at the estimate: of each group's proportions by its own parameters */
} usp_classes;

USP_LOCAL size_t usp_n_groups(const usp_classes *s) { return s->data->background.n_groups; }

USP_LOCAL size_t usp_count_covariates(const usp_classes *s) { return s->regression.whitener.n; }

USP_LOCAL usp_membership usp_group_membership(const usp_classes *s, size_t g) {
  usp_membership m = s->population;
  m.first += g * usp_membership_size(&m);
  m.share = usp_group_weight(s->data, g) / s->data->weight;
  return m;
}

USP_LOCAL const double *usp_group_proportions(const usp_classes *s, const double *beta, size_t g) {
  return beta + s->population.first + g * usp_membership_size(&s->population);
}

USP_LOCAL double *usp_node_slopes(const usp_classes *s, size_t g, size_t node) {
  return s->slopes + (g * s->nodes.n + node) * usp_own_size(&s->population);
}

/* Each node's share of the whole sample, but for any covariates. */
USP_COLD void usp_find_shares(const usp_classes *s, const double *beta, double *shares) {
  usp_zero(shares, s->nodes.n);
  for (size_t g = 0; g < usp_n_groups(s); g++)
    usp_add_scaled(shares, usp_group_membership(s, g).share, usp_group_proportions(s, beta, g),
                   s->nodes.n);
}

USP_COLD void usp_differentiate_traits(const usp_classes *s, const double *beta) {
  for (size_t g = 0; g < usp_n_groups(s) && s->slopes; g++) {
    const usp_membership m = usp_group_membership(s, g);
    usp_differentiate_trait(usp_trait_of(&m, beta), usp_own_size(&m), m.work,
                            usp_node_slopes(s, g, 0));
  }
}

/* One distribution among the parameters. */
typedef struct usp_distribution {
  size_t first;
  size_t n;
} usp_distribution;

USP_LOCAL size_t usp_largest_entry(usp_distribution d, const double *beta) {
  size_t largest = d.first;
  for (size_t i = d.first; i < d.first + d.n; i++)
    if (beta[i] > beta[largest]) largest = i;
  return largest;
}

/* Item j has a distribution for each level, and "item" n has one for each group's population,
   unless that has parameters of its own. */
USP_LOCAL size_t usp_count_distributions(const usp_classes *s, size_t j) {
  if (j < s->items.n) return s->items.of[j].n_levels;
  return usp_own_size(&s->population) ? 0 : usp_n_groups(s);
}

USP_LOCAL usp_distribution usp_distribution_of(const usp_classes *s, size_t j, size_t level) {
  usp_distribution d = {s->population.first + level * usp_membership_size(&s->population),
                        s->nodes.n};
  if (j == s->items.n) return d;
  d.first = usp_level_index(s->items.of + j, level);
  d.n = s->items.of[j].n_categories;
  return d;
}

/* How many of item j's parameters are free. A level that no possible node is at has none. */
USP_LOCAL size_t usp_count_item_free(const usp_classes *s, size_t j) {
  const usp_lca_item *item = s->items.of + j;
  uint8_t seen[((size_t)1 << USP_MAX_RESTRICTED_SKILLS) / 8] = {0};
  size_t n = 0;
  if (usp_is_additive(item)) return usp_count_bits(item->mask) + 1;
  if (!s->population.needs) return item->n_levels * (item->n_categories - 1);
  for (size_t node = 0; node < s->nodes.n; node++) {
    const size_t level = usp_level_of(&s->items, j, node);
    if (seen[level / 8] >> level % 8 & 1 || !usp_is_possible(&s->population, node)) continue;
    seen[level / 8] |= (uint8_t)(1 << level % 8);
    n++;
  }
  return n;
}

USP_COLD size_t usp_count_class_free(const usp_classes *s) {
  const usp_class_regression *r = &s->regression;
  size_t n = 0;
  for (size_t j = 0; j < s->items.n; j++) n += usp_count_item_free(s, j);
  for (size_t g = 0; g < usp_n_groups(s); g++)
    if (usp_group_weight(s->data, g) > 0) n += usp_count_membership_free(&s->population);
  for (size_t c = 0; c < usp_count_covariates(s); c++)
    if (!usp_is_aliased(&r->whitener, c)) n += r->n_features - (r->n_skills == 0);
  return n;
}

/* A pattern's proportions: its group's own, or those tilted into `room`. `x` gets its whitened
   covariates, and has room for the etas after them. */
USP_LOCAL const double *usp_pattern_proportions(const usp_classes *s, const double *beta,
                                                size_t pattern, double *x, double *room) {
  const usp_class_regression *r = &s->regression;
  const double *own = usp_group_proportions(s, beta, usp_pattern_group(s->data, pattern));
  const size_t n = usp_count_covariates(s);
  if (n == 0) return own;
  usp_whiten_pattern(&r->whitener, pattern, x);
  for (size_t f = 0; f < r->n_features; f++)
    x[n + f] = r->whitener.algebra->dot(beta + usp_feature_index(r, f), x, n);
  usp_tilt(own, s->nodes.n, r->n_skills, x + n, room);
  return room;
}
