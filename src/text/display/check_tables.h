/* The tables of --checks. */
#pragma once
#include "../findings/checks.h"
#include "../screening/traits.h"
#include "listing.h"

USP_COLD usp_listing usp_overall_grid(usp_call *call, const usp_analysis *a) {
  const usp_overall_fit *o = &a->overall;
  usp_listing g = {o->is_ratio
                       ? "Overall fit: the likelihood ratio against free means and covariances"
                       : "Overall fit: M2 tests the items' shares and their pairs",
                   2, usp_split(call, ",value", ',')};
  const char *const rows[][2] = {
      {"SRMSR", usp_estimate_text(call, o->srmsr, 0)},
      {o->is_ratio ? "Chi-square" : "M2",
       o->df ? usp_compose(call, "%.2f on %zu df", o->chi_square, o->df) : "no degrees of freedom"},
      {"p", usp_p_text(call, o->p)},
      {"RMSEA (90% interval)",
       usp_compose(call, "%.3f (%.3f to %.3f)", o->rmsea, o->rmsea_lower, o->rmsea_upper)},
      {"its robust interval", usp_compose(call, "%.3f to %.3f", o->robust_lower, o->robust_upper)},
      {"CFI", usp_estimate_text(call, o->cfi, 0)},
      {"TLI", usp_estimate_text(call, o->tli, 0)}};
  if (a->why_no_overall) {
    usp_add_cell(call, &g, usp_compose(call, "none: %s", a->why_no_overall));
    usp_add_cell(call, &g, "");
  }
  for (size_t i = 0; i < 2 * (o->df ? USP_COUNT(rows) : 2) && !a->why_no_overall; i++)
    usp_add_cell(call, &g, rows[i / 2][i % 2]);
  return g;
}

USP_COLD usp_listing usp_item_fit_grid(usp_call *call, const usp_analysis *a) {
  usp_listing g = {"Item fit: infit and outfit are 1 and misfit near 0 if the item fits", 8,
                   usp_split(call, "item,infit,outfit,misfit,misfit p,S-X2,df,S-X2 p", ',')};
  for (size_t j = 0; j < a->survey.items.n; j++) {
    usp_add_cell(call, &g, a->survey.items.at[j]);
    usp_add_cell(call, &g, usp_estimate_text(call, a->checks.infit[j], 0));
    usp_add_cell(call, &g, usp_estimate_text(call, a->checks.outfit[j], 0));
    usp_add_cell(call, &g, usp_estimate_text(call, a->checks.misfit[j], 0));
    usp_add_cell(call, &g, usp_has_design(a) ? "" : usp_p_text(call, a->checks.misfit_p[j]));
    usp_add_cell(call, &g, a->s_x2_df[j] ? usp_compose(call, "%.2f", a->s_x2[j]) : "");
    usp_add_cell(call, &g, a->s_x2_df[j] ? usp_compose(call, "%zu", a->s_x2_df[j]) : "");
    usp_add_cell(call, &g, a->s_x2_df[j] ? usp_p_text(call, a->s_x2_p[j]) : "");
  }
  return g;
}

/* A row for everyone, and one for each group. `last` heads a figure after the dimensions'. */
USP_COLD usp_listing usp_rating_grid(usp_call *call, const usp_analysis *a, const char *title,
                                     const double *values, const char *last) {
  const size_t n = a->shape->n_dimensions + (last != NULL);
  const usp_list groups =
      usp_count_groups(a) > 1 ? usp_group_names(call, a->survey.background) : USP_EMPTY(usp_list);
  const bool turned = groups.n > n;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = title;
  for (size_t i = 0; i < (n + 1) * (groups.n + 2); i++) {
    const size_t k = turned ? i % (n + 1) : i / (groups.n + 2),
                 row = turned ? i / (n + 1) : i % (groups.n + 2);
    if (k && row) usp_add_cell(call, &g, usp_estimate_text(call, values[(row - 1) * n + k - 1], 0));
    else if (k)
      usp_add_cell(call, &g, k > a->shape->n_dimensions ? last : a->shape->dimension_names[k - 1]);
    else usp_add_cell(call, &g, row > 1 ? usp_at(groups, row - 2) : row ? "everyone" : "");
    if (i + 1 == (turned ? n + 1 : groups.n + 2)) usp_end_header(&g);
  }
  return g;
}

