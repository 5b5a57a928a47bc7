/* The overall test (Maydeu-Olivares and Joe, 2006; Cai and Monroe, 2014). The margins' residuals
   are whitened by their covariance, and what the free parameters could explain is taken out. The
   squared length of the rest is chi-square for any consistent estimate, so priors and sampled fits
   are no obstacle. */
#pragma once
#include "scatter.h"
#ifdef USP_IFA
#include "factor_margins.h"
#include "saturated.h"
#endif
#ifdef USP_LCA
#include "class_margins.h"
#endif

#define USP_MOST_MARGIN_ITEMS 1000
#define USP_MOST_DIRECTIONS 3000
#define USP_MOST_MARGIN_CLASSES 4096

typedef struct usp_overall_test {
  usp_margins margins;
  usp_scatter scatter;
#ifdef USP_IFA
  usp_factor_margins factors; /* with no fit for a class model */
  usp_saturated saturated;
#endif
  size_t n_directions;
  double *rows;     /* [n_directions + 1][n]: the derivatives, and last the margins or residuals */
  double *products; /* their triangle */
  double *root;     /* and its factor */
  double *work;
} usp_overall_test;

USP_API usp_overall_fit usp_overall_fit_defaults(void) {
  const usp_overall_fit none = {sizeof none, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, false, 1};
  return none;
}

USP_INITIALISER(usp_overall_fit, usp_overall_fit_defaults())

USP_COLD void usp_overall_layout(usp_overall_test *t, usp_arena *arena) {
  usp_scatter_layout(&t->scatter, arena);
#ifdef USP_IFA
  if (t->factors.fit) usp_factor_margins_layout(&t->factors, arena);
  usp_saturated_layout(&t->saturated, arena);
#endif
  t->rows = USP_TAKE(arena, double, (t->n_directions + 1) * t->margins.n);
  t->products = USP_TAKE(arena, double, usp_triangle(t->n_directions + 1));
  t->root = USP_RESERVE(arena, double, usp_triangle(t->n_directions + 1));
  t->work =
      USP_RESERVE(arena, double, 2 * (t->n_directions + 1 + t->margins.n_items) + t->margins.n);
}

/* The variance of an item's score under the model, from its margins. */
USP_LOCAL double usp_expected_variance(const usp_margins *m, size_t j, const double *expected) {
  const usp_scored_item *item = m->items + j;
  const double *means = expected + item->first;
  double low = 0, high = 0;
  if (item->continuous) return means[1] - means[0] * means[0];
  for (size_t c = 0; c < m->fit->data->n_categories[j]; c++) {
    if (usp_item_counts(m->fit->data, j)[c + 1] <= 0) continue;
    low = usp_least(low, item->scores[c]);
    high = usp_most(high, item->scores[c]);
  }
  /* (score - low) (high - score) is 0 at both extremes, which have no flags. */
  double second = (low + high) * means[0] - low * high;
  for (size_t a = 1; a < item->n_statistics; a++)
    second -=
        means[a] * (item->scores[item->flagged[a]] - low) * (high - item->scores[item->flagged[a]]);
  return second - means[0] * means[0];
}

/* What the pairs' correlations give. */
typedef struct usp_pair_fit {
  double srmsr;
  double excess;    /* of the independence model's statistic over its degrees of freedom */
  double df;        /* those degrees */
  double n_persons; /* that RMSEA divides by: those in a pair on average, less one */
} usp_pair_fit;

USP_LOCAL usp_pair_fit usp_compare_pairs(const usp_margins *m, const double *expected) {
  const double n_pairs = usp_most((double)(m->n - m->n_statistics), 1);
  usp_pair_fit fit = {0, 0, n_pairs, -1};
  for (size_t i = m->n_statistics; i < m->n; i++) {
    const size_t j = m->of[i].item, k = m->of[i].other;
    const usp_pair_sums *x = usp_sums_of(m, i), *y = m->pairs + k * m->n_items + j;
    const double w = x->weight, n = w * w / x->square;
    const double spreads =
        (x->squared_score * w - x->score * x->score) * (y->squared_score * w - y->score * y->score);
    const double due =
        (expected[i] - expected[m->items[j].first] * expected[m->items[k].first]) /
        sqrt(usp_most(usp_expected_variance(m, j, expected) * usp_expected_variance(m, k, expected),
                      1e-200));
    const double seen = spreads > 1e-12 * usp_square(w * w)
                            ? (x->product * w - x->score * y->score) / sqrt(spreads)
                            : 0;
    fit.srmsr += usp_square(seen - due) / n_pairs;
    fit.excess += n * seen * seen - 1;
    fit.n_persons += n / n_pairs;
  }
  fit.srmsr = sqrt(fit.srmsr);
  return fit;
}

