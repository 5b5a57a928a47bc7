/* Stacks, for answers that are scattered over a pool of items, as an adaptive test leaves them.

   A column for each item would leave most lanes idle. So a column holds another item in each lane,
   and a block has a bank of its own, with an item that stands for each column's stack. Only items
   of one kind share a stack: they differ in nothing but their numbers.

   Stacks take no memory by the person. Sparse rows are stacked at each visit. Dense ones are slow
   to search, so their stacks are kept in the packed columns' room. */
#pragma once
#include "../../data/patterns.h"
#include "chains.h"

/* Nominal items differ in their categories' slopes, which a stack does not hold. */
USP_COLD bool usp_are_of_a_kind(const usp_item *a, const usp_item *b, const usp_table *table) {
  if (a->type != b->type || a->type->kind == USP_NOMINAL || a->n_categories != b->n_categories ||
      a->n_loadings != b->n_loadings || memcmp(a->factors, b->factors, a->n_loadings) != 0)
    return false;
  for (size_t i = a->first, k = b->first; i < a->first + usp_item_size(a); i++, k++)
    if ((usp_is_tied(table, i) || usp_is_tied(table, k)) &&
        table->of[i].leader != table->of[k].leader)
      return false;
  return true;
}

/* Numbers the kinds, unless there are too many. */
USP_COLD void usp_find_kinds(const usp_chains *c, const usp_table *table) {
  const usp_item *items = c->bank->items;
  uint32_t *examples = c->stacking->examples;
  size_t n = 0;
  memset(c->stacking->kinds, USP_NO_KIND, c->bank->n_items);
  for (size_t i = 0; i < c->n_fitted; i++) {
    size_t kind = 0;
    while (kind < n && !usp_are_of_a_kind(items + examples[kind], items + c->fitted[i], table))
      kind++;
    if (kind == USP_NO_KIND) return;
    if (kind == n) examples[n++] = c->fitted[i];
    c->stacking->kinds[c->fitted[i]] = (uint8_t)kind;
  }
  *c->stacking->n_kinds = n;
}

/* Adds a pattern's answers of each kind to `counts`. */
USP_LOCAL void usp_count_kinds(const usp_chains *c, uint32_t pattern, uint32_t *counts) {
  const usp_row row = usp_chain_row(c, pattern);
  for (size_t i = 0; i < row.n; i++)
    if (usp_row_answer(row, i)) counts[c->stacking->kinds[usp_row_item(row, i)]]++;
}

/* Sets where each kind's columns start in the block from chain `first` on, and where the last one's
   end. Returns that. */
USP_LOCAL size_t usp_place_kinds(const usp_chains *c, size_t first, uint32_t *starts) {
  const size_t n = *c->stacking->n_kinds;
  uint32_t counts[USP_NO_KIND + 1] = {0};
  memset(starts, 0, (n + 1) * sizeof *starts);
  for (size_t lane = 0; lane < c->lanes; lane++) {
    usp_count_kinds(c, c->patterns[first + lane], counts);
    for (size_t k = 0; k < n; k++) {
      starts[k + 1] = (uint32_t)usp_max(starts[k + 1], counts[k]);
      counts[k] = 0;
    }
  }
  for (size_t k = 0; k < n; k++) starts[k + 1] += starts[k];
  return starts[n];
}

/* The columns of stacks that dense data have room for in the mean block. */
static inline double usp_stacks_room(const usp_chains *c) {
  return (double)c->n_fitted / sizeof(uint32_t);
}

/* The entries of a block's kept stacks, [column][lane], which are as a sparse row's. */
static inline uint32_t *usp_stacked_block(const usp_chains *c, size_t block) {
  return (uint32_t *)(void *)c->packed + c->stacking->starts[block] * c->lanes;
}

/* Fills one lane. Its idle columns take some item of their kind, with no answer. */
USP_LOCAL void usp_stack_row(const usp_chains *c, uint32_t pattern, const uint32_t *starts,
                             uint32_t *entries) {
  const usp_row row = usp_chain_row(c, pattern);
  uint32_t next[USP_NO_KIND], last[USP_NO_KIND];
  memcpy(next, starts, *c->stacking->n_kinds * sizeof *next);
  memcpy(last, c->stacking->examples, *c->stacking->n_kinds * sizeof *last);
  for (size_t i = 0; i < row.n; i++) {
    const uint32_t j = (uint32_t)usp_row_item(row, i), kind = c->stacking->kinds[j];
    if (usp_row_answer(row, i) && kind != USP_NO_KIND)
      entries[c->lanes * next[kind]++] = usp_entry(last[kind] = j, usp_row_answer(row, i));
  }
  for (size_t k = 0; k < *c->stacking->n_kinds; k++)
    while (next[k] < starts[k + 1]) entries[c->lanes * next[k]++] = usp_entry(last[k], 0);
}

