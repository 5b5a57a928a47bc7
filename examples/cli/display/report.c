/* The report: one self-contained HTML page. */
#include "../commands/commands.h"
#include "plot.h"
#include "tables.h"
#include <math.h>
#include <string.h>

#define CURVE_POINTS 41
#define MOST_ITEMS_DRAWN 300
#define MOST_PROFILES_DRAWN 8
#define MOST_GROUPS_NAMED 16
#define TWO_PI 6.283185307179586
#define OPEN_ITEMS 40 /* the curves of more items than this start folded away */

static const char *const style =
    "body{font:15px/1.5 system-ui,sans-serif;color:#1c2430;max-width:1000px;margin:2em "
    "auto;padding:0 1.2em}"
    "h1{font-size:1.6em;margin-bottom:.6em}h2{font-size:1.15em;margin:2em 0 .2em;border-bottom:1px "
    "solid #d9dee5;padding-bottom:.2em}"
    "p{margin:.3em 0 .8em;color:#4a5565}dl{display:grid;grid-template-columns:9em 1fr;gap:.25em "
    "1em;margin:0}dt{color:#4a5565}"
    "dd{margin:0;overflow-wrap:anywhere}.warnings{background:#fff6e5;border-left:4px solid "
    "#e69f00;padding:.6em 1em .6em 2em;margin:1.2em 0}"
    "svg{max-width:100%;height:auto;font-size:11px;fill:#4a5565;vertical-align:top}polyline{fill:"
    "none;stroke-width:1.7}"
    ".grid{stroke:#e4e8ee}.marker{stroke:#4a5565;stroke-dasharray:4 "
    "3}.name{font-weight:600;font-size:12px;fill:#1c2430}"
    ".axis{text-anchor:middle;font-size:12px}.cell{text-anchor:middle;font-size:10px;fill:#1c2430}."
    "dark{fill:#fff}"
    ".legend span{margin-right:1em;white-space:nowrap}.legend "
    "i{display:inline-block;width:14px;height:4px;margin:0 5px 3px 0}"
    "summary{cursor:pointer;padding:.3em 0}.scroll{overflow-x:auto}"
    "table{border-collapse:collapse;font-size:13px;font-variant-numeric:tabular-nums;margin-bottom:"
    "1em}"
    "td,th{padding:.15em "
    ".7em;text-align:right;white-space:nowrap}td:first-child,th:first-child{text-align:left}"
    "th{border-bottom:1px solid #9aa4b2}tr:nth-child(even){background:#f5f6f8}";

static void element(FILE *out, const char *tag, const char *text) {
  fprintf(out, "<%s>", tag);
  put_html(out, text);
  fprintf(out, "</%s>\n", tag);
}

static void section(FILE *out, const char *title, const char *explanation) {
  element(out, "h2", title);
  element(out, "p", explanation);
}

static list drawn_items(const analysis *a) {
  return (list){a->survey.items.at,
                a->survey.items.n < MOST_ITEMS_DRAWN ? a->survey.items.n : MOST_ITEMS_DRAWN};
}

static const char *cut_note(const analysis *a) {
  return a->survey.items.n > MOST_ITEMS_DRAWN
             ? format(" The first %d items are drawn; the tables have all.", MOST_ITEMS_DRAWN)
             : "";
}

static void print_summary(FILE *out, const analysis *a) {
  list labels = {NULL, 0}, values = {NULL, 0};
  const list warned = warnings();
  describe(a, &labels, &values);
  fputs("<dl>", out);
  for (size_t i = 0; i < labels.n; i++) {
    element(out, "dt", labels.at[i]);
    element(out, "dd", values.at[i]);
  }
  fputs(warned.n ? "</dl><ul class=\"warnings\">" : "</dl>", out);
  for (size_t i = 0; i < warned.n; i++) element(out, "li", warned.at[i]);
  if (warned.n) fputs("</ul>", out);
}

static void fill_axis(double *x) {
  for (size_t i = 0; i < CURVE_POINTS; i++) x[i] = -4 + 8 * (double)i / (CURVE_POINTS - 1);
}

static size_t main_factor_of(const analysis *a, size_t item) {
  const double *loadings = a->ifa->standardised + item * a->shape->n_dimensions;
  size_t best = 0;
  for (size_t k = 1; k < a->shape->n_dimensions; k++)
    if (fabs(loadings[k]) > fabs(loadings[best])) best = k;
  return best;
}

/* Items are grouped by their main factor. */
static void draw_loadings(FILE *out, const analysis *a, list items, list factors) {
  double *values = allocate(items.n * factors.n, sizeof *values);
  list rows = {NULL, 0};
  for (size_t k = 0; k < factors.n; k++)
    for (size_t j = 0; j < items.n; j++) {
      if (main_factor_of(a, j) != k) continue;
      memcpy(values + rows.n * factors.n, a->ifa->standardised + j * factors.n,
             factors.n * sizeof *values);
      append(&rows, items.at[j]);
    }
  draw_heat_map(out, rows, factors, values);
}

