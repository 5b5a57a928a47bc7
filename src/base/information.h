/* An observed information matrix, and the variances that follow from it.

   Row i is stored from column first[i] to the diagonal. With every first[i] at 0 that is the full
   matrix. A model too large for that starts each row at its own block, except for a few rows at the
   end that stay full. */
#pragma once
#include "../api/optimizer.h"
#include "memory.h"
#include "panels.h"

#define USP_NO_ROW (SIZE_MAX - 1) /* this and above stand for no row */
#define USP_HELD SIZE_MAX /* in place of the row of a parameter that is fixed or on a bound */

typedef struct usp_information {
  size_t *n;            /* the rows in use */
  size_t *first;        /* [n] */
  size_t *origin;       /* [n]: entry (i, k) is at origin[i] + k */
  size_t *n_entries;    /* of one matrix */
  size_t *n_in_blocks;  /* the rows before the full ones */
  size_t *n_augmented;  /* the last rows, which may have augmented Lagrangian terms */
  double *root;         /* the matrix, and then its Cholesky factor */
  const double *spread; /* the scores' outer products, for sandwich errors; else NULL */
  bool spread_is_full;  /* it is a whole triangle, and not stored as the information is */
  const usp_algebra *algebra;
} usp_information;

USP_COLD void usp_information_layout(usp_information *info, usp_arena *arena, size_t max_rows) {
  info->algebra = &usp_plain_algebra;
  info->spread_is_full = false;
  info->n = USP_KEEP(arena, size_t, 1);
  info->n_entries = USP_KEEP(arena, size_t, 1);
  info->n_in_blocks = USP_KEEP(arena, size_t, 1);
  info->n_augmented = USP_KEEP(arena, size_t, 1);
  info->first = USP_KEEP(arena, size_t, max_rows);
  info->origin = USP_KEEP(arena, size_t, max_rows);
}

USP_LOCAL void usp_information_clear(usp_information *info) {
  *info->n = *info->n_entries = *info->n_in_blocks = *info->n_augmented = 0;
}

/* Appends a row that starts at column `first`, and returns its index. */
USP_LOCAL size_t usp_information_add_row(usp_information *info, size_t first) {
  const size_t row = (*info->n)++;
  info->first[row] = first;
  info->origin[row] = *info->n_entries - first;
  *info->n_entries += row + 1 - first;
  if (first > 0) *info->n_in_blocks = row + 1;
  return row;
}

/* Adds to the entry of two rows, if it is stored. */
static inline void usp_information_add(const usp_information *info, double *matrix, size_t a,
                                       size_t b, double value) {
  const size_t row = usp_max(a, b), column = usp_min(a, b);
  if (row < USP_NO_ROW && column >= info->first[row]) matrix[info->origin[row] + column] += value;
}

/* The same for two different parameters. If they are tied to one row, its diagonal entry counts
   the pair in both orders. */
static inline void usp_information_add_pair(const usp_information *info, double *matrix, size_t a,
                                            size_t b, double value) {
  usp_information_add(info, matrix, a, b, a == b ? 2 * value : value);
}

/* Whether it is a whole triangle that is best taken by panels, for which its sweep has room. */
USP_LOCAL bool usp_takes_panels(const usp_information *info) {
  return info->algebra->multiply && !*info->n_in_blocks && *info->n >= USP_LEAST_PANELLED;
}

/* Factors row i from column `start` on, given all before. A pivot that is a tiny share of its
   diagonal means that the data cannot tell this parameter from a mix of earlier ones; it is then
   set to 0. */
USP_LOCAL void usp_information_factor_row(usp_information *info, size_t i, size_t start,
                                          double tiny) {
  const size_t first = info->first[i];
  double *row = info->root + (info->origin[i] + first);
  for (size_t k = usp_max(first, start); k < i; k++) {
    const size_t from = usp_max(first, info->first[k]);
    const double *above = info->root + (info->origin[k] + from);
    const double rest = row[k - first] - info->algebra->dot(row + (from - first), above, k - from);
    row[k - first] = above[k - from] > 0 ? rest / above[k - from] : 0;
  }
  const double pivot = row[i - first] - info->algebra->dot(row, row, i - first);
  row[i - first] = usp_within(pivot, tiny * fabs(row[i - first]), 1e300) ? sqrt(pivot) : 0;
}

