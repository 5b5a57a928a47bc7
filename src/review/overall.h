/* The overall test (Maydeu-Olivares and Joe, 2006; Cai and Monroe, 2014). The margins' residuals
   are whitened by their covariance, and what the free parameters could explain is taken out. The
   squared length of the rest is chi-square for any consistent estimate, so priors and sampled fits
   are no obstacle. Groups are independent, so their whitened products add up. */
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

/* What the pairs' correlations give, summed over the groups. */
typedef struct usp_pair_fit {
  double srmsr;     /* each group's by its share of the persons */
  double excess;    /* of the independence model's statistic over its degrees of freedom */
  double df;        /* those degrees */
  double n_persons; /* that RMSEA divides by: a group's in a pair on average, less one */
} usp_pair_fit;

typedef struct usp_overall_test {
  size_t n_directions;
  size_t rank; /* of the margins' covariance */
  usp_pair_fit pairs;
  double unmodelled;
  double *products; /* the triangle of the whitened rows' */
  double *root;     /* its factor, whose last row ends as the residuals' regression on the rest */

  /* One group's. */
  usp_margins margins;
  usp_scatter scatter;
#ifdef USP_IFA
  usp_factor_margins factors; /* with no fit for a class model */
  usp_saturated saturated;
#endif
  double *rows; /* [n_directions + 1][n]: the derivatives, and last the margins or residuals */
  double *work;
  double *panels;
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
  t->work =
      USP_RESERVE(arena, double, 2 * (t->n_directions + 1 + t->margins.n_items) + t->margins.n);
  t->panels =
      USP_RESERVE(arena, double, usp_panels_size(usp_max(t->margins.n, t->n_directions + 1)));
}