/* Along the item's main factor, with the others at 0. */
static void draw_item_curves(FILE *out, const analysis *a, size_t j) {
  const size_t n_categories = a->shape->codebook->n_categories[j], factor = main_factor_of(a, j);
  double x[CURVE_POINTS], chances[CURVE_POINTS * USP_MAX_CATEGORIES], latent[USP_MAX_FACTORS] = {0};
  fill_axis(x);
  for (size_t i = 0; i < CURVE_POINTS; i++) {
    latent[factor] = x[i];
    usp_probabilities(a->model, j, latent, chances + i * n_categories, NULL);
  }
  chart c = {.width = 190,
             .height = 130,
             .x_min = -4,
             .x_max = 4,
             .y_max = 1,
             .title = a->survey.items.at[j]};
  if (a->shape->n_dimensions > 1)
    c.title = format("%s \xc2\xb7 %s", c.title, a->shape->dimension_names[factor]);
  begin_chart(out, &c);
  for (size_t y = n_categories == 2; y < n_categories; y++)
    draw_line(out, &c, x, chances + y, CURVE_POINTS, n_categories, y);
  end_chart(out);
}

static void draw_information(FILE *out, const analysis *a) {
  const size_t n = a->shape->n_dimensions;
  double x[CURVE_POINTS], *y = allocate(n * CURVE_POINTS, sizeof *y),
                          *matrix = allocate(n * n, sizeof *matrix);
  chart c = {.width = n > 1 ? 190 : 560, .height = n > 1 ? 130 : 260, .x_min = -4, .x_max = 4};
  fill_axis(x);
  for (size_t i = 0; i < n * CURVE_POINTS; i++) {
    double latent[USP_MAX_FACTORS] = {0};
    latent[i / CURVE_POINTS] = x[i % CURVE_POINTS];
    usp_ifa_information(a->model, USP_ALL, latent, matrix, NULL);
    y[i] = matrix[i / CURVE_POINTS * (n + 1)];
  }
  cover(&c, y, n * CURVE_POINTS, 1);
  for (size_t k = 0; k < n; k++) {
    chart panel = c;
    panel.title = format("%.2f \xc2\xb7 %s", a->reliability[k], a->shape->dimension_names[k]);
    begin_chart(out, &panel);
    draw_line(out, &panel, x, y + k * CURVE_POINTS, CURVE_POINTS, 1, 0);
    end_chart(out);
  }
}

static void draw_path(FILE *out, const usp_ifa_result *r) {
  double *x = allocate(r->n_path, sizeof *x), *y = allocate(r->n_path, sizeof *y);
  chart c = {.width = 640,
             .height = 280,
             .x_min = 1e300,
             .x_label = "loadings that are not zero",
             .y_label = "BIC above the chosen"};
  for (size_t i = 0; i < r->n_path; i++) {
    x[i] = (double)r->path_loadings[i];
    y[i] = r->path_bic[i] - r->path_bic[r->chosen];
    c.x_min = fmin(c.x_min, x[i] - 2);
    c.x_max = fmax(c.x_max, x[i] + 2);
  }
  cover(&c, y, r->n_path, 1);
  section(out, "Penalty path",
          "Each point is a pattern of zeros that the lasso found, or the best of them pruned, "
          "refitted without the penalty.");
  begin_chart(out, &c);
  draw_marker(out, &c, x[r->chosen], "chosen");
  for (size_t i = 0; i < r->n_path; i++) draw_point(out, &c, x[i], y[i], i == r->chosen);
  end_chart(out);
}

static void draw_factors(FILE *out, const analysis *a) {
  const list factors = dimension_names(a->shape), items = drawn_items(a);
  const size_t n_categories = a->shape->codebook->max_categories;
  list categories = {NULL, 0};
  section(out, "Standardised loadings",
          format("Blue is positive and red negative; a blank is exactly zero.%s", cut_note(a)));
  draw_loadings(out, a, items, factors);
  if (factors.n > 1) {
    element(out, "h2", "Factor correlations");
    draw_heat_map(out, factors, factors, a->ifa->estimate->correlation);
  }
  if (a->ifa->n_path) draw_path(out, a->ifa);
  section(out, "Test information",
          "The information about each factor along its own axis, with any others at 0. Each title "
          "gives the reliability.");
  draw_information(out, a);
  section(out, "Item curves",
          "The chance of each answer along the item's main factor. A binary item shows its higher "
          "code only, and a continuous one has no curve.");
  for (size_t y = 0; y < n_categories; y++)
    append(&categories, y == 0                  ? "lowest category"
                        : y + 1 == n_categories ? "highest"
                                                : format("%zu", y + 1));
  fprintf(out, "<details%s><summary>%zu items</summary>", items.n <= OPEN_ITEMS ? " open" : "",
          items.n);
  if (n_categories > 2) draw_legend(out, categories);
  for (size_t j = 0; j < items.n; j++)
    if (a->shape->codebook->n_categories[j] >= 2 && !is_continuous(a->shape->codebook, j))
      draw_item_curves(out, a, j);
  fputs("</details>", out);
}

