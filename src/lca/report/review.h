/* The last pass of a class fit, for the log-likelihood, the entropy and the information.

   The complete-data likelihood f is linear in each distribution, so Louis' (1982) identity comes to
   E[s] E[s]' less the products of scores s of different distributions. */
#pragma once
#include "../integrate/counts.h"
#include "../model/scoring.h"
#include "rows.h"

#define USP_NEGLIGIBLE_POSTERIOR 1e-9 /* a class with less adds nothing to the information */

typedef struct usp_review_job {
  const usp_fit *fit;
  const usp_counter *counter;
  bool by_block;
} usp_review_job;

typedef struct usp_score_term {
  size_t row;
  size_t later; /* the first term of the next distribution */
  double value;
} usp_score_term;

USP_LOCAL size_t usp_max_terms(const usp_fit *fit, const usp_counter *c) {
  if (!fit->wants_errors) return 0;
  return fit->data->longest * fit->data->codebook.max_categories + c->classes->items.n_classes;
}

/* The mixture's, then one class's score terms, then the mean score and the rows that it touches. */
USP_LOCAL size_t usp_review_scratch(const usp_fit *fit, const usp_counter *c) {
  const size_t n = fit->wants_errors ? fit->n_parameters : 0;
  return usp_mixture_scratch(&c->mixture) +
         usp_round_up(usp_max_terms(fit, c) * sizeof(usp_score_term), 8) +
         n * (sizeof(double) + sizeof(size_t));
}

/* Appends the derivatives of the log of entry `chosen` of a distribution. Returns the new count. */
USP_LOCAL size_t usp_append_terms(const usp_fit *fit, size_t first, size_t n, size_t chosen,
                                  usp_score_term *terms, size_t n_terms) {
  const size_t *rows = fit->rows + first, start = n_terms;
  const bool reference = rows[chosen] == USP_REFERENCE;
  for (size_t c = reference ? 0 : chosen; c < (reference ? n : chosen + 1); c++) {
    if (rows[c] >= USP_REFERENCE) continue;
    terms[n_terms].row = rows[c];
    terms[n_terms++].value = (reference ? -1 : 1) / fit->beta[first + chosen];
  }
  for (size_t t = start; t < n_terms; t++) terms[t].later = n_terms;
  return n_terms;
}

USP_LOCAL size_t usp_class_score(const usp_fit *fit, const usp_classes *s, usp_row row, size_t node,
                                 usp_score_term *terms) {
  size_t n = 0;
  for (size_t i = 0; i < row.n; i++) {
    const size_t j = usp_row_item(row, i), answer = usp_row_answer(row, i);
    if (answer && s->items.of[j].n_levels)
      n = usp_append_terms(fit, usp_node_index(&s->items, j, node), s->items.of[j].n_categories,
                           answer - 1, terms, n);
  }
  if (!s->skills) return usp_append_terms(fit, s->population.first, s->nodes.n, node, terms, n);
  for (size_t k = 0; k < s->population.n_skills; k++) {
    const usp_score_term term = {s->skills->rows[k], n + 1, usp_skill_score(s, node, k)};
    if (term.row != USP_HELD) terms[n++] = term;
  }
  return n;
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

USP_LOCAL size_t usp_information_sums(const usp_fit *fit) {
  return *fit->information.n_entries * usp_information_copies(fit);
}

/* Without repeats, rows increase along a score's terms. The mean score is all zeros before and
 * after. */
USP_LOCAL void usp_add_pattern_information(const usp_review_job *job, size_t pattern,
                                           const double *posterior, usp_score_term *terms,
                                           double *mean, double *matrix) {
  const usp_fit *fit = job->fit;
  const usp_counter *c = job->counter;
  const usp_information *info = &fit->information;
  const usp_data *d = fit->data;
  const bool repeats = usp_has_repeats(d);
  size_t *touched = (size_t *)(void *)(mean + fit->n_parameters), n_touched = 0;
  for (size_t q = 0; q < *c->mixture.n_nodes; q++) {
    if (posterior[q] < USP_NEGLIGIBLE_POSTERIOR) continue;
    const size_t n =
        usp_class_score(fit, c->classes, usp_pattern_row(d, pattern), c->live[q], terms);
    for (size_t a = 0; a < n; a++) {
      const double left = d->weights[pattern] * posterior[q] * terms[a].value;
      mean[terms[a].row] += posterior[q] * terms[a].value;
      for (size_t b = terms[a].later; b < n && repeats; b++)
        usp_information_add_pair(info, matrix, terms[a].row, terms[b].row, -left * terms[b].value);
      for (size_t b = terms[a].later; b < n && !repeats && !job->by_block; b++)
        matrix[info->origin[terms[b].row] + terms[a].row] -= left * terms[b].value;
    }
  }
  for (size_t row = 0; row < *info->n; row++)
    if (mean[row] != 0) touched[n_touched++] = row;
  usp_add_mean_products(info, mean, touched, n_touched, d->weights[pattern], matrix);
  if (d->squares)
    usp_add_mean_products(info, mean, touched, n_touched, d->squares[pattern],
                          matrix + *info->n_entries);
  for (size_t i = 0; i < n_touched && usp_is_additive(c->classes); i++)
    matrix[usp_information_sums(fit) + 2 + touched[i]] += d->weights[pattern] * mean[touched[i]];
  for (size_t i = 0; i < n_touched; i++) mean[touched[i]] = 0;
}

/* Sums: the information, if rows are assigned; the log-likelihood; the entropy over classes;
   under an additive rule, each row's gradient. */
USP_LOCAL void usp_review_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_review_job *job = (const usp_review_job *)context;
  const usp_fit *fit = job->fit;
  const usp_counter *c = job->counter;
  const usp_classes *s = c->classes;
  const usp_data *d = fit->data;
  const size_t n_live = *c->mixture.n_nodes, n_rows = *fit->information.n;
  double *posterior = (double *)scratch, *totals = sums + usp_information_sums(fit);
  usp_score_term *terms =
      (usp_score_term *)(void *)((char *)scratch + usp_mixture_scratch(&c->mixture));
  double *mean = (double *)(void *)terms + usp_ceil_div(usp_max_terms(fit, c) * sizeof *terms, 8);
  usp_zero(mean, n_rows);
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(d, unit); p++) {
    totals[0] += d->weights[p] * c->kernels->posterior(&c->mixture, p, posterior);
    double entropy = usp_entropy(posterior, n_live);
    for (size_t q = 0; q < n_live && s->nodes.n < s->items.n_classes; q++)
      if (posterior[q] > 1e-14) entropy += posterior[q] * log((double)s->nodes.sizes[c->live[q]]);
    totals[1] += d->weights[p] * entropy;
    if (n_rows) usp_add_pattern_information(job, p, posterior, terms, mean, sums);
  }
}

