/* What a class fit's information still lacks after its last pass: the priors' part, and the second
   derivatives of proportions that follow from a trait. */
#pragma once
#include "scores.h"

#define USP_TRAIT_DIFFERENCE 1e-4

/* A Dirichlet prior's count k adds k / p^2 for each entry, and the reference entry's to every pair.
 */
USP_LOCAL void usp_add_prior_information(usp_fit *fit, usp_distribution d, double count) {
  const usp_information *info = &fit->information;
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

/* Less the sum over nodes of count p'' / p, by differences of the first derivatives. The prior's
   persons count too, and add their scores' products. `factors` is work for the nodes. */
USP_COLD void usp_add_trait_curvature(usp_fit *fit, const usp_classes *s, size_t g,
                                      double *factors) {
  const usp_information *info = &fit->information;
  const usp_membership m = usp_group_membership(s, g);
  const size_t n = usp_own_size(&m), *rows = fit->rows + usp_first_own(&m);
  const double *counts = usp_class_totals(fit) + USP_N_TOTALS + g * m.n_nodes;
  const double *p = fit->beta + m.first, each = s->table.of[m.first].prior_count;
  double own[2 * USP_MAX_SKILLS], pulls[2][2 * USP_MAX_SKILLS];
  for (size_t q = 0; q < m.n_nodes; q++) {
    const double expected = usp_count_covariates(s) ? counts[usp_n_groups(s) * m.n_nodes + q] : 0;
    factors[q] = ((s->by_products ? 0 : counts[q] - expected) + each) / p[q];
  }
  for (size_t a = 0; a < n; a++) {
    memset(pulls, 0, sizeof pulls);
    for (size_t side = 0; side < 2; side++) {
      usp_copy(own, fit->beta + usp_first_own(&m), n);
      own[a] += side ? USP_TRAIT_DIFFERENCE : -USP_TRAIT_DIFFERENCE;
      usp_pull_trait(usp_trait_at(&m, own), factors, m.work, pulls[side]);
    }
    for (size_t b = 0; b <= a; b++) {
      double sum = (pulls[0][b] - pulls[1][b]) / (2 * USP_TRAIT_DIFFERENCE);
      for (size_t q = 0; q < m.n_nodes && each > 0; q++)
        sum += each * usp_node_slopes(s, g, q)[a] * usp_node_slopes(s, g, q)[b] / usp_square(p[q]);
      usp_information_add(info, info->root, rows[a], rows[b], sum);
    }
  }
}

USP_COLD void usp_complete_class_information(usp_fit *fit, const usp_classes *s) {
  for (size_t j = 0; j <= s->items.n; j++)
    for (size_t l = 0; l < usp_count_distributions(s, j); l++) {
      const usp_distribution d = usp_distribution_of(s, j, l);
      const double count = s->table.of[d.first].prior_count;
      if (count > 0) usp_add_prior_information(fit, d, count);
    }
  for (size_t g = 0; g < usp_n_groups(s) && s->slopes; g++)
    usp_add_trait_curvature(fit, s, g, (double *)(void *)fit->sweep.scratch);
}
