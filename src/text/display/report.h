/* The report: one self-contained HTML page. */
#pragma once
#include "../findings/summary.h"
#include "plot.h"
#include "tables.h"

#define USP_CURVE_POINTS 41
#define USP_MOST_ITEMS_DRAWN 300
#define USP_MOST_PROFILES_DRAWN 8
#define USP_MOST_GROUPS_NAMED 16

#define USP_OPEN_ITEMS 40 /* the curves of more items than this start folded away */

static const char usp_report_style[] =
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
    ".node{fill:#f5f6f8;stroke:#4a5565}.loading,.path,.arc{fill:none;stroke:#7a8594;marker-end:url("
    "#head)}"
    ".path{stroke:#0072b2;stroke-width:1.7}.arc{stroke-dasharray:4 3;marker-start:url(#head)}"
    ".weight{text-anchor:middle;fill:#1c2430;stroke:#fff;stroke-width:4;paint-order:stroke}"
    "summary{cursor:pointer;padding:.3em 0}.scroll{overflow-x:auto}"
    "table{border-collapse:collapse;font-size:13px;font-variant-numeric:tabular-nums;margin-bottom:"
    "1em}"
    "td,th{padding:.15em "
    ".7em;text-align:right;white-space:nowrap}td:first-child,th:first-child{text-align:left}"
    "th{border-bottom:1px solid #9aa4b2}tr:nth-child(even){background:#f5f6f8}";

USP_LOCAL void usp_put_element(usp_sink *out, const char *tag, const char *text) {
  usp_print(out, "<%s>", tag);
  usp_put_html(out, text);
  usp_print(out, "</%s>\n", tag);
}

USP_LOCAL void usp_put_section(usp_sink *out, const char *title, const char *explanation) {
  usp_put_element(out, "h2", title);
  usp_put_element(out, "p", explanation);
}

USP_LOCAL usp_list usp_drawn_items(const usp_analysis *a) {
  return USP_VALUE(usp_list){a->survey.items.at, a->survey.items.n < USP_MOST_ITEMS_DRAWN
                                                     ? a->survey.items.n
                                                     : USP_MOST_ITEMS_DRAWN};
}

USP_COLD const char *usp_cut_note(usp_call *call, const usp_analysis *a) {
  return a->survey.items.n > USP_MOST_ITEMS_DRAWN
             ? usp_compose(call, " The first %d items are drawn; the tables have all.",
                           USP_MOST_ITEMS_DRAWN)
             : "";
}

USP_COLD void usp_print_summary(usp_call *call, usp_sink *out, const usp_analysis *a) {
  usp_list labels = {NULL, 0}, values = {NULL, 0};
  const usp_list warned = call->warnings;
  usp_describe_analysis(call, a, &labels, &values);
  usp_put(out, "<dl>");
  for (size_t i = 0; i < labels.n; i++) {
    usp_put_element(out, "dt", labels.at[i]);
    usp_put_element(out, "dd", usp_at(values, i));
  }
  usp_put(out, warned.n ? "</dl><ul class=\"warnings\">" : "</dl>");
  for (size_t i = 0; i < warned.n; i++) usp_put_element(out, "li", warned.at[i]);
  if (warned.n) usp_put(out, "</ul>");
}

USP_LOCAL void usp_fill_axis(double *x) {
  for (size_t i = 0; i < USP_CURVE_POINTS; i++) x[i] = -4 + 8 * (double)i / (USP_CURVE_POINTS - 1);
}

USP_LOCAL size_t usp_main_factor_of(const usp_analysis *a, size_t item) {
  const double *loadings = a->ifa->standardised + item * a->shape->n_dimensions;
  size_t best = 0;
  for (size_t k = 1; k < a->shape->n_dimensions; k++)
    if (fabs(loadings[k]) > fabs(loadings[best])) best = k;
  return best;
}

/* Items are grouped by their main factor. */
USP_COLD void usp_draw_loadings(usp_call *call, usp_sink *out, const usp_analysis *a,
                                usp_list items, usp_list factors) {
  double *values = USP_NEW(call, double, items.n *factors.n);
  usp_list rows = {NULL, 0};
  if (call->status) return;
  for (size_t k = 0; k < factors.n; k++)
    for (size_t j = 0; j < items.n; j++) {
      if (usp_main_factor_of(a, j) != k) continue;
      memcpy(values + rows.n * factors.n, a->ifa->standardised + j * factors.n,
             factors.n * sizeof *values);
      usp_append(call, &rows, items.at[j]);
    }
  usp_draw_heat_map(call, out, rows, factors, values);
}

