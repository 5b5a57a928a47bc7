/* What a class fit reports, as combinations of the rows of its information. */
#pragma once
#include "scores.h"

/* A distribution's reference entry is 1 less the others. */
USP_LOCAL void usp_combine_entry(const size_t *rows, usp_distribution d, size_t i,
                                 usp_combination *sum) {
  if (rows[i] != USP_REFERENCE) usp_add_term(sum, rows[i], 1);
  for (size_t k = d.first; k < d.first + d.n && rows[i] == USP_REFERENCE; k++)
    if (rows[k] < USP_NO_ROW) usp_add_term(sum, rows[k], -1);
}

/* The group of a population's parameter. */
USP_LOCAL size_t usp_group_of_parameter(const usp_classes *s, size_t i) {
  return (i - s->population.first) / usp_membership_size(&s->population);
}

USP_LOCAL void usp_combine_population(const usp_classes *s, size_t i, usp_combination *sum) {
  const size_t g = usp_group_of_parameter(s, i);
  const usp_membership m = usp_group_membership(s, g);
  if (i >= m.first + m.n_nodes) usp_add_term(sum, s->rows[i], 1);
  else if (!usp_own_size(&m))
    usp_combine_entry(s->rows, usp_distribution_of(s, s->items.n, g), i, sum);
  else
    for (size_t k = 0; k < usp_own_size(&m); k++)
      usp_add_term(sum, s->rows[usp_first_own(&m) + k], usp_node_slopes(s, g, i - m.first)[k]);
}

/* Parameter i; a coefficient in its covariate's own units. */
USP_LOCAL void usp_combine_class_parameter(const void *model, size_t i, usp_combination *sum) {
  const usp_classes *s = (const usp_classes *)model;
  const usp_whitener *w = &s->regression.whitener;
  const usp_parameter *p = s->table.of + i;
  if (i < s->population.first)
    usp_combine_entry(
        s->rows, usp_distribution_of(s, p->owner, p->column / s->items.of[p->owner].n_categories),
        i, sum);
  else if (i < s->regression.first) usp_combine_population(s, i, sum);
  else
    for (size_t e = p->owner; e < w->n; e++)
      usp_add_term(sum, s->rows[i - p->owner + e], usp_raw_share(w, e, p->owner));
}

/* The same as the covariance lists it, where each class has its share of its node. */
USP_LOCAL void usp_combine_listed_parameter(const void *model, size_t i, usp_combination *sum) {
  const usp_classes *s = (const usp_classes *)model;
  const bool of_population = i >= s->population.first && i < s->regression.first;
  const size_t c =
      of_population ? i - usp_group_membership(s, usp_group_of_parameter(s, i)).first : USP_NONE;
  const bool of_class = c < s->items.n_classes;
  usp_combine_class_parameter(s, of_class ? i - c + s->nodes.of_class[c] : i, sum);
  if (of_class) usp_scale(sum->weights, 1.0 / s->nodes.sizes[s->nodes.of_class[c]], sum->n_terms);
}

USP_LOCAL usp_delta usp_class_delta(const usp_classes *s, usp_combiner *combine) {
  const size_t longest =
      usp_max(usp_max(usp_membership_size(&s->population), usp_count_covariates(s)),
              s->data->codebook.max_categories);
  return usp_delta_of(combine, s, s->table.n, longest);
}