USP_COLD usp_listing usp_sums_grid(usp_call *call, const usp_analysis *a) {
  const size_t n = a->shape->n_dimensions;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = usp_compose(call,
                        "From the sum of all items' categories, counted from 0, to the mean "
                        "score and its sd; for %s",
                        usp_whose_sums(call, a->shape));
  g.cells = usp_split(call, "sum,share", ',');
  for (size_t k = 0; k < n; k++) usp_add_cell(call, &g, a->shape->dimension_names[k]);
  usp_end_header(&g);
  for (size_t s = 0; s < a->sums.n; s++) {
    usp_add_cell(call, &g, usp_compose(call, "%zu", s));
    usp_add_cell(call, &g, usp_compose(call, "%.4f", a->sums.shares[s]));
    for (size_t k = 0; k < n; k++)
      usp_add_cell(call, &g,
                   usp_estimate_text(call, a->sums.mean[s * n + k], a->sums.sd[s * n + k]));
  }
  return g;
}

USP_COLD const char *usp_figure_text(usp_call *call, double x) {
  return usp_is_nan(x) ? "" : usp_estimate_text(call, x, 0);
}

USP_COLD usp_listing usp_subscales_grid(usp_call *call, const usp_classical *c) {
  usp_listing g = {
      "Alpha and omega, once items that run against the rest are turned round", 7,
      usp_split(call, "scale,items,turned,alpha,alpha as coded,omega total,omega hierarchical",
                ',')};
  for (const usp_subscale *s = c->scales; s < c->scales + c->n_scales; s++) {
    const double figures[] = {s->alpha, s->alpha_as_coded, s->omega, s->omega_hierarchical};
    usp_add_cell(call, &g, s->name);
    usp_add_cell(call, &g, usp_compose(call, "%zu", s->n_items));
    usp_add_cell(call, &g, usp_compose(call, "%zu", s->n_turned));
    for (size_t i = 0; i < USP_COUNT(figures); i++)
      usp_add_cell(call, &g, usp_figure_text(call, figures[i]));
  }
  return g;
}

USP_COLD usp_listing usp_classical_grid(usp_call *call, const usp_analysis *a) {
  usp_listing g = {"Items: the mean answer, and its correlation with the rest of its scale", 4,
                   usp_split(call, "item,answered,mean,item-rest", ',')};
  for (size_t j = 0; j < a->survey.items.n; j++) {
    usp_add_cell(call, &g, a->survey.items.at[j]);
    usp_add_cell(
        call, &g,
        usp_compose(call, "%.0f%%", 100 * usp_weight_answering(a, j) / a->survey.data->weight));
    usp_add_cell(call, &g, usp_figure_text(call, a->classical.means[j]));
    usp_add_cell(call, &g, usp_figure_text(call, a->classical.item_rest[j]));
  }
  return g;
}

/* And those of run_checks. */
USP_COLD size_t usp_tabulate_checks(usp_call *call, const usp_analysis *a, usp_listing *grids) {
  const usp_shape *shape = a->shape;
  usp_item_pair pairs[10];
  const size_t n_pairs = usp_closest_pairs(a, pairs, USP_COUNT(pairs));
  size_t n = 4;
  grids[0] = usp_rating_grid(call, a, "Reliability of the scores that these persons got",
                             a->reliability, shape->n_dimensions ? NULL : "classified rightly");
  grids[1] = usp_overall_grid(call, a);
  grids[2] = usp_item_fit_grid(call, a);
  grids[3] = USP_VALUE(usp_listing){"Local dependence: the largest residual correlations", 3,
                                    usp_split(call, "item,other item,correlation", ',')};
  for (size_t i = 0; i < n_pairs; i++) {
    usp_add_cell(call, grids + 3, a->survey.items.at[pairs[i].first]);
    usp_add_cell(call, grids + 3, a->survey.items.at[pairs[i].second]);
    usp_add_cell(call, grids + 3, usp_compose(call, "%.2f", pairs[i].correlation));
  }
  n -= n_pairs == 0;
  if (a->accuracy)
    grids[n++] = usp_rating_grid(call, a, "Classification accuracy: the share classified rightly",
                                 a->accuracy, "the whole profile");
  if (a->sums.n) grids[n++] = usp_sums_grid(call, a);
  return n;
}