/* Along the item's main factor, with the others at 0. */
USP_COLD void usp_draw_item_curves(usp_call *call, usp_sink *out, const usp_analysis *a, size_t j) {
  const size_t n_categories = a->shape->codebook->n_categories[j],
               factor = usp_main_factor_of(a, j);
  double x[USP_CURVE_POINTS], chances[USP_CURVE_POINTS * USP_MAX_CATEGORIES],
      latent[USP_MAX_FACTORS] = {0};
  usp_fill_axis(x);
  for (size_t i = 0; i < USP_CURVE_POINTS; i++) {
    latent[factor] = x[i];
    usp_probabilities(a->model, j, latent, chances + i * n_categories, NULL);
  }
  usp_figure c = USP_EMPTY(usp_figure);
  c.width = 190;
  c.height = 130;
  c.x_min = -4;
  c.x_max = 4;
  c.y_max = 1;
  c.title = a->survey.items.at[j];
  if (a->shape->n_dimensions > 1)
    c.title = usp_compose(call, "%s \xc2\xb7 %s", c.title, a->shape->dimension_names[factor]);
  usp_begin_chart(call, out, &c);
  for (size_t y = n_categories == 2; y < n_categories; y++)
    usp_draw_line(out, &c, x, chances + y, USP_CURVE_POINTS, n_categories, y);
  usp_end_chart(out);
}

USP_COLD void usp_draw_information(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const size_t n = a->shape->n_dimensions;
  double x[USP_CURVE_POINTS], *y = USP_NEW(call, double, n *USP_CURVE_POINTS),
                              *matrix = USP_NEW(call, double, n *n);
  usp_figure c = USP_EMPTY(usp_figure);
  c.width = n > 1 ? 190 : 560;
  c.height = n > 1 ? 130 : 260;
  c.x_min = -4;
  c.x_max = 4;
  if (call->status) return;
  usp_fill_axis(x);
  for (size_t i = 0; i < n * USP_CURVE_POINTS; i++) {
    double latent[USP_MAX_FACTORS] = {0};
    latent[i / USP_CURVE_POINTS] = x[i % USP_CURVE_POINTS];
    usp_ifa_information(a->model, USP_ALL, latent, matrix, NULL);
    y[i] = matrix[i / USP_CURVE_POINTS * (n + 1)];
  }
  usp_cover_values(&c, y, n * USP_CURVE_POINTS, 1);
  for (size_t k = 0; k < n; k++) {
    usp_figure panel = c;
    panel.title =
        usp_compose(call, "%.2f \xc2\xb7 %s", a->reliability[k], a->shape->dimension_names[k]);
    usp_begin_chart(call, out, &panel);
    usp_draw_line(out, &panel, x, y + k * USP_CURVE_POINTS, USP_CURVE_POINTS, 1, 0);
    usp_end_chart(out);
  }
}

USP_COLD void usp_draw_path(usp_call *call, usp_sink *out, const usp_ifa_result *r) {
  double *x = USP_NEW(call, double, r->n_path), *y = USP_NEW(call, double, r->n_path);
  usp_figure c = USP_EMPTY(usp_figure);
  c.width = 640;
  c.height = 280;
  c.x_min = 1e300;
  c.x_label = "loadings that are not zero";
  c.y_label = "BIC above the chosen";
  if (call->status) return;
  for (size_t i = 0; i < r->n_path; i++) {
    x[i] = (double)r->path_loadings[i];
    y[i] = r->path_bic[i] - r->path_bic[r->chosen];
    c.x_min = fmin(c.x_min, x[i] - 2);
    c.x_max = fmax(c.x_max, x[i] + 2);
  }
  usp_cover_values(&c, y, r->n_path, 1);
  usp_put_section(
      out, "Penalty path",
      "Each point is a pattern of zeros that the lasso found, or the best of them pruned, "
      "refitted without the penalty.");
  usp_begin_chart(call, out, &c);
  usp_draw_marker(call, out, &c, x[r->chosen], "chosen");
  for (size_t i = 0; i < r->n_path; i++) usp_draw_dot(out, &c, x[i], y[i], i == r->chosen);
  usp_end_chart(out);
}

