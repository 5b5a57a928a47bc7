/* What --checks adds to an analysis, and its tables. */
#include "json.h"
#include "tables.h"

#define MOST_ITEMS_CORRELATED 1000
#define MOST_SUMS_SHOWN 201
#define MOST_DIMENSIONS_SHOWN 8

sum_table sum_table_of(const usp_model *model, usp_error *error) {
  const size_t n = usp_count_sum_scores(model),
               size = usp_shape_of(model)->n_dimensions * sizeof(double);
  sum_table t = {n, allocate(n, sizeof(double)), allocate(n, size), allocate(n, size)};
  if (usp_sum_scores(model, library_memory(), t.shares, t.mean, t.sd, error)) t.n = 0;
  return t;
}

/* A test that the library refuses is left out, with the reason. */
static void run_tests(analysis *a, const usp_fit *fit) {
  const size_t n = a->survey.items.n, n_sums = usp_count_sum_scores(a->model);
  usp_error error;
  a->overall = usp_overall_fit_defaults();
  if (usp_test_overall_fit(fit, library_memory(), &a->overall, &error))
    a->why_no_overall = format("%s", error.message);
  a->s_x2 = allocate(n, sizeof(double));
  a->s_x2_df = allocate(n, sizeof(size_t));
  a->s_x2_p = allocate(n, sizeof(double));
  usp_test_item_fit(fit, library_memory(), a->s_x2, a->s_x2_df, a->s_x2_p, NULL);
  if (n_sums > 1 && n_sums <= MOST_SUMS_SHOWN && a->shape->n_dimensions > 0 &&
      a->shape->n_dimensions <= MOST_DIMENSIONS_SHOWN)
    a->sums = sum_table_of(a->model, NULL);
}

void run_checks(analysis *a, const usp_fit *fit, const usp_options *options) {
  const size_t n = a->survey.items.n;
  usp_error error;
  a->reliability = allocate(a->shape->n_dimensions + 1, sizeof(double));
  a->checks = usp_checks_defaults();
  a->checks.infit = allocate(n, sizeof(double));
  a->checks.outfit = allocate(n, sizeof(double));
  a->checks.misfit = allocate(n, sizeof(double));
  a->checks.misfit_p = allocate(n, sizeof(double));
  if (a->survey.traits.group) {
    a->checks.rmsd = allocate(a->survey.background->n_groups, n * sizeof(double));
    a->checks.deviation = allocate(a->survey.background->n_groups, n * sizeof(double));
  }
  if (n <= MOST_ITEMS_CORRELATED) a->checks.residuals = allocate(n * n, sizeof(double));
  if (usp_reliability(a->model, allocate(usp_work_size(a->model), 1), a->reliability, &error) ||
      usp_check_fit(a->model, a->survey.data, options, &a->checks, &error))
    fail(BAD_INPUT, "%s", error.message);
  if (a->lca && a->shape->n_dimensions) {
    a->accuracy = allocate(a->shape->n_dimensions + 1, sizeof(double));
    usp_lca_accuracy(a->model, allocate(usp_work_size(a->model), 1), a->accuracy, NULL);
  }
  run_tests(a, fit);
}

static grid overall_grid(const analysis *a) {
  const usp_overall_fit *o = &a->overall;
  grid g = {"Overall fit: M2 tests the items' shares and their pairs", 2, split(",value", ',')};
  const char *const rows[][2] = {
      {"SRMSR", estimate(o->srmsr, 0)},
      {"M2", o->df ? format("%.2f on %zu df", o->m2, o->df) : "no degrees of freedom"},
      {"p", estimate(o->p, 0)},
      {"RMSEA (90% interval)",
       format("%.3f (%.3f to %.3f)", o->rmsea, o->rmsea_lower, o->rmsea_upper)},
      {"its robust interval", format("%.3f to %.3f", o->robust_lower, o->robust_upper)},
      {"CFI", estimate(o->cfi, 0)}};
  if (a->why_no_overall) {
    put(&g, format("none: %s", a->why_no_overall));
    put(&g, "");
  }
  for (size_t i = 0; i < 2 * (o->df ? COUNT(rows) : 2) && !a->why_no_overall; i++)
    put(&g, rows[i / 2][i % 2]);
  return g;
}

