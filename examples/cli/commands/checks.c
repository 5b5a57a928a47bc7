/* What --checks adds to an analysis, and its tables. */
#include "../display/json.h"
#include "../display/tables.h"
#include <math.h>

#define MOST_ITEMS_CORRELATED 1000
#define MOST_GROUPS_SUMMED 100
#define MOST_SUMS_SHOWN 201
#define MOST_DIMENSIONS_SHOWN 8

#define AMPLE_PERSONS_EACH 200 /* for a free parameter */
#define MOST_REPLICATES 40
#define REPLICATED_PERSONS 3e4 /* in all replicates */
#define REPLICATED_WORK 2e8    /* answers times classes, likewise */

static sum_table empty_table(const usp_model *model) {
  const size_t n = usp_count_sum_scores(model),
               size = usp_shape_of(model)->n_dimensions * sizeof(double);
  return (sum_table){n, allocate(n, sizeof(double)), allocate(n, size), allocate(n, size)};
}

sum_table sum_table_of(const usp_model *model, size_t group, usp_error *error) {
  sum_table t = empty_table(model);
  const bool given = usp_shape_of(model)->background != NULL;
  void *room = allocate(usp_given_size(model), 1);
  if ((given && usp_model_given(model, group, NULL, room, &model, error)) ||
      usp_sum_scores(model, library_memory(), t.shares, t.mean, t.sd, error))
    t.n = 0;
  release(room);
  return t;
}

sum_table pooled_sum_table(const usp_model *model, sum_table *each, usp_error *error) {
  const usp_background *b = usp_shape_of(model)->background;
  const size_t n = usp_shape_of(model)->n_dimensions;
  if (!b || b->n_groups == 1) return sum_table_of(model, 0, error);
  sum_table all = empty_table(model);
  for (size_t g = 0; g < b->n_groups; g++) {
    const sum_table t = sum_table_of(model, g, error);
    if (t.n == 0) return t;
    if (each) each[g] = t;
    for (size_t s = 0; s < t.n; s++) all.shares[s] += b->shares[g] * t.shares[s];
    for (size_t i = 0; i < t.n * n; i++) {
      all.mean[i] += b->shares[g] * t.shares[i / n] * t.mean[i];
      all.sd[i] += b->shares[g] * t.shares[i / n] * (t.mean[i] * t.mean[i] + t.sd[i] * t.sd[i]);
    }
  }
  for (size_t i = 0; i < all.n * n; i++) {
    const double share = fmax(all.shares[i / n], 1e-300);
    all.mean[i] /= share;
    all.sd[i] = sqrt(fmax(all.sd[i] / share - all.mean[i] * all.mean[i], 0));
  }
  return all;
}

const char *whose_sums(const usp_shape *shape) {
  const usp_background *b = shape->background;
  return format("%s%s", b && b->n_groups > 1 ? "all groups together" : "everyone",
                b && b->n_covariates ? ", with the covariates at their usual values" : "");
}

static size_t count_groups(const analysis *a) {
  return a->survey.background ? a->survey.background->n_groups : 1;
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
  if (n_sums <= 1 || n_sums > MOST_SUMS_SHOWN || a->shape->n_dimensions == 0 ||
      a->shape->n_dimensions > MOST_DIMENSIONS_SHOWN || count_groups(a) > MOST_GROUPS_SUMMED)
    return;
  a->group_sums = allocate(count_groups(a), sizeof *a->group_sums);
  a->sums = pooled_sum_table(a->model, a->group_sums, NULL);
}

/* The estimates' own error lowers the accuracy. In a large sample that is nothing to speak of. */
static void allow_for_optimism(const analysis *a, const usp_fit *fit, double *accuracy) {
  const size_t n = a->shape->n_dimensions + 1;
  const double n_persons = a->summary->n_persons,
               work = (double)a->survey.n_answers * (double)a->shape->n_classes;
  double *optimism = allocate(n, sizeof *optimism);
  usp_error error;
  if (n_persons > AMPLE_PERSONS_EACH * (double)a->summary->n_free) return;
  const double n_replicates =
      fmin(fmin(MOST_REPLICATES, REPLICATED_PERSONS / n_persons), REPLICATED_WORK / work);
  if (usp_lca_optimism(fit, (size_t)fmax(n_replicates, 1), library_memory(), optimism, &error)) {
    warn("the share classified rightly takes the estimates to be true, and so is too high: %s",
         error.message);
    return;
  }
  for (size_t i = 0; i < (1 + count_groups(a)) * n; i++)
    accuracy[i] = fmax(accuracy[i] - fmax(optimism[i % n], 0), 0);
}