USP_COLD void usp_draw_factors(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_list factors = usp_dimension_names(call, a->shape), items = usp_drawn_items(a);
  const size_t n_categories = a->shape->codebook->max_categories;
  usp_list categories = {NULL, 0};
  usp_put_section(out, "Standardised loadings",
                  usp_compose(call, "Blue is positive and red negative; a blank is exactly zero.%s",
                              usp_cut_note(call, a)));
  usp_draw_loadings(call, out, a, items, factors);
  if (factors.n > 1) {
    usp_put_element(out, "h2", "Factor correlations");
    usp_draw_heat_map(call, out, factors, factors, a->ifa->estimate->correlation);
  }
  if (a->ifa->n_path) usp_draw_path(call, out, a->ifa);
  usp_put_section(
      out, "Test information",
      "The information about each factor along its own axis, with any others at 0. Each title "
      "gives the reliability.");
  usp_draw_information(call, out, a);
  usp_put_section(
      out, "Item curves",
      "The chance of each answer along the item's main factor. A binary item shows its higher "
      "code only, and a continuous one has no curve.");
  for (size_t y = 0; y < n_categories; y++)
    usp_append(call, &categories,
               y == 0                  ? "lowest category"
               : y + 1 == n_categories ? "highest"
                                       : usp_compose(call, "%zu", y + 1));
  usp_print(out, "<details%s><summary>%zu items</summary>",
            items.n <= USP_OPEN_ITEMS ? " open" : "", items.n);
  if (n_categories > 2) usp_draw_legend(out, categories);
  for (size_t j = 0; j < items.n; j++)
    if (a->shape->codebook->n_categories[j] >= 2 && !usp_holds_values(a->shape->codebook, j))
      usp_draw_item_curves(call, out, a, j);
  usp_put(out, "</details>");
}

/* An item's mean category, as a share of its range. */
USP_LOCAL double usp_expected_share(const usp_model *model, size_t item, const double *latent) {
  const size_t n = usp_shape_of(model)->codebook->n_categories[item];
  double chances[USP_MAX_CATEGORIES] = {0}, share = 0;
  usp_probabilities(model, item, latent, chances, NULL);
  for (size_t y = 1; y < n; y++) share += chances[y] * (double)y / (double)(n - 1);
  return share;
}

/* The groups' normal curves on one factor. */
USP_COLD void usp_draw_populations(usp_call *call, usp_sink *out, const usp_analysis *a,
                                   size_t n_groups, size_t k) {
  const usp_ifa_parameters *p = a->ifa->estimate;
  const size_t n = p->n_factors;
  double x[USP_CURVE_POINTS], *y = USP_NEW(call, double, n_groups *USP_CURVE_POINTS);
  usp_figure c = USP_EMPTY(usp_figure);
  c.width = n > 1 ? 320 : 640;
  c.height = n > 1 ? 180 : 260;
  c.x_min = -4;
  c.x_max = 4;
  c.title = a->shape->dimension_names[k];
  if (call->status) return;
  for (size_t g = 0; g < n_groups; g++) {
    const double reach = 2.5 * sqrt(p->covariances[g * n * n + k * (n + 1)]);
    c.x_min = fmin(c.x_min, floor(p->means[g * n + k] - reach));
    c.x_max = fmax(c.x_max, ceil(p->means[g * n + k] + reach));
  }
  for (size_t i = 0; i < n_groups * USP_CURVE_POINTS; i++) {
    const size_t g = i / USP_CURVE_POINTS, point = i % USP_CURVE_POINTS;
    const double variance = p->covariances[g * n * n + k * (n + 1)];
    x[point] = c.x_min + (c.x_max - c.x_min) * (double)point / (USP_CURVE_POINTS - 1);
    y[i] =
        exp(-pow(x[point] - p->means[g * n + k], 2) / (2 * variance)) / sqrt(2 * USP_PI * variance);
  }
  usp_cover_values(&c, y, n_groups * USP_CURVE_POINTS, 1);
  usp_begin_chart(call, out, &c);
  for (size_t g = 0; g < n_groups; g++)
    usp_draw_line(out, &c, x, y + g * USP_CURVE_POINTS, USP_CURVE_POINTS, 1, g);
  usp_end_chart(out);
}

