/* The persons as the fitting kernels see them: chains, in blocks of one vector's width.

   A pattern gets about one chain for each person that it stands for. So frequency weights give the
   same fit as repeated rows, and a small sample gets several chains a person, which keeps its
   iterates about as quiet as a large one's.

   Chains are in order of their group, and each group is padded to whole blocks. */
#pragma once
#include "../../base/sweep.h"
#include "../../fit/mixture.h"
#include "../items/bank.h"

#define USP_NO_PATTERN UINT32_MAX

#define USP_GAPPY_SHARE 0.75 /* of the items answered, under which blocks leave out the rest */

#define USP_STACKING_SHARE 0.4 /* and under which stacks are tried */

/* A long test leaves so little noise that it needs no more. */
#define USP_ENOUGH_CHAIN_ANSWERS 2e5

#define USP_UNIT_CHAINS 128    /* in a unit of a pass */
#define USP_UNIT_ANSWERS 65536 /* unless fewer, down to one block, have this many answers */

#define USP_NO_KIND 255 /* of an item that is left out; with more kinds nothing is stacked */

typedef struct usp_stacking {
  size_t *n_kinds;    /* of items; 0 if stacks do not pay */
  uint32_t *examples; /* an item of each kind */
  uint8_t *kinds;     /* of each item */
  size_t *starts;     /* dense data: each block's first column, and where the last one's end */
} usp_stacking;

typedef struct usp_chains {
  const usp_data *data;
  const usp_bank *bank;
  size_t lanes;
  size_t stride;  /* the bytes of a column */
  double density; /* chains for each unit of weight */
  size_t n;       /* with padding, up to a whole block of the widest lanes */
  size_t unit_size;
  size_t max_columns; /* of a block */
  size_t n_fitted;    /* items */
  bool gappy;         /* a block has columns only for the items that its persons answered */
  bool may_stack;     /* or so few that stacks.h might pay */
  bool sandwich;
  usp_stacking *stacking; /* if it may */
  size_t *next;           /* [n_groups]: while they are made, each group's next chain */
  uint32_t *groups;       /* of each USP_MAX_LANES chains; NULL if there is one */
  double *mean_columns;   /* of a block, over all ranks; 0 until they are packed */
  uint32_t *fitted;       /* the items that are not left out */
  uint32_t *patterns;
  float *weights;
  float *squares;  /* of the weights, for a sandwich */
  uint8_t *packed; /* dense data: [block][n_fitted][stride], or the stacks in that room */
} usp_chains;

USP_LOCAL size_t usp_chains_of_pattern(const usp_chains *c, size_t pattern) {
  return (size_t)usp_most(c->data->weights[pattern] * c->density + 0.5, 1);
}

/* At least `fewest` chains in all, and not many more than the patterns where these are few.
   `shifted` says whether an item's parameters may differ by group. */
USP_COLD void usp_chains_plan(usp_chains *c, const usp_data *data, const usp_bank *bank,
                              size_t lanes, double fewest, double most, bool shifted) {
  c->data = data;
  c->bank = bank;
  c->lanes = lanes;
  c->stride = usp_column_size(bank, lanes);
  fewest = usp_least(fewest, USP_ENOUGH_CHAIN_ANSWERS / (double)usp_mean_answers(data));
  c->density = usp_clamp(data->weight, fewest, usp_most(most, data->all_patterns)) / data->weight;
  c->n = (data->background.n_groups - 1) * (USP_MAX_LANES - 1);
  for (size_t p = 0; p < data->n_patterns; p++) c->n += usp_chains_of_pattern(c, p);
  c->n = usp_round_up(c->n, USP_MAX_LANES);
  c->n_fitted = usp_count_fitted(data);
  c->gappy = (double)usp_mean_answers(data) < USP_GAPPY_SHARE * (double)c->n_fitted;
  c->may_stack = lanes > 1 && !shifted && !bank->has_values && !usp_has_repeats(data) &&
                 (double)usp_mean_answers(data) < USP_STACKING_SHARE * (double)c->n_fitted;
  c->max_columns = usp_min(c->n_fitted, c->gappy ? lanes * data->longest : SIZE_MAX);
  if (usp_has_repeats(data)) c->max_columns = usp_min(lanes * data->longest, data->n_answers);
  /* A unit ends by adding up every item's sums, which must stay a small part of its work. */
  c->unit_size = USP_UNIT_CHAINS * (1 + c->n_fitted / (64 * usp_mean_answers(data)));
  c->unit_size = usp_min(
      c->unit_size, usp_round_up(USP_UNIT_ANSWERS / usp_mean_answers(data) + 1, USP_MAX_LANES));
}

USP_COLD void usp_stacking_layout(usp_chains *c, usp_arena *arena) {
  usp_stacking s;
  s.n_kinds = USP_KEEP(arena, size_t, 1);
  s.examples = USP_KEEP(arena, uint32_t, USP_NO_KIND);
  s.kinds = USP_KEEP(arena, uint8_t, c->bank->n_items);
  s.starts = USP_KEEP_RESERVED(arena, size_t, c->data->sparse ? 0 : c->n / c->lanes + 1);
  c->stacking = USP_RESERVE(arena, usp_stacking, 1);
  if (c->stacking) *c->stacking = s;
}