/* The variance of an item's score under the model, from its margins. */
USP_LOCAL double usp_expected_variance(const usp_margins *m, size_t j, const double *expected) {
  const usp_scored_item *item = m->items + j;
  const double *means = expected + item->first;
  double low = 0, high = 0;
  if (item->continuous) return means[1] - means[0] * means[0];
  for (size_t c = 0; c < m->fit->data->n_categories[j]; c++) {
    if (usp_counts_in_group(m, j)[c + 1] <= 0) continue;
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

USP_LOCAL void usp_compare_pairs(const usp_margins *m, const double *expected, usp_pair_fit *all) {
  const usp_data *d = m->fit->data;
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
  all->srmsr += sqrt(fit.srmsr) * usp_group_weight(d, m->group) / d->weight;
  all->excess += fit.excess;
  all->df += fit.df;
  all->n_persons += fit.n_persons / (double)d->background.n_groups;
}

/* M2 is v'r for the residuals r, and noncentral chi-square theory takes the variance of that sum
   from the model. A wrong model understates it. This is by how much, from the persons' own
   variance. */
USP_COLD double usp_unmodelled_variance(const usp_overall_test *t) {
  const usp_margins *m = &t->margins;
  const double *explained = t->root + usp_triangle(t->n_directions);
  double *v = t->rows + t->n_directions * m->n;
  for (size_t i = 0; i < t->n_directions; i++)
    usp_add_scaled(v, -explained[i], t->rows + i * m->n, m->n);
  const double modelled = usp_dot(v, v, m->n);
  usp_substitute_back(t->scatter.triangle, m->n, v);
  return 4 * (usp_observed_variance(m, v, t->work) - modelled);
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

/* Fills in the group's rows and whitens them. Returns their rank. `pairs` may be NULL. */
USP_COLD size_t usp_whiten_margins(usp_overall_test *t, usp_pair_fit *pairs) {
  const usp_margins *m = &t->margins;
  const usp_algebra *algebra = m->fit->information.algebra;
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
  if (pairs) usp_compare_pairs(m, last, pairs);
  for (size_t i = 0; i < n_rows * m->n; i++) t->rows[i] *= usp_sums_of(m, i % m->n)->weight;
  for (size_t i = 0; i < m->n; i++) last[i] -= usp_observed_sum(m, i);
  const size_t rank = usp_factor_triangle(algebra, t->scatter.triangle, m->n, t->panels);
  usp_substitute_rows(algebra, t->scatter.triangle, m->n, t->rows, n_rows, t->panels);
  return rank;
}

/* Once every group's products are in. */
USP_COLD void usp_conclude_overall(usp_overall_test *t, usp_overall_fit *out) {
  const usp_fit *fit = t->margins.fit;
  const size_t n = t->n_directions;
  usp_copy(t->root, t->products, usp_triangle(n + 1));
  usp_factor_triangle(fit->information.algebra, t->root, n + 1, t->panels);
  usp_substitute_back(t->root, n, t->root + usp_triangle(n));
  out->df = t->rank -
            usp_explain_last(t->products, n, usp_min(t->rank, fit->at->summary.n_free), t->work);
  out->m2 = out->df ? usp_most(t->products[usp_triangle(n + 1) - 1], 0) : 0;
  out->chi_square = out->m2;
#ifdef USP_IFA
  double baseline;
  out->is_ratio = t->saturated.n && usp_find_ratios(&t->saturated, &out->chi_square, &baseline);
  if (!out->is_ratio) return;
  t->pairs.excess = baseline - t->pairs.df;
  t->pairs.n_persons = fit->data->weight;
#endif
}

/* The groups are visited in turn for their products, and then all but the last again for their
   unmodelled variance, which needs those of all. This is once the group's margins are listed. */
USP_COLD usp_status usp_visit_margins(usp_overall_test *t, size_t visit, usp_memory *memory,
                                      usp_overall_fit *out, usp_error *error) {
  const size_t n_groups = t->margins.fit->data->background.n_groups;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_REQUIRE(
      t->margins.n <= USP_MAX_MARGINS && t->margins.n > 0, error, USP_ERROR_LIMIT,
      "the overall test takes from 1 to %d margins, which is about 100 items, and %s has %zu",
      USP_MAX_MARGINS, n_groups > 1 ? "a group" : "this", t->margins.n);
#ifdef USP_IFA
  t->saturated.n = usp_has_likelihood_ratio(&t->margins) ? t->margins.n_items : 0;
#endif
  usp_scatter_plan(&t->scatter, &t->margins);
  usp_overall_layout(t, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_overall_layout(t, &arena);
  const size_t rank = usp_whiten_margins(t, visit < n_groups ? &t->pairs : NULL);
  if (visit < n_groups) {
    t->rank += rank;
    usp_add_gram(t->margins.fit->information.algebra, 1, t->rows, t->n_directions + 1, t->margins.n,
                 t->products, t->panels);
  }
  if (visit + 1 == n_groups) usp_conclude_overall(t, out);
  if (visit + 1 >= n_groups) t->unmodelled += usp_unmodelled_variance(t);
  usp_release(allocation);
  return USP_OK;
}

USP_COLD usp_status usp_plan_overall(usp_overall_test *t, const usp_fit *fit, usp_error *error) {
  memset(t, 0, sizeof *t);
  t->margins.fit = fit;
  t->margins.n_items = fit->model->codebook.n_items;
  USP_REQUIRE(t->margins.n_items <= USP_MOST_MARGIN_ITEMS, error, USP_ERROR_LIMIT,
              "the overall test takes about 100 items, or in booklets up to %d",
              USP_MOST_MARGIN_ITEMS);
#ifdef USP_LCA
  if (fit->model->shape.n_classes)
    t->n_directions = usp_count_class_directions(&((const usp_lca *)(const void *)fit)->classes);
#endif
#ifdef USP_IFA
  t->factors.margins = t->saturated.margins = &t->margins;
  t->factors.fit = fit->model->shape.n_classes ? NULL : (const usp_ifa *)(const void *)fit;
  if (t->factors.fit) t->n_directions = usp_count_factor_directions(t->factors.fit);
#endif
  USP_REQUIRE(t->n_directions <= USP_MOST_DIRECTIONS &&
                  fit->model->shape.n_classes <= USP_MOST_MARGIN_CLASSES,
              error, USP_ERROR_LIMIT,
              "the overall test takes up to %d free parameters and %d classes", USP_MOST_DIRECTIONS,
              USP_MOST_MARGIN_CLASSES);
  return USP_OK;
}

USP_COLD void usp_products_layout(usp_overall_test *t, usp_arena *arena) {
  t->products = USP_TAKE(arena, double, usp_triangle(t->n_directions + 1));
  t->root = USP_RESERVE(arena, double, usp_triangle(t->n_directions + 1));
}

USP_API usp_status usp_test_overall_fit(const usp_fit *fit, usp_memory *memory,
                                        usp_overall_fit *overall, usp_error *error) {
  usp_overall_fit out = usp_overall_fit_defaults();
  usp_overall_test t;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  usp_status status = USP_OK;
  USP_TRY(usp_check_reviewed(fit, error));
  USP_TRY(usp_adopt(&out, sizeof out, overall, "overall", error));
  USP_TRY(usp_plan_overall(&t, fit, error));
  out = usp_overall_fit_defaults();
  usp_products_layout(&t, &arena);
  usp_margins_layout(&t.margins, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_products_layout(&t, &arena);
  for (size_t visit = 0, n = fit->data->background.n_groups; visit + 1 < 2 * n && !status;
       visit++) {
    usp_arena afresh = arena;
    afresh.dirty = true;
    usp_margins_layout(&t.margins, &afresh);
    t.margins.group = visit % n;
    usp_open_margins(&t.margins);
    status = usp_visit_margins(&t, visit, memory, &out, error);
  }
  usp_release(allocation);
  USP_TRY(status);
  usp_report_overall(&out, t.pairs, usp_most(t.unmodelled, 0));
  out.size = overall->size;
  memcpy(overall, &out, usp_min(out.size, sizeof out));
  return USP_OK;
}
