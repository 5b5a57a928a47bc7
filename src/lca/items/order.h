/* Exact weighted least-squares projections on the two orders that an item's levels can be under. */
#pragma once
#include "../../base/linalg.h"
#include "../../base/memory.h"

/* The value at which level `end` pools with the levels beyond it, above for side 1 and below for
   -1. Each round drops those that the rising mean has passed, so it ends. */
USP_LOCAL double usp_pool_end(const double *x, const double *weights, size_t n, size_t end,
                              size_t other_end, double side) {
  double value = x[end];
  for (;;) {
    double excess = 0, total = weights[end];
    for (size_t i = 0; i < n; i++) {
      if (i == end || i == other_end || side * (x[i] - value) <= 0) continue;
      excess += weights[i] * (x[i] - x[end]);
      total += weights[i];
    }
    const double next = x[end] + excess / total;
    if (side * (next - value) <= 0) return value;
    value = next;
  }
}

/* The paper's quadratic programme: level 0 lowest and level `top` highest. Given those two, the
   rest are clipped between them, so each end is a problem in one variable. If the ends cross, all
   levels pool. */
USP_LOCAL void usp_project_restricted(double *x, const double *weights, size_t n, size_t top) {
  double low = usp_pool_end(x, weights, n, 0, top, -1),
         high = usp_pool_end(x, weights, n, top, 0, 1);
  if (low > high) low = high = usp_dot(x, weights, n) / usp_sum(weights, n);
  for (size_t i = 0; i < n; i++) x[i] = usp_clamp(x[i], low, high);
  x[0] = low;
  x[top] = high;
}

/* Isotonic regression on the subsets of some skills, by recursive partitioning (Luss, Rosset and
   Shahar, 2012): a block of levels either pools at its mean, or splits off the upper set that
   exceeds that mean by most. That set is a minimum cut, in which excess flows up the lattice to
   fill deficits. */
typedef struct usp_lattice {
  size_t n_skills;
  size_t *block;  /* each level's */
  size_t *parent; /* in the search; SIZE_MAX if not reached */
  size_t *queue;
  double *excess;
  double *flow; /* [level][skill]: up from a level that lacks the skill */
} usp_lattice;

USP_COLD void usp_lattice_layout(usp_lattice *l, usp_arena *arena, size_t max_levels) {
  size_t n_skills = 0;
  while ((size_t)1 << n_skills < max_levels) n_skills++;
  l->block = USP_RESERVE(arena, size_t, max_levels);
  l->parent = USP_RESERVE(arena, size_t, max_levels);
  l->queue = USP_RESERVE(arena, size_t, max_levels);
  l->excess = USP_RESERVE(arena, double, max_levels);
  l->flow = USP_RESERVE(arena, double, usp_times(max_levels, n_skills));
}

USP_LOCAL double *usp_edge_flow(const usp_lattice *l, size_t a, size_t b) {
  size_t skill = 0;
  while ((a ^ b) >> skill > 1) skill++;
  return l->flow + usp_min(a, b) * l->n_skills + skill;
}

/* Searches from the block's levels with excess. Returns one with a deficit, or SIZE_MAX. */
USP_LOCAL size_t usp_find_deficit(usp_lattice *l, size_t block, double tiny) {
  size_t n_queued = 0;
  for (size_t i = 0; i < (size_t)1 << l->n_skills; i++) {
    l->parent[i] = l->block[i] == block && l->excess[i] > tiny ? i : SIZE_MAX;
    if (l->parent[i] == i) l->queue[n_queued++] = i;
  }
  for (size_t next = 0; next < n_queued; next++) {
    const size_t from = l->queue[next];
    if (l->excess[from] < -tiny) return from;
    for (size_t skill = 0; skill < l->n_skills; skill++) {
      const size_t to = from ^ (size_t)1 << skill;
      if (l->block[to] != block || l->parent[to] != SIZE_MAX) continue;
      if (to < from && *usp_edge_flow(l, from, to) <= tiny) continue;
      l->parent[to] = from;
      l->queue[n_queued++] = to;
    }
  }
  return SIZE_MAX;
}

USP_LOCAL void usp_fill_deficit(usp_lattice *l, size_t sink) {
  double amount = -l->excess[sink];
  size_t source = sink;
  for (; l->parent[source] != source; source = l->parent[source])
    if (source < l->parent[source])
      amount = usp_least(amount, *usp_edge_flow(l, source, l->parent[source]));
  amount = usp_least(amount, l->excess[source]);
  l->excess[source] -= amount;
  l->excess[sink] += amount;
  for (size_t i = sink; i != source; i = l->parent[i])
    *usp_edge_flow(l, i, l->parent[i]) += i > l->parent[i] ? amount : -amount;
}

/* Moves the block's best upper set to block `fresh`; or, if there is none, pools it. */
USP_LOCAL bool usp_split_block(usp_lattice *l, double *x, const double *weights, size_t block,
                               size_t fresh) {
  const size_t n = (size_t)1 << l->n_skills;
  double sum = 0, total = 0, scale = 0;
  size_t n_inside = 0, n_reached = 0;
  for (size_t i = 0; i < n; i++) {
    if (l->block[i] != block) continue;
    sum += weights[i] * x[i];
    total += weights[i];
    n_inside++;
  }
  if (n_inside == 1) return false;
  for (size_t i = 0; i < n; i++)
    scale += fabs(l->excess[i] = l->block[i] == block ? weights[i] * (x[i] - sum / total) : 0);
  usp_zero(l->flow, n * l->n_skills);
  for (size_t sink; (sink = usp_find_deficit(l, block, 1e-15 * scale)) != SIZE_MAX;)
    usp_fill_deficit(l, sink);
  for (size_t i = 0; i < n; i++) n_reached += l->parent[i] != SIZE_MAX;
  const bool splits = n_reached > 0 && n_reached < n_inside;
  for (size_t i = 0; i < n; i++) {
    if (splits && l->parent[i] != SIZE_MAX) l->block[i] = fresh;
    if (!splits && l->block[i] == block) x[i] = sum / total;
  }
  return splits;
}

/* Raises each level to the highest of those below it, and says whether any moved. With `apply`
   false it only looks. */
USP_LOCAL bool usp_raise_levels(double *x, size_t n, bool apply) {
  bool moved = false;
  for (size_t i = 1; i < n; i++)
    for (size_t bit = 1; bit <= i; bit *= 2) {
      if (!(i & bit) || x[i ^ bit] <= x[i]) continue;
      if (apply) x[i] = x[i ^ bit];
      moved = true;
    }
  return moved;
}

/* n is a power of two, and bit k of a level's index is the item's kth skill. */
USP_LOCAL void usp_project_monotone(usp_lattice lattice, double *x, const double *weights,
                                    size_t n) {
  if (!usp_raise_levels(x, n, false)) return;
  for (lattice.n_skills = 0; (size_t)1 << lattice.n_skills < n;) lattice.n_skills++;
  memset(lattice.block, 0, n * sizeof *lattice.block);
  for (size_t block = 0, n_blocks = 1; block < n_blocks; block++)
    while (usp_split_block(&lattice, x, weights, block, n_blocks)) n_blocks++;
  usp_raise_levels(x, n, true); /* rounding can leave blocks out of order in the last digit */
}
