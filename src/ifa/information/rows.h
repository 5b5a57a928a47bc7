/* Which of a factor fit's parameters have a row of the information, and how large it can be. The
   rows are each group's own, the coefficients, the items' parameters, the entries of L in frame.h,
   and then those that are tied. No person is in two groups, so with many groups each one's rows are
   a block, and the matrix is an arrow whose cost grows only with their number. */
#pragma once
#include "../../fit/inference.h"
#include "../design/design.h"
#include "../integrate/nodes.h"
#include "../step/item_step.h"

/* Where each factor has this many answers from a person, hardly any information is missing but that
   on its mean and scale. Past the second in rows, the full matrix then buys nothing for its cost.
 */
#define USP_SPIKE_ANSWERS 250
#define USP_CHEAP_ROWS 600

#define USP_ARROW_ROWS 100         /* of the groups: with more, they are kept as blocks */
#define USP_MAX_GROUPS_ENTRIES 2e7 /* groups need the whole information, in about four copies */

#define USP_MOST_ROTATED_FACTORS 16

/* They need the whole information, and a likelihood alone, which no rotation changes. */
USP_LOCAL bool usp_rotation_has_errors(const usp_design *d) {
  size_t n_rows = 0;
  for (size_t j = 0; j < d->n_items; j++)
    n_rows += usp_item_varies(d->data, j) ? usp_planned_item_size(d, j) : 0;
  return d->n_factors <= USP_MOST_ROTATED_FACTORS && n_rows <= USP_MAX_FULL_ROWS && !d->grouped &&
         !usp_has_priors(&d->spec) &&
         (n_rows <= USP_CHEAP_ROWS ||
          usp_mean_answers(d->data) <= USP_SPIKE_ANSWERS * d->n_factors);
}

/* Why the model can have no standard errors, or USP_SE_OK. */
USP_LOCAL usp_se_status usp_ifa_se_prospect(const usp_design *d) {
  if (!d->spec.standard_errors) return USP_SE_SKIPPED;
  if (d->rotated && !usp_rotation_has_errors(d)) return USP_SE_ROTATED;
  if (!d->spec.choose_l1 && d->spec.l1 + d->spec.l2 > 0) return USP_SE_PENALISED;
  if (!d->spec.orthogonal && usp_triangle(d->n_factors - 1) > USP_MAX_FULL_ROWS)
    return USP_SE_TOO_LARGE;
  return USP_SE_OK;
}

typedef struct usp_information_size {
  bool by_block;
  bool arrow;
  size_t max_rows;
  size_t max_root_rows; /* of L */
  size_t max_entries;
  size_t max_scores; /* of a block of persons */
} usp_information_size;

/* Adds the groups' rows. Anchored items have none. */
USP_COLD void usp_plan_groups_rows(usp_information_size *size, const usp_design *d,
                                   const usp_groups *t) {
  const size_t each = usp_group_size(t) + t->n_shifts, n_own = usp_times(t->n, each);
  size_t n_full = size->max_rows + t->whitener.n * t->n_factors;
  for (size_t j = 0; j < d->n_items; j++)
    if (usp_item_is_anchored(d, j)) n_full -= usp_planned_item_size(d, j);
  size->by_block = false;
  size->arrow = t->n > 2 && n_own > USP_ARROW_ROWS;
  size->max_rows = usp_plus(n_full, n_own);
  size->max_entries = size->arrow ? usp_plus(usp_times(n_own, n_full + each / 2 + 1),
                                             usp_times(n_full, n_full / 2 + 1))
                                  : usp_times(size->max_rows, size->max_rows / 2 + 1);
  size->max_scores = usp_round_up(size->max_scores + each, 4);
}

/* Bounds the information's size before the constraints are known in detail. */
USP_COLD usp_information_size usp_plan_information(const usp_design *d, const usp_cubature *nodes,
                                                   size_t max_item_size) {
  const usp_bank *bank = nodes->chains->bank;
  const size_t n_primary = usp_count_primary(&nodes->frame);
  const bool uncorrelated =
      ((d->spec.orthogonal || d->rotated) && !d->constrained) || d->has_anchor;
  size_t n_shared =
      d->spec.types || usp_item_type_info(d->spec.type)->shares_loading ? d->n_factors : 0;
  for (size_t c = 0; c < d->spec.n_constraints; c++) n_shared += d->spec.constraints[c].group != 0;
  for (size_t j = 0; j < d->n_items; j++) /* an empty category can tie two thresholds */
    n_shared +=
        usp_item_is_anchored(d, j) ? 0 : d->data->n_categories[j] - usp_count_chosen(d->data, j);
  for (size_t j = 0, last = USP_NONE; j < d->n_items; j++) {
    if (usp_type_of_item(d, j) != USP_RSM) continue;
    if (last == USP_NONE || !usp_have_same_codes(&d->data->codebook, last, j))
      n_shared += d->data->n_categories[j];
    last = j;
  }
  usp_information_size size;
  size.arrow = false;
  size.max_root_rows = uncorrelated || n_primary == 1 ? 0 : usp_triangle(n_primary);
  size.max_rows = bank->n_item_parameters + size.max_root_rows;
  size.by_block = size.max_rows > USP_MAX_FULL_ROWS + d->n_factors ||
                  (size.max_rows > USP_CHEAP_ROWS && !d->constrained && !nodes->frame.n_specific &&
                   usp_mean_answers(d->data) > USP_SPIKE_ANSWERS * d->n_factors);
  size.max_entries = size.by_block
                         ? usp_plus(bank->n_block_entries + usp_triangle(size.max_root_rows),
                                    usp_times(n_shared, size.max_rows))
                         : usp_triangle(size.max_rows);
  size.max_scores =
      usp_round_up(usp_min(size.max_rows, n_shared + nodes->chains->max_columns * max_item_size +
                                              size.max_root_rows),
                   4);
  if (d->grouped) usp_plan_groups_rows(&size, d, &nodes->structure->groups);
  return size;
}

