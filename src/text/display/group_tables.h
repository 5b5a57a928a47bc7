/* The tables of groups, covariates and item bias. */
#pragma once
#include "../findings/analysis.h"
#include "../inputs/shapes.h"
#include "../screening/traits.h"
#include "listing.h"

#define USP_MOST_CORRELATED \
  4 /* factors; with more, the groups' correlations are only in the JSON */
#define USP_MOST_GROUPS_ACROSS 12
#define USP_NOTABLE_RMSD 0.12 /* PISA's bound for cognitive items */

USP_COLD usp_listing usp_groups_grid(usp_call *call, const usp_analysis *a) {
  const usp_background *b = a->shape->background;
  const usp_ifa_parameters *p = a->ifa->estimate, *se = a->ifa->se;
  const char *const *factors = a->shape->dimension_names;
  const usp_list names = usp_group_names(call, b);
  const size_t n = p->n_factors, n_pairs = n <= USP_MOST_CORRELATED ? n * n : 0;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = b->n_covariates ? "Groups, with the covariates held equal" : "Groups";
  g.cells = usp_split(call, "group,persons", ',');
  for (size_t k = 0; k < n; k++) usp_add_cell(call, &g, usp_compose(call, "mean %s", factors[k]));
  for (size_t k = 0; k < n; k++)
    usp_add_cell(call, &g, usp_compose(call, "variance %s", factors[k]));
  for (size_t i = 0; i < n_pairs; i++)
    if (i % n < i / n)
      usp_add_cell(call, &g, usp_compose(call, "r %s, %s", factors[i % n], factors[i / n]));
  usp_end_header(&g);
  for (size_t at = 0; at < names.n; at++) {
    const double *c = p->covariances + at * n * n;
    usp_add_cell(call, &g, names.at[at]);
    usp_add_cell(call, &g, usp_compose(call, "%.0f", usp_count_persons(a, at)));
    for (size_t k = 0; k < n; k++)
      usp_add_cell(call, &g, usp_estimate_text(call, p->means[at * n + k], se->means[at * n + k]));
    for (size_t k = 0; k < n; k++)
      usp_add_cell(
          call, &g,
          usp_estimate_text(call, c[k * (n + 1)], se->covariances[at * n * n + k * (n + 1)]));
    for (size_t i = 0; i < n_pairs; i++)
      if (i % n < i / n)
        usp_add_cell(
            call, &g,
            usp_estimate_text(call, c[i] / sqrt(c[i % n * (n + 1)] * c[i / n * (n + 1)]), 0));
  }
  return g;
}

/* The covariates' coefficients, a column for each name.
   Coefficients come in any units, so they keep four significant digits. */
USP_COLD usp_listing usp_regression_grid(usp_call *call, const char *title, const usp_background *b,
                                         usp_list names, const double *values,
                                         const double *errors) {
  const size_t n = names.n;
  bool centred = false;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = title;
  g.cells = usp_split(call, "covariate", ',');
  for (size_t c = 0; c < b->n_covariates; c++) centred = centred || b->centres[c] != 0;
  for (size_t k = 0; k < n; k++) usp_add_cell(call, &g, usp_at(names, k));
  if (centred) usp_add_cell(call, &g, "centre");
  usp_end_header(&g);
  for (size_t c = 0; c < b->n_covariates; c++) {
    usp_add_cell(call, &g, b->covariate_names[c]);
    for (size_t i = c * n; i < (c + 1) * n; i++) {
      const double value = values[i], error = errors[i];
      usp_add_cell(call, &g,
                   error > 0 ? usp_compose(call, "%.4g (%.3g)", value, error)
                             : usp_compose(call, "%.4g", value));
    }
    if (centred) usp_add_cell(call, &g, usp_compose(call, "%.6g", b->centres[c]));
  }
  return g;
}

USP_COLD void usp_put_bias(usp_call *call, usp_listing *g, const usp_analysis *a, size_t at) {
  const usp_ifa_result *r = a->ifa;
  const size_t n = a->shape->n_dimensions;
  const double shift = r->estimate->intercept_bias[at], error = r->se->intercept_bias[at];
  usp_add_cell(call, g, usp_estimate_text(call, shift, error));
  usp_add_cell(call, g, error > 0 ? usp_p_text(call, usp_p_of(a, shift, error)) : "");
  for (size_t i = at * n; i < (at + 1) * n && r->estimate->loading_bias; i++)
    usp_add_cell(call, g,
                 r->estimate->loading_bias[i] != 0
                     ? usp_estimate_text(call, r->estimate->loading_bias[i], r->se->loading_bias[i])
                     : ".");
  usp_add_cell(call, g, usp_estimate_text(call, r->bias_effect[at], 0));
  if (r->estimate->loading_bias)
    usp_add_cell(call, g, usp_estimate_text(call, r->bias_effect_unsigned[at], 0));
}

