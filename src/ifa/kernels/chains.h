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

/* A long test leaves so little noise that it needs no more. */
#define USP_ENOUGH_CHAIN_ANSWERS 2e5

#define USP_UNIT_CHAINS 128    /* in a unit of a pass */
#define USP_UNIT_ANSWERS 65536 /* unless fewer, down to one block, have this many answers */

typedef struct usp_chains {
  const usp_data *data;
  const usp_bank *bank;
  size_t lanes;
  size_t stride;  /* the bytes of a column */
  double density; /* chains for each unit of weight */
  size_t n;       /* with padding, up to a whole block of the widest lanes */
  size_t unit_size;
  size_t max_columns;   /* of a block */
  size_t n_fitted;      /* items */
  bool gappy;           /* a block has columns only for the items that its persons answered */
  size_t *next;         /* [n_groups]: while they are made, each group's next chain */
  uint32_t *groups;     /* of each USP_MAX_LANES chains; NULL if there is one */
  double *mean_columns; /* of a block, over all ranks; 0 until they are packed */
  uint32_t *fitted;     /* the items that are not left out */
  uint32_t *patterns;
  float *weights;
  bool sandwich;
  float *squares;  /* of the weights, for that */
  uint8_t *packed; /* dense data: [block][n_fitted][stride] */
} usp_chains;

USP_LOCAL size_t usp_chains_of_pattern(const usp_chains *c, size_t pattern) {
  return (size_t)usp_most(c->data->weights[pattern] * c->density + 0.5, 1);
}

/* At least `fewest` chains in all, and not many more than the patterns where these are few. */
USP_COLD void usp_chains_plan(usp_chains *c, const usp_data *data, const usp_bank *bank,
                              size_t lanes, double fewest, double most) {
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
  c->max_columns = usp_min(c->n_fitted, c->gappy ? lanes * data->longest : SIZE_MAX);
  if (usp_has_repeats(data)) c->max_columns = usp_min(lanes * data->longest, data->n_answers);
  /* A unit ends by adding up every item's sums, which must stay a small part of its work. */
  c->unit_size = USP_UNIT_CHAINS * (1 + c->n_fitted / (64 * usp_mean_answers(data)));
  c->unit_size = usp_min(
      c->unit_size, usp_round_up(USP_UNIT_ANSWERS / usp_mean_answers(data) + 1, USP_MAX_LANES));
}

USP_COLD void usp_chains_layout(usp_chains *c, usp_arena *arena) {
  c->next = USP_KEEP(arena, size_t, c->data->background.n_groups);
  if (c->data->groups) c->groups = USP_KEEP(arena, uint32_t, c->n / USP_MAX_LANES);
  c->mean_columns = USP_KEEP(arena, double, 1);
  c->fitted = USP_KEEP(arena, uint32_t, c->n_fitted);
  c->patterns = USP_KEEP_RESERVED(arena, uint32_t, c->n);
  c->weights = USP_KEEP_RESERVED(arena, float, c->n);
  c->squares = USP_KEEP_RESERVED(arena, float, c->sandwich ? c->n : 0);
  c->packed = USP_KEEP_RESERVED(
      arena, uint8_t,
      c->data->sparse ? 0 : usp_times(c->n, c->n_fitted * usp_column_size(c->bank, 1)));
}

USP_LOCAL size_t usp_chain_units(const usp_chains *c) { return usp_ceil_div(c->n, c->unit_size); }

USP_LOCAL size_t usp_chain_unit_end(const usp_chains *c, size_t unit) {
  return usp_min((unit + 1) * c->unit_size, c->n);
}

