/* The columns of a block of chains: packed once if the data are dense, and else put together from
   the persons' rows at each visit. */
#pragma once
#include "stacks.h"

/* Of opening a stack and emptying it, in columns, for each answer. */
#define USP_STACKING_COST 0.07

/* The bytes at the start of a kernel's scratch in which a block with gaps is put together. */
USP_LOCAL size_t usp_gather_size(const usp_chains *c) {
  usp_stacks stacks;
  size_t size =
      (c->bank->n_items + c->max_columns) * sizeof(uint32_t) + (c->max_columns + 1) * c->stride;
  if (c->may_stack) size = usp_max(size, usp_stacks_at(&stacks, c, NULL));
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

/* From the rows. column_of needs no clearing, since each entry is checked against `items`. */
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

/* The columns of the block that starts at a chain, one for each item. */
USP_LOCAL usp_columns usp_block_columns(const usp_chains *c, size_t first, void *scratch) {
  usp_columns columns = {c->n_fitted, c->fitted, usp_packed_block(c, c->data->sparse ? 0 : first),
                         c->stride};
  if (!c->data->sparse && !c->gappy) return columns;
  uint32_t *column_of = (uint32_t *)scratch, *items = column_of + c->bank->n_items;
  uint8_t *answers = (uint8_t *)(items + c->max_columns);
  if (usp_has_repeats(c->data)) columns.n = usp_gather_repeats(c, first, column_of, items, answers);
  else if (c->data->sparse || usp_are_stacked(c))
    columns.n = usp_gather_columns(c, first, column_of, items, answers);
  else columns.n = usp_compact_columns(c, first, items, answers);
  columns.items = items;
  columns.answers = answers;
  return columns;
}

/* The same, or stacks where they pay; `bank` then becomes theirs. */
USP_LOCAL usp_columns usp_kernel_columns(const usp_chains *c, size_t first, void *scratch,
                                         const usp_bank **bank) {
  return usp_are_stacked(c) ? usp_open_stacks(c, first, scratch, bank)
                            : usp_block_columns(c, first, scratch);
}

USP_LOCAL void usp_pack_chain(const usp_chains *c, size_t chain) {
  const size_t lanes = c->lanes, n_fitted = c->n_fitted;
  const uint32_t *fitted = c->fitted;
  const usp_row row = usp_chain_row(c, c->patterns[chain]);
  const size_t lane = chain % lanes, stride = c->stride;
  const float zero = 0;
  uint8_t *block = c->packed + (usp_packed_block(c, chain - lane) - c->packed);
  for (size_t i = 0; i < n_fitted; i++)
    block[i * stride + lane] = row.answers ? row.answers[fitted[i]] : 0;
  for (size_t i = 0; i < n_fitted && stride > lanes; i++)
    usp_put_answer(block + i * stride, lanes, lane, block[i * stride + lane],
                   row.values ? row.values + fitted[i] : &zero);
}

/* Sums: the columns of the unit's middle block, the same as stacks, and 1. While there are kinds,
   the answers are left in their rows. */
USP_LOCAL void usp_chains_pack_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_chains *c = (const usp_chains *)context;
  const size_t first = unit * c->unit_size, end = usp_chain_unit_end(c, unit);
  const size_t middle = (first + end) / 2 / c->lanes * c->lanes;
  uint32_t starts[USP_NO_KIND + 1];
  for (size_t chain = first; chain < end && !c->data->sparse && !usp_are_stacked(c); chain++)
    usp_pack_chain(c, chain);
  sums[0] += (double)usp_block_columns(c, middle, scratch).n;
  if (usp_are_stacked(c)) sums[1] += (double)usp_place_kinds(c, middle, starts);
  sums[2]++;
}

/* The one-off pass that gives the chains their answers, if the data are dense. As a `trial`, it
   gives stacks up unless they pay and have room. */
USP_LOCAL bool usp_chains_pack(usp_chains *c, bool trial, usp_sweep *sweep, size_t *budget) {
  const size_t cost = c->data->sparse ? 4 * c->max_columns : c->unit_size * c->n_fitted;
  const usp_pass pass = usp_pass_of(usp_chains_pack_unit, c, usp_chain_units(c), cost, 3);
  if (!usp_sweep_run(sweep, &pass, budget)) return false;
  const double n_answers = (double)usp_mean_answers(c->data),
               plain = sweep->total[0] / sweep->total[2];
  const double n_stacks = sweep->total[1] / sweep->total[2];
  const double stacked = n_stacks + USP_STACKING_COST * n_answers * (double)c->lanes;
  if (trial && (stacked >= plain || (!c->data->sparse && n_stacks > usp_stacks_room(c))))
    *c->stacking->n_kinds = 0;
  *c->mean_columns = usp_most(usp_are_stacked(c) ? stacked : plain, n_answers);
  return true;
}

/* The scratch of a kernel over chains that has `extra` vectors of its own. */
USP_LOCAL size_t usp_chain_scratch(const usp_chains *c, size_t extra) {
  const size_t vectors = usp_plus(usp_space_size(c->bank, c->max_columns), extra);
  return usp_plus(usp_gather_size(c), usp_times(vectors, c->lanes * sizeof(float)));
}
