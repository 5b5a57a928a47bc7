/* L's part of the complete-data Hessian, and its gradient, from the sums of either view of
   passes.h. */
#pragma once
#include "rows.h"

typedef struct usp_view_job {
  const usp_cubature *nodes;
  const usp_information *info;
  const size_t *rows;
  const double *sums;
  double *gradient; /* of the log-likelihood, as among the population's parameters; starts at 0 */
} usp_view_job;

/* Entry (q, m) of the sum of z z'. */
USP_LOCAL double usp_moment_of(const usp_view_job *job, size_t q, size_t m) {
  const size_t from = job->nodes->frame.n_specific;
  return job->sums[usp_triangle(usp_max(q, m) - from) + usp_min(q, m) - from];
}

/* With V the inverse of L, minus the log density of x is |V x|^2 / 2 + log det L. Along entries
   (p, q) and (r, s) its second derivative, summed over n persons with moments S, is

     (V'V)_pr S_qs + V_qr (V'S)_ps + V_sp (V'S)_rq - n V_qr V_sp.

   `work` holds two matrices. */
USP_LOCAL void usp_add_centred_view(const usp_view_job *job, double n_persons, double *work) {
  const usp_frame *f = &job->nodes->frame;
  const size_t n = f->n_factors, from = f->n_specific;
  const double *v = f->inverse;
  double *vv = work, *vs = work + n * n;
  for (size_t i = 0; i < n * n; i++)
    vv[i] = usp_min(i / n, i % n) < from ? 0 : usp_moment_of(job, i / n, i % n);
  usp_cross(vs, v, vv, n, n);
  usp_cross(vv, v, v, n, n);
  for (size_t one = 0; one < n * n; one++) {
    const size_t p = one / n, q = one % n;
    if (q < from || q > p) continue;
    job->gradient[usp_root_offset(f, p, q)] = vs[one] - n_persons * v[q * n + p];
    for (size_t r = from; r <= p; r++)
      for (size_t s = from; s <= (r < p ? r : q); s++)
        usp_information_add(job->info, job->info->root, usp_root_row(job->nodes, job->rows, p, q),
                            usp_root_row(job->nodes, job->rows, r, s),
                            vv[p * n + r] * usp_moment_of(job, q, s) +
                                v[q * n + r] * vs[p * n + s] +
                                v[s * n + p] * (vs[r * n + q] - n_persons * v[q * n + r]));
  }
}

/* Where an item's sums for position q begin. */
USP_LOCAL const double *usp_mixing_sums(const usp_view_job *job, size_t j, size_t q) {
  const usp_frame *f = &job->nodes->frame;
  const usp_item *item = job->nodes->structure->bank.items + j;
  q -= f->n_specific;
  return job->sums + usp_mixing_start(f, item->first, j) + q * (usp_item_size(item) + 1) +
         usp_triangle(q);
}

/* Entry (p, q) moves item j's eta by a z_q, where a is its loading i, which is on factor p. */
USP_LOCAL void usp_add_mixing_entry(const usp_view_job *job, const uint8_t *positions, size_t j,
                                    size_t i, size_t q) {
  const usp_frame *f = &job->nodes->frame;
  const usp_item *item = job->nodes->structure->bank.items + j;
  const size_t p = positions[item->factors[i]], row = usp_root_row(job->nodes, job->rows, p, q);
  const double a = (double)item->loadings[i], *sums = usp_mixing_sums(job, j, q);
  job->gradient[usp_root_offset(f, p, q)] += a * sums[0];
  for (size_t k = 0; k < usp_item_size(item); k++)
    usp_information_add(job->info, job->info->root, row, job->rows[item->first + k],
                        -a * sums[1 + k] - (k == i ? sums[0] : 0));
  for (size_t l = 0; l < item->n_loadings; l++)
    for (size_t r = positions[item->factors[l]], s = f->n_specific; r <= p && s <= (r < p ? r : q);
         s++) {
      const double *bends = usp_mixing_sums(job, j, usp_max(q, s)) + 1 + usp_item_size(item);
      usp_information_add(job->info, job->info->root, row,
                          usp_root_row(job->nodes, job->rows, r, s),
                          -a * (double)item->loadings[l] * bends[usp_min(q, s) - f->n_specific]);
    }
}

USP_LOCAL void usp_add_mixing_view(const usp_view_job *job) {
  const usp_frame *f = &job->nodes->frame;
  const usp_bank *bank = &job->nodes->structure->bank;
  uint8_t positions[USP_MAX_FACTORS];
  for (size_t p = 0; p < f->n_factors; p++) positions[f->order[p]] = (uint8_t)p;
  for (size_t j = 0; j < bank->n_items; j++)
    for (size_t i = 0; i < bank->items[j].n_loadings; i++)
      for (size_t q = f->n_specific; q <= positions[bank->items[j].factors[i]]; q++)
        usp_add_mixing_entry(job, positions, j, i, q);
}

/* About the most that a person's answers tell of any factor. */
USP_LOCAL double usp_test_information(const usp_cubature *nodes) {
  const usp_structure *s = nodes->structure;
  const usp_data *d = nodes->chains->data;
  double most = 0;
  for (size_t k = 0; k < s->bank.n_factors; k++) {
    double answers = 0;
    for (size_t j = 0; j < s->bank.n_items; j++) {
      const usp_item *item = s->bank.items + j;
      const size_t i = usp_loading_index(item, k);
      const double a = i == USP_NONE ? 0 : fabs((double)item->loadings[i - item->first]);
      if (a > 0)
        answers += usp_peak_information(item) * a * a / (1 + a / 2) * usp_item_counts(d, j)[0];
    }
    most = usp_most(most, answers / d->weight);
  }
  return most;
}

/* The view with the less missing information in its worst factor. That is about the precision that
   the other factors give it in the centred view, and the test's information in the other. */
USP_LOCAL usp_view usp_quieter_view(const usp_frame *f, double test_information) {
  const size_t n = f->n_factors;
  for (size_t q = 0; q < n; q++) {
    double precision = 0;
    for (size_t p = q; p < n; p++) precision += usp_square(f->inverse[p * n + q]);
    if (precision > test_information) return USP_VIEW_MIXING;
  }
  return USP_VIEW_CENTRED;
}