USP_LOCAL bool usp_information_is_singular(const usp_information *info) {
  for (size_t i = 0; i < *info->n; i++)
    if (info->root[info->origin[i] + i] <= 0) return true;
  return false;
}

/* The rows that a solve must touch for a vector that lies in one block and the full rows. */
typedef struct usp_span {
  size_t start;
  size_t end; /* of the block; the full rows follow */
} usp_span;

USP_LOCAL usp_span usp_span_from(const usp_information *info, size_t from) {
  usp_span span = {from, from};
  while (span.end < *info->n_in_blocks && info->first[span.end] <= from) span.end++;
  return span;
}

/* Solves Ly = v in place, for a v that is zero before row `from`, and returns y'y. In a matrix of
   blocks v must lie in one block and the full rows, and only those are touched. */
USP_LOCAL double usp_information_forward(const usp_information *info, double *v, size_t from) {
  const size_t end = usp_span_from(info, from).end, full = usp_max(*info->n_in_blocks, from);
  double norm = 0;
  for (size_t i = from; i < *info->n; i = i + 1 == end ? full : i + 1) {
    const double *row = info->root + (info->origin[i] + from);
    double known = info->algebra->dot(row, v + from, usp_min(i, end) - from);
    if (i > full) known += info->algebra->dot(row + (full - from), v + full, i - full);
    v[i] = (v[i] - known) / row[i - from];
    norm += v[i] * v[i];
  }
  return norm;
}

/* The same for any v, within rows that reach no others. */
USP_LOCAL double usp_information_forward_rows(const usp_information *info, double *v,
                                              usp_span span) {
  double norm = 0;
  for (size_t i = span.start; i < span.end; i++) {
    const size_t k = info->first[i];
    const double *row = info->root + (info->origin[i] + k);
    v[i] = (v[i] - info->algebra->dot(row, v + k, i - k)) / row[i - k];
    norm += v[i] * v[i];
  }
  return norm;
}

/* Solves L'x = y in place, within rows that no other reaches. */
USP_LOCAL void usp_information_backward(const usp_information *info, double *y, usp_span span) {
  for (size_t i = span.end; i-- > span.start;) {
    if (y[i] == 0) continue;
    const size_t k = info->first[i];
    const double *row = info->root + (info->origin[i] + k);
    y[i] /= row[i - k];
    info->algebra->add_scaled(y + k, -y[i], row, i - k);
  }
}

USP_LOCAL usp_span usp_all_rows(const usp_information *info) {
  const usp_span span = {0, *info->n};
  return span;
}

USP_LOCAL size_t usp_spread_start(const usp_information *info, size_t row) {
  return info->spread_is_full ? 0 : info->first[row];
}

/* From that column on. */
USP_LOCAL const double *usp_spread_row(const usp_information *info, size_t row) {
  return info->spread +
         (info->spread_is_full ? usp_triangle(row) : info->origin[row] + info->first[row]);
}

/* Replaces v by the covariance matrix times v, likewise. `work` holds n numbers. */
USP_LOCAL void usp_information_apply(const usp_information *info, double *v, size_t from,
                                     usp_span span, double *work) {
  usp_information_forward(info, v, from);
  usp_information_backward(info, v, span);
  if (!info->spread) return;
  usp_copy(work + span.start, v + span.start, span.end - span.start);
  for (size_t i = span.start; i < span.end; i++) {
    const size_t k = usp_spread_start(info, i);
    const double *row = usp_spread_row(info, i);
    v[i] = usp_dot(row, work + k, i + 1 - k);
    usp_add_scaled(v + k, work[i], row, i - k);
  }
  usp_information_forward_rows(info, v, span);
  usp_information_backward(info, v, span);
}

/* The functions below are about sum_t weights[t] * (the parameter of rows[t]). NULL weights are 1.
 */
USP_LOCAL size_t usp_first_row(const size_t *rows, size_t n_terms) {
  size_t from = USP_NO_ROW;
  for (size_t t = 0; t < n_terms; t++) from = usp_min(from, rows[t]);
  return from;
}

USP_LOCAL void usp_place_rows(double *v, const size_t *rows, const double *weights,
                              size_t n_terms) {
  for (size_t t = 0; t < n_terms; t++)
    if (rows[t] < USP_NO_ROW) v[rows[t]] += weights ? weights[t] : 1;
}

