/* A population of classes: what is believed of a person's class before any answer. Its parameters
   are the nodes' proportions, whatever structure it puts on them. */
#pragma once
#include "../../api/lca.h"
#include "../../fit/parameters.h"
#include "../estimate/distribution.h"

typedef struct usp_membership_class usp_membership_class;

typedef struct usp_membership {
  const usp_membership_class *type;
  size_t first; /* of its parameters */
  size_t n_nodes;
  double prior; /* imaginary persons, over all nodes */
  size_t n_skills;
  uint16_t needs[USP_MAX_SKILLS]; /* each skill's prerequisites, as bits */
} usp_membership;

/* Whether a node has every prerequisite of its skills. With any of those, nodes are classes. */
USP_LOCAL bool usp_is_possible(const usp_membership *m, size_t node) {
  for (size_t k = 0; k < m->n_skills; k++)
    if (node >> k & 1 && m->needs[k] & ~node) return false;
  return true;
}

USP_LOCAL size_t usp_count_possible(const usp_membership *m, size_t n_nodes) {
  size_t n = 0;
  for (size_t node = 0; node < n_nodes; node++) n += usp_is_possible(m, node);
  return n;
}

struct usp_membership_class {
  bool by_skill; /* it is a product of one distribution for each skill */
  /* Whether it is the one that a spec asks for. */
  bool (*suits)(const usp_lca_spec *spec);
  size_t (*count_free)(const usp_membership *m, size_t n_classes);
  void (*enter)(const usp_membership *m, usp_table *table);
  void (*start)(const usp_membership *m, double *beta);
  /* Turns the nodes' expected counts into the gradient in place, and fills in the metric. */
  void (*gradient)(const usp_membership *m, const usp_table *table, usp_counting counting,
                   const double *beta, double *gradient, double *metric);
  void (*move)(const usp_membership *m, usp_counting counting, double *beta, const double *gradient,
               double step);
  /* Takes the proportions to the best that its structure allows. */
  void (*project)(const usp_membership *m, const usp_table *table, double *beta);
};
