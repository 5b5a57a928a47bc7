/* The tables of a factor fit, and the list of all. */
#pragma once
#include "check_tables.h"
#include "class_tables.h"
#include "logits.h"

#define USP_WIDEST_LOADINGS 8 /* factors; with more, an item's loadings are listed by name */

USP_COLD const char *usp_loading_text(usp_call *call, double value, double error) {
  return value == 0 ? "." : usp_estimate_text(call, value, error);
}

USP_COLD void usp_add_loading_cells(usp_call *call, usp_listing *g, const usp_analysis *a,
                                    const double *values, const double *errors) {
  const size_t n = a->shape->n_dimensions;
  const char *listed = "";
  for (size_t k = 0; k < n; k++) {
    const char *cell = usp_loading_text(call, values[k], errors ? errors[k] : 0);
    if (n <= USP_WIDEST_LOADINGS || a->exploratory) usp_add_cell(call, g, cell);
    else if (values[k] != 0)
      listed = usp_compose(call, "%s%s%s %s", listed, *listed ? ", " : "",
                           a->shape->dimension_names[k], cell);
  }
  if (n > USP_WIDEST_LOADINGS && !a->exploratory) usp_add_cell(call, g, listed);
}

USP_COLD void usp_put_factor_names(usp_call *call, usp_listing *g, const usp_analysis *a) {
  const size_t n = a->shape->n_dimensions;
  if (n > USP_WIDEST_LOADINGS && !a->exploratory) usp_add_cell(call, g, "loadings");
  else
    for (size_t k = 0; k < n; k++) usp_add_cell(call, g, a->shape->dimension_names[k]);
}

USP_COLD usp_listing usp_loadings_grid(usp_call *call, const usp_analysis *a, bool standardised) {
  const usp_ifa_result *r = a->ifa;
  const size_t n = a->shape->n_dimensions;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = standardised ? "Standardised loadings" : "Loadings a";
  usp_add_cell(call, &g, "item");
  usp_put_factor_names(call, &g, a);
  if (standardised || !a->exploratory) usp_add_cell(call, &g, "communality");
  usp_end_header(&g);
  for (size_t j = 0; j < a->survey.items.n; j++) {
    usp_add_cell(call, &g, a->survey.items.at[j]);
    usp_add_loading_cells(call, &g, a,
                          (standardised ? r->standardised : r->estimate->loadings) + j * n,
                          standardised ? NULL : r->se->loadings + j * n);
    if (standardised || !a->exploratory)
      usp_add_cell(call, &g, usp_estimate_text(call, r->communalities[j], 0));
  }
  return g;
}

/* A row for each item that `shows` picks, with a column for each intercept. */
USP_COLD usp_listing usp_thresholds_grid(usp_call *call, const usp_analysis *a, const char *title,
                                         const char *symbol, const double *values,
                                         const double *errors,
                                         bool (*shows)(const usp_analysis *a, size_t item)) {
  const usp_codebook *book = a->shape->codebook;
  const usp_ifa_parameters *p = a->ifa->estimate, *se = a->ifa->se;
  const char *const names[] = {"guessing g", "ceiling u", "residual variance"};
  const double *const extras[] = {p->guessing, p->ceilings, p->residual_variances};
  const double *const their_errors[] = {se->guessing, se->ceilings, se->residual_variances};
  const size_t stride = book->max_categories - 1;
  bool used[USP_COUNT(names)] = {false};
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = title;
  for (size_t j = 0; j < book->n_items && !shows; j++) {
    const usp_item_type_facts *type = usp_item_type_info(p->types[j]);
    used[0] |= type->has_guessing;
    used[1] |= type->has_ceiling;
    used[2] |= type->continuous;
  }
  usp_add_cell(call, &g, "item");
  for (size_t c = 0; c < stride; c++)
    usp_add_cell(call, &g, usp_compose(call, "%s%zu", symbol, c + 1));
  for (size_t i = 0; i < USP_COUNT(names); i++)
    if (used[i]) usp_add_cell(call, &g, names[i]);
  usp_end_header(&g);
  for (size_t j = 0; j < book->n_items; j++) {
    if (shows && !shows(a, j)) continue;
    usp_add_cell(call, &g, book->names[j]);
    for (size_t c = 0; c < stride; c++)
      usp_add_cell(call, &g,
                   c + 1 < book->n_categories[j]
                       ? usp_estimate_text(call, values[j * stride + c], errors[j * stride + c])
                       : "");
    for (size_t i = 0; i < USP_COUNT(names); i++)
      if (used[i]) usp_add_cell(call, &g, usp_loading_text(call, extras[i][j], their_errors[i][j]));
  }
  return g;
}

USP_LOCAL bool usp_has_slopes(const usp_analysis *a, size_t item) {
  return usp_item_type_info(a->ifa->estimate->types[item])->has_slopes;
}

USP_LOCAL bool usp_has_rows(const usp_listing *g) { return g->cells.n > g->n_columns; }