/* The reference's curve, and that of each group in which the item is biased. */
USP_COLD void usp_draw_biased_item(usp_call *call, usp_sink *out, const usp_analysis *a, size_t j,
                                   void *room) {
  const usp_background *b = a->shape->background;
  double x[USP_CURVE_POINTS], y[USP_CURVE_POINTS], latent[USP_MAX_FACTORS] = {0};
  usp_figure c = USP_EMPTY(usp_figure);
  c.width = 190;
  c.height = 130;
  c.x_min = -4;
  c.x_max = 4;
  c.y_max = 1;
  c.title = a->survey.items.at[j];
  if (usp_holds_values(a->shape->codebook, j)) return;
  usp_fill_axis(x);
  usp_begin_chart(call, out, &c);
  for (size_t g = 0; g < b->n_groups; g++) {
    const usp_model *model = a->model;
    if (g != b->reference && !usp_is_biased(a, g, j)) continue;
    usp_model_given(a->model, g, NULL, room, &model, NULL);
    for (size_t i = 0; i < USP_CURVE_POINTS; i++) {
      latent[usp_main_factor_of(a, j)] = x[i];
      y[i] = usp_expected_share(model, j, latent);
    }
    usp_draw_line(out, &c, x, y, USP_CURVE_POINTS, 1, g);
  }
  usp_end_chart(out);
}

USP_COLD void usp_draw_groups(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_list groups = usp_group_names(call, a->shape->background);
  void *room = USP_NEW(call, char, usp_given_size(a->model));
  if (call->status) return;
  usp_put_section(out, "Groups",
                  groups.n > USP_MOST_GROUPS_NAMED
                      ? "Each group's distribution; the tables name them."
                      : "Each group's distribution.");
  if (groups.n <= USP_MOST_GROUPS_NAMED) usp_draw_legend(out, groups);
  for (size_t k = 0; k < a->shape->n_dimensions; k++)
    usp_draw_populations(call, out, a, groups.n, k);
  for (size_t j = 0, n_drawn = 0; j < usp_drawn_items(a).n; j++) {
    size_t g = 0;
    while (g < groups.n && !usp_is_biased(a, g, j)) g++;
    if (g == groups.n) continue;
    if (n_drawn++ == 0)
      usp_put_section(
          out, "Item bias",
          "The expected score along the item's main factor, as a share of its range: in the "
          "reference group, and wherever it differs.");
    usp_draw_biased_item(call, out, a, j, room);
  }
}

USP_COLD void usp_draw_classes(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_list items = usp_drawn_items(a);
  size_t classes[USP_MOST_PROFILES_DRAWN];
  const size_t n = usp_largest_classes(a, classes, USP_MOST_PROFILES_DRAWN);
  double *x = USP_NEW(call, double, items.n), *y = USP_NEW(call, double, items.n *n);
  usp_list names = {NULL, 0}, legend = {NULL, 0};
  if (call->status) return;
  for (size_t i = 0; i < n; i++) {
    usp_append(call, &names, usp_class_name(call, a->shape, classes[i]));
    usp_append(
        call, &legend,
        usp_compose(call, "%s (%.1f%%)", usp_at(names, i), 100 * a->lca->shares[classes[i]]));
    const double latent = (double)classes[i];
    for (size_t j = 0; j < items.n; j++) y[j * n + i] = usp_expected_share(a->model, j, &latent);
  }
  for (size_t j = 0; j < items.n; j++) x[j] = (double)j;
  const char *digits =
      a->shape->n_dimensions
          ? usp_compose(call, " A profile's digits are, in order: %s.",
                        usp_join(call, usp_dimension_names(call, a->shape), USP_MAX_SKILLS))
          : "";
  usp_put_section(
      out, "Class profiles",
      usp_compose(
          call,
          "The expected score on each item, as a share of its range, in the largest classes.%s%s",
          digits, usp_cut_note(call, a)));
  usp_draw_legend(out, legend);
  usp_figure c = USP_EMPTY(usp_figure);
  c.width = 960;
  c.height = 360;
  c.x_min = -0.5;
  c.x_max = (double)items.n - 0.5;
  c.y_max = 1;
  c.y_label = "expected score";
  c.bare_x = true;
  usp_begin_chart(call, out, &c);
  usp_draw_x_names(call, out, &c, items);
  for (size_t i = n; i-- > 0;) {
    usp_draw_line(out, &c, x, y + i, items.n, n, i);
    for (size_t j = 0; j < items.n && items.n <= 60; j++)
      usp_draw_dot(out, &c, x[j], y[j * n + i], i);
  }
  usp_end_chart(out);
  usp_draw_heat_map(call, out, items, names, y);
}

