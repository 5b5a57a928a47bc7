/* The tables of groups, covariates and item bias. */
#include "../commands/commands.h"
#include "tables.h"
#include <math.h>

#define MOST_CORRELATED 4 /* factors; with more, the groups' correlations are only in the JSON */
#define MOST_GROUPS_ACROSS 12
#define NOTABLE_RMSD 0.12 /* PISA's bound for cognitive items */

static grid groups_grid(const analysis *a) {
  const usp_background *b = a->shape->background;
  const usp_ifa_parameters *p = a->ifa->estimate, *se = a->ifa->se;
  const char *const *factors = a->shape->dimension_names;
  const list names = group_names(b);
  const size_t n = p->n_factors, n_pairs = n <= MOST_CORRELATED ? n * n : 0;
  grid g = {.title = b->n_covariates ? "Groups, with the covariates held equal" : "Groups",
            .cells = split("group,persons", ',')};
  for (size_t k = 0; k < n; k++) put(&g, format("mean %s", factors[k]));
  for (size_t k = 0; k < n; k++) put(&g, format("variance %s", factors[k]));
  for (size_t i = 0; i < n_pairs; i++)
    if (i % n < i / n) put(&g, format("r %s, %s", factors[i % n], factors[i / n]));
  end_header(&g);
  for (size_t at = 0; at < names.n; at++) {
    const double *c = p->covariances + at * n * n;
    put(&g, names.at[at]);
    put(&g, format("%.0f", count_persons(a, at)));
    for (size_t k = 0; k < n; k++) put(&g, estimate(p->means[at * n + k], se->means[at * n + k]));
    for (size_t k = 0; k < n; k++)
      put(&g, estimate(c[k * (n + 1)], se->covariances[at * n * n + k * (n + 1)]));
    for (size_t i = 0; i < n_pairs; i++)
      if (i % n < i / n) put(&g, estimate(c[i] / sqrt(c[i % n * (n + 1)] * c[i / n * (n + 1)]), 0));
  }
  return g;
}

/* Coefficients come in any units, so they keep four significant digits. */
grid regression_grid(const char *title, const usp_background *b, list names, const double *values,
                     const double *errors) {
  const size_t n = names.n;
  bool centred = false;
  grid g = {.title = title, .cells = split("covariate", ',')};
  for (size_t c = 0; c < b->n_covariates; c++) centred = centred || b->centres[c] != 0;
  for (size_t k = 0; k < n; k++) put(&g, names.at[k]);
  if (centred) put(&g, "centre");
  end_header(&g);
  for (size_t c = 0; c < b->n_covariates; c++) {
    put(&g, b->covariate_names[c]);
    for (size_t i = c * n; i < (c + 1) * n; i++) {
      const double value = values[i], error = errors[i];
      put(&g, error > 0 ? format("%.4g (%.3g)", value, error) : format("%.4g", value));
    }
    if (centred) put(&g, format("%.6g", b->centres[c]));
  }
  return g;
}

static void put_bias(grid *g, const analysis *a, size_t at) {
  const usp_ifa_result *r = a->ifa;
  const size_t n = a->shape->n_dimensions;
  const double shift = r->estimate->intercept_bias[at], error = r->se->intercept_bias[at];
  put(g, estimate(shift, error));
  put(g, error > 0 ? estimate(p_value(shift, error), 0) : "");
  for (size_t i = at * n; i < (at + 1) * n && r->estimate->loading_bias; i++)
    put(g, r->estimate->loading_bias[i] != 0
               ? estimate(r->estimate->loading_bias[i], r->se->loading_bias[i])
               : ".");
  put(g, estimate(r->bias_effect[at], 0));
  if (r->estimate->loading_bias) put(g, estimate(r->bias_effect_unsigned[at], 0));
}

static grid bias_grid(const analysis *a) {
  const usp_ifa_result *r = a->ifa;
  const list groups = group_names(a->shape->background), items = a->survey.items;
  grid g = {.title =
                "Item bias: a shift above 0 favours the group; its effect is on the expected score",
            .cells = split("item,group,shift,p", ',')};
  for (size_t k = 0; k < a->shape->n_dimensions && r->estimate->loading_bias; k++)
    put(&g, format("loading %s", a->shape->dimension_names[k]));
  put(&g, "effect");
  if (r->estimate->loading_bias) put(&g, "unsigned");
  put(&g, "test of the item");
  end_header(&g);
  for (size_t j = 0; j < items.n; j++)
    for (size_t at = 0, n_rows = 0; at < groups.n; at++) {
      if (!is_biased(a, at, j)) continue;
      put(&g, n_rows ? "" : items.at[j]);
      put(&g, groups.at[at]);
      put_bias(&g, a, at * items.n + j);
      put(&g, n_rows++ || !r->bias_df[j] ? ""
                                         : format("%.1f on %zu df, p %.3f", r->bias_chi_square[j],
                                                  r->bias_df[j], r->bias_p[j]));
    }
  if (g.cells.n == g.n_columns) g = (grid){"Item bias", 1, split("none was found", ',')};
  return g;
}

/* With many groups, only each item's worst and how many are over the bound. */
grid rmsd_grid(const analysis *a) {
  const list groups = group_names(a->shape->background), items = a->survey.items;
  const bool all = groups.n <= MOST_GROUPS_ACROSS;
  grid g = {.title = "Item fit within groups: RMSD, and the mean deviation",
            .cells = split(all ? "item" : "item,worst group,RMSD,groups over 0.12", ',')};
  for (size_t at = 0; at < groups.n && all; at++) put(&g, groups.at[at]);
  end_header(&g);
  for (size_t j = 0; j < items.n; j++) {
    const double *rmsd = a->checks.rmsd + j, *deviation = a->checks.deviation + j;
    size_t worst = 0, n_over = 0;
    put(&g, items.at[j]);
    for (size_t at = 0, i = 0; at < groups.n; at++, i += items.n) {
      if (all) put(&g, rmsd[i] > 0 ? format("%.3f %+.3f", rmsd[i], deviation[i]) : "");
      if (rmsd[i] > rmsd[worst * items.n]) worst = at;
      n_over += rmsd[i] > NOTABLE_RMSD;
    }
    if (all) continue;
    put(&g, groups.at[worst]);
    put(&g, format("%.3f %+.3f", rmsd[worst * items.n], deviation[worst * items.n]));
    put(&g, format("%zu", n_over));
  }
  return g;
}

size_t tabulate_groups(const analysis *a, grid *grids) {
  size_t n = 0;
  if (shows_groups(a)) grids[n++] = groups_grid(a);
  if (a->shape->background->n_covariates)
    grids[n++] = regression_grid("Regression of the factors", a->shape->background,
                                 dimension_names(a->shape), a->ifa->estimate->coefficients,
                                 a->ifa->se->coefficients);
  if (a->ifa->bias_p) grids[n++] = bias_grid(a);
  if (a->checks.rmsd) grids[n++] = rmsd_grid(a);
  return n;
}
