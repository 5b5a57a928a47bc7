/* Scores in the rows of a class fit's information, and the sums of its last pass. */
#pragma once
#include "rows.h"

/* After the information come these totals, and then the arrays below. */
typedef enum usp_class_total {
  USP_LOGLIK_TOTAL,
  USP_ENTROPY_TOTAL,
  USP_VARIANCE_TOTAL, /* of a sampled log-likelihood */
  USP_N_TOTALS
} usp_class_total;

USP_LOCAL size_t usp_information_sums(const usp_fit *fit) {
  return *fit->information.n_entries * usp_information_copies(fit);
}

/* By group and node: the posterior counts; and under covariates, after those, the prior ones. */
USP_LOCAL size_t usp_count_node_totals(const usp_classes *s) {
  return usp_n_groups(s) * s->items.n_classes * (usp_count_covariates(s) ? 2 : 1);
}

/* Each row's gradient comes last. */
USP_LOCAL size_t usp_count_totals(const usp_classes *s) {
  return USP_N_TOTALS + usp_count_node_totals(s) + s->table.n;
}

/* After all those come a collector's totals. */
USP_LOCAL size_t usp_review_sums(const usp_fit *fit, const usp_classes *s) {
  return usp_information_sums(fit) + usp_count_totals(s) +
         (fit->collector ? fit->collector->n * fit->collector->n_rows : 0);
}

USP_LOCAL const double *usp_class_totals(const usp_fit *fit) {
  return fit->sweep.total + usp_information_sums(fit);
}

USP_LOCAL const double *usp_class_gradient(const usp_fit *fit, const usp_classes *s) {
  return usp_class_totals(fit) + USP_N_TOTALS + usp_count_node_totals(s);
}

/* mean += share times the derivatives of the log of a distribution's entry. */
static inline void usp_add_score(const usp_fit *fit, usp_distribution d, size_t chosen,
                                 double share, double *mean) {
  const size_t *rows = fit->rows + d.first;
  const double value = share / fit->beta[d.first + chosen];
  if (rows[chosen] < USP_REFERENCE) mean[rows[chosen]] += value;
  for (size_t c = 0; c < d.n && rows[chosen] == USP_REFERENCE; c++)
    if (rows[c] < USP_REFERENCE) mean[rows[c]] -= value;
}

/* A score with under one in so many of its rows filled is taken entry by entry. */
#define USP_SPARSE_SCORE 6

/* matrix += weight mean mean'. `filled` is work for the rows. */
USP_LOCAL void usp_add_score_products(const usp_fit *fit, const double *mean, double weight,
                                      size_t *filled, double *matrix) {
  const usp_information *info = &fit->information;
  size_t n = 0;
  for (size_t row = 0; row < *info->n; row++)
    if (mean[row] != 0) filled[n++] = row;
  for (size_t a = 0; a < n; a++) {
    const size_t row = filled[a], origin = info->origin[row], first = info->first[row];
    const double left = weight * mean[row];
    if (row - first < USP_SPARSE_SCORE * a)
      info->algebra->add_scaled(matrix + (origin + first), left, mean + first, row + 1 - first);
    else
      for (size_t b = a + 1; b-- > 0 && filled[b] >= first;)
        matrix[origin + filled[b]] += left * mean[filled[b]];
  }
}

/* Hands a pattern's score to whatever is made of the scores alone. */
USP_LOCAL void usp_file_class_score(const usp_fit *fit, const usp_classes *s, size_t pattern,
                                    const double *score, size_t *filled, double *sums) {
  const usp_data *d = s->data;
  if (fit->collector)
    usp_add_to_totals(fit->collector, pattern, NULL, score, *fit->information.n,
                      sums + usp_information_sums(fit) + usp_count_totals(s));
  else if (s->by_products || fit->model->shape.family == USP_SKILL_MODEL)
    usp_add_score_products(fit, score, d->weights[pattern], filled, sums);
  if (fit->sandwich)
    usp_add_score_products(fit, score, d->squares[pattern], filled,
                           sums + *fit->information.n_entries);
}