/* M2 is v'r for the residuals r, and noncentral chi-square theory takes the variance of that sum
   from the model. A wrong model understates it. This is by how much, from the persons' own
   variance. */
USP_COLD double usp_unmodelled_variance(const usp_overall_test *t) {
  const usp_margins *m = &t->margins;
  double *v = t->rows + t->n_directions * m->n,
         *explained = t->root + usp_triangle(t->n_directions);
  usp_factor_triangle(t->scatter.kernels, t->root, t->n_directions + 1);
  usp_substitute_back(t->root, t->n_directions, explained);
  for (size_t i = 0; i < t->n_directions; i++)
    usp_add_scaled(v, -explained[i], t->rows + i * m->n, m->n);
  const double modelled = usp_dot(v, v, m->n);
  usp_substitute_back(t->scatter.triangle, m->n, v);
  return 4 * usp_most(usp_observed_variance(m, v, t->work) - modelled, 0);
}

/* Each end of the interval moves out in proportion to M2's standard deviation. The unmodelled
   variance grows with the misfit, as the power 3/2 of the noncentrality. */
USP_LOCAL double usp_interval_end(const usp_overall_fit *out, double chance, double unmodelled) {
  const double df = (double)out->df, excess = usp_most(out->chi_square - df, 0);
  const double plain = usp_noncentrality_for(out->chi_square, out->df, chance);
  double end = plain;
  for (int round = 0; round < 20; round++) {
    const double growth = pow(usp_least(end / usp_most(excess, sqrt(2 * df)), 4), 1.5);
    const double widening = sqrt(1 + unmodelled * growth / (2 * df + 4 * end));
    end = (end + usp_most(excess + widening * (plain - excess), 0)) / 2;
  }
  return end;
}

USP_LOCAL void usp_report_overall(usp_overall_fit *out, usp_pair_fit pairs, double unmodelled) {
  const double excess = usp_most(out->chi_square - (double)out->df, 0);
  const double scale = (double)out->df * usp_most(pairs.n_persons, 1);
  out->srmsr = pairs.srmsr;
  if (out->df == 0) return;
  out->p = usp_chi_square_tail(out->chi_square, out->df);
  out->rmsea = sqrt(excess / scale);
  out->rmsea_lower = sqrt(usp_interval_end(out, 0.05, 0) / scale);
  out->rmsea_upper = sqrt(usp_interval_end(out, 0.95, 0) / scale);
  out->robust_lower = sqrt(usp_interval_end(out, 0.05, unmodelled) / scale);
  out->robust_upper = sqrt(usp_interval_end(out, 0.95, unmodelled) / scale);
  out->cfi = excess > 0 ? 1 - excess / usp_most(pairs.excess, excess) : 1;
  if (pairs.excess > 0)
    out->tli = 1 - (out->chi_square / (double)out->df - 1) * pairs.df / pairs.excess;
}