/* Returns the columns of the block from chain `first` on, and stacks it if they have `room`. */
USP_LOCAL size_t usp_stack_block(const usp_chains *c, size_t first, size_t room,
                                 uint32_t *entries) {
  uint32_t starts[USP_NO_KIND + 1];
  const size_t n = usp_place_kinds(c, first, starts);
  if (n > room) return n;
  for (size_t lane = 0; lane < c->lanes; lane++)
    usp_stack_row(c, c->patterns[first + lane], starts, entries + lane);
  return n;
}

/* Stacks a unit's blocks after those before it. Sums: the blocks that have no room. */
USP_COLD void usp_stack_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_chains *c = (const usp_chains *)context;
  const size_t n_blocks = c->n / c->lanes, room = (size_t)((double)n_blocks * usp_stacks_room(c));
  size_t *starts = c->stacking->starts;
  (void)scratch;
  starts[0] = 0;
  for (size_t first = unit * c->unit_size; first < usp_chain_unit_end(c, unit); first += c->lanes) {
    const size_t block = first / c->lanes;
    starts[block] = usp_min(starts[block], room);
    starts[block + 1] = starts[block] + usp_stack_block(c, first, room - starts[block],
                                                        usp_stacked_block(c, block));
    sums[0] += starts[block + 1] > room;
  }
}

/* The one-off pass that makes dense data's stacks, or gives them up. */
USP_COLD bool usp_chains_stack(usp_chains *c, usp_sweep *sweep, size_t *budget) {
  if (c->data->sparse) return true;
  usp_pass pass = usp_pass_of(usp_stack_unit, c, usp_chain_units(c),
                              4 * c->unit_size * usp_row_length(c->data), 1);
  pass.in_order = true;
  if (!usp_sweep_run(sweep, &pass, budget)) return false;
  if (sweep->total[0] > 0) *c->stacking->n_kinds = 0;
  return true;
}

/* A block's own bank, in a kernel's scratch. The arrays have room for the most columns. */
typedef struct usp_stacks {
  usp_bank *bank;
  usp_item *items;
  const usp_item **lanes; /* [column][lane] */
  float *numbers;         /* each item's `loadings` */
  uint32_t *columns;      /* 0, 1, 2 ... */
  uint32_t *entries;      /* of sparse data */
  uint8_t *answers;
} usp_stacks;

/* Carves them from `scratch`, unless that is NULL. Returns their size. */
USP_LOCAL size_t usp_stacks_at(usp_stacks *s, const usp_chains *c, void *scratch) {
  const size_t n = c->max_columns;
  usp_arena arena = usp_arena_on(scratch);
  s->bank = USP_RESERVE(&arena, usp_bank, 1);
  s->items = USP_RESERVE(&arena, usp_item, n);
  s->lanes = USP_RESERVE(&arena, const usp_item *, n * c->lanes);
  s->numbers = USP_RESERVE(&arena, float,
                           usp_times(n * c->lanes, c->bank->n_factors + c->bank->max_categories));
  s->columns = USP_RESERVE(&arena, uint32_t, n);
  s->entries = USP_RESERVE(&arena, uint32_t, c->data->sparse ? n * c->lanes : 0);
  s->answers = USP_RESERVE(&arena, uint8_t, (n + 1) * c->lanes);
  return usp_arena_size(&arena);
}

/* The stacked columns of the block that starts at a chain, and the bank that they refer to. */
USP_LOCAL usp_columns usp_open_stacks(const usp_chains *c, size_t first, void *scratch,
                                      const usp_bank **bank) {
  const size_t lanes = c->lanes, block = first / lanes;
  const usp_item *items = c->bank->items;
  usp_stacks carved;
  usp_stacks_at(&carved, c, scratch);
  const usp_stacks s = carved; /* a copy, which the stores cannot alias */
  const size_t n = c->data->sparse ? usp_stack_block(c, first, c->max_columns, s.entries)
                                   : c->stacking->starts[block + 1] - c->stacking->starts[block];
  const uint32_t *entries = c->data->sparse ? s.entries : usp_stacked_block(c, block);
  float *numbers = s.numbers;
  for (size_t column = 0; column < n; column++) {
    usp_item *stack = s.items + column;
    *stack = items[usp_entry_item(entries[column * lanes])];
    const size_t n_loadings = stack->n_loadings, from = usp_first_stacked(stack),
                 n_entries = stack->type->adjacent ? stack->n_categories : 1;
    for (size_t lane = 0, at = column * lanes; lane < lanes; lane++, at++) {
      const usp_item *item = s.lanes[at] = items + usp_entry_item(entries[at]);
      for (size_t i = 0; i < n_loadings; i++) numbers[i * lanes + lane] = item->loadings[i];
      for (size_t i = 0; i < n_entries; i++)
        numbers[(n_loadings + i) * lanes + lane] = item->table[from + i];
      s.answers[at] = usp_entry_answer(entries[at]);
    }
    stack->stack = s.lanes + column * lanes;
    stack->loadings = numbers;
    numbers += (n_loadings + n_entries) * lanes;
    s.columns[column] = (uint32_t)column;
  }
  *s.bank = *c->bank;
  s.bank->items = s.items;
  *bank = s.bank;
  const usp_columns columns = {n, s.columns, s.answers, lanes};
  return columns;
}
