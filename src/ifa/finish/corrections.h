/* Curvature that the measured information lacks, and that a step needs. */
#pragma once
#include "chart.h"

/* With every loading free, turning two factors changes nothing. This adds information against each
   such turn, in the complete-data metric, which also tells noise from signal there. */
USP_LOCAL void usp_forbid_turns(const usp_chart *c, usp_damped *q, const double *beta) {
  const usp_fit *fit = c->curvature->fit;
  const usp_bank *bank = &c->curvature->nodes->structure->bank;
  const size_t n = bank->n_factors, n_rows = *fit->information.n;
  for (size_t plane = 0; plane < n * n; plane++) {
    const size_t k = plane / n, l = plane % n;
    double length = 1e-300;
    if (l >= k) continue;
    usp_zero(q->move, n_rows);
    for (const usp_item *item = bank->items; item < bank->items + bank->n_items; item++) {
      const size_t a = item->first + k, b = item->first + l;
      if (item->n_loadings == 0) continue;
      q->move[fit->rows[a]] = q->of[fit->rows[a]].metric * beta[b];
      q->move[fit->rows[b]] = -q->of[fit->rows[b]].metric * beta[a];
      length += q->move[fit->rows[a]] * beta[b] - q->move[fit->rows[b]] * beta[a];
    }
    for (size_t i = *fit->information.n_in_blocks; i < n_rows; i++)
      usp_add_scaled(q->information + fit->information.origin[i], q->move[i] / length, q->move,
                     i + 1);
  }
}

/* The outer products lack the curvature that comes from the correlations being quadratic in L. On
   the edge that is all there is. It is -2 G on each column of L, where G is the gradient by the
   correlations: 2 L'GL has the lower triangle of L' times L's gradient. Each eigenvalue counts by
   its size, so that the matrix stays positive definite. The rows and gradient are the population's.
 */
USP_LOCAL void usp_add_edge_curvature(const usp_chart *c, usp_damped *q, const usp_frame *f,
                                      const size_t *rows, const double *gradient) {
  const usp_fit *fit = c->curvature->fit;
  const size_t n = f->n_factors, from = f->n_specific;
  double *g = c->curvature->work, *vectors = g + n * n, *work = vectors + n * n;
  usp_zero(g, n * n);
  for (size_t p = from; p < n; p++)
    for (size_t r = from; r <= p; r++)
      for (size_t m = from; m <= r && rows[usp_root_offset(f, p, r)] != USP_HELD; m++)
        g[m * n + r] = g[r * n + m] += f->root[p * n + r] * gradient[usp_root_offset(f, p, m)];
  usp_copy(vectors, f->inverse, n * n);
  usp_transpose(vectors, n);
  usp_congruence(g, vectors, g, work, n);
  usp_eigen(g, vectors, n);
  for (size_t p = from; p < n; p++)
    for (size_t r = from; r <= p; r++) {
      double entry = 0;
      for (size_t e = 0; e < n; e++)
        entry += fabs(g[e * n + e]) * vectors[p * n + e] * vectors[r * n + e];
      for (size_t m = from; m <= r; m++)
        usp_information_add(&fit->information, q->information, rows[usp_root_offset(f, p, m)],
                            rows[usp_root_offset(f, r, m)], entry);
    }
}
