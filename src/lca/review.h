/* The last pass of a class fit, for the log-likelihood, the entropy and the information.

   The complete-data likelihood f is linear in each distribution, so Louis' identity comes to
   E[s] E[s]' less the products of scores s of different distributions. */
#pragma once
#include "rows.h"

typedef struct usp_score_term {
  size_t row;
  size_t later; /* the first term of the next distribution */
  double value;
} usp_score_term;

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