USP_COLD void usp_run_overall_test(usp_overall_test *t, usp_overall_fit *out) {
  const usp_margins *m = &t->margins;
  const usp_tile_kernels *kernels = t->scatter.kernels;
  const size_t n_rows = t->n_directions + 1;
  double *last = t->rows + t->n_directions * m->n;
  usp_find_scatter(&t->scatter);
#ifdef USP_IFA
  if (t->factors.fit) usp_fill_factor_margins(&t->factors, t->n_directions, t->rows);
#endif
#ifdef USP_LCA
  if (m->fit->model->shape.n_classes)
    usp_fill_class_margins(&t->scatter, &((const usp_lca *)(const void *)m->fit)->classes, t->rows);
#endif
  usp_pair_fit pairs = usp_compare_pairs(m, last);
  for (size_t i = 0; i < n_rows * m->n; i++) t->rows[i] *= usp_sums_of(m, i % m->n)->weight;
  for (size_t i = 0; i < m->n; i++) last[i] -= usp_observed_sum(m, i);
  const size_t rank = usp_factor_triangle(kernels, t->scatter.triangle, m->n);
  for (size_t first = 0; first < n_rows; first += USP_BAND_ROWS) {
    const usp_band band = usp_band_at(t->rows, first, n_rows, m->n);
    usp_substitute_band(kernels, t->scatter.triangle, m->n, &band);
  }
  usp_add_gram(kernels, t->rows, n_rows, m->n, t->products);
  usp_copy(t->root, t->products, usp_triangle(n_rows));
  out->df = rank - usp_explain_last(t->products, t->n_directions,
                                    usp_min(rank, m->fit->at->summary.n_free), t->work);
  out->m2 = out->df ? usp_most(t->products[usp_triangle(n_rows) - 1], 0) : 0;
  out->chi_square = out->m2;
#ifdef USP_IFA
  double baseline;
  out->is_ratio = t->saturated.n && usp_find_ratios(&t->saturated, &out->chi_square, &baseline);
  if (out->is_ratio) {
    pairs.excess = baseline - pairs.df;
    pairs.n_persons = m->fit->data->weight;
  }
#endif
  usp_report_overall(out, pairs, usp_unmodelled_variance(t));
}

/* Once the margins are listed. */
USP_COLD usp_status usp_test_margins(usp_overall_test *t, usp_memory *memory, usp_overall_fit *out,
                                     usp_error *error) {
  const usp_fit *fit = t->margins.fit;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_REQUIRE(
      t->margins.n <= USP_MAX_MARGINS && t->margins.n > 0, error, USP_ERROR_LIMIT,
      "the overall test takes from 1 to %d margins, which is about 100 items, and this has %zu",
      USP_MAX_MARGINS, t->margins.n);
#ifdef USP_LCA
  if (fit->model->shape.n_classes)
    t->n_directions = usp_count_class_directions(&((const usp_lca *)(const void *)fit)->classes);
#endif
#ifdef USP_IFA
  t->factors.margins = &t->margins;
  t->factors.fit = fit->model->shape.n_classes ? NULL : (const usp_ifa *)(const void *)fit;
  t->saturated.margins = &t->margins;
  t->saturated.n = usp_has_likelihood_ratio(&t->margins) ? t->margins.n_items : 0;
  if (t->factors.fit) t->n_directions = usp_count_factor_directions(t->factors.fit);
#endif
  USP_REQUIRE(t->n_directions <= USP_MOST_DIRECTIONS &&
                  fit->model->shape.n_classes <= USP_MOST_MARGIN_CLASSES,
              error, USP_ERROR_LIMIT,
              "the overall test takes up to %d free parameters and %d classes", USP_MOST_DIRECTIONS,
              USP_MOST_MARGIN_CLASSES);
  usp_scatter_plan(&t->scatter, &t->margins);
  usp_overall_layout(t, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_overall_layout(t, &arena);
  usp_run_overall_test(t, out);
  usp_release(allocation);
  return USP_OK;
}

USP_API usp_status usp_test_overall_fit(const usp_fit *fit, usp_memory *memory,
                                        usp_overall_fit *overall, usp_error *error) {
  usp_overall_fit out = usp_overall_fit_defaults();
  usp_overall_test t;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_TRY(usp_check_reviewed(fit, error));
  USP_TRY(usp_adopt(&out, sizeof out, overall, "overall", error));
  out = usp_overall_fit_defaults();
  memset(&t, 0, sizeof t);
  t.margins.fit = fit;
  t.margins.n_items = fit->model->codebook.n_items;
  USP_REQUIRE(t.margins.n_items <= USP_MOST_MARGIN_ITEMS, error, USP_ERROR_LIMIT,
              "the overall test takes about 100 items, or in booklets up to %d",
              USP_MOST_MARGIN_ITEMS);
  usp_margins_layout(&t.margins, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_margins_layout(&t.margins, &arena);
  usp_open_margins(&t.margins);
  const usp_status status = usp_test_margins(&t, memory, &out, error);
  usp_release(allocation);
  out.size = overall->size;
  if (status == USP_OK) memcpy(overall, &out, usp_min(out.size, sizeof out));
  return status;
}
