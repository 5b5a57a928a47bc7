/* The latent variables' means and standard deviations, given the data. They are exact where the
   integral is. In a sampled block they are those of q in sampling.h. */
#pragma once
#include "quadrature.h"
#include "sampling.h"

#define USP_MOMENT_DRAWS 64 /* of the continuous variables, for discrete ones that they meet */

/* Adds the weighted moments of the discrete variables, given the others' values in `trial`. */
USP_COLD void usp_add_summed_moments(const usp_laplace *w, double weight, double *first,
                                     double *second) {
  double x[USP_MAX_TOUCHED];
  for (const usp_summand *s = usp_first_summand(w); s < usp_summands_end(w); s++) {
    if (!s->sums) continue;
    usp_gather_own(&w->of, s, w->trial, x);
    usp_sum_subtree(&w->of, s, x);
    usp_add_discrete_moments(&w->of, s->index, weight, first, second);
  }
}

/* Each of these two gives the first two moments about x, and returns their total weight. */
USP_COLD double usp_moments_by_rule(const usp_laplace *w, const usp_hermite *rule, double *first,
                                    double *second) {
  double total = 0;
  for (size_t node = usp_count_nodes(rule, w->of.block->n_continuous); node-- > 0;) {
    const double weight = exp(usp_weigh_node(w, rule, node));
    if (weight == 0) continue;
    total += weight;
    usp_add_summed_moments(w, weight, first, second);
    for (size_t j = 0; j < w->n; j++) {
      first[j] += weight * (w->trial[j] - w->x[j]);
      second[j] += weight * usp_square(w->trial[j] - w->x[j]);
    }
  }
  return total;
}

USP_COLD double usp_moments_of_normal(const usp_laplace *w, double *first, double *second) {
  usp_rng rng = usp_seed(w->root.first);
  if (!usp_shape_of_block(w)->is_normal) usp_allow_for_skew(w);
  usp_sparse_invert(&w->spare, &w->root);
  for (size_t draw = 0; draw < USP_MOMENT_DRAWS && w->of.block->n_continuous < w->n; draw++) {
    if (draw % 2 == 0) usp_draw_offset(w, &rng);
    for (size_t j = 0; j < w->n; j++)
      w->trial[j] = w->x[j] + w->step[j] + (draw % 2 ? -w->work[j] : w->work[j]);
    usp_add_summed_moments(w, 1.0 / USP_MOMENT_DRAWS, first, second);
  }
  for (size_t j = 0; j < w->n; j++)
    if (!w->root.columns[j].n_values)
      first[j] = w->step[j], second[j] = w->spare.diagonal[j] + usp_square(w->step[j]);
  return 1;
}

/* After usp_laplace_integral. `rule` is the block's, or NULL. The outputs are by variable. */
USP_COLD void usp_find_moments(const usp_laplace *w, const usp_hermite *rule, double *means,
                               double *sds) {
  const uint32_t *variables = w->of.pattern->graph->order + w->root.first;
  double *first = w->gradient, *second = w->scales, total = 1;
  usp_zero(first, w->n);
  usp_zero(second, w->n);
  if (w->of.block->n_continuous == 0) usp_add_summed_moments(w, 1, first, second);
  else
    total = rule ? usp_moments_by_rule(w, rule, first, second)
                 : usp_moments_of_normal(w, first, second);
  for (size_t j = 0; j < w->n; j++) {
    means[variables[j]] = (w->root.columns[j].n_values ? 0 : w->x[j]) + first[j] / total;
    sds[variables[j]] = sqrt(usp_most(second[j] / total - usp_square(first[j] / total), 0));
  }
}
