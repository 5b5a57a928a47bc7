/* With many skills most proportions are 0 at the maximum, and EM takes them there slowly. So a node
   that has almost nobody and is still shrinking is put to sleep: set to 0, and left out of the
   passes. Every so often a census takes in all nodes, and wakes those that would grow. A run counts
   as converged only on a census, which is the Kuhn-Tucker condition.

   Both happen to the point that is tried next, so Anderson's history stays that of EM's map, and a
   move that lowers the likelihood is taken back. */
#pragma once
#include "../structure.h"

#define USP_LEAST_SLEEPING_NODES 65
#define USP_NODES_PER_WAKING 4 /* as a guess, for the size of tables */
#define USP_CENSUS_ITERATIONS 32
#define USP_ASLEEP 1e-13 /* a proportion */

/* Expected persons in a node, as a share of the mean node's if that has under one. */
#define USP_SLEEPING_COUNT 0.2
#define USP_WAKING_COUNT 0.02

/* A step's factor on a proportion, under which it may sleep and over which it wakes. */
#define USP_SLEEPING_GROWTH 0.99
#define USP_WAKING_GROWTH 1.001

typedef struct usp_sleep {
  bool allowed;
  bool *in_census; /* the last pass was one, or nothing slept */
  double *growth;  /* [n_nodes], in that pass; 0 if the node was left out */
} usp_sleep;

USP_COLD bool usp_allows_sleep(const usp_classes *s) {
  const usp_membership *m = &s->population;
  return m->n_skills && m->n_classes >= USP_LEAST_SLEEPING_NODES && m->prior == 0 &&
         !usp_own_size(m) && !usp_has_background(s->data);
}

USP_COLD void usp_sleep_layout(usp_sleep *z, usp_arena *arena, size_t n_classes) {
  if (!z->allowed) return;
  z->in_census = USP_KEEP(arena, bool, 1);
  z->growth = USP_KEEP(arena, double, n_classes);
}

/* A run's first iteration tries no point of its own, and so can wake nothing. */
USP_LOCAL bool usp_is_census(size_t iteration) {
  return iteration == 1 || iteration % USP_CENSUS_ITERATIONS == 0;
}

USP_LOCAL void usp_sleep_and_wake(const usp_sleep *z, const usp_classes *s, double *beta,
                                  const double *incumbent) {
  const double person = 1 / usp_most(s->data->weight, (double)s->nodes.n);
  for (size_t node = 0, i = s->population.first; node < s->nodes.n; node++, i++) {
    if (incumbent[i] < USP_ASLEEP)
      beta[i] = z->growth[node] > USP_WAKING_GROWTH
                    ? usp_least(z->growth[node] - 1, USP_WAKING_COUNT) * person
                    : 0;
    else if (incumbent[i] < USP_SLEEPING_COUNT * person && z->growth[node] < USP_SLEEPING_GROWTH)
      beta[i] = 0;
  }
  usp_saturated_project(&s->population, &s->table, beta);
}