USP_COLD usp_listing usp_bias_grid(usp_call *call, const usp_analysis *a) {
  const usp_ifa_result *r = a->ifa;
  const usp_list groups = usp_group_names(call, a->shape->background), items = a->survey.items;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = "Item bias: a shift above 0 favours the group; its effect is on the expected score";
  g.cells = usp_split(call, "item,group,shift,p", ',');
  for (size_t k = 0; k < a->shape->n_dimensions && r->estimate->loading_bias; k++)
    usp_add_cell(call, &g, usp_compose(call, "loading %s", a->shape->dimension_names[k]));
  usp_add_cell(call, &g, "effect");
  if (r->estimate->loading_bias) usp_add_cell(call, &g, "unsigned");
  usp_add_cell(call, &g, "test of the item");
  usp_end_header(&g);
  for (size_t j = 0; j < items.n; j++)
    for (size_t at = 0, n_rows = 0; at < groups.n; at++) {
      if (!usp_is_biased(a, at, j)) continue;
      usp_add_cell(call, &g, n_rows ? "" : items.at[j]);
      usp_add_cell(call, &g, groups.at[at]);
      usp_put_bias(call, &g, a, at * items.n + j);
      usp_add_cell(call, &g,
                   n_rows++ || !r->bias_df[j]
                       ? ""
                       : usp_compose(call, "%.1f on %zu df, p %s", r->bias_chi_square[j],
                                     r->bias_df[j], usp_p_text(call, r->bias_p[j])));
    }
  if (g.cells.n == g.n_columns)
    g = USP_VALUE(usp_listing){"Item bias", 1, usp_split(call, "none was found", ',')};
  return g;
}

/* Each item's misfit within each group.
   With many groups, only each item's worst and how many are over the bound. */
USP_COLD usp_listing usp_rmsd_grid(usp_call *call, const usp_analysis *a) {
  const usp_list groups = usp_group_names(call, a->shape->background), items = a->survey.items;
  const bool all = groups.n <= USP_MOST_GROUPS_ACROSS;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = "Item fit within groups: RMSD, and the mean deviation";
  g.cells = usp_split(call, all ? "item" : "item,worst group,RMSD,groups over 0.12", ',');
  for (size_t at = 0; at < groups.n && all; at++) usp_add_cell(call, &g, groups.at[at]);
  usp_end_header(&g);
  for (size_t j = 0; j < items.n; j++) {
    const double *rmsd = a->checks.rmsd + j, *deviation = a->checks.deviation + j;
    size_t worst = 0, n_over = 0;
    usp_add_cell(call, &g, items.at[j]);
    for (size_t at = 0, i = 0; at < groups.n; at++, i += items.n) {
      if (all)
        usp_add_cell(call, &g,
                     rmsd[i] > 0 ? usp_compose(call, "%.3f %+.3f", rmsd[i], deviation[i]) : "");
      if (rmsd[i] > rmsd[worst * items.n]) worst = at;
      n_over += rmsd[i] > USP_NOTABLE_RMSD;
    }
    if (all) continue;
    usp_add_cell(call, &g, usp_at(groups, worst));
    usp_add_cell(
        call, &g,
        usp_compose(call, "%.3f %+.3f", rmsd[worst * items.n], deviation[worst * items.n]));
    usp_add_cell(call, &g, usp_compose(call, "%zu", n_over));
  }
  return g;
}

/* Those of a factor model's groups, covariates and item bias. */
USP_COLD size_t usp_tabulate_groups(usp_call *call, const usp_analysis *a, usp_listing *grids) {
  size_t n = 0;
  if (usp_shows_groups(a)) grids[n++] = usp_groups_grid(call, a);
  if (a->shape->background->n_covariates)
    grids[n++] = usp_regression_grid(call, "Regression of the factors", a->shape->background,
                                     usp_dimension_names(call, a->shape),
                                     a->ifa->estimate->coefficients, a->ifa->se->coefficients);
  if (a->ifa->bias_p) grids[n++] = usp_bias_grid(call, a);
  if (a->checks.rmsd) grids[n++] = usp_rmsd_grid(call, a);
  return n;
}