void run_checks(analysis *a, const usp_fit *fit, const usp_options *options) {
  const size_t n = a->survey.items.n;
  usp_error error;
  const size_t row_size = (a->shape->n_dimensions + 1) * sizeof(double);
  double *accuracy = a->lca ? allocate(1 + count_groups(a), row_size) : NULL;
  a->reliability = allocate(1 + count_groups(a), row_size);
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
  if (usp_rate_scores(a->model, a->survey.data, options, a->reliability, accuracy, &error) ||
      usp_check_fit(a->model, a->survey.data, options, &a->checks, &error))
    fail(BAD_INPUT, "%s", error.message);
  if (accuracy) allow_for_optimism(a, fit, accuracy);
  *(a->shape->n_dimensions ? &a->accuracy : &a->reliability) = accuracy;
  run_tests(a, fit);
}

static grid overall_grid(const analysis *a) {
  const usp_overall_fit *o = &a->overall;
  grid g = {o->is_ratio ? "Overall fit: the likelihood ratio against free means and covariances"
                        : "Overall fit: M2 tests the items' shares and their pairs",
            2, split(",value", ',')};
  const char *const rows[][2] = {
      {"SRMSR", estimate(o->srmsr, 0)},
      {o->is_ratio ? "Chi-square" : "M2",
       o->df ? format("%.2f on %zu df", o->chi_square, o->df) : "no degrees of freedom"},
      {"p", estimate(o->p, 0)},
      {"RMSEA (90% interval)",
       format("%.3f (%.3f to %.3f)", o->rmsea, o->rmsea_lower, o->rmsea_upper)},
      {"its robust interval", format("%.3f to %.3f", o->robust_lower, o->robust_upper)},
      {"CFI", estimate(o->cfi, 0)},
      {"TLI", estimate(o->tli, 0)}};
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

/* A row for everyone, and one for each group. `last` heads a figure after the dimensions'. */
static grid rating_grid(const analysis *a, const char *title, const double *values,
                        const char *last) {
  const size_t n = a->shape->n_dimensions + (last != NULL);
  const list groups = count_groups(a) > 1 ? group_names(a->survey.background) : (list){NULL, 0};
  const bool turned = groups.n > n;
  grid g = {.title = title};
  for (size_t i = 0; i < (n + 1) * (groups.n + 2); i++) {
    const size_t k = turned ? i % (n + 1) : i / (groups.n + 2),
                 row = turned ? i / (n + 1) : i % (groups.n + 2);
    if (k && row) put(&g, estimate(values[(row - 1) * n + k - 1], 0));
    else if (k) put(&g, k > a->shape->n_dimensions ? last : a->shape->dimension_names[k - 1]);
    else put(&g, row > 1 ? groups.at[row - 2] : row ? "everyone" : "");
    if (i + 1 == (turned ? n + 1 : groups.n + 2)) end_header(&g);
  }
  return g;
}

static grid sums_grid(const analysis *a) {
  const size_t n = a->shape->n_dimensions;
  grid g = {.title = format("From the sum of all items' categories, counted from 0, to the mean "
                            "score and its sd; for %s",
                            whose_sums(a->shape)),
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
  grids[0] = rating_grid(a, "Reliability of the scores that these persons got", a->reliability,
                         shape->n_dimensions ? NULL : "classified rightly");
  grids[1] = overall_grid(a);
  grids[2] = item_fit_grid(a);
  grids[3] = (grid){"Local dependence: the largest residual correlations", 2,
                    split("items,correlation", ',')};
  for (size_t i = 0; i < n_pairs; i++) {
    put(grids + 3, format("%s and %s", a->survey.items.at[pairs[i].first],
                          a->survey.items.at[pairs[i].second]));
    put(grids + 3, format("%.2f", pairs[i].correlation));
  }
  n -= n_pairs == 0;
  if (a->accuracy)
    grids[n++] = rating_grid(a, "Classification accuracy: the share classified rightly",
                             a->accuracy, "the whole profile");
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
  json_optional(out, "tli", o->df > 0, o->tli);
  json_optional(out, "chi_square", o->df > 0, o->chi_square);
  json_string(out, "statistic", o->is_ratio ? "likelihood_ratio" : "m2");
  putc('}', out);
}

void json_rating(FILE *out, const analysis *a, size_t row) {
  const size_t n = a->shape->n_dimensions, width = n ? n : 1;
  if (a->reliability) json_array(out, "reliability", a->reliability + row * width, width);
  if (!a->accuracy) return;
  json_array(out, "accuracy", a->accuracy + row * (n + 1), n);
  json_number(out, "profile_accuracy", a->accuracy[row * (n + 1) + n]);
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
