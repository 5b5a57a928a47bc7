/* S-X2 (Orlando and Thissen, 2000; Kang and Chen, 2008): among persons with the same sum, how an
   item's answers fall beside what the model expects. No score is estimated on the way. */
#pragma once
#include "sum_scores.h"
#ifdef USP_IFA
#include "../ifa/stages.h"
#endif
#ifdef USP_LCA
#include "../lca/stages.h"
#endif

#define USP_LEAST_EXPECTED 1 /* cells are merged until they expect so many persons */
#define USP_MOST_TESTED_ITEMS 1000

typedef struct usp_item_tester {
  const usp_fit *fit;
  usp_support support;
  size_t n_items;
  size_t n_sums;
  size_t stride;   /* categories */
  size_t n_levels; /* of halving, until a block is one item */
  double *chances; /* [n_items][stride], at one point */
  double *others; /* [n_levels + 1][n_sums]: the sum over the items outside a block of each level */
  double *observed; /* [n_items][n_sums][stride] */
  double *expected;
} usp_item_tester;

USP_COLD void usp_item_tester_layout(usp_item_tester *t, usp_arena *arena) {
  usp_support_layout(&t->support, arena);
  t->chances = USP_RESERVE(arena, double, t->n_items * t->stride);
  t->others = USP_RESERVE(arena, double, (t->n_levels + 1) * t->n_sums);
  t->observed = USP_TAKE(arena, double, t->n_items * t->n_sums * t->stride);
  t->expected = USP_TAKE(arena, double, t->n_items * t->n_sums * t->stride);
}

/* Sampling weights are scaled to the size of a simple sample that is as precise. Returns the
   share of the persons who are counted. */
USP_LOCAL double usp_observe_sums(const usp_item_tester *t, size_t group) {
  const usp_data *d = t->fit->data;
  const usp_model *model = t->fit->model;
  const double scale = d->squares ? d->weight / d->all_squares : 1;
  double counted = 0;
  for (size_t p = 0; p < d->n_patterns; p++) {
    const usp_row row = usp_pattern_row(d, p);
    size_t sum = 0, reach = 1;
    if (usp_pattern_group(d, p) != group) continue;
    for (size_t i = 0; i < row.n; i++) {
      const size_t top = usp_row_answer(row, i) ? usp_top_score(model, usp_row_item(row, i)) : 0;
      reach += top;
      sum += top ? usp_row_answer(row, i) - 1U : 0;
    }
    if (reach == t->n_sums) counted += d->weights[p];
    for (size_t i = 0; i < row.n && reach == t->n_sums; i++) {
      const size_t j = usp_row_item(row, i);
      if (usp_top_score(model, j) && usp_row_answer(row, i))
        t->observed[(j * t->n_sums + sum) * t->stride + usp_row_answer(row, i) - 1] +=
            scale * d->weights[p];
    }
  }
  return counted / d->weight;
}

/* Each item needs the sum over all the others. The items are halved again and again, and a block
   takes its parent's others and adds its sibling's items; so each is added only once a level. */
USP_LOCAL void usp_expect_sums(const usp_item_tester *t, size_t q) {
  const usp_model *model = t->support.model;
  size_t lengths[16];
  for (size_t j = 0; j < t->n_items; j++)
    usp_item_probabilities(model, j, usp_support_point(&t->support, q), t->chances + j * t->stride);
  t->others[t->n_levels * t->n_sums] = t->support.weights[q];
  lengths[t->n_levels] = 1;
  for (size_t j = 0; j < t->n_items; j++) {
    for (size_t level = t->n_levels; level-- > 0;) {
      const size_t size = (size_t)1 << level, sibling = j ^ size;
      double *sums = t->others + level * t->n_sums;
      if (j % size) continue;
      usp_copy(sums, sums + t->n_sums, lengths[level] = lengths[level + 1]);
      for (size_t k = sibling; k < usp_min(sibling + size, t->n_items); k++)
        lengths[level] = usp_add_to_sum(sums, lengths[level], t->chances + k * t->stride,
                                        usp_top_score(model, k));
    }
    for (size_t c = 0, top = usp_top_score(model, j); c <= top && top; c++)
      for (size_t s = 0; s < lengths[0]; s++)
        t->expected[(j * t->n_sums + s + c) * t->stride + c] +=
            t->others[s] * t->chances[j * t->stride + c];
  }
}

/* Merges neighbouring categories of one row, adds its terms, and returns how many cells it has. */
USP_LOCAL size_t usp_test_row(const double *observed, const double *expected, size_t n,
                              double *statistic) {
  double left = usp_sum(expected, n), seen = 0, due = 0;
  size_t n_cells = 0;
  for (size_t c = 0; c < n; c++) {
    seen += observed[c];
    due += expected[c];
    left -= expected[c];
    if (c + 1 < n && (due < USP_LEAST_EXPECTED || left < USP_LEAST_EXPECTED)) continue;
    *statistic += usp_square(seen - due) / usp_most(due, 1e-300);
    seen = due = 0;
    n_cells++;
  }
  return n_cells;
}

/* Scales each sum's expectations to its persons, and closes up those that say nothing. */
USP_LOCAL size_t usp_keep_rows(double *observed, double *expected, size_t n_sums, size_t stride) {
  size_t n = 0;
  for (size_t s = 1; s + 1 < n_sums; s++) {
    const double persons = usp_sum(observed + s * stride, stride),
                 chance = usp_sum(expected + s * stride, stride);
    if (persons <= 0 || chance <= 0) continue;
    usp_copy(observed + n * stride, observed + s * stride, stride);
    usp_copy(expected + n * stride, expected + s * stride, stride);
    usp_scale(expected + n++ * stride, persons / chance, stride);
  }
  return n;
}