static grid item_fit_grid(const analysis *a) {
  grid g = {"Item fit: infit and outfit are 1 and misfit near 0 if the item fits", 8,
            split("item,infit,outfit,misfit,p,S-X2,df,p", ',')};
  for (size_t j = 0; j < a->survey.items.n; j++) {
    put(&g, a->survey.items.at[j]);
    put(&g, estimate(a->checks.infit[j], 0));
    put(&g, estimate(a->checks.outfit[j], 0));
    put(&g, estimate(a->checks.misfit[j], 0));
    put(&g, estimate(a->checks.misfit_p[j], 0));
    put(&g, a->s_x2_df[j] ? format("%.2f", a->s_x2[j]) : "");
    put(&g, a->s_x2_df[j] ? format("%zu", a->s_x2_df[j]) : "");
    put(&g, a->s_x2_df[j] ? estimate(a->s_x2_p[j], 0) : "");
  }
  return g;
}

static grid accuracy_grid(const analysis *a) {
  grid g = {"Classification accuracy", 2, split("skill,classified rightly", ',')};
  for (size_t k = 0; k <= a->shape->n_dimensions; k++) {
    put(&g, k < a->shape->n_dimensions ? a->shape->dimension_names[k] : "the whole profile");
    put(&g, estimate(a->accuracy[k], 0));
  }
  return g;
}

static grid sums_grid(const analysis *a) {
  const size_t n = a->shape->n_dimensions;
  grid g = {.title = "From the sum of the categories, counted from 0, to the mean score and its sd",
            .cells = split("sum,share", ',')};
  for (size_t k = 0; k < n; k++) put(&g, a->shape->dimension_names[k]);
  end_header(&g);
  for (size_t s = 0; s < a->sums.n; s++) {
    put(&g, format("%zu", s));
    put(&g, format("%.4f", a->sums.shares[s]));
    for (size_t k = 0; k < n; k++)
      put(&g, estimate(a->sums.mean[s * n + k], a->sums.sd[s * n + k]));
  }
  return g;
}

size_t tabulate_checks(const analysis *a, grid *grids) {
  const usp_shape *shape = a->shape;
  item_pair pairs[10];
  const size_t n_pairs = closest_pairs(a, pairs, COUNT(pairs));
  size_t n = 4;
  grids[0] = (grid){"Reliability", 2, split(",reliability", ',')};
  for (size_t k = 0; k < shape->n_dimensions || k == 0; k++) {
    put(grids, shape->n_dimensions ? shape->dimension_names[k] : "classified rightly");
    put(grids, estimate(a->reliability[k], 0));
  }
  grids[1] = overall_grid(a);
  grids[2] = item_fit_grid(a);
  grids[3] = (grid){"Local dependence: the largest residual correlations", 2,
                    split("items,correlation", ',')};
  for (size_t i = 0; i < n_pairs; i++) {
    put(grids + 3, format("%s and %s", a->survey.items.at[pairs[i].first],
                          a->survey.items.at[pairs[i].second]));
    put(grids + 3, estimate(pairs[i].correlation, 0));
  }
  n -= n_pairs == 0;
  if (a->accuracy) grids[n++] = accuracy_grid(a);
  if (a->sums.n) grids[n++] = sums_grid(a);
  return n;
}

void json_overall(FILE *out, const usp_overall_fit *o) {
  fprintf(out, ", \"fit\": {\"df\": %zu", o->df);
  json_optional(out, "m2", o->df > 0, o->m2);
  json_optional(out, "p", o->df > 0, o->p);
  json_optional(out, "rmsea", o->df > 0, o->rmsea);
  json_optional(out, "rmsea_lower", o->df > 0, o->rmsea_lower);
  json_optional(out, "rmsea_upper", o->df > 0, o->rmsea_upper);
  json_optional(out, "robust_lower", o->df > 0, o->robust_lower);
  json_optional(out, "robust_upper", o->df > 0, o->robust_upper);
  json_number(out, "srmsr", o->srmsr);
  json_optional(out, "cfi", o->df > 0, o->cfi);
  putc('}', out);
}

void json_sums(FILE *out, const sum_table *t, size_t n_dimensions) {
  fputs("\"sum_scores\": [", out);
  for (size_t s = 0; s < t->n; s++) {
    fprintf(out, "%s\n  {\"sum\": %zu", s ? "," : "", s);
    json_number(out, "share", t->shares[s]);
    json_array(out, "mean", t->mean + s * n_dimensions, n_dimensions);
    json_array(out, "sd", t->sd + s * n_dimensions, n_dimensions);
    putc('}', out);
  }
  fputs("\n ]", out);
}
