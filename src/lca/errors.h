/* The last pass of a class fit, for the log-likelihood, the entropy and the information; and the
   standard errors.

   Each distribution's largest entry is 1 less the others, which have rows unless they are at 0.
   The complete-data likelihood f is linear in each distribution, so Louis' identity comes to
   E[s] E[s]' less the products of scores s of different distributions. */
#pragma once
#include "problem.h"
#include "structure.h"

#define USP_REFERENCE USP_NO_ROW /* in place of the row of a distribution's largest entry */
#define USP_MAX_ENTRIES 16000000

/* A probability with less than this expected count is on its bound. */
#define USP_NO_COUNT 0.02

typedef struct usp_score_term {
  size_t row;
  size_t later; /* the first term of the next distribution */
  double value;
} usp_score_term;

/* Bounds the information's size. False if it is too large even by blocks. */
USP_LOCAL bool usp_plan_class_information(usp_lca *f) {
  const size_t n_rows = usp_plus(f->n_of_items - f->n_levels, f->n_classes);
  if (f->n_classes > USP_MAX_FULL_ROWS) return false;
  f->by_block = n_rows > USP_MAX_FULL_ROWS;
  f->max_entries = usp_triangle(f->by_block ? f->n_classes : n_rows);
  for (size_t j = 0; j < f->n_items && f->by_block; j++)
    if (usp_item_varies(f->fit.data, j))
      f->max_entries =
          usp_plus(f->max_entries, usp_triangle(usp_count_levels(f, usp_item_mask(&f->spec, j)) *
                                                (f->fit.data->n_categories[j] - 1)));
  return f->max_entries <= USP_MAX_ENTRIES;
}

USP_LOCAL size_t usp_max_terms(const usp_lca *f) {
  return f->fit.wants_errors
             ? f->fit.data->longest * f->fit.data->codebook.max_categories + f->n_classes
             : 0;
}

/* The mixture's, then one class's score terms, then the mean score and the rows that it touches. */
USP_LOCAL size_t usp_review_scratch(const usp_lca *f) {
  const size_t n = f->fit.wants_errors ? f->fit.n_parameters : 0;
  return usp_mixture_scratch(&f->mixture) +
         usp_round_up(usp_max_terms(f) * sizeof(usp_score_term), 8) +
         n * (sizeof(double) + sizeof(size_t));
}

USP_LOCAL bool usp_is_at_zero(const usp_lca *f, double p, double weight) {
  return p * weight * f->fit.data->weight < USP_NO_COUNT;
}

/* Gives rows to a distribution's entries, and says whether any is on its bound. */
USP_LOCAL bool usp_assign_distribution(const usp_lca *f, size_t first, size_t n, double weight,
                                       size_t block_start) {
  const double *p = f->fit.beta + first;
  size_t largest = 0;
  bool on_bound = false;
  for (size_t c = 1; c < n; c++)
    if (p[c] > p[largest]) largest = c;
  for (size_t c = 0; c < n; c++) {
    const bool held = usp_is_at_zero(f, p[c], weight) ||
                      (first < f->n_of_items && p[c] <= 1.001 * f->spec.min_probability);
    on_bound = on_bound || held;
    f->fit.rows[first + c] = c == largest ? USP_REFERENCE
                             : held       ? USP_HELD
                                    : usp_information_add_row(&f->fit.information, block_start);
  }
  return on_bound;
}

/* Levels that an order constraint has pooled share their rows. */
USP_LOCAL bool usp_assign_item(const usp_lca *f, const usp_lca_item *item) {
  const size_t block_start = f->by_block ? *f->fit.information.n : 0;
  const double *p = f->fit.beta + item->first, *weights = f->weights + item->first_level;
  bool on_bound = false;
  for (size_t l = 0; l < item->n_levels; l++) {
    size_t twin = l;
    double weight = weights[l];
    for (size_t other = 0; other < item->n_levels && usp_is_ordered(f); other++) {
      if (other == l || fabs(p[2 * other + 1] - p[2 * l + 1]) > 1e-12) continue;
      twin = usp_min(twin, other);
      weight += weights[other];
    }
    size_t *rows = f->fit.rows + usp_level_index(item, l);
    if (twin < l) memcpy(rows, f->fit.rows + usp_level_index(item, twin), 2 * sizeof *rows);
    on_bound = twin < l ||
               usp_assign_distribution(f, usp_level_index(item, l), item->n_categories, weight,
                                       block_start) ||
               on_bound;
  }
  return on_bound;
}