/* An item's mean category, as a share of its range. */
static double expected_share(const usp_model *model, size_t item, const double *latent) {
  const size_t n = usp_shape_of(model)->codebook->n_categories[item];
  double chances[USP_MAX_CATEGORIES] = {0}, share = 0;
  usp_probabilities(model, item, latent, chances, NULL);
  for (size_t y = 1; y < n; y++) share += chances[y] * (double)y / (double)(n - 1);
  return share;
}

/* The groups' normal curves on one factor. */
static void draw_populations(FILE *out, const analysis *a, size_t n_groups, size_t k) {
  const usp_ifa_parameters *p = a->ifa->estimate;
  const size_t n = p->n_factors;
  double x[CURVE_POINTS], *y = allocate(n_groups * CURVE_POINTS, sizeof *y);
  chart c = {.width = n > 1 ? 320 : 640,
             .height = n > 1 ? 180 : 260,
             .x_min = -4,
             .x_max = 4,
             .title = a->shape->dimension_names[k]};
  for (size_t g = 0; g < n_groups; g++) {
    const double reach = 2.5 * sqrt(p->covariances[g * n * n + k * (n + 1)]);
    c.x_min = fmin(c.x_min, floor(p->means[g * n + k] - reach));
    c.x_max = fmax(c.x_max, ceil(p->means[g * n + k] + reach));
  }
  for (size_t i = 0; i < n_groups * CURVE_POINTS; i++) {
    const size_t g = i / CURVE_POINTS, point = i % CURVE_POINTS;
    const double variance = p->covariances[g * n * n + k * (n + 1)];
    x[point] = c.x_min + (c.x_max - c.x_min) * (double)point / (CURVE_POINTS - 1);
    y[i] = exp(-pow(x[point] - p->means[g * n + k], 2) / (2 * variance)) / sqrt(TWO_PI * variance);
  }
  cover(&c, y, n_groups * CURVE_POINTS, 1);
  begin_chart(out, &c);
  for (size_t g = 0; g < n_groups; g++)
    draw_line(out, &c, x, y + g * CURVE_POINTS, CURVE_POINTS, 1, g);
  end_chart(out);
}

/* The reference's curve, and that of each group in which the item is biased. */
static void draw_biased_item(FILE *out, const analysis *a, size_t j, void *room) {
  const usp_background *b = a->shape->background;
  double x[CURVE_POINTS], y[CURVE_POINTS], latent[USP_MAX_FACTORS] = {0};
  chart c = {.width = 190,
             .height = 130,
             .x_min = -4,
             .x_max = 4,
             .y_max = 1,
             .title = a->survey.items.at[j]};
  if (is_continuous(a->shape->codebook, j)) return;
  fill_axis(x);
  begin_chart(out, &c);
  for (size_t g = 0; g < b->n_groups; g++) {
    const usp_model *model = a->model;
    if (g != b->reference && !is_biased(a, g, j)) continue;
    usp_model_given(a->model, g, NULL, room, &model, NULL);
    for (size_t i = 0; i < CURVE_POINTS; i++) {
      latent[main_factor_of(a, j)] = x[i];
      y[i] = expected_share(model, j, latent);
    }
    draw_line(out, &c, x, y, CURVE_POINTS, 1, g);
  }
  end_chart(out);
}

static void draw_groups(FILE *out, const analysis *a) {
  const list groups = group_names(a->shape->background);
  void *room = allocate(usp_given_size(a->model), 1);
  section(out, "Groups",
          groups.n > MOST_GROUPS_NAMED ? "Each group's distribution; the tables name them."
                                       : "Each group's distribution.");
  if (groups.n <= MOST_GROUPS_NAMED) draw_legend(out, groups);
  for (size_t k = 0; k < a->shape->n_dimensions; k++) draw_populations(out, a, groups.n, k);
  for (size_t j = 0, n_drawn = 0; j < drawn_items(a).n; j++) {
    size_t g = 0;
    while (g < groups.n && !is_biased(a, g, j)) g++;
    if (g == groups.n) continue;
    if (n_drawn++ == 0)
      section(out, "Item bias",
              "The expected score along the item's main factor, as a share of its range: in the "
              "reference group, and wherever it differs.");
    draw_biased_item(out, a, j, room);
  }
}