USP_COLD void usp_chains_layout(usp_chains *c, usp_arena *arena) {
  c->next = USP_KEEP(arena, size_t, c->data->background.n_groups);
  if (c->data->groups) c->groups = USP_KEEP(arena, uint32_t, c->n / USP_MAX_LANES);
  c->mean_columns = USP_KEEP(arena, double, 1);
  if (c->may_stack) usp_stacking_layout(c, arena);
  c->fitted = USP_KEEP(arena, uint32_t, c->n_fitted);
  c->patterns = USP_KEEP_RESERVED(arena, uint32_t, c->n);
  c->weights = USP_KEEP_RESERVED(arena, float, c->n);
  c->squares = USP_KEEP_RESERVED(arena, float, c->sandwich ? c->n : 0);
  const size_t dense =
      c->data->sparse ? 0 : usp_times(c->n, c->n_fitted * usp_column_size(c->bank, 1));
  c->packed = USP_KEEP_RESERVED(arena, uint8_t, dense);
}

USP_LOCAL size_t usp_chain_units(const usp_chains *c) { return usp_ceil_div(c->n, c->unit_size); }

USP_LOCAL size_t usp_chain_unit_end(const usp_chains *c, size_t unit) {
  return usp_min((unit + 1) * c->unit_size, c->n);
}

static inline size_t usp_chain_group(const usp_chains *c, size_t chain) {
  return c->groups ? c->groups[chain / USP_MAX_LANES] : 0;
}

static inline bool usp_are_stacked(const usp_chains *c) {
  return c->may_stack && *c->stacking->n_kinds;
}

/* About how many columns a block has. Until that is known, no two persons share an item. */
USP_LOCAL size_t usp_block_width(const usp_chains *c) {
  if (c->mean_columns && *c->mean_columns > 0) return (size_t)*c->mean_columns;
  return usp_min(USP_MAX_LANES * usp_mean_answers(c->data), c->n_fitted);
}

/* About how many answers a kernel works through for a unit, idle lanes included. */
USP_LOCAL size_t usp_chain_unit_answers(const usp_chains *c) {
  const size_t n = c->bank->n_factors;
  return c->unit_size * (usp_block_width(c) + 2 * n + n * n / 4);
}

/* About how many chains there are, over all ranks. */
USP_LOCAL double usp_all_chains(const usp_chains *c) {
  return usp_most(c->density * c->data->weight, c->data->all_patterns);
}

USP_LOCAL void usp_append_chain(usp_chains *c, size_t group, uint32_t pattern, double share) {
  const size_t chain = c->next[group]++;
  if (c->groups) c->groups[chain / USP_MAX_LANES] = (uint32_t)group;
  const bool real = pattern != USP_NO_PATTERN;
  c->patterns[chain] = pattern;
  c->weights[chain] = real ? (float)(c->data->weights[pattern] * share) : 0;
  if (c->sandwich)
    c->squares[chain] = real ? (float)(usp_squared_weight(c->data, pattern) * share) : 0;
}

/* Sets where each group's chains begin. */
USP_COLD void usp_place_groups(usp_chains *c) {
  const usp_data *d = c->data;
  for (size_t p = 0; p < d->n_patterns; p++)
    c->next[usp_pattern_group(d, p)] += usp_chains_of_pattern(c, p);
  for (size_t g = 0, start = 0; g < d->background.n_groups; g++) {
    const size_t n = usp_round_up(c->next[g], USP_MAX_LANES);
    c->next[g] = start;
    start += n;
  }
}

/* The last group takes the blocks that are left over. */
USP_COLD void usp_pad_groups(usp_chains *c) {
  const size_t n_groups = c->data->background.n_groups;
  for (size_t g = 0; g < n_groups; g++)
    while (g + 1 < n_groups ? c->next[g] % USP_MAX_LANES != 0 : c->next[g] < c->n)
      usp_append_chain(c, g, USP_NO_PATTERN, 0);
}

USP_LOCAL void usp_chains_fill_unit(void *context, size_t unit, double *sums, void *scratch) {
  usp_chains *c = (usp_chains *)context;
  (void)sums, (void)scratch;
  for (size_t j = 0, i = 0; unit == 0 && j < c->bank->n_items; j++)
    if (usp_item_varies(c->data, j)) c->fitted[i++] = (uint32_t)j;
  if (unit == 0 && c->groups) usp_place_groups(c);
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(c->data, unit); p++) {
    const size_t n = usp_chains_of_pattern(c, p);
    for (size_t i = 0; i < n; i++)
      usp_append_chain(c, usp_pattern_group(c->data, p), (uint32_t)p, 1 / (double)n);
  }
  if (unit + 1 >= usp_pattern_units(c->data)) usp_pad_groups(c);
}

/* The one-off pass that makes the chains. */
USP_LOCAL bool usp_chains_fill(usp_chains *c, usp_sweep *sweep, size_t *budget) {
  const size_t n_units = usp_max(usp_pattern_units(c->data), 1);
  usp_pass pass = usp_pass_of(usp_chains_fill_unit, c, n_units, 15 * (c->n / n_units), 0);
  pass.in_order = true;
  return usp_sweep_run(sweep, &pass, budget);
}

/* The answers of a chain's pattern; padding has none. */
USP_LOCAL usp_row usp_chain_row(const usp_chains *c, uint32_t pattern) {
  const usp_row none = {NULL, NULL, 0, NULL};
  return pattern == USP_NO_PATTERN ? none : usp_pattern_row(c->data, pattern);
}