USP_LOCAL void usp_assign_class_rows(const usp_lca *f) {
  bool on_bound = false;
  for (size_t j = 0; j < f->n_items; j++) on_bound = usp_assign_item(f, f->items + j) || on_bound;
  on_bound = usp_assign_distribution(f, f->n_of_items, f->at->n_nodes, 1,
                                     f->by_block ? *f->fit.information.n : 0) ||
             on_bound;
  f->fit.at->summary.se_status = f->by_block ? USP_SE_BY_BLOCK
                                 : on_bound  ? USP_SE_BOUNDARY
                                             : USP_SE_OK;
}

/* Appends the derivatives of the log of entry `chosen` of a distribution. Returns the new count. */
USP_LOCAL size_t usp_append_terms(const usp_lca *f, size_t first, size_t n, size_t chosen,
                                  usp_score_term *terms, size_t n_terms) {
  const size_t *rows = f->fit.rows + first, start = n_terms;
  const bool reference = rows[chosen] == USP_REFERENCE;
  for (size_t c = reference ? 0 : chosen; c < (reference ? n : chosen + 1); c++) {
    if (rows[c] >= USP_REFERENCE) continue;
    terms[n_terms].row = rows[c];
    terms[n_terms++].value = (reference ? -1 : 1) / f->fit.beta[first + chosen];
  }
  for (size_t t = start; t < n_terms; t++) terms[t].later = n_terms;
  return n_terms;
}

USP_LOCAL size_t usp_class_score(const usp_lca *f, usp_row row, size_t node,
                                 usp_score_term *terms) {
  size_t n = 0;
  for (size_t i = 0; i < row.n; i++) {
    const size_t j = usp_row_item(row, i), answer = usp_row_answer(row, i);
    if (answer && f->items[j].n_levels)
      n = usp_append_terms(f, usp_node_index(f, j, node), f->items[j].n_categories, answer - 1,
                           terms, n);
  }
  return usp_append_terms(f, f->n_of_items, f->at->n_nodes, node, terms, n);
}

/* matrix += weight * mean mean', over the rows listed, which increase. */
USP_LOCAL void usp_add_mean_products(const usp_information *info, const double *mean,
                                     const size_t *rows, size_t n, double weight, double *matrix) {
  for (size_t a = 0; a < n; a++) {
    const size_t origin = info->origin[rows[a]], first = info->first[rows[a]];
    const double left = weight * mean[rows[a]];
    for (size_t b = a + 1; b-- > 0 && rows[b] >= first;)
      matrix[origin + rows[b]] += left * mean[rows[b]];
  }
}

/* Rows increase along a score's terms, and the mean score is all zeros before and after. */
USP_LOCAL void usp_add_pattern_information(const usp_lca *f, size_t pattern,
                                           const double *posterior, usp_score_term *terms,
                                           double *mean, double *matrix) {
  const usp_information *info = &f->fit.information;
  const usp_data *d = f->fit.data;
  size_t *touched = (size_t *)(void *)(mean + f->fit.n_parameters), n_touched = 0;
  for (size_t q = 0; q < *f->mixture.n_nodes; q++) {
    if (posterior[q] < 1e-9) continue;
    const size_t n = usp_class_score(f, usp_pattern_row(d, pattern), f->live[q], terms);
    for (size_t a = 0; a < n; a++) {
      const double left = d->weights[pattern] * posterior[q] * terms[a].value;
      mean[terms[a].row] += posterior[q] * terms[a].value;
      for (size_t b = terms[a].later; b < n && !f->by_block; b++)
        matrix[info->origin[terms[b].row] + terms[a].row] -= left * terms[b].value;
    }
  }
  for (size_t row = 0; row < *info->n; row++)
    if (mean[row] != 0) touched[n_touched++] = row;
  usp_add_mean_products(info, mean, touched, n_touched, d->weights[pattern], matrix);
  if (d->squares)
    usp_add_mean_products(info, mean, touched, n_touched, d->squares[pattern],
                          matrix + *info->n_entries);
  for (size_t i = 0; i < n_touched; i++) mean[touched[i]] = 0;
}

