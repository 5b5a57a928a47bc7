#include "tables.h"

#define WIDEST_LOADINGS 8 /* factors; with more, an item's loadings are listed by name */

const char *estimate(double value, double error) {
  return error > 0 ? format("%.3f (%.3f)", value, error) : format("%.3f", value);
}

static const char *loading(double value, double error) {
  return value == 0 ? "." : estimate(value, error);
}

static void put_loadings(grid *g, const analysis *a, const double *values, const double *errors) {
  const size_t n = a->shape->n_dimensions;
  const char *listed = "";
  for (size_t k = 0; k < n; k++) {
    const char *cell = loading(values[k], errors ? errors[k] : 0);
    if (n <= WIDEST_LOADINGS || a->exploratory) put(g, cell);
    else if (values[k] != 0)
      listed = format("%s%s%s %s", listed, *listed ? ", " : "", a->shape->dimension_names[k], cell);
  }
  if (n > WIDEST_LOADINGS && !a->exploratory) put(g, listed);
}

static void put_factor_names(grid *g, const analysis *a) {
  const size_t n = a->shape->n_dimensions;
  if (n > WIDEST_LOADINGS && !a->exploratory) put(g, "loadings");
  else
    for (size_t k = 0; k < n; k++) put(g, a->shape->dimension_names[k]);
}

static grid loadings_grid(const analysis *a, bool standardised) {
  const usp_ifa_result *r = a->ifa;
  const size_t n = a->shape->n_dimensions;
  grid g = {.title = standardised ? "Standardised loadings" : "Loadings a"};
  put(&g, "item");
  put_factor_names(&g, a);
  if (standardised || !a->exploratory) put(&g, "communality");
  end_header(&g);
  for (size_t j = 0; j < a->survey.items.n; j++) {
    put(&g, a->survey.items.at[j]);
    put_loadings(&g, a, (standardised ? r->standardised : r->estimate->loadings) + j * n,
                 standardised ? NULL : r->se->loadings + j * n);
    if (standardised || !a->exploratory) put(&g, estimate(r->communalities[j], 0));
  }
  return g;
}

/* A row for each item that `shows` picks, with a column for each intercept. */
static grid thresholds_grid(const analysis *a, const char *title, const char *symbol,
                            const double *values, const double *errors,
                            bool (*shows)(const analysis *a, size_t item)) {
  const usp_codebook *book = a->shape->codebook;
  const usp_ifa_parameters *p = a->ifa->estimate, *se = a->ifa->se;
  const char *const names[] = {"guessing g", "ceiling u", "residual variance"};
  const double *const extras[] = {p->guessing, p->ceilings, p->residual_variances};
  const double *const their_errors[] = {se->guessing, se->ceilings, se->residual_variances};
  const size_t stride = book->max_categories - 1;
  bool used[COUNT(names)] = {false};
  grid g = {.title = title};
  for (size_t j = 0; j < book->n_items && !shows; j++) {
    const usp_item_type_facts *type = usp_item_type_info(p->types[j]);
    used[0] |= type->has_guessing;
    used[1] |= type->has_ceiling;
    used[2] |= type->continuous;
  }
  put(&g, "item");
  for (size_t c = 0; c < stride; c++) put(&g, format("%s%zu", symbol, c + 1));
  for (size_t i = 0; i < COUNT(names); i++)
    if (used[i]) put(&g, names[i]);
  end_header(&g);
  for (size_t j = 0; j < book->n_items; j++) {
    if (shows && !shows(a, j)) continue;
    put(&g, book->names[j]);
    for (size_t c = 0; c < stride; c++)
      put(&g, c + 1 < book->n_categories[j]
                  ? estimate(values[j * stride + c], errors[j * stride + c])
                  : "");
    for (size_t i = 0; i < COUNT(names); i++)
      if (used[i]) put(&g, loading(extras[i][j], their_errors[i][j]));
  }
  return g;
}

