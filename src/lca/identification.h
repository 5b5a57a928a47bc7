/* Whether the answers can determine a class model's parameters, whatever those are.

   A short test has the exact answer (Goodman, 1974): the rank of the derivatives of every pattern's
   probability. They are polynomials, so the rank at random values modulo a prime is the generic
   one, and no rounding blurs it. A model with skills is also held against the known conditions on
   Q. */
#pragma once
#include "../base/random.h"
#include "../fit/warnings.h"
#include "structure.h"

#define USP_RANK_PRIME UINT64_C(2147483647)
#define USP_MOST_RANK_CELLS 1024
#define USP_MOST_RANK_COLUMNS 160

typedef struct usp_rank_test {
  size_t n;         /* the parameters, if the test is made; else 0 */
  uint32_t *values; /* [n] */
  uint32_t *basis;  /* [n + 1][n]: row i leads at column i, or is zeros; the last is work */
} usp_rank_test;

/* It needs parameters that are free but for each distribution's sum. */
USP_COLD void usp_rank_test_plan(usp_rank_test *t, const usp_classes *s, const usp_data *data) {
  const bool possible = usp_count_cells(data) <= USP_MOST_RANK_CELLS &&
                        s->table.n <= USP_MOST_RANK_COLUMNS && !s->items.has_additive &&
                        s->items.most_steps == 1 && !usp_own_size(&s->population) &&
                        !usp_has_background(data) && !usp_has_repeats(data);
  t->n = possible ? s->table.n : 0;
}

USP_COLD void usp_rank_test_layout(usp_rank_test *t, usp_arena *arena) {
  t->values = USP_RESERVE(arena, uint32_t, t->n);
  t->basis = USP_RESERVE(arena, uint32_t, (t->n + 1) * t->n);
}

/* a b + c */
static inline uint32_t usp_modular(uint64_t a, uint64_t b, uint64_t c) {
  return (uint32_t)((a * b + c) % USP_RANK_PRIME);
}

/* The derivatives of one pattern's probability by the log of each entry, as if none had to add up.
 */
USP_LOCAL void usp_pattern_derivatives(const usp_rank_test *t, const usp_classes *s, size_t cell,
                                       uint32_t *row) {
  memset(row, 0, t->n * sizeof *row);
  for (size_t node = 0; node < s->nodes.n; node++) {
    uint32_t joint = t->values[s->population.first + node];
    if (usp_is_fixed(&s->table, s->population.first + node)) continue;
    for (int adding = 0; adding < 2; adding++)
      for (size_t j = 0, rest = cell; j < s->items.n; j++) {
        const size_t i = usp_node_index(&s->items, j, node) + rest % s->items.of[j].n_categories;
        rest /= s->items.of[j].n_categories;
        if (adding) row[i] = usp_modular(1, joint, row[i]);
        else joint = usp_modular(joint, t->values[i], 0);
      }
    row[s->population.first + node] = joint;
  }
}

/* Keeps each item's distributions adding up: an entry's rise is the first one's fall. */
USP_LOCAL void usp_keep_sums(const usp_rank_test *t, const usp_classes *s, uint32_t *row) {
  for (size_t j = 0; j < s->items.n; j++)
    for (size_t l = 0; l < s->items.of[j].n_levels; l++) {
      const usp_distribution d = usp_distribution_of(s, j, l);
      for (size_t i = d.first + d.n; i-- > d.first;)
        row[i] = usp_modular(row[i], t->values[d.first],
                             usp_modular(USP_RANK_PRIME - row[d.first], t->values[i], 0));
    }
}

/* How many of the parameters the patterns determine, up to `enough`. The proportions' sum is one
   more, which the patterns' own sum determines. */
USP_COLD size_t usp_count_determined(const usp_rank_test *t, const usp_classes *s, size_t n_cells,
                                     size_t enough) {
  const size_t n = t->n;
  uint32_t *row = t->basis + n * n;
  usp_rng rng = usp_seed(1);
  size_t rank = 0;
  memset(t->basis, 0, n * n * sizeof *t->basis);
  for (size_t i = 0; i < n; i++)
    t->values[i] = (uint32_t)(1 + usp_random_bits(&rng) % (USP_RANK_PRIME - 1));
  for (size_t i = s->population.first, rest = 1; i-- > 0;) {
    const usp_parameter *p = s->table.of + i;
    const bool first = p->column % s->items.of[p->owner].n_categories == 0;
    if (first) t->values[i] = (uint32_t)rest;
    rest = first ? 1 : usp_modular(1, rest, USP_RANK_PRIME - t->values[i]);
  }
  for (size_t cell = 0; cell < n_cells && rank <= enough; cell++) {
    usp_pattern_derivatives(t, s, cell, row);
    usp_keep_sums(t, s, row);
    for (size_t i = 0; i < n; i++) {
      uint32_t *leader = t->basis + i * n;
      if (row[i] == 0) continue;
      if (leader[i] == 0) {
        memcpy(leader, row, n * sizeof *row);
        rank++;
        break;
      }
      for (size_t k = n; k-- > i;)
        row[k] = usp_modular(row[k], leader[i], usp_modular(USP_RANK_PRIME - row[i], leader[k], 0));
    }
  }
  return rank - 1;
}

/* For all parameter values to be identified, each skill needs three items; and under a gate, two
   skills must differ in an item beyond one that each has alone (Gu and Xu, 2019). */
USP_COLD void usp_warn_of_q(usp_fit *fit, const usp_classes *s) {
  for (size_t k = 0; k < s->population.n_skills; k++) {
    size_t n_items = 0, twin = 0;
    for (size_t j = 0; j < s->items.n; j++) n_items += s->items.of[j].mask >> k & 1;
    for (; twin < k && s->items.merges; twin++) {
      size_t n_differing = 0, alone = 0;
      for (const usp_lca_item *item = s->items.of; item < s->items.of + s->items.n; item++) {
        if (!((item->mask >> k ^ item->mask >> twin) & 1)) continue;
        n_differing++;
        if (usp_count_bits(item->mask) == 1) alone |= item->mask;
      }
      if (n_differing == usp_count_bits(alone)) break;
    }
    if (n_items < 3) usp_warn(fit, USP_WARN_THIN_SKILL, k, n_items);
    else if (twin < k && s->items.merges) usp_warn(fit, USP_WARN_TWIN_SKILLS, k, twin);
  }
}