USP_LOCAL size_t usp_information_sums(const usp_lca *f) {
  return *f->fit.information.n_entries * usp_information_copies(&f->fit);
}

/* Sums: the information, if rows are assigned; the log-likelihood; the entropy over classes. */
USP_LOCAL void usp_review_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_lca *f = usp_lca_of(context);
  const usp_data *d = f->fit.data;
  const size_t n_live = *f->mixture.n_nodes, n_rows = *f->fit.information.n;
  double *posterior = (double *)scratch, *totals = sums + usp_information_sums(f);
  usp_score_term *terms =
      (usp_score_term *)(void *)((char *)scratch + usp_mixture_scratch(&f->mixture));
  double *mean = (double *)(void *)terms + usp_ceil_div(usp_max_terms(f) * sizeof *terms, 8);
  usp_zero(mean, n_rows);
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(d, unit); p++) {
    totals[0] += d->weights[p] * f->kernels->posterior(&f->mixture, p, posterior);
    double entropy = usp_entropy(posterior, n_live);
    for (size_t q = 0; q < n_live && f->at->n_nodes < f->n_classes; q++)
      if (posterior[q] > 1e-14) entropy += posterior[q] * log((double)f->node_sizes[f->live[q]]);
    totals[1] += d->weights[p] * entropy;
    if (n_rows) usp_add_pattern_information(f, p, posterior, terms, mean, sums);
  }
}

/* Works on that pass at beta. When it ends, the summary has the log-likelihood. */
USP_LOCAL bool usp_review_classes(usp_lca *f, size_t *budget) {
  usp_fit *fit = &f->fit;
  const size_t n_rows = *fit->information.n, n_answers = usp_mean_answers(fit->data);
  const size_t pairs =
      f->by_block ? n_rows
                  : usp_triangle(n_rows) + usp_min(f->at->n_nodes, 16) * usp_triangle(n_answers);
  const size_t cost = usp_mixture_unit_cost(&f->mixture, f->at->n_nodes) +
                      USP_PATTERNS_PER_UNIT * (5 * f->at->n_nodes + (n_rows ? pairs : 0));
  const usp_pass pass = usp_pass_of(usp_review_unit, f, usp_pattern_units(fit->data), cost,
                                    usp_information_sums(f) + 2);
  if (*fit->sweep.next == 0) usp_lca_prepare(f, fit->beta, 0);
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return false;
  fit->at->summary.loglik = fit->sweep.total[usp_information_sums(f)];
  f->at->entropy = fit->sweep.total[usp_information_sums(f) + 1];
  return true;
}

/* Calls `visit` on each distribution: where it starts, its size and the prior's count for it. */
USP_LOCAL void usp_each_distribution(const usp_lca *f, size_t item, void *scratch,
                                     void (*visit)(const usp_lca *, size_t, size_t, double,
                                                   void *)) {
  if (item == f->n_items) visit(f, f->n_of_items, f->at->n_nodes, usp_node_prior(f), scratch);
  for (size_t l = 0; item < f->n_items && l < f->items[item].n_levels; l++)
    visit(f, usp_level_index(f->items + item, l), f->items[item].n_categories,
          usp_item_prior(f, f->items + item), scratch);
}

USP_LOCAL void usp_add_prior_information(const usp_lca *f, size_t first, size_t n, double prior,
                                         void *scratch) {
  const usp_information *info = &f->fit.information;
  const size_t *rows = f->fit.rows + first;
  const double *p = f->fit.beta + first;
  double shared = 0;
  (void)scratch;
  for (size_t c = 0; c < n; c++)
    if (rows[c] == USP_REFERENCE) shared = prior / usp_square(p[c]);
  for (size_t c = 0; c < n; c++)
    for (size_t e = 0; e <= c && rows[c] < USP_REFERENCE; e++)
      if (rows[e] < USP_REFERENCE)
        usp_information_add(info, info->root, rows[c], rows[e],
                            shared + (e == c ? prior / usp_square(p[c]) : 0));
}

