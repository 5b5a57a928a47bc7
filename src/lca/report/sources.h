/* The complete-data likelihood of a pattern at a node is a product of sources: each answer's
   chance, the group's proportion, and each covariate's tilt. They are numbered in that order, and a
   source's terms are the derivatives of its log, by row. */
#pragma once
#include "scores.h"

typedef struct usp_score_term {
  size_t row;
  double value;
} usp_score_term;

typedef enum usp_source_kind { USP_OF_ANSWER, USP_OF_GROUP, USP_OF_COVARIATE } usp_source_kind;

typedef struct usp_class_source {
  usp_source_kind kind;
  size_t index; /* the item, group or covariate */
  size_t answer;
} usp_class_source;

USP_LOCAL size_t usp_first_covariate_source(const usp_classes *s) {
  return s->items.n_cells + usp_n_groups(s);
}

USP_LOCAL size_t usp_count_sources(const usp_classes *s) {
  return usp_first_covariate_source(s) + usp_count_covariates(s);
}

static inline usp_class_source usp_source_of(const usp_classes *s, size_t number) {
  usp_class_source source = {USP_OF_ANSWER, 0, 0};
  if (number >= s->items.n_cells) {
    const bool group = number < usp_first_covariate_source(s);
    source.kind = group ? USP_OF_GROUP : USP_OF_COVARIATE;
    source.index = number - (group ? s->items.n_cells : usp_first_covariate_source(s));
    return source;
  }
  source.index = s->items.owners[number];
  source.answer = number - s->items.of[source.index].first_cell;
  return source;
}

/* The most terms of one source at one node. */
USP_LOCAL size_t usp_most_source_terms(const usp_classes *s) {
  return s->items.n_classes + usp_own_size(&s->population) + USP_MAX_CATEGORIES;
}

static inline size_t usp_put_term(usp_score_term *terms, size_t n, size_t row, double value) {
  if (row >= USP_NO_ROW) return n;
  terms[n].row = row;
  terms[n].value = value;
  return n + 1;
}

static inline size_t usp_entry_terms(const usp_fit *fit, usp_distribution d, size_t chosen,
                                     usp_score_term *terms) {
  const size_t *rows = fit->rows + d.first;
  const double value = 1 / fit->beta[d.first + chosen];
  size_t n = usp_put_term(terms, 0, rows[chosen], value);
  for (size_t c = 0; c < d.n && rows[chosen] == USP_REFERENCE; c++)
    n = usp_put_term(terms, n, rows[c], -value);
  return n;
}

USP_LOCAL size_t usp_population_terms(const usp_fit *fit, const usp_classes *s,
                                      usp_class_source source, size_t node, usp_score_term *terms) {
  const usp_class_regression *r = &s->regression;
  const size_t j = source.index, n_own = usp_own_size(&s->population);
  size_t n = 0;
  if (source.kind == USP_OF_COVARIATE) {
    for (size_t f = 0; f < r->n_features; f++)
      if (usp_has_feature(r, node, f))
        n = usp_put_term(terms, n, fit->rows[usp_feature_index(r, f) + j], 1);
    return n;
  }
  const usp_distribution d = usp_distribution_of(s, s->items.n, j);
  if (n_own == 0) return usp_entry_terms(fit, d, node, terms);
  for (size_t i = 0; i < n_own; i++)
    n = usp_put_term(terms, n, fit->rows[d.first + s->items.n_classes + i],
                     usp_node_slopes(s, j, node)[i] / fit->beta[d.first + node]);
  return n;
}

/* Returns how many there are. A covariate's are still to be multiplied by its value. */
static inline size_t usp_source_terms(const usp_fit *fit, const usp_classes *s,
                                      usp_class_source source, size_t node, usp_score_term *terms) {
  if (source.kind != USP_OF_ANSWER) return usp_population_terms(fit, s, source, node, terms);
  const usp_distribution d = {usp_node_index(&s->items, source.index, node),
                              s->items.of[source.index].n_categories};
  return usp_entry_terms(fit, d, source.answer, terms);
}

/* Lists the sources of a pattern's answers and then its group's, and returns how many there are.
   They never decrease, even with repeats. */
USP_LOCAL size_t usp_list_sources(const usp_classes *s, size_t pattern, uint32_t *sources) {
  const usp_lca_items *items = &s->items;
  const usp_row row = usp_pattern_row(s->data, pattern);
  size_t n = 0;
  for (size_t i = 0; i < row.n; i++) {
    const size_t j = usp_row_item(row, i), answer = usp_row_answer(row, i);
    for (size_t step = 0; answer && step < usp_count_tried(items, j, answer - 1); step++) {
      const usp_lca_item *item = items->of + items->starts[j] + step;
      const uint32_t source = (uint32_t)(item->first_cell + usp_step_answer(item, answer - 1));
      size_t at = n++;
      for (; at > 0 && sources[at - 1] > source; at--) sources[at] = sources[at - 1];
      sources[at] = source;
    }
  }
  sources[n] = (uint32_t)(items->n_cells + usp_pattern_group(s->data, pattern));
  return n + 1;
}