USP_COLD void usp_draw_skill_losses(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_list items = usp_drawn_items(a), skills = usp_dimension_names(call, a->shape);
  double *latent = USP_NEW(call, double, skills.n),
         *losses = USP_NEW(call, double, usp_times(items.n, skills.n));
  if (call->status) return;
  for (size_t k = 0; k < skills.n; k++) latent[k] = 1;
  for (size_t i = 0; i < items.n * skills.n; i++) {
    losses[i] = usp_expected_share(a->model, i / skills.n, latent);
    latent[i % skills.n] = 0;
    losses[i] -= usp_expected_share(a->model, i / skills.n, latent);
    latent[i % skills.n] = 1;
  }
  usp_put_section(
      out, "Skills",
      usp_compose(call,
                  "What a person with every other skill loses without this one, as a share of the "
                  "item's range.%s",
                  usp_cut_note(call, a)));
  usp_draw_heat_map(call, out, items, skills, losses);
}

USP_COLD void usp_draw_trace(usp_call *call, usp_sink *out, const usp_trail *t) {
  double x[USP_TRACE_POINTS];
  if (t->n < 2) return;
  usp_figure c = USP_EMPTY(usp_figure);
  c.width = 640;
  c.height = 280;
  c.x_min = 1;
  c.y_min = 1e300;
  c.y_max = -1e300;
  c.x_label = "iteration";
  c.y_label = "value";
  for (size_t i = 0; i < t->n; i++) c.x_max = x[i] = (double)(1 + i * t->stride);
  for (size_t s = 0; s < t->n_series; s++) usp_cover_values(&c, t->values + s, t->n, USP_TRACED);
  usp_put_section(
      out, "Convergence",
      "A spread of the parameters over the longest run. They should have levelled off.");
  usp_begin_chart(call, out, &c);
  if (t->burn_in) usp_draw_marker(call, out, &c, (double)t->burn_in, "averaged from here");
  for (size_t s = 0; s < t->n_series; s++)
    usp_draw_line(out, &c, x, t->values + s, t->n, USP_TRACED, s);
  usp_end_chart(out);
}

USP_COLD void usp_write_table(usp_call *call, usp_sink *out, const usp_listing *g) {
  if (call->status) return;
  usp_put(out, "<details>");
  usp_put_element(out, "summary", g->title);
  usp_put(out, "<div class=\"scroll\"><table>");
  for (size_t i = 0; i < g->cells.n; i++) {
    if (i % g->n_columns == 0) usp_put(out, "<tr>");
    usp_put_element(out, i < g->n_columns ? "th" : "td", g->cells.at[i]);
  }
  usp_put(out, "</table></div></details>\n");
}

USP_COLD void usp_begin_report(usp_call *call, usp_sink *out, const usp_analysis *a) {
  usp_put(out, "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" "
               "content=\"width=device-width\">\n");
  usp_put_element(out, "title", a->title);
  usp_print(out, "<style>%s</style>\n", usp_report_style);
  usp_put_element(out, "h1", a->title);
  usp_print_summary(call, out, a);
}

USP_COLD void usp_end_report(usp_call *call, usp_sink *out, const usp_analysis *a,
                             const usp_listing *grids, size_t n) {
  usp_draw_trace(call, out, &a->trace);
  usp_put_section(out, "Tables",
                  usp_has_errors(a) ? "Standard errors are in brackets."
                                    : "There are no standard errors.");
  for (size_t i = 0; i < n; i++) usp_write_table(call, out, grids + i);
  usp_put(out, "<p>Made by usp " USP_VERSION ".</p></html>\n");
}

USP_COLD void usp_print_report(usp_call *call, usp_sink *out, const usp_analysis *a) {
  usp_listing grids[USP_MAX_LISTINGS];
  usp_begin_report(call, out, a);
  if (a->ifa && usp_shows_groups(a)) usp_draw_groups(call, out, a);
  if (a->ifa) usp_draw_factors(call, out, a);
  else (a->shape->n_classes ? usp_draw_classes : usp_draw_skill_losses)(call, out, a);
  usp_end_report(call, out, a, grids, usp_tabulate(call, a, grids));
}
