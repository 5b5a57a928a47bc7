/* Which of a factor fit's parameters have a row of the information, and how large it can be. */
#pragma once
#include "../../fit/inference.h"
#include "../design.h"
#include "../integrate/chains.h"
#include "../structure.h"

/* Why the model can have no standard errors, or USP_SE_OK. */
USP_LOCAL usp_se_status usp_ifa_se_prospect(const usp_design *d) {
  if (!d->spec.standard_errors) return USP_SE_SKIPPED;
  if (d->rotated) return USP_SE_ROTATED;
  if (!d->spec.choose_l1 && d->spec.l1 + d->spec.l2 > 0) return USP_SE_PENALISED;
  if (!d->spec.orthogonal && usp_triangle(d->n_factors - 1) > USP_MAX_FULL_ROWS)
    return USP_SE_TOO_LARGE;
  return USP_SE_OK;
}

typedef struct usp_information_size {
  bool by_block;
  size_t max_entries;
  size_t max_scores; /* of a block of persons */
} usp_information_size;

/* Bounds the information's size before the constraints are known in detail. */
USP_LOCAL usp_information_size usp_plan_information(const usp_design *d, const usp_chains *chains,
                                                    size_t max_item_size) {
  const usp_bank *bank = chains->bank;
  const bool uncorrelated = d->spec.orthogonal && !d->constrained;
  const size_t n_correlations = uncorrelated ? 0 : usp_triangle(d->n_factors - 1);
  const size_t n_rows = bank->n_item_parameters + n_correlations;
  size_t n_shared =
      d->spec.types || usp_item_type_info(d->spec.type)->shares_loading ? d->n_factors : 0;
  for (size_t c = 0; c < d->spec.n_constraints; c++) n_shared += d->spec.constraints[c].group != 0;
  for (size_t j = 0; j < d->n_items; j++) /* an empty category can tie two thresholds */
    n_shared +=
        usp_item_is_anchored(d, j) ? 0 : d->data->n_categories[j] - usp_count_chosen(d->data, j);
  const size_t in_blocks =
      usp_plus(bank->n_block_entries + usp_triangle(n_correlations), usp_times(n_shared, n_rows));
  usp_information_size size;
  size.by_block = n_rows > USP_MAX_FULL_ROWS;
  size.max_entries = size.by_block ? in_blocks : usp_triangle(n_rows);
  size.max_scores = usp_round_up(
      usp_min(n_rows, n_shared + chains->max_columns * max_item_size + n_correlations), 4);
  return size;
}

/* Whether parameter i is the first of an item's, or of the population's. */
USP_LOCAL bool usp_opens_block(const usp_structure *s, size_t i) {
  return i < s->population.first ? i == usp_owner_of(s, i)->first : i == s->population.first;
}

/* Gives each parameter that is free and off its bounds a row. Equal ones share a row at the end,
   and the number of those is returned. Sets the status that the errors will have unless it is
   singular. */
USP_LOCAL size_t usp_assign_rows(usp_fit *fit, usp_structure *s, bool by_block) {
  const usp_table *table = &s->table;
  bool empty[USP_MAX_FACTORS], on_bound = false;
  size_t block_start = 0, n_shared = 0;
  usp_find_empty_factors(s, fit->beta, empty);
  usp_load(s, fit->beta);
  s->population.type->hold(&s->population, &s->table, empty, fit->rows);
  for (size_t i = 0; i < table->n; i++) {
    if (by_block && usp_opens_block(s, i)) block_start = *fit->information.n;
    const bool away = usp_is_loading(table, i) &&
                      usp_loading_is_at_limit(usp_owner_of(s, i), s->limits, fit->beta[i]);
    const bool held = usp_is_on_bound(table, fit->beta, i) || away || fit->rows[i] == USP_HELD;
    on_bound = on_bound || (held && !usp_is_fixed(table, i));
    fit->rows[i] = held || usp_is_tied(table, i)
                       ? USP_HELD
                       : usp_information_add_row(&fit->information, block_start);
  }
  for (size_t i = 0; i < table->n; i++) {
    const bool leads =
        table->of[i].leader == i && usp_is_tied(table, i) && !usp_is_on_bound(table, fit->beta, i);
    n_shared += leads;
    fit->rows[i] =
        leads ? usp_information_add_row(&fit->information, 0) : fit->rows[table->of[i].leader];
  }
  fit->at->summary.se_status = usp_prospect_of(by_block, on_bound);
  return n_shared;
}

/* Lists the rows that usp_fit_covariance spans, and returns how many there are. */
USP_LOCAL size_t usp_list_reported_rows(const usp_table *table, const size_t *rows,
                                        size_t *reported) {
  size_t n = 0;
  for (size_t i = 0; i < table->n; i++)
    if (table->of[i].role != USP_ROLE_MEAN && table->of[i].role != USP_ROLE_VARIANCE)
      reported[n++] = rows[i];
  return n;
}