static inline size_t usp_chain_group(const usp_chains *c, size_t chain) {
  return c->groups ? c->groups[chain / USP_MAX_LANES] : 0;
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

/* The bytes at the start of a kernel's scratch in which a block with gaps is put together. */
USP_LOCAL size_t usp_gather_size(const usp_chains *c) {
  const size_t size =
      (c->bank->n_items + c->max_columns) * sizeof(uint32_t) + (c->max_columns + 1) * c->stride;
  return c->data->sparse || c->gappy ? usp_round_up(size, USP_ALIGNMENT) : 0;
}

static inline void usp_put_entry(const usp_chains *c, uint8_t *column, size_t lane, usp_row row,
                                 size_t i) {
  usp_put_answer(column, c->lanes, lane, usp_row_answer(row, i),
                 row.values ? row.values + i : NULL);
}

static inline const uint8_t *usp_packed_block(const usp_chains *c, size_t first) {
  return c->packed + first * c->n_fitted * usp_column_size(c->bank, 1);
}

/* From sparse rows. column_of needs no clearing, since each entry is checked against `items`. */
USP_LOCAL size_t usp_gather_columns(const usp_chains *c, size_t first, uint32_t *column_of,
                                    uint32_t *items, uint8_t *answers) {
  uint32_t n = 0;
  memset(answers, 0, c->max_columns * c->stride);
  for (size_t lane = 0; lane < c->lanes && c->patterns[first + lane] != USP_NO_PATTERN; lane++) {
    const usp_row row = usp_pattern_row(c->data, c->patterns[first + lane]);
    for (size_t i = 0; i < row.n; i++) {
      const size_t j = usp_row_item(row, i);
      if (!usp_row_answer(row, i) || !usp_item_varies(c->data, j)) continue;
      if (column_of[j] >= n || items[column_of[j]] != j) items[column_of[j] = n++] = (uint32_t)j;
      usp_put_entry(c, answers + column_of[j] * c->stride, lane, row, i);
    }
  }
  return n;
}

/* Goes through the block's entries. Without `answers` it lists the items, and counts in column_of
   the most times that anybody answered each; with them, column_of is each item's first column. */
USP_LOCAL uint32_t usp_visit_repeats(const usp_chains *c, size_t first, uint32_t *column_of,
                                     uint32_t *items, uint8_t *answers) {
  uint32_t n = 0;
  for (size_t lane = 0; lane < c->lanes && c->patterns[first + lane] != USP_NO_PATTERN; lane++) {
    const usp_row row = usp_pattern_row(c->data, c->patterns[first + lane]);
    uint32_t times = 0;
    for (size_t i = 0, last = USP_ALL; i < row.n; i++) {
      const size_t j = usp_row_item(row, i);
      if (!usp_row_answer(row, i) || !usp_item_varies(c->data, j)) continue;
      times = j == last ? times + 1 : 1;
      last = j;
      if (answers) usp_put_entry(c, answers + (column_of[j] + times - 1) * c->stride, lane, row, i);
      if (!answers && column_of[j] == 0) items[n++] = (uint32_t)j;
      if (!answers && column_of[j] < times) column_of[j] = times;
    }
  }
  return n;
}

/* From rows with repeats. An item has a run of columns, one for each time. */
USP_LOCAL size_t usp_gather_repeats(const usp_chains *c, size_t first, uint32_t *column_of,
                                    uint32_t *items, uint8_t *answers) {
  uint32_t n = 0;
  memset(column_of, 0, c->bank->n_items * sizeof *column_of);
  const uint32_t n_items = usp_visit_repeats(c, first, column_of, items, NULL);
  for (size_t i = 0; i < n_items; i++) n += column_of[items[i]];
  for (uint32_t i = n_items, end = n; i-- > 0;) {
    const uint32_t j = items[i];
    for (uint32_t time = 0; time < column_of[j]; time++) items[--end] = j;
    column_of[j] = end;
  }
  memset(answers, 0, n * c->stride);
  usp_visit_repeats(c, first, column_of, items, answers);
  return n;
}

/* Whether column c has the same item as the one before. */
static inline bool usp_column_repeats(const usp_columns *columns, size_t c) {
  return c > 0 && columns->items[c] == columns->items[c - 1];
}

/* From packed columns, by dropping the empty ones. */
USP_LOCAL size_t usp_compact_columns(const usp_chains *c, size_t first, uint32_t *items,
                                     uint8_t *answers) {
  const size_t lanes = c->lanes;
  const uint8_t *column = usp_packed_block(c, first);
  size_t n = 0;
  for (size_t i = 0; i < c->n_fitted; i++, column += c->stride) {
    uint32_t any = lanes < 4 ? column[0] : 0, word;
    for (size_t lane = 0; lane + 4 <= lanes; lane += 4) {
      memcpy(&word, column + lane, 4);
      any |= word;
    }
    if (!any) continue;
    memcpy(answers + n * c->stride, column, c->stride);
    items[n++] = c->fitted[i];
  }
  return n;
}

/* The columns of the block that starts at a chain. */
USP_LOCAL usp_columns usp_block_columns(const usp_chains *c, size_t first, void *scratch) {
  usp_columns columns = {c->n_fitted, c->fitted, usp_packed_block(c, c->data->sparse ? 0 : first),
                         c->stride};
  if (!c->data->sparse && !c->gappy) return columns;
  uint32_t *column_of = (uint32_t *)scratch, *items = column_of + c->bank->n_items;
  uint8_t *answers = (uint8_t *)(items + c->max_columns);
  if (usp_has_repeats(c->data)) columns.n = usp_gather_repeats(c, first, column_of, items, answers);
  else if (c->data->sparse) columns.n = usp_gather_columns(c, first, column_of, items, answers);
  else columns.n = usp_compact_columns(c, first, items, answers);
  columns.items = items;
  columns.answers = answers;
  return columns;
}

USP_LOCAL void usp_pack_chain(const usp_chains *c, size_t chain) {
  const size_t lanes = c->lanes, n_fitted = c->n_fitted;
  const uint32_t *fitted = c->fitted, pattern = c->patterns[chain];
  const usp_row none = {NULL, NULL, 0, NULL};
  const usp_row row = pattern == USP_NO_PATTERN ? none : usp_pattern_row(c->data, pattern);
  const size_t lane = chain % lanes, stride = c->stride;
  const float zero = 0;
  uint8_t *block = c->packed + (usp_packed_block(c, chain - lane) - c->packed);
  for (size_t i = 0; i < n_fitted; i++)
    block[i * stride + lane] = row.answers ? row.answers[fitted[i]] : 0;
  for (size_t i = 0; i < n_fitted && stride > lanes; i++)
    usp_put_answer(block + i * stride, lanes, lane, block[i * stride + lane],
                   row.values ? row.values + fitted[i] : &zero);
}

/* Sums: the columns of the unit's middle block, and 1. */
USP_LOCAL void usp_chains_pack_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_chains *c = (const usp_chains *)context;
  const size_t first = unit * c->unit_size, end = usp_chain_unit_end(c, unit);
  const size_t middle = (first + end) / 2 / c->lanes * c->lanes;
  for (size_t chain = first; chain < end && !c->data->sparse; chain++) usp_pack_chain(c, chain);
  sums[0] += (double)usp_block_columns(c, middle, scratch).n;
  sums[1]++;
}

/* The one-off pass that gives the chains their answers, if the data are dense. */
USP_LOCAL bool usp_chains_pack(usp_chains *c, usp_sweep *sweep, size_t *budget) {
  const size_t cost = c->data->sparse ? 4 * c->max_columns : c->unit_size * c->n_fitted;
  const usp_pass pass = usp_pass_of(usp_chains_pack_unit, c, usp_chain_units(c), cost, 2);
  if (!usp_sweep_run(sweep, &pass, budget)) return false;
  *c->mean_columns = usp_most(sweep->total[0] / sweep->total[1], (double)usp_mean_answers(c->data));
  return true;
}

/* The scratch of a kernel over chains that has `extra` vectors of its own. */
USP_LOCAL size_t usp_chain_scratch(const usp_chains *c, size_t extra) {
  const size_t vectors = usp_plus(usp_space_size(c->bank, c->max_columns), extra);
  return usp_plus(usp_gather_size(c), usp_times(vectors, c->lanes * sizeof(float)));
}