static void draw_classes(FILE *out, const analysis *a) {
  const list items = drawn_items(a);
  size_t classes[MOST_PROFILES_DRAWN];
  const size_t n = largest_classes(a, classes, MOST_PROFILES_DRAWN);
  double *x = allocate(items.n, sizeof *x), *y = allocate(items.n * n, sizeof *y);
  list names = {NULL, 0}, legend = {NULL, 0};
  for (size_t i = 0; i < n; i++) {
    append(&names, class_name(a->shape, classes[i]));
    append(&legend, format("%s (%.1f%%)", names.at[i], 100 * a->lca->shares[classes[i]]));
    for (size_t j = 0; j < items.n; j++)
      y[j * n + i] = expected_share(a->model, j, &(double){(double)classes[i]});
  }
  for (size_t j = 0; j < items.n; j++) x[j] = (double)j;
  const char *digits = a->shape->n_dimensions
                           ? format(" A profile's digits are, in order: %s.",
                                    join(dimension_names(a->shape), USP_MAX_SKILLS))
                           : "";
  section(
      out, "Class profiles",
      format(
          "The expected score on each item, as a share of its range, in the largest classes.%s%s",
          digits, cut_note(a)));
  draw_legend(out, legend);
  chart c = {.width = 960,
             .height = 360,
             .x_min = -0.5,
             .x_max = (double)items.n - 0.5,
             .y_max = 1,
             .y_label = "expected score",
             .bare_x = true};
  begin_chart(out, &c);
  draw_x_names(out, &c, items);
  for (size_t i = n; i-- > 0;) {
    draw_line(out, &c, x, y + i, items.n, n, i);
    for (size_t j = 0; j < items.n && items.n <= 60; j++)
      draw_point(out, &c, x[j], y[j * n + i], i);
  }
  end_chart(out);
  draw_heat_map(out, items, names, y);
}

static void draw_skills(FILE *out, const analysis *a) {
  const list items = drawn_items(a), skills = dimension_names(a->shape);
  double *latent = allocate(skills.n, sizeof *latent),
         *losses = allocate(items.n, skills.n * sizeof *losses);
  for (size_t k = 0; k < skills.n; k++) latent[k] = 1;
  for (size_t i = 0; i < items.n * skills.n; i++) {
    losses[i] = expected_share(a->model, i / skills.n, latent);
    latent[i % skills.n] = 0;
    losses[i] -= expected_share(a->model, i / skills.n, latent);
    latent[i % skills.n] = 1;
  }
  section(out, "Skills",
          format("What a person with every other skill loses without this one, as a share of the "
                 "item's range.%s",
                 cut_note(a)));
  draw_heat_map(out, items, skills, losses);
}

static void draw_trace(FILE *out, const trace *t) {
  double x[TRACE_POINTS];
  if (t->n < 2) return;
  chart c = {.width = 640,
             .height = 280,
             .x_min = 1,
             .y_min = 1e300,
             .y_max = -1e300,
             .x_label = "iteration",
             .y_label = "value"};
  for (size_t i = 0; i < t->n; i++) c.x_max = x[i] = (double)(1 + i * t->stride);
  for (size_t s = 0; s < t->n_series; s++) cover(&c, t->values + s, t->n, TRACED);
  section(out, "Convergence",
          "A spread of the parameters over the longest run. They should have levelled off.");
  begin_chart(out, &c);
  if (t->burn_in) draw_marker(out, &c, (double)t->burn_in, "averaged from here");
  for (size_t s = 0; s < t->n_series; s++) draw_line(out, &c, x, t->values + s, t->n, TRACED, s);
  end_chart(out);
}

static void write_table(FILE *out, const grid *g) {
  fputs("<details>", out);
  element(out, "summary", g->title);
  fputs("<div class=\"scroll\"><table>", out);
  for (size_t i = 0; i < g->cells.n; i++) {
    if (i % g->n_columns == 0) fputs("<tr>", out);
    element(out, i < g->n_columns ? "th" : "td", g->cells.at[i]);
  }
  fputs("</table></div></details>\n", out);
}

void print_report(FILE *out, const analysis *a) {
  grid grids[MAX_GRIDS];
  fputs("<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" "
        "content=\"width=device-width\">\n",
        out);
  element(out, "title", a->title);
  fprintf(out, "<style>%s</style>\n", style);
  element(out, "h1", a->title);
  print_summary(out, a);
  if (a->ifa && shows_groups(a)) draw_groups(out, a);
  if (a->ifa) draw_factors(out, a);
  else (a->shape->n_classes ? draw_classes : draw_skills)(out, a);
  draw_trace(out, &a->trace);
  section(out, "Tables",
          has_errors(a) ? "Standard errors are in brackets." : "There are no standard errors.");
  for (size_t i = 0, n = tabulate(a, grids); i < n; i++) write_table(out, grids + i);
  fputs("<p>Made by usp " USP_VERSION ".</p></html>\n", out);
}