static bool has_slopes(const analysis *a, size_t item) {
  return usp_item_type_info(a->ifa->estimate->types[item])->has_slopes;
}

static bool has_rows(const grid *g) { return g->cells.n > g->n_columns; }

static grid correlations_grid(const analysis *a) {
  const size_t n = a->shape->n_dimensions;
  grid g = {.title = "Factor correlations"};
  put(&g, "factor");
  for (size_t l = 0; l + 1 < n; l++)
    put(&g, n > WIDEST_LOADINGS ? format("%zu", l + 1) : a->shape->dimension_names[l]);
  end_header(&g);
  for (size_t k = n > WIDEST_LOADINGS ? 0 : 1; k < n; k++) {
    put(&g, n > WIDEST_LOADINGS ? format("%zu %s", k + 1, a->shape->dimension_names[k])
                                : a->shape->dimension_names[k]);
    for (size_t l = 0; l + 1 < n; l++) {
      const double r = a->ifa->estimate->correlation[k * n + l];
      put(&g, l >= k                ? ""
              : n > WIDEST_LOADINGS ? format("%.2f", r)
                                    : estimate(r, a->ifa->se->correlation[k * n + l]));
    }
  }
  return g;
}

static grid path_grid(const usp_ifa_result *r) {
  grid g = {"Penalty path: each pattern of zeros, refitted", 5,
            split("lambda,loadings,log-likelihood,BIC,", ',')};
  for (size_t i = 0; i < r->n_path; i++) {
    put(&g, format("%.4f", r->path_l1[i]));
    put(&g, format("%zu", r->path_loadings[i]));
    put(&g, format("%.1f", r->path_loglik[i]));
    put(&g, format("%.1f", r->path_bic[i]));
    put(&g, i == r->chosen ? "chosen" : "");
  }
  return g;
}

static size_t tabulate_factors(const analysis *a, grid *grids) {
  const usp_ifa_result *r = a->ifa;
  size_t n = 0;
  grids[n++] = loadings_grid(a, false);
  if (a->exploratory) grids[n++] = loadings_grid(a, true);
  grids[n++] =
      thresholds_grid(a, "Intercepts d", "d", r->estimate->intercepts, r->se->intercepts, NULL);
  grids[n] = thresholds_grid(a, "Slopes s", "s", r->estimate->slopes, r->se->slopes, has_slopes);
  n += has_rows(grids + n);
  grids[n] = r->difficulties ? thresholds_grid(a, "Difficulties b", "b", r->difficulties,
                                               r->difficulties_se, has_difficulties)
                             : correlations_grid(a);
  n += has_rows(grids + n);
  if (r->n_path) grids[n++] = path_grid(r);
  return n + (a->shape->background ? tabulate_groups(a, grids + n) : 0);
}

static grid choices_grid(const survey *v) {
  grid g = {"Options: their share, and their takers' mean score on the other items", 5,
            split("item,option,share,mean score,", ',')};
  for (size_t j = 0; j < v->n_keyed; j++) {
    const choices *all = v->choices + j;
    for (const choice *c = all->at; c < all->at + all->n; c++) {
      put(&g, c == all->at ? v->items.at[j] : "");
      put(&g, c->option);
      put(&g, estimate(c->share, 0));
      put(&g, c->scored > 0 ? estimate(c->mean, 0) : "");
      if (c->right) put(&g, all->doubtful ? "key?" : "key");
      else put(&g, c == all->rival ? "does better" : "");
    }
  }
  return g;
}

size_t tabulate(const analysis *a, grid grids[MAX_GRIDS]) {
  size_t n = a->ifa ? tabulate_factors(a, grids) : tabulate_classes(a, grids);
  if (a->survey.n_keyed) grids[n++] = choices_grid(&a->survey);
  return n + (a->reliability ? tabulate_checks(a, grids + n) : 0);
}