/* A row too sparse for two cells joins the smaller of its neighbours. Returns the free cells. */
USP_LOCAL size_t usp_test_table(const usp_item_tester *t, size_t j, double *statistic) {
  const size_t m = t->stride;
  double *const tables[] = {t->observed + j * t->n_sums * m, t->expected + j * t->n_sums * m};
  size_t n = usp_keep_rows(tables[0], tables[1], t->n_sums, m), n_free = 0;
  for (size_t s = 0; s < n && n > 1; s++) {
    double spare = 0;
    if (usp_test_row(tables[0] + s * m, tables[1] + s * m, m, &spare) >= 2) continue;
    if (s + 1 == n ||
        (s > 0 && usp_sum(tables[0] + (s - 1) * m, m) < usp_sum(tables[0] + (s + 1) * m, m)))
      s--;
    n--;
    for (size_t i = 0; i < 2; i++) {
      usp_add_scaled(tables[i] + s * m, 1, tables[i] + (s + 1) * m, m);
      memmove(tables[i] + (s + 1) * m, tables[i] + (s + 2) * m, (n - s - 1) * m * sizeof(double));
    }
    s--;
  }
  for (size_t s = 0; s < n; s++)
    n_free += usp_test_row(tables[0] + s * m, tables[1] + s * m, m, statistic) - 1;
  return n_free;
}

/* The free parameters that item j has to itself. */
USP_LOCAL size_t usp_count_item_parameters(const usp_fit *fit, size_t j) {
  size_t n = 0;
#ifdef USP_LCA
  if (fit->model->shape.n_classes) {
    const usp_classes *classes = &((const usp_lca *)(const void *)fit)->classes;
    for (size_t i = classes->items.starts[j]; i < classes->items.starts[j + 1]; i++)
      n += usp_count_item_free(classes, i);
    return n;
  }
#endif
#ifdef USP_IFA
  const usp_structure *s = &((const usp_ifa *)(const void *)fit)->structure;
  for (size_t i = s->bank.items[j].first; i < usp_item_end(s->bank.items + j); i++)
    n += !usp_is_fixed(&s->table, i) && !usp_is_tied(&s->table, i) && fit->beta[i] != 0;
  for (size_t i = s->groups.first_shift; i < s->table.n && s->groups.n; i++)
    n += s->table.of[i].column == j && !usp_is_fixed(&s->table, i);
#endif
  return n;
}

/* Adds a group's statistics and free cells, and returns its share of the persons. */
USP_COLD double usp_test_group_items(usp_item_tester *t, size_t group, double *s_x2,
                                     size_t *n_free) {
  usp_zero(t->observed, t->n_items * t->n_sums * t->stride);
  usp_zero(t->expected, t->n_items * t->n_sums * t->stride);
  usp_support_open_group(&t->support, t->fit->model, group);
  const double share = usp_observe_sums(t, group);
  for (size_t q = 0; q < t->support.n && share > 0; q++) usp_expect_sums(t, q);
  for (size_t j = 0; j < t->n_items; j++) n_free[j] += usp_test_table(t, j, s_x2 + j);
  return share;
}

USP_API usp_status usp_test_item_fit(const usp_fit *fit, usp_memory *memory, double *s_x2,
                                     size_t *df, double *p, usp_error *error) {
  USP_TRY(usp_check_reviewed(fit, error));
  USP_REQUIRE(s_x2 && df && p, error, USP_ERROR_ARGUMENT, "an output is NULL");
  usp_item_tester t;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  t.fit = fit;
  t.n_items = fit->model->codebook.n_items;
  t.n_sums = usp_count_sum_scores(fit->model);
  t.stride = fit->model->codebook.max_categories;
  for (t.n_levels = 0; (size_t)1 << t.n_levels < t.n_items;) t.n_levels++;
  const double each = (double)t.n_sums * (double)(t.n_sums + t.n_items) * (double)(t.n_levels + 1);
  usp_support_plan(
      &t.support, fit->model,
      usp_least(USP_SUM_WORK / each, usp_most(USP_USUAL_SUPPORT, 4 * fit->data->weight)));
  USP_REQUIRE(t.n_items <= USP_MOST_TESTED_ITEMS && each * (double)t.support.n <= USP_MOST_SUM_WORK,
              error, USP_ERROR_LIMIT, "%zu items with %zu sums are too many for S-X2", t.n_items,
              t.n_sums);
  usp_item_tester_layout(&t, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_item_tester_layout(&t, &arena);
  usp_zero(s_x2, t.n_items);
  memset(df, 0, t.n_items * sizeof *df);
  double share = 0;
  for (size_t g = 0; g < fit->data->background.n_groups; g++)
    share += usp_test_group_items(&t, g, s_x2, df);
  for (size_t j = 0; j < t.n_items; j++) {
    const size_t n_free = df[j];
    /* Estimates follow the counted persons only as far as those are the whole sample. */
    const size_t n_lost =
        n_free ? (size_t)floor(share * (double)usp_count_item_parameters(fit, j) + 0.5) : 0;
    df[j] = n_free - usp_min(n_free, n_lost);
    p[j] = usp_chi_square_tail(s_x2[j], df[j]);
  }
  usp_release(allocation);
  return USP_OK;
}
