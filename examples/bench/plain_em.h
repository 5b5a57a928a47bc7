/* Textbook EM for DINA and G-DINA on complete answers. It shares no code with the library. */
#pragma once
#include "common.h"

typedef struct plain_skills {
  size_t n_items;
  size_t n_classes;
  double *proportions;
  double *chances; /* [n_items][2][n_classes], and the counts likewise */
  double *counts;
  double *shares;
  double *joint;
} plain_skills;

static inline double expect_classes(const plain_skills *m, const usp_responses *r) {
  const size_t n = m->n_classes;
  double loglik = 0;
  memset(m->counts, 0, 2 * m->n_items * n * sizeof *m->counts);
  memset(m->shares, 0, n * sizeof *m->shares);
  for (const int *codes = r->codes; codes < r->codes + r->n_persons * m->n_items;
       codes += m->n_items) {
    double total = 0;
    memcpy(m->joint, m->proportions, n * sizeof *m->joint);
    for (size_t j = 0; j < m->n_items; j++)
      for (size_t c = 0; c < n; c++) m->joint[c] *= m->chances[(2 * j + (size_t)codes[j]) * n + c];
    for (size_t c = 0; c < n; c++) total += m->joint[c];
    for (size_t c = 0; c < n; c++) m->shares[c] += m->joint[c] /= total;
    for (size_t j = 0; j < m->n_items; j++)
      for (size_t c = 0; c < n; c++) m->counts[(2 * j + (size_t)codes[j]) * n + c] += m->joint[c];
    loglik += log(total);
  }
  return loglik;
}

/* Classes with the same key share a chance. */
static inline void maximise_item(const plain_skills *m, size_t j, size_t mask, bool dina) {
  const size_t n = m->n_classes;
  double *pooled = zeros(2 * n, sizeof *pooled);
  for (int filling = 0; filling < 2; filling++)
    for (size_t i = 0; i < 2 * n; i++) {
      const size_t had = i % n & mask, key = dina ? had == mask : had;
      if (filling)
        m->chances[2 * j * n + i] = pooled[i / n * n + key] / (pooled[key] + pooled[n + key]);
      else pooled[i / n * n + key] += m->counts[2 * j * n + i];
    }
  free(pooled);
}

/* The log-likelihood after so many iterations from the parameters. Empty classes get a little, so
   that they can grow. */
static inline double continue_by_em(const usp_lca_parameters *p, const unsigned char *q, bool dina,
                                    const usp_responses *r, size_t n_iterations) {
  const size_t n = p->n_classes, size = 2 * r->n_items * n;
  double *all = zeros(2 * size + 3 * n, sizeof *all);
  const plain_skills m = {r->n_items,         n,       all,        all + 3 * n,
                          all + 3 * n + size, all + n, all + 2 * n};
  for (size_t c = 0; c < n; c++) m.proportions[c] = p->proportions[c] + (n_iterations ? 1e-8 : 0);
  for (size_t i = 0; i < size; i++)
    m.chances[i] = p->probabilities[(i / (2 * n) * n + i % n) * 2 + i / n % 2];
  double loglik = expect_classes(&m, r);
  for (size_t iteration = 0; iteration < n_iterations; iteration++) {
    for (size_t c = 0; c < n; c++)
      m.proportions[c] = fmax(m.shares[c] / (double)r->n_persons, 1e-100);
    for (size_t j = 0; j < r->n_items; j++) {
      size_t mask = 0;
      for (size_t k = 0; k < p->n_skills; k++) mask |= (size_t)q[j * p->n_skills + k] << k;
      maximise_item(&m, j, mask, dina);
    }
    loglik = expect_classes(&m, r);
  }
  free(all);
  return loglik;
}