USP_LOCAL bool usp_has_free_correlation(const usp_structure *s) {
  for (size_t i = s->population.first; i < s->table.n; i++)
    if (s->table.of[i].role == USP_ROLE_CORRELATION && !usp_is_fixed(&s->table, i)) return true;
  return false;
}

/* The row of L's entry (p, q). */
static inline size_t usp_root_row(const usp_cubature *nodes, const size_t *rows, size_t p,
                                  size_t q) {
  return rows[nodes->structure->population.first + usp_root_offset(&nodes->frame, p, q)];
}

/* A group's L has a row wherever its covariance is free. */
USP_COLD void usp_number_group_rows(usp_information *info, const usp_structure *s, size_t g,
                                    size_t start, size_t *rows) {
  const usp_groups *t = &s->groups;
  const usp_population own = usp_own_population(t, g);
  const usp_frame *f = &t->of[g].frame;
  for (size_t i = own.first; i < own.first + t->n_factors; i++)
    if (rows[i] != USP_HELD) rows[i] = usp_information_add_row(info, start);
  for (size_t p = 0; p < t->n_factors; p++)
    for (size_t q = 0; q <= p; q++)
      rows[own.first + usp_root_offset(f, p, q)] =
          usp_is_fixed(&s->table, usp_covariance_index(&own, f->order[p], f->order[q]))
              ? USP_HELD
              : usp_information_add_row(info, start);
  for (size_t i = t->of[g].first_shift, n = 0; i != USP_NONE && n < t->n_shifts; i++, n++)
    if (rows[i] != USP_HELD) rows[i] = usp_information_add_row(info, start);
}

/* Every coefficient has a row, so that the kernels can run along them. */
USP_COLD void usp_number_groups_rows(usp_information *info, const usp_structure *s, bool arrow,
                                     size_t *rows) {
  for (size_t g = 0; g < s->groups.n; g++)
    usp_number_group_rows(info, s, g, arrow ? *info->n : 0, rows);
  for (size_t i = s->groups.first_coefficient; i < s->groups.first_shift; i++)
    rows[i] = usp_information_add_row(info, 0);
}

/* Gives a row to each item parameter that `rows` does not mark as USP_HELD, and to L if any
   correlation is free. Equal parameters share a row, as their first is marked; the number of those
   rows is returned. */
USP_LOCAL size_t usp_number_rows(usp_information *info, const usp_cubature *nodes,
                                 const usp_information_size *size, size_t *rows) {
  const bool by_block = size->by_block;
  const usp_structure *s = nodes->structure;
  const usp_frame *f = &nodes->frame;
  size_t block_start = 0, n_shared = 0;
  usp_information_clear(info);
  if (s->groups.n) usp_number_groups_rows(info, s, size->arrow, rows);
  for (size_t i = 0; i < s->population.first; i++) {
    if (by_block && i == usp_owner_of(s, i)->first) block_start = *info->n;
    if (rows[i] != USP_HELD && !usp_is_tied(&s->table, i))
      rows[i] = usp_information_add_row(info, block_start);
  }
  for (size_t i = 0; i < usp_proposal_size(f->n_factors); i++)
    rows[s->population.first + i] = USP_HELD;
  if (by_block) block_start = *info->n;
  for (size_t p = usp_has_free_correlation(s) ? f->n_specific : f->n_factors; p < f->n_factors; p++)
    for (size_t q = f->n_specific; q <= p; q++)
      rows[s->population.first + usp_root_offset(f, p, q)] =
          usp_information_add_row(info, block_start);
  for (size_t i = 0; i < s->population.first; i++) {
    const bool leads =
        s->table.of[i].leader == i && usp_is_tied(&s->table, i) && rows[i] != USP_HELD;
    n_shared += leads;
    rows[i] = leads ? usp_information_add_row(info, 0) : rows[s->table.of[i].leader];
  }
  return n_shared;
}

/* Adds the items' triangles to the information. */
USP_LOCAL void usp_add_blocks(const usp_information *info, const usp_structure *s,
                              const size_t *rows, const double *blocks) {
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    const usp_item *item = usp_owner_of(s, i);
    for (size_t k = item->first; k < i; k++)
      usp_information_add_pair(info, info->root, rows[i], rows[k],
                               blocks[usp_block_index(item, i, k)]);
    usp_information_add(info, info->root, rows[i], rows[i], blocks[usp_block_index(item, i, i)]);
  }
}
