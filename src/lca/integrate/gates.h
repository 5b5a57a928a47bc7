/* Where every item has two levels and few rows of Q are distinct, the items that share a row are
   one gate. A pattern's likelihood is then a product over the gates, each of which is one of two
   numbers, and no table of answers by nodes is needed. */
#pragma once
#include "../structure.h"

#define USP_GATE_NODES 32 /* the kernel takes so many at a time, at the most */

/* A gate's lesser number is floored, as a share of its greater, so that no product underflows. */
#define USP_MOST_GATES 12
#define USP_GATE_FLOOR 1e-24

typedef struct usp_gates {
  size_t n; /* 0 if the items are not of that kind */
  size_t masks[USP_MOST_GATES];
  bool by_any[USP_MOST_GATES]; /* it opens to any of its skills */
  uint8_t *of_item;            /* [n_items] */
  int64_t *open;               /* [n][stride]: all ones at the nodes of the upper level */
  double *logs;                /* of the items' parameters */
} usp_gates;

typedef struct usp_gate_kernels {
  /* Sets joint to the prior times each gate's number, from numbers[gate][level], and returns its
     sum. uppers[gate] gets the sum over the gate's upper level. */
  double (*weigh)(const usp_gates *gates, size_t stride, double *prior, const double *numbers,
                  double *joint, double *uppers);
} usp_gate_kernels;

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
  gates->open = USP_KEEP_RESERVED(arena, int64_t, gates->n * items->n_classes);
  gates->logs = USP_KEEP(arena, double, items->n_parameters);
}

USP_COLD void usp_gates_open(usp_gates *gates, const usp_lca_items *items) {
  for (size_t j = 0; j < items->n && gates->n; j++)
    gates->of_item[j] = (uint8_t)usp_find_gate(gates, items->of[j].rule, items->of[j].mask);
}