/* Works on that pass at beta. When it ends, the summary has the log-likelihood. */
USP_LOCAL bool usp_review_classes(usp_fit *fit, usp_counter *c, bool by_block, double *entropy,
                                  size_t *budget) {
  usp_review_job job = {fit, c, by_block};
  const size_t n_rows = *fit->information.n, n_nodes = c->classes->nodes.n;
  const size_t pairs =
      by_block
          ? n_rows
          : usp_triangle(n_rows) + usp_min(n_nodes, 16) * usp_triangle(usp_mean_answers(fit->data));
  const size_t cost = usp_mixture_unit_cost(&c->mixture, n_nodes) +
                      USP_PATTERNS_PER_UNIT * (5 * n_nodes + (n_rows ? pairs : 0));
  const usp_pass pass =
      usp_pass_of(usp_review_unit, &job, usp_pattern_units(fit->data), cost,
                  usp_information_sums(fit) + 2 + (usp_is_additive(c->classes) ? n_rows : 0));
  if (*fit->sweep.next == 0) usp_counter_prepare(c, fit->beta, 0);
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return false;
  fit->at->summary.loglik = fit->sweep.total[usp_information_sums(fit)];
  *entropy = fit->sweep.total[usp_information_sums(fit) + 1];
  return true;
}

/* A Dirichlet prior's count k adds k / p^2 for each entry, and the reference entry's to every pair.
 */
USP_LOCAL void usp_add_prior_information(usp_fit *fit, usp_distribution d, double count) {
  usp_information *info = &fit->information;
  const size_t *rows = fit->rows + d.first;
  const double *p = fit->beta + d.first;
  double shared = 0;
  for (size_t c = 0; c < d.n; c++)
    if (rows[c] == USP_REFERENCE) shared = count / usp_square(p[c]);
  for (size_t c = 0; c < d.n; c++)
    for (size_t e = 0; e <= c && rows[c] < USP_REFERENCE; e++)
      if (rows[e] < USP_REFERENCE)
        usp_information_add(info, info->root, rows[c], rows[e],
                            shared + (e == c ? count / usp_square(p[c]) : 0));
}

USP_LOCAL void usp_add_priors_information(usp_fit *fit, const usp_classes *s) {
  for (size_t j = 0; j <= s->items.n; j++)
    for (size_t l = 0; l < usp_count_distributions(s, j); l++) {
      const usp_distribution d = usp_distribution_of(s, j, l);
      const double count = s->table.of[d.first].prior_count;
      if (count > 0) usp_add_prior_information(fit, d, count);
    }
  for (size_t k = 0; s->skills && k < s->population.n_skills; k++)
    usp_information_add(
        &fit->information, fit->information.root, s->skills->rows[k], s->skills->rows[k],
        s->population.prior / 2 *
            (usp_square(usp_skill_score(s, 0, k)) + usp_square(usp_skill_score(s, SIZE_MAX, k))));
}
