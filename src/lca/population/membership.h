/* A population of classes: what is believed of a person's class before any answer. Its parameters
   are the nodes' proportions, with room for one a class, and then any of its own from which those
   follow. Each group has one. */
#pragma once
#include "../../api/lca.h"
#include "../../fit/parameters.h"
#include "../estimate/distribution.h"

typedef struct usp_membership_class usp_membership_class;

typedef struct usp_membership {
  const usp_membership_class *type;
  size_t first; /* of its parameters */
  size_t n_classes;
  size_t n_nodes;
  double share; /* of the persons */
  double prior; /* imaginary persons, over all nodes */
  size_t n_skills;
  const uint32_t *needs; /* each skill's prerequisites, as bits; or NULL */
  double *work;          /* [n_classes], if it has parameters of its own */
} usp_membership;

struct usp_membership_class {
  usp_skill_structure structure;
  size_t n_for_skill; /* parameters of its own */
  void (*enter)(const usp_membership *m, usp_table *table);
  void (*start)(const usp_membership *m, double *beta);
  /* Turns the nodes' expected counts into the gradient in place, and fills in the metric. Under
     covariates, `expected` has the counts that the persons' priors alone would give; else it is
     NULL. */
  void (*gradient)(const usp_membership *m, const usp_table *table, usp_counting counting,
                   const double *beta, const double *expected, double *gradient, double *metric);
  void (*move)(const usp_membership *m, const usp_table *table, usp_counting counting, double *beta,
               const double *gradient, double step);
  /* Makes its parameters feasible, and the proportions agree with them. */
  void (*project)(const usp_membership *m, const usp_table *table, double *beta);
};

/* Whether a node has every prerequisite of its skills. With any of those, nodes are classes. */
USP_LOCAL bool usp_is_possible(const usp_membership *m, size_t node) {
  for (size_t k = 0; k < m->n_skills && m->needs; k++)
    if (node >> k & 1 && m->needs[k] & ~node) return false;
  return true;
}

USP_LOCAL size_t usp_count_possible(const usp_membership *m, size_t n_nodes) {
  size_t n = 0;
  for (size_t node = 0; node < n_nodes; node++) n += usp_is_possible(m, node);
  return n;
}

USP_LOCAL size_t usp_own_size(const usp_membership *m) {
  return m->type->n_for_skill * m->n_skills;
}

USP_LOCAL size_t usp_first_own(const usp_membership *m) { return m->first + m->n_classes; }

USP_LOCAL size_t usp_membership_size(const usp_membership *m) {
  return m->n_classes + usp_own_size(m);
}

USP_LOCAL size_t usp_count_membership_free(const usp_membership *m) {
  return usp_own_size(m) ? usp_own_size(m) : usp_count_possible(m, m->n_classes) - 1;
}