USP_COLD usp_listing usp_correlations_grid(usp_call *call, const usp_analysis *a) {
  const size_t n = a->shape->n_dimensions;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = "Factor correlations";
  usp_add_cell(call, &g, "factor");
  for (size_t l = 0; l + 1 < n; l++)
    usp_add_cell(call, &g,
                 n > USP_WIDEST_LOADINGS ? usp_compose(call, "%zu", l + 1)
                                         : a->shape->dimension_names[l]);
  usp_end_header(&g);
  for (size_t k = n > USP_WIDEST_LOADINGS ? 0 : 1; k < n; k++) {
    usp_add_cell(call, &g,
                 n > USP_WIDEST_LOADINGS
                     ? usp_compose(call, "%zu %s", k + 1, a->shape->dimension_names[k])
                     : a->shape->dimension_names[k]);
    for (size_t l = 0; l + 1 < n; l++) {
      const double r = a->ifa->estimate->correlation[k * n + l];
      usp_add_cell(call, &g,
                   l >= k ? ""
                   : n > USP_WIDEST_LOADINGS
                       ? usp_compose(call, "%.2f", r)
                       : usp_estimate_text(call, r, a->ifa->se->correlation[k * n + l]));
    }
  }
  return g;
}

USP_COLD usp_listing usp_path_grid(usp_call *call, const usp_ifa_result *r) {
  usp_listing g = {"Penalty path: each pattern of zeros, refitted", 5,
                   usp_split(call, "lambda,loadings,log-likelihood,BIC,note", ',')};
  for (size_t i = 0; i < r->n_path; i++) {
    usp_add_cell(call, &g, usp_compose(call, "%.4f", r->path_l1[i]));
    usp_add_cell(call, &g, usp_compose(call, "%zu", r->path_loadings[i]));
    usp_add_cell(call, &g, usp_compose(call, "%.1f", r->path_loglik[i]));
    usp_add_cell(call, &g, usp_compose(call, "%.1f", r->path_bic[i]));
    usp_add_cell(call, &g, i == r->chosen ? "chosen" : "");
  }
  return g;
}

USP_COLD size_t usp_tabulate_factors(usp_call *call, const usp_analysis *a, usp_listing *grids) {
  const usp_ifa_result *r = a->ifa;
  size_t n = 0;
  grids[n++] = usp_loadings_grid(call, a, false);
  if (a->exploratory) grids[n++] = usp_loadings_grid(call, a, true);
  grids[n++] = usp_thresholds_grid(call, a, "Intercepts d", "d", r->estimate->intercepts,
                                   r->se->intercepts, NULL);
  grids[n] = usp_thresholds_grid(call, a, "Slopes s", "s", r->estimate->slopes, r->se->slopes,
                                 usp_has_slopes);
  n += usp_has_rows(grids + n);
  grids[n] = r->difficulties ? usp_thresholds_grid(call, a, "Difficulties b", "b", r->difficulties,
                                                   r->difficulties_se, usp_has_difficulties)
                             : usp_correlations_grid(call, a);
  n += usp_has_rows(grids + n);
  n += usp_tabulate_logits(call, a, grids + n);
  if (r->n_path) grids[n++] = usp_path_grid(call, r);
  return n + (a->shape->background ? usp_tabulate_groups(call, a, grids + n) : 0);
}

USP_COLD usp_listing usp_choices_grid(usp_call *call, const usp_survey *v) {
  usp_listing g = {"Options: their share, and their takers' mean score on the other items", 5,
                   usp_split(call, "item,option,share,mean score,note", ',')};
  for (size_t j = 0; j < v->n_keyed; j++) {
    const usp_item_options *all = v->choices + j;
    for (const usp_option *c = all->at; c < all->at + all->n; c++) {
      usp_add_cell(call, &g, c == all->at ? v->items.at[j] : "");
      usp_add_cell(call, &g, c->option);
      usp_add_cell(call, &g, usp_estimate_text(call, c->share, 0));
      usp_add_cell(call, &g, c->scored > 0 ? usp_estimate_text(call, c->mean, 0) : "");
      if (c->right) usp_add_cell(call, &g, all->doubtful ? "key?" : "key");
      else usp_add_cell(call, &g, c == all->rival ? "does better" : "");
    }
  }
  return g;
}

/* Each of these returns how many tables there are. */
USP_COLD size_t usp_tabulate_classical(usp_call *call, const usp_analysis *a, usp_listing *grids) {
  size_t n = 0;
  if (a->reliability) grids[n++] = usp_subscales_grid(call, &a->classical);
  if (a->reliability) grids[n++] = usp_classical_grid(call, a);
  if (a->survey.n_keyed) grids[n++] = usp_choices_grid(call, &a->survey);
  return n;
}

USP_COLD size_t usp_tabulate_model(usp_call *call, const usp_analysis *a, usp_listing *grids) {
  const size_t n =
      a->ifa ? usp_tabulate_factors(call, a, grids) : usp_tabulate_classes(call, a, grids);
  return n + (a->reliability ? usp_tabulate_checks(call, a, grids + n) : 0);
}