USP_LOCAL double usp_weigh_rows(const double *v, const size_t *rows, const double *weights,
                                size_t n_terms) {
  double sum = 0;
  for (size_t t = 0; t < n_terms; t++)
    if (rows[t] < USP_NO_ROW) sum += (weights ? weights[t] : 1) * v[rows[t]];
  return sum;
}

/* Leaves its covariance with each row at the start of `work`, which holds 2n numbers. */
USP_LOCAL void usp_information_solve(const usp_information *info, const size_t *rows,
                                     const double *weights, size_t n_terms, double *work) {
  const size_t from = usp_first_row(rows, n_terms);
  usp_zero(work, *info->n);
  usp_place_rows(work, rows, weights, n_terms);
  if (from < USP_NO_ROW)
    usp_information_apply(info, work, from, usp_all_rows(info), work + *info->n);
}

/* The same for one row, but right only in its own block and the full rows; which in a matrix of
   many blocks takes far less. */
USP_LOCAL void usp_information_solve_near(const usp_information *info, size_t row, double *work) {
  const size_t full = *info->n_in_blocks;
  if (info->spread || row >= full) {
    usp_information_solve(info, &row, NULL, 1, work);
    return;
  }
  const usp_span span = {info->first[row], usp_span_from(info, row).end};
  usp_zero(work + span.start, span.end - span.start);
  usp_zero(work + full, *info->n - full);
  work[row] = 1;
  usp_information_forward(info, work, row);
  for (size_t i = *info->n; i-- > full;) {
    const double *entries = info->root + info->origin[i];
    work[i] /= entries[i];
    usp_add_scaled(work + full, -work[i], entries + full, i - full);
    usp_add_scaled(work + span.start, -work[i], entries + span.start, span.end - span.start);
  }
  usp_information_backward(info, work, span);
}

/* Its standard error. In a matrix of blocks that takes only its own and the full rows, unless those
   carry a sandwich to all the others. `work` as above. */
USP_LOCAL double usp_information_error(const usp_information *info, const size_t *rows,
                                       const double *weights, size_t n_terms, double *work) {
  const size_t from = usp_first_row(rows, n_terms), n_full = *info->n - *info->n_in_blocks;
  if (from >= USP_NO_ROW) return 0;
  usp_span span = {info->first[from], usp_span_from(info, from).end};
  if (info->spread && (n_full || info->spread_is_full)) span = usp_all_rows(info);
  usp_zero(work + span.start, span.end - span.start);
  usp_zero(work + *info->n_in_blocks, n_full);
  usp_place_rows(work, rows, weights, n_terms);
  if (!info->spread) return sqrt(usp_information_forward(info, work, from));
  usp_information_apply(info, work, from, span, work + *info->n);
  return sqrt(usp_most(usp_weigh_rows(work, rows, weights, n_terms), 0));
}

/* Parameter i's covariance with each of n parameters, whose rows are given. `work` as above. */
USP_LOCAL void usp_information_column(const usp_information *info, const size_t *rows, size_t n,
                                      size_t i, double *column, double *work) {
  usp_information_solve(info, rows + i, NULL, 1, work);
  for (size_t k = 0; k < n; k++) column[k] = usp_weigh_rows(work, rows + k, NULL, 1);
}

USP_API const char *usp_se_status_text(usp_se_status status) {
  switch (status) {
  case USP_SE_OK: return "from the observed information";
  case USP_SE_SKIPPED: return "not computed";
  case USP_SE_SINGULAR:
    return "none: the information matrix is singular, so the data do not pin every parameter down";
  case USP_SE_BOUNDARY: return "none for a parameter on its bound; the others treat those as known";
  case USP_SE_BY_BLOCK: return "approximate: most of the covariance between items is left out";
  case USP_SE_PENALISED: return "none: the information does not describe a penalised estimate";
  case USP_SE_ROTATED:
    return "none: a rotated solution has them only without groups or priors, and up to a size";
  case USP_SE_TOO_LARGE: return "none: the model has too many parameters";
  case USP_SE_NOISY: return "rough or none: there were too few draws to measure the information";
  }
  return "unknown";
}