USP_LOCAL usp_stage usp_lca_information_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  if (!usp_review_classes(f, budget)) return USP_STAGE_INFORMATION;
  fit->at->summary.has_loglik = true;
  if (!usp_fit_has_errors(fit)) return USP_STAGE_REPORT;
  for (size_t j = 0; j <= f->n_items && f->spec.prior > 0; j++)
    usp_each_distribution(f, j, NULL, usp_add_prior_information);
  return USP_STAGE_FACTOR;
}

/* The reference entry's error is that of the sum of the others. */
USP_LOCAL void usp_distribution_errors(const usp_lca *f, size_t first, size_t n, double prior,
                                       void *scratch) {
  const size_t *rows = f->fit.rows + first;
  (void)prior;
  for (size_t c = 0; c < n; c++) {
    const bool reference = rows[c] == USP_REFERENCE;
    f->fit.errors[first + c] =
        usp_fit_error(&f->fit, reference ? rows : rows + c, NULL, reference ? n : 1, scratch);
  }
}

USP_LOCAL void usp_lca_error_unit(void *context, size_t item, double *sums, void *scratch) {
  (void)sums;
  usp_each_distribution(usp_lca_of(context), item, scratch, usp_distribution_errors);
}

USP_LOCAL usp_stage usp_lca_errors_stage(usp_fit *fit, size_t *budget) {
  const size_t n_units = usp_lca_of(fit)->n_items + 1;
  const usp_pass pass = usp_pass_of(usp_lca_error_unit, fit, n_units,
                                    usp_solve_cost(fit) * (fit->n_parameters / n_units + 1), 0);
  return usp_sweep_run(&fit->sweep, &pass, budget) ? USP_STAGE_REPORT : USP_STAGE_ERRORS;
}

/* A covariance matrix being filled in. */
typedef struct usp_filling {
  double *matrix;
  size_t n;
} usp_filling;

/* Fills in the reference entry's row as minus the sum of the others'. */
USP_LOCAL void usp_fill_reference(const usp_lca *f, size_t first, size_t n, double prior,
                                  void *scratch) {
  const usp_filling *filling = (const usp_filling *)scratch;
  size_t reference = first;
  (void)prior;
  while (f->fit.rows[reference] != USP_REFERENCE) reference++;
  for (size_t i = first; i < first + n; i++)
    if (i != reference)
      usp_add_scaled(filling->matrix + reference * filling->n, -1, filling->matrix + i * filling->n,
                     filling->n);
}

/* Spreads each node's row of the matrix over its classes, from the last so as to do it in place. */
USP_LOCAL void usp_spread_node_rows(const usp_lca *f, double *matrix, size_t n) {
  for (size_t c = f->n_classes; c-- > 0;) {
    double *row = matrix + (f->n_of_items + c) * n;
    memmove(row, matrix + (f->n_of_items + f->node_of[c]) * n, n * sizeof *row);
  }
  for (size_t c = 0; c < f->n_classes; c++)
    usp_scale(matrix + (f->n_of_items + c) * n, 1.0 / f->node_sizes[f->node_of[c]], n);
}

USP_LOCAL size_t usp_lca_covariance(usp_fit *fit, double *covariance) {
  const usp_lca *f = usp_lca_of(fit);
  const usp_information info = usp_fit_information(fit);
  const size_t n_used = f->n_of_items + f->at->n_nodes;
  usp_filling filling = {covariance, fit->n_parameters};
  if (!covariance) return filling.n;
  usp_zero(covariance, filling.n * filling.n);
  for (size_t i = 0; i < n_used; i++)
    usp_information_column(&info, fit->rows, n_used, i, covariance + i * filling.n,
                           (double *)(void *)fit->sweep.scratch);
  for (int side = 0; side < 2; side++) {
    for (size_t j = 0; j <= f->n_items; j++)
      usp_each_distribution(f, j, &filling, usp_fill_reference);
    usp_spread_node_rows(f, covariance, filling.n);
    usp_transpose(covariance, filling.n);
  }
  return filling.n;
}
