/* Where every item has two levels and few rows of Q are distinct, the items that share a row are
   one gate. A pattern's likelihood is then a product over the gates, each of which is one of two
   numbers, and no table of answers by nodes is needed.

   The gates fall into two halves. Each half's product is listed for all the ways that its gates can
   be open, so a node costs one multiplication. */
#pragma once
#include "../structure.h"

#define USP_GATE_PATTERNS 8 /* that the kernel takes at a time */

/* A gate's lesser number is floored, as a share of its greater, so that no product underflows. */
#define USP_MOST_GATES 12
#define USP_GATE_FLOOR 1e-24
#define USP_HALF_STATES (1 << USP_MOST_GATES / 2)

typedef struct usp_gates {
  size_t n; /* 0 if the items are not of that kind */
  size_t masks[USP_MOST_GATES];
  bool by_any[USP_MOST_GATES]; /* it opens to any of its skills */
  uint8_t *of_item;            /* [n_items] */
  uint8_t *states;             /* [n_nodes][2]: bit g / 2 of half g % 2 says that gate g is open */
} usp_gates;

/* Numbers of so many patterns, side by side. The kernel's are aligned. */
typedef double usp_by_pattern[USP_GATE_PATTERNS];

typedef struct usp_gated_patterns {
  usp_by_pattern weights;
  usp_by_pattern levels[USP_MOST_GATES]
                       [2]; /* each gate's number; then the posterior's weight there */
  usp_by_pattern likelihoods;
  usp_by_pattern products[2][USP_HALF_STATES]; /* work, as is the next */
  usp_by_pattern masses[2][USP_HALF_STATES];
} usp_gated_patterns;

typedef struct usp_gate_kernels {
  /* Also adds each node's posterior weight, over its prior, to `nodes`. */
  void (*weigh)(const usp_gates *gates, size_t n_nodes, const double *prior, usp_gated_patterns *p,
                usp_by_pattern *nodes);
} usp_gate_kernels;

USP_LOCAL size_t usp_gates_scratch(const usp_gates *gates, size_t n_nodes) {
  return gates->n ? sizeof(usp_gated_patterns) + n_nodes * sizeof(usp_by_pattern) : 0;
}

/* The gate of an item, which is added if it is new; USP_MOST_GATES if there is no room. */
USP_COLD size_t usp_find_gate(usp_gates *gates, const usp_rule *rule, size_t mask) {
  const bool by_any = rule == &usp_dino_rule && usp_count_bits(mask) > 1;
  size_t g = 0;
  while (g < gates->n && (gates->masks[g] != mask || gates->by_any[g] != by_any)) g++;
  if (g < gates->n || g == USP_MOST_GATES) return g;
  gates->masks[g] = mask;
  gates->by_any[g] = by_any;
  return gates->n++;
}

/* `n_rows` is how many rows of the mixture's table a pattern has, which the gates must undercut. */
USP_COLD void usp_gates_plan(usp_gates *gates, const usp_classes *s, const usp_lca_spec *spec,
                             size_t n_rows) {
  bool suits = spec->q && s->items.max_levels == 2 && s->items.most_steps == 1 && !spec->q_rows &&
               !usp_has_background(s->data) && s->items.n_classes > 64;
  for (size_t j = 0; j < s->items.n_sources && suits; j++)
    suits = !usp_item_varies(s->data, j) ||
            usp_find_gate(gates, usp_rule_for(spec, j), usp_row_mask(spec, j)) < USP_MOST_GATES;
  if (!suits || gates->n >= n_rows) gates->n = 0;
}

USP_COLD void usp_gates_layout(usp_gates *gates, usp_arena *arena, const usp_lca_items *items) {
  if (gates->n == 0) return;
  gates->of_item = USP_RESERVE(arena, uint8_t, items->n);
  gates->states = USP_KEEP(arena, uint8_t, 2 * items->n_classes);
}

USP_COLD void usp_gates_open(usp_gates *gates, const usp_lca_items *items) {
  for (size_t j = 0; j < items->n && gates->n; j++)
    gates->of_item[j] = (uint8_t)usp_find_gate(gates, items->of[j].rule, items->of[j].mask);
}
